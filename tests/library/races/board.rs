//! The 8080 that is compiled for `am9080a`: its instructions, and how it treats its pins.

use super::i8080;
use crate::contests::{HLT, UNDOCUMENTED, booting, case};
use crate::oracle::{self, Guest};
use iz80::{Machine as _, PlainMachine};
use std::ops::ControlFlow;
use wilkes::sim::{Access, Console, Io, Stop};
use wilkes::state::{Drive, Pins, Store};
use wilkes::{Image, MemoryLoader, Session, Simulation};
use wilkes_machines::StorageKind;

const DI: u8 = 0xF3;
const EI: u8 = 0xFB;
const AC: u8 = 0x10;
/// A simulation begins where the reset pin is released, by when these have their values.
const SETTLED_BY_RESET: [&str; 2] = ["seq.uPC", "KEEP"];

/// The console, and ports that read as all ones.
struct Devices(Console);

impl Io for Devices {
    fn input(&mut self, access: Access) -> u64 {
        if access.is_console { self.0.input(access) } else { 0xFF }
    }

    fn output(&mut self, access: Access, value: u64) -> ControlFlow<()> {
        self.0.output(access, value)
    }
}

/// Gives every register a random value, apart from those that the reset pin settles.
fn power_up(simulation: &mut Simulation, seed: u64) {
    let mut rng = fastrand::Rng::with_seed(seed);
    for (storage, data) in &simulation.simulator.machine().storage {
        if data.kind == StorageKind::Register && !SETTLED_BY_RESET.contains(&&*data.name) {
            for index in 0..data.len.unwrap_or(1) {
                simulation.simulator.set(storage, index, rng.u64(..1 << data.width)).unwrap();
            }
        }
    }
}

fn load(simulation: &mut Simulation, guest: &Guest) {
    for &(address, byte) in &booting(guest).memory {
        simulation.write("mem", address.into(), byte.into()).unwrap();
    }
}

/// The board from power-up to where it is about to fetch the guest's first instruction.
fn start(guest: &Guest, driven: &[(&str, Drive)], seed: u64) -> (Simulation<'static>, Devices) {
    let (mut simulation, mut pins) = (Simulation::new(&i8080().machine, &i8080().image).unwrap(), Pins::default());
    driven.iter().for_each(|&(name, drive)| pins.drive(&i8080().machine, name, drive).unwrap());
    pins.connect(&mut simulation.simulator, seed).unwrap();
    power_up(&mut simulation, seed);
    load(&mut simulation, guest);
    let mut devices = Devices(Console::with_input(&guest.input));
    while !is_fetching(&simulation) || simulation.read("@ADDR", 0) != Ok(guest.start.into()) {
        assert_eq!(simulation.simulator.step(&mut devices), None);
        assert!(simulation.simulator.cycles() < 1000, "it does not boot");
    }
    (simulation, devices)
}

/// Whether the next word loads `IR`.
fn is_fetching(simulation: &Simulation) -> bool {
    simulation.simulator.word(simulation.simulator.address()).unwrap().get(55, 1) == 0
}

fn documented() -> impl Iterator<Item = u8> {
    (0..=255).filter(|opcode| !UNDOCUMENTED.contains(opcode))
}

fn is_and(opcode: u8) -> bool {
    matches!(opcode, 0xA0..=0xA7 | 0xE6)
}

/// Whatever a register holds at first, the reset pin and the reset code leave a machine whose two halves agree.
#[test]
fn it_boots_from_any_state_once_reset_is_released() {
    let machine = Session::default().machine("am9080a", &[("reset_pin".to_owned(), 1)]).unwrap();
    // For each register, INR and JNZ back until it is zero. Then MVI A,'!'; OUT 1; HLT.
    let mut code = Vec::new();
    for register in [7, 0, 1, 2, 3, 4, 5] {
        code.extend([0x04 | register << 3, 0xC2, code.len() as u8, 0x00]);
    }
    let mut guest = Guest::default();
    guest.place(0, &[&code, &[0x3E, b'!', 0xD3, 0x01, HLT]]);
    for seed in 0..32 {
        let mut simulation = Simulation::new(&machine, &i8080().image).unwrap();
        power_up(&mut simulation, seed);
        load(&mut simulation, &guest);
        let mut devices = Devices(Console::default());
        // An interrupt that is asked for from the start must not be taken.
        for (name, value) in [("@INT", 1), ("@KEEP", seed & 1), ("@seq.uPC", 97 * seed), ("@RESET_N", 0)] {
            simulation.write(name, 0, value).unwrap();
        }
        simulation.simulator.run(&mut devices, 2);
        simulation.write("@RESET_N", 0, 1).unwrap();
        assert_eq!(simulation.simulator.run(&mut devices, 20_000), Stop::CycleLimit, "seed {seed}");
        assert_eq!(devices.0.output, b"!", "seed {seed}");
        assert_eq!(simulation.read("pc", 0), Ok(guest.memory.len() as u64), "seed {seed}");
    }
}

