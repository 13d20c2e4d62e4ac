//! The operators of a description, which have any width, in terms of 64-bit [`Values`].

use super::values::{COUNT_BITS, Value, Values};
use wilkes_syntax::bits::{BinOp, BinOp::*, UnOp, mask};

impl Values {
    pub fn sign_extended(&mut self, a: Value, width: u32) -> Value {
        if self.possible(a) >> (width - 1) == 0 {
            return a;
        }
        let raised = self.with(Shl, a, (64 - width).into());
        self.with(Sar, raised, (64 - width).into())
    }

    pub fn sum(&mut self, a: Value, b: Value, c: Value) -> Value {
        // Constants go together, so that they fold.
        let [a, b] = if self.as_const(a).is_some() { [b, a] } else { [a, b] };
        let partial = self.binary(Add, a, b);
        self.binary(Add, partial, c)
    }

    pub fn carry(&mut self, a: Value, b: Value, c: Value, width: u32) -> Value {
        let sum = self.sum(a, b, c);
        if width < 64 {
            let above = self.with(Shr, sum, width.into());
            return self.with(And, above, 1);
        }
        // There is no bit above, so the carry shows in the sum's having wrapped round.
        let [at_most, below] = [ULe, ULt].map(|op| self.binary(op, sum, a));
        self.select(c, at_most, below)
    }

    pub fn unary_at(&mut self, op: UnOp, a: Value, width: u32) -> Value {
        match op {
            UnOp::Not => self.with(Xor, a, mask(width)),
            UnOp::Neg => {
                let zero = self.constant(0);
                self.binary_at(Sub, zero, a, width)
            }
            UnOp::Popcount => self.count(op, a),
            UnOp::Parity => {
                let ones = self.count(UnOp::Popcount, a);
                self.with(And, ones, 1)
            }
            UnOp::Clz => {
                let zeros = self.count(op, a);
                let zeros = self.with(Sub, zeros, (64 - width).into());
                // This changes no value, but says which bits the difference can have.
                self.with(And, zeros, mask(width.min(COUNT_BITS)))
            }
            UnOp::Ctz => {
                // With ones above the top, zero has `width` trailing zeros.
                let stopped = self.with(Or, a, !mask(width));
                self.count(op, stopped)
            }
        }
    }

    pub fn binary_at(&mut self, op: BinOp, a: Value, b: Value, width: u32) -> Value {
        let whole = match op {
            Shl | Shr | Sar => self.shift(op, a, b, width),
            Rotl | Rotr => self.rotation(op, a, b, width),
            UDiv | URem | SDiv | SRem => self.division(op, a, b, width),
            SLt | SLe => {
                let [a, b] = [a, b].map(|operand| self.sign_extended(operand, width));
                self.binary(op, a, b)
            }
            _ => self.binary(op, a, b),
        };
        self.with(And, whole, mask(width))
    }

    fn shift(&mut self, op: BinOp, a: Value, count: Value, width: u32) -> Value {
        let a = if op == Sar { self.sign_extended(a, width) } else { a };
        // The host takes a count modulo 64, where a description's shift moves every bit out.
        let within = self.with(And, count, 63);
        let shifted = self.binary(op, a, within);
        if within == count {
            return shifted;
        }
        let is_within = self.with(ULt, count, 64);
        let beyond = if op == Sar { self.with(Sar, a, 63) } else { self.constant(0) };
        self.select(is_within, shifted, beyond)
    }

    fn rotation(&mut self, op: BinOp, a: Value, count: Value, width: u32) -> Value {
        let modulo = |values: &mut Values, count| {
            if width.is_power_of_two() {
                values.with(And, count, u64::from(width) - 1)
            } else {
                values.with(URem, count, width.into())
            }
        };
        let bits = self.constant(width.into());
        let count = modulo(self, count);
        let rest = self.binary(Sub, bits, count);
        let rest = modulo(self, rest);
        let [left, right] = if op == Rotl { [count, rest] } else { [rest, count] };
        if width == 64 {
            return self.binary(Rotl, a, left);
        }
        let high = self.binary(Shl, a, left);
        let low = self.binary(Shr, a, right);
        self.binary(Or, high, low)
    }

    fn division(&mut self, op: BinOp, a: Value, b: Value, width: u32) -> Value {
        let is_signed = matches!(op, SDiv | SRem);
        let [a, b] = [a, b].map(|operand| if is_signed { self.sign_extended(operand, width) } else { operand });
        let zero = self.constant(0);
        let one = self.constant(1);
        let ones = self.constant(u64::MAX);
        // The host traps on a divisor of 0, and may on one of -1. It divides by 1, and the result is put right after.
        let by_zero = self.binary(Eq, b, zero);
        let by_minus_one = if is_signed { self.binary(Eq, b, ones) } else { zero };
        let may_trap = self.binary(Or, by_zero, by_minus_one);
        let divisor = self.select(may_trap, one, b);
        let result = self.binary(op, a, divisor);
        if matches!(op, URem | SRem) {
            return self.select(by_zero, a, result);
        }
        let negated = self.binary(Sub, zero, a);
        let result = self.select(by_minus_one, negated, result);
        self.select(by_zero, ones, result)
    }
}
