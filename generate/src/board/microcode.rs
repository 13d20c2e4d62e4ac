//! Draws the known microcode of a board.
//!
//! A handler starts as a move or a computation between random operands, a transfer to a word. Neighbouring words are
//! then merged where the data path allows. A handler that does not fit the hardware, or means nothing, is drawn again.

use super::data_path::{DataPath, Endpoint, Flag, Function, Word};
use super::instruction_set::{Arm, derive};
use super::sequencer::BoardSequencer;
use super::{one_in, pick};
use fastrand::Rng;

const MAX_HANDLER_WORDS: usize = 5;

#[derive(Clone, Copy)]
pub struct Condition {
    pub flag: Flag,
    pub value: bool,
}

#[derive(Clone, Default)]
pub struct Handler {
    pub words: Vec<Word>,
    pub tail: Option<Tail>,
}

/// The last words of a handler, which run only if a condition holds after the others. They leave the flags alone.
#[derive(Clone)]
pub struct Tail {
    pub condition: Condition,
    pub words: Vec<Word>,
}

impl Handler {
    pub fn all_words(&self) -> impl Iterator<Item = &Word> {
        self.words.iter().chain(self.tail.iter().flat_map(|tail| &tail.words))
    }
}

pub struct Instruction {
    pub opcode: usize,
    pub handler: Handler,
    pub arm: Arm,
    pub halts: bool,
}

pub struct Microcode {
    /// Its last word dispatches.
    pub fetch: Vec<Word>,
    /// In the order of their opcodes.
    pub instructions: Vec<Instruction>,
    /// The handler of every other opcode, which does nothing; or none, if they never occur.
    pub spare: Option<Handler>,
}

impl Microcode {
    pub fn draw(rng: &mut Rng, path: &DataPath, sequencer: &BoardSequencer) -> Self {
        let mut opcodes = Vec::from_iter(0..1 << path.opcode_bits);
        rng.shuffle(&mut opcodes);
        opcodes.truncate(rng.usize(4..=12).min(opcodes.len() - 1));
        let idle = Handler { words: vec![Word::default()], tail: None };
        let spare = rng.bool().then(|| idle.clone());

        let mut author = Author { rng, path, sequencer };
        let mut instructions = vec![Instruction { opcode: opcodes[0], handler: idle, arm: Arm::halt(), halts: true }];
        while let Some(&opcode) = opcodes.get(instructions.len()) {
            let Some(handler) = author.handler() else { continue };
            let Some(arm) = derive(path, &handler) else { continue };
            if instructions.iter().all(|other| other.arm != arm) {
                instructions.push(Instruction { opcode, handler, arm, halts: false });
            }
        }
        instructions.sort_by_key(|instruction| instruction.opcode);
        Self { fetch: author.fetch(), instructions, spare }
    }

    pub fn words(&self) -> impl Iterator<Item = &Word> {
        self.fetch.iter().chain(self.instructions.iter().flat_map(|instruction| instruction.handler.all_words()))
    }
}

/// A source or a destination, and the words that must first make its address.
struct Operand {
    setup: Vec<Word>,
    node: Endpoint,
}

impl Operand {
    fn direct(node: Endpoint) -> Self {
        Self { setup: Vec::new(), node }
    }

    fn in_memory(setup: Vec<Word>) -> Self {
        Self { setup, node: Endpoint::Memory }
    }

    fn move_to(self, destination: Operand) -> Vec<Word> {
        [self.setup, destination.setup, vec![Word::transfer(self.node, destination.node)]].concat()
    }
}

struct Author<'a> {
    rng: &'a mut Rng,
    path: &'a DataPath,
    sequencer: &'a BoardSequencer,
}

