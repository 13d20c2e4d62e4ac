//! How a board gets from one word to the next, and where that puts the words of the known microcode.
//!
//! The store and the step counter are sized after the microcode is placed, so it always fits.

use super::data_path::{DataPath, Endpoint, Word};
use super::microcode::{Condition, Handler, Microcode};
use super::{one_in, pick};
use fastrand::Rng;
use std::collections::BTreeMap;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SequencerKind {
    /// The address is {flags, opcode, step}. A bit clears the step, or else every instruction is equally long.
    StepCounter { has_restart: bool },
    /// On to the next word, or to a target.
    Counting { has_if_clear: bool },
    /// Every word has a target, and a flag is ORed into it.
    Linked,
    /// On to the next word, back to the fetch, or a dispatch. A flag can cancel writes, or only those of the PC.
    Unaddressed { gates_all_writes: bool },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Halt {
    Bit,
    Address,
    JumpToItself,
}

pub struct BoardSequencer {
    pub kind: SequencerKind,
    /// Whether the dispatch goes through a PROM. If not, the opcode is a part of the address.
    pub has_prom: bool,
    /// Whether the next address depends on IR and the flags as they were before the word, not after it.
    pub sees_old_state: bool,
    pub halt: Halt,
}

impl BoardSequencer {
    pub fn draw(rng: &mut Rng) -> Self {
        let kind = match rng.u32(..7) {
            0..2 => SequencerKind::StepCounter { has_restart: rng.bool() },
            2..4 => SequencerKind::Counting { has_if_clear: rng.bool() },
            4 => SequencerKind::Linked,
            _ => SequencerKind::Unaddressed { gates_all_writes: rng.bool() },
        };
        let halt = match kind {
            SequencerKind::StepCounter { .. } => Halt::Bit,
            SequencerKind::Unaddressed { .. } => pick(rng, &[Halt::Bit, Halt::Address]),
            SequencerKind::Counting { .. } | SequencerKind::Linked => {
                pick(rng, &[Halt::Bit, Halt::Address, Halt::JumpToItself])
            }
        };
        let has_prom = !matches!(kind, SequencerKind::StepCounter { .. }) && rng.bool();
        Self { kind, has_prom, sees_old_state: rng.bool(), halt }
    }

    /// Adds the word that a test of a flag may need. Fails if this sequencer cannot make the tail conditional.
    pub fn fit(&self, mut handler: Handler) -> Option<Handler> {
        let Some(tail) = &handler.tail else { return Some(handler) };
        let flag_is_late = self.sees_old_state && handler.words.last().is_some_and(|word| word.sets_flags);
        let needs_word = match self.kind {
            SequencerKind::StepCounter { .. } => flag_is_late,
            SequencerKind::Counting { .. } | SequencerKind::Linked => flag_is_late || handler.words.is_empty(),
            SequencerKind::Unaddressed { gates_all_writes } => {
                let only_jumps = |word: &Word| {
                    word.counts.is_empty() && word.writes().all(|sink| sink == Endpoint::Pc || !sink.is_architectural())
                };
                if !gates_all_writes && !tail.words.iter().all(only_jumps) {
                    return None;
                }
                false
            }
        };
        if needs_word {
            handler.words.push(Word::default());
        }
        Some(handler)
    }

    /// How many bits lie below the opcode in the address of a dispatch with no PROM.
    pub fn spacing_bits(&self) -> u32 {
        if self.kind == SequencerKind::Linked { 0 } else { 3 }
    }
}

impl Condition {
    /// Its name as a value of the field `condition`.
    pub fn label(self) -> String {
        format!("{}_{}", if self.value { "if" } else { "unless" }, self.flag.label())
    }
}

/// A word in the store.
pub struct Placed {
    pub word: Word,
    /// The assignments to the sequencer's fields, in the assembler's text.
    pub control: Vec<String>,
    pub stops: bool,
    pub restarts: bool,
}

#[derive(Default)]
pub struct Layout {
    pub words: BTreeMap<usize, Placed>,
    /// The dispatch's address for each opcode that has a handler.
    pub entries: BTreeMap<usize, usize>,
    pub has_prom: bool,
    pub address_bits: u32,
    pub step_bits: u32,
    /// The words of every instruction with its fetch, if a step counter fixes that.
    pub fixed_length: Option<usize>,
    pub halt_address: Option<usize>,
    /// The first address above all that are taken.
    end: usize,
}

/// A handler, and the opcode that leads to it.
struct Routine<'a> {
    opcode: usize,
    handler: &'a Handler,
    halts: bool,
}

