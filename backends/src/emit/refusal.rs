//! Says why a program has no place in the control store.

use crate::failure::{Cause, Failure};
use crate::layout::flow::WordData;
use crate::layout::place::Unplaceable;
use crate::mir::{Code, Terminator};
use std::cmp::Reverse;
use std::collections::BTreeMap;
use wilkes_machines::Machine;
use wilkes_syntax::{Diagnostic, Sources, Span};

/// How many of the lines that take the most words a message points at.
const LINES_SHOWN: usize = 3;

pub fn unplaceable(why: Unplaceable, code: &Code, machine: &Machine, sources: &Sources) -> Failure {
    let Machine { name, store_words, .. } = machine;
    let message = match why {
        Unplaceable::Unreachable(word) => return Cause::Unreachable.with(unreachable(&word, machine)),
        Unplaceable::Crowded(groups) => {
            let message = format!(
                "the program has {groups} branches and tables, \
                 but the control store of `{name}` has fewer places for their targets"
            );
            let advice = "use fewer conditions, or a `noinline proc` for code that is repeated";
            return Cause::TooLarge.with(Diagnostic::error(message).help(advice));
        }
        Unplaceable::TooLarge(words) => {
            format!("the program takes {words} words, but the control store of `{name}` has {store_words}")
        }
        Unplaceable::NoRoom(words) => format!(
            "the program takes {words} of {store_words} words, \
             but the control store of `{name}` cannot be arranged for them as its sequencer requires"
        ),
    };
    let mut error = Diagnostic::error(message);
    for (words, span) in longest_lines(code, sources).into_iter().take(LINES_SHOWN) {
        error = error.at(span, format!("this line takes {words}"));
    }
    Cause::TooLarge.with(error.help("use narrower types, or a `noinline proc` for code that is repeated"))
}

fn unreachable(word: &WordData, machine: &Machine) -> Diagnostic {
    let action = match word.terminator {
        Terminator::Table(..) => "dispatch to all of these cases",
        Terminator::Branch(..) => "branch to these two places",
        Terminator::Halt => "halt",
        _ => "jump to where this leads",
    };
    Diagnostic::error(format!("the sequencer of `{}` cannot {action}", machine.name))
        .at(word.span, "needed here")
        .help("`wilkes machine show --all` ends with the jumps that the description gives")
}

/// The words that each source line takes, most first. A word counts for the line of its last operation.
fn longest_lines(code: &Code, sources: &Sources) -> Vec<(usize, Span)> {
    let mut lines = BTreeMap::new();
    for id in code.reachable() {
        let block = &code.blocks[id];
        let spans = block.bundles.iter().map(|bundle| {
            let (_, span) = bundle.ops[0];
            span
        });
        let by_word = BTreeMap::from_iter(block.packing.schedule.words.iter().zip(spans));
        for span in by_word.into_values() {
            if let Some((line, _)) = sources.line(span) {
                let (words, _) = lines.entry((span.file, line)).or_insert((0, span));
                *words += 1;
            }
        }
    }
    let mut lines = Vec::from_iter(lines.into_values());
    lines.sort_by_key(|&(words, _)| Reverse(words));
    lines
}
