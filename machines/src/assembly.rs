//! What every assembler gives: an image that knows its source lines, and a listing.

use crate::image::{Image, Line};
use crate::{Exprs, Machine, Word};
use std::fmt::Write;
use wilkes_syntax::{Diagnostic, Sources, Span};

pub struct Assembly {
    pub image: Image,
    /// Each word with its source and its effects.
    pub listing: String,
    pub warnings: Vec<Diagnostic>,
}

/// Takes the words one by one, in the order of the listing.
pub struct AssemblyBuilder<'m> {
    /// Labels, PROMs and the loader's duties are set here directly.
    pub image: Image,
    machine: &'m Machine,
    /// The machine's, and those made in working out the effects of words.
    exprs: Exprs,
    listing: String,
}

impl<'m> AssemblyBuilder<'m> {
    pub fn new(machine: &'m Machine) -> Self {
        let image = Image { machine: machine.name.clone(), word_bits: machine.word_bits, ..Image::default() };
        Self { image, machine, exprs: machine.exprs.clone(), listing: String::new() }
    }

    /// Puts a word in the image. `span` is its source, or [`Span::NONE`] for one that the assembler has added.
    pub fn place(&mut self, address: u32, word: Word, sources: &Sources, span: Span) {
        self.image.words.insert(address, word);
        if let Some((line, _)) = sources.line(span) {
            self.image.lines.insert(address, vec![Line { file: sources.name(span.file).to_owned(), line }]);
        }
    }

    pub fn list_label(&mut self, label: &str) {
        _ = writeln!(self.listing, "{label}:");
    }

    /// Lists a word that has been placed: its source `text` on one line, and under that what the description says
    /// it does.
    pub fn list_word(&mut self, address: u32, text: &str) {
        let word = self.image.words[&address];
        let head = format!("{address:03X}  {}", word.to_hex(self.machine.word_bits));
        _ = writeln!(self.listing, "{head}  {}", Vec::from_iter(text.split_whitespace()).join(" "));
        for effect in self.machine.effects(&mut self.exprs, word, address) {
            _ = writeln!(self.listing, "{:indent$}    ; {effect}", "", indent = head.len());
        }
    }

    pub fn finish(self, warnings: Vec<Diagnostic>) -> Assembly {
        Assembly { image: self.image, listing: self.listing, warnings }
    }
}
