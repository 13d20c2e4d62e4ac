//! What to try when a program does not compile, and which failure to report when nothing helps.
//!
//! There are five remedies, and the mildest that applies comes first:
//!
//! 1. A program that is too large is built with words at a higher [`Price`].
//! 2. The [`Manner`] changes from bold to plain.
//! 3. Where a block could not be selected, it changes to patient.
//! 4. Tests replace the tables of a dispatch. A table can be what does not fit, or its selector what cannot be routed.
//! 5. A program that was built for speed is built for size.
//!
//! After the last two, the earlier ones may apply again. An internal error ends the attempts at once.

use crate::failure::{Cause, Failure};
use crate::price::Price;
use crate::target::Capabilities;
use wilkes_ir::{Exit, Goal, Program};

/// The choices of one run of the pipeline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attempt {
    pub price: Price,
    pub manner: Manner,
    pub uses_tables: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Manner {
    /// Handlers may be specialised and share a table, flags may have shadows, and any cell may be a home.
    Bold,
    Plain,
    /// A block that the router cannot do goes to the search by whole words. If that fails too, it is cut into simpler steps.
    Patient,
}

impl Attempt {
    fn first(price: Price, manner: Manner) -> Self {
        Attempt { price, manner, uses_tables: true }
    }

    /// Those of a machine's capabilities that this attempt may use.
    pub fn narrow(self, capabilities: &Capabilities) -> Capabilities {
        let dispatch = if self.uses_tables { capabilities.dispatch } else { None };
        Capabilities { dispatch, ..capabilities.clone() }
    }
}

pub struct Retries {
    attempt: Attempt,
    can_dispatch: bool,
    boldest: Manner,
    /// The failure that says most so far, with the attempt that met it.
    report: Option<(Attempt, Failure)>,
}

impl Retries {
    pub fn new(price: Price, capabilities: &Capabilities, boldest: Manner) -> Self {
        let can_dispatch = capabilities.dispatch.is_some();
        Retries { attempt: Attempt::first(price, boldest), can_dispatch, boldest, report: None }
    }

    pub fn attempt(&self) -> Attempt {
        self.attempt
    }

    /// Goes on to the next attempt at `program`, or gives the failure to report if there is none.
    pub fn after(&mut self, failure: Failure, program: &Program) -> Result<(), Failure> {
        if matches!(failure.cause, Cause::Internal | Cause::Usage) {
            return Err(failure);
        }
        let has_switch = program.blocks.values().any(|block| matches!(block.exit, Exit::Switch { .. }));
        let next = self.remedy(failure.cause, has_switch);
        let (attempt, report) = match self.report.take() {
            Some((attempt, report)) if !self.supersedes(&failure, attempt, &report) => (attempt, report),
            _ => (self.attempt, failure),
        };
        let Some(next) = next else { return Err(report) };
        self.report = Some((attempt, report));
        self.attempt = next;
        Ok(())
    }

    fn remedy(&self, cause: Cause, has_switch: bool) -> Option<Attempt> {
        let Attempt { price, manner, uses_tables } = self.attempt;
        let can_drop_tables = uses_tables && self.can_dispatch && has_switch;
        let needs_patience = match cause {
            Cause::Unroutable { is_crowded, at_dispatch } => is_crowded || !(at_dispatch && can_drop_tables),
            _ => false,
        };
        // If it took patience to get as far as placement, it will take that again.
        let stays_patient = manner == Manner::Patient && cause.is_of_placement();
        let afresh = |manner: Manner| if stays_patient { Manner::Patient } else { manner };
        if manner == Manner::Bold
            && cause == Cause::TooLarge
            && let Some(price) = price.thrifty()
        {
            Some(Attempt { price, ..self.attempt })
        } else if manner == Manner::Bold {
            Some(Attempt { manner: Manner::Plain, ..self.attempt })
        } else if manner == Manner::Plain && needs_patience {
            Some(Attempt { manner: Manner::Patient, ..self.attempt })
        } else if manner == Manner::Patient && cause == (Cause::Unroutable { is_crowded: false, at_dispatch: false }) {
            // The simplest of steps is beyond the machine, in whatever form of the program.
            None
        } else if can_drop_tables {
            Some(Attempt { uses_tables: false, ..Attempt::first(price, afresh(Manner::Plain)) })
        } else if price.goal() == Goal::Speed {
            Some(Attempt::first(Price::usual(Goal::Size), afresh(self.boldest)))
        } else {
            None
        }
    }

