//! The microprogram as a graph of scheduled blocks: what local compaction makes, and what global
//! compaction improves.
//!
//! Its meaning is sequential: each bundle is finished before the next begins, across the ends of
//! blocks too. A schedule makes that true within its block, and layout between blocks.

use super::{Boundary, Bundle, Extent, Fallthrough, InFlight, MicroOp, Onward, Targets, Terminator, reverse_postorder};
use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;
use std::sync::Arc;
use wilkes_compaction::Schedule;
use wilkes_machines::{Expr, Machine};
use wilkes_syntax::Span;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct BlockId(u32);
entity_impl!(BlockId, "block");

#[derive(Clone, Debug)]
pub struct Block {
    /// In sequence. The operation that `terminator` holds is in one of them.
    pub bundles: Vec<Bundle>,
    pub packing: Packing,
    pub terminator: Terminator<BlockId>,
    /// Each target once, with the share of the block's runs that go there.
    pub edges: Vec<(BlockId, f64)>,
    /// How often it runs.
    pub weight: f64,
    /// The source of `terminator`.
    pub span: Span,
    /// Nothing may move into it or out of it.
    pub fixed: bool,
    /// Nothing may move across its end, where all storage must be as the source leaves it.
    pub fenced: bool,
    /// Its jump is a statement of the source, and takes a word even if that holds nothing else.
    pub written_jump: bool,
    /// All that the procedure which it calls reads and writes, if the source says.
    pub declared: Option<Arc<MicroOp>>,
}

/// A schedule, and how it meets what follows.
#[derive(Clone, Debug, Default)]
pub struct Packing {
    pub schedule: Schedule,
    /// It has room for the jump, call or return of a block that no operation ends.
    pub jumps: bool,
    /// Its first word has room for a jump, and so could stand anywhere.
    pub is_mobile: bool,
    /// Its branch reaches only the words around it.
    pub short: bool,
    /// The writes that have not landed when it ends.
    pub in_flight: Vec<InFlight>,
}

impl From<Schedule> for Packing {
    fn from(schedule: Schedule) -> Self {
        Packing { schedule, ..Packing::default() }
    }
}

#[derive(Clone, Debug)]
pub struct Code {
    pub blocks: PrimaryMap<BlockId, Block>,
    pub start: BlockId,
    /// The names of the procedures that start at some blocks.
    pub labels: Vec<(BlockId, String)>,
    /// What is looked at after a halt.
    pub observed: Vec<Extent>,
    /// The words of the control store that hold data.
    pub data: BTreeSet<u32>,
    /// The operations have no known meaning, so each must run exactly when the source runs it.
    pub opaque: bool,
}

impl Block {
    /// A block with no operations, whose targets are equally likely.
    pub fn new(terminator: Terminator<BlockId>, weight: f64, span: Span) -> Block {
        let mut targets = terminator.targets();
        targets.sort_unstable();
        targets.dedup();
        // A call goes both to the procedure and to where that returns.
        let share = if terminator.call().is_some() { 1.0 } else { 1.0 / targets.len().max(1) as f64 };
        let edges = targets.into_iter().map(|target| (target, share)).collect();
        Block {
            bundles: Vec::new(),
            packing: Packing::default(),
            terminator,
            edges,
            weight,
            span,
            fixed: false,
            fenced: false,
            written_jump: false,
            declared: None,
        }
    }

    pub fn length(&self) -> i32 {
        self.packing.schedule.length
    }

    /// Each bundle, with its word in the schedule.
    pub fn placed(&self) -> impl Iterator<Item = (&Bundle, i32)> {
        self.bundles.iter().zip(self.packing.schedule.words.iter().copied())
    }

    pub fn bundles_in(&self, word: i32) -> impl Iterator<Item = &Bundle> {
        self.placed().filter(move |&(_, at)| at == word).map(|(bundle, _)| bundle)
    }

    pub fn successors(&self) -> impl Iterator<Item = BlockId> {
        self.edges.iter().map(|&(target, _)| target)
    }

    pub fn odds(&self, target: BlockId) -> f64 {
        self.edges.iter().find(|&&(to, _)| to == target).map_or(0.0, |&(_, odds)| odds)
    }

