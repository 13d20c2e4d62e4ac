//! The ways in which a word can be left, and what each asks of the addresses.

use crate::layout::flow::{Flow, WordData, WordId};
use crate::mir::{Cube, Encodings, Indexing, Jump, Reach, Site, Targets, Terminator};
use crate::target::extract::{Given, Repertoire};
use rustc_hash::FxHashMap;
use std::mem::{Discriminant, discriminant};
use std::sync::Arc;
use wilkes_machines::{Expr, Halt, Word};

/// The addresses from which a target is evaluated, to see whether it keeps its distance from the word. They are in even
/// a small store. The second ends in ones, so that `here | 1` does not pass for `here + 1`.
const PROBE: u64 = 4;
const CARRYING_PROBE: u64 = 7;

/// An expression that must give the address of a target.
#[derive(Clone, Copy, Debug)]
pub struct AddressDemand {
    pub address: Expr,
    pub data: Option<(Expr, u64)>,
    /// The target's position in [`Terminator::targets`], or `None` for the word itself.
    pub slot: Option<usize>,
}

/// A word, complete but for its addresses.
#[derive(Clone, Debug)]
pub struct Way {
    pub targets: Targets,
    pub reach: Reach,
    /// The distances that it fixes. `None` if it only leads to some fixed address.
    pub ties: Option<Vec<Tie>>,
    forms: Vec<WayForm>,
    pub demands: Vec<AddressDemand>,
}

/// A choice of the bits on which the targets depend, with a whole word that makes it.
#[derive(Clone, Debug)]
struct WayForm {
    address_bits: Cube,
    word: Word,
}

/// `second` must be `distance` after `first`; each is a slot, as in [`AddressDemand`].
#[derive(Clone, Copy, Debug)]
pub struct Tie {
    pub first: Option<usize>,
    pub second: Option<usize>,
    pub distance: i64,
    /// The distance counts from address 0 instead.
    pub absolute: bool,
}

impl Tie {
    /// A tie that counts from the word itself.
    pub fn from_word(slot: Option<usize>, distance: i64) -> Tie {
        Tie { first: None, second: slot, distance, absolute: false }
    }
}

/// Finds the ways out of words, and remembers them: a program is placed many times.
pub struct Ways<'r> {
    pub repertoire: &'r Repertoire<'r>,
    known: FxHashMap<WaysKey, Arc<[Way]>>,
    pub(super) reaches: super::confined::ReachTables,
}

/// All that the ways out of a word depend on. Its targets are no part of that.
#[derive(PartialEq, Eq, Hash)]
struct WaysKey {
    /// The numbers of its operations, sorted.
    ops: Vec<u32>,
    terminator: Discriminant<Terminator<WordId>>,
    fold: Option<FoldKey>,
    selector_values: Vec<u64>,
    must_go_on: bool,
}

/// Folding changes an operation's jumps and not its number, so this tells its folds apart.
#[derive(PartialEq, Eq, Hash)]
struct FoldKey {
    inverted: bool,
    /// The number of the operation that chooses in the part that is folded in.
    inner: Option<u32>,
}

impl<'r> Ways<'r> {
    pub fn new(repertoire: &'r Repertoire<'r>) -> Self {
        Ways { repertoire, known: FxHashMap::default(), reaches: Default::default() }
    }

    /// Those that leave the most bits open come first.
    pub fn of(&mut self, flow: &Flow, id: WordId) -> Arc<[Way]> {
        let word = &flow.words[id];
        // Where jumps are delayed, only a word that has delay slots may jump.
        let must_go_on = self.repertoire.machine.next_delay > 0
            && matches!(word.terminator, Terminator::Goto(_))
            && !flow.slots.contains_key(&id);
        let mut ops: Vec<u32> = word.all_ops().map(|op| op.number).collect();
        ops.sort_unstable();
        let fold = match &word.terminator {
            Terminator::CallIf(op, _) | Terminator::Unless(op, ..) => Some(FoldKey {
                inverted: op.tests.first().is_some_and(|test| test.inverted),
                inner: word.terminator.plain().op().map(|inner| inner.number),
            }),
            _ => None,
        };
        let key = WaysKey {
            ops,
            terminator: discriminant(&word.terminator),
            fold,
            selector_values: selector_values(&word.terminator),
            must_go_on,
        };
        self.known.entry(key).or_insert_with_key(|key| ways(word, key, self.repertoire).into()).clone()
    }
}

