//! What each class of storage is good for, found by asking what the machine can do with it.

use crate::mir::Targets;
use crate::target::cover::{Catalogue, Cost, Costs, INFINITE, Leaf, Leaves, MINOR, Rule, STEP};
use crate::target::extract::{Class, ClassSet, Classes, Repertoire, Sink, Template, read_of};
use crate::target::term::{Node, Place, Term};
use crate::target::{Bank, Capabilities, Dispatch};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::collections::BTreeMap;
use wilkes_machines::{Machine, Storage, StorageKind, Write};
use wilkes_syntax::bits::{BinOp, UnOp, mask};

/// A condition that takes more than this to turn into a number is better branched on.
const CHEAP_CONDITION: Cost = 5 * STEP;
/// A test, a branch and a move.
const BRANCH_AROUND: Cost = 3 * STEP;
/// The widest dispatch that is used whole.
const MAX_DISPATCH_BITS: u32 = 8;

/// Two files whose cells of one index are the halves of a word.
#[derive(Clone, Copy, Debug)]
pub struct Pair {
    pub high: Class,
    pub low: Class,
    /// The width of each.
    pub bits: u32,
}

pub struct Roles {
    /// Classes that may hold values on their way.
    pub temporary: ClassSet,
    /// Those of them from which a value can be moved on unchanged.
    pub safe: ClassSet,
    /// Safe classes of whole words that can also be loaded with any value, nearest first.
    pub holders: Vec<Class>,
    /// Single registers without which some basic operation is impossible.
    pub critical: ClassSet,
    /// Files with a pointer that can only be stepped. They suit values that are used at once.
    pub stepped: ClassSet,
    /// Registers of one width that can be loaded, decremented and tested for zero beside the data path.
    pub counters: Vec<Class>,
    /// How much more it costs to work on a value in each class than in the best.
    pub remoteness: Vec<Cost>,
    /// The cells that by convention always hold each constant.
    pub constants: FxHashMap<Term, SmallVec<[Place; 2]>>,
    /// The holders whose values the router can add.
    pub working: ClassSet,
    /// Two files that can hold a word together.
    pub pair: Option<Pair>,
    control: ClassSet,
    pointing: Vec<Cost>,
    samples: Vec<Option<Place>>,
}

impl Roles {
    pub fn new(catalogue: &mut Catalogue) -> Roles {
        let (machine, count) = (catalogue.repertoire.machine, catalogue.repertoire.classes.count());
        let mut roles = Roles {
            temporary: ClassSet::EMPTY,
            safe: ClassSet::EMPTY,
            holders: Vec::new(),
            critical: critical(catalogue),
            stepped: ClassSet::EMPTY,
            counters: Vec::new(),
            remoteness: vec![INFINITE; count],
            constants: FxHashMap::default(),
            working: ClassSet::EMPTY,
            pair: pair(catalogue),
            control: catalogue.repertoire.control,
            pointing: vec![0; count],
            samples: vec![None; count],
        };
        for (storage, data) in &machine.storage {
            for &(index, value) in
                data.reset.iter().filter(|reset| data.constant.iter().any(|range| range.contains(&reset.0)))
            {
                let cell = catalogue.cell(storage, index);
                roles.constants.entry(catalogue.terms.constant(value)).or_default().push(cell);
            }
        }
        let step = catalogue.constant_steps(5).min(3) * STEP;
        for class in 0..count {
            let Some(cell) = cells_of(catalogue, class).next() else { continue };
            let cell = catalogue.cell(cell.0, cell.1);
            roles.temporary = roles.temporary | ClassSet::of(class);
            roles.samples[class] = Some(cell);
            let control = roles.control;
            let cost = |way: &Leaves| {
                way.iter().map(|leaf| if control.includes(leaf.classes) { MINOR - 1 } else { step }).sum()
            };
            let is_stepped = |catalogue: &mut Catalogue, leaf: &Leaf| {
                let third = catalogue.terms.constant(2);
                control.includes(leaf.classes)
                    && !catalogue
                        .rules_for(third, leaf.classes)
                        .iter()
                        .any(|rule| rule.leaves.is_empty() && rule.dest.includes(leaf.classes))
            };
            let ways = catalogue.addresses(cell, true);
            if !ways.is_empty() && ways.iter().all(|way| way.iter().any(|leaf| is_stepped(catalogue, leaf))) {
                roles.stepped = roles.stepped | ClassSet::of(class);
            }
            roles.pointing[class] = ways.iter().map(cost).min().unwrap_or(step);
        }
        roles.rank(catalogue);
        let [a, b] = [0, 1].map(|number| probe(catalogue, number, catalogue.terms.width));
        let sum = catalogue.terms.binary(BinOp::Add, a, b);
        let can_add = |&class: &Class| roles.cost(catalogue, sum, class, ClassSet::of(class)) < INFINITE;
        roles.working = roles.holders.iter().copied().filter(can_add).collect();
        roles.counters = counters(catalogue, roles.temporary & !roles.safe);

        roles
    }

