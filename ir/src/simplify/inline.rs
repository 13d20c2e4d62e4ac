//! Replaces calls by copies of the callee, callees first.
//!
//! A microprogram's call and return mostly share a word with other work, so a call costs little more
//! than a move for each argument and result. Variables are static, so a copy may use the callee's
//! own; the pass `webs` then gives each copy fresh ones.

use super::Goal;
use super::propagate::evaluate;
use crate::{BinOp, Block, BlockData, Exit, Inline, Known, Liveness, Op, Proc, Program, UnOp, Value, Var};
use cranelift_entity::{EntitySet, PrimaryMap, SecondaryMap};
use rustc_hash::FxHashMap;
use wilkes_syntax::Span;

/// For speed, a procedure is inlined everywhere if each copy is at most this much longer than a call,
const SMALL: usize = 4;
/// or if all the copies together add at most this many words,
const MODEST_GROWTH: usize = 24;
/// until the program has grown by this many.
const BUDGET: usize = 160;

/// Not even `inline` adds more instructions and blocks than this, which no control store could hold.
const LIMIT: usize = 200_000;

pub(super) struct Inliner {
    /// The bits in a word of the machine.
    word: u32,
    copies_switches: bool,
    /// How many more words may be spent on speed.
    budget: usize,
    /// How many more instructions and blocks may be made for any reason.
    limit: usize,
}

impl Inliner {
    pub fn new(goal: Goal) -> Self {
        let budget = if goal == Goal::Speed { BUDGET } else { 0 };
        // No machine is known yet, so every value is taken to fit in a word.
        Self { word: u64::BITS, copies_switches: true, budget, limit: LIMIT }
    }

    pub fn lowered(word: u32) -> Self {
        Self { word, copies_switches: false, ..Self::new(Goal::Size) }
    }

    pub fn run(&mut self, program: &mut Program) -> bool {
        let liveness = Liveness::without_frequencies(program);
        let mut sites = SecondaryMap::<Proc, Vec<Block>>::new();
        for block in program.compiled_blocks() {
            if let Exit::Call { proc, .. } = program.blocks[block].exit {
                sites[proc].push(block);
            }
        }
        let mut changed = false;
        for proc in program.compiled_procs() {
            for site in self.choose(program, &liveness, proc, &sites[proc]) {
                inline_call(program, site);
                changed = true;
            }
        }
        changed
    }

    /// The calls of `proc` that should be inlined.
    fn choose(&mut self, program: &Program, liveness: &Liveness, proc: Proc, sites: &[Block]) -> Vec<Block> {
        let blocks = program.blocks_of(proc);
        let bodies = || blocks.iter().map(|&block| &program.blocks[block]);
        // The original goes once every call is inlined, so one copy is free.
        let bulk = bodies().map(|body| body.insts.len() + 1).sum::<usize>() * sites.len().saturating_sub(1);
        let has_switch = bodies().any(|body| matches!(body.exit, Exit::Switch { .. }));
        let inline = program.procs[proc].inline;
        let may_copy = bulk <= self.limit && (self.copies_switches || !has_switch);
        if inline == Inline::Never || (sites.len() > 1 && !may_copy) {
            return Vec::new();
        }
        let Some(&first) = sites.first() else { return Vec::new() };

        let call = self.call_words(program, liveness, proc, first);
        let size = estimated_words(program, proc, self.word);
        let growth = (size * (sites.len() - 1)).saturating_sub(call * sites.len());

        let is_tempting = size <= call + SMALL || growth <= MODEST_GROWTH;
        let chosen = if inline == Inline::Always || growth == 0 {
            sites.to_vec()
        } else if is_tempting && growth <= self.budget {
            self.budget -= growth;
            sites.to_vec()
        } else {
            // A single call still pays if its constant arguments fold the callee down to about the size of the call.
            let shrinks = |site: &Block| {
                let mut arguments = constant_arguments(&program.blocks[*site]);
                arguments.retain(|&var, _| liveness.reads(proc).contains(var) && !liveness.writes(proc).contains(var));
                !arguments.is_empty() && specialised_words(program, proc, self.word, &arguments) <= call + 1
            };
            sites.iter().copied().filter(shrinks).collect()
        };
        if !chosen.is_empty() {
            self.limit -= bulk;
        }
        chosen
    }

    /// Roughly how many words the call at `site` takes: a move for each word of the arguments and results.
    fn call_words(&self, program: &Program, liveness: &Liveness, proc: Proc, site: Block) -> usize {
        let after = program.blocks[site].exit.successors()[0];
        let results = liveness.live_in(after).iter().filter(|&var| liveness.writes(proc).contains(var));
        let passed = liveness.reads(proc).iter().chain(results).filter(|&var| !program.vars[var].is_visible());
        let moves: usize = passed.map(|var| program.vars[var].width.div_ceil(self.word) as usize).sum();
        moves.max(1)
    }
}

