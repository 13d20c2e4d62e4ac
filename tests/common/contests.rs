//! The races against published microcode, for the tests and for the benchmark. The hand-written
//! images and the guests are read from the folder that WILKES_GUESTS names.

use crate::oracle::{self, Guest};
use std::collections::{BTreeMap, BTreeSet};
use wilkes::race::{Lap, race};
use wilkes::state::{Patch, Store, load};
use wilkes::verify::Plan;
use wilkes::{Diagnostic, Errors, Goal, Image, Machine, MemoryLoader, Options, Program, Session, Simulation, sim};

pub const UNDOCUMENTED: [u8; 12] = [0x08, 0x10, 0x18, 0x20, 0x28, 0x30, 0x38, 0xCB, 0xD9, 0xDD, 0xED, 0xFD];
pub const HLT: u8 = 0x76;
/// How many generated states each 8080 opcode is timed from.
const TIMED_STATES: u64 = 24;
/// The effort of the Mic-1 and MATHILDA builds, which are small.
pub const EFFORT: u32 = 1000;

/// A compiled example.
pub struct Entrant {
    pub machine: Machine,
    pub source: Program,
    pub image: Image,
}

pub fn example(path: &str) -> String {
    std::fs::read_to_string(format!("{}/examples/{path}", env!("CARGO_MANIFEST_DIR"))).expect("the example is there")
}

pub fn outside(name: &str) -> String {
    format!("{}/{name}", std::env::var("WILKES_GUESTS").expect("WILKES_GUESTS names the folder of guest programs"))
}

fn read(name: &str) -> Vec<u8> {
    std::fs::read(outside(name)).unwrap_or_else(|error| panic!("cannot read {name}: {error}"))
}

fn sure<T>(result: Result<T, Diagnostic>) -> T {
    result.unwrap_or_else(|error| panic!("{error:?}"))
}

impl Entrant {
    pub fn new(text: &str, machine: &str, goal: Goal, effort: u32) -> Entrant {
        let mut session = Session::with_loader(MemoryLoader::new([("entrant.mu", text)]));
        let mut build = || -> Result<Entrant, Errors> {
            let machine = session.machine(machine, &[])?;
            let build = session.compile(
                "entrant.mu",
                &machine,
                &Options { goal, effort, ..Options::default() },
                &mut |_, _| {},
            )?;
            Ok(Entrant { machine, source: build.source, image: build.compiled.image })
        };
        build().unwrap_or_else(|errors| panic!("{}", session.render(&errors.0)))
    }

    pub fn words(&self) -> usize {
        self.image.words.len()
    }

    fn race(&self, hand: &Image, memory: Patch, input: &[u8]) -> [Lap; 2] {
        let plan = Plan { given: vec![memory], input: Some(input.to_vec()), ..Plan::default() };
        sure(race(&self.source, &self.machine, [&self.image, hand], &plan))
    }

    fn hand(&self, name: &str) -> Image {
        Session::default().image(&outside(name), &self.machine).unwrap_or_else(|errors| panic!("{errors}"))
    }
}

// ---- The 8080 on AMD's board

/// AMD's image, with two conditional branches and two entries of the map repaired.
pub fn amd(entrant: &Entrant) -> Image {
    let mut image = entrant.hand("microcode.mif");
    for (address, sequence, polarity) in [(0x134, 0, 0), (0x137, 7, 1)] {
        image.words.entry(address).and_modify(|word| word.set(38, 4, sequence << 1 | polarity));
    }
    image.proms.values_mut().for_each(|map| map.extend([(0x8E, 0x03C), (0xBC, 0x076)]));
    image
}

/// The board starts at address 0. So a jump stands there, to code that puts back what it replaced.
pub fn booting(guest: &Guest) -> Guest {
    const BOOT: u16 = 0xC0;
    let (mut booting, bytes) = (guest.clone(), BTreeMap::from_iter(guest.memory.iter().copied()));
    if guest.start != 0 {
        let restore = |address: u8| [0x3E, *bytes.get(&address.into()).unwrap_or(&0), 0x32, address, 0]; // MVI A; STA
        booting.place(BOOT, &[&restore(0), &restore(1), &restore(2), &[0xC3], &guest.start.to_le_bytes()]);
        booting.place(0, &[&[0xC3], &BOOT.to_le_bytes()]);
    }
    Guest { start: 0, ..booting }
}

fn boot_memory(guest: &Guest) -> Patch {
    let elements = booting(guest).memory.iter().map(|&(address, byte)| (address.into(), byte.into())).collect();
    Patch { name: "mem".into(), elements }
}

/// Both images on a CP/M program, which must print `verdict`.
pub fn diagnostic(entrant: &Entrant, name: &str, verdict: &str) -> [Lap; 2] {
    let laps = entrant.race(&amd(entrant), boot_memory(&Guest::under_cpm(&read(name))), b"");
    assert!(String::from_utf8_lossy(&laps[0].output).contains(verdict), "{name}: {}", laps[0].output.escape_ascii());
    laps
}

