//! The program's arrays, as the host's elements that hold them.
//!
//! When a piece begins, the source and the machine have the same unknown contents, with zero in the unused bits.
//! Each side then keeps a log of its writes. A read looks through that log, and then through the earlier reads, so
//! that equal indices give equal values (Ackermann's reduction).

use crate::ends::Agreement;
use crate::path::Path;
use crate::vectors::{Origin, Vector};
use crate::{Break, Prover};
use rpds::{List, RedBlackTreeMap};
use std::rc::Rc;
use wilkes_ir::{BinOp, Mem, MemKind};
use wilkes_machines::Storage;
use wilkes_machines::image::Packing;
use wilkes_machines::logic::Lit;
use wilkes_syntax::bits::{mask, width_of};

/// The bits `low..low + width` of one of the program's elements, and the host element that has them.
struct HostPart {
    host: Vector,
    low: u32,
    width: u32,
    /// Where they may be in the host element, each with the condition for it.
    positions: Vec<(Lit, u32)>,
}

/// The side of [`Contents::writes`] that is the source's. The machine's copies follow.
pub const SOURCE: usize = 0;

/// A write through a view is one to each of the elements under it.
const PARTS_OF_A_WRITE: usize = 8;

/// The work of looking at one earlier access, which may be to the same element.
pub const WORK_OF_AN_ALIAS: u64 = 5;

pub struct Layout {
    pub mem: Mem,
    pub packing: Packing,
    /// How many of the host's elements it takes, and their width.
    pub count: u64,
    pub width: u32,
    pub copies: Vec<ArrayCopy>,
}

/// One of the places in which the machine keeps an array.
#[derive(Clone, Copy)]
pub struct ArrayCopy {
    pub storage: Storage,
    /// The first element.
    pub base: u64,
    /// The bits by which an index is flipped.
    pub flip: u64,
}

#[derive(Clone, Hash)]
pub struct Contents {
    pub reads: Log,
    pub writes: Vec<Log>,
}

/// Values at indices, each with its turn.
#[derive(Clone, Default, Hash)]
pub struct Log {
    turns: u32,
    at_constants: RedBlackTreeMap<u64, Entry>,
    /// Newest first.
    pub others: List<Entry>,
}

#[derive(Clone, Copy, Hash)]
pub struct Entry {
    turn: u32,
    pub index: Vector,
    pub value: Vector,
}

impl Contents {
    pub fn logs(&self) -> impl Iterator<Item = &Log> {
        self.writes.iter().chain([&self.reads])
    }
}

impl Log {
    pub fn len(&self) -> usize {
        self.at_constants.size() + self.others.len()
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        self.at_constants.values().chain(&self.others).copied()
    }

    fn push(&mut self, index: Vector, constant: Option<u64>, value: Vector) {
        self.turns += 1;
        let entry = Entry { turn: self.turns, index, value };
        match constant {
            Some(constant) => self.at_constants.insert_mut(constant, entry),
            None => self.others.push_front_mut(entry),
        }
    }

    /// The entries that may be at `index`, newest first.
    pub fn near(&self, (least, most): (u64, u64)) -> Vec<Entry> {
        let mut near = Vec::from_iter(self.at_constants.range(least..=most).map(|(_, &entry)| entry));
        near.extend(&self.others);
        near.sort_by_key(|entry| std::cmp::Reverse(entry.turn));
        near
    }
}

impl Layout {
    pub fn index_bits(&self) -> u32 {
        width_of(self.count - 1)
    }
}

impl<'a> Prover<'a> {
    pub fn untouched_arrays(&self) -> Vec<Rc<Contents>> {
        let blank =
            |layout: &Layout| Contents { reads: Log::default(), writes: vec![Log::default(); layout.copies.len() + 1] };
        self.layouts.iter().map(|layout| Rc::new(blank(layout))).collect()
    }

    /// A host element as one side has it.
    pub fn read(&mut self, path: &mut Path, array: usize, side: usize, index: Vector) -> Vector {
        self.read_through(&path.arrays[array].writes[side].clone(), path, array, index)
    }

    pub fn read_through(&mut self, writes: &Log, path: &mut Path, array: usize, index: Vector) -> Vector {
        let mut newer = writes.near(self.vectors.bounds(index));
        // A write at the very same index hides all that is older.
        let old = match newer.iter().position(|entry| entry.index == index) {
            Some(nth) => {
                let written = newer[nth].value;
                newer.truncate(nth);
                written
            }
            None => self.first_contents(path, array, index),
        };
        let value = self.overlay(&newer, index, old);
        path.loads.push_front_mut((array, index, value));
        value
    }

