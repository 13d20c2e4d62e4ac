//! Adds a transfer to the block: as a new operation, after rescuing what it would overwrite, or by
//! joining an earlier operation that already has its operands.

use super::route::{Router, Stuck, Want};
use super::state::{Emitted, Transfer};
use crate::mir::{Extent, MicroOp};
use crate::target::cover::{Cost, Dest, Encoded, Leaf, Operand, Request, Rule, STEP, Unencodable};
use crate::target::term::{Node, Place, Term};
use smallvec::SmallVec;
use std::rc::Rc;

/// How many operations back a transfer may be joined.
const MAX_LOOK_BACK: usize = 8;
/// A run that emits more than this for each step is going round in circles.
const MAX_OPS_PER_STEP: usize = 100;

/// A transfer that can ride on an earlier operation.
#[derive(Clone)]
pub struct Join {
    op: usize,
    dest: Place,
    transfer: Transfer,
}

impl Router<'_, '_> {
    /// The carry of the sum that `rule` computes, if it is needed and a flag can take it.
    pub fn companion(&mut self, value: Term, rule: &Rule) -> Option<(Term, Place)> {
        let &(_, carry) = self.setting.plan.carries.iter().find(|pair| pair.0 == value && self.policy.joins)?;
        self.look_ahead(self.state.wanted.len());
        if !self.survey.missing.contains(&carry) {
            return None;
        }
        let rules = self.catalogue.rules_for(carry, self.setting.roles.safe);
        let rides = |other: &&Rule| other.leaves.iter().all(|leaf| rule.leaves.iter().any(|own| own.term == leaf.term));
        let classes =
            rules.iter().filter(rides).flat_map(|other| (other.dest & self.setting.roles.safe & !rule.dest).iter());
        let flag = classes.filter_map(|class| self.best_cell(class, Want::within(rule.dest), &|_| true)).min()?.1;
        (self.decisions.choose(2) == 0).then_some((carry, flag))
    }

    fn encode(&mut self, value: Term, dest: Dest, operands: &[Operand]) -> Option<Rc<Encoded>> {
        let request = Request { value, dest, operands: operands.into(), spare: None };
        let storage = match self.catalogue.encode(request.clone()) {
            Err(Unencodable::NeedsSpare(storage)) => storage,
            other => return other.ok().and_then(|codes| self.pick(&codes)),
        };
        self.look_ahead(self.state.wanted.len());
        let classes = self
            .setting
            .roles
            .temporary
            .iter()
            .filter(|&class| self.catalogue.repertoire.classes.storage(class) == Some(storage));
        let mut spares: Vec<(Cost, Place)> =
            classes.filter_map(|class| self.best_cell(class, Want::within(Default::default()), &|_| true)).collect();
        spares.sort();
        let own =
            operands.iter().map(|operand| operand.0).filter(|place| place.storage == storage && place.region.is_none());
        spares
            .into_iter()
            .map(|spare| spare.1)
            .chain(own)
            .find_map(|spare| self.catalogue.encode(Request { spare: Some(spare), ..request.clone() }).ok())
            .and_then(|codes| self.pick(&codes))
    }

    fn pick(&mut self, codes: &[Rc<Encoded>]) -> Option<Rc<Encoded>> {
        let is_barred = |code: &Encoded| {
            self.policy.spares_homes && code.op.ends_block && code.clobbers.iter().any(|&cell| self.is_goal(cell))
        };
        let best: SmallVec<[&Rc<Encoded>; 3]> = codes.iter().filter(|code| !is_barred(code)).take(3).collect();
        best.get(self.decisions.choose(best.len())).copied().cloned()
    }

    fn transfer(&self, value: Term, dest: Dest, code: Rc<Encoded>) -> Transfer {
        let cell =
            if let Dest::Place(place) = dest { Some(place).filter(|place| place.region.is_none()) } else { None };
        let essential = cell.is_none() || code.op.stores.iter().any(|store| store.access.extent == Extent::OUTSIDE);
        let computes = code.reads.iter().all(|&place| self.state.content(place) != Some(value)) && !essential;
        let span = self.setting.plan.spans.get(&value).copied().filter(|_| computes).unwrap_or(self.span);
        Transfer { dest: cell, value, code, essential, span }
    }

