//! The assembler and the disassembler.

use crate::{bundled, load, random_image, render};
use wilkes_machines::asm::{assemble, disassemble, traps};
use wilkes_machines::image::Image;
use wilkes_machines::{Machine, Word};
use wilkes_syntax::{MemoryLoader, Sources};

pub fn assembled(machine: &Machine, text: &str) -> Result<Image, String> {
    let mut sources = Sources::default();
    let (file, loader) = (sources.add("test.uasm", text), MemoryLoader::new([("more.uasm", "const NINE = 9;")]));
    assemble(&mut sources, file, &loader, machine)
        .map(|assembly| assembly.image)
        .map_err(|errors| render(&sources, &errors))
}

#[track_caller]
fn words(machine: &Machine, text: &str) -> Vec<(u32, Word)> {
    assembled(machine, text).unwrap_or_else(|errors| panic!("{errors}")).words.into_iter().collect()
}

/// The effects of the first word.
#[track_caller]
fn effects(machine: &Machine, text: &str) -> String {
    let (address, word) = words(machine, text)[0];
    machine.effects(&mut machine.exprs.clone(), word, address).join(", ")
}

#[test]
fn disassembly_assembles_to_the_same_bits() {
    let odd = "store 40 words of 192 bits; field halt: 0; field x: 191:150, 9:4; field y: 7:1; field word: 20:10;
        reg A: u48; when halt { A <- x + y as u48; } next = word;";
    for machine in wilkes_machines::bundled().iter().map(|machine| bundled(machine.0)).chain([load(odd).0]) {
        let image = random_image(&machine, 1, 300);
        let text = disassemble(&machine, &image).unwrap();
        let again = assembled(&machine, &text).unwrap_or_else(|errors| panic!("{errors}"));
        assert!((again.words, again.proms) == (image.words, image.proms), "{}", machine.name);
    }
}

#[test]
fn disassembly_has_labels_named_values_and_effects() {
    let machine = bundled("am2900");
    let text = "top: alu.R[1] <- alu.R[1] + MDR, Z <- alu.R[1] + MDR == 0; if !Z goto top; alu.R[2] <- 300; halt; prom map[4..8] = top;";
    expect_test::expect_file!["expected/disassembly_has_labels_named_values_and_effects.txt"]
        .assert_eq(&disassemble(&machine, &assembled(&machine, text).unwrap()).unwrap());
}

#[test]
fn transfers_and_jumps_get_the_fields_that_do_them() {
    let cases = [
        ("am2900", "alu.R[3] <- alu.R[3] - alu.R[2];", "alu.R[3] <- (!alu.R[2] + alu.R[3]) + 1"),
        ("am2900", "MDR <- main[MAR], Q <- 0x1234;", "alu.Q <- 0x1234, MDR <- main[MAR]"),
        ("am2900", "alu.R[IR[7:4]] <- -1, goto here + 1;", "alu.R[IR[7:4]] <- 0xFFFF"),
        ("am2900", "MDR <- console as u16, console <- Q[7:0];", "console <- alu.Q[7:0], MDR <- console as u16"),
        ("am2900", "goto map[cat(2 as u3, IR)];", "goto map[cat(2 as u3, IR)]"),
        ("am2900", "call 7;", "push(seq.stack, seq.uPC), goto 7"),
        ("am2900", "Q <- 1, return;", "alu.Q <- 1, pop(seq.stack), goto top(seq.stack)"),
        ("am2900", "if C call 7;", "when C { push(seq.stack, seq.uPC) }, goto if C { 7 } else { seq.uPC }"),
        ("am2900", "if C return;", "when C { pop(seq.stack) }, goto if C { top(seq.stack) } else { seq.uPC }"),
        ("am2900", "if N ^ V goto 7;", "goto if N ^ V { 7 } else { seq.uPC }"),
        (
            "mic1",
            "SP <- SP + 1, MAR <- SP + 1, write;",
            "SP <- SP + 1, MAR <- SP + 1, when !MAR[29] { words[MAR[15:0]] <- MDR }, when MAR[29] { console <- MDR[7:0] }",
        ),
        ("mic1", "if TOS == 0 goto 0x105 else 5;", "goto cat(TOS == 0, 0) | 5"),
        ("mic1", "halt;", "goto 0xFF"),
        ("emmy", "R[1] <- R[2], M[100] <- R[3];", "R[1] <- R[2], M[0x64] <- R[3]"),
        ("emmy", "org 20; R[1] <- R[1] << 3, goto 900;", "R[1] <- R[1] << 3, goto 0x384"),
        ("mathilda", "CA <- 64, CB <- CB - 1;", "CA <- 0x40, CB <- CB - 1"),
    ];
    let found = cases.map(|(machine, text, _)| effects(&bundled(machine), text));
    assert_eq!(found, cases.map(|case| case.2));
}

