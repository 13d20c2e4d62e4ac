//! The trials that a plan asks for, and the account of them.

use super::bench::Backdrop;
use super::opcodes::Grading;
use super::random::{Stopper, Style, one_in};
use super::record::Course;
use super::subject::TestSubject;
use super::tester::{Rules, Tester, Trial};
use super::{Difference, Plan, Report};
use crate::reference::Entity;
use crate::state::Drive;
use crate::{Reference, explain_interpreter};
use fastrand::Rng;
use std::collections::BTreeSet;
use wilkes_ir::{Interpreter, Program, Stop};
use wilkes_machines::image::Image;
use wilkes_machines::{Machine, Storage};
use wilkes_sim::protocol::idle_value;
use wilkes_syntax::Diagnostic;

/// A trial that does not halt is attempted again from tame states, in which one element in so many is a halting value.
const STOPPER_SPACINGS: [u64; 4] = [256, 64, 16, 4];
/// A random trial of a loop that never ends has one round for so many of the steps that it may take, and at least so
/// many rounds. A fault that needs more is likelier to be found from a new state.
const STEPS_FOR_EACH_ROUND: u64 = 300;
const FEWEST_ROUNDS: u64 = 1000;

/// A [`Report`], and what the command line tells besides.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
#[doc(hidden)]
pub struct Findings<'p> {
    pub report: Report<'p>,
    /// The complete trials that were compared round by round, and those rounds.
    pub endless: u64,
    pub rounds: u64,
    /// The trials that halted, but had none of their variables in the image.
    pub halted_only: u64,
    /// The trials that show nothing, since the two sides read a changing pin at other moments.
    pub out_of_step: u64,
    /// The pins that either side read and that did not change, with their values.
    pub held: Vec<(String, u64)>,
    pub grading: Option<Grading>,
}

/// [`verify`](super::verify), with all that it has found.
pub fn examine<'p>(
    program: &'p Program,
    machine: &Machine,
    image: &Image,
    plan: &Plan,
) -> Result<Findings<'p>, Diagnostic> {
    let subject = TestSubject::new(program, machine, image, plan)?;
    let backdrop = if plan.storage.is_none() { Backdrop::Garbage } else { Backdrop::Zeros };
    let report = Report { left_out: subject.left_out.clone(), ..Report::default() };
    let mut verifier = Verifier {
        tester: Tester::with_backdrop(&subject, backdrop)?,
        findings: Findings { report, ..Findings::default() },
        pins_read: BTreeSet::from_iter(subject.polled.iter().copied()),
    };
    for nth in 0..plan.trials.unwrap_or(1) {
        if verifier.findings.report.difference.is_some() {
            break;
        }
        verifier.trial(plan.seed.wrapping_add(nth));
    }
    let Verifier { mut findings, pins_read, .. } = verifier;
    for (pin, drive) in subject.pins().filter(|(pin, _)| pins_read.contains(pin)) {
        let value = match drive {
            Some(Drive::Random) => continue,
            Some(Drive::Held(value)) => value,
            None => idle_value(machine, pin),
        };
        findings.held.push((machine.storage[pin].name.clone(), value));
    }

    // Grading the opcodes draws states of its own, so it is only for a plan that gives none.
    let is_open = plan.given.is_empty() && plan.input.is_none() && plan.storage.is_none();
    let has_lost_its_way = findings.report.difference.is_some() && subject.rounds.emulator_is_endless();
    if let Some(trials) = plan.trials
        && is_open
        && (subject.is_foreign || has_lost_its_way)
    {
        let mut tester = Tester::new(&subject)?;
        let pins = Vec::from_iter(subject.random_pins());
        findings.grading = tester.find_fetch().map(|fetch| tester.grade(fetch, trials, plan.seed, &pins));
        if let Some(found) = findings.grading.as_ref().and_then(Grading::first_wrong) {
            findings.report.difference = Some(Difference { seed: plan.seed, diagnostic: found.difference.clone() });
        }
    }
    Ok(findings)
}

struct Verifier<'a, 'p> {
    tester: Tester<'a, 'p>,
    findings: Findings<'p>,
    pins_read: BTreeSet<Storage>,
}

