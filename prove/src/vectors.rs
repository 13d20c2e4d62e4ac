//! Symbolic bit vectors. Equal vectors are one [`Vector`], and an operation is turned into gates only once.

use crate::path::Place;
use rustc_hash::FxHashMap;
use std::rc::Rc;
use wilkes_machines::Storage;
use wilkes_machines::logic::{Bits, Gates, Lit};
use wilkes_syntax::bits::{BinOp, UnOp, mask, width_of};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Vector(u32);

impl Vector {
    fn index(self) -> usize {
        self.0 as usize
    }
}

struct VectorData {
    /// Lowest first.
    bits: Rc<[Lit]>,
    constant: Option<u64>,
}

/// What a variable stands for. All are of the moment at which the piece begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Origin {
    Place(Place),
    /// A host element of an array, by the array's number and an index.
    Element(usize, Vector),
    /// An element of which nothing is known.
    Garbage(Storage, Vector),
    /// What the transfer of this number reads.
    Input(usize),
    /// What the source's poll of this number reads.
    Poll(usize),
    /// What a pin has where no poll claims it. The slot is used again once nothing depends on it.
    Line(u32),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Recipe {
    Unary(UnOp, Vector),
    Binary(BinOp, Vector, Vector),
    Carry(Vector, Vector, Vector),
    Slice(Vector, u32, u32),
    Sext(Vector, u32),
    Concat(Vector, Vector),
    Choose(Lit, Vector, Vector),
}

#[derive(Default)]
pub struct Vectors {
    pub gates: Gates,
    all: Vec<VectorData>,
    by_bits: FxHashMap<Rc<[Lit]>, Vector>,
    constants: FxHashMap<(u64, u32), Vector>,
    variables: FxHashMap<(Origin, u32), Vector>,
    /// For each input, its variable and its position there.
    origins: FxHashMap<u32, (Origin, u32)>,
    made: FxHashMap<Recipe, Vector>,
    /// The operands of each sum.
    sums: FxHashMap<Vector, (Vector, Vector)>,
    /// For each gate and each vector so far, a bit for each [`Origin::Line`] that it depends on.
    gate_slots: Vec<u32>,
    vector_slots: Vec<u32>,
}

impl Vectors {
    pub fn bits(&self, vector: Vector) -> Rc<[Lit]> {
        self.all[vector.index()].bits.clone()
    }

    /// The lowest bit.
    pub fn bit(&self, vector: Vector) -> Lit {
        self.all[vector.index()].bits[0]
    }

    pub fn width(&self, vector: Vector) -> u32 {
        self.all[vector.index()].bits.len() as u32
    }

    pub fn as_const(&self, vector: Vector) -> Option<u64> {
        self.all[vector.index()].constant
    }

    /// The least and the greatest value that its constant bits allow.
    pub fn bounds(&self, vector: Vector) -> (u64, u64) {
        if let Some(value) = self.as_const(vector) {
            return (value, value);
        }
        let bits = self.bits(vector);
        (number(&bits, |bit| bit == Lit::TRUE), number(&bits, |bit| bit != Lit::FALSE))
    }

    fn greatest(&self, vector: Vector) -> u64 {
        let (_, most) = self.bounds(vector);
        most
    }

    pub fn of(&mut self, bits: &[Lit]) -> Vector {
        if let Some(&known) = self.by_bits.get(bits) {
            return known;
        }
        let constant = bits.iter().all(|bit| bit.is_const()).then(|| number(bits, |bit| bit == Lit::TRUE));
        let vector = Vector(self.all.len() as u32);
        let bits = Rc::<[Lit]>::from(bits);
        self.all.push(VectorData { bits: bits.clone(), constant });
        *self.by_bits.entry(bits).or_insert(vector)
    }

    pub fn constant(&mut self, value: u64, width: u32) -> Vector {
        if let Some(&known) = self.constants.get(&(value, width)) {
            return known;
        }
        let vector = self.of(&self.gates.number(value, width));
        *self.constants.entry((value, width)).or_insert(vector)
    }

    pub fn variable(&mut self, origin: Origin, width: u32) -> Vector {
        if let Some(&known) = self.variables.get(&(origin, width)) {
            return known;
        }
        let bits = self.gates.unknown(width);
        self.origins.extend(bits.iter().zip(0..).map(|(bit, nth)| (bit.node(), (origin, nth))));
        let vector = self.of(&bits);
        *self.variables.entry((origin, width)).or_insert(vector)
    }

    pub fn origin(&self, input: Lit) -> Option<(Origin, u32)> {
        self.origins.get(&input.node()).copied()
    }

