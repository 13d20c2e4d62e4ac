//! Changes to [`Code`] that are tried, priced, and undone unless they pay.
//!
//! Every change is written to a journal, so attempts can nest. [`super::cost`] has the prices.

use super::Prices;
use super::liveness::Liveness;
use crate::mir::{Block, BlockId, Boundary, Code, Fallthrough, InFlight, Terminator};
use crate::schedule::local::Compactor;
use cranelift_entity::SecondaryMap;
use fixedbitset::FixedBitSet;

/// Packing takes time quadratic in the bundles, so no move makes a block with more.
pub const MAX_BUNDLES: usize = 64;

/// A block with more bundles is cut at the outset, which leaves room for moves into it.
const LONG_BLOCK: usize = MAX_BUNDLES * 3 / 4;
/// About how many bundles such a cut takes off.
const PIECE: usize = MAX_BUNDLES / 3;
/// How many places are tried for the cut, since a value that lasts one cycle forbids some.
const CUTS_TRIED: i32 = 8;

/// Differences of cost below this are rounding.
const EPSILON: f64 = 1e-7;

/// What something was before a change.
enum Undo {
    Block(BlockId, Box<Block>),
    Cost(BlockId, f64),
    Live(BlockId, FixedBitSet),
}

pub struct Editor<'a, 'r> {
    pub compactor: &'a mut Compactor<'r>,
    pub live: Liveness,
    pub prices: Prices,
    /// The targets that all branches to the top of the stack must have, the anchor first.
    pub anchored: Option<[BlockId; 2]>,
    code: Code,
    /// The predecessors of each block, with the odds of their edges.
    sources: SecondaryMap<BlockId, Vec<(BlockId, f64)>>,
    costs: SecondaryMap<BlockId, f64>,
    total: f64,
    journal: Vec<Undo>,
    /// How many attempts are under way.
    depth: usize,
    /// The blocks that have been set, and others whose cost may have changed, since all was settled.
    changed: Vec<BlockId>,
    affected: Vec<BlockId>,
    /// The blocks that some move which was kept has set.
    edited: Vec<BlockId>,
}

impl std::ops::Index<BlockId> for Editor<'_, '_> {
    type Output = Block;

    fn index(&self, block: BlockId) -> &Block {
        &self.code.blocks[block]
    }
}

impl<'a, 'r> Editor<'a, 'r> {
    pub fn new(code: Code, compactor: &'a mut Compactor<'r>, prices: Prices) -> Self {
        let order = code.reachable();
        let sources = code.incoming_edges(&order);
        let mut this = Editor {
            compactor,
            live: Liveness::new(&code),
            code,
            prices,
            sources,
            costs: SecondaryMap::new(),
            total: 0.0,
            journal: Vec::new(),
            depth: 0,
            changed: Vec::new(),
            affected: order.clone(),
            edited: Vec::new(),
            anchored: None,
        };
        // Successors first, so that a run of empty blocks is bypassed in one sweep.
        for &block in order.iter().rev() {
            this.bypass(block);
        }
        for &block in &order {
            this.divide(block);
        }
        this.anchored = order.iter().find_map(|&block| this.anchored_targets(&this[block]));
        this.settle();
        this.journal.clear();
        this
    }

    /// The code, if any move was kept.
    pub fn finish(mut self) -> Option<Code> {
        if self.edited.is_empty() {
            return None;
        }
        let edited = std::mem::take(&mut self.edited);
        // A successor may be waiting for a write that has moved.
        let successors = edited.iter().flat_map(|&block| self[block].successors());
        let mut blocks: Vec<BlockId> = edited.iter().copied().chain(successors).collect();
        blocks.sort_unstable();
        blocks.dedup();
        for block in blocks {
            if self.is_open(block) && self[block].length() > 1 && self[block].bundles.len() <= MAX_BUNDLES {
                // Checking takes longer than packing, and few answers pay.
                self.attempt(|this| {
                    if !this.attempt(|this| this.polish(block)) {
                        return None;
                    }
                    this.compactor.check_block(&this[block]).ok()
                });
            }
        }
        Some(self.code)
    }

    /// Packs a block again, with the strategy itself.
    fn polish(&mut self, id: BlockId) -> Option<()> {
        let boundary = self.boundary(id, &self[id]);
        let packing = self.compactor.polish(&self.code.blocks[id].bundles, &boundary)?;
        self.set(id, Block { packing, ..self[id].clone() });
        Some(())
    }

    pub fn code(&self) -> &Code {
        &self.code
    }

    /// The blocks that can be reached, those that run most often first.
    pub fn by_weight(&self) -> Vec<BlockId> {
        let mut order = self.code.reachable();
        order.sort_by(|&a, &b| self[b].weight.total_cmp(&self[a].weight));
        order
    }

