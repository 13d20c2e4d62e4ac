//! The data structures of the IR.
//!
//! A [`Value`] is the result of one instruction and lives only within its block. Everything that
//! crosses a block's end, parameters and results included, is in a [`Var`]. There is no recursion,
//! so every variable is static.

use cranelift_entity::{PrimaryMap, entity_impl};
use wilkes_syntax::Span;
use wilkes_syntax::bits::{BinOp, UnOp};

macro_rules! entities {
    ($($(#[$doc:meta])* $name:ident $prefix:literal,)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(u32);
        entity_impl!($name, $prefix);
    )*};
}

entities! {
    /// A scalar variable.
    Var "var",
    /// An array, memory, table or view.
    Mem "mem",
    /// A pin or port.
    Port "port",
    /// A procedure.
    Proc "proc",
    /// A basic block. Blocks are numbered across the program; each belongs to one procedure.
    Block "block",
    /// An instruction of a block, and its result.
    Value "v",
}

/// A whole program.
#[derive(Clone, Debug)]
pub struct Program {
    pub vars: PrimaryMap<Var, VarData>,
    pub mems: PrimaryMap<Mem, MemData>,
    pub ports: PrimaryMap<Port, PortData>,
    pub procs: PrimaryMap<Proc, ProcData>,
    pub blocks: PrimaryMap<Block, BlockData>,
    /// Where execution starts. Nothing calls it, and it never returns: it ends in `Halt`.
    pub start: Proc,
}

/// Storage that the machine description names.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Binding {
    pub storage: String,
    /// The element of a register file or memory; 0 for a single register.
    pub index: u64,
    /// The lowest of a scalar's bits that it holds, and how many, unless it holds them all.
    pub part: Option<(u32, u32)>,
    /// Element `i` of an array is at `index + (i ^ flip)`.
    pub flip: u64,
}

