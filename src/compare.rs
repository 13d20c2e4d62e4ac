//! Compaction strategies side by side, on the same basic blocks.
//!
//! The operations are selected once. Each strategy then packs them, global compaction and placement
//! follow, and the image is verified. A strategy whose image is wrong makes the comparison fail.

use crate::verify::{Plan, Report, verify};
use crate::{Compiled, Errors, Options, Program, Session};
use std::collections::BTreeSet;
use std::time::{Duration, Instant};
use wilkes_backends::{Cause, Price, Selection, Spending};
use wilkes_compaction::Strategy;
use wilkes_machines::Machine;
use wilkes_syntax::Diagnostic;

/// What each strategy made of a program.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Comparison {
    /// In the order in which the strategies were given.
    pub rows: Vec<Row>,
    /// The strategies whose code has no place in the control store, and why.
    pub unplaced: Vec<(String, Diagnostic)>,
    /// The basic blocks cannot take fewer words. It counts what any strategy has proved.
    pub lower_bound: usize,
}

/// One strategy's result, which has been verified.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Row {
    /// The strategy's name.
    pub name: String,
    /// The microprogram, and its basic blocks before any global step.
    pub compiled: Compiled,
    /// The cycles of the workload, if it has a definite end.
    pub cycles: Option<u64>,
    /// How long a build with this strategy takes, selection included.
    pub time: Duration,
}

impl Row {
    /// The sum of the lengths of the basic blocks.
    pub fn block_words(&self) -> usize {
        self.compiled.blocks.iter().map(|block| block.words.len()).sum()
    }

    /// How many basic blocks are known to be as short as they can be.
    pub fn blocks_proved(&self) -> usize {
        self.compiled.blocks.iter().filter(|block| block.proved).count()
    }
}

/// The size of an image, and the cycles that it takes on a workload.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TradeOff {
    pub words: usize,
    pub cycles: u64,
}

impl TradeOff {
    /// Verifies an image by `plan`, which is also the workload.
    pub fn measure(source: &Program, machine: &Machine, compiled: &Compiled, plan: &Plan) -> Result<Self, Diagnostic> {
        Ok(TradeOff { words: compiled.words, cycles: verified(source, machine, compiled, plan)?.cycles })
    }
}

/// Is told the name of each strategy as work on it begins.
pub type Progress<'a> = &'a mut dyn FnMut(&str);

impl Session {
    /// Compiles the program in `path` with each strategy in place of that of `options`, and verifies
    /// each image by `plan`, which is also the workload.
    pub fn compare(
        &mut self,
        path: &str,
        machine: &Machine,
        options: &Options,
        strategies: &[&'static dyn Strategy],
        plan: &Plan,
        progress: Progress,
    ) -> Result<Comparison, Errors> {
        let source = self.program(path, Some(machine))?;
        let began = Instant::now();
        let run = |compiled: &Compiled| verified_cycles(&source, machine, compiled, plan);
        // The back end shows each block when it has selected them all.
        let selecting = std::cell::Cell::new(Duration::ZERO);
        let mut observe = |pass: &str, _: &dyn std::fmt::Display| {
            if pass == "select" {
                selecting.set(began.elapsed());
            }
        };
        let compared = self.route(&source, machine, options, &mut observe, |_, selection| {
            rows(selection, options.for_back_end(), strategies, selecting.get(), progress, &run)
        });
        match compared {
            Ok(comparison) => Ok(comparison?),
            Err(failure) => {
                self.rescued_by_search(failure, &source, machine, options)?;
                let error =
                    Diagnostic::error(format!("there are no blocks for the strategies to pack on `{}`", machine.name))
                        .note("this program compiles only by the word search, which finds whole words");
                Err(error.help("`wilkes build` lists its cycles, and `--against` races it with other microcode").into())
            }
        }
    }

    /// What the program comes to with words at several prices, from the smallest image up.
    #[doc(hidden)]
    pub fn trade_offs(
        &self,
        source: &Program,
        machine: &Machine,
        options: &Options,
        plan: &Plan,
    ) -> Result<Vec<TradeOff>, Diagnostic> {
        let builds = Price::samples().map(|price| {
            let options = Options { goal: price.goal(), explain: false, ..options.clone() };
            self.route_spending(Spending::At(price), source, machine, &options, &mut |_, _| {}, |compiled, _| compiled)
        });
        let mut points = BTreeSet::new();
        for build in builds {
            match build {
                Ok(compiled) => drop(points.insert(TradeOff::measure(source, machine, &compiled, plan)?)),
                Err(failure) if failure.cause == Cause::Internal => return Err(failure.diagnostic),
                // It does not fit the machine at that price.
                Err(_) => {}
            }
        }
        Ok(Vec::from_iter(points))
    }

    /// Like [`compare`](Self::compare), for a program in Wood's MDL. It cannot be run, so only its schedules are checked.
    pub fn compare_mdl(
        &mut self,
        path: &str,
        format: &str,
        options: &Options,
        strategies: &[&'static dyn Strategy],
        progress: Progress,
    ) -> Result<Comparison, Errors> {
        let began = Instant::now();
        let compare = |selection: &Selection| {
            rows(selection, options.for_back_end(), strategies, began.elapsed(), progress, &|_| Ok(None))
        };
        Ok(self.with_mdl(path, format, options.goal, compare)??)
    }
}

/// Fails unless the image is seen to do what its source does.
fn verified<'a>(
    source: &'a Program,
    machine: &'a Machine,
    compiled: &'a Compiled,
    plan: &Plan,
) -> Result<Report<'a>, Diagnostic> {
    let report = verify(source, machine, &compiled.image, plan)?;
    if let Some(difference) = report.difference {
        return Err(difference.diagnostic.note(format!("in the trial with seed {}", difference.seed)));
    }
    if !report.passed() {
        return Err(Diagnostic::error("nothing was compared: the source never halted, and had no input or output")
            .help("give a state from which it halts with `--set` and `--load`, or raise `--max-steps`"));
    }
    Ok(report)
}

