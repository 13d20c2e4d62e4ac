//! The values of terms in a fixed set of states. Terms that agree in all of them are likely to be
//! equal, which [`super::proof`] then decides.

use crate::target::term::{Node, Term, Terms};
use cranelift_entity::SecondaryMap;
use std::rc::Rc;

const COUNT: usize = 128;

pub type Signature = Rc<[u64; COUNT]>;

#[derive(Default)]
pub struct Samples(SecondaryMap<Term, Option<Signature>>);

impl Samples {
    pub fn of(&mut self, terms: &Terms, term: Term) -> Signature {
        if let Some(known) = &self.0[term] {
            return known.clone();
        }
        let node = terms.node(term);
        let values = if matches!(node, Node::Input { .. } | Node::Load { .. }) {
            std::array::from_fn(|state| leaf(term, state) & terms.possible(term))
        } else {
            let operands =
                Vec::from_iter(node.operands().into_iter().map(|operand| (operand, self.of(terms, operand))));
            let in_state = |state: usize| {
                terms.apply(node, |term| {
                    operands.iter().find(|operand| operand.0 == term).map(|operand| operand.1[state])
                })
            };
            std::array::from_fn(|state| in_state(state).unwrap_or(0))
        };
        self.0[term].insert(Rc::new(values)).clone()
    }
}

/// The first states are uniform. In the others, bytes are extreme or cancel each other, so that sums
/// are zero and carries ripple. In the last, everything is zero.
fn leaf(term: Term, state: usize) -> u64 {
    let mut own = fastrand::Rng::with_seed(u64::from(term.as_u32()) << 16 | state as u64);
    let common = fastrand::Rng::with_seed(state as u64).u8(..);
    let choices = [common, common, !common, common.wrapping_neg(), 0, 0xFF, 0, 0xFF, 1, 0x0F, 0x7F, 0x80, 0xFE];
    let choices = &choices[..if state < COUNT * 3 / 4 { choices.len() } else { 2 + state % 5 }];
    if state == COUNT - 1 {
        0
    } else if state < COUNT / 4 {
        own.u64(..)
    } else {
        u64::from_le_bytes(std::array::from_fn(|_| choices[own.usize(..choices.len())]))
    }
}

/// Whether a pattern, with these values in its holes, gives the `goal` in all its bits of `demand`.
pub fn agrees(terms: &Terms, pattern: Term, holes: &[&Signature], goal: &Signature, demand: u64) -> bool {
    (0..COUNT).all(|state| {
        let hole =
            |node| if let Node::Hole { number, .. } = node { Some(holes[usize::from(number)][state]) } else { None };
        terms.evaluate(pattern, &hole).is_some_and(|value| (value ^ goal[state]) & demand == 0)
    })
}
