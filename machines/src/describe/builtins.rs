//! Calls: of a description's own functions, which are expanded in place, and of the built-in ones.

use super::Elaborator;
use super::ast::Function;
use super::scope::{Context, Meaning};
use super::types::{Ty, Value};
use crate::{Node, Storage, StorageKind};
use rustc_hash::FxHashMap;
use wilkes_syntax::ast::{Expr, ExprKind, Name};
use wilkes_syntax::bits::{BinOp, UnOp, width_of};
use wilkes_syntax::{Parsed, Span};

impl<'a> Elaborator<'a> {
    pub(super) fn call(&mut self, cx: Context, name: &'a Name, args: &'a [Expr], span: Span) -> Parsed<Value<'a>> {
        let (expr, ty) = match (&*name.text, args) {
            ("cat", [first, rest @ ..]) => self.cat(cx, first, rest, span)?,
            ("carry", [a, b, c]) => self.carry(cx, a, b, c)?,
            ("rotl", [value, count]) => self.rotate(cx, BinOp::Rotl, value, count)?,
            ("rotr", [value, count]) => self.rotate(cx, BinOp::Rotr, value, count)?,
            ("popcount", [value]) => self.count_bits(cx, UnOp::Popcount, value)?,
            ("clz", [value]) => self.count_bits(cx, UnOp::Clz, value)?,
            ("ctz", [value]) => self.count_bits(cx, UnOp::Ctz, value)?,
            ("parity", [value]) => self.count_bits(cx, UnOp::Parity, value)?,
            ("again", [value]) => self.again(cx, value)?,
            ("top", [Expr { kind: ExprKind::Name(stack), span, .. }]) => {
                let (stack, ty) = self.stack(cx, stack, *span)?;
                return Ok(self.read(cx, stack, None, ty));
            }
            ("depth", [Expr { kind: ExprKind::Name(stack), span, .. }]) => {
                let (stack, _) = self.stack(cx, stack, *span)?;
                let width = width_of(self.machine.storage[stack].len.unwrap_or(1));
                (self.machine.exprs.make(Node::Depth { stack, phase: cx.phase() }, width), Ty::unsigned(width))
            }
            (other, _) => match usage(other) {
                Some(usage) => return self.fail(span, format!("wrong arguments for `{other}`"), usage),
                None => match self.lookup(cx, other, name.span)? {
                    Meaning::Function(function, home) => self.expand_call(cx, function, home, args, span)?,
                    meaning => {
                        return self.fail(name.span, format!("`{other}` is {}", meaning.noun()), "call a function");
                    }
                },
            },
        };
        Ok(Value::Typed(expr, ty))
    }

    fn expand_call(
        &mut self,
        cx: Context,
        function: &'a Function,
        home: usize,
        args: &'a [Expr],
        span: Span,
    ) -> Parsed<(crate::Expr, Ty)> {
        if args.len() != function.params.len() {
            let names: Vec<&str> = function.params.iter().map(|(name, _)| name.text.as_str()).collect();
            let message = format!("this function takes {} arguments, not {}", names.len(), args.len());
            return self.fail(span, message, format!("its parameters are ({})", names.join(", ")));
        }
        // The arguments are worked out where the call is, the types where the function was declared.
        let inner = Context { scope: self.scopes.add(home, String::new()), phase: None };
        let outer = Context { scope: home, phase: None };
        for ((name, ty), arg) in function.params.iter().zip(args) {
            let ty = self.ty(outer, ty)?;
            let value = self.value_of(cx, arg, ty)?;
            let id = self.define(inner, name, None)?;
            self.definitions[id].meaning = Some(Ok(Meaning::Signal(value, ty)));
        }
        let ty = self.ty(outer, &function.result)?;
        Ok((self.value_of(inner, &function.body, ty)?, ty))
    }

    fn cat(&mut self, cx: Context, first: &'a Expr, rest: &'a [Expr], span: Span) -> Parsed<(crate::Expr, Ty)> {
        let (mut joined, _) = self.typed(cx, first)?;
        for part in rest {
            let (low, ty) = self.typed(cx, part)?;
            if self.machine.exprs.width(joined) + ty.width > 64 {
                return self.fail(span, "this joins more than 64 bits", "keep the halves on wires of their own");
            }
            joined = self.machine.exprs.concat(joined, low);
        }
        Ok((joined, Ty::unsigned(self.machine.exprs.width(joined))))
    }

    fn carry(&mut self, cx: Context, a: &'a Expr, b: &'a Expr, c: &'a Expr) -> Parsed<(crate::Expr, Ty)> {
        let first = self.value(cx, a)?;
        // Either operand may give the other its type.
        let (second, ty) = match first.ty() {
            Some(ty) => (self.value_of(cx, b, ty)?, ty),
            None => self.typed(cx, b)?,
        };
        let first = self.fit(first, ty, a.span)?;
        let carry_in = self.condition(cx, c)?;
        Ok((self.machine.exprs.make(Node::Carry(first, second, carry_in), 1), Ty::BOOL))
    }

    fn rotate(&mut self, cx: Context, op: BinOp, value: &'a Expr, by: &'a Expr) -> Parsed<(crate::Expr, Ty)> {
        let (value, ty) = self.typed(cx, value)?;
        let count = self.value(cx, by)?;
        let count = self.count(count, ty, by.span)?;
        Ok((self.machine.exprs.binary(op, value, count), ty))
    }

    fn count_bits(&mut self, cx: Context, op: UnOp, value: &'a Expr) -> Parsed<(crate::Expr, Ty)> {
        let (value, ty) = self.typed(cx, value)?;
        Ok((self.machine.exprs.unary(op, value), if op == UnOp::Parity { Ty::BOOL } else { ty }))
    }

    /// The same logic, fed by storage as the phase of `cx` sees it. A long cycle of `mathilda` tests its condition so.
    fn again(&mut self, cx: Context, value: &'a Expr) -> Parsed<(crate::Expr, Ty)> {
        let (root, ty) = self.typed(cx, value)?;
        let cone = self.machine.exprs.cone([root]);
        self.spend(cone.len() as u64, value.span)?;
        let exprs = &mut self.machine.exprs;
        let mut copies = FxHashMap::default();
        for expr in cone {
            let mut node = exprs.node(expr).map(|operand| copies[&operand]);
            if let Node::Read { phase, .. } | Node::Depth { phase, .. } = &mut node {
                *phase = cx.phase();
            }
            copies.insert(expr, exprs.make(node, exprs.width(expr)));
        }
        Ok((copies[&root], ty))
    }

    pub(super) fn stack(&mut self, cx: Context, name: &str, span: Span) -> Parsed<(Storage, Ty)> {
        match self.lookup(cx, name, span)? {
            Meaning::Storage(stack, ty) if matches!(self.machine.storage[stack].kind, StorageKind::Stack { .. }) => {
                Ok((stack, ty))
            }
            _ => self.fail(span, format!("`{name}` is not a stack"), "declare one as `stack s: u12[4], lose_oldest;`"),
        }
    }
}

/// How to call a built-in function, if `name` is one.
pub fn usage(name: &str) -> Option<String> {
    let args = match name {
        "cat" => "high, low, ...",
        "carry" => "a, b, carry_in",
        "rotl" | "rotr" => "value, count",
        "popcount" | "clz" | "ctz" | "parity" | "again" => "value",
        "top" | "depth" => "stack",
        _ => return None,
    };
    Some(format!("write `{name}({args})`"))
}
