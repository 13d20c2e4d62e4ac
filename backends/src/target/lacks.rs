//! The basic things that the router finds no way to do on a machine, for `machine check`.

use super::cover::{Catalogue, INFINITE};
use super::extract::Classes;
use super::roles::{Roles, probe};
use wilkes_machines::{Machine, Storage, StorageKind};
use wilkes_syntax::Diagnostic;
use wilkes_syntax::bits::BinOp;

/// What a warning is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lack {
    /// The router can do nothing at all with the machine.
    Everything,
    /// An operation on two words, or on one and this constant.
    Operation(BinOp, Option<u64>),
    Constants,
    BranchOnZero,
    Index(Storage),
}

impl Lack {
    /// A program that needs little else.
    pub(crate) fn example(self, machine: &Machine) -> Option<String> {
        let statement = match self {
            Lack::Operation(BinOp::Add, _) => "a += b;",
            Lack::Operation(BinOp::Sub, _) => "a -= b;",
            Lack::Operation(BinOp::And, _) => "a &= b;",
            Lack::Operation(BinOp::Xor, _) => "a = !a;",
            Lack::Operation(BinOp::Shr, _) => "a >>= 1;",
            Lack::Constants => "a = (0x5A as u64) as Word;",
            Lack::BranchOnZero => "if a == 0 { a = b; }",
            Lack::Everything | Lack::Operation(..) | Lack::Index(_) => return None,
        };
        let bits = machine.data_bits;
        Some(format!("type Word = u{bits}; var a: Word; var b: Word; proc main() {{ loop {{ {statement} }} }}"))
    }
}

pub fn lacks(roles: &Roles, catalogue: &mut Catalogue) -> Vec<(Lack, Diagnostic)> {
    let machine = catalogue.repertoire.machine;
    let warning = |deed: &str| {
        Diagnostic::warning(format!("the compiler finds no way for `{}` to {deed}", machine.name))
            .note("programs that need this will be refused")
    };
    let Some(hub) = roles.general() else {
        let deed = format!("keep a word of {} bits in a register and use it again", machine.data_bits);
        return vec![(Lack::Everything, warning(&deed))];
    };

    let word = catalogue.terms.width;
    let (a, b) = (probe(catalogue, 0, word), probe(catalogue, 1, word));
    let terms = &mut catalogue.terms;
    let width_help = format!("it computes in {word} bits; if the ALU is narrower, say so with `data N bits;`");
    let goals = [
        (terms.binary(BinOp::Add, a, b), Lack::Operation(BinOp::Add, None), warning("add").help(width_help)),
        (terms.binary(BinOp::Sub, a, b), Lack::Operation(BinOp::Sub, None), warning("subtract")),
        (terms.binary(BinOp::And, a, b), Lack::Operation(BinOp::And, None), warning("mask bits")),
        (terms.not(a), Lack::Operation(BinOp::Xor, Some(u64::MAX)), warning("invert bits")),
        (terms.by_const(BinOp::Shr, a, 1), Lack::Operation(BinOp::Shr, Some(1)), warning("shift right")),
        (terms.constant(0x5A), Lack::Constants, warning("make constants")),
    ];
    let is_zero = terms.zero(a);
    let mut lacks = Vec::new();
    for (goal, lack, warning) in goals {
        if roles.cost(catalogue, goal, hub, roles.temporary) >= INFINITE {
            lacks.push((lack, warning));
        }
    }

    let forms = catalogue.branch_forms(is_zero);
    if !forms.into_iter().any(|(form, _)| roles.can_steer(catalogue, form, hub, Classes::BRANCH)) {
        lacks.push((Lack::BranchOnZero, warning("branch on a value being zero")));
    }

    let banks = roles.target(catalogue).banks;
    for (storage, data) in machine.storage.iter().filter(|(_, data)| data.kind == StorageKind::Memory) {
        if !banks.iter().any(|bank| machine.underlying(bank.storage) == storage) {
            lacks.push((Lack::Index(storage), warning(&format!("read `{}` at a computed address", data.name))));
        }
    }
    lacks
}
