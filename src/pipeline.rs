//! The pipeline from source to image, and its options.

use crate::profile::Profile;
use crate::verify::check;
use crate::{Build, Errors, Session, Training};
use std::fmt::Display;
use wilkes_backends::{Compiled, Compiler, Failure, Global, Selection, Simplified, Spending};
use wilkes_compaction::{DEFAULT_STRATEGY, FULL_EFFORT, Strategy};
use wilkes_ir::{Goal, Program};
use wilkes_machines::Machine;
use wilkes_syntax::Diagnostic;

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
        let Options { strategy, global, effort, block, stepwise, explain, .. } = *self;
        // Global compaction would move operations from one statement into another.
        let global = if self.stepwise && global.is_none() { Some(Global::NONE) } else { global };
        wilkes_backends::Options { strategy, global, effort, block, stepwise, explain }
    }
}

/// Is shown the program after each of the [`passes`]. Some of them run several times.
pub type Observer<'a> = &'a mut dyn FnMut(&str, &dyn Display);

/// The names that an [`Observer`] is given, in the order of the pipeline.
pub fn passes() -> Vec<String> {
    let mut names = vec!["frontend".to_owned()];
    names.extend(wilkes_backends::passes());
    names
}

impl Session {
    /// From now on, an image may have at most so many words. With [`Goal::Speed`] it is the fastest that is found within them.
    pub fn set_max_words(&mut self, words: Option<usize>) {
        self.spending = words.map_or(Spending::Usual, Spending::Within);
    }

    /// The bound on words, if an image of this size is over it.
    pub(crate) fn bound_passed(&self, words: usize) -> Option<usize> {
        match self.spending {
            Spending::Within(most) if words > most => Some(most),
            _ => None,
        }
    }

    fn check_words(&self, compiled: &Compiled) -> Result<(), Diagnostic> {
        let Some(most) = self.bound_passed(compiled.words) else { return Ok(()) };
        let message = format!("the program needs more words than the {most} that are allowed");
        let smallest = format!("the smallest build takes {}", compiled.words);
        Err(Diagnostic::error(message).note(smallest).help("raise `--max-words`, or `--effort`"))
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
        let compiled = match self
            .route(&source, machine, options, observe, |compiled, selection| (compiled, selection.is_patient))
        {
            Ok((routed, is_patient)) => {
                self.improved_by_search(&routed, is_patient, &source, machine, options).unwrap_or(routed)
            }
            Err(failure) => self.rescued_by_search(failure, &source, machine, options)?,
        };
        self.check_words(&compiled)?;
        let checked = check(&source, machine, &compiled.image, &compiled.data)?;
        Ok(Build { source, compiled, checked })
    }

    /// Compiles `source` with the router, and hands `then` the result and the selection behind it.
    pub(crate) fn route<T>(
        &self,
        source: &Program,
        machine: &Machine,
        options: &Options,
        observe: Observer,
        then: impl FnOnce(Compiled, &Selection) -> T,
    ) -> Result<T, Failure> {
        self.route_spending(self.spending, source, machine, options, observe, then)
    }

    pub(crate) fn route_spending<T>(
        &self,
        spending: Spending,
        source: &Program,
        machine: &Machine,
        options: &Options,
        observe: Observer,
        then: impl FnOnce(Compiled, &Selection) -> T,
    ) -> Result<T, Failure> {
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
        let (compiled, selection) = compiler.compile(simplified, spending, &options.for_back_end(), observe)?;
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
        let compiled = self.with_mdl(path, format, options.goal, finish)?.map_err(|failure| failure.diagnostic)?;
        self.check_words(&compiled)?;
        Ok(compiled)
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
}
