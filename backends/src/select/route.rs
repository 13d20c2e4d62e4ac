//! Gets one value into one place: selection, routing and local allocation in a single search.
//!
//! The rules for the value are ranked by their estimated cost from the present state. The best is
//! tried: its operands are obtained in the same way, whatever it would overwrite is rescued, and
//! it is emitted. If that fails, the state is restored and the next is tried. Wherever the ranking
//! is close, the router asks its [`Decisions`], which is how the search explores.

use super::search::{Decisions, Policy};
use super::state::{Cell, Setting, State, Survey};
use crate::schedule::local::Packer;
use crate::target::cover::{Catalogue, Cost, Costs, Dest, INFINITE, Leaf, Leaves, MINOR, Operand, Rule, STEP};
use crate::target::extract::{Class, ClassSet, Classes};
use crate::target::term::{Node, Place, Term};
use smallvec::SmallVec;
use std::rc::Rc;
use wilkes_syntax::Span;
use wilkes_syntax::bits::BinOp;

/// How deep the routing of one value may go.
const MAX_DEPTH: usize = 400;
/// How many rules are tried for one value.
const MAX_ATTEMPTS: usize = 6;
/// Options that are estimated to cost this much more than the best are worth exploring.
const MARGIN: Cost = STEP + 3;

/// The router found no way.
#[derive(Clone, Copy, Debug)]
pub struct Stuck;

/// Where a value is to go.
#[derive(Clone, Copy, Debug)]
pub struct Want {
    pub classes: ClassSet,
    /// The very place, if it is settled.
    pub dest: Option<Dest>,
    /// A cell that would save a move later.
    pub hint: Option<Place>,
    /// The value is to wait there, so distance from the ALU counts.
    pub parked: bool,
}

impl Want {
    pub fn within(classes: ClassSet) -> Want {
        Want { classes, dest: None, hint: None, parked: false }
    }
}

/// A term that equals the value, or for a branch its opposite.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Form {
    pub term: Term,
    pub inverted: bool,
}

#[derive(Clone)]
enum Route {
    Rule(Rc<[Rule]>, usize),
    Join(super::emit::Join),
}

pub struct Router<'a, 'r> {
    pub catalogue: &'a mut Catalogue<'r>,
    pub costs: &'a mut Costs,
    pub packer: &'a mut Packer<'r>,
    pub survey: &'a mut Survey,
    pub setting: Setting<'a>,
    pub policy: Policy,
    pub decisions: Decisions<'a>,
    pub state: State,
    /// The source of the step being carried out.
    pub span: Span,
    /// How many more attempts may fail.
    pub fuel: u32,
}

impl Router<'_, '_> {
    pub fn at(&self, place: Place) -> Want {
        Want { dest: Some(Dest::Place(place)), ..Want::within(ClassSet::of(self.catalogue.class_of(place))) }
    }

    /// Whether the block must leave something in this cell.
    pub fn is_goal(&self, place: Place) -> bool {
        self.setting.plan.goals.iter().any(|goal| goal.0 == place)
    }

    pub fn cost(&mut self, leaves: &[Leaf]) -> Cost {
        let (state, setting) = (&self.state, self.setting);
        self.costs.of_all(self.catalogue, &|catalogue, term| state.places(setting, &catalogue.terms, term), leaves)
    }

    /// Finds what is needed apart from the last operands, from `wanted` on.
    pub fn look_ahead(&mut self, wanted: usize) {
        self.survey.run(&self.state, self.setting, &self.catalogue.terms, wanted);
    }

    /// Runs `attempt`, and undoes it if it fails.
    pub fn attempt<T>(&mut self, attempt: impl FnOnce(&mut Self) -> Result<T, Stuck>) -> Result<T, Stuck> {
        let saved = self.state.clone();
        attempt(self).inspect_err(|_| {
            self.state = saved;
            self.costs.reset();
            self.fuel = self.fuel.saturating_sub(1);
        })
    }

