//! The back end: from IR and a machine description to an image.
//!
//! Nothing here knows any machine. [`Compiler::lower`], [`selecting`] and [`Selection::finish`] list the passes in order, and
//! [`Compiler::compile`] runs them, again if that may help. `docs/architecture.md` follows a statement through them.
//!
//! Each module below imports only from those before it.

mod failure;

mod parallel;

mod price;

pub mod mir;

mod target;

mod lower;

mod schedule;

mod select;

mod layout;

mod emit;

mod options;

mod retry;

mod selecting;

pub use emit::{Compiled, ExplainedBlock, Explanation, FoundWord, HandlerFigures, Hindrance, of_found_words};
pub use failure::{Cause, Failure};
pub use lower::{Simplified, legalise};
pub use options::Options;
pub use price::{Price, Spending};
pub use schedule::global::{Global, Pass};
pub use schedule::local::LocalBlock;
pub use target::extract::{Repertoire, Sequencer, Wires};
pub use target::lacks::Lack;
pub use target::{Bank, Capabilities, Dispatch, omissions, operations, study, study_for};

use layout::flow::Flow;
use layout::place::{Ways, place};
use lower::estimate::Estimator;
use lower::specialise::specialise;
use lower::tails::Duplication;
use lower::{counters, represent};
use mir::{BlockId, Code};
use retry::{Attempt, Manner, Retries};
use schedule::depend::Problem;
use schedule::global;
use schedule::local::{self, Compactor, Packer};
use select::{Allocation, Links, Selector, Task};
use selecting::Selecting;
use std::time::Instant;
use target::cover::Catalogue;
use target::roles::Roles;
use wilkes_compaction::List;
use wilkes_ir::{Goal, Var, VarSet};
use wilkes_machines::Machine;
use wilkes_machines::image::Image;
use wilkes_syntax::{Diagnostic, MemoryLoader, Sources};

/// Is shown the program after each of the [`passes`].
type Observer<'a> = &'a mut dyn FnMut(&str, &dyn std::fmt::Display);

/// The names that an observer is given, in the order of the pipeline.
pub fn passes() -> Vec<String> {
    let mut names = Vec::from_iter(wilkes_ir::PASSES.iter().map(|pass| format!("simplify.{pass}")));
    names.extend(["simplify", "flags", "specialise", "arrays"].map(String::from));
    names.extend(legalise::STEPS.iter().chain(&["tails", "counters"]).map(|step| format!("legalise.{step}")));
    names.extend(
        ["legalise", "allocate", "select", "depend", "dot", "lp", "dimacs", "compact", "mir"].map(String::from),
    );
    names.extend(global::steps().map(|pass| format!("global.{pass}")));
    names.extend(["global", "flow", "place"].map(String::from));
    names
}

/// What is known of a machine before any program is seen.
pub struct Compiler<'r> {
    catalogue: Catalogue<'r>,
    roles: Roles,
    capabilities: Capabilities,
}

impl<'r> Compiler<'r> {
    pub fn new(repertoire: &'r Repertoire<'r>) -> Self {
        let mut catalogue = Catalogue::new(repertoire);
        let roles = Roles::new(&mut catalogue);
        let capabilities = roles.target(&mut catalogue);
        Compiler { catalogue, roles, capabilities }
    }

