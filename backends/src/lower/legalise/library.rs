//! Multiplication, division, variable shifts and bit counts: by the machine's own operation on a whole
//! word where it has one, else by a call of a routine from `library.mu`.
//!
//! Operands are first narrowed to the bits that matter and then widened to a whole number of words,
//! so that operations of different widths share a routine.

use super::edit::{Editor, Val, rewrite};
use super::{Capabilities, rotations};
use crate::failure::{Cause, Failure};
use cranelift_entity::SecondaryMap;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use wilkes_ir::BinOp::{self, *};
use wilkes_ir::{BlockData, Exit, Goal, Inst, Known, Op, Proc, ProcData, Program, UnOp, Var};
use wilkes_ir::{demanded_bits, known_bits};
use wilkes_syntax::bits::{mask, width_of};
use wilkes_syntax::{Diagnostic, MemoryLoader, Sources, Span};

const LIBRARY: &str = include_str!("library.mu");

type Lowered = Result<Val, Failure>;

/// Whether not every machine can be expected to have the operation.
pub fn is_optional(block: &BlockData, inst: &Inst) -> bool {
    match inst.op {
        Op::Unary(op, _) => !matches!(op, UnOp::Not | UnOp::Neg),
        Op::Binary(op, _, count) if op.is_shift() => block.constant(count).is_none(),
        Op::Binary(op, ..) => matches!(op, Mul | UDiv | SDiv | URem | SRem),
        _ => false,
    }
}

pub fn lower(program: &mut Program, target: &Capabilities, goal: Goal) -> Result<bool, Failure> {
    let mut library = Library { target, goal, instances: BTreeMap::new() };
    let mut changed = false;
    for block in program.compiled_blocks() {
        let (known, demanded) = (known_bits(&program.blocks[block]), demanded_bits(&program.blocks[block]));
        changed |= rewrite(program, block, is_optional, |editor, value, inst, operands| {
            let wanted = width_of(demanded[value]);
            let result = match (inst.op, operands) {
                (Op::Unary(op, x), &[a]) => library.count(editor, op, a, known[x].significant())?,
                (Op::Binary(Mul, x, y), &[a, b]) => library.multiply(editor, (a, known[x]), (b, known[y]), wanted)?,
                (Op::Binary(op, x, y), &[a, b]) if op.is_shift() => {
                    library.shift(editor, op, (a, known[x]), (b, known[y]), wanted)?
                }
                (Op::Binary(op, x, y), &[a, b]) => library.divide(editor, op, (a, known[x]), (b, known[y]))?,
                _ => editor.copy(inst, operands),
            };
            Ok(Some(editor.resize(result, inst.width)))
        })?;
    }
    Ok(changed)
}

struct Library<'a> {
    target: &'a Capabilities,
    goal: Goal,
    /// By the width of `T`.
    instances: BTreeMap<u32, Instance>,
}

