//! Descriptions that are wrong, hostile or merely large.

use crate::{load, load_with};

const BASE: &str =
    "store 16 words of 80 bits; field f: 1:0 { a, b, c, d }; reg A: u8; reg R: u8[4]; next = here + 1;\n";

#[track_caller]
fn refused(text: &str, message: &str) {
    let errors = load_with(text, &[], &[]).map(drop).expect_err(text);
    assert!(errors.contains(message), "{text}\n{errors}");
}

#[test]
fn each_mistake_has_its_message() {
    let cases = [
        ("reg A: u4;", "`A` is declared twice"),
        ("regg B: u8;", "did you mean `reg`?"),
        ("A = 1;", "a write is `X <- value;`"),
        ("field g: 0..3;", "written `high:low`"),
        ("field g: 80:70;", "80 is out of range for one of 80 bits"),
        ("field g: 2:5;", "the high bit comes first"),
        ("field g: 79:2;", "more than 64 bits"),
        ("field g: 5:2, 3;", "pieces of this field overlap"),
        ("field g: 2 { x, y, z };", "2 does not fit in u1"),
        ("field g: 3:2 { x, x };", "two values are called `x`"),
        ("field g: 3:2 of u8;", "has 2 bits, but its type is u8"),
        ("A <- f;", "expected u8, found u2"),
        ("A <- 256;", "256 does not fit in u8"),
        ("A <- R;", "`R` has several elements"),
        ("A <- R[4];", "4 is out of range for an index of `R`"),
        ("A[8] <- 1;", "8 is out of range"),
        ("A <- cat(1, A)[7:0];", "width of this value is not known"),
        ("A <- match f { a => 1, b => 2, d => 3 };", "no arm for `c`"),
        ("when f == e { A <- 1; }", "the named values here are a, b, c, d"),
        ("when A { A <- 1; }", "expected u1, found u8"),
        ("if f == a { A <- 1; }", "to guard a write, use `when`"),
        ("f <- 1;", "only storage is written"),
        ("prom p: u8[4]; p[0] <- 1;", "a PROM cannot be written"),
        ("pin p: bool; p <- 1;", "an input pin cannot be written"),
        ("port p: u8; A <- p + 1;", "only as the whole value of a write"),
        ("port p: u8; when p[0] { A <- 1; }", "only as the whole value of a write"),
        ("port p: u8[256]; A <- p[p[0]];", "only as the whole value of a write"),
        ("port p, q: u8, console;", "only one `console`"),
        ("stack s: u8[2], lose_oldest; A <- s;", "`s` is a stack"),
        ("push(A, 1);", "`A` is not a stack"),
        ("view v: u12[1] of R, big_endian;", "not a whole number"),
        ("view v: u16[3] of R, big_endian;", "larger than `R`"),
        ("view v: u16[8] of store;", "does not match the control store"),
        ("memory m: u8[1 << 40];", "out of range for a length"),
        ("reg S: u8[2] = [1];", "1 values are given for 2 elements"),
        ("constant R[1];", "constant element of `R` has no value"),
        ("reserved R[2..5];", "5 is out of range"),
        ("phase 2 { wire w = A; } A <- w;", "uses a wire of a later phase"),
        ("avoid A == 0;", "depends on more than the word"),
        ("condition c1 = f == a;", "cannot depend on the word"),
        ("next = 0;", "only one `next`"),
        ("halt at 16;", "16 is out of range for an address"),
        ("const k = 1 / 0;", "divides by zero"),
        ("const k = A;", "must be a constant"),
        ("fn g(x: u8) -> u8 = x + A; A <- g(1);", "sees no hardware around it"),
        ("fn g(x: u8) -> u8 = x; A <- g(1, 2);", "takes 1 arguments, not 2"),
        ("A <- rotl(A);", "write `rotl(value, count)`"),
        ("include am2911;", "no bundled description `am2911`"),
        ("include \"am2901.mach\";", "write `include am2901;`"),
        ("include am2901; part p: am2901 {}", "the input `p.source` is not connected"),
        ("component c(n) {} part p: c;", "the parameter `n` needs a value"),
        ("component c { input carry: bool = 0; } part p: c { cary: 1 }", "did you mean `carry`?"),
        ("component c { output y = A; } part p: c;", "sees no hardware around it"),
        ("component c {} part p: c; A <- p.y;", "the part `p` has no `y`"),
        ("component c(n) { require n < 4, \"too many\"; } part p: c(n = 9);", "`n` is 9"),
    ];
    for (text, message) in cases {
        refused(&format!("{BASE}{text}"), message);
    }
    refused("", "the description has no `store`");
    refused("store 1 words of 1 bits;", "the description has no `next`");
    refused("store 1 words of 257 bits; next = 0;", "257 is out of range for a microword");
}

