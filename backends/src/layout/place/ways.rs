//! The ways in which a word can be left, and what each asks of the addresses.

use crate::layout::flow::{Flow, WordData, WordId};
use crate::mir::{Cube, Encodings, Jump, Reach, Targets, Terminator};
use crate::target::extract::{Given, Repertoire};
use rustc_hash::FxHashMap;
use std::mem::{Discriminant, discriminant};
use std::rc::Rc;
use wilkes_machines::{Expr, Halt, Word};

/// An expression that must give the address of a target.
#[derive(Clone, Copy, Debug)]
pub struct Demand {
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
    /// Each choice of the bits on which the targets depend, with a whole word that makes it.
    forms: Vec<(Cube, Word)>,
    pub demands: Vec<Demand>,
}

/// `second` must be `distance` after `first`; each is a slot, as in [`Demand`].
#[derive(Clone, Copy, Debug)]
pub struct Tie {
    pub first: Option<usize>,
    pub second: Option<usize>,
    pub distance: i64,
    /// The distance counts from address 0 instead.
    pub absolute: bool,
}

/// Finds the ways out of words, and remembers them: a program is placed many times.
pub struct Ways<'r> {
    pub repertoire: &'r Repertoire<'r>,
    known: FxHashMap<Key, Rc<[Way]>>,
    pub(super) reaches: super::confined::Reaches,
}

/// The numbers of a word's operations, and all of its way out but the targets.
type Key = (Vec<u32>, Discriminant<Terminator<WordId>>, Vec<u64>, bool);

impl<'r> Ways<'r> {
    pub fn new(repertoire: &'r Repertoire<'r>) -> Self {
        Ways { repertoire, known: FxHashMap::default(), reaches: Default::default() }
    }

    /// Those that leave the most bits open come first.
    pub fn of(&mut self, flow: &Flow, id: WordId) -> Rc<[Way]> {
        let (repertoire, word) = (self.repertoire, &flow.words[id]);
        let must_go_on = repertoire.machine.next_delay > 0
            && matches!(word.terminator, Terminator::Goto(_))
            && !flow.slots.contains_key(&id);
        let mut numbers: Vec<u32> = word.all_ops().map(|op| op.number).collect();
        numbers.sort_unstable();
        if let Terminator::CallIf(op, _) | Terminator::Unless(op, ..) = &word.terminator {
            numbers.push(op.tests.first().is_some_and(|test| test.inverted).into());
            numbers.push(word.terminator.plain().op().map_or(u32::MAX, |inner| inner.number));
        }
        let key = (numbers, discriminant(&word.terminator), selector_values(&word.terminator), must_go_on);
        self.known.entry(key).or_insert_with(|| ways(word, must_go_on, repertoire).into()).clone()
    }
}

/// The value of the selector for each slot of a table.
fn selector_values(terminator: &Terminator<WordId>) -> Vec<u64> {
    let Terminator::Table(_, entries, base) = terminator.plain() else { return Vec::new() };
    (*base..).zip(entries).filter(|entry| entry.1.is_some()).map(|entry| entry.0).collect()
}

fn ways(word: &WordData, must_go_on: bool, repertoire: &Repertoire) -> Vec<Way> {
    let Repertoire { format, machine, wires, .. } = repertoire;
    let (codes, owns) = word.encodings();
    let way = |jump: &Jump| {
        let demand = |(slot, address)| Demand { address, data: None, slot: Some(slot) };
        let mut demands = match (&word.terminator, jump.targets) {
            // It jumps to itself, to halt by that or to wait until a halting register is seen.
            (Terminator::Halt, Targets::One(address)) if !matches!(machine.halt, Halt::Address(_)) => {
                vec![Demand { address, data: None, slot: None }]
            }
            (Terminator::Halt, _) | (_, Targets::Table { prom: Some(_), .. }) => Vec::new(),
            (terminator, Targets::Table { address, selector, .. }) => {
                let values = selector_values(terminator).into_iter().enumerate();
                values
                    .map(|(slot, value)| Demand { address, data: Some((selector, value)), slot: Some(slot) })
                    .collect()
            }
            (_, targets) => targets.exprs().into_iter().enumerate().map(demand).collect(),
        };
        // The anchor is on the stack wherever it is.
        demands.retain(|demand| Some(demand.address) != repertoire.sequencer.return_address);
        demands.extend(jump.otherwise.map(|address| demand((word.terminator.targets().len() - 1, address))));
        let support = jump.otherwise.map_or(Word::ZERO, |address| wires.facts(address).support);
        let (support, owns, mut forms) =
            (support | jump.targets.support(wires), [&owns[..], &jump.owns].concat(), Vec::<(Cube, Word)>::new());
        for own in jump.codes.cubes() {
            for cube in codes.cubes().iter().filter_map(|cube| cube.meet(own)) {
                let form = Cube { mask: cube.mask & support, bits: cube.bits & support, held: Word::ZERO };
                if !forms.iter().any(|known| known.0.includes(&form)) {
                    let held = Cube { held: cube.held | support & !cube.mask, ..cube };
                    forms.extend(
                        format.complete(&held, &owns).map(|word| (form, word & Word::below(machine.word_bits))),
                    );
                }
            }
        }
        let way = Way { targets: jump.targets, reach: jump.reach, ties: None, forms, demands };
        (!way.forms.is_empty()).then(|| Way { ties: way.find_ties(repertoire), ..way })
    };
    let is_allowed = |jump: &&Jump| !must_go_on || wires.distance(jump.targets.exprs()[0]) == Some(1);
    let mut ways: Vec<Way> = jumps(word, repertoire).filter(is_allowed).filter_map(way).collect();
    ways.sort_by_key(|way| way.targets.support(wires).count_ones() + u32::from(!way.reads_here(repertoire)));
    ways
}

