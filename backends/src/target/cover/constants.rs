//! Constants that no single word can supply.
//!
//! On a machine with no constant field, a breadth-first search finds the shortest way to each small
//! number in one register. Any other constant is split into parts that are nearer at hand. Every
//! form is made of constants that are strictly easier, so following them ends.

use super::Catalogue;
use super::matching::{Style, is_steering};
use crate::target::extract::{Class, ClassSet, Sink};
use crate::target::term::{Node, Term};
use rustc_hash::FxHashMap;
use std::collections::VecDeque;
use std::rc::Rc;
use wilkes_syntax::bits::{self, BinOp, UnOp, mask};

/// The search stays among numbers of this many bits, sign included.
const SEARCHED_BITS: u32 = 18;
/// A constant field of this many bits makes the search needless.
const WIDE_FIELD: u32 = 4;

#[derive(Clone, Copy, Debug)]
struct ConstantRecipe {
    steps: u32,
    /// The pattern of the last step, and its operand.
    last: Option<(Term, u64)>,
}

#[derive(Clone, Debug, Default)]
pub struct Constants {
    /// The shapes that can yield a constant without reading data.
    sources: Option<Vec<usize>>,
    direct: FxHashMap<u64, bool>,
    /// The operators that take a field of a whole word, each with its neutral operand.
    with_field: Option<Vec<(BinOp, u64)>>,
    recipes: Option<Rc<FxHashMap<u64, ConstantRecipe>>>,
}

