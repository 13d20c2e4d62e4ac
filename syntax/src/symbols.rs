//! What names mean, in scopes that nest.
//!
//! Each name is interned, and has a stack of its meanings. So a look-up costs the same however deep the nesting is.

use lasso::{Key, Rodeo, Spur};

/// It starts with one scope, which is never closed. A language that ignores case gives its names in one case.
pub struct SymbolTable<T> {
    names: Rodeo,
    /// By a name's key, innermost last.
    meanings: Vec<Vec<Meaning<T>>>,
    /// The names of all open scopes, in the order of their definitions.
    defined: Vec<Spur>,
    /// Where the names of each inner scope start in `defined`.
    starts: Vec<usize>,
}

struct Meaning<T> {
    /// How many inner scopes were open.
    depth: usize,
    value: T,
}

impl<T> Default for SymbolTable<T> {
    fn default() -> Self {
        Self { names: Rodeo::new(), meanings: Vec::new(), defined: Vec::new(), starts: Vec::new() }
    }
}

impl<T> SymbolTable<T> {
    pub fn open_scope(&mut self) {
        self.starts.push(self.defined.len());
    }

    /// The names of the innermost scope mean again what they did before it.
    pub fn close_scope(&mut self) {
        let start = self.starts.pop().expect("a scope is closed only after it is opened");
        for name in self.defined.drain(start..) {
            self.meanings[name.into_usize()].pop();
        }
    }

    /// Gives `name` a meaning in the innermost scope. Returns the one that this replaces, if that scope had one.
    pub fn define(&mut self, name: &str, value: T) -> Option<T> {
        let name = self.names.get_or_intern(name);
        self.meanings.resize_with(self.names.len(), Vec::new);
        let meanings = &mut self.meanings[name.into_usize()];
        let depth = self.starts.len();
        if let Some(earlier) = meanings.last_mut()
            && earlier.depth == depth
        {
            return Some(std::mem::replace(&mut earlier.value, value));
        }
        meanings.push(Meaning { depth, value });
        self.defined.push(name);
        None
    }

    /// The innermost meaning of `name`.
    pub fn get(&self, name: &str) -> Option<&T> {
        let meanings = &self.meanings[self.names.get(name)?.into_usize()];
        meanings.last().map(|meaning| &meaning.value)
    }

    /// The names of all open scopes, in the order of their definitions.
    pub fn names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.defined.iter().map(|name| self.names.resolve(name))
    }
}
