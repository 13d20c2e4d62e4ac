//! The next address, as a relation between a word's own address, its fields, and some bits of the state.
//!
//! No kind of jump is known here. The words are only sorted by which expressions of the state reach the address: those
//! are the *key* of a [`Test`]. Selection sees to it that the key tells what the program must know, and placement then
//! finds addresses and fields that send each value of the key to the right word.

use super::Rest;
use super::cells::Cells;
use super::expand::{Alternative, Alternatives, Expander, united};
use crate::refusal::Refusal;
use crate::sets::Set;
use crate::terms::{Cell, Leaf, Terms};
use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};
use rustc_hash::FxHashMap;
use wilkes_machines::{Expr, Node};

/// Placement goes through every value of a key.
pub const MOST_KEY_BITS: u32 = 16;

/// A field with more values than this is an address or a part of one, and is left for placement to choose.
const MOST_CONTROL_VALUES: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct TestId(u32);
entity_impl!(TestId, "test");

/// The words whose next address depends on the same expressions of the state.
pub struct Test {
    /// Together they are the key, the first in its lowest bits. A plain jump has none.
    pub inputs: Vec<Expr>,
    pub bits: Vec<KeyBit>,
    pub words: Set,
    pub modes: Vec<Mode>,
}

#[derive(Clone, Copy)]
pub struct KeyBit {
    pub expr: Expr,
    /// The bit of a cell that it is before the word, and the one that it is after.
    pub before: Option<CellBit>,
    pub after: Option<CellBit>,
}

pub type CellBit = (Cell, u32);

/// One way to form the next address: an expression of fields, the word's own address, the key and PROMs.
pub struct Mode {
    pub words: Set,
    pub address: Expr,
    /// The same while a handshake has not been answered.
    pub waiting: Expr,
}

pub struct Sequencer {
    pub tests: PrimaryMap<TestId, Test>,
    /// The tests with which a word may just go on to another.
    pub plain: Vec<TestId>,
    /// The words of those.
    pub onward: Set,
    /// The cells that reach the address even then, as IR and the flags do on a machine with a step counter.
    pub steering: Vec<Cell>,
    /// The bits of the widest key that is left out for having too many.
    pub widest_unused_key: Option<u32>,
}

/// The next address when every handshake is answered, and when none is.
pub struct NextAddress {
    pub answered: Expr,
    pub waiting: Expr,
}

impl Sequencer {
    /// `waits` are the words that are in a handshake.
    pub fn new(
        next: NextAddress,
        waits: Set,
        rest: &SecondaryMap<Cell, Rest>,
        cells: &Cells,
        expander: &mut Expander,
    ) -> Result<Sequencer, Refusal> {
        let mut known = FxHashMap::default();
        let all = vec![Alternative { words: expander.allowed, result: Vec::new() }];
        let answered = addresses(next.answered, expander, &mut known)?;
        let mut pairs = expander.product(all, &answered)?;
        if next.waiting == next.answered {
            // With an opcode and flags in the address there are thousands, and the product would square that.
            pairs.iter_mut().for_each(|pair| pair.result.extend_from_within(..));
        } else {
            let waiting = addresses(next.waiting, expander, &mut known)?;
            pairs = expander.product(pairs, &waiting)?;
        }

        let mut tests = PrimaryMap::<TestId, Test>::new();
        let mut numbers = FxHashMap::default();
        let mut widest_unused_key = None;
        for Alternative { mut words, result } in pairs {
            // A word that goes to the same place either way cannot wait.
            if result[0] == result[1] {
                let others = expander.sets.not(waits);
                words = expander.sets.and(words, others);
            }
            let Some(inputs) = inputs_of(&result, expander).filter(|_| !words.is_empty()) else { continue };
            let bits = bits_in(&inputs, expander);
            if bits > MOST_KEY_BITS {
                widest_unused_key = widest_unused_key.max(Some(bits));
                continue;
            }
            let [address, waiting] = [result[0], result[1]].map(|address| keyed(address, &inputs, cells, expander));
            if !can_stay(waiting, cells, expander.terms) {
                let others = expander.sets.not(waits);
                let Some(prompt) = expander.sets.narrow(words, others) else { continue };
                words = prompt;
            }
            let number = *numbers.entry(inputs.clone()).or_insert_with(|| {
                let bits = key_bits(&inputs, expander);
                tests.push(Test { inputs, bits, words: Set::EMPTY, modes: Vec::new() })
            });
            tests[number].words = expander.sets.or(tests[number].words, words);
            tests[number].modes.push(Mode { words, address, waiting });
        }

        // A jump to a fixed address does not get a word on to any other. Nor does loading a step counter's IR with a constant.
        let mut quiet = Set::ALL;
        for cell in steering_cells(&Vec::from_iter(tests.keys()), &tests) {
            quiet = expander.sets.narrow(quiet, rest[cell].kept).unwrap_or(quiet);
        }
        let mut goes_on =
            |mode: &Mode| expander.terms.as_const(mode.address).is_none() && expander.sets.meet(mode.words, quiet);
        let direct = tests.iter().find(|(_, test)| test.inputs.is_empty() && test.modes.iter().any(&mut goes_on));
        let plain = direct.map_or_else(|| tests.keys().collect(), |(direct, _)| vec![direct]);
        let onward = plain.iter().fold(Set::EMPTY, |words, &test| expander.sets.or(words, tests[test].words));
        // A word that copies A to IR has bits of A in its key, but that does not make A steer.
        let quiet_tests = plain.iter().copied().filter(|&test| expander.sets.meet(tests[test].words, quiet));
        let steering = steering_cells(&Vec::from_iter(quiet_tests), &tests);
        Ok(Sequencer { tests, plain, onward, steering, widest_unused_key })
    }

