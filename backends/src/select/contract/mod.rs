//! Improves the contract between blocks by trying it out.
//!
//! Colouring knows only general registers. But a value may be best off in an instruction register, an ALU's latch, a
//! counter or a flag; a mask may be worth a register of its own; and residual control has a best position to rest in.
//! Each such [`Change`] is tried by selecting a sample of the busy blocks again, and is kept if they get shorter.

mod change;
mod crowding;
mod sample;

use super::allocate::VariableUse;
use super::edges::{Edges, Rest};
use super::kinds::BlockKinds;
use super::search::{Candidate, Commission, Selector};
use super::{Allocation, Plan, Task};
use crate::target::cover::Operand;
use crate::target::term::{Place, Term};
use change::Change;
use sample::Sample;
use std::collections::BTreeMap;
use wilkes_ir::{Block, Var};

/// The work that the trials may take, for each instruction of the program and in all.
const BUDGET_FOR_INSTRUCTION: u64 = 60_000;
const BUDGET: u64 = 28_000_000;
const ROUNDS: usize = 3;
/// A change is given up if it gains nothing in so many of the blocks that should gain most.
const FIRST_LOOKS: usize = 3;
/// What a change must gain, in the units of a score times a weight: the words that it may add at the start.
const LEAST_GAIN: f64 = 1500.0;
/// The score of a block for which a sketch finds nothing.
const FAILED: u64 = 200_000;

struct Tuner<'a, 't, 'r> {
    selector: &'a mut Selector<'r>,
    task: Task<'t>,
    edges: Edges<'t>,
    kinds: BlockKinds,
    usage: VariableUse,
    allocation: Allocation,
    samples: Vec<Sample>,
}

impl Selector<'_> {
    /// Chooses the resting positions. If `is_bold`, it goes on to try all other changes.
    pub fn improve_contract(&mut self, task: Task, allocation: Allocation, is_bold: bool) -> Allocation {
        let edges = Edges::new(task, self.catalogue.repertoire.machine.next_delay);
        let kinds = BlockKinds::new(task, &edges.blocks);
        let instructions: usize = kinds.all.iter().map(|kind| kind.size).sum();
        let usage = VariableUse::new(task);
        let mut tuner = Tuner { selector: self, task, edges, kinds, usage, allocation, samples: Vec::new() };
        tuner.allocation.resting = tuner.first_resting();
        let budget = BUDGET.min(BUDGET_FOR_INSTRUCTION * instructions as u64) * u64::from(task.effort) / 100;
        if is_bold && budget > 0 {
            tuner.climb(budget);
        }
        tuner.allocation
    }
}

