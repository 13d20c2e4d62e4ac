//! One word at one address in a made-up state, and what the description says that it does there.
//!
//! Each element has another value in each phase, so a read in the wrong phase shows. Only stacks
//! follow the word's own writes, since no dependence orders a return after its pop.

use crate::target::extract::{Need, conventions::Conventions};
use rustc_hash::FxHashMap;
use wilkes_machines::{Action, Expr, Exprs, Machine, Node, Storage, StorageKind, Word, Write};
use wilkes_syntax::bits::{self, UnOp, mask};

/// Room for the values of about as many expressions as one trial evaluates.
const EXPECTED_VALUES: usize = 100;

/// A state, as a seed for all of its values.
#[derive(Clone, Copy)]
pub struct SampleState {
    pub seed: u64,
    /// Every bit is the opposite of what the seed gives.
    pub is_inverted: bool,
}

/// An element of storage as one phase sees it.
#[derive(Clone, Copy, PartialEq, Eq)]
struct PhasedElement {
    storage: Storage,
    index: u64,
    phase: u32,
}

/// Whose expression is being evaluated, which decides what `Here` is.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Author {
    Description,
    /// It counts from the last delay slot.
    Compiler,
}

pub struct Trial<'a> {
    machine: &'a Machine,
    /// The machine's, and those that extraction has added.
    exprs: &'a Exprs,
    conventions: &'a Conventions,
    pub word: Word,
    pub address: u32,
    sample: SampleState,
    /// Values that override the sample. The last counts.
    forced: Vec<(PhasedElement, u64)>,
    /// A stack whose entries are given, oldest first.
    stack: Option<(Storage, Vec<u64>)>,
    values: FxHashMap<(Expr, Author), u64>,
}

impl<'a> Trial<'a> {
    pub fn new(
        machine: &'a Machine,
        exprs: &'a Exprs,
        conventions: &'a Conventions,
        word: Word,
        address: u32,
        sample: SampleState,
    ) -> Self {
        let values = FxHashMap::with_capacity_and_hasher(EXPECTED_VALUES, Default::default());
        Trial { machine, exprs, conventions, word, address, sample, forced: Vec::new(), stack: None, values }
    }

    pub fn with_stack(mut self, stack: Storage, entries: Vec<u64>) -> Self {
        self.stack = Some((stack, entries));
        self.values.clear();
        self
    }

    /// The value of an expression of the description.
    pub fn described(&mut self, expr: Expr) -> u64 {
        self.value(expr, Author::Description)
    }

    /// The value of an expression that extraction has made.
    pub fn derived(&mut self, expr: Expr) -> u64 {
        self.value(expr, Author::Compiler)
    }

    /// Makes the needs hold. False if two of them turn out to ask opposite things of one element.
    pub fn meet(&mut self, mut needs: Vec<Need>) -> bool {
        // A pointer is older than a read through it, so it is settled first.
        needs.sort();
        for need in &needs {
            let value = self.derived(need.read) & !need.mask | need.value;
            self.force(need.read, value);
        }
        needs.iter().all(|need| self.derived(need.read) & need.mask == need.value)
    }

    /// Gives each pin that the word waits for the awaited value. False if it waits for both values of one.
    pub fn answer_handshakes(&mut self) -> bool {
        let mut answers = Vec::new();
        for handshake in &self.machine.handshakes {
            let (read, level) = match *self.exprs.node(handshake.until) {
                Node::Unary(UnOp::Not, inner) => (inner, 0),
                _ => (handshake.until, 1),
            };
            if matches!(self.exprs.node(read), Node::Read { .. }) && self.described(handshake.when) == 1 {
                self.force(read, level);
                answers.push(handshake.until);
            }
        }
        answers.into_iter().all(|until| self.described(until) == 1)
    }

    /// What the element that an assignment names holds afterwards, if nothing else writes it.
    pub fn result_of(&mut self, write: &Write) -> Option<u64> {
        let Action::Assign { index, low, value } = write.action else { return None };
        let index = index.map_or(0, |index| self.described(index));
        let old = self.element(write.storage, index, write.phase);
        if self.described(write.guard) == 0 {
            return Some(old);
        }
        let replaced = mask(self.exprs.width(value)) << low;
        Some(old & !replaced | self.described(value) << low)
    }

    /// The entries of a stack before the word, oldest first.
    pub fn stack_before(&self, stack: Storage) -> Vec<u64> {
        match &self.stack {
            Some((given, entries)) if *given == stack => entries.clone(),
            _ => {
                // Two entries tell the top from the one below, and a push must still fit.
                let depth = (self.machine.storage[stack].len.unwrap_or(1) - 1).min(2);
                (0..depth).map(|index| self.sampled(PhasedElement { storage: stack, index, phase: 0 })).collect()
            }
        }
    }

    /// The same once all of the word's writes have landed.
    pub fn stack_after(&mut self, stack: Storage) -> Vec<u64> {
        self.stack_with(stack, |_| true)
    }

