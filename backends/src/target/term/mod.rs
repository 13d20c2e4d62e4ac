//! Terms: expressions over whole words of the data path.
//!
//! What a program computes and what a micro-operation computes are both put in this one form, by
//! the same constructors, so that they can be matched. A narrower value is a word whose upper bits
//! are zero, and a condition is 0 or 1. Equal terms are one node.

mod build;
mod logic;
mod narrow;
mod print;
mod typed;

use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};
use wilkes_machines::{Expr, Storage};
use wilkes_syntax::bits::{self, BinOp, UnOp, mask};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Term(u32);
entity_impl!(Term, "t");

/// One element of storage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Place {
    pub storage: Storage,
    /// The index; 0 for storage that takes none.
    pub address: Term,
    /// The array of the program that the element belongs to. Without one, the place is a cell,
    /// whose address is constant and whose content the selector follows.
    pub region: Option<u16>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    Const(u64),
    /// What a variable holds when the block is entered.
    Input {
        var: u32,
        bits: u32,
    },
    /// What an array element, pin or port gives after the block's step number `after`.
    Load {
        place: Place,
        bits: u32,
        after: u32,
    },
    /// In a pattern, an operand read from storage.
    Hole {
        number: u8,
        bits: u32,
    },
    /// In a pattern, a function of the microword's bits.
    Imm {
        expr: Expr,
        bits: u32,
    },
    Unary(UnOp, Term),
    /// Of the comparisons, only `SLt` appears.
    Binary(BinOp, Term, Term),
    /// The low bits, extended by their sign.
    Sext(Term, u32),
    Zero(Term),
    Carry(Term, Term, Term),
}

impl Node {
    pub fn operands(self) -> SmallVec<[Term; 3]> {
        match self {
            Node::Const(_) | Node::Input { .. } | Node::Hole { .. } | Node::Imm { .. } => smallvec![],
            Node::Load { place, .. } => smallvec![place.address],
            Node::Unary(_, a) | Node::Sext(a, _) | Node::Zero(a) => smallvec![a],
            Node::Binary(_, a, b) => smallvec![a, b],
            Node::Carry(a, b, c) => smallvec![a, b, c],
        }
    }

    /// The same operator on other operands. Leaves and loads stay as they are.
    pub fn map(self, mut f: impl FnMut(Term) -> Term) -> Node {
        match self {
            Node::Unary(op, a) => Node::Unary(op, f(a)),
            Node::Binary(op, a, b) => Node::Binary(op, f(a), f(b)),
            Node::Sext(a, bits) => Node::Sext(f(a), bits),
            Node::Zero(a) => Node::Zero(f(a)),
            Node::Carry(a, b, c) => Node::Carry(f(a), f(b), f(c)),
            leaf => leaf,
        }
    }
}

#[derive(Clone, Debug)]
struct TermData {
    node: Node,
    /// The bits that can be set in its value.
    possible: u64,
    /// The width of its widest hole.
    hole_bits: u32,
}

#[derive(Clone, Debug)]
pub struct Terms {
    /// The width of a word.
    pub width: u32,
    nodes: PrimaryMap<Term, TermData>,
    known: FxHashMap<Node, Term>,
}

impl Terms {
    pub fn new(width: u32) -> Self {
        Terms { width, nodes: PrimaryMap::new(), known: FxHashMap::default() }
    }

    pub fn all(&self) -> impl Iterator<Item = Term> + use<> {
        self.nodes.keys()
    }

    #[inline]
    pub fn node(&self, term: Term) -> Node {
        self.nodes[term].node
    }

    /// The bits that can be set in the value.
    #[inline]
    pub fn possible(&self, term: Term) -> u64 {
        self.nodes[term].possible
    }

    /// The width of a pattern's widest hole; 0 if it reads no storage.
    #[inline]
    pub fn hole_bits(&self, pattern: Term) -> u32 {
        self.nodes[pattern].hole_bits
    }

    pub fn ones(&self) -> u64 {
        mask(self.width)
    }

    pub fn top(&self) -> u64 {
        1 << (self.width - 1)
    }

    #[inline]
    pub fn as_const(&self, term: Term) -> Option<u64> {
        if let Node::Const(value) = self.node(term) { Some(value) } else { None }
    }

