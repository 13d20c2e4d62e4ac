//! The source language, from text to IR. `docs/language.md` is its reference.
//!
//! `parse` gives items. `declare` enters them in dependency order. Each body is then lowered a
//! statement at a time: `check` makes a typed tree of each expression, and `emit` turns trees and
//! control flow into blocks. `machine` holds everything that needs a description.

mod ast;
mod builder;
mod check;
mod cover;
mod declare;
mod emit;
mod graph;
mod hardware;
mod lowering;
mod machine;
mod parse;
mod size;
mod typed;

pub use builder::{Builder, Val};
pub use size::check_size;

use lowering::Lowering;
use wilkes_ir::Program;
use wilkes_machines::Machine;
use wilkes_syntax::{Diagnostic, FileId, Loader, Sources};

/// Compiles `file` and what it includes. `machine`, if there is one, was read into the same `sources`.
///
/// Every procedure is in the result, called or not. The variables for the parameters and the
/// result of `proc f(a: T) -> T` are named `f.a` and `f.return`.
pub fn compile(
    sources: &mut Sources,
    file: FileId,
    loader: &dyn Loader,
    machine: Option<&Machine>,
) -> Result<Program, Vec<Diagnostic>> {
    compile_as(sources, file, loader, machine, false)
}

/// The same. If it is `stepwise`, a barrier stands before each statement, and local variables are observable.
pub fn compile_as(
    sources: &mut Sources,
    file: FileId,
    loader: &dyn Loader,
    machine: Option<&Machine>,
    stepwise: bool,
) -> Result<Program, Vec<Diagnostic>> {
    let items = parse::program(sources, file, loader)?;
    let mut lowering = Lowering::new(sources, machine);
    lowering.stepwise = stepwise;
    lowering.declare(&items);
    lowering.emit_start(file);
    lowering.emit_procs();
    lowering.finish()
}
