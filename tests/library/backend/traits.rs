//! Delayed branches, handshakes, values that last one cycle and short branches, on `board.mach`.

use super::{Target, build, checked, open, random, with_passes, words};
use wilkes::state::{Drive, Pins};
use wilkes::verify::Plan;
use wilkes::{Goal, Machine, MemoryLoader, Options, Session};

const SUM: &str = "var total: u16; var n: u16; memory m: u16[64];
    noinline proc add(value: u16) { total += value; putc(total as u8); }
    proc main() { for i in 0..20 as u16 { add(m[i]); if m[i][0] { n += 1; m[i] = n; } } add(n); }";

/// Generated programs; WILKES_SEEDS gives others than the usual few.
fn generated(params: &[(&str, u64)], plan: impl Fn(&Machine) -> Plan) {
    let count = std::env::var("WILKES_SEEDS").map_or(12, |seeds| seeds.split("..").last().unwrap().parse().unwrap());
    for seed in 0..count {
        let shape = wilkes_generate::Options { size: 4, max_width: 24, max_len: 12, console: true };
        let options = Options { goal: [Goal::Speed, Goal::Size][seed as usize % 2], effort: 2, ..Options::default() };
        checked(&wilkes_generate::program(seed, &shape).to_string(), ("board.mach", params), &options, &plan);
    }
}

fn with_random_ready(machine: &Machine) -> Plan {
    let mut pins = Pins::default();
    pins.drive(machine, "READY", Drive::Random).unwrap();
    Plan { pins, ..random(machine) }
}

#[test]
fn programs_run_with_one_delay_slot() {
    generated(&[("slots", 1)], random);
}

#[test]
fn programs_run_with_two_delay_slots_and_short_branches() {
    generated(&[("slots", 2), ("near", 1)], random);
}

#[test]
fn programs_run_with_short_branches() {
    generated(&[("near", 1)], random);
}

#[test]
fn programs_run_when_data_lasts_one_cycle() {
    generated(&[("fleeting", 1)], random);
}

#[test]
fn programs_run_when_memory_keeps_them_waiting() {
    generated(&[("handshake", 1)], with_random_ready);
}

#[test]
fn delay_slots_are_filled() {
    let board: Target = ("board.mach", &[("slots", 1)]);
    let [(empty, slow), (filled, fast)] = ["none", "slots"].map(|passes| build(SUM, board, &with_passes(passes)));
    assert!(filled.words < empty.words && fast < slow, "{}", filled.listing);
}

#[test]
fn a_loop_in_a_delay_slot_is_not_taken_for_a_halt() {
    let plan = |machine: &Machine| Plan { max_steps: 50, ..random(machine) };
    let (_, cycles) =
        checked("proc main() { loop { putc(7); } }", ("board.mach", &[("slots", 1)]), &Options::default(), plan);
    assert!(cycles > 12 * 40);
}

#[test]
fn an_access_repeats_until_ready() {
    let board: Target = ("board.mach", &[("handshake", 1)]);
    let (compiled, prompt) = build(SUM, board, &Options::default());
    let accesses: Vec<&str> = words(&compiled).into_iter().filter(|word| word.contains("main[")).collect();
    assert!(!accesses.is_empty() && accesses.iter().all(|word| word.contains("repeat until ready")), "{accesses:?}");
    assert!(checked(SUM, board, &Options::default(), with_random_ready).1 > prompt);
}

#[test]
fn delayed_branches_that_cannot_work_are_refused() {
    let (mut session, machine) = open(SUM, ("board.mach", &[("slots", 1), ("handshake", 1)]));
    let error = session.compile("p.mu", &machine, &Options::default(), &mut |_, _| {}).unwrap_err();
    assert!(error.to_string().contains("also has handshakes"), "{error}");

    let machine =
        "store 16 words of 5 bits; field jump: 4 = 0; field to: 3:0; next = if jump { to } else { here + 2 } after 1;";
    let mut session = Session::with_loader(MemoryLoader::new([("p.mu", "proc main() {}"), ("m.mach", machine)]));
    let machine = session.machine("m.mach", &[]).unwrap();
    let error = session.compile("p.mu", &machine, &Options::default(), &mut |_, _| {}).unwrap_err();
    assert!(error.to_string().contains("unless a register counts the addresses"), "{error}");
}

#[test]
fn a_port_on_a_bus_is_read_and_indexes_may_be_wider_than_the_data_path() {
    let source = "var v: u16[40]; var n: u16;
        proc main() { n = getc() as u16; for i: u16 in 0..40 { v[i] += n; n = v[39 - i] >> 1; } putc(v[n & 31] as u8); }";
    let (compiled, _) = build(source, ("one_bus.mach", &[]), &Options { effort: 5, ..Options::default() });
    assert_eq!(words(&compiled).iter().filter(|word| word.contains("<- console")).count(), 1);
}

#[test]
fn a_conditional_write_takes_the_place_of_a_branch() {
    let source = "var x: u16; var y: u16; var n: u16; proc main() { if n == 0 { x = y; } putc(x as u8); }";
    let [(branched, _), (guarded, _)] =
        [0, 1].map(|guarded| build(source, ("board.mach", &[("guarded", guarded)]), &Options::default()));
    assert!(words(&branched).iter().any(|word| word.contains("goto")), "{}", branched.listing);
    assert!(
        words(&guarded).iter().all(|word| !word.contains("goto")) && guarded.words <= branched.words,
        "{}",
        guarded.listing
    );
}
