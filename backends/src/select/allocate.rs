//! Gives every variable a home, where it is kept between blocks.
//!
//! This is priority-based colouring (Chow and Hennessy): the busiest variables choose first, from
//! the nearest storage outwards, and two variables share a cell if no block's end has both alive.
//! Within a block the selector moves values as it sees fit, so some of the nearest cells are kept
//! back for it.

use super::Task;
use crate::target::cover::{Catalogue, Leaves, Operand};
use crate::target::extract::{Class, Repertoire, Sink, Template, read_of};
use crate::target::roles::{Pair, Roles, cells_of};
use crate::target::term::Place;
use cranelift_entity::SecondaryMap;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use std::cmp::Ordering;
use std::fmt::{self, Display};
use wilkes_ir::{Binding, Block, Goal, Op, Program, Var, VarSet};
use wilkes_machines::{Storage, StorageKind};
use wilkes_syntax::Diagnostic;

/// A class with more cells than this is not followed whole: a block sees only the homes that it
/// names, and a pool of spare cells.
const MAX_POOL: usize = 64;
/// How many cells of a memory are looked at, to find those with the cheapest addresses.
const MAX_CONSIDERED: usize = 4096;
/// The cells of a large class that are kept for spills.
const SPILL_RESERVE: usize = 8;

/// The contract between blocks, and the cells that are free within one.
#[derive(Clone)]
pub struct Allocation {
    /// Several for a mirrored variable; none for one that never crosses a block's end.
    pub homes: SecondaryMap<Var, SmallVec<[Place; 1]>>,
    /// The lowest bit and the number of bits in each home that holds only a part of its variable.
    pub parts: FxHashMap<(Var, Place), (u32, u32)>,
    /// The constant that some control registers hold wherever nothing else is known of them.
    pub resting: Vec<Operand>,
    /// The cells that the first block loads with a constant, and that no other writes.
    pub constants: Vec<Operand>,
    /// For each class, the cells that a block may use while they hold nothing live.
    pub pools: Vec<Vec<Place>>,
    pub pooled: FxHashSet<Place>,
    /// What must be in which registers to write a cell, for those that need any.
    pub pointers: FxHashMap<Place, Leaves>,
    /// A value takes the first free cell of its pool, so that like code is the same code and can be
    /// shared. Otherwise it takes the one that has been free longest, which leaves more freedom to pack.
    pub reuses: bool,
}

