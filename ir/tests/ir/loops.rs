//! The loop forest.

use wilkes_ir::LoopForest;

fn nests(successors: &[Vec<usize>]) -> Vec<Vec<usize>> {
    let forest = LoopForest::new(successors);
    (0..successors.len()).map(|node| forest.around(node).to_vec()).collect()
}

#[test]
fn loops_nest_and_an_edge_leaves_the_outermost() {
    // Node 2 is a loop by itself, within that of 1 to 3, and can break out of both.
    let successors = [vec![1], vec![2], vec![2, 3, 4], vec![1], vec![]];
    assert_eq!(nests(&successors), [vec![], vec![1], vec![1, 2], vec![1], vec![]]);
    let forest = LoopForest::new(&successors);
    assert_eq!([2, 3, 4].map(|to| forest.left_by(2, to)), [None, Some(2), Some(1)]);
}

#[test]
fn a_loop_with_two_entries_is_found() {
    assert_eq!(nests(&[vec![1, 2], vec![2], vec![1, 3], vec![]]), [vec![], vec![1], vec![1], vec![]]);
}
