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

/// A bundle, and the word that the schedule gives it.
#[derive(Clone, Copy)]
struct PlacedBundle<'a> {
    bundle: &'a Bundle,
    word: i32,
}

impl PlacedBundle<'_> {
    fn name(self) -> String {
        self.bundle.iter().map(|op| op.text.as_str()).collect::<Vec<_>>().join(", ")
    }
}

pub fn check(problem: &Problem, schedule: &Schedule, format: &Format) -> Result<(), String> {
    if schedule.words.len() != problem.bundles.len() {
        return Err(format!("it places {} operations of {}", schedule.words.len(), problem.bundles.len()));
    }
    if !(0..=MAX_LENGTH).contains(&schedule.length) {
        return Err(format!("it takes {} words", schedule.length));
    }
    let placed: Vec<PlacedBundle> =
        problem.bundles.iter().zip(&schedule.words).map(|(bundle, &word)| PlacedBundle { bundle, word }).collect();
    for (number, &this) in placed.iter().enumerate() {
        let first = problem.graph.earliest[number];
        let last = schedule.length - 1 - problem.graph.tail[number];
        if !(first..=last).contains(&this.word) || this.bundle.ends_block() && this.word != last {
            return Err(format!("`{}` may not be in word {} of {}", this.name(), this.word, schedule.length));
        }
        check_order(&placed[..number], this)?;
        check_fleeting_reads(&placed[..number], this)?;
    }
    for word in 0..schedule.length {
        let in_word = placed.iter().filter(|placed| placed.word == word);
        let ops: Vec<&MicroOp> = in_word.flat_map(|placed| placed.bundle.iter()).collect();
        if !has_encoding(&ops, format) || !survives_waiting(&ops) {
            return Err(format!("no microword holds {:?} alone", ops.iter().map(|op| &op.text).collect::<Vec<_>>()));
        }
    }
    Ok(())
}

/// Checks `this` against each bundle that comes `before` it in the sequence.
fn check_order(before: &[PlacedBundle], this: PlacedBundle) -> Result<(), String> {
    for &earlier in before {
        let is_parted = earlier.bundle.together && this.bundle.together && earlier.word != this.word;
        if !keeps_order(earlier, this) || is_parted {
            return Err(format!(
                "`{}` in word {} and `{}` in word {} do not do what they did in sequence",
                earlier.name(),
                earlier.word,
                this.name(),
                this.word
            ));
        }
    }
    Ok(())
}

/// Checks that each value which lasts one cycle is still there when `this` reads it.
fn check_fleeting_reads(before: &[PlacedBundle], this: PlacedBundle) -> Result<(), String> {
    for load in this.bundle.loads() {
        let last_write = before.iter().rev().find_map(|earlier| {
            let store = earlier.bundle.stores().find(|store| store.access.extent.overlaps(load.extent))?;
            Some((store, earlier.word))
        });
        // The word after the writer overwrites it, in the same phase.
        if let Some((store, written_in)) = last_write
            && store.fleeting
            && lands_at(written_in + 1, store) < read_at(this.word, load)
        {
            return Err(format!("`{}` reads a value that is gone by word {}", this.name(), this.word));
        }
    }
    Ok(())
}

/// Whether some bit pattern encodes all of the operations, and makes no other site act.
fn has_encoding(ops: &[&MicroOp], format: &Format) -> bool {
    let owned: Vec<Site> = ops.iter().flat_map(|op| op.owns.iter().copied()).collect();
    let unwanted = format.triggers.iter().filter(|trigger| trigger.sites.iter().any(|site| !owned.contains(site)));
    let mut forbidden: Vec<&Cube> = unwanted.map(|trigger| &trigger.cube).collect();
    let mut sets: Vec<&[Cube]> = ops.iter().map(|op| op.codes.cubes()).collect();
    if !owned.contains(&format.sequencer) {
        sets.push(format.onward.cubes());
    }
    have_common_word(Cube::ANY, &sets, &mut forbidden)
}

/// Whether a word has the same effect however long a handshake in it takes. What is repeated is the
/// access, or all of the word if the access cannot be retried alone.
fn survives_waiting(ops: &[&MicroOp]) -> bool {
    let (accesses, others): (Vec<&MicroOp>, Vec<&MicroOp>) = ops.iter().partition(|op| op.repeats);
    let [access] = accesses[..] else { return accesses.is_empty() };
    if others.is_empty() {
        return true;
    }
    // These would act too early, not at all, or be gone again when the wait is over.
    let is_lost =
        |op: &&MicroOp| op.ends_block || op.is_gated || op.stores.iter().any(|store| store.fleeting && store.wanted);
    if others.iter().any(is_lost) {
        return false;
    }
    // What is repeated must read the same each time.
    let retry = [access.retry.as_deref().unwrap_or(access)];
    let repeated = if access.may_retry { &retry[..] } else { ops };
    let writers = if access.may_retry { &others[..] } else { ops };
    let is_overwritten = |load: &Access| {
        let mut stores = writers.iter().flat_map(|op| &op.stores);
        load.extent.storage.is_some() && stores.any(|store| store.access.extent.overlaps(load.extent))
    };
    !repeated.iter().flat_map(|op| &op.loads).any(is_overwritten)
}

/// Whether the flow, anti- and output dependences from one bundle to a later one are kept.
fn keeps_order(earlier: PlacedBundle, later: PlacedBundle) -> bool {
    let PlacedBundle { bundle: first, word: first_word } = earlier;
    let PlacedBundle { bundle: second, word: second_word } = later;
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

/// Whether some word of `within` lies in every set, and in none of the `forbidden` cubes.
fn have_common_word(within: Cube, sets: &[&[Cube]], forbidden: &mut [&Cube]) -> bool {
    let Some((set, rest)) = sets.split_first() else { return escapes(within, forbidden) };
    let forbidden = meeting(within, forbidden);
    set.iter().filter_map(|cube| cube.meet(&within)).any(|narrower| have_common_word(narrower, rest, forbidden))
}

/// Whether the open bits of `within` can be set so that it meets none of the cubes, whatever its
/// held bits turn out to be. Splits on a bit of the cube that has the fewest left.
fn escapes(within: Cube, cubes: &mut [&Cube]) -> bool {
    let met = meeting(within, cubes);
    let open_bits = met.iter().map(|cube| cube.mask & !within.mask & !within.held);
    let Some(open) = open_bits.min_by_key(|open| open.count_ones()) else { return true };
    // A cube with no open bit left cannot be avoided.
    let Some(bit) = open.ones().next() else { return false };
    (0..2).filter_map(|value| within.meet(&Cube::field(bit, 1, value, 1))).any(|half| escapes(half, met))
}

/// Moves to the front the cubes that agree with the bits which `within` fixes, and returns those.
fn meeting<'a, 'c>(within: Cube, cubes: &'a mut [&'c Cube]) -> &'a mut [&'c Cube] {
    let fixed = Cube { held: Default::default(), ..within };
    let mut count = 0;
    for nth in 0..cubes.len() {
        if cubes[nth].meets(&fixed) {
            cubes.swap(count, nth);
            count += 1;
        }
    }
    &mut cubes[..count]
}
