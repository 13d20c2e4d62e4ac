//! The strategies that search for the optimum.
//!
//! Each starts from the list schedule, and does nothing more if that meets the lower bound.
//! Otherwise it looks for a shorter one in the reduced [`Model`], within a budget of work.

mod branch_and_bound;
mod ilp;
mod model;
mod sat;

pub use branch_and_bound::BranchAndBound;
pub use ilp::{Ilp, linear_program};
pub use sat::{Sat, dimacs};

use crate::graph::Graph;
use crate::{List, Packer, Problem, Solution, Strategy};
use model::Model;

/// What a search ends with.
#[derive(Default)]
struct Outcome {
    /// The shortest schedule that it found within its limit.
    words: Option<Vec<i32>>,
    /// It has ruled out anything shorter.
    finished: bool,
}

/// `search` is given the most words that a schedule may take to be of interest.
fn improve(
    problem: &Problem,
    packer: &mut dyn Packer,
    search: impl FnOnce(&Model, &mut dyn Packer, i32) -> Outcome,
) -> Option<Solution> {
    let start = List.compact(problem, packer, 0).map(|solution| solution.schedule);
    // The critical path is the cheaper bound, and spares most blocks the model.
    let path = Graph::new(problem).critical_path(problem);
    let outcome = if start.as_ref().is_some_and(|schedule| schedule.length <= path) {
        Outcome { words: None, finished: true }
    } else if let Some(model) = Model::new(problem, packer) {
        let limit = start.as_ref().map_or_else(|| horizon(problem), |schedule| schedule.length - 1);
        if limit < model.bound { Outcome { words: None, finished: true } } else { search(&model, packer, limit) }
    } else {
        Outcome { words: None, finished: false }
    };
    let schedule = outcome.words.map(|words| problem.schedule(words)).or(start)?;
    Some(Solution { schedule, proved: outcome.finished })
}

/// A length in which there is a schedule, if there is any: every operation waits as long as it can.
fn horizon(problem: &Problem) -> i32 {
    let mut waits = vec![1; problem.operations()];
    for edge in &problem.edges {
        waits[edge.from] = waits[edge.from].max(edge.distance);
    }
    let most = |values: &[i32]| values.iter().copied().max().unwrap_or(0);
    most(&problem.earliest) + waits.iter().sum::<i32>() + most(&problem.tail)
}

/// No schedule is shorter than this. It comes from the longest path, and from sets of operations
/// of which no two can share a word.
pub fn lower_bound(problem: &Problem, packer: &mut dyn Packer) -> i32 {
    let path = Graph::new(problem).critical_path(problem);
    if List.compact(problem, packer, 0).is_some_and(|solution| solution.schedule.length <= path) {
        return path;
    }
    Model::new(problem, packer).map_or(path, |model| model.bound)
}
