//! The cycles of each entry of an emulator's dispatch, counted along the words that it leads through.

use super::tables::in_lines;
use crate::layout::flow::{Flow, WordId};
use crate::mir::Terminator;
use cranelift_entity::SecondaryMap;
use std::collections::BTreeSet;

/// A way that is as long as this has a loop in it, or might as well have.
const ENDLESS: u32 = 256;
const RUNS_PER_LINE: usize = 8;

/// The fewest and the most cycles that some ways take.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Extremes {
    least: u32,
    most: u32,
}

/// The ways from a word on, itself included.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct WaysOn {
    to_dispatch: Option<Extremes>,
    to_return: Option<Extremes>,
}

fn either(a: Option<Extremes>, b: Option<Extremes>) -> Option<Extremes> {
    a.into_iter().chain(b).reduce(|a, b| Extremes { least: a.least.min(b.least), most: a.most.max(b.most) })
}

fn both(a: Option<Extremes>, b: Option<Extremes>) -> Option<Extremes> {
    a.zip(b).map(|(a, b)| Extremes { least: a.least + b.least, most: (a.most + b.most).min(ENDLESS) })
}

impl WaysOn {
    fn or(self, other: WaysOn) -> WaysOn {
        WaysOn {
            to_dispatch: either(self.to_dispatch, other.to_dispatch),
            to_return: either(self.to_return, other.to_return),
        }
    }

    fn after(self, before: Option<Extremes>) -> WaysOn {
        WaysOn { to_dispatch: both(before, self.to_dispatch), to_return: both(before, self.to_return) }
    }
}

/// A comment for the listing. It is empty unless the program comes back to the table that has the most targets.
pub fn of_dispatch(flow: &Flow) -> String {
    let words = flow.reachable();
    let tables = words.iter().rev().filter_map(|&word| Some((word, flow.words[word].terminator.entries_by_key()?)));
    let Some((hub, entries)) = tables.max_by_key(|(_, entries)| BTreeSet::from_iter(entries.iter().flatten()).len())
    else {
        return String::new();
    };

    let mut known = SecondaryMap::<WordId, WaysOn>::new();
    let mut has_changed = true;
    while std::mem::take(&mut has_changed) {
        for &word in words.iter().rev() {
            let leaving = leaving(&flow.words[word].terminator, word, hub, &known);
            let onward = leaving.after(Some(Extremes { least: 1, most: 1 }));
            has_changed |= std::mem::replace(&mut known[word], onward) != onward;
        }
    }

    let cycles = (0..).zip(entries).filter_map(|(value, entry): (u64, _)| Some((value, known[entry?].to_dispatch?)));
    let cycles = Vec::from_iter(cycles);
    let runs = cycles.chunk_by(|&(value, own), &next| next == (value + 1, own));
    let texts = Vec::from_iter(runs.map(|run| text(run[0].0, run[run.len() - 1].0, run[0].1)));
    if texts.is_empty() {
        return String::new();
    }
    let heading = "; Cycles from one dispatch to the next, for each value that it takes. No search has shown them to be the fewest.";
    format!("\n{heading}\n{}", in_lines("; ", &texts, RUNS_PER_LINE))
}

/// The ways from the end of `word` on. `hub` holds the table.
fn leaving(terminator: &Terminator<WordId>, word: WordId, hub: WordId, known: &SecondaryMap<WordId, WaysOn>) -> WaysOn {
    let at_once = Some(Extremes { least: 0, most: 0 });
    let returning = WaysOn { to_return: at_once, to_dispatch: None };
    let calling = |[callee, next]: [WordId; 2]| {
        known[next].after(known[callee].to_return).or(WaysOn { to_return: None, ..known[callee] })
    };
    match *terminator {
        Terminator::Table(..) if word == hub => WaysOn { to_dispatch: at_once, to_return: None },
        Terminator::Dispatch(_, owner) if owner == hub => WaysOn { to_dispatch: at_once, to_return: None },
        // It takes an entry of that word's table, and does not run the word.
        Terminator::Dispatch(_, owner) => {
            let less =
                |ways: Extremes| Extremes { least: ways.least - 1, most: ways.most - u32::from(ways.most < ENDLESS) };
            WaysOn { to_dispatch: known[owner].to_dispatch.map(less), to_return: known[owner].to_return.map(less) }
        }
        Terminator::Call(both) => calling(both),
        Terminator::CallIf(_, both) => calling(both).or(known[both[1]]),
        Terminator::Return => returning,
        Terminator::ReturnIf(_, next) => returning.or(known[next]),
        Terminator::Unless(_, target, ref inner) => leaving(inner, word, hub, known).or(known[target]),
        _ => terminator.targets().into_iter().map(|next| known[next]).fold(WaysOn::default(), WaysOn::or),
    }
}

fn text(first: u64, last: u64, Extremes { least, most }: Extremes) -> String {
    let values = if first == last { format!("{first:02X}") } else { format!("{first:02X}-{last:02X}") };
    match most {
        ENDLESS => format!("{values}={least}+"),
        _ if most == least => format!("{values}={least}"),
        _ => format!("{values}={least}..{most}"),
    }
}
