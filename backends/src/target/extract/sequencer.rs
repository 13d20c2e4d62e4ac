//! Reads jumps, branches, dispatches, calls and returns out of the next-address expression.
//!
//! An alternative of that expression is a jump if it reads no storage, a branch if it depends on
//! one bit of data, a return if it depends on the top of a stack, and a dispatch if it depends on
//! one register. The conditions are listed apart from the pairs of targets, since each of them goes
//! with each. Calls are paired with returns in [`super::subroutines`].

use super::conditions::{data_inputs, narrowed, same_but_for_phase, without_negation};
use super::conventions::Known;
use super::expand::Alternative;
use super::folds::Fold;
use super::guards::certain;
use super::sites::{SiteKind, Sites};
use super::wires::{Given, Wires};
use super::{Extractor, Sink};
use crate::mir::{Cube, Encodings, Format, Jump, Reach, Site, Targets, Terminator, Test};
use rustc_hash::FxHashMap;
use wilkes_machines::{Expr, Node, Storage, StorageKind, Word};
use wilkes_syntax::Diagnostic;

#[derive(Clone, Debug, Default)]
pub struct Sequencer {
    pub gotos: Vec<Jump>,
    /// Each family has its own choice of conditions.
    pub branches: Vec<Vec<Jump>>,
    /// What each family tests.
    pub conditions: Vec<Expr>,
    pub folds: Vec<Fold>,
    pub calls: Vec<Jump>,
    pub returns: Vec<Jump>,
    /// The words that stop the machine, or the jumps that such a word can be.
    pub halts: Vec<Jump>,
    /// The top of the stack, as an address.
    pub return_address: Option<Expr>,
    /// How deep a program's calls may nest, beside an anchor and a retry.
    pub call_depth: u32,
    /// An entry of the stack is kept for a subroutine that retries a handshake.
    pub has_retries: bool,
    /// A call's address is not on the stack in time for the next word to return.
    pub pushes_late: bool,
    /// Not every word can go on to the one after it, so each must be placed within reach of those that lead to it.
    pub is_confined: bool,
    /// For each handshake, the tests of its condition.
    pub waits: FxHashMap<Site, Vec<Test>>,
}

impl Sequencer {
    /// Of a branch that goes to the top of the stack and leaves it there, the side that does.
    pub fn anchored_side<T: Copy>(&self, terminator: &Terminator<T>) -> Option<usize> {
        let Terminator::Branch(op, _) = terminator.plain() else { return None };
        let Targets::Two(sides) = op.jumps.first()?.targets else { return None };
        sides.iter().position(|&side| Some(side) == self.return_address)
    }

    pub fn can_branch(&self) -> bool {
        self.branches.iter().any(|family| !family.is_empty())
    }
}

impl Targets {
    /// The bits of the word on which the addresses depend.
    pub fn support(self, wires: &Wires) -> Word {
        self.exprs().into_iter().fold(Word::ZERO, |bits, expr| bits | wires.facts(expr).support)
    }
}

impl Wires {
    /// How far `address` lies from the word's own, if it is always that far.
    pub fn distance(&self, address: Expr) -> Option<i64> {
        let facts = self.facts(address);
        let from = |here: u64| self.evaluate(address, Word::ZERO, Given { here, data: None }) as i64 - here as i64;
        (facts.support.is_zero() && facts.reads_here && from(4) == from(5) && from(4) == from(7)).then(|| from(4))
    }
}

/// The alternatives of the next address, by what they depend on.
#[derive(Default)]
struct Sorted {
    direct: Vec<Alternative>,
    conditional: Vec<(Expr, Alternative)>,
    /// Conditional, with the top of a stack on one side.
    anchored: Vec<(Expr, Alternative)>,
    indirect: Vec<(Expr, Alternative)>,
}

