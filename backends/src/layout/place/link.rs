//! Settles which words must stand at fixed distances from which.
//!
//! Tables go first, then the other words by what they stand to lose, so that hot paths fall through.
//! Where a target is already spoken for, a stand-in takes its place: a copy if the word can be anywhere,
//! and otherwise a jump to it. A short branch that cannot reach its target hops over such a jump.

use super::Unplaceable;
use super::clusters::{Clusters, PINNED};
use super::graph::Graph;
use super::ways::{Tie, Way, Ways, resolve};
use crate::layout::flow::{WordData, WordId};
use crate::mir::{Reach, Terminator};
use crate::target::extract::Repertoire;
use cranelift_entity::{EntitySet, SecondaryMap};
use rustc_hash::FxHashMap;
use std::cmp::Reverse;
use std::collections::VecDeque;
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

/// Returns the graph with its stand-ins, and its clusters. The short jumps of the words in `far` are not used.
pub fn link(
    graph: Graph,
    ways: &mut Ways,
    sharing: Sharing,
    far: &EntitySet<WordId>,
) -> Result<(Graph, Clusters), Unplaceable> {
    let mut order = graph.flow.reachable();
    let clusters = Clusters::new(ways.repertoire.machine.store_words, graph.flow.data.clone());
    let mut linker = Linker {
        in_degrees: graph.flow.in_degrees(&order),
        graph,
        clusters,
        repertoire: ways.repertoire,
        ways,
        sharing,
        far,
        queue: VecDeque::new(),
        in_table: EntitySet::new(),
        tables: FxHashMap::default(),
        pairs: FxHashMap::default(),
    };
    linker.pin_halt_and_start();
    order.sort_by_cached_key(|&word| LinkOrder::of(linker.data(word)));
    linker.queue.extend(order);
    while let Some(word) = linker.queue.pop_front() {
        linker.constrain(word).ok_or_else(|| Unplaceable::at(&linker.graph.flow, word))?;
    }
    if sharing == Sharing::Most {
        linker.follow_on();
    }
    Ok((linker.graph, linker.clusters))
}

/// When a word gets to make its ties: the least goes first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct LinkOrder {
    is_no_table: bool,
    /// A jump may be put after it.
    is_loose: bool,
    /// The cycles that it loses if it does not get its way. The bits of a weight sort as the weight does.
    stake: Reverse<u64>,
    is_unconditional: bool,
}

impl LinkOrder {
    fn of(word: &WordData) -> Self {
        let stake = match word.terminator {
            // A branch can put the jump on its colder side.
            Terminator::Branch(..) => word.traffic(0).min(word.traffic(1)),
            _ => word.weight,
        };
        LinkOrder {
            is_no_table: !matches!(word.terminator, Terminator::Table(..)),
            is_loose: !word.tight,
            stake: Reverse(stake.to_bits()),
            is_unconditional: word.terminator.op().is_none(),
        }
    }
}

/// What one way out of a word asks of the linker.
#[derive(Clone, Copy)]
struct TieSet<'w> {
    reach: Reach,
    ties: &'w [Tie],
}

/// The least is tried first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct TieSetRank {
    /// How many ties it makes. Having to stay near counts as one.
    constraints: usize,
    is_near: bool,
    is_backward: bool,
    /// It ties a word that has other predecessors, which may want to tie it too.
    is_contended: bool,
    /// How often the slots that it ties are taken.
    traffic: Reverse<u64>,
}

impl TieSet<'_> {
    /// Whether it wants a target in front of the word, or in the word's own place.
    fn is_backward(&self) -> bool {
        self.ties.iter().any(|tie| tie.first.is_none() && tie.distance <= 0 && tie.second.is_some())
    }

    /// Whether each tie that counts from `word` leads forward to another word, or stays at `word` itself.
    fn is_forward(&self, word: WordId, targets: &[WordId]) -> bool {
        self.ties.iter().filter(|tie| tie.first.is_none()).all(|tie| {
            let is_to_itself = resolve(tie.second, word, targets) == word;
            if is_to_itself { tie.distance == 0 } else { tie.distance > 0 }
        })
    }
}

