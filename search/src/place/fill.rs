//! One attempt to fill the control store, by first fit with backtracking.
//!
//! Putting a word at an address *settles* it: a mode of the sequencer is chosen, and each successor whose address that
//! forces is put there in turn. Successors that fields or a PROM can send anywhere are left for a later *job*, when more
//! is known of which addresses are wanted. An address that is forced on a word which is elsewhere already gets a copy
//! of it, or a *pad*: a word that does nothing but go on.

use super::addresses::{Address, Addresses, Fixed, Lead};
use super::keys::{Keys, Knowledge};
use super::store::{ControlStore, Job, Role, Seat, Way};
use crate::graph::{Graph, Next, NodeId};
use crate::sets::Sets;
use crate::target::Target;
use cranelift_entity::SecondaryMap;
use std::collections::{BTreeMap, BTreeSet};
use wilkes_machines::{Halt, Word};

/// No more bits of a word are chosen at once.
const MOST_OPEN_BITS: u32 = 16;

/// How many of the values of a field are tried in earnest.
const MOST_CANDIDATES: usize = 48;

/// So many exits of a word are looked at before the others.
const FIRST_EXITS: usize = 8;

/// How many pads may stand in a row. A step counter of four bits may need fifteen.
const MOST_PADS: u32 = 32;

/// Where one value of a word's key must lead.
#[derive(Clone)]
struct Exit {
    key: u64,
    address: Address,
    node: NodeId,
    known: Knowledge,
}

/// What may be added where a word is forced to an address at which it is not.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Licence {
    Nothing,
    /// A copy, if that brings only a few more with it.
    Copies,
    Anything,
}

/// How well an address suits a node. The least is the best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    /// It is there.
    Present,
    /// It can go there, and nothing else leads to it.
    Only,
    /// The address is not forced yet.
    Open,
    /// It can go there, but another word may want it elsewhere.
    Contested,
    /// A pad there leads to it.
    Padded,
    /// It would be a copy.
    Elsewhere,
    Blocked,
}

pub struct Filler<'a, 't> {
    pub graph: &'a Graph,
    pub target: &'a Target<'a>,
    pub sets: &'a mut Sets,
    pub addresses: &'a mut Addresses<'t>,
    pub keys: &'a Keys,
    pub store: ControlStore,
    /// How many words lead to each node.
    pub entries: SecondaryMap<NodeId, u32>,
    /// Addresses that a dispatch will force on some node, wherever the dispatch is.
    pub reserved: Vec<Option<NodeId>>,
    /// How many more words a copy may bring with it, where a pad would do instead.
    pub copy_allowance: usize,
    /// Breaks ties, after the first attempt.
    pub random: Option<fastrand::Rng>,
    pub work: u64,
    pub budget: u64,
    /// The first node of a handler to find no place.
    pub stuck: Option<NodeId>,
    /// No more addresses may be taken while a copy is on trial.
    pub limit: usize,
    pub pads: u32,
    /// No copy and no pad may be added while the best place for a word is being looked for.
    pub is_strict: bool,
    /// A word may overwrite a steering cell that it need not, to get to another row.
    pub may_disturb: bool,
}

impl Filler<'_, '_> {
    pub fn fill(&mut self, first: NodeId) -> bool {
        if let Halt::Address(address) = self.target.machine.halt {
            let halt = self.graph.nodes.iter().find(|(_, data)| data.next == Next::Halt);
            if let Some((node, _)) = halt {
                self.store.set(address, Seat::new(node, Role::Word, Vec::new()));
            }
        }
        if !self.arrive(&[(self.target.machine.start, first, Knowledge::default())], Licence::Anything) {
            return false;
        }
        let mut done = Vec::new();
        loop {
            done.resize(self.store.jobs.len(), false);
            // A word with several ways in waits for them all, since one of them may be able to fall through to it.
            let waiting = Vec::from_iter((0..done.len()).filter(|&nth| !done[nth]));
            let Some(&first) = waiting.first() else { return true };
            let next = waiting.into_iter().find(|&nth| self.is_ready(nth)).unwrap_or(first);
            done[next] = true;
            let Job { address, known } = self.store.jobs[next].clone();
            let exits = self.exits_at(address, known);
            if !self.choose(address, &exits) {
                return false;
            }
        }
    }

