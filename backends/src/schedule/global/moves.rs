//! The moves that several passes share, and what makes them safe.

use super::editor::Editor;
use crate::mir::{Block, BlockId, Bundle, Extent, MicroOp, Terminator};
use fixedbitset::FixedBitSet;
use wilkes_compaction::Schedule;
use wilkes_machines::StorageKind;

/// Whether `back` reads a value of `front` that lasts one cycle, so that nothing may come between them.
pub fn are_inseparable(front: &[Bundle], back: &[Bundle]) -> bool {
    let fleeting = front.iter().flat_map(Bundle::stores).filter(|store| store.fleeting);
    fleeting.map(|store| store.access.extent).any(|extent| {
        let reads = |bundle: &Bundle| bundle.loads().any(|load| load.extent.overlaps(extent));
        let writes = |bundle: &Bundle| bundle.stores().any(|store| store.access.extent.overlaps(extent));
        back.iter().find(|bundle| reads(bundle) || writes(bundle)).is_some_and(reads)
    })
}

/// The bundle `number`, and the others, if it can be done before them all.
pub fn take_first(bundles: &[Bundle], number: usize) -> Option<(Bundle, Vec<Bundle>)> {
    let bundle = &bundles[number];
    let before = &bundles[..number];
    let after = &bundles[number + 1..];
    let is_free = !bundle.ends_block() && !before.iter().any(|other| other.depends_on(bundle));
    (is_free && !are_inseparable(std::slice::from_ref(bundle), after))
        .then(|| (bundle.clone(), [before, after].concat()))
}

/// Whether the bundle `number` can be done after all the others.
pub fn can_be_last(bundles: &[Bundle], number: usize) -> bool {
    !bundles[number + 1..].iter().any(|other| other.depends_on(&bundles[number]))
}

/// Whether sharing out `bundles` among consecutive blocks, each to its piece, keeps their meaning.
pub fn can_share_out(bundles: &[Bundle], pieces: &[usize]) -> bool {
    debug_assert_eq!(bundles.len(), pieces.len());
    let has_fleeting = bundles.iter().flat_map(Bundle::stores).any(|store| store.fleeting);
    for (number, bundle) in bundles.iter().enumerate() {
        let overtakes = |earlier: usize| pieces[earlier] > pieces[number] && bundles[earlier].depends_on(bundle);
        if (0..number).any(overtakes) {
            return false;
        }
        // A jump may come between two blocks, and a value that lasts one cycle would be gone after it.
        let mut writers = bundle.loads().filter_map(|load| fleeting_writer(&bundles[..number], load.extent));
        if has_fleeting && writers.any(|writer| pieces[writer] != pieces[number]) {
            return false;
        }
    }
    true
}

/// The number of the last bundle that writes `extent`, if what it writes lasts one cycle.
fn fleeting_writer(bundles: &[Bundle], extent: Extent) -> Option<usize> {
    for (number, bundle) in bundles.iter().enumerate().rev() {
        if let Some(store) = bundle.stores().find(|store| store.access.extent.overlaps(extent)) {
            return store.fleeting.then_some(number);
        }
    }
    None
}

/// The bundles of a block before `word` and those from it on, each with their schedule as a block of their own.
fn split_at_word(block: &Block, word: i32) -> [(Vec<Bundle>, Schedule); 2] {
    let mut front = Vec::new();
    let mut back = Vec::new();
    let mut front_schedule = Schedule { words: Vec::new(), length: word };
    let mut back_schedule = Schedule { words: Vec::new(), length: block.length() - word };
    for (bundle, at) in block.placed() {
        if at < word {
            front.push(bundle.clone());
            front_schedule.words.push(at);
        } else {
            back.push(bundle.clone());
            back_schedule.words.push(at - word);
        }
    }
    [(front, front_schedule), (back, back_schedule)]
}

impl Editor<'_, '_> {
    /// `None` where nothing may be assumed: beyond the pins, and anywhere in an opaque program.
    fn kind_of(&self, extent: Extent) -> Option<StorageKind> {
        if self.code().opaque {
            return None;
        }
        Some(self.compactor.repertoire.machine.storage[extent.storage?].kind)
    }

    /// Whether all that the bundle does, in any state, is to write the cells that it names.
    ///
    /// A read of memory qualifies unless the word could also do something else, such as take input
    /// from a device whose address the compiler had ruled out.
    pub fn is_pure(&self, bundle: &Bundle) -> bool {
        let is_near = |extent| matches!(self.kind_of(extent), Some(StorageKind::Register | StorageKind::ControlStore));
        let is_pure = |op: &MicroOp| {
            let only_stores = op.owns.len() == op.stores.len();
            let is_harmless =
                |extent| is_near(extent) || only_stores && self.kind_of(extent) == Some(StorageKind::Memory);
            let mut written = op.stores.iter().map(|store| store.access.extent);
            !op.repeats
                && !op.ends_block
                && op.loads.iter().all(|load| is_harmless(load.extent))
                && written.all(|extent| is_near(extent) && self.live.cells.number(extent).is_some())
        };
        bundle.iter().all(is_pure)
    }

