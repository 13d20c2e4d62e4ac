//! Estimates how often each block runs, from the shape of the program and from any profile.
//!
//! A loop runs eight times, and an emulator's far more often. A branch or switch divides its share evenly among the
//! successors that stay in its loop, but a switch divides half of its share by the values that lead to each arm. The
//! exits of a loop divide the share of its header. A pin is taken to be idle, and a test for an interrupt to fail. A
//! procedure runs as often as its call sites together. A block with a count from a training run takes that instead, and
//! the blocks that were made since follow their neighbours.

use super::LoopForest;
use crate::{BinOp, Block, BlockData, Exit, Op, Pattern, PortKind, Proc, Program, UnOp, Value};
use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

const ITERATIONS: f64 = 8.0;
/// How many guest instructions an emulator runs before it leaves its loop, as for an exception.
const INSTRUCTIONS: f64 = 512.0;
/// The odds of an edge to a block that is marked as cold.
const COLD: f64 = 1e-4;
/// The odds that an input pin is not idle.
const PIN_ACTIVE: f64 = 1e-4;

/// The odds that a test between two guest instructions, as for an interrupt, finds something to do.
const POLL_ACTIVE: f64 = 0.05;
/// How many such tests may follow each other.
const MOST_POLLS: u32 = 4;
/// A switch with this many cases, or a block with this many ways in, is taken for that of an emulator's opcodes.
const FEWEST_OPCODES: usize = 4;
/// These keep sums of estimates finite and above zero, however deep the nesting.
const LEAST: f64 = 1e-9;
const MOST: f64 = 1e12;

/// Whether blocks have counts of their runs. A count of zero alone only says that a block is cold.
pub fn has_profile(program: &Program) -> bool {
    program.blocks.values().any(|block| block.runs.is_some_and(|runs| runs > 0))
}

/// Gives a count of zero to the blocks that follow an emulator's loop, such as those of its exceptions, unless there is a
/// profile. They then stay cold when copies have hidden the shape of the loop.
pub fn mark_cold_blocks(program: &mut Program) {
    if has_profile(program) {
        return;
    }
    for proc in program.compiled_procs() {
        let blocks = program.blocks_of(proc);
        let successors = successor_positions(program, &blocks);
        let mut loops = LoopForest::new(&successors);
        let Some(header) = emulator_loop(program, &blocks, &successors, &mut loops) else { continue };
        for node in (header..blocks.len()).filter(|&node| !loops.around(node).contains(&header)) {
            program.blocks[blocks[node]].runs = Some(0);
        }
    }
}

pub(super) fn frequencies(program: &Program) -> SecondaryMap<Block, f64> {
    let has_profile = has_profile(program);
    let mut frequencies = SecondaryMap::new();
    let mut calls = SecondaryMap::<Proc, f64>::new();
    calls[program.start] = 1.0;
    for proc in program.callees_first().into_iter().rev() {
        let blocks = program.blocks_of(proc);
        let successors = successor_positions(program, &blocks);
        let relative = within_proc(program, &blocks, &successors);
        let mut estimates = relative.into_iter().map(|relative| calls[proc] * relative).collect();
        if has_profile {
            estimates = with_profile(program, &blocks, &successors, estimates);
        }
        for (&block, frequency) in blocks.iter().zip(estimates) {
            frequencies[block] = frequency.clamp(LEAST, MOST);
            if let Some(callee) = program.blocks[block].exit.callee() {
                calls[callee] += frequencies[block];
            }
        }
    }
    frequencies
}

/// For each block, the positions in `blocks` of those that may run next, each once and in ascending order.
fn successor_positions(program: &Program, blocks: &[Block]) -> Vec<Vec<usize>> {
    let positions: FxHashMap<&Block, usize> = blocks.iter().zip(0..).collect();
    let distinct = |&block: &Block| {
        let successors = program.blocks[block].exit.successors().into_iter();
        let mut nodes: Vec<usize> =
            successors.filter(|&next| !program.is_unreachable(next)).map(|next| positions[&next]).collect();
        nodes.sort_unstable();
        nodes.dedup();
        nodes
    };
    blocks.iter().map(distinct).collect()
}

