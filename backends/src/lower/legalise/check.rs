//! Checks what selection may assume of the code that is compiled:
//!
//! - the program passes the verifier;
//! - no value, and so no variable or element that is accessed, is wider than a word;
//! - multiplications, divisions, variable shifts and bit counts are the machine's own, on whole words;
//! - every memory that is accessed has a region, and one that is written is not in a read-only bank;
//! - without cheap conditions, only branches read comparisons and carries, `together` and bound flags apart;
//! - every switch suits the machine's dispatch, and there are tables for them all;
//! - calls nest no deeper than the stack.

use super::{Capabilities, Legal, calls, conditions, library};
use crate::target::Dispatch;
use wilkes_ir::{BlockData, Exit, Inst, Op, Program, UnOp, Value, verify};

pub fn check(legal: &Legal, target: &Capabilities) -> Result<(), String> {
    let program = &legal.program;
    verify(program)?;
    let mut tables = 0;
    for block in program.compiled_blocks() {
        let data = &program.blocks[block];
        if let Some((value, _)) = data.insts.iter().find(|(_, inst)| !is_legal(legal, target, data, inst)) {
            return Err(format!("the machine cannot do {value} of {block}, {:?}", data.insts[value].op));
        }
        let may_only_branch = !target.cheap_conditions && !data.together;
        if may_only_branch && conditions::is_used_as_number(program, data, target, conditions::is_comparison) {
            return Err(format!("{block} uses a condition as a number"));
        }
        if let Exit::Switch { value, .. } = data.exit {
            tables += 1;
            let suits = |dispatch: Dispatch| tables <= dispatch.tables && is_selector(program, data, value, dispatch);
            if !target.dispatch.is_some_and(suits) {
                return Err(format!("the machine has no dispatch for {block}"));
            }
        }
    }
    let depth = calls::depths(program)[program.start];
    if depth > target.call_depth {
        return Err(format!("calls nest {depth} deep"));
    }
    Ok(())
}

/// Whether the machine can dispatch on the value.
fn is_selector(program: &Program, block: &BlockData, value: Value, dispatch: Dispatch) -> bool {
    let Inst { op, width, .. } = block.insts[value];
    if dispatch.computed {
        return width <= dispatch.bits;
    }
    let source = if let Op::Slice(whole, 0) = op { block.insts[whole].op } else { op };
    let is_direct = match source {
        Op::Load(..) => true,
        Op::Get(var) => !program.vars[var].bindings.is_empty(),
        _ => false,
    };
    width == dispatch.bits && is_direct
}

fn is_legal(legal: &Legal, target: &Capabilities, block: &BlockData, inst: &Inst) -> bool {
    if inst.width > target.word {
        return false;
    }
    let is_word = |value| block.insts[value].width == target.word;
    let is_read_only = |storage| target.banks.iter().any(|bank| bank.storage == storage && !bank.writable);
    match inst.op {
        Op::Load(mem, _) => legal.regions[mem].is_some(),
        Op::Store(mem, ..) => legal.regions[mem].is_some_and(|region| !is_read_only(region.storage)),
        _ if !library::is_optional(&legal.program, block, inst) => true,
        Op::Unary(op, a) => is_word(a) && (target.unary.contains(&op) || (op == UnOp::Clz && target.scans_nonzero)),
        Op::Binary(op, a, _) => is_word(a) && (target.binary.contains(&op) || target.short_shifts.contains(&op)),
        _ => false,
    }
}
