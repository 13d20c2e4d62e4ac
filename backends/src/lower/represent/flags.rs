//! Lazy flags: keeps the word that a flag is a cheap function of, and works the flag out where it is read.
//!
//! Most flags are set many times for each time that they are tested. Every [`Form`] that some assignment suggests is
//! priced over all assignments and reads. The start makes the shadow from the flag, and each halt and barrier makes the
//! flag from the shadow, so the source's value is in its home wherever that is promised.

use super::conditionals::straighten;
use super::source::{Assignment, Source, SourceWord, Sources};
use crate::lower::edit::{IrEditor, Val};
use crate::lower::estimate::{Estimator, Field};
use crate::lower::traffic::Traffic;
use crate::price::Price;
use cranelift_entity::PrimaryMap;
use wilkes_ir::{BinOp, Block, BlockData, Exit, Op, Program, UnOp, Value, Var, VarData};
use wilkes_machines::shadow::{Form, Shadow};

/// To make 0 or 1 of a comparison takes about so many operations.
const COMPARISON: f64 = 2.5;
/// What a branch takes, with the overlap that is lost at it.
const BRANCH: f64 = 3.5;
/// A move often shares its word, and the mask for a test often does.
const MINOR: f64 = 0.5;
/// A shadow is one more word to keep, so it must cost less than this share of what the flag does.
const MARGIN: f64 = 0.85;

/// `None` if nothing is gained.
pub fn shadow_flags(source: &Program, estimator: &mut Estimator, price: Price) -> Option<Program> {
    let is_flag = |data: &VarData| data.width == 1 && data.observable && data.bindings.is_empty();
    let flags = Vec::from_iter(source.vars.keys().filter(|&var| is_flag(&source.vars[var])));
    let mut changed: Option<Program> = None;
    for flag in flags {
        let before = changed.as_ref().unwrap_or(source);
        let mut program = before.clone();
        straighten(&mut program, flag, |_, _| true);
        if let Some(form) = (Pricing { program: &program, flag, estimator }).best_form(price) {
            Shadowing::new(&mut program, flag, form, estimator.word).run(&mut program);
            changed = Some(program);
            continue;
        }
        let mut program = before.clone();
        let word = estimator.word;
        let mut pricing = Pricing { program: before, flag, estimator };
        let is_cheap = |block: &BlockData, cond| pricing.as_number(Sources::new(block, word).source(cond)) < BRANCH;
        if straighten(&mut program, flag, is_cheap) {
            changed = Some(program);
        }
    }
    let mut program = changed?;
    debug_assert_eq!(wilkes_ir::verify(&program), Ok(()), "after shadowing flags");
    wilkes_ir::simplify(&mut program, price.goal(), &mut |_, _| {});
    Some(program)
}

/// Whether the source's variables must be in their homes when a block is left.
pub(super) fn shows_state(exit: &Exit) -> bool {
    matches!(exit, Exit::Halt | Exit::Barrier(_) | Exit::Raw { .. })
}

/// What is done with a flag at one place.
#[derive(Clone, Copy)]
enum Use {
    Set(Assignment),
    Test,
    /// It is read as a number.
    Read,
    /// Only a flag with a shadow is touched here.
    Conversion,
}

struct Pricing<'a, 'c, 'r> {
    program: &'a Program,
    flag: Var,
    estimator: &'a mut Estimator<'c, 'r>,
}

