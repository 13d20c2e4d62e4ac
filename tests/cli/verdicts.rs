//! A verdict says no more than was shown: of rules, of pins, and of where variables are.

use crate::prove::reproduced;
use crate::{Folder, Ran};

const BOARD: &str = "
store 16 words of 12 bits;
field op:     11:9 = keep { keep, read, write, address, clear, count };
field gate:   8 = 0;
field test:   7:5 = never { never, late, request, sampled };
field target: 3:0;

reg A, MA: u8;
reg SAMPLED: bool;
memory main: u8[256];
pin READY: bool = 1;
pin IRQ: bool;

avoid op == read && gate;
handshake when op == read || op == write until READY;
match op {
    read    => { when READY { A <- main[MA]; } }
    write   => { when READY { main[MA] <- A; } }
    address => { MA <- MA + 1; }
    clear   => { A <- 0; }
    count   => { A <- A + 1; }
}
SAMPLED <- IRQ;
wire jumps: bool = match test { never => 0, late => !READY, request => IRQ, sampled => SAMPLED, _ => 1 };
next = if jumps { target } else { here + 1 };
";

fn on_board(body: &str, microcode: &str) -> Folder {
    let declarations = "memory mem: u8[256] @ main; var a: u8 @ A; var p: u8 @ MA;";
    let folder = Folder::with(&format!("{declarations}\nproc main() {{ {body} }}"));
    folder.write("m.mach", BOARD);
    folder.write("q.uasm", format!("{microcode}\nend: test = 4, target = end;"));
    folder
}

fn check(folder: &Folder, command: &str) -> Ran {
    folder.wilkes(&format!("{command} p.mu -m m.mach --image q.uasm --stats s.json"))
}

const LOAD: &str = "a = mem[p];";

/// The checkers fail with the phrase, and the commands that only use the image warn with it.
fn breaks_a_rule(folder: &Folder, phrase: &str) {
    for command in ["prove", "verify"] {
        check(folder, command).exits(1, &[phrase, "m.mach:"]);
    }
    for command in ["run q.uasm -m m.mach", "export q.uasm -m m.mach --format ihex"] {
        folder.wilkes(command).exits(0, &["warning: the word at microaddress 0x000", phrase]);
    }
}

#[test]
fn a_word_that_must_be_avoided_fails() {
    breaks_a_rule(&on_board(LOAD, "op = read, gate, test = late, target = 0;"), "breaks an `avoid` rule");
}

#[test]
fn it_does_not_unless_it_is_executed() {
    let folder = on_board(LOAD, "op = read, test = late, target = 0; test = 4, target = end; op = read, gate;");
    for command in ["prove", "verify"] {
        check(&folder, command).ok();
    }
    assert_eq!(folder.wilkes("run q.uasm -m m.mach").ok().stderr, "");
}

#[test]
fn a_word_that_does_not_wait_fails_although_ready_is_never_late() {
    breaks_a_rule(&on_board(LOAD, "op = read;"), "does not wait for its `handshake`");
    // The next word waits, but for another access.
    let folder = on_board("a = mem[p]; mem[p] = a;", "op = read; op = write, test = late, target = 1;");
    breaks_a_rule(&folder, "does not wait for its `handshake`");
}

#[test]
fn another_word_may_repeat_the_access() {
    let folder = on_board(
        LOAD,
        "op = read, test = late, target = retry; test = 4, target = end; retry: op = read, test = late, target = retry;",
    );
    check(&folder, "prove").ok();
    assert_eq!(folder.stats()["held"], serde_json::json!({}));
    check(&folder, "verify --pin READY=random").ok();
}

#[test]
fn a_fault_that_needs_a_late_answer_is_found() {
    let microcode = "op = read, test = late, target = retry; test = 4, target = end;
        retry: op = read, test = late, target = retry; op = count;";
    let folder = on_board(LOAD, microcode);
    check(&folder, "prove").exits(1, &["`a` differs", "`READY` is 0 in cycle 1"]);
    check(&folder, "verify --pin READY=random").exits(1, &["`a` differs", "`READY` is 0 in cycle 1"]);
    check(&folder, "verify").exits(0, &["with READY held at 1"]);
    check(&folder, "prove --pin READY=1").exits(0, &["with READY held at 1"]);
    assert_eq!(folder.stats()["held"]["READY"], 1);
}

const POLL: &str = "a = 0; if @IRQ { a += 1; } if @IRQ { p += 1; }";

#[test]
fn an_ignored_pin_is_refuted() {
    let folder = on_board(POLL, "op = clear;");
    let ran = check(&folder, "prove").exits(1, &["--pin IRQ=1"]);
    let [source, image] = reproduced(&folder, &ran);
    assert!(source.starts_with("a = 0x01") && image.starts_with("@A = 0x00"), "{source}{image}");
    assert_eq!(folder.stats()["pins"]["IRQ"], 1);
    check(&folder, "verify --pin IRQ=random").exits(1, &["differs"]);
}

