//! A machine in brief, for the passes that rewrite the IR.

use wilkes_ir::{BinOp, UnOp};
use wilkes_machines::Storage;

/// What legalising needs to know of a machine, as extraction found it.
#[derive(Clone, Debug)]
pub struct Capabilities {
    /// The width of the data path.
    pub word: u32,
    /// Those of `Mul`, the divisions, and the shifts and rotations by a variable count, that the
    /// machine does itself on whole words.
    pub binary: Vec<BinOp>,
    /// The other shifts and rotations that it does if the count has [`count_bits`](Self::count_bits).
    pub short_shifts: Vec<BinOp>,
    /// Those of `Popcount`, `Clz`, `Ctz` and `Parity` that it does itself on whole words.
    pub unary: Vec<UnOp>,
    /// Whether it counts the leading zeros of a whole word whose lowest bit is set.
    pub scans_nonzero: bool,
    /// Whether the result of a comparison, a carry or a word's top bit can be had as a number for
    /// less than a branch costs.
    pub cheap_conditions: bool,
    /// Whether it has a conditional branch.
    pub branches: bool,
    /// Whether the word at which it starts can jump to any other at once, so that data may lie right behind that.
    pub jumps_anywhere: bool,
    /// The comparisons on which it can make a write of a general register depend, for less than a branch around it costs.
    pub conditional_writes: Vec<BinOp>,
    /// Storage that can be indexed by a computed address, nearest first.
    pub banks: Vec<Bank>,
    /// How many words must pass, at the least, before what is read from main memory can be used.
    pub read_delay: u32,
    pub dispatch: Option<Dispatch>,
    /// How many calls can nest, on a stack or through link registers.
    pub call_depth: u32,
    /// Whether the word that branches can count the rounds of a loop too.
    pub counts_loops: bool,
}

impl Capabilities {
    /// The bits of a count that can shift a whole word out.
    pub fn count_bits(word: u32) -> u32 {
        word.ilog2() + 1
    }

    /// Whether it counts leading zeros only in a word that is not zero.
    pub fn scans_only_nonzero(&self) -> bool {
        self.scans_nonzero && !self.unary.contains(&UnOp::Clz)
    }

    /// Whether it rotates a whole word by a variable count, and so can rotate it either way.
    pub fn rotates(&self) -> bool {
        self.word.is_power_of_two() && self.binary.iter().any(|op| matches!(op, BinOp::Rotl | BinOp::Rotr))
    }

    /// Whether a shift of at most a word by a variable count needs no loop.
    pub fn shifts_at_once(&self, op: BinOp) -> bool {
        self.binary.contains(&op) || self.short_shifts.contains(&op) || self.rotates()
    }
}

/// Storage that can be read at a computed index.
#[derive(Clone, Debug)]
pub struct Bank {
    pub storage: Storage,
    pub writable: bool,
}

/// The machine's many-way branch.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dispatch {
    /// The widest selector.
    pub bits: u32,
    /// How many switches can use it.
    pub tables: u32,
    /// False if the selector's register can only be loaded from memory.
    pub computed: bool,
    /// Each entry of a table takes a word of the control store.
    pub in_store: bool,
}