#[derive(Clone, Debug)]
pub struct VarData {
    pub name: String,
    pub width: u32,
    pub signed: bool,
    /// A `var` of the source: its value is seen at the start and at every halt. Any other
    /// variable is written before it is read, unless it is bound.
    pub observable: bool,
    /// The places that hold the value, or parts of it. Empty where the compiler chooses.
    pub bindings: Vec<Binding>,
    /// The value at the start, unless the user sets another. Compiled code never relies on it.
    pub reset: u64,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct MemData {
    pub name: String,
    pub width: u32,
    pub signed: bool,
    pub len: u64,
    pub kind: MemKind,
    /// Where element 0 is, if the source says.
    pub binding: Option<Binding>,
    /// Further places, each of which holds all of the elements too.
    pub mirrors: Vec<Binding>,
    /// For a stretch of the control store that the source lays out itself: what it has put there. The rest is free
    /// for it to use, and no part of the image.
    pub cells: Option<Vec<Cells>>,
    pub span: Span,
}

/// A run of elements that has a name of its own.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cells {
    pub name: String,
    pub first: u64,
    pub len: u64,
    /// The values of the first few at the start, unless the user sets others. Compiled code never relies on them.
    pub contents: Vec<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MemKind {
    /// A `var` array, kept wherever is nearest.
    Array,
    /// A `memory`, kept in the host's main memory.
    Memory,
    /// A read-only table, with its contents.
    Table(Vec<u64>),
    /// Wider elements laid over `of`, which is no view: element `i` is its elements from `i * n`.
    View { of: Mem, big_endian: bool },
}

#[derive(Clone, Debug)]
pub struct PortData {
    pub name: String,
    pub width: u32,
    pub kind: PortKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PortKind {
    /// The machine's console, whatever its name there.
    Console,
    /// A port of the machine. Reads and writes are observable, in order.
    Port,
    /// The same, but each access has an index. One of those may be the console.
    Indexed { console: Option<u64> },
    /// An input pin. A read is not observable, but two reads may differ.
    Pin { idle: u64 },
}

#[derive(Clone, Debug)]
pub struct ProcData {
    pub name: String,
    pub entry: Block,
    pub inline: Inline,
    pub span: Span,
}

/// What the source says about inlining a procedure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inline {
    Auto,
    Always,
    Never,
}

#[derive(Clone, Debug)]
pub struct BlockData {
    /// In order of execution; an operand is always an earlier instruction.
    pub insts: PrimaryMap<Value, Inst>,
    pub exit: Exit,
    /// The source of the exit.
    pub span: Span,
    /// The block's effects must share one word. Such a block is entered and left by `Barrier`.
    pub together: bool,
    /// How often it ran in a training run, if there was one and the block was part of it.
    pub runs: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Inst {
    pub op: Op,
    /// The width of the result; 0 where there is none.
    pub width: u32,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Const(u64),
    Get(Var),
    Set(Var, Value),
    /// The element at an index of any width.
    Load(Mem, Value),
    /// Index, then value.
    Store(Mem, Value, Value),
    /// With an index, if the port takes one.
    In(Port, Option<Value>),
    Out(Port, Option<Value>, Value),
    Unary(UnOp, Value),
    Binary(BinOp, Value, Value),
    /// The carry out of `a + b + c`, where `c` has one bit.
    Carry(Value, Value, Value),
    /// The bits from the given one upwards, as many as the result has.
    Slice(Value, u32),
    Zext(Value),
    Sext(Value),
    /// High part, then low part.
    Concat(Value, Value),
}

/// How a block ends.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Exit {
    Jump(Block),
    /// A jump that nothing may be moved across, and at which every observable or bound variable is in its place.
    Barrier(Block),
    Branch {
        cond: Value,
        yes: Block,
        no: Block,
    },
    /// Goes to the first case that matches.
    Switch {
        value: Value,
        cases: Vec<(Pattern, Block)>,
        default: Block,
    },
    Call {
        proc: Proc,
        next: Block,
    },
    /// A raw microinstruction: the given fields, and the defaults of the others. `meaning` does
    /// to bound variables what the word does to their storage; it is interpreted, never compiled.
    Raw {
        fields: Vec<(String, u64)>,
        meaning: Proc,
        next: Block,
    },
    Return,
    Halt,
    /// The source promises that control never gets here.
    Unreachable,
}

/// A set of values, taken as unsigned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Pattern {
    /// Those with `value & mask == bits`.
    Bits { mask: u64, bits: u64 },
    /// Those from `first` to `last`, both included.
    Range { first: u64, last: u64 },
}

impl MemData {
    /// The index and the value of each element that is loaded with one.
    pub fn loaded(&self) -> impl Iterator<Item = (u64, u64)> {
        self.cells.iter().flatten().flat_map(|cells| (cells.first..).zip(cells.contents.iter().copied()))
    }
}

impl PortData {
    /// Whether an access at this index goes to the console.
    pub fn is_console(&self, index: u64) -> bool {
        self.kind == PortKind::Console || self.kind == PortKind::Indexed { console: Some(index) }
    }
}

impl Pattern {
    pub fn matches(self, value: u64) -> bool {
        match self {
            Self::Bits { mask, bits } => value & mask == bits,
            Self::Range { first, last } => (first..=last).contains(&value),
        }
    }
}

impl Exit {
    /// The blocks of the same procedure that may run next, with repeats.
    pub fn successors(&self) -> Vec<Block> {
        match self {
            Self::Jump(next) | Self::Barrier(next) | Self::Call { next, .. } | Self::Raw { next, .. } => vec![*next],
            Self::Branch { yes, no, .. } => vec![*yes, *no],
            Self::Switch { cases, default, .. } => cases.iter().map(|&(_, target)| target).chain([*default]).collect(),
            Self::Return | Self::Halt | Self::Unreachable => Vec::new(),
        }
    }
}

impl Program {
    /// The memory that holds the elements of `mem`. Accesses overlap only if this is the same.
    pub fn alias_class(&self, mem: Mem) -> Mem {
        match self.mems[mem].kind {
            MemKind::View { of, .. } => of,
            _ => mem,
        }
    }
}
