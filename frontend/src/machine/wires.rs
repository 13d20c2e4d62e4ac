//! Computes expressions of the machine in IR, from the variables that are bound to its storage.

use super::element_name;
use crate::builder::Val;
use crate::emit::Place;
use crate::hardware::Owner;
use crate::lowering::Lowering;
use std::collections::{BTreeMap, BTreeSet};
use wilkes_ir::{BinOp, Pattern};
use wilkes_machines::{Expr, Exprs, Node, Storage, StorageKind};
use wilkes_syntax::bits::mask;

/// A point in the execution of a word. Later ones are greater.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Moment {
    Phase(u32),
    /// After every phase.
    End,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    Read,
    Write,
}

/// The expressions that `roots` are made of, operands first.
pub fn parts(exprs: &Exprs, roots: impl IntoIterator<Item = Expr>) -> BTreeSet<Expr> {
    let mut found = BTreeSet::new();
    let mut work = Vec::from_iter(roots);
    while let Some(expr) = work.pop() {
        if found.insert(expr) {
            work.extend(exprs.node(expr).operands());
        }
    }
    found
}

impl Lowering<'_> {
    /// The value of one of the machine's conditions.
    pub fn emit_wire(&mut self, wire: Expr) -> Option<Val> {
        let exprs = &self.machine?.exprs;
        let mut values = BTreeMap::new();
        self.emit_wires(exprs, &parts(exprs, [wire]), Moment::End, &mut values)?;
        values.get(&wire).copied()
    }

    /// Adds to `values` those of `wanted` that read no storage later than `now`.
    pub(super) fn emit_wires(
        &mut self,
        exprs: &Exprs,
        wanted: &BTreeSet<Expr>,
        now: Moment,
        values: &mut BTreeMap<Expr, Val>,
    ) -> Option<()> {
        for &expr in wanted {
            let node = exprs.node(expr);
            let must_wait = matches!(node, Node::Read { phase, .. } if Moment::Phase(*phase) > now);
            let has_operands = node.operands().iter().all(|operand| values.contains_key(operand));
            if has_operands && !must_wait && !values.contains_key(&expr) {
                let value = self.emit_wire_node(node, exprs.width(expr), values)?;
                values.insert(expr, value);
            }
        }
        Some(())
    }

    fn emit_wire_node(&mut self, node: &Node, width: u32, values: &BTreeMap<Expr, Val>) -> Option<Val> {
        Some(match node {
            Node::Const(value) => Val::constant(*value, width),
            Node::Field(_) | Node::Here => return self.meaningless("it depends on where its word is placed"),
            Node::Depth { .. } => return self.meaningless("it uses a stack, which the compiler needs for calls"),
            Node::Read { storage, index, .. } => {
                let place = self.storage_place(*storage, index.map(|index| values[&index]), Access::Read)?;
                let value = self.read(&place);
                self.build.resize(value, width, false)
            }
            Node::Unary(op, a) => self.build.unary(*op, values[a]),
            Node::Binary(op, a, b) => self.build.binary(*op, values[a], values[b]),
            Node::Carry(a, b, c) => self.build.carry([values[a], values[b], values[c]]),
            Node::Slice(a, low) => self.build.slice(values[a], *low, width),
            Node::Zext(a) => self.build.resize(values[a], width, false),
            Node::Sext(a) => self.build.resize(values[a], width, true),
            Node::Concat(high, low) => self.build.concat(values[high], values[low]),
            Node::Match { selector, arms, default } => {
                let selector = values[selector];
                let result = self.build.temporary(width);
                let head = self.build.block;
                let done = self.build.new_block();
                let mut choose = |value: &Expr| {
                    let block = self.build.new_block();
                    self.build.block = block;
                    self.build.set(result, values[value]);
                    self.build.fall_into(done);
                    block
                };
                let mut cases = Vec::new();
                for (bits, arm) in arms {
                    cases.push((Pattern::Bits { mask: mask(selector.width), bits: *bits }, choose(arm)));
                }
                let default = choose(default);
                self.build.block = head;
                self.emit_switch(selector, cases, default);
                self.build.block = done;
                self.build.get(result)
            }
        })
    }

    pub(super) fn meaningless<T>(&mut self, reason: impl AsRef<str>) -> Option<T> {
        let message = format!("this has no meaning in a sequential program: {}", reason.as_ref());
        self.refuse(
            self.build.span,
            message,
            "write it as ordinary statements, in a `together` block if they must share a word",
        )
    }

    /// The variables behind every bit of one element of storage.
    pub(super) fn storage_place(&mut self, storage: Storage, index: Option<Val>, access: Access) -> Option<Place> {
        let machine = self.machine?;
        let span = self.build.span;
        let data = &machine.storage[storage];
        let index = index.map(|index| self.wrap_index(index, data.len.unwrap_or(1)));
        if let Some(port) = self.machine_port(storage) {
            return Some(Place::Port(port, index));
        }
        let index = index.unwrap_or(Val::constant(0, 1));
        match data.kind {
            StorageKind::View { of, big_endian } if self.bound_array(storage).is_none() => {
                return self.view_place(of, data.width, index, big_endian, access);
            }
            StorageKind::Register | StorageKind::Memory | StorageKind::View { .. } => {}
            _ => return self.meaningless(format!("it uses `{}`, which belongs to the compiler", data.name)),
        }
        let (owner, index) = match (index.as_const(), self.bound_array(storage)) {
            (Some(at), _) => {
                let (owner, element) = self.owner(storage, at, span)?;
                (owner, Val::constant(element, index.width))
            }
            (None, Some(mem)) => (Owner::Mem(mem), index),
            (None, None) => return self.refuse_unbound(storage, span),
        };
        let program = &self.build.program;
        let (place, name, width) = match owner {
            Owner::Var(var) => (Place::Var(var), &program.vars[var].name, program.vars[var].width),
            Owner::Mem(mem) => (Place::Element(mem, index), &program.mems[mem].name, program.mems[mem].width),
        };
        if width < data.width {
            let message =
                format!("this uses all {} bits of `{}`, and `{name}` is only {width} of them", data.width, data.name);
            return self.refuse(span, message, format!("declare `{name}` as `u{}`", data.width));
        }
        if access == Access::Write
            && let Owner::Var(var) = owner
        {
            if let [first, _, ..] = &program.vars[var].bindings[..] {
                let first = element_name(machine, machine.storage_named(&first.storage)?, first.index);
                return self.meaningless(format!("it writes one copy of `{name}`, which mirrors `{first}`"));
            }
            self.refuse_read_only(var, span);
        }
        Some(place)
    }

    /// The hardware takes an index modulo the length.
    fn wrap_index(&mut self, index: Val, len: u64) -> Val {
        if len > mask(index.width) {
            index
        } else if len.is_power_of_two() {
            self.build.binary(BinOp::And, index, Val::constant(len - 1, index.width))
        } else {
            self.build.binary(BinOp::URem, index, Val::constant(len, index.width))
        }
    }

    /// An element of a view to which no array is bound, as the elements of `of` that it lies over.
    fn view_place(&mut self, of: Storage, width: u32, index: Val, big_endian: bool, access: Access) -> Option<Place> {
        let part_width = self.machine?.storage[of].width;
        let count = u64::from(width / part_width);
        // The index is widened so that scaling it cannot wrap.
        let wide = |value: u64| Val::constant(value, u64::BITS);
        let index = index.as_const().map_or_else(|| self.build.resize(index, u64::BITS, false), wide);
        let first = self.build.binary(BinOp::Mul, index, wide(count));
        let mut place = None;
        for nth in 0..count {
            // The highest part comes first.
            let offset = if big_endian { nth } else { count - 1 - nth };
            let at = self.build.binary(BinOp::Add, first, wide(offset));
            let low = self.storage_place(of, Some(at), access)?;
            place = Some(match place {
                Some(high) => Place::Pair(Box::new([high, low]), part_width),
                None => low,
            });
        }
        place
    }
}
