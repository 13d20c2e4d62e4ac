//! The check that every build makes of its own image.
//!
//! It is `verify` with short trials that are aimed, as a coverage-guided fuzzer's are: at each way out of a branch or a
//! switch that no trial has taken yet, and then around the trials that reached new words. It has the bits of the image,
//! the description and the source, and nothing else from the back end.

use super::Plan;
use super::aim::{bring_in_range, operand_for, steer};
use super::random::{Dice, Stopper, Style, one_in, value};
use super::record::{Decision, Draw, Record};
use super::replay::Outcome;
use super::scene::Scene;
use super::subject::TestSubject;
use super::tester::{Tester, Trial};
use crate::counterexample::Counterexample;
use crate::state::{Patch, Store};
use crate::{Reference, Simulation};
use fastrand::Rng;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeSet, VecDeque};
use std::time::{Duration, Instant};
use wilkes_ir::{Block, BlockData, Exit, Program, Stop};
use wilkes_machines::Machine;
use wilkes_machines::image::Image;
use wilkes_syntax::Diagnostic;

/// The work that the check may take, in cycles: so many, and so many more for each word. That is to be under a
/// quarter of the time of a build; the `mutants` benchmark measures it.
const LEAST_WORK: u64 = 8_000;
const WORK_FOR_EACH_WORD: u64 = 1_100;
/// Further words count a quarter each, since the compiler's searches have budgets that do not grow with the program.
const FULLY_COUNTED_WORDS: usize = 600;
/// It ends early once it has reached every word and spent this share, in hundredths. A fault may need more than one
/// try.
const LEAST_SHARE: u64 = 40;
/// A trial has this many blocks at first. While none gets to a comparison, each has twice as many as the last.
const FIRST_STEPS: u64 = 600;
const MOST_ROUNDS: usize = 3;
const MOST_DECISIONS: usize = 200;
/// How often a trial is aimed at one way out.
const MOST_AIMS: u32 = 24;
/// Each value of a switch this narrow is aimed at, since each may have a word of its own in a table.
const WIDEST_TABLE: u32 = 8;
/// Once its tape has run out, an emulator reads up to so many elements of code before those that halt it.
const MOST_ELEMENTS_BEFORE_STOPPER: u32 = 4;
/// The most values that one mutation of a tape changes.
const MOST_MUTATED: usize = 4;

/// How much of an image the build's own check has covered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[doc(hidden)]
pub struct Checked {
    /// The trials in which something was compared.
    pub trials: u64,
    /// The words that hold code.
    pub words: usize,
    /// Those of them that ran in a trial before a comparison.
    pub reached: usize,
    /// How long the check took.
    pub time: Duration,
}

/// One way out of a block: for a value of its operand, or to a target.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Way {
    Operand(Block, u64),
    Target(Block, Block),
}

struct Checker<'a, 'p> {
    tester: Tester<'a, 'p>,
    rng: Rng,
    /// The ways that a trial has taken, and those that one has before a comparison.
    seen: FxHashSet<Way>,
    compared: FxHashSet<Way>,
    aims: FxHashMap<Way, u32>,
    /// The blocks with no way left to aim at.
    settled: FxHashSet<Block>,
    /// Tapes that are aimed at a way, to be tried first.
    aimed: VecDeque<(Way, Vec<u64>)>,
    /// The tapes that have shown something new.
    corpus: Vec<Vec<Draw>>,
    unreached: BTreeSet<u32>,
    trials: u64,
    /// The blocks that a trial may take, and whether the last took them all.
    steps: u64,
    has_run_out: bool,
}

/// Compares a fresh image with its source. `data` are the words that hold no code.
pub(crate) fn check(
    program: &Program,
    machine: &Machine,
    image: &Image,
    data: &BTreeSet<u32>,
) -> Result<Checked, Diagnostic> {
    let plan = Plan::default();
    let began = Instant::now();
    let subject = TestSubject::new(program, machine, image, &plan).map_err(internal)?;
    match aimed_trials(&subject, data, LEAST_WORK).map_err(internal)? {
        Ok(checked) => Ok(Checked { time: began.elapsed(), ..checked }),
        Err(found) => Err(miscompiled(&subject, &found)),
    }
}

