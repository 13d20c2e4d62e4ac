//! Packs several blocks that run one after another as a single problem.
//!
//! What lies between two of them is a *shadow*: an operation that takes no field, and that reads and
//! writes, after every phase of its word, all that must not move past that point. The local strategy
//! packs the whole, and each operation goes to the block that its word has ended up in.

use super::editor::{Editor, MAX_BUNDLES};
use super::moves::can_share_out;
use crate::mir::{
    Access, Block, BlockId, Bundle, Encodings, Extent, Fallthrough, MicroOp, Onward, Reserved, Site, Store, Terminator,
};
use crate::schedule::depend::Problem;
use std::collections::BTreeSet;
use std::sync::Arc;
use wilkes_compaction::Edge;
use wilkes_syntax::Span;

/// A phase after those of any machine, and still far from overflowing.
const LATE: u32 = u32::MAX / 4;

/// The site of a shadow's writes, which is none of the machine's.
const NO_SITE: Site = Site::MAX;

/// Every shadow writes this, which keeps them in order.
const TURN: Extent = Extent { storage: None, start: u64::MAX - 1, end: u64::MAX };

/// What is read and written between two blocks.
#[derive(Clone, Debug, Default)]
pub struct Between {
    pub reads: BTreeSet<Extent>,
    pub writes: BTreeSet<Extent>,
}

impl Between {
    pub fn add<'a>(&mut self, ops: impl IntoIterator<Item = &'a MicroOp>) {
        for op in ops {
            self.reads.extend(op.loads.iter().map(|load| load.extent));
            self.writes.extend(op.stores.iter().map(|store| store.access.extent));
        }
    }

    fn shadow(&self, kind: Reserved) -> Bundle {
        let access = |&extent: &Extent| Access { extent, phase: LATE };
        let store = |access| Store { access, delay: 0, site: NO_SITE, wanted: true, fleeting: false };
        let op = MicroOp {
            number: kind.number(),
            codes: Encodings::any(),
            loads: self.reads.iter().map(access).collect(),
            stores: self.writes.iter().chain([&TURN]).map(access).map(store).collect(),
            // The packer lets nothing join an operation that repeats and has no jumps.
            repeats: kind == Reserved::SolitaryShadow,
            ..MicroOp::default()
        };
        Bundle::of(op, Span::NONE)
    }
}

/// What lies between the blocks of a chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Joints {
    /// Whole loops, conditionals and calls.
    Constructs,
    /// The branches that leave a trace.
    SideExits,
}

/// Where one block ends in the joint problem.
struct Seam {
    shadow: Bundle,
    /// The number of the shadow in the joint problem.
    position: usize,
    /// The same for the operation that ends the block, if one does.
    branch: Option<usize>,
    is_call: bool,
}

/// Some blocks, laid end to end.
#[derive(Default)]
struct JoinedBlocks {
    /// The bundles of all the blocks, in sequence.
    bundles: Vec<Bundle>,
    /// For each bundle, which of the blocks it comes from.
    homes: Vec<usize>,
    /// For each bundle, its number in the joint problem, which has the shadows as well.
    positions: Vec<usize>,
    seams: Vec<Seam>,
}

/// `between[n]` lies after `blocks[n]`, whose way out stays its own.
pub fn repack(editor: &mut Editor, blocks: &[BlockId], between: &[Between], links: Joints) -> Option<()> {
    debug_assert_eq!(between.len() + 1, blocks.len());
    let size: usize = blocks.iter().map(|&block| editor[block].bundles.len()).sum();
    if size > MAX_BUNDLES || !blocks.iter().all(|&block| editor.is_open(block)) {
        return None;
    }
    let mut chain = JoinedBlocks::default();
    let joint = chain.lay_out(editor, blocks, between);
    let problem = chain.problem(editor, blocks, joint, links)?;
    let schedule = editor.compactor.try_out(&problem)?;

    let pieces = chain.pieces(&schedule.words);
    // The schedule has not been checked, so the moves that it suggests are.
    if pieces == chain.homes || !chain.allows(&pieces) {
        return None;
    }
    for (piece, &id) in blocks.iter().enumerate() {
        let own = chain.bundles.iter().zip(&pieces).filter(|&(_, &to)| to == piece);
        let bundles = own.map(|(bundle, _)| bundle.clone()).collect();
        editor.repack(id, Block { bundles, ..editor[id].clone() })?;
    }
    Some(())
}

