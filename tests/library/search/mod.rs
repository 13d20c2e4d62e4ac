//! The word search: boards that are made for one instruction set, and sequencers of any kind.

mod boards;
mod features;
mod generated;
mod rows;
mod sharing;
mod wilkes1953;

use wilkes::prove::{Terms, Verdict, prove};
use wilkes::{Build, Image, Machine, MemoryLoader, Options, Program, Session};

fn open(description: &str, source: &str) -> (Session, Machine) {
    let mut session = Session::with_loader(MemoryLoader::new([("m.mach", description), ("p.mu", source)]));
    let machine = session.machine("m.mach", &[]).unwrap_or_else(|errors| panic!("{}", session.render(&errors.0)));
    (session, machine)
}

/// The build with the default options, or its messages.
fn attempt(description: &str, source: &str) -> Result<(Build, Machine), String> {
    let (mut session, machine) = open(description, source);
    match session.compile("p.mu", &machine, &Options::default(), &mut |_, _| {}) {
        Ok(build) => Ok((build, machine)),
        Err(errors) => Err(session.render(&errors.0)),
    }
}

fn assert_proved(source: &Program, machine: &Machine, image: &Image) {
    let verdict = prove(source, machine, image, &Terms::default()).unwrap();
    assert!(matches!(&verdict, Verdict::Proved { held, .. } if held.is_empty()), "{}: {verdict:?}", machine.name);
}

/// A build that has been proved.
fn proved(description: &str, source: &str) -> (Build, Machine) {
    let (build, machine) = attempt(description, source).unwrap_or_else(|messages| panic!("{messages}"));
    assert_proved(&build.source, &machine, &build.compiled.image);
    (build, machine)
}
