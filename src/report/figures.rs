//! The rows of comparisons, as the report and the JSON and CSV forms of `compare` have them.

use crate::compare::{Comparison, Row};
use crate::race::{Entry, Lap};
use serde::Serialize;
use std::cmp::Reverse;

/// What one strategy made of a program.
#[derive(Serialize)]
pub struct StrategyFigures<'a> {
    pub name: &'a str,
    pub words: usize,
    pub cycles: Option<u64>,
    pub operations_per_word: f64,
    pub block_words: usize,
    pub gap: usize,
    pub blocks: usize,
    pub blocks_proved: usize,
    pub proved: bool,
    pub seconds: f64,
    pub block_seconds: f64,
    pub global: String,
}

impl<'a> StrategyFigures<'a> {
    pub fn of(comparison: &'a Comparison) -> Vec<Self> {
        comparison.rows.iter().map(|row| Self::of_row(row, comparison.lower_bound)).collect()
    }

    fn of_row(row: &'a Row, lower_bound: usize) -> Self {
        let compiled = &row.compiled;
        Self {
            name: &row.name,
            words: compiled.words,
            cycles: row.cycles,
            operations_per_word: to_thousandths(compiled.operations as f64 / compiled.words.max(1) as f64),
            block_words: row.block_words(),
            gap: row.block_words().saturating_sub(lower_bound),
            blocks: compiled.blocks.len(),
            blocks_proved: row.blocks_proved(),
            proved: row.blocks_proved() == compiled.blocks.len(),
            seconds: to_thousandths(row.time.as_secs_f64()),
            block_seconds: to_thousandths(compiled.local_time.as_secs_f64()),
            global: compiled.global.to_string(),
        }
    }
}

fn to_thousandths(value: f64) -> f64 {
    (value * 1000.0).round() / 1000.0
}

/// One dispatch entry, in the compiled image and in the one that it ran against.
#[derive(Serialize)]
pub struct EntryFigures {
    pub entry: u64,
    pub runs: u64,
    pub cycles: u64,
    pub against_cycles: u64,
    pub words: usize,
    pub against_words: usize,
}

impl EntryFigures {
    /// Those that cost the compiled code the most cycles come first.
    pub fn of([own, other]: &[Lap; 2]) -> Vec<Self> {
        let never_run = Entry::default();
        let figures = |&entry: &u64| {
            let [own, other] = [own, other].map(|lap| lap.entries.get(&entry).unwrap_or(&never_run));
            Self {
                entry,
                runs: own.runs.max(other.runs),
                cycles: own.cycles,
                against_cycles: other.cycles,
                words: own.addresses.len(),
                against_words: other.addresses.len(),
            }
        };
        let only_other = other.entries.keys().filter(|entry| !own.entries.contains_key(entry));
        let mut entries: Vec<Self> = own.entries.keys().chain(only_other).map(figures).collect();
        entries.sort_by_key(|row| Reverse((row.cycles_lost(), row.words as i64 - row.against_words as i64)));
        entries
    }

    pub fn cycles_lost(&self) -> i64 {
        self.cycles as i64 - self.against_cycles as i64
    }
}
