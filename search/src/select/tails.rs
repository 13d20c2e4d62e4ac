//! Varies the last words of a plan, so that they are those of an earlier one.
//!
//! Two handlers that end alike share their last words, but only if they have chosen the same registers and the same order.
//! So a plan is searched for again with its last word confined to those that the graph has, then its last two, and so on.

use super::Context;
use super::beam::{Plan, Request, Variation, search};
use super::opening::Opening;
use super::problem::{Problem, Scope, Verdict};
use super::tree::{Route, Solution, Subtree};
use crate::graph::Next;
use crate::sets::Set;
use crate::target::CellSet;
use crate::terms::State;

/// No more words of a plan are varied.
pub const WINDOW: usize = 4;

/// Where a variation begins.
#[derive(Clone, Copy)]
pub enum Start {
    /// At the word that forks, to which it may add.
    Opening,
    /// At most so many words before the end.
    Window(usize),
}

impl<'t> Context<'t> {
    /// Does work that can only improve a plan. The plans that are still to be found keep all that they would have had.
    pub(super) fn free_of_charge<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let before = self.work;
        let result = work(self);
        self.work = before;
        result
    }

    /// An answer to `problem` that has no more words than `known`. For `ending`, see [`Variation`].
    pub(super) fn vary(
        &mut self,
        problem: &mut Problem,
        known: &Solution,
        start: Start,
        ending: &[Set],
        opening: &Opening,
        route: Route,
    ) -> Option<Plan> {
        let last_only = route.relied_on | self.last_only;
        let length = known.plan.steps.len();
        self.free_of_charge(|this| match start {
            Start::Opening => opening.with_request(problem, last_only, this, |problem, request, context| {
                let variation = Some(Variation { most_words: length, ending, kept_at_first: opening.contested() });
                search(problem, &Request { variation, ..request }, context, &mut |_, _| Some(0))
            }),
            Start::Window(words) => {
                let kept = length.saturating_sub(words);
                let variation =
                    Some(Variation { most_words: length - kept, ending, kept_at_first: CellSet::default() });
                let start = problem.project(&known.run.states[kept], this);
                let request = Request { start, open: None, last_only, variation };
                let tail = search(problem, &request, this, &mut |_, _| Some(0))?;
                let mut plan = known.plan.clone();
                plan.steps.splice(kept.., tail.steps);
                Some(plan)
            }
        })
    }

    /// `None` unless the plan is proved to reach `goal`.
    pub(super) fn proved(
        &mut self,
        plan: Plan,
        goal: &State,
        next: Next,
        scope: &mut Scope,
        opening: &Opening,
    ) -> Option<Solution> {
        let mut run = opening.run(&plan, self);
        let live = run.claim_goal(goal, self);
        let Verdict::Proved = scope.prove(&run.claims, &mut self.terms) else { return None };
        Some(Solution { plan, run, end: Subtree { next, live } })
    }

    /// The variation of `best` that has the most words in common with the graph.
    pub(super) fn with_shared_tail(
        &mut self,
        mut best: Solution,
        problem: &mut Problem,
        goal: &State,
        scope: &mut Scope,
        opening: &Opening,
        route: Route,
    ) -> Solution {
        if !self.can_jump {
            return best;
        }
        let (mut ending, mut join) = self.shared_tail(&best);
        while ending.len() < best.plan.steps.len().min(WINDOW) {
            let shared = ending.len();
            let earlier = self.graph.words_before(&join, &mut self.sets);
            if earlier.is_empty() {
                break;
            }
            ending.push(earlier);
            let plan = self.vary(problem, &best, Start::Window(WINDOW), &ending, opening, route);
            let Some(other) = plan.and_then(|plan| self.proved(plan, goal, best.end.next.clone(), scope, opening))
            else {
                break;
            };
            (ending, join) = self.shared_tail(&other);
            if ending.len() <= shared {
                break;
            }
            best = other;
        }
        best
    }

    /// The words of the graph that would do for the last of a solution, last first, and where its own words would lead.
    fn shared_tail(&mut self, solution: &Solution) -> (Vec<Set>, Next) {
        let mut ending = Vec::new();
        let mut rest = solution.end.clone();
        for (step, before) in solution.plan.steps.iter().zip(&solution.run.states).rev() {
            let (node, live) = self.node_of(step, before, rest.clone());
            let Some((old, words)) = self.graph.alike(&node, &mut self.sets, self.target) else { break };
            ending.push(words);
            rest = Subtree { next: Next::Node(old), live };
        }
        (ending, rest.next)
    }
}
