//! Compiles programs of two sizes, one ten times the other, and prints the ratios of time and memory.
//!
//! Run it with `cargo bench --bench scaling`; words after `--` pick machines. Each is a whole default
//! build. Memory is the most that the heap held. Blocks differ much in how hard they are to pack, so
//! the small size is the mean of several programs. Half of them are built before the large one and half
//! after, since a host's speed drifts.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;
use wilkes::{Errors, MemoryLoader, Options, Session};

const SMALL_PROGRAMS: u64 = 10;

struct Counting;

static HELD: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

// SAFETY: every request goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        PEAK.fetch_max(HELD.fetch_add(layout.size(), Relaxed) + layout.size(), Relaxed);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HELD.fetch_sub(layout.size(), Relaxed);
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

const FORMAT: &str = "%OUT-AND-IN
    [A] (select) <0:2> := V0; V1; V2; V3; V4; V5; V6; V7.  [B] (select) <3:5> := {[A]}.
    [C] (select) <6:8> := {[A]}.  [D] (select) <9:11> := {[A]}.
    [ADD] (execute) <12:12> := <1>: [A]<-[A]+[B].  [MOVE] (execute) <13:13> := <1>: [C]<-[D].
    [NEXT] (execute) <14:15> := <1>: goto [TO]; <2>: if [D]=0 goto [TO].  [TO] (address) <16:31> := 65535.";

/// `count` statements on eight variables; with `branches`, every third is under a condition.
fn program(count: usize, branches: bool, is_mdl: bool, seed: u64) -> String {
    let mut random = fastrand::Rng::with_seed(seed);
    let statement = |nth: usize| {
        let ([a, b, c], op) = ([(); 3].map(|()| random.u8(0..8)), random.choice(['+', '-', '^']).unwrap_or('+'));
        match (is_mdl, branches && nth.is_multiple_of(3)) {
            (false, false) => format!("v{a} = v{} {op} (v{b} | {});\n", (a + 1) % 8, random.u8(1..)),
            (false, true) => format!("if v{c}[{b}] {{ v{a} {op}= v{}; }}\n", (a + 1) % 8),
            (true, false) if op == '+' => format!("V{a}<-V{b}\n"),
            (true, false) => format!("V{a}<-V{a}+V{b}\n"),
            (true, true) => format!("if V{c} # 0 then\nV{a}<-V{a}+V{b}\nfinish\n"),
        }
    };
    let body: String = (0..count).map(statement).collect();
    let variables: String = (0..8).map(|nth| format!("var v{nth}: u16;\n")).collect();
    if is_mdl { format!("V0<-V1\n{body}") } else { format!("{variables}proc main() {{\n{body}}}") }
}

/// The seconds, the megabytes and the words.
fn build(source: &str, machine: &str) -> Result<[f64; 3], Errors> {
    let mut session = Session::with_loader(MemoryLoader::new([("program", source), ("format", FORMAT)]));
    let (began, before) = (Instant::now(), HELD.load(Relaxed));
    PEAK.store(before, Relaxed);
    let compiled = match machine {
        "MDL" => session.compile_mdl("program", "format", &Options::default(), &mut |_, _| {})?,
        _ => {
            let machine = session.machine(machine, &[])?;
            session.compile("program", &machine, &Options::default(), &mut |_, _| {})?.compiled
        }
    };
    Ok([began.elapsed().as_secs_f64(), (PEAK.load(Relaxed) - before) as f64 / 1e6, compiled.words as f64])
}

fn main() -> Result<(), Errors> {
    let wanted: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    println!(
        "| Machine | Shape | Words | Seconds | Ratio | Megabytes | Ratio |\n| --- | --- | ---: | ---: | ---: | ---: | ---: |"
    );
    for (machine, count) in [("am2900", 150), ("mathilda", 50), ("emmy", 100), ("MDL", 1000)] {
        if !wanted.is_empty() && !wanted.iter().any(|word| word == machine) {
            continue;
        }
        for (shape, branches) in [("many blocks", true), ("one block", false)] {
            let build = |count, seed| build(&program(count, branches, machine == "MDL", seed), machine);
            let mut builds = (1..=SMALL_PROGRAMS).map(|seed| build(count, seed));
            let before = builds.by_ref().take(SMALL_PROGRAMS as usize / 2).collect::<Vec<_>>();
            let large = build(10 * count, 1)?;
            let samples = before.into_iter().chain(builds).collect::<Result<Vec<_>, _>>()?;
            let small =
                [0, 1, 2].map(|nth| samples.iter().map(|figures| figures[nth]).sum::<f64>() / samples.len() as f64);
            let cells = |nth: usize| {
                let [small, large] = [small, large].map(|figures| figures[nth]);
                format!("{small:.2}, {large:.2} | {:.1}", large / small)
            };
            println!("| `{machine}` | {shape} | {:.0}, {} | {} | {} |", small[2], large[2], cells(0), cells(1));
        }
    }
    Ok(())
}
