//! Expressions over a running machine, for the debugger and for traces.
//!
//! They are written as in programs, but arithmetic is exact, so operands need not have one type.

mod scope;

pub use scope::Scope;

use crate::sim::Simulator;
use crate::state::Shape;
use crate::{Diagnostic, Machine};
use wilkes_machines::{Expr, Storage};
use wilkes_syntax::ast::{BinaryOp, UnaryOp};
use wilkes_syntax::bits::{mask, signed};

/// Something with elements.
#[derive(Clone, Debug)]
pub enum Holder {
    Symbol(String),
    Storage(Storage),
}

#[derive(Clone, Debug)]
enum Term {
    Number(i128),
    Here,
    Cycle,
    Wire(Expr),
    /// By its position among the machine's fields. It is of the word that runs next.
    Field(usize),
    Element(Holder, Box<Probe>),
    Depth(Storage),
    /// The bits from this one on, as many as the probe's type has.
    Bits(Box<Probe>, u32),
    /// A value and the places by which it is rotated to the left, within the probe's type.
    Rotation(Box<Probe>, Box<Probe>),
    Unary(UnaryOp, Box<Probe>),
    Binary(BinaryOp, Box<Probe>, Box<Probe>),
}

/// An expression whose names have been resolved.
#[derive(Clone, Debug)]
pub struct Probe {
    term: Term,
    /// `None` for a plain number, which is never truncated.
    ty: Option<Ty>,
}

/// An expression that is followed from cycle to cycle, and what it is shown as.
#[derive(Clone, Debug)]
pub struct Signal {
    pub name: String,
    pub probe: Probe,
}

#[derive(Clone, Copy, Debug)]
struct Ty {
    width: u32,
    signed: bool,
}

impl Ty {
    /// What a plain number is taken for where it must have a width.
    const WIDEST: Ty = Ty::unsigned(64);

    const fn unsigned(width: u32) -> Self {
        Ty { width, signed: false }
    }

    /// The number of this type that has the low bits of `value`.
    fn wrap(self, value: i128) -> i128 {
        if self.signed { signed(value as u64, self.width).into() } else { (value as u64 & mask(self.width)).into() }
    }
}

type Fallible<T> = Result<T, Diagnostic>;

impl Holder {
    pub fn read(&self, simulator: &Simulator, index: u64) -> Fallible<u64> {
        match self {
            Holder::Symbol(name) => {
                simulator.read_symbol(name, index).map_err(|error| Diagnostic::error(error.to_string()))
            }
            Holder::Storage(storage) => simulator.get(*storage, index).ok_or_else(|| {
                Diagnostic::error(format!("`{}` has no element {index}", simulator.machine().storage[*storage].name))
            }),
        }
    }
}

impl Probe {
    fn number(number: u64) -> Self {
        Probe::plain(Term::Number(number.into()))
    }

    pub fn constant(value: i128) -> Self {
        Probe::plain(Term::Number(value))
    }

    pub fn bits(value: u64, width: u32) -> Self {
        Probe::unsigned(Term::Number(value.into()), width)
    }

    /// Its present value, as a constant of the same type.
    pub fn frozen(&self, simulator: &Simulator) -> Fallible<Probe> {
        Ok(Probe { term: Term::Number(self.value(simulator)?), ty: self.ty })
    }

    pub fn sides_of_equality(&self) -> Option<[&Probe; 2]> {
        if let Term::Binary(BinaryOp::Eq, left, right) = &self.term { Some([left, right]) } else { None }
    }

    fn plain(term: Term) -> Self {
        Probe { term, ty: None }
    }

    fn unsigned(term: Term, width: u32) -> Self {
        Probe { term, ty: Some(Ty::unsigned(width)) }
    }

    pub fn width(&self) -> u32 {
        self.ty.unwrap_or(Ty::WIDEST).width
    }

    /// The position among the machine's fields of the one that it names, if it is just that.
    pub fn field(&self) -> Option<usize> {
        if let Term::Field(nth) = self.term { Some(nth) } else { None }
    }

    pub fn reads_variable(&self) -> bool {
        self.has(|term| matches!(term, Term::Element(Holder::Symbol(_), _)))
    }

    /// Whether it depends on the word that runs next.
    pub fn reads_word(&self) -> bool {
        self.has(|term| matches!(term, Term::Field(_) | Term::Wire(_)))
    }

    fn has(&self, is_wanted: fn(&Term) -> bool) -> bool {
        is_wanted(&self.term)
            || match &self.term {
                Term::Element(_, a) | Term::Bits(a, _) | Term::Unary(_, a) => a.has(is_wanted),
                Term::Binary(_, a, b) | Term::Rotation(a, b) => a.has(is_wanted) || b.has(is_wanted),
                _ => false,
            }
    }

