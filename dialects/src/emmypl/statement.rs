//! Statements and the flow of control [7 to 18].

use super::ast::{Condition, Declaration, Expression, Form, Name, Number, Stmt, StmtKind};
use super::scope::Meaning;
use super::{Checked, Lowering, refuse};
use std::collections::BTreeSet;
use wilkes_frontend::Val;
use wilkes_ir::{BinOp, Block, Exit, Pattern};
use wilkes_syntax::Span;

pub struct Group {
    /// The blocks of its labels.
    labels: Vec<Block>,
    top: Block,
    after: Block,
    procedure: Option<usize>,
}

impl Lowering<'_> {
    pub fn statement(&mut self, statement: &Stmt) {
        self.build.span = statement.span;
        let mut labels = Vec::new();
        for label in &statement.labels {
            if let Ok(Meaning::Label(block, _)) = self.scopes.find(label) {
                self.build.fall_into(block);
                labels.push(block);
            }
        }
        if self.stepwise {
            self.build.exit(Exit::Barrier);
        }
        let result = self.unlabelled(statement, labels);
        self.report(result);
    }

    fn unlabelled(&mut self, statement: &Stmt, labels: Vec<Block>) -> Checked<()> {
        match &statement.kind {
            StmtKind::SyncBreak => self.build.exit(Exit::Barrier),
            StmtKind::Data(declarations) => declarations.iter().for_each(|declaration| self.declare(declaration)),
            StmtKind::Expression(expression) => match self.called(expression)? {
                Some(procedure) => self.call(procedure)?,
                None => _ = self.expression(expression)?,
            },
            StmtKind::If { condition, yes, no } => {
                let [then, otherwise, after] = [(); 3].map(|()| self.build.new_block());
                self.condition(condition, then, otherwise);
                self.statement(yes);
                self.build.exit_to(Exit::Jump(after), otherwise);
                no.iter().for_each(|no| self.statement(no));
                self.build.fall_into(after);
            }
            StmtKind::Group { is_scope, before, body, until } => self.group(labels, *is_scope, before, body, until),
            StmtKind::Case { register, first, last, arms, otherwise } => {
                self.case(register, (*first, *last), arms, otherwise.as_deref())?;
            }
            StmtKind::Goto(label) => {
                let block = self.label(label, "GOTO")?;
                self.build.exit(|_| Exit::Jump(block));
            }
            StmtKind::Again(label) => {
                let top = self.enclosing(label.as_ref(), "AGAIN", statement.span)?.top;
                self.build.exit(|_| Exit::Jump(top));
            }
            StmtKind::Enough(label) => {
                let after = self.enclosing(label.as_ref(), "ENOUGH", statement.span)?.after;
                self.build.exit(|_| Exit::Jump(after));
            }
            StmtKind::Procedure { name, link, body, end } => {
                let link = self.scopes.general_register(link)?;
                let outside = self.build.block;
                let procedure = self.begin_procedure(link);
                let result = self.scopes.define(name, Meaning::Procedure(procedure));
                self.report(result);
                self.scoped(body);
                self.build.span = *end;
                self.end_procedure();
                self.build.block = outside;
            }
        }
        Ok(())
    }

    fn declare(&mut self, declaration: &Declaration) {
        let meaning = match declaration.field {
            Some(bits) => Ok(Meaning::Field(bits)),
            None => self.allocate(declaration).map(Meaning::Word),
        };
        let result = meaning.and_then(|meaning| self.scopes.define(&declaration.name, meaning));
        self.report(result);
    }

    /// The procedure that the expression calls, if it is the name of one.
    fn called(&self, expression: &Expression) -> Checked<Option<usize>> {
        let (Form::Name(name), None, []) = (&expression.first.form, &expression.source, &*expression.steps) else {
            return Ok(None);
        };
        Ok(if let Meaning::Procedure(procedure) = self.scopes.find(name)? { Some(procedure) } else { None })
    }

    fn group(
        &mut self,
        labels: Vec<Block>,
        is_scope: bool,
        before: &Option<Condition>,
        body: &[Stmt],
        until: &Option<Condition>,
    ) {
        let [top, after] = [(); 2].map(|()| self.build.new_block());
        self.build.fall_into(top);
        if let Some(condition) = before {
            let inside = self.build.new_block();
            self.condition(condition, inside, after);
        }
        self.groups.push(Group { labels, top, after, procedure: self.state.procedure() });
        if is_scope {
            self.open_scope(body);
        }
        body.iter().for_each(|statement| self.statement(statement));
        match until {
            Some(condition) => self.condition(condition, after, top),
            None => self.build.exit_to(Exit::Jump(if before.is_some() { top } else { after }), after),
        }
        if is_scope {
            self.close_scope();
        }
        self.groups.pop();
    }

    fn case(
        &mut self,
        register: &Name,
        (first, last): (i64, i64),
        arms: &[(Vec<Number>, Stmt)],
        otherwise: Option<&Stmt>,
    ) -> Checked<()> {
        let number = self.scopes.general_register(register)?;
        let span = self.build.span;
        let mut offset = self.read_register(number);
        if first != 0 {
            offset = self.build.binary(BinOp::Sub, offset, Val::constant(first as u64, 32));
            self.write_register(number, offset);
        }
        // Nothing checks the range, so only the bits that tell the cases apart are looked at.
        let width = wilkes_syntax::bits::width_of((last - first) as u64).max(1);
        let selector = self.build.slice(offset, 0, width);
        let head = self.build.block;
        let after = self.build.new_block();
        let mut cases = Vec::new();
        let mut next = first;
        let mut seen = BTreeSet::new();
        for (values, arm) in arms {
            self.build.block = self.build.new_block();
            let implied = [Number { value: next, span: arm.span }];
            for &Number { value, span } in if values.is_empty() { &implied[..] } else { values } {
                let result = if !(first..=last).contains(&value) {
                    refuse(span, format!("the case {value} is outside the range"), &format!("it is {first} to {last}"))
                } else if !seen.insert(value) {
                    refuse(span, format!("the case {value} is given twice"), "")
                } else {
                    let key = (value - first) as u64;
                    cases.push((Pattern::Range { first: key, last: key }, self.build.block));
                    Ok(())
                };
                self.report(result);
                next = value + 1;
            }
            self.statement(arm);
            self.build.fall_into(after);
        }
        let default = self.build.new_block();
        self.build.block = default;
        otherwise.into_iter().for_each(|otherwise| self.statement(otherwise));
        self.build.fall_into(after);

        // The interpreter stops at a value outside the range. Compiled code has no such test.
        (self.build.block, self.build.span) = (head, span);
        let [inside, outside] = [(); 2].map(|()| self.build.new_block());
        let is_inside = self.build.binary(BinOp::ULe, offset, Val::constant((last - first) as u64, 32));
        self.build.branch(is_inside, inside, outside);
        let value = self.build.value(selector);
        self.build.exit_to(Exit::Switch { value, cases, default }, after);
        Ok(())
    }

    fn label(&self, name: &Name, keyword: &str) -> Checked<Block> {
        match self.scopes.find(name)? {
            Meaning::Label(block, procedure) if procedure == self.state.procedure() => Ok(block),
            Meaning::Label(..) => leaves_procedure(keyword, name.span),
            _ => refuse(name.span, format!("`{}` is not a label", name.text), ""),
        }
    }

    fn enclosing(&self, label: Option<&Name>, keyword: &str, span: Span) -> Checked<&Group> {
        let block = label.map(|label| self.label(label, keyword)).transpose()?;
        match self.groups.iter().rev().find(|group| block.is_none_or(|block| group.labels.contains(&block))) {
            Some(group) if group.procedure == self.state.procedure() => Ok(group),
            Some(_) => leaves_procedure(keyword, span),
            None if block.is_some() => refuse(span, format!("{keyword} must name a group that it is in"), ""),
            None => refuse(span, format!("{keyword} must be in a group"), ""),
        }
    }
}

fn leaves_procedure<T>(keyword: &str, span: Span) -> Checked<T> {
    refuse(span, format!("{keyword} cannot leave a procedure"), "this leads to a point outside it")
}
