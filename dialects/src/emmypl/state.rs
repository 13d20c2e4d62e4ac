//! The registers, R0 among them, and the calls and returns that go through it [17, 18].
//!
//! The compiler needs the machine's own R0 for its branches, so the program's is kept in variables: one for each
//! condition code and indicator that is ever read. Its address field is the number of a *resume point*, a place after
//! a call or after a read of R0. Loading R0 is a switch on that number.

use super::ast::{Bits, Relation};
use super::expression::WHOLE;
use super::host::REGISTERS;
use super::{Checked, Lowering, refuse};
use wilkes_frontend::{Builder, Val};
use wilkes_ir::{BinOp, Binding, Block, Exit, Pattern, UnOp, Var, VarData};
use wilkes_syntax::Span;
use wilkes_syntax::bits::mask;

const ADDRESS_BITS: u32 = 12;
const HALT: u32 = 15;
const CODES: u32 = 0xFE00_0000;
/// The indicators, and the three bits below the halt bit. The busy bit reads as 0, since the compiler waits for the
/// bus.
const INDICATORS: u32 = 0x00FF_7000;

struct Procedure {
    entry: Block,
    link: u8,
    /// The registers that it or its callees may change.
    writes: u8,
    /// The resume points after its calls.
    calls: Vec<usize>,
    /// The block that switches among those, and its selector.
    own_return: Option<(Block, Val, Span)>,
}

pub struct State {
    registers: [Option<Var>; 8],
    /// By their places in R0.
    codes: Vec<(u32, Var)>,
    /// In their places in R0.
    indicators: Option<Var>,
    resume_points: Vec<Block>,
    /// The point whose number has been read by the statement that is being lowered.
    awaited: Option<usize>,
    /// The block that goes on at any resume point, and the variable with its number.
    resume: (Block, Var),
    procedures: Vec<Procedure>,
    /// Those that the current statement is in, outermost first.
    open: Vec<usize>,
}

fn bits_of(Bits { low, width }: Bits) -> u32 {
    (mask(width) << low) as u32
}

impl State {
    pub fn new(build: &mut Builder, read: u32) -> Self {
        let mut cleared = |name: String, width: u32| {
            let var = build.local(&name, width, false);
            build.set(var, Val::constant(0, width));
            var
        };
        let codes = (0..32).filter(|bit| (read & CODES) >> bit & 1 == 1);
        let codes = codes.map(|bit| (bit, cleared(format!("code{bit}"), 1))).collect();
        let indicators = (read & INDICATORS != 0).then(|| cleared("indicators".to_owned(), 32));
        let resume = (build.new_block(), build.local("resume", ADDRESS_BITS, false));
        let (registers, resume_points, awaited, procedures, open) = Default::default();
        State { registers, codes, indicators, resume_points, awaited, resume, procedures, open }
    }

    pub fn procedure(&self) -> Option<usize> {
        self.open.last().copied()
    }

    pub fn keeps_codes(&self) -> bool {
        !self.codes.is_empty()
    }

    pub fn awaits_address(&mut self) -> bool {
        self.awaited.take().is_some()
    }

    pub fn note_write(&mut self, register: u8) {
        self.note_writes(1 << register);
    }

    fn note_writes(&mut self, registers: u8) {
        if let Some(procedure) = self.procedure() {
            self.procedures[procedure].writes |= registers;
        }
    }
}

