//! All that a trial has apart from its tape: what the source never looks at, and the pins.

use super::subject::{Cell, Element};
use fastrand::Rng;
use std::collections::BTreeMap;
use wilkes_machines::Storage;
use wilkes_prove::Waveform;

#[derive(Clone, Debug, Default)]
pub(crate) struct Scene {
    /// Values for elements that the source does not touch. The machine must neither use nor change them.
    pub bystanders: Vec<(Element, u64)>,
    /// Values for storage that is the home of nothing.
    pub garbage: Vec<(Cell, u64)>,
    /// The pins that are not held.
    pub pins: BTreeMap<Storage, Waveform>,
    /// The seed of what their waveforms leave open. Without one, that is idle, and no handshake waits.
    pub chance: Option<u64>,
}

#[derive(Clone, Copy)]
pub(super) enum Side {
    Source,
    Machine,
}

/// The reads of the pins of one scene, on one side.
pub(super) struct Readings<'a> {
    scene: &'a Scene,
    rng: Option<Rng>,
    pub taken: BTreeMap<Storage, Vec<u64>>,
}

impl<'a> Readings<'a> {
    pub fn new(scene: &'a Scene, side: Side) -> Self {
        // The two sides must not get the same values by chance.
        let rng = scene.chance.map(|seed| match side {
            Side::Source => Rng::with_seed(seed),
            Side::Machine => Rng::with_seed(!seed),
        });
        Self { scene, rng, taken: BTreeMap::new() }
    }

    /// The next of the `listed` values of a pin that is not held, or else one by chance, or else `usual`.
    pub fn next(&mut self, pin: Storage, listed: fn(&Waveform) -> &[u64], usual: u64, ones: u64) -> u64 {
        let taken = self.taken.entry(pin).or_default();
        let value = match listed(&self.scene.pins[&pin]).get(taken.len()) {
            Some(&value) => value,
            None => self.rng.as_mut().map_or(usual, |rng| rng.u64(..) & ones),
        };
        taken.push(value);
        value
    }
}
