//! An image as text that assembles to the same bits: field assignments, with each word's effects as a comment.

use super::encode::Encoder;
use super::layout::raw_name;
use super::parse::KEYWORDS;
use crate::circuit::Circuit;
use crate::image::Image;
use crate::readings::Readings;
use crate::{Exprs, Field, Machine, Word};
use std::collections::BTreeSet;
use std::fmt::Write;
use wilkes_syntax::Diagnostic;
use wilkes_syntax::bits::width_of;

pub fn disassemble(machine: &Machine, image: &Image) -> Result<String, Diagnostic> {
    image.check(machine)?;
    let encoder = Encoder::new(machine, Circuit::new(machine)?, Vec::new());
    let mut disassembler =
        Disassembler { machine, image, encoder, exprs: machine.exprs.clone(), labels: BTreeSet::new() };
    let words = Vec::from_iter(
        image.words.iter().map(|(&address, &word)| (address, word, disassembler.operations(word, address))),
    );

    let mut proms = String::new();
    for (name, entries) in &image.proms {
        proms += "\n";
        for run in Vec::from_iter(entries).chunk_by(|a, b| a.0 + 1 == *b.0 && a.1 == b.1) {
            let (first, &value) = run[0];
            let last = run[run.len() - 1].0;
            let indices = if first == last { format!("{first:#04X}") } else { format!("{first:#04X}..={last:#04X}") };
            _ = writeln!(proms, "prom {name}[{indices}] = {};", disassembler.label(value).unwrap_or(number(value)));
        }
    }
    let mut text = format!("// For `{}`.\n", machine.name.escape_debug());
    let mut expected = None;
    for (address, word, operations) in words {
        if expected != Some(address) {
            _ = writeln!(text, "\norg {address:#05X};");
        }
        expected = Some(address + 1);
        let effects = machine.effects(&mut disassembler.exprs, word, address);
        let label = if disassembler.labels.contains(&address) { format!("L{address:03X}:") } else { String::new() };
        if !effects.is_empty() && disassembler.encoder.avoided(word).is_none() {
            _ = writeln!(text, "{:8}// {}", "", effects.join(", "));
        }
        _ = writeln!(
            text,
            "{label:7} {};",
            if operations.is_empty() { "nop".to_owned() } else { operations.join(", ") }
        );
    }
    Ok(text + &proms)
}

fn number(value: u64) -> String {
    if value < 16 { value.to_string() } else { format!("{value:#X}") }
}

struct Disassembler<'a> {
    machine: &'a Machine,
    image: &'a Image,
    encoder: Encoder<'a>,
    exprs: Exprs,
    labels: BTreeSet<u32>,
}

impl Disassembler<'_> {
    fn label(&mut self, value: u64) -> Option<String> {
        let address = u32::try_from(value).ok().filter(|address| self.image.words.contains_key(address))?;
        self.labels.insert(address);
        Some(format!("L{address:03X}"))
    }

    fn operations(&mut self, word: Word, address: u32) -> Vec<String> {
        let machine = self.machine;
        let is_data = self.encoder.avoided(word).is_some();
        let mut open = if is_data {
            Word::below(machine.word_bits)
        } else {
            word ^ machine.default_word() | self.encoder.address_bits
        };
        // Of fields that overlap, those that this word uses come first.
        let readings = Readings::new(machine, &mut self.exprs, word, address);
        let mut fields = if is_data { Vec::new() } else { Vec::from_iter(&machine.fields) };
        fields.sort_by_key(|field| (readings.fit(field), field.width));
        fields.retain(|field| {
            let is_needed = !(field.bits() & open).is_zero();
            open = open & !field.bits();
            is_needed
        });
        fields.sort_by_key(|field| std::cmp::Reverse(field.low));
        let mut operations = Vec::from_iter(fields.into_iter().map(|field| self.assignment(field, word, address)));
        for run in Vec::from_iter(open.ones()).chunk_by(|a, b| a + 1 == *b && !b.is_multiple_of(64)) {
            let low = run[0];
            let width = run.len() as u32;
            operations.push(format!("{}[{}:{low}] = {:#X}", raw_name(machine), low + width - 1, word.get(low, width)));
        }
        operations
    }

    fn assignment(&mut self, field: &Field, word: Word, address: u32) -> String {
        let value = word.get(field.low, field.width);
        let is_address = field.width >= width_of(u64::from(self.machine.store_words) - 1)
            && self.encoder.next(word ^ Word::with(field.low, 1, 1), address) != self.encoder.next(word, address);
        match field.name_of(word).map(str::to_owned).or_else(|| is_address.then(|| self.label(value))?) {
            Some(name) => format!("{} = {name}", field.name),
            None if (field.width, value) == (1, 1) && !KEYWORDS.contains(&&*field.name) => field.name.clone(),
            None => format!("{} = {}", field.name, number(value)),
        }
    }
}