    fn is_ready(&self, job: usize) -> bool {
        let Some(seat) = self.store.seat(self.store.jobs[job].address) else { return true };
        let is_contested = |node: NodeId| self.store.copies[node] == 0 && self.entries[node] > 1;
        match self.graph.nodes[seat.node].next {
            _ if seat.role == Role::Pad => true,
            Next::Table(_) => true,
            ref next => !self.graph.follow(next, 0).is_some_and(is_contested),
        }
    }

    /// Makes a change, and undoes it if it fails.
    fn attempt(&mut self, change: impl FnOnce(&mut Self) -> bool) -> bool {
        self.work += 1;
        let mark = self.store.mark();
        let is_made = self.work < self.budget && change(self);
        if !is_made {
            self.store.undo_to(mark);
        }
        is_made
    }

    fn fit(&self, address: u32, node: NodeId) -> Fit {
        let is_halting = self.target.machine.halt == Halt::Address(address);
        match self.store.seat(address) {
            Some(seat) if seat.node == node && seat.role == Role::Pad => Fit::Padded,
            Some(seat) if seat.node == node => Fit::Present,
            Some(_) => Fit::Blocked,
            None if is_halting || self.reserved[address as usize].is_some_and(|own| own != node) => Fit::Blocked,
            None if self.store.copies[node] > 0 => Fit::Elsewhere,
            None if self.entries[node] > 1 => Fit::Contested,
            None => Fit::Only,
        }
    }

    /// Has each of some addresses lead to its node. All are promised first, so that none is taken by another's words.
    fn arrive(&mut self, arrivals: &[(u32, NodeId, Knowledge)], licence: Licence) -> bool {
        let mut new = Vec::new();
        let mut again = Vec::new();
        for &(address, node, known) in arrivals {
            self.work += 1;
            match self.store.seat(address) {
                _ if self.fit(address, node) == Fit::Blocked => return self.give_up(node),
                None => {
                    self.store.set(address, Seat::new(node, Role::Promised, vec![known]));
                    new.push((address, node));
                }
                Some(seat) if seat.arrivals.contains(&known) => {}
                Some(seat) => {
                    again.extend((seat.role != Role::Promised).then_some((address, known)));
                    self.store.change(address, |seat| seat.arrivals.push(known));
                }
            }
        }
        self.store.taken <= self.limit
            && again.into_iter().all(|(address, known)| self.settle(address, known))
            && new.into_iter().all(|(address, node)| self.decide(address, node, licence))
    }

    /// The same for the exits of the word at `here`.
    fn leave(&mut self, here: u32, arrivals: &[(u32, NodeId, Knowledge)], licence: Licence) -> bool {
        arrivals.iter().all(|&(address, ..)| self.store.link(here, address)) && self.arrive(arrivals, licence)
    }

    fn give_up(&mut self, node: NodeId) -> bool {
        if self.limit == usize::MAX && !self.graph.nodes[node].opcodes.is_empty() {
            self.stuck = self.stuck.or(Some(node));
        }
        false
    }

