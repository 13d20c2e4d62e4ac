//! Divides a region into the cases that need words of their own.
//!
//! A case is *straight* if, with nothing ever overwritten, one sequence of words can do all that it does: its conditions
//! may be conditional writes or multiplexers of the hardware. Otherwise it is a *fork* on a switch or a condition that
//! the sequencer can be told. How the sequencer is told is left for [`super::tree`].

use super::explain::{Subject, no_way};
use super::forms::{inner_carry, simpler_tests, subterms};
use super::problem::{Brief, Draft, Problem, Scope};
use super::selector::{Arms, MOST_TESTED_BITS, places_of, spread};
use super::values::Values;
use super::{Context, EAGERNESS};
use crate::refusal::{Refusal, declined};
use crate::source::execute::{Destination, Executor, Point, Summary};
use crate::terms::{Content, State};
use std::collections::BTreeMap;
use wilkes_ir::Block;
use wilkes_machines::Expr;

/// A switch with more arms than this is not tried as a multiplexer.
pub const MOST_MERGED_ARMS: usize = 8;

/// How many conditions are tried for a fork.
const MOST_CONDITIONS: usize = 12;

/// The paths of a region that some choices leave.
#[derive(Clone)]
pub struct Paths {
    pub head: Block,
    chosen: BTreeMap<Block, Block>,
    conditions: Vec<Expr>,
    /// If they must fork on several conditions: which of those comes first.
    first_condition: usize,
    /// The selector of the emulator's dispatch, once that is behind.
    pub selector: Option<Expr>,
    pub subject: Subject,
}

pub enum Case<'t> {
    Straight(Box<Straight<'t>>),
    Fork(Box<Fork<'t>>),
}

pub struct Straight<'t> {
    pub paths: Paths,
    pub scope: Scope,
    pub destination: Destination,
    pub goal: State,
    pub problem: Problem<'t>,
    pub entry: State,
    /// The values that the source computes on the way.
    steps: Vec<Expr>,
    /// What it took to state the problem.
    eagerness: u64,
}

pub struct Fork<'t> {
    pub paths: Paths,
    pub subject: Subject,
    pub assumptions: Vec<Expr>,
    /// The bits that decide it.
    pub bits: Vec<Expr>,
    /// For each value of those, the child; `None` if it cannot occur.
    pub table: Vec<Option<usize>>,
    /// Each with the condition that leads to it.
    pub children: Vec<(Expr, Case<'t>)>,
    /// If it is the emulator's dispatch: the opcode of each child.
    pub opcodes: Vec<Option<usize>>,
    /// The values that the source computes on the way.
    pub steps: Vec<Expr>,
    /// The program's state where it forks.
    pub state: State,
    /// How many conditions could have come first, its own among them.
    pub orders: usize,
}

impl Paths {
    pub fn of_region(head: Block, first_condition: usize, subject: Subject) -> Paths {
        Paths { head, chosen: BTreeMap::new(), conditions: Vec::new(), first_condition, selector: None, subject }
    }

    fn assuming(&self, condition: Expr) -> Paths {
        Paths { conditions: [&self.conditions[..], &[condition]].concat(), first_condition: 0, ..self.clone() }
    }

    fn taking(&self, switch: Block, arm: Block, context: &Context) -> Paths {
        let mut paths = Paths { subject: context.subject_of(switch, arm, &self.subject), ..self.clone() };
        paths.chosen.insert(switch, arm);
        paths
    }
}

impl<'t> Case<'t> {
    /// Shows `visit` the straight cases under it.
    pub fn each_straight(&mut self, visit: &mut dyn FnMut(&mut Straight<'t>)) {
        match self {
            Case::Straight(straight) => visit(straight),
            Case::Fork(fork) => fork.children.iter_mut().for_each(|(_, child)| child.each_straight(visit)),
        }
    }
}

impl<'t> Fork<'t> {
    pub fn is_dispatch(&self) -> bool {
        self.opcodes.iter().any(Option::is_some)
    }