    /// A bit for each [`Origin::Line`] that the vector depends on.
    pub fn line_slots(&mut self, vector: Vector) -> u32 {
        // Gates come after their inputs, so one sweep over the new ones is enough.
        for node in self.gate_slots.len()..self.gates.count() {
            let gate = Lit::of_node(node as u32);
            let slots = match (self.gates.inputs(gate), self.origin(gate)) {
                (Some(inputs), _) => inputs.iter().fold(0, |all, input| all | self.gate_slots[input.node() as usize]),
                (None, Some((Origin::Line(slot), _))) => 1 << slot,
                // These are named after their index, and so would be confused with those of a later value.
                (None, Some((Origin::Element(_, index) | Origin::Garbage(_, index), _))) => self.slots_of(index),
                (None, _) => 0,
            };
            self.gate_slots.push(slots);
        }
        for nth in self.vector_slots.len()..self.all.len() {
            self.vector_slots.push(self.slots_of(Vector(nth as u32)));
        }
        self.vector_slots[vector.index()]
    }

    fn slots_of(&self, vector: Vector) -> u32 {
        self.bits(vector).iter().fold(0, |all, bit| all | self.gate_slots[bit.node() as usize])
    }

    /// Every variable so far.
    pub fn variables(&self) -> impl Iterator<Item = (Origin, Vector)> {
        self.variables.iter().map(|(&(origin, _), &vector)| (origin, vector))
    }

    fn make(&mut self, recipe: Recipe, build: impl FnOnce(&mut Self) -> Bits) -> Vector {
        if let Some(&known) = self.made.get(&recipe) {
            return known;
        }
        let bits = build(self);
        let vector = self.of(&bits);
        *self.made.entry(recipe).or_insert(vector)
    }

    pub fn unary(&mut self, op: UnOp, a: Vector) -> Vector {
        let width = op.result_width(self.width(a));
        self.make(Recipe::Unary(op, a), |this| fitted(&this.gates.unary(op, &this.all[a.index()].bits), width))
    }

    pub fn binary(&mut self, op: BinOp, a: Vector, b: Vector) -> Vector {
        let width = op.result_width(self.width(a));
        if let Some((x, y)) = self.as_const(a).zip(self.as_const(b)) {
            return self.constant(op.apply(x, y, self.width(a)), width);
        }
        let result = self.make(Recipe::Binary(op, a, b), |this| match this.sums.get(&a) {
            // Hardware adds with a carry in, and descriptions say that with two additions.
            Some(&(x, y)) if op == BinOp::Add && this.greatest(b) == 1 => {
                let carry = this.bit(b);
                let (sum, _) = this.gates.add(&this.all[x.index()].bits, &this.all[y.index()].bits, carry);
                sum
            }
            _ => fitted(&this.gates.binary(op, &this.all[a.index()].bits, &this.all[b.index()].bits), width),
        });
        let has_constant = self.as_const(a).is_some() || self.as_const(b).is_some();
        if op == BinOp::Add && result != a && result != b && !has_constant {
            self.sums.entry(result).or_insert((a, b));
        }
        result
    }

    /// `a op number`, in the width of `a`.
    pub fn with(&mut self, op: BinOp, a: Vector, number: u64) -> Vector {
        let b = self.constant(number, if op.is_shift() { width_of(number) } else { self.width(a) });
        self.binary(op, a, b)
    }

    pub fn carry(&mut self, a: Vector, b: Vector, c: Vector) -> Vector {
        self.make(Recipe::Carry(a, b, c), |this| {
            let carry_in = this.bit(c);
            let (_, carry_out) = this.gates.add(&this.all[a.index()].bits, &this.all[b.index()].bits, carry_in);
            vec![carry_out]
        })
    }

    /// Bits beyond the top are zero.
    pub fn slice(&mut self, a: Vector, low: u32, width: u32) -> Vector {
        if low == 0 && width == self.width(a) {
            return a;
        }
        self.make(Recipe::Slice(a, low, width), |this| fitted(&this.bits(a)[low as usize..], width))
    }

    pub fn resize(&mut self, a: Vector, width: u32) -> Vector {
        self.slice(a, 0, width)
    }

    pub fn sext(&mut self, a: Vector, width: u32) -> Vector {
        let bits = self.bits(a);
        self.make(Recipe::Sext(a, width), |_| (0..width as usize).map(|bit| bits[bit.min(bits.len() - 1)]).collect())
    }

    pub fn concat(&mut self, high: Vector, low: Vector) -> Vector {
        self.make(Recipe::Concat(high, low), |this| [this.bits(low), this.bits(high)].concat())
    }

    pub fn choose(&mut self, test: Lit, yes: Vector, no: Vector) -> Vector {
        match test {
            Lit::FALSE => no,
            _ if test == Lit::TRUE || yes == no => yes,
            _ => self.make(Recipe::Choose(test, yes, no), |this| {
                this.gates.choose(test, &this.all[yes.index()].bits, &this.all[no.index()].bits)
            }),
        }
    }

