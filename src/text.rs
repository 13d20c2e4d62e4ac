//! The forms of text that the debugger, traces, the report and the command line share.

use crate::state::Shape;
use std::ops::Range;
use wilkes_machines::{Machine, Storage};

/// The numbers of registers are written in decimal. From here on an index is taken for an address.
const FIRST_HEXADECIMAL_INDEX: u64 = 32;
/// A row of a dump has about so many: sixteen bytes.
const DIGITS_IN_A_ROW: usize = 32;

/// A path without its folders.
pub fn file_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or(path)
}

/// The name of one element of storage: `PC`, `R[3]` or `mem[0x1F0]`.
pub fn element(machine: &Machine, storage: Storage, index: u64) -> String {
    match &machine.storage[storage] {
        data if data.len.is_none() => data.name.clone(),
        data if index < FIRST_HEXADECIMAL_INDEX => format!("{}[{index}]", data.name),
        data => format!("{}[{index:#X}]", data.name),
    }
}

/// Rows in columns. Those numbered in `numeric` are set flush right.
pub fn table(indent: &str, rows: Vec<Vec<String>>, numeric: Range<usize>) -> String {
    let width = |nth: usize| rows.iter().map(|row| row[nth].chars().count()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).enumerate().map(|(nth, (cell, &width))| {
            if numeric.contains(&nth) { format!("{cell:>width$}  ") } else { format!("{cell:<width$}  ") }
        });
        format!("{indent}{}", cells.collect::<String>()).trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}

/// Rows of hexadecimal elements, with `*` for rows that repeat the one before.
pub fn dump(shape: &Shape, range: Range<u64>, values: &[u64]) -> String {
    let digits = shape.width.div_ceil(4) as usize;
    let index_digits = format!("{:X}", range.end.saturating_sub(1)).len();
    // A power of two, so that the rows start at round indices.
    let across = (DIGITS_IN_A_ROW / digits.next_power_of_two()).clamp(4, 16);
    let rows: Vec<&[u64]> = values.chunks(across).collect();
    let mut text = String::new();
    for (nth, row) in rows.iter().enumerate() {
        if nth == 0 || nth + 1 == rows.len() || rows[nth - 1] != *row {
            let elements: String = row.iter().map(|value| format!(" {value:0digits$X}")).collect();
            text += &format!("  0x{:0index_digits$X}:{elements}\n", range.start + (nth * across) as u64);
        } else if !text.ends_with("*\n") {
            text += "  *\n";
        }
    }
    text
}
