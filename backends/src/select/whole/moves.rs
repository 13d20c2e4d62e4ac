//! The words that are worth trying in a state: every set of useful transfers that can be encoded together.

use super::Search;
use super::rules::{Distance, Slot, total};
use super::task::{Deeds, Situation};
use super::values::Instance;
use crate::mir::{Encodings, Site};
use crate::target::cover::Operand;
use crate::target::extract::{Need, Sink, read_of};
use crate::target::term::{Place, Term, up_to};
use smallvec::SmallVec;
use std::rc::Rc;
use wilkes_machines::{Expr, StorageKind};

/// How much dearer than the estimate a way may be, for a value that is not safely held yet.
const DETOUR: Distance = 2;
/// How many cells of a file are tried for a value on its way, beside those already in use.
const FRESH_CELLS: usize = 4;
/// The most words that are listed for one state.
const MAX_WORDS: usize = 3000;

/// One way to make a transfer.
#[derive(Clone, Debug)]
pub struct Method {
    pub found: Rc<Instance>,
    pub codes: Encodings,
    /// The places of the holes, and then the registers that point; each with its phase.
    pub reads: SmallVec<[(Place, u32); 4]>,
    /// How it reaches the elements that have computed addresses; the destination first.
    pub accesses: SmallVec<[Pointing; 1]>,
}

/// An element, and the addressing mode by which an index names it.
#[derive(Clone, Copy, Debug)]
pub struct Pointing {
    pub place: Place,
    pub index: Expr,
    pub mode: usize,
}

/// A value going to a place through one site.
#[derive(Clone, Debug)]
pub struct Delivery {
    pub site: Site,
    pub dest: Place,
    pub value: Term,
    /// The write to an array or a port that it is.
    pub deed: Deeds,
    /// It sets a flag for good, and nothing needs the old one. No word that can do so is better for not doing it.
    is_due: bool,
    /// It is on no shortest way to the end.
    is_detour: bool,
    pub ways: Vec<Method>,
    pub codes: Encodings,
}

/// Transfers that some words make together.
#[derive(Clone, Debug)]
pub struct Move {
    pub transfers: SmallVec<[Rc<Delivery>; 4]>,
    pub codes: Encodings,
}

impl Search<'_, '_> {
    pub(super) fn moves(&mut self, state: &Situation) -> Vec<Move> {
        let (mut due, mut others): (Vec<Rc<Delivery>>, Vec<_>) =
            self.useful(state).into_iter().map(Rc::new).partition(|transfer| transfer.is_due);
        others.sort_by_key(|transfer| transfer.site);
        let mut moves = vec![Move::nothing()];
        for site in others.chunk_by(|a, b| a.site == b.site) {
            let longer: Vec<Move> = moves
                .iter()
                .flat_map(|old| site.iter().filter_map(|transfer| old.with(transfer)))
                .take(MAX_WORDS - moves.len())
                .collect();
            moves.extend(longer);
        }
        let seeds: Vec<Move> = due.iter().filter_map(|transfer| moves[0].with(transfer)).collect();
        moves.splice(..1, seeds);
        due.sort_by_key(|transfer| transfer.site);
        for word in &mut moves {
            for transfer in &due {
                if let Some(fuller) = word.with(transfer) {
                    *word = fuller;
                }
            }
        }
        moves
    }

    /// Whether some word makes the move and breaks no rule. Which cells it writes hardly bears on that, so moves that
    /// differ only in those share the answer.
    pub(super) fn is_encodable(&mut self, chosen: &Move) -> bool {
        let key = chosen.transfers.iter().map(|transfer| (transfer.site, transfer.value)).collect();
        let sites = Vec::from_iter(chosen.transfers.iter().map(|transfer| transfer.site));
        let catalogue = &*self.finder.catalogue;
        *self.encodable.entry(key).or_insert_with(|| catalogue.side_effects(&chosen.codes, &sites).is_some())
    }

