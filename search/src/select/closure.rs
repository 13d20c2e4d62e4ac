//! Finds all facts that can be reached if nothing is ever overwritten, and keeps those that lead to a goal. That limits
//! what the search may make.
//!
//! Besides the program's values a cell may hold a *bridge*: what one transfer makes of those, if a further one leads back
//! to them. The LC-3b loads a byte by way of the whole word that it is in.

use super::relaxed::{Cost, Edge, Fact, REFETCH, Relaxed, UNREACHABLE, Vertex};
use super::values::{Probe, Val, Values, Wanted};
use crate::target::Target;
use crate::target::cells::CellKind;
use crate::target::patterns::Yield;
use crate::target::rules::{Group, Place, Rule};
use crate::terms::Cell;
use cranelift_entity::EntityRef;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::{SmallVec, smallvec};
use std::collections::{BTreeMap, BTreeSet, VecDeque};

/// How many results may be worked out for the program's own values.
const MOST_DIRECT_WORK: u64 = 1_500_000;

/// How many more may be spent on bridges, at the usual effort: while something that is needed is out of reach, and
/// afterwards, when they can only make a plan shorter.
const NEEDED_BRIDGE_WORK: u64 = 100_000;
const OPTIONAL_BRIDGE_WORK: u64 = 20_000;

/// No more are worked out, of those with one number of operands.
const MOST_CANDIDATE_BRIDGES: usize = 4000;

/// A rule with no more holes than this is always tried a new value at a time.
const FEW_HOLES: usize = 3;

/// Thousands of sums may happen to have the same carry. If the graph would be larger than this, only the cheapest are kept.
const MOST_EDGES_IN_WHOLE: usize = 2500;
const MOST_WAYS_TO_A_BIT: usize = 16;

/// A way through a bridge is kept if it is at most this much dearer than the cheapest, and only so many of them are.
const BRIDGE_SLACK: Cost = 1;
const MOST_BRIDGES: usize = 4;

pub type Operands = SmallVec<[Val; 6]>;

/// A node of the graph is a value that is to be had somewhere.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Spot {
    In(Place),
    /// In one of the places of a group.
    Among(Group),
    /// On its way to any of them.
    BoundFor(Group),
}

/// All that can be reached from some facts.
pub struct Closure {
    numbers: FxHashMap<(Spot, Val), Vertex>,
    nodes: Vec<(Spot, Val)>,
    edges: Vec<Edge>,
    sums: Vec<Cost>,
    /// How many results were worked out.
    pub work: u64,
    /// No result was left out for lack of work.
    pub is_complete: bool,
    /// Some condition could have been put into a register.
    pub has_refused_conditions: bool,
}

/// How far a closure goes.
#[derive(Default)]
pub struct Reach<'a> {
    /// It looks for longer while any of these is lacking.
    pub needed: &'a [Fact],
    pub effort: u64,
    /// The start is the goal, and nothing will come in between.
    pub is_needless: bool,
    /// A condition may be put into a register as 0 or 1. That multiplies the facts, and is seldom of use.
    pub stores_conditions: bool,
    /// The cells that may take only some values, with those.
    pub confined: Vec<(Cell, Vec<Val>)>,
}

struct Closer<'a, 'v> {
    target: &'a Target<'a>,
    reach: &'a Reach<'a>,
    values: &'a mut Values<'v>,
    closure: Closure,
    /// For each group, the program's values that are to be had there, and the bridges.
    direct: Vec<Vec<Val>>,
    bridges: Vec<Vec<Val>>,
    waiting: VecDeque<(Group, Val)>,
    /// The uses of rules that make none of the program's values, by how many scalars they take.
    unknown: BTreeMap<usize, Vec<(usize, Operands)>>,
    edges: FxHashSet<Edge>,
    /// For each rule, whether its result can be of any use.
    is_relevant: Vec<bool>,
}

