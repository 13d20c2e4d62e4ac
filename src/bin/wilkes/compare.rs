//! `wilkes compare`.

use crate::args::{Compare, Layout};
use crate::output::{Stats, count, print, tell};
use crate::verify::plan;
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;
use std::time::Duration;
use wilkes::compaction::STRATEGIES;
use wilkes::compare::Comparison;
use wilkes::report::StrategyFigures;
use wilkes::text::table;
use wilkes::{Diagnostic, Errors, LocalBlock, Options, Session, Training};

/// How many random trials each image gets when no state is given.
pub const TRIALS: u64 = 10;

pub fn compare(session: &mut Session, args: &Compare) -> Result<(), Errors> {
    let strategies = if args.strategy.is_empty() { STRATEGIES } else { &args.strategy };
    let comparison = with_progress(strategies.len(), |progress| run(session, args, strategies, progress))?;

    let figures = StrategyFigures::of(&comparison);
    let stats = Stats::new()
        .with("strategies", serde_json::to_value(&figures).unwrap_or_default())
        .with("lower_bound", comparison.lower_bound)
        .with("words", figures.iter().map(|row| row.words).min());
    print(&match (args.block, args.format) {
        (Some(number), _) => side_by_side(&comparison, number),
        (None, Layout::Table) => as_table(&figures, comparison.lower_bound),
        (None, Layout::Json) => stats.to_json(),
        (None, Layout::Csv) => as_csv(&figures)?,
    })?;
    for (name, why) in &comparison.unplaced {
        tell(&session.render(&[Diagnostic::warning(format!("`{name}` has no row: {}", why.message))]));
    }
    for row in &comparison.rows {
        let failed = row.compiled.blocks.iter().filter(|block| block.gave_up).count() as u64;
        if failed > 0 {
            let message = format!(
                "`{}` could not meet the timing of {}, where the list schedule stands",
                row.name,
                count(failed, "block")
            );
            tell(&session.render(&[Diagnostic::warning(message)]));
        }
    }
    Ok(stats.write(args.stats.as_ref())?)
}

/// Shows on a terminal which of `count` strategies `work` has come to.
pub fn with_progress<T>(count: usize, work: impl FnOnce(wilkes::compare::Progress) -> T) -> T {
    let bar = ProgressBar::new(count as u64).with_message("selecting");
    bar.set_style(
        ProgressStyle::with_template("{spinner} {pos}/{len} {msg} ({elapsed})").expect("the template is fixed"),
    );
    bar.enable_steady_tick(Duration::from_millis(100));
    let mut started = 0..;
    let result = work(&mut |name: &str| {
        bar.set_position(started.next().unwrap_or(0));
        bar.set_message(name.to_owned());
    });
    bar.finish_and_clear();
    result
}

fn run(
    session: &mut Session,
    args: &Compare,
    strategies: &[&'static dyn wilkes::compaction::Strategy],
    progress: wilkes::compare::Progress,
) -> Result<Comparison, Errors> {
    let options = Options { block: args.block, ..args.tuning.options(session)? };
    if crate::build::is_mdl("compare", &args.program, &args.target, &args.state) {
        return session.compare_mdl(&args.program, &args.target.machine, &options, strategies, progress);
    }
    let machine = crate::build::machine(session, "compare", &args.program, &args.target)?;
    let program = session.program(&args.program, Some(&machine))?;
    let plan = plan(session, &program, &machine, &args.state, &args.trials, TRIALS)?;
    let training = args.tuning.train.then(|| Training::from(&plan));
    session.compare(&args.program, &machine, &Options { training, ..options }, strategies, &plan, progress)
}

fn as_table(figures: &[StrategyFigures], lower_bound: usize) -> String {
    let heading = ["strategy", "words", "cycles", "ops/word", "block words", "gap", "tightest", "seconds", "global"];
    let row = |row: &StrategyFigures| {
        vec![
            row.name.to_owned(),
            row.words.to_string(),
            row.cycles.map_or("-".to_owned(), |cycles| cycles.to_string()),
            format!("{:.2}", row.operations_per_word),
            row.block_words.to_string(),
            row.gap.to_string(),
            format!("{}/{}", row.blocks_proved, row.blocks),
            format!("{:.2}", row.seconds),
            row.global.clone(),
        ]
    };
    let rows = [heading.map(String::from).to_vec()].into_iter().chain(figures.iter().map(row)).collect();
    table("", rows, 1..8) + &format!("\nThe basic blocks take at least {lower_bound} words.\n")
}

pub fn as_csv(rows: &[impl Serialize]) -> Result<String, Diagnostic> {
    let write = || -> Result<String, Box<dyn std::error::Error>> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        for row in rows {
            writer.serialize(row)?;
        }
        Ok(String::from_utf8(writer.into_inner()?)?)
    };
    write().map_err(|error| Diagnostic::error(format!("cannot make the CSV: {error}")))
}

/// A legend of the block's operations, and a column for each strategy that names them by number.
fn side_by_side(comparison: &Comparison, number: u32) -> String {
    let mut names = Vec::new();
    let mut blocks = Vec::new();
    for row in &comparison.rows {
        for block in row.compiled.blocks.iter().filter(|block| block.number == number) {
            names.push(row.name.clone());
            blocks.push(block);
        }
    }
    let Some(first) = blocks.first() else { return String::new() };
    let legend = first.operations.iter().enumerate().map(|(nth, text)| vec![nth.to_string(), text.clone()]);
    let line = |title: String, cell: &dyn Fn(&LocalBlock) -> String| {
        [title].into_iter().chain(blocks.iter().map(|block| cell(block))).collect()
    };

    let mut rows = vec![[vec!["word".to_owned()], names].concat()];
    let longest = blocks.iter().map(|block| block.words.len()).max().unwrap_or(0);
    for word in 0..longest {
        let cell = |block: &LocalBlock| match block.words.get(word) {
            None => String::new(),
            Some(operations) if operations.is_empty() => "-".to_owned(),
            Some(operations) => Vec::from_iter(operations.iter().map(usize::to_string)).join(" "),
        };
        rows.push(line(word.to_string(), &cell));
    }
    let total = |block: &LocalBlock| format!("{}{}", block.words.len(), if block.proved { " tightest" } else { "" });
    rows.push(line("total".to_owned(), &total));
    format!(
        "block{number}, with a lower bound of {}\n{}\n{}",
        first.lower_bound,
        table("  ", legend.collect(), 0..1),
        table("", rows, 0..0)
    )
}
