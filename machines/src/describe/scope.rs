//! Names: where they are visible, and what they mean.
//!
//! A component or a function sees the constants, types, functions and components around it, but
//! none of the hardware: that comes in through its inputs.

use super::ast::{Component, Declaration, Function, Role};
use super::types::{Ty, Value};
use super::{Elaborator, LOOKUPS_PER_STEP};
use crate::{Node, Storage};
use wilkes_syntax::ast::{Expr, Name};
use wilkes_syntax::{Diagnostic, Parsed, Reported, Span, closest};

/// The steps that a definition is charged, for the memory that it keeps.
const DEFINITION_STEPS: u64 = 8;

/// Where an item stands.
#[derive(Clone, Copy)]
pub struct Context {
    pub scope: usize,
    /// The innermost `phase` around it.
    pub phase: Option<u32>,
}

impl Context {
    pub const TOP: Context = Context { scope: 0, phase: None };

    pub fn phase(self) -> u32 {
        self.phase.unwrap_or(1)
    }
}

pub struct Definition<'a> {
    pub name: &'a Name,
    pub cx: Context,
    /// `None` for a parameter of a component or a function.
    pub declaration: Option<&'a Declaration>,
    /// What a part connects to this input or gives this parameter.
    pub given: Option<(Context, &'a Expr)>,
    pub meaning: Option<Parsed<Meaning<'a>>>,
    pub used: bool,
}

#[derive(Clone, Copy)]
pub enum Meaning<'a> {
    Number(i128),
    Constant(crate::Expr, Ty),
    Signal(crate::Expr, Ty),
    Storage(Storage, Ty),
    Type(Ty),
    Function(&'a Function, usize),
    Component(&'a Component, usize),
    Part(usize),
}

impl Meaning<'_> {
    pub fn noun(self) -> &'static str {
        match self {
            Meaning::Number(_) | Meaning::Constant(..) => "a constant",
            Meaning::Signal(..) => "a wire or a field",
            Meaning::Storage(..) => "storage",
            Meaning::Type(_) => "a type",
            Meaning::Function(..) => "a function",
            Meaning::Component(..) => "a component",
            Meaning::Part(_) => "a part",
        }
    }
}

impl Definition<'_> {
    fn is_hardware(&self) -> bool {
        use Declaration::*;
        matches!(self.declaration, Some(Part(_) | Field(_) | Storage(_) | Input(..) | Wire(..)))
    }
}

impl<'a> Elaborator<'a> {
    pub(super) fn define(
        &mut self,
        cx: Context,
        name: &'a Name,
        declaration: Option<&'a Declaration>,
    ) -> Parsed<usize> {
        self.spend(DEFINITION_STEPS, name.span)?;
        if name.text == "here" {
            return self.fail(name.span, "`here` is the address of the current word", "choose another name");
        }
        if let Some(first) = self.scopes.get(cx.scope, &name.text) {
            let error = Diagnostic::error(format!("`{}` is declared twice", name.text)).at(name.span, "again here");
            return Err(
                self.error(error.at(self.definitions[first].name.span, "first here").help("rename one of them"))
            );
        }
        self.scopes.declare(cx.scope, &name.text, self.definitions.len());
        self.definitions.push(Definition { name, cx, declaration, given: None, meaning: None, used: false });
        Ok(self.definitions.len() - 1)
    }

    /// The name of a definition as the machine knows it.
    pub(super) fn full_name(&self, id: usize) -> String {
        let definition = &self.definitions[id];
        format!("{}{}", self.scopes.prefix(definition.cx.scope), definition.name.text)
    }

    /// The definition that an item of this scope has made of `name`.
    pub(super) fn definition_of(&self, cx: Context, name: &Name) -> usize {
        self.scopes.get(cx.scope, &name.text).expect("items are worked out only if all their names could be declared")
    }

    pub(super) fn is_declared(&self, cx: Context, name: &str) -> bool {
        self.visible(cx.scope, name).is_some()
    }

