//! The formats that hold bytes: raw files, Intel HEX and Motorola's S-records.

use super::{Chip, Settings};
use crate::Word;
use ihex::{ReaderError, Record};
use std::collections::BTreeMap;

/// The bytes in a record, where addresses count bytes.
const RECORD_BYTES: u64 = 16;

/// Bytes, and the address of the first.
pub type Run = (u64, Vec<u8>);
pub type Put<'a> = &'a mut dyn FnMut(u64, Word) -> Result<(), String>;

pub fn bytes(word: Word, width: u32, settings: &Settings) -> Vec<u8> {
    let rising = (0..width.div_ceil(8)).map(|nth| word.get(8 * nth, 8) as u8);
    if settings.little_endian { rising.collect() } else { rising.rev().collect() }
}

/// No run crosses a multiple of 65,536.
fn runs(chip: &Chip, settings: &Settings) -> Vec<Run> {
    let words = chip.words.iter().map(|(&address, &word)| (address, bytes(word, chip.width, settings)));
    if settings.word_addressed {
        return words.collect();
    }
    let mut runs: Vec<Run> = Vec::new();
    for (address, byte) in words.flat_map(|(address, bytes)| (address * bytes.len() as u64..).zip(bytes)) {
        match runs.last_mut() {
            Some(run) if run.0 + run.1.len() as u64 == address && address % RECORD_BYTES != 0 => run.1.push(byte),
            _ => runs.push((address, vec![byte])),
        }
    }
    runs
}

pub fn intel_hex(chip: &Chip, settings: &Settings) -> String {
    let mut records = Vec::new();
    let mut page = 0;
    for (address, value) in runs(chip, settings) {
        if std::mem::replace(&mut page, address >> 16) != address >> 16 {
            records.push(Record::ExtendedLinearAddress(page as u16));
        }
        records.push(Record::Data { offset: address as u16, value });
    }
    records.push(Record::EndOfFile);
    ihex::create_object_file_representation(&records).expect("the records are short, and the last ends the file")
}

pub fn s_records(chip: &Chip, settings: &Settings) -> String {
    use srec::{Address16, Address24, Address32, Count16, Count24, Data, Record::*};
    let runs = runs(chip, settings);
    let count = runs.len();
    let last = runs.last().map_or(0, |run| run.0 + run.1.len() as u64 - 1);
    let mut records = vec![S0(chip.name.chars().filter(char::is_ascii).take(40).collect())];
    records.extend(runs.into_iter().map(|(address, data)| match last {
        ..0x1_0000 => S1(Data { address: Address16(address as u16), data }),
        0x1_0000..0x100_0000 => S2(Data { address: Address24(address as u32), data }),
        _ => S3(Data { address: Address32(address as u32), data }),
    }));
    records.extend(
        (count < 1 << 24).then(|| u16::try_from(count).map_or(S6(Count24(count as u32)), |count| S5(Count16(count)))),
    );
    records.push(match last {
        ..0x1_0000 => S9(Address16(0)),
        0x1_0000..0x100_0000 => S8(Address24(0)),
        _ => S7(Address32(0)),
    });
    srec::generate_srec_file(&records)
}

/// The lines that are neither blank nor comments, each with its number.
fn record_lines(text: &str) -> impl Iterator<Item = (u32, &str)> {
    let is_comment = |line: &str| line.is_empty() || [";", "#", "//"].iter().any(|comment| line.starts_with(comment));
    (1..).zip(text.lines().map(str::trim)).filter(move |line| !is_comment(line.1))
}

