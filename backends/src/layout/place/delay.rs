//! Delayed jumps, made to look like ordinary ones while words are placed.
//!
//! A word that jumps and its delay slots stand together, and control leaves from the last slot. So
//! for placement the jumping word changes places with its slots, and is then an ordinary word at the
//! end of a straight run. Afterwards they change back. No other word may jump.

use super::Placed;
use crate::layout::flow::Flow;

pub fn jumps_last(mut flow: Flow) -> Flow {
    for (&last, before) in &flow.slots {
        // The operations rotate towards the front, and those of the first word come round to the last.
        let mut ops = std::mem::take(&mut flow.words[last].ops);
        for &word in before.iter().rev() {
            std::mem::swap(&mut ops, &mut flow.words[word].ops);
        }
        // There the terminator holds the jump.
        ops.retain(|(op, _)| !op.ends_block);
        flow.words[last].ops = ops;
    }
    flow
}

/// The addresses of targets stay as they are: each is where its run begins.
pub fn jumps_first(mut placed: Placed) -> Placed {
    for (&last, before) in &placed.flow.slots {
        let Some(end) = placed.addresses[last] else { continue };
        let mut run = placed.words.range_mut(end - before.len() as u32..=end);
        let Some((_, first)) = run.next() else { continue };
        // The words rotate towards the back, and the last comes round to the front.
        for (_, later) in run {
            std::mem::swap(first, later);
        }
    }
    placed
}
