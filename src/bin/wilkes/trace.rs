//! `run --trace` and `run --vcd`: a record of every cycle, as text and as a waveform.

use crate::output::Stream;
use crate::probe::{Probe, Scope};
use clap::Args;
use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::PathBuf;
use vcd::{IdCode, TimescaleUnit, Value};
use wilkes::sim::{Access, Io, Simulator, Stop};
use wilkes::{Diagnostic, Image, Machine};
use wilkes_machines::{Storage, StorageKind};

/// The elements of a longer file are in a waveform only on request.
const LONGEST_FILE: u64 = 32;
/// What a cycle takes in a waveform if the description gives no duration.
const NOMINAL_NANOSECONDS: u64 = 100;

#[derive(Args)]
pub struct Tracing {
    /// Write a line for each cycle, with what it wrote
    #[arg(long, value_name = "FILE", requires = "machine", conflicts_with = "interpret")]
    pub trace: Option<PathBuf>,
    /// Write a waveform of the fields, registers and pins
    #[arg(long, value_name = "FILE", requires = "machine", conflicts_with = "interpret")]
    pub vcd: Option<PathBuf>,
    /// Add a wire, a variable or any expression to the trace and the waveform
    #[arg(long, value_name = "EXPRESSION")]
    signal: Vec<String>,
}

pub struct Tracer<'a> {
    machine: &'a Machine,
    image: &'a Image,
    signals: Vec<(String, Probe)>,
    text: Option<Stream>,
    wave: Option<Wave>,
    failure: Option<Diagnostic>,
}

impl Tracing {
    /// `None` if no record is asked for.
    pub fn start<'a>(&self, machine: &'a Machine, image: &'a Image) -> Result<Option<Tracer<'a>>, Diagnostic> {
        if self.trace.is_none() && self.vcd.is_none() {
            let error = Diagnostic::error("`--signal` is of use only with `--trace` or `--vcd`");
            return if self.signal.is_empty() { Ok(None) } else { Err(error) };
        }
        let scope = Scope { machine, image, procedure: None };
        let signals = self.signal.iter().map(|text| Ok((text.replace(char::is_whitespace, ""), scope.parse(text)?)));
        let signals = signals.collect::<Result<Vec<_>, Diagnostic>>()?;
        let text = self.trace.as_deref().map(Stream::create).transpose()?;
        let wave = self.vcd.as_deref().map(|path| Wave::new(Stream::create(path)?, scope, &signals)).transpose()?;
        Ok(Some(Tracer { machine, image, signals, text, wave, failure: None }))
    }
}

/// Passes transfers on, and notes each.
struct Tap<'a> {
    machine: &'a Machine,
    io: &'a mut dyn Io,
    seen: Vec<String>,
}

pub fn element(machine: &Machine, storage: Storage, index: u64) -> String {
    match &machine.storage[storage] {
        data if data.len.is_none() => data.name.clone(),
        data if index < LONGEST_FILE => format!("{}[{index}]", data.name),
        data => format!("{}[{index:#X}]", data.name),
    }
}

impl Io for Tap<'_> {
    fn input(&mut self, access: Access) -> u64 {
        let value = self.io.input(access);
        self.seen.push(format!("{}->{value:X}", element(self.machine, access.port, access.index)));
        value
    }

    fn output(&mut self, access: Access, value: u64) -> ControlFlow<()> {
        self.seen.push(format!("{}<-{value:X}", element(self.machine, access.port, access.index)));
        self.io.output(access, value)
    }
}

impl Tracer<'_> {
    /// As [`Simulator::run`].
    pub fn run(&mut self, simulator: &mut Simulator, io: &mut dyn Io, cycles: u64) -> Stop {
        simulator.take_writes();
        for _ in 0..cycles {
            let (cycle, address) = (simulator.cycles(), simulator.address());
            let shown = |(name, probe): &(String, Probe)| match probe.value(simulator) {
                Ok(value) => format!("{name}={} ", probe.brief(value, self.machine)),
                Err(_) => format!("{name}=? "),
            };
            let signals = String::from_iter(self.signals.iter().map(shown));
            let (began, mut tap) = (time(simulator), Tap { machine: self.machine, io, seen: Vec::new() });
            let mut written = self.wave.iter_mut().try_for_each(|wave| wave.sample(simulator));
            let stop = simulator.step(&mut tap);
            if simulator.cycles() > cycle {
                let line = self.line(simulator, (cycle, address), &signals, tap.seen);
                written = written.and_then(|()| self.text.iter_mut().try_for_each(|text| text.line(&line)));
                written =
                    written.and_then(|()| self.wave.iter_mut().try_for_each(|wave| wave.fall(began, time(simulator))));
            }
            self.failure = written.err();
            if let Some(stop) = stop.or(self.failure.is_some().then_some(Stop::Io)) {
                return stop;
            }
        }
        Stop::CycleLimit
    }

    fn line(
        &self,
        simulator: &mut Simulator,
        (cycle, address): (u64, u32),
        signals: &str,
        ports: Vec<String>,
    ) -> String {
        let writes = simulator.take_writes().into_iter().filter_map(|(storage, index)| {
            Some(format!("{}<-{:X}", element(self.machine, storage, index), simulator.get(storage, index)?))
        });
        let effects = Vec::from_iter(writes.chain(ports)).join(" ");
        let lines = self.image.lines.get(&address).into_iter().flatten();
        let place =
            String::from_iter(lines.map(|line| format!(" {}:{}", crate::build::file_name(&line.file), line.line)));
        let (digits, mark) = (self.machine.address_digits(), if place.is_empty() { "" } else { "  //" });
        format!("{cycle:>7}  {address:0digits$X}  {signals}{effects}{mark}{place}")
    }

    /// Puts the files in place, unless one of them could not be written.
    pub fn finish(self, simulator: &Simulator) -> Result<(), Diagnostic> {
        self.failure.map_or(Ok(()), Err)?;
        self.wave.map_or(Ok(()), |mut wave| wave.sample(simulator).and_then(|()| wave.stream.finish()))?;
        self.text.map_or(Ok(()), Stream::finish)
    }
}

