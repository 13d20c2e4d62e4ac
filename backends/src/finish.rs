//! The second half of the pipeline, which every source language shares: from selected operations
//! to an image.

use crate::code::{BlockId, Code};
use crate::compact::{self, Compactor, LocalBlock, Packer, Stage};
use crate::depend::Problem;
use crate::explain::explain;
use crate::extract::Repertoire;
use crate::global::{self, Pass};
use crate::{Compiled, Observer, Options, listing, output};
use std::fmt;
use wilkes_machines::image::Image;
use wilkes_syntax::{Diagnostic, Sources};

/// A program whose micro-operations are chosen. It can be finished any number of times, so that
/// strategies are compared on the same blocks.
pub struct Selection<'a> {
    pub(crate) code: Code,
    /// The dependence graph of each basic block.
    pub(crate) problems: Vec<(BlockId, Problem)>,
    /// The symbols, and the words that hold data.
    pub(crate) image: Image,
    pub(crate) repertoire: &'a Repertoire<'a>,
    pub(crate) sources: &'a Sources,
    /// How many operations the source has, if it is written in operations.
    pub(crate) written: Option<usize>,
}

impl Selection<'_> {
    /// Compacts, places and encodes.
    pub fn finish(&self, options: &Options, observe: Observer) -> Result<Compiled, Diagnostic> {
        self.try_finish(options, observe)?
    }

    /// The same, but the inner error is only that this code has no place in the control store.
    pub fn try_finish(&self, options: &Options, observe: Observer) -> Result<Result<Compiled, Diagnostic>, Diagnostic> {
        let Self { repertoire, sources, .. } = *self;
        self.show_problems(options.block, observe)?;
        let (mut code, global) = (self.code.clone(), options.passes(self.code.opaque));
        let mut compactor =
            Compactor::new(Packer::new(repertoire), options.strategy, options.effort, global.contains(Pass::Slots));

        let began = std::time::Instant::now();
        let blocks = compactor.compact(&mut code, &self.problems)?;
        let local_time = began.elapsed();
        observe("compact", &fmt::from_fn(|f| show_schedules(f, &blocks, options.block)));

        let placed = global::improve(&mut code, &mut compactor, options.goal, global);
        compactor.check(&code)?;
        let placed = match placed {
            Ok(placed) => placed,
            Err(failure) => return Ok(Err(output::unplaceable(failure, &code, repertoire.machine, sources))),
        };

        let start = placed.addresses[placed.flow.start].filter(|_| placed.flow.origin(repertoire.machine).is_none());
        let image = output::with_words(Image { start, ..self.image.clone() }, &placed, sources);
        let packed = placed.words.values().map(|word| placed.flow.words[word.0].all_ops().count()).sum();
        let texts = listing::texts(&placed, repertoire.machine);
        let listing = listing::listing(&placed, &image, &texts, repertoire.machine, sources);
        let words = image.words.len();
        Ok(Ok(Compiled {
            listing,
            image,
            words,
            operations: self.written.unwrap_or(packed),
            blocks,
            global,
            local_time,
            tables: output::tables(&placed),
            data: code.data.clone(),
            texts,
            explanation: options.explain.then(|| explain(&code, &placed, &mut compactor)),
        }))
    }

    fn show_problems(&self, number: Option<u32>, observe: Observer) -> Result<(), Diagnostic> {
        let is_chosen = |block: &&(BlockId, Problem)| number.is_none_or(|number| block.0.as_u32() == number);
        let chosen: Vec<_> =
            self.problems.iter().filter(is_chosen).filter(|block| !block.1.bundles.is_empty()).collect();
        if let (Some(number), true) = (number, chosen.is_empty()) {
            return Err(Diagnostic::error(format!("the program has no block {number} with operations in it"))
                .help("`wilkes build --emit compact` prints the blocks with their numbers"));
        }
        for (name, stage) in [("select", Stage::Select), ("depend", Stage::Depend), ("dot", Stage::Dot)] {
            observe(name, &fmt::from_fn(|f| compact::show_blocks(f, &chosen, stage)));
        }
        if let Some(largest) = chosen.iter().rev().max_by_key(|block| block.1.bundles.len()) {
            for (name, stage) in [("lp", Stage::Lp), ("dimacs", Stage::Dimacs)] {
                observe(
                    name,
                    &fmt::from_fn(|f| compact::show_problem(f, largest, Packer::new(self.repertoire), stage)),
                );
            }
        }
        Ok(())
    }
}

fn show_schedules(f: &mut fmt::Formatter, blocks: &[LocalBlock], number: Option<u32>) -> fmt::Result {
    for block in blocks.iter().filter(|block| number.is_none_or(|number| block.number == number)) {
        match block.proved {
            true => writeln!(f, "block{}: the tightest packing of these operations", block.number)?,
            false => writeln!(f, "block{}: the lower bound is {}", block.number, block.lower_bound)?,
        }
        for (word, operations) in block.words.iter().enumerate() {
            writeln!(
                f,
                "  {word:>3}  {}",
                Vec::from_iter(operations.iter().map(|&nth| &*block.operations[nth])).join("; ")
            )?;
        }
    }
    Ok(())
}
