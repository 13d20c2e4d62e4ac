//! The lecture's instruction set, on the machine that was made for it.

#![allow(clippy::unusual_byte_groupings, reason = "the digits are grouped by field")]

use crate::builds::{Built, built};
use crate::runner::Emulator;
use wilkes::Goal;
use wilkes::prove::{Terms, Verdict, prove};

fn build(goal: Goal) -> &'static Built {
    built("multicycle/multicycle.mu", "multicycle", goal)
}

#[test]
fn it_multiplies() {
    let code = [
        0b00_00_0110, // SUB  K0 K0
        0b01_01_0110, // SUB  K1 K1
        0b00001_111,  // ORI  1
        0b10_11_0000, // LOAD K2 (K3)
        0b00_11_0100, // ADD  K0 K3
        0b10_01_0110, // SUB  K2 K1
        0b1101_1001,  // BNZ  back to the ADD
        0b00_101_011, // SHIFT K0 left by 1
        0b00_00_1000, // NAND K0 K0
        0b00_11_0010, // STORE K0 (K3)
        0b0000_0001,
    ];
    for Built { machine, image, .. } in [Goal::Speed, Goal::Size].map(build) {
        let emulator = Emulator::Compiled(Box::new(machine.clone()), Box::new(image.clone()));
        let mut run = emulator.start(b"");
        (0..).zip(code).for_each(|(address, byte)| run.set("mem", address, byte));
        run.set("r", 3, 21);
        run.set("mem", 21, 5);
        run.until_halt(1000).unwrap();
        assert_eq!(run.get("mem", 21), 255 - 2 * 5 * 21);
    }
}

#[test]
fn it_takes_the_lectures_words_and_a_halt_and_is_proved() {
    let Built { source, machine, image } = build(Goal::Size);
    assert_eq!(image.words.len(), 18 + 1);
    let verdict = prove(source, machine, image, &Terms::default()).unwrap();
    assert!(matches!(verdict, Verdict::Proved { .. }), "{verdict:?}");
}
