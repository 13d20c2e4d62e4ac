//! The values that a block may have to make, and every operation that makes one from others.
//!
//! Matching is by meaning, not by form: a pattern is tried on [`Samples`] of its operands. So the
//! upper half of a wide sum matches an addition with the carry of the lower half, however the source
//! and the description spell those. A match is proved only if it comes to be used.

use super::proof::are_equal;
use super::samples::{Formula, Samples, Signature};
use crate::mir::Encodings;
use crate::target::cover::Catalogue;
use crate::target::term::{Node, Term, Terms};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::collections::BTreeSet;
use std::rc::Rc;
use wilkes_syntax::bits::{BinOp, mask, signed};

/// The largest constant that is added in steps of one.
const MAX_STEPPED: i64 = 4;
/// The most bindings that are tried for one pattern.
const MAX_BINDINGS: usize = 5000;

pub type Holes = SmallVec<[Term; 4]>;

/// A shape or an addressing mode, by its number, and what it takes to make it give some value.
#[derive(Clone, Debug)]
pub struct Instance {
    pub number: usize,
    pub pattern: Term,
    pub holes: Holes,
    /// The words that give the pattern's constant fields their values.
    pub codes: Encodings,
}

/// A goal, the values that it may be made from, and the principal ones among those.
type Query = (Term, Vec<Term>, Vec<Term>);

/// What is known of terms, whichever block they are in.
#[derive(Default)]
pub struct Knowledge {
    samples: Samples,
    /// For each term, the inputs and loads that it is made of.
    leaves: FxHashMap<Term, Rc<[Term]>>,
    proofs: FxHashMap<(Term, Term, u64), bool>,
    matches: FxHashMap<Query, Rc<[Instance]>>,
    /// The words that have been found for each block that has been tried.
    pub(super) paths: FxHashMap<super::task::Demands, Option<(super::Stage, super::Path)>>,
}

/// The values of one block. Equal terms have one representative.
pub struct Values {
    /// The width of a cell: a word, or a half where two files hold a word together.
    pub cell_bits: u32,
    pub all: Vec<Term>,
    /// Those that the block starts with, reads, writes or points with, and their halves.
    principal: Vec<Term>,
    representatives: FxHashMap<Term, Term>,
    /// The halves of each address, and of each operand of a wide sum.
    pub pairs: Vec<[Term; 2]>,
    /// Those of them in which a half is a constant.
    constant_pairs: Vec<[Term; 2]>,
    /// The constants that any operation may take from a cell.
    held: Vec<Term>,
}

impl Values {
    pub fn new(cell_bits: u32) -> Values {
        Values {
            cell_bits,
            all: Vec::new(),
            principal: Vec::new(),
            pairs: Vec::new(),
            constant_pairs: Vec::new(),
            held: Vec::new(),
            representatives: FxHashMap::default(),
        }
    }
}

impl Knowledge {
    /// Whether the pattern of a match is sure to give the goal, in the bits of `demand`.
    pub fn proves(&mut self, terms: &mut Terms, found: &Instance, goal: Term, demand: u64) -> bool {
        let has_field = terms.contains(found.pattern, &|node| matches!(node, Node::Imm { .. }));
        let form = filled(terms, found.pattern, &found.holes);
        has_field || self.are_equal(terms, form, goal, demand)
    }

    pub fn refutes(&self, terms: &mut Terms, found: &Instance, goal: Term) -> bool {
        let form = filled(terms, found.pattern, &found.holes);
        self.proofs.get(&(form, goal, u64::MAX)) == Some(&false)
    }

    /// Whether a value compares something wider than `bits`, and no sample makes that true. Anything that is never true
    /// would seem to compute it.
    pub fn is_rare(&mut self, terms: &Terms, value: Term, bits: u32) -> bool {
        matches!(terms.node(value), Node::Zero(tested) if terms.possible(tested) > mask(bits))
            && self.samples.of(terms, value).iter().all(|&sample| sample == 0)
    }

    /// How many guesses have turned out false.
    pub fn refuted(&self) -> usize {
        self.proofs.values().filter(|holds| !**holds).count()
    }

    fn are_equal(&mut self, terms: &Terms, a: Term, b: Term, demand: u64) -> bool {
        a == b || *self.proofs.entry((a, b, demand)).or_insert_with(|| are_equal(terms, a, b, demand))
    }

