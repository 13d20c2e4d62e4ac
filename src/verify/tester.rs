//! One whole trial: the source's half, and then the machine's.

use super::bench::{Backdrop, Bench};
use super::random::{Dice, Stopper, Style, value};
use super::record::{Course, Record, record};
use super::replay::{Outcome, Timing};
use super::scene::Scene;
use super::subject::{Element, TestSubject};
use crate::reference::Entity;
use fastrand::Rng;
use rustc_hash::FxHashSet;
use wilkes_ir::{Op, Pattern};
use wilkes_machines::Storage;
use wilkes_prove::Waveform;
use wilkes_syntax::Diagnostic;
use wilkes_syntax::bits::mask;

/// An element that the source touches has neighbours with values of their own, in an aligned group of this many. A word
/// of the host may hold them all, and so may the register file that an index is meant for.
const NEIGHBOURHOOD: u64 = 8;
/// The most blocks in which a value that halts the program must do so, and the most spent on finding one.
const PROMPTLY: u64 = 1000;
const STOPPER_SEARCH: u64 = 400_000;
/// After the program's own patterns and constants, the search tries so many numbers from zero: any word of a PDP-8.
const SMALL_STOPPERS: u64 = 4096;
/// Work is counted in cycles of the machine. Setting up a side takes so many, and one takes as long as so many blocks.
const SETTING_UP: u64 = 20;
const BLOCKS_FOR_A_CYCLE: u64 = 3;
/// Likewise for cells of garbage, of which MATHILDA has well over a thousand.
const GARBAGE_FOR_A_CYCLE: usize = 4;
/// A cycle of a machine whose description has this many writes counts double.
const WRITES_FOR_A_CYCLE: u64 = 300;

/// A trial that has been run.
pub(crate) struct Trial<'p> {
    pub(super) record: Record<'p>,
    pub(super) scene: Scene,
    pub(super) outcome: Outcome,
    /// The two sides have not read a changing pin equally often, and did not differ while it was steady. So the trial
    /// shows nothing.
    pub(super) is_out_of_step: bool,
}

/// How a trial is run and judged.
#[derive(Clone, Copy)]
pub(super) struct Rules<'a> {
    pub course: Course<'a>,
    pub timing: Timing<'a>,
    /// Whether to compare the transfers since the last head, if the source then breaks a promise. A compiler may count
    /// on promises in advance.
    pub trusts_faulted: bool,
    /// The seed of values for the elements that the source does not touch. Without one, the scene has them all.
    pub bystanders: Option<u64>,
}

pub(crate) struct Tester<'a, 'p> {
    pub subject: &'a TestSubject<'a, 'p>,
    pub(super) bench: Bench<'a>,
    /// The work so far.
    pub(super) work: u64,
}

impl<'a, 'p> Tester<'a, 'p> {
    pub fn new(subject: &'a TestSubject<'a, 'p>) -> Result<Self, Diagnostic> {
        Self::with_backdrop(subject, Backdrop::Zeros)
    }

    pub(super) fn with_backdrop(subject: &'a TestSubject<'a, 'p>, backdrop: Backdrop) -> Result<Self, Diagnostic> {
        Ok(Self { subject, bench: Bench::new(subject, backdrop)?, work: 0 })
    }

