//! `run --trace` and `run --vcd`.

use crate::output::Stream;
use clap::Args;
use std::path::PathBuf;
use wilkes::trace::Tracer;
use wilkes::{Diagnostic, Image, Machine};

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

impl Tracing {
    /// `None` if no record is asked for.
    pub fn start<'a>(&self, machine: &'a Machine, image: &'a Image) -> Result<Option<Tracer<'a>>, Diagnostic> {
        if self.trace.is_none() && self.vcd.is_none() {
            if !self.signal.is_empty() {
                return Err(Diagnostic::error("`--signal` is of use only with `--trace` or `--vcd`"));
            }
            return Ok(None);
        }
        let mut tracer = Tracer::new(machine, image, &self.signal)?;
        if let Some(path) = &self.trace {
            tracer.send_text_to(Box::new(Stream::create(path)?));
        }
        if let Some(path) = &self.vcd {
            tracer.send_waveform_to(Box::new(Stream::create(path)?))?;
        }
        Ok(Some(tracer))
    }
}
