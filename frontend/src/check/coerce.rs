//! Gives literals the type that their context needs. Nothing else ever changes type by itself.

use crate::lowering::Lowering;
use crate::typed::{Node, Ty, Typed};
use wilkes_ir::UnOp;
use wilkes_syntax::{Diagnostic, Span};

impl Lowering<'_> {
    /// Makes `typed` have the type `ty`, or else reports why not and marks it as an error.
    pub fn coerce(&mut self, typed: &mut Typed, ty: Ty) {
        let fits = match typed.ty {
            found if found == ty => true,
            found if found == Ty::Error || ty == Ty::Error => false,
            Ty::Open => self.close(typed, ty),
            found => {
                let help = match ty {
                    Ty::BOOL => "compare it (`!= 0`), or take one bit (`[0]`)".to_owned(),
                    _ => format!("convert it with `as {ty}`"),
                };
                self.error(typed.span, format!("expected `{ty}`, found `{found}`"), help);
                false
            }
        };
        typed.ty = if fits { ty } else { Ty::Error };
    }

    /// Pushes `ty` down into an open expression. Returns whether it fits.
    fn close(&mut self, typed: &mut Typed, ty: Ty) -> bool {
        // The least value of a signed type has no positive twin, so its sign is part of the literal.
        if let Node::Unary(UnOp::Neg, operand) = &typed.node
            && let Node::Const(value @ 0..) = operand.node
            && ty.is_signed()
        {
            typed.node = Node::Const(-value);
        }
        let parts: Vec<&mut Typed> = match &mut typed.node {
            Node::Const(value) | Node::Literal(value, _) if !ty.range().contains(value) => {
                let help = format!(
                    "`{ty}` holds {} to {}; use a wider type, or truncate with `as {ty}`",
                    ty.range().start(),
                    ty.range().end()
                );
                self.error(typed.span, format!("{value} does not fit in `{ty}`"), help);
                return false;
            }
            Node::Concat(parts) => {
                let taken: u32 = parts.iter().filter(|part| part.ty != Ty::Open).map(|part| part.ty.width()).sum();
                if taken >= ty.width() || ty.is_signed() {
                    let message = format!("expected `{ty}`, found an unsigned value of more than {taken} bits");
                    self.error(typed.span, message, "give the literal a width, as in `0 as u4`");
                    return false;
                }
                return parts.iter_mut().filter(|part| part.ty == Ty::Open).all(|part| {
                    self.coerce(part, Ty::unsigned(ty.width() - taken));
                    part.ty != Ty::Error
                });
            }
            node => open_parts_mut(node),
        };
        parts.into_iter().all(|part| {
            self.coerce(part, ty);
            part.ty != Ty::Error
        })
    }

    /// The one type of `parts`, which are `what`. It is open if they all are.
    pub fn unify(&mut self, parts: &mut [&mut Typed], what: &str) -> Option<Ty> {
        if parts.iter().any(|part| part.ty == Ty::Error) {
            return None;
        }
        let Some(first) = parts.iter().find(|part| part.ty != Ty::Open) else { return Some(Ty::Open) };
        let ty = first.ty;
        if let Some(other) = parts.iter().find(|part| part.ty != Ty::Open && part.ty != ty) {
            let wider = if other.ty.width() > ty.width() { other.ty } else { ty };
            let error = Diagnostic::error(format!("{what} have different types"));
            let error =
                error.at(other.span, format!("this is `{}`", other.ty)).at(first.span, format!("this is `{ty}`"));
            self.report(error.help(format!("convert one of them, for instance with `as {wider}`")));
            return None;
        }
        for part in parts.iter_mut() {
            self.coerce(part, ty);
        }
        parts.iter().all(|part| part.ty == ty).then_some(ty)
    }

    /// Gives open expressions that have no context one type, in which they do not wrap if that
    /// can be known, and otherwise of 64 bits.
    pub fn settle(&mut self, parts: &mut [&mut Typed]) {
        if parts.iter().any(|part| part.ty != Ty::Open) {
            return;
        }
        // `!true` is false, not -2.
        if parts.iter().all(|part| natural_type(part) == Some(Ty::BOOL)) {
            for part in parts {
                self.coerce(part, Ty::BOOL);
            }
            return;
        }
        let mut values = Vec::new();
        let mut known = true;
        for part in parts.iter_mut() {
            known &= self.outcomes(part, &mut values);
        }
        let narrowest = Ty::holding(&values);
        let ty = if known { narrowest } else { Ty::Bits { signed: narrowest.is_signed(), width: 64 } };
        for part in parts {
            self.assume(part, ty);
        }
    }

    /// Whether `typed` is a choice among constants. Folds the constants in it, and adds them to `values`.
    fn outcomes(&mut self, typed: &mut Typed, values: &mut Vec<i128>) -> bool {
        if let Some(value) = self.constant(typed) {
            typed.node = Node::Const(value);
            values.push(value);
            return true;
        }
        // These can make a negative number, so the type must be signed.
        if matches!(typed.node, Node::Unary(UnOp::Neg | UnOp::Not, _)) {
            values.push(-1);
        }
        let mut known = matches!(typed.node, Node::If(_) | Node::Match(..));
        for part in open_parts_mut(&mut typed.node) {
            known &= self.outcomes(part, values);
        }
        known
    }

    /// Gives an open expression a type that its context did not ask for, unless its value
    /// would depend on that choice.
    pub fn assume(&mut self, typed: &mut Typed, ty: Ty) {
        match needs_width(typed) {
            Some(span) => {
                self.error(span, "the width of this value is not known", "give the literal a type, as in `1 as u8`");
                typed.ty = Ty::Error;
            }
            None => self.coerce(typed, ty),
        }
    }

    /// Gives `true`, `false` and characters their own types, where nothing else gives one.
    pub fn take_natural_type(&mut self, typed: &mut Typed) {
        if typed.ty == Ty::Open
            && let Some(ty) = natural_type(typed)
        {
            self.coerce(typed, ty);
        }
    }
}

