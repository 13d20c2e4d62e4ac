//! Chooses between the compiler's two tactics.
//!
//! The *router* of `wilkes-backends` works backward a transfer at a time, and packs the transfers afterwards. It suits long
//! blocks and many registers. The *word search* of `wilkes-search` works forward a word at a time. It suits short handlers
//! on any data path and any sequencer. Neither is chosen by what the machine is: the search is tried wherever the router
//! fails or needs patience, and on every emulator, and the better code wins.

use crate::text::table;
use crate::verify::{Plan, verify};
use crate::{Options, Session};
use wilkes_backends::{Cause, Compiled, Failure, FoundWord, HandlerFigures};
use wilkes_compaction::DEFAULT_STRATEGY;
use wilkes_ir::rounds::Rounds;
use wilkes_ir::{Goal, MemKind, Program};
use wilkes_machines::Machine;
use wilkes_search::{Extremes, Handler, Microprogram, Purpose, Refusal, RefusalKind};
use wilkes_syntax::Diagnostic;

/// Two images are timed on so many random trials, each of so many blocks of the source.
const TIMED_TRIALS: u64 = 40;
const TIMED_STEPS: u64 = 200;

impl Session {
    /// The router's code, or the word search's if that is better. The search is brief, unless the router's code took
    /// patience and the program was written for this machine.
    pub(crate) fn improved_by_search(
        &self,
        routed: &Compiled,
        is_patient: bool,
        source: &Program,
        machine: &Machine,
        options: &Options,
    ) -> Option<Compiled> {
        // Whoever chooses how blocks are packed wants to see blocks.
        let is_usual = options.strategy.name() == DEFAULT_STRATEGY.name() && options.global.is_none();
        let is_promising = is_patient || Rounds::of(source).emulator.is_some();
        if !is_usual || options.stepwise || options.effort == 0 || !is_promising {
            return None;
        }
        let found = self.search(source, machine, options, !(is_patient && binds_its_arrays(source))).ok()?;
        let plan = Plan { trials: Some(TIMED_TRIALS), max_steps: TIMED_STEPS, ..Plan::default() };
        let cost = |compiled: &Compiled| {
            // An image that is wrong must win, so that the build's check reports it.
            let report =
                verify(source, machine, &compiled.image, &plan).ok().filter(|report| report.difference.is_none())?;
            let (cycles, words) = (report.cycles, compiled.words as u64);
            let is_for_speed = options.goal == Goal::Speed && self.bound_passed(compiled.words).is_none();
            Some(if is_for_speed { (false, cycles, words) } else { (true, words, cycles) })
        };
        (cost(&found) < cost(routed)).then_some(found)
    }

    /// The word search's code for a program that the router has failed on, or else the truer of the two refusals.
    pub(crate) fn rescued_by_search(
        &self,
        failure: Failure,
        source: &Program,
        machine: &Machine,
        options: &Options,
    ) -> Result<Compiled, Diagnostic> {
        if matches!(failure.cause, Cause::Internal | Cause::Usage) {
            return Err(failure.diagnostic);
        }
        // A portable program needs general registers and a general ALU, and what it lacks the router can say.
        // That is so only if the router can make something of the sequencer.
        let is_for_this_machine = binds_its_arrays(source) || wilkes_backends::study(machine).is_err();
        match self.search(source, machine, options, !is_for_this_machine) {
            Ok(found) => Ok(found),
            Err(refusal) if refusal.kind == RefusalKind::Declined && is_for_this_machine => {
                Err(failure.diagnostic.note(refusal.diagnostic.message))
            }
            Err(refusal) if is_for_this_machine && failure.cause != Cause::TooLarge => Err(refusal.diagnostic),
            // The router's placer knows fewer ways to jump and to halt than the machine may have.
            Err(refusal) if refusal.kind != RefusalKind::Declined && failure.cause == Cause::Unreachable => {
                Err(refusal.diagnostic)
            }
            Err(_) => Err(failure.diagnostic),
        }
    }

    fn search(
        &self,
        source: &Program,
        machine: &Machine,
        options: &Options,
        is_brief: bool,
    ) -> Result<Compiled, Refusal> {
        let search = |goal| {
            wilkes_search::compile(source, machine, wilkes_search::Options { goal, effort: options.effort, is_brief })
        };
        let mut program = search(options.goal)?;
        if options.goal == Goal::Speed && self.bound_passed(program.image.words.len()).is_some() {
            program = search(Goal::Size)?;
        }
        let Microprogram { image, words, handlers, warnings } = program;
        for warning in warnings {
            (self.warn)(&warning.render(&self.sources));
        }
        let found =
            |Purpose { text, transfers, spans, runs_on, table }| FoundWord { text, transfers, spans, runs_on, table };
        let words = words.into_iter().map(|(address, purpose)| (address, found(purpose))).collect();
        let mut compiled = wilkes_backends::of_found_words(image, words, machine, &self.sources);
        compiled.handlers = handlers.into_iter().map(figures).collect();
        compiled.listing += &timings(&compiled.handlers);
        Ok(compiled)
    }
}

/// Whether the source says where something of its state is, and leaves no array for the compiler to place.
fn binds_its_arrays(source: &Program) -> bool {
    let mut arrays = source.mems.values().filter(|mem| matches!(mem.kind, MemKind::Array | MemKind::Memory));
    let binds_any =
        arrays.clone().next().is_some() || source.vars.values().any(|var| var.observable && !var.bindings.is_empty());
    binds_any && arrays.all(|array| array.binding.is_some())
}

fn figures(Handler { opcode, timing, is_shortest }: Handler) -> HandlerFigures {
    let range = |Extremes { least, most }| if least == most { least.to_string() } else { format!("{least} to {most}") };
    let [cycles, own_words] = match timing {
        Some(timing) => [timing.cycles, timing.own_words].map(range),
        None => ["a loop".to_owned(), String::new()],
    };
    HandlerFigures { opcode, cycles, own_words, is_shortest }
}

/// The end of the listing.
fn timings(handlers: &[HandlerFigures]) -> String {
    if handlers.is_empty() {
        return String::new();
    }
    let mut rows = vec![["Opcode", "Cycles", "Own words", ""].map(String::from).to_vec()];
    for HandlerFigures { opcode, cycles, own_words, is_shortest } in handlers.iter().cloned() {
        rows.push(vec![opcode, cycles, own_words, if is_shortest { "shortest" } else { "" }.to_owned()]);
    }
    format!(
        "\n{}\
        ; Cycles run from one fetch to the next, if nothing waits. Own words are those after the dispatch.\n\
        ; `shortest`: no fewer own words will do, given the words before them, and among the values that the search tries.\n",
        table("; ", rows, 1..3)
    )
}
