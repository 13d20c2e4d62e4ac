//! Changes a tape so that the source decides a branch or a switch another way.
//!
//! What a program tests is nearly always some bits of a value that it has drawn. So the bits that it saw are looked for
//! on the tape, and replaced by those that are wanted (Aschermann's input-to-state correspondence). That is a guess,
//! and only running the new tape shows where it leads.

use super::random::{matching, one_in};
use super::record::{Decision, Draw};
use fastrand::Rng;
use wilkes_ir::{Block, BlockData, Exit};
use wilkes_syntax::bits::mask;

/// An arm that earlier arms hide for the most part is still hit in so many tries.
const MOST_TRIES: usize = 300;
/// What is added to one side of a comparison to get the other: mostly nothing, and otherwise 1 or -1.
const NUDGES: [u64; 5] = [0, 0, 0, 1, u64::MAX];

/// A value for which the switch that ends the block goes to `target`.
pub(super) fn operand_for(block: &BlockData, target: Block, rng: &mut Rng) -> Option<u64> {
    let Exit::Switch { value, cases, .. } = &block.exit else { return None };
    let ones = mask(block.insts[*value].width);
    let patterns = Vec::from_iter(cases.iter().filter(|&&(_, to)| to == target).map(|&(pattern, _)| pattern));
    for _ in 0..MOST_TRIES {
        // The default arm has no pattern, and is only hit by chance.
        let bits = if patterns.is_empty() { rng.u64(..) } else { matching(patterns[rng.usize(..patterns.len())], rng) };
        let operand = bits & ones;
        if block.exit.taken(operand) == Some(target) {
            return Some(operand);
        }
    }
    None
}

/// The tape up to the decision, changed so that its operand may be `wanted`.
pub(super) fn steer(tape: &[Draw], decision: Decision, block: &BlockData, wanted: u64, rng: &mut Rng) -> Vec<u64> {
    let mut tape = tape[..decision.drawn].to_vec();
    let width = block.exit.operand().map_or(1, |operand| block.insts[operand].width);
    match decision.compared {
        // Equality, and each side of an order, is had by making one side the other or its neighbour.
        Some(mut sides) => {
            rng.shuffle(&mut sides);
            let [one, other] = sides;
            let nudge = NUDGES[rng.usize(..NUDGES.len())];
            if !replace(&mut tape, one, other.value.wrapping_add(nudge), rng) {
                replace(&mut tape, other, one.value.wrapping_add(nudge), rng);
            }
        }
        None => _ = replace(&mut tape, Draw { value: decision.operand, width }, wanted, rng),
    }
    tape.into_iter().map(|draw| draw.value).collect()
}

/// The tape of a run that has indexed an array of `len` out of range, with most of its large values made small.
/// Those that are too narrow to be an index, such as an opcode, are kept up to the decision.
pub(super) fn bring_in_range(tape: &[Draw], decision: Decision, len: u64, rng: &mut Rng) -> Vec<u64> {
    let mut calmed = Vec::new();
    for (nth, &Draw { value, width }) in tape.iter().enumerate() {
        let may_be_index = mask(width) >= len;
        if may_be_index && value >= len / 2 && !one_in(rng, 4) {
            // A quarter of the length leaves room for a sum of two.
            calmed.push(value % len.div_ceil(4));
        } else if !may_be_index && nth >= decision.drawn && rng.bool() {
            // It may yet be a part of one, as a byte is of an address.
            calmed.push(value & 1);
        } else {
            calmed.push(value);
        }
    }
    calmed
}

/// Puts `new` where the tape has the bits of `old`. Returns whether it has them.
fn replace(tape: &mut [Draw], old: Draw, new: u64, rng: &mut Rng) -> bool {
    replace_within_draw(tape, old, new, rng) || replace_across_draws(tape, old, new)
}

/// For a value that is a field of one draw, as an opcode is of an instruction.
fn replace_within_draw(tape: &mut [Draw], old: Draw, new: u64, rng: &mut Rng) -> bool {
    let mut places = Vec::new();
    for (nth, draw) in tape.iter().enumerate().rev().filter(|(_, draw)| draw.width >= old.width) {
        let lows = (0..=draw.width - old.width).rev().filter(|low| draw.value >> low & mask(old.width) == old.value);
        places.extend(lows.map(|low| (nth, low)));
    }
    if places.is_empty() {
        return false;
    }
    // The latest draws are the likeliest.
    let among = rng.usize(1..=places.len());
    let (nth, low) = places[rng.usize(..among)];
    let changed_bits = old.value ^ (new & mask(old.width));
    tape[nth].value ^= changed_bits << low;
    true
}

/// For a value that has been put together from narrower draws, as an address is from two bytes.
fn replace_across_draws(tape: &mut [Draw], old: Draw, new: u64) -> bool {
    let mut missing = mask(old.width);
    // A single bit would be found in nearly any value.
    for draw in tape.iter_mut().rev().filter(|draw| 1 < draw.width && draw.width < old.width) {
        let is_part = |low: &u32| missing >> low & 1 == 1 && old.value >> low & mask(draw.width) == draw.value;
        if let Some(low) = (0..old.width).step_by(draw.width as usize).find(is_part) {
            draw.value = new >> low & mask(draw.width);
            missing &= !(mask(draw.width) << low);
        }
    }
    missing != mask(old.width)
}
