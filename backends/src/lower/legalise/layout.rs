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
use wilkes_machines::{Machine, Storage, StorageKind};
use wilkes_syntax::Diagnostic;

/// The bits of main memory that are left for scalars, where there is nowhere else for them.
const SPARE_BITS: u64 = 2048;

/// Where the elements of one memory of the source are. A *cell* is an element of `storage`.
#[derive(Clone, Debug)]
pub struct Place {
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
    /// What it occupies of the storage that is no view.
    taken: (Storage, Range<u64>),
    /// What its mirrors occupy.
    mirrored: Vec<(Storage, Range<u64>)>,
}

/// A view that the machine has of the storage of a [`Place`].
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
    pub places: SecondaryMap<Mem, Option<Place>>,
}

/// How the program uses a memory and its views.
#[derive(Clone, Default)]
struct Usage {
    heat: f64,
    /// The part of that which goes through views.
    view_heat: f64,
    is_written: bool,
    has_computed_index: bool,
    feeds_switch: bool,
    /// The width and byte order of each view.
    views: Vec<(u32, bool)>,
}

struct Planner<'a> {
    program: &'a Program,
    machine: &'a Machine,
    target: &'a Capabilities,
    usage: SecondaryMap<Mem, Usage>,
    /// The logarithm of how many elements may share a cell.
    tightness: SecondaryMap<Mem, u32>,
    leaves_room: bool,
    aligns: bool,
    /// By storage that is no view, the elements that are not free.
    used: SecondaryMap<Storage, Vec<Range<u64>>>,
}

pub fn lay_out(program: &Program, machine: &Machine, target: &Capabilities, goal: Goal) -> Result<Layout, Diagnostic> {
    let usage = usage(program);
    let needs_place = |&mem: &Mem| match &program.mems[mem].kind {
        MemKind::View { .. } => false,
        MemKind::Table(contents) if program.mems[mem].binding.is_none() => {
            usage[mem].heat > 0.0 && !tables::is_better_as_switch(contents, machine, goal)
        }
        _ => true,
    };
    let mut order: Vec<_> = program.mems.keys().filter(needs_place).collect();
    let rank = |mem: Mem| match &program.mems[mem] {
        MemData { binding: Some(_), .. } => (0, 0.0),
        MemData { kind: MemKind::Memory, .. } => (1, -usage[mem].heat),
        MemData { kind, len, .. } => (2 + u8::from(*kind != MemKind::Array), -usage[mem].heat / (*len + 1) as f64),
    };
    order.sort_by(|&a, &b| rank(a).0.cmp(&rank(b).0).then(rank(a).1.total_cmp(&rank(b).1)));

    let (mut tightness, used) = <(SecondaryMap<Mem, u32>, _)>::default();
    for &mem in order.iter().filter(|&&mem| goal == Goal::Speed && program.mems[mem].binding.is_none()) {
        let (Usage { heat, view_heat, views, .. }, width) = (&usage[mem], program.mems[mem].width);
        let has_narrow_host = target.banks.iter().any(|bank| machine.storage[bank.storage].width == width);
        if let Some(view) = views.first().filter(|_| 2.0 * view_heat > *heat && !has_narrow_host) {
            tightness[mem] = (view.0.min(target.word) / width).max(1).ilog2();
        }
    }
    let mut planner = Planner { program, machine, target, usage, tightness, leaves_room: true, aligns: true, used };
    loop {
        let misfit = match planner.attempt(&order)? {
            Ok(layout) => return Ok(layout),
            Err(misfit) => misfit,
        };
        planner.aligns = !planner.aligns;
        if !planner.aligns {
            continue;
        }
        let is_bound = |mem: Mem| program.mems[mem].binding.is_some();
        let culprits =
            order.iter().copied().filter(|&mem| if is_bound(misfit) { mem == misfit } else { !is_bound(mem) });
        let packable = culprits.filter(|&mem| {
            let (data, count) = (&program.mems[mem], 2 << planner.tightness[mem]);
            data.width * count <= target.word && u64::from(count / 2) < data.len
        });
        match packable.max_by_key(|&mem| program.mems[mem].len >> planner.tightness[mem]) {
            Some(mem) => planner.tightness[mem] += 1,
            None if planner.leaves_room => (planner.leaves_room, planner.tightness) = (false, SecondaryMap::new()),
            None => return Err(planner.does_not_fit(misfit)),
        }
    }
}

