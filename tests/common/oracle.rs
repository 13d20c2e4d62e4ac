//! Compares any 8080 emulator with the `iz80` crate.
//!
//! A case is a whole guest program: it loads the registers, executes the instruction under test,
//! and stores the registers and where it landed. So an emulator need only run a memory image until
//! `HLT`, with the console on port 1, and may keep its registers in any way.

use fastrand::Rng;
use iz80::Cpu;
use std::collections::VecDeque;

/// What an emulator is given. Memory that is not listed holds zero.
#[derive(Clone, Debug, Default)]
pub struct Guest {
    /// Addresses with their bytes; a later entry replaces an earlier one.
    pub memory: Vec<(u16, u8)>,
    pub start: u16,
    pub input: Vec<u8>,
}

/// What an emulator leaves at `HLT`.
pub struct Outcome {
    /// All 65,536 bytes.
    pub memory: Vec<u8>,
    pub output: Vec<u8>,
}

pub type Emulator<'a> = dyn FnMut(&Guest) -> Outcome + 'a;

const START: u16 = 0x40;
/// Where the instruction is that runs just before the jump to the one under test.
#[allow(dead_code, reason = "not every user of this file needs it")]
pub const BEFORE: u16 = START + 10;
pub const UNDER_TEST: u16 = 0x50;
const TARGET: u16 = 0x1268;
const DUMP: u16 = 0x70;
const INITIAL: u16 = 0xA0;
const SAVED: u16 = 0xB0;
const SAVED_NAMES: [&str; 12] = ["L", "H", "landing place", "H", "SP low", "SP high", "flags", "A", "E", "D", "C", "B"];

const NOP: u8 = 0x00;
const LXI_H: u8 = 0x21;
const SHLD: u8 = 0x22;
const MVI_L: u8 = 0x2E;
const LXI_SP: u8 = 0x31;
const HLT: u8 = 0x76;
const JMP: u8 = 0xC3;
const OUT: u8 = 0xD3;
const IN: u8 = 0xDB;
const PCHL: u8 = 0xE9;
const POP_PSW: u8 = 0xF1;
const PUSH_PSW: u8 = 0xF5;

fn with_word(opcode: u8, word: u16) -> [u8; 3] {
    [opcode, word as u8, (word >> 8) as u8]
}

impl Guest {
    /// Puts the pieces one after another from `address`.
    pub fn place(&mut self, address: u16, pieces: &[&[u8]]) {
        let bytes = pieces.concat().into_iter().enumerate();
        self.memory.extend(bytes.map(|(offset, byte)| (address.wrapping_add(offset as u16), byte)));
    }

    /// A CP/M program, with as much of CP/M as the diagnostics need: `CALL 5` to print, and 0 to stop.
    pub fn under_cpm(program: &[u8]) -> Guest {
        const BDOS: u16 = 0xFE00;
        let mut guest = Guest { start: 0x100, ..Guest::default() };
        guest.place(0, &[&[HLT, 0, 0, 0, 0], &with_word(JMP, BDOS)]);
        guest.place(0x100, &[program]);
        let print: &[&[u8]] = &[
            &[0x79, 0xFE, 2],            // MOV A,C; CPI 2
            &with_word(0xC2, BDOS + 10), // JNZ to the string
            &[0x7B, OUT, 1, 0xC9],       // MOV A,E; OUT 1; RET
            &[0x1A, 0xFE, b'$', 0xC8],   // LDAX D; CPI '$'; RZ
            &[OUT, 1, 0x13],             // OUT 1; INX D
            &with_word(JMP, BDOS + 10),
        ];
        guest.place(BDOS, print);
        guest
    }

    /// Code that notes that control came to `address`, and goes on to store the registers.
    fn land_at(&mut self, address: u16) {
        self.place(address, &[&with_word(SHLD, SAVED), &[MVI_L, address as u8], &with_word(JMP, DUMP)]);
    }
}

struct Board {
    outcome: Outcome,
    input: VecDeque<u8>,
}

