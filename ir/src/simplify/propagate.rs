//! Global constant and copy propagation, and jump threading.
//!
//! A forward analysis follows only the edges that can be taken (after Wegman and Zadeck). A
//! procedure starts with what all of its call sites agree on, and a call forgets what the callee may
//! write. Nothing is known after `Barrier` or `Raw`. An edge on which the next block would only make
//! a test with a known outcome is then led straight to that outcome.

use crate::{BinOp, Block, BlockData, Exit, Known, Liveness, Op, Program, Value, Var};
use cranelift_entity::{PrimaryMap, SecondaryMap};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};

/// What a variable is known to equal.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Fact {
    constant: Option<u64>,
    /// Never for a visible variable, which stays in its home whether or not it is read there.
    copy: Option<Var>,
}

impl Fact {
    /// What holds on both of two paths.
    fn meet(self, other: Fact) -> Fact {
        Fact {
            constant: if self.constant == other.constant { self.constant } else { None },
            copy: if self.copy == other.copy { self.copy } else { None },
        }
    }
}

/// A variable of which nothing is known has no entry.
type Facts = BTreeMap<Var, Fact>;

/// How many tests one edge is led past; they may form a loop.
const LONGEST_THREAD: usize = 16;

pub(super) fn run(program: &mut Program) -> bool {
    let liveness = Liveness::without_frequencies(program);
    let blocks: Vec<_> = program.compiled_procs().into_iter().rev().flat_map(|proc| program.blocks_of(proc)).collect();
    let at_entry = analyse(program, &liveness, &blocks);
    // Threading looks into other blocks, so nothing is changed until every exit has been decided.
    let mut exits = Vec::new();
    for &block in &blocks {
        if let Some(facts) = &at_entry[block] {
            let mut exit = program.blocks[block].exit.clone();
            let edges = edges(program, &liveness, block, facts);
            let threaded: FxHashMap<_, _> =
                edges.iter().map(|(next, facts)| (*next, thread(program, *next, facts))).collect();
            exit.map_successors(|next| threaded.get(&next).copied().unwrap_or(next));
            exits.push((block, exit, facts));
        }
    }
    let mut changed = false;
    for (block, exit, facts) in exits {
        changed |= substitute(&mut program.blocks[block], facts) || exit != program.blocks[block].exit;
        program.blocks[block].exit = exit;
    }
    changed
}

/// The facts at the start of each block that can be reached.
fn analyse(program: &Program, liveness: &Liveness, blocks: &[Block]) -> SecondaryMap<Block, Option<Facts>> {
    let mut positions = SecondaryMap::new();
    for (position, &block) in blocks.iter().enumerate() {
        positions[block] = position;
    }
    let mut at_entry = SecondaryMap::<Block, Option<Facts>>::new();
    at_entry[blocks[0]] = Some(Facts::new());
    let mut pending = BTreeSet::from([0]);
    while let Some(position) = pending.pop_first() {
        let block = blocks[position];
        let Some(facts) = &at_entry[block] else { continue };
        for (next, mut facts) in edges(program, liveness, block, facts) {
            facts.retain(|&var, fact| {
                if let Some(before) = &at_entry[next] {
                    *fact = fact.meet(before.get(&var).copied().unwrap_or_default());
                }
                *fact != Fact::default() && liveness.live_in(next).contains(var)
            });
            if at_entry[next].as_ref() != Some(&facts) {
                at_entry[next] = Some(facts);
                pending.insert(positions[next]);
            }
        }
    }
    at_entry
}

/// What is known of each value of a block, given the variables that are constant at its start.
pub(super) fn evaluate(block: &BlockData, constant: impl Fn(Var) -> Option<u64>) -> PrimaryMap<Value, Known> {
    let mut known = PrimaryMap::<Value, Known>::with_capacity(block.insts.len());
    let mut written = FxHashMap::default();
    for inst in block.insts.values() {
        known.push(match inst.op {
            Op::Get(var) if let Some(&value) = written.get(&var) => known[value],
            Op::Get(var) if let Some(constant) = constant(var) => Known::exactly(constant, inst.width),
            op => Known::of(op, inst.width, |value| known[value]),
        });
        if let Op::Set(var, value) = inst.op {
            written.insert(var, value);
        }
    }
    known
}

