//! The pseudo-instructions [2]. Those that only shape a listing or a display are read past.

use super::{Assembler, Checked, Dialect, items, refuse};
use wilkes_syntax::Diagnostic;
use wilkes_syntax::plain::{Piece, squeeze};

/// Each may be cut to its first letter.
const KEYWORDS: [&str; 13] = [
    "MANIFEST", "BINARY", "ORIGIN", "RADIX", "XTERNAL", "LIST", "NOLIST", "PAGE", "TABLE", "DISPLAY", "ENTRY", "VALUE",
    "SNOOPER",
];

/// A pseudo-instruction that goes on until `END`, and its first line.
pub type List<'a> = Option<(&'static str, Piece<'a>)>;

fn keyword(word: &str) -> Option<&'static str> {
    let word = word.to_ascii_uppercase();
    let word = if word == "ORG" { "O" } else { &word };
    KEYWORDS.into_iter().find(|keyword| !word.is_empty() && keyword.starts_with(word))
}

/// Whether a period after this is a part of the line's syntax.
pub fn takes_period(start: &str) -> bool {
    start.trim().strip_prefix('*').and_then(keyword).is_some_and(|keyword| keyword == "TABLE" || keyword == "DISPLAY")
}

impl<'a> Assembler<'a> {
    pub fn pseudo(&mut self, line: Piece<'a>, list: &mut List<'a>) -> Checked<()> {
        let rest = line.split_at(1).1;
        let (word, mut rest) =
            rest.split_at(rest.text.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(rest.text.len()));
        let radix = self.symbols.radix;
        let words = u64::from(self.machine.store_words);
        let value =
            |mut rest: Piece<'a>| if rest.eat("=") { Ok(rest) } else { refuse(line, "expected `=` and a value", "") };
        match keyword(word.text) {
            None if rest.text.starts_with('*') => {}
            None => return refuse(line, format!("there is no pseudo-instruction `*{}`", word.text), ""),
            Some(keyword @ ("MANIFEST" | "XTERNAL" | "VALUE" | "TABLE")) => {
                if let Some((_, open)) = list.replace((keyword, line)) {
                    return refuse(open, "this list has no END", "");
                }
                self.list_line(rest, list)?;
            }
            Some("ORIGIN") => self.address = self.symbols.below(value(rest)?, radix, words)?,
            Some("ENTRY") => {
                let entry = self.symbols.below(value(rest)?, radix, words)? as u32;
                self.output.image.start = Some(entry).filter(|&entry| entry != self.machine.start);
            }
            Some("RADIX") => match self.symbols.below(value(rest)?, 10, 17) {
                Ok(radix @ (2 | 4 | 8 | 10 | 16)) => self.symbols.radix = radix as u32,
                _ => return refuse(line, "the radix must be 2, 4, 8, 10 or 16", "it is itself decimal"),
            },
            Some("DISPLAY") => {
                rest.eat(".");
                let (table, range) = rest.split_once(":").map_or((rest, None), |parts| (parts.0, Some(parts.1)));
                let stops = squeeze(table.text) == "STOP";
                match range {
                    Some(range) => {
                        let (first, last) = self.range(range, radix, words)?;
                        self.stops[first as usize..=last as usize].fill(stops);
                    }
                    None => self.is_stopping = stops,
                }
                if stops {
                    self.warn(Diagnostic::warning("the words that this covers become halts").at(line.span(), ""));
                }
            }
            Some("SNOOPER") if self.dialect == Dialect::Maria => return refuse(line, "RIKKE has no snooper", ""),
            Some(_) => {}
        }
        Ok(())
    }

    /// `first - last`, or one location.
    pub fn range(&self, piece: Piece, radix: u32, end: u64) -> Checked<(u64, u64)> {
        let (first, last) = piece.split_once("-").unwrap_or((piece, piece));
        let first = self.symbols.below(first, radix, end)?;
        let last = self.symbols.below(last, radix, end)?;
        if first <= last { Ok((first, last)) } else { refuse(piece, "this range runs backwards", "") }
    }

    pub fn list_line(&mut self, line: Piece<'a>, list: &mut List<'a>) -> Checked<()> {
        let line = line.trim();
        let kind = list.map_or("", |list| list.0);
        let before = line.text.len().saturating_sub(3);
        let ends = line.text.get(before..).is_some_and(|last| last.eq_ignore_ascii_case("END"))
            && !line.text[..before].ends_with(|c: char| c.is_ascii_alphanumeric());
        let line = if ends { line.split_at(before).0 } else { line };
        if ends {
            *list = None;
        }
        let result = items(line, &[';']).try_for_each(|item| match kind {
            "VALUE" => self.values(item),
            "MANIFEST" | "XTERNAL" => self.definition(item, kind == "XTERNAL"),
            _ => Ok(()),
        });
        if ends {
            self.filling = None;
        }
        result
    }

    fn definition(&mut self, item: Piece, is_label: bool) -> Checked<()> {
        let Some((name, value)) = item.split_once("=") else {
            return refuse(item, "expected NAME = VALUE, or END", "");
        };
        let (least, most) = if is_label { (0, self.machine.store_words.into()) } else { (i64::MIN.into(), 1 << 64) };
        let value = self.symbols.number_in(value, self.symbols.radix, least..=most - 1)?;
        self.symbols.define(name, value, is_label)
    }
}
