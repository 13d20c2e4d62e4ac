//! The passes that rewrite the IR until selection can take it: the machine-independent ones, [`represent`] and
//! [`specialise`], [`legalise`], and then [`tails`], [`counters`], [`pieces`] and [`repeats`], which shape the graph of blocks.
//! [`steps`] goes further where selection fails.

pub mod counters;
mod edit;
pub mod estimate;
mod fetch;
mod inline;
pub mod legalise;
pub mod pieces;
mod prefetch;
pub mod repeats;
pub mod represent;
pub mod specialise;
pub mod steps;
pub mod tails;
pub mod traffic;

use crate::Observer;
use crate::failure::{Cause, Failure};
use crate::target::extract::Repertoire;
use wilkes_ir::{Goal, Program, VarData};
use wilkes_syntax::{Diagnostic, Sources};

/// Writes into a simplified program how often each block runs, if a profile or a training run says.
type Weigh<'a> = &'a dyn Fn(&mut Program) -> Result<(), Diagnostic>;

/// A program after the machine-independent passes, and what it takes to run them again for another goal.
pub struct Simplified<'a> {
    pub program: Program,
    pub(crate) goal: Goal,
    pub(crate) sources: &'a Sources,
    source: &'a Program,
    weigh: Weigh<'a>,
}

impl<'a> Simplified<'a> {
    pub fn new(
        source: &'a Program,
        sources: &'a Sources,
        goal: Goal,
        weigh: Weigh<'a>,
        observe: Observer,
    ) -> Result<Self, Failure> {
        let mut program = source.clone();
        wilkes_ir::rounds::keep_state(&mut program);
        wilkes_ir::simplify(&mut program, goal, &mut |pass, program| observe(&format!("simplify.{pass}"), program));
        observe("simplify", &program);
        weigh(&mut program).map_err(|error| Cause::Usage.with(error))?;
        Ok(Simplified { program, goal, sources, source, weigh })
    }

    pub(crate) fn again(&self, goal: Goal, observe: Observer) -> Result<Self, Failure> {
        Self::new(self.source, self.sources, goal, self.weigh, observe)
    }
}

/// Refuses a variable that would not show its value at a halt, because halting overwrites it.
pub fn check_halt(program: &Program, repertoire: &Repertoire) -> Result<(), Diagnostic> {
    let sites = repertoire.sequencer.halts.iter().flat_map(|halt| &halt.owns);
    for (storage, _) in sites.filter_map(|&site| repertoire.sites.target(site)) {
        let name = &repertoire.machine.storage[storage].name;
        let is_kept_there = |var: &VarData| var.bindings.iter().any(|binding| binding.storage == *name);
        if let Some(var) = program.vars.values().find(|var| var.observable && is_kept_there(var)) {
            return Err(Diagnostic::error(format!("`{}` cannot be kept in `{name}`", var.name))
                .at(var.span, "the word that halts the machine overwrites it")
                .help(format!("write `@{name}` where it is used, without declaring a variable")));
        }
    }
    Ok(())
}
