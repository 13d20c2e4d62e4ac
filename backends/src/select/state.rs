//! What is where while a block is being selected, and what of it is still needed.

use super::plan::{Action, Plan};
use crate::select::allocate::Allocation;
use crate::target::cover::{Catalogue, Cost, Encoded, Operand, STEP};
use crate::target::extract::{Class, ClassSet};
use crate::target::roles::Roles;
use crate::target::term::{Node, Place, Term, Terms};
use cranelift_entity::SecondaryMap;
use smallvec::SmallVec;
use std::rc::Rc;
use wilkes_syntax::Span;

#[derive(Clone, Copy, Debug)]
pub struct Cell {
    pub place: Place,
    pub class: Class,
    pub value: Option<Term>,
    /// How many operations there were when it was last read or written.
    pub touched: usize,
}

#[derive(Clone, Debug)]
pub struct Transfer {
    /// The cell that it writes; `None` if it has an effect beyond cells.
    pub dest: Option<Place>,
    pub value: Term,
    pub code: Rc<Encoded>,
    /// It must be kept even if its result is not used.
    pub essential: bool,
    pub span: Span,
}

/// Transfers that happen at once.
#[derive(Clone, Debug)]
pub struct Emitted {
    pub transfers: SmallVec<[Transfer; 2]>,
    pub operands: SmallVec<[Operand; 3]>,
    pub together: bool,
}

impl Emitted {
    pub fn writes(&self, cell: Place) -> bool {
        self.transfers.iter().any(|transfer| transfer.dest == Some(cell) || transfer.code.clobbers.contains(&cell))
    }

    pub fn touches(&self, cell: Place) -> bool {
        self.writes(cell) || self.operands.iter().any(|operand| operand.0 == cell)
    }
}

/// Everything that is undone when an attempt fails.
#[derive(Clone, Debug, Default)]
pub struct State {
    pub cells: Vec<Cell>,
    pub ops: Vec<Rc<Emitted>>,
    /// The operation that the last transfer went into.
    pub latest: usize,
    /// The step being carried out.
    pub step: usize,
    /// This step's port has been read.
    pub input_taken: bool,
    /// Once the exit has been started: whether its condition is the opposite of the source's.
    pub exit: Option<bool>,
    /// Operands of unfinished operations. They must stay somewhere.
    pub wanted: Vec<Term>,
    /// Cells that must stay as they are.
    pub pinned: Vec<Place>,
    /// Cells that an unfinished operation is about to overwrite.
    pub doomed: Vec<Place>,
    /// Values under way, whose own operands are no longer needed on their account.
    pub active: Vec<(Term, ClassSet)>,
}

/// What does not change while a block is being selected.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub plan: &'a Plan,
    pub roles: &'a Roles,
    pub allocation: &'a Allocation,
}

impl State {
    pub fn content(&self, place: Place) -> Option<Term> {
        self.cells.iter().find(|cell| cell.place == place)?.value
    }

    pub fn set(&mut self, place: Place, class: Class, value: Option<Term>) {
        let cell = Cell { place, class, value, touched: self.ops.len() };
        match self.cells.iter_mut().find(|cell| cell.place == place) {
            Some(old) => *old = cell,
            None => self.cells.push(cell),
        }
    }

    pub fn holding(&self, value: Term) -> impl Iterator<Item = &Cell> {
        self.cells.iter().filter(move |cell| cell.value == Some(value))
    }