#[test]
fn several_errors_are_reported_at_once() {
    let text = "\
store 16 words of 8 bits;
reg count: u8;
component inverter { input a: bool; output y = !a; }
part first: inverter { a: second.y }
part second: inverter { a: first.y }
count <- cuont + 1;
next = count as i8;
";
    expect_test::expect_file!["expected/several_errors_are_reported_at_once.txt"]
        .assert_eq(&load_with(text, &[], &[]).map(drop).unwrap_err());
}

#[test]
fn parameters_are_checked() {
    let error = |params: &[(&str, u64)]| load_with("include am2900;", &[], params).map(drop).unwrap_err();
    assert!(error(&[("widht", 32)]).contains("no parameter `widht`"));
    assert!(error(&[("width", 32), ("address_bits", 25)]).contains("address_bits must be"));
    for width in [0, 20, 65, u64::MAX] {
        assert!(error(&[("width", width)]).contains("the width must be 16 or 32"), "{width}");
    }
}

#[test]
fn includes_are_relative_and_read_once() {
    let files = [("lib/a.mach", "include \"b.mach\"; include am2910;"), ("lib/b.mach", "const N = 8; include am2910;")];
    let text = "include \"lib/a.mach\"; include \"lib/b.mach\"; store N words of 1 bits; next = 0;";
    assert_eq!(load_with(text, &files, &[]).unwrap().0.store_words, 8);
}

#[test]
fn runaway_descriptions_are_refused() {
    let chain = |count, link: &dyn Fn(u32) -> String| (1..=count).map(link).collect::<String>();
    let cases = [
        ("fn g(x: u8) -> u8 = g(x) + g(x); A <- g(A);".to_owned(), "nested more than"),
        ("component c { part p: c; part q: c; } part p: c;".to_owned(), "nested more than"),
        ("wire w: u64 = A as u64; A <- match w { 0..=0xFFFF_FFFF => 1, _ => 0 };".to_owned(), "lists more than"),
        ("memory m: u8[1 << 24] = 0;".to_owned(), "steps to expand"),
        (chain(5000, &|n| format!("wire w{n} = w{} + A;", n + 1)) + "wire w5001 = A;", "nested more than"),
        (chain(5000, &|n| format!("wire w{n} = w{} + A;", n - 1)) + "wire w0 = A;", "passes through more than"),
        (
            chain(40, &|n| format!("fn g{n}(x: u8) -> u8 = g{0}(x) + g{0}(!x);", n - 1))
                + "fn g0(x: u8) -> u8 = x; A <- g40(A);",
            "steps to expand",
        ),
    ];
    for (text, message) in cases {
        refused(&format!("{BASE}{text}"), message);
    }
    assert_eq!(load(&format!("{BASE}A <- A{};", " + A".repeat(250))).0.writes.len(), 1);
}

#[test]
fn mutated_descriptions_load_or_get_an_error() {
    let whole = ["am2901", "am2910", "am2900"].map(|name| wilkes_machines::bundled_text(name).unwrap()).concat();
    let texts = [whole.replace("include", "//"), wilkes_machines::bundled_text("mic1").unwrap().to_owned()];
    let mut rng = fastrand::Rng::with_seed(1);
    let mut loaded = 0;
    for text in texts.iter().cycle().take(600) {
        let code: String = text.lines().map(|line| line.split("//").next().unwrap()).collect();
        let mut tokens: Vec<&str> = code.split_inclusive(|c: char| !c.is_alphanumeric() && c != '_').collect();
        tokens.retain(|token| *token != " ");
        let at = rng.usize(..tokens.len());
        // A token that ends as the old one did mostly keeps the syntax sound, and so reaches elaboration.
        let like: Vec<&str> =
            tokens.iter().copied().filter(|token| token.chars().last() == tokens[at].chars().last()).collect();
        tokens[at] = like[rng.usize(..like.len())];
        let mutant = tokens
            .iter()
            .map(|token| if token.ends_with([',', ';', ':']) { format!("{token} ") } else { token.to_string() });
        match load_with(&mutant.collect::<String>(), &[], &[]) {
            Ok(_) => loaded += 1,
            Err(errors) => assert!(errors.starts_with("error"), "{errors}"),
        }
    }
    assert!((50..550).contains(&loaded), "{loaded}");
}