    /// Compiles a program. If its words are bounded and nothing fits, the result is the smallest build.
    pub fn compile<'a>(
        &'a self,
        program: Simplified<'a>,
        spending: Spending,
        options: &Options,
        observe: Observer,
    ) -> Result<(Compiled, Selection<'a>), Failure> {
        match (program.goal, spending) {
            (Goal::Speed, Spending::Within(words)) => self.compile_within(words, &program, options, observe),
            (Goal::Speed, Spending::At(price)) => self.compile_at(price, &program, options, observe),
            (goal, _) => self.compile_at(Price::usual(goal), &program, options, observe),
        }
    }

    fn compile_within<'a>(
        &'a self,
        most_words: usize,
        program: &Simplified<'a>,
        options: &Options,
        observe: Observer,
    ) -> Result<(Compiled, Selection<'a>), Failure> {
        // Words fall as their price rises, so the least price that fits is found by halving.
        let prices = Vec::from_iter(Price::all());
        let mut open = &prices[..];
        let mut best: Option<(Compiled, Selection)> = None;
        let mut last_tried = None;
        while !open.is_empty() {
            let (cheaper, rest) = open.split_at((open.len() - 1) / 2);
            let built = self.compile_at(rest[0], program, options, observe)?;
            let fits = built.0.words <= most_words;
            last_tried = Some(built.1.price);
            open = if fits { cheaper } else { &rest[1..] };
            if fits || best.as_ref().is_none_or(|(old, _)| old.words > most_words.max(built.0.words)) {
                best = Some(built);
            }
        }
        let (compiled, selection) = best.expect("there is a price");
        // The observer must see the build that is chosen last.
        if last_tried != Some(selection.price) {
            self.compile_at(selection.price, program, options, observe)?;
        }
        Ok((compiled, selection))
    }

    /// This is the only place where a pass that failed is run again; [`retry`] says when.
    fn compile_at<'a>(
        &'a self,
        price: Price,
        program: &Simplified<'a>,
        options: &Options,
        observe: Observer,
    ) -> Result<(Compiled, Selection<'a>), Failure> {
        let boldest = if options.stepwise { Manner::Plain } else { Manner::Bold };
        let mut retries = Retries::new(price, &self.capabilities, boldest);
        let mut for_size = None;
        loop {
            let goal = retries.attempt().price.goal();
            if goal != program.goal && for_size.is_none() {
                for_size = Some(program.again(goal, observe)?);
            }
            let program = for_size.as_ref().unwrap_or(program);
            let failure = match self.select(program, retries.attempt(), options, observe) {
                Ok(selection) => match selection.finish(options, observe) {
                    Ok(compiled) => return Ok((compiled, selection)),
                    Err(failure) => failure,
                },
                Err(failure) => failure,
            };
            retries.after(failure, &program.program)?;
        }
    }

    /// Whether a patient attempt finds words for a small program.
    fn can_select(&self, text: &str) -> bool {
        let mut sources = Sources::default();
        let file = sources.add("example.mu", text);
        let machine = Some(self.catalogue.repertoire.machine);
        let Ok(source) = wilkes_frontend::compile(&mut sources, file, &MemoryLoader::default(), machine) else {
            return false;
        };
        let attempt = Attempt { price: Price::usual(Goal::Size), manner: Manner::Patient, uses_tables: false };
        let options =
            Options { strategy: &List, global: None, effort: 0, block: None, stepwise: false, explain: false };
        Simplified::new(&source, &sources, Goal::Size, &|_| Ok(()), &mut |_, _| {})
            .is_ok_and(|program| self.select(&program, attempt, &options, &mut |_, _| {}).is_ok())
    }

    /// The first half of the pipeline: from simplified IR to blocks of micro-operations.
    fn select<'a>(
        &'a self,
        program: &Simplified<'a>,
        attempt: Attempt,
        options: &Options,
        observe: Observer,
    ) -> Result<Selection<'a>, Failure> {
        let mut selector = Selector::new(self.catalogue.clone(), &self.roles);
        let links = match attempt.manner {
            Manner::Bold => Links::new(&program.program, &self.roles, &mut selector.catalogue),
            Manner::Plain | Manner::Patient => Links::default(),
        };
        let capabilities = links.added_to(attempt.narrow(&self.capabilities));
        let (legal, counters) =
            self.lower(program, attempt, &capabilities, &mut selector.catalogue, options, observe)?;

        let mut selecting = Selecting {
            roles: &self.roles,
            capabilities,
            attempt,
            effort: options.effort,
            sources: program.sources,
            selector,
            links,
            legal,
            counters,
            copied: VarSet::default(),
        };
        selecting.run(observe)
    }

    /// The passes on the IR. Returns the legal program, and those of its variables that only count down to zero.
    fn lower(
        &self,
        &Simplified { ref program, goal, .. }: &Simplified,
        attempt: Attempt,
        capabilities: &Capabilities,
        catalogue: &mut Catalogue,
        options: &Options,
        observe: Observer,
    ) -> Result<(legalise::Legal, Vec<Var>), Failure> {
        let (roles, repertoire) = (&self.roles, self.catalogue.repertoire);
        let word = capabilities.word;
        let counter_bits = roles.counter_bits(&self.catalogue);

        let price = attempt.price;
        // An estimate can be well below the truth, and there must be room for copies of the fetch too.
        let most_words = f64::from(repertoire.machine.store_words) / 2.0;
        let is_bold = attempt.manner == Manner::Bold;
        let mut estimator = if is_bold { Estimator::new(catalogue, roles, capabilities) } else { None };

        let shadowed = estimator.as_mut().and_then(|estimator| represent::shadow_flags(program, estimator, price));
        let program = shadowed.as_ref().unwrap_or(program);
        observe("flags", program);

        let for_speed = if goal == Goal::Speed { estimator.as_mut() } else { None };
        let specialised = for_speed.and_then(|estimator| specialise(program, estimator, price, most_words));
        let program = specialised.as_ref().unwrap_or(program);
        observe("specialise", program);

        let scattered = estimator
            .as_ref()
            .and_then(|it| represent::keep_in_registers(program, it, capabilities, repertoire.machine));
        let program = scattered.as_ref().unwrap_or(program);
        let bound = if is_bold { represent::keep_in_selector(program, capabilities, repertoire) } else { None };
        let program = bound.as_ref().unwrap_or(program);
        observe("arrays", program);

        let mut show_step = |step: &str, program: &wilkes_ir::Program| observe(&format!("legalise.{step}"), program);
        let mut legal = legalise::legalise(program, repertoire.machine, capabilities, price, &mut show_step)?;
        lower::check_halt(&legal.program, repertoire)?;

        // Patience goes to making blocks shorter, and copies of tails make them longer.
        if goal == Goal::Speed && options.passes().contains(Pass::Superblock) && attempt.manner != Manner::Patient {
            let overlaps = is_bold && capabilities.dispatch.is_some_and(|dispatch| dispatch.computed);
            // A read that outlasts its word would have to be waited for at the dispatch, with nothing to fill the wait.
            let prefetches = capabilities.read_delay == 0;
            let duplication =
                Duplication { price, word, counter_bits, most_instructions: most_words, overlaps, prefetches };
            legal.rewrite(program, word, |program| duplication.run(program));
        }
        observe("legalise.tails", &legal.program);

        let counters = counters::count_down(&mut legal.program, counter_bits);
        observe("legalise.counters", &legal.program);

        if let Some(estimator) = &mut estimator {
            represent::let_high_bits_be(&mut legal, estimator, price, &counters);
        }
        Ok((legal, counters))
    }
}