#[test]
fn call_and_return_are_still_names_and_need_a_stack() {
    let machine = load("store 4 words of 4 bits; field call: 0 = 0; field return: 1 = 0; field t: 3:2; next = t;").0;
    assert_eq!(words(&machine, "call, return, t = 0;")[0].1, Word::with(0, 4, 3));
    let am2900 = bundled("am2900");
    let macros = "macro call(x) = sequence = cjs, target = x; macro return = sequence = crtn; call(1); return;";
    assert_eq!(words(&am2900, macros), words(&am2900, "call 1; return;"));
    assert!(assembled(&bundled("mic1"), "call 1;").unwrap_err().contains("has no stack"));
}

#[test]
fn a_word_reads_the_state_before_it_even_across_phases() {
    let emmy = bundled("emmy");
    // The second half of the word sees what the first has written.
    for text in ["R[1] <- R[2], R[2] <- R[1];", "R[1] <- R[2], M[9] <- R[1];"] {
        assert!(assembled(&emmy, text).unwrap_err().contains("conflict"));
    }
    assert_eq!(words(&emmy, "R[1] <- R[2], M[9] <- R[2];").len(), 1);
}

#[test]
fn macros_defaults_constants_and_includes_expand() {
    let machine = bundled("am2900");
    let short = "include \"more.uasm\";
        macro add(x, y) = source = ab, function = add, a = y, b = x, destination = ramf;
        macro flags = load_znv;
        macro spin(r) { again: add(r, NINE), flags; sequence = cjp, conditional, target = again; }
        org START; default c_from = carry;
        spin(1); spin(LATER - 1); const START = 0x10; const LATER = here - 17;";
    let long = "org 16;
        source = ab, function = add, a = 9, b = 1, destination = ramf, load_znv = 1, c_from = carry;
        sequence = cjp, conditional = 1, target = 16, c_from = 1;
        word[8:0] = 0b011_000_001, a = 9, b[3:1] = 1, load_znv, c_from = carry;
        sequence = cjp, conditional = 1, constant = here - 1, c_from = carry;";
    assert_eq!(words(&machine, short), words(&machine, long));
}

#[test]
fn a_machine_that_names_each_successor_goes_on_by_default() {
    let next = |text| words(&bundled("mic1"), text)[0].1.get(27, 9);
    assert_eq!(["org 7; fetch;", "org 7; next_address = 0;", "org 7; jmpc;", "org 7; nop;"].map(next), [8, 0, 0, 8]);
}

#[test]
fn a_conflict_names_both_operations_and_the_field() {
    let machine = bundled("am2900");
    let texts = [
        "a = 1, b = 2, a = 3;",
        "constant = 5, target = 6;",
        "alu.R[1] <- 5, MAR <- 5, goto 9;",
        "MDR <- main[MAR], MDR <- Q;",
        "function = and, Q <- alu.R[1] + alu.R[2];",
    ];
    expect_test::expect_file!["expected/a_conflict_names_both_operations_and_the_field.txt"]
        .assert_eq(&assembled(&machine, &texts[..].join("\n")).unwrap_err());
}

#[test]
fn no_register_is_borrowed_to_make_operations_fit() {
    // The A port reaches Y only while F is loaded into some register.
    let errors = assembled(&bundled("am2900"), "MAR <- alu.R[1], C <- carry(Q, MDR, 0);").unwrap_err();
    assert!(errors.contains("conflict") && errors.contains("also changing `alu.R`"), "{errors}");
}

