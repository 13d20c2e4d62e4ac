//! What the page shows of one build. `draw.js` declares the same shapes.

use super::Contents;
use crate::profile::Profile;
use crate::text::file_name;
use crate::verify::{Walk, walks};
use crate::{Machine, Session};
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};
use wilkes_backends::{ExplainedBlock, Hindrance};
use wilkes_machines::Word;
use wilkes_machines::image::Line;
use wilkes_syntax::Span;

/// A loop in a handler gives a path for each count. The shortest and the longest are among those kept.
const MOST_PATHS: usize = 4;

/// A file's position among those of the page, and a line.
type FileLine = (usize, u32);

pub fn describe(session: &Session, machine: &Machine, Contents { subject, source, profile, .. }: Contents) -> Value {
    let image = subject.image();
    let compiled = subject.build().map(|build| &build.compiled);
    let explanation = compiled.and_then(|compiled| compiled.explanation.clone()).unwrap_or_default();
    let walks = source.map(|source| walks(source, machine, image, compiled)).unwrap_or_default();
    let arms = Vec::from_iter(walks.iter().filter_map(|walk| session.line_of(walk.span)));
    let lines = image.lines.values().flatten().chain(&arms);
    let mut files = Vec::from_iter(BTreeSet::from_iter(lines.map(|line| &*line.file)));
    // The page opens at the first file, which should be the one of which most was run.
    files.sort_by_key(|file| std::cmp::Reverse(profile.lines.get(*file).map_or(0, BTreeMap::len)));
    let place = |line: &Line| Some((files.iter().position(|file| *file == line.file)?, line.line));

    let mut exprs = machine.exprs.clone();
    let texts = compiled.map(|compiled| compiled.texts.clone()).unwrap_or_else(|| {
        let text = |(&address, &word): (&u32, &Word)| {
            let effects = machine.effects(&mut exprs, word, address);
            (address, if effects.is_empty() { "nop".to_owned() } else { effects.join(", ") })
        };
        image.words.iter().map(text).collect()
    });
    let words = texts.iter().map(|(&address, text)| {
        let word = image.words[&address];
        let lines = image.lines.get(&address).into_iter().flatten();
        let set = machine.fields_set(&mut exprs, word, address).into_iter().map(|field| {
            let value =
                field.name_of(word).map_or_else(|| format!("{:X}", word.get(field.low, field.width)), str::to_owned);
            (machine.fields.iter().position(|other| other.name == field.name), value)
        });
        json!({
            "address": address,
            "bits": word.to_hex(machine.word_bits),
            "text": text,
            "label": image.labels.iter().find(|&(_, &at)| at == address).map(|(label, _)| label),
            "lines": Vec::from_iter(lines.filter_map(place)),
            "runs": profile.words.get(&address),
            "fields": Vec::from_iter(set),
        })
    });
    let fields = machine.fields.iter().map(|field| {
        let conflicts = explanation.conflicts.get(&field.name).cloned().unwrap_or_default();
        json!({
            "name": field.name,
            "low": field.low,
            "width": field.width,
            "use": profile.fields.get(&field.name),
            "hindered": conflicts.operations,
            "savings": conflicts.savings,
        })
    });
    let file = |name: &&str| {
        json!({
            "name": file_name(name),
            "text": session.text_of(name),
            "cycles": profile.lines.get(*name),
        })
    };
    let place_of = |span| place(&session.line_of(span)?);
    let blocks = explanation.blocks.iter().map(|it| block(it, &place_of));
    let names = session.opcode_names(subject, profile);
    // The word search counts all the opcodes of an arm as one.
    let is_by_arm = compiled.is_some_and(|compiled| !compiled.handlers.is_empty());
    let counts = (!is_by_arm && goes_by_whole_opcodes(profile, &walks)).then_some(&profile.opcodes);
    let instructions = walks.iter().map(|walk| instruction(session, walk, counts, &place_of));
    let packed = compiled.map_or(&[][..], |compiled| &compiled.blocks);
    let handlers = compiled.iter().flat_map(|compiled| &compiled.handlers).map(|it| {
        let name = session.guest().and_then(|guest| guest.name_of_pattern(&it.opcode));
        (name.unwrap_or(it.opcode.clone()), &it.cycles, &it.own_words, it.is_shortest)
    });
    let all_words: Vec<Word> = texts.keys().map(|address| image.words[address]).collect();
    json!({
        "machine": {
            "name": machine.name,
            "summary": machine.summary,
            "bits": machine.word_bits,
            "size": machine.store_words,
        },
        "occupied": compiled.map_or(image.words.len(), |compiled| compiled.words),
        "operations": compiled.map(|compiled| compiled.operations),
        "proved": [packed.iter().filter(|block| block.proved).count(), packed.len()],
        "handlers": Vec::from_iter(handlers),
        "cycles": profile.cycles,
        "halted": profile.halted,
        "procedures": profile.procedures,
        "opcodes": profile.opcodes,
        "names": names,
        "instructions": Vec::from_iter(instructions),
        "files": Vec::from_iter(files.iter().map(file)),
        "fields": Vec::from_iter(fields),
        "words": Vec::from_iter(words),
        "blocks": Vec::from_iter(blocks),
        "redundant": redundant_bits(&all_words, machine.word_bits),
    })
}

