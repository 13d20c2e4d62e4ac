//! Declarations, and then specification statements. The first error ends the reading.

use super::expr::Expr;
use super::lex::{Kind, Lexeme, Tokens};
use super::microps::{FLAG_INPUTS, FLAG_OUTPUTS, Function, Jump, is_reserved};
use super::program::{CPE, Departure, FI, FO, FieldId, JUMP, Microp, NameKind, Specification, WordSpec};
use super::words::{declared_field, intrinsic_fields};
use crate::Checked;
use std::collections::BTreeMap;
use wilkes_machines::Machine;
use wilkes_syntax::ast::Name;
use wilkes_syntax::{Diagnostic, FileId, Sources, Span};

const MAX_NAMES: usize = 100_000;
/// Each stands second in its statement, after the name that it is about.
const DECLARATIONS: [&str; 6] = ["FIELD", "IMPLY", "KBUS", "ADDRESS", "VALUE", "STRING"];

pub fn parse(sources: &Sources, file: FileId, machine: &Machine) -> Checked<Specification> {
    let program = Specification {
        fields: intrinsic_fields(),
        symbols: BTreeMap::new(),
        k_bus: None,
        extension: None,
        statements: Vec::new(),
    };
    let mut parser = SpecParser { tokens: Tokens::new(sources, file), machine, program };
    loop {
        let first = parser.tokens.take()?;
        if first.word() == Some("EOF") && parser.program.statements.is_empty() {
            return Err(Diagnostic::error("the program has no specification statement").at(first.span, ""));
        } else if first.word() == Some("EOF") {
            return Ok(parser.program);
        } else if first.kind == Kind::End {
            return Err(first.unexpected("a statement or `EOF`").help("a program ends with `EOF`"));
        } else if parser.tokens.peek()?.word().is_some_and(|word| DECLARATIONS.contains(&word)) {
            parser.declaration(&first)?;
        } else {
            parser.specification(first)?;
        }
    }
}

fn name_of(token: &Lexeme) -> Checked<Name> {
    let word = token.word().ok_or_else(|| token.unexpected("a name"))?;
    Ok(Name { text: word.to_owned(), span: token.span })
}

struct SpecParser<'a> {
    tokens: Tokens<'a>,
    machine: &'a Machine,
    program: Specification,
}