/// The blocks that may run next, a callee's entry included, with the facts on the way to each.
fn edges(program: &Program, liveness: &Liveness, block: Block, at_entry: &Facts) -> Vec<(Block, Facts)> {
    let data = &program.blocks[block];
    let known = evaluate(data, |var| at_entry.get(&var)?.constant);
    let (mut facts, written) = transfer(program, data, &known, at_entry);
    if let Some(next) = data.exit.operand().and_then(|value| data.exit.taken(known[value].constant()?)) {
        return vec![(next, facts)];
    }
    match data.exit {
        Exit::Barrier(next) | Exit::Raw { next, .. } => vec![(next, Facts::new())],
        Exit::Call { proc, next } => {
            let inside = facts.clone();
            forget(&mut facts, |var| liveness.writes(proc).contains(var));
            vec![(program.procs[proc].entry, inside), (next, facts)]
        }
        Exit::Branch { cond, yes, no } if yes != no => {
            let holder = |value: Value| match data.insts[value].op {
                Op::Get(var) if !written.contains_key(&var) => Some(var),
                _ => written.iter().find(|&(_, &held)| held == value).map(|(&var, _)| var),
            };
            let learn = |outcome: bool| {
                let mut facts = facts.clone();
                if let Some((value, constant)) = implied_constant(data, cond, outcome)
                    && let Some(var) = holder(value)
                    && is_stable(program, var)
                {
                    facts.entry(var).or_default().constant = Some(constant);
                }
                facts
            };
            vec![(yes, learn(true)), (no, learn(false))]
        }
        _ => BTreeSet::from_iter(data.exit.successors()).into_iter().map(|next| (next, facts.clone())).collect(),
    }
}

/// A value that is constant on the edge where `cond` has this outcome, and the constant.
fn implied_constant(block: &BlockData, cond: Value, outcome: bool) -> Option<(Value, u64)> {
    let shows_equal = if outcome { BinOp::Eq } else { BinOp::Ne };
    match block.insts[cond].op {
        // Any other constant than zero may cost more to make than to read from the variable.
        Op::Binary(op, a, b) if op == shows_equal => (block.constant(b) == Some(0)).then_some((a, 0)),
        _ => Some((cond, outcome.into())),
    }
}

/// False for the machine's own storage, such as a flag, which should not be read later than written.
pub(super) fn is_stable(program: &Program, var: Var) -> bool {
    program.vars[var].observable || program.vars[var].bindings.is_empty()
}

fn forget(facts: &mut Facts, is_written: impl Fn(Var) -> bool) {
    facts.retain(|&var, fact| {
        fact.copy.take_if(|&mut copy| is_written(copy));
        !is_written(var) && *fact != Fact::default()
    });
}

/// The facts at the end of a block, and the value that it leaves in each variable that it writes.
fn transfer(
    program: &Program,
    block: &BlockData,
    known: &PrimaryMap<Value, Known>,
    at_entry: &Facts,
) -> (Facts, BTreeMap<Var, Value>) {
    let mut written = BTreeMap::new();
    for inst in block.insts.values() {
        if let Op::Set(var, value) = inst.op {
            written.insert(var, value);
        }
    }
    let mut facts = at_entry.clone();
    forget(&mut facts, |var| written.contains_key(&var));
    // The variables that hold each value at the end, starting with the one that it was read from, if that still does.
    let mut holders = BTreeMap::<Value, Vec<Var>>::new();
    for (&var, &value) in &written {
        facts.entry(var).or_default().constant = known[value].constant();
        let source = match block.insts[value].op {
            Op::Get(source) if !written.contains_key(&source) => Some(source),
            _ => None,
        };
        holders.entry(value).or_insert_with(|| source.into_iter().collect()).push(var);
    }
    for (value, mut vars) in holders {
        if block.constant(value).is_some() {
            continue;
        }
        vars.retain(|&var| is_stable(program, var));
        // An observable variable is kept anyway, so reading it in place of a temporary may leave the temporary dead.
        let is_observable = |var: &Var| program.vars[*var].observable;
        let leader = vars.iter().copied().find(is_observable).or(vars.first().copied());
        for var in vars {
            if Some(var) != leader && !is_observable(&var) {
                facts.entry(var).or_default().copy = leader;
            }
        }
    }
    (facts, written)
}

/// Where an edge to `block` leads, past the blocks that only make a test which the facts decide.
fn thread(program: &Program, mut block: Block, facts: &Facts) -> Block {
    if facts.is_empty() {
        return block;
    }
    for _ in 0..LONGEST_THREAD {
        let data = &program.blocks[block];
        let Some(operand) = data.exit.operand() else { break };
        let only_tests = data.insts.values().all(|inst| inst.op.is_pure() || matches!(inst.op, Op::Get(_)));
        if !only_tests {
            break;
        }
        let outcome = evaluate(data, |var| facts.get(&var)?.constant)[operand].constant();
        match outcome.and_then(|outcome| data.exit.taken(outcome)) {
            Some(next) => block = next,
            None => break,
        }
    }
    block
}

fn substitute(block: &mut BlockData, facts: &Facts) -> bool {
    let mut written = BTreeSet::new();
    let mut changed = false;
    for inst in block.insts.values_mut() {
        if let Op::Set(var, _) = inst.op {
            written.insert(var);
        }
        // The source of a copy may have a fact of its own.
        while let Op::Get(var) = inst.op
            && !written.contains(&var)
            && let Some(fact) = facts.get(&var)
        {
            inst.op = match (fact.constant, fact.copy) {
                (Some(constant), _) => Op::Const(constant),
                (None, Some(source)) if !written.contains(&source) => Op::Get(source),
                _ => break,
            };
            changed = true;
        }
    }
    changed
}
