//! Puts into a machine's expressions what compiled code may take for granted.
//!
//! - If jumps are delayed, `Here` is the address of a word's last delay slot, as it is for placement.
//! - Storage that is declared constant has its value.
//! - A register that only follows the address, such as a sequencer's counter, is a function of that.
//! - A register that only samples a pin is that pin: a read may be a cycle old.
//! - A pin that a handshake waits for has the awaited value, as it has when the word ends.
//! - A flag that every word sets from its own bits is clear. A word that sets it disturbs, a cycle
//!   later, the registers that depend on it.

use super::wires::{Given, Wires};
use rustc_hash::FxHashMap;
use wilkes_machines::{Action, Expr, Exprs, Halt, Handshake, Machine, Node, Storage, StorageKind, Word, Write};
use wilkes_syntax::bits::{BinOp, UnOp};

/// The parts of a machine that extraction follows, with what holds by convention put in.
pub struct Known {
    pub writes: Vec<Write>,
    /// For each write that depends on the answer to a handshake, its guard until that comes.
    pub gated: Vec<Option<Expr>>,
    pub next: Expr,
    pub handshakes: Vec<Handshake>,
    /// Each flag that a word sets from its own bits, with the registers that it disturbs.
    pub lingering: Vec<(Storage, Vec<Storage>)>,
    /// The writes of the registers that only follow the address.
    pub counters: Vec<Write>,
    /// Each register that only samples a pin, with that pin.
    pub samplers: Vec<(Storage, Storage)>,
    /// Storage that only ever holds what comes in from pins.
    pub foreign: Vec<Storage>,
}

pub fn apply_conventions(machine: &Machine) -> (Known, Wires) {
    let mut wires = Wires::new(machine.exprs.clone());
    let counters: Vec<(&Write, Expr)> =
        machine.writes.iter().filter_map(|write| Some((write, counter(machine, write, &mut wires)?))).collect();
    let samplers: Vec<(Storage, Storage)> =
        machine.writes.iter().filter_map(|write| Some((write.storage, sampled_pin(machine, write)?))).collect();
    let lingering: Vec<(Storage, Vec<Storage>)> = machine
        .writes
        .iter()
        .filter_map(|write| Some((write.storage, disturbed_by(machine, write, &wires)?)))
        .collect();
    let lingers = |storage: Storage| lingering.iter().any(|flag| flag.0 == storage);
    let mut done = [FxHashMap::default(), FxHashMap::default()];
    let mut known = |exprs: &mut Exprs, expr: Expr| {
        let &Node::Read { storage, index, phase } = exprs.node(expr) else { return None };
        if let Some(counter) = counters.iter().find(|(write, _)| write.storage == storage && phase <= write.phase) {
            return Some(counter.1);
        }
        if let Some(&(_, pin)) = samplers.iter().find(|sampler| sampler.0 == storage) {
            return Some(exprs.make(Node::Read { storage: pin, index, phase }, exprs.width(expr)));
        }
        if lingers(storage) {
            return Some(exprs.constant(0, 1));
        }
        let (data, index) = (&machine.storage[storage], index.map_or(Some(0), |index| exprs.as_const(index))?);
        let reset = data.reset.iter().find(|reset| reset.0 == index)?;
        data.constant.iter().any(|range| range.contains(&index)).then(|| exprs.constant(reset.1, data.width))
    };
    let mut shifted = FxHashMap::default();
    let mut apply = |expr: Expr| {
        wires.edit(|exprs| {
            // This comes first, since the counters' values are in terms of the last slot already.
            let expr = from_last_slot(exprs, expr, machine.next_delay, &mut shifted);
            // Twice, since a constant pointer may turn out to point at a constant entry.
            done.iter_mut().fold(expr, |expr, done| exprs.substitute(expr, done, &mut known))
        })
    };
    let mut writes = machine.writes.clone();
    for write in &mut writes {
        write.guard = apply(write.guard);
        write.action = match write.action {
            Action::Assign { index, low, value } => {
                Action::Assign { index: index.map(&mut apply), low, value: apply(value) }
            }
            Action::Push(value) => Action::Push(apply(value)),
            other => other,
        };
    }
    let next = apply(machine.next);
    let handshakes: Vec<Handshake> =
        machine.handshakes.iter().map(|old| Handshake { until: apply(old.until), ..old.clone() }).collect();
    let mut gated = vec![None; writes.len()];
    for (write, gated) in writes.iter_mut().zip(&mut gated) {
        match write.action {
            Action::Assign { value, .. } if lingers(write.storage) => write.guard = value,
            Action::Assign { .. } => {
                let mut assume = |expr: Expr, is_answered: bool| {
                    handshakes
                        .iter()
                        .fold(expr, |expr, handshake| assuming(machine, handshake, is_answered, expr, &mut wires))
                };
                let early = assume(write.guard, false);
                *gated = (early != write.guard).then_some(early);
                (write.guard, write.action) = (assume(write.guard, true), write.action.map(|expr| assume(expr, true)));
            }
            _ => write.guard = wires.lifted(write.guard),
        }
    }
    let counters = counters.into_iter().map(|(write, _)| write.clone()).collect();
    (Known { writes, gated, next, handshakes, lingering, counters, samplers, foreign: foreign(machine) }, wires)
}

