//! Raw microinstructions. The meaning of one is what is left of the machine's writes once its
//! bits stand in place of the fields: phases in order, and delayed writes landing at the end.

use super::named;
use super::wires::{Access, Moment, parts};
use crate::ast::{self, ExprKind, Name};
use crate::builder::Val;
use crate::emit::Place;
use crate::lowering::Lowering;
use crate::typed::Ty;
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};
use wilkes_ir::Exit;
use wilkes_machines::{Action, Expr, Exprs, Field, Halt, Machine, Node, Storage, StorageKind, Word, Write};
use wilkes_syntax::{Diagnostic, Span};

/// The machine's expressions, as they are for one word.
struct Specialised<'e> {
    exprs: &'e mut Exprs,
    word: Word,
    done: FxHashMap<Expr, Expr>,
}

impl<'e> Specialised<'e> {
    fn new(exprs: &'e mut Exprs, word: Word) -> Self {
        Self { exprs, word, done: FxHashMap::default() }
    }

    fn of(&mut self, expr: Expr) -> Expr {
        let word = self.word;
        self.exprs.substitute(expr, &mut self.done, &mut |exprs, expr| {
            let Node::Field(low) = *exprs.node(expr) else { return None };
            let width = exprs.width(expr);
            Some(exprs.constant(word.get(low, width), width))
        })
    }

    fn is_false(&mut self, expr: Expr) -> bool {
        let expr = self.of(expr);
        self.exprs.as_const(expr) == Some(0)
    }

    /// A flag that stops the machine is clear while it runs, so only a word that writes it can set it.
    fn may_halt(&mut self, machine: &Machine, halts: Expr) -> bool {
        let Node::Read { storage, index: None, .. } = *machine.exprs.node(halts) else { return !self.is_false(halts) };
        machine.writes.iter().any(|write| write.storage == storage && !self.is_false(write.guard))
    }
}

/// A field, and the value that the source gives it.
struct Setting<'m> {
    field: &'m Field,
    value: u64,
    /// Where the source names the field.
    span: Span,
}

/// A write that the word may make.
struct Transfer<'m> {
    write: &'m Write,
    guard: Expr,
    index: Option<Expr>,
    low: u32,
    value: Expr,
}

impl<'a> Lowering<'a> {
    pub fn emit_micro(&mut self, written: &[(Name, ast::Expr)], span: Span) -> Option<()> {
        let machine = self.require_machine(span)?;
        // Every field is checked before any failure counts, so that all of their errors are reported.
        let settings: Vec<_> = written.iter().map(|(name, value)| self.setting(name, value)).collect();
        let settings: Vec<Setting> = settings.into_iter().collect::<Option<_>>()?;
        let word = self.assemble(&settings)?;
        let mut exprs = machine.exprs.clone();
        self.refuse_jump(&mut exprs, word, &settings)?;
        let transfers = self.transfers(&mut Specialised::new(&mut exprs, word))?;

        // The meaning is a procedure of its own, after which the current block goes on.
        let outer_proc = self.build.proc;
        let outer_block = self.build.block;
        let meaning = self.build.new_inner_proc("micro");
        self.build.enter(meaning);
        self.emit_transfers(&exprs, transfers);
        self.build.exit_to(Exit::Return, outer_block);
        self.build.proc = outer_proc;

        let fields = settings.iter().map(|setting| (setting.field.name.clone(), setting.value)).collect();
        self.build.exit(|next| Exit::Raw { fields, meaning, next });
        Some(())
    }

