//! The outside programs of each emulator, and what a pass looks like. They are read from the folder
//! that WILKES_GUESTS names.

use crate::oracle::{self, Guest};
use crate::runner::{Emulator, Run};
use std::collections::BTreeMap;
use std::path::PathBuf;

/// The runs that made a pass, as they ended.
pub type Passed<'e> = Result<Vec<Run<'e>>, String>;

fn path(name: &str) -> Result<PathBuf, String> {
    let folder = std::env::var_os("WILKES_GUESTS").ok_or("set WILKES_GUESTS to the folder of guest programs")?;
    Ok(PathBuf::from(folder).join(name))
}

fn read(name: &str) -> Result<Vec<u8>, String> {
    std::fs::read(path(name)?).map_err(|error| format!("cannot read {name}: {error}"))
}

fn expect(run: &mut Run, name: &str, index: u64, expected: u64) -> Result<(), String> {
    let found = run.get(name, index);
    if found == expected { Ok(()) } else { Err(format!("`{name}` has {found:#X} at {index}, not {expected:#X}")) }
}

// ---- Intel 8080

pub fn tst8080(emulator: &Emulator) -> Passed<'_> {
    under_cpm(emulator, "TST8080.COM", "CPU IS OPERATIONAL")
}

pub fn pre8080(emulator: &Emulator) -> Passed<'_> {
    under_cpm(emulator, "8080PRE.COM", "8080 Preliminary tests complete")
}

fn under_cpm<'e>(emulator: &'e Emulator, name: &str, verdict: &str) -> Passed<'e> {
    let (guest, mut run) = (Guest::under_cpm(&read(name)?), emulator.start(b""));
    guest.memory.iter().for_each(|&(address, byte)| run.set("mem", address.into(), byte.into()));
    run.set("pc", 0, guest.start.into());
    run.until_halt(1_000_000)?;
    if run.output() != oracle::reference(&guest).0.output || !String::from_utf8_lossy(run.output()).contains(verdict) {
        return Err(format!("{name} printed `{}`", run.output().escape_ascii()));
    }
    Ok(vec![run])
}

// ---- PDP-8

const BELL: u8 = 7;
const HLT: u64 = 0o7402;
const TAPE_LIMIT: u64 = 1_000_000_000;

/// The words that a tape in DEC's BIN format stores.
fn read_tape(name: &str) -> Result<BTreeMap<u64, u64>, String> {
    let tape = read(name)?;
    let outside_comments = tape.split(|&frame| frame == 0o377).step_by(2).flatten();
    let frames: Vec<u64> = outside_comments.skip_while(|&&frame| frame == 0).map(|&frame| frame.into()).collect();
    let trailer = frames.iter().rposition(|&frame| frame == 0o200).unwrap_or(frames.len());
    let frames: Vec<u64> = frames[..trailer].iter().copied().filter(|&frame| frame < 0o200).collect();
    let (frames, [high, low]) = frames.split_last_chunk().ok_or(format!("{name} is empty"))?;
    if frames.iter().sum::<u64>() & 0o7777 != high << 6 | low {
        return Err(format!("{name} has the wrong checksum"));
    }
    let (mut words, mut address) = (BTreeMap::new(), 0);
    for word in frames.chunks_exact(2).map(|pair| pair[0] << 6 | pair[1]) {
        if word & 0o10000 != 0 {
            address = word & 0o7777;
        } else {
            words.insert(address, word);
            address += 1;
        }
    }
    Ok(words)
}

fn start_tape<'e>(emulator: &'e Emulator, name: &str, switches: u64) -> Result<Run<'e>, String> {
    let mut run = emulator.start(b"");
    read_tape(name)?.into_iter().for_each(|(address, word)| run.set("mem", address, word));
    run.set("sr", 0, switches);
    run.set("pc", 0, 0o200);
    Ok(run)
}

/// Starts the emulator again, with the core and the registers of a run that has halted.
fn restart<'e>(emulator: &'e Emulator, halted: &mut Run) -> Run<'e> {
    let mut run = emulator.start(b"");
    (0..4096).for_each(|address| run.set("mem", address, halted.get("mem", address)));
    for name in ["pc", "ac", "link", "mq", "sr"] {
        run.set(name, 0, halted.get(name, 0));
    }
    run
}

pub fn d0ab(emulator: &Emulator) -> Passed<'_> {
    let mut first = start_tape(emulator, "maindec-8e-d0ab-pb.bin", 0o7777)?;
    first.until_halt(10_000)?;
    expect(&mut first, "pc", 0, 0o147)?;
    expect(&mut first, "ac", 0, 0)?;
    let mut second = restart(emulator, &mut first);
    second.until_printed(BELL, TAPE_LIMIT)?;
    Ok(vec![first, second])
}

/// A HLT stands in for the word at 3740 until the tape gets there.
pub fn d0bb(emulator: &Emulator) -> Passed<'_> {
    const END: u64 = 0o3740;
    let mut first = start_tape(emulator, "maindec-8e-d0bb-pb.bin", 0)?;
    let replaced = first.get("mem", END);
    first.set("mem", END, HLT);
    first.until_halt(TAPE_LIMIT)?;
    expect(&mut first, "pc", 0, END + 1)?;
    let mut second = restart(emulator, &mut first);
    second.set("mem", END, replaced);
    second.set("pc", 0, END);
    second.until_printed(BELL, 100_000)?;
    Ok(vec![first, second])
}

// ---- RV32I

const RV32UI: &str = "add addi and andi auipc beq bge bgeu blt bltu bne fence_i jal jalr lb lbu ld_st lh lhu lui lw or \
    ori sb sh simple sll slli slt slti sltiu sltu sra srai srl srli st_ld sub sw xor xori";

pub fn rv32ui(emulator: &Emulator) -> Passed<'_> {
    let pass = |test| {
        let (name, mut run) = (format!("rv32ui/rv32ui-p-{test}"), emulator.start(b""));
        run.load(&name, &read(&name)?);
        run.set("pc", 0, 0x8000_0000);
        let passed = run.until_halt(10_000_000).and_then(|()| expect(&mut run, "x", 3, 1));
        passed.map(|()| run).map_err(|error| format!("{name}: {error}"))
    };
    RV32UI.split_whitespace().map(pass).collect()
}
