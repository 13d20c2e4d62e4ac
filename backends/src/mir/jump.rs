//! The ways in which the sequencer can leave a word.

use super::{Encodings, Site};
use wilkes_machines::{Expr, Storage};

/// The addresses that a word leads to, as functions of its bits and of its own address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Targets {
    One(Expr),
    /// Where a condition of 1 and of 0 lead; or the procedure, and where it returns to.
    Two([Expr; 2]),
    /// For each value of `selector`, the address, or else the entry of `prom` that holds it.
    Table {
        address: Expr,
        selector: Expr,
        prom: Option<Storage>,
    },
    /// Nowhere that the word names: it returns or halts.
    None,
}

/// How far a word's fields can send it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reach {
    Anywhere,
    /// To some of the words around it.
    Near,
    /// No field has a say.
    Fixed,
}

/// One way to leave a word.
#[derive(Clone, Debug)]
pub struct Jump {
    pub targets: Targets,
    /// Where it goes instead, if it is folded into a branch. `reach` is then that of this address.
    pub otherwise: Option<Expr>,
    pub reach: Reach,
    /// Holds the bits on which the targets depend.
    pub codes: Encodings,
    /// What the word does besides choosing the next address.
    pub owns: Vec<Site>,
}

/// The words that feed some value, or its opposite, to the condition of a family of branches.
#[derive(Clone, Debug)]
pub struct Test {
    pub family: usize,
    pub inverted: bool,
    pub codes: Encodings,
}

impl Targets {
    pub fn exprs(self) -> Vec<Expr> {
        match self {
            Targets::One(address) | Targets::Table { address, .. } => vec![address],
            Targets::Two(both) => both.to_vec(),
            Targets::None => Vec::new(),
        }
    }
}

impl Jump {
    /// The same jump in those of its words that are among `codes`; a branch the other way round
    /// if `inverted`.
    pub fn within(&self, codes: &Encodings, inverted: bool) -> Option<Jump> {
        let targets = match self.targets {
            Targets::Two([yes, no]) if inverted => Targets::Two([no, yes]),
            targets => targets,
        };
        self.codes.meets(codes).then(|| Jump {
            targets,
            otherwise: self.otherwise,
            reach: self.reach,
            codes: self.codes.and(codes),
            owns: self.owns.clone(),
        })
    }
}
