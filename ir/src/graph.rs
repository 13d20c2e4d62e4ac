//! Walking and editing a program: operands, edges, and orders of blocks and procedures.

use crate::{Block, BlockData, Exit, Inst, Op, Proc, Program, Value, Var, VarData};
use cranelift_entity::{PrimaryMap, SecondaryMap};
use petgraph::visit::{DfsPostOrder, GraphBase, IntoNeighbors};
use rustc_hash::FxHashSet;
use std::hash::Hash;
use wilkes_syntax::Span;

impl Op {
    /// The values that the operation reads, in order.
    pub fn operands(self) -> impl Iterator<Item = Value> {
        // `Carry` has the most, with three.
        let mut found = [None; 3];
        let mut count = 0;
        self.map(|value| {
            found[count] = Some(value);
            count += 1;
            value
        });
        found.into_iter().flatten()
    }

    /// The same operation on other operands.
    #[inline]
    pub fn map(self, mut f: impl FnMut(Value) -> Value) -> Op {
        match self {
            Op::Const(_) | Op::Get(_) => self,
            Op::In(port, index) => Op::In(port, index.map(f)),
            Op::Set(var, a) => Op::Set(var, f(a)),
            Op::Load(mem, a) => Op::Load(mem, f(a)),
            Op::Store(mem, a, b) => Op::Store(mem, f(a), f(b)),
            Op::Out(port, index, a) => Op::Out(port, index.map(&mut f), f(a)),
            Op::Unary(op, a) => Op::Unary(op, f(a)),
            Op::Binary(op, a, b) => Op::Binary(op, f(a), f(b)),
            Op::Carry(a, b, c) => Op::Carry(f(a), f(b), f(c)),
            Op::Slice(a, low) => Op::Slice(f(a), low),
            Op::Zext(a) => Op::Zext(f(a)),
            Op::Sext(a) => Op::Sext(f(a)),
            Op::Concat(a, b) => Op::Concat(f(a), f(b)),
        }
    }

    /// The variable that a `Get` or a `Set` names.
    pub fn var_mut(&mut self) -> Option<&mut Var> {
        if let Op::Get(var) | Op::Set(var, _) = self { Some(var) } else { None }
    }

    /// Whether the result depends on the operands alone, and nothing else happens.
    pub fn is_pure(self) -> bool {
        !matches!(self, Op::Get(_) | Op::Set(..) | Op::Load(..) | Op::Store(..) | Op::In(..) | Op::Out(..))
    }
}

impl Exit {
    /// The value that decides where to go.
    pub fn operand(&self) -> Option<Value> {
        match *self {
            Self::Branch { cond: value, .. } | Self::Switch { value, .. } => Some(value),
            _ => None,
        }
    }

    /// Where a branch or switch goes for this value of its operand.
    pub fn taken(&self, value: u64) -> Option<Block> {
        match self {
            Self::Branch { yes, no, .. } => Some(if value == 1 { *yes } else { *no }),
            Self::Switch { cases, default, .. } => {
                Some(cases.iter().find(|(pattern, _)| pattern.matches(value)).map_or(*default, |&(_, target)| target))
            }
            _ => None,
        }
    }

    /// Replaces the value that decides where to go.
    pub fn map_operand(&mut self, f: impl FnOnce(Value) -> Value) {
        if let Self::Branch { cond: value, .. } | Self::Switch { value, .. } = self {
            *value = f(*value);
        }
    }

    /// Replaces each successor, in the order of [`Exit::successors`].
    pub fn map_successors(&mut self, mut f: impl FnMut(Block) -> Block) {
        match self {
            Self::Jump(next) | Self::Barrier(next) | Self::Call { next, .. } | Self::Raw { next, .. } => {
                *next = f(*next);
            }
            Self::Branch { yes, no, .. } => {
                *yes = f(*yes);
                *no = f(*no);
            }
            Self::Switch { cases, default, .. } => {
                for (_, target) in cases {
                    *target = f(*target);
                }
                *default = f(*default);
            }
            Self::Return | Self::Halt | Self::Unreachable => {}
        }
    }

    /// The procedure that the exit calls, or that gives a raw word its meaning.
    pub fn callee(&self) -> Option<Proc> {
        match *self {
            Self::Call { proc, .. } | Self::Raw { meaning: proc, .. } => Some(proc),
            _ => None,
        }
    }
}

impl BlockData {
    /// A block with no instructions.
    pub fn new(exit: Exit, span: Span) -> Self {
        Self { insts: PrimaryMap::new(), exit, span, together: false, runs: None }
    }

    /// Appends an instruction.
    pub fn push(&mut self, op: Op, width: u32, span: Span) -> Value {
        self.insts.push(Inst { op, width, span })
    }

    /// How many instructions and exits read each value.
    pub fn use_counts(&self) -> SecondaryMap<Value, u32> {
        let mut counts = SecondaryMap::new();
        for value in self.insts.values().flat_map(|inst| inst.op.operands()).chain(self.exit.operand()) {
            counts[value] += 1;
        }
        counts
    }

