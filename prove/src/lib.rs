//! Proves that an image's bits, executed through the machine's description, do what a program does in every state.
//!
//! It takes the IR as it leaves the front end, and nothing from the compiler but the image with its symbols. The two
//! sides are executed symbolically together, and cut into loop-free *pieces* at corresponding branches ([`piece`]).
//! What holds at a cut is guessed ([`guess`]) and then checked ([`invariant`]), so a bad guess can only lead to
//! "unknown". `docs/verification.md` says what a proof establishes and assumes.

mod align;
mod arrays;
mod ends;
mod guess;
mod induction;
mod invariant;
mod oracle;
mod path;
mod piece;
mod refute;
mod source;
mod storage;
mod vectors;
mod word;

use path::{Path, Place, Point};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;
use std::rc::Rc;
use vectors::Vector;
use wilkes_ir::{Block, Program};
use wilkes_machines::image::Image;
use wilkes_machines::logic::Lit;
use wilkes_machines::{Machine, Storage, StorageKind, Word};
use wilkes_sim::specialise::{Specialised, Specialiser};
use wilkes_syntax::Span;

/// The work for each hundredth of the usual effort. A unit is about as much as simulating one gate.
const WORK: u64 = 60_000_000;
/// One part in so many of the work is spent on looking for a counterexample, before any proof is tried.
const GLANCE: u64 = 600;
/// The blocks of the source that a counterexample may run for, at that glance and later.
const SHORT_RUN: u64 = 20_000;
const FULL_RUN: u64 = 2_000_000;
/// Memory is bounded through the gates.
const MOST_GATES: usize = 12_000_000;
/// How many times the proof is begun again with other cut points.
const RETRIES: usize = 3;
/// Gates are walked by recursion.
const STACK_BYTES: usize = 1 << 30;

/// What is to be proved.
#[derive(Clone, Copy)]
pub struct Claim<'a> {
    pub program: &'a Program,
    pub machine: &'a Machine,
    /// It has been checked against the machine, and its symbols against the program.
    pub image: &'a Image,
    /// The pins that are held at other than their idle values.
    pub pins: &'a [(String, u64)],
    /// In hundredths of the usual.
    pub effort: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Proof {
    pub pieces: usize,
    pub paths: usize,
}

/// A start from which the two sides seem to differ. All else is as in any run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Counterexample {
    pub variables: BTreeMap<(String, Option<u64>), u64>,
    pub storage: BTreeMap<(Storage, u64), u64>,
    pub input: Vec<u8>,
}

/// The piece that could not be proved.
#[derive(Clone, Debug)]
pub struct Obstacle {
    pub what: String,
    /// The branch and the word after which the piece starts; `None` at reset.
    pub from: Option<(Span, Option<u32>)>,
    /// How far the two sides had come.
    pub to: (Span, Option<u32>),
    /// Whether they differ there from some state of the cut, which may be one that no run reaches.
    pub differs: bool,
}

pub enum Verdict<T> {
    Proved(Proof),
    /// What `confirm` made of a counterexample.
    Refuted(T),
    Unknown(Obstacle),
}

/// Why a step cannot be finished.
enum Break {
    /// It depends on this condition.
    Fork(Lit),
    Differs(String, Box<Path>),
    GaveUp(String),
}

struct Prover<'a> {
    program: &'a Program,
    machine: &'a Machine,
    image: &'a Image,
    pins: &'a [(String, u64)],
    layouts: Vec<arrays::Layout>,
    phases: u32,
    /// The control store as data.
    store: Option<Storage>,
    /// The registers that are computed from the next address.
    counters: Vec<Place>,
    specialiser: Specialiser<'a>,
    words: FxHashMap<(u32, Word), Rc<Specialised>>,
    vectors: vectors::Vectors,
    oracle: oracle::Oracle,
    most_work: u64,
    landmarks: align::Landmarks,
    arms: FxHashMap<(Block, Vector), source::Arms>,
    /// Where the source waits: at a branch (true), or after a transfer.
    cut_points: FxHashMap<Point, bool>,
    unfit: FxHashSet<Point>,
    /// Whether the branch of a word is the one that decides a cut point's.
    counterparts: FxHashMap<(Point, Option<u32>, bool), bool>,
    distances: Option<FxHashMap<Block, u32>>,
}

