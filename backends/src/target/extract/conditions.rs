//! Takes apart an expression of the sequencer by the data that it depends on.

use super::wires::{Wires, arm_of};
use rustc_hash::FxHashMap;
use std::cmp::Ordering;
use wilkes_machines::{Expr, Exprs, Machine, Node, Write};
use wilkes_syntax::bits::{BinOp, UnOp};

/// Each condition that is decoded into one multiplexer's select lines doubles the cases of the next address.
const MAX_DECODED: usize = 3;

impl Wires {
    /// What `expr` is if a one-bit part of it has this value.
    pub fn assuming(&mut self, expr: Expr, condition: Expr, value: bool) -> Expr {
        self.edit(|exprs| {
            let value = exprs.constant(value.into(), 1);
            exprs.substitute(expr, &mut FxHashMap::default(), &mut |_, inner| match inner.cmp(&condition) {
                // Operands are older than their users.
                Ordering::Less => Some(inner),
                Ordering::Equal => Some(value),
                Ordering::Greater => None,
            })
        })
    }

    /// A choice by one bit, made of logic alone.
    pub fn blend(&mut self, condition: Expr, yes: Expr, no: Expr) -> Expr {
        self.edit(|exprs| {
            // no ^ (no ^ yes) & mask
            let mask = exprs.make(Node::Sext(condition), exprs.width(yes));
            let difference = exprs.binary(BinOp::Xor, no, yes);
            let change = exprs.binary(BinOp::And, difference, mask);
            exprs.binary(BinOp::Xor, no, change)
        })
    }

    /// If conditions are decoded, with the word, into the select lines of a multiplexer: the same
    /// expression as a choice by those conditions among some that the word alone steers. The `ti8818` decodes two.
    pub fn lifted(&mut self, expr: Expr) -> Expr {
        let decoded = |inner: Expr| {
            let Node::Match { selector, .. } = *self.node(inner) else { return None };
            let mut inputs = Vec::new();
            data_inputs(self, selector, &mut inputs);
            let is_test = |&input: &Expr| self.width(input) == 1 && !self.facts(input).support.is_zero();
            let are_tests = (1..=MAX_DECODED).contains(&inputs.len()) && inputs.iter().all(is_test);
            (self.width(selector) > 1 && are_tests).then_some(inputs)
        };
        let conditions = self.exprs.cone([expr]).into_iter().rev().find_map(decoded).unwrap_or_default();
        self.choice_by(&conditions, expr)
    }

    /// The same expression, in which a choice by `!passes` or by `always || passes` is one by `passes`, if there are such
    /// choices too. They are then one test, which every kind of jump can use.
    pub fn with_shared_tests(&mut self, expr: Expr) -> Expr {
        let cone = self.exprs.cone([expr]);
        let mut tests = Vec::new();
        data_inputs(self, expr, &mut tests);
        let selects =
            |test: Expr, choice: Expr| matches!(*self.node(choice), Node::Match { selector, .. } if selector == test);
        tests.retain(|&test| self.width(test) == 1 && cone.iter().any(|&choice| selects(test, choice)));
        tests.sort_unstable();

        let mut rebuilt = FxHashMap::<Expr, Expr>::default();
        for old in cone {
            let new = |operand: Expr| rebuilt.get(&operand).copied().unwrap_or(operand);
            let node = self.node(old).clone();
            let width = self.width(old);
            if let Node::Match { selector, ref arms, default } = node
                && width > 1
                && tests.contains(&selector)
                && let Some((test, rests)) =
                    tests.iter().find_map(|&test| Some((test, self.decided_by(selector, test)?)))
            {
                let [yes, no] = [1, 0].map(|value| new(arm_of(arms, default, value)));
                let choice = self.edit(|exprs| {
                    let [if_passed, if_failed] = rests.map(|rest| exprs.select(rest, yes, no));
                    exprs.select(test, if_passed, if_failed)
                });
                rebuilt.insert(old, choice);
            } else if node.operands().into_iter().any(|operand| new(operand) != operand) {
                let node = node.map(new);
                rebuilt.insert(old, self.edit(|exprs| exprs.make(node, width)));
            }
        }
        rebuilt.get(&expr).copied().unwrap_or(expr)
    }

