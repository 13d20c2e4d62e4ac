//! Removes the operations whose result is in place on every path to them, and those whose result
//! nothing reads. Selection sees one block at a time, and moves between blocks leave more of both.
//! An operation whose result is in place on some of the paths moves back onto the others.

use super::editor::Editor;
use super::liveness::Liveness;
use crate::mir::{Block, BlockId, Bundle, MicroOp, Store, Terminator};
use cranelift_entity::{EntitySet, SecondaryMap};
use std::sync::Arc;

/// How many results are remembered at one point.
const MAX_AVAILABLE: usize = 32;

/// An operation moves back one block in each round.
const ROUNDS: usize = 4;

/// Available expressions: operations whose results are still in place, and would be the same if they ran again.
type Available = Vec<Arc<MicroOp>>;

/// What is available at the start of each block that can be reached.
type AvailableAtStarts = SecondaryMap<BlockId, Option<Available>>;

pub fn run(editor: &mut Editor) {
    drop_redundant(editor);
    move_partly_redundant(editor);
    // The results that are now relied on stay live for longer.
    editor.live = Liveness::new(editor.code());
    for id in editor.code().reachable().into_iter().rev() {
        keep_only(editor, id, needed(editor, &editor[id]));
    }
}

fn drop_redundant(editor: &mut Editor) {
    let at_start = available_at_starts(editor);
    for id in editor.code().reachable() {
        let mut available = at_start[id].clone().unwrap_or_default();
        let mut bundles = editor[id].bundles.clone();
        bundles.retain(|bundle| step(editor, &mut available, bundle));
        keep_only(editor, id, bundles);
    }
}

fn move_partly_redundant(editor: &mut Editor) {
    for _ in 0..ROUNDS {
        let at_start = available_at_starts(editor);
        let joins =
            editor.code().reachable().into_iter().rev().filter(|&id| editor.entries(id) > 1).collect::<Vec<_>>();
        let mut touched = EntitySet::new();
        for id in joins {
            while move_back(editor, id, &at_start, &touched) {
                touched.insert(id);
            }
        }
        if touched.is_empty() {
            break;
        }
    }
}

/// The operation of a bundle that has only one.
fn only_op(bundle: &Bundle) -> Option<&MicroOp> {
    if let [(op, _)] = &bundle.ops[..] { Some(op) } else { None }
}

/// The bundles at the top of a block that together only work out the result of bundle `last`.
fn chain_to(editor: &Editor, bundles: &[Bundle], last: usize) -> Option<Vec<usize>> {
    let is_constant = only_op(&bundles[last])?.constant.is_some();
    let result = bundles[last].stores().next()?.access.extent;
    let mut chain = vec![last];
    for number in (0..last).rev() {
        if chain.iter().any(|&later| bundles[later].depends_on(&bundles[number])) {
            // Only a constant may take several steps, as on `mic1`, and all of them must be in its own register.
            let is_step = is_constant && bundles[number].stores().all(|store| store.access.extent == result);
            if !is_step {
                return None;
            }
            chain.insert(0, number);
        }
    }
    let is_simple = |bundle: &Bundle| bundle.ops.len() == 1 && is_lasting(editor, bundle);
    chain.iter().all(|&number| is_simple(&bundles[number])).then_some(chain)
}

/// Partial redundancy: moves one result from the top of a block to the predecessors that lack it.
/// `at_start` stays true but for the blocks in `touched`, which may now start with other results.
fn move_back(editor: &mut Editor, id: BlockId, at_start: &AvailableAtStarts, touched: &EntitySet<BlockId>) -> bool {
    let sources = Vec::from_iter(editor.sources(id));
    let is_plain = |&source: &BlockId| {
        !editor[source].fenced
            && matches!(editor[source].terminator, Terminator::Goto(_) | Terminator::Branch(..) | Terminator::Table(..))
    };
    if !editor.is_open(id) || id == editor.code().start || !sources.iter().all(is_plain) {
        return false;
    }
    let at_end = |&source: &BlockId| {
        let trusted = if touched.contains(source) { None } else { at_start[source].clone() };
        available_after(editor, &editor[source], trusted.unwrap_or_default())
    };
    let at_ends: Vec<Available> = sources.iter().map(at_end).collect();
    let block = editor[id].clone();
    let chains: Vec<Vec<usize>> =
        (0..block.bundles.len()).rev().filter_map(|last| chain_to(editor, &block.bundles, last)).collect();
    for chain in chains {
        let (result, _) = &block.bundles[chain[chain.len() - 1]].ops[0];
        let mut lacking = Vec::new();
        for (&source, available) in sources.iter().zip(&at_ends) {
            if !has_result(available, result) {
                lacking.push(source);
            }
        }
        // The move must spare some path the work, and a block cannot hand the work to itself.
        if lacking.len() < sources.len()
            && !lacking.contains(&id)
            && editor.attempt_free(|editor| move_to_edges(editor, id, &block, &chain, &lacking))
        {
            return true;
        }
    }
    false
}

