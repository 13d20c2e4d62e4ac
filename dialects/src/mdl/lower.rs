//! Turns the statements of an MDL program into blocks.

use super::operations::{Operations, Signals};
use super::recognise::Recogniser;
use super::{Statement, StatementKind, Tie};
use cranelift_entity::PrimaryMap;
use std::collections::BTreeMap;
use std::sync::Arc;
use wilkes_backends::mir::{Block, BlockId, Bundle, Code, Encodings, MicroOp, Terminator};
use wilkes_syntax::plain::squeeze;
use wilkes_syntax::{Diagnostic, Span, closest};

/// A longer run of operations is cut, so that time grows with its length and not with the square.
const MAX_RUN: usize = 200;
/// The share of its rounds after which a loop is taken to go on.
const STAYS: f64 = 0.875;
/// The odds of a condition of which nothing is known.
const EVEN: f64 = 0.5;
const MAX_ERRORS: usize = 20;

/// A construct whose end is still to come.
enum Open {
    /// `otherwise` is where a false condition leads.
    Then {
        otherwise: BlockId,
    },
    Else {
        after: BlockId,
    },
    Loop {
        head: BlockId,
        after: BlockId,
    },
}

struct BlockBuilder<'a, 'f> {
    operations: Operations<'a, 'f>,
    blocks: PrimaryMap<BlockId, Block>,
    current: BlockId,
    open: Vec<(Open, Span)>,
    labels: BTreeMap<String, (BlockId, Span)>,
}

/// Also counts the operations, as Wood does: one for each statement that does something or may jump.
pub fn lower(program: &[Statement], recogniser: &mut Recogniser) -> Result<(Code, usize), Vec<Diagnostic>> {
    let mut errors = Vec::new();
    let mut blocks = PrimaryMap::new();
    let start = blocks.push(Block::new(Terminator::Halt, 0.0, Span::NONE));
    let mut this = BlockBuilder {
        operations: Operations::new(recogniser),
        blocks,
        current: start,
        open: Vec::new(),
        labels: BTreeMap::new(),
    };
    for statement in program {
        if let StatementKind::Label(name) = &statement.kind {
            let block = this.fresh();
            if let Some((_, first)) = this.labels.insert(name.clone(), (block, statement.span)) {
                let error = Diagnostic::error(format!("the label `{name}` is there twice"));
                errors.push(error.at(statement.span, "here").at(first, "and here"));
            }
        }
    }
    let signals = signals(program, &mut errors);
    for (statement, signals) in program.iter().zip(&signals) {
        if let Err(error) = this.statement(statement, signals) {
            errors.push(error);
        }
    }
    for (open, span) in &this.open {
        let end = if let Open::Loop { .. } = open { "repeat" } else { "finish" };
        errors.push(Diagnostic::error(format!("this has no `{end}`")).at(*span, "opened here"));
    }
    let is_free = |statement: &&Statement| {
        matches!(
            (&statement.kind, &statement.condition),
            (StatementKind::Label(_) | StatementKind::Finish, _) | (StatementKind::Loop, None)
        )
    };
    let count = program.len() - program.iter().filter(is_free).count();
    if count == 0 {
        errors.push(Diagnostic::error("the program has no operations"));
    }
    if !errors.is_empty() {
        errors.truncate(MAX_ERRORS);
        return Err(errors);
    }
    // Control may be sent to any label from outside, but only code that can be reached is placed.
    let labels = this.labels.into_iter().map(|(name, (block, _))| (block, name)).collect();
    let mut code =
        Code { blocks: this.blocks, start, labels, observed: Vec::new(), data: Default::default(), opaque: true };
    code.balance_weights();
    code.share_operations();
    Ok((code, count))
}

/// A cell is named after the text of the statement that writes it, so that equal code stays equal.
fn signals(program: &[Statement], errors: &mut Vec<Diagnostic>) -> Vec<Signals> {
    let mut signals = vec![Signals::default(); program.len()];
    // Both hold positions in `program`. Distances are counted along the first, which leaves out labels.
    let mut counted = Vec::<usize>::new();
    let mut opened = Vec::new();
    for (number, statement) in program.iter().enumerate() {
        if matches!(statement.kind, StatementKind::Label(_)) {
            continue;
        }
        for &(distance, tie) in statement.after.iter().filter(|&&(_, tie)| tie != Tie::Concurrent) {
            let Some(&earlier) = counted.len().checked_sub(distance).and_then(|nth| counted.get(nth)) else {
                let message = format!("there is no statement {distance} before this");
                errors.push(Diagnostic::error(message).at(statement.span, "here"));
                continue;
            };
            let Statement { kind, condition, .. }: &Statement = &program[earlier];
            let text =
                if let StatementKind::Operation(text) = kind { text } else { condition.as_deref().unwrap_or_default() };
            let name = format!("after {}", squeeze(text));
            signals[earlier].sends = Some(name.clone());
            signals[number].awaits.push((name, tie));
        }
        if statement.kind == StatementKind::If {
            opened.push(number);
        }
        // The end of a conditional stands for its test.
        counted.push(if statement.kind == StatementKind::Finish { opened.pop().unwrap_or(number) } else { number });
    }
    signals
}

