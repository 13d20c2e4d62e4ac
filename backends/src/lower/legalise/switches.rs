//! Decides which switches use the machine's dispatch, and makes decision trees of the others.
//!
//! The tables go to the switches that save most. One that is too wide dispatches on the field that
//! tells its cases apart best, and what is left for each value of the field is a new, smaller switch.

use super::Capabilities;
use super::tree::{Cases, Context, common_prefix};
use crate::lower::edit::{IrEditor, Val};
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

/// A narrower field cannot have [`FEWEST_TARGETS`].
const NARROWEST_FIELD: u32 = FEWEST_TARGETS.ilog2();

/// A block that ends in a switch whose form is not yet decided.
struct PendingSwitch {
    block: Block,
    frequency: f64,
    targets: usize,
}

impl PendingSwitch {
    fn new(program: &Program, block: Block, frequency: f64) -> Self {
        Self { block, frequency, targets: targets(program, block) }
    }

    /// Grows with the time that a table would save.
    fn worth(&self) -> f64 {
        self.frequency * self.targets as f64
    }

    /// Whether a table is left for the switch, is worth taking, and can be reached from its selector.
    fn may_use(&self, program: &Program, dispatch: Dispatch, host_bits: impl Fn(Mem) -> Option<u32>) -> bool {
        let data = &program.blocks[self.block];
        let Exit::Switch { value, ref cases, default } = data.exit else { return false };
        if dispatch.tables == 0 {
            return false;
        }
        if dispatch.computed {
            return self.targets >= FEWEST_TARGETS;
        }
        // `mic1` dispatches only on MBR, which only memory can load. So the selector must be exactly what MBR gets.
        let selector = data.insts[value];
        let tests_low_bits = |&(pattern, _): &(Pattern, Block)| match pattern {
            Pattern::Bits { mask, .. } => mask >> dispatch.bits == 0,
            Pattern::Range { .. } => false,
        };
        let fits =
            selector.width == dispatch.bits || (selector.width > dispatch.bits && cases.iter().all(tests_low_bits));
        let source = if let Op::Slice(whole, 0) = selector.op { data.insts[whole].op } else { selector.op };
        let is_direct = match source {
            Op::Load(mem, _) => host_bits(mem) >= Some(dispatch.bits),
            Op::Get(var) => !program.vars[var].bindings.is_empty(),
            _ => false,
        };
        let is_worth = self.targets >= FEWEST_TARGETS || program.is_unreachable(default);
        is_worth && fits && is_direct
    }
}

/// `host_bits` gives the width of the storage that a memory is in.
pub fn lower(program: &mut Program, target: &Capabilities, goal: Goal, host_bits: impl Fn(Mem) -> Option<u32>) -> bool {
    let liveness = Liveness::new(program);
    let is_switch = |block: &Block| matches!(program.blocks[*block].exit, Exit::Switch { .. });
    let switches = program.compiled_blocks().into_iter().filter(is_switch);
    let mut pending: Vec<_> =
        switches.map(|block| PendingSwitch::new(program, block, liveness.frequency(block))).collect();
    let mut dispatch = target.dispatch.map(|dispatch| Dispatch { bits: dispatch.bits.min(target.word), ..dispatch });
    let mut changed = false;
    loop {
        pending.sort_by(|a, b| a.worth().total_cmp(&b.worth()));
        let Some(switch) = pending.pop() else { return changed };
        let data = &program.blocks[switch.block];
        let Exit::Switch { value, ref cases, default } = data.exit else { continue };
        let width = data.insts[value].width;
        let context = Context::new(known_bits(data)[value]);
        let cases = Cases::new(cases, default, context);

        let mut field = None;
        if let Some(dispatch) = &mut dispatch
            && switch.may_use(program, *dispatch, &host_bits)
        {
            field = FieldDispatch::choose(program, &cases, context, *dispatch, width, goal);
            if field.is_some() {
                dispatch.tables -= 1;
            } else if width <= dispatch.bits {
                // The switch is legal as it stands.
                dispatch.tables -= 1;
                continue;
            }
        }
        changed = true;
        let mut editor = IrEditor::at(program, switch.block);
        let value = editor.existing(value);
        match field {
            Some(field) => {
                let share = switch.frequency / field.groups.len() as f64;
                let rest = field.dispatch(&mut editor, value, context, default);
                pending.extend(rest.into_iter().map(|block| PendingSwitch::new(program, block, share)));
            }
            None => cases.branch(&mut editor, value, context),
        }
    }
}