    fn setting(&mut self, name: &Name, value: &ast::Expr) -> Option<Setting<'a>> {
        let fields = self.machine?.fields.iter().map(|field| (&*field.name, field));
        let known: Vec<&str> = fields.clone().map(|(name, _)| name).collect();
        let field = self.only(named(&name.text, fields), &name.text, name.span, "field", &known)?;
        if let ExprKind::Name(text) = &value.kind {
            // The field's own names for its values hide those of the program.
            if let Some(&(_, value)) = field.values.iter().find(|(symbol, _)| symbol == text) {
                return Some(Setting { field, value, span: name.span });
            }
            if self.find(text).is_none() && !field.values.is_empty() {
                let known: Vec<&str> = field.values.iter().map(|(symbol, _)| symbol.as_str()).collect();
                let message = format!("`{}` has no value `{text}`", field.name);
                let help = format!("its values are {}", known.join(", "));
                self.unknown(value.span, message, text, &known, &help);
                return None;
            }
        }
        let number = self.number(value)?;
        let ty = Ty::unsigned(field.width);
        // A field has no sign, so a number may fit it either way.
        let least = -(1 << (field.width - 1));
        if !(least..=*ty.range().end()).contains(&number) {
            let help = format!("it has {} bits", field.width);
            return self.refuse(value.span, format!("{number} does not fit in `{}`", field.name), help);
        }
        Some(Setting { field, value: ty.encode(number), span: name.span })
    }

    /// Fields may overlap, if they agree on the bits that they share.
    fn assemble(&mut self, settings: &[Setting]) -> Option<Word> {
        let bits_of = |field: &Field| Word::with(field.low, field.width, u64::MAX);
        let mut word = self.machine?.default_word();
        let mut given = Word::ZERO;
        for &Setting { field, value, span } in settings {
            let clash = (word ^ Word::with(field.low, field.width, value)) & given & bits_of(field);
            if !clash.is_zero() {
                let other = settings.iter().find(|other| !(bits_of(other.field) & clash).is_zero())?;
                let error =
                    Diagnostic::error(format!("`{}` and `{}` need the same bits", other.field.name, field.name));
                self.report(error.at(span, "").at(other.span, "").help("leave one of them out"));
                return None;
            }
            word.set(field.low, field.width, value);
            given = given | bits_of(field);
        }
        Some(word)
    }

    /// The compiler chooses the next word, so the given fields must leave that choice as it was.
    fn refuse_jump(&mut self, exprs: &mut Exprs, word: Word, settings: &[Setting]) -> Option<()> {
        let machine = self.machine?;
        let mut next = |word| {
            let next = Specialised::new(exprs, word).of(machine.next);
            (next, exprs.as_const(next).is_some())
        };
        let (successor, is_explicit) = next(word);
        // Where every word names its successor, as on `mic1`, the default address is a jump like any other. A field is
        // part of that address if flipping its lowest bit gives another.
        let gives_address = settings.iter().any(|setting| {
            let (other, is_constant) = next(word ^ Word::with(setting.field.low, 1, 1));
            is_explicit && is_constant && other != successor
        });
        let (default_successor, _) = next(machine.default_word());
        if gives_address || successor != default_successor {
            let help = "leave the sequencer's fields out, and write control flow with `if` and `loop`";
            return self.refuse(self.build.span, "a raw microinstruction cannot jump", help);
        }
        Some(())
    }

    fn transfers(&mut self, word: &mut Specialised) -> Option<Vec<Transfer<'a>>> {
        let machine = self.machine?;
        if let Some((_, rule)) = machine.avoid.iter().find(|&&(condition, _)| !word.is_false(condition)) {
            let error = Diagnostic::error("the description forbids this word").at(self.build.span, "");
            self.report(error.at(*rule, "by this rule").help("change one of the fields that the rule names"));
            return None;
        }
        if matches!(machine.halt, Halt::When(halts) if word.may_halt(machine, halts)) {
            return self.meaningless("it halts");
        }
        if machine.handshakes.iter().any(|handshake| !word.is_false(handshake.when)) {
            return self.meaningless("its word must be repeated until a handshake ends");
        }
        let mut transfers = Vec::new();
        for write in &machine.writes {
            if word.is_false(write.guard) || is_sequencing(machine, write) {
                continue;
            }
            let Action::Assign { index, low, value } = write.action else {
                return self.meaningless(format!("it changes the stack `{}`", machine.storage[write.storage].name));
            };
            let guard = word.of(write.guard);
            let index = index.map(|index| word.of(index));
            let value = word.of(value);
            transfers.push(Transfer { write, guard, index, low, value });
        }
        Some(transfers)
    }

    fn emit_transfers(&mut self, exprs: &Exprs, mut transfers: Vec<Transfer>) -> Option<()> {
        let machine = self.machine?;
        let needs = |transfer: &Transfer| {
            // A port is read under the guard, so only its index is computed beforehand.
            let value = match input_port(machine, exprs, transfer.value) {
                Some((_, index)) => index,
                None => Some(transfer.value),
            };
            [Some(transfer.guard), transfer.index, value]
        };
        let wanted = parts(exprs, transfers.iter().flat_map(needs).flatten());
        let mut values = BTreeMap::new();
        transfers.sort_by_key(|transfer| (transfer.write.delay, transfer.write.phase));
        let mut computed = Moment::Phase(0);
        for transfer in &transfers {
            // What a phase reads is computed before any of its writes is made.
            let moment = if transfer.write.delay > 0 { Moment::End } else { Moment::Phase(transfer.write.phase) };
            if moment > computed {
                self.emit_wires(exprs, &wanted, moment, &mut values)?;
                computed = moment;
            }
            if needs(transfer).iter().flatten().any(|expr| !values.contains_key(expr)) {
                return self.meaningless("one of its writes reads a later phase");
            }
            self.emit_transfer(exprs, transfer, &values)?;
        }
        Some(())
    }

    fn emit_transfer(&mut self, exprs: &Exprs, transfer: &Transfer, values: &BTreeMap<Expr, Val>) -> Option<()> {
        let machine = self.machine?;
        let width = exprs.width(transfer.value);
        let yes = self.build.new_block();
        let done = self.build.new_block();
        self.build.branch(values[&transfer.guard], yes, done);
        let value = match input_port(machine, exprs, transfer.value) {
            Some((port, index)) => {
                let port = self.storage_place(port, index.map(|index| values[&index]), Access::Read)?;
                let input = self.read(&port);
                self.build.resize(input, width, matches!(exprs.node(transfer.value), Node::Sext(_)))
            }
            None => values[&transfer.value],
        };
        let storage = transfer.write.storage;
        let mut place = self.storage_place(storage, transfer.index.map(|index| values[&index]), Access::Write)?;
        if width < machine.storage[storage].width {
            place = Place::Bits { of: Box::new(place), low: transfer.low, width };
        }
        self.write(&place, value);
        self.build.fall_into(done);
        Some(())
    }
}

