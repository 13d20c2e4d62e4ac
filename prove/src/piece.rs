//! Follows every path from one state until both sides have halted, or have arrived at a cut.
//!
//! The source goes first, and forks at its branches, until it waits at one that is a cut point. The machine follows
//! under the same condition, so it forks only where the source has no branch, as in a loop that shifts. It has
//! arrived when it is about to decide something of the branch at which the source waits. Both sides move in every
//! piece, so neither can run for ever while the other stands.

use crate::frontier::Frontier;
use crate::path::{Chosen, Path, Place, Progress, Stage};
use crate::source::Arms;
use crate::{Break, Prover};
use wilkes_ir::Op;
use wilkes_machines::logic::Lit;

/// The most blocks of the source on one path, and forks of the machine.
const MOST_BLOCKS: u64 = 1_500_000;
const MOST_FORKS: u32 = 300;
/// A loop of the machine's own forks once for each bit. Beyond that, it has gone on to the next round.
const MOST_FORKS_IN_A_ROUND: u32 = 150;
/// How often a loop within one instruction is taken, where only a counterexample is wanted.
const MOST_TURNS_IN_A_ROUND: usize = 3;
/// A path on which a pin does the unusual soon meets one on which it did not, unless the machine counts its waits.
const MOST_SURPRISES: u32 = 64;
const WORK_BETWEEN_REPORTS: u64 = 1 << 20;
/// The work of hashing one value of a state.
const WORK_OF_A_FINGERPRINT: u64 = 10;
/// The machine may take this many words, and so many more for each block.
const SPARE_WORDS: u64 = 20_000;
const WORDS_FOR_EACH_BLOCK: u64 = 300;
/// After this many blocks without a fork, a loop is cut at a transfer.
const LONG_RUN: u64 = 1000;

pub enum End {
    Arrived(Box<Path>),
    Halted,
    /// A path has come back to a branch, so it is a cut point from now on. That path has been dropped.
    Recurs,
}

/// Why the source waits at a cut point.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CutKind {
    /// A loop comes back to this branch. The source waits whenever it could go either way.
    AtBranch,
    /// A long loop that tests nothing unknown makes a transfer here. The source always waits.
    AfterTransfer,
}

/// When the machine's choice shows.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Decision {
    /// In the address that the last word has left.
    BetweenWords,
    /// While the next word runs, as with the Am2910's conditional call, which pushes or not.
    WithinWord,
}

/// How the source leaves an exit that could go either way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// Every way, unless it is a cut point.
    Explore,
    /// Only the way that looks nearest to a halt.
    Finish,
    /// Every way, through one round of the outer loop.
    OneRound,
}

pub struct Failure {
    pub what: String,
    /// The state at the failure, if one side does not do what the other does; otherwise the last before giving up.
    pub path: Box<Path>,
    pub differs: bool,
}

impl Break {
    pub fn at(self, path: &Path) -> Failure {
        match self {
            Break::Differs(what, path) => Failure { what, path, differs: true },
            Break::GaveUp(what) => Failure { what, path: Box::new(path.clone()), differs: false },
            Break::Fork(_) | Break::Split { .. } => Break::GaveUp("a fork was not followed".into()).at(path),
        }
    }
}

impl Path {
    /// The path at the start of the piece that follows its arrival.
    pub fn resumed(&self) -> Path {
        let stage = if self.stage == Stage::Shown { Stage::Shown } else { Stage::Leaving };
        Path { stage, progress: Progress::default(), ..self.clone() }
    }

    /// How often the source has forked at the exit that it is at now.
    pub fn forks_here(&self) -> usize {
        self.progress.forked_at.iter().filter(|point| **point == self.point).count()
    }
}

