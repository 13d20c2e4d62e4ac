//! Ward's accumulator instruction set, on guests that branch by each flag.

use crate::builds::emulator;

const START: u16 = 2000;
const CELL: u16 = 3000;

/// What it prints, and the accumulator. The word after the code halts it.
fn run(host: &str, code: &[u16], cell: u16, input: &[u8]) -> (Vec<u8>, u16) {
    let mut run = emulator("accumulator", host).start(input);
    (START..).zip(code).for_each(|(address, &word)| run.set("mem", address.into(), word.into()));
    run.set("mem", CELL.into(), cell.into());
    run.set("pc", 0, START.into());
    run.until_halt(100_000).unwrap();
    (run.output().to_vec(), run.get("acc", 0) as u16)
}

pub fn runs_every_instruction(host: &str) {
    let values = [0, 1, 0x1234, 0x7FFF, 0x8000, 0xFFFF];
    for (a, b) in values.into_iter().flat_map(|a: u16| values.map(|b: u16| (a, b))) {
        let (sum, difference) = ((a as i16).overflowing_add(b as i16), (a as i16).overflowing_sub(b as i16));
        let plain = |value: u16| (value as i16, false);
        // The instruction with an immediate operand and with one in memory, the accumulator, and what sets the flags.
        for (codes, acc, (result, overflow)) in [
            ([0x10, 0x11], b, plain(b)),
            ([0x30, 0x31], sum.0 as u16, sum),
            ([0x40, 0x41], difference.0 as u16, difference),
            ([0x51, 0x53], a & b, plain(a & b)),
            ([0x52, 0x54], a | b, plain(a | b)),
            ([0x80, 0x81], a, difference),
        ] {
            let jumps = [(0x60, true), (0x61, result == 0), (0x62, result != 0), (0x63, result < 0), (0x64, overflow)];
            for (nth, (jump, is_taken)) in jumps.into_iter().enumerate() {
                let [opcode, operand] = [[codes[0], b], [codes[1], CELL]][nth % 2];
                // The jump skips a NOT.
                let found = run(host, &[0x10, a, opcode, operand, jump, START + 7, 0x50], b, b"").1;
                assert_eq!(found, if is_taken { acc } else { !acc }, "{a:X} {opcode:X} {b:X}, then {jump:X}");
            }
        }
    }
    assert_eq!(run(host, &[0x10, 0xC001, 0x70, 0x20, CELL, 0x71, 0x31, CELL], 0, b"").1, 0xC003);
    // Echoes each key's successor until the input ends.
    let echo = [0x11, 0, 0x61, START + 10, 0x30, 1, 0x20, 0, 0x60, START];
    assert_eq!(run(host, &echo, 0, b"HAL").0, b"IBM");
}
