//! Global compaction: moves operations between blocks, and shares or copies blocks.
//!
//! A pass proposes moves to the [`Editor`], which repacks the blocks concerned with the local
//! strategy and keeps a move if it lowers the estimated cost. The result of each pass is then placed,
//! and is kept only if the words and cycles that it really takes cost less than before.

mod chain;
mod cost;
mod editor;
mod fill;
mod hierarchy;
mod liveness;
mod merge;
mod moves;
mod outline;
mod passes;
mod pipeline;
mod prune;
mod recode;
mod superblock;
mod thread;

pub use passes::{Global, Pass};

use crate::Observer;
use crate::failure::Failure;
use crate::mir::{self, Code};
use crate::parallel::side_by_side;
use crate::price::Price;
use crate::schedule::local::Compactor;
use Pass::*;
use editor::Editor;
use std::sync::Arc;
use wilkes_ir::Goal;

/// Each order is tried, and the cheaper result is kept. A block that has been copied has more
/// predecessors to agree with before an operation can leave it, and moving operations makes equal
/// code differ, so it depends on the program which had better come first.
const FOR_SPEED: [&[Pass]; 2] = [
    &[Prune, Thread, Hierarchical, Fill, Rotate, Superblock, Prune, Pipeline, Fill, Merge, Outline, Thread],
    &[Prune, Thread, Superblock, Prune, Fill, Hierarchical, Pipeline, Rotate, Prune, Fill, Merge, Outline, Thread],
];
const FOR_SIZE: [&[Pass]; 2] = [
    &[
        Thread,
        Merge,
        Prune,
        Outline,
        Hierarchical,
        Fill,
        Rotate,
        Superblock,
        Prune,
        Pipeline,
        Thread,
        Merge,
        Outline,
        Fill,
    ],
    &[Prune, Thread, Hierarchical, Fill, Pipeline, Rotate, Superblock, Prune, Merge, Outline, Fill, Merge, Thread],
];

/// A program of more words than this has had its busy tails copied before selection. It gains too little by the second order
/// for the time that that takes.
const LONG_PROGRAM: i32 = 1500;

/// What a cycle and a word cost.
#[derive(Clone, Copy, Debug)]
struct Prices {
    cycle: f64,
    word: f64,
}

impl Prices {
    fn new(code: &Code, price: Price) -> Prices {
        let blocks = || code.reachable().into_iter().map(|block| &code.blocks[block]);
        let words = blocks().map(|block| f64::from(block.length())).sum::<f64>().max(1.0);
        let cycles = blocks().map(|block| block.weight * f64::from(block.length())).sum::<f64>().max(1.0);
        // The dearer of the two comes to about 1.
        let scale = price.ratio().max(1.0);
        Prices { cycle: words / cycles / scale, word: price.ratio() / scale }
    }

    /// The cost of a word that runs `weight` times.
    fn of(self, weight: f64) -> f64 {
        self.word + self.cycle * weight
    }

    /// Code that has a place beats code that has none, and of that the smaller is better.
    fn measure(self, footprint: Footprint) -> Standing {
        match footprint {
            Footprint::Placed(weights) => Standing::Placed(weights.into_iter().map(|weight| self.of(weight)).sum()),
            Footprint::TooManyWords(words) => Standing::TooManyWords(words),
            Footprint::TooManyBranches(groups) => Standing::TooManyBranches(groups),
            Footprint::Unencodable => Standing::Unencodable,
        }
    }
}

/// What some code takes of the control store, once it is placed.
pub enum Footprint {
    /// How often each of its words runs.
    Placed(Vec<f64>),
    TooManyWords(usize),
    /// The sequencer can branch to fewer groups of targets than these.
    TooManyBranches(usize),
    Unencodable,
}

/// A [`Footprint`] with a price on its words. The least is the best.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
enum Standing {
    Placed(f64),
    TooManyWords(usize),
    TooManyBranches(usize),
    Unencodable,
}

/// The passes that are steps of their own.
pub fn steps() -> impl Iterator<Item = &'static str> {
    passes::all().filter(|&pass| pass != Slots).map(Pass::name)
}

/// Places code on trial. It keeps what it learns of the machine, so each thread makes its own.
pub type Surveyor<'a> = Box<dyn FnMut(&Code) -> Footprint + 'a>;

/// What an order of passes made of the code, up to the pass after which that was best.
struct Outcome {
    steps: Vec<Arc<Code>>,
    cost: Standing,
}

/// Improves `local` with the passes of `global`. `observe` is shown the code after each pass of the order that won.
///
/// The orders run side by side. They share nothing that changes, so the result does not depend on the cores.
pub fn improve<'a>(
    local: Code,
    compactor: &Compactor,
    price: Price,
    global: Global,
    surveyor: &(dyn Fn() -> Surveyor<'a> + Sync),
    observe: Observer,
) -> Result<Code, Failure> {
    let mut orders = orders(price.goal(), global);
    if price.goal() == Goal::Speed && local.blocks.values().map(|block| block.length()).sum::<i32>() > LONG_PROGRAM {
        orders.truncate(1);
    }
    if orders.iter().all(Vec::is_empty) {
        return Ok(local);
    }
    let prices = Prices::new(&local, price);
    let local = Arc::new(local);
    let outcomes = side_by_side(&orders, |order| follow(order, &local, compactor.fresh(), prices, surveyor()));
    let outcomes = outcomes.into_iter().collect::<Result<Vec<Outcome>, Failure>>()?;

    let mut winner = 0;
    for (nth, outcome) in outcomes.iter().enumerate() {
        if outcome.cost < outcomes[winner].cost {
            winner = nth;
        }
    }
    let steps = &outcomes[winner].steps;
    let best = steps.last().unwrap_or(&local);
    for (nth, pass) in orders[winner].iter().enumerate() {
        let code = steps.get(nth).unwrap_or(best);
        observe(&format!("global.{}", pass.name()), &code.show(compactor.repertoire.machine));
    }
    Ok(Code::clone(best))
}

fn follow(
    order: &[Pass],
    local: &Arc<Code>,
    mut compactor: Compactor,
    prices: Prices,
    mut footprint: Surveyor,
) -> Result<Outcome, Failure> {
    let mut current = local.clone();
    let mut cost = prices.measure(footprint(local));
    let mut best = Outcome { steps: Vec::new(), cost };
    let mut steps = Vec::new();
    for &pass in order {
        if let Some(changed) = run(pass, Editor::new(Code::clone(&current), &mut compactor, prices)) {
            mir::verify(&changed, pass.name())?;
            let changed_cost = prices.measure(footprint(&changed));
            // A pass that gains nothing itself may prepare a gain for the next.
            if changed_cost <= cost {
                current = Arc::new(changed);
                cost = changed_cost;
            }
        }
        steps.push(current.clone());
        if cost < best.cost {
            best = Outcome { steps: steps.clone(), cost };
        }
    }
    Ok(best)
}

/// The orders to try, with only the passes of `global` in them.
fn orders(goal: Goal, global: Global) -> Vec<Vec<Pass>> {
    let whole = if goal == Goal::Speed { FOR_SPEED } else { FOR_SIZE };
    let chosen = |order: &[Pass]| Vec::from_iter(order.iter().copied().filter(|&pass| global.contains(pass)));
    let mut orders = Vec::from(whole.map(chosen));
    orders.dedup();
    orders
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
        Pipeline => pipeline::run(&mut editor),
        // Every block is packed with its slots in view.
        Slots => {}
    }
    editor.finish()
}
