//! The forward edges of a problem, which are all that the classical methods know of.

use crate::{Problem, Schedule};
use fixedbitset::FixedBitSet;

pub struct Graph {
    /// Every forward edge runs with this order.
    pub sequence: Vec<usize>,
    /// For each operation, those that it waits for, and how long.
    pub parents: Vec<Vec<(usize, i32)>>,
}

impl Graph {
    pub fn new(problem: &Problem) -> Graph {
        let mut parents = vec![Vec::new(); problem.operations()];
        for edge in problem.edges.iter().filter(|edge| problem.is_forward(edge)) {
            parents[edge.to].push((edge.from, edge.distance));
        }
        Graph { sequence: problem.sequence(), parents }
    }

    /// The first word for an operation, if all its parents have theirs.
    pub fn ready_at(&self, operation: usize, earliest: &[i32], placed: &[Option<i32>]) -> Option<i32> {
        let mut word = earliest[operation];
        for &(parent, distance) in &self.parents[operation] {
            word = word.max(placed[parent]? + distance);
        }
        Some(word)
    }

    /// The longest path after each operation. It never rises along an edge.
    pub fn heights(&self, tail: &[i32]) -> Vec<i32> {
        let mut heights = tail.to_vec();
        for &operation in self.sequence.iter().rev() {
            for &(parent, distance) in &self.parents[operation] {
                heights[parent] = heights[parent].max(heights[operation] + distance.max(0));
            }
        }
        heights
    }

    /// How many operations cannot be packed before each.
    pub fn descendants(&self) -> Vec<usize> {
        let mut sets = vec![FixedBitSet::with_capacity(self.sequence.len()); self.sequence.len()];
        for &operation in self.sequence.iter().rev() {
            let mut family = sets[operation].clone();
            family.insert(operation);
            for &(parent, _) in &self.parents[operation] {
                sets[parent].union_with(&family);
            }
        }
        sets.iter().map(|set| set.count_ones(..)).collect()
    }

    /// The length that the longest path alone asks for.
    pub fn critical_path(&self, problem: &Problem) -> i32 {
        let mut placed = vec![None; self.sequence.len()];
        for &operation in &self.sequence {
            placed[operation] = self.ready_at(operation, &problem.earliest, &placed);
        }
        problem.schedule(placed.into_iter().flatten().collect()).length
    }
}

/// Lets a method that follows forward edges meet the others too: an operation that came too early
/// for one of them is held back, and `pack` is run again with the new earliest words.
pub fn with_retries(problem: &Problem, mut pack: impl FnMut(&[i32]) -> Option<Vec<i32>>) -> Option<Schedule> {
    /// Holding back need not converge: it never does where the edges cannot all be met.
    const RETRIES_PER_OPERATION: usize = 4;

    let mut earliest = problem.earliest.clone();
    for _ in 0..=RETRIES_PER_OPERATION * problem.operations() {
        let words = pack(&earliest)?;
        let broken = problem.edges.iter().filter(|edge| words[edge.to] < words[edge.from] + edge.distance);
        match broken.min_by_key(|edge| words[edge.to]) {
            Some(edge) => earliest[edge.to] = words[edge.from] + edge.distance,
            None => return Some(problem.schedule(words)),
        }
    }
    None
}
