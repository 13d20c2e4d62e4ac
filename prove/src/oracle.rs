//! Decides what is possible under a path's condition.
//!
//! A condition carries 64 sample states, one in each *lane* of a `u64`, so most of what is possible is seen at once.
//! Only the SAT solver ever says that something is impossible.

use crate::Break;
use crate::vectors::{Vector, Vectors, number};
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;
use wilkes_machines::logic::{Gates, Lit, Solver};

/// The solver is replaced when it is this large, since a "yes" must give a value to all that it has.
const MOST_VARIABLES: usize = 4000;
const CONFLICTS_FOR_EACH_QUESTION: u64 = 100_000;
const CONFLICTS_FOR_A_SHORT_CUT: u64 = 10_000;
/// A condition with fewer valid samples than this is given more.
const FEWEST_SAMPLES: u32 = 16;
/// 2^64 divided by the golden ratio, whose multiples are spread evenly.
pub const GOLDEN_GAMMA: u64 = 0x9E37_79B9_7F4A_7C15;

/// What the solver takes, measured against simulating one gate. The budget stands for a time only if these are right.
const WORK_OF_A_QUESTION: u64 = 2000;
const WORK_OF_A_VARIABLE: u64 = 120;
const WORK_OF_A_CONFLICT: u64 = 500;
const WORK_OF_A_PROPAGATION: u64 = 10;

/// A condition that can hold, and states in which it does.
#[derive(Clone)]
pub struct Condition {
    pub literal: Lit,
    /// The lanes in which it holds.
    pub valid: u64,
    /// The lanes of the inputs that are not left to chance.
    chosen: Rc<FxHashMap<u32, u64>>,
    /// Differs wherever `chosen` does.
    pub stamp: u32,
}

impl Default for Condition {
    fn default() -> Self {
        Self { literal: Lit::TRUE, valid: u64::MAX, chosen: Rc::default(), stamp: 1 }
    }
}

/// Inputs whose truth is enough for something to hold.
pub type Model = Rc<[Lit]>;

/// The lanes of a gate, under the condition with that stamp. No condition has the stamp 0.
#[derive(Clone, Copy, Default)]
struct Simulated {
    stamp: u32,
    lanes: u64,
}

#[derive(Default)]
pub struct Oracle {
    solver: Solver,
    /// `None` for what is impossible.
    answers: FxHashMap<Lit, Option<Model>>,
    simulated: Vec<Simulated>,
    /// The questions that [`is_plain`](Self::is_plain) has said no to.
    unclear: FxHashSet<Lit>,
    stamps: u32,
    open: Vec<Lit>,
    /// The gates simulated and encoded, and the solver's conflicts, weighted by their cost.
    pub work: u64,
}

impl Oracle {
    /// The value of `root` in each sample.
    pub fn lanes(&mut self, gates: &Gates, condition: &Condition, root: Lit) -> u64 {
        let Self { simulated, open, .. } = self;
        simulated.resize(gates.count(), Simulated::default());
        simulated[Lit::TRUE.node() as usize] = Simulated { stamp: condition.stamp, lanes: u64::MAX };
        let of = |simulated: &[Simulated], lit: Lit| simulated[lit.node() as usize].lanes ^ spread(lit.is_negated());
        open.push(root);
        while let Some(&lit) = open.last() {
            let is_stale = |lit: &Lit| simulated[lit.node() as usize].stamp != condition.stamp;
            if !is_stale(&lit) {
                open.pop();
                continue;
            }
            let inputs = gates.inputs(lit);
            let waiting = open.len();
            open.extend(inputs.into_iter().flatten().filter(is_stale));
            if open.len() == waiting {
                let lanes = match inputs.map(|inputs| inputs.map(|input| of(simulated, input))) {
                    Some([test, yes, no]) => test & yes | !test & no,
                    None => condition.chosen.get(&lit.node()).copied().unwrap_or_else(|| by_chance(lit.node())),
                };
                simulated[lit.node() as usize] = Simulated { stamp: condition.stamp, lanes };
                self.work += 1;
            }
        }
        of(simulated, root)
    }

    /// The value of a vector in one sample.
    pub fn sample(&mut self, vectors: &Vectors, condition: &Condition, vector: Vector) -> u64 {
        if let Some(value) = vectors.as_const(vector) {
            return value;
        }
        let lane = condition.valid.trailing_zeros();
        number(&vectors.bits(vector), |bit| self.lanes(&vectors.gates, condition, bit) >> lane & 1 == 1)
    }

    /// Whether some sample shows that `lit` can hold.
    pub fn is_seen(&mut self, gates: &Gates, condition: &Condition, lit: Lit) -> bool {
        self.lanes(gates, condition, lit) & condition.valid != 0
    }

    pub fn can(&mut self, gates: &mut Gates, condition: &Condition, lit: Lit) -> Result<bool, Break> {
        if lit.is_const() || self.is_seen(gates, condition, lit) {
            return Ok(lit != Lit::FALSE);
        }
        Ok(self.solve(gates, condition.literal, lit)?.is_some())
    }

    /// Whether `lit` always holds, as far as a little work shows.
    pub fn is_plain(&mut self, gates: &mut Gates, condition: &Condition, lit: Lit) -> bool {
        let both = gates.and(condition.literal, !lit);
        if self.unclear.contains(&both) {
            return false;
        }
        let is_plain = matches!(self.ask(gates, condition.literal, !lit, CONFLICTS_FOR_A_SHORT_CUT), Some(None));
        if !is_plain {
            self.unclear.insert(both);
        }
        is_plain
    }

