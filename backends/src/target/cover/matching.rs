//! Matches a pattern against a term.
//!
//! Matching is structural, up to the order of operands and the term's [alternatives], and only on
//! the bits that are demanded: a pattern that masks its operand does not ask for the masked bits.
//! A long shift matches a short one, leaving the rest to the operand. An operator whose other
//! operand is a constant field matches by making that operand neutral.
//!
//! [alternatives]: super::alternatives

use super::{Catalogue, Match};
use crate::mir::Encodings;
use crate::target::extract::{Given, MAX_HOLES};
use crate::target::term::{Node, Term, Terms, up_to};
use smallvec::SmallVec;
use wilkes_machines::Expr;
use wilkes_syntax::bits::{self, BinOp, BinOp::*, UnOp, mask};

/// The largest constant that is added in steps of a smaller one.
const MAX_STEPPED: i64 = 4;
/// A register no wider than this may be given a constant by counting up or down to it.
const MAX_COUNTED_BITS: u32 = 4;

/// What a pattern's leaves stand for.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Binding {
    holes: [Option<Term>; MAX_HOLES],
    /// A function of the word, its value, and the bits of that which matter.
    constants: SmallVec<[(Expr, u64, u64); 2]>,
}

impl Binding {
    pub fn hole(&self, number: usize) -> Term {
        self.holes[number].expect("a match binds every hole of its pattern")
    }

    pub fn constant(&self, expr: Expr) -> u64 {
        self.constants
            .iter()
            .filter(|constant| constant.0 == expr)
            .fold(0, |bits, constant| bits | constant.1 & constant.2)
    }

    pub fn has_constants(&self) -> bool {
        !self.constants.is_empty()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    Value,
    /// The goal is an index up to `last`, and a register must hold exactly it, not just its low bits. That
    /// is what meets the `address_needs` of a template.
    Address {
        last: u64,
    },
    /// The goal's alternatives are not tried.
    Literal,
}

/// A set of operators, by which most shapes are ruled out before they are tried.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Kinds(u64);

impl Kinds {
    const ALL: Kinds = Kinds(u64::MAX);

    fn of(node: Node) -> Kinds {
        Kinds(
            1 << match node {
                Node::Binary(op, ..) => op as u32,
                Node::Unary(op, _) => 32 + op as u32,
                Node::Sext(..) => 48,
                Node::Zero(_) => 49,
                Node::Carry(..) => 50,
                Node::Const(_) => 51,
                _ => 52,
            },
        )
    }

    fn or(self, other: Kinds) -> Kinds {
        Kinds(self.0 | other.0)
    }

    pub fn meets(self, other: Kinds) -> bool {
        self.0 & other.0 != 0
    }

    pub fn of_pattern(terms: &Terms, pattern: Term) -> Kinds {
        let (node, constant) = (terms.node(pattern), Kinds::of(Node::Const(0)));
        let own =
            if terms.hole_bits(pattern) <= MAX_COUNTED_BITS { Kinds::of(node).or(constant) } else { Kinds::of(node) };
        match node {
            Node::Hole { .. } => Kinds::ALL,
            Node::Binary(And, inner, mask) if terms.as_const(mask).is_some() => Kinds::of_pattern(terms, inner),
            Node::Binary(op, a, b) if neutral(terms, op, b).is_some() => own.or(Kinds::of_pattern(terms, a)),
            Node::Binary(op, a, b) if op.is_commutative() && neutral(terms, op, a).is_some() => {
                own.or(Kinds::of_pattern(terms, b))
            }
            _ => own,
        }
    }
}

impl Catalogue<'_> {
    /// The operators that can come to the root of `goal`, by rewriting it or by masking it.
    pub(super) fn kinds_of(&mut self, goal: Term) -> Kinds {
        if self.goal_kinds[goal] != Kinds(0) {
            return self.goal_kinds[goal];
        }
        let mut kinds = Kinds(0);
        let unmasked = self.terms.strip(goal, up_to(self.terms.possible(goal)));
        for form in [goal, unmasked] {
            for form in [form].into_iter().chain(self.alternatives(form).iter().copied()) {
                let inner = self.terms.with_const(And, form).map_or(form, |masked| masked.0);
                kinds = kinds.or(Kinds::of(self.terms.node(form))).or(Kinds::of(self.terms.node(inner)));
            }
        }
        self.goal_kinds[goal] = kinds;
        kinds
    }
}

/// Whether a pattern reads no storage, only the word.
pub fn is_steering(terms: &Terms, pattern: Term) -> bool {
    terms.hole_bits(pattern) == 0
}

