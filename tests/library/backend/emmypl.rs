//! EMMYPL. Each program that is accepted is compiled for `emmy`, verified, and run on the simulator.

use fastrand::Rng;
use wilkes::sim::{Console, Stop};
use wilkes::state::Store;
use wilkes::verify::{Plan, verify};
use wilkes::{Build, Machine, MemoryLoader, Options, Session, Simulation};

fn session(text: &str) -> (Session, Machine) {
    let mut session = Session::with_loader(MemoryLoader::new([("p.epl", text)]));
    let machine = session.machine("emmy", &[("main_words".to_owned(), 64)]).unwrap();
    (session, machine)
}

fn build(text: &str) -> (Build, Machine) {
    let (mut session, machine) = session(text);
    let build = session.compile("p.epl", &machine, &Options { effort: 2, ..Options::default() }, &mut |_, _| {});
    let build = build.unwrap_or_else(|errors| panic!("{text}\n{}", session.render(&errors.0)));
    for trials in [None, Some(8)] {
        let plan = Plan { trials, max_steps: 20_000, ..Plan::default() };
        let report = verify(&build.source, &machine, &build.compiled.image, &plan).unwrap();
        let difference = Vec::from_iter(report.difference.map(|difference| difference.diagnostic));
        assert!(difference.is_empty(), "{text}\n{}\n{}", session.render(&difference), build.compiled.listing);
        assert!(trials.is_some() || report.complete == 1, "{text}");
    }
    (build, machine)
}

/// Runs the statements from address 16, and returns what they print. `expected` has names, or `name:index`.
#[track_caller]
fn run(statements: &str, expected: &[(&str, i64)]) -> String {
    let (build, machine) = build(&format!("16 BEGIN {statements} END."));
    let (mut simulation, mut console) =
        (Simulation::new(&machine, &build.compiled.image).unwrap(), Console::with_input(b"k"));
    assert_eq!(simulation.simulator.run(&mut console, 100_000), Stop::Halted);
    for &(place, value) in expected {
        let (name, index) = place.split_once(':').map_or((place, 0), |(name, index)| (name, index.parse().unwrap()));
        assert_eq!(simulation.read(name, index).unwrap(), u64::from(value as u32), "{place} after {statements}");
    }
    String::from_utf8(console.output).unwrap()
}

#[test]
fn the_example_prints_the_primes() {
    let text = include_str!("../../../examples/emmypl/primes.epl").replace("#100\n", "").replace("END.", "END;");
    assert!(run(&text, &[("FOUND", 25)]).ends_with(" 79 83 89 97 \n"));
}

#[test]
fn data_is_laid_out_from_the_starting_address() {
    let data =
        "DATA ALPHA, BETA (5), GAMMA SYN M(#F00), TWENTY_FIVE = 25, (A, B, C) INTEGER = (1, 2, _3), (E, F)(2) = 3:7,
        INDEX(14) = 2:(2:0, 4, 2:(7, 8)), (G, H(2), I) SYN M(1);
        R2 := @BETA(1); R3 := @I; R4 := ALPHA(6); GAMMA := R1; H(1) := R4;";
    let addresses = [("R2", 18), ("R3", 4), ("R4", 25), ("GAMMA", 44), ("@M:3840", 44), ("@M:3", 25), ("@M:25", -3)];
    let values = [("B", 2), ("E:1", 7), ("F:0", 7), ("F:1", 0), ("INDEX:6", 8), ("INDEX:8", 0), ("INDEX:9", 4)];
    run(data, &[addresses, values].concat());
}

#[test]
fn free_memory_is_the_programs_and_no_part_of_the_image() {
    let text = "DATA TOP SYN M(4095); R2 := 9; M(R1) := R2; R3 := @TOP; M(R3) := M(R1); R3 + #7000; R4 := M(R3);";
    run(text, &[("@M:16", 9), ("TOP", 9), ("R4", 9)]);
    assert!(build("0 BEGIN DATA A(10); M(R1) := R2 END").0.compiled.words < 20);
}

