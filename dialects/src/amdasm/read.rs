//! Assembles a `.DEF` and a `.SRC` file.

use super::cursor::{Cursor, statements};
use super::fields::{Field, Number, Symbol, Symbols};
use std::collections::BTreeMap;
use wilkes_machines::Word;
use wilkes_syntax::{Diagnostic, FileId, Sources, Span};

const LISTING_CONTROLS: [&str; 6] = ["TITLE", "TITLE2", "LIST", "NOLIST", "SPACE", "EJECT"];
const MAX_ERRORS: usize = 20;

/// What becomes of the bits that no format sets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DontCare {
    /// They are those of the machine's default word.
    #[default]
    Default,
    Zero,
    One,
}

/// Each word with its statement. The files must be for `len` words of `width` bits; `open` gives the bits left as X.
pub fn read(
    sources: &Sources,
    [definitions, source]: [FileId; 2],
    (width, len): (u32, u64),
    open: Word,
) -> Result<BTreeMap<u64, (Word, Span)>, Vec<Diagnostic>> {
    let mut reader = Reader { symbols: Symbols::default(), width, len, drafts: Vec::new(), has_width: false };
    for (file, what) in [(definitions, "definitions"), (source, "source")] {
        let (mut errors, mut is_ended) = (Vec::new(), false);
        for mut cursor in statements(sources, file) {
            match reader.statement(&mut cursor, file == source) {
                Ok(is_end) => is_ended = is_end,
                Err(error) => errors.push(error),
            }
            if is_ended || errors.len() == MAX_ERRORS {
                break;
            }
        }
        let lacks = |word: &str| Diagnostic::error(format!("the {what} in `{}` have no `{word}`", sources.name(file)));
        if errors.is_empty() {
            errors.extend(
                [(is_ended, "END"), (reader.has_width, "WORD")]
                    .into_iter()
                    .find(|need| !need.0)
                    .map(|need| lacks(need.1)),
            );
        }
        if !errors.is_empty() {
            return Err(errors);
        }
    }
    let (mut words, mut errors) = (BTreeMap::new(), Vec::new());
    for (address, mut cursor) in std::mem::take(&mut reader.drafts) {
        reader.symbols.address = address;
        match reader.word(&mut cursor).map(|(bits, set)| words.insert(address, (bits | open & !set, cursor.span))) {
            Ok(None) => {}
            Ok(Some(first)) => {
                errors.push(cursor.error(format!("two words are at address {address:#X}")).at(first.1, "the first"))
            }
            Err(error) => errors.push(error),
        }
        errors.truncate(MAX_ERRORS);
    }
    if errors.is_empty() { Ok(words) } else { Err(errors) }
}

struct Reader {
    symbols: Symbols,
    width: u32,
    len: u64,
    /// The words, which are read once all labels are known.
    drafts: Vec<(u64, Cursor)>,
    has_width: bool,
}