    pub fn write(&mut self, path: &mut Path, array: usize, side: usize, index: Vector, value: Vector) {
        // A word that waits for memory writes the same again, which must leave the same state.
        let log = &path.arrays[array].writes[side];
        let near = if side == SOURCE { Vec::new() } else { log.near(self.vectors.bounds(index)) };
        self.oracle.work += near.len() as u64;
        let may_be_there = |entry: &&Entry| self.vectors.equal(entry.index, index) != Lit::FALSE;
        let newest = near.iter().take(PARTS_OF_A_WRITE).find(may_be_there);
        if newest.is_some_and(|newest| newest.index == index && newest.value == value) {
            return;
        }
        Rc::make_mut(&mut path.arrays[array]).writes[side].push(index, self.vectors.as_const(index), value);
    }

    /// A host element once `part` is in it. If the part has it to itself, the other bits are zero.
    pub fn updated(
        &mut self,
        path: &mut Path,
        array: usize,
        side: usize,
        index: Vector,
        positions: &[(Lit, u32)],
        part: Vector,
    ) -> Vector {
        if positions.len() == 1 {
            return self.vectors.resize(part, self.layouts[array].width);
        }
        positions.iter().fold(self.read(path, array, side, index), |rest, &(is_there, at)| {
            let replaced = self.vectors.replace(rest, at, part);
            self.vectors.choose(is_there, replaced, rest)
        })
    }

    fn overlay(&mut self, entries: &[Entry], index: Vector, otherwise: Vector) -> Vector {
        self.oracle.work += WORK_OF_AN_ALIAS * entries.len() as u64;
        entries.iter().rev().fold(otherwise, |older, entry| {
            let is_hit = self.vectors.equal(entry.index, index);
            self.vectors.choose(is_hit, entry.value, older)
        })
    }

    fn first_contents(&mut self, path: &mut Path, array: usize, index: Vector) -> Vector {
        let earlier = path.arrays[array].reads.near(self.vectors.bounds(index));
        if let Some(same) = earlier.iter().find(|entry| entry.index == index) {
            return same.value;
        }
        let unknown = self.vectors.variable(Origin::Element(array, index), self.layouts[array].width);
        let used = self.used(array, index);
        let unknown = self.vectors.binary(BinOp::And, unknown, used);
        let value = self.overlay(&earlier, index, unknown);
        Rc::make_mut(&mut path.arrays[array]).reads.push(index, self.vectors.as_const(index), value);
        value
    }

    /// The bits of a host element that hold something.
    pub fn used(&mut self, array: usize, index: Vector) -> Vector {
        let Layout { mem, packing, width, .. } = self.layouts[array];
        let own = self.program.mems[mem].width;
        match packing {
            Packing::Packed { count, bits, .. } => {
                self.vectors.constant((0..count).fold(0, |used, nth| used | mask(own) << (nth * bits)), width)
            }
            Packing::Spread { stride, bits } => {
                let mut parts = Vec::new();
                for (nth, low) in (0..).zip((0..own).step_by(bits as usize)) {
                    parts.push((nth, self.vectors.constant(mask(bits.min(own - low)), width)));
                }
                let nth = self.vectors.modulo(index, stride.into());
                let none = self.vectors.constant(0, width);
                self.vectors.select(nth, &parts, none)
            }
        }
    }

    fn host_parts(&mut self, array: usize, element: Vector) -> Vec<HostPart> {
        let layout = &self.layouts[array];
        let vectors = &mut self.vectors;
        let own = self.program.mems[layout.mem].width;
        let index_bits = layout.index_bits();
        match layout.packing {
            Packing::Spread { stride, bits } => {
                let element = vectors.resize(element, index_bits);
                let first = vectors.with(BinOp::Mul, element, stride.into());
                let mut parts = Vec::new();
                for (nth, low) in (0..).zip((0..own).step_by(bits as usize)) {
                    let host = vectors.with(BinOp::Add, first, nth);
                    parts.push(HostPart { host, low, width: bits.min(own - low), positions: vec![(Lit::TRUE, 0)] });
                }
                parts
            }
            Packing::Packed { count, bits, big_endian } => {
                let (host, positions) = vectors.packed(element, count, bits, big_endian);
                vec![HostPart { host: vectors.resize(host, index_bits), low: 0, width: own, positions }]
            }
        }
    }