    /// What one more word in a block would cost.
    pub fn price(&self, block: BlockId) -> f64 {
        self.prices.of(self[block].weight)
    }

    pub fn sources(&self, block: BlockId) -> impl ExactSizeIterator<Item = BlockId> {
        self.sources[block].iter().map(|&(source, _)| source)
    }

    /// The predecessors of a block, with the odds of their edges.
    pub fn incoming(&self, block: BlockId) -> &[(BlockId, f64)] {
        &self.sources[block]
    }

    /// How many ways lead into a block, the start of the program included.
    pub fn entries(&self, block: BlockId) -> usize {
        self.sources[block].len() + usize::from(block == self.code.start)
    }

    /// Whether the block is still part of the program, and may be changed.
    pub fn is_open(&self, block: BlockId) -> bool {
        self.entries(block) > 0 && !self[block].fixed
    }

    /// Runs `edit`, and keeps what it did if it succeeds and lowers the cost.
    pub fn attempt(&mut self, edit: impl FnOnce(&mut Self) -> Option<()>) -> bool {
        self.attempt_within(-EPSILON, edit)
    }

    /// The same, for a move that is worth making as long as it costs nothing.
    pub fn attempt_free(&mut self, edit: impl FnOnce(&mut Self) -> Option<()>) -> bool {
        self.attempt_within(EPSILON, edit)
    }

    /// Makes moves that cost nothing until one pays, and undoes them all if none of `most` does.
    pub fn attempt_series(&mut self, most: usize, mut step: impl FnMut(&mut Self) -> bool) -> bool {
        self.attempt(|this| {
            let before = this.total;
            for _ in 0..most {
                if !step(this) {
                    break;
                }
                if this.total < before - EPSILON {
                    return Some(());
                }
            }
            None
        })
    }

    /// By how much `edit` would change the cost, if it succeeds. It is undone in any case.
    pub fn price_of(&mut self, edit: impl FnOnce(&mut Self) -> Option<()>) -> Option<f64> {
        let mut change = None;
        self.attempt(|this| {
            let before = this.total;
            edit(this)?;
            this.settle();
            change = Some(this.total - before);
            None
        });
        change
    }

    fn attempt_within(&mut self, allowance: f64, edit: impl FnOnce(&mut Self) -> Option<()>) -> bool {
        self.settle();
        let mark = self.journal.len();
        let before = self.total;
        self.depth += 1;
        let is_done = edit(self).is_some();
        if is_done {
            self.settle();
        }
        let is_kept = is_done && self.total < before + allowance;
        self.depth -= 1;
        if !is_kept {
            self.undo(mark);
            self.total = before;
        } else if self.depth == 0 {
            // No attempt is left that could undo this one.
            for undo in self.journal.drain(..) {
                if let Undo::Block(id, _) = undo {
                    self.edited.push(id);
                }
            }
            // Only differences matter, and they stay exact near zero.
            self.total = 0.0;
        }
        is_kept
    }

    fn undo(&mut self, mark: usize) {
        for undo in self.journal.split_off(mark).into_iter().rev() {
            match undo {
                Undo::Block(id, block) => _ = self.replace(id, *block),
                Undo::Cost(id, cost) => self.costs[id] = cost,
                Undo::Live(id, live) => self.live.at_start[id] = live,
            }
        }
        self.changed.clear();
        self.affected.clear();
    }

    fn replace(&mut self, id: BlockId, block: Block) -> Block {
        if block.edges != self[id].edges {
            for &(target, _) in &self.code.blocks[id].edges {
                self.sources[target].retain(|&(source, _)| source != id);
            }
            for &(target, odds) in &block.edges {
                self.sources[target].push((id, odds));
            }
        }
        std::mem::replace(&mut self.code.blocks[id], block)
    }

    /// Replaces a block by one whose packing is right.
    pub fn set(&mut self, id: BlockId, block: Block) {
        let old = self.replace(id, block);
        let new = &self.code.blocks[id];
        // A dispatch may have hundreds of successors, too many to price again when nothing has changed for them.
        let is_plain_table =
            |block: &Block| matches!(block.terminator, Terminator::Table(..)) && block.packing.in_flight.is_empty();
        if old.edges != new.edges || !is_plain_table(&old) || !is_plain_table(new) {
            self.affected.extend(old.successors().chain(new.successors()));
        }
        self.changed.push(id);
        self.journal.push(Undo::Block(id, Box::new(old)));
    }

    /// A new block, which must be given contents and a way in.
    pub fn fresh(&mut self) -> BlockId {
        self.code.blocks.push(nothing())
    }

