//! What relates the two sides at reset, and what must at a halt or at the head of an outer loop: the image's symbols.

use crate::arrays::{ArrayCopy, Layout, SOURCE};
use crate::path::{Path, Place, Point, Stage};
use crate::vectors::Vector;
use crate::{Break, Prover};
use std::rc::Rc;
use wilkes_ir::{Mem, Program, Var};
use wilkes_machines::image::{Home, Image, Packing, Piece};
use wilkes_machines::logic::Lit;
use wilkes_machines::{Machine, Storage};
use wilkes_syntax::bits::width_of;

/// Something of the program's that starts with one value only. That of a variable is its reset value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fixed {
    Var(Var),
    Element { mem: Mem, index: u64, value: u64 },
}

/// The condition under which the machine holds part of a variable or an array rightly.
pub struct Agreement<'a> {
    pub name: &'a str,
    pub holds: Lit,
}

/// The layout of each array that has a symbol.
pub fn layouts(program: &Program, machine: &Machine, image: &Image) -> Vec<Layout> {
    let layout = |(mem, data): (_, &wilkes_ir::MemData)| {
        let symbol = image.symbols.iter().find(|symbol| symbol.name == data.name && symbol.len == Some(data.len))?;
        let (packing, copies) = match &symbol.home {
            Home::Region { storage, base, packing } => {
                (*packing, vec![ArrayCopy { storage: machine.storage_named(storage)?, base: *base, flip: 0 }])
            }
            Home::Mirrored { copies: mirrors } => {
                let mut copies = Vec::new();
                for mirror in mirrors {
                    let storage = machine.storage_named(&mirror.storage)?;
                    copies.push(ArrayCopy { storage, base: mirror.base, flip: mirror.flip });
                }
                (Packing::Spread { stride: 1, bits: data.width }, copies)
            }
            Home::Pieces { .. } | Home::View { .. } => return None,
        };
        let width = copies.iter().map(|copy| machine.storage[copy.storage].width).max()?;
        let count = packing.host_elements(data.len).filter(|&count| count > 0)?;
        Some(Layout { mem, packing, count, width, copies })
    };
    program.mems.iter().filter_map(layout).collect()
}

impl<'a> Prover<'a> {
    /// Each piece of each observable scalar, and where it is.
    fn pieces(&self) -> Vec<(Var, &'a Piece, Storage)> {
        let mut all = Vec::new();
        for (var, data) in self.program.vars.iter().filter(|(_, data)| data.observable) {
            let symbol = self.image.symbols.iter().find(|symbol| symbol.name == data.name);
            let Some(Home::Pieces { pieces, .. }) = symbol.map(|symbol| &symbol.home) else { continue };
            for piece in pieces {
                if let Some(storage) = self.machine.storage_named(&piece.storage) {
                    all.push((var, piece, storage));
                }
            }
        }
        all
    }

    fn at_index(&mut self, storage: Storage, index: u64) -> Vector {
        self.vectors.constant(index, width_of(self.machine.storage[storage].len.unwrap_or(1) - 1))
    }

    fn put(&mut self, path: &mut Path, storage: Storage, index: u64, value: Vector) -> Result<(), Break> {
        let index = self.at_index(storage, index);
        let value = self.vectors.resize(value, self.machine.storage[storage].width);
        self.assign(path, storage, index, 0, value)
    }

    fn held(&mut self, path: &Path, storage: Storage, index: u64) -> Result<Vector, Break> {
        let index = self.at_index(storage, index);
        self.fetch(path, &mut path.clone(), storage, index)
    }

    /// Both sides at reset, with any values in the variables, and garbage wherever the description promises nothing.
    pub fn at_reset(&mut self) -> Path {
        let mut path = Path {
            condition: Default::default(),
            values: Default::default(),
            arrays: self.untouched_arrays(),
            scattered: Default::default(),
            loads: Default::default(),
            computed: Default::default(),
            owed: Default::default(),
            traffic: Default::default(),
            polls: Default::default(),
            unclaimed: Default::default(),
            chosen: Default::default(),
            waiting: Vec::new(),
            opcode: None,
            has_left_fetch: true,
            point: Point { block: self.program.procs[self.program.start].entry, returns: Default::default() },
            stage: Stage::Entering,
            site: None,
            progress: Default::default(),
        };
        // Every index here is a constant, so nothing forks or fails.
        _ = self.set_up(&mut path);
        path
    }

