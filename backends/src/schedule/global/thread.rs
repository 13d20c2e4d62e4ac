//! Jump threading: no word is spent on getting somewhere that could be named at once.
//!
//! A jump to a jump, or to a test whose outcome is known, goes to where that leads. A block that is
//! entered by one jump alone joins its predecessor. A jump or a branch to a return becomes that
//! return, and a call before a return becomes a jump. A transfer may be recoded to make room for a jump.

use super::editor::Editor;
use super::recode;
use crate::mir::{Block, BlockId, Bundle, Terminator};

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
        Terminator::Goto(next) => only_returns(next) && editor.attempt(|editor| editor.absorb(id, next)),
        Terminator::Call([callee, next]) if only_returns(next) && !editor.code().opaque => editor.attempt(|editor| {
            editor.withdraw(id, next);
            leave_by(editor, id, Terminator::Goto(callee), block.bundles)
        }),
        Terminator::Branch(_, [yes, no]) if yes == no => editor.attempt_free(|editor| {
            let exit = block.bundles.iter().position(Bundle::ends_block)?;
            let mut bundles = block.bundles;
            bundles.remove(exit).stores().next().is_none().then_some(())?;
            leave_by(editor, id, Terminator::Goto(yes), bundles)
        }),
        Terminator::Branch(ref op, targets) => {
            let returning = targets.map(only_returns);
            (0..2).any(|side| {
                let instead = op.returns[side].clone().filter(|_| returning[side]);
                instead.is_some_and(|instead| {
                    let mut bundles = block.bundles.clone();
                    let ops = bundles.iter_mut().flat_map(|bundle| &mut bundle.ops);
                    ops.filter(|op| op.0.ends_block).for_each(|op| op.0 = instead.clone());
                    editor.attempt_free(|editor| {
                        editor.withdraw(id, targets[side]);
                        leave_by(editor, id, Terminator::ReturnIf(instead, targets[1 - side]), bundles)
                    })
                }) || editor.attempt(|editor| skip_second_test(editor, id, side))
            })
        }
        _ => false,
    }
}

fn leave_by(editor: &mut Editor, id: BlockId, terminator: Terminator<BlockId>, bundles: Vec<Bundle>) -> Option<()> {
    let mut block = Block { bundles, ..Block::new(terminator, editor[id].weight, editor[id].span) };
    block.edges.iter_mut().for_each(|edge| edge.1 = editor[id].odds(edge.0));
    editor.repack(id, block)
}

/// Passes over a block that only repeats the test which led to it.
fn skip_second_test(editor: &mut Editor, id: BlockId, side: usize) -> Option<()> {
    let Terminator::Branch(first, targets) = &editor[id].terminator else { return None };
    let (target, bundles) = (targets[side], &editor[id].bundles);
    let (Terminator::Branch(second, onward), [test]) = (&editor[target].terminator, &editor[target].bundles[..]) else {
        return None;
    };
    let since = &bundles[bundles.iter().position(Bundle::ends_block)?..];
    let is_steady = editor.reads_steadily(test);
    let is_same = first.number == second.number && test.stores().next().is_none();
    let onward = onward[side];
    (is_steady && is_same && onward != target && targets[0] != targets[1]).then_some(())?;
    (!editor[target].fixed && !since.iter().any(|bundle| bundle.depends_on(test))).then_some(())?;
    editor.withdraw(id, target);
    editor.retarget(id, target, onward);
    Some(())
}
