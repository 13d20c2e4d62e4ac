//! Gives every array, memory and table a place in storage that the machine can index.
//!
//! Bound ones go where the source says. The others are placed first-fit, the most used first, in the
//! nearest storage that has room. One that is mostly used through a view is packed as the view is, if
//! speed is the goal. If something does not fit, the largest one that can be is packed
//! twice as tightly, and all are placed again. Room for scalars and spills is given up last.

use super::{Capabilities, tables};
use cranelift_entity::SecondaryMap;
use std::ops::Range;
use wilkes_ir::{Exit, Goal, Liveness, Mem, MemData, MemKind, Op, Program};
use wilkes_machines::image::{Home, Mirror, Packing, Symbol};
use wilkes_machines::{Halt, Machine, Storage, StorageKind};
use wilkes_syntax::Diagnostic;

/// The bits of main memory that are left for scalars, where there is nowhere else for them.
const SPARE_BITS: u64 = 2048;

/// They take at most one part in this many of main memory.
const SPARE_MEMORY_PARTS: u64 = 8;

/// One part in this many of a register file, or of the control store, is left for scalars.
const SPARE_LOCAL_PARTS: u64 = 4;

/// Neighbouring elements of storage that is no view.
#[derive(Clone, Debug)]
struct Stretch {
    storage: Storage,
    range: Range<u64>,
}

impl Stretch {
    fn overlaps(&self, other: &Stretch) -> bool {
        self.storage == other.storage && other.range.start < self.range.end && self.range.start < other.range.end
    }
}

/// Where the elements of one memory of the source are. A *cell* is an element of `storage`.
#[derive(Clone, Debug)]
pub struct MemPlace {
    pub storage: Storage,
    /// The width of `storage`.
    pub host_bits: u32,
    pub base: u64,
    pub cells: u64,
    pub packing: Packing,
    /// The machine's views that line up with `base`.
    pub views: Vec<HostView>,
    /// The view through which cells are written, if `storage` itself cannot be.
    pub written_through: Option<HostView>,
    /// It is in the control store, so the image can give it its contents.
    pub is_in_image: bool,
    /// What it occupies.
    taken: Stretch,
    /// What its mirrors occupy.
    mirrored: Vec<Stretch>,
}

/// A view that the machine has of the storage of a [`MemPlace`].
#[derive(Clone, Copy, Debug)]
pub struct HostView {
    pub storage: Storage,
    /// How many cells make one of its elements.
    pub count: u32,
    pub big_endian: bool,
    pub writable: bool,
}

/// The place of each memory of the source. A view has none, nor has a table that is not stored.
pub struct Layout {
    pub places: SecondaryMap<Mem, Option<MemPlace>>,
}

/// How the program uses a memory and its views.
#[derive(Clone, Default)]
struct MemUsage {
    /// How often it is accessed.
    heat: f64,
    /// The part of that which goes through views.
    view_heat: f64,
    is_written: bool,
    has_computed_index: bool,
    feeds_switch: bool,
    views: Vec<ViewShape>,
}

/// A view that the source declares.
#[derive(Clone, Copy, PartialEq)]
struct ViewShape {
    width: u32,
    big_endian: bool,
}

/// The order in which memories are placed.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum PlacingRank {
    Bound,
    Memory,
    Array,
    /// Last, since one that finds no room can be a switch.
    Table,
}

struct LayoutPlanner<'a> {
    program: &'a Program,
    machine: &'a Machine,
    target: &'a Capabilities,
    usage: SecondaryMap<Mem, MemUsage>,
    /// The logarithm of how many elements may share a cell.
    tightness: SecondaryMap<Mem, u32>,
    /// Room is kept for scalars and spills.
    leaves_room: bool,
    /// Each place starts at a multiple of its size, rounded up to a power of two.
    aligns: bool,
    /// By storage that is no view, the elements that are not free.
    used: SecondaryMap<Storage, Vec<Range<u64>>>,
}

