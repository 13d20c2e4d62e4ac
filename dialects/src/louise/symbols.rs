//! Labels, manifests and numbers.

use super::{Checked, refuse};
use std::ops::RangeInclusive;
use wilkes_syntax::plain::{Piece, squeeze};
use wilkes_syntax::{Diagnostic, Span, SymbolTable};

/// The characters of a name that count.
const SIGNIFICANT: usize = 15;
const MAX_SYMBOLS: usize = 100_000;

#[derive(Clone, Copy)]
pub struct Symbol {
    pub value: i128,
    pub is_label: bool,
    span: Span,
}

pub struct Symbols {
    all: SymbolTable<Symbol>,
    pub radix: u32,
}

impl Default for Symbols {
    fn default() -> Self {
        Self { all: SymbolTable::default(), radix: 10 }
    }
}

pub fn is_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_alphabetic()) && text.chars().all(|c| c.is_ascii_alphanumeric())
}

fn key(name: &str) -> String {
    name.chars().take(SIGNIFICANT).collect::<String>().to_ascii_uppercase()
}

impl Symbols {
    pub fn define(&mut self, name: Piece, value: i128, is_label: bool) -> Checked<()> {
        let text = name.text.trim();
        let span = name.span();
        if !is_name(text) {
            return refuse(name, format!("`{text}` is not a name"), "a name is a letter, then letters and digits");
        } else if self.all.names().len() == MAX_SYMBOLS {
            return refuse(name, format!("there are more than {MAX_SYMBOLS} names"), "the limit is passed here");
        }
        match self.all.define(&key(text), Symbol { value, is_label, span }) {
            Some(other) => {
                let error =
                    Diagnostic::error(format!("`{text}` is defined twice")).at(span, "").at(other.span, "also here");
                Err(if text.len() > SIGNIFICANT { error.note("only the first 15 characters count") } else { error })
            }
            None => Ok(()),
        }
    }

    pub fn define_label(&mut self, name: Piece, address: u64) -> Checked<String> {
        if ["R", "HERE", "RA", "RB", "SA", "EX"].contains(&&*squeeze(name.text)) {
            return refuse(name, format!("`{}` cannot be a label", name.text.trim()), "it is a mode of address");
        }
        self.define(name, address.into(), true).map(|()| name.text.trim().to_owned())
    }

    pub fn find(&self, name: &str) -> Option<Symbol> {
        self.all.get(&key(name)).copied()
    }

    /// A signed integer or manifest. In radix 16, a name that is not defined may be a number.
    pub fn constant(&self, text: &str, radix: u32) -> Option<i128> {
        let (sign, text) =
            text.strip_prefix('-').map_or((1, text.strip_prefix('+').unwrap_or(text)), |rest| (-1, rest));
        if is_name(text)
            && let Some(symbol) = self.find(text)
        {
            return Some(sign * symbol.value);
        }
        // `from_str_radix` would accept a second sign.
        if text.starts_with('+') {
            return None;
        }
        Some(sign * i128::from(u64::from_str_radix(text, radix).ok()?))
    }

    pub fn number_in(&self, piece: Piece, radix: u32, range: RangeInclusive<i128>) -> Checked<i128> {
        let text = squeeze(piece.text);
        match self.constant(&text, radix) {
            Some(value) if range.contains(&value) => Ok(value),
            Some(value) => refuse(piece, format!("{value} is not from {} to {}", range.start(), range.end()), ""),
            None if is_name(&text) => {
                refuse(piece, format!("`{text}` is not defined"), "a manifest comes before its uses")
            }
            None => refuse(piece, format!("expected a number in radix {radix}, or a manifest"), ""),
        }
    }

    /// A value of `bits` bits, which may be written as a negative number.
    pub fn bits(&self, piece: Piece, bits: u32) -> Checked<u64> {
        let value = self.number_in(piece, self.radix, -1 << (bits - 1)..=(1 << bits) - 1)?;
        Ok(value as u64 & wilkes_syntax::bits::mask(bits))
    }

    /// A number less than `end`.
    pub fn below(&self, piece: Piece, radix: u32, end: u64) -> Checked<u64> {
        Ok(self.number_in(piece, radix, 0..=i128::from(end) - 1)? as u64)
    }
}
