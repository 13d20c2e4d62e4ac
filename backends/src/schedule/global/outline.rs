//! Outlining: a run of operations that stands in several places becomes a subroutine.
//!
//! The runs are found by growing every repeated one a bundle at a time. Those that promise to save
//! most are tried first, and each place calls the subroutine only if that pays there.

use super::editor::{Editor, MAX_BUNDLES};
use super::moves::are_inseparable;
use crate::mir::{Block, BlockId, Bundle, Fallthrough, Terminator};
use cranelift_entity::{EntitySet, SecondaryMap};
use smallvec::SmallVec;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

/// A block gives up one run in a round.
const ROUNDS: usize = 12;

/// Where a run starts.
#[derive(Clone, Copy)]
struct Occurrence {
    block: BlockId,
    /// The number of its first bundle.
    first: usize,
}

/// A run of bundles that stands in several places.
struct RepeatedRun {
    length: usize,
    /// Those of one block are together, and in their order.
    occurrences: Vec<Occurrence>,
}

impl RepeatedRun {
    /// Roughly how many bundles outlining saves: each copy but one shrinks to a call.
    fn promise(&self) -> usize {
        (self.length - 1) * (self.occurrences.len() - 1)
    }

    /// Its bundles, with texts that are true of every occurrence.
    fn body(&self, editor: &Editor) -> Vec<Bundle> {
        let common = |offset: usize| {
            let bundle = |at: &Occurrence| &editor[at.block].bundles[at.first + offset];
            let first = bundle(&self.occurrences[0]).clone();
            self.occurrences.iter().fold(first, |common, at| common.standing_for(bundle(at)))
        };
        (0..self.length).map(common).collect()
    }
}

pub fn run(editor: &mut Editor) {
    search(editor);
    // Operations that steer the data path ride in whatever word has room, so a second order shows other runs.
    for id in editor.code().reachable() {
        if editor.is_open(id)
            && editor[id].bundles.len() <= MAX_BUNDLES
            && let Some(block) = in_order_of_words(&editor[id])
        {
            editor.set(id, block);
        }
    }
    search(editor);
}

/// The same block with its bundles in a sequence that follows its schedule, if that means the same.
fn in_order_of_words(block: &Block) -> Option<Block> {
    let bundles = &block.bundles;
    let words = &block.packing.schedule.words;
    // Dependences do not say that a value which lasts one cycle must stay next to its reader.
    if bundles.iter().flat_map(Bundle::stores).any(|store| store.fleeting) {
        return None;
    }
    let mut left = Vec::from_iter(0..bundles.len());
    let mut sorted = block.clone();
    for position in 0..bundles.len() {
        let is_ready =
            |&nth: &usize| left[..nth].iter().all(|&earlier| !bundles[earlier].depends_on(&bundles[left[nth]]));
        // Within a word they go by kind, so that equal words give equal runs.
        let rank = |&nth: &usize| (words[left[nth]], bundles[left[nth]].ends_block(), bundles[left[nth]].kind());
        let next = (0..left.len()).filter(is_ready).min_by_key(rank)?;
        let number = left.remove(next);
        sorted.bundles[position] = bundles[number].clone();
        sorted.packing.schedule.words[position] = words[number];
    }
    Some(sorted)
}

fn search(editor: &mut Editor) {
    let mut refused = BTreeSet::new();
    for _ in 0..ROUNDS {
        let mut runs = repeats(editor);
        runs.sort_by_key(|run| Reverse(run.promise()));
        // The bundles of these blocks no longer have the numbers that the runs know them by.
        let mut touched = EntitySet::new();
        for mut run in runs {
            let found = run.occurrences.len();
            run.occurrences.retain(|at| !touched.contains(at.block));
            let left = run.occurrences.len();
            // A run that has lost most of its places waits for the next round, which finds them again.
            if left < 2 || left * 2 < found {
                continue;
            }
            let body = run.body(editor);
            let key = (Vec::from_iter(body.iter().map(Bundle::kind)), left);
            if refused.contains(&key) {
                continue;
            }
            if editor.attempt(|editor| outline(editor, &body, &run.occurrences)) {
                touched.extend(run.occurrences.iter().map(|at| at.block));
            } else {
                refused.insert(key);
            }
        }
        if touched.is_empty() {
            break;
        }
    }
}

/// How many return addresses may be on the stack while each block runs, counting no further than `most`.
fn depths(editor: &Editor, most: u32) -> SecondaryMap<BlockId, Option<u32>> {
    let mut depths = SecondaryMap::new();
    let mut worklist = vec![(editor.code().start, 0)];
    while let Some((id, depth)) = worklist.pop() {
        if depths[id] < Some(depth) {
            depths[id] = Some(depth);
            for next in editor[id].successors() {
                let pushed = u32::from(editor[id].terminator.calls(next));
                worklist.push((next, most.min(depth + pushed)));
            }
        }
    }
    depths
}

