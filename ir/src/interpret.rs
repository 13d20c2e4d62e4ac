//! The reference interpreter, which defines what a program means.
//!
//! It takes a program that passes [`crate::verify`]. Variables start at their reset values, tables
//! and loaded cells with their contents, and other elements at zero. A step is one block.

use crate::{Block, Exit, Mem, MemKind, Op, Port, PortData, PortKind, Program, Value, Var};
use cranelift_entity::{EntityRef, PrimaryMap};
use rustc_hash::FxHashMap;
use std::collections::VecDeque;
use std::ops::ControlFlow;
use wilkes_syntax::Span;
use wilkes_syntax::bits::{carry, mask, signed};

/// The world outside the program: its console, ports and pins.
pub trait Io {
    /// The next input. Bits beyond the port's width are ignored. `index` is 0 for a port that takes none.
    fn input(&mut self, port: Port, data: &PortData, index: u64) -> u64;

    /// Takes an output made at `span`. `Break` stops the run.
    fn output(&mut self, port: Port, data: &PortData, index: u64, value: u64, span: Span) -> ControlFlow<()>;
}

/// A console with prepared input. Other ports read as zero, and pins are idle.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Console {
    /// What has not been read yet.
    pub input: VecDeque<u8>,
    pub output: Vec<u8>,
    /// What was written to the other ports, with their names.
    pub port_output: Vec<(String, u64)>,
}

impl Console {
    pub fn new(input: &[u8]) -> Self {
        Self { input: input.iter().copied().collect(), ..Self::default() }
    }
}

impl Io for Console {
    fn input(&mut self, _: Port, data: &PortData, index: u64) -> u64 {
        match data.kind {
            PortKind::Pin { idle } => idle,
            _ if data.is_console(index) => self.input.pop_front().unwrap_or(0).into(),
            _ => 0,
        }
    }

    fn output(&mut self, _: Port, data: &PortData, index: u64, value: u64, _: Span) -> ControlFlow<()> {
        if data.is_console(index) {
            self.output.push(value as u8);
        } else {
            self.port_output.push((data.name.clone(), value));
        }
        ControlFlow::Continue(())
    }
}

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    Halted(Span),
    StepLimit,
    OutOfRange {
        span: Span,
        mem: Mem,
        index: u64,
        len: u64,
    },
    /// Control came where the source promised that it would not.
    Unreachable(Span),
    /// [`Io::output`] asked to stop.
    ByIo,
}

/// Why a [blank](Interpreter::blank) interpreter has not got to the end of its block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pause {
    Stopped(Stop),
    /// It is about to read or write this element, of which some part has no value yet.
    Needs {
        mem: Mem,
        index: u64,
    },
}

/// The elements of a memory that is no view. A long one is sparse, so that it costs what is used.
#[derive(Clone, Debug)]
enum Elements {
    Dense(Vec<u64>),
    Sparse(FxHashMap<u64, u64>),
}

const LONGEST_DENSE: u64 = 1 << 22;

impl Elements {
    #[inline]
    fn get(&self, index: u64) -> u64 {
        match self {
            Self::Dense(elements) => elements[index as usize],
            Self::Sparse(elements) => elements.get(&index).copied().unwrap_or(0),
        }
    }

    #[inline]
    fn set(&mut self, index: u64, value: u64) {
        match self {
            Self::Dense(elements) => elements[index as usize] = value,
            Self::Sparse(elements) => _ = elements.insert(index, value),
        }
    }
}

#[derive(Clone, Debug)]
struct Writers {
    vars: Vec<Option<Span>>,
    elements: FxHashMap<(Mem, u64), Span>,
}

/// A program and its state.
#[derive(Clone, Debug)]
pub struct Interpreter<'a> {
    program: &'a Program,
    vars: PrimaryMap<Var, u64>,
    mems: PrimaryMap<Mem, Elements>,
    block: Block,
    /// The instruction of `block` that runs next.
    position: usize,
    values: Vec<u64>,
    returns: Vec<Block>,
    steps: u64,
    writers: Option<Writers>,
}

impl<'a> Interpreter<'a> {
    pub fn new(program: &'a Program) -> Self {
        let mut this = Self::with_dense_arrays(program, LONGEST_DENSE);
        for (mem, data) in &program.mems {
            for (index, value) in data.loaded() {
                this.set_element(mem, index, value);
            }
        }
        this
    }

    /// An interpreter whose arrays have no contents yet, so that a random trial costs only what it touches.
    #[doc(hidden)]
    pub fn blank(program: &'a Program) -> Self {
        Self::with_dense_arrays(program, 0)
    }

