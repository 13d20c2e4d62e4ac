//! Algebraic identities, helped by known bits.
//!
//! An identity that looks through an operand, such as `(x + 1) + 1`, applies only if nothing else
//! reads that operand: otherwise it would keep `x` alive and save nothing.

use super::build::{Builder, COUNT_WIDTH};
use crate::BinOp::{self, *};
use crate::{Op, UnOp, Value};
use wilkes_syntax::bits::{mask, signed};

/// Two shifts are joined only below this count, which is twice the widest value and fits in [`COUNT_WIDTH`] bits.
const JOINED_COUNT_LIMIT: u64 = 2 * u64::BITS as u64;

impl Builder {
    /// A simpler way to the result of a pure operation that is not constant, if there is one.
    pub(super) fn fold(&mut self, op: Op, width: u32) -> Option<Value> {
        match op {
            Op::Unary(op, a) => self.fold_unary(op, a),
            Op::Binary(op, a, b) if op.is_shift() => self.fold_shift(op, a, b),
            // A constant goes on the right, where the identities look for it.
            Op::Binary(op, a, b) if op.is_commutative() && self.block.constant(a).is_some() => {
                Some(self.binary(op, b, a))
            }
            Op::Binary(op, a, b) if op.is_comparison() => self.fold_comparison(op, a, b),
            Op::Binary(op @ (Add | Sub), a, b) => self.fold_sum(op, a, b),
            Op::Binary(op @ (And | Or | Xor), a, b) => self.fold_logic(op, a, b),
            Op::Binary(op, a, b) => self.reduce_strength(op, a, b),
            Op::Carry(a, b, c) if self.block.constant(a).is_some() && self.block.constant(b).is_none() => {
                Some(self.pure(Op::Carry(b, a, c), 1))
            }
            Op::Slice(a, low) => self.fold_slice(a, low, width),
            Op::Zext(a) | Op::Sext(a) if self.width(a) == width => Some(a),
            Op::Zext(a) => match self.op(a) {
                Op::Zext(x) => Some(self.resize(x, width)),
                Op::Slice(x, 0) if self.known[x].significant() <= self.width(a) => Some(self.resize(x, width)),
                _ => None,
            },
            Op::Sext(a) if self.known[a].is_non_negative() => Some(self.resize(a, width)),
            Op::Sext(a) => match self.op(a) {
                Op::Sext(x) => Some(self.pure(Op::Sext(x), width)),
                // The top bits of `x`, extended to its width again.
                Op::Slice(x, low) if self.width(a) > 1 && low + self.width(a) == width && self.width(x) == width => {
                    Some(self.with(Sar, x, low.into()))
                }
                _ => None,
            },
            Op::Concat(high, low) => self.fold_concat(high, low, width),
            _ => None,
        }
    }

    fn fold_unary(&mut self, op: UnOp, a: Value) -> Option<Value> {
        Some(match (op, self.op(a)) {
            (UnOp::Not | UnOp::Neg, Op::Unary(inner, x)) if inner == op => x,
            (UnOp::Neg | UnOp::Popcount | UnOp::Parity, _) if self.width(a) == 1 => a,
            (UnOp::Neg, Op::Binary(Sub, x, y)) if self.has_one_use(a) => self.binary(Sub, y, x),
            _ => return None,
        })
    }

    /// The value as something plus a constant.
    pub(super) fn offset(&self, value: Value) -> (Value, u64) {
        match self.op(value) {
            Op::Binary(op @ (Add | Sub), x, y) if let Some(constant) = self.block.constant(y) => {
                (x, op.apply(0, constant, self.width(value)))
            }
            _ => (value, 0),
        }
    }