    /// Some of its children as one case, if the data path tells them apart by itself. The LC-3b's shifter looks at IR to
    /// see which way to shift, and its sequencer cannot.
    pub fn merged(&self, children: &[usize], context: &mut Context<'t>) -> Result<Option<Straight<'t>>, Refusal> {
        let mut spans = Vec::new();
        for &child in children {
            let (_, Case::Straight(straight)) = &self.children[child] else { return Ok(None) };
            spans.extend(&straight.paths.subject.spans);
        }
        let condition = context.terms.any(children.iter().map(|&child| self.children[child].0));
        let mut opcodes = self.paths.subject.opcodes.clone();
        opcodes.extend(children.iter().filter_map(|&child| self.opcodes[child]));
        let paths = Paths { subject: Subject { opcodes, spans }, ..self.paths.assuming(condition) };
        let Some(mut divider) = Divider::new(paths, context)? else { return Ok(None) };
        Ok(divider.straight(children.len())?.ok())
    }
}

impl<'t> Straight<'t> {
    /// States the problem again, after the scope has gained a sample.
    pub fn restate(&mut self, context: &mut Context<'t>) {
        self.problem = self.problem_of(&self.goal, context);
    }

    /// The problem of reaching a state from where it begins.
    pub fn problem_of(&self, wanted: &State, context: &mut Context<'t>) -> Problem<'t> {
        let selector = self.paths.selector;
        let brief = Brief {
            scope: &self.scope,
            start: &self.entry,
            wanted,
            more: &self.steps,
            selector,
            is_whole_region: false,
        };
        context.eagerness = self.eagerness;
        let problem = Draft::new(brief, context).straight(self.paths.selector.as_slice(), context);
        context.eagerness = 1;
        problem
    }
}

/// Some paths, while they are being divided.
pub struct Divider<'a, 't> {
    context: &'a mut Context<'t>,
    paths: Paths,
    summary: Summary,
    scope: Scope,
}

impl<'a, 't> Divider<'a, 't> {
    /// `None` if no state takes these paths.
    pub fn new(paths: Paths, context: &'a mut Context<'t>) -> Result<Option<Self>, Refusal> {
        context.check_work(&paths.subject)?;
        let executor = Executor::new(context.source, &context.homes, context.target, &mut context.terms);
        let mut summary = executor.summarise(paths.head, &paths.chosen)?;
        let mut scope = Scope::new([&[summary.assumption], &paths.conditions[..]].concat());
        let terms = &context.terms;
        summary.endings.retain(|ending| scope.allows(&[ending.condition], terms));
        for point in summary.points.iter_mut().filter(|point| !point.arms.is_empty()) {
            point.arms.retain(|&(_, is_taken)| scope.allows(&[point.condition, is_taken], terms));
        }
        Ok((!summary.endings.is_empty()).then_some(Divider { context, paths, summary, scope }))
    }

    pub fn entry(&self) -> &State {
        &self.summary.entry
    }

    /// The first switch that every path runs, and whose arm has not been chosen.
    fn first_switch(&mut self) -> Option<usize> {
        let nth = self.summary.points.iter().position(|point| !point.arms.is_empty())?;
        let is_skipped = self.context.terms.not(self.summary.points[nth].condition);
        (!self.scope.allows(&[is_skipped], &self.context.terms)).then_some(nth)
    }

    pub fn divide(mut self) -> Result<Case<'t>, Refusal> {
        if let Some(nth) = self.first_switch()
            && let Point { block, ref arms, .. } = self.summary.points[nth]
            && let [(arm, _)] = arms[..]
            && let Some(narrower) = Divider::new(self.paths.taking(block, arm, self.context), self.context)?
        {
            return narrower.divide();
        }
        match self.straight(MOST_MERGED_ARMS)? {
            Ok(straight) => Ok(Case::Straight(Box::new(straight))),
            Err(None) => self.fork(None),
            Err(why) => self.fork(why).or_else(|why| {
                // The values on the way may be further from the source's than the first look went.
                self.context.eagerness = EAGERNESS;
                let straight = self.straight(MOST_MERGED_ARMS);
                self.context.eagerness = 1;
                straight?.map(|straight| Case::Straight(Box::new(straight))).map_err(|_| why)
            }),
        }
    }

