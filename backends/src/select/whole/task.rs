//! A block's plan as the search sees it: a state, and what must become of that.

use super::values::Gatherer;
use crate::mir::Extent;
use crate::select::{Action, Plan};
use crate::target::cover::{Catalogue, Dest, Operand};
use crate::target::term::{Node, Place, Term};
use wilkes_machines::{Machine, Storage, StorageKind};
use wilkes_syntax::Span;

/// A set of deeds.
pub type Deeds = u64;

/// A write to an array or a port, or a read of a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Deed {
    pub place: Place,
    pub value: Term,
    pub is_read: bool,
    /// Those that must be done in earlier words.
    pub after: Deeds,
}

/// An element of an array, or a port, gives a value between some deeds and others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Element {
    pub place: Place,
    pub value: Term,
    pub after: Deeds,
    pub until: Deeds,
    /// It holds only because the block puts the value there.
    pub is_echo: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Situation {
    /// Sorted.
    pub cells: Vec<Operand>,
    pub done: Deeds,
    /// The registers that the next word cannot load.
    pub disturbed: Vec<Storage>,
}

pub struct Job {
    pub start: Situation,
    pub goals: Vec<Operand>,
    pub deeds: Vec<Deed>,
    pub facts: Vec<Element>,
    /// Each value that the exit can choose by, and whether it is the opposite of the source's.
    pub exits: Vec<(Dest, Term, bool)>,
    /// Where the source computes, assigns or stores each value.
    pub spans: Vec<(Term, Span)>,
}

/// All of a task but its place in the source.
pub type Demands = (Situation, Vec<Operand>, Vec<Deed>, Vec<Element>, Vec<(Dest, Term, bool)>);

impl Job {
    pub fn demands(&self) -> Demands {
        (self.start.clone(), self.goals.clone(), self.deeds.clone(), self.facts.clone(), self.exits.clone())
    }

    /// `None` if the block has more deeds than a set holds.
    pub fn new(plan: &Plan, catalogue: &mut Catalogue) -> Option<Job> {
        let timed = plan.steps.iter().enumerate().filter_map(|(number, step)| match step.action {
            Action::Store(place, value) => Some((number, place, value, false)),
            Action::Input(value) if let Node::Load { place, .. } = catalogue.terms.node(value) => {
                Some((number, place, value, true))
            }
            _ => None,
        });
        let timed: Vec<(usize, Place, Term, bool)> = timed.collect();
        (timed.len() < Deeds::BITS as usize).then_some(())?;
        // The deeds that may touch a place: before a step, and from it on.
        let around = |place: Place, now: usize| {
            let clashing =
                timed.iter().enumerate().filter(|(_, deed)| catalogue.extent(deed.1).overlaps(catalogue.extent(place)));
            clashing.fold(
                (0, 0),
                |(before, later), (bit, deed)| {
                    if deed.0 < now { (before | 1 << bit, later) } else { (before, later | 1 << bit) }
                },
            )
        };
        let fact = |place, value, now| {
            let (after, until) = around(place, now);
            Element { place, value, after, until, is_echo: false }
        };
        let kept = timed
            .iter()
            .filter(|deed| catalogue.extent(deed.1) != Extent::OUTSIDE)
            .map(|deed| Element { is_echo: true, ..fact(deed.1, deed.2, deed.0 + 1) });
        let mut task = Job {
            start: Situation { cells: plan.entry.clone(), done: 0, disturbed: Vec::new() },
            goals: plan.goals.clone(),
            deeds: timed
                .iter()
                .map(|&(now, place, value, is_read)| Deed { place, value, is_read, after: around(place, now).0 })
                .collect(),
            facts: plan.reads.iter().map(|&(value, place, now)| fact(place, value, now)).chain(kept).collect(),
            exits: plan.exit.iter().map(|&(dest, value)| (dest, value, false)).collect(),
            spans: Vec::new(),
        };
        if let Some((Dest::Branch, condition)) = plan.exit {
            task.exits.push((Dest::Branch, catalogue.terms.flip(condition), true));
        }
        Some(task)
    }

    /// Puts the representative of each value in its place.
    pub fn represent(&mut self, plan: &Plan, machine: &Machine, gatherer: &mut Gatherer) {
        let cells = self
            .start
            .cells
            .iter_mut()
            .map(|cell| &mut cell.1)
            .chain(self.facts.iter_mut().map(|fact| &mut fact.value));
        let wanted =
            self.goals.iter_mut().map(|goal| &mut goal.1).chain(self.deeds.iter_mut().map(|deed| &mut deed.value));
        cells
            .chain(wanted)
            .chain(self.exits.iter_mut().map(|exit| &mut exit.1))
            .for_each(|value| *value = gatherer.principal(*value));
        for place in self.facts.iter().map(|fact| fact.place).chain(self.deeds.iter().map(|deed| deed.place)) {
            let data = &machine.storage[place.storage];
            if gatherer.terms.as_const(place.address).is_none()
                || data.kind != StorageKind::Register && data.len.is_some()
            {
                gatherer.address(place.address);
            }
        }
        self.start.cells.sort_unstable();
        for step in &plan.steps {
            if let Action::Assign(_, value) | Action::Store(_, value) | Action::Input(value) = step.action {
                self.spans.push((gatherer.add(value), step.span));
            }
        }
    }

    pub fn unmet<'a>(&'a self, state: &'a Situation) -> impl Iterator<Item = &'a Operand> {
        self.goals.iter().filter(|goal| state.content(goal.0) != Some(goal.1))
    }

    pub fn undone(&self, state: &Situation) -> impl Iterator<Item = (Deeds, &Deed)> {
        let done = state.done;
        self.deeds.iter().enumerate().map(|(bit, deed)| (1 << bit, deed)).filter(move |deed| deed.0 & done == 0)
    }

    /// Every place that can be read now, with its value.
    pub fn readable(&self, state: &Situation) -> Vec<Operand> {
        let holds = |fact: &&Element| fact.after & !state.done == 0 && fact.until & state.done == 0;
        let mut readable =
            [state.cells.clone(), self.facts.iter().filter(holds).map(|fact| (fact.place, fact.value)).collect()]
                .concat();
        readable.sort_unstable();
        readable.dedup();
        readable
    }
}

impl Deed {
    pub fn is_ready(&self, state: &Situation) -> bool {
        self.after & !state.done == 0
    }
}

impl Situation {
    pub fn content(&self, place: Place) -> Option<Term> {
        self.cells.iter().find(|cell| cell.0 == place).map(|cell| cell.1)
    }

    pub fn set(&mut self, place: Place, value: Option<Term>) {
        self.cells.retain(|cell| cell.0 != place);
        if let Some(value) = value {
            self.cells.insert(self.cells.partition_point(|cell| cell.0 < place), (place, value));
        }
    }
}
