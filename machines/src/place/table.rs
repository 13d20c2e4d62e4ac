//! Where a jump can lead from each address, for a store that is small enough to list it all.

use super::{Addresses, Constraint, Shape, WordId};
use fixedbitset::FixedBitSet;
use std::sync::Arc;

pub struct ReachTable {
    /// The targets as a group. It has no offsets if the word has no target.
    pub shape: Arc<Shape>,
    /// For each address of the word, those that its first target may have; and the other way round.
    pub forward: Vec<Vec<u32>>,
    pub backward: Vec<Vec<u32>>,
    allowed: FixedBitSet,
}

impl ReachTable {
    /// From each address of a word with one that its first target may have.
    pub fn of_pairs(size: u32, offsets: Vec<i64>, pairs: impl IntoIterator<Item = (u32, u32)>) -> ReachTable {
        let mut allowed = FixedBitSet::with_capacity((size * size) as usize);
        allowed.extend(pairs.into_iter().map(|(from, to)| (from * size + to) as usize));
        let mut forward = vec![Vec::new(); size as usize];
        let mut backward = vec![Vec::new(); size as usize];
        for bit in allowed.ones() {
            let from = bit as u32 / size;
            let to = bit as u32 % size;
            forward[from as usize].push(to);
            backward[to as usize].push(from);
        }
        let bases = (0..size).filter(|&base| !backward[base as usize].is_empty()).collect();
        ReachTable { shape: Arc::new(Shape { offsets, bases }), forward, backward, allowed }
    }

    pub fn allows(&self, from: u32, to: u32) -> bool {
        self.allowed[from as usize * self.forward.len() + to as usize]
    }
}

/// `word` must stand where it can reach `target`.
pub struct ReachConstraint {
    pub word: WordId,
    pub target: WordId,
    pub reach: Arc<ReachTable>,
    pub weight: i32,
}

impl Constraint for ReachConstraint {
    fn word(&self) -> WordId {
        self.word
    }

    fn targets(&self) -> &[WordId] {
        std::slice::from_ref(&self.target)
    }

    fn weight(&self) -> i32 {
        self.weight
    }

    fn is_met(&self, addresses: &Addresses) -> bool {
        self.reach.allows(addresses.of(self.word), addresses.of(self.target))
    }

    fn propose(&self, addresses: &Addresses, rng: &mut fastrand::Rng) -> Option<(WordId, u32)> {
        let (word, places) = if rng.bool() {
            (self.word, &self.reach.backward[addresses.of(self.target) as usize])
        } else {
            (self.target, &self.reach.forward[addresses.of(self.word) as usize])
        };
        Some((word, *rng.choice(places)?))
    }
}
