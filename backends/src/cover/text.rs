//! Writes an encoded transfer in register-transfer notation, for listings.

use super::{Catalogue, Dest, Match, Operand, Request};
use crate::encodings::Encodings;
use crate::extract::{Repertoire, read_of};
use crate::term::{Node, Place};
use wilkes_syntax::bits::mask;

impl Catalogue<'_> {
    /// `members` are the matches that make the transfer, each with the places of its holes and its words.
    pub(super) fn text(
        &self,
        members: &[(&Match, Vec<Place>, Encodings)],
        codes: &Encodings,
        reads: &[(Place, u32)],
        request: &Request,
    ) -> String {
        let (matched, sources, _) = members.iter().find(|member| member.2.meets(codes)).unwrap_or(&members[0]);
        let mut read: Vec<Operand> =
            request.operands.iter().copied().filter(|operand| reads.iter().any(|read| read.0 == operand.0)).collect();
        read.sort_by_key(|operand| sources.contains(&operand.0));
        let constant =
            |leaf| if let Node::Imm { expr, .. } = leaf { Some(matched.binding.constant(expr)) } else { None };
        let name = |leaf| match leaf {
            Node::Hole { number, .. } => sources.get(usize::from(number)).map(|&place| self.place_name(place, &read)),
            _ => constant(leaf).map(|value| self.terms.number(value)),
        };
        let value = |seen| {
            self.terms.text(
                self.repertoire.shapes[matched.number].pattern,
                seen,
                &|leaf| name(leaf).unwrap_or_default(),
                &constant,
            )
        };
        match request.dest {
            Dest::Place(place) => {
                let width = self.repertoire.machine.storage[place.storage].width;
                format!(
                    "{} <- {}",
                    self.place_name(place, &read),
                    value(if width > 1 { mask(width) } else { u64::MAX })
                )
            }
            Dest::Branch | Dest::Dispatch => value(u64::MAX),
        }
    }

    /// Names an element by its index, or else by the one of the operands that points at it.
    fn place_name(&self, place: Place, operands: &[Operand]) -> String {
        let Repertoire { addressing, wires, .. } = self.repertoire;

        let indexes =
            [false, true].into_iter().flat_map(|write| addressing.indexes.get(&(place.storage, write))).flatten();
        let holes = indexes.flat_map(|index| &addressing.modes[index]).flat_map(|mode| &mode.usage.holes);
        let can_point = |operand: &&Operand| {
            operand.0 != place && holes.clone().any(|&hole| read_of(wires, hole).0 == operand.0.storage)
        };
        let rank = |operand: &&Operand| (operand.1 != place.address, self.terms.as_const(operand.1).is_some());
        let pointer = operands.iter().filter(can_point).min_by_key(rank);
        self.element_name(place, pointer.map(|pointer| pointer.0))
    }

    /// `pointer` is shown as the index, unless that is constant.
    pub fn element_name(&self, place: Place, pointer: Option<Place>) -> String {
        let machine = self.repertoire.machine;
        let data = &machine.storage[place.storage];
        let name = data.name.rsplit('.').next().filter(|short| {
            machine.storage.values().filter(|other| other.name.rsplit('.').next() == Some(short)).count() == 1
        });
        let name = name.unwrap_or(&data.name);
        match self.terms.as_const(place.address) {
            _ if data.len.is_none() => name.to_owned(),
            Some(index) => format!("{name}[{index}]"),
            None => format!("{name}[{}]", pointer.map_or_else(String::new, |pointer| self.element_name(pointer, None))),
        }
    }
}

/// What the texts of two transfers have in common, with `?` for an index or a value in which they differ.
pub fn common_text(a: &str, b: &str) -> String {
    fn file_of(text: &str) -> Option<&str> {
        text.split_once('[').filter(|_| text.ends_with(']') && !text.contains(' ')).map(|parts| parts.0)
    }
    match (a.split_once(" <- "), b.split_once(" <- ")) {
        _ if a == b => a.to_owned(),
        (Some(a), Some(b)) => format!("{} <- {}", common_text(a.0, b.0), common_text(a.1, b.1)),
        _ => file_of(a).filter(|&file| file_of(b) == Some(file)).map_or("?".to_owned(), |file| format!("{file}[?]")),
    }
}