    /// Puts a node's word or a pad at an address that has been promised to it.
    fn decide(&mut self, address: u32, node: NodeId, licence: Licence) -> bool {
        let licence = if self.is_strict { Licence::Nothing } else { licence };
        // A copy that is on trial must save a cycle, and not only put the pad further on.
        let is_on_trial = self.limit < usize::MAX;
        let may_pad = licence == Licence::Anything
            && !is_on_trial
            && self.sets.meet(self.graph.nodes[node].idle, self.target.sequencer.onward)
            && self.pads < MOST_PADS;
        let is_unique =
            self.graph.nodes[node].next == Next::Halt && matches!(self.target.machine.halt, Halt::Address(_));
        if is_unique {
            return may_pad && self.put(address, Role::Pad);
        } else if self.store.copies[node] == 0 {
            return self.put(address, Role::Word) || may_pad && self.put(address, Role::Pad);
        } else if licence == Licence::Nothing {
            return false;
        }

        let outer = self.limit;
        self.limit = outer.min(self.store.taken + self.copy_allowance);
        let is_copied = self.put(address, Role::Word);
        self.limit = outer;
        // A pad is of use if it can jump to the word, or if a step counter must run on until the fetch is due.
        let prefers_pad = self.target.sequencer.steering.is_empty() || self.graph.is_head(node);
        is_copied
            || may_pad && prefers_pad && self.put(address, Role::Pad)
            || (licence == Licence::Anything || !prefers_pad) && self.put(address, Role::Word)
            || may_pad && !prefers_pad && self.put(address, Role::Pad)
    }

    fn put(&mut self, address: u32, role: Role) -> bool {
        let outer = self.pads;
        self.pads = if role == Role::Pad { outer + 1 } else { 0 };
        let is_put = self.attempt(|this| {
            this.store.change(address, |seat| seat.role = role);
            let arrivals = this.store.seat(address).map_or(Vec::new(), |seat| seat.arrivals.clone());
            arrivals.iter().all(|&known| this.settle(address, known))
        });
        self.pads = outer;
        is_put
    }

    /// Makes the word at an address lead on rightly from one arrival.
    fn settle(&mut self, address: u32, known: Knowledge) -> bool {
        let Some(Seat { node, role, way, .. }) = self.store.seat(address).cloned() else { return false };
        let data = &self.graph.nodes[node];
        let is_at_halting_address = self.target.machine.halt == Halt::Address(address);
        if role == Role::Word && (data.next == Next::Stopped || is_at_halting_address) {
            return true;
        } else if way.is_some() {
            return self.lead_on(address, known, Licence::Anything);
        }
        let mut tiers =
            self.tiers(address, node, role).into_values().take(if self.may_disturb { usize::MAX } else { 1 });
        tiers.any(|ways| self.leave_by_any(address, known, ways)) || self.give_up(node)
    }

    /// The ways in which a node's word or a pad could be left, by how many steering cells they overwrite. A word could get
    /// elsewhere by loading IR with rubbish, but that is a last resort.
    fn tiers(&mut self, address: u32, node: NodeId, role: Role) -> BTreeMap<usize, Vec<Way>> {
        let (data, sequencer) = (&self.graph.nodes[node], &self.target.sequencer);
        let (mut words, test) = if role == Role::Pad { (data.idle, None) } else { (data.words, data.test) };
        if let Some(follower) = self.target.follower.filter(|_| address == self.target.machine.start) {
            // A flag may start with any value, whichever row the machine starts in.
            let fixed = follower.unused(self.sets);
            words = self.sets.and(words, fixed);
        }
        let mut tiers = BTreeMap::<usize, Vec<Way>>::new();
        for test in test.map_or(sequencer.plain.clone(), |test| vec![test]) {
            for (mode, own) in sequencer.tests[test].modes.iter().enumerate() {
                let Some(words) = self.sets.narrow(words, own.words) else { continue };
                let (words, disturbed) = self.target.undisturbing(words, self.sets);
                tiers.entry(disturbed).or_default().push(Way { test, mode, words, fixed: Fixed::default() });
            }
        }
        tiers
    }

    fn leave_by_any(&mut self, address: u32, known: Knowledge, ways: Vec<Way>) -> bool {
        let ways = self.ranked(address, known, ways);
        // Where every way needs a copy or a pad, a copy by any of them is better than a pad by the first.
        let is_any_new = ways.first().is_some_and(|&(worst, _)| worst < Fit::Elsewhere);
        let licences: &[Licence] =
            if is_any_new { &[Licence::Anything] } else { &[Licence::Copies, Licence::Anything] };
        let mut attempts = licences.iter().flat_map(|&licence| ways.iter().map(move |&(_, way)| (licence, way)));
        attempts.any(|(licence, way)| {
            self.attempt(|this| {
                this.store.change(address, |seat| seat.way = Some(way));
                this.lead_on(address, known, licence)
            })
        })
    }

