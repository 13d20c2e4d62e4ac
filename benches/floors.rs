//! Prints the figures of the default build beside the floors that they must reach.
//!
//! Run it with `WILKES_GUESTS=FOLDER cargo bench --bench floors`. It fails if a count of words or
//! cycles misses its floor. Times depend on the host, so they are only marked.

#[allow(dead_code, reason = "only the CP/M stand-in and the instruction count are needed here")]
#[path = "../tests/common/oracle.rs"]
mod oracle;

use oracle::Guest;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;
use wilkes::sim::{Console, Stop};
use wilkes::state::{Patch, Store, load};
use wilkes::{Image, Machine, Options, Session, Simulation};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const I8080: &str = "examples/i8080/i8080.mu";
const IJVM: &str = "examples/ijvm/ijvm.mu";
/// The words of Tanenbaum's image that do not just jump to its error routine, which fills the rest.
const HAND_WORDS: f64 = 160.0;
const TIMED_CYCLES: u64 = 30_000_000;

fn main() -> ExitCode {
    let mut bench = Bench { guests: std::env::var_os("WILKES_GUESTS").map(PathBuf::from), failed: false };
    println!("{:<58}{:>10}  floor", "", "measured");
    for part in [Bench::i8080, Bench::ijvm] {
        if let Err(error) = part(&mut bench) {
            println!("error: {error}");
            bench.failed = true;
        }
    }
    if bench.failed { ExitCode::FAILURE } else { ExitCode::SUCCESS }
}

#[derive(Clone, Copy)]
enum Floor {
    None,
    AtMost(f64),
    TimeAtMost(f64),
    SpeedAtLeast(f64),
}

struct Bench {
    guests: Option<PathBuf>,
    failed: bool,
}

impl Bench {
    fn i8080(&mut self) -> Result<()> {
        let (machine, image, seconds) = compile(I8080, "am2900")?;
        self.row("8080 on am2900: words", image.words.len() as f64, Floor::AtMost(1000.0));
        self.row("8080 on am2900: seconds to compile", seconds, Floor::TimeAtMost(1.0));
        if let Some(path) = self.guest("TST8080.COM", "microcycles per 8080 instruction") {
            let guest = Guest::under_cpm(&read(&path)?);
            let (expected, instructions) = oracle::reference(&guest);
            let elements = guest.memory.iter().map(|&(address, byte)| (address.into(), byte.into())).collect();
            let pc = Patch { name: "pc".into(), elements: vec![(0, guest.start.into())] };
            let cycles = cycles(&machine, &image, &[Patch { name: "mem".into(), elements }, pc], &expected.output)?;
            self.row("TST8080: instructions, with the CP/M stand-in's", instructions as f64, Floor::None);
            self.row("TST8080: microcycles", cycles as f64, Floor::None);
            self.row("TST8080: microcycles per instruction", cycles as f64 / instructions as f64, Floor::AtMost(20.0));
        }
        // LXI H,1000H; then INR M; ADD M; RLC; XRA B; MOV B,A; INR L; JMP back.
        let endless = [0x21, 0x00, 0x10, 0x34, 0x86, 0x07, 0xA8, 0x47, 0x2C, 0xC3, 0x03, 0x00];
        self.speed(&machine, &image, &endless)
    }

    fn ijvm(&mut self) -> Result<()> {
        let (machine, image, _) = compile(IJVM, "mic1")?;
        let words = image.words.len() as f64;
        self.row("IJVM on mic1: words", words, Floor::None);
        self.row("IJVM on mic1: words, against the hand code's 160", words / HAND_WORDS, Floor::AtMost(1.5));
        if let Some(path) = self.guest("ijvmtest.ijvm", "IJVM cycles against the hand code") {
            let hand = Session::default().image(&path.with_file_name("mic1ijvm.mic1").to_string_lossy(), &machine)?;
            let (bytes, mut counts) = (read(&path)?, Vec::new());
            for (who, image) in [("compiled", &image), ("hand code", &hand)] {
                let main = Simulation::new(&machine, image).and_then(|simulation| simulation.shape("@main"));
                let loaded = main.and_then(|main| load(&main, "ijvmtest.ijvm", &bytes, None)).map_err(message)?;
                let count = cycles(&machine, image, &[loaded.patch], b"OK")? as f64;
                self.row(&format!("ijvmtest: microcycles, {who}"), count, Floor::None);
                counts.push(count);
            }
            self.row("ijvmtest: microcycles, against the hand code's", counts[0] / counts[1], Floor::AtMost(1.5));
        }
        // ILOAD 0; BIPUSH 3; IADD; ISTORE 0; GOTO back.
        self.speed(&machine, &image, &[0x15, 0, 0x10, 3, 0x60, 0x36, 0, 0xA7, 0xFF, 0xF9])
    }

