//! The method of Tsuchiya and Gonzalez.
//!
//! Each operation has an early and a late partition: its first and last possible word if nothing
//! conflicted. Those for which the two are the same are critical, and are packed first, a partition
//! at a time, into as many words as their conflicts ask for. The rest follow in the order of their
//! late partitions. Each goes into the first word that takes it without moving a critical child;
//! if there is none, a new word is opened for it.

use crate::graph::{Graph, with_retries};
use crate::{Packer, Problem, Solution, Strategy};
use std::collections::BTreeSet;

/// Tsuchiya and Gonzalez: the critical path first, and the rest around it.
#[derive(Clone, Copy, Debug)]
pub struct CriticalPath;

impl Strategy for CriticalPath {
    fn name(&self) -> &str {
        "critical-path"
    }

    fn compact(&self, problem: &Problem, packer: &mut dyn Packer, _: u32) -> Option<Solution> {
        let graph = Graph::new(problem);
        let mut children = vec![Vec::new(); problem.operations()];
        for (child, parents) in graph.parents.iter().enumerate() {
            for &(parent, distance) in parents {
                children[parent].push((child, distance));
            }
        }
        let heights = graph.heights(&problem.tail);
        let pack = |earliest: &[i32]| {
            let placed = vec![None; earliest.len()];
            Frames { graph: &graph, children: &children, earliest, packer, words: Vec::new(), placed }.pack(&heights)
        };
        with_retries(problem, pack).map(Solution::from)
    }
}

struct Frames<'a> {
    graph: &'a Graph,
    children: &'a [Vec<(usize, i32)>],
    earliest: &'a [i32],
    packer: &'a mut dyn Packer,
    words: Vec<Vec<usize>>,
    placed: Vec<Option<i32>>,
}

impl Frames<'_> {
    fn pack(mut self, heights: &[i32]) -> Option<Vec<i32>> {
        let mut early = self.earliest.to_vec();
        for &operation in &self.graph.sequence {
            for &(parent, distance) in &self.graph.parents[operation] {
                early[operation] = early[operation].max(early[parent] + distance.max(0));
            }
        }
        let depth = early.iter().zip(heights).map(|(early, height)| early + height).max().unwrap_or(0);
        let late = |operation: usize| depth - heights[operation];
        let mut order = self.graph.sequence.clone();
        order.sort_by_key(|&operation| late(operation));
        let (critical, rest): (Vec<usize>, Vec<usize>) =
            order.iter().partition(|&&operation| early[operation] == late(operation));

        for frame in critical.chunk_by(|&a, &b| early[a] == early[b]) {
            let first = (self.words.len() as i32).max(early[frame[0]]);
            for &operation in frame {
                self.place(operation, first)?;
            }
        }

        let mut rank = vec![0; order.len()];
        for (nth, &operation) in order.iter().enumerate() {
            rank[operation] = nth;
        }
        let mut open: BTreeSet<usize> = rest.into_iter().map(|operation| rank[operation]).collect();
        while let Some(nth) = open.pop_first() {
            let operation = order[nth];
            self.place(operation, 0)?;
            // A child that is now too early is taken out, and placed again in its turn.
            for &(child, distance) in &self.children[operation] {
                let due = self.placed[operation]? + distance;
                if let Some(word) = self.placed[child].take_if(|word| *word < due) {
                    self.words[word as usize].retain(|&other| other != child);
                    open.insert(rank[child]);
                }
            }
        }
        self.placed.into_iter().collect()
    }

    /// Puts an operation in a word from `first` on. `None` if it fits in no word, even alone.
    fn place(&mut self, operation: usize, first: i32) -> Option<()> {
        self.packer.pack(&[operation])?;
        let mut first = first.max(self.earliest[operation]);
        for &(parent, distance) in &self.graph.parents[operation] {
            if let Some(word) = self.placed[parent] {
                first = first.max(word + distance);
            }
        }
        let mut last = i32::MAX;
        for &(child, distance) in &self.children[operation] {
            if let Some(word) = self.placed[child] {
                last = last.min(word - distance);
            }
        }
        let fits = |&word: &i32| {
            let others = self.words.get(word as usize).map_or(&[][..], Vec::as_slice);
            self.packer.pack(&[others, &[operation]].concat()).is_some()
        };
        let word = (first..=last).find(fits).unwrap_or_else(|| self.open_word(operation, first));
        self.words.resize(self.words.len().max(word as usize + 1), Vec::new());
        self.words[word as usize].push(operation);
        self.placed[operation] = Some(word);
        Some(())
    }

    /// Makes an empty word for an operation, at `first` or later, and moves down the words that follow.
    fn open_word(&mut self, operation: usize, first: i32) -> i32 {
        // The new word goes after any that holds a parent, since that one must not move.
        let after = self.graph.parents[operation].iter().filter_map(|&(parent, _)| Some(self.placed[parent]? + 1));
        let word = after.fold(first, i32::max);
        if (word as usize) < self.words.len() {
            self.words.insert(word as usize, Vec::new());
            for other in self.placed.iter_mut().flatten() {
                if *other >= word {
                    *other += 1;
                }
            }
        }
        word
    }
}
