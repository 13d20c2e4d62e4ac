//! The exported Verilog, run by Icarus against the simulator, and synthesised by Yosys.

use crate::builds::{built, example_path};
use std::collections::BTreeMap;
use std::fs;
use std::process::Command;
use tempfile::TempDir;
use wilkes::sim::{Console, Simulator, Stop};
use wilkes::state::{Store, load};
use wilkes::{Goal, Image, Machine, Session, Simulation};
use wilkes_machines::{StorageKind, Word};

fn compiled(example: &str, machine: &str) -> (&'static Machine, &'static Image) {
    let build = built(example, machine, Goal::Speed);
    (&build.machine, &build.image)
}

/// The folder of the files, and their names.
fn exported(start: &Simulator) -> (TempDir, Vec<String>) {
    let (folder, files) = (TempDir::new().unwrap(), wilkes_verilog::export(start).unwrap());
    files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    (folder, files.map(|file| file.0).to_vec())
}

/// Standard output and standard error.
fn tool(folder: &TempDir, command: &mut Command) -> (Vec<u8>, String) {
    let output = command.current_dir(folder.path()).output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(output.status.success(), "{command:?}: {errors}{}", String::from_utf8_lossy(&output.stdout));
    (output.stdout, errors)
}

fn element(sim: &Simulator, name: &str) -> u64 {
    let storage = |name| sim.machine().storage_named(name).expect(name);
    if let Some(stack) = name.strip_prefix("depth(") {
        return (0..).take_while(|&nth| sim.get(storage(stack.trim_end_matches(')')), nth).is_some()).count() as u64;
    }
    let (name, index) = name.trim_end_matches(']').split_once('[').unwrap_or((name, "0"));
    sim.get(storage(name), index.parse().unwrap()).unwrap()
}

/// Compares every register in every cycle, and then all storage. Returns the cycles and the output.
fn run_both(mut sim: Simulator, input: &[u8], most: u64) -> (u64, Vec<u8>) {
    let (machine, (folder, files)) = (sim.machine(), exported(&sim));
    fs::write(folder.path().join("input"), input).unwrap();
    assert_eq!(tool(&folder, Command::new("iverilog").args(["-g2001", "-o", "bench"]).args(files)).1, "");
    let mut command = Command::new("vvp");
    command.args(["bench", "+trace", "+dump", &format!("+max_cycles={most}")]);
    let (output, report) = tool(&folder, command.stdin(fs::File::open(folder.path().join("input")).unwrap()));

    let (mut console, mut dump, mut ending) = (Console::with_input(input), BTreeMap::new(), Vec::new());
    let pair = |text: &str| {
        text.split_once('=').map(|(name, value)| (name.to_owned(), u64::from_str_radix(value, 16).expect(text)))
    };
    for line in report.lines() {
        match Vec::from_iter(line.split(' '))[..] {
            [single] => dump.extend(pair(single)),
            [cycle, address, ref registers @ ..] if line.contains('=') => {
                assert_eq!(
                    format!("{cycle} {address}"),
                    format!("{} {:x}", sim.cycles(), sim.address()),
                    "{}",
                    machine.name
                );
                for (name, value) in registers.iter().filter_map(|text| pair(text)) {
                    assert_eq!(value, element(&sim, &name), "{}: {name} in cycle {cycle}", machine.name);
                }
                // Hardware goes on where the simulator reports a fault.
                if sim.step(&mut console).is_some_and(|stop| stop != Stop::Halted) {
                    return (sim.cycles(), Vec::new());
                }
            }
            _ => ending.push(line.to_owned()),
        }
    }
    let verdict = if sim.run(&mut console, 0) == Stop::Halted { "halted" } else { "still running" };
    let time = sim.nanoseconds().map(|time| format!("{time} nanoseconds"));
    assert_eq!(ending, Vec::from_iter(time.into_iter().chain([format!("{verdict} after {} cycles", sim.cycles())])));
    let mut expected = BTreeMap::new();
    for (storage, data) in &machine.storage {
        if matches!(data.kind, StorageKind::Register | StorageKind::Memory | StorageKind::ControlStore) {
            let name = |index| if data.len.is_some() { format!("{}[{index}]", data.name) } else { data.name.clone() };
            let elements = (0..data.len.unwrap_or(1)).map(|index| (index, sim.get(storage, index).unwrap()));
            expected.extend(elements.filter(|element| element.1 != 0).map(|(index, value)| (name(index), value)));
        }
    }
    assert!(dump == expected, "{}: {:?}", machine.name, dump.iter().zip(&expected).find(|pair| pair.0 != pair.1));
    assert_eq!(output, console.output);
    (sim.cycles(), output)
}