/// A block without a count gets the sum of its successors' if only it leads to them. Otherwise its
/// estimate is scaled as those of the blocks before it were.
fn with_profile(program: &Program, blocks: &[Block], successors: &[Vec<usize>], estimates: Vec<f64>) -> Vec<f64> {
    /// What stands for "never", so that a loop that did not run still outweighs its surroundings.
    const UNSEEN: f64 = 0.01;
    if blocks.iter().all(|&block| program.blocks[block].runs.is_none()) {
        return estimates;
    }
    let mut predecessors = vec![Vec::new(); blocks.len()];
    for (from, targets) in successors.iter().enumerate() {
        for &to in targets {
            predecessors[to].push(from);
        }
    }

    let mut counts: Vec<Option<f64>> =
        blocks.iter().map(|&block| program.blocks[block].runs.map(|runs| runs as f64 + UNSEEN)).collect();
    for node in (0..blocks.len()).rev() {
        let is_only_way_in = successors[node].iter().all(|&next| predecessors[next].len() == 1);
        if counts[node].is_none() && is_only_way_in {
            let onward: Option<f64> = successors[node].iter().map(|&next| counts[next]).sum();
            counts[node] = onward.filter(|&sum| sum > 0.0);
        }
    }

    let mut known = estimates.clone();
    for node in 0..blocks.len() {
        // The source of a back edge has not been scaled yet.
        let earlier = || predecessors[node].iter().filter(|&&from| from < node);
        let estimated_inflow: f64 = earlier().map(|&from| estimates[from]).sum();
        let known_inflow: f64 = earlier().map(|&from| known[from]).sum();
        let scale = if estimated_inflow > 0.0 { known_inflow / estimated_inflow } else { 1.0 };
        known[node] = counts[node].unwrap_or(estimates[node] * scale);
    }
    known
}

/// Takes blocks in reverse postorder, and works with their positions in it.
fn within_proc(program: &Program, blocks: &[Block], successors: &[Vec<usize>]) -> Vec<f64> {
    let mut loops = LoopForest::new(successors);
    let emulator = emulator_loop(program, blocks, successors, &mut loops);
    // For each header, how many edges leave its loop.
    let mut exits = vec![0.0; blocks.len()];
    for (from, targets) in successors.iter().enumerate() {
        for &to in targets {
            if let Some(header) = loops.left_by(from, to) {
                exits[header] += 1.0;
            }
        }
    }

    // A share is the odds that a block runs in one trip round the loops that it is in.
    let mut shares = vec![0.0_f64; blocks.len()];
    shares[0] = 1.0;
    let polls = polls(program, blocks, successors);
    let is_cold = |node: usize| program.blocks[blocks[node]].runs == Some(0);
    let turns_cold = |from: usize, to: usize| is_cold(to) && !is_cold(from) && successors[from].len() > 1;
    for (from, targets) in successors.iter().enumerate() {
        let usual = while_pins_idle(program, blocks[from]);
        let by_values = shares_of_values(&program.blocks[blocks[from]]);
        let waits = |&to: &usize| (0..MOST_POLLS).find(|&tests| awaits_dispatch(program, blocks[to], tests));
        let nearest =
            targets.iter().filter(|_| polls[from]).filter_map(|to| Some((waits(to)?, *to))).min().map(|(_, to)| to);
        let odds = |to: usize| match usual {
            _ if turns_cold(from, to) => COLD,
            Some(usual) if usual != blocks[to] => PIN_ACTIVE,
            _ if polls[from] && Some(to) != nearest => POLL_ACTIVE,
            _ => 1.0 + by_values.get(&blocks[to]).map_or(0.0, |share| share * targets.len() as f64),
        };
        let staying: f64 = targets.iter().filter(|&&to| loops.left_by(from, to).is_none()).map(|&to| odds(to)).sum();
        for &to in targets.iter().filter(|&&to| to > from) {
            let share = match loops.left_by(from, to) {
                Some(header) => shares[header] / exits[header],
                None if turns_cold(from, to) => shares[from] * COLD,
                None => shares[from] * odds(to) / staying,
            };
            shares[to] = (shares[to] + share).min(1.0);
        }
    }
    let trips = |&header: &usize| if Some(header) == emulator { INSTRUCTIONS } else { ITERATIONS };
    let all_trips = |node: usize| loops.around(node).iter().map(trips).product::<f64>();
    shares.iter().enumerate().map(|(node, share)| share * all_trips(node)).collect()
}