    /// The move with transfers that set again the flags which are right already, as far as any fit.
    /// Flags come in groups, so a word that sets one may be unable to leave the others alone.
    pub(super) fn renewing_flags(&mut self, state: &Situation, chosen: &Move) -> Option<Move> {
        let (task, machine) = (self.task, self.finder.catalogue.repertoire.machine);
        let is_flag = |place: Place| machine.storage[place.storage].width == 1;
        chosen.transfers.iter().any(|transfer| is_flag(transfer.dest)).then_some(())?;
        let (readable, costs, mut fuller) = (task.readable(state), self.rules.costs(task, state), chosen.clone());
        for &(flag, value) in task.goals.iter().filter(|goal| is_flag(goal.0) && !task.start.cells.contains(goal)) {
            for transfer in self.transfers(flag, value, &readable, &costs) {
                fuller = fuller.with(&Rc::new(transfer)).unwrap_or(fuller);
            }
        }
        (fuller.transfers.len() > chosen.transfers.len()).then_some(fuller)
    }

    /// The transfers that can be made now, and that finish something or fill a slot on a short way to that.
    fn useful(&mut self, state: &Situation) -> Vec<Delivery> {
        let repertoire = self.finder.catalogue.repertoire;
        let (task, readable, costs) = (self.task, self.task.readable(state), self.rules.costs(self.task, state));
        let detours = self.rules.detours(task, state, &costs, DETOUR);
        let is_needed =
            |value: Term| self.rules.slots.iter().zip(&detours).any(|(slot, &detour)| slot.0 == value && detour == 0);
        let mut wanted: Vec<(Place, Term, Deeds, bool)> = Vec::new();
        for &(place, value) in task.unmet(state) {
            wanted.push((
                place,
                value,
                0,
                repertoire.machine.storage[place.storage].width == 1 && !state.content(place).is_some_and(is_needed),
            ));
        }
        wanted.extend(self.lone_halves(state).into_iter().map(|(place, value)| (place, value, 0, false)));
        wanted.extend(self.beside_partners(state).into_iter().map(|(place, value)| (place, value, 0, false)));
        let ready = task.undone(state).filter(|(_, deed)| !deed.is_read && deed.is_ready(state));
        wanted.extend(ready.map(|(bit, deed)| (deed.place, deed.value, bit, false)));

        let is_safe = |&&(place, _): &&Operand| {
            let is_stored = task.undone(state).any(|(_, deed)| {
                self.finder.catalogue.extent(deed.place).overlaps(self.finder.catalogue.extent(place))
            });
            let is_file = repertoire.machine.storage[place.storage].kind == StorageKind::Register
                && repertoire.machine.storage[place.storage].len.is_some();
            is_file && !is_stored && task.unmet(state).all(|goal| goal.0 != place)
        };
        let read = Vec::from_iter(task.undone(state).filter(|deed| deed.1.is_read).map(|deed| deed.1.value));
        let safe: Vec<Operand> = readable.iter().filter(is_safe).copied().collect();
        for (slot, &(value, storage)) in self.rules.slots.iter().enumerate() {
            let Some(storage) =
                storage.filter(|&storage| repertoire.machine.storage[storage].kind == StorageKind::Register)
            else {
                continue;
            };
            let (is_held, is_file) =
                (safe.iter().any(|held| held.1 == value), repertoire.machine.storage[storage].len.is_some());
            let is_there = costs[slot] == 0 && (!is_file || is_held);
            let is_of_use = detours[slot] <= if is_held && !self.wanders { 0 } else { DETOUR }
                || is_file && !is_held && is_needed(value);
            if is_of_use && !is_there || read.contains(&value) {
                let is_taken =
                    |cell: &Place| state.content(*cell).is_some_and(|old| old == value || is_file && is_needed(old));
                let cells = self.cells[storage]
                    .iter()
                    .copied()
                    .filter(|cell| !is_taken(cell) && !task.goals.contains(&(*cell, value)));
                let is_home = |cell: &Place| is_file && task.goals.iter().any(|goal| goal.0 == *cell);
                let partners = self
                    .finder
                    .values
                    .pairs
                    .iter()
                    .filter(|pair| pair.contains(&value))
                    .flatten()
                    .filter(|&&half| half != value);
                let is_beside = |cell: Place| {
                    partners
                        .clone()
                        .any(|&half| state.cells.iter().any(|held| (held.0.address, held.1) == (cell.address, half)))
                };
                // Halves under one control may address neighbouring cells.
                let index = |cell: Place| self.finder.catalogue.terms.as_const(cell.address);
                let is_neighbour = |cell: Place| {
                    let mut holding = state.cells.iter().filter(|held| held.1 == value && held.0.storage != storage);
                    holding.any(|held| index(held.0).zip(index(cell)).is_some_and(|(a, b)| a.abs_diff(b) == 1))
                };
                let tried = cells
                    .filter(|cell| !is_home(cell))
                    .enumerate()
                    .filter(|&(nth, cell)| nth < FRESH_CELLS || is_beside(cell) || is_neighbour(cell));
                wanted.extend(tried.map(|(_, cell)| (cell, value, 0, false)));
            }
        }
        let mut transfers = Vec::new();
        for (dest, value, deed, is_due) in
            wanted.into_iter().filter(|wanted| !state.disturbed.contains(&wanted.0.storage))
        {
            let is_short = |slot: Slot| detours[slot] == 0 && costs[slot] > 0;
            let is_detour = deed == 0
                && !task.goals.contains(&(dest, value))
                && !self.rules.number(value, Some(dest.storage)).is_some_and(is_short);
            transfers.extend(self.transfers(dest, value, &readable, &costs).into_iter().map(|transfer| Delivery {
                deed,
                is_due,
                is_detour,
                ..transfer
            }));
        }
        transfers
    }

