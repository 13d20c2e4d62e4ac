//! Takes the router through a block's plan once, and clears away what turned out to be of no use.

use super::plan::{Action, Step};
use super::route::{Form, Router, Stuck, Want};
use super::search::Eagerness;
use super::state::{Cell, Emitted};
use crate::mir::Bundle;
use crate::target::cover::{Dest, INFINITE, Leaf, Operand};
use crate::target::extract::{ClassSet, Classes};
use crate::target::term::{Node, Place, Term};
use std::rc::Rc;

/// One way to carry out a block.
#[derive(Clone, Debug)]
pub struct Sequence {
    pub bundles: Vec<Bundle>,
    /// The branch tests the opposite of the source's condition.
    pub inverted: bool,

    /// What the cells hold at the end.
    pub contents: Vec<Operand>,
    /// What it puts in cells, in order.
    pub writes: Vec<Operand>,
}

/// The transfer that the router could not make.
#[derive(Clone, Copy, Debug)]
pub struct Impasse {
    pub value: Term,
    pub dest: Option<Dest>,
    pub span: wilkes_syntax::Span,
    /// How many steps were completed before it.
    pub progress: usize,
}

impl Router<'_, '_> {
    pub fn run(&mut self) -> Result<Sequence, Impasse> {
        let plan = self.setting.plan;
        for &(place, value) in &plan.entry {
            self.state.set(place, self.catalogue.class_of(place), Some(value));
        }
        for (number, &Step { action, span }) in plan.steps.iter().enumerate() {
            (self.state.step, self.state.input_taken, self.span) = (number, false, span);
            self.costs.reset();
            let (value, place) = match action {
                Action::Compute(value) | Action::Input(value) => (value, None),
                Action::Assign(place, value) | Action::Store(place, value) => (value, Some(place)),
            };
            self.step(action).map_err(|_| Impasse { value, dest: place.map(Dest::Place), span, progress: number })?;
        }
        (self.state.step, self.span) = (plan.steps.len(), plan.span);
        self.costs.reset();
        self.finish().map_err(|_| {
            let unmet = plan.goals.iter().find(|goal| self.state.content(goal.0) != Some(goal.1)).map(|goal| (Dest::Place(goal.0), goal.1));
            let hopeless = unmet.filter(|&(dest, value)| matches!(dest, Dest::Place(place) if self.cost(&[Leaf { term: value, classes: self.at(place).classes }]) >= INFINITE));
            let (dest, value) = hopeless.or(plan.exit).or(unmet).map_or((None, self.catalogue.terms.constant(0)), |(dest, value)| (Some(dest), value));
            let span = if matches!(dest, Some(Dest::Place(_))) { self.span_of_goal(value) } else { plan.span };
            Impasse { value, dest, span, progress: plan.steps.len() }
        })?;
        Ok(self.sweep())
    }

    fn span_of_goal(&self, value: Term) -> wilkes_syntax::Span {
        let plan = self.setting.plan;
        plan.steps
            .iter()
            .find(|step| matches!(step.action, Action::Assign(_, assigned) if assigned == value))
            .map_or(plan.span, |step| step.span)
    }