impl Closure {
    pub fn new(start: &[Fact], reach: &Reach, target: &Target, values: &mut Values) -> Closure {
        let (numbers, nodes, edges, sums) = Default::default();
        let empty = vec![Vec::new(); target.rules.groups.len()];
        let is_relevant = |rule: &Rule| match target.patterns.all[rule.pattern].yields {
            Yield::Scalar => true,
            Yield::Key => !values.asked.is_empty() && !values.barred_keys.contains(&rule.pattern),
            // A store whose guard depends on the state may also be needed for not happening.
            Yield::Stores => {
                let is_wanted = |&array: &Place| values.is_stored_into(Cell::new(array));
                target.patterns.all[rule.pattern].is_strict.contains(&false)
                    || target.rules.groups[rule.results].iter().any(is_wanted)
            }
        };
        let is_relevant = target.rules.rules.iter().map(is_relevant).collect();
        let mut closer = Closer {
            target,
            reach,
            values,
            closure: Closure { numbers, nodes, edges, sums, work: 0, is_complete: true, has_refused_conditions: false },
            direct: empty.clone(),
            bridges: empty,
            waiting: VecDeque::new(),
            unknown: BTreeMap::new(),
            edges: FxHashSet::default(),
            is_relevant,
        };
        let given = Vec::from_iter(start.iter().map(|&(cell, val)| closer.reach(Spot::In(cell.index()), val)));
        if !reach.is_needless {
            closer.run();
        }

        let mut closure = closer.closure;
        closure.sums = vec![UNREACHABLE; closure.nodes.len()];
        for node in given {
            closure.sums[node] = 0;
        }
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for edge in &closure.edges {
                let cost = edge.cost(&closure.sums);
                has_changed |= cost < closure.sums[edge.to as Vertex];
                closure.sums[edge.to as Vertex] = cost.min(closure.sums[edge.to as Vertex]);
            }
        }
        closure
    }

    pub fn cost(&self, (cell, val): Fact) -> Cost {
        self.numbers.get(&(Spot::In(cell.index()), val)).map_or(UNREACHABLE, |&node| self.sums[node])
    }

    /// The values that a cell can get.
    pub fn values_in(&self, cell: Cell) -> impl Iterator<Item = Val> {
        self.nodes.iter().filter(move |&&(spot, _)| spot == Spot::In(cell.index())).map(|&(_, val)| val)
    }

    /// Whether a value can be had in any place.
    pub fn has(&self, val: Val) -> bool {
        self.nodes.iter().any(|&(_, own)| own == val)
    }

    /// The part that leads to the goals. The `fetched` values should not be loaded again.
    pub fn toward(&self, goals: &[Fact], fetched: &[Val], cells: usize, values: &Values) -> Relaxed {
        let whole = self.part(goals, fetched, cells, values, usize::MAX, MOST_EDGES_IN_WHOLE);
        whole
            .or_else(|| self.part(goals, fetched, cells, values, MOST_WAYS_TO_A_BIT, usize::MAX))
            .expect("it has no limit")
    }

    /// `None` if it would have more than `most_in_all` edges.
    fn part(
        &self,
        goals: &[Fact],
        fetched: &[Val],
        cells: usize,
        values: &Values,
        ways_to_a_bit: usize,
        most_in_all: usize,
    ) -> Option<Relaxed> {
        let mut incoming = vec![Vec::new(); self.nodes.len()];
        for edge in &self.edges {
            incoming[edge.to as Vertex].push(edge);
        }
        let is_bridge = |node: Vertex| values.is_bridge(self.nodes[node].1);
        let mut open = Vec::from_iter(
            goals.iter().filter_map(|&(cell, val)| self.numbers.get(&(Spot::In(cell.index()), val))).copied(),
        );
        let mut numbers = FxHashMap::from_iter(open.iter().map(|&node| (node, 0)));
        let mut kept: Vec<&Edge> = Vec::new();
        let mut is_whole = true;
        while let Some(node) = open.pop() {
            let mut edges = std::mem::take(&mut incoming[node]);
            edges.sort_by_key(|edge| (edge.cost(&self.sums), edge.from.len()));
            let first = kept.len();
            let most_edges = if values.is_bit(self.nodes[node].1) { ways_to_a_bit } else { usize::MAX };
            let mut bridges = 0;
            for edge in edges {
                // `x + 0` adds nothing to a move of `x`.
                let is_needless =
                    kept[first..].iter().any(|other| other.from.iter().all(|source| edge.from.contains(source)));
                if kept.len() - first == most_edges && !matches!(self.nodes[node].0, Spot::Among(_)) {
                    is_whole = false;
                    break;
                } else if is_needless {
                    continue;
                } else if is_bridge(node) || edge.sources().any(is_bridge) {
                    // Each place of a group is as good as another.
                    bridges += usize::from(!matches!(self.nodes[node].0, Spot::Among(_)));
                    if bridges > MOST_BRIDGES || edge.cost(&self.sums) > self.sums[node] + BRIDGE_SLACK {
                        continue;
                    }
                }
                kept.push(edge);
                if kept.len() > most_in_all {
                    return None;
                }
                open.extend(edge.sources().filter(|&source| numbers.insert(source, 0).is_none()));
            }
        }

        let mut facts = FxHashMap::default();
        let mut count = 0;
        for (node, &(spot, val)) in self.nodes.iter().enumerate() {
            let Some(number) = numbers.get_mut(&node) else { continue };
            *number = count;
            count += 1;
            if let Spot::In(place) = spot
                && place < cells
            {
                facts.insert((Cell::new(place), val), *number as Vertex);
            }
        }
        let renumbered = |edge: &Edge| Edge {
            from: edge.sources().map(|node| numbers[&node]).collect(),
            to: numbers[&(edge.to as Vertex)],
            toll: if edge.is_load && fetched.contains(&self.nodes[edge.to as Vertex].1) { REFETCH } else { 0 },
            ..*edge
        };
        let edges = Vec::from_iter(kept.into_iter().map(renumbered));
        Some(Relaxed::new(count as usize, edges, facts, is_whole))
    }
}

