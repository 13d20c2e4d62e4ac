//! Drops unreachable procedures and blocks and unused temporaries, and numbers what is left without
//! gaps: procedures and variables in their old order, blocks in reverse postorder.

use crate::{Exit, Op, Program, VarSet};
use cranelift_entity::{PrimaryMap, SecondaryMap};

pub(super) fn run(program: &mut Program) -> bool {
    let sizes = |program: &Program| (program.procs.len(), program.blocks.len(), program.vars.len());
    let before = sizes(program);
    let mut kept_procs = program.callees_first();
    kept_procs.sort_unstable();
    let kept_blocks: Vec<_> = kept_procs.iter().flat_map(|&proc| program.blocks_of(proc)).collect();
    let insts = kept_blocks.iter().flat_map(|&block| program.blocks[block].insts.values());
    let used: VarSet =
        insts.filter_map(|inst| if let Op::Get(var) | Op::Set(var, _) = inst.op { Some(var) } else { None }).collect();
    let kept_vars: Vec<_> =
        program.vars.keys().filter(|&var| used.contains(var) || program.vars[var].is_visible()).collect();

    let procs = keep(&mut program.procs, &kept_procs);
    let blocks = keep(&mut program.blocks, &kept_blocks);
    let vars = keep(&mut program.vars, &kept_vars);
    program.start = procs[program.start];
    for proc in program.procs.values_mut() {
        proc.entry = blocks[proc.entry];
    }
    for block in program.blocks.values_mut() {
        for var in block.insts.values_mut().filter_map(|inst| inst.op.var_mut()) {
            *var = vars[*var];
        }
        block.exit.map_successors(|next| blocks[next]);
        if let Exit::Call { proc, .. } | Exit::Raw { meaning: proc, .. } = &mut block.exit {
            *proc = procs[*proc];
        }
    }
    sizes(program) != before
}

/// Keeps the given entries, in that order, and returns their new numbers.
fn keep<K: cranelift_entity::EntityRef, V: Clone>(map: &mut PrimaryMap<K, V>, kept: &[K]) -> SecondaryMap<K, K> {
    let old = std::mem::take(map);
    let mut renumbered = SecondaryMap::with_default(K::new(0));
    for &key in kept {
        renumbered[key] = map.push(old[key].clone());
    }
    renumbered
}