    /// For each half of a pair that is in its file, the other half in the cell beside it.
    fn beside_partners(&self, state: &Situation) -> Vec<Operand> {
        let Some(files) = self.pair else { return Vec::new() };
        let catalogue = &*self.finder.catalogue;
        let mut wanted = Vec::new();
        for &[high, low] in &self.finder.values.pairs {
            for (half, own, other, other_half) in
                [(high, files.high, files.low, low), (low, files.low, files.high, high)]
            {
                let held = state.cells.iter().filter(|cell| cell.1 == half && catalogue.class_of(cell.0) == own);
                let cells = catalogue.repertoire.classes.storage(other).map_or(&[][..], |file| &self.cells[file]);
                let beside = held.filter_map(|held| cells.iter().copied().find(|cell| cell.address == held.0.address));
                let is_spare =
                    |cell: &Place| state.content(*cell).is_none() && self.task.goals.iter().all(|goal| goal.0 != *cell);
                wanted.extend(beside.filter(is_spare).map(|cell| (cell, other_half)));
            }
        }
        wanted
    }

    /// For each site that can put the value in the place, all the ways to do that from what is `readable`.
    pub(super) fn transfers(
        &mut self,
        dest: Place,
        value: Term,
        readable: &[Operand],
        costs: &[Distance],
    ) -> Vec<Delivery> {
        let (repertoire, mut transfers) = (self.finder.catalogue.repertoire, Vec::<Delivery>::new());
        let slot: Option<Slot> = self.rules.number(value, Some(dest.storage));
        let ready = slot.iter().flat_map(|&slot| &self.rules.rules[slot]).filter(|rule| total(costs, &rule.needs) == 0);
        for (found, template) in ready.flat_map(|rule| rule.members.clone()).collect::<Vec<_>>() {
            let Sink::Write(site) = template.sink else { continue };
            let codes = template.usage.codes.and(&found.codes);
            let start = Method { codes, found, reads: SmallVec::new(), accesses: SmallVec::new() };
            let mut ways =
                self.pointed(&start, repertoire.sites.target(site).and_then(|target| target.1), dest, readable);
            for (nth, &hole) in template.usage.holes.iter().enumerate() {
                let (storage, index, phase) = read_of(&repertoire.wires, hole);
                let sources =
                    readable.iter().filter(|source| (source.0.storage, source.1) == (storage, start.found.holes[nth]));
                let pairs: Vec<(Place, &Method)> =
                    sources.flat_map(|source| ways.iter().map(|way| (source.0, way))).collect();
                let mut longer = Vec::new();
                for (source, way) in pairs {
                    let mut pointed = self.pointed(way, index, source, readable);
                    pointed.iter_mut().for_each(|way| way.reads.insert(nth, (source, phase)));
                    longer.append(&mut pointed);
                }
                ways = longer;
            }
            self.work += 1 + ways.len() as u64;
            ways.retain(|way| template.usage.address_needs.iter().all(|need| self.is_met(need, way, dest, readable)));
            match transfers.iter_mut().find(|transfer| transfer.site == site) {
                Some(transfer) => transfer.ways.append(&mut ways),
                None => transfers.push(Delivery {
                    site,
                    dest,
                    value,
                    deed: 0,
                    is_due: false,
                    is_detour: false,
                    ways,
                    codes: Encodings::default(),
                }),
            }
        }
        for transfer in &mut transfers {
            transfer.codes = transfer.ways.iter().flat_map(|way| way.codes.cubes()).copied().collect();
        }
        transfers.retain(|transfer| !transfer.ways.is_empty());
        transfers
    }

