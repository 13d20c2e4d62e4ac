//! What the machine can do toward any given term, regardless of what is where.
//!
//! [`Catalogue::rules_for`] lists the operations whose result is the term, each with the operands that
//! it would need; [`Catalogue::encode`] turns one choice of operands into microwords. Both are
//! remembered, since a program asks for the same few things again and again.

mod alternatives;
mod constants;
mod costs;
mod encode;
mod matching;
mod overflow;
mod sequencing;
mod text;

pub use costs::{Cost, Costs, INFINITE};
pub use encode::{Dest, Encoded, Operand, Request, Unencodable};

use crate::mir::Encodings;
use crate::target::extract::{Class, ClassSet, Classes, Repertoire, Usage};
use crate::target::term::{Node, Place, Term, Terms};
use cranelift_entity::SecondaryMap;
use matching::{Binding, Kinds, Style};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::ops::Range;
use std::rc::Rc;
use wilkes_machines::{Expr, Storage};
use wilkes_syntax::bits::BinOp;

/// The cost of one operation. Smaller amounts break ties.
pub const STEP: Cost = 10;
/// The cost of setting a control register, which seldom takes a word of its own.
pub const MINOR: Cost = 3;

/// A value that must be in one of some classes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Leaf {
    pub term: Term,
    pub classes: ClassSet,
}

pub type Leaves = SmallVec<[Leaf; 3]>;

/// An operation that yields some term.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rule {
    pub dest: ClassSet,
    pub leaves: Leaves,
    /// A leaf that the result overwrites.
    pub tie: Option<usize>,
    pub cost: Cost,
    /// A hash set of the leaves' terms in one word, to compare rules quickly.
    signature: u64,
}

/// A pattern that fits some term: what its holes stand for, and the words that give its constants.
#[derive(Clone, Debug)]
struct Match {
    /// The number of the shape or of the addressing mode.
    number: usize,
    binding: Binding,
    codes: Encodings,
}

#[derive(Debug, Default)]
struct Rules {
    rules: Rc<[Rule]>,
    /// The rules as estimates see them, without the constants that they need in control registers:
    /// those that compute the term, and from `first_move` those that move it.
    outlines: Vec<Rule>,
    first_move: usize,
    /// The other terms that the outlines need, those of the moves first.
    operands: Vec<Term>,
    move_operands: usize,
    matches: Vec<Match>,
}

#[derive(Clone)]
pub struct Catalogue<'r> {
    pub repertoire: &'r Repertoire<'r>,
    pub terms: Terms,
    /// The elements that each region of the program covers.
    pub extents: Vec<Range<u64>>,
    /// For each pattern, the operators that a goal must have at its root to match; and what each goal has.
    kinds: SecondaryMap<Term, Kinds>,
    goal_kinds: SecondaryMap<Term, Kinds>,
    /// The shapes that are one operator on two operands.
    plain: Vec<(BinOp, usize)>,
    abilities: alternatives::Abilities,
    constants: constants::Constants,
    overflows: overflow::Overflows,
    alternatives: SecondaryMap<Term, Option<Rc<[Term]>>>,
    rules: SecondaryMap<Term, Option<Rc<Rules>>>,
    control_rules: SecondaryMap<Term, Option<Rc<[Rule]>>>,
    modes: FxHashMap<(Expr, Term, u64), Rc<[Match]>>,
    addresses: FxHashMap<(Storage, Term, bool), Rc<[Leaves]>>,
    codes: FxHashMap<Request, Result<encode::Codes, Unencodable>>,
    solved: FxHashMap<(Expr, u64, u64), Encodings>,
    numbers: std::ops::RangeFrom<u32>,
    /// The storage that decides whether the machine halts.
    halting: Vec<Storage>,
}

impl<'r> Catalogue<'r> {
    pub fn new(repertoire: &'r Repertoire<'r>) -> Self {
        let terms = repertoire.terms.clone();
        let mut plain = Vec::new();
        for (number, shape) in repertoire.shapes.iter().enumerate() {
            if let Node::Binary(op, a, b) = terms.node(shape.pattern)
                && a != b
                && [a, b].iter().all(|&operand| matches!(terms.node(operand), Node::Hole { .. }))
            {
                plain.push((op, number));
            }
        }
        Catalogue {
            repertoire,
            abilities: alternatives::Abilities::new(repertoire),
            constants: constants::Constants::default(),
            overflows: overflow::Overflows::new(repertoire),
            kinds: terms.all().map(|pattern| (pattern, Kinds::of_pattern(&terms, pattern))).collect(),
            goal_kinds: SecondaryMap::new(),
            terms,
            extents: Vec::new(),
            plain,
            alternatives: SecondaryMap::new(),
            rules: SecondaryMap::new(),
            control_rules: SecondaryMap::new(),
            modes: FxHashMap::default(),
            addresses: FxHashMap::default(),
            codes: FxHashMap::default(),
            solved: FxHashMap::default(),
            numbers: 0..,
            halting: repertoire.halting_storage(),
        }
    }

