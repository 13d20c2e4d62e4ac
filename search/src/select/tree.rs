//! Finds the words of a region, case by case.
//!
//! A straight case is one search. A fork first gets the shortest words that tell the sequencer some of its bits, and of
//! those the ones that leave its cases nearest to their goals. Each group of values that the sequencer can then tell apart
//! goes on from there, and forks again if it must. So a `decode` becomes one dispatch, a row of a ROM, or a tree of
//! branches, by what the machine's keys can be made to hold.

use super::beam::{Plan, search};
use super::cases::{Case, Divider, Fork, MOST_MERGED_ARMS, Straight};
use super::explain::{gave_up, unproved};
use super::fetch::Fetch;
use super::opening::{Opening, Run};
use super::problem::{Brief, Draft, Problem, Scope, Verdict};
use super::values::{Val, Values};
use super::{Context, EAGERNESS};
use crate::graph::{Entry, Next, Table};
use crate::refusal::Refusal;
use crate::source::execute::Destination;
use crate::target::CellSet;
use crate::target::sequencer::{Sequencer, TestId};
use crate::terms::{Cell, Content, State};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use wilkes_machines::Expr;

/// How often a plan may be refuted. Each time adds a sample, and three are seldom needed.
const MOST_ROUNDS: usize = 12;

/// The words of a case.
#[derive(Clone)]
pub struct Subtree {
    pub next: Next,
    /// The cells that they need.
    pub live: CellSet,
}

/// The words of a straight case, once they are proved.
pub struct Solution {
    pub plan: Plan,
    pub run: Run,
    /// What follows them.
    pub end: Subtree,
}

/// What is known where a case begins, besides the cells.
#[derive(Clone, Copy)]
pub struct Route {
    /// The steering cells by which the sequencer has come here. If one changed, it would take another case's words.
    pub relied_on: CellSet,
    /// Those of them that hold the opcode.
    pub opcode_in: CellSet,
    /// The share of the region's runs that come here.
    pub share: f64,
}

/// The values of a fork's bits that lead to one place.
struct View {
    values: Vec<usize>,
    assumptions: Vec<Expr>,
}

/// One of a fork's bits, which a bit of the key is, or is the opposite of.
struct Told {
    bit: usize,
    position: u32,
    is_inverted: bool,
}

impl<'t> Context<'t> {
    pub fn solve(&mut self, case: &mut Case<'t>, opening: &mut Opening, route: Route) -> Result<Subtree, Refusal> {
        let straight = match case {
            Case::Straight(straight) => straight,
            Case::Fork(fork) => {
                let values = (0..fork.table.len()).filter(|&value| fork.table[value].is_some()).collect();
                let view = View { values, assumptions: fork.assumptions.clone() };
                return self.solve_fork(fork, view, opening, route);
            }
        };
        let why = match self.solve_straight(straight, opening, route) {
            Ok(subtree) => return Ok(subtree),
            Err(why) => why,
        };
        // The flags that led here may change earlier, if the words that follow come out alike in each of their rows.
        if route.relied_on != route.opcode_in
            && let Ok(subtree) = self.solve_straight(straight, opening, Route { relied_on: route.opcode_in, ..route })
        {
            return Ok(subtree);
        }
        // It may be possible only while nothing is overwritten. With a condition settled, less is needed at once.
        let Some(mut divider) = Divider::new(straight.paths.clone(), self)? else { return Err(why) };
        *case = divider.fork(Some(why))?;
        self.solve(case, opening, route)
    }

    fn solve_straight(
        &mut self,
        case: &mut Straight<'t>,
        opening: &mut Opening,
        route: Route,
    ) -> Result<Subtree, Refusal> {
        let subject = case.paths.subject.clone();
        self.check_work(&subject)?;
        for _ in 0..MOST_ROUNDS {
            let last_only = route.relied_on | self.last_only;
            self.eagerness =
                if subject.opcodes.iter().any(|opcode| self.too_long.contains(opcode)) { EAGERNESS } else { 1 };
            let plan = opening.with_request(&mut case.problem, last_only, self, |problem, request, context| {
                search(problem, &request, context, &mut |_, _| Some(0))
            });
            self.eagerness = 1;
            let plan = plan.ok_or_else(|| gave_up(&subject, self))?;
            let mut run = opening.run(&plan, self);
            let live = run.claim_goal(&case.goal, self);
            match case.scope.prove(&run.claims, &mut self.terms) {
                Verdict::Proved => {
                    let next = match case.destination {
                        Destination::Head(head) => Next::Region(head),
                        Destination::Halt => self.halt(&subject, run.last()),
                    };
                    self.note_handler(&subject, plan.is_shortest);
                    self.note_copies(&subject, &case.entry, &run);
                    let plain = Solution { plan, run, end: Subtree { next, live } };
                    let overlapped = self.overlapped(case, &plain, opening, route);
                    let Straight { problem, goal, scope, .. } = case;
                    let Solution { plan, run, end } = overlapped
                        .unwrap_or_else(|| self.with_shared_tail(plain, problem, goal, scope, opening, route));
                    let subtree = self.chain(&plan.steps, &run.states, end, &subject, route.share);
                    opening.commit(&plan, &run, subtree.live, self);
                    return Ok(subtree);
                }
                Verdict::Refuted => case.restate(self),
                Verdict::Unknown => break,
            }
        }
        Err(unproved(&subject, self))
    }