    /// Those of the ways that suit the word at an address, best first, each with the fit of its worst exit.
    fn ranked(&mut self, address: u32, known: Knowledge, ways: Vec<Way>) -> Vec<(Fit, Way)> {
        let Some(&Seat { node, role, .. }) = self.store.seat(address) else { return Vec::new() };
        let mut ranked = Vec::new();
        for way in Vec::from_iter(ways.into_iter().flat_map(|way| self.standing_still(address, node, role, way))) {
            let tie = self.random.as_mut().map_or(0, |random| random.u32(..));
            // A dispatch is tried in every row of a step counter, and has an exit to every row. A few show most failures.
            let first_exits = self.exits(node, role, way, known, FIRST_EXITS);
            if self.is_hopeless(address, way.fixed, &first_exits) {
                continue;
            }
            let exits = self.exits(node, role, way, known, usize::MAX);
            let (fits, distance) = self.rate(address, way.fixed, &exits);
            let worst = fits.first().copied().unwrap_or(Fit::Present);
            ranked.extend((worst != Fit::Blocked).then_some(((worst, exits.len(), fits, distance, tie), way)));
        }
        ranked.sort_by(|(a, _), (b, _)| a.cmp(b));
        ranked.into_iter().map(|((worst, ..), way)| (worst, way)).collect()
    }

    /// Whether an exit leads to another's address, or they take more new addresses than a copy on trial may.
    fn is_hopeless(&self, here: u32, fixed: Fixed, exits: &[Exit]) -> bool {
        let mut new = BTreeSet::new();
        for exit in exits {
            let Lead::To(address) = self.addresses.lead(exit.address, here, fixed, &self.store.proms) else { continue };
            if self.fit(address, exit.node) == Fit::Blocked {
                return true;
            } else if self.store.seat(address).is_none() {
                new.insert(address);
            }
        }
        self.store.taken + new.len() > self.limit
    }

    /// A word that waits must lead to itself until it is answered, and so must one that halts by doing that. Gives the
    /// way with each choice of fields that does so, or as it is if the word need not.
    fn standing_still(&mut self, address: u32, node: NodeId, role: Role, way: Way) -> Vec<Way> {
        let (data, test) = (&self.graph.nodes[node], &self.target.sequencer.tests[way.test]);
        let must_halt = data.next == Next::Halt;
        if role == Role::Pad || !data.waits && !must_halt {
            return vec![way];
        } else if must_halt && !test.inputs.is_empty() {
            return Vec::new();
        }
        let waiting = test.modes[way.mode].waiting;
        let mut ways = vec![way];
        for key in self.keys.values(way.test, Knowledge::default()) {
            let own = self.addresses.with_key(waiting, key);
            let mut narrower = Vec::new();
            for way in ways {
                let open = if let Lead::ByFields(open) = self.addresses.lead(own, address, way.fixed, &self.store.proms)
                {
                    open
                } else {
                    Word::ZERO
                };
                for fixed in choices(way.fixed, open) {
                    if self.addresses.lead(own, address, fixed, &self.store.proms) == Lead::To(address) {
                        narrower.extend(self.with_fields(way, fixed));
                    }
                }
            }
            ways = narrower;
        }
        ways
    }

    fn with_fields(&mut self, way: Way, fixed: Fixed) -> Option<Way> {
        let cube = self.sets.cube(fixed.mask, fixed.bits);
        Some(Way { words: self.sets.narrow(way.words, cube)?, fixed, ..way })
    }

