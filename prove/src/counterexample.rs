//! A path that fails, as values that a run can start from.

use crate::Prover;
use crate::path::{Path, Place};
use crate::vectors::{Origin, Vector, number};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use wilkes_machines::Storage;
use wilkes_machines::image::Packing;
use wilkes_machines::logic::Lit;

/// A start from which the two sides seem to differ. All else is as in any run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Counterexample {
    pub variables: BTreeMap<(String, Option<u64>), u64>,
    pub storage: BTreeMap<(Storage, u64), u64>,
    /// What the console gives, and what the other ports do, in order.
    pub input: Vec<u8>,
    pub port_input: Vec<u64>,
    pub pins: BTreeMap<Storage, Waveform>,
}

/// The values of a pin that is not held, in the order in which they are read.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Waveform {
    /// The one value that every read gives, apart from those of a handshake.
    pub level: Option<u64>,
    /// What the source reads, and the machine after it.
    pub polls: Vec<u64>,
    /// What the machine reads by itself.
    pub unclaimed: Vec<u64>,
}

impl Prover<'_> {
    /// A state that takes the path, with zero wherever the value does not matter.
    pub fn counterexample(&mut self, path: &Path) -> Counterexample {
        let model = self.oracle.model(&self.vectors.gates, &path.condition);
        let mut known = FxHashMap::from_iter(model.iter().map(|input| (input.node(), !input.is_negated())));
        let mut variables = BTreeMap::new();
        let mut storage = BTreeMap::new();
        for (origin, variable) in Vec::from_iter(self.vectors.variables()) {
            let value = self.evaluated(variable, &mut known);
            match origin {
                _ if value == 0 => {}
                Origin::Place(Place::Var(var)) if self.program.vars[var].observable => {
                    variables.insert((self.program.vars[var].name.clone(), None), value);
                }
                Origin::Place(Place::Cell(host, at)) => _ = storage.insert((host, at), value),
                Origin::Garbage(host, at) => _ = storage.entry((host, self.evaluated(at, &mut known))).or_insert(value),
                _ => {}
            }
        }
        // A variable that is left out would start with its reset value, and not with zero.
        for data in self.program.vars.values().filter(|data| data.observable && data.reset != 0) {
            variables.entry((data.name.clone(), None)).or_insert(0);
        }
        for (array, contents) in path.arrays.iter().enumerate() {
            let layout = &self.layouts[array];
            let data = &self.program.mems[layout.mem];
            for entry in contents.reads.entries() {
                let [host, value] = [entry.index, entry.value].map(|vector| self.evaluated(vector, &mut known));
                for (index, value) in unpacked(layout.packing, host, value) {
                    let value = value & wilkes_syntax::bits::mask(data.width);
                    if index < data.len && value != 0 {
                        *variables.entry((data.name.clone(), Some(index))).or_default() |= value;
                    }
                }
            }
        }
        let mut input = Vec::new();
        let mut port_input = Vec::new();
        for transfer in path.traffic.reverse().iter().filter(|transfer| !transfer.is_output) {
            let index = transfer.index.map_or(0, |index| self.evaluated(index, &mut known));
            let value = self.evaluated(transfer.value, &mut known);
            if self.program.ports[transfer.port].is_console(index) {
                input.push(value as u8);
            } else {
                port_input.push(value);
            }
        }
        Counterexample { variables, storage, input, port_input, pins: self.waveforms(path, &mut known) }
    }

    fn waveforms(&self, path: &Path, known: &mut FxHashMap<u32, bool>) -> BTreeMap<Storage, Waveform> {
        let mut pins = BTreeMap::<Storage, Waveform>::new();
        for poll in path.polls.reverse().iter() {
            pins.entry(poll.pin).or_default().polls.push(self.evaluated(poll.value, known));
        }
        for read in path.unclaimed.reverse().iter() {
            pins.entry(read.pin).or_default().unclaimed.push(self.evaluated(read.value, known));
        }
        for &pin in &self.polled {
            if let Some(&level) = path.values.get(&Place::Level(pin)) {
                pins.entry(pin).or_default().level = Some(self.evaluated(level, known));
            }
        }
        pins
    }

    fn evaluated(&self, vector: Vector, known: &mut FxHashMap<u32, bool>) -> u64 {
        number(&self.vectors.bits(vector), |bit| self.holds(bit, known))
    }

    fn holds(&self, lit: Lit, known: &mut FxHashMap<u32, bool>) -> bool {
        let value = known.get(&lit.node()).copied().unwrap_or_else(|| match self.vectors.gates.inputs(lit) {
            Some([test, yes, no]) => {
                let arm = if self.holds(test, known) { yes } else { no };
                let value = self.holds(arm, known);
                *known.entry(lit.node()).or_insert(value)
            }
            // An input that the model leaves open is false. The one constant node is true.
            None => lit.is_const(),
        });
        value ^ lit.is_negated()
    }
}

/// The program's elements that a host element has bits of, each with those bits in their place, and perhaps more above.
fn unpacked(packing: Packing, host: u64, value: u64) -> Vec<(u64, u64)> {
    match packing {
        Packing::Spread { stride, bits } => {
            let low = (host % u64::from(stride)) as u32 * bits;
            vec![(host / u64::from(stride), value.unbounded_shl(low))]
        }
        Packing::Packed { count, bits, big_endian } => {
            let at = |nth: u32| bits * if big_endian { count - 1 - nth } else { nth };
            (0..count).map(|nth| (host * u64::from(count) + u64::from(nth), value >> at(nth))).collect()
        }
    }
}
