//! Wood's hierarchical method (1979, sections 2.4 and 4.1).
//!
//! A loop, a conditional or a call that has one way in and one way out counts as a single operation
//! of the sequence around it, and depends on all that its parts depend on. Other operations may pass
//! it, but never land in it. Wood took the structure from the source; here it is found in the graph,
//! so a construct with a jump, a return or a halt in it is a barrier, as his *critical points* were.

use super::chain::{self, Between, Joints};
use super::editor::{Editor, MAX_BUNDLES};
use crate::mir::{BlockId, Bundle, Extent, Terminator, reverse_postorder};
use cranelift_entity::{EntitySet, SecondaryMap};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// The most blocks that a construct may have.
const MAX_BLOCKS: usize = 40;

pub fn run(editor: &mut Editor) {
    let order = editor.code().reachable();
    let mut finder = ConstructFinder { ranks: SecondaryMap::new(), procedures: FxHashMap::default() };
    for (rank, &block) in order.iter().enumerate() {
        finder.ranks[block] = rank;
    }
    let mut done = EntitySet::new();
    for first in order {
        let (blocks, between) = finder.sequence_from(editor, first, &mut done);
        if between.is_empty() {
            continue;
        }
        let is_kept = editor.attempt(|editor| chain::repack(editor, &blocks, &between, Joints::Constructs));
        // A sequence that does not gain as a whole may still gain across one construct.
        if !is_kept && between.len() > 1 {
            for (pair, inside) in blocks.windows(2).zip(between.chunks(1)) {
                editor.attempt(|editor| chain::repack(editor, pair, inside, Joints::Constructs));
            }
        }
    }
}

/// Finds single-entry, single-exit regions.
struct ConstructFinder {
    /// The position of each block in reverse postorder.
    ranks: SecondaryMap<BlockId, usize>,
    /// What each procedure reads and writes; `None` if it is a barrier.
    procedures: FxHashMap<BlockId, Option<Between>>,
}

impl ConstructFinder {
    /// The blocks from `first` on that follow each other across constructs, and those constructs.
    /// `done` holds the blocks whose constructs are in some sequence already.
    fn sequence_from(
        &mut self,
        editor: &Editor,
        first: BlockId,
        done: &mut EntitySet<BlockId>,
    ) -> (Vec<BlockId>, Vec<Between>) {
        let mut blocks = vec![first];
        let mut between = Vec::new();
        let mut size = editor[first].bundles.len();
        let mut last = first;
        while editor.is_open(last) && !done.contains(last) {
            let Some((inside, after)) = self.construct_after(editor, last) else { break };
            size += editor[after].bundles.len();
            if !editor.is_open(after) || blocks.contains(&after) || size > MAX_BUNDLES {
                break;
            }
            done.insert(last);
            blocks.push(after);
            between.push(inside);
            last = after;
        }
        (blocks, between)
    }

    /// The construct that `first` leads into, and the block that follows it.
    ///
    /// Blocks are taken in, in reverse postorder, until all paths have met in one block that nothing else enters.
    fn construct_after(&mut self, editor: &Editor, first: BlockId) -> Option<(Between, BlockId)> {
        let mut inside = Between::default();
        let mut members = BTreeSet::new();
        let mut frontier = BTreeSet::new();
        let mut latest = first;
        loop {
            let block = &editor[latest];
            let leaves = block.terminator.may_return() || matches!(block.terminator, Terminator::Halt);
            if block.fenced || block.fixed || leaves || members.len() >= MAX_BLOCKS {
                return None;
            }
            let mut onward: Vec<BlockId> = block.successors().collect();
            if let Some([callee, next]) = block.terminator.call() {
                onward = vec![next];
                self.add_call(editor, latest, callee, &mut inside)?;
            }
            // `first` would run more often than the block after the construct.
            if onward.contains(&first) {
                return None;
            }
            if onward.iter().any(|&next| self.ranks[next] <= self.ranks[latest]) {
                // Input and output must not pass what may never end.
                inside.writes.insert(Extent::OUTSIDE);
            }
            for next in onward {
                if !members.contains(&next) {
                    frontier.insert((self.ranks[next], next));
                }
            }

            (_, latest) = frontier.pop_first()?;
            let is_enclosed = |block: BlockId| {
                block != editor.code().start
                    && editor.sources(block).all(|source| source == first || members.contains(&source))
            };
            if frontier.is_empty() && is_enclosed(latest) {
                // A plain jump to the next block has nothing to pass.
                let is_construct = !members.is_empty() || !matches!(editor[first].terminator, Terminator::Goto(_));
                return (is_construct && members.iter().copied().all(is_enclosed)).then_some((inside, latest));
            }
            members.insert(latest);
            inside.add(editor[latest].bundles.iter().flat_map(Bundle::iter));
        }
    }

    /// Adds to `inside` what a call reads and writes. Fails if the call is a barrier.
    fn add_call(&mut self, editor: &Editor, caller: BlockId, callee: BlockId, inside: &mut Between) -> Option<()> {
        if editor.code().opaque {
            inside.add([&**editor[caller].declared.as_ref()?]);
            return Some(());
        }
        let summary = self.procedures.entry(callee).or_insert_with(|| summarise(editor, callee)).as_ref()?;
        inside.reads.extend(&summary.reads);
        inside.writes.extend(&summary.writes);
        Some(())
    }
}

/// What a procedure and all that it calls read and write; `None` if it is a barrier.
fn summarise(editor: &Editor, entry: BlockId) -> Option<Between> {
    // It may never return, so input and output must not pass it.
    let mut summary = Between { writes: [Extent::OUTSIDE].into(), ..Between::default() };
    for block in reverse_postorder(entry, |block| editor[block].successors().collect()) {
        if editor[block].fenced || editor[block].fixed {
            return None;
        }
        summary.add(editor[block].bundles.iter().flat_map(Bundle::iter));
    }
    Some(summary)
}
