//! The session, which reads machines and programs and keeps their text, and the results of its work.

use crate::verify::Checked;
use std::fmt::{self, Display};
use wilkes_backends::Compiled;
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
        Self { sources: Sources::default(), loader: Box::new(loader) }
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
            return Ok(wilkes_dialects::emmypl::compile(&self.sources, file, machine, stepwise)?);
        }
        Ok(wilkes_frontend::compile_as(&mut self.sources, file, &*self.loader, machine, stepwise)?)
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
