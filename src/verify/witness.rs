//! From a trial that shows a difference to the smallest counterexample that still does.

use super::differences::Fault;
use super::random::{Style, Supply, Want};
use super::record::record;
use super::scene::Scene;
use super::subject::{Cell, Element};
use super::tester::{Rules, Tester, Trial};
use super::traffic::Transfer;
use crate::counterexample::Counterexample;
use crate::reference::entities;
use crate::state::Patch;
use std::collections::{BTreeMap, BTreeSet};
use wilkes_ir::Program;
use wilkes_syntax::bits::mask;

/// The work, in cycles, that is spent on making one counterexample smaller.
const SHRINKING_WORK: u64 = 1_000_000;
/// A counterexample from the prover is a few rounds long.
const MOST_ROUNDS: usize = 1000;
/// How many of the values that ports have given a message lists.
const MOST_PORT_VALUES: usize = 16;

struct Shrinker<'s, 'a, 'p, F> {
    tester: &'s mut Tester<'a, 'p>,
    best: Trial<'p>,
    rules: Rules<'s>,
    is_same_fault: F,
    most_work: u64,
}

impl<'p> Tester<'_, 'p> {
    /// Leaves out what the fault does not need, and clears the bits that it does not.
    pub(super) fn shrink(
        &mut self,
        mut trial: Trial<'p>,
        rules: Rules,
        is_same_fault: impl Fn(&Fault) -> bool,
    ) -> Trial<'p> {
        // What chance gave to the pins is written down, so that it can be taken away.
        for (pin, waveform) in &mut trial.scene.pins {
            waveform.polls = trial.record.polls.get(pin).cloned().unwrap_or_default();
            waveform.unclaimed = trial.outcome.unclaimed.get(pin).cloned().unwrap_or_default();
        }
        trial.scene.chance = None;
        let rules = Rules { bystanders: None, ..rules };
        let most_work = self.work + SHRINKING_WORK;
        let mut shrinker = Shrinker { tester: self, best: trial, rules, is_same_fault, most_work };
        shrinker.quieten_pins();
        // A value on the tape may be the address of a bystander that matters, so those go first and last.
        for _ in 0..2 {
            shrinker.thin(|scene| &mut scene.garbage);
            shrinker.thin(|scene| &mut scene.bystanders);
            shrinker.clear_tape();
        }
        shrinker.best
    }

    pub(super) fn counterexample(&self, Trial { record, scene, outcome, .. }: &Trial) -> Option<Counterexample> {
        let subject = self.subject;
        let fault = outcome.fault.as_ref()?;
        let mut values = BTreeMap::from_iter(scene.bystanders.iter().chain(&record.start).copied());
        values.retain(|&element, &mut value| value != subject.usual(element));
        let variable = |(element, value): (Element, u64)| Patch {
            name: element.entity.shape(subject.program).name,
            elements: vec![(element.index, value)],
        };
        let cells = scene.garbage.iter().chain(&record.unnamed).filter(|(_, value)| *value != 0);
        let cell = |&(Cell { storage, index }, value): &(Cell, u64)| Patch {
            name: format!("@{}", subject.machine.storage[storage].name),
            elements: vec![(index, value)],
        };
        let reads = record.traffic.iter().filter(|transfer| transfer.written_at.is_none());
        let (console, ports): (Vec<&Transfer>, Vec<&Transfer>) =
            reads.partition(|transfer| subject.program.ports[transfer.port].is_console(transfer.index));
        let mut input = Vec::from_iter(console.into_iter().map(|transfer| transfer.value as u8));
        // The console gives zeros at the end of its input anyway.
        while input.pop_if(|byte| *byte == 0).is_some() {}
        let mut difference = fault.diagnostic.clone();
        if ports.iter().any(|transfer| transfer.value != 0) {
            let values =
                Vec::from_iter(ports.iter().take(MOST_PORT_VALUES).map(|transfer| format!("{:#X}", transfer.value)));
            difference =
                difference.note(format!("the ports first give {}; in `wilkes run` they give 0", values.join(", ")));
        }
        let levels = scene.pins.iter().filter_map(|(&pin, waveform)| Some((pin, waveform.level?)));
        Some(Counterexample {
            variables: values.into_iter().map(variable).collect(),
            storage: cells.map(cell).collect(),
            input,
            pins: levels.map(|(pin, level)| (subject.machine.storage[pin].name.clone(), level)).collect(),
            difference,
            image: subject.image.clone(),
            summary: fault.summary.clone(),
            element: fault.element.map(|element| {
                let shape = element.entity.shape(subject.program);
                (shape.name, shape.len.map(|_| element.index))
            }),
            shows_after: fault.shows_after,
            is_breach: fault.is_breach,
        })
    }

    /// Runs what the prover has found, for so many blocks; or for one instruction, if there is a fetch.
    pub fn confirm(
        &mut self,
        found: &wilkes_prove::Counterexample,
        steps: u64,
        fetch: Option<&BTreeSet<u32>>,
    ) -> Option<Counterexample> {
        let subject = self.subject;
        let emulator = subject.rounds.emulator.as_ref().zip(fetch);
        let rules = match emulator {
            Some((emulator, fetch)) => self.at_fetch(emulator, fetch),
            None => self.promised(steps, MOST_ROUNDS),
        };
        let by_name = BTreeMap::from_iter(entities(subject.program));
        let element = |((name, index), &value): (&(String, Option<u64>), &u64)| {
            Some((Element { entity: *by_name.get(&**name)?, index: index.unwrap_or(0) }, value))
        };
        let mut pins = found.pins.clone();
        for pin in subject.unheld_pins() {
            pins.entry(pin).or_default();
        }
        let scene = Scene {
            bystanders: found.variables.iter().filter_map(element).collect(),
            garbage: found.storage.iter().map(|(&(storage, index), &value)| (Cell { storage, index }, value)).collect(),
            pins,
            chance: None,
        };
        // The prover gives values by name. One run of the source puts them in the order of a tape.
        let mut solution =
            Solution { program: subject.program, found, console: found.input.iter(), ports: found.port_input.iter() };
        let tape = record(subject, &mut solution, &scene, rules.course).values();
        let trial = self.run(self.dice(Style::Usual, 0).after(tape), scene, rules);
        if let Some((emulator, fetch)) = emulator {
            return self.convict(trial, emulator, fetch);
        }
        let message = trial.outcome.fault.as_ref()?.diagnostic.message.clone();
        let smallest = self.shrink(trial, rules, |fault| fault.diagnostic.message == message);
        self.counterexample(&smallest)
    }
}

