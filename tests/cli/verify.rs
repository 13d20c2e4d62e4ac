use crate::{Folder, Ran, tiny_image};

const SUM: &str = "var a: u8 @ R[0];\nvar b: u8 @ R[1];\nproc main() {\n    a = a + b;\n    putc(b);\n}\n";
/// [`SUM`] for the tiny machine: load a, add b, store a, load b, print, halt.
const SUM_WORDS: [u16; 6] = [0x1000, 0x2100, 0x1800, 0x1100, 0x3800, 0x4005];

fn verify_words(program: &str, words: &[u16], options: &str) -> Ran {
    let folder = Folder::with(program);
    folder.write("p.img", tiny_image(words));
    folder.wilkes(&format!("verify p.mu -m tiny.mach --image p.img {options}"))
}

fn sum_with(address: usize, word: u16, options: &str) -> Ran {
    let mut words = SUM_WORDS;
    words[address] = word;
    verify_words(SUM, &words, options)
}

/// The arguments of the command that a report says will repeat it.
fn repeat(ran: &Ran) -> &str {
    ran.stderr.split("repeat it with: wilkes ").nth(1).unwrap().lines().next().unwrap()
}

/// What a report says about the difference itself.
fn finding(ran: &Ran) -> &str {
    ran.stderr.split("= in trial").next().unwrap()
}

#[test]
fn the_examples_verify() {
    let folder = Folder::with("");
    folder.add_examples("");
    let machines = ["am2900", "mic1", "emmy", "mathilda", "rikke"];
    for (program, machine) in
        machines.iter().flat_map(|machine| ["multiply", "sort", "crc"].map(|program| (program, machine)))
    {
        let ran = folder.wilkes(&format!("verify {program}.mu -m {machine} --trials 5 --stats s.json"));
        assert_eq!(ran.exits(0, &["no difference in 5 trials"]).stdout, b"");
        assert_eq!(folder.stats()["complete"], 5);
    }
}

#[test]
fn flipped_bits_are_found_and_the_printed_command_repeats_the_trial() {
    let folder = Folder::with("var a: u32;\nvar b: u32;\nproc main() {\n    a = a + b;\n}\n");
    folder.wilkes("build p.mu -m mic1").ok();
    folder.wilkes("verify p.mu -m mic1 --image p.img --trials 5").ok();
    let image = folder.read("p.img");
    let mut reports = Vec::new();
    for line in image.lines().filter(|line| line.starts_with("word ")) {
        let (head, digits) = line.rsplit_once(' ').unwrap();
        // The ALU's function and its increment.
        for bit in [16, 20] {
            let flipped = u64::from_str_radix(digits, 16).unwrap() ^ 1 << bit;
            folder.write("bad.img", image.replace(line, &format!("{head} {flipped:09X}")));
            let ran = folder.wilkes("verify p.mu -m mic1 --image bad.img --trials 5 --seed 70");
            if ran.status != Some(0) {
                let ran = ran.exits(1, &["microaddress 0x", "with seed 7", "p.mu:"]);
                let again = folder.wilkes(repeat(&ran)).exits(1, &["in trial 1,"]);
                assert_eq!(finding(&again), finding(&ran));
                reports.push(ran.stderr);
            }
        }
    }
    let is_whole = |report: &String| {
        ["`a` differs", "p.mu:4:", "the source has  0x", "the machine has 0x", "(p.mu:4"]
            .iter()
            .all(|p| report.contains(p))
    };
    assert!(reports.iter().any(is_whole), "{reports:#?}");
}

#[test]
fn a_rare_difference_is_repeated_by_its_own_seed() {
    let folder = Folder::with("var a: u8 @ R[0];\nproc main() {\n    if a == 0x80 { a = 0; }\n}\n");
    folder.write("p.img", tiny_image(&[0x4000]));
    let ran = folder.wilkes("verify p.mu -m tiny.mach --image p.img --stats s.json").exits(1, &["never wrote it"]);
    let seed = folder.stats()["failing_seed"].as_u64().unwrap();
    assert!(seed > 1);
    assert_eq!(repeat(&ran), format!("verify p.mu -m tiny.mach --image p.img --seed {seed} --trials 1"));
    assert_eq!(finding(&folder.wilkes(repeat(&ran)).exits(1, &[])), finding(&ran));
    folder.wilkes(&format!("verify p.mu -m tiny.mach --image p.img --trials {}", seed - 1)).ok();
}

#[test]
fn each_kind_of_difference_is_reported() {
    let state = "--set a=1 --set b=65";
    verify_words(SUM, &SUM_WORDS, "").exits(0, &["100 halted"]);
    sum_with(1, 0x2000, state).exits(1, &["`a` differs", "p.mu:4:", "0x42 (66)", "0x02 (2)", "microaddress 0x002"]);
    sum_with(3, 0x1000, state).exits(1, &["position 0", "p.mu:5:", "0x41 ('A')", "0x42 ('B') at microaddress 0x004"]);
    sum_with(4, 0x0000, state).exits(1, &["position 0", "the machine halts"]);
    sum_with(4, 0x3000, state).exits(1, &["position 0", "the machine reads the console"]);
    sum_with(5, 0x4004, state).exits(1, &["position 1", "the source  halts", "the machine prints"]);
    sum_with(5, 0x4077, state).exits(1, &["the machine does not", "unused word at 0x077"]);
    let spin = [&SUM_WORDS[..5], &[0x0000, 0x4005]].concat();
    verify_words(SUM, &spin, state).exits(1, &["the machine does not", "still running"]);
}

