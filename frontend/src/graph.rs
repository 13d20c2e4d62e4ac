//! Orders the nodes of a graph and finds its cycles, by depth-first search without recursion.
//!
//! A message shows a cycle edge by edge. petgraph's `toposort` gives only one node of one cycle, and its search that
//! reports back edges is recursive, so that a long chain of declarations would overflow the stack.

use wilkes_syntax::Span;

#[derive(Clone, Copy)]
pub struct Edge {
    pub to: usize,
    /// The text that makes it.
    pub span: Span,
}

/// A node on the path from the root of a search.
struct Step<'a> {
    /// The edge by which the search came to it.
    entry: Edge,
    /// Its own edges that are still to be followed.
    remaining: std::slice::Iter<'a, Edge>,
}

/// Enough cycles to show; a dense graph has a great many.
const MAX_CYCLES: usize = 10;

/// Every node, each after those it leads to unless they share a cycle; and some of the cycles.
/// The last edge of a cycle leads to the node that its first edge leaves.
pub fn order(edges: &[Vec<Edge>]) -> (Vec<usize>, Vec<Vec<Edge>>) {
    let mut order = Vec::new();
    let mut cycles = Vec::new();
    let mut seen = vec![false; edges.len()];
    let mut path: Vec<Step> = Vec::new();
    // Where each node is in `path`, while it is there.
    let mut depth_of: Vec<Option<usize>> = vec![None; edges.len()];
    let mut roots = (0..edges.len()).map(|root| Edge { to: root, span: Span::NONE });
    loop {
        let next = match path.last_mut() {
            Some(step) => step.remaining.next().copied(),
            None => roots.next(),
        };
        let Some(edge) = next else {
            let Some(finished) = path.pop() else { return (order, cycles) };
            depth_of[finished.entry.to] = None;
            order.push(finished.entry.to);
            continue;
        };
        if !seen[edge.to] {
            seen[edge.to] = true;
            depth_of[edge.to] = Some(path.len());
            path.push(Step { entry: edge, remaining: edges[edge.to].iter() });
        } else if let Some(depth) = depth_of[edge.to]
            && cycles.len() < MAX_CYCLES
        {
            // A back edge, which closes a cycle with the path below its target.
            cycles.push(path[depth + 1..].iter().map(|step| step.entry).chain([edge]).collect());
        }
    }
}

/// A cycle as `a -> b -> a`.
pub fn describe<'a>(cycle: &[Edge], name: impl Fn(usize) -> &'a str) -> String {
    cycle.last().into_iter().chain(cycle).map(|edge| name(edge.to)).collect::<Vec<_>>().join(" -> ")
}
