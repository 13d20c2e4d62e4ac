//! Placement: gives every word an address, and then its bits.
//!
//! Linking gathers words into rigid clusters. Each cluster then goes to the first place where it
//! fits and where the words that lead into or out of it can be encoded. Short jumps are assumed to
//! reach; those that turn out not to are ruled out, and all is done again. If some cluster has no
//! place, it is done again with fewer ties. If some word still cannot reach its targets, a [local search](confined) is tried.

mod clusters;
mod confined;
mod delay;
mod fit;
mod graph;
mod link;
mod ways;

pub use ways::Ways;

use crate::layout::flow::{Flow, WordData, WordId};
use crate::mir::{Reach, Targets};
use cranelift_entity::{EntitySet, SecondaryMap};
use graph::Graph;
use link::Sharing;
use std::collections::BTreeMap;
use wilkes_machines::Word;

/// A microprogram with addresses.
pub struct Placed {
    pub flow: Flow,
    pub addresses: SecondaryMap<WordId, Option<u32>>,
    pub words: BTreeMap<u32, (WordId, Word)>,
    pub proms: BTreeMap<String, BTreeMap<u64, u64>>,
    /// The words of data that hold the address of a handler.
    pub lookups: BTreeMap<u32, u32>,
    /// If jumps are confined to rows and the like: the length of a row.
    pub row: Option<u32>,
}

pub enum Unplaceable {
    /// The program has this many words, and the store fewer.
    TooLarge(usize),
    /// This word cannot reach its targets.
    Unreachable(Box<WordData>),
    /// There are this many words, but not in the shape that the sequencer asks for.
    NoRoom(usize),
    /// There are this many groups of targets, and fewer places that the sequencer can branch to.
    Crowded(usize),
}

impl Unplaceable {
    fn at(flow: &Flow, word: WordId) -> Self {
        Unplaceable::Unreachable(Box::new(flow.words[word].clone()))
    }
}

pub fn place(flow: Flow, ways: &mut Ways) -> Result<Placed, Unplaceable> {
    let words = flow.reachable().len() + flow.data.len();
    let is_too_large = words > ways.repertoire.machine.store_words as usize;
    place_graph(Graph::new(delay::jumps_last(flow), ways)?, ways).map_err(|why| match why {
        // No jump spans more words than the store has, but that is not the sequencer's fault.
        Unplaceable::Unreachable(_) if is_too_large => Unplaceable::TooLarge(words),
        _ => why,
    })
}

fn place_graph(graph: Graph, ways: &mut Ways) -> Result<Placed, Unplaceable> {
    match place_in_clusters(&graph, ways) {
        Err(Unplaceable::Unreachable(_)) if suits_local_search(&graph, ways) => confined::place(graph, ways),
        placed => placed,
    }
}

/// The local search helps where some word has only jumps of short reach. It knows no delay slots and fills in no tables.
fn suits_local_search(graph: &Graph, ways: &Ways) -> bool {
    let words = graph.flow.reachable();
    let is_hemmed_in = |&word: &WordId| graph.ways[word].iter().all(|way| way.reach == Reach::Near);
    let has_table =
        |&word: &WordId| graph.ways[word].iter().any(|way| matches!(way.targets, Targets::Table { prom: Some(_), .. }));
    ways.repertoire.machine.next_delay == 0 && words.iter().any(is_hemmed_in) && !words.iter().any(has_table)
}

fn place_in_clusters(graph: &Graph, ways: &mut Ways) -> Result<Placed, Unplaceable> {
    if let Some(word) = graph.untied() {
        return Err(Unplaceable::at(&graph.flow, word));
    }
    // Less sharing takes more words, so it is the first failure that tells what the program needs.
    let failure = match link_and_fit(graph, ways, Sharing::Most) {
        Ok(placed) => return Ok(placed),
        Err(failure) => failure,
    };
    for sharing in [Sharing::Needed, Sharing::Least] {
        if let Ok(placed) = link_and_fit(graph, ways, sharing) {
            return Ok(placed);
        }
    }
    Err(failure)
}

/// Branch relaxation, for short jumps such as `emmy` has. It ends because the set of far words only grows.
fn link_and_fit(graph: &Graph, ways: &mut Ways, sharing: Sharing) -> Result<Placed, Unplaceable> {
    let mut far = EntitySet::new();
    loop {
        let (linked, clusters) = link::link(graph.clone(), ways, sharing, &far)?;
        let (placed, failures) = fit::first_fit(linked, clusters, ways.repertoire, sharing)?;
        let Some(&first) = failures.first() else { return Ok(delay::jumps_first(placed)) };
        let mut has_grown = false;
        for word in failures {
            has_grown |= far.insert(word);
        }
        if !has_grown {
            return Err(Unplaceable::at(&placed.flow, first));
        }
    }
}
