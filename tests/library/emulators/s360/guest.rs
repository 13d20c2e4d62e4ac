//! Seeded guests that record their own results, and that mean the same on a System/360 and on a System/370 in
//! basic-control mode.
//!
//! A guest is a supervisor and many cases. The supervisor loads a case's registers and PSW, and at its first
//! interruption stores them back. Operands are aligned, since a System/370 does not insist on that.

use fastrand::Rng;
use std::collections::BTreeSet;

pub const SIZE: usize = 0x10000;
pub const FIRST_CASE: usize = 0x1000;
/// A case has its registers, its PSW, data, code, and the subjects of EXECUTE.
pub const CASE: usize = 256;
pub const PSW: usize = 64;
const DATA: usize = 72;
const CODE: usize = 152;
const SUBJECT: usize = 248;
pub const EXECUTE: [u8; 4] = [0x44, 0xD0, 0xF0, SUBJECT as u8];

/// Two lists for TR and TRT, of which the second is mostly zeros.
const LISTS: usize = 0x400;

const SUPERVISOR: [(usize, &str); 7] = [
    (0x000, "00000000 00000200"),
    (0x060, "00000000 00000220 00000000 0000022A"),
    // L, C, BE; MVC the PSW; LM, LPSW; and LPSW to stop.
    (0x200, "58F00300 59F00304 4780021A D2070310F040 980FF000 82000310 82000308"),
    // MVC the old PSW of a supervisor call, and B; MVC that of a program interruption.
    (0x220, "D20703100020 47F00230 D20703100028"),
    // STM, L, MVC the registers, MVC the PSW, LA, ST, B.
    (0x230, "900F0340 58F00300 D23FF0000340 D207F0400310 41F0F100 50F00300 47F00200"),
    (0x300, "00001000 00010000"),
    (0x308, "00020000 00000000"),
];