impl<'p> Verifier<'_, 'p> {
    fn trial(&mut self, seed: u64) {
        let subject = self.tester.subject;
        let mut trial = self.attempt(seed, Stopper::Nowhere);
        let first_stop = trial.record.stop;
        let why = explain_interpreter(&trial.record.source, subject.program, first_stop);
        let is_over = |trial: &Trial| trial.record.shows_state() || trial.outcome.fault.is_some();
        let was_over = is_over(&trial);
        for spacing in STOPPER_SPACINGS {
            if subject.plan.trials.is_some()
                && !is_over(&trial)
                && let Some(value) = self.tester.stopper()
            {
                trial = self.attempt(seed ^ spacing.reverse_bits(), Stopper::Sprinkled { value, spacing });
            }
        }

        let findings = &mut self.findings;
        let report = &mut findings.report;
        report.trials += 1;
        report.halted = trial.outcome.halted;
        if let Some(fault) = &trial.outcome.fault {
            let diagnostic = blame(&mut self.tester, &trial).unwrap_or_else(|| fault.diagnostic.clone());
            report.difference = Some(Difference { seed, diagnostic });
        } else if trial.is_out_of_step {
            findings.out_of_step += 1;
        } else if !trial.record.shows_state() || trial.record.halt.is_none() && subject.shared.is_empty() {
            match first_stop {
                Stop::StepLimit | Stop::ByIo => report.unfinished += 1,
                _ => report.faulted += 1,
            }
            report.first_incomplete = report.first_incomplete.take().or(why);
        } else if subject.shared.is_empty() && !subject.left_out.is_empty() {
            findings.halted_only += 1;
        } else {
            report.complete += 1;
            if trial.record.halt.is_none() {
                findings.endless += 1;
            } else if !was_over {
                report.steered += 1;
            }
            // The first head is where the first round begins.
            findings.rounds += trial.outcome.heads.saturating_sub(1) as u64;
        }
        report.last = Some(as_reference(subject, trial.record.source));
    }

    /// Runs both sides from one state.
    fn attempt(&mut self, seed: u64, stopper: Stopper) -> Trial<'p> {
        let subject = self.tester.subject;
        let mut rng = Rng::with_seed(seed);
        let plan = subject.plan;
        let mut scene = self.tester.random_scene(subject.random_pins(), &mut rng);
        let mut rules = Rules { trusts_faulted: true, ..self.tester.promised(plan.max_steps, usize::MAX) };
        let style = match (plan.trials, stopper) {
            (None, _) if plan.storage.is_some() => Style::Usual,
            (None, _) => Style::UsualWithGarbage,
            (Some(_), Stopper::Nowhere) if !one_in(&mut rng, 4) => Style::Wild,
            (Some(_), _) => Style::Tame,
        };
        if plan.trials.is_some() {
            rules.bystanders = Some(rng.u64(..));
            rules.course.rounds = (plan.max_steps / STEPS_FOR_EACH_ROUND).max(FEWEST_ROUNDS) as usize;
        } else {
            // A single trial is like an ordinary run, in which a random pin is never steady.
            for waveform in scene.pins.values_mut() {
                waveform.level = None;
            }
        }
        if plan.storage.is_some() {
            scene.garbage.clear();
        }
        let mut dice = self.tester.dice(style, rng.u64(..));
        dice.stopper = stopper;
        let trial = self.tester.run(dice, scene, rules);
        self.findings.report.transfers += trial.outcome.transfers as u64;
        self.findings.report.cycles += trial.outcome.cycles;
        self.pins_read.extend(&trial.outcome.pins_read);
        trial
    }
}

/// The source as a trial has left it. Elements get their values when they are first read, so the rest get theirs here.
fn as_reference<'p>(subject: &TestSubject<'_, 'p>, mut source: Interpreter<'p>) -> Reference<'p> {
    for (element, &value) in &subject.loaded {
        if let Entity::Mem(mem) = element.entity
            && !source.has_element(mem, element.index)
        {
            source.set_element(mem, element.index, value);
        }
    }
    Reference::with_interpreter(subject.program, source)
}

/// The same difference as it shows at the fetch, where it can be laid to one instruction.
fn blame(tester: &mut Tester, trial: &Trial) -> Option<Diagnostic> {
    let subject = tester.subject;
    let emulator = subject.rounds.emulator.as_ref()?;
    if !subject.rounds.emulator_is_endless() {
        return None;
    }
    let fetch = tester.find_fetch()?;
    let mut rules = tester.at_fetch(emulator, &fetch);
    rules.course = Course { steps: trial.record.source.steps(), rounds: trial.outcome.heads, ..rules.course };
    let again = tester.run(tester.dice(Style::Usual, 0).after(trial.record.values()), trial.scene.clone(), rules);
    // A branch that goes astray has first had the right state, so it shows one round sooner here. Any sooner than
    // that, and a handler has only passed the fetch by.
    let is_same_fault = again.outcome.heads + 1 >= trial.outcome.heads;
    if is_same_fault { Some(again.outcome.fault?.diagnostic) } else { None }
}
