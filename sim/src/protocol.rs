//! What a word owes to the world outside: the rules that it must keep, and the pins that it reads.
//!
//! The simulator runs any word. `verify` and `prove` also hold it to the description's `avoid` and `handshake` rules,
//! and give each pin a value in the cycles in which a word reads it. Both take what they need for that from here.

use crate::specialise::{Specialised, Specialiser};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;
use std::rc::Rc;
use wilkes_machines::image::{Home, Image};
use wilkes_machines::logic::{Bits, Gates, Solver};
use wilkes_machines::{Action, Expr, Exprs, Machine, Node, Storage, StorageKind, Word, Write};
use wilkes_syntax::{Diagnostic, Span};

/// Whether a word depends on a pin is nearly always settled by its gates alone.
const MOST_CONFLICTS: u64 = 200;

/// Somewhere that a word can read a pin: the pin itself, or a register that samples it in every cycle and does
/// nothing else, such as `INTq` on the am9080a.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Line {
    pub storage: Storage,
    pub pin: Storage,
}

impl Line {
    /// A register that samples a pin has been doing so while the reset was held, unless the reset sets it.
    pub fn follows_its_pin_at_reset(self, machine: &Machine) -> bool {
        machine.storage[self.storage].reset.is_empty()
    }
}

/// A line that a handshake waits for, and the value on it that ends the wait.
#[derive(Clone, Copy, Debug)]
pub struct Awaited {
    pub line: Line,
    pub answer: u64,
}

/// A word that the description forbids, or forbids to go on as it does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Breach {
    Avoided {
        address: u32,
        rule: Span,
    },
    /// The device has not answered, and the word at `next` does not repeat the access.
    DoesNotWait {
        address: u32,
        next: u32,
        rule: Span,
    },
}

/// A read or a write of memory or a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct BusAccess {
    storage: Storage,
    index: Option<Expr>,
    is_write: bool,
}

/// One word at one address, as the outside sees it.
#[derive(Clone, Debug, Default)]
pub struct Conduct {
    pub address: u32,
    /// The `avoid` that it breaks.
    pub avoided: Option<Span>,
    /// The handshakes that it may be in, by their numbers.
    pub handshakes: Vec<usize>,
    pub awaited: Vec<Awaited>,
    /// The other lines that it reads once the handshakes are answered, and those that it may read before.
    pub reads: Vec<Line>,
    pub reads_while_waiting: Vec<Line>,
    accesses: BTreeSet<BusAccess>,
    /// While it waits, it changes a register that one of its accesses takes its address from.
    moves_on: bool,
    /// The word that follows while it waits, if that is always the same.
    next_while_waiting: Option<u32>,
}

/// A register that samples a pin, at the end of this phase.
#[derive(Clone, Copy, Debug)]
struct Sampler {
    line: Line,
    phase: u32,
}

/// Studies the words of one machine, each once.
#[derive(Clone, Debug)]
pub struct Protocol<'m> {
    machine: &'m Machine,
    specialiser: Specialiser<'m>,
    samplers: Vec<Sampler>,
    has_pins: bool,
    known: FxHashMap<(u32, Word), Rc<Conduct>>,
}

impl<'m> Protocol<'m> {
    pub fn new(machine: &'m Machine, image: &Image) -> Self {
        let holds_variable = |storage: Storage| {
            let name = &machine.storage[storage].name;
            image.symbols.iter().any(|symbol| match &symbol.home {
                Home::Pieces { pieces, .. } => pieces.iter().any(|piece| piece.storage == *name),
                _ => false,
            })
        };
        let samplers = machine.writes.iter().filter_map(|write| sampler(machine, write));
        Self {
            samplers: samplers.filter(|sampler| !holds_variable(sampler.line.storage)).collect(),
            has_pins: machine.storage.keys().any(|storage| is_pin(machine, storage)),
            ..Self::of_rules(machine)
        }
    }

    /// One that is asked only for breaches, and so need not look for the pins that each word reads.
    pub fn of_rules(machine: &'m Machine) -> Self {
        Self {
            machine,
            specialiser: Specialiser::new(machine),
            samplers: machine.writes.iter().filter_map(|write| sampler(machine, write)).collect(),
            has_pins: false,
            known: FxHashMap::default(),
        }
    }

