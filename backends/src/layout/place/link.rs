//! Settles which words must stand at fixed distances from which.
//!
//! Tables go first, then the other words by what they stand to lose, so that hot paths fall through.
//! Where
//! a target is already spoken for, a stand-in takes its place: a copy if the word can be anywhere,
//! and otherwise a jump to it. A short branch that cannot reach its target hops over such a jump.

use super::clusters::Clusters;
use super::ways::{Tie, Way, Ways, resolve};
use crate::layout::flow::{Flow, WordData, WordId};
use crate::mir::{Reach, Terminator};
use crate::target::extract::Repertoire;
use cranelift_entity::{EntitySet, SecondaryMap};
use rustc_hash::FxHashMap;
use std::cmp::Reverse;
use std::collections::VecDeque;
use std::rc::Rc;
use wilkes_machines::Halt;

/// How much freedom the linker gives up to save words and cycles.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sharing {
    /// A word may serve several constraints, and follows its predecessor wherever it can.
    Most,
    /// No word is tied only to keep it near its predecessor, and no word is in two pairs of neighbours.
    Needed,
    /// No word that is tied to anything else is also an entry of a table.
    Least,
}

/// The words, each with the ways to leave it.
#[derive(Clone)]
pub struct Graph {
    pub flow: Flow,
    pub ways: SecondaryMap<WordId, Rc<[Way]>>,
}

impl Graph {
    /// On failure, returns the word that cannot be left.
    pub fn new(flow: Flow, ways: &mut Ways) -> Result<Graph, Box<WordData>> {
        let mut graph = Graph { flow, ways: SecondaryMap::new() };
        for word in graph.flow.reachable() {
            graph.ways[word] = ways.of(&graph.flow, word);
            if graph.ways[word].iter().all(|way| way.ties.is_none() && !ways.repertoire.sequencer.is_confined) {
                return Err(Box::new(graph.flow.words[word].clone()));
            }
        }
        Ok(graph)
    }
}

pub struct Linker<'a, 'r> {
    pub graph: Graph,
    pub clusters: Clusters,
    repertoire: &'r Repertoire<'r>,
    ways: &'a mut Ways<'r>,
    sharing: Sharing,
    /// The words whose short jumps have been found not to reach.
    far: &'a EntitySet<WordId>,
    queue: VecDeque<WordId>,
    in_table: EntitySet<WordId>,
    /// The entries of each table that has been laid, by its targets. A second dispatch can share them.
    tables: FxHashMap<Vec<WordId>, Vec<WordId>>,
    /// The same for the two sides of a branch, which another branch can share.
    pairs: FxHashMap<Vec<WordId>, Vec<WordId>>,
    /// How many slots lead to each word.
    entries: SecondaryMap<WordId, u32>,
}

impl<'a, 'r> Linker<'a, 'r> {
    /// On failure, returns the word that cannot be left.
    pub fn link(
        graph: Graph,
        ways: &'a mut Ways<'r>,
        sharing: Sharing,
        far: &'a EntitySet<WordId>,
    ) -> Result<Self, Box<WordData>> {
        let repertoire = ways.repertoire;
        let (machine, mut order) = (repertoire.machine, graph.flow.reachable());
        let clusters = Clusters::new(machine.store_words);
        let (queue, in_table, tables, mut entries) =
            (VecDeque::new(), EntitySet::new(), FxHashMap::default(), SecondaryMap::new());
        order
            .iter()
            .flat_map(|&word| graph.flow.words[word].terminator.targets())
            .for_each(|target| entries[target] += 1);
        let mut this = Linker {
            graph,
            clusters,
            repertoire,
            ways,
            sharing,
            far,
            queue,
            in_table,
            tables,
            pairs: FxHashMap::default(),
            entries,
        };
        if let (Halt::Address(address), Some(&halt)) =
            (machine.halt, order.iter().find(|&&word| matches!(this.data(word).terminator, Terminator::Halt)))
        {
            this.clusters.pin(halt, address);
        }
        if let Some(origin) = this.graph.flow.origin(machine)
            && !this.clusters.pin(this.graph.flow.start, origin)
        {
            this.graph.flow.start = this.stand_in(this.graph.flow.start, 1.0);
            this.clusters.pin(this.graph.flow.start, origin);
        }
        order.sort_by_cached_key(|&word| {
            let data = this.data(word);
            // What it loses if it does not get its way: a branch can put the jump on its colder side.
            let stake = if let Terminator::Branch(..) = data.terminator {
                data.traffic(0).min(data.traffic(1))
            } else {
                data.weight
            };
            (
                !matches!(data.terminator, Terminator::Table(..)),
                !data.tight,
                Reverse(stake.to_bits()),
                data.terminator.op().is_none(),
            )
        });
        this.queue.extend(order);
        while let Some(word) = this.queue.pop_front() {
            this.constrain(word).ok_or_else(|| Box::new(this.data(word).clone()))?;
        }
        if sharing == Sharing::Most {
            this.follow_on();
        }
        Ok(this)
    }

