//! Every strategy on seeded random blocks, against brute force.

use wilkes_compaction::*;

/// Each operation has some encodings, and each of those takes a set of units.
struct Units {
    encodings: Vec<Vec<u32>>,
    /// For each word, the sets of units that its operations can take between them.
    words: Vec<Vec<u32>>,
}

impl Units {
    fn new(encodings: Vec<Vec<u32>>) -> Self {
        Units { encodings, words: vec![vec![0]] }
    }
}

impl Packer for Units {
    fn add(&mut self, word: Packed, operation: usize) -> Option<Packed> {
        let ways = self.words[word.0].iter().flat_map(|&taken| {
            self.encodings[operation].iter().filter(move |&&units| units & taken == 0).map(move |units| units | taken)
        });
        let ways: Vec<u32> = ways.collect();
        (!ways.is_empty()).then(|| {
            self.words.push(ways);
            Packed(self.words.len() - 1)
        })
    }
}

/// Besides their own encodings, some pairs of operations have one that does both, and so serves neither alone.
struct SharedCodes {
    encodings: Vec<Vec<u32>>,
    shared: Vec<([usize; 2], u32)>,
    /// The operations of each word.
    words: Vec<Vec<usize>>,
}

impl SharedCodes {
    fn new(encodings: Vec<Vec<u32>>, shared: Vec<([usize; 2], u32)>) -> Self {
        SharedCodes { encodings, shared, words: vec![Vec::new()] }
    }

    fn has_word(&self, operations: &[usize], taken: u32) -> bool {
        let Some((&first, rest)) = operations.split_first() else { return true };
        let leaves_room = |units: u32, rest: &[usize]| units & taken == 0 && self.has_word(rest, taken | units);
        let does_two = |&(pair, units): &([usize; 2], u32)| {
            let others = Vec::from_iter(rest.iter().copied().filter(|other| !pair.contains(other)));
            pair.contains(&first) && others.len() < rest.len() && leaves_room(units, &others)
        };
        self.encodings[first].iter().any(|&units| leaves_room(units, rest)) || self.shared.iter().any(does_two)
    }
}

impl Packer for SharedCodes {
    fn add(&mut self, word: Packed, operation: usize) -> Option<Packed> {
        let fuller = [&self.words[word.0][..], &[operation]].concat();
        self.has_word(&fuller, 0).then(|| {
            self.words.push(fuller);
            Packed(self.words.len() - 1)
        })
    }

    fn fit(&mut self, operations: &[usize]) -> Fit {
        if self.has_word(operations, 0) {
            return Fit::Yes;
        }
        let partners = self.shared.iter().flat_map(|&([a, b], _)| [(a, b), (b, a)]);
        let absent = partners.filter(|(own, other)| operations.contains(own) && !operations.contains(other));
        Fit::OnlyWith(absent.map(|(_, other)| other).collect())
    }
}

fn problem(count: usize, edges: &[(usize, usize, i32)]) -> Problem {
    let edges = edges.iter().map(|&(from, to, distance)| Edge { from, to, distance }).collect();
    Problem { edges, earliest: vec![0; count], tail: vec![0; count], ..Problem::default() }
}

/// With odd seeds there are late results, upper bounds on distances, and an operation that ends the block.
fn random(seed: u64, count: usize) -> (Problem, Units) {
    let (mut rng, mut problem, timed) = (fastrand::Rng::with_seed(seed), problem(count, &[]), seed % 2 == 1);
    for (from, to) in (0..count).flat_map(|to| (0..to).map(move |from| (from, to))) {
        if rng.usize(0..count) < 2 {
            let distance = if timed { rng.i32(-1..3) } else { rng.i32(0..2) };
            problem.edges.push(Edge { from, to, distance });
            if timed && rng.u8(0..5) == 0 {
                problem.edges.push(Edge { from: to, to: from, distance: -distance.max(0) });
            }
        }
    }
    if timed {
        problem.earliest[rng.usize(0..count)] = rng.i32(0..3);
        problem.tail[count - 1] = rng.i32(0..2);
        problem.last = Some(count - 1);
        let distance = -problem.tail[count - 1];
        problem.edges.extend((0..count - 1).map(|from| Edge { from, to: count - 1, distance }));
    }
    let mut units = || (0..rng.u8(1..3)).map(|_| 1 << rng.u8(0..5) | 1 << rng.u8(0..5)).collect();
    (problem, Units::new((0..count).map(|_| units()).collect()))
}