    fn visible(&self, scope: usize, name: &str) -> Option<usize> {
        let mut found = self.scopes.get_around(scope, name);
        found.find(|&id| self.definitions[id].cx.scope == scope || !self.definitions[id].is_hardware())
    }

    /// What a name, or a path into parts, means.
    pub(super) fn lookup(&mut self, cx: Context, path: &str, span: Span) -> Parsed<Meaning<'a>> {
        // A finished machine has no parts, and dots in its names.
        let most_names = if self.is_declared(cx, path) { 1 } else { usize::MAX };
        let mut names = path.splitn(most_names, '.');
        let mut owner = names.next().unwrap_or(path);
        let Some(mut id) = self.visible(cx.scope, owner) else { return Err(self.unknown(cx, owner, span, None)) };
        for name in names {
            let meaning = self.meaning(id, span)?;
            let Meaning::Part(scope) = meaning else {
                return self.fail(span, format!("`{owner}` is {}", meaning.noun()), "only a part has names inside it");
            };
            let Some(inner) = self.scopes.get(scope, name) else {
                let help = suggestion(name, self.scopes.names(scope), "use a name that its component declares");
                return self.fail(span, format!("the part `{owner}` has no `{name}`"), help);
            };
            id = inner;
            owner = name;
        }
        self.definitions[id].used = true;
        self.meaning(id, span)
    }

    pub(super) fn unknown(&mut self, cx: Context, name: &str, span: Span, wanted: Option<Ty>) -> Reported {
        let values = wanted.map_or(&[][..], |ty| self.named_values(ty));
        let values: Vec<&str> = values.iter().map(|(name, _)| name.as_str()).collect();
        let mut error = Diagnostic::error(format!("`{name}` is not declared")).at(span, "");
        if !values.is_empty() {
            error = error.note(format!("the named values here are {}", values.join(", ")));
        }
        let outside = self.scopes.get_around(cx.scope, name).next();
        if let Some(outside) = outside {
            error = error.at(self.definitions[outside].name.span, "this one is outside");
            return self.error(error.help("a component or a function sees no hardware around it: pass it in"));
        }
        let names = self.scopes.around(cx.scope).flat_map(|scope| self.scopes.names(scope));
        let names = Vec::from_iter(names);
        // In a finished machine, the name may be that of something within a part.
        let alike = Vec::from_iter(names.iter().copied().filter(|other| other.ends_with(&format!(".{name}"))));
        if !alike.is_empty() {
            return self.error(error.help(format!("say which: {}", alike.join(", "))));
        }
        let help = suggestion(name, values.iter().copied().chain(names), "declare it, or include the file that does");
        self.error(error.help(help))
    }

    /// Works out what a definition means, once.
    pub(super) fn meaning(&mut self, id: usize, used_at: Span) -> Parsed<Meaning<'a>> {
        if let Some(meaning) = self.definitions[id].meaning {
            return meaning;
        }
        if let Some(first) = self.busy.iter().position(|&busy| busy == id) {
            let cycle: Vec<String> = self.busy[first..].iter().chain([&id]).map(|&id| self.full_name(id)).collect();
            let error = Diagnostic::error(format!("`{}` depends on itself", cycle[0]))
                .at(used_at, "this closes the loop")
                .at(self.definitions[id].name.span, "declared here")
                .note(cycle.join(" -> "))
                .help("if only some words close the loop, use the wire that feeds it in the others, and `avoid` those");
            return Err(self.error(error));
        }
        // Until the store is known, only what decides the shape of the machine is being worked out.
        if self.machine.word_bits == 0 && matches!(self.definitions[id].declaration, Some(Declaration::Field(_))) {
            let help = "use parameters and constants here; to guard a write, use `when`";
            return self.fail(used_at, "a field is used where a constant is needed", help);
        }
        self.busy.push(id);
        let meaning = self.nested(used_at, |this| this.work_out(id));
        self.busy.pop();
        self.definitions[id].meaning = Some(meaning);
        meaning
    }

    fn work_out(&mut self, id: usize) -> Parsed<Meaning<'a>> {
        let Definition { name, cx, declaration, given, .. } = self.definitions[id];
        let Some(declaration) = declaration else {
            // A parameter of a component, or a constant of the assembler.
            let (cx, value) = given.ok_or(Reported)?;
            return self.constant(cx, value, None);
        };
        match declaration {
            Declaration::Param(default) => self.param(cx, name, default),
            Declaration::Const(ty, value) => {
                let ty = ty.as_ref().map(|ty| self.ty(cx, ty)).transpose()?;
                self.constant(cx, value, ty)
            }
            Declaration::Alias(ty) => self.ty(cx, ty).map(Meaning::Type),
            Declaration::Enum(ty, values) => {
                let ty = self.ty(cx, ty)?;
                self.enumeration(cx, ty, values).map(Meaning::Type)
            }
            Declaration::Function(function) => Ok(Meaning::Function(function, cx.scope)),
            Declaration::Component(component) => Ok(Meaning::Component(component, cx.scope)),
            Declaration::Part(part) => self.instantiate(id, part),
            Declaration::Field(field) => self.field(id, field),
            Declaration::Storage(storage) => self.storage(id, storage),
            Declaration::Input(ty, default) => {
                let ty = self.ty(cx, ty)?;
                // An input that has neither was reported with its part.
                let (cx, value) = given.or(default.as_ref().map(|default| (cx, default))).ok_or(Reported)?;
                Ok(Meaning::Signal(self.value_of(cx, value, ty)?, ty))
            }
            Declaration::Wire(role, ty, value) => {
                let ty = ty.as_ref().map(|ty| self.ty(cx, ty)).transpose()?;
                let implied = if *role == Role::Condition { Some(Ty::BOOL) } else { None };
                let (expr, ty) = match ty.or(implied) {
                    Some(ty) => (self.value_of(cx, value, ty)?, ty),
                    None => self.typed(cx, value)?,
                };
                Ok(Meaning::Signal(expr, ty))
            }
        }
    }

    fn param(&mut self, cx: Context, name: &Name, default: &'a Expr) -> Parsed<Meaning<'a>> {
        if cx.scope != Context::TOP.scope {
            return self.fail(name.span, "`param` belongs to a machine", "write `component NAME(width = 4) { ... }`");
        }
        let default = self.number(cx, default, 0..=u64::MAX, "a parameter")?;
        let given = self.params.iter().rfind(|(given, _)| *given == name.text);
        let value = given.map_or(default, |&(_, value)| value);
        self.machine.params.push((name.text.clone(), value));
        Ok(Meaning::Number(value.into()))
    }

    fn constant(&mut self, cx: Context, expr: &'a Expr, ty: Option<Ty>) -> Parsed<Meaning<'a>> {
        let (value, ty) = match ty {
            Some(ty) => (self.value_of(cx, expr, ty)?, ty),
            None => match self.value(cx, expr)? {
                Value::Int(number, _) => return Ok(Meaning::Number(number)),
                value => self.must_be_typed(value, expr.span)?,
            },
        };
        self.must_be_constant(value, expr.span).map(|_| Meaning::Constant(value, ty))
    }

    /// Whether `expr` is computed from a node that `test` picks out.
    pub(super) fn depends_on(&mut self, expr: crate::Expr, span: Span, test: impl Fn(&Node) -> bool) -> Parsed<bool> {
        let cone = self.machine.exprs.cone([expr]);
        self.spend(cone.len() as u64 / LOOKUPS_PER_STEP, span)?;
        Ok(cone.iter().any(|&inner| test(self.machine.exprs.node(inner))))
    }
}

pub fn suggestion<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>, otherwise: &str) -> String {
    closest(name, candidates).map_or(otherwise.to_owned(), |near| format!("did you mean `{near}`?"))
}
