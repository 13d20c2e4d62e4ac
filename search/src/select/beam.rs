//! Finds a short sequence of words from a state to a goal, by beam search.
//!
//! A narrow beam that makes only helpful facts nearly always finds an answer. Wider ones then look for a shorter, until
//! one has dropped no state, which shows that there is none among the values tried, or until the work is spent.

use super::Context;
use super::problem::Problem;
use super::relaxed::{Cost, Distances, Fact, Measure, REFETCH, UNREACHABLE};
use super::values::Val;
use super::words::{Bounds, Step, Successors, Welcome};
use crate::sets::Set;
use crate::target::CellSet;
use cranelift_entity::EntityRef;
use rustc_hash::FxHashSet;
use std::rc::Rc;

/// No plan has more words.
const LONGEST: usize = 32;

/// A beam gives up after so many words that have brought it no nearer.
const LONGEST_DETOUR: usize = 6;

/// The work for one plan at the usual effort: to improve on an answer, for each word by which that exceeds the
/// lower bound up to so many, and to find any.
const IMPROVING_WORK: u64 = 1_200_000;
const MOST_EXCESS: usize = 5;
const FINDING_WORK: u64 = 200_000_000;

/// How many of the shortest plans are judged.
const MOST_JUDGED: usize = 24;

/// A goal counts this many times as much as a wish, and a wish that is out of reach as this many transfers.
const GOAL_WEIGHT: u32 = 4;
const LOST_WISH: Cost = 12;

/// Which facts a word may make.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Breadth {
    /// Those on a cheapest way to the goal.
    Helpful,
    /// Also the values of those in any other cell, to keep them from being overwritten or until their own is free.
    Saving,
    /// Also any other. Under this and the last, a word makes only one fact that is not helpful.
    Venturing,
    All,
}

#[derive(Clone, Copy)]
struct Beam {
    breadth: Breadth,
    width: usize,
    /// It may add transfers to the open word.
    adds: bool,
}

const NARROWEST_FULL_BEAM: usize = 256;

/// The first adds nothing to the open word. So that is left for other plans, unless it makes this one shorter.
const BEAMS: [Beam; 9] = [
    Beam { breadth: Breadth::Helpful, width: 8, adds: false },
    Beam { breadth: Breadth::Helpful, width: 16, adds: true },
    Beam { breadth: Breadth::Saving, width: 32, adds: true },
    Beam { breadth: Breadth::All, width: 16, adds: true },
    Beam { breadth: Breadth::Saving, width: 256, adds: true },
    Beam { breadth: Breadth::Venturing, width: 128, adds: true },
    Beam { breadth: Breadth::All, width: 256, adds: true },
    Beam { breadth: Breadth::All, width: 2048, adds: true },
    Beam { breadth: Breadth::All, width: 16384, adds: true },
];

pub struct Request<'a> {
    /// The state before the first word.
    pub start: Vec<Val>,
    /// If the first word is the last of an earlier plan, which has room for more: what that leaves free. It is not counted.
    pub open: Option<Bounds<'a>>,
    /// The cells that only the last word may change.
    pub last_only: CellSet,
    pub variation: Option<Variation<'a>>,
}

/// A plan is known already, and this asks for one that is no longer. The first to be found will do.
#[derive(Clone, Copy)]
pub struct Variation<'a> {
    pub most_words: usize,
    /// Its last word must be in the first of these sets, the one before that in the second, and so on.
    pub ending: &'a [Set],
    /// The cells that its first word must not change.
    pub kept_at_first: CellSet,
}

#[derive(Clone)]
pub struct Plan {
    pub open: Option<Step>,
    pub steps: Vec<Step>,
    /// There is no shorter one among the values tried.
    pub is_shortest: bool,
}

/// Prices a plan, or rejects it.
pub type Judge<'a, 't> = &'a mut dyn FnMut(&Plan, &mut Context<'t>) -> Option<u32>;

struct Visit {
    state: Rc<[Val]>,
    /// The visit before it, and the words that lead from that to this.
    from: Option<(usize, Set)>,
    /// The estimate of what is left, and then the writes so far.
    rank: (u32, u32),
}

/// The nearest that a beam has come to the goal, and after how many words.
struct Record {
    estimate: u32,
    length: usize,
}