    pub fn conduct(&mut self, word: Word, address: u32) -> Rc<Conduct> {
        if let Some(known) = self.known.get(&(address, word)) {
            return known.clone();
        }
        let conduct = Rc::new(self.study(word, address));
        self.known.insert((address, word), conduct.clone());
        conduct
    }

    /// What the word breaks whenever it runs, or would if the device were late. `word_at` gives the other words.
    pub fn breach(&mut self, address: u32, word_at: impl Fn(u32) -> Option<Word>) -> Option<Breach> {
        let conduct = self.conduct(word_at(address)?, address);
        if let Some(rule) = conduct.avoided {
            return Some(Breach::Avoided { address, rule });
        }
        let next = conduct.next_while_waiting?;
        let following = word_at(next).map(|word| self.conduct(word, next));
        self.after_waiting(&conduct, conduct.handshakes[0], next, following.as_deref())
    }

    /// The breach, if any, in going to `next` from a word whose handshake has not been answered.
    pub fn after_waiting(
        &self,
        waiting: &Conduct,
        handshake: usize,
        next: u32,
        following: Option<&Conduct>,
    ) -> Option<Breach> {
        let repeats = |following: &Conduct| {
            following.handshakes.contains(&handshake)
                && waiting.accesses.is_subset(&following.accesses)
                && !waiting.moves_on
        };
        if next == waiting.address || following.is_some_and(repeats) {
            return None;
        }
        Some(Breach::DoesNotWait { address: waiting.address, next, rule: self.machine.handshakes[handshake].span })
    }

    fn study(&mut self, word: Word, address: u32) -> Conduct {
        let machine = self.machine;
        let mut done = FxHashMap::default();
        let mut apply = |exprs: &mut Exprs, expr: Expr| exprs.specialise(expr, word, address, &mut done);
        let exprs = self.specialiser.exprs_mut();
        let mut conduct = Conduct { address, ..Conduct::default() };
        // Backwards, so that the first of the rules that it breaks is the one reported.
        for &(rule, span) in machine.avoid.iter().rev() {
            let is_broken = apply(exprs, rule);
            if exprs.as_const(is_broken) == Some(1) {
                conduct.avoided = Some(span);
            }
        }
        let mut answers = Vec::new();
        // Whether the word alone decides which handshakes it is in.
        let mut is_sure = true;
        for (nth, handshake) in machine.handshakes.iter().enumerate() {
            let when = apply(exprs, handshake.when);
            let until = apply(exprs, handshake.until);
            if exprs.as_const(when) != Some(0) {
                conduct.handshakes.push(nth);
                answers.push(until);
                is_sure &= exprs.as_const(when).is_some();
            }
        }
        if conduct.handshakes.is_empty() && !self.has_pins {
            return conduct;
        }

        let specialised = self.specialiser.specialise(word, address);
        for &until in &answers {
            for line in self.lines_in(&[until]) {
                conduct.awaited.push(Awaited { line, answer: self.answer(until, line) });
            }
        }
        let answered = self.assuming(&specialised, &conduct.awaited, |answer| answer);
        let others = |this: &Self, word: &Specialised| {
            let mut lines = this.lines_in(&this.roots(word));
            lines.retain(|line| conduct.awaited.iter().all(|awaited| awaited.line != *line));
            lines
        };
        conduct.reads = others(self, &answered);
        conduct.reads_while_waiting =
            if conduct.awaited.is_empty() { conduct.reads.clone() } else { others(self, &specialised) };
        if !conduct.handshakes.is_empty() {
            let waiting = self.assuming(&specialised, &conduct.awaited, |answer| u64::from(answer == 0));
            conduct.accesses = self.accesses(&answered);
            conduct.moves_on = self.changes_an_address(&waiting, &conduct.accesses);
            // `waiting` is the only way to wait if there is one handshake, on one line of one bit. With delay slots,
            // the next address is not that of the word that follows.
            let is_plain = is_sure && conduct.handshakes.len() == 1 && machine.next_delay == 0;
            if is_plain
                && let [awaited] = conduct.awaited[..]
                && machine.storage[awaited.line.pin].width == 1
            {
                let next = self.specialiser.exprs().as_const(waiting.next);
                conduct.next_while_waiting = next.map(|next| (next % u64::from(machine.store_words)) as u32);
            }
        }
        conduct
    }

