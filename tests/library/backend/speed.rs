//! What the passes that buy speed make of plain programs: specialised handlers, shadows of flags, arrays in registers, and
//! the bound on words.

use super::{Target, build, checked, open, words};
use crate::builds::emulator;
use crate::paths::PATHS;
use crate::runner::{Emulator, Run};
use wilkes::prove::{Terms, Verdict, prove};
use wilkes::verify::Plan;
use wilkes::{Build, Machine, Options};

const AM2900: Target = ("am2900", &[]);
const EMMY: Target = ("emmy", &[]);

/// Sets its flags at once, indexes its registers by a field, and has an operand after some opcodes.
const PLAIN: &str = r#"
    memory mem: u8[65536];
    var pc: u16;
    var r: u8[4];
    var zero: bool;
    var negative: bool;
    proc fetch() -> u8 { pc += 1; return mem[pc - 1]; }
    proc tested(value: u8) -> u8 { zero = value == 0; negative = value[7]; return value; }
    proc main() {
        loop {
            decode fetch() {
                "0000 dd ss" => { r[d] = tested(r[s]); }
                "0001 dd ss" => { r[d] = tested(r[d] + r[s]); }
                "0010 dd ss" => { r[d] = tested(r[d] ^ r[s]); }
                "0011 dd --" => { r[d] = tested(fetch()); }
                "0100 00 00" => { let to = fetch(); if zero { pc = to as u16; } }
                "0100 00 01" => { let to = fetch(); if negative { pc = to as u16; } }
                "1111 11 11" => { halt; }
                _ => { }
            }
        }
    }"#;

fn compile(source: &str, target: Target, max_words: Option<usize>) -> Result<(Build, Machine), String> {
    let (mut session, machine) = open(source, target);
    session.set_max_words(max_words);
    let build = session.compile("p.mu", &machine, &Options::default(), &mut |_, _| {});
    Ok((build.map_err(|errors| session.render(&errors.0))?, machine))
}

fn plain(target: Target, max_words: Option<usize>) -> (Emulator, usize) {
    let (build, machine) = compile(PLAIN, target, max_words).unwrap();
    (Emulator::Compiled(Box::new(machine), Box::new(build.compiled.image)), build.compiled.words)
}

fn loaded<'e>(emulator: &'e Emulator, code: &[u64]) -> Run<'e> {
    let mut run = emulator.start(b"");
    (0..).zip(code).for_each(|(address, &byte)| run.set("mem", address, byte));
    run
}

/// Those of one more copy of an instruction.
fn cycles_of(emulator: &Emulator, instruction: &[u64]) -> u64 {
    let [few, more] = [2, 3].map(|copies| {
        let mut run = loaded(emulator, &[instruction.repeat(copies), vec![0xFF]].concat());
        run.until_halt(1000).unwrap();
        let Run::Compiled(simulation, _) = run else { unreachable!() };
        simulation.simulator.cycles()
    });
    more - few
}

fn is_proved(build: &Build, machine: &Machine) -> bool {
    let verdict = prove(&build.source, machine, &build.compiled.image, &Terms::default()).unwrap();
    matches!(verdict, Verdict::Proved { held, .. } if held.is_empty())
}

#[test]
fn a_handler_knows_its_opcode_and_overlaps_the_next_fetch() {
    let (emulator, _) = plain(AM2900, None);
    let cycles = [&[0x06][..], &[0x16], &[0x34, 7]].map(|instruction| cycles_of(&emulator, instruction));
    assert!(cycles.iter().all(|&cycles| cycles <= 6), "{cycles:?}");
}