    fn data(&self, word: WordId) -> &WordData {
        &self.graph.flow.words[word]
    }

    fn target(&self, word: WordId, slot: usize) -> WordId {
        self.data(word).terminator.targets()[slot]
    }

    fn is_free(&self, word: WordId) -> bool {
        let is_fixed_halt =
            matches!((&self.data(word).terminator, self.repertoire.machine.halt), (Terminator::Halt, Halt::Address(_)));
        self.repertoire.machine.next_delay == 0 && !is_fixed_halt && self.graph.ways[word].iter().any(Way::is_free)
    }

    /// A new word that does the same as going to `target`, and runs `weight` times.
    fn stand_in(&mut self, target: WordId, weight: f64) -> WordId {
        let is_free = self.is_free(target);
        let Graph { flow, ways: known } = &mut self.graph;
        if is_free {
            flow.words[target].weight = (flow.words[target].weight - weight).max(0.0);
            let copy = flow.words.push(WordData { weight, ..flow.words[target].clone() });
            known[copy] = known[target].clone();
            self.queue.push_back(copy);
            return copy;
        }
        let mut words = vec![flow.words.push(WordData::empty(Terminator::Goto(target), weight))];
        for _ in 0..self.repertoire.machine.next_delay {
            words.insert(0, flow.words.push(WordData { tight: true, ..WordData::wait(words[0], weight) }));
            self.clusters.tie(words[0], words[1], 1);
        }
        if let [slots @ .., _, jump] = &words[..] {
            flow.slots.insert(*jump, words[..=slots.len()].to_vec());
        }
        words.iter().for_each(|&word| known[word] = self.ways.of(flow, word));
        self.queue.extend(&words);
        words[0]
    }

    fn replace_target(&mut self, word: WordId, slot: usize) -> Option<()> {
        let target = self.target(word, slot);
        if self.data(word).tight && !self.is_free(target) {
            return None;
        }
        let stand_in = self.stand_in(target, self.data(word).traffic(slot));
        self.graph.flow.words[word].set_target(slot, stand_in);
        Some(())
    }

    fn tie(&mut self, word: WordId, tie: Tie) -> bool {
        let targets = self.data(word).terminator.targets();
        let [first, second] = [tie.first, tie.second].map(|slot| resolve(slot, word, &targets));
        let is_table = matches!(self.data(word).terminator, Terminator::Table(..));
        let is_barred = self.sharing == Sharing::Least
            && !is_table
            && [first, second].iter().any(|&word| self.in_table.contains(word));
        if tie.absolute {
            self.clusters.pin(second, tie.distance as u32)
        } else {
            !is_barred && self.clusters.tie(first, second, tie.distance)
        }
    }

    /// Makes a tie, with stand-ins for the words that are not free to go where it says.
    fn force(&mut self, word: WordId, tie: Tie) -> Option<()> {
        let mut slots = [tie.second, tie.first].into_iter().flatten();
        while !self.tie(word, tie) {
            let slot = slots.next()?;
            let target = self.target(word, slot);
            if !self.clusters.is_alone(target) || target == word || self.in_table.contains(target) {
                self.replace_target(word, slot)?;
            }
        }
        Some(())
    }

