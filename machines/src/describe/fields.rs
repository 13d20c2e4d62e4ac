//! The fields of the microword.

use super::scope::Meaning;
use super::types::Ty;
use super::{Elaborator, ast};
use crate::{Field, Node, Word};
use wilkes_syntax::Parsed;
use wilkes_syntax::bits::mask;

impl<'a> Elaborator<'a> {
    /// A scattered field becomes one [`Field`] for each piece, named like `target[8:4]`.
    pub(super) fn field(&mut self, id: usize, field: &'a ast::FieldDecl) -> Parsed<Meaning<'a>> {
        let cx = self.definitions[id].cx;
        let span = self.definitions[id].name.span;
        let mut pieces = Vec::new();
        let mut covered = Word::ZERO;
        for (high, low) in &field.pieces {
            let (low, width) = self.bit_range(cx, high, low.as_ref().unwrap_or(high), self.machine.word_bits)?;
            if covered.count_ones() + width > 64 {
                return self.fail(span, "this field has more than 64 bits", "split it into two");
            }
            let bits = Word::with(low, width, u64::MAX);
            if !(covered & bits).is_zero() {
                return self.fail(high.span, "the pieces of this field overlap", "list each bit once");
            }
            covered = covered | bits;
            pieces.push((low, width));
        }
        let width = covered.count_ones();
        let mut ty = match &field.ty {
            Some(ty) => self.ty(cx, ty)?,
            None => Ty::unsigned(width),
        };
        if ty.width != width {
            return self.fail(span, format!("this field has {width} bits, but its type is {ty}"), "make them agree");
        }
        if !field.values.is_empty() {
            ty = self.enumeration(cx, ty, &field.values)?;
        }
        let default = field.default.as_ref().map(|default| self.constant_of(cx, default, ty)).transpose()?;

        let stem = self.full_name(id);
        // The most significant piece comes first. `below` counts the bits of those still to come.
        let mut below = width;
        let mut joined = None;
        let is_scattered = pieces.len() > 1;
        for &(low, width) in &pieces {
            below -= width;
            let name = match width {
                _ if !is_scattered => stem.clone(),
                1 => format!("{stem}[{below}]"),
                _ => format!("{stem}[{}:{below}]", below + width - 1),
            };
            // The named values are those of the whole, and mean nothing for a piece.
            let values = if is_scattered { Vec::new() } else { self.named_values(ty).to_vec() };
            self.spend(values.len() as u64, span)?;
            let default = default.map(|default| default >> below & mask(width));
            self.machine.fields.push(Field { name, low, width, default, values, span });
            let exprs = &mut self.machine.exprs;
            let piece = exprs.make(Node::Field(low), width);
            joined = Some(joined.map_or(piece, |high| exprs.concat(high, piece)));
        }
        debug_assert_eq!(below, 0, "the pieces do not overlap");
        Ok(Meaning::Signal(joined.expect("the parser reads at least one piece"), ty))
    }
}