/// Verifies an image, and gives the cycles of the workload if it has a definite end.
fn verified_cycles(
    source: &Program,
    machine: &Machine,
    compiled: &Compiled,
    plan: &Plan,
) -> Result<Option<u64>, Diagnostic> {
    let report = verified(source, machine, compiled, plan)?;
    // The cycles of a random trial that was cut off, or attempted again, are those of no workload.
    let has_definite_end = plan.trials.is_none() || report.complete - report.steered == report.trials;
    Ok(has_definite_end.then_some(report.cycles))
}

fn rows(
    selection: &Selection,
    options: wilkes_backends::Options,
    strategies: &[&'static dyn Strategy],
    selecting: Duration,
    progress: Progress,
    run: &dyn Fn(&Compiled) -> Result<Option<u64>, Diagnostic>,
) -> Result<Comparison, Diagnostic> {
    let mut rows = Vec::new();
    let mut unplaced = Vec::new();
    for &strategy in strategies {
        let name = strategy.name().to_owned();
        let began = Instant::now();
        progress(&name);
        let blame = |error: Diagnostic| error.note(format!("with the strategy `{name}`"));
        match selection.finish(&wilkes_backends::Options { strategy, ..options }, &mut |_, _| ()) {
            Ok(compiled) => {
                let time = selecting + began.elapsed();
                rows.push(Row { cycles: run(&compiled).map_err(blame)?, name, compiled, time });
            }
            Err(failure) if failure.cause.is_of_placement() => unplaced.push((name, failure.diagnostic)),
            Err(failure) => return Err(blame(failure.diagnostic)),
        }
    }
    let Some(first) = rows.first() else {
        return Err(unplaced
            .pop()
            .map_or_else(|| Diagnostic::error("there is no strategy to compare"), |(_, why)| why));
    };
    let blocks = first.compiled.blocks.len();
    let lower_bound = (0..blocks).map(|nth| settle_bound(&mut rows, nth)).sum();
    Ok(Comparison { lower_bound, rows, unplaced })
}

/// The fewest words that a block can take. A claim that another strategy's checked schedule refutes is withdrawn.
fn settle_bound(rows: &mut [Row], nth: usize) -> usize {
    let shortest = rows.iter().map(|row| row.compiled.blocks[nth].words.len()).min().unwrap_or(0);
    let mut bound = 0;
    for block in rows.iter_mut().map(|row| &mut row.compiled.blocks[nth]) {
        block.proved &= block.words.len() == shortest;
        let claim = if block.proved { shortest } else { block.lower_bound };
        if claim <= shortest {
            bound = bound.max(claim);
        }
    }
    bound
}
