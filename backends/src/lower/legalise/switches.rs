//! Decides which switches use the machine's dispatch, and makes decision trees of the others.
//!
//! The tables go to the switches that save most. One that is too wide dispatches on the field that
//! tells its cases apart best, and what is left for each value of the field is a new, smaller switch.

use super::Capabilities;
use super::edit::{Editor, Val};
use super::tree::{Cases, Context, common_prefix};
use crate::target::Dispatch;
use std::collections::BTreeSet;
use wilkes_ir::{Block, Exit, Goal, Liveness, Mem, Op, Pattern, Program, known_bits};
use wilkes_syntax::bits::mask;

/// With fewer targets than this, branches are as fast.
const FEWEST_TARGETS: usize = 4;

/// Roughly the words that a test takes, and that it takes to pick out a field.
const TEST_WORDS: usize = 4;

/// Choosing a field tries all of its values at every position.
const WIDEST_FIELD: u32 = 8;

/// `host_bits` gives the width of the storage that a memory is in.
pub fn lower(program: &mut Program, target: &Capabilities, goal: Goal, host_bits: impl Fn(Mem) -> Option<u32>) -> bool {
    let liveness = Liveness::new(program);
    let is_switch = |block: &Block| matches!(program.blocks[*block].exit, Exit::Switch { .. });
    let switches = program.compiled_blocks().into_iter().filter(is_switch);
    let mut pending: Vec<_> =
        switches.map(|block| (block, liveness.frequency(block), targets(program, block))).collect();
    let mut dispatch = target.dispatch.map(|dispatch| Dispatch { bits: dispatch.bits.min(target.word), ..dispatch });
    let mut changed = false;
    loop {
        let worth = |&(_, frequency, targets): &(Block, f64, usize)| frequency * targets as f64;
        pending.sort_by(|a, b| worth(a).total_cmp(&worth(b)));
        let Some((block, frequency, count)) = pending.pop() else { return changed };
        let data = &program.blocks[block];
        let Exit::Switch { value, ref cases, default } = data.exit else { continue };
        let inst = data.insts[value];
        let mut table = dispatch.as_mut().filter(|dispatch| {
            let is_low =
                |case: &(Pattern, _)| matches!(case.0, Pattern::Bits { mask, .. } if mask >> dispatch.bits == 0);
            let fits = inst.width == dispatch.bits || inst.width > dispatch.bits && cases.iter().all(is_low);
            let is_direct = || match if let Op::Slice(whole, 0) = inst.op { data.insts[whole].op } else { inst.op } {
                Op::Load(mem, _) => host_bits(mem) >= Some(dispatch.bits),
                Op::Get(var) => !program.vars[var].bindings.is_empty(),
                _ => false,
            };
            let is_worth = count >= FEWEST_TARGETS || !dispatch.computed && program.is_unreachable(default);
            dispatch.tables > 0 && is_worth && (dispatch.computed || fits && is_direct())
        });
        let context = Context::new(known_bits(data)[value]);
        let cases = Cases::new(cases, default, context);
        let field =
            table.as_deref().and_then(|&dispatch| Field::choose(program, &cases, context, dispatch, inst.width, goal));
        if let Some(dispatch) = table.take_if(|dispatch| inst.width <= dispatch.bits && field.is_none()) {
            dispatch.tables -= 1;
            continue;
        }
        changed = true;
        let mut editor = Editor::at(program, block);
        let value = editor.existing(value);
        match field.zip(table) {
            Some((field, dispatch)) => {
                dispatch.tables -= 1;
                let share = frequency / field.groups.len() as f64;
                let rest = field.dispatch(&mut editor, value, context, default);
                pending.extend(rest.into_iter().map(|block| (block, share, targets(program, block))));
            }
            None => cases.branch(&mut editor, value, context),
        }
    }
}

fn targets(program: &Program, block: Block) -> usize {
    let successors = program.blocks[block].exit.successors();
    BTreeSet::from_iter(successors.into_iter().filter(|&next| !program.is_unreachable(next))).len()
}

/// A dispatch on some bits of a value.
struct Field {
    low: u32,
    width: u32,
    /// Bits outside the field that all cases agree on, to be tested once beforehand.
    guard: Option<Pattern>,
    /// The different things that are left to decide.
    groups: Vec<Cases>,
    /// For each value of the field, its group.
    table: Vec<usize>,
}

