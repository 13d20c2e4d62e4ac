//! How a block, or a word, is left.

use super::MicroOp;
use std::sync::Arc;

/// How a table's selector is made from the program's key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Indexing {
    /// The selector's value for the first entry.
    pub base: u64,
    /// The key is complemented, so the first entry is that of its greatest value.
    pub is_reversed: bool,
}

/// `T` names a block or a word.
#[derive(Clone, Debug)]
pub enum Terminator<T> {
    Goto(T),
    /// Where the operation's condition leads when it is true, and when it is false.
    Branch(Arc<MicroOp>, [T; 2]),
    /// Where each value of the selector leads, if it can occur.
    Table(Arc<MicroOp>, Vec<Option<T>>, Indexing),
    /// The operation chooses an entry of the table that another holds. Many handlers can end so at little cost.
    Dispatch(Arc<MicroOp>, T),
    /// The procedure, and where it returns to.
    Call([T; 2]),
    /// The same, if the operation's condition is true. Otherwise it goes straight on.
    CallIf(Arc<MicroOp>, [T; 2]),
    /// A call whose operation puts the return address in a link register.
    CallBy(Arc<MicroOp>, [T; 2]),
    Return,
    /// The operation goes to the address that such a call has left.
    ReturnBy(Arc<MicroOp>),
    /// Where it goes if the operation's condition is false.
    ReturnIf(Arc<MicroOp>, T),
    /// Where it goes if the operation's condition is true, and how it is left otherwise.
    Unless(Arc<MicroOp>, T, Box<Terminator<T>>),
    Halt,
}

impl<T: Copy> Terminator<T> {
    /// If it has a table, where each value of the program's key leads.
    pub fn entries_by_key(&self) -> Option<Vec<Option<T>>> {
        let Terminator::Table(_, entries, indexing) = self.plain() else { return None };
        let mut entries = entries.clone();
        if indexing.is_reversed {
            entries.reverse();
        }
        Some(entries)
    }

    /// Every target, with repeats. A position in this list is a *slot*.
    pub fn targets(&self) -> Vec<T> {
        match self {
            Terminator::Goto(next) | Terminator::ReturnIf(_, next) | Terminator::Dispatch(_, next) => vec![*next],
            Terminator::Branch(_, both)
            | Terminator::Call(both)
            | Terminator::CallIf(_, both)
            | Terminator::CallBy(_, both) => both.to_vec(),
            Terminator::Table(_, entries, _) => entries.iter().flatten().copied().collect(),
            Terminator::Unless(_, target, inner) => [inner.targets(), vec![*target]].concat(),
            Terminator::Return | Terminator::ReturnBy(_) | Terminator::Halt => Vec::new(),
        }
    }

    /// The same with other targets. `new` is asked slot by slot.
    pub fn map<U>(&self, mut new: impl FnMut(T) -> U) -> Terminator<U> {
        self.map_by(&mut new)
    }

    fn map_by<U>(&self, new: &mut dyn FnMut(T) -> U) -> Terminator<U> {
        match self {
            Terminator::Unless(op, target, inner) => {
                let inner = inner.map_by(new);
                Terminator::Unless(op.clone(), new(*target), Box::new(inner))
            }
            Terminator::Goto(next) => Terminator::Goto(new(*next)),
            Terminator::Branch(op, both) => Terminator::Branch(op.clone(), both.map(new)),
            Terminator::Table(op, entries, indexing) => {
                Terminator::Table(op.clone(), entries.iter().map(|entry| entry.map(&mut *new)).collect(), *indexing)
            }
            Terminator::Dispatch(op, hub) => Terminator::Dispatch(op.clone(), new(*hub)),
            Terminator::Call(both) => Terminator::Call(both.map(new)),
            Terminator::CallIf(op, both) => Terminator::CallIf(op.clone(), both.map(new)),
            Terminator::CallBy(op, both) => Terminator::CallBy(op.clone(), both.map(new)),
            Terminator::Return => Terminator::Return,
            Terminator::ReturnBy(op) => Terminator::ReturnBy(op.clone()),
            Terminator::ReturnIf(op, next) => Terminator::ReturnIf(op.clone(), new(*next)),
            Terminator::Halt => Terminator::Halt,
        }
    }

    /// The same without the branch that it is folded into.
    pub fn plain(&self) -> &Terminator<T> {
        if let Terminator::Unless(.., inner) = self { inner } else { self }
    }

    /// The operation that chooses.
    pub fn op(&self) -> Option<&Arc<MicroOp>> {
        match self {
            Terminator::Branch(op, _)
            | Terminator::Table(op, ..)
            | Terminator::Dispatch(op, _)
            | Terminator::CallIf(op, _)
            | Terminator::CallBy(op, _)
            | Terminator::ReturnBy(op)
            | Terminator::ReturnIf(op, _)
            | Terminator::Unless(op, ..) => Some(op),
            _ => None,
        }
    }

    /// The procedure that it may call, and where that returns to.
    pub fn call(&self) -> Option<[T; 2]> {
        match *self {
            Terminator::Call(both) | Terminator::CallIf(_, both) | Terminator::CallBy(_, both) => Some(both),
            _ => None,
        }
    }

    /// Whether it may call the procedure that starts at `entry`.
    pub fn calls(&self, entry: T) -> bool
    where
        T: PartialEq,
    {
        self.call().is_some_and(|[callee, _]| callee == entry)
    }

    pub fn may_return(&self) -> bool {
        matches!(self.plain(), Terminator::Return | Terminator::ReturnIf(..) | Terminator::ReturnBy(_))
    }
}
