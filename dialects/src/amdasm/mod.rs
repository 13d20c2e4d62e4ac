//! AMDASM, the meta-assembler of AMD's System 29: a `.DEF` file of formats, and a `.SRC` file that overlays them.
//!
//! Both are read and written. `docs/roms.md` has the dialect.

mod cursor;
mod fields;
mod image;
mod read;
mod write;

pub use image::{DontCare, assemble};
pub use read::read;
pub use write::write;
