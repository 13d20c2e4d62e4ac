//! Reads a program in MDL (Wood 1979, section 2.3 and appendix 2) into a list of statements.

use wilkes_syntax::plain::{Piece, names, squeeze, without_comments};
use wilkes_syntax::{Diagnostic, FileId, Sources, Span};

#[derive(Clone, Debug)]
pub struct Statement {
    pub kind: StatementKind,
    /// The expression after `if`, `while` or `wait for`, as it is written.
    pub condition: Option<String>,
    pub declared: Option<DeclaredOperands>,
    /// The earlier statements that it must follow, each by how many statements back it stands.
    pub after: Vec<(usize, Tie)>,
    pub span: Span,
}

impl Statement {
    /// Whether a comma asks for it to share a word with the statement before it.
    pub(super) fn is_joined(&self) -> bool {
        self.after.contains(&(1, Tie::Concurrent))
    }
}

/// The operands in a list `[WRITTEN | READ]`.
#[derive(Clone, Debug, Default)]
pub struct DeclaredOperands {
    pub written: Vec<String>,
    pub read: Vec<String>,
}

/// How a statement is synchronised with an earlier one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tie {
    /// In the same word.
    Concurrent,
    /// In a later word.
    Strong,
    /// In the same word or a later one.
    Weak,
}

/// A label is squeezed, and has the span of its use.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum StatementKind {
    /// Not counted as a statement.
    Label(String),
    /// A register transfer or a miscellaneous operation, as it is written.
    Operation(String),
    If,
    Else,
    Finish,
    Loop,
    Repeat,
    Exit(usize),
    Wait,
    Goto(Vec<(String, Span)>),
    Call((String, Span)),
    Return,
}

/// Reads the statements of a program. Whether they nest properly is left to their lowering.
pub fn parse(sources: &Sources, file: FileId) -> Result<Vec<Statement>, Vec<Diagnostic>> {
    let text = without_comments(sources, file)?;
    let mut rest = Piece::new(&text, file);
    let mut statements = Vec::new();
    let mut errors = Vec::new();
    let mut tie = None;
    while !rest.is_empty() {
        let mut line = rest.take_until(&['\n']);
        rest = rest.trim();
        while let Some((label, after)) = line.split_once("::") {
            let kind = StatementKind::Label(squeeze(label.text));
            statements.push(Statement { kind, condition: None, declared: None, after: Vec::new(), span: label.span() });
            line = after;
        }
        while !line.is_empty() {
            match statement(&mut line, &mut tie) {
                Ok(statement) => statements.push(statement),
                Err(error) => {
                    errors.push(error);
                    break;
                }
            }
        }
    }
    if errors.is_empty() { Ok(statements) } else { Err(errors) }
}

/// `tie` is what the punctuation after the last statement asks of this one, and is set for the next.
fn statement(line: &mut Piece, tie: &mut Option<Tie>) -> Result<Statement, Diagnostic> {
    let at = line.line();
    let text = line.take_until(&[',', ';']);
    if text.is_empty() {
        return Err(Diagnostic::error("expected an operation").at(at, "before this"));
    }
    let (kind, condition) = classify(text)?;
    let condition = condition.map(|text| text.text.trim().to_owned());
    let after = tie.take().map(|tie| (1, tie));
    let mut statement = Statement { kind, condition, declared: None, after: Vec::from_iter(after), span: text.span() };
    while let mut ahead = *line
        && ahead.eat(";")
        && ahead.eat("[")
    {
        let Some((list, rest)) = ahead.split_once("]") else {
            return Err(Diagnostic::error("expected `]`").at(line.span(), "after this"));
        };
        *line = rest;
        qualify(&mut statement, list)?;
    }
    *tie = punctuation(line)?;
    Ok(statement)
}

/// Reads what ends a statement. A comma and a semicolon together, in either order, are a weak tie.
fn punctuation(line: &mut Piece) -> Result<Option<Tie>, Diagnostic> {
    let comma_before = line.eat(",");
    let semicolon = line.eat(";");
    let comma_after = line.eat(",");
    match (comma_before, semicolon, comma_after) {
        (false, false, _) if line.is_empty() => Ok(None),
        (false, false, _) => Err(Diagnostic::error("expected `,`, `;` or a new line").at(line.span(), "before this")),
        (true, false, _) => Ok(Some(Tie::Concurrent)),
        (false, true, false) => Ok(Some(Tie::Strong)),
        _ => Ok(Some(Tie::Weak)),
    }
}

/// `[STRONG | WEAK]` for numbers, and `[WRITTEN | READ]` for names.
fn qualify(statement: &mut Statement, list: Piece) -> Result<(), Diagnostic> {
    let [left, right] = match list.split_once("|") {
        Some((left, right)) => [squeeze(left.text), squeeze(right.text)],
        None => [squeeze(list.text), String::new()],
    };
    let has_names = |text: &str| names(text).next().is_some();
    // An empty list declares that there are no operands, which is more than no list does.
    if (left.is_empty() && right.is_empty()) || has_names(&left) || has_names(&right) {
        let declared = statement.declared.get_or_insert_default();
        declared.written.extend(names(&left).map(str::to_owned));
        declared.read.extend(names(&right).map(str::to_owned));
    }
    for (side, tie) in [(&left, Tie::Strong), (&right, Tie::Weak)] {
        for item in side.split(',').filter(|item| !item.is_empty() && !has_names(item)) {
            let Ok(distance @ 1..) = item.parse::<usize>() else {
                let message = format!("`{item}` is no name, and no distance from 1 up");
                return Err(Diagnostic::error(message).at(list.span(), "in this list"));
            };
            statement.after.push((distance, tie));
        }
    }
    Ok(())
}

