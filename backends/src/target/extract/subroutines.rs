//! Pairs the words that push an address and jump with those that pop it and go there.
//!
//! Where a call comes back to is the return's own expression, with the pushed value for the top of the
//! stack. A stack with no such pair is left unused. Calls then go through [`super::links`], or number their callers.

use super::conditions::write_is_seen;
use super::expand::{Alternative, Domain};
use super::sequencer::Sequencer;
use super::{Extractor, Sites, read_of};
use crate::mir::{Format, Jump, Reach, Site, Targets};
use rustc_hash::FxHashMap;
use wilkes_machines::{Action, Expr};

impl Extractor<'_> {
    /// Takes `way`, a next address made from the read `top`, as the return, if a call goes with it and no
    /// other stack is deeper. `direct` are the next addresses that depend on no data.
    pub(super) fn subroutines(
        &mut self,
        top: Expr,
        way: &Alternative,
        direct: &[Alternative],
        sites: &Sites,
        format: &Format,
        sequencer: &mut Sequencer,
    ) {
        let (stack, _, read_phase) = read_of(&self.expander.wires, top);
        let depth = self.expander.machine.storage[stack].len.unwrap_or(0) as u32;
        let facts = self.expander.wires.facts(way.expr);
        if depth <= sequencer.call_depth || facts.reads_here || !facts.support.is_zero() {
            return;
        }
        // If every word pushes or pops, no address stays on top until the return.
        if sites.volatile.contains(&stack) {
            return;
        }
        let is_usable = |jump: &Jump| format.admits(&jump.codes, &jump.owns);
        let mut calls = Vec::new();
        let mut returns = Vec::new();
        let mut pushes_late = false;
        for site in sites.all() {
            let Some(write) = sites.write(site).filter(|write| write.storage == stack) else { continue };
            match write.action {
                // After the pop, the top is the return address of the caller's caller.
                Action::Pop if write.delay == 0 && !write_is_seen(write, read_phase) => {
                    let popping = way.codes.and(&sites.certain(site));
                    let jump = self.jump(Targets::None, &popping, vec![sites.sequencer(), site]);
                    if is_usable(&jump) {
                        returns.push(jump);
                    }
                }
                Action::Push(value) if write.delay <= 1 => {
                    // MATHILDA's push lands a word late.
                    pushes_late |= write.delay > 0;
                    let values = self.expander.expand(value, Domain::Sequencer);
                    for pushed in values.iter().filter(|pushed| pushed.needs.is_empty()) {
                        let Some(back) = self.return_point(way.expr, top, pushed.expr) else { continue };
                        for call in self.calls(site, pushed, back, direct, sites) {
                            if is_usable(&call) {
                                self.keep(call, &mut calls);
                            }
                        }
                    }
                }
                _ => {}
            }
        }
        if !calls.is_empty() && !returns.is_empty() {
            sequencer.calls = calls;
            sequencer.returns = returns;
            sequencer.call_depth = depth;
            sequencer.pushes_late = pushes_late;
            sequencer.return_address = Some(way.expr);
        }
    }

    /// Where a return to `address` leads while `pushed` is on top, if code can be placed there.
    fn return_point(&mut self, address: Expr, top: Expr, pushed: Expr) -> Option<Expr> {
        let back = self.expander.wires.edit(|exprs| {
            exprs.substitute(address, &mut FxHashMap::default(), &mut |_, inner| (inner == top).then_some(pushed))
        });
        self.is_return_point(back).then_some(back)
    }

    /// Whether code can be placed at this address for a call to come back to.
    pub(super) fn is_return_point(&self, back: Expr) -> bool {
        let slots = i64::from(self.expander.machine.next_delay);
        let wires = &self.expander.wires;
        // Distances count from the last delay slot, so these are the call itself and its slots.
        let taken = -slots..=0;
        let is_free = wires.distance(back).is_some_and(|distance| !taken.contains(&distance));
        is_free && !wires.facts(back).reads_storage
    }

    /// The jumps to anywhere in whose words `site` pushes `pushed`, which leads back to `back`.
    fn calls(&self, site: Site, pushed: &Alternative, back: Expr, direct: &[Alternative], sites: &Sites) -> Vec<Jump> {
        let pushing = pushed.codes.and(&sites.certain(site));
        let call = |to: &Alternative| {
            self.jump(Targets::Two([to.expr, back]), &to.codes.and(&pushing), vec![sites.sequencer(), site])
        };
        let calls = direct.iter().filter(|to| to.codes.meets(&pushing)).map(call);
        calls.filter(|call| call.reach == Reach::Anywhere).collect()
    }
}
