//! The dependence graph of a block (Wood, section 2.4).
//!
//! An edge says how many words apart two operations must be at least. One word is a strong
//! dependence and none a weak one; results that arrive late give more, or fewer than none. An edge
//! may point backwards, which bounds the distance from above: that is how a value that lasts one
//! cycle, a `together` block and the last place of a branch are all expressed.

use crate::mir::{Access, Boundary, Bundle, InFlight, Reach, distance_after, flow_distance};
use rustc_hash::FxHashMap;
use wilkes_compaction::{self as compaction, Edge, Schedule};

/// The bundles of a block, and their dependences.
#[derive(Clone, Debug, Default)]
pub struct Problem {
    /// In an order that is right when each is finished before the next begins.
    pub bundles: Vec<Bundle>,
    pub graph: compaction::Problem,
    /// What the graph has taken from the boundary.
    pub in_flight: Vec<InFlight>,
    pub drain: bool,
}

impl Problem {
    pub fn new(bundles: Vec<Bundle>, boundary: &Boundary) -> Problem {
        let mut edges = data_edges(&bundles);
        let earliest = bundles.iter().map(|bundle| earliest_word(bundle, &boundary.in_flight)).collect();
        let mut tail: Vec<i32> = bundles.iter().map(|bundle| words_after(bundle, boundary)).collect();
        let last = bundles.iter().position(Bundle::ends_block);
        if let Some(last) = last {
            // Only its delay slots follow the branch. The others come no later than it, unless they may fill those.
            tail[last] = boundary.slots;
            let least = if boundary.fills_slots { -boundary.slots } else { 0 };
            let edge = |from: usize| Edge { from, to: last, distance: least.max(tail[from] - boundary.slots) };
            edges.extend((0..bundles.len()).filter(|&from| from != last).map(edge));
        }
        let graph = compaction::Problem { edges, earliest, tail, last, compound: Vec::new() };
        Problem { bundles, graph, in_flight: boundary.in_flight.clone(), drain: boundary.drain }
    }

    /// The edges that no two others imply.
    pub fn essential_edges(&self) -> impl Iterator<Item = Edge> {
        let forward = self.graph.edges.iter().filter(|edge| self.graph.is_forward(edge));
        let distances: FxHashMap<_, _> = forward.map(|edge| ((edge.from, edge.to), edge.distance)).collect();
        self.graph.edges.iter().copied().filter(move |edge| {
            let through = |via| Some(distances.get(&(edge.from, via))? + distances.get(&(via, edge.to))?);
            (0..self.bundles.len()).all(|via| through(via) < Some(edge.distance))
        })
    }

    /// The bundles that a schedule puts in one word.
    pub fn bundles_in(&self, schedule: &Schedule, word: i32) -> impl Iterator<Item = &Bundle> {
        self.bundles.iter().zip(&schedule.words).filter(move |&(_, &at)| at == word).map(|(bundle, _)| bundle)
    }

    /// Whether the block ends with a branch that reaches only the words around it.
    pub fn ends_short(&self, schedule: &Schedule) -> bool {
        let Some(last) = self.graph.last else { return false };
        let is_alone = schedule.words.iter().filter(|&&word| word == schedule.words[last]).count() == 1;
        let reaches = self.bundles[last].iter().filter(|op| op.ends_block).flat_map(|op| {
            let solitary = if is_alone { &op.solitary[..] } else { &[] };
            op.jumps.iter().chain(solitary).map(|jump| jump.reach)
        });
        // `Reach` is ordered with the farthest first.
        reaches.min().is_some_and(|farthest| farthest != Reach::Anywhere)
    }

    /// The writes that have not landed when the block ends.
    pub fn in_flight(&self, schedule: &Schedule) -> Vec<InFlight> {
        let ages = self.bundles.iter().zip(&schedule.words).map(|(bundle, &word)| (bundle, schedule.length - word));
        let writes = ages.flat_map(|(bundle, age)| bundle.stores().map(move |&store| InFlight { store, age }));
        writes.filter(InFlight::is_pending).collect()
    }
}

/// The edges that keep the meaning of the sequence.
fn data_edges(bundles: &[Bundle]) -> Vec<Edge> {
    // While a handshake waits, as on `am9080a`, a late result lands. So nothing reads the old value after the new one
    // is asked for.
    let has_handshake = bundles.iter().flat_map(Bundle::iter).any(|op| op.repeats);
    let least_anti_distance = if has_handshake { 0 } else { i32::MIN };

    let mut edges = Vec::new();
    for (to, later) in bundles.iter().enumerate() {
        // The nearest writers come first, so each load is tied to the last fleeting write before it.
        let mut untied_loads: Vec<&Access> = later.loads().collect();
        for (from, earlier) in bundles[..to].iter().enumerate().rev() {
            if let Some(distance) = least_distance(earlier, later, least_anti_distance) {
                edges.push(Edge { from, to, distance });
            }
            // A value that lasts one cycle must be read as soon as it can be.
            for store in earlier.stores().filter(|store| store.fleeting) {
                for load in untied_loads.extract_if(.., |load| load.extent.overlaps(store.access.extent)) {
                    edges.push(Edge { from: to, to: from, distance: -flow_distance(store, load) });
                }
            }
            if earlier.together && later.together {
                edges.extend([Edge { from, to, distance: 0 }, Edge { from: to, to: from, distance: 0 }]);
            }
        }
    }
    edges
}

/// The greatest distance that any flow, output or anti-dependence between two bundles asks for.
fn least_distance(earlier: &Bundle, later: &Bundle, least_anti_distance: i32) -> Option<i32> {
    let flow_and_output = earlier.stores().filter_map(|store| distance_after(store, later.loads(), later.stores()));
    let anti = later.stores().flat_map(|store| {
        let overwritten = earlier.loads().filter(|load| load.extent.overlaps(store.access.extent));
        // The load must be at least one word too early to see the store.
        overwritten.map(|load| least_anti_distance.max(1 - flow_distance(store, load)))
    });
    flow_and_output.chain(anti).max()
}

/// The first word in which a bundle need not wait for any write from before the block.
fn earliest_word(bundle: &Bundle, in_flight: &[InFlight]) -> i32 {
    let wait = |write: &InFlight| Some(distance_after(&write.store, bundle.loads(), bundle.stores())? - write.age);
    in_flight.iter().filter_map(wait).fold(0, i32::max)
}

/// How many words of the block must follow a bundle, for its writes to land.
fn words_after(bundle: &Bundle, boundary: &Boundary) -> i32 {
    if !boundary.drain {
        return 0;
    }
    bundle.stores().map(|store| store.delay as i32).max().unwrap_or(0)
}