    fn solve_fork(
        &mut self,
        fork: &mut Fork<'t>,
        view: View,
        opening: &mut Opening,
        route: Route,
    ) -> Result<Subtree, Refusal> {
        let children = children_of(fork, &view.values);
        if let [only] = children[..] {
            return self.solve(&mut fork.children[only].1, opening, route);
        }
        self.check_work(&fork.subject)?;
        let varying = view.values.iter().fold(0, |varying, value| varying | value ^ view.values[0]);
        let places = Vec::from_iter((0..fork.bits.len()).filter(|place| varying >> place & 1 == 1));
        let asked = Vec::from_iter(places.iter().map(|&place| fork.bits[place]));
        let mut scope = Scope::new(view.assumptions.clone());
        if !scope.draw(&asked, self.target, &mut self.terms) {
            return Err(unproved(&fork.subject, self));
        }

        for _ in 0..MOST_ROUNDS {
            // The word before may have told the sequencer already, as when a flag is part of every address.
            let (told, claims) = self.read_key(&opening.key, fork, &places, &scope);
            if !told.is_empty() {
                match scope.prove(&claims, &mut self.terms) {
                    Verdict::Proved => return self.branch(fork, &view, &told, opening, route),
                    Verdict::Refuted => continue,
                    Verdict::Unknown => break,
                }
            }

            let plan = self.plan_question(fork, &view, &places, &scope, opening, route)?;
            let mut run = opening.run(&plan, self);
            let (last, earlier) = plan.steps.split_last().expect("only a word of its own makes a key");
            let before = run.states[earlier.len()].clone();
            let key = last.key(&before, self.target, &mut self.terms);
            let (told, claims) = self.read_key(&key, fork, &places, &scope);
            run.claims.extend(claims);
            let after = self.as_the_program_has_it(&mut run, &fork.state, &scope);
            match scope.prove(&run.claims, &mut self.terms) {
                Verdict::Proved if !told.is_empty() => {}
                Verdict::Refuted => continue,
                _ => break,
            }

            let lags = |cell: Cell| after[cell] != fork.state[cell];
            if self.fetch == Fetch::Shortest && self.due_at(fork, &view).iter().any(lags) {
                self.fetch = Fetch::Unfinished;
            }

            let begins_fetch = self.begins_fetch(fork, opening);
            if begins_fetch {
                self.offer_overlap(earlier.first());
            }

            let spare = self.spare_cells(&after, fork, &children);
            let mut own = Opening::new(last.clone(), before, after, spare, self);
            let mut subtree = self.branch(fork, &view, &told, &mut own, route)?;
            let again = self.test_again(&mut own, &mut subtree.live);
            let (last, before) = own.into_word().expect("it was made with a word");
            subtree = self.chain(&[last], &[before], subtree, &fork.subject, route.share);
            self.graph.allow_test_again(&subtree.next, again);
            let subtree = self.chain(earlier, &run.states, subtree, &fork.subject, route.share);
            opening.commit(&plan, &run, subtree.live, self);
            if begins_fetch {
                self.graph.link_overlaps(&subtree.next);
            }
            return Ok(subtree);
        }
        Err(unproved(&fork.subject, self))
    }

