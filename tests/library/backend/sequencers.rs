//! Calls through link registers, conditional calls, and loops that the sequencer counts.

use super::derivation::{CALLS, board_with, compiled, has};
use super::{Target, build, open, words};
use wilkes::prove::{Terms, Verdict, prove};
use wilkes::{Compiled, Goal, Options};

const EMMY: Target = ("emmy", &[]);

/// The microprogram, which is both verified and proved.
fn proved(source: &str, target: Target) -> Compiled {
    let options = Options { effort: 10, ..Options::default() };
    let (code, _) = build(source, target, &options);
    let (mut session, machine) = open(source, target);
    let program = session.program("p.mu", Some(&machine)).unwrap();
    let verdict = prove(&program, &machine, &code.image, &Terms::default()).unwrap();
    assert!(matches!(verdict, Verdict::Proved { .. }), "{source}\n{}", code.listing);
    code
}

fn count(code: &Compiled, text: &str) -> usize {
    words(code).iter().filter(|word| word.contains(text)).count()
}

#[test]
fn a_call_on_emmy_takes_one_word_and_its_return_at_most_one() {
    let calls = String::from_iter((1..8).map(|n| format!("f(); putc({n}); ")));
    let code = proved(&format!("var n: u32; noinline proc f() {{ n = n * 4 + 1; }} proc main() {{ {calls} }}"), EMMY);
    assert_eq!((count(&code, "call "), count(&code, "return by R[")), (7, 1), "{}", code.listing);
    assert!(!has(&code, "if ") && code.words <= 25, "{}", code.listing);
}

/// Each procedure needs a link that none below it uses, and EMMY has seven registers.
#[test]
fn return_addresses_are_saved_when_calls_nest_deeper_than_the_registers_go() {
    let level = |n: u32| format!("noinline proc p{n}() {{ p{}(); x += {n}; if x[3] {{ p{0}(); }} x ^= y; }} ", n - 1);
    let procs = String::from_iter((1..8).map(level));
    let main = "proc main() { p7(); y += 1; p7(); }";
    let source = format!("var x: u32; var y: u32; noinline proc p0() {{ x = rotl(x, 5) + 1; }} {procs} {main}");
    let (code, _) = build(&source, EMMY, &Options { goal: Goal::Size, effort: 5, ..Options::default() });
    assert!(has(&code, "return by M[") && has(&code, "return by R["), "{}", code.listing);
}

#[test]
fn a_register_is_emptied_for_a_call_if_none_is_free() {
    let bound = String::from_iter((1..6).map(|n| format!("var b{n}: u32 @ R[{n}]; ")));
    let source = format!(
        "{bound} var x: u32; var y: u32;
         noinline proc mix() {{ x += y; y ^= x; x -= b1; y += x; }}
         proc main() {{ for i in 0..3 as u8 {{ mix(); x += b2; mix(); y += b3; }} }}"
    );
    let code = proved(&source, EMMY);
    assert!(has(&code, "call "), "{}", code.listing);
    assert!((1..6).all(|n| !has(&code, &format!("by R[{n}]"))), "{}", code.listing);
}

#[test]
fn a_flag_outlives_a_return_that_overwrites_the_condition_codes() {
    let source = "var x: u32; var y: u32; var c: bool;
        noinline proc add() { c = carry(x, y, c); x += y; }
        proc main() { for i in 0..9 as u8 { add(); y += c as u32; add(); if c { y ^= x; } } }";
    assert!(has(&build(source, EMMY, &Options::default()).0, "return by"));
}

/// `board.mach` with a register in the place of its stack.
fn board_with_link(linked: &str, back: &str, slots: u32) -> String {
    board_with("stack returns: u11[3], replace_top;", "reg LINK: u11;", slots)
        .replace("push(returns, PC);", &format!("LINK <- {linked};"))
        .replace("when sequence == back { pop(returns); }", "")
        .replace("top(returns)", back)
}

#[test]
fn a_link_that_cannot_be_saved_serves_the_innermost_calls() {
    for (linked, back, slots) in [("PC", "LINK", 0), ("here", "LINK + 1", 0), ("PC", "LINK", 1), ("PC + 2", "LINK", 2)]
    {
        let code = compiled(CALLS, &board_with_link(linked, back, slots));
        assert_eq!(count(&code, "return by LINK"), 1, "{linked}, {slots} slots:\n{}", code.listing);
    }
}

#[test]
fn a_link_that_does_not_lead_back_is_not_used() {
    for (linked, back, slots) in [("here + 1", "LINK", 1), ("PC", "LINK | 8", 0), ("target", "LINK", 0)] {
        assert!(!has(&compiled(CALLS, &board_with_link(linked, back, slots)), " by LINK"), "{linked}, {back}");
    }
}