/// The address of the fetch, except under a step counter.
const FETCH: usize = 0;

impl Layout {
    pub fn new(rng: &mut Rng, path: &DataPath, sequencer: &BoardSequencer, microcode: &Microcode) -> Self {
        let routine = |opcode| match microcode.instructions.iter().find(|instruction| instruction.opcode == opcode) {
            Some(instruction) => Some(Routine { opcode, handler: &instruction.handler, halts: instruction.halts }),
            None => microcode.spare.as_ref().map(|handler| Routine { opcode, handler, halts: false }),
        };
        let routines = Vec::from_iter((0..1 << path.opcode_bits).filter_map(routine));
        let mut layout = Self { has_prom: sequencer.has_prom, ..Self::default() };
        if let SequencerKind::StepCounter { has_restart } = sequencer.kind {
            let longest = routines.iter().map(|routine| routine.handler.all_words().count()).max().unwrap_or(0);
            let length = microcode.fetch.len() + longest + usize::from(one_in(rng, 3));
            layout.step_bits = length.next_power_of_two().ilog2();
            layout.fixed_length = (!has_restart).then_some(length);
            layout.address_bits = path.flags.len() as u32 + path.opcode_bits + layout.step_bits;
            layout.place_rows(path, &microcode.fetch, &routines);
        } else {
            layout.place_routines(path, sequencer, &microcode.fetch, &routines);
            layout.address_bits = layout.end.next_power_of_two().ilog2() + u32::from(rng.bool());
        }
        layout
    }

    /// See [`super::GeneratedBoard::steps`].
    pub fn steps(&self, microcode: &Microcode) -> Vec<usize> {
        let length = |handler: &Handler| match self.fixed_length {
            Some(length) => length - microcode.fetch.len(),
            None => handler.all_words().count(),
        };
        let arms = microcode.instructions.iter();
        let steps = arms.map(|instruction| if instruction.halts { 1 } else { length(&instruction.handler) });
        steps.chain([microcode.spare.as_ref().map_or(0, length)]).collect()
    }

    fn put(&mut self, address: usize, word: &Word, control: Vec<String>) -> &mut Placed {
        debug_assert!(!self.words.contains_key(&address));
        self.end = self.end.max(address + 1);
        self.words.entry(address).or_insert(Placed { word: word.clone(), control, stops: false, restarts: false })
    }

    /// Every row starts with the fetch, since the last instruction's opcode and flags choose the row.
    fn place_rows(&mut self, path: &DataPath, fetch: &[Word], routines: &[Routine]) {
        for row in 0..1 << (self.address_bits - self.step_bits) {
            let opcode = row % (1 << path.opcode_bits);
            let flags = row >> path.opcode_bits;
            let routine = routines.iter().find(|routine| routine.opcode == opcode);
            let mut words = fetch.to_vec();
            if let Some(Routine { handler, .. }) = routine {
                words.extend_from_slice(&handler.words);
                if let Some(tail) = &handler.tail {
                    let Condition { flag, value } = tail.condition;
                    let is_set =
                        path.flags.iter().rev().enumerate().any(|(bit, &f)| f == flag && flags >> bit & 1 == 1);
                    words.extend(if is_set == value { tail.words.clone() } else { vec![Word::default()] });
                }
            }
            let halts = routine.is_some_and(|routine| routine.halts);
            let length = self.fixed_length.unwrap_or(words.len());
            let has_restart = self.fixed_length.is_none() && routine.is_some();
            words.resize(length, Word::default());
            for (step, word) in words.iter().enumerate() {
                let placed = self.put(row << self.step_bits | step, word, Vec::new());
                placed.stops = halts && step == fetch.len();
                placed.restarts = has_restart && step + 1 == length;
            }
        }
    }