struct Linker<'a, 'r> {
    graph: Graph,
    clusters: Clusters,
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
    /// As they were before any stand-in.
    in_degrees: SecondaryMap<WordId, u32>,
}

impl Linker<'_, '_> {
    fn data(&self, word: WordId) -> &WordData {
        &self.graph.flow.words[word]
    }

    fn target(&self, word: WordId, slot: usize) -> WordId {
        self.data(word).terminator.targets()[slot]
    }

    /// Whether a copy of `word` would do its work at any address.
    fn is_free(&self, word: WordId) -> bool {
        let is_fixed_halt =
            matches!((&self.data(word).terminator, self.repertoire.machine.halt), (Terminator::Halt, Halt::Address(_)));
        self.repertoire.machine.next_delay == 0 && !is_fixed_halt && self.graph.ways[word].iter().any(Way::is_free)
    }

    fn pin_halt_and_start(&mut self) {
        let machine = self.repertoire.machine;
        if let Some((halt, address)) = self.graph.flow.fixed_halt(machine) {
            self.clusters.pin(halt, address);
        }
        let Some(origin) = self.graph.flow.origin(machine) else { return };
        let is_hemmed_in = self.has_table_at(origin + 1) || self.graph.flow.data.contains(&(origin + 1));
        if is_hemmed_in && !self.is_free(self.graph.flow.start) {
            self.graph.flow.start = self.add_jump(self.graph.flow.start, 1.0);
        }
        // The pin fails if the program does nothing but halt, for one.
        if !self.clusters.pin(self.graph.flow.start, origin) {
            self.graph.flow.start = self.stand_in(self.graph.flow.start, 1.0);
            self.clusters.pin(self.graph.flow.start, origin);
        }
    }

    /// Whether selection has put a table at an address.
    fn has_table_at(&self, address: u32) -> bool {
        let starts_there = |word: &WordData| matches!(word.terminator, Terminator::Table(_, _, indexing) if indexing.base == u64::from(address));
        self.graph.flow.words.values().any(starts_there)
    }

    /// A new word that does the same as going to `target`, and runs `weight` times.
    fn stand_in(&mut self, target: WordId, weight: f64) -> WordId {
        if self.is_free(target) { self.add_copy(target, weight) } else { self.add_jump(target, weight) }
    }

    fn add_copy(&mut self, original: WordId, weight: f64) -> WordId {
        let Graph { flow, ways } = &mut self.graph;
        flow.words[original].weight = (flow.words[original].weight - weight).max(0.0);
        let copy = flow.words.push(WordData { weight, ..flow.words[original].clone() });
        ways[copy] = ways[original].clone();
        self.queue.push_back(copy);
        copy
    }

    /// Returns the first of its words: a delayed jump stands behind its slots here, as `delay.rs` explains.
    fn add_jump(&mut self, target: WordId, weight: f64) -> WordId {
        let flow = &mut self.graph.flow;
        let delay = self.repertoire.machine.next_delay as usize;
        let jump = flow.words.push(WordData::empty(Terminator::Goto(target), weight));
        let mut run = vec![jump];
        for _ in 0..delay {
            let next = run[0];
            let slot = flow.words.push(WordData { tight: true, ..WordData::wait(next, weight) });
            self.clusters.tie(slot, next, 1);
            run.insert(0, slot);
        }
        if delay > 0 {
            flow.slots.insert(jump, run[..delay].to_vec());
        }
        for &word in &run {
            self.graph.ways[word] = self.ways.of(flow, word);
        }
        self.queue.extend(&run);
        run[0]
    }

