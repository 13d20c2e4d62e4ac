//! Multiplication, division, variable shifts and bit counts: by the machine's own operation on a whole
//! word where it has one, else by a call of a routine from `library.mu`.
//!
//! Operands are first narrowed to the bits that matter and then widened to a whole number of words,
//! so that operations of different widths share a routine.

use super::{Capabilities, rotations};
use crate::failure::{Cause, Failure};
use crate::lower::edit::{IrEditor, KnownVal, Val, rewrite};
use cranelift_entity::{PrimaryMap, SecondaryMap};
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use wilkes_ir::BinOp::{self, *};
use wilkes_ir::{BlockData, Exit, Goal, Inst, Known, Op, Proc, ProcData, Program, UnOp, Value, Var};
use wilkes_ir::{demanded_bits, known_bits};
use wilkes_syntax::bits::{mask, width_of};
use wilkes_syntax::{Diagnostic, MemoryLoader, Sources, Span};

const LIBRARY: &str = include_str!("library.mu");

/// For speed, operands that are this many times narrower than a word are divided at their own width.
const NARROW_DIVISION_RATIO: u32 = 4;

/// Divisions are no narrower than this, so that small ones share a routine.
const NARROWEST_DIVISION: u32 = 8;

/// The most bits that `folded_parity` takes.
const WIDEST_FOLDED_PARITY: u32 = 16;

/// The same for size: beyond a single fold, the loop of `ones` is smaller.
const WIDEST_SMALL_FOLDED_PARITY: u32 = 2;

/// Whether not every machine can be expected to have the operation.
/// A parity that only sets bound variables is left for selection, since they are most likely flags of the hardware.
pub fn is_optional(program: &Program, block: &BlockData, inst: &Inst) -> bool {
    match inst.op {
        Op::Unary(UnOp::Parity, _) => {
            !block.insts.iter().all(|(value, same)| same.op != inst.op || only_sets_bound(program, block, value))
        }
        Op::Unary(op, _) => !matches!(op, UnOp::Not | UnOp::Neg),
        Op::Binary(op, _, count) if op.is_shift() => block.constant(count).is_none(),
        Op::Binary(op, ..) => matches!(op, Mul | UDiv | SDiv | URem | SRem),
        _ => false,
    }
}

/// Whether a value, or its negation, goes nowhere but to variables that are bound.
fn only_sets_bound(program: &Program, block: &BlockData, value: Value) -> bool {
    let mut users = block.insts.iter().filter(|(_, inst)| inst.op.operands().any(|operand| operand == value));
    block.exit.operand() != Some(value)
        && users.all(|(user, inst)| match inst.op {
            Op::Set(var, _) => !program.vars[var].bindings.is_empty(),
            Op::Unary(UnOp::Not, _) => only_sets_bound(program, block, user),
            _ => false,
        })
}

