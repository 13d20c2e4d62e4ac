//! Proves that an image's bits, executed through the machine's description, do what a program does in every state.
//!
//! It takes the IR as it leaves the front end, and nothing from the compiler but the image with its symbols. The two
//! sides are executed symbolically together, and cut into loop-free *pieces* at corresponding branches ([`piece`]).
//! What holds at a cut is guessed ([`guess`]) and then checked ([`invariant`]), so a bad guess can only lead to
//! "unknown". `docs/verification.md` says what a proof establishes and assumes.

mod align;
mod arrays;
mod counterexample;
mod ends;
mod frontier;
mod guess;
mod induction;
mod invariant;
mod opcodes;
mod oracle;
mod path;
mod piece;
mod pins;
mod refute;
mod rounds;
mod source;
mod storage;
mod vectors;
mod word;

pub use counterexample::{Counterexample, Waveform};
pub use ends::Fixed;
pub use opcodes::Grades;
pub use rounds::is_idle_loop;

use induction::Stuck;
use path::{Path, Place, Point};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use vectors::Vector;
use wilkes_ir::rounds::Rounds;
use wilkes_ir::{Block, PortKind, Program};
use wilkes_machines::image::Image;
use wilkes_machines::logic::Lit;
use wilkes_machines::{Machine, Storage, StorageKind, Word};
use wilkes_sim::protocol::{Line, Protocol};
use wilkes_sim::specialise::{Specialised, Specialiser};
use wilkes_syntax::Span;

/// The work for each hundredth of the usual effort. A unit is about as much as simulating one gate, and a core
/// does 50 to 200 million in a second.
pub const WORK: u64 = 35_000_000;
/// One part in so many of the work is spent on looking for a counterexample, before any proof is tried.
const GLANCE: u64 = 300;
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
    pub rounds: &'a Rounds,
    pub machine: &'a Machine,
    /// It has been checked against the machine, and has a place of its own for each of the program's variables.
    pub image: &'a Image,
    /// What does not start with just any value.
    pub fixed: &'a [Fixed],
    /// The pins that keep one given value. The others may do anything.
    pub held: &'a BTreeMap<Storage, u64>,
    /// The pins that the source reads keep one value too, which may be any.
    pub has_steady_polls: bool,
    /// The words at which the machine begins an instruction, if the state is to be compared there.
    pub fetch: Option<&'a BTreeSet<u32>>,
    /// The most work to spend.
    pub work: u64,
    /// Is told of the work as it is done.
    pub progress: &'a (dyn Fn(u64) + Sync),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Proof {
    pub pieces: usize,
    pub paths: usize,
}

/// How far the two sides had come: a statement, and the word that ran last.
#[derive(Clone, Copy, Debug)]
pub struct Position {
    pub span: Span,
    pub address: Option<u32>,
}

/// The piece that could not be proved.
#[derive(Clone, Debug)]
pub struct Obstacle {
    pub what: String,
    /// The branch and the word after which the piece starts; `None` at reset.
    pub from: Option<Position>,
    pub to: Position,
    /// Whether they differ there from some state of the cut, which may be one that no run reaches.
    pub differs: bool,
    /// Whether more work might have got past it.
    pub is_out_of_work: bool,
}

pub enum Verdict<T> {
    Proved(Proof),
    /// What `confirm` made of a counterexample.
    Refuted(T),
    Unknown(Obstacle),
}

/// A result, with the pins that either side read on the way to it.
pub struct Answer<T> {
    pub result: T,
    pub pins_read: BTreeSet<Storage>,
}

/// Runs a counterexample for so many blocks of the source, and gives something if the difference is real.
pub type Confirm<'a, T> = &'a mut (dyn FnMut(&Counterexample, u64) -> Option<T> + Send);

/// Why a step cannot be finished.
enum Break {
    /// It depends on this condition.
    Fork(Lit),
    /// It reads a line of one bit, which no poll has claimed.
    Split {
        line: Line,
        usual: u64,
    },
    Differs(String, Box<Path>),
    GaveUp(String),
}

struct Prover<'a> {
    claim: Claim<'a>,
    program: &'a Program,
    machine: &'a Machine,
    image: &'a Image,
    layouts: Vec<arrays::Layout>,
    phases: u32,
    /// The control store as data.
    store: Option<Storage>,
    /// The registers that are computed from the next address.
    counters: Vec<Place>,
    specialiser: Specialiser<'a>,
    words: FxHashMap<(u32, Word), Rc<Specialised>>,
    protocol: Protocol<'a>,
    /// The pins that the source reads, and that are not held.
    polled: Vec<Storage>,
    pins_read: BTreeSet<Storage>,
    vectors: vectors::Vectors,
    oracle: oracle::Oracle,
    most_work: u64,
    /// How much of the work [`Claim::progress`] has been told of.
    reported_work: u64,
    landmarks: align::Landmarks,
    arms: FxHashMap<(Block, Vector), source::Arms>,
    /// The opcodes that are taken for `unreachable`.
    excluded: BTreeSet<usize>,
    /// Where the source waits.
    cut_points: FxHashMap<Point, piece::CutKind>,
    /// Whether pieces also end at the heads of outer loops.
    cuts_at_heads: bool,
    /// The points that have been tried as cut points, and failed.
    unfit: FxHashSet<Point>,
    /// Whether the branch of a word is the one that decides a cut point's.
    counterparts: FxHashMap<(Point, Option<u32>, piece::Decision), bool>,
    distances: Option<FxHashMap<Block, u32>>,
}

