//! A machine as a plain synchronous circuit: one step, in which every read sees the state before it.
//!
//! Phases become multiplexers that forward what earlier ones write. Delayed writes and delay slots become
//! pipeline registers, a stack a shift register with a counter, and a view the elements under it.

use crate::{Action, Expr, Exprs, Halt, Machine, Node, Overflow, Storage, StorageData, StorageKind, Write};
use cranelift_entity::PrimaryMap;
use rustc_hash::FxHashMap;
use wilkes_syntax::Diagnostic;
use wilkes_syntax::bits::{BinOp, width_of};

/// The deepest stack that is spelt out as registers.
const MAX_STACK: u64 = 256;

pub struct Circuit {
    /// The machine's, with more. Those that the circuit uses read only registers, memories, PROMs, pins and
    /// the control store, at indices that are in range.
    pub exprs: Exprs,
    /// The machine's, and then what the circuit adds.
    pub storage: PrimaryMap<Storage, StorageData>,
    /// An added pin. While it is 0 the word does nothing, and only the writes that are on their way land.
    pub running: Storage,
    /// For each stack, the register of its depth and those of its entries, newest first.
    pub stacks: Vec<(Storage, Storage, Vec<Storage>)>,
    /// Of two for the same bits, the later wins.
    pub updates: Vec<Update>,
    /// In the order in which they happen.
    pub transfers: Vec<Transfer>,
    /// For each write of the machine, what this word sets going.
    pub started: Vec<Started>,
    /// The added registers that say whether a delayed write is on its way.
    pub pending: Vec<Storage>,
    /// The address that this word chooses, which takes effect after any delay slots.
    pub chosen: Expr,
    /// The address of the word that runs next.
    pub next: Expr,
    /// The machine stops after this word.
    pub halt: Option<Expr>,
    pub duration: Option<Expr>,
    pub wires: Vec<(String, Expr)>,
}

/// Replaces the bits from `low` upwards, as many as `value` has.
#[derive(Clone, Copy)]
pub struct Update {
    pub guard: Expr,
    pub storage: Storage,
    pub index: Option<Expr>,
    pub low: u32,
    pub value: Expr,
}

/// A read or a write of a port.
#[derive(Clone, Copy)]
pub struct Transfer {
    pub port: Storage,
    pub guard: Expr,
    pub index: Option<Expr>,
    /// What is written, or the read of `input`.
    pub value: Expr,
    /// For a read, the added pin on which the answer arrives.
    pub input: Option<Storage>,
}

/// A write's guard, index and value.
pub type Started = (Expr, Option<Expr>, Option<Expr>);

impl Circuit {
    pub fn new(machine: &Machine) -> Result<Circuit, Diagnostic> {
        Self::observing(machine, &mut [])
    }

    /// The circuit, with the machine's expressions in `observed` replaced by the circuit's.
    pub fn observing(machine: &Machine, observed: &mut [&mut Expr]) -> Result<Circuit, Diagnostic> {
        let mut storage = machine.storage.clone();
        let running = storage.push(added("running".into(), 1, StorageKind::Pin { idle: 1 }, None));
        // It stands wherever the builder has yet to put an expression.
        let placeholder = machine.next;
        let circuit = Circuit {
            exprs: machine.exprs.clone(),
            storage,
            running,
            stacks: Vec::new(),
            updates: Vec::new(),
            transfers: Vec::new(),
            started: vec![(placeholder, None, None); machine.writes.len()],
            pending: Vec::new(),
            chosen: placeholder,
            next: placeholder,
            halt: None,
            duration: None,
            wires: Vec::new(),
        };
        // There is no phase 0, and phase 1 sees no updates.
        let mut builder = Builder { machine, circuit, seen: vec![0, 0], done: FxHashMap::default() };
        builder.add_stacks()?;
        let last_phase = machine.writes.iter().map(|write| write.phase).max().unwrap_or(0);
        for phase in 1..=last_phase {
            builder.phase(phase);
        }
        builder.sequence();
        builder.forget_inputs();
        for expr in observed {
            **expr = builder.flat(**expr);
        }
        Ok(builder.circuit)
    }
}

fn added(name: String, width: u32, kind: StorageKind, reset: Option<u64>) -> StorageData {
    let reset = Vec::from_iter(reset.map(|value| (0, value)));
    let span = wilkes_syntax::Span::NONE;
    StorageData { name, width, len: None, kind, reset, reserved: Vec::new(), constant: Vec::new(), span }
}

