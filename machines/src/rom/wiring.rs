//! How one store is wired to its chips: which bit is on which data pin, and on which address pin.

use super::{Chip, Fill, Format, Settings};
use crate::{Field, Machine, StorageData, Word};
use std::collections::BTreeMap;
use wilkes_syntax::{Diagnostic, parse_literal};

/// The most words of one chip, and the most files for one store.
const MAX_DEPTH: u64 = 1 << 25;
const MAX_FILES: u64 = 4096;

/// What is on a pin: a bit and whether it is inverted, or nothing.
type Pin = Option<(u32, bool)>;

pub struct Wiring {
    /// `None` for the control store.
    pub prom: Option<String>,
    pub width: u32,
    pub len: u64,
    pub depth: u64,
    /// For each chip across the word, its pins from the lowest.
    slices: Vec<Vec<Pin>>,
    /// From the lowest; empty if they are wired straight.
    address_pins: Vec<Pin>,
}

/// One chip.
pub struct Part<'a> {
    pub name: String,
    pub pins: &'a [Pin],
    /// The lowest address that selects it.
    first: u64,
}

impl Wiring {
    pub fn new(
        machine: &Machine,
        prom: Option<&StorageData>,
        format: Format,
        settings: &Settings,
    ) -> Result<Self, Diagnostic> {
        let name = prom.map(|data| &*data.name);
        let (width, len) =
            prom.map_or((machine.word_bits, machine.store_words.into()), |data| (data.width, data.len.unwrap_or(1)));
        let fields = if prom.is_none() { &machine.fields[..] } else { &[] };
        let lists =
            |option: &str, texts: &[String], width: u32, fields: &[Field]| -> Result<Vec<Vec<Pin>>, Diagnostic> {
                let list = |text| pins(text, width, fields).map_err(|fault| wrong(option, text, fault));
                own(texts, name).map(list).collect()
            };

        let slice = own(&settings.slice, name).last().or(own(&settings.slice, None).last());
        let slice = slice.map(|text| count("slice", text, Word::MAX_BITS.into())).transpose()?;
        let mut slices = lists("chip", &settings.chip, width, fields)?;
        if slices.is_empty() {
            let each = slice.map_or(width.min(format.usual_width()), |slice| slice as u32);
            let chip = |low: u32| (low..low + each).map(|bit| (bit < width).then_some((bit, false))).collect();
            slices.extend((0..width).step_by(each as usize).map(chip));
        }
        let inverted = lists("invert", &settings.invert, width, fields)?.concat();
        for pins in &mut slices {
            for (bit, is_inverted) in pins.iter_mut().flatten() {
                *is_inverted ^= inverted.iter().flatten().any(|other| other.0 == *bit);
            }
            if settings.reverse_bits {
                pins.reverse();
            }
        }
        if let Some(pins) = slices.iter().find(|pins| pins.len() > format.most_bits() as usize) {
            let message =
                format!("a chip has {} bits, and {} allows {}", pins.len(), format.name(), format.most_bits());
            return Err(Diagnostic::error(message).help("make the chips narrower"));
        }
        if let Some(bit) = (0..width).find(|&bit| slices.iter().flatten().flatten().all(|pin| pin.0 != bit)) {
            let error = Diagnostic::error(format!("bit {bit} of `{}` is on no chip", name.unwrap_or("the word")));
            return Err(error.help("add it to a `--chip`"));
        }

        let mut depth = own(&settings.depth, name).last().map_or(Ok(len), |text| count("depth", text, MAX_DEPTH))?;
        let lines = depth.next_power_of_two().ilog2();
        let address_pins = lists("address-lines", &settings.address_lines, lines, &[])?.pop().unwrap_or_default();
        if !address_pins.is_empty() {
            depth = 1 << lines;
            let is_wired = |line| address_pins.iter().flatten().any(|pin| pin.0 == line);
            if address_pins.len() != lines as usize || !(0..lines).all(is_wired) {
                let message =
                    format!("`--address-lines` must have each of the lines {}:0 once", lines.saturating_sub(1));
                return Err(Diagnostic::error(message).note(format!("a chip has {depth} words")));
            }
        }
        if len.div_ceil(depth) * slices.len() as u64 > MAX_FILES {
            return Err(Diagnostic::error(format!("that makes more than {MAX_FILES} files")).help("use larger chips"));
        }
        Ok(Self { prom: name.map(str::to_owned), width, len, depth, slices, address_pins })
    }