    /// The cheapest operands with which to address `place`.
    fn pointer(&mut self, place: Place, write: bool) -> Option<(Cost, Leaves)> {
        let ways = self.catalogue.addresses(place, write);
        ways.iter().map(|way| (self.cost(way), way)).min_by_key(|way| way.0).map(|(cost, way)| (cost, way.clone()))
    }

    /// Returns a place that holds `value` and suits `want`, putting the value there if need be.
    pub fn obtain(&mut self, value: Term, want: Want) -> Result<Place, Stuck> {
        let (mut places, _) = self.state.places(self.setting, &self.catalogue.terms, value);
        places.retain(|place| {
            want.dest.map_or(want.classes.has(self.catalogue.class_of(*place)), |dest| dest == Dest::Place(*place))
        });
        if places.len() > 1 {
            places.sort_by_cached_key(|&place| {
                (self.pointer(place, false).map_or(INFINITE, |way| way.0), Some(place) != want.hint)
            });
        }
        match places.first() {
            Some(&place) => Ok(place),
            None => self.produce(value, want)?.ok_or(Stuck),
        }
    }

    /// Puts `value` in a further cell from which it can be moved on.
    pub fn park(&mut self, value: Term, classes: ClassSet) -> Result<(), Stuck> {
        self.produce(value, Want { parked: true, ..Want::within(classes) }).map(drop)
    }

    /// Emits operations that end with `value` going where `want` says.
    pub fn produce(&mut self, value: Term, mut want: Want) -> Result<Option<Place>, Stuck> {
        if self.state.active.len() > MAX_DEPTH {
            return Err(Stuck);
        }
        let is_open = |goal: &&Operand| goal.1 == value && self.state.content(goal.0) != Some(value);
        want.hint = self.setting.plan.goals.iter().find(is_open).map(|goal| goal.0).or(want.hint);
        self.state.active.push((value, want.classes));
        let mut ways = self.ways(value, want);
        let close = ways.iter().take(3).filter(|way| way.0 <= ways[0].0 + MARGIN).count();
        let first = self.decisions.choose(close);
        ways[..close.min(first + 1)].rotate_right(usize::from(first > 0));
        let mut result = Err(Stuck);
        for (_, form, way) in ways.into_iter().take(MAX_ATTEMPTS) {
            result = match way {
                Route::Rule(rules, number) => self.attempt(|this| this.apply(value, form, &rules[number], want)),
                Route::Join(join) => Ok(Some(self.join(join))),
            };
            if result.is_ok() || self.fuel == 0 {
                break;
            }
        }
        self.state.active.pop();
        result
    }

    /// The terms whose rules serve: for a constant, also a step from one that is held.
    fn forms(&mut self, value: Term, want: Want) -> SmallVec<[Form; 4]> {
        if want.dest == Some(Dest::Branch) {
            return self
                .catalogue
                .branch_forms(value)
                .into_iter()
                .map(|(term, inverted)| Form { term, inverted })
                .collect();
        }
        let mut forms: SmallVec<[Form; 4]> = [Form { term: value, inverted: false }].into_iter().collect();
        let terms = &mut self.catalogue.terms;
        let Some(constant) = terms.as_const(value) else { return forms };
        let bits = want.classes.iter().map(|class| self.catalogue.repertoire.width_of(class)).max().unwrap_or(0);
        for step in [1, u64::MAX] {
            let near = terms.constant(constant.wrapping_sub(step) & wilkes_syntax::bits::mask(bits));
            if self.state.holding(near).next().is_some() {
                let step = terms.constant(step);
                let mut term = terms.raw(Node::Binary(BinOp::Add, near, step));
                if bits < terms.width {
                    let kept = terms.constant(wilkes_syntax::bits::mask(bits));
                    term = terms.raw(Node::Binary(BinOp::And, term, kept));
                }
                forms.push(Form { term, inverted: false });
            }
        }
        forms
    }