#[test]
fn each_mistake_has_its_message() {
    let machine = bundled("am2900");
    for (text, message) in [
        ("sorce = ab;", "did you mean `source`?"),
        ("source = abc;", "the named values here are aq, ab"),
        ("a = 16;", "16 does not fit in u4"),
        ("MAR = 1;", "write `MAR <- value`"),
        ("target;", "this field needs a value"),
        ("goto nowhere;", "`nowhere` is not declared"),
        ("goto 4096;", "out of range for an address"),
        ("x: nop; x: nop;", "`x` is declared twice"),
        ("nop; org 0; nop;", "two words are at address 0x000"),
        ("org 4095; nop; nop;", "the control store has only 4096 words"),
        ("alu.R[1] <- alu.R[2] * alu.R[3];", "no word of `am2900` makes this transfer"),
        ("if Q == 0 goto 5;", "no word of `am2900` at 0x000 goes there"),
        ("MAR <- IR;", "expected u16, found u8"),
        ("macro m = m; m;", "nested more than 32 deep"),
        ("macro m(x) = a = x; m(1, 2);", "takes 1 arguments, not 2"),
        ("macro m { nop; } m, a = 1;", "cannot be part of one"),
        ("macro m(x) = m(x + x); m(1);", "more than 1000 parts"),
        ("const A = B; const B = A; a = A;", "depends on itself"),
        ("prom map[0..=3] = 1; prom map[3] = 2;", "programmed twice"),
        ("prom mop[0] = 1;", "has no PROM `mop`"),
        ("word = 1;", "at most 64 bits"),
        ("default Q <- 1;", "only a field has a default"),
        ("include \"absent.uasm\";", "cannot read"),
        ("a = 1 b = 2;", "expected `;`"),
    ] {
        let errors = assembled(&machine, text).expect_err(text);
        assert!(errors.contains(message) && errors.contains("test.uasm:1:"), "{text}\n{errors}");
    }
}

#[test]
fn every_bundled_machine_that_can_jump_or_stop_has_a_word_that_traps() {
    for (name, _) in wilkes_machines::bundled() {
        let machine = bundled(name);
        let unused = 10..machine.store_words.min(500);
        // Its step counter always comes back to the fetch, in whichever row IR names.
        let expected = if name == "cscvon8" { None } else { Some(unused.len()) };
        assert_eq!(traps(&machine, unused).ok().map(|traps| traps.len()), expected, "{name}");
    }
}

#[test]
fn unused_words_may_count_up_to_the_halt_but_not_into_live_code() {
    let mips = bundled("mips");
    let field = mips.fields.iter().find(|field| field.name == "AddrCtl").unwrap();
    let counting = assembled(&mips, "AddrCtl = seq;").unwrap().words[&0].get(field.low, field.width);
    let words = traps(&mips, 10..16).unwrap();
    assert!((10..15).all(|address| words[&address].get(field.low, field.width) == counting));

    let error = traps(&mips, [10, 11, 13, 14, 15].into_iter()).unwrap_err();
    assert!(error.message.contains("at 0x00B is sure to halt"), "{}", error.message);
}

#[test]
fn a_constant_is_relied_on_and_left_alone() {
    let machine = bundled("mathilda");
    let far = "f1 = ca_inc, m2, f2 = lap_inc, goto there; org 0x123; there: halt;";
    assert_eq!(effects(&machine, far).matches("<-").count(), 2);
    assert!(!effects(&machine, "goto there; org 0x123; there: halt;").contains("CUALF <-"));
    // The simulator knows a halt by the word alone.
    assert_eq!(effects(&machine, "org 5; halt;"), "goto 5");
    // Once the program changes it, a jump must set it for itself.
    assert!(effects(&machine, "goto there; org 0x123; there: f1 = cualf_b;").contains("CUALF <-"));

    let (tied, _) = load(
        "store 4 words of 1 bits; field go: 0 = 0; reg A, K: u8; constant K = 3; next = here + 1;
         when go { A <- A + 1; K <- 0; }",
    );
    assert!(assembled(&tied, "A <- A + 1;").unwrap_err().contains("without changing something else: `K`"));
    assert_eq!(effects(&tied, "A <- A + 1, K <- 0;"), "A <- A + 1, K <- 0");
}

