//! Writes a board's description.
//!
//! The encoding of the word is drawn from the seed alone, so every [`Style`] gives the same hardware, bit for bit.

use super::data_path::{Count, DataPath, Endpoint, Flag, Function, Wiring};
use super::microcode::Condition;
use super::sequencer::{BoardSequencer, Halt, Layout, SequencerKind};
use super::spelling::{Formulas, Style, operand};
use fastrand::Rng;
use std::collections::BTreeMap;
use std::fmt::Write;

pub fn text(seed: u64, path: &DataPath, sequencer: &BoardSequencer, layout: &Layout, style: Style) -> String {
    let rng = Rng::with_seed(seed);
    let mut writer = Writer { rng, path, sequencer, layout, style, fields: Vec::new(), body: String::new() };
    writer.storage();
    let signals = writer.signals();
    let stalled = writer.writes(&signals);
    writer.next(stalled.as_deref());
    writer.finish(seed)
}

struct BoardField {
    name: String,
    bits: u32,
    /// What follows the bits in its declaration.
    rest: String,
}

/// Expressions for what the data path offers to its storage.
struct Signals {
    /// The value at each sink.
    inputs: BTreeMap<Endpoint, String>,
    flags: Vec<(Flag, String)>,
    /// The element of memory that is addressed.
    element: String,
    /// Whether the word reads memory.
    reads: String,
}

struct Writer<'a> {
    rng: Rng,
    path: &'a DataPath,
    sequencer: &'a BoardSequencer,
    layout: &'a Layout,
    style: Style,
    fields: Vec<BoardField>,
    body: String,
}

fn register(node: Endpoint) -> String {
    node.label().to_uppercase()
}

fn named(label: &str, value: impl Into<String>) -> (String, String) {
    (label.to_owned(), value.into())
}

