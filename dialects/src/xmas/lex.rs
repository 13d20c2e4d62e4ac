//! Tokens, with the text of each `STRING` in place of its name.

use crate::Checked;
use rustc_hash::FxHashMap;
use std::rc::Rc;
use wilkes_syntax::{Diagnostic, FileId, Sources, Span, check_typography, unpadded};

const MAX_TOKENS: usize = 3_000_000;
const MAX_STRING_DEPTH: usize = 32;
/// Of those that the uses of strings make, together.
const MAX_EXPANDED_TOKENS: usize = 2_000_000;
/// It bounds what a string can make of one name.
const MAX_WORD_LENGTH: usize = 100;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Kind {
    /// An identifier or a reserved word, in capitals and without periods.
    Word(Rc<str>),
    Integer(u64),
    /// Where the text between the quotes is.
    Quoted(Span),
    Sign(char),
    End,
}

#[derive(Clone, Debug)]
pub struct Lexeme {
    pub kind: Kind,
    /// For a token of a string, this is where the outermost string is used.
    pub span: Span,
}

impl Lexeme {
    pub fn word(&self) -> Option<&str> {
        if let Kind::Word(word) = &self.kind { Some(word) } else { None }
    }

    pub fn unexpected(&self, wanted: &str) -> Diagnostic {
        let found = match &self.kind {
            Kind::Word(word) => format!("`{word}`"),
            Kind::Integer(number) => format!("the number {number}"),
            Kind::Quoted(_) => "a text in quotes".to_owned(),
            Kind::Sign(sign) => format!("`{sign}`"),
            Kind::End => "the end of the file".to_owned(),
        };
        Diagnostic::error(format!("expected {wanted}, found {found}")).at(self.span, "")
    }
}

/// Reads the tokens of a file, or of the text of a string.
struct Scanner<'a> {
    rest: &'a str,
    /// Where `rest` is.
    place: Span,
}

impl<'a> Scanner<'a> {
    fn take(&mut self, length: usize) -> (&'a str, Span) {
        let (taken, rest) = self.rest.split_at(length);
        let span = Span { end: self.place.start + length as u32, ..self.place };
        self.rest = rest;
        self.place.start = span.end;
        (taken, span)
    }

    fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> (&'a str, Span) {
        self.take(self.rest.find(|c| !belongs(c)).unwrap_or(self.rest.len()))
    }

    /// Takes what stands between two marks, and the marks.
    fn enclosed(&mut self, opening: &str, closing: &str, what: &str) -> Checked<Span> {
        let (_, start) = self.take(opening.len());
        let Some(length) = self.rest.find(closing) else {
            return Err(Diagnostic::error(format!("this {what} has no closing `{closing}`")).at(start, ""));
        };
        let (_, inside) = self.take(length);
        self.take(closing.len());
        Ok(inside)
    }

    fn skip_blanks(&mut self) -> Checked<()> {
        loop {
            self.take_while(|c| c.is_whitespace() || c == ',' || c == '.');
            if self.rest.starts_with("/*") {
                self.enclosed("/*", "*/", "comment")?;
            } else if self.rest.starts_with('$') {
                // A statement of the control language only chooses files and the form of the listing.
                self.take_while(|c| c != '\n');
            } else {
                return Ok(());
            }
        }
    }

    fn token(&mut self) -> Checked<Lexeme> {
        self.skip_blanks()?;
        let Some(first) = self.rest.chars().next() else {
            return Ok(Lexeme { kind: Kind::End, span: self.take(0).1 });
        };
        if first == '\'' {
            let span = self.enclosed("'", "'", "string")?;
            return Ok(Lexeme { kind: Kind::Quoted(span), span });
        }
        if first.is_ascii_alphanumeric() {
            let (text, span) = self.take_while(|c| c.is_ascii_alphanumeric() || c == '.');
            let word = text.replace('.', "").to_ascii_uppercase();
            if word.len() > MAX_WORD_LENGTH {
                return Err(Diagnostic::error(format!("this has more than {MAX_WORD_LENGTH} characters")).at(span, ""));
            }
            let kind =
                if first.is_ascii_digit() { Kind::Integer(integer(&word, span)?) } else { Kind::Word(word.into()) };
            return Ok(Lexeme { kind, span });
        }
        let (text, span) = self.take(first.len_utf8());
        if ";:=+()*".contains(first) {
            return Ok(Lexeme { kind: Kind::Sign(first), span });
        }
        check_typography(text, span)?;
        let error = Diagnostic::error(format!("XMAS has no character `{}`", first.escape_debug())).at(span, "");
        Err(match first {
            '_' => error.help("a period can punctuate a name"),
            '-' => error.help("`NOT 0` is -1"),
            _ => error,
        })
    }
}

