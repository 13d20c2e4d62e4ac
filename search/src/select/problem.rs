//! What one search is about: the samples, the values that it may make, and the facts that it must reach.

use super::Context;
use super::closure::{Closure, Operands, Reach};
use super::forms::{inner_carry, other_steps, pieces, rotations, subterms, toward_an_end, widened};
use super::relaxed::{Distances, Fact, Measure, Relaxed, UNREACHABLE};
use super::samples::{Answer, Oracle, Sample};
use super::values::{Val, Values};
use crate::target::Target;
use crate::target::patterns::PatternId;
use crate::terms::{Cell, Content, Leaf, State, Terms};
use rustc_hash::{FxHashMap, FxHashSet};
use wilkes_machines::Expr;

/// With this many, two different conditions agree on all by chance once in a million times.
const FIRST_SAMPLES: u64 = 20;

/// A condition that is seldom true, such as that a sum is zero, gets this many samples in which it is.
const RARE_SAMPLES: usize = 2;
const MOST_SEEDED_SAMPLES: usize = 56;

/// A register of flags that is part of every address has fewer bits than this.
const LEAST_OPCODE_BITS: u32 = 5;

/// The states in which some assumptions hold.
pub struct Scope {
    pub assumptions: Vec<Expr>,
    pub samples: Vec<Sample>,
    oracle: Oracle,
}

/// What becomes of a claim.
pub enum Verdict {
    Proved,
    /// The state that refutes it is now among the samples.
    Refuted,
    Unknown,
}

impl Scope {
    /// It has no samples yet.
    pub fn new(assumptions: Vec<Expr>) -> Scope {
        Scope { assumptions, samples: Vec::new(), oracle: Oracle::default() }
    }

    /// False only if no state of the scope meets all the conditions.
    pub fn allows(&mut self, conditions: &[Expr], terms: &Terms) -> bool {
        self.oracle.is_possible(&[&self.assumptions[..], conditions].concat(), terms) != Some(false)
    }

    fn add_sample(&mut self, conditions: &[Expr], terms: &Terms) -> Answer {
        let answer = self.oracle.find(&[&self.assumptions[..], conditions].concat(), self.samples.len() as u64, terms);
        if let Answer::Found(sample) = &answer {
            self.samples.push(sample.clone());
        }
        answer
    }

    /// Draws samples, among which each condition that the roots are computed from goes both ways if it can.
    /// Returns false if none are to be had.
    pub fn draw(&mut self, roots: &[Expr], target: &Target, terms: &mut Terms) -> bool {
        while (self.samples.len() as u64) < FIRST_SAMPLES {
            if !matches!(self.add_sample(&[], terms), Answer::Found(_)) {
                return false;
            }
        }
        let assumed = FxHashSet::from_iter(terms.cone(self.assumptions.iter().copied()));
        let mut conditions = terms.cone(roots.iter().copied());
        conditions.retain(|expr| terms.width(*expr) == 1 && terms.as_const(*expr).is_none());
        conditions.retain(|expr| !assumed.contains(expr) || roots.contains(expr));
        let mut values = Values::new(self.samples.clone(), &target.cells);
        for condition in conditions.into_iter().rev() {
            let ones = values.column(condition, terms).iter().filter(|&&bit| bit == 1).count();
            let zeros = self.samples.len() - ones;
            let rare = if ones < zeros { condition } else { terms.not(condition) };
            for _ in ones.min(zeros)..RARE_SAMPLES {
                if self.samples.len() >= MOST_SEEDED_SAMPLES
                    || !matches!(self.add_sample(&[rare], terms), Answer::Found(_))
                {
                    break;
                }
            }
            if values.samples.len() < self.samples.len() {
                values = Values::new(self.samples.clone(), &target.cells);
            }
        }
        true
    }

    /// Whether all the claims hold in every state of the scope.
    pub fn prove(&mut self, claims: &[Expr], terms: &mut Terms) -> Verdict {
        for &claim in claims {
            let denial = terms.not(claim);
            match self.add_sample(&[denial], terms) {
                Answer::Impossible => {}
                Answer::Found(_) => return Verdict::Refuted,
                Answer::GaveUp => return Verdict::Unknown,
            }
        }
        Verdict::Proved
    }
}

pub struct Problem<'t> {
    pub values: Values<'t>,
    pub relaxed: Relaxed,
    pub goals: Vec<Fact>,
    /// Facts that are made if they cost nothing.
    pub wishes: Vec<Fact>,
    /// Its goal is to tell the sequencer something.
    pub is_question: bool,
    /// Of a question of the dispatch: the instruction, from which the handlers will want their operands.
    pub instruction: Option<Val>,
    /// What each pattern has made of some values.
    pub results: FxHashMap<(PatternId, Operands), Val>,
}

/// A problem whose goals have yet to be chosen from all that can be reached.
pub struct Draft<'t> {
    pub values: Values<'t>,
    pub closure: Closure,
    /// The facts of the state that the program wants.
    pub wanted: Vec<Fact>,
    /// That the register of the opcode has the whole instruction, where the sequencer sees only a part of it.
    instruction: Vec<Fact>,
}