    fn fold_sum(&mut self, op: BinOp, a: Value, b: Value) -> Option<Value> {
        let width = self.width(a);
        let (base, offset) = self.offset(a);
        Some(match (op, self.op(a), self.op(b)) {
            (_, _, Op::Const(0)) => a,
            _ if width == 1 => self.binary(Xor, a, b),
            (Sub, ..) if a == b => self.constant(0, width),
            (Sub, Op::Const(0), _) => self.unary(UnOp::Neg, b),
            (_, _, Op::Const(constant)) if base != a && self.has_one_use(a) => {
                match signed(op.apply(offset, constant, width), width) {
                    total @ 0.. => self.with(Add, base, total as u64),
                    total => self.with(Sub, base, total.unsigned_abs()),
                }
            }
            (_, _, Op::Unary(UnOp::Neg, y)) if self.has_one_use(b) => {
                self.binary(if op == Add { Sub } else { Add }, a, y)
            }
            (Sub, Op::Binary(Add, x, y), _) | (Add, Op::Binary(Sub, x, y), _) if y == b => x,
            (Sub, Op::Binary(Add, x, y), _) if x == b => y,
            _ => return None,
        })
    }

    fn fold_logic(&mut self, op: BinOp, a: Value, b: Value) -> Option<Value> {
        let width = self.width(a);
        let left = self.known[a];
        let right = self.known[b];
        // Whether every bit that may be set in one is certainly set in the other.
        let left_within_right = left.max & !right.min == 0;
        let right_within_left = right.max & !left.min == 0;
        Some(match (op, self.op(a), right.constant()) {
            (Xor, ..) if a == b => self.constant(0, width),
            _ if a == b => a,
            (And, ..) if left_within_right => a,
            (And, ..) if right_within_left => b,
            (Or, ..) if right_within_left => a,
            (Or, ..) if left_within_right => b,
            (Xor, _, Some(0)) => a,
            (Xor, _, Some(constant)) if constant == mask(width) => self.unary(UnOp::Not, a),
            (Xor, Op::Binary(Xor, x, y), _) if y == b => x,
            (Xor, Op::Binary(Xor, x, y), _) if x == b => y,
            (_, Op::Binary(inner, x, y), Some(second)) if inner == op && self.has_one_use(a) => {
                let first = self.block.constant(y)?;
                self.with(op, x, op.apply(first, second, width))
            }
            _ => return None,
        })
    }

    fn fold_shift(&mut self, op: BinOp, a: Value, b: Value) -> Option<Value> {
        let width = self.width(a);
        if width == 1 && !matches!(op, Shl | Shr) {
            return Some(a);
        }
        let given = self.block.constant(b)?;
        let last = u64::from(width - 1);
        // A `Shl` or `Shr` by the width or more is known to be zero, and does not come here.
        let count = if matches!(op, Rotl | Rotr) { given % u64::from(width) } else { given.min(last) };
        Some(match (op, self.op(a)) {
            _ if count == 0 => a,
            _ if count != given || self.width(b) != COUNT_WIDTH => self.with(op, a, count),
            (Sar, _) if self.known[a].is_non_negative() => self.with(Shr, a, count),
            (Shr | Sar, _) if count == last => {
                let sign = self.top_bit(a);
                self.pure(if op == Shr { Op::Zext(sign) } else { Op::Sext(sign) }, width)
            }
            (_, Op::Binary(inner, x, y)) if self.has_one_use(a) => match (inner, op, self.block.constant(y)?) {
                (.., first) if inner == op => {
                    let total = first.checked_add(count).filter(|&total| total < JOINED_COUNT_LIMIT)?;
                    self.with(op, x, total)
                }
                // There and back again only clears the bits that fell off.
                (Shl, Shr, first) | (Shr, Shl, first) if first == count => {
                    self.with(And, x, op.apply(mask(width), count, width))
                }
                _ => return None,
            },
            _ => return None,
        })
    }

