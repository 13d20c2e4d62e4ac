//! Lowers a legal block to terms: what must happen in order, and what must be where at its end.

use super::Task;
use crate::failure::{Cause, Failure};
use crate::lower::legalise::Region;
use crate::mir::{Bundle, Extent};
use crate::select::allocate::Allocation;
use crate::target::cover::{Catalogue, Dest, Operand};
use crate::target::term::{Node, Place, Term};
use cranelift_entity::{EntityRef, PrimaryMap};
use rustc_hash::FxHashMap;
use wilkes_ir::{BinOp, Block, BlockData, Exit, Inst, Mem, Op, Port, PortKind, UnOp, Value, Var, VarSet};
use wilkes_syntax::bits::{mask, width_of};
use wilkes_syntax::{Diagnostic, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    /// The source computes this here. It may as well be computed when it is first used.
    Compute(Term),
    /// The source assigns here the value that a variable ends the block with.
    Assign(Place, Term),
    /// A write to an array or a port.
    Store(Place, Term),
    /// A read of a port or a pin, which must happen now and once.
    Input(Term),
}

#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub action: Action,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Plan {
    /// What the cells hold at the start.
    pub entry: Vec<Operand>,
    pub steps: Vec<Step>,
    /// What the cells must hold at the end.
    pub goals: Vec<Operand>,
    /// The cells that hold a constant throughout.
    pub constants: Vec<Operand>,
    /// The condition or selector that chooses the next block.
    pub exit: Option<(Dest, Term)>,
    /// What chooses it instead, if the sequencer counts the block's loop.
    pub count: Option<Bundle>,
    /// The last step during which each load still gives its value. Absent, it always does.
    pub expiry: FxHashMap<Term, usize>,
    /// Each place that a load can be read from, with the step before which the source reads it.
    pub reads: Vec<(Term, Place, usize)>,
    /// Each sum whose carry is also used, with that carry.
    pub carries: Vec<(Term, Term)>,
    /// The value of each live variable at the end, with its name in the next block.
    pub exports: Vec<(Term, Term)>,
    /// Where the source computes each term.
    pub spans: FxHashMap<Term, Span>,

    pub together: bool,
    pub span: Span,
}

pub struct Planner<'a, 'r> {
    pub task: Task<'a>,
    pub allocation: &'a Allocation,
    pub catalogue: &'a mut Catalogue<'r>,
}

/// The part of a block that has been lowered.
struct Lowered {
    plan: Plan,
    values: PrimaryMap<Value, Option<Term>>,
    assigned: FxHashMap<Var, Term>,
    named: VarSet,
    /// Each load and store, with what it may touch.
    loads: Vec<(Term, Extent)>,
    stores: Vec<(usize, Extent)>,
}

