//! Hands the counting of loops to the sequencer, where one word can both test and step a counter.
//!
//! A loop qualifies if its index does nothing but count, and the number of rounds is known when the index is set. The
//! counter takes the index's place, and one block tests and steps it:
//!
//! ```text
//! for i in 0..n { .. }               counter = n - 1 + last;  do { .. } while counter-- != last;
//! while n != 0 { ..; n -= 1; }       counter = n + last;      while counter-- != last { .. }
//! ```
//!
//! `last` is 0 on the Am2910, and 1 on the TI 8818. The busiest loops choose first, so of nested ones the inner gets it.

use super::counters::{Latch, Mentions, latch, leads_to, mentions};
use crate::mir::Bundle;
use crate::target::cover::{Catalogue, Cost, STEP};
use crate::target::extract::{LoopCounter, read_of};
use crate::target::roles::{Roles, probe};
use crate::target::term::Place;
use cranelift_entity::{EntitySet, SecondaryMap};
use wilkes_ir::{BinOp, Block, BlockData, Exit, Liveness, Op, Program, Value, Var, known_bits};
use wilkes_syntax::bits::mask;

/// A counter that takes more than this to load is not worth it. One of the TI 8818's takes the high half of a word.
const DEAREST_LOAD: Cost = 3 * STEP;

/// The loops that the sequencer counts.
#[derive(Default)]
pub struct Repeats(Vec<Repeat>);

pub struct Repeat {
    pub counter: Var,
    pub home: Place,
    /// The block that steps and tests the counter, and what does both.
    test: Block,
    pub bundle: Bundle,
}

impl Repeats {
    pub fn iter(&self) -> impl Iterator<Item = &Repeat> {
        self.0.iter()
    }

    /// The loop whose counter decides where a block leads.
    pub fn tested_in(&self, block: Block) -> Option<&Repeat> {
        self.iter().find(|repeat| repeat.test == block)
    }
}

/// A loop with an index that only counts.
struct IndexedLoop {
    index: Var,
    test: Block,
    leave: Block,
    again: Block,
    /// The blocks that step the index.
    steps: Vec<Block>,
    /// The blocks that give it a first value.
    starts: Vec<Block>,
    end: End,
}

enum End {
    /// The test comes first, and leaves at zero.
    AtTop,
    /// The index takes a step, of one up or down, and the loop is left if it has then reached the limit.
    AtBottom { goes_up: bool, limit: Op },
}

pub fn run(program: &mut Program, roles: &Roles, catalogue: &mut Catalogue) -> Repeats {
    let repertoire = catalogue.repertoire;
    let mut counters = Vec::from_iter(&repertoire.sequencer.counters);
    counters.retain(|counter| {
        let (storage, ..) = read_of(&repertoire.wires, counter.read);
        let mut bindings = program.vars.values().flat_map(|var| &var.bindings);
        catalogue.is_expendable(storage, 0) && bindings.all(|it| it.storage != repertoire.machine.storage[storage].name)
    });
    if counters.is_empty() {
        return Repeats::default();
    }
    let liveness = Liveness::new(program);
    let mentions = mentions(program);
    let private = program.vars.keys().filter(|&var| !program.vars[var].is_visible());
    let mut loops = Vec::from_iter(private.filter_map(|var| counted_loop(program, &liveness, var, &mentions)));
    loops.sort_by(|a, b| liveness.frequency(b.test).total_cmp(&liveness.frequency(a.test)));

    let mut repeats = Repeats::default();
    // For each of them, the blocks in which its counter is in use.
    let mut ranges = Vec::<EntitySet<Block>>::new();
    for found in loops {
        let range = live_range(program, &liveness, found.index);
        // A raw word may be there to use the counter itself.
        if range.iter().any(|block| matches!(program.blocks[block].exit, Exit::Raw { .. })) {
            continue;
        }
        let mut choices = Vec::new();
        for &counter in &counters {
            let home = catalogue.cell(read_of(&repertoire.wires, counter.read).0, 0);
            let mut sharing = repeats.iter().zip(&ranges).filter(|(other, _)| other.home == home);
            if sharing.all(|(_, other)| !range.iter().any(|block| other.contains(block))) {
                choices
                    .extend(found.cost_to_load(program, counter, home, roles, catalogue).map(|it| (it, counter, home)));
            }
        }
        if let Some((_, counter, home)) = choices.into_iter().min_by_key(|&(cost, ..)| cost) {
            let bundle = catalogue.count_by(counter, program.blocks[found.test].span);
            let counter = found.replace(program, repertoire.wires.width(counter.read), counter.last);
            repeats.0.push(Repeat { counter, home, test: found.test, bundle });
            ranges.push(range);
        }
    }
    repeats
}

/// The blocks at whose end a variable must be kept. Each loop's counter is live at the end of its test.
fn live_range(program: &Program, liveness: &Liveness, var: Var) -> EntitySet<Block> {
    let is_preserved = |block| liveness.proc_of(block).is_some_and(|proc| liveness.preserved(proc).contains(var));
    let mut range = EntitySet::new();
    let blocks = program.compiled_blocks().into_iter();
    range.extend(blocks.filter(|&block| liveness.live_out(block).contains(var) || is_preserved(block)));
    range
}

