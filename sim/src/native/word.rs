//! Executes the code of one word on [`Values`] in place of numbers.
//!
//! The word's writes are collected and not made, so it can be abandoned, or tried again once a
//! condition has been tested. Whatever is rare or needs the outside world is left to the interpreter.

use super::memory::{Memory, Shared};
use super::values::Value;
use crate::code::{Code, Kind, Op, Slot, ZERO};
use crate::state::{STAGE_SLOTS, State};
use rustc_hash::FxHashMap;
use wilkes_machines::{Action, Overflow, Storage, StorageKind};
use wilkes_syntax::bits::{BinOp::*, mask};

/// Why a word could not be finished.
pub enum Obstacle {
    /// What it does depends on this condition.
    Test(Value),
    /// It uses a port, stops the machine, overfills a stack or changes a word that has been run.
    Interpreter,
}

pub struct Effects {
    /// In order.
    pub writes: Vec<SlotWrite>,
    pub next: Value,
    /// The words of the control store that it writes, trusting that they are not code.
    pub data: Vec<u32>,
}

#[derive(Clone, Copy)]
pub struct SlotWrite {
    /// A slot of the same region.
    pub near: Slot,
    pub address: Value,
    pub value: Value,
}

/// A write of the machine, as a stage holds it.
#[derive(Clone, Copy)]
struct StagedWrite {
    /// Whether it happens.
    guard: Value,
    index: Value,
    value: Value,
    /// The word that made it.
    address: Value,
}

pub fn execute(
    state: &State,
    code: &Code,
    address: u32,
    shared: &mut Shared,
    memory: &mut Memory,
) -> Result<Effects, Obstacle> {
    let mut word = Word {
        state,
        shared,
        memory,
        address,
        temporaries: FxHashMap::default(),
        issued: FxHashMap::default(),
        writes: Vec::new(),
        data: Vec::new(),
    };
    for op in &code.ops {
        word.op(op)?;
    }
    word.advance_stages();
    Ok(Effects { next: word.slot(code.next), writes: word.writes, data: word.data })
}

struct Word<'a, 'r> {
    state: &'a State<'a>,
    shared: &'a mut Shared<'r>,
    memory: &'a mut Memory,
    address: u32,
    temporaries: FxHashMap<Slot, Value>,
    /// The delayed writes that this word starts.
    issued: FxHashMap<usize, StagedWrite>,
    writes: Vec<SlotWrite>,
    data: Vec<u32>,
}

impl Word<'_, '_> {
    fn op(&mut self, op: &Op) -> Result<(), Obstacle> {
        let [a, b, c] = [op.a, op.b, op.c].map(|slot| self.slot(slot));
        let values = &mut self.shared.values;
        let (result, ones) = match op.kind {
            Kind::Move => (a, u64::MAX),
            Kind::Add => (values.sum(a, b, c), op.imm),
            Kind::And => (values.binary(And, a, b), u64::MAX),
            Kind::Or => (values.binary(Or, a, b), u64::MAX),
            Kind::Xor => (values.binary(Xor, a, b), u64::MAX),
            Kind::Eq => (values.binary(Eq, a, b), 1),
            Kind::Ne => (values.binary(Ne, a, b), 1),
            Kind::Extract(count) => (values.with(Shr, a, count.into()), op.imm),
            Kind::Join(count) => {
                let high = values.with(Shl, a, count.into());
                (values.binary(Or, high, b), op.imm)
            }
            Kind::Extend(width) => (values.sign_extended(a, width.into()), op.imm),
            Kind::Carry(width) => (values.carry(a, b, c, width.into()), 1),
            Kind::Unary(unary, width) => (values.unary_at(unary, a, width.into()), u64::MAX),
            Kind::Binary(binary, width) => (values.binary_at(binary, a, b, width.into()), u64::MAX),
            Kind::Select => {
                let is_chosen = values.with(Eq, a, op.imm);
                (values.select(is_chosen, b, c), u64::MAX)
            }
            Kind::Load => (self.read(op.imm as Slot, a), u64::MAX),
            Kind::LoadView => (self.element(op.storage(), a), u64::MAX),
            Kind::Input => {
                // Native code goes on only where the guard is 0, and so is the result then.
                self.never(c)?;
                (c, u64::MAX)
            }
            _ => return self.effect(op, [a, b, c]),
        };
        let result = self.shared.values.with(And, result, ones);
        self.set_slot(op.to, result);
        Ok(())
    }