    /// Whether a pointer of `way` has the zeros that `need` asks for above its index. Here a register points
    /// as soon as its low bits are right, so the others may be anything, as in an instruction register.
    fn is_met(&self, need: &Need, way: &Method, dest: Place, readable: &[Operand]) -> bool {
        let catalogue = &*self.finder.catalogue;
        let register = read_of(&catalogue.repertoire.wires, need.read).0;
        let places = || way.reads.iter().map(|read| read.0).chain([dest]);
        let is_low_address = |value: Term| {
            places().any(|place| {
                let len = catalogue.repertoire.machine.storage[place.storage].len;
                place.address == value && len.is_some_and(|len| up_to(len - 1) & need.mask == 0)
            })
        };
        let held = readable.iter().find(|(place, _)| place.storage == register);
        held.is_some_and(|&(_, value)| catalogue.terms.possible(value) & need.mask == 0 || is_low_address(value))
    }

    /// The way, narrowed to the words in which `index` names the place.
    fn pointed(&mut self, way: &Method, index: Option<Expr>, place: Place, readable: &[Operand]) -> Vec<Method> {
        let Some(index) = index else { return vec![way.clone()] };
        let pointers = self.rules.pointers(index, place, &mut self.finder);
        let narrowed = pointers.iter().filter(|pointer| pointer.codes.meets(&way.codes)).filter_map(|pointer| {
            let mut way = Method {
                codes: way.codes.and(&pointer.codes),
                found: way.found.clone(),
                reads: way.reads.clone(),
                accesses: way.accesses.clone(),
            };
            if self.finder.catalogue.terms.as_const(place.address).is_none() {
                way.accesses.push(Pointing { place, index, mode: pointer.mode });
            }
            for &(storage, value, phase) in &pointer.registers {
                way.reads.push((readable.iter().find(|held| (held.0.storage, held.1) == (storage, value))?.0, phase));
            }
            Some(way)
        });
        narrowed.collect()
    }
}

impl Move {
    pub fn nothing() -> Move {
        Move { transfers: SmallVec::new(), codes: Encodings::any() }
    }

    pub fn waste(&self) -> usize {
        self.transfers.iter().filter(|transfer| transfer.is_detour).count()
    }

    pub fn with(&self, transfer: &Rc<Delivery>) -> Option<Move> {
        let clashes = |old: &Rc<Delivery>| old.site == transfer.site || old.dest == transfer.dest;
        (!self.transfers.iter().any(clashes) && self.codes.meets(&transfer.codes)).then(|| Move {
            transfers: self.transfers.iter().chain([transfer]).cloned().collect(),
            codes: self.codes.and(&transfer.codes),
        })
    }
}