    /// Makes a slot of `word` lead to a new stand-in.
    fn replace_target(&mut self, word: WordId, slot: usize) -> Option<()> {
        let target = self.target(word, slot);
        // The stand-in would be a jump, which takes a cycle.
        if self.data(word).tight && !self.is_free(target) {
            return None;
        }
        let stand_in = self.stand_in(target, self.data(word).traffic(slot));
        self.graph.flow.words[word].set_target(slot, stand_in);
        Some(())
    }

    /// Makes a tie, if that agrees with what is settled.
    fn tie(&mut self, word: WordId, tie: Tie) -> bool {
        let targets = self.data(word).terminator.targets();
        let first = resolve(tie.first, word, &targets);
        let second = resolve(tie.second, word, &targets);
        if tie.absolute {
            return self.clusters.pin(second, tie.distance as u32);
        }
        let is_table = matches!(self.data(word).terminator, Terminator::Table(..));
        let ties_an_entry = self.in_table.contains(first) || self.in_table.contains(second);
        if self.sharing == Sharing::Least && !is_table && ties_an_entry {
            return false;
        }
        self.clusters.tie(first, second, tie.distance)
    }

    /// Makes a tie, with stand-ins for the words that are not free to go where it says.
    fn force(&mut self, word: WordId, tie: Tie) -> Option<()> {
        let mut slots = [tie.second, tie.first].into_iter().flatten();
        while !self.tie(word, tie) {
            let slot = slots.next()?;
            let target = self.target(word, slot);
            // A stand-in is no freer than a target on which nothing else has a claim.
            if !self.clusters.is_alone(target) || target == word || self.in_table.contains(target) {
                self.replace_target(word, slot)?;
            }
        }
        Some(())
    }

    /// Makes some way out of `word` possible.
    fn constrain(&mut self, word: WordId) -> Option<()> {
        // These stay the original targets, whatever stand-ins are made below.
        let targets = self.data(word).terminator.targets();
        let ways = self.graph.ways[word].clone();
        let mut options = self.options(word, &targets, &ways);
        if matches!(self.data(word).terminator, Terminator::Table(..)) {
            return self.lay_table(word, options.first()?.ties);
        }
        if self.sharing != Sharing::Most {
            self.make_room(word, &mut options)?;
        }

        // Best is a way that needs no stand-in. Falling back into the word before is never worth tying up the one
        // after.
        for option in &options {
            if option.is_forward(word, &targets) && option.ties.iter().all(|&tie| self.tie(word, tie)) {
                return Some(());
            }
        }

        options.retain(|option| !option.is_backward());
        // A jump between two attempts at an access would end it.
        if self.data(word).terminator.op().is_some_and(|op| op.repeats) {
            let is_detour = |option: &TieSet| option.ties.iter().any(|tie| resolve(tie.second, word, &targets) == word);
            if !options.iter().all(is_detour) {
                options.retain(|option| !is_detour(option));
            }
        }
        match self.coldest(word, &targets, &options) {
            Some(ties) => self.force_all(word, targets, ties),
            None => self.hop(word, &ways),
        }
    }