/// The value that makes `op` pass its other operand, if `operand` is one that can be set freely.
fn neutral(terms: &Terms, op: BinOp, operand: Term) -> Option<u64> {
    let value = match op {
        And => terms.ones(),
        Add | Sub | Or | Xor | Shl | Shr | Sar | Rotl | Rotr => 0,
        _ => return None,
    };
    (terms.as_const(operand).is_none() && is_steering(terms, operand)).then_some(value)
}

/// `term & mask`, still in terms of `term` unless it is a constant.
fn masked(terms: &mut Terms, term: Term, mask: u64) -> Term {
    let (simplest, mask) = (terms.by_const(And, term, mask), terms.constant(mask));
    if simplest == term || terms.as_const(simplest).is_some() {
        simplest
    } else {
        terms.raw(Node::Binary(And, term, mask))
    }
}

/// A pattern, what it must equal, and in which bits.
type Equation = (Term, Term, u64);

struct Matcher<'a, 'r> {
    catalogue: &'a mut Catalogue<'r>,
    style: Style,
    /// The goal is a constant. Undoing an operator yields new constants, which would be goals in
    /// turn, so that is done only where there are few of them.
    is_constant: bool,
    found: Vec<Binding>,
}

impl Catalogue<'_> {
    /// Adds a match for each way in which `pattern` can equal `goal`.
    pub(super) fn try_pattern(
        &mut self,
        number: usize,
        pattern: Term,
        goal: Term,
        style: Style,
        matches: &mut Vec<Match>,
    ) {
        let demand = match style {
            Style::Address { last } if self.terms.as_const(goal).is_none() => up_to(last) & self.terms.ones(),
            _ => self.terms.ones(),
        };
        let is_constant = self.terms.as_const(goal).is_some();
        let mut matcher = Matcher { catalogue: self, style, is_constant, found: Vec::new() };
        matcher.solve(&mut vec![(pattern, goal, demand)], &Binding::default());
        for binding in matcher.found {
            let codes = binding.constants.iter().fold(Encodings::any(), |codes, &(expr, value, care)| {
                let solve = || self.repertoire.wires.solve(expr, value, care, Given::default());
                codes.and(self.solved.entry((expr, value & care, care)).or_insert_with(solve))
            });
            if !codes.is_empty() {
                matches.push(Match { number, binding, codes });
            }
        }
    }
}

impl Matcher<'_, '_> {
    fn terms(&mut self) -> &mut Terms {
        &mut self.catalogue.terms
    }

    fn is_address(&self) -> bool {
        matches!(self.style, Style::Address { .. })
    }

    /// Finds every extension of `binding` that meets all the tasks, which it leaves as they were.
    fn solve(&mut self, tasks: &mut Vec<Equation>, binding: &Binding) {
        let Some(task) = tasks.pop() else {
            if !self.found.contains(binding) {
                self.found.push(binding.clone());
            }
            return;
        };
        self.first(task, tasks, binding);
        tasks.push(task);
    }

    fn with(&mut self, more: &[Equation], tasks: &mut Vec<Equation>, binding: &Binding) {
        tasks.extend(more.iter().rev());
        self.solve(tasks, binding);
        tasks.truncate(tasks.len() - more.len());
    }

    fn first(&mut self, (pattern, goal, demand): Equation, tasks: &mut Vec<Equation>, binding: &Binding) {
        let terms = &self.catalogue.terms;
        let (node, value) =
            (terms.node(pattern), terms.as_const(goal).or((terms.possible(goal) & demand == 0).then_some(0)));
        if terms.possible(goal) & demand & !terms.possible(pattern) != 0 {
            return;
        }
        match node {
            Node::Const(constant) => {
                if value.is_some_and(|value| (value ^ constant) & demand == 0) {
                    self.solve(tasks, binding);
                }
            }
            Node::Imm { expr, .. } => {
                if let Some(value) = value {
                    let mut binding = binding.clone();
                    binding.constants.push((expr, value, demand));
                    self.solve(tasks, &binding);
                }
            }
            Node::Hole { number, bits, .. } => self.hole(number.into(), bits, (pattern, goal, demand), tasks, binding),
            Node::Binary(And, inner, kept) if terms.as_const(kept).is_some() => {
                self.with(&[(inner, goal, demand & terms.possible(kept))], tasks, binding)
            }
            _ => {
                let goal = self.terms().strip(goal, demand);
                if value.is_none()
                    && self.style == Style::Value
                    && !self.catalogue.kinds[pattern].meets(self.catalogue.kinds_of(goal))
                {
                    return;
                }
                self.operator(node, goal, demand, tasks, binding);
                if self.style == Style::Value && (self.is_constant || value.is_none()) {
                    for &form in self.catalogue.alternatives(goal).iter() {
                        let bare = self.terms().strip(form, demand);
                        self.operator(node, bare, demand, tasks, binding);
                        if bare != form && bare != goal {
                            for &form in self.catalogue.alternatives(bare).iter() {
                                self.operator(node, form, demand, tasks, binding);
                            }
                        }
                    }
                }
                let holes = self.catalogue.terms.hole_bits(pattern);
                let may_undo = if self.is_constant {
                    holes <= MAX_COUNTED_BITS
                } else {
                    holes == 0 || matches!(node, Node::Unary(..))
                };
                match value {
                    Some(value) if may_undo || self.is_address() => self.undo(node, value, demand, tasks, binding),
                    None if self.is_address() => self.take_apart(node, goal, demand, tasks, binding),
                    _ => {}
                }
                self.pass_through(node, goal, demand, tasks, binding);
            }
        }
    }

