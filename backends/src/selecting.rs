//! From a legal program to micro-operations.
//!
//! One try is the rule. In a patient attempt, a try that finds blocks for which there are no words makes those
//! simpler, and another follows.

use crate::Observer;
use crate::Selection;
use crate::failure::Failure;
use crate::lower::legalise::Legal;
use crate::lower::repeats::{self, Repeats};
use crate::lower::{pieces, steps};
use crate::retry::{Attempt, Manner};
use crate::select::{self, Links, Selector, Tables, Task, allocate};
use crate::target::Capabilities;
use crate::target::roles::Roles;
use wilkes_ir::{Block, Goal, Liveness, Var, VarSet};
use wilkes_syntax::Sources;

pub struct Selecting<'a> {
    pub roles: &'a Roles,
    pub capabilities: Capabilities,
    pub attempt: Attempt,
    pub effort: u32,
    pub sources: &'a Sources,
    pub selector: Selector<'a>,
    pub links: Links,
    pub legal: Legal,
    /// The variables that only count down to zero.
    pub counters: Vec<Var>,
    /// The variables that are bound where they cannot be read, and so have a second home.
    pub copied: VarSet,
}

enum TryResult<'a> {
    Selected(Box<Selection<'a>>),
    Stuck(Vec<(Block, Failure)>),
}

impl<'a> Selecting<'a> {
    pub fn run(&mut self, observe: Observer) -> Result<Selection<'a>, Failure> {
        for nth in 1.. {
            // The first tries stop after a few blocks, so that a program which is beyond the machine is refused soon.
            match self.try_once(nth * nth, observe)? {
                TryResult::Selected(selection) => return Ok(*selection),
                TryResult::Stuck(blocks) => self.simplify(blocks)?,
            }
        }
        unreachable!("a block can be made simpler only so often")
    }

    fn try_once(&mut self, most_stuck: usize, observe: Observer) -> Result<TryResult<'a>, Failure> {
        let Selecting { roles, attempt: Attempt { price, manner, .. }, ref mut selector, ref mut legal, .. } = *self;
        let is_bold = manner == Manner::Bold;
        let is_patient = manner == Manner::Patient;

        pieces::prepare(&mut legal.program);
        let repeats =
            if is_bold { repeats::run(&mut legal.program, roles, &mut selector.catalogue) } else { Repeats::default() };
        observe("legalise", &legal.program);

        let liveness = Liveness::new(&legal.program);
        let weights = select::weights(&legal.program, &liveness, price);
        let shares_tables = is_bold && price.goal() == Goal::Speed;
        let tables = Tables::new(legal, &liveness, roles, &mut selector.catalogue, shares_tables);
        let task = Task {
            legal,
            liveness: &liveness,
            weight: &|block: Block| weights[block],
            roles,
            tables: &tables,
            repeats: &repeats,
            price,
            copied: &self.copied,
            effort: self.effort,
            scans_nonzero: self.capabilities.scans_only_nonzero(),
        };
        let allocation = allocate(task, &self.counters, &mut selector.catalogue)?;
        if is_patient {
            let stuck = selector.stuck_blocks(task, &allocation, most_stuck)?;
            if !stuck.is_empty() {
                return Ok(TryResult::Stuck(stuck));
            }
        }

        let allocation = selector.improve_contract(task, allocation, is_bold);
        observe("allocate", &select::show_homes(&legal.program, &allocation, &selector.catalogue));

        let selection = Selection::of_program(task, &allocation, &self.links, selector, self.sources)?;
        Ok(TryResult::Selected(Box::new(Selection { is_patient, ..selection })))
    }

    /// Fails with the first block that can be helped no further.
    fn simplify(&mut self, stuck: Vec<(Block, Failure)>) -> Result<(), Failure> {
        let copied_before = self.copied.clone();
        for (block, failure) in stuck {
            let mut unreadable = select::unreadable(&self.legal.program, block, self.selector.catalogue.repertoire);
            unreadable.retain(|&var| !copied_before.contains(var));
            unreadable.iter().for_each(|&var| self.copied.insert(var));
            if unreadable.is_empty() && !steps::simplify(&mut self.legal, block, self.capabilities.word) {
                return Err(failure);
            }
        }
        Ok(())
    }
}
