//! The generator's state, and the declarations and procedures of a program.

use crate::Options;
use crate::tree::{Kind, Node, Type, node};
use fastrand::Rng;

/// How deeply statements nest.
pub const MOST_NESTING: u32 = 3;
/// How many usual widths a program has.
const USUAL_WIDTHS: usize = 3;

#[derive(Clone)]
pub struct Scalar {
    pub name: String,
    pub ty: Type,
    pub writable: bool,
}

#[derive(Clone)]
pub struct Array {
    pub name: String,
    pub ty: Type,
    pub len: u64,
    pub writable: bool,
}

#[derive(Clone)]
pub struct Procedure {
    pub name: String,
    pub params: Vec<Type>,
    pub result: Option<Type>,
    /// A bound on the statements that one call executes.
    pub work: u64,
}

pub struct Generator<'a> {
    pub rng: Rng,
    pub options: &'a Options,
    names: u32,
    /// Most values have one of a few widths, so that they meet without casts.
    widths: Vec<u32>,
    /// Those in scope.
    pub scalars: Vec<Scalar>,
    pub arrays: Vec<Array>,
    pub procs: Vec<Procedure>,
    /// The labels of the loops around the current statement, and how often it may run for each call.
    pub labels: Vec<String>,
    pub repeats: u64,
    /// Of the current procedure.
    pub result: Option<Type>,
    pub work: u64,
    pub statements_left: u32,
}

impl<'a> Generator<'a> {
    pub fn new(seed: u64, options: &'a Options) -> Self {
        Self {
            rng: Rng::with_seed(seed),
            options,
            names: 0,
            widths: Vec::new(),
            scalars: Vec::new(),
            arrays: Vec::new(),
            procs: Vec::new(),
            labels: Vec::new(),
            repeats: 1,
            result: None,
            work: 0,
            statements_left: 0,
        }
    }

