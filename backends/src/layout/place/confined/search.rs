//! Focused Metropolis search (Seitz, Alava and Orponen): take an unmet demand, move one of its two groups to where it
//! would be met, and keep the move if it breaks no more than it mends, or now and then if it does.

use super::reach::Reach;
use crate::layout::flow::WordId;
use cranelift_entity::SecondaryMap;
use smallvec::SmallVec;
use std::collections::BTreeSet;
use std::rc::Rc;

/// A run ends after this many moves for each word have brought nothing better.
const PATIENCE: usize = 200;
/// The chance of keeping a move, for each unit by which it makes things worse.
const NOISE: f64 = 0.03;

pub struct Demand {
    pub word: WordId,
    pub target: WordId,
    pub reach: Rc<Reach>,
    pub weight: i32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Cell {
    Free,
    /// It holds data, or a word that cannot move.
    Fixed,
    Word(WordId),
}

type Moved = SmallVec<[WordId; 8]>;

pub struct Search {
    cells: Vec<Cell>,
    addresses: SecondaryMap<WordId, Option<u32>>,
    /// For each word, those that move with it, itself included.
    groups: SecondaryMap<WordId, Rc<[WordId]>>,
    /// For the first word of a group: what leads there, and so where it may be.
    approaches: SecondaryMap<WordId, Option<Rc<Reach>>>,
    rng: fastrand::Rng,
}

impl Search {
    pub fn new(size: u32, data: &BTreeSet<u32>) -> Self {
        let cells = (0..size).map(|address| if data.contains(&address) { Cell::Fixed } else { Cell::Free }).collect();
        Search {
            cells,
            addresses: SecondaryMap::new(),
            groups: SecondaryMap::new(),
            approaches: SecondaryMap::new(),
            rng: fastrand::Rng::with_seed(1),
        }
    }

    pub fn address(&self, word: WordId) -> u32 {
        self.addresses[word].unwrap_or_default()
    }

    fn cell(&self, address: i64) -> Cell {
        usize::try_from(address).ok().and_then(|address| self.cells.get(address)).copied().unwrap_or(Cell::Fixed)
    }

    fn put(&mut self, word: WordId, address: u32) {
        (self.cells[address as usize], self.addresses[word]) = (Cell::Word(word), Some(address));
    }

    pub fn pin(&mut self, word: WordId, address: u32) -> bool {
        (self.addresses[word], self.groups[word]) = (Some(address), Rc::new([word]));
        std::mem::replace(&mut self.cells[address as usize], Cell::Fixed) == Cell::Free
    }

    /// Puts the targets of a word in any free place that can be reached.
    pub fn add_group(&mut self, members: &[WordId], reach: &Rc<Reach>) -> bool {
        let is_free = |base: &i64| reach.offsets.iter().all(|offset| self.cell(base + offset) == Cell::Free);
        let bases = (0..self.cells.len()).filter(|&base| !reach.backward[base].is_empty()).map(|base| base as i64);
        let bases = Vec::from_iter(bases.filter(is_free));
        let (Some(base), group) = (self.rng.choice(bases), Rc::<[WordId]>::from(members)) else { return false };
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
            let free = Vec::from_iter((0..self.cells.len() as u32).filter(|&at| self.cell(at.into()) == Cell::Free));
            let address = self.rng.choice(free)?;
            self.put(word, address);
            self.groups[word] = Rc::new([word]);
        }
        Some(())
    }

    /// Leaves the best arrangement that it has seen, and returns the words whose demands that does not meet.
    pub fn run(&mut self, demands: Vec<Demand>) -> Vec<WordId> {
        let mut concerning = SecondaryMap::<WordId, Vec<usize>>::new();
        for (nth, demand) in demands.iter().enumerate() {
            [demand.word, demand.target].into_iter().for_each(|word| concerning[word].push(nth));
        }
        let mut is_met = Vec::from_iter(demands.iter().map(|demand| self.meets(demand)));
        let mut unmet = Vec::from_iter((0..demands.len()).filter(|&nth| !is_met[nth]));
        let mut cost: i32 = unmet.iter().map(|&nth| demands[nth].weight).sum();
        let (mut best, mut changed) = ((cost, self.addresses.clone(), self.cells.clone()), Vec::new());
        let patience = PATIENCE * demands.len();
        let mut moves_left = patience;
        while moves_left > 0 {
            moves_left -= 1;
            let Some(&chosen) = self.rng.choice(&unmet) else { break };
            let Some((word, shift)) = self.propose(&demands[chosen]) else { continue };
            let Some(displaced) = self.displaced(word, shift) else { continue };
            self.exchange(word, &displaced, shift);
            changed.clear();
            let touched = self.groups[word].iter().chain(&displaced).flat_map(|&word| &concerning[word]);
            changed.extend(touched.copied().filter(|&nth| self.meets(&demands[nth]) != is_met[nth]));
            changed.sort_unstable();
            changed.dedup();
            let worse: i32 = changed.iter().map(|&nth| demands[nth].weight * if is_met[nth] { 1 } else { -1 }).sum();
            if worse > 0 && self.rng.f64() >= (0..worse.min(16)).map(|_| NOISE).product() {
                self.exchange(word, &displaced, -shift);
                continue;
            }
            changed.iter().for_each(|&nth| is_met[nth] = !is_met[nth]);
            unmet.extend(&changed);
            unmet.retain(|&nth| !is_met[nth]);
            cost += worse;
            if cost < best.0 {
                (best, moves_left) = ((cost, self.addresses.clone(), self.cells.clone()), patience);
            }
        }
        (_, self.addresses, self.cells) = best;
        demands.iter().filter(|demand| !self.meets(demand)).map(|demand| demand.word).collect()
    }

    fn meets(&self, demand: &Demand) -> bool {
        demand.reach.allows(self.address(demand.word), self.address(demand.target))
    }

    /// One of the demand's words, and how far to move its group.
    fn propose(&mut self, demand: &Demand) -> Option<(WordId, i64)> {
        let (word, places) = match self.rng.bool() {
            true => (demand.word, &demand.reach.backward[self.address(demand.target) as usize]),
            false => (demand.target, &demand.reach.forward[self.address(demand.word) as usize]),
        };
        Some((word, i64::from(*self.rng.choice(places)?) - i64::from(self.address(word))))
    }

    /// The words that are where the group of `word` would go, if they are whole groups and can take its place.
    fn displaced(&self, word: WordId, shift: i64) -> Option<Moved> {
        let (group, mut displaced) = (&self.groups[word], Moved::new());
        for address in group.iter().map(|&member| i64::from(self.address(member))) {
            match (self.cell(address), self.cell(address + shift)) {
                (Cell::Fixed, _) | (_, Cell::Fixed) => return None,
                (_, Cell::Word(other)) if group.contains(&other) => return None,
                (_, Cell::Word(other)) => displaced.push(other),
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

    fn exchange(&mut self, word: WordId, displaced: &[WordId], shift: i64) {
        let moves =
            self.groups[word].iter().map(|&word| (word, shift)).chain(displaced.iter().map(|&word| (word, -shift)));
        let moves: SmallVec<[_; 8]> = moves.map(|(word, shift)| (word, self.address(word), shift)).collect();
        moves.iter().for_each(|&(_, from, _)| self.cells[from as usize] = Cell::Free);
        moves.into_iter().for_each(|(word, from, shift)| self.put(word, (i64::from(from) + shift) as u32));
    }
}