fn usage(program: &Program) -> SecondaryMap<Mem, Usage> {
    let (mut usage, liveness) = (SecondaryMap::<Mem, Usage>::new(), Liveness::new(program));
    for (mem, data) in &program.mems {
        match data.kind {
            MemKind::View { of, big_endian } => usage[of].views.push((data.width, big_endian)),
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
                usage.view_heat += if program.alias_class(mem) == mem { 0.0 } else { liveness.frequency(block) };
                usage.is_written |= matches!(inst.op, Op::Store(..));
                usage.has_computed_index |= data.constant(index).is_none();
                usage.feeds_switch |= matches!(data.exit, Exit::Switch { value: selector, .. } if selector == value);
            }
        }
    }
    usage
}

impl Planner<'_> {
    /// Places everything, or says what found no room.
    fn attempt(&mut self, order: &[Mem]) -> Result<Result<Layout, Mem>, Diagnostic> {
        self.used.clear();
        let mut places = SecondaryMap::<Mem, Option<Place>>::new();
        for &mem in order {
            let data = &self.program.mems[mem];
            if data.binding.is_some() {
                places[mem] = self.bound(mem, &places)?;
            } else {
                places[mem] = self.hosts(mem).into_iter().find_map(|storage| self.first_fit(mem, storage));
            }
            match &places[mem] {
                Some(place) => place.all_taken().for_each(|(storage, range)| self.used[storage].push(range)),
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
        self.machine.storage[storage].len.unwrap_or(1).min(1_u64.checked_shl(self.target.word).unwrap_or(u64::MAX))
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
        let (data, usage, machine) = (&self.program.mems[mem], &self.usage[mem], self.machine);
        // Writing by read-modify-write is worth it only for what reading the narrow cells gives.
        let is_worth_narrow = |storage: Storage| {
            let helps = |view: &HostView| {
                self.tightness[mem] > 0
                    || usage.feeds_switch && self.target.dispatch.is_some_and(|dispatch| !dispatch.computed)
                    || usage.views.contains(&(view.count * data.width, view.big_endian))
            };
            machine.storage[storage].width == data.width
                && self.views_of(storage).iter().any(|view| view.writable && helps(view))
        };
        let usable = self.target.banks.iter().filter(|bank| bank.writable || is_worth_narrow(bank.storage));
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
        let is = |storage: Storage, kind: StorageKind| machine.storage[machine.underlying(storage)].kind == kind;
        let main_only = data.kind == MemKind::Memory && hosts.iter().any(|&host| is(host, StorageKind::Memory));
        hosts.retain(|&host| is(host, StorageKind::Memory) || !main_only);
        hosts
    }

    /// The place that the memory would have from `base`, whether or not that is free.
    fn place(&self, mem: Mem, storage: Storage, base: u64) -> Place {
        let (data, host_bits) = (&self.program.mems[mem], self.machine.storage[storage].width);
        let bits = host_bits.min(self.target.word).min(data.width);
        let most = (host_bits.min(self.target.word) / data.width).max(1).ilog2();
        let (packing, cells) = match 1_u32 << self.tightness[mem].min(most) {
            1 => {
                let stride = data.width.div_ceil(bits);
                (Packing::Spread { stride, bits }, data.len.saturating_mul(stride.into()))
            }
            count => {
                let big_endian = self.usage[mem].views.first().is_some_and(|view| view.1);
                (Packing::Packed { count, bits, big_endian }, data.len.div_ceil(count.into()))
            }
        };
        let mut views = self.views_of(storage);
        views.retain(|view| base.is_multiple_of(view.count.into()) && data.mirrors.is_empty());
        let written_through = views.iter().copied().find(|view| view.writable && !self.is_writable(storage));
        let unit = written_through.map_or(1, |view| view.count.into());
        let (cells, scale) = (cells.div_ceil(unit).saturating_mul(unit), self.scale(storage));
        let range = base.saturating_mul(scale)..base.saturating_add(cells).saturating_mul(scale);
        let taken = (self.machine.underlying(storage), range);
        let is_in_image = self.machine.storage[storage].kind == StorageKind::ControlStore;
        let mirror = |at: &wilkes_ir::Binding| {
            let storage = self.machine.storage_named(&at.storage)?;
            Some((
                self.machine.underlying(storage),
                at.index * self.scale(storage)..(at.index + data.len) * self.scale(storage),
            ))
        };
        let mirrored = data.mirrors.iter().filter_map(mirror).collect();
        Place { storage, host_bits, base, cells, packing, views, written_through, is_in_image, taken, mirrored }
    }

    fn bound(&self, mem: Mem, places: &SecondaryMap<Mem, Option<Place>>) -> Result<Option<Place>, Diagnostic> {
        let (data, usage) = (&self.program.mems[mem], &self.usage[mem]);
        let Some(binding) = &data.binding else { return Ok(None) };
        let (name, host) = (&data.name, &binding.storage);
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
        let (underlying, range) = &place.taken;
        let overlaps = |other: &Range<u64>| other.start < range.end && range.start < other.end;
        let clashes = |other: &Place| other.taken.0 == *underlying && overlaps(&other.taken.1);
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
        let (mut gaps, mut next) = (Vec::new(), 0);
        for range in used {
            gaps.extend((next < range.start).then_some(next..range.start));
            next = next.max(range.end);
        }
        gaps
    }

    fn first_fit(&self, mem: Mem, storage: Storage) -> Option<Place> {
        let (gaps, scale) = (self.gaps(storage), self.scale(storage));
        let Place { cells, written_through, taken: (underlying, size), .. } = self.place(mem, storage, 0);
        let free: u64 = gaps.iter().map(|gap| gap.end - gap.start).sum();
        if free < size.end.saturating_add(if self.leaves_room { self.room_for_scalars(underlying) } else { 0 }) {
            return None;
        }
        let least = written_through.map_or(1, |view| view.count.into());
        let alignment = if self.aligns { cells.checked_next_power_of_two()?.max(least) } else { least };
        // Code fills the control store from the bottom, so data goes at the top.
        if self.machine.storage[underlying].kind == StorageKind::ControlStore {
            return gaps.iter().rev().find_map(|gap| {
                let base = gap.end.checked_sub(cells)? / alignment * alignment;
                (base >= gap.start && base >= self.reach(storage) / 4 * 3).then(|| self.place(mem, storage, base))
            });
        }
        gaps.iter().find_map(|gap| {
            let place = self.place(mem, storage, gap.start.div_ceil(scale).checked_next_multiple_of(alignment)?);
            (place.taken.1.end <= gap.end).then_some(place)
        })
    }

    fn room_for_scalars(&self, underlying: Storage) -> u64 {
        let data = &self.machine.storage[underlying];
        let is_local = |storage: Storage| {
            matches!(self.machine.storage[storage].kind, StorageKind::Register | StorageKind::ControlStore)
        };
        match data.len.unwrap_or(1) {
            len if is_local(underlying) => len / 4,
            _ if self.target.banks.iter().any(|bank| bank.writable && is_local(bank.storage)) => 0,
            len => (SPARE_BITS / u64::from(data.width)).min(len / 8),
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
            let (host, reach) = (&self.machine.storage[storage], self.reach(storage));
            let longest = self.gaps(storage).iter().map(|gap| (gap.end - gap.start) / self.scale(storage)).max();
            let free = bound.map_or(longest.unwrap_or(0), |(_, index)| reach.saturating_sub(index));
            let (cells, width, name) = (self.place(mem, storage, 0).cells, host.width, &host.name);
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

impl Place {
    fn all_taken(&self) -> impl Iterator<Item = (Storage, Range<u64>)> {
        [&self.taken].into_iter().chain(&self.mirrored).cloned()
    }
}

impl Layout {
    pub fn taken(&self) -> Vec<(Storage, Range<u64>)> {
        self.places.values().flatten().flat_map(Place::all_taken).collect()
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
                    let Place { storage, base, packing, .. } = *self.places[mem].as_ref()?;
                    Home::Region { storage: machine.storage[storage].name.clone(), base, packing }
                }
            };
            Some(Symbol { name: data.name.clone(), width: data.width, signed: data.signed, len: Some(data.len), home })
        };
        let mut symbols = Vec::from_iter(program.mems.iter().filter_map(symbol));
        for (data, place) in self.laid_out_by_source(program) {
            symbols.extend(data.cells.iter().flatten().map(|cells| {
                let storage = machine.storage[place.storage].name.clone();
                let home = Home::Region { storage, base: place.base + cells.first, packing: place.packing };
                let len = Some(cells.len).filter(|&len| len > 1);
                Symbol { name: cells.name.clone(), width: data.width, signed: data.signed, len, home }
            }));
        }
        symbols
    }

    /// The words of the control store that are kept clear for the program, and that the image leaves out.
    pub fn vacant(&self, program: &Program) -> Vec<Range<u64>> {
        self.laid_out_by_source(program).map(|(_, place)| place.base..place.base + place.cells).collect()
    }

    fn laid_out_by_source<'a>(&'a self, program: &'a Program) -> impl Iterator<Item = (&'a MemData, &'a Place)> {
        let mems = program.mems.iter().filter(|(_, data)| data.cells.is_some());
        mems.filter_map(|(mem, data)| Some((data, self.places[mem].as_ref()?)))
    }
}