/// Moves the bundles numbered in `chain` out of `block`, which is `id`, and onto the edges from `sources`.
fn move_to_edges(editor: &mut Editor, id: BlockId, block: &Block, chain: &[usize], sources: &[BlockId]) -> Option<()> {
    let moved: Vec<Bundle> = chain.iter().map(|&number| block.bundles[number].clone()).collect();
    for &source in sources {
        let has_one_way_out = matches!(editor[source].terminator, Terminator::Goto(_));
        let on_edge = if has_one_way_out { source } else { editor.split_edge(source, id) };
        editor.repack(on_edge, editor.appended(on_edge, id, &moved)?)?;
    }
    let staying = (0..block.bundles.len()).filter(|number| !chain.contains(number));
    let bundles = staying.map(|number| block.bundles[number].clone()).collect();
    editor.repack(id, Block { bundles, ..block.clone() })
}

fn keep_only(editor: &mut Editor, id: BlockId, bundles: Vec<Bundle>) {
    if editor.is_open(id) && bundles.len() < editor[id].bundles.len() {
        editor.attempt_free(|editor| editor.repack(id, Block { bundles, ..editor[id].clone() }));
    }
}

/// The bundles of a block, without those whose results nothing reads.
pub fn needed(editor: &Editor, block: &Block) -> Vec<Bundle> {
    let mut live = editor.live.at_end(block);
    let mut bundles = Vec::new();
    for bundle in block.bundles.iter().rev() {
        let is_read = bundle.stores().any(|store| store.wanted && editor.live.matters(store.access.extent, &live));
        if is_read || !editor.is_pure(bundle) {
            editor.live.step_back(&mut live, bundle);
            bundles.push(bundle.clone());
        }
    }
    bundles.reverse();
    bundles
}

/// The stores of an operation that are no side effects.
fn results(op: &MicroOp) -> impl Iterator<Item = &Store> {
    op.stores.iter().filter(|store| store.wanted)
}

/// Whether two operations leave the same results.
fn is_same(a: &MicroOp, b: &MicroOp) -> bool {
    let places = |op| results(op).map(|store| store.access.extent);
    a.number == b.number || a.constant.is_some() && a.constant == b.constant && places(a).eq(places(b))
}

fn has_result(available: &[Arc<MicroOp>], op: &MicroOp) -> bool {
    available.iter().any(|old| is_same(old, op))
}

/// Whether the results of a bundle stay right until some operation writes them, or what they are made from.
fn is_lasting(editor: &Editor, bundle: &Bundle) -> bool {
    let keeps = |op: &MicroOp| results(op).next().is_some() && results(op).all(|store| !store.fleeting);
    editor.is_pure(bundle) && editor.reads_steadily(bundle) && bundle.iter().all(keeps)
}

/// Whether `op` could give another result after `store`.
fn changes_operand(store: &Store, op: &MicroOp) -> bool {
    op.constant.is_none() && op.loads.iter().any(|load| load.extent.overlaps(store.access.extent))
}

fn overwrites_result(store: &Store, op: &MicroOp) -> bool {
    results(op).any(|result| result.access.extent.overlaps(store.access.extent))
}

/// Brings `available` past a bundle, and says whether the bundle changes anything.
fn step(editor: &Editor, available: &mut Available, bundle: &Bundle) -> bool {
    let is_lasting = is_lasting(editor, bundle);
    let is_redundant = is_lasting && bundle.iter().all(|op| has_result(available, op));
    // A redundant bundle may stay after all, so what it would overwrite by the way is forgotten in any case.
    let changes = || bundle.stores().filter(|store| !is_redundant || !store.wanted);
    available.retain(|op| !changes().any(|store| changes_operand(store, op) || overwrites_result(store, op)));
    if is_lasting && !is_redundant {
        for (op, _) in &bundle.ops {
            // `a <- a + 1` kills itself, and so does an operation whose result a side effect overwrites.
            let kills = |store: &Store| changes_operand(store, op) || !store.wanted && overwrites_result(store, op);
            if !changes().any(kills) {
                available.push(op.clone());
            }
        }
        available.drain(..available.len().saturating_sub(MAX_AVAILABLE));
    }
    !is_redundant
}

/// What is available at the end of a block that starts with `available`.
fn available_after(editor: &Editor, block: &Block, mut available: Available) -> Available {
    for bundle in &block.bundles {
        step(editor, &mut available, bundle);
    }
    available
}

/// The usual forward analysis, which intersects at joins. Nothing is available after a call or a fence.
fn available_at_starts(editor: &Editor) -> AvailableAtStarts {
    let mut at_start = AvailableAtStarts::new();
    at_start[editor.code().start] = Some(Available::new());
    let order = editor.code().reachable();
    let mut is_stale = SecondaryMap::with_default(true);
    while order.iter().any(|&id| is_stale[id]) {
        for &id in &order {
            if !is_stale[id] {
                continue;
            }
            is_stale[id] = false;
            let block = &editor[id];
            let at_end = available_after(editor, block, at_start[id].clone().unwrap_or_default());
            for next in block.successors() {
                let is_kept = !block.fenced && block.leads_straight_to(next);
                let brought = if is_kept { &at_end[..] } else { &[] };
                let theirs = at_start[next].get_or_insert_with(|| brought.to_vec());
                let count = theirs.len();
                theirs.retain(|op| has_result(brought, op));
                is_stale[next] |= theirs.len() < count;
            }
        }
    }
    at_start
}