/// Whether the words given so far, from operation 0 on, break no rule.
fn is_valid(problem: &Problem, packer: &mut dyn Packer, words: &[i32], length: i32) -> bool {
    let known = |edge: &&Edge| edge.from < words.len() && edge.to < words.len();
    let in_word = |word: i32| (0..words.len()).filter(|&op| words[op] == word).collect::<Vec<_>>();
    problem.edges.iter().filter(known).all(|edge| words[edge.to] >= words[edge.from] + edge.distance)
        && (0..words.len()).all(|op| words[op] >= problem.earliest[op] && words[op] + problem.tail[op] < length)
        && words.iter().all(|&word| match packer.fit(&in_word(word)) {
            Fit::OnlyWith(companions) => companions.iter().any(|&other| other >= words.len()),
            fit => fit == Fit::Yes,
        })
}

fn fits_in(problem: &Problem, packer: &mut dyn Packer, words: &mut Vec<i32>, length: i32) -> bool {
    words.len() == problem.operations()
        || (0..length).any(|word| {
            words.push(word);
            let found = is_valid(problem, packer, words, length) && fits_in(problem, packer, words, length);
            words.pop();
            found
        })
}

/// The length of a strategy's schedule, which must be valid, and whether it is proved.
fn solve(name: &str, problem: &Problem, packer: &mut dyn Packer, effort: u32) -> Option<(i32, bool)> {
    let Solution { schedule, proved } = strategy_named(name).unwrap().compact(problem, packer, effort)?;
    assert_eq!(schedule.words.len(), problem.operations());
    assert!(is_valid(problem, packer, &schedule.words, schedule.length), "{name}: {problem:?} {schedule:?}");
    Some((schedule.length, proved))
}

#[test]
fn the_exact_strategies_equal_brute_force_and_the_others_do_not_beat_it() {
    let (mut improved, mut above_bound, mut impossible) = (0, 0, 0);
    for seed in 0..1500 {
        let (problem, mut packer) = random(seed, 3 + seed as usize / 2 % 6);
        let Some((found, _)) = solve("sat", &problem, &mut packer, FULL_EFFORT) else {
            assert!(STRATEGIES.iter().all(|other| solve(other.name(), &problem, &mut packer, FULL_EFFORT).is_none()));
            assert!(problem.operations() > 5 || !fits_in(&problem, &mut packer, &mut Vec::new(), 12), "seed {seed}");
            impossible += 1;
            continue;
        };
        let best = (0..=found).find(|&length| fits_in(&problem, &mut packer, &mut Vec::new(), length)).unwrap();
        for strategy in STRATEGIES {
            let answer = solve(strategy.name(), &problem, &mut packer, FULL_EFFORT);
            if strategy.is_exact() {
                assert_eq!(answer, Some((best, true)), "{strategy:?}, seed {seed}");
            }
            assert!(answer.is_some() || seed % 2 == 1, "{strategy:?} fails without upper bounds, seed {seed}");
            improved += usize::from(strategy.name() == "list" && answer.is_none_or(|answer| answer.0 > best));
        }
        let bound = lower_bound(&problem, &mut packer);
        assert!(bound <= best, "seed {seed}");
        above_bound += usize::from(bound < best);
    }
    // Otherwise the searches would hardly have run.
    assert!(improved > 50 && above_bound > 50 && impossible > 20, "{improved} {above_bound} {impossible}");
}

#[test]
fn the_exact_strategies_agree_on_blocks_too_large_for_brute_force() {
    for seed in 0..60 {
        let (problem, mut packer) = random(seed, 13);
        let answers = ["branch-and-bound", "ilp", "sat"].map(|name| solve(name, &problem, &mut packer, FULL_EFFORT));
        assert_eq!(answers[0], answers[2], "seed {seed}");
        assert!(answers[1] == answers[2] || answers[1].is_none_or(|answer| !answer.1), "seed {seed}");
    }
}

