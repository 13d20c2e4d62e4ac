//! What the back end hands out: the image, the listing, the reasons why the code is as long as it is, and the reasons
//! why it has no place in the control store.

mod cycles;
mod explain;
mod found;
mod image;
mod listing;
mod notation;
mod refusal;
mod tables;

pub use explain::{ExplainedBlock, Explanation, Hindrance, explain};
pub use found::{FoundWord, HandlerFigures, of_found_words};
pub use image::{blank, symbols};
pub use refusal::unplaceable;

use crate::layout::place::Placed;
use crate::schedule::global::Global;
use crate::schedule::local::LocalBlock;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;
use wilkes_machines::Machine;
use wilkes_machines::image::Image;
use wilkes_syntax::{Sources, Span};

/// A microprogram.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Compiled {
    /// The control store, the PROMs and the symbols.
    pub image: Image,
    /// Each word's address, bits, micro-operations and source lines.
    pub listing: String,
    /// How many words of the control store it occupies.
    pub words: usize,
    /// How many micro-operations the words hold, jumps aside; or how many an MDL source has.
    pub operations: usize,
    /// The basic blocks that have operations.
    pub blocks: Vec<LocalBlock>,
    /// The passes that were tried.
    pub global: Global,
    /// How long the strategy took over the basic blocks.
    pub local_time: Duration,
    /// For the address of each dispatch: its source, and the address that each value leads to.
    #[doc(hidden)]
    pub tables: BTreeMap<u32, (Span, BTreeMap<u64, u32>)>,
    /// The words that hold no code.
    #[doc(hidden)]
    pub data: BTreeSet<u32>,
    /// The micro-operations of each word, as the listing has them.
    #[doc(hidden)]
    pub texts: BTreeMap<u32, String>,
    /// One for each opcode, if the words were found whole.
    #[doc(hidden)]
    pub handlers: Vec<HandlerFigures>,
    #[doc(hidden)]
    pub explanation: Option<Explanation>,
}

/// All of [`Compiled`] that the placed words decide. `symbols` is the image without them.
pub fn compiled(placed: &Placed, symbols: Image, machine: &Machine, sources: &Sources) -> Compiled {
    let image = image::with_words(symbols, placed, machine, sources);
    let texts = notation::texts(placed, machine);
    Compiled {
        listing: listing::of_placed(placed, &image, &texts, machine, sources),
        words: image.words.len(),
        image,
        operations: placed.words.values().map(|&(word, _)| placed.flow.words[word].all_ops().count()).sum(),
        blocks: Vec::new(),
        global: Global::NONE,
        local_time: Duration::ZERO,
        tables: image::tables(placed),
        data: placed.flow.data.clone(),
        texts,
        handlers: Vec::new(),
        explanation: None,
    }
}
