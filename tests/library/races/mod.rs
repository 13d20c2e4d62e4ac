//! Compiled code against published microcode. `guest_*` tests need WILKES_GUESTS.

mod board;

use crate::builds::{Built, built};
use crate::contests::{self, Entrant};
use std::collections::BTreeMap;
use std::sync::OnceLock;
use wilkes::Goal;
use wilkes::race::race;
use wilkes::state::Patch;
use wilkes::verify::Plan;

fn i8080() -> &'static Entrant {
    static ENTRANT: OnceLock<Entrant> = OnceLock::new();
    ENTRANT.get_or_init(|| {
        let Built { machine, source, image } = built("i8080/am9080a.mu", "am9080a", Goal::Speed);
        Entrant { machine: machine.clone(), source: source.clone(), image: image.clone() }
    })
}

#[test]
fn the_emulators_take_no_more_words_than_the_published_ones() {
    assert!(i8080().words() <= 339, "{}", i8080().words());
    let words = (contests::textbook_words(Goal::Speed), contests::ijvm(Goal::Speed).words());
    assert!(words.0 <= 112 && words.1 <= 160, "{words:?}");
}

/// The board's sequencer dispatches only if HOLD is low, and has a register that it could go by but never loads.
#[test]
fn a_race_sees_the_opcodes_behind_a_conditional_dispatch() {
    let Entrant { machine, source, image } = i8080();
    // NOP, NOP, INR A and HLT.
    let memory = Patch { name: "mem".into(), elements: vec![(0, 0x00), (1, 0x00), (2, 0x3C), (3, 0x76)] };
    let laps = race(source, machine, [image, image], &Plan { given: vec![memory], ..Plan::default() }).unwrap();
    for lap in laps {
        assert_eq!([0x00, 0x3C].map(|opcode| lap.entries.get(&opcode).map(|entry| entry.runs)), [Some(2), Some(1)]);
    }
}

#[test]
fn shrivers_routines_are_right_and_normalising_takes_three_words() {
    assert!(contests::routine("normalise", contests::normalised).into_iter().all(|count| count <= 3));
    let [words, cycles] = contests::routine("popcount", contests::ones);
    assert!(words <= 7 && cycles <= 70, "{words} words, {cycles} cycles");
    assert!(contests::routine("popcount_unrolled", contests::ones)[1] <= 38);
}

#[test]
#[ignore = "needs WILKES_GUESTS and WILKES_SHARED"]
fn guest_amds_image_takes_the_listed_cycles_and_the_compiled_one_no_more() {
    let path = format!("{}/vectors/am9080a_hand_cycles.csv", std::env::var("WILKES_SHARED").unwrap());
    let row = |row: BTreeMap<String, String>| {
        let range = ["repaired_cycles_min", "repaired_cycles_max"].map(|column| row[column].parse().ok());
        Some((u64::from_str_radix(&row["opcode"], 16).unwrap(), [range[0]?, range[1]?]))
    };
    let mut listed: BTreeMap<u64, [u64; 2]> =
        csv::Reader::from_path(path).unwrap().deserialize().map(Result::unwrap).filter_map(row).collect();
    listed.retain(|&opcode, _| !contests::UNDOCUMENTED.contains(&(opcode as u8)) && opcode != u64::from(contests::HLT));
    let [compiled, hand] = contests::cycles_by_opcode(i8080());
    let wrong =
        Vec::from_iter(listed.iter().filter(|row| hand.get(row.0) != Some(row.1)).map(|row| (row, hand.get(row.0))));
    assert!(wrong.is_empty() && listed.len() == 243 && compiled.len() == 243, "{wrong:02X?}");
    let [least, most] = contests::sums(&compiled);
    assert!(least <= 1023 && most <= 1158, "{least} and {most}");
}

#[test]
#[ignore = "needs WILKES_GUESTS"]
fn guest_diagnostics_pass_in_no_more_cycles_than_on_amds_image() {
    for (name, verdict) in [("TST8080.COM", "CPU IS OPERATIONAL"), ("8080PRE.COM", "tests complete")] {
        let [compiled, hand] = contests::diagnostic(i8080(), name, verdict);
        assert!(compiled.cycles <= hand.cycles, "{name}: {} and {}", compiled.cycles, hand.cycles);
    }
}

#[test]
#[ignore = "needs WILKES_GUESTS"]
fn guest_ijvmtest_takes_no_more_cycles_than_on_tanenbaums_image() {
    let [compiled, hand] = contests::ijvm_program(&contests::ijvm(Goal::Speed), "ijvmtest.ijvm", b"", "OK");
    assert_eq!((hand.words, hand.cycles), (160, 31_815));
    assert!(compiled.cycles <= hand.cycles, "{}", compiled.cycles);
}
