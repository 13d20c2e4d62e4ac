//! Makes calls through link registers, on a machine with no stack.
//!
//! Blocks are selected as if there were a stack. Then each procedure, callees first, gets a link register that is free
//! when it is called. If the procedure needs that register itself, it first moves the return address to a cell of its own
//! in the largest storage at hand, such as EMMY's control store. If no register is free, its callers empty one for it.

mod liveness;

use super::{Allocation, Selector};
use crate::failure::Failure;
use crate::mir::{Block, BlockId, Boundary, Bundle, Code, Extent, MicroOp, Terminator, reverse_postorder};
use crate::schedule::depend::Problem;
use crate::target::Capabilities;
use crate::target::cover::{Catalogue, Dest, Request};
use crate::target::extract::{Class, Classes};
use crate::target::roles::{Roles, cells_of, probe};
use crate::target::term::Place;
use cranelift_entity::SecondaryMap;
use liveness::LinkLiveness;
use std::collections::BTreeSet;
use std::sync::Arc;
use wilkes_compaction::{List, Schedule, Strategy};
use wilkes_ir::Program;
use wilkes_machines::{Storage, StorageKind};
use wilkes_syntax::{Diagnostic, Span};

/// How many registers of a file serve as links. They are the last, which are the least likely to be homes.
const MOST_LINKS: usize = 8;
/// How deep calls may nest where return addresses can be saved. Each level takes a cell.
const SAVED_DEPTH: u32 = 16;
/// A class has cells to spare for that if it has more than this.
const PLENTIFUL: usize = 64;

/// A register that can hold a return address, with the operations that put one there and that go back by it.
#[derive(Clone)]
struct Link {
    place: Place,
    cell: Extent,
    call: Arc<MicroOp>,
    returns: Vec<Arc<MicroOp>>,
}

/// The link registers that a program can use.
#[derive(Default)]
pub struct Links {
    registers: Vec<Link>,
    /// The class in which return addresses are saved.
    saved_in: Option<Class>,
}

impl Links {
    pub fn new(program: &Program, roles: &Roles, catalogue: &mut Catalogue) -> Links {
        let repertoire = catalogue.repertoire;
        let machine = repertoire.machine;
        let call = repertoire.sequencer.linkage.as_ref().map(|linkage| &linkage.call);
        let Some((file, _)) = call.and_then(|call| repertoire.sites.target(call.site)) else { return Links::default() };
        let is_free = |extent: Extent| !bound_extents(program, catalogue).any(|bound| bound.overlaps(extent));
        let mut indexes = Vec::from_iter((0..machine.storage[file].len.unwrap_or(1)).rev());
        indexes.retain(|&index| {
            catalogue.is_expendable(file, index)
                && is_free(Extent { storage: Some(file), start: index, end: index + 1 })
        });
        let mut overwritten = repertoire.sequencer.lost_at_returns(&repertoire.sites);
        if !overwritten.all(|storage| is_free(Extent { storage: Some(storage), start: 0, end: 1 })) {
            return Links::default();
        }

        let mut registers = Vec::new();
        for index in indexes.into_iter().take(MOST_LINKS) {
            let cell = catalogue.cell(file, index);
            let returns = catalogue.returns_by(cell);
            if let Some(call) = catalogue.call_by(cell)
                && !returns.is_empty()
            {
                registers.push(Link { place: cell, cell: catalogue.extent(cell), call, returns });
            }
        }
        let mut can_save_in = |&class: &Class| {
            let Some((storage, index)) = cells_of(catalogue, class).nth(PLENTIFUL) else { return false };
            let cell = catalogue.cell(storage, index);
            registers
                .iter()
                .all(|link| copy(catalogue, link.place, cell).and(copy(catalogue, cell, link.place)).is_some())
        };
        let saved_in = roles.holders.iter().copied().find(&mut can_save_in);
        if saved_in.is_none() {
            // A return address must then stay where it is, so selection must have no use for the register.
            let templates = || repertoire.shapes.iter().flat_map(|shape| &shape.templates);
            registers.retain(|link| !templates().any(|template| template.dest.has(catalogue.class_of(link.place))));
        }
        Links { registers, saved_in }
    }

    /// The capabilities of a machine that has these links.
    pub fn added_to(&self, capabilities: Capabilities) -> Capabilities {
        let depth = match self.saved_in {
            Some(_) if !self.registers.is_empty() => SAVED_DEPTH,
            _ => self.registers.len() as u32,
        };
        Capabilities { call_depth: capabilities.call_depth.max(depth), ..capabilities }
    }

