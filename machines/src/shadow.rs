//! A variable that the microprogram keeps in another form while it runs.
//!
//! To make `zero = v == 0` into 0 or 1 takes several words, and to keep `v` takes one. The word that is kept is the flag's
//! *shadow*. The flag's own home is right at the start and at a halt. In between only the shadow is, so the image has a
//! symbol for that too, whose name says how to read it: `zero'is0`, `carry'bit8`, `carry'not8` or `busy'any`.
//!
//! A narrow variable may have a shadow too, such as `pc'low`: a whole word whose low bits are its value.

use std::fmt;
use wilkes_syntax::bits::mask;

/// No name of a source has it.
const MARK: char = '\'';

/// How a flag follows from its shadow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Form {
    /// The one bit that counts. If there is none, they all do.
    pub bit: Option<u32>,
    /// The flag is set if those are clear.
    pub is_inverted: bool,
}

/// How a variable follows from its shadow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shadow {
    Flag(Form),
    LowBits,
}

impl Shadow {
    /// The variable, of `width` bits.
    pub fn value(self, shadow: u64, width: u32) -> u64 {
        match self {
            Shadow::Flag(form) => form.flag(shadow).into(),
            Shadow::LowBits => shadow & mask(width),
        }
    }

    /// The simplest shadow that gives the variable this value.
    pub fn of_value(self, value: u64) -> u64 {
        match self {
            Shadow::Flag(form) => form.shadow(value & 1 == 1),
            Shadow::LowBits => value,
        }
    }

    /// The name of the symbol.
    pub fn name(self, variable: &str) -> String {
        match self {
            Shadow::Flag(form) => format!("{variable}{MARK}{form}"),
            Shadow::LowBits => format!("{variable}{MARK}low"),
        }
    }

    /// The variable that a symbol is the shadow of, if it is one, and which kind.
    pub fn of_name(name: &str) -> Option<(&str, Shadow)> {
        let (variable, _) = name.split_once(MARK)?;
        let bits = (0..u64::BITS).map(Some).chain([None]);
        let flags = bits.flat_map(|bit| [false, true].map(|is_inverted| Shadow::Flag(Form { bit, is_inverted })));
        Some((variable, flags.chain([Shadow::LowBits]).find(|kind| kind.name(variable) == name)?))
    }
}

impl Form {
    pub fn flag(self, shadow: u64) -> bool {
        (shadow & self.bit.map_or(u64::MAX, |bit| 1 << bit) != 0) != self.is_inverted
    }

    /// The simplest shadow that gives a flag this value.
    pub fn shadow(self, flag: bool) -> u64 {
        u64::from(flag != self.is_inverted) << self.bit.unwrap_or(0)
    }
}

impl fmt::Display for Form {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match (self.bit, self.is_inverted) {
            (Some(bit), false) => write!(f, "bit{bit}"),
            (Some(bit), true) => write!(f, "not{bit}"),
            (None, false) => write!(f, "any"),
            (None, true) => write!(f, "is0"),
        }
    }
}