    pub fn class_of(&self, place: Place) -> Class {
        self.repertoire.classes.of_place(place, &self.terms)
    }

    pub fn cell(&mut self, storage: Storage, index: u64) -> Place {
        Place { storage, address: self.terms.raw(Node::Const(index)), region: None }
    }

    /// The words in which a pattern that reads no storage is this constant.
    pub fn words_giving(&mut self, pattern: Term, constant: Term) -> Encodings {
        let mut matches = Vec::new();
        self.try_pattern(0, pattern, constant, Style::Literal, &mut matches);
        matches.iter().flat_map(|matched| matched.codes.cubes()).copied().collect()
    }

    /// Whether the leaf is a constant for a control register. Those all cost much the same.
    pub fn is_setting(&self, leaf: &Leaf) -> bool {
        self.repertoire.control.includes(leaf.classes) && self.terms.as_const(leaf.term).is_some()
    }

    /// The operations that yield `goal` in one of `classes`, which are all control registers or all
    /// not, and some others. Those whose leaf is
    /// `goal` itself move it.
    pub fn rules_for(&mut self, goal: Term, classes: ClassSet) -> Rc<[Rule]> {
        let general = self.rules(goal);
        if classes.is_empty() || !self.repertoire.control.includes(classes) {
            return general.rules.clone();
        }
        if self.control_rules[goal].is_none() {
            self.control_rules[goal] = Some(self.instantiate(goal, &general.matches, true).into());
        }
        self.control_rules[goal].clone().unwrap_or_default()
    }

    /// What yields `goal`, apart from what only control registers can take.
    fn rules(&mut self, goal: Term) -> Rc<Rules> {
        if let Some(rules) = &self.rules[goal] {
            return rules.clone();
        }
        let matches = self.matches(goal);
        let mut found = Rules { rules: self.instantiate(goal, &matches, false).into(), matches, ..Rules::default() };
        for rule in found.rules.iter() {
            let mut outline = rule.clone();
            outline.leaves.retain(|leaf| !self.is_setting(leaf));
            // An operation that overwrites an operand often needs a copy of it first.
            outline.cost +=
                Cost::from(outline.tie.take().is_some()) + (rule.leaves.len() - outline.leaves.len()).min(2) as Cost;
            add_rule(&mut found.outlines, outline);
        }
        let is_move = |rule: &Rule| rule.leaves.iter().any(|leaf| leaf.term == goal);
        found.outlines.sort_by_key(is_move);
        found.first_move = found.outlines.partition_point(|rule| !is_move(rule));
        let (computing, moves) = found.outlines.split_at(found.first_move);
        for rules in [moves, computing] {
            found.move_operands = found.operands.len();
            for leaf in rules.iter().flat_map(|rule| &rule.leaves) {
                found.operands.extend((leaf.term != goal && !found.operands.contains(&leaf.term)).then_some(leaf.term));
            }
        }
        self.rules[goal].insert(Rc::new(found)).clone()
    }

    /// A rule for each group of each match: those that write control registers, or the others.
    fn instantiate(&mut self, goal: Term, matches: &[Match], for_control: bool) -> Vec<Rule> {
        let Repertoire { shapes, control, .. } = self.repertoire;
        let is_variable = matches!(self.terms.node(goal), Node::Input { .. });
        let mut rules = Vec::new();
        for (matched, shape) in matches.iter().map(|matched| (matched, &shapes[matched.number])) {
            for group in &shape.groups {
                let mut dest = group.dest & if for_control { *control } else { !*control };
                // A value goes to a control register to steer something, not to be fetched back.
                let is_goal = |hole: usize| matched.binding.hole(hole) == goal;
                let steers = dest.has(Classes::BRANCH) || dest.has(Classes::DISPATCH);
                let is_detour = !is_variable
                    && !steers
                    && (0..group.holes.len()).any(|hole| is_goal(hole) && control.includes(group.holes[hole]));
                if dest.is_empty() || is_detour || group.tie.is_some_and(is_goal) {
                    continue;
                }
                // A destination may take the very field that the constant is in.
                if matched.binding.has_constants() {
                    let mut open = dest;
                    for template in group.members.iter().map(|&member| &shape.templates[member]) {
                        if !(open & template.dest).is_empty() && template.usage.codes.meets(&matched.codes) {
                            open = open & !template.dest;
                        }
                    }
                    dest = dest & !open;
                }
                let leaves = self.leaves(&matched.binding, &group.holes, &group.constants);
                let cost = if group.minor { MINOR } else { STEP * (1 + group.delay as Cost) }
                    + 2 * Cost::from(matched.binding.has_constants())
                    + Cost::from(group.short) * STEP / 2;
                add_rule(&mut rules, Rule { dest, leaves, tie: group.tie, cost, signature: 0 });
            }
        }
        rules
    }