impl Prover<'_> {
    /// The next end of the paths in the frontier; `None` when there are no more.
    pub fn next_end(&mut self, frontier: &mut Frontier, mode: Mode) -> Result<Option<End>, Failure> {
        while let Some(path) = frontier.pop() {
            if self.oracle.work - self.reported_work > WORK_BETWEEN_REPORTS {
                self.report_progress();
            }
            if mode == Mode::OneRound && path.opcode.is_some_and(|own| self.excluded.contains(&own)) {
                continue;
            }
            let before = path.clone();
            let moved = match path.stage {
                _ if self.is_spent() => Err(self.exhausted()),
                Stage::Entering | Stage::Shown | Stage::Leaving => self.move_source(path, frontier, mode),
                Stage::Showing | Stage::Waiting | Stage::Halted => self.move_machine(path, frontier, mode),
            };
            let end = match moved {
                Err(Break::Fork(lit)) => self.fork(&before, lit, frontier).map(|()| None),
                Err(Break::Split { line, .. }) if before.progress.surprises == MOST_SURPRISES => {
                    let name = &self.machine.storage[line.pin].name;
                    Err(Break::GaveUp(format!(
                        "the state keeps changing for as long as `{name}` keeps the machine waiting"
                    )))
                }
                Err(Break::Split { line, usual }) => {
                    let with = |value: u64| Path {
                        chosen: before.chosen.push_front(Chosen { line, value }),
                        ..before.clone()
                    };
                    frontier.push_new_run(with(usual ^ 1));
                    frontier.push(with(usual));
                    Ok(None)
                }
                other => other,
            };
            match end {
                Ok(None) => {}
                Ok(end) => return Ok(end),
                Err(fault) => return Err(self.failure(fault, &before)),
            }
        }
        Ok(None)
    }

    pub fn exhausted(&self) -> Break {
        let what = if self.oracle.work >= self.most_work {
            "the effort is spent: there are too many paths, or they are too long"
        } else {
            "the formulas have outgrown the memory that a proof may take"
        };
        Break::GaveUp(what.into())
    }

    fn fork(&mut self, path: &Path, lit: Lit, frontier: &mut Frontier) -> Result<(), Break> {
        if path.stage == Stage::Showing && path.progress.forks >= MOST_FORKS_IN_A_ROUND {
            return Err(path.differs("the machine goes on without having had the state that the source has here"));
        } else if path.progress.forks >= MOST_FORKS {
            let what = "the machine keeps branching, or choosing a register to write, where the source does not";
            return Err(Break::GaveUp(what.into()));
        }
        for side in [!lit, lit] {
            if let Some(mut path) = self.narrowed(path, side)? {
                path.progress.forks += 1;
                // The fork may have decided the branch at which the source waits.
                if path.stage == Stage::Waiting {
                    path.stage = Stage::Leaving;
                }
                frontier.push(path);
            }
        }
        Ok(())
    }

    /// A machine that fails while the source waits at a head is wrong only for the states that it never showed.
    fn failure(&mut self, fault: Break, before: &Path) -> Failure {
        let mut failure = fault.at(before);
        if let Ok(Some(narrower)) = self.narrowed(&failure.path, failure.path.progress.never_shown) {
            *failure.path = narrower;
        }
        failure
    }

    pub fn move_source(&mut self, mut path: Path, frontier: &mut Frontier, mode: Mode) -> Result<Option<End>, Break> {
        if path.progress.blocks > MOST_BLOCKS {
            return Err(Break::GaveUp("a loop that tests nothing unknown runs for too long".into()));
        } else if path.stage == Stage::Entering && self.is_head(path.point.block) {
            // No halt comes after the head of a loop that never ends.
            if mode != Mode::Finish {
                frontier.push(Path { stage: Stage::Showing, ..path });
            }
            return Ok(None);
        } else if path.stage != Stage::Leaving {
            if self.enter(&mut path)? {
                frontier.push(path);
            }
            return Ok(None);
        }
        // Every piece must take a block.
        let may_wait = mode == Mode::Explore && path.progress.blocks > 0;
        let arms = self.arms(&path);
        let is_open = match &arms {
            Some(arms) => self.is_open(&path, arms)?,
            None => false,
        };
        if may_wait && let Some(&kind) = self.cut_points.get(&path.point) {
            if is_open || kind == CutKind::AfterTransfer {
                frontier.push(Path { stage: Stage::Waiting, ..path });
                return Ok(None);
            }
        } else if may_wait && !self.unfit.contains(&path.point) {
            // A point becomes a cut point when a path comes to it for the second time.
            if is_open || self.is_late_transfer(&path) {
                if path.progress.forked_at.iter().any(|point| *point == path.point) {
                    let kind = if is_open { CutKind::AtBranch } else { CutKind::AfterTransfer };
                    self.cut_points.insert(path.point.clone(), kind);
                    return Ok(Some(End::Recurs));
                }
                path.progress.forked_at.push_front_mut(path.point.clone());
            }
        } else if mode == Mode::OneRound && is_open {
            if path.forks_here() == MOST_TURNS_IN_A_ROUND {
                return Ok(None);
            }
            path.progress.forked_at.push_front_mut(path.point.clone());
        }
        let Some(arms) = arms else {
            if self.leave(&mut path) {
                frontier.push(path);
            }
            return Ok(None);
        };
        let mut arms = arms.to_vec();
        if mode == Mode::Finish && is_open {
            self.order_by_nearness(&mut path, &mut arms);
        }
        for arm in arms {
            if let Some(path) = self.taking(&path, arm)? {
                frontier.push(path);
                if mode == Mode::Finish {
                    break;
                }
            }
        }
        Ok(None)
    }

    /// Whether the block that has just run, late in a long piece, has a transfer that the machine is to follow.
    fn is_late_transfer(&self, path: &Path) -> bool {
        let mut insts = self.program.blocks[path.point.block].insts.values();
        path.progress.blocks > LONG_RUN
            && !path.owed.is_empty()
            && insts.any(|inst| matches!(inst.op, Op::In(..) | Op::Out(..)))
    }

    fn move_machine(&mut self, mut path: Path, frontier: &mut Frontier, mode: Mode) -> Result<Option<End>, Break> {
        // With a value chosen for a line, the path is in the middle of a word, and has been asked all this before.
        let is_between_words = path.chosen.is_empty();
        if is_between_words && path.stage == Stage::Showing && self.has_shown(&mut path)? {
            return Ok(self.after_showing(path, frontier, mode));
        }
        let has_caught_up = path.progress.words > 0 && path.owed.is_empty() && path.waiting.is_empty();
        let may_arrive = path.stage == Stage::Waiting && has_caught_up;
        if may_arrive && is_between_words && self.has_arrived(&path)? {
            return Ok(Some(End::Arrived(path.into())));
        } else if path.progress.words > SPARE_WORDS + WORDS_FOR_EACH_BLOCK * path.progress.blocks {
            return Err(path.differs("the machine runs on, and gets nowhere"));
        }
        let before = path.clone();
        match self.step(&mut path) {
            Ok(true) => return self.compare_at_halt(&path).map(|()| Some(End::Halted)),
            Ok(false) => {
                if frontier.has_split() {
                    self.oracle.work += WORK_OF_A_FINGERPRINT * path.size() as u64;
                }
                frontier.push_unless_seen(path);
            }
            // A conditional call or return decides within its word, so the cut is before that.
            Err(Break::Fork(lit)) if may_arrive && self.is_counterpart(&before, lit, Decision::WithinWord)? => {
                return Ok(Some(End::Arrived(Path { chosen: Default::default(), ..before }.into())));
            }
            Err(other) => return Err(other),
        }
        Ok(None)
    }

    /// Any answer is sound. A poor one leads to a cut of which too little can be said.
    fn has_arrived(&mut self, path: &Path) -> Result<bool, Break> {
        if self.cut_points.get(&path.point) == Some(&CutKind::AfterTransfer) {
            return Ok(true);
        }
        let next = self.value(path, Place::Address(0));
        let usual = self.sample(path, next);
        let is_usual = self.vectors.is(next, usual);
        Ok(self.can(path, !is_usual)? && self.is_counterpart(path, is_usual, Decision::BetweenWords)?)
    }

    /// Whether a decision of the machine says something of the branch at which the source waits.
    fn is_counterpart(&mut self, path: &Path, decision: Lit, when: Decision) -> Result<bool, Break> {
        let Some(arms) = self.arms(path) else { return Ok(false) };
        let key = (path.point.clone(), path.site, when);
        if let Some(&known) = self.counterparts.get(&key) {
            return Ok(known);
        }
        let answer = self.rules_out(path, decision, &arms)? || self.rules_out(path, !decision, &arms)?;
        Ok(*self.counterparts.entry(key).or_insert(answer))
    }

    fn rules_out(&mut self, path: &Path, outcome: Lit, arms: &Arms) -> Result<bool, Break> {
        let Some(narrower) = self.narrowed(path, outcome)? else { return Ok(false) };
        for &(arm, _) in arms.iter() {
            if !self.can(&narrower, arm)? && self.can(path, arm)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
