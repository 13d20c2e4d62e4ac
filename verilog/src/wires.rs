//! The combinational logic. Each operation has a wire of just its width, so none depends on Verilog's
//! rules for widening operands.

use crate::design::{Design, bits, literal, range};
use std::fmt::Write;
use wilkes_machines::{Expr, Node, StorageKind};
use wilkes_syntax::bits::{BinOp, UnOp, mask};

/// A rotation's count is widened by this much, so that it can be divided by a width of up to 64.
const WIDTH_BITS: u32 = 7;

pub fn wires(design: &Design) -> String {
    let mut printer = Printer { design, text: String::new() };
    for &expr in &design.cone {
        if let Some(value) = printer.value(expr) {
            printer.wire(&design.names[&expr], design.circuit.exprs.width(expr), &value);
        }
    }
    printer.text
}

struct Printer<'a> {
    design: &'a Design<'a>,
    text: String,
}

impl Printer<'_> {
    fn wire(&mut self, name: &str, width: u32, value: &str) {
        _ = writeln!(self.text, "    wire {} {name} = {value};", range(width));
    }

    /// A wire on the way to `expr`.
    fn helper(&mut self, expr: Expr, role: &str, width: u32, value: &str) -> String {
        let name = format!("{role}_{}", self.design.names[&expr]);
        self.wire(&name, width, value);
        name
    }

    /// `None` for what has a name already.
    fn value(&mut self, expr: Expr) -> Option<String> {
        let design = self.design;
        let exprs = &design.circuit.exprs;
        let name = |operand: Expr| &design.names[&operand];
        let width = exprs.width(expr);
        if let Some(read) = design.reads.iter().find(|read| read.expr == expr) {
            return Some(format!("{}_data", read.stem));
        }
        Some(match *exprs.node(expr) {
            Node::Const(_) | Node::Here | Node::Depth { .. } | Node::Read { index: None, .. } => return None,
            Node::Field(low) => format!("word{}", bits(low, width)),
            Node::Read { storage, index: Some(index), .. } => {
                // A view of the control store may be narrower than the words of the array.
                let is_store = design.circuit.storage[storage].kind == StorageKind::ControlStore;
                let bits = if is_store { range(width) } else { String::new() };
                format!("{}[{}]{bits}", design.storage_names[&storage], name(index))
            }
            Node::Unary(op, a) => unary(op, name(a), exprs.width(a)),
            Node::Binary(op, a, b) => self.binary(expr, op, a, b),
            Node::Carry(a, b, c) => {
                let width = exprs.width(a);
                let sum = format!("{{1'b0, {}}} + {{1'b0, {}}} + {{{width}'b0, {}}}", name(a), name(b), name(c));
                format!("{}[{width}]", self.helper(expr, "sum", width + 1, &sum))
            }
            Node::Slice(a, low) => format!("{}{}", name(a), bits(low, width)),
            Node::Zext(a) => format!("{{{}'b0, {}}}", width - exprs.width(a), name(a)),
            Node::Sext(a) => {
                let sign = format!("{}[{}]", name(a), exprs.width(a) - 1);
                let copies = format!("{{{}{{{sign}}}}}", width - exprs.width(a));
                format!("{{{copies}, {}}}", name(a))
            }
            Node::Concat(high, low) => format!("{{{}, {}}}", name(high), name(low)),
            Node::Match { selector, ref arms, default } => self.multiplexer(selector, arms, default),
        })
    }

    /// A chain of `?:`, in which neighbouring arms with one value share a link.
    fn multiplexer(&self, selector: Expr, arms: &[(u64, Expr)], default: Expr) -> String {
        let names = &self.design.names;
        let test = |key: u64| match (self.design.circuit.exprs.width(selector), key) {
            (1, 1) => names[&selector].clone(),
            (width, _) => format!("{} == {}", names[&selector], literal(key, width)),
        };
        let gap = if arms.len() > 1 { "\n        " } else { "" };
        let mut text = String::new();
        for run in arms.chunk_by(|(_, a), (_, b)| a == b) {
            let (_, value) = run[0];
            if value != default {
                let tests = Vec::from_iter(run.iter().map(|&(key, _)| test(key)));
                _ = write!(text, "{gap}{} ? {} : ", tests.join(" || "), names[&value]);
            }
        }
        text + &names[&default]
    }

    fn binary(&mut self, expr: Expr, op: BinOp, left: Expr, right: Expr) -> String {
        use BinOp::*;
        let design = self.design;
        let exprs = &design.circuit.exprs;
        let a = &design.names[&left];
        let b = &design.names[&right];
        let width = exprs.width(left);
        let zero = literal(0, width);
        let ones = literal(mask(width), width);
        match op {
            Sar => format!("$signed({a}) >>> {b}"),
            SLt => format!("$signed({a}) < $signed({b})"),
            SLe => format!("$signed({a}) <= $signed({b})"),
            // In Verilog, dividing by zero gives `x`.
            UDiv => format!("{b} == {zero} ? {ones} : {a} / {b}"),
            URem => format!("{b} == {zero} ? {a} : {a} % {b}"),
            SDiv => {
                // Within `?:`, the unsigned arms would make the division unsigned too, so it has a wire of its own.
                // Dividing by -1 can overflow, and is kept away from it.
                let quotient = self.helper(expr, "quotient", width, &format!("$signed({a}) / $signed({b})"));
                format!("{b} == {zero} ? {ones} : {b} == {ones} ? -{a} : {quotient}")
            }
            SRem => {
                let rest = self.helper(expr, "rest", width, &format!("$signed({a}) % $signed({b})"));
                format!("{b} == {zero} ? {a} : {b} == {ones} ? {zero} : {rest}")
            }
            Rotl | Rotr => {
                let bits = exprs.width(right) + WIDTH_BITS;
                let whole = literal(width.into(), bits);
                let count = self.helper(expr, "count", bits, &format!("{{{WIDTH_BITS}'b0, {b}}} % {whole}"));
                let [own, other] = if op == Rotl { ["<<", ">>"] } else { [">>", "<<"] };
                format!("{a} {own} {count} | {a} {other} ({whole} - {count})")
            }
            _ => format!("{a} {} {b}", op.symbol().unwrap_or_default()),
        }
    }
}

fn unary(op: UnOp, a: &str, width: u32) -> String {
    let first_one = |position: &dyn Fn(u32) -> u32| {
        let tests =
            (0..width).map(|nth| format!("\n        {a}[{}] ? {} : ", position(nth), literal(nth.into(), width)));
        String::from_iter(tests) + &literal(width.into(), width)
    };
    match op {
        UnOp::Not => format!("~{a}"),
        UnOp::Neg => format!("-{a}"),
        UnOp::Parity => format!("^{a}"),
        UnOp::Popcount => {
            Vec::from_iter((0..width).map(|bit| format!("({a} >> {bit} & {})", literal(1, width)))).join(" +\n        ")
        }
        UnOp::Clz => first_one(&|nth| width - 1 - nth),
        UnOp::Ctz => first_one(&|nth| nth),
    }
}
