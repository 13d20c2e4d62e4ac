//! Parses a description by recursive descent, and puts the items of included files in place.

use super::ast::*;
use crate::{Overflow, bundled};
use std::collections::BTreeSet;
use wilkes_syntax::ast::{Expr, Name};
use wilkes_syntax::{Diagnostic, FileId, Includes, Loader, Parsed, Parser, Sources, Token, closest};

const KEYWORDS: &str = "machine include param const require type enum fn component part store data start field reg \
    memory view prom stack pin port input output wire condition phase if when match reset reserved constant next halt \
    allow avoid handshake duration proc";

pub fn parse(sources: &mut Sources, file: FileId, loader: &dyn Loader) -> Result<Vec<Item>, Vec<Diagnostic>> {
    let includes = Includes::new(sources, file, loader);
    let mut reader = FileReader { sources, includes, bundled: BTreeSet::new(), items: Vec::new(), errors: Vec::new() };
    reader.file(file, Origin::Root);
    if reader.errors.is_empty() { Ok(reader.items) } else { Err(reader.errors) }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    Root,
    Included,
}

struct FileReader<'a> {
    sources: &'a mut Sources,
    includes: Includes<'a>,
    bundled: BTreeSet<String>,
    items: Vec<Item>,
    errors: Vec<Diagnostic>,
}

impl FileReader<'_> {
    fn file(&mut self, file: FileId, origin: Origin) {
        let mut parser = Parser::new(self.sources, file);
        let items = parser.items(item);
        self.errors.extend(parser.finish());
        for item in items {
            match item.kind {
                ItemKind::Include { name, bundled: true } => self.bundled_file(name),
                ItemKind::Include { name, bundled: false } => self.user_file(name),
                // A machine that is included to be extended takes the name of the file that extends it.
                ItemKind::Machine { .. } if origin == Origin::Included => {}
                _ => self.items.push(item),
            }
        }
    }

    fn bundled_file(&mut self, name: Name) {
        if !self.bundled.insert(name.text.clone()) {
            return;
        }
        match bundled::add_file(self.sources, &name.text) {
            Some(file) => self.file(file, Origin::Included),
            None => self.errors.push(
                Diagnostic::error(format!("there is no bundled description `{}`", name.text))
                    .at(name.span, "")
                    .note(format!("the bundled ones are {}", bundled::file_names().join(", ")))
                    .help("put the path of a file of your own in quotes"),
            ),
        }
    }

    fn user_file(&mut self, path: Name) {
        let stem = path.text.trim_end_matches(".mach");
        match self.includes.enter(self.sources, &path.text, path.span) {
            Ok(Some(file)) => {
                self.file(file, Origin::Included);
                self.includes.leave();
            }
            Ok(None) => {}
            Err(error) if bundled::bundled_text(stem).is_some() => {
                self.errors.push(error.help(format!("for the bundled description, write `include {stem};`")));
            }
            Err(error) => self.errors.push(error),
        }
    }
}

fn item(p: &mut Parser) -> Parsed<Item> {
    let start = p.span();
    // No word is reserved, so a register may be called `data` or `next`.
    let is_write = matches!(p.peek(1), "<-" | "[" | ".");
    let kind = match p.text() {
        _ if is_write => ItemKind::Statement(statement(p)?),
        "when" | "match" | "push" | "pop" | "clear" => ItemKind::Statement(statement(p)?),
        "if" => conditional(p)?,
        word if KEYWORDS.split(' ').any(|keyword| keyword == word) => {
            let keyword = p.name()?;
            match declaration(p, &keyword.text)? {
                Some(kind) => kind,
                None => directive(p, &keyword.text)?,
            }
        }
        word => {
            let help = match closest(word, KEYWORDS.split(' ')) {
                _ if p.peek(1) == "=" => "a write is `X <- value;`, and a wire is `wire x = value;`".to_owned(),
                Some(keyword) => format!("did you mean `{keyword}`?"),
                None => "a declaration starts with a word such as `field`, `reg` or `wire`".to_owned(),
            };
            return Err(p.expected_help("a declaration or a write", &help));
        }
    };
    Ok(Item { kind, span: p.since(start) })
}

