//! Finds a state in which a proposed word fails. The choice of that state decides the time of the whole search.
//!
//! Each state adds a copy of the data path to the proposer's formula, so it should rule out many words. For a wide result a
//! random state does that. For one bit, as in `Z <- A ^ B == 0`, it rules out half of them at best. There the state is
//! an earlier one with the least change that turns the bit over, which rules out every word that ignores that change.
//! Likewise, an earlier state with a flag inverted rules out every word that sets the flag without reading it.

use crate::logic::{Bits, Gates, Lit, Solver};
use crate::{Expr, Exprs, Node, Storage, Word};
use rustc_hash::{FxHashMap, FxHashSet};

const RANDOM_TRIES: u64 = 4;
/// The seeds of two plain states, which make small circuits.
const ALL_ZEROS: u64 = 0;
const ALL_ONES: u64 = 1;
/// In most states the unlisted elements of a file are alike, so that the solver can rule out all their indices at once.
/// In the others those of small files differ, or every two registers would seem equal.
const VARIED_EVERY: u64 = 3;
const MOST_VARIED_INDEX_BITS: usize = 5;

/// A state: the elements that are listed, and for the rest numbers made from the seed.
#[derive(Clone, PartialEq)]
pub struct Sample {
    seed: u64,
    listed: Vec<(Storage, u64, u64)>,
    /// All of this storage has the opposite bits.
    inverted: Option<Storage>,
}

impl Sample {
    fn of_seed(seed: u64) -> Self {
        Sample { seed, listed: Vec::new(), inverted: None }
    }

    /// An element that is not listed is one number. In a varied state, each one in its index XORs that with another.
    fn number(&self, storage: Storage, index_bit: u64) -> u64 {
        let mix = |sum: u64, part: u64| fastrand::Rng::with_seed(sum ^ part).u64(..);
        match self.seed {
            ALL_ZEROS => 0,
            ALL_ONES => {
                if index_bit == 64 {
                    u64::MAX
                } else {
                    0
                }
            }
            seed => [seed, storage.as_u32().into(), index_bit].into_iter().fold(0, mix),
        }
    }

    fn read(&self, gates: &mut Gates, storage: Storage, index: &[Lit], width: u32) -> Bits {
        let mut value = gates.number(self.number(storage, 64), width);
        let is_varied = self.seed.is_multiple_of(VARIED_EVERY) && index.len() <= MOST_VARIED_INDEX_BITS;
        for (&bit, nth) in index.iter().zip(0..if is_varied { u64::BITS.into() } else { 0 }) {
            let flips = self.number(storage, nth);
            for at in (0..width as usize).filter(|at| flips >> at & 1 == 1) {
                value[at] = gates.xor(value[at], bit);
            }
        }
        for &(_, at, listed) in self.listed.iter().filter(|listed| listed.0 == storage) {
            let is_it = gates.equal(index, &gates.number(at, 64));
            value = gates.choose(is_it, &gates.number(listed, width), &value);
        }
        value.into_iter().map(|bit| bit ^ (self.inverted == Some(storage))).collect()
    }

    /// Whether a condition that depends on the state alone is false here.
    fn breaks(&self, exprs: &Exprs, condition: Expr) -> bool {
        self.bits(&mut Gates::default(), exprs, &[condition], &[], &[]) == [Lit::FALSE]
    }

    pub fn bits(&self, gates: &mut Gates, exprs: &Exprs, roots: &[Expr], word: &[Lit], here: &[Lit]) -> Bits {
        let mut leaves = |gates: &mut Gates, leaf: Expr, index: Option<&Bits>| match *exprs.node(leaf) {
            Node::Field(low) => word[low as usize..].to_vec(),
            Node::Read { storage, .. } => {
                self.read(gates, storage, index.map_or(&[], |index| index), exprs.width(leaf))
            }
            _ => here.to_vec(),
        };
        let mut done = FxHashMap::default();
        roots.iter().map(|&root| gates.bits(exprs, root, &mut done, &mut leaves)[0]).collect()
    }
}

/// What a word must satisfy in every state.
#[derive(Clone, Copy)]
pub struct Condition {
    pub holds: Expr,
    pub topic: Topic,
}

