//! The wires of a machine, as a graph in which equal expressions are one node.
//!
//! Nodes are simplified as they are made, so putting constants in place of the fields leaves only
//! what that word does. An operand always has a lower number than its user.

use crate::{Storage, Word};
use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::{FxHashMap, FxHashSet};
use wilkes_syntax::bits::{self, BinOp, UnOp, mask, width_of};

/// A bit vector of 1 to 64 bits.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Expr(u32);
entity_impl!(Expr, "e");

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    Const(u64),
    /// The bits of the microword from the given one upwards.
    Field(u32),
    /// The address of the word being executed.
    Here,
    /// Storage as the given phase sees it. An index is taken modulo the length.
    Read {
        storage: Storage,
        index: Option<Expr>,
        phase: u32,
    },
    /// How many entries a stack holds.
    Depth {
        stack: Storage,
        phase: u32,
    },
    Unary(UnOp, Expr),
    Binary(BinOp, Expr, Expr),
    /// The carry out of `a + b + c`, where `c` has one bit.
    Carry(Expr, Expr, Expr),
    /// The bits from the given one upwards.
    Slice(Expr, u32),
    Zext(Expr),
    Sext(Expr),
    /// High part, then low part.
    Concat(Expr, Expr),
    /// A multiplexer. No value of the selector has two arms.
    Match {
        selector: Expr,
        arms: Vec<(u64, Expr)>,
        default: Expr,
    },
}

impl Node {
    pub fn operands(&self) -> Vec<Expr> {
        let mut operands = Vec::new();
        self.map(|operand| {
            operands.push(operand);
            operand
        });
        operands
    }

    /// The same node with each operand replaced.
    pub fn map(&self, mut f: impl FnMut(Expr) -> Expr) -> Node {
        match *self {
            Node::Const(_) | Node::Field(_) | Node::Here | Node::Depth { .. } => self.clone(),
            Node::Read { storage, index, phase } => Node::Read { storage, index: index.map(f), phase },
            Node::Unary(op, a) => Node::Unary(op, f(a)),
            Node::Binary(op, a, b) => Node::Binary(op, f(a), f(b)),
            Node::Carry(a, b, c) => Node::Carry(f(a), f(b), f(c)),
            Node::Slice(a, low) => Node::Slice(f(a), low),
            Node::Zext(a) => Node::Zext(f(a)),
            Node::Sext(a) => Node::Sext(f(a)),
            Node::Concat(high, low) => Node::Concat(f(high), f(low)),
            Node::Match { selector, ref arms, default } => Node::Match {
                selector: f(selector),
                arms: arms.iter().map(|&(value, arm)| (value, f(arm))).collect(),
                default: f(default),
            },
        }
    }
}

/// The expressions of one machine.
#[derive(Clone, Debug, Default)]
pub struct Exprs {
    nodes: PrimaryMap<Expr, (Node, u32)>,
    known: FxHashMap<(Node, u32), Expr>,
}

impl Exprs {
    pub fn node(&self, expr: Expr) -> &Node {
        let (node, _) = &self.nodes[expr];
        node
    }

    pub fn width(&self, expr: Expr) -> u32 {
        let (_, width) = self.nodes[expr];
        width
    }

    /// How many nodes there are.
    pub fn count(&self) -> usize {
        self.nodes.len()
    }

    pub fn as_const(&self, expr: Expr) -> Option<u64> {
        if let Node::Const(value) = *self.node(expr) { Some(value) } else { None }
    }

    pub fn constant(&mut self, value: u64, width: u32) -> Expr {
        self.make(Node::Const(value & mask(width)), width)
    }

    pub fn unary(&mut self, op: UnOp, a: Expr) -> Expr {
        self.make(Node::Unary(op, a), op.result_width(self.width(a)))
    }

    pub fn binary(&mut self, op: BinOp, a: Expr, b: Expr) -> Expr {
        self.make(Node::Binary(op, a, b), op.result_width(self.width(a)))
    }

    pub fn slice(&mut self, a: Expr, low: u32, width: u32) -> Expr {
        self.make(Node::Slice(a, low), width)
    }

    pub fn concat(&mut self, high: Expr, low: Expr) -> Expr {
        self.make(Node::Concat(high, low), self.width(high) + self.width(low))
    }

    /// Truncates, or extends with zeros.
    pub fn resize(&mut self, a: Expr, width: u32) -> Expr {
        self.make(if width < self.width(a) { Node::Slice(a, 0) } else { Node::Zext(a) }, width)
    }

    /// `expr` modulo `len`, in just as many bits as that takes.
    pub fn modulo(&mut self, mut expr: Expr, len: u64) -> Expr {
        if len == 1 {
            return self.constant(0, 1);
        }
        // For a power of two, dropping the high bits is enough.
        let can_reach_len = mask(self.width(expr)) >= len;
        if can_reach_len && !len.is_power_of_two() {
            let len = self.constant(len, self.width(expr));
            expr = self.binary(BinOp::URem, expr, len);
        }
        self.resize(expr, width_of(len - 1))
    }

