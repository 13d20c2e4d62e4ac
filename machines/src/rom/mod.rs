//! ROM files: the control store and the PROMs, mapped onto chips and written for programmers and HDL tools.
//!
//! [`Settings`] say how, and the same settings read the files back. `docs/roms.md` has the formats.

mod format;
mod pins;
mod read;
mod records;
mod text;
mod wiring;

pub use format::Format;
pub use read::{Room, Run, read_bytes, read_words, recognise};

use crate::image::Image;
use crate::{Machine, StorageKind, Word};
use std::collections::BTreeMap;
use std::str::FromStr;
use wilkes_syntax::Diagnostic;
use wiring::Wiring;

/// Each of the lists has texts of the form `VALUE`, for the control store, or `PROM=VALUE`.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// The width of a chip. Without a PROM's name it is for the PROMs too.
    pub slice: Vec<String>,
    /// The bits of one chip, highest pin first.
    pub chip: Vec<String>,
    pub invert: Vec<String>,
    /// The words of a chip.
    pub depth: Vec<String>,
    /// What drives a chip's address pins, highest pin first: bits of the address, the number of the chip, or nothing.
    pub address_lines: Vec<String>,
    pub reverse_bits: bool,
    pub fill: Fill,
    /// What the pins and addresses of a chip hold that nothing is wired to.
    pub pad: bool,
    pub little_endian: bool,
    /// The addresses in Intel HEX and S-records count words, and not bytes.
    pub word_addressed: bool,
}

/// What goes where the image has no word.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Fill {
    /// A word that stops the machine, or jumps to one that does.
    #[default]
    Trap,
    Default,
    /// Nothing, in a format that has addresses.
    None,
    /// Every bit of the file is this, whatever is inverted.
    Blank(bool),
    Word(Word),
}

impl FromStr for Fill {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let digits = text.strip_prefix("0x").or(text.strip_prefix("0X")).map(|digits| digits.replace('_', ""));
        Ok(match text {
            "trap" => Fill::Trap,
            "default" => Fill::Default,
            "none" => Fill::None,
            "zeros" | "ones" => Fill::Blank(text == "ones"),
            _ => Fill::Word(
                digits
                    .and_then(|digits| Word::from_hex(&digits))
                    .ok_or("give trap, default, zeros, ones, none, or a word as 0x...")?,
            ),
        })
    }
}

/// The contents of one file.
struct Chip {
    /// For the formats that name their array.
    name: String,
    width: u32,
    depth: u64,
    words: BTreeMap<u64, Word>,
}

/// The files for an image, each with a name that starts with `stem`.
pub fn write(
    image: &Image,
    machine: &Machine,
    stem: &str,
    format: Format,
    settings: &Settings,
) -> Result<Vec<(String, Vec<u8>)>, Diagnostic> {
    image.check(machine)?;
    let unused = || (0..machine.store_words).filter(|address| !image.words.contains_key(address));
    let filler = match settings.fill {
        Fill::Trap => crate::asm::traps(machine, unused()).map_err(|error| {
            Diagnostic::error("no word was found to trap unused addresses")
                .note(error.message)
                .help("choose another `--fill`, such as `default`")
        })?,
        Fill::Default => unused().map(|address| (address, machine.default_word())).collect(),
        Fill::Word(word) if !word.fits(machine.word_bits) => {
            return Err(Diagnostic::error(format!("the word to fill with has more than {} bits", machine.word_bits)));
        }
        Fill::Word(word) => unused().map(|address| (address, word)).collect(),
        Fill::None | Fill::Blank(_) => BTreeMap::new(),
    };
    let mut files = Vec::new();
    for wiring in wirings(machine, format, settings)? {
        let contents: BTreeMap<u64, Word> = match &wiring.prom {
            None => image.words.iter().chain(&filler).map(|(&address, &word)| (address.into(), word)).collect(),
            Some(name) => {
                // An opcode that is not programmed goes to the first unused word.
                let is_filled = !matches!(settings.fill, Fill::None | Fill::Blank(_));
                let spare =
                    unused().next().map(u64::from).filter(|&address| Word::with(0, 64, address).fits(wiring.width));
                let entry = |index| image.proms.get(name).and_then(|entries| entries.get(&index).copied());
                let entry = |index| Some((index, entry(index).or(is_filled.then_some(spare.unwrap_or(0)))?));
                (0..wiring.len).filter_map(entry).map(|(index, value)| (index, Word::with(0, 64, value))).collect()
            }
        };
        for part in wiring.parts(stem) {
            let chip = wiring.chip(&part, &contents, settings);
            files.push((format!("{}.{}", part.name, format.extension()), format.write(&chip, settings)?));
        }
    }
    Ok(files)
}