    /// Where the word at an address leads, for each value that its key can have, once the store is filled.
    pub fn destinations(&mut self, here: u32) -> BTreeMap<u64, u32> {
        let Some(Seat { way: Some(way), arrivals, .. }) = self.store.seat(here).cloned() else {
            return BTreeMap::new();
        };
        let mut destinations = BTreeMap::new();
        for exit in Vec::from_iter(arrivals.iter().flat_map(|&known| self.exits_at(here, known))) {
            match self.addresses.lead(exit.address, here, way.fixed, &self.store.proms) {
                Lead::To(address) => destinations.insert(exit.key, address),
                _ => unreachable!("no job is left"),
            };
        }
        destinations
    }

    fn exits_at(&mut self, address: u32, known: Knowledge) -> Vec<Exit> {
        match self.store.seat(address) {
            Some(&Seat { node, role, way: Some(way), .. }) => self.exits(node, role, way, known, usize::MAX),
            _ => Vec::new(),
        }
    }

    /// Gives the first `most` of them.
    fn exits(&mut self, node: NodeId, role: Role, way: Way, known: Knowledge, most: usize) -> Vec<Exit> {
        let test = &self.target.sequencer.tests[way.test];
        let kept = self.keys.kept(way.words, self.target, self.sets);
        let mut exits = Vec::new();
        for key in self.keys.values(way.test, known) {
            let next =
                if role == Role::Pad { Some(node) } else { self.graph.follow(&self.graph.nodes[node].next, key) };
            let Some(node) = next else { continue };
            let address = self.addresses.with_key(test.modes[way.mode].address, key);
            exits.push(Exit { key, address, node, known: self.keys.after(way.test, key, known, kept) });
            if exits.len() == most {
                break;
            }
        }
        self.work += exits.len() as u64;
        exits
    }

    /// How the exits fit, worst first, and how far ahead the first of them leads.
    fn rate(&self, here: u32, fixed: Fixed, exits: &[Exit]) -> (Vec<Fit>, u32) {
        let size = self.target.machine.store_words;
        let mut fits = Vec::new();
        let mut distance = None;
        for exit in exits {
            let fit = match self.addresses.lead(exit.address, here, fixed, &self.store.proms) {
                Lead::To(address) => {
                    distance.get_or_insert((address + size - here) % size);
                    self.fit(address, exit.node)
                }
                Lead::ByFields(_) | Lead::ByEntry(..) => Fit::Open,
            };
            if fit == Fit::Blocked {
                return (vec![fit], 0);
            }
            fits.push(fit);
        }
        fits.sort_unstable_by(|a, b| b.cmp(a));
        (fits, distance.unwrap_or(size))
    }

    /// Follows the exits of a word that its way forces, and leaves a job for any others.
    fn lead_on(&mut self, address: u32, known: Knowledge, licence: Licence) -> bool {
        let exits = self.exits_at(address, known);
        let (forced, open) = self.sort_out(address, &exits);
        if !open.is_empty() {
            self.store.postpone(Job { address, known });
        }
        self.leave(address, &forced, licence)
    }

    /// The exits whose addresses are known by now, and the others.
    fn sort_out(&self, here: u32, exits: &[Exit]) -> (Vec<(u32, NodeId, Knowledge)>, Vec<Exit>) {
        let fixed = self.way_at(here).fixed;
        let (mut forced, mut open) = (Vec::new(), Vec::new());
        for exit in exits {
            match self.addresses.lead(exit.address, here, fixed, &self.store.proms) {
                Lead::To(address) => forced.push((address, exit.node, exit.known)),
                _ => open.push(exit.clone()),
            }
        }
        (forced, open)
    }

    fn way_at(&self, address: u32) -> Way {
        self.store.seat(address).and_then(|seat| seat.way).expect("a word with exits has a way")
    }

