//! The state of the source and the machine together, along one path. A copy costs next to nothing.

use crate::arrays::{Contents, Log};
use crate::oracle::Condition;
use crate::pins::Reading;
use crate::vectors::{Origin, Vector};
use crate::{Break, Prover};
use rpds::{List, Queue, RedBlackTreeMap};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::Rc;
use wilkes_ir::{Block, Exit, Port, Program, Var};
use wilkes_machines::logic::Lit;
use wilkes_machines::{Storage, StorageKind};
use wilkes_sim::protocol::{Conduct, Line};

/// Something that holds a value, other than an element of one of the program's arrays.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Place {
    /// The value that decides the exit of the source's block, and its width.
    Operand(u32),
    Var(Var),
    /// The address of the word that runs after so many others.
    Address(u32),
    /// A stack's elements count from its oldest.
    Cell(Storage, u64),
    Depth(Storage),
    /// What the source has read from a pin and the machine has yet to, oldest first.
    Poll(Storage, u32),
    /// The value of a pin that is taken to be steady.
    Level(Storage),
    /// A delayed write that lands after `due` more words: its value, or its index.
    Late {
        write: usize,
        due: u32,
        is_index: bool,
        width: u32,
    },
}

impl Place {
    pub const FIRST_LATE: Place = Place::Late { write: 0, due: 0, is_index: false, width: 0 };

    pub fn is_of_source(self) -> bool {
        matches!(self, Place::Operand(_) | Place::Var(_))
    }
}

/// A block of the source, and where the calls that led to it return.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Point {
    pub block: Block,
    pub returns: List<Block>,
}