    pub fn parts(&self, stem: &str) -> impl Iterator<Item = Part<'_>> {
        let stem = self.prom.as_ref().map_or(stem.to_owned(), |prom| format!("{stem}-{prom}"));
        let banks = self.len.div_ceil(self.depth);
        let all = (0..banks).flat_map(|bank| self.slices.iter().enumerate().map(move |(nth, pins)| (bank, nth, pins)));
        all.map(move |(bank, nth, pins)| {
            let bank_name = if banks > 1 { format!("-bank{bank}") } else { String::new() };
            let slice_name = if self.slices.len() > 1 { format!("-{nth}") } else { String::new() };
            Part { name: format!("{stem}{bank_name}{slice_name}"), pins, first: bank * self.depth }
        })
    }

    /// What the chip's pins see of an address within its bank.
    fn chip_address(&self, offset: u64) -> u64 {
        if self.address_pins.is_empty() {
            offset
        } else {
            through(&self.address_pins, Word::with(0, 64, offset), false).get(0, 64)
        }
    }

    pub fn chip(&self, part: &Part, contents: &BTreeMap<u64, Word>, settings: &Settings) -> Chip {
        let width = part.pins.len() as u32;
        let mut words = BTreeMap::new();
        let blank = |ones: bool| if ones { Word::below(width) } else { Word::ZERO };
        for offset in 0..self.depth {
            let word = match (contents.get(&(part.first + offset)), settings.fill) {
                (Some(&word), _) => through(part.pins, word, settings.pad),
                (None, Fill::None) => continue,
                (None, Fill::Blank(ones)) => blank(ones),
                (None, _) => blank(settings.pad),
            };
            words.insert(self.chip_address(offset), word);
        }
        let name = part.name.rsplit(['/', '\\']).next().unwrap_or_default().to_owned();
        Chip { name, width, depth: self.depth, words }
    }

    /// Adds a chip's bits to `contents`, which has for each address the word so far and which bits are known.
    pub fn gather(&self, part: &Part, words: &BTreeMap<u64, Word>, contents: &mut BTreeMap<u64, (Word, Word)>) {
        for offset in 0..self.depth.min(self.len - part.first) {
            let Some(stored) = words.get(&self.chip_address(offset)) else { continue };
            let (word, known) = contents.entry(part.first + offset).or_default();
            for (pin, (bit, is_inverted)) in (0..).zip(part.pins).filter_map(|(pin, wire)| Some((pin, (*wire)?))) {
                word.set(bit, 1, stored.get(pin, 1) ^ u64::from(is_inverted));
                known.set(bit, 1, 1);
            }
        }
    }

    pub fn whole_words(
        &self,
        contents: BTreeMap<u64, (Word, Word)>,
    ) -> Result<impl Iterator<Item = (u64, Word)> + use<>, Diagnostic> {
        match contents.iter().find(|(_, word)| word.1 != Word::below(self.width)) {
            Some((address, _)) => {
                Err(Diagnostic::error(format!("only some of the chips have a word for address {address:#X}")))
            }
            None => Ok(contents.into_iter().map(|(address, word)| (address, word.0))),
        }
    }
}

fn through(pins: &[Pin], word: Word, pad: bool) -> Word {
    (0..).zip(pins).fold(Word::ZERO, |stored, (position, pin)| {
        stored
            | Word::with(
                position,
                1,
                pin.map_or(pad.into(), |(bit, is_inverted)| word.get(bit, 1) ^ u64::from(is_inverted)),
            )
    })
}

/// The values that are meant for a PROM, or for the control store.
fn own<'a>(texts: &'a [String], prom: Option<&'a str>) -> impl Iterator<Item = &'a str> {
    texts.iter().filter_map(move |text| match text.split_once('=') {
        Some((name, value)) => (Some(name.trim()) == prom).then_some(value),
        None => prom.is_none().then_some(&**text),
    })
}

fn wrong(option: &str, text: &str, fault: String) -> Diagnostic {
    Diagnostic::error(format!("in `--{option} {text}`: {fault}"))
}

fn count(option: &str, text: &str, most: u64) -> Result<u64, Diagnostic> {
    let number = parse_literal(text).map_err(|fault| wrong(option, text, fault))?;
    let number = u64::try_from(number).ok().filter(|number| (1..=most).contains(number));
    number.ok_or_else(|| wrong(option, text, format!("it must be from 1 to {most}")))
}

/// A list such as `7:4,!0,-,target`, which starts with the highest pin, as pins from the lowest.
fn pins(text: &str, width: u32, fields: &[Field]) -> Result<Vec<Pin>, String> {
    let mut pins = Vec::new();
    for item in text.split(',').map(str::trim) {
        let (is_inverted, item) = item.strip_prefix('!').map_or((false, item), |rest| (true, rest));
        let pieces = fields.iter().filter(|field| field.stem() == item);
        let mut bits = Vec::from_iter(pieces.flat_map(|field| (field.low..field.low + field.width).rev()));
        if item == "-" {
            pins.push(None);
        } else if bits.is_empty() && item == "all" {
            bits.extend((0..width).rev());
        } else if bits.is_empty() {
            let bit = |text: &str| text.trim().parse().ok().filter(|&bit: &u32| bit < width);
            let (first, last) = item.split_once(':').unwrap_or((item, item));
            let (first, last) =
                bit(first).zip(bit(last)).ok_or(format!("`{item}` is no field, bit or range of bits below {width}"))?;
            bits.extend((0..=first.abs_diff(last)).map(|step| if first < last { first + step } else { first - step }));
        }
        pins.extend(bits.into_iter().map(|bit| Some((bit, is_inverted))));
    }
    pins.reverse();
    Ok(pins)
}
