//! Turns an expression of the description, free of multiplexers, into a pattern over words.

use super::expand::Expander;
use super::wires::arm_of;
use crate::target::term::{self, Term, Terms};
use wilkes_machines::{Expr, Node};
use wilkes_syntax::bits::{BinOp, UnOp};

/// The most operands that a pattern may have.
pub const MAX_HOLES: usize = 5;

pub struct Translator<'a, 'm> {
    pub expander: &'a mut Expander<'m>,
    pub terms: &'a mut Terms,
    /// The read that each hole stands for.
    pub holes: Vec<Expr>,
}

impl Translator<'_, '_> {
    /// The pattern for `expr`, and the read that each of its holes stands for.
    pub fn pattern(&mut self, expr: Expr) -> Option<(Term, Vec<Expr>)> {
        let pattern = self.word(expr)?;
        let reads = std::mem::take(&mut self.holes);
        let pattern = self.renumber(pattern, &reads);
        Some((pattern, std::mem::take(&mut self.holes)))
    }

    /// Numbers the holes that simplifying has left, from the left.
    fn renumber(&mut self, pattern: Term, reads: &[Expr]) -> Term {
        let node = match self.terms.node(pattern) {
            term::Node::Hole { number, bits } => {
                term::Node::Hole { number: self.hole(reads[usize::from(number)]) as u8, bits }
            }
            node => node.map(|operand| self.renumber(operand, reads)),
        };
        self.terms.raw(node)
    }

    fn hole(&mut self, read: Expr) -> usize {
        self.holes.iter().position(|&hole| hole == read).unwrap_or_else(|| {
            self.holes.push(read);
            self.holes.len() - 1
        })
    }

    /// The low bits of `expr`, up to a word of them. `None` if no program could use them.
    fn word(&mut self, expr: Expr) -> Option<Term> {
        self.bits(expr, 0, self.expander.wires.width(expr).min(self.terms.width))
    }

    /// `count` bits of `expr`, from bit `low` up.
    fn bits(&mut self, expr: Expr, low: u32, count: u32) -> Option<Term> {
        let wires = &mut self.expander.wires;
        let width = wires.width(expr);
        if low >= width {
            return Some(self.terms.constant(0));
        }
        let count = count.min(width - low);
        if wires.of_word(expr) {
            let part = wires.edit(|exprs| exprs.slice(expr, low, count));
            return Some(match wires.exprs.as_const(part) {
                Some(value) => self.terms.constant(value),
                None => self.terms.raw(term::Node::Imm { expr: part, bits: count }),
            });
        }
        match *wires.node(expr) {
            Node::Slice(a, base) => self.bits(a, base + low, count),
            Node::Zext(a) => self.bits(a, low, count),
            Node::Concat(high, below) => {
                let split = wires.width(below);
                if low >= split {
                    return self.bits(high, low - split, count);
                }
                let below = self.bits(below, low, count)?;
                if low + count <= split {
                    return Some(below);
                }
                let high = self.bits(high, 0, low + count - split)?;
                Some(self.terms.concat(high, below, split - low))
            }
            _ if width <= self.terms.width => {
                let whole = self.whole(expr)?;
                Some(self.terms.slice(whole, low, count))
            }
            _ => self.part_of_wide(expr, low, count),
        }
    }