    fn effect(&mut self, op: &Op, [a, b, c]: [Value; 3]) -> Result<(), Obstacle> {
        let state = self.state;
        let here = self.shared.values.constant(self.address.into());
        let started = StagedWrite { guard: c, index: a, value: b, address: here };
        match op.kind {
            Kind::Store => self.write(op.imm as Slot, a, b),
            Kind::Write => self.commit(op.imm as usize, started)?,
            Kind::Defer => _ = self.issued.insert(op.imm as usize, started),
            Kind::Land => {
                let (first, last) = op.landing();
                for write in first as usize..=last as usize {
                    if state.machine.writes[write].delay > 0 {
                        let due = self.stage(write, 0);
                        self.commit(write, due)?;
                    }
                }
            }
            Kind::Check if self.shared.values.as_const(c) != Some(0) => {
                let data = &state.machine.storage[op.storage()];
                let flags = state.base[op.storage()] + data.len.unwrap_or(1) as Slot;
                let present = if data.kind == StorageKind::Prom { self.read(flags, a) } else { a };
                let is_missing = self.shared.values.with(Eq, present, 0);
                let fails = self.shared.values.binary(And, c, is_missing);
                self.never(fails)?;
            }
            Kind::HaltIf => self.never(a)?,
            Kind::Tick => {
                let before = self.slot(state.time);
                let after = self.shared.values.binary(Add, before, a);
                self.set_slot(state.time, after);
            }
            _ => {}
        }
        Ok(())
    }

    fn holds(&self, condition: Value) -> Result<bool, Obstacle> {
        let values = &self.shared.values;
        let open = Obstacle::Test(values.negated(condition).unwrap_or(condition));
        values.as_const(values.known(condition)).map(|outcome| outcome != 0).ok_or(open)
    }

    /// Leaves the word to the interpreter where the condition holds.
    fn never(&self, condition: Value) -> Result<(), Obstacle> {
        if self.holds(condition)? { Err(Obstacle::Interpreter) } else { Ok(()) }
    }

    fn slot(&mut self, slot: Slot) -> Value {
        if slot != ZERO && slot < self.state.scratch {
            let zero = self.shared.values.constant(0);
            return self.read(slot, zero);
        }
        let made = self.temporaries.get(&slot).copied();
        made.unwrap_or_else(|| self.shared.values.constant(self.state.slots[slot as usize]))
    }

    fn set_slot(&mut self, slot: Slot, value: Value) {
        if slot < self.state.scratch {
            let zero = self.shared.values.constant(0);
            self.write(slot, zero, value);
        } else {
            self.temporaries.insert(slot, value);
        }
    }

    fn read(&mut self, base: Slot, offset: Value) -> Value {
        let address = self.shared.values.with(Add, offset, base.into());
        let mut value = self.memory.read(self.shared, base, address);
        let is_fixed = |shared: &Shared, address| shared.values.as_const(address).is_some();
        // Store-to-load forwarding from the word's own writes, which memory has yet to see.
        for &SlotWrite { near, address: written, value: new } in &self.writes {
            if written == address {
                value = new;
            } else if !(is_fixed(self.shared, written) && is_fixed(self.shared, address))
                && Memory::is_same_region(self.shared, base, near)
            {
                let is_same = self.shared.values.binary(Eq, written, address);
                value = self.shared.values.select(is_same, new, value);
            }
        }
        value
    }

    fn write(&mut self, base: Slot, offset: Value, value: Value) {
        let address = self.shared.values.with(Add, offset, base.into());
        self.writes.push(SlotWrite { near: base, address, value });
    }

    fn write_if(&mut self, guard: Value, base: Slot, offset: Value, mut value: Value) {
        if self.shared.values.as_const(guard).is_none() {
            let old = self.read(base, offset);
            value = self.shared.values.select(guard, value, old);
        }
        self.write(base, offset, value);
    }

    /// The slots of an element, as a base, an offset and the position of those bits in the element.
    fn parts(&mut self, storage: Storage, index: Value) -> Vec<(Slot, Value, u32)> {
        let machine = self.state.machine;
        let slots = self.state.slots_of(storage, 0);
        let width = machine.storage[machine.underlying(storage)].width;
        let offset = self.shared.values.with(Mul, index, slots.len() as u64);
        let is_reversed = matches!(machine.storage[storage].kind, StorageKind::View { big_endian: true, .. });
        let position = |slot: usize| if is_reversed { slots.end - 1 - slot } else { slot - slots.start };
        slots.clone().map(|slot| (slot as Slot, offset, position(slot) as u32 * width)).collect()
    }

    fn element(&mut self, storage: Storage, index: Value) -> Value {
        let zero = self.shared.values.constant(0);
        self.parts(storage, index).into_iter().fold(zero, |rest, (base, offset, low)| {
            let part = self.read(base, offset);
            let part = self.shared.values.with(Shl, part, low.into());
            self.shared.values.binary(Or, rest, part)
        })
    }

