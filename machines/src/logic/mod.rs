//! Expressions as a graph of gates, in which equal gates are shared and constants are folded.

mod solver;

pub use solver::Solver;

use crate::{Expr, Exprs, Node};
use rustc_hash::FxHashMap;
use std::ops::{BitXor, Not};
use wilkes_syntax::bits::{BinOp, UnOp};

/// A gate or an input, or its inverse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Lit(u32);

impl Lit {
    pub const TRUE: Lit = Lit(0);
    pub const FALSE: Lit = Lit(1);

    /// The number of its gate or input, which is higher than those that it is computed from.
    pub fn node(self) -> u32 {
        self.0 >> 1
    }

    pub fn of_node(node: u32) -> Lit {
        Lit(node << 1)
    }

    pub fn is_negated(self) -> bool {
        self.0 & 1 == 1
    }

    pub fn positive(self) -> Lit {
        Lit(self.0 & !1)
    }

    pub fn is_const(self) -> bool {
        self.node() == 0
    }
}

impl From<bool> for Lit {
    fn from(holds: bool) -> Lit {
        Lit::FALSE ^ holds
    }
}

impl Not for Lit {
    type Output = Lit;

    fn not(self) -> Lit {
        self ^ true
    }
}

impl BitXor<bool> for Lit {
    type Output = Lit;

    fn bitxor(self, inverts: bool) -> Lit {
        Lit(self.0 ^ u32::from(inverts))
    }
}

/// The bits of a value, lowest first.
pub type Bits = Vec<Lit>;

pub struct Gates {
    /// Every gate is a multiplexer: its selector, and what it gives for 1 and for 0. An input has constants there.
    nodes: Vec<[Lit; 3]>,
    made: FxHashMap<[Lit; 3], Lit>,
}

/// Gives the bits of a `Field`, `Here`, `Read` or `Depth`, from those of its index if it has one.
pub type Leaves<'a> = &'a mut dyn FnMut(&mut Gates, Expr, Option<&Bits>) -> Bits;

impl Default for Gates {
    fn default() -> Self {
        Self { nodes: vec![[Lit::TRUE; 3]], made: FxHashMap::default() }
    }
}

impl Gates {
    /// How many gates and inputs there are.
    pub fn count(&self) -> usize {
        self.nodes.len()
    }

    /// The selector and the arms of a gate, whether `lit` inverts it or not.
    pub fn inputs(&self, lit: Lit) -> Option<[Lit; 3]> {
        Some(self.nodes[lit.node() as usize]).filter(|inputs| !inputs[0].is_const())
    }

    pub fn fresh(&mut self) -> Lit {
        self.nodes.push([Lit::TRUE; 3]);
        Lit(2 * (self.nodes.len() as u32 - 1))
    }

    pub fn unknown(&mut self, width: u32) -> Bits {
        (0..width).map(|_| self.fresh()).collect()
    }

    pub fn number(&self, value: u64, width: u32) -> Bits {
        (0..width).map(|bit| Lit::from(value.unbounded_shr(bit) & 1 == 1)).collect()
    }

    pub fn mux(&mut self, test: Lit, yes: Lit, no: Lit) -> Lit {
        let (one, zero) = (Lit::TRUE, Lit::FALSE);
        let given =
            |arm: Lit, holds: bool| if arm.node() == test.node() { one ^ (holds != (arm == test)) } else { arm };
        let (yes, no) = (given(yes, true), given(no, false));
        match () {
            _ if test == one || yes == no => return yes,
            _ if test == zero => return no,
            _ if (yes, no) == (one, zero) => return test,
            _ if (yes, no) == (zero, one) => return !test,
            // Every AND has the form `mux(a, b, 0)` with `a < b`, and every XOR `mux(a, !b, b)`.
            _ if yes == zero || yes == one => return self.mux(!test, no, yes),
            _ if no == one => return !self.mux(test, !yes, zero),
            _ if no == zero && yes < test => return self.mux(yes, test, zero),
            _ if no == zero => {}
            _ if test.is_negated() => return self.mux(!test, no, yes),
            _ if no.is_negated() => return !self.mux(test, !yes, !no),
            _ if yes == !no && no < test => return self.mux(no, !test, test),
            _ => {}
        }
        let nodes = &mut self.nodes;
        *self.made.entry([test, yes, no]).or_insert_with(|| {
            nodes.push([test, yes, no]);
            Lit(2 * (nodes.len() as u32 - 1))
        })
    }

    pub fn and(&mut self, a: Lit, b: Lit) -> Lit {
        self.mux(a, b, Lit::FALSE)
    }

    pub fn or(&mut self, a: Lit, b: Lit) -> Lit {
        !self.and(!a, !b)
    }

    pub fn xor(&mut self, a: Lit, b: Lit) -> Lit {
        self.mux(a, !b, b)
    }