fn time(simulator: &Simulator) -> u64 {
    simulator.nanoseconds().unwrap_or(simulator.cycles() * NOMINAL_NANOSECONDS)
}

struct Wave {
    stream: Stream,
    clock: IdCode,
    /// Each with what was last written of it. `None` is unknown.
    signals: Vec<(IdCode, Probe, Option<Option<i128>>)>,
}

impl Wave {
    fn new(mut stream: Stream, scope: Scope, chosen: &[(String, Probe)]) -> Result<Self, Diagnostic> {
        let machine = scope.machine;
        let mut storage = Vec::new();
        for (id, data) in &machine.storage {
            if let StorageKind::Register | StorageKind::Pin { .. } | StorageKind::Stack { .. } = data.kind
                && let len @ ..=LONGEST_FILE = data.len.unwrap_or(1)
            {
                storage.extend((0..len).map(|index| element(machine, id, index)));
            }
        }
        // A piece of a scattered field has no name that an expression could use.
        let named = |name: String| Some((name.clone(), scope.parse(&format!("@{name}")).ok()?));
        let fields = Vec::from_iter(machine.fields.iter().filter_map(|field| named(field.name.clone())));
        let top = [("address".to_owned(), scope.parse("@here")?)].into_iter().chain(chosen.iter().cloned()).collect();
        let groups =
            [(None, top), (Some("word"), fields), (Some("storage"), storage.into_iter().filter_map(named).collect())];
        let mut signals = Vec::new();
        let clock = stream.write(|file| {
            let mut writer = vcd::Writer::new(file);
            writer.timescale(1, TimescaleUnit::NS)?;
            writer.add_module(&identifier(&machine.name))?;
            let clock = writer.add_wire(1, "clock")?;
            for (group, members) in groups {
                group.map_or(Ok(()), |group| writer.add_module(group))?;
                for (name, probe) in members {
                    signals.push((writer.add_wire(probe.width(), &identifier(&name))?, probe, None));
                }
                group.map_or(Ok(()), |_| writer.upscope())?;
            }
            writer.upscope()?;
            writer.enddefinitions().map(|()| clock)
        })?;
        Ok(Wave { stream, clock, signals })
    }

    /// The state as a word begins.
    fn sample(&mut self, simulator: &Simulator) -> Result<(), Diagnostic> {
        self.stream.write(|file| -> io::Result<()> {
            let mut writer = vcd::Writer::new(file);
            writer.timestamp(time(simulator))?;
            writer.change_scalar(self.clock, true)?;
            for (id, probe, last) in &mut self.signals {
                let value = probe.value(simulator).ok();
                let bit = |nth: u32| value.map_or(Value::X, |value| (value >> nth & 1 == 1).into());
                match probe.width() {
                    _ if last.replace(value) == Some(value) => {}
                    1 => writer.change_scalar(*id, bit(0))?,
                    width => writer.change_vector(*id, (0..width).rev().map(bit))?,
                }
            }
            Ok(())
        })
    }

    fn fall(&mut self, began: u64, ended: u64) -> Result<(), Diagnostic> {
        self.stream.write(|file: &mut dyn Write| {
            let mut writer = vcd::Writer::new(file);
            writer.timestamp(began.midpoint(ended))?;
            writer.change_scalar(self.clock, false)
        })
    }
}

/// Viewers take dots and brackets in a name for structure.
fn identifier(name: &str) -> String {
    name.trim_end_matches(']').replace(|c: char| !c.is_ascii_graphic() || ".[]$".contains(c), "_")
}
