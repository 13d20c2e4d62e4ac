//! The listing: each word with its address, its bits, its micro-operations and its source lines.

use super::notation::{delay_slots, word_at};
use super::{cycles, tables};
use crate::layout::flow::WordData;
use crate::layout::place::Placed;
use crate::mir::Terminator;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::fmt::Write;
use wilkes_machines::image::{Home, Image, Line, Packing, Symbol};
use wilkes_machines::{Machine, Node, StorageKind, Word};
use wilkes_syntax::{Sources, Span};

/// What the listing shows around a word.
pub struct Row<'a> {
    pub lines: Vec<(Line, &'a str)>,
    /// The lines that follow it.
    pub remark: String,
    /// It may lead to the word at the next address.
    pub runs_on: bool,
}

/// The source lines of some spans, each with its text.
pub fn lines_at<'a>(spans: &[Span], sources: &'a Sources) -> Vec<(Line, &'a str)> {
    let line = |&span: &Span| {
        sources.line(span).map(|(line, text)| (Line { file: sources.name(span.file).to_owned(), line }, text.trim()))
    };
    let mut lines = Vec::from_iter(spans.iter().filter_map(line));
    lines.sort();
    lines.dedup();
    lines
}

/// The source lines that a word works for.
pub fn lines_of<'a>(word: &WordData, sources: &'a Sources) -> Vec<(Line, &'a str)> {
    let mut spans = Vec::from_iter(word.ops.iter().map(|&(_, span)| span));
    // A plain jump is worth a line only if the word does nothing else.
    if !matches!(word.terminator, Terminator::Goto(_)) || word.ops.is_empty() {
        spans.push(word.span);
    }
    lines_at(&spans, sources)
}

/// The listing of placed code, with the data and the map of the store after the words.
pub fn of_placed(
    placed: &Placed,
    image: &Image,
    texts: &BTreeMap<u32, String>,
    machine: &Machine,
    sources: &Sources,
) -> String {
    let delay_slots = delay_slots(placed);
    let mut remarks = computed_tables(placed, machine);
    let mut rows = BTreeMap::new();
    for (&here, &(word, _)) in &placed.words {
        let data = &placed.flow.words[word];
        let runs_on = word_at(placed, here + 1)
            .is_some_and(|next| delay_slots.contains(&next) || data.terminator.targets().contains(&next));
        let remark = remarks.remove(&here).unwrap_or_default();
        rows.insert(here, Row { lines: lines_of(data, sources), remark, runs_on });
    }
    let labels = placed.flow.labels.iter().filter_map(|(word, name)| Some((placed.addresses[*word]?, name.as_str())));
    let mut text = listing(rows, &Vec::from_iter(labels), image, texts, machine);

    let digits = machine.address_digits();
    let data: Vec<u32> = placed.flow.data.iter().copied().collect();
    for run in data.chunk_by(|a, b| a + 1 == *b) {
        let _ = writeln!(text, "\n{:0digits$X}  data: {} words", run[0], run.len());
    }
    text += &tables::lookups(&placed.lookups, machine);
    if let Some(row) = placed.row {
        text += &map(placed, row, machine);
    }
    text + &cycles::of_dispatch(&placed.flow)
}

/// For each dispatch whose addresses the sequencer computes: its table, or the first word that has the same.
fn computed_tables(placed: &Placed, machine: &Machine) -> BTreeMap<u32, String> {
    let digits = machine.address_digits();
    let mut exprs = machine.exprs.clone();
    let mut is_stored = |here: u32, bits: Word| {
        let next = exprs.specialise(machine.next, bits, here, &mut FxHashMap::default());
        exprs.cone([next]).into_iter().any(|part| {
            let Node::Read { storage, .. } = *exprs.node(part) else { return false };
            matches!(machine.storage[storage].kind, StorageKind::Prom | StorageKind::ControlStore)
        })
    };
    let mut first_with = BTreeMap::new();
    let mut remarks = BTreeMap::new();
    for (here, (_, targets)) in super::image::tables(placed) {
        let (_, bits) = placed.words[&here];
        if is_stored(here, bits) {
            continue;
        }
        let remark = match first_with.get(&targets) {
            Some(first) => format!("{:digits$}  ; the table is that of {first:0digits$X}\n", ""),
            None => tables::computed(&targets, digits),
        };
        remarks.insert(here, remark);
        first_with.entry(targets).or_insert(here);
    }
    remarks
}