#[test]
fn undeclared_state_is_garbage() {
    // It adds R[2], which would do no harm on a machine that starts at zero.
    let words = [0x1000, 0x2200, 0x2100, 0x1800, 0x1100, 0x3800, 0x4006];
    verify_words(SUM, &words, "--set a=1").exits(1, &["`a` differs"]);
}

#[test]
fn the_given_state_is_kept_and_the_rest_is_random_only_in_trials() {
    // With b ignored it is right only when b is zero.
    sum_with(1, 0x0000, "--set a=5 --print a").exits(0, &["in 1 trial ", "a = 0x05"]);
    sum_with(1, 0x0000, "--set b=0 --trials 30").exits(0, &["30 trials"]);
    sum_with(1, 0x0000, "--set a=5 --trials 30").exits(1, &["the machine has 0x05"]);
}

#[test]
fn console_input_is_random_or_given() {
    let folder = Folder::with("proc main() { putc(getc()); }");
    // It reads, and then prints zero.
    folder.write("p.img", tiny_image(&[0x3000, 0x0800, 0x3800, 0x4003]));
    folder.write("zero", [0]);
    folder.write("letter", "q");
    let verify = |options: &str| folder.wilkes(&format!("verify p.mu -m tiny.mach --image p.img {options}"));
    verify("").exits(1, &["the output differs"]);
    verify("--input zero --trials 9").ok();
    verify("--input letter").exits(1, &["'q'"]);
}

#[test]
fn an_element_is_reported_with_its_index() {
    let folder = Folder::with("memory m: u16[300];\nproc main() {\n    m[299] = 7;\n}\n");
    folder.wilkes("build p.mu -m am2900").ok();
    folder.write("p.mu", "memory m: u16[300];\nproc main() {\n    m[298] = 7;\n}\n");
    folder.wilkes("verify p.mu -m am2900 --image p.img").exits(1, &["`m[298]` differs", "also different: `m[299]`"]);
    folder.write("p.mu", "memory m: u16[301];\nproc main() { }\n");
    folder.wilkes("verify p.mu -m am2900 --image p.img").exits(1, &["no `m` that is a u16[301]"]);
}

#[test]
fn output_is_compared_even_if_the_source_never_halts() {
    let program = "proc main() { loop { putc('y'); } }";
    verify_words(program, &[0x0879, 0x3800, 0x4001], "--trials 2 --max-steps 50")
        .exits(0, &["warning: variables were not compared in 2 trials", "2 ran out of steps"]);
    verify_words(program, &[0x0879, 0x3800, 0x3800, 0x4003], "--max-steps 50").exits(1, &["position 2"]);
}

#[test]
fn comparing_nothing_is_no_success() {
    let folder = Folder::with("var n: u8;\nproc main() {\n    while n | 1 != 0 { n += 1; }\n}\n");
    folder.wilkes("verify p.mu -m tiny.mach --trials 2 --stats s.json").exits(1, &["nothing was compared", "p.mu:3:"]);
    assert_eq!(folder.stats()["passed"], false);
    folder.write("p.mu", "var i: u8;\nvar t: u8[4];\nproc main() {\n    t[i] = 1;\n}\n");
    folder.wilkes("verify p.mu -m am2900 --set i=9").exits(1, &["nothing was compared", "index 9", "p.mu:4:"]);
}

#[test]
fn trials_in_which_the_source_breaks_a_promise_are_counted_apart() {
    let folder = Folder::with("var i: u8;\nproc main() {\n    if i[0] { unreachable; }\n    i += 2;\n}\n");
    folder.wilkes("verify p.mu -m am2900 --trials 20 --stats s.json").exits(0, &["warning", "p.mu:3:"]);
    let count = |key: &str| folder.stats()[key].as_u64().unwrap();
    assert!(count("complete") > 0 && count("faulted") > 0);
    assert_eq!(count("complete") + count("faulted"), 20);
}

#[test]
fn an_emulator_that_random_memory_would_not_halt_is_still_compared() {
    let emulator = |step: u8| {
        format!(
            "memory mem: u16[256]; var pc: u8; var ac: u16;
            proc main() {{ loop {{ pc += 1; if mem[pc] == 0x5A17 {{ halt; }} ac += mem[pc] + {step}; }} }}"
        )
    };
    let folder = Folder::with(&emulator(1));
    folder.wilkes("build p.mu -m am2900").ok();
    let verify = "verify p.mu -m am2900 --image p.img --trials 5 --max-steps 5000";
    folder.wilkes(verify).exits(0, &["5 halted at a later attempt"]);
    folder.write("p.mu", emulator(2));
    folder.wilkes(verify).exits(1, &["`ac` differs"]);
}

#[test]
fn variables_without_a_place_in_the_image_are_owned_up_to() {
    let program = "var a: u8; proc main() { putc('y'); }";
    verify_words(program, &[0x0879, 0x3800, 0x4002], "").exits(0, &["left out: a"]);
    verify_words(program, &[0x0879, 0x3800, 0x4002], "--set a=1").exits(1, &["`a` has no place"]);
}