    /// What is left of a condition if `test` passes and if it fails, provided that the word alone decides both.
    fn decided_by(&mut self, condition: Expr, test: Expr) -> Option<[Expr; 2]> {
        let rests = [true, false].map(|value| self.assuming(condition, test, value));
        (test != condition && rests.iter().all(|&rest| !self.facts(rest).reads_storage)).then_some(rests)
    }

    fn choice_by(&mut self, conditions: &[Expr], expr: Expr) -> Expr {
        let Some((&condition, others)) = conditions.split_first() else { return expr };
        let [yes, no] = [true, false].map(|value| {
            let side = self.assuming(expr, condition, value);
            self.choice_by(others, side)
        });
        self.edit(|exprs| exprs.select(condition, yes, no))
    }
}

/// The same expression, with truncation moved inward past everything that the low bits of its
/// operands decide, so that an address cut from a wide register shows what it really depends on.
pub fn narrowed(exprs: &mut Exprs, expr: Expr, done: &mut FxHashMap<Expr, Expr>) -> Expr {
    if let Some(&known) = done.get(&expr) {
        return known;
    }
    let (node, width) = (exprs.node(expr).clone(), exprs.width(expr));
    let mut low = |exprs: &mut Exprs, operand: Expr| {
        let cut = exprs.resize(operand, width);
        narrowed(exprs, cut, done)
    };
    let result = match node {
        // A condition stays whole, so that it is still seen as one input.
        _ if width == 1 => None,
        Node::Slice(inner, 0) => match exprs.node(inner).clone() {
            Node::Match { selector, arms, default } => {
                let arms = arms.into_iter().map(|(value, arm)| (value, low(exprs, arm))).collect();
                Some(Node::Match { selector, arms, default: low(exprs, default) })
            }
            inner @ (Node::Unary(UnOp::Not, _)
            | Node::Binary(BinOp::Add | BinOp::Sub | BinOp::And | BinOp::Or | BinOp::Xor, ..)) => {
                Some(inner.map(|operand| low(exprs, operand)))
            }
            _ => None,
        },
        Node::Read { .. } => None,
        node => Some(node.map(|operand| narrowed(exprs, operand, done))),
    };
    let result = result.map_or(expr, |node| exprs.make(node, width));
    done.insert(expr, result);
    result
}

/// The largest parts of `expr` that are one bit of data or the bits of one register.
pub fn data_inputs(wires: &Wires, expr: Expr, inputs: &mut Vec<Expr>) {
    if !wires.facts(expr).reads_storage {
        return;
    }
    let is_input = match *wires.node(expr) {
        Node::Read { .. } | Node::Depth { .. } => true,
        Node::Slice(inner, _) if matches!(wires.node(inner), Node::Read { .. }) => true,
        _ => wires.width(expr) == 1,
    };
    if !is_input {
        for operand in wires.node(expr).operands() {
            data_inputs(wires, operand, inputs);
        }
    } else if !inputs.contains(&expr) {
        inputs.push(expr);
    }
}

/// What the condition tests, and whether it is the opposite of that.
pub fn without_negation(wires: &mut Wires, condition: Expr) -> (Expr, bool) {
    match *wires.node(condition) {
        Node::Unary(UnOp::Not, inner) => (inner, true),
        Node::Binary(BinOp::Ne, a, b) => (wires.edit(|exprs| exprs.binary(BinOp::Eq, a, b)), true),
        _ => (condition, false),
    }
}

/// Whether a read in `phase` shows what `write` has done in the same word.
pub fn write_is_seen(write: &Write, phase: u32) -> bool {
    write.delay == 0 && write.phase < phase
}

/// Whether two expressions always agree, because they differ at most in when they read a register or a pin
/// and nothing writes it in between.
pub fn same_but_for_phase(machine: &Machine, wires: &Wires, a: Expr, b: Expr) -> bool {
    let &Node::Read { storage, index: None, phase: first } = wires.node(a) else { return a == b };
    let &Node::Read { storage: other, index: None, phase: second } = wires.node(b) else { return false };
    let between = first.min(second)..first.max(second);
    storage == other && !machine.writes.iter().any(|write| write.storage == storage && between.contains(&write.phase))
}
