//! Reads jumps, branches, dispatches, calls and returns out of the next-address expression.
//!
//! An alternative of that expression is a jump if it reads no storage, a branch if it depends on
//! one bit of data, a return if it depends on the top of a stack, and a dispatch if it depends on
//! one register. The conditions are listed apart from the pairs of targets, since each of them goes
//! with each. Calls are paired with returns in [`super::subroutines`].

use super::conditions::{data_inputs, narrowed, same_but_for_phase, without_negation};
use super::conventions::Conventions;
use super::counters::LoopCounter;
use super::expand::{Alternative, Domain, holds_addresses};
use super::folds::Fold;
use super::guards::certain;
use super::links::Linkage;
use super::sites::{SiteKind, Sites};
use super::wires::{Given, Wires, storage_read};
use super::{Extractor, Sink};
use crate::mir::{Cube, Encodings, Format, Jump, Reach, Site, Targets, Terminator, Test};
use rustc_hash::FxHashMap;
use wilkes_machines::{Expr, Node, Storage, StorageKind, Word};
use wilkes_syntax::Diagnostic;

/// The address from which a next address that depends on the word's own is sampled. It has words on both sides.
const PROBE: u64 = 4;
/// The entries of a table are checked for even spacing over so many low bits of the selector.
const PROBED_SELECTOR_BITS: u32 = 2;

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
    /// Calls through a link register, if there are none through a stack.
    pub linkage: Option<Linkage>,
    pub counters: Vec<LoopCounter>,
    /// The words that stop the machine, or the jumps that such a word can be.
    pub halts: Vec<Jump>,
    /// The top of the stack, as an address.
    pub return_address: Option<Expr>,
    /// How deep a program's calls may nest, beside an anchor and a retry.
    pub call_depth: u32,
    /// An entry of the stack is kept for a subroutine that retries a handshake.
    pub has_retries: bool,
    /// A call's address is not on the stack in time for the next word to return, as on MATHILDA.
    pub pushes_late: bool,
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

    /// Whether some word can jump to any other.
    pub fn goes_anywhere(&self) -> bool {
        self.gotos.iter().any(|goto| goto.reach == Reach::Anywhere)
    }

    /// The registers that a return through a link overwrites.
    pub fn lost_at_returns<'a>(&'a self, sites: &'a Sites) -> impl Iterator<Item = Storage> + 'a {
        let owned = self.linkage.iter().flat_map(|linkage| &linkage.returns).flat_map(|way| &way.jump.owns);
        owned.filter_map(|&site| sites.target(site)).map(|(storage, _)| storage)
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
        if !facts.support.is_zero() || !facts.reads_here {
            return None;
        }
        let from = |here: u64| self.evaluate(address, Word::ZERO, Given { here, data: None }) as i64 - here as i64;
        // An odd address tells `here | 1` from `here + 1`, and one that ends in several ones shows a lost carry.
        let distance = from(PROBE);
        (from(PROBE + 1) == distance && from(PROBE + 3) == distance).then_some(distance)
    }
}

/// The same words, with the bits that are kept for an address free to be set.
fn unheld(codes: &Encodings) -> Encodings {
    codes.cubes().iter().map(|cube| Cube { held: Word::ZERO, ..*cube }).collect()
}

/// The alternatives of the next address, by what they depend on.
#[derive(Default)]
struct Sorted {
    direct: Vec<Alternative>,
    /// Each with its condition.
    conditional: Vec<(Expr, Alternative)>,
    /// Conditional, with the top of a stack on one side.
    anchored: Vec<(Expr, Alternative)>,
    /// Each with the register, or the top of a stack, from which it is made.
    indirect: Vec<(Expr, Alternative)>,
    /// Read from a PROM or the control store, at an address that the word gives.
    stored: Vec<Alternative>,
}

/// A way to dispatch.
struct DispatchTable {
    kind: TableKind,
    targets: Targets,
    selector: Alternative,
}

#[derive(Clone, Copy)]
enum TableKind {
    /// A mapping PROM holds the addresses, as on `am2900`.
    Prom,
    /// The entries are words of the control store, as on `mic1`.
    InStore(TableRank),
}

/// The least is the best: a table that can be put anywhere, and then the densest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct TableRank {
    /// A field says where it is, but cannot put it far away.
    is_near: bool,
    is_fixed: bool,
    /// How far apart its entries are.
    stride: u64,
}

