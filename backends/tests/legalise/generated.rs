//! Generated programs on generated targets. `WILKES_SEEDS=first..end` chooses other seeds.

use super::{Host, checked, compile};
use fastrand::Rng;
use std::panic::{AssertUnwindSafe, catch_unwind};
use wilkes_generate::{GeneratedProgram, Options, program};
use wilkes_ir::{Goal, MemKind, Program};

fn seeds(default: u64) -> std::ops::Range<u64> {
    let Ok(range) = std::env::var("WILKES_SEEDS") else { return 0..default };
    let (first, end) = range.split_once("..").expect("WILKES_SEEDS should be first..end");
    first.parse().unwrap()..end.parse().unwrap()
}

/// A host whose memory is often too small for the program unless that is packed.
fn host_for(seed: u64, text: &str) -> Host {
    let source = compile(text, &Host::sliced());
    let arrays = source.mems.values().filter(|mem| !matches!(mem.kind, MemKind::View { .. }));
    let bits: u64 = arrays.map(|mem| mem.len * u64::from(mem.width) * 2 + 128).sum();
    let mut rng = Rng::with_seed(seed);
    let bits = if rng.bool() { bits + 256 } else { 1 << 16 };
    Host::random(&mut rng, bits)
}

#[test]
fn programs_mean_the_same_after_simplifying_and_legalising() {
    for seed in seeds(120) {
        let options =
            Options { size: [4, 10, 20, 40][seed as usize % 4], max_len: 10 + seed % 23, ..Options::default() };
        let generated = program(seed, &options);
        let host = host_for(seed, &generated.to_string());
        let goal = if seed % 3 == 0 { Goal::Size } else { Goal::Speed };
        let fault = |program: &GeneratedProgram| {
            let result = catch_unwind(AssertUnwindSafe(|| checked(&program.to_string(), &host, goal, 4).err()));
            let fault = result.unwrap_or(Some("a panic".into()));
            // Three long arrays of wide elements are more than the smallest machines can address.
            fault.filter(|fault| !(host.target.word == 8 && fault.contains("reaches only 256 elements")))
        };
        if fault(&generated).is_some() {
            let small = generated.shrink(|program| fault(program).is_some());
            panic!("seed {seed}, {goal:?}, {:?}:\n{small}\n{}", host.target, fault(&small).unwrap());
        }
    }
}

#[test]
fn the_text_form_reads_back() {
    for seed in 0..20 {
        let text = compile(&program(seed, &Options::default()).to_string(), &Host::sliced()).to_string();
        assert_eq!(text.parse::<Program>().unwrap().to_string(), text);
    }
}

#[test]
fn shrinking_tries_only_programs_that_compile() {
    let host = Host::sliced();
    for seed in 0..4 {
        let mut tried = 0;
        program(seed, &Options::default()).shrink(|program| {
            compile(&program.to_string(), &host);
            tried += 1;
            tried % 5 == 0
        });
        assert!(tried > 10);
    }
}
