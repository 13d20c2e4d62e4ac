//! Compaction as an integer program.
//!
//! A binary variable says that an operation is in a word of its window, and one integer is the
//! length. Dependences are stated for each word apart, and conflicts for whole cliques, which keeps
//! the linear relaxation tight. A word that turns out not to fit adds rows, and all is solved again.
//! The rounds of one block share one budget.

use super::model::Conflict;
use super::{Model, Outcome, improve};
use crate::{List, Packer, Problem, Solution, Strategy};
use good_lp::{Expression, ProblemVariables, SolverModel, Variable, variable};
use std::fmt::Write;

/// How often a block is solved again with further conflicts.
const ROUNDS: u32 = 50;

/// Integer linear programming, with microlp, or with HiGHS if the feature `highs` is on.
#[derive(Clone, Copy, Debug)]
pub struct Ilp;

impl Strategy for Ilp {
    fn name(&self) -> &str {
        "ilp"
    }

    fn compact(&self, problem: &Problem, packer: &mut dyn Packer, effort: u32) -> Option<Solution> {
        improve(problem, packer, |model, packer, limit| {
            let mut program = Program::new(model, limit);
            let mut budget = solver::Budget::new(effort);
            for _ in 0..ROUNDS {
                let outcome = program.solve(&mut budget);
                let misfits = outcome.words.as_ref().map_or(Vec::new(), |words| model.misfits(packer, words));
                if misfits.is_empty() {
                    return outcome;
                }
                for conflict in &misfits {
                    program.forbid(conflict);
                }
            }
            Outcome::default()
        })
    }

    fn is_exact(&self) -> bool {
        true
    }
}

/// The column of the length.
const LENGTH: usize = 0;

/// A sum of columns, each with its coefficient.
type Sum = Vec<(usize, i32)>;

/// The sum is at most the bound.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Row {
    sum: Sum,
    bound: i32,
}

/// What a solver gives back.
struct Answer {
    /// The best values that it found, by column.
    values: Option<Vec<f64>>,
    /// There can be none better.
    finished: bool,
}

struct Program<'a> {
    model: &'a Model,
    limit: i32,
    /// The first column of each operation, and the number of columns.
    bases: Vec<usize>,
    /// Besides these, each operation is in one word.
    rows: Vec<Row>,
}

impl<'a> Program<'a> {
    fn new(model: &'a Model, limit: i32) -> Self {
        let mut program = Program { model, limit, bases: vec![LENGTH + 1], rows: Vec::new() };
        for operation in 0..model.operations() {
            program.bases.push(program.bases[operation] + model.window(operation, limit).count());
        }
        // The length leaves room for each operation's tail.
        for operation in 0..model.operations() {
            let ends = program.columns(operation).map(|(column, word)| (column, word + model.tail[operation] + 1));
            program.rows.push(Row { sum: ends.chain([(LENGTH, -1)]).collect(), bound: 0 });
        }
        // For each word: it cannot be that `to` is there or earlier, while `from` is too late for that.
        for edge in &model.edges {
            let latest = *model.window(edge.from, limit).end();
            for word in model.window(edge.to, limit).filter(|word| word - edge.distance < latest) {
                let early = program.columns(edge.to).filter(|&(_, at)| at <= word);
                let late = program.columns(edge.from).filter(|&(_, at)| at > word - edge.distance);
                let sum = early.chain(late).map(|(column, _)| (column, 1)).collect();
                program.rows.push(Row { sum, bound: 1 });
            }
        }
        // A word holds at most one member of a clique.
        for clique in &model.cliques {
            for word in 0..limit {
                let sum = program.in_word(clique, word);
                if sum.len() > 1 {
                    program.rows.push(Row { sum, bound: 1 });
                }
            }
        }
        program.rows.sort();
        program.rows.dedup();
        program
    }

