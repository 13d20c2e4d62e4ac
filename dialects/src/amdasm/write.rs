//! Writes an image for AMDASM: a format for each field, and for each word an overlay of them all.
//!
//! The original takes variables of at most 16 bits and tells names apart by their first eight characters,
//! so wider fields are split and names are cut short.

use std::collections::BTreeSet;
use std::fmt::Write;
use wilkes_machines::image::Image;
use wilkes_machines::{Field, Machine, StorageKind, Word};

const VARIABLE_BITS: u32 = 16;
const NAME_LENGTH: usize = 8;
const RESERVED: [&str; 14] =
    ["ALIGN", "DEF", "EJECT", "END", "EQU", "FF", "LIST", "NOLIST", "ORG", "RES", "SPACE", "SUB", "TITLE", "WORD"];

/// A format, and the names of its values.
struct Definition {
    name: String,
    low: u32,
    width: u32,
    values: Vec<(String, u64)>,
}

/// The files, with the endings of their names: a pair for the words, and one for each PROM.
pub fn write(image: &Image, machine: &Machine) -> Vec<(String, String)> {
    let words = image.words.iter().map(|(&address, &word)| (address.into(), word));
    let mut files = Vec::from(pair("", &machine.fields, machine.word_bits, words));
    for data in machine.storage.values().filter(|data| data.kind == StorageKind::Prom) {
        let entries = image.proms.get(&data.name).into_iter().flatten();
        files.extend(pair(
            &format!("-{}", data.name),
            &[],
            data.width,
            entries.map(|(&index, &value)| (index, Word::with(0, 64, value))),
        ));
    }
    files
}

fn pair(suffix: &str, fields: &[Field], width: u32, words: impl Iterator<Item = (u64, Word)>) -> [(String, String); 2] {
    let formats = formats(fields, width);
    let mut definitions = format!("WORD {width}\n");
    let gap = |bits: u32| (bits > 0).then(|| format!("{bits}X"));
    for Definition { name, low, width: own, values } in &formats {
        let parts = [gap(width - low - own), Some(format!("{own}VX")), gap(*low)];
        _ = writeln!(definitions, "\n{name}: DEF {}", Vec::from_iter(parts.into_iter().flatten()).join(","));
        values.iter().for_each(|(name, value)| _ = writeln!(definitions, "{name}: EQU {}", constant(*value, *own)));
    }
    let mut source = String::new();
    let mut expected = None;
    for (address, word) in words {
        if expected.replace(address + 1) != Some(address) {
            _ = writeln!(source, "    ORG H#{address:X}");
        }
        let overlays = Vec::from_iter(formats.iter().map(|format| {
            let value = word.get(format.low, format.width);
            let named = format.values.iter().find(|named| named.1 == value);
            format!("{} {}", format.name, named.map_or(constant(value, format.width), |named| named.0.clone()))
        }));
        _ = writeln!(
            source,
            "    {}",
            Vec::from_iter(overlays.chunks(3).map(|line| line.join(" & "))).join("\n/     & ")
        );
    }
    [(format!("{suffix}.def"), definitions + "\nEND\n"), (format!("{suffix}.src"), source + "END\n")]
}

/// The digits set the width of a constant, which must be that of its field.
fn constant(value: u64, width: u32) -> String {
    let word = Word::with(0, width, value);
    if width.is_multiple_of(4) { format!("H#{}", word.to_hex(width)) } else { format!("B#{}", word.to_binary(width)) }
}

/// Formats that cover each bit once, the highest first. Of fields that overlap, the first declared is taken.
fn formats(fields: &[Field], width: u32) -> Vec<Definition> {
    let mut taken = BTreeSet::from(RESERVED.map(String::from));
    let mut name = |wanted: &str| {
        let plain = wanted.to_uppercase().replace(|c: char| !c.is_ascii_alphanumeric(), ".");
        let numbered = |suffix: String| String::from_iter(plain.chars().take(NAME_LENGTH - suffix.len())) + &suffix;
        let mut spellings = [String::new()].into_iter().chain((2..).map(|nth| format!(".{nth}"))).map(numbered);
        spellings.find(|name| taken.insert(name.clone())).unwrap_or(plain.clone())
    };
    let mut open = Word::below(width);
    let mut pieces = Vec::new();
    for field in fields {
        if open & field.bits() == field.bits() {
            open = open & !field.bits();
            pieces.push((field.stem(), field.low, field.width, &field.values[..]));
        }
    }
    pieces.extend(
        Vec::from_iter(open.ones()).chunk_by(|a, b| a + 1 == *b).map(|run| ("bits", run[0], run.len() as u32, &[][..])),
    );
    pieces.sort_by_key(|piece| std::cmp::Reverse(piece.1));
    let mut formats = Vec::new();
    for (stem, low, width, values) in pieces {
        for offset in (0..width).step_by(VARIABLE_BITS as usize).rev() {
            let own = name(stem);
            // The named values are those of the whole field, and mean nothing for a part of it.
            let values = if width <= VARIABLE_BITS { values } else { &[] };
            let values = values.iter().map(|(named, value)| (name(named), *value)).collect();
            formats.push(Definition {
                name: own,
                low: low + offset,
                width: (width - offset).min(VARIABLE_BITS),
                values,
            });
        }
    }
    formats
}
