//! From scheduled blocks to words with addresses and bits.
//!
//! [`flow`] takes the blocks apart into a graph of words. [`anchor`] prepares for branches to the top of the stack,
//! [`fold`] joins words that the sequencer can do in one, and [`hazards`] adds idle words. [`place`] finds each word an
//! address.

mod anchor;
pub mod flow;
mod fold;
mod hazards;
pub mod place;
mod text;

pub use text::{show_flow, show_placed};

use crate::mir::Code;
use crate::schedule::global::Footprint;
use flow::Flow;
use place::{Unplaceable, Ways};

/// What the code would take of the control store.
pub fn footprint(code: &Code, ways: &mut Ways) -> Footprint {
    match place::place(Flow::new(code, ways.repertoire), ways) {
        Ok(placed) => {
            Footprint::Placed(placed.words.values().map(|&(word, _)| placed.flow.words[word].weight).collect())
        }
        Err(Unplaceable::TooLarge(words) | Unplaceable::NoRoom(words)) => Footprint::TooManyWords(words),
        Err(Unplaceable::Crowded(groups)) => Footprint::TooManyBranches(groups),
        Err(Unplaceable::Unreachable(_)) => Footprint::Unencodable,
    }
}
