//! The graph of words as text, before and after placement. A line has a word, its operations, and where it leads.

use super::flow::{Flow, WordData, WordId};
use super::place::Placed;
use std::fmt::{self, Display};
use wilkes_machines::Machine;

pub fn show_flow(flow: &Flow) -> impl Display {
    fmt::from_fn(|f| {
        for word in flow.reachable() {
            writeln!(f, "{word}: {}", describe(&flow.words[word], &|target| target.to_string()))?;
        }
        Ok(())
    })
}

/// The words keep their numbers, so one that [`show_flow`] lacks is a jump or a copy that placement has added.
pub fn show_placed(placed: &Placed, machine: &Machine) -> impl Display {
    let digits = machine.address_digits();
    let address = move |word: WordId| format!("{:0digits$X}", placed.addresses[word].unwrap_or(0));
    fmt::from_fn(move |f| {
        for (here, &(word, bits)) in &placed.words {
            let text = describe(&placed.flow.words[word], &address);
            writeln!(f, "{here:0digits$X}  {}  {word}: {text}", bits.to_hex(machine.word_bits))?;
        }
        for (prom, entries) in &placed.proms {
            for (index, target) in entries {
                writeln!(f, "{prom}[{index:#X}] = {target:0digits$X}")?;
            }
        }
        Ok(())
    })
}

fn describe(word: &WordData, name: &dyn Fn(WordId) -> String) -> String {
    let mut parts = Vec::from_iter(word.ops.iter().map(|(op, _)| op.text.clone()));
    if let Some(test) = word.terminator.op() {
        parts.push(format!("choose by {}", test.text));
    }
    parts.push(word.terminator.show(name));
    parts.join("; ")
}
