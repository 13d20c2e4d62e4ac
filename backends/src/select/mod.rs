//! Selection: turns each block of a legal program into micro-operations.
//!
//! Blocks are taken in reverse postorder, so that each can start from what all its predecessors leave in registers:
//! constants, and spare copies of variables. Where that is not known yet (at the head of a loop, after a hub, and across
//! calls) there is only the *contract*: each variable is in its home, some cells keep a constant for good, and some
//! control registers *rest* in one position. [`allocate`] makes the first contract, and [`contract`] improves it.

mod allocate;
mod block;
mod contract;
mod edges;
mod emit;
mod explain;
mod join;
mod kinds;
mod links;
mod order;
mod plan;
mod route;
mod search;
mod state;
mod tables;
mod tactics;
mod whole;

pub use allocate::{Allocation, allocate, show_homes, unreadable};
pub use block::Sequence;
pub use join::{Selected, join};
pub use links::Links;
pub use plan::{Action, Plan};
pub use search::Selector;
pub use state::Setting;
pub use tables::Tables;

use crate::failure::Failure;
use crate::lower::legalise::Legal;
use crate::lower::repeats::Repeats;
use crate::lower::traffic::Traffic;
use crate::mir::InFlight;
use crate::price::Price;
use crate::target::cover::Operand;
use crate::target::roles::Roles;
use cranelift_entity::SecondaryMap;
use edges::{Edges, Rest};
use kinds::BlockKinds;
use plan::Planner;
use search::{Candidate, Commission, Recipe};
use tactics::Contest;
use wilkes_ir::{Block, Exit, Goal, Liveness, Program, VarSet};

/// The work that the search may spend on a whole program, and the least and most for one block.
const PROGRAM_BUDGET: f64 = 30_000_000.0;
const BLOCK_BUDGET: (f64, f64) = (10_000.0, 3_000_000.0);

/// What a block hands to the next.
#[derive(Clone, Debug, Default)]
struct Legacy {
    contents: Vec<Operand>,
    in_flight: Vec<InFlight>,
}

/// What is settled before selection starts.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub legal: &'a Legal,
    pub liveness: &'a Liveness,
    /// How much an operation in each block counts.
    pub weight: &'a dyn Fn(Block) -> f64,
    pub roles: &'a Roles,
    pub tables: &'a Tables,
    pub repeats: &'a Repeats,
    pub price: Price,
    /// The variables that are bound where they cannot be read, and so need a second home.
    pub copied: &'a VarSet,
    /// The share of the usual budgets, in hundredths.
    pub effort: u32,
    /// The machine counts leading zeros only in a value whose lowest bit is set.
    pub scans_nonzero: bool,
}

/// How much an operation in each block counts: for each time that it runs, and for its word.
pub fn weights(program: &Program, liveness: &Liveness, price: Price) -> SecondaryMap<Block, f64> {
    let traffic = Traffic::new(program, liveness);
    let word = traffic.price_of_word(program, price);
    let mut weights = SecondaryMap::new();
    for block in program.compiled_blocks() {
        weights[block] = if price.goal() == Goal::Speed && word > 0.0 { 1.0 + traffic.runs[block] / word } else { 1.0 };
    }
    weights
}

