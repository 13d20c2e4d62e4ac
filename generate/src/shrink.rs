//! Shrinks a failing program greedily: removes statements and declarations, replaces a statement by
//! its body, and an expression by a constant or by one of its operands.

use crate::GeneratedProgram;
use crate::tree::{Kind, Node};
use std::collections::BTreeSet;

/// How many of the nodes within one are tried in its place.
const MOST_INNER: usize = 4;

impl GeneratedProgram {
    /// A program for which `still_fails` holds, and from which no one step leads to a smaller one.
    pub fn shrink(&self, mut still_fails: impl FnMut(&Self) -> bool) -> Self {
        let mut best = self.clone();
        loop {
            let before = best.root.all().len();
            let mut position = 0;
            while let Some(node) = best.root.all().get(position) {
                let candidates =
                    simpler(node).into_iter().map(|node| Self { root: replaced(&best.root, position, node) });
                match candidates.filter(|candidate| is_valid(&candidate.root)).find(&mut still_fails) {
                    Some(smaller) => best = smaller,
                    None => position += 1,
                }
            }
            if best.root.all().len() == before {
                return best;
            }
        }
    }
}

/// What might stand in a node's place. Each has fewer nodes.
fn simpler(node: &Node) -> Vec<Node> {
    let within = |kind: Kind| {
        let inner = node.all().into_iter().skip(1);
        inner.filter(move |inner| inner.kind == kind).take(MOST_INNER).cloned()
    };
    match node.kind {
        Kind::Optional => vec![Kind::Group.into()],
        Kind::Statement => [Kind::Group.into()].into_iter().chain(within(Kind::Body)).collect(),
        // A literal has two nodes, itself and its text.
        Kind::Expression(ty) if node.all().len() > 2 => {
            [ty.literal(0), ty.literal(1)].into_iter().chain(within(Kind::Expression(ty))).collect()
        }
        _ => Vec::new(),
    }
}

/// A copy of the tree with another node at a position in the order of [`Node::all`].
fn replaced(root: &Node, mut position: usize, replacement: Node) -> Node {
    let mut copy = root.clone();
    let mut pending = vec![&mut copy];
    while let Some(node) = pending.pop() {
        if position == 0 {
            *node = replacement;
            break;
        }
        position -= 1;
        pending.extend(node.parts.iter_mut().rev());
    }
    copy
}

fn is_valid(root: &Node) -> bool {
    let mut declared = BTreeSet::new();
    let mut used = BTreeSet::new();
    for node in root.all() {
        match &node.kind {
            Kind::Declares(name) => _ = declared.insert(name),
            Kind::Uses(name) => _ = used.insert(name),
            _ => {}
        }
    }
    used.is_subset(&declared)
}

#[cfg(test)]
mod tests {
    use crate::{Options, program};

    #[test]
    fn a_seed_decides_the_program() {
        let text = |seed| program(seed, &Options::default()).to_string();
        assert_eq!(text(1), text(1));
        assert_ne!(text(1), text(2));
    }

    #[test]
    fn shrinking_keeps_the_failure_and_little_else() {
        let large = program(3, &Options { size: 80, ..Options::default() });
        let small = large.shrink(|program| program.to_string().contains("putc(")).to_string();
        assert!(large.to_string().lines().count() > 80);
        assert!(small.contains("putc(") && small.lines().count() <= 6, "{small}");
    }
}