    /// Replaces a block by one whose bundles, or whose way out, have changed.
    pub fn repack(&mut self, id: BlockId, mut block: Block) -> Option<()> {
        if block.bundles.len() > MAX_BUNDLES.max(self[id].bundles.len()) {
            return None;
        }
        block.packing = self.compactor.pack(&block.bundles, &self.boundary(id, &block))?;
        self.set(id, block);
        Some(())
    }

    /// How `block` would meet its neighbours in the place of `id`.
    pub fn boundary(&self, id: BlockId, block: &Block) -> Boundary {
        let fallthrough = match block.terminator {
            Terminator::Goto(next) if self.sources(next).any(|source| source != id) => Fallthrough::Contested,
            _ => Fallthrough::Expected,
        };
        let from_table = self.sources(id).any(|source| self[source].table_in_store().is_some());
        Boundary { from_table, ..block.boundary(self.in_flight(id), fallthrough) }
    }

    /// The writes that are on their way however the block is entered.
    pub fn in_flight(&self, block: BlockId) -> Vec<InFlight> {
        let mut sources = self.sources(block).map(|source| &self[source]);
        let first = sources.next().filter(|source| source.leads_straight_to(block));
        let mut writes = first.map_or(Vec::new(), |source| source.packing.in_flight.clone());
        for source in sources {
            writes.retain(|write| source.packing.in_flight.contains(write));
        }
        writes
    }

    /// Makes `source` lead to `new` where it led to `old`.
    pub fn retarget(&mut self, source: BlockId, old: BlockId, new: BlockId) {
        let mut block = self[source].clone();
        block.retarget(old, new);
        self.set(source, block);
    }

    /// Leads the predecessors of a block that only passes control on to where it goes.
    fn bypass(&mut self, block: BlockId) {
        if let Some(next) = self[block].passes_to().filter(|&next| next != block) {
            for source in self.sources(block).collect::<Vec<_>>() {
                // A call whose procedure and continuation were one block could not tell them apart.
                if self[source].terminator.call().is_none_or(|both| !both.contains(&next)) {
                    self.retarget(source, block, next);
                }
            }
        }
    }

    /// Cuts a long block into pieces that moves can afford to repack.
    fn divide(&mut self, mut block: BlockId) {
        while self.is_open(block) && self[block].bundles.len() > LONG_BLOCK {
            let mut words = self[block].packing.schedule.words.clone();
            words.sort_unstable();
            let first = words[PIECE].max(1);
            let Some(rest) = (first..first + CUTS_TRIED).find_map(|word| self.cut(block, word)) else { return };
            block = rest;
        }
    }

    /// Drops the blocks that have lost their use, and brings costs and liveness up to date.
    fn settle(&mut self) {
        self.drop_unused_blocks();

        let mut changed = std::mem::take(&mut self.changed);
        changed.sort_unstable();
        changed.dedup();
        self.update_liveness(&changed);

        let mut to_price = changed;
        to_price.append(&mut self.affected);
        to_price.sort_unstable();
        to_price.dedup();
        for block in to_price {
            let cost = self.cost(block);
            let old = std::mem::replace(&mut self.costs[block], cost);
            self.total += cost - old;
            self.journal.push(Undo::Cost(block, old));
        }
    }

    /// Bypasses empty blocks and clears those with no way in. Either adds to the blocks that must be looked at.
    fn drop_unused_blocks(&mut self) {
        let mut changed_seen = 0;
        let mut affected_seen = 0;
        while changed_seen < self.changed.len() || affected_seen < self.affected.len() {
            let unseen = [&self.changed[changed_seen..], &self.affected[affected_seen..]].concat();
            changed_seen = self.changed.len();
            affected_seen = self.affected.len();
            for block in unseen {
                self.bypass(block);
                if self.entries(block) == 0 && (self[block].length() > 0 || !self[block].edges.is_empty()) {
                    self.set(block, nothing());
                }
            }
        }
    }

    /// Solves liveness again for `blocks` alone.
    fn update_liveness(&mut self, blocks: &[BlockId]) {
        // From nothing, since a loop would keep alive whatever was live in it before.
        for &block in blocks {
            let none = FixedBitSet::with_capacity(self.live.cells.count());
            let old = std::mem::replace(&mut self.live.at_start[block], none);
            self.journal.push(Undo::Live(block, old));
        }
        let mut has_changed = true;
        while has_changed {
            has_changed = false;
            for &block in blocks.iter().rev() {
                has_changed |= self.live.update(block, &self.code.blocks[block]);
            }
        }
    }
}

/// What stands in the place of a block that is not part of the program.
fn nothing() -> Block {
    Block { fixed: true, ..Block::new(Terminator::Halt, 0.0, wilkes_syntax::Span::NONE) }
}
