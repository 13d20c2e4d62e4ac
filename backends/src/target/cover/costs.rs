//! Estimates what it costs to get a term into each class, given what is already where.
//!
//! This is the dynamic programming of a tree-covering selector (Aho and Johnson), run to a fixed
//! point, because moves and alternatives make cycles. It ignores that registers run out; the
//! selector finds that out by trying.

use super::{Catalogue, Leaf, Leaves, MINOR, Rule, Rules, STEP};
use crate::target::extract::{Class, ClassSet};
use crate::target::term::{Place, Term};
use cranelift_entity::SecondaryMap;
use smallvec::SmallVec;
use std::rc::Rc;

pub type Cost = u32;
pub const INFINITE: Cost = 1 << 24;
/// A term that lies deeper than this is taken to be out of reach, in case rewriting should never end.
const MAX_DEPTH: usize = 8000;
/// The most that a second copy of a value is taken to cost.
const COPY: Cost = 8 * STEP;

/// The places from which a term can be read now, and whether that makes computing it needless.
pub type Holdings<'a> = &'a dyn Fn(&Catalogue, Term) -> (SmallVec<[Place; 2]>, bool);

struct Entry {
    term: Term,
    rules: Rc<Rules>,
    moves_only: bool,
    /// Each class in which the term lies, with a way to address it there: a cost, and further operands.
    held: SmallVec<[(Class, Cost, Leaves); 2]>,
}

pub struct Costs {
    /// The classes that may hold values on the way.
    temporary: ClassSet,
    control: ClassSet,
    /// For each class, what it costs to point at an element.
    pointing: Vec<Cost>,
    /// The generation in which each term was last costed, and its row.
    rows: SecondaryMap<Term, (u32, u32)>,
    /// The generation in which each constant was last looked for, and the classes that had it.
    settings: SecondaryMap<Term, (u32, ClassSet)>,
    generation: u32,
    table: Vec<Cost>,
    /// Counts rules evaluated, as a measure of work that does not depend on the clock.
    pub work: u64,
}

impl Costs {
    pub fn new(temporary: ClassSet, control: ClassSet, pointing: Vec<Cost>) -> Self {
        Costs {
            temporary: temporary & !control,
            control,
            pointing,
            rows: SecondaryMap::new(),
            settings: SecondaryMap::new(),
            generation: 1,
            table: Vec::new(),
            work: 0,
        }
    }

    /// Forgets everything; to be called when the holdings change.
    pub fn reset(&mut self) {
        self.generation += 1;
        self.table.clear();
    }

    pub fn pointing(&self, class: Class) -> Cost {
        self.pointing[class]
    }

    pub fn of(&mut self, catalogue: &mut Catalogue, holdings: Holdings, leaf: Leaf) -> Cost {
        if catalogue.is_setting(&leaf) {
            return self.setting(catalogue, holdings, leaf);
        }
        if self.rows[leaf.term].0 != self.generation {
            let mut entries = Vec::new();
            let cyclic = self.collect(catalogue, holdings, leaf.term, &mut entries, &mut Vec::new());
            while entries.iter().fold(false, |changed, entry| self.improve(entry) | changed) && cyclic {}
        }
        self.known(leaf)
    }

    pub fn of_all(&mut self, catalogue: &mut Catalogue, holdings: Holdings, leaves: &[Leaf]) -> Cost {
        self.work += leaves.len() as u64;
        total(0, leaves, |leaf| self.of(catalogue, holdings, leaf))
    }

    fn setting(&mut self, catalogue: &Catalogue, holdings: Holdings, leaf: Leaf) -> Cost {
        if self.settings[leaf.term].0 != self.generation {
            let held = holdings(catalogue, leaf.term).0.into_iter().map(|place| catalogue.class_of(place));
            self.settings[leaf.term] = (self.generation, held.collect());
        }
        if (self.settings[leaf.term].1 & leaf.classes).is_empty() { MINOR } else { 0 }
    }

