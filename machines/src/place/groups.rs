//! Gives each word whose targets are tied together words of its own to go to, unless another has the very same targets.

use super::{Placeable, TiedTargets, WordId};
use cranelift_entity::EntitySet;
use rustc_hash::FxHashMap;
use std::collections::VecDeque;

/// The targets of a branch or a table.
pub struct TargetGroup {
    /// One of the words that lead to them.
    pub owner: WordId,
    pub members: Vec<WordId>,
}

pub fn group(program: &mut impl Placeable, pinned: &[(WordId, u32)]) -> Vec<TargetGroup> {
    let mut groups = Vec::new();
    // The members of each group, by the targets that they stand for.
    let mut laid = FxHashMap::<TiedTargets, Vec<WordId>>::default();
    let mut taken = EntitySet::new();
    for &(word, _) in pinned {
        taken.insert(word);
    }
    let mut queue = VecDeque::from(program.words());
    while let Some(word) = queue.pop_front() {
        let Some(tied) = program.tied_targets(word) else { continue };
        let members = laid.entry(tied.clone()).or_insert_with(|| {
            let mut members = Vec::new();
            for (slot, &target) in tied.targets.iter().enumerate() {
                if taken.insert(target) {
                    members.push(target);
                } else {
                    let copy = program.copy_target(word, slot, target);
                    taken.insert(copy);
                    queue.push_back(copy);
                    members.push(copy);
                }
            }
            groups.push(TargetGroup { owner: word, members: members.clone() });
            members
        });
        let members = members.clone();
        for (slot, &member) in members.iter().enumerate() {
            program.set_target(word, slot, member);
        }
        // A later copy of this word leads to the members, and must find the group too.
        laid.insert(TiedTargets { targets: members.clone(), ..tied }, members);
    }
    groups
}
