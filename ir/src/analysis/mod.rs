//! Facts about a program, which the passes and the back end share.

mod demanded;
mod frequency;
mod known;
mod liveness;
mod loops;
mod var_set;

pub use demanded::{demanded_bits, demands};
pub use frequency::{has_profile, mark_cold_blocks, shares_of_values};
pub use known::{Known, known_bits};
pub use liveness::Liveness;
pub use loops::LoopForest;
pub use var_set::VarSet;
