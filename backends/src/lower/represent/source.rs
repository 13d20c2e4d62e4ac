//! What a flag is set from: the word of which it is a cheap function.

use crate::lower::edit::{IrEditor, Val};
use cranelift_entity::{PrimaryMap, SecondaryMap};
use wilkes_ir::{BinOp, BlockData, Known, Op, UnOp, Value, Var, known_bits};
use wilkes_machines::shadow::Form;

/// A word of the data path, made from values of a block.
#[derive(Clone, Copy, Debug)]
pub enum SourceWord {
    /// The bits of a value from this one up.
    Bits(Value, u32),
    /// The operation on two narrow values, with nothing cut off its result.
    Whole(BinOp, Value, Value),
    /// The same for a sum with a carry.
    Sum(Value, Value, Value),
}

/// A condition as a function of a word.
#[derive(Clone, Copy, Debug)]
pub struct Source {
    pub word: SourceWord,
    pub form: Form,
    /// The condition itself.
    pub value: Value,
}

#[derive(Clone, Copy, Debug)]
pub enum Assignment {
    Constant(bool),
    Plain(Source),
    /// The flag, as this instruction read it, is complemented. If there is a source, only when that holds.
    Toggle(Value, Option<Source>),
}

pub struct Sources<'a> {
    block: &'a BlockData,
    known: PrimaryMap<Value, Known>,
    uses: SecondaryMap<Value, u32>,
    /// The bits of the data path.
    word: u32,
}

impl<'a> Sources<'a> {
    pub fn new(block: &'a BlockData, word: u32) -> Self {
        Sources { block, known: known_bits(block), uses: block.use_counts(), word }
    }

    pub fn assignment(&self, flag: Var, value: Value) -> Assignment {
        let is_own = |operand: Value| self.block.insts[operand].op == Op::Get(flag);
        match self.block.insts[value].op {
            Op::Const(bits) => Assignment::Constant(bits == 1),
            Op::Unary(UnOp::Not, old) if is_own(old) => Assignment::Toggle(old, None),
            Op::Binary(BinOp::Xor, old, change) | Op::Binary(BinOp::Xor, change, old) if is_own(old) => {
                Assignment::Toggle(old, Some(self.source(change)))
            }
            _ => Assignment::Plain(self.source(value)),
        }
    }

    /// At worst, the condition is bit 0 of itself.
    pub fn source(&self, value: Value) -> Source {
        let (word, form) = self.function(value).unwrap_or((SourceWord::Bits(value, 0), bit(0)));
        Source { word, form, value }
    }

    fn function(&self, value: Value) -> Option<(SourceWord, Form)> {
        let width = |value: Value| self.block.insts[value].width;
        match self.block.insts[value].op {
            Op::Unary(UnOp::Not, inner) => Some(inverse((self.source(inner).word, self.source(inner).form))),
            Op::Slice(whole, nth) => Some(self.bit_of(whole, nth)),
            Op::Binary(BinOp::Ne, a, b) if width(a) <= self.word => Some(self.difference(a, b)),
            Op::Binary(BinOp::Eq, a, b) if width(a) <= self.word => Some(inverse(self.difference(a, b))),
            Op::Binary(BinOp::ULt, a, b) => self.borrow(a, b),
            Op::Binary(BinOp::ULe, a, b) => self.borrow(b, a).map(inverse),
            Op::Carry(a, b, c) if width(a) < self.word => Some((SourceWord::Sum(a, b, c), bit(width(a)))),
            _ => None,
        }
    }

    fn bit_of(&self, whole: Value, nth: u32) -> (SourceWord, Form) {
        let inst = self.block.insts[whole];
        match inst.op {
            // The bits above a narrow difference do not count, so they need not be cleared.
            Op::Binary(op @ (BinOp::Add | BinOp::Sub), a, b) if inst.width < self.word && self.uses[whole] == 1 => {
                (SourceWord::Whole(op, a, b), bit(nth))
            }
            _ => (SourceWord::Bits(whole, nth - nth % self.word), bit(nth % self.word)),
        }
    }

    /// `a != b`.
    fn difference(&self, a: Value, b: Value) -> (SourceWord, Form) {
        let any = Form { bit: None, is_inverted: false };
        match (self.block.insts[a].op, self.block.constant(b)) {
            (Op::Binary(BinOp::And, whole, _), Some(0)) if self.is_one_bit_of(a, whole) => {
                self.bit_of(whole, self.known[a].max.ilog2())
            }
            (_, Some(0)) => (SourceWord::Bits(a, 0), any),
            _ => (SourceWord::Whole(BinOp::Xor, a, b), any),
        }
    }

    fn is_one_bit_of(&self, masked: Value, whole: Value) -> bool {
        let is_mask = |operand: Value| operand == whole || self.block.constant(operand).is_some();
        self.known[masked].max.is_power_of_two() && self.block.insts[masked].op.operands().all(is_mask)
    }

    /// `a < b`.
    fn borrow(&self, a: Value, b: Value) -> Option<(SourceWord, Form)> {
        let bits = self.known[a].significant().max(self.known[b].significant());
        let top = 1 << bits.checked_sub(1)?;
        if self.block.constant(a) == Some(top - 1) {
            Some(self.bit_of(b, bits - 1))
        } else if self.block.constant(b) == Some(top) {
            Some(inverse(self.bit_of(a, bits - 1)))
        } else {
            (bits < self.word).then_some((SourceWord::Whole(BinOp::Sub, a, b), bit(bits)))
        }
    }
}

impl SourceWord {
    /// `names` has what each value of the old block has become.
    pub fn emit(self, editor: &mut IrEditor, names: &PrimaryMap<Value, Val>, bits: u32) -> Val {
        let widen = |editor: &mut IrEditor, value: Value| {
            if names[value].width == bits { names[value] } else { editor.resize(names[value], bits) }
        };
        match self {
            SourceWord::Bits(value, low) => {
                let part = editor.slice(names[value], low, (names[value].width - low).min(bits));
                editor.resize(part, bits)
            }
            SourceWord::Whole(op, a, b) => {
                let (a, b) = (widen(editor, a), widen(editor, b));
                editor.binary(op, a, b)
            }
            SourceWord::Sum(a, b, c) => {
                let sum = SourceWord::Whole(BinOp::Add, a, b).emit(editor, names, bits);
                let carry = widen(editor, c);
                editor.binary(BinOp::Add, sum, carry)
            }
        }
    }
}

fn bit(nth: u32) -> Form {
    Form { bit: Some(nth), is_inverted: false }
}

fn inverse((word, form): (SourceWord, Form)) -> (SourceWord, Form) {
    (word, Form { is_inverted: !form.is_inverted, ..form })
}
