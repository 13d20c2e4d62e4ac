//! Sees when a running image dispatches, from the description's next address alone.

use std::collections::BTreeMap;
use wilkes_machines::{Action, Expr, Machine, Node, Storage, StorageKind, Word};
use wilkes_sim::{Io, Simulator, Stop};

/// A register that chooses the next word, and the phase in which it is read.
#[derive(Clone, Copy)]
struct Selector {
    register: Storage,
    phase: u32,
}

/// A word has chosen the next by the value of a register.
#[derive(Clone, Copy)]
pub struct Dispatch {
    pub register: Storage,
    pub value: u64,
}

/// Which multiplexers are taken as set. Behind the others, every input is looked at.
#[derive(Clone, Copy, PartialEq, Eq)]
enum SetBy {
    Word,
    WordAndState,
}

pub struct Watcher<'m> {
    machine: &'m Machine,
    /// The registers that count addresses, or take them from the word.
    own: Vec<Storage>,
    /// For each word, whether any state makes it dispatch.
    may_dispatch: BTreeMap<Word, bool>,
}

impl<'m> Watcher<'m> {
    pub fn new(machine: &'m Machine) -> Self {
        let next = match *machine.exprs.node(machine.next) {
            Node::Slice(inner, 0) | Node::Zext(inner) => inner,
            _ => machine.next,
        };
        let follows = |value: Expr| machine.exprs.cone([value]).contains(&next);
        let counts = |action: Action| matches!(action, Action::Assign { value, .. } if follows(value));
        let own = machine.writes.iter().filter(|write| counts(write.action)).map(|write| write.storage).collect();
        Watcher { machine, own, may_dispatch: BTreeMap::new() }
    }

    /// Executes one word.
    pub fn step(&mut self, simulator: &mut Simulator, io: &mut dyn Io) -> (Option<Stop>, Option<Dispatch>) {
        let Some(Selector { register, phase }) = self.selector(simulator) else { return (simulator.step(io), None) };
        let before = simulator.get(register, 0);
        let stop = simulator.step(io);
        // A read in a later phase sees what the word itself has written.
        let value = if phase == 0 { before } else { simulator.get(register, 0) };
        (stop, value.map(|value| Dispatch { register, value }))
    }

    /// The register by which the word that runs next will dispatch, if it will.
    fn selector(&mut self, simulator: &Simulator) -> Option<Selector> {
        let word = simulator.word(simulator.address())?;
        if !self.may_dispatch.contains_key(&word) {
            self.may_dispatch.insert(word, self.find(self.machine.next, simulator, SetBy::Word).is_some());
        }
        if !self.may_dispatch[&word] {
            return None;
        }
        self.find(self.machine.next, simulator, SetBy::WordAndState)
    }

    /// Follows the multiplexers from `expr` back to a register.
    fn find(&self, expr: Expr, simulator: &Simulator, set_by: SetBy) -> Option<Selector> {
        let exprs = &self.machine.exprs;
        let reads =
            |expr: Expr| exprs.cone([expr]).into_iter().any(|part| matches!(exprs.node(part), Node::Read { .. }));
        match *exprs.node(expr) {
            // One bit makes a branch, and not a dispatch.
            _ if exprs.width(expr) == 1 => None,
            Node::Read { storage, index, phase } => match self.machine.storage[storage].kind {
                StorageKind::Prom => self.find(index?, simulator, set_by),
                StorageKind::Register if index.is_none() && !self.own.contains(&storage) => {
                    Some(Selector { register: storage, phase })
                }
                _ => None,
            },
            Node::Match { selector, ref arms, default } if set_by == SetBy::WordAndState || !reads(selector) => {
                let value = simulator.evaluate(selector)?;
                let chosen = arms.iter().find(|&&(case, _)| case == value).map_or(default, |&(_, arm)| arm);
                self.find(chosen, simulator, set_by)
            }
            ref node => node.operands().into_iter().find_map(|operand| self.find(operand, simulator, set_by)),
        }
    }
}
