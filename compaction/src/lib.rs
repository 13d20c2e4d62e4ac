//! Local compaction: packs the operations of one block into as few words as their dependences and
//! encodings allow.
//!
//! Every [`Strategy`] solves the same [`Problem`], and learns what fits in a word only by asking a
//! [`Packer`]. Nothing here knows what an operation does. `docs/compaction.md` compares the methods.

#![warn(missing_docs)]

mod exact;
mod graph;
mod heuristic;
mod problem;

pub use exact::{BranchAndBound, Ilp, Sat, dimacs, linear_program, lower_bound};
pub use heuristic::{CriticalPath, FirstComeFirstServed, List, Sequential, Wood, Yau};
pub use problem::{Edge, Fit, Packed, Packer, Problem, Schedule};

/// The effort of a default build.
pub const FULL_EFFORT: u32 = 100;

/// A way to pack a block. The compiler checks every schedule that it is given.
pub trait Strategy: Send + Sync {
    /// What tables and the command line call it.
    fn name(&self) -> &str;

    /// `None` if it finds no schedule; there may be none where edges bound distances from above.
    /// `effort` scales whatever budget it has, and is [`FULL_EFFORT`] as a rule.
    fn compact(&self, problem: &Problem, packer: &mut dyn Packer, effort: u32) -> Option<Solution>;

    /// Whether it searches for the optimum. Global compaction tries thousands of moves, and
    /// judges them with [`List`] in place of such a strategy.
    fn is_exact(&self) -> bool {
        false
    }
}

impl std::fmt::Debug for dyn Strategy {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(self.name())
    }
}

/// What a strategy found.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Solution {
    /// The shortest schedule that it knows.
    pub schedule: Schedule,
    /// It has shown that there is none shorter.
    pub proved: bool,
}

impl From<Schedule> for Solution {
    fn from(schedule: Schedule) -> Self {
        Solution { schedule, proved: false }
    }
}

/// The built-in strategies, from the simplest to the strongest.
pub const STRATEGIES: &[&dyn Strategy] =
    &[&Sequential, &FirstComeFirstServed, &CriticalPath, &Yau, &Wood, &List, &BranchAndBound, &Ilp, &Sat];

/// The strategy of a default build. It searches only where the list schedule misses the lower bound.
pub const DEFAULT_STRATEGY: &dyn Strategy = &Sat;

/// The built-in strategy with this name.
pub fn strategy_named(name: &str) -> Option<&'static dyn Strategy> {
    STRATEGIES.iter().copied().find(|strategy| strategy.name() == name)
}
