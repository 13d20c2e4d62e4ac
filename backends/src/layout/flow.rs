//! The microprogram as a graph of words that have no addresses yet.
//!
//! Takes the scheduled blocks apart, and runs the passes that work on single words.

use super::{anchor, fold, hazards};
use crate::mir::{Block, BlockId, Bundle, Code, Encodings, MicroOp, NEGLIGIBLE, Site, Terminator, reverse_postorder};
use crate::target::extract::Repertoire;
use cranelift_entity::{PrimaryMap, SecondaryMap};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;
use std::sync::Arc;
use wilkes_machines::{Halt, Machine};
use wilkes_syntax::Span;

pub use wilkes_machines::place::WordId;

#[derive(Clone, Debug)]
pub struct WordData {
    /// Its operations, apart from one that `terminator` holds.
    pub ops: Vec<(Arc<MicroOp>, Span)>,
    pub terminator: Terminator<WordId>,
    /// The share of its runs that take each slot of `terminator`. Empty if all do.
    pub odds: Vec<f64>,
    /// The source of `terminator`.
    pub span: Span,
    /// How often it runs.
    pub weight: f64,
    /// It may do nothing, but must take its cycle.
    pub idle: bool,
    /// No cycle may come between it and the next word.
    pub tight: bool,
    /// The sequencer cannot take its branch as the program needs it, wherever the words are. Placement refuses it.
    pub unencodable: bool,
    /// The block that it is from, and its number in that block's schedule.
    pub origin: Option<(BlockId, i32)>,
}

#[derive(Clone, Debug)]
pub struct Flow {
    pub words: PrimaryMap<WordId, WordData>,
    pub start: WordId,
    /// The words of the control store that hold data.
    pub data: BTreeSet<u32>,
    /// The names of the procedures that start at some words.
    pub labels: Vec<(WordId, String)>,
    /// If jumps are delayed: each word that may jump, with the words before it that stand for its
    /// delay slots. `place/delay.rs` explains.
    pub slots: FxHashMap<WordId, Vec<WordId>>,
}

impl WordData {
    pub fn empty(terminator: Terminator<WordId>, weight: f64) -> WordData {
        WordData {
            ops: Vec::new(),
            terminator,
            odds: Vec::new(),
            span: Span::NONE,
            weight,
            idle: false,
            tight: false,
            unencodable: false,
            origin: None,
        }
    }

    pub fn wait(next: WordId, weight: f64) -> WordData {
        WordData { idle: true, ..WordData::empty(Terminator::Goto(next), weight) }
    }

    pub fn all_ops(&self) -> impl Iterator<Item = &MicroOp> {
        self.ops.iter().map(|(op, _)| &**op).chain(self.terminator.op().map(|op| &**op))
    }

    /// The words that encode its operations, and the sites that those own.
    pub fn encodings(&self) -> (Encodings, Vec<Site>) {
        let codes = self.ops.iter().fold(Encodings::any(), |codes, (op, _)| codes.and(&op.codes));
        (codes, self.all_ops().flat_map(|op| op.owns.iter().copied()).collect())
    }

    /// How often a slot of `terminator` is taken.
    pub fn traffic(&self, slot: usize) -> f64 {
        self.weight * self.odds.get(slot).unwrap_or(&1.0)
    }

    pub fn set_target(&mut self, slot: usize, new: WordId) {
        let mut slots = 0..;
        self.terminator = self.terminator.map(|old| if slots.next() == Some(slot) { new } else { old });
    }
}

impl Flow {
    pub fn new(code: &Code, repertoire: &Repertoire) -> Flow {
        let mut flow = Flow::of_blocks(code, repertoire.machine.next_delay as usize);
        flow.skip_empty_words();
        flow.pad_endless_loops();
        anchor::push_anchor(&mut flow, repertoire);
        fold::fold(&mut flow, repertoire);
        hazards::wait_for_writes(&mut flow);
        if repertoire.sequencer.pushes_late {
            hazards::wait_for_pushes(&mut flow);
        }
        flow
    }