    /// The sets of operands with which `place` can be read or written. An empty set means that
    /// the word names it; no set, that nothing does.
    pub fn addresses(&mut self, place: Place, write: bool) -> Rc<[Leaves]> {
        let key = (place.storage, place.address, write);
        if let Some(known) = self.addresses.get(&key) {
            return known.clone();
        }
        let Repertoire { addressing, wires, classes, machine, .. } = self.repertoire;
        let mut ways: Vec<Leaves> = Vec::new();
        for &index in addressing.indexes.get(&(place.storage, write)).into_iter().flatten() {
            for matched in self.modes(index, place).iter() {
                let usage: &Usage = &addressing.modes[&index][matched.number].usage;
                for constants in usage.constants(wires, classes) {
                    ways.push(self.leaves(&matched.binding, &self.repertoire.hole_classes(usage), &constants));
                }
            }
        }
        if machine.storage[place.storage].len.is_none() || ways.iter().any(|way| way.is_empty()) {
            ways = vec![Leaves::new()];
        }
        ways.sort();
        ways.dedup();
        self.addresses.entry(key).or_insert(ways.into()).clone()
    }

    fn leaves(&mut self, binding: &Binding, holes: &[ClassSet], constants: &[(ClassSet, u64)]) -> Leaves {
        let mut leaves: Leaves =
            holes.iter().enumerate().map(|(hole, &classes)| Leaf { term: binding.hole(hole), classes }).collect();
        leaves.extend(constants.iter().map(|&(classes, value)| Leaf { term: self.terms.constant(value), classes }));
        leaves
    }

    fn matches(&mut self, goal: Term) -> Vec<Match> {
        let (kinds, mut matches) = (self.kinds_of(goal), Vec::new());
        for (number, shape) in self.repertoire.shapes.iter().enumerate() {
            if !self.kinds[shape.pattern].meets(kinds) {
                continue;
            }
            self.try_pattern(number, shape.pattern, goal, Style::Value, &mut matches);
        }
        // Some machines move a value only by combining it with itself or with a neutral one.
        for (op, number) in self.plain.clone() {
            let zero = self.terms.constant(0);
            let others = match op {
                BinOp::And => [Some(goal), None],
                BinOp::Or => [Some(goal), Some(zero)],
                BinOp::Add | BinOp::Xor | BinOp::Sub => [Some(zero), None],
                _ => continue,
            };
            for other in others.into_iter().flatten().filter(|_| goal != zero) {
                let form = self.terms.raw(Node::Binary(op, goal, other));
                self.try_pattern(number, self.repertoire.shapes[number].pattern, form, Style::Literal, &mut matches);
            }
        }
        matches
    }

    /// The ways in which `index` can come to name a place.
    fn modes(&mut self, index: Expr, Place { storage, address, .. }: Place) -> Rc<[Match]> {
        let last = self.repertoire.machine.storage[storage].len.map_or(0, |len| len - 1);
        if let Some(known) = self.modes.get(&(index, address, last)) {
            return known.clone();
        }
        let mut matches = Vec::new();
        let is_within_word = self.terms.as_const(address).is_none_or(|address| address <= self.terms.ones());
        for (number, mode) in self.repertoire.addressing.modes[&index].iter().enumerate().filter(|_| is_within_word) {
            self.try_pattern(number, mode.pattern, address, Style::Address { last }, &mut matches);
        }
        self.modes.entry((index, address, last)).or_insert(matches.into()).clone()
    }
}

/// Adds a rule unless an old one is as good in every way, and drops those that it outdoes.
fn add_rule(rules: &mut Vec<Rule>, mut new: Rule) {
    let hash = |leaf: &Leaf| 1 << (leaf.term.as_u32() % 64);
    new.signature = new.leaves.iter().fold(0, |bits, leaf| bits | hash(leaf));
    let outdoes = |a: &Rule, b: &Rule| {
        let tied = |rule: &Rule| rule.tie.map(|tie| rule.leaves[tie].term);
        let covered =
            |leaf: &Leaf| b.leaves.iter().any(|other| other.term == leaf.term && leaf.classes.includes(other.classes));
        a.signature & !b.signature == 0
            && a.cost <= b.cost
            && a.dest.includes(b.dest)
            && (a.tie.is_none() || tied(a) == tied(b))
            && a.leaves.iter().all(covered)
    };
    if !new.dest.is_empty()
        && !new.leaves.iter().any(|leaf| leaf.classes.is_empty())
        && !rules.iter().any(|old| outdoes(old, &new))
    {
        rules.retain(|old| !outdoes(&new, old));
        rules.push(new);
    }
}
