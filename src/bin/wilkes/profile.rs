//! `wilkes profile`.

use crate::args::{Compile, Target, Workload};
use crate::build::options;
use crate::output::{Stats, count, print, write_files};
use clap::Args;
use std::collections::BTreeSet;
use std::path::PathBuf;
use wilkes::profile::{self, Subject};
use wilkes::text::{file_name, table};
use wilkes::{Errors, Image, Machine, Session, Simulation};
use wilkes_machines::image::Line;

#[derive(Args)]
pub struct Profile {
    /// A source file, or an image
    file: String,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    compile: Compile,
    #[command(flatten)]
    workload: Workload,
    /// Save the profile, for `--profile` and for scripts
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// The most rows of each table; 0 for all
    #[arg(long, value_name = "N", default_value = "15")]
    top: usize,
    /// Write the figures as JSON
    #[arg(long, value_name = "FILE")]
    pub stats: Option<PathBuf>,
}

pub fn profile(session: &mut Session, args: &Profile) -> Result<(), Errors> {
    crate::build::refuse_mdl("profile", &args.file, &args.target.machine);
    let (machine, Workload { state, input, .. }) =
        (session.machine(&args.target.machine, &args.target.param)?, &args.workload);
    let (build, loaded);
    let (subject, image) = if crate::run::is_image(&args.file) {
        loaded = session.image(&args.file, &machine)?;
        (Subject::Image(&loaded), &loaded)
    } else {
        let options = options(session, &args.file, &machine, &args.compile, state, input.as_deref())?;
        build = session.compile(&args.file, &machine, &options, &mut |_, _| {})?;
        (Subject::Build(&build), &build.compiled.image)
    };
    let plan = args.workload.plan(session, &Simulation::new(&machine, image)?)?;
    let profile = session.profile(subject, &machine, &plan)?;

    let stats = Stats::new().with("words", image.words.len()).with("cycles", profile.cycles);
    let mut files = Vec::from_iter(stats.with("halted", profile.halted).file(args.stats.as_ref()));
    files.extend(args.output.clone().map(|path| (path, profile.to_json().into_bytes())));
    write_files(&files)?;
    let top = if args.top == 0 { usize::MAX } else { args.top };
    Ok(print(&(tables(&profile, session, top) + &never_run(&profile, image, &machine, top)))?)
}

fn tables(profile: &profile::Profile, session: &Session, top: usize) -> String {
    let ending = if profile.halted { "to the halt" } else { "with no halt; `--max-cycles` gives more" };
    let mut text = format!("{}, {ending}\n", count(profile.cycles, "cycle"));
    let mut section = |heading: &[&str], numeric: usize, mut rows: Vec<(f64, Vec<String>)>| {
        rows.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (more, is_empty) = (rows.len().saturating_sub(top), rows.is_empty());
        let row = |(cycles, cells): (f64, Vec<String>)| {
            let share = 100.0 * cycles / profile.cycles.max(1) as f64;
            [vec![format!("{cycles:.0}"), format!("{share:.1}%")], cells].concat()
        };
        let heading = Vec::from_iter(["cycles", "share"].iter().chain(heading).map(|cell| cell.to_string()));
        let rows = [heading].into_iter().chain(rows.into_iter().take(top).map(row)).collect();
        text.extend((!is_empty).then(|| format!("\n{}", table("", rows, 0..2 + numeric))));
        text.extend((more > 0).then(|| format!("and {more} more\n")));
    };
    let procedures = profile.procedures.iter().filter(|row| *row.1 > 0.0);
    section(&["procedure"], 0, procedures.map(|(name, &cycles)| (cycles, vec![name.clone()])).collect());

    let mut lines = Vec::new();
    for (file, counts) in &profile.lines {
        let source = session.text_of(file).unwrap_or_default();
        let source = Vec::from_iter(source.lines());
        for (&line, &cycles) in counts.iter().filter(|row| *row.1 > 0.0) {
            let shown = source.get((line as usize).wrapping_sub(1)).map_or("", |line| line.trim());
            lines.push((cycles, vec![format!("{}:{line}", file_name(file)), shown.chars().take(70).collect()]));
        }
    }
    section(&["line", ""], 0, lines);

    let opcode = |(opcode, &[runs, cycles]): (&u64, &[u64; 2])| {
        (
            cycles as f64,
            vec![runs.to_string(), format!("{:.1}", cycles as f64 / runs as f64), format!("0x{opcode:02X}")],
        )
    };
    section(&["runs", "each", "opcode"], 2, profile.opcodes.iter().map(opcode).collect());
    let field = |(name, &[words, cycles]): (&String, &[u64; 2])| (cycles as f64, vec![words.to_string(), name.clone()]);
    section(&["words", "field that they set"], 1, profile.fields.iter().map(field).collect());
    text
}

fn range<T>(run: &[T], text: impl Fn(&T) -> String) -> String {
    match run {
        [first, .., last] => format!("{}-{}", text(first), text(last)),
        _ => run.iter().map(text).collect(),
    }
}

fn never_run(profile: &profile::Profile, image: &Image, machine: &Machine, top: usize) -> String {
    let idle = Vec::from_iter(profile.words.iter().filter(|word| *word.1 == 0).map(|word| *word.0));
    let row = |run: &[u32]| {
        let ran = |line: &Line| profile.lines.get(&line.file).and_then(|lines| lines.get(&line.line)) > Some(&0.0);
        let all = BTreeSet::from_iter(run.iter().filter_map(|address| image.lines.get(address)).flatten());
        // Lines that ran in other words, such as those of an inlined procedure, say less.
        let telling = Vec::from_iter(all.iter().filter(|line| !ran(line) || all.iter().all(|line| ran(line))));
        let places = telling.chunk_by(|a, b| a.file == b.file).map(|lines| {
            let runs = lines.chunk_by(|a, b| a.line + 1 == b.line).map(|run| range(run, |line| line.line.to_string()));
            format!("{}:{}", file_name(&lines[0].file), Vec::from_iter(runs).join(","))
        });
        let digits = machine.address_digits();
        vec![range(run, |address| format!("{address:0digits$X}")), Vec::from_iter(places).join(" ")]
    };
    let runs = Vec::from_iter(idle.chunk_by(|a, b| a + 1 == *b));
    let more = runs.len().checked_sub(top).filter(|&more| more > 0).map(|more| format!("and {more} more\n"));
    let rows = table("  ", runs.into_iter().take(top).map(row).collect(), 0..0);
    format!(
        "\n{} of {} of code never ran\n{rows}{}",
        idle.len(),
        count(profile.words.len() as u64, "word"),
        more.unwrap_or_default()
    )
}
