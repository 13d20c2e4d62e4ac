//! Compaction: packs micro-operations into words.
//!
//! [`depend`] says which operations must stay how far apart, [`local`] packs one block, and [`global`] moves operations
//! between blocks. Selection uses the first two as well, since it judges its choices by the words that they take.

pub mod depend;
pub mod global;
pub mod local;