/// The header of the innermost loop to which most arms of the switch on opcodes come back. Dissolves the loops within
/// it to which only a few do, such as that of the System/360's EXECUTE: they hardly ever repeat.
fn emulator_loop(
    program: &Program,
    blocks: &[Block],
    successors: &[Vec<usize>],
    loops: &mut LoopForest,
) -> Option<usize> {
    let is_dispatch = |&node: &usize| awaits_dispatch(program, blocks[node], 0) && !loops.around(node).is_empty();
    // Of equals, the first is the likelier to be the main one.
    let dispatch = (0..blocks.len()).rev().filter(is_dispatch).max_by_key(|&node| successors[node].len())?;
    let arms = &successors[dispatch];
    for header in loops.around(dispatch).to_vec().into_iter().rev() {
        let returning = arms.iter().filter(|&&arm| loops.around(arm).contains(&header)).count();
        if 2 * returning >= arms.len() {
            return Some(header);
        }
        loops.dissolve(header);
    }
    None
}

/// For each block, whether it is a test that all of an emulator's handlers come to on their way to the next fetch.
fn polls(program: &Program, blocks: &[Block], successors: &[Vec<usize>]) -> Vec<bool> {
    let mut ways_in = vec![0; blocks.len()];
    for &to in successors.iter().flatten() {
        ways_in[to] += 1;
    }
    let mut polls = vec![false; blocks.len()];
    for (node, &block) in blocks.iter().enumerate() {
        let is_branch = matches!(program.blocks[block].exit, Exit::Branch { .. });
        polls[node] = is_branch && ways_in[node] >= FEWEST_OPCODES && awaits_dispatch(program, block, MOST_POLLS);
        // The test that follows one is one too.
        for &next in successors[node].iter().filter(|_| polls[node]) {
            ways_in[next] += FEWEST_OPCODES;
        }
    }
    polls
}

/// Whether a block ends in a switch on opcodes, or can get to one by at most `tests` blocks that change nothing.
fn awaits_dispatch(program: &Program, block: Block, tests: u32) -> bool {
    let data = &program.blocks[block];
    if let Exit::Switch { cases, .. } = &data.exit {
        return cases.len() >= FEWEST_OPCODES;
    }
    let changes_nothing = !data.insts.values().any(|inst| matches!(inst.op, Op::Set(..) | Op::Store(..) | Op::Out(..)));
    let may_pass = tests > 0 && changes_nothing && data.exit.callee().is_none();
    may_pass && data.exit.successors().into_iter().any(|next| awaits_dispatch(program, next, tests - 1))
}

/// For each target of a switch, the share of the selector's values that lead there, as if no two patterns overlapped.
pub fn shares_of_values(block: &BlockData) -> FxHashMap<Block, f64> {
    let mut shares = FxHashMap::default();
    let Exit::Switch { value, ref cases, default } = block.exit else { return shares };
    let mut left = 1.0;
    for &(pattern, target) in cases {
        let share = match pattern {
            Pattern::Bits { mask, .. } => 0.5_f64.powi(mask.count_ones() as i32),
            Pattern::Range { first, last } => {
                ((last - first) as f64 + 1.0) * 0.5_f64.powi(block.insts[value].width as i32)
            }
        };
        *shares.entry(target).or_default() += share;
        left -= share;
    }
    *shares.entry(default).or_default() += f64::max(left, 0.0);
    shares
}

/// Where a branch leads if idle pins alone decide that.
fn while_pins_idle(program: &Program, block: Block) -> Option<Block> {
    /// How many instructions are looked through. Operands can be shared, so a full search could be exponential.
    const DEEPEST: u32 = 4;

    fn idle(program: &Program, block: &BlockData, value: Value, depth: u32) -> Option<bool> {
        let operand = |operand| idle(program, block, operand, depth.checked_sub(1)?);
        match block.insts[value].op {
            Op::In(port, _) if let PortKind::Pin { idle } = program.ports[port].kind => Some(idle == 1),
            Op::Unary(UnOp::Not, a) => operand(a).map(|a| !a),
            // One false operand decides it.
            Op::Binary(BinOp::And, a, b) => [a, b].into_iter().filter_map(operand).find(|known| !known),
            _ => None,
        }
    }
    let data = &program.blocks[block];
    let Exit::Branch { cond, yes, no } = data.exit else { return None };
    Some(if idle(program, data, cond, DEEPEST)? { yes } else { no })
}