fn counted_loop(
    program: &Program,
    liveness: &Liveness,
    index: Var,
    all: &SecondaryMap<Var, Mentions>,
) -> Option<IndexedLoop> {
    let found =
        tested_at_bottom(program, liveness, index, all).or_else(|| tested_at_top(program, liveness, index, all))?;
    // The meaning of a raw word is not compiled.
    let is_compiled = |&block: &Block| !program.blocks[block].together && liveness.proc_of(block).is_some();
    let is_dead_after = !liveness.live_in(found.leave).contains(index) && liveness.live_in(found.again).contains(index);
    (found.starts.iter().chain(&found.steps).all(is_compiled)
        && is_compiled(&found.test)
        && is_dead_after
        && !found.starts.is_empty())
    .then_some(found)
}

fn tested_at_bottom(
    program: &Program,
    liveness: &Liveness,
    index: Var,
    all: &SecondaryMap<Var, Mentions>,
) -> Option<IndexedLoop> {
    let Mentions { gets, sets } = &all[index];
    let &[(test, get)] = &gets[..] else { return None };
    let (steps, starts): (Vec<(Block, Value)>, Vec<_>) = sets.iter().partition(|&&(block, _)| block == test);
    let &[(_, set)] = &steps[..] else { return None };
    let Latch { step, limit, leave, again, .. } = latch(program, test, get, set)?;
    let starts = Vec::from_iter(starts.into_iter().map(|(block, _)| block));
    let limit = program.blocks[test].insts[limit].op;
    let is_steady = match limit {
        Op::Const(_) => true,
        // A start reads the limit at its end, so only there may it change while the index is of use. Something outside
        // the program may change a bound one.
        Op::Get(var) => {
            let range = live_range(program, liveness, index);
            let keeps = |&(block, _): &(Block, Value)| starts.contains(&block) || !range.contains(block);
            let is_set_by_callee = |block: Block| {
                program.blocks[block].exit.callee().is_some_and(|callee| liveness.writes(callee).contains(var))
            };
            program.vars[var].bindings.is_empty()
                && all[var].sets.iter().all(keeps)
                && !range.iter().any(is_set_by_callee)
        }
        _ => false,
    };
    let end = End::AtBottom { goes_up: step == 1, limit };
    is_steady.then_some(IndexedLoop { index, test, leave, again, steps: vec![test], starts, end })
}

fn tested_at_top(
    program: &Program,
    liveness: &Liveness,
    index: Var,
    all: &SecondaryMap<Var, Mentions>,
) -> Option<IndexedLoop> {
    let Mentions { gets, sets } = &all[index];
    let is_set_in = |block: Block| sets.iter().any(|&(own, _)| own == block);
    let (steps, tests): (Vec<(Block, Value)>, Vec<_>) = gets.iter().partition(|&&(block, _)| is_set_in(block));
    let &[(test, get)] = &tests[..] else { return None };
    let data = &program.blocks[test];
    let Exit::Branch { cond, yes, no } = data.exit else { return None };
    let Op::Binary(comparison @ (BinOp::Eq | BinOp::Ne), tested, zero) = data.insts[cond].op else { return None };
    let uses = data.use_counts();
    if tested != get || data.constant(zero) != Some(0) || uses[get] != 1 || uses[cond] != 1 {
        return None;
    }
    let (leave, again) = if comparison == BinOp::Eq { (yes, no) } else { (no, yes) };
    let only_steps = |&(block, get): &(Block, Value)| {
        program.blocks[block].exit == Exit::Jump(test) && only_decrements(&program.blocks[block], index, get)
    };
    if steps.is_empty() || !steps.iter().all(only_steps) {
        return None;
    }
    let steps = Vec::from_iter(steps.into_iter().map(|(block, _)| block));
    let starts = Vec::from_iter(sets.iter().map(|&(block, _)| block).filter(|block| !steps.contains(block)));

    // The step moves up to the test, so the two must alternate.
    let proc = liveness.proc_of(test)?;
    let skips_test = |&from: &Block| steps.iter().any(|&step| leads_to(program, from, step, |block| block == test));
    let alternates = !leads_to(program, again, test, is_set_in)
        && !starts.iter().chain([&program.procs[proc].entry]).any(skips_test)
        && program.callees(proc).into_iter().all(|callee| !liveness.writes(callee).contains(index));
    alternates.then_some(IndexedLoop { index, test, leave, again, steps, starts, end: End::AtTop })
}

/// Whether all that a block does with the index, which it reads as `get`, is to take one from it.
fn only_decrements(data: &BlockData, index: Var, get: Value) -> bool {
    let mut sets = data.insts.values().filter_map(|inst| match inst.op {
        Op::Set(var, new) if var == index => Some(new),
        _ => None,
    });
    let (Some(new), None) = (sets.next(), sets.next()) else { return false };
    let takes_one = match data.insts[new].op {
        Op::Binary(BinOp::Sub, old, step) => old == get && data.constant(step) == Some(1),
        Op::Binary(BinOp::Add, old, step) => old == get && data.constant(step) == Some(mask(data.insts[new].width)),
        _ => false,
    };
    let uses = data.use_counts();
    takes_one && uses[get] == 1 && uses[new] == 1
}

