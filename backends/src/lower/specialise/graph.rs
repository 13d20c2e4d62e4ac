//! Copies of blocks for what is known on the way to them: polyvariant partial evaluation.
//!
//! A [`Arrival`] is a block, the calls that have been inlined to get there, and some known bits. Each gets a *node*: the
//! block with all folded that those bits decide. Nodes are made successors first and equal ones are one, so handlers
//! that end alike share their ends. The graph stops at the points of dispatch, whose tables are chosen later.

use super::decoder::Decoder;
use super::facts::{Fact, KnownBits, decided};
use super::survey::Census;
use crate::lower::estimate::{Estimate, Estimator, Field};
use cranelift_entity::PrimaryMap;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use wilkes_ir::{Block, BlockData, Exit, Inline, Op, Pattern, Program, VarSet, simplify_block};
use wilkes_syntax::Span;

/// Nodes are made by recursion, and a test's thread has a small stack.
const DEEPEST: usize = 400;
/// Bounds the work. The 8080 takes a twentieth of it.
const MOST_STATES: usize = 100_000;

/// How far a handler is specialised.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Depth {
    /// Only the `decode` is decided. The arm is the source's own.
    Shared,
    /// So are the arm's own tests, in the procedures that it calls too.
    Tests,
    /// Indexes, counts and all else that is known become constants.
    Operands,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Arrival {
    block: Block,
    /// Where the inlined calls return, innermost last.
    returns: Vec<Block>,
    depth: Depth,
    facts: KnownBits,
    /// It is between a dispatch and the `decode`.
    is_decoding: bool,
}

/// The graph has outgrown its bounds.
pub struct TooLarge;

/// Nodes are numbered as blocks, so that an [`Exit`] can name them.
pub type NodeId = Block;

pub struct BlockCopy {
    pub data: BlockData,
    /// The point of dispatch that it stands for. Then `data` is empty.
    pub point: Option<Block>,
    /// How often each successor is entered, for one run of this node.
    pub edges: Vec<(NodeId, f64)>,
    /// The procedure that it calls, as a node, so that its words can be counted.
    pub callee: Option<NodeId>,
    pub own: Estimate,
    /// The cycles from its start to the next dispatch.
    pub cycles: f64,
    /// Whether it can lead to a dispatch at all.
    goes_on: bool,
    /// The variables that may be read before they are written.
    pub needs: VarSet,
}

enum Progress {
    /// Its successors are being made. If one of them leads back to it, it has been given a number.
    Open(Option<NodeId>),
    Done(NodeId),
}

#[derive(PartialEq, Eq, Hash)]
struct NodeKey {
    insts: Vec<(Op, u32)>,
    exit: Exit,
    together: bool,
    /// The line of a halt, or of a broken promise, is reported.
    span: Option<Span>,
}

pub struct CopyGraph<'a, 'c, 'r> {
    program: &'a Program,
    decoder: &'a Decoder,
    survey: &'a Census,
    pub estimator: &'a mut Estimator<'c, 'r>,
    /// The first point of dispatch: the `decode` itself, or the end of the fetch.
    pub first_point: Block,
    pub nodes: PrimaryMap<NodeId, BlockCopy>,
    states: FxHashMap<Arrival, Progress>,
    twins: FxHashMap<NodeKey, NodeId>,
    points: BTreeMap<Block, NodeId>,
    nesting: usize,
}

impl<'a, 'c, 'r> CopyGraph<'a, 'c, 'r> {
    pub fn new(
        program: &'a Program,
        decoder: &'a Decoder,
        survey: &'a Census,
        estimator: &'a mut Estimator<'c, 'r>,
        first_point: Block,
    ) -> Self {
        CopyGraph {
            program,
            decoder,
            survey,
            estimator,
            first_point,
            nodes: PrimaryMap::new(),
            states: FxHashMap::default(),
            twins: FxHashMap::default(),
            points: BTreeMap::new(),
            nesting: 0,
        }
    }