impl Closer<'_, '_> {
    fn run(&mut self) {
        let Reach { needed, effort, .. } = *self.reach;
        for rule in 0..self.target.rules.rules.len() {
            // No value has been taken up yet, so this tries each rule on junk alone.
            self.apply(rule, None, MOST_DIRECT_WORK);
        }
        self.follow_up(MOST_DIRECT_WORK);

        let mut limit = self.closure.work + NEEDED_BRIDGE_WORK * effort.max(100) / 100;
        // A transfer of one operand has far fewer results than one of two.
        while let Some((_, uses)) = self.unknown.pop_first() {
            for (rule, operands, bridge) in self.bridges_of(uses) {
                let is_reached =
                    |&(cell, val): &Fact| self.closure.numbers.contains_key(&(Spot::In(cell.index()), val));
                if needed.iter().all(is_reached) {
                    limit = limit.min(self.closure.work + OPTIONAL_BRIDGE_WORK);
                }
                if self.closure.work >= limit {
                    self.closure.is_complete = false;
                    return;
                }
                self.add_edge(rule, &operands, bridge);
                self.follow_up(self.closure.work + MOST_DIRECT_WORK);
            }
        }
    }

    /// The results of some uses of rules. First come those that have in their low bits a value that is still lacking.
    fn bridges_of(&mut self, uses: Vec<(usize, Operands)>) -> Vec<(usize, Operands, Val)> {
        let reached = FxHashSet::from_iter(self.closure.nodes.iter().map(|&(_, val)| val));
        let lacking = Vec::from_iter(self.values.of_the_program().filter(|val| !reached.contains(val)));
        let mut bridges = Vec::new();
        self.closure.is_complete &= uses.len() <= MOST_CANDIDATE_BRIDGES;
        for (rule, operands) in uses.into_iter().take(MOST_CANDIDATE_BRIDGES) {
            let pattern = &self.target.patterns.all[self.target.rules.rules[rule].pattern];
            let bridge = self.values.evaluate(pattern, &operands, Wanted::Any);
            bridges.extend((bridge != Val::JUNK).then_some((rule, operands, bridge)));
            self.closure.work += 1;
        }
        let least_depth = |bridge: Val| lacking.iter().filter_map(|&part| self.values.depth_in(bridge, part)).min();
        bridges.sort_by_cached_key(|&(.., bridge)| least_depth(bridge).unwrap_or(u32::MAX));
        bridges
    }

    /// Tries each rule that can have a new value of a group as an operand, until there are no more of those.
    fn follow_up(&mut self, limit: u64) {
        let rules = &self.target.rules;
        while !self.waiting.is_empty() {
            let mut stale = BTreeSet::new();
            while let Some((group, val)) = self.waiting.pop_front() {
                let is_bridge = self.values.is_bridge(val);
                let known = if is_bridge { &mut self.bridges } else { &mut self.direct };
                known[group].push(val);
                for &(rule, hole) in &rules.users[group] {
                    // Where a hole may go unread, each new value for it would repeat all combinations of the others.
                    let is_strict = &self.target.patterns.all[rules.rules[rule].pattern].is_strict;
                    if !is_bridge && !is_strict[hole] && is_strict.len() > FEW_HOLES {
                        stale.insert(rule);
                    } else {
                        self.apply(rule, Some((hole, val)), limit);
                    }
                }
            }
            for rule in stale {
                self.apply(rule, None, limit);
            }
        }
    }

    /// Tries a rule with a `new` value in one hole, and each known value in the others.
    fn apply(&mut self, number: usize, new: Option<(usize, Val)>, limit: u64) {
        self.closure.is_complete &= self.closure.work <= limit;
        if !self.is_relevant[number] || self.closure.work > limit {
            return;
        }
        let mut operands = smallvec![Val::JUNK; self.target.rules.rules[number].holes.len()];
        let mut decided = 0;
        if let Some((hole, val)) = new {
            operands[hole] = val;
            decided = 1 << hole;
        }
        self.fill(number, &mut operands, decided, None);
    }

