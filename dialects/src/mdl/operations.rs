//! Makes micro-operations of MDL statements: their encodings, and what they read and write.
//!
//! Each name is a cell. A word has three phases here: operands are read in the first and written in
//! the second, and a branch that can see its own word's results reads in the third. An explicit
//! dependence is one more cell, which the earlier statement writes and the later one reads.

use super::recognise::{Recogniser, TARGET};
use super::{Kind, Statement, Tie};
use crate::mfm;
use rustc_hash::FxHashMap;
use std::rc::Rc;
use wilkes_backends::mir::{Access, Extent, Jump, MicroOp, Store, Targets};
use wilkes_machines::{Expr, Node};
use wilkes_syntax::Diagnostic;
use wilkes_syntax::bits::BinOp;
use wilkes_syntax::plain::{is_operator, names, squeeze};

const READ: u32 = 0;
const WRITE: u32 = 1;
const LATE: u32 = 2;

/// The cells through which a statement keeps its explicit dependences.
#[derive(Clone, Debug, Default)]
pub struct Signals {
    pub sends: Option<String>,
    pub awaits: Vec<(String, Tie)>,
}

pub struct Operations<'a, 'f> {
    pub recogniser: &'a mut Recogniser<'f>,
    cells: FxHashMap<String, u64>,
    count: u32,
}

/// The ways to write that a condition is false.
fn negations(condition: &str) -> Vec<String> {
    const OPPOSITES: [(&str, &str); 6] = [("<=", ">"), (">=", "<"), ("=", "#"), ("#", "="), ("<", ">="), (">", "<=")];
    let mut depth = 0;
    let outer = condition.char_indices().filter(|&(_, c)| {
        depth += i32::from(c == '(') - i32::from(c == ')');
        depth == 0 && c != ')' && is_operator(c)
    });
    let outer: Vec<(usize, char)> = outer.collect();
    let relations: Vec<usize> = outer.iter().filter(|found| "=#<>".contains(found.1)).map(|found| found.0).collect();
    let opposite = relations.first().and_then(|&at| {
        let (old, new) = OPPOSITES.iter().find(|pair| condition[at..].starts_with(pair.0))?;
        (relations.len() == old.len()).then(|| format!("{}{new}{}", &condition[..at], &condition[at + old.len()..]))
    });
    let toggled = match outer[..] {
        [] => Some(format!("~{condition}")),
        [(0, '~')] => Some(condition[1..].to_owned()),
        _ => None,
    };
    opposite.into_iter().chain(toggled).chain([format!("~({condition})")]).collect()
}

impl<'a, 'f> Operations<'a, 'f> {
    pub fn new(recogniser: &'a mut Recogniser<'f>) -> Self {
        Operations { recogniser, cells: FxHashMap::default(), count: 0 }
    }

    fn access(&mut self, name: &str, phase: u32) -> Access {
        let count = self.cells.len() as u64;
        let start = *self.cells.entry(name.to_owned()).or_insert(count);
        Access {
            extent: Extent { storage: self.recogniser.machine.storage.keys().next(), start, end: start + 1 },
            phase,
        }
    }

    /// An operation with no encodings yet. It reads in the given `phases`.
    fn accessing(
        &mut self,
        statement: &Statement,
        signals: &Signals,
        written: &[&str],
        read: &[&str],
        phases: &[u32],
    ) -> MicroOp {
        let declared = |side: usize| statement.declared.iter().flat_map(move |lists| &lists[side]).map(String::as_str);
        let reads =
            read.iter().copied().chain(declared(1)).flat_map(|name| phases.iter().map(move |&phase| (name, phase)));
        let awaited =
            signals.awaits.iter().map(|(name, tie)| (name.as_str(), if *tie == Tie::Weak { LATE } else { READ }));
        let loads = reads.chain(awaited).map(|(name, phase)| self.access(name, phase)).collect();
        let writes = written.iter().copied().chain(declared(0)).chain(signals.sends.as_deref());
        let store = |access| Store { access, delay: 0, site: 0, wanted: true, fleeting: false };
        let stores = writes.map(|name| store(self.access(name, WRITE))).collect();
        self.count += 1;
        MicroOp { number: self.count, loads, stores, ..MicroOp::default() }
    }

    /// What a call is declared to read and write.
    pub fn declared(&mut self, statement: &Statement, signals: &Signals) -> Option<Rc<MicroOp>> {
        statement.declared.is_some().then(|| Rc::new(self.accessing(statement, signals, &[], &[], &[READ])))
    }

    pub fn executive(&mut self, statement: &Statement, text: &str, signals: &Signals) -> Result<MicroOp, Diagnostic> {
        let (squeezed, model) = (squeeze(text), self.recogniser.model);
        let spellings = self.recogniser.spell(&squeezed);
        if spellings.is_empty() {
            let error = self.unknown(statement, text);
            let registers = model.fields.iter().filter(|field| field.kind == mfm::Kind::Register);
            let registers = Vec::from_iter(registers.map(|field| format!("`{}`", field.name))).join(" or ");
            return Err(match self.recogniser.needs_register(&squeezed) {
                true => error.help(format!(
                    "it takes two operations: load {registers} with the first, and use it in the second"
                )),
                false => error,
            });
        }
        let mut owns: Vec<_> = spellings.iter().flat_map(|spelling| spelling.owns.iter().copied()).collect();
        owns.sort_unstable();
        owns.dedup();
        // An operation with no destination writes itself, so that two of them never become one.
        let (destination, source) = squeezed.split_once("<-").unwrap_or_default();
        let mut read: Vec<&str> = names(destination).chain(names(source)).collect();
        let mut written = vec![if names(destination).next().is_some() { read.remove(0) } else { squeezed.as_str() }];
        let loaded =
            owns.iter().map(|&site| &model.fields[usize::from(site)]).filter(|field| field.kind == mfm::Kind::Register);
        written.extend(loaded.map(|field| field.name.as_str()));
        let phases: &[u32] = if model.out_and_in { &[READ] } else { &[READ, LATE] };
        let mut op = self.accessing(statement, signals, &written, &read, phases);
        let delay = spellings.iter().map(|spelling| spelling.root.duration - 1).max().unwrap_or(0);
        op.stores.iter_mut().for_each(|store| store.delay = delay);
        let codes = spellings.iter().flat_map(|spelling| spelling.codes.cubes()).copied().collect();
        Ok(MicroOp { text: text.to_owned(), codes, owns, ..op })
    }

