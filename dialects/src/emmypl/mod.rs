//! Polstra's EMMYPL (Stanford Technical Note 86), from text to IR. `docs/emmypl.md` is its reference.
//!
//! The language names EMMY's registers, control store and bus, so the IR binds them. Where the data lies and which
//! condition codes are ever read are known only at the end, so a program is lowered twice: the first time finds those
//! [`Facts`].

mod ast;
mod condition;
mod data;
mod expression;
mod host;
mod lex;
mod memory;
mod parse;
mod scope;
mod state;
mod statement;

use crate::Checked;
use host::Host;
use std::ops::Range;
use wilkes_frontend::Builder;
use wilkes_ir::{Exit, Program};
use wilkes_machines::Machine;
use wilkes_syntax::{Diagnostic, FileId, Sources, Span};

const MAX_ERRORS: usize = 20;
/// The words that an address of twelve bits reaches.
const STORE_WORDS: u64 = 4096;

/// If it is `stepwise`, a barrier stands before each statement.
pub fn compile(
    sources: &Sources,
    file: FileId,
    machine: Option<&Machine>,
    stepwise: bool,
) -> Result<Program, Vec<Diagnostic>> {
    let host = Host::new(machine).map_err(|error| vec![error])?;
    let source = parse::program(sources, file).map_err(|error| vec![error])?;
    let (_, facts) = Lowering::new(&host, &source, Facts::default(), stepwise).program(&source)?;
    let (program, _) = Lowering::new(&host, &source, facts, stepwise).program(&source)?;
    wilkes_frontend::check_size(&program, &Vec::from_iter(program.procs.keys())).map_err(|error| vec![error])?;
    Ok(program)
}

/// What must be known of the whole program before any of it is lowered for good.
#[derive(Clone, Default)]
struct Facts {
    /// The bits of R0 that something reads.
    state_read: u32,
    /// Something assigns to the whole of R0.
    jumps: bool,
    /// The words of the control store that have names or are reached from one.
    named: Vec<Range<u64>>,
    /// The address after the last word that `DATA` allocates.
    first_free: u64,
}

struct Lowering<'a> {
    host: &'a Host,
    build: Builder,
    known: Facts,
    found: Facts,
    scopes: scope::Scopes,
    store: memory::Store,
    state: state::State,
    /// The groups around the current statement, outermost first.
    groups: Vec<statement::Group>,
    stepwise: bool,
    errors: Vec<Diagnostic>,
}

impl<'a> Lowering<'a> {
    fn new(host: &'a Host, source: &ast::Program, known: Facts, stepwise: bool) -> Self {
        let mut build = Builder::default();
        build.span = source.body.span;
        let store = memory::Store::new(&mut build, &known.named, source.tokens);
        let state = state::State::new(&mut build, known.state_read);
        let found = Facts { first_free: source.origin, ..Facts::default() };
        let (scopes, groups, errors) = Default::default();
        Self { host, build, known, found, scopes, store, state, groups, stepwise, errors }
    }

    fn program(mut self, source: &ast::Program) -> Result<(Program, Facts), Vec<Diagnostic>> {
        self.scoped(std::slice::from_ref(&source.body));
        self.build.span = source.end;
        self.build.exit(|_| Exit::Halt);
        self.finish_returns();
        if self.errors.is_empty() { Ok((self.build.finish(), self.found)) } else { Err(self.errors) }
    }

    fn report(&mut self, result: Checked<()>) {
        if let Err(error) = result
            && self.errors.len() < MAX_ERRORS
        {
            self.errors.push(error);
        }
    }
}

fn refuse<T>(span: Span, message: impl Into<String>, reason: &str) -> Checked<T> {
    Err(Diagnostic::error(message).at(span, reason))
}
