//! When a write can be seen, and what a block must know of the writes and jumps around it.

use super::{Access, Store};

/// A write that was started `age` words before the block and has not landed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct InFlight {
    pub store: Store,
    pub age: i32,
}

impl InFlight {
    /// Whether it has still not landed at its age.
    pub fn is_pending(&self) -> bool {
        self.store.delay as i32 >= self.age
    }
}

/// What the last word should have room for, if the block has no operation that ends it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Onward {
    #[default]
    Free,
    /// A jump to a block that can follow it, as no other leads there.
    Next,
    Jump,
    Call,
    Return,
}

/// Whether a block that ends in a plain jump can count on standing just before its target.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fallthrough {
    /// No other block leads there.
    Expected,
    /// Other blocks may lead there too, and only one can stand before it.
    Contested,
}

/// How a block meets its neighbours.
#[derive(Clone, Debug, Default)]
pub struct Boundary {
    pub in_flight: Vec<InFlight>,
    /// Every write must land within the block.
    pub drain: bool,
    pub onward: Onward,
    /// How many words run after the one that ends the block, and whether they may hold operations.
    pub slots: i32,
    pub fills_slots: bool,
    /// A table in the control store leads here, and could hold the first word if that had room for a jump.
    pub from_table: bool,
}

/// The least distance at which `load` sees `store`.
pub fn flow_distance(store: &Store, load: &Access) -> i32 {
    store.delay as i32 + i32::from(load.phase <= store.access.phase)
}

/// The least distance at which `later` lands after `earlier`.
fn output_distance(earlier: &Store, later: &Store) -> i32 {
    earlier.delay as i32 - later.delay as i32 + i32::from(later.access.phase <= earlier.access.phase)
}

/// How far after `store` the given accesses must come, if they touch the same storage.
pub fn distance_after<'a>(
    store: &Store,
    loads: impl Iterator<Item = &'a Access>,
    stores: impl Iterator<Item = &'a Store>,
) -> Option<i32> {
    let extent = store.access.extent;
    let flow = loads.filter(|load| load.extent.overlaps(extent)).map(|load| flow_distance(store, load));
    let ordered = stores.filter(|later| later.access.extent.overlaps(extent) && (store.wanted || later.wanted));
    // A side effect may share a word with the use of the very same write.
    let output =
        ordered.map(|later| if !store.wanted && store.site == later.site { 0 } else { output_distance(store, later) });
    flow.chain(output).max()
}
