//! The description language: text in, [`Machine`] out.
//!
//! Elaboration first declares every name, making a scope for each part. It then takes the items in
//! the order of the text, and works out what a name means when it is first used. So wires may come
//! in any order, and parts may feed each other as long as no single wire depends on itself.

mod ast;
mod builtins;
mod declare;
mod directives;
mod fields;
mod names;
mod parse;
mod patterns;
mod scope;
mod storage;
mod types;
mod values;
mod vocabulary;
mod writes;

pub(crate) use vocabulary::Vocabulary;

use crate::{Exprs, Halt, Machine, bundled};
use names::Scopes;
use scope::{Context, Definition};
use std::collections::BTreeMap;
use wilkes_syntax::{Diagnostic, FileId, Loader, MemoryLoader, Parsed, Reported, Sources, Span};

/// How many steps elaboration may take. Real machines take a few thousand.
const MAX_WORK: u64 = 2_000_000;
/// How many entries of a list can be gone through in one step, which is about the work of elaborating an expression.
const SCANS_PER_STEP: u64 = 64;
/// The same, where each entry leads to a look-up elsewhere.
const LOOKUPS_PER_STEP: u64 = 8;
/// How deeply expressions, and the wires and functions that they use, may be nested.
const MAX_DEPTH: u32 = 400;
const MAX_ERRORS: usize = 50;

/// Reads the description in `file`, with what it includes. `params` override its parameters.
pub fn load(
    sources: &mut Sources,
    file: FileId,
    loader: &dyn Loader,
    params: &[(String, u64)],
) -> Result<Machine, Vec<Diagnostic>> {
    let items = parse::parse(sources, file, loader)?;
    let stem = std::path::Path::new(sources.name(file)).file_stem().unwrap_or_default();
    let mut elaborator = Elaborator::new(stem.to_string_lossy().into_owned(), file, params);
    match elaborator.run(&items) {
        Ok(()) if elaborator.errors.is_empty() => Ok(elaborator.machine),
        _ => Err(elaborator.errors),
    }
}

/// Like [`load`], for the bundled machine of that name.
pub fn load_bundled(sources: &mut Sources, name: &str, params: &[(String, u64)]) -> Result<Machine, Vec<Diagnostic>> {
    let names: Vec<&str> = bundled::bundled().into_iter().map(|(name, _)| name).collect();
    // A bundled file that is not among these has only components.
    if names.contains(&name)
        && let Some(file) = bundled::add_file(sources, name)
    {
        return load(sources, file, &MemoryLoader::default(), params);
    }
    let error = Diagnostic::error(format!("there is no bundled machine `{name}`"));
    Err(vec![error.help(format!("choose one of {}, or give the path of a description", names.join(", ")))])
}

struct Elaborator<'a> {
    machine: Machine,
    /// Where an error about the description as a whole points.
    top_of_file: Span,
    params: &'a [(String, u64)],
    scopes: Scopes,
    definitions: Vec<Definition<'a>>,
    /// The definitions that are being worked out, outermost first.
    busy: Vec<usize>,
    /// The items of the machine and of all its parts, in the order of the text.
    agenda: Vec<(Context, &'a ast::Item)>,
    /// The named values of each enumeration.
    enums: Vec<Vec<(String, u64)>>,
    /// The items that a description has at most one of.
    singular: BTreeMap<&'static str, Span>,
    last_phase: u32,
    /// The value of `here`, where a particular word is meant.
    here: Option<u32>,
    work: u64,
    depth: u32,
    errors: Vec<Diagnostic>,
    /// A misplaced read of a port is reported once, since one wire carries it to many writes.
    has_refused_input: bool,
}

