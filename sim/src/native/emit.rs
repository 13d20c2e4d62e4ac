//! Writes a trace as a Cranelift function of the slots and the cycles left, which returns the cycles left.
//!
//! A value is computed where it is first needed on each path, so one that is overwritten before the
//! trace is left is never computed. One trace goes on to the next by a tail call.

use super::trace::{End, Leave, Onward, Trace};
use super::values::{Node, Value};
use super::{Exit, MAX_SLOTS};
use crate::code::Slot;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{self, Block, BlockArg, InstBuilder, MemFlagsData, SigRef};
use cranelift_entity::EntitySet;
use rustc_hash::FxHashMap;
use wilkes_syntax::bits::{BinOp, UnOp};

const TRUSTED: MemFlagsData = MemFlagsData::trusted();
const SLOT_BYTES: i32 = 8;

/// Adds the trace's exits to `exits`. The one that is taken puts its number in the slot `outcome`, and
/// its target in the next.
pub fn emit(function: &mut ir::Function, trace: &Trace, entry: u32, outcome: Slot, exits: &mut Vec<Exit>) {
    let signature = function.signature.clone();
    let signature = function.import_signature(signature);
    let [start, head, body, spent] = [(); 4].map(|()| function.dfg.make_block());
    let [slots, given, left] = [start, start, head].map(|block| function.dfg.append_block_param(block, I64));
    let mut emitter = Emitter {
        cursor: FuncCursor::new(function),
        trace,
        used: used(trace),
        made: FxHashMap::default(),
        slots,
        left,
        head,
        signature,
        outcome,
        exits,
    };

    emitter.cursor.insert_block(start);
    emitter.cursor.ins().jump(head, &[BlockArg::Value(given)]);
    emitter.cursor.insert_block(head);
    // One test of the cycles left does for every path.
    let is_short = emitter.cursor.ins().icmp_imm_u(IntCC::UnsignedLessThan, left, i64::from(trace.longest));
    emitter.cursor.ins().brif(is_short, spent, &[], body, &[]);
    emitter.run(0, body);
    emitter.enter_cold(spent);
    let entry = emitter.number(entry.into());
    emitter.give_back(Exit::default(), entry, left);
}

fn used(trace: &Trace) -> EntitySet<Value> {
    let mut open = Vec::new();
    for run in &trace.runs {
        open.extend(run.stores.iter().flat_map(|store| [store.address, store.value]));
        match &run.end {
            End::Growing => {}
            End::Fork(condition, _) => open.push(*condition),
            End::Leave(leave) => open.extend(leave.changes.iter().map(|&(_, value)| value).chain([leave.target])),
        }
    }
    let mut used = EntitySet::new();
    while let Some(value) = open.pop() {
        if used.insert(value) {
            open.extend(trace.values.node(value).operands());
        }
    }
    used
}

struct Emitter<'a> {
    cursor: FuncCursor<'a>,
    trace: &'a Trace,
    used: EntitySet<Value>,
    /// What has been computed on the way to the current block.
    made: FxHashMap<Value, ir::Value>,
    slots: ir::Value,
    left: ir::Value,
    head: Block,
    signature: SigRef,
    outcome: Slot,
    exits: &'a mut Vec<Exit>,
}

