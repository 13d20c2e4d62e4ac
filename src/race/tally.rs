//! Counts the cycles between the dispatches of one kind.

use super::Entry;
use std::collections::{BTreeMap, BTreeSet};

#[derive(Default)]
pub struct Tally {
    pub entries: BTreeMap<u64, Entry>,
    pub dispatches: u64,
    pub open: Option<OpenRun>,
}

/// What has run since the last dispatch.
pub struct OpenRun {
    value: u64,
    /// The cycle after the dispatch.
    pub began: u64,
    addresses: BTreeSet<u32>,
}

impl Tally {
    pub fn ran(&mut self, address: u32) {
        if let Some(open) = &mut self.open {
            open.addresses.insert(address);
        }
    }

    pub fn dispatch(&mut self, value: u64, now: u64) {
        if let Some(mut ended) = self.open.replace(OpenRun { value, began: now, addresses: BTreeSet::new() }) {
            let cycles = now - ended.began;
            let entry = self.entries.entry(ended.value).or_insert(Entry { least: cycles, ..Entry::default() });
            entry.runs += 1;
            entry.cycles += cycles;
            entry.least = entry.least.min(cycles);
            entry.most = entry.most.max(cycles);
            entry.addresses.append(&mut ended.addresses);
        }
        self.dispatches += 1;
    }
}
