//! What may share a word with a handshake.
//!
//! If the whole word can be done twice, it repeats until the device answers. Otherwise it is done
//! once, and a word of its own repeats the access alone; `layout/fold.rs` makes that word.
//! `am9080a` waits for its memory in these ways.

use crate::mir::{Extent, MicroOp};
use crate::target::extract::Sites;

/// Whether doing the operations again, in one word, changes nothing.
pub fn can_repeat(ops: &[&MicroOp], sites: &Sites) -> bool {
    // A store that waits for the answer happens only the last time round.
    let stores = || ops.iter().flat_map(|op| op.stores.iter().filter(|store| !sites.waits(store.site, &op.codes)));
    let is_stored = |extent: Extent| stores().any(|store| store.access.extent.overlaps(extent));
    let changes =
        |extent: Extent| extent.storage.is_some_and(|storage| sites.volatile.contains(&storage) || is_stored(extent));
    !ops.iter().any(|op| op.retry.is_some() || op.loads.iter().any(|load| changes(load.extent)))
}

/// Whether the operations can be in one word, as far as any handshake among them is concerned.
pub fn can_share(ops: &[&MicroOp], sites: &Sites) -> bool {
    if ops.len() <= 1 {
        return true;
    }
    let Some(at) = ops.iter().position(|op| op.repeats) else { return true };
    let handshake = ops[at];
    let others = || ops[..at].iter().chain(&ops[at + 1..]);
    if handshake.jumps.is_empty() || !others().all(|op| tolerates_stall(op)) {
        return false;
    }
    if can_repeat(ops, sites) {
        return true;
    }
    // The access is retried after the others are done, so they must leave alone all that it touches.
    let retry = handshake.retry.as_deref().unwrap_or(handshake);
    let is_changed =
        |extent: Extent| others().flat_map(|op| &op.stores).any(|store| store.access.extent.overlaps(extent));
    handshake.may_retry && !accessed_extents(retry).any(is_changed)
}

/// Whether the operation does the same however long a handshake in its word takes.
fn tolerates_stall(op: &MicroOp) -> bool {
    let is_timed = op.stores.iter().any(|store| store.delay > 0 || store.fleeting && store.wanted);
    !(op.repeats || op.ends_block || op.is_gated || is_timed)
        && accessed_extents(op).all(|extent| extent.storage.is_some())
}

fn accessed_extents(op: &MicroOp) -> impl Iterator<Item = Extent> {
    op.loads.iter().chain(op.stores.iter().map(|store| &store.access)).map(|access| access.extent)
}
