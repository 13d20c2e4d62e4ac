//! Sets of variables, as bit vectors.

use crate::Var;
use cranelift_entity::EntityRef;
use fixedbitset::FixedBitSet;

/// A set of variables. It grows as needed.
#[derive(Clone, Default)]
pub struct VarSet(FixedBitSet);

impl VarSet {
    pub fn contains(&self, var: Var) -> bool {
        self.0.contains(var.index())
    }

    pub fn insert(&mut self, var: Var) {
        self.0.grow_and_insert(var.index());
    }

    pub fn remove(&mut self, var: Var) {
        if self.contains(var) {
            self.0.remove(var.index());
        }
    }

    pub fn union_with(&mut self, other: &Self) {
        self.0.union_with(&other.0);
    }

    pub fn intersect_with(&mut self, other: &Self) {
        self.0.intersect_with(&other.0);
    }

    pub fn subtract(&mut self, other: &Self) {
        self.0.difference_with(&other.0);
    }

    pub fn len(&self) -> usize {
        self.0.count_ones(..)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_clear()
    }

    /// The members, in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = Var> {
        self.0.ones().map(Var::new)
    }
}

impl FromIterator<Var> for VarSet {
    fn from_iter<I: IntoIterator<Item = Var>>(vars: I) -> Self {
        let mut set = Self::default();
        for var in vars {
            set.insert(var);
        }
        set
    }
}

impl std::fmt::Debug for VarSet {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}
