//! Finds calls that leave their return address in a *link register*, and the jumps that go back through one.
//!
//! On EMMY, one half of a word copies R0 to a register while the other half jumps. The way back loads R0 from that
//! register, or from the word of the control store to which the procedure has moved it. R0 also holds the flags, which
//! such a return overwrites, and the bit that halts the machine, which it must put back as the call found it.

use super::conditions::{data_inputs, narrowed};
use super::expand::{Alternative, Domain};
use super::relevance::halting_storage;
use super::wires::Given;
use super::{Extractor, Sites, read_of};
use crate::mir::{Encodings, Format, Jump, Reach, Site, Targets};
use rustc_hash::FxHashMap;
use wilkes_machines::{Expr, Node, Storage, StorageKind, Word};
use wilkes_syntax::bits::{BinOp, mask, width_of};

/// The words that jump, and write where they would have gone on to a register that a field picks.
#[derive(Clone, Debug)]
pub struct LinkCall {
    pub site: Site,
    pub jump: Jump,
}

/// The words that go to the address in a cell that a field picks.
#[derive(Clone, Debug)]
pub struct LinkReturn {
    pub read: Expr,
    /// It owns the sites that cannot help acting too.
    pub jump: Jump,
    /// Those of them that load a register which could halt the machine.
    pub restored: Vec<Restored>,
    /// What is added to the address.
    offset: u64,
}

/// A site that takes the bits of a link from `low` up, where the call has put the value of its register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Restored {
    pub site: Site,
    low: u32,
}

/// Each of the returns goes with the call, if it reads the link or a copy of that.
#[derive(Clone, Debug)]
pub struct Linkage {
    pub call: LinkCall,
    pub returns: Vec<LinkReturn>,
}

