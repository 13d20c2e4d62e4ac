//! If-conversion, where a conditional write costs less than a branch. On a machine that cannot branch, it always does.
//!
//! A branch around assignments becomes straight code, in which each variable takes `old ^ ((old ^ new) & mask)`.
//! Extraction writes a conditional write in the same form.

use super::Capabilities;
use crate::lower::edit::{IrEditor, Val};
use cranelift_entity::SecondaryMap;
use std::collections::BTreeMap;
use wilkes_ir::{BinOp, Block, BlockData, Exit, Op, Program, UnOp, Value, Var};

/// Returns whether it changed anything. An outer conditional can follow once the inner ones have been simplified.
pub fn lower(program: &mut Program, target: &Capabilities) -> bool {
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
        let mut arms = arms.map(|arm| arm.map(|arm| program.blocks[arm].clone()));
        let is_inverted = arms[0].is_none();
        let is_cheap =
            is_one_write(program, &arms, target.word) && can_guard(&program.blocks[block], cond, is_inverted, target);
        if target.branches && !is_cheap {
            continue;
        }
        let mut editor = IrEditor::at(program, block);
        let mut cond = editor.existing(cond);
        // A conditional write keeps the old value where its condition fails.
        if is_inverted {
            cond = editor.unary(UnOp::Not, cond);
            arms.reverse();
        }
        let [if_yes, if_no] = arms.map(|arm| match arm {
            Some(arm) => evaluate(&mut editor, &arm),
            None => BTreeMap::new(),
        });
        let mut blends = BTreeMap::new();
        for &var in if_yes.keys().chain(if_no.keys()) {
            let yes = if_yes.get(&var).copied().unwrap_or_else(|| editor.get(var));
            let no = if_no.get(&var).copied().unwrap_or_else(|| editor.get(var));
            blends.insert(var, blend(&mut editor, cond, yes, no));
        }
        // Only now, since the blends read the old values.
        for (var, value) in blends {
            editor.set(var, value);
        }
        editor.end(Exit::Jump(join));
        changed = true;
    }
    changed
}

/// Whether a write can depend on a condition, or on its opposite if `is_inverted`.
fn can_guard(block: &BlockData, cond: Value, is_inverted: bool, target: &Capabilities) -> bool {
    let Op::Binary(op, ..) = block.insts[cond].op else { return false };
    let opposites =
        [(BinOp::Eq, BinOp::Ne), (BinOp::Ne, BinOp::Eq), (BinOp::ULt, BinOp::ULe), (BinOp::ULe, BinOp::ULt)];
    let tested = opposites
        .into_iter()
        .find(|&(own, _)| own == op)
        .map(|(own, opposite)| if is_inverted { opposite } else { own });
    tested.is_some_and(|tested| target.conditional_writes.contains(&tested))
}

/// Whether the arms only give one whole word the result of one operation at most, so that one write can do it all.
fn is_one_write(program: &Program, arms: &[Option<BlockData>], word: u32) -> bool {
    let ops = Vec::from_iter(arms.iter().flatten().flat_map(|arm| arm.insts.values().map(|inst| inst.op)));
    match Vec::from_iter(ops.into_iter().filter(|op| !matches!(op, Op::Get(_) | Op::Const(_))))[..] {
        [Op::Set(var, _)] | [Op::Binary(BinOp::Add | BinOp::Sub | BinOp::And | BinOp::Or, ..), Op::Set(var, _)] => {
            program.vars[var].width == word
        }
        _ => false,
    }
}

/// `yes` if `cond` holds, and `no` if not.
fn blend(editor: &mut IrEditor, cond: Val, yes: Val, no: Val) -> Val {
    let mask = if yes.width == 1 { cond } else { editor.emit(yes.width, [cond], |[cond]| Op::Sext(cond)) };
    let difference = editor.binary(BinOp::Xor, no, yes);
    let change = editor.binary(BinOp::And, difference, mask);
    editor.binary(BinOp::Xor, no, change)
}

fn only_assigns(block: &BlockData) -> bool {
    block.insts.values().all(|inst| !matches!(inst.op, Op::Store(..) | Op::In(..) | Op::Out(..)))
}

/// Appends the computations of an arm, and returns what it would assign.
fn evaluate(editor: &mut IrEditor, arm: &BlockData) -> BTreeMap<Var, Val> {
    let mut sets = BTreeMap::new();
    let mut values = SecondaryMap::<Value, Option<Val>>::new();
    for (value, inst) in &arm.insts {
        let operands = Vec::from_iter(inst.op.operands().filter_map(|operand| values[operand]));
        match inst.op {
            Op::Set(var, _) => {
                sets.insert(var, operands[0]);
            }
            Op::Get(var) if sets.contains_key(&var) => values[value] = Some(sets[&var]),
            _ => values[value] = Some(editor.copy(inst, &operands)),
        }
    }
    sets
}
