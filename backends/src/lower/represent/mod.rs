//! Chooses how the source's state is kept: each flag in the form that is cheapest to set and to test, a small array
//! in general registers, a narrow value with dirty high bits, and an opcode where the dispatch finds it.

mod arrays;
mod conditionals;
mod dirty;
mod flags;
mod selector;
mod source;

pub use arrays::{is_element, keep_in_registers};
pub use dirty::let_high_bits_be;
pub use flags::shadow_flags;
pub use selector::keep_in_selector;