    /// The idle value, unless that is sure to keep the word waiting.
    fn answer(&mut self, until: Expr, line: Line) -> u64 {
        let idle = idle_value(self.machine, line.pin);
        let when_idle = self.with_values(until, &[(line.storage, idle)]);
        if self.specialiser.exprs().as_const(when_idle) == Some(0) { u64::from(idle == 0) } else { idle }
    }

    fn with_values(&mut self, expr: Expr, values: &[(Storage, u64)]) -> Expr {
        self.specialiser.exprs_mut().substitute(expr, &mut FxHashMap::default(), &mut |exprs, expr| {
            let Node::Read { storage, .. } = *exprs.node(expr) else { return None };
            let &(_, value) = values.iter().find(|&&(own, _)| own == storage)?;
            Some(exprs.constant(value, exprs.width(expr)))
        })
    }

    /// The word, with a value on each awaited line.
    fn assuming(&mut self, word: &Specialised, awaited: &[Awaited], level: fn(u64) -> u64) -> Specialised {
        let mut word = word.clone();
        if awaited.is_empty() {
            return word;
        }
        let values = Vec::from_iter(awaited.iter().map(|awaited| (awaited.line.storage, level(awaited.answer))));
        for (_, write) in &mut word.writes {
            write.guard = self.with_values(write.guard, &values);
            write.action = write.action.map(|operand| self.with_values(operand, &values));
        }
        word.writes.retain(|(_, write)| self.specialiser.exprs().as_const(write.guard) != Some(0));
        word.next = self.with_values(word.next, &values);
        word.halt = word.halt.map(|halt| self.with_values(halt, &values));
        word
    }

    /// What the word computes, apart from sampling pins.
    fn roots(&self, word: &Specialised) -> Vec<Expr> {
        let mut roots = Vec::from_iter(word.halt.into_iter().chain([word.next]));
        for (_, write) in &word.writes {
            if self.samplers.iter().all(|sampler| sampler.line.storage != write.storage) {
                roots.push(write.guard);
                roots.extend(write.action.operands());
            }
        }
        roots
    }

    /// The line that an expression reads, if it is such a read.
    fn line_of(&self, expr: Expr) -> Option<Line> {
        let Node::Read { storage, phase, .. } = *self.specialiser.exprs().node(expr) else { return None };
        let direct = |pin: Storage| Line { storage: pin, pin };
        match self.samplers.iter().find(|sampler| sampler.line.storage == storage) {
            // By then the register has taken the pin's value of this cycle.
            Some(sampler) if phase > sampler.phase => Some(direct(sampler.line.pin)),
            Some(sampler) => Some(sampler.line),
            None => is_pin(self.machine, storage).then(|| direct(storage)),
        }
    }

    /// The lines that can make a difference to the roots. On the am9080a every conditional jump names INT, through a
    /// multiplexer that never chooses it, and must not be taken for a poll.
    fn lines_in(&self, roots: &[Expr]) -> Vec<Line> {
        let exprs = self.specialiser.exprs();
        let mut lines = BTreeSet::new();
        for &root in roots {
            for line in exprs.cone([root]).into_iter().filter_map(|expr| self.line_of(expr)) {
                if !lines.contains(&line) && may_depend(exprs, root, |expr| self.line_of(expr) == Some(line)) {
                    lines.insert(line);
                }
            }
        }
        Vec::from_iter(lines)
    }

