//! Checks that an image fits a machine, so that whatever runs it can index without looking.

use super::{Home, Image, Packing, Symbol};
use crate::{Machine, StorageData, StorageKind};
use std::collections::{BTreeMap, BTreeSet};
use wilkes_syntax::Diagnostic;
use wilkes_syntax::bits::mask;

/// Views may be stacked, but a chain as long as this has gone round in a circle.
const MAX_STACKED_VIEWS: u32 = 64;

impl Packing {
    /// How many of the host's elements an array of `len` takes; `None` if that is no number.
    pub fn host_elements(self, len: u64) -> Option<u64> {
        match self {
            Packing::Spread { stride, .. } => len.checked_mul(stride.into()),
            Packing::Packed { count, .. } => (count > 0).then(|| len.div_ceil(count.into())),
        }
    }
}

impl Image {
    /// Whether the words, PROM entries and symbols all lie within `machine`. The machine's name is
    /// not compared, so an image runs on an edited copy of its description.
    pub fn check(&self, machine: &Machine) -> Result<(), Diagnostic> {
        self.misfit(machine).map_err(|misfit| {
            let error = Diagnostic::error(format!("the image does not fit the machine `{}`: {misfit}", machine.name));
            if self.machine == machine.name {
                error.help("give the machine the parameters that it was built with, or build the image again")
            } else {
                error.help(format!("it was made for `{}`: use that machine, or build it again", self.machine))
            }
        })
    }

    fn misfit(&self, machine: &Machine) -> Result<(), String> {
        if self.word_bits != machine.word_bits {
            return Err(format!(
                "its words have {} bits, and the machine's have {}",
                self.word_bits, machine.word_bits
            ));
        }
        if let Some((address, _)) = self.words.range(machine.store_words..).next() {
            return Err(format!("it has a word at {address:#X}, and the store has {} words", machine.store_words));
        }
        if let Some((address, _)) = self.words.iter().find(|(_, word)| !word.fits(self.word_bits)) {
            return Err(format!("the word at {address:#X} has more than {} bits", self.word_bits));
        }
        for (name, entries) in &self.proms {
            let Some(data) = named(machine, name).filter(|data| data.kind == StorageKind::Prom) else {
                return Err(format!("there is no PROM `{name}`"));
            };
            if let Some((index, value)) = first_misfit(entries, data) {
                let len = data.len.unwrap_or(1);
                return Err(format!(
                    "it puts {value:#X} in `{name}[{index:#X}]`, and that PROM is u{}[{len}]",
                    data.width
                ));
            }
        }
        // The delay slots are filled for the machine's own start, so with them no other will do.
        if let Some(start) = self.start
            && (start >= machine.store_words || machine.next_delay > 0)
        {
            return Err(format!("it starts at {start:#X}, where the machine cannot"));
        }
        for (name, values) in &self.initial {
            let is_settable = |data: &&StorageData| matches!(data.kind, StorageKind::Register | StorageKind::Memory);
            let Some(data) = named(machine, name).filter(is_settable) else {
                return Err(format!("it sets `{name}`, and there is no such register or memory"));
            };
            if let Some((index, value)) = first_misfit(values, data) {
                return Err(format!("it sets `{name}[{index:#X}]` to {value:#X}, which does not fit"));
            }
        }
        let mut names = BTreeSet::new();
        for symbol in &self.symbols {
            if !names.insert(&symbol.name) {
                return Err(format!("it has two symbols called `{}`", symbol.name));
            }
            self.misplaced(symbol, machine).map_err(|fault| format!("the symbol `{}` {fault}", symbol.name))?;
        }
        Ok(())
    }

