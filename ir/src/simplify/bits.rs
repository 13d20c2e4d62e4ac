//! Removes work on bits that nothing demands: masks, merges and sign extensions.
//!
//! It goes backwards through a block, so that all of a value's readers have been seen, in their
//! final form, before the value itself. The demanded bits of every value stay as they were.

use crate::analysis::demands;
use crate::{BinOp, BlockData, Op, Program, Value, known_bits};
use cranelift_entity::SecondaryMap;
use wilkes_syntax::bits::mask;

pub(super) fn run(program: &mut Program) -> bool {
    let mut changed = false;
    for block in program.compiled_blocks() {
        changed |= relax(&mut program.blocks[block]);
    }
    changed
}

fn relax(block: &mut BlockData) -> bool {
    let known = known_bits(block);
    let mut demanded = SecondaryMap::new();
    if let Some(value) = block.exit.operand() {
        demanded[value] = mask(block.insts[value].width);
    }
    let mut changed = false;
    for value in block.insts.keys().rev() {
        let op = block.insts[value].op;
        let wanted = demanded[value];
        // A carry into a wanted bit can start at any bit below it.
        let wanted_or_below = mask(u64::BITS - wanted.leading_zeros());
        let within = |operand: Value| wanted <= mask(block.insts[operand].width);
        // An extension to the same width is a copy, which value numbering removes.
        let simpler = match op {
            Op::Const(_) => None,
            _ if !op.is_pure() => None,
            _ if known[value].unknown() & wanted == 0 => Some(Op::Const(known[value].min & wanted)),
            Op::Binary(BinOp::And, a, b) if wanted & !known[b].min == 0 => Some(Op::Zext(a)),
            Op::Binary(BinOp::Or | BinOp::Xor, a, b) if wanted & known[b].max == 0 => Some(Op::Zext(a)),
            Op::Binary(BinOp::Or | BinOp::Xor, a, b) if wanted & known[a].max == 0 => Some(Op::Zext(b)),
            Op::Binary(BinOp::Add | BinOp::Sub, a, b) if wanted_or_below & known[b].max == 0 => Some(Op::Zext(a)),
            Op::Sext(a) | Op::Concat(_, a) if within(a) => Some(Op::Zext(a)),
            _ => None,
        };
        if let Some(simpler) = simpler {
            block.insts[value].op = simpler;
            changed = true;
        }
        demands(block, value, &mut demanded);
    }
    changed
}
