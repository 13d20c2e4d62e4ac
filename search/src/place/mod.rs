//! Placement as one constraint problem: every word must lead to the right one, for each value that its key can have.
//!
//! It knows no kind of sequencer. An address field, a mapping PROM, a flag that is ORed into the address and a step
//! counter under an opcode are all just expressions, which [`addresses`] works out. [`fill`] makes one attempt.

mod addresses;
mod fill;
mod keys;
mod store;

pub use addresses::Proms;

use crate::graph::{Graph, Next, NodeId};
use crate::sets::Sets;
use crate::target::Target;
use crate::target::sequencer::TestId;
use crate::terms::Terms;
use addresses::{Addresses, Fixed, Lead};
use cranelift_entity::SecondaryMap;
use fill::Filler;
use keys::{Keys, Knowledge};
use std::collections::BTreeMap;
use store::{ControlStore, Role, Seat};
use wilkes_ir::Goal;
use wilkes_machines::{Halt, Word};

/// The attempts after the first break ties at random.
const ATTEMPTS: u64 = 6;

/// The work of one attempt, in addresses looked at: so much, and so much more for each word of the store. Under a step
/// counter, each row has a copy of the fetch that leads to every other.
const LEAST_WORK: u64 = 1_000_000;
const WORK_FOR_EACH_WORD: u64 = 1500;

/// One handler by itself gets one part in so many. If it is too long for its row, all of that is spent.
const SHARE_OF_ONE_HANDLER: u64 = 8;

/// With `-O speed`, a copy that saves a cycle may bring this many more words with it.
const COPIES_FOR_A_CYCLE: usize = 2;

pub struct PlacedWord {
    pub node: NodeId,
    /// It only goes on to that node.
    pub is_pad: bool,
    pub bits: Word,
    pub test: Option<TestId>,
    /// The address that each value of its key leads to.
    pub destinations: BTreeMap<u64, u32>,
}

pub struct Placed {
    pub words: BTreeMap<u32, PlacedWord>,
    pub proms: Proms,
}

pub enum Unplaced {
    /// The graph has this many words, and the store fewer.
    TooLarge(usize),
    /// No place was found for this one.
    Stuck(NodeId),
}

impl Placed {
    /// The least is the best: pads cost cycles, and copies only words.
    pub fn cost(&self, graph: &Graph, goal: Goal) -> (u64, u64) {
        const SHARES: f64 = 1e6;
        let pads = self.words.values().filter(|word| word.is_pad);
        let cycles = pads.map(|pad| (SHARES * graph.nodes[pad.node].share) as u64).sum();
        let words = self.words.len() as u64;
        if goal == Goal::Speed { (cycles, words) } else { (words, cycles) }
    }
}

pub fn place(
    graph: &Graph,
    target: &Target,
    goal: Goal,
    terms: &mut Terms,
    sets: &mut Sets,
) -> Result<Placed, Unplaced> {
    place_within(usual_work(target), graph, target, goal, terms, sets)
}

/// Whether a graph that has only one of an emulator's handlers can be placed.
pub fn fits_alone(graph: &Graph, target: &Target, terms: &mut Terms, sets: &mut Sets) -> bool {
    place_within(usual_work(target) / SHARE_OF_ONE_HANDLER, graph, target, Goal::Size, terms, sets).is_ok()
}

fn usual_work(target: &Target) -> u64 {
    LEAST_WORK + WORK_FOR_EACH_WORD * u64::from(target.machine.store_words)
}

