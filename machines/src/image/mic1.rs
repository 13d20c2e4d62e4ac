//! The `.mic1` file of Ontko's simulator: four bytes of magic, then 512 words of 36 bits, each
//! shifted left by 4 and stored in five bytes, the most significant first.

use super::Image;
use crate::{Machine, Word};
use wilkes_syntax::Diagnostic;
use wilkes_syntax::bits::mask;

const MAGIC: [u8; 4] = [0x12, 0x34, 0x56, 0x78];
const WORDS: u32 = 512;
const BITS: u32 = 36;
const WORD_BYTES: usize = 5;
/// The zeros below each word, which make it whole bytes.
const PADDING: u32 = 4;
const FILE_BYTES: usize = MAGIC.len() + WORD_BYTES * WORDS as usize;

impl Image {
    /// Whether these bytes start as a `.mic1` file does.
    pub fn is_mic1(bytes: &[u8]) -> bool {
        bytes.starts_with(&MAGIC)
    }

    /// Reads a `.mic1` file. It cannot say which words are unused, so all 512 are occupied.
    pub fn from_mic1(bytes: &[u8], machine: &Machine) -> Result<Image, Diagnostic> {
        check_shape(machine)?;
        let Some(entries) = bytes.strip_prefix(&MAGIC) else {
            return Err(Diagnostic::error("this is not a `.mic1` file").help("one starts with the bytes 12 34 56 78"));
        };
        let damaged = |fault: String| {
            Diagnostic::error(format!("this `.mic1` file is damaged: {fault}")).help("copy it again, as a binary file")
        };
        if bytes.len() != FILE_BYTES {
            return Err(damaged(format!("it has {} bytes, not {FILE_BYTES}", bytes.len())));
        }
        let mut image = Image { machine: machine.name.clone(), word_bits: BITS, ..Image::default() };
        for (address, entry) in (0..).zip(entries.chunks(WORD_BYTES)) {
            let padded = entry.iter().fold(0, |high, &byte| high << 8 | u64::from(byte));
            if padded & mask(PADDING) != 0 {
                return Err(damaged(format!("the word at {address:#05X} has more than {BITS} bits")));
            }
            image.words.insert(address, Word::with(0, BITS, padded >> PADDING));
        }
        Ok(image)
    }

    /// The contents of a `.mic1` file, in which unused words stop the machine. It has no symbols.
    pub fn to_mic1(&self, machine: &Machine) -> Result<Vec<u8>, Diagnostic> {
        check_shape(machine)?;
        self.check(machine)?;
        if let Some((name, _)) = self.proms.iter().find(|(_, entries)| !entries.is_empty()) {
            let error = Diagnostic::error(format!("a `.mic1` file has no room for the PROM `{name}`"));
            return Err(error.help("use the `.img` file"));
        }
        let unused = (0..WORDS).filter(|address| !self.words.contains_key(address));
        let traps = crate::asm::traps(machine, unused).unwrap_or_default();
        let mut bytes = MAGIC.to_vec();
        for address in 0..WORDS {
            let word = self.words.get(&address).or(traps.get(&address)).copied();
            let padded = word.unwrap_or(machine.default_word()).get(0, BITS) << PADDING;
            bytes.extend(&padded.to_be_bytes()[size_of::<u64>() - WORD_BYTES..]);
        }
        Ok(bytes)
    }
}

fn check_shape(machine: &Machine) -> Result<(), Diagnostic> {
    if (machine.store_words, machine.word_bits) == (WORDS, BITS) {
        return Ok(());
    }
    let Machine { name, store_words, word_bits, .. } = machine;
    let message =
        format!("a `.mic1` file has {WORDS} words of {BITS} bits, and `{name}` has {store_words} of {word_bits}");
    Err(Diagnostic::error(message).help("use an `.img` file with this machine"))
}
