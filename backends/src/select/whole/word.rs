//! Makes a micro-operation of a move: settles how each transfer is made, where the writes that cannot
//! be switched off land, and how an access that has to wait is retried.

use super::Search;
use super::moves::{Delivery, Method, Move, Pointing};
use super::task::Situation;
use crate::mir::{Encodings, MicroOp, Site};
use crate::target::cover::Operand;
use crate::target::extract::{SiteKind, read_of};
use crate::target::stall;
use crate::target::term::{Node, Place};
use smallvec::SmallVec;
use std::rc::Rc;
use std::sync::Arc;
use wilkes_machines::{Expr, StorageKind};

/// How many ways to make one move are looked at.
const MAX_TRIED: usize = 24;
/// A transfer to a flag whose text is longer than this is not spelled out.
const LONGEST_TEXT: usize = 32;

/// A move whose every choice is made.
#[derive(Clone, Debug)]
pub struct SettledMove {
    pub transfers: Vec<(Rc<Delivery>, Method)>,
    codes: Encodings,
    /// The further writes that it makes.
    clobbers: SmallVec<[(Site, Place); 4]>,
    handshake: Option<Site>,
    pub retry: Option<Rc<SettledMove>>,
}

impl SettledMove {
    pub fn wanted(&self) -> Vec<Rc<Delivery>> {
        self.transfers.iter().map(|transfer| transfer.0.clone()).collect()
    }
}

