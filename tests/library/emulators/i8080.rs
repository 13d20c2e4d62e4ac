//! The compiled 8080 emulator against `iz80`, on every opcode from generated states.

use crate::builds::emulator;
use crate::oracle::{Guest, Outcome, check_every_opcode};

pub fn agrees_with_iz80(host: &str) {
    let emulator = emulator("i8080", host);
    let mut run = |guest: &Guest| {
        let mut run = emulator.start(&guest.input);
        guest.memory.iter().for_each(|&(address, byte)| run.set("mem", address.into(), byte.into()));
        run.set("pc", 0, guest.start.into());
        run.until_halt(1_000_000).unwrap();
        Outcome {
            memory: (0..1 << 16).map(|address| run.get("mem", address) as u8).collect(),
            output: run.output().to_vec(),
        }
    };
    assert_eq!(check_every_opcode(3, &mut run), [""; 0]);
}
