//! Selection: turns each block of a legal program into micro-operations.
//!
//! Blocks are taken in reverse postorder, so that each can start from what all its predecessors
//! leave in registers: constants, and spare copies of variables. Where that is not known yet (at
//! the head of a loop, and across calls) there is a convention instead: each control register that
//! most blocks want in one position *rests* there.

mod allocate;
mod block;
mod emit;
mod explain;
mod join;
mod plan;
mod route;
mod search;
mod state;
mod whole;

pub use allocate::{Allocation, allocate, show_homes};
pub use block::Sequence;
pub use join::{Selected, join};
pub use plan::{Action, Plan};
pub use search::Selector;
pub use state::Setting;

use crate::failure::Failure;
use crate::lower::legalise::Legal;
use crate::lower::pieces;
use crate::mir::{Boundary, InFlight, Onward};
use crate::target::cover::Operand;
use crate::target::roles::Roles;
use crate::target::term::{Place, Term};
use cranelift_entity::SecondaryMap;
use plan::Planner;
use search::Candidate;
use std::collections::BTreeMap;
use wilkes_ir::{Block, Exit, Goal, Liveness};

/// The work that the search may spend on a whole program, and the least and most for one block.
const PROGRAM_BUDGET: f64 = 12_000_000.0;
const BLOCK_BUDGET: (f64, f64) = (10_000.0, 1_000_000.0);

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
    pub allocation: &'a Allocation,
    /// The share of the usual budgets, in hundredths.
    pub effort: u32,
    /// As in [`Planner`].
    pub scans_nonzero: bool,
}

/// How much an operation in a block counts. For speed, even one that hardly ever runs counts for its word.
pub fn weight(block: Block, liveness: &Liveness, goal: Goal) -> f64 {
    const PER_WORD: f64 = 0.01;
    if goal == Goal::Speed { liveness.frequency(block) + PER_WORD } else { 1.0 }
}