impl BlockBuilder<'_, '_> {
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

    fn fall_into(&mut self, next: BlockId, span: Span) {
        self.end(Terminator::Goto(next), span, next);
    }

    fn label(&self, (name, span): &(String, Span)) -> Result<BlockId, Diagnostic> {
        if let Some(&(block, _)) = self.labels.get(name) {
            return Ok(block);
        }
        let error = Diagnostic::error(format!("there is no label `{name}`")).at(*span, "used here");
        Err(match closest(name, self.labels.keys().map(String::as_str)) {
            Some(near) => error.help(format!("did you mean `{near}`?")),
            None => error,
        })
    }

    /// Appends an operation, or joins it to the one before if a comma stands between them.
    fn push(&mut self, op: Arc<MicroOp>, statement: &Statement) -> Result<(), Diagnostic> {
        let mut bundle =
            if statement.is_joined() { self.partner(statement, &op.codes, &op.owns)? } else { Bundle::default() };
        bundle.ops.push((op, statement.span));
        self.blocks[self.current].bundles.push(bundle);
        Ok(())
    }

    /// Takes the last bundle, which must fit in a word with these encodings.
    fn partner(&mut self, statement: &Statement, codes: &Encodings, owns: &[u16]) -> Result<Bundle, Diagnostic> {
        let error = || {
            Diagnostic::error("this cannot share a word with the statement before it")
                .at(statement.span, "a comma asks for that")
        };
        let Some(bundle) = self.blocks[self.current].bundles.pop() else {
            return Err(error().note("a jump or a label lies between them"));
        };
        let owns: Vec<_> = bundle.iter().flat_map(|op| &op.owns).chain(owns).copied().collect();
        let codes = bundle.iter().fold(codes.clone(), |codes, op| codes.and(&op.codes));
        if !self.operations.recogniser.format.admits(&codes, &owns) {
            let (_, before) = bundle.ops[bundle.ops.len() - 1];
            return Err(error().at(before, "this needs other values in the same fields"));
        }
        Ok(bundle)
    }