impl Emitter<'_> {
    fn run(&mut self, number: usize, block: Block) {
        let run = &self.trace.runs[number];
        match &run.end {
            End::Leave(Leave { onward: Onward::Interpreter, .. }) if number > 0 => self.enter_cold(block),
            _ => self.cursor.insert_block(block),
        }
        for store in &run.stores {
            for &load in &store.first {
                if self.used.contains(load) {
                    self.value(load);
                }
            }
            let value = self.value(store.value);
            let (base, offset) = self.place(store.address);
            self.cursor.ins().store(TRUSTED, value, base, offset);
        }
        match run.end {
            End::Growing => unreachable!("every path of a trace has ended"),
            End::Fork(condition, [if_false, if_true]) => {
                let condition = self.condition(condition);
                let false_block = self.cursor.func.dfg.make_block();
                let true_block = self.cursor.func.dfg.make_block();
                self.cursor.ins().brif(condition, true_block, &[], false_block, &[]);
                // What one side computes does not dominate the other.
                let made = self.made.clone();
                self.run(if_false, false_block);
                self.made = made;
                self.run(if_true, true_block);
            }
            End::Leave(ref leave) => self.leave(leave),
        }
    }

    fn enter_cold(&mut self, block: Block) {
        self.cursor.insert_block(block);
        self.cursor.func.layout.set_cold(block);
    }

    fn leave(&mut self, leave: &Leave) {
        // A value may still have to be loaded from a slot that changes, so all come before any store.
        let target = self.value(leave.target);
        for &(_, value) in &leave.changes {
            self.value(value);
        }
        for &(slot, value) in &leave.changes {
            let value = self.value(value);
            self.cursor.ins().store(TRUSTED, value, self.slots, offset(slot));
        }
        let left = self.cursor.ins().iadd_imm_s(self.left, -i64::from(leave.cycles));
        let mut exit = Exit { previous: leave.previous, ..Exit::default() };
        match &leave.onward {
            Onward::Interpreter => {}
            Onward::Again => {
                self.cursor.ins().jump(self.head, &[BlockArg::Value(left)]);
                return;
            }
            Onward::Link(known) => {
                let is_fixed = self.trace.values.as_const(leave.target).is_some();
                let targets = if is_fixed { 1 } else { self.trace.values.possible(leave.target) as usize + 1 };
                exit.links = vec![0; targets];
                exit.known.clone_from(known);
                let table = self.number(exit.links.as_ptr().expose_provenance() as u64);
                let link = if is_fixed { table } else { self.indexed(table, target) };
                let code = self.cursor.ins().load(I64, TRUSTED, link, 0);
                let [linked, unlinked] = [(); 2].map(|()| self.cursor.func.dfg.make_block());
                self.cursor.ins().brif(code, linked, &[], unlinked, &[]);
                self.cursor.insert_block(linked);
                self.cursor.ins().return_call_indirect(self.signature, code, &[self.slots, left]);
                self.enter_cold(unlinked);
            }
        }
        self.give_back(exit, target, left);
    }

    fn give_back(&mut self, exit: Exit, target: ir::Value, left: ir::Value) {
        let number = self.number(self.exits.len() as u64);
        self.exits.push(exit);
        self.cursor.ins().store(TRUSTED, number, self.slots, offset(self.outcome));
        self.cursor.ins().store(TRUSTED, target, self.slots, offset(self.outcome + 1));
        self.cursor.ins().return_(&[left]);
    }

    fn number(&mut self, number: u64) -> ir::Value {
        self.cursor.ins().iconst(I64, number as i64)
    }

    fn indexed(&mut self, base: ir::Value, index: ir::Value) -> ir::Value {
        let bytes = self.cursor.ins().ishl_imm_u(index, i64::from(SLOT_BYTES.ilog2()));
        self.cursor.ins().iadd(base, bytes)
    }

    /// A pointer and an offset from it.
    fn place(&mut self, address: Value) -> (ir::Value, i32) {
        let values = &self.trace.values;
        let (index, slot) = match values.node(address) {
            Node::Const(slot) => return (self.slots, offset(slot as Slot)),
            Node::Binary(BinOp::Add, index, base) if let Some(slot @ ..MAX_SLOTS) = values.as_const(base) => {
                (index, slot as Slot)
            }
            _ => (address, 0),
        };
        let index = self.value(index);
        (self.indexed(self.slots, index), offset(slot))
    }

    /// Something that is not zero if `value` is 1.
    fn condition(&mut self, value: Value) -> ir::Value {
        let Node::Binary(op, a, b) = self.trace.values.node(value) else { return self.value(value) };
        let code = match op {
            BinOp::Eq => IntCC::Equal,
            BinOp::ULt => IntCC::UnsignedLessThan,
            BinOp::ULe => IntCC::UnsignedLessThanOrEqual,
            BinOp::SLt => IntCC::SignedLessThan,
            BinOp::SLe => IntCC::SignedLessThanOrEqual,
            _ => return self.value(value),
        };
        let a = self.value(a);
        let b = self.value(b);
        self.cursor.ins().icmp(code, a, b)
    }

    fn value(&mut self, root: Value) -> ir::Value {
        // Chains can be thousands long, so operands are found with a list and not by recursion.
        let mut open = vec![root];
        while let Some(&value) = open.last() {
            if self.made.contains_key(&value) {
                open.pop();
                continue;
            }
            let node = self.trace.values.node(value);
            let waiting = open.len();
            open.extend(node.operands().filter(|operand| !self.made.contains_key(operand)));
            if open.len() == waiting {
                let made = self.compute(value, node);
                self.made.insert(value, made);
            }
        }
        self.made[&root]
    }

    fn compute(&mut self, value: Value, node: Node) -> ir::Value {
        match node {
            Node::Const(number) => self.number(number),
            Node::Load(address, _) => {
                let (base, offset) = self.place(address);
                self.cursor.ins().load(I64, TRUSTED, base, offset)
            }
            Node::Count(UnOp::Clz, a) => self.cursor.ins().clz(self.made[&a]),
            Node::Count(UnOp::Ctz, a) => self.cursor.ins().ctz(self.made[&a]),
            Node::Count(_, a) => self.cursor.ins().popcnt(self.made[&a]),
            Node::Select(test, yes, no) => {
                let test = self.condition(test);
                self.cursor.ins().select(test, self.made[&yes], self.made[&no])
            }
            Node::Binary(op, ..) if op.is_comparison() => {
                let flag = self.condition(value);
                self.cursor.ins().uextend(I64, flag)
            }
            Node::Binary(op, a, b) => {
                let a = self.made[&a];
                let b = self.made[&b];
                let ins = self.cursor.ins();
                match op {
                    BinOp::Add => ins.iadd(a, b),
                    BinOp::Sub => ins.isub(a, b),
                    BinOp::Mul => ins.imul(a, b),
                    BinOp::UDiv => ins.udiv(a, b),
                    BinOp::SDiv => ins.sdiv(a, b),
                    BinOp::URem => ins.urem(a, b),
                    BinOp::SRem => ins.srem(a, b),
                    BinOp::And => ins.band(a, b),
                    BinOp::Or => ins.bor(a, b),
                    BinOp::Xor => ins.bxor(a, b),
                    BinOp::Shl => ins.ishl(a, b),
                    BinOp::Shr => ins.ushr(a, b),
                    BinOp::Sar => ins.sshr(a, b),
                    _ => ins.rotl(a, b),
                }
            }
        }
    }
}

fn offset(slot: Slot) -> i32 {
    slot as i32 * SLOT_BYTES
}
