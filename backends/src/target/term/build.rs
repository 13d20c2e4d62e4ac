//! Constructors that bring terms to a normal form.
//!
//! Constants stand on the right, subtracting one is adding its negation, and shifts that spell a
//! rotation or an arithmetic shift become that. `(x + 1) + 1` is left alone: the program that
//! computes it usually holds `x + 1` and no longer `x`.

use super::{Node, Term, Terms, up_to};
use wilkes_syntax::bits::{BinOp, BinOp::*, UnOp, mask};

impl Terms {
    pub fn not(&mut self, a: Term) -> Term {
        match self.node(a) {
            Node::Unary(UnOp::Not, inner) => inner,
            _ => self.folded(Node::Unary(UnOp::Not, a)),
        }
    }

    /// The negation of a condition.
    pub fn flip(&mut self, a: Term) -> Term {
        self.by_const(Xor, a, 1)
    }

    /// The top bit, as a condition.
    pub fn sign(&mut self, a: Term) -> Term {
        self.by_const(Shr, a, u64::from(self.width - 1))
    }

    pub fn by_const(&mut self, op: BinOp, a: Term, value: u64) -> Term {
        let b = self.constant(value);
        self.binary(op, a, b)
    }

    /// Any operator but a comparison other than `SLt`.
    pub fn binary(&mut self, op: BinOp, a: Term, b: Term) -> Term {
        let simpler = match (self.as_const(a), self.as_const(b)) {
            // Two constants are folded below.
            (Some(_), Some(_)) => None,
            (Some(_), None) if op.is_commutative() => Some(self.binary(op, b, a)),
            // The older term goes first, so that both orders are one node.
            (None, None) if op.is_commutative() && a > b => Some(self.binary(op, b, a)),
            (_, Some(value)) if op.is_shift() => self.shift(op, a, value),
            (_, Some(value)) => self.constant_operand(op, a, value),
            _ => self.two_operands(op, a, b).or_else(|| self.simpler_logic(op, a, b)),
        };
        let term = simpler.unwrap_or_else(|| self.folded(Node::Binary(op, a, b)));
        if self.possible(term) == 0 { self.constant(0) } else { term }
    }

    pub fn sext(&mut self, a: Term, from: u32) -> Term {
        let low = self.by_const(And, a, mask(from));
        if from >= self.width || self.possible(low) >> (from - 1) == 0 {
            return low;
        }
        // The sign comes from the upper part of a concatenation alone.
        if let Node::Binary(Or, x, y) = self.node(low) {
            for (high, rest) in [(x, y), (y, x)] {
                if let Some((part, by)) = self.with_const(Shl, high)
                    && by < from.into()
                    && self.possible(rest) >> by == 0
                {
                    let part = self.sext(part, from - by as u32);
                    let high = self.by_const(Shl, part, by);
                    return self.binary(Or, high, rest);
                }
            }
        }
        self.folded(Node::Sext(low, from))
    }

    pub fn zero(&mut self, a: Term) -> Term {
        if let Some(condition) = self.as_flip(a) {
            return condition;
        }
        // A test of shifted bits is a test of the same bits where they were, so the mask is shifted back.
        let (inner, kept) = self.with_const(And, a).unwrap_or((a, self.ones()));
        let unshifted = match self.node(inner) {
            Node::Zero(_) | Node::Carry(..) if inner == a => return self.flip(a),
            Node::Binary(op @ (Shl | Shr | Rotl), x, by) => self.as_const(by).map(|by| {
                let back = match op {
                    Shl => Shr,
                    Shr => Shl,
                    _ => Rotr,
                };
                self.by_const(And, x, back.apply(kept, by, self.width))
            }),
            _ => None,
        };
        match unshifted {
            Some(unshifted) => self.zero(unshifted),
            None => self.folded(Node::Zero(a)),
        }
    }

    pub fn carry(&mut self, a: Term, b: Term, c: Term) -> Term {
        let most = [a, b, c].map(|term| u128::from(self.possible(term))).iter().sum::<u128>();
        // As in `binary`: a constant goes second, and otherwise the younger term.
        let order = |term: Term| (self.as_const(term).is_some(), term);
        let (a, b) = if order(a) > order(b) { (b, a) } else { (a, b) };
        if most >> self.width == 0 {
            self.constant(0)
        } else if self.as_const(b) == Some(self.ones()) && self.as_const(c) == Some(1) {
            // Adding all ones and one carries whatever `a` is, and `c` is that 1.
            c
        } else {
            self.folded(Node::Carry(a, b, c))
        }
    }

    /// A term that equals `a` in the bits of `demand`, without masks that only affect the others.
    pub fn strip(&mut self, a: Term, demand: u64) -> Term {
        match self.node(a) {
            Node::Binary(And, x, m) if self.as_const(m).is_some_and(|m| demand & self.possible(x) & !m == 0) => {
                self.strip(x, demand)
            }
            Node::Binary(Or | Xor, x, y) if self.possible(y) & demand == 0 => self.strip(x, demand),
            Node::Binary(Or | Xor, x, y) if self.possible(x) & demand == 0 => self.strip(y, demand),
            Node::Binary(Add, x, y) if self.possible(y) & up_to(demand) == 0 => self.strip(x, demand),
            Node::Sext(x, from) if demand & !mask(from) == 0 => self.strip(x, demand),
            _ => a,
        }
    }

