//! For a machine with no conditional branch: makes a branch around assignments into straight code, in which each
//! variable takes `old ^ ((old ^ new) & mask)`. Extraction writes a conditional write in the same form.

use super::edit::{Editor, Val};
use cranelift_entity::SecondaryMap;
use std::collections::BTreeMap;
use wilkes_ir::{BinOp, Block, BlockData, Exit, Op, Program, Value, Var};

/// Returns whether it changed anything. An outer conditional can follow once the inner ones have been simplified.
pub fn lower(program: &mut Program) -> bool {
    let mut changed = false;
    for block in program.compiled_blocks() {
        let Exit::Branch { cond, yes, no } = program.blocks[block].exit else { continue };
        let end = |arm: Block| match program.blocks[arm].exit {
            Exit::Jump(next) if arm != block && only_assigns(&program.blocks[arm]) => Some(next),
            _ => None,
        };
        let (arms, join) = match (end(yes), end(no)) {
            (Some(a), Some(b)) if a == b => ([Some(yes), Some(no)], a),
            (Some(next), _) if next == no => ([Some(yes), None], no),
            (_, Some(next)) if next == yes => ([None, Some(no)], yes),
            _ => continue,
        };
        let arms = arms.map(|arm| arm.map(|arm| program.blocks[arm].clone()));
        let mut editor = Editor::at(program, block);
        let (cond, sets) =
            (editor.existing(cond), arms.map(|arm| arm.map(|arm| evaluate(&mut editor, &arm)).unwrap_or_default()));
        let mut blends = BTreeMap::new();
        for &var in sets.iter().flat_map(BTreeMap::keys) {
            let [yes, no] = sets.each_ref().map(|set| set.get(&var).copied().unwrap_or_else(|| editor.get(var)));
            let mask = if yes.width == 1 { cond } else { editor.emit(yes.width, [cond], |[cond]| Op::Sext(cond)) };
            let mut apply = |op: BinOp, a: Val, b: Val| editor.emit(a.width, [a, b], |[a, b]| Op::Binary(op, a, b));
            let difference = apply(BinOp::Xor, no, yes);
            let change = apply(BinOp::And, difference, mask);
            blends.insert(var, apply(BinOp::Xor, no, change));
        }
        blends.into_iter().for_each(|(var, value)| editor.set(var, value));
        editor.end(Exit::Jump(join));
        changed = true;
    }
    changed
}

fn only_assigns(block: &BlockData) -> bool {
    block.insts.values().all(|inst| !matches!(inst.op, Op::Store(..) | Op::In(..) | Op::Out(..)))
}

/// Appends the computations of an arm, and returns what it would assign.
fn evaluate(editor: &mut Editor, arm: &BlockData) -> BTreeMap<Var, Val> {
    let (mut sets, mut values) = (BTreeMap::new(), SecondaryMap::<Value, Option<Val>>::new());
    for (value, inst) in &arm.insts {
        let operands = Vec::from_iter(inst.op.operands().filter_map(|operand| values[operand]));
        match inst.op {
            Op::Set(var, _) => _ = sets.insert(var, operands[0]),
            Op::Get(var) if sets.contains_key(&var) => values[value] = Some(sets[&var]),
            _ => values[value] = Some(editor.copy(inst, &operands)),
        }
    }
    sets
}