    /// The best of three runs of a guest that never halts.
    fn speed(&mut self, machine: &Machine, image: &Image, guest: &[u8]) -> Result<()> {
        let code = Patch { name: "mem".into(), elements: (0..).zip(guest.iter().map(|&byte| byte.into())).collect() };
        let mut best: f64 = 0.0;
        for _ in 0..3 {
            let mut simulation = start(machine, image, std::slice::from_ref(&code))?;
            let began = Instant::now();
            let stop = simulation.simulator.run(&mut Console::default(), TIMED_CYCLES);
            if stop != Stop::CycleLimit {
                return Err(format!("an endless loop ended: {}", stop.describe(machine)).into());
            }
            best = best.max(TIMED_CYCLES as f64 / began.elapsed().as_secs_f64() / 1e6);
        }
        self.row(
            &format!("simulator on {}: million microcycles a second", machine.name),
            best,
            Floor::SpeedAtLeast(10.0),
        );
        Ok(())
    }

    fn guest(&self, name: &str, figure: &str) -> Option<PathBuf> {
        if self.guests.is_none() {
            println!("SKIPPED {figure}: set WILKES_GUESTS to the folder with {name}");
        }
        self.guests.as_ref().map(|folder| folder.join(name))
    }

    fn row(&mut self, name: &str, value: f64, floor: Floor) {
        let (limit, verdict) = match floor {
            Floor::None => (String::new(), ""),
            Floor::AtMost(most) => (format!("at most {most}"), if value <= most { "ok" } else { "MISSED" }),
            Floor::TimeAtMost(most) => (format!("about {most}"), if value <= most { "ok" } else { "slower here" }),
            Floor::SpeedAtLeast(least) => {
                (format!("at least {least}"), if value >= least { "ok" } else { "slower here" })
            }
        };
        self.failed |= matches!(floor, Floor::AtMost(most) if value > most);
        let decimals = if value.fract() == 0.0 { 0 } else { 2 };
        println!("{}", format!("{name:<58}{value:>10.decimals$}  {limit:<14}{verdict}").trim_end());
    }
}

fn message(error: wilkes::Diagnostic) -> String {
    error.message
}

fn read(path: &Path) -> Result<Vec<u8>> {
    Ok(std::fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?)
}

/// The time includes reading the description and deriving its micro-operations.
fn compile(program: &str, machine: &str) -> Result<(Machine, Image, f64)> {
    let (mut session, began) = (Session::default(), Instant::now());
    let machine = session.machine(machine, &[])?;
    let build = session.compile(program, &machine, &Options::default(), &mut |_, _| {})?;
    Ok((machine, build.compiled.image, began.elapsed().as_secs_f64()))
}

fn start<'m>(machine: &'m Machine, image: &'m Image, state: &[Patch]) -> Result<Simulation<'m>> {
    let mut simulation = Simulation::new(machine, image).map_err(message)?;
    state.iter().try_for_each(|patch| simulation.apply(patch)).map_err(message)?;
    Ok(simulation)
}

/// The length of a run, which counts only if it halts with the expected output.
fn cycles(machine: &Machine, image: &Image, state: &[Patch], expected: &[u8]) -> Result<u64> {
    let (mut simulation, mut console) = (start(machine, image, state)?, Console::default());
    let stop = simulation.simulator.run(&mut console, 100_000_000);
    if stop != Stop::Halted || console.output.trim_ascii() != expected.trim_ascii() {
        let (stop, output) = (stop.describe(machine), console.output.escape_ascii());
        return Err(format!("a guest failed on {}: {stop}, after printing \"{output}\"", machine.name).into());
    }
    Ok(simulation.simulator.cycles())
}