fn constant_arguments(site: &BlockData) -> FxHashMap<Var, u64> {
    let mut arguments = FxHashMap::default();
    for inst in site.insts.values() {
        if let Op::Set(var, value) = inst.op {
            arguments.remove(&var);
            if let Some(constant) = site.constant(value) {
                arguments.insert(var, constant);
            }
        }
    }
    arguments
}

/// Roughly how many words a procedure takes, without its callees, on a machine of `word` bits.
pub fn estimated_words(program: &Program, proc: Proc, word: u32) -> usize {
    specialised_words(program, proc, word, &FxHashMap::default())
}

fn specialised_words(program: &Program, proc: Proc, word: u32, arguments: &FxHashMap<Var, u64>) -> usize {
    let mut words = 0;
    let mut seen = EntitySet::new();
    let mut pending = vec![program.procs[proc].entry];
    while let Some(block) = pending.pop() {
        if !seen.insert(block) {
            continue;
        }
        let data = &program.blocks[block];
        let known = evaluate(data, |var| arguments.get(&var).copied());
        words += data.insts.keys().map(|value| instruction_words(program, data, &known, value, word)).sum::<usize>();
        match data.exit.operand().and_then(|value| data.exit.taken(known[value].constant()?)) {
            Some(next) => pending.push(next),
            None => {
                let successors = data.exit.successors();
                words += match data.exit {
                    Exit::Jump(_) => 0,
                    Exit::Branch { .. } => 1,
                    _ => successors.len(),
                };
                pending.extend(successors);
            }
        }
    }
    words
}

fn instruction_words(
    program: &Program,
    block: &BlockData,
    known: &PrimaryMap<Value, Known>,
    value: Value,
    word: u32,
) -> usize {
    /// One word for the address, and one for the data.
    const MEMORY_ACCESS: usize = 2;
    /// What few machines do in one word becomes a short loop, or a call of a routine.
    const ROUTINE: usize = 3;
    /// Many machines shift by one place at a time, and few need more words than this for any distance.
    const LONGEST_SHIFT: u64 = 4;

    let inst = block.insts[value];
    let widest = inst.op.operands().map(|operand| block.insts[operand].width).fold(inst.width, u32::max);
    let shift = |places: u64| places.clamp(1, LONGEST_SHIFT) as usize;
    let each = match inst.op {
        // A computed value goes straight to its variable, and the move of a result is counted with the call.
        Op::Set(var, a) => {
            let is_move = matches!(block.insts[a].op, Op::Get(_) | Op::Const(_));
            let is_result = !program.vars[var].is_visible() && block.exit == Exit::Return;
            usize::from(is_move && !is_result)
        }
        Op::Load(..) | Op::Store(..) => MEMORY_ACCESS,
        Op::In(..) | Op::Out(..) => 1,
        _ if known[value].constant().is_some() => 0,
        Op::Const(_) | Op::Get(_) | Op::Zext(_) => 0,
        Op::Binary(op, _, b) if op.is_shift() => known[b].constant().map_or(ROUTINE, shift),
        Op::Slice(_, low) if inst.width > 1 => shift(low.into()),
        Op::Concat(_, low) => shift(block.insts[low].width.into()),
        Op::Binary(BinOp::Mul | BinOp::UDiv | BinOp::SDiv | BinOp::URem | BinOp::SRem, ..) => ROUTINE,
        Op::Unary(UnOp::Popcount | UnOp::Clz | UnOp::Ctz | UnOp::Parity, _) => ROUTINE,
        _ => 1,
    };
    each * widest.div_ceil(word) as usize
}

/// Replaces the call that ends `site` by a copy of the callee. Whatever in the callee has no span
/// gets that of the call.
pub fn inline_call(program: &mut Program, site: Block) {
    let Exit::Call { proc, next } = program.blocks[site].exit else { return };
    let call_span = program.blocks[site].span;
    let originals = program.blocks_of(proc);
    let copies: FxHashMap<_, _> =
        originals.iter().map(|&block| (block, program.blocks.push(program.blocks[block].clone()))).collect();
    for block in &originals {
        let copy = &mut program.blocks[copies[block]];
        // The count from a training run is that of all call sites together.
        copy.runs = None;
        copy.exit.map_successors(|successor| copies[&successor]);
        if copy.exit == Exit::Return {
            copy.exit = Exit::Jump(next);
        }
        let spans = copy.insts.values_mut().map(|inst| &mut inst.span).chain([&mut copy.span]);
        for span in spans {
            if *span == Span::NONE {
                *span = call_span;
            }
        }
    }
    program.blocks[site].exit = Exit::Jump(copies[&originals[0]]);
}
