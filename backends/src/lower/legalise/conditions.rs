//! For a machine that can only branch on a condition: makes each comparison, carry or sign bit that
//! is used as a number into a branch that sets a variable.
//!
//! Logic on conditions is put off until it is used, so that `a < b & c` becomes two branches, and a
//! condition that is assigned sets its variable directly.

use super::Capabilities;
use crate::lower::edit::{IrEditor, Val};
use cranelift_entity::SecondaryMap;
use wilkes_ir::{BinOp, Block, BlockData, Exit, Op, Program, UnOp, Value};
use wilkes_syntax::Diagnostic;

/// The top bit of a value of up to this many bits can be shifted down for what a branch costs.
const LONGEST_SHORT: u32 = 8;

/// Bounds the recursion over logic.
const DEEPEST: u32 = 8;

/// Whether the value is a comparison or a carry.
pub fn is_comparison(block: &BlockData, value: Value) -> bool {
    match block.insts[value].op {
        Op::Binary(op, ..) => op.is_comparison(),
        op => matches!(op, Op::Carry(..)),
    }
}

fn is_condition(block: &BlockData, value: Value) -> bool {
    let is_sign = |a: Value, low: u32| low >= LONGEST_SHORT && low + 1 == block.insts[a].width;
    is_comparison(block, value) || matches!(block.insts[value].op, Op::Slice(a, low) if is_sign(a, low))
}

/// Whether an instruction or a switch reads a value that `is_wanted` picks, or its negation.
/// Assigning it to a variable that is bound does not count, since that is most likely a flag of the hardware.
/// Nor does the mask of a conditional write.
pub fn is_used_as_number(
    program: &Program,
    block: &BlockData,
    target: &Capabilities,
    is_wanted: fn(&BlockData, Value) -> bool,
) -> bool {
    let mut picked = SecondaryMap::<Value, bool>::new();
    for (value, inst) in &block.insts {
        match inst.op {
            Op::Unary(UnOp::Not, a) => picked[value] = picked[a],
            Op::Set(var, _) if !program.vars[var].bindings.is_empty() => {}
            Op::Sext(_) if !target.conditional_writes.is_empty() => {}
            op if op.operands().any(|operand| picked[operand]) => return true,
            _ => picked[value] = is_wanted(block, value),
        }
    }
    matches!(block.exit, Exit::Switch { value, .. } if picked[value])
}

pub fn lower(program: &mut Program, target: &Capabilities) -> Result<bool, Diagnostic> {
    let mut changed = false;
    for block in program.compiled_blocks() {
        if !program.blocks[block].together && is_used_as_number(program, &program.blocks[block], target, is_condition) {
            lower_block(program, block)?;
            changed = true;
        }
    }
    Ok(changed)
}

fn lower_block(program: &mut Program, block: Block) -> Result<(), Diagnostic> {
    let (mut editor, old) = IrEditor::replace(program, block);
    let mut lowering = ConditionLowering { old: &old, numbers: SecondaryMap::new() };
    let uses = old.use_counts();
    // How deep the logic is that has been put off for each value.
    let mut depths = SecondaryMap::<Value, u32>::new();
    for (value, inst) in &old.insts {
        editor.span = inst.span;
        let is_logic = matches!(inst.op, Op::Unary(UnOp::Not, _) | Op::Binary(BinOp::And | BinOp::Or, ..));
        let is_put_off = |operand: Value| lowering.numbers[operand].is_none();
        if let Op::Set(var, a) = inst.op
            && is_put_off(a)
        {
            let test = |editor: &mut IrEditor, yes, no| lowering.test(editor, a, yes, no);
            editor.choose(test, |editor, outcome| editor.set_constant(var, outcome.into()));
            continue;
        }
        if is_logic && inst.op.operands().any(is_put_off) {
            depths[value] = 1 + inst.op.operands().map(|operand| depths[operand]).max().unwrap_or(0);
        } else {
            let operands: Vec<_> = inst.op.operands().map(|operand| lowering.number(&mut editor, operand)).collect();
            if !is_condition(&old, value) {
                lowering.numbers[value] = Some(editor.copy(inst, &operands));
            }
        }
        // A condition that is put off is tested again for each use.
        if uses[value] > 1 || depths[value] == DEEPEST {
            lowering.number(&mut editor, value);
            depths[value] = 0;
        }
    }
    if let Exit::Branch { cond, yes, no } = old.exit {
        editor.span = old.span;
        lowering.test(&mut editor, cond, yes, no);
        return Ok(());
    }
    let operand = old.exit.operand().map(|operand| lowering.number(&mut editor, operand));
    editor.close(block, &old, operand)
}

struct ConditionLowering<'a> {
    old: &'a BlockData,
    /// `None` for a condition, or logic on one, that has been put off.
    numbers: SecondaryMap<Value, Option<Val>>,
}

impl ConditionLowering<'_> {
    /// The value as a number, which ends any putting off.
    fn number(&mut self, editor: &mut IrEditor, value: Value) -> Val {
        if let Some(number) = self.numbers[value] {
            return number;
        }
        let number = editor.flag(|editor, yes, no| self.test(editor, value, yes, no));
        self.numbers[value] = Some(number);
        number
    }

    /// Ends the current block with short-circuit branches on the value.
    fn test(&self, editor: &mut IrEditor, value: Value, yes: Block, no: Block) {
        let inst = &self.old.insts[value];
        match (self.numbers[value], inst.op) {
            (Some(number), _) => editor.branch(number, yes, no),
            (_, Op::Unary(UnOp::Not, a)) => self.test(editor, a, no, yes),
            (_, Op::Binary(op @ (BinOp::And | BinOp::Or), a, b)) => {
                let second = editor.new_block();
                let (if_set, if_clear) = if op == BinOp::And { (second, no) } else { (yes, second) };
                self.test(editor, a, if_set, if_clear);
                editor.block = second;
                self.test(editor, b, yes, no);
            }
            (_, op) => {
                let operands: Vec<_> = op.operands().filter_map(|operand| self.numbers[operand]).collect();
                let cond = editor.copy(inst, &operands);
                editor.branch(cond, yes, no);
            }
        }
    }
}