/// Every bundle of the blocks that have room on the stack for one more call.
fn possible_starts(editor: &Editor) -> Vec<Occurrence> {
    let most = editor.compactor.repertoire.sequencer.call_depth;
    let depths = depths(editor, most);
    let mut starts = Vec::new();
    for block in editor.code().reachable() {
        if editor.is_open(block) && depths[block] < Some(most) {
            starts.extend((0..editor[block].bundles.len()).map(|first| Occurrence { block, first }));
        }
    }
    starts
}

/// The kind of a bundle, if the block has one of that number and it may be part of a run.
fn kind_at(block: &Block, number: usize) -> Option<SmallVec<[u32; 2]>> {
    // What follows the operation that ends a block must stay after it.
    let bundles = block.bundles.get(..=number)?;
    (!bundles.iter().any(Bundle::ends_block)).then(|| bundles[number].kind())
}

/// The runs that stand in several places, and that not all of those continue or begin alike.
fn repeats(editor: &Editor) -> Vec<RepeatedRun> {
    let mut runs = Vec::new();
    let mut worklist = vec![RepeatedRun { length: 0, occurrences: possible_starts(editor) }];
    while let Some(RepeatedRun { length, occurrences }) = worklist.pop() {
        // If the same bundle comes before all of them, this is only the end of a longer run.
        let before = |at: &Occurrence| kind_at(&editor[at.block], at.first.checked_sub(1)?);
        if length > 0
            && let Some(kind) = before(&occurrences[0])
            && occurrences.iter().all(|at| before(at).as_ref() == Some(&kind))
        {
            continue;
        }

        let mut by_next_kind: BTreeMap<_, Vec<Occurrence>> = BTreeMap::new();
        for &at in &occurrences {
            if let Some(kind) = kind_at(&editor[at.block], at.first + length) {
                by_next_kind.entry(kind).or_default().push(at);
            }
        }
        if length > 1 && by_next_kind.values().all(|longer| longer.len() < occurrences.len()) {
            // Of two occurrences that overlap, only one can become a call.
            let mut apart = occurrences;
            apart.dedup_by(|later, earlier| later.block == earlier.block && later.first < earlier.first + length);
            if apart.len() > 1 {
                runs.push(RepeatedRun { length, occurrences: apart });
            }
        }
        for occurrences in by_next_kind.into_values() {
            if occurrences.len() > 1 {
                worklist.push(RepeatedRun { length: length + 1, occurrences });
            }
        }
    }
    runs
}

fn outline(editor: &mut Editor, body: &[Bundle], occurrences: &[Occurrence]) -> Option<()> {
    let routine = editor.fresh();
    let span = editor[occurrences[0].block].span;
    let mut block = Block { bundles: body.to_vec(), ..Block::new(Terminator::Return, 0.0, span) };
    block.packing = editor.compactor.pack(body, &block.boundary(Vec::new(), Fallthrough::Expected))?;
    // Later occurrences in a block first, so that the earlier ones keep their numbers.
    for &at in occurrences.iter().rev() {
        if !can_part(editor, at, body.len()) {
            continue;
        }
        if editor.entries(routine) == 0 {
            // The first call has to pay for the subroutine, so it is made whatever it costs.
            editor.set(routine, block.clone());
            call(editor, at, body.len(), routine)?;
        } else {
            editor.attempt(|editor| call(editor, at, body.len(), routine));
        }
    }
    Some(())
}

fn can_part(editor: &Editor, Occurrence { block: id, first }: Occurrence, length: usize) -> bool {
    let bundles = &editor[id].bundles;
    let can_cut = |at: usize| at <= bundles.len() && !are_inseparable(&bundles[..at], &bundles[at..]);
    editor.is_open(id) && can_cut(first) && can_cut(first + length)
}

/// Replaces one occurrence by a call of `routine`.
fn call(
    editor: &mut Editor,
    Occurrence { block: id, first }: Occurrence,
    length: usize,
    routine: BlockId,
) -> Option<()> {
    let block = editor[id].clone();
    let rest = editor.fresh();
    let before = block.bundles[..first].to_vec();
    let after = block.bundles[first + length..].to_vec();
    let (_, span) = block.bundles[first].ops[0];
    editor.set(routine, Block { weight: editor[routine].weight + block.weight, ..editor[routine].clone() });

    let is_tail_call = after.is_empty() && matches!(block.terminator, Terminator::Return);
    let terminator = if is_tail_call { Terminator::Goto(routine) } else { Terminator::Call([routine, rest]) };
    editor.repack(id, Block { bundles: before, ..Block::new(terminator, block.weight, span) })?;
    if !is_tail_call {
        editor.repack(rest, Block { bundles: after, ..block })?;
    }
    Some(())
}
