//! Candidates for loops that count: a place that moves in step with a variable or with its distance from a limit, and the
//! bounds of a variable. The first rounds of such a loop are constants, whose gates say nothing.

use super::Evidence;
use crate::Prover;
use crate::path::{Path, Place};
use crate::vectors::{Vector, number};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;
use wilkes_ir::{BinOp, Op, Program, Value, Var};
use wilkes_machines::logic::Lit;
use wilkes_syntax::bits::mask;

const SLOPES: [i64; 8] = [1, -1, 2, -2, 3, 4, -4, 8];
/// A loop may stop this far either side of the constant that it compares with.
const NEIGHBOURS: i64 = 2;

#[derive(Default)]
pub struct Observations {
    /// Two samples of each place from each witness.
    samples: FxHashMap<Place, Vec<u64>>,
    /// The least and the greatest value of each variable, with the sign inverted if it has one.
    extremes: FxHashMap<Var, (u64, u64)>,
    paired: FxHashSet<(Var, Place)>,
    /// A limit, the variable that runs towards it, and a place that has been tried as the rounds that are left.
    distances: FxHashSet<([Var; 2], Place)>,
    thresholds: Option<BTreeSet<u64>>,
    compared: Option<BTreeSet<[Var; 2]>>,
}

impl Prover<'_> {
    pub(super) fn propose_counters(&mut self, evidence: &mut Evidence, path: &Path) {
        let mut varied = Vec::new();
        for &place in &evidence.places {
            let held = self.value(path, place);
            let bits = self.vectors.bits(held);
            let lanes = self.lanes_of(path, held);
            let sample = |lane: u32| {
                let mut lanes = lanes.iter().rev();
                number(&bits, |_| lanes.next().is_some_and(|lanes| lanes >> lane & 1 == 1))
            };
            let samples = evidence.observed.samples.entry(place).or_default();
            samples.extend([sample(0), sample(1)]);
            // Only a place that every witness has had can be paired with another, sample by sample.
            let is_complete = samples.len() == 2 * evidence.witnesses.len();
            if bits.len() > 1 && is_complete && samples.iter().any(|&other| other != samples[0]) {
                varied.push(place);
            }
            if let Place::Var(var) = place {
                let sign = self.sign_of(var);
                let (least, most) = evidence.observed.extremes.entry(var).or_insert((u64::MAX, 0));
                for lane in 0..u64::BITS {
                    let value = sample(lane) ^ sign;
                    *least = value.min(*least);
                    *most = value.max(*most);
                }
            }
        }
        for &counter in &varied {
            let Place::Var(var) = counter else { continue };
            for &other in &varied {
                if counter < other && evidence.observed.paired.insert((var, other)) {
                    let samples = evidence.observed.samples[&counter].clone();
                    let x = self.variable(counter);
                    self.propose_line(evidence, x, &samples, other, Some(counter));
                }
            }
        }
        self.propose_distances(evidence, &varied);
    }

    /// A sequencer's counter holds the rounds that are left, where the source has an index and a limit.
    fn propose_distances(&mut self, evidence: &mut Evidence, varied: &[Place]) {
        for pair in evidence.observed.compared.get_or_insert_with(|| compared(self.program)).clone() {
            let [limit, index] = pair.map(Place::Var);
            let complete =
                |place| evidence.observed.samples.get(&place).filter(|it| it.len() == 2 * evidence.witnesses.len());
            let (Some(limits), Some(indexes)) = (complete(limit), complete(index)) else { continue };
            let ones = mask(self.width_of(limit));
            let samples = Vec::from_iter(limits.iter().zip(indexes).map(|(a, b)| a.wrapping_sub(*b) & ones));
            if !varied.contains(&index) {
                continue;
            }
            for &other in varied.iter().filter(|other| !other.is_of_source()) {
                if evidence.observed.distances.insert((pair, other)) {
                    let [limit, index] = [limit, index].map(|place| self.variable(place));
                    let distance = self.vectors.binary(BinOp::Sub, limit, index);
                    self.propose_line(evidence, distance, &samples, other, None);
                }
            }
        }
    }

    /// `other = slope * x + offset`, in the bits that both have and in all of `other`. `samples` are those of `x`, and
    /// `place` holds it, if any does.
    fn propose_line(
        &mut self,
        evidence: &mut Evidence,
        x: Vector,
        samples: &[u64],
        other: Place,
        place: Option<Place>,
    ) {
        let width = self.width_of(other);
        let shared = width.min(self.vectors.bits(x).len() as u32);
        for slope in SLOPES {
            let points = samples.iter().zip(&evidence.observed.samples[&other]);
            let mut offsets = points.map(|(x, y)| y.wrapping_sub(x.wrapping_mul(slope as u64)) & mask(width));
            let offset = offsets.next().unwrap_or(0);
            // The classes of equal bits find a plain copy.
            let is_copy = slope == 1 && offset == 0 && place.is_some();
            if is_copy || offsets.any(|other| (other ^ offset) & mask(shared) != 0) {
                continue;
            }
            let y = self.variable(other);
            let x = self.vectors.resize(x, width);
            let offset = self.vectors.constant(offset, width);
            let scaled = self.vectors.with(BinOp::Mul, x, slope.unsigned_abs());
            let line = self.vectors.binary(if slope < 0 { BinOp::Sub } else { BinOp::Add }, offset, scaled);
            for &bit in self.vectors.bits(line).iter() {
                evidence.propose(bit);
            }
            for bits in [shared, width] {
                let [y, line] = [y, line].map(|side| self.vectors.resize(side, bits));
                evidence.facts.push(self.vectors.equal(y, line));
            }
        }
    }

    fn sign_of(&self, var: Var) -> u64 {
        u64::from(self.program.vars[var].signed) << (self.program.vars[var].width - 1)
    }

    /// For each variable, the nearest of the program's constants that it has not passed.
    pub(super) fn bounds(&mut self, evidence: &mut Evidence) -> Vec<Lit> {
        let mut bounds = Vec::new();
        let observed = &mut evidence.observed;
        let thresholds = observed.thresholds.get_or_insert_with(|| thresholds(self.program));
        for &place in &evidence.places {
            let Place::Var(var) = place else { continue };
            let (least, most) = observed.extremes[&var];
            let sign = self.sign_of(var);
            let ones = mask(self.width_of(place));
            let near = || thresholds.iter().filter(|&&value| value <= ones).map(|value| value ^ sign);
            let first = near().filter(|&value| value <= least).max().unwrap_or(0);
            let last = near().filter(|&value| value >= most).min().unwrap_or(ones);
            // A variable that has roamed over seven eighths of its range is no counter, and a bound that it happens to
            // keep costs a round to refute.
            let is_counter = least < most && (last - first) / 2 <= ones / 2 - ones / 16;
            if is_counter {
                let value = self.variable(place);
                let value = self.vectors.with(BinOp::Xor, value, sign);
                bounds.push(self.vectors.is_within(value, first, last));
            }
        }
        bounds
    }
}