/// The value of the selector for each slot of a table.
fn selector_values(terminator: &Terminator<WordId>) -> Vec<u64> {
    let Terminator::Table(_, entries, Indexing { base, .. }) = terminator.plain() else { return Vec::new() };
    (*base..).zip(entries).filter(|(_, entry)| entry.is_some()).map(|(value, _)| value).collect()
}

fn ways(word: &WordData, key: &WaysKey, repertoire: &Repertoire) -> Vec<Way> {
    let wires = &repertoire.wires;
    let (codes, owns) = word.encodings();
    let mut ways = Vec::new();
    for jump in jumps(word, repertoire) {
        if key.must_go_on && wires.distance(jump.targets.exprs()[0]) != Some(1) {
            continue;
        }
        let demands = demands(&word.terminator, jump, repertoire);
        let forms = forms(&codes, &owns, jump, repertoire);
        if !forms.is_empty() {
            let mut way = Way { targets: jump.targets, reach: jump.reach, ties: None, forms, demands };
            way.ties = way.find_ties(repertoire);
            ways.push(way);
        }
    }
    ways.sort_by_key(|way| way.targets.support(wires).count_ones() + u32::from(!way.reads_here(repertoire)));
    ways
}

/// What `jump` must compute, to lead where `terminator` does.
fn demands(terminator: &Terminator<WordId>, jump: &Jump, repertoire: &Repertoire) -> Vec<AddressDemand> {
    let plain = |slot, address| AddressDemand { address, data: None, slot: Some(slot) };
    let mut demands = match (terminator, jump.targets) {
        // It jumps to itself, to halt by that or to wait until a halting register is seen.
        (Terminator::Halt, Targets::One(address)) if !matches!(repertoire.machine.halt, Halt::Address(_)) => {
            vec![AddressDemand { address, data: None, slot: None }]
        }
        // A PROM is programmed afterwards, with whatever addresses the targets have got.
        (Terminator::Halt | Terminator::Dispatch(..), _) | (_, Targets::Table { prom: Some(_), .. }) => Vec::new(),
        (_, Targets::Table { address, selector, .. }) => {
            let values = selector_values(terminator).into_iter().enumerate();
            values
                .map(|(slot, value)| AddressDemand { data: Some((selector, value)), ..plain(slot, address) })
                .collect()
        }
        (_, targets) => targets.exprs().into_iter().enumerate().map(|(slot, address)| plain(slot, address)).collect(),
    };
    // The anchor is on the stack wherever it is.
    demands.retain(|demand| Some(demand.address) != repertoire.sequencer.return_address);
    if let Some(address) = jump.otherwise {
        // The side of a branch that is not folded in has the last slot.
        demands.push(plain(terminator.targets().len() - 1, address));
    }
    demands
}

/// The forms of the words among `codes` that make `jump`. The other operations of the word own the sites `owns`.
fn forms(codes: &Encodings, owns: &[Site], jump: &Jump, repertoire: &Repertoire) -> Vec<WayForm> {
    let Repertoire { format, machine, wires, .. } = repertoire;
    let otherwise = jump.otherwise.map_or(Word::ZERO, |address| wires.facts(address).support);
    let support = otherwise | jump.targets.support(wires);
    let owns = [owns, &jump.owns].concat();
    let mut forms = Vec::<WayForm>::new();
    for jump_cube in jump.codes.cubes() {
        for cube in codes.cubes().iter().filter_map(|cube| cube.meet(jump_cube)) {
            let address_bits = Cube { mask: cube.mask & support, bits: cube.bits & support, held: Word::ZERO };
            if forms.iter().any(|known| known.address_bits.includes(&address_bits)) {
                continue;
            }
            // The open bits will take an address, so they cannot be used to keep a site quiet.
            let held = Cube { held: cube.held | support & !cube.mask, ..cube };
            if let Some(word) = format.complete(&held, &owns) {
                forms.push(WayForm { address_bits, word: word & Word::below(machine.word_bits) });
            }
        }
    }
    forms
}