    /// Whether each value of a test's key leads to one address, whatever the word and wherever that is. Only one fork of
    /// a program can make such a test.
    pub fn is_fixed(&self, test: TestId, terms: &Terms) -> bool {
        let parts = terms.cone(self.tests[test].modes.iter().map(|mode| mode.address));
        let can_be_chosen = |node: &Node| {
            matches!(node, Node::Here | Node::Field(_)) || matches!(Leaf::of(node), Some(Leaf::Storage(..)))
        };
        !parts.into_iter().any(|part| can_be_chosen(terms.node(part)))
    }

    /// Whether a word can name the one that follows it.
    pub fn has_address_field(&self, terms: &Terms) -> bool {
        let modes = self.plain.iter().flat_map(|&test| &self.tests[test].modes);
        self.steering.is_empty() && !terms.word_bits(modes.map(|mode| mode.address)).is_zero()
    }

    /// The words that make a test, or that can just go on if there is none.
    pub fn words_of(&self, test: Option<TestId>) -> Set {
        test.map_or(self.onward, |test| self.tests[test].words)
    }
}

/// False if an address is sure not to be the word's own. A dispatch on what the word loads has two addresses, but cannot wait.
fn can_stay(address: Expr, cells: &Cells, terms: &mut Terms) -> bool {
    let parts = terms.cone([address]);
    let has = |test: &dyn Fn(&Node) -> bool| parts.iter().any(|&part| test(terms.node(part)));
    if has(&|node| matches!(Leaf::of(node), Some(Leaf::Storage(..))))
        || !has(&|node| matches!(node, Node::Here | Node::Field(_)))
    {
        return false;
    }
    let key = cells.read(cells.key, terms);
    let at_zero = terms.substitute(address, &mut FxHashMap::default(), &mut |terms, part| {
        (part == key || *terms.node(part) == Node::Here).then(|| terms.constant(0, terms.width(part)))
    });
    terms.as_const(at_zero).is_none_or(|next| next == 0)
}

/// The cells of which the keys of some tests have bits.
fn steering_cells(plain: &[TestId], tests: &PrimaryMap<TestId, Test>) -> Vec<Cell> {
    let cell_bits = |test: TestId| Vec::from_iter(tests[test].bits.iter().filter_map(|bit| bit.before));
    let mut steering = Vec::from_iter(plain.iter().flat_map(|&test| cell_bits(test)).map(|(cell, _)| cell));
    steering.sort_unstable();
    steering.dedup();
    steering
}

