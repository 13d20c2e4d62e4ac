//! Proofs that an image does what its source does, in every state.

pub use crate::counterexample::Counterexample;

use crate::state::{Drive, Pins};
use crate::verify::{Grade, Grading, Plan, TestSubject, Tester, aimed_trials, miscompiled};
use crate::{Diagnostic, Image, Machine, Program};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicU64, Ordering};
use wilkes_machines::Storage;
use wilkes_prove::{Answer, Claim, Grades, Obstacle, Position, Proof};
use wilkes_sim::protocol::idle_value;

/// The trials of each opcode that come before the proof. Most wrong ones fail the first.
const TRIALS_OF_AN_OPCODE: u64 = 24;
/// A proof with pins held gets one part in so many of the effort, on top of what that with free pins has taken.
const FALLBACK_SHARES: u64 = 4;
/// The proof by opcodes gets one part in so many, which leaves some for that of the whole. Once the image is known to
/// be wrong, the other opcodes are not worth a long wait.
const OPCODE_SHARES: u64 = 2;
const OPCODE_SHARES_IF_WRONG: u64 = 16;
/// The trials before a proof get a cycle for so much of its work: half a million at the usual effort.
const WORK_FOR_A_TRIAL_CYCLE: u64 = 7000;

/// How to prove. Fields may be added, so end a literal with `..Terms::default()`.
#[derive(Clone, Debug)]
pub struct Terms {
    /// The pins that are held. The proof is for every behaviour of the others, or says which it had to hold.
    pub pins: Pins,
    /// How long to try, in hundredths of the usual.
    pub effort: u32,
}

impl Default for Terms {
    fn default() -> Self {
        Self { pins: Pins::default(), effort: 100 }
    }
}

/// The answer of [`prove`].
#[derive(Clone, Debug)]
pub enum Verdict {
    /// The image is right.
    #[non_exhaustive]
    Proved {
        /// The loop-free pieces that the two were cut into.
        pieces: usize,
        /// The paths through them.
        paths: usize,
        /// The pins that it takes not to change: each at a value, or at any one value.
        held: Vec<(String, Option<u64>)>,
    },
    /// The simulator has shown a difference.
    Refuted(Box<Counterexample>),
    /// Neither. The diagnostic names the piece.
    Unknown(Diagnostic),
}

/// A [`Verdict`], and what the command line tells besides.
#[doc(hidden)]
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Judgement {
    pub verdict: Verdict,
    pub grading: Option<Grading>,
    /// What stopped the proof for all pins, if it holds some that the terms leave free.
    pub why_held: Option<Diagnostic>,
}

/// Decides whether `image` does what `program` does, which was read for `machine` and has not been simplified.
pub fn prove(program: &Program, machine: &Machine, image: &Image, terms: &Terms) -> Result<Verdict, Diagnostic> {
    Ok(judge(program, machine, image, terms, &|_| ())?.verdict)
}

/// [`prove`], with all that it has found. `progress` is told the share of the effort that has been spent.
#[doc(hidden)]
pub fn judge(
    program: &Program,
    machine: &Machine,
    image: &Image,
    terms: &Terms,
    progress: &(dyn Fn(f64) + Sync),
) -> Result<Judgement, Diagnostic> {
    let plan = Plan { pins: terms.pins.clone(), ..Plan::default() };
    let subject = TestSubject::new(program, machine, image, &plan)?;
    if let Some(name) = subject.left_out.first() {
        let why = Diagnostic::error(format!("unknown: the image has no place for `{name}`"))
            .help("it has no symbols, so bind each variable to the machine's storage with `@`");
        return Ok(Judgement { verdict: Verdict::Unknown(why), grading: None, why_held: None });
    }
    let work = wilkes_prove::WORK * u64::from(terms.effort);
    let judge = Judge { subject: &subject, work, spent: AtomicU64::new(0), progress };
    let (grading, verdict) = judge.by_opcode()?;
    if let Some(verdict) = verdict {
        return Ok(Judgement { verdict, grading, why_held: None });
    }
    let mut whole = judge.as_a_whole()?;
    // A proof of the whole settles the opcodes that were left open.
    if !matches!(whole.verdict, Verdict::Proved { .. }) {
        whole.grading = grading;
    }
    Ok(whole)
}

/// The error for a counterexample to an image that the compiler has just made.
#[doc(hidden)]
pub fn internal_error(program: &Program, machine: &Machine, found: &Counterexample) -> Diagnostic {
    match TestSubject::new(program, machine, &found.image, &Plan::default()) {
        Ok(subject) => miscompiled(&subject, found),
        Err(error) => error,
    }
}