impl Lowering<'_> {
    /// A register that the program never names is left to the compiler.
    fn register(&mut self, number: u8) -> Var {
        *self.state.registers[usize::from(number)].get_or_insert_with(|| {
            let bindings = vec![Binding { storage: REGISTERS.to_owned(), index: number.into(), part: None, flip: 0 }];
            let name = format!("R{number}");
            let reset = if number == 1 { self.known.first_free } else { 0 };
            let span = self.build.span;
            self.build.program.vars.push(VarData {
                name,
                width: 32,
                signed: true,
                observable: true,
                bindings,
                reset,
                span,
            })
        })
    }

    pub fn read_register(&mut self, number: u8) -> Val {
        let var = self.register(number);
        self.build.get(var)
    }

    pub fn write_register(&mut self, number: u8, value: Val) {
        let var = self.register(number);
        self.state.note_write(number);
        self.build.set(var, value);
    }

    /// After a logical operation, or with `addends` after a sum.
    pub fn set_codes(&mut self, result: Val, addends: Option<[Val; 3]>) {
        let build = &mut self.build;
        let no = Val::constant(0, 1);
        for &(bit, var) in &self.state.codes {
            let code = match bit {
                30 | 31 => {
                    // 00 is zero, 01 less, 10 greater and 11 an overflow.
                    let zero = Val::constant(0, 32);
                    let (left, right) = if bit == 30 { (result, zero) } else { (zero, result) };
                    let plain = build.binary(BinOp::SLt, left, right);
                    let overflow = addends.map_or(no, |[a, b, _]| {
                        let [a, b] = [a, b].map(|addend| build.binary(BinOp::Xor, addend, result));
                        let both = build.binary(BinOp::And, a, b);
                        build.slice(both, 31, 1)
                    });
                    build.binary(BinOp::Or, plain, overflow)
                }
                29 => addends.map_or(no, |addends| build.carry(addends)),
                28 => build.slice(result, 31, 1),
                27 => build.slice(result, 0, 1),
                26 => {
                    let next = build.binary(BinOp::Add, result, Val::constant(1, 32));
                    build.binary(BinOp::ULe, next, Val::constant(1, 32))
                }
                _ => build.unary(UnOp::Parity, result),
            };
            build.set(var, code);
        }
    }

    /// What a relation alone means [6.3.1].
    pub fn codes_say(&mut self, relation: Relation) -> Val {
        let (low, width, op, value) = match relation {
            Relation::Equal => (30, 2, BinOp::Eq, 0b00),
            Relation::NotEqual => (30, 2, BinOp::Ne, 0b00),
            Relation::Less => (30, 2, BinOp::Eq, 0b01),
            Relation::Greater => (30, 2, BinOp::Eq, 0b10),
            Relation::NotGreater => (31, 1, BinOp::Eq, 0),
            Relation::NotLess => (30, 1, BinOp::Eq, 0),
        };
        self.found.state_read |= bits_of(Bits { low, width });
        let codes = self.state_bits(Bits { low, width }, 0);
        self.build.binary(op, codes, Val::constant(value, width))
    }

    pub fn read_state(&mut self, bits: Bits) -> Checked<Val> {
        self.found.state_read |= bits_of(bits);
        if bits.low < ADDRESS_BITS && self.state.awaited.is_none() {
            self.state.awaited = Some(self.new_resume_point()?);
        }
        Ok(self.state_bits(bits, self.state.awaited.unwrap_or(0)))
    }

    fn state_bits(&mut self, bits: Bits, address: usize) -> Val {
        let build = &mut self.build;
        let wanted = bits_of(bits);
        let mut word = Val::constant(address as u64, 32);
        if let Some(indicators) = self.state.indicators
            && wanted & INDICATORS != 0
        {
            let indicators = build.get(indicators);
            word = build.binary(BinOp::Or, word, indicators);
        }
        let mut value = build.slice(word, bits.low, bits.width);
        for &(bit, var) in self.state.codes.iter().filter(|code| wanted >> code.0 & 1 == 1) {
            let code = build.get(var);
            value = build.insert(value, bit - bits.low, code);
        }
        value
    }

    /// The bits are above the address.
    pub fn write_state(&mut self, bits: Bits, value: Val) {
        self.restore(bits, value);
        if bits_of(bits) >> HALT & 1 == 1 {
            let (stops, [halt, next]) =
                (self.build.slice(value, HALT - bits.low, 1), [(); 2].map(|()| self.build.new_block()));
            self.build.branch(stops, halt, next);
            self.build.exit_to(Exit::Halt, next);
        }
    }

    fn restore(&mut self, bits: Bits, value: Val) {
        let build = &mut self.build;
        let given = bits_of(bits);
        for &(bit, var) in self.state.codes.iter().filter(|code| given >> code.0 & 1 == 1) {
            let code = build.slice(value, bit - bits.low, 1);
            build.set(var, code);
        }
        if let Some(var) = self.state.indicators
            && given & INDICATORS != 0
        {
            let old = build.get(var);
            let placed = build.binary(BinOp::Shl, value, Val::constant(bits.low.into(), 5));
            let kept = build.binary(BinOp::And, old, Val::constant((INDICATORS & !given).into(), 32));
            let new = build.binary(BinOp::And, placed, Val::constant((INDICATORS & given).into(), 32));
            let both = build.binary(BinOp::Or, kept, new);
            build.set(var, both);
        }
    }

    /// Assigns to the whole of R0.
    pub fn jump_to_state(&mut self, word: Val) {
        self.found.jumps = true;
        self.load_state(word);
    }

    fn load_state(&mut self, word: Val) {
        self.write_state(WHOLE, word);
        let (address, (block, var)) = (self.build.slice(word, 0, ADDRESS_BITS), self.state.resume);
        self.build.set(var, address);
        self.build.exit(|_| Exit::Jump(block));
    }

    fn new_resume_point(&mut self) -> Checked<usize> {
        if self.state.resume_points.len() >> ADDRESS_BITS != 0 {
            return refuse(
                self.build.span,
                "the program has more than 4096 calls and reads of R0",
                "the limit is passed here",
            );
        }
        self.state.resume_points.push(self.build.new_block());
        Ok(self.state.resume_points.len() - 1)
    }

    /// Ends a statement, which may have read the address of the next.
    pub fn resume_here(&mut self) {
        if let Some(point) = self.state.awaited.take() {
            self.build.fall_into(self.state.resume_points[point]);
        }
    }

    pub fn call(&mut self, procedure: usize) -> Checked<()> {
        let point = self.new_resume_point()?;
        let word = self.state_bits(WHOLE, point);
        let is_recursive = self.state.open.contains(&procedure);
        let callee = &mut self.state.procedures[procedure];
        callee.calls.push(point);
        let entry = callee.entry;
        let link = callee.link;
        let writes = if is_recursive { u8::MAX } else { callee.writes };
        self.state.note_writes(writes);
        self.write_register(link, word);
        self.build.exit_to(Exit::Jump(entry), self.state.resume_points[point]);
        Ok(())
    }

    pub fn begin_procedure(&mut self, link: u8) -> usize {
        self.build.block = self.build.new_block();
        self.state.procedures.push(Procedure {
            entry: self.build.block,
            link,
            writes: 0,
            calls: Vec::new(),
            own_return: None,
        });
        self.state.open.push(self.state.procedures.len() - 1);
        self.state.procedures.len() - 1
    }

    /// A procedure that leaves its linkage register alone can only return to one of its own calls.
    pub fn end_procedure(&mut self) {
        let Some(number) = self.state.open.pop() else { return };
        let Procedure { link, writes, .. } = self.state.procedures[number];
        let word = self.read_register(link);
        if writes >> link & 1 == 1 || self.known.jumps {
            return self.load_state(word);
        }
        self.restore(WHOLE, word);
        let address = self.build.slice(word, 0, ADDRESS_BITS);
        self.state.procedures[number].own_return = Some((self.build.block, address, self.build.span));
    }

    /// Makes the switches, now that every resume point is known.
    pub fn finish_returns(&mut self) {
        let build = &mut self.build;
        let state = &self.state;
        build.block = state.resume.0;
        let any = (state.resume.0, build.get(state.resume.1), build.span);
        let all = Vec::from_iter(0..state.resume_points.len());
        let own = state.procedures.iter().filter_map(|procedure| Some((procedure.own_return?, &procedure.calls)));
        for ((block, address, span), points) in own.chain([(any, &all)]) {
            (build.block, build.span) = (block, span);
            let case = |&point: &usize| {
                (Pattern::Range { first: point as u64, last: point as u64 }, state.resume_points[point])
            };
            let value = build.value(address);
            let cases = points.iter().map(case).collect();
            build.exit(|default| Exit::Switch { value, cases, default });
        }
    }
}
