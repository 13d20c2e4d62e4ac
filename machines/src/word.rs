//! The bits of one microword.

use std::ops::{BitAnd, BitOr, BitXor, Not};
use wilkes_syntax::bits::mask;

const LIMBS: usize = 4;

/// A microword, or a set of its bit positions. Bit 0 is the least significant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Word([u64; LIMBS]);

impl Word {
    /// The widest microword that a description may have.
    pub const MAX_BITS: u32 = 64 * LIMBS as u32;
    pub const ZERO: Word = Word([0; LIMBS]);

    /// The word whose `width` bits from `low` hold `value`, and whose other bits are zero.
    pub fn with(low: u32, width: u32, value: u64) -> Word {
        // The value may straddle two limbs.
        let limb = low as usize / 64;
        let wide = u128::from(value & mask(width)) << (low % 64);
        let mut word = Word::ZERO;
        word.0[limb] = wide as u64;
        if limb + 1 < LIMBS {
            word.0[limb + 1] = (wide >> 64) as u64;
        }
        word
    }

    /// The word whose low `bits` bits are set.
    pub fn below(bits: u32) -> Word {
        Word(std::array::from_fn(|limb| mask(bits.saturating_sub(64 * limb as u32))))
    }

    /// The `width` bits from `low`; at most 64.
    pub fn get(self, low: u32, width: u32) -> u64 {
        let limb = low as usize / 64;
        let above = self.0.get(limb + 1).copied().unwrap_or(0);
        let both = u128::from(above) << 64 | u128::from(self.0[limb]);
        (both >> (low % 64)) as u64 & mask(width)
    }

    /// Replaces the `width` bits from `low`.
    pub fn set(&mut self, low: u32, width: u32, value: u64) {
        *self = *self & !Word::with(low, width, u64::MAX) | Word::with(low, width, value);
    }

    #[inline]
    pub fn is_zero(self) -> bool {
        self.0.iter().fold(0, |any, limb| any | limb) == 0
    }

    #[inline]
    pub fn count_ones(self) -> u32 {
        self.0.iter().map(|limb| limb.count_ones()).sum()
    }

    /// The positions of the set bits, lowest first.
    pub fn ones(self) -> impl Iterator<Item = u32> {
        let mut left = self.0;
        std::iter::from_fn(move || {
            let nth = left.iter().position(|&limb| limb != 0)?;
            let bit = 64 * nth as u32 + left[nth].trailing_zeros();
            left[nth] &= left[nth] - 1;
            Some(bit)
        })
    }

    /// Its hexadecimal digits, lowest first.
    #[doc(hidden)]
    #[inline]
    pub fn nibbles(self) -> [u8; 16 * LIMBS] {
        let mut nibbles = [0; 16 * LIMBS];
        for (pair, byte) in nibbles.chunks_exact_mut(2).zip(self.0.map(u64::to_le_bytes).as_flattened()) {
            pair.copy_from_slice(&[byte & 15, byte >> 4]);
        }
        nibbles
    }

    /// Whether every bit from `bits` upwards is zero.
    pub fn fits(self, bits: u32) -> bool {
        (bits..Self::MAX_BITS).step_by(64).all(|low| self.get(low, 64) == 0)
    }

    /// Reads hexadecimal digits in either case; `None` if they are not that, or are too many.
    pub fn from_hex(digits: &str) -> Option<Word> {
        Self::from_digits(digits, 16)
    }

    /// Reads digits of a radix up to 16; `None` if they are not that, or the number has too many bits.
    pub fn from_digits(digits: &str, radix: u32) -> Option<Word> {
        if digits.is_empty() {
            return None;
        }
        let mut word = Word::ZERO;
        for digit in digits.chars() {
            // `word * radix + digit`, a limb at a time.
            let mut carry = u128::from(digit.to_digit(radix)?);
            for limb in &mut word.0 {
                let sum = u128::from(*limb) * u128::from(radix) + carry;
                *limb = sum as u64;
                carry = sum >> 64;
            }
            if carry != 0 {
                return None;
            }
        }
        Some(word)
    }

    /// A word of `bits` bits in binary, most significant digit first.
    pub fn to_binary(self, bits: u32) -> String {
        (0..bits).rev().map(|bit| if self.get(bit, 1) == 1 { '1' } else { '0' }).collect()
    }

    /// A word of `bits` bits in hexadecimal, most significant digit first.
    pub fn to_hex(self, bits: u32) -> String {
        (0..bits.div_ceil(4)).rev().map(|digit| format!("{:X}", self.get(4 * digit, 4))).collect()
    }
}

macro_rules! bitwise {
    ($($trait:ident $method:ident),*) => {$(
        impl $trait for Word {
            type Output = Word;
            #[inline]
            fn $method(self, other: Word) -> Word {
                Word(std::array::from_fn(|limb| self.0[limb].$method(other.0[limb])))
            }
        }
    )*};
}

bitwise!(BitAnd bitand, BitOr bitor, BitXor bitxor);

impl Not for Word {
    type Output = Word;
    #[inline]
    fn not(self) -> Word {
        Word(self.0.map(|limb| !limb))
    }
}