impl Pricing<'_, '_, '_> {
    fn best_form(&mut self, price: Price) -> Option<Form> {
        let uses = self.weighted_uses(price)?;
        let suggested = |&(own, _): &(Use, f64)| match own {
            Use::Set(Assignment::Plain(source) | Assignment::Toggle(_, Some(source))) => Some(source.form),
            _ => None,
        };
        let mut total =
            |form: Option<Form>| uses.iter().map(|&(own, weight)| weight * self.cost(own, form)).sum::<f64>();
        let plain = total(None);
        let priced = uses.iter().filter_map(suggested).map(|form| (total(Some(form)), form));
        let (least, form) = priced.min_by(|(a, _), (b, _)| a.total_cmp(b))?;
        (least < MARGIN * plain).then_some(form)
    }

    /// `None` if nothing repeats, or if the source says which word the flag is used in.
    fn weighted_uses(&self, price: Price) -> Option<Vec<(Use, f64)>> {
        let program = self.program;
        let traffic = Traffic::of(program);
        if !traffic.has_repetition(program) {
            return None;
        }
        let word = traffic.price_of_word(program, price);
        let mut uses = vec![(Use::Conversion, word)];
        for block in program.compiled_blocks() {
            let data = &program.blocks[block];
            let own = self.uses_in(data);
            if data.together {
                return None;
            }
            uses.extend(own.into_iter().map(|own| (own, word + traffic.runs[block])));
            match data.exit {
                // Halts share their words.
                Exit::Halt => {}
                ref exit if shows_state(exit) => uses.push((Use::Conversion, word + traffic.runs[block])),
                _ => {}
            }
        }
        uses.push((Use::Conversion, word));
        Some(uses)
    }

    fn uses_in(&self, block: &BlockData) -> Vec<Use> {
        let sources = Sources::new(block, self.estimator.word);
        let mut counts = block.use_counts();
        let mut uses = Vec::new();
        for (value, inst) in block.insts.iter().rev() {
            match inst.op {
                Op::Set(var, new) if var == self.flag => {
                    let assignment = sources.assignment(var, new);
                    if let Assignment::Toggle(old, _) = assignment {
                        counts[old] -= 1;
                    }
                    uses.push(Use::Set(assignment));
                }
                Op::Get(var) if var == self.flag && counts[value] > 0 => {
                    let is_tested =
                        counts[value] == 1 && matches!(block.exit, Exit::Branch { cond, .. } if cond == value);
                    uses.push(if is_tested { Use::Test } else { Use::Read });
                }
                _ => {}
            }
        }
        uses
    }

    /// In operations. With no form, the flag is kept as 0 or 1.
    fn cost(&mut self, own: Use, form: Option<Form>) -> f64 {
        let Some(form) = form else {
            return match own {
                Use::Set(Assignment::Plain(source)) => MINOR + self.as_number(source),
                Use::Set(Assignment::Toggle(_, Some(source))) => 1.0 + self.as_number(source),
                Use::Set(_) => 1.0,
                _ => 0.0,
            };
        };
        match own {
            Use::Set(Assignment::Plain(source)) => MINOR + self.conversion(source, form),
            Use::Set(Assignment::Toggle(_, change)) => {
                let to_one_bit = if form.bit.is_some() { 0.0 } else { COMPARISON };
                let aligned = Form { bit: form.bit.or(Some(0)), is_inverted: false };
                1.0 + to_one_bit + change.map_or(0.0, |source| self.conversion(source, aligned))
            }
            Use::Set(Assignment::Constant(_)) => 1.0,
            Use::Test if form.bit.is_some() => MINOR,
            Use::Test => 0.0,
            Use::Read => self.extraction(form),
            Use::Conversion => 1.0 + self.extraction(form),
        }
    }

    /// To make 0 or 1 of a word of this form.
    fn extraction(&mut self, form: Form) -> f64 {
        match form.bit {
            Some(low) => self.estimator.extract(Field { low, width: 1 }) + f64::from(form.is_inverted),
            None => COMPARISON,
        }
    }

    fn as_number(&mut self, source: Source) -> f64 {
        match source.word {
            SourceWord::Bits(value, _) if self.is_bit(source, value) => f64::from(source.form.is_inverted),
            _ => self.extraction(source.form),
        }
    }

    /// Whether a source is a condition of which nothing more is known.
    fn is_bit(&self, source: Source, word: Value) -> bool {
        word == source.value && source.form.bit == Some(0)
    }

    /// What [`Shadowing::convert`] takes.
    fn conversion(&mut self, source: Source, form: Form) -> f64 {
        let complement = f64::from(source.form.is_inverted != form.is_inverted);
        match (source.form.bit, form.bit) {
            (None, None) if complement == 0.0 => 0.0,
            (None, to) => COMPARISON + self.shift(0, to.unwrap_or(0)),
            (Some(_), None) => 1.0 + complement,
            (Some(from), Some(to)) => self.shift(from, to) + complement,
        }
    }

    fn shift(&mut self, from: u32, to: u32) -> f64 {
        match from.cmp(&to) {
            std::cmp::Ordering::Equal => 0.0,
            std::cmp::Ordering::Less => self.estimator.shift_left(to - from),
            std::cmp::Ordering::Greater => self.estimator.extract(Field { low: from - to, width: 1 }),
        }
    }
}

struct Shadowing {
    flag: Var,
    shadow: Var,
    form: Form,
    /// The width of the shadow.
    bits: u32,
}