fn jumps<'a>(word: &'a WordData, repertoire: &'a Repertoire) -> impl Iterator<Item = &'a Jump> {
    let sequencer = &repertoire.sequencer;
    let jumps: &[Jump] = match &word.terminator {
        Terminator::Halt => &sequencer.halts,
        Terminator::Goto(_) => &sequencer.gotos,
        Terminator::Branch(op, _)
        | Terminator::Table(op, ..)
        | Terminator::Dispatch(op, _)
        | Terminator::CallIf(op, _)
        | Terminator::CallBy(op, _)
        | Terminator::ReturnBy(op)
        | Terminator::ReturnIf(op, _)
        | Terminator::Unless(op, ..) => &op.jumps,
        Terminator::Call(_) => &sequencer.calls,
        Terminator::Return => &sequencer.returns,
    };
    let solitary: &[Jump] = match word.terminator.op() {
        Some(op) if word.ops.is_empty() => &op.solitary,
        _ => &[],
    };
    jumps.iter().chain(solitary)
}

impl Way {
    /// Finds the distances by evaluating the targets in one word of this way.
    fn find_ties(&self, repertoire: &Repertoire) -> Option<Vec<Tie>> {
        let wires = &repertoire.wires;
        let sample = self.forms[0].address_bits.bits;
        let value = |demand: &AddressDemand, here: u64| {
            wires.evaluate(demand.address, sample, Given { here, data: demand.data }) as i64
        };
        let distance_from = |demand: &AddressDemand, here: u64| value(demand, here) - here as i64;
        let reads_storage = self.targets.exprs().into_iter().any(|address| wires.facts(address).reads_storage);

        let mut ties = Vec::new();
        // The targets that have a field to themselves so far, and can be anywhere.
        let mut bases = Vec::<&AddressDemand>::new();
        for demand in &self.demands {
            let facts = wires.facts(demand.address);
            let shares_bits = |base: &AddressDemand| !(wires.facts(base.address).support & facts.support).is_zero();
            if facts.support.is_zero() && !facts.reads_here && reads_storage {
                // An entry of a table at a fixed address, or the interrupt vector of `am9080a`.
                let address = value(demand, 0) % i64::from(repertoire.machine.store_words.next_power_of_two());
                ties.push(Tie { first: None, second: demand.slot, distance: address, absolute: true });
            } else if facts.support.is_zero() {
                let distance = distance_from(demand, PROBE);
                if !facts.reads_here || distance != distance_from(demand, CARRYING_PROBE) {
                    return None;
                }
                ties.push(Tie::from_word(demand.slot, distance));
            } else if let Some(base) = bases.iter().find(|base| shares_bits(base)) {
                // One field gives both, as it gives the two sides of a branch on `mic1`.
                let distance = value(demand, PROBE) - value(base, PROBE);
                ties.push(Tie { first: base.slot, second: demand.slot, distance, absolute: false });
            } else {
                bases.push(demand);
            }
        }
        Some(ties)
    }

    /// Whether the word can be anywhere, wherever its targets are.
    pub fn is_free(&self) -> bool {
        let Some(ties) = &self.ties else { return false };
        let leaves_word_free = |tie: &Tie| {
            let is_to_itself = tie.second.is_none() && tie.distance == 0;
            tie.absolute || tie.first.is_some() || is_to_itself
        };
        self.reach != Reach::Near && ties.iter().all(leaves_word_free)
    }

    /// Whether some word of it has these bits.
    pub fn has_form(&self, bits: &Cube) -> bool {
        self.forms.iter().any(|form| form.address_bits.meets(bits))
    }

    pub fn reads_here(&self, repertoire: &Repertoire) -> bool {
        self.demands.iter().any(|demand| demand.slot.is_none() || repertoire.wires.facts(demand.address).reads_here)
    }

    /// The bits of the word at `here`, within `fixed`, given the addresses of its targets.
    pub fn encode(&self, here: u32, targets: &[u32], fixed: Cube, repertoire: &Repertoire) -> Option<Word> {
        let size = u64::from(repertoire.machine.store_words);
        // Addresses wrap around, so the bits above those of the store do not matter.
        let care = if size.is_power_of_two() { size - 1 } else { u64::MAX };
        let mut codes = Encodings::from(fixed);
        for demand in &self.demands {
            let address = demand.slot.map_or(here, |slot| targets[slot]);
            let given = Given { here: here.into(), data: demand.data };
            codes = codes.and(&repertoire.wires.solve(demand.address, address.into(), care, given));
            if codes.is_empty() {
                return None;
            }
        }
        self.forms.iter().find_map(|form| {
            let cube = codes.cubes().iter().find(|cube| cube.meets(&form.address_bits))?;
            Some(cube.fill(form.word))
        })
    }
}

/// The word that a slot of `word` names.
pub fn resolve(slot: Option<usize>, word: WordId, targets: &[WordId]) -> WordId {
    slot.map_or(word, |slot| targets[slot])
}