/// A program whose micro-operations are chosen. It can be finished any number of times, so that strategies are
/// compared on the same blocks.
pub struct Selection<'a> {
    code: Code,
    /// The dependence graph of each basic block.
    problems: Vec<(BlockId, Problem)>,
    /// The symbols, and the words that hold data.
    image: Image,
    repertoire: &'a Repertoire<'a>,
    sources: &'a Sources,
    price: Price,
    /// How many operations the source has, if it is written in operations.
    written: Option<usize>,
    /// The router alone could not select the program.
    pub is_patient: bool,
}

impl<'a> Selection<'a> {
    fn of_program(
        task: Task,
        allocation: &Allocation,
        links: &Links,
        selector: &mut Selector<'a>,
        sources: &'a Sources,
    ) -> Result<Self, Failure> {
        let Task { legal, liveness, tables, price, .. } = task;
        let blocks = selector.select_program(task, allocation)?;
        let mut code = select::join(legal, liveness, allocation, tables, &blocks, &selector.catalogue);
        let mut problems = blocks.into_iter().map(|block| (block.id(), block.problem)).collect();
        links.link(&mut code, &mut problems, allocation, selector)?;
        mir::verify(&code, "select")?;

        let image = emit::symbols(&code, legal, allocation, &selector.catalogue);
        let repertoire = selector.catalogue.repertoire;
        Ok(Selection { code, problems, image, repertoire, sources, price, written: None, is_patient: false })
    }

