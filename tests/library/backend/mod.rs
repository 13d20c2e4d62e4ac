//! What the back end makes of particular machines and programs. Every build here is verified.

mod bundled;
mod derivation;
mod emmypl;
mod files;
mod global;
mod listings;
mod mdl;
mod patience;
mod sequencers;
mod speed;
mod spelling;
mod traits;

use wilkes::verify::{Plan, verify};
use wilkes::{Compiled, Machine, MemoryLoader, Options, Session};

const BOARD: &str = include_str!("board.mach");

/// A bundled machine, or a description in this folder, with its parameters.
type Target<'a> = (&'a str, &'a [(&'a str, u64)]);

fn open(source: &str, (name, params): Target) -> (Session, Machine) {
    let files = [("p.mu", source), ("board.mach", BOARD), ("one_bus.mach", include_str!("one_bus.mach"))];
    let mut session = Session::with_loader(MemoryLoader::new(files));
    let params: Vec<(String, u64)> = params.iter().map(|&(name, value)| (name.to_owned(), value)).collect();
    let machine = session.machine(name, &params).unwrap_or_else(|errors| panic!("{}", session.render(&errors.0)));
    (session, machine)
}

/// The microprogram, and its cycles over the trials of `plan`.
fn checked(source: &str, target: Target, options: &Options, plan: impl Fn(&Machine) -> Plan) -> (Compiled, u64) {
    let (mut session, machine) = open(source, target);
    let build = session.compile("p.mu", &machine, options, &mut |_, _| {});
    let build = build.unwrap_or_else(|errors| panic!("{}\n{source}", session.render(&errors.0)));
    let report = verify(&build.source, &machine, &build.compiled.image, &plan(&machine)).unwrap();
    let difference =
        report.difference.as_ref().map(|difference| session.render(std::slice::from_ref(&difference.diagnostic)));
    assert!(report.passed(), "{}\n{source}\n{}", difference.unwrap_or_default(), build.compiled.listing);
    (build.compiled.clone(), report.cycles)
}

fn random(_: &Machine) -> Plan {
    Plan { trials: Some(12), max_steps: 1_000_000, ..Plan::default() }
}

fn build(source: &str, target: Target, options: &Options) -> (Compiled, u64) {
    checked(source, target, options, random)
}

fn with_passes(passes: &str) -> Options {
    Options { global: Some(passes.parse().unwrap()), ..Options::default() }
}

/// The micro-operations of each word, as the listing has them.
fn words(compiled: &Compiled) -> Vec<&str> {
    let lines = compiled.listing.lines().filter(|line| line.starts_with(|c: char| c.is_ascii_hexdigit()));
    lines.filter_map(|line| line.splitn(3, "  ").nth(2)).collect()
}
