//! The pins, which may change in any cycle.
//!
//! A pin has a value of its own in each cycle in which a word reads it. If the source has *polled* the pin and the
//! machine has yet to, that value is the one that the source got. So every waveform is covered, and the source has seen
//! what the pin really had. A read that no poll claims, such as the wait for READY, is tried with every value.

use crate::path::{Path, Place};
use crate::vectors::{Origin, Vector};
use crate::{Break, Prover};
use wilkes_machines::Storage;
use wilkes_sim::protocol::{Breach, Conduct, Line, idle_value};
use wilkes_sim::specialise::Specialised;

/// Polls that the machine has not followed are forgotten beyond this many, so that a loop has finitely many cuts.
const MOST_PENDING_POLLS: u32 = 4;
/// The work of passing one pending poll, and of looking for the variables of lines in one value.
const WORK_OF_A_PENDING_POLL: u64 = 10;
const WORK_OF_A_SCAN: u64 = 4;

/// A read of a pin, for the counterexample.
#[derive(Clone, Copy)]
pub struct Reading {
    pub pin: Storage,
    pub value: Vector,
}

impl Prover<'_> {
    /// What the source reads from a pin.
    pub fn poll(&mut self, path: &mut Path, pin: Storage) -> Vector {
        self.pins_read.insert(pin);
        if self.is_held(pin) {
            return self.value(path, Place::Cell(pin, 0));
        } else if self.claim.has_steady_polls {
            return self.value(path, Place::Level(pin));
        }
        let value = self.vectors.variable(Origin::Poll(path.polls.len()), self.machine.storage[pin].width);
        path.polls.push_front_mut(Reading { pin, value });
        let pending = (0..).take_while(|&nth| path.values.contains_key(&Place::Poll(pin, nth))).count() as u32;
        path.values.insert_mut(Place::Poll(pin, pending), value);
        self.oracle.work += WORK_OF_A_PENDING_POLL * u64::from(pending);
        value
    }

    /// The oldest poll of the pin that the machine has not followed.
    fn take_poll(path: &mut Path, pin: Storage) -> Option<Vector> {
        let oldest = *path.values.get(&Place::Poll(pin, 0))?;
        for nth in 0.. {
            let Some(&later) = path.values.get(&Place::Poll(pin, nth + 1)) else {
                path.values.remove_mut(&Place::Poll(pin, nth));
                break;
            };
            path.values.insert_mut(Place::Poll(pin, nth), later);
        }
        Some(oldest)
    }

    /// Sound, since a poll that the machine never follows may have had any value.
    pub fn forget_old_polls(&self, path: &mut Path) {
        for &pin in &self.polled {
            while path.values.contains_key(&Place::Poll(pin, MOST_PENDING_POLLS)) {
                Self::take_poll(path, pin);
            }
        }
    }

    pub fn is_held(&self, pin: Storage) -> bool {
        self.claim.held.contains_key(&pin)
    }

    /// Gives a value to each line that the word reads.
    pub fn drive_lines(&mut self, path: &mut Path, conduct: &Conduct) -> Result<(), Break> {
        let mut is_late = false;
        let mut slots = None;
        for awaited in &conduct.awaited {
            if self.is_free(path, awaited.line) {
                let value = self.unclaimed(path, awaited.line, awaited.answer, &mut slots)?;
                is_late |= self.vectors.as_const(value) != Some(awaited.answer);
                path.values.insert_mut(Place::Cell(awaited.line.storage, 0), value);
            }
        }
        let reads = if is_late { &conduct.reads_while_waiting } else { &conduct.reads };
        for &line in reads {
            if !self.is_free(path, line) {
                continue;
            }
            let claimed = match path.values.get(&Place::Level(line.pin)) {
                Some(&level) => Some(level),
                // The word will be repeated, and it is the last time that counts.
                None if is_late => None,
                None => Self::take_poll(path, line.pin),
            };
            let value = match claimed {
                Some(value) => value,
                None => self.unclaimed(path, line, idle_value(self.machine, line.pin), &mut slots)?,
            };
            path.values.insert_mut(Place::Cell(line.storage, 0), value);
        }
        Ok(())
    }

    /// Whether the line is yet to be given a value. That of a held pin gets it here.
    fn is_free(&mut self, path: &mut Path, line: Line) -> bool {
        self.pins_read.insert(line.pin);
        // In the first word, a register that samples a pin may still have its reset value.
        if path.site.is_none() && !line.follows_its_pin_at_reset(self.machine) {
            return false;
        } else if self.is_held(line.pin) && line.storage != line.pin {
            let value = self.value(path, Place::Cell(line.pin, 0));
            path.values.insert_mut(Place::Cell(line.storage, 0), value);
        }
        !self.is_held(line.pin)
    }

    /// Any value. A single bit splits the path, and leaves its condition alone: after a wait, the state is then the
    /// same as if there had been none, and the two paths are one again. `slots` has the variables that are in use.
    fn unclaimed(&mut self, path: &mut Path, line: Line, usual: u64, slots: &mut Option<u32>) -> Result<Vector, Break> {
        let width = self.machine.storage[line.pin].width;
        let value = if width == 1 {
            let chosen = path.chosen.iter().find(|chosen| chosen.line == line);
            self.vectors.constant(chosen.ok_or(Break::Split { line, usual })?.value, 1)
        } else {
            // A variable that the state does not mention is as good as a new one, and lets states repeat.
            let used = slots.get_or_insert_with(|| self.slots_in_use(path));
            let slot = used.trailing_ones();
            if slot == u32::BITS {
                let name = &self.machine.storage[line.pin].name;
                return Err(Break::GaveUp(format!("the machine keeps gathering values from the pin `{name}`")));
            }
            *used |= 1 << slot;
            self.vectors.variable(Origin::Line(slot), width)
        };
        path.unclaimed.push_front_mut(Reading { pin: line.pin, value });
        Ok(value)
    }

    fn slots_in_use(&mut self, path: &Path) -> u32 {
        let condition = self.vectors.of(&[path.condition.literal]);
        let state = path.vectors();
        self.oracle.work += WORK_OF_A_SCAN * state.len() as u64;
        state.into_iter().chain([condition]).fold(0, |used, vector| used | self.vectors.line_slots(vector))
    }

    /// Takes the values off the pins again.
    pub fn release_lines(&self, path: &mut Path, conduct: &Conduct) {
        let awaited = conduct.awaited.iter().map(|awaited| &awaited.line);
        for line in awaited.chain(&conduct.reads).chain(&conduct.reads_while_waiting) {
            path.values.remove_mut(&Place::Cell(line.pin, 0));
        }
        path.chosen = Default::default();
    }

    /// Fails if the word may not run here. `word` is `None` if the machine halts at the address, or finds no word.
    pub fn check_conduct(
        &mut self,
        path: &mut Path,
        address: u32,
        word: Option<(&Specialised, &Conduct)>,
    ) -> Result<(), Break> {
        let executed = word.filter(|(word, _)| !word.only_halts).map(|(_, conduct)| conduct);
        let mut breach = None;
        for (waiting, handshake) in std::mem::take(&mut path.waiting) {
            breach = breach.or(self.protocol.after_waiting(&waiting, handshake, address, executed));
        }
        if let Some(conduct) = executed {
            breach = breach.or(conduct.avoided.map(|rule| Breach::Avoided { address, rule }));
            if !conduct.handshakes.is_empty() {
                breach = breach.or(self.protocol.breach(address, |at| self.image.words.get(&at).copied()));
            }
        }
        let Some(breach) = breach else { return Ok(()) };
        Err(path.differs(breach.explain(&format!("microaddress {:#05X}", breach.address())).message))
    }
}