    /// Ends the block with an operation that chooses.
    fn choose(
        &mut self,
        statement: &Statement,
        terminator: Terminator<BlockId>,
        next: BlockId,
    ) -> Result<&mut Block, Diagnostic> {
        if let Some(op) = terminator.op() {
            self.push(op.clone(), statement)?;
        }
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
        // After an error, what follows is still lowered for errors of its own.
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
            // The last only goes on to the next word.
            _ => (&sequencer.gotos[..sequencer.gotos.len() - 1], "goto ..."),
        };
        let first = jumps.first().cloned().ok_or_else(|| self.operations.unknown(statement, text))?;
        // It is no operation here, so a block of its own is what keeps it with another, or apart.
        let is_tied = statement.after.iter().any(|&(_, tie)| tie != Tie::Weak) && statement.condition.is_none();
        if is_tied {
            let mut bundles = Vec::new();
            if statement.is_joined() {
                bundles.push(self.partner(statement, &first.codes, &first.owns)?);
            }
            let own = self.fresh();
            self.fall_into(own, statement.span);
            self.blocks[own].bundles = bundles;
            self.blocks[own].fixed = true;
        }
        let block = self.end(terminator, statement.span, next);
        block.written_jump = matches!(block.terminator, Terminator::Goto(_));
        Ok(block)
    }

    /// A jump to `target`, which is taken with these odds if the statement has a condition.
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
        let declared = if callee.is_some() { self.operations.declared(statement, signals) } else { None };
        if let Some(op) = self.operations.guarded(statement, signals) {
            let terminator = match callee {
                Some(callee) => Terminator::CallIf(op, [callee, next]),
                None => Terminator::ReturnIf(op, next),
            };
            let block = self.choose(statement, terminator, next)?;
            // Either is taken to be as rare as leaving a loop.
            for (target, odds) in &mut block.edges {
                match callee {
                    Some(callee) if *target == callee => *odds = 1.0 - STAYS,
                    Some(_) => {}
                    None => *odds = STAYS,
                }
            }
            block.declared = declared;
            return Ok(());
        }
        if statement.condition.is_some() {
            let taken = self.fresh();
            self.branch(statement, signals, [taken, next], EVEN, taken)?;
        }
        let terminator = callee.map_or(Terminator::Return, |callee| Terminator::Call([callee, next]));
        self.jump(statement, terminator, next)?.declared = declared;
        Ok(())
    }

    fn operation(&mut self, statement: &Statement, signals: &Signals, text: &str) -> Result<(), Diagnostic> {
        if self.blocks[self.current].bundles.len() >= MAX_RUN && !statement.is_joined() {
            let next = self.fresh();
            self.fall_into(next, statement.span);
        }
        let op = self.operations.executive(statement, text, signals)?;
        self.push(Arc::new(op), statement)
    }

    fn goto(
        &mut self,
        statement: &Statement,
        signals: &Signals,
        labels: &[(String, Span)],
        next: BlockId,
    ) -> Result<(), Diagnostic> {
        if let [label] = labels {
            return self.go(statement, signals, self.label(label)?, EVEN, next);
        }
        if !labels.len().is_power_of_two() || statement.condition.is_none() {
            let message = "a list of labels needs a condition, and 2, 4, 8 or so entries";
            return Err(Diagnostic::error(message).at(statement.span, "here"));
        }
        let entries = labels.iter().map(|label| self.label(label).map(Some)).collect::<Result<_, _>>()?;
        let op = self.operations.dispatch(statement, signals, labels.len().ilog2())?;
        self.choose(statement, Terminator::Table(op, entries, Default::default()), next)?;
        Ok(())
    }

    fn statement(&mut self, statement: &Statement, signals: &Signals) -> Result<(), Diagnostic> {
        if let StatementKind::Operation(text) = &statement.kind {
            return self.operation(statement, signals, text);
        }
        let span = statement.span;
        let stray = |opener: &str| Diagnostic::error(format!("this belongs to no {opener}")).at(span, "here");
        let next = self.fresh();
        match &statement.kind {
            StatementKind::Operation(_) => unreachable!("an operation ends no block"),
            StatementKind::Label(name) => {
                let (block, _) = self.labels[name];
                self.fall_into(block, span);
            }
            StatementKind::If => {
                let otherwise = self.fresh();
                self.open.push((Open::Then { otherwise }, span));
                self.branch(statement, signals, [next, otherwise], EVEN, next)?;
            }
            StatementKind::Else => {
                let Some(&(Open::Then { otherwise }, opened)) = self.open.last() else {
                    return Err(stray("`if ... then`"));
                };
                self.open.pop();
                self.open.push((Open::Else { after: next }, opened));
                self.jump(statement, Terminator::Goto(next), otherwise)?;
            }
            StatementKind::Finish => {
                let Some(&(Open::Then { otherwise: after } | Open::Else { after }, _)) = self.open.last() else {
                    return Err(stray("`if ... then`"));
                };
                self.open.pop();
                self.fall_into(after, span);
            }
            StatementKind::Wait => {
                let head = self.fresh();
                self.fall_into(head, span);
                self.branch(statement, signals, [next, head], EVEN, next)?;
            }
            StatementKind::Loop => {
                let head = self.fresh();
                self.fall_into(head, span);
                self.open.push((Open::Loop { head, after: next }, span));
                let body = self.fresh();
                if statement.condition.is_some() {
                    self.branch(statement, signals, [body, next], STAYS, body)?;
                }
            }
            StatementKind::Repeat => {
                let Some(&(Open::Loop { head, after }, _)) = self.open.last() else { return Err(stray("`loop`")) };
                self.open.pop();
                self.go(statement, signals, head, STAYS, after)?;
            }
            StatementKind::Exit(count) => {
                let mut loop_ends = self.open.iter().rev().filter_map(|(open, _)| match *open {
                    Open::Loop { after, .. } => Some(after),
                    _ => None,
                });
                let after = loop_ends.nth(count - 1).ok_or_else(|| stray(&format!("nest of {count} loops")))?;
                self.go(statement, signals, after, 1.0 - STAYS, next)?;
            }
            StatementKind::Goto(labels) => self.goto(statement, signals, labels, next)?,
            StatementKind::Call(label) => self.link(statement, signals, Some(self.label(label)?), next)?,
            StatementKind::Return => self.link(statement, signals, None, next)?,
        }
        Ok(())
    }
}
