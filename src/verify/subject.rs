//! What a program and an image have in common: the variables that both hold, and what they start with.

use super::Plan;
use super::homes::{Homes, bound_home, check_home};
use super::random::Dictionary;
use crate::Reference;
use crate::reference::{Entity, entities, reset_elements};
use crate::state::{Drive, Shape, Store};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::OnceLock;
use wilkes_ir::rounds::Rounds;
use wilkes_ir::{BinOp, Binding, Block, Interpreter, MemKind, Op, PortKind, Program, UnOp, Var, element_parts};
use wilkes_machines::image::{Image, Symbol};
use wilkes_machines::{Machine, Storage};
use wilkes_prove::{Fixed, is_idle_loop};
use wilkes_sim::protocol::is_pin;
use wilkes_syntax::Diagnostic;

/// The cycles that a machine may take to halt, and to come to the head of a loop, beyond the price of the blocks.
const SLACK_TO_HALT: u64 = 1_000_000;
const SLACK_TO_ROUND: u64 = 10_000;
/// Prices in cycles. They are far above those of any translation, since a machine that takes longer counts as wrong.
const PRICE_OF_BLOCK: u64 = 200;
const PRICE_OF_OPERATION: u64 = 100;
const PRICE_OF_TABLE_ENTRY: u64 = 100;
/// An operator that may become a loop pays for each of 64 bits.
const PRICE_OF_BIT_LOOP: u64 = 64 * 50;
const PRICE_OF_ARITHMETIC_LOOP: u64 = 64 * 400;

/// A scalar of the program, or one element of an array that is no view.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Element {
    pub entity: Entity,
    pub index: u64,
}

/// An element of the machine's storage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Cell {
    pub storage: Storage,
    pub index: u64,
}

pub(crate) struct TestSubject<'a, 'p> {
    pub program: &'p Program,
    pub machine: &'a Machine,
    pub plan: &'a Plan,
    /// The image; one without symbols has been given those that the program's bindings imply.
    pub image: Image,
    /// Whether it came without symbols, and so is not the compiler's.
    pub is_foreign: bool,
    pub rounds: Rounds,
    /// The scalars and arrays that are compared. Views are covered by what they lie over.
    pub(super) shared: FxHashMap<Entity, Shape>,
    pub left_out: Vec<String>,
    pub(super) homes: Homes<'a>,
    /// The source before a trial, with only what the plan gives.
    pub(super) blank: Interpreter<'p>,
    /// The elements that the plan gives.
    pub(super) given: FxHashSet<Element>,
    /// The elements of arrays that do not start at zero in an ordinary run.
    pub(super) loaded: FxHashMap<Element, u64>,
    /// The elements that always start with their usual value.
    pub fixed: BTreeSet<Element>,
    /// The cells that the description, the image or the plan gives a value.
    pub(super) preset: BTreeMap<Cell, u64>,
    /// The storage that the source names, as in `@Q`, without declaring a variable.
    pub(super) unnamed: Vec<(Var, Cell)>,
    /// The pins that the source reads.
    pub polled: Vec<Storage>,
    pub(super) dictionary: Dictionary,
    /// A value that halts the program, once that has been looked for.
    pub(super) stopper: OnceLock<Option<u64>>,
    heads: Vec<Block>,
    cycles_per_step: u64,
}

impl<'a, 'p> TestSubject<'a, 'p> {
    pub fn new(program: &'p Program, machine: &'a Machine, image: &Image, plan: &'a Plan) -> Result<Self, Diagnostic> {
        image.check(machine)?;
        let is_foreign = image.symbols.is_empty();
        let Matched { image, shared, left_out } = match_symbols(program, machine, image)?;
        if let Some(patch) = plan.given.iter().find(|patch| left_out.contains(&patch.name)) {
            return Err(Diagnostic::error(format!("the image has no symbols, so `{}` has no place in it", patch.name))
                .help("bind the variable to the machine's storage with `@`"));
        }
        // The symbols that have been added must fit the machine too.
        image.check(machine)?;
        let symbols = Vec::from_iter(shared.iter().map(|&(entity, nth)| (entity, &image.symbols[nth])));
        let homes = Homes::new(machine, &symbols)?;

        // With no state to compare, a round says nothing, unless it is that no more transfers will come.
        let rounds = Rounds::of(program);
        let mut heads = rounds.endless.clone();
        heads.retain(|&head| !shared.is_empty() || is_idle_loop(program, head));

        // Someone else's microcode has no reset code for a program counter that the reset line clears.
        let left_to_hardware = if is_foreign { initialised(program) } else { FxHashSet::default() };

        let (blank, given) = with_given(program, plan)?;
        let own_contents =
            program.mems.iter().flat_map(|(mem, data)| data.loaded().map(move |(index, value)| (mem, index, value)));
        let loaded = own_contents.chain(reset_elements(program, machine));
        let pins = program.ports.values().filter(|port| matches!(port.kind, PortKind::Pin { .. }));
        Ok(Self {
            program,
            machine,
            plan,
            is_foreign,
            heads,
            rounds,
            shared: shared.into_iter().map(|(entity, _)| (entity, entity.shape(program))).collect(),
            left_out,
            homes,
            blank,
            given,
            loaded: loaded.map(|(mem, index, value)| (Element { entity: Entity::Mem(mem), index }, value)).collect(),
            fixed: fixed(program, machine, &left_to_hardware),
            preset: preset(machine, &image, plan)?,
            unnamed: unnamed(program, machine),
            polled: pins.filter_map(|port| machine.storage_named(&port.name)).collect(),
            dictionary: Dictionary::of(program),
            stopper: OnceLock::new(),
            cycles_per_step: cycles_per_step(program),
            image,
        })
    }

