//! The values that a trial starts from: random, and biased toward those at which arithmetic goes wrong.
//!
//! A value is drawn when the source first needs it, so a trial costs what it touches and not what the memory holds.
//! The values, in that order, are the trial's *tape*. A tape with one value changed is a trial much like the first,
//! even if the value is the program counter: the same instruction is then found at another address.
//!
//! From a wholly random state an emulator soon indexes out of range, meets an opcode that has no meaning, or loops for
//! ever. So some states are *tame*: they favour valid indices and the values that the program decodes, as a fuzzer's
//! dictionary does, and may have a value that halts it. A tame state is a state like any other, from which both sides
//! run afresh, so no guess made here can hide or invent a difference.

use super::subject::{Cell, Element, TestSubject};
use crate::reference::Entity;
use fastrand::Rng;
use std::collections::BTreeMap;
use wilkes_ir::{Binding, Exit, Mem, MemKind, Pattern, Program, Var};
use wilkes_syntax::bits::{mask, width_of};

/// How often an element is near an edge: each trial takes one of these.
const SHARES_OF_EDGES: [f32; 4] = [0.0, 0.0, 0.25, 0.75];
/// The console's input is shorter than two to this power.
const INPUT_LENGTH_BITS: u32 = 8;

/// Something that the source needs a value for.
#[derive(Clone, Copy)]
pub(crate) enum Want {
    Var(Var),
    /// An element of an array or a view, with what it has in an ordinary run.
    Element {
        mem: Mem,
        index: u64,
        usual: u64,
    },
    /// Storage that the source names without declaring a variable.
    Garbage(Cell),
    Console,
    Port,
}

pub(crate) trait Supply {
    fn draw(&mut self, want: Want, width: u32) -> u64;
}

/// True once in so many times.
pub(super) fn one_in(rng: &mut Rng, times: u8) -> bool {
    rng.u8(..times) == 0
}

/// Uniform, or with probability `edges` near zero, a power of two or the ends of the range.
pub(super) fn value(rng: &mut Rng, width: u32, edges: f32) -> u64 {
    let uniform = rng.u64(..);
    if rng.f32() >= edges {
        return uniform & mask(width);
    }
    let power = 1u64 << rng.u32(..width);
    let edge = match rng.u8(..8) {
        0 => 0,
        1 => u64::MAX,
        // The most negative number, or the most positive.
        2 => (1 << (width - 1)) - (uniform & 1),
        3 => power,
        4 => power - 1,
        // Any magnitude is as likely as any other.
        5 => uniform & (power - 1),
        // Just above zero, and just below.
        6 => uniform & 7,
        _ => !(uniform & 7),
    };
    edge & mask(width)
}

pub(super) fn matching(pattern: Pattern, rng: &mut Rng) -> u64 {
    match pattern {
        Pattern::Bits { mask, bits } => bits | rng.u64(..) & !mask,
        Pattern::Range { first, last } => rng.u64(first..=last.max(first)),
    }
}

/// What the program's text says about the values that it expects.
pub(crate) struct Dictionary {
    /// The longest array, which for an emulator holds the guest's code.
    pub code: Option<Mem>,
    /// The cases of the switches, by their widths.
    pub cases: BTreeMap<u32, Vec<Pattern>>,
}

impl Dictionary {
    pub fn of(program: &Program) -> Self {
        let arrays = program.mems.iter().filter(|(_, mem)| matches!(mem.kind, MemKind::Array | MemKind::Memory));
        let mut cases = BTreeMap::<u32, Vec<Pattern>>::new();
        for block in program.blocks.values() {
            if let Exit::Switch { value, cases: own, .. } = &block.exit {
                cases.entry(block.insts[*value].width).or_default().extend(own.iter().map(|&(pattern, _)| pattern));
            }
        }
        Self { code: arrays.max_by_key(|(_, mem)| mem.len).map(|(mem, _)| mem), cases }
    }

    fn opcode(&self, width: u32, rng: &mut Rng) -> Option<u64> {
        let cases = self.cases.get(&width).filter(|cases| !cases.is_empty())?;
        Some(matching(cases[rng.usize(..cases.len())], rng))
    }
}

/// What is drawn once the tape has run out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Style {
    /// What an ordinary run has.
    Usual,
    /// The same, but storage that the program does not declare holds garbage.
    UsualWithGarbage,
    Wild,
    Tame,
}

/// Where a value that halts the program is put in the code.
#[derive(Clone, Copy)]
pub(super) enum Stopper {
    Nowhere,
    /// In one element of about so many.
    Sprinkled {
        value: u64,
        spacing: u64,
    },
    /// In all that are read after the tape and so many more.
    After {
        value: u64,
        elements: u32,
    },
}

