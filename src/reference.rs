//! The reference interpreter, with its state reachable by the program's names.

use crate::state::{Shape, Store};
use std::collections::BTreeMap;
use std::ops::Range;
use wilkes_ir::{Cells, Interpreter, Mem, MemKind, Program, Var};
use wilkes_machines::Machine;
use wilkes_syntax::Diagnostic;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Entity {
    Var(Var),
    Mem(Mem),
}

/// A program at its start, on the reference interpreter.
#[derive(Clone, Debug)]
pub struct Reference<'p> {
    /// Runs the program.
    pub interpreter: Interpreter<'p>,
    program: &'p Program,
    /// What each name stands for, and the elements of that which it covers.
    names: BTreeMap<&'p str, (Entity, Range<u64>)>,
}

impl<'p> Reference<'p> {
    /// `machine` is the one that the program was read with. It gives bound arrays their reset values.
    pub fn new(program: &'p Program, machine: Option<&Machine>) -> Self {
        let mut interpreter = Interpreter::new(program);
        if let Some(machine) = machine {
            for (mem, index, value) in reset_elements(program, machine) {
                interpreter.set_element(mem, index, value);
            }
        }
        Self::with_interpreter(program, interpreter)
    }

    pub(crate) fn with_interpreter(program: &'p Program, interpreter: Interpreter<'p>) -> Self {
        let mut names = BTreeMap::from_iter(entities(program).map(|(name, entity)| (name, (entity, 0..u64::MAX))));
        for (mem, cells) in named_cells(program) {
            names.insert(&cells.name, (Entity::Mem(mem), cells.first..cells.first + cells.len));
        }
        Self { interpreter, program, names }
    }

    pub(crate) fn locate(&self, name: &str, index: u64) -> Result<(Entity, u64), Diagnostic> {
        let unknown = || Diagnostic::error(format!("the program has no `{name}`"));
        let (entity, covered) = self.names.get(name).ok_or_else(unknown)?;
        let at = covered.start.checked_add(index).filter(|at| covered.contains(at));
        Ok((*entity, at.ok_or_else(|| no_element(name, index))?))
    }
}

/// The elements of bound arrays whose storage has a value at reset.
pub(crate) fn reset_elements(program: &Program, machine: &Machine) -> Vec<(Mem, u64, u64)> {
    let mut elements = Vec::new();
    for (mem, data) in &program.mems {
        let Some(binding) = &data.binding else { continue };
        let Some(storage) = machine.storage_named(&binding.storage) else { continue };
        for &(index, value) in &machine.storage[storage].reset {
            if (binding.index..binding.index + data.len).contains(&index) {
                elements.push((mem, index - binding.index, value));
            }
        }
    }
    elements
}

fn named_cells(program: &Program) -> impl Iterator<Item = (Mem, &Cells)> {
    program.mems.iter().flat_map(|(mem, data)| data.cells.iter().flatten().map(move |cells| (mem, cells)))
}

/// What a user can name: each `var`, `memory` and `view`, in order of declaration.
pub(crate) fn entities(program: &Program) -> impl Iterator<Item = (&str, Entity)> {
    let vars = program.vars.iter().filter(|(_, data)| data.observable);
    let is_table = |mem| matches!(program.mems[program.alias_class(mem)].kind, MemKind::Table(_));
    let mems = program.mems.iter().filter(move |(mem, _)| !is_table(*mem));
    let vars = vars.map(|(var, data)| (&*data.name, Entity::Var(var)));
    vars.chain(mems.map(|(mem, data)| (&*data.name, Entity::Mem(mem))))
}

impl Entity {
    pub(crate) fn shape(self, program: &Program) -> Shape {
        match self {
            Entity::Var(var) => {
                let var = &program.vars[var];
                Shape { name: var.name.clone(), width: var.width, signed: var.signed, len: None }
            }
            Entity::Mem(mem) => {
                let mem = &program.mems[mem];
                Shape { name: mem.name.clone(), width: mem.width, signed: mem.signed, len: Some(mem.len) }
            }
        }
    }

    pub(crate) fn read(self, interpreter: &Interpreter, index: u64) -> Option<u64> {
        match self {
            Entity::Var(var) => {
                if index == 0 {
                    Some(interpreter.var(var))
                } else {
                    None
                }
            }
            Entity::Mem(mem) => interpreter.element(mem, index),
        }
    }

    /// Returns false if there is no such element.
    fn write(self, interpreter: &mut Interpreter, index: u64, value: u64) -> bool {
        match self {
            Entity::Var(var) if index == 0 => {
                interpreter.set_var(var, value);
                true
            }
            Entity::Var(_) => false,
            Entity::Mem(mem) => interpreter.set_element(mem, index, value),
        }
    }
}

impl Store for Reference<'_> {
    fn shapes(&self) -> Vec<Shape> {
        let runs = named_cells(self.program).map(|(mem, cells)| {
            let len = (cells.len > 1).then_some(cells.len);
            Shape { name: cells.name.clone(), len, ..Entity::Mem(mem).shape(self.program) }
        });
        entities(self.program).map(|(_, entity)| entity.shape(self.program)).chain(runs).collect()
    }

    fn read(&self, name: &str, index: u64) -> Result<u64, Diagnostic> {
        let (entity, at) = self.locate(name, index)?;
        entity.read(&self.interpreter, at).ok_or_else(|| no_element(name, index))
    }

    fn write(&mut self, name: &str, index: u64, value: u64) -> Result<(), Diagnostic> {
        let (entity, at) = self.locate(name, index)?;
        if entity.write(&mut self.interpreter, at, value) { Ok(()) } else { Err(no_element(name, index)) }
    }
}

fn no_element(name: &str, index: u64) -> Diagnostic {
    Diagnostic::error(format!("`{name}` has no element {index}"))
}