    /// What an element starts with in an ordinary run.
    pub fn usual(&self, element: Element) -> u64 {
        match element.entity {
            Entity::Var(var) => self.program.vars[var].reset,
            Entity::Mem(_) => self.loaded.get(&element).copied().unwrap_or(0),
        }
    }

    pub fn as_fixed(&self, element: Element) -> Fixed {
        match element.entity {
            Entity::Var(var) => Fixed::Var(var),
            Entity::Mem(mem) => Fixed::Element { mem, index: element.index, value: self.usual(element) },
        }
    }

    /// What an element starts with unless a trial says otherwise.
    pub(super) fn initial(&self, element: Element) -> u64 {
        if self.given.contains(&element) {
            element.entity.read(&self.blank, element.index).unwrap_or(0)
        } else {
            self.usual(element)
        }
    }

    /// The heads of the loops at which the state must agree.
    pub(super) fn endless_heads(&self) -> &[Block] {
        &self.heads
    }

    /// Each of the machine's pins, with what the plan says of it.
    pub fn pins(&self) -> impl Iterator<Item = (Storage, Option<Drive>)> {
        let pins = self.machine.storage.iter().filter(|&(storage, _)| is_pin(self.machine, storage));
        pins.map(|(pin, data)| (pin, self.plan.pins.get(&data.name)))
    }

    pub fn unheld_pins(&self) -> impl Iterator<Item = Storage> {
        self.pins().filter(|(_, drive)| !matches!(drive, Some(Drive::Held(_)))).map(|(pin, _)| pin)
    }

    pub fn random_pins(&self) -> impl Iterator<Item = Storage> {
        self.pins().filter(|&(_, drive)| drive == Some(Drive::Random)).map(|(pin, _)| pin)
    }

    /// The cycles after which a machine that should have halted after `steps` blocks is taken to be stuck.
    pub(super) fn cycles_to_halt(&self, steps: u64) -> u64 {
        self.plan.max_cycles.unwrap_or_else(|| self.price(steps).saturating_add(SLACK_TO_HALT))
    }

    /// The same for one that should have come to the head of a loop. This is spent for each wrong opcode.
    pub(super) fn cycles_to_round(&self, steps: u64) -> u64 {
        // Reset code may fill tables.
        let tables = self.program.mems.values().filter(|mem| matches!(mem.kind, MemKind::Table(_)));
        let slack = SLACK_TO_ROUND + PRICE_OF_TABLE_ENTRY * tables.map(|table| table.len).sum::<u64>();
        self.plan.max_cycles.unwrap_or_else(|| self.price(steps).saturating_add(slack))
    }

    fn price(&self, steps: u64) -> u64 {
        steps.saturating_add(1).saturating_mul(self.cycles_per_step)
    }
}

/// The program's scalars and arrays, set against an image's symbols.
struct Matched {
    /// If it had no symbols, it now has those that the program's bindings imply.
    image: Image,
    /// Each with the position of its symbol.
    shared: Vec<(Entity, usize)>,
    left_out: Vec<String>,
}

fn match_symbols(program: &Program, machine: &Machine, image: &Image) -> Result<Matched, Diagnostic> {
    let is_foreign = image.symbols.is_empty();
    let positions = FxHashMap::from_iter(image.symbols.iter().enumerate().map(|(nth, symbol)| (&*symbol.name, nth)));
    let mut image = image.clone();
    let mut shared = Vec::new();
    let mut left_out = Vec::new();
    for (name, entity) in entities(program) {
        let declared = match entity {
            Entity::Mem(mem) if matches!(program.mems[mem].kind, MemKind::View { .. }) => continue,
            Entity::Mem(mem) => program.mems[mem].span,
            Entity::Var(var) => program.vars[var].span,
        };
        let shape = entity.shape(program);
        let Shape { width, signed, len, .. } = shape;
        let bound = bound_home(program, entity);
        let nth = if is_foreign {
            let Some(home) = bound.clone() else {
                left_out.push(name.to_owned());
                continue;
            };
            image.symbols.push(Symbol { name: name.to_owned(), width, signed, len, home });
            Some(image.symbols.len() - 1)
        } else {
            positions.get(name).copied()
        };
        let Some(nth) = nth.filter(|&nth| image.symbols[nth].width == width && image.symbols[nth].len == len) else {
            return Err(Diagnostic::error(format!("the image has no `{name}` that is a {shape}"))
                .help("it was built from another program, or from an earlier version: build it again"));
        };
        check_home(machine, &image.symbols[nth], bound.as_ref(), declared)?;
        shared.push((entity, nth));
    }
    Ok(Matched { image, shared, left_out })
}

