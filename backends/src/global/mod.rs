//! Global compaction: moves operations between blocks, and shares or copies blocks.
//!
//! A pass proposes moves to the [`Editor`], which repacks the blocks concerned with the local
//! strategy and keeps a move if it lowers the estimated cost. The result of each pass is then placed,
//! and is kept only if the words and cycles that it really takes cost less than before.

mod chain;
mod editor;
mod fill;
mod hierarchy;
mod liveness;
mod merge;
mod moves;
mod outline;
mod passes;
mod prune;
mod recode;
mod superblock;
mod thread;

pub use passes::{Global, Pass};

use crate::code::Code;
use crate::compact::Compactor;
use crate::flow::Flow;
use crate::place::{self, Placed, Unplaceable, Ways};
use Pass::*;
use editor::Editor;
use wilkes_ir::Goal;

/// With `-O speed`, one percent more words must save this many percent of the cycles.
const WORDS_WHEN_FAST: f64 = 0.1;
/// With `-O size`, cycles only break ties.
const CYCLES_WHEN_SMALL: f64 = 0.02;

/// Each order is tried, and the cheaper result is kept. A block that has been copied has more
/// predecessors to agree with before an operation can leave it, and moving operations makes equal
/// code differ, so it depends on the program which had better come first.
const FOR_SPEED: [&[Pass]; 2] = [
    &[Prune, Thread, Hierarchical, Fill, Rotate, Superblock, Prune, Fill, Merge, Outline, Thread],
    &[Prune, Thread, Superblock, Prune, Fill, Hierarchical, Rotate, Prune, Fill, Merge, Outline, Thread],
];
const FOR_SIZE: [&[Pass]; 2] = [
    &[Thread, Merge, Prune, Outline, Hierarchical, Fill, Rotate, Superblock, Prune, Thread, Merge, Outline, Fill],
    &[Prune, Thread, Hierarchical, Fill, Rotate, Superblock, Prune, Merge, Outline, Fill, Merge, Thread],
];

/// What a cycle and a word cost.
#[derive(Clone, Copy, Debug)]
struct Prices {
    cycle: f64,
    word: f64,
}

impl Prices {
    fn new(code: &Code, goal: Goal) -> Prices {
        let blocks = || code.reachable().into_iter().map(|block| &code.blocks[block]);
        let words = blocks().map(|block| f64::from(block.length())).sum::<f64>().max(1.0);
        let cycles = blocks().map(|block| block.weight * f64::from(block.length())).sum::<f64>().max(1.0);
        match goal {
            Goal::Speed => Prices { cycle: words / cycles, word: WORDS_WHEN_FAST },
            Goal::Size => Prices { cycle: CYCLES_WHEN_SMALL * words / cycles, word: 1.0 },
        }
    }

    /// The cost of a word that runs `weight` times.
    fn of(self, weight: f64) -> f64 {
        self.word + self.cycle * weight
    }

    /// Code that has a place beats code that has none, and of that the smaller is better.
    fn measure(self, placed: &Result<Placed, Unplaceable>) -> (u8, f64) {
        match placed {
            Ok(placed) => (0, placed.words.values().map(|word| self.of(placed.flow.words[word.0].weight)).sum()),
            Err(Unplaceable::TooLarge(words) | Unplaceable::NoRoom(words)) => (1, *words as f64),
            Err(Unplaceable::Crowded(groups)) => (2, *groups as f64),
            Err(Unplaceable::Unreachable(_)) => (3, 0.0),
        }
    }
}

/// Improves `code` with the passes of `global`, and returns it placed.
pub fn improve(code: &mut Code, compactor: &mut Compactor, goal: Goal, global: Global) -> Result<Placed, Unplaceable> {
    let (repertoire, prices) = (compactor.repertoire, Prices::new(code, goal));
    let mut ways = Ways::new(repertoire);
    let mut place = |code: &Code| place::place(Flow::new(code, repertoire), &mut ways);
    let (local, mut best) = (code.clone(), place(code));
    let mut orders = Vec::from_iter(
        if goal == Goal::Speed { FOR_SPEED } else { FOR_SIZE }
            .map(|order| Vec::from_iter(order.iter().copied().filter(|&pass| global.contains(pass)))),
    );
    orders.dedup();
    let local_cost = prices.measure(&best);
    for order in orders {
        let (mut current, mut cost) = (local.clone(), local_cost);
        for pass in order {
            let Some(changed) = run(pass, Editor::new(current.clone(), compactor, prices)) else { continue };
            let placed = place(&changed);
            if prices.measure(&placed) <= cost {
                (current, cost) = (changed, prices.measure(&placed));
                if cost < prices.measure(&best) {
                    (*code, best) = (current.clone(), placed);
                }
            }
        }
    }
    best
}

fn run(pass: Pass, mut editor: Editor) -> Option<Code> {
    match pass {
        Thread => thread::run(&mut editor),
        Prune => prune::run(&mut editor),
        Hierarchical => hierarchy::run(&mut editor),
        Fill => fill::run(&mut editor),
        Rotate => fill::rotate_loops(&mut editor),
        Superblock => superblock::run(&mut editor),
        Merge => merge::run(&mut editor),
        Outline => outline::run(&mut editor),
        // Every block is packed with its slots in view.
        Slots => {}
    }
    editor.finish()
}