#[test]
fn every_operator_works_from_left_to_right() {
    let (a, b) = (0x7001_234Cu32, 10);
    let pair = u64::from(!a) << 32 | 0x55;
    for (operator, result) in [
        ("+", a + b),
        ("-", a - b),
        ("¬", !b),
        ("&", a & b),
        ("|", a | b),
        ("xor", a ^ b),
        ("NAND", !(a & b)),
        ("NOR", !(a | b)),
        ("EQU", !(a ^ b)),
        ("IMP", !a | b),
        ("ORC", a | !b),
        ("CAND", !a & b),
        ("SETZ", 0),
        ("SLL", a << b),
        ("RTL", a.rotate_left(b)),
        ("SRL", a >> b),
    ] {
        let text = format!("DATA A = {a}, B = {b}; R3 := B; R2 := A {operator} R3; R4 := A {operator} {b};");
        run(&text, &[("R2", result.into()), ("R4", result.into())]);
    }
    for (operator, result) in
        [("DSLL", pair << b), ("DRTL", pair.rotate_left(b)), ("DSRL", pair >> b), ("DSRA", (pair as i64 >> b) as u64)]
    {
        let text = format!("DATA A = {a}, B = {b}; R4 := B; R2 := #55; R3 := ~A {operator} R4;");
        run(&text, &[("R3", (result >> 32) as i64), ("R2", result as i64)]);
    }
    run("r2 := 1; r3 := #F; r1 := r2 + 5 XOR r3 RTL 12; R5 := -R3 SRA 1;", &[("R1", 9 << 12), ("R5", -8)]);
}

#[test]
fn fields_are_extracted_and_inserted() {
    let text = "DATA MID FIELD(19:12), SIGN BIT(31), W = #12345678;
        R2 := W; R3 := R2.MID; R2.SIGN := 1; R2(3:0) := R3; R4 := _1; R4.MID := R2(31:24);";
    run(text, &[("R2", 0x9234_5675), ("R3", 0x45), ("R4", 0xFFF9_2FFF)]);
}

#[test]
fn the_bus_reaches_memory_and_the_terminal() {
    let text = "DATA W = 33, K; R2 := #FD0000; R3 := 5; R4 := @W; X(R3) := M(R4); R5 := X(R3); X(R2) := R5;
        R4 + 1; M(R4) := X(R2); R2 := #FE0001; X(R2) := R0; R5 := X(R2);";
    assert_eq!(run(text, &[("X:5", 33), ("K", 107), ("R5", 33)]), "!");
}

/// The description's own T-machine is the reference.
#[test]
fn condition_codes_are_those_of_the_hardware() {
    let (build, machine) =
        build("0 DO R2 + R3; ; R4 := R0(31:25); R5 - R3; ; R6 := R0(31:25); R5 & R3; R1 := R0(31:25); END");
    let words = "t=arithmetic af=2 bf=3 a=store cf=0 adr=100\nt=arithmetic sum=subtract af=5 bf=3 a=store cf=0 adr=101
        t=logical logic=and af=5 bf=3 a=store cf=0 adr=102\nhalt";
    let words = words.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(", ") + ";\n");
    let mut session = Session::with_loader(MemoryLoader::new([("h.uasm", String::from_iter(words))]));
    let raw = session.image("h.uasm", &machine).unwrap_or_else(|errors| panic!("{}", session.render(&errors.0)));
    let values = [0, 1, 6, 0x7FFF_FFFF, 0x8000_0000, 0xFFFF_FFFF];
    for (a, b) in values.into_iter().flat_map(|a| values.map(|b| (a, b))) {
        let [compiled, hardware] = [&build.compiled.image, &raw].map(|image| {
            let mut simulation = Simulation::new(&machine, image).unwrap();
            [(2, a), (3, b), (5, a)]
                .into_iter()
                .for_each(|(register, value)| simulation.write("@R", register, value).unwrap());
            assert_eq!(simulation.simulator.run(&mut Console::default(), 10_000), Stop::Halted);
            simulation
        });
        let expected = [100, 101, 102].map(|address| hardware.read("@M", address).unwrap() >> 25);
        assert_eq!([4, 6, 1].map(|register| compiled.read("@R", register).unwrap()), expected, "{a:X} and {b:X}");
    }
}

#[test]
fn conditions_compare_and_test_bits() {
    let conditions = [
        ("R2 < R3 AND R3 >= 5 AND R3 ¬= R2", 1),
        ("R2 > R3 OR R3 <= 4 OR R2 = 0", 0),
        ("¬ R2 > R3", 1),
        ("R2 + 2 = 0", 1),
        ("<", 1),
        (">= OR = OR >", 0),
        ("<= AND ~=", 1),
        ("R0(28:28) AND R0(31:30)", 1),
        ("¬R0(24:24) AND ¬R0(27:27)", 1),
        ("R0(16:16) OR R0(23:18)", 0),
        ("R0(17:17)", 1),
    ];
    for (condition, holds) in conditions {
        let before = "DATA A = _2, B = 5; R0(19:16) := 2; R3 := B; R2 := A + 0; ;";
        run(&format!("{before} IF {condition} THEN R4 := 1 ELSE R4 := 0;"), &[("R4", holds)]);
    }
}

