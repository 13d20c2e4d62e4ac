//! MAL's text: one microinstruction or directive to a line.

use super::alu::{self, B_BUS};
use wilkes_syntax::ast::Name;
use wilkes_syntax::{Diagnostic, FileId, Parsed, Parser, Sources, Span, Token};

const MAX_ERRORS: usize = 20;
/// Far more than a Mic-1 holds. It bounds the work on a file that is no microprogram.
const MAX_LINES: usize = 100_000;
/// The registers that the C bus can load, each with its field.
const C_BUS: [(&str, &str); 9] = [
    ("H", "load_h"),
    ("OPC", "load_opc"),
    ("TOS", "load_tos"),
    ("CPP", "load_cpp"),
    ("LV", "load_lv"),
    ("SP", "load_sp"),
    ("PC", "load_pc"),
    ("MDR", "load_mdr"),
    ("MAR", "load_mar"),
];
const MEMORY: [(&str, &str); 3] = [("rd", "read"), ("wr", "write"), ("fetch", "fetch")];
/// The reserved words that are in neither of those lists, nor on the B bus.
const KEYWORDS: [&str; 9] = ["N", "Z", "if", "else", "goto", "nop", "AND", "OR", "NOT"];

#[derive(Default)]
pub struct MalProgram {
    pub instructions: Vec<Instruction>,
    /// From `.label`.
    pub anchors: Vec<(Name, u64)>,
    pub default: Option<Instruction>,
}

pub struct Instruction {
    pub label: Option<Name>,
    pub fields: Vec<(&'static str, u64)>,
    /// `None` if it goes on to the next line.
    pub exit: Option<Exit>,
    pub span: Span,
}

pub enum Exit {
    Goto(Name),
    Branch {
        is_on_zero: bool,
        yes: Name,
        no: Name,
    },
    /// To MBR, ORed with this.
    Dispatch(u64),
}

pub fn parse(sources: &Sources, file: FileId) -> Result<MalProgram, Vec<Diagnostic>> {
    let mut program = MalProgram::default();
    let mut errors = Vec::new();
    let mut start = 0;
    for text in sources.text(file).split('\n') {
        let span = Span { file, start, end: start + text.len() as u32 };
        start = span.end + 1;
        let mut p = Parser::within(sources, span).with_end_called("the end of the line");
        if !p.at_end() {
            _ = line(&mut p, &mut program);
        }
        errors.extend(p.finish());
        if program.instructions.len() + program.anchors.len() > MAX_LINES {
            errors.push(
                Diagnostic::error(format!("there are more than {MAX_LINES} instructions and directives")).at(span, ""),
            );
            break;
        } else if errors.len() >= MAX_ERRORS {
            break;
        }
    }
    if errors.is_empty() && program.instructions.is_empty() {
        errors.push(Diagnostic::error(format!("`{}` has no instructions", sources.name(file))));
    }
    if errors.is_empty() { Ok(program) } else { Err(errors) }
}

fn line(p: &mut Parser, program: &mut MalProgram) -> Parsed<()> {
    let start = p.span();
    if !p.eat(".") {
        // A misspelt register is not to pass for a label.
        let is_label = *p.token() == Token::Ident && !is_reserved(p.text()) && p.peek(1) != "=";
        let label = if is_label { Some(p.name()?) } else { None };
        // A label that stands alone is an instruction that does nothing.
        let first = if p.at_end() { start } else { p.span() };
        program.instructions.push(Instruction { label, ..statements(p, first)? });
    } else if p.eat("label") {
        program.anchors.push((label(p)?, address(p)?));
    } else if p.eat("default") {
        let default = statements(p, start)?;
        if let Some(first) = program.default.replace(default) {
            return Err(p.error(Diagnostic::error("there are two defaults").at(start, "").at(first.span, "the first")));
        }
    } else {
        return Err(p.expected("`label` or `default`"));
    }
    if p.at_end() { Ok(()) } else { Err(p.expected("the end of the line")) }
}

fn is_reserved(word: &str) -> bool {
    KEYWORDS.contains(&word) || B_BUS.contains(&word) || C_BUS.iter().chain(&MEMORY).any(|&(name, _)| name == word)
}

fn label(p: &mut Parser) -> Parsed<Name> {
    if *p.token() != Token::Ident || is_reserved(p.text()) { Err(p.expected("a label")) } else { p.name() }
}

fn address(p: &mut Parser) -> Parsed<u64> {
    let Token::Int(address) = *p.token() else { return Err(p.expected("an address")) };
    p.bump();
    Ok(address)
}

fn statements(p: &mut Parser, start: Span) -> Parsed<Instruction> {
    let mut fields = Vec::new();
    let mut exit = None;
    let mut has_assignment = false;
    while !p.at_end() {
        let first = p.span();
        let is_repeated = if let Some(&(_, field)) = MEMORY.iter().find(|(word, _)| p.at(word)) {
            p.bump();
            fields.push((field, 1));
            false
        } else if p.at("goto") || p.at("if") {
            exit.replace(jump(p)?).is_some()
        } else if p.eat("nop") {
            false
        } else {
            fields.extend(assignment(p)?);
            std::mem::replace(&mut has_assignment, true)
        };
        if is_repeated {
            let error = Diagnostic::error("an instruction has only one assignment and one jump").at(p.since(first), "");
            return Err(p.error(error.help("`MAR = SP = SP - 1` loads two registers with one value")));
        }
        if !p.at_end() {
            p.expect(";")?;
        }
    }
    Ok(Instruction { label: None, fields, exit, span: p.since(start) })
}

fn jump(p: &mut Parser) -> Parsed<Exit> {
    if p.eat("if") {
        p.expect("(")?;
        let is_on_zero = p.eat("Z");
        if !is_on_zero && !p.eat("N") {
            return Err(p.expected("`N` or `Z`"));
        }
        p.expect(")")?;
        p.expect("goto")?;
        let yes = label(p)?;
        for word in [";", "else", "goto"] {
            p.expect(word)?;
        }
        return Ok(Exit::Branch { is_on_zero, yes, no: label(p)? });
    }
    p.expect("goto")?;
    if !p.eat("(") {
        return Ok(Exit::Goto(label(p)?));
    }
    p.expect("MBR")?;
    let base = if p.eat("OR") { address(p)? } else { 0 };
    p.expect(")")?;
    Ok(Exit::Dispatch(base))
}

/// `TARGET = ... = EXPRESSION`.
fn assignment(p: &mut Parser) -> Parsed<Vec<(&'static str, u64)>> {
    let mut fields = Vec::new();
    while p.peek(1) == "=" {
        match C_BUS.iter().find(|(name, _)| p.at(name)) {
            Some(&(_, field)) => fields.push((field, 1)),
            // These only say that the result is computed for a branch.
            None if p.at("N") || p.at("Z") => {}
            None => return Err(p.expected_help("a register that the C bus loads", "MAL's registers are in capitals")),
        }
        p.bump();
        p.bump();
    }
    let start = p.span();
    let mut tokens = Vec::new();
    while !p.at_end() && !p.at(";") {
        tokens.push(p.text().to_owned());
        p.bump();
    }
    if tokens.is_empty() {
        return Err(p.expected("an expression"));
    }
    let Some(computing) = alu::fields(&Vec::from_iter(tokens.iter().map(String::as_str))) else {
        let error = Diagnostic::error("the Mic-1 cannot compute this").at(p.since(start), "");
        return Err(
            p.error(error.help("the ALU has H on one side, and one other register on the other, as in `MDR - H`"))
        );
    };
    Ok([fields, computing].concat())
}
