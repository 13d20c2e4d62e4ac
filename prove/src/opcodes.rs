//! A verdict for each opcode of an emulator, on microcode whose fetch is known.
//!
//! First one instruction is followed from reset, exactly, which finds the opcodes that are wrong. The induction then
//! takes those for `unreachable`, and likewise each that it gets stuck on. So a proved opcode is right after any
//! sequence of proved ones.

use crate::frontier::Frontier;
use crate::piece::Mode;
use crate::{Confirm, Obstacle, Proof, Prover, SHORT_RUN};
use std::collections::BTreeMap;

/// The counterexamples that are tried for one opcode.
const MOST_ATTEMPTS: u32 = 4;
/// One part in so many of the work is for finding the wrong opcodes, and for the proof from fetch to fetch.
const REFUTING_SHARES: u64 = 3;
const FETCH_TO_FETCH_SHARES: u64 = 4;

/// What has been shown of the opcodes, by their numbers.
pub struct Grades<T> {
    pub refuted: BTreeMap<usize, T>,
    pub unknown: BTreeMap<usize, Obstacle>,
    /// The proof of all the others, or what stops it.
    pub rest: Result<Proof, Obstacle>,
}

impl Prover<'_> {
    pub fn grade<T>(&mut self, confirm: Confirm<T>) -> Grades<T> {
        let all_work = self.most_work;
        self.most_work = all_work / REFUTING_SHARES;
        let refuted = self.refute_opcodes(confirm);
        self.most_work = all_work;
        let mut unknown = BTreeMap::new();
        loop {
            let stuck = match self.induce() {
                Ok(proof) => return Grades { refuted, unknown, rest: Ok(proof) },
                Err(stuck) => stuck,
            };
            let obstacle = self.obstacle(&stuck);
            if unknown.is_empty()
                && let Some(proof) = self.induce_from_fetch_to_fetch()
            {
                return Grades { refuted, unknown, rest: Ok(proof) };
            }
            match stuck.failure.path.opcode {
                Some(opcode) if !self.is_spent() && !self.excluded.contains(&opcode) => {
                    unknown.insert(opcode, obstacle);
                    self.exclude(opcode);
                }
                _ => return Grades { refuted, unknown, rest: Err(obstacle) },
            }
        }
    }

    /// With pieces from one dispatch to the next, an invariant must say all that the fetch leaves in the machine's
    /// latches. With these it need not, but no write to an array may still be on its way.
    fn induce_from_fetch_to_fetch(&mut self) -> Option<Proof> {
        let cut_points = std::mem::take(&mut self.cut_points);
        let all_work = self.most_work;
        let cuts_at_heads = std::mem::replace(&mut self.cuts_at_heads, true);
        self.most_work = all_work.min(self.oracle.work + all_work / FETCH_TO_FETCH_SHARES);
        let proof = self.induce().ok();
        self.cut_points = cut_points;
        self.cuts_at_heads = cuts_at_heads;
        self.most_work = all_work;
        proof
    }

    fn refute_opcodes<T>(&mut self, confirm: Confirm<T>) -> BTreeMap<usize, T> {
        let mut refuted = BTreeMap::new();
        let mut attempts = BTreeMap::new();
        let mut frontier = Frontier::of(self.at_reset());
        while !self.is_spent() {
            let failure = match self.next_end(&mut frontier, Mode::OneRound) {
                Ok(None) => break,
                Ok(Some(_)) => continue,
                Err(failure) => failure,
            };
            let Some(opcode) = failure.path.opcode else { continue };
            let tried = attempts.entry(opcode).or_insert(0);
            *tried += 1;
            if *tried <= MOST_ATTEMPTS
                && let Some(found) = self.try_failure(failure, SHORT_RUN, confirm)
            {
                refuted.insert(opcode, found);
                self.exclude(opcode);
            }
        }
        refuted
    }

    pub fn exclude(&mut self, opcode: usize) {
        self.excluded.insert(opcode);
        self.arms.clear();
        // Where the machine decides a branch was judged by arms that have gone.
        self.counterparts.clear();
    }
}