/// `expr` with the word's own address counted back from that of its last delay slot.
fn from_last_slot(exprs: &mut Exprs, expr: Expr, slots: u32, done: &mut FxHashMap<Expr, Expr>) -> Expr {
    if slots == 0 {
        return expr;
    }
    exprs.substitute(expr, done, &mut |exprs, inner| {
        if *exprs.node(inner) != Node::Here {
            return None;
        }
        let slots = exprs.constant(slots.into(), exprs.width(inner));
        Some(exprs.binary(BinOp::Sub, inner, slots))
    })
}

fn foreign(machine: &Machine) -> Vec<Storage> {
    let is_candidate = |kind| matches!(kind, StorageKind::Register | StorageKind::Pin { .. });
    let mut foreign: Vec<Storage> = machine
        .storage
        .iter()
        .filter(|(_, data)| is_candidate(data.kind) && data.constant.is_empty())
        .map(|(id, _)| id)
        .collect();
    let sources = |write: &Write| -> Option<Vec<Storage>> {
        let Action::Assign { value, .. } = write.action else { return None };
        let nodes = || machine.exprs.cone([value]).into_iter().map(|expr| machine.exprs.node(expr));
        let reads: Vec<Storage> = nodes()
            .filter_map(|node| if let Node::Read { storage, .. } = *node { Some(storage) } else { None })
            .collect();
        (!reads.is_empty() && !nodes().any(|node| matches!(node, Node::Field(_) | Node::Here))).then_some(reads)
    };
    let writes: Vec<_> = machine.writes.iter().map(|write| (write.storage, sources(write))).collect();
    loop {
        let is_own = |sources: &Option<Vec<Storage>>| {
            sources.as_ref().is_none_or(|sources| sources.iter().any(|source| !foreign.contains(source)))
        };
        let Some(own) = writes.iter().find(|write| foreign.contains(&write.0) && is_own(&write.1)).map(|write| write.0)
        else {
            return foreign;
        };
        foreign.retain(|&storage| storage != own);
    }
}

/// What the register that `write` loads holds, if that depends on the current address alone. If
/// jumps are delayed, that is the address of the last delay slot.
fn counter(machine: &Machine, write: &Write, wires: &mut Wires) -> Option<Expr> {
    let (value, data) = (sole_value(machine, write)?, &machine.storage[write.storage]);
    let next = match *wires.node(machine.next) {
        Node::Slice(inner, 0) | Node::Zext(inner) => inner,
        _ => machine.next,
    };
    let held = wires.edit(|exprs| {
        let here = exprs.make(Node::Here, exprs.width(next));
        exprs.substitute(value, &mut FxHashMap::default(), &mut |_, expr| (expr == next).then_some(here))
    });
    let facts = wires.facts(held);
    let at_start =
        wires.evaluate(held, Word::ZERO, Given { here: (machine.start + machine.next_delay).into(), data: None });
    (facts.reads_here && !facts.reads_storage && facts.support.is_zero() && data.reset == [(0, at_start)])
        .then_some(held)
}

