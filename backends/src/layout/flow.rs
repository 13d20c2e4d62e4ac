//! The microprogram as a graph of words that have no addresses yet.
//!
//! Takes the scheduled blocks apart, and adds an idle word wherever a write that is still on its
//! way at the end of one block would upset the next.

use crate::mir::{
    Block, BlockId, Bundle, Code, Encodings, MicroOp, Site, Store, Terminator, distance_after, reverse_postorder,
};
use crate::target::extract::Repertoire;
use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;
use std::rc::Rc;
use wilkes_machines::Machine;
use wilkes_syntax::Span;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct WordId(u32);
entity_impl!(WordId, "word");

#[derive(Clone, Debug)]
pub struct WordData {
    /// Its operations, apart from one that `terminator` holds.
    pub ops: Vec<(Rc<MicroOp>, Span)>,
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
            origin: None,
        }
    }

    pub fn wait(next: WordId, weight: f64) -> WordData {
        WordData { idle: true, ..WordData::empty(Terminator::Goto(next), weight) }
    }

    pub fn all_ops(&self) -> impl Iterator<Item = &MicroOp> {
        self.ops.iter().map(|op| &*op.0).chain(self.terminator.op().map(|op| &**op))
    }

    /// The words that encode its operations, and the sites that those own.
    pub fn encodings(&self) -> (Encodings, Vec<Site>) {
        let codes = self.ops.iter().fold(Encodings::any(), |codes, op| codes.and(&op.0.codes));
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
        let (order, mut words) = (code.reachable(), PrimaryMap::new());
        let mut firsts = SecondaryMap::<BlockId, Option<WordId>>::new();
        for &block in &order {
            firsts[block] = Some(words.push(WordData::empty(Terminator::Halt, code.blocks[block].weight)));
        }
        let first = |block: BlockId| firsts[block].unwrap_or(WordId(0));
        let labels = code.labels.iter().filter_map(|(block, name)| Some((firsts[*block]?, name.clone()))).collect();
        let mut flow =
            Flow { words, start: first(code.start), data: code.data.clone(), labels, slots: FxHashMap::default() };
        for block in order {
            let data = &code.blocks[block];
            let words = flow.add_block(first(block), (block, data), repertoire.machine.next_delay as usize);
            let (last, targets) = (&mut flow.words[words], data.terminator.targets());
            let mut repeats = SecondaryMap::<BlockId, f64>::new();
            targets.iter().filter(|_| targets.len() > data.edges.len()).for_each(|&target| repeats[target] += 1.0);
            last.odds = targets.iter().map(|&target| data.odds(target) / repeats[target].max(1.0)).collect();
            (last.terminator, last.span) = (data.terminator.map(first), data.span);
        }
        flow.skip_empty_words();
        crate::layout::fold::fold(&mut flow, repertoire);
        flow.wait_for_writes();
        if repertoire.sequencer.pushes_late {
            flow.wait_for_pushes();
        }
        flow
    }

    pub fn origin(&self, machine: &Machine) -> Option<u32> {
        crate::mir::origin(&self.data, machine)
    }

    /// Fills in the words of a block, and returns the last.
    fn add_block(&mut self, first: WordId, (id, block): (BlockId, &Block), delay: usize) -> WordId {
        let (schedule, mut words) = (&block.packing.schedule, vec![first]);
        let placed = || block.bundles.iter().zip(schedule.words.iter().copied());
        for number in 0..schedule.length {
            let current = words[words.len() - 1];
            let (word, mut waits) = (&mut self.words[current], None);
            for (op, span) in placed().filter(|placed| placed.1 == number).flat_map(|placed| &placed.0.ops) {
                match (op.ends_block && delay == 0, op.repeats) {
                    (true, _) => {}
                    (_, true) => (waits, word.span) = (Some(op.clone()), *span),
                    _ => word.ops.push((op.clone(), *span)),
                }
            }
            word.origin = Some((id, number));
            let is_last = number + 1 == schedule.length;
            let is_timed = |(bundle, at): (&Bundle, i32)| {
                bundle.stores().any(|store| {
                    at <= number && number < at + store.delay as i32 + i32::from(store.fleeting && store.wanted)
                })
            };
            (word.idle, word.tight) = (true, !is_last && (delay > 0 || placed().any(is_timed)));
            if !is_last || waits.is_some() {
                word.odds = if waits.is_some() { vec![1.0, 0.0] } else { Vec::new() };
                let next = self.words.push(WordData::empty(Terminator::Halt, block.weight));
                self.words[current].terminator =
                    waits.map_or(Terminator::Goto(next), |op| Terminator::Branch(op, [next, current]));
                words.push(next);
            }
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

    /// Removes what stands for the blocks that take no word.
    fn skip_empty_words(&mut self) {
        let mut ends = SecondaryMap::<WordId, Option<WordId>>::new();
        for word in self.words.keys() {
            let mut path = vec![word];
            while let Some(&at) = path.last().filter(|&&at| ends[at].is_none()) {
                match self.words[at].terminator {
                    Terminator::Goto(next) if !self.words[at].idle && !path.contains(&next) => path.push(next),
                    _ => ends[at] = Some(at),
                }
            }
            let end = path.last().and_then(|&last| ends[last]);
            path.into_iter().for_each(|word| ends[word] = end);
        }
        let end = |word: WordId| ends[word].unwrap_or(word);
        self.labels.iter_mut().map(|label| &mut label.0).chain([&mut self.start]).for_each(|word| *word = end(*word));
        for word in self.words.keys() {
            self.words[word].terminator = self.words[word].terminator.map(end);
            // A word that only jumps to itself would pass for a halt.
            let first = self.slots.get(&word).map_or(word, |slots| slots[0]);
            if self.words[first].ops.is_empty()
                && matches!(self.words[word].terminator, Terminator::Goto(next) if next == first)
            {
                self.words[word].terminator =
                    Terminator::Goto(self.words.push(WordData::wait(first, self.words[word].weight)));
            }
        }
    }

    /// Keeps a procedure of one word from returning before its return address is there.
    fn wait_for_pushes(&mut self) {
        for word in self.reachable() {
            if let Some([callee, _]) = self.words[word].terminator.call()
                && self.words[callee].terminator.may_return()
            {
                let wait = self.words.push(WordData::wait(callee, self.words[word].weight));
                self.words[word].set_target(0, wait);
            }
        }
    }

    fn wait_for_writes(&mut self) {
        let mut waits: FxHashMap<WordId, WordId> = FxHashMap::default();
        for word in self.reachable() {
            let stores: Vec<Store> =
                self.words[word].all_ops().flat_map(|op| &op.stores).filter(|store| store.delay > 0).copied().collect();
            for store in stores {
                while let Some((from, slot)) = self.hazard(&store, word, 1, None) {
                    let to = self.words[from].terminator.targets()[slot];
                    let wait = *waits.entry(to).or_insert_with(|| self.words.push(WordData::wait(to, 0.0)));
                    self.words[wait].weight += self.words[from].traffic(slot);
                    self.words[from].set_target(slot, wait);
                }
            }
        }
    }

    /// Follows `store` from `word` to the words `distance` after its own. If one of them is too
    /// early for it, returns the first edge on the way that leaves the store's block.
    fn hazard(
        &self,
        store: &Store,
        word: WordId,
        distance: i32,
        crossed: Option<(WordId, usize)>,
    ) -> Option<(WordId, usize)> {
        let data = &self.words[word];
        if distance > store.delay as i32 {
            return None;
        }
        if data.terminator.may_return() {
            return crossed;
        }
        data.terminator.targets().into_iter().enumerate().find_map(|(slot, next)| {
            let crossed = crossed.or((!data.tight).then_some((word, slot)));
            let after = &self.words[next];
            let needed = distance_after(
                store,
                after.all_ops().flat_map(|op| &op.loads),
                after.all_ops().flat_map(|op| &op.stores),
            );
            crossed
                .filter(|_| needed.is_some_and(|needed| needed > distance))
                .or_else(|| self.hazard(store, next, distance + 1, crossed))
        })
    }
}
