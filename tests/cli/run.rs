use crate::{Folder, tiny_image};
use serde_json::json;
use std::io::{Read, Write};
use std::process::Stdio;

/// The interpreter, and the simulator with each bundled machine.
const RUNNERS: [&str; 3] = ["", "-m am2900", "-m mic1"];

#[test]
fn the_console_is_byte_for_byte() {
    let folder = Folder::with("proc main() { for i: u16 in 0..257 { putc(getc()); } }");
    let bytes: Vec<u8> = (0..=255).rev().collect();
    for runner in RUNNERS {
        let ran = folder.wilkes_reading(&format!("run p.mu {runner}"), &bytes).ok();
        assert_eq!(ran.stdout, [&bytes[..], &[0]].concat());
        assert_eq!(ran.stderr, "");
    }
}

#[test]
fn a_prompt_is_seen_before_its_answer_is_read() {
    let folder = Folder::with("proc main() { putc('?'); putc(getc() + 1); }");
    let mut child =
        folder.command("run p.mu -m tiny.mach").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut prompt = [0];
    child.stdout.as_mut().unwrap().read_exact(&mut prompt).unwrap();
    child.stdin.take().unwrap().write_all(b"a").unwrap();
    assert_eq!((&prompt, &child.wait_with_output().unwrap().stdout[..]), (b"?", &b"b"[..]));
}

#[test]
fn a_closed_pipe_ends_an_endless_run() {
    let folder = Folder::with("proc main() { loop { putc('y'); } }");
    for runner in ["", "-m tiny.mach"] {
        let mut command = folder.command(&format!("run p.mu {runner}"));
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert!(String::from_utf8_lossy(&output.stderr).contains("cannot write to standard output"));
    }
}

#[test]
fn state_is_set_and_printed_by_the_programs_names() {
    let folder = Folder::with("var a: i8; var b: i8; var t: u16[3]; proc main() { a = a + b; t[0] = t[2] + 1; }");
    for runner in RUNNERS {
        let state = "--set a=-3 --set b=0xFE --set t[2]='A' --print a --print t[0x0] --print t --print t[1..3]";
        folder.wilkes(&format!("run p.mu {runner} {state} --stats s.json")).exits(
            0,
            &["a = 0xFB (-5)\n", "t[0x0] = 0x0042 (66)\n", "t =\n  0x0: 0042 0000 0041\n", "  0x1: 0000 0041\n"],
        );
        let stats = folder.stats();
        assert_eq!(stats["state"], json!({"a": 251, "t[0x0]": 66, "t": [66, 0, 65], "t[1..3]": [0, 65]}));
        assert_eq!(stats["halted"], true);
        assert_eq!(stats["cycles"].as_u64() > Some(0), !runner.is_empty());
    }
}

#[test]
fn mistakes_in_the_state_are_refused_before_the_run() {
    let folder = Folder::with("var count: u8; var s: i8; var t: u16[3]; proc main() { putc('x'); }");
    folder.wilkes("build p.mu -m mic1").ok();
    for (state, phrase) in [
        ("--set cuont=1", "did you mean `count`?"),
        ("--print zebra", "the names are count, s, t"),
        ("--set count=256", "from 0 to 255"),
        ("--set count=-1", "from 0 to 255"),
        ("--set s=-129", "from -128 to 255"),
        ("--set t=1", "--set t[0]=1"),
        ("--set t[3]=1", "no element 3"),
        ("--print t[1..5]", "no element 4"),
        ("--print t[0xFFFFFFFFFFFFFFFF]", "no element 18446744073709551615"),
        ("--print count[0]", "not an array"),
    ] {
        for file in ["p.mu", "p.img -m mic1"] {
            assert_eq!(folder.wilkes(&format!("run {file} {state}")).exits(1, &[phrase]).stdout, b"");
        }
    }
}

#[test]
fn a_program_for_one_machine_can_be_interpreted() {
    let folder = Folder::with("var sp: u32 @ SP; proc main() { sp += 1; }");
    folder.wilkes("run p.mu").exits(1, &["-m MACHINE"]);
    folder.wilkes("run p.mu -m mic1 --interpret --print sp --stats s.json").exits(0, &["(32769)"]);
    assert!(folder.stats().get("cycles").is_none());
    folder.wilkes("run p.mu -m mic1 --print @SP").exits(0, &["@SP = 0x00008001"]);
}

#[test]
fn pins_are_idle_held_or_random() {
    let folder = Folder::with("proc main() { for i: u8 in 0..8 { putc(@SWITCHES); } }");
    // Load the switches, print them, and again; then halt.
    folder.write("p.img", tiny_image(&[[0x1400, 0x3800].repeat(8), vec![0x4010]].concat()));
    for file in ["p.mu --interpret", "p.img"] {
        let run = |pins: &str| folder.wilkes(&format!("run {file} -m tiny.mach {pins}"));
        assert_eq!(run("").ok().stdout, b"********");
        assert_eq!(run("--pin SWITCHES='a'").ok().stdout, b"aaaaaaaa");
        let random = run("--pin SWITCHES=random --seed 5").ok().stdout;
        assert!(random.iter().any(|byte| *byte != random[0]));
        assert_eq!(run("--pin SWITCHES=random --seed 5").ok().stdout, random);
        assert_ne!(run("--pin SWITCHES=random --seed 6").ok().stdout, random);
        run("--pin SWITCHES=256").exits(1, &["does not fit"]);
        run("--pin A=1").exits(1, &["no input pin `A`", "SWITCHES"]);
    }
}

