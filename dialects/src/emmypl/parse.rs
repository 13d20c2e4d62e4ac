//! Statements, expressions and conditions, by recursive descent. It stops at the first error.

use super::ast::*;
use super::lex::{Token, tokens};
use super::{Checked, STORE_WORDS, refuse};
use std::ops::RangeInclusive;
use wilkes_syntax::{FileId, MAX_NESTING, Sources, Span};

const RESERVED: &str = "BEGIN DO END PROCEDURE FUNCTION DATA INTEGER BIT FIELD SYN M X OR AND ENOUGH AGAIN GOTO WHILE \
                        UNTIL ELSE CASE OF THEN IF";

const NO_TEMPORARY: &str = "this would need a temporary register";

pub const COMPLEMENT: Operator = Operator::Boolean(0b0101);

const OPERATORS: [(&str, Operator); 27] = {
    use {super::ast::Shift as Way, Operator::*, Relation::*};
    const fn shift(way: Way, is_double: bool) -> Operator {
        Operator::Shift { way, is_double }
    }
    [
        ("+", Add),
        ("-", Subtract),
        ("¬", COMPLEMENT),
        ("&", Boolean(0b1000)),
        ("|", Boolean(0b1110)),
        ("XOR", Boolean(0b0110)),
        ("NAND", Boolean(0b0111)),
        ("NOR", Boolean(0b0001)),
        ("EQU", Boolean(0b1001)),
        ("IMP", Boolean(0b1011)),
        ("ORC", Boolean(0b1101)),
        ("CAND", Boolean(0b0010)),
        ("SETZ", Boolean(0b0000)),
        ("SLL", shift(Way::Left, false)),
        ("RTL", shift(Way::Rotate, false)),
        ("SRL", shift(Way::Right, false)),
        ("SRA", shift(Way::Arithmetic, false)),
        ("DSLL", shift(Way::Left, true)),
        ("DRTL", shift(Way::Rotate, true)),
        ("DSRL", shift(Way::Right, true)),
        ("DSRA", shift(Way::Arithmetic, true)),
        ("<", Compare(Less)),
        ("=", Compare(Equal)),
        (">", Compare(Greater)),
        ("<=", Compare(NotGreater)),
        (">=", Compare(NotLess)),
        ("¬=", Compare(NotEqual)),
    ]
};

pub fn program(sources: &Sources, file: FileId) -> Checked<Program> {
    let mut parser = Parser { tokens: tokens(sources.text(file), file)?, at: 0, depth: 0, initialised: 0 };
    let origin = parser.number_in(0..=STORE_WORDS as i64 - 1, "the starting address")? as u64;
    _ = parser.eat(":") || parser.eat(";");
    let body = parser.statement()?;
    let end = parser.previous();
    _ = (parser.eat(";"), parser.eat("."));
    match parser.peek(0) {
        Token::End => Ok(Program { origin, body, end, tokens: parser.tokens.len() }),
        _ => refuse(parser.span(), "there is more after the program's one statement", "group them in BEGIN and END"),
    }
}

pub struct Parser<'a> {
    tokens: Vec<(Token<'a>, Span)>,
    at: usize,
    depth: usize,
    /// The words that have been given values.
    initialised: u64,
}

fn is_reserved(word: &str) -> bool {
    RESERVED.split(' ').any(|reserved| reserved.eq_ignore_ascii_case(word))
}