impl Tuner<'_, '_, '_> {
    /// Runs `then` on a block as it would be selected under a contract, if it started with nothing else known.
    fn with_request<T>(
        &mut self,
        allocation: &Allocation,
        block: Block,
        then: impl FnOnce(&mut Selector, Commission) -> T,
    ) -> Option<T> {
        let mut plans = self.selector.plans(self.task, allocation, block, &allocation.resting).ok()?;
        if self.edges.rest(block) == Rest::Yes {
            plans = plans.iter().map(|plan| plan.ending_at_rest(allocation)).collect::<Vec<Plan>>();
        }
        let boundary = &self.edges.boundary(block, Vec::new());
        let roles = self.task.roles;
        let request =
            Commission { plans: &plans, roles, allocation, boundary, budget: 0, is_vital: false, precedent: None };
        Some(then(self.selector, request))
    }

    fn sketch(&mut self, allocation: &Allocation, block: Block) -> Option<Candidate> {
        self.with_request(allocation, block, |selector, request| selector.sketch(request))?
    }

    /// Each control register that most blocks want in one position rests there, unless many leave it in another.
    fn first_resting(&mut self) -> Vec<Operand> {
        let control = self.selector.catalogue.repertoire.control;
        // The search by whole words makes no use of a register that steers.
        if control.is_empty() || !self.selector.searched.is_empty() {
            return Vec::new();
        }
        let allocation = self.allocation.clone();
        let mut wanted = BTreeMap::<Operand, f64>::new();
        let mut left = BTreeMap::<Operand, f64>::new();
        for Sample { block, weight, .. } in sample::choose(&self.kinds, self.task.price.goal()) {
            let Some(Candidate { selection, .. }) = self.sketch(&allocation, block) else { continue };
            for (nth, &(cell, value)) in selection.writes.iter().enumerate() {
                let is_first = selection.writes[..nth].iter().all(|&(earlier, _)| earlier != cell);
                if is_first && control.has(self.selector.catalogue.class_of(cell)) {
                    *wanted.entry((cell, value)).or_default() += weight;
                }
            }
            for content in selection.contents {
                *left.entry(content).or_default() += weight;
            }
        }
        let mut best = BTreeMap::<Place, (f64, Term)>::new();
        for ((cell, value), gain) in wanted {
            // Putting a register back is cheaper than setting it up, since nothing waits for it.
            let others = left.iter().filter(|&(&(own, held), _)| own == cell && held != value);
            let gain = gain - others.map(|(_, weight)| weight / 2.0).sum::<f64>();
            let may_rest = self.selector.catalogue.terms.as_const(value).is_some() && !allocation.is_home(cell);
            if may_rest && gain > best.get(&cell).map_or(0.0, |&(most, _)| most) {
                best.insert(cell, (gain, value));
            }
        }
        best.into_iter().map(|(cell, (_, value))| (cell, value)).collect()
    }

    fn climb(&mut self, budget: u64) {
        let limit = self.selector.costs.work + budget;
        let allocation = self.allocation.clone();
        self.samples = sample::choose(&self.kinds, self.task.price.goal());
        for nth in 0..self.samples.len() {
            self.samples[nth].sketch = self.sketch(&allocation, self.samples[nth].block);
        }
        for _ in 0..ROUNDS {
            let mut has_gained = false;
            for (change, hopefuls) in self.proposals() {
                if self.selector.costs.work > limit {
                    return;
                }
                has_gained |= self.try_change(change, &hopefuls);
            }
            if !has_gained {
                break;
            }
        }
    }

    /// Keeps a change if it pays. `hopefuls` are the positions of the samples that should gain by it, busiest first.
    fn try_change(&mut self, change: Change, hopefuls: &[usize]) -> bool {
        let Some(changed) = self.applied(change) else { return false };
        let others = (0..self.samples.len()).filter(|nth| !hopefuls.contains(nth) && self.may_notice(*nth, &changed));
        let order = Vec::from_iter(hopefuls.iter().copied().chain(others));
        let is_move = matches!(change, Change::Home(..) | Change::SharedHome(..));
        // A move adds nothing at the start. If every block is in the sample, even one transfer fewer is a real gain, and
        // may be the one that keeps a loop from being pipelined.
        let least_gain = if is_move && self.samples.len() == self.kinds.all.len() { 0.0 } else { LEAST_GAIN };
        let mut gain = self.cost_of_links(&self.allocation) - self.cost_of_links(&changed);
        let mut sketches = Vec::new();
        for (looked, &nth) in (1..).zip(&order) {
            let sketch = self.sketch(&changed, self.samples[nth].block);
            let sample = &self.samples[nth];
            gain += sample.weight * (score(&sample.sketch) - score(&sketch));
            let has_failed = sketch.is_none() && sample.sketch.is_some();
            if has_failed || looked >= FIRST_LOOKS.min(hopefuls.len()) && gain <= least_gain {
                return false;
            }
            sketches.push((nth, sketch));
        }
        if gain <= least_gain || !self.movers(change).into_iter().all(|var| self.suits_all_blocks(var, &changed)) {
            return false;
        }
        if !self.suits_dispatches(&changed) {
            return false;
        }
        self.allocation = changed;
        for (nth, sketch) in sketches {
            self.samples[nth].sketch = sketch;
        }
        true
    }

    /// A register that few transfers reach may be no home for what a block outside the sample gives the variable.
    fn suits_all_blocks(&mut self, var: Var, changed: &Allocation) -> bool {
        if self.is_general(self.selector.catalogue.class_of(changed.homes[var][0])) {
            return true;
        }
        let Task { legal, liveness, tables, .. } = self.task;
        let is_visible = legal.program.vars[var].is_visible();
        let mut blocks = self.edges.blocks.clone();
        blocks.retain(|&block| {
            let is_live = liveness.live_in(block).contains(var)
                || tables.live_out(&legal.program, liveness, block).contains(var)
                || liveness.proc_of(block).is_some_and(|proc| liveness.preserved(proc).contains(var));
            is_live && (!is_visible || self.kinds.all[self.kinds.of[block]].first == block)
        });
        // Those that name it are the likeliest to fail.
        blocks.sort_by_key(|&block| !sample::mentions(&legal.program.blocks[block], var));
        let mut kinds_seen = std::collections::BTreeSet::new();
        blocks.retain(|&block| kinds_seen.insert(self.kinds.of[block]));
        blocks.into_iter().all(|block| {
            self.with_request(changed, block, |selector, it| selector.try_at_once(it).is_ok()) == Some(true)
        })
    }
}

fn score(sketch: &Option<Candidate>) -> f64 {
    sketch.as_ref().map_or(FAILED, |candidate| candidate.recipe.score) as f64
}