    fn leaves(&mut self, terms: &Terms, term: Term) -> Rc<[Term]> {
        if let Some(known) = self.leaves.get(&term) {
            return known.clone();
        }
        let mut leaves = match terms.node(term) {
            Node::Input { .. } | Node::Load { .. } => vec![term],
            node => node.operands().into_iter().flat_map(|operand| self.leaves(terms, operand).to_vec()).collect(),
        };
        leaves.sort_unstable();
        leaves.dedup();
        self.leaves.entry(term).or_insert(leaves.into()).clone()
    }

    /// Those of `values` that depend on nothing which `goal` does not.
    fn within(&mut self, terms: &Terms, values: &[Term], goal: Term) -> Vec<Term> {
        let allowed = self.leaves(terms, goal);
        let mut found = Vec::from_iter(
            values.iter().copied().filter(|&value| self.leaves(terms, value).iter().all(|leaf| allowed.contains(leaf))),
        );
        found.sort_unstable();
        found
    }

    /// The shapes that give `goal` from values of the block. One with several operands takes only principal ones.
    pub fn matches(&mut self, catalogue: &mut Catalogue, values: &Values, goal: Term) -> Rc<[Instance]> {
        let [any, mut principal] =
            [&values.all, &values.principal].map(|values| self.within(&catalogue.terms, values, goal));
        principal.retain(|&value| value != goal && catalogue.terms.as_const(value).is_none());
        if catalogue.terms.as_const(goal).is_none() {
            principal.extend(&values.held);
        }
        let key = (goal, any, principal);
        if let Some(known) = self.matches.get(&key) {
            return known.clone();
        }
        // No constant is worth computing, and what can be done with all zeros or ones has a shape of its own.
        let (terms, mut found) = (&catalogue.terms, Vec::new());
        let is_plain =
            |value: Term| terms.as_const(value).is_some_and(|value| value == 0 || value == mask(values.cell_bits));
        let is_operand = |&value: &Term| {
            value != goal && terms.as_const(goal).is_none() && (!is_plain(value) || values.held.contains(&value))
        };
        let others = Vec::from_iter(key.1.iter().copied().filter(is_operand));
        for (number, shape) in catalogue.repertoire.shapes.iter().enumerate() {
            let operands = match shape.templates[0].usage.holes.len() {
                0..=2 if is_wiring(&catalogue.terms, shape.pattern) => &key.1,
                0..=2 => &others,
                _ => &key.2,
            };
            found.extend(self.bindings(catalogue, (number, shape.pattern), operands, (goal, u64::MAX)));
        }
        self.matches.entry(key).or_insert(found.into()).clone()
    }

    /// The addressing modes, of those given, that name the element `address` of so many. They are proved.
    pub fn pointers(
        &mut self,
        catalogue: &mut Catalogue,
        values: &Values,
        modes: &[Term],
        address: Term,
        len: u64,
    ) -> Vec<Instance> {
        let demand = if len.is_power_of_two() { len - 1 } else { u64::MAX };
        let (operands, mut found) = (self.within(&catalogue.terms, &values.all, address), Vec::new());
        for mode in modes.iter().copied().enumerate() {
            found.extend(self.bindings(catalogue, mode, &operands, (address, demand)));
        }
        found.retain(|found| self.proves(&mut catalogue.terms, found, address, demand));
        found
    }