    /// `whole` with `part` in place of its bits from `low`.
    pub fn replace(&mut self, whole: Vector, low: u32, part: Vector) -> Vector {
        if self.width(part) == self.width(whole) {
            return part;
        }
        let mut bits = self.bits(whole).to_vec();
        let part = self.bits(part);
        bits[low as usize..][..part.len()].copy_from_slice(&part);
        self.of(&bits)
    }

    /// The narrower is extended with zeros.
    pub fn equal(&mut self, a: Vector, b: Vector) -> Lit {
        let width = self.width(a).max(self.width(b));
        let a = self.resize(a, width);
        let b = self.resize(b, width);
        if a == b {
            return Lit::TRUE;
        }
        // In one order, so that `a == b` and `b == a` share their gates.
        let result = self.binary(BinOp::Eq, a.min(b), a.max(b));
        self.bit(result)
    }

    pub fn is(&mut self, a: Vector, number: u64) -> Lit {
        if number > mask(self.width(a)) {
            return Lit::FALSE;
        }
        let number = self.constant(number, self.width(a));
        self.equal(a, number)
    }

    /// Whether `first <= a <= last`.
    pub fn is_within(&mut self, a: Vector, first: u64, last: u64) -> Lit {
        let (least, most) = self.bounds(a);
        if first <= least && most <= last {
            return Lit::TRUE;
        } else if most < first || last < least {
            return Lit::FALSE;
        }
        let below = self.with(BinOp::ULt, a, first);
        // `last` itself may not fit in the width of `a`.
        let up_to = self.with(BinOp::ULe, a, last.min(most));
        self.gates.and(!self.bit(below), self.bit(up_to))
    }

    /// `a` modulo `len`, in just as many bits as that takes.
    pub fn modulo(&mut self, mut a: Vector, len: u64) -> Vector {
        if len == 1 {
            return self.constant(0, 1);
        } else if self.greatest(a) >= len && !len.is_power_of_two() {
            a = self.with(BinOp::URem, a, len);
        }
        self.resize(a, width_of(len - 1))
    }

    /// Where `count` elements share a host, `bits` apart: the host of the one at `index`, and the positions that it
    /// may have.
    pub fn packed(&mut self, index: Vector, count: u32, bits: u32, big_endian: bool) -> (Vector, Vec<(Lit, u32)>) {
        /// Enough for `count`, which is at most 64, to be a divisor in the width of the index.
        const LEAST_INDEX_BITS: u32 = 8;
        let index = self.resize(index, self.width(index).max(LEAST_INDEX_BITS));
        let host = if count.is_power_of_two() {
            self.with(BinOp::Shr, index, count.ilog2().into())
        } else {
            self.with(BinOp::UDiv, index, count.into())
        };
        let lane = self.modulo(index, count.into());
        let mut positions = Vec::new();
        for nth in 0..count {
            let at = bits * if big_endian { count - 1 - nth } else { nth };
            positions.push((self.is(lane, nth.into()), at));
        }
        (host, positions)
    }

    /// The bits at that one of the positions whose condition holds.
    pub fn extract(&mut self, whole: Vector, positions: &[(Lit, u32)], width: u32) -> Vector {
        positions.iter().fold(self.constant(0, width), |rest, &(is_there, at)| {
            let part = self.slice(whole, at, width);
            self.choose(is_there, part, rest)
        })
    }

    /// The entry at `index`, or `otherwise`. The entries are sorted by their keys.
    pub fn select(&mut self, index: Vector, entries: &[(u64, Vector)], otherwise: Vector) -> Vector {
        let fitting = entries.partition_point(|&(key, _)| key <= mask(self.width(index)));
        self.select_among(&self.bits(index), &entries[..fitting], otherwise)
    }

    /// A tree of multiplexers, with the top bit of the index at its root.
    fn select_among(&mut self, index: &[Lit], entries: &[(u64, Vector)], otherwise: Vector) -> Vector {
        let Some(&(_, first)) = entries.first() else { return otherwise };
        let Some((&top, rest)) = index.split_last() else { return first };
        let (low, high) = entries.split_at(entries.partition_point(|&(key, _)| key >> rest.len() & 1 == 0));
        // No gates are made for a half that a constant bit rules out.
        let yes = if top == Lit::FALSE { otherwise } else { self.select_among(rest, high, otherwise) };
        let no = if top == Lit::TRUE { otherwise } else { self.select_among(rest, low, otherwise) };
        self.choose(top, yes, no)
    }
}

fn fitted(bits: &[Lit], width: u32) -> Bits {
    (0..width as usize).map(|bit| bits.get(bit).copied().unwrap_or(Lit::FALSE)).collect()
}

/// The number whose ones are the bits that pass the test.
pub fn number(bits: &[Lit], mut is_one: impl FnMut(Lit) -> bool) -> u64 {
    bits.iter().rev().fold(0, |high, &bit| high << 1 | u64::from(is_one(bit)))
}
