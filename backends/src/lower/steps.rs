//! Rewrites a block for which no words were found as several simpler ones.
//!
//! Each call goes one stage further: a branch on a flag that the block computes with; a block for each statement; a
//! block for each operation; and last that operation by simpler ones. What is left in the end is to move, add and
//! combine whole words, to take a half of one, and to branch on a comparison. Nothing is simplified afterwards,
//! since that would join the steps again.

use super::edit::{IrEditor, Val, rewrite};
use super::legalise::{Legal, Region};
use super::pieces;
use std::collections::BTreeSet;
use wilkes_ir::BinOp::{self, *};
use wilkes_ir::{Block, BlockData, Exit, Inst, MemData, Op, Program, UnOp, Value, Var};
use wilkes_syntax::Diagnostic;
use wilkes_syntax::bits::mask;

/// A block is copied for each value of each flag, so one that computes with more of them is cut up first.
const MOST_FORKS: usize = 2;

/// Returns whether there is a simpler form. The data path has `word` bits.
pub fn simplify(legal: &mut Legal, block: Block, word: u32) -> bool {
    let program = &mut legal.program;
    if program.blocks[block].together {
        return false;
    }
    let flags = flags_as_numbers(&program.blocks[block]);
    let bound = flags.iter().copied().find(|&flag| !program.vars[flag].bindings.is_empty());
    if flags.len() <= MOST_FORKS
        && let Some(flag) = bound
    {
        return fork(program, block, flag);
    }
    pieces::cut_into_statements(program, block)
        || pieces::cut_into_operations(program, block)
        || flags.first().is_some_and(|&flag| fork(program, block, flag))
        || expand(program, block, word)
        || address_apart(legal, block, word)
}

/// Works out the address of a block's one load or store beforehand, in place of an index and the array's base.
fn address_apart(legal: &mut Legal, block: Block, word: u32) -> bool {
    let data = &legal.program.blocks[block];
    let access = pieces::operations(data).next().map(|value| data.insts[value].op);
    let Some(Op::Load(mem, index) | Op::Store(mem, index, _)) = access else { return false };
    let Some(region) = legal.regions[mem] else { return false };
    let is_at_hand = region.base == 0 && data.insts[index].width == word && data.constant(index).is_none();
    let array = legal.program.mems[mem].clone();
    if is_at_hand || !array.mirrors.is_empty() {
        return false;
    }
    let all = legal.program.mems.push(MemData { len: region.base + array.len, ..array });
    legal.regions[all] = Some(Region { base: 0, ..region });

    let is_access = |_: &BlockData, inst: &Inst| Some(inst.op) == access;
    let outcome = rewrite::<Diagnostic>(&mut legal.program, block, is_access, |editor, _, inst, operands| {
        let mut steps = Steps { editor, word, is_tested: false };
        let index = steps.widened(operands[0]);
        let address = steps.with(Add, index, region.base);
        Ok(Some(match *operands {
            [_, value] => editor.emit(0, [address, value], |[address, value]| Op::Store(all, address, value)),
            _ => editor.emit(inst.width, [address], |[address]| Op::Load(all, address)),
        }))
    });
    outcome.is_ok()
}

/// The variables of one bit whose values from before the block some instruction takes.
fn flags_as_numbers(block: &BlockData) -> BTreeSet<Var> {
    let is_operand = |read: Value| block.insts.values().any(|inst| inst.op.operands().any(|operand| operand == read));
    let flags = first_reads(block).filter(|&(read, _)| block.insts[read].width == 1 && is_operand(read));
    flags.map(|(_, flag)| flag).collect()
}

/// The reads of variables that the block has not yet assigned.
fn first_reads(block: &BlockData) -> impl Iterator<Item = (Value, Var)> {
    let mut written = Vec::new();
    block.insts.iter().filter_map(move |(value, inst)| match inst.op {
        Op::Get(var) if !written.contains(&var) => Some((value, var)),
        Op::Set(var, _) => {
            written.push(var);
            None
        }
        _ => None,
    })
}

