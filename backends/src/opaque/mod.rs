//! Programs in Wood's MDL, for formats in his MFM.
//!
//! Their operations have operands and encodings, but no meaning. So there is nothing to select:
//! [`recognise`] finds the words that spell each one, [`lower`] makes blocks of them, and the rest of
//! the pipeline is the usual one.

mod lower;
mod operations;
mod recognise;

use crate::code::BlockId;
use crate::compact::Packer;
use crate::depend::{Boundary, Problem};
use crate::{Selection, output};
use recognise::Recogniser;
use wilkes_compaction::{List, Strategy};
use wilkes_dialects::mdl::Statement;
use wilkes_dialects::mfm::Format;
use wilkes_machines::{Halt, Machine};
use wilkes_syntax::{Diagnostic, Sources};

/// Lends `work` the program, ready to be compacted.
pub fn with_mdl<T>(
    program: &[Statement],
    format: &Format,
    sources: &Sources,
    work: impl FnOnce(&Selection) -> T,
) -> Result<T, Vec<Diagnostic>> {
    // No word stops such a machine: a program that ends just runs on.
    let mut machine: Machine = format.machine.clone();
    machine.halt = Halt::When(machine.exprs.constant(0, 1));
    let mut recogniser = Recogniser::new(format, &machine);
    let (mut code, written) = lower::lower(program, &mut recogniser)?;
    let repertoire = recogniser.finish();

    let mut packer = Packer::new(&repertoire);
    let mut problems: Vec<(BlockId, Problem)> = Vec::new();
    for id in code.reachable() {
        let block = &mut code.blocks[id];
        let problem =
            Problem::new(block.bundles.clone(), &Boundary { drain: block.leave.may_return(), ..Boundary::default() });
        let unmet =
            || Diagnostic::error("these operations cannot be synchronised as they ask").at(block.span, "before this");
        let solution =
            List.compact(&problem.graph, &mut packer.of(&problem.bundles), 0).ok_or_else(|| vec![unmet()])?;
        block.packing = solution.schedule.into();
        problems.push((id, problem));
    }
    problems.sort_by_key(|problem| problem.0);
    let image = output::blank(&machine);
    Ok(work(&Selection { code, problems, image, repertoire: &repertoire, sources, written: Some(written) }))
}
