//! Words that work for several handlers, or for two instructions at once.

use super::proved;
use wilkes::Build;

/// A bus, and beside it a path from the program counter to the address register.
const MACHINE: &str = "
    store 32 words of 13 bits;
    field from: 1:0 = a { a, ram, operand };
    field to: 3:2 = none { none, a, ir, pc };
    field to_mar: 5:4 = none { none, pc, bus }; field count: 6 = 0; field by_opcode: 7 = 0; field target: 12:8;
    avoid from > 2 || to_mar > 2;
    reg A, IR, MAR, PC: u8;
    memory main: u8[256];
    prom map: u5[4];
    wire bus: u8 = match from { a => A, ram => main[MAR], _ => IR[5:0] as u8 };
    when to == a { A <- bus; } when to == ir { IR <- bus; }
    when to_mar == pc { MAR <- PC; } when to_mar == bus { MAR <- bus; }
    when to == pc { PC <- bus; } else when count { PC <- PC + 1; }
    next = if by_opcode { map[IR[7:6]] } else { target };";

fn emulator(arms: &str) -> String {
    format!(
        "memory mem: u8[256] @ main; var a: u8 @ A; var pc: u8 @ PC;
        proc main() {{ loop {{ let ir = mem[pc]; pc += 1; decode ir {{ {arms} }} }} }}"
    )
}

fn cycles(build: &Build) -> Vec<&str> {
    build.compiled.handlers.iter().map(|handler| handler.cycles.as_str()).collect()
}

#[test]
fn the_last_word_of_a_handler_begins_the_next_fetch() {
    let arms = r#""00 xxxxxx" => { a = x as u8; } "01 xxxxxx" => { pc = x as u8; } _ => { a = mem[a]; }"#;
    let (build, _) = proved(MACHINE, &emulator(arms));
    // The fetch has two words, of which the first is the last of each handler.
    assert_eq!(cycles(&build), ["2", "2", "3"]);
}

#[test]
fn a_word_that_every_handler_begins_with_comes_before_the_dispatch() {
    let arms = r#""00 ------" => { a -= 1; } "01 ------" => { a = !a; } "10 ------" => { pc = !a; } _ => { halt; }"#;
    let (build, _) = proved(ONE_BUS, &emulator(arms));
    // Three for the fetch, `T <- A`, and one for each opcode.
    assert_eq!(build.compiled.words, 8, "{}", build.compiled.listing);
}

/// Each word of its fetch needs the bus, and the dispatch sees IR a word late.
const ONE_BUS: &str = "
    store 32 words of 12 bits;
    field from: 2:0 = a { a, less, inverse, ram, pc, step };
    field to: 5:3 = none { none, a, t, ir, mar, pc };
    field by_opcode: 6 = 0; field target: 11:7;
    avoid from > 5 || to > 5;
    reg A, T, IR, MAR, PC: u8;
    memory main: u8[256];
    prom map: u5[4];
    wire bus: u8 = match from { a => A, less => T - 1, inverse => !T, ram => main[MAR], pc => PC, _ => PC + 1 };
    match to { a => { A <- bus; } t => { T <- bus; } ir => { IR <- bus; } mar => { MAR <- bus; } pc => { PC <- bus; } }
    wire opcode = IR[7:6];
    next = if by_opcode { map[opcode] } else { target };";

/// It decodes by testing one bit of IR at a time, and any bit costs the same.
const TESTER: &str = "
    store 32 words of 13 bits;
    field op: 3:0 = none { none, fetch, add = 8 }; field test: 4 = 0; field bit: 7:5; field target: 12:8;
    avoid op > 1 && op < 8;
    reg A, IR, PC: u8;
    memory main: u8[256];
    when op == fetch { IR <- main[PC]; PC <- PC + 1; } when op[3] { A <- A + op[2:0] as u8; }
    next = if test && !(IR >> bit)[0] { here + 1 } else { target };";

#[test]
fn a_short_opcode_is_not_asked_the_bits_of_long_ones() {
    let long = (0..7).map(|nth| format!(r#""1 {nth:03b} ----" => {{ a += {}; }}"#, nth + 1));
    let arms = format!(r#""0 --- ----" => {{ }} {} _ => {{ a += 7; }}"#, String::from_iter(long));
    let (build, _) = proved(TESTER, &emulator(&arms));
    // The word that loads IR tests its first bit, and the later ones are tested there.
    assert_eq!(cycles(&build)[..2], ["2", "5"]);
}