    /// The class of the homes that variables get first: holders that can be worked in, a pair, or any other holders.
    pub fn general(&self) -> Option<Class> {
        match self.pair {
            Some(pair) if self.working.is_empty() => Some(pair.high),
            _ => self.holders.first().copied(),
        }
    }

    pub fn computes_in(&self, class: Class) -> bool {
        self.working.has(class) || self.pair.is_some_and(|pair| class == pair.high || class == pair.low)
    }

    /// The width in which loops should count.
    pub fn counter_bits(&self, catalogue: &Catalogue) -> u32 {
        self.counters.first().map_or(catalogue.terms.width, |&class| catalogue.repertoire.width_of(class))
    }

    pub fn costs(&self) -> Costs {
        Costs::new(self.temporary, self.control, self.pointing.clone())
    }

    /// What it costs to get `goal` into one of `to`, with every input in the class `from`.
    pub fn cost(&self, catalogue: &mut Catalogue, goal: Term, from: Class, to: ClassSet) -> Cost {
        let holdings = |catalogue: &Catalogue, term: Term| match catalogue.terms.node(term) {
            Node::Input { .. } => (self.samples[from].into_iter().collect(), true),
            Node::Load { place, .. } => ([place].into_iter().collect(), true),
            _ => (self.constants.get(&term).cloned().unwrap_or_default(), false),
        };
        self.costs().of(catalogue, &holdings, Leaf { term: goal, classes: to })
    }

    /// What it costs to turn control registers away from their usual positions to read a class.
    fn steering(&self, catalogue: &mut Catalogue, class: Class) -> Cost {
        let repertoire = catalogue.repertoire;
        let value = probe(catalogue, 0, catalogue.terms.width);
        let rules = catalogue.rules_for(value, ClassSet::EMPTY);
        let is_usual = |leaf: &Leaf| {
            let mut storage = leaf.classes.iter().filter_map(|class| repertoire.classes.storage(class));
            storage.any(|storage| {
                repertoire.machine.storage[storage]
                    .reset
                    .iter()
                    .any(|reset| Some(reset.1) == catalogue.terms.as_const(leaf.term))
            })
        };
        let reads =
            rules.iter().filter(|rule| rule.leaves.iter().any(|leaf| leaf.term == value && leaf.classes.has(class)));
        let turns = reads.map(|rule| {
            rule.leaves.iter().filter(|leaf| catalogue.is_setting(leaf) && !is_usual(leaf)).count() as Cost
        });
        turns.min().unwrap_or(0) * 4 * STEP
    }

    fn rank(&mut self, catalogue: &mut Catalogue) {
        let repertoire = catalogue.repertoire;
        let word = catalogue.terms.width;
        let lasting = |class: &Class| {
            repertoire.classes.storage(*class).is_some_and(|storage| !repertoire.sites.volatile.contains(&storage))
        };
        let bits = |class: Class| repertoire.width_of(class).min(word);
        let input = probe(catalogue, 0, word);
        let other = probe(catalogue, 1, word);
        let jobs =
            [catalogue.terms.binary(BinOp::Add, input, other), catalogue.terms.by_const(BinOp::And, input, 0x55)];
        let words: Vec<Class> = self.temporary.iter().filter(lasting).filter(|&class| bits(class) == word).collect();
        let mut work = vec![INFINITE; self.remoteness.len()];
        for &class in &words {
            let steps = jobs.map(|job| self.cost(catalogue, job, class, ClassSet::of(class)));
            work[class] = self.steering(catalogue, class)
                + steps
                    .iter()
                    .filter(|&&cost| cost < INFINITE)
                    .map(|cost| cost / STEP * STEP)
                    .reduce(|a, b| a + b)
                    .unwrap_or(INFINITE);
        }
        let Some(hub) = words.iter().copied().min_by_key(|&class| (self.critical.has(class), work[class], class))
        else {
            return;
        };
        for class in (self.temporary & !self.control).iter().filter(lasting) {
            let value = probe(catalogue, 0, bits(class));
            let (out, back) = (
                self.cost(catalogue, value, class, ClassSet::of(hub)),
                self.cost(catalogue, value, hub, ClassSet::of(class)),
            );
            if out < INFINITE {
                self.safe = self.safe | ClassSet::of(class);
                self.remoteness[class] = if work[class] < INFINITE {
                    work[class].saturating_sub(work[hub]) / 2
                        + self.pointing[class].saturating_sub(self.pointing[hub]).min(1)
                } else {
                    out
                };
                self.holders.extend((bits(class) == word && back < INFINITE).then_some(class));
            }
        }
        self.holders.sort_by_key(|&class| (self.remoteness[class], class != hub));
    }

