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

/// Enough for a count from 0 to 64, such as that of a value's ones.
const COUNT_BITS: u32 = 7;
/// The widest expression. A constant of this width suits any operand, since the longer of two is cut short.
const MAX_WIDTH: u32 = u64::BITS;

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
        let inputs @ [selector, ..] = self.nodes[lit.node() as usize];
        if selector.is_const() { None } else { Some(inputs) }
    }

    pub fn fresh(&mut self) -> Lit {
        self.nodes.push([Lit::TRUE; 3]);
        Lit::of_node(self.nodes.len() as u32 - 1)
    }

    pub fn unknown(&mut self, width: u32) -> Bits {
        (0..width).map(|_| self.fresh()).collect()
    }

    pub fn number(&self, value: u64, width: u32) -> Bits {
        (0..width).map(|bit| Lit::from(value.unbounded_shr(bit) & 1 == 1)).collect()
    }

    pub fn mux(&mut self, test: Lit, yes: Lit, no: Lit) -> Lit {
        // Within an arm the selector's value is known.
        let assuming = |arm: Lit, value: Lit| match arm {
            _ if arm == test => value,
            _ if arm == !test => !value,
            _ => arm,
        };
        let yes = assuming(yes, Lit::TRUE);
        let no = assuming(no, Lit::FALSE);
        if test == Lit::TRUE || yes == no {
            return yes;
        }
        if test == Lit::FALSE {
            return no;
        }

        // Equal gates are shared only if they are spelt alike, so each is rewritten to a canonical form.
        match (yes, no) {
            (Lit::TRUE, Lit::FALSE) => return test,
            (Lit::FALSE, Lit::TRUE) => return !test,
            // With a constant arm it is an AND, whose form is `mux(a, b, 0)` with `a < b`.
            (Lit::FALSE | Lit::TRUE, _) => return self.mux(!test, no, yes),
            (_, Lit::TRUE) => return !self.mux(test, !yes, Lit::FALSE),
            (_, Lit::FALSE) if yes < test => return self.mux(yes, test, Lit::FALSE),
            (_, Lit::FALSE) => {}
            // In any other gate, neither the selector nor the arm for 0 is negated.
            _ if test.is_negated() => return self.mux(!test, no, yes),
            _ if no.is_negated() => return !self.mux(test, !yes, !no),
            // An XOR has the form `mux(a, !b, b)` with `a < b`.
            _ if yes == !no && no < test => return self.mux(no, !test, test),
            _ => {}
        }
        debug_assert!(!test.is_const(), "a constant selector marks an input");
        let nodes = &mut self.nodes;
        *self.made.entry([test, yes, no]).or_insert_with(|| {
            nodes.push([test, yes, no]);
            Lit::of_node(nodes.len() as u32 - 1)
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
            // Where `a` and `b` agree either is the carry. Taking the lesser gives `b + a` the gates of `a + b`.
            carry = self.mux(half, carry, a.min(b));
        }
        (sum, carry)
    }

    fn sum(&mut self, a: &[Lit], b: &[Lit], carry: Lit) -> Bits {
        let (sum, _) = self.add(a, b, carry);
        sum
    }

    /// The difference, and whether `a >= b`.
    fn subtract(&mut self, a: &[Lit], b: &[Lit]) -> (Bits, Lit) {
        self.add(a, &inverse(b), Lit::TRUE)
    }

    /// Whether `a >= b`, as unsigned numbers.
    fn at_least(&mut self, a: &[Lit], b: &[Lit]) -> Lit {
        let (_, at_least) = self.subtract(a, b);
        at_least
    }

    fn negated_if(&mut self, test: Lit, a: &[Lit]) -> Bits {
        let flipped = Bits::from_iter(a.iter().map(|&bit| self.xor(bit, test)));
        self.sum(&flipped, &self.number(0, a.len() as u32), test)
    }

    /// Shift and add. The product has the width of `a`.
    fn multiply(&mut self, a: &[Lit], b: &[Lit]) -> Bits {
        let mut product = self.number(0, MAX_WIDTH);
        for place in 0..a.len() {
            let mut row = vec![Lit::FALSE; place];
            row.extend(a[..a.len() - place].iter().map(|&bit| self.and(bit, b[place])));
            product = self.sum(&product, &row, Lit::FALSE);
        }
        product
    }

    /// The quotient and the remainder, by restoring division. Dividing by zero gives all ones, and leaves `a`.
    fn divide(&mut self, a: &[Lit], b: &[Lit]) -> (Bits, Bits) {
        let mut quotient = self.number(0, a.len() as u32);
        let mut rest = self.number(0, a.len() as u32);
        // The remainder is a bit wider between its shift and the subtraction.
        let divisor = [b, &[Lit::FALSE]].concat();
        for bit in (0..a.len()).rev() {
            rest.insert(0, a[bit]);
            let (reduced, fits) = self.subtract(&rest, &divisor);
            quotient[bit] = fits;
            rest = self.choose(fits, &reduced[..a.len()], &rest);
        }
        (quotient, rest)
    }

    /// `SDiv` or `SRem`, by dividing the magnitudes.
    fn divide_signed(&mut self, op: BinOp, a: &[Lit], b: &[Lit]) -> Bits {
        let top = a.len() - 1;
        let dividend = self.negated_if(a[top], a);
        let divisor = self.negated_if(b[top], b);
        let (quotient, rest) = self.divide(&dividend, &divisor);
        let signs_differ = self.xor(a[top], b[top]);
        // Dividing by zero gives all ones, whatever the sign of `a`.
        let by_zero = self.equal(b, &self.number(0, MAX_WIDTH));
        let is_negative = self.and(signs_differ, !by_zero);
        if op == BinOp::SDiv { self.negated_if(is_negative, &quotient) } else { self.negated_if(a[top], &rest) }
    }

    /// A shift or a rotation, as a barrel shifter: each bit of `count` has a stage that moves by its weight.
    fn shift(&mut self, op: BinOp, a: &[Lit], count: &[Lit]) -> Bits {
        let width = a.len() as u128;
        let mut value = a.to_vec();
        for (place, &bit) in count.iter().enumerate() {
            let distance = 1u128 << place;
            // `None` where a zero comes in.
            let source = |to: u128| match op {
                BinOp::Shl => to.checked_sub(distance),
                BinOp::Shr => Some(to + distance).filter(|&from| from < width),
                BinOp::Sar => Some((to + distance).min(width - 1)),
                BinOp::Rotl => Some((to + width - distance % width) % width),
                _ => Some((to + distance) % width),
            };
            let moved =
                Bits::from_iter((0..width).map(|to| source(to).map_or(Lit::FALSE, |from| value[from as usize])));
            value = self.choose(bit, &moved, &value);
        }
        value
    }

    /// The bits of `root`. `done` keeps those of its parts, for other calls with the same leaves.
    pub fn bits(&mut self, exprs: &Exprs, root: Expr, done: &mut FxHashMap<Expr, Bits>, leaves: Leaves) -> Bits {
        // A postorder walk: an expression stays on the stack until its operands are done.
        let mut open = vec![root];
        while let Some(&expr) = open.last() {
            if done.contains_key(&expr) {
                open.pop();
                continue;
            }
            let waiting = open.len();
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
            Node::Const(value) => self.number(value, MAX_WIDTH),
            Node::Field(_) | Node::Here | Node::Depth { .. } => leaves(self, expr, None),
            Node::Read { index, .. } => leaves(self, expr, index.map(|index| &done[&index])),
            Node::Unary(op, a) => self.unary(op, &done[&a]),
            Node::Binary(op, a, b) => self.binary(op, &done[&a], &done[&b]),
            Node::Carry(a, b, c) => {
                let (_, carry) = self.add(&done[&a], &done[&b], done[&c][0]);
                vec![carry]
            }
            Node::Slice(a, low) => done[&a][low as usize..].to_vec(),
            Node::Zext(a) => done[&a].clone(),
            Node::Sext(a) => {
                let mut bits = done[&a].clone();
                let sign = bits[bits.len() - 1];
                bits.resize(MAX_WIDTH as usize, sign);
                bits
            }
            Node::Concat(high, low) => [&done[&low][..], &done[&high]].concat(),
            Node::Match { selector, ref arms, default } => {
                let mut result = done[&default].clone();
                for &(key, arm) in arms {
                    let is_chosen = self.equal(&done[&selector], &self.number(key, MAX_WIDTH));
                    result = self.choose(is_chosen, &done[&arm], &result);
                }
                result
            }
        }
    }

    pub fn unary(&mut self, op: UnOp, a: &[Lit]) -> Bits {
        match op {
            UnOp::Not => inverse(a),
            UnOp::Neg => self.negated_if(Lit::TRUE, a),
            UnOp::Parity => vec![a.iter().fold(Lit::FALSE, |odd, &bit| self.xor(odd, bit))],
            UnOp::Popcount => {
                let zero = self.number(0, COUNT_BITS);
                a.iter().fold(zero.clone(), |count, &bit| self.sum(&count, &zero, bit))
            }
            UnOp::Clz | UnOp::Ctz => {
                // A priority encoder. The bit that is looked at first must win, so its multiplexer comes last.
                let width = a.len() as u32;
                let mut count = self.number(width.into(), COUNT_BITS);
                for zeros in (0..width).rev() {
                    let position = if op == UnOp::Clz { width - 1 - zeros } else { zeros };
                    count = self.choose(a[position as usize], &self.number(zeros.into(), COUNT_BITS), &count);
                }
                count
            }
        }
    }

    pub fn binary(&mut self, op: BinOp, a: &[Lit], b: &[Lit]) -> Bits {
        use BinOp::*;
        // With their sign bits inverted, signed numbers compare as unsigned ones.
        let top = a.len() - 1;
        let biased = |bits: &[Lit]| [&bits[..top], &[bits[top] ^ matches!(op, SLt | SLe)]].concat();
        match op {
            Add => self.sum(a, b, Lit::FALSE),
            Sub => self.sum(a, &inverse(b), Lit::TRUE),
            Mul => self.multiply(a, b),
            UDiv | URem => {
                let (quotient, rest) = self.divide(a, b);
                if op == UDiv { quotient } else { rest }
            }
            SDiv | SRem => self.divide_signed(op, a, b),
            And => a.iter().zip(b).map(|(&a, &b)| self.and(a, b)).collect(),
            Or => a.iter().zip(b).map(|(&a, &b)| self.or(a, b)).collect(),
            Xor => a.iter().zip(b).map(|(&a, &b)| self.xor(a, b)).collect(),
            Shl | Shr | Sar | Rotl | Rotr => self.shift(op, a, b),
            Eq => vec![self.equal(a, b)],
            Ne => vec![!self.equal(a, b)],
            ULt | SLt => vec![!self.at_least(&biased(a), &biased(b))],
            ULe | SLe => vec![self.at_least(&biased(b), &biased(a))],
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
            let mut gates = Gates::default();
            let mut exprs = Exprs::default();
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
                let inputs = Vec::from_iter(word.iter().zip(0..).map(|(&bit, nth)| bit ^ (both >> nth & 1 == 0)));
                assert!(solver.is_possible(&gates, &inputs));
                let a = both & mask(width);
                let b = both >> width;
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