impl<'a> Planner<'a, '_> {
    /// `data` is the block's, or the same in another order.
    pub fn plan(&mut self, block: Block, data: &BlockData) -> Result<Plan, Failure> {
        let repeat = self.task.repeats.tested_in(block);
        let plan = Plan {
            entry: Vec::new(),
            steps: Vec::new(),
            goals: Vec::new(),
            constants: Vec::new(),
            exit: None,
            count: repeat.map(|repeat| repeat.bundle.clone()),
            expiry: FxHashMap::default(),
            reads: Vec::new(),
            carries: Vec::new(),
            exports: Vec::new(),
            spans: FxHashMap::default(),

            together: data.together,
            span: data.span,
        };
        let mut lowered = Lowered {
            plan,
            values: PrimaryMap::new(),
            assigned: FxHashMap::default(),
            named: VarSet::default(),
            loads: Vec::new(),
            stores: Vec::new(),
        };
        for (value, inst) in &data.insts {
            let term = self.lower(block, data, value, &mut lowered)?;
            lowered.values.push(term);
            if let Some(term) = term.filter(|_| !matches!(inst.op, Op::Const(_) | Op::Get(_) | Op::In(..)))
                && !lowered.plan.spans.contains_key(&term)
            {
                lowered.plan.spans.insert(term, inst.span);
                lowered.plan.steps.push(Step { action: Action::Compute(term), span: inst.span });
            }
        }
        let Lowered { mut plan, values, assigned, mut named, .. } = lowered;
        plan.exit = match data.exit {
            Exit::Branch { .. } if repeat.is_some() => None,
            Exit::Branch { cond, .. } => values[cond].map(|term| (Dest::Branch, term)),
            Exit::Switch { value, .. } => values[value].map(|key| self.dispatch(block, key)),
            _ if let Some((hub, key)) = self.task.tables.hub_after(&self.task.legal.program, block) => {
                named.insert(key);
                let key = assigned.get(&key).copied().unwrap_or_else(|| self.input(key));
                Some(self.dispatch(hub, key))
            }
            _ => None,
        };
        for (live, at_end) in [(self.task.liveness.live_in(block), false), (self.live_out(block), true)] {
            let mut live = live.clone();
            self.task.liveness.proc_of(block).inspect(|&proc| live.union_with(self.task.liveness.preserved(proc)));
            for var in live.iter() {
                let input = self.input(var);
                let value = assigned.get(&var).copied().filter(|_| at_end).unwrap_or(input);
                // A home outside the pools is safe from a block that does not name its variable.
                let mut homes = self.in_homes(var, value);
                homes.retain(|home| named.contains(var) || self.is_exposed(home.0));
                let cells = if at_end { &mut plan.goals } else { &mut plan.entry };
                cells.extend(homes);
                // A copy of a counter is out of date once that has been stepped.
                let is_stepped = repeat.is_some_and(|repeat| repeat.counter == var);
                plan.exports.extend((at_end && !is_stepped).then_some((value, input)));
            }
        }
        let program = &self.task.legal.program;
        let is_start = block == program.procs[program.start].entry;
        if is_start { &mut plan.goals } else { &mut plan.constants }.extend(&self.allocation.constants);
        Ok(plan)
    }

    fn live_out(&self, block: Block) -> &'a VarSet {
        self.task.tables.live_out(&self.task.legal.program, self.task.liveness, block)
    }

    fn dispatch(&mut self, switch: Block, key: Term) -> (Dest, Term) {
        let table = self.task.tables.of(switch);
        (table.dest, table.selector(key, &mut self.catalogue.terms))
    }

    fn is_exposed(&self, home: Place) -> bool {
        self.allocation.pooled.contains(&home) || self.catalogue.repertoire.machine.storage[home.storage].len.is_none()
    }

    /// A variable that is kept in parts is put together from an input for each.
    fn input(&mut self, var: Var) -> Term {
        let (terms, bits) = (&mut self.catalogue.terms, self.task.legal.program.vars[var].width);
        let parts =
            self.allocation.homes[var].iter().filter_map(|&home| self.allocation.parts.get(&(var, home)).copied());
        let (mut whole, mut covered) = (terms.constant(0), 0);
        for (low, bits) in std::collections::BTreeSet::from_iter(parts) {
            if low == covered {
                let part = terms.raw(Node::Input { var: var.as_u32() | (low + 1) << 24, bits });
                (whole, covered) = (terms.concat(part, whole, low), low + bits);
            }
        }
        if covered == bits { whole } else { terms.raw(Node::Input { var: var.as_u32(), bits }) }
    }

    /// What each home of a variable holds when that has this value.
    fn in_homes(&mut self, var: Var, value: Term) -> Vec<Operand> {
        let held = |&home: &Place| match self.allocation.parts.get(&(var, home)) {
            Some(&(low, bits)) => (home, self.catalogue.terms.slice(value, low, bits)),
            None => (home, value),
        };
        self.allocation.homes[var].iter().map(held).collect()
    }

    fn lower(
        &mut self,
        block: Block,
        data: &BlockData,
        value: Value,
        lowered: &mut Lowered,
    ) -> Result<Option<Term>, Failure> {
        let inst = &data.insts[value];
        let operands: Vec<Term> = inst.op.operands().filter_map(|operand| lowered.values[operand]).collect();
        let (width, span) = (inst.op.operands().next().map_or(0, |first| data.insts[first].width), inst.span);
        let terms = &mut self.catalogue.terms;
        let term = match (inst.op, &operands[..]) {
            (Op::Const(value), _) => Some(terms.constant(value)),
            // Legalising set the lowest bit for a priority encoder, but simplifying drops that if it is known.
            (Op::Unary(UnOp::Clz, _), &[a])
                if self.task.scans_nonzero && terms.with_const(BinOp::Or, a).is_none_or(|set| set.1 != 1) =>
            {
                let one = terms.constant(1);
                let odd = terms.raw(Node::Binary(BinOp::Or, a, one));
                terms.narrow_unary(UnOp::Clz, odd, width)
            }
            (Op::Unary(op, _), &[a]) => terms.narrow_unary(op, a, width),
            (Op::Binary(op, ..), &[a, b]) => terms.narrow_binary(op, a, b, width),
            (Op::Carry(..), &[a, b, c]) => {
                let (sum, carry) = (terms.sum(a, b, c), terms.narrow_carry(a, b, c, width));
                lowered.plan.carries.push((sum, carry));
                Some(carry)
            }
            (Op::Slice(_, low), &[a]) => Some(terms.slice(a, low, inst.width)),
            (Op::Zext(_), &[a]) => Some(a),
            (Op::Sext(_), &[a]) => Some(terms.extend(a, width, inst.width)),
            (Op::Concat(..), &[high, low]) => Some(terms.concat(high, low, inst.width - width)),
            (Op::Get(var), _) => {
                lowered.named.insert(var);
                Some(lowered.assigned.get(&var).copied().unwrap_or_else(|| self.input(var)))
            }
            // The operation that ends the block does this.
            (Op::Set(var, _), _) if self.task.repeats.tested_in(block).is_some_and(|it| it.counter == var) => {
                return Ok(None);
            }
            (Op::Set(var, _), &[new]) => {
                lowered.named.insert(var);
                lowered.assigned.insert(var, new);
                let is_last = !data
                    .insts
                    .values()
                    .skip(value.index() + 1)
                    .any(|later| matches!(later.op, Op::Set(set, _) if set == var));
                let homes =
                    self.in_homes(var, new).into_iter().filter(|_| is_last && self.live_out(block).contains(var));
                lowered.plan.steps.extend(homes.map(|(home, held)| Step { action: Action::Assign(home, held), span }));
                return Ok(None);
            }
            (Op::Load(mem, _), &[index]) => {
                self.elements(mem, index).map(|places| self.load(&places, inst.width, lowered))
            }
            (Op::Store(mem, ..), &[index, new]) => {
                for place in self.elements(mem, index).ok_or_else(|| illegal(span))? {
                    self.effect(Step { action: Action::Store(place, new), span }, place, lowered);
                }
                return Ok(None);
            }
            (Op::In(port, _), index) => {
                Some(self.read_port((port, index.first().copied()), inst, only_decides_exit(data, value), lowered)?)
            }
            (Op::Out(port, ..), &[ref index @ .., new]) => {
                let place = self.port(port, index.first().copied(), span)?;
                self.effect(Step { action: Action::Store(place, new), span }, place, lowered);
                return Ok(None);
            }
            _ => None,
        };
        term.map(Some).ok_or_else(|| illegal(span))
    }

    fn read_port(
        &mut self,
        (port, index): (Port, Option<Term>),
        inst: &Inst,
        at_exit: bool,
        lowered: &mut Lowered,
    ) -> Result<Term, Failure> {
        let (place, now) = (self.port(port, index, inst.span)?, lowered.plan.steps.len());
        let bits = self.catalogue.repertoire.machine.storage[place.storage].width.min(self.catalogue.terms.width);
        let term = self.catalogue.terms.raw(Node::Load { place, bits, after: now as u32 });
        lowered.plan.reads.push((term, place, now));
        if at_exit && matches!(self.task.legal.program.ports[port].kind, PortKind::Pin { .. }) {
            lowered.loads.push((term, Extent::OUTSIDE));
        } else {
            lowered.plan.expiry.insert(term, now);
            self.effect(Step { action: Action::Input(term), span: inst.span }, place, lowered);
        }
        Ok(self.catalogue.terms.truncate(term, inst.width))
    }

    /// The place of an element, and then those of its copies.
    fn elements(&mut self, mem: Mem, index: Term) -> Option<Vec<Place>> {
        let data = &self.task.legal.program.mems[mem];
        let mut places = vec![self.element(self.task.legal.regions[mem]?, data.len, index)];
        for mirror in &data.mirrors {
            let region = Region {
                storage: self.catalogue.repertoire.machine.storage_named(&mirror.storage)?,
                base: mirror.index,
            };
            let flipped = self.catalogue.terms.by_const(BinOp::Xor, index, mirror.flip);
            places.push(self.element(region, data.len, flipped));
        }
        Some(places)
    }

    fn element(&mut self, region: Region, len: u64, index: Term) -> Place {
        let extents = &mut self.catalogue.extents;
        let extent = region.base..region.base + len;
        let number = extents.iter().position(|known| *known == extent).unwrap_or_else(|| {
            extents.push(extent);
            extents.len() - 1
        });
        // An index out of range has no meaning, but must still give an address that can be encoded.
        let terms = &mut self.catalogue.terms;
        let index = terms.as_const(index).map_or(index, |index| terms.constant(index % len));
        let aligned = region.base & mask(width_of(len - 1)) == 0 && terms.possible(index) & region.base == 0;
        let address = terms.by_const(if aligned { BinOp::Or } else { BinOp::Add }, index, region.base);
        Place { storage: region.storage, address, region: Some(number as u16) }
    }

    fn port(&mut self, port: Port, index: Option<Term>, span: Span) -> Result<Place, Failure> {
        let (data, machine) = (&self.task.legal.program.ports[port], self.catalogue.repertoire.machine);
        let found = if data.kind == PortKind::Console {
            machine.console()
        } else {
            machine.storage_named(&data.name).map(|storage| (storage, 0))
        };
        let (storage, element) = found.ok_or_else(|| {
            Diagnostic::error(format!("`{}` has no {}", machine.name, data.name))
                .at(span, "used here")
                .help("declare one in the description, as in `port console: u8, console;`")
        })?;
        let cell = self.catalogue.cell(storage, element);
        Ok(Place { storage, address: index.unwrap_or(cell.address), region: Some(u16::MAX) })
    }

    fn load(&mut self, places: &[Place], bits: u32, lowered: &mut Lowered) -> Term {
        let (place, extent) = (places[0], self.catalogue.extent(places[0]));
        let after = lowered.stores.iter().rfind(|store| store.1.overlaps(extent)).map_or(0, |store| store.0 as u32 + 1);
        let term = self.catalogue.terms.raw(Node::Load { place, bits, after });
        lowered.loads.push((term, extent));
        lowered.plan.reads.extend(places.iter().map(|&place| (term, place, lowered.plan.steps.len())));
        term
    }

    fn effect(&mut self, step: Step, place: Place, lowered: &mut Lowered) {
        let (extent, now) = (self.catalogue.extent(place), lowered.plan.steps.len());
        for (load, _) in lowered.loads.iter().filter(|load| load.1.overlaps(extent)) {
            lowered.plan.expiry.entry(*load).or_insert(now);
        }
        lowered.stores.push((now, extent));
        lowered.plan.steps.push(step);
    }
}

/// Whether the block's exit is the only thing that depends on `value`, and depends on it once.
fn only_decides_exit(block: &BlockData, value: Value) -> bool {
    let uses = block.use_counts();
    let user = |value: &Value| {
        block.insts.iter().find(|(_, inst)| inst.op.operands().any(|operand| operand == *value)).map(|user| user.0)
    };
    let chain: Vec<Value> = std::iter::successors(Some(value), user).collect();
    chain.iter().all(|&link| uses[link] == 1) && chain.last().copied() == block.exit.operand()
}

fn illegal(span: Span) -> Failure {
    let error = Diagnostic::error("internal error: legalising left an instruction that cannot be selected");
    Cause::Internal.with(error.at(span, "for this"))
}