    /// `whole` with `part` in place of its bits from `low`.
    pub fn replace_bits(&mut self, whole: Expr, low: u32, part: Expr) -> Expr {
        let end = low + self.width(part);
        let mut result = part;
        if low > 0 {
            let below = self.slice(whole, 0, low);
            result = self.concat(result, below);
        }
        if end < self.width(whole) {
            let above = self.slice(whole, end, self.width(whole) - end);
            result = self.concat(above, result);
        }
        result
    }

    pub fn not(&mut self, a: Expr) -> Expr {
        self.unary(UnOp::Not, a)
    }

    /// Whether all of `conditions` hold.
    pub fn all(&mut self, conditions: impl IntoIterator<Item = Expr>) -> Expr {
        let always = self.constant(1, 1);
        conditions.into_iter().fold(always, |rest, condition| self.binary(BinOp::And, rest, condition))
    }

    /// Whether any of `conditions` holds.
    pub fn any(&mut self, conditions: impl IntoIterator<Item = Expr>) -> Expr {
        let never = self.constant(0, 1);
        conditions.into_iter().fold(never, |rest, condition| self.binary(BinOp::Or, rest, condition))
    }

    pub fn equal(&mut self, a: Expr, b: Expr) -> Expr {
        if a == b { self.constant(1, 1) } else { self.binary(BinOp::Eq, a, b) }
    }

    /// `if cond { yes } else { no }`.
    pub fn select(&mut self, cond: Expr, yes: Expr, no: Expr) -> Expr {
        self.make(Node::Match { selector: cond, arms: vec![(1, yes)], default: no }, self.width(yes))
    }

    /// The simplest known expression that equals `node`, whose result has `width` bits.
    pub fn make(&mut self, node: Node, width: u32) -> Expr {
        if let Some(simpler) = self.simplify(&node, width) {
            return simpler;
        }
        let nodes = &mut self.nodes;
        *self.known.entry((node, width)).or_insert_with_key(|key| nodes.push(key.clone()))
    }

    /// Rebuilds `expr` with what `replace` offers in place of its nodes, outermost first. Arms
    /// that a constant selector rules out are not visited. `done` remembers results between calls.
    pub fn substitute(
        &mut self,
        expr: Expr,
        done: &mut FxHashMap<Expr, Expr>,
        replace: &mut dyn FnMut(&mut Exprs, Expr) -> Option<Expr>,
    ) -> Expr {
        if let Some(&result) = done.get(&expr) {
            return result;
        }
        let result = replace(self, expr).unwrap_or_else(|| {
            let (node, width) = self.nodes[expr].clone();
            if let Node::Match { selector, arms, default } = &node {
                let selector = self.substitute(*selector, done, replace);
                if let Some(value) = self.as_const(selector) {
                    return self.substitute(chosen_arm(arms, *default, value), done, replace);
                }
            }
            let node = node.map(|operand| self.substitute(operand, done, replace));
            if node == *self.node(expr) { expr } else { self.make(node, width) }
        });
        done.insert(expr, result);
        result
    }

    /// What `expr` is for one word at one address. `done` may be shared by calls for that word only.
    pub fn specialise(&mut self, expr: Expr, word: Word, address: u32, done: &mut FxHashMap<Expr, Expr>) -> Expr {
        self.substitute(expr, done, &mut |exprs, expr| {
            let width = exprs.width(expr);
            match *exprs.node(expr) {
                Node::Field(low) => Some(exprs.constant(word.get(low, width), width)),
                Node::Here => Some(exprs.constant(address.into(), width)),
                _ => None,
            }
        })
    }

    /// The roots and everything that they are computed from, operands before their users.
    pub fn cone(&self, roots: impl IntoIterator<Item = Expr>) -> Vec<Expr> {
        let mut seen = FxHashSet::default();
        let mut cone = Vec::new();
        let mut work: Vec<Expr> = roots.into_iter().collect();
        while let Some(expr) = work.pop() {
            if seen.insert(expr) {
                cone.push(expr);
                work.extend(self.node(expr).operands());
            }
        }
        // Operands have lower numbers than their users, so this is a topological order.
        cone.sort_unstable();
        cone
    }

    /// The bits of the microword on which the roots depend.
    pub fn word_bits(&self, roots: impl IntoIterator<Item = Expr>) -> Word {
        self.cone(roots).into_iter().fold(Word::ZERO, |bits, expr| match *self.node(expr) {
            Node::Field(low) => bits | Word::with(low, self.width(expr), u64::MAX),
            _ => bits,
        })
    }

