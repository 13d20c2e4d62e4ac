//! Removes values that nothing reads, `Set`s of variables that are not live, stores that are
//! overwritten at once, and variables that feed only themselves.

use crate::{BlockData, Liveness, Mem, Op, PortKind, Program, Value, Var, VarSet};
use cranelift_entity::{EntitySet, SecondaryMap};
use rustc_hash::{FxHashMap, FxHashSet};

pub(super) fn run(program: &mut Program) -> bool {
    let liveness = Liveness::without_frequencies(program);
    let useful = useful_vars(program);
    let mut changed = false;
    for block in program.compiled_blocks() {
        let mut data = program.blocks[block].clone();
        let count = data.insts.len();
        sweep(program, &mut data, |var| useful.contains(var) && liveness.live_out(block).contains(var));
        changed |= data.insts.len() < count;
        program.blocks[block] = data;
    }
    changed
}

/// Whether the instruction must stay, whatever becomes of its result and of the variables.
fn has_effect(program: &Program, op: Op) -> bool {
    match op {
        Op::Store(..) | Op::Out(..) => true,
        Op::In(port, _) => !matches!(program.ports[port].kind, PortKind::Pin { .. }),
        _ => false,
    }
}

/// Removes what is dead in one block.
pub(super) fn sweep(program: &Program, block: &mut BlockData, is_live_out: impl Fn(Var) -> bool) {
    let mut needed = EntitySet::new();
    needed.extend(block.exit.operand());
    // For each variable that the rest of the block uses, whether it is read before it is written.
    let mut live = FxHashMap::<Var, bool>::default();
    // The elements that the rest of the block stores to before any load.
    let mut overwritten = FxHashSet::<(Mem, Value)>::default();
    for (value, inst) in block.insts.iter().rev() {
        let stays = match inst.op {
            Op::Set(var, _) => live.insert(var, false).unwrap_or_else(|| is_live_out(var)),
            Op::Store(mem, index, _) => overwritten.insert((mem, index)),
            op => needed.contains(value) || has_effect(program, op),
        };
        if stays {
            needed.insert(value);
            needed.extend(inst.op.operands());
            match inst.op {
                Op::Get(var) => _ = live.insert(var, true),
                Op::Load(..) => overwritten.clear(),
                _ => {}
            }
        }
    }
    if needed.iter().count() < block.insts.len() {
        block.retain(|value| needed.contains(value));
    }
}

/// The variables that can affect a visible one, an effect or an exit.
fn useful_vars(program: &Program) -> VarSet {
    let mut useful: VarSet = program.vars.keys().filter(|&var| program.vars[var].is_visible()).collect();
    // Mark and sweep. A `Set` waits here until a marked instruction reads its variable.
    let mut sets = SecondaryMap::<Var, Vec<_>>::new();
    let mut pending = Vec::new();
    for block in program.reachable_blocks() {
        let data = &program.blocks[block];
        pending.extend(data.exit.operand().map(|value| (block, value)));
        for (value, inst) in &data.insts {
            match inst.op {
                Op::Set(var, _) if !useful.contains(var) => sets[var].push((block, value)),
                Op::Set(..) => pending.push((block, value)),
                op if has_effect(program, op) => pending.push((block, value)),
                _ => {}
            }
        }
    }
    let mut seen = SecondaryMap::<_, EntitySet<Value>>::new();
    while let Some((block, value)) = pending.pop() {
        let op = program.blocks[block].insts[value].op;
        if seen[block].insert(value) {
            pending.extend(op.operands().map(|operand| (block, operand)));
            if let Op::Get(var) = op {
                useful.insert(var);
                pending.append(&mut sets[var]);
            }
        }
    }
    useful
}
