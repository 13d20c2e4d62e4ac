//! Where the image keeps each of the program's variables, and whether that can be right.

use super::subject::Element;
use crate::reference::Entity;
use std::ops::Range;
use wilkes_ir::{Binding, Program};
use wilkes_machines::image::{Home, Mirror, Packing, Piece, Symbol};
use wilkes_machines::{Machine, Storage};
use wilkes_syntax::bits::mask;
use wilkes_syntax::{Diagnostic, Span};

/// Consecutive elements of a storage that is no view, and what they hold.
#[derive(Clone, Debug)]
struct Extent {
    cells: Range<u64>,
    entity: Entity,
    /// The cells in one element of the storage that the symbol names, which may be a view.
    scale: u64,
    packing: Packing,
    flip: u64,
    len: u64,
}

/// The homes of the program's variables, by the storage that they are in.
pub(super) struct Homes<'a> {
    machine: &'a Machine,
    extents: Vec<Vec<Extent>>,
}

const ONE_EACH: Packing = Packing::Spread { stride: 1, bits: 64 };

impl<'a> Homes<'a> {
    /// The symbols fit the machine. It is an error if two of them share a place.
    pub fn new(machine: &'a Machine, symbols: &[(Entity, &Symbol)]) -> Result<Self, Diagnostic> {
        let mut homes = Self { machine, extents: vec![Vec::new(); machine.storage.len()] };
        for &(entity, symbol) in symbols {
            let len = symbol.len.unwrap_or(1);
            let mut add = |storage: &str, base: u64, packing: Packing, flip: u64| {
                let Some(storage) = machine.storage_named(storage) else { return };
                let (under, first) = cells_of(machine, storage, base);
                let scale = first.end - first.start;
                let cells = first.start..first.start + scale * packing.host_elements(len).unwrap_or(0);
                homes.extents[under.as_u32() as usize].push(Extent { cells, entity, scale, packing, flip, len });
            };
            match &symbol.home {
                Home::Pieces { pieces, .. } => {
                    for piece in pieces {
                        add(&piece.storage, piece.index, ONE_EACH, 0);
                    }
                }
                Home::Region { storage, base, packing } => add(storage, *base, *packing, 0),
                Home::Mirrored { copies } => {
                    for copy in copies {
                        add(&copy.storage, copy.base, ONE_EACH, copy.flip);
                    }
                }
                Home::View { .. } => {}
            }
        }
        let name =
            |entity: Entity| symbols.iter().find(|&&(own, _)| own == entity).map_or("", |(_, symbol)| &symbol.name);
        for (data, extents) in machine.storage.values().zip(&mut homes.extents) {
            extents.sort_by_key(|extent| extent.cells.start);
            if let Some([first, second]) = extents.windows(2).find(|pair| pair[0].cells.end > pair[1].cells.start) {
                let place = place_name(machine, &data.name, second.cells.start);
                let first = name(first.entity);
                let second = name(second.entity);
                return Err(Diagnostic::error(format!("the image keeps both `{first}` and `{second}` in {place}")));
            }
        }
        Ok(homes)
    }

    /// Calls `each` with the program's elements that an element of storage holds part of.
    pub fn elements_at(&self, storage: Storage, index: u64, mut each: impl FnMut(Element)) {
        let (under, cells) = cells_of(self.machine, storage, index);
        let extents = &self.extents[under.as_u32() as usize];
        for cell in cells {
            // The extents are in order and apart, so only the last that starts by this cell can hold it.
            let after = extents.partition_point(|extent| extent.cells.start <= cell);
            let Some(extent) = extents[..after].last().filter(|extent| extent.cells.contains(&cell)) else { continue };
            let host = (cell - extent.cells.start) / extent.scale;
            let indices = match extent.packing {
                Packing::Spread { stride, .. } => host / u64::from(stride)..host / u64::from(stride) + 1,
                Packing::Packed { count, .. } => {
                    host * u64::from(count)..((host + 1) * u64::from(count)).min(extent.len)
                }
            };
            for index in indices {
                each(Element { entity: extent.entity, index: index ^ extent.flip });
            }
        }
    }

    /// The stretches of a storage that is no view which are the home of nothing.
    pub fn gaps(&self, storage: Storage) -> Vec<Range<u64>> {
        let mut gaps = Vec::new();
        let mut first = 0;
        for extent in &self.extents[storage.as_u32() as usize] {
            gaps.push(first..extent.cells.start);
            first = extent.cells.end;
        }
        gaps.push(first..self.machine.storage[storage].len.unwrap_or(1));
        gaps
    }
}