    /// Bits of something wider than a word, such as a sum with its carry.
    fn part_of_wide(&mut self, expr: Expr, low: u32, count: u32) -> Option<Term> {
        let word = self.terms.width;
        match *self.expander.wires.node(expr) {
            Node::Unary(UnOp::Not, a) => {
                let a = self.bits(a, low, count)?;
                self.terms.narrow_unary(UnOp::Not, a, count)
            }
            // Logic works bit by bit, and the low bits of arithmetic depend on no higher ones.
            Node::Binary(op, a, b)
                if matches!(op, BinOp::And | BinOp::Or | BinOp::Xor)
                    || low == 0 && matches!(op, BinOp::Add | BinOp::Sub | BinOp::Mul) =>
            {
                let a = self.bits(a, low, count)?;
                let b = self.bits(b, low, count)?;
                self.terms.narrow_binary(op, a, b, count)
            }
            Node::Read { .. } if low + count <= word => {
                let whole = self.whole(expr)?;
                Some(self.terms.slice(whole, low, count))
            }
            Node::Binary(BinOp::Add | BinOp::Sub, ..) if low + count <= word => {
                let whole = self.part_of_wide(expr, 0, word)?;
                Some(self.terms.slice(whole, low, count))
            }
            // The bit just above a word is the carry, if two words and at most one bit are added.
            Node::Binary(BinOp::Add, ..) if (low, count) == (word, 1) => {
                let mut addends = Vec::new();
                self.addends(expr, &mut addends)?;
                addends.resize(addends.len().max(3), self.terms.constant(0));
                addends.sort_by_key(|&addend| std::cmp::Reverse(self.terms.possible(addend)));
                let [a, b, c] = addends[..] else { return None };
                (self.terms.possible(c) <= 1).then(|| self.terms.carry(a, b, c))
            }
            // Of a difference, that bit is the borrow.
            Node::Binary(BinOp::Sub, a, b) if (low, count) == (word, 1) => {
                let a = self.within_word(a)?;
                let b = self.within_word(b)?;
                self.terms.narrow_binary(BinOp::ULt, a, b, word)
            }
            _ => None,
        }
    }

    fn addends(&mut self, expr: Expr, addends: &mut Vec<Term>) -> Option<()> {
        match *self.expander.wires.node(expr) {
            Node::Binary(BinOp::Add, a, b) => self.addends(a, addends).and(self.addends(b, addends)),
            _ => {
                addends.push(self.within_word(expr)?);
                Some(())
            }
        }
    }

    /// A wide expression whose value fits in a word.
    fn within_word(&mut self, expr: Expr) -> Option<Term> {
        let word = self.terms.width;
        let above = self.bits(expr, word, word)?;
        let fits = self.expander.wires.width(expr) <= 2 * word && self.terms.as_const(above) == Some(0);
        if fits { self.word(expr) } else { None }
    }

    /// A read, or an operator whose operands are no wider than a word.
    fn whole(&mut self, expr: Expr) -> Option<Term> {
        let wires = &self.expander.wires;
        let node = wires.node(expr).clone();
        let width = wires.width(expr);
        let widths: Vec<u32> = node.operands().into_iter().map(|operand| wires.width(operand)).collect();
        if !matches!(node, Node::Read { .. }) && widths.iter().any(|&width| width > self.terms.width) {
            return None;
        }
        match node {
            Node::Read { .. } if !self.expander.is_unknown(expr) => {
                let number = self.hole(expr);
                if number >= MAX_HOLES {
                    return None;
                }
                Some(self.terms.raw(term::Node::Hole { number: number as u8, bits: width.min(self.terms.width) }))
            }
            Node::Unary(op, a) => {
                let a = self.word(a)?;
                self.terms.narrow_unary(op, a, widths[0])
            }
            Node::Binary(op, a, b) => {
                let a = self.word(a)?;
                let b = self.word(b)?;
                self.terms.narrow_binary(op, a, b, widths[0])
            }
            Node::Carry(a, b, c) => {
                let a = self.word(a)?;
                let b = self.word(b)?;
                let c = self.word(c)?;
                Some(self.terms.narrow_carry(a, b, c, widths[0]))
            }
            Node::Sext(a) => {
                let a = self.word(a)?;
                Some(self.terms.extend(a, widths[0], width))
            }
            Node::Match { selector, ref arms, default } if width == 1 && widths[0] == 1 => {
                // Terms have no choice, so one between flags is spelled as logic.
                let condition = self.word(selector)?;
                let yes = self.word(arm_of(arms, default, 1))?;
                let no = self.word(arm_of(arms, default, 0))?;
                let opposite = self.terms.flip(condition);
                let yes = self.terms.binary(BinOp::And, condition, yes);
                let no = self.terms.binary(BinOp::And, opposite, no);
                Some(self.terms.binary(BinOp::Or, yes, no))
            }
            _ => None,
        }
    }
}
