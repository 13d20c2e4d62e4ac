//! The ways to get each value into each storage, and an estimate of what a state still lacks.
//!
//! The estimate is the additive one of planners (Bonet and Geffner): it counts transfers as if
//! nothing were ever overwritten. It is infinite exactly when something needed is lost for good.

use super::task::{Deeds, Element, Job, Situation};
use super::values::{Instance, Knowledge, Values};
use crate::mir::Encodings;
use crate::target::cover::{Catalogue, Dest};
use crate::target::extract::{Sink, Template, read_of};
use crate::target::term::{Place, Term};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::cell::RefCell;
use std::rc::Rc;
use wilkes_machines::{Expr, Storage};

pub type Distance = u16;
pub const LOST: Distance = 1 << 12;

/// The number of a value in a storage.
pub type Slot = usize;
type Slots = SmallVec<[Slot; 4]>;

/// All the templates that make one value, in one storage, from the same values in the same storage.
#[derive(Debug)]
pub struct Derivation<'r> {
    pub value: Term,
    pub result: Slot,
    pub needs: Slots,
    pub members: Vec<(Rc<Instance>, &'r Template)>,
}

/// One way to name a place: the words, and the registers that must hold values.
#[derive(Clone, Debug)]
pub struct Pointer {
    /// The number of the addressing mode.
    pub mode: usize,
    pub codes: Encodings,
    pub registers: SmallVec<[(Storage, Term, u32); 1]>,
}

#[derive(Default)]
pub struct Derivations<'r> {
    /// `None` stands for the sequencer.
    pub slots: Vec<(Term, Option<Storage>)>,
    numbers: FxHashMap<(Term, Option<Storage>), Slot>,
    /// By the slot of their result.
    pub rules: Vec<Vec<Derivation<'r>>>,
    /// The same without those that need more than another does, as results and needs.
    outlines: Vec<(Slot, Slots)>,
    pointers: FxHashMap<(Expr, Place), Rc<[Pointer]>>,
    /// For each fact, deed, goal and exit of the task: its slot, and the sets of slots that can point at its place.
    facts: Vec<(Slot, Vec<Slots>)>,
    deeds: Vec<(Slot, Vec<Slots>)>,
    /// Many states differ only in which cells of a file they use.
    known_costs: RefCell<FxHashMap<Outset, Rc<[Distance]>>>,
}

/// The slots that are filled, and the deeds that are done.
type Outset = (Vec<Slot>, Deeds);

/// What finding rules takes.
pub struct Finder<'a, 'r> {
    pub catalogue: &'a mut Catalogue<'r>,
    pub known: &'a mut Knowledge,
    pub values: &'a Values,
}

impl<'r> Derivations<'r> {
    pub fn new(task: &Job, finder: &mut Finder<'_, 'r>) -> Self {
        let mut this = Derivations::default();
        task.goals.iter().for_each(|goal| _ = this.slot(goal.1, Some(goal.0.storage)));
        task.exits.iter().for_each(|exit| _ = this.slot(exit.1, None));
        this.facts = task.facts.iter().map(|fact| this.access(fact.place, fact.value, false, finder)).collect();
        this.deeds = task.deeds.iter().map(|deed| this.access(deed.place, deed.value, !deed.is_read, finder)).collect();
        // What is read has to go somewhere, even if nothing uses it.
        for deed in task.deeds.iter().filter(|deed| deed.is_read) {
            for storage in
                finder.catalogue.repertoire.machine.storage.keys().filter(|&storage| storage != deed.place.storage)
            {
                this.slot(deed.value, Some(storage));
            }
        }
        while let Some(&(value, storage)) = this.slots.get(this.rules.len()) {
            let rules = this.find(value, storage, task, finder);
            this.rules.push(rules);
        }
        for rules in this.rules.iter().rev() {
            let is_needless = |rule: &Derivation| {
                rules.iter().any(|other| {
                    other.needs.len() < rule.needs.len() && other.needs.iter().all(|need| rule.needs.contains(need))
                })
            };
            this.outlines
                .extend(rules.iter().filter(|rule| !is_needless(rule)).map(|rule| (rule.result, rule.needs.clone())));
        }
        this.sort_outlines(task);
        this
    }

    /// Drops the outlines that can never apply, and orders the others as they first do. Then one pass over them mostly
    /// finds all costs.
    fn sort_outlines(&mut self, task: &Job) {
        let mut at_hand = vec![LOST; self.slots.len()];
        let held = task.start.cells.iter().filter_map(|cell| self.number(cell.1, Some(cell.0.storage)));
        for slot in held.chain(self.facts.iter().map(|fact| fact.0)) {
            at_hand[slot] = 0;
        }
        while self.relax(&mut at_hand) {}
        self.outlines.retain(|(_, needs)| total(&at_hand, needs) < LOST);
        self.outlines.sort_by_key(|(_, needs)| total(&at_hand, needs));
    }

    /// Applies each outline once. Returns whether some slot has got cheaper.
    fn relax(&self, costs: &mut [Distance]) -> bool {
        let mut has_changed = false;
        for (result, needs) in &self.outlines {
            // Every outline costs one at least.
            if costs[*result] > 1 {
                let cost = 1 + total(costs, needs);
                has_changed |= cost < costs[*result];
                costs[*result] = costs[*result].min(cost);
            }
        }
        has_changed
    }