    /// The columns of an operation, each with its word.
    fn columns(&self, operation: usize) -> impl Iterator<Item = (usize, i32)> + use<> {
        (self.bases[operation]..).zip(self.model.window(operation, self.limit))
    }

    /// Counts the words that an operation is in.
    fn in_any_word(&self, operation: usize) -> Sum {
        self.columns(operation).map(|(column, _)| (column, 1)).collect()
    }

    /// Counts the members of the set that are in a word.
    fn in_word(&self, set: &[usize], word: i32) -> Sum {
        let columns = set.iter().flat_map(|&operation| self.columns(operation));
        columns.filter(|&(_, at)| at == word).map(|(column, _)| (column, 1)).collect()
    }

    fn forbid(&mut self, Conflict { set, unless }: &Conflict) {
        for word in self.model.common_window(set, self.limit) {
            let mut sum = self.in_word(set, word);
            sum.extend(self.in_word(unless, word).into_iter().map(|(column, _)| (column, -1)));
            self.rows.push(Row { sum, bound: set.len() as i32 - 1 });
        }
    }

    fn solve(&self, budget: &mut solver::Budget) -> Outcome {
        let count = self.model.operations();
        let mut variables = ProblemVariables::new();
        let mut columns = vec![variables.add(variable().integer().min(self.model.bound).max(self.limit))];
        columns.extend(variables.add_vector(variable().binary(), self.bases[count] - 1));
        let total = |sum: &[(usize, i32)]| sum.iter().map(|&(column, by)| by * columns[column]).sum::<Expression>();
        let once = (0..count).map(|operation| total(&self.in_any_word(operation)).eq(1));
        let rows = once.chain(self.rows.iter().map(|row| total(&row.sum).leq(row.bound)));
        let problem = variables.minimise(columns[LENGTH]).using(solver::SOLVER).with_all(rows);

        let coefficients = self.rows.iter().map(|row| row.sum.len()).sum::<usize>() as u64;
        let Answer { values, finished } = solver::solve(problem, &columns, coefficients, budget);
        Outcome { words: values.and_then(|values| self.words(&values)), finished }
    }

    /// The word of each operation in a solution.
    fn words(&self, values: &[f64]) -> Option<Vec<i32>> {
        let word_of = |operation| {
            // A solver's binary values are only near 0 and 1.
            let (_, word) = self.columns(operation).find(|&(column, _)| values[column] > 0.5)?;
            Some(word)
        };
        (0..self.model.operations()).map(word_of).collect()
    }
}

#[cfg(not(feature = "highs"))]
mod solver {
    use super::{Answer, Variable};
    pub use good_lp::microlp as SOLVER;
    use good_lp::solvers::microlp::MicroLpProblem;

    /// For each hundredth of the usual effort: the coefficients that a program may have, and their
    /// product with the pivots of the simplex method, over all rounds.
    const SIZE: u64 = 300;
    const WORK: u64 = 100_000;

    /// Setting a program up, or a node of its search, takes about as long as this many pivots.
    const PIVOTS_TO_START: u64 = 100;
    const PIVOTS_PER_NODE: u64 = 5;

    /// What is left to a block. good_lp offers only a limit on time, which would make builds differ from run to run.
    pub struct Budget {
        largest: u64,
        work: u64,
    }

    impl Budget {
        pub fn new(effort: u32) -> Self {
            Budget { largest: SIZE * u64::from(effort), work: WORK * u64::from(effort) }
        }
    }