pub fn lay_out(program: &Program, machine: &Machine, target: &Capabilities, goal: Goal) -> Result<Layout, Diagnostic> {
    let usage = usage(program);
    let order = placing_order(program, machine, goal, &usage);
    let mut planner = LayoutPlanner {
        program,
        machine,
        target,
        usage,
        tightness: SecondaryMap::new(),
        leaves_room: true,
        aligns: true,
        used: SecondaryMap::new(),
    };
    if goal == Goal::Speed {
        planner.pack_as_viewed(&order);
    }
    loop {
        planner.aligns = true;
        if let Ok(layout) = planner.attempt(&order)? {
            return Ok(layout);
        }
        planner.aligns = false;
        let misfit = match planner.attempt(&order)? {
            Ok(layout) => return Ok(layout),
            Err(misfit) => misfit,
        };
        if let Some(mem) = planner.largest_packable(&order, misfit) {
            planner.tightness[mem] += 1;
        } else if planner.leaves_room {
            // With the room that this gives, less packing may do.
            planner.leaves_room = false;
            planner.tightness = SecondaryMap::new();
        } else {
            return Err(planner.does_not_fit(misfit));
        }
    }
}

/// The memories that need a place, in the order in which they get one.
fn placing_order(program: &Program, machine: &Machine, goal: Goal, usage: &SecondaryMap<Mem, MemUsage>) -> Vec<Mem> {
    let needs_place = |&mem: &Mem| match &program.mems[mem].kind {
        MemKind::View { .. } => false,
        MemKind::Table(contents) if program.mems[mem].binding.is_none() => {
            usage[mem].heat > 0.0 && !tables::is_better_as_switch(contents, machine, goal)
        }
        _ => true,
    };
    let priority = |mem: Mem| {
        let data = &program.mems[mem];
        let heat = usage[mem].heat;
        let heat_per_element = || heat / (data.len + 1) as f64;
        match data.kind {
            _ if data.binding.is_some() => (PlacingRank::Bound, 0.0),
            MemKind::Memory => (PlacingRank::Memory, heat),
            MemKind::Array => (PlacingRank::Array, heat_per_element()),
            _ => (PlacingRank::Table, heat_per_element()),
        }
    };
    let mut order: Vec<_> = program.mems.keys().filter(needs_place).collect();
    order.sort_by(|&a, &b| {
        let (a_rank, a_heat) = priority(a);
        let (b_rank, b_heat) = priority(b);
        a_rank.cmp(&b_rank).then(b_heat.total_cmp(&a_heat))
    });
    order
}

fn usage(program: &Program) -> SecondaryMap<Mem, MemUsage> {
    let liveness = Liveness::new(program);
    let mut usage = SecondaryMap::<Mem, MemUsage>::new();
    for (mem, data) in &program.mems {
        match data.kind {
            MemKind::View { of, big_endian } => usage[of].views.push(ViewShape { width: data.width, big_endian }),
            // Code may have to fill it.
            MemKind::Table(_) => usage[mem].is_written = true,
            _ => {}
        }
    }
    for block in program.reachable_blocks() {
        let data = &program.blocks[block];
        for (value, inst) in &data.insts {
            if let Op::Load(mem, index) | Op::Store(mem, index, _) = inst.op {
                let usage = &mut usage[program.alias_class(mem)];
                usage.heat += liveness.frequency(block);
                if program.alias_class(mem) != mem {
                    usage.view_heat += liveness.frequency(block);
                }
                usage.is_written |= matches!(inst.op, Op::Store(..));
                usage.has_computed_index |= data.constant(index).is_none();
                usage.feeds_switch |= matches!(data.exit, Exit::Switch { value: selector, .. } if selector == value);
            }
        }
    }
    usage
}

