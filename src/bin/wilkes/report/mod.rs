//! `wilkes report`. The page is fixed text; its script draws everything from one JSON value.

mod data;

use crate::args::{Compile, Target, Workload, strategies};
use crate::build::{file_name, options};
use crate::compare::{TRIALS, figures, with_progress};
use crate::output::{Stats, tell, write_files};
use crate::verify::RANDOM_STEPS;
use clap::Args;
use serde_json::{Value, json};
use std::path::PathBuf;
use wilkes::compaction::{STRATEGIES, Strategy};
use wilkes::profile::Subject;
use wilkes::race::race;
use wilkes::verify::Plan;
use wilkes::{Build, Diagnostic, Errors, Machine, Options, Session, Simulation};

/// The length of the profile's run if it has no state to go by, and so may well never halt.
const CYCLES_WITHOUT_STATE: u64 = 1_000_000;

#[derive(Args)]
pub struct Report {
    /// The source file
    program: String,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    compile: Compile,
    #[command(flatten)]
    workload: Workload,
    /// The page
    #[arg(short, long, value_name = "FILE.html")]
    pub output: PathBuf,
    /// The strategies to compare [default: all]
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = strategies())]
    compare: Vec<&'static dyn Strategy>,
    /// Compare no strategies
    #[arg(long, conflicts_with = "compare")]
    no_compare: bool,
    /// Also compare with this image, such as hand-written microcode
    #[arg(long, value_name = "IMAGE")]
    against: Option<String>,
    /// Write the figures as JSON
    #[arg(long, value_name = "FILE")]
    pub stats: Option<PathBuf>,
}

pub fn report(session: &mut Session, args: &Report) -> Result<(), Errors> {
    let (machine, Workload { state, input, .. }) =
        (crate::build::machine(session, "report", &args.program, &args.target)?, &args.workload);
    let options = options(session, &args.program, &machine, &args.compile, state, input.as_deref())?;
    let build =
        session.compile(&args.program, &machine, &Options { explain: true, ..options.clone() }, &mut |_, _| {})?;
    let plan = args.workload.plan(session, &Simulation::new(&machine, &build.compiled.image)?)?;
    let has_state = state.is_given() || input.is_some();
    let max_cycles = plan.max_cycles.or((!has_state).then_some(CYCLES_WITHOUT_STATE));
    let profile = session.profile(Subject::Build(&build), &machine, &Plan { max_cycles, ..plan.clone() })?;

    let mut data = data::describe(session, &machine, &build.compiled, &profile);
    data["program"] = file_name(&args.program).into();
    data["options"] =
        format!("-O {:?} --strategy {}", options.goal, options.strategy.name()).replace("-O S", "-O s").into();
    // A workload with no end cannot be compared in full, so then the images are verified from random states.
    let plan = Plan { max_cycles: None, ..plan };
    let random = Plan { trials: Some(TRIALS), max_steps: RANDOM_STEPS, given: Vec::new(), ..plan.clone() };
    data["strategies"] = compared(session, args, &machine, &options, if profile.halted { &plan } else { &random })?;
    data["against"] =
        args.against.as_ref().map(|path| raced(session, path, &machine, &build, &plan)).transpose()?.into();

    let stats =
        Stats::new().with("words", build.compiled.words).with("cycles", profile.cycles).with("halted", profile.halted);
    let mut files = vec![(args.output.clone(), page(&data).into_bytes())];
    files.extend(stats.file(args.stats.as_ref()));
    write_files(&files)?;
    tell(&format!("{}: {} words, {} cycles\n", args.output.display(), build.compiled.words, profile.cycles));
    Ok(())
}

fn compared(
    session: &mut Session,
    args: &Report,
    machine: &Machine,
    options: &Options,
    plan: &Plan,
) -> Result<Value, Errors> {
    if args.no_compare {
        return Ok(Value::Null);
    }
    let strategies = if args.compare.is_empty() { STRATEGIES } else { &args.compare };
    let comparison = with_progress(strategies.len(), |progress| {
        session.compare(&args.program, machine, options, strategies, plan, progress)
    });
    let advise = |error: Diagnostic| error.note("`--no-compare` makes the report without comparing strategies");
    let comparison = comparison.map_err(|errors| Errors(errors.0.into_iter().map(advise).collect()))?;
    let rows = Vec::from_iter(comparison.rows.iter().map(|row| figures(row, &comparison)));
    Ok(json!({ "rows": rows, "lowerBound": comparison.lower_bound, "isRandom": plan.trials.is_some() }))
}

fn raced(session: &mut Session, path: &str, machine: &Machine, build: &Build, plan: &Plan) -> Result<Value, Errors> {
    let laps = race(&build.source, machine, [&build.compiled.image, &session.image(path, machine)?], plan)?;
    Ok(json!({
        "name": file_name(path),
        "words": [laps[0].words, laps[1].words],
        "cycles": [laps[0].cycles, laps[1].cycles],
        "entries": crate::against::entries(&laps),
    }))
}

/// With no `<` in the data, nothing in it can end its element or start another.
fn page(data: &Value) -> String {
    const STYLE: &str = include_str!("page.css");
    const SCRIPTS: [&str; 4] =
        [include_str!("draw.js"), include_str!("store.js"), include_str!("block.js"), include_str!("figures.js")];
    let (data, script) = (data.to_string().replace('<', "\\u003c"), SCRIPTS.concat());
    let body = include_str!("page.html").replace("/* page.css */", STYLE);
    format!("{body}<script type=\"application/json\" id=\"data\">{data}</script>\n<script>\n{script}</script>\n")
}