    /// Makes some way out of `word` possible.
    fn constrain(&mut self, word: WordId) -> Option<()> {
        let (targets, ways) = (self.data(word).terminator.targets(), self.graph.ways[word].clone());
        let in_range = |way: &&Way| way.reach != Reach::Near || !self.far.contains(word);
        let mut options: Vec<(Reach, &[Tie])> =
            ways.iter().filter(in_range).filter_map(|way| Some((way.reach, way.ties.as_deref()?))).collect();
        let is_backward =
            |ties: &[Tie]| ties.iter().any(|tie| tie.first.is_none() && tie.distance <= 0 && tie.second.is_some());
        options.sort_by_cached_key(|&(reach, ties)| {
            let weight: f64 = ties.iter().filter_map(|tie| Some(self.data(word).traffic(tie.second?))).sum();
            let has_rivals = ties.iter().any(|tie| self.entries[resolve(tie.second, word, &targets)] > 1);
            (
                ties.len().max(usize::from(reach == Reach::Near)),
                reach == Reach::Near,
                is_backward(ties),
                has_rivals,
                Reverse(weight.to_bits()),
            )
        });
        if matches!(self.data(word).terminator, Terminator::Table(..)) {
            return self.lay_table(word, options.first()?.1);
        }
        if self.sharing != Sharing::Most {
            let crowded = options.iter().map(|option| (option.1, self.crowded(word, option.1)));
            if let Some((ties, slots)) = crowded.min_by_key(|option| option.1.len()) {
                slots.into_iter().try_for_each(|slot| self.replace_target(word, slot))?;
                options.sort_by_key(|option| !std::ptr::eq(option.1, ties));
            }
        }
        // Falling back into the word before is never worth tying up the one after.
        let is_sensible = |ties: &[Tie]| {
            ties.iter().all(|tie| {
                tie.first.is_some()
                    || (tie.distance == 0) == (resolve(tie.second, word, &targets) == word) && tie.distance >= 0
            })
        };
        if options.iter().any(|&(_, ties)| is_sensible(ties) && ties.iter().all(|&tie| self.tie(word, tie))) {
            return Some(());
        }
        options.retain(|option| !is_backward(option.1));
        // A jump between two attempts at an access would end it.
        let repeats = self.data(word).terminator.op().is_some_and(|op| op.repeats);
        let is_detour = |ties: &[Tie]| repeats && ties.iter().any(|tie| resolve(tie.second, word, &targets) == word);
        if !options.iter().all(|option| is_detour(option.1)) {
            options.retain(|option| !is_detour(option.1));
        }
        let Some(&(reach, ties)) = options.first() else { return self.hop(word, &ways) };
        // A copy costs no cycle, and a jump in the way costs least on the colder path.
        let delay = |slot: usize| if self.is_free(targets[slot]) { 0.0 } else { self.data(word).traffic(slot) };
        let traffic = |ties: &[Tie]| ties.iter().filter_map(|tie| tie.second.map(delay)).sum::<f64>();
        let alike = options.iter().filter(|option| option.0 == reach && option.1.len() == ties.len());
        let coldest = alike.min_by(|a, b| traffic(a.1).total_cmp(&traffic(b.1)))?;
        let is_pair = coldest.1.iter().all(|tie| tie.first.is_some());
        if let Some(laid) = self.pairs.get(&targets).filter(|_| is_pair).cloned() {
            self.lead_to(word, laid);
        }
        coldest.1.iter().try_for_each(|&tie| self.force(word, tie))?;
        self.pairs.extend(is_pair.then(|| (targets, self.graph.flow.words[word].terminator.targets())));
        Some(())
    }

    /// If `ties` put two targets side by side: the slots whose words have other claims on them or on their neighbours.
    fn crowded(&mut self, word: WordId, ties: &[Tie]) -> Vec<usize> {
        let (lower, upper, is_pair) = match *ties {
            [Tie { first: Some(a), second: Some(b), distance: 1, absolute: false }] => (a, b, true),
            [Tie { first: Some(b), second: Some(a), distance: -1, absolute: false }] => (a, b, true),
            [a, b] if [a, b].iter().all(|tie| tie.first.is_none()) && a.distance.abs_diff(b.distance) == 1 => {
                let (lower, upper) = if a.distance < b.distance { (a, b) } else { (b, a) };
                let Some((lower, upper)) = lower.second.zip(upper.second) else { return Vec::new() };
                (lower, upper, false)
            }
            _ => return Vec::new(),
        };
        let [below, above] = [lower, upper].map(|slot| self.target(word, slot));
        let is_own = self.clusters.position(above).0 == self.clusters.position(word).0;
        let above_fits = match is_pair {
            true => self.clusters.is_alone(above) && (self.sharing != Sharing::Least || self.is_free(above)),
            false => self.clusters.starts_cluster(above) && !is_own,
        };
        let below_fits = self.is_free(below) && self.clusters.is_alone(below) && below != above && below != word;
        [(lower, below_fits), (upper, above_fits)].into_iter().filter(|slot| !slot.1).map(|slot| slot.0).collect()
    }

