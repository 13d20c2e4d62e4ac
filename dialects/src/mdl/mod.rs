//! Programs in Wood's Microprogram Design Language, for formats in his MFM. `docs/mdl.md` is the reference.
//!
//! Their operations have operands and encodings, but no meaning. So there is no IR and nothing to select: [`parse`]
//! reads the statements, [`recognise`] finds the words that spell each one, and [`lower`] makes blocks of them. The
//! rest of the pipeline is the usual one.

mod lower;
mod operations;
mod parse;
mod recognise;

pub use parse::{DeclaredOperands, Statement, StatementKind, Tie, parse};

use crate::mfm::Format;
use recognise::Recogniser;
use wilkes_backends::Selection;
use wilkes_ir::Goal;
use wilkes_machines::Halt;
use wilkes_syntax::{Diagnostic, Sources};

/// Lends `work` the program, ready to be compacted.
pub fn with_selection<T>(
    program: &[Statement],
    format: &Format,
    sources: &Sources,
    goal: Goal,
    work: impl FnOnce(&Selection) -> T,
) -> Result<T, Vec<Diagnostic>> {
    // No word stops such a machine: a program that ends just runs on.
    let mut machine = format.machine.clone();
    machine.halt = Halt::When(machine.exprs.constant(0, 1));
    let mut recogniser = Recogniser::new(format, &machine);
    let (code, written) = lower::lower(program, &mut recogniser)?;
    let repertoire = recogniser.finish();
    let selection = Selection::of_code(code, written, &repertoire, sources, goal);
    Ok(work(&selection.map_err(|failure| vec![failure.diagnostic])?))
}
