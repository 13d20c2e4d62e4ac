//! The console of a run: standard input and output, byte for byte. Other ports read as zero.

use crate::interrupt::Input;
use crate::progress::Progress;
use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};
use std::ops::ControlFlow;
use wilkes::Diagnostic;
use wilkes::ir::{self, Port, PortData, PortKind};
use wilkes::sim::{self, Access};
use wilkes::state::Pins;
use wilkes_syntax::Span;

pub struct Console<'a> {
    /// `None` after the end of input, so that a terminal is not asked again.
    input: Option<Input>,
    output: BufWriter<StdoutLock<'static>>,
    is_terminal: bool,
    is_mid_line: bool,
    pins: &'a Pins,
    rng: fastrand::Rng,
    pub progress: Progress,
    /// The first failure, which ends the run.
    pub failure: Option<Diagnostic>,
}

impl<'a> Console<'a> {
    pub fn new(pins: &'a Pins, seed: u64) -> Self {
        Self {
            input: Some(Input::default()),
            output: BufWriter::new(io::stdout().lock()),
            is_terminal: io::stdout().is_terminal(),
            is_mid_line: false,
            pins,
            rng: fastrand::Rng::with_seed(seed),
            progress: Progress::default(),
            failure: None,
        }
    }

    pub fn flush(&mut self) {
        let flushed = self.output.flush();
        self.check(flushed, "write to standard output");
    }

    /// Whether a message would start in the middle of a line of the program's output.
    pub fn is_mid_line(&self) -> bool {
        self.is_terminal && self.is_mid_line
    }

    fn check<T>(&mut self, result: io::Result<T>, action: &str) -> Option<T> {
        let failed = |error| Diagnostic::error(format!("the run was stopped: cannot {action}: {error}"));
        match result {
            Ok(value) => Some(value),
            Err(error) => {
                self.failure.get_or_insert_with(|| failed(error));
                None
            }
        }
    }

    fn read(&mut self) -> u64 {
        // A prompt must be seen before its answer is awaited.
        self.flush();
        let Some(input) = &mut self.input else { return 0 };
        self.progress.clear();
        let byte = input.byte();
        let byte = self.check(byte, "read standard input").flatten();
        if byte.is_none() {
            self.input = None;
        }
        byte.unwrap_or(0).into()
    }

    fn write(&mut self, value: u64) -> ControlFlow<()> {
        if self.is_terminal {
            self.progress.clear();
        }
        let written = self.output.write_all(&[value as u8]);
        self.check(written, "write to standard output");
        self.is_mid_line = value as u8 != b'\n';
        if self.is_terminal {
            self.flush();
        }
        if self.failure.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

impl sim::Io for Console<'_> {
    fn input(&mut self, access: Access) -> u64 {
        if access.is_console { self.read() } else { 0 }
    }

    fn output(&mut self, access: Access, value: u64) -> ControlFlow<()> {
        if access.is_console { self.write(value) } else { ControlFlow::Continue(()) }
    }
}

impl ir::Io for Console<'_> {
    fn input(&mut self, _: Port, data: &PortData, index: u64) -> u64 {
        match data.kind {
            PortKind::Pin { idle } => self.pins.read(&data.name, idle, || self.rng.u64(..)),
            _ if data.is_console(index) => self.read(),
            _ => 0,
        }
    }

    fn output(&mut self, _: Port, data: &PortData, index: u64, value: u64, _: Span) -> ControlFlow<()> {
        if data.is_console(index) { self.write(value) } else { ControlFlow::Continue(()) }
    }
}