fn conditional(p: &mut Parser) -> Parsed<ItemKind> {
    p.expect("if")?;
    let condition = p.expr()?;
    let yes = p.block(item)?;
    let no = otherwise(p, "if", item)?;
    Ok(ItemKind::If(condition, yes, no))
}

/// The block after `else`, if there is one. `keyword` may follow `else` without braces, to make a chain.
fn otherwise<T>(p: &mut Parser, keyword: &str, parse: fn(&mut Parser) -> Parsed<T>) -> Parsed<Vec<T>> {
    if !p.eat("else") {
        Ok(Vec::new())
    } else if p.at(keyword) {
        Ok(vec![p.nested(parse)?])
    } else {
        p.block(parse)
    }
}

/// `token` and then something, if the token comes next.
fn after<T>(p: &mut Parser, token: &str, parse: impl FnOnce(&mut Parser) -> Parsed<T>) -> Parsed<Option<T>> {
    p.eat(token).then(|| parse(p)).transpose()
}

/// `token` and then something, both of which must be there.
fn then<T>(p: &mut Parser, token: &str, parse: impl FnOnce(&mut Parser) -> Parsed<T>) -> Parsed<T> {
    p.expect(token)?;
    parse(p)
}

fn separated<T>(p: &mut Parser, mut parse: impl FnMut(&mut Parser) -> Parsed<T>) -> Parsed<Vec<T>> {
    let mut items = vec![parse(p)?];
    while p.eat(",") {
        items.push(parse(p)?);
    }
    Ok(items)
}

fn setting(p: &mut Parser) -> Parsed<Setting> {
    Ok((p.name()?, after(p, "=", Parser::expr)?))
}

/// Something and then `token`, both of which must be there.
fn before<T>(p: &mut Parser, token: &str, parse: impl FnOnce(&mut Parser) -> Parsed<T>) -> Parsed<T> {
    let parsed = parse(p)?;
    p.expect(token)?;
    Ok(parsed)
}

fn declaration(p: &mut Parser, keyword: &str) -> Parsed<Option<ItemKind>> {
    let role = match keyword {
        "reg" | "memory" | "view" | "prom" | "stack" | "pin" | "port" => {
            let names = separated(p, Parser::name)?;
            return Ok(Some(ItemKind::Declare(names, Declaration::Storage(storage(p, keyword)?))));
        }
        "param" | "const" | "type" | "enum" | "fn" | "component" | "part" | "field" | "input" | "wire" => Role::Wire,
        "output" => Role::Output,
        "condition" => Role::Condition,
        _ => return Ok(None),
    };
    let name = p.name()?;
    let declaration = match keyword {
        "param" => Declaration::Param(then(p, "=", Parser::expr)?),
        "const" => Declaration::Const(after(p, ":", Parser::ty)?, then(p, "=", Parser::expr)?),
        "type" => Declaration::Alias(then(p, "=", Parser::ty)?),
        "enum" => Declaration::Enum(then(p, ":", Parser::ty)?, then(p, "{", |p| p.list("}", setting))?),
        "fn" => Declaration::Function(Function {
            params: then(p, "(", |p| p.list(")", |p| Ok((p.name()?, then(p, ":", Parser::ty)?))))?,
            result: then(p, "->", Parser::ty)?,
            body: then(p, "=", Parser::expr)?,
        }),
        "component" => Declaration::Component(Component {
            params: after(p, "(", |p| p.list(")", setting))?.unwrap_or_default(),
            items: p.block(item)?,
        }),
        "part" => Declaration::Part(PartDecl {
            component: then(p, ":", Parser::name)?,
            params: after(p, "(", |p| named_values(p, "=", ")"))?.unwrap_or_default(),
            inputs: after(p, "{", |p| named_values(p, ":", "}"))?.unwrap_or_default(),
        }),
        "field" => Declaration::Field(FieldDecl {
            pieces: then(p, ":", |p| separated(p, bit_range))?,
            ty: after(p, "of", Parser::ty)?,
            default: after(p, "=", Parser::expr)?,
            values: after(p, "{", |p| p.list("}", setting))?.unwrap_or_default(),
        }),
        "input" => Declaration::Input(then(p, ":", Parser::ty)?, after(p, "=", Parser::expr)?),
        _ => Declaration::Wire(role, after(p, ":", Parser::ty)?, then(p, "=", Parser::expr)?),
    };
    let braced = match &declaration {
        Declaration::Field(field) => !field.values.is_empty(),
        other => matches!(other, Declaration::Enum(..) | Declaration::Component(_) | Declaration::Part(_)),
    };
    // After a closing brace the semicolon is optional.
    if braced {
        p.eat(";");
    } else {
        p.expect(";")?;
    }
    Ok(Some(ItemKind::Declare(vec![name], declaration)))
}