    fn place_routines(&mut self, path: &DataPath, sequencer: &BoardSequencer, fetch: &[Word], routines: &[Routine]) {
        let kind = sequencer.kind;
        let last = self.place_chain(kind, FETCH, fetch);
        self.set_exit(last, vec!["sequence = dispatch".to_owned()]);

        // With no PROM, the handlers lie in a table whose addresses have a 1 above the opcode.
        let table_entry = |opcode: usize| ((1 << path.opcode_bits) + opcode) << sequencer.spacing_bits();
        if !sequencer.has_prom && kind == SequencerKind::Linked {
            self.end = table_entry(1 << path.opcode_bits);
        }
        let mut spare_entry = None;
        for routine in routines {
            let is_spare = !routine.halts && routine.handler.all_words().all(|word| *word == Word::default());
            let entry = if sequencer.has_prom { self.end } else { table_entry(routine.opcode) };
            // A PROM sends all the spare opcodes to one word.
            let entry = if is_spare && sequencer.has_prom { *spare_entry.get_or_insert(entry) } else { entry };
            self.entries.insert(routine.opcode, entry);
            if routine.halts {
                self.place_halt(sequencer, entry);
            } else if !self.words.contains_key(&entry) {
                self.place_handler(kind, entry, routine.handler);
            }
        }
    }

    fn place_halt(&mut self, sequencer: &BoardSequencer, entry: usize) {
        match sequencer.halt {
            Halt::Bit => self.put(entry, &Word::default(), jump(sequencer.kind, FETCH)).stops = true,
            Halt::JumpToItself => _ = self.put(entry, &Word::default(), jump(sequencer.kind, entry)),
            Halt::Address => {
                self.halt_address = Some(entry);
                self.end = self.end.max(entry + 1);
            }
        }
    }

    fn place_handler(&mut self, kind: SequencerKind, entry: usize, handler: &Handler) {
        let Some(tail) = &handler.tail else {
            self.place_chain(kind, entry, &handler.words);
            return;
        };
        if let SequencerKind::Unaddressed { .. } = kind {
            let last = self.place_chain(kind, entry, &Vec::from_iter(handler.all_words().cloned()));
            for (_, placed) in self.words.range_mut(entry + handler.words.len()..=last) {
                placed.control.push(format!("condition = {}", tail.condition.label()));
            }
            return;
        }

        let Condition { flag, value } = tail.condition;
        let last = self.place_chain(kind, entry, &handler.words);
        let branch = |sequence: &str, target: usize| {
            vec![format!("sequence = {sequence}"), format!("test = {}", flag.label()), format!("target = {target}")]
        };
        // The branch goes straight to the fetch if it can. If not, an empty word does.
        let (exit, tail_address, empty_address) = match kind {
            SequencerKind::Linked => {
                let pair = self.end.next_multiple_of(2);
                (branch("if_set", pair), pair + usize::from(value), Some(pair + usize::from(!value)))
            }
            _ if !value => (branch("if_set", FETCH), last + 1, None),
            SequencerKind::Counting { has_if_clear: true } => (branch("if_clear", FETCH), last + 1, None),
            _ => (branch("if_set", last + 2), last + 2, Some(last + 1)),
        };
        self.set_exit(last, exit);
        if let Some(address) = empty_address {
            self.put(address, &Word::default(), jump(kind, FETCH));
        }
        self.place_chain(kind, tail_address, &tail.words);
    }

    /// Places words that run in turn and then go to the fetch. Returns the address of the last.
    fn place_chain(&mut self, kind: SequencerKind, first: usize, words: &[Word]) -> usize {
        let mut address = first;
        let [others @ .., last] = words else { unreachable!("a chain has a word") };
        for word in others {
            if kind == SequencerKind::Linked {
                let next = self.end.max(address + 1);
                self.put(address, word, jump(kind, next));
                address = next;
            } else {
                self.put(address, word, vec!["sequence = on".to_owned()]);
                address += 1;
            }
        }
        self.put(address, last, jump(kind, FETCH));
        address
    }

    fn set_exit(&mut self, address: usize, control: Vec<String>) {
        self.words.get_mut(&address).expect("the word is placed").control = control;
    }
}

fn jump(kind: SequencerKind, target: usize) -> Vec<String> {
    if let SequencerKind::Unaddressed { .. } = kind {
        debug_assert_eq!(target, FETCH);
        return vec!["sequence = fetch".to_owned()];
    }
    vec!["sequence = jump".to_owned(), format!("target = {target}")]
}