    /// The ways to produce `value`, most promising first.
    fn ways(&mut self, value: Term, want: Want) -> Vec<(Cost, Form, Route)> {
        self.look_ahead(self.state.wanted.len());
        let (places, is_safe) = self.state.places(self.setting, &self.catalogue.terms, value);
        let mut ranks: SmallVec<[(Class, Cost); 12]> = SmallVec::new();
        let mut ways = Vec::new();
        for form in self.forms(value, want) {
            let rules = self.catalogue.rules_for(form.term, want.classes);
            for (number, rule) in rules.iter().enumerate() {
                let classes = rule.dest & want.classes;
                let moves = rule.leaves.iter().find(|leaf| leaf.term == value);
                let idle = want.dest.is_none()
                    && places.is_empty()
                    && moves.is_some_and(|leaf| want.classes.includes(leaf.classes));
                let visits = |leaf: &Leaf| {
                    let again = |active: &&(Term, ClassSet)| {
                        active.0 == leaf.term && active.1.includes(leaf.classes & self.setting.roles.temporary)
                    };
                    self.state
                        .active
                        .iter()
                        .filter(again)
                        .map(|active| if active.1 == leaf.classes { 2 } else { 1 })
                        .sum::<u32>()
                };
                let circular = || rule.leaves.iter().any(|leaf| visits(leaf) > 1 && !self.can_read(leaf));
                if classes.is_empty()
                    || idle
                    || is_safe && moves.is_none() && want.dest != Some(Dest::Branch)
                    || circular()
                {
                    continue;
                }
                let mut rank = |class: Class| match ranks.iter().find(|rank| rank.0 == class) {
                    Some(rank) => rank.1,
                    None => {
                        ranks.push((class, self.best_cell(class, want, &|_| true).map_or(INFINITE, |best| best.0)));
                        ranks[ranks.len() - 1].1
                    }
                };
                let rank =
                    if want.dest.is_some() { STEP } else { classes.iter().map(&mut rank).min().unwrap_or(INFINITE) };
                // Elsewhere a variable can be put back later, in a word that has room. Before a branch it cannot.
                let evictions = if want.dest == Some(Dest::Branch) { self.evictions(rule) } else { 0 };
                let cost = rule.cost + rank + self.cost(&rule.leaves) + self.copying(rule, want) + evictions;
                ways.extend((cost < INFINITE).then(|| (cost, form, Route::Rule(rules.clone(), number))));
            }
        }
        if self.policy.joins {
            ways.extend(
                self.find_join(value, want)
                    .map(|(cost, join)| (cost, Form { term: value, inverted: false }, Route::Join(join))),
            );
        }
        ways.sort_by_key(|way| way.0);
        ways
    }

    fn can_read(&self, leaf: &Leaf) -> bool {
        let (places, _) = self.state.places(self.setting, &self.catalogue.terms, leaf.term);
        places.into_iter().any(|place| leaf.classes.has(self.catalogue.class_of(place)))
    }

    fn is_in(&self, leaf: &Leaf) -> bool {
        self.state.holding(leaf.term).any(|cell| leaf.classes.has(cell.class))
    }

    /// The cost of the copy that a rule needs because it overwrites an operand.
    fn copying(&self, rule: &Rule, want: Want) -> Cost {
        let Some(leaf) = rule.tie.map(|tie| rule.leaves[tie]) else { return 0 };
        let dest = if let Some(Dest::Place(place)) = want.dest { Some(place) } else { want.hint };
        let in_place = match (dest, self.catalogue.terms.node(leaf.term)) {
            (Some(dest), Node::Load { place, .. }) if dest.region.is_some() => {
                return if place == dest { 0 } else { INFINITE };
            }
            (Some(dest), _) if dest.region.is_some() => return INFINITE,
            (Some(dest), _) => self.state.content(dest) == Some(leaf.term),
            (None, _) => !self.survey.needs(leaf.term),
        };
        if in_place || !self.is_in(&leaf) { 1 } else { STEP }
    }

