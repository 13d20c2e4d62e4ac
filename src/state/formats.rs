//! Guest files that carry their own addresses: Intel HEX, ELF and `.ijvm`.
//!
//! Each is recognised by its contents and read into segments of bytes. A file that is recognised
//! and damaged is an error, never raw data.

use object::read::elf::{FileHeader, ProgramHeader};
use object::{Endianness, elf};
use wilkes_syntax::decode;

/// The byte after the magic number in an ELF file of 64 bits.
const ELF_CLASS_64: u8 = 2;
/// An Intel HEX record with no data has a length, an address, a type and a checksum.
const FEWEST_RECORD_DIGITS: usize = 10;
/// How far into a file a record is looked for.
const SNIFFED_BYTES: usize = 4096;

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

/// `None` for a raw file. The error is a clause about the file.
pub(super) fn read(name: &str, bytes: &[u8]) -> Option<Result<Addressed, String>> {
    Some(match bytes {
        [0x1D, 0xEA, 0xDF, 0xAD, blocks @ ..] => ijvm(blocks),
        [0x7F, b'E', b'L', b'F', rest @ ..] => match rest.first() {
            Some(&ELF_CLASS_64) => elf_file::<elf::FileHeader64<Endianness>>(bytes),
            _ => elf_file::<elf::FileHeader32<Endianness>>(bytes),
        },
        _ if is_hex(name, bytes) => hex(&decode(bytes)),
        _ => return None,
    })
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
            let zeros = segment.p_memsz(endian).into().saturating_sub(bytes.len() as u64);
            segments.push(Segment { address: segment.p_paddr(endian).into(), bytes: bytes.to_vec(), zeros });
        }
    }
    if segments.is_empty() {
        return Err("this ELF file has no segment to load; link it first".into());
    }
    Ok(Addressed { segments, big_endian: endian == Endianness::Big })
}

/// A colon proves nothing, since it is also an opcode. A line that looks like a whole record does.
fn is_hex(name: &str, bytes: &[u8]) -> bool {
    let is_record = |line: &str| {
        let digits = line.trim().strip_prefix(':').unwrap_or("");
        digits.len() >= FEWEST_RECORD_DIGITS && digits.bytes().all(|digit| digit.is_ascii_hexdigit())
    };
    let start = decode(&bytes[..bytes.len().min(SNIFFED_BYTES)]);
    let mut text = start.lines().take_while(|line| !line.chars().any(|c| c.is_control() && c != '\t'));
    [".hex", ".ihx", ".ihex"].iter().any(|ending| name.to_lowercase().ends_with(ending)) || text.any(is_record)
}

fn hex(text: &str) -> Result<Addressed, String> {
    let runs = wilkes_machines::rom::read_intel_hex(text)?.into_iter();
    Ok(Addressed {
        segments: runs.map(|(address, bytes)| Segment { address, bytes, zeros: 0 }).collect(),
        big_endian: false,
    })
}
