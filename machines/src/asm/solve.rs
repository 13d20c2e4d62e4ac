//! Finds a word for which conditions hold in every state, by counterexample-guided synthesis.
//!
//! A solver proposes bits that satisfy the conditions in a few sample states, with as many fields as it
//! can at their defaults. The [`Refuter`] looks for a state in which the proposal fails, and that state joins
//! the samples. So a word that is returned has been proved, and so has the lack of one.

use super::refute::{Condition, Refuter};
use crate::logic::{Bits, Gates, Lit, Solver};
use crate::{Exprs, Field, Machine, Word};

/// Real words take a handful of rounds.
const MAX_ROUNDS: usize = 400;

/// The search for one word. Its samples serve for every choice among the conditions.
pub struct Search<'m> {
    machine: &'m Machine,
    /// The address of the word. If that is unknown, the number is what it was in the last proposal.
    here: Bits,
    address: u32,
    default: Word,
    refuter: Refuter,
    gates: Gates,
    solver: Solver,
    word: Bits,
    /// For each condition, the assumption that switches it on.
    switches: Bits,
    /// For each field, the assumption that it has its default.
    preferences: Bits,
    /// The words that have been found, with their addresses. One may well serve for other conditions too.
    found: Vec<(Word, u32)>,
}

pub enum Failure {
    /// No word satisfies these conditions together.
    Conflict(Vec<usize>),
    GaveUp,
}

impl<'m> Search<'m> {
    pub fn new(machine: &'m Machine, conditions: Vec<Condition>, default: Word, address: u32) -> Self {
        let mut gates = Gates::default();
        let mut search = Self {
            machine,
            here: gates.number(address.into(), u32::BITS),
            address,
            default,
            word: gates.unknown(machine.word_bits),
            switches: gates.unknown(conditions.len() as u32),
            preferences: gates.unknown(machine.fields.len() as u32),
            refuter: Refuter::new(conditions),
            gates,
            solver: Solver::default(),
            found: Vec::new(),
        };
        search.drop_samples();
        search
    }

    /// Takes the samples out of the formula, where each slows every question. Those that are still needed come back.
    pub fn drop_samples(&mut self) {
        self.solver = Solver::default();
        for (field, &keeps) in self.machine.fields.iter().zip(&self.preferences) {
            for bit in field.low..field.low + field.width {
                self.solver.clause(&self.gates, &[!keeps, self.word[bit as usize] ^ (self.default.get(bit, 1) == 0)]);
            }
        }
        self.solver.include(&self.gates, &[&self.word[..], &self.here].concat());
    }

    /// Makes the word's address one more unknown. Nothing may have been searched for yet.
    pub fn forget_address(&mut self, width: u32) {
        self.here = self.gates.unknown(width);
        self.solver.include(&self.gates, &self.here);
    }

    pub fn here(&self) -> Bits {
        self.here.clone()
    }

    pub fn word_bits(&self, low: u32, width: u32) -> Bits {
        self.word[low as usize..][..width as usize].to_vec()
    }

    pub fn gates(&mut self) -> &mut Gates {
        &mut self.gates
    }

    /// What some bits of the word or of its address were, in the word that was found last.
    pub fn value(&self, bits: &[Lit]) -> u64 {
        self.solver.value(bits)
    }

    /// A word that satisfies the conditions numbered `chosen`.
    pub fn find(&mut self, exprs: &mut Exprs, chosen: &[usize]) -> Result<Word, Failure> {
        self.find_given(exprs, chosen, &[])
    }

    /// Any such word in which the `given` bits hold, which saves giving up the defaults one by one.
    pub fn find_any(&mut self, exprs: &mut Exprs, chosen: &[usize], given: &[Lit]) -> Result<Word, Failure> {
        let preferences = std::mem::take(&mut self.preferences);
        let found = self.find_given(exprs, chosen, given);
        self.preferences = preferences;
        found
    }

    pub fn is_possible(&mut self, exprs: &mut Exprs, chosen: &[usize]) -> bool {
        let mut found = self.found.iter().rev();
        found.any(|&(word, address)| self.refuter.refute(exprs, chosen, word, address).is_none())
            || self.find_any(exprs, chosen, &[]).is_ok()
    }

    /// Whether the samples so far leave room for such a word.
    pub fn may_find(&mut self, chosen: &[usize], given: &[Lit]) -> bool {
        let assumed = Bits::from_iter(chosen.iter().map(|&nth| self.switches[nth]).chain(given.iter().copied()));
        self.solver.is_possible(&self.gates, &assumed)
    }

