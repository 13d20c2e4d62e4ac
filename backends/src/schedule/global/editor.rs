//! Changes to [`Code`] that are tried, priced, and undone unless they pay.
//!
//! The estimated cost of a block is that of its words, plus what it costs to get into it: a jump
//! word for all but one of the predecessors that have no room for their jump, one more for a table
//! that cannot hold its first word, and the waits for writes that are on their way.

use super::Prices;
use super::liveness::Liveness;
use crate::mir::{Block, BlockId, Boundary, Code, InFlight, Terminator, distance_after, origin};
use crate::schedule::local::Compactor;
use cranelift_entity::SecondaryMap;
use fixedbitset::FixedBitSet;

/// Packing takes time quadratic in the bundles, so no move makes a block with more.
pub const MAX_BUNDLES: usize = 64;

/// The share of short branches that are taken to need a jump as well.
const HOPS: f64 = 0.8;

/// The cost of a block that cannot be encoded.
const IMPOSSIBLE: f64 = 1e6;
/// Differences of cost below this are rounding.
const EPSILON: f64 = 1e-7;

enum Undo {
    Block(BlockId, Box<Block>),
    Cost(BlockId, f64),
    Live(BlockId, FixedBitSet),
}

pub struct Editor<'a, 'r> {
    pub compactor: &'a mut Compactor<'r>,
    pub live: Liveness,
    code: Code,
    prices: Prices,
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
    /// The targets that all branches to the top of the stack must have, the anchor first.
    anchored: Option<[BlockId; 2]>,
}

impl std::ops::Index<BlockId> for Editor<'_, '_> {
    type Output = Block;

    fn index(&self, block: BlockId) -> &Block {
        &self.code.blocks[block]
    }
}

impl<'a, 'r> Editor<'a, 'r> {
    pub fn new(code: Code, compactor: &'a mut Compactor<'r>, prices: Prices) -> Self {
        let (order, mut sources) = (code.reachable(), SecondaryMap::<BlockId, Vec<(BlockId, f64)>>::new());
        for &block in &order {
            code.blocks[block].edges.iter().for_each(|&(target, odds)| sources[target].push((block, odds)));
        }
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
        order.iter().rev().for_each(|&block| this.bypass(block));
        order.iter().for_each(|&block| this.divide(block));
        this.anchored = order.iter().find_map(|&block| this.anchored_targets(&this[block]));
        this.settle();
        this.journal.clear();
        this
    }

