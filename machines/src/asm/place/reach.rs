//! Where a jump can lead, asked of the solver with the addresses of the word and of its targets as further unknowns.
//!
//! The solver knows the machine only in the sample states that it has met. So "no" is certain, and "yes" is a hope.

use super::text::TextWord;
use crate::asm::encode::Encoder;
use crate::asm::layout::Draft;
use crate::asm::solve::{Failure, Search};
use crate::asm::wishes::{Kind, Wish};
use crate::logic::{Bits, Lit};
use crate::place::Shape;
use crate::{Exprs, Field, Machine, Node, Word};
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use wilkes_syntax::Span;
use wilkes_syntax::bits::BinOp;

/// The solver has met enough states when so many of its hopes in a row have come true, or after the second number of tries.
const HOPES_IN_A_ROW: usize = 6;
const MAX_HOPES: usize = 60;
/// So many random addresses are tried, before one is built bit by bit. That finds a rare one, but favours it.
const GUESSES: usize = 24;
/// Of the places that a pair of targets can have, only so many of the lowest are used.
const MAX_BASES: usize = 1 << 14;

/// The machine with two more fields in its word, for the addresses of targets. `None` if there is no room for them.
pub fn format(machine: &Machine, width: u32) -> Option<Machine> {
    let mut format = machine.clone();
    format.word_bits += 2 * width;
    let field = |low| Field { name: String::new(), low, width, default: None, values: Vec::new(), span: Span::NONE };
    format.fields.extend([machine.word_bits, machine.word_bits + width].map(field));
    (format.word_bits <= Word::MAX_BITS).then_some(format)
}

/// How much of a word is heeded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Heed {
    /// Its jump alone, which many words have in common.
    Jump,
    Word,
}

/// Some bits of an address.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Partial {
    mask: u32,
    bits: u32,
}

/// What is given of three addresses: that of a word, and those of its targets.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Known([Partial; 3]);

impl Known {
    pub const HERE: usize = 0;

    pub fn target(slot: usize) -> usize {
        1 + slot
    }

    pub fn of(here: u32, targets: impl IntoIterator<Item = u32>) -> Known {
        let addresses = [here].into_iter().chain(targets);
        addresses.enumerate().fold(Known::default(), |known, (which, address)| known.with(which, address))
    }

    pub fn without(mut self, which: usize) -> Known {
        self.0[which] = Partial::default();
        self
    }

    fn with(mut self, which: usize, address: u32) -> Known {
        self.0[which] = Partial { mask: u32::MAX, bits: address };
        self
    }

    fn with_bit(mut self, which: usize, bit: u32, is_set: bool) -> Known {
        self.0[which].mask |= 1 << bit;
        self.0[which].bits |= u32::from(is_set) << bit;
        self
    }
}

/// Finds what lines can reach. Those with the same operations share the answers.
pub struct Reaches<'f> {
    format: &'f Machine,
    /// The lowest bits of the fields for the targets.
    lows: [u32; 2],
    width: u32,
    found: Vec<Findings<'f>>,
}

struct Findings<'f> {
    scope: Heed,
    default: Word,
    wishes: Vec<Kind>,
    reach: Option<Rc<LineReach<'f>>>,
}

impl<'f> Reaches<'f> {
    /// The machine's own word has `word_bits`, and an address `width`.
    pub fn new(format: &'f Machine, word_bits: u32, width: u32) -> Self {
        Reaches { format, lows: [word_bits, word_bits + width], width, found: Vec::new() }
    }

