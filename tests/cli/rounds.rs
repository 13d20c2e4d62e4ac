//! Programs that never halt, and verdicts on the opcodes of someone else's microcode.

use crate::Folder;
use crate::prove::reproduced;

/// An accumulator machine with no halt, whose memory may be slow.
const MACHINE: &str = "
store 32 words of 13 bits;
field to:       12:10 = nowhere { nowhere, ir, a, pc, memory };
field from:     9:8 = cell { cell, sum, operand, code };
field dispatch: 7 = 0;
field if_zero:  6 = 0;
field step:     5 = 0;
field target:   4:0;

reg A, IR: u8;
reg PC: u6;
memory main: u8[64];
pin READY: bool = 1;

wire bus: u8 = match from { cell => main[IR[5:0]], sum => A + main[IR[5:0]], operand => IR, code => main[PC] };
match to {
    ir     => { IR <- bus; }
    a      => { A <- bus; }
    pc     => { when !if_zero || A == 0 { PC <- bus[5:0]; } }
    memory => { main[IR[5:0]] <- A; }
}
when step { PC <- PC + 1; }
handshake when to == ir || to == memory until READY;
wire waits: bool = (to == ir || to == memory) && !READY;
wire opcode: u2 = IR[7:6];
next = if waits { here } else if dispatch { 4 + opcode as u5 } else { target };
";

const EMULATOR: &str = r#"memory mem: u8[64] @ main;
var a: u8 @ A;
var pc: u6 @ PC;
proc main() {
    loop {
        let ir = mem[pc];
        pc += 1;
        decode ir {
            "00 nnnnnn" => { a = mem[n]; }              // LDA
            "01 nnnnnn" => { a += mem[n]; }             // ADD
            "10 nnnnnn" => { mem[n] = a; }              // STA
            "11 nnnnnn" => { if a == 0 { pc = n; } }    // JZ
        }
    }
}
"#;

const MICROCODE: &str = "
fetch: to = ir, from = code, target = 1;
       step, dispatch;
org 4;
       to = a, from = cell, target = 0;
       to = a, from = sum, target = 0;
       to = memory, target = 0;
       to = pc, from = operand, if_zero, target = 0;
";

fn graded(source: &str, microcode: &str) -> Folder {
    let folder = Folder::with(source);
    folder.write("m.mach", MACHINE);
    folder.write("q.uasm", microcode);
    folder
}

/// The verdicts of `--stats`, in the order of the arms.
fn verdicts(folder: &Folder) -> Vec<String> {
    folder.stats()["opcodes"]
        .as_array()
        .unwrap()
        .iter()
        .map(|own| own["verdict"].as_str().unwrap().to_owned())
        .collect()
}

const ARGUMENTS: &str = "p.mu -m m.mach --image q.uasm --stats s.json";

#[test]
fn right_microcode_gets_a_verdict_for_each_opcode() {
    let folder = graded(EMULATOR, MICROCODE);
    let ran =
        folder.wilkes(&format!("prove {ARGUMENTS}")).exits(0, &["4 opcodes, 0 wrong", "01-- ----  ADD", "proved:"]);
    assert!(!ran.stderr.contains("held"), "{}", ran.stderr);
    assert_eq!(verdicts(&folder), ["proved"; 4]);
    folder
        .wilkes(&format!("verify {ARGUMENTS} --pin READY=random"))
        .exits(0, &["100 never halt, and were compared in full"]);
    assert_eq!(verdicts(&folder), ["agrees"; 4]);
    assert!(folder.stats()["rounds"].as_u64().unwrap() >= 100);
}

#[test]
fn a_wrong_opcode_is_named_with_one_instruction_that_shows_it() {
    let folder = graded(EMULATOR, &MICROCODE.replace("from = sum", "from = cell"));
    for (command, right) in [("prove", "proved"), ("verify", "agrees")] {
        let ran = folder
            .wilkes(&format!("{command} {ARGUMENTS}"))
            .exits(1, &["opcode `01-- ----` is wrong: `a` differs after one instruction", "// ADD"]);
        assert_eq!(verdicts(&folder), [right, "wrong", right, right]);
        // The accumulator and the instruction, which is its own operand.
        let source_command = ran.stderr.lines().find(|line| line.contains("the source: ")).unwrap();
        assert_eq!(source_command.matches("--set").count(), 2, "{source_command}");
        let [source, image] = reproduced(&folder, &ran).map(|text| text.split(" = 0x").nth(1).unwrap()[..2].to_owned());
        assert_ne!(source, image);
    }
}

#[test]
fn a_branch_that_first_has_the_right_state_is_the_one_blamed() {
    let folder = graded(EMULATOR, &MICROCODE.replace("if_zero, ", ""));
    folder.wilkes(&format!("prove {ARGUMENTS}")).exits(1, &["opcode `11-- ----` is wrong: `pc` differs"]);
    assert_eq!(verdicts(&folder), ["proved", "proved", "proved", "wrong"]);
    folder
        .wilkes(&format!("verify {ARGUMENTS} --set a=1 --set mem[1]=0xC9 --set mem[0]=0x40"))
        .exits(1, &["opcode `11-- ----` is wrong: `pc` differs after 2 instructions"]);
}

