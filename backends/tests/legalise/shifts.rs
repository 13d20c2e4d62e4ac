//! Shifts by a variable count, on hosts that can only rotate.

use super::{Host, checked};
use wilkes_ir::{BinOp, Goal};

fn rotating(word: u32, way: BinOp) -> Host {
    let mut host = Host::new(word, &format!("memory main: u{word}[4096];"));
    host.target.binary = vec![way];
    host
}

/// Shifts both ways by every count to beyond the word, and keeps the whole results and their low bits.
fn program(value: &str, count: &str, word: u32) -> String {
    let counts = word + 3;
    format!(
        "var a: {value}; var whole: {value}[{0}]; var low: u3[{0}];
        proc main() {{ for k: u8 in 0..{counts} {{
            let n = k as {count};
            whole[2 * k] = a << n; whole[2 * k + 1] = a >> n;
            low[2 * k] = ((a + 1) << n) as u3; low[2 * k + 1] = ((a + 1) >> n) as u3;
        }} }}",
        2 * counts
    )
}

#[test]
fn every_count_is_right_and_needs_no_routine() {
    for (word, way) in [(16, BinOp::Rotr), (16, BinOp::Rotl), (64, BinOp::Rotr)] {
        let host = rotating(word, way);
        for value in
            [3, word / 2, word / 2 + 1, word].into_iter().flat_map(|bits| [format!("u{bits}"), format!("i{bits}")])
        {
            for count in [1, 3, word.ilog2(), 8].map(|bits| format!("u{bits}")) {
                let text = program(&value, &count, word);
                let legal = checked(&text, &host, Goal::Size, 6).unwrap_or_else(|why| panic!("{why}\n{text}"));
                assert!(
                    legal.program.procs.values().all(|proc| !proc.name.contains(".sh") && !proc.name.contains(".sa")),
                    "{}",
                    legal.program
                );
            }
        }
    }
}

#[test]
fn a_count_wider_than_the_word_is_not_cut() {
    let text =
        "var a: u16; var b: i16; var k: u4; proc main() { let n = cat(k[3:2], 0 as u30, k[1:0]); a <<= n; b >>= n; }";
    checked(text, &rotating(16, BinOp::Rotr), Goal::Speed, 64).unwrap();
}

#[test]
fn a_packed_element_is_read_without_a_branch() {
    let text = "memory mem: u8[8000]; var i: u12; var x: u8; proc main() { x = mem[i] + mem[i + 1]; }";
    let legal = checked(text, &rotating(16, BinOp::Rotr), Goal::Speed, 16).unwrap();
    assert_eq!(legal.program.blocks.len(), 1, "{}", legal.program);
}
