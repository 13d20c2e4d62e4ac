//! Walks back from a wire through the multiplexers, listing everything that it can carry.
//!
//! This is instruction-set extraction (Leupers and Marwedel; Wood, section 4.2). Each alternative
//! comes with the words that select it. Constants and register numbers stay symbolic. A
//! multiplexer that a register steers gives alternatives that each need a value in that register,
//! which is all there is to residual control.

use super::fields::Passage;
use super::guards::Case;
use super::wires::{Given, Wires};
use crate::mir::{Cube, Encodings};
use rustc_hash::FxHashMap;
use std::rc::Rc;
use wilkes_machines::{Expr, Machine, Node, Storage, StorageKind, Word};
use wilkes_syntax::bits::{BinOp, UnOp, mask};

/// Of the alternatives of a wire only so many are kept, the simplest: of those that work on words
/// and flags alone, of those that also read a narrow register, and in the sequencer. Leaving one
/// out costs at most a shorter way to compute something.
const MAX_KEPT: [usize; 3] = [800, 240, 4000];
/// The most sets of needs that are kept for one expression.
const MAX_VARIANTS: usize = 3;
/// The most combinations of operands that are looked at for one operator.
const MAX_COMBINED: usize = 40_000;
/// No program will match an expression larger than this.
const MAX_SIZE: u32 = 60;
/// The phase of the read that stands for any expression too large to be of use.
const UNKNOWN: u32 = u32::MAX;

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
        Some(Alternative {
            expr: other.expr,
            needs: both(&self.needs, &other.needs)?,
            codes: match self.codes.and(&other.codes) {
                many if many.cubes().len() > 4 => many.tidied(),
                few => few,
            },
        })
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

pub struct Expander<'a> {
    pub machine: &'a Machine,
    pub wires: Wires,
    /// The width of the register files, if that is less than a word.
    pub lane: u32,
    /// The machine cannot branch, so a multiplexer that one bit of data steers is of use as it stands.
    pub blends: bool,
    /// Storage whose value no program can choose or wants to know.
    foreign: Vec<Storage>,
    /// What each of the bits beyond the microword promises that the word is not.
    pub exclusions: Vec<Encodings>,
    done: FxHashMap<(Expr, bool), Rc<[Alternative]>>,
    pub(super) passages: FxHashMap<Expr, Vec<Passage>>,
    pub(super) guards: FxHashMap<(Expr, bool), Rc<[Case]>>,
}

impl<'a> Expander<'a> {
    pub fn new(machine: &'a Machine, wires: Wires, foreign: Vec<Storage>) -> Self {
        let files = machine.storage.values().filter(|data| data.kind == StorageKind::Register && data.len.is_some());
        Expander {
            machine,
            wires,
            lane: files.map(|data| data.width).max().unwrap_or(u32::MAX).min(machine.data_bits),
            blends: false,
            foreign,
            exclusions: Vec::new(),
            done: FxHashMap::default(),
            passages: FxHashMap::default(),
            guards: FxHashMap::default(),
        }
    }

    pub fn is_unknown(&self, expr: Expr) -> bool {
        matches!(self.wires.node(expr), Node::Read { phase: UNKNOWN, .. })
    }

    /// The alternatives of `expr`, simplest first. In the `sequencer`, a bit of data is left as it
    /// is, since that is a condition, and the address of a PROM is followed too.
    pub fn expand(&mut self, expr: Expr, sequencer: bool) -> Rc<[Alternative]> {
        if let Some(done) = self.done.get(&(expr, sequencer)) {
            return done.clone();
        }
        let (node, width) = (self.wires.node(expr).clone(), self.wires.width(expr));
        let mut found = Collected::default();
        let enumerated = if width <= 2 && self.wires.of_word(expr) { self.values(expr) } else { None };
        let is_prom = |storage: Storage| self.machine.storage[storage].kind == StorageKind::Prom;
        match (enumerated, &node) {
            (Some(values), _) => found.list = values,
            _ if sequencer && width == 1 && self.wires.facts(expr).reads_storage => {
                found.add(Alternative::always(expr))
            }
            (_, &Node::Read { storage, index, .. }) if !(sequencer && is_prom(storage)) => {
                self.read(expr, storage, index, &mut found)
            }
            (_, Node::Match { selector, arms, default }) => {
                self.multiplexer(*selector, arms, *default, sequencer, &mut found)
            }
            _ => self.combine(&node, width, &Alternative::always(expr), sequencer, &mut found),
        }
        let kept = self.simplest(found.list, sequencer);
        self.done.entry((expr, sequencer)).or_insert(kept.into()).clone()
    }

