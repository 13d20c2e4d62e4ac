//! Emits loops, `break` and `continue`.

use crate::ast::{BinaryOp, Counter, LoopKind, Name, Stmt};
use crate::builder::Val;
use crate::lowering::{Enclosing, Lowering};
use crate::typed::Ty;
use wilkes_ir::{BinOp, Block, Exit, Var};

impl Lowering<'_> {
    pub fn emit_loop(&mut self, label: Option<&Name>, kind: &LoopKind, body: &[Stmt]) {
        let top = self.build.new_block();
        let done = self.build.new_block();
        // Where `continue` goes: the test, if the loop has one.
        let again = if matches!(kind, LoopKind::Forever) { top } else { self.build.new_block() };
        let mut counter = None;
        match kind {
            LoopKind::Forever | LoopKind::DoWhile(_) => self.build.fall_into(top),
            LoopKind::While(condition) => {
                self.build.fall_into(again);
                self.emit_test(condition, top, done);
            }
            LoopKind::For(written) => counter = Some(self.emit_loop_entry(written, top, done)),
        }
        self.loops.push(Enclosing { label: label.map(|label| label.text.clone()), again, done });
        self.emit_block(body);
        self.loops.pop();
        self.build.fall_into(again);
        if let LoopKind::DoWhile(condition) = kind {
            self.emit_test(condition, top, done);
        }
        if let Some((var, stop)) = counter {
            let old = self.build.get(var);
            let new = self.build.binary(BinOp::Add, old, Val::constant(1, old.width));
            self.build.set(var, new);
            let more = self.build.binary(BinOp::Ne, new, stop);
            self.build.branch(more, top, done);
        }
        self.build.block = done;
    }

    /// Starts a `for`, and gives its counter and the value at which that stops. The test at the
    /// bottom is for equality after wrapping, so a range may take in every value of its type.
    fn emit_loop_entry(&mut self, counter: &Counter, top: Block, done: Block) -> (Var, Val) {
        let mut first = self.check(&counter.first);
        let mut end = self.check(&counter.end);
        let ty = match &counter.ty {
            Some(ty) => self.ty(ty),
            None => {
                self.take_natural_type(&mut first);
                let ty = if first.ty == Ty::Open { end.ty } else { first.ty };
                self.inferred(ty, &counter.name)
            }
        };
        let to_the_top = !counter.inclusive && self.is_just_past(&end, ty);
        self.coerce(&mut first, ty);
        let first = self.emit(&first);
        let (runs, stop) = if to_the_top {
            // Such a loop always runs, and ends when its counter wraps round.
            let least = Val::constant(ty.encode(*ty.range().start()), ty.width());
            (Val::constant(1, 1), least)
        } else {
            self.coerce(&mut end, ty);
            let end = self.emit(&end);
            if counter.inclusive {
                let runs = self.emit_operator(BinaryOp::Le, ty, first, end);
                (runs, self.build.binary(BinOp::Add, end, Val::constant(1, end.width)))
            } else {
                (self.emit_operator(BinaryOp::Lt, ty, first, end), end)
            }
        };
        let var = self.define_var(&counter.name, ty);
        self.read_only.insert(var, "the counter of a `for`");
        self.build.set(var, first);
        self.build.branch(runs, top, done);
        (var, stop)
    }

    pub fn emit_loop_exit(&mut self, label: Option<&Name>, target: fn(&Enclosing) -> Block) {
        let named = |enclosing: &&Enclosing| label.is_none_or(|label| enclosing.label.as_ref() == Some(&label.text));
        match (self.loops.iter().rfind(named).map(target), label) {
            (Some(target), _) => self.build.exit(|_| Exit::Jump(target)),
            (None, Some(Name { text, span })) => {
                self.error(
                    *span,
                    format!("no loop around this has the label `{text}`"),
                    format!("write `{text}: loop {{ }}`"),
                );
            }
            (None, None) => {
                self.error(
                    self.build.span,
                    "this is not inside a loop",
                    "an arm ends at its `}`; to leave a procedure, use `return`",
                );
            }
        }
    }
}