/// A profile goes by the value that the microcode dispatches on, which may be only a part of the opcode. That shows in a
/// value whose path as an opcode has never run.
fn goes_by_whole_opcodes(profile: &Profile, walks: &[Walk]) -> bool {
    let has_run = |path: &Vec<u32>| path.first().is_none_or(|first| profile.words.get(first) != Some(&0));
    let is_opcode = |&value: &u64| walks.iter().any(|walk| walk.value == Some(value) && walk.paths.iter().any(has_run));
    profile.opcodes.keys().all(is_opcode)
}

/// One row of the table of opcodes. `counts` are the runs and the cycles of each.
fn instruction(
    session: &Session,
    walk: &Walk,
    counts: Option<&BTreeMap<u64, [u64; 2]>>,
    place: &dyn Fn(Span) -> Option<FileLine>,
) -> Value {
    let guest = session.guest();
    let (name, span) = match walk.value {
        Some(value) => (guest.and_then(|it| it.name_of(value)), guest.and_then(|it| it.place_of(value))),
        None => (guest.and_then(|it| it.name_of_pattern(&walk.patterns)), None),
    };
    let counts = walk.value.and_then(|value| counts?.get(&value));
    let mut paths = walk.paths.clone();
    if paths.len() > MOST_PATHS {
        paths.drain(MOST_PATHS - 1..paths.len() - 1);
    }
    let path = |path: &Vec<u32>| {
        let mut seen = BTreeSet::new();
        json!({ "cycles": path.len(), "words": Vec::from_iter(path.iter().filter(|&address| seen.insert(address))) })
    };
    json!({
        "code": walk.value.map_or(walk.patterns.clone(), |value| format!("0x{value:02X}")),
        "value": walk.value,
        "name": name,
        "line": place(span.unwrap_or(walk.span)),
        "counts": counts,
        "paths": Vec::from_iter(paths.iter().map(path)),
    })
}

fn block(block: &ExplainedBlock, place: &dyn Fn(Span) -> Option<FileLine>) -> Value {
    let mut edges = Vec::from_iter(block.edges.iter().map(|edge| (edge.from, edge.to, edge.distance)));
    // The dependence that holds an operation back is drawn even where two others imply it.
    for (nth, operation) in block.operations.iter().enumerate() {
        if let Hindrance::Dependence(other, _) = operation.hindrance
            && !edges.iter().any(|&(from, to, _)| (from, to) == (other, nth))
        {
            edges.push((other, nth, operation.word as i32 - block.operations[other].word as i32));
        }
    }
    let operations = block.operations.iter().map(|operation| {
        let (kind, others, detail) = match &operation.hindrance {
            Hindrance::First => ("first", Vec::new(), String::new()),
            Hindrance::Dependence(other, how) => ("dependence", vec![*other], how.clone()),
            Hindrance::InFlight => ("flight", Vec::new(), String::new()),
            Hindrance::Conflict(others, fields) => ("conflict", others.clone(), fields.join(", ")),
            Hindrance::Slack => ("slack", Vec::new(), String::new()),
        };
        json!({
            "text": in_plain_words(&operation.text),
            "word": operation.word,
            "line": place(operation.span),
            "kind": kind,
            "others": others,
            "detail": detail,
        })
    });
    json!({
        "number": block.number,
        "addresses": block.addresses,
        "operations": Vec::from_iter(operations),
        "edges": edges,
    })
}

/// The back end keeps room for a block's jump with a stand-in, which it prints as if that were a test.
fn in_plain_words(operation: &str) -> String {
    operation
        .replace("choose by the way out", "the jump, call or return that ends the block")
        .replace("choose by", "branch on")
}

/// Each bit that tells nothing new: with the lower bit that it follows, if it is not constant, and whether it is the
/// inverse of that, or of 0.
fn redundant_bits(words: &[Word], bits: u32) -> Vec<(u32, Option<u32>, bool)> {
    // Each column is inverted, if need be, to start with 0. A bit and its inverse then have the same column.
    let mut first_with = BTreeMap::from([(vec![false; words.len()], (None, false))]);
    let mut found = Vec::new();
    for bit in 0..bits {
        let starts_set = words.first().is_some_and(|word| word.get(bit, 1) == 1);
        let column = words.iter().map(|word| (word.get(bit, 1) == 1) != starts_set).collect();
        let (leader, leader_starts_set) = *first_with.entry(column).or_insert((Some(bit), starts_set));
        if leader != Some(bit) {
            found.push((bit, leader, starts_set != leader_starts_set));
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn constant_bits_and_copies_are_found() {
        let words = [0b10_1001, 0b10_0110, 0b10_0101].map(|bits| Word::with(0, 6, bits));
        let expected = [(1, Some(0), true), (3, Some(2), true), (4, None, false), (5, None, true)];
        assert_eq!(redundant_bits(&words, 6), expected);
    }
}
