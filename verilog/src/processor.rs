//! The processor: the control store, the registers and the logic. It executes one word at each rising edge.

use crate::design::{Design, array, header, literal, range};
use crate::wires::wires;
use std::fmt::Write;
use wilkes_machines::{Expr, Halt, StorageKind, Word};
use wilkes_sim::specialise::Specialiser;

pub fn module(design: &Design) -> String {
    let machine = design.machine;
    let circuit = design.circuit;
    let signals = Vec::from_iter(design.outer_signals().into_iter().chain(design.memory_signals()));
    let mut text = format!("// The processor of `{}`, made by Wilkes from its description.\n", machine.name);
    text += "// Reset is synchronous. Main memory and the ports must answer within the cycle.\n\n";
    text += &header(&format!("{}_processor", design.name), &signals);

    let words = words(design).map(|(address, word)| (address.into(), word_literal(design, word)));
    text += "\n";
    text += &array("control_store", machine.word_bits, machine.store_words.into(), words);
    for (storage, data) in &circuit.storage {
        if matches!(data.kind, StorageKind::Register | StorageKind::Prom) {
            text += &design.declaration(storage);
        }
    }
    let start = literal(design.start.address().into(), design.address_bits());
    _ = writeln!(text, "\n    reg {} here = {start};\n    reg stopped = 1'b0;", range(design.address_bits()));
    _ = writeln!(text, "    wire {} word = control_store[here];", range(machine.word_bits));
    _ = writeln!(text, "    wire running = !({});\n", halts(design).join("\n        || "));
    text += &wires(design);
    text += &outputs(design);
    text + &edge(design, &start) + "endmodule\n"
}

fn words(design: &Design) -> impl Iterator<Item = (u32, Word)> {
    (0..design.machine.store_words).filter_map(|address| Some((address, design.start.word(address)?)))
}

fn word_literal(design: &Design, word: Word) -> String {
    format!("{}'h{}", design.machine.word_bits, word.to_hex(design.machine.word_bits))
}

/// The conditions under which no word is executed.
fn halts(design: &Design) -> Vec<String> {
    let machine = design.machine;
    let is_writable = machine.storage.values().any(|data| data.kind == StorageKind::ControlStore);
    let is_here = |address: u32| format!("here == {}", literal(address.into(), design.address_bits()));
    let mut halts = vec!["stopped".to_owned()];
    let mut specialiser = Specialiser::new(machine);
    if let Halt::Address(address) = machine.halt {
        halts.push(is_here(address));
        return halts;
    }
    for (address, word) in words(design) {
        if !specialiser.specialise(word, address).only_halts {
            continue;
        }
        let mut halt = is_here(address);
        // A program that writes its control store, as one for `emmy` can, may have replaced the word.
        if is_writable {
            halt += &format!(" && word == {}", word_literal(design, word));
        }
        halts.push(halt);
    }
    halts
}

fn outputs(design: &Design) -> String {
    let mut text = "\n    assign halted = !running;\n    assign address = here;\n".to_owned();
    let mut assign = |stem: &str, part: &str, value: Option<Expr>| {
        let Some(value) = value else { return };
        // The logic goes on working during reset, and must not reach memory or a port then.
        let gate = if part == "_strobe" { " && !reset" } else { "" };
        _ = writeln!(text, "    assign {stem}{part} = {}{gate};", design.names[&value]);
    };
    assign("nanoseconds", "", design.circuit.duration);
    for read in &design.reads {
        assign(&read.stem, "_index", read.index);
    }
    for (stem, update) in &design.writes {
        assign(stem, "_strobe", Some(update.guard));
        assign(stem, "_index", update.index);
        assign(stem, "_data", Some(update.value));
    }
    for (stem, transfer) in &design.transfers {
        assign(stem, "_strobe", Some(transfer.guard));
        assign(stem, "_index", transfer.index);
        if transfer.input.is_none() {
            assign(stem, "_data", Some(transfer.value));
        }
    }
    text
}

fn edge(design: &Design, start: &str) -> String {
    let circuit = design.circuit;
    let name = |expr: Expr| design.names[&expr].as_str();
    let mut text =
        format!("\n    always @(posedge clock) if (reset) begin\n        here <= {start};\n        stopped <= 1'b0;\n");
    for (storage, data) in circuit.storage.iter().filter(|(_, data)| data.kind == StorageKind::Register) {
        for &(index, _) in &data.reset {
            let element = if data.len.is_some() { format!("[{index}]") } else { String::new() };
            let value = literal(design.initial(storage, index), data.width);
            _ = writeln!(text, "        {}{element} <= {value};", design.storage_names[&storage]);
        }
    }
    _ = writeln!(text, "    end else begin\n        if (running) here <= {};", name(circuit.next));
    if let Some(halt) = circuit.halt {
        _ = writeln!(text, "        if (running && {}) stopped <= 1'b1;", name(halt));
    }
    // Of two nonblocking assignments to the same bits the later wins, as it does among the updates.
    for update in circuit.updates.iter().filter(|update| circuit.storage[update.storage].kind != StorageKind::Memory) {
        let destination = design.destination(update, update.index.map(name));
        _ = writeln!(text, "        if ({}) {destination} <= {};", name(update.guard), name(update.value));
    }
    text + "    end\n"
}