/// Branches to two copies of the block, in which the flag is a constant. So `a + b + carry` becomes `a + b` or
/// `a + b + 1`, for an adder that cannot take the flag as its carry.
fn fork(program: &mut Program, block: Block, flag: Var) -> bool {
    let mut data = program.blocks[block].clone();
    if !matches!(data.exit, Exit::Jump(_)) {
        data = pieces::without_exit(program, block).unwrap_or(data);
    }
    let [no, yes] = [0, 1].map(|value| {
        let mut side = data.clone();
        for (read, _) in first_reads(&data).filter(|&(_, var)| var == flag) {
            side.insts[read].op = Op::Const(value);
        }
        program.blocks.push(side)
    });
    let (mut editor, _) = IrEditor::replace(program, block);
    let cond = editor.get(flag);
    editor.branch(cond, yes, no);
    true
}

/// Replaces the one operation of a block.
fn expand(program: &mut Program, block: Block, word: u32) -> bool {
    let data = program.blocks[block].clone();
    let Some(operation) = pieces::operations(&data).next() else { return false };
    let is_tested = matches!(data.exit, Exit::Branch { cond, .. } if cond == operation);
    let is_tested = is_tested && data.use_counts()[operation] == 1;

    // It is tried on a copy, since only the attempt shows whether there is a simpler form.
    let (mut changed, mut is_simpler) = (program.clone(), false);
    let is_wanted = |_: &BlockData, inst: &Inst| inst.op == data.insts[operation].op;
    let outcome = rewrite::<Diagnostic>(&mut changed, block, is_wanted, |editor, _, inst, operands| {
        let result = Steps { editor, word, is_tested }.instead_of(inst, operands);
        is_simpler = result.is_some();
        Ok(result)
    });
    if outcome.is_ok() && is_simpler {
        *program = changed;
    }
    outcome.is_ok() && is_simpler
}

/// Writes code in which each operation has a block to itself.
struct Steps<'a, 'p> {
    editor: &'a mut IrEditor<'p>,
    word: u32,
    /// The operation only decides its block's branch.
    is_tested: bool,
}

impl Steps<'_, '_> {
    fn instead_of(&mut self, inst: &Inst, operands: &[Val]) -> Option<Val> {
        let is_condition = match inst.op {
            Op::Binary(op, ..) => op.is_comparison(),
            op => matches!(op, Op::Carry(..)),
        };
        if is_condition && !self.is_tested {
            let cond = self.editor.copy(inst, operands);
            return Some(self.editor.flag(|editor, yes, no| editor.branch(cond, yes, no)));
        }
        match (inst.op, operands) {
            (Op::Slice(_, low), &[a]) => self.slice(a, low, inst.width),
            (Op::Sext(_), &[a]) => Some(self.sign_extended(a, inst.width)),
            (Op::Concat(..), &[high, low]) => Some(self.joined(high, low)),
            (Op::Unary(UnOp::Not, _), &[a]) => Some(self.editor.with(Xor, a, u64::MAX)),
            (Op::Unary(UnOp::Neg, _), &[a]) => {
                let zero = self.editor.constant(0, a.width);
                Some(self.editor.binary(Sub, zero, a))
            }
            (Op::Unary(UnOp::Parity, _), &[a]) => Some(self.parity(a)),
            (Op::Binary(op, ..), &[a, b]) if op.is_shift() => {
                let count = self.editor.as_constant(b)?;
                self.shifted(op, a, count)
            }
            (Op::Binary(op, ..), &[a, b]) => self.binary(op, a, b),
            // `a + b` carries if `b` is more than `!a`.
            (Op::Carry(..), &[a, b, carry]) => {
                let op = if self.editor.as_constant(carry)? == 0 { ULt } else { ULe };
                let room = self.editor.unary(UnOp::Not, a);
                let room = self.step(room);
                Some(self.editor.binary(op, room, b))
            }
            _ => None,
        }
    }