    pub fn unknown(&self, statement: &Statement, text: &str) -> Diagnostic {
        Diagnostic::error(format!("no orders of `{}` spell `{text}`", self.recogniser.machine.name))
            .at(statement.span, "needed here")
    }

    /// An operation that tests the statement's condition, if there is any way out for it.
    fn test(&mut self, statement: &Statement, signals: &Signals, text: String, jumps: Vec<Jump>) -> Option<MicroOp> {
        let (condition, model) = (squeeze(statement.condition.as_ref()?), self.recogniser.model);
        let phases: &[u32] = if model.overlapped { &[READ, LATE] } else { &[LATE] };
        // What a call declares is done by the subroutine, and not by the test.
        let own = Statement {
            declared: statement.declared.clone().filter(|_| !matches!(statement.kind, Kind::Call(_))),
            ..statement.clone()
        };
        let op = self.accessing(&own, signals, &[], &Vec::from_iter(names(&condition)), phases);
        let codes = jumps.iter().flat_map(|jump| jump.codes.cubes()).copied().collect();
        Some(MicroOp { text, codes, owns: jumps.first()?.owns.clone(), jumps, ends_block: true, ..op })
    }

    fn conditional(
        &mut self,
        conditions: &[String],
        deed: &str,
        targets: impl Fn(Option<Expr>) -> Option<Targets>,
    ) -> Vec<Jump> {
        let texts =
            conditions.iter().flat_map(|condition| [format!("IF{condition}{deed}"), format!("{deed}IF{condition}")]);
        self.recogniser.jumps(&Vec::from_iter(texts), targets)
    }

    /// A two-way branch, on the condition or on its opposite.
    pub fn branch(&mut self, statement: &Statement, signals: &Signals) -> Result<Rc<MicroOp>, Diagnostic> {
        let (written, onward) = (statement.condition.clone().unwrap_or_default(), self.recogniser.onward);
        let (deed, plain, opposite) = (format!("GOTO{TARGET}"), [squeeze(&written)], negations(&squeeze(&written)));
        let mut jumps = self.conditional(&plain, &deed, |to| Some(Targets::Two([to?, onward])));
        jumps.extend(self.conditional(&opposite, &deed, |to| Some(Targets::Two([onward, to?]))));
        let returns =
            [(&plain[..], written.clone()), (&opposite[..], opposite[0].clone())].map(|(conditions, text)| {
                let jumps = self.conditional(conditions, "RETURN", |_| Some(Targets::One(onward)));
                self.test(statement, signals, text, jumps).map(Rc::new)
            });
        let op = self.test(statement, signals, written.clone(), jumps).map(|op| Rc::new(MicroOp { returns, ..op }));
        op.ok_or_else(|| {
            self.unknown(statement, &format!("if {written} goto ..."))
                .note(format!("nor `if {} goto ...`", opposite[0]))
        })
    }

    /// A conditional call or return, if the format has it as one operation.
    pub fn guarded(&mut self, statement: &Statement, signals: &Signals) -> Option<Rc<MicroOp>> {
        let (written, onward) = (statement.condition.clone()?, self.recogniser.onward);
        let jumps = match statement.kind {
            Kind::Return => self.conditional(&[squeeze(&written)], "RETURN", |_| Some(Targets::One(onward))),
            _ => {
                self.conditional(&[squeeze(&written)], &format!("CALL{TARGET}"), |to| Some(Targets::Two([to?, onward])))
            }
        };
        self.test(statement, signals, written, jumps).map(Rc::new)
    }

    /// A many-way branch. The value that it tests is taken to be ORed into the address field.
    pub fn dispatch(&mut self, statement: &Statement, signals: &Signals, bits: u32) -> Result<Rc<MicroOp>, Diagnostic> {
        let written = statement.condition.clone().unwrap_or_default();
        let mut jumps = self.conditional(&[squeeze(&written)], &format!("GOTO{TARGET}"), |to| Some(Targets::One(to?)));
        let storage = self.access("", READ).extent.storage;
        for (jump, storage) in jumps.iter_mut().zip(storage.into_iter().cycle()) {
            let field = jump.targets.exprs()[0];
            jump.targets = self.recogniser.wires.edit(|exprs| {
                let selector = exprs.make(Node::Read { storage, index: None, phase: 1 }, bits);
                let low = exprs.resize(selector, exprs.width(field));
                Targets::Table { address: exprs.binary(BinOp::Or, field, low), selector, prom: None }
            });
        }
        let op = self.test(statement, signals, written.clone(), jumps).map(Rc::new);
        op.ok_or_else(|| self.unknown(statement, &format!("if {written} goto ...")))
    }
}