impl Extractor<'_> {
    /// `direct` are the next addresses that depend on no data, and `indirect` those that depend on one cell.
    pub(super) fn linkage(
        &mut self,
        direct: &[Alternative],
        indirect: &[&Alternative],
        sites: &Sites,
        format: &Format,
    ) -> Option<Linkage> {
        let machine = self.expander.machine;
        let mut united = Vec::<Alternative>::new();
        for &choice in indirect {
            match united.iter_mut().find(|old| old.expr == choice.expr) {
                Some(old) => old.codes.unite(&choice.codes),
                None => united.push(choice.clone()),
            }
        }
        let all = Vec::from_iter(united.iter().filter_map(|choice| self.link_return(choice, sites, format)));
        for site in sites.all() {
            let (Some(write), Some(value)) = (sites.write(site), sites.whole_value(site)) else { continue };
            let wires = &self.expander.wires;
            let is_lasting_register = machine.storage[write.storage].kind == StorageKind::Register
                && !sites.volatile.contains(&write.storage);
            let is_picked = sites.target(site).and_then(|(_, index)| index).is_none_or(|index| wires.of_word(index));
            if !is_lasting_register || !is_picked || write.delay > 0 || !wires.facts(value).reads_here {
                continue;
            }
            let Some(model) = all.iter().find(|way| read_of(wires, way.read).0 == write.storage) else { continue };
            let Some(jump) = self.link_call(site, value, model, direct, sites) else { continue };
            let restores = |way: &LinkReturn| {
                Vec::from_iter(
                    way.restored.iter().map(|it| (sites.target(it.site).map(|(storage, _)| storage), it.low)),
                )
            };
            if format.admits(&jump.codes, &jump.owns) {
                let goes_with = |way: &&LinkReturn| way.offset == model.offset && restores(way) == restores(model);
                let returns = all.iter().filter(goes_with).cloned().collect();
                return Some(Linkage { call: LinkCall { site, jump }, returns });
            }
        }
        None
    }

    /// A next address as a return, if it is what a cell holds, or lies a fixed distance from that.
    fn link_return(&mut self, choice: &Alternative, sites: &Sites, format: &Format) -> Option<LinkReturn> {
        let machine = self.expander.machine;
        let wires = &self.expander.wires;
        let mut inputs = Vec::new();
        data_inputs(wires, choice.expr, &mut inputs);
        let [input] = inputs[..] else { return None };
        let read = if let Node::Slice(whole, 0) = *wires.node(input) { whole } else { input };
        let Node::Read { storage, index, .. } = *wires.node(read) else { return None };
        let facts = wires.facts(choice.expr);
        let is_cell = matches!(machine.storage[storage].kind, StorageKind::Register | StorageKind::ControlStore)
            && index.is_none_or(|index| wires.of_word(index))
            && !self.expander.is_unknown(read);
        if !is_cell || facts.reads_here || !facts.support.is_zero() || wires.width(input) < self.address_bits() {
            return None;
        }
        let leads_to = |held| wires.evaluate(choice.expr, Word::ZERO, Given { here: 0, data: Some((input, held)) });
        let offset = leads_to(0);
        let adds = |held: u64| leads_to(held) == held.wrapping_add(offset) & mask(wires.width(choice.expr));
        if !(0..u64::from(machine.store_words)).all(adds) {
            return None;
        }

        let is_plain_register = |&site: &Site| match sites.target(site) {
            Some((storage, None)) => machine.storage[storage].kind == StorageKind::Register,
            _ => false,
        };
        let forced = choice.codes.cubes().iter().map(|cube| format.forced(cube, &[sites.sequencer()]));
        let mut owns = forced.filter(|set| set.iter().all(is_plain_register)).min_by_key(Vec::len)?;
        let halting = halting_storage(machine);
        let mut codes = choice.codes.clone();
        let mut restored = Vec::new();
        for &site in &owns {
            if sites.target(site).is_some_and(|(storage, _)| halting.contains(&storage)) {
                let (low, copying) = self.copy_of(read, sites.whole_value(site)?, &codes)?;
                restored.push(Restored { site, low });
                codes = copying;
            }
        }
        owns.push(sites.sequencer());
        let jump = Jump { targets: Targets::None, otherwise: None, reach: Reach::Anywhere, codes, owns };
        format.admits(&jump.codes, &jump.owns).then_some(LinkReturn { read, jump, restored, offset })
    }

    /// The bits of `next` that count. The others are lost modulo the size of the store, if that is a power of two.
    fn address_bits(&self) -> u32 {
        let machine = self.expander.machine;
        let words = u64::from(machine.store_words);
        if words.is_power_of_two() { width_of(words - 1) } else { machine.exprs.width(machine.next) }
    }

    /// The words among `codes` in which `value` is some bits of `read`, with the lowest of those.
    fn copy_of(&mut self, read: Expr, value: Expr, codes: &Encodings) -> Option<(u32, Encodings)> {
        let values = self.expander.expand(value, Domain::DataPath);
        values.iter().filter(|value| value.needs.is_empty() && value.codes.meets(codes)).find_map(|value| {
            match *self.expander.wires.node(value.expr) {
                Node::Slice(whole, low) if whole == read => Some((low, value.codes.and(codes))),
                _ => None,
            }
        })
    }

    /// The jump to anywhere in whose words `site` writes a `value` from which `way` leads back.
    fn link_call(
        &mut self,
        site: Site,
        value: Expr,
        way: &LinkReturn,
        direct: &[Alternative],
        sites: &Sites,
    ) -> Option<Jump> {
        let machine = self.expander.machine;
        let address_bits = self.address_bits();
        let mut restored = Vec::<(Storage, u32)>::new();
        for it in &way.restored {
            restored.push((sites.target(it.site)?.0, it.low));
        }
        // The bits above these may be anything.
        let bits =
            restored.iter().map(|&(storage, low)| low + machine.storage[storage].width).fold(address_bits, u32::max);
        let low_part = self.expander.wires.edit(|exprs| {
            let cut = exprs.resize(value, bits);
            narrowed(exprs, cut, &mut FxHashMap::default())
        });
        let writing = sites.certain(site);
        for link in self.expander.expand(low_part, Domain::Sequencer).iter().filter(|link| link.needs.is_empty()) {
            let wires = &mut self.expander.wires;
            let back = wires.edit(|exprs| {
                let address = exprs.resize(link.expr, address_bits);
                let offset = exprs.constant(way.offset & mask(address_bits), address_bits);
                exprs.binary(BinOp::Add, address, offset)
            });
            let mut keeps = |&(register, low): &(Storage, u32)| {
                let kept = wires.edit(|exprs| exprs.slice(link.expr, low, machine.storage[register].width));
                matches!(*wires.node(kept), Node::Read { storage, .. } if storage == register)
            };
            if !restored.iter().all(&mut keeps) || !self.is_return_point(back) {
                continue;
            }
            let linking = link.codes.and(&writing);
            let call = |to: &Alternative| {
                self.jump(Targets::Two([to.expr, back]), &to.codes.and(&linking), vec![sites.sequencer(), site])
            };
            let calls = direct.iter().filter(|to| to.codes.meets(&linking)).map(call);
            let mut kept = Vec::new();
            for call in calls.filter(|call| call.reach == Reach::Anywhere) {
                self.keep(call, &mut kept);
            }
            if let Some(call) = kept.into_iter().next() {
                return Some(call);
            }
        }
        None
    }
}
