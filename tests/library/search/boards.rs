//! The six bundled boards, and other people's descriptions of them against their authors' figures.

use super::{assert_proved, proved};
use crate::builds::{Built, built, example_path};
use crate::runner::{Emulator, Run};
use std::path::Path;
use wilkes::Goal;

fn cycles(run: &Run) -> u64 {
    let Run::Compiled(simulation, _) = run else { unreachable!() };
    simulation.simulator.cycles()
}

/// Proves a board's emulator, and runs its demonstration.
fn demonstrate(name: &str, output: &str, results: &[(&str, u64, u64)]) {
    let Built { source, machine, image } = built(&format!("{name}/{name}.mu"), name, Goal::Speed);
    assert_proved(source, machine, image);
    let emulator = Emulator::Compiled(Box::new(machine.clone()), Box::new(image.clone()));
    let mut run = emulator.start(b"");
    run.load("demo.hex", &std::fs::read(example_path(&format!("{name}/demo.hex"))).unwrap());
    run.until_halt(10_000).unwrap();
    assert_eq!(run.output(), output.as_bytes());
    for &(variable, index, value) in results {
        assert_eq!(run.get(variable, index), value, "{variable}[{index}]");
    }
}

#[test]
fn sap1() {
    demonstrate("sap1", "ABCDEFGHIJKLMNOPQRSTUVWXYZ\n", &[]);
}

#[test]
fn mips() {
    demonstrate("mips", "", &[("r", 2, 133), ("r", 3, 90)]);
}

#[test]
fn lc3b() {
    demonstrate("lc3b", "", &[("r", 0, 123 * 45)]);
}

#[test]
#[ignore = "takes ten seconds"]
fn long_sodor_mac1_and_cscvon8() {
    demonstrate("sodor", "", &[("x", 10, 0xCBF4_3926)]);
    demonstrate("mac1", "", &[("ac", 0, 8)]);
    demonstrate("cscvon8", "01 04 09 16 25 36 49 64 81\n", &[]);
}

fn shared_board(name: &str, file: &str) -> Vec<u8> {
    std::fs::read(Path::new(&std::env::var("WILKES_SHARED").unwrap()).join("boards").join(name).join(file)).unwrap()
}

fn shared_emulator(name: &str) -> (Emulator, usize) {
    let [description, source] = ["m.mach", "p.mu"].map(|file| String::from_utf8(shared_board(name, file)).unwrap());
    let (build, machine) = proved(&description, &source);
    (Emulator::Compiled(Box::new(machine), Box::new(build.compiled.image)), build.compiled.words)
}

#[test]
#[ignore = "needs WILKES_SHARED"]
fn shared_boards_are_proved_and_keep_up_with_their_authors() {
    let mut table = String::new();
    for name in ["sap1", "mips", "lc3b", "sodor", "cscvon8", "mac1"] {
        let case: serde_json::Value = serde_json::from_slice(&shared_board(name, "case.json")).unwrap();
        let (emulator, words) = shared_emulator(name);
        let mut run = emulator.start(b"");
        let (memory, _) = case["args"][1].as_str().unwrap().split_once('=').unwrap();
        run.load_into(memory, "guest.bin", &shared_board(name, "guest.bin"));
        run.until_halt(100_000).unwrap();
        assert_eq!(run.output(), case["output"].as_str().unwrap().as_bytes(), "{name}");
        for (place, value) in case["state"].as_object().unwrap() {
            let (variable, index) = place.trim_end_matches(']').split_once('[').unwrap_or((place, "0"));
            assert_eq!(Some(run.get(variable, index.parse().unwrap())), value.as_u64(), "{name}: {place}");
        }
        let (hand_words, hand_cycles) = (&case["hand_words"], &case["hand_cycles"]);
        table += &format!("{name}: {words} words ({hand_words}), {} cycles ({hand_cycles})\n", cycles(&run));
    }
    expect_test::expect![[r#"
        sap1: 308 words (null), 267 cycles (267)
        mips: 10 words (10), 324 cycles (324)
        lc3b: 31 words (31), 637 cycles (675)
        sodor: 124 words (151), 843 cycles (952)
        cscvon8: 86 words (null), 456 cycles (606)
        mac1: 74 words (81), 11452 cycles (12256)
    "#]]
    .assert_eq(&table);
}

#[test]
#[ignore = "needs WILKES_GUESTS and WILKES_SHARED"]
fn guest_sodor_passes_rv32ui_in_fewer_cycles_than_its_authors() {
    let (emulator, _) = shared_emulator("sodor");
    let total: u64 = crate::guests::rv32ui(&emulator).unwrap().iter().map(cycles).sum();
    println!("rv32ui on Sodor: {total} cycles");
    assert!(total < 93_177);
}
