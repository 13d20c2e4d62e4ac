//! The address of each statement, and the code of its jump.
//!
//! A statement is exactly one word, so nothing is copied and no jump is added. Every jump is checked at the end,
//! whether the program or [`search`] gave the addresses.

mod search;

use super::expr::Expr;
use super::microps::{Jump, PLANE_WORDS};
use super::program::{JUMP, NameKind, Specification};
use super::{MAX_ERRORS, gather};
use crate::Checked;
use std::collections::BTreeMap;
use wilkes_machines::Machine;
use wilkes_syntax::{Diagnostic, Span};

/// Both lists go by statement.
pub struct Placement {
    pub addresses: Vec<u32>,
    /// `None` where the statement has `JUMP=`.
    pub jumps: Vec<Option<JumpCode>>,
    pub warnings: Vec<Diagnostic>,
}

#[derive(Clone, Copy)]
pub struct JumpCode {
    pub code: u64,
    /// That of its targets.
    pub plane: u32,
}

/// A position among the nodes: the statements, and then the addresses that are jumped to and have none.
type Node = usize;

/// The jump of one statement.
struct Edge {
    from: Node,
    jump: Jump,
    /// Each target, after the number of its way. There is at least one.
    targets: Vec<(u32, Node)>,
    span: Span,
}

#[derive(Default)]
struct Graph {
    /// By node, its address if that is settled.
    fixed: Vec<Option<u32>>,
    by_address: BTreeMap<u32, Node>,
    warnings: Vec<Diagnostic>,
}

pub fn place(program: &Specification, machine: &Machine) -> Result<Placement, Vec<Diagnostic>> {
    let count = program.statements.len();
    let mut graph = Graph::default();
    gather((0..count).map(|nth| graph.add_statement(program, nth)))?;
    // A run must find a word at the machine's start.
    let is_start_vacant = machine.start < program.capacity(machine) && !graph.by_address.contains_key(&machine.start);
    if graph.fixed[0].is_none() && is_start_vacant {
        graph.fixed[0] = Some(machine.start);
        graph.by_address.insert(machine.start, 0);
    }
    let edges = gather((0..count).map(|nth| graph.edge(program, nth, machine)))?;
    let addresses = match graph.fixed.iter().copied().collect() {
        Some(addresses) => addresses,
        None => {
            let edges = Vec::from_iter(edges.iter().flatten());
            search::addresses(graph.fixed.clone(), &edges, machine.store_words.min(PLANE_WORDS))
                .map_err(|error| vec![error])?
        }
    };
    let code = |edge: &Edge| code(edge, &addresses, program);
    let jumps = gather(edges.iter().map(|edge| edge.as_ref().map(code).transpose()))?;
    Ok(Placement { addresses: addresses[..count].to_vec(), jumps, warnings: graph.warnings })
}

impl Graph {
    fn add_statement(&mut self, program: &Specification, nth: usize) -> Checked<()> {
        let (statement, span) = &program.statements[nth];
        self.fixed.push(statement.address);
        let Some(address) = statement.address else {
            let reason = if program.extension.is_some() {
                "the program has an `ADDRESS` field"
            } else if statement.assigned.contains_key(&JUMP) {
                "it has `JUMP=`"
            } else {
                return Ok(());
            };
            return Err(Diagnostic::error(format!("this statement needs an address, since {reason}")).at(*span, ""));
        };
        let Some(first) = self.by_address.insert(address, nth) else { return Ok(()) };
        let error = Diagnostic::error(format!("two statements have the address {}", hexadecimal(address)));
        Err(error.at(*span, "").at(program.statements[first].1, "the first"))
    }

    fn edge(&mut self, program: &Specification, from: Node, machine: &Machine) -> Checked<Option<Edge>> {
        let (statement, span) = &program.statements[from];
        if let Some(exit) = &statement.exit {
            let mut targets = Vec::new();
            for (way, target) in (0..).zip(&exit.targets) {
                if let Some(target) = target {
                    targets.push((way, self.target(program, target, machine)?));
                }
            }
            Ok(Some(Edge { from, jump: exit.jump, targets, span: exit.span }))
        } else if statement.assigned.contains_key(&JUMP) {
            Ok(None)
        } else if from + 1 < program.statements.len() {
            Ok(Some(Edge { from, jump: Jump::Jmp, targets: vec![(0, from + 1)], span: *span }))
        } else {
            Err(Diagnostic::error("no statement follows this one").at(*span, "").help("give it a jump"))
        }
    }

    fn target(&mut self, program: &Specification, target: &Expr, machine: &Machine) -> Checked<Node> {
        if let Some(&NameKind::Label(statement)) = target.name().and_then(|name| program.symbol(name)) {
            return Ok(statement);
        }
        let value = target.value(&|name| program.number(name, |statement| self.fixed[statement]))?;
        let capacity = program.capacity(machine);
        let Some(address) = u32::try_from(value).ok().filter(|&address| address < capacity) else {
            let message = format!("{value} is not among the {capacity} addresses of the control store");
            return Err(Diagnostic::error(message).at(target.span, ""));
        };
        Ok(*self.by_address.entry(address).or_insert_with(|| {
            if self.warnings.len() < MAX_ERRORS {
                let message = format!("no statement has the address {}", hexadecimal(address));
                self.warnings.push(Diagnostic::warning(message).at(target.span, ""));
            }
            self.fixed.push(Some(address));
            self.fixed.len() - 1
        }))
    }
}

fn code(edge: &Edge, addresses: &[u32], program: &Specification) -> Checked<JumpCode> {
    let from = addresses[edge.from];
    let (_, first) = edge.targets[0];
    let plane = addresses[first] / PLANE_WORDS;
    let leads_there =
        |base: u32| edge.targets.iter().all(|&(way, target)| addresses[target] == plane * PLANE_WORDS + base + way);
    if let Some((code, _)) = edge.jump.reach(from % PLANE_WORDS).into_iter().find(|&(_, base)| leads_there(base)) {
        return Ok(JumpCode { code, plane });
    }
    let targets = Vec::from_iter(edge.targets.iter().map(|&(_, target)| hexadecimal(addresses[target]))).join(", ");
    let error = Diagnostic::error(format!("from {}, this jump does not reach {targets}", hexadecimal(from)));
    let error = error.at(edge.span, "").note(edge.jump.range());
    let is_loose = |node: Node| program.statements.get(node).is_some_and(|(statement, _)| statement.address.is_none());
    if is_loose(edge.from) || edge.targets.iter().any(|&(_, target)| is_loose(target)) {
        let error = error.note("the placer has found no better addresses, and a run needs a statement at the start");
        return Err(error.help("put a statement with `NOP(R0)` in between, or give addresses"));
    }
    Err(error)
}

/// As XMAS writes it.
fn hexadecimal(address: u32) -> String {
    let digits = format!("{address:02X}");
    let zero = if digits.starts_with(char::is_alphabetic) { "0" } else { "" };
    format!("{zero}{digits}H")
}
