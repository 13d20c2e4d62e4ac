//! Symbolic execution of the source, as it left the front end.

use crate::path::{Path, Place, Stage, Transfer};
use crate::vectors::{Origin, Vector};
use crate::{Break, Prover};
use std::rc::Rc;
use wilkes_ir::{BinOp, Block, Exit, Op, Pattern, Port, PortKind, Value};
use wilkes_machines::logic::Lit;
use wilkes_machines::{PortRole, StorageKind};

/// The work of executing a block, and more for each instruction.
const WORK_OF_A_BLOCK: u64 = 150;
const WORK_OF_AN_INSTRUCTION: u64 = 30;

/// The blocks that an exit may lead to, each with the condition for it.
pub type Arms = Rc<[(Lit, Block)]>;

impl Prover<'_> {
    /// Runs the instructions of the block. Returns false if every state on the path breaks a promise.
    pub fn enter(&mut self, path: &mut Path) -> Result<bool, Break> {
        let block = &self.program.blocks[path.point.block];
        let mut values = Vec::new();
        let nothing = self.vectors.constant(0, 1);
        self.oracle.work += WORK_OF_A_BLOCK + WORK_OF_AN_INSTRUCTION * block.insts.len() as u64;
        for inst in block.insts.values() {
            let get = |value: Value| -> Vector { values[value.as_u32() as usize] };
            // The source promises to keep its indices in range, so the other states are dropped.
            if let Op::Load(mem, index) | Op::Store(mem, index, _) = inst.op {
                let is_in_range = self.vectors.is_within(get(index), 0, self.program.mems[mem].len - 1);
                if !self.assume(path, is_in_range)? {
                    return Ok(false);
                }
            }
            let result = match inst.op {
                Op::Const(value) => self.vectors.constant(value, inst.width),
                Op::Get(var) => self.value(path, Place::Var(var)),
                Op::Set(var, a) => {
                    path.values.insert_mut(Place::Var(var), get(a));
                    nothing
                }
                Op::Load(mem, index) => self.load(path, mem, get(index))?,
                Op::Store(mem, index, a) => {
                    self.store(path, mem, get(index), get(a))?;
                    nothing
                }
                Op::In(port, index) => {
                    let value = self.transfer(path, port, index.map(get), None);
                    self.vectors.resize(value, inst.width)
                }
                Op::Out(port, index, a) => self.transfer(path, port, index.map(get), Some(get(a))),
                Op::Unary(op, a) => self.vectors.unary(op, get(a)),
                Op::Binary(op, a, b) => self.vectors.binary(op, get(a), get(b)),
                Op::Carry(a, b, c) => self.vectors.carry(get(a), get(b), get(c)),
                Op::Slice(a, low) => self.vectors.slice(get(a), low, inst.width),
                Op::Zext(a) => self.vectors.resize(get(a), inst.width),
                Op::Sext(a) => self.vectors.sext(get(a), inst.width),
                Op::Concat(high, low) => self.vectors.concat(get(high), get(low)),
            };
            if self.vectors.as_const(result).is_none() && !matches!(inst.op, Op::Get(_) | Op::Out(..)) {
                path.computed.push_front_mut(result);
            }
            values.push(result);
        }
        if let Some(operand) = block.exit.operand() {
            path.values.insert_mut(Place::Operand(block.insts[operand].width), values[operand.as_u32() as usize]);
        }
        path.stage = Stage::Leaving;
        path.progress.blocks += 1;
        Ok(true)
    }

    fn assume(&mut self, path: &mut Path, lit: Lit) -> Result<bool, Break> {
        if lit == Lit::TRUE {
            return Ok(true);
        }
        let Some(narrower) = self.narrowed(path, lit)? else { return Ok(false) };
        *path = narrower;
        Ok(true)
    }

    fn transfer(&mut self, path: &mut Path, port: Port, index: Option<Vector>, sent: Option<Vector>) -> Vector {
        let data = &self.program.ports[port];
        let host = if data.kind == PortKind::Console { None } else { self.machine.storage_named(&data.name) };
        if let PortKind::Pin { idle } = data.kind {
            return match host {
                Some(pin) => self.poll(path, pin),
                None => self.vectors.constant(idle, data.width),
            };
        } else if host.is_some_and(|host| self.machine.storage[host].kind == StorageKind::Port(PortRole::Signal)) {
            return self.vectors.constant(0, data.width);
        }
        let value = sent.unwrap_or_else(|| self.vectors.variable(Origin::Input(path.traffic.len()), data.width));
        let transfer = Transfer { port, index, value, is_output: sent.is_some() };
        path.owed.enqueue_mut(transfer);
        path.traffic.push_front_mut(transfer);
        value
    }

    /// The ways out of a branch or a switch, apart from those that the source promises not to take.
    pub fn arms(&mut self, path: &Path) -> Option<Arms> {
        let block = &self.program.blocks[path.point.block];
        let operand = self.value(path, Place::Operand(block.insts[block.exit.operand()?].width));
        if let Some(known) = self.arms.get(&(path.point.block, operand)) {
            return Some(known.clone());
        }
        let mut arms = Vec::new();
        match block.exit {
            Exit::Branch { yes, no, .. } => {
                let is_true = self.vectors.bit(operand);
                arms.extend([(is_true, yes), (!is_true, no)]);
            }
            Exit::Switch { ref cases, default, .. } => {
                // That no earlier case has matched.
                let mut none = Lit::TRUE;
                for &(pattern, target) in cases {
                    let matches = match pattern {
                        Pattern::Range { first, last } => self.vectors.is_within(operand, first, last),
                        Pattern::Bits { mask, bits } => {
                            let masked = self.vectors.with(BinOp::And, operand, mask);
                            self.vectors.is(masked, bits)
                        }
                    };
                    arms.push((self.vectors.gates.and(none, matches), target));
                    none = self.vectors.gates.and(none, !matches);
                }
                arms.push((none, default));
            }
            _ => return None,
        }
        arms.retain(|&(condition, target)| {
            let is_excluded = self.opcode_at(path, target).is_some_and(|opcode| self.excluded.contains(&opcode));
            condition != Lit::FALSE && !self.program.is_unreachable(target) && !is_excluded
        });
        Some(self.arms.entry((path.point.block, operand)).or_insert(arms.into()).clone())
    }

    /// The opcode that the path decodes by going to `target`, if it is at the emulator's dispatch.
    fn opcode_at(&self, path: &Path, target: Block) -> Option<usize> {
        let emulator = self.claim.rounds.emulator.as_ref()?;
        if emulator.dispatch == path.point.block { emulator.opcode_at(target) } else { None }
    }

    /// That the source, if it waits at a branch or a switch, will not go on to `unreachable`.
    pub fn keeps_its_promise(&mut self, path: &Path) -> Lit {
        let arms = if path.stage == Stage::Waiting { self.arms(path) } else { None };
        let Some(arms) = arms else { return Lit::TRUE };
        arms.iter().fold(Lit::FALSE, |any, &(condition, _)| self.vectors.gates.or(any, condition))
    }

    /// Whether more than one of the arms can be taken.
    pub fn is_open(&mut self, path: &Path, arms: &Arms) -> Result<bool, Break> {
        // The samples come first, so that the solver is asked only if they show fewer than two.
        let mut count = arms.iter().filter(|&&(condition, _)| self.is_seen(path, condition)).take(2).count();
        for &(condition, _) in arms.iter() {
            if count < 2 && !self.is_seen(path, condition) && self.can(path, condition)? {
                count += 1;
            }
        }
        Ok(count > 1)
    }

    /// The path after it has taken an arm, if it can.
    pub fn taking(&mut self, path: &Path, (lit, block): (Lit, Block)) -> Result<Option<Path>, Break> {
        let Some(mut path) = self.narrowed(path, lit)? else { return Ok(None) };
        let data = &self.program.blocks[path.point.block];
        if let Some(operand) = data.exit.operand() {
            path.values.remove_mut(&Place::Operand(data.insts[operand].width));
        }
        path.opcode = self.opcode_at(&path, block).or(path.opcode);
        path.point.block = block;
        path.stage = Stage::Entering;
        Ok(Some(path))
    }

    /// Takes an exit that has no arms. Returns false at `unreachable`.
    pub fn leave(&mut self, path: &mut Path) -> bool {
        if let Some(next) = path.point.successors(self.program).pop() {
            path.point = next;
            path.stage = Stage::Entering;
            return true;
        }
        path.stage = Stage::Halted;
        self.program.blocks[path.point.block].exit != Exit::Unreachable
    }
}
