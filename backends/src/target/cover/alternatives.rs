//! Other ways to write a term, so that a machine can compute what it has no operation for.
//!
//! Each alternative equals the term in every bit, and is built from the term's own operands, so it
//! needs nothing that the program has let go. The selector costs them all for the machine in hand.

use super::Catalogue;
use crate::target::extract::{Repertoire, Sink};
use crate::target::term::{Node, Term, Terms};
use std::rc::Rc;
use wilkes_syntax::bits::{BinOp, BinOp::*, UnOp, mask};

/// How often the root of a term is rewritten: a carry as a shift, that as a mask, that as an inverted OR, and
/// the inversion as an XOR.
const MAX_REWRITES: usize = 4;

/// The operators that some operation applies to whole words of data.
#[derive(Clone, Debug, Default)]
pub struct Abilities {
    binary: Vec<BinOp>,
    not: bool,
    /// AND if it has a NAND, and OR if it has a NOR.
    inverted: Vec<BinOp>,
    carry: bool,
    /// An addition can take one operand from the microword.
    adds_constants: bool,
    /// The shifts and rotations that take any count in one step.
    barrels: Vec<BinOp>,
    /// For each count, the fewest rotations by a constant that make it.
    turns: Vec<u32>,
}

/// A breadth-first search over the counts, by the machine's own rotations.
fn turns(repertoire: &Repertoire) -> Vec<u32> {
    let terms = &repertoire.terms;
    let rotations = repertoire.shapes.iter().filter_map(|shape| terms.with_const(Rotl, shape.pattern));
    let steps: Vec<usize> = rotations
        .filter(|&(operand, _)| matches!(terms.node(operand), Node::Hole { .. }))
        .map(|(_, by)| by as usize)
        .collect();
    let mut turns = vec![u32::MAX; terms.width as usize];
    let mut queue = std::collections::VecDeque::from([(0, 0)]);
    while let Some((count, so_far)) = queue.pop_front() {
        if turns[count] == u32::MAX {
            turns[count] = so_far;
            queue.extend(steps.iter().map(|step| ((count + step) % turns.len(), so_far + 1)));
        }
    }
    turns
}

impl Abilities {
    /// How many operations it takes to rotate left by `count`.
    pub fn turns(&self, count: u64) -> u32 {
        if self.barrels.iter().any(|op| matches!(op, Rotl | Rotr)) {
            1
        } else {
            self.turns[count as usize % self.turns.len()]
        }
    }

    /// Whether a long shift of this kind is better not made of short ones.
    pub fn shifts_at_once(&self, op: BinOp) -> bool {
        let has = |op: BinOp| self.barrels.contains(&op);
        has(op) || has(Rotl) || has(Rotr) || has(Shr) && (op == Sar || has(Shl))
    }

    /// Whether a form has an operator at its root that must be rewritten in turn.
    fn lacks(&self, terms: &Terms, form: Term) -> bool {
        match terms.node(form) {
            // That would be an addition again, of ever new constants.
            Node::Binary(Sub, _, b) if terms.as_const(b).is_some() => false,
            Node::Unary(UnOp::Not, _) => !self.not,
            Node::Binary(op @ (And | Or | Xor | Sub | Shr), ..) => !self.has(op),
            _ => false,
        }
    }

    pub fn new(repertoire: &Repertoire) -> Self {
        let mut abilities = Abilities::default();
        for shape in repertoire
            .shapes
            .iter()
            .filter(|shape| shape.templates.iter().any(|template| matches!(template.sink, Sink::Write(_))))
        {
            abilities.note(&repertoire.terms, shape.pattern);
        }
        abilities.turns = turns(repertoire);
        abilities.carry |=
            repertoire.shapes.iter().any(|shape| matches!(repertoire.terms.node(shape.pattern), Node::Carry(..)));
        abilities
    }