impl iz80::Machine for Board {
    fn peek(&mut self, address: u16) -> u8 {
        self.outcome.memory[usize::from(address)]
    }

    fn poke(&mut self, address: u16, value: u8) {
        self.outcome.memory[usize::from(address)] = value;
    }

    fn port_in(&mut self, address: u16) -> u8 {
        if address as u8 == 1 { self.input.pop_front().unwrap_or(0) } else { 0xFF }
    }

    fn port_out(&mut self, address: u16, value: u8) {
        self.outcome.output.extend((address as u8 == 1).then_some(value));
    }
}

/// What `iz80` makes of a guest, and in how many instructions.
pub fn reference(guest: &Guest) -> (Outcome, u64) {
    let outcome = Outcome { memory: vec![0; 1 << 16], output: Vec::new() };
    let (mut board, mut cpu) = (Board { outcome, input: guest.input.iter().copied().collect() }, Cpu::new_8080());
    for &(address, byte) in &guest.memory {
        board.outcome.memory[usize::from(address)] = byte;
    }
    cpu.registers().set_pc(guest.start);
    for executed in 1..1_000_000 {
        cpu.execute_instruction(&mut board);
        if cpu.is_halted() {
            return (board.outcome, executed);
        }
    }
    panic!("the guest does not halt on iz80");
}

/// The first difference between the emulator and `iz80` on a guest.
pub fn compare(guest: &Guest, emulator: &mut Emulator) -> Result<(), String> {
    let (expected, found) = (reference(guest).0, emulator(guest));
    if expected.output != found.output {
        return Err(format!("printed {:02X?}, and iz80 printed {:02X?}", found.output, expected.output));
    }
    if expected.memory == found.memory {
        return Ok(());
    }
    // The stored registers come first in memory, so they are named before a stray byte is.
    let at = (0..1 << 16).find(|&at| expected.memory[at] != found.memory[at]).expect("64 KiB of memory");
    let name = SAVED_NAMES.get(at.wrapping_sub(SAVED.into())).map_or(format!("mem[{at:04X}]"), |name| name.to_string());
    Err(format!("{name} is {:02X}, and on iz80 it is {:02X}", found.memory[at], expected.memory[at]))
}

/// A byte that is often on the edge of a carry or a decimal digit.
fn byte(rng: &mut Rng) -> u8 {
    const EDGES: [u8; 12] = [0x00, 0x01, 0x08, 0x09, 0x0A, 0x0F, 0x10, 0x7F, 0x80, 0x99, 0x9A, 0xFF];
    if rng.bool() { EDGES[rng.usize(..EDGES.len())] } else { rng.u8(..) }
}

/// A word which, as an address, is clear of the code. Some wrap when they are stepped.
fn address(rng: &mut Rng) -> u16 {
    match rng.u8(..8) {
        0 => [0x0000, 0xFFFF][rng.usize(..2)],
        _ => std::iter::repeat_with(|| u16::from_le_bytes([byte(rng), byte(rng)]))
            .find(|word| *word > 0x100 && word.abs_diff(TARGET) > 0x10)
            .expect("an endless supply"),
    }
}

fn length(opcode: u8) -> u16 {
    match opcode {
        0x22 | 0x2A | 0x32 | 0x3A | JMP | 0xCB => 3,
        _ if matches!(opcode & 0xCF, 0x01 | 0xCD) || matches!(opcode & 0xC7, 0xC2 | 0xC4) => 3,
        _ if matches!(opcode, IN | OUT) || matches!(opcode & 0xC7, 0x06 | 0xC6) => 2,
        _ => 1,
    }
}

