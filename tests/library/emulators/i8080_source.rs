//! The 8080 emulator's source, run on the reference interpreter.

use crate::oracle::{self, Guest, Outcome, UNDER_TEST};
use wilkes_ir::{Console, Interpreter, Program, Stop};
use wilkes_syntax::{FileLoader, Sources};

fn emulator() -> Program {
    let mut sources = Sources::default();
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/i8080/i8080.mu");
    let file = wilkes_syntax::load(&mut sources, &FileLoader, path).unwrap();
    wilkes_frontend::compile(&mut sources, file, &FileLoader, None)
        .unwrap_or_else(|errors| panic!("{}", errors.iter().map(|error| error.render(&sources)).collect::<String>()))
}

fn run(program: &Program, guest: &Guest) -> Outcome {
    let mem = program.mems.keys().find(|mem| program.mems[*mem].name == "mem").unwrap();
    let pc = program.vars.keys().find(|var| program.vars[*var].name == "pc").unwrap();
    let (mut interpreter, mut console) = (Interpreter::new(program), Console::new(&guest.input));
    for &(address, byte) in &guest.memory {
        interpreter.set_element(mem, address.into(), byte.into());
    }
    interpreter.set_var(pc, guest.start.into());
    let stop = interpreter.run(&mut console, 10_000_000);
    assert!(matches!(stop, Stop::Halted(_)), "{stop:?}");
    let memory = (0..1 << 16).map(|address| interpreter.element(mem, address).unwrap() as u8).collect();
    Outcome { memory, output: console.output }
}

#[test]
fn every_opcode_agrees_with_iz80() {
    let program = emulator();
    assert_eq!(oracle::check_every_opcode(24, &mut |guest| run(&program, guest)), [""; 0]);
}

#[test]
fn daa_rotations_and_counting_agree_for_every_accumulator() {
    let program = emulator();
    for opcode in [0x27, 0x07, 0x0F, 0x17, 0x1F, 0x3C, 0x3D, 0x8F, 0x9F] {
        let guest = oracle::every_accumulator(opcode);
        assert_eq!(oracle::reference(&guest).0.output.len(), 2 * 4 * 256);
        assert_eq!(oracle::compare(&guest, &mut |guest| run(&program, guest)), Ok(()), "opcode {opcode:02X}");
    }
}

#[test]
fn the_comparison_names_a_faulty_opcode() {
    // An emulator that takes ADC B for ADD B differs only when the carry is set.
    let mut faulty = |guest: &Guest| {
        let mistake = |&(address, byte)| (address, if (address, byte) == (UNDER_TEST, 0x88) { 0x80 } else { byte });
        let mut outcome =
            oracle::reference(&Guest { memory: guest.memory.iter().map(mistake).collect(), ..guest.clone() }).0;
        outcome.memory[usize::from(UNDER_TEST)] = guest.memory.iter().rfind(|entry| entry.0 == UNDER_TEST).unwrap().1;
        outcome
    };
    let differences = oracle::check_every_opcode(6, &mut faulty);
    assert!(matches!(&differences[..], [only] if only.starts_with("opcode 88")), "{differences:?}");
}

#[test]
fn hello_prints_the_primes() {
    let mut guest = Guest::default();
    for record in ihex::Reader::new(include_str!("../../../examples/i8080/hello.hex")) {
        if let ihex::Record::Data { offset, value } = record.unwrap() {
            guest.place(offset, &[&value]);
        }
    }
    let primes: String = (2..100).filter(|n| (2..*n).all(|factor| n % factor != 0)).map(|n| format!(" {n}")).collect();
    let printed = String::from_utf8(run(&emulator(), &guest).output).unwrap();
    assert_eq!(printed, format!("Hello from an 8080. The primes below 100 are{primes}\n"));
}

fn diagnostic_prints(name: &str, expected: &str) {
    let folder = std::env::var("WILKES_GUESTS").expect("WILKES_GUESTS names the folder of guest programs");
    let guest = Guest::under_cpm(&std::fs::read(format!("{folder}/{name}")).unwrap());
    let printed = run(&emulator(), &guest).output;
    assert!(String::from_utf8_lossy(&printed).contains(expected), "{}", printed.escape_ascii());
}

#[test]
#[ignore = "needs WILKES_GUESTS"]
fn guest_tst8080() {
    diagnostic_prints("TST8080.COM", "CPU IS OPERATIONAL");
}

#[test]
#[ignore = "needs WILKES_GUESTS"]
fn guest_8080pre() {
    diagnostic_prints("8080PRE.COM", "8080 Preliminary tests complete");
}
