//! `*VALUE`: what the loader puts in registers and memory [2.13].

use super::{Assembler, Checked, items, refuse};
use wilkes_machines::{Storage, StorageKind};
use wilkes_syntax::bits::mask;
use wilkes_syntax::plain::{Piece, squeeze};

const MAX_ELEMENTS: u64 = 1 << 20;

/// The groups that have other names in the description. Of several parts, the first has the lowest bits.
const GROUPS: [(&str, &[&str]); 7] = [
    ("CAS", &["CAS.R"]),
    ("CBS", &["CBS.R"]),
    ("WAPS", &["WAUS.R", "WAGS.R"]),
    ("WBPS", &["WBUS.R", "WBGS.R"]),
    ("PMPSG", &["PABP"]),
    ("MS", &["main"]),
    ("WS", &["main"]),
];

/// The elements of a statement that have no value of their own yet.
pub struct Filling {
    parts: Vec<Storage>,
    next: u64,
    last: u64,
}

impl Assembler<'_> {
    pub fn values(&mut self, statement: Piece) -> Checked<()> {
        let (mut filling, list) = match self.filling.take() {
            Some(filling) => (filling, statement),
            None => self.head(statement)?,
        };
        let width = filling.parts.iter().map(|&part| self.machine.storage[part].width).sum();
        let mut last = None;
        for item in items(list, &[',']) {
            if filling.next > filling.last {
                return refuse(item, "there are more values than locations", "");
            }
            let value = *last.insert(self.value(item, width)?);
            self.set(&filling.parts, filling.next, value);
            filling.next += 1;
        }
        // The last value so far stands for the rest.
        self.filled += filling.last + 1 - filling.next;
        if self.filled > MAX_ELEMENTS {
            return refuse(
                statement,
                format!("more than {MAX_ELEMENTS} values are repeated"),
                "the limit is passed here",
            );
        }
        match last {
            Some(value) => (filling.next..=filling.last).for_each(|index| self.set(&filling.parts, index, value)),
            None => return refuse(statement, "expected a value", ""),
        }
        self.filling = list.text.trim_end().ends_with(',').then_some(filling);
        Ok(())
    }

    /// Reads up to the `=`, and gives what follows.
    fn head<'p>(&self, statement: Piece<'p>) -> Checked<(Filling, Piece<'p>)> {
        let parts = statement.split_once(":").and_then(|(name, rest)| Some((name, rest.split_once("=")?)));
        let Some((name, (range, list))) = parts else {
            return refuse(statement, "expected NAME: FIRST - LAST = VALUES, or END", "");
        };
        let (name, group) = name.split_once("[").map_or((name, None), |parts| (parts.0, Some(parts.1)));
        let key = squeeze(name.text);
        let names = GROUPS.iter().find(|group| group.0 == key).map_or(vec![&*key], |group| group.1.to_vec());
        let can_hold =
            |part: &Storage| matches!(self.machine.storage[*part].kind, StorageKind::Register | StorageKind::Memory);
        let parts: Option<Vec<Storage>> =
            names.iter().map(|name| self.machine.storage_named(name).filter(can_hold)).collect();
        let Some(parts) = parts else {
            let reason = if key == "RA" || key == "RB" { "the return stacks start empty" } else { "" };
            return refuse(
                name,
                format!("`{}` has no group `{key}` that can be given values", self.machine.name),
                reason,
            );
        };
        let (base, len) = match group.map(|group| (group, group.split_once("]"))) {
            None => (0, self.machine.storage[parts[0]].len.unwrap_or(1)),
            Some((_, Some((number, rest)))) if rest.is_empty() && (key == "WA" || key == "WB") => {
                (16 * self.symbols.below(number, 10, 16)?, 16)
            }
            Some((group, _)) => return refuse(group, "only WA and WB take a group, as in WA[4]", ""),
        };
        let (first, last) = self.range(range, 10, len)?;
        Ok((Filling { parts, next: base + first, last: base + last }, list))
    }

    /// A number, or `[(high:low) = number, ...]`.
    fn value(&self, mut item: Piece, width: u32) -> Checked<u64> {
        if !item.eat("[") {
            return self.symbols.bits(item, width);
        }
        let Some((fields, _)) = item.split_once("]").filter(|parts| parts.1.is_empty()) else {
            return refuse(item, "expected `]` at the end of these fields", "");
        };
        let mut value = 0;
        let mut end = u64::from(width);
        for mut field in items(fields, &[',']) {
            let parts = field.eat("(").then(|| field.split_once(":")).flatten().and_then(|(high, rest)| {
                let (low, mut number) = rest.split_once(")")?;
                number.eat("=").then_some((high, low, number))
            });
            let Some((high, low, number)) = parts else { return refuse(field, "expected (HIGH:LOW) = NUMBER", "") };
            let high = self.symbols.below(high, 10, width.into())?;
            let low = self.symbols.below(low, 10, width.into())?;
            if low > high || high >= end {
                return refuse(field, "fields must go from high bits to low, and not overlap", "");
            }
            value |= self.symbols.bits(number, (high - low + 1) as u32)? << low;
            end = low;
        }
        Ok(value)
    }

    fn set(&mut self, parts: &[Storage], index: u64, mut value: u64) {
        for data in parts.iter().map(|&part| &self.machine.storage[part]) {
            self.output.image.initial.entry(data.name.clone()).or_default().insert(index, value & mask(data.width));
            value = value.checked_shr(data.width).unwrap_or(0);
        }
    }
}