    /// The words that tell the sequencer the bits which divide a fork best.
    fn plan_question(
        &mut self,
        fork: &mut Fork<'t>,
        view: &View,
        places: &[usize],
        scope: &Scope,
        opening: &Opening,
        route: Route,
    ) -> Result<Plan, Refusal> {
        let asked = Vec::from_iter(places.iter().map(|&place| fork.bits[place]));
        let (start, more) = (&opening.known(), &[&opening.earlier()[..], &fork.steps].concat());
        let brief =
            Brief { scope, start, wanted: &fork.state, more, selector: fork.paths.selector, is_whole_region: false };
        let draft = Draft::asking(brief, &asked, self);
        let key_cell = self.target.cells.key;
        let fixed_bits = fixed_bits(fork, view);
        let rank = |key: Val| {
            let told = draft.values.told(key);
            let mask = (0..).zip(places).fold(0, |mask, (nth, place)| mask | (told as usize >> nth & 1) << place);
            // Each further halving of a group costs each of its cases a word.
            let sizes = groups(fork, view, mask).into_iter().map(|group| children_of(fork, &group.values).len() as f64);
            let left = sizes.map(|size| size * size.log2()).sum::<f64>();
            // A case that has every value of the bits would get words on each side. So the Mac-1's CALL, which has
            // four bits of opcode, is told from its neighbours before those are asked their fifth.
            let asked_in_vain = fixed_bits.iter().filter(|&fixed| fixed & mask == 0).count();
            (asked_in_vain, left.round() as u64, draft.closure.cost((key_cell, key)), std::cmp::Reverse(told))
        };
        let key = draft.closure.values_in(key_cell).min_by_key(|&key| rank(key));
        let mut problem: Problem = draft.question(key.ok_or_else(|| gave_up(&fork.subject, self))?, self.target);

        if let Some(selector) = fork.paths.selector {
            problem.instruction = Some(problem.values.add_expr(selector, &self.terms));
        }
        if self.fetch == Fetch::Complete {
            let due = self.due_at(fork, view);
            problem.goals.extend(problem.wishes.extract_if(.., |(cell, _)| due.contains(*cell)));
        }

        let children = children_of(fork, &view.values);
        let begins_fetch = self.begins_fetch(fork, opening);
        let price = |plan: &Plan, fork: &mut Fork<'t>, context: &mut Context<'t>| {
            let run = opening.run(plan, context);
            // The least price is 1, since a plan of price 0 would be taken without a look at the others.
            let after = context.distance(run.last(), fork, &children)?;
            // What is done before the last word leaves room in that for each case to add to.
            let before = context.distance(&run.states[run.states.len() - 2], fork, &children);
            Some(1 + after + before.unwrap_or(u32::MAX / 2))
        };
        let plan =
            opening.with_request(&mut problem, route.relied_on | self.last_only, self, |problem, request, context| {
                let plan = search(problem, &request, context, &mut |plan, context| price(plan, fork, context))?;
                let mut left = |plan: &Plan, context: &mut Context<'t>| {
                    let run = opening.run(plan, context);
                    Some(1 + context.distance(run.last(), fork, &children)?)
                };
                Some(if begins_fetch { context.with_quiet_start(plan, problem, request, &mut left) } else { plan })
            });
        plan.ok_or_else(|| gave_up(&fork.subject, self))
    }

    /// The homes of the program's variables, if this is the first question of the emulator's dispatch.
    fn due_at(&self, fork: &Fork, view: &View) -> CellSet {
        if !fork.is_dispatch() || children_of(fork, &view.values).len() < fork.children.len() {
            return CellSet::default();
        }
        let is_home = |&cell: &Cell| self.homes.is_permanent_home(cell, self.source, self.target);
        self.target.cells.keys().filter(|&cell| fork.state[cell].is_known()).filter(is_home).collect()
    }

    /// The transfers from a state to the goals of all the cases; `None` if one of them cannot be reached any more.
    fn distance(&mut self, state: &State, fork: &mut Fork<'t>, children: &[usize]) -> Option<u32> {
        let mut total = Some(0);
        for &child in children {
            fork.children[child].1.each_straight(&mut |case| {
                if let Some(so_far) = total {
                    let state = case.problem.project(state, self);

                    total = case.problem.distance(&state, &mut self.work).map(|own| so_far + own);
                }
            });
        }
        total
    }

    /// The cells that no case is any further from its goal without.
    fn spare_cells(&mut self, after: &State, fork: &mut Fork<'t>, children: &[usize]) -> CellSet {
        let least = self.distance(after, fork, children);
        let mut state = after.clone();
        let mut spare = CellSet::default();
        for cell in self.scratch.iter() {
            let content = std::mem::take(&mut state[cell]);
            if !content.is_known() || self.distance(&state, fork, children) == least {
                spare.insert(cell);
            } else {
                state[cell] = content;
            }
        }
        spare
    }

    /// The last state of a run, with the program's own expression for each value that the samples say is the same. That
    /// is claimed here once, and so need not be proved again for each case.
    fn as_the_program_has_it(&mut self, run: &mut Run, program: &State, scope: &Scope) -> State {
        let mut values = Values::new(scope.samples.clone(), &self.target.cells);
        let mut state = run.last().clone();
        let is_halted = run.last()[self.target.cells.halted].clone();
        run.claims.push(self.terms.are_same(
            self.target.cells.halted,
            &is_halted,
            &program[self.target.cells.halted],
            &self.target.cells[self.target.cells.halted],
        ));
        for (cell, wanted) in program.iter().filter(|(_, wanted)| wanted.is_known()) {
            if values.add(cell, wanted, &self.terms) == values.find(cell, &state[cell], &self.terms) {
                run.claims.push(self.terms.are_same(cell, &state[cell], wanted, &self.target.cells[cell]));
                state[cell] = wanted.clone();
            }
        }
        state
    }

    /// Which of a fork's bits a key has, as far as the samples show, and the claims that say so.
    fn read_key(&mut self, key: &[Expr], fork: &Fork, places: &[usize], scope: &Scope) -> (Vec<Told>, Vec<Expr>) {
        let mut values = Values::new(scope.samples.clone(), &self.target.cells);
        let mut all = Vec::new();
        let mut claims = Vec::new();
        for &bit in places {
            let wanted = values.column(fork.bits[bit], &self.terms);
            for (position, &own) in (0..).zip(key) {
                let column = values.column(own, &self.terms);
                if column.iter().zip(wanted.iter()).all(|(a, b)| a ^ b == column[0] ^ wanted[0]) {
                    let is_inverted = column[0] != wanted[0];
                    let own = if is_inverted { self.terms.not(own) } else { own };
                    claims.push(self.terms.equal(own, fork.bits[bit]));
                    all.push(Told { bit, position, is_inverted });
                    break;
                }
            }
        }
        (all, claims)
    }

    /// Solves each group of values that the `told` bits tell apart, and makes the table that leads to them.
    fn branch(
        &mut self,
        fork: &mut Fork<'t>,
        view: &View,
        told: &[Told],
        opening: &mut Opening,
        route: Route,
    ) -> Result<Subtree, Refusal> {
        let mask = told.iter().fold(0, |mask, told| mask | 1 << told.bit);
        let relied_on = route.relied_on | self.cells_behind(told, opening);
        let opcode_in = if fork.is_dispatch() { relied_on } else { route.opcode_in };
        let all_children = children_of(fork, &view.values).len();
        let mut entries = vec![None; 1 << told.len()];
        let mut live = CellSet::default();
        for group in groups(fork, view, mask) {
            let children = children_of(fork, &group.values);
            let share = route.share * children.len() as f64 / all_children as f64;
            let assumptions = [&view.assumptions[..], &self.conditions_of(&group, mask, fork)].concat();
            let route = Route { relied_on, opcode_in, share };
            let (subtree, is_last) =
                self.solve_group(fork, View { values: group.values, assumptions }, opening, route)?;
            live |= subtree.live;
            let opcodes: Rc<[usize]> = children.iter().filter_map(|&child| fork.opcodes[child]).collect();
            for value in group.told_values {
                let key_bit =
                    |(nth, told): (usize, &Told)| usize::from((value >> told.bit & 1 == 1) != told.is_inverted) << nth;
                entries[told.iter().enumerate().map(key_bit).sum::<usize>()] =
                    Some(Entry { next: subtree.next.clone(), opcodes: opcodes.clone(), is_last });
            }
        }
        let positions = told.iter().map(|told| told.position).collect();
        Ok(Subtree { next: Next::Table(Rc::new(Table { positions, entries })), live })
    }

    /// The words for what the sequencer has not told apart yet, and whether they need tell it no more.
    fn solve_group(
        &mut self,
        fork: &mut Fork<'t>,
        view: View,
        opening: &mut Opening,
        route: Route,
    ) -> Result<(Subtree, bool), Refusal> {
        let children = children_of(fork, &view.values);
        let is_few = children.len() <= MOST_MERGED_ARMS;
        if is_few && let Some(subtree) = self.solve_merged(fork, &children, opening, route)? {
            return Ok((subtree, true));
        }
        match self.solve_fork(fork, view, opening, route) {
            Ok(subtree) => Ok((subtree, children.len() == 1)),
            Err(_) if !is_few && let Some(subtree) = self.solve_merged(fork, &children, opening, route)? => {
                Ok((subtree, true))
            }
            Err(why) => Err(why),
        }
    }

    /// One sequence of words for several children, if there is one.
    fn solve_merged(
        &mut self,
        fork: &Fork<'t>,
        children: &[usize],
        opening: &mut Opening,
        route: Route,
    ) -> Result<Option<Subtree>, Refusal> {
        let merged = if children.len() > 1 { fork.merged(children, self)? } else { None };
        Ok(merged.and_then(|mut merged| self.solve_straight(&mut merged, opening, route).ok()))
    }

    /// The steering cells that hold the told bits after the word.
    fn cells_behind(&self, told: &[Told], opening: &Opening) -> CellSet {
        let Some(test) = opening.step().and_then(|step| step.test(self.target)) else { return CellSet::default() };
        let Sequencer { tests, steering, .. } = &self.target.sequencer;
        let bits = told.iter().map(|told| tests[test].bits[told.position as usize]);
        bits.filter_map(|bit| bit.after.or(bit.before))
            .map(|(cell, _)| cell)
            .filter(|cell| steering.contains(cell))
            .collect()
    }

    /// What holds of every state that goes to a group.
    fn conditions_of(&mut self, group: &AlikeValues, mask: usize, fork: &Fork) -> Vec<Expr> {
        let first = group.told_values[0];
        let varying = group.told_values.iter().fold(0, |varying, value| varying | value ^ first);
        let mut conditions = Vec::new();
        for place in (0..fork.bits.len()).filter(|place| (mask & !varying) >> place & 1 == 1) {
            conditions.push(self.terms.has_value(fork.bits[place], (first >> place & 1) as u64));
        }
        conditions
            .push(self.terms.any(children_of(fork, &group.values).into_iter().map(|child| fork.children[child].0)));
        conditions
    }

    /// A test by which the word after a fork's could tell the sequencer the same again. Its operands become live.
    fn test_again(&mut self, opening: &mut Opening, live: &mut CellSet) -> Option<TestId> {
        let after = opening.keeping();
        let is_kept = |cell: Cell| after[cell] != Content::Junk;
        for function in self.target.functions.iter().filter(|function| function.reads.iter().all(is_kept)) {
            let Some(test) = function.test else { continue };
            let bits = Vec::from_iter(self.target.sequencer.tests[test].bits.iter().map(|bit| bit.expr));
            if bits.len() > 1 && self.terms.in_state(&bits, &after) == opening.key && opening.keep(function.reads, self)
            {
                *live |= function.reads;
                return Some(test);
            }
        }
        None
    }
}

