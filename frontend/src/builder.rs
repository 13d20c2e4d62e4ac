//! Appends instructions and blocks to a program.
//!
//! An IR value ends with its block, but a [`Val`] may be used in any block that its own dominates:
//! the first such use goes back and saves it in a fresh variable. That is what keeps evaluation
//! left to right across calls and short circuits.

use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};
use rustc_hash::FxHashMap;
use wilkes_ir::*;
use wilkes_syntax::Span;
use wilkes_syntax::bits::mask;

/// The result of an expression.
#[derive(Clone, Copy)]
pub struct Val {
    origin: Origin,
    pub width: u32,
}

#[derive(Clone, Copy)]
enum Origin {
    Const(u64),
    Inst(Block, Value),
}

impl Val {
    pub fn constant(value: u64, width: u32) -> Val {
        Val { origin: Origin::Const(value & mask(width)), width }
    }

    pub fn as_const(self) -> Option<u64> {
        if let Origin::Const(value) = self.origin { Some(value) } else { None }
    }
}

pub struct Builder {
    pub program: Program,
    /// Where instructions go.
    pub block: Block,
    /// The procedure that new local variables are named after.
    pub proc: Proc,
    /// The source of the instructions and exits being made.
    pub span: Span,
    saved: FxHashMap<(Block, Value), Var>,
    name_counts: FxHashMap<String, u32>,
}

impl Default for Builder {
    /// A builder at the entry of the program's start procedure.
    fn default() -> Self {
        let program = Program {
            vars: PrimaryMap::new(),
            mems: PrimaryMap::new(),
            ports: PrimaryMap::new(),
            procs: PrimaryMap::new(),
            blocks: PrimaryMap::new(),
            start: Proc::new(0),
        };
        // The first procedure and its entry both get the number 0.
        let mut builder = Self {
            block: Block::new(0),
            proc: program.start,
            program,
            span: Span::NONE,
            saved: FxHashMap::default(),
            name_counts: FxHashMap::default(),
        };
        builder.new_proc("main.reset", Inline::Auto, Span::NONE);
        builder
    }
}

impl Builder {
    fn unique(&mut self, name: String) -> String {
        let count = self.name_counts.entry(name.clone()).or_default();
        *count += 1;
        if *count == 1 { name } else { format!("{name}.{count}") }
    }

    pub fn new_proc(&mut self, name: &str, inline: Inline, span: Span) -> Proc {
        let entry = self.new_block();
        self.program.procs.push(ProcData { name: name.to_owned(), entry, inline, span })
    }

    /// A procedure that the source does not name, called after the current one.
    pub fn new_inner_proc(&mut self, name: &str) -> Proc {
        let name = self.unique(format!("{}.{name}", self.program.procs[self.proc].name));
        self.new_proc(&name, Inline::Never, self.span)
    }

    pub fn enter(&mut self, proc: Proc) {
        self.proc = proc;
        self.block = self.program.procs[proc].entry;
    }

    pub fn new_block(&mut self) -> Block {
        let block = BlockData::new(Exit::Unreachable, self.span);
        self.program.blocks.push(block)
    }

    /// A variable of the current procedure.
    pub fn local(&mut self, name: &str, width: u32, signed: bool) -> Var {
        let name = self.unique(format!("{}.{name}", self.program.procs[self.proc].name));
        let var = self.program.temporary(name, width, self.span);
        self.program.vars[var].signed = signed;
        var
    }

    pub fn temporary(&mut self, width: u32) -> Var {
        self.local("tmp", width, false)
    }

    /// Ends the current block, and goes on in `next`.
    pub fn exit_to(&mut self, exit: Exit, next: Block) {
        let block = &mut self.program.blocks[self.block];
        block.exit = exit;
        block.span = self.span;
        self.block = next;
    }

    /// Ends the current block, and goes on in a new one, which is passed to `exit`.
    pub fn exit(&mut self, exit: impl FnOnce(Block) -> Exit) {
        let next = self.new_block();
        self.exit_to(exit(next), next);
    }

    /// Jumps to `next`, and goes on there.
    pub fn fall_into(&mut self, next: Block) {
        self.exit_to(Exit::Jump(next), next);
    }

    /// Ends the current block with a branch, and goes on in `yes`.
    pub fn branch(&mut self, cond: Val, yes: Block, no: Block) {
        let exit = match cond.as_const() {
            Some(value) => Exit::Jump(if value != 0 { yes } else { no }),
            None => Exit::Branch { cond: self.value(cond), yes, no },
        };
        self.exit_to(exit, yes);
    }

    fn push(&mut self, block: Block, op: Op, width: u32) -> Value {
        self.program.blocks[block].insts.push(Inst { op, width, span: self.span })
    }

    pub fn inst(&mut self, op: Op, width: u32) -> Val {
        Val { origin: Origin::Inst(self.block, self.push(self.block, op, width)), width }
    }

