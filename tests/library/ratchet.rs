//! The words and cycles of every example on every bundled machine that takes it, so that any change in the quality of
//! the code shows in a diff of `ratchet.txt`. The digest is of the whole image but for its source lines.
//!
//! Cycles are those that `verify` counts over the example's workload, so each build is also verified.

use crate::builds::{Built, built, example_path};
use crate::emulators::rv32i;
use std::path::Path;
use std::sync::Mutex;
use wilkes::state::{Patch, Store, load};
use wilkes::verify::{Plan, verify};
use wilkes::{Goal, Image, Reference};

#[derive(Clone, Copy)]
enum Workload {
    /// One run from reset.
    Reset,
    /// One run of a guest program under `examples/`.
    Guest(&'static str),
    /// Runs from random states, in which every word of memory is an instruction or nearly.
    Random,
    /// The same with a memory of valid RV32I instructions, which random words seldom are.
    RandomRv32i,
}

struct Example {
    path: &'static str,
    workload: Workload,
    /// The machines that take it.
    for_speed: &'static [&'static str],
    /// Those for which it is also built with `-O size`.
    for_size: &'static [&'static str],
}

const MAIN: &[&str] = &["am2900", "emmy", "mathilda"];
const LARGE: &[&str] = &["am2900", "emmy", "mathilda", "rikke", "ti8800", "triple-m"];
const GENERAL: &[&str] = &["am2900", "emmy", "mathilda", "rikke", "ti8800", "triple-m", "intel3000", "mic1"];

const fn example(
    path: &'static str,
    workload: Workload,
    for_speed: &'static [&'static str],
    for_size: &'static [&'static str],
) -> Example {
    Example { path, workload, for_speed, for_size }
}

/// The slowest builds come first, so that the threads finish together.
const EXAMPLES: &[Example] = &[
    example("i8080/am9080a.mu", Workload::Guest("i8080/hello.hex"), &["am9080a"], &[]),
    example("s360/s360.mu", Workload::Guest("s360/sum.hex"), &["am2900", "emmy", "mathilda", "rikke"], &[]),
    example("i8080/i8080.mu", Workload::Guest("i8080/hello.hex"), LARGE, MAIN),
    example("rv32i/rv32i.mu", Workload::RandomRv32i, LARGE, MAIN),
    example(
        "pdp8/pdp8.mu",
        Workload::Random,
        &["am2900", "emmy", "mathilda", "rikke", "ti8800", "triple-m", "intel3000"],
        MAIN,
    ),
    example("accumulator/accumulator.mu", Workload::Random, GENERAL, &[]),
    example("deltran/deltran.mu", Workload::Guest("deltran/squares.hex"), &["emmy"], &[]),
    example("cril/cril.mu", Workload::Guest("cril/primes.hex"), &["emmy"], &[]),
    example("sap1/sap1.mu", Workload::Guest("sap1/demo.hex"), &["sap1"], &[]),
    example("cscvon8/cscvon8.mu", Workload::Guest("cscvon8/demo.hex"), &["cscvon8"], &[]),
    example("mips/mips.mu", Workload::Guest("mips/demo.hex"), &["mips"], &[]),
    example("lc3b/lc3b.mu", Workload::Guest("lc3b/demo.hex"), &["lc3b"], &[]),
    example("sodor/sodor.mu", Workload::Guest("sodor/demo.hex"), &["sodor"], &[]),
    example("mac1/mac1.mu", Workload::Guest("mac1/demo.hex"), &["mac1"], &[]),
    example("wilkes1953/wilkes1953.mu", Workload::Guest("wilkes1953/demo.hex"), &["wilkes1953"], &[]),
    example("ijvm/ijvm.mu", Workload::Random, &["mic1"], &["mic1"]),
    example("multicycle/multicycle.mu", Workload::Random, &["multicycle"], &["multicycle"]),
    example("shriver/normalise.mu", Workload::Random, &["mathilda"], &["mathilda"]),
    example("shriver/popcount.mu", Workload::Random, &["mathilda"], &["mathilda"]),
    example("shriver/popcount_unrolled.mu", Workload::Random, &["mathilda"], &["mathilda"]),
    example("emmypl/primes.epl", Workload::Reset, &["emmy"], &[]),
    example("multiply.mu", Workload::Reset, GENERAL, &[]),
    example("sort.mu", Workload::Reset, GENERAL, &[]),
    example(
        "crc.mu",
        Workload::Reset,
        &["am2900", "emmy", "mathilda", "rikke", "ti8800", "triple-m", "intel3000", "mic1", "am9080a"],
        &[],
    ),
];

