//! Blocks and their problems as text: for people, for Graphviz, and for outside solvers.

use super::{LocalBlock, Packer};
use crate::Observer;
use crate::failure::{Cause, Failure};
use crate::mir::{BlockId, Bundle};
use crate::schedule::depend::Problem;
use crate::target::extract::Repertoire;
use std::fmt::{self, Display, Formatter};
use wilkes_compaction::{Schedule, dimacs, linear_program};
use wilkes_syntax::Diagnostic;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Dependences {
    Hidden,
    Shown,
}

#[derive(Clone, Copy, Debug)]
enum SolverFile {
    Lp,
    Dimacs,
}

/// Shows `observe` the blocks that have operations, or the one with this `number`, in each form.
pub fn show_problems(
    problems: &[(BlockId, Problem)],
    number: Option<u32>,
    repertoire: &Repertoire,
    observe: Observer,
) -> Result<(), Failure> {
    let is_chosen = |(block, problem): &&(BlockId, Problem)| {
        number.is_none_or(|number| block.as_u32() == number) && !problem.bundles.is_empty()
    };
    let chosen = Vec::from_iter(problems.iter().filter(is_chosen));
    if let Some(number) = number
        && chosen.is_empty()
    {
        let error = Diagnostic::error(format!("the program has no block {number} with operations in it"))
            .help("`wilkes build --emit compact` prints the blocks with their numbers");
        return Err(Cause::Usage.with(error));
    }
    observe("select", &fmt::from_fn(|f| show_blocks(f, &chosen, Dependences::Hidden)));
    observe("depend", &fmt::from_fn(|f| show_blocks(f, &chosen, Dependences::Shown)));
    observe("dot", &fmt::from_fn(|f| graphviz(f, &chosen)));
    // A solver takes one problem: the first of the largest.
    if let Some(largest) = chosen.iter().rev().max_by_key(|(_, problem)| problem.bundles.len()) {
        observe("lp", &fmt::from_fn(|f| show_problem(f, largest, Packer::new(repertoire), SolverFile::Lp)));
        observe("dimacs", &fmt::from_fn(|f| show_problem(f, largest, Packer::new(repertoire), SolverFile::Dimacs)));
    }
    Ok(())
}

/// The words of each block, or of the one with this `number`.
pub fn show_schedules(blocks: &[LocalBlock], number: Option<u32>) -> impl Display {
    fmt::from_fn(move |f| {
        for block in blocks.iter().filter(|block| number.is_none_or(|number| block.number == number)) {
            if block.proved {
                writeln!(f, "block{}: the tightest packing of these operations", block.number)?;
            } else {
                writeln!(f, "block{}: the lower bound is {}", block.number, block.lower_bound)?;
            }
            for (word, operations) in block.words.iter().enumerate() {
                let texts = Vec::from_iter(operations.iter().map(|&nth| block.operations[nth].as_str()));
                writeln!(f, "  {word:>3}  {}", texts.join("; "))?;
            }
        }
        Ok(())
    })
}

/// The operations of each word.
pub fn words(schedule: &Schedule) -> Vec<Vec<usize>> {
    let mut words = vec![Vec::new(); schedule.length as usize];
    for (number, &word) in schedule.words.iter().enumerate() {
        words[word as usize].push(number);
    }
    words
}

fn show_blocks(f: &mut Formatter, blocks: &[&(BlockId, Problem)], dependences: Dependences) -> fmt::Result {
    for (block, problem) in blocks {
        writeln!(f, "{block}:")?;
        for (number, bundle) in problem.bundles.iter().enumerate() {
            write!(f, "  op{number}  {}", bundle.text())?;
            let edges = Vec::from_iter(problem.graph.edges.iter().filter(|edge| edge.to == number));
            if dependences == Dependences::Shown && !edges.is_empty() {
                write!(f, "    not before")?;
                for edge in edges {
                    write!(f, " op{}{:+}", edge.from, edge.distance)?;
                }
            }
            writeln!(f)?;
        }
    }
    Ok(())
}

/// A strong dependence is a plain arrow and a weak one is dashed. Any other distance is written out.
/// An edge that two others imply is left out.
fn graphviz(f: &mut Formatter, blocks: &[&(BlockId, Problem)]) -> fmt::Result {
    writeln!(f, "digraph dependences {{\n  node [shape=box, fontname=monospace];")?;
    for (block, problem) in blocks {
        let Problem { bundles, graph, .. } = problem;
        writeln!(f, "  subgraph cluster_{block} {{\n    label=\"{block}\";")?;
        for (number, bundle) in bundles.iter().enumerate() {
            let label = bundle.text().replace('\\', r"\\").replace('"', "\\\"");
            writeln!(f, "    {block}_op{number} [label=\"op{number}: {label}\"];")?;
        }
        for edge in problem.essential_edges() {
            let style = match edge.distance {
                distance if !graph.is_forward(&edge) => format!(" [label=\"{distance}\", color=red, constraint=false]"),
                0 => " [style=dashed]".to_owned(),
                1 => String::new(),
                distance => format!(" [label=\"{distance}\"]"),
            };
            writeln!(f, "    {block}_op{} -> {block}_op{}{style};", edge.from, edge.to)?;
        }
        writeln!(f, "  }}")?;
    }
    writeln!(f, "}}")
}

/// One block's problem, as an LP or a DIMACS file.
fn show_problem(
    f: &mut Formatter,
    (block, problem): &(BlockId, Problem),
    mut packer: Packer,
    kind: SolverFile,
) -> fmt::Result {
    let names = Vec::from_iter(problem.bundles.iter().map(Bundle::text));
    let packer = &mut packer.of(&problem.bundles);
    let (comment, file) = match kind {
        SolverFile::Lp => ('\\', linear_program(&problem.graph, packer, &names)),
        SolverFile::Dimacs => ('c', dimacs(&problem.graph, packer, &names)),
    };
    match file {
        Some(file) => write!(f, "{comment} {block}\n{file}"),
        None => writeln!(f, "{comment} {block} is too large to write out"),
    }
}
