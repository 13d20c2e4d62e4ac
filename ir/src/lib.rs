//! The intermediate representation: bit-vector register transfers in a control-flow graph.

mod analysis;
mod graph;
mod interpret;
mod program;
#[doc(hidden)]
pub mod rounds;
mod simplify;
mod text;
mod verify;

pub use analysis::{Known, Liveness, VarSet, demanded_bits, known_bits};
#[doc(hidden)]
pub use analysis::{LoopForest, demands, has_profile, mark_cold_blocks, shares_of_values};
pub use interpret::{Console, Interpreter, Io, Stop};
#[doc(hidden)]
pub use interpret::{Pause, element_parts};
pub use program::*;
#[doc(hidden)]
pub use simplify::simplify_block;
pub use simplify::{Goal, PASSES, estimated_words, inline_call, run_pass, simplify, simplify_lowered};
pub use verify::verify;
pub use wilkes_syntax::bits::{BinOp, UnOp};