    pub(super) fn dice(&self, style: Style, seed: u64) -> Dice<'a> {
        Dice::new(self.subject, style, seed)
    }

    /// The comparison that the language promises: of transfers, at a halt, and in the rounds of a loop that never ends.
    pub(super) fn promised(&self, steps: u64, rounds: usize) -> Rules<'a> {
        let course = Course { steps, heads: self.subject.endless_heads(), rounds, decisions: 0 };
        Rules { course, timing: Timing::Anywhere, trusts_faulted: false, bystanders: None }
    }

    /// Garbage in the machine, and these pins changing by chance. Half of the time, those that the source reads are
    /// steady.
    pub(super) fn random_scene(&self, pins: impl Iterator<Item = Storage>, rng: &mut Rng) -> Scene {
        let garbage = self.bench.garbage(rng);
        let is_steady = rng.bool();
        let waveform = |pin: Storage| {
            let level = value(rng, self.subject.machine.storage[pin].width, 0.25);
            let has_level = is_steady && self.subject.polled.contains(&pin);
            (pin, Waveform { level: has_level.then_some(level), ..Waveform::default() })
        };
        let pins = pins.map(waveform).collect();
        Scene { bystanders: Vec::new(), garbage, pins, chance: Some(rng.u64(..)) }
    }

    pub(super) fn record(&mut self, mut dice: Dice, scene: &Scene, course: Course) -> Record<'p> {
        let record = record(self.subject, &mut dice, scene, course);
        self.work += SETTING_UP + record.source.steps() / BLOCKS_FOR_A_CYCLE;
        record
    }

    pub(super) fn run(&mut self, dice: Dice, scene: Scene, rules: Rules) -> Trial<'p> {
        let mut trial = self.run_once(dice.clone(), scene.clone(), rules);
        let depends_on_pins = trial.outcome.fault.as_ref().is_some_and(|fault| !fault.is_breach);
        if !depends_on_pins || trial.record.polls.is_empty() || trial.outcome.has_kept_in_step {
            return trial;
        }
        // The sides have read a pin at different moments, which may be all that is wrong. So the fault counts only if
        // it also shows with the pins steady: at the first value polled, the last, all zeros or all ones.
        let levels: [fn(&[u64]) -> u64; 4] = [|polls| polls[0], |polls| polls[polls.len() - 1], |_| 0, |_| u64::MAX];
        for level in levels {
            let mut steady = scene.clone();
            for (pin, waveform) in steady.pins.iter_mut().filter(|(pin, _)| self.subject.polled.contains(pin)) {
                let polls = trial.record.polls.get(pin).map_or(&[0][..], |polls| polls);
                waveform.level.get_or_insert(level(polls) & mask(self.subject.machine.storage[*pin].width));
            }
            let again = self.run_once(dice.clone(), steady, rules);
            if again.outcome.fault.is_some() {
                return again;
            }
        }
        trial.outcome = Outcome { cycles: trial.outcome.cycles, ..Outcome::default() };
        trial.is_out_of_step = true;
        trial
    }

    fn run_once(&mut self, dice: Dice, mut scene: Scene, rules: Rules) -> Trial<'p> {
        let mut record = self.record(dice, &scene, rules.course);
        if record.is_faulted() && !rules.trusts_faulted {
            record.drop_traffic_since_last_head();
        }
        let mut outcome = Outcome::default();
        if record.halt.is_some() || !record.heads.is_empty() || !record.traffic.is_empty() {
            let mut rng = rules.bystanders.map(Rng::with_seed);
            if let Some(rng) = &mut rng {
                self.add_bystanders(&mut scene, self.neighbours(&record), rng);
            }
            outcome = self.replay(&record, &scene, rules.timing);
            // The machine may have written a zero, or what was there, only because that was zero.
            if let Some(rng) = &mut rng
                && outcome.fault.is_none()
                && !outcome.strays.is_empty()
            {
                self.add_bystanders(&mut scene, outcome.strays, rng);
                outcome = self.replay(&record, &scene, rules.timing);
            }
        }
        Trial { record, scene, outcome, is_out_of_step: false }
    }

    pub(super) fn replay(&mut self, record: &Record, scene: &Scene, timing: Timing) -> Outcome {
        let outcome = self.bench.replay(record, scene, timing);
        let cells = scene.garbage.len() / GARBAGE_FOR_A_CYCLE + scene.bystanders.len() + record.start.len();
        let writes = self.subject.machine.writes.len() as u64;
        let running = outcome.cycles + outcome.cycles * writes / WRITES_FOR_A_CYCLE;
        self.work += SETTING_UP + cells as u64 + running;
        outcome
    }

    fn neighbours(&self, record: &Record) -> Vec<Element> {
        let mut groups = FxHashSet::default();
        let mut neighbours = Vec::new();
        for &(Element { entity, index }, _) in &record.start {
            let first = index - index % NEIGHBOURHOOD;
            if let Entity::Mem(mem) = entity
                && groups.insert((mem, first))
            {
                let group = first..self.subject.program.mems[mem].len.min(first + NEIGHBOURHOOD);
                let untouched = group.filter(|&index| !record.source.has_element(mem, index));
                neighbours.extend(untouched.map(|index| Element { entity, index }));
            }
        }
        neighbours
    }

    fn add_bystanders(&self, scene: &mut Scene, elements: Vec<Element>, rng: &mut Rng) {
        for element in elements.into_iter().filter(|element| !self.subject.loaded.contains_key(element)) {
            if let Some(shape) = self.subject.shared.get(&element.entity) {
                scene.bystanders.push((element, rng.u64(1..=mask(shape.width))));
            }
        }
    }

    /// A value that halts the program promptly when the array that holds its code has nothing else.
    pub(super) fn stopper(&self) -> Option<u64> {
        *self.subject.stopper.get_or_init(|| self.find_stopper())
    }

    fn find_stopper(&self) -> Option<u64> {
        let subject = self.subject;
        if subject.dictionary.code.is_none() || subject.rounds.emulator_is_endless() {
            return None;
        }
        let cases = subject.dictionary.cases.values().flatten();
        let cases = cases.map(|&(Pattern::Bits { bits: first, .. } | Pattern::Range { first, .. })| first);
        let insts = subject.program.blocks.values().flat_map(|block| block.insts.values());
        let constants = insts.filter_map(|inst| if let Op::Const(value) = inst.op { Some(value) } else { None });
        let heads = subject.rounds.emulator.as_ref().map(|emulator| emulator.head);
        let course = Course { steps: PROMPTLY, heads: heads.as_slice(), rounds: 2, decisions: 0 };
        let mut tried = FxHashSet::default();
        let mut steps = 0;
        for value in cases.chain(constants).chain(0..SMALL_STOPPERS).filter(|&value| tried.insert(value)) {
            let mut dice = self.dice(Style::Usual, 0);
            dice.stopper = Stopper::After { value, elements: 0 };
            let run = record(subject, &mut dice, &Scene::default(), course);
            steps += run.source.steps();
            if run.halt.is_some() {
                return Some(value);
            } else if steps > STOPPER_SEARCH {
                break;
            }
        }
        None
    }
}
