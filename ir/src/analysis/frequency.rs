//! Estimates how often each block runs, from the shape of the program and from any profile.
//!
//! A loop runs eight times. A branch or switch divides its share evenly among the successors that
//! stay in its loop, and the exits of a loop divide the share of its header. A pin is taken to be
//! idle. A procedure runs as often as its call sites together. A block with a count from a training run takes that instead, and
//! the blocks that were made since follow their neighbours.

use super::LoopForest;
use crate::{BinOp, Block, BlockData, Exit, Op, PortKind, Proc, Program, UnOp, Value};
use cranelift_entity::SecondaryMap;

const ITERATIONS: f64 = 8.0;
/// The odds that an input pin is not idle.
const PIN_ACTIVE: f64 = 1e-4;

/// Keeps sums of estimates finite and above zero, however deep the nesting.
const RANGE: (f64, f64) = (1e-9, 1e12);

pub(super) fn frequencies(program: &Program) -> SecondaryMap<Block, f64> {
    let mut frequencies = SecondaryMap::new();
    let mut calls = SecondaryMap::<Proc, f64>::new();
    calls[program.start] = 1.0;
    for proc in program.callees_first().into_iter().rev() {
        let blocks = program.blocks_of(proc);
        let estimates = within_proc(program, &blocks).into_iter().map(|relative| calls[proc] * relative).collect();
        for (&block, frequency) in blocks.iter().zip(with_profile(program, &blocks, estimates)) {
            frequencies[block] = frequency.clamp(RANGE.0, RANGE.1);
            if let Some(callee) = program.blocks[block].exit.callee() {
                calls[callee] += frequencies[block];
            }
        }
    }
    frequencies
}

/// A block without a count gets the sum of its successors' if only it leads to them. Otherwise its
/// estimate is scaled as those of the blocks before it were.
fn with_profile(program: &Program, blocks: &[Block], estimates: Vec<f64>) -> Vec<f64> {
    /// What stands for "never", so that a loop that did not run still outweighs its surroundings.
    const UNSEEN: f64 = 0.01;
    if blocks.iter().all(|&block| program.blocks[block].runs.is_none()) {
        return estimates;
    }
    let positions: rustc_hash::FxHashMap<_, usize> = blocks.iter().zip(0..).collect();
    let successors = |node: usize| {
        let all =
            program.blocks[blocks[node]].exit.successors().into_iter().filter(|&next| !program.is_unreachable(next));
        std::collections::BTreeSet::from_iter(all.map(|next| positions[&next]))
    };
    let mut sources = vec![Vec::new(); blocks.len()];
    (0..blocks.len()).for_each(|node| successors(node).into_iter().for_each(|next| sources[next].push(node)));
    let mut counts: Vec<Option<f64>> =
        blocks.iter().map(|&block| program.blocks[block].runs.map(|runs| runs as f64 + UNSEEN)).collect();
    for node in (0..blocks.len()).rev() {
        let onward = successors(node).into_iter().map(|next| counts[next].filter(|_| sources[next].len() == 1));
        counts[node] = counts[node].or(onward.sum::<Option<f64>>().filter(|&sum| sum > 0.0));
    }
    let mut known = estimates.clone();
    for node in 0..blocks.len() {
        let total =
            |values: &[f64]| sources[node].iter().filter(|&&from| from < node).map(|&from| values[from]).sum::<f64>();
        let scale = if total(&estimates) > 0.0 { total(&known) / total(&estimates) } else { 1.0 };
        known[node] = counts[node].unwrap_or(estimates[node] * scale);
    }
    known
}

/// Takes blocks in reverse postorder, and works with their positions in it.
fn within_proc(program: &Program, blocks: &[Block]) -> Vec<f64> {
    let positions: rustc_hash::FxHashMap<_, _> = blocks.iter().zip(0..).collect();
    let distinct = |block: &Block| {
        let successors = program.blocks[*block].exit.successors().into_iter();
        let mut nodes: Vec<usize> =
            successors.filter(|&next| !program.is_unreachable(next)).map(|next| positions[&next]).collect();
        nodes.sort_unstable();
        nodes.dedup();
        nodes
    };
    let successors: Vec<_> = blocks.iter().map(distinct).collect();
    let loops = LoopForest::new(&successors);
    let mut exits = vec![0.0; blocks.len()];
    for (from, targets) in successors.iter().enumerate() {
        targets.iter().filter_map(|&to| loops.left_by(from, to)).for_each(|header| exits[header] += 1.0);
    }
    let mut shares = vec![0.0_f64; blocks.len()];
    shares[0] = 1.0;
    for (from, targets) in successors.iter().enumerate() {
        let usual = while_pins_idle(program, blocks[from]);
        let odds = |to: usize| if usual.is_none_or(|usual| usual == blocks[to]) { 1.0 } else { PIN_ACTIVE };
        let staying: f64 = targets.iter().filter(|&&to| loops.left_by(from, to).is_none()).map(|&to| odds(to)).sum();
        for &to in targets.iter().filter(|&&to| to > from) {
            let share = loops
                .left_by(from, to)
                .map_or(shares[from] * odds(to) / staying, |header| shares[header] / exits[header]);
            shares[to] = (shares[to] + share).min(1.0);
        }
    }
    shares.iter().enumerate().map(|(node, share)| share * ITERATIONS.powi(loops.around(node).len() as i32)).collect()
}

/// Where a branch leads if idle pins alone decide that.
fn while_pins_idle(program: &Program, block: Block) -> Option<Block> {
    fn idle(program: &Program, block: &BlockData, value: Value, depth: u32) -> Option<bool> {
        let operand = |operand| idle(program, block, operand, depth.checked_sub(1)?);
        match block.insts[value].op {
            Op::In(port, _) if let PortKind::Pin { idle } = program.ports[port].kind => Some(idle == 1),
            Op::Unary(UnOp::Not, a) => operand(a).map(|a| !a),
            Op::Binary(BinOp::And, a, b) => [a, b].into_iter().filter_map(operand).find(|known| !known),
            _ => None,
        }
    }
    let data = &program.blocks[block];
    let Exit::Branch { cond, yes, no } = data.exit else { return None };
    Some(if idle(program, data, cond, 4)? { yes } else { no })
}
