//! Live variables across a whole program, by procedure summaries (Sharir and Pnueli's functional
//! approach).
//!
//! Callees first, each procedure is summarised by what it may read, may write and may leave alone.
//! Then, callers first, it is solved with what its callers need of what it writes. So a variable
//! that one caller keeps across a call is not live in the callee or in its other callers: it is
//! *preserved* there instead.
//!
//! `Halt` reads the observable variables. `Barrier` and `Raw` read every bound variable that
//! compiled code sets anywhere and every observable one that is not bound, and `Raw` is also a call
//! of its meaning.

use super::VarSet;
use super::frequency::frequencies;
use crate::{Block, BlockData, Exit, Op, Proc, Program, Var};
use cranelift_entity::{EntitySet, SecondaryMap};
use std::collections::VecDeque;

/// Where each variable is live, and how often each block runs. Unreachable code has empty answers.
#[derive(Clone, Debug, Default)]
pub struct Liveness {
    live_in: SecondaryMap<Block, VarSet>,
    live_out: SecondaryMap<Block, VarSet>,
    summaries: SecondaryMap<Proc, Summary>,
    preserved: SecondaryMap<Proc, VarSet>,
    owners: SecondaryMap<Block, Option<Proc>>,
    frequencies: SecondaryMap<Block, f64>,
}

#[derive(Clone, Debug, Default)]
struct Summary {
    /// What it may read before writing.
    reads: VarSet,
    writes: VarSet,
    /// What is live at its entry if everything is live at its returns.
    passes: VarSet,
}

struct Context<'a> {
    program: &'a Program,
    predecessors: SecondaryMap<Block, Vec<Block>>,
    at_halt: VarSet,
    at_barrier: VarSet,
}

impl<'a> Context<'a> {
    fn new(program: &'a Program) -> Self {
        let is_bound = |var: Var| !program.vars[var].bindings.is_empty();
        let observable = || program.vars.keys().filter(|&var| program.vars[var].observable);
        let written = program.compiled_blocks().into_iter().flat_map(|block| vars_set(&program.blocks[block]));
        let bound = written.filter(|&var| is_bound(var));
        let unbound = observable().filter(|&var| !is_bound(var));
        Context {
            program,
            predecessors: program.predecessors(),
            at_halt: observable().collect(),
            at_barrier: bound.chain(unbound).collect(),
        }
    }
}

fn vars_set(block: &BlockData) -> impl Iterator<Item = Var> {
    block.insts.values().filter_map(|inst| if let Op::Set(var, _) = inst.op { Some(var) } else { None })
}

impl Liveness {
    pub fn new(program: &Program) -> Self {
        Self { frequencies: frequencies(program), ..Self::without_frequencies(program) }
    }

    pub(crate) fn without_frequencies(program: &Program) -> Self {
        let context = Context::new(program);
        let procs: Vec<_> = program.callees_first().into_iter().map(|proc| (proc, program.blocks_of(proc))).collect();
        // The highest comes first, so that the set grows only once.
        let everything = program.vars.keys().rev().collect();
        let mut this = Self::default();
        for (proc, blocks) in &procs {
            this.summarise(&context, *proc, blocks, &everything);
        }
        let mut at_return = SecondaryMap::<Proc, VarSet>::new();
        for (proc, blocks) in procs.iter().rev() {
            this.solve(&context, blocks, &at_return[*proc]);
            for &block in blocks {
                if let Exit::Call { proc: callee, next } | Exit::Raw { meaning: callee, next, .. } =
                    program.blocks[block].exit
                {
                    // What is live after the call is either a result of the callee, or only has to survive it.
                    let mut results = this.live_in[next].clone();
                    results.intersect_with(&this.summaries[callee].writes);
                    at_return[callee].union_with(&results);

                    let mut kept = this.live_in[next].clone();
                    kept.subtract(&results);
                    kept.union_with(&this.preserved[*proc]);
                    this.preserved[callee].union_with(&kept);
                }
            }
        }
        this
    }

    /// The procedure's callees must have their summaries already.
    fn summarise(&mut self, context: &Context, proc: Proc, blocks: &[Block], everything: &VarSet) {
        let program = context.program;
        let mut writes: VarSet = blocks.iter().flat_map(|&block| vars_set(&program.blocks[block])).collect();
        for &block in blocks {
            self.owners[block] = Some(proc);
            if let Some(callee) = program.blocks[block].exit.callee() {
                writes.union_with(&self.summaries[callee].writes);
            }
        }
        self.summaries[proc].writes = writes;
        // Only a call uses the rest, and nothing calls the start.
        if proc != program.start {
            self.summaries[proc].reads = self.solve(context, blocks, &VarSet::default());
            self.summaries[proc].passes = self.solve(context, blocks, everything);
        }
    }

    /// Solves one procedure, and returns what is live at its entry.
    fn solve(&mut self, context: &Context, blocks: &[Block], at_return: &VarSet) -> VarSet {
        let mut queued = EntitySet::new();
        for &block in blocks {
            self.live_in[block] = VarSet::default();
            queued.insert(block);
        }
        let mut queue: VecDeque<_> = blocks.iter().rev().copied().collect();
        while let Some(block) = queue.pop_front() {
            queued.remove(block);
            let data = &context.program.blocks[block];
            let mut live = VarSet::default();
            for next in data.exit.successors() {
                live.union_with(&self.live_in[next]);
            }
            if let Some(callee) = data.exit.callee() {
                live.intersect_with(&self.summaries[callee].passes);
                live.union_with(&self.summaries[callee].reads);
            }
            match data.exit {
                Exit::Return => live.union_with(at_return),
                Exit::Halt => live.union_with(&context.at_halt),
                Exit::Barrier(_) | Exit::Raw { .. } => live.union_with(&context.at_barrier),
                _ => {}
            }
            self.live_out[block] = live.clone();
            for inst in data.insts.values().rev() {
                match inst.op {
                    Op::Set(var, _) => live.remove(var),
                    Op::Get(var) => live.insert(var),
                    _ => {}
                }
            }
            // The sets only grow, so their sizes tell whether they changed.
            if live.len() != self.live_in[block].len() {
                self.live_in[block] = live;
                for &before in &context.predecessors[block] {
                    if queued.insert(before) {
                        queue.push_back(before);
                    }
                }
            }
        }
        self.live_in[blocks[0]].clone()
    }

    pub fn live_in(&self, block: Block) -> &VarSet {
        &self.live_in[block]
    }

    /// What is live after the last instruction, before the exit. At a call, that is what the callee
    /// reads and what is live afterwards unless the callee is sure to write it.
    pub fn live_out(&self, block: Block) -> &VarSet {
        &self.live_out[block]
    }

    /// The variables that must survive the procedure although they need not be live in it: those
    /// live across a call that is active while it runs, and that the call does not write.
    pub fn preserved(&self, proc: Proc) -> &VarSet {
        &self.preserved[proc]
    }

    /// What the procedure and its callees may read before they write it.
    pub fn reads(&self, proc: Proc) -> &VarSet {
        &self.summaries[proc].reads
    }

    /// What the procedure and its callees may write.
    pub fn writes(&self, proc: Proc) -> &VarSet {
        &self.summaries[proc].writes
    }

    /// The procedure that the block belongs to; `None` if it is unreachable.
    pub fn proc_of(&self, block: Block) -> Option<Proc> {
        self.owners[block]
    }

    /// An estimate of how often the block runs, where the program's entry runs once.
    pub fn frequency(&self, block: Block) -> f64 {
        self.frequencies[block]
    }
}