/// Each of these gives a result that is right once it is truncated or zero-extended.
impl Library<'_> {
    fn whole_words(&self, bits: u32) -> u32 {
        bits.next_multiple_of(self.target.word).min(64)
    }

    fn has(&self, op: BinOp, width: u32) -> bool {
        width == self.target.word && self.target.binary.contains(&op)
    }

    fn binary(&mut self, editor: &mut Editor, op: BinOp, a: Val, b: Val) -> Lowered {
        if self.has(op, a.width) {
            return Ok(editor.binary(op, a, b));
        }
        if matches!(op, Rotl | Rotr) && a.width == self.target.word && self.target.rotates() {
            return Ok(rotations::rotate(editor, self.target, op, a, b));
        }
        let name = match op {
            Rotl => "rotate_left".to_owned(),
            Rotr => "rotate_right".to_owned(),
            _ => format!("{op:?}").to_lowercase(),
        };
        self.call(editor, &name, &[a, b])
    }

    fn multiply(&mut self, editor: &mut Editor, a: (Val, Known), b: (Val, Known), wanted: u32) -> Lowered {
        let width = self.whole_words(wanted.min(a.1.significant() + b.1.significant()));
        let (large, small) = if a.1.max < b.1.max { (b.0, a.0) } else { (a.0, b.0) };
        let (large, small) = (editor.resize(large, width), editor.resize(small, width));
        self.binary(editor, Mul, large, small)
    }

    fn divide(&mut self, editor: &mut Editor, op: BinOp, a: (Val, Known), b: (Val, Known)) -> Lowered {
        let (full, significant) = (a.0.width, a.1.significant().max(b.1.significant()));
        let op = match op {
            SDiv if significant < full => UDiv,
            SRem if significant < full => URem,
            _ => op,
        };
        // A quotient by zero is all ones: with a spare bit, it alone looks negative.
        let may_be_ones = op == UDiv && b.1.min == 0;
        let bits = (significant + u32::from(may_be_ones)).min(full);
        let mut width = self.whole_words(bits);
        if self.goal == Goal::Speed && !self.has(op, width) && bits * 4 <= self.target.word {
            // The loop takes a step for every bit, which outweighs the masking of a narrow value.
            width = bits.next_power_of_two().max(8);
        }
        let resize = if matches!(op, SDiv | SRem) { Editor::resize_signed } else { Editor::resize };
        let (a, b) = (resize(editor, a.0, width), resize(editor, b.0, width));
        let result = self.binary(editor, op, a, b)?;
        Ok(if may_be_ones { editor.resize_signed(result, full) } else { result })
    }

    fn shift(&mut self, editor: &mut Editor, op: BinOp, a: (Val, Known), b: (Val, Known), wanted: u32) -> Lowered {
        let width = match op {
            Shl => self.whole_words(wanted),
            Shr => self.whole_words(a.1.significant()),
            Sar => self.whole_words(a.0.width),
            _ => a.0.width,
        };
        let is_own = self.has(op, width) || self.target.short_shifts.contains(&op);
        if matches!(op, Shl | Shr | Sar) && width == self.target.word && !is_own && self.target.rotates() {
            return Ok(rotations::shift(editor, self.target, op, a, b, wanted));
        }
        let (mut count, places) = (b.0, u64::from(width));
        let is_short = if self.has(op, width) { mask(self.target.word) } else { 2 * places - 1 } >= b.1.max;
        if !is_short && matches!(op, Rotl | Rotr) {
            count = if places.is_power_of_two() {
                editor.with(And, count, places - 1)
            } else {
                let divisor = (editor.constant(places, count.width), Known { min: places, max: places, ..b.1 });
                self.divide(editor, URem, b, divisor)?
            };
        } else if !is_short {
            let (clamped, is_small) = (editor.temporary("count", self.target.word), editor.with(ULt, count, places));
            let low = editor.resize(count, self.target.word);
            editor.set(clamped, low);
            editor.when(is_small, false, |editor| editor.set_constant(clamped, places));
            count = editor.get(clamped);
        }
        let a = if op == Sar { editor.resize_signed(a.0, width) } else { editor.resize(a.0, width) };
        if width == self.target.word && self.target.short_shifts.contains(&op) {
            let count = editor.resize(count, Capabilities::count_bits(width));
            return Ok(editor.binary(op, a, count));
        }
        let count = editor.resize(count, self.target.word);
        self.binary(editor, op, a, count)
    }

    fn count(&mut self, editor: &mut Editor, op: UnOp, a: Val, significant: u32) -> Lowered {
        let (word, width) = (self.target.word, self.whole_words(significant));
        let has = |op: UnOp| width == word && self.target.unary.contains(&op);
        let widened = editor.resize(a, width);
        match op {
            UnOp::Popcount | UnOp::Parity if has(op) => Ok(editor.unary(op, widened)),
            UnOp::Clz if has(op) => {
                let zeros = editor.unary(op, widened);
                Ok(editor.with(Add, zeros, u64::from(a.width).wrapping_sub(word.into())))
            }
            UnOp::Clz if width == word && self.target.scans_nonzero => {
                let (odd, is_zero) = (editor.with(Or, widened, 1), editor.with(Eq, widened, 0));
                let (zeros, count) = (editor.unary(op, odd), editor.temporary("zeros", word));
                let zeros = editor.with(Add, zeros, u64::from(a.width).wrapping_sub(word.into()));
                editor.set(count, zeros);
                editor.when(is_zero, true, |editor| editor.set_constant(count, a.width.into()));
                Ok(editor.get(count))
            }
            UnOp::Clz => {
                let (length, all) = (self.call(editor, "length", &[widened])?, editor.constant(a.width.into(), word));
                Ok(editor.binary(Sub, all, length))
            }
            UnOp::Ctz if has(op) && a.width <= word => {
                let stopped = editor.with(Or, widened, !mask(a.width));
                Ok(editor.unary(op, stopped))
            }
            UnOp::Ctz => {
                let (less, inverted) = (editor.with(Sub, a, 1), editor.unary(UnOp::Not, a));
                let trailing = editor.binary(And, less, inverted);
                self.count(editor, UnOp::Popcount, trailing, a.width)
            }
            UnOp::Parity if width > word => {
                let parts = (0..width).step_by(word as usize).map(|low| (low, word.min(width - low)));
                let zero = editor.constant(0, word);
                let folded = parts.fold(zero, |folded, (low, bits)| {
                    let part = editor.slice(widened, low, bits);
                    let part = editor.resize(part, word);
                    editor.binary(Xor, folded, part)
                });
                self.count(editor, op, folded, word)
            }
            UnOp::Parity if has(UnOp::Popcount) => Ok(editor.unary(UnOp::Popcount, widened)),
            UnOp::Parity if significant <= if self.goal == Goal::Speed { 16 } else { 2 } => {
                let narrow = editor.resize(a, significant.next_power_of_two());
                self.call(editor, "folded_parity", &[narrow])
            }
            _ => self.call(editor, "ones", &[widened]),
        }
    }

    /// Calls a routine, in the instance for the width of its first argument.
    fn call(&mut self, editor: &mut Editor, name: &str, arguments: &[Val]) -> Lowered {
        let width = arguments[0].width;
        let instance = match self.instances.entry(width) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(Instance::new(editor.program, width, self.target.word)?),
        };
        let missing =
            || Cause::Internal.with(Diagnostic::error(format!("internal error: the library has no `{name}`")));
        let var = |role: &str| instance.vars.get(&format!("{name}.{role}")).copied().ok_or_else(missing);
        for (parameter, &argument) in ["a", "b"].into_iter().zip(arguments) {
            editor.set(var(parameter)?, argument);
        }
        editor.call(*instance.procs.get(name).ok_or_else(missing)?);
        Ok(editor.get(var("return")?))
    }
}