pub fn lower(program: &mut Program, target: &Capabilities, goal: Goal) -> Result<bool, Failure> {
    let mut library = Library { target, goal, instances: BTreeMap::new() };
    let mut changed = false;
    for block in program.compiled_blocks() {
        let known = known_bits(&program.blocks[block]);
        let demanded = demanded_bits(&program.blocks[block]);
        let data = &program.blocks[block];
        let optional =
            Vec::from_iter(data.insts.values().filter(|inst| is_optional(program, data, inst)).map(|inst| inst.op));
        let is_wanted = |_: &BlockData, inst: &Inst| optional.contains(&inst.op);
        changed |= rewrite::<Failure>(program, block, is_wanted, |editor, value, inst, operands| {
            let wanted = width_of(demanded[value]);
            let result = match (inst.op, operands) {
                (Op::Unary(op, x), &[a]) => library.count(editor, op, a, known[x].significant())?,
                (Op::Binary(op, x, y), &[a, b]) => {
                    let a = KnownVal { val: a, known: known[x] };
                    let b = KnownVal { val: b, known: known[y] };
                    match op {
                        Mul => library.multiply(editor, a, b, wanted)?,
                        _ if op.is_shift() => library.shift(editor, op, a, b, wanted)?,
                        _ => library.divide(editor, op, a, b)?,
                    }
                }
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
    instances: BTreeMap<u32, Routines>,
}

/// Each of these gives a result that is right once it is truncated or zero-extended.
impl Library<'_> {
    fn whole_words(&self, bits: u32) -> u32 {
        bits.next_multiple_of(self.target.word).min(64)
    }

    fn has(&self, op: BinOp, width: u32) -> bool {
        width == self.target.word && self.target.binary.contains(&op)
    }

    fn binary(&mut self, editor: &mut IrEditor, op: BinOp, a: Val, b: Val) -> Result<Val, Failure> {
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

    fn multiply(&mut self, editor: &mut IrEditor, a: KnownVal, b: KnownVal, wanted: u32) -> Result<Val, Failure> {
        let width = self.whole_words(wanted.min(a.known.significant() + b.known.significant()));
        // The loop takes a step for each bit of its second operand.
        let (large, small) = if a.known.max < b.known.max { (b.val, a.val) } else { (a.val, b.val) };
        let large = editor.resize(large, width);
        let small = editor.resize(small, width);
        self.binary(editor, Mul, large, small)
    }

    fn divide(&mut self, editor: &mut IrEditor, op: BinOp, a: KnownVal, b: KnownVal) -> Result<Val, Failure> {
        let full = a.val.width;
        let significant = a.known.significant().max(b.known.significant());
        // If neither can be negative, the shorter unsigned routine serves.
        let op = match op {
            SDiv if significant < full => UDiv,
            SRem if significant < full => URem,
            _ => op,
        };
        // A quotient by zero is all ones: with a spare bit, it alone looks negative.
        let may_be_ones = op == UDiv && b.known.min == 0;
        let bits = (significant + u32::from(may_be_ones)).min(full);
        let mut width = self.whole_words(bits);
        if self.goal == Goal::Speed && !self.has(op, width) && bits * NARROW_DIVISION_RATIO <= self.target.word {
            // The loop takes a step for every bit, which outweighs the masking of a narrow value.
            width = bits.next_power_of_two().max(NARROWEST_DIVISION);
        }
        let resize = if matches!(op, SDiv | SRem) { IrEditor::resize_signed } else { IrEditor::resize };
        let a = resize(editor, a.val, width);
        let b = resize(editor, b.val, width);
        let result = self.binary(editor, op, a, b)?;
        Ok(if may_be_ones { editor.resize_signed(result, full) } else { result })
    }

    fn shift(
        &mut self,
        editor: &mut IrEditor,
        op: BinOp,
        a: KnownVal,
        b: KnownVal,
        wanted: u32,
    ) -> Result<Val, Failure> {
        let width = match op {
            Shl => self.whole_words(wanted),
            Shr => self.whole_words(a.known.significant()),
            Sar => self.whole_words(a.val.width),
            _ => a.val.width,
        };
        let is_own = self.has(op, width) || self.target.short_shifts.contains(&op);
        if matches!(op, Shl | Shr | Sar) && width == self.target.word && !is_own && self.target.rotates() {
            return Ok(rotations::shift(editor, self.target, op, a, b, wanted));
        }
        let count = self.bounded_count(editor, op, b, width)?;
        let a = if op == Sar { editor.resize_signed(a.val, width) } else { editor.resize(a.val, width) };
        // On `emmy`, the shifter reads only the low bits of its count.
        if width == self.target.word && self.target.short_shifts.contains(&op) {
            let count = editor.resize(count, Capabilities::count_bits(width));
            return Ok(editor.binary(op, a, count));
        }
        let count = editor.resize(count, self.target.word);
        self.binary(editor, op, a, count)
    }

    /// A count that has the same effect on `width` bits, and is small enough for the machine's shifter or a short loop.
    fn bounded_count(&mut self, editor: &mut IrEditor, op: BinOp, count: KnownVal, width: u32) -> Result<Val, Failure> {
        let places = u64::from(width);
        let longest = if self.has(op, width) { mask(self.target.word) } else { 2 * places - 1 };
        if count.known.max <= longest {
            return Ok(count.val);
        }
        if matches!(op, Rotl | Rotr) {
            if places.is_power_of_two() {
                return Ok(editor.with(And, count.val, places - 1));
            }
            let val = editor.constant(places, count.val.width);
            let known = Known { min: places, max: places, ..count.known };
            return self.divide(editor, URem, count, KnownVal { val, known });
        }
        let clamped = editor.temporary("count", self.target.word);
        let is_small = editor.with(ULt, count.val, places);
        let low = editor.resize(count.val, self.target.word);
        editor.set(clamped, low);
        editor.unless(is_small, |editor| editor.set_constant(clamped, places));
        Ok(editor.get(clamped))
    }

    fn count(&mut self, editor: &mut IrEditor, op: UnOp, a: Val, significant: u32) -> Result<Val, Failure> {
        let word = self.target.word;
        let width = self.whole_words(significant);
        // What turns the leading zeros of a word into those of `a`. It is negative if `a` is the narrower.
        let zeros_offset = u64::from(a.width).wrapping_sub(word.into());
        let widest_folded = if self.goal == Goal::Speed { WIDEST_FOLDED_PARITY } else { WIDEST_SMALL_FOLDED_PARITY };
        let has = |op: UnOp| width == word && self.target.unary.contains(&op);
        let widened = editor.resize(a, width);
        match op {
            UnOp::Popcount | UnOp::Parity if has(op) => Ok(editor.unary(op, widened)),
            UnOp::Clz if has(op) => {
                let zeros = editor.unary(op, widened);
                Ok(editor.with(Add, zeros, zeros_offset))
            }
            // The bit encoder of `mathilda` needs a bit that is set. The lowest changes no count but that of zero.
            UnOp::Clz if width == word && self.target.scans_nonzero => {
                let odd = editor.with(Or, widened, 1);
                let is_zero = editor.with(Eq, widened, 0);
                let zeros = editor.unary(op, odd);
                let count = editor.temporary("zeros", word);
                let zeros = editor.with(Add, zeros, zeros_offset);
                editor.set(count, zeros);
                editor.when(is_zero, |editor| editor.set_constant(count, a.width.into()));
                Ok(editor.get(count))
            }
            UnOp::Clz => {
                let length = self.call(editor, "length", &[widened])?;
                let all = editor.constant(a.width.into(), word);
                Ok(editor.binary(Sub, all, length))
            }
            UnOp::Ctz if has(op) && a.width <= word => {
                // Ones above `a` stop the count at its width.
                let stopped = editor.with(Or, widened, !mask(a.width));
                Ok(editor.unary(op, stopped))
            }
            UnOp::Ctz => {
                // `(a - 1) & !a` has a one for each trailing zero.
                let less = editor.with(Sub, a, 1);
                let inverted = editor.unary(UnOp::Not, a);
                let trailing = editor.binary(And, less, inverted);
                let trailing = editor.resize(trailing, self.whole_words(a.width));
                if trailing.width == word && self.target.unary.contains(&UnOp::Popcount) {
                    return Ok(editor.unary(UnOp::Popcount, trailing));
                }
                // There are few as a rule, so this takes the routine that makes a step for each.
                self.call(editor, "ones", &[trailing])
            }
            UnOp::Parity if width > word => {
                let mut folded = editor.constant(0, word);
                for low in (0..width).step_by(word as usize) {
                    let part = editor.slice(widened, low, word.min(width - low));
                    let part = editor.resize(part, word);
                    folded = editor.binary(Xor, folded, part);
                }
                self.count(editor, op, folded, word)
            }
            UnOp::Parity if has(UnOp::Popcount) => Ok(editor.unary(UnOp::Popcount, widened)),
            UnOp::Parity if significant <= widest_folded => {
                let narrow = editor.resize(a, significant.next_power_of_two());
                self.call(editor, "folded_parity", &[narrow])
            }
            _ if self.target.counts_loops => {
                let steps = editor.constant(significant.saturating_sub(1).max(1).into(), word);
                self.call(editor, "ones_by_halves", &[widened, steps])
            }
            _ => self.call(editor, "ones", &[widened]),
        }
    }

    /// Calls a routine, in the instance for the width of its first argument.
    fn call(&mut self, editor: &mut IrEditor, name: &str, arguments: &[Val]) -> Result<Val, Failure> {
        let width = arguments[0].width;
        let instance = match self.instances.entry(width) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(Routines::new(editor.program, width, self.target.word)?),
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
struct Routines {
    procs: BTreeMap<String, Proc>,
    vars: BTreeMap<String, Var>,
}

impl Routines {
    fn new(program: &mut Program, width: u32, word: u32) -> Result<Self, Failure> {
        let library = compile(width, word)?;
        let mut instance = Self::default();
        let mut vars = PrimaryMap::<Var, Var>::new();
        for var in library.vars.values() {
            let copy = program.temporary(format!("u{width}.{}", var.name), var.width, Span::NONE);
            vars.push(copy);
            instance.vars.entry(var.name.clone()).or_insert(copy);
        }
        let mut blocks = SecondaryMap::new();
        for (block, data) in &library.blocks {
            blocks[block] = Some(program.blocks.push(data.clone()));
        }
        let first_proc = program.procs.len() as u32;
        for data in library.procs.values() {
            let name = format!("u{width}.{}", data.name);
            let entry = blocks[data.entry].unwrap_or(data.entry);
            let proc = program.procs.push(ProcData { name, entry, inline: data.inline, span: Span::NONE });
            instance.procs.insert(data.name.clone(), proc);
        }
        // The copies still have the library's numbers, and spans in a file that the program's sources lack.
        for &block in blocks.values().flatten() {
            let data = &mut program.blocks[block];
            data.span = Span::NONE;
            for inst in data.insts.values_mut() {
                inst.span = Span::NONE;
                if let Some(var) = inst.op.var_mut() {
                    *var = vars[*var];
                }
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
