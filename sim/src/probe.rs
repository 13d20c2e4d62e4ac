//! The values on a machine's wires, found by plain evaluation of the description.

use crate::Simulator;
use rustc_hash::FxHashMap;
use wilkes_machines::{Expr, Node, StorageKind, Word};
use wilkes_syntax::bits::{self, mask};

impl Simulator<'_> {
    /// The value of a named wire for the word that runs next; see [`evaluate`](Self::evaluate).
    pub fn wire(&self, name: &str) -> Option<u64> {
        let &(_, expr) = self.machine.wires.iter().find(|(own, _)| own == name)?;
        self.evaluate(expr)
    }

    /// The value of one of the machine's expressions for the word that runs next; `None` if that word
    /// is unused. Every phase sees storage as it is now. Ports, empty stacks and unprogrammed PROM
    /// entries read as zero.
    pub fn evaluate(&self, expr: Expr) -> Option<u64> {
        Some(self.value(expr, self.word(self.address())?, &mut FxHashMap::default()))
    }

    fn value(&self, expr: Expr, word: Word, known: &mut FxHashMap<Expr, u64>) -> u64 {
        if let Some(&value) = known.get(&expr) {
            return value;
        }
        let exprs = &self.machine.exprs;
        let mut of = |operand: Expr| self.value(operand, word, known);
        let value = match *exprs.node(expr) {
            Node::Const(value) => return value,
            Node::Field(low) => return word.get(low, exprs.width(expr)),
            Node::Here => self.address().into(),
            Node::Read { storage, index, .. } => {
                let data = &self.machine.storage[storage];
                let index = match data.kind {
                    StorageKind::Stack { .. } => self.state.depth(storage).wrapping_sub(1),
                    _ => index.map_or(0, |index| of(index) % data.len.unwrap_or(1)),
                };
                self.get(storage, index).unwrap_or(0)
            }
            Node::Depth { stack, .. } => self.state.depth(stack),
            Node::Unary(op, a) => op.apply(of(a), exprs.width(a)),
            Node::Binary(op, a, b) => op.apply(of(a), of(b), exprs.width(a)),
            Node::Carry(a, b, c) => bits::carry(of(a), of(b), of(c), exprs.width(a)),
            Node::Slice(a, low) => of(a) >> low,
            Node::Zext(a) => of(a),
            Node::Sext(a) => bits::signed(of(a), exprs.width(a)) as u64,
            Node::Concat(high, low) => of(high) << exprs.width(low) | of(low),
            Node::Match { selector, ref arms, default } => {
                let chosen = of(selector);
                of(arms.iter().find(|&&(key, _)| key == chosen).map_or(default, |&(_, arm)| arm))
            }
        };
        *known.entry(expr).or_insert(value & mask(exprs.width(expr)))
    }
}