struct Search<'a, 'c, 'p> {
    context: &'a mut Context<'c>,
    problem: &'a mut Problem<'p>,
    request: &'a Request<'a>,
    visits: Vec<Visit>,
    seen: FxHashSet<Rc<[Val]>>,
    /// The goals and the wishes.
    aims: Vec<Fact>,
    distances: Distances,
    work: u64,
    budget: u64,
    /// The estimate at the start. A state that is a whole toll further off is left to the broadest beams.
    first_estimate: u32,
    /// The present beam has left out a state or a word.
    has_dropped: bool,
}

pub fn search<'t>(
    problem: &mut Problem,
    request: &Request,
    context: &mut Context<'t>,
    judge: Judge<'_, 't>,
) -> Option<Plan> {
    let effort = u64::from(context.effort) * context.eagerness;
    let (visits, seen, distances) = Default::default();
    let budget = match request.variation {
        Some(_) => IMPROVING_WORK * effort / 100,
        None => FINDING_WORK * u64::from(context.effort.max(100)) / 100,
    };
    let budget = budget.min(context.most_work.saturating_sub(context.work));
    let aims = [&problem.goals[..], &problem.wishes].concat();
    let mut search = Search {
        aims,
        context,
        problem,
        request,
        visits,
        seen,
        distances,
        work: 0,
        budget,
        first_estimate: 0,
        has_dropped: false,
    };
    // What an open word has settled may be out of reach from the state before it.
    search.first_estimate = search.estimate(&request.start, LONGEST).unwrap_or(u32::MAX / 2);
    let fewest = search.lower_bound();
    let most_words = request.variation.map_or(LONGEST, |variation| variation.most_words);
    if fewest > most_words {
        return None;
    }
    let mut best: Option<Plan> = None;
    for beam in BEAMS.into_iter().skip(usize::from(request.open.is_none())) {
        // Where a word can do many things at once, all successors are too many unless the plan must be short.
        let must_be_short = best.is_some() || request.variation.is_some();
        if !must_be_short && beam.breadth == Breadth::All && beam.width < NARROWEST_FULL_BEAM {
            continue;
        }
        let longest = best.as_ref().map_or(most_words, |plan| plan.steps.len() - 1);
        if let Some(shorter) = search.run(beam, longest, judge) {
            let excess = shorter.steps.len().saturating_sub(fewest).min(MOST_EXCESS) as u64;
            search.budget = budget.min(search.work + excess * IMPROVING_WORK * effort / 100);
            best = Some(shorter);
        }
        if !search.has_dropped || best.as_ref().is_some_and(|plan| plan.steps.len() <= fewest) {
            best.iter_mut()
                .for_each(|plan| plan.is_shortest = search.problem.relaxed.is_whole || plan.steps.is_empty());
            break;
        } else if search.work > search.budget || best.is_some() && request.variation.is_some() {
            break;
        }
    }
    search.context.work += search.work;
    best
}

