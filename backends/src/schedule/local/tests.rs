//! The checker must refuse each way in which a schedule can be wrong.

use super::check;
use crate::mir::{Access, Boundary, Bundle, Cube, Encodings, Extent, Format, MicroOp, Store};
use crate::schedule::depend::Problem;
use wilkes_compaction::Schedule;
use wilkes_machines::Storage;
use wilkes_syntax::Span;

/// An operation that reads and writes some registers, and fits with anything.
fn op(reads: &[u32], writes: &[u32]) -> MicroOp {
    let access = |&register: &u32| Access {
        extent: Extent { storage: Some(Storage::from_u32(register)), start: 0, end: 1 },
        phase: 1,
    };
    let store = |access| Store { access, delay: 0, site: 0, wanted: true, fleeting: false };
    MicroOp {
        codes: Encodings::any(),
        loads: reads.iter().map(access).collect(),
        stores: writes.iter().map(access).map(store).collect(),
        ..MicroOp::default()
    }
}

fn with_store(mut op: MicroOp, change: impl Fn(&mut Store)) -> MicroOp {
    for store in &mut op.stores {
        change(store);
    }
    op
}

fn accepts_in(format: &Format, ops: &[MicroOp], words: &[i32]) -> bool {
    let mut problem =
        Problem::new(ops.iter().map(|op| Bundle::of(op.clone(), Span::NONE)).collect(), &Boundary::default());
    // It must manage without them.
    problem.graph.edges.clear();
    check(&problem, &Schedule { words: words.to_vec(), length: words.iter().max().unwrap() + 1 }, format).is_ok()
}

fn format() -> Format {
    Format { onward: Encodings::any(), sequencer: 9, ..Format::default() }
}

fn accepts(ops: &[MicroOp], words: &[i32]) -> bool {
    accepts_in(&format(), ops, words)
}

#[test]
fn reads_see_the_writes_before_them_and_no_others() {
    let write = op(&[], &[0]);
    let read = op(&[0], &[]);
    assert!(accepts(&[write.clone(), read.clone()], &[0, 1]) && !accepts(&[write.clone(), read.clone()], &[0, 0]));
    assert!(accepts(&[read.clone(), write.clone()], &[0, 0]) && !accepts(&[read, write.clone()], &[1, 0]));
    assert!(accepts(&[write.clone(), write.clone()], &[0, 1]) && !accepts(&[write.clone(), write], &[0, 0]));
}

#[test]
fn a_late_result_is_awaited_and_a_fleeting_one_is_not() {
    let late = [with_store(op(&[], &[0]), |store| store.delay = 2), op(&[0], &[])];
    assert!(accepts(&late, &[0, 3]) && !accepts(&late, &[0, 2]));
    let fleeting = [with_store(op(&[], &[0]), |store| store.fleeting = true), op(&[0], &[])];
    assert!(accepts(&fleeting, &[0, 1]) && !accepts(&fleeting, &[0, 2]));
}

#[test]
fn three_operations_that_fit_in_pairs_do_not_fit_together() {
    let either = |a: u64, b: u64| MicroOp {
        codes: [a, b].into_iter().map(|value| Cube::field(0, 2, value, 3)).collect(),
        ..op(&[], &[])
    };
    let ops = [either(0, 1), either(1, 2), either(2, 0)];
    assert!([[0, 0, 1], [0, 1, 0], [1, 0, 0]].iter().all(|words| accepts(&ops, words)) && !accepts(&ops, &[0, 0, 0]));
}

#[test]
fn a_word_may_not_do_what_no_operation_asks_for() {
    let mut format = format();
    format.add(1, &Cube::field(0, 2, 3, 3).into());
    let sets = |bit: u32| MicroOp { codes: Cube::field(bit, 1, 1, 1).into(), ..op(&[], &[]) };
    assert!(accepts_in(&format, &[sets(0), sets(1)], &[0, 1]) && !accepts_in(&format, &[sets(0), sets(1)], &[0, 0]));
    assert!(accepts_in(&format, &[sets(0), MicroOp { owns: vec![1], ..sets(1) }], &[0, 0]));
}

#[test]
fn the_branch_is_last_and_every_operation_has_a_word() {
    let ops = [op(&[], &[0]), MicroOp { ends_block: true, ..op(&[1], &[]) }];
    assert!(accepts(&ops, &[0, 0]) && !accepts(&ops, &[1, 0]) && !accepts(&ops, &[0]) && !accepts(&ops, &[-1, 0]));
}