impl Search<'_, '_> {
    /// The state after the transfers, before any side effect.
    pub(super) fn after<'a>(
        &self,
        state: &Situation,
        transfers: impl Iterator<Item = &'a Delivery> + Clone,
    ) -> Situation {
        let (volatile, mut next) = (&self.finder.catalogue.repertoire.sites.volatile, state.clone());
        next.cells.retain(|cell| !volatile.contains(&cell.0.storage));
        next.disturbed.clear();
        for transfer in transfers {
            next.done |= transfer.deed;
            if transfer.dest.region.is_none() {
                next.set(transfer.dest, Some(transfer.value));
            }
            let is_read = |place: Place| transfer.ways.iter().all(|way| way.reads.iter().any(|read| read.0 == place));
            next.done |= self
                .task
                .undone(state)
                .filter(|(_, deed)| deed.is_read && is_read(deed.place))
                .map(|deed| deed.0)
                .fold(0, |a, b| a | b);
        }
        next
    }

    /// A word that makes the move and loses nothing that is `precious`, with the state after it.
    pub(super) fn settle(
        &mut self,
        state: &Situation,
        chosen: &Move,
        precious: &dyn Fn(Place) -> bool,
    ) -> Option<(SettledMove, Situation)> {
        let mut words = self.words(chosen, precious);
        words.sort_by_key(|word| word.clobbers.len());
        words.into_iter().find_map(|mut word| {
            let mut next = self.after(state, word.transfers.iter().map(|transfer| &*transfer.0));
            let sites = &self.finder.catalogue.repertoire.sites;
            for &(_, cell) in &word.clobbers {
                next.set(cell, None);
                next.disturbed
                    .extend(sites.lingering.iter().filter(|flag| flag.0 == cell.storage).flat_map(|flag| &flag.1));
            }
            if word.handshake.is_some() {
                let op = self.operation(&word, false);
                if !stall::can_repeat(&[&op], sites) {
                    word.retry = Some(Rc::new(op.may_retry.then(|| self.retry(state, &word))??));
                }
            }
            Some((word, next))
        })
    }

    fn words(&mut self, chosen: &Move, precious: &dyn Fn(Place) -> bool) -> Vec<SettledMove> {
        let mut partial = vec![(Vec::new(), chosen.codes.clone())];
        for transfer in &chosen.transfers {
            let longer = partial.iter().flat_map(|(ways, codes): &(Vec<(Rc<Delivery>, Method)>, Encodings)| {
                let ways_on = transfer.ways.iter().filter(|way| way.codes.meets(codes));
                ways_on.map(|way| ([&ways[..], &[(transfer.clone(), way.clone())]].concat(), codes.and(&way.codes)))
            });
            partial = longer.take(MAX_TRIED).collect();
        }
        let mut words = Vec::new();
        for (transfers, codes) in partial {
            self.work += 10;
            words.extend(self.with_side_effects(transfers, codes.tidied(), precious));
            if words.last().is_some_and(|word| word.clobbers.is_empty()) {
                break;
            }
        }
        words
    }

    fn with_side_effects(
        &mut self,
        transfers: Vec<(Rc<Delivery>, Method)>,
        codes: Encodings,
        precious: &dyn Fn(Place) -> bool,
    ) -> Option<SettledMove> {
        let repertoire = self.finder.catalogue.repertoire;
        let mut owns = Vec::from_iter(transfers.iter().map(|transfer| transfer.0.site));
        let mut word = SettledMove { transfers, codes, clobbers: SmallVec::new(), handshake: None, retry: None };
        for site in self.finder.catalogue.side_effects(&word.codes, &owns)? {
            owns.push(site);
            let Some((storage, index)) = repertoire.sites.target(site) else {
                (matches!(repertoire.sites.kind(site), SiteKind::Handshake(_))
                    && word.handshake.replace(site).is_none())
                .then_some(())?;
                continue;
            };
            let is_free =
                |cell: &Place| !precious(*cell) && word.transfers.iter().all(|transfer| transfer.0.dest != *cell);
            let cells = Vec::from_iter(self.cells[storage].iter().copied().filter(is_free));
            let (cell, codes) = cells.into_iter().find_map(|cell| {
                let Some(index) = index else { return Some((cell, word.codes.clone())) };
                let pointers = self.rules.pointers(index, cell, &mut self.finder);
                let named: Encodings =
                    pointers.iter().flat_map(|pointer| pointer.codes.and(&word.codes).cubes().to_vec()).collect();
                repertoire
                    .format
                    .admits(&named, &[&owns[..], &self.finder.catalogue.side_effects(&named, &owns)?].concat())
                    .then_some((cell, named))
            })?;
            word.codes = codes;
            word.clobbers.push((site, cell));
        }
        // While the word waits, nothing but the access renews a value that lasts one cycle.
        let is_fleeting = |transfer: &(Rc<Delivery>, Method)| {
            repertoire.sites.volatile.contains(&transfer.0.dest.storage) && !self.is_access(transfer)
        };
        let is_sound = word.handshake.is_none() || !word.transfers.iter().any(is_fleeting);
        let op = self.operation(&word, false);
        (is_sound && repertoire.format.admits(&op.codes, &op.owns) && MicroOp::agree(&[&op])).then_some(word)
    }

    /// Whether a transfer is complete only once a handshake is answered.
    fn is_access(&self, (transfer, way): &(Rc<Delivery>, Method)) -> bool {
        let repertoire = self.finder.catalogue.repertoire;
        let is_far = |place: Place| repertoire.machine.storage[place.storage].kind != StorageKind::Register;
        repertoire.sites.is_gated(transfer.site) || is_far(transfer.dest) || way.reads.iter().any(|read| is_far(read.0))
    }

    /// The word that makes the accesses of `word` again, after all else in it has happened.
    fn retry(&mut self, before: &Situation, word: &SettledMove) -> Option<SettledMove> {
        let (accesses, others): (Vec<_>, Vec<_>) = word.transfers.iter().partition(|transfer| self.is_access(transfer));
        let mut state = self.after(before, others.iter().map(|transfer| &*transfer.0));
        let sites = &self.finder.catalogue.repertoire.sites;
        let spoiled = accesses
            .iter()
            .filter(|transfer| !sites.waits(transfer.0.site, &word.codes))
            .map(|transfer| transfer.0.dest);
        spoiled.chain(word.clobbers.iter().map(|clobber| clobber.1)).for_each(|cell| state.set(cell, None));
        let (readable, costs): (Vec<Operand>, _) = (self.task.readable(&state), self.rules.costs(self.task, &state));
        let mut again = Move::nothing();
        for (access, _) in accesses {
            let transfers = self.transfers(access.dest, access.value, &readable, &costs);
            again = again.with(&Rc::new(transfers.into_iter().find(|transfer| transfer.site == access.site)?))?;
        }
        let was_clobbered = |cell: Place| word.clobbers.iter().any(|clobber| clobber.1 == cell);
        let words = self.words(&again, &|cell| !was_clobbered(cell));
        let sites = &self.finder.catalogue.repertoire.sites;
        words.into_iter().find(|retry| {
            retry.handshake == word.handshake && stall::can_repeat(&[&self.operation(retry, false)], sites)
        })
    }

    /// With `is_final`, it gets a number and a text.
    pub(super) fn operation(&mut self, word: &SettledMove, is_final: bool) -> MicroOp {
        let catalogue = &*self.finder.catalogue;
        let (repertoire, mut op) = (catalogue.repertoire, MicroOp { codes: word.codes.clone(), ..MicroOp::default() });
        let written = word.transfers.iter().map(|(transfer, _)| (transfer.site, transfer.dest, true));
        for (site, place, wanted) in written.chain(word.clobbers.iter().map(|&(site, cell)| (site, cell, false))) {
            op.owns.push(site);
            op.stores.extend(catalogue.stores(site, place, wanted));
        }
        let mut reads = Vec::from_iter(
            word.transfers.iter().flat_map(|(transfer, way)| way.reads.iter().map(|&read| (read, transfer.site))),
        );
        reads.sort_unstable();
        reads.dedup_by_key(|read| read.0);
        reads.into_iter().for_each(|(read, site)| catalogue.add_read(&mut op, site, read));
        op.is_gated = op.owns.iter().any(|&site| repertoire.sites.is_gated(site));
        if let Some(handshake) = word.handshake {
            (op.tests, op.jumps) = catalogue.waiting(handshake, &op.codes);
            op.codes = op.jumps.iter().flat_map(|jump| jump.codes.cubes()).copied().collect();
            op.owns.extend([handshake, repertoire.sites.sequencer()]);
            (op.repeats, op.may_retry) = (true, repertoire.sequencer.can_retry(&op.tests));
        }
        if is_final {
            op.retry = word.retry.as_ref().map(|retry| Arc::new(self.operation(retry, true)));
            (op.number, op.text) = (self.finder.catalogue.new_number(), self.text(word));
        }
        op
    }

    fn text(&self, word: &SettledMove) -> String {
        let catalogue = &*self.finder.catalogue;
        let mut parts = Vec::new();
        for (transfer, way) in &word.transfers {
            let dest = self.place_name(transfer.dest, way.accesses.iter(), way);
            let source = |node| match node {
                Node::Hole { number, .. } => {
                    let (place, _) = way.reads[usize::from(number)];
                    self.place_name(place, way.accesses.iter().rev(), way)
                }
                _ => String::new(),
            };
            let width = catalogue.repertoire.machine.storage[transfer.dest.storage].width;
            // Only a pattern with no holes has fields in it, and then it is matched with a constant.
            let value = match catalogue.terms.as_const(transfer.value) {
                Some(constant) if way.found.holes.is_empty() => catalogue.terms.number(constant),
                _ => catalogue.terms.typed_text(way.found.pattern, Some(width), &source, &|_| None),
            };
            let is_too_long = width == 1 && value.len() > LONGEST_TEXT;
            parts.push(format!("{dest} <- {}", if is_too_long { "..." } else { &value }));
        }
        parts.join(", ")
    }

    /// The place, as the first of `accesses` that is to it reaches it.
    fn place_name<'a>(&self, place: Place, mut accesses: impl Iterator<Item = &'a Pointing>, way: &Method) -> String {
        let catalogue = &*self.finder.catalogue;
        let Some(access) = accesses.find(|access| access.place == place) else { return catalogue.element_name(place) };
        let repertoire = catalogue.repertoire;
        let mode = &repertoire.addressing.modes[&access.index][access.mode];
        let register = |&hole: &Expr| catalogue.storage_name(read_of(&repertoire.wires, hole).0).to_owned();
        let pointers: Vec<String> = mode.usage.holes.iter().map(register).collect();
        catalogue.indexed_name(place.storage, mode, &pointers, &way.codes)
    }
}
