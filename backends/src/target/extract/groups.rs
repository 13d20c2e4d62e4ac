//! Summarises the templates of a shape by the classes that they connect.
//!
//! A machine with nine sources and nine destinations has 81 templates for each function, but they
//! make one group. The selector plans with groups, and goes back to templates only to encode.

use super::{ClassSet, Classes, Mode, Repertoire, Shape, Sink, Template, Usage, Wires, read_of};
use crate::mir::{Cube, Encodings, Jump, Reach};
use crate::target::term::Node;
use std::collections::BTreeMap;
use wilkes_machines::{Expr, Storage, Word};
use wilkes_syntax::bits::mask;

/// Any of `dest` can get the pattern's value from operands in any of their classes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Group {
    pub dest: ClassSet,
    pub holes: Vec<ClassSet>,
    /// Constants that must be in registers.
    pub constants: Vec<(ClassSet, u64)>,
    /// A hole that shares its index with the destination.
    pub tie: Option<usize>,
    pub delay: u32,
    /// It only sets a control register, and so mostly rides along in another word.
    pub minor: bool,
    /// It is a branch that reaches only the words around it.
    pub short: bool,
    /// The numbers of its templates.
    pub members: Vec<usize>,
}

impl Usage {
    /// Constants that meet the needs: with the open bits clear, and with them set.
    pub fn constants(&self, wires: &Wires, classes: &Classes) -> [Vec<(ClassSet, u64)>; 2] {
        [0, u64::MAX].map(|open| {
            let constant = |need: &super::Need| {
                let (storage, index, _) = read_of(wires, need.read);
                let open_bits = !need.mask & mask(wires.width(need.read));
                (classes.reached(storage, index), need.value | open & open_bits)
            };
            self.needs.iter().map(constant).collect()
        })
    }
}

