//! Expressions of a given type. Each is a name, a call, or in parentheses, and none takes its type
//! from its context.

use crate::declarations::{Array, Generator, Procedure};
use crate::tree::{Kind, Node, Type, node};

/// No call is made that could take a procedure past this many statements, except along a chain.
const MOST_WORK: u64 = 400;

pub fn cast(value: Node, from: Type, to: Type) -> Node {
    if from == to { value } else { node![Kind::Expression(to); "(", value, format!(" as {to})")] }
}

impl Generator<'_> {
    pub fn expression(&mut self, ty: Type, depth: u32) -> Node {
        if depth == 0 || self.one_in(6) {
            return self.leaf(ty);
        }
        let kind = Kind::Expression(ty);
        let depth = depth - 1;
        if ty == Type::BOOL && !self.one_in(4) {
            return self.condition(depth);
        }
        match self.rng.u32(..24) {
            0..=7 => {
                let op = self.pick(&[" + ", " + ", " - ", " - ", " & ", " | ", " ^ "]);
                node![kind; "(", self.expression(ty, depth), op, self.expression(ty, depth), ")"]
            }
            8 | 9 => {
                let op = self.pick(&[" * ", " * ", " / ", " % "]);
                node![kind; "(", self.expression(ty, depth), op, self.expression(ty, depth), ")"]
            }
            10..=12 => {
                let (open, op) =
                    self.pick(&[("(", " << "), ("(", " >> "), ("(", " >> "), ("rotl(", ", "), ("rotr(", ", ")]);
                node![kind; open, self.expression(ty, depth), op, self.count(ty, depth), ")"]
            }
            13 | 14 => {
                let open = self.pick(&["(-", "(-", "(!", "(!", "(!", "popcount(", "clz(", "ctz("]);
                node![kind; open, self.expression(ty, depth), ")"]
            }
            15 | 16 => {
                let from = self.ty();
                cast(self.expression(from, depth), from, ty)
            }
            17 => {
                let from = self.ty();
                let (range, field) = self.field(from);
                cast(node![Kind::Expression(field); self.expression(from, depth), range], field, ty)
            }
            18 if ty.width > 1 => {
                let split = self.rng.u32(1..ty.width);
                let whole = Type::unsigned(ty.width);
                let [high, low] = [ty.width - split, split].map(|width| self.expression(Type::unsigned(width), depth));
                cast(node![Kind::Expression(whole); "cat(", high, ", ", low, ")"], whole, ty)
            }
            19 => cast(self.condition(depth), Type::BOOL, ty),
            20 | 21 if let Some(array) = self.rng.choice(&self.arrays).cloned() => {
                cast(node![Kind::Expression(array.ty); self.element(&array, depth)], array.ty, ty)
            }
            22 if let Some(callee @ Procedure { result: Some(result), .. }) = self.affordable_proc() => {
                cast(node![Kind::Expression(result); self.call(&callee, depth)], result, ty)
            }
            _ => self.leaf(ty),
        }
    }

    fn leaf(&mut self, ty: Type) -> Node {
        if self.options.console && self.one_in(40) {
            // The empty group makes it larger than a literal, so that shrinking tries to replace it.
            return cast(node![Kind::Expression(Type::unsigned(8)); Kind::Group, "getc()"], Type::unsigned(8), ty);
        }
        let wants_same = !self.one_in(3) && self.scalars.iter().any(|scalar| scalar.ty == ty);
        let choices: Vec<_> = self.scalars.iter().filter(|scalar| !wants_same || scalar.ty == ty).collect();
        match self.rng.choice(choices).cloned() {
            Some(scalar) if !self.one_in(4) => {
                cast(node![Kind::Expression(scalar.ty); Node::uses(&scalar.name)], scalar.ty, ty)
            }
            _ => ty.literal(self.bits(ty)),
        }
    }

    pub fn condition(&mut self, depth: u32) -> Node {
        let kind = Kind::Expression(Type::BOOL);
        let ty = self.ty();
        match self.rng.u32(..12) {
            0 | 1 if depth > 0 => {
                let op = self.pick(&[" && ", " || ", " && ", " || ", " & ", " | "]);
                node![kind; "(", self.condition(depth - 1), op, self.condition(depth - 1), ")"]
            }
            2 if depth > 0 => node![kind; "(!", self.condition(depth - 1), ")"],
            3 | 4 => node![kind; self.expression(ty, depth), format!("[{}]", self.rng.u32(..ty.width))],
            5 if self.rng.bool() => node![kind; "parity(", self.expression(ty, depth), ")"],
            5 => {
                let [a, b, c] = [ty, ty, Type::BOOL].map(|ty| self.expression(ty, depth));
                node![kind; "carry(", a, ", ", b, ", ", c, ")"]
            }
            _ => {
                let op = self.pick(&[" == ", " != ", " < ", " <= ", " > ", " >= "]);
                node![kind; "(", self.expression(ty, depth), op, self.expression(ty, depth), ")"]
            }
        }
    }

    /// The count of a shift or rotation: mostly in range, but not always.
    pub fn count(&mut self, shifted: Type, depth: u32) -> Node {
        let width = match self.rng.u32(..6) {
            0..=3 => return Type::unsigned(8).literal(self.rng.u64(..=u64::from(shifted.width) + 1)),
            4 => self.rng.u32(1..=7),
            _ => self.ty().width,
        };
        self.expression(Type::unsigned(width), depth)
    }

    /// `[high:low]` for a value of this type, and the type of that.
    pub fn field(&mut self, ty: Type) -> (String, Type) {
        let low = self.rng.u32(..ty.width);
        let high = self.rng.u32(low..ty.width);
        (format!("[{high}:{low}]"), Type::unsigned(high - low + 1))
    }

    /// `array[index]`. What keeps the index in range is out of the shrinker's reach.
    pub fn element(&mut self, array: &Array, depth: u32) -> Node {
        // Any number of so many bits is in range, and the length itself fits in one more.
        let bits = array.len.ilog2();
        let ty = Type::unsigned(self.ty().width.max(bits + 1));
        let index = match self.rng.u32(..8) {
            0 | 1 => self.rng.u64(..array.len).to_string().into(),
            2 | 3 if bits > 0 => self.expression(Type::unsigned(bits), depth),
            4 => node![Kind::Group; self.expression(ty, depth), format!(" % {}", array.len)],
            _ => {
                let mask = (1_u64 << bits) - 1;
                let offset = array.len - (1 << bits);
                node![Kind::Group; "(", self.expression(ty, depth), format!(" & {mask}) + {offset}")]
            }
        };
        node![Kind::Group; Node::uses(&array.name), "[", index, "]"]
    }

    pub fn affordable_proc(&mut self) -> Option<Procedure> {
        self.rng.choice(&self.procs).filter(|callee| self.work + callee.work * self.repeats <= MOST_WORK).cloned()
    }

    pub fn call(&mut self, callee: &Procedure, depth: u32) -> Node {
        self.work += callee.work * self.repeats;
        let mut arguments = Vec::new();
        for (nth, &ty) in callee.params.iter().enumerate() {
            arguments.push(node![Kind::Group; if nth == 0 { "" } else { ", " }, self.expression(ty, depth)]);
        }
        node![Kind::Group; Node::uses(&callee.name), "(", arguments, ")"]
    }
}
