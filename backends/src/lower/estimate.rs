//! Roughly what a block of IR will take on one machine, before anything is selected.
//!
//! Machines differ most in what it costs to move a field, so shifts and dispatches are priced by asking the catalogue.
//! The rest goes by rule of thumb. Only differences between two forms of one program matter.

use crate::target::cover::{Catalogue, Cost, INFINITE, STEP};
use crate::target::extract::{Class, ClassSet, Classes};
use crate::target::roles::{Roles, cells_of, probe};
use crate::target::term::Term;
use crate::target::{Capabilities, Dispatch};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;
use wilkes_ir::{BinOp, BlockData, Exit, MemKind, Op, Pattern, Program, UnOp, Value};
use wilkes_machines::Storage;

/// A test and its branch.
const TEST: f64 = 2.0;
/// What few machines do in one word becomes a short loop, or a call of a routine.
const ROUTINE: f64 = 4.0;
/// A call and its return where callers must be told apart by number.
const CALL_WITHOUT_STACK: f64 = 4.0;
/// A jump mostly shares a word with something else.
const JUMP: f64 = 0.25;
/// With fewer targets than this, a switch becomes branches.
pub const FEWEST_TARGETS: usize = 4;

/// Some neighbouring bits of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Field {
    pub low: u32,
    pub width: u32,
}