    /// For a dialect whose programs are written in micro-operations, `written` of them. `code` needs no schedules.
    pub fn of_code(
        mut code: Code,
        written: usize,
        repertoire: &'a Repertoire<'a>,
        sources: &'a Sources,
        goal: Goal,
    ) -> Result<Self, Failure> {
        let problems = local::first_schedules(&mut code, repertoire)?;
        mir::verify(&code, "select")?;
        let image = emit::blank(repertoire.machine);
        Ok(Selection {
            code,
            problems,
            image,
            repertoire,
            sources,
            price: Price::usual(goal),
            written: Some(written),
            is_patient: false,
        })
    }

    /// The second half of the pipeline, which every source language shares: from micro-operations to an image.
    pub fn finish(&self, options: &Options, observe: Observer) -> Result<Compiled, Failure> {
        let Self { repertoire, sources, price, .. } = *self;
        let machine = repertoire.machine;
        let passes = if self.code.opaque { options.passes_for_mdl() } else { options.passes() };
        local::show_problems(&self.problems, options.block, repertoire, observe)?;

        let mut code = self.code.clone();
        let fills_slots = passes.contains(Pass::Slots);
        let mut compactor = Compactor::new(Packer::new(repertoire), options.strategy, options.effort, fills_slots);
        let began = Instant::now();
        let blocks = compactor.compact(&mut code, &self.problems)?;
        let local_time = began.elapsed();
        mir::verify(&code, "compact")?;
        observe("compact", &local::show_schedules(&blocks, options.block));
        observe("mir", &code.show(machine));

        // A global pass is judged by the words that its result really takes, so it is placed on trial.
        let surveyor = || -> global::Surveyor {
            let mut ways = Ways::new(repertoire);
            Box::new(move |code| layout::footprint(code, &mut ways))
        };
        let code = global::improve(code, &compactor, price, passes, &surveyor, observe)?;
        compactor.check(&code)?;
        observe("global", &code.show(machine));

        let flow = Flow::new(&code, repertoire);
        observe("flow", &layout::show_flow(&flow));

        let placed =
            place(flow, &mut Ways::new(repertoire)).map_err(|why| emit::unplaceable(why, &code, machine, sources))?;
        observe("place", &layout::show_placed(&placed, machine));

        let mut compiled = emit::compiled(&placed, self.image.clone(), machine, sources);
        compiled.operations = self.written.unwrap_or(compiled.operations);
        compiled.explanation = options.explain.then(|| emit::explain(&code, &placed, &mut compactor));
        Ok(Compiled { blocks, global: passes, local_time, ..compiled })
    }
}

/// What the router finds lacking in a description, and cannot do with patience either.
pub fn check(machine: &Machine) -> Vec<(Lack, Diagnostic)> {
    match study(machine) {
        Ok(repertoire) => {
            let mut compiler = Compiler::new(&repertoire);
            let mut lacks = target::lacks::lacks(&compiler.roles, &mut compiler.catalogue);
            lacks.retain(|(lack, _)| !lack.example(machine).is_some_and(|text| compiler.can_select(&text)));
            lacks
        }
        Err(error) => {
            let warning = Diagnostic { is_error: false, ..error };
            vec![(Lack::Everything, warning.note("the simulator can still run images for it"))]
        }
    }
}