#[test]
fn a_field_is_shown_as_an_operation_only_where_it_is_decoded() {
    let machine = bundled("mathilda");
    for (word, shown) in [
        ("f1 = wau_load, d2 = 3", ["f1", "d2"].as_slice()),
        ("d3 = 5, bs, destination = wb", &["d3", "bs", "destination"]),
        ("m2, f2 = ca_inc", &["m2", "f2"]),
    ] {
        let image = assembled(&machine, &format!("{word};")).unwrap();
        let text = disassemble(&machine, &image).unwrap();
        assert!(text.contains(&format!(" {word};")), "{text}");
        let set = machine.fields_set(&mut machine.exprs.clone(), image.words[&0], 0);
        let is_operation = |name: &&str| ["f2", "f3", "f4"].contains(name);
        let operations = set.iter().map(|field| &*field.name).filter(is_operation);
        assert!(operations.eq(shown.iter().copied().filter(is_operation)), "{word}");
    }
}

#[test]
fn mathilda_avoids_every_load_that_takes_its_data_from_an_operation() {
    let machine = bundled("mathilda");
    let field = |name: &str| machine.fields.iter().find(|field| field.name == name).unwrap();
    let with = |word: Word, name: &str, value: u64| {
        let field = field(name);
        word & !field.bits() | Word::with(field.low, field.width, value)
    };
    let mut exprs = machine.exprs.clone();
    for (own, mode) in [("f1", None), ("f2", Some("m2")), ("f3", Some("m3")), ("f4", Some("m4"))] {
        for (name, code) in field(own).values.iter().filter(|(name, _)| name.ends_with("_load")) {
            let word = with(machine.default_word(), own, *code);
            let word = mode.map_or(word, |mode| with(word, mode, 1));
            for (data, decodes) in
                [("d2", "m2"), ("d3", "m3"), ("d4", "m4")].into_iter().filter(|it| Some(it.1) != mode)
            {
                // What comes over the bus is too long to be spelt out, so only a constant from the word shows here.
                let [one, two] = [1, 2].map(|value| machine.effects(&mut exprs, with(word, data, value), 0));
                let is_avoided = machine.avoid.iter().any(|&(rule, _)| {
                    let broken = exprs.specialise(rule, with(word, decodes, 1), 0, &mut Default::default());
                    exprs.as_const(broken) == Some(1)
                });
                assert_eq!(is_avoided, one != two, "{own} = {name}, with {data}");
            }
        }
    }
}

#[test]
fn a_flag_that_is_seldom_set_gets_its_word() {
    let machine = bundled("am2900");
    let by_fields = words(&machine, "d_from = mdr, source = da, function = exor, a = 15, load_znv, mdr_from = memory;");
    assert_eq!(words(&machine, "Z <- MDR ^ alu.R[15] == 0, MDR <- main[MAR];"), by_fields);
    assert_eq!(effects(&machine, "C <- carry(alu.R[8], 0xFF00, 0);"), "C <- carry(0xFF00, alu.R[8], 0)");
    assert!(effects(&machine, "Z <- alu.R[7] == alu.R[9];").starts_with("Z <- (alu.R[9] ^ alu.R[7]) == 0"));
}

#[test]
fn a_step_counter_goes_on_in_the_words_that_load_the_opcode_and_the_flags() {
    let found = words(&bundled("sap1"), "IR <- RAM[MAR], PC <- PC + 1; A <- A - B, CF <- carry(A, !B, 1); MAR <- PC;");
    assert_eq!(Vec::from_iter(found.iter().map(|(_, word)| word.get(0, 16))), [0x1408, 0x02C1, 0x4004]);
}

#[test]
fn a_halt_may_change_what_it_must() {
    assert_eq!(effects(&bundled("mac1"), "halt;"), "MAR <- R[0][11:0]");
}