    fn simplify(&mut self, node: &Node, width: u32) -> Option<Expr> {
        match *node {
            Node::Unary(op, a) => match (op, self.node(a)) {
                (_, &Node::Const(value)) => Some(self.constant(op.apply(value, self.width(a)), width)),
                (UnOp::Not, &Node::Unary(UnOp::Not, inner)) => Some(inner),
                _ => None,
            },
            Node::Binary(op, a, b) => self.simplify_binary(op, a, b, width),
            Node::Carry(a, b, c) => {
                let carry = bits::carry(self.as_const(a)?, self.as_const(b)?, self.as_const(c)?, self.width(a));
                Some(self.constant(carry, 1))
            }
            Node::Slice(a, _) | Node::Zext(a) | Node::Sext(a) if self.width(a) == width => Some(a),
            Node::Slice(a, low) => self.simplify_slice(a, low, width),
            Node::Zext(a) => match *self.node(a) {
                Node::Const(value) => Some(self.constant(value, width)),
                Node::Zext(inner) => Some(self.resize(inner, width)),
                _ => None,
            },
            Node::Sext(a) => Some(self.constant(bits::signed(self.as_const(a)?, self.width(a)) as u64, width)),
            Node::Concat(high, low) => self.simplify_concat(high, low, width),
            Node::Match { selector, ref arms, default } => match self.as_const(selector) {
                Some(value) => Some(chosen_arm(arms, default, value)),
                None => arms.iter().all(|&(_, arm)| arm == default).then_some(default),
            },
            Node::Const(_) | Node::Field(_) | Node::Here | Node::Read { .. } | Node::Depth { .. } => None,
        }
    }

    fn simplify_binary(&mut self, op: BinOp, a: Expr, b: Expr, width: u32) -> Option<Expr> {
        use BinOp::*;
        let bits = self.width(a);
        let value = match (self.as_const(a), self.as_const(b)) {
            (Some(a), Some(b)) => return Some(self.constant(op.apply(a, b, bits), width)),
            // With constants on the right, the identities below need only one form.
            (Some(_), None) if op.is_commutative() => return Some(self.binary(op, b, a)),
            (Some(0), None) if op.is_shift() => return Some(a),
            (Some(ones), None) if matches!(op, Rotl | Rotr) && ones == mask(bits) => return Some(a),
            (_, value) => value?,
        };
        match (op, value) {
            (Add | Sub | Or | Xor | Shl | Shr | Sar | Rotl | Rotr, 0) => Some(a),
            (And | Mul, 0) => Some(b),
            (And, _) if value == mask(bits) => Some(a),
            (Or, _) if value == mask(bits) => Some(b),
            (Xor, _) if value == mask(bits) => Some(self.unary(UnOp::Not, a)),
            (Eq, 1) | (Ne, 0) if bits == 1 => Some(a),
            (Eq, 0) | (Ne, 1) if bits == 1 => Some(self.unary(UnOp::Not, a)),
            _ => None,
        }
    }

    fn simplify_concat(&mut self, high: Expr, low: Expr, width: u32) -> Option<Expr> {
        let low_width = self.width(low);
        match (self.node(high), self.node(low)) {
            (&Node::Const(high), &Node::Const(low)) => Some(self.constant(high << low_width | low, width)),
            (Node::Const(0), _) => Some(self.resize(low, width)),
            // Neighbouring bits of the word, or of one value, are one range.
            (&Node::Field(above), &Node::Field(below)) if above == below + low_width => {
                Some(self.make(Node::Field(below), width))
            }
            (&Node::Slice(a, above), &Node::Slice(b, below)) if a == b && above == below + low_width => {
                Some(self.slice(a, below, width))
            }
            _ => None,
        }
    }

    fn simplify_slice(&mut self, a: Expr, low: u32, width: u32) -> Option<Expr> {
        match *self.node(a) {
            Node::Const(value) => Some(self.constant(value >> low, width)),
            Node::Field(base) => Some(self.make(Node::Field(base + low), width)),
            Node::Slice(inner, base) => Some(self.slice(inner, base + low, width)),
            Node::Zext(inner) | Node::Sext(inner) if low + width <= self.width(inner) => {
                Some(self.slice(inner, low, width))
            }
            Node::Zext(inner) if low >= self.width(inner) => Some(self.constant(0, width)),
            Node::Zext(inner) if low == 0 => Some(self.resize(inner, width)),
            // The constant has ones in all of these bits, whatever the other operand is.
            Node::Binary(BinOp::Or, _, b) if self.as_const(b).is_some_and(|b| !b >> low & mask(width) == 0) => {
                Some(self.constant(u64::MAX, width))
            }
            Node::Concat(_, below) if low + width <= self.width(below) => Some(self.slice(below, low, width)),
            Node::Concat(above, below) if low >= self.width(below) => {
                Some(self.slice(above, low - self.width(below), width))
            }
            _ => None,
        }
    }
}

pub(crate) fn chosen_arm(arms: &[(u64, Expr)], default: Expr, value: u64) -> Expr {
    arms.iter().find(|&&(key, _)| key == value).map_or(default, |&(_, arm)| arm)
}
