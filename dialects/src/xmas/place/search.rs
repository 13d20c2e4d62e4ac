//! Finds the addresses that a program leaves out, with the local search that places compiled code on the 3001.
//!
//! The targets of a conditional jump are neighbours, and so form a rigid group. Groups that share a statement are one,
//! as when a JLL goes to four of the sixteen targets of a JPX.

use super::{Edge, Node};
use crate::Checked;
use crate::xmas::microps::Jump;
use cranelift_entity::EntityRef;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use wilkes_machines::place::{Metropolis, ReachConstraint, ReachTable, Shape, WordId};
use wilkes_syntax::{Diagnostic, Span};

/// How often the search goes on from the best that it has found.
const ROUNDS: usize = 4;

/// By node, an address below `size`. Some jumps may still not reach.
pub fn addresses(mut fixed: Vec<Option<u32>>, edges: &[&Edge], size: u32) -> Checked<Vec<u32>> {
    let mut tables = BTreeMap::new();
    let constraints = Vec::from_iter(edges.iter().map(|edge| {
        let (way, target) = edge.targets[0];
        let reach = tables.entry((edge.jump, way)).or_insert_with(|| reach(edge.jump, way, size)).clone();
        ReachConstraint { word: WordId::new(edge.from), target: WordId::new(target), reach, weight: 1 }
    }));

    let mut groups = groups(edges)?;
    for group in &groups {
        group.follow_fixed_member(&mut fixed, size)?;
    }
    let mut search = Metropolis::new(size, &BTreeSet::new());
    for (node, address) in fixed.iter().enumerate() {
        if let Some(address) = *address {
            search.pin(WordId::new(node), address);
        }
    }
    // The largest have the fewest places to go.
    groups.retain(|group| group.columns.keys().all(|&member| fixed[member].is_none()));
    groups.sort_by_key(|group| Reverse(group.columns.len()));
    for group in &groups {
        let members = Vec::from_iter(group.columns.keys().map(|&member| WordId::new(member)));
        if !search.add_group(&members, &group.places(&constraints, size)) {
            return Err(
                Diagnostic::error("the placer has found no room for the targets of this jump").at(group.span, "")
            );
        }
    }
    if !search.add_words(&Vec::from_iter((0..fixed.len()).map(WordId::new))) {
        return Err(Diagnostic::error(format!(
            "the statements and the addresses that they jump to are more than {size}"
        )));
    }
    for _ in 0..ROUNDS {
        if search.run(&constraints).is_empty() {
            break;
        }
    }
    Ok((0..fixed.len()).map(|node| search.address(WordId::new(node))).collect())
}

/// Where one way of a jump can lead.
fn reach(jump: Jump, way: u32, size: u32) -> Arc<ReachTable> {
    let pairs = (0..size).flat_map(|from| jump.reach(from).into_iter().map(move |(_, base)| (from, base + way)));
    Arc::new(ReachTable::of_pairs(size, vec![0], pairs.filter(|&(_, to)| to < size)))
}

struct Cluster {
    /// The column of each member, counted from any one place.
    columns: BTreeMap<Node, i64>,
    /// Of the last jump to it.
    span: Span,
}

fn groups(edges: &[&Edge]) -> Checked<Vec<Cluster>> {
    let mut groups: Vec<Cluster> = Vec::new();
    for edge in edges.iter().filter(|edge| edge.jump.ways() > 1) {
        let mut merged = Cluster { columns: BTreeMap::new(), span: edge.span };
        for &(way, target) in &edge.targets {
            merged.add(target, way.into())?;
            // The group that the target is in already comes with it.
            for other in groups.extract_if(.., |other| other.columns.contains_key(&target)) {
                let shift = i64::from(way) - other.columns[&target];
                for (member, column) in other.columns {
                    merged.add(member, column + shift)?;
                }
            }
        }
        groups.push(merged);
    }
    Ok(groups)
}

impl Cluster {
    fn add(&mut self, member: Node, column: i64) -> Checked<()> {
        if self.columns.iter().any(|(&other, &theirs)| (other == member) != (theirs == column)) {
            let error = Diagnostic::error("the targets of this jump cannot be side by side").at(self.span, "");
            let error = error.note("a statement has one address, and so one neighbour on each side");
            return Err(error.help("give each way a statement of its own, which jumps on"));
        }
        self.columns.insert(member, column);
        Ok(())
    }

    /// If one member has an address, gives the others theirs.
    fn follow_fixed_member(&self, fixed: &mut [Option<u32>], size: u32) -> Checked<()> {
        let origin = self.columns.iter().find_map(|(&member, column)| Some(i64::from(fixed[member]?) - column));
        let Some(origin) = origin else { return Ok(()) };
        for (&member, column) in &self.columns {
            if fixed[member].is_none() {
                let is_free = |&address: &u32| address < size && !fixed.contains(&Some(address));
                let Some(address) = u32::try_from(origin + column).ok().filter(is_free) else {
                    let error = Diagnostic::error("one target of this jump has an address, with no room beside it");
                    return Err(error
                        .at(self.span, "")
                        .note("the first statement has the address at which a run starts"));
                };
                fixed[member] = Some(address);
            }
        }
        Ok(())
    }

    /// Its shape, and the addresses of its first member at which each jump to it could come from somewhere.
    fn places(&self, constraints: &[ReachConstraint], size: u32) -> Arc<Shape> {
        let first = self.columns.values().next().copied().unwrap_or(0);
        let mut bases = Vec::from_iter(0..size);
        for (member, column) in &self.columns {
            let address = |base: u32| usize::try_from(i64::from(base) + column - first).ok();
            bases.retain(|&base| address(base).is_some_and(|address| address < size as usize));
            for ReachConstraint { reach, .. } in constraints.iter().filter(|it| it.target.index() == *member) {
                bases.retain(|&base| address(base).is_some_and(|address| !reach.backward[address].is_empty()));
            }
        }
        let offsets = self.columns.values().map(|column| column - first).collect();
        Arc::new(Shape { offsets, bases })
    }
}