    /// `why` says why it cannot be straight, if that has been tried.
    pub fn fork(&mut self, why: Option<Refusal>) -> Result<Case<'t>, Refusal> {
        let fork = match self.on_switch()? {
            Some(fork) => Some(fork),
            None => self.on_condition()?,
        };
        let untold = || super::explain::untold(&self.paths.subject, &self.summary, self.context);
        Ok(Case::Fork(Box::new(fork.ok_or_else(|| why.unwrap_or_else(untold))?)))
    }

    fn draw(&mut self, roots: &[Expr]) -> Result<(), Refusal> {
        if self.scope.draw(roots, self.context.target, &mut self.context.terms) {
            return Ok(());
        }
        Err(declined("conditions that are so hard to meet", self.paths.subject.span()))
    }

    /// The values that the source computes in its first so many blocks, as far as those can run.
    fn steps(&self, blocks: usize) -> Vec<Expr> {
        let mut values = Values::new(self.scope.samples.clone(), &self.context.target.cells);
        let is_run = |point: &&Point| values.constant(point.condition, &self.context.terms) != Some(0);
        self.summary.points.iter().take(blocks).filter(is_run).flat_map(|point| point.computed.clone()).collect()
    }

    /// The values that the source computes before it comes to a switch whose arm is open.
    fn early_steps(&self) -> Vec<Expr> {
        self.steps(
            self.summary.points.iter().position(|point| !point.arms.is_empty()).map_or(usize::MAX, |nth| nth + 1),
        )
    }

    fn straight(&mut self, most_arms: usize) -> Result<Result<Straight<'t>, Option<Refusal>>, Refusal> {
        let is_small = self.summary.points.iter().all(|point| point.arms.len() <= most_arms.max(MOST_MERGED_ARMS));
        let ([ending], true) = (&self.summary.endings[..], is_small) else { return Ok(Err(None)) };
        let (destination, goal) = (ending.destination, ending.goal.clone());
        self.draw(&Vec::from_iter(goal.values().flat_map(Content::exprs)))?;

        let steps = self.steps(usize::MAX);
        let entry = self.summary.entry.clone();
        let is_whole_region = self.paths.chosen.is_empty() && self.paths.conditions.is_empty();
        let brief = Brief {
            scope: &self.scope,
            start: &entry,
            wanted: &goal,
            more: &steps,
            selector: self.paths.selector,
            is_whole_region,
        };
        let mut draft = Draft::new(brief, self.context);
        if let Some((cell, _)) = draft.missing() {
            return Ok(Err(Some(no_way(&self.paths.subject, cell, &goal[cell], &mut draft, self.context))));
        }
        let scope = std::mem::replace(&mut self.scope, Scope::new(Vec::new()));
        let problem = draft.straight(self.paths.selector.as_slice(), self.context);
        Ok(Ok(Straight {
            paths: self.paths.clone(),
            scope,
            destination,
            goal,
            problem,
            entry,
            steps,
            eagerness: self.context.eagerness,
        }))
    }

    /// Which of these bits the sequencer can be told, each as a bit of the result.
    fn tellable(&mut self, bits: &[Expr], state: &State, selector: Option<Expr>) -> Result<u64, Refusal> {
        self.draw(bits)?;
        let (start, more) = (&self.summary.entry, &self.early_steps());
        let brief = Brief { scope: &self.scope, start, wanted: state, more, selector, is_whole_region: false };
        let draft = Draft::asking(brief, bits, self.context);
        Ok(draft.closure.values_in(self.context.target.cells.key).fold(0, |all, key| all | draft.values.told(key)))
    }

