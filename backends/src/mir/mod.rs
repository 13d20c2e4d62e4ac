//! The machine-level IR: micro-operations with their encodings, and the graph of blocks that holds them.
//!
//! Selection makes [`Code`], scheduling rearranges it, and layout takes it apart into words. [`verify`] lists what must
//! hold of it between those passes, and [`Code::show`] prints it.

mod code;
mod encodings;
mod format;
mod jump;
mod microop;
mod postorder;
mod terminator;
mod text;
mod timing;
mod verify;
mod weights;

pub use code::{Block, BlockId, Code, Packing, origin};
pub use encodings::{Cube, Encodings};
pub use format::{Format, Site, Trigger};
pub use jump::{Jump, Reach, Targets, Test};
pub use microop::{Access, Bundle, Extent, MicroOp, Reserved, Store};
pub use postorder::reverse_postorder;
pub use terminator::{Indexing, Terminator};
pub use text::{ALTERNATIVE, common_text};
pub use timing::{Boundary, Fallthrough, InFlight, Onward, distance_after, flow_distance};
pub use verify::verify;
pub use weights::NEGLIGIBLE;