    /// The plainest word that is near `word` and does as well. It keeps more defaults if it can, and then has
    /// the smallest values, in the narrow fields first.
    pub fn tidied(&mut self, exprs: &mut Exprs, chosen: &[usize], mut word: Word) -> Word {
        let mut fields = Vec::from_iter(self.machine.fields.iter().zip(self.preferences.clone()));
        fields.sort_by_key(|(field, _)| field.width);
        let default = self.default;
        let mut given = Bits::new();
        let is_default = |word: Word, field: &Field| ((word ^ default) & field.bits()).is_zero();
        for &(field, keeps) in &fields {
            given.extend(fields.iter().filter(|other| is_default(word, other.0)).map(|other| other.1));
            if !is_default(word, field) {
                word = self.find_given(exprs, chosen, &[&given[..], &[keeps]].concat()).unwrap_or(word);
            }
        }
        given.extend(fields.iter().filter(|other| is_default(word, other.0)).map(|other| other.1));
        for bit in fields.iter().flat_map(|(field, _)| (field.low..field.low + field.width).rev()) {
            let is_zero = !self.word[bit as usize];
            if word.get(bit, 1) == 1 {
                word = self.find_given(exprs, chosen, &[&given[..], &[is_zero]].concat()).unwrap_or(word);
            }
            given.push(is_zero ^ (word.get(bit, 1) == 1));
        }
        word
    }

    pub fn holds(&mut self, exprs: &mut Exprs, chosen: &[usize], word: Word) -> bool {
        self.refuter.refute(exprs, chosen, word, self.address).is_none()
    }

    fn find_given(&mut self, exprs: &mut Exprs, chosen: &[usize], given: &[Lit]) -> Result<Word, Failure> {
        for _ in 0..MAX_ROUNDS {
            let word = self.propose(chosen, given)?;
            let Some(sample) = self.refuter.refute(exprs, chosen, word, self.address) else {
                self.found.push((word, self.address));
                return Ok(word);
            };
            // Only the conditions that failed are added, to keep the formula small.
            let roots =
                |numbers: &[usize]| Vec::from_iter(numbers.iter().map(|&nth| self.refuter.conditions[nth].holds));
            let known = Bits::from_iter((0..self.machine.word_bits).map(|bit| Lit::from(word.get(bit, 1) == 1)));
            let here = self.gates.number(self.address.into(), u32::BITS);
            let outcomes = sample.bits(&mut self.gates, exprs, &roots(chosen), &known, &here);
            let failed = chosen.iter().zip(outcomes).filter(|&(_, outcome)| outcome != Lit::TRUE);
            let failed = Vec::from_iter(failed.map(|(&nth, _)| nth));
            let holds = sample.bits(&mut self.gates, exprs, &roots(&failed), &self.word, &self.here);
            for (&nth, holds) in failed.iter().zip(holds) {
                self.solver.clause(&self.gates, &[!self.switches[nth], holds]);
            }
            self.refuter.remember(sample);
        }
        Err(Failure::GaveUp)
    }

    fn propose(&mut self, chosen: &[usize], given: &[Lit]) -> Result<Word, Failure> {
        let mut assumed = Bits::from_iter(chosen.iter().map(|&nth| self.switches[nth]).chain(given.iter().copied()));
        let firm = assumed.len();
        assumed.extend(&self.preferences);
        while !self.solver.is_possible(&self.gates, &assumed) {
            let is_blamed = |nth: &usize| self.solver.is_to_blame(assumed[*nth]) && !given.contains(&assumed[*nth]);
            let Some(last) = (firm..assumed.len()).rfind(is_blamed) else {
                let blamed = chosen.iter().copied().filter(|&nth| self.solver.is_to_blame(self.switches[nth]));
                return Err(Failure::Conflict(blamed.collect()));
            };
            assumed.remove(last);
        }
        self.address = self.solver.value(&self.here) as u32;
        let pieces = self.word.chunks(64).zip((0..).step_by(64));
        let word = pieces.fold(Word::ZERO, |word, (bits, low)| word | Word::with(low, 64, self.solver.value(bits)));
        let named = self.machine.fields.iter().fold(Word::ZERO, |named, field| named | field.bits());
        Ok(word & named | self.default & !named)
    }
}