/// Where a value of one bit may be put.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Conditions {
    InFlags,
    Anywhere,
}

/// The bits that the sequencer is to be told, and the keys that are not to tell it.
#[derive(Clone, Copy)]
struct Question<'a, 't> {
    asked: &'a [Expr],
    barred_keys: &'t [PatternId],
}

impl Question<'_, '_> {
    const NONE: Self = Question { asked: &[], barred_keys: &[] };
}

/// What a draft is made from.
#[derive(Clone, Copy)]
pub struct Brief<'a> {
    pub scope: &'a Scope,
    pub start: &'a State,
    pub wanted: &'a State,
    /// Further values of the program's.
    pub more: &'a [Expr],
    /// The selector of the emulator's dispatch, if that is behind or at hand.
    pub selector: Option<Expr>,
    /// No fork comes before it.
    pub is_whole_region: bool,
}

impl<'t> Draft<'t> {
    pub fn new(brief: Brief, context: &mut Context<'t>) -> Self {
        let draft = Self::of(brief, Question::NONE, Conditions::InFlags, context);
        if draft.missing().is_none() {
            return draft;
        }
        let parts = context.terms.cone(brief.wanted.values().flat_map(Content::exprs));
        let rotated = Vec::from_iter(parts.into_iter().flat_map(|part| rotations(part, &mut context.terms)));
        let draft = if rotated.is_empty() {
            draft
        } else {
            Self::of(
                Brief { more: &[brief.more, &rotated].concat(), ..brief },
                Question::NONE,
                Conditions::InFlags,
                context,
            )
        };
        if draft.missing().is_some() && draft.closure.has_refused_conditions {
            Self::of(brief, Question::NONE, Conditions::Anywhere, context)
        } else {
            draft
        }
    }

    /// The same if the sequencer is to be told some of the `asked` bits.
    pub fn asking(brief: Brief, asked: &[Expr], context: &mut Context<'t>) -> Self {
        // A dispatch to fixed addresses is kept for the opcodes, if anything else can tell a single bit. That of `wilkes1953`
        // sees the sign of E, and sooner than its flip-flops do.
        let target = context.target;
        if asked.len() == 1 && !target.fixed_keys.is_empty() {
            let draft = Self::answering(brief, Question { asked, barred_keys: &target.fixed_keys }, context);
            if draft.closure.values_in(target.cells.key).next().is_some() {
                return draft;
            }
        }
        Self::answering(brief, Question { asked, barred_keys: &[] }, context)
    }

    fn answering(brief: Brief, question: Question<'_, 't>, context: &mut Context<'t>) -> Self {
        let asked = question.asked;
        let draft = Self::of(brief, question, Conditions::InFlags, context);
        let tells_all = |key: Val| draft.values.told(key).count_ones() as usize == asked.len();
        if draft.closure.values_in(context.target.cells.key).any(tells_all) {
            return draft;
        }
        let shifted = Vec::from_iter(asked.iter().flat_map(|&bit| toward_an_end(bit, &mut context.terms)));
        let may_store = draft.closure.has_refused_conditions && asked.len() == 1;
        if shifted.is_empty() && !may_store {
            return draft;
        }
        Self::of(
            Brief { more: &[brief.more, &shifted].concat(), ..brief },
            question,
            if may_store { Conditions::Anywhere } else { Conditions::InFlags },
            context,
        )
    }

    fn of(brief: Brief, question: Question<'_, 't>, conditions: Conditions, context: &mut Context<'t>) -> Self {
        let Question { asked, barred_keys } = question;
        let Brief { scope, start, wanted, more, selector, is_whole_region } = brief;
        let (target, terms) = (context.target, &mut context.terms);
        let mut values = Values::new(scope.samples.clone(), &target.cells);
        values.asked = asked.iter().map(|&bit| values.column(bit, terms)).collect();
        values.barred_keys = barred_keys;

        let roots = wanted.values().flat_map(Content::exprs).chain(more.iter().chain(asked).copied());
        let mut exprs = subterms(roots, &mut values, terms);
        for expr in exprs.clone() {
            exprs.extend(other_steps(expr, terms));
            exprs.extend(widened(expr, terms));
            exprs.extend(inner_carry(expr, &target.cells, terms));
        }
        for expr in exprs.clone() {
            exprs.extend(pieces(expr, &target.cells, terms));
        }
        exprs.extend([0, 1, u64::MAX].map(|value| terms.constant(value, target.machine.data_bits)));
        for expr in exprs {
            values.add_expr(expr, terms);
            // A condition is as good as its opposite.
            if terms.width(expr) == 1 {
                let opposite = terms.not(expr);
                values.add_expr(opposite, terms);
            }
        }

        let mut facts_of = |state: &State| {
            let known = state.iter().filter(|(_, content)| content.is_known());
            Vec::from_iter(known.map(|(cell, content)| (cell, values.add(cell, content, terms))))
        };
        let (start, wanted) = (facts_of(start), facts_of(wanted));
        let needed = if asked.is_empty() { &wanted[..] } else { &[] };
        let confined = confinements(selector, &wanted, &mut values, target, terms);
        let is_needless = is_whole_region && wanted.iter().all(|fact| start.contains(fact));
        let reach = Reach {
            needed,
            effort: u64::from(context.effort) * context.eagerness,
            is_needless,
            stores_conditions: conditions == Conditions::Anywhere,
            confined,
        };
        let closure = Closure::new(&start, &reach, target, &mut values);
        context.work += closure.work;
        let first_possible = |(cell, vals): &(Cell, Vec<Val>)| {
            vals.iter().map(|&val| (*cell, val)).find(|&fact| closure.cost(fact) < UNREACHABLE)
        };
        let instruction = reach.confined.iter().filter_map(first_possible).collect();
        Draft { values, closure, wanted, instruction }
    }

