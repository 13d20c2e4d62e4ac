//! Dirty high bits: keeps a narrow variable in a whole word, whose upper bits may be anything.
//!
//! A sum that is narrower than the data path may take a second word to mask. If the variable's readers mask it anyway, as an
//! address into a packed memory does, that word is saved. The whole word is the variable's *shadow*: the start copies the
//! variable to it, and each halt and barrier copies its low bits back, so the source's value is in its home wherever that is promised.

use super::flags::shows_state;
use crate::lower::edit::{IrEditor, Val};
use crate::lower::estimate::Estimator;
use crate::lower::legalise::{Legal, Scalar};
use crate::lower::traffic::Traffic;
use crate::price::Price;
use cranelift_entity::PrimaryMap;
use wilkes_ir::{BinOp, Block, BlockData, Exit, Inst, Op, Program, UnOp, Value, Var, VarData};
use wilkes_machines::shadow::Shadow;

/// A shadow must save this many times what it costs, since both are only estimates.
const MARGIN: f64 = 1.5;
/// The top field of a clean value is had by a shift alone. That of a dirty one may take a mask too.
const TOP_FIELD: f64 = 0.25;

/// Gives a shadow to each variable that gains by it. `counters` are left for the hardware's.
pub fn let_high_bits_be(legal: &mut Legal, estimator: &mut Estimator, price: Price, counters: &[Var]) {
    let word = estimator.word;
    let program = &legal.program;
    let traffic = Traffic::of(program);
    let blocks = program.compiled_blocks();
    if !traffic.has_repetition(program) || blocks.iter().any(|&block| program.blocks[block].together) {
        return;
    }
    let is_whole_scalar =
        |var: Var| legal.scalars.iter().any(|scalar| scalar.parts == [var] && !super::is_element(&scalar.name));
    let is_candidate = |&var: &Var| {
        let data = &program.vars[var];
        (2..word).contains(&data.width)
            && data.bindings.is_empty()
            && !counters.contains(&var)
            && (!data.observable || is_whole_scalar(var))
    };
    let per_word = traffic.price_of_word(program, price);
    let gains = |&var: &Var| {
        let is_shown = program.vars[var].observable;
        let mut balance = if is_shown { -2.0 * MARGIN * per_word } else { 0.0 };
        for &block in &blocks {
            let data = &program.blocks[block];
            let shown = f64::from(is_shown && shows_state(&data.exit) && data.exit != Exit::Halt);
            let weight = per_word + traffic.runs[block];
            balance += weight * (masks_saved(data, var) - MARGIN * (masks_added(data, var) + shown));
        }
        balance > 0.0
    };
    let takes_a_word = |&var: &Var| !estimator.masks_as_it_adds(program.vars[var].width);
    for var in Vec::from_iter(program.vars.keys().filter(is_candidate).filter(gains).filter(takes_a_word)) {
        add_shadow(legal, var, word);
    }
}

/// Whether the low bits of an operation's result depend only on the low bits of its operands, and it can set others.
fn spills_over(op: Op) -> bool {
    matches!(op, Op::Binary(BinOp::Add | BinOp::Sub, ..) | Op::Unary(UnOp::Neg, _))
}

fn masks_saved(block: &BlockData, var: Var) -> f64 {
    let last = block.insts.values().rev().find_map(|inst| match inst.op {
        Op::Set(set, value) if set == var => Some(value),
        _ => None,
    });
    last.filter(|&value| spills_over(block.insts[value].op)).map_or(0.0, |value| 1.0 - cleaning(block, value, var))
}

fn masks_added(block: &BlockData, var: Var) -> f64 {
    let reads = block.insts.iter().filter(|(_, inst)| inst.op == Op::Get(var));
    reads.map(|(value, _)| cleaning(block, value, var)).fold(0.0, f64::max)
}

/// What it costs that a value is dirty, in words, if `var` may be given it as it is.
fn cleaning(block: &BlockData, value: Value, var: Var) -> f64 {
    let users = block.insts.values().filter(|inst| inst.op.operands().any(|operand| operand == value));
    let costs = users.map(|inst| match inst.op {
        Op::Set(set, _) if set == var => 0.0,
        Op::Slice(_, low) if low + inst.width == block.insts[value].width => TOP_FIELD,
        Op::Slice(..) => 0.0,
        Op::Binary(BinOp::And, _, mask) if block.constant(mask).is_some() => 0.0,
        op if spills_over(op) => 0.0,
        _ => 1.0,
    });
    costs.fold(f64::from(block.exit.operand() == Some(value)), f64::max)
}

fn add_shadow(legal: &mut Legal, var: Var, word: u32) {
    let program = &mut legal.program;
    let own = program.vars[var].clone();
    let name = Shadow::LowBits.name(&own.name);
    let shadow = program.vars.push(VarData { name: name.clone(), width: word, signed: false, ..own.clone() });
    for block in program.compiled_blocks() {
        rewrite(program, block, var, shadow);
    }
    if own.observable {
        let start = program.start;
        let entry = program.procs[start].entry;
        let mut editor = IrEditor::fresh(program, program.procs[start].span);
        let narrow = editor.get(var);
        let whole = editor.resize(narrow, word);
        editor.set(shadow, whole);
        editor.end(Exit::Jump(entry));
        program.procs[start].entry = editor.block;
        legal.scalars.push(Scalar { name, width: word, signed: false, reset: own.reset, parts: vec![shadow] });
    }
}

fn rewrite(program: &mut Program, block: Block, var: Var, shadow: Var) {
    let VarData { width, observable, .. } = program.vars[var];
    let word = program.vars[shadow].width;
    let (mut editor, old) = IrEditor::replace(program, block);
    let mut names = PrimaryMap::<Value, Val>::new();
    // For each read of the variable, and each sum of its width, a whole word with the same low bits.
    let mut wholes = PrimaryMap::<Value, Option<Val>>::new();
    for inst in old.insts.values() {
        editor.span = inst.span;
        let whole_of =
            |editor: &mut IrEditor, value: Value| wholes[value].unwrap_or_else(|| editor.resize(names[value], word));
        let (name, whole) = match inst.op {
            Op::Get(read) if read == var => {
                let whole = editor.get(shadow);
                (editor.slice(whole, 0, width), Some(whole))
            }
            Op::Set(set, value) if set == var => {
                let whole = whole_of(&mut editor, value);
                editor.set(shadow, whole);
                (whole, None)
            }
            op if spills_over(op) && inst.width == width => {
                let operands = Vec::from_iter(op.operands().map(|operand| whole_of(&mut editor, operand)));
                let whole = editor.copy(&Inst { width: word, ..*inst }, &operands);
                (editor.slice(whole, 0, width), Some(whole))
            }
            op => (editor.copy(inst, &Vec::from_iter(op.operands().map(|operand| names[operand]))), None),
        };
        names.push(name);
        wholes.push(whole);
    }
    editor.span = old.span;
    if observable && shows_state(&old.exit) {
        let whole = editor.get(shadow);
        let narrow = editor.slice(whole, 0, width);
        editor.set(var, narrow);
    }
    let operand = old.exit.operand().map(|operand| names[operand]);
    editor.close(block, &old, operand).expect("no block was added");
}
