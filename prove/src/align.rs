//! Replaces what the machine computes by what the source has computed, where the solver shows them to be equal.
//!
//! All that follows from such a value then has the same gates on both sides, and needs no solver at all.

use crate::Prover;
use crate::arrays::SOURCE;
use crate::path::Path;
use crate::vectors::Vector;
use rustc_hash::{FxHashMap, FxHashSet};
use wilkes_machines::logic::Lit;

/// How many of the source's latest values are looked at.
const RECENT: usize = 400;
const RECENT_ACCESSES: usize = 12;
/// The work of noting one gate as a landmark.
const WORK_OF_A_LANDMARK: u64 = 10;

/// The bits of the source's values on one path, by their samples.
#[derive(Default)]
pub struct Landmarks {
    /// The samples, and the number and the newest of the values.
    key: (u32, usize, Option<Vector>),
    by_lanes: FxHashMap<u64, Vec<(Vector, usize)>>,
    nodes: FxHashSet<u32>,
}

/// Bits of the machine's value, from `low` up, that have the same samples as these of the source's.
struct Overlap {
    low: usize,
    bits: Vec<Lit>,
}

impl Prover<'_> {
    pub fn aligned(&mut self, path: &mut Path, value: Vector) -> Vector {
        if self.vectors.as_const(value).is_some() || self.vectors.width(value) == 1 {
            return value;
        }
        self.update_landmarks(path);
        let own = self.vectors.bits(value);
        // A gate that the source has not made. Inputs and constants are the same on both sides.
        let is_foreign = |this: &Self, bit: Lit| {
            this.vectors.gates.inputs(bit).is_some() && !this.landmarks.nodes.contains(&bit.node())
        };
        if !own.iter().any(|&bit| is_foreign(self, bit)) {
            return value;
        }
        let lanes = self.lanes_of(path, value);
        let mut bits = own.to_vec();
        let mut at = 0;
        while at < bits.len() {
            let Some(Overlap { low, bits: run }) = self.longest_overlap(path, &own, &lanes, at) else {
                at += 1;
                continue;
            };
            at = low + run.len();
            if own[low..at].iter().any(|&bit| is_foreign(self, bit)) {
                let mine = self.vectors.of(&own[low..at]);
                let theirs = self.vectors.of(&run);
                let is_same = self.vectors.equal(mine, theirs);
                if self.oracle.is_plain(&mut self.vectors.gates, &path.condition, is_same) {
                    for nth in low..at {
                        // A constant is worth more: it may steer the machine.
                        if !own[nth].is_const() {
                            bits[nth] = run[nth - low];
                        }
                    }
                }
            }
        }
        self.vectors.of(&bits)
    }

    /// The longest, of two bits or more, that takes in bit `at` of `own`. `lanes` has the samples of `own`.
    fn longest_overlap(&mut self, path: &Path, own: &[Lit], lanes: &[u64], at: usize) -> Option<Overlap> {
        let mut best: Option<Overlap> = None;
        for (other, theirs) in self.landmarks.by_lanes.get(&lanes[at]).cloned().unwrap_or_default() {
            let known = self.lanes_of(path, other);
            let below = (1..=at.min(theirs)).take_while(|back| lanes[at - back] == known[theirs - back]).count();
            let above = lanes[at..].iter().zip(&known[theirs..]).take_while(|(a, b)| a == b).count();
            // Samples seldom tell the upper bits of `x` and `x + 1` apart, so a match must reach an end each way.
            let reaches_down = below == at.min(theirs);
            let reaches_up = theirs + above == known.len() || own[at + above..].iter().all(|bit| bit.is_const());
            if reaches_down && reaches_up && below + above > best.as_ref().map_or(1, |best| best.bits.len()) {
                let bits = self.vectors.bits(other)[theirs - below..theirs + above].to_vec();
                best = Some(Overlap { low: at - below, bits });
            }
        }
        best
    }

    /// Like [`aligned`](Self::aligned), for an index into an array, among the latest ones there.
    pub fn aligned_index(&mut self, path: &Path, array: usize, index: Vector) -> Vector {
        let logs = [&path.arrays[array].reads, &path.arrays[array].writes[SOURCE]];
        let recent = logs.iter().flat_map(|log| log.others.iter().take(RECENT_ACCESSES));
        self.one_of(path, &Vec::from_iter(recent.map(|entry| entry.index)), index)
    }

    /// The same for what is written to an array, among the values that the source has written at that index.
    pub fn aligned_element(&mut self, path: &Path, array: usize, index: Vector, value: Vector) -> Vector {
        let written = path.arrays[array].writes[SOURCE].near(self.vectors.bounds(index));
        let there = written.into_iter().take(RECENT_ACCESSES).filter(|entry| entry.index == index);
        self.one_of(path, &Vec::from_iter(there.map(|entry| entry.value)), value)
    }

    fn one_of(&mut self, path: &Path, known: &[Vector], value: Vector) -> Vector {
        if known.contains(&value) {
            return value;
        }
        for &other in known {
            let is_same = self.vectors.equal(value, other);
            // The samples rule out most candidates without the solver.
            let is_refuted = self.is_seen(path, !is_same);
            if !is_refuted && self.oracle.is_plain(&mut self.vectors.gates, &path.condition, is_same) {
                return other;
            }
        }
        value
    }

    pub fn lanes_of(&mut self, path: &Path, vector: Vector) -> Vec<u64> {
        self.vectors
            .bits(vector)
            .iter()
            .map(|&bit| self.oracle.lanes(&self.vectors.gates, &path.condition, bit))
            .collect()
    }

    fn update_landmarks(&mut self, path: &mut Path) {
        path.condition = self.oracle.filled(&self.vectors.gates, path.condition.clone());
        let key = (path.condition.stamp, path.computed.len(), path.computed.first().copied());
        if self.landmarks.key == key {
            return;
        }
        let mut landmarks = Landmarks { key, ..Landmarks::default() };
        let mut seen = FxHashSet::default();
        for &value in path.computed.iter().take(RECENT) {
            if !seen.insert(value) {
                continue;
            }
            landmarks.nodes.extend(self.vectors.bits(value).iter().map(|bit| bit.node()));
            for (nth, lanes) in self.lanes_of(path, value).into_iter().enumerate() {
                // A bit that is the same in every sample would match far too many others.
                if lanes != 0 && lanes != u64::MAX {
                    landmarks.by_lanes.entry(lanes).or_default().push((value, nth));
                }
            }
        }
        self.oracle.work += WORK_OF_A_LANDMARK * landmarks.nodes.len() as u64;
        self.landmarks = landmarks;
    }
}