    fn note(&mut self, terms: &Terms, pattern: Term) {
        let is_data = |term| matches!(terms.node(term), Node::Hole { bits, .. } if bits == terms.width);
        let has_data = |term| !super::matching::is_steering(terms, term);
        if let Node::Binary(op, a, b) = terms.node(pattern)
            && op.is_shift()
            && is_data(a)
            && matches!(terms.node(b), Node::Imm { bits: 4.., .. })
        {
            self.barrels.push(op);
        }
        if let Node::Binary(Add, a, b) = terms.node(pattern) {
            self.adds_constants |= is_data(a) && matches!(terms.node(b), Node::Imm { .. });
        }
        match terms.node(pattern) {
            Node::Binary(op, a, b)
                if op.is_shift() && terms.possible(a) == terms.ones() && has_data(a) && terms.possible(pattern) > 1
                    || is_data(a) && is_data(b) && a != b =>
            {
                self.binary.extend((!self.has(op)).then_some(op))
            }
            Node::Unary(UnOp::Not, a) if is_data(a) => self.not = true,
            Node::Unary(UnOp::Not, a) => {
                if let Node::Binary(op @ (And | Or), x, y) = terms.node(a) {
                    self.inverted.extend((is_data(x) && is_data(y) && !self.inverted.contains(&op)).then_some(op));
                }
            }
            Node::Carry(..) => self.carry = true,
            _ => {}
        }
        // What lies under an operator that cannot be undone is not available by itself.
        if let Node::Binary(_, a, b) = terms.node(pattern) {
            for (operand, other) in [(a, b), (b, a)] {
                if !has_data(other) {
                    self.note(terms, operand);
                }
            }
        }
    }

    fn has(&self, op: BinOp) -> bool {
        self.binary.contains(&op)
    }
}

/// Builds terms as they are written, apart from folding constants and double negations.
struct Writer<'a> {
    terms: &'a mut Terms,
    can: &'a Abilities,
    forms: Vec<Term>,
}

impl Catalogue<'_> {
    pub(super) fn alternatives(&mut self, term: Term) -> Rc<[Term]> {
        if let Some(known) = &self.alternatives[term] {
            return known.clone();
        }
        // While a constant's own forms are being found, it has none.
        self.alternatives[term] = Some(Rc::new([]));
        let mut forms = match self.terms.as_const(term) {
            Some(value) => self.constant_forms(value),
            None => {
                let mut writer = Writer { terms: &mut self.terms, can: &self.abilities, forms: Vec::new() };
                writer.write_fully(term);
                let mut forms = writer.forms;
                forms.extend(self.overflows.spellings(&mut self.terms, term));
                forms.extend(self.with_easier_mask(term));
                forms
            }
        };
        forms.retain(|&form| form != term);
        self.alternatives[term].insert(forms.into()).clone()
    }

    /// Conditions to branch on in place of `condition`, and whether each is its opposite.
    pub fn branch_forms(&mut self, condition: Term) -> Vec<(Term, bool)> {
        let terms = &mut self.terms;
        let mut forms =
            vec![(condition, false), (terms.zero(condition), true), (terms.raw(Node::Zero(condition)), true)];
        let mut next = 0;
        while let Some(&(form, inverted)) = forms.get(next) {
            let mut more: Vec<(Term, bool)> = Vec::new();
            for other in [form].into_iter().chain(self.alternatives(form).iter().copied().filter(|_| next < 6)) {
                more.extend(self.terms.as_flip(other).map(|opposite| (opposite, !inverted)));
                let sign = self.terms.with_const(Shr, other).filter(|shift| shift.1 + 1 == u64::from(self.terms.width));
                if let Some((word, _)) = sign.filter(|_| !self.abilities.carry) {
                    let top = self.terms.constant(self.terms.top());
                    let bit = self.terms.raw(Node::Binary(And, word, top));
                    more.push((self.terms.raw(Node::Zero(bit)), !inverted));
                }
            }
            if let Node::Zero(tested) = self.terms.node(form) {
                more.extend((self.terms.possible(tested) == 1).then_some((tested, !inverted)));
                // Without a mask at hand, a bit near the top is soonest shifted into the sign.
                if let Some((word, bit)) = self.terms.with_const(And, tested).filter(|(_, bit)| bit.is_power_of_two()) {
                    let distance = self.terms.constant((self.terms.width - 1 - bit.ilog2()).into());
                    let moved = self.terms.binary(Shl, word, distance);
                    let top = self.terms.constant((self.terms.width - 1).into());
                    more.push((self.terms.raw(Node::Binary(Shr, moved, top)), !inverted));
                }
            }
            more.retain(|new| !forms.contains(new));
            forms.extend(more);
            next += 1;
        }
        forms.retain(|&(form, _)| self.terms.as_flip(form).is_none());
        forms.dedup();
        forms
    }
}

