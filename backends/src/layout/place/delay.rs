//! Delayed jumps, made to look like ordinary ones while words are placed.
//!
//! A word that jumps and its delay slots stand together, and control leaves from the last slot. So
//! for placement the jumping word changes places with its slots, and is then an ordinary word at the
//! end of a straight run. Afterwards they change back. No other word may jump.

use super::Placed;
use crate::layout::flow::Flow;

pub fn jumps_last(mut flow: Flow) -> Flow {
    for (&last, before) in &flow.slots {
        let mut ops = std::mem::take(&mut flow.words[last].ops);
        before.iter().rev().for_each(|&word| std::mem::swap(&mut ops, &mut flow.words[word].ops));
        flow.words[last].ops = ops.into_iter().filter(|op| !op.0.ends_block).collect();
    }
    flow
}

/// The addresses of targets stay as they are: each is where its run begins.
pub fn jumps_first(mut placed: Placed) -> Placed {
    for (&last, before) in &placed.flow.slots {
        if let Some(end) = placed.addresses[last] {
            let run = placed.words.range_mut(end - before.len() as u32..=end).map(|word| word.1);
            run.reduce(|first, later| {
                std::mem::swap(first, later);
                first
            });
        }
    }
    placed
}
