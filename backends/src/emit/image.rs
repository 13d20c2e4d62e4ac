//! Makes the image: the symbols and data that selection decides, and the words that placement does.

use super::listing::lines_of;
use crate::layout::place::Placed;
use crate::lower::legalise::{Legal, Scalar};
use crate::lower::represent;
use crate::mir::{Code, Terminator};
use crate::select::Allocation;
use crate::target::cover::Catalogue;
use std::collections::BTreeMap;
use wilkes_machines::image::{Home, Image, Piece, Symbol};
use wilkes_machines::{Machine, Word};
use wilkes_syntax::{Sources, Span};

/// An image with the symbols and the data, and no microprogram yet.
pub fn symbols(code: &Code, legal: &Legal, allocation: &Allocation, catalogue: &Catalogue) -> Image {
    let own = legal.scalars.iter().filter(|scalar| !represent::is_element(&scalar.name));
    let scalars = own.map(|scalar| symbol(scalar, legal, allocation, catalogue));
    let preloaded = legal.preloaded.iter().map(|&(address, entry)| (address as u32, Word::with(0, 64, entry)));
    let is_loaded = |address: &&u32| !legal.vacant.iter().any(|range| range.contains(&u64::from(**address)));
    Image {
        words: code.data.iter().filter(is_loaded).map(|&address| (address, Word::ZERO)).chain(preloaded).collect(),
        symbols: scalars.chain(legal.symbols.iter().cloned()).collect(),
        ..blank(catalogue.repertoire.machine)
    }
}

fn symbol(scalar: &Scalar, legal: &Legal, allocation: &Allocation, catalogue: &Catalogue) -> Symbol {
    let mut pieces = Vec::new();
    let mut low = 0;
    for &part in &scalar.parts {
        let part_width = legal.program.vars[part].width;
        for &home in allocation.homes[part].iter() {
            // A home may hold only some bits of the part: `am9080a` has two files of half the width.
            let (offset, width) = allocation.parts.get(&(part, home)).copied().unwrap_or((0, part_width));
            pieces.push(Piece {
                storage: catalogue.repertoire.machine.storage[home.storage].name.clone(),
                index: catalogue.terms.as_const(home.address).unwrap_or(0),
                low: low + offset,
                width,
            });
        }
        low += part_width;
    }
    Symbol {
        name: scalar.name.clone(),
        width: scalar.width,
        signed: scalar.signed,
        len: None,
        home: Home::Pieces { pieces, reset: scalar.reset },
    }
}

pub fn blank(machine: &Machine) -> Image {
    Image { machine: machine.name.clone(), word_bits: machine.word_bits, ..Image::default() }
}

/// Adds the microprogram to an image.
pub fn with_words(mut image: Image, placed: &Placed, machine: &Machine, sources: &Sources) -> Image {
    for (&address, &(word, bits)) in &placed.words {
        let lines: Vec<_> = lines_of(&placed.flow.words[word], sources).into_iter().map(|(line, _)| line).collect();
        if !lines.is_empty() {
            image.lines.insert(address, lines);
        }
        image.words.insert(address, bits);
    }
    image.words.extend(placed.lookups.iter().map(|(&at, &target)| (at, Word::with(0, 64, target.into()))));
    let labels = placed.flow.labels.iter().filter_map(|(word, name)| Some((name.clone(), placed.addresses[*word]?)));
    // The image names its first word only if that could not stand where the machine starts.
    let start = if placed.flow.origin(machine).is_some() { None } else { placed.addresses[placed.flow.start] };
    Image { start, proms: placed.proms.clone(), labels: labels.collect(), ..image }
}

/// For the address of each dispatch: its source, and the address that each value leads to.
pub fn tables(placed: &Placed) -> BTreeMap<u32, (Span, BTreeMap<u64, u32>)> {
    let mut tables = BTreeMap::new();
    for (&address, &(word, _)) in &placed.words {
        let data = &placed.flow.words[word];
        let owner = if let Terminator::Dispatch(_, owner) = data.terminator { &placed.flow.words[owner] } else { data };
        if let Some(entries) = owner.terminator.entries_by_key() {
            let targets = (0..).zip(entries).filter_map(|(value, entry)| Some((value, placed.addresses[entry?]?)));
            tables.insert(address, (data.span, targets.collect()));
        }
    }
    tables
}
