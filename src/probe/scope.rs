//! From the text of an expression to a [`Probe`].

use super::{Fallible, Holder, Probe, Term, Ty};
use crate::state::Shape;
use crate::{Diagnostic, Image, Machine};
use std::collections::BTreeMap;
use wilkes_machines::image::Symbol;
use wilkes_machines::{Storage, StorageKind};
use wilkes_syntax::ast::{self, BinaryOp, ExprKind, TypeKind, UnaryOp};
use wilkes_syntax::{Parser, Sources, closest};

/// What gives names their meaning.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub machine: &'a Machine,
    pub image: &'a Image,
    /// The procedure whose local variables come first.
    pub procedure: Option<&'a str>,
    /// The values that the debugger's commands have named. They hide all else but what `@` reaches.
    pub buffers: Option<&'a BTreeMap<String, Probe>>,
}

impl<'a> Scope<'a> {
    pub fn parse(self, text: &str) -> Fallible<Probe> {
        self.parse_for(text, None)
    }

    /// The same, where the named values of the field that `place` is are known.
    pub fn parse_for(self, text: &str, place: Option<&Probe>) -> Fallible<Probe> {
        let mut sources = Sources::default();
        let file = sources.add("", text);
        let mut parser = Parser::new(&sources, file).with_end_called("the end of it");
        let mut parsed = parser.expr();
        if parsed.is_ok() && !parser.at_end() {
            parsed = Err(parser.expected("an operator"));
        }
        let error = match (parsed, parser.finish().into_iter().next()) {
            (Ok(expr), None) => return self.resolve(&expr, place.and_then(Probe::field)),
            (Err(_), None) => Diagnostic::error("this is no expression"),
            (_, Some(error)) => error,
        };
        // The text is in no file that labels could point into, so it is quoted.
        let message = format!("in `{}`: {}", text.trim(), error.message);
        Err(Diagnostic { labels: Vec::new(), message, ..error })
    }

    /// The variable or storage of that name. One with `@` before it is the machine's.
    pub fn holder(self, name: &str) -> Option<(Holder, Shape)> {
        if self.buffer(name).is_some() {
            return None;
        }
        if let Some(symbol) = self.symbol(name) {
            let shape =
                Shape { name: symbol.name.clone(), width: symbol.width, signed: symbol.signed, len: symbol.len };
            return Some((Holder::Symbol(symbol.name.clone()), shape));
        }
        let storage = self.storage(name.trim_start_matches('@'))?;
        let data = &self.machine.storage[storage];
        let shape = Shape { name: data.name.clone(), width: data.width, signed: false, len: data.len };
        Some((Holder::Storage(storage), shape))
    }