    /// The places from which `value` can be read now, and whether it is sure to stay available.
    pub fn places(&self, setting: Setting, terms: &Terms, value: Term) -> (SmallVec<[Place; 2]>, bool) {
        let mut places: SmallVec<[Place; 2]> = SmallVec::new();
        let mut safe = false;
        for cell in self.holding(value) {
            places.push(cell.place);
            safe |= setting.roles.safe.has(cell.class);
        }
        match terms.node(value) {
            Node::Const(_) => {
                places.extend(setting.roles.constants.get(&value).into_iter().flatten().copied());
                places.extend(setting.plan.constants.iter().filter(|&&(_, held)| held == value).map(|&(cell, _)| cell));
                safe = false;
            }
            Node::Load { place, .. }
                if !safe && setting.plan.expiry.get(&value).is_none_or(|&last| self.step <= last) =>
            {
                let consumed = self.input_taken
                    && setting.plan.steps.get(self.step).is_some_and(|step| step.action == Action::Input(value));
                places.extend((!consumed).then_some(place));
            }
            _ => {}
        }
        (places, safe)
    }
}

/// Which terms the rest of the block needs, as last surveyed.
#[derive(Debug, Default)]
pub struct Survey {
    /// The last survey in which each term was needed, and in which it was held.
    marks: SecondaryMap<Term, (u32, u32)>,
    number: u32,
    stack: Vec<Term>,
    /// Needed terms that are not held, and that are not under way.
    pub missing: Vec<Term>,
}

impl Survey {
    /// Walks down from what is still to be done, as far as the values that are held. Only the
    /// first `wanted` operands of unfinished operations count.
    pub fn run(&mut self, state: &State, setting: Setting, terms: &Terms, wanted: usize) {
        self.number += 1;
        self.missing.clear();
        let held = state.cells.iter().filter(|cell| setting.roles.safe.has(cell.class)).filter_map(|cell| cell.value);
        for value in held.chain(state.active.iter().map(|active| active.0)) {
            self.marks[value].1 = self.number;
        }
        self.stack.extend(&state.wanted[..wanted]);
        self.stack.extend(setting.plan.goals.iter().map(|goal| goal.1));
        self.stack.extend(setting.plan.exit.filter(|_| state.exit.is_none()).map(|exit| exit.1));
        for step in setting.plan.steps.iter().skip(state.step + 1) {
            if let Action::Store(place, value) = step.action {
                self.stack.extend([place.address, value]);
            }
        }
        while let Some(term) = self.stack.pop() {
            let marks = &mut self.marks[term];
            if std::mem::replace(&mut marks.0, self.number) != self.number && marks.1 != self.number {
                self.missing.push(term);
                self.stack.extend(terms.node(term).operands());
            }
        }
    }

    pub fn needs(&self, term: Term) -> bool {
        self.marks[term].0 == self.number
    }

    /// Whether overwriting `cell` would lose a value that is needed and cannot be made again.
    pub fn is_last_copy(&self, cell: &Cell, state: &State, setting: Setting, terms: &Terms) -> bool {
        let is_copy = |other: &Cell| {
            other.place != cell.place && setting.roles.safe.has(other.class) && !state.doomed.contains(&other.place)
        };
        cell.value.is_some_and(|value| {
            self.needs(value) && terms.as_const(value).is_none() && !state.holding(value).any(is_copy)
        })
    }

    /// Whether `cell` has the last copy of a variable's value, old or new.
    pub fn is_irreplaceable(&self, cell: &Cell, state: &State, setting: Setting, terms: &Terms) -> bool {
        let is_variable = |value: Term| {
            matches!(terms.node(value), Node::Input { .. }) || setting.plan.goals.contains(&(cell.place, value))
        };
        cell.value.is_some_and(is_variable) && self.is_last_copy(cell, state, setting, terms)
    }

    /// What overwriting `cell` is likely to cost later.
    pub fn loss(&self, cell: &Cell, state: &State, setting: Setting, catalogue: &Catalogue) -> Cost {
        let Some(value) = cell.value else { return 0 };
        let rescue = match self.is_last_copy(cell, state, setting, &catalogue.terms) {
            true => STEP + 2,
            false => Cost::from(self.needs(value)),
        };
        rescue + if setting.plan.goals.contains(&(cell.place, value)) { STEP + 2 } else { 0 }
    }
}
