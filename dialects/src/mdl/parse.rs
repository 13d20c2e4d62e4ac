//! Reads a program in MDL (Wood 1979, section 2.3 and appendix 2) into a list of statements.

use wilkes_syntax::plain::{Piece, names, squeeze, without_comments};
use wilkes_syntax::{Diagnostic, FileId, Sources, Span};

#[derive(Clone, Debug)]
pub struct Statement {
    pub kind: Kind,
    /// The expression after `if`, `while` or `wait for`, as it is written.
    pub condition: Option<String>,
    /// The operands that it is declared to write, and to read, if there is such a list.
    pub declared: Option<[Vec<String>; 2]>,
    /// The earlier statements that it must follow, each by how many statements back it stands.
    pub after: Vec<(usize, Tie)>,
    pub span: Span,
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
pub enum Kind {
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
            let kind = Kind::Label(squeeze(label.text));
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
    let text = Some(line.take_until(&[',', ';'])).filter(|text| !text.is_empty());
    let text = text.ok_or_else(|| Diagnostic::error("expected an operation").at(at, "before this"))?;
    let (kind, condition) = classify(text)?;
    let condition = condition.map(|text| text.text.trim().to_owned());
    let after = tie.take().map(|tie| (1, tie));
    let mut statement = Statement { kind, condition, declared: None, after: Vec::from_iter(after), span: text.span() };
    while let mut ahead = *line
        && ahead.eat(";")
        && ahead.eat("[")
    {
        let list;
        (list, *line) =
            ahead.split_once("]").ok_or_else(|| Diagnostic::error("expected `]`").at(line.span(), "after this"))?;
        qualify(&mut statement, list)?;
    }
    *tie = match (line.eat(","), line.eat(";"), line.eat(",")) {
        (false, false, _) if line.is_empty() => None,
        (false, false, _) => {
            return Err(Diagnostic::error("expected `,`, `;` or a new line").at(line.span(), "before this"));
        }
        (true, false, _) => Some(Tie::Concurrent),
        (false, true, false) => Some(Tie::Strong),
        _ => Some(Tie::Weak),
    };
    Ok(statement)
}

/// `[STRONG | WEAK]` for numbers, and `[WRITTEN | READ]` for names.
fn qualify(statement: &mut Statement, list: Piece) -> Result<(), Diagnostic> {
    let sides = list.split_once("|").map_or([list.text, ""], |sides| [sides.0.text, sides.1.text]).map(squeeze);
    if sides.iter().all(String::is_empty) || sides.iter().any(|side| names(side).next().is_some()) {
        let declared = statement.declared.get_or_insert_default();
        declared.iter_mut().zip(&sides).for_each(|(operands, side)| operands.extend(names(side).map(str::to_owned)));
    }
    for (side, tie) in sides.iter().zip([Tie::Strong, Tie::Weak]) {
        for item in side.split(',').filter(|item| !item.is_empty() && names(item).next().is_none()) {
            let error = || {
                Diagnostic::error(format!("`{item}` is no name, and no distance from 1 up"))
                    .at(list.span(), "in this list")
            };
            statement.after.push((item.parse().ok().filter(|&distance| distance > 0).ok_or_else(error)?, tie));
        }
    }
    Ok(())
}

/// What stands before and after a keyword, which must be a whole word.
fn around<'a>(text: Piece<'a>, keyword: &str) -> Option<(Piece<'a>, Piece<'a>)> {
    let is_letter = |c: char| c.is_alphanumeric() || c == '_';
    let lower = text.text.to_ascii_lowercase();
    let mut places = lower.match_indices(keyword).map(|found| found.0);
    let at = places.find(|&at| {
        let after = &lower[at + keyword.len()..];
        !lower[..at].ends_with(is_letter)
            && (!after.starts_with(is_letter) || keyword == "exit" && after.starts_with('_'))
    })?;
    let (before, rest) = text.split_at(at);
    Some((before, rest.split_at(keyword.len()).1))
}