impl JoinedBlocks {
    /// Takes in the blocks, and returns the bundles of the joint problem: those of each block, and then its shadow.
    fn lay_out(&mut self, editor: &Editor, blocks: &[BlockId], between: &[Between]) -> Vec<Bundle> {
        let mut joint = Vec::new();
        for (piece, &id) in blocks.iter().enumerate() {
            let block = &editor[id];
            let first = joint.len();
            for bundle in &block.bundles {
                self.bundles.push(bundle.clone());
                self.homes.push(piece);
                self.positions.push(joint.len());
                joint.push(bundle.clone());
            }
            let Some(between) = between.get(piece) else { continue };

            let branch = block.bundles.iter().position(Bundle::ends_block).map(|number| first + number);
            let is_call = matches!(block.terminator, Terminator::Call(_));
            // A shadow rides in the word that branches or calls. Where there is none, it takes a word of its own.
            let shadow =
                between.shadow(if branch.is_some() || is_call { Reserved::Shadow } else { Reserved::SolitaryShadow });
            let call = if is_call { editor.compactor.way_out(Onward::Call) } else { None };
            let ops = call.into_iter().chain([&shadow]).flat_map(|part| &part.ops).cloned().collect();
            self.seams.push(Seam { shadow, position: joint.len(), branch, is_call });
            joint.push(Bundle { ops, together: false });
        }
        joint
    }

    fn problem(&self, editor: &Editor, blocks: &[BlockId], mut joint: Vec<Bundle>, links: Joints) -> Option<Problem> {
        // Only the way out of the last block belongs in the last word.
        let last_seam = self.seams.last()?.position;
        for (op, _) in joint[..=last_seam].iter_mut().flat_map(|bundle| &mut bundle.ops) {
            if op.ends_block {
                Arc::make_mut(op).ends_block = false;
            }
        }
        let boundary = editor[*blocks.last()?].boundary(editor.in_flight(blocks[0]), Fallthrough::Contested);
        let mut problem = editor.compactor.problem(joint, &boundary);
        for seam in &self.seams {
            // An edge each way ties the shadow to the word of the branch.
            if let Some(branch) = seam.branch {
                problem.graph.edges.push(Edge { from: branch, to: seam.position, distance: 0 });
                problem.graph.edges.push(Edge { from: seam.position, to: branch, distance: 0 });
            }
            if links == Joints::Constructs {
                if !seam.is_call {
                    problem.graph.compound.push(seam.position);
                }
                problem.graph.compound.extend(seam.branch);
            }
        }
        Some(problem)
    }

    /// The block that each bundle goes to, given the words of the joint problem.
    fn pieces(&self, words: &[i32]) -> Vec<usize> {
        let piece_of = |number: usize| {
            if self.bundles[number].ends_block() {
                return self.homes[number];
            }
            let word = words[self.positions[number]];
            self.seams.iter().filter(|seam| words[seam.position] < word).count()
        };
        (0..self.bundles.len()).map(piece_of).collect()
    }

    /// Whether moving each bundle to its piece keeps the meaning.
    fn allows(&self, pieces: &[usize]) -> bool {
        let may_pass = |number: usize| {
            let from = self.homes[number].min(pieces[number]);
            let to = self.homes[number].max(pieces[number]);
            !self.seams[from..to].iter().any(|seam| seam.shadow.depends_on(&self.bundles[number]))
        };
        (0..self.bundles.len()).all(may_pass) && can_share_out(&self.bundles, pieces)
    }
}
