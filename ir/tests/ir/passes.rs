//! Each file in `passes/` names passes on its first line. After its program, below `// ----`, stands
//! what they make of it.

use crate::parse;
use std::fmt::Write;
use wilkes_ir::{Goal, PASSES, run_pass, simplify, verify};

const DIVIDER: &str = "// ----\n";

#[test]
fn files() {
    let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/ir/passes")).unwrap();
    let mut tested = Vec::new();
    for path in folder.map(|entry| entry.unwrap().path()) {
        let text = std::fs::read_to_string(&path).unwrap();
        let input = text.split(DIVIDER).next().unwrap();
        let mut program = parse(input);
        for pass in input.lines().next().unwrap().strip_prefix("// passes: ").unwrap().split(' ') {
            match pass {
                "all" => simplify(&mut program, Goal::Speed, &mut |_, _| {}),
                _ => assert!(run_pass(&mut program, pass, Goal::Size).is_some(), "there is no pass {pass}"),
            }
            assert_eq!(verify(&program), Ok(()));
            tested.push(pass.to_owned());
        }
        expect_test::expect_file![path].assert_eq(&format!("{input}{DIVIDER}{program}"));
    }
    assert!(PASSES.iter().all(|pass| tested.iter().any(|name| name == pass)));
}

#[test]
fn thousands_of_blocks_and_calls_need_no_deep_stack() {
    let mut text = "var x: u16\nproc main start\n".to_owned();
    let step = "a: u16 = get x\nb: u16 = const 3\nc: u16 = rotl a, b\nset x, c\nd: u1 = slice c, 0";
    for n in 0..3000 {
        writeln!(text, "block{n}:\n{step}\nbranch d, block{}, block{}", n + 1, (n + 2).min(3000)).unwrap();
    }
    writeln!(text, "block3000:\ncall p0, block3001\nblock3001:\nhalt").unwrap();
    for (n, first) in (0..1000).map(|n| (n, 4000 + 2 * n)) {
        let next = first + 1;
        writeln!(text, "proc p{n} noinline\nblock{first}:\n{step}\ncall p{}, block{next}\nblock{next}:\nreturn", n + 1)
            .unwrap();
    }
    let mut program = parse(&(text + "proc p1000\nblock9000:\nreturn"));
    let small = std::thread::Builder::new().stack_size(256 << 10);
    let simplified = small.spawn(move || {
        simplify(&mut program, Goal::Speed, &mut |_, _| {});
        program
    });
    assert_eq!(simplified.unwrap().join().unwrap().procs.len(), 1001);
}

#[test]
fn inlining_that_doubles_at_each_level_is_bounded() {
    let mut text = "console c: u8\nproc main start\nblock0:\ncall p0, block1\nblock1:\nhalt\n".to_owned();
    for (n, first) in (0..40).map(|n| (n, 10 + 3 * n)) {
        let (callee, second, third) = (n + 1, first + 1, first + 2);
        writeln!(text, "proc p{n} inline\nblock{first}:\ncall p{callee}, block{second}").unwrap();
        writeln!(text, "block{second}:\ncall p{callee}, block{third}\nblock{third}:\nreturn").unwrap();
    }
    let mut program = parse(&(text + "proc p40 inline\nblock5:\nv: u8 = in c\nout c, v\nreturn"));
    run_pass(&mut program, "inline", Goal::Speed);
    assert!((10_000..400_000).contains(&program.blocks.len()), "{}", program.blocks.len());
}
