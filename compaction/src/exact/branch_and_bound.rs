//! The exact method of Yau, Schowe and Tsuchiya.
//!
//! It builds the schedule a word at a time, and tries every *complete* word: one to which no
//! available operation could be added. A branch is cut when some operation, or some clique, can no
//! longer make its deadline, and when the same operations were left over earlier in another branch.
//!
//! Complete words suffice only if an operation can leave a later word without spoiling it. Where the packer shows that
//! this may not be so, the proof is a second search, in which a word need only be part of one that fits.

use super::{Model, Outcome, improve};
use crate::{Fit, Packer, Problem, Solution, Strategy};
use rustc_hash::FxHashMap;

/// The work that a block may take for each hundredth of the usual effort.
const WORK: u64 = 300_000;

/// Work is counted in looks at an operation. Starting a word takes about this many at each, and one for each clique.
const WORK_TO_START_WORD: usize = 4;
/// What a question to the packer counts for.
const WORK_TO_PACK: usize = 8;

/// Yau, Schowe and Tsuchiya: every sequence of complete words, with pruning.
#[derive(Clone, Copy, Debug)]
pub struct BranchAndBound;

impl Strategy for BranchAndBound {
    fn name(&self) -> &str {
        "branch-and-bound"
    }

    fn compact(&self, problem: &Problem, packer: &mut dyn Packer, effort: u32) -> Option<Solution> {
        improve(problem, packer, |model, packer, limit| {
            let mut search = Search {
                model,
                packer,
                limit,
                work: WORK * u64::from(effort),
                placed: vec![None; model.operations()],
                visited: FxHashMap::default(),
                best: None,
                takes_parts: false,
                has_met_part: false,
            };
            let windows: Vec<Window> = model.head.iter().map(|&first| Window { first, last: None }).collect();
            let mut ended = search.start_word(0, &windows);
            if ended.is_ok() && search.has_met_part {
                search.takes_parts = true;
                search.visited.clear();
                ended = search.start_word(0, &windows);
            }
            Outcome { finished: ended.is_ok() || search.limit < model.bound, words: search.best }
        })
    }

    fn is_exact(&self) -> bool {
        true
    }
}

/// What the operations that are placed leave to one that is not.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Window {
    first: i32,
    last: Option<i32>,
}

/// The budget is spent, the lower bound is met, or there is a shorter schedule of parts, and so no proof.
struct Stop;

struct Search<'a> {
    model: &'a Model,
    packer: &'a mut dyn Packer,
    /// The most words that are still of interest.
    limit: i32,
    work: u64,
    placed: Vec<Option<i32>>,
    /// The first word from which each state has been searched, with its windows counted from that word.
    visited: FxHashMap<Vec<Option<Window>>, i32>,
    best: Option<Vec<i32>>,
    /// A word may lack operations without which it does not fit.
    takes_parts: bool,
    /// Some word would have been taken, if so.
    has_met_part: bool,
}

/// The word that is being filled.
struct Filling<'a> {
    word: i32,
    windows: &'a [Window],
    /// The operations that were left when it was started, most urgent first, and those available.
    left: &'a [usize],
    available: &'a [usize],
}