    pub fn retarget(&mut self, old: BlockId, new: BlockId) {
        self.terminator = self.terminator.map(|target| if target == old { new } else { target });
        // It may lead to `new` already, and each target has one edge.
        let merged = self.edges.extract_if(.., |&mut (to, _)| to == old || to == new);
        let odds = merged.map(|(_, odds)| odds).sum();
        self.edges.push((new, odds));
    }

    /// Gives it the way out of another block.
    pub fn end_like(&mut self, other: &Block) {
        self.terminator = other.terminator.clone();
        self.edges = other.edges.clone();
        self.declared = other.declared.clone();
        self.span = other.span;
        self.fenced = other.fenced;
        self.written_jump = other.written_jump;
    }

    /// The address of its table, if the entries of that are words of the control store.
    pub fn table_in_store(&self) -> Option<Expr> {
        match self.terminator.op()?.jumps.first()?.targets {
            Targets::Table { address, prom: None, .. } => Some(address),
            _ => None,
        }
    }

    /// Whether it only holds a table for the blocks that end in [`Terminator::Dispatch`], and takes no word.
    pub fn is_hub(&self) -> bool {
        matches!(self.terminator, Terminator::Table(..)) && self.bundles.is_empty()
    }

    /// Where it leads, if it does nothing but go there.
    pub fn passes_to(&self) -> Option<BlockId> {
        let is_bare = self.bundles.is_empty() && !self.fenced && !self.written_jump;
        match self.terminator {
            Terminator::Goto(next) if is_bare => Some(next),
            _ => None,
        }
    }

    /// Whether control goes from its end to `target` with nothing in between.
    pub fn leads_straight_to(&self, target: BlockId) -> bool {
        match self.terminator {
            Terminator::Call([_, next]) | Terminator::CallBy(_, [_, next]) => next != target,
            Terminator::CallIf(..) => false,
            _ => true,
        }
    }

    /// How it meets its neighbours, if it is entered with the writes `in_flight`.
    pub fn boundary(&self, in_flight: Vec<InFlight>, fallthrough: Fallthrough) -> Boundary {
        let onward = match self.terminator {
            Terminator::Goto(_) if self.bundles.is_empty() && !self.written_jump => Onward::Free,
            Terminator::Goto(_) if fallthrough == Fallthrough::Contested => Onward::Jump,
            Terminator::Goto(_) => Onward::Next,
            Terminator::Call(_) => Onward::Call,
            Terminator::Return => Onward::Return,
            _ => Onward::Free,
        };
        let leads_anywhere = self.terminator.may_return() || matches!(self.terminator, Terminator::Dispatch(..));
        Boundary { in_flight, drain: leads_anywhere || self.fenced && !self.fixed, onward, ..Boundary::default() }
    }
}

impl Code {
    /// The blocks that can be reached, each before its successors where there is no loop.
    pub fn reachable(&self) -> Vec<BlockId> {
        reverse_postorder(self.start, |block| self.blocks[block].terminator.targets())
    }

    pub fn predecessors(&self) -> SecondaryMap<BlockId, Vec<BlockId>> {
        let mut sources = SecondaryMap::<BlockId, Vec<BlockId>>::new();
        for block in self.reachable() {
            for target in self.blocks[block].successors() {
                sources[target].push(block);
            }
        }
        sources
    }

    /// Gives one number to operations that make the hardware do the same, so that they compare equal.
    pub fn share_operations(&mut self) {
        let mut known = FxHashMap::default();
        let mut share = |op: &mut Arc<MicroOp>| {
            let number = *known.entry(op.identity()).or_insert(op.number);
            if number != op.number {
                Arc::make_mut(op).number = number;
            }
        };
        for block in self.blocks.values_mut() {
            for (op, _) in block.bundles.iter_mut().flat_map(|bundle| &mut bundle.ops) {
                share(op);
                if op.retry.is_some() || !op.twins.is_empty() {
                    let op = Arc::make_mut(op);
                    for variant in op.retry.iter_mut().chain(&mut op.twins) {
                        share(variant);
                    }
                }
            }
        }
    }
}

/// The address that the first word must have. If `data` is kept there, the image names another.
pub fn origin(data: &BTreeSet<u32>, machine: &Machine) -> Option<u32> {
    (!data.contains(&machine.start) || machine.next_delay > 0).then_some(machine.start)
}
