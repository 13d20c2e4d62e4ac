//! `wilkes prove`.

use crate::args::{Compile, Target, pin, wrong_usage};
use crate::output::{Stats, count, tell};
use crate::verify::quoted;
use clap::Args;
use std::path::PathBuf;
use wilkes::prove::{Counterexample, Terms, Verdict};
use wilkes::state::{Drive, Patch, Pins, Shape, Store};
use wilkes::{Diagnostic, Errors, Machine, Session, Simulation};
use wilkes_machines::image::Home;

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
    /// Hold an input pin at a value [default: its idle value]
    #[arg(long, value_name = "NAME=VALUE", value_parser = pin)]
    pin: Vec<(String, Drive)>,
    /// How long to try, in percent of the usual
    #[arg(long, value_name = "PERCENT", value_parser = clap::value_parser!(u32).range(1..=10_000), default_value = "100")]
    proof_effort: u32,
    /// Write the verdict as JSON
    #[arg(long, value_name = "FILE")]
    pub stats: Option<PathBuf>,
}

/// Returns whether there is a proof. A counterexample is an error.
pub fn prove(session: &mut Session, args: &Prove) -> Result<bool, Errors> {
    if args.compile.tuning.train {
        wrong_usage("prove", "`--train` needs a state: build the image first, and give it with `--image`");
    }
    let machine = crate::build::machine(session, "prove", &args.program, &args.target)?;
    let (program, mut pins) = (session.program(&args.program, Some(&machine))?, Pins::default());
    args.pin.iter().try_for_each(|(name, drive)| pins.drive(&machine, name, *drive))?;
    let options = args.compile.options(session)?;
    let image = match &args.image {
        Some(path) => session.image(path, &machine)?,
        None => session.compile(&args.program, &machine, &options, &mut |_, _| {})?.compiled.image,
    };
    let verdict = wilkes::prove::prove(&program, &machine, &image, &Terms { pins, effort: args.proof_effort })?;
    let stats = Stats::new().with("words", image.words.len());
    let stats = stats.with("proved", matches!(verdict, Verdict::Proved { .. }));
    match verdict {
        Verdict::Proved { pieces, paths, .. } => {
            stats.with("verdict", "proved").with("pieces", pieces).with("paths", paths).write(args.stats.as_ref())?;
            tell(&format!("proved: {} through {}\n", count(paths as u64, "path"), count(pieces as u64, "piece")));
            Ok(true)
        }
        Verdict::Unknown(why) => {
            stats.with("verdict", "unknown").write(args.stats.as_ref())?;
            tell(&session.render(&[why]));
            Ok(false)
        }
        Verdict::Refuted(found) => {
            let mut simulation = Simulation::new(&machine, &found.image)?;
            let shapes = [wilkes::Reference::new(&program, None).shapes(), simulation.shapes()].concat();
            // The message starts with the name of what differs, if that is a variable.
            let name = found.difference.message.strip_prefix('`').and_then(|rest| rest.split('`').next());
            let (own, name) = (settings(&found.variables, &shapes), Vec::from_iter(name.map(str::to_owned)));
            let (mut sets, shown) = match image.symbols.is_empty() {
                true => (
                    settings(&as_storage(&found.variables, &mut simulation)?, &shapes),
                    places(&name, &found, &machine),
                ),
                false => (own.clone(), name.clone()),
            };
            sets.extend(settings(&found.storage, &shapes));
            let stats = stats.with("verdict", "refuted").with("set", sets.clone()).with("input", found.input.clone());
            stats.write(args.stats.as_ref())?;
            let source = format!("{} --interpret", quoted(args.program.clone()));
            let microcode = args.image.clone().map_or_else(|| as_built(args, &options), quoted);
            let note = format!("the source: {}", command(args, &found, &source, &own, &name));
            let error = found.difference.clone().note(note);
            Err(error.note(format!("the image:  {}", command(args, &found, &microcode, &sets, &shown))).into())
        }
    }
}

/// The arguments of `--set`.
fn settings(patches: &[Patch], shapes: &[Shape]) -> Vec<String> {
    let each = patches.iter().flat_map(|patch| patch.elements.iter().map(move |element| (&patch.name, element)));
    let is_array = |name: &String| shapes.iter().any(|shape| shape.name == *name && shape.len.is_some());
    let text = |(name, (index, value)): (&String, &(u64, u64))| match is_array(name) {
        true => format!("{name}[{index:#X}]={value:#X}"),
        false => format!("{name}={value:#X}"),
    };
    each.map(text).collect()
}

/// What giving the variables their values does to the machine's storage.
fn as_storage(variables: &[Patch], simulation: &mut Simulation) -> Result<Vec<Patch>, Diagnostic> {
    let before = simulation.simulator.clone();
    variables.iter().try_for_each(|patch| simulation.apply(patch))?;
    let changes = before.machine().storage.iter().map(|(storage, data)| {
        let elements = (0..).map_while(|index| Some((index, simulation.simulator.get(storage, index)?)));
        let changed = elements.filter(|&(index, value)| before.get(storage, index) != Some(value));
        Patch { name: format!("@{}", data.name), elements: changed.collect() }
    });
    Ok(changes.collect())
}

/// Where the scalars among these variables are kept.
fn places(names: &[String], found: &Counterexample, machine: &Machine) -> Vec<String> {
    let pieces = found.image.symbols.iter().flat_map(|symbol| match &symbol.home {
        Home::Pieces { pieces, .. } if names.contains(&symbol.name) => &pieces[..],
        _ => &[],
    });
    let element = |name: &str, index| Some(wilkes::text::element(machine, machine.storage_named(name)?, index));
    pieces.filter_map(|piece| Some(format!("@{}", element(&piece.storage, piece.index)?))).collect()
}

/// The program with the options that it was compiled with.
fn as_built(args: &Prove, options: &wilkes::Options) -> String {
    let profile =
        args.compile.tuning.profile.clone().map(|path| format!(" --profile {}", quoted(path))).unwrap_or_default();
    let stepwise = if options.stepwise { " --stepwise" } else { "" };
    let goal = if options.goal == wilkes::Goal::Size { "size" } else { "speed" };
    let global = options.global.map(|global| format!(" --global {global}")).unwrap_or_default();
    let (program, strategy) = (quoted(args.program.clone()), options.strategy.name());
    format!("{program} -O {goal} --strategy {strategy} --effort {}{global}{profile}{stepwise}", options.effort)
}

fn command(args: &Prove, found: &Counterexample, subject: &str, sets: &[String], shown: &[String]) -> String {
    let input = String::from_iter(found.input.iter().map(|byte| format!("\\{byte:03o}")));
    let mut text = if input.is_empty() { String::new() } else { format!("printf '{input}' | ") };
    text += &format!("wilkes run {subject} -m {}", quoted(args.target.machine.clone()));
    text.extend(args.target.param.iter().map(|(name, value)| format!(" --param {name}={value}")));
    for (name, drive) in &args.pin {
        text.extend(if let Drive::Held(value) = drive { Some(format!(" --pin {name}={value}")) } else { None });
    }
    text.extend(sets.iter().map(|set| format!(" --set {}", quoted(set.clone()))));
    text + &String::from_iter(shown.iter().map(|name| format!(" --print {}", quoted(name.clone()))))
}
