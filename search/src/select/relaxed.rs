//! The relaxed problem, in which nothing is ever overwritten and fields never clash (Bonet and Geffner, 2001).
//!
//! A *fact* is a value in a cell. The distances of facts from a state guide the search: the sum over the goals ranks
//! states, and the greatest is a lower bound on the words that are left. [`super::closure`] makes the graph.

use super::values::Val;
use crate::terms::Cell;
use cranelift_entity::EntityRef;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::{SmallVec, smallvec};

/// In words.
pub type Cost = u16;
pub const UNREACHABLE: Cost = 4000;

/// The toll for reading an instruction from memory again after its dispatch. That is a last resort: nobody expects it on
/// the bus, and the prover may not see that it is still there.
pub const REFETCH: Cost = 200;

pub type Fact = (Cell, Val);
pub type Vertex = usize;

/// A way to get one node from some others.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Edge {
    pub from: SmallVec<[u32; 4]>,
    pub to: u32,
    /// It takes a word.
    pub is_write: bool,
    /// It reads a memory.
    pub is_load: bool,
    /// What the estimate counts for it besides.
    pub toll: Cost,
}

impl Edge {
    pub fn moving(from: Vertex, to: Vertex, is_write: bool) -> Edge {
        Edge { from: smallvec![from as u32], to: to as u32, is_write, is_load: false, toll: 0 }
    }

    pub fn sources(&self) -> impl Iterator<Item = Vertex> {
        self.from.iter().map(|&node| node as Vertex)
    }

    pub fn cost(&self, sums: &[Cost]) -> Cost {
        self.sources()
            .fold(Cost::from(self.is_write) + self.toll, |cost: Cost, node| cost + sums[node])
            .min(UNREACHABLE)
    }
}

pub struct Relaxed {
    edges: Vec<Edge>,
    /// For each node, the edges that lead to it and those that need it.
    incoming: Vec<Vec<u32>>,
    outgoing: Vec<Vec<u32>>,
    /// The edges that need nothing.
    unconditional: Vec<u32>,
    /// Each edge before any of its sources is settled.
    fresh: Vec<Pending>,
    facts: FxHashMap<Fact, Vertex>,
    /// It has every way to make the values that are tried, so its bounds are true ones.
    pub is_whole: bool,
}

/// An edge while distances are being measured. It has all that the inner loop needs, in eight bytes.
#[derive(Clone, Copy)]
struct Pending {
    to: u32,
    /// What its settled sources come to.
    cost: Cost,
    unsettled: u8,
    /// Its own cost, if that is small.
    own: u8,
}

/// What a distance means.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Measure {
    /// An estimate of the transfers: an edge needs the sum of what its sources need.
    Transfers,
    /// A lower bound on the words: it needs as many as the furthest.
    Words,
}

/// How far nodes are from one state. Only those as near as the furthest goal are right.
#[derive(Default)]
pub struct Distances {
    costs: Vec<Cost>,
    pending: Vec<Pending>,
    /// The nodes to be settled, by their costs.
    buckets: Vec<Vec<u32>>,
    /// How many edges have been looked at, in all measurements.
    pub work: u64,
}

impl Distances {
    #[inline]
    fn offer(&mut self, node: u32, cost: Cost) {
        if cost < self.costs[node as Vertex] {
            self.costs[node as Vertex] = cost;
            if self.buckets.len() <= usize::from(cost) {
                self.buckets.resize(usize::from(cost) + 1, Vec::new());
            }
            self.buckets[usize::from(cost)].push(node);
        }
    }
}

impl Relaxed {
    pub fn new(nodes: usize, edges: Vec<Edge>, facts: FxHashMap<Fact, Vertex>, is_whole: bool) -> Relaxed {
        let (mut incoming, mut outgoing) = (vec![Vec::new(); nodes], vec![Vec::new(); nodes]);
        let (mut unconditional, mut fresh) = (Vec::new(), Vec::new());
        for (nth, edge) in (0..).zip(&edges) {
            incoming[edge.to as Vertex].push(nth);
            edge.sources().for_each(|source| outgoing[source].push(nth));
            unconditional.extend(edge.from.is_empty().then_some(nth));
            let own = u8::try_from(Cost::from(edge.is_write) + edge.toll).expect("a toll is small");
            fresh.push(Pending { to: edge.to, cost: 0, unsettled: edge.from.len() as u8, own });
        }
        Relaxed { edges, incoming, outgoing, unconditional, fresh, facts, is_whole }
    }

    pub fn is_of_use(&self, fact: Fact) -> bool {
        self.facts.contains_key(&fact)
    }

    /// Settles the nodes nearest first, as Knuth (1977) generalised Dijkstra's method, until it has passed all `goals`.
    /// `state` has the value of each cell.
    pub fn measure(&self, state: &[Val], goals: &[Fact], measure: Measure, distances: &mut Distances) {
        distances.costs.clear();
        distances.costs.resize(self.incoming.len(), UNREACHABLE);
        distances.pending.clone_from(&self.fresh);
        distances.buckets.iter_mut().for_each(Vec::clear);
        // A toll is no word, and no edge that has one is a write.
        let own = |edge: Pending| if measure == Measure::Words && edge.own > 1 { 0 } else { Cost::from(edge.own) };
        for (cell, &val) in state.iter().enumerate() {
            if let Some(&node) = self.facts.get(&(Cell::new(cell), val)) {
                distances.offer(node as u32, 0);
            }
        }
        for edge in self.unconditional.iter().map(|&edge| self.fresh[edge as usize]) {
            distances.offer(edge.to, own(edge));
        }
        distances.work += (self.fresh.len() / 16 + state.len()) as u64;

        let goals = SmallVec::<[Vertex; 32]>::from_iter(goals.iter().filter_map(|goal| self.facts.get(goal)).copied());
        let mut cost = 0;
        while usize::from(cost) < distances.buckets.len() && goals.iter().any(|&goal| distances.costs[goal] >= cost) {
            while let Some(node) = distances.buckets[usize::from(cost)].pop() {
                let users =
                    if distances.costs[node as Vertex] == cost { &self.outgoing[node as Vertex][..] } else { &[] };
                distances.work += users.len() as u64;
                for &user in users {
                    let edge = &mut distances.pending[user as usize];
                    edge.cost = if measure == Measure::Words { cost } else { edge.cost + cost };
                    edge.unsettled -= 1;
                    if let edge @ Pending { unsettled: 0, .. } = *edge {
                        distances.offer(edge.to, edge.cost + own(edge));
                    }
                }
            }
            cost += 1;
        }
    }

    /// How far a goal is, by the last measurement.
    pub fn distance(&self, goal: Fact, distances: &Distances) -> Cost {
        self.facts.get(&goal).map_or(UNREACHABLE, |&node| distances.costs[node])
    }

    /// The facts on any way to the goals with the fewest transfers, those that hold already included.
    pub fn helpful(&self, goals: &[Fact], distances: &Distances) -> FxHashSet<Fact> {
        let costs = &distances.costs;
        let mut is_marked = vec![false; costs.len()];
        let mut open = Vec::from_iter(goals.iter().filter_map(|goal| self.facts.get(goal)).copied());
        while let Some(node) = open.pop() {
            if !std::mem::replace(&mut is_marked[node], true) && costs[node] < UNREACHABLE {
                let edges = self.incoming[node].iter().map(|&nth| &self.edges[nth as usize]);
                open.extend(edges.filter(|edge| edge.cost(costs) == costs[node]).flat_map(Edge::sources));
            }
        }
        self.facts.iter().filter(|&(_, &node)| is_marked[node]).map(|(&fact, _)| fact).collect()
    }
}
