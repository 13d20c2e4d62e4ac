//! Lints and the word layout.

use crate::{load, load_with};

#[test]
fn the_bundled_machines_are_clean() {
    for (name, summary) in wilkes_machines::bundled() {
        let (machine, lints) = load(wilkes_machines::bundled_text(name).unwrap());
        assert_eq!((&*machine.name, &*machine.summary, &*lints), (name, summary, ""));
    }
    let (wide, lints) = load_with("include am2900;", &[], &[("width", 32)]).unwrap();
    assert_eq!((&*wide.name, wide.data_bits, wide.word_bits, &*lints), ("test", 32, 91, ""));
}

#[test]
fn each_lint() {
    let text = "\
store 16 words of 20 bits;
field op: 1:0 = 0;
field both: 2 = 0;
field spare: 3;
field k: 11:4 = 0x80;
field sign: 11 = 0;
field target: 17:12;
reg A, B, unread, unwritten, idle: u8;
wire loose = A + 1;
wire x = match op { 0 | 1 => A, 1 => k, 2..=3 => B, _ => unwritten };
when op == 1 { A <- x + unwritten; }
when both && B[0] { A[3:0] <- 0; }
when op == 2 { B <- k; }
when op[1] && both { B <- 0; }
avoid op == 2 && both;
when op == 2 && both { unread <- A; }
when !both { unread <- B; }
avoid k == 0;
next = target[3:0];
";
    expect_test::expect_file!["expected/each_lint.txt"].assert_eq(&load(text).1);
}

#[test]
fn writes_that_exclude_each_other_do_not_collide() {
    let text = "store 2 words of 2 bits; field go: 1 = 0; field other: 0 = 0; next = 0;
        reg A: u8; reg R: u8[2];
        when go && A[7:4] == 1 { A <- R[0]; }
        when go && A[7:4] > 1 { A <- R[1]; }
        when other { R[0][3:0] <- 1; R[0][7:4] <- 2; R[1] <- 3; }";
    assert_eq!(load(text).1, "");
    assert!(load(&text.replace("> 1", ">= 1")).1.contains("two writes to `A` can happen together"));
}

#[test]
fn the_layout_of_a_word() {
    expect_test::expect_file!["expected/the_layout_of_a_word.txt"]
        .assert_eq(&wilkes_machines::word_layout(&crate::bundled("am2900")));
}

#[test]
fn writes_to_elements_that_the_word_keeps_apart_do_not_collide() {
    let text = "store 2 words of 5 bits; field go: 4 = 0; field a: 3:2; field b: 1:0; next = 0; reg R: u8[4];
        when go { R[a] <- R[b]; R[b] <- R[a]; }";
    assert!(load(text).1.contains("two writes to `R` can happen together"));
    assert_eq!(load(&format!("{text} avoid go && a == b;")).1, "");
}

#[test]
fn a_return_that_reads_the_stack_after_its_pop() {
    let text = "store 4 words of 2 bits; field op: 1:0 = on { on, call, back, drop }; stack S: u2[2], lose_oldest;
        match op { call => { push(S, here); } back => { pop(S); } }
        next = if op == back { top(S) } else { here + 1 };";
    assert!(load(text).1.contains("`next` reads `top(S)` after the same word's pop"));
    assert_eq!(load(&(text.replace("top(S)", "saved") + "wire saved = top(S);")).1, "");
    assert_eq!(load(&text.replace("back => { pop", "drop => { pop")).1, "");
}