    fn buffer(self, name: &str) -> Option<&'a Probe> {
        self.buffers?.get(name)
    }

    /// A local variable of the procedure, or else a global one, or else the only local of that name anywhere.
    fn symbol(self, name: &str) -> Option<&'a Symbol> {
        let symbols = &self.image.symbols;
        let named = |name: &str| symbols.iter().find(|symbol| symbol.name == name);
        let local = self.procedure.and_then(|procedure| named(&format!("{procedure}.{name}")));
        local.or_else(|| named(name)).or_else(|| only(symbols.iter().filter(|symbol| is_short_for(name, &symbol.name))))
    }

    fn storage(self, name: &str) -> Option<Storage> {
        let all = &self.machine.storage;
        let within_part = || only(all.keys().filter(|&storage| is_short_for(name, &all[storage].name)));
        self.machine.storage_named(name).or_else(within_part)
    }

    /// `field` is the one whose named values may be used.
    fn resolve(self, expr: &ast::Expr, field: Option<usize>) -> Fallible<Probe> {
        let operand = |expr: &ast::Expr| self.resolve(expr, None);
        match &expr.kind {
            &ExprKind::Int(number) => Ok(Probe::number(number)),
            ExprKind::Name(name) => self.name(name, field),
            ExprKind::Machine(name) => self.name(&format!("@{name}"), field),
            ExprKind::Index(of, index) => match self.holder_named_by(of) {
                Some((holder, shape)) if shape.len.is_some() => self.element(holder, &shape, operand(index)?),
                _ => slice(operand(of)?, index, index),
            },
            ExprKind::Bits(of, high, low) => slice(operand(of)?, high, low),
            &ExprKind::Cast(ref of, ast::Type { kind: TypeKind::Fixed { signed, width }, .. }) => {
                Ok(Probe { term: Term::Bits(operand(of)?.into(), 0), ty: Some(Ty { width, signed }) })
            }
            ExprKind::Unary(op, a) => {
                let a = operand(a)?;
                let ty = if *op == UnaryOp::Not { a.ty } else { None };
                Ok(Probe { term: Term::Unary(*op, a.into()), ty })
            }
            ExprKind::Binary(op, a, b) => {
                let a = operand(a)?;
                // A field's named values may stand on the other side of an operator from it.
                let b = self.resolve(b, a.field())?;
                let term = Term::Binary(*op, a.into(), b.into());
                Ok(if op.is_comparison() || op.is_logical() { Probe::unsigned(term, 1) } else { Probe::plain(term) })
            }
            ExprKind::Call(function, arguments)
                if matches!(&*function.text, "depth" | "top") && arguments.len() == 1 =>
            {
                self.stack_function(&function.text, &arguments[0])
            }
            ExprKind::Call(function, arguments)
                if matches!(&*function.text, "rotl" | "rotr") && arguments.len() == 2 =>
            {
                rotation(&function.text, operand(&arguments[0])?, operand(&arguments[1])?)
            }
            _ => Err(Diagnostic::error(
                "only names, numbers, operators, `as`, `rotl`, `rotr`, `top` and `depth` can be used here",
            )),
        }
    }

    fn holder_named_by(self, expr: &ast::Expr) -> Option<(Holder, Shape)> {
        match &expr.kind {
            ExprKind::Name(name) => self.holder(name),
            ExprKind::Machine(name) => self.holder(&format!("@{name}")),
            _ => None,
        }
    }

    /// `depth(stack)` or `top(stack)`.
    fn stack_function(self, function: &str, argument: &ast::Expr) -> Fallible<Probe> {
        let is_stack = |stack: Storage| matches!(self.machine.storage[stack].kind, StorageKind::Stack { .. });
        let (stack, shape) = match self.holder_named_by(argument) {
            Some((Holder::Storage(stack), shape)) if is_stack(stack) => (stack, shape),
            _ => return Err(Diagnostic::error(format!("`{function}` takes a stack"))),
        };
        let depth = Probe::plain(Term::Depth(stack));
        if function == "depth" {
            return Ok(depth);
        }
        let last = Probe::plain(Term::Binary(BinaryOp::Sub, depth.into(), Probe::number(1).into()));
        self.element(Holder::Storage(stack), &shape, last)
    }

    fn element(self, holder: Holder, shape: &Shape, index: Probe) -> Fallible<Probe> {
        if let Holder::Storage(storage) = holder
            && let StorageKind::Port(_) = self.machine.storage[storage].kind
        {
            return Err(Diagnostic::error(format!("`{}` is a port, and holds no value", shape.name)));
        }
        let ty = Ty { width: shape.width, signed: shape.signed };
        Ok(Probe { term: Term::Element(holder, index.into()), ty: Some(ty) })
    }

    fn name(self, name: &str, field: Option<usize>) -> Fallible<Probe> {
        let Self { machine, image, .. } = self;
        let bare = name.trim_start_matches('@');
        let named_values = field.map_or(&[][..], |field| &machine.fields[field].values);
        if let Some(buffer) = self.buffer(name) {
            Ok(buffer.clone())
        } else if let Some(&(_, number)) = named_values.iter().find(|(value, _)| value == name) {
            Ok(Probe::number(number))
        } else if let Some((holder, shape)) = self.holder(name) {
            if shape.len.is_some() {
                let error = Diagnostic::error(format!("`{name}` is a {shape}"));
                return Err(error.help(format!("name an element, as in `{name}[0]`")));
            }
            self.element(holder, &shape, Probe::number(0))
        } else if let Some(nth) = machine.fields.iter().position(|field| field.name == bare) {
            Ok(Probe::unsigned(Term::Field(nth), machine.fields[nth].width))
        } else if let Some(&(_, wire)) = machine.wires.iter().find(|(wire, _)| wire == bare) {
            Ok(Probe::unsigned(Term::Wire(wire), machine.exprs.width(wire)))
        } else if let Some(&address) = image.labels.get(name) {
            Ok(Probe::number(address.into()))
        } else if bare == "here" {
            // As wide as makes it print with the digits of any other address.
            Ok(Probe::unsigned(Term::Here, 4 * machine.address_digits() as u32))
        } else if bare == "cycle" {
            Ok(Probe::plain(Term::Cycle))
        } else {
            Err(self.unknown(name, named_values))
        }
    }

    fn unknown(self, name: &str, named_values: &[(String, u64)]) -> Diagnostic {
        let mut known: Vec<&str> = self.image.symbols.iter().map(|symbol| &*symbol.name).collect();
        known.extend(self.buffers.into_iter().flatten().map(|(name, _)| &**name));
        known.extend(named_values.iter().map(|(name, _)| &**name));
        known.extend(self.machine.storage.values().map(|data| &*data.name));
        known.extend(self.machine.fields.iter().map(|field| &*field.name));
        known.extend(self.machine.wires.iter().map(|(name, _)| &**name));

        let bare = name.trim_start_matches('@');
        let alike: Vec<&str> = known.iter().copied().filter(|known| is_short_for(bare, known)).collect();
        let help = match closest(bare, known) {
            _ if alike.len() > 1 => format!("say which: {}", alike.join(", ")),
            Some(guess) => format!("did you mean `{guess}`?"),
            None => "a local variable has a place only in code that is built with `--stepwise`".to_owned(),
        };
        Diagnostic::error(format!("the image and the machine have no place called `{name}`")).help(help)
    }
}