    fn bindings(
        &mut self,
        catalogue: &mut Catalogue,
        (number, pattern): (usize, Term),
        operands: &[Term],
        (goal, demand): (Term, u64),
    ) -> Vec<Instance> {
        let (terms, wanted) = (&catalogue.terms, self.samples.of(&catalogue.terms, goal));
        if terms.contains(pattern, &|node| matches!(node, Node::Imm { .. })) {
            let is_constant = terms.hole_bits(pattern) == 0 && terms.as_const(goal).is_some();
            let codes = is_constant.then(|| catalogue.words_giving(pattern, goal)).filter(|codes| !codes.is_empty());
            return Vec::from_iter(codes.map(|codes| Instance { number, pattern, holes: Holes::new(), codes }));
        }
        if wanted.iter().any(|value| value & demand & !terms.possible(pattern) != 0) {
            return Vec::new();
        }
        let mut widths = Vec::new();
        hole_widths(terms, pattern, &mut widths);
        let fitting = |&bits: &u32| {
            // Arithmetic on flags is not worth trying.
            let is_flag = |operand: Term| terms.possible(operand) == 1 && terms.as_const(operand).is_none();
            let fits = |&&operand: &&Term| {
                terms.possible(operand) & !mask(bits) == 0 && (bits == 1 || widths.len() == 1 || !is_flag(operand))
            };
            Vec::from_iter(operands.iter().filter(fits).map(|&operand| (operand, self.samples.of(terms, operand))))
        };
        let choices: Vec<Vec<(Term, Signature)>> = widths.iter().map(fitting).collect();
        let count = choices.iter().map(Vec::len).product::<usize>().min(MAX_BINDINGS);
        if count == 0 {
            return Vec::new();
        }
        let formula = Formula::new(terms, pattern);
        let binding = |mut nth: usize| {
            let mut holes = SmallVec::<[&(Term, Signature); 5]>::new();
            for choice in &choices {
                holes.push(&choice[nth % choice.len()]);
                nth /= choice.len();
            }
            let samples: SmallVec<[&Signature; 5]> = holes.iter().map(|hole| &hole.1).collect();
            formula.agrees(terms, &samples, &wanted, demand).then(|| Instance {
                number,
                pattern,
                holes: holes.iter().map(|hole| hole.0).collect(),
                codes: Encodings::any(),
            })
        };

        // One state rules out most bindings, unless the goal is zero in it, as a test for equality mostly is.
        let state = wanted.iter().position(|value| value & demand != 0).unwrap_or(0);
        // The first hole runs through its choices fastest.
        let mut period = 1;
        let mut columns = Vec::new();
        for choice in &choices {
            let operands = choice.iter().flat_map(|(_, samples)| std::iter::repeat_n(samples[state], period));
            let mut column = Vec::from_iter(operands.take(count));
            while column.len() < count {
                column.extend_from_within(..column.len().min(count - column.len()));
            }
            columns.push(column);
            period *= choice.len();
        }
        let results = formula.for_each_of(terms, &columns, count);
        (0..count).filter(|&nth| (results[nth] ^ wanted[state]) & demand == 0).filter_map(binding).collect()
    }
}

/// Whether a pattern only moves bits about.
fn is_wiring(terms: &Terms, pattern: Term) -> bool {
    match terms.node(pattern) {
        Node::Hole { .. } | Node::Const(_) => true,
        Node::Binary(BinOp::Or, a, b) => {
            terms.possible(a) & terms.possible(b) == 0 && is_wiring(terms, a) && is_wiring(terms, b)
        }
        Node::Binary(op, a, b) => {
            (op == BinOp::And || op.is_shift()) && terms.as_const(b).is_some() && is_wiring(terms, a)
        }
        _ => false,
    }
}

fn hole_widths(terms: &Terms, pattern: Term, widths: &mut Vec<u32>) {
    if let Node::Hole { number, bits } = terms.node(pattern) {
        widths.resize(widths.len().max(usize::from(number) + 1), 0);
        widths[usize::from(number)] = bits;
    }
    terms.node(pattern).operands().into_iter().for_each(|operand| hole_widths(terms, operand, widths));
}

/// The pattern with terms in its holes, and nothing simplified.
pub fn filled(terms: &mut Terms, pattern: Term, holes: &[Term]) -> Term {
    match terms.node(pattern) {
        Node::Hole { number, .. } => holes[usize::from(number)],
        node => {
            let node = node.map(|operand| filled(terms, operand, holes));
            terms.raw(node)
        }
    }
}

/// Gathers the values of a block.
pub struct Gatherer<'a> {
    pub values: &'a mut Values,
    pub known: &'a mut Knowledge,
    pub terms: &'a mut Terms,
}

