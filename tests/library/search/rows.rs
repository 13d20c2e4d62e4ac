//! Step counters whose rows are many and short, as on breadboard computers that have a whole byte of opcode.

use super::{assert_proved, attempt, open, proved};
use std::sync::Mutex;
use wilkes::Options;

/// One bus, and an ALU that reads two latches. Each value of the opcode and the flags has a row of five steps.
fn board(opcode_bits: u32, flags: &[&str]) -> String {
    let words = 8 << (opcode_bits + flags.len() as u32);
    let row = [flags, &["IR"]].concat().join(", ");
    format!(
        "store {words} words of 13 bits;
        field from: 2:0 = none {{ none, a, difference, pc, ram, l, r, mar }};
        field to: 5:3 = none {{ none, a, r, mar, ir, ram }};
        field to_l: 6 = 0; field count: 7 = 0; field last: 8 = 0; field to_n: 9 = 0; field to_z: 10 = 0; field to_odd: 11 = 0;
        field to_big: 12 = 0;
        avoid to > 5;
        reg A, L, R, MAR, PC: u8;
        reg IR: u{opcode_bits} = 0;
        reg N, Z, ODD, BIG: bool = 0;
        memory main: u8[256];
        wire bus: u8 = match from {{
            a => A, difference => L - R, pc => PC, ram => main[MAR], l => L, r => R, mar => MAR, _ => 0,
        }};
        when to == a {{ A <- bus; }} when to == r {{ R <- bus; }} when to == mar {{ MAR <- bus; }}
        when to == ir {{ IR <- bus[{top}:0]; }} when to == ram {{ main[MAR] <- bus; }} when to_l {{ L <- bus; }}
        when to_n {{ N <- bus[7]; }} when to_z {{ Z <- bus == 0; }} when to_odd {{ ODD <- bus[0]; }}
        when to_big {{ BIG <- bus > 9; }} when count {{ PC <- PC + 1; }}
        next = cat({row}, if last || here[2:0] == 4 {{ 0 as u3 }} else {{ here[2:0] + 1 }});",
        top = opcode_bits - 1
    )
}

fn emulator(opcode_bits: u32, arms: &str) -> String {
    format!(
        "memory mem: u8[256] @ main; var a: u8 @ A; var pc: u8 @ PC;
        proc byte() -> u8 {{ let x = mem[pc]; pc += 1; return x; }}
        proc main() {{ loop {{ match byte()[{}:0] {{ {arms} }} }} }}",
        opcode_bits - 1
    )
}

const STORE: &str = "1 => { mem[byte()] = a; } _ => { }";

#[test]
fn each_of_256_rows_gets_the_fetch() {
    let description = board(8, &[]).replace("|| here[2:0] == 4", "");
    let (build, _) = proved(&description, &emulator(8, "1 => { a = 0; } _ => { }"));
    assert_eq!(build.compiled.words, 3 * 256);
}

#[test]
fn several_flags_that_the_bus_sets_may_be_in_the_address() {
    let (build, _) = proved(&board(2, &["N", "Z", "ODD", "BIG"]), &emulator(2, STORE));
    assert_eq!(build.compiled.handlers[0].cycles, "5");
}

#[test]
fn a_latch_shadows_the_accumulator_if_no_step_is_left_to_load_it() {
    static WARNINGS: Mutex<String> = Mutex::new(String::new());
    let source = emulator(2, "1 => { a -= byte(); } 2 => { a = byte(); } _ => { }");
    let (mut session, machine) = open(&board(2, &[]), &source);
    session.on_warning(|text| WARNINGS.lock().unwrap().push_str(text));
    let build = session.compile("p.mu", &machine, &Options::default(), &mut |_, _| {}).unwrap();
    assert_proved(&build.source, &machine, &build.compiled.image);
    assert!(WARNINGS.lock().unwrap().contains("`a` is also kept in `L`"));

    let (bound, _) = proved(&board(2, &[]), &source.replace("@ A", "@ A, L"));
    assert_eq!(bound.compiled.image.symbols, build.compiled.image.symbols);
}

#[test]
fn a_handler_that_no_shadow_shortens_enough_is_reported_as_it_was_written() {
    let messages = attempt(&board(2, &[]), &emulator(2, "1 => { a -= mem[byte()]; } _ => { }")).err().unwrap();
    assert!(messages.contains("the opcode `0x1`") && messages.contains("takes 7 words"), "{messages}");
}

#[test]
fn a_halt_is_refused_for_what_the_machine_lacks() {
    let messages = attempt(&board(2, &[]), &emulator(2, &format!("3 => {{ halt; }} {STORE}"))).err().unwrap();
    assert!(messages.contains("has no way to halt"), "{messages}");
}

#[test]
fn an_initial_value_is_refused_if_the_machine_starts_in_the_row_of_an_opcode() {
    let source = emulator(2, STORE).replace("@ A", "@ A = 0");
    let messages = attempt(&board(2, &[]), &source).err().unwrap();
    assert!(messages.contains("no place for the code before the loop"), "{messages}");
}
