//! Finds a dispatch that takes the next address from a word of the control store, as EMMY's `R0 <- M[R2]` does.
//!
//! Such a table needs no jump in each entry, and any number of words can share it. The rest of the entry is zero, and
//! may be loaded into registers on the way: EMMY's R0 also holds the flags, and the bit that halts the machine.

use super::expand::{Alternative, Domain};
use super::relevance::halting_storage;
use super::{Extractor, Repertoire, Sink, Sites};
use crate::mir::{Encodings, Format, Site, Targets};
use wilkes_machines::{Expr, Node, Storage, StorageKind};

impl Repertoire<'_> {
    /// Whether any word can stand anywhere and jump anywhere, at once.
    pub fn is_linked(&self) -> bool {
        self.sequencer.goes_anywhere() && self.machine.next_delay == 0
    }

    /// Whether these are the targets of such a dispatch.
    pub fn is_lookup(&self, targets: Targets) -> bool {
        let is_store = |storage: Storage| self.machine.storage[storage].kind == StorageKind::ControlStore;
        matches!(targets, Targets::Table { prom: Some(storage), .. } if is_store(storage))
    }
}

impl Extractor<'_> {
    /// Whether a next address is read from the control store.
    pub(super) fn is_from_store(&self, address: Expr) -> bool {
        let (_, table) = self.through_prom(address);
        table.is_some_and(|table| self.expander.machine.storage[table].kind == StorageKind::ControlStore)
    }

    /// Makes templates of such next addresses, each given with its selector. Only those that read theirs last are taken,
    /// since the word of the dispatch can then compute it too.
    pub(super) fn add_lookups(&mut self, lookups: &[(Expr, &Alternative)], sites: &Sites, format: &Format) {
        let wires = &self.expander.wires;
        let phase = |selector: Expr| {
            let reads = wires.exprs.cone([selector]).into_iter();
            reads
                .filter_map(|expr| if let Node::Read { phase, .. } = *wires.node(expr) { Some(phase) } else { None })
                .max()
        };
        let last = lookups.iter().map(|&(selector, _)| phase(selector)).max();
        let mut united = Vec::<(Expr, Alternative)>::new();
        for &(selector, choice) in lookups.iter().filter(|&&(selector, _)| Some(phase(selector)) == last) {
            match united.iter_mut().find(|(own, other)| *own == selector && other.expr == choice.expr) {
                Some((_, other)) => other.codes.unite(&choice.codes),
                None => united.push((selector, choice.clone())),
            }
        }
        for (selector, choice) in united {
            self.lookup(selector, &choice, sites, format);
        }
    }

    /// Makes a template of such a next address, if `selector` alone says which word holds it.
    fn lookup(&mut self, selector: Expr, choice: &Alternative, sites: &Sites, format: &Format) {
        let machine = self.expander.machine;
        let (address, prom) = self.through_prom(choice.expr);
        if address != selector || self.expander.is_unknown(selector) || machine.next_delay > 0 {
            return;
        }
        let halting = halting_storage(machine);
        let may_halt = |&site: &Site| sites.target(site).is_some_and(|(storage, _)| halting.contains(&storage));
        let forced = choice.codes.cubes().iter().flat_map(|cube| format.forced(cube, &[sites.sequencer()]));
        let mut harmless = Vec::from_iter(forced.filter(may_halt));
        harmless.sort_unstable();
        harmless.dedup();
        harmless.retain(|&site| self.keeps_running(site, &choice.codes, sites));
        let selector = Alternative { expr: selector, codes: choice.codes.clone(), needs: Vec::new() };
        self.add(Sink::Dispatch(Targets::Table { address, selector: address, prom }), selector, harmless, None);
    }

    /// Whether in these words a site only loads its register, which is zero while the machine runs, with bits of the
    /// entry above its address.
    fn keeps_running(&mut self, site: Site, codes: &Encodings, sites: &Sites) -> bool {
        let machine = self.expander.machine;
        let (Some((storage, None)), Some(value)) = (sites.target(site), sites.whole_value(site)) else { return false };
        let address_bits = machine.exprs.width(machine.next);
        let values = self.expander.expand(value, Domain::DataPath);
        let wires = &self.expander.wires;
        let is_above_address = |expr: Expr| match *wires.node(expr) {
            Node::Slice(entry, low) if let Node::Read { storage, .. } = *wires.node(entry) => {
                machine.storage[storage].kind == StorageKind::ControlStore && low >= address_bits
            }
            _ => false,
        };
        let mut possible = values.iter().filter(|value| value.codes.meets(codes)).peekable();
        machine.storage[storage].reset == [(0, 0)]
            && possible.peek().is_some()
            && possible.all(|value| is_above_address(value.expr))
    }
}