impl LayoutPlanner<'_> {
    /// Packs each unbound memory that is mostly used through a view, so that an element of the view is one cell.
    fn pack_as_viewed(&mut self, order: &[Mem]) {
        for &mem in order {
            let data = &self.program.mems[mem];
            let usage = &self.usage[mem];
            let Some(view) = usage.views.first() else { continue };
            let is_mostly_viewed = 2.0 * usage.view_heat > usage.heat;
            let has_narrow_host =
                self.target.banks.iter().any(|bank| self.machine.storage[bank.storage].width == data.width);
            if data.binding.is_none() && is_mostly_viewed && !has_narrow_host {
                self.tightness[mem] = (view.width.min(self.target.word) / data.width).max(1).ilog2();
            }
        }
    }

    /// The memory to pack twice as tightly, so that `misfit` may find room.
    fn largest_packable(&self, order: &[Mem], misfit: Mem) -> Option<Mem> {
        let is_bound = |mem: Mem| self.program.mems[mem].binding.is_some();
        // A bound memory cannot move into the room that another gives up.
        let may_help = |mem: Mem| if is_bound(misfit) { mem == misfit } else { !is_bound(mem) };
        let is_packable = |mem: Mem| {
            let data = &self.program.mems[mem];
            let per_cell: u32 = 1 << self.tightness[mem];
            data.width * 2 * per_cell <= self.target.word && u64::from(per_cell) < data.len
        };
        let candidates = order.iter().copied().filter(|&mem| may_help(mem) && is_packable(mem));
        candidates.max_by_key(|&mem| self.program.mems[mem].len >> self.tightness[mem])
    }

    /// Places everything, or says what found no room.
    fn attempt(&mut self, order: &[Mem]) -> Result<Result<Layout, Mem>, Diagnostic> {
        self.used.clear();
        let mut places = SecondaryMap::<Mem, Option<MemPlace>>::new();
        for &mem in order {
            let data = &self.program.mems[mem];
            if data.binding.is_some() {
                places[mem] = self.bound(mem, &places)?;
            } else {
                places[mem] = self.hosts(mem).into_iter().find_map(|storage| self.first_fit(mem, storage));
            }
            match &places[mem] {
                Some(place) => {
                    for (storage, range) in place.all_taken() {
                        self.used[storage].push(range);
                    }
                }
                // It becomes a switch.
                None if matches!(data.kind, MemKind::Table(_)) && data.binding.is_none() => {}
                None => return Ok(Err(mem)),
            }
        }
        Ok(Ok(Layout { places }))
    }

    fn is_writable(&self, storage: Storage) -> bool {
        self.target.banks.iter().any(|bank| bank.storage == storage && bank.writable)
    }

    /// How many elements of the underlying storage one element takes.
    fn scale(&self, storage: Storage) -> u64 {
        (self.machine.storage[storage].width / self.machine.storage[self.machine.underlying(storage)].width).into()
    }

    /// How many elements an index of one word can reach.
    fn reach(&self, storage: Storage) -> u64 {
        let indexes = 1_u64.checked_shl(self.target.word).unwrap_or(u64::MAX);
        self.machine.storage[storage].len.unwrap_or(1).min(indexes)
    }

    fn views_of(&self, storage: Storage) -> Vec<HostView> {
        let view = |bank: &crate::target::Bank| match self.machine.storage[bank.storage].kind {
            StorageKind::View { of, big_endian } if of == storage => {
                let count = self.scale(bank.storage) as u32;
                let fits = self.machine.storage[bank.storage].width <= self.target.word && count.is_power_of_two();
                fits.then_some(HostView { storage: bank.storage, count, big_endian, writable: bank.writable })
            }
            _ => None,
        };
        self.target.banks.iter().filter_map(view).collect()
    }

    /// The storage that an unbound memory may use, nearest first: of each and its views, the best.
    fn hosts(&self, mem: Mem) -> Vec<Storage> {
        let data = &self.program.mems[mem];
        let machine = self.machine;
        let usable = self.target.banks.iter().filter(|bank| bank.writable || self.is_worth_narrow(mem, bank.storage));
        // The fewest cells for an element, and then the narrowest.
        let cost = |storage: Storage| {
            let width = machine.storage[storage].width;
            (data.width.div_ceil(width.min(self.target.word)), width)
        };
        let mut hosts = Vec::<Storage>::new();
        for storage in usable.map(|bank| bank.storage) {
            match hosts.iter_mut().find(|other| machine.underlying(**other) == machine.underlying(storage)) {
                Some(other) if cost(storage) < cost(*other) => *other = storage,
                Some(_) => {}
                None => hosts.push(storage),
            }
        }
        let is_main = |&host: &Storage| machine.storage[machine.underlying(host)].kind == StorageKind::Memory;
        if data.kind == MemKind::Memory && hosts.iter().any(is_main) {
            hosts.retain(is_main);
        }
        hosts
    }

    /// Whether to use storage that can be written only through a wider view, as the bytes of `mic1` can. The
    /// read-modify-write is worth it only for what reading the narrow cells gives.
    fn is_worth_narrow(&self, mem: Mem, storage: Storage) -> bool {
        let width = self.program.mems[mem].width;
        let usage = &self.usage[mem];
        let saves_packing = self.tightness[mem] > 0;
        let allows_dispatch = usage.feeds_switch && self.target.dispatch.is_some_and(|dispatch| !dispatch.computed);
        let helps = |view: &HostView| {
            let shape = ViewShape { width: view.count * width, big_endian: view.big_endian };
            saves_packing || allows_dispatch || usage.views.contains(&shape)
        };
        self.machine.storage[storage].width == width
            && self.views_of(storage).iter().any(|view| view.writable && helps(view))
    }

    /// How the elements lie in cells of `host_bits` bits, and how many cells they take.
    fn packing(&self, mem: Mem, host_bits: u32) -> (Packing, u64) {
        let data = &self.program.mems[mem];
        let usable_bits = host_bits.min(self.target.word);
        let bits = usable_bits.min(data.width);
        let tightest = (usable_bits / data.width).max(1).ilog2();
        let count = 1_u32 << self.tightness[mem].min(tightest);
        if count == 1 {
            let stride = data.width.div_ceil(bits);
            (Packing::Spread { stride, bits }, data.len.saturating_mul(stride.into()))
        } else {
            let big_endian = self.usage[mem].views.first().is_some_and(|view| view.big_endian);
            (Packing::Packed { count, bits, big_endian }, data.len.div_ceil(count.into()))
        }
    }

    /// The place that the memory would have from `base`, whether or not that is free.
    fn place(&self, mem: Mem, storage: Storage, base: u64) -> MemPlace {
        let data = &self.program.mems[mem];
        let host_bits = self.machine.storage[storage].width;
        let (packing, cells) = self.packing(mem, host_bits);
        let mut views = self.views_of(storage);
        views.retain(|view| base.is_multiple_of(view.count.into()) && data.mirrors.is_empty());
        let written_through = views.iter().copied().find(|view| view.writable && !self.is_writable(storage));
        // A write through a view touches all the cells of one of its elements.
        let unit = written_through.map_or(1, |view| view.count.into());
        let cells = cells.div_ceil(unit).saturating_mul(unit);
        let scale = self.scale(storage);
        let range = base.saturating_mul(scale)..base.saturating_add(cells).saturating_mul(scale);
        let taken = Stretch { storage: self.machine.underlying(storage), range };
        let is_in_image = self.machine.storage[storage].kind == StorageKind::ControlStore;
        let mirror = |at: &wilkes_ir::Binding| {
            let storage = self.machine.storage_named(&at.storage)?;
            let scale = self.scale(storage);
            let range = at.index * scale..(at.index + data.len) * scale;
            Some(Stretch { storage: self.machine.underlying(storage), range })
        };
        let mirrored = data.mirrors.iter().filter_map(mirror).collect();
        MemPlace { storage, host_bits, base, cells, packing, views, written_through, is_in_image, taken, mirrored }
    }

    /// The place that the source asks for, unless it goes beyond the end of the storage.
    fn bound(&self, mem: Mem, places: &SecondaryMap<Mem, Option<MemPlace>>) -> Result<Option<MemPlace>, Diagnostic> {
        let data = &self.program.mems[mem];
        let usage = &self.usage[mem];
        let Some(binding) = &data.binding else { return Ok(None) };
        let name = &data.name;
        let host = &binding.storage;
        let refuse = |why: String| {
            Diagnostic::error(format!("`{name}` cannot be kept in `{host}`"))
                .at(data.span, why)
                .help("bind it elsewhere, or leave out `@` and let the compiler choose")
        };
        let storage = self.machine.storage_named(host).ok_or_else(|| refuse("there is no such storage".into()))?;
        let place = self.place(mem, storage, binding.index);
        let is_bank = self.target.banks.iter().any(|bank| bank.storage == storage);
        if !data.mirrors.is_empty() && place.cells != data.len {
            return Err(refuse("it has several places, so an element must fit the data path".into()));
        }
        if !is_bank && usage.has_computed_index {
            return Err(refuse(format!("the machine cannot read `{host}` at a computed index")));
        }
        if is_bank && usage.is_written && !self.is_writable(storage) && place.written_through.is_none() {
            return Err(refuse(match self.views_of(storage).iter().find(|view| view.writable) {
                Some(view) => format!("it is written, so it must start at a multiple of {}", view.count),
                None => format!("the machine cannot write `{host}` at a computed index"),
            }));
        }
        if place.base.saturating_add(place.cells) > self.reach(storage) {
            return Ok(None);
        }
        let clashes = |other: &MemPlace| other.taken.overlaps(&place.taken);
        if let Some((other, _)) = places.iter().find(|(_, other)| other.as_ref().is_some_and(clashes)) {
            let other = &self.program.mems[other];
            return Err(refuse(format!("it would overlap `{}`", other.name)).at(other.span, "which is declared here"));
        }
        Ok(Some(place))
    }

    /// The free stretches that `storage` can reach, in elements of the underlying storage.
    fn gaps(&self, storage: Storage) -> Vec<Range<u64>> {
        let underlying = self.machine.underlying(storage);
        let mut used = self.used[underlying].clone();
        for (alias, data) in self.machine.storage.iter().filter(|(id, _)| self.machine.underlying(*id) == underlying) {
            let bindings = self.program.vars.values().flat_map(|var| &var.bindings);
            let bound = bindings.filter(|at| at.storage == data.name).map(|at| at.index..at.index.saturating_add(1));
            let scaled = |index: u64| index.saturating_mul(self.scale(alias));
            let ranges = data.reserved.iter().chain(&data.constant).cloned().chain(bound);
            used.extend(ranges.map(|range| scaled(range.start)..scaled(range.end)));
        }
        let end = self.reach(storage).saturating_mul(self.scale(storage));
        used.push(end..u64::MAX);
        used.sort_by_key(|range| range.start);
        let mut gaps = Vec::new();
        let mut next = 0;
        for range in used {
            if next < range.start {
                gaps.push(next..range.start);
            }
            next = next.max(range.end);
        }
        gaps
    }

    fn first_fit(&self, mem: Mem, storage: Storage) -> Option<MemPlace> {
        let gaps = self.gaps(storage);
        let scale = self.scale(storage);
        let MemPlace { cells, written_through, taken, .. } = self.place(mem, storage, 0);
        let underlying = taken.storage;
        let size = taken.range.end;
        let spare = if self.leaves_room { self.room_for_scalars(underlying) } else { 0 };
        let free: u64 = gaps.iter().map(|gap| gap.end - gap.start).sum();
        if free < size.saturating_add(spare) {
            return None;
        }
        let least = written_through.map_or(1, |view| view.count.into());
        let alignment = if self.aligns { cells.checked_next_power_of_two()?.max(least) } else { least };
        if self.machine.storage[underlying].kind == StorageKind::ControlStore {
            if let Some(place) = self.at_bottom_of_store(mem, storage, &gaps, alignment) {
                return Some(place);
            }
            // Code fills the store from the bottom, so other data goes at the top.
            let top_quarter = self.reach(storage) / 4 * 3;
            return gaps.iter().rev().find_map(|gap| {
                let base = gap.end.checked_sub(cells)? / alignment * alignment;
                (base >= gap.start && base >= top_quarter).then(|| self.place(mem, storage, base))
            });
        }
        gaps.iter().find_map(|gap| {
            let place = self.place(mem, storage, gap.start.div_ceil(scale).checked_next_multiple_of(alignment)?);
            (place.taken.range.end <= gap.end).then_some(place)
        })
    }

    /// The busiest array that is indexed at run time goes as low as it can, since a small base is the easiest to add: on
    /// EMMY it takes half a word, and any other a whole one. The others follow it, and leave the top to a dispatch.
    fn at_bottom_of_store(&self, mem: Mem, storage: Storage, gaps: &[Range<u64>], alignment: u64) -> Option<MemPlace> {
        let is_first = self.used[storage].is_empty();
        let quarter = self.reach(storage) / 4;
        let is_wanted = if is_first {
            self.program.mems[mem].kind == MemKind::Array && self.usage[mem].has_computed_index
        } else {
            self.used[storage][0].end <= quarter
        };
        if !is_wanted || !self.target.jumps_anywhere || self.scale(storage) != 1 {
            return None;
        }
        let halt = if let Halt::Address(address) = self.machine.halt { Some(address) } else { None };
        let fixed_words = Vec::from_iter(halt.into_iter().chain([self.machine.start]).map(u64::from));
        let starts = gaps.iter().map(|gap| gap.start).chain(fixed_words.iter().map(|address| address + 1));
        let places =
            starts.map(|base| self.place(mem, storage, if is_first { base } else { base.next_multiple_of(alignment) }));
        let is_free = |place: &MemPlace| {
            let range = &place.taken.range;
            gaps.iter().any(|gap| gap.start <= range.start && range.end <= gap.end.min(quarter))
                && !fixed_words.iter().any(|address| range.contains(address))
        };
        places.filter(is_free).min_by_key(|place| place.base)
    }

    fn room_for_scalars(&self, underlying: Storage) -> u64 {
        let data = &self.machine.storage[underlying];
        let is_local = |storage: Storage| {
            matches!(self.machine.storage[storage].kind, StorageKind::Register | StorageKind::ControlStore)
        };
        let len = data.len.unwrap_or(1);
        if is_local(underlying) {
            len / SPARE_LOCAL_PARTS
        } else if self.target.banks.iter().any(|bank| bank.writable && is_local(bank.storage)) {
            0
        } else {
            (SPARE_BITS / u64::from(data.width)).min(len / SPARE_MEMORY_PARTS)
        }
    }

    fn does_not_fit(&self, mem: Mem) -> Diagnostic {
        let data = &self.program.mems[mem];
        let mut error = Diagnostic::error(format!("`{}` does not fit in {}", data.name, self.machine.name))
            .at(data.span, format!("{} elements of {} bits", data.len, data.width));
        let bound = data.binding.as_ref().and_then(|at| Some((self.machine.storage_named(&at.storage)?, at.index)));
        let hosts = bound.map_or_else(|| self.hosts(mem), |(storage, _)| vec![storage]);
        if hosts.is_empty() {
            return error.note("the machine has no storage that can be read and written at a computed index");
        }
        for storage in hosts {
            let host = &self.machine.storage[storage];
            let reach = self.reach(storage);
            let longest = self.gaps(storage).iter().map(|gap| (gap.end - gap.start) / self.scale(storage)).max();
            let free = bound.map_or(longest.unwrap_or(0), |(_, index)| reach.saturating_sub(index));
            let cells = self.place(mem, storage, 0).cells;
            let width = host.width;
            let name = &host.name;
            error = error.note(format!("it takes {cells} elements of {width} bits in `{name}`, where {free} are free"));
            if host.len.is_some_and(|len| len > reach) {
                let word = self.target.word;
                error = error.note(format!(
                    "compiled code has addresses of {word} bits, which reach only {reach} elements of `{name}`"
                ));
            }
        }
        error.help("make it or the other arrays smaller")
    }
}

