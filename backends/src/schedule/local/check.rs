//! The independent check of a schedule. It looks at neither the edges nor the packer.
//!
//! Every access is given the moment at which it happens. The schedule is right if each read then
//! sees exactly the writes that came before it in the sequence, writes that matter land in their
//! old order, and each word has a bit pattern that encodes all of its operations and nothing else.

use crate::mir::{Access, Bundle, Cube, Format, MicroOp, Site, Store};
use crate::schedule::depend::Problem;
use wilkes_compaction::Schedule;

/// No control store has more words.
const MAX_LENGTH: i32 = 1 << 20;

/// A word, and a point within it: reads of phase `p` are at `2p`, its writes at `2p + 1`.
type Moment = (i32, u32);

fn read_at(word: i32, load: &Access) -> Moment {
    (word, 2 * load.phase)
}

fn lands_at(word: i32, store: &Store) -> Moment {
    (word + store.delay as i32, 2 * store.access.phase + 1)
}

pub fn check(problem: &Problem, schedule: &Schedule, format: &Format) -> Result<(), String> {
    let placed: Vec<(&Bundle, i32)> = problem.bundles.iter().zip(schedule.words.iter().copied()).collect();
    if schedule.words.len() != problem.bundles.len() {
        return Err(format!("it places {} operations of {}", schedule.words.len(), problem.bundles.len()));
    }
    if !(0..=MAX_LENGTH).contains(&schedule.length) {
        return Err(format!("it takes {} words", schedule.length));
    }
    for (number, &(bundle, word)) in placed.iter().enumerate() {
        let name = |bundle: &Bundle| bundle.iter().map(|op| op.text.as_str()).collect::<Vec<_>>().join(", ");
        let last = schedule.length - 1 - problem.graph.tail[number];
        if word < problem.graph.earliest[number] || word > last || bundle.ends_block() && word != last {
            return Err(format!("`{}` may not be in word {word} of {}", name(bundle), schedule.length));
        }
        for &(earlier, before) in &placed[..number] {
            if !keeps_order((earlier, before), (bundle, word)) || earlier.together && bundle.together && before != word
            {
                return Err(format!(
                    "`{}` in word {before} and `{}` in word {word} do not do what they did in sequence",
                    name(earlier),
                    name(bundle)
                ));
            }
        }
        for load in bundle.loads() {
            let mut writes = placed[..number]
                .iter()
                .rev()
                .flat_map(|&(earlier, before)| earlier.stores().map(move |store| (store, before)));
            let source = writes.find(|(store, _)| store.access.extent.overlaps(load.extent));
            if source.is_some_and(|(store, before)| store.fleeting && lands_at(before + 1, store) < read_at(word, load))
            {
                return Err(format!("`{}` reads a value that is gone by word {word}", name(bundle)));
            }
        }
    }
    for word in 0..schedule.length {
        let ops: Vec<&MicroOp> =
            placed.iter().filter(|placed| placed.1 == word).flat_map(|placed| placed.0.iter()).collect();
        let owned: Vec<Site> = ops.iter().flat_map(|op| op.owns.iter().copied()).collect();
        let mut loud: Vec<&Cube> = format
            .triggers
            .iter()
            .filter(|loud| loud.sites.iter().any(|site| !owned.contains(site)))
            .map(|loud| &loud.cube)
            .collect();
        let onward = (!owned.contains(&format.sequencer)).then(|| format.onward.cubes());
        let sets: Vec<&[Cube]> = ops.iter().map(|op| op.codes.cubes()).chain(onward).collect();
        if !have_common_word(Cube::ANY, &sets, &mut loud) || !survives_waiting(&ops) {
            return Err(format!("no microword holds {:?} alone", ops.iter().map(|op| &op.text).collect::<Vec<_>>()));
        }
    }
    Ok(())
}

/// Whether a word has the same effect however long a handshake in it takes. What is repeated is the
/// access, or all of the word if the access cannot be retried alone.
fn survives_waiting(ops: &[&MicroOp]) -> bool {
    let (accesses, others): (Vec<&MicroOp>, Vec<&MicroOp>) = ops.iter().partition(|op| op.repeats);
    let [access] = accesses[..] else { return accesses.is_empty() };
    let retry = access.retry.as_deref().unwrap_or(access);
    let repeated = if access.may_retry { vec![retry] } else { ops.to_vec() };
    let is_upset = |load: &Access| {
        load.extent.storage.is_some()
            && ops
                .iter()
                .filter(|op| !op.repeats || !access.may_retry)
                .flat_map(|op| &op.stores)
                .any(|store| store.access.extent.overlaps(load.extent))
    };
    let is_lost =
        |op: &&MicroOp| op.ends_block || op.is_gated || op.stores.iter().any(|store| store.fleeting && store.wanted);
    others.is_empty() || !others.iter().any(is_lost) && !repeated.iter().flat_map(|op| &op.loads).any(is_upset)
}

fn keeps_order((first, first_word): (&Bundle, i32), (second, second_word): (&Bundle, i32)) -> bool {
    let all_seen = first.stores().all(|store| {
        second.loads().all(|load| {
            !load.extent.overlaps(store.access.extent) || lands_at(first_word, store) < read_at(second_word, load)
        })
    });
    let none_seen = second.stores().all(|store| {
        first.loads().all(|load| {
            !load.extent.overlaps(store.access.extent) || read_at(first_word, load) < lands_at(second_word, store)
        })
    });
    let in_order = first.stores().all(|a| {
        second.stores().filter(|b| a.access.extent.overlaps(b.access.extent) && (a.wanted || b.wanted)).all(|b| {
            let one_write = !a.wanted && a.site == b.site && first_word == second_word;
            one_write || lands_at(first_word, a) < lands_at(second_word, b)
        })
    });
    all_seen && none_seen && in_order
}

/// Whether some word of `within` lies in every set, and in none of the `triggers` cubes.
fn have_common_word(within: Cube, sets: &[&[Cube]], loud: &mut [&Cube]) -> bool {
    let Some((set, rest)) = sets.split_first() else { return escapes(within, loud) };
    let loud = meeting(within, loud);
    set.iter().filter_map(|cube| cube.meet(&within)).any(|narrower| have_common_word(narrower, rest, loud))
}

/// Whether the open bits of `within` can be set so that it meets none of the cubes, whatever its
/// held bits turn out to be. Splits on a bit of the cube that has the fewest left.
fn escapes(within: Cube, cubes: &mut [&Cube]) -> bool {
    let met = meeting(within, cubes);
    let Some(open) =
        met.iter().map(|cube| cube.mask & !within.mask & !within.held).min_by_key(|open| open.count_ones())
    else {
        return true;
    };
    open.ones().take(1).any(|bit| {
        (0..2).filter_map(|value| within.meet(&Cube::field(bit, 1, value, 1))).any(|half| escapes(half, met))
    })
}

/// Moves to the front the cubes that agree with the bits which `within` fixes, and returns those.
fn meeting<'a, 'c>(within: Cube, cubes: &'a mut [&'c Cube]) -> &'a mut [&'c Cube] {
    let (fixed, mut count) = (Cube { held: Default::default(), ..within }, 0);
    for nth in 0..cubes.len() {
        if cubes[nth].meets(&fixed) {
            cubes.swap(count, nth);
            count += 1;
        }
    }
    &mut cubes[..count]
}
