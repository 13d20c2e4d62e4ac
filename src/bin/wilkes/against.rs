//! `wilkes compare --against`.

use crate::args::{Compare, Layout, wrong_usage};
use crate::compare::as_csv;
use crate::output::{Stats, print};
use wilkes::race::{Lap, race};
use wilkes::report::EntryFigures;
use wilkes::text::table;
use wilkes::verify::{Plan, verify};
use wilkes::{Errors, Options, Session, Training};

pub fn compare(session: &mut Session, args: &Compare, path: &str) -> Result<(), Errors> {
    if args.strategy.len() > 1 || args.trials.trials.is_some() {
        wrong_usage("compare", "`--against` takes one strategy, and one run from the given state");
    }
    let machine = crate::build::machine(session, "compare", &args.program, &args.target)?;
    let program = session.program(&args.program, Some(&machine))?;
    let rival = session.image(path, &machine)?;
    let plan = Plan { trials: None, ..crate::verify::plan(session, &program, &machine, &args.state, &args.trials, 1)? };
    let mut options =
        Options { training: args.tuning.train.then(|| Training::from(&plan)), ..args.tuning.options(session)? };
    options.strategy = args.strategy.first().copied().unwrap_or(options.strategy);
    let image = session.compile(&args.program, &machine, &options, &mut |_, _| {})?.compiled.image;
    if let Some(difference) = verify(&program, &machine, &image, &plan)?.difference {
        return Err(difference.diagnostic.into());
    }

    let laps = race(&program, &machine, [&image, &rival], &plan)?;
    let entries = EntryFigures::of(&laps);
    let [own, other] = &laps;
    let stats = Stats::new()
        .with("words", own.words)
        .with("cycles", own.cycles)
        .with("against_words", other.words)
        .with("against_cycles", other.cycles)
        .with("entries", serde_json::to_value(&entries).unwrap_or_default());
    print(&match args.format {
        Layout::Table => as_table(&laps, &entries),
        Layout::Json => stats.to_json(),
        Layout::Csv => as_csv(&entries)?,
    })?;
    Ok(stats.write(args.stats.as_ref())?)
}

fn as_table([own, other]: &[Lap; 2], entries: &[EntryFigures]) -> String {
    let total = |name: &str, own: u64, other: u64| {
        vec![name.to_owned(), own.to_string(), other.to_string(), format!("{:.3}", own as f64 / other.max(1) as f64)]
    };
    let totals = vec![
        ["", "compiled", "against", "ratio"].map(String::from).to_vec(),
        total("words", own.words as u64, other.words as u64),
        total("cycles", own.cycles, other.cycles),
    ];
    let mut text = table("", totals, 1..4);
    if !other.halted {
        text += "\nThe other image goes idle and does not halt. Its cycles are counted to its last dispatch.\n";
    }
    if entries.is_empty() {
        return text + "\nNo dispatch on a register was seen.\n";
    }
    let row = |row: &EntryFigures| {
        let each = |cycles: u64| format!("{:.2}", cycles as f64 / row.runs as f64);
        vec![
            format!("0x{:02X}", row.entry),
            row.runs.to_string(),
            format!("{:+}", row.cycles_lost()),
            each(row.cycles),
            each(row.against_cycles),
            row.words.to_string(),
            row.against_words.to_string(),
        ]
    };
    let heading =
        ["entry", "runs", "cycles lost", "cycles a run", "against", "words run", "against"].map(String::from).to_vec();
    text + "\n" + &table("", [heading].into_iter().chain(entries.iter().map(row)).collect(), 1..7)
}