/// The trials of the check, on any image. The pins that the plan does not hold change by chance.
pub(crate) fn aimed_trials(
    subject: &TestSubject,
    data: &BTreeSet<u32>,
    least_work: u64,
) -> Result<Result<Checked, Box<Counterexample>>, Diagnostic> {
    let unreached = BTreeSet::from_iter(subject.image.words.keys().copied().filter(|address| !data.contains(address)));
    let words = unreached.len();
    let mut checker = Checker {
        tester: Tester::new(subject)?,
        rng: Rng::with_seed(1),
        seen: FxHashSet::default(),
        compared: FxHashSet::default(),
        aims: FxHashMap::default(),
        settled: FxHashSet::default(),
        aimed: VecDeque::new(),
        corpus: Vec::new(),
        unreached,
        trials: 0,
        steps: FIRST_STEPS,
        has_run_out: false,
    };
    let counted = words.min(FULLY_COUNTED_WORDS) + words.saturating_sub(FULLY_COUNTED_WORDS) / 4;
    let most_work = least_work + WORK_FOR_EACH_WORD * counted as u64;
    while !checker.has_done_enough(most_work) {
        if let Some(found) = checker.trial(most_work) {
            return Ok(Err(Box::new(found)));
        }
    }
    Ok(Ok(Checked { trials: checker.trials, words, reached: words - checker.unreached.len(), time: Duration::ZERO }))
}

