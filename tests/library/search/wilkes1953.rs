//! The compiled orders of `wilkes1953`, against what the paper says they do and the steps that its own table takes.

use super::assert_proved;
use crate::builds::{Built, built, emulator, example_path};
use crate::runner::Run;
use std::collections::BTreeSet;
use wilkes::Goal;

const NAME: &str = "wilkes1953";

/// The orders, whose codes count from 5. Z is this project's.
const LETTERS: &[u8] = b"ASHVTURLGIOZ";
const FIRST_CODE: u64 = 5;

/// The table's fetch, with its dispatch.
const FETCH: u64 = 5;

/// The programs here keep to so many words of the store.
const WORDS: u64 = 64;

fn signed(value: u64, bits: u32) -> i64 {
    (value << (64 - bits)) as i64 >> (64 - bits)
}

fn order(letter: u8, n: u64) -> u64 {
    (FIRST_CODE + LETTERS.iter().position(|&own| own == letter).unwrap() as u64) << 15 | n
}

/// The machine as its table of orders defines it, with the accumulator as one number of 40 digits.
#[derive(Default)]
struct Paper {
    store: Vec<u64>,
    acc: u64,
    output: Vec<u8>,
    used: BTreeSet<u8>,
    /// The micro-orders that the table of 1953 runs, with the fetch of Z.
    steps: u64,
}

impl Paper {
    fn run(&mut self, input: &[u8]) {
        let mut input = input.iter();
        let mut pc = 0;
        loop {
            let letter = LETTERS[((self.store[pc] >> 15) - FIRST_CODE) as usize];
            let n = self.store[pc] & 0x7FFF;
            pc += 1;
            let is_negative = signed(self.acc, 40) < 0;
            let cell = &mut self.store[n as usize];
            match letter {
                b'A' => self.acc += *cell << 20,
                b'S' => self.acc = self.acc.wrapping_sub(*cell << 20),
                b'H' => self.acc = self.acc & !0xF_FFFF | *cell,
                // Each factor has 19 digits after the point, and the product has 39.
                b'V' => self.acc = (2 * signed(self.acc, 20) * signed(*cell, 20)) as u64,
                b'T' => *cell = std::mem::take(&mut self.acc) >> 20,
                b'U' => *cell = self.acc >> 20,
                b'R' => self.acc = (signed(self.acc, 40) >> (n + 1)) as u64,
                b'L' => self.acc <<= n + 1,
                b'G' if is_negative => pc = n as usize,
                b'I' => *cell = input.next().map_or(0, |&byte| byte.into()),
                b'O' => self.output.push(*cell as u8),
                _ => {}
            }
            self.acc &= (1 << 40) - 1;
            self.used.insert(letter);
            self.steps += FETCH + table_steps(letter, n, is_negative);
            if letter == b'Z' {
                return;
            }
        }
    }
}

/// The table's micro-orders for one order, after the fetch.
fn table_steps(letter: u8, n: u64, is_negative: bool) -> u64 {
    match letter {
        b'Z' => 0,
        b'A' | b'S' => 2,
        b'T' => 3,
        b'V' => 2 + 19 * 4 + 4,
        b'R' | b'L' => 4 * (n + 1),
        // It takes two, but a jump enters the next fetch at its second word.
        b'G' if !is_negative => 2,
        _ => 1,
    }
}

/// Runs what is in the store on both, which must agree. Returns the compiled code's cycles, and the paper's machine.
fn race(mut run: Run, input: &[u8]) -> (u64, Paper) {
    let accumulator = |run: &mut Run| run.get("acc1", 0) << 20 | run.get("acc2", 0);
    let store = |run: &mut Run| Vec::from_iter((0..WORDS).map(|address| run.get("mem", address)));
    let mut paper = Paper { store: store(&mut run), acc: accumulator(&mut run), ..Paper::default() };
    paper.run(input);
    run.until_halt(100_000).unwrap();
    assert_eq!((accumulator(&mut run), &store(&mut run), run.output()), (paper.acc, &paper.store, &paper.output[..]));
    let Run::Compiled(simulation, _) = run else { unreachable!() };
    (simulation.simulator.cycles(), paper)
}

#[test]
fn it_is_proved_and_has_no_more_words_than_the_table() {
    let Built { source, machine, image } = built("wilkes1953/wilkes1953.mu", NAME, Goal::Speed);
    assert_proved(source, machine, image);
    let besides_the_halt = image.words.len() - 1;
    assert!(besides_the_halt <= 38);
    expect_test::expect!["35"].assert_eq(&besides_the_halt.to_string());
}

#[test]
fn the_demo_uses_every_order_and_takes_no_more_cycles_than_the_table() {
    let input = b"100\n";
    let mut run = emulator(NAME, NAME).start(input);
    run.load("demo.hex", &std::fs::read(example_path("wilkes1953/demo.hex")).unwrap());
    let (cycles, paper) = race(run, input);
    assert_eq!((&paper.output[..], paper.used.len()), (&b"5050\n"[..], LETTERS.len()));
    assert!(cycles <= paper.steps);
    expect_test::expect!["1872 against 1990"].assert_eq(&format!("{cycles} against {}", paper.steps));
}

#[test]
fn each_order_does_what_the_paper_says() {
    const EDGES: [u64; 6] = [0, 1, 0x4_0000, 0x7_FFFF, 0x8_0000, 0xF_FFFF];
    let mut rng = fastrand::Rng::with_seed(1953);
    let mut table = String::new();
    for &letter in &LETTERS[..LETTERS.len() - 1] {
        let mut cycles_lost = BTreeSet::new();
        for _ in 0..60 {
            let n = rng.u64(2..45);
            let mut number = || if rng.bool() { rng.u64(..1 << 20) } else { rng.choice(EDGES).unwrap() };
            let operand = match letter {
                b'G' => order(b'Z', 0),
                b'V' => number() & 0x7_FFFF,
                _ => number(),
            };
            let mut run = emulator(NAME, NAME).start(b"x");
            for (address, word) in [(0, order(letter, n)), (1, order(b'Z', 0)), (n, operand)] {
                run.set("mem", address, word);
            }
            run.set("acc1", 0, number());
            run.set("acc2", 0, number());
            let (cycles, paper) = race(run, b"x");
            cycles_lost.insert(cycles as i64 - paper.steps as i64);
        }
        table += &format!("{} {cycles_lost:?}\n", letter as char);
    }
    expect_test::expect![[r#"
        A {-1}
        S {-1}
        H {0}
        V {0}
        T {-1}
        U {0}
        R {0}
        L {0}
        G {-1, 2}
        I {0}
        O {0}
    "#]]
    .assert_eq(&table);
}
