//! Focused Metropolis search (Seitz, Alava and Orponen): take an unmet constraint, move one of its two groups to where
//! it would be met, and keep the move if it breaks no more than it mends, or now and then if it does.

use super::reach::ReachTable;
use crate::layout::flow::WordId;
use cranelift_entity::SecondaryMap;
use smallvec::SmallVec;
use std::collections::BTreeSet;
use std::sync::Arc;

/// A run ends after this many moves for each word have brought nothing better.
const PATIENCE: usize = 200;
/// The chance of keeping a move, for each unit by which it makes things worse.
const NOISE: f64 = 0.03;
/// A move that is worse by more units than this has the same chance, which is as good as none.
const MAX_WORSENING: i32 = 16;
/// Fixed, so that a program always gets the same addresses.
const SEED: u64 = 1;

/// `word` must stand where it can reach `target`.
pub struct ReachConstraint {
    pub word: WordId,
    pub target: WordId,
    pub reach: Arc<ReachTable>,
    /// What it costs to leave this unmet.
    pub weight: i32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Occupant {
    Free,
    /// It holds data, or a word that cannot move.
    Fixed,
    Word(WordId),
}

type Moved = SmallVec<[WordId; 8]>;

/// An arrangement to come back to.
struct BestArrangement {
    cost: i32,
    addresses: SecondaryMap<WordId, Option<u32>>,
    occupants: Vec<Occupant>,
}

pub struct Metropolis {
    occupants: Vec<Occupant>,
    addresses: SecondaryMap<WordId, Option<u32>>,
    /// For each word, those that move with it, itself included.
    groups: SecondaryMap<WordId, Arc<[WordId]>>,
    /// For the first word of a group: what leads there, and so where it may be.
    approaches: SecondaryMap<WordId, Option<Arc<ReachTable>>>,
    rng: fastrand::Rng,
}

impl Metropolis {
    pub fn new(size: u32, data: &BTreeSet<u32>) -> Self {
        let occupants =
            (0..size).map(|address| if data.contains(&address) { Occupant::Fixed } else { Occupant::Free }).collect();
        Metropolis {
            occupants,
            addresses: SecondaryMap::new(),
            groups: SecondaryMap::new(),
            approaches: SecondaryMap::new(),
            rng: fastrand::Rng::with_seed(SEED),
        }
    }

    pub fn address(&self, word: WordId) -> u32 {
        self.addresses[word].unwrap_or_default()
    }

    /// Nothing can move to an address outside the store, so that counts as fixed.
    fn occupant(&self, address: i64) -> Occupant {
        usize::try_from(address)
            .ok()
            .and_then(|address| self.occupants.get(address))
            .copied()
            .unwrap_or(Occupant::Fixed)
    }

    fn put(&mut self, word: WordId, address: u32) {
        self.occupants[address as usize] = Occupant::Word(word);
        self.addresses[word] = Some(address);
    }

    /// False if the address is taken.
    pub fn pin(&mut self, word: WordId, address: u32) -> bool {
        self.addresses[word] = Some(address);
        self.groups[word] = Arc::new([word]);
        std::mem::replace(&mut self.occupants[address as usize], Occupant::Fixed) == Occupant::Free
    }

    /// Puts the targets of a word in any free place that can be reached.
    pub fn add_group(&mut self, members: &[WordId], reach: &Arc<ReachTable>) -> bool {
        let is_free = |base: &i64| reach.offsets.iter().all(|offset| self.occupant(base + offset) == Occupant::Free);
        let bases = (0..self.occupants.len()).filter(|&base| !reach.backward[base].is_empty()).map(|base| base as i64);
        let bases = Vec::from_iter(bases.filter(is_free));
        let Some(base) = self.rng.choice(bases) else { return false };
        let group = Arc::<[WordId]>::from(members);
        for (&member, offset) in members.iter().zip(&reach.offsets) {
            self.put(member, (base + offset) as u32);
            self.groups[member] = group.clone();
        }
        self.approaches[members[0]] = Some(reach.clone());
        true
    }

    /// Gives a word a free address, unless it has one.
    pub fn add_word(&mut self, word: WordId) -> Option<()> {
        if self.addresses[word].is_none() {
            let free = Vec::from_iter(
                (0..self.occupants.len() as u32).filter(|&at| self.occupant(at.into()) == Occupant::Free),
            );
            let address = self.rng.choice(free)?;
            self.put(word, address);
            self.groups[word] = Arc::new([word]);
        }
        Some(())
    }