    #[inline]
    fn known(&self, leaf: Leaf) -> Cost {
        let row = &self.table[self.rows[leaf.term].1 as usize..];
        let least = |classes: ClassSet| classes.iter().map(|class| row[class]).min().unwrap_or(INFINITE);
        match least(leaf.classes) {
            // Control registers are not costed apart: they are taken to load as any register does.
            INFINITE if self.control.includes(leaf.classes) => least(self.temporary).max(STEP),
            cost => cost,
        }
    }

    /// Lists the terms that `term` depends on, operands first. Says whether there is a cycle.
    fn collect(
        &mut self,
        catalogue: &mut Catalogue,
        holdings: Holdings,
        term: Term,
        entries: &mut Vec<Entry>,
        path: &mut Vec<Term>,
    ) -> bool {
        if self.rows[term].0 == self.generation {
            return path.contains(&term);
        }
        self.rows[term] = (self.generation, self.table.len() as u32);
        self.table.resize(self.table.len() + self.pointing.len(), INFINITE);
        if path.len() > MAX_DEPTH {
            return false;
        }
        let (places, moves_only) = holdings(catalogue, term);
        let mut entry = Entry { term, rules: catalogue.rules(term), moves_only, held: SmallVec::new() };
        let mut operands: SmallVec<[Term; 16]> = entry.rules.operands
            [..if moves_only { entry.rules.move_operands } else { entry.rules.operands.len() }]
            .into();
        for place in places {
            for way in catalogue.addresses(place, false).iter() {
                let (settings, rest): (Leaves, Leaves) =
                    way.iter().copied().partition(|leaf| catalogue.is_setting(leaf));
                operands.extend(rest.iter().map(|leaf| leaf.term).filter(|&operand| operand != term));
                let cost = settings.into_iter().map(|leaf| self.setting(catalogue, holdings, leaf)).sum();
                entry.held.push((catalogue.class_of(place), cost, rest));
            }
        }
        path.push(term);
        let cyclic = operands
            .into_iter()
            .fold(false, |cyclic, operand| self.collect(catalogue, holdings, operand, entries, path) | cyclic);
        path.pop();
        entries.push(entry);
        cyclic
    }

    fn improve(&mut self, entry: &Entry) -> bool {
        let row = self.rows[entry.term].1 as usize;
        let (computing, moves) = entry.rules.outlines.split_at(entry.rules.first_move);
        let mut improved = false;
        for (class, cost, way) in &entry.held {
            let cost = cost + way.iter().map(|&leaf| self.known(leaf)).sum::<Cost>();
            improved |= lower(&mut self.table[row + class], cost);
        }
        improved |= !entry.moves_only && self.relax(row, computing);
        while self.relax(row, moves) {
            improved = true;
        }
        improved
    }

    fn relax(&mut self, row: usize, rules: &[Rule]) -> bool {
        self.work += rules.len() as u64;
        let mut changed = false;
        for rule in rules {
            let cost = total(rule.cost, &rule.leaves, |leaf| self.known(leaf));
            if cost == INFINITE {
                continue;
            }
            for class in (rule.dest & self.temporary).iter() {
                changed |= lower(&mut self.table[row + class], cost + self.pointing[class]);
            }
        }
        changed
    }
}

/// A term that is needed twice is computed once, and copied.
#[inline]
fn total(own: Cost, leaves: &[Leaf], mut of: impl FnMut(Leaf) -> Cost) -> Cost {
    let mut sum = own;
    for (nth, &leaf) in leaves.iter().enumerate() {
        let (cost, is_repeat) = (of(leaf), nth > 0 && leaves[nth - 1].term == leaf.term);
        sum += if is_repeat && cost < INFINITE { cost.min(COPY) } else { cost };
        if sum >= INFINITE {
            return INFINITE;
        }
    }
    sum
}

fn lower(known: &mut Cost, cost: Cost) -> bool {
    let better = cost < *known;
    if better {
        *known = cost;
    }
    better
}
