//! `wilkes prove`.

use crate::args::{Compile, MOST_EFFORT, Target, pin, wrong_usage};
use crate::output::{Stats, count, tell};
use crate::progress::Share;
use crate::verdicts::{Origin, opcode_stats, opcode_table, with_pins_held};
use clap::Args;
use serde_json::Value;
use std::path::PathBuf;
use wilkes::prove::{Judgement, Terms, Verdict};
use wilkes::state::{Drive, Pins};
use wilkes::{Diagnostic, Errors, Image, Machine, Program, Session};

/// The exit status when there is neither a proof nor a counterexample.
pub const UNDECIDED: u8 = 3;

#[derive(Args)]
pub struct Prove {
    /// The source file
    program: String,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    compile: Compile,
    /// Prove this image, and not a fresh build
    #[arg(long)]
    image: Option<String>,
    /// Hold an input pin at a value [default: it may do anything]
    #[arg(long, value_name = "NAME=VALUE", value_parser = pin)]
    pin: Vec<(String, Drive)>,
    #[command(flatten)]
    effort: Effort,
    /// Write the verdict as JSON
    #[arg(long, value_name = "FILE")]
    pub stats: Option<PathBuf>,
}

#[derive(Args)]
pub struct Effort {
    /// How long to try for a proof, in percent of the usual
    #[arg(long, value_name = "PERCENT", default_value = "100")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=MOST_EFFORT))]
    proof_effort: u32,
}

/// Returns whether there is a proof. A counterexample is an error.
pub fn prove(session: &mut Session, args: &Prove) -> Result<bool, Errors> {
    if args.compile.tuning.train {
        wrong_usage("prove", "`--train` needs a state: build the image first, and give it with `--image`");
    }
    let machine = crate::build::machine(session, "prove", &args.program, &args.target)?;
    let program = session.program(&args.program, Some(&machine))?;
    let mut pins = Pins::default();
    for (name, drive) in &args.pin {
        pins.drive(&machine, name, *drive)?;
    }
    let options = args.compile.options(session)?;
    let image = match &args.image {
        Some(path) => session.image(path, &machine)?,
        None => session.compile(&args.program, &machine, &options, &mut |_, _| {})?.compiled.image,
    };
    let judgement = judge(&program, &machine, &image, pins, &args.effort)?;
    let mut stats = with_verdict(Stats::new().with("words", image.words.len()), &judgement);
    let Verdict::Refuted(found) = &judgement.verdict else {
        stats.write(args.stats.as_ref())?;
        return Ok(announce(session, &judgement));
    };
    let origin = Origin {
        program: &args.program,
        target: &args.target,
        compile: &args.compile,
        image: args.image.as_deref(),
        pins: &args.pin,
        has_symbols: !image.symbols.is_empty(),
    };
    let repeatable = origin.repeat(&program, &machine, found)?;
    let pins = found.pins.iter().map(|(name, value)| (name.clone(), Value::from(*value)));
    stats =
        stats.with("set", repeatable.settings).with("input", found.input.clone()).with("pins", Value::from_iter(pins));
    stats.write(args.stats.as_ref())?;
    announce(session, &judgement);
    Err(repeatable.diagnostic.into())
}

/// Proves, and shows how far it has got.
pub fn judge(
    program: &Program,
    machine: &Machine,
    image: &Image,
    pins: Pins,
    effort: &Effort,
) -> Result<Judgement, Diagnostic> {
    let terms = Terms { pins, effort: effort.proof_effort };
    let share = Share::start("proving");
    let judgement = wilkes::prove::judge(program, machine, image, &terms, &|spent| share.show(spent));
    share.clear();
    judgement
}

pub fn with_verdict(mut stats: Stats, judgement: &Judgement) -> Stats {
    if let Some(grading) = &judgement.grading {
        stats = stats.with("opcodes", opcode_stats(grading));
    }
    match &judgement.verdict {
        Verdict::Proved { pieces, paths, held, .. } => {
            let held = held.iter().map(|(name, value)| (name.clone(), value.map_or("steady".into(), Value::from)));
            let stats = stats.with("proved", true).with("verdict", "proved").with("held", Value::from_iter(held));
            stats.with("pieces", *pieces).with("paths", *paths)
        }
        Verdict::Refuted(_) => stats.with("proved", false).with("verdict", "refuted"),
        Verdict::Unknown(_) => stats.with("proved", false).with("verdict", "unknown"),
    }
}

/// Tells all but a counterexample. Returns whether there is a proof.
pub fn announce(session: &Session, judgement: &Judgement) -> bool {
    if let Some(grading) = &judgement.grading {
        tell(&opcode_table(session, grading));
    }
    match &judgement.verdict {
        Verdict::Proved { pieces, paths, held, .. } => {
            tell(&session.render(judgement.why_held.as_slice()));
            let paths = count(*paths as u64, "path");
            let pieces = count(*pieces as u64, "piece");
            tell(&format!("proved: {paths} through {pieces}{}\n", with_pins_held(held.iter().cloned())));
        }
        Verdict::Unknown(why) => tell(&session.render(std::slice::from_ref(why))),
        Verdict::Refuted(_) => {}
    }
    matches!(judgement.verdict, Verdict::Proved { .. })
}
