//! Symbolic execution of one microinstruction: the image's bits, through the description.

use crate::path::{Path, Place};
use crate::vectors::Vector;
use crate::{Break, Prover};
use rustc_hash::FxHashMap;
use std::rc::Rc;
use wilkes_machines::logic::Lit;
use wilkes_machines::{Action, Expr, Halt, Node, Storage, StorageKind, Word};
use wilkes_sim::protocol::Conduct;
use wilkes_sim::specialise::Specialised;

/// The work of executing a word, and more for each write that it may make.
const WORK_OF_A_WORD: u64 = 300;
const WORK_OF_A_WRITE: u64 = 100;

/// A word that is being executed.
#[derive(Default)]
struct Cycle {
    /// The state as each phase so far sees it.
    seen: Vec<Path>,
    done: FxHashMap<Expr, Vector>,
}

/// A write whose operands have been evaluated.
struct Ready {
    /// Its number in the description.
    nth: usize,
    guard: Lit,
    index: Vector,
    value: Vector,
}

impl Prover<'_> {
    /// Executes the next word. Returns whether the machine has halted.
    pub fn step(&mut self, path: &mut Path) -> Result<bool, Break> {
        let next = self.value(path, Place::Address(0));
        let address = self.resolve(path, next)? as u32;
        if self.vectors.as_const(next).is_none() {
            self.settle_counters(path)?;
        }
        if self.machine.halt == Halt::Address(address) {
            self.check_conduct(path, address, None)?;
            self.land_all(path)?;
            return Ok(true);
        }
        let bits = self.bits_at(path, address)?;
        let word = self.specialised(bits, address);
        let conduct = self.protocol.conduct(bits, address);
        self.check_conduct(path, address, Some((&word, &conduct)))?;
        if word.only_halts {
            self.land_all(path)?;
            return Ok(true);
        }
        self.drive_lines(path, &conduct)?;
        self.oracle.work += WORK_OF_A_WORD + WORK_OF_A_WRITE * word.writes.len() as u64;
        let mut cycle = Cycle::default();
        for phase in 1..=self.phases {
            cycle.seen.push(path.clone());
            let mut ready = self.landing(path, phase);
            ready.extend(self.start_writes(path, &mut cycle, &word, phase)?);
            self.commit_all(path, ready)?;
        }
        cycle.seen.push(path.clone());
        for &(read, used) in &word.fallible_reads {
            self.check_read(path, &mut cycle, read, used)?;
        }
        let next = self.evaluate(path, &mut cycle, word.next)?;
        let mut next = self.vectors.modulo(next, self.machine.store_words.into());
        // The new address goes in behind the delay slots, and the others move up.
        for slot in (0..=self.machine.next_delay).rev() {
            let earlier = self.value(path, Place::Address(slot));
            path.values.insert_mut(Place::Address(slot), next);
            next = earlier;
        }
        let halt = word.halt.map(|halt| self.evaluate(path, &mut cycle, halt)).transpose()?;
        self.note_waits(path, &mut cycle, bits, &conduct)?;
        self.release_lines(path, &conduct);
        self.age_writes(path);
        path.has_left_fetch |= path.waiting.is_empty();
        path.site = Some(address);
        path.progress.words += 1;
        let Some(halt) = halt else { return Ok(false) };
        let has_halted = self.decide(path, self.vectors.bit(halt))?;
        if has_halted {
            self.land_all(path)?;
        }
        Ok(has_halted)
    }

    /// Notes each handshake that the word is in and gets no answer to.
    fn note_waits(
        &mut self,
        path: &mut Path,
        cycle: &mut Cycle,
        bits: Word,
        conduct: &Rc<Conduct>,
    ) -> Result<(), Break> {
        for &nth in &conduct.handshakes {
            let is_waiting = self.specialiser.is_waiting(nth, bits, conduct.address);
            let is_waiting = self.evaluate(path, cycle, is_waiting)?;
            if self.decide(path, self.vectors.bit(is_waiting))? {
                path.waiting.push((conduct.clone(), nth));
            }
        }
        Ok(())
    }

    fn bits_at(&mut self, path: &mut Path, address: u32) -> Result<Word, Break> {
        let unused = || path.differs(format!("the machine reaches the unused word {address:#05X}"));
        let mut word: Word = *self.image.words.get(&address).ok_or_else(unused)?;
        if let Some(store) = self.store {
            let index = self.vectors.constant(address.into(), self.width_of(Place::Address(0)));
            let held = self.fetch(&path.clone(), path, store, index)?;
            let rewritten = || path.differs(format!("the machine executes data at {address:#05X}"));
            word.set(0, self.machine.storage[store].width, self.vectors.as_const(held).ok_or_else(rewritten)?);
        }
        Ok(word)
    }

    fn specialised(&mut self, bits: Word, address: u32) -> Rc<Specialised> {
        let specialiser = &mut self.specialiser;
        self.words.entry((address, bits)).or_insert_with(|| Rc::new(specialiser.specialise(bits, address))).clone()
    }

    /// Once a jump is decided, so are the registers that count on from its target.
    fn settle_counters(&mut self, path: &mut Path) -> Result<(), Break> {
        for place in self.counters.clone() {
            let held = self.value(path, place);
            let value = self.sample(path, held);
            let is_it = self.vectors.is(held, value);
            if !self.can(path, !is_it)? {
                path.values.insert_mut(place, self.vectors.constant(value, self.width_of(place)));
            }
        }
        Ok(())
    }

    /// Returns the writes of a phase that land at once.
    fn start_writes(
        &mut self,
        path: &mut Path,
        cycle: &mut Cycle,
        word: &Specialised,
        phase: u32,
    ) -> Result<Vec<Ready>, Break> {
        let mut ready = Vec::new();
        let mut inputs = Vec::new();
        let nothing = self.vectors.constant(0, 1);
        for (nth, write) in word.writes.iter().filter(|(_, write)| write.phase == phase) {
            let data = &self.machine.storage[write.storage];
            let guard = self.evaluate(path, cycle, write.guard)?;
            let mut guard = self.vectors.bit(guard);
            let operands = write.action.operands();
            let input = operands.last().and_then(|&value| self.machine.port_read(self.specialiser.exprs(), value));
            // A single register can take its guard as a multiplexer. For any other write, the path forks on it.
            let is_plain =
                data.kind == StorageKind::Register && data.len.is_none() && write.delay == 0 && input.is_none();
            if !is_plain {
                guard = self.decide(path, guard)?.into();
            }
            if guard == Lit::FALSE {
                continue;
            }
            // A port is read once, however many writes take its value.
            if let Some(read) = input.filter(|read| !inputs.contains(read))
                && let Node::Read { storage, index, .. } = *self.specialiser.exprs().node(read)
            {
                let index = self.index(path, cycle, storage, index)?;
                cycle.done.insert(read, self.exchange(path, storage, index, None)?);
                inputs.push(read);
            }
            let index = if let Action::Assign { index, .. } = write.action { index } else { None };
            let index = self.index(path, cycle, write.storage, index)?;
            let value = match operands.last() {
                Some(&value) => self.evaluate(path, cycle, value)?,
                None => nothing,
            };
            let value = self.aligned(path, value);
            if write.delay == 0 {
                ready.push(Ready { nth: *nth, guard, index, value });
                continue;
            }
            for (is_index, part) in [(false, value), (true, index)] {
                let width = self.vectors.width(part);
                path.values.insert_mut(Place::Late { write: *nth, due: write.delay, is_index, width }, part);
            }
        }
        // An input belongs to its phase.
        if !inputs.is_empty() {
            cycle.done.retain(|&expr, _| self.machine.port_read(self.specialiser.exprs(), expr).is_none());
        }
        Ok(ready)
    }

    /// Takes the delayed writes that land in this phase.
    fn landing(&mut self, path: &mut Path, phase: u32) -> Vec<Ready> {
        let mut due = late(path);
        due.retain(|&(place, _)| match place {
            Place::Late { write, due: 0, .. } => self.machine.writes[write].phase == phase,
            _ => false,
        });
        for (place, _) in &due {
            path.values.remove_mut(place);
        }
        let mut ready = Vec::new();
        for pair in due.chunks(2) {
            if let [(Place::Late { write, .. }, value), (_, index)] = *pair {
                ready.push(Ready { nth: write, guard: Lit::TRUE, index, value });
            }
        }
        ready
    }

    fn age_writes(&mut self, path: &mut Path) {
        for (place, part) in late(path) {
            let Place::Late { write, due, is_index, width } = place else { continue };
            path.values.remove_mut(&place);
            path.values.insert_mut(Place::Late { write, due: due - 1, is_index, width }, part);
        }
    }

    fn commit_all(&mut self, path: &mut Path, mut ready: Vec<Ready>) -> Result<(), Break> {
        // In order of declaration, so that the last of two writes to one place wins.
        ready.sort_by_key(|write| write.nth);
        for Ready { nth, guard, index, value } in ready {
            if guard == Lit::TRUE {
                self.commit(path, nth, index, value)?;
                continue;
            }
            let storage = self.machine.writes[nth].storage;
            debug_assert!(self.machine.storage[storage].len.is_none(), "only a single register keeps its guard");
            let place = Place::Cell(storage, 0);
            let old = self.value(path, place);
            self.commit(path, nth, index, value)?;
            let new = self.value(path, place);
            path.values.insert_mut(place, self.vectors.choose(guard, new, old));
        }
        Ok(())
    }

    /// The path as a halt would leave it now.
    pub fn landed(&mut self, path: &Path) -> Result<Path, Break> {
        let mut landed = path.clone();
        self.land_all(&mut landed)?;
        Ok(landed)
    }

    fn land_all(&mut self, path: &mut Path) -> Result<(), Break> {
        while !late(path).is_empty() {
            for phase in 1..=self.phases {
                let ready = self.landing(path, phase);
                self.commit_all(path, ready)?;
            }
            self.age_writes(path);
        }
        Ok(())
    }

    /// The simulator stops where a word uses the top of an empty stack, or a PROM's missing entry.
    fn check_read(&mut self, path: &mut Path, cycle: &mut Cycle, read: Expr, used: Expr) -> Result<(), Break> {
        let Node::Read { storage, index, phase } = *self.specialiser.exprs().node(read) else { return Ok(()) };
        let data = &self.machine.storage[storage];
        let used = self.evaluate(path, cycle, used)?;
        let is_there = if data.kind == StorageKind::Prom {
            let index = self.index(path, cycle, storage, index)?;
            self.is_programmed(storage, index)
        } else {
            Lit::from(self.depth(cycle.at(phase), storage)? > 0)
        };
        // The machine looks up an opcode before the source has decoded it, and that may be one that never occurs.
        let is_expected = self.keeps_its_promise(path);
        let matters = self.vectors.gates.and(self.vectors.bit(used), is_expected);
        let is_sound = self.vectors.gates.or(!matters, is_there);
        self.require(path, is_sound, |_| format!("the machine uses an entry that `{}` does not have", data.name))
    }

    fn index(
        &mut self,
        path: &mut Path,
        cycle: &mut Cycle,
        storage: Storage,
        index: Option<Expr>,
    ) -> Result<Vector, Break> {
        let Some(index) = index else { return Ok(self.vectors.constant(0, 1)) };
        let index = self.evaluate(path, cycle, index)?;
        Ok(self.vectors.modulo(index, self.machine.storage[storage].len.unwrap_or(1)))
    }

    fn evaluate(&mut self, path: &mut Path, cycle: &mut Cycle, expr: Expr) -> Result<Vector, Break> {
        if let Some(&known) = cycle.done.get(&expr) {
            return Ok(known);
        }
        let node = self.specialiser.exprs().node(expr).clone();
        let width = self.specialiser.exprs().width(expr);
        let mut operands = [self.vectors.constant(0, 1); 3];
        // A read and a multiplexer evaluate their own operands, the multiplexer only those that it may choose.
        if !matches!(node, Node::Read { .. } | Node::Match { .. }) {
            for (value, operand) in operands.iter_mut().zip(node.operands()) {
                *value = self.evaluate(path, cycle, operand)?;
            }
        }
        let [a, b, c] = operands;
        let value = match node {
            Node::Const(value) => self.vectors.constant(value, width),
            Node::Field(_) | Node::Here => unreachable!("the word has been specialised"),
            Node::Read { storage, index, phase } => {
                let index = self.index(path, cycle, storage, index)?;
                self.fetch(cycle.at(phase), path, storage, index)?
            }
            Node::Depth { stack, phase } => {
                let depth = self.depth(cycle.at(phase), stack)?;
                self.vectors.constant(depth, width)
            }
            Node::Unary(op, _) => self.vectors.unary(op, a),
            Node::Binary(op, ..) => self.vectors.binary(op, a, b),
            Node::Carry(..) => self.vectors.carry(a, b, c),
            Node::Slice(_, low) => self.vectors.slice(a, low, width),
            Node::Zext(_) => self.vectors.resize(a, width),
            Node::Sext(_) => self.vectors.sext(a, width),
            Node::Concat(..) => self.vectors.concat(a, b),
            Node::Match { selector, arms, default } => {
                let selector = self.evaluate(path, cycle, selector)?;
                if let Some(value) = self.vectors.as_const(selector) {
                    let chosen = arms.iter().find(|&&(key, _)| key == value).map_or(default, |&(_, arm)| arm);
                    self.evaluate(path, cycle, chosen)?
                } else {
                    let mut entries = Vec::new();
                    for (key, arm) in arms {
                        entries.push((key, self.evaluate(path, cycle, arm)?));
                    }
                    entries.sort_unstable();
                    let default = self.evaluate(path, cycle, default)?;
                    self.vectors.select(selector, &entries, default)
                }
            }
        };
        cycle.done.insert(expr, value);
        Ok(value)
    }
}

impl Cycle {
    fn at(&self, phase: u32) -> &Path {
        &self.seen[(phase.max(1) as usize).min(self.seen.len()) - 1]
    }
}

/// The parts of the delayed writes: of each its value, and then its index.
fn late(path: &Path) -> Vec<(Place, Vector)> {
    path.values.range(Place::FIRST_LATE..).map(|(&place, &part)| (place, part)).collect()
}
