//! `profile`, and builds that use one.

use crate::Folder;
use serde_json::{Value, json};

const EMULATOR: &str = "memory code: u8[16] = [1, 1, 1, 2, 1, 3, 4, 5, 6, 0, 0, 0, 0, 0, 0, 0];
var pc: u4 = 0;
var a: u16 = 1;
proc twice() { a += a; }
proc main() {
    loop {
        let opcode = code[pc];
        pc += 1;
        match opcode {
            0 => { halt; }
            1 => { twice(); }
            2 => { a += 3; }
            3 => { a -= 5; }
            4 => { a ^= 9; }
            5 => { a &= 77; }
            6 => { a |= 64; }
            7 => { putc(a as u8); }
        }
    }
}
";

fn saved(folder: &Folder) -> Value {
    serde_json::from_str(&folder.read("p.json")).unwrap()
}

#[test]
fn cycles_are_counted_by_word_line_procedure_and_opcode() {
    let folder = Folder::with(EMULATOR);
    for machine in ["am2900", "emmy", "mathilda"] {
        let text = folder.wilkes(&format!("profile p.mu -m {machine} -o p.json")).ok().text().to_owned();
        folder.wilkes(&format!("run p.mu -m {machine} --stats s.json")).ok();
        let (profile, cycles) = (saved(&folder), folder.stats()["cycles"].as_f64().unwrap());
        let sum = |table: &Value| table.as_object().unwrap().values().map(|it| it.as_f64().unwrap()).sum::<f64>();
        assert_eq!((profile["cycles"].as_f64(), sum(&profile["words"])), (Some(cycles), cycles));
        for table in [&profile["lines"]["p.mu"], &profile["procedures"]] {
            assert!((0.8 * cycles..cycles + 0.01).contains(&sum(table)), "{machine}: {profile}");
        }
        assert!(profile["procedures"]["twice"].as_f64() > Some(0.0) && profile["lines"]["p.mu"]["17"] == 0.0);
        assert_eq!([&profile["opcodes"]["1"][0], &profile["opcodes"]["2"][0]], [4, 1], "{machine}");
        assert!(text.split_once("never ran").unwrap().1.contains("17"), "{text}");
    }
}

#[test]
fn fields_are_counted_in_an_image() {
    let folder = Folder::with("");
    folder.write("p.img", crate::tiny_image(&[0x0801, 0x3800, 0x7801, 0x3000]));
    let ran = folder.wilkes("profile p.img -m tiny.mach --max-cycles 9 -o p.json").ok();
    assert!(
        ran.text().contains("with no halt") && ran.text().contains("1 of 4 words of code never ran\n  03"),
        "{}",
        ran.text()
    );
    let fields = &saved(&folder)["fields"];
    assert_eq!([&fields["op"], &fields["jump"], &fields["r"]], [&json!([4, 9]), &json!([1, 4]), &json!([0, 0])]);
}

/// More variables than registers. The first loop looks busier, and the second is.
fn crowded() -> String {
    let each = |text: &dyn Fn(u32) -> String| String::from_iter((0..3).map(text));
    format!(
        "var n: u16; var k: u16;\n{}\nproc main() {{\nfor i in 0..k {{ for j in 0..k {{\n{}}} }}\nfor i in 0..n {{\n{}}} }}",
        each(&|nth| format!("var a{nth}: u16; var b{nth}: u16;")),
        each(&|nth| format!("a{nth} += j ^ a{};\n", (nth + 1) % 3)),
        each(&|nth| format!("b{nth} += i ^ b{};\n", (nth + 1) % 3)),
    )
}

#[test]
fn a_saved_profile_makes_its_workload_faster() {
    let folder = Folder::with(&crowded());
    folder.wilkes("profile p.mu -m am2900 --effort 0 --set n=500 -o p.json").ok();
    folder.write("p.mu", format!("// An edit, which moves every line.\n{}", crowded()));
    let [plain, guided] = ["", "--profile p.json"].map(|option| {
        folder.wilkes(&format!("verify p.mu -m emmy --set n=500 --stats s.json {option}")).ok();
        folder.stats()["cycles"].as_u64().unwrap()
    });
    assert!(guided * 10 < plain * 9, "{guided} and {plain}");
}

#[test]
fn other_files_are_not_taken_for_a_profile() {
    let folder = Folder::with(EMULATOR);
    for (text, message) in [
        ("{", "is not a profile"),
        ("{\"version\": 1}", "no `wilkes_profile`"),
        ("{\"wilkes_profile\": 2}", "its version is 2"),
        ("\u{FEFF}{\"wilkes_profile\": 1, \"later\": 1}\r\n", "no counts for this program"),
    ] {
        folder.write("p.json", text);
        folder.wilkes("build p.mu -m am2900 --profile p.json").exits(1, &[message]);
    }
}

#[test]
fn a_long_run_is_counted_exactly() {
    let folder = Folder::with(&EMULATOR.replace("0 => { halt; }", "0 => { }"));
    folder.wilkes("build p.mu -m am2900").ok();
    for subject in ["p.mu", "p.img"] {
        folder.wilkes(&format!("profile {subject} -m am2900 --max-cycles 2000000 -o p.json")).ok();
        let profile = saved(&folder);
        let words: u64 = profile["words"].as_object().unwrap().values().map(|runs| runs.as_u64().unwrap()).sum();
        assert_eq!(words, 2_000_000);
        // Each round of the sixteen opcodes has 0 seven times, 1 four times, and 6 once.
        let [zeros, ones, sixes] = ["0", "1", "6"].map(|opcode| profile["opcodes"][opcode][0].as_u64().unwrap());
        assert!(sixes > 10_000 && zeros.abs_diff(7 * sixes) <= 7 && ones.abs_diff(4 * sixes) <= 4, "{profile}");
    }
}

#[test]
fn an_image_without_symbols_takes_its_names_from_the_source() {
    let folder = Folder::with("");
    folder.add_examples("sap1");
    folder.wilkes("build sap1.mu -m sap1").ok();
    let image = folder.read("sap1.img");
    let is_kept = |line: &&str| !line.starts_with("symbol") && !line.starts_with("line");
    folder.write("bare.img", String::from_iter(image.split_inclusive('\n').filter(is_kept)));
    folder.wilkes("profile bare.img -m sap1 --load mem=demo.hex").exits(1, &["nothing called `mem`"]);
    let ran = folder.wilkes("profile sap1.mu -m sap1 --image bare.img --load mem=demo.asm --top 0").ok();
    assert!(ran.text().lines().any(|row| row.contains(" 26 ") && row.ends_with("0x3E    SUB 14")), "{}", ran.text());
}

/// On `emmy` its table runs backwards, and on `mathilda` most instructions pass two dispatches on the same opcode.
#[test]
#[ignore = "takes some seconds"]
fn long_each_instruction_of_the_system_360_is_counted_once_under_its_opcode() {
    let folder = Folder::with("");
    folder.add_examples("s360");
    for machine in ["emmy", "mathilda"] {
        folder.wilkes(&format!("profile s360.mu -m {machine} --effort 1 --load mem=sum.hex -o p.json")).ok();
        let add_register = 0x1A.to_string();
        assert_eq!(saved(&folder)["opcodes"][add_register][0], 100, "on {machine}");
    }
}
