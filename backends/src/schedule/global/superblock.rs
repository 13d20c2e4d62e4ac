//! Superblock scheduling (Hwu and others), which is trace scheduling without the bookkeeping.
//!
//! From each block, busiest first, a trace follows the likeliest edges. A block of it that has other
//! ways in is copied, so that the trace is entered only at its top. It is then packed as one problem,
//! in which an operation may pass a branch, either way, if it is harmless off the trace. The weights
//! come from a profile if there is one, and otherwise from the shape of the program.

use super::chain::{self, Between};
use super::editor::Editor;
use super::prune::needed;
use crate::mir::{Block, BlockId, Bundle, Terminator};

/// The most edges that a trace follows.
const MAX_EDGES: usize = 4;
/// A trace does not follow an edge that is less likely.
const LEAST_ODDS: f64 = 0.3;

pub fn run(editor: &mut Editor) {
    for first in editor.by_weight() {
        for _ in 0..MAX_EDGES {
            let choices = editor[first].successors().filter(|&next| editor[first].odds(next) >= LEAST_ODDS);
            let traces: Vec<Vec<BlockId>> = choices.map(|second| trace(editor, first, second)).collect();
            let mut prefixes = traces.iter().flat_map(|trace| (2..=trace.len()).map(|length| &trace[..length]));
            if !prefixes.any(|trace| editor.attempt(|editor| schedule(editor, trace))) {
                break;
            }
        }
    }
}

fn trace(editor: &Editor, first: BlockId, second: BlockId) -> Vec<BlockId> {
    let (mut trace, mut next) = (vec![first], Some(second));
    while let Some(&last) = trace.last().filter(|&&last| editor.is_open(last) && !editor[last].fenced)
        && matches!(editor[last].terminator, Terminator::Goto(_) | Terminator::Branch(..))
        && let Some(block) =
            next.filter(|next| editor.is_open(*next) && !trace.contains(next) && trace.len() <= MAX_EDGES)
    {
        trace.push(block);
        let likeliest = editor[block].edges.iter().max_by(|a, b| a.1.total_cmp(&b.1));
        next = likeliest.filter(|edge| edge.1 >= LEAST_ODDS).map(|edge| edge.0);
    }
    trace
}

fn schedule(editor: &mut Editor, trace: &[BlockId]) -> Option<()> {
    let mut blocks = vec![trace[0]];
    for &next in &trace[1..] {
        let last = *blocks.last()?;
        if matches!(editor[last].terminator, Terminator::Goto(_)) {
            editor.absorb(last, next)?;
            let bundles = needed(editor, &editor[last]);
            if bundles.len() < editor[last].bundles.len() {
                editor.repack(last, Block { bundles, ..editor[last].clone() })?;
            }
        } else if editor.entries(next) == 1 {
            blocks.push(next);
        } else {
            let (copy, weight) = (editor.fresh(), editor.withdraw(last, next));
            editor.set(copy, Block { weight, ..editor[next].clone() });
            editor.live.at_start[copy] = editor.live.at_start[next].clone();
            editor.retarget(last, next, copy);
            blocks.push(copy);
        }
    }
    if blocks.len() == 1 {
        return Some(());
    }
    let bundles = || blocks.iter().flat_map(|&block| &editor[block].bundles).filter(|bundle| !bundle.ends_block());
    let side_exit = |pair: &[BlockId]| {
        let mut between = Between::default();
        for other in editor[pair[0]].successors().filter(|&other| other != pair[1]) {
            let written = bundles().flat_map(Bundle::stores).map(|store| store.access.extent);
            between.reads.extend(written.filter(|&extent| editor.live.matters(extent, &editor.live.at_start[other])));
        }
        let bound = bundles().filter(|bundle| !editor.is_pure(bundle));
        between.writes.extend(bound.flat_map(Bundle::stores).map(|store| store.access.extent));
        between
    };
    let between: Vec<Between> = blocks.windows(2).map(side_exit).collect();
    // The copies may pay for themselves even if nothing moves.
    editor.attempt(|editor| chain::repack(editor, &blocks, &between, false));
    Some(())
}
