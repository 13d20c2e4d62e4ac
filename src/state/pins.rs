//! What drives a machine's input pins, for the simulator and for the interpreter.

use super::{Shape, unknown};
use wilkes_machines::{Machine, Storage, StorageKind};
use wilkes_sim::Simulator;
use wilkes_syntax::Diagnostic;

/// What drives a pin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Drive {
    /// One value throughout.
    Held(u64),
    /// A new value in every cycle of the simulator, and at every read by the interpreter.
    Random,
}

/// The pins that are not left idle.
#[derive(Clone, Debug, Default)]
pub struct Pins {
    driven: Vec<DrivenPin>,
}

#[derive(Clone, Debug)]
struct DrivenPin {
    name: String,
    pin: Storage,
    drive: Drive,
}

impl Pins {
    /// Drives one of the machine's pins, in place of whatever drove it before.
    pub fn drive(&mut self, machine: &Machine, name: &str, drive: Drive) -> Result<(), Diagnostic> {
        let pins: Vec<_> =
            machine.storage.iter().filter(|(_, data)| matches!(data.kind, StorageKind::Pin { .. })).collect();
        let Some(&(pin, data)) = pins.iter().find(|(_, data)| data.name == name) else {
            let message = format!("`{}` has no input pin `{name}`", machine.name);
            return Err(unknown(message, name, pins.iter().map(|(_, data)| &*data.name).collect()));
        };
        if let Drive::Held(value) = drive {
            // Only to refuse a value that does not fit, in the words of `--set`.
            Shape { name: name.to_owned(), width: data.width, signed: false, len: None }.set(None, value.into())?;
        }
        self.driven.retain(|driven| driven.pin != pin);
        self.driven.push(DrivenPin { name: name.to_owned(), pin, drive });
        Ok(())
    }

    /// Connects a simulator of the same machine.
    pub fn connect(&self, simulator: &mut Simulator, seed: u64) -> Result<(), Diagnostic> {
        for &DrivenPin { pin, drive, .. } in &self.driven {
            match drive {
                Drive::Held(value) => simulator.hold_pin(pin, value)?,
                Drive::Random => simulator.randomise_pin(pin, seed)?,
            }
        }
        Ok(())
    }

    /// What drives the pin of that name.
    pub fn get(&self, name: &str) -> Option<Drive> {
        self.driven.iter().find(|driven| driven.name == name).map(|driven| driven.drive)
    }

    /// What the interpreter reads from a pin.
    pub fn read(&self, name: &str, idle: u64, random: impl FnOnce() -> u64) -> u64 {
        match self.get(name) {
            None => idle,
            Some(Drive::Held(value)) => value,
            Some(Drive::Random) => random(),
        }
    }
}