    /// A chain of words for each block. A jump takes effect `delay` words late.
    fn of_blocks(code: &Code, delay: usize) -> Flow {
        let order = code.reachable();
        // The first words are made beforehand, so that a terminator can name that of a later block.
        let mut words = PrimaryMap::new();
        let mut firsts = SecondaryMap::<BlockId, Option<WordId>>::new();
        for &block in &order {
            firsts[block] = Some(words.push(WordData::empty(Terminator::Halt, code.blocks[block].weight)));
        }
        let first = |block: BlockId| firsts[block].unwrap_or(WordId::from_u32(0));
        let labels = code.labels.iter().filter_map(|(block, name)| Some((firsts[*block]?, name.clone()))).collect();
        let mut flow =
            Flow { words, start: first(code.start), data: code.data.clone(), labels, slots: FxHashMap::default() };
        for id in order {
            let block = &code.blocks[id];
            let last = flow.add_block(first(id), id, block, delay);
            let last = &mut flow.words[last];
            last.terminator = block.terminator.map(first);
            last.odds = odds_by_slot(block);
            last.span = block.span;
        }
        flow.hand_out_tables();
        flow
    }

    /// A hub takes no word, so the first word that dispatches by its table gets that, and the others name that word.
    fn hand_out_tables(&mut self) {
        let mut owners = FxHashMap::default();
        for word in self.reachable() {
            let Terminator::Dispatch(op, hub) = self.words[word].terminator.clone() else { continue };
            let owner = *owners.entry(hub).or_insert(word);
            let hub = self.words[hub].clone();
            let data = &mut self.words[word];
            data.span = hub.span;
            data.terminator = match hub.terminator {
                Terminator::Table(_, entries, indexing) if owner == word => {
                    // The traffic of its slots is that of all the words that use them.
                    let scale = hub.weight / data.weight.max(NEGLIGIBLE);
                    data.odds = hub.odds.iter().map(|odds| odds * scale).collect();
                    Terminator::Table(op, entries, indexing)
                }
                _ => Terminator::Dispatch(op, owner),
            };
        }
    }

    /// The word that has the bits of the terminator of `last`. If jumps are delayed, that is an earlier one.
    pub fn jumping_word(&self, last: WordId) -> WordId {
        self.slots.get(&last).map_or(last, |slots| slots[0])
    }

    pub fn origin(&self, machine: &Machine) -> Option<u32> {
        crate::mir::origin(&self.data, machine)
    }

    /// If the machine halts on reaching some address, as `mic1` does: the word that must stand there, and the address.
    pub fn fixed_halt(&self, machine: &Machine) -> Option<(WordId, u32)> {
        let Halt::Address(address) = machine.halt else { return None };
        let halt =
            self.reachable().into_iter().find(|&word| matches!(self.words[word].terminator, Terminator::Halt))?;
        Some((halt, address))
    }

    /// Fills in the words of a block, and returns the last.
    fn add_block(&mut self, first: WordId, id: BlockId, block: &Block, delay: usize) -> WordId {
        let length = block.packing.schedule.length;
        let mut words = vec![first];
        for number in 0..length {
            let current = words[words.len() - 1];
            let word = &mut self.words[current];
            let mut handshake = None;
            for (op, span) in scheduled(block).filter(|&(_, at)| at == number).flat_map(|(bundle, _)| &bundle.ops) {
                // The terminator holds it. A delayed jump is also kept here, in the word that has its bits.
                if op.ends_block && delay == 0 {
                    continue;
                }
                if op.repeats {
                    handshake = Some(op.clone());
                    word.span = *span;
                } else {
                    word.ops.push((op.clone(), *span));
                }
            }
            let is_last = number + 1 == length;
            word.origin = Some((id, number));
            word.idle = true;
            word.tight = !is_last && (delay > 0 || has_write_in_flight(block, number));
            // A handshake takes its word's terminator, so that of the block needs a further word.
            if is_last && handshake.is_none() {
                break;
            }
            let next = self.words.push(WordData::empty(Terminator::Halt, block.weight));
            let word = &mut self.words[current];
            if let Some(op) = handshake {
                word.terminator = Terminator::Branch(op, [next, current]);
                word.odds = vec![1.0, 0.0];
            } else {
                word.terminator = Terminator::Goto(next);
            }
            words.push(next);
        }
        let last = words.pop().unwrap_or(first);
        if delay > 0 && (block.packing.jumps || block.terminator.op().is_some()) {
            self.slots.insert(last, words.split_off(words.len().saturating_sub(delay)));
        }
        last
    }

