//! Checks what selection may assume of the code that is compiled:
//!
//! - the program passes the verifier;
//! - no value, and so no variable or element that is accessed, is wider than a word;
//! - multiplications, divisions, variable shifts and bit counts are the machine's own, on whole words;
//! - every memory that is accessed has a region, and one that is written is not in a read-only bank;
//! - without cheap conditions, only branches read comparisons and carries, `together` apart;
//! - every switch suits the machine's dispatch, and there are tables for them all;
//! - calls nest no deeper than the stack.

use super::{Capabilities, Legal, calls, conditions, library};
use wilkes_ir::{BlockData, Exit, Inst, Op, verify};

pub fn check(legal: &Legal, target: &Capabilities) -> Result<(), String> {
    let program = &legal.program;
    verify(program)?;
    let mut tables = 0;
    for block in program.compiled_blocks() {
        let data = &program.blocks[block];
        if let Some((value, _)) = data.insts.iter().find(|(_, inst)| !is_legal(legal, target, data, inst)) {
            return Err(format!("the machine cannot do {value} of {block}, {:?}", data.insts[value].op));
        }
        if !target.cheap_conditions && !data.together && conditions::is_used_as_number(data, conditions::is_comparison)
        {
            return Err(format!("{block} uses a condition as a number"));
        }
        if let Exit::Switch { value, .. } = data.exit {
            tables += 1;
            let Inst { op, width, .. } = data.insts[value];
            let op = if let Op::Slice(whole, 0) = op { data.insts[whole].op } else { op };
            let is_direct =
                matches!(op, Op::Load(..)) || matches!(op, Op::Get(var) if !program.vars[var].bindings.is_empty());
            let suits = target.dispatch.is_some_and(|dispatch| {
                tables <= dispatch.tables
                    && if dispatch.computed { width <= dispatch.bits } else { width == dispatch.bits && is_direct }
            });
            if !suits {
                return Err(format!("the machine has no dispatch for {block}"));
            }
        }
    }
    match calls::depths(program)[program.start] {
        depth if depth > target.call_depth => Err(format!("calls nest {depth} deep")),
        _ => Ok(()),
    }
}

fn is_legal(legal: &Legal, target: &Capabilities, block: &BlockData, inst: &Inst) -> bool {
    let is_word = |value| block.insts[value].width == target.word;
    inst.width <= target.word
        && match inst.op {
            Op::Load(mem, _) => legal.regions[mem].is_some(),
            Op::Store(mem, ..) => legal.regions[mem]
                .is_some_and(|region| target.banks.iter().all(|bank| bank.writable || bank.storage != region.storage)),
            _ if !library::is_optional(block, inst) => true,
            Op::Unary(op, a) => {
                is_word(a) && (target.unary.contains(&op) || op == wilkes_ir::UnOp::Clz && target.scans_nonzero)
            }
            Op::Binary(op, a, _) => is_word(a) && (target.binary.contains(&op) || target.short_shifts.contains(&op)),
            _ => false,
        }
}