/// The port that `value` reads, and its index. Reading takes an input, so it must wait for the write's guard.
fn input_port(machine: &Machine, exprs: &Exprs, value: Expr) -> Option<(Storage, Option<Expr>)> {
    match *exprs.node(value) {
        Node::Zext(inner) | Node::Sext(inner) if matches!(exprs.node(inner), Node::Read { .. }) => {
            input_port(machine, exprs, inner)
        }
        Node::Read { storage, index, .. } if matches!(machine.storage[storage].kind, StorageKind::Port { .. }) => {
            Some((storage, index))
        }
        _ => None,
    }
}

/// Whether a write is the sequencer keeping track of addresses, as in a microprogram counter.
fn is_sequencing(machine: &Machine, write: &Write) -> bool {
    let Action::Assign { value, .. } = write.action else { return false };
    let node = |expr: &Expr| machine.exprs.node(*expr);
    // The next address is cut to the size of the store, and the counter may take it uncut.
    let next = match *node(&machine.next) {
        Node::Slice(whole, 0) | Node::Zext(whole) => whole,
        _ => machine.next,
    };
    // Data can depend on the address too, where a register holds it beside other things.
    let mut seen = BTreeSet::new();
    let mut work = vec![value];
    let mut has_address = false;
    while let Some(expr) = work.pop() {
        match node(&expr) {
            it if expr == next || *it == Node::Here => has_address = true,
            Node::Read { .. } => return false,
            it if seen.insert(expr) => work.extend(it.operands()),
            _ => {}
        }
    }
    let reads_it = |expr: &Expr| matches!(node(expr), Node::Read { storage, .. } if *storage == write.storage);
    has_address && parts(&machine.exprs, [next]).iter().any(reads_it)
}