    /// Gives every call and return of `code` its operation. `problems` has the dependence graph of each block.
    pub fn link(
        &self,
        code: &mut Code,
        problems: &mut Vec<(BlockId, Problem)>,
        allocation: &Allocation,
        selector: &mut Selector,
    ) -> Result<(), Failure> {
        if self.registers.is_empty() {
            return Ok(());
        }
        // The others hold a constant or an array.
        let is_usable = |link: &&Link| {
            allocation.pooled.contains(&link.place) || selector.catalogue.class_of(link.place) == Classes::UNUSED
        };
        let registers = Vec::from_iter(self.registers.iter().filter(is_usable).cloned());
        let spare = self.saved_in.map_or(Vec::new(), |class| spare_cells(class, code, allocation, &selector.catalogue));
        let live = LinkLiveness::new(code, &registers);
        let mut linker =
            LinkAllocator { code, problems, selector, registers, spare, live, levels: SecondaryMap::new() };
        for entry in procedures(linker.code) {
            let span = linker.code.blocks[entry].span;
            linker.link(entry).ok_or_else(|| {
                Diagnostic::error("there is nowhere to keep a return address").at(span, "for this procedure")
            })?;
        }
        Ok(())
    }
}

/// The storage to which the program binds its variables and arrays.
fn bound_extents<'a>(program: &'a Program, catalogue: &'a Catalogue) -> impl Iterator<Item = Extent> + 'a {
    let of_variables = program.vars.values().flat_map(|var| &var.bindings).map(|binding| (binding, 1));
    let of_arrays =
        program.mems.values().flat_map(|mem| mem.binding.iter().chain(&mem.mirrors).map(|it| (it, mem.len)));
    of_variables.chain(of_arrays).map(|(binding, len)| Extent {
        storage: catalogue.repertoire.machine.storage_named(&binding.storage),
        start: binding.index,
        end: binding.index.saturating_add(len),
    })
}

/// The operation that copies one cell to another at once, and does nothing else.
fn copy(catalogue: &mut Catalogue, from: Place, to: Place) -> Option<Arc<MicroOp>> {
    let width = |storage: Storage| catalogue.repertoire.machine.storage[storage].width;
    let bits = width(from.storage).min(width(to.storage)).min(catalogue.terms.width);
    let value = probe(catalogue, 0, bits);
    let operands = [(from, value)].into_iter().collect();
    let codes = catalogue.encode(Request { value, dest: Dest::Place(to), operands, spare: None }).ok()?;
    let is_plain = |op: &&Arc<MicroOp>| !op.repeats && matches!(op.stores[..], [store] if store.delay == 0);
    codes.iter().map(|code| &code.op).find(is_plain).cloned()
}

/// The cells of a class that the program has no use for.
fn spare_cells(class: Class, code: &Code, allocation: &Allocation, catalogue: &Catalogue) -> Vec<Place> {
    let bundles = code.blocks.values().flat_map(|block| &block.bundles);
    let written = BTreeSet::from_iter(bundles.flat_map(Bundle::stores).map(|store| store.access.extent));
    let is_spare = |&cell: &Place| !written.contains(&catalogue.extent(cell)) && !allocation.is_home(cell);
    allocation.pools[class].iter().copied().filter(is_spare).collect()
}

/// The blocks of the procedure that starts at `entry`.
fn body(code: &Code, entry: BlockId) -> Vec<BlockId> {
    reverse_postorder(entry, |block| match code.blocks[block].terminator.call() {
        Some([_, next]) => vec![next],
        None => code.blocks[block].terminator.targets(),
    })
}

fn callees(code: &Code, entry: BlockId) -> Vec<BlockId> {
    body(code, entry).into_iter().filter_map(|block| Some(code.blocks[block].terminator.call()?[0])).collect()
}

/// The first block of each procedure that is called, callees first.
fn procedures(code: &Code) -> Vec<BlockId> {
    reverse_postorder(code.start, |entry| callees(code, entry)).into_iter().skip(1).rev().collect()
}

struct LinkAllocator<'a, 'r> {
    code: &'a mut Code,
    problems: &'a mut Vec<(BlockId, Problem)>,
    selector: &'a mut Selector<'r>,
    registers: Vec<Link>,
    /// The first is for the value of a register that is emptied for a call, and the others are for return addresses.
    spare: Vec<Place>,
    live: LinkLiveness,
    /// For each procedure, how many of those hold a return address during a call of it, at most.
    levels: SecondaryMap<BlockId, usize>,
}

/// One way to get back to the caller.
struct WayBack {
    /// What puts the address back into the link first.
    restore: Option<Arc<MicroOp>>,
    op: Arc<MicroOp>,
}

