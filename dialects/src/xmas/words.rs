//! From XMAS's fields to those of the description, and from each statement to a value for every field.

use super::gather;
use super::place::Placement;
use super::program::{FieldId, FieldSpec, JUMP, NameKind, Specification, WordSpec};
use crate::Checked;
use wilkes_machines::Machine;
use wilkes_machines::asm::{Op, OpKind, SourceItem};
use wilkes_syntax::ast::{Expr, ExprKind, Name};
use wilkes_syntax::bits::mask;
use wilkes_syntax::{Diagnostic, Span};

/// `intel3000` has the K bus in one field, and another that can force it to zeros or ones.
const K_FIELD: &str = "mask";
const K_SOURCE: &str = "k_from";

/// In the order of their numbers.
pub fn intrinsic_fields() -> Vec<FieldSpec> {
    const HCZ: u64 = 3;
    const FF0: u64 = 0;
    let field = |name: &str, default, pieces: &[(&str, u32)]| FieldSpec {
        name: name.to_owned(),
        length: pieces.iter().map(|&(_, width)| width).sum(),
        default,
        pieces: pieces.iter().map(|&(name, width)| (name.to_owned(), width)).collect(),
    };
    vec![
        field("CPE", None, &[("function", 3), ("register", 4)]),
        field("FI", Some(HCZ), &[("flag_in", 2)]),
        field("FO", Some(FF0), &[("flag_out", 2)]),
        field("JUMP", None, &[("jump", 7)]),
    ]
}

pub fn check_machine(machine: &Machine) -> Checked<()> {
    for (name, width) in intrinsic_fields().into_iter().flat_map(|field| field.pieces) {
        if !machine.fields.iter().any(|field| field.name == name && field.width == width) {
            let message =
                format!("XMAS is for the Series 3000, and `{}` has no field `{name}` of {width} bits", machine.name);
            return Err(Diagnostic::error(message).help("use `-m intel3000`"));
        }
    }
    Ok(())
}

/// The field of the description that a `FIELD` statement names.
pub fn declared_field(name: &Name, machine: &Machine) -> Checked<FieldSpec> {
    let intrinsic = Vec::from_iter(intrinsic_fields().into_iter().flat_map(|field| field.pieces).map(|(name, _)| name));
    let others =
        || machine.fields.iter().filter(|field| field.name == field.stem() && !intrinsic.contains(&field.name));
    let spelled = |name: &str| name.to_uppercase().replace('_', ".");
    let Some(own) = others().find(|field| spelled(&field.name).replace('.', "") == name.text) else {
        let known = Vec::from_iter(others().map(|field| spelled(&field.name))).join(", ");
        let error = Diagnostic::error(format!("`{}` has no field `{}`", machine.name, name.text)).at(name.span, "");
        return Err(error.help(format!("besides CPE, FI, FO and JUMP it has {known}")));
    };
    Ok(FieldSpec {
        name: name.text.clone(),
        length: own.width,
        default: None,
        pieces: vec![(own.name.clone(), own.width)],
    })
}

pub fn items(
    program: &Specification,
    placement: &Placement,
    machine: &Machine,
) -> Result<Vec<SourceItem>, Vec<Diagnostic>> {
    let words = gather((0..program.statements.len()).map(|nth| word(program, nth, placement, machine)))?;
    let mut items = Vec::new();
    for (((statement, span), &address), word) in program.statements.iter().zip(&placement.addresses).zip(words) {
        items.push(SourceItem::Org(Expr::new(ExprKind::Int(address.into()), *span)));
        items.extend(statement.labels.iter().cloned().map(SourceItem::Label));
        items.push(word);
    }
    Ok(items)
}