/// `counters` only ever count down to zero.
pub fn allocate(task: Task, counters: &[Var], catalogue: &mut Catalogue) -> Result<Allocation, Diagnostic> {
    let Task { legal, roles, price, .. } = task;
    let (program, machine) = (&legal.program, catalogue.repertoire.machine);
    let (mut homes, mut parts) = (SecondaryMap::<Var, SmallVec<[Place; 1]>>::new(), FxHashMap::default());
    for (var, data) in &program.vars {
        for binding in &data.bindings {
            let storage = machine.storage_named(&binding.storage).ok_or_else(|| {
                Diagnostic::error(format!("the machine has no storage named `{}`", binding.storage))
                    .at(data.span, "bound here")
            })?;
            if binding.index > catalogue.terms.ones() {
                let message =
                    format!("compiled code cannot reach element {:#X} of `{}`", binding.index, binding.storage);
                let note = format!("its addresses have the {} bits of the data path", catalogue.terms.width);
                return Err(Diagnostic::error(message).at(data.span, "bound here").note(note));
            }
            let cell = catalogue.cell(storage, binding.index);
            homes[var].push(cell);
            parts.extend(binding.part.map(|part| ((var, cell), part)));
        }
    }
    for repeat in task.repeats.iter() {
        homes[repeat.counter].push(repeat.home);
    }
    let bound: FxHashSet<Place> = homes.values().flatten().copied().collect();
    let mut pools: Vec<Vec<Place>> =
        (0..catalogue.repertoire.classes.count()).map(|class| free_cells(class, task, &bound, catalogue)).collect();
    let choices = choices(&pools, &bound, roles);

    let usage = VariableUse::new(task);
    let needs_home = |var: Var| homes[var].is_empty() || task.copied.contains(var);
    let mut order = Vec::from_iter(program.vars.keys().filter(|&var| needs_home(var) && !usage.rivals[var].is_empty()));
    order.sort_by(|&a, &b| usage.weight[b].partial_cmp(&usage.weight[a]).unwrap_or(Ordering::Equal));
    for var in order {
        let taken: FxHashSet<Place> = usage.rivals[var].iter().flat_map(|rival| homes[rival].iter().copied()).collect();
        let mut hardware = roles.counters.iter().flat_map(|&class| &pools[class]).filter(|_| counters.contains(&var));
        if let Some(&counter) = hardware.find(|cell| !taken.contains(cell) && !bound.contains(cell)) {
            homes[var].push(counter);
            continue;
        }
        let first = choices.iter().copied().find(|cell| !taken.contains(cell));
        let is_free = |cell: Place| !taken.contains(&cell) && !bound.contains(&cell);
        // A pair of halves is better than a whole cell that nothing can be computed in.
        if first.is_none_or(|cell| !roles.working.has(catalogue.class_of(cell)))
            && let Some(pair) = roles.pair
            && let Some([high, low]) = pairs(pair, &pools).find(|cells| cells.iter().all(|&cell| is_free(cell)))
        {
            homes[var].push(high);
            if let Some(above @ 1..) = program.vars[var].width.checked_sub(pair.bits) {
                homes[var].push(low);
                parts.extend([((var, high), (pair.bits, above)), ((var, low), (0, pair.bits))]);
            }
            continue;
        }
        let Some(first) = first else {
            let halves = roles.pair.iter().flat_map(|&pair| pairs(pair, &pools)).map(|[high, _]| high);
            let all = Vec::from_iter(choices.iter().copied().chain(halves));
            let others = usage.rivals[var].iter().filter(|&rival| !homes[rival].is_empty()).count();
            return Err(no_room(program, var, others, &all, catalogue));
        };
        let remoteness = |cell: Place| roles.remoteness[catalogue.class_of(cell)];
        let shared = usage.partners[var].iter().filter_map(|&partner| homes[partner].first().copied());
        let mut shared = shared.filter(|cell| {
            choices.contains(cell)
                && !taken.contains(cell)
                && !bound.contains(cell)
                && remoteness(*cell) <= remoteness(first)
        });
        let home = shared.next().unwrap_or(first);
        homes[var].push(home);
    }

    let used: FxHashSet<Place> = homes.values().flatten().copied().collect();
    for pool in pools.iter_mut().filter(|pool| pool.len() > MAX_POOL) {
        pool.retain(|cell| !used.contains(cell));
        pool.truncate(MAX_POOL);
    }
    let cells = pools.iter().flatten().chain(homes.values().flatten());
    let pointers = cells
        .filter_map(|&cell| {
            Some((cell, catalogue.addresses(cell, true).first().filter(|way| !way.is_empty())?.clone()))
        })
        .collect();
    Ok(Allocation {
        resting: Vec::new(),
        constants: Vec::new(),
        pooled: pools.iter().flatten().copied().collect(),
        pointers,
        homes,
        parts,
        pools,
        reuses: price.goal() == Goal::Size,
    })
}

/// The variables that a block reads, and that are bound only to registers that can be neither copied nor tested alone.
pub fn unreadable(program: &Program, block: Block, repertoire: &Repertoire) -> Vec<Var> {
    let is_read = |binding: &Binding| {
        let gives_value =
            |template: &&Template| matches!(template.sink, Sink::Write(_)) || template.usage.holes.len() == 1;
        let templates = repertoire.shapes.iter().flat_map(|shape| &shape.templates).filter(gives_value);
        let holes = templates.flat_map(|template| &template.usage.holes);
        let mut sources = holes.map(|&hole| read_of(&repertoire.wires, hole).0);
        sources.any(|storage| repertoire.machine.storage[storage].name == binding.storage)
    };
    let is_unreadable =
        |var: Var| !program.vars[var].bindings.is_empty() && !program.vars[var].bindings.iter().any(is_read);
    let reads = program.blocks[block]
        .insts
        .values()
        .filter_map(|inst| if let Op::Get(var) = inst.op { Some(var) } else { None });
    reads.filter(|&var| is_unreadable(var)).collect()
}