/// Like [`Expander::expand`], but the fields that form an address stay in it.
fn addresses(
    expr: Expr,
    expander: &mut Expander,
    known: &mut FxHashMap<Expr, Alternatives>,
) -> Result<Alternatives, Refusal> {
    if let Some(known) = known.get(&expr) {
        return Ok(known.clone());
    }
    let reads = expander.reads(expr);
    let itself = || vec![Alternative { words: Set::ALL, result: expr }];
    let is_data = reads.state
        && !reads.here
        && (expander.terms.width(expr) == 1 || expander.terms.as_leaf(expr).and_then(Leaf::cell).is_some());
    let alternatives = if !reads.fields {
        itself()
    } else if is_data {
        expander.expand(expr)?.to_vec()
    } else if let Node::Field(_) = expander.terms.node(expr) {
        expander.few_values(expr, MOST_CONTROL_VALUES).unwrap_or_else(itself)
    } else {
        let alternatives = expander.operator(expr, &mut |expander, operand| addresses(operand, expander, known))?;
        united(alternatives, expander.sets)
    };
    let alternatives: Alternatives = alternatives.into();
    known.insert(expr, alternatives.clone());
    Ok(alternatives)
}

/// The expressions of the state on which some addresses depend; `None` if those are junk.
fn inputs_of(addresses: &[Expr], expander: &mut Expander) -> Option<Vec<Expr>> {
    let mut inputs = Vec::new();
    for &address in addresses {
        for input in narrowest_inputs(address, expander) {
            if !inputs.contains(&input) {
                inputs.push(input);
            }
        }
    }
    let is_junk = inputs.iter().any(|&input| expander.terms.is_junk(input));
    (!is_junk).then_some(inputs)
}

fn bits_in(inputs: &[Expr], expander: &Expander) -> u32 {
    inputs.iter().map(|&input| expander.terms.width(input)).sum()
}

/// Parts of `expr` through which all its dependence on the state passes, with as few bits as can be.
fn narrowest_inputs(expr: Expr, expander: &mut Expander) -> Vec<Expr> {
    let reads = expander.reads(expr);
    let node = expander.terms.node(expr).clone();
    if !reads.state {
        return Vec::new();
    } else if matches!(Leaf::of(&node), Some(Leaf::Cell(_) | Leaf::Element(..) | Leaf::Unknown(_))) {
        return vec![expr];
    }
    let is_prom = |part: Expr| matches!(expander.terms.as_leaf(part), Some(Leaf::Storage(..)));
    let is_data = !reads.fields && !reads.here && !expander.terms.cone([expr]).into_iter().any(is_prom);
    let width = expander.terms.width(expr);
    if is_data && width == 1 {
        return vec![expr];
    }
    let mut inputs = Vec::new();
    for input in node.operands().into_iter().rev().flat_map(|operand| narrowest_inputs(operand, expander)) {
        if !inputs.contains(&input) {
            inputs.push(input);
        }
    }
    // The parts of a concatenation are kept apart, so that one that is junk does not spoil the others.
    let below = bits_in(&inputs, expander);
    let is_narrower = width < below || width == below && !matches!(node, Node::Concat(..));
    if is_data && is_narrower { vec![expr] } else { inputs }
}

/// The address, with bits of the key in place of its inputs.
fn keyed(address: Expr, inputs: &[Expr], cells: &Cells, expander: &mut Expander) -> Expr {
    let key = cells.read(cells.key, expander.terms);
    let mut slices = FxHashMap::default();
    let mut low = 0;
    for &input in inputs {
        let width = expander.terms.width(input);
        slices.insert(input, expander.terms.slice(key, low, width));
        low += width;
    }
    expander.terms.substitute(address, &mut slices, &mut |_, _| None)
}

/// What the bits are after the word is filled in once the transfers are known.
fn key_bits(inputs: &[Expr], expander: &mut Expander) -> Vec<KeyBit> {
    let terms = &mut *expander.terms;
    let mut bits = Vec::new();
    for &input in inputs {
        for place in 0..terms.width(input) {
            let expr = terms.slice(input, place, 1);
            let (whole, place) =
                if let Node::Slice(whole, place) = *terms.node(expr) { (whole, place) } else { (expr, 0) };
            let before = if let Some(Leaf::Cell(cell)) = terms.as_leaf(whole) { Some((cell, place)) } else { None };
            bits.push(KeyBit { expr, before, after: None });
        }
    }
    bits
}
