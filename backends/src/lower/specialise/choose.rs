//! Chooses the bits to dispatch on, and how far to specialise the handlers of each arm.
//!
//! The values of a key that the `decode` treats alike are a *group*. Each group has a few *variants*, from the source's
//! own arm to a copy for each value. Variants share nodes, so their words do not add up: the best mixture is found by
//! changing one group at a time while that lowers the price of the whole.

use super::decoder::Decoder;
use super::facts::{Fact, KnownBits, decided};
use super::graph::{CopyGraph, Depth, NodeId, TooLarge};
use super::relevance::{Bits, unite};
use super::survey::Census;
use crate::lower::estimate::Field;
use crate::price::Price;
use cranelift_entity::SecondaryMap;
use std::collections::{BTreeMap, BTreeSet};
use wilkes_ir::{Block, BlockData, Exit, Program};
use wilkes_syntax::bits::mask;

/// How many keys are tried in full, and how many fields for a second dispatch.
const MOST_KEYS: usize = 5;
const MOST_SECOND_KEYS: usize = 3;
/// A key is tried if it leaves at most this many more tests than the best does, on average.
const SPARE_TESTS: f64 = 0.3;
/// A group gets a second dispatch only if that takes no more tables than this.
const MOST_SECOND_TABLES: usize = 4;
/// A key has at least this many bits.
const NARROWEST_KEY: u32 = 2;
const SWEEPS: usize = 4;

/// The tables of the dispatches, and what they are expected to give.
pub struct DispatchPlan {
    pub key: Field,
    /// For each point of dispatch, where each value of the key leads.
    pub tables: BTreeMap<Block, Vec<NodeId>>,
    /// How often each value comes.
    pub runs: Vec<f64>,
    /// The least is the best.
    pub cost: f64,
}

struct ValueGroup {
    values: Vec<u64>,
    /// What is left of the `decode` for them.
    exit: Exit,
    runs: f64,
}

struct Variant {
    /// For each point of dispatch, a node for each value of the group.
    entries: Vec<Vec<NodeId>>,
    nodes: Vec<NodeId>,
    cycles: f64,
    reads_instruction: bool,
}

impl Variant {
    /// The same, but only the dispatch at the `decode` leads to the handlers, and the early one to `onward`.
    fn deferred(&self, graph: &CopyGraph, onward: NodeId, share: f64, dispatch_cycles: f64) -> Variant {
        let late = &self.entries[1];
        let handler = late.iter().map(|&entry| graph.nodes[entry].cycles).sum::<f64>() / late.len() as f64;
        Variant {
            entries: vec![vec![onward; late.len()], late.clone()],
            nodes: graph.reached_from(late.iter().copied().chain([onward])),
            cycles: share * (graph.nodes[onward].cycles + dispatch_cycles + handler),
            reads_instruction: true,
        }
    }
}

/// The variant that every group has when a search begins.
#[derive(Clone, Copy)]
enum Start {
    Shared,
    Copied,
    Deferred,
}

/// What the chosen variants take together.
#[derive(Default)]
struct Tally {
    users: SecondaryMap<NodeId, u32>,
    words: f64,
    cycles: f64,
    tables: u32,
    /// How many of the variants read the instruction.
    readers: u32,
}

pub struct Chooser<'a> {
    pub program: &'a Program,
    pub decoder: &'a Decoder,
    pub survey: &'a Census,
    pub price: Price,
    /// Estimated words beyond this are not to be had at any gain.
    pub most_words: f64,
}

