//! The layout of a machine's microword, as a table for people.

use crate::{Field, Machine};
use std::cmp::Reverse;

/// Where the list of a field's values is broken.
const LINE_WIDTH: usize = 100;

struct Row {
    bits: String,
    name: String,
    default: String,
    /// These are filled into lines.
    notes: Vec<String>,
}

/// One row for each field, the most significant first: its bits, name, default and named values.
pub fn word_layout(machine: &Machine) -> String {
    let mut fields: Vec<&Field> = machine.fields.iter().collect();
    fields.sort_by_key(|field| (Reverse(field.low + field.width), field.low));
    let heading =
        Row { bits: "bits".into(), name: "field".into(), default: "default".into(), notes: vec!["values".into()] };
    let mut rows = vec![heading];
    rows.extend(fields.iter().map(|field| row(field, &fields)));

    let widest = |cell: fn(&Row) -> &str| rows.iter().map(|row| cell(row).len()).max().unwrap_or(0);
    let bits_width = widest(|row| &row.bits);
    let name_width = widest(|row| &row.name);
    let default_width = widest(|row| &row.default);
    let mut text = format!("{} words of {} bits\n", machine.store_words, machine.word_bits);
    for Row { bits, name, default, notes } in rows {
        let mut line = format!("{bits:>bits_width$}  {name:name_width$}  {default:default_width$} ");
        let indent = line.len();
        for note in notes {
            let has_note = line.len() > indent;
            if has_note && line.len() + 1 + note.len() > LINE_WIDTH {
                text += &line;
                text += "\n";
                line = " ".repeat(indent);
            }
            line += &format!(" {note}");
        }
        text += line.trim_end();
        text += "\n";
    }
    text
}

fn row(field: &Field, fields: &[&Field]) -> Row {
    let high = field.low + field.width - 1;
    let bits = if field.width == 1 { high.to_string() } else { format!("{high}:{}", field.low) };
    let default = match field.default {
        None => "-".to_owned(),
        Some(default) => match field.values.iter().find(|&&(_, value)| value == default) {
            Some((name, _)) => name.clone(),
            None => default.to_string(),
        },
    };
    let mut notes: Vec<String> = field.values.iter().map(|(name, value)| format!("{value}={name}")).collect();
    let others = fields.iter().filter(|other| other.name != field.name && other.overlaps(field));
    notes.extend(others.map(|other| format!("(shares bits with {})", other.name)));
    Row { bits, name: field.name.clone(), default, notes }
}

impl Field {
    pub(crate) fn overlaps(&self, other: &Field) -> bool {
        self.low < other.low + other.width && other.low < self.low + self.width
    }
}
