//! Superblock scheduling (Hwu and others), which is trace scheduling without the bookkeeping.
//!
//! From each block, busiest first, a trace follows the likeliest edges. A block of it that has other
//! ways in is copied, so that the trace is entered only at its top. It is then packed as one problem,
//! in which an operation may pass a branch, either way, if it is harmless off the trace. The weights
//! come from a profile if there is one, and otherwise from the shape of the program.

use super::chain::{self, Between, Joints};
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
    let can_go_on_from = |block: BlockId| {
        editor.is_open(block)
            && !editor[block].fenced
            && matches!(editor[block].terminator, Terminator::Goto(_) | Terminator::Branch(..))
    };
    let mut trace = vec![first];
    let mut last = first;
    let mut next = second;
    while can_go_on_from(last) && editor.is_open(next) && !trace.contains(&next) && trace.len() <= MAX_EDGES {
        trace.push(next);
        last = next;
        let likeliest = editor[last].edges.iter().max_by(|(_, a), (_, b)| a.total_cmp(b));
        match likeliest {
            Some(&(target, odds)) if odds >= LEAST_ODDS => next = target,
            _ => break,
        }
    }
    trace
}

fn schedule(editor: &mut Editor, trace: &[BlockId]) -> Option<()> {
    let blocks = form_superblock(editor, trace)?;
    if blocks.len() > 1 {
        let between: Vec<Between> =
            blocks.windows(2).map(|pair| side_exit(editor, &blocks, pair[0], pair[1])).collect();
        // The copies may pay for themselves even if nothing moves.
        editor.attempt(|editor| chain::repack(editor, &blocks, &between, Joints::SideExits));
    }
    Some(())
}

/// Tail duplication: returns blocks that do what the trace does, and that are entered only at the first.
fn form_superblock(editor: &mut Editor, trace: &[BlockId]) -> Option<Vec<BlockId>> {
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
            let copy = editor.fresh();
            let weight = editor.withdraw(last, next);
            editor.set(copy, Block { weight, ..editor[next].clone() });
            // The side exits are worked out before the editor next brings liveness up to date.
            editor.live.at_start[copy] = editor.live.at_start[next].clone();
            editor.retarget(last, next, copy);
            blocks.push(copy);
        }
    }
    Some(blocks)
}

/// What keeps the operations of `blocks` from passing the branch at the end of `from`, which goes on to `to`.
fn side_exit(editor: &Editor, blocks: &[BlockId], from: BlockId, to: BlockId) -> Between {
    let bundles = || blocks.iter().flat_map(|&block| &editor[block].bundles).filter(|bundle| !bundle.ends_block());
    let mut between = Between::default();
    // The exit counts as reading whatever is live off the trace.
    for other in editor[from].successors().filter(|&other| other != to) {
        let written = bundles().flat_map(Bundle::stores).map(|store| store.access.extent);
        between.reads.extend(written.filter(|&extent| editor.live.matters(extent, &editor.live.at_start[other])));
    }
    // An operation with further effects must run exactly when it did, so the exit counts as writing what it writes.
    let impure = bundles().filter(|bundle| !editor.is_pure(bundle));
    between.writes.extend(impure.flat_map(Bundle::stores).map(|store| store.access.extent));
    between
}