impl Chooser<'_> {
    fn width(&self) -> u32 {
        self.program.vars[self.decoder.instruction].width
    }

    /// The fields that tell the arms apart best.
    pub fn keys(&self, widest: u32) -> Vec<Field> {
        let relevant = &self.survey.relevance(Depth::Operands).at_start[self.decoder.decode];
        let useful = relevant.get(&self.decoder.instruction).copied().unwrap_or(0);
        let mut keys = Vec::new();
        for low in (0..self.width()).filter(|low| useful >> low & 1 == 1) {
            for width in NARROWEST_KEY..=widest.min(self.width() - low) {
                let key = Field { low, width };
                // A key as wide as the machine's own needs no mask, even if its top bit is of no use.
                if useful >> (low + width - 1) & 1 == 1 || width == widest {
                    keys.push((self.tests_left(key), key));
                }
            }
        }
        keys.sort_by(|(a_tests, a), (b_tests, b)| a_tests.total_cmp(b_tests).then(a.width.cmp(&b.width)));
        let fewest = keys.first().map_or(0.0, |&(tests, _)| tests);
        keys.retain(|&(tests, _)| tests <= fewest + SPARE_TESTS);
        keys.into_iter().take(MOST_KEYS).map(|(_, key)| key).collect()
    }

    /// How many tests the `decode` still needs after a dispatch on `key`, on average.
    fn tests_left(&self, key: Field) -> f64 {
        let groups = self.groups(key);
        let tests =
            |group: &ValueGroup| group.runs * (BTreeSet::from_iter(group.exit.successors()).len() as f64).log2();
        groups.iter().map(tests).sum::<f64>() / groups.iter().map(|group| group.runs).sum::<f64>()
    }

    fn groups(&self, key: Field) -> Vec<ValueGroup> {
        let decode = &self.program.blocks[self.decoder.decode];
        let mut groups = Vec::<ValueGroup>::new();
        let mut values_of_arm = SecondaryMap::<Block, f64>::new();
        for value in 0..1 << key.width {
            let mut facts = KnownBits::of(self.decoder.instruction, fact(key, value));
            let exit = decided(&decode.exit, &facts.run(self.program, decode));
            for arm in BTreeSet::from_iter(exit.successors()) {
                values_of_arm[arm] += 1.0;
            }
            match groups.iter_mut().find(|group| group.exit == exit) {
                Some(group) => group.values.push(value),
                None => groups.push(ValueGroup { values: vec![value], exit, runs: 0.0 }),
            }
        }
        for group in &mut groups {
            let each = |arm: Block| self.survey.runs(self.decoder.decode, arm) / values_of_arm[arm];
            let arms = BTreeSet::from_iter(group.exit.successors());
            group.runs = arms.into_iter().map(each).sum::<f64>() * group.values.len() as f64;
        }
        groups.sort_by(|a, b| b.runs.total_cmp(&a.runs));
        groups
    }

    /// The best plan for one key, if the machine can dispatch on that. `points` starts with the busiest.
    pub fn plan(
        &self,
        graph: &mut CopyGraph,
        root: NodeId,
        points: &[Block],
        key: Field,
    ) -> Result<Option<DispatchPlan>, TooLarge> {
        let Some(table) = graph.estimator.table(key, self.width()) else { return Ok(None) };
        let groups = self.groups(key);
        let all_runs: f64 = groups.iter().map(|group| group.runs).sum();
        let mut variants = Vec::new();
        for group in &groups {
            let share = group.runs / all_runs;
            let mut own = self.variants(graph, points, key, group, share)?;
            if let &[early, _] = points {
                let onward = graph.deferring(early)?;
                let deferred = Vec::from_iter(own.iter().map(|it| it.deferred(graph, onward, share, table.cycles)));
                own.extend(deferred);
            }
            variants.push(own);
        }
        // What lies between the fetch and a later dispatch is part of every round.
        let before = match self.decoder.after_fetch.filter(|&early| early != points[0]) {
            Some(early) => graph.plain(early).map(|node| graph.nodes[node].cycles)?,
            None => 0.0,
        };
        let nodes = graph.reached_from([root]);
        let fixed = Variant { entries: Vec::new(), nodes, cycles: before + table.cycles, reads_instruction: false };

        // Where groups share their copies, as the operations of an ALU may, no one of them pays for those alone. So
        // the search starts from each end.
        let mut best: Option<(f64, Vec<usize>)> = None;
        for start in [Start::Shared, Start::Copied, Start::Deferred].into_iter().take(1 + points.len()) {
            let first = |own: &Vec<Variant>| match start {
                Start::Shared => 0,
                Start::Copied => Depth::Operands as usize,
                Start::Deferred => own.len() / 2,
            };
            let mut chosen = Vec::from_iter(variants.iter().map(first));
            let mut tally = Tally { words: table.words * points.len() as f64, ..Tally::default() };
            tally.tables = points.len() as u32;
            tally.add(graph, &fixed);
            for own in &variants {
                tally.add(graph, &own[first(own)]);
            }
            for _ in 0..SWEEPS {
                for (own, choice) in variants.iter().zip(&mut chosen) {
                    tally.remove(graph, &own[*choice]);
                    let costs = Vec::from_iter(own.iter().map(|variant| self.cost_with(graph, &mut tally, variant)));
                    *choice = (0..own.len()).min_by(|&a, &b| costs[a].total_cmp(&costs[b])).unwrap_or(0);
                    tally.add(graph, &own[*choice]);
                }
            }
            let cost = self.cost(graph, &tally);
            if best.as_ref().is_none_or(|&(least, _)| cost < least) {
                best = Some((cost, chosen));
            }
        }

        let Some((cost, chosen)) = best else { return Ok(None) };
        let size = 1 << key.width;
        let mut plan = DispatchPlan { key, tables: BTreeMap::new(), runs: vec![0.0; size], cost };
        for ((group, own), choice) in groups.iter().zip(&variants).zip(chosen) {
            for (&point, entries) in points.iter().zip(&own[choice].entries) {
                let table = plan.tables.entry(point).or_insert_with(|| vec![root; size]);
                for (&value, &entry) in group.values.iter().zip(entries) {
                    table[value as usize] = entry;
                    plan.runs[value as usize] = group.runs / group.values.len() as f64;
                }
            }
        }
        Ok(Some(plan))
    }

    /// The first three have no second dispatch, and each [`Depth`] in turn. `share` is that of the group in all runs.
    fn variants(
        &self,
        graph: &mut CopyGraph,
        points: &[Block],
        key: Field,
        group: &ValueGroup,
        share: f64,
    ) -> Result<Vec<Variant>, TooLarge> {
        let mut variants = Vec::new();
        let mut add = |graph: &mut CopyGraph, depth: Depth, second: Option<Field>| {
            let mut entries = Vec::new();
            for &point in points {
                let entry = |&value: &u64| match second {
                    Some(field) => graph.second_dispatch(point, fact(key, value), depth, field),
                    None => graph.handler(point, fact(key, value), depth),
                };
                entries.push(group.values.iter().map(entry).collect::<Result<Vec<_>, _>>()?);
            }
            let cycles: f64 = entries[0].iter().map(|&entry| graph.nodes[entry].cycles).sum();
            let nodes = graph.reached_from(entries.iter().flatten().copied());
            let distinct = BTreeSet::from_iter(&entries[0]).len();
            let reads_instruction =
                entries[0].iter().any(|&entry| graph.nodes[entry].needs.contains(self.decoder.instruction));
            let cycles = share * cycles / group.values.len() as f64;
            variants.push(Variant { entries, nodes, cycles, reads_instruction });
            Ok(distinct)
        };
        add(graph, Depth::Shared, None)?;
        let distinct = add(graph, Depth::Tests, None)?;
        add(graph, Depth::Operands, None)?;
        if distinct * points.len() <= MOST_SECOND_TABLES {
            for field in self.second_keys(graph, key, group) {
                add(graph, Depth::Tests, Some(field))?;
                add(graph, Depth::Operands, Some(field))?;
            }
        }
        Ok(variants)
    }

    /// The fields that hold most of the bits that a group's handlers still test.
    fn second_keys(&self, graph: &mut CopyGraph, key: Field, group: &ValueGroup) -> Vec<Field> {
        let relevance = self.survey.relevance(Depth::Tests);
        let mut after = Bits::new();
        for arm in group.exit.successors() {
            unite(&mut after, &relevance.at_start[arm]);
        }
        let rest = BlockData { exit: group.exit.clone(), ..self.program.blocks[self.decoder.decode].clone() };
        let before = relevance.before(self.program, &rest, after);
        let tested = before.get(&self.decoder.instruction).copied().unwrap_or(0) & !key.mask();

        let widest = graph.estimator.dispatch.bits;
        let mut fields = Vec::new();
        for low in 0..self.width() {
            let window = tested & mask(widest) << low;
            // A field starts with a run of tested bits, or lower down where that is cheaper to get at.
            let splits_run = low > 0 && tested >> (low - 1) & 0b11 == 0b11;
            if window.count_ones() < NARROWEST_KEY || splits_run {
                continue;
            }
            let field = Field { low, width: window.ilog2() + 1 - low };
            if let Some(table) = graph.estimator.table(field, self.width()) {
                fields.push((window, table, field));
            }
        }
        // Of those with the same tested bits, the cheapest stays.
        let cost = |table: &crate::lower::estimate::Estimate| table.cycles + self.price.ratio() * table.words;
        fields.sort_by(|(a, a_table, _), (b, b_table, _)| a.cmp(b).then(cost(a_table).total_cmp(&cost(b_table))));
        fields.dedup_by_key(|&mut (window, ..)| window);
        let windows = Vec::from_iter(fields.iter().map(|&(window, ..)| window));
        fields.retain(|&(window, ..)| !windows.iter().any(|&other| other != window && window & !other == 0));
        fields.into_iter().take(MOST_SECOND_KEYS).map(|(.., field)| field).collect()
    }

    fn cost_with(&self, graph: &CopyGraph, tally: &mut Tally, variant: &Variant) -> f64 {
        tally.add(graph, variant);
        let cost = self.cost(graph, tally);
        tally.remove(graph, variant);
        cost
    }

    /// In logarithms, a percent of the words always trades for the same percent of the cycles.
    fn cost(&self, graph: &CopyGraph, tally: &Tally) -> f64 {
        /// A switch that finds no table left becomes tests, which is taken to lose this share of all cycles.
        const LOST_TABLE: f64 = 0.1;
        /// The price of the words that there is no room for.
        const OVERFLOW: f64 = 50.0;
        /// What every round pays for keeping the instruction, if some handler reads it.
        const KEEPING: f64 = 0.5;
        let cycles = tally.cycles + if tally.readers > 0 { KEEPING } else { 0.0 };
        let lost_tables = tally.tables.saturating_sub(graph.estimator.dispatch.tables);
        let overflow = (tally.words / self.most_words).max(1.0);
        cycles.ln()
            + self.price.ratio() * tally.words.ln()
            + LOST_TABLE * f64::from(lost_tables)
            + OVERFLOW * overflow.ln()
    }
}

impl Tally {
    fn add(&mut self, graph: &CopyGraph, variant: &Variant) {
        self.cycles += variant.cycles;
        self.readers += u32::from(variant.reads_instruction);
        for &node in &variant.nodes {
            self.users[node] += 1;
            if self.users[node] == 1 {
                self.words += graph.nodes[node].own.words;
                self.tables += u32::from(graph.nodes[node].own.takes_table);
            }
        }
    }

    fn remove(&mut self, graph: &CopyGraph, variant: &Variant) {
        self.cycles -= variant.cycles;
        self.readers -= u32::from(variant.reads_instruction);
        for &node in &variant.nodes {
            self.users[node] -= 1;
            if self.users[node] == 0 {
                self.words -= graph.nodes[node].own.words;
                self.tables -= u32::from(graph.nodes[node].own.takes_table);
            }
        }
    }
}

fn fact(key: Field, value: u64) -> Fact {
    Fact { mask: key.mask(), bits: value << key.low }
}