    fn simplest(&self, mut list: Vec<Alternative>, sequencer: bool) -> Vec<Alternative> {
        list.sort_by_key(|found| self.wires.facts(found.expr).size + found.needs.len() as u32);
        let (mut kept, mut counts) = (Vec::<Alternative>::new(), [0; 3]);
        let mut variants = FxHashMap::<Expr, Vec<usize>>::default();
        for new in list {
            let kind = if sequencer { 2 } else { usize::from(self.wires.facts(new.expr).narrowest < self.lane) };
            let same = variants.entry(new.expr).or_default();
            let makes_needless = |old: &Alternative| {
                old.needs.iter().all(|need| new.needs.iter().any(|other| other.read == need.read))
                    && new.codes.cubes().iter().all(|cube| old.codes.cubes().iter().any(|wider| wider.includes(cube)))
            };
            if counts[kind] < MAX_KEPT[kind]
                && same.len() < MAX_VARIANTS
                && !same.iter().any(|&old| makes_needless(&kept[old]))
            {
                counts[kind] += 1;
                same.push(kept.len());
                kept.push(new);
            }
        }
        kept
    }

    /// A file with constant entries that is read through a pointer, as masks are, gives just those.
    fn read(&mut self, expr: Expr, storage: Storage, index: Option<Expr>, found: &mut Collected) {
        let data = &self.machine.storage[storage];
        let pointer = index.filter(|&index| !data.constant.is_empty() && self.needs_for(index, 0).is_some());
        let Some(pointer) = pointer else {
            return if self.is_unknown(expr) || !self.foreign.contains(&storage) {
                found.add(Alternative::always(expr))
            };
        };
        for &(entry, value) in
            data.reset.iter().filter(|reset| data.constant.iter().any(|range| range.contains(&reset.0)))
        {
            if let Some(needs) = self.needs_for(pointer, entry) {
                found.add(Alternative {
                    needs,
                    ..Alternative::always(self.wires.edit(|exprs| exprs.constant(value, data.width)))
                });
            }
        }
    }