#[test]
fn a_pin_may_change_between_any_two_polls() {
    for test in ["request", "sampled"] {
        let microcode = format!(
            "op = clear; test = {test}, target = one; test = 4, target = second; one: op = count;
            second: test = {test}, target = two; test = 4, target = end; two: op = address;"
        );
        let folder = on_board(POLL, &microcode);
        check(&folder, "prove").ok();
        assert_eq!(folder.stats()["held"], serde_json::json!({}));
        check(&folder, "verify --pin IRQ=random").exits(0, &["100 halted, and were compared in full"]);
    }
}

#[test]
fn a_proof_names_the_pin_that_it_could_not_let_change() {
    // It reads the pin once for both polls, which is right unless the pin changes between them.
    let folder = on_board(
        POLL,
        "op = clear; test = request, target = both; test = 4, target = end; both: op = count; op = address;",
    );
    check(&folder, "prove").exits(0, &["warning: with every pin free", "with IRQ held at any one value"]);
    assert_eq!(folder.stats()["held"]["IRQ"], "steady");
    check(&folder, "verify --pin IRQ=random").exits(0, &["differ only while a pin changes"]);
}

#[test]
fn the_compilers_own_polls_agree_with_a_random_pin() {
    let folder = Folder::with("var a: u8 @ R[0]; proc main() { a = @SWITCHES; if a == 0 { a = @SWITCHES; } }");
    folder
        .wilkes("verify p.mu -m tiny.mach --pin SWITCHES=random")
        .exits(0, &["100 halted, and were compared in full"]);
    assert!(!folder.wilkes("prove p.mu -m tiny.mach").ok().stderr.contains("held"));
}

#[test]
fn unused_bits_of_a_home_must_be_zero() {
    for source in ["var a: u4 @ A; proc main() { a += 1; }", "memory a: u4[1] @ main; proc main() { a[0] = 0; }"] {
        let folder = on_board("", "op = count; op = write, test = late, target = 1;");
        folder.write("p.mu", source);
        folder.write("m.mach", BOARD.replace("reg A, MA: u8;", "reg A: u8 = 15; reg MA: u8 = 0;"));
        for command in ["prove", "verify"] {
            check(&folder, command).exits(1, &["0x10 in `", "whose unused bits must be zero"]);
        }
    }
}

