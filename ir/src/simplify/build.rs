//! Builds a block in which no pure value is computed twice and every identity has been applied.

use crate::{BinOp, BlockData, Exit, Known, Op, UnOp, Value};
use cranelift_entity::{PrimaryMap, SecondaryMap};
use rustc_hash::FxHashMap;
use wilkes_syntax::Span;
use wilkes_syntax::bits::mask;

/// Identities lead to others; this bounds the recursion.
const DEEPEST: u32 = 32;

/// Constant counts all have this width, which every machine can hold.
pub(super) const COUNT_WIDTH: u32 = 8;

pub(super) struct Builder {
    pub block: BlockData,
    /// Given to the instructions that are added.
    pub span: Span,
    pub known: PrimaryMap<Value, Known>,
    /// How many readers each value is expected to have.
    pub uses: SecondaryMap<Value, u32>,
    numbers: FxHashMap<(Op, u32), Value>,
    depth: u32,
}

impl Builder {
    pub fn new() -> Self {
        Self {
            block: BlockData::new(Exit::Unreachable, Span::NONE),
            span: Span::NONE,
            known: PrimaryMap::new(),
            uses: SecondaryMap::new(),
            numbers: FxHashMap::default(),
            depth: 0,
        }
    }

    /// Appends an instruction as it is.
    pub fn push(&mut self, op: Op, width: u32) -> Value {
        self.known.push(Known::of(op, width, |value| self.known[value]));
        self.block.push(op, width, self.span)
    }

    /// The result of a pure operation.
    pub fn pure(&mut self, op: Op, width: u32) -> Value {
        let op = match Known::of(op, width, |value| self.known[value]).constant() {
            Some(constant) => Op::Const(constant),
            None => op,
        };
        if self.depth < DEEPEST {
            self.depth += 1;
            let folded = self.fold(op, width);
            self.depth -= 1;
            if let Some(value) = folded {
                return value;
            }
        }
        let swapped = match op {
            Op::Binary(op, a, b) if op.is_commutative() => self.numbers.get(&(Op::Binary(op, b, a), width)),
            _ => None,
        };
        if let Some(&value) = swapped.or(self.numbers.get(&(op, width))) {
            return value;
        }
        let value = self.push(op, width);
        self.numbers.insert((op, width), value);
        value
    }

    pub fn op(&self, value: Value) -> Op {
        self.block.insts[value].op
    }

    pub fn width(&self, value: Value) -> u32 {
        self.block.insts[value].width
    }

    /// Whether the value would be dead if the instruction at hand did without it.
    pub fn has_one_use(&self, value: Value) -> bool {
        self.uses[value] <= 1
    }

    pub fn constant(&mut self, value: u64, width: u32) -> Value {
        self.pure(Op::Const(value & mask(width)), width)
    }

    pub fn unary(&mut self, op: UnOp, a: Value) -> Value {
        self.pure(Op::Unary(op, a), op.result_width(self.width(a)))
    }

    pub fn binary(&mut self, op: BinOp, a: Value, b: Value) -> Value {
        self.pure(Op::Binary(op, a, b), op.result_width(self.width(a)))
    }

    /// An operation whose second operand is a constant.
    pub fn with(&mut self, op: BinOp, a: Value, b: u64) -> Value {
        let b = self.constant(b, if op.is_shift() { COUNT_WIDTH } else { self.width(a) });
        self.binary(op, a, b)
    }

    pub fn slice(&mut self, a: Value, low: u32, width: u32) -> Value {
        self.pure(Op::Slice(a, low), width)
    }

    pub fn top_bit(&mut self, a: Value) -> Value {
        self.slice(a, self.width(a) - 1, 1)
    }

    /// Truncates or zero-extends.
    pub fn resize(&mut self, a: Value, width: u32) -> Value {
        self.pure(if width < self.width(a) { Op::Slice(a, 0) } else { Op::Zext(a) }, width)
    }
}
