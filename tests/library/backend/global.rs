//! Each pass of global compaction, alone, on a program that it should improve; and the strategies.

use super::{Target, build, checked, open, with_passes, words};
use wilkes::compaction::{List, Packer, Problem, STRATEGIES, Sequential, Solution, Strategy};
use wilkes::compare::Comparison;
use wilkes::state::Patch;
use wilkes::verify::Plan;
use wilkes::{Goal, Machine, Options, Training};

const AM2900: Target = ("am2900", &[]);
const VARIABLES: &str = "var a: u16; var b: u16; var c: u16; var d: u16; memory m: u16[65536];";

fn program(body: &str) -> String {
    format!("{VARIABLES} proc main() {{ {body} }}")
}

fn saves_cycles(pass: &str, source: &str) {
    let [(_, before), (code, after)] = ["none", pass].map(|passes| build(source, AM2900, &with_passes(passes)));
    assert!(after < before, "{before} cycles, and then {after}:\n{}", code.listing);
}

fn saves_words(pass: &str, source: &str) {
    let small = |passes| build(source, AM2900, &Options { goal: Goal::Size, ..with_passes(passes) }).0;
    let [before, after] = ["none", pass].map(small);
    assert!(after.words < before.words, "{}\n{}", before.listing, after.listing);
}

#[test]
fn thread_makes_a_call_before_a_return_a_jump() {
    let procs = "noinline proc inner() { a += b; b += a; } noinline proc outer() { c += a; inner(); }";
    saves_words("thread", &format!("{procs} {}", program("outer(); inner(); outer();")));
}

#[test]
fn prune_drops_an_address_that_is_there_already() {
    saves_cycles("prune", &program("for i in 0..9 as u8 { b += m[a]; }"));
}

#[test]
fn hierarchical_moves_an_operation_past_a_conditional() {
    saves_cycles("hierarchical", &program("if a == b { c += c; c ^= a; } d += b;"));
}

#[test]
fn fill_puts_work_into_the_word_of_a_branch() {
    saves_cycles("fill", &program("if a != b { c += a ^ b; }"));
}

/// With no search, selection gives the sum to the half of the word that the store needs too.
#[test]
fn fill_and_thread_make_a_transfer_through_another_site() {
    let source = program("m[1] = d; if a == b { m[1] = b; c += a; } a &= 0x777; b &= 0x777;").replace("u16", "u32");
    let shares_a_word = |passes| {
        let code = build(&source, ("emmy", &[]), &Options { effort: 0, ..with_passes(passes) }).0;
        words(&code).iter().any(|word| word.contains("main[1] <- ") && word.contains(" + "))
    };
    assert_eq!(["none", "fill", "thread"].map(shares_a_word), [false, true, true]);
}

#[test]
fn rotate_overlaps_the_rounds_of_a_loop() {
    saves_cycles("rotate", &program("a &= 15; while a != 0 { b += b; a -= 1; c = m[a]; }"));
}

#[test]
fn pipeline_overlaps_rounds_where_rotating_does_not() {
    // A read takes four words on MATHILDA. The shift of the second loop must come a word before the subtraction.
    for body in ["for i in 0..c as u8 { a += m[i]; }", "for i in 0..20 as u8 { a >>= 1; b -= a; }"] {
        let source = program(body).replace("u16", "u32").replace("65536", "256");
        let built = |passes| build(&source, ("mathilda", &[]), &with_passes(passes));
        let [(_, before), (code, after)] = ["all,no-pipeline", "all"].map(built);
        assert!(after < before, "{before} cycles, and then {after}:\n{}", code.listing);
    }
}

#[test]
fn superblock_schedules_along_the_likely_path() {
    saves_cycles("superblock", &program("for i in 0..9 as u8 { if a != b { m[a] = b; } d += b; }"));
}

#[test]
fn a_counted_loop_with_a_join_still_counts_down() {
    let source = program("for i in 0..9 as u8 { if a != b { c += a; } else { c -= b; } d += c; }");
    let [(_, local), (code, global)] = ["none", "all"].map(|passes| build(&source, AM2900, &with_passes(passes)));
    assert!(global <= local && words(&code)[0].contains("seq.R <- 8"), "{local}, {global}:\n{}", code.listing);
}

#[test]
fn merge_shares_equal_tails() {
    saves_words(
        "merge",
        &program("if a == b { a += 1; c += d; d ^= c; putc(1); } else { b -= a; c += d; d ^= c; putc(1); }"),
    );
}

#[test]
fn outline_makes_a_subroutine_of_a_repeated_run() {
    let run = "a += b; b ^= c; c -= a; d += c; barrier;";
    let source = program(&format!("{run} putc(1); barrier; {run} putc(2); barrier; {run}"));
    saves_words("outline", &source);
    let code = build(&source, AM2900, &Options { goal: Goal::Size, ..Options::default() }).0;
    assert!(words(&code).iter().any(|word| word.ends_with("return")));
}