    fn misplaced(&self, symbol: &Symbol, machine: &Machine) -> Result<(), String> {
        let width = symbol.width;
        let len = symbol.len.unwrap_or(1);
        if !(1..=64).contains(&width) {
            return Err(format!("has {width} bits"));
        }
        let outside = |data: &StorageData| format!("does not lie within `{}`", data.name);
        match symbol.home {
            Home::Pieces { .. } if symbol.len.is_some() => return Err("is an array with the home of a scalar".into()),
            Home::Pieces { ref pieces, .. } => {
                for piece in pieces {
                    let data = host(machine, &piece.storage)?;
                    if piece.width == 0 || piece.low.saturating_add(piece.width) > width {
                        return Err("has a piece outside its own bits".into());
                    }
                    if piece.width > data.width || piece.index >= data.len.unwrap_or(1) {
                        return Err(outside(data));
                    }
                }
            }
            Home::Region { ref storage, base, packing } => {
                let data = host(machine, storage)?;
                let sound = match packing {
                    Packing::Spread { stride, bits } => {
                        bits > 0 && bits.min(width) <= data.width && width.div_ceil(bits) <= stride
                    }
                    Packing::Packed { count, bits, .. } => {
                        let top = count.saturating_sub(1).saturating_mul(bits).saturating_add(width);
                        width <= bits && top <= data.width
                    }
                };
                let end = packing.host_elements(len).and_then(|count| count.checked_add(base));
                if !sound || end.is_none_or(|end| end > data.len.unwrap_or(1)) {
                    return Err(outside(data));
                }
            }
            Home::Mirrored { ref copies } if copies.is_empty() => return Err("has no copies".into()),
            Home::Mirrored { ref copies } => {
                for copy in copies {
                    let data = host(machine, &copy.storage)?;
                    // Flipping bits of an index permutes each aligned run of this many elements.
                    let run = copy.flip.checked_add(1).and_then(u64::checked_next_power_of_two);
                    let stays_inside = run.is_some_and(|run| len.is_multiple_of(run));
                    if !stays_inside || width > data.width || copy.base.saturating_add(len) > data.len.unwrap_or(1) {
                        return Err(outside(data));
                    }
                }
            }
            Home::View { ref of, .. } => {
                let mut under = self.viewed(symbol).ok_or(format!("is a view of `{of}`, which is not a symbol"))?;
                // `under` may not have been checked yet, so its width can be anything.
                let per_element = width.checked_div(under.width).unwrap_or(0);
                let room = under.len.unwrap_or(1).checked_div(per_element.into());
                if room.is_none_or(|room| len > room) || !width.is_multiple_of(under.width) {
                    return Err(format!("does not lie within `{of}`"));
                }
                for _ in 0..MAX_STACKED_VIEWS {
                    let Some(next) = self.viewed(under) else { return Ok(()) };
                    under = next;
                }
                return Err("is a view of itself".into());
            }
        }
        Ok(())
    }

    fn viewed(&self, symbol: &Symbol) -> Option<&Symbol> {
        let Home::View { of, .. } = &symbol.home else { return None };
        self.symbols.iter().find(|other| other.name == *of)
    }
}

fn named<'m>(machine: &'m Machine, name: &str) -> Option<&'m StorageData> {
    machine.storage_named(name).map(|storage| &machine.storage[storage])
}

/// The first index and value for which `data` has no room.
fn first_misfit(values: &BTreeMap<u64, u64>, data: &StorageData) -> Option<(u64, u64)> {
    let len = data.len.unwrap_or(1);
    values
        .iter()
        .map(|(&index, &value)| (index, value))
        .find(|&(index, value)| index >= len || value > mask(data.width))
}

fn host<'m>(machine: &'m Machine, name: &str) -> Result<&'m StorageData, String> {
    match named(machine, name) {
        None => Err(format!("is kept in `{name}`, which the machine lacks")),
        Some(StorageData { kind: StorageKind::Stack { .. } | StorageKind::Port { .. }, .. }) => {
            Err(format!("is kept in `{name}`, which cannot hold it"))
        }
        Some(data) => Ok(data),
    }
}
