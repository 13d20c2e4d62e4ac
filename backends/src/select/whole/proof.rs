//! Decides whether two terms are equal in every state: each becomes a circuit, and a SAT solver looks
//! for an input on which they differ. An operator that has no circuit here counts as an unknown value.

use crate::target::term::{Node, Term, Terms};
use batsat::{BasicSolver, Lit, SolverInterface, lbool};
use rustc_hash::FxHashMap;
use wilkes_syntax::bits::{BinOp, UnOp};

/// The bits of a value, lowest first.
type Bits = Vec<Lit>;

pub fn are_equal(terms: &Terms, a: Term, b: Term, demand: u64) -> bool {
    let mut solver = BasicSolver::default();
    let one = Lit::new(solver.new_var_default(), true);
    solver.add_clause_reuse(&mut vec![one]);
    let mut circuit = Circuit { terms, solver, one, gates: FxHashMap::default(), values: FxHashMap::default() };
    let (a, b) = (circuit.bits(a), circuit.bits(b));
    let demanded = (0..a.len()).filter(|bit| demand >> bit & 1 == 1);
    let mut differences: Bits = demanded.map(|bit| circuit.xor(a[bit], b[bit])).collect();
    circuit.solver.add_clause_reuse(&mut differences);
    circuit.solver.solve_limited(&[]) == lbool::FALSE
}

struct Circuit<'a> {
    terms: &'a Terms,
    solver: BasicSolver,
    one: Lit,
    gates: FxHashMap<(Lit, Lit), Lit>,
    values: FxHashMap<Term, Bits>,
}

impl Circuit<'_> {
    fn fresh(&mut self) -> Lit {
        Lit::new(self.solver.new_var_default(), true)
    }

    fn and(&mut self, a: Lit, b: Lit) -> Lit {
        match () {
            _ if a == !self.one || b == !self.one || a == !b => return !self.one,
            _ if a == self.one || a == b => return b,
            _ if b == self.one => return a,
            _ if let Some(&known) = self.gates.get(&(a.min(b), a.max(b))) => return known,
            _ => {}
        }
        let gate = self.fresh();
        for mut clause in [vec![!gate, a], vec![!gate, b], vec![gate, !a, !b]] {
            self.solver.add_clause_reuse(&mut clause);
        }
        *self.gates.entry((a.min(b), a.max(b))).or_insert(gate)
    }

    fn or(&mut self, a: Lit, b: Lit) -> Lit {
        !self.and(!a, !b)
    }

    fn xor(&mut self, a: Lit, b: Lit) -> Lit {
        let (both, neither) = (self.and(a, b), self.and(!a, !b));
        self.and(!both, !neither)
    }

    /// The sum, and the carry out of it.
    fn add(&mut self, a: &[Lit], b: &[Lit], mut carry: Lit) -> (Bits, Lit) {
        let mut sum = Bits::new();
        for (&a, &b) in a.iter().zip(b) {
            let (half, both) = (self.xor(a, b), self.and(a, b));
            sum.push(self.xor(half, carry));
            let passed = self.and(half, carry);
            carry = self.or(both, passed);
        }
        (sum, carry)
    }

    fn bits(&mut self, term: Term) -> Bits {
        if let Some(known) = self.values.get(&term) {
            return known.clone();
        }
        let (possible, zero) = (self.terms.possible(term), !self.one);
        let unknown = |this: &mut Self| {
            (0..this.terms.width).map(|bit| if possible >> bit & 1 == 1 { this.fresh() } else { zero }).collect()
        };
        let mut bits = self.operator(self.terms.node(term)).unwrap_or_else(|| unknown(self));
        bits.resize(self.terms.width as usize, zero);
        self.values.entry(term).or_insert(bits).clone()
    }

    /// Missing bits at the top are zero.
    fn operator(&mut self, node: Node) -> Option<Bits> {
        let (one, width) = (self.one, self.terms.width as usize);
        let inverse = |bits: Bits| Bits::from_iter(bits.into_iter().map(|bit| !bit));
        Some(match node {
            Node::Const(value) => (0..width).map(|bit| if value >> bit & 1 == 1 { one } else { !one }).collect(),
            Node::Unary(UnOp::Not, a) => inverse(self.bits(a)),
            Node::Unary(UnOp::Parity, a) => vec![self.bits(a).into_iter().fold(!one, |odd, bit| self.xor(odd, bit))],
            Node::Zero(a) => vec![self.bits(a).into_iter().fold(one, |none, bit| self.and(none, !bit))],
            Node::Sext(a, from) => {
                let a = self.bits(a);
                (0..width).map(|bit| a[bit.min(from as usize - 1)]).collect()
            }
            Node::Carry(a, b, c) => {
                let (a, b, c) = (self.bits(a), self.bits(b), self.bits(c));
                vec![self.add(&a, &b, c[0]).1]
            }
            Node::Binary(op, a, count) if op.is_shift() => {
                let (count, a) = (self.terms.as_const(count)?, self.bits(a));
                // Where each bit comes from is found by moving one at a time.
                let source =
                    |to: usize| (0..width).find(|&from| op.apply(1 << from, count, width as u32) >> to & 1 == 1);
                (0..width).map(|to| source(to).map_or(!one, |from| a[from])).collect()
            }
            Node::Binary(op, a, b) => {
                let (a, b) = (self.bits(a), self.bits(b));
                let gate = match op {
                    BinOp::Add => return Some(self.add(&a, &b, !one).0),
                    BinOp::Sub => return Some(self.add(&a, &inverse(b), one).0),
                    BinOp::And => Self::and,
                    BinOp::Or => Self::or,
                    BinOp::Xor => Self::xor,
                    _ => return None,
                };
                a.into_iter().zip(b).map(|(a, b)| gate(self, a, b)).collect()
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