    /// Ends the block, and gives the value as the next one reads it from a variable.
    fn step(&mut self, value: Val) -> Val {
        let var = self.editor.temporary("step", value.width);
        self.assign(var, value);
        self.editor.get(var)
    }

    fn assign(&mut self, var: Var, value: Val) {
        self.editor.set(var, value);
        let next = self.editor.new_block();
        self.editor.end(Exit::Jump(next));
        self.editor.block = next;
    }

    /// A step that combines a value with a constant.
    fn with(&mut self, op: BinOp, a: Val, constant: u64) -> Val {
        let result = self.editor.with(op, a, constant);
        self.step(result)
    }

    fn widened(&mut self, a: Val) -> Val {
        match self.editor.as_constant(a) {
            Some(constant) => self.editor.constant(constant, self.word),
            None if a.width == self.word => a,
            None => {
                let wide = self.editor.resize(a, self.word);
                self.step(wide)
            }
        }
    }

    fn binary(&mut self, op: BinOp, a: Val, b: Val) -> Option<Val> {
        let constants = [a, b].map(|operand| self.editor.as_constant(operand));
        if matches!(op, SLt | SLe) {
            // With their sign bits inverted, signed numbers are in unsigned order.
            let [a, b] = [a, b].map(|side| self.with(Xor, side, 1 << (side.width - 1)));
            Some(self.editor.binary(if op == SLt { ULt } else { ULe }, a, b))
        } else if a.width < self.word {
            let [wide_a, wide_b] = [a, b].map(|operand| self.widened(operand));
            let result = self.editor.binary(op, wide_a, wide_b);
            let result = if op.is_comparison() { result } else { self.step(result) };
            Some(self.editor.resize(result, op.result_width(a.width)))
        } else if matches!(op, Eq | Ne) && constants[1] != Some(0) {
            let difference = self.editor.binary(Sub, a, b);
            let difference = self.step(difference);
            Some(self.editor.with(op, difference, 0))
        } else if !matches!(op, Eq | Ne) && constants != [None, None] {
            let a = if constants[0].is_some() { self.step(a) } else { a };
            let b = if constants[1].is_some() { self.step(b) } else { b };
            Some(self.editor.binary(op, a, b))
        } else {
            None
        }
    }

    fn shifted(&mut self, op: BinOp, a: Val, count: u64) -> Option<Val> {
        let width = a.width;
        let places = if matches!(op, Rotl | Rotr) { count % u64::from(width) } else { count.min(width.into()) } as u32;
        match op {
            _ if places == 0 => Some(a),
            Shl | Shr if places == width => Some(self.editor.constant(0, width)),
            Shl if places == 1 => Some(self.editor.binary(Add, a, a)),
            Shl => {
                // By half a word at once if that can be, and else by doubling.
                let first = if places > self.word / 2 { self.word / 2 } else { 1 };
                let part = self.with(Shl, a, first.into());
                Some(self.editor.with(Shl, part, (places - first).into()))
            }
            Shr | Sar => {
                let low = places.min(width - 1);
                let kept = self.editor.slice(a, low, width - low);
                let kept = self.step(kept);
                Some(if op == Sar { self.editor.resize_signed(kept, width) } else { self.editor.resize(kept, width) })
            }
            _ => {
                let low = if op == Rotr { places } else { width - places };
                let [top, bottom] = [(low, width - low), (0, low)].map(|(low, bits)| {
                    let part = self.editor.slice(a, low, bits);
                    self.step(part)
                });
                Some(self.editor.concat(&[top, bottom]))
            }
        }
    }

