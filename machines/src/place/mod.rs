//! Finds addresses at which every word can reach its targets. The compiler uses it for a sequencer that cannot just go
//! on to the next address, and the assembler for any.
//!
//! Targets that a jump wants at fixed distances form a rigid group; a word that is wanted in two groups is copied. That
//! leaves each word one constraint. A local search moves groups until the constraints are met, and where it fails the
//! caller adds a word that eases them. Nothing here knows what a word does, or how its jump is encoded.

mod groups;
mod search;
mod table;

pub use search::{Addresses, Constraint, Metropolis, Shape};
pub use table::{ReachConstraint, ReachTable};

use cranelift_entity::entity_impl;
use groups::{TargetGroup, group};
use std::cmp::Reverse;
use std::sync::Arc;

/// How often words are added and the search goes on.
const ROUNDS: usize = 12;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct WordId(u32);
entity_impl!(WordId, "word");

/// The targets of a word, and the distances that its jump wants between them.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct TiedTargets {
    pub targets: Vec<WordId>,
    pub distances: Vec<i64>,
}

/// The words of a microprogram, and the jumps between them.
pub trait Placeable {
    type Constraint: Constraint;

    /// Those that need an address.
    fn words(&self) -> Vec<WordId>;

    /// `None` if the targets of the word form no group.
    fn tied_targets(&self, word: WordId) -> Option<TiedTargets>;

    /// Where the group that the word leads to can be.
    fn shape(&mut self, word: WordId) -> Result<Arc<Shape>, Stuck>;

    /// `None` if the word is content with any addresses.
    fn constraint(&mut self, word: WordId) -> Result<Option<Self::Constraint>, Stuck>;

    /// A new word like `target`, to take its place in one slot of `word`.
    fn copy_target(&mut self, word: WordId, slot: usize, target: WordId) -> WordId;

    fn set_target(&mut self, word: WordId, slot: usize, target: WordId);

    /// Eases a constraint that the search has not met, and gives the word that it has brought in for that.
    fn ease(&mut self, word: WordId, all: &[WordId], search: &Metropolis) -> Option<WordId>;
}

pub enum Stuck {
    /// The program has this many words, and the store fewer.
    TooLarge(usize),
    /// It is not known where this word can jump.
    Unreachable(WordId),
    /// There are this many groups of targets, and fewer places that the sequencer can branch to.
    Crowded(usize),
    /// The words are few enough, but the `unmet` ones do not reach their targets.
    NoRoom { words: usize, unmet: Vec<WordId> },
}

/// Gives each word an address in `search`, which has none yet. Returns the words, with those that it has added.
pub fn place(
    program: &mut impl Placeable,
    pinned: &[(WordId, u32)],
    search: &mut Metropolis,
) -> Result<Vec<WordId>, Stuck> {
    let groups = group(program, pinned);
    let words = program.words();
    let count = words.len() + search.reserved();
    if count > search.size() {
        return Err(Stuck::TooLarge(count));
    }
    let mut shapes = Vec::new();
    for TargetGroup { owner, members } in groups {
        shapes.push((members, program.shape(owner)?));
    }
    // The largest have the fewest places to go.
    shapes.sort_by_key(|(members, _)| Reverse(members.len()));
    let is_room = pinned.iter().all(|&(word, address)| search.pin(word, address))
        && shapes.iter().all(|(members, shape)| search.add_group(members, shape));
    if !is_room {
        return Err(Stuck::Crowded(shapes.len()));
    }
    solve(program, words, search)
}

/// Searches until every word reaches its targets.
fn solve(program: &mut impl Placeable, mut words: Vec<WordId>, search: &mut Metropolis) -> Result<Vec<WordId>, Stuck> {
    let mut unmet = Vec::new();
    for _ in 0..ROUNDS {
        if !search.add_words(&words) {
            break;
        }
        let mut constraints = Vec::new();
        for &word in &words {
            constraints.extend(program.constraint(word)?);
        }
        unmet = search.run(&constraints);
        if unmet.is_empty() {
            return Ok(words);
        }
        let fresh = Vec::from_iter(unmet.iter().filter_map(|&word| program.ease(word, &words, search)));
        if fresh.is_empty() {
            break;
        }
        for word in fresh {
            if !words.contains(&word) {
                words.push(word);
            }
        }
    }
    Err(Stuck::NoRoom { words: words.len() + search.reserved(), unmet })
}
