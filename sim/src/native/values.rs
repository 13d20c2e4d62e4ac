//! The values of a trace, as a graph of 64-bit operations that fold as they are made.
//!
//! Each node knows which of its bits can be set, so most masks disappear. No node can trap: the
//! count of a shift is below 64, and a divisor is neither 0 nor, if it is signed, -1.

use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;
use wilkes_syntax::bits::{BinOp, BinOp::*, UnOp, mask, width_of};

/// A count of bits is at most 64, and so fits in this many.
pub const COUNT_BITS: u32 = 7;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Value(u32);
entity_impl!(Value, "v");

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    Const(u64),
    /// A slot, as it is after the store that the number names.
    Load(Value, u32),
    /// `Popcount`, `Clz` or `Ctz`.
    Count(UnOp, Value),
    /// Never `Ne` or `Rotr`.
    Binary(BinOp, Value, Value),
    /// The first is 0 or 1.
    Select(Value, Value, Value),
}

impl Node {
    pub fn operands(self) -> impl Iterator<Item = Value> {
        let (all, count) = match self {
            Node::Const(_) => ([Value(0); 3], 0),
            Node::Load(a, _) | Node::Count(_, a) => ([a; 3], 1),
            Node::Binary(_, a, b) => ([a, b, b], 2),
            Node::Select(a, b, c) => ([a, b, c], 3),
        };
        all.into_iter().take(count)
    }
}

struct ValueData {
    node: Node,
    /// The bits that it can have set.
    possible: u64,
}

#[derive(Default)]
pub struct Values {
    nodes: PrimaryMap<Value, ValueData>,
    numbered: FxHashMap<Node, Value>,
    /// The conditions that were tested on the way to the path in hand, with their outcomes.
    pub facts: Vec<(Value, Value)>,
}

impl Values {
    pub fn node(&self, value: Value) -> Node {
        self.nodes[value].node
    }

    pub fn possible(&self, value: Value) -> u64 {
        self.nodes[value].possible
    }

    pub fn as_const(&self, value: Value) -> Option<u64> {
        if let Node::Const(number) = self.node(value) { Some(number) } else { None }
    }

    pub fn constant(&mut self, number: u64) -> Value {
        self.intern(Node::Const(number), number)
    }

    pub fn load(&mut self, address: Value, version: u32, possible: u64) -> Value {
        self.intern(Node::Load(address, version), possible)
    }

    fn intern(&mut self, node: Node, possible: u64) -> Value {
        let node = if possible == 0 { Node::Const(0) } else { node };
        let value = *self.numbered.entry(node).or_insert_with(|| self.nodes.push(ValueData { node, possible }));
        self.known(value)
    }

    /// The outcome of `value` if it has been tested, and otherwise itself.
    pub fn known(&self, value: Value) -> Value {
        self.facts.iter().find(|&&(condition, _)| condition == value).map_or(value, |&(_, outcome)| outcome)
    }

    /// `value` made again, `depth` operations deep, in the light of the facts.
    pub fn refined(&mut self, value: Value, depth: u32) -> Value {
        let value = self.known(value);
        let Some(depth) = depth.checked_sub(1) else { return value };
        match self.node(value) {
            Node::Binary(op, a, b) => {
                let [a, b] = [a, b].map(|operand| self.refined(operand, depth));
                self.binary(op, a, b)
            }
            Node::Select(test, yes, no) => {
                let [test, yes, no] = [test, yes, no].map(|operand| self.refined(operand, depth));
                self.select(test, yes, no)
            }
            _ => value,
        }
    }

    /// `a op number`.
    pub fn with(&mut self, op: BinOp, a: Value, number: u64) -> Value {
        let b = self.constant(number);
        self.binary(op, a, b)
    }

    pub fn not(&mut self, condition: Value) -> Value {
        self.with(Xor, condition, 1)
    }

    /// The condition that `value` is the opposite of, if it is one.
    pub fn negated(&self, value: Value) -> Option<Value> {
        let Node::Binary(Xor, inner, one) = self.node(value) else { return None };
        (self.as_const(one) == Some(1) && self.possible(inner) == 1).then_some(inner)
    }

    pub fn count(&mut self, op: UnOp, a: Value) -> Value {
        match self.as_const(a) {
            Some(number) => self.constant(op.apply(number, 64)),
            None => self.intern(Node::Count(op, a), mask(COUNT_BITS)),
        }
    }

