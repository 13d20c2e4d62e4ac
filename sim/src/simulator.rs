//! A machine with an image in its control store: reset, run, and access to its storage.

use crate::code::Code;
use crate::engine::{Accelerator, Position};
use crate::lower::{Pool, lower};
use crate::record::Recorder;
use crate::specialise::Specialiser;
use crate::state::State;
use crate::{Engine, Io, Stop};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};
use wilkes_machines::image::{Image, Symbol};
use wilkes_machines::{Halt, Machine, Storage, StorageKind, Word};
use wilkes_syntax::Diagnostic;
use wilkes_syntax::bits::mask;

/// Code that keeps rewriting itself would make expressions without end; at this many, all code is dropped.
const MAX_EXPRS: usize = 1 << 20;
/// 2^64 divided by the golden ratio, whose multiples are spread evenly.
const GOLDEN_GAMMA: u64 = 0x9E37_79B9_7F4A_7C15;

/// Executes an image, cycle for cycle.
#[derive(Clone, Debug)]
pub struct Simulator<'m> {
    pub(crate) machine: &'m Machine,
    pub(crate) image: &'m Image,
    pub(crate) state: State<'m>,
    /// The storage and the symbols by their names, since a symbol may be read for each element of a large memory.
    pub(crate) hosts: FxHashMap<&'m str, Storage>,
    pub(crate) symbols: FxHashMap<&'m str, &'m Symbol>,
    pub(crate) shadows: FxHashMap<&'m str, (&'m str, wilkes_machines::shadow::Shadow)>,
    specialiser: Specialiser<'m>,
    pub(crate) pool: Pool,
    /// By address, the code of the words that have been reached and do more than halt.
    pub(crate) code: Vec<Option<Code>>,
    pub(crate) recorder: Option<Recorder>,
    /// The words at which a run pauses.
    stops: BTreeSet<u32>,
    accelerator: Accelerator,
    /// Words that stand in place of the image's.
    patches: BTreeMap<u32, Word>,
    held_pins: BTreeMap<Storage, u64>,
    random_pins: Vec<RandomPin>,
    pub(crate) at: Position,
    native_cycles: u64,
    /// The reason why the machine cannot go on.
    pub(crate) ended: Option<Stop>,
}

#[derive(Clone, Debug)]
struct RandomPin {
    pin: Storage,
    seed: u64,
    rng: fastrand::Rng,
}

impl<'m> Simulator<'m> {
    /// The machine just after [`reset`](Self::reset). It is an error if the image is not for it.
    pub fn new(machine: &'m Machine, image: &'m Image) -> Result<Self, Diagnostic> {
        image.check(machine)?;
        let mut simulator = Self {
            machine,
            image,
            state: State::new(machine),
            hosts: machine.storage.iter().map(|(storage, data)| (&*data.name, storage)).collect(),
            shadows: crate::symbols::shadows(&image.symbols).collect(),
            symbols: image.symbols.iter().map(|symbol| (&*symbol.name, symbol)).collect(),
            specialiser: Specialiser::new(machine),
            pool: Pool::default(),
            code: vec![None; machine.store_words as usize],
            recorder: None,
            stops: BTreeSet::new(),
            accelerator: Accelerator::new(Engine::default()),
            patches: BTreeMap::new(),
            held_pins: BTreeMap::new(),
            random_pins: Vec::new(),
            at: Position { address: 0, previous: None, cycles: 0 },
            native_cycles: 0,
            ended: None,
        };
        simulator.start();
        Ok(simulator)
    }

    /// Returns to the start. Storage takes its declared reset values, and zero where it has none;
    /// the image's scalars take theirs. Pins stay as they were set.
    pub fn reset(&mut self) {
        self.state.slots[..self.state.queue as usize].fill(0);
        self.start();
    }

    /// Like [`reset`](Self::reset), but registers and memory that have no declared reset value and
    /// are the home of no symbol hold garbage, as they do when hardware is switched on.
    pub fn reset_with_garbage(&mut self, seed: u64) {
        self.state.slots[..self.state.queue as usize].fill(0);
        let mut rng = fastrand::Rng::with_seed(seed);
        for (storage, data) in &self.machine.storage {
            if matches!(data.kind, StorageKind::Register | StorageKind::Memory) {
                let base = self.state.base[storage] as usize;
                let ones = mask(data.width);
                self.state.slots[base..][..data.len.unwrap_or(1) as usize].fill_with(|| rng.u64(..) & ones);
            }
        }
        self.clear_arrays();
        self.start();
    }