/// `high:low`, or one bit.
fn bit_range(p: &mut Parser) -> Parsed<(Expr, Option<Expr>)> {
    Ok((bit_number(p)?, after(p, ":", bit_number)?))
}

fn bit_number(p: &mut Parser) -> Parsed<Expr> {
    let bit = p.expr()?;
    if p.at("..") || p.at("..=") {
        return Err(p.expected_help("`:`", "the bits of a field are written `high:low`"));
    }
    Ok(bit)
}

fn named_values(p: &mut Parser, sign: &str, close: &str) -> Parsed<Vec<(Name, Expr)>> {
    p.list(close, |p| Ok((p.name()?, then(p, sign, Parser::expr)?)))
}

/// `, first` or `, second`, and whether it was the first.
fn either(p: &mut Parser, first: &str, second: &str) -> Parsed<bool> {
    if p.eat(",") && (p.at(first) || p.at(second)) {
        return Ok(p.name()?.text == first);
    }
    Err(p.expected(&format!("`, {first}` or `, {second}`")))
}

fn overflow(p: &mut Parser) -> Parsed<Overflow> {
    let kinds =
        [("replace_top", Overflow::ReplaceTop), ("lose_oldest", Overflow::LoseOldest), ("shifts", Overflow::Shift)];
    if p.eat(",") {
        for (word, overflow) in kinds {
            if p.eat(word) {
                return Ok(overflow);
            }
        }
    }
    Err(p.expected("`, replace_top`, `, lose_oldest` or `, shifts`"))
}

fn storage(p: &mut Parser, keyword: &str) -> Parsed<StorageDecl> {
    let ty = then(p, ":", Parser::ty)?;
    if !p.at("[") && matches!(keyword, "memory" | "view" | "prom" | "stack") {
        return Err(p.expected_help("`[`", &format!("a {keyword} has a number of elements, as in `u8[256]`")));
    }
    let len = match keyword {
        "pin" => None,
        _ => after(p, "[", |p| before(p, "]", Parser::expr))?,
    };
    let kind = match keyword {
        "reg" => StorageClass::Register,
        "memory" => StorageClass::Memory,
        "prom" => StorageClass::Prom,
        "pin" => StorageClass::Pin,
        "port" if !p.at(",") => StorageClass::Port,
        "port" if either(p, "signal", "console")? => StorageClass::Signal,
        "port" => StorageClass::Console(after(p, "at", Parser::expr)?),
        "stack" => StorageClass::Stack(overflow(p)?),
        _ => match then(p, "of", Parser::path)? {
            of if of.text == "store" => StorageClass::ControlStore,
            of => StorageClass::View { of, big_endian: either(p, "big_endian", "little_endian")? },
        },
    };
    let initial = match keyword {
        "reg" | "memory" | "pin" if p.eat("=") => {
            if len.is_some() && p.eat("[") {
                Some(Initial::Each(p.list("]", Parser::expr)?))
            } else {
                Some(Initial::All(p.expr()?))
            }
        }
        _ => None,
    };
    p.expect(";")?;
    Ok(StorageDecl { kind, ty, len, initial })
}

fn elements(p: &mut Parser) -> Parsed<Elements> {
    let storage = p.path()?;
    if !p.eat("[") {
        return Ok(Elements { storage, indices: None });
    }
    let mut patterns = p.patterns()?;
    if patterns.len() != 1 {
        return Err(p.error(Diagnostic::error("expected one index or one range").at(p.previous(), "")));
    }
    p.expect("]")?;
    Ok(Elements { storage, indices: patterns.pop() })
}

