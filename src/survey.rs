//! What the compiler finds in a description before any program is seen, by both of its tactics.

use wilkes_backends::Lack;
use wilkes_machines::Machine;
use wilkes_search::Survey;
use wilkes_syntax::Diagnostic;
use wilkes_syntax::bits::BinOp;

/// Warnings about basic things that neither the router nor the word search finds a way to do.
pub fn shortcomings(machine: &Machine) -> Vec<Diagnostic> {
    let lacks = wilkes_backends::check(machine);
    let Ok(mut survey) = Survey::of(machine) else { return lacks.into_iter().map(|(_, warning)| warning).collect() };
    // A machine whose ALU the router cannot use at all is made for one instruction set, and needs nothing general.
    let is_general = lacks.iter().all(|&(lack, _)| lack != Lack::Operation(BinOp::Add, None));
    let mut warnings = Vec::new();
    for (lack, warning) in lacks {
        let possible_in = survey.widths().into_iter().find(|&width| match lack {
            Lack::Everything => true,
            Lack::Operation(op, second) => survey.can_compute(op, second, width),
            Lack::Constants => survey.can_make_constants(width),
            Lack::BranchOnZero => survey.can_branch_on_zero(width),
            Lack::Index(memory) => survey.can_index(memory),
        });
        match (lack, possible_in) {
            (Lack::Operation(BinOp::Add, _), Some(width)) if width < machine.data_bits => {
                let Machine { name, data_bits, .. } = machine;
                let warning =
                    Diagnostic::warning(format!("`{name}` adds {width} bits, but is taken to compute in {data_bits}"));
                warnings.push(warning.help(format!("say `data {width} bits;`")));
            }
            (Lack::Everything, _) | (_, Some(_)) => {}
            (Lack::Operation(BinOp::Add, _) | Lack::Index(_), None) => warnings.push(warning),
            (_, None) => warnings.extend(is_general.then_some(warning)),
        }
    }
    warnings.extend(survey.unused_dispatch());
    warnings
}

pub use wilkes_backends::omissions;

/// The micro-operations that the compiler derives from a description, simplest first.
pub fn operations(machine: &Machine) -> Result<Vec<String>, Diagnostic> {
    match (wilkes_backends::operations(machine), Survey::of(machine)) {
        (routed, Err(_)) => routed,
        (Err(_), Ok(mut survey)) => Ok([survey.transfers(), survey.dispatches()].concat()),
        (Ok(mut operations), Ok(survey)) => {
            if !operations.iter().any(|operation| operation.starts_with("dispatch on")) {
                operations.extend(survey.dispatches());
            }
            Ok(operations)
        }
    }
}
