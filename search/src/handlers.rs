//! Follows each opcode through the placed words, for its cycles and for the word at which it is dispatched.

use crate::graph::{Graph, Next, NodeId};
use crate::place::{Placed, PlacedWord};
use crate::target::sequencer::Sequencer;
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;
use wilkes_ir::Block;

/// The fewest and the most of something, over the paths of an opcode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extremes {
    pub least: u32,
    pub most: u32,
}

impl Extremes {
    const NONE: Extremes = Extremes { least: 0, most: 0 };

    fn plus(self, more: bool) -> Extremes {
        Extremes { least: self.least + u32::from(more), most: self.most + u32::from(more) }
    }

    fn or(self, other: Extremes) -> Extremes {
        Extremes { least: self.least.min(other.least), most: self.most.max(other.most) }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Timing {
    /// From the first word of its fetch to that of the next, or to a halt, if nothing waits.
    pub cycles: Extremes,
    /// The words that do its work, after its dispatch.
    pub own_words: Extremes,
}

/// A word on an opcode's way, and whether the dispatch is behind it.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Stop {
    address: u32,
    is_dispatched: bool,
}

pub struct Walk<'a> {
    graph: &'a Graph,
    placed: &'a Placed,
    sequencer: &'a Sequencer,
    /// The first word of the fetch.
    head: Option<NodeId>,
    opcode: usize,
    /// The keys that the opcode can have at each node that forks. Such a node may have thousands of copies.
    keys: FxHashMap<NodeId, Vec<(u64, bool)>>,
    /// `None` while the words after it are being followed, so that a loop has no timing.
    timings: FxHashMap<Stop, Option<Timing>>,
    /// The addresses from and to which the dispatch takes it.
    pub dispatches: BTreeSet<(u32, u32)>,
}

impl<'a> Walk<'a> {
    pub fn new(graph: &'a Graph, placed: &'a Placed, sequencer: &'a Sequencer, head: Block, opcode: usize) -> Self {
        let head = graph.regions.get(&head).and_then(|first| graph.follow(first, 0));
        let (keys, timings, dispatches) = Default::default();
        Walk { graph, placed, sequencer, head, opcode, keys, timings, dispatches }
    }

    /// `None` if its words have a loop.
    pub fn timing(&mut self) -> Option<Timing> {
        let starts = self.placed.words.keys().copied().filter(|&address| self.begins_fetch(address));
        let starts = Vec::from_iter(starts.map(|address| Stop { address, is_dispatched: false }));
        widest(starts.into_iter().map(|stop| self.timing_from(stop)).collect())
    }

    fn begins_fetch(&self, address: u32) -> bool {
        self.placed.words.get(&address).is_some_and(|word| !word.is_pad && Some(word.node) == self.head)
    }

    fn timing_from(&mut self, stop: Stop) -> Option<Timing> {
        if let Some(&known) = self.timings.get(&stop) {
            return known;
        }
        self.timings.insert(stop, None);
        let word = &self.placed.words[&stop.address];
        let mut onward = BTreeSet::new();
        for (address, singles_out) in self.exits(word) {
            if singles_out && !stop.is_dispatched {
                self.dispatches.insert((stop.address, address));
            }
            onward.insert(Stop { address, is_dispatched: stop.is_dispatched || singles_out });
        }

        let nothing = Timing { cycles: Extremes::NONE, own_words: Extremes::NONE };
        let with_this = |rest: Timing, is_own_cycle: bool| Timing {
            cycles: rest.cycles.plus(is_own_cycle),
            own_words: rest.own_words.plus(stop.is_dispatched && !word.is_pad),
        };
        let mut timings = vec![Some(with_this(nothing, true)); usize::from(onward.is_empty())];
        for next in onward {
            let following = self.placed.words.get(&next.address);
            let is_halt = following.is_none_or(|word| !word.is_pad && self.graph.nodes[word.node].next == Next::Halt);
            // The cycle of a word that begins the next fetch is counted there.
            let is_overlapped = next.is_dispatched
                && following.is_some_and(|word| !word.is_pad && Some(word.node) == self.graph.second_of_fetch);
            let is_last = is_halt || is_overlapped || self.begins_fetch(next.address);
            let rest = if is_last { Some(nothing) } else { self.timing_from(next) };
            timings.push(rest.map(|rest| with_this(rest, !is_overlapped)));
        }
        let timing = widest(timings);
        self.timings.insert(stop, timing);
        timing
    }

    /// The addresses to which the opcode can go from a word, each with whether that ends its dispatch.
    fn exits(&mut self, word: &PlacedWord) -> Vec<(u32, bool)> {
        let node = &self.graph.nodes[word.node];
        let (Next::Table(_), Some(test), false) = (&node.next, word.test, word.is_pad) else {
            return word.destinations.values().map(|&address| (address, false)).collect();
        };
        let keys = self.keys.entry(word.node).or_insert_with(|| {
            let all = 0..1 << self.sequencer.tests[test].bits.len();
            all.filter_map(|key| Some((key, passes(&node.next, key, self.opcode)?))).collect()
        });
        keys.iter().filter_map(|(key, singles_out)| Some((*word.destinations.get(key)?, *singles_out))).collect()
    }
}

/// `None` if the opcode never has this key. Otherwise, whether that ends its dispatch.
fn passes(next: &Next, key: u64, opcode: usize) -> Option<bool> {
    let Next::Table(table) = next else { return Some(false) };
    let entry = table.entry(key).filter(|entry| entry.opcodes.is_empty() || entry.opcodes.contains(&opcode))?;
    Some(passes(&entry.next, key, opcode)? || entry.is_last && !entry.opcodes.is_empty())
}

/// The range that covers all of some timings.
fn widest(timings: Vec<Option<Timing>>) -> Option<Timing> {
    let cover = |a: Timing, b: Timing| Timing { cycles: a.cycles.or(b.cycles), own_words: a.own_words.or(b.own_words) };
    timings.into_iter().collect::<Option<Vec<_>>>()?.into_iter().reduce(cover)
}
