//! Fills idle fields with operations from neighbouring blocks, and rotates loops.
//!
//! An operation rises into all the predecessors of its block, or sinks into the successors that
//! need it. Rising above a branch is speculation: it must be harmless on the other ways out. One
//! busy predecessor may also take the first words of a block for itself, and jump past them.
//! At the head of a loop the same moves rotate it, and overlap one round with the next.

use super::editor::Editor;
use super::moves::{are_inseparable, can_be_last, take_first};
use super::recode;
use crate::mir::{Block, BlockId, Bundle, Terminator};
use cranelift_entity::EntitySet;
use wilkes_ir::LoopForest;

/// How many operations may move before one of the moves must pay.
const MAX_SERIES: usize = 8;
/// How many operations of a block are tried at each step.
const MAX_TRIED: usize = 6;
/// How many words a predecessor takes for itself at once.
const MAX_PEELED: i32 = 4;
/// A block hands on an operation merely to make room only if it has no more ways in than this, as each is repacked.
const MAX_SOURCES: usize = 6;
/// A rise is given up once it has cost the predecessors more than this many words of its own block.
const MAX_GROWTH: f64 = 2.0;
/// An operation can go round a loop for ever, so the rounds are counted.
const ROUNDS: usize = 3;

pub fn run(editor: &mut Editor) {
    // A table can hold the first word of a block if that has room for a jump. Local compaction left no such room.
    for block in editor.code().reachable() {
        if editor.is_open(block) && editor.sources(block).any(|source| editor[source].table_in_store().is_some()) {
            editor.attempt(|editor| editor.repack(block, editor[block].clone()));
        }
    }
    for _ in 0..ROUNDS {
        let heads = loop_heads(editor);
        let mut gained = false;
        for block in editor.by_weight() {
            gained |= recode::run(editor, block);
            // At the head of a loop this would be rotation, which is a pass of its own.
            if !heads.contains(block) {
                gained |= pull_up(editor, block);
            }
            gained |= repeat(|| editor.attempt_series(MAX_SERIES, |editor| sink_one(editor, block)));
        }
        for block in editor.by_weight().into_iter().filter(|&block| !heads.contains(block)) {
            gained |= peel(editor, block);
        }
        if !gained {
            break;
        }
    }
}

pub fn rotate_loops(editor: &mut Editor) {
    let heads = loop_heads(editor);
    for head in editor.by_weight().into_iter().filter(|&block| heads.contains(block)) {
        pull_up(editor, head);
        peel(editor, head);
    }
}

/// The headers of loops. A procedure that comes before its caller in the order is none.
pub fn loop_heads(editor: &Editor) -> EntitySet<BlockId> {
    let successors = |block: BlockId| {
        let is_call = editor[block].terminator.call().is_some();
        if is_call { Vec::new() } else { Vec::from_iter(editor[block].successors()) }
    };
    let mut heads = EntitySet::new();
    heads.extend(LoopForest::headers_in(editor.code().reachable(), successors));
    heads
}

/// Takes steps until one fails, and says whether any succeeded.
fn repeat(mut step: impl FnMut() -> bool) -> bool {
    let mut steps = 0;
    while steps < MAX_SERIES && step() {
        steps += 1;
    }
    steps > 0
}

fn pull_up(editor: &mut Editor, block: BlockId) -> bool {
    // When nothing more can rise, an only predecessor may make room by handing on something of its own.
    let step = |editor: &mut Editor| {
        let only_source = if editor.entries(block) == 1 { editor.sources(block).next() } else { None };
        raise_one(editor, block)
            || only_source.is_some_and(|source| editor.entries(source) <= MAX_SOURCES && raise_one(editor, source))
    };
    repeat(|| editor.attempt_series(MAX_SERIES, step))
}

/// The bundles of a block in the order of their words.
fn by_word(block: &Block) -> Vec<usize> {
    let mut numbers: Vec<usize> = (0..block.bundles.len()).collect();
    numbers.sort_by_key(|&number| block.packing.schedule.words[number]);
    numbers
}