fn integer(word: &str, span: Span) -> Checked<u64> {
    let (digits, radix) = match word.split_at(word.len() - 1) {
        (digits, "H") => (digits, 16),
        (digits, "O" | "Q") => (digits, 8),
        (digits, "B") => (digits, 2),
        (digits, "D") => (digits, 10),
        _ => (word, 10),
    };
    if !digits.chars().all(|digit| digit.is_digit(radix)) {
        let error = Diagnostic::error(format!("`{word}` is not a number in base {radix}")).at(span, "");
        return Err(error.help("the last letter gives the base, as in `0FFH`, `377Q` and `101B`"));
    }
    u64::from_str_radix(digits, radix).map_err(|_| Diagnostic::error("a number has at most 64 bits").at(span, ""))
}

/// A use of a string that has not been read to its end.
struct Expansion {
    tokens: Rc<[Kind]>,
    position: usize,
    used_at: Span,
}

pub struct Tokens<'a> {
    text: &'a str,
    scanner: Scanner<'a>,
    strings: FxHashMap<Rc<str>, Rc<[Kind]>>,
    /// The outermost comes first.
    expansions: Vec<Expansion>,
    /// Nothing is read before it is asked for, so a string can be used right after its `;`.
    peeked: Option<Lexeme>,
    scanned: usize,
    expanded: usize,
    /// Of the last token that was taken.
    pub last: Span,
}

impl<'a> Tokens<'a> {
    pub fn new(sources: &'a Sources, file: FileId) -> Self {
        let text = unpadded(sources.text(file));
        let place = Span { file, start: 0, end: 0 };
        Tokens {
            text,
            scanner: Scanner { rest: text, place },
            strings: FxHashMap::default(),
            expansions: Vec::new(),
            peeked: None,
            scanned: 0,
            expanded: 0,
            last: place,
        }
    }

    /// From now on `name` stands for the tokens of the text at `quoted`.
    pub fn define(&mut self, name: &str, quoted: Span) -> Checked<()> {
        let mut scanner = Scanner { rest: &self.text[quoted.start as usize..quoted.end as usize], place: quoted };
        let mut tokens = Vec::new();
        loop {
            match counted(scanner.token()?, &mut self.scanned)?.kind {
                Kind::End => break,
                kind => tokens.push(kind),
            }
        }
        self.strings.insert(name.into(), tokens.into());
        Ok(())
    }

    pub fn peek(&mut self) -> Checked<&Lexeme> {
        let token = self.upcoming()?;
        Ok(self.peeked.insert(token))
    }

    pub fn take(&mut self) -> Checked<Lexeme> {
        let token = self.upcoming()?;
        self.last = token.span;
        Ok(token)
    }

    pub fn eat(&mut self, sign: char) -> Checked<bool> {
        self.eat_if(|token| token.kind == Kind::Sign(sign))
    }

    pub fn eat_word(&mut self, word: &str) -> Checked<bool> {
        self.eat_if(|token| token.word() == Some(word))
    }

    fn eat_if(&mut self, is_wanted: impl Fn(&Lexeme) -> bool) -> Checked<bool> {
        let is_there = is_wanted(self.peek()?);
        if is_there {
            self.take()?;
        }
        Ok(is_there)
    }

    pub fn expect(&mut self, sign: char) -> Checked<()> {
        if self.eat(sign)? { Ok(()) } else { Err(self.peek()?.unexpected(&format!("`{sign}`"))) }
    }

    fn upcoming(&mut self) -> Checked<Lexeme> {
        if let Some(token) = self.peeked.take() {
            return Ok(token);
        }
        loop {
            let token = self.unexpanded()?;
            let Some(tokens) = token.word().and_then(|word| self.strings.get(word)) else { return Ok(token) };
            if self.expansions.len() == MAX_STRING_DEPTH {
                let error = Diagnostic::error(format!("strings are nested more than {MAX_STRING_DEPTH} deep"));
                return Err(error.at(token.span, "").help("a string must not use itself"));
            }
            self.expanded += tokens.len();
            if self.expanded > MAX_EXPANDED_TOKENS {
                let message = format!("the strings make more than {MAX_EXPANDED_TOKENS} tokens");
                return Err(Diagnostic::error(message).at(token.span, ""));
            }
            self.expansions.push(Expansion { tokens: tokens.clone(), position: 0, used_at: token.span });
        }
    }

    fn unexpanded(&mut self) -> Checked<Lexeme> {
        while let Some(expansion) = self.expansions.last_mut() {
            if let Some(kind) = expansion.tokens.get(expansion.position) {
                expansion.position += 1;
                return Ok(Lexeme { kind: kind.clone(), span: expansion.used_at });
            }
            self.expansions.pop();
        }
        counted(self.scanner.token()?, &mut self.scanned)
    }
}

fn counted(token: Lexeme, count: &mut usize) -> Checked<Lexeme> {
    *count += 1;
    if *count > MAX_TOKENS {
        return Err(Diagnostic::error(format!("the file has more than {MAX_TOKENS} tokens")).at(token.span, ""));
    }
    Ok(token)
}
