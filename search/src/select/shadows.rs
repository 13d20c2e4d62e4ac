//! Gives a variable a second home, where a handler is too long for its row without one.
//!
//! The NQSAP's ALU reads a latch `H`, and not the accumulator. Its longest instructions use the bus in all eight steps, so
//! none is left to load `H`. They fit only if every instruction leaves a copy of the accumulator there.

use super::Context;
use super::opening::Run;
use crate::select::Subject;
use crate::source::homes::Lodging;
use crate::target::cells::CellKind;
use crate::terms::{Cell, Content, State};
use std::collections::BTreeSet;
use wilkes_ir::Var;

/// A free register that holds a copy of a variable.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Shadow {
    pub var: Var,
    pub cell: Cell,
}

impl Context<'_> {
    /// Notes each variable that a handler copies into a free register, as it was when the instruction began.
    pub(super) fn note_copies(&mut self, subject: &Subject, entry: &State, run: &Run) {
        for (var, data) in self.source.program.vars.iter().filter(|(_, data)| data.observable) {
            let [Lodging { storage, index, .. }] = self.homes.vars[var][..] else { continue };
            let &[home] = self.target.cells.parts(storage, index) else { continue };
            let Content::Scalar(_) = entry[home] else { continue };
            let is_copy = |cell: Cell| run.states[1..].iter().any(|state| state[cell] == entry[home]);
            for cell in self.scratch.iter().filter(|&cell| is_copy(cell) && run.states[0][cell] != entry[home]) {
                let CellKind::Scalar { storage, index, .. } = self.target.cells[cell].kind else { continue };
                if self.target.cells.parts(storage, index) == [cell] && self.target.cells[cell].width == data.width {
                    self.copies.extend(subject.opcodes.iter().map(|&opcode| (opcode, Shadow { var, cell })));
                }
            }
        }
    }

    /// The copies that some of the `misfits` make, and that could be kept from one instruction to the next.
    pub fn possible_shadows(&self, misfits: &[usize]) -> BTreeSet<Shadow> {
        let made = self.copies.iter().filter(|(opcode, _)| misfits.contains(opcode)).map(|&(_, shadow)| shadow);
        made.filter(|shadow| !self.homes.is_home(shadow.cell, self.target)).collect()
    }

    pub fn add_shadow(&mut self, shadow: Shadow) {
        let data = &self.target.cells[shadow.cell];
        let CellKind::Scalar { storage, index, .. } = data.kind else { unreachable!("a free register is a scalar") };
        self.homes.vars[shadow.var].push(Lodging { storage, index, low: 0, width: data.width });
        self.scratch.remove(shadow.cell);
        self.shadows.push(shadow);
    }

    pub fn remove_last_shadow(&mut self) {
        let shadow = self.shadows.pop().expect("one has been added");
        self.homes.vars[shadow.var].pop();
        self.scratch.insert(shadow.cell);
    }
}
