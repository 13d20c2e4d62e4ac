//! Runs an image a word at a time, and sums the counts up.

use super::{Profile, VERSION, points};
use crate::race::dispatch::{Dispatch, Watcher};
use crate::race::tally::Tally;
use crate::state::Store;
use crate::verify::Plan;
use crate::{Build, Diagnostic, Image, Machine, Program, Session, Simulation, Training, explain_simulator};
use std::collections::BTreeMap;
use wilkes_machines::Storage;
use wilkes_machines::image::Line;
use wilkes_sim::{Console, Stop};
use wilkes_syntax::Span;

/// How long a run lasts, unless the plan says.
const MAX_CYCLES: u64 = 20_000_000;

/// A block of the source seldom takes less than a quarter of a cycle.
const MOST_BLOCKS_IN_A_CYCLE: u64 = 4;

/// Stands for the procedure of words that fill tables, or that only jump.
const OTHER: &str = "(other)";

/// What is profiled.
#[derive(Clone, Copy)]
pub enum Subject<'a> {
    /// A program that this session has compiled.
    Build(&'a Build),
    /// An image alone, whose profile has no procedures and is of no use to the compiler.
    Image(&'a Image),
}

/// Dispatches that belong together.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Statement(Span),
    Register(Storage),
}

impl Session {
    /// Runs from the state, the input and the pins of `plan`, to a halt or for its cycles.
    pub fn profile(&self, subject: Subject, machine: &Machine, plan: &Plan) -> Result<Profile, Diagnostic> {
        let (image, build) = match subject {
            Subject::Build(build) => (&build.compiled.image, Some(build)),
            Subject::Image(image) => (image, None),
        };
        let mut profile = run(image, build, machine, plan)?;
        let owners = build.map(|build| self.procedures_by_line(&build.source));
        count_lines(&mut profile, image, owners.as_ref());
        count_fields(&mut profile, image, machine);
        if let Some(Build { source, .. }) = build {
            let training =
                Training { max_steps: MOST_BLOCKS_IN_A_CYCLE * (profile.cycles + 1), ..Training::from(plan) };
            profile.points = points::count(source, &training.count(source, machine)?, &self.sources);
        }
        Ok(profile)
    }

    /// The procedure in which each line of code stands.
    #[doc(hidden)]
    #[deprecated(note = "a step of the profiler; `Profile::procedures` has the cycles of each procedure")]
    pub fn procedures(&self, program: &Program) -> BTreeMap<Line, String> {
        self.procedures_by_line(program)
    }

    /// The procedure in which each line of code stands.
    pub(crate) fn procedures_by_line(&self, program: &Program) -> BTreeMap<Line, String> {
        let mut owners = BTreeMap::new();
        for (proc, data) in &program.procs {
            let name = if proc == program.start { "(reset)" } else { data.name.split('.').next().unwrap_or_default() };
            for block in program.blocks_of(proc).into_iter().map(|block| &program.blocks[block]) {
                let spans = block.insts.values().map(|inst| inst.span).chain([block.span, data.span]);
                owners.extend(spans.filter_map(|span| Some((self.line_of(span)?, name.to_owned()))));
            }
        }
        owners
    }
}

/// Shares the cycles of each word among its lines, and among their `owners` if those are known.
fn count_lines(profile: &mut Profile, image: &Image, owners: Option<&BTreeMap<Line, String>>) {
    for (address, &runs) in &profile.words {
        let lines = image.lines.get(address).map_or(&[][..], Vec::as_slice);
        for line in lines {
            let share = runs as f64 / lines.len() as f64;
            *profile.lines.entry(line.file.clone()).or_default().entry(line.line).or_default() += share;
            if let Some(owners) = owners {
                let owner = owners.get(line).map_or(OTHER, String::as_str);
                *profile.procedures.entry(owner.to_owned()).or_default() += share;
            }
        }
        if lines.is_empty() && owners.is_some() {
            *profile.procedures.entry(OTHER.to_owned()).or_default() += runs as f64;
        }
    }
}

