//! MAL, the language in which Tanenbaum's textbook writes the Mic-1's microcode, as Ontko's assembler takes it.
//!
//! Each line becomes field assignments and a jump, for the general assembler, which also finds the addresses that no
//! `.label` gives. `docs/mic1.md` has the language.

mod alu;
mod parse;

use parse::{Exit, Instruction, MalProgram};
use std::collections::{BTreeMap, BTreeSet};
use wilkes_machines::asm::{Op, OpKind, SourceItem, assemble_items};
use wilkes_machines::{Assembly, Halt, Machine};
use wilkes_syntax::ast::{Expr, ExprKind, Name};
use wilkes_syntax::{Diagnostic, FileId, Sources, Span, closest};

/// The fields that every word sets, to 0 unless it says otherwise. Only `next_address` is left to the assembler.
const FIELDS: [&str; 23] = [
    "b", "jmpc", "jamn", "jamz", "sll8", "sra1", "f", "ena", "enb", "inva", "inc", "load_h", "load_opc", "load_tos",
    "load_cpp", "load_lv", "load_sp", "load_pc", "load_mdr", "load_mar", "write", "read", "fetch",
];
/// The label of the word that `.default` gives. No line can have it.
const DEFAULT: &str = ".default";
const MAX_MESSAGES: usize = 20;

pub fn assemble(sources: &Sources, file: FileId, machine: &Machine) -> Result<Assembly, Vec<Diagnostic>> {
    let lacks = |name: &&&str| machine.fields.iter().all(|field| field.name != **name);
    if let Some(name) = FIELDS.iter().chain(&["next_address"]).find(lacks) {
        let error = Diagnostic::error(format!("MAL is for the Mic-1, and `{}` has no field `{name}`", machine.name));
        return Err(vec![error.help("use `-m mic1`")]);
    }
    let program = parse::parse(sources, file)?;
    check_targets(&program)?;
    let items = items(&program, machine).map_err(|error| vec![error])?;
    let mut assembly = assemble_items(sources, file, &items, machine)?;
    // A list of all opcodes may name some that have no microcode yet, so this is no error.
    let labels = labels(&program);
    let unused = program.anchors.iter().filter(|(label, _)| !labels.contains(&*label.text)).take(MAX_MESSAGES);
    let warn = |(label, _): &(Name, u64)| {
        Diagnostic::warning(format!("no line has the label `{}`", label.text)).at(label.span, "")
    };
    assembly.warnings.extend(unused.map(warn));

    let image = &mut assembly.image;
    if let Some(address) = image.labels.remove(DEFAULT) {
        let word = image.words[&address];
        (0..machine.store_words).for_each(|address| _ = image.words.entry(address).or_insert(word));
    }
    Ok(assembly)
}

fn items(program: &MalProgram, machine: &Machine) -> Result<Vec<SourceItem>, Diagnostic> {
    let anchors = anchors(program, machine)?;
    let anchored = BTreeSet::from_iter(anchors.values().copied());
    let mut vacant = (0..machine.store_words)
        .filter(|&address| !anchored.contains(&address) && machine.halt != Halt::Address(address));
    let anchor_of = |instruction: &Instruction| anchors.get(&*instruction.label.as_ref()?.text).copied();
    let mut addresses = Vec::new();
    for instruction in &program.instructions {
        let full = || {
            let error = Diagnostic::error(format!("the control store has only {} words", machine.store_words));
            error.at(instruction.span, "there is no room for this one")
        };
        addresses.push(anchor_of(instruction).or_else(|| vacant.next()).ok_or_else(full)?);
    }

    let mut items = Vec::new();
    for (nth, instruction) in program.instructions.iter().enumerate() {
        items.push(match anchor_of(instruction) {
            Some(address) => SourceItem::Org(number(address.into(), instruction.span)),
            None => SourceItem::Loose(addresses[nth]),
        });
        items.extend(instruction.label.as_ref().map(|label| SourceItem::Label(own(label))));
        items.push(word(instruction, addresses.get(nth + 1).copied())?);
    }
    if let Some(default) = &program.default
        && let Some(address) = vacant.next()
    {
        let label = Name { text: DEFAULT.to_owned(), span: default.span };
        items.extend([SourceItem::Loose(address), SourceItem::Label(label), word(default, None)?]);
    }
    Ok(items)
}