/// The symbols, the words and the PROMs.
pub fn listing(
    rows: BTreeMap<u32, Row>,
    labels: &[(u32, &str)],
    image: &Image,
    texts: &BTreeMap<u32, String>,
    machine: &Machine,
) -> String {
    let digits = machine.address_digits();
    let mut text = format!("; {} of {} words of {}\n", image.words.len(), machine.store_words, machine.name);
    for symbol in &image.symbols {
        let _ = writeln!(text, "; {:<12} {}", symbol.name, home(symbol, machine));
    }
    // A paragraph is a run of words that lead each to the next. It shows a source line only once.
    let mut shown: Vec<Line> = Vec::new();
    let mut continues_paragraph = false;
    for (here, row) in rows {
        if !continues_paragraph {
            text.push('\n');
            shown.clear();
        }
        for (_, name) in labels.iter().filter(|&&(address, _)| address == here) {
            let _ = writeln!(text, "{name}:");
        }
        for (line, source) in row.lines {
            if !shown.contains(&line) {
                let file = line.file.rsplit(['/', '\\']).next().unwrap_or_default();
                let _ = writeln!(text, "{:digits$}  ; {file}:{}: {source}", "", line.line);
                shown.push(line);
            }
        }
        let _ = writeln!(text, "{here:0digits$X}  {}  {}", image.words[&here].to_hex(machine.word_bits), texts[&here]);
        text += &row.remark;
        continues_paragraph = row.runs_on;
    }
    text + &tables::proms(image, machine)
}

/// The control store by rows and columns, with the first address that each word leads to.
fn map(placed: &Placed, row: u32, machine: &Machine) -> String {
    let digits = machine.address_digits();
    let cell = |address: u32| {
        let Some(word) = word_at(placed, address) else { return format!(" {:>digits$} ", ".") };
        let terminator = &placed.flow.words[word].terminator;
        let first =
            terminator.targets().into_iter().filter_map(|target| placed.addresses[target]).min().unwrap_or(address);
        let mark = match terminator {
            Terminator::Branch(..) => '?',
            Terminator::Table(..) => '*',
            _ => ' ',
        };
        format!(" {first:0digits$X}{mark}")
    };
    let heading = String::from_iter((0..row).map(|column| format!(" {column:digits$X} ")));
    let mut text =
        format!("\n; Where each word goes; ? is a branch, and * a dispatch\n; {:digits$} {}\n", "", heading.trim_end());
    for first in (0..machine.store_words).step_by(row as usize) {
        _ = writeln!(text, "; {first:0digits$X}:{}", String::from_iter((first..first + row).map(cell)).trim_end());
    }
    text
}

fn home(symbol: &Symbol, machine: &Machine) -> String {
    let element = |name: &str, index: u64| {
        let is_array = machine.storage_named(name).is_some_and(|storage| machine.storage[storage].len.is_some());
        if is_array { format!("{name}[{index}]") } else { name.to_owned() }
    };
    match &symbol.home {
        Home::Pieces { pieces, .. } => {
            pieces.iter().map(|piece| element(&piece.storage, piece.index)).collect::<Vec<_>>().join(", ")
        }
        Home::Region { storage, base, packing: Packing::Packed { count, .. } } => {
            format!("from {}, {count} to a word", element(storage, *base))
        }
        Home::Region { storage, base, .. } => format!("from {}", element(storage, *base)),
        Home::Mirrored { copies } => {
            format!("from {}", Vec::from_iter(copies.iter().map(|copy| element(&copy.storage, copy.base))).join(", "))
        }
        Home::View { of, .. } => format!("over {of}"),
    }
}