    /// The condition with `lit` added, if that can hold.
    pub fn narrowed(&mut self, gates: &mut Gates, condition: &Condition, lit: Lit) -> Result<Option<Condition>, Break> {
        let literal = gates.and(condition.literal, lit);
        let valid = condition.valid & self.lanes(gates, condition, lit);
        let narrower = Condition { literal, valid, ..condition.clone() };
        Ok(match valid.count_ones() {
            0 => self.solve(gates, condition.literal, lit)?.map(|model| self.completed(narrower, &model)),
            1..FEWEST_SAMPLES => Some(self.filled(gates, narrower)),
            _ => Some(narrower),
        })
    }

    /// The same condition, with every lane valid.
    pub fn filled(&mut self, gates: &Gates, condition: Condition) -> Condition {
        if condition.valid == u64::MAX {
            return condition;
        }
        let model = self.model(gates, &condition);
        self.completed(condition, &model)
    }

    pub fn model(&mut self, gates: &Gates, condition: &Condition) -> Model {
        let lane = condition.valid.trailing_zeros();
        justify(gates, condition.literal, |lit| self.lanes(gates, condition, lit) >> lane & 1 == 1)
    }

    /// Puts the model into the lanes that are not valid. The inputs that it leaves open stay as they were.
    fn completed(&mut self, mut condition: Condition, model: &[Lit]) -> Condition {
        let valid = condition.valid;
        let chosen = Rc::make_mut(&mut condition.chosen);
        for input in model {
            let lanes = chosen.entry(input.node()).or_insert_with(|| by_chance(input.node()));
            *lanes = *lanes & valid | spread(!input.is_negated()) & !valid;
        }
        self.stamps += 1;
        Condition { valid: u64::MAX, stamp: self.stamps + 1, ..condition }
    }

    fn solve(&mut self, gates: &mut Gates, given: Lit, lit: Lit) -> Result<Option<Model>, Break> {
        let answer = self.ask(gates, given, lit, CONFLICTS_FOR_EACH_QUESTION);
        answer.ok_or_else(|| Break::GaveUp("a question is too hard for the SAT solver".into()))
    }

    /// Whether both can hold: `None` if `most` conflicts do not show, and `Some(None)` if they cannot.
    fn ask(&mut self, gates: &mut Gates, given: Lit, lit: Lit, most: u64) -> Option<Option<Model>> {
        let both = gates.and(given, lit);
        if both == Lit::FALSE || self.answers.get(&lit) == Some(&None) {
            return Some(None);
        } else if let Some(answer) = self.answers.get(&both) {
            return Some(answer.clone());
        } else if self.solver.size() > MOST_VARIABLES {
            self.solver = Solver::default();
        }
        let mut conflicts = most;
        let size = self.solver.size();
        let propagations = self.solver.propagations();
        self.solver.include(gates, &[both]);
        let answer = self.solver.within(gates, &[given, lit], &mut conflicts);
        self.work += WORK_OF_A_QUESTION
            + WORK_OF_A_VARIABLE * (self.solver.size() - size) as u64
            + WORK_OF_A_CONFLICT * (most - conflicts)
            + WORK_OF_A_PROPAGATION * (self.solver.propagations() - propagations);
        let is_possible = answer?;
        // The condition is not in the unsatisfiable core, so the answer holds on every path.
        if !is_possible && !self.solver.is_to_blame(given) {
            self.answers.insert(lit, None);
        }
        let model = is_possible.then(|| justify(gates, both, |lit| self.solver.value(&[lit]) == 1));
        Some(self.answers.entry(both).or_insert(model).clone())
    }
}

pub fn spread(bit: bool) -> u64 {
    if bit { u64::MAX } else { 0 }
}

/// A quarter of the lanes have long runs of ones or of zeros, so that carries travel.
fn by_chance(node: u32) -> u64 {
    const BIASED: u64 = 0xFFFF << 48;
    /// Inputs are numbered as they are made, so neighbours are mostly bits of one variable.
    const RUN: u32 = 32;
    let mut rng = fastrand::Rng::with_seed(u64::from(node).wrapping_mul(GOLDEN_GAMMA));
    let plain = rng.u64(..);
    let rare = rng.u64(..) & rng.u64(..) & rng.u64(..);
    let of_the_run = fastrand::Rng::with_seed((node / RUN).into()).u64(..);
    let biased = of_the_run ^ (plain & rare);
    plain & !BIASED | biased & BIASED
}

/// The inputs that make `root` hold in a state where it does, whatever the others are.
fn justify(gates: &Gates, root: Lit, mut holds: impl FnMut(Lit) -> bool) -> Model {
    let mut open = vec![root];
    let mut seen = FxHashSet::default();
    let mut model = Vec::new();
    while let Some(lit) = open.pop() {
        if lit.is_const() || !seen.insert(lit.node()) {
            continue;
        }
        match gates.inputs(lit) {
            None => model.push(lit ^ !holds(lit)),
            // An AND is false by one false input alone.
            Some([test, yes, Lit::FALSE]) if !holds(yes) && (holds(test) || seen.contains(&yes.node())) => {
                open.push(yes)
            }
            Some([test, yes, no]) => open.extend([test, if holds(test) { yes } else { no }]),
        }
    }
    model.into()
}
