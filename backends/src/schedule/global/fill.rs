//! Fills idle fields with operations from neighbouring blocks, and rotates loops.
//!
//! An operation rises into all the predecessors of its block, or sinks into the successors that
//! need it. Rising above a branch is speculation: it must be harmless on the other ways out. One
//! busy predecessor may also take the first words of a block for itself, and jump past them.
//! At the head of a loop the same moves rotate it, and overlap one round with the next.

use super::editor::Editor;
use super::moves::{are_welded, can_be_last, take_first};
use super::recode;
use crate::mir::{Block, BlockId, Terminator};
use cranelift_entity::EntitySet;

/// How many operations may move before one of the moves must pay.
const MAX_SERIES: usize = 8;
/// How many operations of a block are tried at each step.
const MAX_TRIED: usize = 6;
/// How many words a predecessor takes for itself at once.
const MAX_PEELED: i32 = 4;
/// An operation can go round a loop for ever, so the rounds are counted.
const ROUNDS: usize = 3;

pub fn run(editor: &mut Editor) {
    for block in editor.code().reachable() {
        if editor.is_open(block) && editor.sources(block).any(|source| editor[source].table_in_store().is_some()) {
            editor.attempt(|editor| editor.repack(block, editor[block].clone()));
        }
    }
    for _ in 0..ROUNDS {
        let (heads, mut gained) = (loop_heads(editor), false);
        for block in editor.by_weight() {
            gained |= recode::run(editor, block);
            gained |= !heads.contains(block) && pull_up(editor, block);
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

/// The blocks that an edge leads back to.
fn loop_heads(editor: &Editor) -> EntitySet<BlockId> {
    let (mut heads, mut seen) = (EntitySet::new(), EntitySet::new());
    for block in editor.code().reachable() {
        seen.insert(block);
        heads.extend(
            editor[block].successors().filter(|&next| seen.contains(next) && editor[block].terminator.call().is_none()),
        );
    }
    heads
}

fn repeat(mut step: impl FnMut() -> bool) -> bool {
    (0..MAX_SERIES).take_while(|_| step()).count() > 0
}

fn pull_up(editor: &mut Editor, block: BlockId) -> bool {
    // When nothing more can rise, an only predecessor may make room by handing on something of its own.
    let step = |editor: &mut Editor| {
        let source = editor.sources(block).next().filter(|_| editor.entries(block) == 1);
        raise_one(editor, block)
            || source.is_some_and(|source| editor.entries(source) <= MAX_TRIED && raise_one(editor, source))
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
    let (block, sources) = (editor[id].clone(), Vec::from_iter(editor.sources(id)));
    let movable = by_word(&block).into_iter().filter_map(|number| take_first(&block.bundles, number));
    movable.take(MAX_TRIED).any(|(bundle, rest)| {
        editor.attempt_free(|editor| {
            let moved = std::slice::from_ref(&bundle);
            editor.set(id, Block { bundles: rest, ..block.clone() });
            let fuller =
                sources.iter().map(|&source| editor.appended(source, id, moved)).collect::<Option<Vec<_>>>()?;
            let mut growth = 0.0;
            for (&source, fuller) in sources.iter().zip(fuller) {
                let before = editor[source].length();
                editor.repack(source, fuller)?;
                growth += editor.price(source) * f64::from(editor[source].length() - before);
                (growth <= editor.price(id) * 2.0).then_some(())?;
            }
            editor.repack(id, editor[id].clone())
        })
    })
}

fn sink_one(editor: &mut Editor, id: BlockId) -> bool {
    let block = editor[id].clone();
    let is_plain = matches!(block.terminator, Terminator::Branch(..) | Terminator::Goto(_));
    if !editor.is_open(id) || block.fenced || !is_plain {
        return false;
    }
    let is_movable = |&number: &usize| {
        let bundle = &block.bundles[number..=number];
        !bundle[0].ends_block() && can_be_last(&block.bundles, number) && !are_welded(&block.bundles[..number], bundle)
    };
    by_word(&block).into_iter().rev().filter(is_movable).take(MAX_TRIED).any(|number| {
        let mut bundles = block.bundles.clone();
        let bundle = bundles.remove(number);
        let needy = block.successors().filter(|&next| !editor.is_harmless(&bundle, &editor.live.at_start[next]));
        let needy: Vec<BlockId> = needy.collect();
        needy.iter().all(|&next| editor.entries(next) == 1 && editor.is_open(next))
            && editor.attempt_free(|editor| {
                editor.repack(id, Block { bundles, ..block.clone() })?;
                needy.into_iter().try_for_each(|next| {
                    let bundles = [std::slice::from_ref(&bundle), &editor[next].bundles].concat();
                    editor.repack(next, Block { bundles, ..editor[next].clone() })
                })
            })
    })
}

/// Lets each predecessor take some first words of a block that it shares with others, or all of it.
fn peel(editor: &mut Editor, id: BlockId) -> bool {
    let mut sources = Vec::from_iter(editor.sources(id));
    sources.sort_by(|&a, &b| editor[b].weight.total_cmp(&editor[a].weight));
    let mut gained = false;
    for source in sources {
        let mut target = id;
        gained |= repeat(|| {
            let is_shared = editor.entries(target) > 1 && editor.sources(target).any(|other| other == source);
            let lengths = (1..editor[target].length().min(MAX_PEELED + 1)).map(Some).chain([None]);
            is_shared
                && lengths.into_iter().any(|words| {
                    let mut rest = target;
                    let is_kept = editor.attempt(|editor| {
                        editor.appended(source, target, &[])?;
                        rest = match words {
                            Some(words) => editor.cut(target, words)?,
                            None => editor[target].successors().next().unwrap_or(target),
                        };
                        editor.absorb(source, target)
                    });
                    target = if is_kept { rest } else { target };
                    is_kept
                })
        });
    }
    gained
}