    /// Fills the holes that are not `decided`, but only those that the result turns out to depend on. An ALU that the
    /// opcode steers, or a jump on one of four flags, would otherwise have millions of combinations.
    fn fill(&mut self, number: usize, operands: &mut Operands, decided: u64, mut last: Option<Probe>) {
        let rule = &self.target.rules.rules[number];
        let pattern = &self.target.patterns.all[rule.pattern];
        let mut next = (0..operands.len()).find(|&hole| decided >> hole & 1 == 0 && pattern.is_strict[hole]);
        if next.is_none() {
            let probe = self.values.probe(pattern, operands, decided);
            self.closure.work += 1;
            if pattern.yields != Yield::Key {
                next = probe.needs;
                if next.is_none() {
                    self.record(number, operands, probe.result);
                }
            } else if last
                .as_ref()
                .is_none_or(|last| probe.result != last.result || probe.junk_roots == last.junk_roots)
            {
                // An input of a key is given a value only if that tells something more.
                next = probe.needs;
                self.record(number, operands, probe.result);
            }
            last = Some(probe);
        }
        let Some(hole) = next else { return };

        let mut choices = SmallVec::<[Val; 32]>::from_slice(&self.direct[rule.holes[hole]]);
        // At most one operand is a bridge.
        if !operands.iter().any(|&val| self.values.is_bridge(val)) {
            choices.extend_from_slice(&self.bridges[rule.holes[hole]]);
        }
        choices.extend((!pattern.is_strict[hole]).then_some(Val::JUNK));
        for val in choices {
            operands[hole] = val;
            self.fill(number, operands, decided | 1 << hole, last);
        }
        operands[hole] = Val::JUNK;
    }

    fn record(&mut self, number: usize, operands: &[Val], result: Val) {
        let pattern = &self.target.patterns.all[self.target.rules.rules[number].pattern];
        // A bridge may be moved, but not made into another.
        if result != Val::JUNK && (!self.values.is_bridge(result) || operands.contains(&result)) {
            self.add_edge(number, operands, result);
        } else if pattern.yields == Yield::Scalar && !operands.iter().any(|&val| self.values.is_bridge(val)) {
            let scalars = operands.iter().filter(|&&val| val != Val::JUNK && !self.values.is_array(val)).count();
            self.unknown.entry(scalars).or_default().push((number, operands.into()));
        }
    }

    fn add_edge(&mut self, rule: usize, operands: &[Val], result: Val) {
        let rule = &self.target.rules.rules[rule];
        // A register gains nothing by getting the value that it has.
        let is_in_place = |(&val, &group): (&Val, &Group)| val == result && group == rule.results;
        let is_register = self.target.rules.groups[rule.results].len() == 1 && !self.values.is_array(result);
        if is_register && operands.iter().zip(&rule.holes).any(is_in_place) {
            return;
        }
        let known = operands.iter().zip(&rule.holes).filter(|&(&val, _)| val != Val::JUNK);
        let mut from =
            SmallVec::from_iter(known.map(|(&val, &group)| self.closure.numbers[&(Spot::Among(group), val)] as u32));
        from.sort_unstable();
        from.dedup();
        let to = self.reach(Spot::BoundFor(rule.results), result);
        let is_load = operands.iter().any(|&val| self.values.is_array(val)) && !self.values.is_array(result);
        let edge = Edge { from, to: to as u32, is_write: false, is_load, toll: 0 };
        if self.edges.insert(edge.clone()) {
            self.closure.edges.push(edge);
        }
    }

    fn admits(&mut self, place: Place, val: Val) -> bool {
        let Some(data) = self.target.cells.all.get(Cell::new(place)) else { return true };
        let is_number = data.width > 1 && matches!(data.kind, CellKind::Scalar { .. });
        if is_number && self.values.is_condition(val) && !self.reach.stores_conditions {
            self.closure.has_refused_conditions = true;
            return false;
        }
        self.reach.confined.iter().all(|(cell, vals)| cell.index() != place || vals.contains(&val))
    }

    /// The node of a value somewhere. If it is new, so is each that follows from it without a rule.
    fn reach(&mut self, spot: Spot, val: Val) -> Vertex {
        let node = *self.closure.numbers.entry((spot, val)).or_insert(self.closure.nodes.len());
        if node < self.closure.nodes.len() {
            return node;
        }
        self.closure.nodes.push((spot, val));
        let rules = &self.target.rules;
        match spot {
            Spot::BoundFor(group) => {
                for &place in &rules.groups[group] {
                    if !self.admits(place, val) {
                        continue;
                    }
                    let to = self.reach(Spot::In(place), val);
                    self.closure.edges.push(Edge::moving(node, to, place < rules.cells));
                }
            }
            Spot::In(place) => {
                for &group in &rules.groups_of[place] {
                    let to = self.reach(Spot::Among(group), val);
                    self.closure.edges.push(Edge::moving(node, to, false));
                }
            }
            Spot::Among(group) => self.waiting.push_back((group, val)),
        }
        node
    }
}