fn place_within(
    budget: u64,
    graph: &Graph,
    target: &Target,
    goal: Goal,
    terms: &mut Terms,
    sets: &mut Sets,
) -> Result<Placed, Unplaced> {
    let first = graph.first().expect("every region has a word");
    let (nodes, entries) = reachable(graph, first);
    if nodes.len() > target.machine.store_words as usize {
        return Err(Unplaced::TooLarge(nodes.len()));
    }
    let mut addresses = Addresses::new(target, terms);
    let keys = Keys::new(target);
    let reserved = reservations(graph, &nodes, target, &keys, &mut addresses);
    let mut best: Option<Placed> = None;
    let mut stuck = None;
    // With several flags in the address, the ways to overwrite them would use up the work at the first dead end.
    for may_disturb in [false, true] {
        if may_disturb && (best.is_some() || target.sequencer.steering.is_empty()) {
            break;
        }
        for attempt in 0..ATTEMPTS {
            let mut filler = Filler {
                graph,
                target,
                sets,
                addresses: &mut addresses,
                keys: &keys,
                store: ControlStore::new(target.machine.store_words),
                entries: entries.clone(),
                reserved: reserved.clone(),
                // The last attempt saves words, in case the others have run out of them.
                copy_allowance: if goal == Goal::Speed && attempt + 1 < ATTEMPTS { COPIES_FOR_A_CYCLE } else { 0 },
                random: (attempt > 0).then(|| fastrand::Rng::with_seed(attempt)),
                work: 0,
                budget,
                stuck: None,
                limit: usize::MAX,
                pads: 0,
                is_strict: false,
                may_disturb,
            };
            let is_filled = filler.fill(first);
            stuck = stuck.or(filler.stuck);
            let work = filler.work;
            if is_filled {
                let placed = encode(filler);
                let is_perfect = placed.words.len() <= nodes.len();
                best = best.into_iter().chain([placed]).min_by_key(|placed| placed.cost(graph, goal));
                if is_perfect {
                    break;
                }
            }
            // An attempt takes long where most words are copies, and there it has few choices to make.
            if work >= budget.min(LEAST_WORK / 4) && (is_filled || !target.sequencer.steering.is_empty()) {
                break;
            }
        }
    }
    best.ok_or(Unplaced::Stuck(stuck.unwrap_or(first)))
}

/// The nodes that can run, and how many others lead to each.
fn reachable(graph: &Graph, first: NodeId) -> (Vec<NodeId>, SecondaryMap<NodeId, u32>) {
    let mut entries = SecondaryMap::new();
    entries[first] = 1;
    let mut nodes = vec![first];
    let mut next = 0;
    while let Some(&node) = nodes.get(next) {
        next += 1;
        for successor in graph.successors(&graph.nodes[node].next) {
            entries[successor] += 1;
            if entries[successor] == 1 {
                nodes.push(successor);
            }
        }
    }
    (nodes, entries)
}

/// The addresses that a dispatch forces wherever it stands, as the LC-3b's does addresses 0 to 15.
fn reservations(
    graph: &Graph,
    nodes: &[NodeId],
    target: &Target,
    keys: &Keys,
    addresses: &mut Addresses,
) -> Vec<Option<NodeId>> {
    let mut reserved = vec![None; target.machine.store_words as usize];
    for data in nodes.iter().map(|&node| &graph.nodes[node]).filter(|data| matches!(data.next, Next::Table(_))) {
        let Some(test) = data.test else { continue };
        let [mode] = &target.sequencer.tests[test].modes[..] else { continue };
        if addresses.is_relative(mode.address) {
            continue;
        }
        for key in keys.values(test, Knowledge::default()) {
            let address = addresses.with_key(mode.address, key);
            if let Lead::To(address) = addresses.lead(address, 0, Fixed::default(), &Proms::new()) {
                reserved[address as usize] = reserved[address as usize].or(graph.follow(&data.next, key));
            }
        }
    }
    reserved
}

fn encode(mut filler: Filler) -> Placed {
    let Filler { graph, target, .. } = filler;
    let mut words = BTreeMap::new();
    for address in 0..target.machine.store_words {
        let Some(&Seat { node, role, way, .. }) = filler.store.seat(address) else { continue };
        // The word at the halting address is not executed, and need not exist.
        if target.machine.halt != Halt::Address(address) {
            let all = way.map_or(graph.nodes[node].words, |way| way.words);
            let frugal = target.frugal(all, filler.sets);
            let bits = filler.sets.nearest(frugal, target.machine.default_word());
            let bits = target.follower.map_or(bits, |follower| follower.settle(bits, address));
            let destinations = filler.destinations(address);
            words.insert(
                address,
                PlacedWord { node, is_pad: role == Role::Pad, bits, test: way.map(|way| way.test), destinations },
            );
        }
    }
    Placed { words, proms: filler.store.proms }
}