impl IndexedLoop {
    /// Appends to a start how often the test will then go on with the loop.
    fn rounds(&self, data: &mut BlockData) -> Option<Value> {
        let first = data.insts.values().rev().find_map(|inst| match inst.op {
            Op::Set(var, value) if var == self.index => Some(value),
            _ => None,
        })?;
        let End::AtBottom { goes_up, limit } = self.end else { return Some(first) };
        let (width, span) = (data.insts[first].width, data.span);
        let limit = data.push(limit, width, span);
        let (larger, smaller) = if goes_up { (limit, first) } else { (first, limit) };
        let distance = data.push(Op::Binary(BinOp::Sub, larger, smaller), width, span);
        let one = data.push(Op::Const(1), width, span);
        Some(data.push(Op::Binary(BinOp::Sub, distance, one), width, span))
    }

    /// What the dearest start would take to load `counter`. `None` if that is too much, or if a count may not fit.
    fn cost_to_load(
        &self,
        program: &Program,
        counter: &LoopCounter,
        home: Place,
        roles: &Roles,
        catalogue: &mut Catalogue,
    ) -> Option<Cost> {
        let bits = catalogue.repertoire.wires.width(counter.read);
        let mut dearest = 0;
        for &start in &self.starts {
            let mut data = program.blocks[start].clone();
            let rounds = self.rounds(&mut data)?;
            let known = known_bits(&data)[rounds];
            if known.max > mask(bits) {
                return None;
            }
            let value = match known.constant() {
                Some(rounds) => catalogue.terms.constant(rounds.wrapping_add(counter.last) & mask(bits)),
                None => probe(catalogue, 0, bits),
            };
            let class = catalogue.class_of(home);
            dearest = dearest.max(roles.cost_to_steer(catalogue, value, *roles.holders.first()?, class));
        }
        (dearest <= DEAREST_LOAD).then_some(dearest)
    }

    /// Returns the counter that takes the place of the index.
    fn replace(&self, program: &mut Program, bits: u32, last: u64) -> Var {
        let name = format!("{}.rounds", program.vars[self.index].name);
        let counter = program.temporary(name, bits, program.vars[self.index].span);
        for &start in &self.starts {
            let data = &mut program.blocks[start];
            let span = data.span;
            // A block that sets the index twice has been done.
            let Some(rounds) = self.rounds(data) else { continue };
            let count = match (known_bits(data)[rounds].constant(), data.insts[rounds].width.cmp(&bits)) {
                (Some(rounds), _) => data.push(Op::Const(rounds), bits, span),
                (None, std::cmp::Ordering::Less) => data.push(Op::Zext(rounds), bits, span),
                (None, std::cmp::Ordering::Equal) => rounds,
                (None, std::cmp::Ordering::Greater) => data.push(Op::Slice(rounds, 0), bits, span),
            };
            let last = data.push(Op::Const(last), bits, span);
            let first = data.push(Op::Binary(BinOp::Add, count, last), bits, span);
            data.push(Op::Set(counter, first), 0, span);
            forget(data, self.index);
        }

        let data = &mut program.blocks[self.test];
        let span = data.span;
        let old = data.push(Op::Get(counter), bits, span);
        let [one, last] = [1, last].map(|value| data.push(Op::Const(value), bits, span));
        let new = data.push(Op::Binary(BinOp::Sub, old, one), bits, span);
        data.push(Op::Set(counter, new), 0, span);
        let cond = data.push(Op::Binary(BinOp::Eq, old, last), 1, span);
        data.exit = Exit::Branch { cond, yes: self.leave, no: self.again };
        for &block in self.steps.iter().chain([&self.test]) {
            forget(&mut program.blocks[block], self.index);
        }
        counter
    }
}

/// Drops a block's assignments to a variable, and all that nothing then uses.
fn forget(data: &mut BlockData, var: Var) {
    let mut is_needed = EntitySet::new();
    is_needed.extend(data.exit.operand());
    for (value, inst) in data.insts.iter().rev() {
        let has_effect = match inst.op {
            Op::Set(set, _) => set != var,
            Op::Store(..) | Op::In(..) | Op::Out(..) => true,
            _ => false,
        };
        if has_effect || is_needed.contains(value) {
            is_needed.extend(inst.op.operands().chain([value]));
        }
    }
    let mut names = SecondaryMap::<Value, Option<Value>>::new();
    for (value, inst) in std::mem::take(&mut data.insts).into_iter().filter(|&(value, _)| is_needed.contains(value)) {
        let op = inst.op.map(|operand| names[operand].unwrap_or(operand));
        names[value] = Some(data.push(op, inst.width, inst.span));
    }
    data.exit.map_operand(|operand| names[operand].unwrap_or(operand));
}