impl Point {
    /// Where the block's exit may lead.
    pub fn successors(&self, program: &Program) -> Vec<Point> {
        match program.blocks[self.block].exit {
            Exit::Call { proc, next } | Exit::Raw { meaning: proc, next, .. } => {
                vec![Point { block: program.procs[proc].entry, returns: self.returns.push_front(next) }]
            }
            Exit::Return => match (self.returns.first(), self.returns.drop_first()) {
                (Some(&block), Some(returns)) => vec![Point { block, returns }],
                _ => Vec::new(),
            },
            ref exit => exit.successors().into_iter().map(|block| Point { block, ..self.clone() }).collect(),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Stage {
    Entering,
    /// The block is the head of an outer loop, and the source stays before it until the machine shows the same state.
    Showing,
    /// The machine has done so.
    Shown,
    /// The block's instructions have run, and its exit has not.
    Leaving,
    /// The same, and the source stays there until the machine has caught up.
    Waiting,
    Halted,
}

/// A read or a write of a port that the source has made, and the machine has yet to.
#[derive(Clone, Copy, Hash)]
pub struct Transfer {
    pub port: Port,
    pub index: Option<Vector>,
    pub value: Vector,
    pub is_output: bool,
}

/// A write to memory outside the arrays, at an address that is not known.
#[derive(Clone, Copy, Hash)]
pub struct Scattered {
    pub storage: Storage,
    pub index: Vector,
    pub value: Vector,
}

/// The value that a line of one bit has in the next word.
#[derive(Clone, Copy)]
pub struct Chosen {
    pub line: Line,
    pub value: u64,
}

#[derive(Clone)]
pub struct Path {
    pub condition: Condition,
    /// A place that is missing has not changed since the piece began, and nothing was known of it then.
    pub values: RedBlackTreeMap<Place, Vector>,
    pub arrays: Vec<Rc<Contents>>,
    /// Newest first. They apply to the cells that `values` does not have.
    pub scattered: List<Scattered>,
    /// The reads of arrays, newest first: which array, where, and what was there.
    pub loads: List<(usize, Vector, Vector)>,
    /// The values that the source has computed, newest first.
    pub computed: List<Vector>,
    pub owed: Queue<Transfer>,
    /// Every transfer of the source, newest first.
    pub traffic: List<Transfer>,
    /// Every read of a pin by the source, and every one by the machine that no poll claimed; newest first.
    pub polls: List<Reading>,
    pub unclaimed: List<Reading>,
    pub chosen: List<Chosen>,
    /// The last word, with each handshake in which it got no answer.
    pub waiting: Vec<(Rc<Conduct>, usize)>,
    /// The opcode that the source decoded last.
    pub opcode: Option<usize>,
    /// Whether the machine has finished a word since the state was compared at its fetch.
    pub has_left_fetch: bool,
    pub point: Point,
    pub stage: Stage,
    /// The word that ran last.
    pub site: Option<u32>,
    pub progress: Progress,
}

/// How far a path has come since it last began a piece.
#[derive(Clone)]
pub struct Progress {
    pub blocks: u64,
    pub words: u64,
    /// The forks that the machine has made by itself.
    pub forks: u32,
    /// The exits at which the source has forked.
    pub forked_at: List<Point>,
    /// The comparisons at the head of an outer loop.
    pub rounds: u32,
    /// That the machine has not had the state which the source is showing, after any word so far.
    pub never_shown: Lit,
    /// Its run in the [`Frontier`](crate::frontier::Frontier).
    pub run: u32,
    /// How often a pin has done the unusual.
    pub surprises: u32,
}

impl Default for Progress {
    fn default() -> Self {
        Self {
            blocks: 0,
            words: 0,
            forks: 0,
            forked_at: List::new(),
            rounds: 0,
            never_shown: Lit::TRUE,
            run: 0,
            surprises: 0,
        }
    }
}

impl Prover<'_> {
    pub fn width_of(&self, place: Place) -> u32 {
        match place {
            Place::Operand(width) | Place::Late { width, .. } => width,
            Place::Var(var) => self.program.vars[var].width,
            Place::Address(_) => wilkes_syntax::bits::width_of(u64::from(self.machine.store_words) - 1),
            Place::Cell(storage, _) | Place::Poll(storage, _) | Place::Level(storage) => {
                self.machine.storage[storage].width
            }
            Place::Depth(_) => 64,
        }
    }

    /// What a place is known to hold as long as a path has no value for it.
    pub fn fixed(&self, place: Place) -> Option<u64> {
        let (storage, index) = match place {
            Place::Cell(storage, index) => (storage, index),
            Place::Depth(_) => return Some(0),
            _ => return None,
        };
        let data = &self.machine.storage[storage];
        match data.kind {
            StorageKind::ControlStore => Some(self.image.words.get(&(index as u32))?.get(0, data.width)),
            StorageKind::Prom => self.image.proms.get(&data.name)?.get(&index).copied(),
            // A word that reads a pin which is not held puts a value there first.
            StorageKind::Pin { idle } => Some(self.claim.held.get(&storage).copied().unwrap_or(idle)),
            _ => None,
        }
    }

    pub fn value(&mut self, path: &Path, place: Place) -> Vector {
        if let Some(&value) = path.values.get(&place) {
            return value;
        } else if let Some(value) = self.fixed(place) {
            return self.vectors.constant(value, self.width_of(place));
        }
        let unchanged = self.variable(place);
        match place {
            Place::Cell(storage, at) if !path.scattered.is_empty() => {
                let index = self.vectors.constant(at, 64);
                self.after_scattered(path, storage, index, unchanged)
            }
            _ => unchanged,
        }
    }

    pub fn variable(&mut self, place: Place) -> Vector {
        self.vectors.variable(Origin::Place(place), self.width_of(place))
    }

    pub fn is_seen(&mut self, path: &Path, lit: Lit) -> bool {
        self.oracle.is_seen(&self.vectors.gates, &path.condition, lit)
    }

    pub fn can(&mut self, path: &Path, lit: Lit) -> Result<bool, Break> {
        self.oracle.can(&mut self.vectors.gates, &path.condition, lit)
    }

    pub fn sample(&mut self, path: &Path, vector: Vector) -> u64 {
        self.oracle.sample(&self.vectors, &path.condition, vector)
    }

    /// The part of the path on which `lit` holds, if there is any.
    pub fn narrowed(&mut self, path: &Path, lit: Lit) -> Result<Option<Path>, Break> {
        let condition = self.oracle.narrowed(&mut self.vectors.gates, &path.condition, lit)?;
        Ok(condition.map(|condition| Path { condition, ..path.clone() }))
    }

    /// Whether `lit` holds. If that depends, the step is made again on either side of a fork.
    pub fn decide(&mut self, path: &Path, lit: Lit) -> Result<bool, Break> {
        // The samples show one outcome, so only the other is in question.
        let holds = self.is_seen(path, lit);
        let other = if holds { !lit } else { lit };
        if self.can(path, other)? { Err(Break::Fork(lit)) } else { Ok(holds) }
    }

    /// Likewise, the number that a vector is.
    pub fn resolve(&mut self, path: &Path, vector: Vector) -> Result<u64, Break> {
        let value = self.sample(path, vector);
        let is_it = self.vectors.is(vector, value);
        self.decide(path, is_it)?;
        Ok(value)
    }

    /// Fails with the part of the path on which `lit` does not hold.
    pub fn require(&mut self, path: &Path, lit: Lit, what: impl FnOnce(&Self) -> String) -> Result<(), Break> {
        if lit == Lit::TRUE {
            return Ok(());
        }
        match self.narrowed(path, !lit)? {
            Some(path) => Err(Break::Differs(what(self), Box::new(path))),
            None => Ok(()),
        }
    }
}

impl Path {
    pub fn differs(&self, what: impl Into<String>) -> Break {
        Break::Differs(what.into(), Box::new(self.clone()))
    }

    /// Every value that the machine or the source holds.
    pub fn vectors(&self) -> Vec<Vector> {
        let mut vectors = Vec::from_iter(self.values.values().copied());
        for log in self.arrays.iter().flat_map(|contents| contents.logs()) {
            vectors.extend(log.entries().flat_map(|entry| [entry.index, entry.value]));
        }
        vectors.extend(self.scattered.iter().flat_map(|write| [write.index, write.value]));
        vectors
    }

    /// How many values [`vectors`](Self::vectors) has, roughly.
    pub fn size(&self) -> usize {
        let logged: usize = self.arrays.iter().flat_map(|contents| contents.logs()).map(Log::len).sum();
        self.values.size() + logged + self.scattered.len()
    }

    /// The same for two paths of one piece only if all that follows from them is, but for a chance of 1 in 2^128.
    pub fn fingerprint(&self) -> u128 {
        let mut hasher = DefaultHasher::new();
        (self.condition.literal, &self.point, self.stage, self.opcode, self.has_left_fetch).hash(&mut hasher);
        (&self.values, &self.owed, &self.scattered, self.traffic.len(), self.polls.len()).hash(&mut hasher);
        self.arrays.hash(&mut hasher);
        for (conduct, handshake) in &self.waiting {
            (conduct.address, handshake).hash(&mut hasher);
        }
        // SipHash has 256 bits of state, and gives out 64 at a time.
        let low = hasher.finish();
        hasher.write_u8(1);
        u128::from(hasher.finish()) << 64 | u128::from(low)
    }
}
