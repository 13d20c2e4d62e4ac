//! Decides whether operations fit in one word.
//!
//! They do exactly when their sets of encodings intersect in a word that does nothing else. The
//! whole intersection is kept, so no encoding is chosen before the word is final. Answers are
//! remembered, since the search asks about the same words many times.
//!
//! What fits need not fit with an operation left out. On `mathilda` one code clears both `LRIP` and `LROP`. Where it is
//! the only one that the other operations leave room for, the word can clear both, and not just one.

use crate::mir::{Boundary, Bundle, Encodings, Format, Jump, MicroOp, Onward, Reach, Site};
use crate::schedule::depend::Problem;
use crate::target::extract::Repertoire;
use crate::target::stall;
use rustc_hash::FxHashMap;
use std::sync::Arc;
use wilkes_compaction::{Fit, Packed, Schedule};

// The parts of a score, in thousandths of a word. Those that may cost a word later count for less than a whole one.

const WORD_SCORE: u64 = 1000;
/// The last word has no room for the way out, which will then almost always take another.
const NO_ROOM_SCORE: u64 = 900;
/// The branch reaches only the words around it, and needs a jump as well if its target is placed farther off.
const SHORT_BRANCH_SCORE: u64 = 400;
/// A write is still on its way at the end, and the next block may have to wait for it.
const IN_FLIGHT_SCORE: u64 = 300;
/// Only breaks ties.
const TRANSFER_SCORE: u64 = 1;

/// What a word holds so far.
struct Contents {
    codes: Encodings,
    owns: Vec<Site>,
    /// Its operations, if the machine has handshakes.
    ops: Vec<Arc<MicroOp>>,
    repeats: bool,
    /// Some word of `codes` does nothing else. If not, it still may with more operations, which own more sites.
    is_exact: bool,
}

pub struct Packer<'r> {
    pub repertoire: &'r Repertoire<'r>,
    /// By the number in a [`Packed`]. The first is the empty word.
    words: Vec<Contents>,
    /// What a word becomes with the operation of some number added, whether that is exact or not.
    added: FxHashMap<(Packed, u32), Option<Packed>>,
    /// Whether a word has room for some kind of [`Onward`].
    leaves: FxHashMap<(Packed, u8), bool>,
}

impl<'r> Packer<'r> {
    /// The score of one transfer in one word that suits what follows.
    pub const PERFECT: u64 = WORD_SCORE + TRANSFER_SCORE;

    /// A score without what only breaks ties.
    pub fn words_of(score: u64) -> u64 {
        score / IN_FLIGHT_SCORE.min(SHORT_BRANCH_SCORE)
    }

    pub fn new(repertoire: &'r Repertoire<'r>) -> Self {
        let empty =
            Contents { codes: Encodings::any(), owns: Vec::new(), ops: Vec::new(), repeats: false, is_exact: true };
        Packer { repertoire, words: vec![empty], added: FxHashMap::default(), leaves: FxHashMap::default() }
    }

