//! Descriptions from which a careless reading derives wrong operations or jumps.

use super::{random, words};
use wilkes::verify::verify;
use wilkes::{Compiled, MemoryLoader, Options, Session};

/// The verified microprogram, or the compiler's refusal.
pub fn built(source: &str, description: &str) -> Result<Compiled, String> {
    let mut session = Session::with_loader(MemoryLoader::new([("p.mu", source), ("m.mach", description)]));
    let machine = session.machine("m.mach", &[]).unwrap_or_else(|errors| panic!("{}", session.render(&errors.0)));
    let build = session.compile("p.mu", &machine, &Options::default(), &mut |_, _| {});
    let build = build.map_err(|errors| session.render(&errors.0))?;
    let report = verify(&build.source, &machine, &build.compiled.image, &random(&machine)).unwrap();
    assert!(report.passed(), "{}", build.compiled.listing);
    Ok(build.compiled.clone())
}

pub fn compiled(source: &str, description: &str) -> Compiled {
    built(source, description).unwrap_or_else(|refusal| panic!("{refusal}"))
}

pub fn has(compiled: &Compiled, text: &str) -> bool {
    words(compiled).iter().any(|word| word.contains(text))
}

/// `board.mach` with one piece of its text replaced.
pub fn board_with(old: &str, new: &str, slots: u32) -> String {
    assert!(super::BOARD.contains(old));
    super::BOARD.replace(old, new).replace("param slots = 0;", &format!("param slots = {slots};"))
}

pub const CALLS: &str = "var n: u16;
    noinline proc leaf() { n += 3; putc(n as u8); }
    noinline proc middle() { leaf(); n ^= 5; leaf(); n += 1; }
    proc main() { middle(); putc(1); middle(); putc(2); }";

/// An instruction register whose low bits choose a register, unless bit 7 makes them the operand itself.
const STEERED: &str = "store 8 words of 4 bits; field to: 3:1; field sum: 0 = 0;
    reg OP: u8; reg G: u8[4];
    when sum { G[OP[5:4]] <- G[OP[3:2]] + if OP[7] { OP[1:0] as u8 } else { G[OP[1:0]] }; }
    next = to;";
const SUM: &str = "var g: u8[4] @ G; var op: u8 @ OP; proc main() { g[op[5:4]] = g[op[3:2]] + g[op[1:0]]; }";

#[test]
fn a_register_that_is_an_index_must_still_steer_its_multiplexer() {
    let refusal = built(SUM, STEERED).unwrap_err();
    assert!(refusal.contains("no words of `m` were found"), "{refusal}");
    compiled(SUM, &STEERED.replace("if OP[7] { OP[1:0] as u8 } else { G[OP[1:0]] }", "G[OP[1:0]]"));
}

#[test]
fn a_memory_that_decodes_high_address_bits_gets_zeros_there() {
    let decoded = board_with("when access == write {", "when access == write && MAR[15:12] == 0 {", 0);
    compiled("memory m: u16[4096] @ main; var at: u16; proc main() { m[at[11:0]] = at; }", &decoded);
}

#[test]
fn a_call_returns_to_the_address_that_it_pushed() {
    for (slots, pushed) in [(1, "here + 2"), (1, "here + 4"), (2, "here + 3"), (0, "here + 2")] {
        let code = compiled(CALLS, &board_with("push(returns, PC)", &format!("push(returns, {pushed})"), slots));
        assert!(has(&code, "return"), "{slots} slots, {pushed}");
    }
}

#[test]
fn a_call_that_would_return_into_its_delay_slot_is_not_used() {
    for (slots, pushed) in [(1, "here + 1"), (2, "here + 1"), (1, "here")] {
        let code = compiled(CALLS, &board_with("push(returns, PC)", &format!("push(returns, {pushed})"), slots));
        assert!(!has(&code, "return"), "{slots} slots, {pushed}");
    }
}

#[test]
fn a_return_may_change_the_address_on_its_way() {
    // Setting a bit looks like adding, as long as the address is below that bit.
    let long = CALLS.replace("proc main() {", &format!("proc main() {{ {}", "putc(n as u8); n += 7; ".repeat(8)));
    for back in ["top(returns) + 1", "top(returns) | 8"] {
        compiled(&long, &board_with("=> top(returns),", &format!("=> {back},"), 0));
    }
}

#[test]
fn a_stack_that_is_read_after_its_pop_is_not_used() {
    let late = board_with("next = fetch; }", "next = if sequence == back { top(returns) } else { fetch }; }", 0)
        .replace("back        => top(returns),", "")
        .replace("wire side:", "wire on: u11 = here + 1; wire side:")
        .replace("{ PC }", "{ on }")
        .replace("=> PC,", "=> on,")
        .replace("push(returns, PC)", "push(returns, on)");
    assert!(!has(&compiled(CALLS, &late), "return"));
    let early = late.replace("{ top(returns) }", "{ saved }") + "wire saved = top(returns);";
    assert!(has(&compiled(CALLS, &early), "return"));
}

#[test]
fn a_halting_word_waits_until_its_register_is_seen() {
    let machine = |write: &str, halt: &str| {
        format!(
            "store 8 words of 5 bits; field to: 4:2; field op: 1:0 = none {{ none, step, stop }};
             reg A: u8; reg DONE: bool = 0; wire was_done = DONE;
             when op == step {{ A <- A + 1; }} when op == stop {{ {write}; }}
             halt when {halt}; next = to;"
        )
    };
    for (write, halt) in [("DONE <- 1", "DONE"), ("DONE <- 1", "was_done"), ("DONE <- 1 after 2", "DONE")] {
        compiled("var a: u8 @ A; proc main() { a += 1; }", &machine(write, halt));
    }
}

#[test]
fn a_write_with_two_enables_is_conditional_only_under_one() {
    // `always` is set by default, so a word that only sets `if_odd` writes whatever A is.
    let machine = "store 8 words of 6 bits; field to: 5:3; field always: 2 = 1; field if_odd: 1 = 0; field step: 0 = 0;
        reg A, B: u8; when step { A <- A + 1; } when always || if_odd && A[0] { B <- A; } next = to;";
    compiled("var a: u8 @ A; var b: u8 @ B; proc main() { a += 1; b = a; }", machine);
}
