//! The dependence graph of a block (Wood, section 2.4).
//!
//! An edge says how many words apart two operations must be at least. One word is a strong
//! dependence and none a weak one; results that arrive late give more, or fewer than none. An edge
//! may point backwards, which bounds the distance from above: that is how a value that lasts one
//! cycle, a `together` block and the last place of a branch are all expressed.

use crate::mir::{Access, Boundary, Bundle, InFlight, Reach, distance_after, flow_distance};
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
        // While a handshake waits, a late result lands. So nothing reads the old value after it is asked for.
        let soonest = if bundles.iter().flat_map(Bundle::iter).any(|op| op.repeats) { 0 } else { i32::MIN };
        let mut edges = Vec::new();
        for (to, later) in bundles.iter().enumerate() {
            let mut sources: Vec<&Access> = later.loads().collect();
            for (from, earlier) in bundles[..to].iter().enumerate().rev() {
                let after = earlier.stores().filter_map(|store| distance_after(store, later.loads(), later.stores()));
                let unseen = later.stores().flat_map(|store| {
                    earlier
                        .loads()
                        .filter(|load| load.extent.overlaps(store.access.extent))
                        .map(|load| soonest.max(1 - flow_distance(store, load)))
                });
                edges.extend(after.chain(unseen).max().map(|distance| Edge { from, to, distance }));
                for store in earlier.stores().filter(|store| store.fleeting) {
                    for load in sources.extract_if(.., |load| load.extent.overlaps(store.access.extent)) {
                        edges.push(Edge { from: to, to: from, distance: -flow_distance(store, load) });
                    }
                }
                if earlier.together && later.together {
                    edges.extend([Edge { from, to, distance: 0 }, Edge { from: to, to: from, distance: 0 }]);
                }
            }
        }
        let earliest = |bundle: &Bundle| {
            let waits = boundary
                .in_flight
                .iter()
                .filter_map(|write| Some(distance_after(&write.store, bundle.loads(), bundle.stores())? - write.age));
            waits.max().unwrap_or(0).max(0)
        };
        let tail = |bundle: &Bundle| {
            bundle.stores().map(|store| store.delay as i32).filter(|_| boundary.drain).max().unwrap_or(0)
        };
        let (mut tail, last): (Vec<i32>, _) =
            (bundles.iter().map(tail).collect(), bundles.iter().position(Bundle::ends_block));
        if let Some(last) = last {
            tail[last] = boundary.slots;
            let least = if boundary.fills_slots { -boundary.slots } else { 0 };
            let edge = |from: usize| Edge { from, to: last, distance: least.max(tail[from] - boundary.slots) };
            edges.extend((0..bundles.len()).filter(|&from| from != last).map(edge));
        }
        let earliest = bundles.iter().map(earliest).collect();
        let graph = compaction::Problem { edges, earliest, tail, last, compound: Vec::new() };
        Problem { bundles, graph, in_flight: boundary.in_flight.clone(), drain: boundary.drain }
    }

    /// The edges that no two others imply.
    pub fn essential_edges(&self) -> impl Iterator<Item = Edge> {
        let forward = self.graph.edges.iter().filter(|edge| self.graph.is_forward(edge));
        let distances: rustc_hash::FxHashMap<_, _> =
            forward.map(|edge| ((edge.from, edge.to), edge.distance)).collect();
        self.graph.edges.iter().copied().filter(move |edge| {
            let through = |via| Some(distances.get(&(edge.from, via))? + distances.get(&(via, edge.to))?);
            (0..self.bundles.len()).all(|via| through(via) < Some(edge.distance))
        })
    }

    /// Whether the block ends with a branch that reaches only the words around it.
    pub fn ends_short(&self, schedule: &Schedule) -> bool {
        self.graph.last.is_some_and(|last| {
            let is_alone = schedule.words.iter().filter(|&&word| word == schedule.words[last]).count() == 1;
            let ops = self.bundles[last].iter().filter(|op| op.ends_block);
            let jumps = ops.flat_map(|op| op.jumps.iter().chain(op.solitary.iter().filter(|_| is_alone)));
            jumps.map(|jump| jump.reach).min().is_some_and(|reach| reach != Reach::Anywhere)
        })
    }

    /// The writes that have not landed when the block ends.
    pub fn in_flight(&self, schedule: &Schedule) -> Vec<InFlight> {
        let ages = self.bundles.iter().zip(&schedule.words).map(|(bundle, &word)| (bundle, schedule.length - word));
        let writes = ages.flat_map(|(bundle, age)| bundle.stores().map(move |&store| InFlight { store, age }));
        writes.filter(|write| write.store.delay as i32 >= write.age).collect()
    }
}