#[test]
fn the_cycle_limit_gives_the_count_and_the_line() {
    let folder = Folder::with("var n: u8;\nproc main() {\n    loop { n += 1; putc(n); }\n}\n");
    folder
        .wilkes("run p.mu -m am2900 --max-cycles 500 --stats s.json")
        .exits(1, &["500 cycles", "microaddress 0x", "p.mu:3"]);
    assert_eq!((&folder.stats()["cycles"], &folder.stats()["halted"]), (&json!(500), &json!(false)));
    folder.wilkes("run p.mu --max-cycles 500").exits(1, &["500 steps", "p.mu:3"]);
}

#[test]
fn a_run_that_needs_exactly_the_limit_succeeds() {
    let folder = Folder::with("");
    folder.write("p.img", tiny_image(&[0x0841, 0x3800, 0x4002]));
    assert_eq!(folder.wilkes("run p.img -m tiny.mach --max-cycles 2").ok().stdout, b"A");
    folder.wilkes("run p.img -m tiny.mach --max-cycles 1").exits(1, &["microaddress 0x001"]);
}

#[test]
fn a_jump_into_unused_words_gives_both_addresses_and_the_line() {
    let folder = Folder::with("");
    folder.write("p.img", tiny_image(&[0x0841, 0x4077]).replace("end\n", "line 001 9 \"old.mu\"\nend\n"));
    folder.wilkes("run p.img -m tiny.mach").exits(1, &["2 cycles", "unused word at 0x077", "0x001 (old.mu:9)"]);
}

#[test]
fn an_unprogrammed_prom_entry_is_named() {
    let arms: String = (0..32).map(|n| format!("        {n} => {{ putc({}); }}\n", n * n % 251)).collect();
    let folder = Folder::with(&format!("proc main() {{\n    match getc() {{\n{arms}    }}\n}}\n"));
    folder.wilkes("build p.mu -m am2900").ok();
    assert_eq!(folder.wilkes_reading("run p.img -m am2900", &[9]).ok().stdout, [81]);
    let image = folder.read("p.img");
    folder.write("p.img", image.lines().filter(|line| !line.starts_with("entry")).collect::<Vec<_>>().join("\n"));
    folder.wilkes_reading("run p.img -m am2900", &[9]).exits(1, &["`map[0x9]`", "not programmed", "p.mu:2"]);
}

#[test]
fn the_interpreter_stops_at_a_broken_promise() {
    let folder = Folder::with("var i: u8;\nvar t: u8[4];\nproc main() {\n    t[i] = 1;\n    unreachable;\n}\n");
    folder.wilkes("run p.mu --set i=4").exits(1, &["index 4", "4 elements", "p.mu:4:"]);
    folder.wilkes("run p.mu").exits(1, &["`unreachable`", "p.mu:5:"]);
}

#[test]
fn a_damaged_image_is_refused() {
    let folder = Folder::with("");
    folder.write("p.img", tiny_image(&[0x4000]).replace("end\n", ""));
    folder.wilkes("run p.img -m tiny.mach").exits(1, &["damaged"]);
    folder.write("p.mic1", [0x12, 0x34, 0x56, 0x78, 0]);
    folder.wilkes("run p.mic1 -m mic1").exits(1, &["5 bytes"]);
    folder.wilkes("run absent.img -m mic1").exits(1, &["cannot read"]);
}

#[test]
#[cfg(feature = "cranelift")]
fn every_engine_gives_the_same_cycles_and_state() {
    let folder = Folder::with("var n: u32; proc main() { for i in 0..200_000 as u32 { n += i ^ n >> 3; } }");
    let runs = ["interpreter", "automatic", "native"].map(|engine| {
        folder.wilkes(&format!("run p.mu -m am2900 --engine {engine} --print n --stats s.json")).ok();
        let mut stats = folder.stats();
        (stats["native_cycles"].take().as_u64().unwrap(), stats)
    });
    assert!(runs[0].0 == 0 && 0 < runs[1].0 && runs[1].0 < runs[2].0, "{runs:?}");
    assert!(runs[0].1 == runs[1].1 && runs[0].1 == runs[2].1, "{runs:?}");
}

#[test]
#[cfg(unix)]
fn ctrl_c_ends_a_run_with_its_state_and_statistics() {
    use std::io::Read;
    use std::process::{Command, Stdio};
    // One is busy, and the other waits for input that never comes.
    for (body, how) in [("n += 1;", "-m am2900"), ("n += getc();", "-m am2900"), ("n += 1;", "")] {
        let folder = Folder::with(&format!("var n: u8; proc main() {{ putc('!'); loop {{ {body} }} }}"));
        let mut command = folder.command(&format!("run p.mu {how} --stats s.json"));
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let _open = child.stdin.take();
        child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
        Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap();
        let output = child.wait_with_output().unwrap();
        let told = String::from_utf8(output.stderr).unwrap();
        assert!(told.contains("the run was interrupted after") && told.starts_with("n = "), "{told}");
        assert_eq!((output.status.code(), &folder.stats()["halted"]), (Some(130), &false.into()));
    }
}