impl<'a, 't> Search<'a, 't, '_> {
    fn run(&mut self, beam: Beam, longest: usize, judge: Judge<'_, 't>) -> Option<Plan> {
        self.visits = vec![Visit { state: self.request.start[..].into(), from: None, rank: (0, 0) }];
        self.seen.clear();
        self.has_dropped = false;
        let mut level = vec![0];
        if self.request.open.is_some() {
            level = self.expand(0, beam, longest);
        }
        let mut record = Record { estimate: u32::MAX, length: 0 };
        for length in 0..=longest {
            level.sort_by_key(|&visit| self.visits[visit].rank);
            let (done, open): (Vec<usize>, Vec<usize>) =
                level.into_iter().partition(|&visit| self.is_done(&self.visits[visit].state));
            if let Some(plan) = self.judge(&done, judge) {
                return Some(plan);
            } else if length == longest {
                break;
            }
            let nearest = open.first().map_or(u32::MAX, |&visit| self.visits[visit].rank.0);
            if nearest < record.estimate {
                record = Record { estimate: nearest, length };
            } else if length > record.length + LONGEST_DETOUR {
                self.has_dropped |= !open.is_empty();
                break;
            }
            self.has_dropped |= open.len() > beam.width;
            let open = self.narrow(open, beam.width);
            level = Vec::new();
            for visit in open {
                if self.work > self.budget {
                    self.has_dropped = true;
                    return None;
                }
                level.extend(self.expand(visit, beam, longest - length - 1));
            }
        }
        None
    }

    /// No plan has fewer words, even if nothing is overwritten.
    fn lower_bound(&mut self) -> usize {
        let fewest = self.fewest_words(&self.request.start);
        if fewest < usize::from(UNREACHABLE) { fewest.saturating_sub(self.request.open.iter().count()) } else { 0 }
    }

    fn fewest_words(&mut self, state: &[Val]) -> usize {
        let Problem { relaxed, goals, .. } = &*self.problem;
        relaxed.measure(state, goals, Measure::Words, &mut self.distances);
        self.work += std::mem::take(&mut self.distances.work);
        goals.iter().map(|&goal| relaxed.distance(goal, &self.distances)).max().unwrap_or(0).into()
    }

    fn is_done(&self, state: &[Val]) -> bool {
        self.problem.goals.iter().all(|&(cell, val)| state[cell.index()] == val)
    }

    /// The best of the plans that end in these visits.
    fn judge(&mut self, done: &[usize], judge: Judge<'_, 't>) -> Option<Plan> {
        let mut best: Option<(u32, Plan)> = None;
        self.has_dropped |= done.len() > MOST_JUDGED && self.problem.is_question;
        for &visit in done.iter().take(MOST_JUDGED) {
            let plan = self.plan(visit);
            match judge(&plan, self.context) {
                Some(0) => return Some(plan),
                Some(price) if best.as_ref().is_none_or(|&(least, _)| price < least) => best = Some((price, plan)),
                _ => {}
            }
        }
        best.map(|(_, plan)| plan)
    }

    fn bounds(&self, visit: usize) -> Bounds<'a> {
        let precious = self.context.precious | self.request.last_only;
        match self.request.open {
            Some(Bounds { words, settled, settled_values, .. }) if visit == 0 => {
                Bounds { words, precious, settled, settled_values }
            }
            _ => {
                Bounds { words: self.context.target.legal, precious, settled: CellSet::default(), settled_values: &[] }
            }
        }
    }

    fn plan(&mut self, mut visit: usize) -> Plan {
        let mut steps = Vec::new();
        while let Some((before, words)) = self.visits[visit].from {
            let bounds = self.bounds(before);
            let Context { target, sets, scratch, .. } = self.context;
            let successors = Successors::new(&self.visits[before].state, &bounds, self.problem, target, sets);
            let mut step =
                successors.step(&self.visits[visit].state, words, sets).expect("the step has been made before");
            if self.problem.is_question && steps.is_empty() && !step.waits {
                successors.add_side_effects(&mut step, *scratch, sets);
            }
            steps.push(step);
            visit = before;
        }
        let open = if self.request.open.is_some() { steps.pop() } else { None };
        steps.reverse();
        Plan { open, steps, is_shortest: false }
    }

    /// Visits the new successors of a visit from which the goal may be `left` words away or fewer.
    fn expand(&mut self, visit: usize, beam: Beam, left: usize) -> Vec<usize> {
        let state = self.visits[visit].state.clone();
        let is_open_word = visit == 0 && self.request.open.is_some();
        let helpful = self.helpful(&state, beam.breadth);
        let helpful_values = FxHashSet::from_iter(helpful.iter().map(|&(_, val)| val));
        let mut bounds = self.bounds(visit);
        let Context { target, sets, twins, .. } = self.context;
        if let Some(&ending) = self.request.variation.and_then(|variation| variation.ending.get(left)) {
            bounds.words = sets.and(bounds.words, ending);
        }
        let is_junk = |cell: crate::terms::Cell| state[cell.index()] == Val::JUNK;
        let welcome = |(cell, val): Fact| match beam.breadth {
            _ if is_open_word && !beam.adds => Welcome::No,
            // Of several free registers that are alike, the first will do.
            _ if is_junk(cell) && twins[cell].is_some_and(|twin| is_junk(twin) && !bounds.settled.contains(twin)) => {
                Welcome::No
            }
            Breadth::All => Welcome::Yes,
            _ if helpful.contains(&(cell, val)) => Welcome::Yes,
            Breadth::Saving if helpful_values.contains(&val) => Welcome::OneOnly,
            Breadth::Venturing => Welcome::OneOnly,
            Breadth::Saving | Breadth::Helpful => Welcome::No,
        };
        self.has_dropped |= beam.breadth != Breadth::All;

        let mut found = Vec::new();
        let successors = Successors::new(&state, &bounds, self.problem, target, sets);
        self.work += target.functions.len() as u64 / 2;
        successors.each(&welcome, sets, &mut |next, words| {
            self.work += next.len() as u64;
            if !self.seen.contains(next) {
                let next: Rc<[Val]> = next.into();
                self.seen.insert(next.clone());
                found.push((next, words));
            }
        });

        self.has_dropped |= successors.has_left_out.get();

        let mut visits = Vec::new();
        for (next, words) in found {
            let changed = || self.context.target.cells.keys().filter(|cell| next[cell.index()] != state[cell.index()]);
            let is_last = !is_open_word
                && changed().any(|cell| self.request.last_only.contains(cell) || cell == self.context.target.cells.key);
            // What is added to the open word takes room that another plan could use.
            let mut writes = changed().count() as u32 * if is_open_word { 2 } else { 1 };
            // A decoder that shifts the instruction should do that in a free register.
            writes += changed().filter(|cell| Some(state[cell.index()]) == self.problem.instruction).count() as u32;
            let is_too_early = visit == 0
                && self.request.variation.is_some_and(|own| changed().any(|cell| own.kept_at_first.contains(cell)));
            if is_too_early || is_last && !self.is_done(&next) {
                continue;
            }
            let Some(estimate) = self.estimate(&next, left) else { continue };
            if beam.breadth != Breadth::All && estimate >= self.first_estimate + GOAL_WEIGHT * u32::from(REFETCH) / 2 {
                continue;
            }
            let (_, so_far) = self.visits[visit].rank;
            visits.push(self.visits.len());
            self.visits.push(Visit { state: next, from: Some((visit, words)), rank: (estimate, so_far + writes) });
        }
        visits
    }

    /// Measures the transfers to the goals and the wishes.
    fn measure(&mut self, state: &[Val]) {
        self.problem.relaxed.measure(state, &self.aims, Measure::Transfers, &mut self.distances);
        self.work += std::mem::take(&mut self.distances.work);
    }

    fn helpful(&mut self, state: &[Val], breadth: Breadth) -> FxHashSet<Fact> {
        if breadth == Breadth::All {
            return FxHashSet::default();
        }
        self.measure(state);
        self.problem.relaxed.helpful(&self.aims, &self.distances)
    }

    /// `None` if the goal is sure to be more than `left` words away.
    fn estimate(&mut self, state: &[Val], left: usize) -> Option<u32> {
        if left == 0 && !self.is_done(state) {
            return None;
        }
        self.measure(state);
        let Problem { relaxed, goals, wishes, .. } = &*self.problem;
        let distance = |&fact: &Fact| relaxed.distance(fact, &self.distances);
        let to_goals: u32 = goals.iter().map(|goal| u32::from(distance(goal))).sum();
        let to_wishes: u32 = wishes.iter().map(|wish| u32::from(distance(wish).min(LOST_WISH))).sum();
        // A goal never takes more words than transfers.
        let furthest = goals.iter().map(distance).max().unwrap_or(0);
        let is_out_of_reach =
            furthest == UNREACHABLE || usize::from(furthest) > left && self.fewest_words(state) > left;
        (!is_out_of_reach).then_some(GOAL_WEIGHT * to_goals + to_wishes)
    }

    /// Narrows a level to a beam's width. A state that has a fact which no better one has comes first, so that the beam
    /// does not fill up with the same idea in many variants (Lipovetzky and Geffner, 2017).
    fn narrow(&self, level: Vec<usize>, width: usize) -> Vec<usize> {
        if level.len() <= width {
            return level;
        }
        let mut seen = FxHashSet::default();
        let mut is_novel = |&(nth, &visit): &(usize, &usize)| {
            let facts = self.visits[visit].state.iter().copied().enumerate();
            facts.fold(nth < width / 2, |is_novel, fact| seen.insert(fact) | is_novel)
        };
        let (novel, others): (Vec<_>, Vec<_>) = level.iter().enumerate().partition(&mut is_novel);
        novel.into_iter().chain(others).take(width).map(|(_, &visit)| visit).collect()
    }
}
