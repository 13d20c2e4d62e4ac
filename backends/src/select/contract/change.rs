//! The changes to a contract that are worth a trial, and what each makes of it.

use super::Tuner;
use super::sample::mentions;
use crate::select::{Allocation, Task};
use crate::target::extract::Class;
use crate::target::term::{Node, Place, Term};
use std::collections::{BTreeMap, BTreeSet};
use wilkes_ir::{Op, Var};
use wilkes_machines::StorageKind;

/// A class with no more cells than this is scarce: a block may notice that one of them is taken.
const SCARCE: usize = 16;
/// A file gives a cell to a constant only if it has this many.
const SMALLEST_FILE: usize = 4;
/// How many variables one sample may propose to evict.
const MOST_EVICTIONS: usize = 2;
/// How far down the list a home goes that nothing in the sample points to.
const BLIND_GUESS: f64 = 0.1;
/// The same for a resting position, which gains part of a word at best.
const MINOR_GAIN: f64 = 0.5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Change {
    /// The variable moves to a cell of the class, from which it may drive another out.
    Home(Var, Class),
    /// The same with the variables that it hands its value to or takes it from in one home. Alone, it would need a move.
    SharedHome(Var, Class),
    /// The variable leaves its register to the values that a block would otherwise spill.
    Evict(Var),
    /// A register rests at another constant, or at none.
    Rest(Place, Option<Term>),
    /// A cell of the class keeps a constant for good.
    Constant { class: Class, value: Term, victim: Victim },
}

/// What gives up its cell to a constant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Victim {
    None,
    /// The one that was last given a cell.
    Constant,
    /// The idlest.
    Variable,
}

impl Allocation {
    pub fn is_home(&self, cell: Place) -> bool {
        self.homes.values().flatten().any(|&home| home == cell)
    }
}

