//! `wilkes verify`.

use crate::args::{State, Trials, Verify};
use crate::output::{Stats, count, tell};
use crate::state::read_data;
use crate::verdicts::{Origin, opcode_stats, opcode_table, quoted, with_pins_held};
use serde_json::Value;
use wilkes::verify::{Findings, Grading, Plan};
use wilkes::{Diagnostic, Errors, Machine, Options, Program, Reference, Session, Training};

const DEFAULT_TRIALS: u64 = 100;
pub const RANDOM_STEPS: u64 = 300_000;
const OUT_OF_STEP: &str =
    "the two sides differ only while a pin changes, perhaps because they read it at other moments";

/// `usual` is the number of random trials if nothing else is asked for.
pub fn plan(
    session: &Session,
    program: &Program,
    machine: &Machine,
    state: &State,
    args: &Trials,
    usual: u64,
) -> Result<Plan, Errors> {
    let is_workload = state.is_given() || args.input.is_some();
    let trials = if is_workload { args.trials } else { Some(args.trials.unwrap_or(usual)) };
    Ok(Plan {
        given: state.patches(session, &Reference::new(program, Some(machine)))?,
        storage: None,
        input: args.input.as_deref().map(read_data).transpose()?,
        pins: state.pins(machine)?,
        trials,
        seed: args.seed,
        max_steps: args.max_steps.unwrap_or(if trials.is_some() { RANDOM_STEPS } else { Plan::default().max_steps }),
        max_cycles: args.max_cycles,
    })
}

pub fn verify(session: &mut Session, args: &Verify) -> Result<(), Errors> {
    let machine = crate::build::machine(session, "verify", &args.program, &args.target)?;
    let program = session.program(&args.program, Some(&machine))?;
    let plan = plan(session, &program, &machine, &args.state, &args.trials, DEFAULT_TRIALS)?;
    let image = match &args.image {
        Some(path) => session.image(path, &machine)?,
        None => {
            let training = args.compile.tuning.train.then(|| Training::from(&plan));
            let options = Options { training, ..args.compile.options(session)? };
            session.compile(&args.program, &machine, &options, &mut |_, _| {})?.compiled.image
        }
    };
    let findings = wilkes::verify::examine(&program, &machine, &image, &plan)?;
    let report = &findings.report;
    let grading = findings.grading.as_ref();

    let origin = Origin {
        program: &args.program,
        target: &args.target,
        compile: &args.compile,
        image: args.image.as_deref(),
        pins: &args.state.pin,
        has_symbols: !image.symbols.is_empty(),
    };
    let mut errors = match grading.and_then(Grading::first_wrong) {
        Some(found) => vec![origin.repeat(&program, &machine, found)?.diagnostic],
        None => Vec::from_iter(failure(&findings, &plan)),
    };
    if let Some(grading) = grading {
        tell(&opcode_table(session, grading));
    }
    let state = report.last.as_ref().map(|last| args.state.show(last, &mut errors)).unwrap_or_default();
    if report.passed() {
        tell(&session.render(&warnings(&findings)));
        tell(&summary(&findings));
    }
    let held = findings.held.iter().map(|(name, value)| (name.clone(), Value::from(*value)));
    let mut stats = Stats::new()
        .with("words", image.words.len())
        .with("cycles", report.cycles)
        .with("halted", report.halted)
        .with("state", state)
        .with("trials", report.trials)
        .with("complete", report.complete)
        .with("unfinished", report.unfinished)
        .with("faulted", report.faulted)
        .with("transfers", report.transfers)
        .with("rounds", findings.rounds)
        .with("held", Value::from_iter(held))
        .with("passed", report.passed())
        .with("failing_seed", report.difference.as_ref().map(|difference| difference.seed));
    if let Some(grading) = grading {
        stats = stats.with("opcodes", opcode_stats(grading));
    }
    errors.extend(stats.write(args.stats.as_ref()).err());
    if errors.is_empty() { Ok(()) } else { Err(Errors(errors)) }
}

