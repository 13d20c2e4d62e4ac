//! Reading microcode that is not compiled: the assembler's text, LOUISE's and MARIA's, and AMDASM's.

use crate::{Errors, Image, Machine, Session};
use wilkes_dialects::amdasm::{self, DontCare};
use wilkes_dialects::louise::{self, Dialect};
use wilkes_machines::Assembly;
use wilkes_syntax::load;

impl Session {
    /// Assembles the file `path`.
    #[doc(hidden)]
    pub fn assemble(&mut self, path: &str, machine: &Machine) -> Result<Assembly, Errors> {
        let file = load(&mut self.sources, &*self.loader, path)?;
        if let Some(dialect) = Dialect::of_file(path) {
            return Ok(louise::assemble(&self.sources, file, dialect, machine)?);
        }
        Ok(wilkes_machines::asm::assemble(&mut self.sources, file, &*self.loader, machine)?)
    }

    /// Assembles `NAME.src` with `definitions`, or else with `NAME.def`. A PROM is filled from
    /// `NAME-PROM.src` and `NAME-PROM.def`, if they exist.
    #[doc(hidden)]
    pub fn amdasm(
        &mut self,
        path: &str,
        definitions: Option<&str>,
        open: DontCare,
        machine: &Machine,
    ) -> Result<Image, Errors> {
        Ok(amdasm::assemble(&mut self.sources, &*self.loader, path, definitions, open, machine)?)
    }
}