#[test]
fn output_does_not_pass_a_loop_that_never_ends() {
    // Nothing is printed after the first 1, so a 2 that had moved up would be a difference.
    let source = program("putc(1); a |= 1; while a != 0 { a |= b; } putc(2);");
    let code =
        checked(&source, AM2900, &Options::default(), |_| Plan { trials: Some(3), max_steps: 500, ..Plan::default() })
            .0;
    let position = |text: &str| words(&code).iter().position(|word| word.contains(text)).unwrap();
    assert!(position("goto") <= position("console <- 2"), "{}", code.listing);
}

#[test]
fn a_training_run_favours_the_path_that_it_takes() {
    // Twelve cases want the same few registers, and the run uses only the last.
    let cases: String =
        (0..12).map(|nth| format!("if op == {nth} {{ v{nth} += v{nth} >> 1; v{nth} ^= op; continue; }}")).collect();
    let variables: String = (0..12).map(|nth| format!("var v{nth}: u32;")).collect();
    let source = format!("{variables} var op: u32; proc main() {{ for i in 0..50 as u8 {{ {cases} }} }}");
    let plan =
        |_: &Machine| Plan { given: vec![Patch { name: "op".into(), elements: vec![(0, 11)] }], ..Plan::default() };
    let training = Some(Training::from(&plan(&open(&source, ("emmy", &[])).1)));
    let [estimated, trained] = [None, training]
        .map(|training| checked(&source, ("emmy", &[]), &Options { training, ..Options::default() }, plan).1);
    assert!(trained < estimated, "{trained} {estimated}");
}

#[test]
fn every_strategy_gets_the_same_blocks_and_the_exact_ones_agree() {
    let source =
        program("for i in 0..4 as u8 { c = m[a & 255] + m[b & 255]; m[c & 255] = a ^ b; a = b + 3; d += c >> 2; }");
    let (mut session, machine) = open(&source.replace("65536", "256"), ("mathilda", &[]));
    let plan = Plan { trials: Some(3), ..Plan::default() };
    let comparison = session.compare("p.mu", &machine, &Options::default(), STRATEGIES, &plan, &mut |_| {}).unwrap();
    for (row, strategy) in comparison.rows.iter().zip(STRATEGIES) {
        let operations =
            |nth: usize| Vec::from_iter(comparison.rows[nth].compiled.blocks.iter().map(|block| &block.operations));
        assert!(row.compiled.blocks.iter().map(|block| &block.operations).eq(operations(0)));
        assert!(
            row.block_words() >= comparison.lower_bound
                && (!strategy.is_exact() || row.block_words() == comparison.lower_bound)
        );
    }
    assert!(comparison.rows[0].block_words() > comparison.lower_bound * 3 / 2);
}

/// Packs nothing, and claims that nothing could be packed.
struct Boastful;

impl Strategy for Boastful {
    fn name(&self) -> &str {
        "boastful"
    }

    fn compact(&self, problem: &Problem, packer: &mut dyn Packer, effort: u32) -> Option<Solution> {
        Some(Solution { proved: true, ..Sequential.compact(problem, packer, effort)? })
    }
}

#[test]
fn a_comparison_withdraws_a_proof_that_another_strategy_refutes() {
    let (mut session, machine) = open(&program("a += b; c = m[d & 255];").replace("65536", "256"), ("mathilda", &[]));
    let plan = Plan { trials: Some(3), ..Plan::default() };
    let comparison = session.compare("p.mu", &machine, &Options::default(), &[&Boastful, &List], &plan, &mut |_| {});
    let Comparison { rows, lower_bound, .. } = comparison.unwrap();
    assert!(lower_bound <= rows[1].block_words() && rows[1].block_words() < rows[0].block_words());
    assert!(rows[0].blocks_proved() < rows[0].compiled.blocks.len());
}

struct Careless(fn(usize) -> Vec<i32>);

impl Strategy for Careless {
    fn name(&self) -> &str {
        "careless"
    }

    fn compact(&self, problem: &Problem, _: &mut dyn Packer, _: u32) -> Option<Solution> {
        Some(problem.schedule(self.0(problem.operations())).into())
    }
}

#[test]
fn a_wrong_schedule_from_outside_is_refused() {
    const CARELESS: [Careless; 4] = [
        Careless(|count| vec![0; count]),
        Careless(|count| (0..count as i32).rev().collect()),
        Careless(|_| Vec::new()),
        Careless(|count| vec![-3; count]),
    ];
    for strategy in &CARELESS {
        let (mut session, machine) = open(&program("a += b; c ^= a;"), AM2900);
        let error =
            session.compile("p.mu", &machine, &Options { strategy, ..Options::default() }, &mut |_, _| {}).unwrap_err();
        assert!(error.to_string().starts_with("the strategy `careless` made a wrong schedule"), "{error}");
    }
}
