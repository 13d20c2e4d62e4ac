//! Terms as expressions of the assembler, for listings.
//!
//! A term is as wide as the data path, while the assembler's operands have types that must agree. So this writes the casts
//! that make the text mean what the term does: `IR <- (R[9] + 1) as u8`, and `R[2] <- C as u16 + R[2]`.

use super::{Node, Term, Terms};
use wilkes_syntax::bits::{BinOp, UnOp, mask, signed, width_of};

/// Up to here a number is likelier to be a count than a mask, and is written in decimal.
const LARGEST_COUNT: u64 = 64;
/// Up to this size, a negative number is written with its sign.
const LARGEST_NEGATIVE: u64 = 16;

/// How tightly a text holds together, from the tightest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Precedence {
    Atom,
    Prefix,
    Cast,
    Sum,
    Infix,
}

struct Text(String, Precedence);

impl Text {
    /// In brackets, if it binds less tightly than `loosest`.
    fn within(self, loosest: Precedence) -> String {
        let Text(text, binding) = self;
        if binding > loosest { format!("({text})") } else { text }
    }

    fn cast(self, kind: char, width: u32) -> Text {
        Text(format!("{} as {kind}{width}", self.within(Precedence::Cast)), Precedence::Cast)
    }

    fn bit(self, position: u64) -> Text {
        Text(format!("{}[{position}]", self.within(Precedence::Atom)), Precedence::Atom)
    }

    fn resized(self, from: u32, to: u32) -> Text {
        match to {
            _ if from == to => self,
            1 => self.bit(0),
            _ => self.cast('u', to),
        }
    }

    fn infix(self, symbol: &str, right: Text) -> Text {
        Text(
            format!("{} {symbol} {}", self.within(Precedence::Cast), right.within(Precedence::Cast)),
            Precedence::Infix,
        )
    }
}

fn number(value: u64) -> Text {
    Text(if value <= LARGEST_COUNT { value.to_string() } else { format!("{value:#X}") }, Precedence::Atom)
}

fn function(name: impl std::fmt::Debug, arguments: Vec<Text>) -> Text {
    let arguments = Vec::from_iter(arguments.into_iter().map(|Text(text, _)| text));
    Text(format!("{}({})", format!("{name:?}").to_lowercase(), arguments.join(", ")), Precedence::Atom)
}

impl Terms {
    /// The low `width` bits of a pattern, or with `None` all of it. `hole` names the holes, and `value` knows the leaves
    /// that are constants.
    pub fn typed_text(
        &self,
        pattern: Term,
        width: Option<u32>,
        hole: &dyn Fn(Node) -> String,
        value: &dyn Fn(Node) -> Option<u64>,
    ) -> String {
        let printer = Printer { terms: self, hole, value };
        let width = width.unwrap_or_else(|| printer.exact_width(pattern));
        let computed = width.min(self.width);
        match printer.constant(pattern) {
            Some(constant) if width == self.width => self.number(constant),
            Some(constant) => number(constant & mask(computed)).0,
            None => printer.low_bits(pattern, computed).resized(computed, width).0,
        }
    }
}

struct Printer<'a> {
    terms: &'a Terms,
    hole: &'a dyn Fn(Node) -> String,
    value: &'a dyn Fn(Node) -> Option<u64>,
}

