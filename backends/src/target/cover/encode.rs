//! Finds every microword that makes one transfer, and what else such a word cannot help doing.
//!
//! The set is the union over all templates that compute the value from the given operands, so that
//! compaction can still choose among them.

use super::{Catalogue, Match};
use crate::mir::{Access, Cube, Encodings, Extent, Jump, MicroOp, Reach, Site, Store, Test};
use crate::target::extract::{Sink, SiteKind, Template, Usage, read_of};
use crate::target::stall;
use crate::target::term::{Place, Term};
use smallvec::SmallVec;
use std::cell::LazyCell;
use std::rc::Rc;
use std::sync::Arc;
use wilkes_machines::{Expr, Storage, StorageKind};

/// A place, and the value in it.
pub type Operand = (Place, Term);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Dest {
    Place(Place),
    Branch,
    Dispatch,
    /// A dispatch through a table of addresses in the control store.
    Lookup,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Request {
    pub value: Term,
    pub dest: Dest,
    /// What the word may read, pointers and residual control included.
    pub operands: SmallVec<[Operand; 3]>,
    /// A cell to give up, if the word must also write some element of a file.
    pub spare: Option<Place>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unencodable {
    Impossible,
    /// The word also writes an element of this file.
    NeedsSpare(Storage),
}

/// An encoded transfer.
#[derive(Debug)]
pub struct Encoded {
    pub op: Arc<MicroOp>,
    pub reads: SmallVec<[Place; 3]>,
    /// Cells that it leaves with a value of no use.
    pub clobbers: SmallVec<[Place; 2]>,
}

pub type Codes = Rc<[Rc<Encoded>]>;

/// The reads that some words make.
pub(super) type Reads = SmallVec<[(Place, u32); 4]>;

/// One template that makes a transfer, and the words in which it does.
pub(super) struct Member<'a> {
    pub matched: &'a Match,
    pub template: &'a Template,
    pub codes: Encodings,
}

/// The words found so far, all of one site.
struct Found<'a> {
    template: &'a Template,
    members: Vec<Member<'a>>,
    codes: Encodings,
    reads: Reads,
    jumps: Vec<Jump>,
    tests: Vec<Test>,
}

/// The words of those branches whose targets a field can choose, so that compaction leaves it free.
pub(super) fn roomy(jumps: &[Jump]) -> Encodings {
    let has_choice = jumps.iter().any(|jump| jump.reach != Reach::Fixed);
    jumps
        .iter()
        .filter(|jump| (jump.reach != Reach::Fixed) == has_choice)
        .flat_map(|jump| jump.codes.cubes())
        .copied()
        .collect()
}

