//! What one word does: the description with constants in place of the fields and of `here`.
//!
//! This is partial evaluation. The result names no field, leaves out the writes that the word
//! switches off, and says nothing of how it is to be executed.

use rustc_hash::FxHashMap;
use wilkes_machines::{Action, Expr, Exprs, Halt, Machine, Node, StorageKind, Word, Write};
use wilkes_syntax::bits::BinOp;

/// One word at one address. Its expressions are those of the [`Specialiser`] that made it.
#[derive(Clone, Debug)]
pub struct Specialised {
    /// The writes that may happen, each with its position in [`Machine::writes`], in that order.
    pub writes: Vec<(usize, Write)>,
    pub next: Expr,
    /// The machine stops after the word if this is true.
    pub halt: Option<Expr>,
    pub duration: Option<Expr>,
    /// The reads of PROMs and stacks, which can find nothing there, each with the condition under
    /// which the word uses what it read.
    pub fallible_reads: Vec<(Expr, Expr)>,
    /// The word does nothing but stop the machine. It is neither executed nor counted.
    pub only_halts: bool,
}

/// Specialises the words of one machine.
#[derive(Clone, Debug)]
pub struct Specialiser<'m> {
    machine: &'m Machine,
    exprs: Exprs,
    /// For each write, whether the word has a say in its guard.
    optional: Vec<bool>,
}

impl<'m> Specialiser<'m> {
    pub fn new(machine: &'m Machine) -> Self {
        let exprs = machine.exprs.clone();
        let optional = machine.writes.iter().map(|write| !exprs.word_bits([write.guard]).is_zero()).collect();
        Self { machine, exprs, optional }
    }

    pub fn exprs(&self) -> &Exprs {
        &self.exprs
    }

    pub(crate) fn exprs_mut(&mut self) -> &mut Exprs {
        &mut self.exprs
    }

    pub fn specialise(&mut self, word: Word, address: u32) -> Specialised {
        let machine = self.machine;
        let mut done = FxHashMap::default();
        let mut apply = |exprs: &mut Exprs, expr| exprs.specialise(expr, word, address, &mut done);
        let exprs = &mut self.exprs;

        let mut writes = Vec::new();
        for (nth, write) in machine.writes.iter().enumerate() {
            let guard = apply(exprs, write.guard);
            if exprs.as_const(guard) != Some(0) {
                let action = write.action.map(|operand| apply(exprs, operand));
                writes.push((nth, Write { guard, action, ..*write }));
            }
        }
        let next = apply(exprs, machine.next);
        let duration = machine.duration.map(|duration| apply(exprs, duration));
        let halt = match machine.halt {
            Halt::When(halt) => Some(apply(exprs, halt)).filter(|&halt| exprs.as_const(halt) != Some(0)),
            Halt::SelfJump | Halt::Address(_) => None,
        };

        // The writes that every word makes, such as the sampling of a pin, do not keep a word from being idle.
        let idle = writes.iter().all(|&(nth, _)| !self.optional[nth]);
        let only_halts = match machine.halt {
            Halt::Address(halt) => address == halt,
            Halt::When(_) => idle && halt.is_some_and(|halt| exprs.as_const(halt) == Some(1)),
            Halt::SelfJump => {
                let target = exprs.as_const(next).map(|next| next % u64::from(machine.store_words));
                idle && target == Some(address.into())
            }
        };
        let mut word = Specialised { writes, next, halt, duration, fallible_reads: Vec::new(), only_halts };
        word.fallible_reads = self.fallible_reads(&word);
        word
    }

    /// The condition under which the word is in the handshake of this number, and gets no answer.
    #[doc(hidden)]
    pub fn is_waiting(&mut self, handshake: usize, word: Word, address: u32) -> Expr {
        let handshake = &self.machine.handshakes[handshake];
        let unanswered = self.exprs.not(handshake.until);
        let is_waiting = self.exprs.all([handshake.when, unanswered]);
        self.exprs.specialise(is_waiting, word, address, &mut FxHashMap::default())
    }

    fn fallible_reads(&mut self, word: &Specialised) -> Vec<(Expr, Expr)> {
        let cone = self.exprs.cone(word.roots());
        let reads: Vec<Expr> = cone.iter().copied().filter(|&expr| self.is_fallible(expr)).collect();
        reads.into_iter().map(|read| (read, self.when_used(read, word, &cone))).collect()
    }

    fn is_fallible(&self, expr: Expr) -> bool {
        let Node::Read { storage, .. } = *self.exprs.node(expr) else { return false };
        matches!(self.machine.storage[storage].kind, StorageKind::Prom | StorageKind::Stack { .. })
    }

    /// The condition under which the multiplexers and guards let `read` through to an effect.
    fn when_used(&mut self, read: Expr, word: &Specialised, cone: &[Expr]) -> Expr {
        let exprs = &mut self.exprs;
        let never = exprs.constant(0, 1);
        let always = exprs.constant(1, 1);
        // For each value, the condition under which it depends on `read`.
        let mut uses: FxHashMap<Expr, Expr> = FxHashMap::default();
        let any = |exprs: &mut Exprs, terms: Vec<Expr>| {
            terms
                .into_iter()
                .fold(never, |sum, term| if sum == term { sum } else { exprs.binary(BinOp::Or, sum, term) })
        };
        for &expr in cone {
            let terms = match exprs.node(expr).map(|operand| uses[&operand]) {
                _ if expr == read => vec![always],
                // A multiplexer depends on its selector, and on the one arm that it chooses.
                Node::Match { selector: in_selector, arms, default } => {
                    let selector = exprs.node(expr).operands()[0];
                    vec![in_selector, exprs.make(Node::Match { selector, arms, default }, 1)]
                }
                node => node.operands(),
            };
            uses.insert(expr, any(exprs, terms));
        }
        let mut terms: Vec<Expr> = word.controls().map(|root| uses[&root]).collect();
        for (_, write) in &word.writes {
            let in_operands = any(exprs, write.action.operands().iter().map(|operand| uses[operand]).collect());
            terms.extend([uses[&write.guard], exprs.binary(BinOp::And, write.guard, in_operands)]);
        }
        any(exprs, terms)
    }
}

impl Specialised {
    /// Every expression whose value executing the word takes.
    pub fn roots(&self) -> Vec<Expr> {
        let mut roots: Vec<Expr> = self.controls().collect();
        for (_, write) in &self.writes {
            roots.push(write.guard);
            roots.extend(Action::operands(&write.action));
        }
        roots.extend(self.fallible_reads.iter().map(|&(_, used)| used));
        roots
    }

    fn controls(&self) -> impl Iterator<Item = Expr> {
        [Some(self.next), self.halt, self.duration].into_iter().flatten()
    }
}
