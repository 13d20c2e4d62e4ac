//! Changes a tape so that the source decides a branch or a switch another way.
//!
//! What a program tests is nearly always some bits of a value that it has drawn. So the bits that it saw are looked for
//! on the tape, and replaced by those that are wanted (Aschermann's input-to-state correspondence). That is a guess,
//! and only running the new tape shows where it leads.

use super::random::matching;
use super::record::{Decision, Draw};
use fastrand::Rng;
use wilkes_ir::{Block, BlockData, Exit};
use wilkes_syntax::bits::mask;

/// An arm that earlier arms hide for the most part is still hit in so many tries.
const MOST_TRIES: usize = 300;

/// A value for which the switch that ends the block goes to `target`.
pub(super) fn operand_for(block: &BlockData, target: Block, rng: &mut Rng) -> Option<u64> {
    let Exit::Switch { value, cases, .. } = &block.exit else { return None };
    let ones = mask(block.insts[*value].width);
    let own = Vec::from_iter(cases.iter().filter(|case| case.1 == target).map(|case| case.0));
    (0..MOST_TRIES).find_map(|_| {
        let operand = if own.is_empty() { rng.u64(..) } else { matching(own[rng.usize(..own.len())], rng) } & ones;
        (block.exit.taken(operand) == Some(target)).then_some(operand)
    })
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
            let nudge = [0, 0, 0, 1, u64::MAX][rng.usize(..5)];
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
    let calmed = |(nth, &Draw { value, width }): (usize, &Draw)| match mask(width) >= len {
        // A quarter of the length leaves room for a sum of two.
        true if value >= len / 2 && rng.u8(..4) > 0 => value % len.div_ceil(4),
        false if nth >= decision.drawn && rng.bool() => value & 1,
        _ => value,
    };
    tape.iter().enumerate().map(calmed).collect()
}

/// Puts `new` where the tape has the bits of `old`. Returns whether it has them.
fn replace(tape: &mut [Draw], old: Draw, new: u64, rng: &mut Rng) -> bool {
    let mut places = Vec::new();
    for (nth, draw) in tape.iter().enumerate().rev().filter(|(_, draw)| draw.width >= old.width) {
        let lows = (0..=draw.width - old.width).rev().filter(|low| draw.value >> low & mask(old.width) == old.value);
        places.extend(lows.map(|low| (nth, low)));
    }
    if !places.is_empty() {
        // The latest draws are the likeliest.
        let among = rng.usize(1..=places.len());
        let (nth, low) = places[rng.usize(..among)];
        tape[nth].value ^= (old.value ^ new & mask(old.width)) << low;
        return true;
    }
    // Otherwise it may have been put together from narrower draws, as an address is from two bytes.
    let mut missing = mask(old.width);
    for draw in tape.iter_mut().rev().filter(|draw| draw.width < old.width) {
        let is_part = |low: &u32| missing >> low & 1 == 1 && old.value >> low & mask(draw.width) == draw.value;
        if let Some(low) = (0..old.width).step_by(draw.width as usize).find(is_part).filter(|_| draw.width > 1) {
            draw.value = new >> low & mask(draw.width);
            missing &= !(mask(draw.width) << low);
        }
    }
    missing != mask(old.width)
}