impl Catalogue<'_> {
    /// One code for each site that can make the transfer, the least demanding first.
    pub fn encode(&mut self, request: Request) -> Result<Codes, Unencodable> {
        if let Some(known) = self.codes.get(&request) {
            return known.clone();
        }
        let rules = self.rules(request.value);
        let (mut codes, mut failure) = (Vec::new(), Unencodable::Impossible);
        for found in self.gather(&rules.matches, &request) {
            match self.finish(found, &request) {
                Ok(code) => codes.push(code),
                Err(Unencodable::Impossible) => {}
                Err(other) => failure = other,
            }
        }
        codes.sort_by_key(|code| {
            (code.op.codes.cubes().iter().map(|cube| (cube.mask | cube.held).count_ones()).min(), code.clobbers.len())
        });
        let plain: Vec<_> = codes
            .iter()
            .filter(|code| code.op.ends_block && code.clobbers.is_empty())
            .map(|code| (code.reads.clone(), code.op.jumps.clone()))
            .collect();
        for code in codes.iter_mut().filter(|_| plain.len() > 1) {
            Arc::make_mut(&mut code.op).solitary =
                plain.iter().filter(|other| other.0 == code.reads).flat_map(|other| other.1.clone()).collect();
        }
        let all = Vec::from_iter(codes.iter().map(|code| code.op.clone()));
        for code in &mut codes {
            let twins = Vec::from_iter(all.iter().filter(|other| other.is_twin_of(&code.op)).cloned());
            if !twins.is_empty() {
                Arc::make_mut(&mut code.op).twins = twins;
            }
        }
        let result = if codes.is_empty() { Err(failure) } else { Ok(codes.into_iter().map(Rc::new).collect()) };
        self.codes.entry(request).or_insert(result).clone()
    }

    fn gather<'a>(&mut self, matches: &'a [Match], request: &Request) -> Vec<Found<'a>>
    where
        Self: 'a,
    {
        let repertoire = self.repertoire;
        let mut all: Vec<Found> = Vec::new();
        for matched in matches {
            for template in &repertoire.shapes[matched.number].templates {
                let mut reads = Reads::new();
                let target = match (template.sink, request.dest) {
                    (Sink::Branch { .. }, Dest::Branch) => None,
                    (Sink::Dispatch(targets), Dest::Dispatch) if !repertoire.is_lookup(targets) => None,
                    (Sink::Dispatch(targets), Dest::Lookup) if repertoire.is_lookup(targets) => None,
                    (Sink::Write(site), Dest::Place(place)) => match repertoire.sites.target(site) {
                        Some((storage, index)) if storage == place.storage => Some((index, place)),
                        _ => continue,
                    },
                    _ => continue,
                };
                let mut codes = self.supply(&template.usage, matched, &request.operands, &mut reads);
                if let Some((index, place)) = target.filter(|_| !codes.is_empty()) {
                    codes = codes.and(&self.point(index, place, &request.operands, &mut reads));
                }
                if codes.is_empty() {
                    continue;
                }
                let alike = |found: &Found| match (found.template.sink, template.sink) {
                    (Sink::Write(a), Sink::Write(b)) => a == b && found.template.silenced == template.silenced,
                    (Sink::Branch { family: a, .. }, Sink::Branch { family: b, .. }) => a == b,
                    _ => true,
                };
                let at = all.iter().position(alike).unwrap_or_else(|| {
                    all.push(Found {
                        template,
                        members: Vec::new(),
                        codes: Encodings::default(),
                        reads: Reads::new(),
                        jumps: Vec::new(),
                        tests: Vec::new(),
                    });
                    all.len() - 1
                });
                all[at].reads.extend(reads);
                all[at].members.push(Member { matched, template, codes: codes.clone() });
                let jumps = match template.sink {
                    Sink::Write(_) => Vec::new(),
                    Sink::Branch { family, inverted } => {
                        let test = Test { family, inverted, codes: codes.clone() };
                        let jumps = repertoire.sequencer.jumps_of(&test).collect();
                        all[at].tests.push(test);
                        jumps
                    }
                    Sink::Dispatch(targets) => vec![Jump {
                        targets,
                        otherwise: None,
                        reach: Reach::Anywhere,
                        codes: codes.clone(),
                        owns: vec![repertoire.sites.sequencer()],
                    }],
                };
                all[at].codes.unite(&codes);
                for jump in jumps {
                    match all[at].jumps.iter_mut().find(|old| old.targets == jump.targets) {
                        Some(old) => old.codes.unite(&jump.codes),
                        None => all[at].jumps.push(jump),
                    }
                }
            }
        }
        for found in all.iter_mut().filter(|_| request.dest == Dest::Branch) {
            found.codes = roomy(&found.jumps);
        }
        all
    }

    /// The words of `usage` in which every hole and need is met by one of the operands.
    pub(super) fn supply(
        &mut self,
        usage: &Usage,
        matched: &Match,
        operands: &[Operand],
        reads: &mut Reads,
    ) -> Encodings {
        let wires = &self.repertoire.wires;
        let wanted = |this: &Self, number: usize, value: Term| match number.checked_sub(usage.holes.len()) {
            None => value == matched.binding.hole(number),
            Some(need) => this
                .terms
                .as_const(value)
                .is_some_and(|value| value & usage.needs[need].mask == usage.needs[need].value),
        };
        let inputs = || {
            usage
                .holes
                .iter()
                .copied()
                .chain(usage.needs.iter().map(|need| need.read))
                .map(|read| read_of(wires, read))
                .enumerate()
        };
        let present = |(number, (storage, ..)): (usize, (Storage, Option<Expr>, u32))| {
            operands.iter().any(|&(place, value)| place.storage == storage && wanted(self, number, value))
        };
        if !inputs().all(present) {
            return Encodings::default();
        }
        let mut codes = usage.codes.and(&matched.codes);
        for (number, (storage, index, phase)) in inputs() {
            let mut any = Encodings::default();
            for &(place, value) in operands.iter().filter(|operand| operand.0.storage == storage) {
                if wanted(self, number, value) {
                    let pointed = self.point(index, place, operands, reads).and(&codes);
                    reads.extend((!pointed.is_empty()).then_some((place, phase)));
                    any.unite(&pointed);
                }
            }
            codes = any;
        }
        codes
    }

    /// The words in which `index` names `place`.
    pub(super) fn point(
        &mut self,
        index: Option<Expr>,
        place: Place,
        operands: &[Operand],
        reads: &mut Reads,
    ) -> Encodings {
        let Some(index) = index else { return Encodings::any() };
        let mut codes = Encodings::default();
        for matched in self.modes(index, place).iter() {
            let mut more = Reads::new();
            let words = self.supply(
                &self.repertoire.addressing.modes[&index][matched.number].usage,
                matched,
                operands,
                &mut more,
            );
            if !words.is_empty() {
                codes.unite(&words);
                reads.extend(more);
            }
        }
        codes
    }

    /// Whether compiled code may overwrite a cell without being asked to.
    pub fn is_expendable(&self, storage: Storage, index: u64) -> bool {
        let data = &self.repertoire.machine.storage[storage];
        !data.reserved.iter().chain(&data.constant).any(|range| range.contains(&index))
            && !self.halting.contains(&storage)
    }

    fn finish(&mut self, mut found: Found, request: &Request) -> Result<Encoded, Unencodable> {
        let sites = &self.repertoire.sites;
        let own = if let Sink::Write(site) = found.template.sink { site } else { sites.sequencer() };
        let mut owns: Vec<Site> = [own].into_iter().chain(found.template.silenced.iter().copied()).collect();
        let forced = self.side_effects(&found.codes, &owns).ok_or(Unencodable::Impossible)?;
        owns.extend(&forced);

        let mut stores: Vec<Store> = Vec::new();
        let mut clobbers = SmallVec::new();
        let mut repeats = false;
        if let Dest::Place(place) = request.dest {
            stores.extend(self.stores(own, place, true));
        }
        for site in forced {
            let Some((storage, index)) = sites.target(site) else {
                repeats = true;
                owns.push(sites.sequencer());
                (found.tests, found.jumps) = self.waiting(site, &found.codes);
                found.codes = found.jumps.iter().flat_map(|jump| jump.codes.cubes()).copied().collect();
                continue;
            };
            let cell = match index.map(|index| self.repertoire.wires.exprs.as_const(index)) {
                Some(None) => {
                    request.spare.filter(|spare| spare.storage == storage).ok_or(Unencodable::NeedsSpare(storage))?
                }
                fixed => self.cell(storage, fixed.flatten().unwrap_or(0)),
            };
            let aimed = self.point(index, cell, &request.operands, &mut found.reads);
            found.codes = found.codes.and(&aimed);
            found.jumps = found.jumps.iter().filter_map(|jump| jump.within(&aimed, false)).collect();
            found.tests.iter_mut().for_each(|test| test.codes = test.codes.and(&aimed));
            if !self.terms.as_const(cell.address).is_some_and(|index| self.is_expendable(storage, index)) {
                return Err(Unencodable::Impossible);
            }
            stores.extend(self.stores(site, cell, false));
            clobbers.push(cell);
        }

        found.reads.sort_unstable();
        found.reads.dedup();
        let mut op = MicroOp {
            number: self.new_number(),
            may_retry: repeats && self.repertoire.sequencer.can_retry(&found.tests),
            is_gated: owns.iter().any(|&site| sites.is_gated(site)),
            constant: self.terms.evaluate(request.value, &|_| None),
            text: self.text(&found.members, &found.codes, request),
            ends_block: !matches!(request.dest, Dest::Place(_)),
            codes: found.codes,
            jumps: found.jumps,
            tests: found.tests,
            owns,
            stores,
            repeats,
            ..MicroOp::default()
        };
        found.reads.iter().for_each(|&read| self.add_read(&mut op, own, read));
        if !self.repertoire.format.admits(&op.codes, &op.owns)
            || !MicroOp::agree(&[&op])
            || repeats && (op.ends_block || !stall::can_repeat(&[&op], sites))
        {
            return Err(Unencodable::Impossible);
        }
        Ok(Encoded { op: Arc::new(op), reads: found.reads.iter().map(|read| read.0).collect(), clobbers })
    }

    /// The fewest further sites that some word of `codes` must own, if they are all harmless.
    pub fn side_effects(&self, codes: &Encodings, owns: &[Site]) -> Option<Vec<Site>> {
        let crate::target::extract::Repertoire { format, sites, machine, sequencer, .. } = self.repertoire;
        let harmless = |site: &Site| match sites.kind(*site) {
            SiteKind::Handshake(_) => sequencer.waits.contains_key(site),
            _ => sites.target(*site).is_some_and(|(storage, _)| machine.storage[storage].kind == StorageKind::Register),
        };
        let mut sets: Vec<Vec<Site>> =
            codes.cubes().iter().map(|cube| format.forced(cube, owns)).filter(|set| set.iter().all(harmless)).collect();
        sets.sort_by_key(|set| (set.len(), set.clone()));
        sets.dedup();
        // Sites may each be avoidable, but not all at once. Then take those that the defaults enable.
        let acting =
            |cube: &Cube, word| format.forced(&Cube { mask: !cube.held, bits: word & !cube.held, ..*cube }, owns);
        let by_default = codes.cubes().iter().map(|cube| acting(cube, cube.fill(format.default)));
        // If the defaults do harm, take those of the nearest word that does none.
        let tolerated = LazyCell::new(|| Vec::from_iter(sites.all().filter(harmless).chain(owns.iter().copied())));
        let nearest = codes.cubes().iter().filter_map(|cube| Some(acting(cube, format.silence(cube, &tolerated)?)));
        let further = by_default.chain(nearest).filter(|set| set.iter().all(harmless));
        sets.into_iter().chain(further).find(|set| format.admits(codes, &[owns, set].concat()))
    }

    pub fn new_number(&mut self) -> u32 {
        self.numbers.next().unwrap_or_default()
    }

    /// The tests and the branches by which those of `codes` wait for a handshake.
    pub fn waiting(&self, handshake: Site, codes: &Encodings) -> (Vec<Test>, Vec<Jump>) {
        let sequencer = &self.repertoire.sequencer;
        let tests: Vec<Test> =
            sequencer.waits[&handshake].iter().map(|test| Test { codes: test.codes.and(codes), ..*test }).collect();
        let jumps = tests.iter().flat_map(|test| sequencer.jumps_of(test)).collect();
        (tests, jumps)
    }

    /// Notes a read that is made for `site`. That of a port changes the world outside.
    pub fn add_read(&self, op: &mut MicroOp, site: Site, (place, phase): (Place, u32)) {
        let access = Access { extent: self.extent(place), phase };
        match self.repertoire.machine.storage[place.storage].kind {
            StorageKind::Port(_) => op.stores.push(Store { access, delay: 0, site, wanted: true, fleeting: false }),
            _ => op.loads.push(access),
        }
    }

    /// A write, and what it disturbs in the next word.
    pub fn stores(&self, site: Site, place: Place, wanted: bool) -> Vec<Store> {
        let (own, flags) = (self.store(site, place, wanted), self.repertoire.sites.lingering.iter());
        let later = flags.filter(|flag| flag.0 == place.storage).flat_map(|flag| &flag.1).map(|&storage| {
            let extent = Extent { storage: Some(storage), start: 0, end: 1 };
            Store { access: Access { extent, ..own.access }, delay: 1, site, wanted: false, fleeting: false }
        });
        [own].into_iter().chain(later).collect()
    }

    fn store(&self, site: Site, place: Place, wanted: bool) -> Store {
        let sites = &self.repertoire.sites;
        let (phase, delay) = sites.write(site).map_or((0, 0), |write| (write.phase, write.delay));
        Store {
            access: Access { extent: self.extent(place), phase },
            delay,
            site,
            wanted,
            fleeting: sites.volatile.contains(&place.storage),
        }
    }

    /// The elements that an access to `place` may touch.
    pub fn extent(&self, place: Place) -> Extent {
        let machine = self.repertoire.machine;
        let data = &machine.storage[place.storage];
        if matches!(data.kind, StorageKind::Port { .. } | StorageKind::Pin { .. }) {
            return Extent::OUTSIDE;
        }
        let storage = machine.underlying(place.storage);
        let scale = u64::from(data.width / machine.storage[storage].width);
        let range = match (self.terms.as_const(place.address), place.region) {
            (Some(index), _) => index..index.saturating_add(1),
            (None, Some(region)) => self.extents[usize::from(region)].clone(),
            (None, None) => 0..u64::MAX,
        };
        Extent {
            storage: Some(storage),
            start: range.start.saturating_mul(scale),
            end: range.end.saturating_mul(scale),
        }
    }
}