    /// Whether what the bundle reads changes only when some operation writes it.
    pub fn reads_steadily(&self, bundle: &Bundle) -> bool {
        let volatile = &self.compactor.repertoire.sites.volatile;
        !self.code().opaque
            && bundle.loads().all(|load| load.extent.storage.is_some_and(|storage| !volatile.contains(&storage)))
    }

    /// Whether the bundle may run, or be left out, where only `live` is needed afterwards.
    pub fn is_harmless(&self, bundle: &Bundle, live: &FixedBitSet) -> bool {
        self.is_pure(bundle) && !bundle.stores().any(|store| self.live.matters(store.access.extent, live))
    }

    /// Adds bundles that belong on the way to `target` to the end of `source`. If that has other
    /// ways out, they must do no harm there.
    pub fn appended(&self, source: BlockId, target: BlockId, bundles: &[Bundle]) -> Option<Block> {
        let block = &self[source];
        let is_harmless =
            |other: BlockId| bundles.iter().all(|bundle| self.is_harmless(bundle, &self.live.at_start[other]));
        let is_safe = match block.terminator {
            Terminator::Branch(..) | Terminator::Table(..) => {
                block.successors().filter(|&next| next != target).all(is_harmless)
            }
            Terminator::Goto(_) | Terminator::Call(_) => block.leads_straight_to(target),
            _ => false,
        };
        (is_safe && !block.fixed && !block.fenced)
            .then(|| Block { bundles: [&block.bundles[..], bundles].concat(), ..block.clone() })
    }

    /// Takes from the weight of a block what one predecessor brings it, and returns that.
    pub fn withdraw(&mut self, source: BlockId, target: BlockId) -> f64 {
        let traffic = self[source].weight * self[source].odds(target);
        self.set(target, Block { weight: (self[target].weight - traffic).max(0.0), ..self[target].clone() });
        traffic
    }

    /// Puts a new block on an edge. It must be given something to do.
    pub fn split_edge(&mut self, source: BlockId, target: BlockId) -> BlockId {
        let block = self.fresh();
        let weight = self[source].weight * self[source].odds(target);
        self.set(block, Block::new(Terminator::Goto(target), weight, self[source].span));
        self.retarget(source, target, block);
        block
    }

    /// Makes `source` do the work of its successor `target`, and go on from there.
    pub fn absorb(&mut self, source: BlockId, target: BlockId) -> Option<()> {
        if source == target || self[target].fixed {
            return None;
        }
        let next = self[target].clone();
        let mut block = self.appended(source, target, &next.bundles)?;
        match (&block.terminator, &next.terminator) {
            (Terminator::Goto(_), _) => block.end_like(&next),
            (Terminator::Branch(..) | Terminator::Table(..), &Terminator::Goto(after)) if !next.fenced => {
                // The bundles would now run on the other way to `after` as well.
                let is_known = block.successors().any(|other| other == after);
                if after == target || is_known {
                    return None;
                }
                block.retarget(target, after);
            }
            _ => return None,
        }
        self.withdraw(source, target);
        self.repack(source, block)
    }

    /// Moves the words of a block from `word` on to a new block, which it returns.
    pub fn cut(&mut self, id: BlockId, word: i32) -> Option<BlockId> {
        let block = self[id].clone();
        let pieces: Vec<usize> = block.packing.schedule.words.iter().map(|&at| usize::from(at >= word)).collect();
        let is_inside = pieces.contains(&0) && pieces.contains(&1);
        // The words after a branch are its delay slots.
        let is_after_branch = block.placed().any(|(bundle, at)| bundle.ends_block() && at < word);
        if block.fixed || !is_inside || is_after_branch || !can_share_out(&block.bundles, &pieces) {
            return None;
        }
        let rest = self.fresh();
        let [before, after] = split_at_word(&block, word);

        // The front is set first, since the rest must know which of its writes are still on their way.
        let (bundles, schedule) = before;
        let front = Block { bundles, ..Block::new(Terminator::Goto(rest), block.weight, block.span) };
        let packing = self.compactor.adopt(&front.bundles, schedule, &self.boundary(id, &front));
        self.set(id, Block { packing, ..front });

        let (bundles, schedule) = after;
        let packing = self.compactor.adopt(&bundles, schedule, &self.boundary(rest, &block));
        self.set(rest, Block { bundles, packing, ..block });
        Some(rest)
    }
}
