//! The loops of a control-flow graph, and how they nest.
//!
//! A *header* is the target of an edge that goes backwards in reverse postorder. Its loop is all that leads to it
//! without passing a node that comes before it. In a reducible graph these are the natural loops. Dominators would
//! find only those, and miss a loop with two entries, which a `GOTO` of EMMYPL can make.

use petgraph::Direction::Incoming;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{Dfs, NodeFiltered, Reversed};
use rustc_hash::FxHashSet;
use std::hash::Hash;

/// Deeper loops are taken for part of those around them. This bounds the work, and the weights that depth gives.
const DEEPEST: usize = 12;

/// Nodes go by their positions in reverse postorder.
pub struct LoopForest {
    /// For each node, the headers of the loops around it, outermost first.
    headers: Vec<Vec<usize>>,
}

impl LoopForest {
    /// Takes the successors of each node.
    pub fn new(successors: &[Vec<usize>]) -> Self {
        let mut graph = DiGraph::<(), (), usize>::default();
        for _ in successors {
            graph.add_node(());
        }
        for (from, targets) in successors.iter().enumerate() {
            graph.extend_with_edges(targets.iter().map(|&to| (from, to)));
        }

        let mut headers = vec![Vec::new(); successors.len()];
        for header in graph.node_indices() {
            if graph.neighbors_directed(header, Incoming).all(|from| from < header) {
                continue;
            }
            let may_join = |node: NodeIndex<usize>| node >= header && headers[node.index()].len() < DEEPEST;
            let backwards = NodeFiltered::from_fn(Reversed(&graph), may_join);
            let mut search = Dfs::new(&backwards, header);
            let body: Vec<_> = std::iter::from_fn(|| search.next(&backwards)).filter(|&node| may_join(node)).collect();
            for node in body {
                headers[node.index()].push(header.index());
            }
        }
        Self { headers }
    }

    /// The headers alone, however deep, of nodes that are given in reverse postorder. A header may come several times.
    #[doc(hidden)]
    pub fn headers_in<N: Copy + Eq + Hash, S: IntoIterator<Item = N>>(
        order: impl IntoIterator<Item = N>,
        successors: impl Fn(N) -> S,
    ) -> Vec<N> {
        let mut seen = FxHashSet::default();
        let mut headers = Vec::new();
        for node in order {
            seen.insert(node);
            headers.extend(successors(node).into_iter().filter(|next| seen.contains(next)));
        }
        headers
    }

    /// Takes the nodes of a loop to be only in the loops around it.
    pub(super) fn dissolve(&mut self, header: usize) {
        for headers in &mut self.headers {
            headers.retain(|&own| own != header);
        }
    }

    /// The headers of the loops that `node` is in, outermost first.
    pub fn around(&self, node: usize) -> &[usize] {
        &self.headers[node]
    }

    /// The header of the outermost loop that an edge leaves, if it leaves any.
    pub fn left_by(&self, from: usize, to: usize) -> Option<usize> {
        self.around(from).iter().copied().find(|header| !self.around(to).contains(header))
    }
}