#[test]
fn three_operations_that_fit_in_pairs_take_two_words() {
    for strategy in &STRATEGIES[1..] {
        let answer = solve(strategy.name(), &problem(3, &[]), &mut Units::new(vec![vec![1, 2]; 3]), FULL_EFFORT);
        assert_eq!(answer, Some((2, strategy.is_exact())), "{strategy:?}");
    }
}

/// As on `mathilda`: a constant takes the field in which either of two pointers is cleared, and another field clears both.
#[test]
fn three_operations_that_do_not_fit_in_pairs_take_one_word() {
    let mut packer = SharedCodes::new(vec![vec![1]; 3], vec![([1, 2], 2)]);
    assert_eq!(lower_bound(&problem(3, &[]), &mut packer), 1);
    for name in ["branch-and-bound", "ilp", "sat"] {
        assert_eq!(solve(name, &problem(3, &[]), &mut packer, FULL_EFFORT), Some((1, true)), "{name}");
    }
    // They do conflict, if the one that they need cannot join them.
    assert_eq!(lower_bound(&problem(3, &[(1, 2, 1)]), &mut packer), 3);
}

/// Every complete first word has operation 0, which the second word cannot do without.
#[test]
fn no_proof_rests_on_complete_words_where_a_later_word_needs_an_operation() {
    let problem = problem(5, &[(1, 2, 1), (1, 3, 1), (4, 2, 1)]);
    let mut packer = SharedCodes::new(vec![vec![1], vec![4], vec![1], vec![1], vec![8]], vec![([0, 2], 2)]);
    assert_eq!(solve("sat", &problem, &mut packer, FULL_EFFORT), Some((2, true)));
    assert_eq!(solve("branch-and-bound", &problem, &mut packer, FULL_EFFORT), Some((3, false)));
}

fn random_with_shared_codes(seed: u64, count: usize) -> (Problem, SharedCodes) {
    let (problem, units) = random(seed, count);
    let mut rng = fastrand::Rng::with_seed(!seed);
    let shared = (1..count).map(|other| ([rng.usize(..other), other], 1 << rng.u8(0..7))).collect();
    (problem, SharedCodes::new(units.encodings, shared))
}

#[test]
fn proofs_and_bounds_hold_where_one_code_does_two_operations() {
    let mut refuted = 0;
    for seed in 0..600 {
        let (problem, mut packer) = random_with_shared_codes(seed, 3 + seed as usize / 2 % 5);
        let Some((found, _)) = solve("sat", &problem, &mut packer, FULL_EFFORT) else { continue };
        let best = (0..=found).find(|&length| fits_in(&problem, &mut packer, &mut Vec::new(), length)).unwrap();
        for name in ["ilp", "sat"] {
            assert_eq!(solve(name, &problem, &mut packer, FULL_EFFORT), Some((best, true)), "{name}, seed {seed}");
        }
        let answer = solve("branch-and-bound", &problem, &mut packer, FULL_EFFORT);
        assert!(answer.is_none_or(|(length, proved)| length == best || !proved), "seed {seed}");
        assert!(lower_bound(&problem, &mut packer) <= best, "seed {seed}");
        refuted += usize::from(lower_bound(&problem, &mut Units::new(packer.encodings)) > best);
    }
    // Otherwise the shared codes would hardly matter.
    assert!(refuted > 30, "{refuted}");
}

#[test]
fn a_search_that_runs_out_keeps_its_best_schedule_and_says_so() {
    for name in ["branch-and-bound", "ilp", "sat"] {
        let mut packer = Units::new(vec![vec![1, 2]; 9]);
        assert_eq!(solve(name, &problem(9, &[]), &mut packer, 0), Some((5, false)), "{name}");
    }
}

fn first_word(name: &str, problem: &Problem, encodings: &[u32]) -> Vec<usize> {
    let mut packer = Units::new(encodings.iter().map(|&units| vec![units]).collect());
    let words = strategy_named(name).unwrap().compact(problem, &mut packer, FULL_EFFORT).unwrap().schedule.words;
    (0..words.len()).filter(|&operation| words[operation] == 0).collect()
}

