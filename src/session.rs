//! Reading machines, programs and images, and the pipeline from source to image.

use crate::Training;
use crate::profile::Profile;
use crate::verify::{Checked, check};
use std::fmt::{self, Display};
use wilkes_backends::{Compiled, Compiler, Global, Selection, Simplified};
use wilkes_compaction::{DEFAULT_STRATEGY, FULL_EFFORT, Strategy};
use wilkes_ir::{Goal, Program};
use wilkes_machines::Machine;
use wilkes_machines::image::{Image, Line};
use wilkes_syntax::{Diagnostic, FileLoader, Loader, Sources, Span};

/// How to compile. Fields may be added, so end a literal with `..Options::default()`.
#[derive(Clone, Debug)]
pub struct Options {
    /// What to prefer where size and speed conflict.
    pub goal: Goal,
    /// How each block is packed: one of [`STRATEGIES`](crate::compaction::STRATEGIES), or your own.
    pub strategy: &'static dyn Strategy,
    /// The passes of global compaction. `None` asks for those that go with the strategy.
    pub global: Option<Global>,
    /// How long to search for shorter code, in hundredths of the usual. 0 takes the first code found.
    pub effort: u32,
    /// A run that shows which code is busy. Without one, that is estimated.
    pub training: Option<Training>,
    /// The only block that the back end shows to an [`Observer`].
    pub block: Option<u32>,
    /// Counts that show which code is busy, in place of a training run.
    pub profile: Option<Profile>,
    /// Keeps the words of each statement apart, with every variable in its place between them. Local variables get
    /// symbols. The code is longer and slower.
    pub stepwise: bool,
    #[doc(hidden)]
    pub explain: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            goal: Goal::Speed,
            strategy: DEFAULT_STRATEGY,
            global: None,
            effort: FULL_EFFORT,
            training: None,
            block: None,
            profile: None,
            stepwise: false,
            explain: false,
        }
    }
}

impl Options {
    pub(crate) fn for_back_end(&self) -> wilkes_backends::Options {
        let Options { strategy, global, effort, block, explain, .. } = *self;
        let global = global.or(self.stepwise.then_some(Global::NONE));
        wilkes_backends::Options { strategy, global, effort, block, explain }
    }
}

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

/// Is shown the program after each of the [`passes`]. Some of them run several times.
pub type Observer<'a> = &'a mut dyn FnMut(&str, &dyn Display);

