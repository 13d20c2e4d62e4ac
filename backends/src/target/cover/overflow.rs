//! Recognises the overflow of a signed sum or difference, however it is spelt.
//!
//! A source may write `((a ^ sum) & (b ^ sum))[31]` where a description has the carry out of the top bit, XORed with the
//! carry into it. Both are functions of three signs: those of the operands and of the result. So they are compared by
//! their truth tables.

use crate::target::extract::Repertoire;
use crate::target::term::{Node, Term, Terms};
use wilkes_syntax::bits::{BinOp, UnOp};

/// A function of the three signs, with a bit for each of their eight combinations.
type SignTable = u8;

const LEFT: SignTable = 0b1111_0000;
const RIGHT: SignTable = 0b1100_1100;
const RESULT: SignTable = 0b1010_1010;

/// How far below a condition its sum is looked for. Operands can be shared, so a full search could be exponential.
const DEEPEST: u32 = 6;

/// A sum or a difference of whole words.
#[derive(Clone, Copy, Debug)]
struct Arithmetic {
    op: BinOp,
    left: Term,
    right: Term,
    result: Term,
}

/// The machine's patterns that give an overflow, each with the arithmetic that it is of.
#[derive(Clone, Debug)]
pub struct Overflows(Vec<(Term, Arithmetic)>);

impl Overflows {
    pub fn new(repertoire: &Repertoire) -> Self {
        let terms = &repertoire.terms;
        let is_register = |term: Term| matches!(terms.node(term), Node::Hole { bits, .. } if bits == terms.width);
        let mut found = Vec::new();
        for pattern in repertoire.shapes.iter().map(|shape| shape.pattern) {
            if let Some(of) = overflow_of(terms, pattern)
                && is_register(of.left)
                && is_register(of.right)
                && of.left != of.right
            {
                found.push((pattern, of));
            }
        }
        Overflows(found)
    }

    /// The machine's own spellings of `condition`, if that is an overflow.
    pub fn spellings(&self, terms: &mut Terms, condition: Term) -> Vec<Term> {
        if self.0.is_empty() {
            return Vec::new();
        }
        let Some(wanted) = overflow_of(terms, condition) else { return Vec::new() };
        let alike = self.0.iter().filter(|(_, own)| own.op == wanted.op);
        alike.map(|&(pattern, own)| substituted(terms, pattern, own, wanted)).collect()
    }
}

fn substituted(terms: &mut Terms, pattern: Term, old: Arithmetic, new: Arithmetic) -> Term {
    match pattern {
        _ if pattern == old.result => new.result,
        _ if pattern == old.left => new.left,
        _ if pattern == old.right => new.right,
        _ => {
            let node = terms.node(pattern).map(|operand| substituted(terms, operand, old, new));
            terms.folded(node)
        }
    }
}

/// The arithmetic whose overflow a term is.
fn overflow_of(terms: &Terms, condition: Term) -> Option<Arithmetic> {
    if terms.possible(condition) != 1 {
        return None;
    }
    let mut candidates = Vec::new();
    find_arithmetic(terms, condition, DEEPEST, &mut candidates);
    candidates.into_iter().find(|it| it.condition(terms, condition, DEEPEST) == Some(it.overflow()))
}

fn find_arithmetic(terms: &Terms, term: Term, depth: u32, found: &mut Vec<Arithmetic>) {
    let node = terms.node(term);
    if let Node::Binary(op @ (BinOp::Add | BinOp::Sub), left, right) = node {
        found.push(Arithmetic { op, left, right, result: term });
    }
    if let Some(depth) = depth.checked_sub(1) {
        node.operands().into_iter().for_each(|operand| find_arithmetic(terms, operand, depth, found));
    }
}

impl Arithmetic {
    /// The sign of what the adder is given beside the left operand.
    fn addend(self) -> SignTable {
        if self.op == BinOp::Add { RIGHT } else { !RIGHT }
    }

    fn overflow(self) -> SignTable {
        !(LEFT ^ self.addend()) & (LEFT ^ RESULT)
    }

    /// A term that is 0 or 1, if the three signs decide it.
    fn condition(self, terms: &Terms, term: Term, depth: u32) -> Option<SignTable> {
        let depth = depth.checked_sub(1)?;
        let condition = |operand: Term| self.condition(terms, operand, depth);
        match terms.node(term) {
            Node::Const(1) => Some(SignTable::MAX),
            Node::Binary(BinOp::Shr, word, by) if terms.as_const(by) == Some(u64::from(terms.width - 1)) => {
                self.sign(terms, word, depth)
            }
            Node::Binary(op, a, b) => bitwise(op, condition(a)?, condition(b)?),
            Node::Zero(tested) => match terms.node(tested) {
                Node::Binary(BinOp::And, word, bit) if terms.as_const(bit) == Some(terms.top()) => {
                    Some(!self.sign(terms, word, depth)?)
                }
                Node::Binary(BinOp::Sub, a, b) => Some(!(condition(a)? ^ condition(b)?)),
                _ => Some(!condition(tested)?),
            },
            Node::Carry(a, b, carry_in) if self.is_carry_of(terms, [a, b], carry_in) => {
                Some(LEFT & self.addend() | (LEFT | self.addend()) & !RESULT)
            }
            _ => None,
        }
    }

    fn is_carry_of(self, terms: &Terms, [a, b]: [Term; 2], carry_in: Term) -> bool {
        let is_addend = |term: Term| match self.op {
            BinOp::Add => term == self.right,
            _ => terms.node(term) == Node::Unary(UnOp::Not, self.right),
        };
        let has_operands = a == self.left && is_addend(b) || b == self.left && is_addend(a);
        has_operands && terms.as_const(carry_in) == Some(u64::from(self.op == BinOp::Sub))
    }

    /// The top bit of a word, if the three signs decide it.
    fn sign(self, terms: &Terms, word: Term, depth: u32) -> Option<SignTable> {
        let sign = |operand: Term| self.sign(terms, operand, depth.checked_sub(1)?);
        match terms.node(word) {
            _ if word == self.result => Some(RESULT),
            _ if word == self.left => Some(LEFT),
            _ if word == self.right => Some(RIGHT),
            Node::Unary(UnOp::Not, a) => Some(!sign(a)?),
            Node::Binary(op, a, b) => bitwise(op, sign(a)?, sign(b)?),
            _ => None,
        }
    }
}

fn bitwise(op: BinOp, a: SignTable, b: SignTable) -> Option<SignTable> {
    match op {
        BinOp::And => Some(a & b),
        BinOp::Or => Some(a | b),
        BinOp::Xor => Some(a ^ b),
        _ => None,
    }
}
