//! Turns a loop whose index only counts its trips into one that counts down to zero.
//!
//! That needs no comparison and no masking on any machine, and a hardware counter can do it beside
//! the data path.

use cranelift_entity::SecondaryMap;
use petgraph::algo::has_path_connecting;
use petgraph::graph::DiGraph;
use wilkes_ir::{BinOp, Block, BlockData, Exit, Inst, Op, Program, Value, Var};
use wilkes_syntax::bits::mask;

/// Where a variable is read and written.
#[derive(Clone, Default)]
pub(super) struct Mentions {
    pub gets: Vec<(Block, Value)>,
    pub sets: Vec<(Block, Value)>,
}

/// The end of a loop: `index += step; if index == limit { leave }`.
pub(super) struct Latch {
    block: Block,
    /// The instructions that read and write the index.
    get: Value,
    set: Value,
    /// One or minus one, in the width of the index.
    pub step: u64,
    pub limit: Value,
    pub leave: Block,
    pub again: Block,
}

/// An assignment of a constant to the index, and how often the loop runs after it.
struct LoopStart {
    block: Block,
    set: Value,
    trips: u64,
}

struct CountedLoop {
    latch: Latch,
    starts: Vec<LoopStart>,
}

pub(super) fn mentions(program: &Program) -> SecondaryMap<Var, Mentions> {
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
    mentions
}

/// Returns the new counters, which have `bits` bits.
pub fn count_down(program: &mut Program, bits: u32) -> Vec<Var> {
    let mentions = mentions(program);
    let is_private = |var: &Var| !program.vars[*var].observable && program.vars[*var].bindings.is_empty();
    let indexes: Vec<Var> = program.vars.keys().filter(is_private).collect();
    let mut counters = Vec::new();
    for index in indexes {
        if let Some(found) = counted_loop(program, index, &mentions[index], bits) {
            counters.push(replace(program, index, &found, bits));
        }
    }
    counters
}

/// The last blocks of the loops that [`count_down`] would change. It cannot once they are copied.
pub fn latches(program: &Program, bits: u32) -> Vec<Block> {
    let mut counted = program.clone();
    let counters = count_down(&mut counted, bits);
    let counts =
        |data: &BlockData| data.insts.values().any(|inst| matches!(inst.op, Op::Get(var) if counters.contains(&var)));
    counted.blocks.iter().filter(|(_, data)| counts(data)).map(|(block, _)| block).collect()
}

/// The loop whose trips `index` counts, if it does nothing else and their number fits in `bits` bits.
fn counted_loop(program: &Program, index: Var, mentions: &Mentions, bits: u32) -> Option<CountedLoop> {
    let &[(latch_block, get)] = &mentions.gets[..] else { return None };
    let (steps, others): (Vec<(Block, Value)>, Vec<_>) =
        mentions.sets.iter().partition(|&&(block, _)| block == latch_block);
    let &[(_, set)] = &steps[..] else { return None };
    let latch = latch(program, latch_block, get, set)?;
    let limit = program.blocks[latch_block].constant(latch.limit)?;
    // Once the loop is left, the index must be set again before the latch is next reached.
    let is_start = |block: Block| others.iter().any(|&(start, _)| start == block);
    if leads_to(program, latch.leave, latch_block, is_start) {
        return None;
    }
    let mut starts = Vec::new();
    for (block, set) in others {
        let data = &program.blocks[block];
        let first = data.constant(data.insts[set].op.operands().next()?)?;
        // To multiply by one or minus one is to divide by it.
        let trips = limit.wrapping_sub(first).wrapping_mul(latch.step) & mask(program.vars[index].width);
        if !(1..=mask(bits)).contains(&trips) {
            return None;
        }
        starts.push(LoopStart { block, set, trips });
    }
    Some(CountedLoop { latch, starts })
}

/// Returns the counter that takes the place of `index`.
fn replace(program: &mut Program, index: Var, found: &CountedLoop, bits: u32) -> Var {
    let name = format!("{}.trips", program.vars[index].name);
    let counter = program.temporary(name, bits, program.vars[index].span);
    // Instructions can only be appended, so those that name the index are overwritten with constants.
    for start in &found.starts {
        let data = &mut program.blocks[start.block];
        let span = data.insts[start.set].span;
        data.insts[start.set] = Inst { op: Op::Const(start.trips), width: bits, span };
        data.push(Op::Set(counter, start.set), 0, span);
    }
    let latch = &found.latch;
    let data = &mut program.blocks[latch.block];
    let span = data.insts[latch.set].span;
    data.insts[latch.get].op = Op::Const(0);
    let one = latch.set;
    data.insts[one] = Inst { op: Op::Const(1), width: bits, span };

    let old = data.push(Op::Get(counter), bits, span);
    let zero = data.push(Op::Const(0), bits, span);
    let new = data.push(Op::Binary(BinOp::Sub, old, one), bits, span);
    data.push(Op::Set(counter, new), 0, span);
    let cond = data.push(Op::Binary(BinOp::Eq, new, zero), 1, span);
    data.exit = Exit::Branch { cond, yes: latch.leave, no: latch.again };
    counter
}

/// Recognises a block that does nothing with the index but step it by one and compare it.
pub(super) fn latch(program: &Program, block: Block, get: Value, set: Value) -> Option<Latch> {
    let data = &program.blocks[block];
    let Exit::Branch { cond, yes, no } = data.exit else { return None };
    let Op::Binary(test @ (BinOp::Eq | BinOp::Ne), new, limit) = data.insts[cond].op else { return None };
    let Op::Binary(op @ (BinOp::Add | BinOp::Sub), old, step) = data.insts[new].op else { return None };
    let step = data.constant(step)?;
    let minus_one = mask(data.insts[new].width);
    let step = if op == BinOp::Add { step } else { step.wrapping_neg() & minus_one };
    if step != 1 && step != minus_one {
        return None;
    }
    let updates_index = old == get && data.insts[set].op.operands().eq([new]);
    // The two uses of the new index are the assignment and the comparison.
    let uses = data.use_counts();
    let has_other_uses = uses[get] != 1 || uses[new] != 2 || uses[cond] != 1;
    if !updates_index || has_other_uses {
        return None;
    }
    let (leave, again) = if test == BinOp::Eq { (yes, no) } else { (no, yes) };
    Some(Latch { block, get, set, step, limit, leave, again })
}

/// Whether some path from `from` gets to `to` without passing a block that `stops` it.
pub(super) fn leads_to(program: &Program, from: Block, to: Block, stops: impl Fn(Block) -> bool) -> bool {
    let mut graph = DiGraph::<(), ()>::new();
    for _ in program.blocks.keys() {
        graph.add_node(());
    }
    for (block, data) in program.blocks.iter().filter(|&(block, _)| !stops(block)) {
        graph.extend_with_edges(data.exit.successors().iter().map(|next| (block.as_u32(), next.as_u32())));
    }
    has_path_connecting(&graph, from.as_u32().into(), to.as_u32().into(), None)
}