    fn hole(
        &mut self,
        number: usize,
        bits: u32,
        (_, goal, demand): Equation,
        tasks: &mut Vec<Equation>,
        binding: &Binding,
    ) {
        let exact = self.is_address();
        let terms = self.terms();
        let stripped = if exact { goal } else { terms.strip(goal, demand) };
        let mut forms: SmallVec<[Term; 2]> =
            [goal, stripped].into_iter().map(|form| terms.truncate(form, bits)).collect();
        forms.dedup();
        for form in forms {
            if binding.holes[number].is_none_or(|bound| bound == form) {
                let mut binding = binding.clone();
                binding.holes[number] = Some(form);
                self.solve(tasks, &binding);
            }
        }
    }

    /// The pattern's operator is the goal's.
    fn operator(&mut self, pattern: Node, goal: Term, demand: u64, tasks: &mut Vec<Equation>, binding: &Binding) {
        let all = self.terms().ones();
        match (pattern, self.terms().node(goal)) {
            (Node::Unary(op, p), Node::Unary(found, a)) if op == found => {
                self.with(&[(p, a, if op == UnOp::Not { demand } else { all })], tasks, binding)
            }
            (Node::Sext(p, bits), Node::Sext(a, from)) if bits == from => {
                self.with(&[(p, a, mask(bits))], tasks, binding)
            }
            (Node::Zero(p), Node::Zero(a)) => self.with(&[(p, a, all)], tasks, binding),
            (Node::Carry(p, q, r), Node::Carry(a, b, c)) => {
                self.with(&[(r, c, all), (p, a, all), (q, b, all)], tasks, binding);
                self.with(&[(r, c, all), (p, b, all), (q, a, all)], tasks, binding);
            }
            (Node::Binary(op, p, q), Node::Binary(found, a, b)) if op == found && op.is_shift() => {
                self.shift(op, (p, q), (a, b), demand, tasks, binding)
            }
            (Node::Binary(op, p, q), Node::Binary(found, a, b)) if op == found => {
                let demand = match op {
                    And | Or | Xor => demand,
                    Add | Sub | Mul => up_to(demand),
                    _ => all,
                };
                self.with(&[(q, b, demand), (p, a, demand)], tasks, binding);
                if op.is_commutative() && a != b {
                    self.with(&[(q, a, demand), (p, b, demand)], tasks, binding);
                }
                let terms = self.terms();
                if let (Add, Some(step), Some(total)) = (op, terms.as_const(q), terms.as_const(b)) {
                    let (step, total) = (bits::signed(step, terms.width), bits::signed(total, terms.width));
                    if step.signum() == total.signum()
                        && step.unsigned_abs() < total.unsigned_abs()
                        && total.unsigned_abs() <= MAX_STEPPED as u64
                    {
                        let rest = terms.constant((total - step) as u64);
                        let rest = terms.raw(Node::Binary(Add, a, rest));
                        self.with(&[(p, rest, demand)], tasks, binding);
                    }
                }
            }
            _ => {}
        }
    }