    fn set_up(&mut self, path: &mut Path) -> Result<(), Break> {
        let machine = self.machine;
        for slot in 0..=machine.next_delay {
            let place = Place::Address(slot);
            let address = (self.image.start_on(machine) + slot) % machine.store_words;
            path.values.insert_mut(place, self.vectors.constant(address.into(), self.width_of(place)));
        }
        for (storage, data) in &machine.storage {
            for &(index, value) in &data.reset {
                let value = self.vectors.constant(value, data.width);
                self.put(path, storage, index, value)?;
            }
        }
        for (storage, index, value) in self.image.initial_values(machine) {
            let value = self.vectors.constant(value, machine.storage[storage].width);
            self.put(path, storage, index, value)?;
        }
        if self.claim.has_steady_polls {
            for pin in self.polled.clone() {
                path.values.insert_mut(Place::Level(pin), self.variable(Place::Level(pin)));
            }
        }
        // The user may set an array, whatever its host's reset value is.
        path.arrays = self.untouched_arrays();
        for &fixed in self.claim.fixed {
            let Fixed::Element { mem, index, value } = fixed else { continue };
            let index = self.vectors.constant(index, 64);
            let value = self.vectors.constant(value, self.program.mems[mem].width);
            self.store(path, mem, index, value)?;
        }
        // The machine's copies start with those elements too.
        for contents in &mut path.arrays {
            let of_source = contents.writes[SOURCE].clone();
            Rc::make_mut(contents).writes.fill(of_source);
        }
        for (var, piece, storage) in self.pieces() {
            let data = &self.program.vars[var];
            let whole = if self.claim.fixed.contains(&Fixed::Var(var)) {
                self.vectors.constant(data.reset, data.width)
            } else {
                self.variable(Place::Var(var))
            };
            let part = self.vectors.slice(whole, piece.low, piece.width);
            path.values.insert_mut(Place::Var(var), whole);
            self.put(path, storage, piece.index, part)?;
        }
        // Storage that the source names without declaring a variable starts with what the machine has there.
        for (var, data) in self.program.vars.iter().filter(|(_, data)| !data.observable) {
            let Some(binding) = data.bindings.first() else { continue };
            let Some(storage) = machine.storage_named(&binding.storage) else { continue };
            let held = self.held(path, storage, binding.index)?;
            self.put(path, storage, binding.index, held)?;
            path.values.insert_mut(Place::Var(var), self.vectors.resize(held, data.width));
        }
        Ok(())
    }

    /// The machine has halted.
    pub fn compare_at_halt(&mut self, path: &Path) -> Result<(), Break> {
        let idles = path.stage == Stage::Showing && crate::is_idle_loop(self.program, path.point.block);
        if path.stage != Stage::Halted && !idles {
            return Err(path.differs("the machine halts, and the source goes on"));
        } else if !path.owed.is_empty() {
            return Err(path.differs("the machine halts before it has made every transfer"));
        }
        self.compare_state(path, "at the halt")
    }

    pub fn compare_state(&mut self, path: &Path, when: &str) -> Result<(), Break> {
        let mut path = path.clone();
        for Agreement { name, holds } in self.agreements(&mut path)? {
            self.require(&path, holds, |_| format!("`{name}` differs {when}"))?;
        }
        Ok(())
    }

    /// What must hold for every variable and element to be in its home, with zero in the bits that it does not use.
    pub fn agreements(&mut self, path: &mut Path) -> Result<Vec<Agreement<'a>>, Break> {
        let mut agreements = Vec::new();
        for (var, piece, storage) in self.pieces() {
            let whole = self.value(path, Place::Var(var));
            let wanted = self.vectors.slice(whole, piece.low, piece.width);
            let held = self.held(path, storage, piece.index)?;
            agreements.push(Agreement { name: &self.program.vars[var].name, holds: self.vectors.equal(wanted, held) });
        }
        agreements.extend(self.array_agreements(path));
        Ok(agreements)
    }
}
