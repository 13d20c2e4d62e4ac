//! Says why a block could not be selected, in terms of what the machine lacks.

use super::block::Impasse;
use super::search::{Miss, Selector};
use super::state::{Setting, State};
use crate::failure::{Cause, Failure};
use crate::target::cover::{Dest, INFINITE, Leaf};
use crate::target::extract::{ClassSet, Classes};
use crate::target::term::{Node, Place, Term};
use wilkes_ir::{Program, Var};
use wilkes_syntax::Diagnostic;
use wilkes_syntax::bits::{BinOp, UnOp};

/// How many levels of an expression a message shows.
const SHOWN_DEPTH: u32 = 3;
const UNROUTABLE: Cause = Cause::Unroutable { is_crowded: false, at_dispatch: false };

impl Selector<'_> {
    pub fn explain(&mut self, miss: Miss, setting: Setting, program: &Program) -> Failure {
        let machine = &self.catalogue.repertoire.machine.name;
        if let Miss::NoWords = miss {
            let error = Diagnostic::error(format!("no words of `{machine}` were found that do this"))
                .at(setting.plan.steps.first().map_or(setting.plan.span, |step| step.span), "from here")
                .at(setting.plan.span, "to here")
                .note("the compiler knows no simpler steps for it, and its search gave up")
                .help("write the steps out as the machine would take them, or raise `--effort`");
            let at_dispatch = matches!(setting.plan.exit, Some((Dest::Dispatch | Dest::Lookup, _)));
            return Cause::Unroutable { is_crowded: false, at_dispatch }.with(error);
        }
        let Miss::Stuck(Impasse { value, dest, span, .. }) = miss else {
            let error = match setting.plan.together {
                true => Diagnostic::error(format!("`{machine}` cannot do these statements in one word"))
                    .at(
                        setting.plan.steps.first().map_or(setting.plan.span, |step| step.span),
                        "in this `together` block",
                    )
                    .note("they compete for a field, or one needs the result of another")
                    .help("move a statement out of the block"),
                false => Diagnostic::error(format!("`{machine}` cannot do this in the time that its operands last"))
                    .at(setting.plan.span, "here"),
            };
            return error.into();
        };
        let address = if let Some(Dest::Place(place)) = dest { Some(place.address) } else { None };
        let mut seen = Vec::new();
        if let Some(culprit) =
            [value].into_iter().chain(address).find_map(|term| self.uncomputable(term, dest, setting, &mut seen))
        {
            let error = Diagnostic::error(format!("`{machine}` has no way to {}", self.operation(culprit)))
                .at(setting.plan.spans.get(&culprit).copied().unwrap_or(span), "needed for this")
                .note(format!(
                    "no sequence of its micro-operations yields `{}`",
                    self.text(culprit, program, SHOWN_DEPTH)
                ))
                .help("`wilkes machine show` lists the micro-operations that the description gives");
            return UNROUTABLE.with(self.with_omissions(error));
        }
        let (text, deed) = (self.text(value, program, SHOWN_DEPTH), self.deed(dest));
        let is_crowded = self.has_path(value, dest, setting);
        let error = if is_crowded {
            Diagnostic::error(format!("`{machine}` has too few free registers to {deed}"))
                .at(span, format!("`{text}` is needed here"))
                .note("every register on the way holds a value that is still needed, and there is nowhere to save it")
                .help("bind fewer variables, or leave some memory free for spills")
        } else {
            let error = Diagnostic::error(format!("`{machine}` has no way to {deed}"))
                .at(span, format!("`{text}` can be computed, but no path leads there"))
                .help("`wilkes machine show` lists the micro-operations that the description gives");
            self.with_omissions(error)
        };
        Cause::Unroutable { is_crowded, at_dispatch: matches!(dest, Some(Dest::Dispatch | Dest::Lookup)) }.with(error)
    }

    /// A machine may have a way that extraction left out.
    fn with_omissions(&self, error: Diagnostic) -> Diagnostic {
        self.catalogue.repertoire.omissions().into_iter().fold(error, Diagnostic::note)
    }

    fn estimate(&mut self, leaves: &[Leaf], setting: Setting) -> u32 {
        let mut state = State::default();
        setting
            .plan
            .entry
            .iter()
            .for_each(|&(place, value)| state.set(place, self.catalogue.class_of(place), Some(value)));
        self.costs.reset();
        self.costs.of_all(&mut self.catalogue, &|catalogue, term| state.places(setting, &catalogue.terms, term), leaves)
    }

    fn has_path(&mut self, value: Term, dest: Option<Dest>, setting: Setting) -> bool {
        let (forms, class) = match dest {
            None => return true,
            Some(Dest::Branch) => (self.catalogue.branch_forms(value), Classes::BRANCH),
            Some(Dest::Dispatch | Dest::Lookup) => (vec![(value, false)], Classes::DISPATCH),
            Some(Dest::Place(place)) => (vec![(value, false)], self.catalogue.class_of(place)),
        };
        forms.into_iter().any(|(form, _)| {
            let rules = self.catalogue.rules_for(form, ClassSet::of(class));
            rules.iter().any(|rule| rule.dest.has(class) && self.estimate(&rule.leaves, setting) < INFINITE)
        })
    }

    /// The innermost part of `term` that can be got into no register, though its operands can.
    fn uncomputable(&mut self, term: Term, dest: Option<Dest>, setting: Setting, seen: &mut Vec<Term>) -> Option<Term> {
        let anywhere: ClassSet = setting.roles.temporary;
        if seen.contains(&term) || self.estimate(&[Leaf { term, classes: anywhere }], setting) < INFINITE {
            return None;
        }
        seen.push(term);
        let node = self.catalogue.terms.node(term);
        let mut operands = node.operands();
        operands.retain(|operand| {
            self.catalogue.terms.as_const(*operand).is_none() || matches!(node, Node::Binary(op, ..) if !op.is_shift())
        });
        let inner = operands.into_iter().find_map(|operand| self.uncomputable(operand, dest, setting, seen));
        let only_tested = dest == Some(Dest::Branch) && self.catalogue.terms.possible(term) == 1;
        inner.or((!only_tested).then_some(term))
    }

    fn deed(&self, dest: Option<Dest>) -> String {
        match dest {
            None => "hold this value".to_owned(),
            Some(Dest::Branch) => "branch on this condition".to_owned(),
            Some(Dest::Dispatch | Dest::Lookup) => "dispatch on this value".to_owned(),
            Some(Dest::Place(place)) => format!("write this value to `{}`", self.storage_name(place)),
        }
    }

    fn storage_name(&self, place: Place) -> &str {
        &self.catalogue.repertoire.machine.storage[place.storage].name
    }

    fn operation(&self, term: Term) -> String {
        let verb = match self.catalogue.terms.node(term) {
            Node::Const(value) => return format!("make the constant {}", self.catalogue.terms.number(value)),
            Node::Load { place, .. } => return format!("read `{}`", self.storage_name(place)),
            Node::Input { .. } => "read this variable back from its register",
            Node::Unary(UnOp::Not, _) => "invert bits",
            Node::Binary(BinOp::Add, ..) => "add",
            Node::Binary(BinOp::Sub, ..) => "subtract",
            Node::Binary(BinOp::And, ..) => "mask bits",
            Node::Binary(BinOp::Or | BinOp::Xor, ..) => "combine bits",
            Node::Binary(BinOp::Shl, ..) => "shift left",
            Node::Binary(BinOp::Shr | BinOp::Sar, ..) => "shift right",
            Node::Binary(BinOp::Rotl | BinOp::Rotr, ..) => "rotate",
            Node::Sext(..) => "extend a sign",
            Node::Zero(_) | Node::Carry(..) | Node::Binary(BinOp::SLt, ..) => "compare",
            _ => "compute this",
        };
        verb.to_owned()
    }

    fn text(&mut self, term: Term, program: &Program, depth: u32) -> String {
        let shown = self.abridged(term, depth);
        let name = |leaf| match leaf {
            Node::Input { var, .. } => program.vars.get(Var::from_u32(var)).map_or("...", |data| &data.name).to_owned(),
            Node::Load { place, .. } => format!("{}[...]", self.storage_name(place)),
            _ => String::new(),
        };
        self.catalogue.terms.text(shown, u64::MAX, &name, &|_| None)
    }

    fn abridged(&mut self, term: Term, depth: u32) -> Term {
        let node = match self.catalogue.terms.node(term) {
            Node::Const(_) | Node::Input { .. } | Node::Load { .. } => return term,
            _ if depth == 0 => Node::Input { var: u32::MAX - 1, bits: 1 },
            node => node.map(|operand| self.abridged(operand, depth - 1)),
        };
        self.catalogue.terms.raw(node)
    }
}
