//! The back end: from IR and a machine description to an image.
//!
//! Nothing here knows any machine. `Compiler::select` and `Selection::finish` are the whole of it;
//! `docs/architecture.md`
//! describes the passes.

mod allocate;
mod code;
mod compact;
mod counters;
mod cover;
mod depend;
mod encodings;
mod explain;
mod extract;
mod finish;
mod flow;
mod fold;
mod format;
mod global;
mod leave;
pub mod legalise;
mod listing;
mod microop;
mod opaque;
mod output;
mod place;
mod roles;
mod select;
mod split;
mod stall;
mod tails;
mod term;
mod whole;

pub use compact::LocalBlock;
pub use explain::{ExplainedBlock, Explanation, Hindrance};
pub use finish::Selection;
pub use global::{Global, Pass};
pub use opaque::with_mdl;

use code::{BlockId, Code};
use cover::Catalogue;
use legalise::Target;
use roles::Roles;
use select::{Refusal, Selector, Task};
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::time::Duration;
use wilkes_compaction::{Sequential, Strategy, Wood};
use wilkes_ir::{Block, Exit, Goal, Liveness, Program};
use wilkes_machines::image::Image;
use wilkes_machines::{Machine, Node, Storage};
use wilkes_syntax::{Diagnostic, Sources, Span};

/// What the back end shows to its observer.
pub const PASSES: &[&str] = &["legalise", "select", "depend", "dot", "lp", "dimacs", "compact"];

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub goal: Goal,
    pub strategy: &'static dyn Strategy,
    /// `None` for the passes that go with the strategy.
    pub global: Option<Global>,
    /// How long to search for shorter code, in hundredths of the usual.
    pub effort: u32,
    /// The only block that the observer is shown.
    pub block: Option<u32>,
    /// Whether to make an [`Explanation`].
    pub explain: bool,
}

impl Options {
    /// `none` is the yardstick for packing, and `wood` on a program in Wood's own language is his whole system.
    fn passes(&self, is_mdl: bool) -> Global {
        self.global.unwrap_or(match self.strategy.name() {
            name if name == Sequential.name() => Global::NONE,
            name if name == Wood.name() && is_mdl => Global::NONE.with(Pass::Hierarchical),
            _ => Global::ALL,
        })
    }
}

/// A microprogram.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Compiled {
    /// The control store, the PROMs and the symbols.
    pub image: Image,
    /// Each word's address, bits, micro-operations and source lines.
    pub listing: String,
    /// How many words of the control store it occupies.
    pub words: usize,
    /// How many micro-operations the words hold, jumps aside; or how many an MDL source has.
    pub operations: usize,
    /// The basic blocks that have operations.
    pub blocks: Vec<LocalBlock>,
    /// The passes that were tried.
    pub global: Global,
    /// How long the strategy took over the basic blocks.
    pub local_time: Duration,
    /// For the address of each dispatch: its source, and the address that each value leads to.
    #[doc(hidden)]
    pub tables: BTreeMap<u32, (Span, BTreeMap<u64, u32>)>,
    /// The words that hold no code.
    #[doc(hidden)]
    pub data: BTreeSet<u32>,
    /// The micro-operations of each word, as the listing has them.
    #[doc(hidden)]
    pub texts: BTreeMap<u32, String>,
    #[doc(hidden)]
    pub explanation: Option<Explanation>,
}

type Observer<'a> = &'a mut dyn FnMut(&'static str, &dyn Display);

/// Studies the machine, and lends `work` a compiler for this program.
pub fn with_compiler_for<T>(
    program: &Program,
    machine: &Machine,
    work: impl FnOnce(&Compiler) -> T,
) -> Result<T, Diagnostic> {
    prepare(machine, &named_storage(program, machine), work)
}

/// Studies the machine once, and lends `work` a compiler for any number of portable programs.
pub fn with_compiler<T>(machine: &Machine, work: impl FnOnce(&Compiler) -> T) -> Result<T, Diagnostic> {
    prepare(machine, &awaited_storage(machine).collect::<Vec<_>>(), work)
}

fn prepare<T>(machine: &Machine, named: &[Storage], work: impl FnOnce(&Compiler) -> T) -> Result<T, Diagnostic> {
    let repertoire = extract::extract(machine, named)?;
    output::refuse_unsupported(&repertoire)?;
    let mut catalogue = Catalogue::new(&repertoire);
    let roles = Roles::new(&mut catalogue);
    let target = roles.target(&mut catalogue);
    Ok(work(&Compiler { catalogue, roles, target }))
}

/// The storage that a program binds or reads by name.
fn named_storage(program: &Program, machine: &Machine) -> Vec<Storage> {
    let bindings =
        program.vars.values().flat_map(|var| &var.bindings).chain(program.mems.values().flat_map(|mem| &mem.binding));
    let names = bindings.map(|binding| &binding.storage).chain(program.ports.values().map(|port| &port.name));
    names.filter_map(|name| machine.storage_named(name)).chain(awaited_storage(machine)).collect()
}

/// The storage that handshakes wait on.
fn awaited_storage(machine: &Machine) -> impl Iterator<Item = Storage> {
    let awaited = machine.exprs.cone(machine.handshakes.iter().map(|handshake| handshake.until)).into_iter();
    awaited.filter_map(
        |expr| if let Node::Read { storage, .. } = *machine.exprs.node(expr) { Some(storage) } else { None },
    )
}

/// What is known of a machine before any program is seen.
pub struct Compiler<'r> {
    catalogue: Catalogue<'r>,
    roles: Roles,
    target: Target,
}

