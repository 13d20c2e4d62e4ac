//! What `@` means: bindings to the machine's storage, and its names in expressions.
//!
//! An element of storage has at most one owner. One that the program uses without declaring a
//! variable for it gets a bound variable that is not observable.

mod micro;
mod wires;

use crate::ast::{Expr, ItemKind, Location, Name, Procedure};
use crate::check::Checked;
use crate::hardware::{Claim, Owner};
use crate::lowering::Lowering;
use crate::parse;
use crate::typed::{Node, Ty, Typed};
use std::ops::Range;
use std::rc::Rc;
use wilkes_ir::{Binding, Mem, Port, PortKind, Proc, Var, VarData};
use wilkes_machines::{Machine, PortRole, Storage, StorageData, StorageKind};
use wilkes_syntax::bits::mask;
use wilkes_syntax::{Diagnostic, Span};

/// The bits of a scalar that one element of storage holds.
#[derive(Clone, Copy)]
struct HeldBits {
    low: u32,
    width: u32,
}

/// Those that are called `name`; if there are none, those that are called so within a component.
fn named<'n, T>(name: &str, all: impl Iterator<Item = (&'n str, T)> + Clone) -> Vec<(&'n str, T)> {
    let exact: Vec<_> = all.clone().filter(|&(path, _)| path == name).collect();
    let inner = all.filter(|(path, _)| path.strip_suffix(name).is_some_and(|rest| rest.ends_with('.')));
    if exact.is_empty() { inner.collect() } else { exact }
}

fn storage_named<'m>(machine: &'m Machine, name: &str) -> Vec<(&'m str, Storage)> {
    let all: Vec<_> = machine.storage.iter().map(|(storage, data)| (&*data.name, storage)).collect();
    named(name, all.into_iter())
}

/// The elements of the underlying storage that `elements` of `storage` take up.
fn footprint(machine: &Machine, storage: Storage, elements: &Range<u64>) -> (Storage, Range<u64>) {
    let under = machine.underlying(storage);
    let scale = u64::from(machine.storage[storage].width / machine.storage[under].width);
    (under, elements.start.saturating_mul(scale)..elements.end.saturating_mul(scale))
}

fn element_name(machine: &Machine, storage: Storage, index: u64) -> String {
    let data = &machine.storage[storage];
    if data.len.is_some() { format!("{}[{index}]", data.name) } else { data.name.clone() }
}