/// The value of the write, if it is the only one to its register and happens in every cycle.
fn sole_value(machine: &Machine, write: &Write) -> Option<Expr> {
    let Action::Assign { index: None, low: 0, value } = write.action else { return None };
    let is_sole = machine.writes.iter().filter(|other| other.storage == write.storage).count() == 1;
    let is_whole = machine.exprs.width(value) == machine.storage[write.storage].width;
    (is_sole && is_whole && write.delay == 0 && machine.exprs.as_const(write.guard) == Some(1)).then_some(value)
}

fn reads(exprs: &Exprs, roots: impl IntoIterator<Item = Expr>, wanted: Storage) -> bool {
    exprs
        .cone(roots)
        .into_iter()
        .any(|expr| matches!(*exprs.node(expr), Node::Read { storage, .. } if storage == wanted))
}

fn as_pin(machine: &Machine, exprs: &Exprs, expr: Expr) -> Option<Storage> {
    let Node::Read { storage, .. } = *exprs.node(expr) else { return None };
    matches!(machine.storage[storage].kind, StorageKind::Pin { .. }).then_some(storage)
}

/// The pin that `write` copies. One that a handshake names is not the same thing a cycle later.
fn sampled_pin(machine: &Machine, write: &Write) -> Option<Storage> {
    let awaited = machine.handshakes.iter().map(|handshake| handshake.until);
    as_pin(machine, &machine.exprs, sole_value(machine, write)?).filter(|&pin| !reads(&machine.exprs, awaited, pin))
}

/// The registers that depend on the flag which `write` sets from the word's bits.
fn disturbed_by(machine: &Machine, write: &Write, wires: &Wires) -> Option<Vec<Storage>> {
    let (value, flag) = (sole_value(machine, write)?, &machine.storage[write.storage]);
    let rests = wires.of_word(value) && wires.evaluate(value, machine.default_word(), Given::default()) == 0;
    let halt = if let Halt::When(halt) = machine.halt { Some(halt) } else { None };
    let steers = reads(&machine.exprs, halt.into_iter().chain([machine.next]), write.storage);
    (flag.width == 1 && flag.reset == [(0, 0)] && rests && !steers).then_some(())?;
    let depends =
        |other: &&Write| reads(&machine.exprs, other.action.operands().into_iter().chain([other.guard]), write.storage);
    let mut disturbed: Vec<Storage> = machine.writes.iter().filter(depends).map(|other| other.storage).collect();
    disturbed.dedup();
    let is_register = |&storage: &Storage| {
        (machine.storage[storage].kind, machine.storage[storage].len) == (StorageKind::Register, None)
    };
    (!disturbed.is_empty() && disturbed.iter().all(is_register)).then_some(disturbed)
}

/// What `expr` is if, in the words that wait for the handshake, its pin gives the answer or withholds it.
fn assuming(machine: &Machine, handshake: &Handshake, is_answered: bool, expr: Expr, wires: &mut Wires) -> Expr {
    let (awaited, level) = match *wires.node(handshake.until) {
        Node::Unary(UnOp::Not, inner) => (inner, !is_answered),
        _ => (handshake.until, is_answered),
    };
    let pin = as_pin(machine, &wires.exprs, awaited).filter(|_| wires.of_word(handshake.when));
    let Some(pin) = pin.filter(|&pin| reads(&wires.exprs, [expr], pin)) else { return expr };
    let mut assumed = |exprs: &mut Exprs, expr: Expr| {
        as_pin(machine, exprs, expr).filter(|&read| read == pin)?;
        let otherwise = exprs.unary(UnOp::Not, handshake.when);
        Some(if level {
            exprs.binary(BinOp::Or, handshake.when, expr)
        } else {
            exprs.binary(BinOp::And, otherwise, expr)
        })
    };
    wires.edit(|exprs| exprs.substitute(expr, &mut FxHashMap::default(), &mut assumed))
}
