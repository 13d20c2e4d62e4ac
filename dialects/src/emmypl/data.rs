//! Factored declarations [3]. Attributes are handed down as they are read, which leaves a list of plain ones.

use super::ast::{Bits, Declaration};
use super::lex::Token;
use super::parse::Parser;
use super::{Checked, STORE_WORDS, refuse};
use wilkes_syntax::Span;

const LAST_WORD: i64 = STORE_WORDS as i64 - 1;

impl Parser<'_> {
    pub fn declarations(&mut self) -> Checked<Vec<Declaration>> {
        let mut all = self.declaration()?;
        while self.eat(",") {
            all.extend(self.declaration()?);
        }
        Ok(all)
    }

    fn declaration(&mut self) -> Checked<Vec<Declaration>> {
        let mut names = match self.eat("(") {
            true => self.nested(Self::declarations).and_then(|names| self.expect(")").map(|()| names))?,
            false => {
                vec![Declaration { name: self.name()?, words: None, address: None, field: None, values: Vec::new() }]
            }
        };
        if self.eat("(") {
            let span = self.span();
            let words = self.number_in(1..=STORE_WORDS as i64, "a number of words")? as u64;
            self.expect(")")?;
            for name in &mut names {
                once(
                    name.words.replace(words).is_some() || name.address.is_some() || !name.values.is_empty(),
                    name,
                    span,
                )?;
            }
        }
        while self.attribute(&mut names)? {}
        for name in &names {
            if name.field.is_some() && (name.words.is_some() || name.address.is_some() || !name.values.is_empty()) {
                return refuse(
                    name.name.span,
                    "a field takes no storage",
                    "it cannot have a length, an address or a value",
                );
            } else if name.address.is_some() && !name.values.is_empty() {
                return refuse(
                    name.name.span,
                    "words at a fixed address are not initialised",
                    "it has both SYN and values",
                );
            }
        }
        Ok(names)
    }

    /// Gives the next attribute to all of `names`, if there is one.
    fn attribute(&mut self, names: &mut [Declaration]) -> Checked<bool> {
        let span = self.span();
        if self.eat("SYN") {
            self.expect("M").and_then(|()| self.expect("("))?;
            let mut address = self.number_in(0..=LAST_WORD, "an address")? as u64;
            self.expect(")")?;
            for name in names {
                once(name.address.replace(address).is_some(), name, span)?;
                address += name.words.unwrap_or(1);
            }
        } else if let Some(word) = ["BIT", "FIELD"].into_iter().find(|word| self.eat(word)) {
            self.expect("(")?;
            let bits = match word {
                "BIT" => Bits { low: self.number_in(0..=31, "a bit's number")? as u32, width: 1 },
                _ => self.bits()?,
            };
            self.expect(")")?;
            names.iter_mut().try_for_each(|name| once(name.field.replace(bits).is_some(), name, span))?;
        } else if self.eat("=") {
            let room: u64 = names.iter().map(|name| name.words.unwrap_or(1)).sum();
            let mut values = self.values(room.min(STORE_WORDS) as usize)?.into_iter();
            for name in names {
                once(!name.values.is_empty(), name, span)?;
                name.values.extend(values.by_ref().take(name.words.unwrap_or(1) as usize));
            }
            self.spend(room, span)?;
        } else if self.eat("FUNCTION") {
            return refuse(span, "functions are not part of the language", "the manual leaves them undefined");
        } else {
            return Ok(self.eat("INTEGER"));
        }
        Ok(true)
    }

    /// A constant, a list, or either of them repeated; no more than `room` in all.
    fn values(&mut self, room: usize) -> Checked<Vec<u32>> {
        let first = self.span();
        let mut values = Vec::new();
        let excess = |this: &Self| {
            refuse(first.to(this.previous()), "there are more values than words", "the words are full before these end")
        };
        if self.eat("(") {
            while values.is_empty() || self.eat(",") {
                let more = self.nested(|this| this.values(room - values.len()))?;
                values.extend(more);
            }
            self.expect(")")?;
        } else if *self.peek(1) == Token::Symbol(":") {
            let times = self.number_in(1..=STORE_WORDS as i64, "a repetition factor")? as usize;
            self.expect(":")?;
            let once = self.nested(|this| this.values(room))?;
            if once.len() * times > room {
                return excess(self);
            }
            values = once.repeat(times);
        } else {
            values.push(self.number("a value")?.value as u32);
        }
        if values.len() > room { excess(self) } else { Ok(values) }
    }
}

fn once(is_repeated: bool, name: &Declaration, span: Span) -> Checked<()> {
    match is_repeated {
        true => refuse(span, format!("this contradicts an earlier attribute of `{}`", name.name.text), ""),
        false => Ok(()),
    }
}