impl Selector<'_> {
    /// The operations chosen for each block that can be reached, with a list schedule for them.
    pub fn select_program(&mut self, task: Task, allocation: &Allocation) -> Result<Vec<Selected>, Failure> {
        let Task { legal, roles, effort, .. } = task;
        let program = &legal.program;
        let edges = Edges::new(task, self.catalogue.repertoire.machine.next_delay);
        let kinds = BlockKinds::new(task, &edges.blocks);
        let share = |kind: &kinds::Kind| kind.weight.sqrt() * kind.size as f64;
        let total = kinds.all.iter().map(share).sum::<f64>().max(1.0);
        let mut recipes: Vec<Option<Recipe>> = vec![None; kinds.all.len()];

        let mut legacies = SecondaryMap::<Block, Legacy>::new();
        let mut selected = Vec::new();
        let mut contest = Contest::new(&self.searched);
        for &block in &edges.blocks {
            let inherited = self.inheritance(task, &edges, allocation, &legacies, block);
            let loose = self.plans(task, allocation, block, &inherited.contents)?;
            let rest = if allocation.resting.is_empty() { Rest::No } else { edges.rest(block) };
            let resting = Vec::from_iter(loose.iter().map(|plan| plan.ending_at_rest(allocation)));
            let mut plans = if rest == Rest::No { &loose } else { &resting };

            let kind = kinds.of[block];
            let budget = (PROGRAM_BUDGET * share(&kinds.all[kind]) / total).clamp(BLOCK_BUDGET.0, BLOCK_BUDGET.1);
            let request = Commission {
                plans,
                roles,
                allocation,
                boundary: &edges.boundary(block, inherited.in_flight),
                budget: budget as u64 * u64::from(effort) / 100,
                is_vital: rest != Rest::IfItCan,
                precedent: recipes[kind].as_ref(),
            };
            let mut outcome = self.select_either(task, block, request, &mut contest);
            if rest == Rest::IfItCan && outcome.is_err() {
                plans = &loose;
                outcome = self.select(Commission { plans, is_vital: true, ..request });
            }
            let setting = Setting { plan: &plans[0], roles, allocation };
            let candidate = outcome.map_err(|miss| self.explain(miss, setting, program))?;
            legacies[block] = self.legacy(&plans[candidate.recipe.plan], &candidate);
            let Candidate { selection, problem, schedule, recipe } = candidate;
            recipes[kind].get_or_insert(recipe);
            selected.push(Selected { block, problem, schedule, inverted: selection.inverted });
        }
        Ok(selected)
    }

    /// The plans of a block, one for each order that is worth trying. `contents` is what else the cells hold.
    fn plans(
        &mut self,
        task: Task,
        allocation: &Allocation,
        block: Block,
        contents: &[Operand],
    ) -> Result<Vec<Plan>, Failure> {
        let program = &task.legal.program;
        let other_order =
            if task.price.goal() == Goal::Speed { order::reads_first(program, &program.blocks[block]) } else { None };
        let mut plans = Vec::new();
        for data in [&program.blocks[block]].into_iter().chain(&other_order) {
            let mut plan = Planner { task, allocation, catalogue: &mut self.catalogue }.plan(block, data)?;
            plan.inherit(contents, |value| self.catalogue.terms.as_const(value).is_some());
            plans.push(plan);
        }
        Ok(plans)
    }

    /// What a block can count on at its start.
    fn inheritance(
        &mut self,
        task: Task,
        edges: &Edges,
        allocation: &Allocation,
        legacies: &SecondaryMap<Block, Legacy>,
        block: Block,
    ) -> Legacy {
        let program = &task.legal.program;
        let at_rest = Legacy { contents: allocation.resting.clone(), in_flight: Vec::new() };
        let sources = &edges.predecessors[block];
        if block == program.procs[program.start].entry {
            Legacy { contents: self.reset_state(allocation), in_flight: Vec::new() }
        } else if edges.heads.contains(block) {
            at_rest
        } else if sources.iter().any(|&before| matches!(program.blocks[before].exit, Exit::Raw { .. })) {
            Legacy::default()
        } else {
            common(sources.iter().map(|&before| if task.tables.is_hub(before) { &at_rest } else { &legacies[before] }))
        }
    }

    fn legacy(&self, plan: &Plan, candidate: &Candidate) -> Legacy {
        let renamed = candidate.selection.contents.iter().filter_map(|&(place, value)| {
            let name = plan.exports.iter().find(|export| export.0 == value).map(|export| export.1);
            Some((place, self.catalogue.terms.as_const(value).map(|_| value).or(name)?))
        });
        Legacy { contents: renamed.collect(), in_flight: candidate.problem.in_flight(&candidate.schedule) }
    }

    /// The cells whose values at reset are known, and which the loader gives to no variable.
    fn reset_state(&mut self, allocation: &Allocation) -> Vec<Operand> {
        let mut contents = Vec::new();
        for (storage, data) in &self.catalogue.repertoire.machine.storage {
            for &(index, value) in
                data.reset.iter().filter(|_| !self.catalogue.repertoire.sites.volatile.contains(&storage))
            {
                let cell = self.catalogue.cell(storage, index);
                let is_free = allocation.pooled.contains(&cell) && !allocation.is_home(cell);
                contents.extend(
                    (is_free && value <= self.catalogue.terms.ones())
                        .then(|| (cell, self.catalogue.terms.constant(value))),
                );
            }
        }
        contents
    }
}

/// What all predecessors hand over.
fn common<'a>(mut sources: impl Iterator<Item = &'a Legacy>) -> Legacy {
    let mut legacy = sources.next().cloned().unwrap_or_default();
    for other in sources {
        legacy.contents.retain(|content| other.contents.contains(content));
        legacy.in_flight.retain(|write| other.in_flight.contains(write));
    }
    legacy
}
