//! The session, which reads machines and programs and keeps their text, and the results of its work.

use crate::guest::Guest;
use crate::verify::Checked;
use std::collections::BTreeSet;
use std::fmt::{self, Display};
use wilkes_backends::Compiled;
use wilkes_backends::Spending;
use wilkes_ir::Program;
use wilkes_machines::Machine;
use wilkes_machines::image::Line;
use wilkes_syntax::{Diagnostic, FileLoader, Loader, Sources, Span};

/// A compiled program.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Build {
    /// The IR as it left the front end, which defines what the image must do.
    pub source: Program,
    /// What it was compiled to.
    pub compiled: Compiled,
    /// How much of the image was compared with the source.
    #[doc(hidden)]
    pub checked: Checked,
}

/// The files that have been read, which diagnostics point into.
pub struct Session {
    pub(crate) sources: Sources,
    pub(crate) loader: Box<dyn Loader>,
    pub(crate) spending: Spending,
    guest: Option<Guest>,
    keeps_instructions_apart: bool,
    pub(crate) warn: fn(&str),
    warned: BTreeSet<String>,
}

impl Default for Session {
    /// A session that reads from the file system.
    fn default() -> Self {
        Self::with_loader(FileLoader)
    }
}

impl Session {
    /// A session that gets its files from `loader`.
    pub fn with_loader(loader: impl Loader + 'static) -> Self {
        Self {
            sources: Sources::default(),
            loader: Box::new(loader),
            spending: Spending::Usual,
            guest: None,
            keeps_instructions_apart: false,
            warn: |_| {},
            warned: BTreeSet::new(),
        }
    }

    /// Reads a program as far as the IR. A portable one needs no machine. A file that ends in `.epl` is in EMMYPL.
    pub fn program(&mut self, path: &str, machine: Option<&Machine>) -> Result<Program, Errors> {
        self.read_program(path, machine, false)
    }

    pub(crate) fn read_program(
        &mut self,
        path: &str,
        machine: Option<&Machine>,
        stepwise: bool,
    ) -> Result<Program, Errors> {
        let file = wilkes_syntax::load(&mut self.sources, &*self.loader, path)?;
        if path.to_lowercase().ends_with(".epl") {
            self.guest = None;
            return Ok(wilkes_dialects::emmypl::compile(&self.sources, file, machine, stepwise)?);
        }
        let analysis = wilkes_frontend::analyse(&mut self.sources, file, &*self.loader, machine, stepwise);
        let mut program = analysis.program?;
        for warning in &analysis.warnings {
            // A command may read its program several times.
            let text = warning.render(&self.sources);
            if self.warned.insert(text.clone()) {
                (self.warn)(&text);
            }
        }
        self.guest = analysis.instruction_set.map(Guest::new);
        if self.keeps_instructions_apart {
            crate::guest::keep_instructions_apart(&mut program);
        }
        Ok(program)
    }

    /// Reads only the guest of a program. Without a machine, that may be one that needs a machine to be compiled.
    #[doc(hidden)]
    pub fn read_guest(&mut self, path: &str, machine: Option<&Machine>) -> Result<Option<Guest>, Errors> {
        if machine.is_some() || path.to_lowercase().ends_with(".epl") {
            self.program(path, machine)?;
            return Ok(self.guest.clone());
        }
        let file = wilkes_syntax::load(&mut self.sources, &*self.loader, path)?;
        let analysis = wilkes_frontend::survey(&mut self.sources, file, &*self.loader);
        analysis.program?;
        Ok(analysis.instruction_set.map(Guest::new))
    }

    /// From now on, `warn` is given each warning about a program, once, as text.
    #[doc(hidden)]
    pub fn on_warning(&mut self, warn: fn(&str)) {
        self.warn = warn;
    }

    /// From now on, an emulator is compiled with every variable in its place between the guest's instructions.
    #[doc(hidden)]
    pub fn keep_instructions_apart(&mut self) {
        self.keeps_instructions_apart = true;
    }

    /// The guest of the program that was read last, if that gives its assembly syntax.
    #[doc(hidden)]
    pub fn guest(&self) -> Option<&Guest> {
        self.guest.as_ref().filter(|guest| guest.has_syntax())
    }

    /// The same, even if it only says where the guest's code goes.
    #[doc(hidden)]
    pub fn guest_to_load(&self) -> Option<&Guest> {
        self.guest.as_ref()
    }

    /// Reads a bundled machine by its name, or a description by its path. `params` override its parameters.
    pub fn machine(&mut self, name: &str, params: &[(String, u64)]) -> Result<Machine, Errors> {
        let is_bundled = wilkes_machines::bundled().iter().any(|&(bundled, _)| bundled == name);
        let is_path = || name.contains(['.', '/', '\\']) || self.loader.read(name).is_ok();
        if is_bundled || !is_path() {
            return Ok(wilkes_machines::load_bundled(&mut self.sources, name, params)?);
        }
        let file = wilkes_syntax::load(&mut self.sources, &*self.loader, name)?;
        Ok(wilkes_machines::load(&mut self.sources, file, &*self.loader, params)?)
    }

    #[doc(hidden)]
    pub fn line_of(&self, span: Span) -> Option<Line> {
        self.sources.line(span).map(|(line, _)| Line { file: self.sources.name(span.file).to_owned(), line })
    }

    /// The text of a file that an image names, if it can be read.
    #[doc(hidden)]
    pub fn text_of(&self, name: &str) -> Option<String> {
        let known = self.sources.named(name).map(|file| self.sources.text(file).to_owned());
        known.or_else(|| Some(wilkes_syntax::decode(&self.loader.read(name).ok()?)))
    }

    /// The diagnostics as text, with the source lines that they point at.
    pub fn render(&self, diagnostics: &[Diagnostic]) -> String {
        diagnostics.iter().map(|diagnostic| diagnostic.render(&self.sources)).collect()
    }
}

/// Why something failed. [`Session::render`] shows it with its source lines.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Errors(pub Vec<Diagnostic>);

impl From<Diagnostic> for Errors {
    fn from(diagnostic: Diagnostic) -> Self {
        Self(vec![diagnostic])
    }
}

impl From<Vec<Diagnostic>> for Errors {
    fn from(diagnostics: Vec<Diagnostic>) -> Self {
        Self(diagnostics)
    }
}

impl Display for Errors {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let messages: Vec<&str> = self.0.iter().map(|diagnostic| &*diagnostic.message).collect();
        f.write_str(&messages.join("; "))
    }
}

impl std::error::Error for Errors {}