/// What stands before and after a keyword, which must be a whole word.
fn around<'a>(text: Piece<'a>, keyword: &str) -> Option<(Piece<'a>, Piece<'a>)> {
    let is_letter = |c: char| c.is_alphanumeric() || c == '_';
    let lower = text.text.to_ascii_lowercase();
    let (at, _) = lower.match_indices(keyword).find(|&(at, _)| {
        let after = &lower[at + keyword.len()..];
        let is_counted_exit = keyword == "exit" && after.starts_with('_');
        !lower[..at].ends_with(is_letter) && (!after.starts_with(is_letter) || is_counted_exit)
    })?;
    let (before, rest) = text.split_at(at);
    let (_, after) = rest.split_at(keyword.len());
    Some((before, after))
}

/// What follows a keyword that starts the text.
fn starting<'a>(text: Piece<'a>, keyword: &str) -> Option<Piece<'a>> {
    let (before, after) = around(text, keyword)?;
    before.is_empty().then_some(after)
}

/// What precedes a keyword that ends the text.
fn ending<'a>(text: Piece<'a>, keyword: &str) -> Option<Piece<'a>> {
    let (before, after) = around(text, keyword)?;
    after.is_empty().then_some(before)
}

/// The kind of a statement, and its condition.
fn classify(text: Piece) -> Result<(StatementKind, Option<Piece>), Diagnostic> {
    let malformed = |form: &str| Diagnostic::error(format!("expected `{form}`")).at(text.span(), "here");
    // Keywords are not reserved: `loop <- 1` writes a register.
    let form = |keyword: &str| starting(text, keyword).filter(|rest| !rest.trim().text.starts_with("<-"));
    let qualified = |rest, kind, form: &str| match starting(rest, "while") {
        None if !rest.is_empty() => Err(malformed(&format!("{form} while CONDITION"))),
        condition => Ok((kind, condition)),
    };
    let (kind, condition) = match () {
        _ if form("else").is_some_and(Piece::is_empty) => (StatementKind::Else, None),
        _ if form("finish").is_some_and(Piece::is_empty) => (StatementKind::Finish, None),
        _ if let Some(rest) = form("loop") => qualified(rest, StatementKind::Loop, "loop")?,
        _ if let Some(rest) = form("repeat") => qualified(rest, StatementKind::Repeat, "repeat")?,
        _ if let Some(rest) = form("while") => {
            (StatementKind::Loop, Some(ending(rest, "loop").ok_or_else(|| malformed("while CONDITION loop"))?))
        }
        _ if let Some(rest) = form("wait") => {
            (StatementKind::Wait, Some(starting(rest, "for").ok_or_else(|| malformed("wait for CONDITION"))?))
        }
        _ if let Some(rest) = form("if") => match JUMPS.iter().find_map(|&jump| Some((jump, around(rest, jump)?))) {
            Some((keyword, (condition, target))) => (jump(keyword, target, text)?, Some(condition)),
            None => {
                let Some(condition) = ending(rest, "then") else {
                    return Err(malformed("then`, `goto`, `call`, `return` or `exit"));
                };
                (StatementKind::If, Some(condition))
            }
        },
        _ if let Some((keyword, rest)) = JUMPS.iter().find_map(|&jump| Some((jump, form(jump)?))) => {
            match around(rest, "if") {
                Some((target, condition)) => (jump(keyword, target, text)?, Some(condition)),
                None => (jump(keyword, rest, text)?, None),
            }
        }
        _ => (StatementKind::Operation(text.text.trim().to_owned()), None),
    };
    match condition {
        Some(condition) if condition.is_empty() => {
            Err(Diagnostic::error("the condition is missing").at(text.span(), "here"))
        }
        _ => Ok((kind, condition)),
    }
}

const JUMPS: [&str; 4] = ["goto", "call", "return", "exit"];

fn label(text: Piece) -> Option<(String, Span)> {
    let name = squeeze(text.text);
    if name.is_empty() { None } else { Some((name, text.span())) }
}

/// `LABEL, ...)`, with nothing after it.
fn label_list(text: Piece) -> Option<Vec<(String, Span)>> {
    let (mut list, after) = text.split_once(")")?;
    if !after.is_empty() {
        return None;
    }
    let mut labels = vec![label(list.take_until(&[',']))?];
    while list.eat(",") {
        labels.push(label(list.take_until(&[',']))?);
    }
    Some(labels)
}

fn jump(keyword: &str, mut target: Piece, whole: Piece) -> Result<StatementKind, Diagnostic> {
    let kind = match keyword {
        "return" => target.is_empty().then_some(StatementKind::Return),
        "exit" => {
            let loops = if target.eat("_") { target.number().filter(|&loops| loops > 0) } else { Some(1) };
            if target.is_empty() { loops.map(|loops| StatementKind::Exit(loops as usize)) } else { None }
        }
        "call" => label(target).map(StatementKind::Call),
        _ if target.eat("(") => label_list(target).map(StatementKind::Goto),
        _ => label(target).map(|label| StatementKind::Goto(vec![label])),
    };
    let forms = "the forms are `goto LABEL`, `goto (LABEL, ...)`, `call LABEL`, `return`, `exit` and `exit_N`";
    kind.ok_or_else(|| Diagnostic::error(format!("this `{keyword}` is malformed")).at(whole.span(), "here").note(forms))
}
