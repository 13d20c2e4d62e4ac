//! The word that forks, while the plans after it may still add to it.
//!
//! A word that only dispatches leaves the data path idle. Each handler is therefore planned from the state *before* that
//! word, and may have it load any register that no other handler needs. That is how the multi-cycle MIPS gets a branch's
//! target into `ALUOut` while it decodes.

use super::Context;
use super::beam::{Plan, Request};
use super::problem::Problem;
use super::values::Val;
use super::words::{Bounds, Step, Transfer};
use crate::target::CellSet;
use crate::terms::{Content, State};
use wilkes_machines::Expr;

pub struct Opening {
    /// The word, and the state before it. A region begins without one.
    word: Option<(Step, State)>,
    /// The state after it, in which the spare cells are junk.
    pub after: State,
    /// The cells that a plan may have the word write.
    spare: CellSet,
    /// What the word was first planned to leave in those.
    planned: State,
    /// The bits that the word tells the sequencer.
    pub key: Vec<Expr>,
}

/// A plan, run on symbols.
pub struct Run {
    /// The state before each of its own words, and after the last.
    pub states: Vec<State>,
    /// What must hold for the run to be what the machine does.
    pub claims: Vec<Expr>,
}

impl Run {
    pub fn last(&self) -> &State {
        &self.states[self.states.len() - 1]
    }

    /// Claims that it ends in `goal`, and returns the cells that that has.
    pub fn claim_goal(&mut self, goal: &State, context: &mut Context) -> CellSet {
        let mut cells = CellSet::default();
        for (cell, wanted) in goal.iter().filter(|(_, wanted)| wanted.is_known()) {
            self.claims.push(context.terms.are_same(cell, &self.last()[cell], wanted, &context.target.cells[cell]));
            cells.insert(cell);
        }
        cells
    }
}

impl Opening {
    pub fn of_region(entry: State) -> Opening {
        Opening { word: None, after: entry, spare: CellSet::default(), planned: State::new(), key: Vec::new() }
    }

    pub fn new(mut step: Step, before: State, mut after: State, spare: CellSet, context: &mut Context) -> Opening {
        let key = step.key(&before, context.target, &mut context.terms);
        let spare = if step.waits { CellSet::default() } else { spare };
        let mut planned = State::new();
        for cell in spare.iter() {
            step.transfers[cell] = None;
            planned[cell] = std::mem::take(&mut after[cell]);
        }
        step.words = context.words_of(&step, CellSet::ALL);
        Opening { word: Some((step, before)), after, spare, planned, key }
    }

    pub fn step(&self) -> Option<&Step> {
        self.word.as_ref().map(|(step, _)| step)
    }

    /// The spare cells, if the word dispatches. Any of the handlers still to come may save a word by one of those.
    pub fn contested(&self) -> CellSet {
        if self.key.len() > 1 { self.spare } else { CellSet::default() }
    }

    /// What the cells hold after the word, if it keeps each spare cell that has a value, and loads the others as planned. No
    /// handler may need the IR that it loads, but the next question may.
    pub fn known(&self) -> State {
        let mut state = self.keeping();
        for cell in self.spare.iter() {
            if !state[cell].is_known() {
                state[cell] = self.planned[cell].clone();
            }
        }
        state
    }

    /// The same if it loads none of them.
    pub fn keeping(&self) -> State {
        let mut state = self.after.clone();
        if let Some((_, before)) = &self.word {
            for cell in self.spare.iter() {
                state[cell] = before[cell].clone();
            }
        }
        state
    }

    /// Has the word keep those of some cells that are spare. False if it cannot.
    pub fn keep(&mut self, cells: CellSet, context: &mut Context) -> bool {
        let Some((step, _)) = &mut self.word else { return false };
        let kept = Vec::from_iter(cells.iter().filter(|&cell| self.spare.contains(cell)));
        let words =
            kept.iter().fold(step.words, |words, &cell| context.sets.and(words, context.target.rest[cell].kept));
        if words.is_empty() {
            return false;
        }
        step.words = words;
        for cell in kept {
            step.transfers[cell] = Some(Transfer::Keep);
            self.spare.remove(cell);
        }
        true
    }

    /// The values from before the word, of which what it adds is made.
    pub fn earlier(&self) -> Vec<Expr> {
        let before = self.word.iter().flat_map(|(_, before)| before.values());
        before.filter_map(|content| if let Content::Scalar(value) = *content { Some(value) } else { None }).collect()
    }

    pub fn into_word(self) -> Option<(Step, State)> {
        self.word
    }

    /// Lends `work` the request to start from here.
    pub fn with_request<'t, T>(
        &self,
        problem: &mut Problem,
        last_only: CellSet,
        context: &mut Context<'t>,
        work: impl FnOnce(&mut Problem, Request, &mut Context<'t>) -> T,
    ) -> T {
        let after: Vec<Val> = problem.project(&self.after, context);
        let request = match &self.word {
            Some((step, before)) if !self.spare.is_empty() => {
                let open = Bounds {
                    words: step.words,
                    precious: CellSet::default(),
                    settled: !self.spare,
                    settled_values: &after,
                };
                Request { start: problem.project(before, context), open: Some(open), last_only, variation: None }
            }
            _ => Request { start: after.clone(), open: None, last_only, variation: None },
        };
        work(problem, request, context)
    }

    pub fn run(&self, plan: &Plan, context: &mut Context) -> Run {
        let (target, terms) = (context.target, &mut context.terms);
        let mut state = self.after.clone();
        if let (Some(added), Some((_, before))) = (&plan.open, &self.word) {
            for (cell, transfer) in added.all() {
                state[cell] = transfer.content(cell, before, target, terms);
            }
        }
        let mut run = Run { states: vec![state], claims: Vec::new() };
        for step in &plan.steps {
            let mut after = step.after(run.last(), target, terms);
            // No word but the last may halt the machine.
            if let Content::Scalar(halted) = run.last()[target.cells.halted] {
                run.claims.push(terms.not(halted));
            }
            for &cell in &step.steady {
                let claim = terms.are_same(cell, &after[cell], &run.last()[cell], &target.cells[cell]);
                run.claims.push(claim);
                after[cell] = run.last()[cell].clone();
            }
            run.states.push(after);
        }
        run
    }

    /// Settles the spare cells that a plan has used: those that are `live` when its own words begin.
    pub fn commit(&mut self, plan: &Plan, run: &Run, live: CellSet, context: &mut Context) {
        let (Some(added), Some((step, _))) = (&plan.open, &mut self.word) else { return };
        for (cell, transfer) in added.all().filter(|&(cell, _)| live.contains(cell)) {
            step.transfers[cell] = Some(transfer);
            step.words = context.sets.and(step.words, transfer.words(cell, context.target));
            self.after[cell] = run.states[0][cell].clone();
            self.spare.remove(cell);
        }
        assert!(!step.words.is_empty(), "a plan adds only what fits");
    }
}
