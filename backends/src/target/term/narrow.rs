//! The operators of the source and description languages, on values of a word or less.
//!
//! Operands and results are zero-extended. An operation that ignores its operands' upper bits
//! takes them unmasked, so a chain of narrow operations is masked once, at its end.

use super::{Node, Term, Terms};
use wilkes_syntax::bits::{BinOp, BinOp::*, UnOp, mask};

impl Terms {
    pub fn truncate(&mut self, a: Term, width: u32) -> Term {
        self.by_const(And, a, mask(width))
    }

    pub fn slice(&mut self, a: Term, low: u32, width: u32) -> Term {
        let a = self.strip(a, mask(width) << low);
        let shifted = self.by_const(Shr, a, low.into());
        self.truncate(shifted, width)
    }

    pub fn concat(&mut self, high: Term, low: Term, low_width: u32) -> Term {
        let high = self.by_const(Shl, high, low_width.into());
        self.binary(Or, high, low)
    }

    /// Extends `from` bits by their sign to `to` bits.
    pub fn extend(&mut self, a: Term, from: u32, to: u32) -> Term {
        let whole = self.sext(a, from);
        self.truncate(whole, to)
    }

    /// `None` for an operator that has no narrow form.
    pub fn narrow_unary(&mut self, op: UnOp, a: Term, width: u32) -> Option<Term> {
        match op {
            UnOp::Not => Some(self.by_const(Xor, a, mask(width))),
            UnOp::Neg => {
                let zero = self.constant(0);
                self.narrow_binary(Sub, zero, a, width)
            }
            UnOp::Clz | UnOp::Ctz if width != self.width => None,
            _ => Some(self.folded(Node::Unary(op, a))),
        }
    }

    /// `None` for an operator that has no narrow form.
    pub fn narrow_binary(&mut self, op: BinOp, a: Term, b: Term, width: u32) -> Option<Term> {
        let whole = match op {
            _ if op.is_comparison() => return Some(self.compare(op, a, b, width)),
            And | Or | Xor => return Some(self.binary(op, a, b)),
            _ if width == self.width => self.binary(op, a, b),
            Add | Sub | Mul => {
                let a = self.low_bits(a, width);
                let b = self.low_bits(b, width);
                self.binary(op, a, b)
            }
            Shl => {
                let a = self.strip(a, mask(width));
                self.binary(op, a, b)
            }
            Shr | UDiv | URem => self.binary(op, a, b),
            Sar => {
                let a = self.sext(a, width);
                self.binary(op, a, b)
            }
            Rotl | Rotr => {
                let width = u64::from(width);
                let by = self.as_const(b)? % width;
                let left = if op == Rotl { by } else { width - by };
                let high = self.by_const(Shl, a, left);
                let low = self.by_const(Shr, a, width - left);
                self.binary(Or, high, low)
            }
            _ => return None,
        };
        Some(self.truncate(whole, width))
    }

    pub fn narrow_carry(&mut self, a: Term, b: Term, c: Term, width: u32) -> Term {
        if width == self.width {
            return self.carry(a, b, c);
        }
        let sum = self.sum(a, b, c);
        self.slice(sum, width, 1)
    }

    pub fn sum(&mut self, a: Term, b: Term, c: Term) -> Term {
        let partial = self.binary(Add, a, b);
        self.binary(Add, partial, c)
    }

    /// A term with the same low bits. All ones becomes -1, which machines can add without a constant.
    fn low_bits(&mut self, a: Term, width: u32) -> Term {
        if self.as_const(a) == Some(mask(width)) && width > 1 {
            self.constant(u64::MAX)
        } else {
            self.strip(a, mask(width))
        }
    }

    fn compare(&mut self, op: BinOp, a: Term, b: Term, width: u32) -> Term {
        // An arm that does not return gives the negation of the comparison.
        let opposite = match op {
            Eq if self.as_const(a).is_some() && self.as_const(b).is_none() => return self.compare(Eq, b, a, width),
            // A value with one possible bit equals that bit unless it is zero.
            Eq if self.as_const(b).is_some_and(|bit| bit.is_power_of_two() && bit == self.possible(a)) => self.zero(a),
            Eq => {
                let difference = self.binary(Sub, a, b);
                return self.zero(difference);
            }
            // With both top bits clear, the difference cannot overflow.
            ULt if (self.possible(a) | self.possible(b)) & self.top() == 0 => {
                let difference = self.binary(Sub, a, b);
                return self.sign(difference);
            }
            SLt if self.as_const(b) == Some(0) => return self.slice(a, width - 1, 1),
            SLt if width == self.width => return self.binary(SLt, a, b),
            SLt => {
                // Flipping the signs turns the signed order into the unsigned.
                let [a, b] = [a, b].map(|term| self.by_const(Xor, term, 1 << (width - 1)));
                return self.compare(ULt, a, b, width);
            }
            ULt => {
                // `a + !b + 1` carries exactly if `a >= b`.
                let inverse = self.not(b);
                let one = self.constant(1);
                self.carry(a, inverse, one)
            }
            ULe => self.compare(ULt, b, a, width),
            SLe => self.compare(SLt, b, a, width),
            _ => self.compare(Eq, a, b, width),
        };
        self.flip(opposite)
    }
}