#[test]
fn a_flag_that_has_a_shadow_can_be_read_at_any_time() {
    for target in [AM2900, EMMY] {
        let (emulator, _) = plain(target, None);
        let Emulator::Compiled(_, image) = &emulator else { unreachable!() };
        assert!(image.to_text().contains("zero'") && image.to_text().contains("negative'"), "{}", image.to_text());
        // Each guest sets the flags, and then branches to itself for ever.
        for (code, expected) in [([0x30, 0, 0x40, 2], [1, 0]), ([0x30, 0x80, 0x41, 2], [0, 1])] {
            let mut run = loaded(&emulator, &code);
            run.set("zero", 0, expected[1]);
            run.set("negative", 0, expected[0]);
            assert!(run.until_halt(200).is_err());
            assert_eq!(["zero", "negative"].map(|flag| run.get(flag, 0)), expected);
        }
    }
}

#[test]
fn specialised_handlers_with_shadows_are_proved() {
    for target in [AM2900, EMMY] {
        let (build, machine) = compile(PLAIN, target, None).unwrap();
        assert!(is_proved(&build, &machine), "on {}", machine.name);
    }
}

#[test]
#[ignore = "takes half a minute"]
fn long_a_whole_processor_with_eager_flags_is_proved() {
    for target in [AM2900, EMMY] {
        let (build, machine) = compile(include_str!("m6502.mu"), target, None).unwrap();
        assert!(build.compiled.listing.contains("zero'is0"), "on {}", machine.name);
        assert!(is_proved(&build, &machine), "on {}", machine.name);
    }
}

#[test]
fn fewer_words_cost_cycles_and_too_few_are_refused() {
    let (usual, usual_words) = plain(AM2900, None);
    let (small, small_words) = plain(AM2900, Some(usual_words / 2));
    assert!(small_words <= usual_words / 2);
    assert!(cycles_of(&small, &[0x16]) > cycles_of(&usual, &[0x16]));
    let refusal = compile(PLAIN, AM2900, Some(10)).err().unwrap();
    assert!(refusal.contains("more words than the 10") && refusal.contains("the smallest build takes"), "{refusal}");
}

#[test]
fn an_array_with_constant_indexes_is_kept_in_registers() {
    let source =
        "var r: u8[2]; var n: u8; proc main() { while n != 0 { r[0] = r[0] ^ r[1]; r[1] = r[1] ^ r[0]; n -= 1; } }";
    let (compiled, _) = build(source, EMMY, &Options::default());
    assert!(words(&compiled).iter().all(|word| !word.contains("M[")), "{}", compiled.listing);
}

#[test]
fn a_test_does_not_go_through_the_status_bit_that_holds_another_flag() {
    let source = "var carry: bool @ C; var a: u16; var b: u16; proc main() { if a != 0 { b += 1; } }";
    let (compiled, _) = checked(source, AM2900, &Options { effort: 0, ..Options::default() }, |_| Plan {
        trials: Some(8),
        ..Plan::default()
    });
    assert!(words(&compiled).iter().all(|word| !word.contains("C <-")), "{}", compiled.listing);
}

#[test]
fn single_instructions_take_at_most_twice_the_reference() {
    for path in PATHS.iter().filter(|path| path.emulator == "i8080") {
        for &(machine, reference) in path.references.iter().filter(|&&(machine, _)| machine != "mathilda") {
            let cycles = path.cycles(emulator(path.emulator, machine)).unwrap();
            assert!(cycles <= 2.0 * reference as f64, "{} takes {cycles} on {machine}", path.instruction);
        }
    }
}

#[test]
fn a_narrow_sum_is_not_masked_while_only_its_low_bits_are_read() {
    let source = "var total: u12; var n: u16; memory m: u16[256];
        proc main() { while n != 0 { total += m[n as u8] as u12; putc(total as u8); n -= 1; } }";
    let (build, machine) = compile(source, AM2900, None).unwrap();
    assert!(build.compiled.listing.contains("total'low"), "{}", build.compiled.listing);
    assert!(is_proved(&build, &machine));

    // The loop is stopped half-way, after sums that have carried into the upper bits.
    let emulator = Emulator::Compiled(Box::new(machine), Box::new(build.compiled.image));
    let mut run = emulator.start(b"");
    (0..256).for_each(|index| run.set("m", index, 0x800));
    run.set("total", 0, 5);
    run.set("n", 0, 200);
    assert!(run.until_halt(100).is_err());
    assert_eq!(run.get("total", 0) & !0x800, 5);
}

