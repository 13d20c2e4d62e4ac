//! Packs several blocks that run one after another as a single problem.
//!
//! What lies between two of them is a *shadow*: an operation that takes no field, and that reads and
//! writes, after every phase of its word, all that must not move past that point. The local strategy
//! packs the whole, and each operation goes to the block that its word has ended up in.

use super::editor::{Editor, MAX_BUNDLES};
use super::moves::can_share_out;
use crate::mir::{Access, Block, BlockId, Bundle, Encodings, Extent, MicroOp, Onward, Store, Terminator};
use std::collections::BTreeSet;
use std::rc::Rc;
use wilkes_syntax::Span;

/// A phase after those of any machine.
const LATE: u32 = u32::MAX / 4;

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

    fn shadow(&self, alone: bool) -> Bundle {
        let access = |&extent: &Extent| Access { extent, phase: LATE };
        let store = |access| Store { access, delay: 0, site: u16::MAX, wanted: true, fleeting: false };
        let op = MicroOp {
            number: MicroOp::SHADOWS[usize::from(alone)],
            codes: Encodings::any(),
            loads: self.reads.iter().map(access).collect(),
            stores: self.writes.iter().chain([&TURN]).map(access).map(store).collect(),
            repeats: alone,
            ..MicroOp::default()
        };
        Bundle::of(op, Span::NONE)
    }
}

/// `between[n]` lies after `blocks[n]`, whose way out stays its own. `nested` says that those
/// are whole loops and conditionals.
pub fn repack(editor: &mut Editor, blocks: &[BlockId], between: &[Between], nested: bool) -> Option<()> {
    let (mut bundles, mut homes, mut shadows, mut ends) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for (piece, &id) in blocks.iter().enumerate() {
        let first = bundles.len();
        bundles.extend(editor[id].bundles.iter().cloned());
        if let Some(between) = between.get(piece) {
            let call =
                editor.compactor.way_out(Onward::Call).filter(|_| matches!(editor[id].terminator, Terminator::Call(_)));
            let end = bundles[first..].iter().position(Bundle::ends_block).map(|number| first + number);
            shadows.push(between.shadow(end.is_none() && call.is_none()));
            ends.push((end, call.cloned(), bundles.len()));
        }
        homes.resize(bundles.len(), piece);
    }
    (bundles.len() <= MAX_BUNDLES && blocks.iter().all(|&block| editor.is_open(block))).then_some(())?;

    // Each shadow follows its block, and is tied to the word of the operation that ends the block.
    let (mut joint, mut positions, mut marks) = (Vec::new(), Vec::new(), Vec::new());
    let mut next = ends.iter().zip(&shadows).peekable();
    for number in 0..=bundles.len() {
        while let Some(((end, call, _), shadow)) = next.next_if(|(end, _)| end.2 == number) {
            marks.push((joint.len(), end.map(|end| positions[end])));
            joint.push(Bundle {
                ops: call.iter().chain([shadow]).flat_map(|part| &part.ops).cloned().collect(),
                together: false,
            });
        }
        positions.push(joint.len());
        joint.extend(bundles.get(number).cloned());
    }
    let (last, inner) = (&editor[*blocks.last()?], marks.last()?.0);
    for (op, _) in joint[..=inner].iter_mut().flat_map(|bundle| &mut bundle.ops).filter(|op| op.0.ends_block) {
        Rc::make_mut(op).ends_block = false;
    }
    let mut problem = editor.compactor.problem(joint, &last.boundary(editor.in_flight(blocks[0]), true));
    for &(mark, end) in &marks {
        let both_ways = end.into_iter().flat_map(|end| [(end, mark), (mark, end)]);
        problem.graph.edges.extend(both_ways.map(|(from, to)| wilkes_compaction::Edge { from, to, distance: 0 }));
        let is_call = problem.bundles[mark].ops.len() > 1;
        problem.graph.compound.extend((nested && !is_call).then_some(mark).into_iter().chain(end.filter(|_| nested)));
    }
    let words = editor.compactor.try_out(&problem)?.words;

    let piece_of = |number: usize| match bundles[number].ends_block() {
        true => homes[number],
        false => marks.iter().filter(|mark| words[mark.0] < words[positions[number]]).count(),
    };
    let pieces: Vec<usize> = (0..bundles.len()).map(piece_of).collect();
    let may_pass = |number: usize| {
        let (from, to) = (homes[number].min(pieces[number]), homes[number].max(pieces[number]));
        !shadows[from..to].iter().any(|shadow| shadow.depends_on(&bundles[number]))
    };
    (pieces != homes && (0..bundles.len()).all(may_pass) && can_share_out(&bundles, &pieces)).then_some(())?;
    blocks.iter().enumerate().try_for_each(|(piece, &id)| {
        let own = bundles.iter().zip(&pieces).filter(|placed| *placed.1 == piece).map(|placed| placed.0.clone());
        editor.repack(id, Block { bundles: own.collect(), ..editor[id].clone() })
    })
}