impl Tuner<'_, '_, '_> {
    /// Each change with the positions of the samples that should gain by it, the most promising first.
    pub(super) fn proposals(&mut self) -> Vec<(Change, Vec<usize>)> {
        let mut found = BTreeMap::<Change, BTreeMap<usize, f64>>::new();
        for nth in 0..self.samples.len() {
            for (change, promise) in [self.constants_of(nth), self.homes_of(nth), self.evictions_for(nth)].concat() {
                let own = found.entry(change).or_default().entry(nth).or_default();
                *own = own.max(promise * self.samples[nth].weight);
            }
        }
        let mut ranked = Vec::from_iter(found);
        ranked.sort_by(|(_, a), (_, b)| b.values().sum::<f64>().total_cmp(&a.values().sum()));
        ranked.into_iter().map(|(change, hopefuls)| (change, hopefuls.into_keys().collect())).collect()
    }

    /// The changes that would spare a sample the making of a constant.
    fn constants_of(&mut self, nth: usize) -> Vec<(Change, f64)> {
        let sample = &self.samples[nth];
        let Some(sketch) = &sample.sketch else {
            // It may be the resting positions that it cannot get back to.
            return self.allocation.resting.iter().map(|&(cell, _)| (Change::Rest(cell, None), 1.0)).collect();
        };
        let catalogue = &self.selector.catalogue;
        let mut changes = Vec::new();
        let mut constants = Vec::new();
        for &(cell, value) in sketch.selection.writes.iter().filter(|&&(_, it)| catalogue.terms.as_const(it).is_some())
        {
            let class = catalogue.class_of(cell);
            let is_volatile = catalogue.repertoire.sites.volatile.contains(&cell.storage);
            if self.allocation.resting.contains(&(cell, value)) {
                changes.push((Change::Rest(cell, None), MINOR_GAIN));
            } else if catalogue.repertoire.control.has(class) && !is_volatile {
                changes.push((Change::Rest(cell, Some(value)), MINOR_GAIN));
            }
            constants.push((class, value));
        }
        // A constant that is an operand takes a field of the word, which could hold a jump or another transfer.
        let data = &self.task.legal.program.blocks[sample.block];
        let word = catalogue.terms.width;
        let mut operands = Vec::new();
        for inst in data.insts.values() {
            match inst.op {
                Op::Binary(op, _, b) if !op.is_shift() => operands.extend(data.constant(b).filter(|&it| it > 1)),
                Op::Load(mem, index) | Op::Store(mem, index, _) if data.constant(index).is_none() => {
                    operands.extend(self.task.legal.regions[mem].map(|region| region.base).filter(|&base| base > 0));
                }
                _ => {}
            }
            if matches!(inst.op, Op::Binary(..) | Op::Slice(..)) && (2..word).contains(&inst.width) {
                operands.push(wilkes_syntax::bits::mask(inst.width));
            }
        }
        if let Some(&nearest) = self.task.roles.holders.first() {
            constants
                .extend(operands.into_iter().map(|value| (nearest, self.selector.catalogue.terms.constant(value))));
        }
        for (class, value) in
            constants.into_iter().filter(|&(class, _)| self.allocation.pools[class].len() >= SMALLEST_FILE)
        {
            changes.extend(
                [Victim::None, Victim::Constant, Victim::Variable]
                    .map(|victim| (Change::Constant { class, value, victim }, 1.0)),
            );
        }
        changes
    }

    /// Other homes for the variables that a sample names. Those where it takes their values anyway promise most.
    fn homes_of(&self, nth: usize) -> Vec<(Change, f64)> {
        let sample = &self.samples[nth];
        let program = &self.task.legal.program;
        let catalogue = &self.selector.catalogue;
        let Some(sketch) = &sample.sketch else { return Vec::new() };
        let writes = &sketch.selection.writes;
        let mut changes = Vec::new();
        for var in program.vars.keys().filter(|&var| self.can_move(var) && mentions(&program.blocks[sample.block], var))
        {
            let home = self.allocation.homes[var][0];
            let new_value = writes.iter().rfind(|&&(cell, _)| cell == home).map(|&(_, value)| value);
            let is_its_value = |value: Term| {
                let is_old = matches!(catalogue.terms.node(value), Node::Input { var: own, .. } if own == var.as_u32());
                is_old || Some(value) == new_value
            };
            for class in self.classes_for(var).into_iter().filter(|&class| class != catalogue.class_of(home)) {
                let passes_through =
                    |&(cell, value): &(Place, Term)| catalogue.class_of(cell) == class && is_its_value(value);
                let is_likely = writes.iter().any(passes_through) || self.task.roles.holders.first() == Some(&class);
                changes.push((Change::Home(var, class), if is_likely { 1.0 } else { BLIND_GUESS }));
                if let [first, _, ..] = self.housemates(var)[..]
                    && is_likely
                {
                    changes.push((Change::SharedHome(first, class), 1.0));
                }
            }
        }
        changes
    }

    /// If a sample spills, the idlest of the variables that only pass through it in the nearest registers.
    fn evictions_for(&self, nth: usize) -> Vec<(Change, f64)> {
        let sample = &self.samples[nth];
        let catalogue = &self.selector.catalogue;
        let is_nearest = |cell: Place| self.task.roles.holders.first() == Some(&catalogue.class_of(cell));
        let is_spill = |&(cell, _): &(Place, Term)| {
            !is_nearest(cell) && self.allocation.pools[catalogue.class_of(cell)].len() > SCARCE
        };
        if !sample.sketch.as_ref().is_some_and(|sketch| sketch.selection.writes.iter().any(is_spill)) {
            return Vec::new();
        }
        let live = self.task.liveness.live_out(sample.block).iter();
        let mut idle =
            Vec::from_iter(live.filter(|&var| self.can_move(var) && is_nearest(self.allocation.homes[var][0])));
        idle.sort_by(|&a, &b| self.usage.weight[a].total_cmp(&self.usage.weight[b]));
        idle.into_iter().take(MOST_EVICTIONS).map(|var| (Change::Evict(var), 1.0)).collect()
    }

    /// A variable and those of its partners that have the same home, in order.
    fn housemates(&self, var: Var) -> Vec<Var> {
        let homes = &self.allocation.homes;
        let partners =
            self.usage.partners[var].iter().copied().filter(|&it| self.can_move(it) && homes[it] == homes[var]);
        Vec::from_iter(BTreeSet::from_iter(partners.chain([var])))
    }

    /// The variables to which a change means to give a new home.
    pub(super) fn movers(&self, change: Change) -> Vec<Var> {
        match change {
            Change::Home(var, _) => vec![var],
            Change::SharedHome(var, _) => self.housemates(var),
            Change::Evict(_) | Change::Rest(..) | Change::Constant { .. } => Vec::new(),
        }
    }

    fn can_move(&self, var: Var) -> bool {
        let is_counter = self.task.repeats.iter().any(|repeat| repeat.counter == var);
        self.task.legal.program.vars[var].bindings.is_empty() && self.allocation.homes[var].len() == 1 && !is_counter
    }

    /// The classes of registers that could hold a variable, and give it back.
    fn classes_for(&self, var: Var) -> Vec<Class> {
        let roles = self.task.roles;
        let repertoire = self.selector.catalogue.repertoire;
        let data = &self.task.legal.program.vars[var];
        let halting = repertoire.sequencer.halts.iter().flat_map(|halt| &halt.owns);
        let lost_at_halt = Vec::from_iter(halting.filter_map(|&site| repertoire.sites.target(site)).map(|(it, _)| it));
        let Task { legal, liveness, .. } = self.task;
        let mut called = legal.program.procs.keys().filter(|&proc| proc != legal.program.start);
        let may_meet_return =
            called.any(|proc| liveness.preserved(proc).contains(var) || liveness.writes(proc).contains(var));
        let lost_at_returns = Vec::from_iter(repertoire.sequencer.lost_at_returns(&repertoire.sites));
        let suits = |&class: &Class| {
            let Some(storage) = repertoire.classes.storage(class) else { return false };
            let is_register = repertoire.machine.storage[storage].kind == StorageKind::Register;
            is_register
                && repertoire.width_of(class) >= data.width
                && !(data.observable && lost_at_halt.contains(&storage))
                && !(may_meet_return && lost_at_returns.contains(&storage))
        };
        roles.safe.iter().chain(roles.counters.iter().copied()).filter(suits).collect()
    }

    /// Whether colouring itself gives out the cells of a class.
    pub(super) fn is_general(&self, class: Class) -> bool {
        let roles = self.task.roles;
        let is_plentiful = self.allocation.pools[class].len() > SMALLEST_FILE;
        roles.holders.contains(&class) && !roles.critical.has(class) && !roles.stepped.has(class) && is_plentiful
    }

    /// Whether a sample may be selected differently under another contract.
    pub(super) fn may_notice(&self, nth: usize, changed: &Allocation) -> bool {
        let old = &self.allocation;
        let block = self.samples[nth].block;
        let is_scarce = |&cell: &Place| old.pools[self.selector.catalogue.class_of(cell)].len() <= SCARCE;
        let notices = |var: Var| {
            let takes_scarce = old.homes[var].iter().chain(&changed.homes[var]).any(is_scarce);
            let is_live = self.task.liveness.live_in(block).contains(var);
            mentions(&self.task.legal.program.blocks[block], var) || is_live && takes_scarce
        };
        let mut moved = old.homes.keys().filter(|&var| old.homes[var] != changed.homes[var]);
        old.resting != changed.resting || old.constants != changed.constants || moved.any(notices)
    }

    /// The contract with a change made, if that can be done and changes anything.
    pub(super) fn applied(&self, change: Change) -> Option<Allocation> {
        let mut allocation = self.allocation.clone();
        match change {
            Change::Rest(cell, value) => {
                allocation.resting.retain(|&(own, _)| own != cell);
                allocation.resting.extend(value.map(|value| (cell, value)));
                allocation.resting.sort_unstable();
                if allocation.is_home(cell) || allocation.resting == self.allocation.resting {
                    return None;
                }
            }
            Change::Evict(var) => {
                let cell = allocation.homes[var][0];
                if allocation.pools[self.selector.catalogue.class_of(cell)].len() > SCARCE {
                    return None;
                }
                self.evict(&mut allocation, cell, |other| other == var)?;
            }
            Change::Home(var, class) | Change::SharedHome(var, class) => {
                let movers = self.movers(change);
                let is_there = self.selector.catalogue.class_of(allocation.homes[var][0]) == class;
                if is_there || !movers.iter().all(|&mover| self.classes_for(mover).contains(&class)) {
                    return None;
                }
                let is_rival = |other: Var| {
                    !movers.contains(&other) && movers.iter().any(|&mover| self.usage.rivals[mover].contains(other))
                };
                let cell = self.idlest(&allocation, allocation.pools[class].iter().copied(), is_rival)?;
                movers.iter().for_each(|&mover| allocation.homes[mover][0] = cell);
                allocation.resting.retain(|&(own, _)| own != cell);
                self.evict(&mut allocation, cell, is_rival)?;
            }
            Change::Constant { class, value, victim } => {
                let is_kept =
                    |&(cell, own): &(Place, Term)| own == value && self.selector.catalogue.class_of(cell) == class;
                if allocation.constants.iter().any(is_kept) {
                    return None;
                }
                let pool = allocation.pools[class].iter().copied();
                let kept = allocation.constants.iter().map(|&(cell, _)| cell);
                let cell = match victim {
                    Victim::None => pool.rev().find(|&cell| !allocation.is_home(cell)),
                    Victim::Constant => kept.rev().find(|&cell| self.selector.catalogue.class_of(cell) == class),
                    Victim::Variable => {
                        self.idlest(&allocation, pool.filter(|&cell| allocation.is_home(cell)), |_| true)
                    }
                }?;
                allocation.constants.retain(|&(own, _)| own != cell);
                allocation.pools[class].retain(|&own| own != cell);
                allocation.pooled.remove(&cell);
                allocation.resting.retain(|&(own, _)| own != cell);
                allocation.constants.push((cell, value));
                self.evict(&mut allocation, cell, |_| true)?;
            }
        }
        Some(allocation)
    }

    /// The cell whose taking drives out the least, of the variables that `is_rival` picks.
    fn idlest(
        &self,
        allocation: &Allocation,
        cells: impl Iterator<Item = Place>,
        is_rival: impl Fn(Var) -> bool,
    ) -> Option<Place> {
        let loss = |cell: Place| {
            let rivals = allocation.homes.iter().filter(|&(var, homes)| homes.contains(&cell) && is_rival(var));
            rivals.map(|(var, _)| self.can_move(var).then(|| self.usage.weight[var])).sum::<Option<f64>>()
        };
        let losses = cells.filter_map(|cell| Some((loss(cell)?, cell)));
        losses.min_by(|(a, _), (b, _)| a.total_cmp(b)).map(|(_, cell)| cell)
    }

    /// Moves the variables that `is_rival` picks out of a cell, to the nearest class that has cells to spare.
    fn evict(&self, allocation: &mut Allocation, cell: Place, is_rival: impl Fn(Var) -> bool) -> Option<()> {
        let rivals = allocation.homes.iter().filter(|&(var, homes)| homes.contains(&cell) && is_rival(var));
        for var in Vec::from_iter(rivals.map(|(var, _)| var)) {
            let &class = self.task.roles.holders.iter().find(|&&class| allocation.pools[class].len() > SCARCE)?;
            let is_taken = |cell: &Place| self.usage.rivals[var].iter().any(|it| allocation.homes[it].contains(cell));
            allocation.homes[var][0] = allocation.pools[class].iter().copied().find(|cell| !is_taken(cell))?;
        }
        Some(())
    }
}