    /// Leaves the best arrangement that it has seen, and returns the words whose constraints that does not meet.
    pub fn run(&mut self, constraints: &[ReachConstraint]) -> Vec<WordId> {
        let mut concerning = SecondaryMap::<WordId, Vec<usize>>::new();
        for (nth, constraint) in constraints.iter().enumerate() {
            concerning[constraint.word].push(nth);
            concerning[constraint.target].push(nth);
        }
        let mut is_met = Vec::from_iter(constraints.iter().map(|constraint| self.meets(constraint)));
        let mut unmet = Vec::from_iter((0..constraints.len()).filter(|&nth| !is_met[nth]));
        let mut cost: i32 = unmet.iter().map(|&nth| constraints[nth].weight).sum();
        let mut best = self.snapshot(cost);
        let mut changed = Vec::new();
        let patience = PATIENCE * constraints.len();
        let mut moves_left = patience;
        while moves_left > 0 {
            moves_left -= 1;
            let Some(&chosen) = self.rng.choice(&unmet) else { break };
            let Some((word, shift)) = self.propose(&constraints[chosen]) else { continue };
            let Some(displaced) = self.displaced(word, shift) else { continue };
            self.exchange(word, &displaced, shift);

            // Only a constraint on a word that has moved can have changed.
            changed.clear();
            let touched = self.groups[word].iter().chain(&displaced).flat_map(|&word| &concerning[word]);
            changed.extend(touched.copied().filter(|&nth| self.meets(&constraints[nth]) != is_met[nth]));
            changed.sort_unstable();
            changed.dedup();
            let worsening: i32 =
                changed.iter().map(|&nth| constraints[nth].weight * if is_met[nth] { 1 } else { -1 }).sum();
            if !self.accepts(worsening) {
                self.exchange(word, &displaced, -shift);
                continue;
            }

            for &nth in &changed {
                is_met[nth] = !is_met[nth];
            }
            unmet.extend(&changed);
            unmet.retain(|&nth| !is_met[nth]);
            cost += worsening;
            if cost < best.cost {
                best = self.snapshot(cost);
                moves_left = patience;
            }
        }
        self.addresses = best.addresses;
        self.occupants = best.occupants;
        constraints.iter().filter(|constraint| !self.meets(constraint)).map(|constraint| constraint.word).collect()
    }

    fn snapshot(&self, cost: i32) -> BestArrangement {
        BestArrangement { cost, addresses: self.addresses.clone(), occupants: self.occupants.clone() }
    }

    /// Whether to keep a move that adds this much to the cost.
    fn accepts(&mut self, worsening: i32) -> bool {
        if worsening <= 0 {
            return true;
        }
        // `powi` may round differently from one platform to the next.
        let chance: f64 = (0..worsening.min(MAX_WORSENING)).map(|_| NOISE).product();
        self.rng.f64() < chance
    }

    fn meets(&self, constraint: &ReachConstraint) -> bool {
        constraint.reach.allows(self.address(constraint.word), self.address(constraint.target))
    }

    /// One of the constraint's words, and how far to move its group.
    fn propose(&mut self, constraint: &ReachConstraint) -> Option<(WordId, i64)> {
        let (word, places) = if self.rng.bool() {
            (constraint.word, &constraint.reach.backward[self.address(constraint.target) as usize])
        } else {
            (constraint.target, &constraint.reach.forward[self.address(constraint.word) as usize])
        };
        let place = *self.rng.choice(places)?;
        Some((word, i64::from(place) - i64::from(self.address(word))))
    }

    /// The words that are where the group of `word` would go, if they are whole groups and can take its place.
    fn displaced(&self, word: WordId, shift: i64) -> Option<Moved> {
        let group = &self.groups[word];
        let mut displaced = Moved::new();
        for address in group.iter().map(|&member| i64::from(self.address(member))) {
            match (self.occupant(address), self.occupant(address + shift)) {
                (Occupant::Fixed, _) | (_, Occupant::Fixed) => return None,
                // A group that overlaps its old place cannot simply be swapped with what is in the new one.
                (_, Occupant::Word(other)) if group.contains(&other) => return None,
                (_, Occupant::Word(other)) => displaced.push(other),
                _ => {}
            }
        }
        let is_whole = |&other: &WordId| self.groups[other].iter().all(|member| displaced.contains(member));
        let is_reachable = |word: WordId, shift: i64| {
            let address = (i64::from(self.address(word)) + shift) as usize;
            self.approaches[word].as_ref().is_none_or(|reach| !reach.backward[address].is_empty())
        };
        let fits = is_reachable(group[0], shift)
            && displaced.iter().all(|other| is_whole(other) && is_reachable(*other, -shift));
        fits.then_some(displaced)
    }

    /// Moves the group of `word` by `shift`, and the displaced words as far the other way.
    fn exchange(&mut self, word: WordId, displaced: &[WordId], shift: i64) {
        let forth = self.groups[word].iter().map(|&word| (word, self.address(word), shift));
        let back = displaced.iter().map(|&word| (word, self.address(word), -shift));
        let moves: SmallVec<[_; 8]> = forth.chain(back).collect();
        // All leave before any arrives, since they take each other's places.
        for &(_, from, _) in &moves {
            self.occupants[from as usize] = Occupant::Free;
        }
        for (word, from, shift) in moves {
            self.put(word, (i64::from(from) + shift) as u32);
        }
    }
}
