//! The router's code does not depend on how a source or a description spells a thing.

use super::derivation::{compiled, has};
use super::{BOARD, build};
use wilkes::Options;

/// Whether the code for `if condition` takes it from EMMY's overflow flag.
fn tests_overflow(operator: &str, condition: &str) -> bool {
    let source = format!(
        "var a: u32; var b: u32; var out: u32;
         proc main() {{ let r = a {operator} b; out = r; if {condition} {{ putc(1); }} }}"
    );
    let (code, _) = build(&source, ("emmy", &[]), &Options::default());
    has(&code, "if V ") || has(&code, "if !V ")
}

#[test]
fn an_overflow_is_found_however_it_is_spelt() {
    assert!(tests_overflow("+", "((a ^ r) & (b ^ r))[31]"));
    assert!(tests_overflow("+", "(!(a ^ b) & (a ^ r)) >> 31 != 0"));
    assert!(tests_overflow("+", "(a[31] == b[31]) & (r[31] != a[31])"));
    assert!(tests_overflow("-", "((a ^ b) & (a ^ r))[31]"));
}

#[test]
fn what_only_looks_like_an_overflow_is_computed() {
    assert!(!tests_overflow("+", "((a ^ b) & (a ^ r))[31]"));
    assert!(!tests_overflow("-", "((a ^ r) & (b ^ r))[31]"));
    assert!(!tests_overflow("+", "((a ^ r) & (b ^ r))[30]"));
}

#[test]
fn a_mask_may_have_ones_where_its_operand_has_zeros() {
    let source = "var at: u24; proc main() { if at & 0xFF0001 == 0 { putc(1); } }";
    let (code, _) = build(source, ("emmy", &[]), &Options::default());
    assert!(has(&code, "0xFFFF0001"), "{}", code.listing);
}

const WORK: &str = "var x: u16; var y: u16; var wide: u32; memory m: u16[64];
    noinline proc mix(n: u16) { y = (y ^ n) - (x >> 1) | 3; wide += y as u32; }
    proc main() { for i in 0..9 as u16 { mix(m[i] & x); if y < x { m[i] = y; } } mix(1); putc(y as u8); }";

/// Each changes the text of `board.mach`, and nothing that it does.
const RESPELLINGS: &[(&str, &str)] = &[
    ("right => x >> 1,", "right => cat(false, x[15:1]),"),
    ("xor   => R[a] ^ x,", "xor   => R[a] & !x | !R[a] & x,"),
    ("and   => R[a] & x,", "and   => !(!R[a] | !x),"),
    ("if function == subtract { !x } else { x }", "x ^ (function == subtract) as i1 as u16"),
    ("=> R[a] + addend + carry_in as u16,", "=> (R[a] as u17 + addend as u17 + carry_in as u17)[15:0],"),
    ("carry(R[a], addend, carry_in)", "(R[a] as u17 + addend as u17 + carry_in as u17)[16]"),
    ("Z <- y == 0;", "Z <- !(y > 0);"),
    ("when to_mar   { MAR <- y; }", "MAR <- if to_mar { y } else { MAR };"),
    ("if passes { PC } else { side },", "if !passes { side } else { PC },"),
    (
        "match test { zero => Z, carry => C, _ => READY }",
        "test == zero && Z || test == carry && C || test as u2 > 1 && READY",
    ),
];

#[test]
fn a_respelt_description_gives_as_few_words() {
    let usual = compiled(WORK, BOARD).words;
    let mut longer = Vec::new();
    for (old, new) in RESPELLINGS {
        assert!(BOARD.contains(old), "{old}");
        let words = compiled(WORK, &BOARD.replace(old, new)).words;
        if words > usual {
            longer.push((new, words));
        }
    }
    assert!(longer.is_empty(), "more than {usual} words: {longer:?}");
}