    /// The left operand and the constant, if `term` is `op` with a constant on its right.
    pub fn with_const(&self, op: BinOp, term: Term) -> Option<(Term, u64)> {
        match self.node(term) {
            Node::Binary(found, a, b) if found == op => Some((a, self.as_const(b)?)),
            _ => None,
        }
    }

    /// The condition of which `term` is the negation.
    pub fn as_flip(&self, term: Term) -> Option<Term> {
        self.with_const(BinOp::Xor, term).filter(|&(a, c)| c == 1 && self.possible(a) <= 1).map(|(a, _)| a)
    }

    pub fn constant(&mut self, value: u64) -> Term {
        self.raw(Node::Const(value & self.ones()))
    }

    /// The term for exactly this node, not simplified.
    pub fn raw(&mut self, node: Node) -> Term {
        if let Some(&term) = self.known.get(&node) {
            return term;
        }
        let hole_bits = match node {
            Node::Hole { bits, .. } => bits,
            _ => node.operands().into_iter().map(|operand| self.hole_bits(operand)).max().unwrap_or(0),
        };
        let possible = self.possible_bits(node) & self.ones();
        let term = self.nodes.push(TermData { node, possible, hole_bits });
        self.known.insert(node, term);
        term
    }

    /// The node's value if all its operands are constants, and otherwise the node as it is.
    pub fn folded(&mut self, node: Node) -> Term {
        match self.apply(node, |term| self.as_const(term)) {
            Some(value) => self.constant(value),
            None => self.raw(node),
        }
    }

    /// The value of a term, given the values of its leaves.
    pub fn evaluate(&self, term: Term, leaf: &impl Fn(Node) -> Option<u64>) -> Option<u64> {
        let node = self.node(term);
        self.apply(node, |operand| self.evaluate(operand, leaf)).or_else(|| leaf(node))
    }

    /// Whether `test` holds for the term or anything under it. For patterns, which are small.
    pub fn contains(&self, term: Term, test: &impl Fn(Node) -> bool) -> bool {
        let node = self.node(term);
        test(node) || node.operands().into_iter().any(|operand| self.contains(operand, test))
    }

    /// The value of an operator, given those of its operands.
    pub fn apply(&self, node: Node, value: impl Fn(Term) -> Option<u64>) -> Option<u64> {
        Some(match node {
            Node::Const(value) => value,
            Node::Unary(op, a) => op.apply(value(a)?, self.width),
            Node::Binary(op, a, b) => op.apply(value(a)?, value(b)?, self.width),
            Node::Sext(a, from) => bits::signed(value(a)?, from) as u64 & self.ones(),
            Node::Zero(a) => (value(a)? == 0).into(),
            Node::Carry(a, b, c) => bits::carry(value(a)?, value(b)?, value(c)?, self.width),
            Node::Input { .. } | Node::Load { .. } | Node::Hole { .. } | Node::Imm { .. } => return None,
        })
    }

    fn possible_bits(&self, node: Node) -> u64 {
        match node {
            Node::Const(value) => value,
            Node::Input { bits, .. } | Node::Load { bits, .. } | Node::Hole { bits, .. } | Node::Imm { bits, .. } => {
                mask(bits)
            }
            Node::Zero(_) | Node::Carry(..) | Node::Unary(UnOp::Parity, _) | Node::Binary(BinOp::SLt, ..) => 1,
            Node::Unary(UnOp::Popcount | UnOp::Clz | UnOp::Ctz, _) => up_to(self.width.into()),
            Node::Unary(..) | Node::Sext(..) => u64::MAX,
            Node::Binary(op, a, b) => {
                let left = self.possible(a);
                let right = self.possible(b);
                match (op, self.as_const(b)) {
                    (BinOp::And, _) => left & right,
                    (BinOp::Or | BinOp::Xor, _) => left | right,
                    // Without a common bit there is no carry.
                    (BinOp::Add, _) if left & right == 0 => left | right,
                    // Carries go up only, so low bits that are zero in both stay zero.
                    (BinOp::Add, _) => up_to(left.saturating_add(right)) & !mask((left | right).trailing_zeros()),
                    (_, Some(count)) if op.is_shift() => op.apply(left, count, self.width),
                    _ => u64::MAX,
                }
            }
        }
    }
}

/// Every bit up to the highest one of `value`.
pub fn up_to(value: u64) -> u64 {
    mask(u64::BITS - value.leading_zeros())
}
