//! What the three modules agree on: names, and the signals between them.

use rustc_hash::{FxHashMap, FxHashSet};
use std::fmt::Write;
use wilkes_machines::circuit::{Circuit, Transfer, Update};
use wilkes_machines::{Expr, Machine, Node, Storage, StorageKind};
use wilkes_sim::Simulator;
use wilkes_syntax::bits::width_of;

pub struct Design<'a> {
    pub start: &'a Simulator<'a>,
    pub machine: &'a Machine,
    pub circuit: &'a Circuit,
    /// The stem of the modules' names.
    pub name: String,
    /// Every expression that the circuit computes, operands first.
    pub cone: Vec<Expr>,
    pub names: FxHashMap<Expr, String>,
    pub storage_names: FxHashMap<Storage, String>,
    /// The processor's reads and writes of main memory, and its transfers, each with the stem of its signals.
    pub reads: Vec<MemoryRead>,
    pub writes: Vec<(String, Update)>,
    pub transfers: Vec<(String, Transfer)>,
}

pub struct MemoryRead {
    pub stem: String,
    pub expr: Expr,
    pub storage: Storage,
    pub index: Option<Expr>,
}

/// A port of a module.
pub struct Signal {
    pub name: String,
    pub width: u32,
    pub is_input: bool,
}

/// Names begin with a prefix for their kind, so none is a keyword; this keeps them apart from each other.
#[derive(Default)]
struct Namer {
    taken: FxHashSet<String>,
}

impl Namer {
    fn name(&mut self, prefix: &str, name: &str) -> String {
        let plain = format!("{prefix}{}", identifier(name));
        let mut name = plain.clone();
        let mut nth = 1;
        while !self.taken.insert(name.clone()) {
            nth += 1;
            name = format!("{plain}_{nth}");
        }
        name
    }
}

fn identifier(name: &str) -> String {
    name.replace(|c: char| !c.is_ascii_alphanumeric(), "_")
}

/// The expressions that drive a register or an output.
fn roots(circuit: &Circuit) -> Vec<Expr> {
    let mut roots = vec![circuit.next];
    roots.extend(circuit.halt);
    roots.extend(circuit.duration);
    for update in &circuit.updates {
        roots.extend([update.guard, update.value]);
        roots.extend(update.index);
    }
    for transfer in &circuit.transfers {
        roots.extend([transfer.guard, transfer.value]);
        roots.extend(transfer.index);
    }
    roots
}

impl<'a> Design<'a> {
    pub fn new(start: &'a Simulator<'a>, circuit: &'a Circuit) -> Self {
        let machine = start.machine();
        let exprs = &circuit.exprs;
        let cone = exprs.cone(roots(circuit));
        let mut namer = Namer::default();

        let mut storage_names = FxHashMap::default();
        for (storage, data) in &circuit.storage {
            let name = match data.kind {
                _ if storage == circuit.running => "running".to_owned(),
                StorageKind::ControlStore => "control_store".to_owned(),
                StorageKind::Pin { .. } => namer.name("pin_", &data.name),
                _ => namer.name("r_", &data.name),
            };
            storage_names.insert(storage, name);
        }

        // Main memory and the ports are outside the processor, so each access has signals of its own.
        let mut stem = |kind: &str, nth: usize, storage: Storage| {
            namer.name(&format!("{kind}{nth}_"), &circuit.storage[storage].name)
        };
        let is_memory = |storage: Storage| circuit.storage[storage].kind == StorageKind::Memory;
        let mut reads = Vec::new();
        for &expr in &cone {
            if let Node::Read { storage, index, .. } = *exprs.node(expr)
                && is_memory(storage)
            {
                reads.push(MemoryRead { stem: stem("read", reads.len(), storage), expr, storage, index });
            }
        }
        let writes = circuit.updates.iter().filter(|update| is_memory(update.storage)).enumerate();
        let writes = writes.map(|(nth, update)| (stem("write", nth, update.storage), *update)).collect();
        let mut transfers = Vec::new();
        for (nth, transfer) in circuit.transfers.iter().enumerate() {
            let stem = stem(if transfer.input.is_some() { "in" } else { "out" }, nth, transfer.port);
            if let Some(pin) = transfer.input {
                storage_names.insert(pin, format!("{stem}_data"));
            }
            transfers.push((stem, *transfer));
        }

        let mut names = FxHashMap::default();
        for &expr in &cone {
            let width = exprs.width(expr);
            let field = |low: u32| machine.fields.iter().find(|field| (field.low, field.width) == (low, width));
            let wire = circuit.wires.iter().find(|&&(_, wire)| wire == expr);
            let name = match *exprs.node(expr) {
                Node::Const(value) => literal(value, width),
                Node::Here => "here".to_owned(),
                Node::Read { storage, index: None, .. } if !is_memory(storage) => storage_names[&storage].clone(),
                Node::Field(low) if let Some(field) = field(low) => namer.name("f_", &field.name),
                _ if let Some((wire, _)) = wire => namer.name("w_", wire),
                _ => format!("n{}", names.len()),
            };
            names.insert(expr, name);
        }
        // A Verilog identifier cannot start with a digit.
        let name = identifier(&machine.name);
        let name = if name.starts_with(|c: char| c.is_ascii_alphabetic()) { name } else { format!("m{name}") };
        Self { start, machine, circuit, name, cone, names, storage_names, reads, writes, transfers }
    }