    fn slot(&mut self, value: Term, storage: Option<Storage>) -> Slot {
        *self.numbers.entry((value, storage)).or_insert_with(|| {
            self.slots.push((value, storage));
            self.slots.len() - 1
        })
    }

    /// How many rules an estimate looks at.
    pub fn size(&self) -> usize {
        self.outlines.len()
    }

    pub fn number(&self, value: Term, storage: Option<Storage>) -> Option<Slot> {
        self.numbers.get(&(value, storage)).copied()
    }

    fn access(&mut self, place: Place, value: Term, write: bool, finder: &mut Finder) -> (Slot, Vec<Slots>) {
        let Some(indexes) = finder.catalogue.repertoire.addressing.indexes.get(&(place.storage, write)) else {
            return (self.slot(value, Some(place.storage)), vec![Slots::new()]);
        };
        let pointers: Vec<Pointer> =
            indexes.iter().flat_map(|&index| self.pointers(index, place, finder).to_vec()).collect();
        let mut slots = |pointer: &Pointer| {
            pointer.registers.iter().map(|&(storage, value, _)| self.slot(value, Some(storage))).collect()
        };
        let ways = pointers.iter().map(&mut slots).collect();
        (self.slot(value, Some(place.storage)), ways)
    }

    /// The ways in which `index` can name the place.
    pub fn pointers(&mut self, index: Expr, place: Place, finder: &mut Finder) -> Rc<[Pointer]> {
        let repertoire = finder.catalogue.repertoire;
        let find =
            || {
                let (modes, len) =
                    (&repertoire.addressing.modes[&index], repertoire.machine.storage[place.storage].len.unwrap_or(1));
                let patterns = Vec::from_iter(modes.iter().map(|mode| mode.pattern));
                let pointer =
                    |found: Instance| {
                        let usage = &modes[found.number].usage;
                        let register = |(&hole, value): (&Expr, Term)| match read_of(&repertoire.wires, hole) {
                            (storage, None, phase) => Some((storage, value, phase)),
                            _ => None,
                        };
                        let registers = usage.holes.iter().zip(found.holes).map(register).collect::<Option<_>>()?;
                        // The cells of a file are named outright.
                        (usage.needs.is_empty() && (place.region.is_some() || usage.holes.is_empty()))
                            .then(|| Pointer { mode: found.number, codes: usage.codes.and(&found.codes), registers })
                    };
                finder
                    .known
                    .pointers(finder.catalogue, finder.values, &patterns, place.address, len)
                    .into_iter()
                    .filter_map(pointer)
                    .collect()
            };
        self.pointers.entry((index, place)).or_insert_with(find).clone()
    }

