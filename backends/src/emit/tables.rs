//! The dispatch tables of a listing, each once.
//!
//! A table that is stored, in a PROM or in words of data, is written as the assembler's statements that make it. Where the
//! sequencer computes the addresses, there is nothing to store, and a comment says which values lead where.

use std::collections::BTreeMap;
use std::fmt::Write;
use wilkes_machines::Machine;
use wilkes_machines::image::Image;

const STATEMENTS_PER_LINE: usize = 4;
const RUNS_PER_LINE: usize = 12;

/// Consecutive indices with one value.
struct ValueRun {
    first: u64,
    last: u64,
    value: u64,
}

fn runs(entries: impl Iterator<Item = (u64, u64)>) -> Vec<ValueRun> {
    let entries = Vec::from_iter(entries);
    let runs = entries.chunk_by(|&(index, value), &next| next == (index + 1, value));
    runs.map(|run| ValueRun { first: run[0].0, last: run[run.len() - 1].0, value: run[0].1 }).collect()
}

pub fn in_lines(indent: &str, items: &[String], per_line: usize) -> String {
    items.chunks(per_line).map(|line| format!("{indent}{}\n", line.join(" "))).collect()
}

/// `value:address`, with runs of one target joined.
pub fn computed(targets: &BTreeMap<u64, u32>, digits: usize) -> String {
    let text = |ValueRun { first, last, value }| {
        let values = if first == last { format!("{first:02X}") } else { format!("{first:02X}-{last:02X}") };
        format!("{values}:{value:0digits$X}")
    };
    let runs = runs(targets.iter().map(|(&value, &target)| (value, target.into())));
    in_lines(&format!("{:digits$}  ; ", ""), &Vec::from_iter(runs.into_iter().map(text)), RUNS_PER_LINE)
}

pub fn proms(image: &Image, machine: &Machine) -> String {
    let digits = machine.address_digits();
    let mut text = String::new();
    for (name, entries) in &image.proms {
        let statement = |ValueRun { first, last, value }| {
            let indices = if first == last { format!("{first:#04X}") } else { format!("{first:#04X}..={last:#04X}") };
            format!("prom {name}[{indices}] = 0x{value:0digits$X};")
        };
        let runs = runs(entries.iter().map(|(&index, &value)| (index, value)));
        text.push('\n');
        text += &in_lines("", &Vec::from_iter(runs.into_iter().map(statement)), STATEMENTS_PER_LINE);
    }
    text
}

/// The words of data that hold the addresses of handlers, as on `emmy`.
pub fn lookups(lookups: &BTreeMap<u32, u32>, machine: &Machine) -> String {
    let digits = machine.address_digits();
    let word = if machine.word_bits > u64::BITS { "word[63:0]" } else { "word" };
    let mut text = String::new();
    for run in Vec::from_iter(lookups).chunk_by(|(address, _), (next, _)| **address + 1 == **next) {
        let (first, _) = run[0];
        _ = writeln!(text, "\norg 0x{first:0digits$X};");
        let statements = Vec::from_iter(run.iter().map(|(_, target)| format!("{word} = 0x{target:0digits$X};")));
        text += &in_lines("", &statements, 2 * STATEMENTS_PER_LINE);
    }
    text
}
