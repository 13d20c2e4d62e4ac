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

/// A word that is being executed.
#[derive(Default)]
struct Cycle {
    /// The state as each phase so far sees it.
    seen: Vec<Path>,
    done: FxHashMap<Expr, Vector>,
}

/// A write with its number in the description, its guard, its index and its value.
type Ready = (usize, Lit, Vector, Vector);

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
            return self.land_all(path);
        }
        let bits = self.bits_at(path, address)?;
        let (word, conduct) = (self.specialised(bits, address), self.protocol.conduct(bits, address));
        self.check_conduct(path, address, Some((&word, &conduct)))?;
        if word.only_halts {
            return self.land_all(path);
        }
        self.drive_lines(path, &conduct)?;
        self.oracle.work += 300 + 100 * word.writes.len() as u64;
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
        for slot in (0..=self.machine.next_delay).rev() {
            let earlier = self.value(path, Place::Address(slot));
            path.values.insert_mut(Place::Address(slot), std::mem::replace(&mut next, earlier));
        }
        let halt = word.halt.map(|halt| self.evaluate(path, &mut cycle, halt)).transpose()?;
        self.note_waits(path, &mut cycle, bits, &conduct)?;
        self.release_lines(path, &conduct);
        self.age_writes(path);
        path.has_left_fetch |= path.waiting.is_empty();
        path.site = Some(address);
        path.progress.words += 1;
        match halt {
            Some(halt) if self.decide(path, self.vectors.bit(halt))? => self.land_all(path),
            _ => Ok(false),
        }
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
        let (mut ready, mut inputs, nothing) = (Vec::new(), Vec::new(), self.vectors.constant(0, 1));
        for (nth, write) in word.writes.iter().filter(|write| write.1.phase == phase) {
            let (data, guard) = (&self.machine.storage[write.storage], self.evaluate(path, cycle, write.guard)?);
            let (mut guard, operands) = (self.vectors.bit(guard), write.action.operands());
            let input = operands.last().and_then(|&value| self.machine.port_read(self.specialiser.exprs(), value));
            let is_plain =
                data.kind == StorageKind::Register && data.len.is_none() && write.delay == 0 && input.is_none();
            if !is_plain {
                guard = self.decide(path, guard)?.into();
            }
            if guard == Lit::FALSE {
                continue;
            }
            if let Some(read) = input.filter(|read| !inputs.contains(read))
                && let Node::Read { storage, index, .. } = *self.specialiser.exprs().node(read)
            {
                let index = self.index(path, cycle, storage, index)?;
                cycle.done.insert(read, self.exchange(path, storage, index, None)?);
                inputs.push(read);
            }
            let index = if let Action::Assign { index, .. } = write.action { index } else { None };
            let index = self.index(path, cycle, write.storage, index)?;
            let value = operands.last().map_or(Ok(nothing), |&value| self.evaluate(path, cycle, value))?;
            let value = self.aligned(path, value);
            if write.delay == 0 {
                ready.push((*nth, guard, index, value));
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
        let is_due = |place: &Place| matches!(*place, Place::Late { write, due: 0, .. } if self.machine.writes[write].phase == phase);
        let due = Vec::from_iter(late(path).into_iter().filter(|late| is_due(&late.0)));
        due.iter().for_each(|late| _ = path.values.remove_mut(&late.0));
        let ready = due.chunks(2).filter_map(|pair| match *pair {
            [(Place::Late { write, .. }, value), (_, index)] => Some((write, Lit::TRUE, index, value)),
            _ => None,
        });
        ready.collect()
    }

    fn age_writes(&mut self, path: &mut Path) {
        for (place, part) in late(path) {
            let Place::Late { write, due, is_index, width } = place else { continue };
            path.values.remove_mut(&place);
            path.values.insert_mut(Place::Late { write, due: due - 1, is_index, width }, part);
        }
    }

    fn commit_all(&mut self, path: &mut Path, mut ready: Vec<Ready>) -> Result<(), Break> {
        ready.sort_by_key(|write| write.0);
        for (nth, guard, index, value) in ready {
            let place = Place::Cell(self.machine.writes[nth].storage, 0);
            let old = (guard != Lit::TRUE).then(|| self.value(path, place));
            self.commit(path, nth, index, value)?;
            if let Some(old) = old {
                let new = self.value(path, place);
                path.values.insert_mut(place, self.vectors.choose(guard, new, old));
            }
        }
        Ok(())
    }

    /// The path as a halt would leave it now.
    pub fn landed(&mut self, path: &Path) -> Result<Path, Break> {
        let mut landed = path.clone();
        self.land_all(&mut landed)?;
        Ok(landed)
    }

    fn land_all(&mut self, path: &mut Path) -> Result<bool, Break> {
        while !late(path).is_empty() {
            for phase in 1..=self.phases {
                let ready = self.landing(path, phase);
                self.commit_all(path, ready)?;
            }
            self.age_writes(path);
        }
        Ok(true)
    }

    /// The simulator stops where a word uses the top of an empty stack, or a PROM's missing entry.
    fn check_read(&mut self, path: &mut Path, cycle: &mut Cycle, read: Expr, used: Expr) -> Result<(), Break> {
        let Node::Read { storage, index, phase } = *self.specialiser.exprs().node(read) else { return Ok(()) };
        let (data, used) = (&self.machine.storage[storage], self.evaluate(path, cycle, used)?);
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
        let (node, width) = (self.specialiser.exprs().node(expr).clone(), self.specialiser.exprs().width(expr));
        let mut operands = [self.vectors.constant(0, 1); 3];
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
                    self.evaluate(path, cycle, arms.iter().find(|arm| arm.0 == value).map_or(default, |arm| arm.1))?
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
