//! Cleans up control flow: folds exits that can go only one way, skips empty blocks, and merges a
//! block into its only predecessor (after Cooper and Torczon's *Clean*).

use crate::{Block, BlockData, Exit, LoopForest, Op, Pattern, Program, UnOp, known_bits};
use cranelift_entity::{EntitySet, SecondaryMap};
use rustc_hash::FxHashSet;

pub(super) fn run(program: &mut Program) -> bool {
    let blocks = program.compiled_blocks();
    let mut changed = skip_empty_blocks(program, &blocks);
    for &block in blocks.iter().rev() {
        let exit = folded_exit(program, &program.blocks[block]);
        changed |= exit != program.blocks[block].exit;
        program.blocks[block].exit = exit;
    }
    changed | merge(program)
}

fn skip_empty_blocks(program: &mut Program, blocks: &[Block]) -> bool {
    // In postorder a block's successor has been resolved already, unless they form a loop.
    let mut skipped = SecondaryMap::<Block, Option<Block>>::new();
    let successors = |block: Block| program.blocks[block].exit.successors();
    let headers = FxHashSet::from_iter(LoopForest::headers_in(blocks.iter().copied(), successors));
    for &block in blocks.iter().rev() {
        if let Exit::Jump(next) = program.blocks[block].exit
            && program.blocks[block].insts.is_empty()
        {
            let target = skipped[next].unwrap_or(next);
            // Two loops with one header would be taken for one, and the outer to run as often as the inner.
            let keeps_loops_apart = headers.contains(&block) && headers.contains(&target) && target != block;
            if !keeps_loops_apart {
                skipped[block] = Some(target);
            }
        }
    }
    let mut changed = false;
    let mut resolve = |block: Block| {
        let target = skipped[block].unwrap_or(block);
        changed |= target != block;
        target
    };
    for &block in blocks {
        program.blocks[block].exit.map_successors(&mut resolve);
    }
    for proc in program.procs.values_mut() {
        proc.entry = resolve(proc.entry);
    }
    changed
}

fn folded_exit(program: &Program, block: &BlockData) -> Exit {
    let mut exit = block.exit.clone();
    if let Some(next) = exit.operand().and_then(|value| exit.taken(block.constant(value)?)) {
        exit = Exit::Jump(next);
    }
    match &mut exit {
        Exit::Branch { cond, yes, no } => {
            while let Op::Unary(UnOp::Not, inner) = block.insts[*cond].op {
                *cond = inner;
                std::mem::swap(yes, no);
            }
        }
        Exit::Switch { value, cases, .. } => {
            let known = known_bits(block)[*value];
            // A case goes if it needs a bit, or a range, that the selector cannot have.
            cases.retain(|&(pattern, _)| match pattern {
                Pattern::Bits { mask, bits } => bits & !known.max == 0 && mask & !bits & known.min == 0,
                Pattern::Range { first, last } => first <= known.max && known.min <= last,
            });
        }
        Exit::Jump(_) => {}
        _ => return exit,
    }
    // The source promises that an unreachable successor is never taken, so it need not be tested for.
    let mut targets = exit.successors().into_iter().filter(|&next| !program.is_unreachable(next));
    match targets.next() {
        None => Exit::Unreachable,
        Some(first) if targets.all(|other| other == first) => Exit::Jump(first),
        Some(_) => exit,
    }
}

fn merge(program: &mut Program) -> bool {
    let blocks = program.compiled_blocks();
    // How many ways lead into each block. A call is one, so that no entry of a procedure is merged away.
    let mut entries = SecondaryMap::<Block, u32>::new();
    let edges = blocks.iter().flat_map(|&block| program.blocks[block].exit.successors());
    for block in edges.chain(program.procs.values().map(|proc| proc.entry)) {
        entries[block] += 1;
    }
    let mut merged = EntitySet::new();
    let mut changed = false;
    for block in blocks {
        while let Exit::Jump(next) = program.blocks[block].exit
            && !merged.contains(block)
            && next != block
            && (entries[next] == 1 || is_worth_copying(&program.blocks[next], &program.blocks[block]))
        {
            let tail = program.blocks[next].clone();
            program.blocks[block].append(&tail);
            entries[next] -= 1;
            if entries[next] == 0 {
                merged.insert(next);
            } else {
                // The original stays, so the edges of the copy are new ones.
                for after in tail.exit.successors() {
                    entries[after] += 1;
                }
            }
            changed = true;
        }
    }
    changed
}

/// A bare return costs no more than the jump to it, and nor does a test of a flag just computed.
fn is_worth_copying(tail: &BlockData, head: &BlockData) -> bool {
    match (&tail.exit, tail.insts.values().as_slice()) {
        (Exit::Return, []) => true,
        (Exit::Branch { .. }, [only]) if let Op::Get(flag) = only.op => {
            head.insts.values().any(|inst| matches!(inst.op, Op::Set(var, _) if var == flag))
        }
        _ => false,
    }
}
