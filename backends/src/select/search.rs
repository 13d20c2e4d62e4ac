//! Looks for the selection of a block that compacts best.
//!
//! A run of the router is decided by a policy and a list of numbered choices. Each policy is run
//! with no choice changed; then, from the best, one choice at a time is changed, and the change is
//! kept if the compacted block is shorter. The search is bounded by work, not by time.

use super::block::{ExitOrder, Impasse, Sequence};
use super::route::Router;
use super::state::{Setting, State, Survey};
use super::tactics::Outline;
use super::{Allocation, Plan};
use crate::mir::Boundary;
use crate::schedule::depend::Problem;
use crate::schedule::local::Packer;
use crate::select::whole;
use crate::target::cover::{Catalogue, Costs};
use crate::target::roles::Roles;
use cranelift_entity::EntitySet;
use rustc_hash::FxHashMap;
use wilkes_compaction::{List, Schedule, Strategy};
use wilkes_ir::Block;

/// How many attempts may fail in one run.
const FUEL: u32 = 40;
/// A block that cannot repeat the choices of one like it gets this part of that one's budget.
const FOLLOWER_SHARES: u64 = 8;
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
    pub recipe: Recipe,
}

/// All that decides a run, and what it came to.
#[derive(Clone, Debug)]
pub struct Recipe {
    /// The position of its plan.
    pub plan: usize,
    policy: Policy,
    choices: Vec<u8>,
    pub score: u64,
}

impl Recipe {
    fn plain(plan: usize, policy: Policy) -> Recipe {
        Recipe { plan, policy, choices: Vec::new(), score: u64::MAX }
    }
}

/// A block that is to be selected.
#[derive(Clone, Copy)]
pub struct Commission<'a> {
    /// Any one of them will do. The first is in the source's order.
    pub plans: &'a [Plan],
    pub roles: &'a Roles,
    pub allocation: &'a Allocation,
    pub boundary: &'a Boundary,
    /// The units of work to spend.
    pub budget: u64,
    /// If nothing is found within the budget, more is spent.
    pub is_vital: bool,
    /// What was best for a block like this one.
    pub precedent: Option<&'a Recipe>,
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
    recipe: Recipe,
    options: Vec<u8>,
    outcome: Result<Candidate, Miss>,
}

pub struct Selector<'r> {
    pub catalogue: Catalogue<'r>,
    pub packer: Packer<'r>,
    pub(super) costs: Costs,
    survey: Survey,
    pub(super) known: whole::Knowledge,
    /// What the router has made of each plan at its first try.
    pub(super) routed: FxHashMap<Outline, Result<(), Miss>>,
    /// The blocks that the search by whole words has done, and the router has not.
    pub(super) searched: EntitySet<Block>,
}

impl<'r> Selector<'r> {
    pub fn new(catalogue: Catalogue<'r>, roles: &Roles) -> Self {
        Selector {
            packer: Packer::new(catalogue.repertoire),
            catalogue,
            costs: roles.costs(),
            survey: Survey::default(),
            known: whole::Knowledge::default(),
            routed: FxHashMap::default(),
            searched: EntitySet::new(),
        }
    }

    /// The best candidate that the budget finds.
    pub fn select(&mut self, mut request: Commission) -> Result<Candidate, Miss> {
        let start = self.costs.work;
        let mut runs: Vec<Run> = Vec::new();
        if let Some(precedent) = request.precedent.filter(|precedent| precedent.plan < request.plans.len()) {
            let run = self.run(request, precedent.clone());
            if Packer::words_of(run.recipe.score) <= Packer::words_of(precedent.score) {
                return run.outcome;
            }
            runs.push(run);
            request.budget /= FOLLOWER_SHARES;
        }
        let all_failed = |runs: &[Run]| runs.iter().all(|run| run.outcome.is_err());
        for recipe in usual_recipes(request) {
            if self.costs.work - start <= request.budget && !runs.iter().any(is_perfect) || all_failed(&runs) {
                runs.push(self.run(request, recipe));
            }
        }
        for policy in FALLBACKS {
            if request.is_vital && all_failed(&runs) {
                runs.push(self.run(request, Recipe::plain(0, policy)));
            }
        }
        runs.sort_by_key(|run| run.recipe.score);
        // A test may have destroyed a variable, which cannot be put back after the branch.
        let late = runs.iter().filter(|run| request.is_vital && matches!(run.outcome, Err(Miss::Unschedulable)));
        let last_resorts = Vec::from_iter(late.map(|run| Policy { spares_homes: true, ..run.recipe.policy }));
        let mut best: Option<Run> = None;
        for run in runs {
            let is_solved = run.outcome.is_ok() || best.as_ref().is_some_and(|best| best.outcome.is_ok());
            let budget = if is_solved || !request.is_vital { request.budget } else { RESCUE_BUDGET };
            let run = self.climb(request, run, start + budget);
            best = best.into_iter().chain([run]).min_by_key(|run| run.recipe.score);
        }
        best.map_or(Err(Miss::Unschedulable), |best| best.outcome).or_else(|miss| {
            let rescue = |policy: Policy| {
                let limit = self.costs.work + request.budget;
                let run = self.run(request, Recipe::plain(0, policy));
                self.climb(request, run, limit).outcome.ok()
            };
            last_resorts.into_iter().find_map(rescue).ok_or(miss)
        })
    }

