//! Filling an array from a file.
//!
//! Every byte of the file lands in an element of its own or the file is refused: nothing is cut off,
//! masked or overwritten.

use super::formats::{self, Addressed, Segment, Unread};
use super::{Patch, Shape};
use wilkes_machines::rom::{Format, Room};
use wilkes_syntax::Diagnostic;
use wilkes_syntax::bits::{mask, signed};

/// What a file puts in an array.
#[derive(Clone, Debug)]
pub struct Loaded {
    /// The elements that it fills.
    pub patch: Patch,
    /// Says so if the file has no data, or if its addresses were taken modulo the array's size.
    pub warning: Option<Diagnostic>,
}

/// Reads `bytes`, the contents of the file called `file`, into an array. It may be raw, ELF, `.ijvm`, or a ROM file
/// such as Intel HEX. Text of no known format is refused.
///
/// The file's first byte goes to element `at`. Without that, a raw file starts at 0 and any other at
/// its own addresses. These are taken modulo the array's size if that is a power of two and the file
/// lies wholly beyond it, as in a memory whose upper address lines are not decoded.
pub fn load(shape: &Shape, file: &str, bytes: &[u8], at: Option<u64>) -> Result<Loaded, Diagnostic> {
    load_as(shape, file, bytes, at, None)
}

/// [`load`], for a file whose format may be given.
#[doc(hidden)]
pub fn load_as(
    shape: &Shape,
    file: &str,
    bytes: &[u8],
    at: Option<u64>,
    format: Option<Format>,
) -> Result<Loaded, Diagnostic> {
    let name = &shape.name;
    let refuse = |why: String| Diagnostic::error(format!("cannot load `{file}` into `{name}`: {why}"));
    let len = shape.len.ok_or_else(|| refuse(format!("it is a {shape}, not an array")).help("use `--set`"))?;
    let at = at.map(|at| shape.check_index(at)).transpose()?;
    let group = u64::from(shape.width.div_ceil(8));
    let Addressed { mut segments, big_endian } =
        formats::read(file, bytes, format, Room { width: shape.width, len }).map_err(|fault| match fault {
            Unread::Damaged(why) => refuse(why),
            Unread::Unrecognised(why) => refuse(why).help(format!(
                "name its format, as in `--load {name}=readmemh:{file}`; `--load {name}=raw:{file}` loads its bytes as they are"
            )),
        })?;

    let end = |segment: &Segment| u128::from(segment.address) + segment.bytes.len() as u128 + u128::from(segment.zeros);
    segments.retain(|segment| end(segment) > segment.address.into());
    segments.sort_by_key(|segment| segment.address);
    if let Some(pair) = segments.windows(2).find(|pair| end(&pair[0]) > pair[1].address.into()) {
        return Err(refuse(format!("it fills the address {:#X} twice", pair[1].address)));
    }
    // From here on, all is counted in elements: `lowest` is where the file says that it starts, `first` where it goes.
    let lowest = segments.first().map_or(0, |segment| segment.address) / group;
    let count = segments.last().map_or(0, end).div_ceil(group.into()) - u128::from(lowest);
    let first = at.unwrap_or(lowest);
    let wraps = first >= len && len.is_power_of_two() && count <= len.into();
    if u128::from(first) + count > len.into() && !wraps {
        let last = u128::from(first) + count - 1;
        let error = refuse(format!("it needs {count} elements, {first:#X} to {last:#X}, and `{name}` is a {shape}"));
        return Err(if count <= len.into() {
            error.help(format!("choose where it starts: `--load {name}={file}@0`"))
        } else {
            error.help("check that this is the right file, or make the array longer")
        });
    }

    let mut elements: Vec<(u64, u64)> = Vec::new();
    for segment in &segments {
        let bytes = segment.bytes.iter().copied().chain((0..segment.zeros).map(|_| 0));
        for (byte, offset) in bytes.zip(segment.address - lowest * group..) {
            let index = (first % len + offset / group) % len;
            let nth = offset % group;
            let significance = if big_endian { group - 1 - nth } else { nth };
            let bits = u64::from(byte) << (8 * significance);
            match elements.last_mut() {
                Some((last, value)) if *last == index => *value |= bits,
                _ => elements.push((index, bits)),
            }
        }
    }
    // An element that is no whole number of bytes has spare bits in the file. They may only extend it.
    for (index, value) in &mut elements {
        let bits = *value & mask(shape.width);
        let extended = signed(bits, shape.width) as u64 & mask(8 * group as u32);
        if *value != bits && !(shape.signed && *value == extended) {
            return Err(refuse(format!("it has {value:#X} for element {index}, and `{name}` is a {shape}"))
                .note(format!("each element takes {group} bytes of the file")));
        }
        *value = bits;
    }
    let warning = if wraps {
        let warning =
            Diagnostic::warning(format!("`{file}` starts at {first:#X}, so it is loaded modulo the size of `{name}`"));
        Some(warning.help(format!("to say so yourself, write `--load {name}={file}@{:#X}`", first % len)))
    } else if elements.is_empty() {
        Some(Diagnostic::warning(format!("`{file}` has no data")))
    } else {
        None
    };
    Ok(Loaded { patch: Patch { name: name.clone(), elements }, warning })
}