impl Gatherer<'_> {
    /// Adds a value that some place holds or needs, with all that goes into it. Returns its representative.
    pub fn principal(&mut self, term: Term) -> Term {
        for term in self.with_halves(term) {
            let value = self.add(term);
            self.values.principal.extend((!self.values.principal.contains(&value)).then_some(value));
        }
        self.descend(term, &mut Vec::new());
        self.add(term)
    }

    /// Adds an address. One that fits a cell may have to go into both.
    pub fn address(&mut self, term: Term) {
        self.principal(term);
        self.pair(term);
        if self.terms.as_const(term).is_some() {
            self.values.pairs.extend(self.values.constant_pairs.last());
        }
        if self.terms.possible(term) <= mask(self.values.cell_bits) {
            let doubled = self.terms.concat(term, term, self.values.cell_bits);
            self.add(doubled);
        }
    }

    /// Adds what one operation makes of each input by itself, as a step towards what none gives at once.
    /// Returns whether any of that is new.
    pub fn bridges(&mut self, patterns: &[Term], inputs: &[Term]) -> bool {
        let before = self.values.all.len();
        for (&pattern, &input) in patterns.iter().flat_map(|pattern| inputs.iter().map(move |input| (pattern, input))) {
            let bridge = filled(self.terms, pattern, &[input]);
            self.add(bridge);
        }
        self.values.all.len() > before
    }

    /// Lets the halves of wide constants be operands, and asks for them, and for each of `wanted`, side by side.
    /// Returns whether any of that is new.
    pub fn assemble(&mut self, wanted: Vec<[Term; 2]>) -> bool {
        let before = self.values.pairs.len();
        let Values { pairs, constant_pairs, held, .. } = self.values;
        for pair in constant_pairs.iter().copied().chain(wanted) {
            pairs.extend((!pairs.contains(&pair)).then_some(pair));
        }
        held.extend(BTreeSet::from_iter(
            constant_pairs.iter().flatten().copied().filter(|&half| self.terms.as_const(half).is_some()),
        ));
        pairs.len() > before
    }

    fn pair(&mut self, term: Term) {
        let cell_bits = self.values.cell_bits;
        if (self.terms.as_const(term).is_some() || self.terms.possible(term) <= mask(cell_bits))
            && cell_bits < self.terms.width
        {
            let pair = [cell_bits, 0].map(|low| self.terms.slice(term, low, cell_bits)).map(|half| self.add(half));
            self.values.constant_pairs.push(pair);
        } else if let [_, high, low] = self.with_halves(term)[..] {
            let pair = [high, low].map(|half| self.add(half));
            self.values.pairs.extend((!self.values.pairs.contains(&pair)).then_some(pair));
        }
    }

    fn with_halves(&mut self, term: Term) -> Vec<Term> {
        if self.terms.possible(term) <= mask(self.values.cell_bits) {
            return vec![term];
        }
        vec![
            term,
            self.terms.slice(term, self.values.cell_bits, self.values.cell_bits),
            self.terms.slice(term, 0, self.values.cell_bits),
        ]
    }

    fn descend(&mut self, term: Term, seen: &mut Vec<Term>) {
        if seen.contains(&term) {
            return;
        }
        seen.push(term);
        for part in self.with_halves(term) {
            if self.terms.possible(part) <= mask(self.values.cell_bits) {
                self.add(part);
            }
        }
        if let Some((base, step)) = self.terms.with_const(BinOp::Add, term) {
            let step = signed(step, self.terms.width);
            if (2..=MAX_STEPPED).contains(&step.abs()) {
                let nearer = self.terms.by_const(BinOp::Add, base, (step - step.signum()) as u64);
                self.principal(nearer);
            }
        }
        if let Node::Binary(BinOp::Add | BinOp::Sub, a, b) = self.terms.node(term) {
            [a, b].into_iter().for_each(|operand| self.pair(operand));
        }
        match self.terms.node(term) {
            Node::Load { .. } => {}
            Node::Binary(op, operand, _) if op.is_shift() => self.descend(operand, seen),
            node => node.operands().into_iter().for_each(|operand| self.descend(operand, seen)),
        }
    }

    pub fn add(&mut self, term: Term) -> Term {
        if let Some(&known) = self.values.representatives.get(&term) {
            return known;
        }
        let (terms, known) = (&*self.terms, &mut *self.known);
        let own = known.samples.of(terms, term);
        let equal = self
            .values
            .all
            .iter()
            .copied()
            .find(|&other| known.samples.of(terms, other) == own && known.are_equal(terms, term, other, u64::MAX));
        self.values.all.extend(equal.is_none().then_some(term));
        *self.values.representatives.entry(term).or_insert(equal.unwrap_or(term))
    }
}
