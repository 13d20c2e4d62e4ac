//! The processor with its main memory.

use crate::design::{Design, MemoryRead, header, instance, range, subscript};
use std::fmt::Write;
use wilkes_machines::{Expr, StorageKind};

pub fn module(design: &Design) -> String {
    let name = &design.name;
    let mut signals = design.outer_signals();
    let mut text = format!("// The processor of `{}` with its main memory, made by Wilkes.\n\n", design.machine.name);
    text += &header(&format!("{name}_system"), &signals);
    for signal in design.memory_signals() {
        _ = writeln!(text, "    wire {} {};", range(signal.width), signal.name);
        signals.push(signal);
    }
    text += "\n";
    text += &instance(&format!("{name}_processor"), "processor", &signals);
    for (storage, _) in design.machine.storage.iter().filter(|(_, data)| data.kind == StorageKind::Memory) {
        text += "\n";
        text += &design.declaration(storage);
    }
    text += "\n";
    let index = |stem: &str, index: Option<Expr>| index.map(|_| format!("{stem}_index"));
    for MemoryRead { stem, storage, index: at, .. } in &design.reads {
        let element = subscript(index(stem, *at).as_deref());
        _ = writeln!(text, "    assign {stem}_data = {}{element};", design.storage_names[storage]);
    }
    text += "    always @(posedge clock) begin\n";
    for (stem, update) in &design.writes {
        let destination = design.destination(update, index(stem, update.index).as_deref());
        _ = writeln!(text, "        if ({stem}_strobe) {destination} <= {stem}_data;");
    }
    text + "    end\nendmodule\n"
}
