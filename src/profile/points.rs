//! Counts for places in the source, which mean the same to any build, for any machine.
//!
//! A place is named by its file, the text of its line and its columns, so that edits elsewhere do not move it.

use super::Profile;
use std::collections::BTreeMap;
use wilkes_ir::{BlockData, Exit, Op, Program};
use wilkes_syntax::{Diagnostic, Sources, Span};

/// How many characters of its line a name has. Saved profiles depend on it.
const QUOTED_CHARS: usize = 120;

#[derive(Default)]
struct Names {
    /// By file and line: how many earlier lines have the same text.
    repeats: BTreeMap<wilkes_syntax::FileId, Vec<usize>>,
}

impl Names {
    fn of(&mut self, span: Span, sources: &Sources) -> Option<String> {
        let (number, line) = sources.line(span)?;
        let text = sources.text(span.file);
        let repeats = self.repeats.entry(span.file).or_insert_with(|| {
            let mut seen = BTreeMap::new();
            text.lines().map(|line| *seen.entry(line.trim()).and_modify(|count| *count += 1).or_insert(0)).collect()
        });
        // Columns count from the indentation, so that a change of that moves no place.
        let before = text[..span.start as usize].rsplit('\n').next().unwrap_or_default().trim_start();
        let file = sources.name(span.file).rsplit(['/', '\\']).next().unwrap_or_default();
        let repeat = repeats.get(number as usize - 1)?;
        let shown = String::from_iter(line.trim().chars().take(QUOTED_CHARS));
        let length = text[span.start as usize..span.end as usize].lines().next().unwrap_or_default().trim_end().len();
        Some(format!("{file}: {shown} #{repeat} @{}+{length}", before.len()))
    }

    /// Constants, reads of variables and jumps are left out, since passes move and copy them freely.
    fn in_block(&mut self, block: &BlockData, sources: &Sources) -> Vec<String> {
        let insts = block.insts.values().filter(|inst| !matches!(inst.op, Op::Const(_) | Op::Get(_)));
        let exit = (!matches!(block.exit, Exit::Jump(_))).then_some(block.span);
        insts.map(|inst| inst.span).chain(exit).filter_map(|span| self.of(span, sources)).collect()
    }
}

/// `runs` has a count for each block. A place in several, such as the head of a `for`, gets the highest.
pub(super) fn count(program: &Program, runs: &[u64], sources: &Sources) -> BTreeMap<String, u64> {
    let mut names = Names::default();
    let mut points = BTreeMap::new();
    for (block, &runs) in program.blocks.values().zip(runs) {
        for name in names.in_block(block, sources) {
            points.entry(name).and_modify(|most: &mut u64| *most = runs.max(*most)).or_insert(runs);
        }
    }
    points
}

impl Profile {
    /// Gives each block of a simplified program the lowest count of its places: one that was inlined or shared has
    /// the count of all its copies.
    pub(crate) fn weigh(&self, program: &mut Program, sources: &Sources) -> Result<(), Diagnostic> {
        let mut names = Names::default();
        for block in program.blocks.values_mut() {
            block.runs = names.in_block(block, sources).iter().filter_map(|name| self.points.get(name).copied()).min();
        }
        if program.blocks.values().all(|block| block.runs.is_none()) {
            return Err(Diagnostic::error("the profile has no counts for this program")
                .help("make it again with `wilkes profile`, from the source and not from an image"));
        }
        Ok(())
    }
}
