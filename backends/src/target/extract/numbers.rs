//! Keeps a field from being a number and an operation in one word.
//!
//! A description may declare the same bits twice, with named values and without, and decode the names only
//! if a mode bit says so. MATHILDA's `f2` is an operation if `m2` is set, and the same bits are the number `d2`. The
//! number reaches the data path either way, so an operation whose code happens to be the wanted number would
//! seem to come free. No such machine is meant to be used so, and `avoid` cannot forbid it where a register
//! decides whether the number is used, as with MATHILDA's mask generator.

use super::{Sites, Wires};
use crate::mir::{Cube, Encodings, Format};
use crate::target::term::{Node, Term, Terms};
use wilkes_machines::{Field, Machine, Word};

/// Bits that are an operation in some words, and a number in others.
pub struct DualField {
    bits: Word,
    /// The words in which no write decodes them.
    undecoded: Encodings,
}

pub fn dual_fields(machine: &Machine, sites: &Sites, format: &Format) -> Vec<DualField> {
    let has_numeric_twin =
        |field: &Field| machine.fields.iter().any(|other| other.values.is_empty() && other.bits() == field.bits());
    let mut duals = Vec::new();
    for field in machine.fields.iter().filter(|field| !field.values.is_empty() && has_numeric_twin(field)) {
        let bits = field.bits();
        let writing =
            format.triggers.iter().filter(|trigger| trigger.sites.iter().any(|&site| sites.write(site).is_some()));
        let decoding = writing.map(|trigger| trigger.cube).filter(|cube| cube.mask & bits == bits);
        // What is left of those words without the field is the mode in which it is an operation.
        let mode: Encodings =
            decoding.map(|cube| Cube { mask: cube.mask & !bits, bits: cube.bits & !bits, ..cube }).collect();
        // If it takes more than a bit to say, the bits just mean different things in different formats, as EMMY's
        // `af` and `cop` do, and the description already keeps those apart.
        if matches!(mode.cubes(), [switch] if switch.mask.count_ones() == 1) {
            duals.push(DualField { bits, undecoded: mode.complement() });
        }
    }
    duals
}

/// Those of `codes` that decode no field from which `pattern` takes a constant. A register's number is no
/// constant: a write may well be enabled by `rd != 0`.
pub fn as_numbers(duals: &[DualField], pattern: Term, mut codes: Encodings, terms: &Terms, wires: &Wires) -> Encodings {
    for dual in duals {
        let is_from_field =
            |node| matches!(node, Node::Imm { expr, .. } if !(wires.facts(expr).support & dual.bits).is_zero());
        if terms.contains(pattern, &is_from_field) {
            codes = codes.and(&dual.undecoded);
        }
    }
    codes
}
