//! The reduced problem that the exact strategies share.
//!
//! A weak dependence between operations that conflict is made strong, edges that others imply are
//! dropped, and each operation gets a window of words. Conflicts between pairs are found at once.
//! Those among more are found when a proposed word turns out not to fit.
//!
//! Operations conflict only if no further operation would make them fit.

use crate::{Edge, Fit, Packer, Problem};
use fixedbitset::FixedBitSet;
use std::collections::BinaryHeap;
use std::ops::RangeInclusive;

/// Reducing takes time cubic in the operations. A larger block keeps its list schedule.
const MAX_OPERATIONS: usize = 600;

/// Two operations have no path between them. Sums of two distances stay in range.
const NO_PATH: i32 = i32::MIN / 4;

/// How many operations are added to a set that does not fit, to see whether it ever does. Beyond that, it may.
const MAX_COMPANIONS: u32 = 3;

/// No word holds all of `set`, unless it also holds one of `unless`.
pub struct Conflict {
    pub set: Vec<usize>,
    pub unless: Vec<usize>,
}

pub struct Model {
    /// The longest path from each operation to each.
    distances: Vec<Vec<i32>>,
    pub edges: Vec<Edge>,
    /// How many words must come before each operation, and after it.
    pub head: Vec<i32>,
    pub tail: Vec<i32>,
    /// The pairs that no edge keeps apart, but that fit in no word.
    pub conflicts: Vec<[usize; 2]>,
    /// Sets of which no two can share a word, for either reason.
    pub cliques: Vec<Vec<usize>>,
    /// No schedule is shorter.
    pub bound: i32,
}

impl Model {
    /// `None` if the problem is too large, or plainly has no solution.
    pub fn new(problem: &Problem, packer: &mut dyn Packer) -> Option<Model> {
        let count = problem.operations();
        if count > MAX_OPERATIONS {
            return None;
        }
        for operation in 0..count {
            packer.pack(&[operation])?;
        }

        let mut edges = problem.edges.clone();
        let mut distances = longest_paths(count, &edges)?;
        let pairs = (0..count).flat_map(|b| (0..b).map(move |a| [a, b]));
        let mut conflicts: Vec<[usize; 2]> = pairs
            .filter(|&[a, b]| may_meet(&distances, a, b) && fit(&distances, packer, &[a, b], MAX_COMPANIONS) == Fit::No)
            .collect();
        // An edge that is made strong lengthens paths, which can leave another pair at a distance of 0.
        loop {
            let weak = conflicts.iter().flat_map(|&[a, b]| [(a, b), (b, a)]).filter(|&(a, b)| distances[a][b] == 0);
            let known = edges.len();
            edges.extend(weak.map(|(from, to)| Edge { from, to, distance: 1 }));
            if edges.len() == known {
                break;
            }
            distances = longest_paths(count, &edges)?;
            conflicts.retain(|&[a, b]| may_meet(&distances, a, b));
        }

        let mut apart = vec![FixedBitSet::with_capacity(count); count];
        for (a, others) in apart.iter_mut().enumerate() {
            others.extend((0..count).filter(|&b| !may_meet(&distances, a, b)));
        }
        for &[a, b] in &conflicts {
            apart[a].insert(b);
            apart[b].insert(a);
        }

        let head_of = |to: usize| (0..count).map(|from| problem.earliest[from] + distances[from][to]).fold(0, i32::max);
        let tail_of = |from: usize| (0..count).map(|to| distances[from][to] + problem.tail[to]).fold(0, i32::max);
        let head: Vec<i32> = (0..count).map(head_of).collect();
        let tail: Vec<i32> = (0..count).map(tail_of).collect();
        let cliques = cliques(&apart, &conflicts);
        let path_bounds = head.iter().zip(&tail).map(|(head, tail)| head + tail + 1);
        let clique_bounds = cliques.iter().map(|clique| one_at_a_time(clique, &head, &tail));
        let bound = path_bounds.chain(clique_bounds).max().unwrap_or(0);
        Some(Model { edges: essential(edges, &distances), distances, head, tail, conflicts, cliques, bound })
    }

    pub fn operations(&self) -> usize {
        self.head.len()
    }