    /// The cost of saving and restoring each variable that an operand of a rule can only take the place of.
    fn evictions(&self, rule: &Rule) -> Cost {
        let evicts = |leaf: &&Leaf| {
            let is_kept = |place: Place| {
                self.state.content(place).is_some_and(|held| self.setting.plan.goals.contains(&(place, held)))
            };
            let is_full = |class: Class| matches!(self.setting.allocation.pools[class][..], [only] if is_kept(only));
            leaf.classes.iter().all(is_full) && !self.is_in(leaf)
        };
        rule.leaves.iter().filter(evicts).count() as Cost * 2 * STEP
    }

    /// The cell of a class that is cheapest to overwrite, and its rank, in which [`STEP`] is neutral.
    pub fn best_cell(&self, class: Class, want: Want, allowed: &dyn Fn(Place) -> bool) -> Option<(Cost, Place)> {
        let (state, roles) = (&self.state, self.setting.roles);
        let remoteness = roles.remoteness[class].min(8 * STEP);
        let base = if want.parked { remoteness + 3 * Cost::from(roles.critical.has(class)) } else { remoteness / STEP };
        let hint = want.hint.filter(|&hint| self.catalogue.class_of(hint) == class);
        let (mut best, mut unused): (Option<(Cost, usize, Place)>, usize) = (None, 0);
        for place in hint.into_iter().chain(self.setting.allocation.pools[class].iter().copied()) {
            if state.pinned.contains(&place) || state.doomed.contains(&place) || !allowed(place) {
                continue;
            }
            let cell = state.cells.iter().find(|cell| cell.place == place);
            // What a variable holds in a register that cannot be read back could not be rescued.
            let is_lost = |cell: &Cell| {
                !roles.safe.has(class) && self.survey.is_irreplaceable(cell, state, self.setting, &self.catalogue.terms)
            };
            if Some(place) != hint && cell.is_some_and(is_lost) {
                continue;
            }
            let loss = cell.map_or(0, |cell| self.survey.loss(cell, state, self.setting, self.catalogue));
            let claim = match Some(place) == hint {
                true => 0,
                false => STEP + Cost::from(self.is_goal(place)),
            };
            let pointers = self.setting.allocation.pointers.get(&place);
            let unset = |way: &Leaves| {
                way.iter().filter(|leaf| !self.is_in(leaf)).count() as Cost * self.costs.pointing(class)
                    / way.len().max(1) as Cost
            };
            // With a pointer that is stepped, the further from its start, the more steps there and back.
            let steps = if roles.stepped.has(class) {
                self.catalogue.terms.as_const(place.address).unwrap_or(0).min(3) as Cost * MINOR
            } else {
                0
            };
            let age = cell.filter(|_| !self.setting.allocation.reuses || loss > 0).map_or(0, |cell| cell.touched);
            let this = (base + loss + claim + steps + pointers.map_or(0, unset), age, place);
            if best.is_none_or(|best| (this.0, this.1) < (best.0, best.1)) {
                best = Some(this);
            }
            // Little that comes later in the pool beats a cell that is free and has never been used.
            unused += usize::from(loss == 0 && claim <= STEP && this.1 == 0);
            if unused > if pointers.is_some() { 3 } else { 0 } {
                break;
            }
        }
        best.map(|(cost, _, place)| (cost, place))
    }

    /// Chooses the cell for a rule's result. `outer` counts the wanted values that are not its own.
    fn choose_cell(&mut self, rule: &Rule, want: Want, outer: usize) -> Result<Place, Stuck> {
        let tied = rule.tie.map(|tie| rule.leaves[tie]);
        let classes = rule.dest & want.classes & tied.map_or(!ClassSet::EMPTY, |leaf| leaf.classes);
        let mut cells: SmallVec<[(Cost, Place); 12]> = SmallVec::new();
        self.look_ahead(outer);
        if let Some(leaf) = tied {
            cells.extend(classes.iter().filter_map(|class| {
                self.best_cell(class, want, &|place| self.state.content(place) == Some(leaf.term))
            }));
            self.look_ahead(self.state.wanted.len());
        }
        let copy = if tied.is_some() { STEP } else { 0 };
        cells.extend(
            classes
                .iter()
                .filter_map(|class| self.best_cell(class, want, &|_| true))
                .map(|(cost, place)| (cost + copy, place)),
        );
        cells.sort_by_key(|cell| cell.0);
        cells.dedup_by_key(|cell| cell.1);
        let close = cells.iter().take(3).filter(|cell| cell.0 <= cells[0].0 + MARGIN).count();
        cells.get(self.decisions.choose(close)).map(|cell| cell.1).ok_or(Stuck)
    }

