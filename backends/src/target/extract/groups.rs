//! Summarises the templates of a shape by the classes that they connect.
//!
//! A machine with nine sources and nine destinations has 81 templates for each function, but they
//! make one group. The selector plans with groups, and goes back to templates only to encode.

use super::{Class, ClassSet, Classes, Mode, Repertoire, Shape, Sink, Template, Usage, Wires, read_of};
use crate::mir::{Encodings, Jump, Reach};
use crate::target::term::Node;
use std::collections::BTreeMap;
use wilkes_machines::{Expr, Storage};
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
                (classes.reached(storage, index), need.value | open & !need.mask & mask(wires.width(need.read)))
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
        let (Some(index), Some(computed)) = (index, self.classes.computed(storage).map(ClassSet::of)) else {
            return all;
        };
        let is_direct = |mode: &Mode| mode.usage.holes.is_empty();
        let modes = || self.addressing.modes[&index].iter().filter(|mode| mode.usage.codes.meets(codes));
        let others =
            [false, true].into_iter().flat_map(|write| self.addressing.indexes.get(&(storage, write))).flatten();
        let is_named = modes().any(is_direct) || !others.flat_map(|other| &self.addressing.modes[other]).any(is_direct);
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
        let is_move = |shape: &&Shape| matches!(self.terms.node(shape.pattern), Node::Hole { bits, .. } if bits == self.terms.width);
        let moves = self
            .shapes
            .iter()
            .filter(is_move)
            .flat_map(|shape| &shape.templates)
            .filter(|template| template.dest.iter().any(is_word));
        // The data path is the bits that most moves fix.
        let masks: Vec<_> =
            moves.filter_map(|template| template.usage.codes.cubes().first()).map(|cube| cube.mask).collect();
        let is_aside = |template: &&Template| {
            let clear = |cube: &crate::mir::Cube| {
                2 * masks.iter().filter(|&&mask| (mask & cube.mask).is_zero()).count() > masks.len()
            };
            matches!(template.sink, Sink::Write(_)) && template.usage.codes.cubes().iter().any(clear)
        };
        let constants = self
            .shapes
            .iter()
            .filter(|shape| self.terms.hole_bits(shape.pattern) == 0)
            .flat_map(|shape| &shape.templates);
        // A flag that takes what the data path finds is no control register, even if it can be cleared so.
        let is_finding = |shape: &&Shape| matches!(self.terms.node(shape.pattern), Node::Carry(..) | Node::Zero(_));
        let flags: ClassSet = self
            .shapes
            .iter()
            .filter(is_finding)
            .flat_map(|shape| &shape.templates)
            .flat_map(|it| it.dest.iter())
            .collect();
        let is_control = |&class: &Class| !(is_word(class) || flags.has(class) && self.width_of(class) == 1);
        constants.filter(is_aside).flat_map(|template| template.dest.iter()).filter(is_control).collect()
    }

    pub(super) fn groups(&self, shape: &Shape) -> Vec<Group> {
        let mut groups = Vec::new();
        for (number, template @ Template { sink, usage, .. }) in shape.templates.iter().enumerate() {
            let (target, delay) = match *sink {
                Sink::Write(site) => (self.sites.target(site), self.sites.write(site).map_or(0, |write| write.delay)),
                _ => (None, 0),
            };
            let shares_index = |&hole: &_| matches!(read_of(&self.wires, hole), (storage, index @ Some(_), _) if target == Some((storage, index)));
            let (dest, tie) = (template.dest, usage.holes.iter().position(shares_index));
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
        let holes = groups.first().map_or(0, |group| group.holes.len());
        (0..holes)
            .fold(merge(groups, |group| &mut group.dest), |groups, hole| merge(groups, |group| &mut group.holes[hole]))
    }
}

/// Unites groups that differ only in the set that `part` picks.
fn merge(groups: Vec<Group>, part: impl Fn(&mut Group) -> &mut ClassSet) -> Vec<Group> {
    let mut merged: BTreeMap<Group, (ClassSet, Vec<usize>)> = BTreeMap::new();
    for mut group in groups {
        let (set, members) = (std::mem::take(part(&mut group)), std::mem::take(&mut group.members));
        let united = merged.entry(group).or_default();
        united.0 = united.0 | set;
        united.1.extend(members);
    }
    let restore = |(mut group, (set, members)): (Group, _)| {
        *part(&mut group) = set;
        Group { members, ..group }
    };
    merged.into_iter().map(restore).collect()
}
