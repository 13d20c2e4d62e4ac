//! Decides the kind and the place of each dispatch's table, where selection must know them.
//!
//! A *hub* is a block that does nothing but dispatch, and to which several handlers jump. If they can share its table,
//! each makes the dispatch itself and the hub takes no word.

use crate::lower::legalise::Legal;
use crate::mir::{Indexing, Targets};
use crate::target::cover::{Catalogue, Dest};
use crate::target::extract::{Classes, Repertoire};
use crate::target::roles::{Roles, probe};
use crate::target::term::{Term, Terms};
use rustc_hash::FxHashMap;
use std::ops::Range;
use wilkes_ir::{BinOp, Block, Exit, Liveness, Op, Program, Var, VarSet};
use wilkes_machines::{Machine, Storage, StorageKind};

#[derive(Clone, Copy, Debug)]
pub struct Table {
    /// [`Dest::Dispatch`] or [`Dest::Lookup`].
    pub dest: Dest,
    /// If it has a base, that is the address of the first entry.
    pub indexing: Indexing,
    pub entries: u64,
}

impl Table {
    fn at(base: u64, entries: u64, dest: Dest) -> Table {
        Table { dest, indexing: Indexing { base, is_reversed: false }, entries }
    }

    pub fn selector(self, key: Term, terms: &mut Terms) -> Term {
        let Indexing { base, is_reversed } = self.indexing;
        if is_reversed {
            let complement = terms.not(key);
            return terms.by_const(BinOp::And, complement, self.addresses().end - 1);
        }
        terms.by_const(if base.is_multiple_of(self.entries) { BinOp::Or } else { BinOp::Add }, key, base)
    }

    fn addresses(self) -> Range<u64> {
        self.indexing.base..self.indexing.base + self.entries
    }
}

pub struct Tables {
    tables: FxHashMap<Block, Table>,
    /// The variable that each hub dispatches on.
    hubs: FxHashMap<Block, Var>,
}

impl Tables {
    /// Unless `shares`, there are no hubs and no table is any better placed than another.
    pub fn new(legal: &Legal, liveness: &Liveness, roles: &Roles, catalogue: &mut Catalogue, shares: bool) -> Tables {
        let program = &legal.program;
        let repertoire = catalogue.repertoire;
        let (lookups, others): (Vec<Targets>, _) =
            repertoire.tables().into_iter().partition(|&it| repertoire.is_lookup(it));
        let is_absolute = |&targets: &Targets| matches!(targets, Targets::Table { address, prom, .. } if repertoire.is_absolute(address, prom));
        let are_absolute = others.iter().all(is_absolute);

        let entries = |block: Block| match program.blocks[block].exit {
            Exit::Switch { value, .. } => Some((block, 1_u64 << program.blocks[block].insts[value].width)),
            _ => None,
        };
        let mut switches = Vec::from_iter(program.compiled_blocks().into_iter().filter_map(entries));
        let by_frequency = |a: &Block, b: &Block| liveness.frequency(*a).total_cmp(&liveness.frequency(*b));
        let busiest = if shares { switches.iter().map(|&(block, _)| block).rev().max_by(by_frequency) } else { None };
        // It has the first choice of a place.
        switches.sort_by_key(|&(block, _)| Some(block) != busiest);

        let mut this = Tables { tables: FxHashMap::default(), hubs: FxHashMap::default() };
        let mut below = u64::from(repertoire.machine.store_words);
        for &(block, entries) in &switches {
            let base = if are_absolute { below.saturating_sub(entries) / entries * entries } else { 0 };
            let usual = Table::at(base, entries, Dest::Dispatch);
            let mut better = None;
            if busiest == Some(block) {
                // A table of addresses takes a word even for a key that never comes, which only sharing it makes up for.
                if key_of_hub(program, block).is_some() || is_dense(program, block, entries) {
                    better = lookup_table(entries, &lookups, legal, repertoire);
                }
                let low = Table::at(lowest_base(repertoire.machine), entries, Dest::Dispatch);
                let may_lie_low = are_absolute && repertoire.is_linked() && is_free(low, legal, repertoire);
                if better.is_none() && may_lie_low && cost(low, roles, catalogue) < cost(usual, roles, catalogue) {
                    better = Some(low);
                }
            }
            let table = better.unwrap_or(usual);
            if table.indexing.is_reversed || are_absolute && better.is_none() {
                below = table.indexing.base;
            }
            this.tables.insert(block, table);
            if shares && (table.dest == Dest::Lookup || can_be_shared(&others, repertoire)) {
                this.hubs.extend(key_of_hub(program, block).map(|key| (block, key)));
            }
        }
        this
    }

    pub fn of(&self, switch: Block) -> Table {
        self.tables[&switch]
    }

    pub fn is_hub(&self, block: Block) -> bool {
        self.hubs.contains_key(&block)
    }

    /// The hub whose dispatch a block makes, and the variable that it dispatches on.
    pub fn hub_after(&self, program: &Program, block: Block) -> Option<(Block, Var)> {
        let Exit::Jump(next) = program.blocks[block].exit else { return None };
        Some((next, *self.hubs.get(&next)?))
    }

