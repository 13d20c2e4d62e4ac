//! The first step of elaboration: declares names, chooses the branches of `if`, and expands parts
//! into one agenda of items.

use super::ast::{Component, Declaration, Item, ItemKind, PartDecl};
use super::scope::{Context, Meaning, suggestion};
use super::{Elaborator, LOOKUPS_PER_STEP};
use wilkes_syntax::ast::{Expr, Name};
use wilkes_syntax::{Diagnostic, Parsed};

const MAX_PHASES: u64 = 16;
/// How deeply parts may be nested, as the length of a name such as `a.b.c.`.
const MAX_PREFIX: usize = 1000;

impl<'a> Elaborator<'a> {
    pub(super) fn declare(&mut self, cx: Context, items: &'a [Item]) -> Parsed<()> {
        self.declare_names(cx, items)?;
        self.expand(cx, items)
    }

    /// Declares the names that no `if` governs, so that the conditions can use them.
    fn declare_names(&mut self, cx: Context, items: &'a [Item]) -> Parsed<()> {
        for item in items {
            self.spend(1, item.span)?;
            if let ItemKind::Declare(names, declaration) = &item.kind {
                for name in names {
                    _ = self.define(cx, name, Some(declaration));
                }
            }
        }
        for item in items {
            // These come second, since the number of a phase may be a constant that is declared after it.
            if let ItemKind::Phase(number, inner) = &item.kind {
                let cx = self.enter_phase(cx, number)?;
                self.nested(item.span, |this| this.declare_names(cx, inner))?;
            }
        }
        Ok(())
    }

    fn enter_phase(&mut self, cx: Context, number: &'a Expr) -> Parsed<Context> {
        let phase = self.number(cx, number, 1..=MAX_PHASES, "a phase")? as u32;
        self.last_phase = self.last_phase.max(phase);
        Ok(Context { phase: Some(phase), ..cx })
    }

    fn expand(&mut self, cx: Context, items: &'a [Item]) -> Parsed<()> {
        for item in items {
            self.spend(1, item.span)?;
            // An error in one item has been recorded, and leaves the others to be checked.
            _ = self.nested(item.span, |this| this.expand_item(cx, item));
        }
        Ok(())
    }

    fn expand_item(&mut self, cx: Context, item: &'a Item) -> Parsed<()> {
        match &item.kind {
            ItemKind::Phase(number, inner) => {
                let cx = self.enter_phase(cx, number)?;
                self.expand(cx, inner)
            }
            ItemKind::If(condition, yes, no) => {
                let value = self.condition(cx, condition)?;
                let Some(holds) = self.machine.exprs.as_const(value) else {
                    let help = "`if` chooses what hardware exists; to guard a write, use `when`";
                    return self.fail(condition.span, "this condition is not a constant", help);
                };
                self.declare(cx, if holds == 1 { yes } else { no })
            }
            ItemKind::Include { .. } => {
                self.fail(item.span, "`include` cannot stand inside braces", "move it to the top of the file")
            }
            ItemKind::Declare(names, Declaration::Part(_)) => {
                // Working out a part puts its items on the agenda.
                if let Some(id) = self.scopes.get(cx.scope, &names[0].text) {
                    self.meaning(id, item.span)?;
                }
                Ok(())
            }
            _ => {
                self.agenda.push((cx, item));
                Ok(())
            }
        }
    }

    pub(super) fn instantiate(&mut self, id: usize, part: &'a PartDecl) -> Parsed<Meaning<'a>> {
        let name = self.definitions[id].name;
        let outer = self.definitions[id].cx;
        let kind = &part.component;
        let meaning = self.lookup(outer, &kind.text, kind.span)?;
        let Meaning::Component(component, home) = meaning else {
            return self.fail(kind.span, format!("`{}` is {}", kind.text, meaning.noun()), "name a component");
        };
        let prefix = self.full_name(id) + ".";
        if prefix.len() > MAX_PREFIX {
            return self.fail(name.span, "parts are nested too deeply", "look for a component that contains itself");
        }
        // A part sees the names around its component's declaration, but is in the phase where it stands.
        let cx = Context { scope: self.scopes.add(home, prefix), phase: outer.phase };
        self.give_params(part, component, outer, cx)?;
        self.declare(cx, &component.items)?;

        let is_input = |&id: &usize| matches!(self.definitions[id].declaration, Some(Declaration::Input(..)));
        let inputs: Vec<usize> = self.scopes.entries(cx.scope).into_iter().map(|(_, id)| id).filter(is_input).collect();
        self.connect(&inputs, &part.inputs, outer, kind, "input");
        for id in inputs {
            let input = &self.definitions[id];
            if input.given.is_none() && matches!(input.declaration, Some(Declaration::Input(_, None))) {
                let error = Diagnostic::error(format!("the input `{}` is not connected", self.full_name(id)))
                    .at(name.span, "in this part")
                    .at(input.name.span, "declared without a default");
                self.error(error.help(format!("add `{}: VALUE,` to the part", input.name.text)));
            }
        }
        Ok(Meaning::Part(cx.scope))
    }

    fn give_params(&mut self, part: &'a PartDecl, component: &'a Component, outer: Context, cx: Context) -> Parsed<()> {
        let ids = component.params.iter().map(|(name, _)| self.define(cx, name, None)).collect::<Parsed<Vec<_>>>()?;
        self.connect(&ids, &part.params, outer, &part.component, "parameter");
        for (id, (name, default)) in ids.into_iter().zip(&component.params) {
            let given = &mut self.definitions[id].given;
            if given.is_none() {
                // A default is worked out inside the part, so it may use the other parameters.
                *given = default.as_ref().map(|default| (cx, default));
            }
            if given.is_none() {
                let message = format!("the parameter `{}` needs a value", name.text);
                let help = format!("write `{}({} = VALUE)`", part.component.text, name.text);
                return self.fail(part.component.span, message, help);
            }
            self.meaning(id, name.span)?;
        }
        Ok(())
    }

    /// Hands each of `values` to the one of `ids` that it names.
    fn connect(&mut self, ids: &[usize], values: &'a [(Name, Expr)], outer: Context, component: &Name, noun: &str) {
        for (name, value) in values {
            if self.spend(1 + ids.len() as u64 / LOOKUPS_PER_STEP, name.span).is_err() {
                return;
            }
            let Some(&id) = ids.iter().find(|&&id| self.definitions[id].name.text == name.text) else {
                let known = ids.iter().map(|&id| &*self.definitions[id].name.text);
                let help = suggestion(&name.text, known, "remove it");
                _ = self.fail::<()>(name.span, format!("`{}` has no {noun} `{}`", component.text, name.text), help);
                continue;
            };
            if let Some((_, first)) = self.definitions[id].given.replace((outer, value)) {
                let error = Diagnostic::error(format!("the {noun} `{}` is given twice", name.text));
                self.error(error.at(name.span, "again here").at(first.span, "first here").help("remove one of them"));
            }
        }
    }

    /// Refuses values for parameters that the machine does not have.
    pub(super) fn check_params(&mut self) {
        let params = self.definitions.iter().filter(|found| matches!(found.declaration, Some(Declaration::Param(_))));
        let known: Vec<&str> = params.map(|param| &*param.name.text).collect();
        for (name, _) in self.params.iter().filter(|(name, _)| !known.contains(&name.as_str())) {
            let help = if known.is_empty() { "it has none".into() } else { format!("it has {}", known.join(", ")) };
            self.error(Diagnostic::error(format!("the machine has no parameter `{name}`")).help(help));
        }
    }
}