pub fn bytes(hex: &str) -> Vec<u8> {
    let digits = hex.replace(' ', "");
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

fn value(rng: &mut Rng) -> u32 {
    let edges = [0, 1, 2, 0x7FFF, 0x8000, 0x4000_0000, 0x7FFF_FFFF, 0x8000_0000, 0x8000_0001, 0xFFFF_FFFF];
    match rng.u8(..3) {
        0 => rng.u32(..),
        1 => (rng.i32(..) >> rng.u32(..32)) as u32,
        _ => rng.choice(edges).unwrap(),
    }
}

/// Mostly valid, and often near the largest that CVB takes.
fn packed(rng: &mut Rng) -> [u8; 8] {
    let number = [rng.u64(..1 << 31), (1 << 31) - 2 + rng.u64(..4), rng.u64(..10_u64.pow(15))][rng.usize(..3)];
    (u64::from_str_radix(&number.to_string(), 16).unwrap() << 4 | rng.u64(9..16)).to_be_bytes()
}

/// R15 points to the case, R14 holds 8, and R13 is free for addresses.
fn operand(offset: usize) -> [u8; 2] {
    [0xF0, offset as u8]
}

fn instruction(rng: &mut Rng) -> Vec<u8> {
    let (r, s) = (rng.u8(..13), rng.u8(..16));
    let pair = if rng.u8(..16) == 0 { r } else { r & !1 };
    let data = |rng: &mut Rng, size: usize| operand(DATA + rng.usize(..48 / size) * size);
    let with = |opcode: u8, second: u8, rest: &[[u8; 2]]| [&[opcode, second], rest.as_flattened()].concat();
    let indexed = r << 4 | [0, 14][rng.usize(..2)];
    match rng.u8(..20) {
        0..4 => match rng.u8(0x10..0x20) {
            opcode @ (0x1C | 0x1D) => with(opcode, pair << 4 | s, &[]),
            opcode => with(opcode, r << 4 | s, &[]),
        },
        4..7 => match rng.choice([0x50].into_iter().chain(0x54..0x60).collect::<Vec<_>>()).unwrap() {
            opcode @ (0x5C | 0x5D) => with(opcode, pair << 4, &[data(rng, 4)]),
            opcode => with(opcode, indexed, &[data(rng, 4)]),
        },
        7 | 8 => with(rng.choice([0x40, 0x48, 0x49, 0x4A, 0x4B, 0x4C]).unwrap(), indexed, &[data(rng, 2)]),
        9 => match rng.u8(..4) {
            0 => with(0x41, r << 4 | s, &[[rng.u8(..), rng.u8(..)]]),
            1 => with(0x04, r << 4, &[]),
            opcode => with(0x40 + opcode, indexed, &[data(rng, 1)]),
        },
        10 => with(rng.u8(0x4E..=0x4F), r << 4, &[operand(DATA + 8 * rng.usize(..3))]),
        11 | 12 => {
            let (opcode, base) = (rng.u8(0x88..0x90), if rng.bool() { s << 4 } else { 0 });
            with(
                opcode,
                if opcode >= 0x8C { pair } else { r } << 4,
                &[[base, [rng.u8(..4), rng.u8(..)][rng.usize(..2)]]],
            )
        }
        13 => match rng.bool() {
            true => with(0x90, s << 4 | (s + rng.u8(..8)) & 15, &[data(rng, 4)]),
            false => with(0x98, r << 4 | rng.u8(r..14.min(r + 8)), &[data(rng, 4)]),
        },
        14 | 15 => with(rng.u8(0x91..0x98), value(rng) as u8, &[data(rng, 1)]),
        16 | 17 => with(rng.u8(0xD1..0xD8), rng.u8(..16) >> rng.u8(..4), &[data(rng, 1), data(rng, 1)]),
        18 => with(rng.u8(0xDC..=0xDD), rng.u8(..8), &[data(rng, 1), [(LISTS >> 8) as u8 + rng.u8(..2), 0]]),
        _ => with(rng.u8(0xF1..=0xF3), rng.u8(..), &[data(rng, 1), data(rng, 1)]),
    }
}

/// A branch over the `skipped` bytes that follow it. It goes at `at`.
fn branch(rng: &mut Rng, at: usize, skipped: usize) -> Vec<u8> {
    let (r, opcode) = (rng.u8(..13), rng.choice([0x05, 0x06, 0x07, 0x45, 0x46, 0x47, 0x47, 0x86, 0x87]).unwrap());
    let first = if opcode & 15 == 7 && opcode < 0x80 { rng.u8(..16) } else { r } << 4;
    match opcode {
        ..0x40 => {
            [&[0x41, 0xD0], &operand(at + 6 + skipped)[..], &[opcode, first | [0, 13, 13][rng.usize(..3)]]].concat()
        }
        _ => [[opcode, first | if opcode > 0x80 { rng.u8(..16) } else { 0 }], operand(at + 4 + skipped)].concat(),
    }
}

/// Something that must interrupt.
fn offence(rng: &mut Rng) -> Vec<u8> {
    // LA and SLL put an address in R13 that is beyond storage.
    let beyond = |hex: &str| bytes(&format!("41D00800 89D0000C {hex}"));
    let accesses = ["5810D000", "5010D000", "4A10D000", "4210D000", "9012D000", "9500D000", "D200F048D000", "4410D000"];
    match rng.u8(..4) {
        0 => vec![rng.choice([0x00, 0x02, 0x52, 0x53, 0x81, 0xD0, 0xD8, 0xFF]).unwrap(), 0, 0, 0, 0, 0],
        1 => [[rng.choice([0x80, 0x82, 0x83, 0x9C, 0x9D, 0x9E, 0x9F]).unwrap(), 0], operand(DATA)].concat(),
        2 => beyond(rng.choice(accesses).unwrap()),
        // BALR finds the address of an EX that then executes itself.
        _ => bytes("05D0 4400D000"),
    }
}

fn fill_case(rng: &mut Rng, address: usize, case: &mut [u8], opcodes: &mut BTreeSet<u8>) {
    case[..CODE].chunks_mut(4).for_each(|word| word.copy_from_slice(&value(rng).to_be_bytes()));
    case[56..64].copy_from_slice(&(8 << 32 | address as u64).to_be_bytes());
    case[DATA..DATA + 16].chunks_mut(8).for_each(|field| field.copy_from_slice(&packed(rng)));
    // The problem state, any condition code, and sometimes the mask of an overflow.
    let state = rng.u64(..4) << 28 | u64::from(rng.u8(..4) == 0) << 27 | rng.u64(..8) << 24;
    case[PSW..DATA].copy_from_slice(&(1 << 48 | state | (address + CODE) as u64).to_be_bytes());

    let (mut code, mut has_subject) = (Vec::new(), false);
    for _ in 0..rng.u8(1..7) {
        let mut next = instruction(rng);
        opcodes.insert(next[0]);
        if rng.u8(..8) == 0 && !std::mem::replace(&mut has_subject, true) {
            // R13 supplies some bits of the second byte.
            let given = next[1] & rng.u8(..);
            next[1] &= !given | rng.u8(..);
            case[SUBJECT..][..next.len()].copy_from_slice(&next);
            next = [[0x41, 0xD0, 7, given], EXECUTE].concat();
            opcodes.insert(0x44);
        }
        if rng.u8(..4) == 0 {
            let branch = branch(rng, CODE + code.len(), next.len());
            opcodes.insert(branch[if branch.len() == 6 { 4 } else { 0 }]);
            code.extend(branch);
        }
        code.extend(next);
    }
    code.extend(if rng.u8(..12) == 0 { offence(rng) } else { vec![0x0A, rng.u8(..)] });
    case[CODE..SUBJECT][..code.len()].copy_from_slice(&code);
}

/// The whole of storage. The operation codes that it uses are added to `opcodes`.
pub fn generate(seed: u64, opcodes: &mut BTreeSet<u8>) -> Vec<u8> {
    let (mut rng, mut storage) = (Rng::with_seed(seed), vec![0; SIZE]);
    for (address, hex) in SUPERVISOR {
        storage[address..][..bytes(hex).len()].copy_from_slice(&bytes(hex));
    }
    for (nth, entry) in storage[LISTS..][..512].iter_mut().enumerate() {
        *entry = if nth < 256 || rng.u8(..6) == 0 { rng.u8(..) } else { 0 };
    }
    for (address, case) in (FIRST_CASE..).step_by(CASE).zip(storage[FIRST_CASE..].chunks_mut(CASE)) {
        fill_case(&mut rng, address, case, opcodes);
    }
    storage
}
