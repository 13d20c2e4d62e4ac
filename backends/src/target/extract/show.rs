//! The derived micro-operations as text.

use super::{ClassSet, Classes, Group, Repertoire, Shape, read_of};
use crate::mir::Targets;
use crate::target::term::Node;
use wilkes_machines::Expr;

impl Repertoire<'_> {
    /// A line for each transfer, simplest first; then the ways to leave a word.
    pub fn describe(&self) -> Vec<String> {
        let mut lines: Vec<String> = self
            .shapes
            .iter()
            .flat_map(|shape| shape.groups.iter().map(|group| self.describe_group(shape, group)))
            .collect();
        let gotos = self.sequencer.gotos.iter().map(|jump| ("goto", jump));
        let calls = self.sequencer.calls.iter().map(|jump| ("call", jump));
        for (verb, jump) in gotos.chain(calls) {
            if let Targets::One(address) | Targets::Two([address, _]) = jump.targets {
                lines.push(format!("{verb} {}", self.address_name(address)));
            }
        }
        if !self.sequencer.returns.is_empty() {
            lines.push(format!("return, up to {} deep", self.sequencer.call_depth));
        }
        let name = |read: Expr| {
            let data = &self.machine.storage[read_of(&self.wires, read).0];
            format!("{}{}", data.name, if data.len.is_some() { "[]" } else { "" })
        };
        if let Some(linkage) = &self.sequencer.linkage {
            let callee = self.address_name(linkage.call.jump.targets.exprs()[0]);
            let link = self.sites.target(linkage.call.site).map(|(storage, _)| storage);
            let by_link = linkage.returns.iter().find(|way| Some(read_of(&self.wires, way.read).0) == link);
            lines.extend(by_link.map(|way| format!("call {callee} by {}", name(way.read))));
            lines.extend(linkage.returns.iter().map(|way| format!("return by {}", name(way.read))));
        }
        for counter in &self.sequencer.counters {
            lines.push(format!("repeat, counting {} down to {}", name(counter.read), counter.last));
        }
        let mut seen = rustc_hash::FxHashSet::default();
        lines.retain(|line| seen.insert(line.clone()));
        lines
    }

    /// What to tell of the micro-operations that extraction has left out, if it has.
    pub fn omissions(&self) -> Option<String> {
        let names = Vec::from_iter(self.abridged.iter().map(|&storage| self.machine.storage[storage].name.as_str()));
        (!names.is_empty()).then(|| format!("the router knows only the simplest ways to write {}", names.join(", ")))
    }

    fn describe_group(&self, shape: &Shape, group: &Group) -> String {
        let name = |leaf| match leaf {
            Node::Hole { number, .. } if group.tie == Some(number.into()) => {
                self.class_names(group.holes[usize::from(number)], "[n]")
            }
            Node::Hole { number, .. } => self.class_names(group.holes[usize::from(number)], "[]"),
            Node::Imm { expr, .. } => format!("#{}", self.field_names(expr)),
            _ => String::new(),
        };
        let value = self.terms.text(shape.pattern, u64::MAX, &name, &|_| None);
        let written = group.dest & !(ClassSet::of(Classes::BRANCH) | ClassSet::of(Classes::DISPATCH));
        let mut parts = Vec::new();
        if !written.is_empty() {
            let dest = self.class_names(written, if group.tie.is_some() { "[n]" } else { "[]" });
            parts.push(format!("{dest} <- {value}"));
        }
        if group.dest.has(Classes::BRANCH) {
            parts.push(format!("branch on {value}"));
        }
        if group.dest.has(Classes::DISPATCH) {
            parts.push(format!("dispatch on {value}"));
        }
        let mut line = parts.join("; ");
        if group.delay > 0 {
            line += &format!(" after {}", group.delay);
        }
        for (nth, &(classes, value)) in group.constants.iter().enumerate() {
            let joint = if nth == 0 { ", given" } else { " and" };
            line += &format!("{joint} {} = {value:#X}", self.class_names(classes, "[]"));
        }
        line
    }

    /// The storage of some classes, with `index` after each that takes one.
    pub fn class_names(&self, classes: ClassSet, index: &str) -> String {
        let mut names: Vec<String> = Vec::new();
        for storage in classes.iter().filter_map(|class| self.classes.storage(class)) {
            let data = &self.machine.storage[storage];
            let name = format!("{}{}", data.name, if data.len.is_some() { index } else { "" });
            if !names.contains(&name) {
                names.push(name);
            }
        }
        if let [name] = &names[..] { name.clone() } else { format!("{{{}}}", names.join(" ")) }
    }

    fn address_name(&self, address: Expr) -> String {
        match (self.wires.distance(address), self.wires.exprs.as_const(address)) {
            (Some(distance), _) => format!("here{distance:+}"),
            (_, Some(fixed)) => format!("{fixed:#X}"),
            _ if self.wires.facts(address).reads_here => format!("here, #{}", self.field_names(address)),
            _ => format!("#{}", self.field_names(address)),
        }
    }

    /// The field that `expr` is made of, or else all that it touches.
    fn field_names(&self, expr: Expr) -> String {
        let support = self.wires.facts(expr).support;
        let bits = |field: &wilkes_machines::Field| wilkes_machines::Word::with(field.low, field.width, u64::MAX);
        match self.machine.fields.iter().find(|field| bits(field) == support) {
            Some(field) => field.name.clone(),
            None => {
                let touched = self.machine.fields.iter().filter(|field| !(bits(field) & support).is_zero());
                touched.map(|field| field.name.as_str()).collect::<Vec<_>>().join(":")
            }
        }
    }
}
