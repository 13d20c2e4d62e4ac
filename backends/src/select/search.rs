//! Looks for the selection of a block that compacts best.
//!
//! A run of the router is decided by a policy and a list of numbered choices. Each policy is run
//! with no choice changed; then, from the best, one choice at a time is changed, and the change is
//! kept if the compacted block is shorter. The search is bounded by work, not by time.

use super::block::{ExitOrder, Impasse, Sequence};
use super::route::Router;
use super::state::{Setting, State, Survey};
use crate::mir::Boundary;
use crate::schedule::depend::Problem;
use crate::schedule::local::Packer;
use crate::select::whole;
use crate::target::cover::{Catalogue, Costs};
use crate::target::roles::Roles;
use wilkes_compaction::{List, Schedule, Strategy};

/// How many attempts may fail in one run.
const FUEL: u32 = 40;
/// How much work may go into a block that no policy manages at the first try.
const RESCUE_BUDGET: u64 = 5_000_000;

/// Which values are computed where the source computes them, not where it first uses them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Eagerness {
    Nothing,
    Loads,
    Everything,
}

#[derive(Clone, Copy, Debug)]
pub struct Policy {
    pub eagerness: Eagerness,
    /// Transfers may share an operation.
    pub joins: bool,
    /// Between steps, critical registers are emptied and `reserve` of the nearest kept free.
    pub cautious: bool,
    pub reserve: usize,
    pub exit: ExitOrder,
    /// The operation that ends the block overwrites no variable, and is given copies of those that it reads.
    pub spares_homes: bool,
}

const BOLD: Policy = Policy {
    eagerness: Eagerness::Nothing,
    joins: true,
    cautious: false,
    reserve: 0,
    exit: ExitOrder::Around,
    spares_homes: false,
};
const CAUTIOUS: Policy = Policy { eagerness: Eagerness::Everything, cautious: true, reserve: 2, ..BOLD };
const USUAL: [Policy; 3] =
    [BOLD, Policy { eagerness: Eagerness::Loads, ..BOLD }, Policy { eagerness: Eagerness::Everything, ..BOLD }];
const FALLBACKS: [Policy; 4] = [
    CAUTIOUS,
    Policy { reserve: 3, ..CAUTIOUS },
    Policy { reserve: 4, joins: false, ..CAUTIOUS },
    Policy { reserve: 8, joins: false, ..CAUTIOUS },
];

/// The choices of one run: those that are laid down, and the first option for all later ones.
#[derive(Debug)]
pub struct Decisions<'a> {
    given: &'a [u8],
    /// How many options each choice had.
    options: Vec<u8>,
}

impl Decisions<'_> {
    pub fn choose(&mut self, options: usize) -> usize {
        if options < 2 {
            return 0;
        }
        let choice = self.given.get(self.options.len()).copied().unwrap_or(0);
        self.options.push(options as u8);
        usize::from(choice).min(options - 1)
    }
}

/// A selection, with the dependences and the list schedule by which it was judged.
#[derive(Clone, Debug)]
pub struct Candidate {
    pub selection: Sequence,
    pub problem: Problem,
    pub schedule: Schedule,
}

/// Why a run gave no candidate.
#[derive(Clone, Copy, Debug)]
pub enum Miss {
    Stuck(Impasse),
    /// Operations that must share a word, or follow each other at once, cannot.
    Unschedulable,
    /// The search by whole words found none.
    NoWords,
}

struct Run {
    policy: Policy,
    choices: Vec<u8>,
    options: Vec<u8>,
    score: u64,
    outcome: Result<Candidate, Miss>,
}

pub struct Selector<'r> {
    pub catalogue: Catalogue<'r>,
    pub packer: Packer<'r>,
    pub(super) costs: Costs,
    survey: Survey,
    known: whole::Knowledge,
}

impl<'r> Selector<'r> {
    pub fn new(catalogue: Catalogue<'r>, roles: &Roles) -> Self {
        Selector {
            packer: Packer::new(catalogue.repertoire),
            catalogue,
            costs: roles.costs(),
            survey: Survey::default(),
            known: whole::Knowledge::default(),
        }
    }

