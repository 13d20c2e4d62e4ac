//! Turns the statements of an MDL program into blocks.

use super::operations::{Operations, Signals};
use super::recognise::Recogniser;
use super::{Kind, Statement, Tie};
use cranelift_entity::PrimaryMap;
use std::collections::BTreeMap;
use std::rc::Rc;
use wilkes_backends::mir::{Block, BlockId, Bundle, Code, Encodings, MicroOp, Terminator};
use wilkes_syntax::plain::squeeze;
use wilkes_syntax::{Diagnostic, Span, closest};

/// A longer run of operations is cut, so that time grows with its length and not with the square.
const MAX_RUN: usize = 200;
/// The share of its rounds after which a loop is taken to go on.
const STAYS: f64 = 0.875;
const MAX_ERRORS: usize = 20;

enum Open {
    /// Where it goes on if nothing more is done, and whether `else` has been seen.
    If(BlockId, bool),
    /// The head, and what follows the loop.
    Loop(BlockId, BlockId),
}

struct Lowering<'a, 'f> {
    operations: Operations<'a, 'f>,
    blocks: PrimaryMap<BlockId, Block>,
    current: BlockId,
    open: Vec<(Open, Span)>,
    labels: BTreeMap<String, (BlockId, Span)>,
}

/// Also counts the operations, as Wood does: one for each statement that does something or may jump.
pub fn lower(program: &[Statement], recogniser: &mut Recogniser) -> Result<(Code, usize), Vec<Diagnostic>> {
    let (mut blocks, mut errors) = (PrimaryMap::new(), Vec::new());
    let start = blocks.push(Block::new(Terminator::Halt, 0.0, Span::NONE));
    let mut this = Lowering {
        operations: Operations::new(recogniser),
        blocks,
        current: start,
        open: Vec::new(),
        labels: BTreeMap::new(),
    };
    for statement in program {
        if let Kind::Label(name) = &statement.kind {
            let block = this.fresh();
            errors.extend(this.labels.insert(name.clone(), (block, statement.span)).map(|(_, first)| {
                Diagnostic::error(format!("the label `{name}` is there twice"))
                    .at(statement.span, "here")
                    .at(first, "and here")
            }));
        }
    }
    let signals = signals(program, &mut errors);
    errors.extend(
        program.iter().zip(&signals).filter_map(|(statement, signals)| this.statement(statement, signals).err()),
    );
    errors.extend(this.open.iter().map(|(open, span)| {
        let end = if let Open::If(..) = open { "finish" } else { "repeat" };
        Diagnostic::error(format!("this has no `{end}`")).at(*span, "opened here")
    }));
    let is_free = |statement: &&Statement| {
        matches!((&statement.kind, &statement.condition), (Kind::Label(_) | Kind::Finish, _) | (Kind::Loop, None))
    };
    let count = program.len() - program.iter().filter(is_free).count();
    errors.extend((count == 0).then(|| Diagnostic::error("the program has no operations")));
    if !errors.is_empty() {
        errors.truncate(MAX_ERRORS);
        return Err(errors);
    }
    // Control may be sent to any label from outside, but only code that can be reached is placed.
    let labels = this.labels.into_iter().map(|(name, label)| (label.0, name)).collect();
    let mut code =
        Code { blocks: this.blocks, start, labels, observed: Vec::new(), data: Default::default(), opaque: true };
    code.balance_weights();
    code.share_operations();
    Ok((code, count))
}

/// A cell is named after the text of the statement that writes it, so that equal code stays equal.
fn signals(program: &[Statement], errors: &mut Vec<Diagnostic>) -> Vec<Signals> {
    let (mut signals, mut counted, mut opened) =
        (vec![Signals::default(); program.len()], Vec::<usize>::new(), Vec::new());
    for (number, statement) in
        program.iter().enumerate().filter(|(_, statement)| !matches!(statement.kind, Kind::Label(_)))
    {
        for &(distance, tie) in statement.after.iter().filter(|after| after.1 != Tie::Concurrent) {
            let Some(&earlier) = counted.len().checked_sub(distance).and_then(|nth| counted.get(nth)) else {
                errors.push(
                    Diagnostic::error(format!("there is no statement {distance} before this"))
                        .at(statement.span, "here"),
                );
                continue;
            };
            let Statement { kind, condition, .. }: &Statement = &program[earlier];
            let text = if let Kind::Operation(text) = kind { text } else { condition.as_deref().unwrap_or_default() };
            let name = format!("after {}", squeeze(text));
            signals[earlier].sends = Some(name.clone());
            signals[number].awaits.push((name, tie));
        }
        // The end of a conditional stands for its test.
        opened.extend((statement.kind == Kind::If).then_some(number));
        counted.push(if statement.kind == Kind::Finish { opened.pop().unwrap_or(number) } else { number });
    }
    signals
}

impl Lowering<'_, '_> {
    fn fresh(&mut self) -> BlockId {
        self.blocks.push(Block::new(Terminator::Halt, 0.0, Span::NONE))
    }