    fn step(&mut self, action: Action) -> Result<(), Stuck> {
        match action {
            Action::Compute(value) => {
                self.look_ahead(0);
                if self.survey.missing.contains(&value) && self.computes_now(value) {
                    // If it cannot be had by itself, it may still be part of a larger operation.
                    let _ =
                        self.attempt(|this| this.tidy(&[]).and_then(|()| this.park(value, this.setting.roles.safe)));
                }
            }
            Action::Assign(place, value) if self.state.content(place) != Some(value) => {
                self.state.active.push((value, ClassSet::EMPTY));
                self.look_ahead(0);
                self.state.active.pop();
                let is_precious = |cell: &Cell| {
                    cell.place == place
                        && self.survey.is_last_copy(cell, &self.state, self.setting, &self.catalogue.terms)
                };
                let wait = self.state.cells.iter().any(is_precious);
                if !self.policy.cautious && (self.decisions.choose(2) == 1) == wait {
                    let _ = self.attempt(|this| this.complete(place, value));
                }
            }
            Action::Assign(..) => {}
            Action::Store(place, value) => {
                self.state.wanted.extend([place.address, value]);
                self.save_expiring_loads()?;
                self.state.wanted.clear();
                self.tidy(&[place.address, value])?;
                let unchanged =
                    matches!(self.catalogue.terms.node(value), Node::Load { place: from, .. } if from == place);
                let is_current = self.setting.plan.expiry.get(&value) == Some(&self.state.step);
                if !(unchanged && is_current) {
                    self.complete(place, value)?;
                }
            }
            Action::Input(value) => {
                self.save_expiring_loads()?;
                self.tidy(&[])?;
                self.park(value, self.setting.roles.safe)?;
                self.mark_together();
            }
        }
        Ok(())
    }

    fn computes_now(&mut self, value: Term) -> bool {
        let terms = &self.catalogue.terms;
        let is_load = matches!(terms.node(value), Node::Load { .. });
        let decides_exit = self.setting.plan.exit.is_some_and(|(dest, exit)| {
            dest == Dest::Branch && [Some(exit), terms.as_flip(exit)].contains(&Some(value))
        });
        if decides_exit || terms.as_const(value).is_some() {
            return false;
        }
        let usual = match self.policy.eagerness {
            Eagerness::Nothing => false,
            Eagerness::Loads => is_load,
            Eagerness::Everything => true,
        };
        usual != (self.decisions.choose(2) == 1)
    }

    /// Carries out the last transfer of a statement.
    fn complete(&mut self, place: Place, value: Term) -> Result<(), Stuck> {
        self.produce(value, self.at(place))?;
        self.mark_together();
        Ok(())
    }

    fn mark_together(&mut self) {
        if self.setting.plan.together {
            Rc::make_mut(&mut self.state.ops[self.state.latest]).together = true;
        }
    }

    /// Loads whatever is needed later, but that this step is about to overwrite.
    fn save_expiring_loads(&mut self) -> Result<(), Stuck> {
        loop {
            self.look_ahead(0);
            let expires = |term: &&Term| self.setting.plan.expiry.get(term) == Some(&self.state.step);
            let is_own = |term: &&Term| self.setting.plan.steps[self.state.step].action == Action::Input(**term);
            let Some(&load) = self.survey.missing.iter().filter(|term| !is_own(term)).find(expires) else {
                return Ok(());
            };
            self.tidy(&[])?;
            self.park(load, self.setting.roles.safe)?;
        }
    }

