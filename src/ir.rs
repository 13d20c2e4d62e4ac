//! The intermediate representation: bit-vector register transfers in a control-flow graph.

pub use wilkes_ir::*;

// These hide the functions of the same names, which the compiler's own crates go on using without a warning.

/// Simplifies a program that is being made legal for a machine with words of `word_bits` bits.
#[deprecated(note = "a step of the back end; `simplify` and `run_pass` are for programs as the front end gives them")]
pub fn simplify_lowered(program: &mut Program, word_bits: u32) {
    wilkes_ir::simplify_lowered(program, word_bits);
}

/// Puts a copy of the procedure that `block` calls in place of the call.
#[deprecated(note = "a step of the back end; set `ProcData::inline` and call `simplify`")]
pub fn inline_call(program: &mut Program, block: Block) {
    wilkes_ir::inline_call(program, block);
}

/// A rough size of a procedure, in words.
#[deprecated(note = "a heuristic of the inliner; `Compiled::words` has the true size of a program")]
pub fn estimated_words(program: &Program, proc: Proc, word_bits: u32) -> usize {
    wilkes_ir::estimated_words(program, proc, word_bits)
}