    /// `val` as an operand in the current block.
    pub fn value(&mut self, val: Val) -> Value {
        let op = match val.origin {
            Origin::Const(value) => Op::Const(value),
            Origin::Inst(block, value) if block == self.block => return value,
            Origin::Inst(block, value) => Op::Get(self.save(block, value, val.width)),
        };
        self.push(self.block, op, val.width)
    }

    /// The variable that carries a value out of its block.
    fn save(&mut self, block: Block, value: Value, width: u32) -> Var {
        if let Some(&var) = self.saved.get(&(block, value)) {
            return var;
        }
        let var = self.temporary(width);
        let insts = &mut self.program.blocks[block].insts;
        insts.push(Inst { op: Op::Set(var, value), width: 0, span: insts[value].span });
        self.saved.insert((block, value), var);
        var
    }

    pub fn get(&mut self, var: Var) -> Val {
        self.inst(Op::Get(var), self.program.vars[var].width)
    }

    pub fn set(&mut self, var: Var, value: Val) {
        let op = Op::Set(var, self.value(value));
        self.inst(op, 0);
    }

    pub fn load(&mut self, mem: Mem, index: Val) -> Val {
        let op = Op::Load(mem, self.value(index));
        self.inst(op, self.program.mems[mem].width)
    }

    pub fn store(&mut self, mem: Mem, index: Val, value: Val) {
        let op = Op::Store(mem, self.value(index), self.value(value));
        self.inst(op, 0);
    }

    pub fn input(&mut self, port: Port, index: Option<Val>) -> Val {
        let op = Op::In(port, index.map(|index| self.value(index)));
        self.inst(op, self.program.ports[port].width)
    }

    pub fn output(&mut self, port: Port, index: Option<Val>, value: Val) {
        let value = self.resize(value, self.program.ports[port].width, false);
        let op = Op::Out(port, index.map(|index| self.value(index)), self.value(value));
        self.inst(op, 0);
    }

    pub fn unary(&mut self, op: UnOp, a: Val) -> Val {
        let inst = Op::Unary(op, self.value(a));
        self.inst(inst, op.result_width(a.width))
    }

    pub fn binary(&mut self, op: BinOp, a: Val, b: Val) -> Val {
        if let (Some(left), Some(right)) = (a.as_const(), b.as_const()) {
            return Val::constant(op.apply(left, right, a.width), op.result_width(a.width));
        }
        let inst = Op::Binary(op, self.value(a), self.value(b));
        self.inst(inst, op.result_width(a.width))
    }

    pub fn carry(&mut self, [a, b, c]: [Val; 3]) -> Val {
        let op = Op::Carry(self.value(a), self.value(b), self.value(c));
        self.inst(op, 1)
    }

    pub fn slice(&mut self, a: Val, low: u32, width: u32) -> Val {
        if width == a.width {
            return a;
        }
        let op = Op::Slice(self.value(a), low);
        self.inst(op, width)
    }

    /// Truncates or extends.
    pub fn resize(&mut self, a: Val, width: u32, signed: bool) -> Val {
        if width <= a.width {
            return self.slice(a, 0, width);
        }
        let a = self.value(a);
        self.inst(if signed { Op::Sext(a) } else { Op::Zext(a) }, width)
    }

    pub fn concat(&mut self, high: Val, low: Val) -> Val {
        let op = Op::Concat(self.value(high), self.value(low));
        self.inst(op, high.width + low.width)
    }

    /// `whole` with `part` in place of its bits from `low` upwards.
    pub fn insert(&mut self, whole: Val, low: u32, part: Val) -> Val {
        let mut result = part;
        let above = low + part.width;
        if low > 0 {
            let below = self.slice(whole, 0, low);
            result = self.concat(result, below);
        }
        if above < whole.width {
            let above = self.slice(whole, above, whole.width - above);
            result = self.concat(above, result);
        }
        result
    }

    /// The blocks that control can reach from `entry`, in the order of their numbers.
    pub fn reachable(&self, entries: impl IntoIterator<Item = Block>) -> Vec<Block> {
        let mut seen = std::collections::BTreeSet::new();
        let mut work: Vec<Block> = entries.into_iter().collect();
        while let Some(block) = work.pop() {
            if seen.insert(block) {
                work.extend(self.program.blocks[block].exit.successors());
            }
        }
        seen.into_iter().collect()
    }

    /// The program, without the blocks that nothing reaches.
    pub fn finish(mut self) -> Program {
        let live = self.reachable(self.program.procs.values().map(|proc| proc.entry));
        let mut renamed = SecondaryMap::with_default(Block::new(0));
        for (number, &block) in live.iter().enumerate() {
            renamed[block] = Block::new(number);
        }
        self.program.blocks = live.iter().map(|&block| self.program.blocks[block].clone()).collect();
        for proc in self.program.procs.values_mut() {
            proc.entry = renamed[proc.entry];
        }
        for block in self.program.blocks.values_mut() {
            block.exit.map_successors(|next| renamed[next]);
        }
        self.program
    }
}