fn word(program: &Specification, nth: usize, placement: &Placement, machine: &Machine) -> Checked<SourceItem> {
    let span = program.statements[nth].1;
    let assign = |field: &str, value: u64| {
        let exprs = [ExprKind::Name(field.to_owned()), ExprKind::Int(value)].map(|kind| Expr::new(kind, span));
        Op { kind: OpKind::Assign, exprs: exprs.into(), span, used_at: None }
    };
    let is_declared = |name: &str| program.fields.iter().flat_map(|field| &field.pieces).any(|(own, _)| own == name);
    let mut ops = Vec::new();
    for (id, field) in program.fields.iter().enumerate() {
        let value = value(program, nth, id, placement)?;
        let mut low = field.length;
        for (name, width) in &field.pieces {
            low -= width;
            ops.push(assign(name, value >> low & mask(*width)));
            if name == K_FIELD && !is_declared(K_SOURCE) {
                ops.extend(k_source(value, *width, machine).map(|source| assign(K_SOURCE, source)));
            }
        }
    }
    Ok(SourceItem::Word(ops, span))
}

/// The setting that puts this value on the K bus. The description sees an idle word only if zeros are forced.
fn k_source(value: u64, width: u32, machine: &Machine) -> Option<u64> {
    let wanted = match value {
        0 => "zeros",
        _ if value == mask(width) => "ones",
        _ => "field",
    };
    let source = machine.fields.iter().find(|field| field.name == K_SOURCE)?;
    source.values.iter().find(|(name, _)| name == wanted).map(|&(_, code)| code)
}

/// What a statement puts in a field, from the strongest source that gives anything.
fn value(program: &Specification, nth: usize, id: FieldId, placement: &Placement) -> Checked<u64> {
    let (statement, span) = &program.statements[nth];
    let field = &program.fields[id];
    if let Some(jump) = placement.jumps[nth] {
        if id == JUMP {
            return Ok(jump.code);
        } else if program.extension == Some(id) {
            let Some(assigned) = statement.assigned.get(&id) else { return Ok(jump.plane.into()) };
            let message = format!("`{}` gets the plane of the jump's target, and cannot be assigned", field.name);
            return Err(Diagnostic::error(message).at(assigned.span, ""));
        }
    }
    if let Some(assigned) = statement.assigned.get(&id) {
        return assigned.bits(field.length, &|name| program.number(name, |label| Some(placement.addresses[label])));
    }
    let for_k_bus = statement.wants_ones.filter(|_| program.k_bus == Some(id));
    let for_k_bus = for_k_bus.map(|wants_ones| if wants_ones { mask(field.length) } else { 0 });
    implied(program, statement, id)?.or(for_k_bus).or(field.default).ok_or_else(|| {
        let help = if id < JUMP { "`NOP(R0)` does nothing" } else { "assign it, or declare it with a `DEFAULT`" };
        Diagnostic::error(format!("nothing gives the field `{}` a value", field.name)).at(*span, "").help(help)
    })
}

/// The default that the statement's microps carry for a field.
fn implied(program: &Specification, statement: &WordSpec, id: FieldId) -> Checked<Option<u64>> {
    let mut found: Option<(u64, Span)> = None;
    for name in &statement.microps {
        let Some(NameKind::Microp(microp)) = program.symbol(&name.text) else { continue };
        let Some(&value) = microp.implied.get(&id) else { continue };
        if let Some((other, first)) = found.replace((value, name.span))
            && other != value
        {
            let message = format!("these microps imply different values for `{}`", program.fields[id].name);
            return Err(Diagnostic::error(message).at(name.span, "").at(first, "").help("assign the field"));
        }
    }
    Ok(found.map(|(value, _)| value))
}

/// A warning for the first microp that wants ones on a K bus which the program has not named.
pub fn unused_k_bus(program: &Specification) -> Option<Diagnostic> {
    let (_, span) = program.statements.iter().find(|(statement, _)| statement.wants_ones == Some(true))?;
    let warning = Diagnostic::warning("this function wants ones on the K bus, and no `KBUS` statement names its field");
    program.k_bus.is_none().then(|| warning.at(*span, "").help("for `intel3000`: `MASK FIELD LENGTH=16; MASK KBUS;`"))
}
