//! The tree of scopes of a description, and the names that each declares.
//!
//! A scope is never closed, since a wire of a part may be worked out long after the part was made. Every part and
//! every call of a function has a scope, and they repeat the same few names, which are interned.

use lasso::{Rodeo, Spur};
use rustc_hash::FxHashMap;

/// Scopes and definitions go by their numbers. Scope 0 is that of the machine itself.
pub struct Scopes {
    identifiers: Rodeo,
    all: Vec<Scope>,
}

#[derive(Default)]
struct Scope {
    outer: Option<usize>,
    prefix: String,
    definitions: FxHashMap<Spur, usize>,
}

impl Scopes {
    pub fn new() -> Self {
        Self { identifiers: Rodeo::new(), all: vec![Scope::default()] }
    }

    pub fn add(&mut self, outer: usize, prefix: String) -> usize {
        self.all.push(Scope { outer: Some(outer), prefix, ..Scope::default() });
        self.all.len() - 1
    }

    /// `alu.` inside the part `alu`.
    pub fn prefix(&self, scope: usize) -> &str {
        &self.all[scope].prefix
    }

    pub fn declare(&mut self, scope: usize, name: &str, definition: usize) {
        self.all[scope].definitions.insert(self.identifiers.get_or_intern(name), definition);
    }

    /// The definition of `name` in this very scope.
    pub fn get(&self, scope: usize, name: &str) -> Option<usize> {
        self.all[scope].definitions.get(&self.identifiers.get(name)?).copied()
    }

    /// The definitions of `name` in this scope and those around it, innermost first.
    pub fn get_around(&self, scope: usize, name: &str) -> impl Iterator<Item = usize> {
        let name = self.identifiers.get(name);
        self.around(scope).filter_map(move |scope| self.all[scope].definitions.get(&name?).copied())
    }

    /// The scope itself, and then those around it.
    pub fn around(&self, scope: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(scope), |&scope| self.all[scope].outer)
    }

    /// Each name of a scope with its definition, in the order of the alphabet.
    pub fn entries(&self, scope: usize) -> Vec<(&str, usize)> {
        let definitions = self.all[scope].definitions.iter();
        let mut entries: Vec<_> = definitions.map(|(name, &id)| (self.identifiers.resolve(name), id)).collect();
        entries.sort_unstable();
        entries
    }

    pub fn names(&self, scope: usize) -> impl Iterator<Item = &str> {
        self.entries(scope).into_iter().map(|(name, _)| name)
    }
}