    /// What must be in registers for the one-bit `expr` to have the value `want`.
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
            _ => self
                .is_register(expr)
                .then(|| vec![Need { read: expr, mask: mask(self.wires.width(expr)), value: want }]),
        }
    }

    fn is_register(&self, expr: Expr) -> bool {
        matches!(*self.wires.node(expr), Node::Read { storage, phase, .. }
            if phase != UNKNOWN && self.machine.storage[storage].kind == StorageKind::Register)
    }

    /// Each value of a function of the word, if they can be listed.
    fn values(&mut self, expr: Expr) -> Option<Vec<Alternative>> {
        let width = self.wires.width(expr);
        let mut cases: Vec<(u64, Encodings)> = match self.wires.table(expr, Given::default()) {
            Some(table) => {
                let (bits, table) = &*table;
                let distinct: std::collections::BTreeSet<u64> = table.iter().copied().collect();
                let words_of =
                    |value| Encodings::from_table(bits, &table.iter().map(|&v| v == value).collect::<Vec<_>>());
                distinct.into_iter().map(|value| (value, words_of(value))).collect()
            }
            None if width == 1 => {
                (0..2).map(|value| (value, self.wires.solve(expr, value, 1, Given::default()))).collect()
            }
            None => return None,
        };
        if cases.iter().any(|case| case.1.is_empty()) {
            return None;
        }
        cases.sort_by_key(|case| case.1.cubes().len());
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
    /// named by a spare bit beyond the microword, which the format then keeps honest.
    fn name_complement(&mut self, few: &mut Encodings, rest: &mut Encodings) {
        let number = self.exclusions.iter().position(|known| known == few).unwrap_or(self.exclusions.len());
        let bit = self.machine.word_bits + number as u32;
        if rest.cubes().len() >= few.cubes().len() + 2 && bit < Word::MAX_BITS {
            self.exclusions.extend((number == self.exclusions.len()).then(|| few.clone()));
            (*few, *rest) = (few.and(&Cube::field(bit, 1, 0, 1).into()), Cube::field(bit, 1, 1, 1).into());
        }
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
        sequencer: bool,
        found: &mut Collected,
    ) {
        let width = self.wires.width(default);
        if self.wires.width(selector) == 1 && (sequencer || width == 1) {
            let (yes, no) = (arm_of(arms, default, 1), arm_of(arms, default, 0));
            for choice in self
                .expand(selector, sequencer)
                .iter()
                .filter(|choice| !self.wires.of_word(choice.expr))
                .collect::<Vec<_>>()
            {
                self.combine(
                    &Node::Match { selector: choice.expr, arms: vec![(1, yes)], default: no },
                    width,
                    choice,
                    sequencer,
                    found,
                );
            }
        }
        if self.blends && !sequencer && width > 1 && self.wires.width(selector) == 1 && !self.wires.of_word(selector) {
            let blend = self.wires.blend(selector, arm_of(arms, default, 1), arm_of(arms, default, 0));
            self.expand(blend, false).iter().for_each(|choice| found.add(choice.clone()));
        }
        for case in self.selections(selector, arms, default, sequencer) {
            self.expand(case.expr, sequencer).iter().filter_map(|arm| case.then(arm)).for_each(|arm| found.add(arm));
        }
    }

    /// Each arm of a multiplexer, not yet expanded, with the words and needs that select it.
    pub(super) fn selections(
        &mut self,
        selector: Expr,
        arms: &[(u64, Expr)],
        default: Expr,
        sequencer: bool,
    ) -> Vec<Alternative> {
        let bits = self.wires.width(selector);
        let mut cases = Collected::default();
        for choice in self.expand(selector, sequencer).iter() {
            let mut case = |arm: Expr, codes: Encodings, needs: Vec<Need>| {
                choice.then(&Alternative { expr: arm, codes, needs }).into_iter().for_each(|case| cases.add(case));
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
                if self.wires.is_solvable(choice.expr) {
                    case(default, listed.complement(), Vec::new());
                }
            } else if bits > 1 || !sequencer {
                let unlisted = (0..=mask(bits.min(8))).find(|value| arms.iter().all(|arm| arm.0 != *value));
                for value in arms.iter().map(|arm| arm.0).chain(unlisted) {
                    if let Some(needs) = self.needs_for(choice.expr, value) {
                        case(arm_of(arms, default, value), Encodings::any(), needs);
                    }
                }
            }
        }
        cases.list
    }

    /// Applies the operator of `node` to every combination of its operands that a word can select.
    fn combine(&mut self, node: &Node, width: u32, within: &Alternative, sequencer: bool, found: &mut Collected) {
        let mut partial = vec![(within.clone(), Vec::new())];
        for operand in node.operands() {
            let mut choices = self.expand(operand, sequencer).to_vec();
            // An operand that decides the result alone asks nothing of the other.
            choices.retain(|choice| {
                let with_choice = node.map(|old| if old == operand { choice.expr } else { old });
                let is_constant = matches!(node, Node::Binary(..)) && self.wires.exprs.as_const(choice.expr).is_some();
                let result = is_constant.then(|| self.wires.edit(|exprs| exprs.make(with_choice, width)));
                let decided = result.filter(|&result| self.wires.exprs.as_const(result).is_some());
                decided
                    .and_then(|expr| Some(Alternative { expr, ..within.then(choice)? }))
                    .into_iter()
                    .for_each(|decided| found.add(decided));
                decided.is_none()
            });
            let mut longer = Vec::new();
            for (so_far, operands) in &partial {
                longer.extend(
                    choices
                        .iter()
                        .filter_map(|choice| Some((so_far.then(choice)?, [operands, &[choice.expr][..]].concat()))),
                );
                if longer.len() > MAX_COMBINED {
                    break;
                }
            }
            partial = longer;
        }
        for (alternative, operands) in partial {
            let mut next = operands.iter();
            let mut expr =
                self.wires.edit(|exprs| exprs.make(node.map(|old| next.next().copied().unwrap_or(old)), width));
            let tainted = self.wires.node(expr).operands().into_iter().any(|operand| self.is_unknown(operand));
            if tainted || !sequencer && self.wires.facts(expr).size > MAX_SIZE {
                let storage = Storage::from_u32(0);
                expr = self.wires.edit(|exprs| exprs.make(Node::Read { storage, index: None, phase: UNKNOWN }, width));
            }
            found.add(Alternative { expr, ..alternative });
        }
    }
}

fn arm_of(arms: &[(u64, Expr)], default: Expr, value: u64) -> Expr {
    arms.iter().find(|arm| arm.0 == value).map_or(default, |arm| arm.1)
}
