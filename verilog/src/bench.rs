//! The test bench: a clock, the console on standard input and output, and reports on standard error.

use crate::design::{Design, instance, literal, range};
use std::fmt::Write;
use wilkes_machines::{Storage, StorageKind};

/// Longer register files are left out of the trace.
const TRACED_ELEMENTS: u64 = 16;

pub fn module(design: &Design) -> String {
    let machine = design.machine;
    let name = &design.name;
    let signals = design.outer_signals();
    let mut text = format!(
        "// A test bench for `{}`, made by Wilkes. It takes +max_cycles=N, +trace and +dump.

module {name}_bench;
    localparam STDIN = 32'h8000_0000, STDERR = 32'h8000_0002;
    reg [63:0] cycles = 0, elapsed = 0, max_cycles;
    reg tracing;
    integer i, character;

",
        machine.name
    );
    for signal in &signals {
        if signal.is_input {
            let pin = design.pins().find(|(pin, _)| design.storage_names[pin] == signal.name);
            let held = pin.map_or(0, |(_, value)| value);
            _ = writeln!(text, "    reg {} {} = {};", range(signal.width), signal.name, literal(held, signal.width));
        } else {
            _ = writeln!(text, "    wire {} {};", range(signal.width), signal.name);
        }
    }
    text += &instance(&format!("{name}_system"), "system", &signals);
    let (time, time_report) = match design.circuit.duration {
        Some(_) => (
            "\n            if (!halted) elapsed = elapsed + nanoseconds;",
            "\n        $fdisplay(STDERR, \"%0d nanoseconds\", elapsed);",
        ),
        None => ("", ""),
    };
    _ = write!(
        text,
        "
    task cycle;
        begin{console}{time}
            #1 clock = 1;
            #1 clock = 0;
        end
    endtask

    initial begin
        if (!$value$plusargs(\"max_cycles=%d\", max_cycles)) max_cycles = ~64'd0;
        tracing = $test$plusargs(\"trace\") != 0;
        reset = 1;
        #1 clock = 1;
        #1 clock = 0;
        reset = 0;
        #1 while (!halted && cycles < max_cycles) begin
            if (tracing) begin
                $fwrite(STDERR, \"%0d %0h\", cycles, address);{trace}
                $fwrite(STDERR, \"\\n\");
            end
            cycle;
            cycles = cycles + 1;
        end
        // Writes that are on their way land.
        if (halted) repeat ({longest_delay}) cycle;
        if ($test$plusargs(\"dump\")) begin{dump}
        end{time_report}
        if (halted) $fdisplay(STDERR, \"halted after %0d cycles\", cycles);
        else $fdisplay(STDERR, \"still running after %0d cycles\", cycles);
    end
endmodule
",
        console = console(design),
        trace = trace(design),
        longest_delay = machine.writes.iter().map(|write| write.delay).max().unwrap_or(0),
        dump = dump(design),
    );
    text
}

/// An input must settle before the transfers that may depend on it are looked at.
fn console(design: &Design) -> String {
    let mut text = String::new();
    for (stem, transfer) in &design.transfers {
        let data = &design.machine.storage[transfer.port];
        let Some(console) = data.console() else { continue };
        let mut is_used = format!("{stem}_strobe");
        if transfer.index.is_some() {
            is_used += &format!(" && {stem}_index == {console}");
        }
        _ = match transfer.input {
            Some(_) => write!(
                text,
                "
            character = 0;
            if ({is_used}) begin $fflush; character = $fgetc(STDIN); end
            {stem}_data = character < 0 ? 0 : character;
            #1;"
            ),
            None => {
                let character = range(data.width.min(u8::BITS));
                write!(text, "\n            if ({is_used}) $write(\"%c\", {stem}_data{character});")
            }
        };
    }
    text
}

fn path(design: &Design, storage: Storage) -> String {
    let is_memory = design.circuit.storage[storage].kind == StorageKind::Memory;
    format!("system.{}{}", if is_memory { "" } else { "processor." }, design.storage_names[&storage])
}

fn trace(design: &Design) -> String {
    let mut shown = Vec::new();
    for (storage, data) in design.machine.storage.iter().filter(|(_, data)| data.kind == StorageKind::Register) {
        let name = &data.name;
        let path = path(design, storage);
        match data.len {
            None => shown.push((name.clone(), path)),
            Some(len @ ..=TRACED_ELEMENTS) => {
                shown.extend((0..len).map(|at| (format!("{name}[{at}]"), format!("{path}[{at}]"))))
            }
            Some(_) => {}
        }
    }
    for &(stack, depth, _) in &design.circuit.stacks {
        shown.push((format!("depth({})", design.machine.storage[stack].name), path(design, depth)));
    }
    shown.iter().map(|(name, path)| format!("\n                $fwrite(STDERR, \" {name}=%0h\", {path});")).collect()
}

/// Every register and element that is not zero.
fn dump(design: &Design) -> String {
    let mut text = String::new();
    for (storage, data) in &design.machine.storage {
        let name = &data.name;
        let path = path(design, storage);
        let bits = range(data.width);
        _ = match (data.kind, data.len) {
            (StorageKind::Register | StorageKind::Memory | StorageKind::ControlStore, Some(len)) => write!(
                text,
                "
            for (i = 0; i < {len}; i = i + 1)
                if ({path}[i]{bits} !== 0) $fdisplay(STDERR, \"{name}[%0d]=%0h\", i, {path}[i]{bits});"
            ),
            (StorageKind::Register | StorageKind::Memory, None) => {
                write!(text, "\n            if ({path} !== 0) $fdisplay(STDERR, \"{name}=%0h\", {path});")
            }
            _ => Ok(()),
        };
    }
    text
}