    pub fn value(&self, simulator: &Simulator) -> Fallible<i128> {
        let unused = || Diagnostic::error("the word that runs next is unused");
        let value = match &self.term {
            Term::Number(number) => *number,
            Term::Here => simulator.address().into(),
            Term::Cycle => simulator.cycles().into(),
            Term::Wire(wire) => simulator.evaluate(*wire).ok_or_else(unused)?.into(),
            Term::Field(nth) => {
                let field = &simulator.machine().fields[*nth];
                simulator.word(simulator.address()).ok_or_else(unused)?.get(field.low, field.width).into()
            }
            Term::Element(holder, index) => holder.read(simulator, index.index(simulator)?)?.into(),
            Term::Depth(stack) => (0..).take_while(|&index| simulator.get(*stack, index).is_some()).count() as i128,
            Term::Bits(of, low) => of.value(simulator)? >> low,
            Term::Rotation(of, count) => {
                let width = self.width();
                let bits = Ty::unsigned(width).wrap(of.value(simulator)?);
                let count = count.value(simulator)?.rem_euclid(width.into()) as u32;
                bits << count | bits >> (width - count)
            }
            Term::Unary(UnaryOp::Neg, a) => a.value(simulator)?.wrapping_neg(),
            Term::Unary(UnaryOp::Not, a) => !a.value(simulator)?,
            Term::Binary(op, a, b) => match (op, a.value(simulator)?) {
                (BinaryOp::LogicalAnd, 0) => 0,
                (BinaryOp::LogicalOr, a) if a != 0 => 1,
                (op, a) => {
                    apply(*op, a, b.value(simulator)?).ok_or_else(|| Diagnostic::error("this divides by zero"))?
                }
            },
        };
        Ok(self.ty.map_or(value, |ty| ty.wrap(value)))
    }

    /// Its value, which must not be negative.
    pub fn index(&self, simulator: &Simulator) -> Fallible<u64> {
        let value = self.value(simulator)?;
        u64::try_from(value).map_err(|_| Diagnostic::error(format!("{value} is out of range")))
    }

    /// A value of it in few characters.
    pub fn brief(&self, value: i128, machine: &Machine) -> String {
        let named_values = self.field().map_or(&[][..], |nth| &machine.fields[nth].values);
        if let Some((name, _)) = named_values.iter().find(|&&(_, number)| value == number.into()) {
            return name.clone();
        }
        match self.ty {
            Some(Ty { width: width @ 2.., signed: false }) => {
                format!("0x{value:0digits$X}", digits = width.div_ceil(4) as usize)
            }
            _ => value.to_string(),
        }
    }

    /// The same, and then in decimal if that is not it.
    pub fn show(&self, value: i128, machine: &Machine) -> String {
        let brief = self.brief(value, machine);
        if brief == value.to_string() { brief } else { format!("{brief} ({value})") }
    }

    /// Changes what it names. A field is changed in the word at `address`.
    pub fn assign(&self, simulator: &mut Simulator, address: u32, value: i128) -> Fallible<()> {
        let Ty { width, signed } = self.ty.unwrap_or(Ty::WIDEST);
        // A negative number may be put in an unsigned place, as its two's complement.
        let shape = Shape { name: "the place".to_owned(), width, signed: signed || value < 0, len: None };
        let Ok(patch) = shape.set(None, value) else {
            return Err(Diagnostic::error(format!("{value} does not fit in {width} bits")));
        };
        let (_, bits) = patch.elements[0];
        match &self.term {
            Term::Element(Holder::Storage(storage), index) => simulator.set(*storage, index.index(simulator)?, bits),
            Term::Element(Holder::Symbol(name), index) => simulator
                .write_symbol(name, index.index(simulator)?, bits)
                .map_err(|error| Diagnostic::error(error.to_string())),
            Term::Field(nth) => {
                let machine = simulator.machine();
                let field = &machine.fields[*nth];
                let mut word = simulator.word(address).unwrap_or(machine.default_word());
                word.set(field.low, field.width, bits);
                simulator.set_word(address, word)
            }
            Term::Bits(of, low) if low + width <= of.width() => {
                let kept = of.value(simulator)? as u64 & mask(of.width()) & !(mask(width) << low);
                of.assign(simulator, address, (kept | bits << low).into())
            }
            _ => Err(Diagnostic::error("only a variable, storage, a field or bits of these can be changed")),
        }
    }
}

/// `None` for a division by zero.
fn apply(op: BinaryOp, a: i128, b: i128) -> Option<i128> {
    let count = u32::try_from(b).unwrap_or(u32::MAX);
    Some(match op {
        BinaryOp::Add => a.wrapping_add(b),
        BinaryOp::Sub => a.wrapping_sub(b),
        BinaryOp::Mul => a.wrapping_mul(b),
        BinaryOp::Div => a.checked_div(b)?,
        BinaryOp::Rem => a.checked_rem(b)?,
        BinaryOp::And => a & b,
        BinaryOp::Or => a | b,
        BinaryOp::Xor => a ^ b,
        BinaryOp::Shl => a.unbounded_shl(count),
        BinaryOp::Shr => a.unbounded_shr(count),
        BinaryOp::Eq => (a == b).into(),
        BinaryOp::Ne => (a != b).into(),
        BinaryOp::Lt => (a < b).into(),
        BinaryOp::Le => (a <= b).into(),
        BinaryOp::Gt => (a > b).into(),
        BinaryOp::Ge => (a >= b).into(),
        BinaryOp::LogicalAnd | BinaryOp::LogicalOr => (b != 0).into(),
    })
}