    /// Whether the present attempt's `failure` says more than the `report` of an `earlier` one. It does if a remedy
    /// cured what was reported, or narrowed it down to one step. And a build for size has the last word, since it knows
    /// the fewest words that are needed.
    fn supersedes(&self, failure: &Failure, earlier: Attempt, report: &Failure) -> bool {
        if self.attempt.price.goal() != earlier.price.goal() || earlier.manner == Manner::Bold {
            return true;
        }
        let Cause::Unroutable { at_dispatch, .. } = report.cause else { return false };
        self.attempt.uses_tables == earlier.uses_tables || at_dispatch || failure.cause.is_of_placement()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use wilkes_syntax::{Diagnostic, MemoryLoader, Sources};

    const CROWDED: Cause = Cause::Unroutable { is_crowded: true, at_dispatch: false };
    const NO_PATH_TO_DISPATCH: Cause = Cause::Unroutable { is_crowded: false, at_dispatch: true };

    fn first(goal: Goal) -> Attempt {
        Attempt::first(Price::usual(goal), Manner::Plain)
    }

    #[test]
    fn a_bold_attempt_that_is_too_large_is_made_thrifty_before_it_is_given_up() {
        let bold = Attempt { manner: Manner::Bold, ..first(Goal::Speed) };
        let after = |attempt, cause| {
            Retries { attempt, can_dispatch: true, boldest: Manner::Bold, report: None }.remedy(cause, true).unwrap()
        };
        let thrifty = after(bold, Cause::TooLarge);
        assert!(thrifty.manner == Manner::Bold && thrifty.price > bold.price && thrifty.price.goal() == Goal::Speed);
        assert_eq!(after(thrifty, Cause::TooLarge), Attempt { manner: Manner::Plain, ..thrifty });
        assert_eq!(after(bold, CROWDED), first(Goal::Speed));
    }

    /// Lets attempts at a program with a switch fail for these causes, over and over. Returns the attempts, and the
    /// number of the one whose failure is reported.
    fn attempts(goal: Goal, causes: &[Cause]) -> (Vec<Attempt>, usize) {
        let mut sources = Sources::default();
        let text = "var x: u2; proc main() { match x { 0 => { x = 1; } 1 => { x = 3; } _ => { x = 0; } } }";
        let file = sources.add("p.mu", text);
        let program = wilkes_frontend::compile(&mut sources, file, &MemoryLoader::default(), None).unwrap();
        let mut retries = Retries { attempt: first(goal), can_dispatch: true, boldest: Manner::Plain, report: None };
        let mut made = Vec::new();
        loop {
            let failure = causes[made.len() % causes.len()].with(Diagnostic::error(made.len().to_string()));
            made.push(retries.attempt());
            if let Err(report) = retries.after(failure, &program) {
                return (made, report.diagnostic.message.parse().unwrap());
            }
        }
    }

    #[test]
    fn an_internal_error_is_never_retried_nor_hidden() {
        assert_eq!(attempts(Goal::Speed, &[Cause::Internal]), (vec![first(Goal::Speed)], 0));
        let (made, reported) = attempts(Goal::Speed, &[Cause::TooLarge, Cause::Internal]);
        assert_eq!((made.len(), reported), (2, 1));
    }

    #[test]
    fn every_remedy_is_tried_once_with_each_other() {
        let (made, reported) = attempts(Goal::Speed, &[CROWDED]);
        assert_eq!((made.len(), reported), (8, 5));
        assert!((0..8).all(|nth| !made[..nth].contains(&made[nth])));
        assert!(attempts(Goal::Speed, &[Cause::TooLarge]).0.iter().all(|attempt| attempt.manner == Manner::Plain));
    }

    #[test]
    fn a_failure_that_a_remedy_cured_is_not_reported() {
        assert_eq!(attempts(Goal::Size, &[CROWDED, Cause::TooLarge, Cause::TooLarge]).1, 1);
        assert_eq!(attempts(Goal::Size, &[NO_PATH_TO_DISPATCH, Cause::TooLarge]).1, 1);
        assert_eq!(attempts(Goal::Size, &[Cause::TooLarge, Cause::Unsupported]).1, 0);
    }
}
