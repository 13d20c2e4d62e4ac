//! Focused Metropolis search (Seitz, Alava and Orponen): take an unmet constraint, move one of its groups to where
//! it would be met, and keep the move if it breaks no more than it mends, or now and then if it does.

use super::WordId;
use cranelift_entity::SecondaryMap;
use smallvec::SmallVec;
use std::collections::BTreeSet;
use std::sync::Arc;

/// A run ends after this many moves for each word have brought nothing better.
const PATIENCE: usize = 200;
const INVOLVED_PER_UNMET: usize = 4;
/// The chance of keeping a move, for each unit by which it makes things worse.
const NOISE: f64 = 0.03;
/// A move that is worse by more units than this has the same chance, which is as good as none.
const MAX_WORSENING: i32 = 16;
/// Fixed, so that a program always gets the same addresses.
const SEED: u64 = 1;

/// A word must stand where it can reach its targets.
pub trait Constraint {
    fn word(&self) -> WordId;

    /// The other words on whose addresses it depends.
    fn targets(&self) -> &[WordId];

    /// What it costs to leave this unmet.
    fn weight(&self) -> i32;

    fn is_met(&self, addresses: &Addresses) -> bool;

    /// At random, the word or a target, and an address for it that would help.
    fn propose(&self, addresses: &Addresses, rng: &mut fastrand::Rng) -> Option<(WordId, u32)>;
}

/// Where a rigid group of words can be.
pub struct Shape {
    /// How far each lies from the first.
    pub offsets: Vec<i64>,
    /// The addresses that the first may have, from the lowest up.
    pub bases: Vec<u32>,
}

#[derive(Clone, Default)]
pub struct Addresses(SecondaryMap<WordId, Option<u32>>);

impl Addresses {
    pub fn of(&self, word: WordId) -> u32 {
        self.0[word].unwrap_or_default()
    }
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
    addresses: Addresses,
    occupants: Vec<Occupant>,
}

pub struct Metropolis {
    occupants: Vec<Occupant>,
    /// How many addresses can have no word.
    reserved: usize,
    addresses: Addresses,
    /// By address, the word that starts there if it can; and the other way round.
    residents: Vec<Option<WordId>>,
    homes: SecondaryMap<WordId, Option<u32>>,
    /// For each word, those that move with it, itself included.
    groups: SecondaryMap<WordId, Arc<[WordId]>>,
    /// For the first word of a group: where it may be.
    shapes: SecondaryMap<WordId, Option<Arc<Shape>>>,
    rng: fastrand::Rng,
}

impl Metropolis {
    /// No word gets one of the `reserved` addresses.
    pub fn new(size: u32, reserved: &BTreeSet<u32>) -> Self {
        let occupant = |address| if reserved.contains(&address) { Occupant::Fixed } else { Occupant::Free };
        Metropolis {
            occupants: (0..size).map(occupant).collect(),
            reserved: reserved.len(),
            addresses: Addresses::default(),
            residents: vec![None; size as usize],
            homes: SecondaryMap::new(),
            groups: SecondaryMap::new(),
            shapes: SecondaryMap::new(),
            rng: fastrand::Rng::with_seed(SEED),
        }
    }

    /// Starts from an arrangement that is nearly right, such as the order of an assembler's text, and not a random one.
    pub fn with_homes(mut self, homes: impl IntoIterator<Item = (WordId, u32)>) -> Self {
        for (word, address) in homes {
            self.homes[word] = Some(address);
            self.residents[address as usize] = Some(word);
        }
        self
    }

    fn has_homes(&self) -> bool {
        self.homes.values().any(Option::is_some)
    }

    pub(super) fn size(&self) -> usize {
        self.occupants.len()
    }

    pub(super) fn reserved(&self) -> usize {
        self.reserved
    }

    pub fn address(&self, word: WordId) -> u32 {
        self.addresses.of(word)
    }

    pub fn addresses(&self) -> &Addresses {
        &self.addresses
    }

    /// Whether no word can move there.
    pub fn is_fixed(&self, address: u32) -> bool {
        self.occupant(address.into()) == Occupant::Fixed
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
        self.addresses.0[word] = Some(address);
    }

    /// False if the address is taken.
    pub fn pin(&mut self, word: WordId, address: u32) -> bool {
        self.addresses.0[word] = Some(address);
        self.groups[word] = Arc::new([word]);
        std::mem::replace(&mut self.occupants[address as usize], Occupant::Fixed) == Occupant::Free
    }

