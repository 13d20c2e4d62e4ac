//! Each file in `errors/` gives the messages in its namesake in `expected/`.

use crate::Target;

/// The text of each file, with the machine that its first line names.
pub fn samples() -> Vec<(String, String, Target)> {
    let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/language/errors")).unwrap();
    let mut paths: Vec<_> = folder.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    let sample = |path: &std::path::PathBuf| {
        let text = wilkes_syntax::decode(&std::fs::read(path).unwrap());
        let target = text.lines().next().unwrap().strip_prefix("// -m ").map_or_else(Target::default, Target::named);
        (path.file_stem().unwrap().to_string_lossy().into_owned(), text, target)
    };
    paths.iter().map(sample).collect()
}

#[test]
fn messages() {
    for (name, text, target) in samples() {
        expect_test::expect_file![format!("expected/{name}.txt")].assert_eq(&target.compile(&text).expect_err(&text));
    }
}

#[test]
fn deep_input_is_refused_and_long_input_is_not() {
    let main = |body: String| Target::default().compile(&format!("var x: u8; proc main() {{ {body} }}"));
    let nest = |open: &str, close: &str, n: usize| format!("{}x{}", open.repeat(n), close.repeat(n));
    for (open, close) in
        [("(", ")"), ("-", ""), ("", "+1"), ("", " as u8"), ("rotl(x,", ")"), ("if x[0] {x} else {", "}")]
    {
        assert!(main(format!("x = {};", nest(open, close, 90))).is_ok(), "{open}");
        assert!(main(format!("x = {};", nest(open, close, 20_000))).unwrap_err().contains(" deep"), "{open}");
    }
    let deepest = format!("{}x = {};{}", "match x { _ => {".repeat(48), nest("", "+x", 255), "}}".repeat(48));
    assert!(main(deepest).is_ok());
    assert!(main("loop {".repeat(20_000)).unwrap_err().contains(" deep"));
    assert!(main(format!("{} {{ }}", "if x == 1 { } else ".repeat(5_000))).is_ok());

    let constants: String = (0..10_000).map(|n| format!("const C{n} = C{};\n", n + 1)).collect();
    let calls: String = (0..1_990).map(|n| format!("proc p{n}() {{ p{}(); }}\n", n + 1)).collect();
    let chains = format!("{constants} const C10000 = 1; {calls} proc p1990() {{ }} proc main() {{ }}");
    assert!(Target::default().compile(&chains).is_ok());
}