impl LinkAllocator<'_, '_> {
    fn link(&mut self, entry: BlockId) -> Option<()> {
        let code = &*self.code;
        // These include the blocks of its callees.
        let running = reverse_postorder(entry, |block| code.blocks[block].terminator.targets());
        let bundles = || running.iter().flat_map(|&block| &code.blocks[block].bundles);
        let is_written =
            |link: &Link| bundles().flat_map(Bundle::stores).any(|it| it.access.extent.overlaps(link.cell));
        let at_entry = self.live.at_start(&code.blocks[entry], entry);
        let is_taken = |link: &Link| !self.live.spares(&link.call, at_entry);
        let link = self.registers.iter().min_by_key(|link| (is_taken(link), is_written(link)))?.clone();
        let register = link.place;
        let (is_taken, is_written) = (is_taken(&link), is_written(&link));

        let mut level = callees(code, entry).into_iter().map(|callee| self.levels[callee]).max().unwrap_or(0);
        let mut before_call = Vec::new();
        let mut prologue = Vec::new();
        let mut ways_back = Vec::from_iter(link.returns.iter().map(|op| WayBack { restore: None, op: op.clone() }));
        if is_taken || is_written {
            level += 1;
            let saved = self.claim(level)?;
            let catalogue = &mut self.selector.catalogue;
            prologue.push(copy(catalogue, register, saved)?);
            for way in &mut ways_back {
                way.restore = Some(copy(catalogue, saved, register)?);
            }
            ways_back.extend(catalogue.returns_by(saved).into_iter().map(|op| WayBack { restore: None, op }));
        }
        if is_taken {
            let parked = self.claim(0)?;
            before_call.push(copy(&mut self.selector.catalogue, register, parked)?);
            prologue.push(copy(&mut self.selector.catalogue, parked, register)?);
        }

        for block in body(self.code, entry) {
            if matches!(self.code.blocks[block].terminator, Terminator::Return) {
                self.add_return(block, &ways_back)?;
            }
        }
        let mut callers = self.code.reachable();
        callers.retain(|&block| self.code.blocks[block].terminator.calls(entry));
        let first = if prologue.is_empty() { entry } else { self.add_prologue(entry, prologue, &callers)? };
        self.levels[first] = level;
        for caller in callers {
            let [_, next] = self.code.blocks[caller].terminator.call()?;
            let extended = self.extended(caller, before_call.iter().chain([&link.call]))?;
            self.replace(caller, extended, Terminator::CallBy(link.call.clone(), [first, next]));
        }
        Some(())
    }

    /// One of the spare cells.
    fn claim(&mut self, number: usize) -> Option<Place> {
        let cell = *self.spare.get(number)?;
        let machine = self.selector.catalogue.repertoire.machine;
        if machine.storage[machine.underlying(cell.storage)].kind == StorageKind::ControlStore {
            self.code.data.insert(self.selector.catalogue.extent(cell).start as u32);
        }
        Some(cell)
    }

    /// Ends a block in the way back that packs best.
    fn add_return(&mut self, id: BlockId, ways: &[WayBack]) -> Option<()> {
        let live = self.live.at_end(id);
        let mut choices = Vec::new();
        for WayBack { restore, op } in ways {
            let ops = || restore.iter().chain([op]);
            if ops().all(|op| self.live.spares(op, live)) {
                choices.extend(self.extended(id, ops()).map(|extended| (extended, op)));
            }
        }
        let (extended, op) = choices.into_iter().min_by_key(|((problem, it), _)| (it.length, problem.bundles.len()))?;
        self.replace(id, extended, Terminator::ReturnBy(op.clone()));
        Some(())
    }

    /// A block in front of a procedure, whose own first block may be the head of a loop.
    fn add_prologue(&mut self, entry: BlockId, ops: Vec<Arc<MicroOp>>, callers: &[BlockId]) -> Option<BlockId> {
        let weight = callers.iter().map(|&caller| self.code.blocks[caller].weight).sum();
        let first = self.code.blocks.push(Block::new(Terminator::Goto(entry), weight, Span::NONE));
        for (labelled, _) in self.code.labels.iter_mut().filter(|(labelled, _)| *labelled == entry) {
            *labelled = first;
        }
        self.problems.push((first, Problem::default()));
        let extended = self.extended(first, &ops)?;
        self.replace(first, extended, Terminator::Goto(entry));
        Some(first)
    }

    /// The problem of a block with more operations at its end, and a schedule for that.
    fn extended<'o>(
        &mut self,
        id: BlockId,
        ops: impl IntoIterator<Item = &'o Arc<MicroOp>>,
    ) -> Option<(Problem, Schedule)> {
        let block = &self.code.blocks[id];
        let added = ops.into_iter().map(|op| Bundle::of(op.clone(), block.span));
        let (_, old) = self.problems.iter().find(|&&(own, _)| own == id)?;
        let slots = self.selector.catalogue.repertoire.machine.next_delay as i32;
        let boundary = Boundary { in_flight: old.in_flight.clone(), drain: old.drain, slots, ..Boundary::default() };
        let problem = Problem::new(block.bundles.iter().cloned().chain(added).collect(), &boundary);
        let solution = List.compact(&problem.graph, &mut self.selector.packer.of(&problem.bundles), 0)?;
        Some((problem, solution.schedule))
    }

    fn replace(&mut self, id: BlockId, (problem, schedule): (Problem, Schedule), terminator: Terminator<BlockId>) {
        let block = &mut self.code.blocks[id];
        block.bundles.clone_from(&problem.bundles);
        block.packing = schedule.into();
        block.end_like(&Block::new(terminator, block.weight, block.span));
        if let Some((_, old)) = self.problems.iter_mut().find(|(own, _)| *own == id) {
            *old = problem;
        }
    }
}
