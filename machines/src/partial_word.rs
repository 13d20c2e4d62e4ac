//! Values for some of the bits of a microword. Every assembler builds its words from these.

use crate::Word;

/// The default gives no bit a value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PartialWord {
    mask: Word,
    /// Zero outside `mask`.
    bits: Word,
}

impl PartialWord {
    /// The bits under `mask`, as `word` has them.
    pub fn new(mask: Word, word: Word) -> Self {
        Self { mask, bits: word & mask }
    }

    /// `value` in the `width` bits from `low`.
    pub fn field(low: u32, width: u32, value: u64) -> Self {
        Self::new(Word::with(low, width, u64::MAX), Word::with(low, width, value))
    }

    /// The bits that have values.
    pub fn mask(self) -> Word {
        self.mask
    }

    /// The bits to which the two give different values.
    pub fn clash(self, other: Self) -> Word {
        (self.bits ^ other.bits) & self.mask & other.mask
    }

    /// Both, if they agree.
    pub fn and(self, other: Self) -> Option<Self> {
        self.clash(other).is_zero().then(|| Self { mask: self.mask | other.mask, bits: self.bits | other.bits })
    }

    /// All of them, if they agree.
    pub fn all(parts: impl IntoIterator<Item = Self>) -> Option<Self> {
        parts.into_iter().try_fold(Self::default(), Self::and)
    }

    /// Whether it has all that `other` asks for.
    pub fn includes(self, other: Self) -> bool {
        self.and(other) == Some(self)
    }

    /// The whole word, with the other bits from `default`.
    pub fn over(self, default: Word) -> Word {
        default & !self.mask | self.bits
    }
}
