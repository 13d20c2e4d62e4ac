//! What is derived from a machine's description, before any program is seen.
//!
//! [`extract`] finds the transfers and jumps that words can make, as patterns of [`term`]s. [`cover`] matches a
//! program's terms against them and prices the matches. [`roles`] says what each class of storage is good for, and
//! sums the machine up in [`Capabilities`]. [`stall`] has the rules of handshakes.

mod capabilities;
pub mod cover;
pub mod extract;
pub mod lacks;
pub mod roles;
pub mod stall;
pub mod term;

pub use capabilities::{Bank, Capabilities, Dispatch};

use extract::Repertoire;
use wilkes_ir::Program;
use wilkes_machines::{Machine, Node, Storage};
use wilkes_syntax::Diagnostic;

/// What a machine can be made to do by any portable program.
pub fn study(machine: &Machine) -> Result<Repertoire<'_>, Diagnostic> {
    study_with(machine, Vec::new())
}

/// The same for one program, which may name storage that no other would use.
pub fn study_for<'m>(machine: &'m Machine, program: &Program) -> Result<Repertoire<'m>, Diagnostic> {
    let of_variables = program.vars.values().flat_map(|var| &var.bindings);
    let of_memories = program.mems.values().flat_map(|mem| &mem.binding);
    let bound = of_variables.chain(of_memories).map(|binding| &binding.storage);
    let names = bound.chain(program.ports.values().map(|port| &port.name));
    study_with(machine, names.filter_map(|name| machine.storage_named(name)).collect())
}

fn study_with(machine: &Machine, mut named: Vec<Storage>) -> Result<Repertoire<'_>, Diagnostic> {
    // What a handshake waits on is needed whether or not the program names it.
    for expr in machine.exprs.cone(machine.handshakes.iter().map(|handshake| handshake.until)) {
        if let Node::Read { storage, .. } = *machine.exprs.node(expr) {
            named.push(storage);
        }
    }
    let repertoire = extract::extract(machine, &named)?;
    check_delayed_jumps(&repertoire)?;
    Ok(repertoire)
}

/// The micro-operations that the compiler derives from a description, simplest first.
pub fn operations(machine: &Machine) -> Result<Vec<String>, Diagnostic> {
    Ok(extract::extract(machine, &[])?.describe())
}

/// A remark on the micro-operations that [`operations`] leaves out, if there are any.
pub fn omissions(machine: &Machine) -> Option<String> {
    extract::extract(machine, &[]).ok()?.omissions()
}

/// Refuses the kinds of delayed jump that the placer cannot lay out.
fn check_delayed_jumps(repertoire: &Repertoire) -> Result<(), Diagnostic> {
    let Repertoire { machine, wires, sequencer, .. } = repertoire;
    if machine.next_delay == 0 {
        return Ok(());
    }
    let names_here = machine.exprs.cone([machine.next]).into_iter().any(|expr| *machine.exprs.node(expr) == Node::Here);
    let goes_on = sequencer.gotos.iter().any(|jump| wires.distance(jump.targets.exprs()[0]) == Some(1));
    let refusal = |what: &str| Diagnostic::error(format!("the compiler cannot use delayed branches {what}"));
    if !machine.handshakes.is_empty() {
        return Err(refusal("on a machine that also has handshakes"));
    }
    if names_here || !goes_on {
        return Err(refusal("unless a register counts the addresses").help(format!(
            "in place of `here`, let `next` read a register that takes `next + 1` and starts at {}",
            machine.start + machine.next_delay + 1
        )));
    }
    Ok(())
}