    /// Chooses the fields and the PROM entries that some exits still depend on.
    fn choose(&mut self, here: u32, exits: &[Exit]) -> bool {
        let mut last_entries = SecondaryMap::<NodeId, Option<u64>>::new();
        for (nth, exit) in exits.iter().enumerate() {
            let is_led = loop {
                match self.addresses.lead(exit.address, here, self.way_at(here).fixed, &self.store.proms) {
                    Lead::To(address) => {
                        break self.leave(here, &[(address, exit.node, exit.known)], Licence::Anything);
                    }
                    Lead::ByFields(open) if self.choose_fields(here, open, &exits[nth..]) => {}
                    Lead::ByEntry(prom, index)
                        if self.choose_entry(here, (prom, index), exit, &mut last_entries[exit.node]) => {}
                    _ => break false,
                }
            };
            if !is_led {
                return self.give_up(exit.node);
            }
        }
        true
    }

    /// Tries some candidates: first so that no word at all is added for them, and then with copies, and with pads.
    fn first_fit<T: Copy>(
        &mut self,
        candidates: &[T],
        mut take: impl FnMut(&mut Self, T, Licence) -> bool,
    ) -> Option<T> {
        for licence in [Licence::Nothing, Licence::Copies, Licence::Anything] {
            self.is_strict = licence == Licence::Nothing;
            let found =
                candidates.iter().take(MOST_CANDIDATES).find(|&&own| self.attempt(|this| take(this, own, licence)));
            self.is_strict = false;
            if found.is_some() {
                return found.copied();
            }
        }
        None
    }

    fn choose_fields(&mut self, here: u32, open: Word, exits: &[Exit]) -> bool {
        let way = self.way_at(here);
        let mut ranked = Vec::new();
        for fixed in choices(way.fixed, open) {
            let (fits, _) = self.rate(here, fixed, exits);
            let tie = self.random.as_mut().map_or(0, |random| random.u32(..));
            ranked.extend((fits.first() != Some(&Fit::Blocked)).then_some((fits, tie, fixed)));
        }
        self.work += ranked.len() as u64 / 16;
        ranked.sort_by(|(a, a_tie, _), (b, b_tie, _)| (a, a_tie).cmp(&(b, b_tie)));
        let encodable = ranked.into_iter().filter_map(|(.., fixed)| self.with_fields(way, fixed));
        let candidates = Vec::from_iter(encodable.take(MOST_CANDIDATES));
        let take = |this: &mut Self, way: Way, licence: Licence| {
            this.store.change(here, |seat| seat.way = Some(way));
            let (forced, _) = this.sort_out(here, exits);
            this.leave(here, &forced, licence)
        };
        self.first_fit(&candidates, take).is_some()
    }

    /// `last` is the entry that was last chosen for the same node, which nearly always does again.
    fn choose_entry(
        &mut self,
        here: u32,
        (prom, index): (wilkes_machines::Storage, u64),
        exit: &Exit,
        last: &mut Option<u64>,
    ) -> bool {
        let fixed = self.way_at(here).fixed;
        let through =
            |this: &Self, entry: u64| this.addresses.through(exit.address, here, fixed, &this.store.proms, entry);
        let rank = |entry: u64| through(self, entry).map(|address| (self.fit(address, exit.node), entry));
        let mut ranked = Vec::from_iter(last.and_then(rank).filter(|&(fit, _)| fit == Fit::Present));
        if ranked.is_empty() {
            let bits = self.target.machine.storage[prom].width.min(MOST_OPEN_BITS);
            ranked.extend((0..1 << bits).filter_map(rank).filter(|&(fit, _)| fit != Fit::Blocked));
            ranked.sort_unstable();
        }
        let candidates = Vec::from_iter(ranked.into_iter().map(|(_, entry)| entry));
        let take = |this: &mut Self, entry: u64, licence: Licence| {
            let Some(address) = through(this, entry) else { return false };
            this.store.program(prom, index, entry);
            this.leave(here, &[(address, exit.node, exit.known)], licence)
        };
        *last = self.first_fit(&candidates, take);
        last.is_some()
    }
}

/// Each value of the `open` bits, unless there are too many.
fn choices(fixed: Fixed, open: Word) -> impl Iterator<Item = Fixed> {
    let count = if open.count_ones() <= MOST_OPEN_BITS { 1 << open.count_ones() } else { 0 };
    (0..count).map(move |value| fixed.with(open, value))
}
