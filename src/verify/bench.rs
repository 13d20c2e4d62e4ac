//! The machine between trials: a simulator that is set up once, and rewound for each.

use super::ledger::put;
use super::subject::{Cell, TestSubject};
use crate::state::Drive;
use fastrand::Rng;
use std::rc::Rc;
use wilkes_machines::{Storage, StorageKind, Word};
use wilkes_sim::Simulator;
use wilkes_sim::protocol::{Breach, Conduct, Protocol};
use wilkes_syntax::Diagnostic;
use wilkes_syntax::bits::mask;

/// Of a stretch of storage that is the home of nothing, so many cells at each end get new garbage in each trial.
/// That is all of a register file, and the part of a memory in which a compiler keeps its spills.
const FRESH_AT_EACH_END: u64 = 128;

/// What is known of the word at one address.
#[derive(Clone)]
pub(super) struct Studied {
    word: Word,
    pub conduct: Rc<Conduct>,
    pub breach: Option<Breach>,
}

pub(super) struct Bench<'a> {
    pub subject: &'a TestSubject<'a, 'a>,
    pub simulator: Simulator<'a>,
    pub protocol: Protocol<'a>,
    studied: Vec<Option<Studied>>,
    can_rewrite_words: bool,
    /// The cells that get new garbage in each trial.
    loose: Vec<Cell>,
}

/// What storage holds where neither the plan nor a trial gives it a value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Backdrop {
    Zeros,
    /// The same garbage in every trial. Filling it takes time in proportion to the machine's memory.
    Garbage,
}

impl<'a> Bench<'a> {
    pub fn new(subject: &'a TestSubject<'a, 'a>, backdrop: Backdrop) -> Result<Self, Diagnostic> {
        let TestSubject { machine, image, preset, .. } = subject;
        let mut simulator = Simulator::new(machine, image)?;
        let loose = lay_backdrop(subject, &mut simulator, backdrop)?;
        for (cell, &value) in preset {
            simulator.set(cell.storage, cell.index, value)?;
        }
        for (pin, drive) in subject.pins() {
            if let Some(Drive::Held(value)) = drive {
                simulator.hold_pin(pin, value)?;
            }
        }

        let store = machine.storage.keys().find(|&storage| machine.storage[storage].kind == StorageKind::ControlStore);
        put_initial_elements(subject, &mut simulator, store);
        simulator.mark();
        Ok(Self {
            subject,
            simulator,
            protocol: Protocol::new(machine, image),
            studied: vec![None; image.words.keys().last().map_or(0, |&last| last as usize + 1)],
            can_rewrite_words: store.is_some(),
            loose,
        })
    }

    /// New values for the cells that hold garbage when the machine is switched on.
    pub fn garbage(&self, rng: &mut Rng) -> Vec<(Cell, u64)> {
        let storage = &self.subject.machine.storage;
        self.loose.iter().map(|&cell| (cell, rng.u64(..) & mask(storage[cell.storage].width))).collect()
    }

    /// The word that runs next, which must be there.
    pub fn next_word(&mut self) -> Studied {
        let Self { simulator, protocol, studied, .. } = self;
        let address = simulator.address();
        if studied.len() <= address as usize {
            studied.resize(address as usize + 1, None);
        }
        let known = &mut studied[address as usize];
        if self.can_rewrite_words {
            // A machine with a writable control store, such as EMMY, may have changed the word since it was studied.
            known.take_if(|known| Some(known.word) != simulator.word(address));
        }
        let study = || {
            let word = simulator.word(address).unwrap_or(Word::ZERO);
            let breach = protocol.breach(address, |address| simulator.word(address));
            Studied { word, conduct: protocol.conduct(word, address), breach }
        };
        known.get_or_insert_with(study).clone()
    }
}

/// Fills the storage that is the home of nothing, but for the cells that get new garbage in each trial. Returns those.
fn lay_backdrop(subject: &TestSubject, simulator: &mut Simulator, backdrop: Backdrop) -> Result<Vec<Cell>, Diagnostic> {
    let mut loose = Vec::new();
    let mut rng = Rng::with_seed(0);
    for (storage, data) in &subject.machine.storage {
        if !matches!(data.kind, StorageKind::Register | StorageKind::Memory) {
            continue;
        }
        for gap in subject.homes.gaps(storage) {
            let first_end = gap.end.min(gap.start + FRESH_AT_EACH_END);
            let last_start = first_end.max(gap.end.saturating_sub(FRESH_AT_EACH_END));
            loose.extend((gap.start..first_end).chain(last_start..gap.end).map(|index| Cell { storage, index }));
            if backdrop == Backdrop::Garbage {
                for index in first_end..last_start {
                    simulator.set(storage, index, rng.u64(..) & mask(data.width))?;
                }
            }
        }
    }
    loose.retain(|cell| !subject.preset.contains_key(cell));
    Ok(loose)
}

/// The program's elements start as the source has them, whatever the machine or the image puts there.
fn put_initial_elements(subject: &TestSubject, simulator: &mut Simulator, control_store: Option<Storage>) {
    let TestSubject { image, homes, preset, .. } = subject;
    let words = |storage: Storage| image.words.keys().map(move |&address| Cell { storage, index: address.into() });
    let mut elements = Vec::from_iter(subject.loaded.keys().chain(&subject.given).copied());
    for cell in preset.keys().copied().chain(control_store.into_iter().flat_map(words)) {
        homes.elements_at(cell.storage, cell.index, |element| elements.push(element));
    }
    for element in elements {
        put(subject, simulator, element, subject.initial(element));
    }
}
