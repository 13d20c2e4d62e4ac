//! A few blocks that stand for the whole program.

use crate::select::kinds::{BlockKinds, Kind};
use crate::select::search::Candidate;
use wilkes_ir::{Block, BlockData, Goal, Op, Var};

/// How many blocks stand for a program. A few take most of its time, but its words are spread over all.
const FOR_SPEED: usize = 24;
const FOR_SIZE: usize = 120;

pub struct Sample {
    pub block: Block,
    /// Its own, and that of the blocks that it stands for.
    pub weight: f64,
    /// What the present contract makes of it.
    pub sketch: Option<Candidate>,
}

/// Systematic sampling, by the time that each kind is likely to take. The heaviest samples come first.
pub fn choose(kinds: &BlockKinds, goal: Goal) -> Vec<Sample> {
    let count = if goal == Goal::Speed { FOR_SPEED } else { FOR_SIZE };
    let mass = |kind: &Kind| kind.weight * (1 + kind.size) as f64;
    let mut sorted = Vec::from_iter(&kinds.all);
    sorted.sort_by(|a, b| mass(b).total_cmp(&mass(a)));
    let mut left: f64 = sorted.iter().map(|kind| mass(kind)).sum();
    let mut samples = Vec::new();
    let mut rest = &sorted[..];
    while let Some(&heaviest) = rest.first() {
        // The next kinds that together have an even share of what is left are one stratum.
        let share = left / count.saturating_sub(samples.len()).max(1) as f64;
        let mut stratum = mass(heaviest);
        let mut members = 1;
        while members < rest.len() && (stratum + mass(rest[members]) <= share || samples.len() + 1 >= count) {
            stratum += mass(rest[members]);
            members += 1;
        }
        samples.push(Sample { block: heaviest.first, weight: stratum / (1 + heaviest.size) as f64, sketch: None });
        left -= stratum;
        rest = &rest[members..];
    }
    samples.sort_by(|a, b| b.weight.total_cmp(&a.weight));
    samples
}

pub fn mentions(block: &BlockData, var: Var) -> bool {
    block.insts.values().any(|inst| matches!(inst.op, Op::Get(own) | Op::Set(own, _) if own == var))
}
