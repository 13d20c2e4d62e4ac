//! Puts into a machine's expressions what compiled code may take for granted.
//!
//! - If jumps are delayed, `Here` is the address of a word's last delay slot, as it is for placement.
//! - Storage that is declared constant has its value.
//! - A register that only follows the address, such as a sequencer's counter, is a function of that.
//! - A register that only samples a pin is that pin: a read may be a cycle old. `am9080a`'s `INTq` is one.
//! - A pin that a handshake waits for has the awaited value, as it has when the word ends.
//! - A flag that every word sets from its own bits is clear. A word that sets it disturbs, a cycle
//!   later, the registers that depend on it. `am9080a`'s `KEEP` is one.

use super::wires::{Given, Wires, storage_read};
use rustc_hash::FxHashMap;
use wilkes_machines::{Action, Expr, Exprs, Halt, Handshake, Machine, Node, Storage, StorageKind, Word, Write};
use wilkes_syntax::bits::{BinOp, UnOp};

/// The parts of a machine that extraction follows, with what holds by convention put in.
pub struct Conventions {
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

/// The registers whose reads are replaced.
struct ReplacedReads<'m> {
    machine: &'m Machine,
    /// The write of each counter, and what the counter holds.
    counters: Vec<(&'m Write, Expr)>,
    samplers: Vec<(Storage, Storage)>,
    lingering: Vec<(Storage, Vec<Storage>)>,
}

impl<'m> ReplacedReads<'m> {
    fn new(machine: &'m Machine, wires: &mut Wires) -> Self {
        let writes = || machine.writes.iter();
        let counters = writes().filter_map(|write| Some((write, counter(machine, write, wires)?))).collect();
        let samplers = writes().filter_map(|write| Some((write.storage, sampled_pin(machine, write)?))).collect();
        let lingering =
            writes().filter_map(|write| Some((write.storage, disturbed_by(machine, write, wires)?))).collect();
        ReplacedReads { machine, counters, samplers, lingering }
    }

    fn lingers(&self, storage: Storage) -> bool {
        self.lingering.iter().any(|&(flag, _)| flag == storage)
    }

