//! The two forms of a read-only table: code that fills storage at the start, or a switch.

use super::edit::{Editor, Val};
use std::collections::BTreeMap;
use wilkes_ir::{BinOp, Exit, Goal, Mem, Op, Pattern};
use wilkes_machines::Machine;

/// From this length on, a run of equal entries is filled by a loop.
const SHORTEST_LOOP: usize = 4;

/// Each run of equal entries: where it starts, its length and its value.
fn runs(contents: &[u64]) -> impl Iterator<Item = (u64, usize, u64)> {
    let mut next = 0;
    contents.chunk_by(|a, b| a == b).map(move |run| {
        next += run.len();
        ((next - run.len()) as u64, run.len(), run[0])
    })
}

/// Compares sizes, at about two words for a store or a test and one for a result. A switch is the
/// slower, so for speed it must be much smaller, unless filling would take much of the control store.
pub fn is_better_as_switch(contents: &[u64], machine: &Machine, goal: Goal) -> bool {
    let fill: usize = runs(contents).map(|(_, len, _)| 2 * len.min(SHORTEST_LOOP)).sum();
    let results = std::collections::BTreeSet::from_iter(contents).len();
    let switch = 2 * runs(contents).count().saturating_sub(1) + results;
    let is_pressed = goal == Goal::Size || fill > machine.store_words as usize / 4;
    switch < if is_pressed { fill } else { fill / 3 }
}

/// Writes `contents` to a memory.
pub fn fill(editor: &mut Editor, mem: Mem, contents: &[u64], word: u32) {
    let store = |editor: &mut Editor, index: Val, entry: u64| {
        let entry = editor.constant(entry, editor.program.mems[mem].width);
        editor.emit(0, [index, entry], |[index, entry]| Op::Store(mem, index, entry));
    };
    for (first, len, entry) in runs(contents) {
        let end = first + len as u64;
        if len <= SHORTEST_LOOP {
            for index in first..end {
                let index = editor.constant(index, word);
                store(editor, index, entry);
            }
            continue;
        }
        let (counter, body, after) = (editor.temporary("fill", word), editor.new_block(), editor.new_block());
        editor.set_constant(counter, first);
        editor.end(Exit::Jump(body));
        editor.block = body;
        let index = editor.get(counter);
        store(editor, index, entry);
        let next = editor.with(BinOp::Add, index, 1);
        editor.set(counter, next);
        let is_done = editor.with(BinOp::Eq, next, end);
        editor.branch(is_done, after, body);
        editor.block = after;
    }
}

/// The entry at an index, by a switch.
pub fn look_up(editor: &mut Editor, contents: &[u64], width: u32, index: Val) -> Val {
    let (result, default, join) = (editor.temporary("entry", width), editor.new_block(), editor.new_block());
    let (value, mut arms) = (editor.local(index), BTreeMap::new());
    let case = |(first, len, entry): (u64, usize, u64)| {
        (
            Pattern::Range { first, last: first + len as u64 - 1 },
            *arms.entry(entry).or_insert_with(|| editor.new_block()),
        )
    };
    let cases = runs(contents).map(case).collect();
    editor.end(Exit::Switch { value, cases, default });
    for (entry, arm) in arms {
        editor.block = arm;
        editor.set_constant(result, entry);
        editor.end(Exit::Jump(join));
    }
    editor.block = join;
    editor.get(result)
}