impl Writer<'_> {
    fn op(&mut self, op: BinOp, a: Term, b: Term) -> Term {
        if a == b && matches!(op, And | Or) { a } else { self.terms.folded(Node::Binary(op, a, b)) }
    }

    fn by(&mut self, op: BinOp, a: Term, value: u64) -> Term {
        let b = self.terms.constant(value);
        let idle = if op == And { self.terms.possible(a) & !value == 0 } else { self.terms.as_const(b) == Some(0) };
        if idle { a } else { self.op(op, a, b) }
    }

    fn not(&mut self, a: Term) -> Term {
        self.terms.not(a)
    }

    fn sign(&mut self, a: Term) -> Term {
        self.by(Shr, a, u64::from(self.terms.width - 1))
    }

    fn carry(&mut self, a: Term, b: Term, c: u64) -> Term {
        let c = self.terms.constant(c);
        self.terms.folded(Node::Carry(a, b, c))
    }

    fn nonzero(&mut self, a: Term) -> Term {
        let ones = self.terms.constant(u64::MAX);
        self.carry(a, ones, 0)
    }

    fn offer(&mut self, build: impl FnOnce(&mut Self) -> Term) {
        let form = build(self);
        self.forms.push(form);
    }

    /// Offers `op` on the results of two builders.
    fn offer_op(&mut self, op: BinOp, a: impl FnOnce(&mut Self) -> Term, b: impl FnOnce(&mut Self) -> Term) {
        let (a, b) = (a(self), b(self));
        self.offer(|w| w.op(op, a, b));
    }

    fn offer_by(&mut self, op: BinOp, a: impl FnOnce(&mut Self) -> Term, value: u64) {
        let a = a(self);
        self.offer(|w| w.by(op, a, value));
    }

    fn offer_not(&mut self, build: impl FnOnce(&mut Self) -> Term) {
        let inner = build(self);
        self.offer(|w| w.terms.raw(Node::Unary(UnOp::Not, inner)));
    }

    /// Also rewrites the forms that no operation of the machine could finish.
    fn write_fully(&mut self, term: Term) {
        self.write(term);
        // De Morgan's laws ask for a value of which the program may have kept only the inverse.
        let is_inverse = match self.terms.node(term) {
            Node::Binary(And | Or, a, b) => a == b,
            node => matches!(node, Node::Unary(UnOp::Not, _)),
        };
        if !is_inverse && ![And, Or, Sub].into_iter().all(|op| self.can.has(op)) {
            self.offer_not(|w| w.not(term));
        }
        let mut done = 0;
        for _ in 1..MAX_REWRITES {
            let forms = self.forms.clone();
            for &form in &forms[done..] {
                if form != term && self.can.lacks(self.terms, form) {
                    self.write(form);
                }
            }
            let mut seen = rustc_hash::FxHashSet::default();
            self.forms.retain(|&form| seen.insert(form));
            done = self.forms.iter().filter(|form| forms.contains(form)).count();
        }
    }

    fn write(&mut self, term: Term) {
        let width = u64::from(self.terms.width);
        if self.terms.possible(term) == 1 && self.can.carry {
            self.offer(|w| w.nonzero(term));
        }
        match self.terms.node(term) {
            Node::Unary(UnOp::Not, a) => {
                let ones = self.terms.constant(u64::MAX);
                for (op, a, b) in [(Xor, a, ones), (Sub, ones, a)].into_iter().filter(|form| self.can.has(form.0)) {
                    self.offer(|w| w.op(op, a, b));
                }
                for &op in self.can.inverted.iter().filter(|_| !self.can.not) {
                    if !matches!(self.terms.node(a), Node::Binary(found, ..) if found == op) {
                        self.offer_not(|w| w.terms.raw(Node::Binary(op, a, a)));
                    }
                }
            }
            // A priority encoder numbers the bits from the other end.
            Node::Unary(UnOp::Clz, a) if width.is_power_of_two() && self.terms.with_const(Or, a).is_some() => {
                let count = self.by(And, term, width - 1);
                self.offer_by(Xor, |w| w.by(Xor, count, width - 1), width - 1);
            }
            Node::Binary(op @ (Add | Sub), a, b) => self.arithmetic(op, a, b),
            Node::Binary(op @ (And | Or | Xor), a, b) => self.logic(term, op, a, b),
            Node::Binary(op, a, b) if op.is_shift() => {
                if let Some(by) = self.terms.as_const(b).filter(|&by| by < width) {
                    self.shift(op, a, by);
                }
            }
            Node::Binary(SLt, a, b) if self.can.carry => {
                let top = self.terms.top();
                let (low, high) = (self.by(Xor, a, top), self.by(Xor, b, top));
                let inverse = self.not(high);
                self.offer_by(Xor, |w| w.carry(low, inverse, 1), 1);
                if !self.can.has(Sub) {
                    self.less_by_logic(a, b);
                }
            }
            Node::Binary(SLt, a, b) => self.less_by_logic(a, b),
            Node::Sext(a, from) => {
                let spare = width - u64::from(from);
                self.sign_extension(a, from);
                if self.can.has(Sar) {
                    self.offer_by(Sar, |w| w.by(Shl, a, spare), spare);
                }
            }
            Node::Zero(a) => self.zero(a),
            Node::Carry(a, b, c) if self.can.carry => {
                if let Some(c) = self.terms.as_const(c) {
                    let (a, b) = (self.not(a), self.not(b));
                    self.offer_by(Xor, |w| w.carry(a, b, c ^ 1), 1);
                }
                self.carry_by_logic(a, b, c, self.terms.as_const(c).is_none() || !self.can.has(Sub));
            }
            Node::Carry(a, b, c) => self.carry_by_logic(a, b, c, true),
            _ => {}
        }
    }

    fn sign_extension(&mut self, a: Term, from: u32) {
        let (sign, low) = (1 << (from - 1), self.by(And, a, mask(from)));
        // With a subtraction one constant serves twice, which the costs of trees do not show.
        let subtracts = self.can.has(Sub) && !self.can.adds_constants;
        let (op, bias) = if subtracts { (Sub, sign) } else { (Add, u64::wrapping_neg(sign)) };
        self.offer_by(op, |w| w.by(Xor, low, sign), bias);
    }

    fn less_by_logic(&mut self, a: Term, b: Term) {
        let (inverse, difference) = (self.not(b), self.op(Sub, a, b));
        self.offer(|w| w.majority(a, inverse, difference));
    }

    fn carry_by_logic(&mut self, a: Term, b: Term, c: Term, wanted: bool) {
        if wanted {
            let sum = self.terms.sum(a, b, c);
            let inverse = self.not(sum);
            self.offer(|w| w.majority(a, b, inverse));
        }
    }

    /// Whether at least two of three words have their top bit set.
    fn majority(&mut self, a: Term, b: Term, c: Term) -> Term {
        let known = |terms: &Terms, x: Term| match terms.node(x) {
            _ if terms.possible(x) & terms.top() == 0 => Some(And),
            Node::Const(_) => Some(Or),
            Node::Unary(UnOp::Not, inner) if terms.possible(inner) & terms.top() == 0 => Some(Or),
            _ => None,
        };
        let word = match (known(self.terms, a), known(self.terms, b)) {
            (Some(op), _) => self.op(op, b, c),
            (_, Some(op)) => self.op(op, a, c),
            _ => {
                let (both, either) = (self.op(And, a, b), self.op(Or, a, b));
                let decided = self.op(And, either, c);
                self.op(Or, both, decided)
            }
        };
        self.sign(word)
    }

    fn arithmetic(&mut self, op: BinOp, a: Term, b: Term) {
        match (op, self.terms.as_const(b)) {
            (Add, Some(value)) => self.offer(|w| w.by(Sub, a, value.wrapping_neg())),
            (Add, None) if !self.can.has(Add) && self.can.has(Sub) => self.offer_op(Sub, |_| a, |w| w.negation(b)),
            (Sub, _) if !self.can.has(Sub) || self.terms.as_const(a).is_some() => {
                let (not_a, not_b) = (self.not(a), self.not(b));
                match self.terms.as_const(a) {
                    Some(value) => self.offer(|w| w.by(Add, not_b, value.wrapping_add(1))),
                    None => self.offer_by(Add, |w| w.op(Add, a, not_b), 1),
                }
                self.offer_not(|w| w.op(Add, not_a, b));
            }
            _ => {}
        }
        if op == Add && self.terms.possible(a) & self.terms.possible(b) == 0 {
            self.offer(|w| w.op(Or, a, b));
        }
    }

    fn negation(&mut self, a: Term) -> Term {
        let zero = self.terms.constant(0);
        self.op(Sub, zero, a)
    }

    fn logic(&mut self, term: Term, op: BinOp, a: Term, b: Term) {
        if op != And && self.terms.possible(a) & self.terms.possible(b) == 0 {
            self.offer(|w| w.op(Add, a, b));
        }
        if let (And, Some(kept), Node::Binary(shift @ (Shl | Shr), x, by)) =
            (op, self.terms.as_const(b), self.terms.node(a))
            && let Some(by) = self.terms.as_const(by)
        {
            self.masked_shift(shift, x, by, kept);
        }
        if let Some(condition) = self.terms.as_flip(term) {
            self.offer_op(Sub, |_| b, |_| condition);
            self.offer_op(And, |w| w.not(condition), |_| b);
            for opposite in self.opposites(condition) {
                self.forms.push(opposite);
            }
        }
        if self.can.has(op) || a == b {
            return;
        }
        let (not_a, not_b) = (self.not(a), self.not(b));
        self.offer_not(|w| w.not(term));
        match op {
            Xor => {
                let (both, either) = (self.op(And, a, b), self.op(Or, a, b));
                self.offer(|w| w.op(Sub, either, both));
                self.offer_op(And, |_| either, |w| w.not(both));
            }
            _ => {
                let dual = if op == And { Or } else { And };
                self.offer_not(|w| w.op(dual, not_a, not_b));
                if self.can.has(dual) && self.can.has(Sub) {
                    self.offer_op(Sub, |w| w.op(Add, a, b), |w| w.op(dual, a, b));
                }
                if self.can.has(dual) && self.can.has(Xor) {
                    self.offer_op(Xor, |w| w.op(Xor, a, b), |w| w.op(dual, a, b));
                }
            }
        }
    }

    /// Conditions that equal the negation of `condition` and need no negating.
    fn opposites(&mut self, condition: Term) -> Vec<Term> {
        let mut inner = Writer { terms: self.terms, can: self.can, forms: Vec::new() };
        inner.write(condition);
        let forms = inner.forms;
        forms.into_iter().filter_map(|form| self.terms.as_flip(form)).collect()
    }

    /// `(x << by) & kept` or `(x >> by) & kept`, where the mask hides what kind of shift it was.
    fn masked_shift(&mut self, op: BinOp, x: Term, by: u64, kept: u64) {
        let width = self.terms.width;
        let kept = kept & op.apply(self.terms.ones(), by, width);
        let is_quicker = !self.can.has(op)
            || u64::from(self.can.turns(if op == Shl { by } else { u64::from(width) - by })) < by.max(2);
        for rotation in [Rotl, Rotr].into_iter().filter(|&rotation| self.can.has(rotation) && is_quicker) {
            let count = if (op == Shl) == (rotation == Rotl) { by } else { u64::from(width) - by };
            self.offer_by(And, |w| w.by(rotation, x, count), kept);
        }
        if op == Shr && self.can.has(Sar) && self.terms.possible(x) & self.terms.top() != 0 {
            self.offer_by(And, |w| w.by(Sar, x, by), kept);
        }
        if op == Shr && kept == 1 && by > 0 && self.can.carry {
            let bit = self.by(And, x, 1 << by);
            self.offer(|w| w.nonzero(bit));
        }
    }

    fn shift(&mut self, op: BinOp, x: Term, by: u64) {
        let (width, top) = (u64::from(self.terms.width), self.terms.top());
        match op {
            Shl => {
                if by == 1 || !self.can.shifts_at_once(Shl) {
                    let half = self.by(Shl, x, by - 1);
                    self.offer(|w| w.op(Add, half, half));
                }
                self.masked_shift(op, x, by, u64::MAX);
            }
            Shr => {
                let possible = self.terms.possible(x);
                if possible & top == 0 {
                    self.offer(|w| w.by(Sar, x, by));
                }
                if possible >> by == 1 && self.can.carry {
                    let rest = self.terms.constant(u64::wrapping_neg(1 << by));
                    self.offer(|w| w.carry(x, rest, 0));
                    if by == width - 1 {
                        self.offer(|w| w.carry(x, x, 0));
                    }
                }
                self.masked_shift(op, x, by, u64::MAX);
            }
            Sar => {
                if let Node::Sext(field, from) = self.terms.node(x)
                    && by < u64::from(from)
                {
                    let moved = self.by(Shr, field, by);
                    self.sign_extension(moved, from - by as u32);
                }
                let shifted = self.by(Shr, x, by);
                self.offer_by(Add, |w| w.by(Xor, shifted, top >> by), u64::wrapping_neg(top >> by));
            }
            Rotl => {
                self.offer(|w| w.by(Rotr, x, width - by));
                if self.can.turns(by) >= self.terms.width {
                    self.offer_op(Or, |w| w.by(Shl, x, by), |w| w.by(Shr, x, width - by));
                }
            }
            _ => {}
        }
    }

    fn zero(&mut self, a: Term) {
        let difference = match self.terms.node(a) {
            Node::Binary(Sub, x, y) => Some(self.op(Xor, x, y)),
            Node::Binary(Xor, x, y) => Some(self.terms.binary(Sub, x, y)),
            _ => self.terms.with_const(Add, a).map(|(x, value)| self.by(Xor, x, value.wrapping_neg())),
        };
        if let Some(difference) = difference {
            self.offer(|w| w.terms.raw(Node::Zero(difference)));
        }
        if let Some((x, bit)) = self.terms.with_const(And, a).filter(|(_, bit)| bit.is_power_of_two()) {
            let shifted = self.by(Shr, x, bit.trailing_zeros().into());
            self.offer_by(Xor, |w| w.by(And, shifted, 1), 1);
        }
        if self.can.carry {
            self.offer_by(Xor, |w| w.nonzero(a), 1);
        } else {
            let (inverse, less) = (self.not(a), self.by(Add, a, u64::MAX));
            let borrowed = self.op(And, inverse, less);
            self.offer(|w| w.sign(borrowed));
        }
    }
}