impl Catalogue<'_> {
    /// Roughly how many operations it takes to make a constant.
    pub fn constant_steps(&mut self, value: u64) -> u32 {
        match self.is_direct(value) {
            true => 1,
            false if !self.by_field(value).is_empty() => 2,
            false => self.recipe(value).map_or(u32::MAX, |recipe| recipe.steps),
        }
    }

    /// Where a field of a whole word can only be an operand: that field, with the operand that leaves it as it is.
    fn by_field(&mut self, value: u64) -> Vec<Term> {
        if self.constants.with_field.is_none() {
            self.constants.with_field = Some(self.operators_with_field());
        }
        let form = |&(op, neutral): &(BinOp, u64)| {
            let [neutral, value] = [neutral, value].map(|constant| self.terms.constant(constant));
            self.terms.raw(Node::Binary(op, neutral, value))
        };
        self.constants.with_field.iter().flatten().map(form).collect()
    }

    fn operators_with_field(&mut self) -> Vec<(BinOp, u64)> {
        let (width, mut operators) = (self.terms.width, Vec::new());
        for shape in self.repertoire.shapes.iter().filter(|shape| matches!(shape.templates[0].sink, Sink::Write(_))) {
            let Node::Binary(op @ (BinOp::Add | BinOp::Or | BinOp::Xor | BinOp::And), a, b) =
                self.terms.node(shape.pattern)
            else {
                continue;
            };
            let neutral = if op == BinOp::And { mask(width) } else { 0 };
            let operands = [a, b].map(|operand| self.terms.node(operand));
            let has = |is_it: &dyn Fn(Node) -> bool| operands.into_iter().any(is_it);
            // A short field that is widened has the bits of a word, and not all its values.
            let is_whole = |expr| self.repertoire.wires.facts(expr).support.count_ones() >= width;
            if has(&|node| matches!(node, Node::Imm { expr, bits } if bits == width && is_whole(expr)))
                && has(&|node| matches!(node, Node::Hole { bits, .. } if bits == width))
                && self.is_direct(neutral)
            {
                operators.push((op, neutral));
            }
        }
        operators
    }

    pub(super) fn constant_forms(&mut self, value: u64) -> Vec<Term> {
        if self.is_direct(value) {
            return Vec::new();
        }
        if let forms @ [_, ..] = &self.by_field(value)[..] {
            return forms.to_vec();
        }
        if let Some((pattern, operand)) = self.recipe(value).and_then(|recipe| recipe.last) {
            let operand = self.terms.constant(operand);
            return vec![self.fill(pattern, operand)];
        }
        let near = |this: &mut Self, value: u64| this.constant_steps(value) != u32::MAX;
        let mut forms = Vec::new();
        let (inverse, zeros) = (!value & self.terms.ones(), value.trailing_zeros());
        if near(self, inverse) {
            let inverse = self.terms.constant(inverse);
            forms.push(self.terms.raw(Node::Unary(UnOp::Not, inverse)));
        }
        if value & self.terms.top() != 0 && self.is_direct(inverse + 1) {
            let (zero, size) = (self.terms.constant(0), self.terms.constant(inverse + 1));
            forms.push(self.terms.raw(Node::Binary(BinOp::Sub, zero, size)));
        }
        let covers =
            |this: &mut Self, bits: u32| [u64::MAX, 0x5555, 0xAAAA].iter().all(|probe| near(this, probe & mask(bits)));
        let chunk = [16, 8, 4].into_iter().find(|&bits| bits < self.terms.width && covers(self, bits)).unwrap_or(1);
        let chunk = if value >> chunk == 0 { 1 } else { chunk };
        let mut parts = Vec::new();
        if value > 1 && zeros > 0 && (zeros >= chunk || near(self, value >> zeros)) {
            parts.push((BinOp::Shl, value >> zeros, zeros.into()));
            // Whole chunks may be quicker to shift, as on a machine that exchanges bytes.
            let whole = zeros / chunk * chunk;
            parts.extend((whole > 0 && whole < zeros && near(self, value >> whole)).then_some((
                BinOp::Shl,
                value >> whole,
                whole.into(),
            )));
        } else {
            parts.extend((value > 1).then_some((BinOp::Add, value & !mask(chunk), value & mask(chunk))));
        }
        for (op, a, b) in parts {
            let (a, b) = (self.terms.constant(a), self.terms.constant(b));
            let form = self.terms.raw(Node::Binary(op, a, b));
            forms.push(form);
            forms.extend(self.unfolded_alternatives(op, a, b));
        }
        forms
    }

    /// `x & mask`, if no word has that mask but one has it with ones wherever `x` is known to be zero. On EMMY a test of a
    /// 24-bit address against 0xFF0001 can take 0xFFFF0001.
    pub(super) fn with_easier_mask(&mut self, term: Term) -> Option<Term> {
        let (masked, kept) = self.terms.with_const(BinOp::And, term)?;
        let widened = (kept | !self.terms.possible(masked)) & self.terms.ones();
        if widened == kept || self.is_direct(kept) || !self.is_direct(widened) {
            return None;
        }
        let widened = self.terms.constant(widened);
        Some(self.terms.raw(Node::Binary(BinOp::And, masked, widened)))
    }

    /// The usual alternatives would fold back into the constant, so these are spelled out.
    fn unfolded_alternatives(&mut self, op: BinOp, a: Term, b: Term) -> Vec<Term> {
        let terms = &mut self.terms;
        let (Some(value), Some(by)) = (terms.as_const(a), terms.as_const(b)) else { return Vec::new() };
        if op != BinOp::Shl {
            return vec![terms.raw(Node::Binary(BinOp::Or, a, b))];
        }
        let half = terms.constant(value << (by - 1));
        let mut forms: Vec<Term> = (by == 1 || !self.abilities.shifts_at_once(op))
            .then(|| terms.raw(Node::Binary(BinOp::Add, half, half)))
            .into_iter()
            .collect();
        if value.leading_zeros() >= 64 - terms.width + by as u32 {
            let back = terms.constant(u64::from(terms.width) - by);
            forms.extend([terms.raw(Node::Binary(BinOp::Rotl, a, b)), terms.raw(Node::Binary(BinOp::Rotr, a, back))]);
        }
        forms
    }

    /// The pattern with `operand` in its hole, and nothing folded.
    fn fill(&mut self, pattern: Term, operand: Term) -> Term {
        match self.terms.node(pattern) {
            Node::Hole { .. } => operand,
            node => {
                let node = node.map(|inner| self.fill(inner, operand));
                self.terms.raw(node)
            }
        }
    }

    /// The classes of whole words that some operation combines with another operand.
    fn word_classes(&self) -> ClassSet {
        let repertoire = self.repertoire;
        let is_word = |&class: &Class| repertoire.width_of(class) >= self.terms.width;
        let groups = self.plain.iter().flat_map(|plain| &repertoire.shapes[plain.1].groups);
        groups.flat_map(|group| &group.holes).flat_map(|classes| classes.iter()).filter(is_word).collect()
    }

    /// Whether one operation puts the constant where it can be used.
    fn is_direct(&mut self, value: u64) -> bool {
        if let Some(&known) = self.constants.direct.get(&value) {
            return known;
        }
        let shapes = &self.repertoire.shapes;
        if self.constants.sources.is_none() {
            let words = self.word_classes();
            let is_source = |&number: &usize| {
                is_steering(&self.terms, shapes[number].pattern)
                    && shapes[number].groups.iter().any(|group| !(group.dest & words).is_empty())
            };
            self.constants.sources = Some((0..shapes.len()).filter(is_source).collect());
        }
        let (goal, mut matches) = (self.terms.constant(value), Vec::new());
        for number in self.constants.sources.clone().unwrap_or_default() {
            self.try_pattern(number, shapes[number].pattern, goal, Style::Literal, &mut matches);
        }
        let direct = !matches.is_empty();
        self.constants.direct.insert(value, direct);
        direct
    }

    fn recipe(&mut self, value: u64) -> Option<ConstantRecipe> {
        if self.constants.recipes.is_none() {
            let has_field = [mask(WIDE_FIELD), 5, 10].iter().all(|&probe| self.is_direct(probe));
            self.constants.recipes = Some(Rc::new(if has_field { FxHashMap::default() } else { self.search() }));
        }
        self.constants.recipes.as_ref()?.get(&value).copied()
    }

    fn search(&self) -> FxHashMap<u64, ConstantRecipe> {
        let (terms, shapes) = (&self.terms, &self.repertoire.shapes);
        let closed = |class: Class, holes: usize| -> Vec<Term> {
            let within = |group: &crate::target::extract::Group| {
                group.dest.has(class)
                    && group.constants.is_empty()
                    && group.holes.len() == holes
                    && group.holes.iter().all(|hole| hole.has(class))
            };
            let patterns = shapes.iter().filter(|shape| shape.groups.iter().any(within)).map(|shape| shape.pattern);
            patterns.filter(|&pattern| !terms.contains(pattern, &|node| matches!(node, Node::Imm { .. }))).collect()
        };
        let mut recipes = FxHashMap::default();
        let Some(class) = self.word_classes().iter().max_by_key(|&class| closed(class, 1).len()) else {
            return recipes;
        };
        let mut queue: VecDeque<u64> =
            closed(class, 0).into_iter().filter_map(|pattern| terms.as_const(pattern)).collect();
        recipes.extend(queue.iter().map(|&seed| (seed, ConstantRecipe { steps: 1, last: None })));
        let steps = closed(class, 1);
        while let Some(value) = queue.pop_front() {
            let so_far = recipes[&value].steps;
            for &pattern in &steps {
                let Some(next) = terms.evaluate(pattern, &|_| Some(value)) else { continue };
                if bits::signed(next, terms.width) == bits::signed(next, SEARCHED_BITS.min(terms.width))
                    && so_far < terms.width
                {
                    recipes.entry(next).or_insert_with(|| {
                        queue.push_back(next);
                        ConstantRecipe { steps: so_far + 1, last: Some((pattern, value)) }
                    });
                }
            }
        }
        recipes
    }
}