    fn fold_comparison(&mut self, op: BinOp, a: Value, b: Value) -> Option<Value> {
        let width = self.width(a);
        let left = self.known[a];
        let right = self.known[b];
        let not = |this: &mut Self, bit: Value| this.unary(UnOp::Not, bit);
        let narrow = |value: Value| if let Op::Zext(x) = self.op(value) { Some(self.width(x)) } else { None };
        // The width that holds both operands, where they are zero-extended or constant.
        let common = match (narrow(a), narrow(b)) {
            (Some(x), Some(y)) => x.max(y),
            (Some(x), None) if right.constant().is_some() => x.max(right.significant()),
            (None, Some(y)) if left.constant().is_some() => y.max(left.significant()),
            _ => width,
        };
        Some(match (op, left.constant(), right.constant()) {
            _ if a == b => self.constant(op.apply(0, 0, width), 1),
            (SLt | SLe, ..) if left.is_non_negative() && right.is_non_negative() => {
                self.binary(if op == SLt { ULt } else { ULe }, a, b)
            }
            (SLt, _, Some(0)) => self.top_bit(a),
            (SLe, Some(0), _) => {
                let sign = self.top_bit(b);
                not(self, sign)
            }
            (ULt, Some(0), _) | (ULe, Some(1), _) => self.with(Ne, b, 0),
            (ULe, _, Some(0)) | (ULt, _, Some(1)) => self.with(Eq, a, 0),
            // Only the lowest or the highest bit can be set, so that bit is the answer, or its inverse.
            (Eq | Ne, _, Some(constant)) if left.max == 1 || left.max == 1 << (width - 1) => {
                let bit = self.slice(a, left.max.trailing_zeros(), 1);
                let tests_for_clear = if op == Eq { constant == 0 } else { constant != 0 };
                if tests_for_clear { not(self, bit) } else { bit }
            }
            (Eq | Ne, ..) if width == 1 => {
                let differ = self.binary(Xor, a, b);
                if op == Eq { not(self, differ) } else { differ }
            }
            (Eq | Ne | ULt | ULe, ..) if common < width => {
                let a = self.resize(a, common);
                let b = self.resize(b, common);
                self.binary(op, a, b)
            }
            _ => return None,
        })
    }

    fn fold_slice(&mut self, a: Value, low: u32, width: u32) -> Option<Value> {
        let end = low + width;
        Some(match self.op(a) {
            _ if width == self.width(a) => a,
            Op::Slice(x, inner) => self.slice(x, inner + low, width),
            Op::Zext(x) | Op::Sext(x) if end <= self.width(x) => self.slice(x, low, width),
            extension @ (Op::Zext(x) | Op::Sext(x)) => {
                // A slice that lies wholly in the extension starts from the sign. Under `Zext` it is known to be zero.
                let low = low.min(self.width(x) - 1);
                let rest = self.slice(x, low, self.width(x) - low);
                self.pure(extension.map(|_| rest), width)
            }
            Op::Concat(_, y) if end <= self.width(y) => self.slice(y, low, width),
            Op::Concat(x, y) if low >= self.width(y) => self.slice(x, low - self.width(y), width),
            Op::Concat(x, y) if self.has_one_use(a) => {
                let split = self.width(y);
                let high = self.slice(x, 0, end - split);
                let low = self.slice(y, low, split - low);
                self.pure(Op::Concat(high, low), width)
            }
            Op::Binary(op @ (And | Or | Xor), x, y) if self.has_one_use(a) => {
                // An operand is neutral if it has all ones in the slice for `And`, or all zeros for the others.
                let is_neutral = |operand: Value| {
                    let effective = if op == And { !self.known[operand].min } else { self.known[operand].max };
                    effective & (mask(width) << low) == 0
                };
                let kept = if is_neutral(y) {
                    x
                } else if is_neutral(x) {
                    y
                } else {
                    return None;
                };
                self.slice(kept, low, width)
            }
            Op::Binary(op @ (Shl | Shr | Sar), x, y) if self.has_one_use(a) => {
                let count = u32::try_from(self.block.constant(y)?).ok()?;
                // The slice must take in none of the bits that the shift brings in, at either end.
                let from = if op == Shl { low.checked_sub(count)? } else { low.checked_add(count)? };
                if from > self.width(x) - width {
                    return None;
                }
                self.slice(x, from, width)
            }
            _ => return None,
        })
    }

    fn fold_concat(&mut self, high: Value, low: Value, width: u32) -> Option<Value> {
        let split = self.width(low);
        Some(match (self.op(high), self.op(low)) {
            (Op::Const(0), _) => self.resize(low, width),
            (Op::Slice(x, upper), Op::Slice(y, lower)) if x == y && upper == lower + split => {
                self.slice(x, lower, width)
            }
            (Op::Slice(x, 0), Op::Const(0)) if self.width(x) == width => self.with(Shl, x, split.into()),
            _ => return None,
        })
    }
}
