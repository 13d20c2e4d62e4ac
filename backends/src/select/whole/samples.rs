//! The values of terms in a fixed set of states. Terms that agree in all of them are likely to be
//! equal, which [`super::proof`] then decides.

use crate::target::term::{Node, Term, Terms};
use cranelift_entity::SecondaryMap;
use smallvec::SmallVec;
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

/// A pattern as straight code, for trying on thousands of operands. Each step names its operands by their positions.
pub struct Formula(Vec<Node>);

impl Formula {
    pub fn new(terms: &Terms, pattern: Term) -> Formula {
        let mut formula = Formula(Vec::new());
        formula.add(terms, pattern);
        formula
    }

    fn add(&mut self, terms: &Terms, term: Term) -> Term {
        let step = terms.node(term).map(|operand| self.add(terms, operand));
        let position = self.0.iter().position(|&old| old == step).unwrap_or_else(|| {
            self.0.push(step);
            self.0.len() - 1
        });
        Term::from_u32(position as u32)
    }

    /// What it gives for each of many bindings. `holes` has a column of operands for each hole, and all are `count` long.
    pub fn for_each_of(&self, terms: &Terms, holes: &[Vec<u64>], count: usize) -> Vec<u64> {
        let mut columns = Vec::<Vec<u64>>::with_capacity(self.0.len());
        for &step in &self.0 {
            let column = |operand: Term| &columns[operand.as_u32() as usize];
            let results = match step {
                Node::Hole { number, .. } => holes[usize::from(number)].clone(),
                Node::Const(value) => vec![value; count],
                Node::Binary(op, a, b) => {
                    column(a).iter().zip(column(b)).map(|(&a, &b)| op.apply(a, b, terms.width)).collect()
                }
                _ => (0..count).map(|nth| terms.apply(step, |it| Some(column(it)[nth])).unwrap_or(0)).collect(),
            };
            columns.push(results);
        }
        columns.pop().expect("a pattern has a root")
    }

    /// Whether it gives the `goal` in all its bits of `demand`, with these values in its holes.
    pub fn agrees(&self, terms: &Terms, holes: &[&Signature], goal: &Signature, demand: u64) -> bool {
        let mut values = SmallVec::<[u64; 32]>::new();
        (0..COUNT).all(|state| {
            values.clear();
            for &step in &self.0 {
                let value = match step {
                    Node::Hole { number, .. } => Some(holes[usize::from(number)][state]),
                    _ => terms.apply(step, |operand| Some(values[operand.as_u32() as usize])),
                };
                let Some(value) = value else { return false };
                values.push(value);
            }
            values.last().is_some_and(|value| (value ^ goal[state]) & demand == 0)
        })
    }
}