#[test]
fn each_heuristic_starts_with_the_operation_that_its_rule_prefers() {
    // The first three conflict. 1 has the longest path after it, and 2 the most descendants.
    let problem = problem(8, &[(1, 3, 1), (3, 4, 1), (2, 5, 1), (2, 6, 1), (2, 7, 1)]);
    for (name, first) in [("fcfs", 0), ("critical-path", 1), ("list", 1), ("wood", 2), ("yau", 2)] {
        assert_eq!(first_word(name, &problem, &[1, 1, 1, 2, 2, 4, 8, 16]), [first], "{name}");
    }
}

#[test]
fn yau_takes_two_light_operations_where_wood_takes_one_heavy_one() {
    let problem = problem(6, &[(0, 3, 1), (0, 4, 1), (0, 5, 1), (1, 3, 1), (1, 4, 1), (2, 4, 1), (2, 5, 1)]);
    assert_eq!(first_word("wood", &problem, &[3, 1, 2, 4, 8, 16]), [0]);
    assert_eq!(first_word("yau", &problem, &[3, 1, 2, 4, 8, 16]), [1, 2]);
}

/// Solves a DIMACS text, with some further unit clauses.
fn is_satisfiable(text: &str, units: &[i32]) -> bool {
    use batsat::{BasicSolver, Lit, SolverInterface, lbool};
    let mut solver = BasicSolver::default();
    let lines = text.lines().filter(|line| !line.starts_with(['c', 'p']));
    let clauses = lines.map(|line| line.split(' ').map(|word| word.parse().unwrap()).collect::<Vec<i32>>());
    for clause in clauses.chain(units.iter().map(|&unit| vec![unit])) {
        let literals = clause.iter().filter(|&&literal| literal != 0);
        let mut clause = literals.map(|&lit| Lit::new(solver.var_of_int(lit.unsigned_abs()), lit > 0)).collect();
        solver.add_clause_reuse(&mut clause);
    }
    solver.solve_limited(&[]) == lbool::TRUE
}

fn assert_dimacs_is_whole(problem: &Problem, packer: &mut dyn Packer, solver: &str) {
    let text = dimacs(problem, packer, &vec![String::new(); problem.operations()]).unwrap();
    let units = text.lines().find_map(|line| line.split_once("as a clause: ")).unwrap().1;
    let units: Vec<i32> = units.split(' ').map(|unit| unit.parse().unwrap()).collect();
    let [list, best] = ["list", solver].map(|name| solve(name, problem, packer, FULL_EFFORT));
    assert!(is_satisfiable(&text, &[]), "{problem:?}");
    assert_eq!(is_satisfiable(&text, &units), best.unwrap().0 < list.unwrap().0, "{problem:?}");
}

#[test]
fn the_dimacs_file_is_the_whole_problem() {
    for seed in (0..400).step_by(2) {
        let (problem, mut packer) = random(seed, 8);
        assert_dimacs_is_whole(&problem, &mut packer, "branch-and-bound");
        let (problem, mut packer) = random_with_shared_codes(seed, 6);
        assert_dimacs_is_whole(&problem, &mut packer, "ilp");
    }
}

#[test]
#[ignore = "needs glpsol, from Debian's glpk-utils"]
fn debian_glpk_finds_the_same_optimum_in_the_lp_file() {
    let folder = tempfile::tempdir().unwrap();
    for seed in (0..80).step_by(2) {
        let (problem, mut packer) = random(seed, 8);
        let [input, output] = ["block.lp", "block.out"].map(|name| folder.path().join(name));
        std::fs::write(&input, linear_program(&problem, &mut packer, &vec![String::new(); 8]).unwrap()).unwrap();
        let glpsol = std::process::Command::new("glpsol").arg("--lp").arg(input).arg("-o").arg(&output).output();
        assert!(glpsol.unwrap().status.success());
        let best = solve("sat", &problem, &mut packer, FULL_EFFORT).unwrap().0;
        let report = std::fs::read_to_string(output).unwrap();
        assert!(report.contains(&format!("words = {best} (MINimum)")), "seed {seed}: {report}");
    }
}
