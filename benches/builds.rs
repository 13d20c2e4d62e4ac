//! Prints Markdown tables of the three portable emulators on the three machines: the default
//! builds, and what global compaction does for them.
//!
//! Run it with `WILKES_GUESTS=FOLDER cargo bench --bench builds`; words after `--` pick the rows whose
//! emulator or machine they name. Cycles are averages over all of an emulator's outside programs, from
//! reset. Each build that is timed must pass those programs, or the exit status is 1.

#[path = "../tests/common/guests.rs"]
mod guests;
#[allow(dead_code, reason = "only the CP/M stand-in and its output on iz80 are needed here")]
#[path = "../tests/common/oracle.rs"]
mod oracle;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../tests/common/runner.rs"]
mod runner;

use guests::Passed;
use runner::{Emulator, Run};
use std::time::Instant;
use wilkes::compaction::Sequential;
use wilkes::{Compiled, FileLoader, Global, Goal, Loader, Machine, Options, Session};

type Programs = &'static [fn(&Emulator) -> Passed];

const EMULATORS: [(&str, Programs); 3] = [
    ("i8080", &[guests::tst8080, guests::pre8080]),
    ("pdp8", &[guests::d0ab, guests::d0bb]),
    ("rv32i", &[guests::rv32ui]),
];
const MACHINES: [&str; 3] = ["am2900", "mathilda", "emmy"];

/// One build, and what it takes for each guest instruction.
struct Figures {
    words: f64,
    cycles: f64,
    nanoseconds: Option<f64>,
}

fn main() -> Result<(), String> {
    let wanted: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let mut tables = [
        heading(&["Words", "Cycles", "ns", "Seconds", "Packed tightest", "Unpacked", "Packed", "Saved", "In blocks"]),
        heading(&["Cycles, local", "Cycles, global", "Ratio", "Words, local", "Words, global", "Ratio"]),
    ];
    let mut ratios = Vec::new();
    for (example, programs) in EMULATORS {
        for machine in
            MACHINES.into_iter().filter(|machine| wanted.iter().all(|word| word == example || word == machine))
        {
            let host = Session::default().machine(machine, &[]).map_err(|errors| errors.to_string())?;
            let build = |goal, global| compile(example, &host, &Options { goal, global, ..Options::default() });
            let began = Instant::now();
            let default = build(Goal::Speed, None)?;
            let seconds = began.elapsed().as_secs_f64();
            let local = Some(Global::NONE);
            let builds = [default, build(Goal::Speed, local)?];
            let small = build(Goal::Size, None)?.words as f64;
            let small_local = build(Goal::Size, local)?.words as f64;
            let unpacked = Options { strategy: &Sequential, ..Options::default() };
            let unpacked = compile(example, &host, &unpacked)?;
            let in_blocks = words_in_blocks(&builds[1]) / words_in_blocks(&unpacked);
            let unpacked = unpacked.words;

            let instructions = instructions(example, programs)? as f64;
            let [fast, fast_local] = std::thread::scope(|scope| {
                let host = &host;
                let runs =
                    builds.each_ref().map(|build| scope.spawn(move || measure(host, build, programs, instructions)));
                runs.map(|run| run.join().unwrap_or_else(|_| Err("a run panicked".to_owned())))
            });
            let (fast, fast_local) = (fast?, fast_local?);
            let blocks = &builds[0].blocks;
            let (speed, size) = (fast.cycles / fast_local.cycles, small / small_local);
            ratios.push([speed, size]);
            tables[0] += &format!(
                "| `{example}` | `{machine}` | {} | {:.1} | {} | {seconds:.1} | {} of {} | {unpacked} | {} | {:.0}% | {:.0}% |\n",
                fast.words,
                fast.cycles,
                fast.nanoseconds.map_or(String::new(), |time| format!("{time:.0}")),
                blocks.iter().filter(|block| block.proved).count(),
                blocks.len(),
                fast_local.words,
                100.0 * (1.0 - fast_local.words / unpacked as f64),
                100.0 * (1.0 - in_blocks),
            );
            tables[1] += &format!(
                "| `{example}` | `{machine}` | {:.1} | {:.1} | {speed:.3} | {} | {} | {size:.3} |\n",
                fast_local.cycles, fast.cycles, small_local, small
            );
        }
    }
    let mean = |nth: usize| (ratios.iter().map(|ratios| ratios[nth].ln()).sum::<f64>() / ratios.len() as f64).exp();
    println!("{}\n{}| Geometric mean | | | | {:.3} | | | {:.3} |", tables[0], tables[1], mean(0), mean(1));
    Ok(())
}

fn heading(columns: &[&str]) -> String {
    format!("| Emulator | Machine | {} |\n| --- | --- |{}\n", columns.join(" | "), " ---: |".repeat(columns.len()))
}

fn path(example: &str) -> String {
    format!("{}/examples/{example}/{example}.mu", env!("CARGO_MANIFEST_DIR"))
}

fn compile(example: &str, machine: &Machine, options: &Options) -> Result<Compiled, String> {
    let mut session = Session::default();
    let build = session.compile(&path(example), machine, options, &mut |_, _| {});
    build.map(|build| build.compiled).map_err(|errors| session.render(&errors.0))
}

/// The words that local compaction decides: no table, constant, or jump that has a word to itself.
fn words_in_blocks(compiled: &Compiled) -> f64 {
    compiled.blocks.iter().map(|block| block.words.len()).sum::<usize>() as f64
}

fn measure(machine: &Machine, compiled: &Compiled, programs: Programs, instructions: f64) -> Result<Figures, String> {
    let emulator = &Emulator::Compiled(Box::new(machine.clone()), Box::new(compiled.image.clone()));
    let (mut cycles, mut nanoseconds) = (0, Some(0));
    for run in pass(emulator, programs)? {
        if let Run::Compiled(simulation, _) = run {
            cycles += simulation.simulator.cycles();
            nanoseconds = nanoseconds.zip(simulation.simulator.nanoseconds()).map(|(sum, more)| sum + more);
        }
    }
    let each = |total: u64| total as f64 / instructions;
    Ok(Figures { words: compiled.words as f64, cycles: each(cycles), nanoseconds: nanoseconds.map(each) })
}

fn pass(emulator: &Emulator, programs: Programs) -> Passed<'_> {
    let runs: Result<Vec<_>, _> = programs.iter().map(|program| program(emulator)).collect();
    Ok(runs?.into_iter().flatten().collect())
}

/// Reads an emulator with a counter at the top of its main loop.
struct Counting;

impl Loader for Counting {
    fn read(&self, name: &str) -> std::io::Result<Vec<u8>> {
        let text = String::from_utf8_lossy(&FileLoader.read(name)?).into_owned();
        let Some((before, main)) = text.split_once("proc main()") else { return Ok(text.into()) };
        let main = main.replacen("loop {", "loop { executed += 1;", 1);
        Ok(format!("{before} var executed: u64 = 0; proc main(){main}").into())
    }
}

/// How many guest instructions the programs take, counted on the interpreter.
fn instructions(example: &str, programs: Programs) -> Result<u64, String> {
    let source = Session::with_loader(Counting).program(&path(example), None);
    let emulator = Emulator::Source(source.map_err(|errors| errors.to_string())?);
    Ok(pass(&emulator, programs)?.iter_mut().map(|run| run.get("executed", 0)).sum())
}
