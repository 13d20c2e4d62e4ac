//! Compaction as satisfiability.
//!
//! For each word of an operation's window, one variable says that it is in that word and one that
//! it is there or earlier (the order encoding). Each schedule that is found lowers the limit by a
//! word, until none is left. A word that turns out not to fit adds clauses, and the solver goes on.

use super::model::Conflict;
use super::{Model, Outcome, improve};
use crate::{List, Packer, Problem, Solution, Strategy};
use batsat::{Callbacks, ClauseKind, Lit, Solver, SolverInterface, SolverOpts, lbool};
use std::fmt::Write;

/// For each hundredth of the usual effort: the conflicts that a block may take, times its variables.
const WORK: u64 = 50_000;

/// A formula with more clauses than this is not tried.
const MAX_CLAUSES: usize = 1_000_000;

/// Satisfiability, with the solver `batsat`.
#[derive(Clone, Copy, Debug)]
pub struct Sat;

impl Strategy for Sat {
    fn name(&self) -> &str {
        "sat"
    }

    fn compact(&self, problem: &Problem, packer: &mut dyn Packer, effort: u32) -> Option<Solution> {
        improve(problem, packer, |model, packer, limit| search(model, packer, limit, WORK * u64::from(effort)))
    }

    fn is_exact(&self) -> bool {
        true
    }
}

/// Counts down the clauses that the solver may still learn.
struct Budget {
    left: u64,
}

impl Budget {
    fn spend(&mut self) {
        self.left = self.left.saturating_sub(1);
    }
}

impl Callbacks for Budget {
    fn on_new_clause(&mut self, _: &[Lit], kind: ClauseKind) {
        if matches!(kind, ClauseKind::Learnt) {
            self.spend();
        }
    }

    fn stop(&self) -> bool {
        self.left == 0
    }
}

fn search(model: &Model, packer: &mut dyn Packer, limit: i32, work: u64) -> Outcome {
    let mut outcome = Outcome::default();
    if work == 0 {
        return outcome;
    }
    let Some(mut formula) = Formula::new(model, limit) else { return outcome };
    let mut solver = Solver::new(SolverOpts::default(), Budget { left: work / formula.variables as u64 });
    let variables: Vec<_> = (0..formula.variables).map(|_| solver.new_var_default()).collect();
    let literal = |literal: i32| Lit::new(variables[literal.unsigned_abs() as usize - 1], literal > 0);
    loop {
        for clause in formula.clauses.drain(..) {
            solver.add_clause_reuse(&mut clause.into_iter().map(literal).collect());
        }
        let answer = solver.solve_limited(&[]);
        if answer != lbool::TRUE {
            return Outcome { finished: answer == lbool::FALSE, ..outcome };
        }
        let word_of = |operation| {
            let is_there = |&word: &i32| solver.value_lit(literal(formula.by(operation, word))) == lbool::TRUE;
            model.window(operation, limit).find(is_there).unwrap_or(0)
        };
        let words: Vec<i32> = (0..model.operations()).map(word_of).collect();
        let misfits = model.misfits(packer, &words);
        for Conflict { set, unless } in &misfits {
            formula.forbid(set, unless);
        }
        // A round may learn nothing, and must still count.
        solver.cb_mut().spend();
        if misfits.is_empty() {
            let length = model.length(&words);
            outcome = Outcome { words: Some(words), finished: length <= model.bound };
            for operation in 0..model.operations() {
                formula.add([formula.ends_within(operation, length - 1)]);
            }
        }
        if outcome.finished || solver.cb().stop() {
            return outcome;
        }
    }
}

/// The variable that is always true.
const TRUE: i32 = 1;

/// "The block fits in `length` words", with literals numbered as in DIMACS.
struct Formula<'a> {
    model: &'a Model,
    length: i32,
    /// The first variable of each operation.
    bases: Vec<i32>,
    variables: i32,
    clauses: Vec<Vec<i32>>,
}