/// Each variable that has a home, with that home; and then the cells that a block may use while they hold nothing live.
pub fn show_homes(program: &Program, allocation: &Allocation, catalogue: &Catalogue) -> impl Display {
    fmt::from_fn(move |f| {
        for (var, data) in program.vars.iter().filter(|&(var, _)| !allocation.homes[var].is_empty()) {
            let name = |&home: &Place| match allocation.parts.get(&(var, home)) {
                Some((low, bits)) => format!("{} (bits {}:{low})", catalogue.element_name(home), low + bits - 1),
                None => catalogue.element_name(home),
            };
            let homes = Vec::from_iter(allocation.homes[var].iter().map(name));
            writeln!(f, "{}: u{} in {}", data.name, data.width, homes.join(", "))?;
        }
        for (cells, when) in [(&allocation.constants, "throughout"), (&allocation.resting, "at rest")] {
            for &(cell, value) in cells {
                let value = catalogue.terms.as_const(value).unwrap_or_default();
                writeln!(f, "{} in {}, {when}", catalogue.terms.number(value), catalogue.element_name(cell))?;
            }
        }
        writeln!(f, "within a block:")?;
        for pool in allocation.pools.iter().filter(|pool| !pool.is_empty()) {
            let cells = match pool[..] {
                [first, _, .., last] => {
                    format!(
                        "{} cells, {} to {}",
                        pool.len(),
                        catalogue.element_name(first),
                        catalogue.element_name(last)
                    )
                }
                _ => Vec::from_iter(pool.iter().map(|&cell| catalogue.element_name(cell))).join(", "),
            };
            writeln!(f, "  {cells}")?;
        }
        Ok(())
    })
}

/// The cells of a class that no array covers, cheapest to address first.
fn free_cells(
    class: Class,
    Task { legal, roles, tables, .. }: Task,
    bound: &FxHashSet<Place>,
    catalogue: &mut Catalogue,
) -> Vec<Place> {
    let repertoire = catalogue.repertoire;
    let machine = repertoire.machine;
    let Some(storage) = repertoire.classes.storage(class) else { return Vec::new() };
    // Of a memory and its views, only one hands out cells, or they would overlap.
    let is_twin = |other: Storage| other != storage && machine.underlying(other) == machine.underlying(storage);
    let mut earlier = roles.holders.iter().take_while(|&&holder| holder != class);
    if earlier.any(|&holder| repertoire.classes.storage(holder).is_some_and(is_twin)) {
        return Vec::new();
    }
    let scale = u64::from(machine.storage[storage].width / machine.storage[machine.underlying(storage)].width);
    let mut covered: Vec<_> = legal
        .taken
        .iter()
        .filter(|taken| taken.0 == machine.underlying(storage))
        .map(|taken| taken.1.clone())
        .collect();
    covered.extend(
        bound
            .iter()
            .filter(|cell| is_twin(cell.storage))
            .map(|&cell| catalogue.extent(cell))
            .map(|extent| extent.start..extent.end),
    );
    if machine.storage[machine.underlying(storage)].kind == StorageKind::ControlStore {
        covered.extend(tables.data());
    }
    let is_free =
        |index: &u64| !covered.iter().any(|range| range.start < (index + 1) * scale && index * scale < range.end);
    let reachable = catalogue.terms.ones();
    let indexes = cells_of(catalogue, class).map(|cell| cell.1).take_while(|&index| index <= reachable);
    let mut indexes: Vec<u64> = indexes.filter(is_free).take(MAX_CONSIDERED).collect();
    if catalogue.constant_steps(5) > 1 && machine.storage[storage].len.is_some_and(|len| len > MAX_POOL as u64) {
        indexes.sort_by_cached_key(|&index| catalogue.constant_steps(index));
    }
    indexes.into_iter().map(|index| catalogue.cell(storage, index)).collect()
}

/// Every cell that can be a home, in the order of preference.
fn choices(pools: &[Vec<Place>], bound: &FxHashSet<Place>, roles: &Roles) -> Vec<Place> {
    let cells = |class: &Class| pools[*class].iter().copied().filter(|cell| !bound.contains(cell));
    let is_general = |class: &Class| !roles.critical.has(*class) && !roles.stepped.has(*class);
    let (general, special): (Vec<Class>, Vec<Class>) = roles.holders.iter().copied().partition(is_general);
    let (mut preferred, mut kept_back) = (Vec::new(), Vec::new());
    for (nth, tier) in general.chunk_by(|&a, &b| roles.remoteness[a] == roles.remoteness[b]).enumerate() {
        // Files that are equally near take turns, since two can often be used in one word.
        let mut tier: Vec<(usize, Place)> = tier.iter().flat_map(|class| cells(class).enumerate()).collect();
        tier.sort_by_key(|cell| cell.0);
        let mut tier: Vec<Place> = tier.into_iter().map(|cell| cell.1).collect();
        let reserve = match tier.len() {
            len if len > MAX_POOL => SPILL_RESERVE,
            len if nth == 0 => (len / 4).max(2 - usize::from(special.iter().any(|&class| roles.stepped.has(class)))),
            _ => 0,
        };
        kept_back.extend(tier.split_off(tier.len().saturating_sub(reserve)));
        preferred.extend(tier);
    }
    preferred.into_iter().chain(kept_back).chain(special.iter().flat_map(cells)).collect()
}