    fn start(&mut self) {
        let machine = self.machine;
        // The words that the last run rewrote become the image's again.
        for address in 0..self.state.has_code - self.state.written {
            if self.state.written_through(address).is_some() {
                self.forget_word(address);
            }
        }
        for (storage, data) in &machine.storage {
            let state = &mut self.state;
            match data.kind {
                StorageKind::Pin { idle } => state.set(storage, 0, *self.held_pins.get(&storage).unwrap_or(&idle)),
                StorageKind::Prom => {
                    for (&index, &value) in self.image.proms.get(&data.name).into_iter().flatten() {
                        state.set(storage, index, value);
                    }
                }
                StorageKind::ControlStore => {
                    for (&address, word) in self.image.words.iter().chain(&self.patches) {
                        state.set(storage, address.into(), word.get(0, data.width));
                    }
                }
                _ => {}
            }
        }
        for (storage, data) in &machine.storage {
            for &(index, value) in &data.reset {
                self.state.set(storage, index, value);
            }
        }
        for (storage, index, value) in self.image.initial_values(machine) {
            self.state.set(storage, index, value);
        }
        let start = self.image.start_on(machine);
        // The delay slots start with the words that follow the first.
        for slot in 0..machine.next_delay {
            let address = (start + slot + 1) % machine.store_words;
            self.state.slots[(self.state.queue + slot) as usize] = address.into();
        }
        self.state.forget_run();
        self.at = Position { address: start, previous: None, cycles: 0 };
        self.native_cycles = 0;
        self.ended = None;
        for pin in &mut self.random_pins {
            pin.rng = fastrand::Rng::with_seed(pin.seed);
        }
        self.drive_pins();
        self.reset_scalars();
    }