impl Author<'_> {
    fn fetch(&self) -> Vec<Word> {
        let mut words = self.pack(self.next_word().move_to(Operand::direct(Endpoint::Ir)));
        let loads_ir_last = words.last().is_some_and(|word| word.writes().any(|sink| sink == Endpoint::Ir));
        if self.sequencer.sees_old_state && loads_ir_last {
            words.push(Word::default());
        }
        words
    }

    fn handler(&mut self) -> Option<Handler> {
        let (mut words, is_conditional) = match self.rng.u32(..12) {
            0..3 => (self.source().move_to(self.destination()), one_in(self.rng, 6)),
            3..8 => {
                let destination = self.destination();
                (self.computation(Some(destination)), one_in(self.rng, 8))
            }
            8 => (self.computation(None), false),
            9 => (self.call_or_count()?, false),
            _ => (self.jump(), !one_in(self.rng, 4)),
        };
        // A move from a place to itself would be no instruction.
        let is_idle = |word: &Word| word.transfers.iter().any(|transfer| transfer.from == transfer.to);
        if words.iter().any(|word| is_idle(word) || !self.path.allows(word)) {
            return None;
        }

        let mut tail = None;
        if is_conditional {
            let condition = Condition { flag: pick(self.rng, &self.path.flags), value: !one_in(self.rng, 3) };
            let start = if one_in(self.rng, 3) { self.rng.usize(..words.len()) } else { words.len() - 1 };
            let words = self.pack(words.split_off(start));
            if words.iter().any(|word| word.sets_flags) {
                return None;
            }
            tail = Some(Tail { condition, words });
        }
        let handler = self.sequencer.fit(Handler { words: self.pack(words), tail })?;
        (handler.all_words().count() <= MAX_HANDLER_WORDS).then_some(handler)
    }

    fn pack(&self, words: Vec<Word>) -> Vec<Word> {
        let mut packed: Vec<Word> = Vec::new();
        for word in words {
            match packed.last().and_then(|last| self.path.merge(last, &word)) {
                Some(merged) => {
                    packed.pop();
                    packed.push(merged);
                }
                None => packed.push(word),
            }
        }
        packed
    }

    fn jump(&mut self) -> Vec<Word> {
        let pc = Operand::direct(Endpoint::Pc);
        let mut target = if self.rng.bool() { self.constant() } else { self.source() };
        // The PC cannot step over the target and be loaded in one word.
        if target.node == Endpoint::Code {
            target = self.next_word_through_mar();
        }
        let can_be_relative = self.path.alu.left != Endpoint::A && self.path.functions.contains(&Function::Add);
        if can_be_relative && self.rng.bool() {
            self.compute(Function::Add, Operand::direct(Endpoint::Pc), Some(target), Some(pc), false)
        } else {
            target.move_to(pc)
        }
    }

    /// A jump that saves the PC, a skip, or a step of the stack pointer.
    fn call_or_count(&mut self) -> Option<Vec<Word>> {
        if !one_in(self.rng, 3) {
            let link = Operand::direct(Endpoint::Pc).move_to(self.destination());
            return Some([link, self.jump()].concat());
        }
        if self.has_stack() {
            return Some(vec![Word::count(Endpoint::Sp, self.rng.bool())]);
        }
        self.path.pc_counts.then(|| self.step_pc())
    }

    /// With no destination, it only sets the flags.
    fn computation(&mut self, destination: Option<Operand>) -> Vec<Word> {
        let function = pick(self.rng, &self.path.functions);
        let left = match &destination {
            _ if self.path.alu.left == Endpoint::A => Operand::direct(Endpoint::A),
            Some(destination) if self.path.general.contains(&destination.node) && self.rng.bool() => {
                Operand::direct(destination.node)
            }
            _ if one_in(self.rng, 4) => self.source(),
            _ => self.register(),
        };
        let right = (!function.is_unary()).then(|| self.source());
        let sets_flags = destination.is_none() || !one_in(self.rng, 3);
        self.compute(function, left, right, destination, sets_flags)
    }

    fn compute(
        &self,
        function: Function,
        left: Operand,
        right: Option<Operand>,
        destination: Option<Operand>,
        sets_flags: bool,
    ) -> Vec<Word> {
        let alu = self.path.alu;
        let mut words = Vec::new();
        let mut computing = Word { function: Some(function), sets_flags, ..Word::default() };
        for (operand, input) in [(Some(left), alu.left), (right, alu.right)] {
            let Some(operand) = operand else { continue };
            words.extend(operand.setup);
            let transfer = Word::transfer(operand.node, input);
            match input {
                Endpoint::A => {}
                Endpoint::LeftInput | Endpoint::RightInput => computing = computing.with(&transfer),
                _ => words.push(transfer),
            }
        }
        match destination {
            None => words.push(computing),
            Some(destination) if alu.is_latched => {
                words.push(computing.with(&Word::transfer(Endpoint::Alu, Endpoint::ResultLatch)));
                words.extend(Operand::direct(Endpoint::ResultLatch).move_to(destination));
            }
            Some(destination) => {
                words.extend(destination.setup);
                words.push(computing.with(&Word::transfer(Endpoint::Alu, destination.node)));
            }
        }
        words
    }

    fn source(&mut self) -> Operand {
        match self.rng.u32(..8) {
            0..2 => self.constant(),
            2..4 => self.addressed(),
            4 if self.has_stack() => {
                Operand::in_memory(vec![Word::transfer(Endpoint::Sp, Endpoint::Mar), Word::count(Endpoint::Sp, true)])
            }
            _ => self.register(),
        }
    }

    fn destination(&mut self) -> Operand {
        match self.rng.u32(..12) {
            0..2 => self.addressed(),
            // This writes back to a source in memory. With no such source MAR is undefined, and the draw is dropped.
            2 => Operand::in_memory(Vec::new()),
            3..5 if self.has_stack() => {
                Operand::in_memory(vec![Word::count(Endpoint::Sp, false), Word::transfer(Endpoint::Sp, Endpoint::Mar)])
            }
            5 if self.has_stack() => Operand::direct(Endpoint::Sp),
            6..8 if self.path.sinks.contains(&Endpoint::Port) => Operand::direct(Endpoint::Port),
            _ => match self.register().node {
                Endpoint::FileS => Operand::direct(Endpoint::FileD),
                node => Operand::direct(node),
            },
        }
    }

    /// Memory at an absolute, indirect or indexed address.
    fn addressed(&mut self) -> Operand {
        let mar = Operand::direct(Endpoint::Mar);
        let setup = match self.rng.u32(..5) {
            0 if self.path.functions.contains(&Function::Add) => {
                let base =
                    if self.path.alu.left == Endpoint::A { Operand::direct(Endpoint::A) } else { self.register() };
                let offset = self.constant();
                self.compute(Function::Add, base, Some(offset), Some(mar), false)
            }
            0..3 => self.constant().move_to(mar),
            _ => self.register().move_to(mar),
        };
        Operand::in_memory(setup)
    }

    fn register(&mut self) -> Operand {
        Operand::direct(pick(self.rng, &self.path.general))
    }

    fn constant(&mut self) -> Operand {
        if self.path.sources.contains(&Endpoint::Immediate) && !one_in(self.rng, 4) {
            Operand::direct(Endpoint::Immediate)
        } else {
            self.next_word()
        }
    }

    /// The word at the PC, which steps over it.
    fn next_word(&self) -> Operand {
        if self.path.pc_addresses { Operand::direct(Endpoint::Code) } else { self.next_word_through_mar() }
    }

    fn next_word_through_mar(&self) -> Operand {
        Operand::in_memory([vec![Word::transfer(Endpoint::Pc, Endpoint::Mar)], self.step_pc()].concat())
    }

    fn step_pc(&self) -> Vec<Word> {
        if self.path.pc_counts {
            return vec![Word::count(Endpoint::Pc, true)];
        }
        self.compute(
            Function::Increment,
            Operand::direct(Endpoint::Pc),
            None,
            Some(Operand::direct(Endpoint::Pc)),
            false,
        )
    }

    fn has_stack(&self) -> bool {
        self.path.sinks.contains(&Endpoint::Sp)
    }
}
