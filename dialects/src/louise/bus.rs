//! The bus field [1.2].

use super::format::{Need, Way};
use super::{Assembler, Checked, Dialect, items, refuse};
use wilkes_syntax::plain::{Piece, squeeze};

/// The input of the shifter's selector that is the bit encoder.
const ENCODER: u64 = 2;

/// AS, VS, DS and one more.
const MAX_DESTINATIONS: usize = 4;

impl Assembler<'_> {
    pub fn transport(&self, field: Piece, needs: &mut Vec<Need>) -> Checked<()> {
        if field.is_empty() {
            return Ok(());
        }
        let (destinations, rest) = field.split_once(":=").unwrap_or(field.split_at(0));
        for (nth, destination) in items(destinations, &[',']).enumerate() {
            let name = squeeze(destination.text).to_lowercase();
            let way = self.format.named(&format!("{name}_op"), "load").or(self.format.named("destination", &name));
            match way {
                Some(way) if name != "none" && nth < MAX_DESTINATIONS => {
                    needs.push(Need::new(destination.span(), [way]))
                }
                _ => {
                    return refuse(
                        destination,
                        "expected a destination",
                        "AS, VS, DS, and one of MA, MB, LR, WA, WB, OA, OB",
                    );
                }
            }
        }
        let (source, shift) = rest.split_once(",").unwrap_or(rest.split_at(rest.text.len()));
        needs.push(Need::new(source.span(), self.source(source, field)?));
        if !shift.is_empty() {
            needs.push(Need::new(shift.span(), self.shift(shift)?));
        }
        Ok(())
    }

    fn source(&self, source: Piece, field: Piece) -> Checked<Vec<Way>> {
        let name = squeeze(source.text);
        if let Some(way) = self.format.named("source", &name.to_lowercase()) {
            return Ok(vec![way]);
        }
        let operation = [("ALL1S", "all_ones"), ("ALL0S", "all_zeros")].into_iter().find(|known| known.0 == name);
        if operation.is_none() && self.symbols.constant(&name, self.symbols.radix).is_none() {
            let place = if source.is_empty() { field } else { source };
            return refuse(place, "expected a source", "one of LR, AL, VS, DS, WA, WB, IA, IB");
        } else if self.dialect == Dialect::Maria {
            return refuse(source, "RIKKE has no constants on its bus", "only LOUISE takes this");
        }
        Ok(match operation {
            Some((_, operation)) => self.format.operation(operation),
            None => {
                let value = self.symbols.below(source, self.symbols.radix, 1 << 16)?;
                Vec::from_iter(self.format.named("source", "ib").and_then(|way| way.and(self.format.constant(value)?)))
            }
        })
    }

    fn shift(&self, shift: Piece) -> Checked<Option<Way>> {
        let format = &self.format;
        let enabled = self.format.number("bs", 1);
        let Some((is_left, count)) = self.direction(shift)? else {
            return refuse(shift, "expected a shift", "`<` or `>`, with or without a count");
        };
        Ok(match (count, self.shift_source) {
            (Some(count), _) => {
                let count = format.low_bits("d3", format.width.ilog2(), self.rotation(is_left, count));
                Way::all([enabled, format.number("s3", 0), count])
            }
            (None, Some(0) | None) if self.dialect == Dialect::Maria || self.shift_source.is_some() => {
                return refuse(
                    shift,
                    "this shift has no count",
                    "give one, or name its source earlier with BSS:=EX or BSS:=SG",
                );
            }
            (None, source) => enabled.and(format.number("s3", source.unwrap_or(ENCODER))),
        })
    }

    /// `<` or `>`, and perhaps a count.
    pub fn direction(&self, mut piece: Piece) -> Checked<Option<(bool, Option<u64>)>> {
        let is_left = piece.eat("<");
        if !is_left && !piece.eat(">") {
            return Ok(None);
        }
        let count =
            (!piece.is_empty()).then(|| self.symbols.below(piece, self.symbols.radix, self.format.width.into()));
        Ok(Some((is_left, count.transpose()?)))
    }

    /// The shifter only rotates to the right.
    pub fn rotation(&self, is_left: bool, count: u64) -> u64 {
        let width = u64::from(self.format.width);
        if is_left { (width - count) % width } else { count }
    }
}
