//! Walks back from a wire through the multiplexers, listing everything that it can carry.
//!
//! This is instruction-set extraction (Leupers and Marwedel; Wood, section 4.2). Each alternative
//! comes with the words that select it. Constants and register numbers stay symbolic. A
//! multiplexer that a register steers gives alternatives that each need a value in that register,
//! which is all there is to residual control.

use super::fields::Passage;
use super::guards::Case;
use super::wires::{Given, Wires, arm_of};
use crate::mir::{Cube, Encodings};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;
use std::sync::Arc;
use wilkes_machines::{Expr, Machine, Node, Storage, StorageKind, Word};
use wilkes_syntax::bits::{BinOp, UnOp, mask};

/// The most sets of needs that are kept for one expression.
const MAX_VARIANTS: usize = 3;
/// The most combinations of operands that are looked at for one operator.
const MAX_COMBINED: usize = 40_000;
/// No program will match an expression larger than this.
const MAX_SIZE: u32 = 60;
/// A set of words with more cubes than this is worth tidying.
const MAX_UNTIDY_CUBES: usize = 4;
/// A function of the word that is no wider than this, such as a carry-in, is split into its values.
const MAX_SPLIT_BITS: u32 = 2;
/// A value that takes a multiplexer's default arm is looked for in so many low bits of a register that steers it.
const MAX_SEARCHED_SELECTOR_BITS: u32 = 8;
/// A spare bit must save at least so many cubes.
const MIN_CUBES_SAVED: usize = 2;
/// No machine has this phase. It marks the read that [`Expander::unknown`] makes, since the expressions of a
/// description have no node for "unknown".
const UNKNOWN_PHASE: u32 = u32::MAX;

/// What a wire is expanded for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Domain {
    DataPath,
    /// A bit of data is left as it is, since that is a condition, and the address of a PROM is followed too.
    Sequencer,
}

/// Of the alternatives of a wire only so many of each kind are kept, the simplest. Leaving one out costs at most a
/// shorter way to compute something.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Quota {
    /// Those that work on words and flags alone.
    Words,
    /// Those that also read a narrow register.
    Narrow,
    Sequencer,
}

impl Quota {
    fn limit(self) -> usize {
        match self {
            Quota::Words => 800,
            Quota::Narrow => 240,
            Quota::Sequencer => 4000,
        }
    }
}

/// Bits that a register must hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Need {
    pub read: Expr,
    pub mask: u64,
    pub value: u64,
}

/// One thing that a wire can carry.
#[derive(Clone, Debug)]
pub struct Alternative {
    pub expr: Expr,
    pub codes: Encodings,
    pub needs: Vec<Need>,
}

/// Whether the compiler says what storage of this kind holds, so that it can be a table of addresses.
pub fn holds_addresses(kind: StorageKind) -> bool {
    matches!(kind, StorageKind::Prom | StorageKind::ControlStore)
}

/// Both sets of needs at once, unless they contradict each other.
pub fn both(a: &[Need], b: &[Need]) -> Option<Vec<Need>> {
    let mut all = a.to_vec();
    for need in b {
        match all.iter_mut().find(|old| old.read == need.read) {
            Some(old) if (old.value ^ need.value) & old.mask & need.mask != 0 => return None,
            Some(old) => *old = Need { mask: old.mask | need.mask, value: old.value | need.value, ..*old },
            None => all.push(*need),
        }
    }
    all.sort();
    Some(all)
}

impl Alternative {
    pub fn always(expr: Expr) -> Self {
        Alternative { expr, codes: Encodings::any(), needs: Vec::new() }
    }

    /// `other`, in those cases where `self` holds too.
    pub fn then(&self, other: &Alternative) -> Option<Alternative> {
        if !self.codes.meets(&other.codes) {
            return None;
        }
        let needs = both(&self.needs, &other.needs)?;
        let mut codes = self.codes.and(&other.codes);
        if codes.cubes().len() > MAX_UNTIDY_CUBES {
            codes = codes.tidied();
        }
        Some(Alternative { expr: other.expr, codes, needs })
    }
}

/// A list of alternatives in which equal ones are united.
#[derive(Default)]
struct Collected {
    list: Vec<Alternative>,
    position: FxHashMap<(Expr, Vec<Need>), usize>,
}