impl Extractor<'_> {
    pub(super) fn sequencer(
        &mut self,
        conventions: &Conventions,
        sites: &Sites,
        format: &mut Format,
    ) -> Result<Sequencer, Diagnostic> {
        let machine = self.expander.machine;
        let choices = self.next_addresses(conventions);
        let mut sorted = Sorted::default();
        for choice in &choices {
            self.sort(choice.clone(), None, &mut sorted);
        }
        sites.keep_promises(&self.expander, format);

        let gotos = self.gotos(&sorted.direct, sites, format);
        format.onward = self.onward_words(&gotos)?;
        let mut sequencer = Sequencer { gotos, ..Sequencer::default() };
        self.branches(&sorted.conditional, sites, format, &mut sequencer);

        let mut tables = Vec::new();
        let mut lookups = Vec::new();
        for (input, choice) in &sorted.indirect {
            match self.stack_under(*input) {
                Some(top) => self.subroutines(top, choice, &sorted.direct, sites, format, &mut sequencer),
                None if self.is_from_store(choice.expr) => lookups.push((*input, choice)),
                None => tables.extend(self.dispatch_table(*input, choice, sites, format)),
            }
        }
        self.add_dispatches(tables);
        // The placer that can fill in such a table needs a jump that goes anywhere.
        if sequencer.goes_anywhere() {
            self.add_lookups(&lookups, sites, format);
        }
        if sequencer.calls.is_empty() {
            let indirect = Vec::from_iter(sorted.indirect.iter().map(|(_, choice)| choice).chain(&sorted.stored));
            sequencer.linkage = self.linkage(&sorted.direct, &indirect, sites, format);
        }
        sequencer.counters = self.loop_counters(sites, format, &sequencer);
        self.anchored_branches(sorted.anchored, sites, format, &mut sequencer);
        sequencer.folds = self.folds(&choices, sites, format, &sequencer);

        // `am9080a` waits for memory in a subroutine, which takes an entry of the stack from the program.
        sequencer.has_retries = sequencer.call_depth > 0
            && machine.writes.iter().all(|write| write.delay == 0)
            && sequencer.waits.values().any(|tests| sequencer.has_retry_folds(tests));
        if sequencer.has_retries {
            sequencer.call_depth -= 1;
        }
        Ok(sequencer)
    }

    /// The alternatives of the next address that need nothing of any register.
    fn next_addresses(&mut self, conventions: &Conventions) -> Vec<Alternative> {
        let next = self.expander.wires.with_shared_tests(conventions.next);
        let next = self.expander.wires.lifted(next);
        let next = self.expander.wires.edit(|exprs| narrowed(exprs, next, &mut FxHashMap::default()));
        let choices = self.expander.expand(next, Domain::Sequencer);
        choices.iter().filter(|choice| choice.needs.is_empty()).cloned().collect()
    }

    fn gotos(&self, direct: &[Alternative], sites: &Sites, format: &Format) -> Vec<Jump> {
        let own = sites.sequencer();
        let jumps = direct.iter().map(|choice| self.jump(Targets::One(choice.expr), &choice.codes, vec![own]));
        self.worth_keeping(jumps.filter(|jump| format.admits(&jump.codes, &[own])).collect())
    }

    /// Jumps of one purpose, without those that others make needless.
    fn worth_keeping(&self, mut jumps: Vec<Jump>) -> Vec<Jump> {
        let wires = &self.expander.wires;
        let counts = |jump: &Jump| jump.targets.exprs().into_iter().any(|address| wires.distance(address) == Some(1));
        // A jump that cannot even skip a word is for getting about where there is nothing better, as in `intel3000`'s columns.
        if jumps.iter().any(|jump| jump.reach == Reach::Anywhere || counts(jump)) {
            jumps.retain(|jump| jump.reach != Reach::Near || self.reaches(jump.targets, &jump.codes, PROBE + 2));
        }
        let mut kept = Vec::new();
        jumps.into_iter().for_each(|jump| self.keep(jump, &mut kept));
        kept
    }

    /// The words that can just go on to the next.
    fn onward_words(&self, gotos: &[Jump]) -> Result<Encodings, Diagnostic> {
        let wires = &self.expander.wires;
        let mut straight: Vec<&Jump> =
            gotos.iter().filter(|jump| wires.distance(jump.targets.exprs()[0]) == Some(1)).collect();
        if straight.is_empty() {
            // Nothing counts addresses, so every word names its successor, as on `mic1`.
            straight = gotos.iter().filter(|jump| jump.reach != Reach::Fixed).collect();
        }
        if straight.is_empty() {
            return Err(Diagnostic::error("the machine has no word that just goes on to another")
                .note("every setting of the fields depends on data, or writes something that cannot be left out")
                .help("check `next`, and that every write has a guard which some field can make false"));
        }
        Ok(straight.iter().flat_map(|jump| jump.codes.cubes()).copied().collect())
    }

    /// A next address that is made from `selector` as a dispatch, if it is of use as one.
    fn dispatch_table(
        &self,
        selector: Expr,
        choice: &Alternative,
        sites: &Sites,
        format: &Format,
    ) -> Option<DispatchTable> {
        if !format.admits(&choice.codes, &self.with_own_latches(sites)) || self.expander.is_unknown(selector) {
            return None;
        }
        let (address, prom) = self.through_prom(choice.expr);
        let targets = Targets::Table { address, selector, prom };
        let codes = choice.codes.holding(targets.support(&self.expander.wires));
        let kind = match prom {
            Some(_) => TableKind::Prom,
            None => TableKind::InStore(self.table_rank(address, selector, &codes)?),
        };
        Some(DispatchTable { kind, targets, selector: Alternative { expr: selector, codes, needs: Vec::new() } })
    }

    /// Makes templates of every dispatch through a PROM, and of the best of the others.
    fn add_dispatches(&mut self, tables: Vec<DispatchTable>) {
        let rank = |table: &DispatchTable| match table.kind {
            TableKind::Prom => None,
            TableKind::InStore(rank) => Some(rank),
        };
        let best = tables.iter().filter_map(rank).min();
        for table in tables {
            if matches!(table.kind, TableKind::Prom) || rank(&table) == best {
                self.add(Sink::Dispatch(table.targets), table.selector, Vec::new(), None);
            }
        }
    }

    /// The sequencer's site, and those of the registers that it alone reads, which a dispatch may load on its way.
    /// One is `PR` in `intel3000`'s control unit.
    fn with_own_latches(&self, sites: &Sites) -> Vec<Site> {
        let machine = self.expander.machine;
        let data_path =
            machine.writes.iter().flat_map(|write| write.action.operands().into_iter().chain([write.guard]));
        let read = storage_read(&machine.exprs, data_path);
        let is_latch =
            |storage: Storage| machine.storage[storage].kind == StorageKind::Register && !read.contains(&storage);
        let latches = sites.all().filter(|&site| sites.target(site).is_some_and(|(storage, _)| is_latch(storage)));
        latches.chain([sites.sequencer()]).collect()
    }

    /// Branches between a fixed address and the top of the stack, such as the end of an instruction
    /// that an interrupt can divert: `am9080a`'s `top_or_jump`. The address on the stack is the anchor.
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
            // All such branches must share their targets, so they are a last resort. On `ti8800` one side of any
            // branch can be an address of 0 from the ALU, but the same flags are better tested by ordinary branches.
            let mut families = sequencer.conditions.iter().zip(&sequencer.branches);
            let has_ordinary_branch = families.any(|(tested, jumps)| tested == condition && !jumps.is_empty());
            is_usable
                && is_fixed
                && !has_ordinary_branch
                && sides.iter().any(|&side| Some(side) == sequencer.return_address)
                && format.admits(&choice.codes, &[sites.sequencer()])
        });
        self.branches(&choices, sites, format, sequencer);
        if !choices.is_empty() {
            // The anchor stays on the stack for good.
            sequencer.call_depth -= 1;
        }
    }

    /// `None` if the table's entries are not evenly spaced.
    fn table_rank(&self, address: Expr, selector: Expr, codes: &Encodings) -> Option<TableRank> {
        let wires = &self.expander.wires;
        let size = u64::from(self.expander.machine.store_words).next_power_of_two();
        let word = codes.cubes().first()?.bits;
        let given = |value: u64| Given { here: PROBE, data: Some((selector, value)) };
        let entry = |value: u64| wires.evaluate(address, word, given(value));
        let offset = |value: u64| entry(value).wrapping_sub(entry(0)) % size;
        let stride = offset(1);
        let values = 0..1 << wires.width(selector).min(PROBED_SELECTOR_BITS);
        if stride == 0 || values.clone().any(|value| offset(value) != stride * value) {
            return None;
        }
        let facts = wires.facts(address);
        // The words that put all of these entries in the middle of the store.
        let mut far_away = unheld(codes);
        for value in values {
            far_away = far_away.and(&wires.solve(address, size / 2 + stride * value, size - 1, given(value)));
        }
        let is_near = !facts.support.is_zero() && far_away.is_empty();
        Some(TableRank { is_near, is_fixed: facts.support.is_zero() && !facts.reads_here, stride })
    }

    /// Fixes each condition of `choice` both ways, where some words can, or leaves one `open`.
    fn sort(&mut self, choice: Alternative, open: Option<Expr>, sorted: &mut Sorted) {
        let (address, prom) = self.through_prom(choice.expr);
        let mut inputs = Vec::new();
        data_inputs(&self.expander.wires, address, &mut inputs);
        let is_unfixed = |&input: &Expr| self.expander.wires.width(input) == 1 && Some(input) != open;
        let Some(condition) = inputs.iter().copied().find(is_unfixed) else {
            match (&inputs[..], open, prom) {
                ([], None, None) => sorted.direct.push(choice),
                ([], None, Some(_)) => sorted.stored.push(choice),
                (&[input], None, _) => sorted.indirect.push((input, choice)),
                (&[input], Some(open), None) if input == open => sorted.conditional.push((input, choice)),
                (&[a, b], Some(open), None) if self.stack_under(if a == open { b } else { a }).is_some() => {
                    sorted.anchored.push((open, choice))
                }
                // No terminator depends on any other mixture of data.
                _ => {}
            }
            return;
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

    pub(super) fn jump(&self, targets: Targets, codes: &Encodings, owns: Vec<Site>) -> Jump {
        let wires = &self.expander.wires;
        let support = targets.support(wires);
        let size = u64::from(self.expander.machine.store_words);
        // An absolute target is taken to reach anywhere, unless its field has less than half of an address's bits.
        let is_short = |address: Expr| {
            let facts = wires.facts(address);
            !facts.reads_here && (1..size.ilog2().div_ceil(2)).contains(&facts.support.count_ones())
        };
        // Both ends and the middle stand for the whole store.
        let reach = if support.is_zero() {
            Reach::Fixed
        } else if [0, size / 2 + 1, size - 1].into_iter().all(|to| self.reaches(targets, codes, to))
            && !targets.exprs().into_iter().any(is_short)
        {
            Reach::Anywhere
        } else {
            Reach::Near
        };
        Jump { targets, otherwise: None, reach, codes: codes.holding(support), owns }
    }

    /// Whether the fields can send the word at [`PROBE`] to an address, by each target that is relative to its own.
    fn reaches(&self, targets: Targets, codes: &Encodings, to: u64) -> bool {
        let wires = &self.expander.wires;
        let care = u64::from(self.expander.machine.store_words).next_power_of_two() - 1;
        let is_relative = |&address: &Expr| wires.facts(address).reads_here && !wires.facts(address).support.is_zero();
        let given = Given { here: PROBE, data: None };
        let codes = &unheld(codes);
        targets
            .exprs()
            .into_iter()
            .filter(is_relative)
            .all(|address| wires.solve(address, to, care, given).meets(codes))
    }

    /// Adds a jump, unless there is one with the same fields and the same fixed distances.
    pub(super) fn keep(&self, jump: Jump, jumps: &mut Vec<Jump>) {
        let wires = &self.expander.wires;
        let kind = |jump: &Jump| -> Vec<_> {
            let traits = |address| {
                let facts = wires.facts(address);
                (facts.support, facts.reads_here, wires.distance(address), wires.exprs.as_const(address))
            };
            jump.targets.exprs().into_iter().map(traits).collect()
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
        let wires = &self.expander.wires;
        let words = u64::from(self.expander.machine.store_words);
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
        for (condition, mut jumps) in self.families(conditional, sites, format) {
            self.prune_family(&mut jumps, &sequencer.gotos);
            let family = sequencer.branches.len();
            for choice in self.expander.expand(condition, Domain::DataPath).iter() {
                if jumps.iter().any(|jump| jump.codes.meets(&choice.codes)) {
                    self.add_test(family, choice, sites, sequencer);
                }
            }
            sequencer.branches.push(jumps);
            sequencer.conditions.push(condition);
        }
    }

    /// Each condition, with the branches that test it.
    fn families(
        &mut self,
        conditional: &[(Expr, Alternative)],
        sites: &Sites,
        format: &Format,
    ) -> Vec<(Expr, Vec<Jump>)> {
        let machine = self.expander.machine;
        let own = sites.sequencer();
        // A branch may clobber registers, as the computing of its condition does, but must force nothing else.
        let is_harmless = |site: &Site| {
            sites.target(*site).is_some_and(|(storage, _)| machine.storage[storage].kind == StorageKind::Register)
        };
        let is_usable = |cube: &Cube| format.forced(cube, &[own]).iter().all(is_harmless);
        let mut families: Vec<(Expr, Vec<Jump>)> = Vec::new();
        for (condition, choice) in conditional {
            let usable: Encodings = choice.codes.cubes().iter().copied().filter(is_usable).collect();
            let sides = [true, false].map(|value| self.expander.wires.assuming(choice.expr, *condition, value));
            let family = families.iter().position(|(tested, _)| tested == condition).unwrap_or_else(|| {
                families.push((*condition, Vec::new()));
                families.len() - 1
            });
            if !usable.is_empty() {
                families[family].1.push(self.jump(Targets::Two(sides), &usable, vec![own]));
            }
        }
        families.into_iter().map(|(condition, jumps)| (condition, self.worth_keeping(jumps))).collect()
    }

    /// Drops the branches of a family that are not worth placing.
    fn prune_family(&self, jumps: &mut Vec<Jump>, gotos: &[Jump]) {
        let wires = &self.expander.wires;
        // An absolute target with a short field reaches only a corner of the store. So such a branch must have at
        // least half as many address bits as the widest jump.
        let address_bits = |jump: &Jump| jump.targets.support(wires).count_ones();
        let widest = gotos.iter().map(address_bits).max().unwrap_or(0);
        let is_absolute = |address: Expr| !wires.facts(address).reads_here && !wires.facts(address).support.is_zero();
        jumps.retain(|jump| !jump.targets.exprs().into_iter().any(is_absolute) || 2 * address_bits(jump) >= widest);

        let falls_through =
            |jump: &Jump| jump.targets.exprs().into_iter().any(|address| wires.distance(address) == Some(1));
        let has_independent_sides = |jump: &Jump| {
            let Targets::Two(sides) = jump.targets else { return false };
            let [yes, no] = sides.map(|side| wires.facts(side).support);
            !yes.is_zero() && !no.is_zero() && (yes & no).is_zero()
        };
        // Where one side can fall through, a branch whose sides are tied to each other is no gain.
        if jumps.iter().any(|jump| falls_through(jump) && jump.reach != Reach::Fixed) {
            jumps.retain(|jump| falls_through(jump) || has_independent_sides(jump));
        }
    }

    /// Records one alternative of a family's condition: as a template, and as the test of any handshake that awaits it.
    fn add_test(&mut self, family: usize, choice: &Alternative, sites: &Sites, sequencer: &mut Sequencer) {
        let (tested, inverted) = without_negation(&mut self.expander.wires, choice.expr);
        if self.expander.wires.exprs.as_const(tested).is_none() {
            let test = Alternative { expr: tested, ..choice.clone() };
            self.add(Sink::Branch { family, inverted }, test, Vec::new(), None);
        }
        // The test of a handshake is words alone, with no place for needs.
        if !choice.needs.is_empty() {
            return;
        }
        for site in sites.all() {
            let &SiteKind::Handshake(until) = sites.kind(site) else { continue };
            let (awaited, negated) = without_negation(&mut self.expander.wires, until);
            if same_but_for_phase(self.expander.machine, &self.expander.wires, awaited, tested) {
                let test = Test { family, inverted: inverted != negated, codes: choice.codes.clone() };
                sequencer.waits.entry(site).or_default().push(test);
            }
        }
    }

    /// The index and the PROM, if `address` is read from one; otherwise just the address.
    pub(super) fn through_prom(&self, address: Expr) -> (Expr, Option<Storage>) {
        match *self.expander.wires.node(address) {
            Node::Zext(inner) | Node::Slice(inner, 0) if self.through_prom(inner).1.is_some() => {
                self.through_prom(inner)
            }
            Node::Read { storage, index: Some(index), .. }
                if holds_addresses(self.expander.machine.storage[storage].kind) =>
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
