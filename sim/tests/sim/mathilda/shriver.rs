//! Shriver's published routines, in the notation of the LOUISE assembler.

use super::louise::assembled;
use super::{MATHILDA, TOP, start};
use crate::{get, outside, run};
use wilkes_machines::Assembly;
use wilkes_sim::Stop;

fn read(name: &str) -> String {
    String::from_utf8(outside("WILKES_SHARED", &format!("corpus/{name}.lui"))).unwrap()
}

/// Expects the words, less the halt, and the cycles of every run.
fn check(assembly: &Assembly, function: fn(u64) -> u64, words: usize, cycles: u64) {
    let mixed = (0..64).map(|n| 0x9E37_79B9_7F4A_7C15u64.wrapping_mul(n + 1) >> n);
    for x in [0, 1, TOP, u64::MAX].into_iter().chain(mixed) {
        let mut sim = start(&MATHILDA, &assembly.image, &[("WAU", 5), ("WA[5]", x), ("AS", 77), ("DSS.V", 9)]);
        assert_eq!((run(&mut sim), get(&sim, "WA[5]"), get(&sim, "PAP")), (Stop::Halted, function(x), 0));
        assert_eq!((assembly.image.words.len() - 1, sim.cycles()), (words, cycles));
    }
}

#[test]
#[ignore = "needs WILKES_SHARED"]
fn shared_normalise() {
    check(&assembled(&MATHILDA, &read("normalise")).unwrap(), |x| x.wrapping_shl(x.leading_zeros()), 2, 2);
}

#[test]
#[ignore = "needs WILKES_SHARED"]
fn shared_popcount() {
    // As printed, the fifth word needs F3 both for a shift count and for the constant that loads CA.
    let (text, ones) = (read("popcount"), |x: u64| x.count_ones().into());
    let printed = assembled(&MATHILDA, &text).unwrap();
    check(&printed, ones, 8, 39);
    let exchanged = text.replace("ALF:=A+B", "?").replace("CA:=31", "ALF:=A+B").replace('?', "CA:=31");
    let exchanged = assembled(&MATHILDA, &exchanged).unwrap();
    check(&exchanged, ones, 7, 38);
    assert_eq!((printed.warnings.len(), exchanged.warnings.len()), (1, 0));
}