/// Replays a tape, and goes on in some style.
#[derive(Clone)]
pub(super) struct Dice<'a> {
    subject: &'a TestSubject<'a, 'a>,
    tape: std::vec::IntoIter<u64>,
    style: Style,
    pub stopper: Stopper,
    rng: Rng,
    /// How often an element is near an edge. An array may be code, which is most varied when it is uniform.
    edges: f32,
    /// The bytes that the console has left, and whether they are text.
    input_left: u64,
    is_text: bool,
}

impl<'a> Dice<'a> {
    pub fn new(subject: &'a TestSubject<'a, 'a>, style: Style, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        Self {
            subject,
            tape: Vec::new().into_iter(),
            style,
            stopper: Stopper::Nowhere,
            edges: SHARES_OF_EDGES[rng.usize(..SHARES_OF_EDGES.len())],
            input_left: value(&mut rng, INPUT_LENGTH_BITS, 0.5),
            is_text: rng.bool(),
            rng,
        }
    }

    pub fn after(self, tape: Vec<u64>) -> Self {
        Self { tape: tape.into_iter(), ..self }
    }

    fn scalar(&mut self, var: Var) -> u64 {
        let TestSubject { program, machine, .. } = self.subject;
        let var = &program.vars[var];
        let is_tame = self.style == Style::Tame;
        let rng = &mut self.rng;
        // A program for one machine may lean on its reset state, and go nowhere without it.
        let keeps_reset = is_tame && !one_in(rng, 4);
        let has_reset = |binding: &Binding| {
            let data = machine.storage_named(&binding.storage).map(|storage| &machine.storage[storage]);
            data.is_some_and(|data| data.reset.iter().any(|&(index, _)| index == binding.index))
        };
        if keeps_reset && (var.reset != 0 || var.bindings.iter().any(has_reset)) {
            return var.reset;
        }
        if is_tame && let Some(code) = self.subject.dictionary.code.map(|mem| &program.mems[mem]) {
            // One as wide as the code may be the instruction register, and one that can index it the program counter.
            if var.width == code.width
                && rng.bool()
                && let Some(opcode) = self.subject.dictionary.opcode(var.width, rng)
            {
                return opcode;
            } else if var.width >= width_of(code.len) {
                // A quarter of the length leaves room for indexing through a view.
                return rng.u64(..code.len.div_ceil(4).max(1));
            }
        }
        value(rng, var.width, 0.5)
    }

    fn element(&mut self, mem: Mem, index: u64, usual: u64, width: u32) -> u64 {
        let TestSubject { program, loaded, .. } = self.subject;
        let is_code = Some(program.alias_class(mem)) == self.subject.dictionary.code;
        match &mut self.stopper {
            Stopper::Sprinkled { value, spacing } if is_code && self.rng.u64(..*spacing) == 0 => return *value,
            Stopper::After { value, elements: 0 } if is_code => return *value,
            Stopper::After { elements, .. } if is_code => *elements -= 1,
            _ => {}
        }
        match self.style {
            Style::Usual | Style::UsualWithGarbage => usual,
            Style::Tame if loaded.contains_key(&Element { entity: Entity::Mem(mem), index }) => usual,
            Style::Tame if is_code && !one_in(&mut self.rng, 8) => {
                let opcode = self.subject.dictionary.opcode(width, &mut self.rng);
                let len = program.mems[program.alias_class(mem)].len;
                match opcode {
                    Some(opcode) => opcode,
                    // It may be a pointer, as an entry of IJVM's constant pool is.
                    None if width > width_of(len) && self.rng.bool() => self.rng.u64(..len.div_ceil(4)),
                    None => value(&mut self.rng, width, self.edges),
                }
            }
            _ => value(&mut self.rng, width, self.edges),
        }
    }

    fn console(&mut self) -> u64 {
        if self.input_left == 0 {
            return 0;
        }
        self.input_left -= 1;
        if self.is_text { self.rng.u8(b' '..=b'~').into() } else { value(&mut self.rng, 8, 0.25) }
    }
}

impl Supply for Dice<'_> {
    fn draw(&mut self, want: Want, width: u32) -> u64 {
        if let Some(taped) = self.tape.next() {
            return taped;
        }
        let is_random = matches!(self.style, Style::Wild | Style::Tame);
        match want {
            Want::Element { mem, index, usual } => self.element(mem, index, usual, width),
            Want::Garbage(_) if self.style != Style::Usual => self.rng.u64(..),
            Want::Var(var) if is_random => self.scalar(var),
            Want::Var(var) => self.subject.program.vars[var].reset,
            Want::Console if is_random => self.console(),
            Want::Port if is_random => value(&mut self.rng, width, 0.5),
            Want::Garbage(_) | Want::Console | Want::Port => 0,
        }
    }
}
