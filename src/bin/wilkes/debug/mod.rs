//! `wilkes debug`. `docs/debugger.md` is its manual.

mod commands;
mod inspect;
mod motion;
mod points;
mod terminal;
mod timeline;
mod world;

use crate::args::{Compile, Target, Workload};
use crate::output::{Stats, print};
use crate::probe::Scope;
use clap::Args;
use points::Points;
use std::collections::BTreeMap;
use std::io::IsTerminal;
use std::path::PathBuf;
use timeline::Timeline;
use wilkes::sim::{Engine, Simulator, Stop};
use wilkes::state::Store;
use wilkes::{Diagnostic, Errors, Image, Machine, Session, Simulation};
use wilkes_machines::image::Line;
use world::World;

#[derive(Args)]
pub struct Debug {
    /// A source file, or an image
    file: String,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    compile: Compile,
    #[command(flatten)]
    workload: Workload,
    /// Take the commands from this file
    #[arg(short = 'x', long, value_name = "FILE")]
    script: Option<String>,
    /// Ask for more commands after the script
    #[arg(short, long, requires = "script")]
    interactive: bool,
    /// Write the figures and the printed state as JSON at the end
    #[arg(long, value_name = "FILE")]
    pub stats: Option<PathBuf>,
}

type Result<T = ()> = std::result::Result<T, Diagnostic>;

struct Debugger<'m> {
    machine: &'m Machine,
    image: &'m Image,
    /// The lines of each source file that can be read.
    files: BTreeMap<&'m str, Vec<String>>,
    procedures: BTreeMap<Line, String>,
    /// What the compiler says each word does.
    texts: BTreeMap<u32, String>,
    is_stepwise: bool,
    timeline: Timeline<'m>,
    points: Points,
    seed: u64,
    /// The most cycles that one command runs.
    patience: u64,
    /// The console's output has left a line open.
    is_mid_line: bool,
    is_done: bool,
}

pub fn debug(session: &mut Session, args: &Debug) -> std::result::Result<(), Errors> {
    crate::build::refuse_mdl("debug", &args.file, &args.target.machine);
    let (machine, Workload { state, input, .. }) =
        (session.machine(&args.target.machine, &args.target.param)?, &args.workload);
    let script = args.script.as_deref().map(crate::state::read_data).transpose()?;
    let (image, procedures, texts) = if crate::run::is_image(&args.file) {
        (session.image(&args.file, &machine)?, BTreeMap::new(), BTreeMap::new())
    } else {
        let options = crate::build::options(session, &args.file, &machine, &args.compile, state, input.as_deref())?;
        let build = session.compile(&args.file, &machine, &options, &mut |_, _| {})?;
        (build.compiled.image, session.procedures(&build.source), build.compiled.texts)
    };
    let mut simulation = Simulation::new(&machine, &image)?;
    let plan = args.workload.plan(session, &simulation)?;
    plan.pins.connect(&mut simulation.simulator, plan.seed)?;
    plan.given.iter().try_for_each(|patch| simulation.apply(patch))?;
    simulation.simulator.set_engine(Engine::Interpreter);

    let mut files = BTreeMap::new();
    for Line { file, .. } in image.lines.values().flatten() {
        files
            .entry(&**file)
            .or_insert_with(|| session.text_of(file).unwrap_or_default().lines().map(String::from).collect());
    }
    // A source file that an output would overwrite has only seemed to be missing.
    crate::ledger::check_reserved()?;
    let world = World { input: plan.input.unwrap_or_default().into(), ..World::default() };
    let mut debugger = Debugger {
        machine: &machine,
        image: &image,
        files,
        procedures,
        texts,
        is_stepwise: args.compile.stepwise,
        timeline: Timeline::new(simulation.clone(), world),
        points: Points::default(),
        seed: plan.seed,
        patience: plan.max_cycles.unwrap_or(u64::MAX),
        is_mid_line: false,
        is_done: false,
    };
    crate::interrupt::listen();
    debugger.show_position()?;
    if let (Some(path), Some(script)) = (&args.script, &script) {
        terminal::run_script(&mut debugger, path, script)?;
    }
    match (args.script.is_none() || args.interactive, std::io::stdin().is_terminal()) {
        (true, true) => terminal::converse(&mut debugger)?,
        (true, false) => terminal::run_piped(&mut debugger)?,
        (false, _) => {}
    }

    let (now, mut errors) = (debugger.timeline.now, Vec::new());
    let stats = Stats::new().with("words", image.words.len()).with("cycles", now.cycle());
    simulation.simulator = now.simulator;
    let stats =
        stats.with("halted", now.stop == Some(Stop::Halted)).with("state", state.show(&simulation, &mut errors));
    errors.extend(stats.write(args.stats.as_ref()).err());
    if errors.is_empty() { Ok(()) } else { Err(Errors(errors)) }
}

impl<'m> Debugger<'m> {
    fn simulator(&self) -> &Simulator<'m> {
        &self.timeline.now.simulator
    }

    /// The source lines of the word that runs next.
    fn lines(&self) -> &'m [Line] {
        self.image.lines.get(&self.simulator().address()).map_or(&[], |lines| lines)
    }

    fn scope(&self) -> Scope<'_> {
        self.scope_at(self.lines().first())
    }

    fn scope_at(&self, line: Option<&Line>) -> Scope<'_> {
        let procedure = line.and_then(|line| self.procedures.get(line)).map(String::as_str);
        Scope { machine: self.machine, image: self.image, procedure }
    }

    /// Prints whole lines, after ending any that the console has left open.
    fn say(&mut self, text: &str) -> Result {
        let is_open = !text.is_empty() && std::mem::take(&mut self.is_mid_line);
        if text.is_empty() { Ok(()) } else { print(&format!("{}{text}", if is_open { "\n" } else { "" })) }
    }
}
