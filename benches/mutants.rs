//! Times the check in the builds of the emulators, proves their images, and then copies of them with one bit changed.
//!
//! Run it with `cargo bench --bench mutants -- [FIRST..END] [EMULATOR] [MACHINE]`. `docs/verification.md` has
//! the method.

use std::time::Instant;
use wilkes::prove::{Terms, Verdict, prove};
use wilkes::sim::specialise::Specialiser;
use wilkes::verify::{Plan, verify};
use wilkes::{Image, Machine, Options, Program, Session};
use wilkes_machines::Word;

/// For the mutants. It is enough to prove each image that they are made from.
const EFFORT: u32 = 40;

#[derive(Default)]
struct Counts {
    /// Of those that the simulator tells from the source, that have no effect, and the others: how many are proved,
    /// refuted and unknown.
    verdicts: [[u32; 3]; 3],
}

fn main() {
    let range =
        |text: String| text.split_once("..").and_then(|(first, end)| Some(first.parse().ok()?..end.parse().ok()?));
    let seeds = std::env::args().find_map(range).unwrap_or(0..100);
    let portable =
        ["i8080", "pdp8", "rv32i"].into_iter().flat_map(|name| ["am2900", "emmy", "mathilda"].map(|on| (name, on)));
    let wanted = Vec::from_iter(std::env::args().skip(1).filter(|argument| argument.starts_with(char::is_alphabetic)));
    let is_wanted = |(name, on): &(&str, &str)| wanted.iter().all(|word| word == name || word == on);
    let mut counts = Counts::default();
    println!("| Emulator | Machine | Words reached | Added to the build | Pieces | Paths | Seconds to prove |");
    println!("| --- | --- | ---: | ---: | ---: | ---: | ---: |");
    for (name, on) in portable.chain([("ijvm", "mic1"), ("am9080a", "am9080a")]).filter(is_wanted) {
        let folder = if name == "am9080a" { "i8080" } else { name };
        let (mut session, path) =
            (Session::default(), format!("{}/examples/{folder}/{name}.mu", env!("CARGO_MANIFEST_DIR")));
        let machine = session.machine(on, &[]).unwrap();
        let began = Instant::now();
        let build = session.compile(&path, &machine, &Options::default(), &mut |_, _| {}).unwrap();
        let checked = build.checked;
        let added = 100.0 * checked.time.div_duration_f64(began.elapsed() - checked.time);
        let (began, image) = (Instant::now(), &build.compiled.image);
        let Verdict::Proved { pieces, paths, held, .. } = verdict(&build.source, &machine, image) else {
            panic!("{name} on {on} is not proved");
        };
        assert_eq!(held, []);
        let (reached, seconds) = (format!("{} of {}", checked.reached, checked.words), began.elapsed().as_secs_f64());
        println!("| {name} | `{on}` | {reached} | {added:.0}% | {pieces} | {paths} | {seconds:.1} |");
        seeds.clone().for_each(|seed| counts.add(&build.source, &machine, image, seed));
    }

    println!("\n| The changed bit | Proved | Refuted | Unknown |\n| --- | ---: | ---: | ---: |");
    let kinds = ["makes `verify` find a difference", "has no effect on its word", "neither"];
    for (kind, [proved, refuted, unknown]) in kinds.iter().zip(counts.verdicts) {
        println!("| {kind} | {proved} | {refuted} | {unknown} |");
    }
    let [differing, idle, _] = counts.verdicts;
    assert!(differing[0] == 0 && idle[1..] == [0, 0]);
}

fn verdict(program: &Program, machine: &Machine, image: &Image) -> Verdict {
    prove(program, machine, image, &Terms { effort: EFFORT, ..Terms::default() }).unwrap()
}

impl Counts {
    fn add(&mut self, program: &Program, machine: &Machine, image: &Image, seed: u64) {
        let (mut rng, mut mutant) = (fastrand::Rng::with_seed(seed << 16 | image.words.len() as u64), image.clone());
        let (&address, &word) = image.words.iter().nth(rng.usize(..image.words.len())).unwrap();
        let bit = rng.u32(..machine.word_bits);
        let changed = word ^ Word::with(bit, 1, 1);
        mutant.words.insert(address, changed);

        let found = match verdict(program, machine, &mutant) {
            Verdict::Proved { .. } => 0,
            Verdict::Refuted(_) => 1,
            Verdict::Unknown(_) => 2,
        };
        let plan = Plan { trials: Some(100), max_steps: 10_000, ..Plan::default() };
        let differs = verify(program, machine, &mutant, &plan).unwrap().difference.is_some();
        let mut specialiser = Specialiser::new(machine);
        let [before, after] = [word, changed].map(|word| format!("{:?}", specialiser.specialise(word, address)));
        let kind = if differs {
            0
        } else if before == after {
            1
        } else {
            2
        };
        eprintln!("{} {address:#05X} bit {bit}: kind {kind}, verdict {found}", machine.name);
        self.verdicts[kind][found] += 1;
    }
}
