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
        let blocks = code.reachable().into_iter().map(|block| &code.blocks[block]);
        let stores = blocks.flat_map(|block| &block.bundles).flat_map(Bundle::stores).map(|store| store.access.extent);
        let cells: BTreeSet<Extent> =
            stores.filter(|cell| !code.opaque && cell.storage.is_some() && cell.end - cell.start == 1).collect();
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
        let (cells, order) = (Cells::new(code), code.reachable());
        let none = FixedBitSet::with_capacity(cells.count());
        let mut at_halt = none.clone();
        code.observed.iter().for_each(|&extent| at_halt.insert_range(cells.within(extent)));
        let at_start = SecondaryMap::with_default(none.clone());
        let mut this = Liveness { cells, at_start, at_return: none, at_halt };
        let (sources, mut open) = (code.predecessors(), VecDeque::from_iter(order.iter().rev().copied()));
        let returning: Vec<BlockId> =
            order.iter().copied().filter(|&id| code.blocks[id].terminator.may_return()).collect();
        let mut is_open = SecondaryMap::with_default(true);
        while let Some(block) = open.pop_front() {
            is_open[block] = false;
            if this.update(block, &code.blocks[block]) {
                let is_resumed =
                    |source: &BlockId| code.blocks[*source].terminator.call().is_some_and(|call| call[1] == block);
                let grows = sources[block].iter().any(is_resumed) && !this.at_start[block].is_subset(&this.at_return);
                if grows {
                    this.at_return.union_with(&this.at_start[block]);
                }
                let affected = sources[block].iter().chain(if grows { &returning[..] } else { &[] });
                open.extend(affected.filter(|&&other| !std::mem::replace(&mut is_open[other], true)));
            }
        }
        this
    }

    /// Works out the start of a block from its successors, and says whether it has changed.
    pub fn update(&mut self, id: BlockId, block: &Block) -> bool {
        let mut live = self.at_end(block);
        block.bundles.iter().rev().for_each(|bundle| self.step_back(&mut live, bundle));
        std::mem::replace(&mut self.at_start[id], live) != self.at_start[id]
    }

    pub fn at_end(&self, block: &Block) -> FixedBitSet {
        let mut live = FixedBitSet::with_capacity(self.cells.count());
        match block.terminator {
            _ if block.fenced => live.insert_range(..),
            Terminator::Halt => live.union_with(&self.at_halt),
            Terminator::Call([callee, _]) => live.union_with(&self.at_start[callee]),
            _ => block.successors().for_each(|next| live.union_with(&self.at_start[next])),
        }
        if block.terminator.may_return() {
            live.union_with(&self.at_return);
        }
        live
    }

    /// From after a bundle to before it.
    pub fn step_back(&self, live: &mut FixedBitSet, bundle: &Bundle) {
        let killed = bundle.stores().filter_map(|store| self.cells.number(store.access.extent));
        killed.for_each(|cell| live.remove(cell));
        bundle.loads().for_each(|load| live.insert_range(self.cells.within(load.extent)));
    }

    /// Whether writing `extent` could change something that is in `live`.
    pub fn matters(&self, extent: Extent, live: &FixedBitSet) -> bool {
        self.cells.number(extent).is_none_or(|cell| live.contains(cell))
    }
}