#[test]
fn the_listing_has_the_cycles_of_each_opcode() {
    let (build, _) = compile(PLAIN, AM2900, None).unwrap();
    let (emulator, _) = plain(AM2900, None);
    let (_, table) = build.compiled.listing.split_once("; Cycles from one dispatch").unwrap();
    let entries = table.split_whitespace().filter_map(|entry| entry.split_once('='));
    let covers = |values: &str, opcode: u64| {
        let (first, last) = values.split_once('-').unwrap_or((values, values));
        (u64::from_str_radix(first, 16).unwrap()..=u64::from_str_radix(last, 16).unwrap()).contains(&opcode)
    };
    for instruction in [&[0x06][..], &[0x16], &[0x34, 7]] {
        let (_, listed) = entries.clone().find(|&(values, _)| covers(values, instruction[0])).unwrap();
        assert_eq!(listed, cycles_of(&emulator, instruction).to_string(), "{instruction:02X?}");
    }
}

/// Has too many registers to copy each handler for, and an exception that saves `status` and starts again.
const TRAPPING: &str = r#"
    memory mem: u32[256];
    var pc: u8;
    var r: u32[32];
    var status: u32;
    proc run() {
        loop {
            if pc == 0xFF { return; }
            let word = mem[pc];
            pc += 1;
            decode word[15:0] {
                "ddddd sssss --- 000" => { r[d] = r[s]; }
                "ddddd sssss --- 001" => { r[d] += r[s]; }
                "ddddd sssss --- 010" => { r[d] ^= r[s]; }
                "ddddd ----- --- 011" => { r[d] = mem[pc]; pc += 1; r[0] = r[d] + r[1] ^ r[2]; }
                "----- ----- --- 100" => { halt; }
                _ => { return; }
            }
        }
    }
    proc main() { loop { run(); mem[0] = status; status = mem[1]; pc = 2; } }"#;

#[test]
fn an_emulators_exceptions_are_taken_to_be_rare() {
    let (mut session, machine) = open(TRAPPING, EMMY);
    let mut mir = String::new();
    let mut observe = |pass: &str, code: &dyn std::fmt::Display| {
        if pass == "mir" {
            mir = code.to_string();
        }
    };
    session.compile("p.mu", &machine, &Options::default(), &mut observe).unwrap();
    let runs_of = |text: &str| {
        let blocks = mir.split("\nblock").filter(|block| block.contains(text));
        blocks
            .map(|block| block.lines().next().unwrap().rsplit(' ').next().unwrap().parse::<f64>().unwrap())
            .sum::<f64>()
    };
    let [exceptions, exclusive_ors] = ["main[0] <- ", " ^ "].map(runs_of);
    assert!(0.0 < exceptions && 20.0 * exceptions < exclusive_ors, "{mir}");
}

#[test]
fn an_indexed_array_and_a_table_of_addresses_need_no_whole_word_for_their_bases() {
    let (build, machine) = compile(TRAPPING, EMMY, None).unwrap();
    let listing = &build.compiled.listing;
    assert!(listing.contains("from M[1]") && listing.contains("org 0xFF"), "{listing}");
    assert!(words(&build.compiled).iter().all(|word| !word.contains("| 0xF")), "{listing}");
    assert!(is_proved(&build, &machine), "{listing}");

    // The table runs backwards, but the cycles are listed by opcode: 4 halts, and so has none.
    let cycles = listing.split("Cycles from one dispatch").nth(1).unwrap();
    assert!(cycles.contains("03=") && !cycles.contains("04="), "{listing}");
}
