//! Looks for a run from reset that shows a difference, by bounded model checking.
//!
//! Paths are followed exactly, breadth first, a piece at a time. A difference in a variable shows only at a halt, so
//! after each piece the source is also steered to its nearest halt.

use crate::frontier::Frontier;
use crate::path::{Path, Stage};
use crate::piece::{End, Failure, Mode};
use crate::{Confirm, Prover};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::VecDeque;
use wilkes_ir::{Block, Exit, Program};
use wilkes_machines::logic::Lit;

/// The forks after which a path that is being steered to a halt is left.
const MOST_TURNS: usize = 400;
/// Running a counterexample costs about as much as this much other work, and so much more for each block.
const WORK_OF_A_RUN: u64 = 2_000_000;
const WORK_OF_A_BLOCK: u64 = 20;
/// Steering one path to a halt may take one part in so many of all the work, and at least this much.
const STEERING_SHARES: u64 = 200;
const LEAST_STEERING: u64 = 5_000_000;

impl Prover<'_> {
    /// The first counterexample that `confirm` accepts within so many blocks of the source.
    pub fn refute<T>(&mut self, blocks: u64, confirm: Confirm<T>) -> Option<T> {
        let mut starts = VecDeque::from([self.at_reset()]);
        while let Some(start) = starts.pop_front()
            && !self.is_spent()
        {
            if let Some(failure) = self.finish(start.clone())
                && let Some(found) = self.try_failure(failure, blocks, confirm)
            {
                return Some(found);
            }
            let mut frontier = Frontier::of(start.clone());
            while !self.is_spent() {
                let failure = match self.next_end(&mut frontier, Mode::Explore) {
                    Ok(None) => break,
                    Ok(Some(End::Arrived(path))) => {
                        starts.push_back(path.resumed());
                        self.finish(path.resumed())
                    }
                    Ok(Some(End::Recurs)) => {
                        // There is a new cut point, so the piece is begun again.
                        frontier = Frontier::of(start.clone());
                        None
                    }
                    Ok(Some(End::Halted)) => None,
                    Err(failure) => Some(failure),
                };
                if let Some(found) = failure.and_then(|failure| self.try_failure(failure, blocks, confirm)) {
                    return Some(found);
                }
            }
        }
        None
    }

    /// How the path fails on its way to the nearest halt, if it does.
    fn finish(&mut self, path: Path) -> Option<Failure> {
        self.while_steering(|this| {
            let mut frontier = Frontier::of(path);
            loop {
                match this.next_end(&mut frontier, Mode::Finish) {
                    Ok(None) => return None,
                    Ok(Some(_)) => {}
                    // Running out of this attempt's share says nothing of the image.
                    Err(_) if this.is_spent() => return None,
                    Err(failure) => return Some(failure),
                }
            }
        })
    }

    /// A halt may be out of reach, as the 8080's is while interrupts are enabled, so one attempt gets only a share.
    fn while_steering<T>(&mut self, steer: impl FnOnce(&mut Self) -> T) -> T {
        let most_work = self.most_work;
        self.most_work = most_work.min(self.oracle.work + LEAST_STEERING.max(self.claim.work / STEERING_SHARES));
        let result = steer(self);
        self.most_work = most_work;
        result
    }

    pub fn try_failure<T>(&mut self, failure: Failure, blocks: u64, confirm: Confirm<T>) -> Option<T> {
        let mut path = *failure.path;
        if path.stage == Stage::Waiting {
            path.stage = Stage::Leaving;
        }
        // A run shows a difference only at a halt or a head, so the source is taken on to one by itself.
        self.while_steering(|this| {
            while !matches!(path.stage, Stage::Halted | Stage::Showing) && !this.is_spent() {
                let mut frontier = Frontier::default();
                _ = this.move_source(path.clone(), &mut frontier, Mode::Finish);
                let Some(further) = frontier.pop() else { break };
                path = further;
            }
        });
        // A source that has not got to its halt is likely to use up all the blocks.
        self.oracle.work += WORK_OF_A_RUN;
        if path.stage != Stage::Halted {
            self.oracle.work += WORK_OF_A_BLOCK * blocks;
        }
        confirm(&self.counterexample(&path), blocks)
    }

    /// Puts the arm first that is nearest to a halt, unless the path has been that way too often.
    pub fn order_by_nearness(&mut self, path: &mut Path, arms: &mut Vec<(Lit, Block)>) {
        debug_assert!(arms.len() > 1, "only an open exit has an order");
        let distances = self.distances.get_or_insert_with(|| distances(self.program));
        arms.sort_by_key(|(_, target)| distances.get(target).copied().unwrap_or(u32::MAX));
        // The nearest way has led back here, so each visit starts with another.
        let turn = path.forks_here() % arms.len();
        arms.rotate_left(turn);
        path.progress.forked_at.push_front_mut(path.point.clone());
        if path.progress.forked_at.len() > MOST_TURNS {
            arms.clear();
        }
    }
}

/// How many blocks each is from a halt, if a return could go to any caller.
fn distances(program: &Program) -> FxHashMap<Block, u32> {
    let mut before = FxHashMap::<Block, Vec<Block>>::default();
    for (block, data) in &program.blocks {
        let Some(callee) = data.exit.callee() else {
            for next in data.exit.successors() {
                before.entry(next).or_default().push(block);
            }
            continue;
        };
        before.entry(program.procs[callee].entry).or_default().push(block);
        let returns = program.blocks_of(callee).into_iter().filter(|&last| program.blocks[last].exit == Exit::Return);
        before.entry(data.exit.successors()[0]).or_default().extend(returns);
    }
    let halts = program.blocks.iter().filter(|(_, data)| data.exit == Exit::Halt);
    let mut open = VecDeque::from_iter(halts.map(|(block, _)| (block, 0)));
    let mut seen = FxHashSet::default();
    let mut distances = FxHashMap::default();
    while let Some((block, distance)) = open.pop_front() {
        if seen.insert(block) {
            distances.insert(block, distance);
            open.extend(before.get(&block).into_iter().flatten().map(|&earlier| (earlier, distance + 1)));
        }
    }
    distances
}
