//! The check that a state is one of those that a cut stands for.
//!
//! An invariant is just a symbolic state: the one that the next piece starts from. A path that arrives satisfies it
//! if, with each variable replaced by what the path has in that variable's place, the two are equal everywhere and
//! the invariant's condition holds. How the invariant was found does not matter here.

use crate::Prover;
use crate::arrays::SOURCE;
use crate::path::{Path, Place};
use crate::vectors::{Origin, Vector};
use rustc_hash::FxHashMap;
use wilkes_machines::logic::Lit;

/// The work of substituting into one gate, and of comparing one place with the invariant.
pub const WORK_OF_A_SUBSTITUTION: u64 = 4;
const WORK_OF_A_PLACE: u64 = 10;

/// A path that has arrived, and what the cut's gates are on it.
pub struct Arrival {
    pub path: Path,
    instances: FxHashMap<u32, Lit>,
}

impl Arrival {
    pub fn new(path: Path) -> Self {
        Self { path, instances: FxHashMap::default() }
    }
}

impl Prover<'_> {
    /// A function of the cut's variables, as a function of the path's.
    pub fn instance(&mut self, arrival: &mut Arrival, lit: Lit) -> Lit {
        if lit.is_const() {
            return lit;
        } else if let Some(&known) = arrival.instances.get(&lit.node()) {
            return known ^ lit.is_negated();
        }
        self.oracle.work += WORK_OF_A_SUBSTITUTION;
        let instance = match (self.vectors.gates.inputs(lit), self.vectors.origin(lit)) {
            (Some(inputs), _) => {
                let [test, yes, no] = inputs.map(|input| self.instance(arrival, input));
                self.vectors.gates.mux(test, yes, no)
            }
            (None, Some((Origin::Place(place), bit))) => {
                let held = self.value(&arrival.path, place);
                self.vectors.bits(held)[bit as usize]
            }
            (None, Some((Origin::Element(array, index), bit))) => {
                let index = self.instances(arrival, index);
                let held = self.read(&mut arrival.path, array, SOURCE, index);
                self.vectors.bits(held)[bit as usize]
            }
            _ => unreachable!("an invariant speaks only of places and elements"),
        };
        arrival.instances.insert(lit.node(), instance);
        instance ^ lit.is_negated()
    }

    fn instances(&mut self, arrival: &mut Arrival, vector: Vector) -> Vector {
        if self.vectors.as_const(vector).is_some() {
            return vector;
        }
        let bits = Vec::from_iter(self.vectors.bits(vector).iter().map(|&bit| self.instance(arrival, bit)));
        self.vectors.of(&bits)
    }

    /// What must hold on the path for it to satisfy the invariant, apart from the agreement of the arrays.
    pub fn obligations(&mut self, start: &Path, arrival: &mut Arrival) -> Vec<Lit> {
        // A place that the invariant leaves out may hold anything, unless it has a fixed value.
        let rewritten = arrival
            .path
            .values
            .keys()
            .filter(|&&place| self.fixed(place).is_some() && !start.values.contains_key(&place));
        let places: Vec<Place> = start.values.keys().chain(rewritten).copied().collect();
        let mut obligations = vec![self.instance(arrival, start.condition.literal)];
        self.oracle.work += WORK_OF_A_PLACE * places.len() as u64;
        for place in places {
            let wanted = self.value(start, place);
            if wanted != self.variable(place) {
                let wanted = self.instances(arrival, wanted);
                let held = self.value(&arrival.path, place);
                obligations.push(self.vectors.equal(wanted, held));
            }
        }
        obligations.retain(|&lit| lit != Lit::TRUE);
        obligations
    }
}
