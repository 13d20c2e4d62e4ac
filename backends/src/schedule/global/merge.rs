//! Merges equal tails (cross-jumping), and so equal words and equal blocks.
//!
//! Blocks that leave in the same way are sorted into a tree by the operations that can come last in
//! them, whatever their order in the source. Each group may then hand the operations that it has in
//! common to a new block. The longest tails are tried first.

use super::editor::Editor;
use super::moves::{are_inseparable, can_be_last};
use crate::mir::{Block, BlockId, Bundle, NEGLIGIBLE, Terminator};
use smallvec::SmallVec;
use std::collections::BTreeMap;
use std::sync::Arc;

/// Each round can merge the tails that the one before has made.
const ROUNDS: usize = 12;

/// A tail of up to this many bundles is tried even if the same blocks share a longer one.
const SHORT_TAIL: usize = 4;

/// A block that ends with some common tail.
#[derive(Clone)]
struct TailOwner {
    id: BlockId,
    /// Its bundles that are not in the tail.
    front: Vec<Bundle>,
}

/// Equal for blocks that leave in the same way.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct ExitKey {
    /// The number of the operation that chooses.
    op: Option<u32>,
    may_return: bool,
    targets: Vec<BlockId>,
    /// The entries and the base of a table, since its targets do not show which values lead to them.
    table: Option<(Vec<Option<BlockId>>, u64)>,
}

impl ExitKey {
    fn of(terminator: &Terminator<BlockId>) -> ExitKey {
        let table = match terminator {
            Terminator::Table(_, entries, indexing) => Some((entries.clone(), indexing.base)),
            _ => None,
        };
        let op = terminator.op().map(|op| op.number);
        ExitKey { op, may_return: terminator.may_return(), targets: terminator.targets(), table }
    }
}

pub fn run(editor: &mut Editor) {
    for _ in 0..ROUNDS {
        let mut groups: BTreeMap<ExitKey, Vec<TailOwner>> = BTreeMap::new();
        for id in editor.code().reachable() {
            let block = &editor[id];
            if editor.is_open(id) && !block.fenced && !matches!(block.terminator, Terminator::Halt) {
                let owner = TailOwner { id, front: block.bundles.clone() };
                groups.entry(ExitKey::of(&block.terminator)).or_default().push(owner);
            }
        }
        let mut gained = false;
        for group in groups.into_values().filter(|group| group.len() > 1) {
            gained |= descend(editor, &group, &[], usize::MAX);
        }
        if !gained {
            break;
        }
    }
}

/// Tries longer tails than `tail`, and then that one. `above` blocks share the next shorter one.
fn descend(editor: &mut Editor, owners: &[TailOwner], tail: &[Bundle], above: usize) -> bool {
    let mut left = owners.to_vec();
    let mut gained = false;
    let mut all_share_more = false;
    while let Some((bundle, group)) = commonest_last(&mut left) {
        all_share_more = group.len() == owners.len();
        gained |= descend(editor, &group, &[&[bundle], tail].concat(), owners.len());
    }
    if gained {
        return true;
    }
    // Of a run of tails that the same blocks share, the longest and the shortest few are worth trying.
    let is_worth_trying = !all_share_more || owners.len() < above || tail.len() <= SHORT_TAIL;
    if !is_worth_trying {
        return false;
    }
    if editor.attempt(|editor| share(editor, owners, tail).map(drop)) {
        return true;
    }
    owners.len() > 2 && editor.attempt(|editor| share_some(editor, owners, tail))
}

