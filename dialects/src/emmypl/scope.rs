//! Names and their scopes [1.2].

use super::ast::{Bits, Name, Stmt, StmtKind};
use super::{Checked, Lowering, refuse};
use wilkes_ir::Block;
use wilkes_syntax::{Diagnostic, Span, SymbolTable, closest};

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

/// How many names are searched for one that is like a misspelt one.
const MOST_COMPARED: usize = 1000;

struct Declared {
    meaning: Meaning,
    span: Span,
}

pub struct Scopes(SymbolTable<Declared>);

impl Default for Scopes {
    /// The registers are declared around the program.
    fn default() -> Self {
        let mut table = SymbolTable::default();
        for number in 0..8 {
            table.define(&format!("R{number}"), Declared { meaning: Meaning::Register(number), span: Span::NONE });
        }
        Self(table)
    }
}

impl Scopes {
    pub fn define(&mut self, name: &Name, meaning: Meaning) -> Checked<()> {
        let Some(other) = self.0.define(&name.key(), Declared { meaning, span: name.span }) else { return Ok(()) };
        let error = Diagnostic::error(format!("`{}` is declared twice", name.text));
        Err(error.at(name.span, "").at(other.span, "also here"))
    }

    pub fn find(&self, name: &Name) -> Checked<Meaning> {
        let key = name.key();
        if let Some(declared) = self.0.get(&key) {
            return Ok(declared.meaning);
        }
        let error = Diagnostic::error(format!("`{}` is not declared", name.text)).at(name.span, "");
        let mut known = Vec::from_iter(self.0.names().take(MOST_COMPARED));
        known.sort_unstable();
        Err(match closest(&key, known) {
            Some(near) => error.help(format!("did you mean `{near}`?")),
            None => error.note("a name holds from its declaration to the END of its BEGIN or PROCEDURE"),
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
    pub fn scoped(&mut self, body: &[Stmt]) {
        self.open_scope(body);
        body.iter().for_each(|statement| self.statement(statement));
        self.close_scope();
    }

    pub fn open_scope(&mut self, body: &[Stmt]) {
        self.scopes.0.open_scope();
        body.iter().for_each(|statement| self.declare_labels(statement));
    }

    pub fn close_scope(&mut self) {
        self.scopes.0.close_scope();
    }

    /// A label may be used before the statement that has it.
    fn declare_labels(&mut self, statement: &Stmt) {
        for label in &statement.labels {
            let meaning = Meaning::Label(self.build.new_block(), self.state.procedure());
            let result = self.scopes.define(label, meaning);
            self.report(result);
        }
        let inner: Vec<&Stmt> = match &statement.kind {
            StmtKind::If { yes, no, .. } => [&**yes].into_iter().chain(no.as_deref()).collect(),
            StmtKind::Group { is_scope: false, body, .. } => body.iter().collect(),
            StmtKind::Case { arms, otherwise, .. } => {
                arms.iter().map(|arm| &arm.1).chain(otherwise.as_deref()).collect()
            }
            _ => Vec::new(),
        };
        inner.into_iter().for_each(|statement| self.declare_labels(statement));
    }
}
