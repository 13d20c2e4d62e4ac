//! Writes the known microcode for the assembler.
//!
//! It names fields and their values, never bits, so the text also serves a description with more hardware.

use super::data_path::{DataPath, Endpoint, Wiring, Word};
use super::sequencer::Layout;
use std::fmt::Write;

pub fn text(path: &DataPath, layout: &Layout) -> String {
    let mut text = String::new();
    let mut here = 0;
    for (&address, placed) in &layout.words {
        if address != here {
            _ = writeln!(text, "org {address};");
        }
        here = address + 1;
        let mut fields = assignments(path, &placed.word);
        fields.extend_from_slice(&placed.control);
        if placed.restarts {
            fields.push(strobe(path, "restart"));
        }
        if placed.stops {
            fields.push(strobe(path, "stop"));
        }
        _ = writeln!(text, "{};", if fields.is_empty() { "nop".to_owned() } else { fields.join(", ") });
    }
    if layout.has_prom {
        for (opcode, entry) in &layout.entries {
            _ = writeln!(text, "prom map[{opcode}] = {entry};");
        }
    }
    text
}

fn strobe(path: &DataPath, name: &str) -> String {
    format!("{name} = {}", u8::from(!path.is_active_low))
}

fn assignments(path: &DataPath, word: &Word) -> Vec<String> {
    let mut fields = Vec::new();
    for transfer in &word.transfers {
        let source = transfer.from.label();
        let sink = transfer.to.label();
        match path.wiring {
            _ if transfer.to == Endpoint::ResultLatch => {}
            Wiring::OneHotBus => fields.push(strobe(path, &format!("from_{source}"))),
            Wiring::EncodedBus => fields.push(format!("driver = {source}")),
            Wiring::Multiplexers => {
                if path.inputs[&transfer.to].len() > 1 {
                    fields.push(format!("{sink}_from = {source}"));
                }
                if transfer.from.driver() == Endpoint::Memory {
                    fields.push(strobe(path, "from_mem"));
                }
            }
        }
        if transfer.from == Endpoint::Code {
            fields.push(strobe(path, "by_pc"));
        }
        if path.is_encoded(transfer.to) {
            fields.push(format!("load = {sink}"));
        } else if path.has_enable(transfer.to) {
            fields.push(strobe(path, &format!("to_{sink}")));
        }
    }
    fields.extend(word.counts.iter().map(|count| strobe(path, &count.strobe())));
    fields.extend(word.function.map(|function| format!("function = {}", function.label())));
    if word.sets_flags {
        fields.push(strobe(path, "to_flags"));
    }
    fields.sort();
    fields.dedup();
    fields
}