    /// The node of a block of which nothing is known.
    pub fn plain(&mut self, block: Block) -> Result<NodeId, TooLarge> {
        let facts = KnownBits::default();
        self.reach(Arrival { block, returns: Vec::new(), depth: Depth::Shared, facts, is_decoding: false })
    }

    /// Where a dispatch at `point` leads if the instruction has these bits.
    pub fn handler(&mut self, point: Block, fact: Fact, depth: Depth) -> Result<NodeId, TooLarge> {
        let facts = KnownBits::of(self.decoder.instruction, fact);
        let state = Arrival { block: point, returns: Vec::new(), depth, facts, is_decoding: true };
        self.node(self.narrowed(state))
    }

    /// Where a dispatch at `point` leads if it leaves everything to the one at the `decode`.
    pub fn deferring(&mut self, point: Block) -> Result<NodeId, TooLarge> {
        let facts = KnownBits::default();
        self.node(Arrival { block: point, returns: Vec::new(), depth: Depth::Shared, facts, is_decoding: false })
    }

    /// The same as [`Self::handler`], but by way of a second dispatch on `field`.
    pub fn second_dispatch(
        &mut self,
        point: Block,
        fact: Fact,
        depth: Depth,
        field: Field,
    ) -> Result<NodeId, TooLarge> {
        let mut targets = Vec::new();
        for value in 0..1 << field.width {
            let bits = value << field.low & !fact.mask | fact.bits;
            targets.push(self.handler(point, Fact { mask: fact.mask | field.mask(), bits }, depth)?);
        }
        // The values that end the program are illegal instructions, which hardly ever come.
        let goes_on = |target: NodeId| f64::from(self.nodes[target].goes_on);
        let legal: f64 = targets.iter().map(|&target| goes_on(target)).sum();
        let edges = Vec::from_iter(targets.iter().map(|&target| (target, goes_on(target) / legal.max(1.0))));
        // A profile counts from one dispatch of the `decode` to the next, so this must not pass for one.
        let data = BlockData { span: Span::NONE, ..self.dispatch(field, &targets) };
        Ok(self.intern(data, edges, None, None))
    }

    /// A block that only dispatches on a field of the instruction.
    pub fn dispatch(&self, field: Field, targets: &[NodeId]) -> BlockData {
        let instruction = self.decoder.instruction;
        let span = self.program.blocks[self.decoder.decode].span;
        let mut data = BlockData::new(Exit::Unreachable, span);
        let width = self.program.vars[instruction].width;
        let whole = data.push(Op::Get(instruction), width, span);
        let value = if field.width < width { data.push(Op::Slice(whole, field.low), field.width, span) } else { whole };
        let mask = wilkes_syntax::bits::mask(field.width);
        let default = targets[targets.len() - 1];
        let cases = (0..).zip(targets).filter(|&(_, &target)| target != default);
        let cases = Vec::from_iter(cases.map(|(bits, &target)| (Pattern::Bits { mask, bits }, target)));
        data.exit = if cases.is_empty() { Exit::Jump(default) } else { Exit::Switch { value, cases, default } };
        data
    }

    /// The node that an edge into a state leads to.
    fn reach(&mut self, state: Arrival) -> Result<NodeId, TooLarge> {
        let is_point =
            if state.block == self.decoder.decode { !state.is_decoding } else { state.block == self.first_point };
        if !is_point {
            return self.node(state);
        }
        let point = state.block;
        if !self.points.contains_key(&point) {
            let node = BlockCopy { point: Some(point), ..self.stand_in(&state) };
            self.points.insert(point, self.nodes.push(node));
        }
        Ok(self.points[&point])
    }

    /// An empty node with the needs that the source has at a state.
    fn stand_in(&self, state: &Arrival) -> BlockCopy {
        let mut needs = VarSet::default();
        for &block in state.returns.iter().chain([&state.block]) {
            needs.union_with(self.survey.liveness.live_in(block));
        }
        let data = BlockData::new(Exit::Unreachable, self.program.blocks[state.block].span);
        BlockCopy {
            data,
            point: None,
            edges: Vec::new(),
            callee: None,
            own: Estimate::default(),
            cycles: 0.0,
            goes_on: true,
            needs,
        }
    }