    /// The best candidate that `budget` units of work find. If it is `vital` to find one, more is spent.
    pub fn select(
        &mut self,
        setting: Setting,
        boundary: &Boundary,
        budget: u64,
        vital: bool,
    ) -> Result<Candidate, Miss> {
        let start = self.costs.work;
        let mut runs: Vec<Run> = Vec::new();
        for policy in USUAL {
            if self.costs.work - start <= budget && !runs.iter().any(is_perfect)
                || runs.iter().all(|run| run.outcome.is_err())
            {
                runs.push(self.run(setting, boundary, policy, Vec::new()));
            }
        }
        for policy in FALLBACKS {
            if vital && runs.iter().all(|run| run.outcome.is_err()) {
                runs.push(self.run(setting, boundary, policy, Vec::new()));
            }
        }
        runs.sort_by_key(|run| run.score);
        // A test may have destroyed a variable, which cannot be put back after the branch.
        let late = runs.iter().filter(|run| vital && matches!(run.outcome, Err(Miss::Unschedulable)));
        let last_resorts = Vec::from_iter(late.map(|run| Policy { spares_homes: true, ..run.policy }));
        let mut best: Option<Run> = None;
        for run in runs {
            let solved = !vital || run.outcome.is_ok() || best.as_ref().is_some_and(|best| best.outcome.is_ok());
            let run = self.climb(setting, boundary, run, start + if solved { budget } else { RESCUE_BUDGET });
            best = best.into_iter().chain([run]).min_by_key(|run| run.score);
        }
        best.map_or(Err(Miss::Unschedulable), |best| best.outcome).or_else(|miss| {
            let rescue = |policy: Policy| {
                let (limit, run) = (self.costs.work + budget, self.run(setting, boundary, policy, Vec::new()));
                self.climb(setting, boundary, run, limit).outcome.ok()
            };
            last_resorts.into_iter().find_map(rescue).ok_or(miss)
        })
    }

    /// The same for a machine whose words are searched for whole.
    pub fn select_whole(
        &mut self,
        setting: Setting,
        boundary: &Boundary,
        lane: u32,
        effort: u32,
    ) -> Result<Candidate, Miss> {
        let selection =
            whole::select(setting, lane, &mut self.catalogue, &mut self.known, effort).ok_or(Miss::NoWords)?;
        self.scheduled(selection, boundary)
    }

    fn scheduled(&mut self, mut selection: Sequence, boundary: &Boundary) -> Result<Candidate, Miss> {
        let problem = Problem::new(std::mem::take(&mut selection.bundles), boundary);
        let solution =
            List.compact(&problem.graph, &mut self.packer.of(&problem.bundles), 0).ok_or(Miss::Unschedulable)?;
        Ok(Candidate { selection, problem, schedule: solution.schedule })
    }

    /// The first selection that the usual policy finds, not searched at all.
    pub fn sketch(&mut self, setting: Setting) -> Option<Sequence> {
        self.run(setting, &Boundary::default(), BOLD, Vec::new()).outcome.ok().map(|candidate| candidate.selection)
    }

    fn climb(&mut self, setting: Setting, boundary: &Boundary, mut best: Run, mut limit: u64) -> Run {
        let mut position = 0;
        while position < best.options.len() && self.costs.work < limit && !is_perfect(&best) {
            for option in 1..best.options[position] {
                let mut choices = best.choices.clone();
                choices.resize(position, 0);
                choices.push(option);
                let run = self.run(setting, boundary, best.policy, choices);
                if run.score < best.score {
                    if best.outcome.is_err() && run.outcome.is_ok() {
                        limit = limit.min(self.costs.work + RESCUE_BUDGET / 20);
                    }
                    best = run;
                }
            }
            position += 1;
        }
        best
    }

    fn run(&mut self, setting: Setting, boundary: &Boundary, policy: Policy, choices: Vec<u8>) -> Run {
        self.costs.reset();
        let mut router = Router {
            catalogue: &mut self.catalogue,
            costs: &mut self.costs,
            packer: &mut self.packer,
            survey: &mut self.survey,
            setting,
            policy,
            decisions: Decisions { given: &choices, options: Vec::new() },
            state: State::default(),
            span: setting.plan.span,
            fuel: if policy.cautious { 20 * FUEL } else { FUEL },
        };
        let selected = router.run();
        let (options, emitted) = (router.decisions.options, router.state.ops.len());
        self.costs.work += 100 * (1 + emitted as u64);
        let outcome = selected.map_err(Miss::Stuck).and_then(|selection| self.scheduled(selection, boundary));
        let score = match &outcome {
            Ok(candidate) => self.packer.score(&candidate.problem, &candidate.schedule, boundary),
            Err(Miss::Unschedulable | Miss::NoWords) => u64::MAX / 4,
            Err(Miss::Stuck(failure)) => u64::MAX / 2 - failure.progress as u64,
        };
        Run { policy, choices, options, score, outcome }
    }
}

fn is_perfect(run: &Run) -> bool {
    run.score <= Packer::PERFECT
}