    /// What legalising must know.
    pub fn target(&self, catalogue: &mut Catalogue) -> Capabilities {
        let repertoire = catalogue.repertoire;
        let (word, hub) = (catalogue.terms.width, self.general().unwrap_or(Classes::BRANCH));
        let (a, b) = (probe(catalogue, 0, word), probe(catalogue, 1, word));
        let result = |catalogue: &mut Catalogue, node: Node| {
            let goal = catalogue.terms.raw(node);
            self.cost(catalogue, goal, hub, self.safe & self.holders.iter().copied().collect())
        };
        use BinOp::*;
        let binary = [Mul, UDiv, SDiv, URem, SRem, Shl, Shr, Sar, Rotl, Rotr];
        let (mut binary, mut short_shifts): (Vec<BinOp>, Vec<BinOp>) =
            binary.into_iter().partition(|&op| result(catalogue, Node::Binary(op, a, b)) < INFINITE);
        let count = probe(catalogue, 1, Capabilities::count_bits(word));
        short_shifts.retain(|&op| {
            op.is_shift() && word.is_power_of_two() && result(catalogue, Node::Binary(op, a, count)) < INFINITE
        });
        if !repertoire.sequencer.can_branch() {
            // No loop can stand in for a shifter, so one that only the search by whole words can use is worth trying.
            let untried = [Shl, Shr, Sar].into_iter().filter(|op| !binary.contains(op) && !short_shifts.contains(op));
            binary.extend(Vec::from_iter(untried.filter(|&op| has_shifter(catalogue, op))));
        }
        let unary = [UnOp::Popcount, UnOp::Clz, UnOp::Ctz, UnOp::Parity];
        let unary = unary.into_iter().filter(|&op| result(catalogue, Node::Unary(op, a)) < INFINITE).collect();
        let odd = catalogue.terms.by_const(Or, a, 1);
        let scans_nonzero = result(catalogue, Node::Unary(UnOp::Clz, odd)) < INFINITE;
        let zero = catalogue.terms.constant(0);
        let cheap_conditions =
            [Node::Zero(a), Node::Carry(a, b, zero)].into_iter().all(|node| result(catalogue, node) <= CHEAP_CONDITION);

        let conditional_writes =
            [Eq, Ne, ULt, ULe].into_iter().filter(|&op| self.writes_only_if(catalogue, op, hub)).collect();

        let mut banks: Vec<(Cost, Bank)> = Vec::new();
        for (storage, data) in repertoire.machine.storage.iter().filter(|(_, data)| holds_data(data.kind)) {
            let is_stepped = self.stepped.has(repertoire.classes.of_element(storage, 0));
            let can_index = repertoire.classes.computed(storage).is_some() && !is_stepped;
            let (Some(len), true) = (data.len, can_index) else { continue };
            let address = probe(catalogue, 0, wilkes_syntax::bits::width_of(len - 1).min(word));
            let place = Place { storage, address, region: None };
            let cost = result(catalogue, Node::Load { place, bits: data.width.min(word), after: 0 });
            let ways = catalogue.addresses(place, true);
            let writable = ways
                .iter()
                .any(|way| way.iter().all(|leaf| self.cost(catalogue, leaf.term, hub, leaf.classes) < INFINITE));
            let cost = cost + self.steering(catalogue, repertoire.classes.of_element(storage, 0));
            banks.extend((cost < INFINITE).then_some((cost, Bank { storage, writable })));
        }
        banks.sort_by_key(|(cost, bank)| {
            (repertoire.machine.storage[repertoire.machine.underlying(bank.storage)].kind == StorageKind::Memory, *cost)
        });
        let mut banks = Vec::from_iter(banks.into_iter().map(|bank| bank.1));
        let mut others = indexed(repertoire, self.stepped);
        others.retain(|other| banks.iter().all(|bank| bank.storage != other.storage));
        banks.extend(others);
        Capabilities {
            word,
            binary,
            short_shifts,
            unary,
            scans_nonzero,
            cheap_conditions: cheap_conditions || !repertoire.sequencer.can_branch(),
            branches: repertoire.sequencer.can_branch(),
            jumps_anywhere: repertoire.is_linked(),
            conditional_writes,
            banks,
            read_delay: read_delay(repertoire.machine),
            dispatch: self.dispatch(catalogue, hub),
            call_depth: repertoire.sequencer.call_depth,
            counts_loops: !repertoire.sequencer.counters.is_empty(),
        }
    }