/// The data of an Intel HEX file. The error is a clause about the file.
pub fn read_intel_hex(text: &str) -> Result<Vec<Run>, String> {
    let mut runs = Vec::new();
    let mut base = 0;
    let mut ended = false;
    for (number, line) in record_lines(text) {
        let record = Record::from_record_string(line)
            .map_err(|error| format!("line {number} is not an Intel HEX record: {}", hex_fault(&error)))?;
        // CP/M's tools end a file with an empty data record.
        ended = matches!(&record, Record::Data { value, .. } if value.is_empty()) || record == Record::EndOfFile;
        match record {
            Record::Data { offset, value } => runs.push((base + u64::from(offset), value)),
            Record::ExtendedSegmentAddress(segment) => base = u64::from(segment) << 4,
            Record::ExtendedLinearAddress(upper) => base = u64::from(upper) << 16,
            Record::EndOfFile => base = 0,
            Record::StartSegmentAddress { .. } | Record::StartLinearAddress(_) => {}
        }
    }
    if !ended {
        return Err("this Intel HEX file is cut short: its last record should be `:00000001FF`".into());
    }
    Ok(runs)
}

fn hex_fault(error: &ReaderError) -> String {
    match error {
        ReaderError::MissingStartCode => "it does not start with `:`".into(),
        ReaderError::ChecksumMismatch(computed, stated) => {
            format!("its checksum is {stated:02X}, and its bytes need {computed:02X}")
        }
        other => other.to_string(),
    }
}

/// The reader of the `srec` crate panics on some damaged records, so it is not used.
pub fn read_s_records(text: &str) -> Result<Vec<Run>, String> {
    let mut runs = Vec::new();
    let mut ended = false;
    for (number, line) in record_lines(text) {
        let digits = line
            .strip_prefix(['S', 's'])
            .and_then(|rest| rest.chars().map(|c| c.to_digit(16)).collect::<Option<Vec<_>>>());
        let damaged = |fault: &str| format!("line {number} is not an S-record: {fault}");
        let Some([kind @ (0..=3 | 5..=9), digits @ ..]) = digits.as_deref() else {
            return Err(damaged("it must be `S`, a type and hexadecimal digits"));
        };
        let bytes = Vec::from_iter(digits.chunks_exact(2).map(|pair| (pair[0] * 16 + pair[1]) as u8));
        let address_bytes = [2, 2, 3, 4, 0, 2, 3, 4, 3, 2][*kind as usize];
        if bytes.len() < address_bytes + 2 || digits.len() != 2 * (usize::from(bytes[0]) + 1) {
            return Err(damaged("its length is not the one that it states"));
        } else if bytes.iter().fold(0u8, |sum, &byte| sum.wrapping_add(byte)) != 0xFF {
            return Err(damaged("its checksum is wrong"));
        }
        let (address, data) = bytes[1..bytes.len() - 1].split_at(address_bytes);
        let address = address.iter().fold(0, |high, &byte| high << 8 | u64::from(byte));
        match kind {
            1..=3 => runs.push((address, data.to_vec())),
            5 | 6 if address != runs.len() as u64 => {
                return Err(format!("line {number} counts {address} records, not {}", runs.len()));
            }
            _ => {}
        }
        ended = *kind >= 5;
    }
    if ended { Ok(runs) } else { Err("it is cut short: its last record should be one of S5 to S9".into()) }
}

/// Puts the bytes together as words.
pub fn assemble(runs: &[Run], width: u32, settings: &Settings, put: Put) -> Result<(), String> {
    let size = u64::from(width.div_ceil(8));
    let mut words = BTreeMap::<u64, (Word, u32)>::new();
    for (address, bytes) in runs {
        for (position, &byte) in (if settings.word_addressed { address * size } else { *address }..).zip(bytes) {
            let nth = if settings.little_endian { position % size } else { size - 1 - position % size } as u32;
            let (word, seen) = words.entry(position / size).or_default();
            if *seen >> nth & 1 == 1 {
                return Err(format!("it has byte {position:#X} twice; do its addresses count words?"));
            }
            (*word, *seen) = (*word | Word::with(8 * nth, 8, byte.into()), *seen | 1 << nth);
            put(position / size, *word)?;
        }
    }
    match words.iter().find(|(_, word)| u64::from(word.1.count_ones()) < size) {
        Some((address, _)) => Err(format!("it has only some of the {size} bytes of the word at {address:#X}")),
        None => Ok(()),
    }
}