fn count_fields(profile: &mut Profile, image: &Image, machine: &Machine) {
    let mut exprs = machine.exprs.clone();
    profile.fields.extend(machine.fields.iter().map(|field| (field.name.clone(), [0, 0])));
    for (address, &runs) in &profile.words {
        for field in machine.fields_set(&mut exprs, image.words[address], *address) {
            let [words, cycles] = profile.fields.entry(field.name.clone()).or_default();
            *words += 1;
            *cycles += runs;
        }
    }
}

/// The statement whose table the word at `from` goes through, and the value for which that leads to `to`.
fn table_entry(build: &Build, from: u32, to: u32, seen: Option<Dispatch>) -> Option<(Kind, u64)> {
    let (span, targets) = build.compiled.tables.get(&from)?;
    // Several values may share a target, so the register's own is preferred if the table bears it out.
    let value = match seen {
        Some(Dispatch { value, .. }) if targets.get(&value) == Some(&to) => value,
        _ => targets.iter().find(|&(_, &target)| target == to).map(|(&value, _)| value)?,
    };
    Some((Kind::Statement(*span), value))
}

fn run(image: &Image, build: Option<&Build>, machine: &Machine, plan: &Plan) -> Result<Profile, Diagnostic> {
    let mut simulation = Simulation::new(machine, image)?;
    plan.pins.connect(&mut simulation.simulator, plan.seed)?;
    for patch in &plan.given {
        simulation.apply(patch)?;
    }
    let simulator = &mut simulation.simulator;
    let mut console = Console::with_input(plan.input.as_deref().unwrap_or(&[]));
    let mut watcher = Watcher::new(machine);
    let mut tallies = BTreeMap::<Kind, Tally>::new();
    let mut runs = vec![0; machine.store_words as usize];
    let mut stop = None;
    while stop.is_none() && simulator.cycles() < plan.max_cycles.unwrap_or(MAX_CYCLES) {
        let address = simulator.address();
        let before = simulator.cycles();
        let dispatch;
        (stop, dispatch) = watcher.step(simulator, &mut console);
        runs[address as usize] += simulator.cycles() - before;
        let event = match build {
            Some(build) => table_entry(build, address, simulator.address(), dispatch),
            None => dispatch.map(|Dispatch { register, value }| (Kind::Register(register), value)),
        };
        if let Some((kind, value)) = event {
            tallies.entry(kind).or_default().dispatch(value, simulator.cycles());
        }
        console.output.clear();
    }
    let halted = stop == Some(Stop::Halted);
    if let Some(stop) = stop
        && let Some(error) = explain_simulator(simulator, image, stop)
    {
        return Err(error);
    }

    // One more dispatch, on any value, ends the run that is open.
    for tally in tallies.values_mut() {
        tally.dispatch(0, simulator.cycles());
    }
    // The main dispatch is the one with the most values. A register that only ever had one is no opcode.
    let main = tallies
        .into_values()
        .filter(|tally| build.is_some() || tally.entries.len() > 1)
        .max_by_key(|tally| (tally.entries.len(), tally.dispatches))
        .unwrap_or_default();
    // The word that halts is reached and not run, and a word of data is neither.
    let is_code = |&address: &u32| {
        let is_halt = halted && address == simulator.address();
        let is_data = build.is_some_and(|build| build.compiled.data.contains(&address));
        runs[address as usize] > 0 || !(is_halt || is_data)
    };
    Ok(Profile {
        wilkes_profile: VERSION,
        cycles: simulator.cycles(),
        halted,
        words: image.words.keys().copied().filter(is_code).map(|address| (address, runs[address as usize])).collect(),
        opcodes: main.entries.into_iter().map(|(value, entry)| (value, [entry.runs, entry.cycles])).collect(),
        ..Profile::default()
    })
}
