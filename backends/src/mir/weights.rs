//! How often blocks run and edges are taken.
//!
//! Selection brings an estimate for each block. The odds of the edges are inferred from those, and the weights are then
//! made to agree with the odds.

use super::{Block, BlockId, Code, Terminator};
use cranelift_entity::SecondaryMap;

/// Stands for zero in a weight that something is divided by, and in the odds of an edge.
pub const NEGLIGIBLE: f64 = 1e-12;

/// Estimates need not add up, so the targets that have other ways in keep at least this share of a block's runs.
const LEAST_SHARE: f64 = 1e-3;

/// Whatever the estimates say, a program halts only once. The odds of an edge to a halt are scaled by this.
const HALT_DISCOUNT: f64 = 0.01;

impl Code {
    /// Sets the odds of the edges from the weights of their targets.
    pub fn infer_odds(&mut self) {
        let sources = self.predecessors();
        for id in self.reachable() {
            let block = &self.blocks[id];
            // A call takes both of its edges every time.
            if block.edges.len() > 1 && block.terminator.call().is_none() {
                self.blocks[id].edges = self.inferred_edges(block, &sources);
            }
        }
    }

    /// A target with one way in shows how often that way is taken. The others share what is left.
    fn inferred_edges(&self, block: &Block, sources: &SecondaryMap<BlockId, Vec<BlockId>>) -> Vec<(BlockId, f64)> {
        let has_one_way_in = |target: BlockId| sources[target].len() == 1;
        let (sole, shared): (Vec<BlockId>, Vec<BlockId>) = block.successors().partition(|&to| has_one_way_in(to));
        let total = |targets: &[BlockId]| targets.iter().map(|&to| self.blocks[to].weight).sum::<f64>().max(NEGLIGIBLE);
        let runs_to_sole = total(&sole);
        let runs_to_shared = (block.weight - runs_to_sole).max(block.weight * LEAST_SHARE);
        let runs = if shared.is_empty() { runs_to_sole } else { runs_to_sole + runs_to_shared };
        let weight_of_shared = total(&shared);

        let odds = |target: BlockId| {
            let weight = self.blocks[target].weight;
            let taken = if has_one_way_in(target) { weight } else { runs_to_shared * weight / weight_of_shared };
            let discount = if self.halts(target) { HALT_DISCOUNT } else { 1.0 };
            (taken / runs).max(NEGLIGIBLE) * discount
        };
        let sum: f64 = block.successors().map(odds).sum();
        block.successors().map(|target| (target, odds(target) / sum)).collect()
    }

    /// Whether a block halts, or only passes control to one that does.
    fn halts(&self, block: BlockId) -> bool {
        let last = self.blocks[block].passes_to().unwrap_or(block);
        matches!(self.blocks[last].terminator, Terminator::Halt)
    }

    /// Moves the weights towards those that the odds of the edges imply (Gauss and Seidel), so that
    /// a block runs as often as it is entered.
    pub fn balance_weights(&mut self) {
        // The weights in an endless loop never converge, so the sweeps are counted and the results bounded.
        const SWEEPS: usize = 30;
        const LEAST_WEIGHT: f64 = 1e-9;
        const MOST_WEIGHT: f64 = 1e15;

        let order = self.reachable();
        let incoming = self.incoming_edges(&order);
        for _ in 0..SWEEPS {
            for &block in &order {
                let traffic = incoming[block].iter().map(|&(source, odds)| self.blocks[source].weight * odds);
                let from_reset = if block == self.start { 1.0 } else { 0.0 };
                self.blocks[block].weight = (traffic.sum::<f64>() + from_reset).clamp(LEAST_WEIGHT, MOST_WEIGHT);
            }
        }
    }

    /// For each block, those of `sources` that lead to it, with the odds of their edges.
    pub fn incoming_edges(&self, sources: &[BlockId]) -> SecondaryMap<BlockId, Vec<(BlockId, f64)>> {
        let mut incoming = SecondaryMap::<BlockId, Vec<(BlockId, f64)>>::new();
        for &source in sources {
            for &(target, odds) in &self.blocks[source].edges {
                incoming[target].push((source, odds));
            }
        }
        incoming
    }
}
