//! A program as it has been read.

use super::expr::Expr;
use super::microps::{Jump, PLANE_WORDS, intrinsic_names};
use crate::Checked;
use std::collections::BTreeMap;
use wilkes_machines::Machine;
use wilkes_syntax::ast::Name;
use wilkes_syntax::{Diagnostic, Span, closest};

/// A position in [`Specification::fields`].
pub type FieldId = usize;

pub const CPE: FieldId = 0;
pub const FI: FieldId = 1;
pub const FO: FieldId = 2;
pub const JUMP: FieldId = 3;

pub struct FieldSpec {
    pub name: String,
    pub length: u32,
    pub default: Option<u64>,
    /// The fields of the description that hold it, with their widths, highest first.
    pub pieces: Vec<(String, u32)>,
}

/// A microp that the program declares.
pub struct Microp {
    pub field: FieldId,
    pub value: u64,
    /// The defaults that it carries for other fields.
    pub implied: BTreeMap<FieldId, u64>,
}

pub enum NameKind {
    Field,
    Microp(Microp),
    Value(i128),
    String,
    /// With the position of its statement.
    Label(usize),
}

/// A specification statement, which is one word.
#[derive(Default)]
pub struct WordSpec {
    pub address: Option<u32>,
    pub labels: Vec<Name>,
    /// What keywords and microps assign, apart from the microp of the jump.
    pub assigned: BTreeMap<FieldId, Expr>,
    /// The declared microps among them.
    pub microps: Vec<Name>,
    /// If it has a CPE microp: whether that wants ones on the K bus.
    pub wants_ones: Option<bool>,
    pub exit: Option<Departure>,
}

pub struct Departure {
    pub jump: Jump,
    /// `None` for a `*`.
    pub targets: Vec<Option<Expr>>,
    pub span: Span,
}

pub struct Specification {
    pub fields: Vec<FieldSpec>,
    /// Each with the place of its definition.
    pub symbols: BTreeMap<String, (NameKind, Span)>,
    pub k_bus: Option<FieldId>,
    /// The field that `ADDRESS` names, which chooses the plane of the next word.
    pub extension: Option<FieldId>,
    /// There is at least one.
    pub statements: Vec<(WordSpec, Span)>,
}

impl Specification {
    /// How many words it can address.
    pub fn capacity(&self, machine: &Machine) -> u32 {
        let plane_bits = self.extension.map_or(0, |field| self.fields[field].length);
        (u128::from(PLANE_WORDS) << plane_bits).min(machine.store_words.into()) as u32
    }

    pub fn symbol(&self, name: &str) -> Option<&NameKind> {
        self.symbols.get(name).map(|(symbol, _)| symbol)
    }

    /// What a name in an expression stands for, given the addresses of the statements that have one so far.
    pub fn number(&self, name: &Name, address: impl Fn(usize) -> Option<u32>) -> Checked<i128> {
        let refuse = |message: &str| Diagnostic::error(format!("`{}` {message}", name.text)).at(name.span, "");
        match self.symbol(&name.text) {
            Some(&NameKind::Value(value)) => Ok(value),
            Some(&NameKind::Label(statement)) => address(statement).map(i128::from).ok_or_else(|| {
                refuse("is left to the placer, so no target can be computed from it")
                    .help("give its statement an address")
            }),
            Some(_) => Err(refuse("is not a value or a label")),
            None => Err(self.unknown(name)),
        }
    }

    pub fn unknown(&self, name: &Name) -> Diagnostic {
        let error = Diagnostic::error(format!("`{}` is not defined", name.text)).at(name.span, "");
        let mut known = Vec::from_iter(self.symbols.keys().map(String::as_str));
        for intrinsic in intrinsic_names() {
            known.push(intrinsic);
        }
        match closest(&name.text, known) {
            Some(near) => error.help(format!("did you mean `{near}`?")),
            None => error,
        }
    }
}
