//! Each file in `files/` is a small program. Its first line has the arguments of a `wilkes build`, and below `// ----`
//! stands what that prints for each `--emit`, or else the listing. Every image is also verified.

use super::{open, random};
use std::path::Path;
use wilkes::verify::verify;
use wilkes::{Goal, Options};

const DIVIDER: &str = "// ----\n";

#[derive(Default)]
struct Arguments<'a> {
    machine: &'a str,
    params: Vec<(&'a str, u64)>,
    options: Options,
    emit: Vec<&'a str>,
}

fn arguments(line: &str) -> Arguments<'_> {
    let mut arguments = Arguments::default();
    for pair in Vec::from_iter(line.strip_prefix("// ").unwrap().split(' ')).chunks(2) {
        match *pair {
            ["-m", machine] => arguments.machine = machine,
            ["--param", param] => {
                let (name, value) = param.split_once('=').unwrap();
                arguments.params.push((name, value.parse().unwrap()));
            }
            ["-O", "size"] => arguments.options.goal = Goal::Size,
            ["--global", passes] => arguments.options.global = Some(passes.parse().unwrap()),
            ["--emit", pass] => arguments.emit.push(pass),
            _ => panic!("a file test does not take {pair:?}"),
        }
    }
    arguments
}

fn output(source: &str) -> String {
    let Arguments { machine, params, options, emit } = arguments(source.lines().next().unwrap());
    let (mut session, machine) = open(source, (machine, &params));
    let mut shown = vec![None; emit.len()];
    let mut observe = |pass: &str, program: &dyn std::fmt::Display| {
        if let Some(nth) = emit.iter().position(|&wanted| wanted == pass) {
            shown[nth] = Some(format!("== {pass}\n{program}"));
        }
    };
    let build = session.compile("p.mu", &machine, &options, &mut observe);
    let build = build.unwrap_or_else(|errors| panic!("{}", session.render(&errors.0)));
    let report = verify(&build.source, &machine, &build.compiled.image, &random(&machine)).unwrap();
    assert!(report.passed(), "{source}\n{:?}", report.difference);
    if emit.is_empty() {
        return build.compiled.listing;
    }
    shown.into_iter().map(|text| text.expect("each pass is shown")).collect()
}

#[test]
fn each_gives_what_it_says() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/library/backend/files");
    let paths = Vec::from_iter(std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()));
    assert!(!paths.is_empty());
    for path in paths {
        let text = std::fs::read_to_string(&path).unwrap();
        let source = text.split(DIVIDER).next().unwrap();
        let output = output(source);
        let commented = String::from_iter(output.lines().map(|line| format!("// {line}").trim_end().to_owned() + "\n"));
        expect_test::expect_file![path].assert_eq(&format!("{source}{DIVIDER}{commented}"));
    }
}

#[test]
fn every_pass_is_shown() {
    let source = "var n: u16; var sum: u16; proc main() { while n != 0 { sum += n; n -= 1; } }";
    let (mut session, machine) = open(source, ("am2900", &[]));
    let mut unseen = wilkes::passes();
    let mut observe = |pass: &str, program: &dyn std::fmt::Display| {
        assert!(wilkes::passes().iter().any(|known| known == pass), "`{pass}` is not listed");
        assert_ne!(program.to_string(), "", "{pass}");
        unseen.retain(|name| name != pass);
    };
    session.compile("p.mu", &machine, &Options::default(), &mut observe).unwrap();
    assert_eq!(unseen, [""; 0]);
}