    fn accesses(&self, word: &Specialised) -> BTreeSet<BusAccess> {
        let machine = self.machine;
        let exprs = self.specialiser.exprs();
        let reads = exprs.cone(self.roots(word)).into_iter().filter_map(|expr| match *exprs.node(expr) {
            Node::Read { storage, index, .. } => Some(BusAccess { storage, index, is_write: false }),
            _ => None,
        });
        let writes = word.writes.iter().filter_map(|(_, write)| match write.action {
            Action::Assign { index, .. } => Some(BusAccess { storage: write.storage, index, is_write: true }),
            _ => None,
        });
        let is_outside = |access: &BusAccess| {
            let kind = machine.storage[machine.underlying(access.storage)].kind;
            matches!(kind, StorageKind::Memory | StorageKind::Port(_))
        };
        reads.chain(writes).filter(is_outside).collect()
    }

    fn changes_an_address(&self, word: &Specialised, accesses: &BTreeSet<BusAccess>) -> bool {
        let exprs = self.specialiser.exprs();
        exprs.cone(accesses.iter().filter_map(|access| access.index)).into_iter().any(|expr| {
            let Node::Read { storage, .. } = *exprs.node(expr) else { return false };
            // Of a register file, the word may well write another element.
            let is_register = self.machine.storage[storage].len.is_none();
            is_register && word.writes.iter().any(|(_, write)| write.storage == storage)
        })
    }
}

impl Breach {
    pub fn address(self) -> u32 {
        let (Self::Avoided { address, .. } | Self::DoesNotWait { address, .. }) = self;
        address
    }

    /// `word` names the word that breaks the rule, as in "microaddress 0x012".
    pub fn explain(self, word: &str) -> Diagnostic {
        match self {
            Self::Avoided { rule, .. } => Diagnostic::error(format!("the word at {word} breaks an `avoid` rule"))
                .at(rule, "the description forbids it here"),
            Self::DoesNotWait { next, rule, .. } => {
                Diagnostic::error(format!("the word at {word} does not wait for its `handshake`"))
                    .at(rule, "the description demands it here")
                    .note(format!("if the answer is late, it goes to {next:#05X}, which does not repeat the access"))
            }
        }
    }
}

/// What a pin has while nothing drives it.
pub fn idle_value(machine: &Machine, pin: Storage) -> u64 {
    if let StorageKind::Pin { idle } = machine.storage[pin].kind { idle } else { 0 }
}

pub fn is_pin(machine: &Machine, storage: Storage) -> bool {
    matches!(machine.storage[storage].kind, StorageKind::Pin { .. })
}

/// False only if `root` is sure to be the same whatever the reads that `is_varied` accepts give.
fn may_depend(exprs: &Exprs, root: Expr, is_varied: impl Fn(Expr) -> bool) -> bool {
    if is_varied(root) {
        return true;
    }
    // A miter: two copies of the root, which share all their reads but the varied ones.
    let mut gates = Gates::default();
    let mut shared = FxHashMap::<(Expr, Option<Bits>), Bits>::default();
    let mut copy = || {
        gates.bits(exprs, root, &mut FxHashMap::default(), &mut |gates, read, index| {
            if is_varied(read) {
                return gates.unknown(exprs.width(read));
            }
            shared.entry((read, index.cloned())).or_insert_with(|| gates.unknown(exprs.width(read))).clone()
        })
    };
    let one = copy();
    let other = copy();
    let differs = !gates.equal(&one, &other);
    let mut conflicts = MOST_CONFLICTS;
    Solver::default().within(&gates, &[differs], &mut conflicts) != Some(false)
}

fn sampler(machine: &Machine, write: &Write) -> Option<Sampler> {
    let Action::Assign { index: None, low: 0, value } = write.action else { return None };
    let Node::Read { storage: pin, .. } = *machine.exprs.node(value) else { return None };
    let data = &machine.storage[write.storage];
    let is_whole = data.kind == StorageKind::Register && data.width == machine.storage[pin].width;
    let is_every_cycle = write.delay == 0 && machine.exprs.as_const(write.guard) == Some(1);
    let is_sole = machine.writes.iter().filter(|other| other.storage == write.storage).count() == 1;
    let line = Line { storage: write.storage, pin };
    (is_pin(machine, pin) && is_whole && is_every_cycle && is_sole).then_some(Sampler { line, phase: write.phase })
}