    /// `None` if the line has no encoding at any addresses.
    pub fn of(&mut self, line: &TextWord, scope: Heed, encoder: &mut Encoder) -> Option<Rc<LineReach<'f>>> {
        let draft = self.with_unknown_targets(line, scope, encoder);
        let wishes = Vec::from_iter(draft.wishes.iter().map(|wish| wish.kind));
        let is_same =
            |found: &&Findings| (found.scope, found.default, &found.wishes) == (scope, draft.default, &wishes);
        if let Some(found) = self.found.iter().find(is_same) {
            return found.reach.clone();
        }
        let reach =
            encoder.search_anywhere(&draft, self.format, scope == Heed::Word).and_then(|(search, conditions)| {
                let targets = self.lows[..line.targets.len()].iter().map(|&low| search.word_bits(low, self.width));
                let addresses = [search.here()].into_iter().chain(targets).collect();
                let oracle = Oracle { search, conditions, addresses, answers: FxHashMap::default() };
                LineReach::new(oracle, self.format.store_words, self.width, encoder.exprs()).map(Rc::new)
            });
        self.found.push(Findings { scope, default: draft.default, wishes, reach: reach.clone() });
        reach
    }

    fn with_unknown_targets(&self, line: &TextWord, scope: Heed, encoder: &mut Encoder) -> Draft {
        let exprs = encoder.exprs();
        let lows = &self.lows[..line.targets.len()];
        let targets = Vec::from_iter(lows.iter().map(|&low| exprs.make(Node::Field(low), self.width)));
        let here = exprs.make(Node::Here, self.width);
        let last = exprs.constant(u64::from(self.format.store_words) - 1, self.width);
        let addresses = targets.iter().chain([&here]);
        let mut conditions = Vec::from_iter(addresses.map(|&address| exprs.binary(BinOp::ULe, address, last)));
        if let [first, second] = targets[..] {
            conditions.push(exprs.binary(BinOp::Ne, first, second));
        }
        let are_addresses = Kind::Holds(exprs.all(conditions));

        let mut draft = line.going_to(&targets, encoder);
        if scope == Heed::Jump {
            draft.wishes.retain(|wish| wish.kind.is_jump());
        }
        draft.wishes.push(Wish { span: Span::NONE, kind: are_addresses });
        draft
    }
}

struct Oracle<'f> {
    search: Search<'f>,
    conditions: Vec<usize>,
    /// In the order of [`Known`].
    addresses: Vec<Bits>,
    answers: FxHashMap<Known, bool>,
}

impl Oracle<'_> {
    fn assumptions(&self, known: Known) -> Bits {
        let mut assumed = Bits::new();
        for (address, Partial { mask, bits }) in self.addresses.iter().zip(known.0) {
            let given = address.iter().enumerate().filter(|(nth, _)| mask >> nth & 1 == 1);
            assumed.extend(given.map(|(nth, &bit)| bit ^ (bits >> nth & 1 == 0)));
        }
        assumed
    }

    /// Asks about every state. The solver meets more of them on the way, which may dash hopes.
    fn find(&mut self, exprs: &mut Exprs, assumed: &[Lit]) -> Result<Word, Failure> {
        self.answers.retain(|_, &mut allows| !allows);
        self.search.find_any(exprs, &self.conditions, assumed)
    }
}

pub struct LineReach<'f> {
    oracle: RefCell<Oracle<'f>>,
    size: u32,
    width: u32,
    /// Where two targets can be, if they are always equally far apart.
    pub shape: Option<Arc<Shape>>,
}

impl<'f> LineReach<'f> {
    fn new(mut oracle: Oracle<'f>, size: u32, width: u32, exprs: &mut Exprs) -> Option<Self> {
        oracle.find(exprs, &[]).ok()?;
        let mut reach = LineReach { oracle: RefCell::new(oracle), size, width, shape: None };
        let distance = reach.only_distance(exprs);
        reach.try_hopes(exprs);
        if let Some(distance) = distance {
            let mut bases = Vec::new();
            reach.list(Known::default(), Known::target(0), width, &mut bases);
            reach.shape = Some(Arc::new(Shape { offsets: vec![0, distance], bases }));
        }
        Some(reach)
    }

