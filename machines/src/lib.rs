//! Machine descriptions, microwords and control-store images.

pub mod asm;
mod assembly;
mod bundled;
pub mod circuit;
mod describe;
mod expr;
pub mod image;
mod layout;
mod lint;
pub mod logic;
mod model;
mod notation;
mod partial_word;
pub mod place;
mod readings;
pub mod rom;
pub mod shadow;
mod word;

pub use assembly::{Assembly, AssemblyBuilder};
pub use bundled::{bundled, bundled_text};
pub use describe::{load, load_bundled};
pub use expr::{Expr, Exprs, Node};
pub use layout::word_layout;
pub use lint::lint;
pub use model::*;
pub use notation::{spell, spell_writes};
pub use partial_word::PartialWord;
pub use word::Word;
