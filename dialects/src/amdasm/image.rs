//! The image that a set of AMDASM files stands for: a pair for the control store, and a pair for each PROM.

use super::read;
use std::path::Path;
use wilkes_machines::image::Image;
use wilkes_machines::{AssemblyBuilder, Machine, StorageKind, Word};
use wilkes_syntax::{Diagnostic, FileId, Loader, Sources, load};

/// What becomes of the bits that no format sets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DontCare {
    /// They are those of the machine's default word.
    #[default]
    Default,
    Zero,
    One,
}

impl DontCare {
    fn word(self, width: u32, default: Word) -> Word {
        match self {
            DontCare::Default => default,
            DontCare::Zero => Word::ZERO,
            DontCare::One => Word::below(width),
        }
    }
}

/// Assembles `NAME.src` with `definitions`, or else with `NAME.def`. A PROM is filled from `NAME-PROM.src` and
/// `NAME-PROM.def`, if they exist.
pub fn assemble(
    sources: &mut Sources,
    loader: &dyn Loader,
    path: &str,
    definitions: Option<&str>,
    dont_care: DontCare,
    machine: &Machine,
) -> Result<Image, Vec<Diagnostic>> {
    let mut output = AssemblyBuilder::new(machine);
    let files = load_pair(sources, loader, path, definitions).map_err(|error| vec![error])?;
    let open = dont_care.word(machine.word_bits, machine.default_word());
    for (address, (word, span)) in read(sources, files, (machine.word_bits, machine.store_words.into()), open)? {
        output.place(address as u32, word, sources, span);
    }

    let (stem, ending) = path.rsplit_once('.').unwrap_or((path, "src"));
    for prom in machine.storage.values().filter(|data| data.kind == StorageKind::Prom) {
        let path = format!("{stem}-{}.{ending}", prom.name);
        if loader.read(&path).is_err() {
            continue;
        }
        let files = load_pair(sources, loader, &path, None).map_err(|error| vec![error])?;
        let open = dont_care.word(prom.width, Word::ZERO);
        let entries = read(sources, files, (prom.width, prom.len.unwrap_or(1)), open)?;
        let entries = entries.into_iter().map(|(index, (word, _))| (index, word.get(0, 64)));
        output.image.proms.insert(prom.name.clone(), entries.collect());
    }
    Ok(output.image)
}

/// The definitions and the source.
fn load_pair(
    sources: &mut Sources,
    loader: &dyn Loader,
    source: &str,
    definitions: Option<&str>,
) -> Result<[FileId; 2], Diagnostic> {
    let beside = Path::new(source).with_extension(if source.ends_with("SRC") { "DEF" } else { "def" });
    let source = load(sources, loader, source)?;
    let definitions = load(sources, loader, definitions.unwrap_or(&beside.to_string_lossy()))
        .map_err(|error| error.help("name the definitions with `wilkes asm --def FILE`"))?;
    Ok([definitions, source])
}