    fn with_dense_arrays(program: &'a Program, longest_dense: u64) -> Self {
        let mems = program.mems.values().map(|mem| match &mem.kind {
            MemKind::Table(contents) => Elements::Dense(contents.clone()),
            MemKind::View { .. } => Elements::Dense(Vec::new()),
            _ if mem.len > longest_dense => Elements::Sparse(FxHashMap::default()),
            _ => Elements::Dense(vec![0; mem.len as usize]),
        });
        Self {
            program,
            vars: program.vars.values().map(|var| var.reset).collect(),
            mems: mems.collect(),
            block: program.procs[program.start].entry,
            position: 0,
            values: vec![0; program.blocks.values().map(|block| block.insts.len()).max().unwrap_or(0)],
            returns: Vec::new(),
            steps: 0,
            writers: None,
        }
    }

    pub fn var(&self, var: Var) -> u64 {
        self.vars[var]
    }

    /// Sets a variable to the low bits of `value`.
    pub fn set_var(&mut self, var: Var, value: u64) {
        self.vars[var] = value & mask(self.program.vars[var].width);
    }

    /// An element of a memory or view, or `None` if the index is out of range.
    #[inline]
    pub fn element(&self, mem: Mem, index: u64) -> Option<u64> {
        let data = &self.program.mems[mem];
        if index >= data.len {
            return None;
        }
        Some(match data.kind {
            MemKind::View { of, .. } => {
                element_parts(self.program, mem, index).fold(0, |value, (at, low)| value | self.mems[of].get(at) << low)
            }
            _ => self.mems[mem].get(index),
        })
    }

    /// Sets an element to the low bits of `value`. Returns false if the index is out of range.
    #[inline]
    pub fn set_element(&mut self, mem: Mem, index: u64, value: u64) -> bool {
        let in_range = index < self.program.mems[mem].len;
        if in_range {
            let of = self.program.alias_class(mem);
            for (at, low) in element_parts(self.program, mem, index) {
                self.mems[of].set(at, value >> low & mask(self.program.mems[of].width));
            }
        }
        in_range
    }

    /// From now on, remembers which statement last wrote each variable and element.
    pub fn record_writers(&mut self) {
        self.writers = Some(Writers { vars: vec![None; self.vars.len()], elements: FxHashMap::default() });
    }

    /// The statement that last wrote the variable.
    pub fn var_writer(&self, var: Var) -> Option<Span> {
        self.writers.as_ref()?.vars[var.index()]
    }

    /// The statement that last wrote the element; for a view, its first part that was written.
    pub fn element_writer(&self, mem: Mem, index: u64) -> Option<Span> {
        let writers = self.writers.as_ref()?;
        if index >= self.program.mems[mem].len {
            return None;
        }
        let of = self.program.alias_class(mem);
        element_parts(self.program, mem, index).find_map(|(at, _)| writers.elements.get(&(of, at)).copied())
    }

    /// How many blocks have been executed.
    pub fn steps(&self) -> u64 {
        self.steps
    }

    /// The block that runs next.
    pub fn block(&self) -> Block {
        self.block
    }

    /// The source of the block that runs next.
    pub fn span(&self) -> Span {
        let block = &self.program.blocks[self.block];
        block.insts.values().nth(self.position).map_or(block.span, |inst| inst.span)
    }

    /// Executes at most `max_steps` blocks. After `StepLimit` or `ByIo` another call goes on.
    pub fn run(&mut self, io: &mut dyn Io, max_steps: u64) -> Stop {
        let mut values = std::mem::take(&mut self.values);
        let pause = (0..max_steps).find_map(|_| self.step::<false>(io, &mut values).break_value());
        self.values = values;
        match pause {
            Some(Pause::Stopped(stop)) => stop,
            Some(Pause::Needs { .. }) => unreachable!("only `finish_block` asks for elements"),
            None => Stop::StepLimit,
        }
    }

    /// Executes the rest of one block, unless it first needs an element.
    #[doc(hidden)]
    pub fn finish_block(&mut self, io: &mut dyn Io) -> ControlFlow<Pause> {
        let mut values = std::mem::take(&mut self.values);
        let flow = self.step::<true>(io, &mut values);
        self.values = values;
        flow
    }

    /// A result of the block that has just been executed.
    #[doc(hidden)]
    pub fn result(&self, value: Value) -> u64 {
        self.values[value.index()]
    }

    /// Whether an element of a memory that is no view has been given a value.
    #[doc(hidden)]
    pub fn has_element(&self, mem: Mem, index: u64) -> bool {
        match &self.mems[mem] {
            Elements::Dense(_) => true,
            Elements::Sparse(elements) => elements.contains_key(&index),
        }
    }