    /// The indices of the `count` narrow elements under a wide one, lowest bits first.
    pub fn under_view(&mut self, index: Vector, count: u32, len: u64, big_endian: bool) -> Vec<Vector> {
        let index = self.vectors.resize(index, width_of(len - 1));
        let first = self.vectors.with(BinOp::Mul, index, count.into());
        let offset = |nth: u32| if big_endian { count - 1 - nth } else { nth };
        (0..count).map(|nth| self.vectors.with(BinOp::Add, first, offset(nth).into())).collect()
    }

    pub fn joined(&mut self, parts: &[Vector]) -> Vector {
        parts[1..].iter().fold(parts[0], |low, &high| self.vectors.concat(high, low))
    }

    fn array_of(&self, mem: Mem) -> Result<usize, Break> {
        let missing = || Break::GaveUp(format!("the image has no place for `{}`", self.program.mems[mem].name));
        self.layouts.iter().position(|layout| layout.mem == mem).ok_or_else(missing)
    }

    /// An element as the source has it. The index is in range.
    pub fn load(&mut self, path: &mut Path, mem: Mem, index: Vector) -> Result<Vector, Break> {
        let data = &self.program.mems[mem];
        let mut parts = Vec::new();
        match data.kind {
            MemKind::Table(ref contents) => {
                let (least, most) = self.vectors.bounds(index);
                let near = least..=most.min(data.len - 1);
                let entries =
                    Vec::from_iter(near.map(|at| (at, self.vectors.constant(contents[at as usize], data.width))));
                let zero = self.vectors.constant(0, data.width);
                parts.push(self.vectors.select(index, &entries, zero));
            }
            MemKind::View { of, big_endian } => {
                let under = &self.program.mems[of];
                for index in self.under_view(index, data.width / under.width, under.len, big_endian) {
                    parts.push(self.load(path, of, index)?);
                }
            }
            MemKind::Array | MemKind::Memory => {
                let array = self.array_of(mem)?;
                for HostPart { host, width, positions, .. } in self.host_parts(array, index) {
                    let whole = self.read(path, array, SOURCE, host);
                    parts.push(self.vectors.extract(whole, &positions, width));
                }
            }
        }
        Ok(self.joined(&parts))
    }

    pub fn store(&mut self, path: &mut Path, mem: Mem, index: Vector, value: Vector) -> Result<(), Break> {
        let data = &self.program.mems[mem];
        if let MemKind::View { of, big_endian } = data.kind {
            let under = &self.program.mems[of];
            let indices = self.under_view(index, data.width / under.width, under.len, big_endian);
            for (nth, index) in (0..).zip(indices) {
                let part = self.vectors.slice(value, nth * under.width, under.width);
                self.store(path, of, index, part)?;
            }
            return Ok(());
        }
        let array = self.array_of(mem)?;
        for HostPart { host, low, width, positions } in self.host_parts(array, index) {
            let part = self.vectors.slice(value, low, width);
            let new = self.updated(path, array, SOURCE, host, &positions, part);
            self.write(path, array, SOURCE, host, new);
        }
        Ok(())
    }

    /// What must hold for the two sides to agree wherever either has written, unused bits included.
    pub fn array_agreements(&mut self, path: &mut Path) -> Vec<Agreement<'a>> {
        let mut agreements = Vec::new();
        for array in 0..self.layouts.len() {
            let name = &*self.program.mems[self.layouts[array].mem].name;
            let contents = path.arrays[array].clone();
            let mut written = Vec::from_iter(contents.writes.iter().flat_map(Log::entries).map(|entry| entry.index));
            written.sort();
            written.dedup();
            for index in written {
                for copy in 1..contents.writes.len() {
                    let [wanted, held] = [SOURCE, copy].map(|side| self.read(path, array, side, index));
                    agreements.push(Agreement { name, holds: self.vectors.equal(wanted, held) });
                }
            }
        }
        agreements
    }

    /// Gives `path` the reads that a copy of it has made, so that a counterexample has their values.
    pub fn keep_reads(path: &mut Path, copy: &Path) {
        for (own, theirs) in path.arrays.iter_mut().zip(&copy.arrays) {
            Rc::make_mut(own).reads = theirs.reads.clone();
        }
    }

    pub fn compare_arrays(&mut self, path: &Path) -> Result<(), Break> {
        let mut path = path.clone();
        for Agreement { name, holds } in self.array_agreements(&mut path) {
            self.require(&path, holds, |_| format!("`{name}` differs"))?;
        }
        Ok(())
    }
}
