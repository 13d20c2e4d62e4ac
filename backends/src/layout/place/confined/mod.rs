//! Placement for a sequencer that cannot just go on to the next address: `intel3000` jumps within rows and columns.
//!
//! The search is that of `wilkes_machines::place`, which the assembler uses too. The targets of a branch or a table form
//! a rigid group, so each word need only reach its first target. Where the search fails, a jump is put between the two.

mod reach;

pub use reach::ReachTables;

use super::graph::Graph;
use super::{Placed, Unplaceable, Ways};
use crate::layout::flow::{WordData, WordId};
use crate::mir::{Cube, Terminator};
use cranelift_entity::SecondaryMap;
use std::collections::BTreeMap;
use std::sync::Arc;
use wilkes_machines::place::{self, Metropolis, Placeable, ReachConstraint, ReachTable, Shape, Stuck, TiedTargets};

pub fn place(mut graph: Graph, ways: &mut Ways) -> Result<Placed, Unplaceable> {
    let machine = ways.repertoire.machine;
    let mut pinned = Vec::new();
    if let Some(origin) = graph.flow.origin(machine) {
        pinned.push((graph.flow.start, origin));
    }
    pinned.extend(graph.flow.fixed_halt(machine));

    let mut search = Metropolis::new(machine.store_words, &graph.flow.data);
    match place::place(&mut CompiledWords { graph: &mut graph, ways }, &pinned, &mut search) {
        Ok(order) => encode(&search, graph, &order, ways),
        Err(Stuck::TooLarge(words)) => Err(Unplaceable::TooLarge(words)),
        Err(Stuck::Unreachable(word)) => Err(Unplaceable::at(&graph.flow, word)),
        Err(Stuck::Crowded(groups)) => Err(Unplaceable::Crowded(groups)),
        Err(Stuck::NoRoom { words, .. }) => Err(Unplaceable::NoRoom(words)),
    }
}

struct CompiledWords<'a, 'r> {
    graph: &'a mut Graph,
    ways: &'a mut Ways<'r>,
}

impl CompiledWords<'_, '_> {
    fn reach(&mut self, word: WordId) -> Result<Arc<ReachTable>, Stuck> {
        self.ways.reaches.of(&self.graph.ways[word], self.ways.repertoire).ok_or(Stuck::Unreachable(word))
    }
}

impl Placeable for CompiledWords<'_, '_> {
    type Constraint = ReachConstraint;

    fn words(&self) -> Vec<WordId> {
        self.graph.flow.reachable()
    }

    fn tied_targets(&self, word: WordId) -> Option<TiedTargets> {
        let terminator = &self.graph.flow.words[word].terminator;
        let targets = terminator.targets();
        if targets.len() < 2 && !matches!(terminator, Terminator::Table(..)) {
            return None;
        }
        let distances = self.graph.ways[word][0].ties.iter().flatten().map(|tie| tie.distance).collect();
        Some(TiedTargets { targets, distances })
    }

    fn shape(&mut self, word: WordId) -> Result<Arc<Shape>, Stuck> {
        Ok(self.reach(word)?.shape.clone())
    }

    fn constraint(&mut self, word: WordId) -> Result<Option<ReachConstraint>, Stuck> {
        let reach = self.reach(word)?;
        if reach.shape.offsets.is_empty() {
            return Ok(None);
        }
        let data = &self.graph.flow.words[word];
        // A halt has no target, and jumps to itself.
        let target = data.terminator.targets().first().copied().unwrap_or(word);
        // The search should rather fail where a jump can simply be put behind the word.
        let is_easily_bridged = matches!(data.terminator, Terminator::Goto(_)) && !data.tight;
        let weight = if is_easily_bridged { 1 } else { 2 };
        Ok(Some(ReachConstraint { word, target, reach, weight }))
    }

    /// The copy takes over the runs that come from that slot.
    fn copy_target(&mut self, word: WordId, slot: usize, target: WordId) -> WordId {
        let words = &mut self.graph.flow.words;
        let weight = words[word].traffic(slot).min(words[target].weight);
        words[target].weight -= weight;
        let copy = words.push(WordData { weight, ..words[target].clone() });
        self.graph.ways[copy] = self.graph.ways[target].clone();
        copy
    }

    fn set_target(&mut self, word: WordId, slot: usize, target: WordId) {
        self.graph.flow.words[word].set_target(slot, target);
    }

    fn ease(&mut self, word: WordId, all: &[WordId], _: &Metropolis) -> Option<WordId> {
        bridge(self.graph, word, all, self.ways)
    }
}

fn encode(search: &Metropolis, graph: Graph, order: &[WordId], ways: &Ways) -> Result<Placed, Unplaceable> {
    let mut addresses = SecondaryMap::new();
    let mut words = BTreeMap::new();
    for &word in order {
        let here = search.address(word);
        let targets = graph.flow.words[word].terminator.targets();
        let targets = Vec::from_iter(targets.into_iter().map(|target| search.address(target)));
        let bits = graph.ways[word].iter().find_map(|way| way.encode(here, &targets, Cube::ANY, ways.repertoire));
        let Some(bits) = bits else { return Err(Unplaceable::at(&graph.flow, word)) };
        words.insert(here, (word, bits));
        addresses[word] = Some(here);
    }
    Ok(Placed {
        flow: graph.flow,
        addresses,
        words,
        proms: BTreeMap::new(),
        lookups: BTreeMap::new(),
        row: ways.reaches.row(),
    })
}

/// Puts a jump after a word that only goes on. Any other moves to a new word, and a jump to that takes its place.
fn bridge(graph: &mut Graph, word: WordId, all: &[WordId], ways: &mut Ways) -> Option<WordId> {
    let words = &mut graph.flow.words;
    let data = words[word].clone();
    let jump_to = |target: WordId| WordData::empty(Terminator::Goto(target), data.weight);
    let new = match data.terminator {
        Terminator::Goto(next) if !data.tight => {
            let jump = words.push(jump_to(next));
            words[word].set_target(0, jump);
            jump
        }
        // The jump would come between a tight word and this one.
        _ if all.iter().any(|&before| words[before].tight && words[before].terminator.targets().contains(&word)) => {
            return None;
        }
        _ => {
            let moved = words.push(data.clone());
            words[word] = jump_to(moved);
            moved
        }
    };
    for changed in [word, new] {
        graph.ways[changed] = ways.of(&graph.flow, changed);
    }
    Some(new)
}