impl<'a> Lowering<'a> {
    fn require_machine(&mut self, span: Span) -> Option<&'a Machine> {
        if self.is_survey {
            return None;
        }
        self.machine
            .or_else(|| self.refuse(span, "this needs a machine description", "name the machine with `-m MACHINE`"))
    }

    /// The only one of `found`, which are what `name` may mean.
    fn only<T>(&mut self, mut found: Vec<(&str, T)>, name: &str, span: Span, what: &str, known: &[&str]) -> Option<T> {
        if found.len() > 1 {
            let names: Vec<String> = found.iter().map(|(path, _)| format!("`{path}`")).collect();
            return self.refuse(span, format!("`{name}` is ambiguous"), format!("write {}", names.join(" or ")));
        }
        if found.is_empty() {
            let short = known.iter().filter_map(|known| known.rsplit('.').next());
            let known: Vec<&str> = known.iter().copied().chain(short).collect();
            let message = format!("`{}` has no {what} `{name}`", self.machine?.name);
            self.unknown(span, message, name, &known, "look for its name in the machine's description");
        }
        found.pop().map(|(_, only)| only)
    }

    /// The storage that `name` means, with the element if it is one such as `R8`.
    fn storage(&mut self, name: &str, span: Span) -> Option<(Storage, Option<u64>)> {
        let machine = self.require_machine(span)?;
        let mut found = storage_named(machine, name);
        let mut element = None;
        let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
        if found.is_empty()
            && let Ok(index) = name[stem.len()..].parse()
        {
            found = storage_named(machine, stem);
            found.retain(|&(_, file)| machine.storage[file].len.is_some());
            element = Some(index);
        }
        let known = machine.storage.values().map(|data| &*data.name);
        let known: Vec<&str> = known.chain(machine.conditions.iter().map(|(name, _)| name.as_str())).collect();
        Some((self.only(found, name, span, "storage", &known)?, element))
    }

    /// Refuses what cannot hold variables, and elements that it does not have.
    fn require_room(&mut self, storage: Storage, first: u64, count: u64, span: Span) -> Option<()> {
        let data = &self.machine?.storage[storage];
        if !matches!(data.kind, StorageKind::Register | StorageKind::Memory | StorageKind::View { .. }) {
            let help = "variables live in registers and memories; use a pin or a port in place, as `@NAME`";
            return self.refuse(span, format!("`{}` cannot hold a variable", data.name), help);
        }
        let len = data.len.unwrap_or(1);
        let last = first.saturating_add(count - 1);
        if last >= len {
            let help = format!("its elements are numbered from 0 to {}", len - 1);
            return self.refuse(span, format!("this needs element {last} of `{}`", data.name), help);
        }
        Some(())
    }

    fn locate(&mut self, place: &Location) -> Option<(Storage, Option<u64>)> {
        let (storage, element) = self.storage(&place.name.text, place.name.span)?;
        let Some(index) = &place.index else { return Some((storage, element)) };
        let (None, Some(len)) = (element, self.machine?.storage[storage].len) else {
            return self.refuse(index.span, format!("`{}` has no elements", place.name.text), "remove the index");
        };
        let index = self.check_position(index, len, &format!("the elements of `{}`", place.name.text))?;
        Some((storage, Some(self.require_constant(&index)? as u64)))
    }

    /// `part` is the bits of a scalar that go there, if not all do.
    fn claim(
        &mut self,
        storage: Storage,
        first: u64,
        owner: Owner,
        part: Option<HeldBits>,
        span: Span,
    ) -> Option<Binding> {
        let machine = self.machine?;
        let (width, count) = match owner {
            Owner::Var(var) => (part.map_or(self.var_type(var).width(), |part| part.width), 1),
            Owner::Mem(mem) => (self.element_type(mem).width(), self.build.program.mems[mem].len),
        };
        self.require_room(storage, first, count, span)?;
        let data = &machine.storage[storage];
        if width > data.width {
            let message = format!("{width} bits do not fit in `{}`, which has {}", data.name, data.width);
            return self.refuse(span, message, "make the variable narrower, or let the compiler place it");
        }
        let elements = first..first + count;
        let (under, wanted) = footprint(machine, storage, &elements);
        let overlaps = |claim: &&Claim| {
            let (other, taken) = footprint(machine, claim.storage, &claim.elements);
            other == under && taken.start < wanted.end && wanted.start < taken.end
        };
        if let Some(other) = self.hardware.claims.iter().find(overlaps) {
            let error = Diagnostic::error(format!("two bindings overlap in `{}`", machine.storage[under].name));
            let error = error.at(span, "this one").at(other.span, "and this one");
            self.report(error.help("move one of them; to name one memory in two ways, declare a `view`"));
            return None;
        }
        self.hardware.claims.push(Claim { storage, elements, owner, is_partial: part.is_some(), span });
        let part = part.map(|HeldBits { low, width }| (low, width));
        Some(Binding { storage: data.name.clone(), index: first, part, flip: 0 })
    }

    fn require_element(&mut self, storage: Storage, element: Option<u64>, span: Span) -> Option<u64> {
        let data = &self.machine?.storage[storage];
        self.require_room(storage, element.unwrap_or(0), 1, span)?;
        match (element, data.len) {
            (None, Some(len)) => self.refuse(
                span,
                format!("`{}` has {len} elements", data.name),
                format!("name one: `{}[0]`", data.name),
            ),
            _ => Some(element.unwrap_or(0)),
        }
    }

    /// Binds a variable to one place, or to several side by side, the highest first.
    pub fn bind_var(&mut self, var: Var, parts: &[Location]) -> Option<()> {
        let width = self.var_type(var).width();
        let mut low = 0;
        for (nth, place) in parts.iter().enumerate().rev() {
            if let Some(flip) = &place.flip {
                return self.refuse(flip.span, "only the copy of an array has its indexes flipped", "remove the `^`");
            }
            let (storage, element) = self.locate(place)?;
            let index = self.require_element(storage, element, place.span)?;
            if low >= width {
                return self.refuse(place.span, format!("none of the {width} bits is left for this"), "remove it");
            }
            // The highest place takes all that is left, so that `claim` refuses a variable that is too wide.
            let bits = if nth == 0 { width - low } else { self.machine?.storage[storage].width.min(width - low) };
            let part = if parts.len() > 1 { Some(HeldBits { low, width: bits }) } else { None };
            self.place_var(var, storage, index, part, place.span)?;
            low += bits;
        }
        Some(())
    }

    fn place_var(&mut self, var: Var, storage: Storage, index: u64, part: Option<HeldBits>, span: Span) -> Option<()> {
        let binding = self.claim(storage, index, Owner::Var(var), part, span)?;
        let data = &self.machine?.storage[storage];
        let bound = &mut self.build.program.vars[var];
        let part = part.unwrap_or(HeldBits { low: 0, width: bound.width });
        // The variable starts as its first copy does. Parts come lowest first, so a later copy overlaps an earlier one.
        let is_below = |earlier: &Binding| earlier.part.is_some_and(|(low, width)| low + width <= part.low);
        let is_first_copy = bound.bindings.iter().all(is_below);
        if is_first_copy && let Some(&(_, value)) = data.reset.iter().find(|&&(element, _)| element == index) {
            bound.reset |= (value & mask(part.width)) << part.low;
        }
        if data.constant.iter().any(|range| range.contains(&index)) {
            self.read_only.insert(var, "storage that the machine keeps constant");
        }
        bound.bindings.push(binding);
        Some(())
    }

    pub fn bind_mem(&mut self, mem: Mem, place: &Location) -> Option<()> {
        let (storage, element) = self.locate(place)?;
        let first = element.unwrap_or(0);
        let len = self.build.program.mems[mem].len;
        if place.continues {
            return self.refuse(place.span, "an element of an array cannot be kept in parts", "bind it without `cat`");
        }
        let flip = match &place.flip {
            Some(written) => self.flip(written, mem)?,
            None => 0,
        };
        let binding = Binding { flip, ..self.claim(storage, first, Owner::Mem(mem), None, place.span)? };
        let data = &mut self.build.program.mems[mem];
        if data.binding.is_none() {
            data.binding = Some(binding);
        } else {
            data.mirrors.push(binding);
            // A write to one copy by the machine's name would leave the others behind.
            for claim in &mut self.hardware.claims {
                if matches!(claim.owner, Owner::Mem(owner) if owner == mem) {
                    claim.is_partial = true;
                }
            }
        }
        let data = &self.machine?.storage[storage];
        if data.constant.iter().any(|range| range.start < first + len && first < range.end) {
            let message = format!("this takes in elements of `{}` that the machine keeps constant", data.name);
            return self.refuse(place.span, message, "bind the array elsewhere");
        }
        Some(())
    }

    /// The bits that are inverted in the indexes of a copy of an array.
    fn flip(&mut self, written: &Expr, mem: Mem) -> Option<u64> {
        let flip = self.number(written)?;
        let data = &self.build.program.mems[mem];
        if data.binding.is_none() {
            return self.refuse(
                written.span,
                "the first place of an array has its elements in order",
                "move the `^` to a later place",
            );
        }
        // Flipping keeps an index within an aligned run of a power of two, and the array must be made of such runs.
        match u64::try_from(flip) {
            Ok(flip) if flip < 1 << data.len.trailing_zeros() => Some(flip),
            _ => self.refuse(written.span, "this would take some indexes out of the array", "flip lower bits"),
        }
    }

    /// What holds one element of storage, and which of its own elements that is.
    fn owner(&mut self, storage: Storage, index: u64, span: Span) -> Option<(Owner, u64)> {
        let holds = |claim: &&Claim| claim.storage == storage && claim.elements.contains(&index);
        if let Some(claim) = self.hardware.claims.iter().find(holds) {
            if claim.is_partial {
                return self.refuse(span, "this holds only a part or a copy of a variable", "name the variable");
            }
            return Some((claim.owner, index - claim.elements.start));
        }
        let machine = self.machine?;
        if machine.storage[machine.underlying(storage)].kind == StorageKind::Memory {
            return self.refuse_unbound(storage, span);
        }
        let var = self.build.program.vars.push(VarData {
            name: format!("@{}", element_name(machine, storage, index)),
            width: machine.storage[storage].width,
            signed: false,
            observable: false,
            bindings: Vec::new(),
            reset: 0,
            span,
        });
        self.place_var(var, storage, index, None, span)?;
        Some((Owner::Var(var), 0))
    }

    /// The array that is bound to `storage` from its first element.
    fn bound_array(&self, storage: Storage) -> Option<Mem> {
        self.hardware.claims.iter().find_map(|claim| match claim.owner {
            Owner::Mem(mem) if claim.storage == storage && claim.elements.start == 0 && !claim.is_partial => Some(mem),
            _ => None,
        })
    }

    fn refuse_unbound<T>(&mut self, storage: Storage, span: Span) -> Option<T> {
        let machine = self.machine?;
        let storage = machine.underlying(storage);
        let data = &machine.storage[storage];
        let keyword = if data.kind == StorageKind::Memory { "memory" } else { "var" };
        let help = format!("bind one: `{keyword} name: u{}[{}] @ {};`", data.width, data.len.unwrap_or(1), data.name);
        self.refuse(span, format!("this indexes `{}`, to which no array is bound", data.name), help)
    }

    fn machine_port(&mut self, storage: Storage) -> Option<Port> {
        let data = &self.machine?.storage[storage];
        match data.kind {
            StorageKind::Port(_) if data.len.is_some() => {
                Some(self.port(&data.name, data.width, PortKind::Indexed { console: data.console() }))
            }
            StorageKind::Port(PortRole::Console(_)) => Some(self.console()),
            StorageKind::Port(_) => Some(self.port(&data.name, data.width, PortKind::Port)),
            StorageKind::Pin { idle } => Some(self.port(&data.name, data.width, PortKind::Pin { idle })),
            _ => None,
        }
    }

    pub fn check_machine_name(&mut self, name: &str, span: Span) -> Checked {
        let machine = self.require_machine(span)?;
        let conditions = named(name, machine.conditions.iter().map(|(name, wire)| (&**name, *wire)));
        // Storage goes before a condition, unless only the condition has this as its full name.
        let is_condition = if conditions.is_empty() || machine.storage_named(name).is_some() {
            false
        } else {
            conditions.iter().any(|&(path, _)| path == name) || storage_named(machine, name).is_empty()
        };
        if is_condition {
            let wire = self.only(conditions, name, span, "condition", &[])?;
            return Some((Node::Wire(wire), Ty::unsigned(machine.exprs.width(wire))));
        }
        let (storage, element) = self.storage(name, span)?;
        if let Some(port) = self.machine_port(storage) {
            let data = &machine.storage[storage];
            if element.or(data.len).is_some() {
                return self.refuse(
                    span,
                    format!("`{}` takes an index", data.name),
                    format!("write `@{}[0]`", data.name),
                );
            }
            return Some((Node::In(port, None), Ty::unsigned(self.build.program.ports[port].width)));
        }
        let index = self.require_element(storage, element, span)?;
        self.check_owner(storage, index, span)
    }

    fn check_owner(&mut self, storage: Storage, index: u64, span: Span) -> Checked {
        Some(match self.owner(storage, index, span)? {
            (Owner::Var(var), _) => (Node::Get(var), self.var_type(var)),
            (Owner::Mem(mem), index) => {
                let index = Typed { node: Node::Const(index.into()), ty: Ty::holding(&[index.into()]), span };
                (Node::Load(mem, Box::new(index)), self.element_type(mem))
            }
        })
    }

    /// The storage that `name` means, if it has elements; otherwise `@name[i]` is a bit.
    pub fn indexed_storage(&self, name: &str) -> Option<Storage> {
        let machine = self.machine?;
        let [(_, storage)] = storage_named(machine, name)[..] else { return None };
        machine.storage[storage].len.map(|_| storage)
    }

    pub fn check_machine_element(&mut self, storage: Storage, index: &Expr, span: Span) -> Checked {
        let data = &self.machine?.storage[storage];
        let port = self.machine_port(storage);
        if port.is_none() {
            self.require_room(storage, 0, 1, span)?;
        }
        let index = self.check_position(index, data.len?, &format!("the elements of `{}`", data.name))?;
        if let Some(port) = port {
            return self.check_port_element(port, index, data);
        }
        match (self.constant(&index), self.bound_array(storage)) {
            (Some(index), _) => self.check_owner(storage, index as u64, span),
            (None, Some(mem)) => Some((Node::Load(mem, Box::new(index)), self.element_type(mem))),
            (None, None) => self.refuse_unbound(storage, span),
        }
    }

    /// Nothing checks the index of a port as the program runs, so its type must keep it in range.
    fn check_port_element(&mut self, port: Port, index: Typed, data: &StorageData) -> Checked {
        let len = data.len?;
        if self.constant(&index).is_none() && mask(index.ty.width()) >= len {
            let help = format!("convert it with `as u{}`", len.ilog2().max(1));
            return self.refuse(index.span, format!("this index can exceed the {len} ports of `{}`", data.name), help);
        }
        Some((Node::In(port, Some(Box::new(index))), Ty::unsigned(data.width)))
    }

    /// The procedure for one of the machine's named operations.
    pub fn operation(&mut self, name: &Name) -> Option<Proc> {
        let machine = self.require_machine(name.span)?;
        if let Some(proc) = self.hardware.operations.get(&name.text) {
            return Some(*proc);
        }
        let written = self.hardware.written.clone().unwrap_or_else(|| self.parse_operations(machine));
        let all = written.iter().map(|(declared, body)| (declared.text.as_str(), (declared, body)));
        let known: Vec<&str> = all.clone().map(|(path, _)| path).collect();
        let found = named(&name.text, all);
        let (declared, body) = self.only(found, &name.text, name.span, "operation", &known)?;
        // Its signature must not see the program's names either, so it counts as one from the start.
        self.hardware.operations.insert(name.text.clone(), self.build.program.procs.next_key());
        Some(self.procedure(&Name { text: format!("@{}", declared.text), span: declared.span }, body))
    }

    fn parse_operations(&mut self, machine: &Machine) -> Vec<(Name, Rc<Procedure>)> {
        let mut written = Vec::new();
        for span in machine.operations.iter().collect::<std::collections::BTreeSet<_>>() {
            let (items, errors) = parse::fragment(self.sources, *span);
            for error in errors {
                self.report(error);
            }
            for item in items {
                if let ItemKind::Proc(body) = item.kind {
                    written.push((item.name, body));
                }
            }
        }
        self.hardware.written.insert(written).clone()
    }
}