    /// Whether a register of the class can be written just if a comparison holds, with no branch.
    fn writes_only_if(&self, catalogue: &mut Catalogue, comparison: BinOp, class: Class) -> bool {
        let word = catalogue.terms.width;
        let [old, new, a, b] = [0, 1, 2, 3].map(|number| probe(catalogue, number, word));
        let terms = &mut catalogue.terms;
        let Some(holds) = terms.narrow_binary(comparison, a, b, word) else { return false };
        let (mask, difference) = (terms.sext(holds, 1), terms.binary(BinOp::Xor, old, new));
        let change = terms.binary(BinOp::And, difference, mask);
        let blend = terms.binary(BinOp::Xor, old, change);
        self.cost(catalogue, blend, class, ClassSet::of(class)) < BRANCH_AROUND
    }

    /// Whether `value`, from inputs in the class `from`, can reach an input of the sequencer.
    pub(super) fn can_steer(&self, catalogue: &mut Catalogue, value: Term, from: Class, input: Class) -> bool {
        self.cost_to_steer(catalogue, value, from, input) < INFINITE
    }

    /// What it costs to get it there.
    pub fn cost_to_steer(&self, catalogue: &mut Catalogue, value: Term, from: Class, input: Class) -> Cost {
        let mut least = INFINITE;
        for rule in catalogue.rules_for(value, ClassSet::of(input)).iter().filter(|rule| rule.dest.has(input)) {
            let operands = rule.leaves.iter().map(|leaf| self.cost(catalogue, leaf.term, from, leaf.classes));
            least = least.min(rule.cost + operands.sum::<Cost>());
        }
        least
    }

    fn dispatch(&self, catalogue: &mut Catalogue, hub: Class) -> Option<Dispatch> {
        let repertoire = catalogue.repertoire;
        let parts = |targets: Targets| match targets {
            Targets::Table { address, selector, prom } if !repertoire.is_lookup(targets) => {
                Some((address, selector, prom))
            }
            _ => None,
        };
        let tables = Vec::from_iter(repertoire.tables().into_iter().filter_map(parts));
        let mut best: Option<Dispatch> = None;
        for &(address, selector, prom) in &tables {
            let bits = repertoire.wires.width(selector).min(MAX_DISPATCH_BITS).min(catalogue.terms.width);
            let facts = repertoire.wires.facts(address);
            let room = prom
                .and_then(|prom| repertoire.machine.storage[prom].len)
                .unwrap_or(repertoire.machine.store_words.into());
            let alike = tables
                .iter()
                .filter(|other| other.2 == prom)
                .map(|other| other.0)
                .collect::<std::collections::BTreeSet<_>>()
                .len();
            let bases = if facts.reads_here { u64::MAX } else { (alike as u64) << facts.support.count_ones().min(16) };
            // With no base to set, the table's address is added to the selector, and is fixed beforehand.
            let is_absolute = repertoire.is_absolute(address, prom);
            let count = if is_absolute { (room / 2) >> bits } else { (room >> bits).min(bases) } as u32;
            let value = probe(catalogue, 0, bits);
            let computed = self.can_steer(catalogue, value, hub, Classes::DISPATCH);
            if count > 0
                && (computed || !is_absolute)
                && best.is_none_or(|best| (best.computed, best.bits) < (computed, bits))
            {
                best = Some(Dispatch { bits, tables: count, computed, in_store: prom.is_none() });
            }
        }
        best
    }
}