fn failure(findings: &Findings, plan: &Plan) -> Option<Diagnostic> {
    let report = &findings.report;
    if let Some(difference) = &report.difference {
        let error =
            difference.diagnostic.clone().note(format!("in trial {}, with seed {}", report.trials, difference.seed));
        return Some(error.help(format!("repeat it with: {}", repeat_command(difference.seed, plan))));
    } else if report.passed() {
        return None;
    } else if findings.halted_only > 0 {
        let message = "nothing was compared: the source has no input or output, and the image has no symbols";
        let error =
            Diagnostic::error(message).note(format!("these have no place in it: {}", report.left_out.join(", ")));
        return Some(error.help("bind the variables to the machine's storage with `@`"));
    }
    let Some(why) = &report.first_incomplete else {
        return Some(Diagnostic::error(format!("nothing was compared: {OUT_OF_STEP}")).help("hold the pin at a value"));
    };
    let trials = count(report.trials, "trial");
    let message = format!("nothing was compared: in {trials} the source never halted, and had no input or output");
    let error = Diagnostic { message, ..why.clone() }.note(format!("in the first, {}", why.message));
    Some(error.help("give a state from which it halts with `--set` and `--load`, or raise `--max-steps`"))
}

fn warnings(Findings { report, out_of_step, .. }: &Findings) -> Vec<Diagnostic> {
    let mut warnings = Vec::new();
    if let Some(why) = &report.first_incomplete {
        let trials = count(report.unfinished + report.faulted, "trial");
        let message = format!("variables were not compared in {trials}; in the first, {}", why.message);
        warnings.push(Diagnostic { is_error: false, message, ..why.clone() });
    }
    if *out_of_step > 0 {
        warnings.push(Diagnostic::warning(format!("in {}, {OUT_OF_STEP}", count(*out_of_step, "trial"))));
    }
    if !report.left_out.is_empty() {
        let names = report.left_out.join(", ");
        warnings.push(Diagnostic::warning(format!("the image has no symbols, so these were left out: {names}")));
    }
    warnings
}

fn summary(findings: &Findings) -> String {
    let report = &findings.report;
    let mut text = format!(
        "no difference in {} ({}, {} of input and output){}\n",
        count(report.trials - findings.out_of_step, "trial"),
        count(report.cycles, "cycle"),
        count(report.transfers, "transfer"),
        with_pins_held(findings.held.iter().map(|(name, value)| (name.clone(), Some(*value)))),
    );
    let extent = if report.left_out.is_empty() { "in full" } else { "in part" };
    let only_traffic = "only input and output were compared";
    for (trials, what) in [
        (report.complete - report.steered - findings.endless, format!("halted, and were compared {extent}")),
        (report.steered, format!("halted at a later attempt, from a tamer state, and were compared {extent}")),
        (findings.endless, format!("never halt, and were compared {extent} in {}", count(findings.rounds, "round"))),
        (findings.halted_only, format!("halted; {only_traffic}")),
        (report.unfinished, format!("ran out of steps; {only_traffic}")),
        (report.faulted, format!("indexed out of range or reached `unreachable`; {only_traffic}")),
    ] {
        if trials > 0 {
            text += &format!("{trials:>8} {what}\n");
        }
    }
    text
}

/// This command line, changed to run only the trial with that seed.
fn repeat_command(seed: u64, plan: &Plan) -> String {
    let mut words = vec!["wilkes".to_owned()];
    let mut given = std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned());
    while let Some(word) = given.next() {
        match word.split('=').next() {
            Some("--seed" | "--trials" | "--stats") if word.contains('=') => {}
            Some("--seed" | "--trials" | "--stats") => _ = given.next(),
            _ => words.push(quoted(&word)),
        }
    }
    format!("{} --seed {seed}{}", words.join(" "), if plan.trials.is_some() { " --trials 1" } else { "" })
}