    /// Drops the instructions that `keep` rejects, which the others must not read.
    pub(crate) fn retain(&mut self, keep: impl Fn(Value) -> bool) {
        let mut renumbered = PrimaryMap::<Value, Value>::with_capacity(self.insts.len());
        for (value, inst) in std::mem::take(&mut self.insts) {
            renumbered.push(self.insts.next_key());
            if keep(value) {
                self.insts.push(Inst { op: inst.op.map(|operand| renumbered[operand]), ..inst });
            }
        }
        self.exit.map_operand(|operand| renumbered[operand]);
    }

    /// Appends the instructions of `other`, and takes its exit.
    pub fn append(&mut self, other: &BlockData) {
        let offset = self.insts.len() as u32;
        let moved = |value: Value| Value::from_u32(value.as_u32() + offset);
        for inst in other.insts.values() {
            self.push(inst.op.map(moved), inst.width, inst.span);
        }
        self.exit = other.exit.clone();
        self.exit.map_operand(moved);
        self.span = other.span;
        self.runs = self.runs.or(other.runs);
    }

    /// The value of a `Const`.
    pub fn constant(&self, value: Value) -> Option<u64> {
        if let Op::Const(constant) = self.insts[value].op { Some(constant) } else { None }
    }
}

impl VarData {
    /// Whether anything but the program's own instructions can see the variable.
    pub fn is_visible(&self) -> bool {
        self.observable || !self.bindings.is_empty()
    }
}

impl Program {
    /// Adds a variable that is neither observable nor bound.
    pub fn temporary(&mut self, name: impl Into<String>, width: u32, span: Span) -> Var {
        let name = name.into();
        self.vars.push(VarData { name, width, signed: false, observable: false, bindings: Vec::new(), reset: 0, span })
    }

    /// The blocks that the procedure's entry reaches, in reverse postorder.
    pub fn blocks_of(&self, proc: Proc) -> Vec<Block> {
        let mut order = postorder([self.procs[proc].entry], |block| self.blocks[block].exit.successors());
        order.reverse();
        order
    }

    /// The procedures that `start` reaches, each after those that it calls. The meanings of raw
    /// words are among them.
    pub fn callees_first(&self) -> Vec<Proc> {
        postorder([self.start], |proc| self.callees(proc))
    }

    /// The procedures that `proc` calls or names as a meaning, with repeats.
    pub fn callees(&self, proc: Proc) -> Vec<Proc> {
        self.blocks_of(proc).into_iter().filter_map(|block| self.blocks[block].exit.callee()).collect()
    }

    /// The procedures that become microcode, each after those that it calls.
    pub fn compiled_procs(&self) -> Vec<Proc> {
        postorder([self.start], |proc| {
            let exits = self.blocks_of(proc).into_iter().map(|block| &self.blocks[block].exit);
            exits.filter(|exit| matches!(exit, Exit::Call { .. })).filter_map(Exit::callee).collect()
        })
    }

    /// The blocks that become microcode, those of callees first.
    pub fn compiled_blocks(&self) -> Vec<Block> {
        self.compiled_procs().into_iter().flat_map(|proc| self.blocks_of(proc)).collect()
    }

    /// Whether the source promises that control never gets to the block.
    pub fn is_unreachable(&self, block: Block) -> bool {
        let data = &self.blocks[block];
        data.exit == Exit::Unreachable && !data.insts.values().any(|inst| matches!(inst.op, Op::Out(..)))
    }

    /// The blocks that `start` reaches, those of callees first.
    pub fn reachable_blocks(&self) -> Vec<Block> {
        self.callees_first().into_iter().flat_map(|proc| self.blocks_of(proc)).collect()
    }

    /// For each block, the reachable blocks that lead to it, once for each edge.
    pub fn predecessors(&self) -> SecondaryMap<Block, Vec<Block>> {
        let mut predecessors = SecondaryMap::<Block, Vec<Block>>::new();
        for block in self.reachable_blocks() {
            for next in self.blocks[block].exit.successors() {
                predecessors[next].push(block);
            }
        }
        predecessors
    }
}

/// A graph that is given by a function, so that a search looks only at the nodes that it reaches.
struct Successors<'a, T>(&'a dyn Fn(T) -> Vec<T>);

impl<T: Copy + Eq> GraphBase for Successors<'_, T> {
    type NodeId = T;
    type EdgeId = ();
}

impl<T: Copy + Eq> IntoNeighbors for &Successors<'_, T> {
    type Neighbors = std::vec::IntoIter<T>;

    fn neighbors(self, node: T) -> Self::Neighbors {
        let Successors(successors) = self;
        successors(node).into_iter()
    }
}

/// The nodes that the roots reach, each once. The last successor is taken first, so that the reverse is source order.
pub(crate) fn postorder<T: Copy + Eq + Hash>(
    roots: impl IntoIterator<Item = T>,
    successors: impl Fn(T) -> Vec<T>,
) -> Vec<T> {
    let graph = Successors(&successors);
    let mut search = DfsPostOrder::<T, FxHashSet<T>>::default();
    let mut order = Vec::new();
    for root in roots {
        search.move_to(root);
        while let Some(node) = search.next(&graph) {
            order.push(node);
        }
    }
    order
}