impl Selector<'_> {
    /// The operations chosen for each block that can be reached, with a list schedule for them.
    pub fn select_program(&mut self, task: Task) -> Result<Vec<Selected>, Failure> {
        let Task { legal, liveness, weight, roles, allocation, effort, scans_nonzero } = task;
        let (program, predecessors) = (&legal.program, legal.program.predecessors());
        let repertoire = self.catalogue.repertoire;
        let tables_below = repertoire.has_only_absolute_dispatch().then_some(repertoire.machine.store_words.into());
        let mut planner =
            Planner { legal, liveness, allocation, catalogue: &mut self.catalogue, tables_below, scans_nonzero };
        let mut plans = Vec::new();
        for block in program.compiled_blocks().into_iter().filter(|&block| !program.is_unreachable(block)) {
            plans.push((block, planner.plan(block)?));
        }
        let share = |block: Block| weight(block).sqrt() * program.blocks[block].insts.len() as f64;
        let total = plans.iter().map(|plan| share(plan.0)).sum::<f64>().max(1.0);
        let (resting, by_convention) = (self.resting(&plans, task), pieces::heads(program));
        let start = program.procs[program.start].entry;
        let mut legacies = SecondaryMap::<Block, Legacy>::new();
        let mut selected = Vec::new();
        for (block, mut plan) in plans {
            let exit = &program.blocks[block].exit;
            let inherited = match block {
                _ if block == start => Legacy { contents: self.reset_state(allocation), in_flight: Vec::new() },
                _ if by_convention.contains(block) => Legacy { contents: resting.clone(), in_flight: Vec::new() },
                _ if predecessors[block]
                    .iter()
                    .any(|&before| matches!(program.blocks[before].exit, Exit::Raw { .. })) =>
                {
                    Legacy::default()
                }
                _ => common(predecessors[block].iter().map(|&before| &legacies[before])),
            };
            // A copy of a variable that is dead here could pass for the value that it gets next.
            let is_live = |value: Term| {
                self.catalogue.terms.as_const(value).is_some() || plan.entry.iter().any(|own| own.1 == value)
            };
            let spare = inherited
                .contents
                .iter()
                .filter(|content| is_live(content.1) && plan.entry.iter().all(|own| own.0 != content.0));
            plan.entry.extend(spare.copied().collect::<Vec<_>>());
            let closed = matches!(exit, Exit::Call { .. } | Exit::Return | Exit::Barrier(_) | Exit::Raw { .. });
            let lands = |next: Block| {
                program.blocks[next].insts.is_empty()
                    && matches!(program.blocks[next].exit, Exit::Jump(head) if by_convention.contains(head))
            };
            let must_rest = matches!(exit, Exit::Call { .. } | Exit::Return)
                || exit.successors().into_iter().any(|next| by_convention.contains(next));
            let may_rest = !must_rest && !resting.is_empty() && exit.successors().into_iter().any(lands);
            let own_goals = plan.goals.len();
            plan.goals.extend(resting.iter().filter(|_| must_rest || may_rest));

            let onward = match *exit {
                Exit::Jump(next) if predecessors[next].len() > 1 || lands(next) => Onward::Jump,
                Exit::Call { .. } => Onward::Call,
                Exit::Return => Onward::Return,
                _ => Onward::Free,
            };
            let boundary = Boundary {
                in_flight: inherited.in_flight,
                drain: closed,
                onward,
                slots: repertoire.machine.next_delay as i32,
                ..Boundary::default()
            };
            let budget = (PROGRAM_BUDGET * share(block) / total).clamp(BLOCK_BUDGET.0, BLOCK_BUDGET.1) as u64
                * u64::from(effort)
                / 100;
            let mut outcome = match roles.lane {
                Some(lane) => self.select_whole(Setting { plan: &plan, roles, allocation }, &boundary, lane, effort),
                None => self.select(Setting { plan: &plan, roles, allocation }, &boundary, budget, !may_rest),
            };
            if may_rest && outcome.is_err() {
                plan.goals.truncate(own_goals);
                outcome = self.select(Setting { plan: &plan, roles, allocation }, &boundary, budget, true);
            }
            let candidate =
                outcome.map_err(|miss| self.explain(miss, Setting { plan: &plan, roles, allocation }, program))?;
            legacies[block] = self.legacy(&plan, &candidate);
            let Candidate { selection, problem, schedule } = candidate;
            selected.push(Selected {
                block,
                problem,
                schedule,
                inverted: selection.inverted,
                table_base: plan.table_base,
            });
        }
        Ok(selected)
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
                let is_free =
                    allocation.pooled.contains(&cell) && !allocation.homes.values().flatten().any(|&home| home == cell);
                contents.extend(
                    (is_free && value <= self.catalogue.terms.ones())
                        .then(|| (cell, self.catalogue.terms.constant(value))),
                );
            }
        }
        contents
    }

    /// Chooses the resting positions, from a first selection of each block that assumes none.
    fn resting(&mut self, plans: &[(Block, Plan)], task: Task) -> Vec<Operand> {
        if self.catalogue.repertoire.control.is_empty() {
            return Vec::new();
        }
        let (mut wanted, mut left) = (BTreeMap::<Operand, f64>::new(), BTreeMap::<Operand, f64>::new());
        for (block, plan) in plans {
            let Some(sketch) = self.sketch(Setting { plan, roles: task.roles, allocation: task.allocation }) else {
                continue;
            };
            let weight = (task.weight)(*block).sqrt();
            sketch.settings.iter().for_each(|&setting| *wanted.entry(setting).or_default() += weight);
            sketch.contents.iter().for_each(|&content| *left.entry(content).or_default() += weight);
        }
        let is_home = |cell: Place| task.allocation.homes.values().flatten().any(|&home| home == cell);
        let mut best = BTreeMap::<Place, (f64, Term)>::new();
        for (&(cell, value), gain) in wanted
            .iter()
            .filter(|(setting, _)| self.catalogue.terms.as_const(setting.1).is_some() && !is_home(setting.0))
        {
            // Putting a register back is cheaper than setting it up, since nothing waits for it.
            let loss: f64 = left
                .iter()
                .filter(|(content, _)| content.0 == cell && content.1 != value)
                .map(|(_, weight)| weight / 2.0)
                .sum();
            if gain - loss > best.get(&cell).map_or(0.0, |best| best.0) {
                best.insert(cell, (gain - loss, value));
            }
        }
        best.into_iter().map(|(cell, (_, value))| (cell, value)).collect()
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
