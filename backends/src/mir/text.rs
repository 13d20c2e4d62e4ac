//! The text form of [`Code`], for people and for file tests. It shows what is done and when, but not the encodings.
//!
//! ```text
//! block1: main, runs 8
//!     0  R[0] <- R[0] + R[1]        reads R[0] R[1]; writes R[0] Z
//!     1  choose by Z                reads Z
//!        branch block2 12%, block1 88%
//! ```
//!
//! The operations of a block are in their sequential order, each after the number of its word in the schedule.

use super::{Block, BlockId, Bundle, Code, Extent, Terminator};
use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter};
use wilkes_machines::Machine;

/// Where the accesses of an operation begin, unless its text is longer.
const TEXT_COLUMNS: usize = 40;

impl Code {
    /// The blocks that can be reached, in reverse postorder.
    pub fn show(&self, machine: &Machine) -> impl Display {
        fmt::from_fn(move |f| self.reachable().into_iter().try_for_each(|id| self.show_block(f, id, machine)))
    }

    fn show_block(&self, f: &mut Formatter, id: BlockId, machine: &Machine) -> fmt::Result {
        let block = &self.blocks[id];
        write!(f, "{id}:")?;
        for (_, name) in self.labels.iter().filter(|(labelled, _)| *labelled == id) {
            write!(f, " {name},")?;
        }
        for (holds, mark) in [(block.fixed, "fixed"), (block.fenced, "fenced")] {
            if holds {
                write!(f, " {mark},")?;
            }
        }
        writeln!(f, " runs {}", (block.weight * 100.0).round() / 100.0)?;

        for (bundle, word) in block.bundles.iter().zip(&block.packing.schedule.words) {
            let line = format!("{word:>5}  {:TEXT_COLUMNS$}  {}", bundle.text(), accesses(bundle, machine));
            writeln!(f, "{}", line.trim_end())?;
        }
        writeln!(f, "{:5}  {}", "", block.terminator.show(&|target| with_odds(block, target)))
    }
}

fn with_odds(block: &Block, target: BlockId) -> String {
    if block.edges.len() > 1 && block.terminator.call().is_none() {
        format!("{target} {:.0}%", 100.0 * block.odds(target))
    } else {
        target.to_string()
    }
}

/// What a bundle reads and writes. A write that lands in a later word has its delay after a plus sign.
fn accesses(bundle: &Bundle, machine: &Machine) -> String {
    let reads = BTreeSet::from_iter(bundle.loads().map(|load| load.extent.name(machine)));
    let mut writes = BTreeSet::new();
    let mut clobbers = BTreeSet::new();
    for store in bundle.stores() {
        let name = store.access.extent.name(machine);
        let name = if store.delay > 0 { format!("{name}+{}", store.delay) } else { name };
        if store.wanted { &mut writes } else { &mut clobbers }.insert(name);
    }
    let mut parts = Vec::new();
    for (verb, names) in [("reads", reads), ("writes", writes), ("clobbers", clobbers)] {
        if !names.is_empty() {
            parts.push(format!("{verb} {}", Vec::from_iter(names).join(" ")));
        }
    }
    parts.join("; ")
}

impl Extent {
    /// The storage, with the index if the extent is one element of a file.
    pub fn name(self, machine: &Machine) -> String {
        let Some(storage) = self.storage else { return "outside".to_owned() };
        // The operands of a dialect without meaning are not the machine's storage.
        let Some(data) = machine.storage.get(storage) else { return storage.to_string() };
        if data.len.is_some() && self.end - self.start == 1 {
            format!("{}[{}]", data.name, self.start)
        } else {
            data.name.clone()
        }
    }
}

impl Bundle {
    pub fn text(&self) -> String {
        let ops = self.iter().map(|op| if op.ends_block { format!("choose by {}", op.text) } else { op.text.clone() });
        Vec::from_iter(ops).join(", ")
    }
}

impl<T: Copy + PartialEq> Terminator<T> {
    /// The terminator without its operation. `name` names a target.
    pub fn show(&self, name: &dyn Fn(T) -> String) -> String {
        match *self {
            Terminator::Goto(next) => format!("goto {}", name(next)),
            Terminator::Branch(_, [yes, no]) => format!("branch {}, {}", name(yes), name(no)),
            Terminator::Table(_, ref entries, _) => format!("table {}", table(entries, name)),
            Terminator::Dispatch(_, hub) => format!("by the table of {}", name(hub)),
            Terminator::Call([callee, next]) | Terminator::CallBy(_, [callee, next]) => {
                format!("call {}, then {}", name(callee), name(next))
            }
            Terminator::CallIf(_, [callee, next]) => format!("if so call {}, then {}", name(callee), name(next)),
            Terminator::Return | Terminator::ReturnBy(_) => "return".to_owned(),
            Terminator::ReturnIf(_, next) => format!("if so return, else goto {}", name(next)),
            Terminator::Unless(_, target, ref inner) => {
                format!("if so goto {}, else {}", name(target), inner.show(name))
            }
            Terminator::Halt => "halt".to_owned(),
        }
    }
}

/// The entries of a table, with runs of one target joined.
fn table<T: Copy + PartialEq>(entries: &[Option<T>], name: &dyn Fn(T) -> String) -> String {
    let mut runs = Vec::new();
    let mut first = 0;
    for run in entries.chunk_by(|a, b| a == b) {
        let last = first + run.len() - 1;
        match run[0] {
            Some(target) if first == last => runs.push(format!("{first}: {}", name(target))),
            Some(target) => runs.push(format!("{first}-{last}: {}", name(target))),
            None => {}
        }
        first = last + 1;
    }
    runs.join(", ")
}

/// It stands between the things that one operation does on different paths.
pub const ALTERNATIVE: &str = " or ";

/// One text for two transfers, which names both places or both values where they differ.
pub fn common_text(a: &str, b: &str) -> String {
    if let (Some((place, value)), Some((other_place, other_value))) = (a.split_once(" <- "), b.split_once(" <- ")) {
        return format!("{} <- {}", common_text(place, other_place), common_text(value, other_value));
    }
    Vec::from_iter(BTreeSet::from_iter(a.split(ALTERNATIVE).chain(b.split(ALTERNATIVE)))).join(ALTERNATIVE)
}
