//! The program's names, read and written through the homes that the image records.

use crate::Simulator;
use std::fmt;
use wilkes_machines::image::{Home, Packing, Symbol};
use wilkes_machines::shadow::Shadow;
use wilkes_machines::{Storage, StorageKind};
use wilkes_syntax::bits::mask;

/// Why an element of a symbol cannot be read or written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SymbolError {
    Unknown {
        name: String,
    },
    OutOfRange {
        name: String,
        index: u64,
        len: u64,
    },
    /// Two places that should hold the same bits do not. Each is given with the whole element it holds.
    MirrorsDisagree {
        name: String,
        first: (String, u64),
        second: (String, u64),
    },
}

impl fmt::Display for SymbolError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Unknown { name } => write!(f, "the image has no symbol `{name}`"),
            Self::OutOfRange { name, index, len } => write!(f, "`{name}` has no element {index}: its length is {len}"),
            Self::MirrorsDisagree { name, first: (a, x), second: (b, y) } => {
                write!(f, "the copies of `{name}` disagree: {a} holds {x:#X} and {b} holds {y:#X}")
            }
        }
    }
}

impl std::error::Error for SymbolError {}

/// Bits `low..low + width` of a symbol's element are at bit `at` of an element of storage.
struct Part {
    storage: Storage,
    index: u64,
    at: u32,
    low: u32,
    width: u32,
    /// Other elements of the symbol live in the same element of storage.
    shared: bool,
}

/// For each variable that has a shadow, the name and the form of that.
pub(crate) fn shadows(symbols: &[Symbol]) -> impl Iterator<Item = (&str, (&str, Shadow))> {
    symbols.iter().filter_map(|symbol| Shadow::of_name(&symbol.name).map(|(flag, form)| (flag, (&*symbol.name, form))))
}