impl Field {
    /// The field to dispatch on, unless the whole value serves as well. Where entries take words of
    /// the control store a narrower one may be better: for speed, only if it leaves nothing to test.
    fn choose(
        program: &Program,
        cases: &Cases,
        context: Context,
        dispatch: Dispatch,
        width: u32,
        goal: Goal,
    ) -> Option<Self> {
        let best = |widest: u32| Field::best(program, cases, context, widest);
        if !dispatch.in_store || !dispatch.computed {
            return best(dispatch.bits).filter(|_| width > dispatch.bits);
        }
        let tests = |field: &Field| {
            field.groups.iter().map(|group| group.list.len()).sum::<usize>() + usize::from(field.guard.is_some())
        };
        let words = |field: &Field| (1 << field.width) + TEST_WORDS * (1 + tests(field));
        let mut fields = Vec::from_iter((2..=dispatch.bits.min(WIDEST_FIELD)).filter_map(best));
        if goal == Goal::Speed {
            // A narrower field is as fast as the widest if it leaves no more tests.
            let fewest = tests(fields.last()?);
            fields.retain(|field| tests(field) <= fewest);
        }
        let field = fields.into_iter().min_by_key(words)?;
        (width > dispatch.bits || 2 * words(&field) < 1 << width && (goal == Goal::Size || tests(&field) == 0))
            .then_some(field)
    }

    fn best(program: &Program, cases: &Cases, context: Context, widest: u32) -> Option<Self> {
        let fixed = |pattern: Pattern| match pattern {
            Pattern::Bits { mask, bits } => (mask, bits),
            Pattern::Range { first, last } => (common_prefix(first, last), first),
        };
        let (unknown, sample) = (context.unknown(), fixed(cases.list.first()?.0).1);
        let (mut agreed, mut tested) = (unknown, 0);
        for &(pattern, _) in &cases.list {
            agreed &= fixed(pattern).0 & !(fixed(pattern).1 ^ sample);
            tested |= if let Pattern::Bits { mask, .. } = pattern { mask & unknown } else { unknown };
        }
        let candidates = (0..64).filter(|low| tested >> low & 1 == 1).filter_map(|low| {
            let window = mask(widest.min(WIDEST_FIELD)) << low;
            let useful = window & tested & if agreed & !window == 0 { u64::MAX } else { !agreed };
            let (low, width) = (useful.trailing_zeros(), useful.checked_ilog2()? + 1 - useful.trailing_zeros());
            let outside = agreed & !(mask(width) << low);
            let guard = (outside != 0).then_some(Pattern::Bits { mask: outside, bits: sample & outside });
            Some(Self { low, width, guard, groups: Vec::new(), table: Vec::new() }.filled(program, cases, context))
        });
        // Every group must be a smaller problem, or this would never end.
        let size = |cases: &Cases| -> u32 {
            let bits =
                |case: &(Pattern, _)| if let Pattern::Bits { mask, .. } = case.0 { mask.count_ones() } else { 0 };
            cases.list.iter().map(|case| 1 + bits(case)).sum()
        };
        let helps = |field: &Self| {
            field.groups.len() >= FEWEST_TARGETS && field.groups.iter().all(|group| size(group) < size(cases))
        };
        let work_left = |field: &Self| field.groups.iter().map(|group| group.list.len().pow(2)).sum::<usize>();
        candidates.filter(helps).min_by_key(work_left)
    }

    fn filled(mut self, program: &Program, cases: &Cases, context: Context) -> Self {
        let context = self.guard.map_or(context, |guard| context.assume(guard, true));
        let window = mask(self.width) << self.low;
        let still_open = context.unknown() & !window;
        for value in 0..=mask(self.width) {
            let chosen = Pattern::Bits { mask: window, bits: value << self.low };
            let mut group = cases.within(program, context.assume(chosen, true));
            for (pattern, _) in &mut group.list {
                if let Pattern::Bits { mask, bits } = pattern {
                    (*mask, *bits) = (*mask & still_open, *bits & still_open);
                }
            }
            let position = self.groups.iter().position(|other| *other == group);
            self.table.push(position.unwrap_or(self.groups.len()));
            self.groups.extend(position.is_none().then_some(group));
        }
        self
    }

    /// Ends the current block with the dispatch, and returns the blocks that end in what is left.
    fn dispatch(self, editor: &mut Editor, value: Val, context: Context, default: Block) -> Vec<Block> {
        if let Some(guard) = self.guard {
            let next = editor.new_block();
            context.test(editor, value, guard, next, default);
            editor.block = next;
        }
        let block = |group: &Cases| if group.list.is_empty() { group.default } else { editor.new_block() };
        let blocks: Vec<_> = self.groups.iter().map(block).collect();
        let single = |(&group, bits): (&usize, u64)| (Pattern::Bits { mask: mask(self.width), bits }, blocks[group]);
        let cases = self.table.iter().zip(0..).map(single).filter(|case| case.1 != default).collect();
        let selector = editor.slice(value, self.low, self.width);
        let selector = editor.local(selector);
        editor.end(Exit::Switch { value: selector, cases, default });
        let mut rest = Vec::new();
        for (group, block) in self.groups.into_iter().zip(blocks).filter(|(group, _)| !group.list.is_empty()) {
            editor.block = block;
            let value = editor.local(value);
            editor.end(Exit::Switch { value, cases: group.list, default: group.default });
            rest.push(block);
        }
        rest
    }
}
