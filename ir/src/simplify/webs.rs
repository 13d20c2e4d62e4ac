//! Gives each web of a temporary, a set of writes and the reads that they reach, a variable of its
//! own (Chaitin's "right number of names"). Each inlined copy of a procedure gets fresh locals so.

use crate::{Block, Exit, Liveness, Op, Proc, Program, Value, Var, VarSet};
use cranelift_entity::SecondaryMap;
use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashMap;

/// The places where variables hold values: each write, and the entry of each block. Those of one web are in one set.
#[derive(Default)]
struct Webs {
    sets: UnionFind<usize>,
    at_entry: FxHashMap<(Block, Var), usize>,
}

impl Webs {
    fn entering(&mut self, block: Block, var: Var) -> usize {
        *self.at_entry.entry((block, var)).or_insert_with(|| self.sets.new_set())
    }
}

/// A `Get` or a `Set` of a temporary.
struct Access {
    block: Block,
    value: Value,
    var: Var,
    /// A member of its web's set.
    web: usize,
}

pub(super) fn run(program: &mut Program) -> bool {
    let liveness = Liveness::without_frequencies(program);
    let temporaries: VarSet = program.vars.keys().filter(|&var| !program.vars[var].is_visible()).collect();
    let mut webs = Webs::default();
    let mut accesses = Vec::new();
    // Callers come first, so this is complete for a procedure by the time that its returns are seen.
    let mut returns_to = SecondaryMap::<Proc, Vec<Block>>::new();
    for proc in program.callees_first().into_iter().rev() {
        for block in program.blocks_of(proc) {
            let data = &program.blocks[block];
            let mut current = FxHashMap::default();
            for (value, inst) in &data.insts {
                let (var, web) = match inst.op {
                    Op::Get(var) => (var, current.get(&var).copied().unwrap_or_else(|| webs.entering(block, var))),
                    Op::Set(var, _) => (var, webs.sets.new_set()),
                    _ => continue,
                };
                current.insert(var, web);
                if temporaries.contains(var) {
                    accesses.push(Access { block, value, var, web });
                }
            }
            let mut targets = if data.exit == Exit::Return { returns_to[proc].clone() } else { data.exit.successors() };
            if let Some(callee) = data.exit.callee() {
                returns_to[callee].push(targets[0]);
                targets.push(program.procs[callee].entry);
            }
            for next in targets {
                let mut flowing = liveness.live_out(block).clone();
                flowing.intersect_with(liveness.live_in(next));
                flowing.intersect_with(&temporaries);
                for var in flowing.iter() {
                    let from = current.get(&var).copied().unwrap_or_else(|| webs.entering(block, var));
                    let to = webs.entering(next, var);
                    webs.sets.union(from, to);
                }
            }
        }
    }

    // The first web of a variable keeps it, and each of the others gets a copy.
    let count = program.vars.len();
    let mut names = FxHashMap::default();
    let mut named = VarSet::default();
    for Access { block, value, var, web } in accesses {
        let name = *names.entry(webs.sets.find_mut(web)).or_insert_with(|| {
            let name = if named.contains(var) { program.vars.push(program.vars[var].clone()) } else { var };
            named.insert(var);
            name
        });
        if let Some(var) = program.blocks[block].insts[value].op.var_mut() {
            *var = name;
        }
    }
    program.vars.len() > count
}
