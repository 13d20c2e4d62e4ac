//! Programs that the router alone cannot select: the search by whole words and simpler steps do the rest.

use super::{build, open};
use wilkes::{MemoryLoader, Options, Session};

const VARIABLES: &str = "var x: u16; var y: u16; var a: u8; var f: bool; memory m: u8[65536] @ main;";

fn on_halves(statements: &[&str]) {
    for statement in statements {
        build(&format!("{VARIABLES} proc main() {{ {statement} }}"), ("am9080a", &[]), &Options::default());
    }
}

/// The words of `source` on a bundled machine whose description is changed. The build checks its image.
fn words_on_changed(name: &str, changes: &[(&str, &str)], source: &str) -> usize {
    let mut text = wilkes_machines::bundled_text(name).unwrap().to_owned();
    for (old, new) in changes {
        assert!(text.contains(old), "{old}");
        text = text.replace(old, new);
    }
    let mut session = Session::with_loader(MemoryLoader::new([("p.mu", source), ("m.mach", &text)]));
    let machine = session.machine("m.mach", &[]).unwrap_or_else(|errors| panic!("{}", session.render(&errors.0)));
    let build = session.compile("p.mu", &machine, &Options::default(), &mut |_, _| {});
    build.unwrap_or_else(|errors| panic!("{}", session.render(&errors.0))).compiled.words
}

#[test]
fn constants_are_assembled_from_bytes() {
    on_halves(&["x = 0x1021;", "x = y + 1234;", "x = y & 0xFFF;", "if x == 1000 { a = 0; }"]);
}

#[test]
fn fields_and_shifts_are_made_by_adding() {
    on_halves(&["x = y << 4;", "x = y >> 1;", "x = y >> 12;", "a >>= 3;"]);
}

#[test]
fn a_narrow_index_reaches_memory() {
    on_halves(&["a = m[a as u16];"]);
}

#[test]
#[ignore = "takes a while"]
fn long_other_operations_have_simpler_steps() {
    on_halves(&[
        "x = a as i8 as i16 as u16;",
        "x = rotl(y, 3);",
        "x = (x as u12 + y as u12) as u16;",
        "if (x as i16) < (y as i16) { a = 0; }",
        "f = parity(x);",
        "x += f as u16;",
        "m[a as u16 + 300] = a;",
    ]);
}

#[test]
fn a_register_that_cannot_be_read_has_a_copy() {
    let source = "var enabled: bool @ INTE; var a: u8;
        proc main() { if a == 0 { enabled = true; } barrier; if enabled { a = 7; } }";
    let (compiled, _) = build(source, ("am9080a", &[]), &Options::default());
    let symbol = compiled.listing.lines().find(|line| line.starts_with("; enabled")).unwrap();
    assert!(symbol.contains("INTE") && symbol.contains("hi.R"), "{symbol}");
}

/// One word loads both a register and `DIN`. It is not redundant just because the register still has its value.
#[test]
fn a_word_with_two_results_is_repeated_when_one_is_overwritten() {
    let source = r#"table TEXT: u8[] = "123456789"; var sum: u16 = 0;
        proc main() { for i: u8 in 0..TEXT.len { sum[15:8] ^= TEXT[i]; for _: u4 in 0..8 { sum += sum + 1; } } }"#;
    build(source, ("am9080a", &[]), &Options::default());
}

#[test]
fn a_machine_with_no_shifter_shifts_right() {
    let source = "var x: u32; var y: u32; proc main() { x = y >> 5; }";
    let without = [("if sra1 { (shifted as i32 >> 1) as u32 } else { shifted }", "shifted")];
    assert!(words_on_changed("mic1", &without, source) > 0);
}

#[test]
fn a_far_jump_takes_nothing_from_a_sequencer_of_rows_and_columns() {
    let source = "var x: u16; var y: u16; proc main() { while x != 0 { if x[0] { y += 1; } x >>= 1; } }";
    let far = [
        ("of 38 bits", "of 48 bits"),
        ("next = mcu.y;", "field far: 38 = 0; field target: 47:39; next = if far { target } else { mcu.y };"),
    ];
    assert!(words_on_changed("intel3000", &far, source) <= words_on_changed("intel3000", &[], source));
}

#[test]
fn an_opcode_finds_the_register_of_the_dispatch() {
    let source = "memory mem: u8[262144] @ main; var pc: u32 @ PC; var next: u8; var x: u32;
        proc main() { loop {
            let opcode = next;
            pc += 1;
            next = mem[pc];
            match opcode { 0 => { } 1 => { x += 1; } 2 => { x -= 1; } 3 => { x = 0; } _ => { unreachable; } }
        } }";
    let (mut session, machine) = open(source, ("mic1", &[]));
    let listing = session.compile("p.mu", &machine, &Options::default(), &mut |_, _| {}).ok().unwrap().compiled.listing;
    assert!(listing.contains("goto MBR"), "{listing}");
}