    pub fn solve(problem: MicroLpProblem, _: &[Variable], size: u64, budget: &mut Budget) -> Answer {
        if size > budget.largest || budget.work == 0 {
            return Answer { values: None, finished: false };
        }
        // microlp can limit only the nodes, and one may take many pivots. So it is run a node at a time.
        let mut first = microlp::SolveOptions::default();
        first.node_limit = Some(1);
        let mut result = problem.as_inner().solve_with(first);
        loop {
            let outcome = match result {
                Ok(outcome) => outcome,
                Err(error) => return Answer { values: None, finished: matches!(error, microlp::Error::Infeasible) },
            };
            let stats = outcome.stats();
            let spent = size * (PIVOTS_TO_START + stats.lp_iterations + PIVOTS_PER_NODE * stats.nodes_solved);
            if outcome.termination_reason() != microlp::TerminationReason::NodeLimit || spent >= budget.work {
                budget.work = budget.work.saturating_sub(spent);
                let values = outcome.solution().map(|solution| solution.iter().map(|(_, value)| value).collect());
                return Answer { values, finished: outcome.is_optimal() };
            }
            result = outcome.resume();
        }
    }
}

#[cfg(feature = "highs")]
mod solver {
    use super::{Answer, Variable};
    pub use good_lp::highs as SOLVER;
    use good_lp::solvers::highs::HighsProblem;
    use good_lp::{ResolutionError, Solution, SolutionStatus, SolverModel};
    use std::time::{Duration, Instant};

    /// The time that a block may take for each hundredth of the usual effort.
    const TIME: Duration = Duration::from_millis(50);

    pub struct Budget {
        deadline: Instant,
    }

    impl Budget {
        pub fn new(effort: u32) -> Self {
            Budget { deadline: Instant::now() + TIME * effort }
        }
    }

    pub fn solve(problem: HighsProblem, columns: &[Variable], _: u64, budget: &mut Budget) -> Answer {
        let left = budget.deadline.saturating_duration_since(Instant::now());
        match problem.set_time_limit(left.as_secs_f64()).solve() {
            Ok(solution) => {
                let values = columns.iter().map(|&column| solution.value(column)).collect();
                Answer { values: Some(values), finished: matches!(solution.status(), SolutionStatus::Optimal) }
            }
            Err(error) => Answer { values: None, finished: matches!(error, ResolutionError::Infeasible) },
        }
    }
}

/// The integer program of a block in CPLEX LP form. Its optimum is the least number of words.
/// `None` if the block is too large, or has no list schedule.
pub fn linear_program(problem: &Problem, packer: &mut dyn Packer, names: &[String]) -> Option<String> {
    /// Readers limit the length of a line.
    const TERMS_PER_LINE: usize = 10;

    let limit = List.compact(problem, packer, 0)?.schedule.length;
    let model = Model::new(problem, packer)?;
    let mut program = Program::new(&model, limit);
    let (conflicts, complete) = model.further_conflicts(packer, limit);
    for conflict in &conflicts {
        program.forbid(conflict);
    }
    let mut text = String::from("\\ opN_W is 1 if operation N is in word W.\n");
    if !complete {
        text += "\\ Some conflicts among three or more operations are left out.\n";
    }
    let mut columns = vec!["length".to_owned()];
    for (operation, name) in names.iter().enumerate() {
        columns.extend(program.columns(operation).map(|(_, word)| format!("op{operation}_{word}")));
        let _ = writeln!(text, "\\ op{operation}: {name}");
    }
    let show = |sum: &[(usize, i32)]| {
        let terms: Vec<String> = sum.iter().map(|&(column, by)| format!("{by:+} {}", columns[column])).collect();
        terms.chunks(TERMS_PER_LINE).map(|line| line.join(" ")).collect::<Vec<_>>().join("\n   ")
    };
    let _ = writeln!(text, "Minimize\n words: length\nSubject To\n bound: length >= {}", model.bound);
    for operation in 0..names.len() {
        let _ = writeln!(text, " once{operation}: {} = 1", show(&program.in_any_word(operation)));
    }
    for (number, Row { sum, bound }) in program.rows.iter().enumerate() {
        let _ = writeln!(text, " row{number}: {} <= {bound}", show(sum));
    }
    let _ = writeln!(text, "General\n length\nBinary");
    for column in &columns[LENGTH + 1..] {
        let _ = writeln!(text, " {column}");
    }
    Some(text + "End\n")
}