impl<'a> Formula<'a> {
    fn new(model: &'a Model, length: i32) -> Option<Self> {
        let mut formula = Formula { model, length, bases: Vec::new(), variables: TRUE, clauses: vec![vec![TRUE]] };
        for operation in 0..model.operations() {
            formula.bases.push(formula.variables + 1);
            formula.variables += 2 * model.window(operation, length).count() as i32;
        }
        for operation in 0..model.operations() {
            for word in model.window(operation, length) {
                let at = formula.at(operation, word);
                let by = formula.by(operation, word);
                let before = formula.by(operation, word - 1);
                // `before` implies `by`, and `at` is `by` without `before`.
                formula.add([-before, by]);
                formula.add([-by, before, at]);
                formula.add([-at, by]);
                formula.add([-at, -before]);
            }
            let somewhere: Vec<i32> = model.window(operation, length).map(|word| formula.at(operation, word)).collect();
            formula.add(somewhere);
        }
        for edge in &model.edges {
            for word in model.window(edge.to, length) {
                formula.add([-formula.by(edge.to, word), formula.by(edge.from, word - edge.distance)]);
            }
        }
        for pair in &model.conflicts {
            formula.forbid(pair, &[]);
            if formula.clauses.len() > MAX_CLAUSES {
                return None;
            }
        }
        Some(formula)
    }

    /// The operation is in this word, which is in its window.
    fn at(&self, operation: usize, word: i32) -> i32 {
        self.bases[operation] + 2 * (word - self.model.head[operation])
    }

    /// The operation is in this word or an earlier one.
    fn by(&self, operation: usize, word: i32) -> i32 {
        let window = self.model.window(operation, self.length);
        if word < *window.start() {
            -TRUE
        } else if word >= *window.end() {
            TRUE
        } else {
            self.at(operation, word) + 1
        }
    }

    /// The operation and its tail are within the first `length` words.
    fn ends_within(&self, operation: usize, length: i32) -> i32 {
        self.by(operation, length - 1 - self.model.tail[operation])
    }

    fn add(&mut self, clause: impl AsRef<[i32]>) {
        let clause = clause.as_ref();
        if !clause.contains(&TRUE) {
            self.clauses.push(clause.iter().copied().filter(|&literal| literal != -TRUE).collect());
        }
    }

    /// No word holds all of the set, unless it also holds one of `unless`.
    fn forbid(&mut self, set: &[usize], unless: &[usize]) {
        for word in self.model.common_window(set, self.length) {
            let absent = set.iter().map(|&operation| -self.at(operation, word));
            let companions = unless.iter().filter(|&&other| self.model.window(other, self.length).contains(&word));
            self.add(Vec::from_iter(absent.chain(companions.map(|&other| self.at(other, word)))));
        }
    }
}

/// The formula "this block fits in as many words as its list schedule takes", in DIMACS form.
/// Comments name the variables, and give the unit clauses that ask for one word less.
/// `None` if the block is too large, or has no list schedule.
pub fn dimacs(problem: &Problem, packer: &mut dyn Packer, names: &[String]) -> Option<String> {
    let length = List.compact(problem, packer, 0)?.schedule.length;
    let model = Model::new(problem, packer)?;
    let mut formula = Formula::new(&model, length)?;
    let (conflicts, complete) = model.further_conflicts(packer, length);
    for Conflict { set, unless } in &conflicts {
        formula.forbid(set, unless);
    }
    let mut text = format!("c The block fits in {length} words. The lower bound is {}.\n", model.bound);
    if !complete {
        text += "c Some conflicts among three or more operations are left out.\n";
    }
    for (operation, name) in names.iter().enumerate() {
        let words = model.window(operation, length).map(|word| format!(" {word}:{}", formula.at(operation, word)));
        let _ = writeln!(text, "c op{operation} {name}\nc   word:variable{}", words.collect::<String>());
    }
    let shorter = (0..names.len()).map(|operation| format!(" {}", formula.ends_within(operation, length - 1)));
    let _ = writeln!(text, "c For one word less, add each of these as a clause:{}", shorter.collect::<String>());
    let _ = writeln!(text, "p cnf {} {}", formula.variables, formula.clauses.len());
    for clause in &formula.clauses {
        let _ = writeln!(text, "{}0", clause.iter().map(|literal| format!("{literal} ")).collect::<String>());
    }
    Some(text)
}