/// A blank interpreter with the plan's patches, and the elements that those cover.
fn with_given<'p>(program: &'p Program, plan: &Plan) -> Result<(Interpreter<'p>, FxHashSet<Element>), Diagnostic> {
    let mut reference = Reference::with_interpreter(program, Interpreter::blank(program));
    let mut given = FxHashSet::default();
    for patch in &plan.given {
        reference.apply(patch)?;
        for &(index, _) in &patch.elements {
            let (entity, index) = reference.locate(&patch.name, index)?;
            match entity {
                Entity::Var(_) => _ = given.insert(Element { entity, index }),
                Entity::Mem(mem) => {
                    let entity = Entity::Mem(program.alias_class(mem));
                    given.extend(element_parts(program, mem, index).map(|(index, _)| Element { entity, index }));
                }
            }
        }
    }
    Ok((reference.interpreter, given))
}

/// The scalars and arrays that the program's reset code writes.
fn initialised(program: &Program) -> FxHashSet<Entity> {
    let reset_code =
        program.blocks_of(program.start).into_iter().flat_map(|block| program.blocks[block].insts.values());
    let written = reset_code.filter_map(|inst| match inst.op {
        Op::Set(var, _) => Some(Entity::Var(var)),
        Op::Store(mem, ..) => Some(Entity::Mem(mem)),
        _ => None,
    });
    written.collect()
}

/// What is bound to `constant` storage, and what is `left_to_hardware` and has a value at reset.
fn fixed(program: &Program, machine: &Machine, left_to_hardware: &FxHashSet<Entity>) -> BTreeSet<Element> {
    let keeps_reset = |entity: Entity, binding: &Binding, offset: u64| {
        let Some(storage) = machine.storage_named(&binding.storage) else { return false };
        let data = &machine.storage[storage];
        let index = binding.index + offset;
        let has_reset = || data.reset.iter().any(|&(at, _)| at == index);
        data.constant.iter().any(|range| range.contains(&index)) || (left_to_hardware.contains(&entity) && has_reset())
    };
    let mut fixed = BTreeSet::new();
    for (var, data) in program.vars.iter().filter(|(_, data)| data.observable) {
        let entity = Entity::Var(var);
        if !data.bindings.is_empty() && data.bindings.iter().all(|binding| keeps_reset(entity, binding, 0)) {
            fixed.insert(Element { entity, index: 0 });
        }
    }
    for (mem, index, _) in reset_elements(program, machine) {
        let entity = Entity::Mem(mem);
        if program.mems[mem].binding.as_ref().is_some_and(|binding| keeps_reset(entity, binding, index)) {
            fixed.insert(Element { entity, index });
        }
    }
    fixed
}

fn preset(machine: &Machine, image: &Image, plan: &Plan) -> Result<BTreeMap<Cell, u64>, Diagnostic> {
    let mut preset = BTreeMap::new();
    for (storage, data) in &machine.storage {
        preset.extend(data.reset.iter().map(|&(index, value)| (Cell { storage, index }, value)));
    }
    for (storage, index, value) in image.initial_values(machine) {
        preset.insert(Cell { storage, index }, value);
    }
    for patch in plan.storage.iter().flatten() {
        let storage = machine.storage_named(patch.name.trim_start_matches('@'));
        let storage = storage.ok_or_else(|| Diagnostic::error(format!("the machine has no `{}`", patch.name)))?;
        preset.extend(patch.elements.iter().map(|&(index, value)| (Cell { storage, index }, value)));
    }
    Ok(preset)
}

fn unnamed(program: &Program, machine: &Machine) -> Vec<(Var, Cell)> {
    let hidden = program.vars.iter().filter(|(_, data)| !data.observable);
    let bound = hidden.filter_map(|(var, data)| {
        let binding = data.bindings.first()?;
        Some((var, Cell { storage: machine.storage_named(&binding.storage)?, index: binding.index }))
    });
    bound.collect()
}

/// A generous price for the dearest block.
fn cycles_per_step(program: &Program) -> u64 {
    use BinOp::{Mul, SDiv, SRem, UDiv, URem};
    let price = |op: Op| match op {
        Op::Binary(Mul | UDiv | SDiv | URem | SRem, ..) => PRICE_OF_ARITHMETIC_LOOP,
        Op::Binary(op, ..) if op.is_shift() => PRICE_OF_BIT_LOOP,
        Op::Unary(UnOp::Popcount | UnOp::Clz | UnOp::Ctz | UnOp::Parity, _) => PRICE_OF_BIT_LOOP,
        _ => PRICE_OF_OPERATION,
    };
    let prices = program.blocks.values().map(|block| block.insts.values().map(|inst| price(inst.op)).sum());
    prices.max().unwrap_or(0) + PRICE_OF_BLOCK
}