fn jumps<'a>(word: &'a WordData, repertoire: &'a Repertoire) -> impl Iterator<Item = &'a Jump> {
    let sequencer = &repertoire.sequencer;
    let jumps: &[Jump] = match &word.terminator {
        Terminator::Halt => &sequencer.halts,
        Terminator::Goto(_) => &sequencer.gotos,
        Terminator::Branch(op, _)
        | Terminator::Table(op, ..)
        | Terminator::CallIf(op, _)
        | Terminator::ReturnIf(op, _)
        | Terminator::Unless(op, ..) => &op.jumps,
        Terminator::Call(_) => &sequencer.calls,
        Terminator::Return => &sequencer.returns,
    };
    jumps.iter().chain(word.terminator.op().filter(|_| word.ops.is_empty()).into_iter().flat_map(|op| &op.solitary))
}

impl Way {
    fn find_ties(&self, repertoire: &Repertoire) -> Option<Vec<Tie>> {
        let wires = &repertoire.wires;
        let sample = self.forms[0].0.bits;
        let value =
            |demand: &Demand, here| wires.evaluate(demand.address, sample, Given { here, data: demand.data }) as i64;
        let (mut ties, mut anchors) = (Vec::new(), Vec::<&Demand>::new());
        for demand in &self.demands {
            let facts = wires.facts(demand.address);
            let shares_bits = |anchor: &&&Demand| !(wires.facts(anchor.address).support & facts.support).is_zero();
            let is_anchored = self.targets.exprs().into_iter().any(|address| wires.facts(address).reads_storage);
            if facts.support.is_zero() && !facts.reads_here && is_anchored {
                let distance = value(demand, 0) % i64::from(repertoire.machine.store_words.next_power_of_two());
                ties.push(Tie { first: None, second: demand.slot, distance, absolute: true });
            } else if facts.support.is_zero() {
                let distance = value(demand, 4) - 4;
                if !facts.reads_here || distance != value(demand, 7) - 7 {
                    return None;
                }
                ties.push(Tie { first: None, second: demand.slot, distance, absolute: false });
            } else if let Some(anchor) = anchors.iter().find(shares_bits) {
                ties.push(Tie {
                    first: anchor.slot,
                    second: demand.slot,
                    distance: value(demand, 4) - value(anchor, 4),
                    absolute: false,
                });
            } else {
                anchors.push(demand);
            }
        }
        Some(ties)
    }

    /// Whether the word can be anywhere, wherever its targets are.
    pub fn is_free(&self) -> bool {
        self.reach != Reach::Near
            && self.ties.as_ref().is_some_and(|ties| {
                ties.iter().all(|tie| tie.absolute || tie.first.is_some() || tie.second.is_none() && tie.distance == 0)
            })
    }

    /// Whether some word of it has these bits.
    pub fn has_form(&self, bits: &Cube) -> bool {
        self.forms.iter().any(|form| form.0.meets(bits))
    }

    pub fn reads_here(&self, repertoire: &Repertoire) -> bool {
        self.demands.iter().any(|demand| demand.slot.is_none() || repertoire.wires.facts(demand.address).reads_here)
    }

    /// The bits of the word at `here`, within `fixed`, given the addresses of its targets.
    pub fn encode(&self, here: u32, targets: &[u32], fixed: Cube, repertoire: &Repertoire) -> Option<Word> {
        let size = u64::from(repertoire.machine.store_words);
        let care = if size.is_power_of_two() { size - 1 } else { u64::MAX };
        let codes = self.demands.iter().try_fold(Encodings::from(fixed), |codes, demand| {
            let (address, given) =
                (demand.slot.map_or(here, |slot| targets[slot]), Given { here: here.into(), data: demand.data });
            Some(codes.and(&repertoire.wires.solve(demand.address, address.into(), care, given)))
                .filter(|codes| !codes.is_empty())
        })?;
        self.forms.iter().find_map(|(form, word)| Some(codes.cubes().iter().find(|cube| cube.meets(form))?.fill(*word)))
    }
}

/// The word that a slot of `word` names.
pub fn resolve(slot: Option<usize>, word: WordId, targets: &[WordId]) -> WordId {
    slot.map_or(word, |slot| targets[slot])
}