#[test]
fn every_opcode_agrees_with_iz80_whatever_ready_and_hold_do() {
    for (opcode, trial) in documented().flat_map(|opcode| (0..8).map(move |trial| (opcode, trial))) {
        let mut guest = case(opcode, trial);
        // An ANA before the instruction would leave it another AC to start from.
        guest.memory.iter_mut().filter(|byte| byte.0 == oracle::BEFORE && is_and(byte.1)).for_each(|byte| byte.1 = 0);
        let random = [("READY", Drive::Random), ("HOLD", Drive::Random)];
        let (mut simulation, mut devices) =
            start(&guest, &random[..trial as usize % 3], trial << 8 | u64::from(opcode));
        assert_eq!(simulation.simulator.run(&mut devices, 10_000), Stop::Halted, "opcode {opcode:02X}");

        let expected = oracle::reference(&booting(&guest)).0;
        assert_eq!(devices.0.output, expected.output, "opcode {opcode:02X}, trial {trial}");
        let main = i8080().machine.storage_named("main").unwrap();
        for (address, &byte) in (0..).zip(&expected.memory) {
            let found = simulation.simulator.get(main, address).unwrap() as u8;
            let is_excused = is_and(opcode) && found == byte & !AC;
            assert!(
                found == byte || is_excused,
                "opcode {opcode:02X}, trial {trial}: mem[{address:04X}] is {found:02X}, not {byte:02X}"
            );
        }
    }
}

#[test]
fn daa_and_the_rotations_agree_for_every_accumulator() {
    for opcode in [0x27, 0x07, 0x0F, 0x17, 0x1F, 0x3F, 0x8F, 0x9F] {
        let guest = oracle::every_accumulator(opcode);
        let (mut simulation, mut devices) = start(&guest, &[], opcode.into());
        assert_eq!(simulation.simulator.run(&mut devices, 1_000_000), Stop::Halted);
        assert_eq!(devices.0.output, oracle::reference(&guest).0.output, "opcode {opcode:02X}");
    }
}

#[test]
fn a_bus_cycle_keeps_its_strobe_and_address_until_ready() {
    for opcode in documented() {
        let (mut simulation, mut devices) = start(&case(opcode, 0), &[], opcode.into());
        let (mut rng, mut waiting) = (fastrand::Rng::with_seed(opcode.into()), None);
        loop {
            let bus = (simulation.simulator.wire("strobes").unwrap(), simulation.read("@ADDR", 0).unwrap());
            assert!(
                waiting.is_none_or(|old| old == bus),
                "opcode {opcode:02X}, word {:03X}",
                simulation.simulator.address()
            );
            let is_ready = rng.bool();
            simulation.write("@READY", 0, is_ready.into()).unwrap();
            waiting = (bus.0 != 0 && !is_ready).then_some(bus);
            if let Some(stop) = simulation.simulator.step(&mut devices) {
                assert_eq!(stop, Stop::Halted);
                break;
            }
        }
    }
}

/// `XRA A; LXI H; LXI SP; EI`, and then the instruction.
fn after_ei(opcode: u8) -> Guest {
    let mut guest = Guest { start: 0x100, ..Guest::default() };
    guest.place(0x100, &[&[0xAF, 0x21, 0x00, 0x03, 0x31, 0x00, 0x80, EI, opcode, 0x00, 0x02]]);
    guest.place(0x38, &[&[HLT]]);
    guest
}