impl Shadowing {
    /// The shadow is observable, so that it keeps one home and gets a symbol.
    fn new(program: &mut Program, flag: Var, form: Form, bits: u32) -> Shadowing {
        let own = &program.vars[flag];
        let reset = form.shadow(own.reset == 1);
        let shadow = program.vars.push(VarData {
            name: Shadow::Flag(form).name(&own.name),
            width: bits,
            signed: false,
            reset,
            ..own.clone()
        });
        Shadowing { flag, shadow, form, bits }
    }

    fn run(&self, program: &mut Program) {
        for block in program.compiled_blocks() {
            self.rewrite(program, block);
        }
        let start = program.start;
        let entry = program.procs[start].entry;
        let mut editor = IrEditor::fresh(program, program.procs[start].span);
        let flag = editor.get(self.flag);
        let shadow = self.of_condition(&mut editor, flag, self.form);
        editor.set(self.shadow, shadow);
        editor.end(Exit::Jump(entry));
        program.procs[start].entry = editor.block;
    }

    fn rewrite(&self, program: &mut Program, block: Block) {
        let (mut editor, old) = IrEditor::replace(program, block);
        let sources = Sources::new(&old, self.bits);
        let mut names = PrimaryMap::<Value, Val>::new();
        // For each read of the flag, that of the shadow.
        let mut shadows = rustc_hash::FxHashMap::default();
        for (value, inst) in &old.insts {
            editor.span = inst.span;
            let name = match inst.op {
                Op::Get(var) if var == self.flag => {
                    let shadow = editor.get(self.shadow);
                    shadows.insert(value, shadow);
                    self.flag_of(&mut editor, shadow)
                }
                Op::Set(var, new) if var == self.flag => {
                    let shadow = match sources.assignment(var, new) {
                        Assignment::Constant(flag) => editor.constant(self.form.shadow(flag), self.bits),
                        Assignment::Plain(source) => self.convert(&mut editor, &names, source, self.form),
                        Assignment::Toggle(..) if self.form.bit.is_none() => {
                            self.of_condition(&mut editor, names[new], self.form)
                        }
                        Assignment::Toggle(read, change) => {
                            let upright = Form { is_inverted: false, ..self.form };
                            let change = match change {
                                Some(source) => self.convert(&mut editor, &names, source, upright),
                                None => editor.constant(upright.shadow(true), self.bits),
                            };
                            editor.binary(BinOp::Xor, shadows[&read], change)
                        }
                    };
                    editor.set(self.shadow, shadow);
                    shadow
                }
                _ => editor.copy(inst, &Vec::from_iter(inst.op.operands().map(|operand| names[operand]))),
            };
            names.push(name);
        }
        editor.span = old.span;
        if shows_state(&old.exit) {
            let shadow = editor.get(self.shadow);
            let flag = self.flag_of(&mut editor, shadow);
            editor.set(self.flag, flag);
        }
        let operand = old.exit.operand().map(|operand| names[operand]);
        editor.close(block, &old, operand).expect("no block was added");
    }

    fn flag_of(&self, editor: &mut IrEditor, shadow: Val) -> Val {
        let is_set = match self.form.bit {
            Some(bit) => editor.slice(shadow, bit, 1),
            None => editor.with(BinOp::Ne, shadow, 0),
        };
        if self.form.is_inverted { editor.unary(UnOp::Not, is_set) } else { is_set }
    }

    /// A word of some form, from a condition that is 0 or 1.
    fn of_condition(&self, editor: &mut IrEditor, condition: Val, form: Form) -> Val {
        let is_set = if form.is_inverted { editor.unary(UnOp::Not, condition) } else { condition };
        let word = editor.resize(is_set, self.bits);
        editor.with(BinOp::Shl, word, form.bit.unwrap_or(0).into())
    }

    /// A word of some form, from the word of a source.
    fn convert(&self, editor: &mut IrEditor, names: &PrimaryMap<Value, Val>, source: Source, form: Form) -> Val {
        let mut word = source.word.emit(editor, names, self.bits);
        let Some(from) = source.form.bit else {
            return if source.form == form { word } else { self.of_condition(editor, names[source.value], form) };
        };
        if source.form.is_inverted != form.is_inverted {
            word = editor.unary(UnOp::Not, word);
        }
        match form.bit {
            Some(to) if to >= from => editor.with(BinOp::Shl, word, (to - from).into()),
            Some(to) => editor.with(BinOp::Shr, word, (from - to).into()),
            None => editor.with(BinOp::And, word, 1 << from),
        }
    }
}