    /// How far after `from` the operation `to` must be at least, if there is a path.
    pub fn distance(&self, from: usize, to: usize) -> Option<i32> {
        Some(self.distances[from][to]).filter(|&distance| distance != NO_PATH)
    }

    /// The words that an operation can be in, in a schedule of `length` words.
    pub fn window(&self, operation: usize, length: i32) -> RangeInclusive<i32> {
        self.head[operation]..=length - 1 - self.tail[operation]
    }

    /// The words that all of the operations can be in.
    pub fn common_window(&self, operations: &[usize], length: i32) -> RangeInclusive<i32> {
        let most = |values: &[i32]| operations.iter().map(|&operation| values[operation]).max().unwrap_or(0);
        most(&self.head)..=length - 1 - most(&self.tail)
    }

    pub fn length(&self, words: &[i32]) -> i32 {
        words.iter().zip(&self.tail).map(|(word, tail)| word + tail + 1).max().unwrap_or(0)
    }

    /// The packer's answer, without the companions that cannot be in one word with the set.
    pub fn fit(&self, packer: &mut dyn Packer, set: &[usize]) -> Fit {
        fit(&self.distances, packer, set, MAX_COMPANIONS)
    }

    /// For each word of a proposed schedule that does not fit, a conflict that rules it out.
    pub fn misfits(&self, packer: &mut dyn Packer, words: &[i32]) -> Vec<Conflict> {
        let mut order: Vec<usize> = (0..words.len()).collect();
        order.sort_by_key(|&operation| words[operation]);
        order.chunk_by(|&a, &b| words[a] == words[b]).filter_map(|word| self.least_conflict(packer, word)).collect()
    }

    /// A conflict that rules out `word`, among as few of its operations as it takes. `None` if the word fits.
    fn least_conflict(&self, packer: &mut dyn Packer, word: &[usize]) -> Option<Conflict> {
        let mut conflict_of = |set: Vec<usize>| match self.fit(packer, &set) {
            Fit::No => Some(Conflict { set, unless: Vec::new() }),
            Fit::OnlyWith(unless) if !unless.iter().any(|other| word.contains(other)) => Some(Conflict { set, unless }),
            _ => None,
        };
        let mut least = conflict_of(word.to_vec())?;
        for &operation in word {
            if let Some(smaller) = conflict_of(without(&least.set, operation)) {
                least = smaller;
            }
        }
        Some(least)
    }

    /// The conflicts that can arise within `length` words, and that do not follow from [`Self::conflicts`].
    /// Also says whether the list is complete, or the search had to stop.
    pub fn further_conflicts(&self, packer: &mut dyn Packer, length: i32) -> (Vec<Conflict>, bool) {
        /// The sets that fit can be exponentially many.
        const MAX_SETS: usize = 200_000;

        let mut found = Vec::new();
        // Sets that may be part of a word. Each grows only by later operations, so none comes up twice.
        let mut open: Vec<Vec<usize>> = (0..self.operations()).map(|first| vec![first]).collect();
        for _ in 0..MAX_SETS {
            let Some(set) = open.pop() else { return (found, true) };
            for next in set[set.len() - 1] + 1..self.operations() {
                let larger = [&set[..], &[next]].concat();
                let may_join = set.iter().all(|&member| may_meet(&self.distances, member, next));
                if !may_join || self.common_window(&larger, length).is_empty() {
                    continue;
                }
                match self.fit(packer, &larger) {
                    Fit::Yes => open.push(larger),
                    Fit::OnlyWith(unless) => {
                        open.push(larger.clone());
                        found.push(Conflict { set: larger, unless });
                    }
                    Fit::No => {
                        let is_known = self.conflicts.iter().any(|pair| pair[..] == larger)
                            || set.iter().any(|&member| self.fit(packer, &without(&larger, member)) == Fit::No);
                        if !is_known {
                            found.push(Conflict { set: larger, unless: Vec::new() });
                        }
                    }
                }
            }
        }
        (found, open.is_empty())
    }
}

/// Whether the dependences let two operations share a word.
fn may_meet(distances: &[Vec<i32>], a: usize, b: usize) -> bool {
    distances[a][b] <= 0 && distances[b][a] <= 0
}