impl<'a> Parser<'a> {
    pub fn peek(&self, ahead: usize) -> &Token<'a> {
        &self.tokens[(self.at + ahead).min(self.tokens.len() - 1)].0
    }

    pub fn span(&self) -> Span {
        self.tokens[self.at].1
    }

    pub fn previous(&self) -> Span {
        self.tokens[self.at.saturating_sub(1)].1
    }

    pub fn is_at(&self, text: &str) -> bool {
        matches!(*self.peek(0), Token::Word(found) | Token::Symbol(found) if found.eq_ignore_ascii_case(text))
    }

    pub fn eat(&mut self, text: &str) -> bool {
        let is_there = self.is_at(text);
        self.at += usize::from(is_there);
        is_there
    }

    fn expected<T>(&self, what: &str) -> Checked<T> {
        let found = match self.peek(0) {
            Token::Word(text) | Token::Symbol(text) => format!("`{text}`"),
            Token::Number(_) => "a number".to_owned(),
            Token::End => "the end of the file".to_owned(),
        };
        refuse(self.span(), format!("expected {what}, found {found}"), "")
    }

    pub fn expect(&mut self, text: &str) -> Checked<()> {
        if self.eat(text) { Ok(()) } else { self.expected(&format!("`{text}`")) }
    }

    pub fn nested<T>(&mut self, inside: impl FnOnce(&mut Self) -> Checked<T>) -> Checked<T> {
        if self.depth == MAX_NESTING as usize {
            return refuse(self.span(), format!("this is nested more than {MAX_NESTING} deep"), "");
        }
        self.depth += 1;
        let result = inside(self);
        self.depth -= 1;
        result
    }

    /// Counts words that get values, so that repetition cannot exhaust memory.
    pub fn spend(&mut self, words: u64, span: Span) -> Checked<()> {
        self.initialised += words;
        if self.initialised > STORE_WORDS { super::memory::no_room(span) } else { Ok(()) }
    }

    pub fn name(&mut self) -> Checked<Name> {
        let (&Token::Word(text), span) = (self.peek(0), self.span()) else { return self.expected("a name") };
        if is_reserved(text) {
            return refuse(span, format!("`{text}` is a reserved word"), "a name is needed here");
        }
        self.at += 1;
        Ok(Name { text: text.to_owned(), span })
    }

    pub fn number(&mut self, what: &str) -> Checked<Number> {
        let (&Token::Number(value), span) = (self.peek(0), self.span()) else { return self.expected(what) };
        self.at += 1;
        Ok(Number { value, span })
    }

    pub fn number_in(&mut self, range: RangeInclusive<i64>, what: &str) -> Checked<i64> {
        let Number { value, span } = self.number(what)?;
        let message = || format!("{what} must be from {} to {}", range.start(), range.end());
        if range.contains(&value) { Ok(value) } else { refuse(span, message(), "") }
    }

    /// `high:low`.
    pub fn bits(&mut self) -> Checked<Bits> {
        let high = self.number_in(0..=31, "a field's high bit")?;
        self.expect(":")?;
        let low = self.number_in(0..=high, "this field's low bit")?;
        Ok(Bits { low: low as u32, width: (high - low + 1) as u32 })
    }

    fn is_at_label(&self) -> bool {
        matches!((self.peek(0), self.peek(1)), (Token::Word(_), Token::Symbol(":")))
    }

    fn statement(&mut self) -> Checked<Stmt> {
        let mut labels = Vec::new();
        while self.is_at_label() {
            labels.push(self.name()?);
            self.at += 1;
        }
        Ok(Stmt { labels, ..self.unlabelled()? })
    }

    fn unlabelled(&mut self) -> Checked<Stmt> {
        let first = self.span();
        if self.is_at_label() {
            return refuse(first, "a statement within IF or CASE cannot have a label", "put it in a group");
        }
        let kind = self.nested(Self::kind)?;
        let span = match kind {
            StmtKind::Expression(_) | StmtKind::Goto(_) | StmtKind::Again(_) | StmtKind::Enough(_) => {
                first.to(self.previous())
            }
            _ => first,
        };
        Ok(Stmt { labels: Vec::new(), kind, span })
    }

    fn is_at_end_of_statement(&self) -> bool {
        [";", ".", "END", "UNTIL", "ELSE"].iter().any(|text| self.is_at(text)) || *self.peek(0) == Token::End
    }

    fn kind(&mut self) -> Checked<StmtKind> {
        let target = |this: &mut Self| (!this.is_at_end_of_statement()).then(|| this.name()).transpose();
        Ok(if self.is_at_end_of_statement() {
            StmtKind::SyncBreak
        } else if self.eat("DATA") {
            StmtKind::Data(self.declarations()?)
        } else if self.eat("IF") {
            let condition = self.condition()?;
            self.expect("THEN")?;
            StmtKind::If { condition, yes: Box::new(self.unlabelled()?), no: self.otherwise()? }
        } else if self.eat("WHILE") {
            let condition = self.condition()?;
            self.group(Some(condition))?
        } else if self.is_at("DO") || self.is_at("BEGIN") {
            self.group(None)?
        } else if self.eat("CASE") {
            self.case()?
        } else if self.eat("GOTO") {
            StmtKind::Goto(self.name()?)
        } else if self.eat("AGAIN") {
            StmtKind::Again(target(self)?)
        } else if self.eat("ENOUGH") {
            StmtKind::Enough(target(self)?)
        } else if self.eat("PROCEDURE") {
            let name = self.name()?;
            let link = self.expect("(").and_then(|()| self.name())?;
            self.expect(")")?;
            self.eat(";");
            let body = self.list(Self::statement)?;
            self.expect("END")?;
            StmtKind::Procedure { name, link, body, end: self.previous() }
        } else {
            StmtKind::Expression(self.expression()?)
        })
    }

    fn otherwise(&mut self) -> Checked<Option<Box<Stmt>>> {
        self.eat("ELSE").then(|| self.unlabelled().map(Box::new)).transpose()
    }

    /// Items that end in `;`, up to `END` or `UNTIL`. The last needs none.
    fn list<T>(&mut self, item: fn(&mut Self) -> Checked<T>) -> Checked<Vec<T>> {
        let mut items = Vec::new();
        let is_over = |this: &Self| this.is_at("END") || this.is_at("UNTIL");
        while !is_over(self) {
            if *self.peek(0) == Token::End {
                return self.expected("`END`");
            } else if self.is_at("ELSE") {
                return refuse(self.span(), "this ELSE belongs to no IF or CASE", "no `;` may stand before it");
            }
            items.push(item(self)?);
            if !is_over(self) {
                self.expect(";")?;
            }
        }
        Ok(items)
    }

    fn group(&mut self, before: Option<Condition>) -> Checked<StmtKind> {
        let is_scope = self.eat("BEGIN");
        if !is_scope && !self.eat("DO") {
            return self.expected("`DO` or `BEGIN`");
        }
        let body = self.list(Self::statement)?;
        let until = if before.is_none() && self.eat("UNTIL") {
            Some(self.condition()?)
        } else {
            self.expect("END").map(|()| None)?
        };
        Ok(StmtKind::Group { is_scope, before, body, until })
    }

    fn case(&mut self) -> Checked<StmtKind> {
        let register = self.name()?;
        self.expect("OF")?;
        let span = self.span();
        let bound = self.number("the range of the cases")?.value;
        let (first, last) = if self.eat(":") { (bound, self.number("the last case")?.value) } else { (0, bound) };
        if !(0..STORE_WORDS as i64).contains(&(last - first)) {
            let message = format!("a CASE must have from 1 to {STORE_WORDS} values in its range");
            return refuse(span.to(self.previous()), message, "");
        }
        self.eat(";");
        let arms = self.list(|this| {
            let mut values = Vec::new();
            while let (Token::Number(_), Token::Symbol(":")) = (this.peek(0), this.peek(1)) {
                values.push(this.number("a case")?);
                this.at += 1;
            }
            Ok((values, this.unlabelled()?))
        })?;
        self.expect("END")?;
        Ok(StmtKind::Case { register, first, last, arms, otherwise: self.otherwise()? })
    }

    fn operator(&mut self, accepts: fn(Operator) -> bool) -> Option<Operator> {
        OPERATORS.into_iter().find(|&(text, operator)| accepts(operator) && self.eat(text)).map(|found| found.1)
    }

    fn expression(&mut self) -> Checked<Expression> {
        let first = self.reference()?;
        let mut source = None;
        let mut steps = Vec::new();
        if self.eat(":=") {
            let sign = self.operator(|operator| matches!(operator, Operator::Add | Operator::Subtract | COMPLEMENT));
            source = Some((sign.filter(|&sign| sign != Operator::Add), self.reference()?));
        }
        while let Some(operator) = self.operator(|_| true) {
            steps.push((operator, self.reference()?));
        }
        Ok(Expression { span: first.span.to(self.previous()), first, source, steps })
    }

    fn reference(&mut self) -> Checked<Reference> {
        let first = self.span();
        let form = if let Token::Number(_) = self.peek(0) {
            Form::Constant(self.number("a number")?.value)
        } else if self.eat("@") {
            let name = self.name()?;
            let offset = self.eat("(").then(|| self.offset()).transpose()?;
            Form::Address(name, offset.unwrap_or(0))
        } else if self.eat("M") {
            Form::Store(self.pointer()?)
        } else if self.eat("X") {
            Form::Bus(self.pointer()?)
        } else if self.is_at("(") {
            return refuse(first, "parentheses are not permitted", "an expression goes strictly from left to right");
        } else {
            let name = self.name()?;
            if self.is_at(".") && matches!(self.peek(1), Token::Word(_)) && self.eat(".") {
                Form::Field(name, self.name()?)
            } else if !self.eat("(") {
                Form::Name(name)
            } else if *self.peek(1) == Token::Symbol(":") {
                let bits = self.bits()?;
                self.expect(")").map(|()| Form::Bits(name, bits))?
            } else {
                Form::Offset(name, self.offset()?)
            }
        };
        Ok(Reference { form, span: first.to(self.previous()) })
    }

    fn offset(&mut self) -> Checked<i64> {
        if let Token::Word(_) = self.peek(0) {
            return refuse(
                self.span(),
                "an offset must be a constant",
                "to index, put the address in a register and use M()",
            );
        }
        let offset = self.number("an offset")?.value;
        self.expect(")").map(|()| offset)
    }

    fn pointer(&mut self) -> Checked<Name> {
        self.expect("(")?;
        let first = self.span();
        let register = matches!(self.peek(0), Token::Word(_)).then(|| self.name()).transpose()?;
        if let Some(register) = register
            && self.operator(|_| true).is_none()
        {
            self.expect(")")?;
            return Ok(register);
        }
        refuse(first.to(self.span()), "the address of M() or X() must be a register alone", NO_TEMPORARY)
    }

    fn condition(&mut self) -> Checked<Condition> {
        let mut tests = vec![self.test()?];
        let mut joint = None;
        while let Some(word) = ["AND", "OR"].into_iter().find(|word| self.eat(word)) {
            if *joint.get_or_insert(word) != word {
                return refuse(self.previous(), "AND and OR cannot be mixed in one condition", "use two IF statements");
            }
            tests.push(self.test()?);
        }
        Ok(Condition { needs_all: joint != Some("OR"), tests })
    }

    fn test(&mut self) -> Checked<Test> {
        let first = self.span();
        let is_negated = self.eat("¬");
        let subject = match self.operator(|operator| matches!(operator, Operator::Compare(_))) {
            Some(Operator::Compare(relation)) => Subject::Codes(relation),
            _ => Subject::Expression(Box::new(self.expression()?)),
        };
        Ok(Test { is_negated, subject, span: first.to(self.previous()) })
    }
}