/// The cells of two files that have one index, the high half first. Every other pair comes before those between, since
/// halves that share their control may be unable to write one cell without its neighbour. For the same reason the last
/// quarter is kept back in one piece.
fn pairs(pair: Pair, pools: &[Vec<Place>]) -> impl Iterator<Item = [Place; 2]> {
    let partner = move |high: Place| pools[pair.low].iter().copied().find(|low| low.address == high.address);
    let (highs, kept_back) = pools[pair.high].split_at(pools[pair.high].len() * 3 / 4);
    highs
        .iter()
        .step_by(2)
        .chain(highs.iter().skip(1).step_by(2))
        .chain(kept_back)
        .filter_map(move |&high| Some([high, partner(high)?]))
}

fn no_room(program: &Program, var: Var, others: usize, choices: &[Place], catalogue: &Catalogue) -> Diagnostic {
    let data = &program.vars[var];
    let names = catalogue.repertoire.class_names(choices.iter().map(|&cell| catalogue.class_of(cell)).collect(), "[]");
    Diagnostic::error(format!("the machine has no room for `{}`", data.name))
        .at(data.span, format!("{others} other words must be kept at the same time"))
        .note(match choices.len() {
            0 => "no register or memory word is free, and can be both written and read back".to_owned(),
            count => format!("{count} words are free for variables, in {names}"),
        })
        .help("use fewer variables at once, or make an array smaller")
}

/// How the variables are used.
#[derive(Default)]
pub(super) struct VariableUse {
    pub weight: SecondaryMap<Var, f64>,
    /// Those alive together with each, itself included.
    pub rivals: SecondaryMap<Var, VarSet>,
    /// Those that each is copied or computed from or to, most often first.
    pub partners: SecondaryMap<Var, Vec<Var>>,
}

impl VariableUse {
    pub fn new(Task { legal, liveness, tables, weight, .. }: Task) -> VariableUse {
        let program = &legal.program;
        let mut usage = VariableUse::default();
        let mut copies: FxHashMap<(Var, Var), f64> = FxHashMap::default();
        // The loader writes every observable variable, live or not.
        let mut at_start: VarSet = program.vars.keys().filter(|&var| program.vars[var].observable).collect();
        at_start.union_with(liveness.live_in(program.procs[program.start].entry));
        usage.alive_together(&at_start);
        for block in program.compiled_blocks().into_iter().filter(|&block| !tables.is_hub(block)) {
            for live in [liveness.live_in(block), tables.live_out(program, liveness, block)] {
                let mut live = live.clone();
                liveness.proc_of(block).inspect(|&proc| live.union_with(liveness.preserved(proc)));
                usage.alive_together(&live);
            }
            let insts = &program.blocks[block].insts;
            for inst in insts.values() {
                let (Op::Get(var) | Op::Set(var, _)) = inst.op else { continue };
                usage.weight[var] += weight(block);
                let mut sources =
                    std::iter::successors(inst.op.operands().next(), |&value| insts[value].op.operands().next())
                        .take(4);
                if let Some(source) =
                    sources.find_map(|value| if let Op::Get(source) = insts[value].op { Some(source) } else { None })
                {
                    *copies.entry((var, source)).or_default() += weight(block);
                }
            }
        }
        let mut copies: Vec<_> = copies.into_iter().collect();
        copies.sort_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
        for ((a, b), _) in copies {
            usage.partners[a].push(b);
            usage.partners[b].push(a);
        }
        usage
    }

    fn alive_together(&mut self, live: &VarSet) {
        live.iter().for_each(|var| self.rivals[var].union_with(live));
    }
}
