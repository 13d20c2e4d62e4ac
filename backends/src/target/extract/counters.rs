//! Finds the words that count a loop: they test a register for one value, and take one from it unless it has that value.
//!
//! The Am2910's RPCT is one, and so is a branch of the TI 8818 on a counter that runs out. MATHILDA has no such
//! instruction, but one word can both test and decrement `CA`, which comes to the same.

use super::conditions::{without_negation, write_is_seen};
use super::expand::{Alternative, Domain};
use super::guards::Case;
use super::sequencer::Sequencer;
use super::wires::Given;
use super::{Extractor, Sites, read_of};
use crate::mir::{Encodings, Format, Jump, Site, Test};
use wilkes_machines::{Expr, Node, StorageKind, Word};
use wilkes_syntax::bits::{BinOp, mask};

/// A narrower register is a pointer or a mode.
const NARROWEST: u32 = 8;
/// A write is a decrement if it is one for so many of the lowest and of the highest values, and wherever a borrow ends.
const PROBED_VALUES: u64 = 256;

#[derive(Clone, Debug)]
pub struct LoopCounter {
    /// The read of the register that is tested.
    pub read: Expr,
    /// The loop is left when that finds this value.
    pub last: u64,
    /// The decrement, and whether it is made in the last round too.
    pub site: Site,
    pub always_steps: bool,
    /// Each goes to its first target to leave the loop.
    pub jumps: Vec<Jump>,
}

impl Extractor<'_> {
    pub(super) fn loop_counters(&mut self, sites: &Sites, format: &Format, sequencer: &Sequencer) -> Vec<LoopCounter> {
        let mut counters = Vec::<LoopCounter>::new();
        for (family, &condition) in sequencer.conditions.iter().enumerate() {
            for choice in self.expander.expand(condition, Domain::DataPath).iter() {
                if let Some(counter) = self.loop_counter(family, choice, sites, format, sequencer)
                    && counters.iter().all(|old| old.site != counter.site)
                {
                    counters.push(counter);
                }
            }
        }
        counters
    }

    /// The counter that one alternative of a family's condition tests.
    fn loop_counter(
        &mut self,
        family: usize,
        choice: &Alternative,
        sites: &Sites,
        format: &Format,
        sequencer: &Sequencer,
    ) -> Option<LoopCounter> {
        let machine = self.expander.machine;
        let (tested, inverted) = without_negation(&mut self.expander.wires, choice.expr);
        let wires = &self.expander.wires;
        let Node::Binary(BinOp::Eq, read, last) = *wires.node(tested) else { return None };
        let last = wires.exprs.as_const(last)?;
        let Node::Read { storage, index: None, phase } = *wires.node(read) else { return None };
        let data = &machine.storage[storage];
        let is_suitable = data.kind == StorageKind::Register && (NARROWEST..=machine.data_bits).contains(&data.width);
        if !is_suitable || !choice.needs.is_empty() || self.expander.is_unknown(read) {
            return None;
        }
        for site in sites.all() {
            // The test must find the value from before the decrement.
            let is_unseen = |write| !write_is_seen(write, phase);
            if !sites.write(site).is_some_and(|write| write.storage == storage && write.delay == 0 && is_unseen(write))
            {
                continue;
            }
            let decrementing = self.decrementing(site, sites).and(&choice.codes);
            for case in sites.cases(site).iter().filter(|case| case.exact) {
                let test = Test { family, inverted, codes: decrementing.and(&case.codes) };
                let owns = vec![sites.sequencer(), site];
                let jumps = sequencer.jumps_of(&test).filter(|jump| format.admits(&jump.codes, &owns));
                let jumps = Vec::from_iter(jumps.map(|jump| Jump { owns: owns.clone(), ..jump }));
                if !jumps.is_empty() && self.holds_unless(case, tested) {
                    return Some(LoopCounter { read, last, site, always_steps: case.facts.is_empty(), jumps });
                }
            }
        }
        None
    }

    /// Whether a case holds in every state in which `tested` does not.
    fn holds_unless(&mut self, case: &Case, tested: Expr) -> bool {
        case.facts.iter().all(|&(fact, value)| without_negation(&mut self.expander.wires, fact) == (tested, value))
    }

    /// The words in which the value of a write is its register less one.
    fn decrementing(&mut self, site: Site, sites: &Sites) -> Encodings {
        let (Some((register, _)), Some(value)) = (sites.target(site), sites.whole_value(site)) else {
            return Encodings::default();
        };
        let values = self.expander.expand(value, Domain::DataPath);
        let wires = &self.expander.wires;
        let is_decrement = |value: &&Alternative| {
            let cone = wires.exprs.cone([value.expr]);
            let mut reads = cone.into_iter().filter(|&expr| matches!(wires.node(expr), Node::Read { .. }));
            let (Some(read), None) = (reads.next(), reads.next()) else { return false };
            let facts = wires.facts(value.expr);
            let width = wires.width(read);
            let takes_one = |held: u64| {
                let given = Given { here: 0, data: Some((read, held & mask(width))) };
                wires.evaluate(value.expr, Word::ZERO, given) == held.wrapping_sub(1) & mask(width)
            };
            read_of(wires, read).0 == register
                && value.needs.is_empty()
                && facts.support.is_zero()
                && !facts.reads_here
                && (0..PROBED_VALUES).flat_map(|low| [low, !low]).chain((0..width).map(|bit| 1 << bit)).all(takes_one)
        };
        values.iter().filter(is_decrement).flat_map(|value| value.codes.cubes()).copied().collect()
    }
}