    fn find(
        &mut self,
        value: Term,
        storage: Option<Storage>,
        task: &Job,
        finder: &mut Finder<'_, 'r>,
    ) -> Vec<Derivation<'r>> {
        let (repertoire, result) = (finder.catalogue.repertoire, self.rules.len());
        let mut rules: Vec<Derivation> = Vec::new();
        if storage.is_some_and(|storage| {
            repertoire.sites.all().all(|site| repertoire.sites.target(site).is_none_or(|target| target.0 != storage))
        }) {
            return rules;
        }
        for found in finder.known.matches(finder.catalogue, finder.values, value).iter() {
            let yields = |template: &&Template| match template.sink {
                Sink::Write(site) => repertoire.sites.target(site).map(|target| target.0) == storage,
                // Only a transfer is checked against what its pointers hold.
                _ if !template.usage.address_needs.is_empty() => false,
                Sink::Branch { .. } => storage.is_none() && task.exits[0].0 == Dest::Branch,
                Sink::Dispatch(_) => storage.is_none() && task.exits[0].0 == Dest::Dispatch,
            };
            let mut shared = None;
            for template in repertoire.shapes[found.number]
                .templates
                .iter()
                .filter(yields)
                .filter(|template| template.usage.needs.is_empty())
            {
                let sources = template.usage.holes.iter().map(|&hole| read_of(&repertoire.wires, hole).0);
                let sources: SmallVec<[(Storage, Term); 4]> = sources.zip(found.holes.iter().copied()).collect();
                // Only registers are given a value for the sake of reading it back.
                let is_possible = |&(source, value): &(Storage, Term)| {
                    repertoire.machine.storage[source].kind == wilkes_machines::StorageKind::Register
                        || task.facts.iter().any(|fact| (fact.place.storage, fact.value) == (source, value))
                };
                if !sources.iter().all(is_possible)
                    || shared.is_none() && finder.known.refutes(&mut finder.catalogue.terms, found, value)
                {
                    continue;
                }
                let mut needs: Slots =
                    sources.into_iter().map(|(source, value)| self.slot(value, Some(source))).collect();
                needs.sort_unstable();
                needs.dedup();
                let member = (shared.get_or_insert_with(|| Rc::new(found.clone())).clone(), template);
                match rules.iter_mut().find(|rule| rule.needs == needs) {
                    Some(rule) => rule.members.push(member),
                    None => rules.push(Derivation { value, result, needs, members: vec![member] }),
                }
            }
        }
        rules
    }

    /// How many transfers it takes to fill each slot.
    pub fn costs(&self, task: &Job, state: &Situation) -> Rc<[Distance]> {
        let mut filled =
            Vec::from_iter(state.cells.iter().filter_map(|cell| self.number(cell.1, Some(cell.0.storage))));
        filled.sort_unstable();
        filled.dedup();
        let mut known = self.known_costs.borrow_mut();
        let costs = known
            .entry((filled, state.done))
            .or_insert_with_key(|(filled, _)| self.costs_from(filled, task, state).into());
        costs.clone()
    }

    fn costs_from(&self, filled: &[Slot], task: &Job, state: &Situation) -> Vec<Distance> {
        let mut costs = vec![LOST; self.slots.len()];
        filled.iter().for_each(|&slot| costs[slot] = 0);
        let counts = |fact: &Element| fact.until & state.done == 0 && (!fact.is_echo || fact.after & !state.done == 0);
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for (_, (slot, ways)) in task.facts.iter().zip(&self.facts).filter(|(fact, _)| counts(fact)) {
                let cost = cheapest(&costs, ways.iter());
                changed |= cost < costs[*slot];
                costs[*slot] = costs[*slot].min(cost);
            }
            changed |= self.relax(&mut costs);
        }
        costs
    }

    /// What each thing that is still to be done can be done by: a set of rules, and a set of pointers.
    pub fn open<'a>(
        &'a self,
        task: &'a Job,
        state: &'a Situation,
    ) -> impl Iterator<Item = (Vec<&'a Derivation<'r>>, &'a [Slots])> {
        let of = |value: Term, storage: Option<Storage>| {
            self.number(value, storage).into_iter().flat_map(|slot| &self.rules[slot])
        };
        let goals = task.unmet(state).map(move |goal| (of(goal.1, Some(goal.0.storage)).collect(), &[][..]));
        let deeds = task.undone(state).map(|(bit, deed)| {
            let (slot, pointers) = &self.deeds[bit.trailing_zeros() as usize];
            match deed.is_read {
                true => (
                    self.rules
                        .iter()
                        .flatten()
                        .filter(|rule| rule.value == deed.value && rule.needs[..] == [*slot])
                        .collect(),
                    &[][..],
                ),
                false => (self.rules[*slot].iter().collect(), &pointers[..]),
            }
        });
        let exit =
            (!task.exits.is_empty()).then(|| (task.exits.iter().flat_map(|exit| of(exit.1, None)).collect(), &[][..]));
        goals.chain(deeds).chain(exit)
    }

    /// The transfers that are still to be made, the exit's among them.
    pub fn estimate(&self, task: &Job, state: &Situation) -> Distance {
        let costs = self.costs(task, state);
        let each = self.open(task, state).map(|(rules, pointers)| {
            1 + cheapest(&costs, rules.iter().map(|rule| &rule.needs))
                + if pointers.is_empty() { 0 } else { cheapest(&costs, pointers.iter()) }
        });
        each.fold(0, |sum, cost| (sum + cost).min(LOST))
    }

    /// For each slot, how much dearer than the estimate a way to the end is if it uses that slot.
    pub fn detours(&self, task: &Job, state: &Situation, costs: &[Distance], most: Distance) -> Vec<Distance> {
        let (mut detours, mut open) = (vec![LOST; self.slots.len()], Vec::new());
        let choose = |ways: &mut dyn Iterator<Item = &Slots>, so_far: Distance, open: &mut Vec<(Slot, Distance)>| {
            let ways: Vec<&Slots> = ways.collect();
            let least = cheapest(costs, ways.iter().copied());
            for (way, detour) in ways
                .into_iter()
                .map(|way| (way, so_far + total(costs, way) - least))
                .filter(|way| way.1 <= most && least < LOST)
            {
                open.extend(way.iter().map(|&slot| (slot, detour)));
            }
        };
        for (rules, pointers) in self.open(task, state) {
            choose(&mut rules.iter().map(|rule| &rule.needs), 0, &mut open);
            choose(&mut pointers.iter(), 0, &mut open);
        }
        while let Some((slot, detour)) = open.pop() {
            if detour < detours[slot] {
                detours[slot] = detour;
                let pointers = self.facts.iter().filter(|fact| fact.0 == slot).flat_map(|fact| &fact.1);
                choose(&mut pointers.into_iter(), detour, &mut open);
                if costs[slot] > 0 {
                    choose(&mut self.rules[slot].iter().map(|rule| &rule.needs), detour, &mut open);
                }
            }
        }
        detours
    }
}

pub fn total(costs: &[Distance], slots: &[Slot]) -> Distance {
    slots.iter().map(|&slot| u32::from(costs[slot])).sum::<u32>().min(LOST.into()) as Distance
}

fn cheapest<'a>(costs: &[Distance], ways: impl Iterator<Item = &'a Slots>) -> Distance {
    ways.map(|way| total(costs, way)).min().unwrap_or(LOST)
}