#[test]
#[ignore = "needs Debian's iverilog"]
fn debian_icarus_runs_the_8080_emulator_cycle_for_cycle() {
    for name in ["am2900", "emmy", "mathilda"] {
        let (machine, image) = compiled("i8080/i8080.mu", name);
        let mut simulation = Simulation::new(machine, image).unwrap();
        let guest = fs::read(example_path("i8080/hello.hex")).unwrap();
        simulation.apply(&load(&simulation.shape("mem").unwrap(), "hello.hex", &guest, None).unwrap().patch).unwrap();
        let (cycles, output) = run_both(simulation.simulator, b"", 8000);
        assert!(cycles == 8000 && output.starts_with(b"Hello from an 8080"), "{name}: {}", output.escape_ascii());
    }
}

#[test]
#[ignore = "needs Debian's iverilog"]
fn debian_icarus_runs_ijvm_with_input_to_its_halt() {
    let (machine, image) = compiled("ijvm/ijvm.mu", "mic1");
    let mut simulation = Simulation::new(machine, image).unwrap();
    // IN, BIPUSH 1, IADD, DUP, OUT, and back unless that was a 1; then HALT.
    let code = [0xFC, 0x10, 1, 0x60, 0x59, 0xFD, 0x10, 1, 0x9F, 0, 6, 0xA7, 0xFF, 0xF5, 0xFF];
    (0..).zip(code).for_each(|(address, byte)| simulation.write("mem", address, byte).unwrap());
    assert_eq!(run_both(simulation.simulator, b"HAL", 1000).1, b"IBM\x01");
}

#[test]
#[ignore = "needs Debian's iverilog"]
fn debian_icarus_runs_a_program_to_its_halt_on_each_machine() {
    for name in ["am2900", "mic1", "emmy", "mathilda", "rikke"] {
        let (machine, image) = compiled("sort.mu", name);
        let mut sim = Simulator::new(machine, image).unwrap();
        let array = image.symbols.iter().find(|symbol| symbol.len.is_some()).unwrap();
        (0..array.len.unwrap()).for_each(|index| sim.write_symbol(&array.name, index, index * 37 % 101).unwrap());
        assert!((100..20_000).contains(&run_both(sim, b"", 20_000).0), "{name}");
    }
}

#[test]
#[ignore = "needs Debian's iverilog"]
fn debian_icarus_runs_random_words() {
    let tangle = include_str!("../../sim/tests/sim/tangle.mach").to_owned();
    let delayed = tangle.replace("else { old[3:0] };", "else { old[3:0] } after 2;").replace("lose_oldest", "shifts");
    let mut session =
        Session::with_loader(wilkes::MemoryLoader::new([("tangle.mach", tangle), ("delayed.mach", delayed)]));
    let small = |name: &str, value| vec![(name.to_owned(), value)];
    let machines = [
        ("tangle.mach", vec![], 20),
        ("delayed.mach", vec![], 10),
        ("am2900", small("address_bits", 8), 6),
        ("emmy", small("main_words", 100), 6),
        ("am9080a", vec![], 3),
        ("mathilda", vec![], 3),
    ];
    for (name, params, count) in machines {
        let machine = session.machine(name, &params).unwrap();
        let cycles = (0..count).map(|seed| {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut word = || {
                (0..machine.word_bits)
                    .fold(machine.default_word(), |word, bit| word ^ Word::with(bit, 1, (rng.u8(..) < 90).into()))
            };
            let words = (0..machine.store_words).map(|address| (address, word())).collect();
            let image = Image { word_bits: machine.word_bits, words, ..Image::default() };
            let mut sim = Simulator::new(&machine, &image).unwrap();
            sim.reset_with_garbage(seed);
            run_both(sim, &Vec::from_iter((0..200).map(|_| rng.u8(..))), 300).0
        });
        assert!(cycles.sum::<u64>() > 5 * count, "{name}");
    }
}

fn synthesise(example: &str, name: &str) {
    let (machine, image) = compiled(example, name);
    let (folder, files) = exported(&Simulator::new(machine, image).unwrap());
    let script = format!("read_verilog {}; synth -top {name}_processor; check -assert; stat", files[0]);
    let log = String::from_utf8(tool(&folder, Command::new("yosys").args(["-p", &script])).0).unwrap();
    let cells = &log[log.rfind("Number of cells").unwrap()..];
    println!("{name}: {}", cells.lines().next().unwrap());
    assert!(cells.contains("DFF") && !cells.contains("LATCH") && !cells.contains("$mem"), "{cells}");
}

#[test]
#[ignore = "needs Debian's yosys"]
fn debian_a_processor_is_synthesised_for_am2900() {
    synthesise("crc.mu", "am2900");
}

#[test]
#[ignore = "needs Debian's yosys"]
fn debian_a_processor_is_synthesised_for_mic1() {
    synthesise("ijvm/ijvm.mu", "mic1");
}