/// The mask of the bits that all values of a pattern have alike, and a value that it matches.
fn fixed_bits(pattern: Pattern) -> (u64, u64) {
    match pattern {
        Pattern::Bits { mask, bits } => (mask, bits),
        Pattern::Range { first, last } => (common_prefix(first, last), first),
    }
}

/// One for each case, and one for each bit that it tests.
fn problem_size(cases: &Cases) -> u32 {
    let size = |&(pattern, _): &(Pattern, Block)| match pattern {
        Pattern::Bits { mask, .. } => 1 + mask.count_ones(),
        Pattern::Range { .. } => 1,
    };
    cases.list.iter().map(size).sum()
}

/// Roughly what some cases take, by tests or by a table of their own.
fn fewest_words(cases: &Cases) -> usize {
    let by_tests = TEST_WORDS * cases.list.len();
    let mask_of =
        |&(pattern, _): &(Pattern, Block)| if let Pattern::Bits { mask, .. } = pattern { Some(mask) } else { None };
    let Some(tested @ 1..) = cases.list.iter().try_fold(0, |all, case| Some(all | mask_of(case)?)) else {
        return by_tests;
    };
    let span = tested.ilog2() + 1 - tested.trailing_zeros();
    if span <= WIDEST_FIELD { by_tests.min((1 << span) + TEST_WORDS) } else { by_tests }
}

fn targets(program: &Program, block: Block) -> usize {
    let successors = program.blocks[block].exit.successors();
    BTreeSet::from_iter(successors.into_iter().filter(|&next| !program.is_unreachable(next))).len()
}

/// A dispatch on some bits of a value.
struct FieldDispatch {
    low: u32,
    width: u32,
    /// Bits outside the field that all cases agree on, to be tested once beforehand.
    guard: Option<Pattern>,
    /// The different things that are left to decide.
    groups: Vec<Cases>,
    /// For each value of the field, its group.
    table: Vec<usize>,
}