    /// What a strategy asks about the bundles of one block.
    pub fn of<'a>(&'a mut self, bundles: &'a [Bundle]) -> impl wilkes_compaction::Packer {
        ForBlock { packer: self, bundles, answers: FxHashMap::default() }
    }

    /// The word with `ops` added, if it fits after each of them.
    pub fn add<'a>(&mut self, word: Packed, ops: impl IntoIterator<Item = &'a MicroOp>) -> Option<Packed> {
        ops.into_iter().try_fold(word, |word, op| self.join(word, [op]).filter(|word| self.words[word.0].is_exact))
    }

    /// The word with `ops` added, if they have an encoding in common. That may do more than they ask for.
    fn join<'a>(&mut self, word: Packed, ops: impl IntoIterator<Item = &'a MicroOp>) -> Option<Packed> {
        ops.into_iter().try_fold(word, |word, op| {
            *self.added.entry((word, op.number)).or_insert_with(|| {
                let fuller = with_added(&self.words, word, op, self.repertoire)?;
                self.words.push(fuller);
                Some(Packed(self.words.len() - 1))
            })
        })
    }

    /// Ranks schedules: by length, then by what they are likely to cost in jumps and waits, then by
    /// the number of transfers.
    pub fn score(&mut self, problem: &Problem, schedule: &Schedule, boundary: &Boundary) -> u64 {
        let last_ops = problem.bundles_in(schedule, schedule.length - 1).flat_map(Bundle::iter);
        let last_word = self.add(Packed::default(), last_ops);
        let has_room = last_word.is_some_and(|word| self.has_room(word, boundary.onward));
        let has_in_flight = !problem.in_flight(schedule).is_empty();
        let transfers: usize = problem.bundles.iter().map(|bundle| bundle.ops.len()).sum();
        WORD_SCORE * schedule.length as u64
            + NO_ROOM_SCORE * u64::from(!has_room)
            + SHORT_BRANCH_SCORE * u64::from(problem.ends_short(schedule))
            + IN_FLIGHT_SCORE * u64::from(has_in_flight)
            + TRANSFER_SCORE * transfers as u64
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
        // A handshake needs the sequencer for itself, to repeat its word.
        *self.leaves.entry((word, onward as u8)).or_insert_with(|| !contents.repeats && jumps.iter().any(fits))
    }
}

struct ForBlock<'a, 'r> {
    packer: &'a mut Packer<'r>,
    bundles: &'a [Bundle],
    /// The [`companions`] of each word that has been asked about.
    answers: FxHashMap<Packed, Vec<usize>>,
}

impl wilkes_compaction::Packer for ForBlock<'_, '_> {
    fn add(&mut self, word: Packed, operation: usize) -> Option<Packed> {
        self.packer.add(word, self.bundles[operation].iter())
    }

    fn fit(&mut self, operations: &[usize]) -> Fit {
        let ops = operations.iter().flat_map(|&operation| self.bundles[operation].iter());
        let Some(word) = self.packer.join(Packed::default(), ops) else { return Fit::No };
        let contents = &self.packer.words[word.0];
        if contents.is_exact {
            return Fit::Yes;
        }
        let format = &self.packer.repertoire.format;
        let companions = self.answers.entry(word).or_insert_with(|| companions(contents, self.bundles, format));
        if companions.is_empty() { Fit::No } else { Fit::OnlyWith(companions.clone()) }
    }
}

/// Bundles of which a word that is not exact needs at least one. The sites of all the others together do not help it.
fn companions(word: &Contents, bundles: &[Bundle], format: &Format) -> Vec<usize> {
    let mut useless = word.owns.clone();
    let mut companions = Vec::new();
    for (number, bundle) in bundles.iter().enumerate() {
        let sites = bundle.iter().flat_map(|op| &op.owns);
        let new = Vec::from_iter(sites.copied().filter(|site| !useless.contains(site)));
        if new.is_empty() || !bundle.iter().all(|op| op.codes.meets(&word.codes)) {
            continue;
        }
        if format.admits(&word.codes, &[&useless[..], &new].concat()) {
            companions.push(number);
        } else {
            useless.extend(new);
        }
    }
    companions
}

/// What `word`, one of `words`, holds once `op` is added, if they have an encoding in common.
fn with_added(words: &[Contents], word: Packed, op: &MicroOp, repertoire: &Repertoire) -> Option<Contents> {
    let old = &words[word.0];
    let mut ops = old.ops.clone();
    if !repertoire.machine.handshakes.is_empty() {
        ops.push(Arc::new(op.clone()));
    }
    let repeats = old.repeats || op.repeats;
    if repeats && word != Packed::default() {
        // On a machine without handshakes `ops` is empty. Only a solitary shadow repeats there.
        let all = Vec::from_iter(ops.iter().map(|op| &**op));
        if all.len() < 2 || !stall::can_share(&all, &repertoire.sites) {
            return None;
        }
    }
    let codes = old.codes.and(&op.codes);
    if codes.is_empty() {
        return None;
    }
    let owns = [&old.owns[..], &op.owns].concat();
    let is_exact = repertoire.format.admits(&codes, &owns);
    Some(Contents { codes, owns, ops, repeats, is_exact })
}