    /// Executes the rest of one block. If `PAUSES_FOR_ELEMENTS`, it stops short of an element that has no value yet.
    #[inline]
    fn step<const PAUSES_FOR_ELEMENTS: bool>(&mut self, io: &mut dyn Io, values: &mut [u64]) -> ControlFlow<Pause> {
        let program = self.program;
        let block = &program.blocks[self.block];
        let first = std::mem::take(&mut self.position);
        for (position, inst) in block.insts.values().enumerate().skip(first) {
            let get = |value: Value| values[value.index()];
            let width = |value: Value| block.insts[value].width;
            let span = inst.span;
            if PAUSES_FOR_ELEMENTS && let Op::Load(mem, index) | Op::Store(mem, index, _) = inst.op {
                let index = get(index);
                let under = program.alias_class(mem);
                let is_in_range = index < program.mems[mem].len;
                if is_in_range && !element_parts(program, mem, index).all(|(at, _)| self.has_element(under, at)) {
                    self.position = position;
                    return ControlFlow::Break(Pause::Needs { mem, index });
                }
            }
            let result = match inst.op {
                Op::Const(constant) => constant,
                Op::Get(var) => self.vars[var],
                Op::Set(var, a) => {
                    self.vars[var] = get(a);
                    if let Some(writers) = &mut self.writers {
                        writers.vars[var.index()] = Some(span);
                    }
                    0
                }
                Op::Load(mem, index) => match self.element(mem, get(index)) {
                    Some(element) => element,
                    None => return self.out_of_range(position, span, mem, get(index)),
                },
                Op::Store(mem, index, a) => {
                    if !self.set_element(mem, get(index), get(a)) {
                        return self.out_of_range(position, span, mem, get(index));
                    }
                    if let Some(writers) = &mut self.writers {
                        let of = program.alias_class(mem);
                        for (at, _) in element_parts(program, mem, get(index)) {
                            writers.elements.insert((of, at), span);
                        }
                    }
                    0
                }
                Op::In(port, index) => io.input(port, &program.ports[port], index.map_or(0, get)) & mask(inst.width),
                Op::Out(port, index, a) => {
                    if io.output(port, &program.ports[port], index.map_or(0, get), get(a), span).is_break() {
                        self.position = position + 1;
                        return ControlFlow::Break(Pause::Stopped(Stop::ByIo));
                    }
                    0
                }
                Op::Unary(op, a) => op.apply(get(a), width(a)),
                Op::Binary(op, a, b) => op.apply(get(a), get(b), width(a)),
                Op::Carry(a, b, c) => carry(get(a), get(b), get(c), width(a)),
                Op::Slice(a, low) => get(a) >> low & mask(inst.width),
                Op::Zext(a) => get(a),
                Op::Sext(a) => signed(get(a), width(a)) as u64 & mask(inst.width),
                Op::Concat(high, low) => get(high) << width(low) | get(low),
            };
            values[position] = result;
        }
        self.steps += 1;
        self.block = match block.exit {
            Exit::Jump(next) | Exit::Barrier(next) => next,
            Exit::Branch { cond, yes, no } => [no, yes][values[cond.index()] as usize],
            Exit::Switch { value, ref cases, default } => {
                let selector = values[value.index()];
                cases.iter().find(|(pattern, _)| pattern.matches(selector)).map_or(default, |&(_, target)| target)
            }
            Exit::Call { proc, next } | Exit::Raw { meaning: proc, next, .. } => {
                self.returns.push(next);
                program.procs[proc].entry
            }
            Exit::Return if let Some(next) = self.returns.pop() => next,
            Exit::Return | Exit::Halt | Exit::Unreachable => {
                // A further run stops here again, without repeating the instructions.
                self.position = block.insts.len();
                let stop = if block.exit == Exit::Unreachable { Stop::Unreachable } else { Stop::Halted };
                return ControlFlow::Break(Pause::Stopped(stop(block.span)));
            }
        };
        ControlFlow::Continue(())
    }

    #[cold]
    fn out_of_range(&mut self, position: usize, span: Span, mem: Mem, index: u64) -> ControlFlow<Pause> {
        self.position = position;
        ControlFlow::Break(Pause::Stopped(Stop::OutOfRange { span, mem, index, len: self.program.mems[mem].len }))
    }
}

/// The underlying elements that make up an element: the index of each, and where its bits go.
#[inline]
pub fn element_parts(program: &Program, mem: Mem, index: u64) -> impl Iterator<Item = (u64, u32)> + use<> {
    let data = &program.mems[mem];
    let (count, bits, big_endian) = match data.kind {
        MemKind::View { of, big_endian } => (data.width / program.mems[of].width, program.mems[of].width, big_endian),
        _ => (1, data.width, false),
    };
    (0..count).map(move |nth| {
        let significance = if big_endian { count - 1 - nth } else { nth };
        (index * u64::from(count) + u64::from(nth), bits * significance)
    })
}
