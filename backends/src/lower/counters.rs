//! Turns a loop whose index only counts its trips into one that counts down to zero.
//!
//! That needs no comparison and no masking on any machine, and a hardware counter can do it beside
//! the data path.

use cranelift_entity::SecondaryMap;
use wilkes_ir::{BinOp, Block, BlockData, Exit, Op, Program, Value, Var};
use wilkes_syntax::bits::mask;

/// Where a variable is read and written.
#[derive(Clone, Default)]
struct Mentions {
    gets: Vec<(Block, Value)>,
    sets: Vec<(Block, Value)>,
}

/// The end of a loop: `index += step; if index == limit { leave }`.
struct Latch {
    step: u64,
    limit: u64,
    leave: Block,
    again: Block,
}

/// Returns the new counters, which have `bits` bits.
pub fn count_down(program: &mut Program, bits: u32) -> Vec<Var> {
    let mut mentions = SecondaryMap::<Var, Mentions>::new();
    for block in program.reachable_blocks() {
        for (value, inst) in &program.blocks[block].insts {
            match inst.op {
                Op::Get(var) => mentions[var].gets.push((block, value)),
                Op::Set(var, _) => mentions[var].sets.push((block, value)),
                _ => {}
            }
        }
    }
    let is_private = |var: &Var| !program.vars[*var].observable && program.vars[*var].bindings.is_empty();
    let indexes: Vec<Var> = program.vars.keys().filter(is_private).collect();
    indexes.into_iter().filter_map(|index| replace(program, index, &mentions[index], bits)).collect()
}

/// The last blocks of the loops that [`count_down`] would change. It cannot once they are copied.
pub fn latches(program: &Program, bits: u32) -> Vec<Block> {
    let mut counted = program.clone();
    let counters = count_down(&mut counted, bits);
    let counts =
        |data: &BlockData| data.insts.values().any(|inst| matches!(inst.op, Op::Get(var) if counters.contains(&var)));
    counted.blocks.iter().filter(|(_, data)| counts(data)).map(|(block, _)| block).collect()
}

fn replace(program: &mut Program, index: Var, mentions: &Mentions, bits: u32) -> Option<Var> {
    let &[(block, get)] = &mentions.gets[..] else { return None };
    let (steps, starts): (Vec<(Block, Value)>, Vec<_>) = mentions.sets.iter().partition(|set| set.0 == block);
    let &[(_, set)] = &steps[..] else { return None };
    let latch = latch(&program.blocks[block], get, set)?;
    // Once the loop is left, the index must be set again before the latch is next reached.
    let is_start = |block: Block| starts.iter().any(|start| start.0 == block);
    if leads_to(program, latch.leave, block, &is_start) {
        return None;
    }
    let ones = mask(program.vars[index].width);
    let trips = |&(block, set): &(Block, Value)| {
        let data = &program.blocks[block];
        let first = data.constant(data.insts[set].op.operands().next()?)?;
        let trips = latch.limit.wrapping_sub(first).wrapping_mul(latch.step) & ones;
        (1..=mask(bits)).contains(&trips).then_some(trips)
    };
    let trips: Vec<u64> = starts.iter().map(trips).collect::<Option<_>>()?;

    let (name, span) = (format!("{}.trips", program.vars[index].name), program.vars[index].span);
    let counter = program.temporary(name, bits, span);
    for (&(start, set), trips) in starts.iter().zip(trips) {
        let data = &mut program.blocks[start];
        let span = data.insts[set].span;
        (data.insts[set].op, data.insts[set].width) = (Op::Const(trips), bits);
        data.push(Op::Set(counter, set), 0, span);
    }
    let data = &mut program.blocks[block];
    let span = data.insts[set].span;
    (data.insts[get].op, data.insts[set].op, data.insts[set].width) = (Op::Const(0), Op::Const(1), bits);
    let (old, zero) = (data.push(Op::Get(counter), bits, span), data.push(Op::Const(0), bits, span));
    let new = data.push(Op::Binary(BinOp::Sub, old, set), bits, span);
    data.push(Op::Set(counter, new), 0, span);
    let cond = data.push(Op::Binary(BinOp::Eq, new, zero), 1, span);
    data.exit = Exit::Branch { cond, yes: latch.leave, no: latch.again };
    Some(counter)
}

/// Recognises a block that does nothing with the index but step it by one and compare it.
fn latch(block: &BlockData, get: Value, set: Value) -> Option<Latch> {
    let Exit::Branch { cond, yes, no } = block.exit else { return None };
    let Op::Binary(test @ (BinOp::Eq | BinOp::Ne), new, limit) = block.insts[cond].op else { return None };
    let Op::Binary(op @ (BinOp::Add | BinOp::Sub), old, step) = block.insts[new].op else { return None };
    let (step, ones, uses) = (block.constant(step)?, mask(block.insts[new].width), block.use_counts());
    let is_closed =
        old == get && block.insts[set].op.operands().eq([new]) && (uses[get], uses[new], uses[cond]) == (1, 2, 1);
    let (leave, again) = if test == BinOp::Eq { (yes, no) } else { (no, yes) };
    let step = if op == BinOp::Add { step } else { step.wrapping_neg() & ones };
    (is_closed && (step == 1 || step == ones)).then_some(Latch { step, limit: block.constant(limit)?, leave, again })
}

/// Whether some path from `from` gets to `to` without passing a block that `stops` it.
fn leads_to(program: &Program, from: Block, to: Block, stops: &dyn Fn(Block) -> bool) -> bool {
    let (mut seen, mut open) = (cranelift_entity::EntitySet::new(), vec![from]);
    while let Some(block) = open.pop() {
        if block == to {
            return true;
        }
        if seen.insert(block) && !stops(block) {
            open.extend(program.blocks[block].exit.successors());
        }
    }
    false
}
