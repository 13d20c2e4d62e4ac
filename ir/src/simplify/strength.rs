//! Multiplication and division by constants, as shifts and additions.
//!
//! A factor is written with the fewest signed binary digits (the non-adjacent form) and evaluated by
//! Horner's rule, which shifts no further in all than the factor is long. Signed division by a power
//! of two is that of Warren's *Hacker's Delight*, section 10-1.

use super::build::Builder;
use crate::BinOp::{self, *};
use crate::{UnOp, Value};
use wilkes_syntax::bits::{mask, signed};

/// With more digits than this, a call of a shared routine is smaller and not much slower.
const MOST_DIGITS: usize = 4;

impl Builder {
    pub(super) fn reduce_strength(&mut self, op: BinOp, a: Value, b: Value) -> Option<Value> {
        let width = self.width(a);
        if op == Mul && width == 1 {
            return Some(self.binary(And, a, b));
        }
        let constant = self.block.constant(b)?;
        let magnitude = signed(constant, width).unsigned_abs();
        Some(match op {
            Mul => self.multiply(a, constant)?,
            UDiv | SDiv if constant == 0 => self.constant(u64::MAX, width),
            URem | SRem if constant == 0 => a,
            URem if self.known[a].max < constant => a,
            UDiv if constant.is_power_of_two() => self.with(Shr, a, constant.ilog2().into()),
            URem if constant.is_power_of_two() => self.with(And, a, constant - 1),
            SDiv | SRem if magnitude.is_power_of_two() => {
                // A shift rounds down and division towards zero, so a negative dividend is raised first.
                let sign = self.with(Sar, a, (width - 1).into());
                let bias = self.with(And, sign, magnitude - 1);
                let biased = self.binary(Add, a, bias);
                if op == SRem {
                    let low = self.with(And, biased, magnitude - 1);
                    self.binary(Sub, low, bias)
                } else {
                    let quotient = self.with(Sar, biased, magnitude.ilog2().into());
                    if signed(constant, width) < 0 { self.unary(UnOp::Neg, quotient) } else { quotient }
                }
            }
            _ => return None,
        })
    }

    fn multiply(&mut self, a: Value, factor: u64) -> Option<Value> {
        let width = self.width(a);
        let mut digits = Vec::new();
        let mut rest = factor;
        while rest != 0 {
            let position = rest.trailing_zeros();
            let digit = 1 << position;
            let upper = rest >> position;
            // A run of ones is a higher one less its lowest, but a final 11 is shorter as it stands than as 100 - 1.
            if upper & 0b11 == 0b11 && upper != 0b11 {
                digits.push((position, Sub));
                rest = rest.wrapping_add(digit) & mask(width);
            } else {
                digits.push((position, Add));
                rest = (rest - digit) & mask(width);
            }
        }
        if digits.len() > MOST_DIGITS {
            return None;
        }
        let mut product = self.constant(0, width);
        let mut above = width;
        for (position, op) in digits.into_iter().rev() {
            let shifted = self.with(Shl, product, (above - position).into());
            product = self.binary(op, shifted, a);
            above = position;
        }
        Some(self.with(Shl, product, above.into()))
    }
}
