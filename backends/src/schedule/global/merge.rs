//! Merges equal tails (cross-jumping), and so equal words and equal blocks.
//!
//! Blocks that leave in the same way are sorted into a tree by the operations that can come last in
//! them, whatever their order in the source. Each group may then hand the operations that it has in
//! common to a new block. The longest tails are tried first.

use super::editor::Editor;
use super::moves::{are_welded, can_be_last};
use crate::mir::{Block, BlockId, Bundle, Terminator};
use smallvec::SmallVec;
use std::collections::BTreeMap;
use std::rc::Rc;

/// Each round can merge the tails that the one before has made.
const ROUNDS: usize = 12;

/// A block, and the bundles that are not in the common tail.
type Member = (BlockId, Vec<Bundle>);

pub fn run(editor: &mut Editor) {
    for _ in 0..ROUNDS {
        let mut groups: BTreeMap<_, Vec<Member>> = BTreeMap::new();
        for id in editor.code().reachable().into_iter().filter(|&id| {
            editor.is_open(id) && !editor[id].fenced && !matches!(editor[id].terminator, Terminator::Halt)
        }) {
            let block = &editor[id];
            let table = if let Terminator::Table(_, entries, base) = &block.terminator {
                Some((entries.clone(), *base))
            } else {
                None
            };
            let way_out = (
                block.terminator.op().map(|op| op.number),
                block.terminator.may_return(),
                block.terminator.targets(),
                table,
            );
            groups.entry(way_out).or_default().push((id, block.bundles.clone()));
        }
        let groups = groups.into_values().filter(|group| group.len() > 1);
        if groups.filter(|group| descend(editor, group, &[], usize::MAX)).count() == 0 {
            break;
        }
    }
}

/// Tries longer tails than `tail`, and then that one. `above` members share the next shorter one.
fn descend(editor: &mut Editor, members: &[Member], tail: &[Bundle], above: usize) -> bool {
    let (mut left, mut gained, mut is_whole) = (members.to_vec(), false, false);
    while let Some((bundle, group)) = commonest_last(&mut left) {
        is_whole = group.len() == members.len();
        gained |= descend(editor, &group, &[&[bundle], tail].concat(), members.len());
    }
    // Of a run of tails that the same blocks share, the longest and the shortest few are worth trying.
    let is_worth = !is_whole || members.len() < above || tail.len() <= 4;
    gained
        || is_worth
            && (editor.attempt(|editor| share(editor, members, tail).map(drop))
                || members.len() > 2 && editor.attempt(|editor| share_some(editor, members, tail)))
}

/// Takes from `members` the most that can end with equal bundles, less that bundle.
fn commonest_last(members: &mut Vec<Member>) -> Option<(Bundle, Vec<Member>)> {
    let mut ends: BTreeMap<SmallVec<[u32; 2]>, Vec<(usize, usize)>> = BTreeMap::new();
    for (member, (_, bundles)) in members.iter().enumerate() {
        for number in (0..bundles.len()).rev().filter(|&number| can_be_last(bundles, number)) {
            let owners = ends.entry(bundles[number].kind()).or_default();
            owners.extend(owners.last().is_none_or(|last| last.0 != member).then_some((member, number)));
        }
    }
    let owners = ends.into_values().max_by_key(Vec::len).filter(|owners| owners.len() > 1)?;
    let mut group: Vec<Member> = owners.iter().rev().map(|owner| members.remove(owner.0)).collect();
    let taken = group.iter_mut().zip(owners.iter().rev()).map(|(member, owner)| member.1.remove(owner.1));
    Some((taken.reduce(|later, earlier| earlier.standing_for(&later))?, group))
}

/// Whether a member is as it was when it was sorted, and can be cut in front of the tail.
fn can_join(editor: &Editor, (id, front): &Member, tail: &[Bundle], model: &Block) -> bool {
    let block = &editor[*id];
    let is_unchanged =
        block.bundles.len() == front.len() + tail.len() && block.terminator.targets() == model.terminator.targets();
    editor.is_open(*id) && is_unchanged && !front.iter().any(Bundle::ends_block) && !are_welded(front, tail)
}

/// Returns the block that now holds the tail.
fn share(editor: &mut Editor, members: &[Member], tail: &[Bundle]) -> Option<BlockId> {
    let mut model = editor[members[0].0].clone();
    members.iter().all(|member| can_join(editor, member, tail, &model)).then_some(())?;
    (!tail.is_empty() || !matches!(model.terminator, Terminator::Goto(_))).then_some(())?;

    let (shared, weight) =
        (editor.fresh(), members.iter().map(|member| editor[member.0].weight).sum::<f64>().max(1e-12));
    let odds =
        |next: BlockId| members.iter().map(|member| editor[member.0].weight * editor[member.0].odds(next)).sum::<f64>();
    let edges = model.successors().map(|next| (next, odds(next) / weight)).collect();
    members.iter().try_for_each(|member| lead_to(editor, member, shared))?;
    // The listing shows the test that the way out holds.
    if let Terminator::Branch(test, _) | Terminator::Table(test, ..) = &mut model.terminator
        && let Some(common) = tail.iter().flat_map(Bundle::iter).find(|op| op.number == test.number)
    {
        Rc::make_mut(test).text.clone_from(&common.text);
    }
    // What the callers declare may differ.
    editor.repack(
        shared,
        Block { bundles: tail.to_vec(), weight, edges, declared: None, written_jump: false, ..model },
    )?;
    Some(shared)
}

/// The busiest member gives up its tail, and each of the others joins it if that pays.
fn share_some(editor: &mut Editor, members: &[Member], tail: &[Bundle]) -> Option<()> {
    let first = members.iter().max_by(|a, b| editor[a.0].weight.total_cmp(&editor[b.0].weight))?;
    let shared = share(editor, std::slice::from_ref(first), tail)?;
    for member in members.iter().filter(|member| member.0 != first.0) {
        editor.attempt(|editor| {
            (editor.is_open(shared) && can_join(editor, member, tail, &editor[shared])).then_some(())?;
            editor.set(
                shared,
                Block { weight: editor[shared].weight + editor[member.0].weight, ..editor[shared].clone() },
            );
            lead_to(editor, member, shared)?;
            editor.repack(shared, editor[shared].clone())
        });
    }
    Some(())
}

fn lead_to(editor: &mut Editor, (id, front): &Member, shared: BlockId) -> Option<()> {
    let jump = Block::new(Terminator::Goto(shared), editor[*id].weight, editor[*id].span);
    editor.repack(*id, Block { bundles: front.clone(), ..jump })
}
