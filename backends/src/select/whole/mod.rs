//! Selection by whole words, the second tactic for a block.
//!
//! Where a data path is two halves under one control, no transfer can be chosen by itself: whatever
//! the one half does, the other does too. Nor does a pattern match a value that is spelt another way.
//! So this searches forwards through states, a word at a time, keeping the few that look nearest to the
//! end of the block (beam search). Which operation gives which value is found by trying it on sample
//! states, and proved before the code is used.

mod beam;
mod moves;
mod proof;
mod rules;
mod samples;
mod task;
mod trim;
mod values;
mod word;

pub use values::Knowledge;

use crate::mir::{Bundle, Site};
use crate::select::{Plan, Sequence, Setting};
use crate::target::cover::{Catalogue, Dest, Operand, Request};
use crate::target::roles::Pair;
use crate::target::term::{Node, Place, Term};
use beam::Path;
use cranelift_entity::SecondaryMap;
use rules::{Derivations, Finder};
use rustc_hash::FxHashMap;
use std::sync::Arc;
use task::{Job, Situation};
use values::{Gatherer, Values, filled};
use wilkes_machines::{Storage, StorageKind};
use wilkes_syntax::bits::mask;

/// The most work that one search does, at the usual effort.
const BUDGET: u64 = 600_000;
/// How often a search is repeated because samples have misled it.
const MOST_ROUNDS: usize = 4;
/// Matching takes time with the square of the values. A block with more of them than this is better made simpler.
const MOST_VALUES_TO_BRIDGE: usize = 24;

struct Search<'a, 'r> {
    finder: Finder<'a, 'r>,
    task: &'a Job,
    rules: Derivations<'r>,
    /// The cells that the block may write.
    cells: &'a SecondaryMap<Storage, Vec<Place>>,
    /// The files in which halves may be copied side by side.
    pair: Option<Pair>,
    /// Goals that had better be met in one word, since a write to either cell may spoil the other.
    paired_goals: &'a [[Operand; 2]],
    /// Values that are safely held may take detours too, since no direct way has been found.
    wanders: bool,
    /// What is known of the moves from the present states, by their sites and values.
    encodable: FxHashMap<Vec<(Site, Term)>, bool>,
    work: u64,
    budget: u64,
}

/// Whether the search finds words for a block. It is quick if it has met one like it.
pub fn can_select(setting: Setting, catalogue: &mut Catalogue, known: &mut Knowledge, effort: u32) -> bool {
    let Some((task, _)) = pose(setting, catalogue, known) else { return false };
    match known.paths.get(&task.demands()) {
        Some(path) => path.is_some(),
        None => select(setting, catalogue, known, effort).is_some(),
    }
}

/// The problem of a block, and the values that it computes.
fn pose(setting: Setting, catalogue: &mut Catalogue, known: &mut Knowledge) -> Option<(Job, Values)> {
    let cell_bits = setting.roles.pair.map_or(catalogue.terms.width, |pair| pair.bits);
    let (mut task, mut values) = (Job::new(setting.plan, catalogue)?, Values::new(cell_bits));
    let mut gatherer = Gatherer { values: &mut values, known, terms: &mut catalogue.terms };
    task.represent(setting.plan, catalogue.repertoire.machine, &mut gatherer);
    let ones = gatherer.terms.constant(mask(cell_bits));
    gatherer.add(ones);

    let has_rare = values.all.iter().any(|&value| known.is_rare(&catalogue.terms, value, cell_bits));
    (!has_rare).then_some((task, values))
}

