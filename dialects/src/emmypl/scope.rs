//! Names and their scopes [1.2].

use super::ast::{Bits, Kind, Name, Statement};
use super::{Checked, Lowering, refuse};
use rustc_hash::FxHashMap;
use wilkes_ir::Block;
use wilkes_syntax::{Diagnostic, Span, closest};

#[derive(Clone, Copy)]
pub enum Meaning {
    Register(u8),
    /// An address in the control store.
    Word(u64),
    Field(Bits),
    Procedure(usize),
    /// With the procedure that it is in.
    Label(Block, Option<usize>),
}

/// Outermost first.
pub struct Scopes(Vec<FxHashMap<String, (Meaning, Span)>>);

impl Default for Scopes {
    fn default() -> Self {
        Self(vec![(0..8).map(|number| (format!("R{number}"), (Meaning::Register(number), Span::NONE))).collect()])
    }
}

impl Scopes {
    pub fn define(&mut self, name: &Name, meaning: Meaning) -> Checked<()> {
        match self.0.last_mut().and_then(|scope| scope.insert(name.key(), (meaning, name.span))) {
            Some((_, other)) => Err(Diagnostic::error(format!("`{}` is declared twice", name.text))
                .at(name.span, "")
                .at(other, "also here")),
            None => Ok(()),
        }
    }

    pub fn find(&self, name: &Name) -> Checked<Meaning> {
        let key = name.key();
        self.0.iter().rev().find_map(|scope| scope.get(&key)).map(|found| found.0).ok_or_else(|| {
            let error = Diagnostic::error(format!("`{}` is not declared", name.text)).at(name.span, "");
            let mut known = Vec::from_iter(self.0.iter().flat_map(|scope| scope.keys()).map(String::as_str).take(1000));
            known.sort_unstable();
            match closest(&key, known) {
                Some(near) => error.help(format!("did you mean `{near}`?")),
                None => error.note("a name holds from its declaration to the END of its BEGIN or PROCEDURE"),
            }
        })
    }

    pub fn register(&self, name: &Name) -> Checked<u8> {
        match self.find(name)? {
            Meaning::Register(number) => Ok(number),
            _ => refuse(name.span, format!("`{}` is not a register", name.text), "one of R0 to R7 is needed here"),
        }
    }

    /// A register that can hold an address or a selector.
    pub fn general_register(&self, name: &Name) -> Checked<u8> {
        match self.register(name)? {
            0 => refuse(name.span, "R0 cannot be used here", "it is the state word; use one of R1 to R7"),
            number => Ok(number),
        }
    }
}

impl Lowering<'_> {
    /// Lowers statements at a new lexic level.
    pub fn scoped(&mut self, body: &[Statement]) {
        self.open_scope(body);
        body.iter().for_each(|statement| self.statement(statement));
        self.close_scope();
    }

    pub fn open_scope(&mut self, body: &[Statement]) {
        self.scopes.0.push(FxHashMap::default());
        body.iter().for_each(|statement| self.declare_labels(statement));
    }

    pub fn close_scope(&mut self) {
        self.scopes.0.pop();
    }

    /// A label may be used before the statement that has it.
    fn declare_labels(&mut self, statement: &Statement) {
        for label in &statement.labels {
            let meaning = Meaning::Label(self.build.new_block(), self.state.procedure());
            let result = self.scopes.define(label, meaning);
            self.report(result);
        }
        let inner: Vec<&Statement> = match &statement.kind {
            Kind::If { yes, no, .. } => [&**yes].into_iter().chain(no.as_deref()).collect(),
            Kind::Group { is_scope: false, body, .. } => body.iter().collect(),
            Kind::Case { arms, otherwise, .. } => arms.iter().map(|arm| &arm.1).chain(otherwise.as_deref()).collect(),
            _ => Vec::new(),
        };
        inner.into_iter().for_each(|statement| self.declare_labels(statement));
    }
}