pub fn probe(catalogue: &mut Catalogue, number: u32, bits: u32) -> Term {
    catalogue.terms.raw(Node::Input { var: u32::MAX - number, bits })
}

/// The storage that has an addressing mode for a computed address. Where the router cannot use it, the search may.
fn indexed(repertoire: &Repertoire, stepped: ClassSet) -> Vec<Bank> {
    let Repertoire { machine, classes, addressing, .. } = repertoire;
    let is_indexed = |&storage: &Storage| {
        holds_data(machine.storage[storage].kind)
            && classes.computed(storage).is_some()
            && !stepped.has(classes.of_element(storage, 0))
    };
    let bank = |storage| Bank { storage, writable: addressing.indexes.contains_key(&(storage, true)) };
    let mut banks = Vec::from_iter(machine.storage.keys().filter(is_indexed).map(bank));
    banks.sort_by_key(|bank| machine.storage[bank.storage].kind != StorageKind::Memory);
    banks
}

/// The delay of the quickest write that takes its value from main memory.
fn read_delay(machine: &Machine) -> u32 {
    let is_memory = |storage: Storage| machine.storage[machine.underlying(storage)].kind == StorageKind::Memory;
    let is_read =
        |expr| matches!(*machine.exprs.node(expr), wilkes_machines::Node::Read { storage, .. } if is_memory(storage));
    let reads_memory = |write: &&Write| machine.exprs.cone(write.action.operands()).into_iter().any(is_read);
    machine.writes.iter().filter(reads_memory).map(|write| write.delay).min().unwrap_or(0)
}

/// Whether some pattern shifts by a count that is no constant.
fn has_shifter(catalogue: &Catalogue, op: BinOp) -> bool {
    let terms = &catalogue.terms;
    let is_it = |node| matches!(node, Node::Binary(own, _, count) if own == op && terms.as_const(count).is_none());
    catalogue.repertoire.shapes.iter().any(|shape| terms.contains(shape.pattern, &is_it))
}

/// Two files that some operation reads side by side.
fn pair(catalogue: &Catalogue) -> Option<Pair> {
    let (repertoire, terms) = (catalogue.repertoire, &catalogue.terms);
    let number =
        |term: Term| if let Node::Hole { number, .. } = terms.node(term) { Some(usize::from(number)) } else { None };
    repertoire.shapes.iter().find_map(|shape| {
        let Node::Binary(BinOp::Or, a, b) = terms.node(shape.pattern) else { return None };
        let ((high, bits), low) = terms
            .with_const(BinOp::Shl, a)
            .map(|high| (high, b))
            .or(terms.with_const(BinOp::Shl, b).map(|high| (high, a)))?;
        let (holes, bits) = ([number(high)?, number(low)?], bits as u32);
        shape.templates.iter().find_map(|template| {
            let [high, low] = holes.map(|hole| read_of(&repertoire.wires, template.usage.holes[hole]).0);
            let is_half = |storage: Storage| {
                let data = &repertoire.machine.storage[storage];
                data.kind == StorageKind::Register && data.len.is_some() && data.width == bits
            };
            let is_pair = high != low && is_half(high) && is_half(low) && 2 * bits == terms.width;
            is_pair.then(|| Pair {
                high: repertoire.classes.of_element(high, 0),
                low: repertoire.classes.of_element(low, 0),
                bits,
            })
        })
    })
}