fn starting<'a>(text: Piece<'a>, keyword: &str) -> Option<Piece<'a>> {
    around(text, keyword).filter(|parts| parts.0.is_empty()).map(|parts| parts.1)
}

fn classify(text: Piece) -> Result<(Kind, Option<Piece>), Diagnostic> {
    let malformed = |form: &str| Diagnostic::error(format!("expected `{form}`")).at(text.span(), "here");
    let form = |keyword: &str| starting(text, keyword).filter(|rest| !rest.trim().text.starts_with("<-"));
    let ends = |rest, keyword| around(rest, keyword).filter(|parts| parts.1.is_empty()).map(|parts| parts.0);
    let qualified = |rest, kind, form: &str| match starting(rest, "while") {
        None if !rest.is_empty() => Err(malformed(&format!("{form} while CONDITION"))),
        condition => Ok((kind, condition)),
    };
    let (kind, condition) = match () {
        _ if form("else").is_some_and(Piece::is_empty) => (Kind::Else, None),
        _ if form("finish").is_some_and(Piece::is_empty) => (Kind::Finish, None),
        _ if let Some(rest) = form("loop") => qualified(rest, Kind::Loop, "loop")?,
        _ if let Some(rest) = form("repeat") => qualified(rest, Kind::Repeat, "repeat")?,
        _ if let Some(rest) = form("while") => {
            (Kind::Loop, Some(ends(rest, "loop").ok_or_else(|| malformed("while CONDITION loop"))?))
        }
        _ if let Some(rest) = form("wait") => {
            (Kind::Wait, Some(starting(rest, "for").ok_or_else(|| malformed("wait for CONDITION"))?))
        }
        _ if let Some(rest) = form("if") => match JUMPS.iter().find_map(|&jump| Some((jump, around(rest, jump)?))) {
            Some((keyword, (condition, target))) => (jump(keyword, target, text)?, Some(condition)),
            None => (
                Kind::If,
                Some(ends(rest, "then").ok_or_else(|| malformed("then`, `goto`, `call`, `return` or `exit"))?),
            ),
        },
        _ if let Some((keyword, rest)) = JUMPS.iter().find_map(|&jump| Some((jump, form(jump)?))) => {
            let (target, condition) = around(rest, "if").map_or((rest, None), |parts| (parts.0, Some(parts.1)));
            (jump(keyword, target, text)?, condition)
        }
        _ => (Kind::Operation(text.text.trim().to_owned()), None),
    };
    match condition {
        Some(condition) if condition.is_empty() => {
            Err(Diagnostic::error("the condition is missing").at(text.span(), "here"))
        }
        _ => Ok((kind, condition)),
    }
}

const JUMPS: [&str; 4] = ["goto", "call", "return", "exit"];

fn jump(keyword: &str, mut target: Piece, whole: Piece) -> Result<Kind, Diagnostic> {
    let label = |name: Piece| Some((squeeze(name.text), name.span())).filter(|label| !label.0.is_empty());
    let kind = match keyword {
        "return" => target.is_empty().then_some(Kind::Return),
        "exit" => {
            let loops = if target.eat("_") { target.number().filter(|&loops| loops > 0) } else { Some(1) };
            if target.is_empty() { loops.map(|loops| Kind::Exit(loops as usize)) } else { None }
        }
        "call" => label(target).map(Kind::Call),
        _ if target.eat("(") => target.split_once(")").filter(|parts| parts.1.is_empty()).and_then(|(mut list, _)| {
            let mut labels = vec![label(list.take_until(&[',']))?];
            while list.eat(",") {
                labels.push(label(list.take_until(&[',']))?);
            }
            Some(Kind::Goto(labels))
        }),
        _ => label(target).map(|label| Kind::Goto(vec![label])),
    };
    let forms = "the forms are `goto LABEL`, `goto (LABEL, ...)`, `call LABEL`, `return`, `exit` and `exit_N`";
    kind.ok_or_else(|| Diagnostic::error(format!("this `{keyword}` is malformed")).at(whole.span(), "here").note(forms))
}