fn labels(program: &MalProgram) -> BTreeSet<&str> {
    program.instructions.iter().filter_map(|instruction| Some(&*instruction.label.as_ref()?.text)).collect()
}

/// The general assembler would take a name such as `b` or `main` for the machine's.
fn check_targets(program: &MalProgram) -> Result<(), Vec<Diagnostic>> {
    let labels = labels(program);
    let targets = program.instructions.iter().chain(&program.default).flat_map(|instruction| match &instruction.exit {
        Some(Exit::Goto(target)) => vec![target],
        Some(Exit::Branch { yes, no, .. }) => vec![yes, no],
        _ => Vec::new(),
    });
    let unknown = targets.filter(|target| !labels.contains(&*target.text)).take(MAX_MESSAGES);
    let errors = Vec::from_iter(unknown.map(|target| {
        let error = Diagnostic::error(format!("no line has the label `{}`", target.text)).at(target.span, "");
        match closest(&target.text, labels.iter().copied()) {
            Some(near) => error.help(format!("did you mean `{near}`?")),
            None => error,
        }
    }));
    if errors.is_empty() { Ok(()) } else { Err(errors) }
}

/// The address of each label that has a `.label`.
fn anchors<'a>(program: &'a MalProgram, machine: &Machine) -> Result<BTreeMap<&'a str, u32>, Diagnostic> {
    let labels = labels(program);
    let mut taken = BTreeMap::new();
    let mut anchors = BTreeMap::new();
    for (label, address) in &program.anchors {
        let refuse = |message: String| Err(Diagnostic::error(message).at(label.span, ""));
        if *address >= machine.store_words.into() {
            return refuse(format!("{address:#X} is beyond the {} words of the control store", machine.store_words));
        }
        if !labels.contains(&*label.text) {
            continue;
        } else if anchors.insert(&*label.text, *address as u32).is_some() {
            return refuse(format!("`{}` has two addresses", label.text));
        } else if let Some(other) = taken.insert(address, &label.text) {
            return refuse(format!("`{other}` and `{}` have the same address", label.text));
        }
    }
    Ok(anchors)
}

/// `following` is the address of the next line.
fn word(instruction: &Instruction, following: Option<u32>) -> Result<SourceItem, Diagnostic> {
    let span = instruction.span;
    let op = |kind, exprs| Op { kind, exprs, span, used_at: None };
    let label = |label: &Name| name(&own(label).text, label.span);
    let mut values = BTreeMap::from(FIELDS.map(|field| (field, 0)));
    values.extend(instruction.fields.iter().copied());
    let mut ops = Vec::new();
    match &instruction.exit {
        None => {
            let nothing_follows =
                || Diagnostic::error("no line follows this one").at(span, "").help("give it a `goto`");
            ops.push(op(OpKind::Goto, vec![number(following.ok_or_else(nothing_follows)?.into(), span)]));
        }
        Some(Exit::Goto(target)) => ops.push(op(OpKind::Goto, vec![label(target)])),
        Some(Exit::Branch { is_on_zero, yes, no }) => {
            values.insert(if *is_on_zero { "jamz" } else { "jamn" }, 1);
            ops.push(op(OpKind::Branch, vec![name(if *is_on_zero { "z" } else { "n" }, span), label(yes), label(no)]));
        }
        Some(Exit::Dispatch(base)) => values.extend([("jmpc", 1), ("next_address", *base)]),
    }
    ops.extend(
        values.into_iter().map(|(field, value)| op(OpKind::Assign, vec![name(field, span), number(value, span)])),
    );
    Ok(SourceItem::Word(ops, span))
}

/// A label must not hide the wires that branches test, or the assembler's `here`.
fn own(label: &Name) -> Name {
    let suffix = if ["n", "z", "here"].contains(&&*label.text) { "'" } else { "" };
    Name { text: format!("{}{suffix}", label.text), span: label.span }
}

fn name(text: &str, span: Span) -> Expr {
    Expr::new(ExprKind::Name(text.to_owned()), span)
}

fn number(value: u64, span: Span) -> Expr {
    Expr::new(ExprKind::Int(value), span)
}