/// One of the elements that make up an element of a view.
struct ViewPart {
    index: Option<Expr>,
    /// Where its lowest bit is in the view's element.
    position: u32,
}

struct Builder<'m> {
    machine: &'m Machine,
    circuit: Circuit,
    /// For each phase so far, how many of the updates it sees.
    seen: Vec<usize>,
    /// The circuit's expression for each of the machine's.
    done: FxHashMap<Expr, Expr>,
}

impl Builder<'_> {
    fn register(&mut self, name: String, width: u32, reset: Option<u64>) -> Storage {
        self.circuit.storage.push(added(name, width, StorageKind::Register, reset))
    }

    fn add_stacks(&mut self) -> Result<(), Diagnostic> {
        for (stack, data) in &self.machine.storage {
            let (StorageKind::Stack { .. }, Some(len)) = (data.kind, data.len) else { continue };
            if len > MAX_STACK {
                let error = Diagnostic::error(format!("a stack of more than {MAX_STACK} entries has no circuit"));
                return Err(error.at(data.span, "").help("describe it as a register file with a pointer"));
            }
            let depth = self.register(format!("{}.depth", data.name), width_of(len), Some(0));
            let entries = (0..len).map(|nth| self.register(format!("{}.{nth}", data.name), data.width, None)).collect();
            self.circuit.stacks.push((stack, depth, entries));
        }
        Ok(())
    }

    fn phase(&mut self, phase: u32) {
        debug_assert_eq!(self.seen.len(), phase as usize + 1, "phases are taken in order");
        let machine = self.machine;
        let writes = || machine.writes.iter().enumerate().filter(|(_, write)| write.phase == phase);
        let running = self.before(self.circuit.running);
        let mut guards = Vec::new();
        for (_, write) in writes() {
            let guard = self.flat(write.guard);
            guards.push(self.circuit.exprs.binary(BinOp::And, guard, running));
        }

        // Each read of a port gets its pin first, so that `flat` finds the pin in its place.
        self.forget_inputs();
        for ((_, write), &guard) in writes().zip(&guards) {
            if let Some(&value) = write.action.operands().last()
                && let Some(read) = machine.port_read(&machine.exprs, value)
            {
                self.input(read, guard);
            }
        }

        for ((nth, write), guard) in writes().zip(guards) {
            let mut operands = Vec::from_iter(write.action.operands().into_iter().map(|operand| self.flat(operand)));
            let value = operands.pop();
            let index = operands.pop().map(|index| self.in_range(index, write.storage));
            let mut ready = (guard, index, value);
            self.circuit.started[nth] = ready;
            // A pipeline stage for each cycle of delay, as for the memory reads of `mic1`.
            for ahead in (0..write.delay).rev() {
                ready = self.stage(&format!("{}.write{nth}.in{ahead}", machine.storage[write.storage].name), ready);
            }
            self.commit(write, ready);
        }
        self.seen.push(self.circuit.updates.len());
    }

    /// An input belongs to its phase.
    fn forget_inputs(&mut self) {
        self.done.retain(|&expr, _| self.machine.port_read(&self.machine.exprs, expr).is_none());
    }

    fn input(&mut self, read: Expr, guard: Expr) {
        let Node::Read { storage: port, index, .. } = *self.machine.exprs.node(read) else { return };
        // Writes of one phase that make the same read consume one input between them.
        if let Some(&pin) = self.done.get(&read)
            && let Some(shared) = self.circuit.transfers.iter_mut().find(|old| old.value == pin)
        {
            shared.guard = self.circuit.exprs.binary(BinOp::Or, shared.guard, guard);
            return;
        }
        let data = &self.machine.storage[port];
        let name = format!("{}.input{}", data.name, self.circuit.transfers.len());
        let pin = self.circuit.storage.push(added(name, data.width, StorageKind::Pin { idle: 0 }, None));
        let value = self.before(pin);
        let index = index.map(|index| self.flat(index));
        let index = index.map(|index| self.in_range(index, port));
        self.done.insert(read, value);
        self.circuit.transfers.push(Transfer { port, guard, index, value, input: Some(pin) });
    }

    /// The same write, a cycle later.
    fn stage(&mut self, name: &str, (guard, index, value): Started) -> Started {
        let always = self.circuit.exprs.constant(1, 1);
        let valid = self.latch(format!("{name}.valid"), always, guard, Some(0));
        self.circuit.pending.push(valid);
        let is_valid = self.before(valid);
        // The operands matter only while the stage is valid, so they need no reset.
        let mut delayed = |part: &str, operand: Expr| {
            let register = self.latch(format!("{name}.{part}"), guard, operand, None);
            self.before(register)
        };
        let index = index.map(|index| delayed("index", index));
        let value = value.map(|value| delayed("value", value));
        (is_valid, index, value)
    }

    /// A new register that takes `value` whenever `guard` holds.
    fn latch(&mut self, name: String, guard: Expr, value: Expr, reset: Option<u64>) -> Storage {
        let register = self.register(name, self.circuit.exprs.width(value), reset);
        self.set(guard, register, value);
        register
    }

    fn commit(&mut self, write: &Write, (guard, index, value): Started) {
        let storage = write.storage;
        let kind = self.machine.storage[storage].kind;
        match (write.action, value) {
            (_, Some(value)) if matches!(kind, StorageKind::Port(_)) => {
                self.circuit.transfers.push(Transfer { port: storage, guard, index, value, input: None });
            }
            (Action::Assign { low, .. }, Some(value)) => {
                let storage = self.machine.underlying(storage);
                let end = low + self.circuit.exprs.width(value);
                for ViewPart { index, position } in self.parts(write.storage, index) {
                    // The bits of the write that fall in this part, counted within the view's element.
                    let from = low.max(position);
                    let to = end.min(position + self.machine.storage[storage].width);
                    if from < to {
                        let value = self.circuit.exprs.slice(value, from - low, to - from);
                        self.circuit.updates.push(Update { guard, storage, index, low: from - position, value });
                    }
                }
            }
            (action, _) => self.change_stack(storage, guard, action, value),
        }
    }

    /// The register of a stack's depth, and those of its entries; `None` for other storage.
    fn stack_registers(&self, stack: Storage) -> Option<(Storage, &[Storage])> {
        let (_, counter, entries) = self.circuit.stacks.iter().find(|&&(own, ..)| own == stack)?;
        Some((*counter, entries))
    }

    fn change_stack(&mut self, stack: Storage, guard: Expr, action: Action, pushed: Option<Expr>) {
        let Some((counter, entries)) = self.stack_registers(stack) else { return };
        let entries = entries.to_vec();
        let StorageKind::Stack { overflow } = self.machine.storage[stack].kind else { return };
        // Changes of a stack follow one another even within a phase, so this sees all the updates so far.
        let now = self.circuit.updates.len();
        let depth = self.read(counter, None, now);
        let old = Vec::from_iter(entries.iter().map(|&entry| self.read(entry, None, now)));

        let exprs = &mut self.circuit.exprs;
        let width = exprs.width(depth);
        let zero = exprs.constant(0, width);
        let one = exprs.constant(1, width);
        // A shift register, such as the file of `am2909`, never gives up its last entry.
        let least = if overflow == Overflow::Shift { one } else { zero };
        let most = exprs.constant(old.len() as u64, width);
        if let Some(pushed) = pushed {
            let has_room = exprs.binary(BinOp::Ne, depth, most);
            let grows = exprs.binary(BinOp::And, guard, has_room);
            let deeper = exprs.binary(BinOp::Add, depth, one);
            // When full, the stack of `am2910` changes only its top; the others push the oldest entry out.
            let shifts = if overflow == Overflow::ReplaceTop { grows } else { guard };
            self.set(grows, counter, deeper);
            self.set(guard, entries[0], pushed);
            for (&entry, &newer) in entries[1..].iter().zip(&old) {
                self.set(shifts, entry, newer);
            }
        } else if action == Action::Pop {
            let has_more = exprs.binary(BinOp::ULt, least, depth);
            let shrinks = exprs.binary(BinOp::And, guard, has_more);
            let shallower = exprs.binary(BinOp::Sub, depth, one);
            self.set(shrinks, counter, shallower);
            for (&entry, &older) in entries.iter().zip(&old[1..]) {
                self.set(shrinks, entry, older);
            }
        } else {
            self.set(guard, counter, zero);
        }
    }

    fn sequence(&mut self) {
        let machine = self.machine;
        let next = self.flat(machine.next);
        let running = self.before(self.circuit.running);
        let mut next = self.circuit.exprs.modulo(next, machine.store_words.into());
        self.circuit.chosen = next;
        for slot in (0..machine.next_delay).rev() {
            // At reset, the delay slots hold the words that follow the first.
            let first = (machine.start + slot + 1) % machine.store_words;
            let register = self.latch(format!("delay_slot{slot}"), running, next, Some(first.into()));
            next = self.before(register);
        }
        self.circuit.next = next;
        self.circuit.halt = if let Halt::When(halt) = machine.halt { Some(self.flat(halt)) } else { None };
        self.circuit.duration = machine.duration.map(|duration| self.flat(duration));
        let wires = machine.wires.iter().filter_map(|(name, wire)| Some((name.clone(), *self.done.get(wire)?)));
        self.circuit.wires = wires.collect();
    }

    fn set(&mut self, guard: Expr, storage: Storage, value: Expr) {
        self.circuit.updates.push(Update { guard, storage, index: None, low: 0, value });
    }

    /// An expression of the machine, as one of the circuit.
    fn flat(&mut self, root: Expr) -> Expr {
        let machine = self.machine;
        for expr in machine.exprs.cone([root]) {
            if self.done.contains_key(&expr) {
                continue;
            }
            // A phase after the last write, such as that of `next`, sees every update.
            let seen = |phase: u32| self.seen[(phase as usize).min(self.seen.len() - 1)];
            let flat = match machine.exprs.node(expr).map(|operand| self.done[&operand]) {
                Node::Depth { stack, phase } => {
                    let counter = self.stack_registers(stack).map_or(stack, |(counter, _)| counter);
                    self.read(counter, None, seen(phase))
                }
                Node::Read { storage, phase, .. } if let Some((_, entries)) = self.stack_registers(storage) => {
                    let top = entries[0];
                    self.read(top, None, seen(phase))
                }
                Node::Read { storage, index, phase } => self.read_parts(storage, index, seen(phase)),
                node => self.circuit.exprs.make(node, machine.exprs.width(expr)),
            };
            self.done.insert(expr, flat);
        }
        self.done[&root]
    }

    /// Like [`Self::read`], for storage that may be a view and an index that may be out of range.
    fn read_parts(&mut self, storage: Storage, index: Option<Expr>, seen: usize) -> Expr {
        let index = index.map(|index| self.in_range(index, storage));
        let mut parts = self.parts(storage, index);
        parts.sort_by_key(|part| part.position);
        let underlying = self.machine.underlying(storage);
        let values = Vec::from_iter(parts.iter().map(|part| self.read(underlying, part.index, seen)));
        values[1..].iter().fold(values[0], |low, &high| self.circuit.exprs.concat(high, low))
    }

    /// The elements under one of `storage`. Unless that is a view, there is just the element itself.
    fn parts(&mut self, storage: Storage, index: Option<Expr>) -> Vec<ViewPart> {
        let data = &self.machine.storage[storage];
        let StorageKind::View { of, big_endian } = data.kind else { return vec![ViewPart { index, position: 0 }] };
        let under = &self.machine.storage[of];
        let count = data.width / under.width;
        let index_bits = width_of(under.len.unwrap_or(1) - 1);

        let exprs = &mut self.circuit.exprs;
        let scale = exprs.constant(count.into(), index_bits);
        let zero = exprs.constant(0, index_bits);
        let index = index.map_or(zero, |index| exprs.resize(index, index_bits));
        let first = exprs.binary(BinOp::Mul, index, scale);
        let mut parts = Vec::new();
        for nth in 0..count {
            let offset = exprs.constant(nth.into(), index_bits);
            let index = if under.len.is_some() { Some(exprs.binary(BinOp::Add, first, offset)) } else { None };
            let significance = if big_endian { count - 1 - nth } else { nth };
            parts.push(ViewPart { index, position: significance * under.width });
        }
        parts
    }

    fn before(&mut self, storage: Storage) -> Expr {
        self.read(storage, None, 0)
    }

    /// An element as the first `seen` updates leave it.
    fn read(&mut self, storage: Storage, index: Option<Expr>, seen: usize) -> Expr {
        let width = self.circuit.storage[storage].width;
        let Circuit { exprs, updates, .. } = &mut self.circuit;
        let mut value = exprs.make(Node::Read { storage, index, phase: 1 }, width);
        // A forwarding multiplexer for each update. The last is outermost, and so wins.
        for update in updates[..seen].iter().filter(|update| update.storage == storage) {
            let is_hit = match (index, update.index) {
                (Some(read), Some(written)) if read != written => {
                    let is_same = exprs.binary(BinOp::Eq, read, written);
                    exprs.binary(BinOp::And, update.guard, is_same)
                }
                _ => update.guard,
            };
            let updated = exprs.replace_bits(value, update.low, update.value);
            value = exprs.select(is_hit, updated, value);
        }
        value
    }

    fn in_range(&mut self, index: Expr, storage: Storage) -> Expr {
        self.circuit.exprs.modulo(index, self.machine.storage[storage].len.unwrap_or(1))
    }
}
