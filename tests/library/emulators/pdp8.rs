//! The PDP-8/E emulator, against SIMH. Its terminal is tested apart, since SIMH's takes time to print.
//!
//! A generated guest is one page of random instructions. It jumps only forward, and writes only to
//! words that are neither code nor pointers, so it always halts.

use crate::builds::emulator;
use crate::runner::{Emulator, Run};
use fastrand::Rng;
use std::collections::BTreeMap;
use std::fmt::Write;
use std::process::{Command, Stdio};

const GUESTS: u64 = 200;
const HLT: u64 = 0o7402;
const INDIRECT: u64 = 0o400;
const THIS_PAGE: u64 = 0o200;

/// The emulator's name for each register, and SIMH's.
const REGISTERS: [(&str, &str); 5] = [("pc", "PC"), ("ac", "AC"), ("link", "L"), ("mq", "MQ"), ("sr", "SR")];

struct Guest {
    registers: [u64; 5],
    memory: BTreeMap<u64, u64>,
}

fn value(rng: &mut Rng) -> u64 {
    if rng.bool() { rng.u64(..0o10000) } else { rng.choice([0, 1, 0o3777, 0o4000, 0o7776, 0o7777]).unwrap() }
}

fn generate(rng: &mut Rng) -> Guest {
    const LENGTH: u64 = 40;
    let (page, data) = (rng.u64(1..16) << 7, rng.u64(16..31) << 7);
    // An interrupt is counted in word 40, and its return address is added to AC.
    let mut memory = BTreeMap::from([(0, 0), (1, 0o2040), (2, 0o1000), (3, 0o5400), (0o40, 0)]);
    let pointers = (0o06..0o22).chain(page + 0o110..page + 0o120);
    memory.extend(pointers.map(|address| (address, data + rng.u64(..8))));
    let words = (0o170..0o200).chain(page + 0o170..page + 0o200).chain(data..data + 8 + LENGTH);
    memory.extend(words.map(|address| (address, value(rng))));

    for offset in 0..LENGTH {
        let instruction = match rng.u8(..10) {
            0..4 => {
                let operands = [
                    rng.u64(0o170..0o200),
                    THIS_PAGE | rng.u64(0o170..0o200),
                    INDIRECT | rng.u64(0o06..0o22),
                    INDIRECT | THIS_PAGE | rng.u64(0o110..0o120),
                ];
                rng.u64(..4) << 9 | rng.choice(operands).unwrap()
            }
            4 => {
                let (target, pointer) = (offset + rng.u64(1..4), 0o120 + offset);
                memory.insert(page + pointer, page + target);
                rng.u64(4..6) << 9 | THIS_PAGE | if rng.bool() { target } else { INDIRECT | pointer }
            }
            // Group 1, with a rotation one way at most; group 2 without HLT; CLA, MQA and MQL.
            5 | 6 => 0o7000 | rng.u64(..) & 0o361 | rng.u64(..6) << 1,
            7 => 0o7400 | rng.u64(..) & 0o374,
            8 => 0o7401 | rng.u64(..) & 0o320,
            _ => 0o6000 | rng.choice([0, 1, 1, 1, 2, 3, 4, 6, 7, 0o35, 0o40, 0o40, 0o41, 0o42, 0o45]).unwrap(),
        };
        memory.insert(page + offset, instruction);
    }
    memory.extend((LENGTH..LENGTH + 4).map(|offset| (page + offset, HLT)));
    Guest { registers: [page, value(rng), rng.u64(..2), value(rng), value(rng)], memory }
}