    /// The code, if any move was kept.
    pub fn finish(mut self) -> Option<Code> {
        let mut edited = Some(std::mem::take(&mut self.edited)).filter(|edited| !edited.is_empty())?;
        edited.extend(edited.clone().into_iter().flat_map(|block| self[block].successors()).collect::<Vec<_>>());
        edited.sort_unstable();
        edited.dedup();
        for block in edited {
            // It may be waiting for a write that has moved.
            if self.is_open(block) && self[block].length() > 1 && self[block].bundles.len() <= MAX_BUNDLES {
                let polish = |this: &mut Self| {
                    let packing =
                        this.compactor.polish(&this.code.blocks[block].bundles, &this.boundary(block, &this[block]))?;
                    this.set(block, Block { packing, ..this[block].clone() });
                    Some(())
                };
                // Checking takes longer than packing, and few answers pay.
                self.attempt(|this| {
                    this.attempt(polish).then_some(())?;
                    this.compactor.check_block(&this[block]).ok()
                });
            }
        }
        Some(self.code)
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
        self.sources[block].iter().map(|source| source.0)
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
            (0..most).map_while(|_| step(this).then_some(this.total)).find(|&total| total < before - EPSILON).map(drop)
        })
    }

    fn attempt_within(&mut self, allowance: f64, edit: impl FnOnce(&mut Self) -> Option<()>) -> bool {
        self.settle();
        let (mark, before) = (self.journal.len(), self.total);
        self.depth += 1;
        let is_kept = edit(self).is_some() && {
            self.settle();
            self.total < before + allowance
        };
        self.depth -= 1;
        if !is_kept {
            self.undo(mark);
            self.total = before;
        } else if self.depth == 0 {
            let set =
                self.journal.drain(..).filter_map(|undo| if let Undo::Block(id, _) = undo { Some(id) } else { None });
            self.edited.extend(set);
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
                self.sources[target].retain(|source| source.0 != id);
            }
            block.edges.iter().for_each(|&(target, odds)| self.sources[target].push((id, odds)));
        }
        std::mem::replace(&mut self.code.blocks[id], block)
    }

    /// Replaces a block by one whose packing is right.
    pub fn set(&mut self, id: BlockId, block: Block) {
        let (old, new) = (self.replace(id, block), &self.code.blocks[id]);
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
        (block.bundles.len() <= MAX_BUNDLES.max(self[id].bundles.len())).then_some(())?;
        block.packing = self.compactor.pack(&block.bundles, &self.boundary(id, &block))?;
        self.set(id, block);
        Some(())
    }

    /// How `block` would meet its neighbours in the place of `id`.
    pub fn boundary(&self, id: BlockId, block: &Block) -> Boundary {
        let shared =
            matches!(block.terminator, Terminator::Goto(next) if self.sources(next).any(|source| source != id));
        let from_table = self.sources(id).any(|source| self[source].table_in_store().is_some());
        Boundary { from_table, ..block.boundary(self.in_flight(id), shared) }
    }

    /// The writes that are on their way however the block is entered.
    pub fn in_flight(&self, block: BlockId) -> Vec<InFlight> {
        let mut sources = self.sources(block).map(|source| &self[source]);
        let first = sources.next().filter(|source| source.leads_straight_to(block));
        let mut writes = first.map_or(Vec::new(), |source| source.packing.in_flight.clone());
        sources.for_each(|source| writes.retain(|write| source.packing.in_flight.contains(write)));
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
        while self.is_open(block) && self[block].bundles.len() > MAX_BUNDLES * 3 / 4 {
            let mut words = self[block].packing.schedule.words.clone();
            words.sort_unstable();
            let first = words[MAX_BUNDLES / 3].max(1);
            let Some(rest) = (first..first + 8).find_map(|word| self.cut(block, word)) else { return };
            block = rest;
        }
    }

    /// Drops the blocks that have lost their use, and brings costs and liveness up to date.
    fn settle(&mut self) {
        let mut done = (0, 0);
        while done != (self.changed.len(), self.affected.len()) {
            let news = [&self.changed[done.0..], &self.affected[done.1..]].concat();
            done = (self.changed.len(), self.affected.len());
            for block in news {
                self.bypass(block);
                if self.entries(block) == 0 && (self[block].length() > 0 || !self[block].edges.is_empty()) {
                    self.set(block, nothing());
                }
            }
        }
        let mut changed = std::mem::take(&mut self.changed);
        changed.sort_unstable();
        changed.dedup();
        for &block in &changed {
            let none = FixedBitSet::with_capacity(self.live.cells.count());
            self.journal.push(Undo::Live(block, std::mem::replace(&mut self.live.at_start[block], none)));
        }
        while changed.iter().rev().filter(|&&block| self.live.update(block, &self.code.blocks[block])).count() > 0 {}

        changed.append(&mut self.affected);
        changed.sort_unstable();
        changed.dedup();
        for block in changed {
            let cost = self.cost(block);
            self.total += cost - self.costs[block];
            self.journal.push(Undo::Cost(block, std::mem::replace(&mut self.costs[block], cost)));
        }
    }

    fn anchored_targets(&self, block: &Block) -> Option<[BlockId; 2]> {
        let (side, targets) =
            (self.compactor.repertoire.sequencer.anchored_side(&block.terminator)?, block.terminator.targets());
        Some([targets[side], targets[1 - side]])
    }

    fn cost(&self, id: BlockId) -> f64 {
        let (block, jump) = (&self[id], f64::from(1 + self.compactor.slots()));
        let (mut cost, mut dearest) = (self.prices.of(block.weight) * f64::from(block.length()), 0.0);
        for &(source, odds) in &self.sources[id] {
            let source = &self[source];
            let price = self.prices.of(source.weight * odds);
            match source.terminator {
                Terminator::Goto(_) if source.packing.jumps || source.length() == 0 => {}
                Terminator::Table(..) if source.table_in_store().is_some() && !block.packing.is_mobile => {
                    cost += jump * price
                }
                Terminator::Branch(..) | Terminator::Table(..) => {}
                _ if source.terminator.call().is_some_and(|call| call[0] == id) => {}
                _ => (cost, dearest) = (cost + jump * price, f64::max(dearest, jump * price)),
            }
            if source.leads_straight_to(id) {
                cost += price
                    * f64::from(source.packing.in_flight.iter().map(|write| wait(write, block)).fold(0, i32::max));
            }
        }
        // No word stands before address 0, so none can fall into it.
        if self[self.code.start].passes_to().unwrap_or(self.code.start) == id
            && origin(&self.code.data, self.compactor.repertoire.machine) == Some(0)
        {
            dearest = 0.0;
        }
        // A table that must follow its dispatch cannot be shared with a copy of that.
        if block.table_in_store().is_some_and(|address| self.compactor.repertoire.wires.facts(address).reads_here) {
            cost += self.prices.word * block.terminator.targets().len() as f64;
        }
        let is_called = self.sources(id).any(|source| self[source].terminator.call().is_some_and(|call| call[0] == id));
        if self.compactor.repertoire.sequencer.pushes_late
            && block.length() == 1
            && block.terminator.may_return()
            && is_called
        {
            cost += self.prices.of(block.weight);
        }
        if let Some(targets) = self.anchored_targets(block) {
            let (before, last) = (block.length() - 2, block.length() - 1);
            let in_word = |word: i32| {
                block.bundles.iter().zip(&block.packing.schedule.words).filter(move |placed| *placed.1 == word)
            };
            let is_folded =
                in_word(last).count() == 1 && in_word(before).flat_map(|placed| placed.0.iter()).any(|op| op.repeats);
            cost += if Some(targets) == self.anchored { 0.0 } else { IMPOSSIBLE };
            return cost - dearest - if is_folded { self.prices.of(block.weight) } else { 0.0 };
        }
        let colder = block.edges.iter().map(|edge| edge.1).fold(1.0, f64::min);
        cost - dearest + if block.packing.short { HOPS * jump * self.prices.of(block.weight * colder) } else { 0.0 }
    }
}

/// How long a block must wait for a write.
fn wait(write: &InFlight, block: &Block) -> i32 {
    let placed =
        block.bundles.iter().zip(&block.packing.schedule.words).filter(|placed| *placed.1 <= write.store.delay as i32);
    let waits =
        placed.filter_map(|(bundle, word)| Some(distance_after(&write.store, bundle.loads(), bundle.stores())? - word));
    let at_return = block.terminator.may_return().then(|| write.store.delay as i32 + 1 - block.length());
    waits.chain(at_return).max().map_or(0, |distance| distance - write.age)
}

fn nothing() -> Block {
    Block { fixed: true, ..Block::new(Terminator::Halt, 0.0, wilkes_syntax::Span::NONE) }
}