/// A guest that executes `opcode` once, from a generated state.
pub fn case(opcode: u8, rng: &mut Rng) -> Guest {
    let mut guest = Guest { start: START, input: vec![byte(rng)], ..Guest::default() };
    let is_transfer = opcode >= 0xC0;
    let mut pair = || match opcode & 0xC7 {
        // These take no pair as an address unless they name M, so every byte may be on an edge.
        0x80..=0x85 | 0x87 | 0x03 | 0x01 if opcode != 0x33 => u16::from_le_bytes([byte(rng), byte(rng)]),
        _ => address(rng),
    };
    let (bc, de, hl) = (pair(), pair(), if opcode == PCHL { TARGET } else { pair() });
    let returns = opcode & 0xC7 == 0xC0 || opcode & 0xEF == 0xC9;
    let sp = if returns { address(rng).clamp(0x101, 0xFFFE) } else { address(rng) };
    let operand = match length(opcode) {
        3 if is_transfer => TARGET,
        3 => address(rng),
        _ if matches!(opcode, IN | OUT) && rng.bool() => 1,
        _ => byte(rng).into(),
    };
    for pointer in [bc, de, hl, operand, sp] {
        guest.place(pointer, &[&[byte(rng), byte(rng)]]);
    }
    if returns {
        guest.place(sp, &[&TARGET.to_le_bytes()]);
    }

    // An emulator may keep flags from POP PSW and from arithmetic in different ways; try both.
    let before = match rng.u8(..4) {
        0 => 0x80 | rng.u8(..0x40),                          // an operation on the accumulator
        1 => [0x3C, 0x3D, 0x27, 0x07, 0x1F][rng.usize(..5)], // INR A, DCR A, DAA, RLC, RAR
        _ => NOP,
    };
    guest.place(INITIAL, &[&[rng.u8(..), byte(rng)], &bc.to_le_bytes(), &de.to_le_bytes(), &hl.to_le_bytes()]);
    let pop_all = [POP_PSW, 0xC1, 0xD1, 0xE1];
    let jump = with_word(JMP, UNDER_TEST);
    guest.place(START, &[&with_word(LXI_SP, INITIAL), &pop_all, &with_word(LXI_SP, sp), &[before], &jump]);
    guest.place(UNDER_TEST, &[&with_word(opcode, operand)]);
    for landing in (0..8).map(|n| 8 * n).chain([TARGET, UNDER_TEST + length(opcode)]) {
        guest.land_at(landing);
    }
    let save = |slot: u16| with_word(SHLD, SAVED + 2 * slot);
    let dump: &[&[u8]] = &[
        &save(1),
        &[PUSH_PSW, LXI_H, 2, 0, 0x39], // DAD SP
        &save(2),
        &[0xE1], // POP H
        &save(3),
        &[0xEB], // XCHG
        &save(4),
        &[0x60, 0x69], // MOV H,B; MOV L,C
        &save(5),
        &[HLT],
    ];
    guest.place(DUMP, dump);
    guest
}

/// Tries each of the 256 opcodes from `trials` states, and lists those that differ.
pub fn check_every_opcode(trials: u64, emulator: &mut Emulator) -> Vec<String> {
    let mut differences = Vec::new();
    for opcode in 0..=255 {
        differences.extend((0..trials).find_map(|trial| {
            let guest = case(opcode, &mut Rng::with_seed(trial << 8 | u64::from(opcode)));
            let difference = compare(&guest, emulator).err()?;
            Some(format!("opcode {opcode:02X}, trial {trial}: {difference}"))
        }));
    }
    differences
}

/// A guest that prints A and the flags after `opcode`, for every value of A, CY and AC.
pub fn every_accumulator(opcode: u8) -> Guest {
    let mut guest = Guest::default();
    let mut address = 0;
    for flags in [0x00, 0x01, 0x10, 0x11] {
        let pieces: &[&[u8]] = &[
            &with_word(LXI_SP, 0x8000),
            &with_word(0x01, flags),                  // LXI B
            &[0xC5, POP_PSW, opcode, PUSH_PSW, 0xD1], // PUSH B ... POP D
            &[OUT, 1, 0x7B, OUT, 1, 0x04],            // MOV A,E ... INR B
            &with_word(0xC2, address + 6),            // JNZ
        ];
        guest.place(address, pieces);
        address += pieces.concat().len() as u16;
    }
    guest.place(address, &[&[HLT]]);
    guest
}