/// The operands of an open expression that will take its type.
fn open_parts(typed: &Typed) -> Vec<&Typed> {
    match &typed.node {
        Node::Unary(_, a) => vec![a],
        Node::Binary(op, pair) if !op.is_shift() => pair.iter().collect(),
        Node::Binary(_, pair) | Node::Rotate(_, pair) => vec![&pair[0]],
        Node::If(parts) => parts[1..].iter().collect(),
        Node::Match(_, arms) => arms.iter().map(|(_, value)| value).collect(),
        _ => Vec::new(),
    }
}

fn open_parts_mut(node: &mut Node) -> Vec<&mut Typed> {
    match node {
        Node::Unary(_, a) => vec![a],
        Node::Binary(op, pair) => {
            if op.is_shift() {
                vec![&mut pair[0]]
            } else {
                pair.iter_mut().collect()
            }
        }
        Node::Rotate(_, pair) => vec![&mut pair[0]],
        Node::If(parts) => parts[1..].iter_mut().collect(),
        Node::Match(_, arms) => arms.iter_mut().map(|(_, value)| value).collect(),
        _ => Vec::new(),
    }
}

fn natural_type(typed: &Typed) -> Option<Ty> {
    match typed.node {
        Node::Literal(_, ty) => Some(ty),
        _ => open_parts(typed).into_iter().find_map(natural_type),
    }
}

/// A part of an open expression whose value depends on its width, even where nothing wraps.
fn needs_width(typed: &Typed) -> Option<Span> {
    match &typed.node {
        Node::Rotate(..) | Node::Unary(UnOp::Clz | UnOp::Ctz | UnOp::Popcount, _) => Some(typed.span),
        // Only in the highest part are leading zeros harmless.
        Node::Concat(parts) if parts[0].ty == Ty::Open => needs_width(&parts[0]),
        Node::Concat(_) => Some(typed.span),
        _ => open_parts(typed).into_iter().find_map(needs_width),
    }
}
