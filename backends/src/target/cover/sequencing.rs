//! Makes the operations that both leave a word and move data: calls and returns through a link, and the end of a loop
//! that a counter counts. No term stands for them, so they are made from what extraction has found of the sequencer.

use super::Catalogue;
use super::encode::roomy;
use crate::mir::{Bundle, Encodings, Jump, MicroOp};
use crate::target::extract::{Given, LoopCounter, read_of};
use crate::target::term::Place;
use std::sync::Arc;
use wilkes_machines::Expr;
use wilkes_syntax::Span;

impl Catalogue<'_> {
    /// The call that leaves its return address in `link`.
    pub fn call_by(&mut self, link: Place) -> Option<Arc<MicroOp>> {
        let call = &self.repertoire.sequencer.linkage.as_ref()?.call;
        let (_, index) = self.repertoire.sites.target(call.site).filter(|&(storage, _)| storage == link.storage)?;
        let mut op = self.jump_by(&call.jump, index, link)?;
        op.stores = self.stores(call.site, link, true);
        Some(Arc::new(op))
    }

    /// The returns to the address in `cell`.
    pub fn returns_by(&mut self, cell: Place) -> Vec<Arc<MicroOp>> {
        let repertoire = self.repertoire;
        let mut ops = Vec::new();
        for way in repertoire.sequencer.linkage.iter().flat_map(|linkage| &linkage.returns) {
            let (storage, index, phase) = read_of(&repertoire.wires, way.read);
            if storage != cell.storage {
                continue;
            }
            let Some(mut op) = self.jump_by(&way.jump, index, cell) else { continue };
            self.add_read(&mut op, repertoire.sites.sequencer(), (cell, phase));
            let mut is_harmless = true;
            for &site in way.jump.owns.iter().filter(|&&site| way.restored.iter().all(|it| it.site != site)) {
                let Some((register, _)) = repertoire.sites.target(site) else { continue };
                is_harmless &= self.is_expendable(register, 0);
                let register = self.cell(register, 0);
                op.stores.extend(self.stores(site, register, false));
            }
            if is_harmless {
                ops.push(Arc::new(op));
            }
        }
        ops
    }

    /// `jump` in the words in which `index` picks `cell`.
    fn jump_by(&mut self, jump: &Jump, index: Option<Expr>, cell: Place) -> Option<MicroOp> {
        let element = self.terms.as_const(cell.address)?;
        let picking = match index {
            Some(index) => self.repertoire.wires.solve(index, element, u64::MAX, Given::default()),
            None => Encodings::any(),
        };
        let jump = jump.within(&picking, false).filter(|it| self.repertoire.format.admits(&it.codes, &it.owns))?;
        Some(MicroOp {
            number: self.new_number(),
            text: self.element_name(cell),
            codes: jump.codes.clone(),
            owns: jump.owns.clone(),
            ends_block: true,
            jumps: vec![jump],
            ..MicroOp::default()
        })
    }

    /// The branch that leaves a loop if its counter has run out, with the decrement that is part of it.
    pub fn count_by(&mut self, counter: &LoopCounter, span: Span) -> Bundle {
        let repertoire = self.repertoire;
        let (storage, _, tested_in) = read_of(&repertoire.wires, counter.read);
        let cell = self.cell(storage, 0);
        let name = self.element_name(cell);
        // Neither part can be had without the other, so both have the same words.
        let mut both =
            MicroOp { codes: roomy(&counter.jumps), owns: counter.jumps[0].owns.clone(), ..MicroOp::default() };
        let stores = self.stores(counter.site, cell, true);
        for phase in [tested_in, stores[0].access.phase] {
            self.add_read(&mut both, counter.site, (cell, phase));
        }
        let text = format!("{name} == {}", counter.last);
        let test =
            MicroOp { number: self.new_number(), text, ends_block: true, jumps: counter.jumps.clone(), ..both.clone() };
        if !counter.always_steps {
            // The assembler knows the Am2910's RPCT by its branch alone.
            return Bundle::of(MicroOp { stores, ..test }, span);
        }
        let step = MicroOp { number: self.new_number(), text: format!("{name} <- {name} - 1"), stores, ..both };
        Bundle { ops: [step, test].into_iter().map(|op| (Arc::new(op), span)).collect(), together: false }
    }
}