    /// What the search by whole words finds for the first plan.
    pub fn select_whole(&mut self, request: Commission, effort: u32) -> Result<Candidate, Miss> {
        let setting = Setting { plan: &request.plans[0], roles: request.roles, allocation: request.allocation };
        let selection = whole::select(setting, &mut self.catalogue, &mut self.known, effort).ok_or(Miss::NoWords)?;
        self.scheduled(selection, request.boundary, Recipe::plain(0, BOLD))
    }

    /// The better of two selections, with no search. It is good enough to compare two contracts by.
    pub fn sketch(&mut self, request: Commission) -> Option<Candidate> {
        let eager = Policy { eagerness: Eagerness::Loads, ..BOLD };
        let recipes = [Recipe::plain(0, BOLD), Recipe::plain(request.plans.len() - 1, eager)];
        let found = recipes.into_iter().filter_map(|recipe| self.run(request, recipe).outcome.ok());
        found.min_by_key(|candidate| candidate.recipe.score)
    }

    /// Whether some selection is found at once, and if not, why.
    pub fn try_at_once(&mut self, request: Commission) -> Result<(), Miss> {
        let mut run = |policy: Policy| self.run(request, Recipe::plain(0, policy)).outcome.map(drop);
        run(BOLD).or_else(|_| run(CAUTIOUS))
    }

    fn scheduled(&mut self, mut selection: Sequence, boundary: &Boundary, recipe: Recipe) -> Result<Candidate, Miss> {
        let problem = Problem::new(std::mem::take(&mut selection.bundles), boundary);
        let solution =
            List.compact(&problem.graph, &mut self.packer.of(&problem.bundles), 0).ok_or(Miss::Unschedulable)?;
        let score = self.packer.score(&problem, &solution.schedule, boundary);
        Ok(Candidate { selection, problem, schedule: solution.schedule, recipe: Recipe { score, ..recipe } })
    }

    fn climb(&mut self, request: Commission, mut best: Run, mut limit: u64) -> Run {
        let mut position = 0;
        while position < best.options.len() && self.costs.work < limit && !is_perfect(&best) {
            for option in 1..best.options[position] {
                let mut recipe = best.recipe.clone();
                recipe.choices.resize(position, 0);
                recipe.choices.push(option);
                let run = self.run(request, recipe);
                if run.recipe.score < best.recipe.score {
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

    fn run(&mut self, request: Commission, mut recipe: Recipe) -> Run {
        let Commission { plans, roles, allocation, boundary, .. } = request;
        let plan = &plans[recipe.plan];
        self.costs.reset();
        let mut router = Router {
            catalogue: &mut self.catalogue,
            costs: &mut self.costs,
            packer: &mut self.packer,
            survey: &mut self.survey,
            setting: Setting { plan, roles, allocation },
            policy: recipe.policy,
            decisions: Decisions { given: &recipe.choices, options: Vec::new() },
            state: State::default(),
            span: plan.span,
            fuel: if recipe.policy.cautious { 20 * FUEL } else { FUEL },
        };
        let selected = router.run();
        let (options, emitted) = (router.decisions.options, router.state.ops.len());
        self.costs.work += 100 * (1 + emitted as u64);
        let outcome = selected.map_err(Miss::Stuck).and_then(|found| self.scheduled(found, boundary, recipe.clone()));
        recipe.score = match &outcome {
            Ok(candidate) => candidate.recipe.score,
            Err(Miss::Unschedulable | Miss::NoWords) => u64::MAX / 4,
            Err(Miss::Stuck(failure)) => u64::MAX / 2 - failure.progress as u64,
        };
        Run { recipe, options, outcome }
    }
}

/// Those that mostly do best come first, since the budget may not reach the others.
fn usual_recipes(request: Commission) -> Vec<Recipe> {
    let mut recipes = Vec::from(USUAL.map(|policy| Recipe::plain(0, policy)));
    // Another order is in vain unless loads are made where they stand.
    for plan in 1..request.plans.len() {
        recipes.insert(1, Recipe::plain(plan, USUAL[1]));
        recipes.push(Recipe::plain(plan, USUAL[2]));
    }
    recipes
}

fn is_perfect(run: &Run) -> bool {
    run.recipe.score <= Packer::PERFECT
}