    pub fn machine(&self) -> &'m Machine {
        self.machine
    }

    /// The address of the word that runs next.
    pub fn address(&self) -> u32 {
        self.at.address
    }

    /// The address of the word that ran last.
    pub fn previous_address(&self) -> Option<u32> {
        self.at.previous
    }

    /// How many words have been executed since reset. A word that only halts is not one of them.
    pub fn cycles(&self) -> u64 {
        self.at.cycles
    }

    /// How many of them were executed as native code.
    pub fn native_cycles(&self) -> u64 {
        self.native_cycles
    }

    /// The words that runs have come to, apart from those that only halt or have been rewritten since.
    #[doc(hidden)]
    pub fn words_reached(&self) -> impl Iterator<Item = u32> {
        (0..).zip(&self.code).filter(|(_, code)| code.is_some()).map(|(address, _)| address)
    }

    /// Chooses how words are executed from now on. Only the interpreter drives random pins and watches writes.
    pub fn set_engine(&mut self, engine: Engine) {
        self.accelerator = Accelerator::new(engine);
    }

    pub(crate) fn drop_native_code(&mut self) {
        // A copy starts without any.
        self.accelerator = self.accelerator.clone();
    }

    /// From now on, a run that comes to one of these words pauses before it, as if its cycles had been used up.
    #[doc(hidden)]
    pub fn set_stops(&mut self, stops: BTreeSet<u32>) {
        if stops == self.stops {
            return;
        }
        for (address, code) in (0..).zip(&mut self.code) {
            if let Some(code) = code {
                code.is_stop = stops.contains(&address);
            }
        }
        self.stops = stops;
        self.drop_native_code();
    }

    fn is_at_stop(&self) -> bool {
        self.code[self.at.address as usize].as_ref().is_some_and(|code| code.is_stop)
    }

    /// How long the words took, if the description gives words a duration.
    pub fn nanoseconds(&self) -> Option<u64> {
        self.machine.duration.map(|_| self.state.slots[self.state.time as usize])
    }

    /// The word that is now at an address.
    pub fn word(&self, address: u32) -> Option<Word> {
        let original = self.patches.get(&address).or(self.image.words.get(&address)).copied();
        let Some(store) = self.state.written_through(address) else { return original };
        let mut word = original.unwrap_or(Word::ZERO);
        word.set(0, self.machine.storage[store].width, self.state.get(store, address.into()));
        Some(word)
    }

    /// Puts another word at an address, from now on and after a reset.
    pub fn set_word(&mut self, address: u32, word: Word) -> Result<(), Diagnostic> {
        if address >= self.machine.store_words || !word.fits(self.machine.word_bits) {
            return Err(Diagnostic::error(format!("the control store has no room for this word at {address:#X}")));
        }
        self.patches.insert(address, word);
        self.code[address as usize] = None;
        self.drop_native_code();
        if let Some(Stop::UnusedWord { .. }) = self.ended {
            self.ended = None;
        }
        let Some(store) = self.state.store else { return Ok(()) };
        self.set(store, address.into(), word.get(0, self.machine.storage[store].width))
    }

    /// The words that [`set_word`](Self::set_word) has put in.
    pub fn patches(&self) -> &BTreeMap<u32, Word> {
        &self.patches
    }

    /// An element of storage; the index of a register is 0, and that of a stack counts from its
    /// oldest entry. `None` for a port, or if there is no such element.
    pub fn get(&self, storage: Storage, index: u64) -> Option<u64> {
        self.has_element(storage, index).then(|| self.state.get(storage, index))
    }

    /// Changes an element of storage.
    pub fn set(&mut self, storage: Storage, index: u64, value: u64) -> Result<(), Diagnostic> {
        let data = &self.machine.storage[storage];
        if !self.has_element(storage, index) {
            return Err(Diagnostic::error(format!("`{}` has no element {index} that holds a value", data.name)));
        }
        self.check_fits(storage, value)?;
        self.state.set(storage, index, value);
        self.take_rewritten_words();
        Ok(())
    }

    fn check_fits(&self, storage: Storage, value: u64) -> Result<(), Diagnostic> {
        let data = &self.machine.storage[storage];
        if value > mask(data.width) {
            return Err(Diagnostic::error(format!(
                "{value} does not fit in `{}`, which is a u{}",
                data.name, data.width
            )));
        }
        Ok(())
    }

    fn has_element(&self, storage: Storage, index: u64) -> bool {
        match self.machine.storage[storage].kind {
            StorageKind::Port { .. } => false,
            StorageKind::Stack { .. } => index < self.state.depth(storage),
            _ => index < self.machine.storage[storage].len.unwrap_or(1),
        }
    }

    /// Holds an input pin at a value from now on.
    pub fn hold_pin(&mut self, pin: Storage, value: u64) -> Result<(), Diagnostic> {
        self.check_fits(pin, value)?;
        self.release_pin(pin)?;
        self.held_pins.insert(pin, value);
        self.set(pin, 0, value)
    }

    /// Gives an input pin a new random value in every cycle.
    pub fn randomise_pin(&mut self, pin: Storage, seed: u64) -> Result<(), Diagnostic> {
        self.release_pin(pin)?;
        // Pins that are given one seed must still differ from each other.
        let seed = seed ^ u64::from(pin.as_u32()).wrapping_mul(GOLDEN_GAMMA);
        let mut random = RandomPin { pin, seed, rng: fastrand::Rng::with_seed(seed) };
        random.drive(&mut self.state);
        self.random_pins.push(random);
        Ok(())
    }

    fn release_pin(&mut self, pin: Storage) -> Result<(), Diagnostic> {
        let data = &self.machine.storage[pin];
        if !matches!(data.kind, StorageKind::Pin { .. }) {
            return Err(Diagnostic::error(format!("`{}` is not an input pin", data.name)));
        }
        self.held_pins.remove(&pin);
        self.random_pins.retain(|random| random.pin != pin);
        Ok(())
    }

    fn drive_pins(&mut self) {
        for random in &mut self.random_pins {
            random.drive(&mut self.state);
        }
    }

    /// From now on, remembers which word writes each element. This makes the run slower.
    pub fn watch_writes(&mut self) {
        if self.state.writers.is_none() {
            self.state.writers = Some(vec![None; self.state.queue as usize]);
            // The code so far stores straight into slots, unseen.
            self.code.fill(None);
        }
    }

    /// The elements that words have written since the last call. The first call starts noting them.
    pub fn take_writes(&mut self) -> Vec<(Storage, u64)> {
        self.watch_writes();
        std::mem::take(self.state.journal.get_or_insert_default())
    }

    /// The address of the word that last wrote an element, since reset and while watching. Of a view's
    /// element, that of its first part to have been written at all.
    pub fn last_writer(&self, storage: Storage, index: u64) -> Option<u32> {
        let writers = self.state.writers.as_ref()?;
        if !self.has_element(storage, index) {
            return None;
        }
        writers[self.state.slots_of(storage, index)].iter().find_map(|&writer| writer)
    }

    /// Executes one word; `None` if the machine can go on.
    pub fn step(&mut self, io: &mut dyn Io) -> Option<Stop> {
        match self.run(io, 1) {
            Stop::CycleLimit => None,
            stop => Some(stop),
        }
    }

    /// Executes at most `max_cycles` more words. After [`Stop::CycleLimit`] and [`Stop::Io`] it can
    /// be called again; any other stop is final until a reset.
    pub fn run(&mut self, io: &mut dyn Io, max_cycles: u64) -> Stop {
        let began = self.at.cycles;
        let limit = began.saturating_add(max_cycles);
        while self.ended.is_none() {
            // Before the limit is looked at, since a word that only halts takes no cycle.
            if self.code[self.at.address as usize].is_none() {
                self.ended = self.prepare().err();
            } else if self.at.cycles == limit || self.at.cycles > began && self.is_at_stop() {
                return Stop::CycleLimit;
            } else if self.random_pins.is_empty() {
                self.run_quickly(io, limit);
            } else {
                self.run_prepared(io, self.at.cycles + 1);
                self.drive_pins();
            }
            self.take_rewritten_words();
            match self.state.stop.take() {
                Some(Stop::Io) => return Stop::Io,
                stop => self.ended = self.ended.or(stop),
            }
        }
        if self.ended == Some(Stop::Halted) {
            self.state.land_all(self.at.cycles, io);
            self.take_rewritten_words();
        }
        self.ended.unwrap_or(Stop::Halted)
    }

    /// Executes at least one word, and whatever native code leads up to it.
    #[cfg(feature = "cranelift")]
    fn run_quickly(&mut self, io: &mut dyn Io, limit: u64) {
        let before = self.at.cycles;
        let left = limit - before;
        // How many cycles are for the interpreter alone.
        let pause = if left <= crate::native::LEAST_CYCLES || self.state.writers.is_some() {
            left
        } else {
            self.accelerator.pause(&self.state).min(left)
        };
        if pause == 0
            && let Some(native) = &mut self.accelerator.native
        {
            // One cycle is kept for the word at which native code stops.
            native.run(&mut self.state, &self.code, &mut self.at, left - 1);
            self.native_cycles += self.at.cycles - before;
        }
        let has_come_to_stop = self.at.cycles > before && self.is_at_stop();
        if self.code[self.at.address as usize].is_some() && !has_come_to_stop {
            self.run_prepared(io, self.at.cycles + pause.max(1));
        }
        self.accelerator.count_interpreted(self.at.cycles - before);
    }

    #[cfg(not(feature = "cranelift"))]
    fn run_quickly(&mut self, io: &mut dyn Io, limit: u64) {
        self.run_prepared(io, limit);
    }

    /// Runs until the limit, an alert, a stop, or a word that has no code yet.
    fn run_prepared(&mut self, io: &mut dyn Io, limit: u64) {
        let mut address = self.at.address;
        let mut previous = address;
        let mut cycles = self.at.cycles;
        while let Some(code) = &self.code[address as usize] {
            if code.is_stop && cycles > self.at.cycles {
                break;
            }
            self.state.execute(&code.ops, address, cycles, io);
            previous = address;
            address = self.state.slots[code.next as usize] as u32;
            cycles += 1;
            if cycles == limit || self.state.alert {
                break;
            }
        }
        self.at = Position { address, previous: Some(previous), cycles };
    }

    /// Makes the code of the current word, unless the run ends there.
    fn prepare(&mut self) -> Result<(), Stop> {
        let address = self.at.address;
        if self.machine.halt == Halt::Address(address) {
            return Err(Stop::Halted);
        }
        let word = self.word(address).ok_or(Stop::UnusedWord { address, from: self.at.previous })?;
        if self.specialiser.exprs().count() > self.machine.exprs.count() + MAX_EXPRS {
            self.specialiser = Specialiser::new(self.machine);
            self.pool = Pool::default();
            self.state.slots.truncate(self.state.scratch as usize);
            self.code.fill(None);
        }
        let word = self.specialiser.specialise(word, address);
        if word.only_halts {
            return Err(Stop::Halted);
        }
        let mut code = lower(&word, self.specialiser.exprs(), &mut self.state, &mut self.pool);
        code.is_stop = self.stops.contains(&address);
        if let Some(recorder) = &self.recorder {
            recorder.instrument(&mut code, address, &mut self.state);
        }
        self.code[address as usize] = Some(code);
        if self.state.store.is_some() {
            self.state.slots[(self.state.has_code + address) as usize] = 1;
            #[cfg(feature = "cranelift")]
            self.accelerator.update(|native| native.reached(address));
        }
        Ok(())
    }

    /// Carries writes to the control store, as data, over to the words that are executed.
    pub(crate) fn take_rewritten_words(&mut self) {
        while let Some(address) = self.state.rewritten.pop() {
            self.forget_word(address);
        }
        self.state.alert = false;
    }

    pub(crate) fn forget_word(&mut self, address: u32) {
        if std::mem::take(&mut self.state.slots[(self.state.has_code + address) as usize]) != 0 {
            self.code[address as usize] = None;
            #[cfg(feature = "cranelift")]
            self.accelerator.update(|native| native.rewritten(address));
        }
    }
}

impl RandomPin {
    fn drive(&mut self, state: &mut State) {
        state.set(self.pin, 0, self.rng.u64(..) & mask(state.machine.storage[self.pin].width));
    }
}