/// Values of the told bits after which the same is left to decide.
struct AlikeValues {
    told_values: Vec<usize>,
    /// The values of all the bits that go with the first of those.
    values: Vec<usize>,
}

/// The children that some values lead to, in the order of the source.
fn children_of(fork: &Fork, values: &[usize]) -> Vec<usize> {
    Vec::from_iter(BTreeSet::from_iter(values.iter().filter_map(|&value| fork.table[value])))
}

/// For each child of a view, the mask of the bits that are the same in all of its values.
fn fixed_bits(fork: &Fork, view: &View) -> Vec<usize> {
    let mut children = BTreeMap::new();
    for &value in &view.values {
        let (first, fixed) = children.entry(fork.table[value]).or_insert((value, usize::MAX));
        *fixed &= !(value ^ *first);
    }
    children.into_values().map(|(_, fixed)| fixed).collect()
}

/// The groups that the bits of `mask` divide a view into, in the order of their first children.
fn groups(fork: &Fork, view: &View, mask: usize) -> Vec<AlikeValues> {
    let mut by_told = BTreeMap::<usize, Vec<usize>>::new();
    for &value in &view.values {
        by_told.entry(value & mask).or_default().push(value);
    }
    let mut by_rest = BTreeMap::new();
    for (told, values) in by_told {
        let children = children_of(fork, &values);
        let rest = if children.len() == 1 {
            Vec::new()
        } else {
            Vec::from_iter(values.iter().map(|&value| (value & !mask, fork.table[value])))
        };
        by_rest
            .entry((children, rest))
            .or_insert(AlikeValues { told_values: Vec::new(), values })
            .told_values
            .push(told);
    }
    by_rest.into_values().collect()
}