    fn node(&mut self, state: Arrival) -> Result<NodeId, TooLarge> {
        match self.states.get(&state) {
            Some(&(Progress::Done(node) | Progress::Open(Some(node)))) => return Ok(node),
            Some(Progress::Open(None)) => {
                let node = self.nodes.push(self.stand_in(&state));
                self.states.insert(state, Progress::Open(Some(node)));
                return Ok(node);
            }
            None if self.nesting == DEEPEST || self.states.len() >= MOST_STATES => return Err(TooLarge),
            None => {}
        }
        self.states.insert(state.clone(), Progress::Open(None));
        self.nesting += 1;
        let node = self.fold(&state)?;
        self.nesting -= 1;
        self.states.insert(state, Progress::Done(node));
        Ok(node)
    }

    fn fold(&mut self, state: &Arrival) -> Result<NodeId, TooLarge> {
        let program = self.program;
        let mut data = program.blocks[state.block].clone();
        let mut after = state.clone();
        let known = after.facts.run(program, &data);
        if state.depth == Depth::Operands {
            for (value, inst) in data.insts.iter_mut().filter(|(_, inst)| inst.width > 0) {
                inst.op = known[value].constant().map_or(inst.op, Op::Const);
            }
        }
        data.exit = decided(&data.exit, &known);
        after.is_decoding &= state.block != self.decoder.decode;

        let mut callee = None;
        let mut from = state.block;
        match data.exit {
            Exit::Call { proc, next } if self.is_worth_inlining(&after, proc) => {
                after.returns.push(next);
                data.exit = Exit::Jump(program.procs[proc].entry);
            }
            Exit::Call { proc, .. } => {
                after.facts.forget(|var| self.survey.liveness.writes(proc).contains(var));
                callee = Some(self.plain(program.procs[proc].entry)?);
            }
            Exit::Return if let Some(next) = after.returns.pop() => {
                data.exit = Exit::Jump(next);
                from = self.survey.traffic.sources[next][0];
            }
            Exit::Barrier(_) | Exit::Raw { .. } => after.facts = KnownBits::default(),
            _ => {}
        }

        let mut nodes = FxHashMap::default();
        let mut edges = Vec::new();
        for (next, odds) in self.survey.odds(program, from, &data) {
            let node = self.reach(self.entering(&after, from, next))?;
            nodes.insert(next, node);
            edges.push((node, odds));
        }
        data.exit.map_successors(|next| nodes[&next]);
        let &Progress::Open(number) = &self.states[state] else { unreachable!("it is open until this returns") };
        if data.exit == Exit::Return {
            // What the callers need is not known here, so all that the source leaves for them stays.
            let needs = self.survey.liveness.live_out(state.block).clone();
            return Ok(self.finish(data, needs, edges, None, number));
        }
        Ok(self.intern(data, edges, callee, number))
    }

    fn is_worth_inlining(&self, state: &Arrival, proc: wilkes_ir::Proc) -> bool {
        let data = &self.program.procs[proc];
        let relevant = &self.survey.relevance(state.depth).at_start[data.entry];
        let reads = self.survey.liveness.reads(proc);
        let may_inline = state.depth != Depth::Shared && data.inline != Inline::Never;
        may_inline && state.facts.knows_some(relevant, |var| reads.contains(var))
    }

    /// The state at the start of `next`, with the facts that are still true and of use.
    fn entering(&self, after: &Arrival, from: Block, next: Block) -> Arrival {
        let mut state = Arrival { block: next, ..after.clone() };
        if state.depth == Depth::Shared && !state.is_decoding {
            state.facts = KnownBits::default();
        }
        let header = self.survey.loops.get(&next);
        // The first trip round a loop with the `decode` in it is the one that the dispatch was for.
        let is_first_trip = state.is_decoding && header.is_some_and(|it| it.has_decode && !it.body.contains(from));
        if !is_first_trip && let Some(header) = header {
            state.facts.forget(|var| header.writes.contains(var));
        }
        state = self.narrowed(state);
        // Loops cannot be compared, so one of which nothing is known must be the very same state to be shared.
        if header.is_some() && state.facts.is_empty() && !state.is_decoding {
            state.depth = Depth::Shared;
        }
        state
    }

