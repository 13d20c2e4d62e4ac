//! A machine's expressions, with what each depends on, and the words that give one a value.

use crate::mir::{Cube, Encodings};
use cranelift_entity::EntityRef;
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::rc::Rc;
use wilkes_machines::{Expr, Exprs, Node, Word};
use wilkes_syntax::bits::{self, BinOp, UnOp, mask};

/// The most bits of the word whose combinations are tried one by one.
pub const MAX_ENUMERATED: u32 = 12;

#[derive(Clone, Copy, Debug, Default)]
pub struct Facts {
    /// The bits of the word that the value depends on, those that only index storage aside.
    pub support: Word,
    pub reads_storage: bool,
    pub reads_here: bool,
    /// How involved it is: its operators and reads, written out as a tree.
    pub size: u32,
    /// The width of the narrowest storage that it reads, flags aside.
    pub narrowest: u32,
}

/// Values for what a function of the word depends on besides the word.
#[derive(Clone, Copy, Debug, Default)]
pub struct Given {
    pub here: u64,
    /// One expression that reads storage, and its value.
    pub data: Option<(Expr, u64)>,
}

/// The bits that a function depends on, and its value for each of their combinations.
type Table = (Vec<u32>, Vec<u64>);

#[derive(Clone, Debug)]
pub struct Wires {
    pub exprs: Exprs,
    facts: Vec<Facts>,
    /// The truth tables of functions of the word that have been asked for.
    tables: RefCell<FxHashMap<Expr, Rc<Table>>>,
}

impl Wires {
    pub fn new(exprs: Exprs) -> Self {
        let mut wires = Wires { exprs, facts: Vec::new(), tables: RefCell::default() };
        wires.edit(|_| ());
        wires
    }

    /// Adds expressions.
    pub fn edit<T>(&mut self, build: impl FnOnce(&mut Exprs) -> T) -> T {
        let result = build(&mut self.exprs);
        while self.facts.len() < self.exprs.count() {
            let expr = Expr::new(self.facts.len());
            let mut facts = Facts { size: 1, narrowest: u32::MAX, ..Facts::default() };
            match self.exprs.node(expr) {
                &Node::Field(low) => facts.support = Word::with(low, self.exprs.width(expr), u64::MAX),
                Node::Here => facts.reads_here = true,
                Node::Read { .. } | Node::Depth { .. } => {
                    let width = self.exprs.width(expr);
                    facts = Facts {
                        reads_storage: true,
                        size: 2,
                        narrowest: if width > 1 { width } else { u32::MAX },
                        ..facts
                    };
                }
                node => {
                    for operand in node.operands().into_iter().map(|operand| self.facts(operand)) {
                        facts.support = facts.support | operand.support;
                        facts.reads_storage |= operand.reads_storage;
                        facts.reads_here |= operand.reads_here;
                        facts.narrowest = facts.narrowest.min(operand.narrowest);
                        facts.size = facts.size.saturating_add(operand.size);
                    }
                    facts.size -= u32::from(matches!(node, Node::Slice(_, 0) | Node::Zext(_)));
                    if !facts.reads_storage {
                        facts.size = 1;
                    }
                }
            }
            self.facts.push(facts);
        }
        result
    }

    pub fn node(&self, expr: Expr) -> &Node {
        self.exprs.node(expr)
    }

    pub fn width(&self, expr: Expr) -> u32 {
        self.exprs.width(expr)
    }

    pub fn facts(&self, expr: Expr) -> Facts {
        self.facts[expr.index()]
    }

    /// Whether the word alone decides the value.
    pub fn of_word(&self, expr: Expr) -> bool {
        let facts = self.facts(expr);
        !facts.reads_storage && !facts.reads_here
    }

    /// Whether [`Self::solve`] finds all the words that give it a value.
    pub fn is_solvable(&self, expr: Expr) -> bool {
        let is_field = |expr| matches!(self.node(expr), Node::Field(_));
        let is_simple = match *self.node(expr) {
            Node::Binary(BinOp::Eq | BinOp::Ne, a, b) => is_field(a) && self.exprs.as_const(b).is_some(),
            _ => is_field(expr),
        };
        self.of_word(expr) && (is_simple || self.facts(expr).support.count_ones() <= MAX_ENUMERATED)
    }

    /// The value in `word`. Storage that is not given reads as zero.
    pub fn evaluate(&self, expr: Expr, word: Word, given: Given) -> u64 {
        if let Some((_, value)) = given.data.filter(|data| data.0 == expr) {
            return value;
        }
        let value = |operand| self.evaluate(operand, word, given);
        let width = self.width(expr);
        mask(width)
            & match *self.node(expr) {
                Node::Const(value) => value,
                Node::Field(low) => word.get(low, width),
                Node::Here => given.here,
                Node::Read { .. } | Node::Depth { .. } => 0,
                Node::Unary(op, a) => op.apply(value(a), self.width(a)),
                Node::Binary(op, a, b) => op.apply(value(a), value(b), self.width(a)),
                Node::Carry(a, b, c) => bits::carry(value(a), value(b), value(c), self.width(a)),
                Node::Slice(a, low) => value(a) >> low,
                Node::Zext(a) => value(a),
                Node::Sext(a) => bits::signed(value(a), self.width(a)) as u64,
                Node::Concat(high, low) => value(high) << self.width(low) | value(low),
                Node::Match { selector, ref arms, default } => {
                    let selector = value(selector);
                    value(arms.iter().find(|arm| arm.0 == selector).map_or(default, |arm| arm.1))
                }
            }
    }

