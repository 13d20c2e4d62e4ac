//! Tests of the IR, written in its text form.

mod interpreter;
mod liveness;
mod loops;
mod passes;
mod rounds;
mod text;

use wilkes_ir::Program;

fn parse(text: &str) -> Program {
    text.parse().unwrap_or_else(|error| panic!("{error}"))
}