    pub fn one_in(&mut self, n: u32) -> bool {
        self.rng.u32(..n) == 0
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    pub fn name(&mut self, prefix: &str) -> String {
        self.names += 1;
        format!("{prefix}{}", self.names)
    }

    pub fn max_width(&self) -> u32 {
        self.options.max_width.clamp(8, 64)
    }

    fn any_width(&mut self) -> u32 {
        let max = self.max_width();
        if self.rng.bool() { self.rng.u32(1..=max) } else { self.pick(&[8, 8, 16, 16, 32, 64]).min(max) }
    }

    pub fn ty(&mut self) -> Type {
        let width = if self.one_in(5) { self.any_width() } else { self.widths[self.rng.usize(..self.widths.len())] };
        Type { width, signed: self.one_in(3) }
    }

    /// Bits for a constant, with the edge cases far more often than chance would have them.
    pub fn bits(&mut self, ty: Type) -> u64 {
        let power = 1_u64 << self.rng.u32(..ty.width);
        let small = self.rng.u64(..12);
        let any = self.rng.u64(..);
        let top = 1 << (ty.width - 1);
        ty.mask() & self.pick(&[0, 1, u64::MAX, top, top - 1, power, power - 1, !power, small, small, any, any])
    }

    pub fn program(mut self) -> Node {
        self.widths = (0..USUAL_WIDTHS).map(|_| self.any_width()).collect();
        let size = self.options.size.max(1);
        let mut items = Vec::new();
        for _ in 0..self.rng.u32(2..=4 + size / 4) {
            items.push(self.scalar());
        }
        if self.options.max_len > 0 {
            for _ in 0..self.rng.u32(..=3) {
                self.array(&mut items);
            }
        }
        // A chain in which each procedure calls the one before is deeper than a machine's stack.
        let is_chain = self.one_in(4);
        let count = if is_chain { self.rng.u32(6..=9) } else { self.rng.u32(..=1 + size / 10) };
        // Half of the statements go to the procedures, if there are any, and half to `main`.
        for _ in 0..count {
            items.push(self.procedure(size.div_ceil(2 * count), is_chain));
        }
        self.result = None;
        self.work = 0;
        let last = self.procs.last().cloned();
        let body = self.outermost_body(if count == 0 { size } else { size.div_ceil(2) }, last);
        items.push(node![Kind::Group; "proc main() {\n", body, "}\n"]);
        items.into()
    }

    fn scalar(&mut self) -> Node {
        let name = self.name("g");
        let ty = self.ty();
        let is_constant = self.one_in(8);
        let value =
            if is_constant || self.one_in(4) { format!(" = {}", ty.number(self.bits(ty))) } else { String::new() };
        self.scalars.push(Scalar { name: name.clone(), ty, writable: !is_constant });
        let keyword = if is_constant { "const " } else { "var " };
        node![Kind::Optional; keyword, Node::declares(&name), format!(": {ty}{value};\n")]
    }

    fn array(&mut self, items: &mut Vec<Node>) {
        let keyword = self.pick(&["var", "memory", "memory", "table"]);
        let name = self.name(&keyword[..1]);
        let len = self.rng.u64(1..=self.options.max_len);
        let len = if self.rng.bool() { 1 << len.ilog2() } else { len };
        let ty = if self.one_in(3) { Type::unsigned(8) } else { self.ty() };
        let mut contents = String::new();
        if keyword == "table" {
            // Some tables have runs of equal entries.
            let mut entry = self.bits(ty);
            let steadiness = self.pick(&[1, 1, 8]);
            let mut entries = Vec::new();
            for _ in 0..len {
                if self.one_in(steadiness) {
                    entry = self.bits(ty);
                }
                entries.push(ty.number(entry).to_string());
            }
            contents = format!(" = [{}]", entries.join(", "));
        }
        items.push(node![Kind::Optional; keyword, " ", Node::declares(&name), format!(": {ty}[{len}]{contents};\n")]);
        self.arrays.push(Array { name: name.clone(), ty, len, writable: keyword != "table" });
        while keyword != "table" && self.rng.bool() {
            let ratio = self.pick(&[2, 2, 3, 4, 4, 8]);
            let view = Type { width: ty.width * ratio, signed: self.one_in(4) };
            let len = len / u64::from(ratio);
            if view.width <= self.max_width() && len > 0 {
                let alias = self.name("w");
                let order = self.pick(&[", big_endian;\n", ", little_endian;\n"]);
                let shape = format!(": {view}[{len}] of ");
                items.push(node![Kind::Optional; "view ", Node::declares(&alias), shape, Node::uses(&name), order]);
                self.arrays.push(Array { name: alias, ty: view, len, writable: true });
            }
        }
    }

    fn procedure(&mut self, size: u32, is_chain: bool) -> Node {
        let name = self.name("f");
        let globals = self.scalars.len();
        let mut params = Vec::new();
        let mut list = Vec::new();
        for nth in 0..self.rng.u32(..=3) {
            let param = self.name("p");
            let ty = self.ty();
            list.push(node![Kind::Group; if nth == 0 { "" } else { ", " }, Node::declares(&param), format!(": {ty}")]);
            self.scalars.push(Scalar { name: param, ty, writable: true });
            params.push(ty);
        }
        self.result = if self.one_in(3) { None } else { Some(self.ty()) };
        self.work = 0;
        let previous = if is_chain { self.procs.last().cloned() } else { None };
        let body = self.outermost_body(size, previous);
        let (arrow, end) = match self.result {
            Some(ty) => (format!(") -> {ty} {{\n"), node![Kind::Group; "return ", self.expression(ty, 2), ";\n}\n"]),
            None => (") {\n".to_owned(), "}\n".into()),
        };
        self.scalars.truncate(globals);
        self.procs.push(Procedure { name: name.clone(), params, result: self.result, work: self.work });
        let hint =
            if is_chain && !self.one_in(6) { "noinline " } else { self.pick(&["", "", "", "inline ", "noinline "]) };
        node![Kind::Optional; hint, "proc ", Node::declares(&name), "(", list, arrow, body, end]
    }

    /// It calls `callee` half way through. Its variables stay in scope, for the result.
    fn outermost_body(&mut self, size: u32, mut callee: Option<Procedure>) -> Node {
        self.statements_left = size;
        let mut parts = Vec::new();
        while self.statements_left > 0 {
            parts.push(self.statement(MOST_NESTING));
            if self.statements_left <= size / 2
                && let Some(callee) = callee.take()
            {
                parts.push(self.call_statement(&callee));
            }
        }
        Node { kind: Kind::Body, parts }
    }
}