/// The library at one width, copied into the program. The simplifier drops what is not called.
#[derive(Default)]
struct Instance {
    procs: BTreeMap<String, Proc>,
    vars: BTreeMap<String, Var>,
}

impl Instance {
    fn new(program: &mut Program, width: u32, word: u32) -> Result<Self, Failure> {
        let library = compile(width, word)?;
        let (mut instance, mut vars) = (Self::default(), Vec::new());
        for var in library.vars.values() {
            vars.push(program.temporary(format!("u{width}.{}", var.name), var.width, Span::NONE));
            instance.vars.entry(var.name.clone()).or_insert(vars[vars.len() - 1]);
        }
        let mut blocks = SecondaryMap::new();
        for (block, data) in &library.blocks {
            blocks[block] = Some(program.blocks.push(data.clone()));
        }
        let first_proc = program.procs.len() as u32;
        for data in library.procs.values() {
            let (name, entry) = (format!("u{width}.{}", data.name), blocks[data.entry].unwrap_or(data.entry));
            let proc = program.procs.push(ProcData { name, entry, inline: data.inline, span: Span::NONE });
            instance.procs.insert(data.name.clone(), proc);
        }
        for &block in blocks.values().flatten() {
            let data = &mut program.blocks[block];
            data.span = Span::NONE;
            for inst in data.insts.values_mut() {
                inst.span = Span::NONE;
                inst.op.var_mut().into_iter().for_each(|var| *var = vars[var.as_u32() as usize]);
            }
            data.exit.map_successors(|next| blocks[next].unwrap_or(next));
            if let Exit::Call { proc, .. } = &mut data.exit {
                *proc = Proc::from_u32(first_proc + proc.as_u32());
            }
        }
        Ok(instance)
    }
}

fn compile(width: u32, word: u32) -> Result<Program, Failure> {
    let types = format!("type T = u{width}; type S = i{width}; type Count = u{word}; const BITS: Count = {width};");
    let mut sources = Sources::default();
    let file = sources.add("library.mu", format!("{types} {LIBRARY} proc main() {{}}"));
    wilkes_frontend::compile(&mut sources, file, &MemoryLoader::default(), None).map_err(|errors| {
        let error = Diagnostic::error(format!("internal error: the library does not compile for {width} bits"));
        Cause::Internal.with(errors.iter().fold(error, |error, cause| error.note(cause.render(&sources))))
    })
}
