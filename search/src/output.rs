//! What the search hands out: the image, what each word is for, and what each opcode takes.

use crate::graph::{Graph, Next};
use crate::handlers::{Timing, Walk};
use crate::place::{Placed, PlacedWord};
use crate::select::{Context, Shadow};
use crate::target::Target;
use crate::target::cells::CellKind;
use crate::terms::Cell;
use std::collections::{BTreeMap, BTreeSet};
use wilkes_ir::{Block, Exit, Pattern, VarData};
use wilkes_machines::image::Image;
use wilkes_machines::{Exprs, spell_writes};
use wilkes_syntax::{Diagnostic, Span};

pub struct Microprogram {
    /// It has no source lines.
    pub image: Image,
    pub words: BTreeMap<u32, Purpose>,
    /// One for each opcode, if the program is an emulator.
    pub handlers: Vec<Handler>,
    /// What it relies on besides the source and the description.
    pub warnings: Vec<Diagnostic>,
}

/// What a word is for.
pub struct Purpose {
    pub text: String,
    /// How many register transfers it makes.
    pub transfers: usize,
    pub spans: Vec<Span>,
    /// It may lead to the word at the next address.
    pub runs_on: bool,
    /// If it ends the emulator's dispatch: that statement, and the address for a value of each opcode.
    pub table: Option<(Span, BTreeMap<u64, u32>)>,
}

pub struct Handler {
    pub opcode: String,
    /// `None` if it has a loop.
    pub timing: Option<Timing>,
    /// No fewer words do its work after this fetch and dispatch, among the values that the search tried.
    pub is_shortest: bool,
}

pub fn microprogram(graph: &Graph, placed: &Placed, context: &Context) -> Microprogram {
    let Context { source, ref homes, target, .. } = *context;
    let machine = target.machine;
    let mut image = Image { machine: machine.name.clone(), word_bits: machine.word_bits, ..Image::default() };
    image.symbols = homes.symbols(source, machine);
    image.words = placed.words.iter().map(|(&address, word)| (address, word.bits)).collect();
    for (&(prom, index), &entry) in &placed.proms {
        image.proms.entry(machine.storage[prom].name.clone()).or_default().insert(index, entry);
    }

    let mut exprs = machine.exprs.clone();
    let mut words = BTreeMap::new();
    for (&address, word) in &placed.words {
        words.insert(address, purpose(address, word, graph, context, &mut exprs));
    }

    let mut handlers = Vec::new();
    if let Some(emulator) = &context.emulator {
        let dispatch = &source.program.blocks[emulator.dispatch];
        for (nth, opcode) in emulator.opcodes.iter().enumerate() {
            let mut walk = Walk::new(graph, placed, &target.sequencer, emulator.head, nth);
            let timing = walk.timing();
            // Of a handler with a loop, only the way into that is one plan.
            let is_shortest = timing.is_some() && context.is_shortest.get(&nth) == Some(&true);
            handlers.push(Handler { opcode: opcode.name.clone(), timing, is_shortest });
            let Some(value) = value_for(&dispatch.exit, opcode.target) else { continue };
            for (from, to) in walk.dispatches {
                let word = words.get_mut(&from).expect("the walk goes through placed words");
                let (_, table) = word.table.get_or_insert((dispatch.span, BTreeMap::new()));
                table.insert(value, to);
            }
        }
    }
    let warnings = context.shadows.iter().map(|&shadow| second_home(shadow, context)).collect();
    Microprogram { image, words, handlers, warnings }
}

fn second_home(Shadow { var, cell }: Shadow, context: &Context) -> Diagnostic {
    let VarData { name, span, .. } = &context.source.program.vars[var];
    let cell = &context.target.cells[cell].name;
    Diagnostic::warning(format!("`{name}` is also kept in `{cell}`, since some handlers do not fit otherwise"))
        .at(*span, "declared here")
        .note(format!("the image relies on the two being equal at the start, unless `{name}` is set before it is read"))
        .help(format!("to say so in the source, add `{cell}` to its places after `@`"))
}

/// A value of a switch's selector that leads to an arm.
fn value_for(switch: &Exit, arm: Block) -> Option<u64> {
    const MOST_TRIED: u64 = 1 << 16;
    let Exit::Switch { cases, .. } = switch else { return None };
    let named = cases.iter().map(|&(pattern, _)| match pattern {
        Pattern::Bits { bits, .. } => bits,
        Pattern::Range { first, .. } => first,
    });
    named.chain(0..MOST_TRIED).find(|&value| switch.taken(value) == Some(arm))
}

fn purpose(address: u32, word: &PlacedWord, graph: &Graph, context: &Context, exprs: &mut Exprs) -> Purpose {
    let Target { machine, cells, .. } = context.target;
    let node = &graph.nodes[word.node];
    let storage_of = |cell| if let CellKind::Scalar { storage, .. } = cells[cell].kind { Some(storage) } else { None };
    let is_notable = |cell: &Cell| !word.is_pad && context.homes.resting.iter().all(|(resting, _)| resting != cell);
    let wanted = Vec::from_iter(node.writes.iter().filter(is_notable).filter_map(storage_of));
    let mut parts = spell_writes(machine, exprs, word.bits, address, &wanted);
    let transfers = parts.len();
    if node.waits && !word.is_pad {
        parts.push("repeat until ready".to_owned());
    }
    parts.extend(way_out(address, word, graph, context, exprs));
    Purpose {
        text: if parts.is_empty() { "nop".to_owned() } else { parts.join(", ") },
        transfers,
        spans: if word.is_pad { Vec::new() } else { node.spans.clone() },
        runs_on: word.destinations.values().any(|&next| next == address + 1),
        table: None,
    }
}

/// How a word is left, unless it just goes on to the next address.
fn way_out(address: u32, word: &PlacedWord, graph: &Graph, context: &Context, exprs: &mut Exprs) -> Option<String> {
    let node = &graph.nodes[word.node];
    let digits = context.target.machine.address_digits();
    let targets = BTreeSet::from_iter(word.destinations.values().copied());
    let named = Vec::from_iter(targets.iter().map(|target| format!("0x{target:0digits$X}")));
    let key = |test| context.target.key_text(test, &context.terms);
    let is_one_bit =
        |test| matches!(context.target.sequencer.tests[test].inputs[..], [bit] if context.terms.width(bit) == 1);
    let sides = word.destinations.get(&1).zip(word.destinations.get(&0));
    Some(match (&node.next, word.test.filter(|_| !word.is_pad), &named[..]) {
        (Next::Stopped | Next::Halt, ..) if !word.is_pad => "halt".to_owned(),
        (Next::Table(_), Some(test), [_, _]) if let Some((yes, no)) = sides.filter(|_| is_one_bit(test)) => {
            format!("if {} goto 0x{yes:0digits$X} else 0x{no:0digits$X}", key(test))
        }
        (Next::Table(_), Some(test), [_, _, ..]) => {
            let last = context.target.machine.effects(exprs, word.bits, address).pop();
            let spelled = last.filter(|effect| effect.starts_with("goto ") && !effect.contains("..."));
            spelled.unwrap_or_else(|| format!("dispatch on {}", key(test)))
        }
        _ if targets.contains(&(address + 1)) => return None,
        (.., [only]) => format!("goto {only}"),
        _ => format!("goto {}, or a copy of it", named.first()?),
    })
}
