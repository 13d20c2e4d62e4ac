//! Looks for a run from reset that shows a difference, by bounded model checking.
//!
//! Paths are followed exactly, breadth first, a piece at a time. A difference in a variable shows only at a halt, so
//! after each piece the source is also steered to its nearest halt.

use crate::path::{Path, Place, Stage};
use crate::piece::{End, Failure, Mode};
use crate::vectors::{Origin, Vector, number};
use crate::{Counterexample, Prover};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, VecDeque};
use wilkes_ir::{Block, Exit, Program};
use wilkes_machines::image::Packing;
use wilkes_machines::logic::Lit;

/// The forks after which a path that is being steered to a halt is left.
const MOST_TURNS: usize = 400;

impl Prover<'_> {
    /// The first counterexample that `confirm` accepts.
    pub fn refute<T>(&mut self, confirm: &mut dyn FnMut(&Counterexample) -> Option<T>) -> Option<T> {
        let mut starts = VecDeque::from([self.at_reset()]);
        while let Some(start) = starts.pop_front().filter(|_| !self.is_spent()) {
            for mode in [Mode::Finish, Mode::Explore] {
                let mut open = vec![start.clone()];
                while !self.is_spent() {
                    match self.next_end(&mut open, mode) {
                        Ok(None) => break,
                        Ok(Some(End::Arrived(path))) => {
                            let path = *path;
                            if let Err(failure) = self.finish(path.resumed())
                                && let Some(found) = self.try_failure(failure, confirm)
                            {
                                return Some(found);
                            }
                            starts.push_back(path.resumed());
                        }
                        Ok(Some(End::Recurs)) => open = vec![start.clone()],
                        Ok(Some(End::Halted)) => {}
                        Err(failure) => {
                            if let Some(found) = self.try_failure(failure, confirm) {
                                return Some(found);
                            }
                        }
                    }
                }
            }
        }
        None
    }

    fn finish(&mut self, path: Path) -> Result<(), Failure> {
        let mut open = vec![path];
        while self.next_end(&mut open, Mode::Finish)?.is_some() {}
        Ok(())
    }

    fn try_failure<T>(&mut self, failure: Failure, confirm: &mut dyn FnMut(&Counterexample) -> Option<T>) -> Option<T> {
        let mut path = *failure.path;
        if path.stage == Stage::Waiting {
            path.stage = Stage::Leaving;
        }
        while path.stage != Stage::Halted && !self.is_spent() {
            let mut open = Vec::new();
            _ = self.move_source(path.clone(), &mut open, Mode::Finish);
            let Some(further) = open.pop() else { break };
            path = further;
        }
        // Running it costs about as much as this much other work.
        self.oracle.work += 2_000_000;
        confirm(&self.counterexample(&path))
    }

    /// Puts the arm first that is nearest to a halt, unless the path has been that way too often.
    pub fn order_by_nearness(&mut self, path: &mut Path, arms: &mut Vec<(Lit, Block)>, is_open: bool) {
        if !is_open {
            return;
        }
        let distances = self.distances.get_or_insert_with(|| distances(self.program));
        let visits = path.progress.forked_at.iter().filter(|point| **point == path.point).count();
        arms.sort_by_key(|arm| distances.get(&arm.1).copied().unwrap_or(u32::MAX));
        let turn = visits % arms.len();
        arms.rotate_left(turn);
        path.progress.forked_at.push_front_mut(path.point.clone());
        if path.progress.forked_at.len() > MOST_TURNS {
            arms.clear();
        }
    }

    /// A state that takes the path, with zero wherever the value does not matter.
    fn counterexample(&mut self, path: &Path) -> Counterexample {
        let model = self.oracle.model(&self.vectors.gates, &path.condition);
        let mut known = FxHashMap::from_iter(model.iter().map(|input| (input.node(), !input.is_negated())));
        let (mut variables, mut storage) = (BTreeMap::new(), BTreeMap::new());
        for (origin, variable) in Vec::from_iter(self.vectors.variables()) {
            let value = self.evaluated(variable, &mut known);
            match origin {
                _ if value == 0 => {}
                Origin::Place(Place::Var(var)) if self.program.vars[var].observable => {
                    variables.insert((self.program.vars[var].name.clone(), None), value);
                }
                Origin::Place(Place::Cell(host, at)) => _ = storage.insert((host, at), value),
                Origin::Garbage(host, at) => _ = storage.entry((host, self.evaluated(at, &mut known))).or_insert(value),
                _ => {}
            }
        }
        for data in self.program.vars.values().filter(|data| data.observable && data.reset != 0) {
            variables.entry((data.name.clone(), None)).or_insert(0);
        }
        for (array, contents) in path.arrays.iter().enumerate() {
            let (packing, data) = (self.layouts[array].packing, &self.program.mems[self.layouts[array].mem]);
            for entry in contents.reads.entries() {
                let [host, value] = [entry.index, entry.value].map(|vector| self.evaluated(vector, &mut known));
                let parts = match packing {
                    Packing::Spread { stride, bits } => {
                        vec![(host / u64::from(stride), value.unbounded_shl((host % u64::from(stride)) as u32 * bits))]
                    }
                    Packing::Packed { count, bits, big_endian } => {
                        let at = |nth: u32| bits * if big_endian { count - 1 - nth } else { nth };
                        (0..count).map(|nth| (host * u64::from(count) + u64::from(nth), value >> at(nth))).collect()
                    }
                };
                for (index, value) in parts.into_iter().filter(|part| part.0 < data.len) {
                    let value = value & wilkes_syntax::bits::mask(data.width);
                    if value != 0 {
                        *variables.entry((data.name.clone(), Some(index))).or_default() |= value;
                    }
                }
            }
        }
        let mut input = Vec::new();
        for transfer in path.traffic.reverse().iter().filter(|transfer| !transfer.is_output) {
            let index = transfer.index.map_or(0, |index| self.evaluated(index, &mut known));
            if self.program.ports[transfer.port].is_console(index) {
                input.push(self.evaluated(transfer.value, &mut known) as u8);
            }
        }
        Counterexample { variables, storage, input }
    }

    fn evaluated(&self, vector: Vector, known: &mut FxHashMap<u32, bool>) -> u64 {
        number(&self.vectors.bits(vector), |bit| self.holds(bit, known))
    }

    fn holds(&self, lit: Lit, known: &mut FxHashMap<u32, bool>) -> bool {
        let value = known.get(&lit.node()).copied().unwrap_or_else(|| match self.vectors.gates.inputs(lit) {
            Some([test, yes, no]) => {
                let arm = if self.holds(test, known) { yes } else { no };
                let value = self.holds(arm, known);
                *known.entry(lit.node()).or_insert(value)
            }
            None => lit.is_const(),
        });
        value ^ lit.is_negated()
    }
}

/// How many blocks each is from a halt, if a return could go to any caller.
fn distances(program: &Program) -> FxHashMap<Block, u32> {
    let mut before = FxHashMap::<Block, Vec<Block>>::default();
    for (block, data) in &program.blocks {
        let Some(callee) = data.exit.callee() else {
            data.exit.successors().into_iter().for_each(|next| before.entry(next).or_default().push(block));
            continue;
        };
        before.entry(program.procs[callee].entry).or_default().push(block);
        let returns = program.blocks_of(callee).into_iter().filter(|&last| program.blocks[last].exit == Exit::Return);
        before.entry(data.exit.successors()[0]).or_default().extend(returns);
    }
    let halts = program.blocks.iter().filter(|block| block.1.exit == Exit::Halt);
    let (mut open, mut seen) = (VecDeque::from_iter(halts.map(|block| (block.0, 0))), FxHashSet::default());
    let mut distances = FxHashMap::default();
    while let Some((block, distance)) = open.pop_front() {
        if seen.insert(block) {
            distances.insert(block, distance);
            open.extend(before.get(&block).into_iter().flatten().map(|&earlier| (earlier, distance + 1)));
        }
    }
    distances
}