    pub fn element(&mut self, storage: Storage, index: u64, phase: u32) -> u64 {
        let data = &self.machine.storage[storage];
        if matches!(data.kind, StorageKind::Stack { .. }) {
            return self.stack_in(storage, phase).last().copied().unwrap_or(0);
        }
        let element = self.locate(storage, index, phase);
        if let Some(&(_, value)) = self.forced.iter().rfind(|(forced, _)| *forced == element) {
            return value;
        }
        let counts = |write: &&Write| write.storage == storage && phase <= write.phase;
        if let Some(counter) = self.conventions.counters.iter().find(counts) {
            return self.count(counter);
        }
        if self.conventions.lingering.iter().any(|(flag, _)| *flag == storage) {
            return 0;
        }
        let is_constant = data.constant.iter().any(|range| range.contains(&element.index));
        match data.reset.iter().find(|(index, _)| is_constant && *index == element.index) {
            Some(&(_, value)) => value,
            None => self.sampled(element),
        }
    }

    fn locate(&self, storage: Storage, index: u64, phase: u32) -> PhasedElement {
        let sampler = self.conventions.samplers.iter().find(|(register, _)| *register == storage);
        let storage = sampler.map_or(storage, |&(_, pin)| pin);
        let data = &self.machine.storage[storage];
        let is_steady = matches!(data.kind, StorageKind::Pin { .. } | StorageKind::Prom);
        PhasedElement { storage, index: index % data.len.unwrap_or(1), phase: if is_steady { 0 } else { phase } }
    }

    fn force(&mut self, read: Expr, value: u64) {
        let Node::Read { storage, index, phase } = *self.exprs.node(read) else { return };
        let index = index.map_or(0, |index| self.derived(index));
        self.forced.push((self.locate(storage, index, phase), value));
        self.values.clear();
    }

    fn sampled(&self, PhasedElement { storage, index, phase }: PhasedElement) -> u64 {
        let mut seed = self.sample.seed;
        for part in [storage.as_u32().into(), index, phase.into()] {
            seed = fastrand::Rng::with_seed(seed ^ part).u64(..);
        }
        // A test for zero would hardly ever pass on a value that is all random.
        let mut random = fastrand::Rng::with_seed(seed);
        let value = if random.u8(..4) == 0 { 0 } else { random.u64(..) };
        let value = if self.sample.is_inverted { !value } else { value };
        value & mask(self.machine.storage[storage].width)
    }

    /// What the word before left in a counter, when it chose the address that is being fetched.
    fn count(&mut self, counter: &Write) -> u64 {
        let chosen = match *self.exprs.node(self.machine.next) {
            Node::Slice(inner, 0) | Node::Zext(inner) => inner,
            _ => self.machine.next,
        };
        let fetched = u64::from(self.address + self.machine.next_delay) & mask(self.exprs.width(chosen));
        let mut before = Trial::new(self.machine, self.exprs, self.conventions, self.word, self.address, self.sample);
        before.values.insert((chosen, Author::Description), fetched);
        counter.action.operands().last().map_or(0, |&value| before.described(value))
    }

    fn stack_in(&mut self, stack: Storage, phase: u32) -> Vec<u64> {
        self.stack_with(stack, |write| write.delay == 0 && write.phase < phase)
    }

    fn stack_with(&mut self, stack: Storage, has_landed: impl Fn(&Write) -> bool) -> Vec<u64> {
        let mut writes = Vec::from_iter(self.machine.writes.iter().filter(|write| write.storage == stack));
        writes.retain(|write| has_landed(write));
        writes.sort_by_key(|write| (write.delay, write.phase));
        let mut entries = self.stack_before(stack);
        for write in writes {
            if self.described(write.guard) == 0 {
                continue;
            }
            match write.action {
                Action::Push(value) => entries.push(self.described(value)),
                Action::Pop => _ = entries.pop(),
                Action::Clear => entries.clear(),
                Action::Assign { .. } => {}
            }
        }
        entries
    }

    fn value(&mut self, expr: Expr, author: Author) -> u64 {
        let exprs = self.exprs;
        let width = exprs.width(expr);
        let node = exprs.node(expr);
        if let Some(&value) = self.values.get(&(expr, author)) {
            return value;
        }
        let mut of = |operand: Expr| self.value(operand, author);
        let value = match *node {
            Node::Const(value) => value,
            Node::Field(low) => self.word.get(low, width),
            Node::Here if author == Author::Description => self.address.into(),
            Node::Here => (self.address + self.machine.next_delay).into(),
            Node::Read { storage, index, phase } => {
                let index = index.map_or(0, of);
                self.element(storage, index, phase)
            }
            Node::Depth { stack, phase } => self.stack_in(stack, phase).len() as u64,
            Node::Unary(op, a) => op.apply(of(a), exprs.width(a)),
            Node::Binary(op, a, b) => op.apply(of(a), of(b), exprs.width(a)),
            Node::Carry(a, b, c) => bits::carry(of(a), of(b), of(c), exprs.width(a)),
            Node::Slice(a, low) => of(a) >> low,
            Node::Zext(a) => of(a),
            Node::Sext(a) => bits::signed(of(a), exprs.width(a)) as u64,
            Node::Concat(high, low) => of(high) << exprs.width(low) | of(low),
            Node::Match { selector, ref arms, default } => {
                let selector = of(selector);
                of(arms.iter().find(|(value, _)| *value == selector).map_or(default, |&(_, arm)| arm))
            }
        };
        let value = value & mask(width);
        self.values.insert((expr, author), value);
        value
    }
}