    /// The ways out of `word` that are still of use, best first.
    fn options<'w>(&self, word: WordId, targets: &[WordId], ways: &'w [Way]) -> Vec<TieSet<'w>> {
        let mut options = Vec::new();
        for way in ways {
            let falls_short = way.reach == Reach::Near && self.far.contains(word);
            if !falls_short && let Some(ties) = &way.ties {
                options.push(TieSet { reach: way.reach, ties });
            }
        }
        options.sort_by_cached_key(|option| {
            let is_near = option.reach == Reach::Near;
            let tied_slots = option.ties.iter().filter_map(|tie| tie.second);
            let traffic: f64 = tied_slots.map(|slot| self.data(word).traffic(slot)).sum();
            TieSetRank {
                constraints: option.ties.len().max(usize::from(is_near)),
                is_near,
                is_backward: option.is_backward(),
                is_contended: option.ties.iter().any(|tie| self.in_degrees[resolve(tie.second, word, targets)] > 1),
                traffic: Reverse(traffic.to_bits()),
            }
        });
        options
    }

    /// Gives stand-ins to the crowded slots of the option that has fewest, and moves that option to the front.
    fn make_room(&mut self, word: WordId, options: &mut [TieSet]) -> Option<()> {
        let crowded = options.iter().map(|option| (option.ties, self.crowded(word, option.ties)));
        if let Some((ties, slots)) = crowded.min_by_key(|(_, slots)| slots.len()) {
            for slot in slots {
                self.replace_target(word, slot)?;
            }
            options.sort_by_key(|option| !std::ptr::eq(option.ties, ties));
        }
        Some(())
    }

    /// If `ties` put two targets side by side: the slots whose words have other claims on them or on their neighbours.
    fn crowded(&mut self, word: WordId, ties: &[Tie]) -> Vec<usize> {
        // The two are either a pair that can be anywhere, or both at fixed distances from `word`.
        let (lower, upper, is_pair) = match *ties {
            [Tie { first: Some(a), second: Some(b), distance: 1, absolute: false }] => (a, b, true),
            [Tie { first: Some(b), second: Some(a), distance: -1, absolute: false }] => (a, b, true),
            [a, b] if a.first.is_none() && b.first.is_none() && a.distance.abs_diff(b.distance) == 1 => {
                let (lower, upper) = if a.distance < b.distance { (a, b) } else { (b, a) };
                let Some((lower, upper)) = lower.second.zip(upper.second) else { return Vec::new() };
                (lower, upper, false)
            }
            _ => return Vec::new(),
        };
        let below = self.target(word, lower);
        let above = self.target(word, upper);
        let is_tied_to_word = self.clusters.position(above).cluster == self.clusters.position(word).cluster;
        let above_fits = if is_pair {
            self.clusters.is_alone(above) && (self.sharing != Sharing::Least || self.is_free(above))
        } else {
            self.clusters.starts_cluster(above) && !is_tied_to_word
        };
        // The lower word must be free, since it has no room to fall through.
        let below_fits = self.is_free(below) && self.clusters.is_alone(below) && below != above && below != word;

        let mut slots = Vec::new();
        if !below_fits {
            slots.push(lower);
        }
        if !above_fits {
            slots.push(upper);
        }
        slots
    }

    /// Of the options that are like the first, the one whose stand-ins would cost the fewest cycles.
    fn coldest<'w>(&self, word: WordId, targets: &[WordId], options: &[TieSet<'w>]) -> Option<&'w [Tie]> {
        // A copy costs no cycle, and a jump in the way costs least on the colder path.
        let slot_cost = |slot: usize| if self.is_free(targets[slot]) { 0.0 } else { self.data(word).traffic(slot) };
        let cost = |option: &TieSet| option.ties.iter().filter_map(|tie| tie.second).map(slot_cost).sum::<f64>();
        let first = options.first()?;
        let alike =
            options.iter().filter(|option| option.reach == first.reach && option.ties.len() == first.ties.len());
        alike.min_by(|a, b| cost(a).total_cmp(&cost(b))).map(|option| option.ties)
    }

    fn force_all(&mut self, word: WordId, targets: Vec<WordId>, ties: &[Tie]) -> Option<()> {
        // Targets that are tied only to each other, as on `mic1`, can serve every branch that has the same two.
        let is_pair = ties.iter().all(|tie| tie.first.is_some());
        if is_pair && let Some(laid) = self.pairs.get(&targets) {
            self.lead_to(word, laid.clone());
        }
        for &tie in ties {
            self.force(word, tie)?;
        }
        if is_pair {
            self.pairs.insert(targets, self.data(word).terminator.targets());
        }
        Some(())
    }

    /// Makes a short branch skip one word, which jumps to the other target. `emmy` needs it for a far target.
    fn hop(&mut self, word: WordId, ways: &[Way]) -> Option<()> {
        let near_ways = ways.iter().filter(|way| way.reach == Reach::Near);
        let fall_throughs = near_ways.filter_map(|way| match way.ties.as_deref()? {
            &[Tie { first: None, second: Some(slot), distance: 1, .. }] => Some(slot),
            _ => None,
        });
        let slot = fall_throughs.min_by_key(|&slot| {
            // The other target is to follow the jump, and needs a stand-in too if something is in front of it.
            let other = self.target(word, 1 - slot);
            let is_other_taken = !self.clusters.starts_cluster(other) || other == word;
            (is_other_taken, self.data(word).traffic(slot).to_bits())
        })?;
        self.replace_target(word, slot)?;
        self.force(word, Tie::from_word(Some(slot), 1))?;
        let jump_length = 1 + i64::from(self.repertoire.machine.next_delay);
        self.force(word, Tie::from_word(Some(1 - slot), 1 + jump_length))
    }

    /// Makes `word` lead to the stand-ins that have been made for the same targets of another word.
    fn lead_to(&mut self, word: WordId, laid: Vec<WordId>) {
        let targets = self.data(word).terminator.targets();
        debug_assert_eq!(laid.len(), targets.len());
        for (slot, (&entry, &target)) in laid.iter().zip(&targets).enumerate() {
            if entry == target {
                continue;
            }
            let traffic = self.data(word).traffic(slot);
            // A copy takes runs from its original, and a jump passes them on.
            let diverted = if self.is_free(target) { traffic } else { 0.0 };
            let words = &mut self.graph.flow.words;
            words[entry].weight += traffic;
            words[target].weight = (words[target].weight - diverted).max(0.0);
        }
        let mut entries = laid.into_iter();
        self.graph.flow.words[word].terminator = self.data(word).terminator.map(|old| entries.next().unwrap_or(old));
    }

    fn lay_table(&mut self, word: WordId, ties: &[Tie]) -> Option<()> {
        let targets = self.data(word).terminator.targets();
        // A table in a PROM has no ties, and so is done with here too.
        let laid = self.tables.get(&targets).unwrap_or(&targets).clone();
        if ties.iter().all(|&tie| self.holds(word, &laid, tie)) {
            self.lead_to(word, laid);
            return Some(());
        }
        // The entry from which the others count has no tie of its own.
        if let Some(slot) = ties.first().and_then(|tie| tie.first) {
            self.lay_entry(word, slot, targets[slot], None)?;
        }
        for &tie in ties {
            if let Some(slot) = tie.second {
                self.lay_entry(word, slot, targets[slot], Some(tie))?;
            }
        }
        self.tables.insert(targets, self.data(word).terminator.targets());
        Some(())
    }

    /// Whether `tie` is settled already, if `word` leads to `targets`.
    fn holds(&mut self, word: WordId, targets: &[WordId], tie: Tie) -> bool {
        let first = self.clusters.position(resolve(tie.first, word, targets));
        let second = self.clusters.position(resolve(tie.second, word, targets));
        if tie.absolute {
            second.cluster == PINNED && second.offset == tie.distance
        } else {
            first.cluster == second.cluster && second.offset - first.offset == tie.distance
        }
    }

    /// Makes `target` an entry of the table of `word`, or else a stand-in for it.
    fn lay_entry(&mut self, word: WordId, slot: usize, target: WordId, tie: Option<Tie>) -> Option<()> {
        // An entry that fell through would run into the next one.
        let stays = self.is_free(target) || matches!(self.data(target).terminator, Terminator::Halt);
        let is_suitable = stays
            && !self.in_table.contains(target)
            && (self.sharing != Sharing::Least || self.clusters.is_alone(target));
        let is_laid = is_suitable && tie.is_none_or(|tie| self.tie(word, tie));
        if !is_laid {
            self.replace_target(word, slot)?;
            if let Some(tie) = tie
                && !self.tie(word, tie)
            {
                return None;
            }
        }
        self.in_table.insert(self.target(word, slot));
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
