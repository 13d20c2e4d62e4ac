//! The microprogram as a graph of scheduled blocks: what local compaction makes, and what global
//! compaction improves.
//!
//! Its meaning is sequential: each bundle is finished before the next begins, across the ends of
//! blocks too. A schedule makes that true within its block, and layout between blocks.

use super::{Boundary, Bundle, Extent, InFlight, MicroOp, Onward, Targets, Terminator};
use cranelift_entity::{EntitySet, PrimaryMap, SecondaryMap, entity_impl};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;
use std::hash::Hash;
use std::rc::Rc;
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
    pub declared: Option<Rc<MicroOp>>,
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
        let mut edges: Vec<(BlockId, f64)> = terminator.targets().into_iter().map(|target| (target, 1.0)).collect();
        edges.sort_by_key(|edge| edge.0);
        edges.dedup_by_key(|edge| edge.0);
        let share = if terminator.call().is_some() { 1.0 } else { 1.0 / edges.len().max(1) as f64 };
        edges.iter_mut().for_each(|edge| edge.1 = share);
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

    pub fn successors(&self) -> impl Iterator<Item = BlockId> {
        self.edges.iter().map(|edge| edge.0)
    }

    pub fn odds(&self, target: BlockId) -> f64 {
        self.edges.iter().find(|edge| edge.0 == target).map_or(0.0, |edge| edge.1)
    }

    pub fn retarget(&mut self, old: BlockId, new: BlockId) {
        self.terminator = self.terminator.map(|target| if target == old { new } else { target });
        let odds = self.edges.extract_if(.., |edge| edge.0 == old || edge.0 == new).map(|edge| edge.1).sum();
        self.edges.push((new, odds));
    }

    /// Gives it the way out of another block.
    pub fn end_like(&mut self, other: &Block) {
        (self.terminator, self.edges, self.declared) =
            (other.terminator.clone(), other.edges.clone(), other.declared.clone());
        (self.span, self.fenced, self.written_jump) = (other.span, other.fenced, other.written_jump);
    }

    /// The address of its table, if the entries of that are words of the control store.
    pub fn table_in_store(&self) -> Option<Expr> {
        match self.terminator.op()?.jumps.first()?.targets {
            Targets::Table { address, prom: None, .. } => Some(address),
            _ => None,
        }
    }

    /// Where it leads, if it does nothing but go there.
    pub fn passes_to(&self) -> Option<BlockId> {
        let is_bare = self.bundles.is_empty() && !self.fenced && !self.written_jump;
        if let (Terminator::Goto(next), true) = (&self.terminator, is_bare) { Some(*next) } else { None }
    }

    /// Whether control goes from its end to `target` with nothing in between.
    pub fn leads_straight_to(&self, target: BlockId) -> bool {
        match self.terminator {
            Terminator::Call([_, next]) => next != target,
            Terminator::CallIf(..) => false,
            _ => true,
        }
    }

    /// `shared` says whether other blocks lead to its first target too.
    pub fn boundary(&self, in_flight: Vec<InFlight>, shared: bool) -> Boundary {
        let onward = match self.terminator {
            Terminator::Goto(_) if self.bundles.is_empty() && !self.written_jump => Onward::Free,
            Terminator::Goto(_) if shared => Onward::Jump,
            Terminator::Goto(_) => Onward::Next,
            Terminator::Call(_) => Onward::Call,
            Terminator::Return => Onward::Return,
            _ => Onward::Free,
        };
        Boundary {
            in_flight,
            drain: self.terminator.may_return() || self.fenced && !self.fixed,
            onward,
            ..Boundary::default()
        }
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
            self.blocks[block].successors().for_each(|target| sources[target].push(block));
        }
        sources
    }

    /// Moves the weights towards those that the odds of the edges imply (Gauss and Seidel), so that
    /// a block runs as often as it is entered.
    pub fn balance_weights(&mut self) {
        const SWEEPS: usize = 30;
        const RANGE: (f64, f64) = (1e-9, 1e15);
        let (order, mut sources) = (self.reachable(), SecondaryMap::<BlockId, Vec<(BlockId, f64)>>::new());
        for &block in &order {
            self.blocks[block].edges.iter().for_each(|&(target, odds)| sources[target].push((block, odds)));
        }
        for &block in order.iter().cycle().take(SWEEPS * order.len()) {
            let entries: f64 = sources[block].iter().map(|&(source, odds)| self.blocks[source].weight * odds).sum();
            self.blocks[block].weight = (entries + f64::from(u8::from(block == self.start))).clamp(RANGE.0, RANGE.1);
        }
    }

    /// Gives one number to operations that make the hardware do the same, so that they compare equal.
    pub fn share_operations(&mut self) {
        let mut known = FxHashMap::default();
        let mut share = |op: &mut Rc<MicroOp>| {
            let number = *known.entry(op.identity()).or_insert(op.number);
            if number != op.number {
                Rc::make_mut(op).number = number;
            }
        };
        for block in self.blocks.values_mut() {
            for (op, _) in block.bundles.iter_mut().flat_map(|bundle| &mut bundle.ops) {
                share(op);
                if op.retry.is_some() || !op.twins.is_empty() {
                    let op = Rc::make_mut(op);
                    op.retry.iter_mut().chain(&mut op.twins).for_each(&mut share);
                }
            }
        }
    }
}

pub fn reverse_postorder<T: cranelift_entity::EntityRef + Hash>(start: T, targets: impl Fn(T) -> Vec<T>) -> Vec<T> {
    let (mut seen, mut order) = (EntitySet::new(), Vec::new());
    let mut stack = vec![(start, false)];
    while let Some((node, finished)) = stack.pop() {
        if finished {
            order.push(node);
        } else if seen.insert(node) {
            stack.push((node, true));
            stack.extend(targets(node).into_iter().map(|target| (target, false)));
        }
    }
    order.reverse();
    order
}

/// The address that the first word must have. If `data` is kept there, the image names another.
pub fn origin(data: &BTreeSet<u32>, machine: &Machine) -> Option<u32> {
    (!data.contains(&machine.start) || machine.next_delay > 0).then_some(machine.start)
}
