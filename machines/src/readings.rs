//! Which fields a word uses, and of fields that overlap, which one it means.
//!
//! MATHILDA's bits 53:47 are the operation `f2` if `m2` is set, and otherwise the number `d2`. Both are one
//! node of the machine's expressions, so they are told apart by what is done with the bits: those of an
//! operation are *decoded*, by a multiplexer or a comparison with a constant.

use crate::expr::chosen_arm;
use crate::{Expr, Exprs, Field, Machine, Node, Word};
use rustc_hash::{FxHashMap, FxHashSet};
use wilkes_syntax::bits::BinOp;

/// What the multiplexers and guards of one word let through.
pub(crate) struct Readings {
    word: Word,
    /// The bits of each read of the word.
    reads: Vec<Word>,
    decoded: Word,
}

/// How well a field accounts for its bits in a word, best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Fit {
    /// It has a name for its value, and is decoded.
    Operation,
    /// Just its bits are read, as a number.
    Number,
    /// Just its bits are read, but nothing decodes the value that it has a name for.
    Undecoded,
    /// It is a number, and some of its bits are read.
    Partial,
    UnreadNumber,
    /// Its name for the value would suggest something that does not happen.
    UnreadName,
}

impl Readings {
    /// `exprs` is a copy of the machine's.
    pub fn new(machine: &Machine, exprs: &mut Exprs, word: Word, address: u32) -> Self {
        let mut done = FxHashMap::default();
        let mut known = |expr: Expr| {
            let expr = exprs.specialise(expr, word, address, &mut done);
            exprs.as_const(expr)
        };
        // Each expression comes with whether its value is being decoded.
        let mut open = vec![(machine.next, false)];
        for write in machine.writes.iter().filter(|write| known(write.guard) != Some(0)) {
            open.extend(write.action.operands().into_iter().map(|operand| (operand, false)));
            open.push((write.guard, true));
        }
        let mut readings = Readings { word, reads: Vec::new(), decoded: Word::ZERO };
        let mut seen = FxHashSet::default();
        while let Some((expr, is_decoded)) = open.pop() {
            if !seen.insert((expr, is_decoded)) {
                continue;
            }
            match *machine.exprs.node(expr) {
                Node::Field(low) => {
                    let bits = Word::with(low, machine.exprs.width(expr), u64::MAX);
                    readings.reads.push(bits);
                    if is_decoded {
                        readings.decoded = readings.decoded | bits;
                    }
                }
                Node::Match { selector, ref arms, default } => {
                    open.push((selector, true));
                    if let Some(key) = known(selector) {
                        open.push((chosen_arm(arms, default, key), is_decoded));
                    } else {
                        // The state chooses, so any arm may get through.
                        open.extend(arms.iter().map(|&(_, arm)| (arm, is_decoded)));
                        open.push((default, is_decoded));
                    }
                }
                Node::Binary(BinOp::Eq | BinOp::Ne, a, b) => {
                    let is_choice = machine.exprs.as_const(b).is_some();
                    open.extend([(a, is_choice), (b, false)]);
                }
                // The logic between a field and a guard or a selector is part of its decoder.
                Node::Binary(BinOp::And | BinOp::Or, a, b) if machine.exprs.width(expr) == 1 => {
                    open.extend([(a, is_decoded), (b, is_decoded)]);
                }
                Node::Unary(_, a) | Node::Zext(a) => open.push((a, is_decoded)),
                Node::Concat(high, low) => open.extend([(high, is_decoded), (low, is_decoded)]),
                ref node => open.extend(node.operands().into_iter().map(|operand| (operand, false))),
            }
        }
        readings
    }

    pub fn fit(&self, field: &Field) -> Fit {
        let bits = field.bits();
        let is_read = self.reads.contains(&bits);
        if field.name_of(self.word).is_some() {
            let is_decoded = (bits & !self.decoded).is_zero();
            if is_decoded {
                Fit::Operation
            } else if is_read {
                Fit::Undecoded
            } else {
                Fit::UnreadName
            }
        } else if is_read {
            Fit::Number
        } else if self.reads.iter().any(|&read| !(read & bits).is_zero()) {
            Fit::Partial
        } else {
            Fit::UnreadNumber
        }
    }
}

impl Machine {
    /// The fields that a word sets: those that matter to it, and that do not hold a declared default.
    /// Of fields with the same bits, only those that the word means.
    pub fn fields_set(&self, exprs: &mut Exprs, word: Word, address: u32) -> Vec<&Field> {
        let readings = Readings::new(self, exprs, word, address);
        let is_outdone = |field: &Field| {
            let mut twins = self.fields.iter().filter(|other| other.bits() == field.bits());
            twins.any(|twin| readings.fit(twin) < readings.fit(field))
        };
        let is_set = |field: &&Field| {
            readings.reads.contains(&field.bits())
                && field.default != Some(word.get(field.low, field.width))
                && !is_outdone(field)
        };
        self.fields.iter().filter(is_set).collect()
    }
}