impl Printer<'_> {
    fn constant(&self, term: Term) -> Option<u64> {
        self.terms.evaluate(term, &self.value)
    }

    /// The width in which the term is best computed, if at least `wanted` bits of it are needed.
    fn natural_width(&self, term: Term, wanted: u32) -> u32 {
        let term = self.terms.essence(term, mask(wanted), self.value);
        if self.constant(term).is_some() {
            return wanted;
        }
        let widest =
            |operands: &[Term]| operands.iter().map(|&it| self.natural_width(it, wanted)).fold(wanted, u32::max);
        match self.terms.node(term) {
            Node::Input { bits, .. } | Node::Load { bits, .. } | Node::Hole { bits, .. } | Node::Imm { bits, .. } => {
                bits
            }
            Node::Zero(_) | Node::Carry(..) | Node::Unary(UnOp::Parity, _) => 1,
            Node::Binary(op, ..) if op.is_comparison() => 1,
            // The low bits of these depend only on the low bits of their operands.
            Node::Unary(UnOp::Not | UnOp::Neg, a) | Node::Binary(BinOp::Shl, a, _) => widest(&[a]),
            Node::Binary(BinOp::Add | BinOp::Sub | BinOp::Mul | BinOp::And | BinOp::Or | BinOp::Xor, a, b) => {
                widest(&[a, b])
            }
            Node::Sext(..) => wanted,
            Node::Binary(BinOp::Shr, a, _) if self.constant(a).is_none() => self.exact_width(a),
            Node::Const(_) | Node::Unary(..) | Node::Binary(..) => self.terms.width,
        }
    }

    /// A width that holds the whole value.
    fn exact_width(&self, term: Term) -> u32 {
        let term = self.terms.essence(term, u64::MAX, self.value);
        let needed = width_of(self.terms.possible(term));
        needed.max(self.natural_width(term, needed))
    }

    fn whole(&self, term: Term) -> Text {
        self.low_bits(term, self.exact_width(term))
    }

    /// An expression of `width` bits, or else a number.
    fn low_bits(&self, term: Term, width: u32) -> Text {
        let term = self.terms.essence(term, mask(width), self.value);
        if let Some(constant) = self.constant(term) {
            return number(constant & mask(width));
        }
        if let (1, Node::Binary(BinOp::Shr, a, count)) = (width, self.terms.node(term))
            && let Some(position) = self.constant(count).filter(|&count| count < self.exact_width(a).into())
        {
            return self.whole(a).bit(position);
        }
        let natural = self.natural_width(term, width);
        self.computed(term, natural).resized(natural, width)
    }

    /// The same with a type, even if it is a number.
    fn typed(&self, term: Term, width: u32) -> Text {
        let text = self.low_bits(term, width);
        if self.constant(term).is_some() { text.cast('u', width) } else { text }
    }

    /// The term's own operation, with a result of `width` bits.
    fn computed(&self, term: Term, width: u32) -> Text {
        let full = self.terms.width;
        match self.terms.node(term) {
            Node::Unary(op @ (UnOp::Not | UnOp::Neg), a) => {
                let sign = if op == UnOp::Not { '!' } else { '-' };
                Text(format!("{sign}{}", self.low_bits(a, width).within(Precedence::Atom)), Precedence::Prefix)
            }
            Node::Unary(UnOp::Parity, a) => function(UnOp::Parity, vec![self.whole(a)]),
            Node::Unary(op, a) => function(op, vec![self.low_bits(a, full)]),
            Node::Binary(op, a, b) => self.binary(op, a, b, width),
            Node::Sext(a, from) => self.low_bits(a, from).cast('i', from).cast('u', width),
            Node::Zero(a) if self.exact_width(a) == 1 => {
                Text(format!("!{}", self.whole(a).within(Precedence::Atom)), Precedence::Prefix)
            }
            Node::Zero(a) => self.whole(a).infix("==", number(0)),
            Node::Carry(a, b, c) => {
                let first = if self.constant(b).is_some() { self.typed(a, full) } else { self.low_bits(a, full) };
                let [first, second, carry] = [first, self.low_bits(b, full), self.low_bits(c, 1)].map(|text| text.0);
                Text(format!("carry({first}, {second}, {carry})"), Precedence::Atom)
            }
            leaf => Text((self.hole)(leaf), Precedence::Atom),
        }
    }

    fn binary(&self, op: BinOp, a: Term, b: Term, width: u32) -> Text {
        let full = self.terms.width;
        let as_signed = |term| self.low_bits(term, full).cast('i', full);
        match op {
            BinOp::Add => {
                let left = self.low_bits(a, width).within(Precedence::Sum);
                let decrement = self.constant(b).map(|constant| signed(constant & mask(width), width).wrapping_neg());
                let text = match decrement.and_then(|size| u64::try_from(size).ok()) {
                    Some(size @ 1..=LARGEST_NEGATIVE) if width >= u8::BITS => format!("{left} - {size}"),
                    _ => format!("{left} + {}", self.low_bits(b, width).within(Precedence::Cast)),
                };
                Text(text, Precedence::Sum)
            }
            BinOp::Shl => self.typed(a, width).infix("<<", self.whole(b)),
            BinOp::Shr => self.typed(a, width).infix(">>", self.whole(b)),
            BinOp::Sar => as_signed(a).infix(">>", self.whole(b)).cast('u', full),
            BinOp::Rotl | BinOp::Rotr => function(op, vec![self.typed(a, full), self.whole(b)]),
            BinOp::SDiv => as_signed(a).infix("/", as_signed(b)).cast('u', full),
            BinOp::SRem => as_signed(a).infix("%", as_signed(b)).cast('u', full),
            BinOp::SLt => as_signed(a).infix("<", as_signed(b)),
            BinOp::SLe => as_signed(a).infix("<=", as_signed(b)),
            _ => {
                let width = if op.is_comparison() { full } else { width };
                let symbol = op.symbol().expect("the operators without a symbol have arms of their own");
                self.low_bits(a, width).infix(symbol, self.low_bits(b, width))
            }
        }
    }
}