    /// Ends the present block, and goes on in `next`.
    fn end(&mut self, terminator: Terminator<BlockId>, span: Span, next: BlockId) -> &mut Block {
        let block = &mut self.blocks[std::mem::replace(&mut self.current, next)];
        *block = Block {
            bundles: std::mem::take(&mut block.bundles),
            fixed: block.fixed,
            ..Block::new(terminator, 0.0, span)
        };
        block
    }

    fn fall_into(&mut self, next: BlockId, span: Span) -> &mut Block {
        self.end(Terminator::Goto(next), span, next)
    }

    fn label(&self, (name, span): &(String, Span)) -> Result<BlockId, Diagnostic> {
        self.labels.get(name).map(|label| label.0).ok_or_else(|| {
            let error = Diagnostic::error(format!("there is no label `{name}`")).at(*span, "used here");
            let near = closest(name, self.labels.keys().map(String::as_str));
            near.into_iter().fold(error, |error, near| error.help(format!("did you mean `{near}`?")))
        })
    }

    /// Appends an operation, or joins it to the one before if a comma stands between them.
    fn push(&mut self, op: Rc<MicroOp>, statement: &Statement) -> Result<(), Diagnostic> {
        let bundle = match statement.after.contains(&(1, Tie::Concurrent)) {
            true => self.partner(statement, &op.codes, &op.owns)?,
            false => Bundle::default(),
        };
        self.blocks[self.current]
            .bundles
            .push(Bundle { ops: bundle.ops.into_iter().chain([(op, statement.span)]).collect(), ..bundle });
        Ok(())
    }

    /// Takes the last bundle, which must fit in a word with these encodings.
    fn partner(&mut self, statement: &Statement, codes: &Encodings, owns: &[u16]) -> Result<Bundle, Diagnostic> {
        let error = || {
            Diagnostic::error("this cannot share a word with the statement before it")
                .at(statement.span, "a comma asks for that")
        };
        let bundle = self.blocks[self.current]
            .bundles
            .pop()
            .ok_or_else(|| error().note("a jump or a label lies between them"))?;
        let owns: Vec<_> = bundle.iter().flat_map(|op| &op.owns).chain(owns).copied().collect();
        let codes = bundle.iter().fold(codes.clone(), |codes, op| codes.and(&op.codes));
        let before = bundle.ops[bundle.ops.len() - 1].1;
        let clash = || error().at(before, "this needs other values in the same fields");
        self.operations.recogniser.format.admits(&codes, &owns).then_some(bundle).ok_or_else(clash)
    }

    /// Ends the block with an operation that chooses.
    fn choose(
        &mut self,
        statement: &Statement,
        terminator: Terminator<BlockId>,
        next: BlockId,
    ) -> Result<&mut Block, Diagnostic> {
        terminator.op().cloned().map_or(Ok(()), |op| self.push(op, statement))?;
        Ok(self.end(terminator, statement.span, next))
    }

    /// `targets` are where a true and a false condition lead, and `odds` those of the first.
    fn branch(
        &mut self,
        statement: &Statement,
        signals: &Signals,
        targets: [BlockId; 2],
        odds: f64,
        next: BlockId,
    ) -> Result<(), Diagnostic> {
        let op = self.operations.branch(statement, signals).inspect_err(|_| self.current = next)?;
        let block = self.choose(statement, Terminator::Branch(op, targets), next)?;
        block.edges = vec![(targets[0], odds), (targets[1], 1.0 - odds)];
        Ok(())
    }

    /// Ends the block with a jump, a call or a return that has no condition.
    fn jump(
        &mut self,
        statement: &Statement,
        terminator: Terminator<BlockId>,
        next: BlockId,
    ) -> Result<&mut Block, Diagnostic> {
        let sequencer = &self.operations.recogniser.sequencer;
        let (jumps, text) = match terminator {
            Terminator::Call(_) => (&sequencer.calls[..], "call ..."),
            Terminator::Return => (&sequencer.returns[..], "return"),
            _ => (&sequencer.gotos[..sequencer.gotos.len() - 1], "goto ..."),
        };
        let first = jumps.first().cloned().ok_or_else(|| self.operations.unknown(statement, text))?;
        // It is no operation here, so a block of its own is what keeps it with another, or apart.
        let is_tied = statement.after.iter().any(|after| after.1 != Tie::Weak) && statement.condition.is_none();
        if is_tied {
            let is_joined = statement.after.contains(&(1, Tie::Concurrent));
            let partner = is_joined.then(|| self.partner(statement, &first.codes, &first.owns)).transpose()?;
            let own = self.fresh();
            self.fall_into(own, statement.span);
            (self.blocks[own].bundles, self.blocks[own].fixed) = (Vec::from_iter(partner), true);
        }
        let block = self.end(terminator, statement.span, next);
        block.written_jump = matches!(block.terminator, Terminator::Goto(_));
        Ok(block)
    }

