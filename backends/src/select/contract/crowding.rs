//! What a contract loses where it leaves no general register free.
//!
//! A block can always spill for its own needs, except at its very end, where every variable must be in its home. There a
//! dispatch needs a register for its selector, and a call through a link one for its return address. The sample may have
//! none of those blocks, so they are looked at apart.

use super::Tuner;
use crate::select::Allocation;
use wilkes_ir::{Block, Exit, VarSet};

/// The score of the two words that empty a register for a call, and fill it again.
const EMPTYING: f64 = 2000.0;

impl Tuner<'_, '_, '_> {
    /// The cost of the calls that find no link register free.
    pub(super) fn cost_of_links(&self, allocation: &Allocation) -> f64 {
        if self.selector.catalogue.repertoire.sequencer.linkage.is_none() {
            return 0.0;
        }
        let program = &self.task.legal.program;
        let finds_none = |&&block: &&Block| {
            let Exit::Call { proc, .. } = program.blocks[block].exit else { return false };
            let entry = program.procs[proc].entry;
            self.is_full(allocation, entry, self.task.liveness.live_in(entry))
        };
        self.edges.blocks.iter().filter(finds_none).map(|&block| EMPTYING * (self.task.weight)(block)).sum()
    }

    /// Whether every dispatch can still be made.
    pub(super) fn suits_dispatches(&mut self, changed: &Allocation) -> bool {
        let mut crowded = self.edges.blocks.clone();
        crowded.retain(|&block| {
            matches!(self.task.legal.program.blocks[block].exit, Exit::Switch { .. })
                && self.is_full(changed, block, self.task.liveness.live_out(block))
                && !self.is_full(&self.allocation, block, self.task.liveness.live_out(block))
        });
        crowded.into_iter().all(|block| {
            self.with_request(changed, block, |selector, it| selector.try_at_once(it).is_ok()) == Some(true)
        })
    }

    /// Whether the nearest registers are all homes of `live`, or of what the callers of the block's procedure keep.
    fn is_full(&self, allocation: &Allocation, block: Block, live: &VarSet) -> bool {
        let liveness = self.task.liveness;
        let preserved = liveness.proc_of(block).into_iter().flat_map(|proc| liveness.preserved(proc).iter());
        let homes = Vec::from_iter(live.iter().chain(preserved).flat_map(|var| &allocation.homes[var]));
        let nearest = self.task.roles.holders.first();
        nearest.is_some_and(|&class| allocation.pools[class].iter().all(|cell| homes.contains(&cell)))
    }
}