#[test]
fn every_instruction_can_be_followed_by_an_interrupt_but_ei_and_di() {
    for opcode in documented().filter(|opcode| ![DI, EI].contains(opcode)) {
        let (guest, mut board, mut cpu) = (after_ei(opcode), PlainMachine::new(), iz80::Cpu::new_8080());
        guest.memory.iter().for_each(|&(address, byte)| board.poke(address, byte));
        cpu.registers().set_pc(guest.start);
        (0..5).for_each(|_| cpu.execute_instruction(&mut board));

        let (mut simulation, mut devices) = start(&guest, &[("INT", Drive::Held(1))], opcode.into());
        assert_eq!(simulation.simulator.run(&mut devices, 100), Stop::Halted, "opcode {opcode:02X}");
        let sp = simulation.read("sp", 0).unwrap();
        let pushed = [sp, (sp + 1) & 0xFFFF].map(|address| simulation.read("mem", address).unwrap() as u8);
        assert_eq!(u16::from_le_bytes(pushed), cpu.registers().pc(), "opcode {opcode:02X}");
        assert_eq!((simulation.read("pc", 0), simulation.read("inte", 0)), (Ok(0x39), Ok(0)));
    }
}

#[test]
fn hold_is_granted_before_the_next_instruction_and_for_as_long_as_it_is_asked() {
    for opcode in documented() {
        let guest = after_ei(opcode);
        for delay in 11..=14 {
            let (mut simulation, mut devices) = start(&guest, &[], opcode.into());
            simulation.simulator.run(&mut devices, delay);
            simulation.write("@HOLD", 0, 1).unwrap();
            let mut fetches = 0;
            for cycle in 0..40 {
                let word = simulation.simulator.word(simulation.simulator.address()).unwrap();
                fetches += u32::from(is_fetching(&simulation));
                assert!(cycle < 20 || word.get(27, 1) == 1, "opcode {opcode:02X} keeps the bus");
                simulation.simulator.step(&mut devices);
            }
            assert!(fetches <= 2, "opcode {opcode:02X}");
        }
    }
}

#[test]
fn random_interrupts_leave_a_program_its_results() {
    let mut guest = Guest { start: 0x100, ..Guest::default() };
    // PUSH PSW; PUSH H; LHLD count; INX H; SHLD count; XRA A; POP H; POP PSW; EI; RET
    guest.place(0x38, &[&[0xF5, 0xE5, 0x2A, 0x00, 0x40, 0x23, 0x22, 0x00, 0x40, 0xAF, 0xE1, 0xF1, EI, 0xC9]]);
    // LXI SP; LXI B; LXI H; XRA A; EI; then CALL 0200H; OUT 1; DCR B; JNZ back; DI; HLT
    let setting = [0x31, 0x00, 0x80, 0x01, 0x35, 0xC8, 0x21, 0x01, 0x00, 0xAF, EI];
    guest.place(0x100, &[&setting, &[0xCD, 0x00, 0x02, 0xD3, 0x01, 0x05, 0xC2, 0x0B, 0x01, DI, HLT]]);
    // DAD B; ADC H; DAA; RAR; XTHL; XTHL; RPE; SBB L; RET
    guest.place(0x200, &[&[0x09, 0x8C, 0x27, 0x1F, 0xE3, 0xE3, 0xE8, 0x9D, 0xC9]]);
    for seed in 0..8 {
        let (mut simulation, mut devices) =
            start(&guest, &["READY", "HOLD", "INT"].map(|pin| (pin, Drive::Random)), seed);
        assert_eq!(simulation.simulator.run(&mut devices, 10_000_000), Stop::Halted);
        assert_eq!(devices.0.output, oracle::reference(&guest).0.output);
        assert!(simulation.read("mem", 0x4001).unwrap() > 1, "too few interrupts were taken");
    }
}

#[test]
fn the_rom_files_read_back_as_the_same_words() {
    let entrant = i8080();
    let [words, map] = entrant.image.to_sys9080(&entrant.machine).unwrap();
    assert!(words.lines().all(|line| line.len() == 60) && map.lines().all(|line| line.len() == 7));
    let files = MemoryLoader::new(Image::SYS9080_FILES.into_iter().zip([&*words, &*map]));
    let read = Session::with_loader(files).image(Image::SYS9080_FILES[0], &entrant.machine).unwrap();
    assert_eq!((read.words, read.proms), (entrant.image.words.clone(), entrant.image.proms.clone()));
}