/// One verdict on the whole image.
pub fn prove<T: Send>(claim: Claim, confirm: Confirm<T>) -> std::io::Result<Answer<Verdict<T>>> {
    with_prover(claim, |prover| {
        // A wrong image can lead the induction on until all its work is spent, though a short run shows the fault.
        let glimpsed = Prover::new(Claim { work: claim.work / GLANCE, ..claim }).refute(SHORT_RUN, confirm);
        glimpsed.map_or_else(|| prover.decide_claim(confirm), Verdict::Refuted)
    })
}

/// A verdict for each opcode, apart from those that are known to be `wrong`. The claim has a fetch.
pub fn grade<T: Send>(claim: Claim, wrong: &[usize], confirm: Confirm<T>) -> std::io::Result<Answer<Grades<T>>> {
    with_prover(claim, |prover| {
        for &opcode in wrong {
            prover.exclude(opcode);
        }
        prover.grade(confirm)
    })
}

fn with_prover<T: Send>(claim: Claim, work: impl FnOnce(&mut Prover) -> T + Send) -> std::io::Result<Answer<T>> {
    std::thread::scope(|scope| {
        let worker = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, || {
            let mut prover = Prover::new(claim);
            let result = work(&mut prover);
            prover.report_progress();
            Answer { result, pins_read: prover.pins_read }
        })?;
        Ok(worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

impl<'a> Prover<'a> {
    fn new(claim: Claim<'a>) -> Self {
        let Claim { program, machine, image, .. } = claim;
        // As the Am2910's `uPC` does, which takes the next address plus one.
        let counts_on = |write: &&wilkes_machines::Write| {
            machine.storage[write.storage].len.is_none()
                && machine.exprs.cone(write.action.operands()).contains(&machine.next)
        };
        let pins = program.ports.values().filter(|port| matches!(port.kind, PortKind::Pin { .. }));
        let pins = pins.filter_map(|port| machine.storage_named(&port.name));
        Self {
            claim,
            program,
            machine,
            image,
            layouts: ends::layouts(program, machine, image),
            phases: machine.writes.iter().map(|write| write.phase).max().unwrap_or(1),
            store: machine.storage.keys().find(|&storage| machine.storage[storage].kind == StorageKind::ControlStore),
            counters: machine.writes.iter().filter(counts_on).map(|write| Place::Cell(write.storage, 0)).collect(),
            specialiser: Specialiser::new(machine),
            words: Default::default(),
            protocol: Protocol::new(machine, image),
            polled: pins.filter(|pin| !claim.held.contains_key(pin)).collect(),
            pins_read: Default::default(),
            vectors: Default::default(),
            oracle: Default::default(),
            most_work: claim.work,
            reported_work: 0,
            landmarks: Default::default(),
            arms: Default::default(),
            excluded: Default::default(),
            cut_points: Default::default(),
            cuts_at_heads: false,
            unfit: Default::default(),
            counterparts: Default::default(),
            distances: None,
        }
    }

    fn is_spent(&self) -> bool {
        self.oracle.work >= self.most_work || self.vectors.gates.count() > MOST_GATES
    }

    fn report_progress(&mut self) {
        (self.claim.progress)(self.oracle.work - self.reported_work);
        self.reported_work = self.oracle.work;
    }

    /// The induction has six tenths of the work, the search for a counterexample two, and other cut points the rest.
    fn decide_claim<T>(&mut self, confirm: Confirm<T>) -> Verdict<T> {
        let tenth = self.claim.work / 10;
        self.most_work = 6 * tenth;
        let mut stuck = match self.induce() {
            Ok(proof) => return Verdict::Proved(proof),
            Err(stuck) => stuck,
        };
        let obstacle = self.obstacle(&stuck);
        self.most_work = self.oracle.work + 2 * tenth;
        if let Some(found) = self.refute(FULL_RUN, confirm) {
            return Verdict::Refuted(found);
        }
        self.most_work = self.claim.work.min(self.oracle.work + 3 * tenth);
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

    fn obstacle(&self, Stuck { failure, start }: &Stuck) -> Obstacle {
        let position = |path: &Path| Position { span: self.program.blocks[path.point.block].span, address: path.site };
        Obstacle {
            what: failure.what.clone(),
            from: start.as_deref().map(position),
            to: position(&failure.path),
            differs: failure.differs,
            is_out_of_work: !failure.differs && self.oracle.work >= self.most_work,
        }
    }
}