impl<'m> Simulator<'m> {
    pub fn symbol(&self, name: &str) -> Option<&'m Symbol> {
        self.symbols.get(name).copied()
    }

    /// The bits of an element of a symbol; the index of a scalar is 0.
    pub fn read_symbol(&self, name: &str, index: u64) -> Result<u64, SymbolError> {
        match self.shadows.get(name).filter(|_| self.cycles() > 0) {
            Some(&(shadow, form)) => {
                Ok(form.value(self.read_home(shadow, index)?, self.symbol(name).map_or(1, |own| own.width)))
            }
            None => self.read_home(name, index),
        }
    }

    /// The same, but from the symbol's own home even if it has a shadow.
    #[doc(hidden)]
    pub fn read_home(&self, name: &str, index: u64) -> Result<u64, SymbolError> {
        let parts = self.parts(name, index)?;
        let held = |part: &Part| self.state.get(part.storage, part.index);
        let bits = |part: &Part| (held(part) >> part.at & mask(part.width)) << part.low;
        let span = |part: &Part| mask(part.width) << part.low;
        let mut value = 0;
        for (nth, part) in parts.iter().enumerate() {
            let disagrees = |other: &&Part| (bits(other) ^ bits(part)) & span(other) & span(part) != 0;
            if let Some(other) = parts[..nth].iter().find(disagrees) {
                let [first, second] = [other, part].map(|part| (self.place_name(part), held(part)));
                return Err(SymbolError::MirrorsDisagree { name: name.into(), first, second });
            }
            value |= bits(part);
        }
        Ok(value)
    }

    /// Changes an element of a symbol, in every place that holds it. Bits beyond its width are dropped.
    pub fn write_symbol(&mut self, name: &str, index: u64, value: u64) -> Result<(), SymbolError> {
        if let Some(&(shadow, form)) = self.shadows.get(name) {
            self.write_symbol(shadow, index, form.of_value(value))?;
            // Once the code runs, the variable's own home may hold something else.
            if self.cycles() > 0 {
                return Ok(());
            }
        }
        for Part { storage, index, at, low, width, shared } in self.parts(name, index)? {
            let kept = if shared { self.state.get(storage, index) & !(mask(width) << at) } else { 0 };
            self.state.set(storage, index, kept | (value >> low & mask(width)) << at);
        }
        self.take_rewritten_words();
        Ok(())
    }

    /// An element of storage that holds part of a symbol's element, and has ones in bits that hold nothing.
    #[doc(hidden)]
    pub fn dirty_place(&self, name: &str, index: u64) -> Option<(Storage, u64)> {
        let symbol = self.symbol(name)?;
        let used = |part: &Part| match symbol.home {
            Home::Region { packing: Packing::Packed { count, bits, .. }, .. } => {
                (0..count).fold(0, |used, nth| used | mask(part.width) << (nth * bits))
            }
            _ => mask(part.width),
        };
        let parts = self.parts(name, index).ok()?;
        let dirty = parts.iter().find(|part| self.state.get(part.storage, part.index) & !used(part) != 0)?;
        Some((dirty.storage, dirty.index))
    }

    /// The elements of storage that hold an element of a symbol.
    pub fn symbol_places(&self, name: &str, index: u64) -> Result<Vec<(Storage, u64)>, SymbolError> {
        Ok(self.parts(name, index)?.iter().map(|part| (part.storage, part.index)).collect())
    }

    fn place_name(&self, part: &Part) -> String {
        let data = &self.machine.storage[part.storage];
        if data.len.is_some() { format!("`{}[{}]`", data.name, part.index) } else { format!("`{}`", data.name) }
    }

    fn host(&self, name: &str) -> Storage {
        *self.hosts.get(name).expect("the image was checked against the machine")
    }

    fn parts(&self, name: &str, element: u64) -> Result<Vec<Part>, SymbolError> {
        let symbol = self.symbol(name).ok_or_else(|| SymbolError::Unknown { name: name.into() })?;
        let len = symbol.len.unwrap_or(1);
        if element >= len {
            return Err(SymbolError::OutOfRange { name: name.into(), index: element, len });
        }
        let alone = |storage, index, low, width| Part { storage, index, at: 0, low, width, shared: false };
        Ok(match symbol.home {
            Home::Pieces { ref pieces, .. } => pieces
                .iter()
                .map(|piece| alone(self.host(&piece.storage), piece.index, piece.low, piece.width))
                .collect(),
            Home::Region { ref storage, base, packing: Packing::Spread { stride, bits } } => {
                let storage = self.host(storage);
                let first = base + element * u64::from(stride);
                let lows = (0..symbol.width).step_by(bits as usize);
                lows.zip(first..).map(|(low, index)| alone(storage, index, low, bits.min(symbol.width - low))).collect()
            }
            Home::Region { ref storage, base, packing: Packing::Packed { count, bits, big_endian } } => {
                let index = base + element / u64::from(count);
                let nth = (element % u64::from(count)) as u32;
                let at = bits * if big_endian { count - 1 - nth } else { nth };
                vec![Part { at, shared: true, ..alone(self.host(storage), index, 0, symbol.width) }]
            }
            Home::Mirrored { ref copies } => copies
                .iter()
                .map(|copy| alone(self.host(&copy.storage), copy.base + (element ^ copy.flip), 0, symbol.width))
                .collect(),
            Home::View { ref of, big_endian } => {
                let narrow = self.symbol(of).map_or(symbol.width, |of| of.width);
                let count = symbol.width / narrow;
                let mut parts = Vec::new();
                for nth in 0..count {
                    let low = narrow * if big_endian { count - 1 - nth } else { nth };
                    let inner = self.parts(of, element * u64::from(count) + u64::from(nth))?;
                    parts.extend(inner.into_iter().map(|part| Part { low: part.low + low, ..part }));
                }
                parts
            }
        })
    }

    pub(crate) fn reset_scalars(&mut self) {
        for symbol in &self.image.symbols {
            if let Home::Pieces { reset, .. } = symbol.home {
                self.write_symbol(&symbol.name, 0, reset).expect("a scalar has an element 0");
            }
        }
    }

    /// Zeroes the arrays, apart from those whose contents the image holds.
    pub(crate) fn clear_arrays(&mut self) {
        for symbol in &self.image.symbols {
            if let Home::Mirrored { .. } = symbol.home {
                for index in 0..symbol.len.unwrap_or(1) {
                    self.write_symbol(&symbol.name, index, 0).expect("it is in range");
                }
            }
            let Home::Region { ref storage, base, packing } = symbol.home else { continue };
            let storage = self.host(storage);
            let count = packing.host_elements(symbol.len.unwrap_or(1)).unwrap_or(0);
            if !matches!(self.machine.storage[storage].kind, StorageKind::ControlStore | StorageKind::Prom) {
                let [first, end] = [base, base + count].map(|index| self.state.slots_of(storage, index).start);
                self.state.slots[first..end].fill(0);
            }
        }
    }
}