impl Collected {
    fn add(&mut self, new: Alternative) {
        let at = *self.position.entry((new.expr, new.needs.clone())).or_insert(self.list.len());
        match self.list.get_mut(at) {
            Some(old) => old.codes.unite(&new.codes),
            None => self.list.push(new),
        }
    }
}

/// The alternatives of a wire, and whether a quota has cut them short.
type Expansion = (Arc<[Alternative]>, bool);

/// The width of the widest sum of two operands that are no constants.
fn widest_adder(machine: &Machine) -> Option<u32> {
    let exprs = &machine.exprs;
    let is_sum = |&expr: &Expr| matches!(*exprs.node(expr), Node::Binary(BinOp::Add, a, b) if exprs.as_const(a).is_none() && exprs.as_const(b).is_none());
    let written = machine.writes.iter().flat_map(|write| write.action.operands());
    exprs.cone(written).into_iter().filter(is_sum).map(|sum| exprs.width(sum)).max()
}

pub struct Expander<'a> {
    pub machine: &'a Machine,
    pub wires: Wires,
    /// The width of the widest adder, if that is less than a word: an ALU may be two halves.
    pub alu_bits: u32,
    /// How often an expansion has been used that a quota has cut short.
    pub omissions: usize,
    /// Storage whose value no program can choose or wants to know.
    foreign: Vec<Storage>,
    /// For each spare bit beyond the microword, the words that are ruled out when it is set.
    pub exclusions: Vec<Encodings>,
    done: FxHashMap<(Expr, Domain), Expansion>,
    pub(super) passages: FxHashMap<Expr, Vec<Passage>>,
    pub(super) guards: FxHashMap<(Expr, bool), Arc<[Case]>>,
}

impl<'a> Expander<'a> {
    pub fn new(machine: &'a Machine, wires: Wires, foreign: Vec<Storage>) -> Self {
        Expander {
            machine,
            wires,
            alu_bits: widest_adder(machine).unwrap_or(u32::MAX).min(machine.data_bits),
            omissions: 0,
            foreign,
            exclusions: Vec::new(),
            done: FxHashMap::default(),
            passages: FxHashMap::default(),
            guards: FxHashMap::default(),
        }
    }

    /// Stands for any expression too large to be of use.
    fn unknown(&mut self, width: u32) -> Expr {
        let read = Node::Read { storage: Storage::from_u32(0), index: None, phase: UNKNOWN_PHASE };
        self.wires.edit(|exprs| exprs.make(read, width))
    }

    pub fn is_unknown(&self, expr: Expr) -> bool {
        matches!(self.wires.node(expr), Node::Read { phase: UNKNOWN_PHASE, .. })
    }

    /// The alternatives of `expr`, simplest first.
    pub fn expand(&mut self, expr: Expr, domain: Domain) -> Arc<[Alternative]> {
        if let Some((done, is_cut)) = self.done.get(&(expr, domain)) {
            self.omissions += usize::from(*is_cut);
            return done.clone();
        }
        let before = self.omissions;
        let found = self.alternatives(expr, domain);
        let kept: Arc<[Alternative]> = self.simplest(found, domain).into();
        self.done.insert((expr, domain), (kept.clone(), self.omissions > before));
        kept
    }

    fn alternatives(&mut self, expr: Expr, domain: Domain) -> Vec<Alternative> {
        let width = self.wires.width(expr);
        if width <= MAX_SPLIT_BITS
            && self.wires.of_word(expr)
            && let Some(values) = self.values(expr)
        {
            return values;
        }
        let is_condition = domain == Domain::Sequencer && width == 1 && self.wires.facts(expr).reads_storage;
        if is_condition {
            return vec![Alternative::always(expr)];
        }
        let is_followed =
            |storage: Storage| domain == Domain::Sequencer && holds_addresses(self.machine.storage[storage].kind);
        let mut found = Collected::default();
        match self.wires.node(expr).clone() {
            Node::Read { storage, index, .. } if !is_followed(storage) => self.read(expr, storage, index, &mut found),
            Node::Match { selector, arms, default } => self.multiplexer(selector, &arms, default, domain, &mut found),
            node => self.combine(&node, width, &Alternative::always(expr), domain, &mut found),
        }
        found.list
    }