impl Compiler<'_> {
    /// Compiles a program that has been simplified. The selection can be finished again in other ways.
    pub fn compile<'a>(
        &'a self,
        program: &Program,
        sources: &'a Sources,
        options: &Options,
        observe: Observer,
    ) -> Result<(Compiled, Selection<'a>), Diagnostic> {
        let mut pipeline = |target: &Target| -> Result<_, Refusal> {
            let mut select = |longest: usize| self.select(program, (target, longest), sources, options, observe);
            let selection = select(split::USUAL_PIECE).or_else(|refusal| match refusal.is_crowded {
                true => select(split::SHORT_PIECE).map_err(|_| refusal),
                false => Err(refusal),
            })?;
            Ok((selection.finish(options, observe)?, selection))
        };
        pipeline(&self.target).or_else(|first| {
            // A table can be what does not fit, or its selector what cannot be routed; tests always can.
            let has_switch = program.blocks.values().any(|block| matches!(block.exit, Exit::Switch { .. }));
            let without_tables =
                self.target.dispatch.filter(|_| has_switch).map(|_| Target { dispatch: None, ..self.target.clone() });
            let Some(target) = without_tables else { return Err(first.error) };
            pipeline(&target).map_err(|second| if first.at_dispatch { second.error } else { first.error })
        })
    }

    fn select<'a>(
        &'a self,
        program: &Program,
        (target, longest): (&Target, usize),
        sources: &'a Sources,
        options: &Options,
        observe: Observer,
    ) -> Result<Selection<'a>, Refusal> {
        let (roles, repertoire) = (&self.roles, self.catalogue.repertoire);
        let mut selector = Selector::new(self.catalogue.clone(), roles);

        let mut legal = legalise::legalise(program, repertoire.machine, target, options.goal, &mut |_, _| ())?;
        output::check_halt(&legal.program, repertoire)?;
        let counter_bits = roles.counter_bits(&self.catalogue);
        // The search by whole words takes too long over the longer blocks.
        if options.goal == Goal::Speed && options.passes(false).contains(Pass::Superblock) && roles.lane.is_none() {
            legal.rewrite(program, target.word, |program| tails::duplicate(program, target.word, counter_bits));
        }
        let counters = counters::count_down(&mut legal.program, counter_bits);
        split::prepare(&mut legal.program, longest);
        observe("legalise", &legal.program);

        let liveness = Liveness::new(&legal.program);
        let weight = |block: Block| if options.goal == Goal::Speed { liveness.frequency(block) + 0.01 } else { 1.0 };
        let allocation =
            allocate::allocate(&legal, &liveness, &weight, options.goal, &counters, roles, &mut selector.catalogue)?;
        let task = Task {
            legal: &legal,
            liveness: &liveness,
            weight: &weight,
            roles,
            allocation: &allocation,
            effort: options.effort,
            scans_nonzero: target.scans_nonzero && !target.unary.contains(&wilkes_ir::UnOp::Clz),
        };
        let blocks = selector.select_program(task)?;

        let data = output::data(&legal, &allocation, &blocks, &selector.catalogue);
        let code = Code::new(&legal.program, &liveness, &blocks, data, repertoire);
        let image = output::image(&code, &legal, &allocation, &selector.catalogue);
        let problems =
            blocks.into_iter().map(|block| (BlockId::from_u32(block.block.as_u32()), block.problem)).collect();
        Ok(Selection { code, problems, image, repertoire, sources, written: None })
    }
}

/// The micro-operations that the compiler derives from a description, simplest first.
pub fn operations(machine: &Machine) -> Result<Vec<String>, Diagnostic> {
    Ok(extract::extract(machine, &[])?.describe())
}

/// What the compiler finds lacking in a description.
pub fn check(machine: &Machine) -> Vec<Diagnostic> {
    with_compiler(machine, |compiler| compiler.roles.shortcomings(&mut compiler.catalogue.clone())).unwrap_or_else(
        |error| vec![Diagnostic { is_error: false, ..error }.note("the simulator can still run images for it")],
    )
}