/// What a condition is about, as far as that tells which states to try.
#[derive(Clone, Copy, PartialEq)]
pub enum Topic {
    /// The word stores this bit, or branches on it. It depends on the state alone.
    Bit(Expr),
    /// The word leaves this storage as it is.
    Spared(Storage),
    Other,
}

pub struct Refuter {
    pub conditions: Vec<Condition>,
    /// The states that the proposer has been given.
    known: Vec<Sample>,
    /// The last that has been used for a random state.
    seed: u64,
    /// The tests in the conditions that depend on the state alone, each with the outcome that random states do not give.
    rarities: Option<Vec<(Expr, bool)>>,
}

impl Refuter {
    pub fn new(conditions: Vec<Condition>) -> Self {
        Refuter { conditions, known: Vec::new(), seed: ALL_ONES, rarities: None }
    }

    pub fn remember(&mut self, sample: Sample) {
        if !self.known.contains(&sample) {
            self.known.push(sample);
        }
    }

    /// A state in which the word at `address` breaks one of the conditions numbered `chosen`.
    pub fn refute(&mut self, exprs: &mut Exprs, chosen: &[usize], word: Word, address: u32) -> Option<Sample> {
        let chosen = Vec::from_iter(chosen.iter().map(|&nth| self.conditions[nth]));
        let mut done = FxHashMap::default();
        let mut all_of = |exprs: &mut Exprs, is_wanted: fn(Topic) -> bool| {
            let all = exprs.all(chosen.iter().filter(|it| is_wanted(it.topic)).map(|it| it.holds));
            exprs.specialise(all, word, address, &mut done)
        };
        let all = all_of(exprs, |_| true);
        if exprs.as_const(all) == Some(1) {
            return None;
        }

        // A state that the proposer has for other conditions costs it few new gates.
        let plain = [ALL_ZEROS, ALL_ONES].map(Sample::of_seed);
        let mut near = self.known.iter().cloned().chain(self.twins(&chosen)).chain(plain);
        if let Some(sample) = near.find(|sample| sample.breaks(exprs, all)) {
            return Some(sample);
        }
        drop(near);

        let bits =
            self.conditions.iter().filter_map(|it| if let Topic::Bit(bit) = it.topic { Some(bit) } else { None });
        let bits = Vec::from_iter(bits);
        let is_random = |sample: &&Sample| sample.inverted.is_none() && sample.seed > ALL_ONES;
        let anchor = if bits.is_empty() { None } else { self.known.iter().rfind(is_random) };
        let wide = if anchor.is_some() { all_of(exprs, |topic| topic == Topic::Other) } else { all };
        let seeds = self.seed + 1..=self.seed + RANDOM_TRIES;
        self.seed += RANDOM_TRIES;
        if let Some(sample) = seeds.map(Sample::of_seed).find(|sample| sample.breaks(exprs, wide)) {
            return Some(sample);
        }

        let mut state = UnknownState::default();
        let fails = !state.bit(exprs, all);
        if !state.solver.is_possible(&state.gates, &[fails]) {
            return None;
        }
        let mut rng = fastrand::Rng::with_seed(self.seed);
        Some(match anchor {
            Some(anchor) => {
                let turned = bits.iter().map(|&bit| (bit, anchor.breaks(exprs, bit)));
                state.nearest(exprs, fails, &Vec::from_iter(turned), anchor.clone(), &mut rng)
            }
            // Without an earlier state it is as random as it can be, once the rare things have happened.
            None => {
                let conditions = self.conditions.iter().map(|it| it.holds);
                let rare = self.rarities.get_or_insert_with(|| rarities(exprs, conditions));
                state.nearest(exprs, fails, rare, Sample::of_seed(self.seed), &mut rng)
            }
        })
    }

    /// The known states, each with one storage inverted that is to be spared.
    fn twins(&self, chosen: &[Condition]) -> impl Iterator<Item = Sample> {
        let spared =
            chosen.iter().filter_map(|it| if let Topic::Spared(storage) = it.topic { Some(storage) } else { None });
        spared.flat_map(|storage| {
            let originals = self.known.iter().filter(|sample| sample.inverted.is_none());
            originals.map(move |sample| Sample { inverted: Some(storage), ..sample.clone() })
        })
    }
}