    pub fn equal(&mut self, a: &[Lit], b: &[Lit]) -> Lit {
        a.iter().zip(b).fold(Lit::TRUE, |rest, (&a, &b)| {
            let differs = self.xor(a, b);
            self.and(rest, !differs)
        })
    }

    pub fn choose(&mut self, test: Lit, yes: &[Lit], no: &[Lit]) -> Bits {
        yes.iter().zip(no).map(|(&yes, &no)| self.mux(test, yes, no)).collect()
    }

    /// The sum, and the carry out of it.
    pub fn add(&mut self, a: &[Lit], b: &[Lit], mut carry: Lit) -> (Bits, Lit) {
        let mut sum = Bits::new();
        for (&a, &b) in a.iter().zip(b) {
            let half = self.xor(a, b);
            sum.push(self.xor(half, carry));
            carry = self.mux(half, carry, a.min(b));
        }
        (sum, carry)
    }

    /// The difference, and whether `a >= b`.
    fn subtract(&mut self, a: &[Lit], b: &[Lit]) -> (Bits, Lit) {
        self.add(a, &inverse(b), Lit::TRUE)
    }

    fn negated_if(&mut self, test: Lit, a: &[Lit]) -> Bits {
        let flipped = Bits::from_iter(a.iter().map(|&bit| self.xor(bit, test)));
        self.add(&flipped, &self.number(0, a.len() as u32), test).0
    }

    /// Restoring division. Dividing by zero gives all ones, and leaves `a`.
    fn divide(&mut self, a: &[Lit], b: &[Lit]) -> (Bits, Bits) {
        let (mut quotient, mut rest) = (a.to_vec(), self.number(0, a.len() as u32));
        let divisor = [b, &[Lit::FALSE]].concat();
        for bit in (0..a.len()).rev() {
            rest.insert(0, a[bit]);
            let (less, fits) = self.subtract(&rest, &divisor);
            (quotient[bit], rest) = (fits, self.choose(fits, &less[..a.len()], &rest));
        }
        (quotient, rest)
    }

    /// The bits of `root`. `done` keeps those of its parts, for other calls with the same leaves.
    pub fn bits(&mut self, exprs: &Exprs, root: Expr, done: &mut FxHashMap<Expr, Bits>, leaves: Leaves) -> Bits {
        let mut open = vec![root];
        while let Some(&expr) = open.last() {
            let waiting = open.len();
            if done.contains_key(&expr) {
                open.pop();
                continue;
            }
            open.extend(exprs.node(expr).operands().into_iter().filter(|operand| !done.contains_key(operand)));
            if open.len() == waiting {
                let mut bits = self.node(exprs, expr, done, leaves);
                bits.resize(exprs.width(expr) as usize, Lit::FALSE);
                done.insert(expr, bits);
            }
        }
        done[&root].clone()
    }

    /// Bits that are missing at the top are zero, and any too many are dropped.
    fn node(&mut self, exprs: &Exprs, expr: Expr, done: &FxHashMap<Expr, Bits>, leaves: Leaves) -> Bits {
        match *exprs.node(expr) {
            Node::Const(value) => self.number(value, 64),
            Node::Field(_) | Node::Here | Node::Depth { .. } => leaves(self, expr, None),
            Node::Read { index, .. } => leaves(self, expr, index.map(|index| &done[&index])),
            Node::Unary(op, a) => self.unary(op, &done[&a]),
            Node::Binary(op, a, b) => self.binary(op, &done[&a], &done[&b]),
            Node::Carry(a, b, c) => vec![self.add(&done[&a], &done[&b], done[&c][0]).1],
            Node::Slice(a, low) => done[&a][low as usize..].to_vec(),
            Node::Zext(a) => done[&a].clone(),
            Node::Sext(a) => (0..64).map(|bit| done[&a][bit.min(done[&a].len() - 1)]).collect(),
            Node::Concat(high, low) => [&done[&low][..], &done[&high]].concat(),
            Node::Match { selector, ref arms, default } => {
                arms.iter().fold(done[&default].clone(), |rest, &(key, arm)| {
                    let is_chosen = self.equal(&done[&selector], &self.number(key, 64));
                    self.choose(is_chosen, &done[&arm], &rest)
                })
            }
        }
    }

    pub fn unary(&mut self, op: UnOp, a: &[Lit]) -> Bits {
        let (width, zero) = (a.len() as u32, self.number(0, 7));
        match op {
            UnOp::Not => inverse(a),
            UnOp::Neg => self.negated_if(Lit::TRUE, a),
            UnOp::Parity => vec![a.iter().fold(Lit::FALSE, |odd, &bit| self.xor(odd, bit))],
            UnOp::Popcount => a.iter().fold(zero.clone(), |count, &bit| self.add(&count, &zero, bit).0),
            UnOp::Clz | UnOp::Ctz => (0..width).rev().fold(self.number(width.into(), 7), |later, zeros| {
                let bit = a[if op == UnOp::Clz { width - 1 - zeros } else { zeros } as usize];
                self.choose(bit, &self.number(zeros.into(), 7), &later)
            }),
        }
    }

