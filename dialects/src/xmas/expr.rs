//! Expressions. Arithmetic is exact, in two's complement, so `NOT 0` fills a field of any width.

use super::lex::{Kind, Tokens};
use crate::Checked;
use wilkes_syntax::ast::Name;
use wilkes_syntax::bits::mask;
use wilkes_syntax::{Diagnostic, MAX_NESTING, Span};

const MAX_OPERATORS: u32 = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Infix {
    Or,
    Xor,
    And,
    Add,
    ShiftLeft,
    ShiftRight,
}

/// The loosest come first.
const LEVELS: [&[(&str, Infix)]; 4] = [
    &[("OR", Infix::Or), ("XOR", Infix::Xor)],
    &[("AND", Infix::And)],
    &[("+", Infix::Add)],
    &[("SHL", Infix::ShiftLeft), ("SHR", Infix::ShiftRight)],
];
/// `NOT` takes an operand of this level.
const LEVEL_OF_NOT: usize = 2;

pub struct Expr {
    term: ExprTerm,
    pub span: Span,
}

enum ExprTerm {
    Number(i128),
    /// A value, or a label that may come later.
    Name(Name),
    Not(Box<Expr>),
    Binary(Infix, Box<Expr>, Box<Expr>),
}

/// What a name stands for.
pub type Denotation<'a> = &'a dyn Fn(&Name) -> Checked<i128>;

impl Expr {
    pub fn parse(tokens: &mut Tokens) -> Checked<Expr> {
        ExprParser { tokens, depth: 0, operators: 0 }.level(0)
    }

    pub fn number(value: u64, span: Span) -> Expr {
        Expr { term: ExprTerm::Number(value.into()), span }
    }

    /// The name, if it is just that.
    pub fn name(&self) -> Option<&str> {
        if let ExprTerm::Name(name) = &self.term { Some(&name.text) } else { None }
    }

    /// It has at most 64 bits, and a sign.
    pub fn value(&self, meaning: Denotation) -> Checked<i128> {
        let value = match &self.term {
            ExprTerm::Number(number) => *number,
            ExprTerm::Name(name) => meaning(name)?,
            ExprTerm::Not(operand) => !operand.value(meaning)?,
            ExprTerm::Binary(operator, left, right) => {
                let left = left.value(meaning)?;
                let right = right.value(meaning)?;
                let count = || match u32::try_from(right) {
                    Ok(count @ 0..64) => Ok(count),
                    _ => Err(Diagnostic::error(format!("a shift is by 0 to 63 places, not {right}")).at(self.span, "")),
                };
                match operator {
                    Infix::Or => left | right,
                    Infix::Xor => left ^ right,
                    Infix::And => left & right,
                    Infix::Add => left + right,
                    Infix::ShiftLeft => left << count()?,
                    Infix::ShiftRight => left >> count()?,
                }
            }
        };
        if fits(value, 64) {
            Ok(value)
        } else {
            Err(Diagnostic::error("a value has at most 64 bits").at(self.span, ""))
        }
    }

    /// Its value as the contents of a field of this width.
    pub fn bits(&self, width: u32, meaning: Denotation) -> Checked<u64> {
        let value = self.value(meaning)?;
        if !fits(value, width) {
            return Err(
                Diagnostic::error(format!("{value} does not fit in a field of length {width}")).at(self.span, "")
            );
        }
        Ok(value as u64 & mask(width))
    }
}

/// Whether it is a number of so many bits, or the complement of one.
fn fits(value: i128, width: u32) -> bool {
    matches!(value >> width, 0 | -1)
}

struct ExprParser<'t, 'a> {
    tokens: &'t mut Tokens<'a>,
    depth: u32,
    operators: u32,
}

impl ExprParser<'_, '_> {
    fn level(&mut self, level: usize) -> Checked<Expr> {
        if level == LEVELS.len() {
            return self.operand();
        }
        let start = self.tokens.peek()?.span;
        if level == LEVEL_OF_NOT && self.tokens.eat_word("NOT")? {
            let operand = self.nested(level)?;
            return Ok(Expr { term: ExprTerm::Not(operand.into()), span: start.to(self.tokens.last) });
        }
        let mut left = self.level(level + 1)?;
        while let Some(operator) = self.operator(level)? {
            let right = self.level(level + 1)?;
            left =
                Expr { term: ExprTerm::Binary(operator, left.into(), right.into()), span: start.to(self.tokens.last) };
        }
        Ok(left)
    }

    fn operator(&mut self, level: usize) -> Checked<Option<Infix>> {
        let token = self.tokens.peek()?;
        let text = if token.kind == Kind::Sign('+') { Some("+") } else { token.word() };
        let Some(&(_, operator)) = LEVELS[level].iter().find(|&&(name, _)| Some(name) == text) else { return Ok(None) };
        let span = self.tokens.take()?.span;
        self.operators += 1;
        if self.operators > MAX_OPERATORS {
            return Err(
                Diagnostic::error(format!("an expression has more than {MAX_OPERATORS} operators")).at(span, "")
            );
        }
        Ok(Some(operator))
    }

    fn nested(&mut self, level: usize) -> Checked<Expr> {
        if self.depth == MAX_NESTING {
            let message = format!("an expression is nested more than {MAX_NESTING} deep");
            return Err(Diagnostic::error(message).at(self.tokens.last, ""));
        }
        self.depth += 1;
        let inner = self.level(level);
        self.depth -= 1;
        inner
    }

    fn operand(&mut self) -> Checked<Expr> {
        let token = self.tokens.take()?;
        let span = token.span;
        match &token.kind {
            &Kind::Integer(number) => Ok(Expr::number(number, span)),
            Kind::Word(word) if !super::microps::is_reserved(word) => {
                Ok(Expr { term: ExprTerm::Name(Name { text: word.to_string(), span }), span })
            }
            Kind::Sign('(') => {
                let inner = self.nested(0)?;
                self.tokens.expect(')')?;
                Ok(inner)
            }
            _ => Err(token.unexpected("a number, a value or a label")),
        }
    }
}
