//! What specialising must know of the source program: its loops, its odds, and which bits matter where.

use super::decoder::Decoder;
use super::graph::Depth;
use super::relevance::{Matter, Relevance};
use crate::lower::traffic::Traffic;
use cranelift_entity::{EntitySet, SecondaryMap};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;
use wilkes_ir::{Block, BlockData, Exit, Liveness, LoopForest, Op, Program, VarSet, shares_of_values};

/// The odds of an edge that ends the emulator's loop are scaled by this.
const EXIT_DISCOUNT: f64 = 1e-4;

/// The share of a selector's values is a rough count, so an arm is taken to have at least this.
const LEAST_SHARE: f64 = 1e-9;

pub struct Loop {
    pub body: EntitySet<Block>,
    pub writes: VarSet,
    pub has_decode: bool,
    /// How often its header runs each time that it is entered.
    trips: f64,
}

pub struct Census {
    pub liveness: Liveness,
    pub traffic: Traffic,
    /// By header.
    pub loops: FxHashMap<Block, Loop>,
    edges: SecondaryMap<Block, Vec<(Block, f64)>>,
    for_tests: Relevance,
    for_operands: Relevance,
}

impl Census {
    pub fn new(program: &Program, decoder: &Decoder) -> Census {
        let liveness = Liveness::new(program);
        let traffic = Traffic::new(program, &liveness);
        let mut edges = SecondaryMap::new();
        for block in program.compiled_blocks() {
            edges[block] = traffic.edges(program, block);
        }
        let fetched = decoder.after_fetch.unwrap_or(decoder.decode);
        let mut survey = Census {
            liveness,
            traffic,
            loops: FxHashMap::default(),
            edges,
            for_tests: Relevance::new(program, Matter::Tests, fetched),
            for_operands: Relevance::new(program, Matter::Operands, fetched),
        };
        for proc in program.compiled_procs() {
            survey.add_loops(program, &program.blocks_of(proc), decoder.decode);
        }
        survey.discount_exits(program);
        survey
    }

    /// `blocks` are those of one procedure, in reverse postorder.
    fn add_loops(&mut self, program: &Program, blocks: &[Block], decode: Block) {
        let positions = FxHashMap::from_iter(blocks.iter().copied().zip(0..));
        let successors = |&block: &Block| self.edges[block].iter().map(|(next, _)| positions[next]).collect();
        let forest = LoopForest::new(&Vec::from_iter(blocks.iter().map(successors)));
        for (position, &block) in blocks.iter().enumerate() {
            let data = &program.blocks[block];
            for &header in forest.around(position) {
                let empty =
                    || Loop { body: EntitySet::new(), writes: VarSet::default(), has_decode: false, trips: 1.0 };
                let found = self.loops.entry(blocks[header]).or_insert_with(empty);
                found.body.insert(block);
                found.has_decode |= block == decode;
                for inst in data.insts.values() {
                    if let Op::Set(var, _) = inst.op {
                        found.writes.insert(var);
                    }
                }
                if let Some(callee) = data.exit.callee() {
                    found.writes.union_with(self.liveness.writes(callee));
                }
            }
        }
        for &header in blocks {
            let Some(found) = self.loops.get(&header).filter(|found| !found.has_decode) else { continue };
            let outside = self.traffic.sources[header].iter().filter(|&&from| !found.body.contains(from));
            let entries: f64 = outside.map(|&from| self.runs(from, header)).sum();
            let trips = if entries > 0.0 { self.traffic.runs[header] / entries } else { 1.0 };
            self.loops.entry(header).and_modify(|found| found.trips = trips.max(1.0));
        }
    }

    /// A halt is quick, so a plan that took it for likely would look quick too.
    fn discount_exits(&mut self, program: &Program) {
        // Only the outermost of the loops around the `decode` is sure to be the emulator's.
        let outermost = self.loops.values().filter(|found| found.has_decode).max_by_key(|it| it.body.iter().count());
        for block in program.compiled_blocks() {
            for (next, runs) in &mut self.edges[block] {
                let leaves = |found: &Loop| found.body.contains(block) && !found.body.contains(*next);
                let ends = matches!(program.blocks[*next].exit, Exit::Halt | Exit::Unreachable);
                if ends || outermost.is_some_and(leaves) {
                    *runs *= EXIT_DISCOUNT;
                }
            }
        }
    }

    pub fn relevance(&self, depth: Depth) -> &Relevance {
        if depth == Depth::Operands { &self.for_operands } else { &self.for_tests }
    }

    /// How often an edge of the source is taken.
    pub fn runs(&self, from: Block, to: Block) -> f64 {
        self.edges[from].iter().find(|&&(target, _)| target == to).map_or(0.0, |&(_, runs)| runs)
    }

    /// How often each target of `block`, which is what is left of `from`, runs for one run of `from`. An edge
    /// into a loop counts for all its trips, and the edge back to its header for nothing.
    pub fn odds(&self, program: &Program, from: Block, block: &BlockData) -> Vec<(Block, f64)> {
        let targets = BTreeSet::from_iter(block.exit.successors());
        // Where some bits are known, an arm keeps the part of its runs that the values which are left account for.
        let before = shares_of_values(&program.blocks[from]);
        let left = shares_of_values(block);
        let kept = |to: Block| {
            left.get(&to).zip(before.get(&to)).map_or(1.0, |(left, all)| left.max(LEAST_SHARE) / all.max(LEAST_SHARE))
        };
        let runs = |to: Block| (self.runs(from, to) * kept(to)).max(f64::MIN_POSITIVE);
        let total: f64 = targets.iter().map(|&to| runs(to)).sum();
        let odds = |to: Block| {
            let trips = match self.loops.get(&to) {
                Some(found) if found.has_decode => 1.0,
                Some(found) if found.body.contains(from) => 0.0,
                Some(found) => found.trips,
                None => 1.0,
            };
            (to, runs(to) / total * trips)
        };
        targets.iter().map(|&to| odds(to)).collect()
    }
}
