//! The RV32I emulator, against the crate `rrs-lib`.
//!
//! A guest is written as `rrs-lib` runs it: a random instruction is put at the PC, and kept if it
//! executes and leads to a free word. So every jump lands on code, and every guest halts.

use crate::builds::emulator;
use crate::runner::{Emulator, Run};
use fastrand::Rng;
use rrs_lib::instruction_executor::InstructionExecutor;
use rrs_lib::{HartState, MemAccessSize, Memory};
use std::collections::{BTreeMap, BTreeSet};

pub const SIZE: u32 = 32768;
const ECALL: u32 = 0x73;
const GUESTS: u64 = 300;
const LENGTH: usize = 16;

/// A memory whose bytes get random values when they are first used, a whole word at a time.
#[derive(Clone)]
struct Sparse {
    rng: Rng,
    initial: BTreeMap<u32, u8>,
    current: BTreeMap<u32, u8>,
}

impl Sparse {
    fn fill(&mut self, address: u32, word: u32) {
        for (address, byte) in ((address % SIZE) & !3..).zip(word.to_le_bytes()) {
            self.initial.entry(address).or_insert(byte);
            self.current.entry(address).or_insert(byte);
        }
    }

    fn bytes(&mut self, address: u32, size: MemAccessSize) -> std::ops::Range<u32> {
        let word = self.rng.u32(..);
        self.fill(address, word);
        let len = match size {
            MemAccessSize::Byte => 1,
            MemAccessSize::HalfWord => 2,
            MemAccessSize::Word => 4,
        };
        address % SIZE..address % SIZE + len
    }
}

impl Memory for Sparse {
    fn read_mem(&mut self, address: u32, size: MemAccessSize) -> Option<u32> {
        Some(self.bytes(address, size).rev().fold(0, |value, address| value << 8 | u32::from(self.current[&address])))
    }

    fn write_mem(&mut self, address: u32, size: MemAccessSize, value: u32) -> bool {
        let bytes = self.bytes(address, size);
        self.current.extend(bytes.zip(value.to_le_bytes()));
        true
    }
}

fn value(rng: &mut Rng) -> u32 {
    let edges = [0, 1, 31, 32, 0x8000, 0xFFFF, 0x1_0000, 0x7FFF_FFFF, 0x8000_0000, 0xFFFF_0000, 0xFFFF_FFFF];
    if rng.bool() { rng.u32(..) } else { rng.choice(edges).unwrap() }
}

/// An instruction, and the bits that say which one it is.
pub fn instruction(rng: &mut Rng) -> (u32, u32) {
    let opcode =
        rng.choice([0x37, 0x17, 0x6F, 0x67, 0x63, 0x63, 0x03, 0x03, 0x23, 0x23, 0x13, 0x13, 0x33, 0x33]).unwrap();
    let word = rng.u32(..) & !0x7F | opcode;
    let (word, name) = match (opcode, word >> 12 & 7) {
        (0x33, 0 | 5) | (0x13, 5) => (word & 0x41FF_FFFF, 0x4000_707F),
        (0x33, _) | (0x13, 1) => (word & 0x01FF_FFFF, 0x707F),
        (0x67, _) => (word & !0x7000, 0x7F),
        (0x37 | 0x17 | 0x6F, _) => (word, 0x7F),
        _ => (word, 0x707F),
    };
    (word, word & name)
}

pub fn agrees_with_rrs(host: &str) {
    let (emulator, mut names) = (emulator("rv32i", host), BTreeSet::new());
    for seed in 0..GUESTS {
        let (mut rng, mut run) = (Rng::with_seed(seed), emulator.start(b""));
        let mut memory = Sparse { rng: rng.fork(), initial: BTreeMap::new(), current: BTreeMap::new() };
        let mut hart = HartState { pc: rng.u32(..) & !3, ..HartState::new() };
        hart.registers[1..].fill_with(|| value(&mut rng));
        (0..32).for_each(|n| run.set("x", n as u64, hart.registers[n].into()));
        run.set("pc", 0, hart.pc.into());

        let mut listing = Vec::new();
        while listing.len() < LENGTH {
            let (word, name) = instruction(&mut rng);
            let (mut next, mut changed) = (HartState { ..hart }, memory.clone());
            changed.fill(hart.pc, word);
            let executed = InstructionExecutor { hart_state: &mut next, mem: &mut changed }.step().is_ok();
            // `rrs-lib` cannot step from the last word of the address space.
            if executed && next.pc % 4 == 0 && next.pc < !3 && !changed.current.contains_key(&(next.pc % SIZE)) {
                listing.push(format!("{:08X}: {word:08X}", hart.pc));
                names.insert(name);
                (hart, memory) = (next, changed);
            }
        }
        memory.fill(hart.pc, ECALL);

        memory.initial.iter().for_each(|(&address, &byte)| run.set("mem", address.into(), byte.into()));
        let guest = format!("seed {seed}: {listing:#?}");
        assert_eq!(run.until_halt(100_000), Ok(()), "{guest}");
        let registers: Vec<u32> = (0..32).map(|n| run.get("x", n) as u32).collect();
        assert_eq!((run.get("pc", 0), &registers[..]), (hart.pc.into(), &hart.registers[..]), "{guest}");
        for (&address, &byte) in &memory.current {
            assert_eq!(run.get("mem", address.into()), u64::from(byte), "at {address:#X}, {guest}");
        }
    }
    assert_eq!(names.len(), 37, "every instruction but FENCE, ECALL and EBREAK");
}

/// The code goes at 0x100.
fn start<'e>(emulator: &'e Emulator, code: &[u32]) -> Run<'e> {
    let mut run = emulator.start(b"");
    let bytes = code.iter().flat_map(|word| word.to_le_bytes());
    (0x100..).zip(bytes).for_each(|(address, byte)| run.set("mem", address, byte.into()));
    run.set("pc", 0, 0x100);
    run
}

pub fn data_need_not_be_aligned(host: &str) {
    let emulator = emulator("rv32i", host);
    // SW x2,0(x1); LW x3,0(x1); LH x4,2(x1); SH x2,1(x1); LHU x5,2(x1)
    let code = [0x0020_A023, 0x0000_A183, 0x0020_9203, 0x0020_90A3, 0x0020_D283, ECALL];
    for address in [0x201, 0x202, 0x203, 0x7FFD, 0xFFFF_FFFF] {
        let mut run = start(emulator, &code);
        run.set("x", 1, address);
        run.set("x", 2, 0x8765_4321);
        run.until_halt(100_000).unwrap();
        assert_eq!([3, 4, 5].map(|n| run.get("x", n)), [0x8765_4321, 0xFFFF_8765, 0x8743]);
        assert_eq!([0, 1, 2, 3, 4].map(|n| run.get("mem", (address + n) % 32768)), [0x21, 0x21, 0x43, 0x87, 0]);
    }
}

pub fn stops_at_what_it_cannot_run(host: &str) {
    let emulator = emulator("rv32i", host);
    let (fence, fence_i, csrr, mret) = (0x0FF0_000F, 0x0000_100F, 0xF140_2573, 0x3020_0073);
    let (ebreak, mul, ld, sd, branch_2) = (0x0010_0073, 0x0210_80B3, 0x0000_3083, 0x0010_3023, 0x0000_2463);
    for last in [ECALL, ebreak, mul, ld, sd, branch_2, 0, 0xFFFF_FFFF] {
        let mut run = start(emulator, &[fence, fence_i, csrr, mret, last]);
        run.until_halt(100_000).unwrap();
        assert_eq!(run.get("pc", 0), 0x110, "{last:08X}");
    }
}
