//! The comparison at the head of an outer loop.
//!
//! The source stops there, and the machine must come to hold the same state. If its fetch is known, that must be so
//! when it next gets there; otherwise after any word. The two then go on to the next cut as they would have.

use crate::frontier::Frontier;
use crate::path::{Path, Place, Stage};
use crate::piece::{End, Mode};
use crate::{Break, Prover};
use std::collections::BTreeSet;
use wilkes_ir::{Block, Exit, Op, Program};
use wilkes_machines::logic::Lit;

/// A loop with a branch is cut there in its second round. One that gets to a third has none, and is cut at its head.
const ROUNDS_WITHOUT_A_CUT: u32 = 3;

/// Whether the block is the head of a `loop { }`. A machine that halts does just the same.
pub fn is_idle_loop(program: &Program, head: Block) -> bool {
    let next = |&block: &Block| {
        let data = &program.blocks[block];
        if !data.insts.values().all(|inst| matches!(inst.op, Op::Const(_))) {
            return None;
        }
        match data.exit {
            Exit::Jump(next) | Exit::Barrier(next) => Some(next),
            ref exit => exit.taken(data.constant(exit.operand()?)?),
        }
    };
    std::iter::successors(next(&head), next).take(program.blocks.len()).any(|block| block == head)
}

impl Prover<'_> {
    pub fn is_head(&self, block: Block) -> bool {
        self.claim.rounds.endless.contains(&block) || self.fetch_for(block).is_some()
    }

    /// The words at which the machine begins a round of the loop with this head.
    fn fetch_for(&self, head: Block) -> Option<&BTreeSet<u32>> {
        let emulator = self.claim.rounds.emulator.as_ref()?;
        if emulator.head == head { self.claim.fetch } else { None }
    }

    /// Whether the machine has caught up with the source, which waits at a head.
    pub fn has_shown(&mut self, path: &mut Path) -> Result<bool, Break> {
        // Every piece must take a word.
        let is_too_soon = self.cuts_at_heads && path.progress.words == 0 && path.site.is_some();
        if is_too_soon || !path.waiting.is_empty() {
            return Ok(false);
        }
        let Some(fetch) = self.fetch_for(path.point.block).cloned() else { return self.agrees_now(path) };
        if !path.has_left_fetch {
            return Ok(false);
        }
        let next = self.value(path, Place::Address(0));
        let mut is_at_fetch = Lit::FALSE;
        for address in fetch {
            let is_here = self.vectors.is(next, address.into());
            is_at_fetch = self.vectors.gates.or(is_at_fetch, is_here);
        }
        if !self.decide(path, is_at_fetch)? {
            return Ok(false);
        }
        let landed = self.landed(path)?;
        if !landed.owed.is_empty() {
            return Err(landed.differs("the machine is back at its fetch before it has made every transfer"));
        }
        self.compare_state(&landed, "at the fetch")?;
        path.has_left_fetch = false;
        Ok(true)
    }

    fn agrees_now(&mut self, path: &mut Path) -> Result<bool, Break> {
        let mut landed = self.landed(path)?;
        if !landed.owed.is_empty() {
            return Ok(false);
        }
        let mut all = Lit::TRUE;
        for agreement in self.agreements(&mut landed)? {
            all = self.vectors.gates.and(all, agreement.holds);
        }
        Self::keep_reads(path, &landed);
        path.progress.never_shown = self.vectors.gates.and(path.progress.never_shown, !all);
        Ok(!self.can(&landed, !all)?)
    }

    /// Goes on after the comparison.
    pub fn after_showing(&mut self, mut path: Path, frontier: &mut Frontier, mode: Mode) -> Option<End> {
        path.stage = Stage::Shown;
        path.progress.never_shown = Lit::TRUE;
        path.progress.rounds += 1;
        if mode == Mode::OneRound && path.progress.rounds > 1 {
            return None;
        }
        if mode == Mode::Explore {
            if self.cuts_at_heads && path.progress.words > 0 {
                return Some(End::Arrived(path.into()));
            } else if !self.cuts_at_heads && path.progress.rounds == ROUNDS_WITHOUT_A_CUT {
                self.cuts_at_heads = true;
                return Some(End::Recurs);
            }
        }
        frontier.push(path);
        None
    }
}
