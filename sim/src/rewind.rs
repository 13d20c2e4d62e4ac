//! Going back, at a cost in proportion to what has changed.
//!
//! A checker runs thousands of short trials on a machine whose memory may have millions of elements. A reset would
//! clear them all each time.

use crate::engine::Position;
use crate::state::State;
use crate::{Console, Simulator};
use wilkes_machines::{Action, StorageKind};

/// The slots that have changed since the mark.
#[derive(Clone, Debug)]
pub(crate) struct Undo {
    is_noted: Vec<bool>,
    /// Each with what it held.
    changed: Vec<(usize, u64)>,
    /// The same for the slots that change without [`State::set`]: stacks, delay slots and the time.
    always: Vec<(usize, u64)>,
    address: u32,
}

impl Undo {
    #[inline]
    pub fn note(&mut self, slot: usize, old: u64) {
        if !std::mem::replace(&mut self.is_noted[slot], true) {
            self.changed.push((slot, old));
        }
    }
}

impl State<'_> {
    fn unnoted_slots(&self) -> Vec<usize> {
        let mut slots = Vec::from_iter(self.queue as usize..=self.time as usize);
        for (stack, data) in &self.machine.storage {
            if let StorageKind::Stack { .. } = data.kind {
                let depth = self.base[stack] as usize;
                slots.extend(depth..=depth + data.len.unwrap_or(1) as usize);
            }
        }
        slots
    }
}

impl Simulator<'_> {
    /// Makes the present state, in which no word has run yet, the one that [`rewind`](Self::rewind) returns to.
    #[doc(hidden)]
    pub fn mark(&mut self) {
        debug_assert_eq!(self.cycles(), 0);
        // Only watched writes go through `State::set`.
        self.take_writes();
        let state = &mut self.state;
        let always = state.unnoted_slots().into_iter().map(|slot| (slot, state.slots[slot])).collect();
        let is_noted = vec![false; state.has_code as usize];
        state.undo = Some(Undo { is_noted, changed: Vec::new(), always, address: self.at.address });
    }

    #[doc(hidden)]
    pub fn rewind(&mut self) {
        let mut undo = self.state.undo.take().expect("the simulator has been marked");
        for (slot, old) in undo.changed.drain(..) {
            undo.is_noted[slot] = false;
            self.state.slots[slot] = old;
            // The only slots that are noted beyond storage are the flags of the words that have been written.
            if let Some(address) = slot.checked_sub(self.state.written as usize) {
                self.forget_word(address as u32);
            } else if let Some(writers) = &mut self.state.writers {
                writers[slot] = None;
            }
        }
        for &(slot, old) in &undo.always {
            self.state.slots[slot] = old;
        }
        self.state.clear_pending();
        self.take_writes();
        self.at = Position { address: undo.address, previous: None, cycles: 0 };
        self.state.undo = Some(undo);
        self.state.stop = None;
        self.ended = None;
    }

    /// Shows `look` the storage as a halt would leave it now, with the delayed writes landed.
    #[doc(hidden)]
    pub fn as_if_landed<T>(&mut self, look: impl FnOnce(&mut Self) -> T) -> T {
        if self.state.pending.iter().all(Vec::is_empty) {
            return look(self);
        }
        let machine = self.machine;
        let pending = self.state.pending.clone();
        // An output cannot be taken back, and `set` cannot restore a stack, so those writes are left out.
        for bucket in &mut self.state.pending {
            bucket.retain(|ready| {
                let write = &machine.writes[ready.write as usize];
                let is_port = matches!(machine.storage[write.storage].kind, StorageKind::Port(_));
                matches!(write.action, Action::Assign { .. }) && !is_port
            });
        }
        let mut overwritten = Vec::new();
        for ready in self.state.pending.iter().flatten() {
            let storage = machine.writes[ready.write as usize].storage;
            overwritten.push((storage, ready.index, self.state.get(storage, ready.index)));
        }
        self.state.land_all(self.cycles(), &mut Console::default());
        let seen = look(self);
        for (storage, index, old) in overwritten {
            self.state.set(storage, index, old);
        }
        self.state.pending = pending;
        self.take_rewritten_words();
        seen
    }
}