/// A generated state in which `opcode` runs once, and after which HLT finds interrupts disabled.
pub fn case(opcode: u8, trial: u64) -> Guest {
    let mut guest = oracle::case(opcode, &mut fastrand::Rng::with_seed(trial << 8 | u64::from(opcode)));
    let halt = guest.memory.last().expect("the last byte is the halt").0;
    guest.place(halt, &[&[0xF3, HLT]]);
    guest
}

/// For the compiled image and for AMD's: the fewest and the most cycles of each opcode but HLT.
pub fn cycles_by_opcode(entrant: &Entrant) -> [BTreeMap<u64, [u64; 2]>; 2] {
    let (hand, mut ranges) = (amd(entrant), [BTreeMap::new(), BTreeMap::new()]);
    let opcodes = (0..=255).filter(|opcode| !UNDOCUMENTED.contains(opcode) && *opcode != HLT);
    let cases = opcodes.flat_map(|opcode| (0..TIMED_STATES).map(move |trial| case(opcode, trial)));
    // DAA's time depends on the data in many ways. The flags that it leaves differ, so none is printed.
    let mut decimal = oracle::every_accumulator(0x27);
    let ports = BTreeSet::from_iter(decimal.memory.iter().filter(|byte| byte.1 == 0xD3).map(|byte| byte.0 + 1));
    decimal.memory.extend(ports.into_iter().map(|address| (address, 0)));
    for guest in cases.chain([decimal]) {
        for (lap, ranges) in entrant.race(&hand, boot_memory(&guest), &guest.input).iter().zip(&mut ranges) {
            for (&opcode, entry) in &lap.entries {
                let [least, most] = ranges.entry(opcode).or_insert([u64::MAX, 0]);
                (*least, *most) = (entry.least.min(*least), entry.most.max(*most));
            }
        }
    }
    ranges
}

pub fn sums(ranges: &BTreeMap<u64, [u64; 2]>) -> [u64; 2] {
    [0, 1].map(|end| ranges.values().map(|range| range[end]).sum())
}

// ---- IJVM on the Mic-1

pub fn ijvm(goal: Goal) -> Entrant {
    Entrant::new(&example("ijvm/ijvm.mu"), "mic1", goal, EFFORT)
}

/// The words of the same source without IN, OUT and ERR, less the one that halts.
pub fn textbook_words(goal: Goal) -> usize {
    let text = example("ijvm/ijvm.mu");
    let [first, end] = ["0xFC =>", "0xFF =>"].map(|arm| text.find(arm).expect("IN, OUT and ERR come before HALT"));
    Entrant::new(&[&text[..first], &text[end..]].concat(), "mic1", goal, EFFORT).words() - 1
}

/// Both images on an `.ijvm` file, which must print `expected`.
pub fn ijvm_program(entrant: &Entrant, name: &str, input: &[u8], expected: &str) -> [Lap; 2] {
    let shape = sure(sure(Simulation::new(&entrant.machine, &entrant.image)).shape("mem"));
    let laps = entrant.race(&entrant.hand("mic1ijvm.mic1"), sure(load(&shape, name, &read(name), None)).patch, input);
    assert!(String::from_utf8_lossy(&laps[0].output).contains(expected), "{name}: {}", laps[0].output.escape_ascii());
    laps
}

// ---- Shriver's routines on MATHILDA

/// The words of a routine, and its cycles on the worst of some operands. The halt counts in neither.
pub fn routine(name: &str, meaning: fn(u64) -> u64) -> [u64; 2] {
    let entrant = Entrant::new(&example(&format!("shriver/{name}.mu")), "mathilda", Goal::Size, EFFORT);
    let cycles = |x: u64| {
        let mut simulation = sure(Simulation::new(&entrant.machine, &entrant.image));
        simulation.simulator.reset_with_garbage(x);
        sure(simulation.write("x", 0, x));
        assert_eq!(simulation.simulator.run(&mut sim::Console::default(), 1000), sim::Stop::Halted);
        assert_eq!(sure(simulation.read("x", 0)), meaning(x), "{name} of {x:#X}");
        simulation.simulator.cycles()
    };
    let mixed = (0..64).map(|n| 0x9E37_79B9_7F4A_7C15u64.wrapping_mul(n + 1) >> n);
    [entrant.words() as u64 - 1, mixed.chain([0, 1, 1 << 63, u64::MAX]).map(cycles).fold(0, u64::max)]
}

pub fn ones(x: u64) -> u64 {
    x.count_ones().into()
}

pub fn normalised(x: u64) -> u64 {
    x.wrapping_shl(x.leading_zeros())
}