    fn go(
        &mut self,
        statement: &Statement,
        signals: &Signals,
        target: BlockId,
        odds: f64,
        next: BlockId,
    ) -> Result<(), Diagnostic> {
        match statement.condition {
            Some(_) => self.branch(statement, signals, [target, next], odds, next),
            None => self.jump(statement, Terminator::Goto(target), next).map(drop),
        }
    }

    /// A call or a return. If the format cannot make it conditional, a branch goes round it.
    fn link(
        &mut self,
        statement: &Statement,
        signals: &Signals,
        callee: Option<BlockId>,
        next: BlockId,
    ) -> Result<(), Diagnostic> {
        let declared = callee.and_then(|_| self.operations.declared(statement, signals));
        if let Some(op) = self.operations.guarded(statement, signals) {
            let terminator =
                callee.map_or(Terminator::ReturnIf(op.clone(), next), |callee| Terminator::CallIf(op, [callee, next]));
            let block = self.choose(statement, terminator, next)?;
            block.edges.iter_mut().filter(|edge| Some(edge.0) == callee).for_each(|edge| edge.1 = 1.0 - STAYS);
            block.edges.iter_mut().filter(|_| callee.is_none()).for_each(|edge| edge.1 = STAYS);
            block.declared = declared;
            return Ok(());
        }
        if statement.condition.is_some() {
            let taken = self.fresh();
            self.branch(statement, signals, [taken, next], 0.5, taken)?;
        }
        self.jump(statement, callee.map_or(Terminator::Return, |callee| Terminator::Call([callee, next])), next)?
            .declared = declared;
        Ok(())
    }

    fn statement(&mut self, statement: &Statement, signals: &Signals) -> Result<(), Diagnostic> {
        let span = statement.span;
        let stray = |opener: &str| Diagnostic::error(format!("this belongs to no {opener}")).at(span, "here");
        if let Kind::Operation(text) = &statement.kind {
            if self.blocks[self.current].bundles.len() >= MAX_RUN && !statement.after.contains(&(1, Tie::Concurrent)) {
                let next = self.fresh();
                self.fall_into(next, span);
            }
            let op = self.operations.executive(statement, text, signals)?;
            return self.push(Rc::new(op), statement);
        }
        let next = self.fresh();
        match &statement.kind {
            Kind::Operation(_) => Ok(()),
            Kind::Label(name) => Ok(_ = self.fall_into(self.labels[name].0, span)),
            Kind::If => {
                let otherwise = self.fresh();
                self.open.push((Open::If(otherwise, false), span));
                self.branch(statement, signals, [next, otherwise], 0.5, next)
            }
            Kind::Else => {
                let Some((Open::If(other, seen @ false), _)) = self.open.last_mut() else {
                    return Err(stray("`if ... then`"));
                };
                let otherwise = std::mem::replace(other, next);
                *seen = true;
                self.jump(statement, Terminator::Goto(next), otherwise).map(drop)
            }
            Kind::Finish => match self.open.pop_if(|open| matches!(open.0, Open::If(..))) {
                Some((Open::If(after, _), _)) => Ok(_ = self.fall_into(after, span)),
                _ => Err(stray("`if ... then`")),
            },
            Kind::Loop | Kind::Wait => {
                let head = self.fresh();
                self.fall_into(head, span);
                if statement.kind == Kind::Wait {
                    return self.branch(statement, signals, [next, head], 0.5, next);
                }
                self.open.push((Open::Loop(head, next), span));
                let body = self.fresh();
                statement
                    .condition
                    .as_ref()
                    .map_or(Ok(()), |_| self.branch(statement, signals, [body, next], STAYS, body))
            }
            Kind::Repeat => match self.open.pop_if(|open| matches!(open.0, Open::Loop(..))) {
                Some((Open::Loop(head, after), _)) => self.go(statement, signals, head, STAYS, after),
                _ => Err(stray("`loop`")),
            },
            Kind::Exit(count) => {
                let mut loops = self
                    .open
                    .iter()
                    .rev()
                    .filter_map(|open| if let Open::Loop(_, after) = open.0 { Some(after) } else { None });
                let after = loops.nth(count - 1).ok_or_else(|| stray(&format!("nest of {count} loops")))?;
                self.go(statement, signals, after, 1.0 - STAYS, next)
            }
            Kind::Goto(labels) if labels.len() == 1 => self.go(statement, signals, self.label(&labels[0])?, 0.5, next),
            Kind::Goto(labels) if labels.len().is_power_of_two() && statement.condition.is_some() => {
                let entries = labels.iter().map(|label| self.label(label).map(Some)).collect::<Result<_, _>>()?;
                let op = self.operations.dispatch(statement, signals, labels.len().ilog2())?;
                self.choose(statement, Terminator::Table(op, entries, 0), next).map(drop)
            }
            Kind::Goto(_) => {
                Err(Diagnostic::error("a list of labels needs a condition, and 2, 4, 8 or so entries").at(span, "here"))
            }
            Kind::Call(label) => self.link(statement, signals, Some(self.label(label)?), next),
            Kind::Return => self.link(statement, signals, None, next),
        }
    }
}