/// A state for a solver to choose.
#[derive(Default)]
struct UnknownState {
    gates: Gates,
    solver: Solver,
    done: FxHashMap<Expr, Bits>,
    elements: Vec<Element>,
}

/// One that some expression reads.
struct Element {
    storage: Storage,
    index: Bits,
    value: Bits,
}

impl UnknownState {
    fn bit(&mut self, exprs: &Exprs, root: Expr) -> Lit {
        let elements = &mut self.elements;
        let mut leaves = |gates: &mut Gates, leaf: Expr, index: Option<&Bits>| {
            let mut value = gates.unknown(exprs.width(leaf));
            let Node::Read { storage, .. } = *exprs.node(leaf) else { return value };
            let index = index.cloned().unwrap_or_default();
            for other in elements.iter().filter(|other| other.storage == storage) {
                let is_same = gates.equal(&index, &other.index);
                value = gates.choose(is_same, &other.value, &value);
            }
            elements.push(Element { storage, index, value: value.clone() });
            value
        };
        self.gates.bits(exprs, root, &mut self.done, &mut leaves)[0]
    }

    /// A state in which `fails` holds, as it can. As far as possible the `tests` have those outcomes there, and then the
    /// rest is as in `sample`.
    fn nearest(
        mut self,
        exprs: &Exprs,
        fails: Lit,
        tests: &[(Expr, bool)],
        mut sample: Sample,
        rng: &mut fastrand::Rng,
    ) -> Sample {
        let mut assumed = vec![fails];
        assumed.extend(tests.iter().map(|&(test, outcome)| self.bit(exprs, test) ^ !outcome));
        let UnknownState { gates, solver, elements, .. } = &mut self;
        let mut olds = Vec::new();
        let mut unchanged = Bits::new();
        for Element { storage, index, value } in elements.iter() {
            let old = sample.read(gates, *storage, index, value.len() as u32);
            solver.include(gates, &[&index[..], value, &old].concat());
            unchanged.extend(value.iter().zip(&old).map(|(&new, &old)| !gates.xor(new, old)));
            olds.push(old);
        }
        rng.shuffle(&mut unchanged);
        assumed.extend(unchanged);
        while !solver.is_possible(gates, &assumed) {
            let blamed = (1..assumed.len()).rfind(|&nth| solver.is_to_blame(assumed[nth]));
            assumed.remove(blamed.unwrap_or(assumed.len() - 1));
        }
        for (element, old) in elements.iter().zip(olds) {
            let index = solver.value(&element.index);
            let value = solver.value(&element.value);
            if value != solver.value(&old) {
                sample.listed.retain(|&(storage, at, _)| (storage, at) != (element.storage, index));
                sample.listed.push((element.storage, index, value));
            }
        }
        sample
    }
}

fn rarities(exprs: &Exprs, conditions: impl Iterator<Item = Expr>) -> Vec<(Expr, bool)> {
    let mut reads_word = FxHashSet::default();
    let mut tests = Vec::new();
    for expr in exprs.cone(conditions) {
        let node = exprs.node(expr);
        let operands = node.operands();
        if matches!(node, Node::Field(_) | Node::Here) || operands.iter().any(|operand| reads_word.contains(operand)) {
            reads_word.insert(expr);
        } else if matches!(node, Node::Binary(..) | Node::Carry(..)) && exprs.width(expr) < exprs.width(operands[0]) {
            tests.push(expr);
        }
    }
    let outcomes = |seed| Sample::of_seed(seed).bits(&mut Gates::default(), exprs, &tests, &[], &[]);
    let samples = Vec::from_iter((1..=RANDOM_TRIES).map(|nth| outcomes(VARIED_EVERY * nth)));
    let is_steady = |&nth: &usize| samples.iter().all(|sample| sample[nth] == samples[0][nth]);
    (0..tests.len()).filter(is_steady).map(|nth| (tests[nth], samples[0][nth] == Lit::FALSE)).collect()
}