#[test]
fn symbols_must_be_where_the_source_binds_them_and_apart() {
    let source = "var a: u16 @ R1; var b: u16 @ R2; memory m: u16[4] @ main[8]; proc main() { a += 1; }";
    let folder = Folder::with(source);
    folder.wilkes("build p.mu -m am2900").ok();
    let image = folder.read("p.img");
    let refused = |phrase: &str| {
        for command in ["prove", "verify"] {
            folder.wilkes(&format!("{command} p.mu -m am2900 --image p.img")).exits(1, &[phrase]);
        }
    };
    folder.write("p.mu", source.replace("R1", "R5"));
    refused("the source binds `a` to `alu.R[5]`, and the image has it in `alu.R[1]`");
    folder.write("p.mu", source.replace("main[8]", "main[9]"));
    refused("the source binds `m` to `main[9]`");
    folder.write("p.mu", source.replace(" @ R2", ""));
    folder.write("p.img", image.replace(r#""index":2"#, r#""index":1"#));
    refused("the image keeps both");
    folder.write("p.img", image.replace(r#""index":2,"low":0,"width":16"#, r#""index":2,"low":0,"width":8"#));
    refused("no place for all of `b`");
}

#[test]
fn a_halt_alone_is_no_comparison() {
    let folder = on_board("", "");
    folder.write("p.mu", "var a: u16; var r: u8[4]; proc main() { a += 1; r[1] = 7; }");
    let ran = check(&folder, "verify").exits(1, &["nothing was compared", "a, r"]);
    assert!(!ran.stderr.contains("in full") && folder.stats()["passed"] == false);
}

#[test]
fn a_write_of_zero_to_an_element_that_the_source_never_touches_is_found() {
    let folder = on_board("a = 0;", "op = clear; op = write, test = late, target = 1;");
    for command in ["prove", "verify"] {
        check(&folder, command).exits(1, &["`mem[", "never wrote it"]);
    }
}

#[test]
fn a_write_outside_the_arrays_is_proved_harmless() {
    let folder = on_board("", "op = write, test = late, target = 0;");
    let source = "memory m: u8[16] @ main; var a: u8 @ A; var p: u8 @ MA; proc main() { if p < 16 { m[p] = a; } }";
    folder.write("p.mu", source);
    check(&folder, "prove").exits(0, &["proved: 2 paths"]);
    // It is not, if a variable is kept there.
    folder.write("p.mu", format!("var kept: u8 @ main[200]; {source}"));
    check(&folder, "prove").exits(1, &["`kept` differs", "p=0xC8"]);
}

#[test]
fn a_prom_entry_that_only_unreachable_uses_does_not_stop_a_proof() {
    let arms = String::from_iter((1..12).map(|opcode| format!("{opcode} => {{ a += {opcode}; }} ")));
    let folder = Folder::with(&format!(
        "var a: u16; proc main() {{ loop {{ match getc() {{ 0 => {{ halt; }} {arms} _ => {{ unreachable; }} }} }} }}"
    ));
    folder.wilkes("build p.mu -m am2900 --prove --proof-effort 2").exits(0, &["proved:"]);
    assert_eq!(folder.read("p.img").matches("\nentry ").count(), 12);
}

#[test]
fn a_large_memory_costs_only_what_a_trial_touches() {
    let folder =
        Folder::with("memory mem: u8[16777216]; var p: u24; proc main() { mem[p] = mem[p + 1] + 1; putc(mem[p]); }");
    // Filling and comparing it would take these trials hours.
    folder
        .wilkes("verify p.mu -m am2900 --param width=32 --param address_bits=24 --trials 5000")
        .exits(0, &["5000 halted"]);
}

#[test]
fn a_build_says_how_much_of_the_image_it_has_checked() {
    let folder = Folder::with("var a: u32; proc main() { if a == 0x12345678 { putc('!'); } a += 1; }");
    folder.wilkes("build p.mu -m am2900 --stats s.json").exits(0, &["checked against the source in"]);
    assert_eq!(folder.stats()["words_reached"], folder.stats()["words"]);
    folder.write("p.mu", "var n: u32; proc main() { for i: u32 in 0..1000000 { n += i; } }");
    folder.wilkes("build p.mu -m am2900 --stats s.json").exits(0, &["not checked"]);
    assert_eq!(folder.stats()["words_reached"], 0);
}

#[test]
fn a_build_that_demands_a_proof_writes_nothing_without_one() {
    let folder = Folder::with("var a: u32; var b: u32; proc main() { a = a * b / (b + 7); }");
    folder.wilkes("build p.mu -m am2900 --prove --proof-effort 1").exits(3, &["unknown", "nothing was written"]);
    assert!(!folder.path("p.img").exists() && !folder.path("p.lst").exists());
}

#[test]
fn a_fault_that_needs_a_pin_to_change_is_found() {
    let waits =
        "op = clear; high: test = request, target = high; low: test = request, target = done; test = 4, target = low;";
    let source = "a = 0; wait !@IRQ; wait @IRQ; a += 1;";
    let (right, wrong) = (format!("{waits} done: op = count;"), format!("{waits} done: op = keep;"));
    for command in ["prove", "verify --pin IRQ=random --max-steps 2000"] {
        check(&on_board(source, &right), command).ok();
        check(&on_board(source, &wrong), command).exits(1, &["`a` differs", "the source reads `IRQ` as"]);
    }
}

#[test]
fn a_register_that_samples_a_pin_has_done_so_during_the_reset() {
    let folder =
        on_board("if @IRQ { a += 1; }", "test = sampled, target = on; test = 4, target = end; on: op = count;");
    for command in ["prove", "verify", "verify --pin IRQ=random", "prove --pin IRQ=1"] {
        check(&folder, command).ok();
    }
    folder.write("m.mach", BOARD.replace("reg SAMPLED: bool;", "reg SAMPLED: bool = 0;"));
    check(&folder, "prove").exits(1, &["--pin IRQ=1"]);
}

#[test]
fn microcode_may_leave_an_initial_value_to_the_reset_line() {
    let folder = on_board("", "op = address;");
    folder.write("p.mu", "var p: u8 @ MA = 3; memory m: u8[2] @ main = [7, 7]; proc main() { p += 1; }");
    for (resets, status) in
        [("reset MA = 3; reset main[0..2] = 7;", 0), ("reset main[0..2] = 7;", 1), ("reset MA = 3;", 1)]
    {
        folder.write("m.mach", format!("{BOARD}{resets}"));
        for command in ["prove", "verify"] {
            check(&folder, command).exits(status, &[]);
        }
    }
}

#[test]
fn a_variable_in_constant_storage_has_that_value() {
    let folder = Folder::with("var one: u8 @ R[3]; var a: u8 @ R[0]; proc main() { a += 1; putc(one); }");
    folder.write("m.mach", format!("{} constant R[3] = 1;", crate::TINY));
    folder.wilkes("build p.mu -m m.mach --prove").exits(0, &["proved"]);
}

#[test]
fn a_port_that_acts_throughout_a_wait_is_no_fault_of_the_compiler() {
    let folder = Folder::with("proc main() { putc('h'); putc('i'); }");
    let rule = "pin READY: bool = 1; handshake when op == print until READY;";
    folder.write("m.mach", crate::TINY.replace("if_carry => C", "if_carry => !READY") + rule);
    folder.wilkes("build p.mu -m m.mach").exits(0, &["checked against the source"]);
    folder.wilkes("prove p.mu -m m.mach").exits(1, &["the output differs", "`READY` is 0"]);
}

#[test]
fn a_source_that_always_breaks_a_promise_is_not_proved() {
    let folder = Folder::with("var a: u8; proc main() { a += 1; unreachable; }");
    folder.wilkes("prove p.mu -m am2900").exits(3, &["nothing to prove"]);
}