impl<'a> Elaborator<'a> {
    fn new(name: String, file: FileId, params: &'a [(String, u64)]) -> Self {
        let mut exprs = Exprs::default();
        let next = exprs.constant(0, 1);
        let machine = Machine {
            name,
            summary: String::new(),
            params: Vec::new(),
            store_words: 0,
            word_bits: 0,
            data_bits: 0,
            start: 0,
            fields: Vec::new(),
            storage: Default::default(),
            exprs,
            wires: Vec::new(),
            writes: Vec::new(),
            next,
            next_delay: 0,
            halt: Halt::SelfJump,
            avoid: Vec::new(),
            allows_clashes: false,
            handshakes: Vec::new(),
            duration: None,
            conditions: Vec::new(),
            operations: Vec::new(),
            warnings: Vec::new(),
        };
        Self {
            machine,
            top_of_file: Span { file, start: 0, end: 0 },
            params,
            scopes: Scopes::new(),
            definitions: Vec::new(),
            busy: Vec::new(),
            agenda: Vec::new(),
            enums: Vec::new(),
            singular: BTreeMap::new(),
            last_phase: 1,
            here: None,
            work: 0,
            depth: 0,
            errors: Vec::new(),
            has_refused_input: false,
        }
    }

    fn run(&mut self, items: &'a [ast::Item]) -> Parsed<()> {
        self.declare(Context::TOP, items)?;
        self.check_params();
        let agenda = std::mem::take(&mut self.agenda);
        // A failed requirement or a missing store would only bring on errors that mislead.
        self.no_errors()?;
        self.stage(&agenda, Self::requirement);
        self.no_errors()?;
        self.stage(&agenda, Self::geometry);
        self.demand("store", "store 256 words of 32 bits;");
        self.no_errors()?;
        self.stage(&agenda, Self::hardware);
        self.stage(&agenda, Self::behaviour);
        self.demand("next", "next = here + 1;");
        self.no_errors()?;
        self.finish()
    }

    fn stage(
        &mut self,
        agenda: &[(Context, &'a ast::Item)],
        take: fn(&mut Self, Context, &'a ast::Item) -> Parsed<()>,
    ) {
        for &(cx, item) in agenda {
            // An error in one item has been recorded, and leaves the others to be checked.
            _ = take(self, cx, item);
        }
    }

    fn no_errors(&self) -> Parsed<()> {
        if self.errors.is_empty() { Ok(()) } else { Err(Reported) }
    }

    /// Records an error, once however many parts repeat it.
    fn error(&mut self, error: Diagnostic) -> Reported {
        if self.errors.len() < MAX_ERRORS && !self.errors.contains(&error) {
            self.errors.push(error);
        }
        Reported
    }

    fn fail<T>(&mut self, span: Span, message: impl Into<String>, help: impl AsRef<str>) -> Parsed<T> {
        Err(self.error(Diagnostic::error(message).at(span, "").help(help)))
    }

    fn warn(&mut self, warning: Diagnostic) {
        if self.machine.warnings.len() < MAX_ERRORS && !self.machine.warnings.contains(&warning) {
            self.machine.warnings.push(warning);
        }
    }

    /// Accounts for work, so that no description can take unbounded time or memory.
    fn spend(&mut self, steps: u64, span: Span) -> Parsed<()> {
        if self.work > MAX_WORK {
            return Err(Reported);
        }
        self.work = self.work.saturating_add(steps);
        if self.work <= MAX_WORK {
            return Ok(());
        }
        self.fail(
            span,
            format!("this description takes more than {MAX_WORK} steps to expand"),
            "look for a function or a component that uses itself, or for a very large range",
        )
    }

    /// Runs `work` one level deeper. Every recursion that the parser does not bound passes through here.
    fn nested<T>(&mut self, span: Span, work: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        self.spend(1, span)?;
        if self.depth >= MAX_DEPTH {
            // Going on would meet the same limit again on every other path.
            self.work = u64::MAX;
            return self.fail(
                span,
                format!("this is nested more than {MAX_DEPTH} deep, counting the wires, functions and parts around it"),
                "look for a function or a component that uses itself, or declare wires before their users",
            );
        }
        self.depth += 1;
        let result = work(self);
        self.depth -= 1;
        result
    }
}