/// The names that an [`Observer`] is given, in the order of the pipeline.
pub fn passes() -> Vec<String> {
    let mut names = vec!["frontend".to_owned()];
    names.extend(wilkes_backends::passes());
    names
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

    /// Compiles the program in the file `path` for a machine that this session has read, and checks the image against
    /// the source in simulation. A difference is an internal error.
    pub fn compile(
        &mut self,
        path: &str,
        machine: &Machine,
        options: &Options,
        observe: Observer,
    ) -> Result<Build, Errors> {
        let source = self.read_program(path, Some(machine), options.stepwise)?;
        let compiled = self.pipeline(&source, machine, options, observe, |compiled, _| compiled)?;
        let checked = check(&source, machine, &compiled.image, &compiled.data)?;
        Ok(Build { source, compiled, checked })
    }

    /// Compiles `source`, and hands `then` the result and the selection behind it.
    pub(crate) fn pipeline<T>(
        &self,
        source: &Program,
        machine: &Machine,
        options: &Options,
        observe: Observer,
        then: impl FnOnce(Compiled, &Selection) -> T,
    ) -> Result<T, Diagnostic> {
        observe("frontend", source);
        let weigh = |program: &mut Program| {
            if let Some(training) = &options.training {
                training.profile(program, machine)?;
            }
            match &options.profile {
                Some(profile) => profile.weigh(program, &self.sources),
                None => Ok(()),
            }
        };
        let simplified = Simplified::new(source, &self.sources, options.goal, &weigh, observe)?;
        let repertoire = wilkes_backends::study_for(machine, &simplified.program)?;
        let compiler = Compiler::new(&repertoire);
        let (compiled, selection) = compiler.compile(simplified, &options.for_back_end(), observe)?;
        Ok(then(compiled, &selection))
    }

    /// Compiles a program in Wood's MDL for a format in his MFM, each given by its path.
    pub fn compile_mdl(
        &mut self,
        path: &str,
        format: &str,
        options: &Options,
        observe: Observer,
    ) -> Result<Compiled, Errors> {
        let finish = |selection: &Selection| selection.finish(&options.for_back_end(), observe);
        Ok(self.with_mdl(path, format, options.goal, finish)?.map_err(Diagnostic::from)?)
    }

    pub(crate) fn with_mdl<T>(
        &mut self,
        path: &str,
        format: &str,
        goal: Goal,
        work: impl FnOnce(&Selection) -> T,
    ) -> Result<T, Errors> {
        let format = wilkes_syntax::load(&mut self.sources, &*self.loader, format)?;
        let format = wilkes_dialects::mfm::load(&mut self.sources, format)?;
        let file = wilkes_syntax::load(&mut self.sources, &*self.loader, path)?;
        let program = wilkes_dialects::mdl::parse(&self.sources, file)?;
        Ok(wilkes_dialects::mdl::with_selection(&program, &format, &self.sources, goal, work)?)
    }

    /// Reads a program as far as the IR. A portable one needs no machine. A file that ends in `.epl` is in EMMYPL.
    pub fn program(&mut self, path: &str, machine: Option<&Machine>) -> Result<Program, Errors> {
        self.read_program(path, machine, false)
    }

    fn read_program(&mut self, path: &str, machine: Option<&Machine>, stepwise: bool) -> Result<Program, Errors> {
        let file = wilkes_syntax::load(&mut self.sources, &*self.loader, path)?;
        if path.to_lowercase().ends_with(".epl") {
            return Ok(wilkes_dialects::emmypl::compile(&self.sources, file, machine, stepwise)?);
        }
        Ok(wilkes_frontend::compile_as(&mut self.sources, file, &*self.loader, machine, stepwise)?)
    }

    /// Reads a bundled machine by its name, or a description by its path. `params` override its parameters.
    pub fn machine(&mut self, name: &str, params: &[(String, u64)]) -> Result<Machine, Errors> {
        let is_bundled = wilkes_machines::bundled().iter().any(|machine| machine.0 == name);
        let is_path = || name.contains(['.', '/', '\\']) || self.loader.read(name).is_ok();
        if is_bundled || !is_path() {
            return Ok(wilkes_machines::load_bundled(&mut self.sources, name, params)?);
        }
        let file = wilkes_syntax::load(&mut self.sources, &*self.loader, name)?;
        Ok(wilkes_machines::load(&mut self.sources, file, &*self.loader, params)?)
    }

    /// Reads an `.img` or `.mic1` file, or the `microcode.mif` of `sys9080` with the `mapper.mif`
    /// beside it, and checks that it fits the machine. A `.uasm`, `.lui`, `.mia` or `.src` file is assembled.
    pub fn image(&mut self, path: &str, machine: &Machine) -> Result<Image, Errors> {
        let image = match self.loader.read(path) {
            Ok(bytes) if Image::is_mic1(&bytes) || path.to_lowercase().ends_with(".mic1") => {
                Image::from_mic1(&bytes, machine).map_err(|error| error.note(format!("the file is `{path}`")))?
            }
            _ if [".uasm", ".lui", ".mia"].iter().any(|ending| path.to_lowercase().ends_with(ending)) => {
                self.assemble(path, machine)?.image
            }
            _ if path.to_lowercase().ends_with(".src") => self.amdasm(path, None, Default::default(), machine)?,
            _ if path.to_lowercase().ends_with(".mif") => {
                let map = std::path::Path::new(path).with_file_name(Image::SYS9080_FILES[1]);
                let words = wilkes_syntax::load(&mut self.sources, &*self.loader, path)?;
                let map = wilkes_syntax::load(&mut self.sources, &*self.loader, &map.to_string_lossy())?;
                Image::from_sys9080(&self.sources, [words, map], machine)?
            }
            _ => {
                let file = wilkes_syntax::load(&mut self.sources, &*self.loader, path)?;
                Image::parse(&self.sources, file)?
            }
        };
        image.check(machine)?;
        Ok(image)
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