impl SpecParser<'_> {
    fn define(&mut self, name: &Name, symbol: NameKind) -> Checked<()> {
        let refuse = |message: String| Diagnostic::error(message).at(name.span, "");
        if is_reserved(&name.text) {
            return Err(refuse(format!("`{}` is a reserved word", name.text)));
        } else if let Some(&(_, first)) = self.program.symbols.get(&name.text) {
            return Err(refuse(format!("`{}` is defined twice", name.text)).at(first, "the first"));
        } else if self.program.symbols.len() == MAX_NAMES {
            return Err(refuse(format!("there are more than {MAX_NAMES} names")));
        }
        self.program.symbols.insert(name.text.clone(), (symbol, name.span));
        Ok(())
    }

    fn field_named(&self, name: &Name) -> Checked<FieldId> {
        let found = self.program.fields.iter().position(|field| field.name == name.text);
        found.ok_or_else(|| {
            let error = Diagnostic::error(format!("`{}` is not a field", name.text)).at(name.span, "");
            error.help("declare it first, as in `MASK FIELD LENGTH=16;`")
        })
    }

    /// `= EXPRESSION`, in a declaration, for a field of this length.
    fn constant(&mut self, length: u32) -> Checked<u64> {
        self.tokens.expect('=')?;
        Expr::parse(&mut self.tokens)?.bits(length, &|name| self.program.number(name, |_| None))
    }

    fn declaration(&mut self, first: &Lexeme) -> Checked<()> {
        let keyword = name_of(&self.tokens.take()?)?;
        if let Some(&(_, statement)) = self.program.statements.first() {
            let error = Diagnostic::error("declarations come before all specification statements");
            return Err(error.at(keyword.span, "").at(statement, "the first of those"));
        }
        let name = name_of(first)?;
        match &*keyword.text {
            "FIELD" => self.field(&name)?,
            "IMPLY" => self.imply(&name)?,
            "VALUE" => {
                let value = Expr::parse(&mut self.tokens)?.value(&|name| self.program.number(name, |_| None))?;
                self.define(&name, NameKind::Value(value))?;
            }
            "STRING" => {
                let text = self.tokens.take()?;
                let Kind::Quoted(quoted) = text.kind else { return Err(text.unexpected("a text in single quotes")) };
                self.define(&name, NameKind::String)?;
                self.tokens.define(&name.text, quoted)?;
            }
            _ => self.role(&name, &keyword)?,
        }
        self.tokens.expect(';')
    }

    fn field(&mut self, name: &Name) -> Checked<()> {
        let id = self.program.fields.len();
        self.define(name, NameKind::Field)?;
        let mut field = declared_field(name, self.machine)?;
        let mut has_length = false;
        while self.tokens.peek()?.kind != Kind::Sign(';') {
            let keyword = self.tokens.take()?;
            match keyword.word() {
                Some("LENGTH") if !has_length => {
                    has_length = true;
                    if self.constant(u64::BITS)? != u64::from(field.length) {
                        let message = format!("in `{}`, this field has length {}", self.machine.name, field.length);
                        return Err(Diagnostic::error(message).at(keyword.span.to(self.tokens.last), ""));
                    }
                }
                Some("DEFAULT") if field.default.is_none() => field.default = Some(self.constant(field.length)?),
                Some("MICROPS") => {
                    self.tokens.expect('(')?;
                    while !self.tokens.eat(')')? {
                        let microp = name_of(&self.tokens.take()?)?;
                        let value = self.constant(field.length)?;
                        self.define(&microp, NameKind::Microp(Microp { field: id, value, implied: BTreeMap::new() }))?;
                    }
                }
                _ => return Err(keyword.unexpected("`;`, or one each of `LENGTH`, `DEFAULT` and `MICROPS`")),
            }
        }
        if !has_length {
            let error = Diagnostic::error("this field has no length").at(name.span, "");
            return Err(error.help(format!("add `LENGTH={}`", field.length)));
        }
        self.program.fields.push(field);
        Ok(())
    }

    fn imply(&mut self, name: &Name) -> Checked<()> {
        let Some(NameKind::Microp(microp)) = self.program.symbol(&name.text) else {
            let message = format!("`{}` is not a microp of a `FIELD` statement", name.text);
            return Err(Diagnostic::error(message).at(name.span, ""));
        };
        let own = microp.field;
        let mut implied = microp.implied.clone();
        while self.tokens.peek()?.kind != Kind::Sign(';') {
            let other = name_of(&self.tokens.take()?)?;
            let field = self.field_named(&other)?;
            let value = self.constant(self.program.fields[field].length)?;
            let refuse = |message: &str| Err(Diagnostic::error(message).at(other.span, ""));
            if field == own || field == JUMP {
                return refuse("a microp implies nothing for its own field, nor for `JUMP`");
            } else if implied.insert(field, value).is_some() {
                return refuse("the microp implies a value for this field already");
            }
        }
        if let Some((NameKind::Microp(microp), _)) = self.program.symbols.get_mut(&name.text) {
            microp.implied = implied;
        }
        Ok(())
    }

    /// `KBUS` or `ADDRESS`.
    fn role(&mut self, name: &Name, keyword: &Name) -> Checked<()> {
        let field = self.field_named(name)?;
        let Specification { k_bus, extension, .. } = &mut self.program;
        let refuse = |message: String| Err(Diagnostic::error(message).at(name.span.to(keyword.span), ""));
        if field <= JUMP || [*k_bus, *extension].contains(&Some(field)) {
            return refuse(format!("`{}` has a job already", name.text));
        }
        let role = if keyword.text == "KBUS" { k_bus } else { extension };
        if role.replace(field).is_some() {
            return refuse(format!("only one field can have a `{}` statement", keyword.text));
        }
        Ok(())
    }

    fn specification(&mut self, mut token: Lexeme) -> Checked<()> {
        let start = token.span;
        let capacity = self.program.capacity(self.machine);
        if self.program.statements.len() == capacity as usize {
            let error = Diagnostic::error(format!("the control store has only {capacity} words"));
            return Err(error.at(start, "there is no room for this one"));
        }
        let mut statement = WordSpec::default();
        while self.tokens.eat(':')? {
            match token.kind {
                Kind::Integer(address) if address >= capacity.into() => {
                    let message = format!("this address is beyond the {capacity} words of the control store");
                    return Err(Diagnostic::error(message).at(token.span, ""));
                }
                Kind::Integer(address) if statement.address.is_none() => statement.address = Some(address as u32),
                _ => {
                    let label = name_of(&token)?;
                    self.define(&label, NameKind::Label(self.program.statements.len()))?;
                    statement.labels.push(label);
                }
            }
            token = self.tokens.take()?;
        }
        while token.kind != Kind::Sign(';') {
            self.assignment(&token, &mut statement)?;
            token = self.tokens.take()?;
        }
        self.program.statements.push((statement, start.to(token.span)));
        Ok(())
    }

    /// A keyword assignment or a microp, which starts with `token`.
    fn assignment(&mut self, token: &Lexeme, statement: &mut WordSpec) -> Checked<()> {
        let name = name_of(token).map_err(|_| token.unexpected("a microp, a field or `;`"))?;
        let code_among = |names: [&str; 4]| names.iter().position(|&own| own == name.text).map(|code| code as u64);
        let number = |value: u64| Expr::number(value, name.span);
        if let Some(jump) = Jump::named(&name.text) {
            let exit = self.exit(jump, &name)?;
            self.check_unassigned(statement, JUMP, exit.span)?;
            statement.exit = Some(exit);
            return Ok(());
        }
        let (field, value) = if self.tokens.eat('=')? {
            (self.field_named(&name)?, Expr::parse(&mut self.tokens)?)
        } else if let Some(function) = Function::named(&name.text) {
            statement.wants_ones = Some(function.wants_ones);
            (CPE, number(self.function_code(function)?))
        } else if let Some(code) = code_among(FLAG_INPUTS) {
            (FI, number(code))
        } else if let Some(code) = code_among(FLAG_OUTPUTS) {
            (FO, number(code))
        } else if let Some(NameKind::Microp(microp)) = self.program.symbol(&name.text) {
            statement.microps.push(name.clone());
            (microp.field, number(microp.value))
        } else if is_reserved(&name.text) || self.program.symbol(&name.text).is_some() {
            return Err(token.unexpected("a microp, a field with `=`, or `;`"));
        } else {
            return Err(self.program.unknown(&name));
        };
        self.check_unassigned(statement, field, value.span)?;
        statement.assigned.insert(field, value);
        Ok(())
    }

    fn check_unassigned(&self, statement: &WordSpec, field: FieldId, span: Span) -> Checked<()> {
        let first = match &statement.exit {
            Some(exit) if field == JUMP => exit.span,
            _ if let Some(value) = statement.assigned.get(&field) => value.span,
            _ => return Ok(()),
        };
        let message = format!("the field `{}` is assigned twice", self.program.fields[field].name);
        Err(Diagnostic::error(message).at(span, "").at(first, "the first").help("is a `;` missing?"))
    }

    /// Reads the register in brackets.
    fn function_code(&mut self, function: Function) -> Checked<u64> {
        self.tokens.expect('(')?;
        let register = self.tokens.take()?;
        let code = register.word().and_then(|register| function.code(register));
        let code = code.ok_or_else(|| register.unexpected(function.registers()))?;
        self.tokens.expect(')')?;
        Ok(code)
    }

    fn exit(&mut self, jump: Jump, name: &Name) -> Checked<Departure> {
        self.tokens.expect('(')?;
        let mut targets = Vec::new();
        while targets.len() <= jump.ways() && !self.tokens.eat(')')? {
            targets.push(if self.tokens.eat('*')? { None } else { Some(Expr::parse(&mut self.tokens)?) });
        }
        let span = name.span.to(self.tokens.last);
        if targets.len() != jump.ways() {
            let count = if jump.ways() == 1 { "one target".to_owned() } else { format!("{} targets", jump.ways()) };
            return Err(Diagnostic::error(format!("`{}` takes {count}", name.text)).at(span, ""));
        } else if targets.iter().all(Option::is_none) {
            return Err(Diagnostic::error("a jump needs a target that is not `*`").at(span, ""));
        }
        Ok(Departure { jump, targets, span })
    }
}