    /// Makes a short branch skip one word, which jumps to the other target.
    fn hop(&mut self, word: WordId, ways: &[Way]) -> Option<()> {
        let falls = ways.iter().filter(|way| way.reach == Reach::Near).filter_map(|way| match way.ties.as_deref()? {
            &[Tie { first: None, second: Some(slot), distance: 1, .. }] => Some(slot),
            _ => None,
        });
        let falls: Vec<usize> = falls.collect();
        let rank = |&slot: &usize| {
            let other = self.target(word, 1 - slot);
            (!self.clusters.starts_cluster(other) || other == word, self.data(word).traffic(slot).to_bits())
        };
        let slot = falls.into_iter().min_by_key(rank)?;
        self.replace_target(word, slot)?;
        self.force(word, Tie { first: None, second: Some(slot), distance: 1, absolute: false })?;
        let distance = 2 + i64::from(self.repertoire.machine.next_delay);
        self.force(word, Tie { first: None, second: Some(1 - slot), distance, absolute: false })
    }

    /// Makes `word` lead to the stand-ins that have been made for the same targets of another word.
    fn lead_to(&mut self, word: WordId, laid: Vec<WordId>) {
        let targets = self.data(word).terminator.targets();
        for (slot, (&entry, &target)) in laid.iter().zip(&targets).enumerate().filter(|(_, pair)| pair.0 != pair.1) {
            let (traffic, is_copy) = (self.data(word).traffic(slot), self.is_free(target));
            self.graph.flow.words[entry].weight += traffic;
            self.graph.flow.words[target].weight =
                (self.data(target).weight - if is_copy { traffic } else { 0.0 }).max(0.0);
        }
        let mut entries = laid.into_iter();
        self.graph.flow.words[word].terminator = self.data(word).terminator.map(|old| entries.next().unwrap_or(old));
    }

    fn lay_table(&mut self, word: WordId, ties: &[Tie]) -> Option<()> {
        let targets = self.data(word).terminator.targets();
        let laid = self.tables.get(&targets).unwrap_or(&targets).clone();
        let holds = |tie: &Tie| {
            let [(a, from), (b, to)] =
                [tie.first, tie.second].map(|slot| self.clusters.position(resolve(slot, word, &laid)));
            if tie.absolute { (b, to) == (0, tie.distance) } else { a == b && to - from == tie.distance }
        };
        if ties.iter().all(holds) {
            self.lead_to(word, laid);
            return Some(());
        }
        let anchor = ties.first().and_then(|tie| tie.first);
        for (slot, tie) in anchor
            .map(|slot| (slot, None))
            .into_iter()
            .chain(ties.iter().filter_map(|&tie| Some((tie.second?, Some(tie)))))
        {
            let target = targets[slot];
            // An entry that fell through would run into the next one.
            let stays = self.is_free(target) || matches!(self.data(target).terminator, Terminator::Halt);
            let is_suitable = stays
                && !self.in_table.contains(target)
                && (self.sharing != Sharing::Least || self.clusters.is_alone(target));
            if !is_suitable || tie.is_some_and(|tie| !self.tie(word, tie)) {
                self.replace_target(word, slot)?;
                tie.is_none_or(|tie| self.tie(word, tie)).then_some(())?;
            }
            self.in_table.insert(self.target(word, slot));
        }
        self.tables.insert(targets, self.data(word).terminator.targets());
        Some(())
    }

    /// Lets words follow their predecessors where nothing speaks against it.
    fn follow_on(&mut self) {
        for word in self.graph.flow.reachable() {
            let Terminator::Goto(next) = self.data(word).terminator else { continue };
            let falls_through = |way: &Way| way.ties.iter().flatten().any(|tie| tie.distance == 1);
            if self.graph.ways[word].iter().any(falls_through)
                && !self.in_table.contains(word)
                && !self.in_table.contains(next)
            {
                self.clusters.tie(word, next, 1);
            }
        }
    }
}