    /// Under a cautious policy, frees the critical registers and some of the nearest, so that the
    /// next step has room whatever it needs. `soon` are values that it will use.
    fn tidy(&mut self, soon: &[Term]) -> Result<(), Stuck> {
        if !self.policy.cautious {
            return Ok(());
        }
        let roles = self.setting.roles;
        let general = || roles.holders.iter().copied().filter(|&class| !roles.critical.has(class));
        let nearest = general().map(|class| roles.remoteness[class]).min();
        let near: ClassSet = general().filter(|&class| Some(roles.remoteness[class]) == nearest).collect();
        let far: ClassSet = general().filter(|&class| !near.has(class)).collect();
        let cells: usize = near.iter().map(|class| self.setting.allocation.pools[class].len()).sum();
        let outer = self.state.wanted.len();
        self.state.wanted.extend(soon);
        loop {
            self.look_ahead(self.state.wanted.len());
            let held_in =
                |classes: ClassSet, value: Term| self.state.holding(value).any(|cell| classes.has(cell.class));
            let is_live = |cell: &&Cell| {
                cell.value
                    .is_some_and(|value| self.survey.needs(value) && self.catalogue.terms.as_const(value).is_none())
            };
            let mut live = self.state.cells.iter().filter(is_live).filter(|cell| roles.safe.has(cell.class));
            let exposed = live.clone().filter_map(|cell| cell.value).find(|&value| !held_in(near | far, value));
            let crowd: Vec<&Cell> = live
                .by_ref()
                .filter(|cell| near.has(cell.class) && cell.value.is_some_and(|value| !held_in(far, value)))
                .collect();
            let victim =
                crowd.iter().min_by_key(|cell| (cell.value.is_some_and(|value| soon.contains(&value)), cell.touched));
            let (value, classes) = match (exposed, victim.and_then(|cell| cell.value)) {
                (Some(value), _) => (value, near | far),
                (_, Some(value)) if crowd.len() + self.policy.reserve > cells && !far.is_empty() => (value, far),
                _ => break,
            };
            self.park(value, classes)?;
            // The copy left behind is given up, or the new one would look spare.
            self.state
                .cells
                .iter_mut()
                .filter(|cell| cell.value == Some(value) && !classes.has(cell.class))
                .for_each(|cell| cell.value = None);
            self.costs.reset();
            self.fuel = self.fuel.checked_sub(1).ok_or(Stuck)?;
        }
        self.state.wanted.truncate(outer);
        Ok(())
    }

    /// Puts every variable in its home, the most distant homes first.
    fn settle(&mut self) -> Result<(), Stuck> {
        let (plan, roles) = (self.setting.plan, self.setting.roles);
        for _ in 0..4 * plan.goals.len() + 4 {
            self.look_ahead(self.state.wanted.len());
            let urgency = |goal: &&Operand| {
                let class = self.catalogue.class_of(goal.0);
                let is_blocked = self.state.cells.iter().any(|cell| {
                    cell.place == goal.0
                        && self.survey.is_last_copy(cell, &self.state, self.setting, &self.catalogue.terms)
                });
                (
                    self.catalogue.repertoire.control.has(class),
                    roles.critical.has(class) || !roles.holders.contains(&class),
                    self.costs.pointing(class) == 0,
                    is_blocked,
                )
            };
            let mut open: Vec<&Operand> =
                plan.goals.iter().filter(|goal| self.state.content(goal.0) != Some(goal.1)).collect();
            open.sort_by_key(urgency);
            let Some(&&(place, value)) = open.get(
                self.decisions.choose(
                    open.iter()
                        .take(2)
                        .filter(|goal| !self.catalogue.repertoire.control.has(self.catalogue.class_of(goal.0)))
                        .count(),
                ),
            ) else {
                return Ok(());
            };
            let is_move = self.state.places(self.setting, &self.catalogue.terms, value).1
                || self.catalogue.repertoire.control.has(self.catalogue.class_of(place));
            if !is_move || self.costs.pointing(self.catalogue.class_of(place)) > 0 {
                self.tidy(&[value])?;
            }
            self.span = self.span_of_goal(value);
            self.complete(place, value)?;
        }
        Err(Stuck)
    }

    /// Settles the variables and chooses the next block, in one order or the other.
    fn finish(&mut self) -> Result<(), Stuck> {
        let Some((dest, value)) = self.setting.plan.exit else { return self.settle() };
        let class = if dest == Dest::Branch { Classes::BRANCH } else { Classes::DISPATCH };
        let want = Want { dest: Some(dest), ..Want::within(ClassSet::of(class)) };
        let mut orders = [ExitOrder::Around, ExitOrder::Restoring, ExitOrder::First, ExitOrder::Last];
        // The last is only for when the others fail.
        let first = self.decisions.choose(orders.len() - 1);
        orders[..=first].rotate_right(1);
        let terminator = |this: &mut Self, order: ExitOrder| {
            this.policy.exit = order;
            this.tidy(&[])?;
            if order == ExitOrder::Last {
                this.settle()?;
                this.pin_goals();
            }
            (this.state.exit, this.span) = (Some(false), this.setting.plan.span);
            this.produce(value, want)?;
            this.state.pinned.clear();
            this.settle()
        };
        orders.into_iter().find_map(|order| self.attempt(|this| terminator(this, order)).ok()).ok_or(Stuck)
    }