/// An item that declares no name.
fn directive(p: &mut Parser, keyword: &str) -> Parsed<ItemKind> {
    let is_string = |p: &Parser| matches!(p.token(), Token::Str(_));
    let bits = |p: &mut Parser| before(p, "bits", Parser::expr);
    let kind = match keyword {
        "phase" => return Ok(ItemKind::Phase(p.expr()?, p.block(item)?)),
        "proc" => {
            // It is in the source language, so the front end parses it later, from its span.
            while !p.at("{") && !p.at(";") && !p.at_end() {
                p.bump();
            }
            return p.skip_block().map(|_| ItemKind::Operation);
        }
        "include" if is_string(p) => ItemKind::Include { name: p.string()?, bundled: false },
        "include" => ItemKind::Include { name: p.name()?, bundled: true },
        "machine" => ItemKind::Machine {
            name: if is_string(p) { p.string()? } else { p.name()? },
            summary: is_string(p).then(|| p.string()).transpose()?,
        },
        "require" => ItemKind::Require(p.expr()?, then(p, ",", Parser::string)?),
        "store" => ItemKind::Store { words: p.expr()?, bits: then(p, "words", |p| then(p, "of", bits))? },
        "data" => ItemKind::Data(bits(p)?),
        "start" => ItemKind::Start(then(p, "at", Parser::expr)?),
        "next" => ItemKind::Next { address: then(p, "=", Parser::expr)?, delay: after(p, "after", Parser::expr)? },
        "halt" if p.eat("at") => ItemKind::HaltAt(p.expr()?),
        "halt" if p.eat("when") => ItemKind::HaltWhen(p.expr()?),
        "halt" => return Err(p.expected("`at` or `when`")),
        "avoid" => ItemKind::Avoid(p.expr()?),
        "allow" if p.eat("clashes") => ItemKind::AllowClashes,
        "allow" => return Err(p.expected("`clashes`")),
        "handshake" => {
            ItemKind::Handshake { when: then(p, "when", Parser::expr)?, until: then(p, "until", Parser::expr)? }
        }
        "duration" => ItemKind::Duration(then(p, "=", Parser::expr)?),
        "reset" => ItemKind::Elements(Trait::Reset, separated(p, elements)?, Some(then(p, "=", Parser::expr)?)),
        "reserved" => ItemKind::Elements(Trait::Reserved, separated(p, elements)?, None),
        _ => ItemKind::Elements(Trait::Constant, separated(p, elements)?, after(p, "=", Parser::expr)?),
    };
    p.expect(";")?;
    Ok(kind)
}

fn statement(p: &mut Parser) -> Parsed<Statement> {
    let start = p.span();
    // The `push(`, `pop(` or `clear(`, and then the name of the stack.
    let stack = |p: &mut Parser| p.name().and_then(|_| then(p, "(", Parser::path));
    let effect = match (p.text(), p.peek(1)) {
        ("when", _) => {
            p.bump();
            let condition = p.expr()?;
            let yes = p.block(statement)?;
            let no = otherwise(p, "when", statement)?;
            return Ok(Statement::When(condition, yes, no));
        }
        ("match", _) => {
            p.bump();
            let arm = |p: &mut Parser| {
                let arm = (p.patterns()?, then(p, "=>", |p| p.block(statement))?);
                p.eat(",");
                Ok(arm)
            };
            return Ok(Statement::Match(p.expr()?, p.block(arm)?));
        }
        ("if", _) => return Err(p.expected_help("a write", "to guard a write, use `when`")),
        ("push", "(") => Effect::Push(stack(p)?, then(p, ",", Parser::expr)?),
        ("pop", "(") => Effect::Pop(stack(p)?),
        ("clear", "(") => Effect::Clear(stack(p)?),
        _ => match p.place()? {
            place if p.eat("<-") => Effect::Assign(place, p.expr()?),
            _ => return Err(p.expected_help("`<-`", "a write is `X <- value;`, and a guard holds nothing but writes")),
        },
    };
    if !matches!(effect, Effect::Assign(..)) {
        p.expect(")")?;
    }
    let delay = after(p, "after", Parser::expr)?;
    p.expect(";")?;
    Ok(Statement::Write { effect, delay, span: p.since(start) })
}