impl Extractor<'_> {
    pub(super) fn sequencer(
        &mut self,
        known: &Known,
        sites: &Sites,
        format: &mut Format,
    ) -> Result<Sequencer, Diagnostic> {
        let next = self.expander.wires.lifted(known.next);
        let next = self.expander.wires.edit(|exprs| narrowed(exprs, next, &mut FxHashMap::default()));
        let (mut choices, mut sorted) = (self.expander.expand(next, true).to_vec(), Sorted::default());
        choices.retain(|choice| choice.needs.is_empty());
        choices.iter().for_each(|choice| self.sort(choice.clone(), None, &mut sorted));
        sites.keep_promises(&self.expander, format);
        let (mut sequencer, own) = (Sequencer::default(), sites.sequencer());
        let (machine, wires) = (self.expander.machine, &self.expander.wires);
        let middle = u64::from(machine.store_words).next_power_of_two() / 2;
        let goes_on = |choice: &Alternative| {
            let given = Given { here: middle.saturating_sub(1), data: None };
            wires.solve(choice.expr, middle, (2 * middle).saturating_sub(1), given).meets(&choice.codes)
        };
        self.is_confined = machine.next_delay == 0 && !sorted.direct.iter().any(goes_on);
        sequencer.is_confined = self.is_confined;
        for choice in &sorted.direct {
            let jump = self.jump(Targets::One(choice.expr), &choice.codes, vec![own]);
            self.keep(jump.filter(|jump| format.admits(&jump.codes, &[own])), &mut sequencer.gotos);
        }
        let wires = &self.expander.wires;
        let mut straight: Vec<&Jump> =
            sequencer.gotos.iter().filter(|jump| wires.distance(jump.targets.exprs()[0]) == Some(1)).collect();
        if straight.is_empty() {
            straight = sequencer.gotos.iter().filter(|jump| jump.reach != Reach::Fixed).collect();
        }
        format.onward = straight.iter().flat_map(|jump| jump.codes.cubes()).copied().collect();
        if straight.is_empty() {
            return Err(Diagnostic::error("the machine has no word that just goes on to another")
                .note("every setting of the fields depends on data, or writes something that cannot be left out")
                .help("check `next`, and that every write has a guard which some field can make false"));
        }
        self.branches(&sorted.conditional, sites, format, &mut sequencer);
        let mut tables = Vec::new();
        for (input, choice) in &sorted.indirect {
            let (address, prom) = self.through_prom(choice.expr);
            match self.stack_under(*input) {
                Some(top) => self.subroutines(top, choice, &sorted.direct, sites, format, &mut sequencer),
                None if format.admits(&choice.codes, &self.with_own_latches(sites))
                    && !self.expander.is_unknown(*input) =>
                {
                    let targets = Targets::Table { address, selector: *input, prom };
                    let codes = choice.codes.holding(targets.support(&self.expander.wires));
                    let rank = if prom.is_some() { Some((false, 0)) } else { self.table_rank(address, *input, &codes) };
                    tables.extend(
                        rank.map(|rank| (rank, targets, Alternative { expr: *input, codes, needs: Vec::new() })),
                    );
                }
                None => {}
            }
        }
        let best = tables.iter().map(|table| table.0).filter(|rank| rank.1 > 0).min();
        for (_, targets, choice) in tables.into_iter().filter(|table| table.0.1 == 0 || Some(table.0) == best) {
            self.add(Sink::Dispatch(targets), choice, Vec::new(), None);
        }
        self.anchored_branches(sorted.anchored, sites, format, &mut sequencer);
        sequencer.folds = self.folds(&choices, sites, format, &sequencer);
        sequencer.has_retries = sequencer.call_depth > 0 && machine.writes.iter().all(|write| write.delay == 0);
        sequencer.has_retries = sequencer.waits.values().any(|tests| sequencer.can_retry(tests));
        sequencer.call_depth -= u32::from(sequencer.has_retries);
        Ok(sequencer)
    }

    /// The sequencer's site, and those of the registers that it alone reads, which a dispatch may load on its way.
    fn with_own_latches(&self, sites: &Sites) -> Vec<Site> {
        let machine = self.expander.machine;
        let read = machine
            .exprs
            .cone(machine.writes.iter().flat_map(|write| write.action.operands().into_iter().chain([write.guard])));
        let is_latch = |storage: Storage| {
            let is_read =
                |&expr: &Expr| matches!(*machine.exprs.node(expr), Node::Read { storage: it, .. } if it == storage);
            machine.storage[storage].kind == StorageKind::Register && !read.iter().any(is_read)
        };
        let latches = sites.all().filter(|&site| sites.target(site).is_some_and(|target| is_latch(target.0)));
        latches.chain([sites.sequencer()]).collect()
    }

    /// Branches between a fixed address and the top of the stack, such as the end of an instruction
    /// that an interrupt can divert.
    fn anchored_branches(
        &mut self,
        mut choices: Vec<(Expr, Alternative)>,
        sites: &Sites,
        format: &Format,
        sequencer: &mut Sequencer,
    ) {
        let is_usable = sequencer.call_depth > 0 && self.expander.machine.next_delay == 0 && !sequencer.pushes_late;
        choices.retain(|(condition, choice)| {
            let wires = &mut self.expander.wires;
            let sides = [true, false].map(|value| wires.assuming(choice.expr, *condition, value));
            let is_fixed = sides.iter().any(|&side| wires.exprs.as_const(side).is_some());
            is_usable
                && is_fixed
                && sides.iter().any(|&side| Some(side) == sequencer.return_address)
                && format.admits(&choice.codes, &[sites.sequencer()])
        });
        self.branches(&choices, sites, format, sequencer);
        sequencer.call_depth -= u32::from(!choices.is_empty());
    }

    /// Whether a table's address is fixed, and how far apart its entries are. `None` if they are
    /// not evenly spaced, or if a field says where the table is but cannot put it far away.
    fn table_rank(&self, address: Expr, selector: Expr, codes: &Encodings) -> Option<(bool, u64)> {
        let (wires, size) = (&self.expander.wires, u64::from(self.expander.machine.store_words).next_power_of_two());
        let (facts, sample) = (wires.facts(address), codes.cubes().first()?.bits);
        let given = |value: u64| Given { here: 4, data: Some((selector, value)) };
        let offset = |value: u64| {
            wires.evaluate(address, sample, given(value)).wrapping_sub(wires.evaluate(address, sample, given(0))) % size
        };
        let (stride, mut values) = (offset(1), 0..1 << wires.width(selector).min(2));
        let released: Encodings = codes.cubes().iter().map(|cube| Cube { held: Word::ZERO, ..*cube }).collect();
        let far_away = values.clone().fold(released, |words, value| {
            words.and(&wires.solve(address, size / 2 + stride * value, size - 1, given(value)))
        });
        let is_usable = stride > 0
            && values.all(|value| offset(value) == stride * value)
            && (facts.support.is_zero() || self.is_confined || !far_away.is_empty());
        is_usable.then_some((facts.support.is_zero() && !facts.reads_here, stride))
    }

    /// Fixes each condition of `choice` both ways, where some words can, or leaves one `open`.
    fn sort(&mut self, choice: Alternative, open: Option<Expr>, sorted: &mut Sorted) {
        let (address, prom) = self.through_prom(choice.expr);
        let mut inputs = Vec::new();
        data_inputs(&self.expander.wires, address, &mut inputs);
        let Some(&condition) =
            inputs.iter().find(|&&input| self.expander.wires.width(input) == 1 && Some(input) != open)
        else {
            return match (&inputs[..], open, prom) {
                ([], None, None) => sorted.direct.push(choice),
                (&[input], None, _) => sorted.indirect.push((input, choice)),
                (&[input], Some(open), None) if input == open => sorted.conditional.push((input, choice)),
                (&[a, b], Some(open), None) if self.stack_under(if a == open { b } else { a }).is_some() => {
                    sorted.anchored.push((open, choice))
                }
                _ => {}
            };
        };
        for value in [false, true] {
            let codes = choice.codes.and(&certain(&self.expander.cases(condition, value)));
            if !codes.is_empty() {
                let expr = self.expander.wires.assuming(choice.expr, condition, value);
                self.sort(Alternative { expr, codes, needs: Vec::new() }, open, sorted);
            }
        }
        if open.is_none() {
            self.sort(choice, Some(condition), sorted);
        }
    }

    /// `None` if a field has a say in where it leads, but cannot even make it skip a word.
    pub(super) fn jump(&self, targets: Targets, codes: &Encodings, owns: Vec<Site>) -> Option<Jump> {
        let (wires, size) = (&self.expander.wires, u64::from(self.expander.machine.store_words));
        let mut reach = if targets.support(wires).is_zero() { Reach::Fixed } else { Reach::Anywhere };
        if self.is_confined {
            let codes = codes.holding(targets.support(wires));
            return Some(Jump { targets, otherwise: None, reach: reach.max(Reach::Near), codes, owns });
        }
        for address in targets
            .exprs()
            .into_iter()
            .filter(|&address| wires.facts(address).reads_here && !wires.facts(address).support.is_zero())
        {
            let reaches = |to: u64| {
                wires.solve(address, to, size.next_power_of_two() - 1, Given { here: 4, data: None }).meets(codes)
            };
            if ![0, 6, size / 2 + 1, size - 1].into_iter().all(reaches) {
                reach = reaches(6).then_some(Reach::Near)?;
            }
        }
        Some(Jump { targets, otherwise: None, reach, codes: codes.holding(targets.support(wires)), owns })
    }

    /// Adds a jump, unless there is one with the same fields and the same fixed distances.
    pub(super) fn keep(&self, jump: Option<Jump>, jumps: &mut Vec<Jump>) {
        let wires = &self.expander.wires;
        let Some(jump) = jump else { return };
        let kind = |jump: &Jump| -> Vec<_> {
            let facts = |address| {
                (
                    wires.facts(address).support,
                    wires.facts(address).reads_here,
                    wires.distance(address),
                    wires.exprs.as_const(address),
                )
            };
            jump.targets.exprs().into_iter().map(facts).collect()
        };
        let is_same = |old: &Jump| {
            let mut pairs = old.targets.exprs().into_iter().zip(jump.targets.exprs());
            old.targets == jump.targets || jump.reach == Reach::Fixed && pairs.all(|(a, b)| self.always_agree(a, b))
        };
        match jumps.iter_mut().find(|old| kind(old) == kind(&jump)) {
            Some(old) if is_same(old) && old.owns == jump.owns => old.codes.unite(&jump.codes),
            Some(_) => {}
            None => jumps.push(jump),
        }
    }

    /// Whether two addresses that no field steers are the same from every word. One that counts within a page
    /// differs from `here + 1` only at the page's end.
    fn always_agree(&self, a: Expr, b: Expr) -> bool {
        let (wires, words) = (&self.expander.wires, u64::from(self.expander.machine.store_words));
        let from = |address: Expr, here: u64| wires.evaluate(address, Word::ZERO, Given { here, data: None }) % words;
        a == b || (0..words).all(|here| from(a, here) == from(b, here))
    }

    fn branches(
        &mut self,
        conditional: &[(Expr, Alternative)],
        sites: &Sites,
        format: &Format,
        sequencer: &mut Sequencer,
    ) {
        let (machine, own) = (self.expander.machine, sites.sequencer());
        let is_harmless = |site: &Site| {
            sites.target(*site).is_some_and(|target| machine.storage[target.0].kind == StorageKind::Register)
        };
        let mut families: Vec<(Expr, Vec<Jump>)> = Vec::new();
        for (condition, choice) in conditional {
            let usable: Encodings = choice
                .codes
                .cubes()
                .iter()
                .copied()
                .filter(|cube| format.forced(cube, &[own]).iter().all(is_harmless))
                .collect();
            let targets =
                Targets::Two([true, false].map(|value| self.expander.wires.assuming(choice.expr, *condition, value)));
            let family = families.iter().position(|family| family.0 == *condition).unwrap_or_else(|| {
                families.push((*condition, Vec::new()));
                families.len() - 1
            });
            self.keep(self.jump(targets, &usable, vec![own]).filter(|_| !usable.is_empty()), &mut families[family].1);
        }
        for (condition, mut jumps) in families {
            let wires = &self.expander.wires;
            // A few bits that count from a fixed address reach next to nothing.
            let widest = sequencer.gotos.iter().map(|jump| jump.targets.support(wires).count_ones()).max().unwrap_or(0);
            jumps
                .retain(|jump| jump.reach != Reach::Anywhere || 2 * jump.targets.support(wires).count_ones() >= widest);
            let falls =
                |jump: &Jump| jump.targets.exprs().into_iter().any(|address| wires.distance(address) == Some(1));
            let is_twofold = |jump: &Jump| matches!(jump.targets, Targets::Two([a, b]) if [a, b].iter().all(|&side| !wires.facts(side).support.is_zero()) && (wires.facts(a).support & wires.facts(b).support).is_zero());
            // Where one side can fall through, a branch whose sides are tied to each other is no gain.
            if jumps.iter().any(|jump| falls(jump) && jump.reach != Reach::Fixed) {
                jumps.retain(|jump| falls(jump) || is_twofold(jump));
            }
            let family = sequencer.branches.len();
            for choice in self
                .expander
                .expand(condition, false)
                .iter()
                .filter(|choice| jumps.iter().any(|jump| jump.codes.meets(&choice.codes)))
            {
                let (tested, inverted) = without_negation(&mut self.expander.wires, choice.expr);
                if self.expander.wires.exprs.as_const(tested).is_none() {
                    self.add(
                        Sink::Branch { family, inverted },
                        Alternative { expr: tested, ..choice.clone() },
                        Vec::new(),
                        None,
                    );
                }
                for site in sites.all().filter(|_| choice.needs.is_empty()) {
                    let &SiteKind::Handshake(until) = sites.kind(site) else { continue };
                    let (awaited, negated) = without_negation(&mut self.expander.wires, until);
                    if same_but_for_phase(machine, &self.expander.wires, awaited, tested) {
                        let test = Test { family, inverted: inverted != negated, codes: choice.codes.clone() };
                        sequencer.waits.entry(site).or_default().push(test);
                    }
                }
            }
            sequencer.branches.push(jumps);
            sequencer.conditions.push(condition);
        }
    }

    /// The index and the PROM, if `address` is read from one; otherwise just the address.
    pub(super) fn through_prom(&self, address: Expr) -> (Expr, Option<Storage>) {
        match *self.expander.wires.node(address) {
            Node::Zext(inner) | Node::Slice(inner, 0) if self.through_prom(inner).1.is_some() => {
                self.through_prom(inner)
            }
            Node::Read { storage, index: Some(index), .. }
                if self.expander.machine.storage[storage].kind == StorageKind::Prom =>
            {
                (index, Some(storage))
            }
            _ => (address, None),
        }
    }

    /// The read of a stack's top of which `expr` is the low bits.
    fn stack_under(&self, expr: Expr) -> Option<Expr> {
        match *self.expander.wires.node(expr) {
            Node::Slice(inner, 0) => self.stack_under(inner),
            Node::Read { storage, .. } if !self.expander.is_unknown(expr) => {
                matches!(self.expander.machine.storage[storage].kind, StorageKind::Stack { .. }).then_some(expr)
            }
            _ => None,
        }
    }
}