    fn apply(&mut self, value: Term, form: Form, rule: &Rule, want: Want) -> Result<Option<Place>, Stuck> {
        let (outer_wanted, outer_pinned) = (self.state.wanted.len(), self.state.pinned.len());
        let companion = self.companion(value, rule);
        self.state.active.extend(companion.map(|(carry, _)| (carry, ClassSet::EMPTY)));
        self.state.wanted.extend(rule.leaves.iter().map(|leaf| leaf.term));
        let mut dest = if let Some(Dest::Place(place)) = want.dest { Some(place) } else { None };
        self.state.wanted.extend(dest.map(|place| place.address));
        let want_for = |this: &Self, number: usize, dest: Option<Place>| match (rule.tie == Some(number), dest) {
            (true, Some(dest)) => this.at(dest),
            (true, None) => {
                Want { hint: want.hint, ..Want::within(rule.leaves[number].classes & rule.dest & want.classes) }
            }
            (false, _) => Want::within(rule.leaves[number].classes),
        };

        // First get each operand near, the dearest first, since it may need every register.
        let mut order: SmallVec<[(Cost, usize); 4]> =
            rule.leaves.iter().enumerate().map(|(number, &leaf)| (self.cost(&[leaf]), number)).collect();
        order.sort_by_key(|&(cost, number)| (std::cmp::Reverse(cost), rule.tie == Some(number)));
        let mut pointer = match dest {
            Some(dest) => self.pointer(dest, true).ok_or(Stuck)?.1,
            None => Leaves::new(),
        };
        let open = order.iter().filter(|leaf| leaf.0 >= STEP).count() + usize::from(self.cost(&pointer) >= STEP);
        let reversed = open > 1 && (self.decisions.choose(2) == 1) != (self.policy.cautious && !pointer.is_empty());
        if reversed {
            order.reverse();
            dest.iter().try_for_each(|&dest| self.aim(dest, &pointer))?;
        }
        for &(_, number) in &order {
            self.approach(rule.leaves[number].term, want_for(self, number, dest))?;
        }
        let is_exit = want.classes.has(Classes::BRANCH) || want.classes.has(Classes::DISPATCH);
        if is_exit {
            self.before_exit(form)?;
        } else if dest.is_none() {
            let cell = self.choose_cell(rule, want, outer_wanted)?;
            pointer = self.pointer(cell, true).ok_or(Stuck)?.1;
            dest = Some(cell);
        }

        // A rescue may need the very pointers that are about to be pinned.
        if let Some(dest) = dest.filter(|dest| dest.region.is_none()) {
            self.vacate(&[dest], outer_wanted)?;
        }

        // Then fix each in its place.
        dest.iter().try_for_each(|&dest| self.aim(dest, &pointer))?;
        let pointer = pointer.iter().map(|leaf| (leaf.term, Want::within(leaf.classes)));
        order.sort_by_key(|&(_, number)| rule.tie != Some(number));
        let mut wants: SmallVec<[(Term, Want); 6]> = order
            .iter()
            .map(|&(_, number)| (rule.leaves[number].term, want_for(self, number, dest)))
            .chain(pointer)
            .collect();
        if is_exit && self.policy.spares_homes {
            self.copy_from_homes(&mut wants);
        }
        let operands = if wants.iter().all(|&(term, want)| self.is_ready(term, want)) {
            self.supply(&wants)?
        } else {
            self.attempt(|this| this.supply(&wants)).or_else(|_| {
                wants.reverse();
                match self.policy.cautious {
                    true => self.attempt(|this| this.supply(&wants)).or_else(|_| self.stage_and_supply(&wants)),
                    false => self.supply(&wants),
                }
            })?
        };
        self.state.wanted.truncate(outer_wanted);
        let target = dest.map(Dest::Place).or(want.dest).ok_or(Stuck)?;
        self.emit(value, form.term, target, operands, companion, outer_pinned)?;
        self.state.pinned.truncate(outer_pinned);
        companion.inspect(|_| self.state.active.truncate(self.state.active.len() - 1));
        Ok(dest)
    }