/// Each guest's registers and then its memory, as SIMH leaves them.
fn on_simh(guests: &[Guest]) -> Vec<u64> {
    let mut script = String::new();
    for guest in guests {
        let registers = REGISTERS.iter().map(|register| register.1.to_owned()).zip(guest.registers);
        let words = guest.memory.iter().map(|(address, &word)| (format!("{address:o}"), word));
        let places: Vec<(String, u64)> = registers.chain(words).collect();
        script += "reset all\n";
        places.iter().for_each(|(place, value)| writeln!(script, "deposit {place} {value:o}").unwrap());
        script += "go\n";
        places.iter().for_each(|(place, _)| writeln!(script, "examine {place}").unwrap());
    }
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("script"), script + "exit\n").unwrap();
    let ran = Command::new("pdp8").arg("script").current_dir(folder.path()).stdin(Stdio::null()).output();
    let printed = String::from_utf8(ran.expect("install the package `simh`").stdout).unwrap();
    printed.lines().filter_map(|line| Some(u64::from_str_radix(line.split_once(":\t")?.1.trim(), 8).unwrap())).collect()
}

pub fn agrees_with_simh(host: &str) {
    let guests: Vec<Guest> = (0..GUESTS).map(|seed| generate(&mut Rng::with_seed(seed))).collect();
    let (emulator, mut expected, mut interrupts) = (emulator("pdp8", host), on_simh(&guests).into_iter(), 0);
    for (seed, guest) in guests.iter().enumerate() {
        let registers = REGISTERS.iter().zip(guest.registers).map(|(register, value)| (register.0, 0, value));
        let places: Vec<_> = registers.chain(guest.memory.iter().map(|(&at, &word)| ("mem", at, word))).collect();
        let mut run = emulator.start(b"");
        places.iter().for_each(|&(name, index, value)| run.set(name, index, value));
        assert_eq!(run.until_halt(100_000), Ok(()), "seed {seed}");
        for (name, index, _) in places {
            assert_eq!(Some(run.get(name, index)), expected.next(), "seed {seed}: `{name}` at {index:#o}");
        }
        interrupts += run.get("mem", 0o40);
    }
    assert_eq!(expected.next(), None);
    assert!(interrupts >= 10, "only {interrupts} interrupts were compared");
}

/// Runs code from 0200, with a HLT for the interrupt routine.
fn run_to_halt<'e>(emulator: &'e Emulator, code: &[u64], input: &[u8]) -> Run<'e> {
    let mut run = emulator.start(input);
    (0o200..).zip(code).for_each(|(address, &word)| run.set("mem", address, word));
    run.set("mem", 1, HLT);
    run.set("pc", 0, 0o200);
    run.until_halt(100_000).unwrap();
    run
}

pub fn echoes_its_keyboard(host: &str) {
    // KSF; HLT; KRB; TLS; TSF; JMP .-1; JMP 200
    let (emulator, code) = (emulator("pdp8", host), [0o6031, HLT, 0o6036, 0o6046, 0o6041, 0o5204, 0o5200]);
    let mut run = run_to_halt(emulator, &code, b"PDP-8");
    assert_eq!(run.output(), b"PDP-8");
    assert_eq!([run.get("pc", 0), run.get("ac", 0)], [0o202, 0o200 | u64::from(b'8')]);

    // KSF; HLT; IAC; KRS; KSF; HLT; KCF; KSF; HLT. KRS keeps AC and the flag, and KCF keeps AC.
    let mut run = run_to_halt(emulator, &[0o6031, HLT, 0o7001, 0o6034, 0o6031, HLT, 0o6030, 0o6031, HLT], b"B");
    assert_eq!([run.get("pc", 0), run.get("ac", 0)], [0o211, 0o200 | u64::from(b'C')]);
}

pub fn interrupts_one_instruction_after_ion(host: &str) {
    let (emulator, tfl, ion, rtf, kie, iac) = (emulator("pdp8", host), 0o6040, 0o6001, 0o6005, 0o6035, 0o7001);
    for (code, state) in [([tfl, ion], [2, 0o203, 1]), ([tfl, rtf], [2, 0o203, 1]), ([kie, ion], [0o205, 0, 2])] {
        let mut run = run_to_halt(emulator, &[code[0], code[1], iac, iac, HLT], b"");
        assert_eq!([run.get("pc", 0), run.get("mem", 0), run.get("ac", 0)], state);
    }
}
