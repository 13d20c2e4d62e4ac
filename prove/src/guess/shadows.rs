//! Candidates from the image's symbols, which say of a flag that is kept in another form how to work it out.

use super::Evidence;
use crate::Prover;
use crate::path::Place;
use wilkes_machines::image::{Home, Symbol};
use wilkes_machines::logic::Lit;
use wilkes_machines::shadow::Shadow;

impl Prover<'_> {
    pub(super) fn propose_shadows(&mut self, evidence: &mut Evidence) {
        for symbol in &self.image.symbols {
            if let Some(flag) = self.flag_in(symbol, evidence) {
                evidence.propose(flag);
            }
        }
    }

    /// The flag as a function of its shadow, if `symbol` is one and the cut knows its cell.
    fn flag_in(&mut self, symbol: &Symbol, evidence: &Evidence) -> Option<Lit> {
        let (_, Shadow::Flag(form)) = Shadow::of_name(&symbol.name)? else { return None };
        let Home::Pieces { pieces, .. } = &symbol.home else { return None };
        let [piece] = &pieces[..] else { return None };
        let cell = Place::Cell(self.machine.storage_named(&piece.storage)?, piece.index);
        let shadow = self.variable(*evidence.places.get(&cell)?);
        let is_set = match form.bit {
            Some(bit) => *self.vectors.bits(shadow).get(bit as usize)?,
            None => !self.vectors.is(shadow, 0),
        };
        Some(is_set ^ form.is_inverted)
    }
}