    /// Called when the operands of the exit have been computed, but not yet fixed in their places.
    pub fn before_exit(&mut self, form: Form) -> Result<(), Stuck> {
        self.state.exit = Some(form.inverted);
        if matches!(self.policy.exit, ExitOrder::Around | ExitOrder::Restoring) {
            self.settle()?;
            let control = self.catalogue.repertoire.control;
            let may_move =
                |cell: Place| self.policy.exit == ExitOrder::Restoring && control.has(self.catalogue.class_of(cell));
            let fixed =
                Vec::from_iter(self.setting.plan.goals.iter().map(|goal| goal.0).filter(|&cell| !may_move(cell)));
            self.state.pinned.extend(fixed);
            self.span = self.setting.plan.span;
        }
        Ok(())
    }

    /// Points the operands of the exit away from the variables' homes, where a copy can be made.
    pub fn copy_from_homes(&mut self, wants: &mut [(Term, Want)]) {
        for (value, want) in wants {
            let suits = |cell: &&Cell| want.classes.has(cell.class);
            let (homes, copies): (Vec<Place>, Vec<Place>) =
                self.state.holding(*value).filter(suits).map(|cell| cell.place).partition(|&cell| self.is_goal(cell));
            want.hint = match homes.is_empty() || !copies.is_empty() {
                true => copies.first().copied(),
                false => self.attempt(|this| this.produce(*value, *want)).ok().flatten(),
            };
        }
    }

    fn pin_goals(&mut self) {
        self.state.pinned.extend(self.setting.plan.goals.iter().map(|goal| goal.0));
    }

    /// Drops the transfers whose results nothing reads.
    fn sweep(&self) -> Sequence {
        let plan = self.setting.plan;
        let mut live: Vec<Place> = plan.goals.iter().map(|goal| goal.0).collect();
        let mut kept: Vec<Emitted> = Vec::new();
        for op in self.state.ops.iter().rev() {
            let mut op = Emitted::clone(op);
            op.transfers
                .retain(|transfer| transfer.essential || transfer.dest.is_some_and(|dest| live.contains(&dest)));
            live.retain(|&cell| !op.writes(cell));
            live.extend(op.transfers.iter().flat_map(|transfer| transfer.code.reads.iter().copied()));
            kept.extend((!op.transfers.is_empty()).then_some(op));
        }
        kept.reverse();
        let mut contents = plan.entry.clone();
        for op in &kept {
            contents.retain(|content| !op.writes(content.0));
            contents.extend(op.transfers.iter().filter_map(|transfer| Some((transfer.dest?, transfer.value))));
        }
        contents.retain(|content| !self.catalogue.repertoire.sites.volatile.contains(&content.0.storage));
        let transfers = kept.iter().flat_map(|op| &op.transfers);
        let writes = transfers.filter_map(|transfer| Some((transfer.dest?, transfer.value))).collect();
        let bundle = |op: &Emitted| Bundle {
            ops: op.transfers.iter().map(|transfer| (transfer.code.op.clone(), transfer.span)).collect(),
            together: op.together,
        };
        Sequence {
            bundles: kept.iter().map(bundle).chain(plan.count.clone()).collect(),
            inverted: self.state.exit == Some(true),
            contents,
            writes,
        }
    }
}

/// When the operation that ends the block is selected, relative to putting variables home.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExitOrder {
    /// Its operands before, and itself after.
    Around,
    /// The same, but it may turn control registers its own way, which its word then puts back.
    Restoring,
    Last,
    /// It reads values that its own word then overwrites.
    First,
}