    /// Puts the targets of a word in a free place that can be reached.
    pub fn add_group(&mut self, members: &[WordId], shape: &Arc<Shape>) -> bool {
        let is_free = |base: &i64| shape.offsets.iter().all(|offset| self.occupant(base + offset) == Occupant::Free);
        let bases = Vec::from_iter(shape.bases.iter().map(|&base| i64::from(base)).filter(is_free));
        let Some(base) = self.choose(bases, members, &shape.offsets) else { return false };
        let group = Arc::<[WordId]>::from(members);
        for (&member, offset) in members.iter().zip(&shape.offsets) {
            self.put(member, (base + offset) as u32);
            self.groups[member] = group.clone();
        }
        self.shapes[members[0]] = Some(shape.clone());
        true
    }

    /// Gives a free address to each word that has none. False if there are too few.
    pub fn add_words(&mut self, words: &[WordId]) -> bool {
        let mut homeless = Vec::new();
        for &word in words {
            if self.addresses.0[word].is_none() {
                self.groups[word] = Arc::new([word]);
                match self.homes[word] {
                    Some(home) if self.occupant(home.into()) == Occupant::Free => self.put(word, home),
                    _ => homeless.push(word),
                }
            }
        }
        for word in homeless {
            let free = Vec::from_iter((0..self.size() as i64).filter(|&at| self.occupant(at) == Occupant::Free));
            let Some(address) = self.choose(free, &[word], &[0]) else { return false };
            self.put(word, address as u32);
        }
        true
    }

    /// One of `bases` for some words. If words have homes, it is the lowest that leaves most of them there.
    fn choose(&mut self, bases: Vec<i64>, words: &[WordId], offsets: &[i64]) -> Option<i64> {
        if !self.has_homes() {
            return self.rng.choice(bases);
        }
        let words_moved = |base: &i64| -> usize {
            let moved = |(&word, offset): (&WordId, &i64)| match self.residents[(base + offset) as usize] {
                Some(resident) if resident == word => 0,
                Some(_) => 2,
                None => 1,
            };
            words.iter().zip(offsets).map(moved).sum()
        };
        bases.into_iter().min_by_key(words_moved)
    }

    /// Leaves the best arrangement that it has seen, and returns the words whose constraints that does not meet.
    pub fn run(&mut self, constraints: &[impl Constraint]) -> Vec<WordId> {
        let mut concerning = SecondaryMap::<WordId, Vec<usize>>::new();
        for (nth, constraint) in constraints.iter().enumerate() {
            concerning[constraint.word()].push(nth);
            for &target in constraint.targets() {
                concerning[target].push(nth);
            }
        }
        let mut is_met = Vec::from_iter(constraints.iter().map(|constraint| self.meets(constraint)));
        let mut unmet = Vec::from_iter((0..constraints.len()).filter(|&nth| !is_met[nth]));
        let mut cost: i32 = unmet.iter().map(|&nth| constraints[nth].weight()).sum();
        let mut best = self.snapshot(cost);
        let mut changed = Vec::new();
        // From the homes, only the words around the unmet constraints have to be rearranged.
        let involved = if self.has_homes() { INVOLVED_PER_UNMET * unmet.len() } else { constraints.len() };
        let patience = PATIENCE * involved.min(constraints.len());
        let mut moves_left = patience;
        while moves_left > 0 {
            moves_left -= 1;
            let Some(&chosen) = self.rng.choice(&unmet) else { break };
            let Some((word, place)) = constraints[chosen].propose(&self.addresses, &mut self.rng) else { continue };
            let shift = i64::from(place) - i64::from(self.address(word));
            let Some(displaced) = self.displaced(word, shift) else { continue };
            self.exchange(word, &displaced, shift);

            // Only a constraint on a word that has moved can have changed.
            changed.clear();
            let touched = self.groups[word].iter().chain(&displaced).flat_map(|&word| &concerning[word]);
            changed.extend(touched.copied().filter(|&nth| self.meets(&constraints[nth]) != is_met[nth]));
            changed.sort_unstable();
            changed.dedup();
            let worsening: i32 =
                changed.iter().map(|&nth| constraints[nth].weight() * if is_met[nth] { 1 } else { -1 }).sum();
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
        constraints.iter().filter(|&constraint| !self.meets(constraint)).map(|constraint| constraint.word()).collect()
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

    fn meets(&self, constraint: &impl Constraint) -> bool {
        constraint.is_met(&self.addresses)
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
            let address = (i64::from(self.address(word)) + shift) as u32;
            self.shapes[word].as_ref().is_none_or(|shape| shape.bases.binary_search(&address).is_ok())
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