impl Search<'_> {
    fn spend(&mut self, work: usize) -> Result<(), Stop> {
        self.work = self.work.checked_sub(work as u64).ok_or(Stop)?;
        Ok(())
    }

    fn deadline(&self, operation: usize, windows: &[Window]) -> i32 {
        (self.limit - 1 - self.model.tail[operation]).min(windows[operation].last.unwrap_or(i32::MAX))
    }

    fn start_word(&mut self, word: i32, windows: &[Window]) -> Result<(), Stop> {
        let model = self.model;
        self.spend(model.operations() * (WORK_TO_START_WORD + model.cliques.len()))?;
        let mut left: Vec<usize> = (0..model.operations()).filter(|&op| self.placed[op].is_none()).collect();
        if left.is_empty() {
            let words: Vec<i32> = self.placed.iter().copied().flatten().collect();
            let length = model.length(&words);
            if length <= self.limit {
                if self.takes_parts && !model.misfits(self.packer, &words).is_empty() {
                    return Err(Stop);
                }
                self.limit = length - 1;
                self.best = Some(words);
            }
            return if self.limit < model.bound { Err(Stop) } else { Ok(()) };
        }
        left.sort_by_key(|&operation| self.deadline(operation, windows));
        let misses_deadline =
            |&operation: &usize| windows[operation].first.max(word) > self.deadline(operation, windows);
        if left.iter().any(misses_deadline)
            || model.cliques.iter().any(|clique| self.is_late(clique, word, windows))
            || self.is_overdue()
        {
            return Ok(());
        }
        // Dominance: a branch that came to the same state no later has found all that this one could.
        let state = self.state(word, windows);
        if self.visited.get(&state).is_some_and(|&first| first <= word) {
            return Ok(());
        }
        // A weak parent that is left may still share this word. `end_word` checks that it does.
        let is_available = |&operation: &usize| {
            windows[operation].first <= word && left.iter().all(|&other| model.distance(other, operation) <= Some(0))
        };
        let available: Vec<usize> = left.iter().copied().filter(is_available).collect();
        self.fill(&Filling { word, windows, left: &left, available: &available }, 0, &[], true)?;
        // A search that the words before it cut short says nothing of the state.
        if !self.is_overdue() {
            self.visited.insert(state, word);
        }
        Ok(())
    }

    /// Whether some member of a clique misses its deadline, even if they go one to a word, most urgent first.
    fn is_late(&self, clique: &[usize], word: i32, windows: &[Window]) -> bool {
        let left = clique.iter().filter(|&&operation| self.placed[operation].is_none());
        let mut deadlines: Vec<i32> = left.map(|&operation| self.deadline(operation, windows)).collect();
        deadlines.sort_unstable();
        (word..).zip(deadlines).any(|(turn, deadline)| turn > deadline)
    }

    /// Whether the limit has since fallen below what the words so far need.
    fn is_overdue(&self) -> bool {
        self.placed.iter().zip(&self.model.tail).any(|(word, tail)| word.is_some_and(|word| word + tail >= self.limit))
    }

    fn state(&self, word: i32, windows: &[Window]) -> Vec<Option<Window>> {
        let relative = |(window, placed): (&Window, &Option<i32>)| {
            if placed.is_some() {
                return None;
            }
            Some(Window { first: (window.first - word).max(0), last: window.last.map(|last| last - word) })
        };
        windows.iter().zip(&self.placed).map(relative).collect()
    }

    /// Takes or leaves each available operation from the `nth` on. The word has `chosen`, and `fits` if they need no others.
    fn fill(&mut self, filling: &Filling, nth: usize, chosen: &[usize], fits: bool) -> Result<(), Stop> {
        self.spend(WORK_TO_PACK)?;
        let Some(&operation) = filling.available.get(nth) else {
            self.has_met_part |= !fits;
            return if fits || self.takes_parts { self.end_word(filling, chosen) } else { Ok(()) };
        };
        let fuller = [chosen, &[operation]].concat();
        let fit = self.model.fit(self.packer, &fuller);
        if fit != Fit::No {
            self.placed[operation] = Some(filling.word);
            self.fill(filling, nth + 1, &fuller, fit == Fit::Yes)?;
            self.placed[operation] = None;
        }
        if self.deadline(operation, filling.windows) > filling.word {
            self.fill(filling, nth + 1, chosen, fits)?;
        }
        Ok(())
    }

    fn end_word(&mut self, filling: &Filling, chosen: &[usize]) -> Result<(), Stop> {
        let model = self.model;
        self.spend(filling.left.len() * filling.available.len())?;
        let (taken, rest): (Vec<usize>, Vec<usize>) = filling.left.iter().partition(|&&op| self.placed[op].is_some());
        let lacks_parent = |&operation: &usize| rest.iter().any(|&other| model.distance(other, operation) == Some(0));
        // Only an operation that has no path from any that is left can move up without harm.
        let could_join = |&operation: &usize| {
            self.placed[operation].is_none()
                && rest.iter().all(|&other| other == operation || model.distance(other, operation).is_none())
                && self.packer.fit(&[chosen, &[operation]].concat()) == Fit::Yes
        };
        if taken.iter().any(lacks_parent) || filling.available.iter().any(could_join) {
            return Ok(());
        }
        let mut windows = filling.windows.to_vec();
        for &operation in &taken {
            for &other in &rest {
                let window = &mut windows[other];
                if let Some(distance) = model.distance(operation, other) {
                    window.first = window.first.max(filling.word + distance);
                }
                if let Some(distance) = model.distance(other, operation) {
                    let latest = filling.word - distance;
                    window.last = Some(window.last.map_or(latest, |last| last.min(latest)));
                }
            }
        }
        self.start_word(filling.word + 1, &windows)
    }
}