    /// What must be in its home at the end of a block. The key of a hub need not, since it is used up by then.
    pub fn live_out<'l>(&self, program: &Program, liveness: &'l Liveness, block: Block) -> &'l VarSet {
        liveness.live_out(self.hub_after(program, block).map_or(block, |(hub, _)| hub))
    }

    /// The words of the control store that hold addresses.
    pub fn data(&self) -> impl Iterator<Item = Range<u64>> {
        self.tables.values().filter(|table| table.dest == Dest::Lookup).map(|table| table.addresses())
    }
}

/// Whether the same bits in any word, at any address, lead to the same table.
fn can_be_shared(tables: &[Targets], repertoire: &Repertoire) -> bool {
    let is_steady = |&targets: &Targets| match targets {
        Targets::Table { address, .. } => !repertoire.wires.facts(address).reads_here,
        _ => false,
    };
    // A word that waits cannot dispatch as well, but layout can fold a dispatch that has a word of its own into it.
    repertoire.is_linked() && repertoire.sequencer.waits.is_empty() && tables.iter().all(is_steady)
}

fn key_of_hub(program: &Program, block: Block) -> Option<Var> {
    let data = &program.blocks[block];
    let [inst] = data.insts.values().as_slice() else { return None };
    let Op::Get(key) = inst.op else { return None };
    let sources = &program.predecessors()[block];
    let only_jump = sources
        .iter()
        .all(|&source| matches!(program.blocks[source].exit, Exit::Jump(_)) && !program.blocks[source].together);
    let is_entry = program.procs.values().any(|proc| proc.entry == block);
    (sources.len() > 1 && only_jump && !is_entry && program.vars[key].bindings.is_empty()).then_some(key)
}

/// Whether at least half of the values of a switch's key can occur.
fn is_dense(program: &Program, switch: Block, entries: u64) -> bool {
    let targets = (0..entries).filter_map(|key| program.blocks[switch].exit.taken(key));
    2 * targets.filter(|&target| !program.is_unreachable(target)).count() as u64 >= entries
}

/// Just after the first word of the store, the base is a small number, which is easier to add than any other.
fn lowest_base(machine: &Machine) -> u64 {
    u64::from(machine.start) + 1
}

/// A table of addresses that is quick to index. If an array has taken the bottom of the store, it goes backwards from
/// the top, where a complement of the key does the work of a base.
fn lookup_table(entries: u64, lookups: &[Targets], legal: &Legal, repertoire: &Repertoire) -> Option<Table> {
    let machine = repertoire.machine;
    let &Targets::Table { selector, .. } = lookups.first()? else { return None };
    let mut choices = vec![Table::at(lowest_base(machine), entries, Dest::Lookup)];
    let words = u64::from(machine.store_words);
    let selector_bits = repertoire.wires.width(selector).min(machine.data_bits);
    if words.is_power_of_two()
        && words.ilog2() <= selector_bits
        && let Some(base) = words.checked_sub(entries)
    {
        choices.push(Table { dest: Dest::Lookup, indexing: Indexing { base, is_reversed: true }, entries });
    }
    choices.into_iter().find(|&table| is_free(table, legal, repertoire) && !is_reserved(table.addresses(), machine))
}

/// Whether nothing of the program's is kept in a table's words, and they leave most of the store to the rest.
fn is_free(table: Table, legal: &Legal, repertoire: &Repertoire) -> bool {
    let addresses = table.addresses();
    let machine = repertoire.machine;
    let bindings = legal.program.vars.values().flat_map(|var| &var.bindings);
    let bound = bindings.filter_map(|at| Some((machine.storage_named(&at.storage)?, at.index..at.index + 1)));
    let mut taken = legal.taken.iter().cloned().chain(bound);
    let halts_there = matches!(machine.halt, wilkes_machines::Halt::Address(at) if addresses.contains(&at.into()));
    let half = u64::from(machine.store_words) / 2;
    (addresses.end <= half || addresses.start >= half)
        && addresses.end <= u64::from(machine.store_words)
        && !addresses.contains(&machine.start.into())
        && !halts_there
        && !taken.any(|(storage, range)| meets(&addresses, machine, storage, &range))
}

/// Whether the description keeps data out of some of these words.
fn is_reserved(addresses: Range<u64>, machine: &Machine) -> bool {
    machine.storage.iter().any(|(id, data)| data.reserved.iter().any(|range| meets(&addresses, machine, id, range)))
}

/// Whether some elements of storage are words of the control store with these addresses.
fn meets(addresses: &Range<u64>, machine: &Machine, storage: Storage, range: &Range<u64>) -> bool {
    let is_store = machine.storage[machine.underlying(storage)].kind == StorageKind::ControlStore;
    is_store && range.start < addresses.end && addresses.start < range.end
}

fn cost(table: Table, roles: &Roles, catalogue: &mut Catalogue) -> Option<u32> {
    let key = probe(catalogue, 0, table.entries.ilog2());
    let selector = table.selector(key, &mut catalogue.terms);
    Some(roles.cost_to_steer(catalogue, selector, *roles.holders.first()?, Classes::DISPATCH))
}
