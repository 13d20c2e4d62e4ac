//! The record of what a program has used of the machine. `machine` fills it in.

use crate::ast::{Name, Procedure};
use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;
use wilkes_ir::{Mem, Proc, Var};
use wilkes_machines::Storage;
use wilkes_syntax::Span;

#[derive(Clone, Copy)]
pub enum Owner {
    Var(Var),
    Mem(Mem),
}

/// Elements of storage that a variable or an array is bound to.
pub struct Claim {
    pub storage: Storage,
    pub elements: Range<u64>,
    pub owner: Owner,
    /// The storage has only some bits of its owner, or is one of the copies of an array.
    pub is_partial: bool,
    pub span: Span,
}

#[derive(Default)]
pub struct Hardware {
    pub claims: Vec<Claim>,
    /// Parsed at the first call of any of them.
    pub written: Option<Vec<(Name, Rc<Procedure>)>>,
    pub operations: BTreeMap<String, Proc>,
}

impl Hardware {
    pub fn is_operation(&self, proc: Proc) -> bool {
        self.operations.values().any(|operation| *operation == proc)
    }
}