impl FieldDispatch {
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
        let by_words = goal == Goal::Size && dispatch.in_store && dispatch.computed;
        let best = |widest: u32| FieldDispatch::best(program, cases, context, widest, by_words);
        if !dispatch.in_store || !dispatch.computed {
            return if width > dispatch.bits { best(dispatch.bits) } else { None };
        }
        let mut fields = Vec::from_iter((NARROWEST_FIELD..=dispatch.bits.min(WIDEST_FIELD)).filter_map(best));
        if goal == Goal::Speed {
            // A narrower field is as fast as the widest if it leaves no more tests.
            let fewest = fields.last()?.tests();
            fields.retain(|field| field.tests() <= fewest);
        }
        let field = fields.into_iter().min_by_key(FieldDispatch::words)?;
        if width > dispatch.bits {
            return Some(field);
        }
        // An entry that only one value leads to often holds a word of its handler, so a table takes less than it seems to.
        let is_smaller = 4 * field.words() < 3 << width;
        let is_fast_enough = goal == Goal::Size || field.tests() == 0;
        (is_smaller && is_fast_enough).then_some(field)
    }

    /// How many tests there are besides the dispatch.
    fn tests(&self) -> usize {
        let cases: usize = self.groups.iter().map(|group| group.list.len()).sum();
        cases + usize::from(self.guard.is_some())
    }

    /// Roughly the words that the table takes, with picking out the field and what is left to decide.
    fn words(&self) -> usize {
        let rest: usize = self.groups.iter().map(fewest_words).sum();
        (1 << self.width) + TEST_WORDS * (1 + usize::from(self.guard.is_some())) + rest
    }

    /// The field of at most `widest` bits that leaves the least to decide, or that takes the fewest words.
    fn best(program: &Program, cases: &Cases, context: Context, widest: u32, by_words: bool) -> Option<Self> {
        let unknown = context.unknown();
        let &(first_pattern, _) = cases.list.first()?;
        let (_, sample) = fixed_bits(first_pattern);
        // Of the unknown bits, those that every case wants as in `sample`, and those that any case looks at.
        let mut agreed = unknown;
        let mut tested = 0;
        for &(pattern, _) in &cases.list {
            let (fixed, bits) = fixed_bits(pattern);
            agreed &= fixed & !(bits ^ sample);
            tested |= if let Pattern::Bits { mask, .. } = pattern { mask & unknown } else { unknown };
        }
        let candidates = (0..u64::BITS).filter(|start| (tested >> start) & 1 == 1).filter_map(|start| {
            let window = mask(widest.min(WIDEST_FIELD)) << start;
            let mut useful = window & tested;
            // If there must be a guard anyway, it can test all the agreed bits.
            if agreed & !window != 0 {
                useful &= !agreed;
            }
            let high = useful.checked_ilog2()?;
            let low = useful.trailing_zeros();
            let width = high + 1 - low;
            let outside = agreed & !(mask(width) << low);
            let guard = (outside != 0).then_some(Pattern::Bits { mask: outside, bits: sample & outside });
            Some(Self { low, width, guard, groups: Vec::new(), table: Vec::new() }.filled(program, cases, context))
        });
        // Every group must be a smaller problem, or this would never end.
        let is_smaller = |group: &Cases| problem_size(group) < problem_size(cases);
        let helps = |field: &Self| field.groups.len() >= FEWEST_TARGETS && field.groups.iter().all(is_smaller);
        // Squares favour even groups.
        let work_left = |field: &Self| field.groups.iter().map(|group| group.list.len().pow(2)).sum::<usize>();
        candidates.filter(helps).min_by_key(|field| if by_words { field.words() } else { work_left(field) })
    }

    fn filled(mut self, program: &Program, cases: &Cases, context: Context) -> Self {
        let context = self.guard.map_or(context, |guard| context.assume(guard, true));
        let window = mask(self.width) << self.low;
        let still_open = context.unknown() & !window;
        for value in 0..=mask(self.width) {
            let chosen = Pattern::Bits { mask: window, bits: value << self.low };
            let mut group = cases.within(program, context.assume(chosen, true));
            // Without the bits that are decided, groups that differ only in those become equal.
            for (pattern, _) in &mut group.list {
                if let Pattern::Bits { mask, bits } = pattern {
                    *mask &= still_open;
                    *bits &= still_open;
                }
            }
            match self.groups.iter().position(|other| *other == group) {
                Some(position) => self.table.push(position),
                None => {
                    self.table.push(self.groups.len());
                    self.groups.push(group);
                }
            }
        }
        self
    }

    /// Ends the current block with the dispatch, and returns the blocks that end in what is left.
    fn dispatch(self, editor: &mut IrEditor, value: Val, context: Context, default: Block) -> Vec<Block> {
        if let Some(guard) = self.guard {
            let next = editor.new_block();
            context.test(editor, value, guard, next, default);
            editor.block = next;
        }
        let block = |group: &Cases| if group.list.is_empty() { group.default } else { editor.new_block() };
        let blocks: Vec<_> = self.groups.iter().map(block).collect();
        let single = |(&group, bits): (&usize, u64)| (Pattern::Bits { mask: mask(self.width), bits }, blocks[group]);
        let cases = self.table.iter().zip(0..).map(single).filter(|&(_, target)| target != default).collect();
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
