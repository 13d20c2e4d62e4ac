//! What a strategy is given, and what it gives back.

/// `to` is at least `distance` words after `from`.
///
/// One word is a strong dependence and none a weak one. Results that arrive late give more, or
/// fewer than none. An edge against [`Problem::sequence`] bounds a distance from above.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the sentence above names all three")]
pub struct Edge {
    pub from: usize,
    pub to: usize,
    pub distance: i32,
}

/// The operations of a block, numbered from 0, and the order that they must keep.
#[derive(Clone, Debug, Default)]
pub struct Problem {
    /// The dependences.
    pub edges: Vec<Edge>,
    /// The first word that each operation may be in.
    pub earliest: Vec<i32>,
    /// How many words must follow each.
    pub tail: Vec<i32>,
    /// The operation that ends the block. It has an edge from every other.
    pub last: Option<usize>,
    /// The operations that stand for a whole loop or conditional.
    pub compound: Vec<usize>,
}

/// The word of each operation, counted from 0.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Schedule {
    /// By the operation's number.
    pub words: Vec<i32>,
    /// How many words the block takes.
    pub length: i32,
}

/// A [`Packer`]'s name for some operations that fit in one word. The default is the empty word.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Packed(pub usize);

/// Whether one word can hold a set of operations.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fit {
    /// It can hold just these.
    Yes,
    /// It cannot. Any word that holds them and more has at least one of these other operations.
    OnlyWith(Vec<usize>),
    /// It cannot, whatever else it holds.
    No,
}

/// Knows which operations fit in one word.
///
/// It considers every encoding of each, so three may fit in pairs and not together. And three may
/// fit where two of them do not, if the only encoding that is left for those two also does the third.
pub trait Packer {
    /// The word with `operation` added, if it fits.
    fn add(&mut self, word: Packed, operation: usize) -> Option<Packed>;

    /// The word that holds just these, if they fit.
    fn pack(&mut self, operations: &[usize]) -> Option<Packed> {
        operations.iter().try_fold(Packed::default(), |word, &operation| self.add(word, operation))
    }

    /// The answer for the set as a whole, on which the exact strategies and the lower bound rest.
    ///
    /// The default is right only if what fits still fits with an operation left out.
    fn fit(&mut self, operations: &[usize]) -> Fit {
        if self.pack(operations).is_some() { Fit::Yes } else { Fit::No }
    }
}

impl Problem {
    /// How many operations there are.
    pub fn operations(&self) -> usize {
        self.earliest.len()
    }

    /// The operations in an order that is right when each is finished before the next begins.
    pub fn sequence(&self) -> Vec<usize> {
        (0..self.operations()).filter(|&operation| Some(operation) != self.last).chain(self.last).collect()
    }

    /// Whether an edge runs with [`Self::sequence`].
    pub fn is_forward(&self, edge: &Edge) -> bool {
        Some(edge.to) == self.last || edge.from < edge.to && Some(edge.from) != self.last
    }

    /// The schedule that has the operations in these words, and ends as soon as it may.
    pub fn schedule(&self, words: Vec<i32>) -> Schedule {
        let length = words.iter().zip(&self.tail).map(|(word, tail)| word + tail + 1).max().unwrap_or(0);
        Schedule { words, length }
    }
}