/// What a proof takes the pins to do, apart from those that the terms hold. Each is tried if the one before fails.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Freedom {
    Any,
    /// Those that the source reads do not change. It then does not matter just when the microcode reads them.
    SteadyPolls,
    Idle,
}

struct Judge<'a> {
    subject: &'a TestSubject<'a, 'a>,
    work: u64,
    spent: AtomicU64,
    progress: &'a (dyn Fn(f64) + Sync),
}

impl Judge<'_> {
    /// The verdict on each opcode of an emulator, and that on the image if it follows from them.
    fn by_opcode(&self) -> Result<(Option<Grading>, Option<Verdict>), Diagnostic> {
        let subject = self.subject;
        if !subject.is_foreign && !subject.rounds.emulator_is_endless() {
            return Ok((None, None));
        }
        let mut tester = Tester::new(subject)?;
        let Some(fetch) = tester.find_fetch() else { return Ok((None, None)) };
        let mut grading = tester.grade(fetch, TRIALS_OF_AN_OPCODE, 1, &Vec::from_iter(subject.unheld_pins()));
        let is_wrong = |&nth: &usize| matches!(grading.opcodes[nth].grade, Grade::Wrong(_));
        let wrong = Vec::from_iter((0..grading.opcodes.len()).filter(is_wrong));
        // The compiler's own image need not have the source's state at a fetch, so its opcodes only serve to lay blame.
        if wrong.is_empty() && !subject.is_foreign {
            return Ok((None, None));
        }

        let shares = if wrong.is_empty() { OPCODE_SHARES } else { OPCODE_SHARES_IF_WRONG };
        let work = self.work / shares;
        let fetch = Some(&grading.fetch);
        let held = self.held(Freedom::Any);
        let mut confirm = |found: &_, steps| Tester::new(subject).ok()?.confirm(found, steps, fetch);
        let answer = self.with_claim(Freedom::Any, work, |claim| {
            wilkes_prove::grade(Claim { fetch, ..claim }, &wrong, &mut confirm)
        })?;
        let Grades { mut refuted, unknown, rest } = answer.result;
        for (nth, opcode) in grading.opcodes.iter_mut().enumerate().filter(|(nth, _)| !wrong.contains(nth)) {
            opcode.grade = match (refuted.remove(&nth), unknown.get(&nth).or(rest.as_ref().err())) {
                (Some(found), _) => Grade::Wrong(Box::new(found)),
                (None, Some(obstacle)) if obstacle.differs => {
                    Grade::Unknown(format!("{}, from a state that no run was found to reach", obstacle.what))
                }
                (None, Some(obstacle)) => Grade::Unknown(obstacle.what.clone()),
                (None, None) => Grade::Proved,
            };
        }
        let verdict = match (grading.first_wrong(), rest) {
            (Some(found), _) => Some(Verdict::Refuted(Box::new(found.clone()))),
            (None, Ok(proof)) if unknown.is_empty() && proof.paths > 0 => {
                Some(self.proved(proof, &held, &[], &answer.pins_read))
            }
            (None, _) => None,
        };
        Ok((Some(grading), verdict))
    }

    fn as_a_whole(&self) -> Result<Judgement, Diagnostic> {
        let subject = self.subject;
        // Most faults show in a few short trials, whereas a wrong image can keep an induction busy to the end.
        if let Err(found) = aimed_trials(subject, &BTreeSet::new(), self.work / WORK_FOR_A_TRIAL_CYCLE)? {
            return Ok(Judgement { verdict: Verdict::Refuted(found), grading: None, why_held: None });
        }
        let given = self.held(Freedom::Any);
        let polled = Vec::from_iter(subject.polled.iter().copied().filter(|pin| !given.contains_key(pin)));
        let mut first_obstacle = None;
        let mut has_seen_a_difference = false;
        for freedom in [Freedom::Any, Freedom::SteadyPolls, Freedom::Idle] {
            let is_worth_trying = match freedom {
                Freedom::Any => true,
                Freedom::SteadyPolls => !polled.is_empty(),
                // With every pin idle, a proof would say next to nothing of a difference that comes with a pin.
                Freedom::Idle => !has_seen_a_difference,
            };
            if !is_worth_trying {
                continue;
            }
            let left = self.work.saturating_sub(self.spent.load(Ordering::Relaxed));
            let work = if freedom == Freedom::Any { left } else { self.work / FALLBACK_SHARES };
            let mut confirm = |found: &_, steps| Tester::new(subject).ok()?.confirm(found, steps, None);
            let Answer { result, pins_read } =
                self.with_claim(freedom, work, |claim| wilkes_prove::prove(claim, &mut confirm))?;
            let verdict = match result {
                wilkes_prove::Verdict::Refuted(found) => Verdict::Refuted(Box::new(found)),
                wilkes_prove::Verdict::Proved(Proof { paths: 0, .. }) => Verdict::Unknown(Diagnostic::error(
                    "unknown: there is nothing to prove, since every run indexes out of range or reaches `unreachable`",
                )),
                wilkes_prove::Verdict::Proved(proof) => {
                    let steady = if freedom == Freedom::SteadyPolls { &polled[..] } else { &[] };
                    self.proved(proof, &self.held(freedom), steady, &pins_read)
                }
                wilkes_prove::Verdict::Unknown(obstacle) => {
                    has_seen_a_difference |= obstacle.differs;
                    first_obstacle.get_or_insert(obstacle);
                    // Holding more pins cannot help if no free one was read.
                    if pins_read.iter().all(|pin| given.contains_key(pin)) {
                        break;
                    }
                    continue;
                }
            };
            let why_held = first_obstacle.map(|obstacle| explain(obstacle, "with every pin free,"));
            let why_held = why_held.map(|why| Diagnostic { is_error: false, ..why });
            return Ok(Judgement { verdict, grading: None, why_held });
        }
        let why = explain(first_obstacle.expect("a proof with free pins is always tried"), "unknown:");
        Ok(Judgement { verdict: Verdict::Unknown(why), grading: None, why_held: None })
    }

    fn held(&self, freedom: Freedom) -> BTreeMap<Storage, u64> {
        let value = |(pin, drive): (Storage, Option<Drive>)| match drive {
            Some(Drive::Held(value)) => Some((pin, value)),
            _ if freedom == Freedom::Idle => Some((pin, idle_value(self.subject.machine, pin))),
            _ => None,
        };
        self.subject.pins().filter_map(value).collect()
    }

    fn with_claim<T>(
        &self,
        freedom: Freedom,
        work: u64,
        prover: impl FnOnce(Claim) -> std::io::Result<T>,
    ) -> Result<T, Diagnostic> {
        let TestSubject { program, rounds, machine, image, .. } = self.subject;
        let progress = |more: u64| {
            let spent = self.spent.fetch_add(more, Ordering::Relaxed) + more;
            (self.progress)((spent as f64 / self.work.max(1) as f64).min(1.0));
        };
        let fixed = Vec::from_iter(self.subject.fixed.iter().map(|&element| self.subject.as_fixed(element)));
        let held = &self.held(freedom);
        let has_steady_polls = freedom == Freedom::SteadyPolls;
        prover(Claim {
            program,
            rounds,
            machine,
            image,
            fixed: &fixed,
            held,
            has_steady_polls,
            fetch: None,
            work,
            progress: &progress,
        })
        .map_err(|error| Diagnostic::error(format!("cannot start a thread: {error}")))
    }

    /// A pin that neither side reads is not worth naming.
    fn proved(
        &self,
        proof: Proof,
        held: &BTreeMap<Storage, u64>,
        steady: &[Storage],
        read: &BTreeSet<Storage>,
    ) -> Verdict {
        let restricted = read.iter().filter(|pin| held.contains_key(pin) || steady.contains(pin));
        let held = restricted.map(|pin| (self.subject.machine.storage[*pin].name.clone(), held.get(pin).copied()));
        Verdict::Proved { pieces: proof.pieces, paths: proof.paths, held: held.collect() }
    }
}

fn explain(Obstacle { what, from, to, differs, is_out_of_work }: Obstacle, opening: &str) -> Diagnostic {
    let word = |position: Option<Position>| match position.and_then(|position| position.address) {
        Some(address) => format!("microaddress {address:#05X}"),
        None => "reset".to_owned(),
    };
    let mut error = Diagnostic::error(format!("{opening} the piece from {} could not be proved", word(from)))
        .at(to.span, format!("the source is here, and the machine at {}", word(Some(to))))
        .note(what);
    if let Some(from) = from {
        error = error.at(from.span, "the piece starts here");
    }
    if differs {
        error.note("no run from reset was found that gets there, so the image may be right")
    } else if is_out_of_work {
        error.help("raise `--proof-effort`, or test the image with `wilkes verify`")
    } else {
        error.help("more effort would not help: test the image with `wilkes verify`")
    }
}
