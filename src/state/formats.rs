//! The files that fill an array, read into segments of bytes: ELF, `.ijvm`, and every format of ROM file.
//!
//! A file that is recognised and damaged is an error, never raw data.

use object::read::elf::{FileHeader, ProgramHeader};
use object::{Endianness, elf};
use std::collections::BTreeMap;
use wilkes_machines::rom::{self, Format, Room};

/// The byte after the magic number in an ELF file of 64 bits.
const ELF_CLASS_64: u8 = 2;

/// Bytes at consecutive byte addresses.
pub(super) struct Segment {
    pub address: u64,
    pub bytes: Vec<u8>,
    /// How many zeros follow them.
    pub zeros: u64,
}

pub(super) struct Addressed {
    pub segments: Vec<Segment>,
    /// The order in which bytes make up wider elements.
    pub big_endian: bool,
}

/// Why a file was not read, as a clause about it.
pub(super) enum Unread {
    /// Naming its format would help.
    Unrecognised(String),
    Damaged(String),
}

/// Reads the file `name` as `format`, or else as what it appears to be.
pub(super) fn read(name: &str, bytes: &[u8], format: Option<Format>, room: Room) -> Result<Addressed, Unread> {
    let read = match (format, bytes) {
        (Some(format), _) => rom_file(format, bytes, room),
        (_, []) => rom_file(Format::Raw, bytes, room),
        (_, [0x1D, 0xEA, 0xDF, 0xAD, blocks @ ..]) => ijvm(blocks),
        (_, [0x7F, b'E', b'L', b'F', ELF_CLASS_64, ..]) => elf_file::<elf::FileHeader64<Endianness>>(bytes),
        (_, [0x7F, b'E', b'L', b'F', ..]) => elf_file::<elf::FileHeader32<Endianness>>(bytes),
        _ => {
            let format = rom::recognise(name, bytes, room).map_err(Unread::Unrecognised)?;
            let name_format = |fault| format!("{fault} (it was read as {})", format.name());
            rom_file(format, bytes, room).map_err(name_format)
        }
    };
    read.map_err(Unread::Damaged)
}

fn rom_file(format: Format, file: &[u8], room: Room) -> Result<Addressed, String> {
    let group = room.width.div_ceil(8) as usize;
    if format == Format::Raw && !file.len().is_multiple_of(group) {
        return Err(format!("it has {} bytes, and each element takes {group}", file.len()));
    }
    let runs = if format.holds_bytes() { rom::read_bytes(format, file)? } else { words_as_bytes(format, file, room)? };
    let segments = runs.into_iter().map(|(address, bytes)| Segment { address, bytes, zeros: 0 });
    Ok(Addressed { segments: segments.collect(), big_endian: false })
}

/// Each word is one element, and its address counts elements.
fn words_as_bytes(format: Format, file: &[u8], room: Room) -> Result<Vec<rom::Run>, String> {
    let mut words = BTreeMap::new();
    rom::read_words(format, file, room, &mut |address, word| {
        words.insert(address, word.get(0, room.width));
        if words.len() as u64 > room.len {
            return Err(format!("it has more words than the array's {} elements", room.len));
        }
        Ok(())
    })?;
    // Logisim saves a memory of zeros as only a header.
    if words.is_empty() && format != Format::Logisim {
        return Err("it has no words".into());
    }
    let group = room.width.div_ceil(8) as usize;
    let mut runs: Vec<rom::Run> = Vec::new();
    for (index, word) in words {
        let address = index * group as u64;
        let bytes = &word.to_le_bytes()[..group];
        match runs.last_mut() {
            Some((start, run)) if *start + run.len() as u64 == address => run.extend(bytes),
            _ => runs.push((address, bytes.to_vec())),
        }
    }
    Ok(runs)
}

fn ijvm(mut rest: &[u8]) -> Result<Addressed, String> {
    let mut segments = Vec::new();
    while !rest.is_empty() {
        let cut_short = || format!("block {} of this .ijvm file is cut short", segments.len() + 1);
        let (address, tail) = rest.split_first_chunk().ok_or_else(cut_short)?;
        let (len, tail) = tail.split_first_chunk().ok_or_else(cut_short)?;
        let (bytes, tail) = tail.split_at_checked(u32::from_be_bytes(*len) as usize).ok_or_else(cut_short)?;
        segments.push(Segment { address: u32::from_be_bytes(*address).into(), bytes: bytes.to_vec(), zeros: 0 });
        rest = tail;
    }
    Ok(Addressed { segments, big_endian: true })
}

/// Segments go to their physical addresses, where a loader for bare hardware puts them.
fn elf_file<H: FileHeader<Endian = Endianness>>(file: &[u8]) -> Result<Addressed, String> {
    let damaged = |error: object::Error| format!("this ELF file is damaged: {error}");
    let header = H::parse(file).map_err(damaged)?;
    let endian = header.endian().map_err(damaged)?;
    let mut segments = Vec::new();
    let mut total = 0;
    for segment in header.program_headers(endian, file).map_err(damaged)? {
        if segment.p_type(endian) == elf::PT_LOAD {
            let bytes = segment.data(endian, file).map_err(|()| "a segment of this ELF file is cut short")?;
            total += bytes.len();
            // Segments may overlap in the file, so a small one could otherwise ask for any amount of memory.
            if total > 2 * file.len() {
                return Err("the segments of this ELF file repeat the same bytes over and over".into());
            }
            let address = segment.p_paddr(endian).into();
            // A segment that is stored in ROM and runs in RAM has its zeros only in RAM, where its startup code puts them.
            let runs_in_place = segment.p_vaddr(endian).into() == address;
            let zeros =
                if runs_in_place { segment.p_memsz(endian).into().saturating_sub(bytes.len() as u64) } else { 0 };
            segments.push(Segment { address, bytes: bytes.to_vec(), zeros });
        }
    }
    if segments.is_empty() {
        return Err("this ELF file has no segment to load; link it first".into());
    }
    Ok(Addressed { segments, big_endian: endian == Endianness::Big })
}