    fn fit_together<'t>(&mut self, transfers: impl Iterator<Item = &'t Transfer>) -> bool {
        let ops: SmallVec<[&MicroOp; 4]> = transfers.map(|transfer| &*transfer.code.op).collect();
        self.packer.add(Default::default(), ops.iter().copied()).is_some() && MicroOp::agree(&ops)
    }

    /// Emits `form`, which equals `value`. The pins from `outer` on are this operation's own.
    pub fn emit(
        &mut self,
        value: Term,
        form: Term,
        dest: Dest,
        operands: SmallVec<[Operand; 3]>,
        companion: Option<(Term, Place)>,
        outer: usize,
    ) -> Result<(), Stuck> {
        let mut transfers: SmallVec<[Transfer; 2]> = SmallVec::new();
        for (value, form, dest) in
            [(value, form, dest)].into_iter().chain(companion.map(|(carry, flag)| (carry, carry, Dest::Place(flag))))
        {
            let code = self.encode(form, dest, &operands).ok_or(Stuck)?;
            transfers.push(self.transfer(value, dest, code));
        }
        if companion.is_some() && !self.fit_together(transfers.iter()) {
            return Err(Stuck);
        }
        let written = transfers
            .iter()
            .flat_map(|transfer| transfer.dest.into_iter().chain(transfer.code.clobbers.iter().copied()));
        let written: SmallVec<[Place; 6]> = written.collect();
        let is_constant = |cell: &Place| self.setting.plan.constants.iter().any(|(own, _)| own == cell);
        if written.iter().any(|cell| self.state.pinned[..outer].contains(cell) || is_constant(cell)) {
            return Err(Stuck);
        }
        self.vacate(&written, self.state.wanted.len())?;
        // A rescue in between is the end of an operand that lasts one cycle.
        let is_there = |&(place, value): &Operand| {
            place.region.is_some() || self.state.places(self.setting, &self.catalogue.terms, value).0.contains(&place)
        };
        let reads_port = transfers[0]
            .code
            .op
            .stores
            .iter()
            .any(|store| store.access.extent == Extent::OUTSIDE && transfers[0].dest.is_some());
        if !operands.iter().all(is_there)
            || self.state.ops.len()
                > MAX_OPS_PER_STEP * (self.setting.plan.steps.len() + self.setting.plan.goals.len() + 1)
            || reads_port && self.state.input_taken
        {
            return Err(Stuck);
        }

        let (now, volatile) = (self.state.ops.len() + 1, &self.catalogue.repertoire.sites.volatile);
        for cell in &mut self.state.cells {
            if volatile.contains(&cell.place.storage) {
                cell.value = None;
            }
            if operands.iter().any(|operand| operand.0 == cell.place) {
                cell.touched = now;
            }
        }
        self.state.input_taken |= operands.iter().any(|operand| self.catalogue.extent(operand.0) == Extent::OUTSIDE);
        self.state.latest = now - 1;
        self.state.ops.push(Rc::new(Emitted { transfers: transfers.clone(), operands, together: false }));
        self.record(&transfers, &[]);
        Ok(())
    }

    /// Notes what the transfers leave in their cells, apart from those in `unchanged`.
    fn record(&mut self, transfers: &[Transfer], unchanged: &[Place]) {
        let lost = transfers
            .iter()
            .flat_map(|transfer| &transfer.code.clobbers)
            .filter(|cell| !unchanged.contains(cell))
            .map(|&cell| (cell, None));
        for (cell, value) in
            lost.chain(transfers.iter().filter_map(|transfer| Some((transfer.dest?, Some(transfer.value)))))
        {
            self.state.set(cell, self.catalogue.class_of(cell), value);
        }
        self.costs.reset();
    }

    /// Makes sure that nothing is held in `cells` alone that is needed, the operands from `wanted` on aside.
    pub fn vacate(&mut self, cells: &[Place], wanted: usize) -> Result<(), Stuck> {
        let outer = self.state.doomed.len();
        self.state.doomed.extend(cells);
        for place in cells {
            let Some(&cell) = self.state.cells.iter().find(|cell| cell.place == *place) else { continue };
            let Some(value) = cell.value.filter(|_| self.setting.roles.safe.has(cell.class)) else { continue };
            self.look_ahead(wanted);
            if self.survey.is_last_copy(&cell, &self.state, self.setting, &self.catalogue.terms) {
                let rescue = |this: &mut Self, user: Term| {
                    this.park(user, this.setting.roles.safe)?;
                    this.look_ahead(wanted);
                    if this.survey.needs(value) { Err(Stuck) } else { Ok(()) }
                };
                if self.cheap_user(value).is_none_or(|user| self.attempt(|this| rescue(this, user)).is_err()) {
                    self.park(value, self.setting.roles.safe)?;
                }
            }
        }
        self.state.doomed.truncate(outer);
        Ok(())
    }

    /// The only thing that is still to be made from `value`, if making it takes no more than a copy would.
    fn cheap_user(&mut self, value: Term) -> Option<Term> {
        let terms = &self.catalogue.terms;
        let mut users =
            self.survey.missing.iter().copied().filter(|&term| terms.node(term).operands().contains(&value));
        let user = users.next().filter(|_| users.next().is_none() && !self.policy.cautious)?;
        let is_simple = terms
            .node(user)
            .operands()
            .into_iter()
            .all(|operand| operand == value || terms.as_const(operand).is_some());
        let is_kept = self.state.wanted.contains(&value) || self.setting.plan.goals.iter().any(|goal| goal.1 == value);
        let is_one_step =
            |this: &mut Self| this.cost(&[Leaf { term: user, classes: this.setting.roles.safe }]) < 2 * STEP;
        (is_simple
            && !is_kept
            && !matches!(terms.node(user), Node::Load { .. })
            && is_one_step(self)
            && self.decisions.choose(2) == 0)
            .then_some(user)
    }

    /// The latest operation that could also have put `value` where `want` says, and its rank.
    pub fn find_join(&mut self, value: Term, want: Want) -> Option<(Cost, Join)> {
        let fixed = match want.dest {
            Some(Dest::Place(place)) if place.region.is_none() => Some(place),
            Some(_) => return None,
            None => None,
        };
        let rules = self.catalogue.rules_for(value, want.classes);
        for number in (0..self.state.ops.len()).rev().take(MAX_LOOK_BACK) {
            let op = self.state.ops[number].clone();
            let has = |leaf: &Leaf| {
                op.operands
                    .iter()
                    .any(|&(place, held)| held == leaf.term && leaf.classes.has(self.catalogue.class_of(place)))
            };
            let same = op.transfers.iter().any(|transfer| transfer.value == value);
            let rides = |rule: &&Rule| {
                !(rule.dest & want.classes).is_empty()
                    && (same || !rule.leaves.is_empty())
                    && rule.leaves.iter().all(has)
            };
            let classes = rules
                .iter()
                .filter(rides)
                .fold(Default::default(), |classes: crate::target::extract::ClassSet, rule| {
                    classes | rule.dest & want.classes
                });
            if classes.is_empty()
                || op.operands.iter().any(|operand| self.catalogue.extent(operand.0) == Extent::OUTSIDE)
            {
                continue;
            }
            let is_free = |cell: Place| {
                self.is_free_since(cell, number) && !op.transfers.iter().any(|transfer| transfer.dest == Some(cell))
            };
            let mut cells: SmallVec<[(Cost, Place); 8]> = match fixed {
                Some(place) => is_free(place).then_some((STEP, place)).into_iter().collect(),
                None => classes.iter().filter_map(|class| self.best_cell(class, want, &is_free)).collect(),
            };
            cells.sort_by_key(|cell| cell.0);
            for (rank, dest) in cells.into_iter().take(3) {
                let request = Request { value, dest: Dest::Place(dest), operands: op.operands.clone(), spare: None };
                for code in self.catalogue.encode(request).iter().flat_map(|codes| codes.iter()) {
                    let harmless =
                        code.clobbers.iter().all(|&cell| op.writes(cell) || self.is_free_since(cell, number));
                    let transfer = self.transfer(value, Dest::Place(dest), code.clone());
                    if harmless && self.fit_together(op.transfers.iter().chain([&transfer])) {
                        return Some((rank + 1, Join { op: number, dest, transfer }));
                    }
                }
            }
        }
        None
    }

    /// Whether `cell` could have been overwritten by operation `number` with no harm.
    fn is_free_since(&self, place: Place, number: usize) -> bool {
        let (state, later) = (&self.state, &self.state.ops[number + 1..]);
        let lasts = later.is_empty() || !self.catalogue.repertoire.sites.volatile.contains(&place.storage);
        let is_needed = state.cells.iter().any(|cell| {
            cell.place == place && self.survey.is_last_copy(cell, state, self.setting, &self.catalogue.terms)
        });
        let is_constant = self.setting.plan.constants.iter().any(|&(cell, _)| cell == place);
        lasts
            && !is_needed
            && !is_constant
            && !state.pinned.contains(&place)
            && !later.iter().any(|op| op.touches(place))
    }

    pub fn join(&mut self, Join { op, dest, transfer }: Join) -> Place {
        let host = Rc::make_mut(&mut self.state.ops[op]);
        let unchanged: SmallVec<[Place; 4]> =
            transfer.code.clobbers.iter().copied().filter(|&cell| host.writes(cell)).collect();
        host.transfers.push(transfer.clone());
        self.state.latest = op;
        self.record(&[transfer], &unchanged);
        dest
    }
}