    fn commit(&mut self, nth: usize, staged: StagedWrite) -> Result<(), Obstacle> {
        let StagedWrite { guard, mut index, mut value, .. } = staged;
        let state = self.state;
        let write = &state.machine.writes[nth];
        let data = &state.machine.storage[write.storage];
        if self.shared.values.as_const(guard) == Some(0) {
            return Ok(());
        }
        // The stages of a single register do not keep an index.
        if data.len.is_none() {
            index = self.shared.values.constant(0);
        }
        let Action::Assign { low, value: expr, .. } = write.action else {
            return if self.holds(guard)? { self.change_stack(write.storage, write.action, value) } else { Ok(()) };
        };
        match data.kind {
            StorageKind::Port(_) => return self.never(guard),
            StorageKind::ControlStore => self.change_store(guard, index)?,
            _ => {}
        }
        let width = state.machine.exprs.width(expr);
        if width < data.width {
            let old = self.element(write.storage, index);
            let values = &mut self.shared.values;
            let kept = values.with(And, old, !(mask(width) << low));
            let new = values.with(Shl, value, low.into());
            value = values.binary(Or, kept, new);
        }
        let ones = mask(state.machine.storage[state.machine.underlying(write.storage)].width);
        for (base, offset, low) in self.parts(write.storage, index) {
            let part = self.shared.values.with(Shr, value, low.into());
            let part = self.shared.values.with(And, part, ones);
            self.write_if(guard, base, offset, part);
        }
        Ok(())
    }

    fn change_store(&mut self, guard: Value, index: Value) -> Result<(), Obstacle> {
        let state = self.state;
        let is_code = match self.shared.values.as_const(index) {
            Some(address) => {
                self.data.push(address as u32);
                self.shared.values.constant(state.slots[state.has_code as usize + address as usize])
            }
            None => self.read(state.has_code, index),
        };
        let changes_code = self.shared.values.binary(And, guard, is_code);
        let one = self.shared.values.constant(1);
        self.never(changes_code)?;
        self.write_if(guard, state.written, index, one);
        Ok(())
    }

    fn change_stack(&mut self, stack: Storage, action: Action, value: Value) -> Result<(), Obstacle> {
        let base = self.state.base[stack];
        let data = &self.state.machine.storage[stack];
        let depth = self.slot(base);
        let values = &mut self.shared.values;
        let new_depth = match action {
            Action::Push(_) => {
                let is_full = values.with(Eq, depth, data.len.unwrap_or(1));
                let deeper = values.with(Add, depth, 1);
                self.never(is_full)?;
                self.write(base, deeper, value);
                deeper
            }
            Action::Pop => {
                // A shift register, as the Am2909's stack is described, keeps its last entry.
                let least = u64::from(data.kind == StorageKind::Stack { overflow: Overflow::Shift });
                let stays = values.with(ULe, depth, least);
                let lower = values.with(Add, depth, u64::MAX);
                values.select(stays, depth, lower)
            }
            _ => values.constant(0),
        };
        self.set_slot(base, new_depth);
        Ok(())
    }

    /// The delayed write that lands `ahead` cycles from now.
    fn stage(&mut self, write: usize, ahead: u32) -> StagedWrite {
        let first = self.state.stage(write, ahead);
        let parts: [Value; STAGE_SLOTS as usize] = std::array::from_fn(|nth| self.slot(first + nth as Slot));
        let [guard, index, value, address] = parts;
        StagedWrite { guard, index, value, address }
    }

    fn advance_stages(&mut self) {
        let state = self.state;
        for (nth, write) in state.machine.writes.iter().enumerate() {
            let data = &state.machine.storage[write.storage];
            for ahead in 0..write.delay {
                let zero = self.shared.values.constant(0);
                let staged = if ahead + 1 == write.delay {
                    let none = StagedWrite { guard: zero, index: zero, value: zero, address: zero };
                    self.issued.get(&nth).copied().unwrap_or(none)
                } else {
                    self.stage(nth, ahead + 1)
                };
                // Only the parts that will be looked at are stored.
                let first = state.stage(nth, ahead);
                self.set_slot(first, staged.guard);
                if staged.guard == zero {
                    continue;
                }
                if data.len.is_some() {
                    self.set_slot(first + 1, staged.index);
                }
                self.set_slot(first + 2, staged.value);
                if let StorageKind::Port(_) = data.kind {
                    self.set_slot(first + 3, staged.address);
                }
            }
        }
    }
}