impl Field {
    pub fn mask(self) -> u64 {
        wilkes_syntax::bits::mask(self.width) << self.low
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Estimate {
    pub words: f64,
    pub cycles: f64,
    pub takes_table: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Question {
    Extract(Field),
    ShiftLeft(u32),
    /// The field, of a value of this width, as the selector of a dispatch.
    Select(Field, u32),
}

pub struct Estimator<'a, 'r> {
    catalogue: &'a mut Catalogue<'r>,
    roles: &'a Roles,
    /// The general registers.
    general: Class,
    /// It has no bits unless the machine can dispatch on what it has computed.
    pub dispatch: Dispatch,
    pub word: u32,
    has_stack: bool,
    /// The words of an operation on two variables.
    pub operation: f64,
    answers: FxHashMap<Question, Cost>,
}

impl<'a, 'r> Estimator<'a, 'r> {
    /// `None` unless the machine can add in general registers.
    pub fn new(catalogue: &'a mut Catalogue<'r>, roles: &'a Roles, target: &Capabilities) -> Option<Self> {
        let dispatch = target.dispatch.filter(|dispatch| dispatch.computed).unwrap_or_default();
        let general = *roles.holders.first()?;
        let word = target.word;
        let [a, b] = [0, 1].map(|number| probe(catalogue, number, word));
        let sum = catalogue.terms.binary(BinOp::Add, a, b);
        let cost = roles.cost(catalogue, sum, general, ClassSet::of(general));
        // Where operands must first be moved to the ALU, as on `mathilda`, about half of them are there already.
        let operation = (1.0 + f64::from(cost / STEP)) / 2.0;
        let has_stack = target.call_depth > 0;
        let answers = FxHashMap::default();
        (cost < INFINITE).then_some(Self { catalogue, roles, general, dispatch, word, has_stack, operation, answers })
    }

    /// The storage of the general registers, and those of its elements that compiled code may use.
    pub fn general_registers(&self) -> impl Iterator<Item = (Storage, u64)> {
        cells_of(self.catalogue, self.general)
    }

    fn ask(&mut self, question: Question) -> Option<f64> {
        if !self.answers.contains_key(&question) {
            let cost = self.work_out(question);
            self.answers.insert(question, cost);
        }
        let cost = self.answers[&question];
        (cost < INFINITE).then(|| f64::from(cost) / f64::from(STEP))
    }

    fn work_out(&mut self, question: Question) -> Cost {
        let bits = if let Question::Select(_, bits) = question { bits } else { self.word };
        let value = probe(self.catalogue, 0, bits);
        let terms = &mut self.catalogue.terms;
        let goal: Term = match question {
            Question::Extract(field) | Question::Select(field, _) => terms.slice(value, field.low, field.width),
            Question::ShiftLeft(places) => terms.by_const(BinOp::Shl, value, places.into()),
        };
        match question {
            Question::Select(..) => self.roles.cost_to_steer(self.catalogue, goal, self.general, Classes::DISPATCH),
            _ => self.roles.cost(self.catalogue, goal, self.general, ClassSet::of(self.general)),
        }
    }

    /// The part of a field that is in the word of its lowest bit, and whether there is more.
    fn within_word(&self, field: Field) -> (Field, bool) {
        let low = field.low % self.word;
        let width = field.width.min(self.word - low);
        (Field { low, width }, width < field.width)
    }

    pub fn extract(&mut self, field: Field) -> f64 {
        let (part, straddles) = self.within_word(field);
        let own = self.ask(Question::Extract(part)).unwrap_or(ROUTINE);
        if straddles { own + self.shift_left(part.width) + self.operation } else { own }
    }

    /// Whether one operation both adds two words and keeps only `width` bits of the sum.
    pub fn masks_as_it_adds(&mut self, width: u32) -> bool {
        let operands = [0, 1].map(|number| probe(self.catalogue, number, self.word));
        let sum = self.catalogue.terms.binary(BinOp::Add, operands[0], operands[1]);
        let cut = self.catalogue.terms.truncate(sum, width);
        let rules = self.catalogue.rules_for(cut, ClassSet::of(self.general));
        let is_at_hand = |term: Term| operands.contains(&term) || self.catalogue.terms.as_const(term).is_some();
        rules.iter().any(|rule| rule.leaves.iter().all(|leaf| is_at_hand(leaf.term)))
    }

    pub fn shift_left(&mut self, places: u32) -> f64 {
        self.ask(Question::ShiftLeft(places % self.word)).unwrap_or(ROUTINE)
    }

    /// A dispatch on a field of a value that has `bits` bits, if the machine can make it.
    pub fn table(&mut self, field: Field, bits: u32) -> Option<Estimate> {
        let (part, straddles) = self.within_word(field);
        let select = if straddles || field.width > self.dispatch.bits {
            None
        } else {
            self.ask(Question::Select(part, bits.min(self.word)))
        }?;
        let entries = if self.dispatch.in_store { f64::from(1 << field.width) } else { 0.0 };
        let entering = if self.dispatch.in_store { 1.0 } else { 0.0 };
        Some(Estimate { words: select + entries, cycles: select + entering, takes_table: true })
    }

    pub fn block(&mut self, program: &Program, block: &BlockData) -> Estimate {
        let uses = block.use_counts();
        // The cost of an exit includes picking out the bits that it looks at.
        let only_steers = |value: Value| {
            block.exit.operand() == Some(value) && uses[value] == 1 && matches!(block.insts[value].op, Op::Slice(..))
        };
        let computed = block.insts.keys().filter(|&value| !only_steers(value));
        let work: f64 = computed.map(|value| self.instruction(program, block, value)).sum();
        let exit = self.exit(block);
        Estimate { words: work + exit.words, cycles: work + exit.cycles, ..exit }
    }

    fn instruction(&mut self, program: &Program, block: &BlockData, value: Value) -> f64 {
        let inst = block.insts[value];
        let width = |value: Value| block.insts[value].width;
        let parts = f64::from(inst.op.operands().map(width).fold(inst.width, u32::max).div_ceil(self.word));
        let access = |mem, index: Value| match program.mems[program.alias_class(mem)].kind {
            MemKind::Memory => 3.0,
            _ if block.constant(index).is_some() => 1.0,
            _ => 1.0 + self.operation,
        };
        let each = match inst.op {
            Op::Const(_) | Op::Get(_) | Op::Zext(_) => 0.0,
            // A computed value goes straight to its variable, and a temporary can share the home of what it copies.
            Op::Set(var, a) => match block.insts[a].op {
                Op::Get(_) if !program.vars[var].is_visible() => 0.0,
                Op::Get(_) | Op::Const(_) => 1.0,
                _ => 0.0,
            },
            Op::Load(mem, index) | Op::Store(mem, index, _) => access(mem, index),
            Op::Slice(_, low) => return self.extract(Field { low, width: inst.width }),
            Op::Concat(_, low) => return self.shift_left(width(low)) + self.operation,
            Op::Binary(op, _, count) if op.is_shift() => match block.constant(count).map(|places| places as u32) {
                Some(places) if op == BinOp::Shl => self.shift_left(places),
                Some(places) => self.extract(Field { low: places % self.word, width: 1 }),
                None => ROUTINE,
            },
            Op::Binary(BinOp::Mul | BinOp::UDiv | BinOp::SDiv | BinOp::URem | BinOp::SRem, ..) => ROUTINE,
            Op::Unary(UnOp::Popcount | UnOp::Clz | UnOp::Ctz | UnOp::Parity, _) => ROUTINE,
            _ => self.operation,
        };
        each * parts
    }

    fn exit(&mut self, block: &BlockData) -> Estimate {
        let plain = |cost: f64| Estimate { words: cost, cycles: cost, takes_table: false };
        match block.exit {
            Exit::Branch { cond, .. } if matches!(block.insts[cond].op, Op::Get(_) | Op::Slice(..)) => plain(TEST),
            Exit::Branch { .. } | Exit::Raw { .. } => plain(1.0),
            Exit::Switch { value, ref cases, .. } => self.switch(block, value, cases),
            Exit::Call { .. } => plain(if self.has_stack { 1.0 } else { CALL_WITHOUT_STACK }),
            Exit::Jump(_) | Exit::Barrier(_) => Estimate { words: JUMP, ..Estimate::default() },
            Exit::Return | Exit::Halt | Exit::Unreachable => plain(0.0),
        }
    }

    fn switch(&mut self, block: &BlockData, value: Value, cases: &[(Pattern, wilkes_ir::Block)]) -> Estimate {
        let targets = BTreeSet::from_iter(block.exit.successors()).len();
        let depth = (targets as f64).log2().max(1.0);
        let tree = Estimate { words: TEST * cases.len() as f64, cycles: TEST * depth, takes_table: false };
        let tested = tested_bits(cases, block.insts[value].width);
        if targets < FEWEST_TARGETS || tested == 0 {
            return tree;
        }
        let (offset, bits) = match block.insts[value].op {
            Op::Slice(whole, low) => (low, block.insts[whole].width),
            _ => (0, block.insts[value].width),
        };
        let span = tested.ilog2() + 1 - tested.trailing_zeros();
        let field = Field { low: offset + tested.trailing_zeros(), width: span.min(self.dispatch.bits) };
        let Some(table) = self.table(field, bits) else { return tree };
        if span == field.width {
            return table;
        }
        // The bits that the table leaves out must be tested.
        Estimate { words: table.words + TEST * targets as f64 / 2.0, cycles: table.cycles + TEST, ..table }
    }
}

/// The bits of a selector of `width` bits that some case looks at.
pub fn tested_bits(cases: &[(Pattern, wilkes_ir::Block)], width: u32) -> u64 {
    cases.iter().fold(0, |tested, &(pattern, _)| match pattern {
        Pattern::Bits { mask, .. } => tested | mask,
        Pattern::Range { .. } => wilkes_syntax::bits::mask(width),
    })
}