/// The widest of `candidates` that can count a loop by themselves.
fn counters(catalogue: &mut Catalogue, candidates: ClassSet) -> Vec<Class> {
    let repertoire = catalogue.repertoire;
    let mut counts = |class: Class| {
        let bits = repertoire.width_of(class).min(catalogue.terms.width);
        let (count, one) = (probe(catalogue, 0, bits), catalogue.terms.constant(1));
        let (less, most) =
            (catalogue.terms.narrow_binary(BinOp::Sub, count, one, bits)?, catalogue.terms.constant(mask(bits) - 2));
        let jobs = [(less, class), (catalogue.terms.zero(count), Classes::BRANCH), (most, class)];
        let by_itself = |rule: &Rule, dest: Class| {
            rule.dest.has(dest) && rule.leaves.iter().all(|leaf| leaf.term == count && leaf.classes.has(class))
        };
        jobs.into_iter()
            .all(|(goal, dest)| catalogue.rules_for(goal, ClassSet::of(dest)).iter().any(|rule| by_itself(rule, dest)))
            .then_some(class)
    };
    let mut counters: Vec<Class> =
        candidates.iter().filter(|&class| repertoire.width_of(class) >= 8).filter_map(&mut counts).collect();
    let widest = counters.iter().map(|&class| repertoire.width_of(class)).max();
    counters.retain(|&class| Some(repertoire.width_of(class)) == widest);
    counters
}

fn holds_data(kind: StorageKind) -> bool {
    matches!(kind, StorageKind::Register | StorageKind::Memory | StorageKind::View { .. } | StorageKind::ControlStore)
}

/// The cells of a class that compiled code may use as it likes.
pub fn cells_of<'a>(catalogue: &'a Catalogue, class: Class) -> impl Iterator<Item = (Storage, u64)> + 'a {
    let repertoire = catalogue.repertoire;
    let usable = |storage: &Storage| {
        holds_data(repertoire.machine.storage[*storage].kind) && repertoire.classes.computed(*storage) != Some(class)
    };
    repertoire.classes.storage(class).filter(usable).into_iter().flat_map(move |storage| {
        let data = &repertoire.machine.storage[storage];
        let len = data.len.unwrap_or(1);
        // Code fills the control store from the bottom, so data goes at the top.
        let indexes =
            (0..len).map(move |index| if data.kind == StorageKind::ControlStore { len - 1 - index } else { index });
        indexes
            .filter(move |&index| {
                repertoire.classes.of_element(storage, index) == class && catalogue.is_expendable(storage, index)
            })
            .map(move |index| (storage, index))
    })
}

/// The single registers that all ways to add, to dispatch, or to reach some memory or port, involve.
fn critical(catalogue: &Catalogue) -> ClassSet {
    let repertoire = catalogue.repertoire;
    let is_far = |storage: Storage| repertoire.machine.storage[storage].kind != StorageKind::Register;
    let mut common: BTreeMap<(Option<Storage>, bool), ClassSet> = BTreeMap::new();
    for shape in &repertoire.shapes {
        let is_hole = |term| matches!(repertoire.terms.node(term), Node::Hole { .. });
        let adds = matches!(repertoire.terms.node(shape.pattern), Node::Binary(BinOp::Add, a, b) if a != b && is_hole(a) && is_hole(b));
        for Template { sink, usage, .. } in &shape.templates {
            let reads = usage.holes.iter().copied().chain(usage.needs.iter().map(|need| need.read));
            let mut accesses: Vec<_> = reads
                .map(|read| read_of(&repertoire.wires, read))
                .map(|(storage, index, _)| (storage, index, false))
                .collect();
            let mut jobs = Vec::new();
            match *sink {
                Sink::Write(site) => {
                    accesses.extend(repertoire.sites.target(site).map(|(storage, index)| (storage, index, true)))
                }
                Sink::Dispatch(_) => jobs.push((None, true)),
                Sink::Branch { .. } => {}
            }
            jobs.extend(adds.then_some((None, false)));
            jobs.extend(accesses.iter().filter(|access| is_far(access.0)).map(|access| (Some(access.0), access.2)));
            if jobs.is_empty() {
                continue;
            }
            let involved = accesses.iter().fold(ClassSet::EMPTY, |set, &(storage, index, _)| {
                let Some(index) = index else { return set | repertoire.classes.reached(storage, None) };
                let pointers =
                    repertoire.addressing.modes[&index].iter().map(|mode| repertoire.hole_classes(&mode.usage));
                set | pointers
                    .map(|holes| holes.into_iter().fold(ClassSet::EMPTY, |a, b| a | b))
                    .reduce(|a, b| a & b)
                    .unwrap_or_default()
            });
            for job in jobs {
                common.entry(job).and_modify(|set| *set = *set & involved).or_insert(involved);
            }
        }
    }
    let is_single = |class: &Class| cells_of(catalogue, *class).nth(1).is_none();
    common.into_values().flat_map(ClassSet::iter).filter(is_single).collect()
}
