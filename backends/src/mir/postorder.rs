//! Reverse postorder, of blocks or of words, by petgraph's depth-first search.

use cranelift_entity::{EntityRef, EntitySet};
use petgraph::visit::{DfsPostOrder, GraphBase, IntoNeighbors, VisitMap};
use std::marker::PhantomData;

/// The nodes that `start` reaches, each before its targets where there is no loop.
///
/// The last target of a node is searched first. Placement follows this order, so every image depends on that.
pub fn reverse_postorder<T: EntityRef>(start: T, targets: impl Fn(T) -> Vec<T>) -> Vec<T> {
    let graph = ImplicitGraph { targets, node: PhantomData };
    let mut search = DfsPostOrder {
        stack: vec![start],
        discovered: VisitedNodes(EntitySet::new()),
        finished: VisitedNodes(EntitySet::new()),
    };
    let mut order = Vec::new();
    while let Some(node) = search.next(&graph) {
        order.push(node);
    }
    order.reverse();
    order
}

/// A graph that is given by a function. The order is asked for too often to build a graph each time.
struct ImplicitGraph<T, F> {
    targets: F,
    node: PhantomData<T>,
}

impl<T: EntityRef, F> GraphBase for ImplicitGraph<T, F> {
    type NodeId = T;
    type EdgeId = ();
}

impl<T: EntityRef, F: Fn(T) -> Vec<T>> IntoNeighbors for &ImplicitGraph<T, F> {
    type Neighbors = std::vec::IntoIter<T>;

    fn neighbors(self, node: T) -> Self::Neighbors {
        (self.targets)(node).into_iter()
    }
}

/// A bit set that grows, since the number of nodes is not known.
struct VisitedNodes<T: EntityRef>(EntitySet<T>);

impl<T: EntityRef> VisitMap<T> for VisitedNodes<T> {
    fn visit(&mut self, node: T) -> bool {
        self.0.insert(node)
    }

    fn is_visited(&self, node: &T) -> bool {
        self.0.contains(*node)
    }

    fn unvisit(&mut self, node: T) -> bool {
        self.0.remove(node)
    }
}