impl Repertoire<'_> {
    /// The classes that an access can get at in the given words. Where other words can name an
    /// element outright, one that needs a pointer is only used for computed addresses.
    fn reached(&self, storage: Storage, index: Option<Expr>, codes: &Encodings) -> ClassSet {
        let all = self.classes.reached(storage, index);
        let Some(index) = index else { return all };
        let Some(computed) = self.classes.computed(storage).map(ClassSet::of) else { return all };
        let is_direct = |mode: &Mode| mode.usage.holes.is_empty();
        let modes = || self.addressing.modes[&index].iter().filter(|mode| mode.usage.codes.meets(codes));
        let has_direct_mode = |other: Expr| self.addressing.modes[&other].iter().any(is_direct);
        let is_named = modes().any(is_direct) || !self.addressing.all_indexes(storage).any(has_direct_mode);
        let cells = if is_named { all & !computed } else { ClassSet::EMPTY };
        if modes().all(is_direct) { cells } else { cells | all & computed }
    }

    pub fn hole_classes(&self, usage: &Usage) -> Vec<ClassSet> {
        usage
            .holes
            .iter()
            .map(|&hole| read_of(&self.wires, hole))
            .map(|(storage, index, _)| self.reached(storage, index, &usage.codes))
            .collect()
    }

    pub(super) fn dest_classes(&self, template: &Template) -> ClassSet {
        match template.sink {
            Sink::Dispatch(_) => ClassSet::of(Classes::DISPATCH),
            Sink::Branch { .. } => ClassSet::of(Classes::BRANCH),
            Sink::Write(site) => self
                .sites
                .target(site)
                .map_or(ClassSet::EMPTY, |(storage, index)| self.reached(storage, index, &template.usage.codes)),
        }
    }

    /// The narrow registers that can be given a constant by bits which moving a word leaves alone.
    pub(super) fn control_classes(&self) -> ClassSet {
        let is_word = |class| self.width_of(class) >= self.terms.width;
        let is_move = |shape: &Shape| match self.terms.node(shape.pattern) {
            Node::Hole { bits, .. } => bits == self.terms.width,
            _ => false,
        };
        let is_constant = |shape: &Shape| self.terms.hole_bits(shape.pattern) == 0;
        let is_status = |shape: &Shape| matches!(self.terms.node(shape.pattern), Node::Carry(..) | Node::Zero(_));

        // The data path's fields are the bits that most moves fix.
        let moves = self.templates_where(is_move).filter(|template| template.dest.iter().any(is_word));
        let fixed_by_moves: Vec<Word> =
            moves.filter_map(|template| template.usage.codes.cubes().first()).map(|cube| cube.mask).collect();
        let spares_data_path = |cube: &Cube| {
            let disjoint = fixed_by_moves.iter().filter(|&&fixed| (fixed & cube.mask).is_zero()).count();
            2 * disjoint > fixed_by_moves.len()
        };
        let is_aside = |template: &&Template| {
            matches!(template.sink, Sink::Write(_)) && template.usage.codes.cubes().iter().any(spares_data_path)
        };

        // A carry or zero flag is no control register, even if it can be cleared so.
        let flags: ClassSet = self.templates_where(is_status).flat_map(|template| template.dest.iter()).collect();
        let is_flag = |class| flags.has(class) && self.width_of(class) == 1;
        let settable = self.templates_where(is_constant).filter(is_aside).flat_map(|template| template.dest.iter());
        settable.filter(|&class| !is_word(class) && !is_flag(class)).collect()
    }

    fn templates_where(&self, test: impl Fn(&Shape) -> bool) -> impl Iterator<Item = &Template> {
        self.shapes.iter().filter(move |shape| test(shape)).flat_map(|shape| &shape.templates)
    }

    pub(super) fn groups(&self, shape: &Shape) -> Vec<Group> {
        let mut groups = Vec::new();
        for (number, template @ Template { sink, usage, .. }) in shape.templates.iter().enumerate() {
            let (target, delay) = match *sink {
                Sink::Write(site) => (self.sites.target(site), self.sites.write(site).map_or(0, |write| write.delay)),
                _ => (None, 0),
            };
            let shares_index = |&hole: &Expr| {
                let (storage, index, _) = read_of(&self.wires, hole);
                index.is_some() && target == Some((storage, index))
            };
            let tie = usage.holes.iter().position(shares_index);
            let dest = template.dest;
            let holes = self.hole_classes(usage);
            let minor =
                usage.needs.is_empty() && holes.iter().chain([&dest]).all(|&classes| self.control.includes(classes));
            let is_far = |jump: &Jump| jump.reach == Reach::Anywhere && jump.codes.meets(&usage.codes);
            let short =
                matches!(*sink, Sink::Branch { family, .. } if !self.sequencer.branches[family].iter().any(is_far));
            let constants = usage.constants(&self.wires, &self.classes);
            groups.extend(constants.map(|constants| Group {
                dest,
                holes: holes.clone(),
                constants,
                tie,
                delay,
                minor,
                short,
                members: vec![number],
            }));
        }
        // One operand at a time, so that every combination of a group's classes has a template.
        let holes = groups.first().map_or(0, |group| group.holes.len());
        groups = merge(groups, |group| &mut group.dest);
        for hole in 0..holes {
            groups = merge(groups, |group| &mut group.holes[hole]);
        }
        groups
    }
}

/// Unites groups that differ only in the set that `part` picks.
fn merge(groups: Vec<Group>, part: impl Fn(&mut Group) -> &mut ClassSet) -> Vec<Group> {
    let mut merged: BTreeMap<Group, (ClassSet, Vec<usize>)> = BTreeMap::new();
    for mut group in groups {
        // What is left of the group without these two is the key.
        let set = std::mem::take(part(&mut group));
        let members = std::mem::take(&mut group.members);
        let (united_set, united_members) = merged.entry(group).or_default();
        *united_set = *united_set | set;
        united_members.extend(members);
    }
    let restore = |(mut group, (set, members)): (Group, _)| {
        *part(&mut group) = set;
        Group { members, ..group }
    };
    merged.into_iter().map(restore).collect()
}
