//! Removes the operations whose result is in place on every path to them, and those whose result
//! nothing reads. Selection sees one block at a time, and moves between blocks leave more of both.
//! An operation whose result is in place on some of the paths moves back onto the others.

use super::editor::Editor;
use super::liveness::Liveness;
use crate::mir::{Block, BlockId, Bundle, MicroOp, Terminator};
use cranelift_entity::{EntitySet, SecondaryMap};
use std::rc::Rc;

/// How many results are remembered at one point.
const MAX_KNOWN: usize = 32;

/// An operation moves back one block in each round.
const ROUNDS: usize = 4;

/// Operations whose results are still in place, and would be the same if they ran again.
type Known = Vec<Rc<MicroOp>>;

pub fn run(editor: &mut Editor) {
    let at_start = known_at_starts(editor);
    for id in editor.code().reachable() {
        let mut known = at_start[id].clone().unwrap_or_default();
        let mut bundles = editor[id].bundles.clone();
        bundles.retain(|bundle| step(editor, &mut known, bundle));
        keep_only(editor, id, bundles);
    }
    for _ in 0..ROUNDS {
        let at_start = known_at_starts(editor);
        let joins =
            editor.code().reachable().into_iter().rev().filter(|&id| editor.entries(id) > 1).collect::<Vec<_>>();
        let mut touched = EntitySet::new();
        for id in joins {
            while move_back(editor, id, &at_start, &mut touched) {}
        }
        if touched.is_empty() {
            break;
        }
    }
    // The results that are now relied on stay live for longer.
    editor.live = Liveness::new(editor.code());
    editor.code().reachable().into_iter().rev().for_each(|id| drop_unread(editor, id));
}

/// The bundles at the top of a block that together only work out the result of bundle `last`.
fn chain_to(editor: &Editor, bundles: &[Bundle], last: usize) -> Option<Vec<usize>> {
    let is_simple = |bundle: &Bundle| bundle.ops.len() == 1 && is_lasting(editor, bundle);
    let result = bundles[last].stores().next()?.access.extent;
    let mut chain = vec![last];
    for number in (0..last).rev() {
        if chain.iter().any(|&later| bundles[later].depends_on(&bundles[number])) {
            let is_step = bundles[last].ops[0].0.constant.is_some()
                && bundles[number].stores().all(|store| store.access.extent == result);
            is_step.then(|| chain.insert(0, number))?;
        }
    }
    chain.iter().all(|&number| is_simple(&bundles[number])).then_some(chain)
}

/// Partial redundancy: moves one result from the top of a block to the predecessors that lack it.
/// `at_start` stays true but for the blocks in `touched`, which may now start with other results.
fn move_back(
    editor: &mut Editor,
    id: BlockId,
    at_start: &SecondaryMap<BlockId, Option<Known>>,
    touched: &mut EntitySet<BlockId>,
) -> bool {
    let sources = Vec::from_iter(editor.sources(id));
    let is_plain = |&source: &BlockId| {
        !editor[source].fenced
            && matches!(editor[source].terminator, Terminator::Goto(_) | Terminator::Branch(..) | Terminator::Table(..))
    };
    if !editor.is_open(id) || id == editor.code().start || !sources.iter().all(is_plain) {
        return false;
    }
    let at_end = |&source: &BlockId| {
        let mut known = at_start[source].clone().filter(|_| !touched.contains(source)).unwrap_or_default();
        editor[source].bundles.iter().for_each(|bundle| _ = step(editor, &mut known, bundle));
        known
    };
    let (known, block): (Vec<Known>, _) = (sources.iter().map(at_end).collect(), editor[id].clone());
    let chains: Vec<Vec<usize>> =
        (0..block.bundles.len()).rev().filter_map(|last| chain_to(editor, &block.bundles, last)).collect();
    chains.into_iter().any(|chain| {
        let moved: Vec<Bundle> = chain.iter().map(|&number| block.bundles[number].clone()).collect();
        let lacks = |known: &Known| !known.iter().any(|old| is_same(old, &moved[moved.len() - 1].ops[0].0));
        let needy: Vec<BlockId> = sources.iter().zip(&known).filter(|pair| lacks(pair.1)).map(|pair| *pair.0).collect();
        let rest = (0..block.bundles.len())
            .filter(|number| !chain.contains(number))
            .map(|number| block.bundles[number].clone());
        let is_kept = needy.len() < sources.len()
            && !needy.contains(&id)
            && editor.attempt_free(|editor| {
                for &source in &needy {
                    let on_edge = if matches!(editor[source].terminator, Terminator::Goto(_)) {
                        source
                    } else {
                        editor.split_edge(source, id)
                    };
                    editor.repack(on_edge, editor.appended(on_edge, id, &moved)?)?;
                }
                editor.repack(id, Block { bundles: rest.collect(), ..block.clone() })
            });
        touched.extend(is_kept.then_some(id));
        is_kept
    })
}

