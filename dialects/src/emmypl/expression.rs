//! Data references and expressions [2, 4]. A form is legal if EMMY can do it without a temporary register.

use super::ast::{Bits, Expression, Form, Name, Operator, Reference, Relation, Shift};
use super::host::Access;
use super::scope::Meaning;
use super::{Checked, Lowering, STORE_WORDS, refuse};
use wilkes_frontend::Val;
use wilkes_ir::{BinOp, UnOp};
use wilkes_syntax::Span;

#[derive(Clone, Copy)]
pub enum Operand {
    Constant(i64),
    Register(u8),
    Field(u8, Bits),
    /// A word of the control store, by its address.
    Word(u64),
    /// The word of the control store that a register points to.
    Store(u8),
    Bus(u8),
}

const NO_TEMPORARY: &str = "this would need a temporary register";
pub const WHOLE: Bits = Bits { low: 0, width: 32 };

impl Lowering<'_> {
    pub fn operand(&mut self, reference: &Reference) -> Checked<Operand> {
        let span = reference.span;
        Ok(match &reference.form {
            Form::Constant(value) => Operand::Constant(*value),
            Form::Address(name, offset) => Operand::Constant(self.address(name, *offset, span)? as i64),
            Form::Store(pointer) => Operand::Store(self.scopes.general_register(pointer)?),
            Form::Bus(pointer) => Operand::Bus(self.scopes.general_register(pointer)?),
            Form::Name(name) => match self.scopes.find(name)? {
                Meaning::Register(number) => Operand::Register(number),
                _ => Operand::Word(self.address(name, 0, span)?),
            },
            Form::Offset(name, offset) => {
                let address = self.address(name, *offset, span)?;
                self.found.named.push(address..address + 1);
                Operand::Word(address)
            }
            Form::Bits(register, bits) => Operand::Field(self.scopes.register(register)?, *bits),
            Form::Field(register, field) => match self.scopes.find(field)? {
                Meaning::Field(bits) => Operand::Field(self.scopes.register(register)?, bits),
                _ => {
                    return refuse(field.span, format!("`{}` is not a field", field.text), "BIT or FIELD declares one");
                }
            },
        })
    }

    fn address(&self, name: &Name, offset: i64, span: Span) -> Checked<u64> {
        let Meaning::Word(base) = self.scopes.find(name)? else {
            return refuse(name.span, format!("`{}` is not the name of a word of micromemory", name.text), "");
        };
        match base.checked_add_signed(offset).filter(|&address| address < STORE_WORDS) {
            Some(address) => Ok(address),
            None => refuse(span, "this is outside micromemory", &format!("`{}` is at {base}, of 0 to 4095", name.text)),
        }
    }

    /// Gives the truth value, if it ends in a comparison.
    pub fn expression(&mut self, Expression { first, source, steps, span }: &Expression) -> Checked<Option<Val>> {
        let target = self.operand(first)?;
        let sign = source.as_ref().and_then(|source| source.0);
        let register = match target {
            _ if steps.is_empty() && sign.is_none() => 0,
            Operand::Register(0) => {
                return refuse(*span, "nothing can be computed in R0", "the compiler chooses the addresses; use CASE");
            }
            Operand::Register(number) => number,
            _ => return refuse(first.span, "the leftmost reference of a computation must be a register", NO_TEMPORARY),
        };
        if let Some((_, source)) = source {
            let from = self.operand(source)?;
            self.transfer(target, from, *span)?;
            if let Some(sign) = sign {
                let value = self.read_register(register);
                let result = self.build.unary(if sign == Operator::Subtract { UnOp::Neg } else { UnOp::Not }, value);
                self.write_register(register, result);
                if sign != Operator::Subtract {
                    self.set_codes(result, None);
                }
            }
        }
        let mut truth = None;
        for (operator, reference) in steps {
            if truth.is_some() {
                return refuse(reference.span, "a comparison must end its expression", "this comes after one");
            }
            let operand = match self.operand(reference)? {
                Operand::Constant(count) if matches!(operator, Operator::Shift { .. }) && !(0..64).contains(&count) => {
                    return refuse(reference.span, "a shift count must be from 0 to 63", "");
                }
                operand @ (Operand::Constant(_) | Operand::Register(_)) => self.read(operand)?,
                _ => return refuse(reference.span, "an operand must be a register or a constant", NO_TEMPORARY),
            };
            truth = self.step(register, *operator, operand, *span)?;
        }
        if truth.is_none() {
            self.resume_here();
        } else if self.state.awaits_address() {
            return refuse(*span, "the address in R0 cannot be compared", "the compiler chooses the addresses");
        }
        Ok(truth)
    }

    fn read(&mut self, operand: Operand) -> Checked<Val> {
        let value = match operand {
            Operand::Constant(value) => Val::constant(value as u64, 32),
            Operand::Register(0) => self.read_state(WHOLE)?,
            Operand::Field(0, bits) => self.read_state(bits)?,
            Operand::Register(number) => self.read_register(number),
            Operand::Field(number, Bits { low, width }) => {
                let whole = self.read_register(number);
                self.build.slice(whole, low, width)
            }
            Operand::Word(address) => self.read_store(Val::constant(address, 32)),
            Operand::Store(pointer) => {
                let address = self.read_register(pointer);
                self.read_store(address)
            }
            Operand::Bus(pointer) => self.through_register(pointer, None),
        };
        Ok(self.build.resize(value, 32, false))
    }

    fn transfer(&mut self, target: Operand, source: Operand, span: Span) -> Checked<()> {
        use Operand::*;
        let access = |is_write, pointer, register, is_indirect| Access { is_write, pointer, register, is_indirect };
        match (target, source) {
            (Constant(_), _) => return refuse(span, "a constant cannot be assigned to", ""),
            (Register(0), Constant(_) | Field(..)) => {
                return refuse(
                    span,
                    "R0 can only be loaded with a state word",
                    "the compiler chooses the addresses; use GOTO",
                );
            }
            (Register(register @ 1..), Bus(pointer)) => self.use_bus(access(false, pointer, register, false)),
            (Store(register), Bus(pointer)) => self.use_bus(access(false, pointer, register, true)),
            (Bus(pointer), Register(register @ 1..)) => self.use_bus(access(true, pointer, register, false)),
            (Bus(pointer), Store(register)) => self.use_bus(access(true, pointer, register, true)),
            (Register(_), _) | (_, Register(_)) | (Store(_), Store(_)) | (Field(..), Constant(_) | Field(..)) => {
                if let (Field(_, Bits { width: width @ ..32, .. }), Constant(value)) = (target, source)
                    && !(-1 << (width - 1)..1 << width).contains(&value)
                {
                    return refuse(span, format!("{value} does not fit in the field"), "");
                }
                let value = self.read(source)?;
                self.write(target, value, span)?;
            }
            _ => return refuse(span, "no EMMY instruction makes this transfer", NO_TEMPORARY),
        }
        Ok(())
    }

    fn write(&mut self, target: Operand, value: Val, span: Span) -> Checked<()> {
        match target {
            Operand::Register(0) => self.jump_to_state(value),
            Operand::Field(0, Bits { low: ..12, .. }) => {
                return refuse(
                    span,
                    "the address in R0 cannot be changed alone",
                    "the compiler chooses the addresses; use GOTO",
                );
            }
            Operand::Field(0, bits) => self.write_state(bits, value),
            Operand::Register(number) => self.write_register(number, value),
            Operand::Field(number, Bits { low, width }) => {
                let whole = self.read_register(number);
                let part = self.build.slice(value, 0, width);
                let whole = self.build.insert(whole, low, part);
                self.write_register(number, whole);
            }
            Operand::Word(address) => self.write_store(Val::constant(address, 32), value),
            Operand::Store(pointer) => {
                let address = self.read_register(pointer);
                self.write_store(address, value);
            }
            Operand::Bus(pointer) => _ = self.through_register(pointer, Some(value)),
            Operand::Constant(_) => {}
        }
        Ok(())
    }

    fn step(&mut self, register: u8, operator: Operator, b: Val, span: Span) -> Checked<Option<Val>> {
        let a = self.read_register(register);
        let result = match operator {
            Operator::Add => self.sum(a, b, false),
            Operator::Subtract => self.sum(a, b, true),
            Operator::Boolean(table) => {
                let result = self.boolean(table, a, b);
                self.set_codes(result, None);
                result
            }
            Operator::Shift { is_double: true, .. } if register == 1 => {
                return refuse(span, "R1 cannot be shifted double", "the other half of its pair is R0");
            }
            Operator::Shift { way, is_double } => {
                let op = match way {
                    Shift::Left => BinOp::Shl,
                    Shift::Rotate => BinOp::Rotl,
                    Shift::Right => BinOp::Shr,
                    Shift::Arithmetic => BinOp::Sar,
                };
                let count = self.build.slice(b, 0, 6);
                if is_double {
                    let low = self.read_register(register ^ 1);
                    let pair = self.build.concat(a, low);
                    let pair = self.build.binary(op, pair, count);
                    let low = self.build.slice(pair, 0, 32);
                    self.write_register(register ^ 1, low);
                    self.build.slice(pair, 32, 32)
                } else {
                    self.build.binary(op, a, count)
                }
            }
            Operator::Compare(relation) => {
                self.sum(a, b, true);
                let (op, left, right) = match relation {
                    Relation::Less => (BinOp::SLt, a, b),
                    Relation::Equal => (BinOp::Eq, a, b),
                    Relation::Greater => (BinOp::SLt, b, a),
                    Relation::NotGreater => (BinOp::SLe, a, b),
                    Relation::NotLess => (BinOp::SLe, b, a),
                    Relation::NotEqual => (BinOp::Ne, a, b),
                };
                return Ok(Some(self.build.binary(op, left, right)));
            }
        };
        self.write_register(register, result);
        Ok(None)
    }

    /// Sets the codes too.
    fn sum(&mut self, a: Val, b: Val, subtracts: bool) -> Val {
        let result = self.build.binary(if subtracts { BinOp::Sub } else { BinOp::Add }, a, b);
        if self.state.keeps_codes() {
            let addend = if subtracts { self.build.unary(UnOp::Not, b) } else { b };
            self.set_codes(result, Some([a, addend, Val::constant(subtracts.into(), 1)]));
        }
        result
    }

    fn boolean(&mut self, table: u8, a: Val, b: Val) -> Val {
        let build = &mut self.build;
        let mut not = |value: Val, is_wanted: bool| if is_wanted { build.unary(UnOp::Not, value) } else { value };
        // An AND or an OR has one row that is unlike the other three.
        let row = if table.count_ones() == 1 { table.trailing_zeros() } else { table.trailing_ones() };
        let (op, a, b) = match table {
            0b0000 => return Val::constant(0, 32),
            0b0101 => return not(b, true),
            0b0110 | 0b1001 => (BinOp::Xor, a, not(b, table == 0b1001)),
            _ if table.count_ones() == 1 => (BinOp::And, not(a, row & 2 == 0), not(b, row & 1 == 0)),
            _ => (BinOp::Or, not(a, row & 2 != 0), not(b, row & 1 != 0)),
        };
        self.build.binary(op, a, b)
    }
}
