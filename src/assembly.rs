//! Reading microcode that is not compiled: the assembler's text, LOUISE's and MARIA's, and AMDASM's.

use crate::{Errors, Image, Machine, Session};
use std::path::Path;
use wilkes_dialects::amdasm::{self, DontCare};
use wilkes_dialects::louise::{self, Dialect};
use wilkes_machines::asm::Assembly;
use wilkes_machines::image::Line;
use wilkes_machines::{StorageKind, Word};
use wilkes_syntax::{FileId, load};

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
        let open = |width: u32, default: Word| match open {
            DontCare::Default => default,
            DontCare::Zero => Word::ZERO,
            DontCare::One => Word::below(width),
        };
        let mut image = Image { machine: machine.name.clone(), word_bits: machine.word_bits, ..Image::default() };
        let (files, shape) = (self.amdasm_files(path, definitions)?, (machine.word_bits, machine.store_words.into()));
        for (address, (word, span)) in amdasm::read(&self.sources, files, shape, open(shape.0, machine.default_word()))?
        {
            image.words.insert(address as u32, word);
            let line = self.sources.line(span).map(|(line, _)| Line { file: path.to_owned(), line });
            image.lines.insert(address as u32, Vec::from_iter(line));
        }
        for data in machine.storage.values().filter(|data| data.kind == StorageKind::Prom) {
            let (stem, ending) = path.rsplit_once('.').unwrap_or((path, "src"));
            let path = format!("{stem}-{}.{ending}", data.name);
            if self.loader.read(&path).is_ok() {
                let (files, shape) = (self.amdasm_files(&path, None)?, (data.width, data.len.unwrap_or(1)));
                let entries = amdasm::read(&self.sources, files, shape, open(data.width, Word::ZERO))?;
                image.proms.insert(
                    data.name.clone(),
                    entries.into_iter().map(|(index, word)| (index, word.0.get(0, 64))).collect(),
                );
            }
        }
        Ok(image)
    }

    fn amdasm_files(&mut self, source: &str, definitions: Option<&str>) -> Result<[FileId; 2], Errors> {
        let beside = Path::new(source).with_extension(if source.ends_with("SRC") { "DEF" } else { "def" });
        let source = load(&mut self.sources, &*self.loader, source)?;
        let definitions = load(&mut self.sources, &*self.loader, definitions.unwrap_or(&beside.to_string_lossy()));
        Ok([definitions.map_err(|error| error.help("name the definitions with `wilkes asm --def FILE`"))?, source])
    }
}
