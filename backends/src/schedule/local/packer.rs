//! Decides whether operations fit in one word.
//!
//! They do exactly when their sets of encodings intersect in a word that does nothing else. The
//! whole intersection is kept, so no encoding is chosen before the word is final. Answers are
//! remembered, since the search asks about the same words many times.

use crate::mir::{Boundary, Bundle, Encodings, Jump, MicroOp, Onward, Reach, Site};
use crate::schedule::depend::Problem;
use crate::target::extract::Repertoire;
use crate::target::stall;
use rustc_hash::FxHashMap;
use std::rc::Rc;
use wilkes_compaction::{Packed, Schedule};

struct Contents {
    codes: Encodings,
    owns: Vec<Site>,
    /// Its operations, if the machine has handshakes.
    ops: Vec<Rc<MicroOp>>,
    repeats: bool,
}

pub struct Packer<'r> {
    pub repertoire: &'r Repertoire<'r>,
    words: Vec<Contents>,
    added: FxHashMap<(Packed, u32), Option<Packed>>,
    leaves: FxHashMap<(Packed, u8), bool>,
}

impl<'r> Packer<'r> {
    /// The score of one transfer in one word that suits what follows.
    pub const PERFECT: u64 = 1001;

    pub fn new(repertoire: &'r Repertoire<'r>) -> Self {
        let empty = Contents { codes: Encodings::any(), owns: Vec::new(), ops: Vec::new(), repeats: false };
        Packer { repertoire, words: vec![empty], added: FxHashMap::default(), leaves: FxHashMap::default() }
    }

    /// What a strategy asks about the bundles of one block.
    pub fn of<'a>(&'a mut self, bundles: &'a [Bundle]) -> impl wilkes_compaction::Packer {
        struct ForBlock<'a, 'r>(&'a mut Packer<'r>, &'a [Bundle]);
        impl wilkes_compaction::Packer for ForBlock<'_, '_> {
            fn add(&mut self, word: Packed, operation: usize) -> Option<Packed> {
                self.0.add(word, self.1[operation].iter())
            }
        }
        ForBlock(self, bundles)
    }

    /// The word with `ops` added, if they fit.
    pub fn add<'a>(&mut self, word: Packed, ops: impl IntoIterator<Item = &'a MicroOp>) -> Option<Packed> {
        ops.into_iter().try_fold(word, |word, op| {
            *self.added.entry((word, op.number)).or_insert_with(|| {
                let old = &self.words[word.0];
                let (repeats, mut ops) = (old.repeats || op.repeats, old.ops.clone());
                ops.extend((!self.repertoire.machine.handshakes.is_empty()).then(|| Rc::new(op.clone())));
                let can_share = || {
                    ops.len() > 1
                        && stall::can_share(&Vec::from_iter(ops.iter().map(|op| &**op)), &self.repertoire.sites)
                };
                if repeats && word != Packed::default() && !can_share() {
                    return None;
                }
                let new = Contents {
                    codes: old.codes.and(&op.codes),
                    owns: [&old.owns[..], &op.owns].concat(),
                    ops,
                    repeats,
                };
                self.repertoire.format.admits(&new.codes, &new.owns).then(|| {
                    self.words.push(new);
                    Packed(self.words.len() - 1)
                })
            })
        })
    }

    /// Ranks schedules: by length, then by what they are likely to cost in jumps and waits, then by
    /// the number of transfers.
    pub fn score(&mut self, problem: &Problem, schedule: &Schedule, boundary: &Boundary) -> u64 {
        let last = problem.bundles.iter().zip(&schedule.words).filter(|(_, word)| **word == schedule.length - 1);
        let last = self.add(Packed::default(), last.flat_map(|(bundle, _)| bundle.iter()));
        let crowded = !last.is_some_and(|last| self.has_room(last, boundary.onward));
        let late = !problem.in_flight(schedule).is_empty();
        let transfers: usize = problem.bundles.iter().map(|bundle| bundle.ops.len()).sum();
        1000 * schedule.length as u64
            + 900 * u64::from(crowded)
            + 400 * u64::from(problem.ends_short(schedule))
            + 300 * u64::from(late)
            + transfers as u64
    }

    fn has_room(&mut self, word: Packed, onward: Onward) -> bool {
        let Repertoire { sequencer, format, .. } = self.repertoire;
        let jumps = match onward {
            Onward::Free | Onward::Next => return true,
            Onward::Jump => &sequencer.gotos,
            Onward::Call => &sequencer.calls,
            Onward::Return => &sequencer.returns,
        };
        let contents = &self.words[word.0];
        let fits = |jump: &Jump| {
            let anywhere = onward != Onward::Jump || jump.reach != Reach::Fixed;
            anywhere && format.admits(&contents.codes.and(&jump.codes), &[&contents.owns[..], &jump.owns].concat())
        };
        *self.leaves.entry((word, onward as u8)).or_insert_with(|| !contents.repeats && jumps.iter().any(fits))
    }
}