/// The pairs of variables that some branch compares, each way round. Either may have been stepped first.
fn compared(program: &Program) -> BTreeSet<[Var; 2]> {
    let mut pairs = BTreeSet::new();
    for block in program.blocks.values() {
        let variable = |value: Value| {
            let mut sources = std::iter::successors(Some(value), |&it| block.insts[it].op.operands().next());
            sources.find_map(|it| if let Op::Get(var) = block.insts[it].op { Some(var) } else { None })
        };
        if let Some(cond) = block.exit.operand()
            && let Op::Binary(op, a, b) = block.insts[cond].op
            && let (Some(a), Some(b)) = (variable(a), variable(b))
            && op.is_comparison()
            && a != b
            && program.vars[a].width == program.vars[b].width
        {
            pairs.extend([[a, b], [b, a]]);
        }
    }
    pairs
}

/// The constants that the program compares with, and their neighbours. A loop's last round is often unlike the others,
/// so a bound must stop short of it until an arrival has shown what it is like.
fn thresholds(program: &Program) -> BTreeSet<u64> {
    let mut all = BTreeSet::from([0, 1]);
    for block in program.blocks.values() {
        let comparisons =
            block.insts.values().filter(|inst| matches!(inst.op, Op::Binary(op, ..) if op.is_comparison()));
        let constants = comparisons.flat_map(|inst| inst.op.operands()).filter_map(|operand| block.constant(operand));
        for value in constants {
            all.extend((-NEIGHBOURS..=NEIGHBOURS).map(|step| value.wrapping_add_signed(step)));
        }
    }
    all
}
