//! A value change dump (IEEE 1364) of the address, the fields, the registers and the pins.

use super::Sink;
use crate::Diagnostic;
use crate::probe::{Probe, Scope, Signal};
use crate::sim::Simulator;
use crate::text::element;
use std::io;
use vcd::{IdCode, TimescaleUnit, Value};
use wilkes_machines::StorageKind;

/// The elements of a longer file are in a waveform only on request.
const LONGEST_FILE: u64 = 32;
/// What a cycle takes if the description gives no duration.
const NOMINAL_NANOSECONDS: u64 = 100;

type Writer = vcd::Writer<Vec<u8>>;

pub struct Waveform {
    sink: Box<dyn Sink>,
    clock: IdCode,
    wires: Vec<Wire>,
    /// When the clock last rose, in nanoseconds.
    rose_at: u64,
}

struct Wire {
    id: IdCode,
    probe: Probe,
    /// Only changes are written.
    last_written: Option<Level>,
}

#[derive(Clone, Copy, PartialEq)]
enum Level {
    Known(i128),
    /// Such as that of an entry above the top of a stack.
    Unknown,
}

impl Waveform {
    /// Writes the declarations. The `chosen` signals stand beside the address, at the top level.
    pub fn new(mut sink: Box<dyn Sink>, scope: Scope, chosen: &[Signal]) -> Result<Self, Diagnostic> {
        let machine = scope.machine;
        let mut top = vec![Signal { name: "address".to_owned(), probe: scope.parse("@here")? }];
        top.extend_from_slice(chosen);
        let fields = hardware_signals(scope, machine.fields.iter().map(|field| field.name.clone()));
        let storage = hardware_signals(scope, storage_names(scope));

        let mut wires = Vec::new();
        let clock = send(&mut *sink, |writer| {
            writer.timescale(1, TimescaleUnit::NS)?;
            writer.add_module(&identifier(&machine.name))?;
            let clock = writer.add_wire(1, "clock")?;
            declare(writer, top, &mut wires)?;
            for (module, signals) in [("word", fields), ("storage", storage)] {
                writer.add_module(module)?;
                declare(writer, signals, &mut wires)?;
                writer.upscope()?;
            }
            writer.upscope()?;
            writer.enddefinitions()?;
            Ok(clock)
        })?;
        Ok(Waveform { sink, clock, wires, rose_at: 0 })
    }

    /// The clock rises as a word begins, and the state is sampled.
    pub fn rise(&mut self, simulator: &Simulator) -> Result<(), Diagnostic> {
        self.rose_at = nanoseconds(simulator);
        send(&mut *self.sink, |writer| {
            writer.timestamp(self.rose_at)?;
            writer.change_scalar(self.clock, true)?;
            for wire in &mut self.wires {
                wire.sample(simulator, writer)?;
            }
            Ok(())
        })
    }

    /// The clock falls half way through the word that has just run.
    pub fn fall(&mut self, simulator: &Simulator) -> Result<(), Diagnostic> {
        send(&mut *self.sink, |writer| {
            writer.timestamp(self.rose_at.midpoint(nanoseconds(simulator)))?;
            writer.change_scalar(self.clock, false)
        })
    }

    /// One more edge shows what the last word did.
    pub fn finish(mut self, simulator: &Simulator) -> Result<(), Diagnostic> {
        self.rise(simulator)?;
        self.sink.finish()
    }
}

impl Wire {
    fn sample(&mut self, simulator: &Simulator, writer: &mut Writer) -> io::Result<()> {
        let level = self.probe.value(simulator).map_or(Level::Unknown, Level::Known);
        if self.last_written.replace(level) == Some(level) {
            return Ok(());
        }
        let bit = |nth: u32| match level {
            Level::Known(value) => Value::from(value >> nth & 1 == 1),
            Level::Unknown => Value::X,
        };
        match self.probe.width() {
            1 => writer.change_scalar(self.id, bit(0)),
            width => writer.change_vector(self.id, (0..width).rev().map(bit)),
        }
    }
}

fn send<T>(sink: &mut dyn Sink, write: impl FnOnce(&mut Writer) -> io::Result<T>) -> Result<T, Diagnostic> {
    let mut writer = Writer::new(Vec::new());
    let result = write(&mut writer).expect("a vector takes every byte");
    sink.write(writer.writer())?;
    Ok(result)
}

fn declare(writer: &mut Writer, signals: Vec<Signal>, wires: &mut Vec<Wire>) -> io::Result<()> {
    for Signal { name, probe } in signals {
        let id = writer.add_wire(probe.width(), &identifier(&name))?;
        wires.push(Wire { id, probe, last_written: None });
    }
    Ok(())
}

/// It leaves out a piece of a scattered field, which has no name that an expression could use.
fn hardware_signals(scope: Scope, names: impl IntoIterator<Item = String>) -> Vec<Signal> {
    let signal = |name: String| Some(Signal { probe: scope.parse(&format!("@{name}")).ok()?, name });
    names.into_iter().filter_map(signal).collect()
}

fn storage_names(scope: Scope) -> Vec<String> {
    let mut names = Vec::new();
    for (storage, data) in &scope.machine.storage {
        if let StorageKind::Register | StorageKind::Pin { .. } | StorageKind::Stack { .. } = data.kind
            && let len @ ..=LONGEST_FILE = data.len.unwrap_or(1)
        {
            names.extend((0..len).map(|index| element(scope.machine, storage, index)));
        }
    }
    names
}

fn nanoseconds(simulator: &Simulator) -> u64 {
    simulator.nanoseconds().unwrap_or(simulator.cycles() * NOMINAL_NANOSECONDS)
}

/// Viewers take dots and brackets in a name for structure.
fn identifier(name: &str) -> String {
    name.trim_end_matches(']').replace(|c: char| !c.is_ascii_graphic() || ".[]$".contains(c), "_")
}