/// The storage under a view, and the elements of that which make up one of the view's.
fn cells_of(machine: &Machine, storage: Storage, index: u64) -> (Storage, Range<u64>) {
    let under = machine.underlying(storage);
    let scale = u64::from(machine.storage[storage].width / machine.storage[under].width);
    (under, index * scale..(index + 1) * scale)
}

pub(super) fn place_name(machine: &Machine, storage: &str, index: u64) -> String {
    match machine.storage_named(storage).and_then(|storage| machine.storage[storage].len) {
        Some(_) => format!("`{storage}[{index}]`"),
        None => format!("`{storage}`"),
    }
}

/// The home that the source gives a variable with `@`.
pub(super) fn bound_home(program: &Program, entity: Entity) -> Option<Home> {
    match entity {
        Entity::Var(var) => {
            let var = &program.vars[var];
            let piece = |at: &Binding| {
                let (low, width) = at.part.unwrap_or((0, var.width));
                Piece { storage: at.storage.clone(), index: at.index, low, width }
            };
            let pieces: Vec<Piece> = var.bindings.iter().map(piece).collect();
            if pieces.is_empty() { None } else { Some(Home::Pieces { pieces, reset: var.reset }) }
        }
        Entity::Mem(mem) if !program.mems[mem].mirrors.is_empty() => {
            let copies = program.mems[mem].binding.iter().chain(&program.mems[mem].mirrors);
            let copy = |at: &Binding| Mirror { storage: at.storage.clone(), base: at.index, flip: at.flip };
            Some(Home::Mirrored { copies: copies.map(copy).collect() })
        }
        Entity::Mem(mem) => {
            let mem = &program.mems[mem];
            let packing = Packing::Spread { stride: 1, bits: mem.width };
            mem.binding.as_ref().map(|at| Home::Region { storage: at.storage.clone(), base: at.index, packing })
        }
    }
}

/// The first element of a place that holds a variable or an array, and which part or copy that is.
struct Anchor<'h> {
    storage: &'h str,
    index: u64,
    /// The bits of a scalar, or those by which an array's index is flipped.
    bits: u64,
}

fn anchors(home: &Home) -> Vec<Anchor<'_>> {
    match home {
        Home::Pieces { pieces, .. } => pieces
            .iter()
            .map(|at| Anchor { storage: &at.storage, index: at.index, bits: mask(at.width) << at.low })
            .collect(),
        Home::Region { storage, base, .. } => vec![Anchor { storage, index: *base, bits: 0 }],
        Home::Mirrored { copies } => {
            copies.iter().map(|at| Anchor { storage: &at.storage, index: at.base, bits: at.flip }).collect()
        }
        Home::View { .. } => Vec::new(),
    }
}

/// Refuses a symbol that has no place for some of its bits, or is not where the source binds it.
pub(super) fn check_home(
    machine: &Machine,
    symbol: &Symbol,
    bound: Option<&Home>,
    declared: Span,
) -> Result<(), Diagnostic> {
    let name = &symbol.name;
    let own = anchors(&symbol.home);
    let held_bits = own.iter().fold(0, |held, anchor| held | anchor.bits);
    if own.is_empty() || symbol.len.is_none() && held_bits != mask(symbol.width) {
        return Err(Diagnostic::error(format!("the image has no place for all of `{name}`")).at(declared, ""));
    }
    // The source and the image may name one place differently, through a view.
    let first_cell = |anchor: &Anchor| {
        let (under, cells) = cells_of(machine, machine.storage_named(anchor.storage)?, anchor.index);
        Some((under, cells.start))
    };
    let is_kept = |wanted: &Anchor| own.iter().any(|at| first_cell(at) == first_cell(wanted) && at.bits == wanted.bits);
    let Some(missing) = bound.into_iter().flat_map(anchors).find(|wanted| !is_kept(wanted)) else { return Ok(()) };
    let wanted = place_name(machine, missing.storage, missing.index);
    let places = Vec::from_iter(own.iter().map(|at| place_name(machine, at.storage, at.index))).join(" and ");
    Err(Diagnostic::error(format!("the source binds `{name}` to {wanted}, and the image has it in {places}"))
        .at(declared, "bound here")
        .help("it was built from another program, or from an earlier version: build it again"))
}