/// The fewest words that the search finds for a block. `effort` is in hundredths of the usual.
pub fn select(setting: Setting, catalogue: &mut Catalogue, known: &mut Knowledge, effort: u32) -> Option<Sequence> {
    let (task, mut values) = pose(setting, catalogue, known)?;
    let (plan, cell_bits) = (setting.plan, values.cell_bits);
    let mut cells = writable_cells(setting, catalogue, false);
    let mut remembered = match known.paths.get(&task.demands()) {
        Some(None) => return None,
        Some(path) => path.clone(),
        None => None,
    };
    let budget = BUDGET * u64::from(effort.max(100)) / 100;
    let (mut paired_goals, mut pair, mut is_exhausted) = (Vec::new(), None, false);
    for stage in [Stage::Subterms, Stage::Assembled, Stage::Bridges] {
        let has_grown = match stage {
            Stage::Subterms => true,
            Stage::Assembled => {
                pair = setting.roles.pair;
                paired_goals = pairs_of_goals(&task, setting, catalogue);
                let wanted = paired_goals.iter().map(|both| both.map(|goal| goal.1)).collect();
                let fewer = std::mem::replace(&mut cells, writable_cells(setting, catalogue, true));
                Gatherer { values: &mut values, known, terms: &mut catalogue.terms }.assemble(wanted) || fewer != cells
            }
            // More values are no help to a search that has run out of time.
            Stage::Bridges if is_exhausted || values.all.len() > MOST_VALUES_TO_BRIDGE => false,
            Stage::Bridges => {
                let (patterns, inputs) = bridges(plan, &task, cell_bits, catalogue);
                Gatherer { values: &mut values, known, terms: &mut catalogue.terms }.bridges(&patterns, &inputs)
            }
        };
        // A match that turns out to be false is left out of the next round.
        for _ in 0..if has_grown { MOST_ROUNDS } else { 0 } {
            let refuted = known.refuted();
            let mut finder = Finder { catalogue, known, values: &values };
            let rules = Derivations::new(&task, &mut finder);
            let mut search = Search {
                rules,
                finder,
                task: &task,
                cells: &cells,
                pair,
                paired_goals: &paired_goals,
                wanders: false,
                encodable: FxHashMap::default(),
                work: 0,
                budget,
            };
            let is_of_this_stage = |(found_in, _): &mut (Stage, Path)| *found_in == stage;
            let path = match remembered.take_if(is_of_this_stage) {
                Some((_, path)) => Some(path),
                None if remembered.is_some() => None,
                None => search.shortest(effort),
            };
            is_exhausted = search.work > budget;
            let Some(path) = path else { break };
            if let Some(selection) = search.selection(&path, setting) {
                known.paths.insert(task.demands(), Some((stage, path)));
                return Some(selection);
            }
            if known.refuted() == refuted {
                break;
            }
        }
    }
    known.paths.insert(task.demands(), None);
    None
}

/// Which values the search may make. Each stage adds to those before it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// Those that the block computes.
    Subterms,
    /// Words that are put together in a pair of free cells first: constants, and what a pair of cells must end with.
    /// Any file may hold a value on its way.
    Assembled,
    /// What one operation makes of an input.
    Bridges,
}

/// What the two cells of a pair must hold at the end, where that is new.
fn pairs_of_goals(task: &Job, setting: Setting, catalogue: &Catalogue) -> Vec<[Operand; 2]> {
    let Some(pair) = setting.roles.pair else { return Vec::new() };
    let goals_in = |class| task.goals.iter().filter(move |goal| catalogue.class_of(goal.0) == class);
    let both = goals_in(pair.high)
        .filter_map(|high| Some([high, goals_in(pair.low).find(|low| low.0.address == high.0.address)?]));
    let is_new = |both: &[&Operand; 2]| both.iter().any(|goal| task.start.content(goal.0) != Some(goal.1));
    both.filter(is_new).map(|both| both.map(|&goal| goal)).collect()
}

/// A file that nothing can be computed in is a detour. It is left out unless `has_detours`.
fn writable_cells(setting: Setting, catalogue: &mut Catalogue, has_detours: bool) -> SecondaryMap<Storage, Vec<Place>> {
    let (machine, mut cells) = (catalogue.repertoire.machine, SecondaryMap::new());
    for (storage, data) in machine.storage.iter().filter(|(_, data)| data.kind == StorageKind::Register) {
        let pooled = setting.allocation.pools.iter().flatten().copied().filter(|cell| cell.storage == storage);
        // Allocation keeps the last cells back.
        let pooled = Vec::from_iter(
            pooled.rev().filter(|&cell| has_detours || setting.roles.computes_in(catalogue.class_of(cell))),
        );
        let own = (data.len.is_none() && catalogue.is_expendable(storage, 0)).then(|| catalogue.cell(storage, 0));
        cells[storage] = if data.len.is_none() { Vec::from_iter(own) } else { pooled };
    }
    cells
}

