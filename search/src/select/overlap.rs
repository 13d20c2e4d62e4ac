//! Lets the last word of a handler be the first word of the next fetch too.
//!
//! On the Mac-1's host a fetch begins with `MAR <- pc; rd`, and a load ends with `ac <- MBR`. One word can do both, and then
//! go on to the fetch's second word. So once a handler has its words, as many are looked for that also leave the state
//! which the first word of the fetch would. That word must change no variable: the guest's state is still to be whole between
//! two instructions.

use super::Context;
use super::beam::{Judge, Plan, Request, Variation, search};
use super::cases::{Fork, Straight};
use super::opening::Opening;
use super::problem::Problem;
use super::tails::{Start, WINDOW};
use super::tree::{Route, Solution};
use super::words::{Step, Transfer};
use crate::graph::Next;
use crate::target::CellSet;
use wilkes_ir::Block;

impl<'t> Context<'t> {
    pub(super) fn is_main_loop(&self, head: Block) -> bool {
        self.emulator.as_ref().is_some_and(|emulator| emulator.head == head)
    }

    /// Whether the words that lead to a fork are the first of the emulator's loop, and may be overlapped.
    pub(super) fn begins_fetch(&self, fork: &Fork, opening: &Opening) -> bool {
        self.may_overlap && opening.step().is_none() && fork.is_dispatch() && self.is_main_loop(fork.paths.head)
    }

    /// The cells that hold the program's state.
    fn state_cells(&self) -> CellSet {
        let homes =
            self.target.cells.keys().filter(|&cell| self.homes.is_permanent_home(cell, self.source, self.target));
        self.precious | homes.collect()
    }

    fn is_quiet(&self, step: &Step) -> bool {
        let is_kept = |cell| step.transfers[cell] == Some(Transfer::Keep) || cell == self.target.cells.halted;
        !step.waits && self.state_cells().iter().all(is_kept)
    }

    /// A fetch that is no longer than `plan` and no dearer by `price`, and whose first word changes no variable; or else `plan`.
    pub(super) fn with_quiet_start(
        &mut self,
        plan: Plan,
        problem: &mut Problem,
        request: Request,
        price: Judge<'_, 't>,
    ) -> Plan {
        if plan.steps.len() < 2 || self.is_quiet(&plan.steps[0]) {
            return plan;
        }
        let highest = price(&plan, self);
        let variation =
            Some(Variation { most_words: plan.steps.len(), ending: &[], kept_at_first: self.state_cells() });
        let mut if_as_good = |other: &Plan, context: &mut Context<'t>| {
            price(other, context).filter(|&own| Some(own) <= highest && context.is_quiet(&other.steps[0]))
        };
        search(problem, &Request { variation, ..request }, self, &mut if_as_good).unwrap_or(plan)
    }

    /// `first` is the first word of the fetch, unless that dispatches.
    pub(super) fn offer_overlap(&mut self, first: Option<&Step>) {
        self.first_of_fetch = first.filter(|step| self.is_quiet(step)).cloned();
    }

    /// Words that are no more than those of `plain`, and that begin the next fetch.
    pub(super) fn overlapped(
        &mut self,
        case: &mut Straight<'t>,
        plain: &Solution,
        opening: &Opening,
        route: Route,
    ) -> Option<Solution> {
        if !self.is_main_loop(case.paths.head) || plain.end.next != Next::Region(case.paths.head) {
            return None;
        }
        let first = self.first_of_fetch.as_ref()?;
        let goal = first.after(&case.goal, self.target, &mut self.terms);

        let mut problem = self.free_of_charge(|this| case.problem_of(&goal, this));
        // Most often the last word has room as it is, which a search from further back can miss.
        let widest = if plain.plan.steps.len() <= WINDOW { Start::Opening } else { Start::Window(WINDOW) };
        let mut starts = [Start::Window(1), widest].into_iter();
        let plan = starts.find_map(|start| self.vary(&mut problem, plain, start, &[], opening, route))?;
        let solution = self.proved(plan, &goal, Next::Overlapped, &mut case.scope, opening)?;
        self.graph.overlapped_share += route.share;
        Some(self.with_shared_tail(solution, &mut problem, &goal, &mut case.scope, opening, route))
    }
}
