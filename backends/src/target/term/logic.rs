//! Gives each bitwise function of two words its shortest spelling.
//!
//! A description may build its XOR from gates, as `a & !b | !a & b`, or have a 74181 pick terms of a sum of products. The
//! truth table says which of the sixteen functions that comes to.

use super::{Node, Term, Terms};
use smallvec::SmallVec;
use wilkes_syntax::bits::{BinOp, UnOp};

/// The truth tables of the first and the second operand.
const OPERANDS: [u8; 2] = [0b1100, 0b1010];
const ALWAYS: u8 = 0b1111;
/// How many levels of gates are looked through. Operands can be shared, so a full search could be exponential.
const DEEPEST: u32 = 4;

/// The gates that a term is made of, down to its operands.
#[derive(Default)]
struct Gates {
    operands: SmallVec<[Term; 2]>,
    count: u32,
}

impl Gates {
    /// `None` if there are more than two operands.
    fn truth_table(&mut self, terms: &Terms, term: Term, depth: u32) -> Option<u8> {
        match terms.node(term) {
            Node::Unary(UnOp::Not, a) if depth > 0 => {
                self.count += 1;
                Some(self.truth_table(terms, a, depth - 1)? ^ ALWAYS)
            }
            // A mask is part of an operand: it is how a narrow value is spelt.
            Node::Binary(op, a, b) if depth > 0 && is_gate(op) && terms.as_const(b).is_none() => {
                self.of_gate(terms, op, [a, b], depth - 1)
            }
            _ => {
                if !self.operands.contains(&term) {
                    self.operands.push(term);
                }
                OPERANDS.get(self.operands.iter().position(|&operand| operand == term)?).copied()
            }
        }
    }

    fn of_gate(&mut self, terms: &Terms, op: BinOp, [a, b]: [Term; 2], depth: u32) -> Option<u8> {
        self.count += 1;
        let a = self.truth_table(terms, a, depth)?;
        let b = self.truth_table(terms, b, depth)?;
        Some(op.apply(a.into(), b.into(), ALWAYS.count_ones()) as u8)
    }
}

fn is_gate(op: BinOp) -> bool {
    matches!(op, BinOp::And | BinOp::Or | BinOp::Xor)
}

impl Terms {
    /// `a op b` in at most two gates, if as it stands it has more than that.
    pub(super) fn simpler_logic(&mut self, op: BinOp, a: Term, b: Term) -> Option<Term> {
        if !is_gate(op) {
            return None;
        }
        let mut gates = Gates::default();
        let table = gates.of_gate(self, op, [a, b], DEEPEST)?;
        let [first, second] = gates.operands[..] else { return None };
        if gates.count <= 2 {
            return None;
        }
        // Half of the functions are the complements of the others.
        let is_inverted = table & 1 == 1;
        let plain = match if is_inverted { table ^ ALWAYS } else { table } {
            0b0000 => self.constant(0),
            0b1100 => first,
            0b1010 => second,
            0b1000 => self.gate(BinOp::And, first, second),
            0b1110 => self.gate(BinOp::Or, first, second),
            0b0110 => self.gate(BinOp::Xor, first, second),
            0b0100 => return Some(self.and_not(first, second, is_inverted)),
            _ => return Some(self.and_not(second, first, is_inverted)),
        };
        Some(if is_inverted { self.not(plain) } else { plain })
    }

    /// `a & !b`, or its complement.
    fn and_not(&mut self, a: Term, b: Term, is_inverted: bool) -> Term {
        let (op, kept, complemented) = if is_inverted { (BinOp::Or, b, a) } else { (BinOp::And, a, b) };
        let complement = self.not(complemented);
        self.gate(op, kept, complement)
    }

    /// The older term goes first, as in [`Self::binary`].
    fn gate(&mut self, op: BinOp, a: Term, b: Term) -> Term {
        self.raw(Node::Binary(op, a.min(b), a.max(b)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_sum_of_products_keeps_its_value_and_has_at_most_two_gates() {
        for table in 1..16_u64 {
            let mut terms = Terms::new(4);
            let inputs = [0, 1].map(|var| terms.raw(Node::Input { var, bits: 4 }));
            let mut sum = terms.constant(0);
            for row in (0..4).filter(|row| table >> row & 1 == 1) {
                let [a, b] =
                    [0, 1].map(|nth| if OPERANDS[nth] >> row & 1 == 1 { inputs[nth] } else { terms.not(inputs[nth]) });
                let product = terms.binary(BinOp::And, a, b);
                sum = terms.binary(BinOp::Or, sum, product);
            }
            let input =
                |node| if let Node::Input { var, .. } = node { Some(OPERANDS[var as usize].into()) } else { None };
            assert_eq!(terms.evaluate(sum, &input), Some(table));
            let mut gates = Gates::default();
            gates.truth_table(&terms, sum, DEEPEST);
            assert!(gates.count <= 2, "{table:04b}");
        }
    }
}