/// What the packer says of a set. A companion counts only if the dependences let it join, and the set may then come to
/// fit, with `depth` more at most.
fn fit(distances: &[Vec<i32>], packer: &mut dyn Packer, set: &[usize], depth: u32) -> Fit {
    let mut companions = match packer.fit(set) {
        Fit::OnlyWith(companions) => companions,
        plain => return plain,
    };
    companions.retain(|&other| {
        let may_join = set.iter().all(|&member| may_meet(distances, member, other));
        may_join && (depth == 0 || fit(distances, packer, &[set, &[other]].concat(), depth - 1) != Fit::No)
    });
    if companions.is_empty() { Fit::No } else { Fit::OnlyWith(companions) }
}

fn without(set: &[usize], operation: usize) -> Vec<usize> {
    set.iter().copied().filter(|&other| other != operation).collect()
}

/// Floyd and Warshall. `None` if an operation must come after itself.
fn longest_paths(count: usize, edges: &[Edge]) -> Option<Vec<Vec<i32>>> {
    let mut paths = vec![vec![NO_PATH; count]; count];
    for (operation, row) in paths.iter_mut().enumerate() {
        row[operation] = 0;
    }
    for &Edge { from, to, distance } in edges {
        paths[from][to] = paths[from][to].max(distance);
    }
    for via in 0..count {
        // Going on round a positive cycle could overflow.
        if paths[via][via] != 0 {
            return None;
        }
        let onward = paths[via].clone();
        for row in paths.iter_mut().filter(|row| row[via] != NO_PATH) {
            let first = row[via];
            for (path, &second) in row.iter_mut().zip(&onward) {
                if second != NO_PATH {
                    *path = (*path).max(first + second);
                }
            }
        }
    }
    (0..count).all(|operation| paths[operation][operation] == 0).then_some(paths)
}

/// The edges that no path implies. Those between operations at a fixed distance imply each other,
/// so a path through such an operation does not count.
fn essential(mut edges: Vec<Edge>, paths: &[Vec<i32>]) -> Vec<Edge> {
    let is_rigid = |a: usize, b: usize| paths[a][b] + paths[b][a] == 0;
    edges.retain(|&Edge { from, to, distance }| {
        let implies =
            |via: usize| paths[from][via] + paths[via][to] >= distance && !is_rigid(from, via) && !is_rigid(via, to);
        distance == paths[from][to] && !(0..paths.len()).any(implies)
    });
    edges.sort_by_key(|edge| (edge.from, edge.to));
    edges.dedup();
    edges
}

/// Grows a clique from each conflict that none covers yet, taking the busiest operations first.
fn cliques(apart: &[FixedBitSet], conflicts: &[[usize; 2]]) -> Vec<Vec<usize>> {
    let mut busiest: Vec<usize> = (0..apart.len()).collect();
    let mut degrees = vec![0; apart.len()];
    for &operation in conflicts.iter().flatten() {
        degrees[operation] += 1;
    }
    busiest.sort_by_key(|&operation| std::cmp::Reverse(degrees[operation]));
    let mut covered = vec![FixedBitSet::with_capacity(apart.len()); apart.len()];
    let mut cliques = Vec::new();
    for &[a, b] in conflicts {
        if covered[a].contains(b) {
            continue;
        }
        let mut clique = vec![a, b];
        let mut candidates = &apart[a] & &apart[b];
        for &operation in &busiest {
            if candidates.contains(operation) {
                clique.push(operation);
                candidates.intersect_with(&apart[operation]);
            }
        }
        for &member in &clique {
            covered[member].extend(clique.iter().copied());
        }
        cliques.push(clique);
    }
    cliques
}

/// The least length for operations that each need a word of their own (Jackson's rule).
fn one_at_a_time(clique: &[usize], head: &[i32], tail: &[i32]) -> i32 {
    let mut waiting = clique.to_vec();
    waiting.sort_by_key(|&operation| std::cmp::Reverse(head[operation]));
    // The tails of the operations whose first word has come. The longest goes next.
    let mut ready = BinaryHeap::new();
    let mut word = 0;
    let mut length = 0;
    while !waiting.is_empty() || !ready.is_empty() {
        while let Some(operation) = waiting.pop_if(|operation| head[*operation] <= word) {
            ready.push(tail[operation]);
        }
        word += 1;
        if let Some(tail) = ready.pop() {
            length = length.max(word + tail);
        }
    }
    length
}