impl Reader {
    /// Returns whether it is `END`.
    fn statement(&mut self, cursor: &mut Cursor, is_source: bool) -> Result<bool, Diagnostic> {
        let label = cursor.label();
        let (start, address) = (cursor.position, self.symbols.address);
        let keyword = cursor.name().unwrap_or_default();
        let mut symbol = Symbol::Number(Number::plain(address));
        match &*keyword {
            "END" => return Ok(true),
            _ if LISTING_CONTROLS.contains(&&*keyword) && self.symbols.names.get(&keyword).is_none() => {
                return Ok(false);
            }
            "WORD" if !is_source => {
                let width = self.symbols.expression(cursor, 10)?.value;
                if width != u64::from(self.width) {
                    return Err(
                        cursor.error(format!("these words have {width} bits, and the machine's have {}", self.width))
                    );
                }
                self.has_width = true;
            }
            "EQU" => symbol = Symbol::Number(self.symbols.expression(cursor, 10)?),
            "DEF" | "SUB" if !is_source => {
                let fields = self.symbols.fields(cursor)?;
                if keyword == "DEF" {
                    self.check_width(&fields, cursor)?;
                }
                symbol = Symbol::Format(fields);
            }
            "ORG" | "RES" | "ALIGN" if is_source => {
                let number = self.symbols.expression(cursor, 10)?.value.min(u32::MAX.into());
                self.symbols.address = match &*keyword {
                    "ORG" => number,
                    "RES" => address + number,
                    _ => address.next_multiple_of(number.max(1)),
                };
                if keyword != "RES" {
                    symbol = Symbol::Number(Number::plain(self.symbols.address));
                }
            }
            _ if !is_source => return Err(cursor.error("expected `WORD`, `EQU`, `DEF`, `SUB` or `END`")),
            "" if cursor.peek().is_none() => {}
            _ if address >= self.len => {
                return Err(
                    cursor.error(format!("the address {address:#X} is beyond the {} words there are", self.len))
                );
            }
            _ => {
                cursor.position = start;
                self.drafts.push((address, cursor.clone()));
                self.symbols.address += 1;
                cursor.run(|_| true);
            }
        }
        cursor.end()?;
        match label {
            Some(name) if self.symbols.names.define(&name, symbol).is_some() => {
                Err(cursor.error(format!("`{name}` is defined twice")))
            }
            None if ["EQU", "DEF", "SUB"].contains(&&*keyword) => {
                Err(cursor.error("this needs a name and a colon before it"))
            }
            _ => Ok(false),
        }
    }

    fn check_width(&self, fields: &[Field], cursor: &Cursor) -> Result<(), Diagnostic> {
        let width: u32 = fields.iter().map(|field| field.width).sum();
        if width == self.width {
            Ok(())
        } else {
            Err(cursor.error(format!("this format has {width} bits, and a word has {}", self.width)))
        }
    }

    /// The bits of a word, and which of them are set by some format.
    fn word(&self, cursor: &mut Cursor) -> Result<(Word, Word), Diagnostic> {
        let mut overlays: Vec<(String, Word, Word)> = Vec::new();
        loop {
            let name = cursor.name().ok_or_else(|| cursor.expected("a format"))?;
            let fields = match self.symbols.names.get(&name) {
                _ if name == "FF" => self.symbols.fields(cursor)?,
                Some(Symbol::Format(fields)) => self.with_arguments(cursor, &name, fields)?,
                _ => return Err(cursor.error(format!("`{name}` is not a format"))),
            };
            self.check_width(&fields, cursor)?;
            let (mut bits, mut set, mut low) = (Word::ZERO, Word::ZERO, self.width);
            for field in fields {
                low -= field.width;
                if let Some(value) = field.value {
                    (bits, set) =
                        (bits | Word::with(low, field.width, value), set | Word::with(low, field.width, u64::MAX));
                }
            }
            for (other, their_bits, their_set) in &overlays {
                if let Some(bit) = ((bits ^ *their_bits) & set & *their_set).ones().next() {
                    return Err(
                        cursor.error(format!("`{other}` and `{name}` conflict in bit {bit}, counted from the right"))
                    );
                }
            }
            if overlays.iter().all(|other| (other.1, other.2) != (bits, set)) {
                overlays.push((name, bits, set));
            }
            if !cursor.eat('&') {
                cursor.end()?;
                return Ok(overlays.iter().fold((Word::ZERO, Word::ZERO), |all, one| (all.0 | one.1, all.1 | one.2)));
            }
        }
    }

    fn with_arguments(&self, cursor: &mut Cursor, name: &str, fields: &[Field]) -> Result<Vec<Field>, Diagnostic> {
        let (mut fields, mut has_more) = (fields.to_vec(), true);
        for (nth, field) in fields.iter_mut().filter(|field| field.variable.is_some()).enumerate() {
            match field.variable.as_ref().filter(|_| has_more && cursor.peek().is_some_and(|next| !",&".contains(next)))
            {
                Some(variable) => field.value = Some(self.symbols.argument(cursor, field.width, variable)?),
                None if field.is_required => {
                    return Err(cursor.error(format!("argument {} of `{name}` has no default", nth + 1)));
                }
                None => {}
            }
            has_more = has_more && cursor.eat(',');
        }
        Ok(fields)
    }
}