fn raise_one(editor: &mut Editor, id: BlockId) -> bool {
    if !editor.is_open(id) || id == editor.code().start {
        return false;
    }
    let block = editor[id].clone();
    let sources = Vec::from_iter(editor.sources(id));
    let movable = by_word(&block).into_iter().filter_map(|number| take_first(&block.bundles, number));
    movable.take(MAX_TRIED).any(|(bundle, rest)| {
        editor.attempt_free(|editor| {
            // The block may be its own predecessor, so the bundle must leave it before any is added to.
            editor.set(id, Block { bundles: rest, ..block.clone() });
            append_to_all(editor, &sources, id, &bundle)?;
            editor.repack(id, editor[id].clone())
        })
    })
}

/// Adds a bundle that belongs on the way to `target` to the end of each of `sources`.
fn append_to_all(editor: &mut Editor, sources: &[BlockId], target: BlockId, bundle: &Bundle) -> Option<()> {
    // Packing is the slow part, so it starts only when all of them can take the bundle.
    let appended = |&source: &BlockId| editor.appended(source, target, std::slice::from_ref(bundle));
    let fuller: Vec<Block> = sources.iter().map(appended).collect::<Option<_>>()?;
    let mut growth = 0.0;
    for (&source, fuller) in sources.iter().zip(fuller) {
        let before = editor[source].length();
        editor.repack(source, fuller)?;
        growth += editor.price(source) * f64::from(editor[source].length() - before);
        let is_affordable = growth <= editor.price(target) * MAX_GROWTH;
        if !is_affordable {
            return None;
        }
    }
    Some(())
}

fn sink_one(editor: &mut Editor, id: BlockId) -> bool {
    let block = editor[id].clone();
    let is_plain = matches!(block.terminator, Terminator::Branch(..) | Terminator::Goto(_));
    if !editor.is_open(id) || block.fenced || !is_plain {
        return false;
    }
    let is_movable = |&number: &usize| {
        let bundle = &block.bundles[number..=number];
        !bundle[0].ends_block()
            && can_be_last(&block.bundles, number)
            && !are_inseparable(&block.bundles[..number], bundle)
    };
    for number in by_word(&block).into_iter().rev().filter(is_movable).take(MAX_TRIED) {
        let mut bundles = block.bundles.clone();
        let bundle = bundles.remove(number);
        let needs_it = |&next: &BlockId| !editor.is_harmless(&bundle, &editor.live.at_start[next]);
        let users: Vec<BlockId> = block.successors().filter(needs_it).collect();
        // In a block with another way in, the bundle would run on that way too.
        if !users.iter().all(|&next| editor.entries(next) == 1 && editor.is_open(next)) {
            continue;
        }
        let is_kept = editor.attempt_free(|editor| {
            editor.repack(id, Block { bundles, ..block.clone() })?;
            for next in users {
                let bundles = [std::slice::from_ref(&bundle), &editor[next].bundles].concat();
                editor.repack(next, Block { bundles, ..editor[next].clone() })?;
            }
            Some(())
        });
        if is_kept {
            return true;
        }
    }
    false
}

/// Lets each predecessor take some first words of a block that it shares with others, or all of it.
fn peel(editor: &mut Editor, id: BlockId) -> bool {
    let mut sources = Vec::from_iter(editor.sources(id));
    sources.sort_by(|&a, &b| editor[b].weight.total_cmp(&editor[a].weight));
    let mut gained = false;
    for source in sources {
        let mut target = id;
        for _ in 0..MAX_SERIES {
            let Some(rest) = peel_once(editor, source, target) else { break };
            target = rest;
            gained = true;
        }
    }
    gained
}

/// Lets `source` take the fewest words of `target` that pay, and returns the block that follows those words.
fn peel_once(editor: &mut Editor, source: BlockId, target: BlockId) -> Option<BlockId> {
    let is_shared = editor.entries(target) > 1 && editor.sources(target).any(|other| other == source);
    if !is_shared {
        return None;
    }
    // `None` is the whole block.
    let lengths = (1..editor[target].length().min(MAX_PEELED + 1)).map(Some).chain([None]);
    for words in lengths {
        let mut rest = target;
        let is_kept = editor.attempt(|editor| {
            // The cut is wasted on a source that can take nothing at all.
            editor.appended(source, target, &[])?;
            rest = match words {
                Some(words) => editor.cut(target, words)?,
                None => editor[target].successors().next().unwrap_or(target),
            };
            editor.absorb(source, target)
        });
        if is_kept {
            return Some(rest);
        }
    }
    None
}
