//! Which cells of the machine hold a value that will be read.
//!
//! A *cell* is one element that some operation writes by a constant index. All other storage counts
//! as always live. A return is taken to lead to every place that any call returns to.

use crate::mir::{Block, BlockId, Bundle, Code, Extent, Terminator};
use cranelift_entity::SecondaryMap;
use fixedbitset::FixedBitSet;
use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;

/// The cells of a program, in order. An opaque one has none.
pub struct Cells(Vec<Extent>);

impl Cells {
    pub fn new(code: &Code) -> Cells {
        if code.opaque {
            return Cells(Vec::new());
        }
        let blocks = code.reachable().into_iter().map(|block| &code.blocks[block]);
        let stores = blocks.flat_map(|block| &block.bundles).flat_map(Bundle::stores).map(|store| store.access.extent);
        let cells: BTreeSet<Extent> =
            stores.filter(|cell| cell.storage.is_some() && cell.end - cell.start == 1).collect();
        Cells(cells.into_iter().collect())
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// The numbers of the cells that an extent overlaps.
    pub fn within(&self, extent: Extent) -> Range<usize> {
        let before = |index: u64| self.0.partition_point(|cell| (cell.storage, cell.start) < (extent.storage, index));
        before(extent.start)..before(extent.end)
    }

    /// The number of the cell that is just this extent.
    pub fn number(&self, extent: Extent) -> Option<usize> {
        self.0.binary_search(&extent).ok()
    }
}

pub struct Liveness {
    pub cells: Cells,
    /// At the start of each block.
    pub at_start: SecondaryMap<BlockId, FixedBitSet>,
    at_return: FixedBitSet,
    at_halt: FixedBitSet,
}

impl Liveness {
    pub fn new(code: &Code) -> Liveness {
        let cells = Cells::new(code);
        let none = FixedBitSet::with_capacity(cells.count());
        let mut at_halt = none.clone();
        for &extent in &code.observed {
            at_halt.insert_range(cells.within(extent));
        }
        let at_start = SecondaryMap::with_default(none.clone());
        let mut this = Liveness { cells, at_start, at_return: none, at_halt };
        this.solve(code);
        this
    }

    /// The usual backward worklist, with one more edge from every return to every place that a call returns to.
    fn solve(&mut self, code: &Code) {
        let order = code.reachable();
        let sources = code.predecessors();
        let returning: Vec<BlockId> =
            order.iter().copied().filter(|&id| code.blocks[id].terminator.may_return()).collect();
        let mut worklist = VecDeque::from_iter(order.iter().rev().copied());
        let mut is_listed = SecondaryMap::with_default(true);
        while let Some(block) = worklist.pop_front() {
            is_listed[block] = false;
            if !self.update(block, &code.blocks[block]) {
                continue;
            }
            let returns_here =
                |&source: &BlockId| code.blocks[source].terminator.call().is_some_and(|[_, next]| next == block);
            let mut affected_returns: &[BlockId] = &[];
            if sources[block].iter().any(returns_here) && !self.at_start[block].is_subset(&self.at_return) {
                self.at_return.union_with(&self.at_start[block]);
                affected_returns = &returning;
            }
            for &other in sources[block].iter().chain(affected_returns) {
                if !is_listed[other] {
                    is_listed[other] = true;
                    worklist.push_back(other);
                }
            }
        }
    }

    /// Works out the start of a block from its successors, and says whether it has changed.
    pub fn update(&mut self, id: BlockId, block: &Block) -> bool {
        let mut live = self.at_end(block);
        for bundle in block.bundles.iter().rev() {
            self.step_back(&mut live, bundle);
        }
        let has_changed = live != self.at_start[id];
        self.at_start[id] = live;
        has_changed
    }

    pub fn at_end(&self, block: &Block) -> FixedBitSet {
        let mut live = FixedBitSet::with_capacity(self.cells.count());
        match block.terminator {
            _ if block.fenced => live.insert_range(..),
            Terminator::Halt => live.union_with(&self.at_halt),
            // What is live after the call reaches the procedure through its returns.
            Terminator::Call([callee, _]) | Terminator::CallBy(_, [callee, _]) => {
                live.union_with(&self.at_start[callee])
            }
            _ => {
                for next in block.successors() {
                    live.union_with(&self.at_start[next]);
                }
            }
        }
        if block.terminator.may_return() {
            live.union_with(&self.at_return);
        }
        live
    }

    /// From after a bundle to before it.
    pub fn step_back(&self, live: &mut FixedBitSet, bundle: &Bundle) {
        let killed = bundle.stores().filter_map(|store| self.cells.number(store.access.extent));
        for cell in killed {
            live.remove(cell);
        }
        for load in bundle.loads() {
            live.insert_range(self.cells.within(load.extent));
        }
    }

    /// Whether writing `extent` could change something that is in `live`.
    pub fn matters(&self, extent: Extent, live: &FixedBitSet) -> bool {
        self.cells.number(extent).is_none_or(|cell| live.contains(cell))
    }
}