    fn on_switch(&mut self) -> Result<Option<Fork<'t>>, Refusal> {
        let Some(nth) = self.first_switch() else { return Ok(None) };
        let Point { block, test: Some(selector), ref arms, ref state, .. } = self.summary.points[nth] else {
            return Ok(None);
        };
        let (arms, state) = (arms.clone(), state.clone());
        let is_dispatch = self.context.emulator.as_ref().is_some_and(|emulator| emulator.dispatch == block);
        let paths =
            Paths { selector: if is_dispatch { Some(selector) } else { self.paths.selector }, ..self.paths.clone() };

        let exit = &self.context.source.program.blocks[block].exit;
        let cases = Arms::new(exit, self.context.terms.width(selector), |arm| arms.iter().any(|&(own, _)| own == arm));
        let tested = places_of(cases.tested);
        let tested_bits = Vec::from_iter(tested.iter().map(|&place| self.context.terms.slice(selector, place, 1)));
        let tellable = spread(self.tellable(&tested_bits, &state, paths.selector)?, &tested);
        let deciding = cases.deciding(tellable);
        let choices = [cases.tested, deciding | tellable, deciding];
        let Some(known) =
            choices.into_iter().find(|bits| bits.count_ones() <= MOST_TESTED_BITS && bits & tellable != 0)
        else {
            return Ok(None);
        };
        let places = places_of(known);
        let bits = Vec::from_iter(places.iter().map(|&place| self.context.terms.slice(selector, place, 1)));