    fn constant_operand(&mut self, op: BinOp, a: Term, value: u64) -> Option<Term> {
        let nested = self.with_const(op, a);
        match op {
            Add | Or | Xor if value == 0 => Some(a),
            Sub => Some(self.by_const(Add, a, value.wrapping_neg())),
            Add => match (nested, self.node(a)) {
                (Some((x, inner)), _) if inner.wrapping_add(value) & self.ones() == 0 => Some(x),
                // An ALU spells `-x` as `!x + 1`, and `x - y` as `x + !y + 1`.
                (_, Node::Unary(UnOp::Not, x)) if value == 1 => {
                    let zero = self.constant(0);
                    Some(self.binary(Sub, zero, x))
                }
                (None, Node::Binary(Add, x, y)) if value == 1 => match (self.node(x), self.node(y)) {
                    (_, Node::Unary(UnOp::Not, y)) => Some(self.binary(Sub, x, y)),
                    (Node::Unary(UnOp::Not, x), _) => Some(self.binary(Sub, y, x)),
                    _ => None,
                },
                _ => None,
            },
            And if self.possible(a) & !value == 0 => Some(a),
            Or if self.possible(a) & !value == 0 => Some(self.constant(value)),
            Xor if value == self.ones() => Some(self.not(a)),
            And | Or | Xor if nested.is_some() => {
                nested.map(|(x, inner)| self.by_const(op, x, op.apply(inner, value, self.width)))
            }
            And => {
                let stripped = self.strip(a, value);
                (stripped != a).then(|| self.by_const(And, stripped, value))
            }
            SLt if value == 0 => Some(self.sign(a)),
            _ => None,
        }
    }

    fn shift(&mut self, op: BinOp, a: Term, by: u64) -> Option<Term> {
        let width = u64::from(self.width);
        let nested = self.with_const(op, a);
        match op {
            _ if by == 0 => Some(a),
            Rotr => Some(self.by_const(Rotl, a, width - by % width)),
            Rotl if by >= width => Some(self.by_const(Rotl, a, by % width)),
            Rotl if self.possible(a) >> (width - by) == 0 => Some(self.by_const(Shl, a, by)),
            Sar if self.possible(a) & self.top() == 0 => Some(self.by_const(Shr, a, by)),
            Sar if by >= width => Some(self.by_const(Sar, a, width - 1)),
            Shl | Shr if by >= width => Some(self.constant(0)),
            _ if nested.is_some() => nested.map(|(x, inner)| self.by_const(op, x, inner + by)),
            Shl | Shr => {
                let back = if op == Shl { Shr } else { Shl };
                // A shift there and back only clears bits.
                if let Some((x, _)) = self.with_const(back, a).filter(|&(_, inner)| inner == by) {
                    return Some(self.by_const(And, x, op.apply(self.ones(), by, self.width)));
                }
                // A field that is scaled, as an index is, need not go all the way down first.
                if let Some((shifted, kept)) = self.with_const(And, a).filter(|_| op == Shl)
                    && let Some((x, down)) = self.with_const(Shr, shifted).filter(|&(_, down)| down >= by)
                {
                    let moved = self.by_const(Shr, x, down - by);
                    return Some(self.by_const(And, moved, Shl.apply(kept, by, self.width)));
                }
                let stripped = self.strip(a, back.apply(self.ones(), by, self.width));
                (stripped != a).then(|| self.by_const(op, stripped, by))
            }
            _ => None,
        }
    }

    fn two_operands(&mut self, op: BinOp, a: Term, b: Term) -> Option<Term> {
        let opposite = self.node(a) == Node::Unary(UnOp::Not, b) || self.node(b) == Node::Unary(UnOp::Not, a);
        match op {
            And | Or if a == b => Some(a),
            Sub | Xor | SLt if a == b => Some(self.constant(0)),
            And if opposite => Some(self.constant(0)),
            Add | Or | Xor if opposite => Some(self.constant(u64::MAX)),
            Xor => {
                // A complement moves outward, where two can cancel.
                let inner = match (self.node(a), self.node(b)) {
                    (Node::Unary(UnOp::Not, x), _) => self.binary(Xor, x, b),
                    (_, Node::Unary(UnOp::Not, y)) => self.binary(Xor, a, y),
                    _ => return None,
                };
                Some(self.not(inner))
            }
            Or => self.joined_shifts(a, b).or_else(|| self.joined_shifts(b, a)),
            _ => None,
        }
    }

    /// The rotation or arithmetic shift that `high | low` spells.
    fn joined_shifts(&mut self, high: Term, low: Term) -> Option<Term> {
        let (x, by) = self.with_const(Shr, low)?;
        if self.with_const(Shl, high) == Some((x, u64::from(self.width) - by)) {
            Some(self.by_const(Rotr, x, by))
        } else if by == 1 && self.with_const(And, high) == Some((x, self.top())) {
            Some(self.by_const(Sar, x, 1))
        } else {
            None
        }
    }
}