/// `confirm` runs a counterexample for so many blocks of the source, and gives something if the difference is real.
pub fn prove<T: Send>(claim: Claim, confirm: &mut (dyn FnMut(&Counterexample, u64) -> Option<T> + Send)) -> Verdict<T> {
    let unknown =
        |what: String| Verdict::Unknown(Obstacle { what, from: None, to: (Span::NONE, None), differs: false });
    std::thread::scope(|scope| {
        let worker = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, || {
            let (mut prover, work) = (Prover::new(claim), WORK * u64::from(claim.effort));
            if let Err(what) = prover.check_symbols() {
                return unknown(what);
            }
            // A wrong image can lead the induction on until all its work is spent, though a short run shows the fault.
            let glimpsed = Prover { most_work: work / GLANCE, ..Prover::new(claim) }
                .refute(&mut |found| confirm(found, SHORT_RUN));
            glimpsed.map_or_else(|| prover.decide_claim(work, &mut |found| confirm(found, FULL_RUN)), Verdict::Refuted)
        });
        match worker {
            Ok(worker) => worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            Err(error) => unknown(format!("no thread could be started: {error}")),
        }
    })
}

impl<'a> Prover<'a> {
    fn new(Claim { program, machine, image, pins, .. }: Claim<'a>) -> Self {
        let counts_on = |write: &&wilkes_machines::Write| {
            machine.storage[write.storage].len.is_none()
                && machine.exprs.cone(write.action.operands()).contains(&machine.next)
        };
        Self {
            program,
            machine,
            image,
            pins,
            layouts: ends::layouts(program, machine, image),
            phases: machine.writes.iter().map(|write| write.phase).max().unwrap_or(1),
            store: machine
                .storage
                .iter()
                .find(|storage| storage.1.kind == StorageKind::ControlStore)
                .map(|storage| storage.0),
            counters: machine.writes.iter().filter(counts_on).map(|write| Place::Cell(write.storage, 0)).collect(),
            specialiser: Specialiser::new(machine),
            words: Default::default(),
            vectors: Default::default(),
            oracle: Default::default(),
            most_work: 0,
            landmarks: Default::default(),
            arms: Default::default(),
            cut_points: Default::default(),
            unfit: Default::default(),
            counterparts: Default::default(),
            distances: None,
        }
    }

    fn is_spent(&self) -> bool {
        self.oracle.work >= self.most_work || self.vectors.gates.count() > MOST_GATES
    }

    fn decide_claim<T>(&mut self, work: u64, confirm: &mut dyn FnMut(&Counterexample) -> Option<T>) -> Verdict<T> {
        self.most_work = work;
        let mut stuck = match self.induce() {
            Ok(proof) => return Verdict::Proved(proof),
            Err(stuck) => stuck,
        };
        let place = |path: &Path| (self.program.blocks[path.point.block].span, path.site);
        let (failure, start) = &stuck;
        let obstacle = Obstacle {
            what: failure.what.clone(),
            from: start.as_deref().map(place),
            to: place(&failure.path),
            differs: failure.differs,
        };
        self.most_work = self.oracle.work + work / 6;
        if let Some(found) = self.refute(confirm) {
            return Verdict::Refuted(found);
        }
        self.most_work = self.oracle.work + work / 2;
        for _ in 0..RETRIES {
            let Some(point) = self.suspect(&stuck) else { break };
            self.cut_points.remove(&point);
            self.unfit.insert(point);
            match self.induce() {
                Ok(proof) => return Verdict::Proved(proof),
                Err(again) => stuck = again,
            }
        }
        Verdict::Unknown(obstacle)
    }
}
