//! The storage that a description declares `constant`.
//!
//! The assembler relies on its value, as the compiler does, unless some word of the program may change it.

use crate::{Action, Expr, Exprs, Machine, Node, Storage, StorageData, Word};
use rustc_hash::FxHashMap;

/// All storage that has constant elements.
pub fn declared(machine: &Machine) -> Vec<Storage> {
    machine.storage.iter().filter(|(_, data)| !data.constant.is_empty()).map(|(storage, _)| storage).collect()
}

fn value_of(data: &StorageData, index: u64) -> Option<u64> {
    let index = index % data.len.unwrap_or(1);
    let &(_, value) = data.reset.iter().find(|&&(element, _)| element == index)?;
    data.constant.iter().any(|range| range.contains(&index)).then_some(value)
}

/// `expr` with the values of the constant elements of `kept`.
pub fn with_constants(machine: &Machine, kept: &[Storage], exprs: &mut Exprs, expr: Expr) -> Expr {
    if kept.is_empty() {
        return expr;
    }
    exprs.substitute(expr, &mut FxHashMap::default(), &mut |exprs, read| {
        let Node::Read { storage, index, .. } = *exprs.node(read) else { return None };
        if !kept.contains(&storage) {
            return None;
        }
        let data = &machine.storage[storage];
        let width = exprs.width(read);
        let Some(index) = index else { return Some(exprs.constant(value_of(data, 0)?, width)) };
        // The pointer may be a constant itself, as MATHILDA's `PBP` is.
        let index = with_constants(machine, kept, exprs, index);
        let value = value_of(data, exprs.as_const(index)?)?;
        Some(exprs.constant(value, width))
    })
}

/// Those of `kept` in which the word may change a constant element. `exprs` is a copy of the machine's.
pub fn changed_by(machine: &Machine, kept: &[Storage], exprs: &mut Exprs, word: Word, address: u32) -> Vec<Storage> {
    let mut done = FxHashMap::default();
    let mut known = |expr: Expr| {
        let expr = exprs.specialise(expr, word, address, &mut done);
        exprs.as_const(expr)
    };
    let mut changed = Vec::new();
    for write in machine.writes.iter().filter(|write| kept.contains(&write.storage)) {
        let Action::Assign { index, value, .. } = write.action else { continue };
        if known(write.guard) == Some(0) {
            continue;
        }
        let data = &machine.storage[write.storage];
        let is_harmless = match index.map_or(Some(0), &mut known).map(|index| value_of(data, index)) {
            // A pointer chooses the element.
            None => false,
            Some(None) => true,
            Some(Some(constant)) => machine.exprs.width(value) == data.width && known(value) == Some(constant),
        };
        if !is_harmless {
            changed.push(write.storage);
        }
    }
    changed
}