    fn simplest(&mut self, mut list: Vec<Alternative>, domain: Domain) -> Vec<Alternative> {
        list.sort_by_key(|found| self.wires.facts(found.expr).size + found.needs.len() as u32);
        let mut kept: Vec<Alternative> = Vec::new();
        let mut counts = FxHashMap::<Quota, usize>::default();
        // For each expression, where its alternatives are in `kept`.
        let mut variants = FxHashMap::<Expr, Vec<usize>>::default();
        for new in list {
            let quota = match domain {
                Domain::Sequencer => Quota::Sequencer,
                Domain::DataPath if self.wires.facts(new.expr).narrowest < self.alu_bits => Quota::Narrow,
                Domain::DataPath => Quota::Words,
            };
            let count = counts.entry(quota).or_default();
            let same = variants.entry(new.expr).or_default();
            // It ties up no other registers, and has all of the new one's words.
            let subsumes = |old: &Alternative| {
                old.needs.iter().all(|need| new.needs.iter().any(|other| other.read == need.read))
                    && new.codes.cubes().iter().all(|cube| old.codes.cubes().iter().any(|wider| wider.includes(cube)))
            };
            if *count == quota.limit() {
                self.omissions += 1;
            } else if same.len() < MAX_VARIANTS && !same.iter().any(|&old| subsumes(&kept[old])) {
                *count += 1;
                same.push(kept.len());
                kept.push(new);
            }
        }
        kept
    }

    /// A file with constant entries that is read through a pointer, as MATHILDA's masks are, gives just those.
    fn read(&mut self, expr: Expr, storage: Storage, index: Option<Expr>, found: &mut Collected) {
        let data = &self.machine.storage[storage];
        if let Some(pointer) = index
            && !data.constant.is_empty()
            && self.needs_for(pointer, 0).is_some()
        {
            for &(entry, value) in &data.reset {
                let is_constant = data.constant.iter().any(|range| range.contains(&entry));
                if is_constant && let Some(needs) = self.needs_for(pointer, entry) {
                    let constant = self.wires.edit(|exprs| exprs.constant(value, data.width));
                    found.add(Alternative { needs, ..Alternative::always(constant) });
                }
            }
        } else if self.is_unknown(expr) || !self.foreign.contains(&storage) {
            found.add(Alternative::always(expr));
        }
    }

    /// What must be in registers for `expr` to have the value `want`.
    pub fn needs_for(&self, expr: Expr, want: u64) -> Option<Vec<Need>> {
        match *self.wires.node(expr) {
            Node::Const(value) => (value == want).then(Vec::new),
            Node::Unary(UnOp::Not, a) => self.needs_for(a, !want & mask(self.wires.width(a))),
            Node::Zext(a) if want & !mask(self.wires.width(a)) == 0 => self.needs_for(a, want),
            Node::Binary(op, a, b) if self.wires.width(expr) == 1 => match (op, want) {
                (BinOp::And, 1) | (BinOp::Or, 0) => both(&self.needs_for(a, want)?, &self.needs_for(b, want)?),
                (BinOp::Eq, 1) | (BinOp::Ne, 0) => self.needs_for(a, self.wires.exprs.as_const(b)?),
                _ => None,
            },
            Node::Concat(high, low) => {
                let split = self.wires.width(low);
                both(&self.needs_for(high, want >> split)?, &self.needs_for(low, want & mask(split))?)
            }
            Node::Slice(read, low) if self.is_register(read) => {
                Some(vec![Need { read, mask: mask(self.wires.width(expr)) << low, value: want << low }])
            }
            _ if self.is_register(expr) => {
                Some(vec![Need { read: expr, mask: mask(self.wires.width(expr)), value: want }])
            }
            _ => None,
        }
    }

    fn is_register(&self, expr: Expr) -> bool {
        matches!(*self.wires.node(expr), Node::Read { storage, phase, .. }
            if phase != UNKNOWN_PHASE && self.machine.storage[storage].kind == StorageKind::Register)
    }