fn keep_only(editor: &mut Editor, id: BlockId, bundles: Vec<Bundle>) {
    if editor.is_open(id) && bundles.len() < editor[id].bundles.len() {
        editor.attempt_free(|editor| editor.repack(id, Block { bundles, ..editor[id].clone() }));
    }
}

fn drop_unread(editor: &mut Editor, id: BlockId) {
    keep_only(editor, id, needed(editor, &editor[id]));
}

/// The bundles of a block, without those whose results nothing reads.
pub fn needed(editor: &Editor, block: &Block) -> Vec<Bundle> {
    let mut live = editor.live.at_end(block);
    let mut is_needed = |bundle: &&Bundle| {
        let is_read = bundle.stores().any(|store| store.wanted && editor.live.matters(store.access.extent, &live));
        let is_needed = is_read || !editor.is_pure(bundle);
        if is_needed {
            editor.live.step_back(&mut live, bundle);
        }
        is_needed
    };
    let mut bundles: Vec<Bundle> = block.bundles.iter().rev().filter(&mut is_needed).cloned().collect();
    bundles.reverse();
    bundles
}

fn is_same(a: &MicroOp, b: &MicroOp) -> bool {
    a.number == b.number
        || a.constant.is_some() && a.constant == b.constant && a.stores[0].access.extent == b.stores[0].access.extent
}

fn is_lasting(editor: &Editor, bundle: &Bundle) -> bool {
    let keeps = |op: &MicroOp| op.stores.first().is_some_and(|store| !store.fleeting);
    editor.is_pure(bundle) && editor.reads_steadily(bundle) && bundle.iter().all(keeps)
}

/// Brings `known` past a bundle, and says whether the bundle changes anything.
fn step(editor: &Editor, known: &mut Known, bundle: &Bundle) -> bool {
    let is_lasting = is_lasting(editor, bundle);
    let is_news = !is_lasting || !bundle.iter().all(|op| known.iter().any(|old| is_same(old, op)));
    // It may stay after all, so what it would overwrite by the way is forgotten in any case.
    let upsets = |op: &MicroOp, own: bool| {
        let read = op.loads.iter().filter(|_| op.constant.is_none()).map(|load| load.extent);
        let results = bundle.stores().filter(|store| is_news || !store.wanted);
        let mut changes = results.map(|store| (store.access.extent, own && store.wanted));
        changes.any(|(extent, is_result)| {
            read.clone().any(|other| other.overlaps(extent))
                || !is_result && op.stores[0].access.extent.overlaps(extent)
        })
    };
    known.retain(|op| !upsets(op, false));
    if is_news && is_lasting {
        known.extend(bundle.ops.iter().filter(|op| !upsets(&op.0, true)).map(|op| op.0.clone()));
        known.drain(..known.len().saturating_sub(MAX_KNOWN));
    }
    is_news
}

/// Nothing is known after a call or a fence.
fn known_at_starts(editor: &Editor) -> SecondaryMap<BlockId, Option<Known>> {
    let mut at_start = SecondaryMap::<BlockId, Option<Known>>::new();
    at_start[editor.code().start] = Some(Known::new());
    let (order, mut is_stale) = (editor.code().reachable(), SecondaryMap::with_default(true));
    while order.iter().any(|&id| is_stale[id]) {
        for &id in &order {
            if !std::mem::replace(&mut is_stale[id], false) {
                continue;
            }
            let (block, mut known) = (&editor[id], at_start[id].clone().unwrap_or_default());
            block.bundles.iter().for_each(|bundle| _ = step(editor, &mut known, bundle));
            for next in block.successors() {
                let is_kept = !block.fenced
                    && block.leads_straight_to(next)
                    && !matches!(block.terminator, Terminator::CallIf(..));
                let brought = if is_kept { &known[..] } else { &[] };
                let theirs = at_start[next].get_or_insert_with(|| brought.to_vec());
                let count = theirs.len();
                theirs.retain(|op| brought.iter().any(|own| own.number == op.number || is_same(own, op)));
                is_stale[next] |= theirs.len() < count;
            }
        }
    }
    at_start
}