    pub fn binary(&mut self, op: BinOp, a: &[Lit], b: &[Lit]) -> Bits {
        use BinOp::*;
        let (zero, top) = (Lit::FALSE, a.len() - 1);
        let biased = |bits: &[Lit]| [&bits[..top], &[bits[top] ^ matches!(op, SLt | SLe)]].concat();
        match op {
            Add => self.add(a, b, zero).0,
            Sub => self.subtract(a, b).0,
            Mul => (0..=top).fold(self.number(0, 64), |sum, place| {
                let row = (0..=top).map(|bit| bit.checked_sub(place).map_or(zero, |from| self.and(a[from], b[place])));
                let row = Bits::from_iter(row);
                self.add(&sum, &row, zero).0
            }),
            UDiv => self.divide(a, b).0,
            URem => self.divide(a, b).1,
            SDiv | SRem => {
                let sizes = [a, b].map(|operand| self.negated_if(operand[top], operand));
                let (quotient, rest) = self.divide(&sizes[0], &sizes[1]);
                let (signs_differ, by_zero) = (self.xor(a[top], b[top]), self.equal(b, &self.number(0, 64)));
                let is_negative = self.and(signs_differ, !by_zero);
                if op == SDiv { self.negated_if(is_negative, &quotient) } else { self.negated_if(a[top], &rest) }
            }
            And => a.iter().zip(b).map(|(&a, &b)| self.and(a, b)).collect(),
            Or => a.iter().zip(b).map(|(&a, &b)| self.or(a, b)).collect(),
            Xor => a.iter().zip(b).map(|(&a, &b)| self.xor(a, b)).collect(),
            Shl | Shr | Sar | Rotl | Rotr => b.iter().zip(0..).fold(a.to_vec(), |value, (&bit, place)| {
                let (count, width) = (1u128 << place, a.len() as u128);
                let source = |to: u128| match op {
                    Shl => to.checked_sub(count),
                    Shr => Some(to + count).filter(|&from| from < width),
                    Sar => Some((to + count).min(width - 1)),
                    Rotl => Some((to + width - count % width) % width),
                    _ => Some((to + count) % width),
                };
                let moved = Bits::from_iter((0..width).map(|to| source(to).map_or(zero, |from| value[from as usize])));
                self.choose(bit, &moved, &value)
            }),
            Eq | Ne => vec![self.equal(a, b) ^ (op == Ne)],
            ULt | SLt => vec![!self.subtract(&biased(a), &biased(b)).1],
            ULe | SLe => vec![self.subtract(&biased(b), &biased(a)).1],
        }
    }
}

fn inverse(bits: &[Lit]) -> Bits {
    bits.iter().map(|&bit| !bit).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use wilkes_syntax::bits::{BinOp::*, mask};

    #[test]
    fn every_operator_agrees_with_arithmetic() {
        let binary = [
            Add, Sub, Mul, UDiv, SDiv, URem, SRem, And, Or, Xor, Shl, Shr, Sar, Rotl, Rotr, Eq, Ne, ULt, ULe, SLt, SLe,
        ];
        let unary = [UnOp::Not, UnOp::Neg, UnOp::Popcount, UnOp::Clz, UnOp::Ctz, UnOp::Parity];
        for width in [1, 3, 4] {
            let (mut gates, mut exprs) = (Gates::default(), Exprs::default());
            let word = gates.unknown(2 * width);
            let [a, b] = [0, width].map(|low| exprs.make(Node::Field(low), width));
            let mut roots = Vec::from(binary.map(|op| exprs.binary(op, a, b)));
            roots.extend(unary.map(|op| exprs.unary(op, a)));
            let mut leaves =
                |_: &mut Gates, leaf, _: Option<&Bits>| word[if leaf == a { 0 } else { width as usize }..].to_vec();
            let results = Vec::from_iter(
                roots.iter().map(|&root| gates.bits(&exprs, root, &mut FxHashMap::default(), &mut leaves)),
            );
            let mut solver = Solver::default();
            solver.include(&gates, &results.concat());
            for both in 0..1 << (2 * width) {
                assert!(solver.is_possible(
                    &gates,
                    &Vec::from_iter(word.iter().zip(0..).map(|(&bit, nth)| bit ^ (both >> nth & 1 == 0)))
                ));
                let (a, b) = (both & mask(width), both >> width);
                let expected = binary.iter().map(|op| op.apply(a, b, width)).chain(unary.map(|op| op.apply(a, width)));
                assert_eq!(
                    Vec::from_iter(results.iter().map(|bits| solver.value(bits))),
                    Vec::from_iter(expected),
                    "{a}, {b}"
                );
            }
        }
    }
}