    /// The words that can be reached, each before its successors where there is no loop.
    pub fn reachable(&self) -> Vec<WordId> {
        self.reachable_from(self.start)
    }

    pub fn reachable_from(&self, first: WordId) -> Vec<WordId> {
        reverse_postorder(first, |word| self.words[word].terminator.targets())
    }

    /// For each word, how many slots of `words` lead to it.
    pub fn in_degrees(&self, words: &[WordId]) -> SecondaryMap<WordId, u32> {
        let mut in_degrees = SecondaryMap::new();
        for &word in words {
            for target in self.words[word].terminator.targets() {
                in_degrees[target] += 1;
            }
        }
        in_degrees
    }

    /// Removes what stands for the blocks that take no word.
    fn skip_empty_words(&mut self) {
        // For each word, the first from there on that stays. Of a loop of empty words, one must.
        let mut ends = SecondaryMap::<WordId, Option<WordId>>::new();
        for word in self.words.keys() {
            let mut path = vec![word];
            let mut at = word;
            while ends[at].is_none() {
                match self.words[at].terminator {
                    Terminator::Goto(next) if !self.words[at].idle && !path.contains(&next) => {
                        path.push(next);
                        at = next;
                    }
                    _ => ends[at] = Some(at),
                }
            }
            let end = ends[at];
            for word in path {
                ends[word] = end;
            }
        }
        let end = |word: WordId| ends[word].unwrap_or(word);
        self.start = end(self.start);
        for (word, _) in &mut self.labels {
            *word = end(*word);
        }
        for word in self.words.values_mut() {
            word.terminator = word.terminator.map(end);
        }
    }

    /// Gives a second word to a loop that only jumps to itself, which would pass for a halt.
    fn pad_endless_loops(&mut self) {
        for word in self.words.keys() {
            let first = self.jumping_word(word);
            let loops = matches!(self.words[word].terminator, Terminator::Goto(next) if next == first);
            if loops && self.words[first].ops.is_empty() {
                let wait = self.words.push(WordData::wait(first, self.words[word].weight));
                self.words[word].terminator = Terminator::Goto(wait);
            }
        }
    }
}

/// Each bundle of a block, with the number of its word.
fn scheduled(block: &Block) -> impl Iterator<Item = (&Bundle, i32)> {
    block.bundles.iter().zip(block.packing.schedule.words.iter().copied())
}

/// Whether, after word `number`, a write of the block has yet to land, or has a result that lasts for one word only.
fn has_write_in_flight(block: &Block, number: i32) -> bool {
    scheduled(block).any(|(bundle, start)| {
        bundle.stores().any(|store| {
            let end = start + store.delay as i32 + i32::from(store.fleeting && store.wanted);
            (start..end).contains(&number)
        })
    })
}

/// A block has odds for each target. The slots that lead to the same target get equal parts of them.
fn odds_by_slot(block: &Block) -> Vec<f64> {
    let targets = block.terminator.targets();
    let mut slots = SecondaryMap::<BlockId, f64>::new();
    if targets.len() > block.edges.len() {
        for &target in &targets {
            slots[target] += 1.0;
        }
    }
    targets.iter().map(|&target| block.odds(target) / slots[target].max(1.0)).collect()
}