#[test]
fn groups_repeat_and_end() {
    run(
        "WHILE R2 < 5 DO R2 + 1; R3 + R2; END; WHILE R2 < 5 DO R3 := 0 END; DO R4 + 1; UNTIL R2 = 5",
        &[("R3", 15), ("R4", 1)],
    );
    let nested = "OUTER: DO R2 + 1; INNER: WHILE R3 < 100 BEGIN R3 + 1;
            IF R3 = 2 THEN AGAIN; IF R3 = 4 THEN AGAIN OUTER; IF R3 = 6 THEN ENOUGH; IF R3 = 7 THEN DO ENOUGH OUTER END;
            R4 + R3; END; UNTIL R2 = 9;";
    run(nested, &[("R2", 3), ("R3", 7), ("R4", 1 + 3 + 5)]);
    run(
        "GOTO IN; DO R2 + 10; IN: R2 + 1; UNTIL R2 > 20; IF R2 = 0 THEN IF R3 = 0 THEN R4 := 1 ELSE R4 := 2;",
        &[("R2", 23), ("R4", 0)],
    );
    run(
        "DATA STOP BIT(15), A = 1; BEGIN DATA A = 2; R2 := A; END; R3 := A; R0.STOP := 1; R2 := 0;",
        &[("R2", 2), ("R3", 1), ("A.2", 2)],
    );
}

#[test]
fn a_case_subtracts_its_lower_bound() {
    let text = "R5 := 4; DO R2 := R5; R3 SLL 4; CASE R2 OF 4:10 R3 + 1; R3 + 2; 9:7: R3 + 3; R3 + 4; END ELSE R3 + 5;
        R4 + R2; R5 + 1; UNTIL R5 > 10; R2 := 1; CASE R2 OF 2 R4 := 0; END;";
    run(text, &[("R3", 0x125_3435), ("R4", 21)]);
}

#[test]
fn procedures_return_through_their_linkage_registers() {
    run("PROCEDURE P(R7); R2 + 1; R0(16:16) := 1; END; R2 & 0; P; IF = THEN P; IF R0(16:16) THEN P;", &[("R2", 2)]);
    let recursive = "DATA STACK(20); R1 := @STACK;
        PROCEDURE SUM(R7); IF R2 > 0 THEN DO M(R1) := R7; R1 + 1; R3 + R2; R2 - 1; SUM; R1 - 1; R7 := M(R1); END; END;
        R2 := 10; SUM; R3 + 100;";
    run(recursive, &[("R3", 155)]);
    run("R7 := R0; R2 + 1; IF R2 < 3 THEN R0 := R7;", &[("R2", 3)]);
}

/// Statements that only go forwards, on all seven registers, so that the compiler has none of its own.
fn generated(rng: &mut Rng, depth: u32) -> String {
    let [r, s, t] = [(); 3].map(|()| format!("R{}", rng.u8(1..8)));
    let constant = rng.i32(..) >> rng.u32(1..32);
    let operand = if rng.bool() { s.clone() } else { constant.to_string().replace('-', "_") };
    let mut pick = |words: &str| rng.choice(words.split(' ').collect::<Vec<_>>()).unwrap().to_owned();
    let (operator, relation) = (pick("+ - & | XOR NAND NOR EQU IMP ORC CAND"), pick("< = > <= >= ~="));
    let (shift, count, field) = (pick("SLL RTL SRL SRA"), pick("1 7 40 R3"), pick("7:0 19:12 31:31 27:3"));
    match rng.u8(..if depth == 0 { 7 } else { 11 }) {
        0 | 1 => format!("{r} {operator} {operand}"),
        2 => format!("{r} := -{t} {shift} {count} {operator} {operand}"),
        3 => format!("DO {r}({field}) := {s}; {t} := {r}({field}) END"),
        4 => format!("DO A(1) := {r}; {s} := A({}) END", depth % 2),
        5 => format!("DO {r} & 63; M({r}) := {s}; X({r}) := {t}; {s} := X({r}) END"),
        6 => format!("R{} {} {count}", rng.u8(2..8), ["DSLL", "DSRA"][rng.usize(..2)]),
        7 => {
            format!("IF {r} {relation} {operand} THEN DO {} END ELSE {}", generated(rng, depth - 1), generated(rng, 0))
        }
        8 => format!("DO {r} + {s}; ; IF {relation} THEN {} END", generated(rng, depth - 1)),
        9 => format!("DO {r} & 3; CASE {r} OF 3 {}; 2: P; END END", generated(rng, depth - 1)),
        _ => "P".to_owned(),
    }
}

