//! `wilkes report`.

use crate::args::{Compile, Target, Workload, strategies};
use crate::compare::{TRIALS, with_progress};
use crate::output::{Stats, tell, write_files};
use crate::profile::Microcode;
use crate::verify::RANDOM_STEPS;
use clap::Args;
use std::path::PathBuf;
use wilkes::compaction::{STRATEGIES, Strategy};
use wilkes::compare::{Comparison, TradeOff};
use wilkes::profile::Subject;
use wilkes::race::race;
use wilkes::report::Contents;
use wilkes::verify::Plan;
use wilkes::{Diagnostic, Errors, Machine, Options, Session, Simulation};

/// The length of the profile's run if it has no state to go by, and so may well never halt.
const CYCLES_WITHOUT_STATE: u64 = 1_000_000;

#[derive(Args)]
pub struct Report {
    /// A source file, or an image
    file: String,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    compile: Compile,
    /// Show this image of the program, such as hand-written microcode, and not a fresh build
    #[arg(long)]
    image: Option<String>,
    #[command(flatten)]
    workload: Workload,
    /// The page
    #[arg(short, long, value_name = "FILE.html")]
    pub output: PathBuf,
    /// The strategies to compare [default: all]
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = strategies())]
    compare: Vec<&'static dyn Strategy>,
    /// Compare no strategies, and no builds of other sizes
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
    crate::build::refuse_mdl("report", &args.file, &args.target.machine);
    if args.against.is_some() {
        crate::run::refuse_image(
            "report",
            &args.file,
            "`--against` needs the source file, and the image with `--image`",
        );
    }
    let machine = session.machine(&args.target.machine, &args.target.param)?;
    let files = (&*args.file, args.image.as_deref());
    let microcode = Microcode::read(session, "report", files, &machine, &args.compile, &args.workload)?;
    let (source, options) = match &microcode {
        Microcode::Built(build, options) => (Some(&build.source), Some(&**options)),
        Microcode::Given(_, source) => (source.as_ref(), None),
    };
    let subject = microcode.subject();
    let image = subject.image();
    let plan = args.workload.plan(session, &Simulation::new(&machine, image)?)?;
    let has_state = args.workload.state.is_given() || args.workload.input.is_some();
    let max_cycles = if has_state { plan.max_cycles } else { plan.max_cycles.or(Some(CYCLES_WITHOUT_STATE)) };
    let profile = session.profile_to_show(subject, &machine, &Plan { max_cycles, ..plan.clone() })?;

    let title = args.image.as_ref().unwrap_or(&args.file);
    let contents = Contents { subject, source, options, profile: &profile };
    let mut report = wilkes::report::Page::new(session, title, &machine, contents);
    let plan = Plan { max_cycles: None, ..plan };
    // The word search leaves no blocks for a strategy to pack.
    if let Microcode::Built(build, options) = &microcode
        && !args.no_compare
        && !build.compiled.blocks.is_empty()
    {
        // A workload with no end cannot be compared in full, so then the images are verified from random states.
        let random = Plan { trials: Some(TRIALS), max_steps: RANDOM_STEPS, given: Vec::new(), ..plan.clone() };
        let plan = if profile.halted { &plan } else { &random };
        report.add_comparison(&compare(session, args, &machine, options, plan)?, plan);
        let others = session.trade_offs(&build.source, &machine, options, plan)?;
        report.add_trade_offs(TradeOff::measure(&build.source, &machine, &build.compiled, plan)?, &others);
    }
    if let (Some(path), Some(source)) = (&args.against, source) {
        let other = session.image(path, &machine)?;
        report.add_race(path, &race(source, &machine, [image, &other], &plan)?);
    }

    let words = if let Subject::Build(build) = subject { build.compiled.words } else { image.words.len() };
    let stats = Stats::new().with("words", words).with("cycles", profile.cycles).with("halted", profile.halted);
    let mut files = vec![(args.output.clone(), report.to_html().into_bytes())];
    files.extend(stats.file(args.stats.as_ref()));
    write_files(&files)?;
    tell(&format!("{}: {words} words, {} cycles\n", args.output.display(), profile.cycles));
    Ok(())
}

fn compare(
    session: &mut Session,
    args: &Report,
    machine: &Machine,
    options: &Options,
    plan: &Plan,
) -> Result<Comparison, Errors> {
    let strategies = if args.compare.is_empty() { STRATEGIES } else { &args.compare };
    let comparison = with_progress(strategies.len(), |progress| {
        session.compare(&args.file, machine, options, strategies, plan, progress)
    });
    let advise = |error: Diagnostic| error.note("`--no-compare` makes the report without comparing strategies");
    comparison.map_err(|Errors(errors)| Errors(errors.into_iter().map(advise).collect()))
}