/// The names of the files that [`write`] would make, in the order in which [`read`] takes them.
pub fn file_names(
    machine: &Machine,
    stem: &str,
    format: Format,
    settings: &Settings,
) -> Result<Vec<String>, Diagnostic> {
    let wirings = wirings(machine, format, settings)?;
    let parts = wirings.iter().flat_map(|wiring| wiring.parts(stem));
    Ok(parts.map(|part| format!("{}.{}", part.name, format.extension())).collect())
}

/// The image in the files `names`, which stand for those of [`file_names`]. Every word that they have counts as occupied.
pub fn read(
    machine: &Machine,
    names: &[String],
    format: Format,
    settings: &Settings,
    open: &mut dyn FnMut(&str) -> Result<Vec<u8>, Diagnostic>,
) -> Result<Image, Diagnostic> {
    let usual = file_names(machine, "NAME", format, settings)?;
    if names.len() != usual.len() {
        let error = Diagnostic::error(format!("the number of files must be {}, and not {}", usual.len(), names.len()));
        return Err(error
            .note(format!("in order, they stand for {}", usual.join(", ")))
            .help("chip 0 has the lowest bits; `--slice` or `--chip` says how many chips there are"));
    }
    let mut image = Image { machine: machine.name.clone(), word_bits: machine.word_bits, ..Image::default() };
    let mut unread = names.iter();
    for wiring in wirings(machine, format, settings)? {
        let mut contents = BTreeMap::new();
        for (part, name) in wiring.parts("").zip(&mut unread) {
            let file = open(name)?;
            // With unused words left out, nothing may be left of a bank or a PROM.
            if file.is_empty() && settings.fill == Fill::None {
                continue;
            }
            let words = format.read(&file, Room { width: part.width(), len: wiring.depth }, settings);
            words.and_then(|words| wiring.gather(&part, &words, &mut contents)).map_err(|fault| {
                let error = Diagnostic::error(format!("cannot read `{name}` as {}: {fault}", format.name()));
                error.help("give the format and the options that it was written with")
            })?;
        }
        if wiring.prom.is_none() && contents.is_empty() {
            return Err(Diagnostic::error(format!("`{}` has no words", names[0])));
        }
        let whole = wiring.whole_words(contents)?;
        match wiring.prom {
            None => image.words = whole.map(|(address, word)| (address as u32, word)).collect(),
            Some(name) => _ = image.proms.insert(name, whole.map(|(index, word)| (index, word.get(0, 64))).collect()),
        }
    }
    Ok(image)
}

fn wirings(machine: &Machine, format: Format, settings: &Settings) -> Result<Vec<Wiring>, Diagnostic> {
    let proms = Vec::from_iter(machine.storage.values().filter(|data| data.kind == StorageKind::Prom));
    let lists = [&settings.slice, &settings.chip, &settings.invert, &settings.depth, &settings.address_lines];
    let mut named = lists.into_iter().flatten().filter_map(|setting| Some(setting.split_once('=')?.0.trim()));
    if let Some(name) = named.find(|name| proms.iter().all(|prom| prom.name != *name)) {
        return Err(Diagnostic::error(format!("`{}` has no PROM `{name}`", machine.name)));
    }
    [None]
        .into_iter()
        .chain(proms.into_iter().map(Some))
        .map(|prom| Wiring::new(machine, prom, format, settings))
        .collect()
}
