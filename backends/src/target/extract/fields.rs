//! Finds the small registers that can only be read as fields of a status word.
//!
//! A status word has too many operands to be an operation. But where it passes a rotation and a
//! mask that the microword chooses, those can single out one field, which is then a plain move.
//! MATHILDA and RIKKE read their status this way.

use super::expand::{Alternative, Domain, Expander};
use super::wires::Given;
use wilkes_machines::{Expr, Node};
use wilkes_syntax::bits::{BinOp, mask};

/// The fewest fields that make a status word.
const MIN_FIELDS: usize = 3;

/// How many of the things that one field can show are kept: the simplest.
const MAX_PER_FIELD: usize = 4;

/// What has been done so far to the field, on its way from the status word.
#[derive(Clone)]
pub struct Passage {
    /// The field's expression, and the words and needs that bring it this far.
    field: Alternative,
    /// Its lowest bit.
    position: u32,
    width: u32,
    /// The other bits have been masked away.
    alone: bool,
}

impl Expander<'_> {
    /// The ways in which `expr` can be one field of a status word, extended with zeros.
    pub fn status_fields(&mut self, expr: Expr) -> Vec<Alternative> {
        let width = self.wires.width(expr);
        let mut found = Vec::new();
        for passage in self.passages(expr).into_iter().filter(|passage| passage.alone && passage.position == 0) {
            let choices = self.expand(passage.field.expr, Domain::DataPath);
            for choice in choices.iter().take(MAX_PER_FIELD).filter_map(|choice| passage.field.then(choice)) {
                let extended = self.wires.edit(|exprs| exprs.resize(choice.expr, width));
                found.push(Alternative { expr: extended, ..choice });
            }
        }
        found
    }

    fn passages(&mut self, expr: Expr) -> Vec<Passage> {
        if let Some(known) = self.passages.get(&expr) {
            return known.clone();
        }
        let found = self.follow(expr);
        self.passages.entry(expr).or_insert(found).clone()
    }

    fn follow(&mut self, expr: Expr) -> Vec<Passage> {
        let width = self.wires.width(expr);
        match self.wires.node(expr).clone() {
            Node::Concat(..) | Node::Zext(_) => {
                let mut fields = Vec::new();
                self.fields(expr, 0, &mut fields);
                if fields.len() < MIN_FIELDS { Vec::new() } else { fields }
            }
            Node::Match { selector, arms, default } => {
                let mut all = Vec::new();
                for case in self.selections(selector, &arms, default, Domain::DataPath) {
                    all.extend(self.passages(case.expr).iter().filter_map(|passage| passage.within(&case)));
                }
                all
            }
            Node::Binary(op @ (BinOp::Rotl | BinOp::Rotr), a, count) => self.through(a, count, |passage| {
                // The only count of use is the one that brings the field down to bit 0.
                let by = if op == BinOp::Rotr { passage.position } else { (width - passage.position) % width };
                vec![(by.into(), Passage { position: 0, ..passage.clone() })]
            }),
            Node::Binary(op @ (BinOp::And | BinOp::Or), a, b) => {
                // The other operand must let the field through unchanged. A mask may also clear all else.
                let options = |passage: &Passage| {
                    let own = mask(passage.width) << passage.position;
                    match op {
                        BinOp::And if !passage.alone => {
                            vec![(mask(width), passage.clone()), (own, Passage { alone: true, ..passage.clone() })]
                        }
                        BinOp::And => vec![(mask(width), passage.clone())],
                        _ => vec![(0, passage.clone())],
                    }
                };
                [self.through(a, b, options), self.through(b, a, options)].concat()
            }
            _ => Vec::new(),
        }
    }

    /// The passages of `a`, continued in each way for which `other` can be given the value needed.
    fn through(&mut self, a: Expr, other: Expr, options: impl Fn(&Passage) -> Vec<(u64, Passage)>) -> Vec<Passage> {
        let options: Vec<(u64, Passage)> = self.passages(a).iter().flat_map(options).collect();
        let settings = if options.is_empty() { Default::default() } else { self.expand(other, Domain::DataPath) };
        let continued = |(value, passage): &(u64, Passage)| {
            settings.iter().filter(|setting| self.wires.of_word(setting.expr)).find_map(|setting| {
                let codes = setting.codes.and(&self.wires.solve(setting.expr, *value, u64::MAX, Given::default()));
                passage.within(&Alternative { codes, ..setting.clone() })
            })
        };
        options.iter().filter_map(continued).collect()
    }

    fn fields(&self, expr: Expr, position: u32, fields: &mut Vec<Passage>) {
        match *self.wires.node(expr) {
            Node::Concat(high, low) => {
                self.fields(low, position, fields);
                self.fields(high, position + self.wires.width(low), fields);
            }
            Node::Zext(inner) => self.fields(inner, position, fields),
            _ if self.wires.facts(expr).reads_storage => fields.push(Passage {
                field: Alternative::always(expr),
                position,
                width: self.wires.width(expr),
                alone: false,
            }),
            _ => {}
        }
    }
}

impl Passage {
    fn within(&self, case: &Alternative) -> Option<Passage> {
        Some(Passage { field: case.then(&self.field)?, ..*self })
    }
}