impl MemPlace {
    fn all_taken(&self) -> impl Iterator<Item = (Storage, Range<u64>)> {
        [&self.taken].into_iter().chain(&self.mirrored).map(|stretch| (stretch.storage, stretch.range.clone()))
    }
}

impl Layout {
    pub fn taken(&self) -> Vec<(Storage, Range<u64>)> {
        self.places.values().flatten().flat_map(MemPlace::all_taken).collect()
    }

    /// The arrays, memories and views of the source.
    pub fn symbols(&self, program: &Program, machine: &Machine) -> Vec<Symbol> {
        let symbol = |(mem, data): (Mem, &MemData)| {
            let home = match data.kind {
                _ if matches!(program.mems[program.alias_class(mem)].kind, MemKind::Table(_)) => return None,
                MemKind::View { of, big_endian } => Home::View { of: program.mems[of].name.clone(), big_endian },
                _ if !data.mirrors.is_empty() => {
                    let copy =
                        |at: &wilkes_ir::Binding| Mirror { storage: at.storage.clone(), base: at.index, flip: at.flip };
                    Home::Mirrored { copies: data.binding.iter().chain(&data.mirrors).map(copy).collect() }
                }
                _ => {
                    let MemPlace { storage, base, packing, .. } = *self.places[mem].as_ref()?;
                    Home::Region { storage: machine.storage[storage].name.clone(), base, packing }
                }
            };
            Some(Symbol { name: data.name.clone(), width: data.width, signed: data.signed, len: Some(data.len), home })
        };
        let mut symbols = Vec::from_iter(program.mems.iter().filter_map(symbol));
        for (data, place) in self.laid_out_by_source(program) {
            for cells in data.cells.iter().flatten() {
                let storage = machine.storage[place.storage].name.clone();
                let home = Home::Region { storage, base: place.base + cells.first, packing: place.packing };
                let len = if cells.len > 1 { Some(cells.len) } else { None };
                symbols.push(Symbol { name: cells.name.clone(), width: data.width, signed: data.signed, len, home });
            }
        }
        symbols
    }

    /// The words of the control store that are kept clear for the program, and that the image leaves out.
    pub fn vacant(&self, program: &Program) -> Vec<Range<u64>> {
        self.laid_out_by_source(program).map(|(_, place)| place.base..place.base + place.cells).collect()
    }

    fn laid_out_by_source<'a>(&'a self, program: &'a Program) -> impl Iterator<Item = (&'a MemData, &'a MemPlace)> {
        let mems = program.mems.iter().filter(|(_, data)| data.cells.is_some());
        mems.filter_map(|(mem, data)| Some((data, self.places[mem].as_ref()?)))
    }
}
