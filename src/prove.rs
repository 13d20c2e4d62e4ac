//! Proofs that an image does what its source does, in every state.

use crate::state::{Drive, Patch, Pins};
use crate::verify::{Plan, verify, with_symbols};
use crate::{Diagnostic, Image, Machine, Program};
use wilkes_prove::{Claim, Obstacle};

/// How to prove. Fields may be added, so end a literal with `..Terms::default()`.
#[derive(Clone, Debug)]
pub struct Terms {
    /// The pins that are held at other than their idle values.
    pub pins: Pins,
    /// How long to try, in hundredths of the usual.
    pub effort: u32,
}

impl Default for Terms {
    fn default() -> Self {
        Self { pins: Pins::default(), effort: 100 }
    }
}

/// The answer of [`prove`].
#[derive(Clone, Debug)]
pub enum Verdict {
    /// The image is right.
    #[non_exhaustive]
    Proved {
        /// The loop-free pieces that the two were cut into.
        pieces: usize,
        /// The paths through them.
        paths: usize,
    },
    /// The simulator has shown a difference.
    Refuted(Box<Counterexample>),
    /// Neither. The diagnostic names the piece.
    Unknown(Diagnostic),
}

/// A start from which the image does not do what the source does. All else is as in any run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Counterexample {
    /// Values of the program's variables.
    pub variables: Vec<Patch>,
    /// Values of the machine's other storage, by its `@` names.
    pub storage: Vec<Patch>,
    /// The console's input.
    pub input: Vec<u8>,
    /// What differs, as [`verify`] reports it.
    pub difference: Diagnostic,
    /// The image, with the symbols that the bindings imply if it has none.
    #[doc(hidden)]
    pub image: Image,
}

/// Decides whether `image` does what `program` does, which was read for `machine` and has not been simplified.
pub fn prove(program: &Program, machine: &Machine, image: &Image, terms: &Terms) -> Result<Verdict, Diagnostic> {
    image.check(machine)?;
    let (image, mut pins) = (with_symbols(program, machine, image, &Plan::default())?, Vec::new());
    for name in machine.storage.values().map(|data| &data.name) {
        match terms.pins.get(name) {
            Some(Drive::Held(value)) => pins.push((name.clone(), value)),
            Some(Drive::Random) => return Err(Diagnostic::error(format!("in a proof, `{name}` can only be held"))),
            None => {}
        }
    }
    let mut confirm = |found: &wilkes_prove::Counterexample, max_steps: u64| {
        let patch = |name: String, index: u64, value: u64| Patch { name, elements: vec![(index, value)] };
        let variables =
            found.variables.iter().map(|((name, index), &value)| patch(name.clone(), index.unwrap_or(0), value));
        let storage = found
            .storage
            .iter()
            .map(|(&(host, at), &value)| patch(format!("@{}", machine.storage[host].name), at, value));
        let mut plan = Plan {
            given: variables.collect(),
            input: Some(found.input.clone()),
            pins: terms.pins.clone(),
            max_steps,
            ..Plan::default()
        };
        // Garbage is left out if the difference shows without it.
        let mut choices = vec![Vec::new(), storage.collect()];
        choices.dedup_by_key(|choice| choice.is_empty());
        choices.into_iter().find_map(|storage| {
            plan.storage = Some(storage.clone());
            let report = verify(program, machine, &image, &plan).ok().filter(|report| report.faulted == 0)?;
            let difference = report.difference?.diagnostic;
            let (variables, input) = (plan.given.clone(), found.input.clone());
            Some(Counterexample { variables, storage, input, difference, image: image.clone() })
        })
    };
    let claim = Claim { program, machine, image: &image, pins: &pins, effort: terms.effort };
    Ok(match wilkes_prove::prove(claim, &mut confirm) {
        wilkes_prove::Verdict::Proved(proof) => Verdict::Proved { pieces: proof.pieces, paths: proof.paths },
        wilkes_prove::Verdict::Refuted(found) => Verdict::Refuted(Box::new(found)),
        wilkes_prove::Verdict::Unknown(obstacle) => Verdict::Unknown(explain(obstacle)),
    })
}

fn explain(Obstacle { what, from, to, differs }: Obstacle) -> Diagnostic {
    let word =
        |address: Option<u32>| address.map_or("reset".to_owned(), |address| format!("microaddress {address:#05X}"));
    let piece = format!("the piece from {}", word(from.and_then(|from| from.1)));
    let mut error = Diagnostic::error(format!("unknown: {piece} could not be proved"))
        .at(to.0, format!("the source is here, and the machine at {}", word(to.1)))
        .note(what);
    if let Some((span, _)) = from {
        error = error.at(span, "the piece starts here");
    }
    match differs {
        true => error.note("no run from reset was found that gets there, so the image may be right"),
        false => error.help("raise `--proof-effort`, or test the image with `wilkes verify`"),
    }
}
