//! Wood's hierarchical method (1979, sections 2.4 and 4.1).
//!
//! A loop, a conditional or a call that has one way in and one way out counts as a single operation
//! of the sequence around it, and depends on all that its parts depend on. Other operations may pass
//! it, but never land in it. Wood took the structure from the source; here it is found in the graph,
//! so a construct with a jump, a return or a halt in it is a barrier, as his *critical points* were.

use super::chain::{self, Between};
use super::editor::{Editor, MAX_BUNDLES};
use crate::mir::{BlockId, Bundle, Extent, Terminator, reverse_postorder};
use cranelift_entity::{EntitySet, SecondaryMap};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// The most blocks that a construct may have.
const MAX_BLOCKS: usize = 40;

pub fn run(editor: &mut Editor) {
    let order = editor.code().reachable();
    let mut finder = Finder { ranks: SecondaryMap::new(), procedures: FxHashMap::default() };
    order.iter().enumerate().for_each(|(rank, &block)| finder.ranks[block] = rank);
    let mut done = EntitySet::new();
    for first in order {
        let (mut blocks, mut between, mut size) = (vec![first], Vec::new(), editor[first].bundles.len());
        while let Some(&last) = blocks.last().filter(|&&last| editor.is_open(last) && !done.contains(last))
            && let Some((inside, after)) = finder.construct_after(editor, last)
            && editor.is_open(after)
            && !blocks.contains(&after)
            && size + editor[after].bundles.len() <= MAX_BUNDLES
        {
            done.insert(last);
            size += editor[after].bundles.len();
            blocks.push(after);
            between.push(inside);
        }
        // A sequence that does not gain as a whole may still gain across one construct.
        if !between.is_empty()
            && !editor.attempt(|editor| chain::repack(editor, &blocks, &between, true))
            && between.len() > 1
        {
            for (pair, inside) in blocks.windows(2).zip(between.chunks(1)) {
                editor.attempt(|editor| chain::repack(editor, pair, inside, true));
            }
        }
    }
}

struct Finder {
    /// The position of each block in reverse postorder.
    ranks: SecondaryMap<BlockId, usize>,
    /// What each procedure reads and writes; `None` if it is a barrier.
    procedures: FxHashMap<BlockId, Option<Between>>,
}

impl Finder {
    /// The construct that `first` leads into, and the block that follows it.
    fn construct_after(&mut self, editor: &Editor, first: BlockId) -> Option<(Between, BlockId)> {
        let (mut inside, mut members) = (Between::default(), BTreeSet::new());
        let mut frontier = BTreeSet::new();
        let mut latest = first;
        loop {
            let block = &editor[latest];
            let leaves = block.terminator.may_return() || matches!(block.terminator, Terminator::Halt);
            (!block.fenced && !block.fixed && !leaves && members.len() < MAX_BLOCKS).then_some(())?;
            let mut onward: Vec<BlockId> = block.successors().collect();
            if let Some([callee, next]) = block.terminator.call() {
                onward = vec![next];
                self.add_call(editor, latest, callee, &mut inside)?;
            }
            (!onward.contains(&first)).then_some(())?;
            if onward.iter().any(|&next| self.ranks[next] <= self.ranks[latest]) {
                // Input and output must not pass what may never end.
                inside.writes.insert(Extent::OUTSIDE);
            }
            frontier
                .extend(onward.into_iter().filter(|next| !members.contains(next)).map(|next| (self.ranks[next], next)));
            let is_enclosed = |block: BlockId| {
                block != editor.code().start
                    && editor.sources(block).all(|source| source == first || members.contains(&source))
            };
            (_, latest) = frontier.pop_first()?;
            let is_construct = !members.is_empty() || !matches!(editor[first].terminator, Terminator::Goto(_));
            if frontier.is_empty() && is_enclosed(latest) {
                return (is_construct && members.iter().copied().all(is_enclosed)).then_some((inside, latest));
            }
            members.insert(latest);
            inside.add(editor[latest].bundles.iter().flat_map(Bundle::iter));
        }
    }

    fn add_call(&mut self, editor: &Editor, caller: BlockId, callee: BlockId, inside: &mut Between) -> Option<()> {
        if editor.code().opaque {
            inside.add([&**editor[caller].declared.as_ref()?]);
            return Some(());
        }
        let summary = self.procedures.entry(callee).or_insert_with(|| {
            let mut summary = Between { writes: [Extent::OUTSIDE].into(), ..Between::default() };
            for block in reverse_postorder(callee, |block| editor[block].successors().collect()) {
                (!editor[block].fenced && !editor[block].fixed).then_some(())?;
                summary.add(editor[block].bundles.iter().flat_map(Bundle::iter));
            }
            Some(summary)
        });
        inside.reads.extend(&summary.as_ref()?.reads);
        inside.writes.extend(&summary.as_ref()?.writes);
        Some(())
    }
}