    pub fn select(&mut self, test: Value, yes: Value, no: Value) -> Value {
        if let Some(inner) = self.negated(test) {
            return self.select(inner, no, yes);
        }
        match [test, yes, no].map(|value| self.as_const(value)) {
            [Some(0), ..] => no,
            [Some(_), ..] => yes,
            _ if yes == no => yes,
            [_, Some(1), Some(0)] => test,
            [_, Some(0), Some(1)] => self.not(test),
            _ => self.intern(Node::Select(test, yes, no), self.possible(yes) | self.possible(no)),
        }
    }

    pub fn binary(&mut self, op: BinOp, a: Value, b: Value) -> Value {
        let simpler = match (self.as_const(a), self.as_const(b)) {
            (Some(a), Some(b)) => Some(self.constant(op.apply(a, b, 64))),
            (Some(_), None) if op.is_commutative() => Some(self.binary(op, b, a)),
            _ if op == Ne => {
                let equal = self.binary(Eq, a, b);
                Some(self.not(equal))
            }
            (None, Some(number)) => self.with_constant(op, a, number),
            _ if a == b && matches!(op, And | Or) => Some(a),
            _ if a == b && matches!(op, Xor | Sub | Eq) => Some(self.constant((op == Eq).into())),
            _ => None,
        };
        match simpler {
            Some(simpler) => self.known(simpler),
            None => self.intern(Node::Binary(op, a, b), self.bound(op, a, b)),
        }
    }

    fn with_constant(&mut self, op: BinOp, a: Value, number: u64) -> Option<Value> {
        let possible = self.possible(a);
        Some(match (op, number, self.node(a)) {
            (Add | Sub | Or | Xor | Shl | Shr | Sar | Rotl, 0, _) | (Mul, 1, _) => a,
            (And, ..) if possible & !number == 0 => a,
            (Or, ..) if possible & !number == 0 => self.constant(number),
            (Mul, 0, _) => self.constant(0),
            (Eq, ..) if number & !possible != 0 => self.constant(0),
            (Eq, ..) if possible == 1 => self.with(Xor, a, number ^ 1),
            // Reassociation: `(x + 1) + 2` is `x + 3`.
            (Add | And | Or | Xor, _, Node::Binary(inner, rest, first)) if inner == op => {
                self.with(op, rest, op.apply(self.as_const(first)?, number, 64))
            }
            _ => return None,
        })
    }

    /// The bits that the result can have set.
    fn bound(&self, op: BinOp, a: Value, b: Value) -> u64 {
        let count = self.as_const(b);
        let a = self.possible(a);
        let b = self.possible(b);
        match (op, count) {
            _ if op.is_comparison() => 1,
            (And, _) => a & b,
            (Or | Xor, _) => a | b,
            (Add, _) => mask(width_of(a.saturating_add(b))),
            (Shl | Shr | Rotl, Some(count)) => op.apply(a, count, 64),
            (Shr | UDiv, _) => mask(width_of(a)),
            (URem, _) => mask(width_of(b)),
            _ => u64::MAX,
        }
    }

    /// A condition to test so as to learn `value`, if it depends on nothing but a few of them.
    pub fn deciding(&self, value: Value, depth: u32) -> Option<Value> {
        match self.node(value) {
            Node::Const(_) => None,
            _ if self.known(value) != value => None,
            _ if self.possible(value) == 1 => Some(self.negated(value).unwrap_or(value)),
            Node::Select(test, ..) => self.deciding(test, depth),
            Node::Binary(_, a, b) if depth > 0 => {
                let open = [a, b].into_iter().filter(|&operand| self.as_const(operand).is_none());
                // Every operand must be decidable, and the first one's condition is tested first.
                open.map(|operand| self.deciding(operand, depth - 1)).reduce(|first, second| second.and(first))?
            }
            _ => None,
        }
    }

    /// Whether `value` is worked out from `source` and constants alone, in at most `depth` steps.
    pub fn follows_from(&self, value: Value, source: Value, depth: u32) -> bool {
        match self.node(value) {
            _ if value == source => true,
            Node::Const(_) => true,
            Node::Load(..) => false,
            node => depth > 0 && node.operands().all(|operand| self.follows_from(operand, source, depth - 1)),
        }
    }
}
