//! Decides whether two terms are equal in every state: each becomes a circuit, and a SAT solver looks
//! for an input on which they differ. An operator that has no circuit here counts as an unknown value.

use crate::target::term::{Node, Term, Terms};
use rustc_hash::FxHashMap;
use wilkes_machines::logic::{Bits, Gates, Lit, Solver};
use wilkes_syntax::bits::{BinOp, UnOp};

/// Only the bits of `demand` are compared.
pub fn are_equal(terms: &Terms, a: Term, b: Term, demand: u64) -> bool {
    let mut blaster = Blaster { terms, gates: Gates::default(), values: FxHashMap::default() };
    let [a, b] = [a, b].map(|term| masked(blaster.bits(term), demand));
    let are_same = blaster.gates.equal(&a, &b);
    !Solver::default().is_possible(&blaster.gates, &[!are_same])
}

fn masked(bits: Bits, mask: u64) -> Bits {
    (0..).zip(bits).map(|(place, bit)| if mask >> place & 1 == 1 { bit } else { Lit::FALSE }).collect()
}

struct Blaster<'a> {
    terms: &'a Terms,
    gates: Gates,
    values: FxHashMap<Term, Bits>,
}

impl Blaster<'_> {
    fn bits(&mut self, term: Term) -> Bits {
        if let Some(known) = self.values.get(&term) {
            return known.clone();
        }
        let width = self.terms.width;
        let mut bits = match self.operator(self.terms.node(term)) {
            Some(bits) => bits,
            None => masked(self.gates.unknown(width), self.terms.possible(term)),
        };
        bits.resize(width as usize, Lit::FALSE);
        self.values.insert(term, bits.clone());
        bits
    }

    /// Missing bits at the top are zero.
    fn operator(&mut self, node: Node) -> Option<Bits> {
        let width = self.terms.width;
        let operands = Vec::from_iter(node.operands().into_iter().map(|operand| self.bits(operand)));
        let gates = &mut self.gates;
        Some(match (node, &operands[..]) {
            (Node::Const(value), _) => gates.number(value, width),
            (Node::Unary(op @ (UnOp::Not | UnOp::Parity), _), [a]) => gates.unary(op, a),
            (Node::Zero(_), [a]) => vec![gates.equal(a, &gates.number(0, width))],
            (Node::Sext(_, from), [a]) => (0..width).map(|bit| a[bit.min(from - 1) as usize]).collect(),
            (Node::Carry(..), [a, b, c]) => {
                let (_, carry) = gates.add(a, b, c[0]);
                vec![carry]
            }
            // The solver has no budget, so it is not given the hard circuits: multipliers, dividers, barrel shifters.
            (Node::Binary(op, _, count), [a, b]) if op.is_shift() && self.terms.as_const(count).is_some() => {
                gates.binary(op, a, b)
            }
            (Node::Binary(op @ (BinOp::Add | BinOp::Sub | BinOp::And | BinOp::Or | BinOp::Xor), ..), [a, b]) => {
                gates.binary(op, a, b)
            }
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_enumeration() {
        use BinOp::*;
        let (mut terms, mut random) = (Terms::new(4), fastrand::Rng::with_seed(1));
        let mut pool = Vec::from_iter((0..2).map(|var| terms.raw(Node::Input { var, bits: 4 })));
        pool.extend([0, 1, 3, 15].map(|value| terms.constant(value)));
        for _ in 0..150 {
            let ([a, b], count) =
                ([(); 2].map(|()| pool[random.usize(..pool.len())]), terms.constant(random.u64(0..6)));
            let node = match random.u8(0..8) {
                0 => Node::Unary(random.choice([UnOp::Not, UnOp::Parity]).unwrap(), a),
                1 => random.choice([Node::Zero(a), Node::Sext(a, 2), Node::Carry(a, b, pool[3])]).unwrap(),
                2 => Node::Binary(random.choice([Shl, Shr, Sar, Rotl, Rotr]).unwrap(), a, count),
                _ => Node::Binary(random.choice([Add, Sub, And, Or, Xor]).unwrap(), a, b),
            };
            pool.push(terms.raw(node));
        }
        let table = |term| {
            let input = |state: u64, node| {
                if let Node::Input { var, .. } = node { Some(state >> (4 * var) & 15) } else { None }
            };
            Vec::from_iter((0..256).map(|state| terms.evaluate(term, &|node| input(state, node)).unwrap()))
        };
        let (tables, mut equal) = (Vec::from_iter(pool.iter().map(|&term| table(term))), 0);
        for (a, b) in (0..pool.len()).flat_map(|a| (0..a).map(move |b| (a, b))).filter(|&(a, b)| pool[a] != pool[b]) {
            assert_eq!(are_equal(&terms, pool[a], pool[b], 15), tables[a] == tables[b], "{a} and {b}");
            equal += usize::from(tables[a] == tables[b]);
        }
        assert!(equal > 100);
    }
}
