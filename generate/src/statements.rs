//! Statements. Every loop counts its own turns in a variable that nothing else writes.

use crate::declarations::{Generator, MOST_NESTING, Procedure, Scalar};
use crate::expressions::cast;
use crate::tree::{Kind, Node, Type, node};
use std::collections::BTreeSet;

impl Generator<'_> {
    pub fn statement(&mut self, depth: u32) -> Node {
        self.statements_left = self.statements_left.saturating_sub(1);
        self.work += self.repeats;
        let kind = Kind::Statement;
        match self.rng.u32(..40) {
            0..=5 => self.local(),
            6..=9 if depth > 0 => self.conditional(depth - 1),
            10..=12 if depth > 0 => self.repetition(depth - 1),
            13 | 14 if depth > 0 => self.matching(depth - 1),
            15 | 16 if depth > 0 => self.decoding(depth - 1),
            17..=19 if self.options.console => node![kind; "putc(", self.expression(Type::unsigned(8), 2), ");\n"],
            20..=22 if let Some(callee) = self.affordable_proc() => self.call_statement(&callee),
            // Only within another statement, so that it seldom cuts a whole procedure short.
            23 | 24 if depth < MOST_NESTING => node![kind; "if ", self.condition(1), " {\n", self.jump(), "}\n"],
            25 if self.one_in(3) => self.pressure(),
            26 if self.one_in(4) => node![kind; "wait ", self.condition(0), " | true;\n"],
            _ => self.assignment(),
        }
    }

    /// A few statements in a scope of their own.
    fn body(&mut self, depth: u32) -> Node {
        let outer = self.scalars.len();
        let mut parts = vec![self.statement(depth)];
        while self.statements_left > 0 && self.rng.bool() {
            parts.push(self.statement(depth));
        }
        self.scalars.truncate(outer);
        Node { kind: Kind::Body, parts }
    }

    fn local(&mut self) -> Node {
        let name = self.name("x");
        let ty = self.ty();
        let annotation = if self.rng.bool() { format!(": {ty}") } else { String::new() };
        let value = self.expression(ty, 2);
        self.scalars.push(Scalar { name: name.clone(), ty, writable: true });
        node![Kind::Statement; "let ", Node::declares(&name), annotation, " = ", value, ";\n"]
    }

    /// Something to assign to, and its type. It is `None` only where nothing can be written.
    fn place(&mut self) -> Option<(Node, Type)> {
        let arrays: Vec<_> = self.arrays.iter().filter(|array| array.writable).collect();
        if let Some(array) = self.rng.choice(arrays).cloned()
            && self.one_in(3)
        {
            return Some((self.element(&array, 1), array.ty));
        }
        let scalars: Vec<_> = self.scalars.iter().filter(|scalar| scalar.writable).collect();
        let Scalar { name, ty, .. } = self.rng.choice(scalars)?.clone();
        let (range, ty) = if self.one_in(6) { self.field(ty) } else { (String::new(), ty) };
        Some((node![Kind::Group; Node::uses(&name), range], ty))
    }

    fn assignment(&mut self) -> Node {
        let Some((place, ty)) = self.place() else { return self.local() };
        let compound = ["+=", "+=", "-=", "^=", "^=", "&=", "|=", "<<=", ">>=", "*=", "/=", "%="];
        let op = if self.rng.bool() { "=" } else { self.pick(&compound) };
        let depth = self.rng.u32(1..=3);
        let is_shift = matches!(op, "<<=" | ">>=");
        let value = if is_shift { self.count(ty, 1) } else { self.expression(ty, depth) };
        node![Kind::Statement; place, format!(" {op} "), value, ";\n"]
    }

    pub fn call_statement(&mut self, callee: &Procedure) -> Node {
        let call = self.call(callee, 1);
        match (callee.result, self.place()) {
            (Some(result), Some((place, ty))) => {
                node![Kind::Statement; place, " ^= ", cast(node![Kind::Expression(result); call], result, ty), ";\n"]
            }
            _ => node![Kind::Statement; call, ";\n"],
        }
    }

    /// Many values that are all live across a statement.
    fn pressure(&mut self) -> Node {
        let Some((place, ty)) = self.place() else { return self.local() };
        let mut lets = Vec::new();
        let mut terms = Vec::new();
        for _ in 0..self.rng.u32(6..=8 + self.options.size.min(28) / 2) {
            let name = self.name("x");
            let op = self.pick(&[" + ", " - ", " ^ "]);
            lets.push(node![Kind::Statement; "let ", Node::declares(&name), " = ", self.expression(ty, 1), ";\n"]);
            terms.push(node![Kind::Optional; op, Node::uses(&name)]);
        }
        terms.reverse();
        node![Kind::Statement; lets, self.body(1), place, " += ", self.expression(ty, 0), terms, ";\n"]
    }

    /// A `break`, `continue`, `return` or `halt`.
    fn jump(&mut self) -> Node {
        let keyword = self.pick(&["break", "continue"]);
        match (self.rng.choice(&self.labels).cloned(), self.result) {
            // The innermost loop needs no label, but shrinking must still not take the statement out of it.
            (Some(label), _) if self.labels.last() == Some(&label) && self.rng.bool() => {
                node![Kind::Group; Kind::Uses(label), keyword, ";\n"]
            }
            (Some(label), _) => node![Kind::Group; keyword, " ", Node::uses(&label), ";\n"],
            _ if self.one_in(4) => "halt;\n".into(),
            (_, Some(ty)) => node![Kind::Group; "return ", self.expression(ty, 1), ";\n"],
            _ => "return;\n".into(),
        }
    }

    fn conditional(&mut self, depth: u32) -> Node {
        let mut parts = vec![node![Kind::Group; "if ", self.condition(2), " {\n", self.body(depth)]];
        while self.one_in(5) {
            parts.push(node![Kind::Optional; "} else if ", self.condition(1), " {\n", self.body(depth)]);
        }
        if self.rng.bool() {
            parts.push(node![Kind::Optional; "} else {\n", self.body(depth)]);
        }
        node![Kind::Statement; parts, "}\n"]
    }

    fn repetition(&mut self, depth: u32) -> Node {
        let label = self.name("'l");
        let counter = self.name("n");
        let turns = self.rng.u64(1..=5);
        let ty = self.ty();
        // Four bits hold the number of turns, even with a sign.
        let ty = Type { width: ty.width.max(4), ..ty };
        let outer = self.scalars.len();
        let repeats = self.repeats;
        let extra = self.pick(&[0, 0, 1]);
        self.repeats *= turns + 1;
        let also = (0..extra).map(|_| node![Kind::Optional; " && ", self.condition(1)]).collect::<Vec<_>>();
        let bound = self.expression(Type::unsigned(2), 1);
        self.scalars.push(Scalar { name: counter.clone(), ty, writable: false });
        self.labels.push(label.clone());
        let body = self.body(depth);
        self.labels.pop();
        self.scalars.truncate(outer);
        self.repeats = repeats;

        let declared = Node::declares(&counter);
        let label = node![Kind::Group; Node::declares(&label), ": "];
        let more = format!("{counter} < {turns}");
        // It comes before the body, so that a `continue` cannot skip it.
        let count = format!("{counter} += 1;\n");
        let rest = match self.rng.u32(..5) {
            0 => node![Kind::Group; "while ", more, also, " {\n", count, body, "}\n"],
            1 => node![Kind::Group; "do {\n", count, body, "} while ", more, also, ";\n"],
            2 => node![Kind::Group; format!("loop {{\nif !({more}) {{ break; }}\n"), count, body, "}\n"],
            form => {
                let end =
                    if form == 3 { turns.to_string().into() } else { node![Kind::Group; bound, format!(" as {ty}")] };
                let range = format!(": {ty} in 0..");
                return node![Kind::Statement; label, "for ", declared, range, end, " {\n", body, "}\n"];
            }
        };
        node![Kind::Statement; "let ", declared, format!(": {ty} = 0;\n"), label, rest]
    }

    /// The number of arms, and how deeply they may nest.
    fn arms(&mut self, depth: u32) -> (u32, u32) {
        if self.one_in(3) {
            (self.rng.u32(4..=6 + self.options.size.min(40) / 4), 0)
        } else {
            (self.rng.u32(1..=3), depth)
        }
    }

    /// A value that is near `typical` often enough for arms around it to be taken.
    fn selector(&mut self, ty: Type, typical: u64, varying: u64) -> Node {
        let value = self.expression(ty, 2);
        if self.one_in(3) {
            return value;
        }
        node![Kind::Expression(ty); "((", value, " & ", ty.literal(varying), ") ^ ", ty.literal(typical), ")"]
    }

    fn with_default(&mut self, head: Node, mut arms: Vec<Node>, depth: u32) -> Node {
        if self.rng.bool() {
            arms.push(node![Kind::Optional; "_ => {\n", self.body(depth), "}\n"]);
        }
        node![Kind::Statement; head, " {\n", arms, "}\n"]
    }

    fn matching(&mut self, depth: u32) -> Node {
        let ty = self.ty();
        let (count, depth) = self.arms(depth);
        let typical = self.bits(ty);
        // The cases differ in four neighbouring bits, mostly the lowest, so that they are dense enough for a table.
        let varying = 0b1111 << if self.one_in(3) { self.rng.u32(..ty.width) } else { 0 };
        let head = node![Kind::Group; "match ", self.selector(ty, typical, varying)];
        let mut arms = Vec::new();
        for _ in 0..count {
            let mut patterns = BTreeSet::new();
            while patterns.is_empty() || self.one_in(4) {
                let near = typical ^ self.rng.u64(..) & varying;
                let bits = if self.one_in(8) { self.bits(ty) } else { near };
                let other = if self.one_in(4) { self.bits(ty) } else { bits ^ self.rng.u64(..8) };
                let a = ty.number(bits);
                let b = ty.number(other);
                patterns.insert(if self.one_in(4) { format!("{}..={}", a.min(b), a.max(b)) } else { a.to_string() });
            }
            arms.push(node![Kind::Optional; Vec::from_iter(patterns).join(" | "), " => {\n", self.body(depth), "}\n"]);
        }
        self.with_default(head, arms, depth)
    }

    fn decoding(&mut self, depth: u32) -> Node {
        let ty = Type::unsigned(self.ty().width);
        let (count, depth) = self.arms(depth);
        let typical = self.bits(ty);
        // The patterns differ in three fields of two bits, as opcodes do.
        let varying = (0..3).fold(0, |varying, _| varying | 0b11_u64 << self.rng.u32(..ty.width));
        let head = node![Kind::Group; "decode ", self.selector(ty, typical, varying)];
        let mut arms = Vec::new();
        for _ in 0..count {
            let bits = typical ^ self.rng.u64(..) & varying;
            let looseness = self.pick(&[1, 2, 8]);
            let mut pattern = Vec::new();
            for bit in (0..ty.width).rev() {
                let is_varying = varying >> bit & 1 == 1;
                let is_ignored = self.one_in(if is_varying { 6 } else { looseness });
                pattern.push(if is_ignored { '-' } else { ['0', '1'][(bits >> bit & 1) as usize] });
            }
            let outer = self.scalars.len();
            let mut copies = Vec::new();
            if self.rng.bool() {
                // Names are unique, so the field is copied at once from its letter to a new one.
                let first = self.rng.usize(..pattern.len());
                let name = self.name("x");
                let width = self.rng.usize(1..=(pattern.len() - first).min(5));
                pattern[first..first + width].fill('q');
                copies.push(node![Kind::Optional; "let ", Node::declares(&name), " = q;\n"]);
                self.scalars.push(Scalar { name, ty: Type::unsigned(width as u32), writable: true });
            }
            let pattern = format!("\"{}\" => {{\n", String::from_iter(pattern));
            arms.push(node![Kind::Optional; pattern, copies, self.body(depth), "}\n"]);
            self.scalars.truncate(outer);
        }
        self.with_default(head, arms, depth)
    }
}
