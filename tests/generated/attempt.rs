//! One generated program on one machine.

use std::panic::{AssertUnwindSafe, catch_unwind};
use wilkes::compaction::{DEFAULT_STRATEGY, FULL_EFFORT, STRATEGIES};
use wilkes::prove::{Terms, Verdict, prove};
use wilkes::sim::{Console, Engine, Simulator};
use wilkes::verify::{Plan, verify};
use wilkes::{Goal, Image, Machine, MemoryLoader};
use wilkes_backends::{Compiler, Options};
use wilkes_generate::GeneratedProgram;
use wilkes_syntax::Sources;

#[derive(Debug, PartialEq, Eq)]
pub enum Outcome {
    Proved,
    Agrees,
    TooLarge,
    /// The first words of the message, and all of it.
    Failed(String, String),
}

/// Most programs get a short search, which still tries other choices than the first. A third go
/// through the strategies in turn.
fn options(seed: u64) -> Options {
    Options {
        goal: if seed.is_multiple_of(2) { Goal::Speed } else { Goal::Size },
        strategy: if seed % 3 == 2 { STRATEGIES[seed as usize / 6 % STRATEGIES.len()] } else { DEFAULT_STRATEGY },
        global: None,
        block: None,
        explain: seed.is_multiple_of(7),
        effort: if seed % 25 == 24 { FULL_EFFORT } else { (seed % 5) as u32 },
    }
}

pub fn attempt(program: &GeneratedProgram, machine: &Machine, compiler: &Compiler, seed: u64) -> Outcome {
    let (mut sources, options) = (Sources::default(), options(seed));
    let file = sources.add("generated.mu", program.to_string());
    let source = wilkes_frontend::compile(&mut sources, file, &MemoryLoader::default(), None).unwrap();
    let compile = || {
        let mut simplified = source.clone();
        wilkes_ir::simplify(&mut simplified, options.goal, &mut |_, _| ());
        compiler.compile(&simplified, &sources, &options, &mut |_, _| ()).map(|compiled| compiled.0)
    };
    let plan = Plan { trials: Some(4), seed, max_steps: 10_000_000, ..Plan::default() };
    let fault = match catch_unwind(AssertUnwindSafe(compile)) {
        Err(_) => return Outcome::Failed("panic".to_owned(), "the compiler panicked".to_owned()),
        Ok(Err(error)) if error.message.contains("but the control store") => return Outcome::TooLarge,
        Ok(Err(error)) => error,
        Ok(Ok(compiled)) => match verify(&source, machine, &compiled.image, &plan) {
            Ok(report) if report.passed() && engines_agree(machine, &compiled.image, seed) => {
                let terms = Terms { effort: 1, ..Terms::default() };
                match seed.is_multiple_of(4).then(|| prove(&source, machine, &compiled.image, &terms).unwrap()) {
                    Some(Verdict::Refuted(found)) => found.difference,
                    Some(Verdict::Proved { .. }) => return Outcome::Proved,
                    _ => return Outcome::Agrees,
                }
            }
            Ok(report) if report.passed() => {
                return Outcome::Failed("engines".to_owned(), format!("native code differs\n\n{}", compiled.listing));
            }
            Ok(report) => {
                let details = report.difference.map(|difference| difference.diagnostic.render(&sources));
                let kind = if details.is_some() { "difference" } else { "nothing compared" };
                return Outcome::Failed(
                    kind.to_owned(),
                    format!("{}\n{}", details.unwrap_or_default(), compiled.listing),
                );
            }
            Err(error) => error,
        },
    };
    Outcome::Failed(fault.message.chars().take(24).collect(), fault.render(&sources))
}

/// Runs the image several times, so that even straight code is compiled.
fn engines_agree(machine: &Machine, image: &Image, seed: u64) -> bool {
    let [slow, fast] = [Engine::Interpreter, Engine::Native].map(|engine| {
        let mut sim = Simulator::new(machine, image).unwrap();
        sim.set_engine(engine);
        let mut run = |trial: u64| {
            let mut console = Console::with_input(&trial.to_le_bytes());
            sim.reset_with_garbage(trial);
            let stop = sim.run(&mut console, 200_000);
            let elements =
                machine.storage.keys().map(|storage| Vec::from_iter((0..).map_while(|index| sim.get(storage, index))));
            (stop, sim.cycles(), sim.nanoseconds(), console.output, Vec::from_iter(elements))
        };
        ([seed, seed, seed, seed, !seed].map(&mut run), sim.native_cycles())
    });
    slow.0 == fast.0 && (fast.1 > 0 || fast.0[4].1 < 20 || !cfg!(feature = "cranelift"))
}