/// As `Q` is for `alu.Q`.
fn is_short_for(name: &str, whole: &str) -> bool {
    whole.strip_suffix(name).is_some_and(|rest| rest.ends_with('.'))
}

fn only<T>(mut items: impl Iterator<Item = T>) -> Option<T> {
    let first = items.next();
    if items.next().is_none() { first } else { None }
}

/// `rotl(of, count)` or `rotr(of, count)`.
fn rotation(function: &str, of: Probe, count: Probe) -> Fallible<Probe> {
    let Some(ty) = of.ty else {
        let error = Diagnostic::error(format!("`{function}` needs a value that has a width"));
        return Err(error.help(format!("write it as in `{function}(1 as u16, n)`")));
    };
    let count = if function == "rotl" { count } else { Probe::plain(Term::Unary(UnaryOp::Neg, count.into())) };
    Ok(Probe { term: Term::Rotation(of.into(), count.into()), ty: Some(ty) })
}

/// `of[high:low]`.
fn slice(of: Probe, high: &ast::Expr, low: &ast::Expr) -> Fallible<Probe> {
    let (&ExprKind::Int(high @ 0..64), &ExprKind::Int(low @ 0..64)) = (&high.kind, &low.kind) else {
        return Err(Diagnostic::error("the number of a bit must be written out, and be less than 64"));
    };
    if high < low {
        return Err(Diagnostic::error("the high bit comes first"));
    }
    Ok(Probe::unsigned(Term::Bits(of.into(), low as u32), (high - low + 1) as u32))
}
