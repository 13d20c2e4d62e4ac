//! Placement for a sequencer that cannot just go on to the next address, such as one that jumps within rows and columns.
//!
//! The targets of a branch or a table form a rigid group; a word that is wanted in two groups is copied. That leaves each
//! word one demand: to reach its first target. A local search moves groups until the demands are met, and where it
//! fails a jump is put between the two words.

mod reach;
mod search;

pub use reach::Reaches;

use super::link::Graph;
use super::{Placed, Unplaceable, Ways};
use crate::layout::flow::{WordData, WordId};
use crate::mir::{Cube, Terminator};
use cranelift_entity::{EntitySet, SecondaryMap};
use reach::Reach;
use rustc_hash::FxHashMap;
use search::{Demand, Search};
use std::collections::BTreeMap;
use std::rc::Rc;
use wilkes_machines::Halt;

/// How often jumps are added and the search goes on.
const ROUNDS: usize = 12;

pub fn place(mut graph: Graph, ways: &mut Ways) -> Result<Placed, Unplaceable> {
    let (repertoire, machine) = (ways.repertoire, ways.repertoire.machine);
    let mut pinned = Vec::from_iter(graph.flow.origin(machine).map(|origin| (graph.flow.start, origin)));
    if let Halt::Address(address) = machine.halt {
        let halts = graph
            .flow
            .reachable()
            .into_iter()
            .find(|&word| matches!(graph.flow.words[word].terminator, Terminator::Halt));
        pinned.extend(halts.map(|word| (word, address)));
    }
    let reach_of = |graph: &Graph, ways: &mut Ways, word: WordId| {
        let unreachable = || Unplaceable::Unreachable(Box::new(graph.flow.words[word].clone()));
        ways.reaches.of(&graph.ways[word], repertoire).ok_or_else(unreachable)
    };
    let groups = group(&mut graph, &pinned);
    let mut order = graph.flow.reachable();
    let count = |order: &[WordId], graph: &Graph| order.len() + graph.flow.data.len();
    if count(&order, &graph) > machine.store_words as usize {
        return Err(Unplaceable::TooLarge(count(&order, &graph)));
    }

    let mut search = Search::new(machine.store_words, &graph.flow.data);
    let mut shapes = Vec::new();
    for (owner, members) in groups {
        shapes.push((members, reach_of(&graph, ways, owner)?));
    }
    shapes.sort_by_key(|shape| std::cmp::Reverse(shape.0.len()));
    let is_room = pinned.iter().all(|&(word, address)| search.pin(word, address))
        && shapes.iter().all(|(members, reach)| search.add_group(members, reach));
    if !is_room {
        return Err(Unplaceable::Crowded(shapes.len()));
    }
    let (mut fresh, mut is_solved) = (order.clone(), false);
    for _ in 0..ROUNDS {
        for word in std::mem::take(&mut fresh) {
            search.add_word(word).ok_or(Unplaceable::NoRoom(count(&order, &graph)))?;
        }
        let mut demands = Vec::new();
        for &word in &order {
            demands.extend(demand(word, &graph.flow.words[word], reach_of(&graph, ways, word)?));
        }
        let unmet = search.run(demands);
        is_solved = unmet.is_empty();
        if is_solved {
            break;
        }
        fresh.extend(unmet.into_iter().filter_map(|word| bridge(&mut graph, word, &order, ways)));
        if fresh.is_empty() {
            break;
        }
        order.extend(&fresh);
    }
    if !is_solved {
        return Err(Unplaceable::NoRoom(count(&order, &graph)));
    }

    let (mut addresses, mut words) = (SecondaryMap::new(), BTreeMap::new());
    for &word in &order {
        let (here, data) = (search.address(word), &graph.flow.words[word]);
        let targets = Vec::from_iter(data.terminator.targets().into_iter().map(|target| search.address(target)));
        let bits = graph.ways[word].iter().find_map(|way| way.encode(here, &targets, Cube::ANY, repertoire));
        words.insert(here, (word, bits.ok_or_else(|| Unplaceable::Unreachable(Box::new(data.clone())))?));
        addresses[word] = Some(here);
    }
    Ok(Placed { flow: graph.flow, addresses, words, proms: BTreeMap::new(), row: ways.reaches.row() })
}

/// Puts a jump after a word that only goes on. Any other moves to a new word, and a jump to that takes its place.
fn bridge(graph: &mut Graph, word: WordId, all: &[WordId], ways: &mut Ways) -> Option<WordId> {
    let (words, data) = (&graph.flow.words, graph.flow.words[word].clone());
    let jump_to = |target: WordId| WordData::empty(Terminator::Goto(target), data.weight);
    let new = match data.terminator {
        Terminator::Goto(next) if !data.tight => {
            let jump = graph.flow.words.push(jump_to(next));
            graph.flow.words[word].set_target(0, jump);
            jump
        }
        _ if all.iter().any(|&before| words[before].tight && words[before].terminator.targets().contains(&word)) => {
            return None;
        }
        _ => {
            let moved = graph.flow.words.push(data.clone());
            graph.flow.words[word] = jump_to(moved);
            moved
        }
    };
    [word, new].into_iter().for_each(|word| graph.ways[word] = ways.of(&graph.flow, word));
    Some(new)
}

fn demand(word: WordId, data: &WordData, reach: Rc<Reach>) -> Option<Demand> {
    let may_be_bridged = matches!(data.terminator, Terminator::Goto(_)) && !data.tight;
    let target = data.terminator.targets().first().copied().unwrap_or(word);
    (!reach.offsets.is_empty()).then_some(Demand { word, target, reach, weight: if may_be_bridged { 1 } else { 2 } })
}

/// Gives each word with several targets words of its own to go to, unless another has the very same targets. Returns
/// each group, with one of the words that lead to it.
fn group(graph: &mut Graph, pinned: &[(WordId, u32)]) -> Vec<(WordId, Vec<WordId>)> {
    let (mut groups, mut laid) = (Vec::new(), FxHashMap::<_, Vec<WordId>>::default());
    let (mut queue, mut next, mut taken) = (graph.flow.reachable(), 0, EntitySet::new());
    pinned.iter().for_each(|pin| _ = taken.insert(pin.0));
    while let Some(&word) = queue.get(next) {
        next += 1;
        let (targets, terminator) = (graph.flow.words[word].terminator.targets(), &graph.flow.words[word].terminator);
        if targets.len() < 2 && !matches!(terminator, Terminator::Table(..)) {
            continue;
        }
        let layout = Vec::from_iter(graph.ways[word][0].ties.iter().flatten().map(|tie| tie.distance));
        let members = laid.entry((targets.clone(), layout.clone())).or_insert_with(|| {
            let own = |(slot, &target): (usize, &WordId)| {
                if taken.insert(target) {
                    return target;
                }
                let weight = graph.flow.words[word].traffic(slot).min(graph.flow.words[target].weight);
                graph.flow.words[target].weight -= weight;
                let copy = graph.flow.words.push(WordData { weight, ..graph.flow.words[target].clone() });
                graph.ways[copy] = graph.ways[target].clone();
                taken.insert(copy);
                queue.push(copy);
                copy
            };
            let members = Vec::from_iter(targets.iter().enumerate().map(own));
            groups.push((word, members.clone()));
            members
        });
        let members = members.clone();
        members.iter().enumerate().for_each(|(slot, &member)| graph.flow.words[word].set_target(slot, member));
        laid.insert((members.clone(), layout), members);
    }
    groups
}
