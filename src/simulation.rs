//! The simulator, with its state reachable by name: the image's symbols, and the machine's storage
//! as `@NAME`. Where an image has no symbols, the `@` may be left out.

use crate::state::{Shape, Store};
use wilkes_machines::image::Image;
use wilkes_machines::shadow::Shadow;
use wilkes_machines::{Machine, Storage, StorageKind};
use wilkes_sim::Simulator;
use wilkes_syntax::Diagnostic;

/// An image on its machine, just after reset.
#[derive(Clone, Debug)]
pub struct Simulation<'m> {
    /// Runs the image.
    pub simulator: Simulator<'m>,
    image: &'m Image,
}

impl<'m> Simulation<'m> {
    /// It is an error if the image does not fit the machine.
    pub fn new(machine: &'m Machine, image: &'m Image) -> Result<Self, Diagnostic> {
        Ok(Self { simulator: Simulator::new(machine, image)?, image })
    }

    fn storage(&self, name: &str) -> Option<Storage> {
        let bare = name.strip_prefix('@').or(self.image.symbols.is_empty().then_some(name))?;
        self.simulator.machine().storage_named(bare)
    }
}

impl Store for Simulation<'_> {
    fn shapes(&self) -> Vec<Shape> {
        let symbols = self.image.symbols.iter().filter(|symbol| Shadow::of_name(&symbol.name).is_none());
        let mut shapes: Vec<Shape> =
            symbols.map(|s| Shape { name: s.name.clone(), width: s.width, signed: s.signed, len: s.len }).collect();
        let prefixes: &[&str] = if shapes.is_empty() { &["", "@"] } else { &["@"] };
        for prefix in prefixes {
            for data in self.simulator.machine().storage.values() {
                if !matches!(data.kind, StorageKind::Port { .. } | StorageKind::Stack { .. }) {
                    let name = format!("{prefix}{}", data.name);
                    shapes.push(Shape { name, width: data.width, signed: false, len: data.len });
                }
            }
        }
        shapes
    }

    fn read(&self, name: &str, index: u64) -> Result<u64, Diagnostic> {
        let missing = || Diagnostic::error(format!("`{name}` has no element {index}"));
        match self.storage(name) {
            Some(storage) => self.simulator.get(storage, index).ok_or_else(missing),
            None => self.simulator.read_symbol(name, index).map_err(|error| Diagnostic::error(error.to_string())),
        }
    }

    fn write(&mut self, name: &str, index: u64, value: u64) -> Result<(), Diagnostic> {
        let Some(storage) = self.storage(name) else {
            return self
                .simulator
                .write_symbol(name, index, value)
                .map_err(|error| Diagnostic::error(error.to_string()));
        };
        self.simulator.set(storage, index, value)
    }
}
