//! The strategies that take one operation at a time, and put it in the first word where it fits.
//! They differ in the order.

use crate::graph::{Graph, with_retries};
use crate::{Packed, Packer, Problem, Schedule, Solution, Strategy};

/// One operation a word, in order, except where edges force some together.
#[derive(Clone, Copy, Debug)]
pub struct Sequential;

/// Dasgupta and Tartar: the operations in the order of the source.
#[derive(Clone, Copy, Debug)]
pub struct FirstComeFirstServed;

/// List scheduling: first those with the longest path after them. If that misses the critical
/// path, it is tried again in the order of the source, and the shorter is kept.
#[derive(Clone, Copy, Debug)]
pub struct List;

impl Strategy for Sequential {
    fn name(&self) -> &str {
        "none"
    }

    fn compact(&self, problem: &Problem, packer: &mut dyn Packer, _: u32) -> Option<Solution> {
        let graph = Graph::new(problem);
        let mut apart = vec![true; problem.operations()];
        for edge in &problem.edges {
            // A backward edge bounds how late its source may be, so a word of its own could be too late.
            if !problem.is_forward(edge) {
                apart[edge.from] = false;
            }
        }
        place(problem, &graph, packer, &graph.sequence, &apart).map(Solution::from)
    }
}

impl Strategy for FirstComeFirstServed {
    fn name(&self) -> &str {
        "fcfs"
    }

    fn compact(&self, problem: &Problem, packer: &mut dyn Packer, _: u32) -> Option<Solution> {
        let graph = Graph::new(problem);
        place(problem, &graph, packer, &graph.sequence, &[]).map(Solution::from)
    }
}

impl Strategy for List {
    fn name(&self) -> &str {
        "list"
    }

    fn compact(&self, problem: &Problem, packer: &mut dyn Packer, _: u32) -> Option<Solution> {
        let graph = Graph::new(problem);
        let heights = graph.heights(&problem.tail);
        let mut order = graph.sequence.clone();
        order.sort_by_key(|&operation| -heights[operation]);
        let by_height = place(problem, &graph, packer, &order, &[]);
        let is_tight = by_height.as_ref().is_some_and(|schedule| schedule.length <= graph.critical_path(problem));
        if is_tight || order == graph.sequence {
            return by_height.map(Solution::from);
        }
        let in_sequence = place(problem, &graph, packer, &graph.sequence, &[]);
        by_height.into_iter().chain(in_sequence).min_by_key(|schedule| schedule.length).map(Solution::from)
    }
}

/// `order` has parents before their children. An operation that is `apart` starts a new word.
fn place(
    problem: &Problem,
    graph: &Graph,
    packer: &mut dyn Packer,
    order: &[usize],
    apart: &[bool],
) -> Option<Schedule> {
    with_retries(problem, |earliest| {
        let mut words: Vec<Packed> = Vec::new();
        let mut placed: Vec<Option<i32>> = vec![None; order.len()];
        for &operation in order {
            let mut at = graph.ready_at(operation, earliest, &placed)? as usize;
            if apart.get(operation) == Some(&true) {
                at = at.max(words.len());
            }
            loop {
                words.resize(words.len().max(at + 1), Packed::default());
                match packer.add(words[at], operation) {
                    Some(fuller) => {
                        words[at] = fuller;
                        break;
                    }
                    // What does not fit in an empty word fits in none.
                    None if words[at] == Packed::default() => return None,
                    None => at += 1,
                }
            }
            placed[operation] = Some(at as i32);
        }
        placed.into_iter().collect()
    })
}