impl<'a> Checker<'a, '_> {
    fn has_done_enough(&self, most_work: u64) -> bool {
        let enough = if self.unreached.is_empty() { most_work * LEAST_SHARE / 100 } else { most_work };
        self.tester.work >= enough
    }

    fn trial(&mut self, most_work: u64) -> Option<Counterexample> {
        let subject = self.tester.subject;
        let mut rules = self.tester.promised(self.steps, MOST_ROUNDS);
        rules.course.decisions = MOST_DECISIONS;
        rules.bystanders = Some(self.rng.u64(..));
        let dice = self.next_dice();
        let scene = self.tester.random_scene(subject.unheld_pins(), &mut self.rng);
        let mut trial = self.tester.run(dice.clone(), scene.clone(), rules);
        // A description may let a port act in every cycle of a wait. The compiler is told to repeat the word all the
        // same, so the trial is judged again with no waits.
        if trial.outcome.fault.is_some() && trial.outcome.has_transferred_while_waiting {
            trial = self.tester.run(dice, Scene { chance: None, ..scene }, rules);
        }
        if let Some(fault) = &trial.outcome.fault {
            let message = fault.diagnostic.message.clone();
            let smallest = self.tester.shrink(trial, rules, |fault| fault.diagnostic.message == message);
            return self.tester.counterexample(&smallest);
        }
        self.learn(&trial);
        self.has_run_out = trial.record.source.steps() >= self.steps;
        if self.has_run_out && self.compared.is_empty() && self.steps < most_work / 2 {
            self.steps *= 2;
        }
        None
    }

    fn next_dice(&mut self) -> Dice<'a> {
        // Another trial may have got there since a tape was aimed.
        while self.aimed.pop_front_if(|(way, _)| self.compared.contains(way)).is_some() {}
        // The neighbours of a tape that loops for long mostly do too.
        let starts_afresh = self.has_run_out && self.rng.bool();
        let tape = if starts_afresh {
            Vec::new()
        } else if let Some((_, tape)) = self.aimed.pop_front() {
            tape
        } else if self.corpus.is_empty() || one_in(&mut self.rng, 4) {
            Vec::new()
        } else {
            self.mutated()
        };
        let style = if one_in(&mut self.rng, 4) { Style::Wild } else { Style::Tame };
        let mut dice = self.tester.dice(style, self.rng.u64(..)).after(tape);
        // An emulator shows its state only at a halt, and the longer it runs the more it overwrites.
        if let Some(value) = self.tester.stopper()
            && !one_in(&mut self.rng, 16)
        {
            dice.stopper = Stopper::After { value, elements: self.rng.u32(..MOST_ELEMENTS_BEFORE_STOPPER + 1) };
        }
        dice
    }

    /// A tape of the corpus with a few values changed, and perhaps cut short.
    fn mutated(&mut self) -> Vec<u64> {
        let rng = &mut self.rng;
        // The newest have reached the rarest words.
        let oldest = rng.usize(..self.corpus.len());
        let mut tape = self.corpus[rng.usize(oldest..self.corpus.len())].clone();
        for _ in 0..rng.usize(1..=MOST_MUTATED).min(tape.len()) {
            let nth = rng.usize(..tape.len());
            let other = tape[rng.usize(..tape.len())];
            let Draw { value: old, width } = tape[nth];
            tape[nth].value = match rng.u8(..4) {
                0 => old ^ (1 << rng.u32(..width)),
                // Two equal values are rare by chance, and programs test for them.
                1 => other.value,
                _ => value(rng, width, 0.5),
            };
        }
        if one_in(rng, 4) {
            tape.truncate(rng.usize(..=tape.len()));
        }
        tape.into_iter().map(|draw| draw.value).collect()
    }

    /// Takes in a trial that has agreed: what it has covered, and where the next ones should go.
    fn learn(&mut self, Trial { record, outcome, .. }: &Trial) {
        if outcome.compared_until > 0 && (record.shows_state() || outcome.transfers > 0) {
            self.trials += 1;
        }
        let program = self.tester.subject.program;
        let is_idle = self.aimed.is_empty();
        let mut is_new = self.note_words(outcome);
        let mut is_retried = false;
        let mut aimed_from = FxHashSet::default();
        for &decision in &record.decisions {
            let block = &program.blocks[decision.block];
            let way = way_out(decision, block);
            is_new |= self.note_way(way, record);
            if !is_retried {
                is_retried = self.retry(way, decision, record);
            }
            // A trial that has shown nothing new so far must not hold up the tapes that are waiting.
            let is_worth_aiming = is_new || is_idle;
            if is_worth_aiming && !self.settled.contains(&decision.block) && aimed_from.insert(decision.block) {
                self.aim_from(&record.tape, decision, block);
            }
        }
        if is_new {
            self.corpus.push(record.tape.clone());
        }
    }

    /// Strikes off the words whose work has been compared. Returns whether that is the first time for any.
    fn note_words(&mut self, outcome: &Outcome) -> bool {
        let mut is_new = false;
        for (address, visits) in &outcome.visits {
            if visits.first_cycle < outcome.compared_until {
                is_new |= self.unreached.remove(address);
            }
        }
        is_new
    }

    /// Returns whether this trial is the first to take the way, or the first to come to a comparison after it.
    fn note_way(&mut self, way: Way, record: &Record) -> bool {
        let is_first = self.seen.insert(way);
        let is_first_compared = record.shows_state() && self.compared.insert(way);
        is_first || is_first_compared
    }

    /// Aims once more at a way that has led to no comparison yet, in the hope of one. Returns whether it has.
    fn retry(&mut self, way: Way, decision: Decision, record: &Record) -> bool {
        // If nothing was drawn after the decision, the same tape would only end in the same way.
        let can_differ = decision.drawn < record.tape.len() || matches!(record.stop, Stop::OutOfRange { .. });
        if !can_differ || self.compared.contains(&way) || !self.may_aim_at(way) {
            return false;
        }
        let tape = match record.stop {
            Stop::OutOfRange { len, .. } => bring_in_range(&record.tape, decision, len, &mut self.rng),
            _ => record.values()[..decision.drawn].to_vec(),
        };
        self.aimed.push_back((way, tape));
        true
    }

    /// Counts one more aim, unless there have been enough.
    fn may_aim_at(&mut self, way: Way) -> bool {
        let aims = self.aims.entry(way).or_default();
        *aims += 1;
        *aims <= MOST_AIMS
    }

    fn aim_from(&mut self, tape: &[Draw], decision: Decision, block: &BlockData) {
        let waiting = self.aimed.len();
        for way in ways_out(decision.block, block) {
            let target = match way {
                Way::Operand(_, operand) => block.exit.taken(operand),
                Way::Target(_, target) => Some(target),
            };
            let is_promised_away = target.is_none_or(|target| self.tester.subject.program.is_unreachable(target));
            if self.compared.contains(&way) || is_promised_away || !self.may_aim_at(way) {
                continue;
            }
            let wanted = match way {
                Way::Operand(_, operand) => Some(operand),
                Way::Target(_, target) => operand_for(block, target, &mut self.rng),
            };
            if let Some(wanted) = wanted {
                let steered = steer(tape, decision, block, wanted, &mut self.rng);
                self.aimed.push_back((way, steered));
            }
        }
        if self.aimed.len() == waiting {
            self.settled.insert(decision.block);
        }
    }
}

fn is_narrow(block: &BlockData) -> bool {
    block.exit.operand().is_some_and(|operand| block.insts[operand].width <= WIDEST_TABLE)
}

