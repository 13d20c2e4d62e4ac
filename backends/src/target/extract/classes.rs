//! Divides storage into classes: sets of elements that every operation treats alike.

use super::wires::{Given, Wires};
use super::{Addressing, Mode};
use crate::target::term::{Node, Place, Terms};
use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use std::ops::{BitAnd, BitOr, Not};
use wilkes_machines::{Expr, Machine, Storage};
use wilkes_syntax::Diagnostic;

/// A larger file is not examined element by element.
const MAX_EXAMINED: u64 = 256;

/// The number of a class.
pub type Class = usize;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ClassSet(u128);

impl ClassSet {
    pub const EMPTY: ClassSet = ClassSet(0);

    pub fn of(class: Class) -> Self {
        ClassSet(1 << class)
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline]
    pub fn has(self, class: Class) -> bool {
        self.0 >> class & 1 == 1
    }

    #[inline]
    pub fn includes(self, other: ClassSet) -> bool {
        other.0 & !self.0 == 0
    }

    #[inline]
    pub fn iter(mut self) -> impl Iterator<Item = Class> {
        std::iter::from_fn(move || {
            if self.is_empty() {
                return None;
            }
            let class = self.0.trailing_zeros() as Class;
            self.0 &= self.0 - 1;
            Some(class)
        })
    }
}

impl FromIterator<Class> for ClassSet {
    fn from_iter<I: IntoIterator<Item = Class>>(classes: I) -> Self {
        classes.into_iter().fold(ClassSet::EMPTY, |set, class| set | ClassSet::of(class))
    }
}

impl BitAnd for ClassSet {
    type Output = Self;
    #[inline]
    fn bitand(self, other: Self) -> Self {
        ClassSet(self.0 & other.0)
    }
}

impl BitOr for ClassSet {
    type Output = Self;
    #[inline]
    fn bitor(self, other: Self) -> Self {
        ClassSet(self.0 | other.0)
    }
}

impl Not for ClassSet {
    type Output = Self;
    #[inline]
    fn not(self) -> Self {
        ClassSet(!self.0)
    }
}

#[derive(Clone, Debug, Default)]
struct Division {
    /// The class of each element; a single entry stands for all.
    elements: Vec<Class>,
    /// The class of the element at a computed index.
    computed: Option<Class>,
}

#[derive(Clone, Debug, Default)]
pub struct Classes {
    /// The storage of each class but the first three.
    storage: Vec<Option<Storage>>,
    divisions: SecondaryMap<Storage, Division>,
    reached: FxHashMap<(Storage, Expr), ClassSet>,
}

impl Classes {
    /// Stands for the sequencer's condition input.
    pub const BRANCH: Class = 0;
    /// Stands for the selector of a dispatch.
    pub const DISPATCH: Class = 1;
    /// Stands for all storage that compiled code has no use for.
    pub const UNUSED: Class = 2;
    /// How many classes stand for no one storage.
    const RESERVED: usize = 3;
    /// A [`ClassSet`] has a bit for each.
    const LIMIT: usize = u128::BITS as usize;

    pub(super) fn new(
        machine: &Machine,
        relevant: &[Storage],
        wires: &Wires,
        terms: &Terms,
        addressing: &Addressing,
    ) -> Result<Self, Diagnostic> {
        let mut classes = Classes {
            storage: vec![None; Self::RESERVED],
            divisions: SecondaryMap::new(),
            reached: FxHashMap::default(),
        };
        for (storage, data) in machine.storage.iter().filter(|(storage, _)| relevant.contains(storage)) {
            let indexes: Vec<Expr> = addressing.all_indexes(storage).collect();
            let reaching = |test: &dyn Fn(&Mode) -> bool| -> Vec<Expr> {
                indexes.iter().copied().filter(|index| addressing.modes[index].iter().any(test)).collect()
            };
            // The signature of an element is the indexes that can reach it. Those with one signature are a class.
            let signatures = match data.len {
                Some(len) if len <= MAX_EXAMINED => {
                    (0..len).map(|element| reaching(&|mode| reaches(mode, element, wires, terms))).collect()
                }
                _ => vec![indexes.clone()],
            };
            let computed = reaching(&|mode| !mode.usage.holes.is_empty());
            let first = classes.storage.len();
            let mut distinct: Vec<Vec<Expr>> = Vec::new();
            for signature in signatures {
                let nth = distinct.iter().position(|old| *old == signature).unwrap_or(distinct.len());
                if nth == distinct.len() {
                    distinct.push(signature);
                }
                classes.divisions[storage].elements.push(first + nth);
            }
            if !computed.is_empty() {
                classes.divisions[storage].computed = Some(first + distinct.len());
                distinct.push(computed);
            }
            if first + distinct.len() > Self::LIMIT {
                let message = format!("the machine has more than {} kinds of storage", Self::LIMIT - Self::RESERVED);
                return Err(Diagnostic::error(message)
                    .at(data.span, "this one is too many")
                    .help("declare registers that are used alike as one file"));
            }
            for (class, signature) in (first..).zip(distinct) {
                classes.storage.push(Some(storage));
                for index in signature {
                    let reached = classes.reached.entry((storage, index)).or_default();
                    *reached = *reached | ClassSet::of(class);
                }
            }
        }
        Ok(classes)
    }

    pub fn count(&self) -> usize {
        self.storage.len()
    }

    pub fn storage(&self, class: Class) -> Option<Storage> {
        self.storage[class]
    }

    pub fn of_element(&self, storage: Storage, index: u64) -> Class {
        let elements = &self.divisions[storage].elements;
        elements.get(index as usize).or(elements.first()).copied().unwrap_or(Self::UNUSED)
    }

    pub fn computed(&self, storage: Storage) -> Option<Class> {
        self.divisions[storage].computed
    }

    pub fn of_place(&self, place: Place, terms: &Terms) -> Class {
        match terms.as_const(place.address) {
            Some(index) => self.of_element(place.storage, index),
            None => self.computed(place.storage).unwrap_or_else(|| self.of_element(place.storage, 0)),
        }
    }

    /// The classes that an access can get at.
    pub fn reached(&self, storage: Storage, index: Option<Expr>) -> ClassSet {
        match index {
            Some(index) => self.reached.get(&(storage, index)).copied().unwrap_or_default(),
            None => ClassSet::of(self.of_element(storage, 0)),
        }
    }
}

fn reaches(mode: &Mode, element: u64, wires: &Wires, terms: &Terms) -> bool {
    match terms.node(mode.pattern) {
        Node::Const(index) => index == element,
        Node::Imm { expr, .. } => wires.solve(expr, element, u64::MAX, Given::default()).meets(&mode.usage.codes),
        _ => element & !terms.possible(mode.pattern) == 0,
    }
}