/// Takes from `owners` the most that can end with equal bundles, less that bundle.
fn commonest_last(owners: &mut Vec<TailOwner>) -> Option<(Bundle, Vec<TailOwner>)> {
    // For each kind of bundle, the owners that can end with one, and the number of the last such in each.
    let mut by_kind: BTreeMap<SmallVec<[u32; 2]>, Vec<(usize, usize)>> = BTreeMap::new();
    for (nth, TailOwner { front, .. }) in owners.iter().enumerate() {
        for number in (0..front.len()).rev().filter(|&number| can_be_last(front, number)) {
            let places = by_kind.entry(front[number].kind()).or_default();
            if places.last().is_none_or(|&(previous, _)| previous != nth) {
                places.push((nth, number));
            }
        }
    }
    let places = by_kind.into_values().max_by_key(Vec::len).filter(|places| places.len() > 1)?;

    let mut group = Vec::new();
    let mut taken = Vec::new();
    // From the back, so that the other owners keep their positions.
    for &(nth, number) in places.iter().rev() {
        let mut owner = owners.remove(nth);
        taken.push(owner.front.remove(number));
        group.push(owner);
    }
    let common = taken.into_iter().reduce(|later, earlier| earlier.standing_for(&later))?;
    Some((common, group))
}

/// Whether a block is as it was when it was sorted, and can be cut in front of the tail.
fn can_join(editor: &Editor, TailOwner { id, front }: &TailOwner, tail: &[Bundle], model: &Block) -> bool {
    let block = &editor[*id];
    let is_unchanged =
        block.bundles.len() == front.len() + tail.len() && block.terminator.targets() == model.terminator.targets();
    editor.is_open(*id) && is_unchanged && !front.iter().any(Bundle::ends_block) && !are_inseparable(front, tail)
}

/// Returns the block that now holds the tail.
fn share(editor: &mut Editor, owners: &[TailOwner], tail: &[Bundle]) -> Option<BlockId> {
    let mut model = editor[owners[0].id].clone();
    if !owners.iter().all(|owner| can_join(editor, owner, tail, &model)) {
        return None;
    }
    // A call or a return is worth sharing by itself, but a jump to a jump is not.
    if tail.is_empty() && matches!(model.terminator, Terminator::Goto(_)) {
        return None;
    }

    let shared = editor.fresh();
    let blocks = || owners.iter().map(|owner| &editor[owner.id]);
    let weight = blocks().map(|block| block.weight).sum::<f64>().max(NEGLIGIBLE);
    let traffic = |next: BlockId| blocks().map(|block| block.weight * block.odds(next)).sum::<f64>();
    let edges = model.successors().map(|next| (next, traffic(next) / weight)).collect();
    for owner in owners {
        lead_to(editor, owner, shared)?;
    }
    // The listing shows the test that the way out holds.
    if let Terminator::Branch(test, _) | Terminator::Table(test, ..) | Terminator::Dispatch(test, _) =
        &mut model.terminator
        && let Some(common) = tail.iter().flat_map(Bundle::iter).find(|op| op.number == test.number)
    {
        Arc::make_mut(test).text.clone_from(&common.text);
    }
    // What the callers declare may differ.
    let block = Block { bundles: tail.to_vec(), weight, edges, declared: None, written_jump: false, ..model };
    editor.repack(shared, block)?;
    Some(shared)
}

/// The busiest block gives up its tail, and each of the others joins it if that pays.
fn share_some(editor: &mut Editor, owners: &[TailOwner], tail: &[Bundle]) -> Option<()> {
    let busiest = owners.iter().max_by(|a, b| editor[a.id].weight.total_cmp(&editor[b.id].weight))?;
    let shared = share(editor, std::slice::from_ref(busiest), tail)?;
    for owner in owners.iter().filter(|owner| owner.id != busiest.id) {
        editor.attempt(|editor| {
            if !editor.is_open(shared) || !can_join(editor, owner, tail, &editor[shared]) {
                return None;
            }
            let weight = editor[shared].weight + editor[owner.id].weight;
            editor.set(shared, Block { weight, ..editor[shared].clone() });
            lead_to(editor, owner, shared)?;
            // With another way in, fewer writes are known to be on their way.
            editor.repack(shared, editor[shared].clone())
        });
    }
    Some(())
}

fn lead_to(editor: &mut Editor, TailOwner { id, front }: &TailOwner, shared: BlockId) -> Option<()> {
    let jump = Block::new(Terminator::Goto(shared), editor[*id].weight, editor[*id].span);
    editor.repack(*id, Block { bundles: front.clone(), ..jump })
}