    /// How far the second target is from the first, if that is the same in all words as in the one just found.
    fn only_distance(&mut self, exprs: &mut Exprs) -> Option<i64> {
        let oracle = self.oracle.get_mut();
        let [_, first, second] = &oracle.addresses[..] else { return None };
        let distance = oracle.search.value(second) as i64 - oracle.search.value(first) as i64;
        // One more bit tells a distance from its negative.
        let [first, second] = [first, second].map(|address| [&address[..], &[Lit::FALSE]].concat());
        let gates = oracle.search.gates();
        let (sum, _) = gates.add(&first, &gates.number(distance as u64, self.width + 1), Lit::FALSE);
        let differs = !gates.equal(&sum, &second);
        matches!(oracle.find(exprs, &[differs]), Err(Failure::Conflict(_))).then_some(distance)
    }

    /// Has the solver meet the states that matter, by checking its answers at random addresses.
    fn try_hopes(&self, exprs: &mut Exprs) {
        let mut rng = fastrand::Rng::with_seed(0);
        let count = self.oracle.borrow().addresses.len();
        let mut in_a_row = 0;
        for _ in 0..MAX_HOPES {
            let add = |known: Known, which| Some(known.with(which, self.pick(known, which, &mut rng)?));
            let Some(known) = (0..count).try_fold(Known::default(), add) else { return };
            in_a_row = if self.is_ruled_out(exprs, known) { 0 } else { in_a_row + 1 };
            if in_a_row == HOPES_IN_A_ROW {
                return;
            }
        }
    }

    /// Whether the targets are tied together, and these addresses keep that distance.
    pub fn are_paired(&self, Known([_, first, second]): Known) -> bool {
        self.shape.as_ref().is_some_and(|shape| i64::from(second.bits) - i64::from(first.bits) == shape.offsets[1])
    }

    pub fn allows(&self, known: Known) -> bool {
        let oracle = &mut *self.oracle.borrow_mut();
        if let Some(&allows) = oracle.answers.get(&known) {
            return allows;
        }
        let allows = oracle.search.may_find(&oracle.conditions, &oracle.assumptions(known));
        oracle.answers.insert(known, allows);
        allows
    }

    /// Whether there is certainly no word with these addresses. If so, [`Self::allows`] says so too from now on.
    pub fn rules_out(&self, exprs: &mut Exprs, here: u32, targets: &[u32]) -> bool {
        self.is_ruled_out(exprs, Known::of(here, targets.iter().copied()))
    }

    fn is_ruled_out(&self, exprs: &mut Exprs, known: Known) -> bool {
        let oracle = &mut *self.oracle.borrow_mut();
        matches!(oracle.find(exprs, &oracle.assumptions(known)), Err(Failure::Conflict(_)))
    }

    /// A random value for one address that suits what is known of the others.
    pub fn pick(&self, known: Known, which: usize, rng: &mut fastrand::Rng) -> Option<u32> {
        let mut known = known.without(which);
        if !self.allows(known) {
            return None;
        }
        let mut guesses = (0..GUESSES).map(|_| rng.u32(..self.size));
        if let Some(guess) = guesses.find(|&guess| self.allows(known.with(which, guess))) {
            return Some(guess);
        }
        for bit in (0..self.width).rev() {
            let is_set = rng.bool();
            let tried = known.with_bit(which, bit, is_set);
            known = if self.allows(tried) { tried } else { known.with_bit(which, bit, !is_set) };
        }
        Some(known.0[which].bits)
    }

    /// Adds the values of an address to `found`, from the lowest up. All but its lowest `open` bits are known.
    fn list(&self, known: Known, which: usize, open: u32, found: &mut Vec<u32>) {
        if found.len() == MAX_BASES || !self.allows(known) {
            return;
        }
        let Some(bit) = open.checked_sub(1) else { return found.push(known.0[which].bits) };
        for is_set in [false, true] {
            self.list(known.with_bit(which, bit, is_set), which, bit, found);
        }
    }
}