    pub fn address_bits(&self) -> u32 {
        width_of(u64::from(self.machine.store_words) - 1)
    }

    /// The machine's own pins, each with its value at the start.
    pub fn pins(&self) -> impl Iterator<Item = (Storage, u64)> {
        let pins = self.machine.storage.iter().filter(|(_, data)| matches!(data.kind, StorageKind::Pin { .. }));
        pins.map(|(pin, _)| (pin, self.start.get(pin, 0).unwrap_or(0)))
    }

    /// The signals that the processor and the system both have.
    pub fn outer_signals(&self) -> Vec<Signal> {
        let width = |expr: Expr| self.circuit.exprs.width(expr);
        let mut signals = vec![input("clock", 1), input("reset", 1), output("halted", 1)];
        signals.push(output("address", self.address_bits()));
        signals.extend(self.circuit.duration.map(|duration| output("nanoseconds", width(duration))));
        signals.extend(self.pins().map(|(pin, _)| input(&self.storage_names[&pin], self.machine.storage[pin].width)));
        for (stem, transfer) in &self.transfers {
            signals.push(output(&format!("{stem}_strobe"), 1));
            signals.extend(transfer.index.map(|index| output(&format!("{stem}_index"), width(index))));
            let data = if transfer.input.is_some() { input } else { output };
            signals.push(data(&format!("{stem}_data"), width(transfer.value)));
        }
        signals
    }

    /// The signals between the processor and main memory.
    pub fn memory_signals(&self) -> Vec<Signal> {
        let width = |expr: Expr| self.circuit.exprs.width(expr);
        let mut signals = Vec::new();
        for MemoryRead { stem, expr, index, .. } in &self.reads {
            signals.extend(index.map(|index| output(&format!("{stem}_index"), width(index))));
            signals.push(input(&format!("{stem}_data"), width(*expr)));
        }
        for (stem, update) in &self.writes {
            signals.push(output(&format!("{stem}_strobe"), 1));
            signals.extend(update.index.map(|index| output(&format!("{stem}_index"), width(index))));
            signals.push(output(&format!("{stem}_data"), width(update.value)));
        }
        signals
    }

    /// A register or an array, with what it holds at the start.
    pub fn declaration(&self, storage: Storage) -> String {
        let data = &self.circuit.storage[storage];
        let name = &self.storage_names[&storage];
        let Some(len) = data.len else {
            let value = literal(self.initial(storage, 0), data.width);
            return format!("    reg {} {name} = {value};\n", range(data.width));
        };
        let contents = (0..len).map(|index| (index, self.initial(storage, index))).filter(|&(_, value)| value != 0);
        array(name, data.width, len, contents.map(|(index, value)| (index, literal(value, data.width))))
    }

    pub fn initial(&self, storage: Storage, index: u64) -> u64 {
        if self.machine.storage.is_valid(storage) {
            self.start.get(storage, index).unwrap_or(0)
        } else {
            // The circuit added this register, so the simulator does not know it.
            self.circuit.storage[storage].reset.first().map_or(0, |&(_, value)| value)
        }
    }

    /// The bits that an update replaces.
    pub fn destination(&self, update: &Update, index: Option<&str>) -> String {
        let data = &self.circuit.storage[update.storage];
        let width = self.circuit.exprs.width(update.value);
        // A view of the control store may be narrower than the words of the array.
        let is_whole = width == data.width && data.kind != StorageKind::ControlStore;
        let bits = if is_whole { String::new() } else { bits(update.low, width) };
        format!("{}{}{bits}", self.storage_names[&update.storage], subscript(index))
    }
}

fn input(name: &str, width: u32) -> Signal {
    Signal { name: name.to_owned(), width, is_input: true }
}

fn output(name: &str, width: u32) -> Signal {
    Signal { is_input: false, ..input(name, width) }
}

pub fn literal(value: u64, width: u32) -> String {
    format!("{width}'h{value:X}")
}

pub fn range(width: u32) -> String {
    bits(0, width)
}

pub fn bits(low: u32, width: u32) -> String {
    format!("[{}:{low}]", low + width - 1)
}

pub fn subscript(index: Option<&str>) -> String {
    index.map(|index| format!("[{index}]")).unwrap_or_default()
}

/// An array that holds zeros but for `contents`.
pub fn array(name: &str, width: u32, len: u64, contents: impl Iterator<Item = (u64, String)>) -> String {
    let mut text = format!("    reg {} {name} [0:{}];\n    initial begin : fill_{name}\n", range(width), len - 1);
    let zero = literal(0, width);
    _ = writeln!(text, "        integer i;\n        for (i = 0; i < {len}; i = i + 1) {name}[i] = {zero};");
    for (index, value) in contents {
        _ = writeln!(text, "        {name}[{index}] = {value};");
    }
    text + "    end\n"
}

pub fn header(module: &str, signals: &[Signal]) -> String {
    let port = |signal: &Signal| {
        let direction = if signal.is_input { "input " } else { "output" };
        format!("    {direction} wire {} {}", range(signal.width), signal.name)
    };
    format!("module {module} (\n{}\n);\n", Vec::from_iter(signals.iter().map(port)).join(",\n"))
}

/// An instance whose signals have the same names outside it.
pub fn instance(module: &str, name: &str, signals: &[Signal]) -> String {
    let connections = Vec::from_iter(signals.iter().map(|signal| format!("        .{0}({0})", signal.name)));
    format!("    {module} {name} (\n{}\n    );\n", connections.join(",\n"))
}
