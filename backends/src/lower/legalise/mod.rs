//! Legalising: rewrites a program until every instruction is one that selection can cover.
//!
//! It takes a simplified program and gives one with the same observable behaviour, read through the
//! layout, which still passes the verifier and runs on the interpreter. `check.rs` lists what holds
//! of it. The meanings of raw words are not compiled, so only their memory accesses are rewritten.

mod access;
mod blends;
mod calls;
mod check;
mod conditions;
mod layout;
mod library;
mod rotations;
mod split;
mod switches;
mod tables;
mod tree;

use crate::failure::{Cause, Failure};
use crate::lower::inline;
use crate::price::Price;
use crate::target::Capabilities;
use cranelift_entity::SecondaryMap;
use std::ops::Range;
use wilkes_ir::{Goal, Mem, Program, Var, run_pass, simplify_lowered};
use wilkes_machines::image::Symbol;
use wilkes_machines::{Machine, Storage};
use wilkes_syntax::Diagnostic;

/// The names of the steps, in order.
pub const STEPS: &[&str] = &["layout", "library", "switches", "blends", "split", "conditions", "inline", "calls"];

/// Makes a program legal for a machine, and shows it to `observe` after each of [`STEPS`].
pub fn legalise(
    source: &Program,
    machine: &Machine,
    target: &Capabilities,
    price: Price,
    observe: &mut dyn FnMut(&str, &Program),
) -> Result<Legal, Failure> {
    let goal = price.goal();
    let mut program = source.clone();
    run_pass(&mut program, "compact", goal);
    let mut finish = |name: &'static str, program: &mut Program, changed: bool| {
        if changed {
            debug_assert_eq!(wilkes_ir::verify(program), Ok(()), "after the step `{name}`");
            simplify_lowered(program, target.word);
        }
        observe(name, program);
    };

    let layout = layout::lay_out(&program, machine, target, goal)?;
    let symbols = layout.symbols(&program, machine);
    let vacant = layout.vacant(&program);
    let mut preloaded = Vec::new();
    let regions = access::lower(&mut program, &layout, target, goal, &mut preloaded)?;
    finish("layout", &mut program, true);
    let changed = library::lower(&mut program, target, goal)?;
    finish("library", &mut program, changed);
    let host_bits = |mem: Mem| regions[mem].map(|at| machine.storage[at.storage].width);
    let changed = switches::lower(&mut program, target, goal, host_bits);
    finish("switches", &mut program, changed);
    // Each round removes the innermost conditionals.
    while blends::lower(&mut program, target) {
        finish("blends", &mut program, true);
    }
    finish("blends", &mut program, false);
    let changed = split::lower(&mut program, target)?;
    finish("split", &mut program, changed);
    let changed = !target.cheap_conditions && conditions::lower(&mut program, target)?;
    finish("conditions", &mut program, changed);
    let changed = goal == Goal::Speed && inline::inline_busy_calls(&mut program, price, target.call_depth);
    finish("inline", &mut program, changed);
    let changed = calls::lower(&mut program, target);
    finish("calls", &mut program, changed);

    let scalars = split::scalars(source, &program, target.word);
    let legal = Legal { program, regions, symbols, scalars, taken: layout.taken(), preloaded, vacant };
    check::check(&legal, target).map_err(|why| {
        let message = format!("internal error: the program is not legal for {}: {why}", machine.name);
        Cause::Internal.with(Diagnostic::error(message))
    })?;
    Ok(legal)
}

/// Where the elements of a memory of the legal program are: one to each element of the host's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Region {
    pub storage: Storage,
    pub base: u64,
}

/// A legal program, and how the names of the source map onto it.
#[derive(Clone, Debug)]
pub struct Legal {
    pub program: Program,
    /// Present for every memory that an instruction names.
    pub regions: SecondaryMap<Mem, Option<Region>>,
    /// The arrays, memories and views of the source.
    pub symbols: Vec<Symbol>,
    /// The observable scalars of the source.
    pub scalars: Vec<Scalar>,
    /// The elements that regions occupy, counted in storage that is no view.
    pub taken: Vec<(Storage, Range<u64>)>,
    /// The addresses and contents of the words of the control store that hold tables.
    pub preloaded: Vec<(u64, u64)>,
    /// The words of the control store that are taken, but are in the image only if they are preloaded.
    pub vacant: Vec<Range<u64>>,
}

impl Legal {
    /// Changes the program in a way that may number its variables afresh.
    pub fn rewrite(&mut self, source: &Program, word: u32, change: impl FnOnce(&mut Program)) {
        change(&mut self.program);
        self.scalars = split::scalars(source, &self.program, word);
    }
}

/// An observable scalar of the source, and the variables that hold it, low part first.
#[derive(Clone, Debug)]
pub struct Scalar {
    pub name: String,
    pub width: u32,
    pub signed: bool,
    pub reset: u64,
    pub parts: Vec<Var>,
}