    fn is_setting(&self, value: Term, want: Want) -> bool {
        self.catalogue.is_setting(&Leaf { term: value, classes: want.classes })
    }

    /// Whether an operand is sure to be supplied without moving any other.
    fn is_ready(&self, value: Term, want: Want) -> bool {
        self.is_setting(value, want) || self.is_in(&Leaf { term: value, classes: want.classes })
    }

    /// Obtains an operand and what addresses it, without protecting them from each other. Settings
    /// are left for the end, since the other operands would disturb them.
    fn approach(&mut self, value: Term, want: Want) -> Result<(), Stuck> {
        if self.is_setting(value, want) {
            return Ok(());
        }
        let place = self.obtain(value, want)?;
        let pointer = self.pointer(place, false).ok_or(Stuck)?.1;
        self.aim(place, &pointer)
    }

    /// Approaches the pointers to a place. If there are several to compute, the address is first
    /// taken out of the storage that they point into, or setting one would hide it from the next.
    fn aim(&mut self, place: Place, pointer: &[Leaf]) -> Result<(), Stuck> {
        if pointer.iter().filter(|leaf| !self.catalogue.is_setting(leaf) && !self.is_in(leaf)).count() > 1 {
            let classes = &self.catalogue.repertoire.classes;
            let elsewhere = self
                .setting
                .roles
                .holders
                .iter()
                .copied()
                .filter(|&class| classes.storage(class) != Some(place.storage));
            self.obtain(place.address, Want { parked: true, ..Want::within(elsewhere.collect()) })?;
        }
        pointer.iter().try_for_each(|leaf| self.approach(leaf.term, Want::within(leaf.classes)))
    }

    /// For operands that each come through the register where another must stay, as do an address and a value
    /// from memory: they first wait in general registers.
    fn stage_and_supply(&mut self, wants: &[(Term, Want)]) -> Result<SmallVec<[Operand; 3]>, Stuck> {
        let roles = self.setting.roles;
        let is_general = |class: &Class| !roles.critical.has(*class) && self.costs.pointing(*class) == 0;
        let general = Want { parked: true, ..Want::within(roles.holders.iter().copied().filter(is_general).collect()) };
        for &(value, want) in wants {
            if !self.is_setting(value, want) && self.catalogue.terms.as_const(value).is_none() {
                self.obtain(value, general)?;
            }
        }
        self.supply(wants)
    }

    /// Obtains the operands and what addresses them, and pins each; the settings last.
    fn supply(&mut self, wants: &[(Term, Want)]) -> Result<SmallVec<[Operand; 3]>, Stuck> {
        let mut open: SmallVec<[(Term, Want); 8]> = wants.into();
        let mut operands = SmallVec::new();
        while !open.is_empty() {
            let (value, want) =
                open.remove(open.iter().position(|&(value, want)| !self.is_setting(value, want)).unwrap_or(0));
            let place = self.obtain(value, want)?;
            if !operands.contains(&(place, value)) {
                operands.push((place, value));
                self.state.pinned.push(place);
                let pointer = self.pointer(place, false).ok_or(Stuck)?.1;
                open.insert_many(0, pointer.iter().map(|leaf| (leaf.term, Want::within(leaf.classes))));
            }
        }
        Ok(operands)
    }
}
