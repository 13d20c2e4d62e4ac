//! Jump threading: no word is spent on getting somewhere that could be named at once.
//!
//! A jump to a jump, or to a test whose outcome is known, goes to where that leads. A block that is
//! entered by one jump alone joins its predecessor. A jump or a branch to a return becomes that
//! return, and a call before a return becomes a jump. A transfer may be recoded to make room for a jump.

use super::editor::Editor;
use super::recode;
use crate::mir::{Block, BlockId, Bundle, MicroOp, Terminator};
use std::sync::Arc;

pub fn run(editor: &mut Editor) {
    for block in editor.code().reachable() {
        if editor.is_open(block) && editor[block].written_jump {
            editor.attempt_free(|editor| editor.repack(block, Block { written_jump: false, ..editor[block].clone() }));
        }
    }
    for block in editor.by_weight() {
        while editor.is_open(block) && !editor[block].fenced && shorten(editor, block) {}
        recode::run(editor, block);
    }
}

fn shorten(editor: &mut Editor, id: BlockId) -> bool {
    let only_returns =
        |block: BlockId| editor[block].bundles.is_empty() && matches!(editor[block].terminator, Terminator::Return);
    let block = editor[id].clone();
    match block.terminator {
        Terminator::Goto(next) if editor.entries(next) == 1 => editor.attempt_free(|editor| editor.absorb(id, next)),
        Terminator::Goto(next) => {
            let only_returns_by_link =
                matches!(editor[next].terminator, Terminator::ReturnBy(_)) && editor[next].bundles.len() == 1;
            (only_returns(next) || only_returns_by_link) && editor.attempt(|editor| editor.absorb(id, next))
        }
        Terminator::Call([callee, next]) if only_returns(next) && !editor.code().opaque => editor.attempt(|editor| {
            editor.withdraw(id, next);
            leave_by(editor, id, Terminator::Goto(callee), block.bundles)
        }),
        Terminator::Branch(_, [yes, no]) if yes == no => editor.attempt_free(|editor| {
            let exit = block.bundles.iter().position(Bundle::ends_block)?;
            let mut bundles = block.bundles;
            let test = bundles.remove(exit);
            // The test can go only if it writes nothing.
            if test.stores().next().is_some() {
                return None;
            }
            leave_by(editor, id, Terminator::Goto(yes), bundles)
        }),
        Terminator::Branch(ref op, targets) => {
            let returning = targets.map(only_returns);
            for side in 0..2 {
                if returning[side]
                    && let Some(instead) = &op.returns[side]
                    && editor.attempt_free(|editor| {
                        editor.withdraw(id, targets[side]);
                        let terminator = Terminator::ReturnIf(instead.clone(), targets[1 - side]);
                        leave_by(editor, id, terminator, with_exit(&block.bundles, instead))
                    })
                {
                    return true;
                }
                if editor.attempt(|editor| skip_second_test(editor, id, side)) {
                    return true;
                }
            }
            false
        }
        _ => false,
    }
}

/// The bundles, with `exit` in the place of the operation that ends them.
fn with_exit(bundles: &[Bundle], exit: &Arc<MicroOp>) -> Vec<Bundle> {
    let mut bundles = bundles.to_vec();
    for (op, _) in bundles.iter_mut().flat_map(|bundle| &mut bundle.ops) {
        if op.ends_block {
            *op = exit.clone();
        }
    }
    bundles
}

/// Gives a block other bundles and another way out. The edges that it keeps keep their odds.
fn leave_by(editor: &mut Editor, id: BlockId, terminator: Terminator<BlockId>, bundles: Vec<Bundle>) -> Option<()> {
    let mut block = Block { bundles, ..Block::new(terminator, editor[id].weight, editor[id].span) };
    for (target, odds) in &mut block.edges {
        *odds = editor[id].odds(*target);
    }
    editor.repack(id, block)
}

/// Passes over a block that only repeats the test which led to it.
fn skip_second_test(editor: &mut Editor, id: BlockId, side: usize) -> Option<()> {
    let Terminator::Branch(first, targets) = &editor[id].terminator else { return None };
    let target = targets[side];
    let Terminator::Branch(second, onward) = &editor[target].terminator else { return None };
    let [test] = &editor[target].bundles[..] else { return None };
    let onward = onward[side];
    if editor[target].fixed || onward == target || targets[0] == targets[1] {
        return None;
    }
    let only_repeats_test = first.number == second.number && test.stores().next().is_none();
    if !only_repeats_test || !editor.reads_steadily(test) {
        return None;
    }
    // The outcome is the same only if nothing has written what it reads since the first test did.
    let bundles = &editor[id].bundles;
    let since = &bundles[bundles.iter().position(Bundle::ends_block)?..];
    if since.iter().any(|bundle| bundle.depends_on(test)) {
        return None;
    }
    editor.withdraw(id, target);
    editor.retarget(id, target, onward);
    Some(())
}