    /// The first of the wanted facts that is out of reach.
    pub fn missing(&self) -> Option<Fact> {
        self.wanted.iter().copied().find(|&fact| self.closure.cost(fact) >= UNREACHABLE)
    }

    /// The problem of reaching the wanted state, after the sequencer has gone by the `selectors`.
    pub fn straight(mut self, selectors: &[Expr], context: &Context) -> Problem<'t> {
        let Context { target, ref terms, .. } = *context;
        let is_load = |expr: &Expr| matches!(terms.as_leaf(*expr), Some(Leaf::Element(..)));
        let loads = terms.cone(selectors.iter().copied()).into_iter().filter(is_load);
        let found = |expr| self.values.find(target.cells.key, &Content::Scalar(expr), terms);
        let fetched = Vec::from_iter(loads.chain(selectors.iter().copied()).map(found));
        let relaxed = self.closure.toward(&self.wanted, &fetched, target.cells.all.len(), &self.values);
        Problem {
            values: self.values,
            relaxed,
            goals: self.wanted,
            wishes: Vec::new(),
            is_question: false,
            instruction: None,
            results: FxHashMap::default(),
        }
    }

    /// The problem of making this key, and as much of the wanted state as costs nothing.
    pub fn question(mut self, key: Val, target: &Target) -> Problem<'t> {
        self.wanted.append(&mut self.instruction);
        let goals = vec![(target.cells.key, key)];
        let relaxed =
            self.closure.toward(&[&goals[..], &self.wanted].concat(), &[], target.cells.all.len(), &self.values);
        Problem {
            values: self.values,
            relaxed,
            goals,
            wishes: self.wanted,
            is_question: true,
            instruction: None,
            results: FxHashMap::default(),
        }
    }
}

/// A register that is part of every address and wider than a flag holds the opcode. Once a `selector` has been dispatched
/// on, any other value there would lead into the words of another opcode.
fn confinements(
    selector: Option<Expr>,
    wanted: &[Fact],
    values: &mut Values,
    target: &Target,
    terms: &mut Terms,
) -> Vec<(Cell, Vec<Val>)> {
    let Some(selector) = selector else { return Vec::new() };
    let mut confined = Vec::new();
    for &cell in &target.sequencer.steering {
        let width = target.cells[cell].width;
        if width >= LEAST_OPCODE_BITS.min(terms.width(selector)).max(2) && wanted.iter().all(|&(own, _)| own != cell) {
            let mut wholes = terms.cone([selector]);
            wholes.retain(|&whole| terms.width(whole) >= terms.width(selector));
            let mut parts = Vec::from_iter(wholes.iter().copied().filter(|&whole| terms.width(whole) <= width).rev());
            for whole in wholes {
                let lows = 0..(terms.width(whole) + 1).saturating_sub(width);
                parts.extend(lows.map(|low| terms.slice(whole, low, width)));
            }
            confined.push((cell, parts.into_iter().map(|part| values.add_expr(part, terms)).collect()));
        }
    }
    confined
}

impl Problem<'_> {
    /// The value of each cell. One that cannot lead to the goal is junk, but for a question, which later problems follow.
    pub fn project(&mut self, state: &State, context: &Context) -> Vec<Val> {
        let project = |cell| {
            let val = self.values.find(cell, &state[cell], &context.terms);
            let is_kept = self.is_question || context.precious.contains(cell) || self.relaxed.is_of_use((cell, val));
            if is_kept { val } else { Val::JUNK }
        };
        context.target.cells.keys().map(project).collect()
    }

    /// An estimate of the transfers from a state to the goal; `None` if no words lead there.
    pub fn distance(&self, state: &[Val], work: &mut u64) -> Option<u32> {
        let mut distances = Distances::default();
        self.relaxed.measure(state, &self.goals, Measure::Transfers, &mut distances);
        *work += distances.work;
        let costs = self.goals.iter().map(|&goal| self.relaxed.distance(goal, &distances));
        costs.map(|cost| (cost < UNREACHABLE).then_some(u32::from(cost))).sum()
    }
}