/// The patterns that make one half of another, and the halves that the block reads.
fn bridges(plan: &Plan, task: &Job, cell_bits: u32, catalogue: &Catalogue) -> (Vec<Term>, Vec<Term>) {
    let terms = &catalogue.terms;
    let is_half = |term: &Term| terms.possible(*term) == mask(cell_bits);
    let has_field = |pattern: Term| terms.contains(pattern, &|node| matches!(node, Node::Imm { .. }));
    let unary = catalogue.repertoire.shapes.iter().filter(|shape| shape.templates[0].usage.holes.len() == 1);
    let patterns = unary
        .map(|shape| shape.pattern)
        .filter(|&pattern| !has_field(pattern) && terms.hole_bits(pattern) == cell_bits);
    let overwritten = task.unmet(&task.start).filter_map(|goal| task.start.content(goal.0));
    let inputs = plan.reads.iter().map(|read| read.0).chain(overwritten);
    (patterns.filter(is_half).collect(), inputs.filter(is_half).collect())
}

impl Search<'_, '_> {
    /// The goals that are met, while their partners are not.
    fn lone_halves(&self, state: &Situation) -> Vec<Operand> {
        let is_met = |goal: &Operand| state.content(goal.0) == Some(goal.1);
        let uneven = self.paired_goals.iter().filter(|[high, low]| is_met(high) != is_met(low));
        uneven.flatten().copied().filter(is_met).collect()
    }

    /// `None` if some match that the path relies on is false.
    fn selection(&mut self, path: &Path, setting: Setting) -> Option<Sequence> {
        let mut bundles = Vec::new();
        for word in &path.words {
            let Finder { catalogue, known, .. } = &mut self.finder;
            let mut transfers = word.transfers.iter().chain(word.retry.iter().flat_map(|retry| &retry.transfers));
            transfers
                .all(|(transfer, way)| known.proves(&mut catalogue.terms, &way.found, transfer.value, u64::MAX))
                .then_some(())?;
            let span_of = |value: Term| {
                self.task.spans.iter().find(|span| span.0 == value).map(|span| span.1).or(setting
                    .plan
                    .spans
                    .get(&value)
                    .copied())
            };
            let span =
                word.transfers.iter().find_map(|transfer| span_of(transfer.0.value)).unwrap_or(setting.plan.span);
            bundles.push(Bundle { together: setting.plan.together, ..Bundle::of(self.operation(word, true), span) });
        }
        let mut inverted = false;
        if !self.task.exits.is_empty() {
            let exit;
            (exit, inverted) = self.exit(&path.state)?;
            bundles.push(Bundle::of(exit, setting.plan.span));
        }
        Some(Sequence { bundles, inverted, contents: Vec::new(), writes: Vec::new() })
    }

    /// The operation that ends the block, and whether it tests the opposite of the source's condition.
    fn exit(&mut self, state: &Situation) -> Option<(Arc<crate::mir::MicroOp>, bool)> {
        let (readable, costs) = (self.task.readable(state), self.rules.costs(self.task, state));
        let Finder { catalogue, known, .. } = &mut self.finder;
        self.task.exits.iter().find_map(|&(dest, value, inverted): &(Dest, Term, bool)| {
            let ready = self.rules.rules[self.rules.number(value, None)?]
                .iter()
                .filter(|rule| rules::total(&costs, &rule.needs) == 0);
            ready.flat_map(|rule| &rule.members).find_map(|(found, _)| {
                known.proves(&mut catalogue.terms, found, value, u64::MAX).then_some(())?;
                let operands = readable.iter().copied().filter(|operand| found.holes.contains(&operand.1)).collect();
                let value = filled(&mut catalogue.terms, found.pattern, &found.holes);
                let codes = catalogue.encode(Request { value, dest, operands, spare: None }).ok()?;
                codes.iter().find(|code| code.clobbers.is_empty()).map(|code| (code.op.clone(), inverted))
            })
        })
    }
}