#[test]
fn generated_programs_verify() {
    let count = std::env::var("WILKES_SEEDS").map_or(20, |seeds| seeds.split("..").last().unwrap().parse().unwrap());
    for seed in 0..count {
        let mut rng = Rng::with_seed(seed);
        let statements = Vec::from_iter((0..8).map(|_| generated(&mut rng, 2))).join(";\n");
        build(&format!("64 BEGIN DATA A(2); PROCEDURE P(R7); R1 + R2 - R3 XOR R4 + R5 + R6; END;\n{statements} END"));
    }
}

#[test]
fn illegal_forms_are_refused_with_their_reasons() {
    for (statement, reason) in [
        ("A := R1 + R5", "must be a register"),
        ("A := -R1", "temporary register"),
        ("M(R2 + 1) := R5", "temporary register"),
        ("R1 + A", "temporary register"),
        ("A := 5", "temporary register"),
        ("A := M(R1)", "temporary register"),
        ("X(R1) := X(R2)", "temporary register"),
        ("R1 := (R2 + R3)", "parentheses"),
        ("IF R1 > R2 AND R0(24:24) THEN", "both a comparison and a bit test"),
        ("IF ¬R0(24:24) OR R0(25:25) THEN", "all must be"),
        ("IF R0(24:24) AND R0(20:20) THEN", "both the CCODE and the ICODE"),
        ("IF R1 = R2 AND R3 > R4 OR R3 <= R5 THEN", "cannot be mixed"),
        ("IF R1(24:24) THEN", "only bits within"),
        ("IF R1 + 1 THEN", "no truth value"),
        ("IF R1 = 1 + 2 THEN", "must end its expression"),
        ("IF R1 = 0 THEN L: R1 + 1", "cannot have a label"),
        ("IF R1 = 0 THEN R1 + 1; ELSE R1 - 1", "no `;` may stand"),
        ("L: PROCEDURE P(R7); GOTO L; END", "GOTO cannot leave a procedure"),
        ("L: DO PROCEDURE P(R7); AGAIN L; END; END", "AGAIN cannot leave a procedure"),
        ("PROCEDURE P(R7); ENOUGH; END", "ENOUGH cannot leave a procedure"),
        ("L: DO END; ENOUGH L", "a group that it is in"),
        ("BEGIN L: END; GOTO L", "`L` is not declared"),
        ("R1 := B; DATA B", "`B` is not declared"),
        ("DATA A", "declared twice"),
        ("DATA while", "reserved word"),
        ("DATA F FUNCTION", "undefined"),
        ("DATA B(2) = 3:1", "more values than words"),
        ("DATA B SYN M(9) = 1", "not initialised"),
        ("DATA B(4096)", "does not fit"),
        ("DATA B FIELD(3:4)", "from 0 to 3"),
        ("R1 := A(4096)", "outside micromemory"),
        ("R1 := #80000000", "too large"),
        ("R1(3:0) := 16", "does not fit in the field"),
        ("CASE R1 OF 1:2 3: R1 + 1; END", "outside the range"),
        ("CASE R1 OF 2 1: R1 + 1; 0: ; R1 + 2; END", "given twice"),
        ("R0 + R1", "use CASE"),
        ("R1 DSLL 1", "its pair is R0"),
        ("** no end", "no end"),
    ] {
        let (mut session, machine) = session(&format!("0 BEGIN DATA A; {statement} END"));
        let errors = session.program("p.epl", Some(&machine)).expect_err(statement);
        let text = session.render(&errors.0);
        assert!(text.contains(reason) && text.contains("p.epl:1:"), "{statement}\n{text}");
    }
}

#[test]
fn it_needs_emmys_storage() {
    let (mut session, _) = session("0 R1 + 1");
    let other = session.machine("am2900", &[]).unwrap();
    assert!(session.program("p.epl", Some(&other)).unwrap_err().to_string().contains("which `am2900` lacks"));
    assert!(session.program("p.epl", None).unwrap_err().to_string().contains("needs a machine"));
}