#[test]
fn the_prover_finds_an_opcode_that_is_wrong_in_one_state_of_thousands() {
    let source = EMULATOR.replace("a += mem[n];", "if a != 0x5A || mem[n] != 0xC3 { a += mem[n]; }");
    let folder = graded(&source, MICROCODE);
    folder.wilkes(&format!("prove {ARGUMENTS}")).exits(1, &["opcode `01-- ----` is wrong", "a=0x5A"]);
    assert_eq!(verdicts(&folder), ["proved", "wrong", "proved", "proved"]);
}

#[test]
fn a_handler_that_passes_the_fetch_by_is_not_wrong() {
    // LDA has a fetch of its own, which also does something harmless.
    let own_fetch = "org 9; to = ir, from = code, if_zero, target = 10; step, dispatch, if_zero;";
    let folder =
        graded(EMULATOR, &(MICROCODE.replace("from = cell, target = 0", "from = cell, target = 9") + own_fetch));
    folder.wilkes(&format!("verify {ARGUMENTS}")).exits(0, &["no difference in 100 trials"]);
    assert!(!verdicts(&folder).contains(&"wrong".to_owned()));
    folder.wilkes(&format!("prove {ARGUMENTS}")).exits(0, &["proved:"]);
}

#[test]
fn microcode_that_does_nothing_is_refuted() {
    for microcode in ["target = 1; target = 0;", "halt;", "target = 9;"] {
        let folder = graded(EMULATOR, microcode);
        for command in ["prove", "verify"] {
            folder.wilkes(&format!("{command} {ARGUMENTS}")).exits(1, &["differs after"]);
        }
    }
}

#[test]
fn an_emulator_that_can_halt_is_graded_too() {
    let source = EMULATOR.replace(r#""10 nnnnnn" => { mem[n] = a; }"#, r#""10 ------" => { halt; }"#);
    let microcode = MICROCODE.replace("to = memory, target = 0", "target = 6");
    graded(&source, &microcode).wilkes(&format!("prove {ARGUMENTS}")).exits(0, &["4 opcodes, 0 wrong"]);
    let folder = graded(&source, &microcode.replace("from = sum", "from = cell"));
    folder.wilkes(&format!("prove {ARGUMENTS}")).exits(1, &["opcode `01-- ----` is wrong"]);
}

/// None has any output, so without its rounds nothing would keep its variables alive.
const ENDLESS: [&str; 5] = [
    "var n: u16; proc main() { loop { n += 3; } }",
    "var n: u16; var odd: u8; proc main() { while true { if n[0] { odd += 1; } n += 3; } }",
    "var n: u16; var v: u8[4]; proc main() { for i: u8 in 0..4 { v[i] = i; } loop { n += 3; v[n[1:0]] ^= 1; } }",
    "var n: u16; noinline proc run() { loop { n += 3; while n[2] { n += 1; } } } proc main() { n ^= 1; run(); }",
    "var n: u16; proc main() { n += 3; loop { } }",
];

#[test]
fn compiled_code_keeps_the_state_of_a_loop_that_never_ends() {
    for (source, machine) in ENDLESS.iter().flat_map(|source| ["am2900", "emmy", "mic1"].map(|on| (source, on))) {
        let folder = Folder::with(source);
        folder.wilkes(&format!("build p.mu -m {machine} --prove")).exits(0, &["proved:"]);
        let check = |command: &str| folder.wilkes(&format!("{command} p.mu -m {machine} --image p.img"));
        check("verify --trials 3").exits(0, &["3 never halt"]);
        folder.write("p.mu", source.replace("n += 3;", "if n == 0x4321 { n = 0; } n += 3;"));
        check("prove").exits(1, &["differs"]);
    }
}

#[test]
fn an_idle_loop_is_as_good_as_a_halt_and_makes_no_more_transfers() {
    let folder = Folder::with("proc main() { putc('a'); loop { } }");
    for (words, status) in [(&[0x0861, 0x3800, 0x4002][..], 0), (&[0x0861, 0x3800, 0x3800, 0x4003], 1)] {
        folder.write("p.img", crate::tiny_image(words));
        for command in ["prove", "verify"] {
            folder.wilkes(&format!("{command} p.mu -m tiny.mach --image p.img")).exits(status, &[]);
        }
    }
}

#[test]
fn a_wrong_variable_is_named_although_the_transfers_go_on_rightly() {
    let folder = Folder::with("var a: u8 @ R[0]; proc main() { loop { a = getc(); putc(a); } }");
    // It stores to R[1].
    folder.write("p.img", crate::tiny_image(&[0x3000, 0x1900, 0x3800, 0x4000]));
    for command in ["prove", "verify"] {
        folder.wilkes(&format!("{command} p.mu -m tiny.mach --image p.img")).exits(1, &["`a` differs after"]);
    }
}

#[test]
#[ignore = "needs WILKES_SHARED"]
fn shared_lc3b_without_a_halt_refutes_a_store_that_only_jumps() {
    let case =
        std::path::Path::new(&std::env::var("WILKES_SHARED").unwrap()).join("cases/trust/prove-endless-emulator");
    let folder = Folder::with("");
    folder.add_files(&case);
    folder.write("m.mach", std::fs::read(case.join("../../../boards/lc3b/m.mach")).unwrap());
    folder.wilkes("prove p.mu -m m.mach --image empty.uasm").exits(1, &["16 opcodes, 16 wrong", "`pc` differs"]);
}
