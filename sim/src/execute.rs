//! The interpreter's inner loop.

use crate::code::{Kind, Op};
use crate::state::{Ready, State};
use crate::{Io, Stop};
use wilkes_syntax::bits;

impl State<'_> {
    /// Runs the code of the word at `address`.
    #[inline(always)]
    pub(crate) fn execute(&mut self, ops: &[Op], address: u32, cycle: u64, io: &mut dyn Io) {
        let mut slots = self.slots.as_mut_slice();
        for op in ops {
            let a = slots[op.a as usize];
            // Many operations use neither, so these are loaded on demand.
            let b = || slots[op.b as usize];
            let c = || slots[op.c as usize];
            slots[op.to as usize] = match op.kind {
                Kind::Move => a,
                Kind::Add => a.wrapping_add(b()).wrapping_add(c()) & op.imm,
                Kind::And => a & b(),
                Kind::Or => a | b(),
                Kind::Xor => a ^ b(),
                Kind::Eq => (a == b()).into(),
                Kind::Ne => (a != b()).into(),
                Kind::Extract(count) => a >> count & op.imm,
                Kind::Join(count) => (a << count | b()) & op.imm,
                Kind::Extend(width) => bits::signed(a, width.into()) as u64 & op.imm,
                Kind::Carry(width) => bits::carry(a, b(), c(), width.into()),
                Kind::Unary(unary, width) => unary.apply(a, width.into()),
                Kind::Binary(binary, width) => binary.apply(a, b(), width.into()),
                Kind::Select => std::hint::select_unpredictable(a == op.imm, b(), c()),
                Kind::Load => slots[(op.imm + a) as usize],
                Kind::Store => {
                    slots[(op.imm + a) as usize] = b();
                    continue;
                }
                // These need the whole state, and so give up the slots for a moment.
                Kind::LoadView => {
                    let value = self.get(op.storage(), a);
                    slots = &mut self.slots;
                    value
                }
                Kind::Input => {
                    let value = if c() == 0 { 0 } else { self.input(op.storage(), a, address, io) };
                    slots = &mut self.slots;
                    value
                }
                Kind::Write | Kind::Defer | Kind::Check if c() == 0 => continue,
                Kind::Write => {
                    let ready = Ready { write: op.imm as u32, address, index: a, value: b() };
                    self.commit(ready, io);
                    slots = &mut self.slots;
                    continue;
                }
                Kind::Defer => {
                    let ready = Ready { write: op.imm as u32, address, index: a, value: b() };
                    self.defer(ready, cycle);
                    slots = &mut self.slots;
                    continue;
                }
                Kind::Land => {
                    let (first, last) = op.landing();
                    self.land(first, last, cycle, io);
                    slots = &mut self.slots;
                    continue;
                }
                Kind::Check => {
                    self.check(op.storage(), a, address);
                    slots = &mut self.slots;
                    continue;
                }
                Kind::HaltIf => {
                    if a != 0 {
                        self.halt_with(Stop::Halted);
                    }
                    slots = &mut self.slots;
                    continue;
                }
                Kind::Tick => {
                    slots[self.time as usize] = slots[self.time as usize].wrapping_add(a);
                    continue;
                }
            };
        }
    }
}
