//! The two tactics for a block: the router, and the search by whole words.
//!
//! The router is quick and comes first. Where it has failed on a program, [`Selector::stuck_blocks`] gives each block
//! that it cannot do to the search, and reports those that neither can do. From then on both compete for every block,
//! as long as the search wins as often as it loses.

use super::edges::Edges;
use super::search::{Candidate, Commission, Miss, Selector};
use super::{Action, Allocation, Plan, Setting, Task, whole};
use crate::failure::Failure;
use crate::schedule::local::Packer;
use crate::target::cover::{Dest, Operand};
use crate::target::term::Term;
use cranelift_entity::EntitySet;
use wilkes_ir::{Block, Exit};

/// What a plan asks for, wherever it is in the source.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct Outline {
    entry: Vec<Operand>,
    goals: Vec<Operand>,
    actions: Vec<Action>,
    exit: Option<(Dest, Term)>,
}

/// How the search by whole words has fared against the router.
pub(super) struct Contest {
    /// The blocks that it has done better, less those that it has done worse or not at all.
    lead: isize,
}

impl Contest {
    pub fn new(searched: &EntitySet<Block>) -> Self {
        Contest { lead: searched.iter().count() as isize }
    }
}

impl Selector<'_> {
    /// The first `most` blocks for which neither tactic finds words at once, each with the reason.
    pub fn stuck_blocks(
        &mut self,
        task: Task,
        allocation: &Allocation,
        most: usize,
    ) -> Result<Vec<(Block, Failure)>, Failure> {
        let edges = Edges::new(task, self.catalogue.repertoire.machine.next_delay);
        self.searched.clear();
        let mut stuck = Vec::new();
        for &block in &edges.blocks {
            let plans = &self.plans(task, allocation, block, &[])?;
            let boundary = &edges.boundary(block, Vec::new());
            let roles = task.roles;
            let request =
                Commission { plans, roles, allocation, boundary, budget: 0, is_vital: false, precedent: None };
            let setting = Setting { plan: &plans[0], roles, allocation };
            let Plan { entry, goals, steps, exit, .. } = setting.plan.clone();
            let outline = Outline { entry, goals, actions: steps.iter().map(|step| step.action).collect(), exit };
            let routed = match self.routed.get(&outline) {
                Some(&routed) => routed,
                None => self.try_at_once(request),
            };
            self.routed.insert(outline, routed);
            let Err(miss) = routed else { continue };
            if whole::can_select(setting, &mut self.catalogue, &mut self.known, effort_for(task, &edges, block)) {
                self.searched.insert(block);
                continue;
            }
            // What the router cannot do is no measure of a machine on which the search does more.
            let miss = if self.searched.is_empty() { miss } else { Miss::NoWords };
            stuck.push((block, self.explain(miss, setting, &task.legal.program)));
            if stuck.len() == most {
                break;
            }
        }
        Ok(stuck)
    }

    /// The shorter of what the tactics find for a block.
    pub(super) fn select_either(
        &mut self,
        task: Task,
        block: Block,
        request: Commission,
        contest: &mut Contest,
    ) -> Result<Candidate, Miss> {
        if self.searched.contains(block) {
            return self.search_afresh(task, block, request).or_else(|_| self.select(request));
        }
        let routed = self.select(request);
        let words = |candidate: &Candidate| Packer::words_of(candidate.recipe.score);
        let routed_words = routed.as_ref().map_or(u64::MAX, words);
        if contest.lead <= 0 || routed_words <= 1 {
            return routed;
        }
        let searched = self.search_afresh(task, block, request);
        let searched_words = searched.as_ref().map_or(u64::MAX, words);
        contest.lead += routed_words.cmp(&searched_words) as isize;
        if searched_words < routed_words { searched } else { routed }
    }

    /// The search starts from the contract alone, so that like blocks are one problem, which it solves once.
    fn search_afresh(&mut self, task: Task, block: Block, request: Commission) -> Result<Candidate, Miss> {
        let plans = &self.plans(task, request.allocation, block, &[]).map_err(|_| Miss::NoWords)?;
        self.select_whole(Commission { plans, ..request }, task.effort)
    }
}

/// The start-up code runs once, so the first words that are found for it will do.
fn effort_for(task: Task, edges: &Edges, block: Block) -> u32 {
    let before = |&block: &Block| match edges.predecessors[block][..] {
        [only] if !edges.heads.contains(block) && matches!(task.legal.program.blocks[only].exit, Exit::Jump(_)) => {
            Some(only)
        }
        _ => None,
    };
    let program = &task.legal.program;
    let is_start_up = std::iter::successors(Some(block), before).last() == Some(program.procs[program.start].entry);
    if is_start_up && edges.blocks.len() > 1 { 0 } else { task.effort }
}