    /// Each value of a function of the word, if they can be listed.
    fn values(&mut self, expr: Expr) -> Option<Vec<Alternative>> {
        let width = self.wires.width(expr);
        let mut cases: Vec<(u64, Encodings)> = match self.wires.table(expr, Given::default()) {
            Some(table) => {
                let distinct: BTreeSet<u64> = table.values.iter().copied().collect();
                distinct.into_iter().map(|value| (value, table.words_where(|found| found == value))).collect()
            }
            None if width == 1 => {
                (0..2).map(|value| (value, self.wires.solve(expr, value, 1, Given::default()))).collect()
            }
            None => return None,
        };
        if cases.iter().any(|(_, codes)| codes.is_empty()) {
            return None;
        }
        cases.sort_by_key(|(_, codes)| codes.cubes().len());
        if let [(_, few), (_, rest)] = &mut cases[..] {
            self.name_complement(few, rest);
        }
        let alternative = |(value, codes)| Alternative {
            expr: self.wires.edit(|exprs| exprs.constant(value, width)),
            codes,
            needs: Vec::new(),
        };
        Some(cases.into_iter().map(alternative).collect())
    }

    /// "Any operation but this one" takes many cubes, and products of such sets grow fast. So it is
    /// named by a spare bit beyond the microword, and the format forbids the words in `few` that set it.
    fn name_complement(&mut self, few: &mut Encodings, rest: &mut Encodings) {
        let number = self.exclusions.iter().position(|known| known == few).unwrap_or(self.exclusions.len());
        let bit = self.machine.word_bits + number as u32;
        if rest.cubes().len() < few.cubes().len() + MIN_CUBES_SAVED || bit >= Word::MAX_BITS {
            return;
        }
        if number == self.exclusions.len() {
            self.exclusions.push(few.clone());
        }
        *few = few.and(&Cube::field(bit, 1, 0, 1).into());
        *rest = Cube::field(bit, 1, 1, 1).into();
    }

    /// The words that would break the promise of a spare bit.
    pub fn broken_promises(&self) -> Encodings {
        let broken = (self.machine.word_bits..)
            .zip(&self.exclusions)
            .map(|(bit, few)| few.and(&Cube::field(bit, 1, 1, 1).into()));
        broken.flat_map(|words| words.cubes().to_vec()).collect()
    }

    /// The same words, described by the bits of the microword alone.
    pub fn spelled_out(&self, codes: &Encodings) -> Encodings {
        let spell = |cube: &Cube| {
            let real = Word::below(self.machine.word_bits);
            let promises =
                (self.machine.word_bits..).zip(&self.exclusions).filter(|(bit, _)| cube.bits.get(*bit, 1) == 1);
            let own = Encodings::from(Cube { mask: cube.mask & real, bits: cube.bits & real, ..*cube });
            promises.fold(own, |words, (_, few)| words.and(&few.complement())).cubes().to_vec()
        };
        codes.cubes().iter().flat_map(spell).collect()
    }

    fn multiplexer(
        &mut self,
        selector: Expr,
        arms: &[(u64, Expr)],
        default: Expr,
        domain: Domain,
        found: &mut Collected,
    ) {
        let width = self.wires.width(default);
        if self.wires.width(selector) == 1 {
            let yes = arm_of(arms, default, 1);
            let no = arm_of(arms, default, 0);
            if domain == Domain::Sequencer || width == 1 {
                // A choice that data makes is a branch, or logic on flags, so it stays in the expression.
                for choice in self.expand(selector, domain).iter() {
                    if !self.wires.of_word(choice.expr) {
                        let node = Node::Match { selector: choice.expr, arms: vec![(1, yes)], default: no };
                        self.combine(&node, width, choice, domain, found);
                    }
                }
            } else if !self.wires.of_word(selector) {
                // Data steers it, as an operand's sign steers `multicycle`'s shifter, so it is also kept as it stands.
                let blend = self.wires.blend(selector, yes, no);
                for choice in self.expand(blend, domain).iter() {
                    found.add(choice.clone());
                }
            }
        }
        for case in self.selections(selector, arms, default, domain) {
            for arm in self.expand(case.expr, domain).iter().filter_map(|arm| case.then(arm)) {
                found.add(arm);
            }
        }
    }