    /// The bits that `expr` depends on, and a word for each of their combinations, if they are few.
    pub fn combinations(&self, expr: Expr) -> Option<(Vec<u32>, Vec<Word>)> {
        let support = self.facts(expr).support;
        (support.count_ones() <= MAX_ENUMERATED).then(|| {
            let bits: Vec<u32> = support.ones().collect();
            let mut words = vec![Word::ZERO];
            for &bit in &bits {
                words.extend(words.clone().into_iter().map(|word| word | Word::with(bit, 1, 1)));
            }
            (bits, words)
        })
    }

    /// Words in which the bits `care` of `expr` are those of `value`: all of them, unless the
    /// expression is beyond both inverting and enumerating.
    pub fn solve(&self, expr: Expr, value: u64, care: u64, given: Given) -> Encodings {
        let width = self.width(expr);
        let when = |holds: bool| if holds { Encodings::any() } else { Encodings::default() };
        if value & care & !mask(width) != 0 {
            return when(false);
        }
        let (care, whole) = (care & mask(width), !care & mask(width) == 0);
        let fixed = |operand| self.facts(operand).support.is_zero().then(|| self.evaluate(operand, Word::ZERO, given));
        if care == 0 {
            return when(true);
        }
        if let Some(found) = fixed(expr) {
            return when((found ^ value) & care == 0);
        }
        let solve = |operand, value, care| self.solve(operand, value, care, given);
        let inverted = match *self.node(expr) {
            Node::Field(low) => Some(Cube::field(low, width, value, care).into()),
            Node::Unary(UnOp::Not, a) => Some(solve(a, !value, care)),
            Node::Slice(a, low) => Some(solve(a, value << low, care << low)),
            Node::Zext(a) => Some(solve(a, value, care)),
            Node::Sext(a) => {
                let sign = 1 << (self.width(a) - 1);
                let upper = care & !(sign - 1);
                let (below, care) = (value & (sign - 1), care & (sign - 1) | if upper == 0 { 0 } else { sign });
                Some(match value & upper {
                    0 => solve(a, below, care),
                    set if set == upper => solve(a, below | sign, care),
                    _ => when(false),
                })
            }
            Node::Concat(high, low) => {
                let split = self.width(low);
                Some(solve(high, value >> split, care >> split).and(&solve(low, value, care & mask(split))))
            }
            Node::Binary(op, a, b) => {
                let known =
                    fixed(b).map(|known| (a, known)).or_else(|| Some((b, fixed(a).filter(|_| op.is_commutative())?)));
                let low_bits = whole || care & care.wrapping_add(1) == 0;
                known.and_then(|(open, known)| match op {
                    BinOp::Add if low_bits => Some(solve(open, value.wrapping_sub(known), care)),
                    BinOp::Sub if low_bits => Some(solve(open, value.wrapping_add(known), care)),
                    BinOp::Xor => Some(solve(open, value ^ known, care)),
                    BinOp::Or => Some(when(known & care & !value == 0).and(&solve(open, value, care & !known))),
                    BinOp::And => Some(when(value & care & !known == 0).and(&solve(open, value, care & known))),
                    BinOp::Shl if known < width.into() => Some(
                        when(value & care & mask(known as u32) == 0).and(&solve(open, value >> known, care >> known)),
                    ),
                    BinOp::Eq | BinOp::Ne if matches!(self.node(open), Node::Field(_)) => {
                        let equal = solve(open, known, u64::MAX);
                        Some(if (op == BinOp::Eq) == (value & 1 == 1) { equal } else { equal.complement() })
                    }
                    _ => None,
                })
            }
            _ => None,
        };
        inverted.unwrap_or_else(|| {
            let Some(table) = self.table(expr, given) else { return Encodings::default() };
            Encodings::from_table(
                &table.0,
                &table.1.iter().map(|found| (found ^ value) & care == 0).collect::<Vec<_>>(),
            )
        })
    }

    /// The truth table of `expr`, if it depends on few bits.
    pub fn table(&self, expr: Expr, given: Given) -> Option<Rc<Table>> {
        if let Some(known) = self.tables.borrow().get(&expr) {
            return Some(known.clone());
        }
        let (bits, words) = self.combinations(expr)?;
        let table = Rc::new((bits, words.into_iter().map(|word| self.evaluate(expr, word, given)).collect()));
        if self.of_word(expr) {
            self.tables.borrow_mut().insert(expr, Rc::clone(&table));
        }
        Some(table)
    }
}
