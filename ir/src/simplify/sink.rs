//! Moves a pure computation, with the `Set` of its temporary, into the only successor that needs it,
//! so that the other paths do not pay for it. The bit fields of a decoded instruction are the usual
//! case. It never moves code into a join, and so never into a loop.

use super::dead::sweep;
use super::propagate::is_stable;
use crate::{Block, BlockData, Exit, Liveness, Op, Program, Value, Var, VarSet};
use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};

pub(super) fn run(program: &mut Program) -> bool {
    let liveness = Liveness::without_frequencies(program);
    let mut predecessors = program.predecessors();
    // An entry is also reached by calls, so nothing may move into it.
    for proc in program.procs.values() {
        predecessors[proc.entry].clear();
    }
    let mut changed = false;
    // Successors first, so that what is live at their starts is still as it was found.
    for block in program.compiled_blocks().into_iter().rev() {
        let exit = &program.blocks[block].exit;
        if exit.operand().is_none() {
            continue;
        }
        let successors = BTreeSet::from_iter(exit.successors());
        let destination = |var: Var| {
            let mut readers = successors.iter().copied().filter(|&next| liveness.live_in(next).contains(var));
            let (Some(only), None) = (readers.next(), readers.next()) else { return None };
            let sources = &predecessors[only];
            let has_no_other_source = !sources.is_empty() && sources.iter().all(|&source| source == block);
            if successors.len() > 1 && only != block && has_no_other_source { Some(only) } else { None }
        };
        changed |= sink(program, block, destination);
    }
    changed
}

/// The instructions that move with a `Set`, and the values of the block that they read.
#[derive(Default)]
struct Tree {
    moved: BTreeSet<Value>,
    inputs: BTreeSet<Value>,
}

impl Tree {
    /// What can move with `set`, which stores `root`. `may_move` is asked of every value that this comes to.
    fn of(block: &BlockData, set: Value, root: Value, may_move: impl Fn(Value) -> bool) -> Tree {
        let mut tree = Tree { moved: BTreeSet::from([set]), inputs: BTreeSet::new() };
        let mut pending = vec![root];
        while let Some(value) = pending.pop() {
            if may_move(value) {
                tree.moved.insert(value);
                pending.extend(block.insts[value].op.operands());
            } else {
                tree.inputs.insert(value);
            }
        }
        tree
    }
}

fn sink(program: &mut Program, block: Block, destination: impl Fn(Var) -> Option<Block>) -> bool {
    let mut data = program.blocks[block].clone();
    let uses = data.use_counts();
    let mut last_access = FxHashMap::default();
    let mut written = VarSet::default();
    for (value, inst) in &data.insts {
        if let Op::Get(var) | Op::Set(var, _) = inst.op {
            last_access.insert(var, value);
        }
        if let Op::Set(var, _) = inst.op {
            written.insert(var);
        }
    }

    let may_move = |value: Value| match data.insts[value].op {
        Op::Const(_) => true,
        Op::Get(source) => !written.contains(source) && is_stable(program, source),
        // A value with another reader would be computed twice.
        op => op.is_pure() && uses[value] == 1,
    };
    let mut trees = BTreeMap::<Block, Tree>::new();
    let mut sunk = VarSet::default();
    for (set, inst) in &data.insts {
        let Op::Set(var, root) = inst.op else { continue };
        if program.vars[var].is_visible() || last_access[&var] != set {
            continue;
        }
        let Some(next) = destination(var) else { continue };
        let mut tree = Tree::of(&data, set, root, may_move);
        // One value may take the variable's place in crossing the edge; more would cost registers.
        if tree.inputs.len() <= 1 && !tree.inputs.contains(&root) {
            let all = trees.entry(next).or_default();
            all.moved.append(&mut tree.moved);
            all.inputs.append(&mut tree.inputs);
            sunk.insert(var);
        }
    }
    if trees.is_empty() {
        return false;
    }

    // A value ends with its block, so each input crosses the edge in a new variable.
    let mut carriers = SecondaryMap::<Value, Option<Var>>::new();
    for (&next, tree) in &trees {
        let mut head = BlockData::new(Exit::Unreachable, data.span);
        let mut renamed = FxHashMap::default();
        for &value in tree.moved.union(&tree.inputs) {
            let inst = data.insts[value];
            let op = if tree.moved.contains(&value) {
                inst.op.map(|operand| renamed[&operand])
            } else {
                Op::Get(*carriers[value].get_or_insert_with(|| {
                    let carrier = program.temporary("sunk", inst.width, inst.span);
                    data.push(Op::Set(carrier, value), 0, inst.span);
                    carrier
                }))
            };
            renamed.insert(value, head.push(op, inst.width, inst.span));
        }
        head.append(&program.blocks[next]);
        program.blocks[next] = head;
    }
    // The originals are dead now that their variables are set in the successors.
    sweep(program, &mut data, |var| !sunk.contains(var));
    program.blocks[block] = data;
    true
}