    /// Each arm of a multiplexer, not yet expanded, with the words and needs that select it.
    pub(super) fn selections(
        &mut self,
        selector: Expr,
        arms: &[(u64, Expr)],
        default: Expr,
        domain: Domain,
    ) -> Vec<Alternative> {
        let bits = self.wires.width(selector);
        let mut cases = Collected::default();
        for choice in self.expand(selector, domain).iter() {
            let mut case = |arm: Expr, codes: Encodings, needs: Vec<Need>| {
                if let Some(case) = choice.then(&Alternative { expr: arm, codes, needs }) {
                    cases.add(case);
                }
            };
            if let Some(value) = self.wires.exprs.as_const(choice.expr) {
                case(arm_of(arms, default, value), Encodings::any(), Vec::new());
            } else if self.wires.of_word(choice.expr) {
                let mut listed = Encodings::default();
                for &(value, arm) in arms {
                    let codes = self.wires.solve(choice.expr, value, u64::MAX, Given::default());
                    listed.unite(&codes);
                    case(arm, codes, Vec::new());
                }
                // Otherwise `listed` may lack words, which its complement would wrongly give to the default.
                if self.wires.is_solvable(choice.expr) {
                    case(default, listed.complement(), Vec::new());
                }
            } else if bits > 1 || domain == Domain::DataPath {
                // Residual control: a register steers. Any one value that no arm lists will do for the default.
                let listed = || arms.iter().map(|&(value, _)| value);
                let unlisted = (0..=mask(bits.min(MAX_SEARCHED_SELECTOR_BITS)))
                    .find(|&value| listed().all(|other| other != value));
                for value in listed().chain(unlisted) {
                    if let Some(needs) = self.needs_for(choice.expr, value) {
                        case(arm_of(arms, default, value), Encodings::any(), needs);
                    }
                }
            }
        }
        cases.list
    }

    /// Applies the operator of `node` to every combination of its operands that a word can select.
    fn combine(&mut self, node: &Node, width: u32, within: &Alternative, domain: Domain, found: &mut Collected) {
        // Each choice of the operands so far, after the words and needs that make it.
        let mut partial: Vec<(Alternative, Vec<Expr>)> = vec![(within.clone(), Vec::new())];
        for operand in node.operands() {
            let mut choices = Vec::new();
            for choice in self.expand(operand, domain).iter() {
                // An operand that decides the result alone asks nothing of the other.
                let Some(result) = self.absorbed(node, width, operand, choice.expr) else {
                    choices.push(choice.clone());
                    continue;
                };
                if let Some(selected) = within.then(choice) {
                    found.add(Alternative { expr: result, ..selected });
                }
            }
            let mut longer = Vec::new();
            for (so_far, operands) in &partial {
                for choice in &choices {
                    if let Some(selected) = so_far.then(choice) {
                        longer.push((selected, [&operands[..], &[choice.expr]].concat()));
                    }
                }
                if longer.len() > MAX_COMBINED {
                    self.omissions += 1;
                    break;
                }
            }
            partial = longer;
        }
        for (alternative, operands) in partial {
            let mut next = operands.iter();
            let applied = node.map(|old| next.next().copied().unwrap_or(old));
            let mut expr = self.wires.edit(|exprs| exprs.make(applied, width));
            let has_unknown = self.wires.node(expr).operands().into_iter().any(|operand| self.is_unknown(operand));
            let is_too_large = domain == Domain::DataPath && self.wires.facts(expr).size > MAX_SIZE;
            self.omissions += usize::from(is_too_large);
            if has_unknown || is_too_large {
                // It is not dropped, since a later operator may absorb it.
                expr = self.unknown(width);
            }
            found.add(Alternative { expr, ..alternative });
        }
    }

    /// The constant that a binary `node` comes to with `value` for its `operand`, as `x & 0` does.
    fn absorbed(&mut self, node: &Node, width: u32, operand: Expr, value: Expr) -> Option<Expr> {
        if !matches!(node, Node::Binary(..)) || self.wires.exprs.as_const(value).is_none() {
            return None;
        }
        let with_value = node.map(|old| if old == operand { value } else { old });
        let result = self.wires.edit(|exprs| exprs.make(with_value, width));
        self.wires.exprs.as_const(result).is_some().then_some(result)
    }
}