impl Writer<'_> {
    fn storage(&mut self) {
        let path = self.path;
        for &sink in &path.sinks {
            match sink {
                Endpoint::Memory => self.line(format!("memory main: Data[{}];", 1 << path.width)),
                Endpoint::Port => self.line("port display: u8, console;"),
                Endpoint::FileD => self.line(format!("reg R: Data[{}];", path.file_len())),
                Endpoint::LeftInput | Endpoint::RightInput => {}
                _ => self.line(format!("reg {}: Data;", register(sink))),
            }
        }
        for flag in &path.flags {
            self.line(format!("reg {}: bool;", flag.label().to_uppercase()));
        }
        self.line("");
    }

    fn signals(&mut self) -> Signals {
        let path = self.path;
        let mut address = "MAR".to_owned();
        if path.pc_addresses {
            let by_pc = self.strobe("by_pc");
            address = self.small_wire("address", format!("if {by_pc} {{ PC }} else {{ MAR }}"));
        }
        let element = format!("main[{address}]");
        let reads = match path.wiring {
            Wiring::EncodedBus => "driver == mem".to_owned(),
            Wiring::OneHotBus | Wiring::Multiplexers => self.strobe("from_mem"),
        };
        let sources = BTreeMap::from_iter(path.sources.iter().map(|&node| (node, self.source(node, &element, &reads))));

        let mut inputs = BTreeMap::new();
        if path.wiring == Wiring::Multiplexers {
            for (&sink, nodes) in &path.inputs {
                let choices = Vec::from_iter(nodes.iter().map(|node| named(node.label(), &sources[node])));
                let value = self.multiplexer(&format!("{}_from", sink.label()), &choices);
                inputs.insert(sink, self.small_wire(&format!("{}_input", sink.label()), value));
            }
        } else {
            let bus = self.bus(&sources, &reads);
            inputs.extend(path.sinks.iter().map(|&sink| (sink, bus.clone())));
        }
        inputs.insert(Endpoint::ResultLatch, self.wire_name("result"));
        let flags = self.alu(&inputs);
        Signals { inputs, flags, element, reads }
    }

    fn source(&mut self, node: Endpoint, element: &str, reads: &str) -> String {
        match node {
            Endpoint::Memory if self.path.wiring == Wiring::Multiplexers => {
                self.small_wire("loaded", format!("if {reads} {{ {element} }} else {{ 0 }}"))
            }
            Endpoint::Memory => element.to_owned(),
            Endpoint::FileD | Endpoint::FileS => {
                let index = self.ir_field(if node == Endpoint::FileD { 'd' } else { 's' });
                let mut value = format!("R[{index}]");
                if self.path.has_zero_register {
                    value = format!("if {index} == 0 {{ 0 }} else {{ {value} }}");
                }
                self.small_wire(&format!("{}_output", node.label()), value)
            }
            Endpoint::Immediate => self.small_wire("immediate", self.path.immediate(&self.ir_field('n'))),
            Endpoint::Alu => self.wire_name("result"),
            Endpoint::One => "1".to_owned(),
            _ => register(node),
        }
    }

    fn bus(&mut self, sources: &BTreeMap<Endpoint, String>, reads: &str) -> String {
        if self.path.wiring == Wiring::EncodedBus {
            let drivers = sources.iter().map(|(node, value)| named(node.label(), value));
            let value = self.multiplexer("driver", &Vec::from_iter([named("none", "0")].into_iter().chain(drivers)));
            return self.wire("bus", "Data", &value);
        }
        let mut counted = Vec::new();
        let mut drivers = Vec::new();
        for (&node, value) in sources {
            let enable = match node {
                Endpoint::Memory => reads.to_owned(),
                _ => self.strobe(&format!("from_{}", node.label())),
            };
            counted.push(format!("{enable} as u4"));
            drivers.push(format!("if {enable} {{ {value} }} else "));
        }
        self.line(format!("avoid {} > 1;", counted.join(" + ")));
        // The order matters only in the words that are avoided.
        if self.style.commutes {
            drivers.reverse();
        }
        self.wire("bus", "Data", &format!("{}{{ 0 }}", drivers.concat()))
    }

    /// Declares the wire `result`, and returns the new value of each flag.
    fn alu(&mut self, inputs: &BTreeMap<Endpoint, String>) -> Vec<(Flag, String)> {
        let path = self.path;
        let input = |node| match node {
            Endpoint::LeftInput | Endpoint::RightInput => inputs[&node].clone(),
            _ => register(node),
        };
        let formulas = Formulas::in_description(path, &input(path.alu.left), &input(path.alu.right), self.style);
        self.choice("function", &Vec::from_iter(path.functions.iter().map(|function| function.label())));
        let value = self.by_function(|function| formulas.result(function));
        let result = self.wire("result", "Data", &value);
        let carry = self.by_function(|function| formulas.carry(function));
        Vec::from_iter(path.flags.iter().map(|&flag| (flag, formulas.flag(flag, &result, &carry))))
    }

    fn by_function(&self, formula: impl Fn(Function) -> String) -> String {
        let steered = self.path.steered.iter().enumerate().map(|(code, &arm)| (code.to_string(), formula(arm)));
        let steered = self.style.select(&self.ir_field('f'), &Vec::from_iter(steered));
        let arms = self.path.functions.iter().map(|&function| {
            named(function.label(), if function == Function::Steered { steered.clone() } else { formula(function) })
        });
        self.style.select("function", &Vec::from_iter(arms))
    }

    /// Returns the wire that holds the word back while the memory is not ready, if there is one.
    fn writes(&mut self, signals: &Signals) -> Option<String> {
        let path = self.path;
        let gate = self.gate();
        let gates_all = self.sequencer.kind == SequencerKind::Unaddressed { gates_all_writes: true };
        let gated = |enable: String, is_gated: bool| match &gate {
            Some(gate) if is_gated => format!("{enable} && {gate}"),
            _ => enable,
        };
        if path.encodes_loads {
            let sinks = path.sinks.iter().filter(|&&sink| path.is_encoded(sink)).map(|sink| sink.label());
            self.choice("load", &Vec::from_iter(["none"].into_iter().chain(sinks)));
        }

        let mut writes = Vec::new();
        let mut stores = String::new();
        for &sink in path.sinks.iter().filter(|sink| !matches!(sink, Endpoint::LeftInput | Endpoint::RightInput)) {
            let write = self.write(sink, signals);
            if !path.has_enable(sink) {
                writes.push(write);
                continue;
            }
            let label = sink.label();
            let enable =
                if path.is_encoded(sink) { format!("load == {label}") } else { self.strobe(&format!("to_{label}")) };
            if sink == Endpoint::Memory {
                stores.clone_from(&enable);
            }
            let guard = gated(enable, sink == Endpoint::Pc || gates_all && sink.is_architectural());
            let mut text = format!("when {guard} {{ {write} }}");
            let directions: &[bool] = match sink {
                Endpoint::Pc if path.pc_counts => &[true],
                Endpoint::Sp => &[true, false],
                _ => &[],
            };
            for &is_up in directions {
                let guard = gated(self.strobe(&Count { register: sink, is_up }.strobe()), gates_all);
                _ = write!(
                    text,
                    " else when {guard} {{ {0} <- {0} {1} 1; }}",
                    register(sink),
                    if is_up { '+' } else { '-' }
                );
            }
            writes.push(text);
        }
        let flags = signals.flags.iter().map(|(flag, value)| format!("{} <- {value}; ", flag.label().to_uppercase()));
        writes.push(format!("when {} {{ {}}}", self.strobe("to_flags"), String::from_iter(flags)));

        let reads = &signals.reads;
        self.line(format!("avoid {reads} && {stores};\n"));
        if !path.has_handshake {
            self.line(writes.join("\n"));
            return None;
        }
        self.line(format!("pin READY: bool = 1;\nhandshake when {reads} || {stores} until READY;"));
        let stalled = self.wire("stalled", "bool", &format!("({reads} || {stores}) && !READY"));
        self.line(format!("when !{stalled} {{\n    {}\n}}", writes.join("\n    ")));
        Some(stalled)
    }

    fn write(&self, sink: Endpoint, signals: &Signals) -> String {
        let value = &signals.inputs[&sink];
        let index = self.ir_field('d');
        match sink {
            Endpoint::Memory => format!("{} <- {value};", signals.element),
            Endpoint::Port => format!("display <- {} as u8;", operand(value)),
            Endpoint::FileD if self.path.has_zero_register => format!("when {index} != 0 {{ R[{index}] <- {value}; }}"),
            Endpoint::FileD => format!("R[{index}] <- {value};"),
            _ => format!("{} <- {value};", register(sink)),
        }
    }

    /// The wire that lets conditional writes happen, on a board that has them.
    fn gate(&mut self) -> Option<String> {
        let SequencerKind::Unaddressed { .. } = self.sequencer.kind else { return None };
        let mut conditions = vec![named("always", "true")];
        for &flag in &self.path.flags {
            let register = flag.label().to_uppercase();
            conditions.push((Condition { flag, value: false }.label(), format!("!{register}")));
            conditions.push((Condition { flag, value: true }.label(), register));
        }
        let value = self.multiplexer("condition", &conditions);
        Some(self.wire("allowed", "bool", &value))
    }

    fn next(&mut self, stalled: Option<&str>) {
        self.line("");
        let DataPath { width, opcode_bits, .. } = *self.path;
        let opcode = format!("IR[{}:{}]", width - 1, width - opcode_bits);
        let opcode = self.sampled("opcode", &format!("u{opcode_bits}"), opcode);
        let mut next = match self.sequencer.kind {
            SequencerKind::StepCounter { .. } => self.counted_address(&opcode),
            _ => self.chosen_address(&opcode),
        };
        if let Some(stalled) = stalled {
            next = format!("if {stalled} {{ here }} else {{ {next} }}");
        }
        self.line(format!("next = {next};"));
        if self.sequencer.halt == Halt::Bit {
            let stop = self.strobe("stop");
            self.line(format!("halt when {stop};"));
        }
        if let Some(address) = self.layout.halt_address {
            self.line(format!("halt at {address};"));
        }
    }

    fn counted_address(&mut self, opcode: &str) -> String {
        let bits = self.layout.step_bits;
        let step = format!("here[{}:0]", bits - 1);
        let is_last = match self.layout.fixed_length {
            Some(length) => format!("{step} == {}", length - 1),
            None => self.strobe("restart"),
        };
        let next_step =
            self.wire("next_step", &format!("u{bits}"), &format!("if {is_last} {{ 0 }} else {{ {step} + 1 }}"));
        let flags = self.path.flags.iter().map(|flag| self.sampled(flag.label(), "bool", flag.label().to_uppercase()));
        format!("cat({}, {opcode}, {next_step})", Vec::from_iter(flags).join(", "))
    }

    fn chosen_address(&mut self, opcode: &str) -> String {
        let dispatch = match self.sequencer.spacing_bits() {
            _ if self.sequencer.has_prom => {
                self.line(format!("prom map: Address[{}];", 1 << self.path.opcode_bits));
                format!("map[{opcode}]")
            }
            bits if self.style.uses_identities => {
                format!("({opcode} as Address + {}) << {bits}", 1 << self.path.opcode_bits)
            }
            0 => format!("cat(1 as u1, {opcode}) as Address"),
            bits => format!("cat(1 as u1, {opcode}, 0 as u{bits}) as Address"),
        };
        let mut ways = match self.sequencer.kind {
            SequencerKind::Counting { has_if_clear } => {
                let passes = self.branch_fields();
                let mut ways = vec![named("on", "here + 1"), named("jump", "target")];
                ways.push(named("if_set", format!("if {passes} {{ target }} else {{ here + 1 }}")));
                if has_if_clear {
                    ways.push(named("if_clear", format!("if {passes} {{ here + 1 }} else {{ target }}")));
                }
                ways
            }
            SequencerKind::Linked => {
                let passes = self.branch_fields();
                vec![named("jump", "target"), named("if_set", format!("target | {passes} as Address"))]
            }
            _ => vec![named("on", "here + 1"), named("fetch", "0")],
        };
        ways.push(named("dispatch", dispatch));
        self.multiplexer("sequence", &ways)
    }

    /// Declares `target` and `test`, and returns the flag that is tested.
    fn branch_fields(&mut self) -> String {
        self.fields.push(BoardField { name: "target".to_owned(), bits: self.layout.address_bits, rest: String::new() });
        let flags = self.path.flags.iter().map(|flag| named(flag.label(), flag.label().to_uppercase()));
        let tested = self.multiplexer("test", &Vec::from_iter([named("never", "false")].into_iter().chain(flags)));
        self.sampled("passes", "bool", tested)
    }

    /// State as `next` sees it: a wire has the value from before the word, and storage the value after it.
    fn sampled(&mut self, name: &str, type_name: &str, value: String) -> String {
        if self.sequencer.sees_old_state {
            self.wire(&format!("old_{name}"), type_name, &value)
        } else {
            operand(&value)
        }
    }

    fn ir_field(&self, letter: char) -> String {
        let bits = self.path.instruction_field(letter);
        format!("IR[{}:{}]", bits.end - 1, bits.start)
    }

    fn line(&mut self, line: impl AsRef<str>) {
        _ = writeln!(self.body, "{}", line.as_ref());
    }

    fn wire_name(&self, name: &str) -> String {
        if self.style.renames { format!("net_{}", name.to_uppercase()) } else { name.to_owned() }
    }

    fn wire(&mut self, name: &str, type_name: &str, value: &str) -> String {
        let name = self.wire_name(name);
        self.line(format!("wire {name}: {type_name} = {value};"));
        name
    }

    /// A wire of data that some styles write out instead.
    fn small_wire(&mut self, name: &str, value: String) -> String {
        if self.style.inlines { operand(&value) } else { self.wire(name, "Data", &value) }
    }

    /// Declares a bit, and returns the condition that it is active.
    fn strobe(&mut self, name: &str) -> String {
        let is_low = self.path.is_active_low;
        self.fields.push(BoardField { name: name.to_owned(), bits: 1, rest: format!(" = {}", u8::from(is_low)) });
        format!("{}{name}", if is_low { "!" } else { "" })
    }

    /// A field of named values, numbered at random. The first is its default, and spare numbers are avoided.
    fn choice(&mut self, name: &str, labels: &[&str]) {
        let default = labels[0];
        let mut labels = labels.to_vec();
        self.rng.shuffle(&mut labels);
        let bits = labels.len().next_power_of_two().ilog2();
        if labels.len() < 1 << bits {
            self.line(format!("avoid {name} > {};", labels[labels.len() - 1]));
        }
        let rest = format!(" = {default} {{ {} }}", labels.join(", "));
        self.fields.push(BoardField { name: name.to_owned(), bits, rest });
    }

    /// One input needs no field.
    fn multiplexer(&mut self, name: &str, inputs: &[(String, String)]) -> String {
        if inputs.len() > 1 {
            self.choice(name, &Vec::from_iter(inputs.iter().map(|(label, _)| label.as_str())));
        }
        self.style.select(name, inputs)
    }

    fn finish(mut self, seed: u64) -> String {
        self.rng.shuffle(&mut self.fields);
        let mut fields = String::new();
        let mut low = 0;
        for BoardField { name, bits, rest } in &self.fields {
            _ = writeln!(fields, "field {name}: {}:{low}{rest};", low + bits - 1);
            low += bits;
        }
        let address_bits = self.layout.address_bits;
        let store = format!("machine board{seed};\nstore {} words of {low} bits;\n", 1 << address_bits);
        let types = format!("type Data = u{};\ntype Address = u{address_bits};\n", self.path.width);
        format!("{store}{types}\n{fields}\n{}", self.body)
    }
}