const VARIABLES: &str = "var a: u16; var b: u16; var n: u8; var k: u16;";

fn looping(body: &str, machine: &str) -> Compiled {
    proved(&format!("{VARIABLES} proc main() {{ {body} }}"), (machine, &[]))
}

#[test]
fn the_am2910_repeats_a_loop_of_one_word() {
    let code = looping("for i in 0..20 as u8 { a += b; } putc(a as u8);", "am2900");
    let repeated = words(&code).into_iter().find(|word| word.contains("R == 0"));
    assert!(repeated.is_some_and(|word| word.contains(" + ")) && has(&code, "R <- 19"), "{}", code.listing);
}

#[test]
fn the_inner_loop_gets_the_only_counter() {
    let code = looping("for i in 0..5 as u8 { for j in 0..9 as u8 { a += a >> 1; } b ^= a; }", "am2900");
    assert!(has(&code, "R <- 8") && !has(&code, "R <- 4"), "{}", code.listing);
}

#[test]
fn a_count_that_does_not_fit_or_cannot_be_loaded_stays_in_the_data_path() {
    for (rounds, is_counted) in [("4096 as u16", true), ("4097 as u16", false), ("n", false)] {
        let source = format!("{VARIABLES} proc main() {{ for i in 0..{rounds} {{ a += a >> 1; }} }}");
        let (code, _) = build(&source, ("am2900", &[]), &Options { effort: 0, ..Options::default() });
        assert_eq!(has(&code, "seq.R == 0"), is_counted, "{}", code.listing);
    }
}

#[test]
#[ignore = "takes some seconds"]
fn long_the_ti8818_counts_what_is_known_only_at_run_time() {
    let loops = "for i in 0..n { a += a >> 1; } let j = k; while j != 0 { b ^= b << 1; j -= 1; }";
    let code = looping(loops, "ti8800");
    assert!(count(&code, "RCB <- RCB - 1") >= 2 && count(&code, "Z <- ") <= 1, "{}", code.listing);
}

#[test]
#[ignore = "takes some seconds"]
fn long_a_limit_that_the_loop_changes_is_not_counted() {
    let body = "let i: u8 = 0; do { a += b; if a[0] { n |= 64; } i += 1; } while i != n;";
    let (code, _) = build(
        &format!("{VARIABLES} proc main() {{ {body} }}"),
        ("mathilda", &[]),
        &Options { effort: 0, ..Options::default() },
    );
    assert!(!has(&code, "CA == 0") && !has(&code, "CB == 0"), "{}", code.listing);
}

#[test]
fn a_counter_works_with_delay_slots() {
    let source = format!("{VARIABLES} proc main() {{ for i in 0..9 as u8 {{ a += b; b ^= a; putc(a as u8); }} }}");
    for slots in 0..3 {
        let counting = "if COUNT != 0 { target } else { PC },";
        let board = board_with("map[cat(page, IR)],", counting, slots)
            + "reg COUNT: u11; when to_ir { COUNT <- target; } else when sequence == dispatch { COUNT <- COUNT - 1; }";
        assert!(has(&compiled(&source, &board), "COUNT <- COUNT - 1"), "{slots} slots");
    }
}

/// `board.mach`, whose reads land a word late, with a bit that makes a call or a return depend on the test.
fn board_with_conditional_calls(slots: u32) -> String {
    board_with("of 44 bits;", "of 45 bits; field only_if: 44 = 0; wire acts: bool = !only_if || passes;", slots)
        .replace("jump | call => target,", "jump => target, call => if acts { target } else { PC },")
        .replace("=> top(returns),", "=> if acts { top(returns) } else { PC },")
        .replace("when sequence == call {", "when sequence == call && acts {")
        .replace("when sequence == back {", "when sequence == back && acts {")
}

#[test]
fn calls_and_returns_are_conditional_beside_late_writes_and_delay_slots() {
    let source = "var x: u16; var y: u16; memory m: u16[16];
        noinline proc f() { y += m[x[3:0]]; if y == 0 { return; } putc(y as u8); }
        proc main() { if x == 0 { f(); } x ^= y; if x == 0 { f(); } putc(x as u8); }";
    for slots in 0..3 {
        let code = compiled(source, &board_with_conditional_calls(slots));
        let is_conditional =
            |action: &str| words(&code).iter().any(|word| word.contains("if ") && word.contains(action));
        assert!(is_conditional("call ") && is_conditional("return"), "{slots} slots:\n{}", code.listing);
    }
}

#[test]
fn generated_programs_run_with_conditional_calls() {
    for seed in 0..9 {
        let shape = wilkes_generate::Options { size: 4, max_width: 16, max_len: 12, console: true };
        compiled(&wilkes_generate::program(seed, &shape).to_string(), &board_with_conditional_calls(seed as u32 % 3));
    }
}
