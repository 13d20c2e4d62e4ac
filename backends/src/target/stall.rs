//! What may share a word with a handshake.
//!
//! If the whole word can be done twice, it repeats until the device answers. Otherwise it is done
//! once, and a word of its own repeats the access alone; [`crate::layout::fold`] makes that word.

use crate::mir::{Extent, MicroOp};
use crate::target::extract::Sites;

/// Whether doing the operations again, in one word, changes nothing.
pub fn can_repeat(ops: &[&MicroOp], sites: &Sites) -> bool {
    let stores = || ops.iter().flat_map(|op| op.stores.iter().filter(|store| !sites.waits(store.site, &op.codes)));
    let is_stored = |extent: Extent| stores().any(|store| store.access.extent.overlaps(extent));
    let changes =
        |extent: Extent| extent.storage.is_some_and(|storage| sites.volatile.contains(&storage) || is_stored(extent));
    !ops.iter().any(|op| op.retry.is_some() || op.loads.iter().any(|load| changes(load.extent)))
}

/// Whether the operations can be in one word, as far as any handshake among them is concerned.
pub fn can_share(ops: &[&MicroOp], sites: &Sites) -> bool {
    let Some(at) = ops.iter().position(|op| op.repeats).filter(|_| ops.len() > 1) else { return true };
    let (handshake, others) = (ops[at], || ops[..at].iter().chain(&ops[at + 1..]));
    let is_aloof = |op: &&MicroOp| {
        let mut extents =
            op.loads.iter().chain(op.stores.iter().map(|store| &store.access)).map(|access| access.extent);
        let is_timed = op.stores.iter().any(|store| store.delay > 0 || store.fleeting && store.wanted);
        !(op.repeats || op.ends_block || op.is_gated || is_timed) && extents.all(|extent| extent.storage.is_some())
    };
    let retry = handshake.retry.as_deref().unwrap_or(handshake);
    let mut touched =
        retry.loads.iter().chain(retry.stores.iter().map(|store| &store.access)).map(|access| access.extent);
    let is_changed =
        |extent: Extent| others().flat_map(|op| &op.stores).any(|store| store.access.extent.overlaps(extent));
    !handshake.jumps.is_empty()
        && others().all(is_aloof)
        && (can_repeat(ops, sites) || handshake.may_retry && !touched.any(is_changed))
}
