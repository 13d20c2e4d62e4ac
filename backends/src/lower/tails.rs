//! Forms superblocks before selection, by copying the block at a join into its busy predecessors.
//!
//! At a join every variable must be in its home and little is known of the other registers. A copy
//! can take values where they are, and fold those that are constant on its path. Copies that turn
//! out alike are merged again by global compaction.

use super::{counters, pieces};
use wilkes_ir::{Block, Exit, Liveness, Program, simplify_lowered};

/// Each round can copy one more block of a path.
const ROUNDS: usize = 3;
/// For each instruction that is copied, the predecessor must run this often for each run of the busiest block.
const LEAST_SHARE: f64 = 0.002;
/// The copies may add this share to the program.
const GROWTH: f64 = 0.6;

pub fn duplicate(program: &mut Program, word: u32, counter_bits: u32) {
    let size = |program: &Program, block: Block| pieces::size(&program.blocks[block]) as f64;
    let mut budget = GROWTH * program.compiled_blocks().into_iter().map(|block| size(program, block)).sum::<f64>();
    for _ in 0..ROUNDS {
        let liveness = Liveness::new(program);
        let predecessors = program.predecessors();
        let heads = pieces::heads(program);
        let latches = counters::latches(program, counter_bits);
        let mut blocks = program.compiled_blocks();
        blocks.sort_by(|&a, &b| liveness.frequency(b).total_cmp(&liveness.frequency(a)));
        let busiest = liveness.frequency(blocks[0]);
        let mut changed = false;
        for block in blocks {
            let Exit::Jump(join) = program.blocks[block].exit else { continue };
            // A copy of a loop's header would give the loop a second entry.
            if predecessors[join].len() <= 1 || heads.contains(join) || latches.contains(&join) {
                continue;
            }
            let tail = &program.blocks[join];
            let cost = size(program, join).max(1.0);
            let can_copy = matches!(tail.exit, Exit::Jump(_) | Exit::Branch { .. } | Exit::Return) && !tail.together;
            // Where nothing runs more than once, speed is not worth any space.
            let is_busy = busiest > 1.0 && liveness.frequency(block) / busiest >= LEAST_SHARE * cost;
            if can_copy && is_busy && cost <= budget {
                let tail = tail.clone();
                program.blocks[block].append(&tail);
                budget -= cost;
                changed = true;
            }
        }
        if !changed {
            break;
        }
        simplify_lowered(program, word);
    }
}
