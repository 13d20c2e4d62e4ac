//! Keeps an opcode in the register that the sequencer dispatches on, if only memory can load that register.
//!
//! Such a register, as the Mic-1's MBR, is no general home: no computed value gets there. But a variable that is only ever
//! fetched from memory can live in it, and only then can a `match` on that variable use the dispatch.

use crate::mir::Targets;
use crate::target::Capabilities;
use crate::target::extract::Repertoire;
use wilkes_ir::{Binding, Exit, Op, Program, Var};
use wilkes_machines::Node;

/// The program with one variable bound to the register, if any suits it.
pub fn keep_in_selector(program: &Program, target: &Capabilities, repertoire: &Repertoire) -> Option<Program> {
    target.dispatch.filter(|dispatch| !dispatch.computed)?;
    let register = repertoire.tables().into_iter().find_map(|targets| match targets {
        Targets::Table { selector, .. }
            if let Node::Read { storage, index: None, .. } = *repertoire.wires.node(selector) =>
        {
            Some(&repertoire.machine.storage[storage])
        }
        _ => None,
    })?;
    if program.vars.values().flat_map(|var| &var.bindings).any(|binding| binding.storage == register.name) {
        return None;
    }

    let blocks = Vec::from_iter(program.compiled_blocks().into_iter().map(|block| &program.blocks[block]));
    let is_only_fetched = |var: Var| {
        blocks.iter().all(|block| {
            block.insts.values().all(|inst| match inst.op {
                Op::Set(set, value) if set == var => matches!(block.insts[value].op, Op::Load(..)),
                _ => true,
            })
        })
    };
    let switches = blocks.iter().filter_map(|block| match block.exit {
        Exit::Switch { value, ref cases, .. } if let Op::Get(var) = block.insts[value].op => Some((cases.len(), var)),
        _ => None,
    });
    let suits = |&(_, var): &(usize, Var)| {
        program.vars[var].bindings.is_empty() && program.vars[var].width == register.width && is_only_fetched(var)
    };
    let (_, var) = switches.filter(suits).max()?;

    let mut program = program.clone();
    program.vars[var].bindings.push(Binding { storage: register.name.clone(), index: 0, part: None, flip: 0 });
    Some(program)
}