        let mut children = Vec::new();
        let mut targets = Vec::new();
        for (arm, is_taken) in arms {
            if self.context.opcode_of(block, arm).is_some_and(|opcode| self.context.left_out.contains(&opcode)) {
                continue;
            }
            if let Some(divider) = Divider::new(paths.taking(block, arm, self.context), self.context)? {
                children.push((is_taken, divider.divide()?));
                targets.push(arm);
            }
        }
        let child_of = |packed: u64| {
            let value = spread(packed, &places);
            let taken = if known == cases.tested { exit.taken(value) } else { cases.taken(value, known) };
            targets.iter().position(|&arm| Some(arm) == taken)
        };
        let opcodes = targets.iter().map(|&arm| self.context.opcode_of(block, arm)).collect();
        let table = (0..1 << bits.len()).map(child_of).collect();
        let subject =
            Subject { spans: vec![self.context.source.program.blocks[block].span], ..self.paths.subject.clone() };
        Ok(Some(Fork {
            paths,
            subject,
            assumptions: self.scope.assumptions.clone(),
            bits,
            table,
            children,
            opcodes,
            steps: self.early_steps(),
            state,
            orders: 1,
        }))
    }

    fn on_condition(&mut self) -> Result<Option<Fork<'t>>, Refusal> {
        // The first condition after which both sides are straight is taken, or else the one that the paths name.
        let mut tellable = Vec::new();
        for condition in self.conditions()? {
            let state = self.state_before(condition);
            if self.tellable(&[condition], &state, self.paths.selector)? == 0 {
                continue;
            }
            let sides = [self.context.terms.not(condition), condition];
            let mut children = Vec::new();
            for side in sides {
                let Some(mut divider) = Divider::new(self.paths.assuming(side), self.context)? else { break };
                let Ok(straight) = divider.straight(MOST_MERGED_ARMS)? else { break };
                children.push((side, Case::Straight(Box::new(straight))));
            }
            if children.len() == sides.len() {
                return Ok(Some(self.two_way(condition, children, state)));
            }
            tellable.push((condition, sides, state));
        }
        let orders = tellable.len();
        let Some((condition, sides, state)) = tellable.into_iter().take(self.paths.first_condition + 1).next_back()
        else {
            return Ok(None);
        };
        let mut children = Vec::new();
        for side in sides {
            let Some(divider) = Divider::new(self.paths.assuming(side), self.context)? else { return Ok(None) };
            children.push((side, divider.divide()?));
        }
        Ok(Some(Fork { orders, ..self.two_way(condition, children, state) }))
    }

    fn two_way(&self, condition: Expr, children: Vec<(Expr, Case<'t>)>, state: State) -> Fork<'t> {
        let (subject, assumptions) = (self.paths.subject.clone(), self.scope.assumptions.clone());
        let (table, opcodes) = (vec![Some(0), Some(1)], vec![None; 2]);
        Fork {
            paths: self.paths.clone(),
            subject,
            assumptions,
            bits: vec![condition],
            table,
            children,
            opcodes,
            steps: self.early_steps(),
            state,
            orders: 1,
        }
    }

    /// The conditions that go both ways: first those that decide where the paths lead, and then what they compute.
    fn conditions(&mut self) -> Result<Vec<Expr>, Refusal> {
        let Summary { endings, points, .. } = &self.summary;
        let switch = points.iter().find(|point| !point.arms.is_empty());
        let mut roots = Vec::from_iter(switch.map(|switch| switch.condition));
        roots.extend(
            switch.iter().flat_map(|switch| &switch.arms).map(|&(_, is_taken)| is_taken).take(MOST_CONDITIONS / 2),
        );
        roots.extend(endings.iter().filter(|_| endings.len() > 1).map(|ending| ending.condition));
        let goals = Vec::from_iter(endings.iter().flat_map(|ending| ending.goal.values()).flat_map(Content::exprs));
        let tests = Vec::from_iter(points.iter().filter_map(|point| point.test));
        let Context { target, terms, .. } = self.context;
        let parts = terms.cone(goals.iter().chain(&roots).copied());
        let mut derived = Vec::new();
        for part in parts.into_iter().rev() {
            derived.extend(inner_carry(part, &target.cells, terms));
            derived.extend(simpler_tests(part, &target.cells, terms));
        }
        self.draw(&[&roots[..], &goals, &derived].concat())?;

        let terms = &self.context.terms;
        let mut values = Values::new(self.scope.samples.clone(), &self.context.target.cells);
        let mut candidates = subterms(roots, &mut values, terms);
        let mut computed = subterms(goals, &mut values, terms);
        // What the source branches on comes before a bit that it only computes.
        let is_tested =
            |expr: Expr| tests.contains(&expr) || self.summary.points.iter().any(|point| point.condition == expr);
        computed.sort_by_key(|&expr| !is_tested(expr));
        candidates.extend(computed);
        candidates.extend(derived);

        let mut seen = Vec::new();
        candidates.retain(|&candidate| {
            if terms.width(candidate) != 1 || values.constant(candidate, terms).is_some() {
                return false;
            }
            let column = values.column(candidate, terms);
            let up_to_sign = Vec::from_iter(column.iter().map(|bit| bit ^ column[0]));
            let is_new = !seen.contains(&up_to_sign);
            seen.push(up_to_sign);
            is_new
        });
        candidates.truncate(MOST_CONDITIONS);
        Ok(candidates)
    }

    /// The program's state at the last point that all paths pass before `condition` divides them.
    fn state_before(&mut self, condition: Expr) -> State {
        let terms = &self.context.terms;
        let mut values = Values::new(self.scope.samples.clone(), &self.context.target.cells);
        let own = values.column(condition, terms);
        let mut state = &self.summary.entry;
        for point in &self.summary.points {
            let runs = values.column(point.condition, terms);
            if (0..own.len()).all(|nth| runs[nth] ^ runs[0] == own[nth] ^ own[0]) || !point.arms.is_empty() {
                return state.clone();
            } else if runs.iter().all(|&runs| runs == 1) {
                state = &point.state;
            }
        }
        // The source does not branch on it, so it may be wanted from the start.
        let last_choice = self.summary.points.iter().rfind(|point| self.paths.chosen.contains_key(&point.block));
        last_choice.map_or(&self.summary.entry, |point| &point.state).clone()
    }
}
