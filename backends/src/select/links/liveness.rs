//! Finds where a link register is free to take a return address.
//!
//! That takes liveness which knows that a procedure returns to its own caller: otherwise a register that any caller
//! needs would be taken everywhere. So each block is first summed up by what is read from there to its procedure's return,
//! and what may be left alone (Sharir and Pnueli's functional approach).

use super::Link;
use crate::mir::{Block, BlockId, Bundle, Code, Extent, MicroOp, Reserved, Terminator};
use cranelift_entity::SecondaryMap;

/// Some of the watched cells, a bit for each.
pub type CellSet = u128;

/// Which of the cells that calls and returns overwrite hold a value that will be read.
pub struct LinkLiveness {
    watched: Vec<Extent>,
    at_end: SecondaryMap<BlockId, CellSet>,
}

/// What happens to the cells from some point to the return of its procedure.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Summary {
    /// Read before they are written.
    reads: CellSet,
    /// Not written, on some path that returns.
    passes: CellSet,
}

impl Summary {
    fn live(self, after_return: CellSet) -> CellSet {
        self.reads | self.passes & after_return
    }
}

impl LinkLiveness {
    pub(super) fn new(code: &Code, links: &[Link]) -> Self {
        let ops = links.iter().flat_map(|link| link.returns.iter().chain([&link.call]));
        let mut watched = Vec::from_iter(ops.flat_map(|op| &op.stores).map(|store| store.access.extent));
        watched.sort_unstable();
        watched.dedup();
        watched.truncate(CellSet::BITS as usize);
        let mut this = LinkLiveness { watched, at_end: SecondaryMap::new() };

        let order = code.reachable();
        let observed = code.observed.iter().fold(0, |set, &extent| set | this.overlapping(extent));
        let mut own = SecondaryMap::<BlockId, Summary>::new();
        for &id in &order {
            let through = |live| this.before(&code.blocks[id], id, live);
            own[id] = Summary { reads: through(0), passes: through(CellSet::MAX) };
        }

        // Both solutions only grow.
        let mut at_start = SecondaryMap::<BlockId, Summary>::new();
        let mut at_end = SecondaryMap::<BlockId, Summary>::new();
        let mut has_grown = true;
        while std::mem::take(&mut has_grown) {
            for &id in order.iter().rev() {
                let end = summary_at_end(&code.blocks[id], &at_start, observed);
                let start = Summary { reads: own[id].live(end.reads), passes: own[id].passes & end.passes };
                has_grown |= start != at_start[id];
                at_start[id] = start;
                at_end[id] = end;
            }
        }
        let mut after_return = SecondaryMap::<BlockId, CellSet>::new();
        has_grown = true;
        while std::mem::take(&mut has_grown) {
            for &id in &order {
                let block = &code.blocks[id];
                for target in block.successors() {
                    let needed = match block.terminator.call() {
                        Some([callee, next]) if callee == target => at_start[next].live(after_return[id]),
                        _ => after_return[id],
                    };
                    has_grown |= needed & !after_return[target] != 0;
                    after_return[target] |= needed;
                }
            }
        }
        for id in order {
            this.at_end[id] = at_end[id].live(after_return[id]);
        }
        this
    }

    pub fn at_start(&self, block: &Block, id: BlockId) -> CellSet {
        self.before(block, id, self.at_end[id])
    }

    pub fn at_end(&self, id: BlockId) -> CellSet {
        self.at_end[id]
    }

    /// Whether `op` would overwrite nothing that is in `live`.
    pub fn spares(&self, op: &MicroOp, live: CellSet) -> bool {
        op.stores.iter().all(|store| self.exactly(store.access.extent) & !live != 0)
    }

    fn before(&self, block: &Block, id: BlockId, mut live: CellSet) -> CellSet {
        // A raw word counts as reading everything, but can rely only on bound variables, and those are in no link.
        let is_raw = |bundle: &Bundle| bundle.iter().any(|op| op.number == Reserved::RawWord(id).number());
        for bundle in block.bundles.iter().rev().filter(|bundle| !is_raw(bundle)) {
            for store in bundle.stores() {
                live &= !self.exactly(store.access.extent);
            }
            for load in bundle.loads() {
                live |= self.overlapping(load.extent);
            }
        }
        live
    }

    fn exactly(&self, extent: Extent) -> CellSet {
        self.watched.binary_search(&extent).map_or(0, |number| 1 << number)
    }

    fn overlapping(&self, extent: Extent) -> CellSet {
        (0..).zip(&self.watched).filter(|(_, cell)| cell.overlaps(extent)).fold(0, |set, (number, _)| set | 1 << number)
    }
}

/// `observed` is what a halt and a barrier read.
fn summary_at_end(block: &Block, at_start: &SecondaryMap<BlockId, Summary>, observed: CellSet) -> Summary {
    let mut end = Summary::default();
    if let Some([callee, next]) = block.terminator.call() {
        let (callee, next) = (at_start[callee], at_start[next]);
        end = Summary { reads: callee.live(next.reads), passes: callee.passes & next.passes };
    } else {
        for next in block.successors() {
            end.reads |= at_start[next].reads;
            end.passes |= at_start[next].passes;
        }
    }
    if block.terminator.may_return() {
        end.passes = CellSet::MAX;
    }
    if block.fenced || matches!(block.terminator, Terminator::Halt) {
        end.reads |= observed;
    }
    end
}