    /// What stands for `expr`, if it is a read that a convention is about.
    fn replacement(&self, exprs: &mut Exprs, expr: Expr) -> Option<Expr> {
        let &Node::Read { storage, index, phase } = exprs.node(expr) else { return None };
        // In a later phase, a counter has moved on.
        let counter = self.counters.iter().find(|(write, _)| write.storage == storage && phase <= write.phase);
        if let Some(&(_, held)) = counter {
            return Some(held);
        }
        if let Some(&(_, pin)) = self.samplers.iter().find(|&&(register, _)| register == storage) {
            return Some(exprs.make(Node::Read { storage: pin, index, phase }, exprs.width(expr)));
        }
        if self.lingers(storage) {
            return Some(exprs.constant(0, 1));
        }
        let data = &self.machine.storage[storage];
        let element = index.map_or(Some(0), |index| exprs.as_const(index))?;
        let &(_, value) = data.reset.iter().find(|&&(at, _)| at == element)?;
        let is_constant = data.constant.iter().any(|range| range.contains(&element));
        is_constant.then(|| exprs.constant(value, data.width))
    }
}

pub fn apply_conventions(machine: &Machine) -> (Conventions, Wires) {
    let mut wires = Wires::new(machine.exprs.clone());
    let replaced = ReplacedReads::new(machine, &mut wires);
    let mut replace = |exprs: &mut Exprs, expr: Expr| replaced.replacement(exprs, expr);
    let mut shifted = FxHashMap::default();
    let mut first_pass = FxHashMap::default();
    let mut second_pass = FxHashMap::default();
    let mut apply = |expr: Expr| {
        wires.edit(|exprs| {
            // This comes first, since the counters' values are in terms of the last slot already.
            let expr = from_last_slot(exprs, expr, machine.next_delay, &mut shifted);
            // Twice, since a constant pointer may turn out to point at a constant entry.
            let expr = exprs.substitute(expr, &mut first_pass, &mut replace);
            exprs.substitute(expr, &mut second_pass, &mut replace)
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
            // The flag is taken to be clear, so only the words that set it change anything.
            Action::Assign { value, .. } if replaced.lingers(write.storage) => write.guard = value,
            Action::Assign { .. } => *gated = assume_answers(machine, &handshakes, write, &mut wires),
            // A push or a pop may hang on a decoded condition, as the next address does.
            _ => write.guard = wires.lifted(write.guard),
        }
    }
    let ReplacedReads { counters, samplers, lingering, .. } = replaced;
    let counters = counters.into_iter().map(|(write, _)| write.clone()).collect();
    let foreign = foreign(machine);
    (Conventions { writes, gated, next, handshakes, lingering, counters, samplers, foreign }, wires)
}

/// Makes `write` what it is once all handshakes are answered. Returns its guard until then, if that depends on one,
/// as on `am9080a`.
fn assume_answers(machine: &Machine, handshakes: &[Handshake], write: &mut Write, wires: &mut Wires) -> Option<Expr> {
    let mut assume = |expr: Expr, answer: Answer| {
        handshakes.iter().fold(expr, |expr, handshake| assuming(machine, handshake, answer, expr, wires))
    };
    let early = assume(write.guard, Answer::Withheld);
    let is_gated = early != write.guard;
    write.guard = assume(write.guard, Answer::Given);
    write.action = write.action.map(|expr| assume(expr, Answer::Given));
    is_gated.then_some(early)
}

/// What the pin of a handshake says.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Answer {
    Given,
    Withheld,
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

/// The pins, and the registers that are loaded from nothing else. This is a greatest fixed point: all are taken
/// to be foreign until a write shows otherwise.
fn foreign(machine: &Machine) -> Vec<Storage> {
    let is_candidate = |kind| matches!(kind, StorageKind::Register | StorageKind::Pin { .. });
    let mut foreign: Vec<Storage> = machine
        .storage
        .iter()
        .filter(|(_, data)| is_candidate(data.kind) && data.constant.is_empty())
        .map(|(id, _)| id)
        .collect();
    let writes: Vec<_> = machine.writes.iter().map(|write| (write.storage, sources(machine, write))).collect();
    loop {
        let is_own = |sources: &Option<Vec<Storage>>| {
            sources.as_ref().is_none_or(|sources| sources.iter().any(|source| !foreign.contains(source)))
        };
        let Some(&(own, _)) = writes.iter().find(|(storage, sources)| foreign.contains(storage) && is_own(sources))
        else {
            return foreign;
        };
        foreign.retain(|&storage| storage != own);
    }
}

/// The storage that `write` reads, if its value comes from storage alone.
fn sources(machine: &Machine, write: &Write) -> Option<Vec<Storage>> {
    let Action::Assign { value, .. } = write.action else { return None };
    let is_chosen = |expr: Expr| matches!(machine.exprs.node(expr), Node::Field(_) | Node::Here);
    let read = storage_read(&machine.exprs, [value]);
    if read.is_empty() || machine.exprs.cone([value]).into_iter().any(is_chosen) {
        return None;
    }
    Some(read)
}

/// What the register that `write` loads holds, if that depends on the current address alone. If
/// jumps are delayed, that is the address of the last delay slot.
fn counter(machine: &Machine, write: &Write, wires: &mut Wires) -> Option<Expr> {
    let value = sole_value(machine, write)?;
    let next = match *wires.node(machine.next) {
        Node::Slice(inner, 0) | Node::Zext(inner) => inner,
        _ => machine.next,
    };
    // What the word before chose as the next address is this word's own.
    let held = wires.edit(|exprs| {
        let here = exprs.make(Node::Here, exprs.width(next));
        exprs.substitute(value, &mut FxHashMap::default(), &mut |_, expr| (expr == next).then_some(here))
    });
    let facts = wires.facts(held);
    let follows_address = facts.reads_here && !facts.reads_storage && facts.support.is_zero();
    // No word comes before the first, so there the reset value must fit.
    let start = Given { here: (machine.start + machine.next_delay).into(), data: None };
    let starts_right = machine.storage[write.storage].reset == [(0, wires.evaluate(held, Word::ZERO, start))];
    (follows_address && starts_right).then_some(held)
}

/// The value of the write, if it is the only one to its register and happens in every cycle.
fn sole_value(machine: &Machine, write: &Write) -> Option<Expr> {
    let Action::Assign { index: None, low: 0, value } = write.action else { return None };
    let is_sole = machine.writes.iter().filter(|other| other.storage == write.storage).count() == 1;
    let is_whole = machine.exprs.width(value) == machine.storage[write.storage].width;
    (is_sole && is_whole && write.delay == 0 && machine.exprs.as_const(write.guard) == Some(1)).then_some(value)
}

fn reads(exprs: &Exprs, roots: impl IntoIterator<Item = Expr>, wanted: Storage) -> bool {
    storage_read(exprs, roots).contains(&wanted)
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
    let value = sole_value(machine, write)?;
    let flag = &machine.storage[write.storage];
    let is_clear_by_default =
        wires.of_word(value) && wires.evaluate(value, machine.default_word(), Given::default()) == 0;
    let halt = if let Halt::When(halt) = machine.halt { Some(halt) } else { None };
    let steers = reads(&machine.exprs, halt.into_iter().chain([machine.next]), write.storage);
    if flag.width != 1 || flag.reset != [(0, 0)] || !is_clear_by_default || steers {
        return None;
    }
    let depends =
        |other: &&Write| reads(&machine.exprs, other.action.operands().into_iter().chain([other.guard]), write.storage);
    let mut disturbed: Vec<Storage> = machine.writes.iter().filter(depends).map(|other| other.storage).collect();
    disturbed.dedup();
    let is_register = |&storage: &Storage| {
        let data = &machine.storage[storage];
        data.kind == StorageKind::Register && data.len.is_none()
    };
    (!disturbed.is_empty() && disturbed.iter().all(is_register)).then_some(disturbed)
}

/// What `expr` is if, in the words that wait for the handshake, its pin gives the answer or withholds it.
fn assuming(machine: &Machine, handshake: &Handshake, answer: Answer, expr: Expr, wires: &mut Wires) -> Expr {
    let (awaited, is_high) = match *wires.node(handshake.until) {
        Node::Unary(UnOp::Not, inner) => (inner, answer == Answer::Withheld),
        _ => (handshake.until, answer == Answer::Given),
    };
    let Some(pin) = as_pin(machine, &wires.exprs, awaited) else { return expr };
    if !wires.of_word(handshake.when) || !reads(&wires.exprs, [expr], pin) {
        return expr;
    }
    let mut assumed = |exprs: &mut Exprs, expr: Expr| {
        if as_pin(machine, exprs, expr) != Some(pin) {
            return None;
        }
        // In the words that do not wait, the pin stays what it is.
        let otherwise = exprs.unary(UnOp::Not, handshake.when);
        Some(if is_high {
            exprs.binary(BinOp::Or, handshake.when, expr)
        } else {
            exprs.binary(BinOp::And, otherwise, expr)
        })
    };
    wires.edit(|exprs| exprs.substitute(expr, &mut FxHashMap::default(), &mut assumed))
}