    fn narrowed(&self, state: Arrival) -> Arrival {
        let relevant = &self.survey.relevance(state.depth).at_start[state.block];
        // Once nothing reads the instruction, the fetch need not keep it.
        let is_whole = |var| {
            state.depth == Depth::Operands
                && var == self.decoder.instruction
                && self.survey.liveness.live_in(state.block).contains(var)
        };
        let bits = |var| if is_whole(var) { u64::MAX } else { relevant.get(&var).copied().unwrap_or(0) };
        Arrival { facts: state.facts.within(bits), ..state }
    }

    /// The node for a block whose successors are nodes. `number` is the one that it must have, if a loop leads back.
    fn intern(
        &mut self,
        mut data: BlockData,
        edges: Vec<(NodeId, f64)>,
        callee: Option<NodeId>,
        number: Option<NodeId>,
    ) -> NodeId {
        if let Some(&(first, _)) = edges.first()
            && data.exit.operand().is_some()
            && edges.iter().all(|&(next, _)| next == first)
        {
            data.exit = Exit::Jump(first);
        }
        let mut needs = VarSet::default();
        for &(next, _) in &edges {
            needs.union_with(&self.nodes[next].needs);
        }
        if let Some(proc) = data.exit.callee() {
            needs.union_with(self.survey.liveness.reads(proc));
        }
        self.finish(data, needs, edges, callee, number)
    }

    /// The same, given the variables that are needed after it.
    fn finish(
        &mut self,
        data: BlockData,
        mut needs: VarSet,
        edges: Vec<(NodeId, f64)>,
        callee: Option<NodeId>,
        number: Option<NodeId>,
    ) -> NodeId {
        let program = self.program;
        let data = simplify_block(program, &data, |var| needs.contains(var) || program.vars[var].is_visible());
        let contents = NodeKey {
            insts: data.insts.values().map(|inst| (inst.op, inst.width)).collect(),
            exit: data.exit.clone(),
            together: data.together,
            span: data.exit.successors().is_empty().then_some(data.span),
        };
        if number.is_none() {
            // An edge into a loop counts for all its trips, which a jump to a jump would lose.
            if let (Exit::Jump(next), [], &[(_, odds)]) = (&data.exit, &contents.insts[..], &edges[..])
                && odds <= 1.0
            {
                return *next;
            } else if let Some(&twin) = self.twins.get(&contents) {
                return twin;
            }
        }

        for inst in data.insts.values().rev() {
            match inst.op {
                Op::Set(var, _) => needs.remove(var),
                Op::Get(var) => needs.insert(var),
                _ => {}
            }
        }
        let own = self.estimator.block(program, &data);
        let onward: f64 = edges.iter().map(|&(next, odds)| odds * self.nodes[next].cycles).sum();
        let cycles = own.cycles + callee.map_or(0.0, |callee| self.nodes[callee].cycles) + onward;
        let goes_on = edges.iter().any(|&(next, _)| self.nodes[next].goes_on);
        let node = BlockCopy { data, point: None, edges, callee, own, cycles, goes_on, needs };
        let number = match number {
            Some(number) => {
                self.nodes[number] = node;
                number
            }
            None => self.nodes.push(node),
        };
        self.twins.insert(contents, number);
        number
    }

    /// The nodes that the roots lead to or call.
    pub fn reached_from(&self, roots: impl IntoIterator<Item = NodeId>) -> Vec<NodeId> {
        let mut seen = rustc_hash::FxHashSet::default();
        let mut found = Vec::from_iter(roots.into_iter().filter(|&root| seen.insert(root)));
        let mut next = 0;
        while let Some(&node) = found.get(next) {
            let BlockCopy { edges, callee, .. } = &self.nodes[node];
            found.extend(edges.iter().map(|&(target, _)| target).chain(*callee).filter(|&other| seen.insert(other)));
            next += 1;
        }
        found
    }
}