fn way_out(decision: Decision, block: &BlockData) -> Way {
    match block.exit.taken(decision.operand) {
        Some(target) if !is_narrow(block) => Way::Target(decision.block, target),
        _ => Way::Operand(decision.block, decision.operand),
    }
}

fn ways_out(id: Block, block: &BlockData) -> Vec<Way> {
    match block.exit {
        Exit::Branch { cond: operand, .. } | Exit::Switch { value: operand, .. } if is_narrow(block) => {
            (0..1 << block.insts[operand].width).map(|value| Way::Operand(id, value)).collect()
        }
        _ => block.exit.successors().into_iter().map(|target| Way::Target(id, target)).collect(),
    }
}

fn internal(error: Diagnostic) -> Diagnostic {
    Diagnostic { message: format!("internal error: the compiled image is wrong: {}", error.message), ..error }
        .note("this is a fault of Wilkes, not of the program, and no image has been made")
        .help("the same command repeats it, so report it with the program and the description")
}

/// The error for an image of the compiler's own that differs from its source.
pub(crate) fn miscompiled(subject: &TestSubject, found: &Counterexample) -> Diagnostic {
    let mut shapes = Reference::with_interpreter(subject.program, subject.blank.clone()).shapes();
    if let Ok(simulation) = Simulation::new(subject.machine, &subject.image) {
        shapes.extend(simulation.shapes());
    }
    let patches: Vec<Patch> = found.variables.iter().chain(&found.storage).cloned().collect();
    let mut state = Vec::from_iter(Patch::settings(&patches, &shapes).into_iter().map(|set| format!("--set {set}")));
    state.extend(found.pins.iter().map(|(name, level)| format!("--pin {name}={level}")));
    let setting = if state.is_empty() {
        "no variable needs to be set for it".to_owned()
    } else {
        format!("it shows in a run with {}", state.join(" "))
    };
    let mut error = found.difference.clone().note(setting);
    if !found.input.is_empty() {
        error = error.note(format!("the console's input is \"{}\"", found.input.escape_ascii()));
    }
    internal(error)
}

#[cfg(test)]
mod tests {
    use super::check;
    use crate::{Build, Diagnostic, Machine, MemoryLoader, Options, Session};

    const EMULATOR: &str = "memory mem: u16[256]; var pc: u8; var a: u16; var b: u16;
        proc main() { loop { let ir = mem[pc]; pc += 1; decode ir {
            \"0000 0000 0000 0001\" => { halt; }
            \"0001 ---- nnnn nnnn\" => { a = mem[n]; }
            \"0010 ---- nnnn nnnn\" => { mem[n] = a; }
            \"0011 ---- nnnn nnnn\" => { if a == b { pc = n; } }
            \"0100 1010 0101 1100\" => { if a == 0x1234 { b = 7; } }
        } } }";

    fn built(source: &str) -> (Build, Machine) {
        let mut session = Session::with_loader(MemoryLoader::new([("p.mu", source)]));
        let machine = session.machine("am2900", &[]).unwrap();
        (session.compile("p.mu", &machine, &Options::default(), &mut |_, _| {}).unwrap(), machine)
    }

    /// The check of one program's image against another's source, as if the compiler had gone wrong.
    fn miscompiled(source: &str, compiled: &str) -> Diagnostic {
        let (right, machine) = built(source);
        let (wrong, _) = built(compiled);
        check(&right.source, &machine, &wrong.compiled.image, &wrong.compiled.data).unwrap_err()
    }

    #[test]
    fn trials_are_aimed_at_every_word() {
        let (build, _) = built(EMULATOR);
        assert_eq!(build.checked.reached, build.compiled.words);
    }

    #[test]
    fn a_fault_behind_two_exact_comparisons_stops_the_build() {
        let error = miscompiled(EMULATOR, &EMULATOR.replace("b = 7", "b = 6"));
        assert!(error.message.starts_with("internal error") && error.message.contains("`b` differs"), "{error:?}");
        assert!(error.notes.iter().any(|note| note.contains("--set a=0x1234")), "{error:?}");
    }

    #[test]
    fn so_does_one_in_a_loop_that_never_ends() {
        let endless = EMULATOR.replace("halt;", "");
        let error = miscompiled(&endless, &endless.replace("mem[n] = a", "mem[n] = b"));
        assert!(error.message.contains("differs after"), "{error:?}");
    }
}