impl<F: Fn(&Fault) -> bool> Shrinker<'_, '_, '_, F> {
    /// Keeps the trial with this tape and scene if it has the same fault.
    fn accepts(&mut self, tape: Vec<u64>, scene: Scene) -> bool {
        if self.tester.work > self.most_work {
            return false;
        }
        let trial = self.tester.run(self.tester.dice(Style::Usual, 0).after(tape), scene, self.rules);
        let is_same = trial.outcome.fault.as_ref().is_some_and(&self.is_same_fault);
        if is_same {
            self.best = trial;
        }
        is_same
    }

    fn accepts_scene(&mut self, change: impl FnOnce(&mut Scene)) -> bool {
        let mut scene = self.best.scene.clone();
        change(&mut scene);
        self.accepts(self.best.record.values(), scene)
    }

    fn quieten_pins(&mut self) {
        for pin in Vec::from_iter(self.best.scene.pins.keys().copied()) {
            if !self.accepts_scene(|scene| _ = scene.pins.remove(&pin)) {
                self.accepts_scene(|scene| scene.pins.entry(pin).or_default().unclaimed.clear());
            }
        }
    }

    /// Removes the halves of a list that are not needed, then the quarters, and so on (Zeller's delta debugging).
    fn thin<T>(&mut self, list: fn(&mut Scene) -> &mut Vec<T>) {
        let mut size = list(&mut self.best.scene).len();
        while size > 0 {
            let mut first = 0;
            while first < list(&mut self.best.scene).len() {
                let end = list(&mut self.best.scene).len().min(first + size);
                if !self.accepts_scene(|scene| _ = list(scene).drain(first..end)) {
                    first = end;
                }
            }
            size = if size == 1 { 0 } else { size.div_ceil(2) };
        }
    }

    fn clear_tape(&mut self) {
        let mut nth = 0;
        while let Some(draw) = self.best.record.tape.get(nth).copied()
            && self.tester.work <= self.most_work
        {
            // All the bits at once, and then each from the highest. The tape may get shorter with any that is accepted.
            let whole = [mask(draw.width)].into_iter();
            for bits in whole.chain((0..draw.width).rev().map(|bit| 1 << bit)) {
                let mut tape = self.best.record.values();
                if tape.get(nth).is_some_and(|value| value & bits != 0) {
                    tape[nth] &= !bits;
                    self.accepts(tape, self.best.scene.clone());
                }
            }
            nth += 1;
        }
    }
}

/// Gives the source the values that the prover has found, and zero for the rest.
struct Solution<'a> {
    program: &'a Program,
    found: &'a wilkes_prove::Counterexample,
    console: std::slice::Iter<'a, u8>,
    ports: std::slice::Iter<'a, u64>,
}

impl Supply for Solution<'_> {
    fn draw(&mut self, want: Want, _: u32) -> u64 {
        let named = |name: &str, index: Option<u64>| self.found.variables.get(&(name.to_owned(), index)).copied();
        let value = match want {
            Want::Var(var) => named(&self.program.vars[var].name, None),
            Want::Element { mem, index, .. } => {
                let under = &self.program.mems[self.program.alias_class(mem)].name;
                let parts = wilkes_ir::element_parts(self.program, mem, index);
                Some(parts.fold(0, |whole, (at, low)| whole | named(under, Some(at)).unwrap_or(0) << low))
            }
            Want::Garbage(cell) => self.found.storage.get(&(cell.storage, cell.index)).copied(),
            Want::Console => self.console.next().map(|&byte| byte.into()),
            Want::Port => self.ports.next().copied(),
        };
        value.unwrap_or(0)
    }
}