fn plan(workload: Workload, Built { source, machine, .. }: &Built) -> Plan {
    let random = Plan { trials: Some(100), max_steps: 3000, ..Plan::default() };
    match workload {
        Workload::Reset => Plan::default(),
        Workload::Guest(file) => {
            let memory = Reference::new(source, Some(machine)).shape("mem").unwrap();
            let guest = load(&memory, file, &std::fs::read(example_path(file)).unwrap(), None).unwrap();
            Plan { given: vec![guest.patch], ..Plan::default() }
        }
        Workload::Random => random,
        Workload::RandomRv32i => {
            let mut rng = fastrand::Rng::with_seed(1);
            let bytes = std::iter::repeat_with(|| rv32i::instruction(&mut rng).0).flat_map(u32::to_le_bytes);
            let elements = (0..u64::from(rv32i::SIZE)).zip(bytes.map(u64::from)).collect();
            Plan { given: vec![Patch { name: "mem".into(), elements }], ..random }
        }
    }
}

/// FNV-1a, which unlike the standard library's hash is the same in every version of Rust.
fn digest(image: &Image) -> u32 {
    let text = Image { lines: Default::default(), ..image.clone() }.to_text();
    text.bytes().fold(0x811C_9DC5, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}

fn row(example: &Example, machine: &str, goal: Goal) -> String {
    let build = built(example.path, machine, goal);
    let report = verify(&build.source, &build.machine, &build.image, &plan(example.workload, build)).unwrap();
    assert!(report.passed(), "{} on {machine}: {:?}", example.path, report.difference);
    let goal = format!("{goal:?}").to_lowercase();
    let words = build.image.words.len();
    format!("{:30}{machine:12}{goal:6}{words:6}{:10}  {:08x}\n", example.path, report.cycles, digest(&build.image))
}

#[test]
#[ignore = "takes minutes"]
fn long_words_and_cycles_are_as_recorded() {
    let mut builds = Vec::new();
    for example in EXAMPLES {
        builds.extend(example.for_speed.iter().map(|machine| (example, machine, Goal::Speed)));
        builds.extend(example.for_size.iter().map(|machine| (example, machine, Goal::Size)));
    }
    let waiting = Mutex::new(builds.into_iter());
    let rows = Mutex::new(Vec::new());
    let next = || waiting.lock().unwrap().next();
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().unwrap().get() {
            scope.spawn(|| {
                while let Some((example, machine, goal)) = next() {
                    let row = row(example, machine, goal);
                    rows.lock().unwrap().push(row);
                }
            });
        }
    });
    let mut rows = rows.into_inner().unwrap();
    rows.sort();
    let heading = format!("{:30}{:12}{:6}{:>6}{:>10}  digest\n", "example", "machine", "goal", "words", "cycles");
    expect_test::expect_file!["ratchet.txt"].assert_eq(&(heading + &rows.concat()));
}

#[test]
fn no_example_is_left_out() {
    fn programs(folder: &Path, found: &mut Vec<String>) {
        for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            match path.extension().and_then(|ending| ending.to_str()) {
                None => programs(&path, found),
                Some("mu") if !std::fs::read_to_string(&path).unwrap().contains("proc main(") => {}
                Some("mu" | "epl") => found.push(path.to_str().unwrap().to_owned()),
                Some(_) => {}
            }
        }
    }
    let mut found = Vec::new();
    programs(Path::new(&example_path("")), &mut found);
    found.sort();
    let mut listed = Vec::from_iter(EXAMPLES.iter().map(|example| example_path(example.path)));
    listed.sort();
    assert_eq!(found, listed);
}