    fn slice(&mut self, a: Val, low: u32, width: u32) -> Option<Val> {
        let half = self.word / 2;
        if width == 1 && (low > 0 || self.is_tested) {
            let bit = self.with(And, a, 1 << low);
            Some(self.editor.with(Ne, bit, 0))
        } else if low == 0 {
            None
        } else if low >= half && width < a.width - half {
            let upper = self.editor.slice(a, half, a.width - half);
            let upper = self.step(upper);
            Some(self.editor.slice(upper, low - half, width))
        } else {
            Some(self.bit_by_bit(a, low, width))
        }
    }

    /// A field without any shift to the right: its bits leave one word at the top, and enter another at the bottom.
    fn bit_by_bit(&mut self, a: Val, low: u32, width: u32) -> Val {
        let word = self.word;
        let [rest, field] = ["rest", "field"].map(|name| self.editor.temporary(name, word));
        let mut aligned = self.widened(a);
        if low + width < word {
            aligned = self.editor.with(Shl, aligned, (word - low - width).into());
        }
        self.assign(rest, aligned);
        // This one reaches the top as the last bit enters, and ends the loop.
        let marker = self.editor.constant(1 << (word - 1 - width), word);
        self.assign(field, marker);

        let head = self.editor.block;
        self.update(field, |editor, field| editor.binary(Add, field, field));
        let [set, shift, done] = [(); 3].map(|()| self.editor.new_block());
        self.branch_on_top(rest, set, shift);
        self.editor.block = set;
        self.update(field, |editor, field| editor.with(Add, field, 1));
        self.editor.end(Exit::Jump(shift));
        self.editor.block = shift;
        self.update(rest, |editor, rest| editor.binary(Add, rest, rest));
        self.branch_on_top(field, done, head);

        self.editor.block = done;
        let field = self.editor.get(field);
        self.editor.resize(field, width)
    }

    fn update(&mut self, var: Var, change: impl FnOnce(&mut IrEditor, Val) -> Val) {
        let old = self.editor.get(var);
        let new = change(self.editor, old);
        self.assign(var, new);
    }

    fn branch_on_top(&mut self, var: Var, yes: Block, no: Block) {
        let value = self.editor.get(var);
        let top = self.editor.slice(value, value.width - 1, 1);
        self.editor.branch(top, yes, no);
    }

    fn joined(&mut self, high: Val, low: Val) -> Val {
        let wide_high = self.widened(high);
        let raised = self.with(Shl, wide_high, low.width.into());
        let wide_low = self.widened(low);
        let both = self.editor.binary(Or, raised, wide_low);
        self.narrowed(both, high.width + low.width)
    }

    fn sign_extended(&mut self, a: Val, width: u32) -> Val {
        let sign = 1 << (a.width - 1);
        let wide = self.widened(a);
        let biased = self.with(Xor, wide, sign);
        let extended = self.editor.with(Sub, biased, sign);
        self.narrowed(extended, width)
    }

    /// Each round of the loop clears the lowest one.
    fn parity(&mut self, a: Val) -> Val {
        let [rest, odd] = ["rest", "odd"].map(|name| self.editor.temporary(name, self.word));
        let wide = self.widened(a);
        self.assign(rest, wide);
        let zero = self.editor.constant(0, self.word);
        self.assign(odd, zero);

        let head = self.editor.block;
        let [body, done] = [(); 2].map(|()| self.editor.new_block());
        let left = self.editor.get(rest);
        let is_empty = self.editor.with(Eq, left, 0);
        self.editor.branch(is_empty, done, body);
        self.editor.block = body;
        self.update(rest, |editor, rest| {
            let less = editor.with(Sub, rest, 1);
            editor.binary(And, rest, less)
        });
        self.update(odd, |editor, odd| editor.with(Xor, odd, mask(odd.width)));
        self.editor.end(Exit::Jump(head));

        self.editor.block = done;
        let odd = self.editor.get(odd);
        self.editor.with(Ne, odd, 0)
    }

    fn narrowed(&mut self, a: Val, width: u32) -> Val {
        let a = if width < a.width { self.step(a) } else { a };
        self.editor.resize(a, width)
    }
}