    fn shift(
        &mut self,
        op: BinOp,
        (p, q): (Term, Term),
        (a, b): (Term, Term),
        demand: u64,
        tasks: &mut Vec<Equation>,
        binding: &Binding,
    ) {
        let Catalogue { terms, abilities, .. } = &mut *self.catalogue;
        let (all, width) = (terms.ones(), terms.width);
        let counted = if matches!(op, Rotl | Rotr) && width.is_power_of_two() { u64::from(width - 1) } else { all };
        let Some(total) = terms.as_const(b) else { return self.with(&[(q, b, counted), (p, a, all)], tasks, binding) };
        let demanded = |by: u64| match op {
            Shl => Shr.apply(demand, by, width),
            Shr => Shl.apply(demand, by, width),
            Sar => Shl.apply(demand, by, width) | 1 << (width - 1),
            Rotl => Rotr.apply(demand, by, width),
            _ => Rotl.apply(demand, by, width),
        };
        let is_progress = |step: u64| match op {
            Rotl => abilities.turns(total + u64::from(width) - step) < abilities.turns(total),
            _ => step < total,
        };
        match terms.as_const(q) {
            Some(step) if step != total && is_progress(step) && !abilities.shifts_at_once(op) => {
                let rest = terms.constant((total + u64::from(width) - step) % u64::from(width));
                let rest = if op == Shl {
                    terms.folded(Node::Binary(op, a, rest))
                } else {
                    terms.raw(Node::Binary(op, a, rest))
                };
                self.with(&[(p, rest, demanded(step))], tasks, binding);
            }
            _ => self.with(&[(q, b, all), (p, a, demanded(total))], tasks, binding),
        }
    }

    /// The goal is a constant, and the operands are the constants that give it.
    fn undo(&mut self, pattern: Node, value: u64, demand: u64, tasks: &mut Vec<Equation>, binding: &Binding) {
        let terms = self.terms();
        let width = terms.width;
        let parts: SmallVec<[(Term, u64, u64); 2]> = match pattern {
            Node::Unary(UnOp::Not, p) => [(p, !value, demand)].into_iter().collect(),
            Node::Sext(p, bits) if (bits::signed(value, bits) as u64 ^ value) & demand == 0 => {
                [(p, value & mask(bits), mask(bits))].into_iter().collect()
            }
            Node::Binary(Or, p, q) if terms.possible(p) & terms.possible(q) == 0 => {
                [p, q].map(|part| (part, value & terms.possible(part), demand)).into_iter().collect()
            }
            Node::Binary(op, p, q) => match (op, terms.as_const(q)) {
                (Shl, Some(by)) => [(p, value >> by, demand >> by)].into_iter().collect(),
                (Shr, Some(by)) => [(p, (value & demand) << by, demand << by & terms.ones())].into_iter().collect(),
                (Rotl, Some(by)) => {
                    [(p, Rotr.apply(value, by, width), Rotr.apply(demand, by, width))].into_iter().collect()
                }
                (Xor, Some(constant)) => [(p, value ^ constant, demand)].into_iter().collect(),
                (Add, Some(constant)) => [(p, value.wrapping_sub(constant), up_to(demand))].into_iter().collect(),
                _ => return,
            },
            _ => return,
        };
        let parts: SmallVec<[Equation; 2]> =
            parts.into_iter().map(|(part, value, demand)| (part, terms.constant(value), demand)).collect();
        self.with(&parts, tasks, binding);
    }

    /// The pattern joins several pointers, so each gets its part of the address.
    fn take_apart(&mut self, pattern: Node, goal: Term, demand: u64, tasks: &mut Vec<Equation>, binding: &Binding) {
        let terms = self.terms();
        match pattern {
            Node::Binary(Or, p, q) if terms.possible(p) & terms.possible(q) == 0 => {
                let parts = [p, q].map(|part| (part, masked(terms, goal, terms.possible(part)), demand));
                self.with(&parts, tasks, binding);
            }
            Node::Binary(Shl, p, by) => {
                if let Some(by) = terms.as_const(by) {
                    let (inner, kept) = terms.with_const(And, goal).unwrap_or((goal, terms.ones()));
                    let count = terms.constant(by);
                    let shifted = terms.raw(Node::Binary(Shr, inner, count));
                    let part = masked(terms, shifted, kept >> by);
                    self.with(&[(p, part, demand >> by)], tasks, binding);
                }
            }
            _ => {}
        }
    }

    /// The pattern's operator is made to do nothing.
    fn pass_through(&mut self, pattern: Node, goal: Term, demand: u64, tasks: &mut Vec<Equation>, binding: &Binding) {
        let Node::Binary(op, a, b) = pattern else { return };
        for (passed, other) in [(a, b), (b, a)].into_iter().take(if op.is_commutative() { 2 } else { 1 }) {
            if let Some(value) = neutral(&self.catalogue.terms, op, other) {
                let terms = self.terms();
                let matters = if matches!(op, And | Or | Xor) { demand } else { terms.ones() };
                let value = terms.constant(value);
                self.with(&[(other, value, matters), (passed, goal, demand)], tasks, binding);
            }
        }
    }
}
