//! The registers, ALU and connections of a board, and which transfers they can make in one word.

use super::{one_in, pick};
use fastrand::Rng;
use std::collections::BTreeMap;
use std::ops::Range;

/// Where a transfer starts or ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Endpoint {
    /// Memory, at the address in MAR.
    Memory,
    /// Memory, at the address in the PC.
    Code,
    Port,
    /// The element of the register file that the instruction's field `d` names. Only this one can be written.
    FileD,
    FileS,
    A,
    X,
    Sp,
    Pc,
    Mar,
    Ir,
    LeftLatch,
    RightLatch,
    ResultLatch,
    /// An input of the ALU that has no latch.
    LeftInput,
    RightInput,
    Alu,
    /// The instruction's field `n`.
    Immediate,
    Spare,
    One,
}

impl Endpoint {
    /// Its name in the names and values of fields, and in the source.
    pub fn label(self) -> &'static str {
        match self {
            Self::Memory | Self::Code => "mem",
            Self::Port => "out",
            Self::FileD => "rd",
            Self::FileS => "rs",
            Self::A => "a",
            Self::X => "x",
            Self::Sp => "sp",
            Self::Pc => "pc",
            Self::Mar => "mar",
            Self::Ir => "ir",
            Self::LeftLatch => "ta",
            Self::RightLatch => "tb",
            Self::ResultLatch => "tr",
            Self::LeftInput => "left",
            Self::RightInput => "right",
            Self::Alu => "alu",
            Self::Immediate => "imm",
            Self::Spare => "spare",
            Self::One => "one",
        }
    }

    /// Whether the guest's programmer sees a write to it.
    pub fn is_architectural(self) -> bool {
        matches!(self, Self::Memory | Self::Port | Self::FileD | Self::A | Self::X | Self::Sp | Self::Pc)
    }

    /// The part that holds it: the memory has one output, whatever gives the address.
    pub fn driver(self) -> Self {
        if self == Self::Code { Self::Memory } else { self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    Add,
    AddCarry,
    Subtract,
    And,
    Or,
    Xor,
    Nand,
    Not,
    Increment,
    Decrement,
    ShiftLeft,
    ShiftRight,
    /// One of four others, chosen by the instruction's field `f`.
    Steered,
    /// Only an extended board has this one.
    AndNot,
}

impl Function {
    pub fn label(self) -> &'static str {
        match self {
            Self::Add => "add",
            Self::AddCarry => "adc",
            Self::Subtract => "sub",
            Self::And => "and",
            Self::Or => "or",
            Self::Xor => "xor",
            Self::Nand => "nand",
            Self::Not => "not",
            Self::Increment => "inc",
            Self::Decrement => "dec",
            Self::ShiftLeft => "shl",
            Self::ShiftRight => "shr",
            Self::Steered => "steered",
            Self::AndNot => "and_not",
        }
    }

    pub fn is_unary(self) -> bool {
        matches!(self, Self::Not | Self::Increment | Self::Decrement | Self::ShiftLeft | Self::ShiftRight)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flag {
    Zero,
    Carry,
    Negative,
}

impl Flag {
    /// Its name in the source. Its register has the same in capitals.
    pub fn label(self) -> &'static str {
        match self {
            Self::Zero => "zf",
            Self::Carry => "cf",
            Self::Negative => "nf",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transfer {
    pub from: Endpoint,
    pub to: Endpoint,
}

/// A step of a register that has a counter of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Count {
    pub register: Endpoint,
    pub is_up: bool,
}

impl Count {
    pub fn strobe(self) -> String {
        format!("{}_{}", self.register.label(), if self.is_up { "up" } else { "down" })
    }
}

/// What a microword does in the data path. All its reads come before its writes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Word {
    pub transfers: Vec<Transfer>,
    pub counts: Vec<Count>,
    pub function: Option<Function>,
    pub sets_flags: bool,
}

impl Word {
    pub fn transfer(from: Endpoint, to: Endpoint) -> Self {
        let mut word = Self { transfers: vec![Transfer { from, to }], ..Self::default() };
        if from == Endpoint::Code {
            word.counts.push(Count { register: Endpoint::Pc, is_up: true });
        }
        word
    }

    pub fn count(register: Endpoint, is_up: bool) -> Self {
        Self { counts: vec![Count { register, is_up }], ..Self::default() }
    }

    /// A word that does both. At most one of them may use the ALU.
    pub fn with(mut self, other: &Self) -> Self {
        debug_assert!(self.function.is_none() || other.function.is_none());
        self.transfers.extend(&other.transfers);
        self.counts.extend(&other.counts);
        self.function = self.function.or(other.function);
        self.sets_flags |= other.sets_flags;
        self
    }

    pub fn writes(&self) -> impl Iterator<Item = Endpoint> {
        self.transfers.iter().map(|transfer| transfer.to).chain(self.counts.iter().map(|count| count.register))
    }

    pub fn takes_from(&self, node: Endpoint) -> bool {
        self.transfers.iter().any(|transfer| transfer.from == node)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wiring {
    /// One bus, with a bit for each driver.
    OneHotBus,
    /// One bus, with a field that names the driver.
    EncodedBus,
    /// A multiplexer before each register.
    Multiplexers,
}

/// Where the ALU's operands come from.
#[derive(Clone, Copy)]
pub struct Alu {
    pub left: Endpoint,
    pub right: Endpoint,
    /// Whether the result goes only to a latch.
    pub is_latched: bool,
}

#[derive(Clone)]
pub struct DataPath {
    pub width: u32,
    pub opcode_bits: u32,
    pub wiring: Wiring,
    /// Whether one field names the register to load, so that a word loads only one.
    pub encodes_loads: bool,
    pub is_active_low: bool,
    /// The registers that hold the guest's data.
    pub general: Vec<Endpoint>,
    pub has_zero_register: bool,
    pub alu: Alu,
    /// A latch with no enable, which loads in every cycle.
    pub free_latch: Option<Endpoint>,
    pub functions: Vec<Function>,
    /// What [`Function::Steered`] does for each value of the field `f`.
    pub steered: [Function; 4],
    pub flags: Vec<Flag>,
    /// Whether the PC has a counter. If not, the ALU steps it.
    pub pc_counts: bool,
    /// Whether the PC can address memory without going through MAR.
    pub pc_addresses: bool,
    pub has_signed_immediate: bool,
    pub has_handshake: bool,
    pub sources: Vec<Endpoint>,
    pub sinks: Vec<Endpoint>,
    /// The inputs of each sink's multiplexer. It is empty on a bus, and until [`Self::connect`].
    pub inputs: BTreeMap<Endpoint, Vec<Endpoint>>,
}

impl DataPath {
    pub fn draw(rng: &mut Rng) -> Self {
        use Endpoint::{A, FileD, FileS, LeftInput, LeftLatch, ResultLatch, RightInput, RightLatch, X};
        let wiring = pick(rng, &[Wiring::OneHotBus, Wiring::EncodedBus, Wiring::Multiplexers]);
        let general = pick::<&[Endpoint]>(rng, &[&[A], &[A, X], &[A, X], &[FileD, FileS], &[A, FileD, FileS]]).to_vec();

        let left = if general.contains(&A) && rng.bool() { A } else { LeftLatch };
        let alu = match rng.u32(..3) {
            0 => Alu { left, right: RightInput, is_latched: true },
            1 if wiring == Wiring::Multiplexers => Alu { left: LeftInput, right: RightInput, is_latched: rng.bool() },
            _ => Alu { left, right: RightLatch, is_latched: false },
        };
        // A latch with no enable would lose its value while the memory is slow.
        let has_handshake = one_in(rng, 5);
        let last_latch = if alu.is_latched { ResultLatch } else { alu.right };
        let has_free_latch = !has_handshake && last_latch != RightInput && one_in(rng, 3);

        let mut flags = vec![Flag::Zero, Flag::Carry, Flag::Negative];
        rng.shuffle(&mut flags);
        flags.truncate(pick(rng, &[1, 2, 2, 3]));
        let pc_counts = alu.left == A || !one_in(rng, 4);
        let mut functions = draw_functions(rng, flags.contains(&Flag::Carry));
        let steered = std::array::from_fn(|index| functions[index % functions.len()]);
        if one_in(rng, 4) {
            functions.push(Function::Steered);
        }
        if !pc_counts && !functions.contains(&Function::Increment) {
            functions.push(Function::Increment);
        }

        let mut sources = [&general[..], &[Endpoint::Pc, Endpoint::Memory]].concat();
        let mut sinks = [&sources[..], &[Endpoint::Mar, Endpoint::Ir, alu.right]].concat();
        sinks.retain(|&sink| sink != FileS);
        sources.push(if alu.is_latched { ResultLatch } else { Endpoint::Alu });
        if alu.left != A {
            sinks.push(alu.left);
        }
        if alu.is_latched {
            sinks.push(ResultLatch);
        }
        if one_in(rng, 3) {
            sources.push(Endpoint::Sp);
            sinks.push(Endpoint::Sp);
        }
        if !one_in(rng, 3) {
            sources.push(Endpoint::Immediate);
        }
        if rng.bool() {
            sinks.push(Endpoint::Port);
        }
        Self {
            width: pick(rng, &[8, 16]),
            opcode_bits: pick(rng, &[3, 4, 4]),
            wiring,
            encodes_loads: wiring == Wiring::EncodedBus && rng.bool(),
            is_active_low: one_in(rng, 4),
            has_zero_register: general.contains(&FileD) && one_in(rng, 3),
            general,
            alu,
            free_latch: has_free_latch.then_some(last_latch),
            functions,
            steered,
            flags,
            pc_counts,
            pc_addresses: pc_counts && one_in(rng, 3),
            has_signed_immediate: rng.bool(),
            has_handshake,
            sources,
            sinks,
            inputs: BTreeMap::new(),
        }
    }

    /// Gives each multiplexer the inputs that the microcode uses, as a designer would, and sometimes another.
    pub fn connect<'a>(&mut self, rng: &mut Rng, words: impl Iterator<Item = &'a Word>) {
        if self.wiring != Wiring::Multiplexers {
            return;
        }
        let transfers = Vec::from_iter(words.flat_map(|word| &word.transfers));
        // The ALU's output would make a loop at its own inputs.
        let others = Vec::from_iter(self.sources.iter().copied().filter(|&source| source != Endpoint::Alu));
        for &sink in self.sinks.iter().filter(|&&sink| sink != Endpoint::ResultLatch) {
            let used = transfers.iter().filter(|transfer| transfer.to == sink);
            let mut inputs = Vec::from_iter(used.map(|transfer| transfer.from.driver()));
            if inputs.is_empty() || one_in(rng, 3) {
                inputs.push(pick(rng, &others));
            }
            inputs.sort();
            inputs.dedup();
            self.inputs.insert(sink, inputs);
        }
    }

    /// The same with more hardware, which no word of the known microcode turns on.
    pub fn extended(&self, rng: &mut Rng) -> Self {
        let mut path = self.clone();
        path.functions.push(Function::AndNot);
        path.sources.extend([Endpoint::Spare, Endpoint::One]);
        path.sinks.push(Endpoint::Spare);
        if self.wiring == Wiring::Multiplexers {
            for (&sink, inputs) in &mut path.inputs {
                if sink == self.alu.right || one_in(rng, 3) {
                    inputs.extend([Endpoint::Spare, Endpoint::One]);
                }
            }
            path.inputs.insert(Endpoint::Spare, self.sources.clone());
        }
        path
    }

    /// The bits of the instruction that a letter of a pattern marks. Those of two letters may overlap.
    pub fn instruction_field(&self, letter: char) -> Range<u32> {
        match (letter, self.width) {
            ('d', 8) => 2..4,
            ('s', 8) | ('f', _) => 0..2,
            ('n', 8) => 0..8 - self.opcode_bits,
            ('d', _) => 9..12,
            ('s', _) => 6..9,
            ('n', _) => 0..if self.has_file() { 6 } else { 12 },
            _ => unreachable!("no field is called {letter}"),
        }
    }

    /// An expression for the immediate, given one for the field `n`.
    pub fn immediate(&self, field: &str) -> String {
        if self.has_signed_immediate {
            format!("{field} as i{} as Data", self.instruction_field('n').len())
        } else {
            format!("{field} as Data")
        }
    }

    pub fn has_file(&self) -> bool {
        self.general.contains(&Endpoint::FileD)
    }

    pub fn file_len(&self) -> usize {
        1 << self.instruction_field('d').len()
    }

    /// Whether a word must ask for the sink to be loaded.
    pub fn has_enable(&self, sink: Endpoint) -> bool {
        !matches!(sink, Endpoint::LeftInput | Endpoint::RightInput) && self.free_latch != Some(sink)
    }

    /// Whether the sink's enable is a value of the field `load`. The result latch is not on the bus, so has a bit.
    pub fn is_encoded(&self, sink: Endpoint) -> bool {
        self.encodes_loads && self.has_enable(sink) && sink != Endpoint::ResultLatch
    }

    /// Whether one microword can do all this.
    pub fn allows(&self, word: &Word) -> bool {
        let writes = Vec::from_iter(word.writes());
        let writes_twice = (0..writes.len()).any(|index| writes[..index].contains(&writes[index]));
        let accesses =
            [word.takes_from(Endpoint::Memory), word.takes_from(Endpoint::Code), writes.contains(&Endpoint::Memory)];
        let access_count = accesses.iter().filter(|&&happens| happens).count();
        let encoded_loads = word.transfers.iter().filter(|transfer| self.is_encoded(transfer.to)).count();

        let on_bus = Vec::from_iter(word.transfers.iter().filter(|transfer| transfer.to != Endpoint::ResultLatch));
        let has_one_driver = on_bus.iter().all(|transfer| transfer.from == on_bus[0].from);
        let is_connected = has_one_driver || self.wiring == Wiring::Multiplexers;
        is_connected && !writes_twice && access_count <= 1 && encoded_loads <= 1
    }

    /// One word that does what `first` and then `second` do, if there is one.
    pub fn merge(&self, first: &Word, second: &Word) -> Option<Word> {
        let both_compute = first.function.is_some() && second.function.is_some();
        if both_compute || first.writes().any(|written| self.reads(second, written)) {
            return None;
        }
        let merged = first.clone().with(second);
        self.allows(&merged).then_some(merged)
    }

    fn reads(&self, word: &Word, node: Endpoint) -> bool {
        let is_operand = word.function.is_some() && (node == self.alu.left || node == self.alu.right);
        let is_implied = match node {
            Endpoint::Mar => word.takes_from(Endpoint::Memory) || word.writes().any(|sink| sink == Endpoint::Memory),
            Endpoint::Pc => word.takes_from(Endpoint::Code),
            Endpoint::FileD => word.takes_from(Endpoint::FileS),
            _ => false,
        };
        word.takes_from(node) || is_operand || is_implied
    }
}

/// At least two functions, of which one is an addition or a subtraction.
fn draw_functions(rng: &mut Rng, has_carry: bool) -> Vec<Function> {
    use Function::{Add, AddCarry, And, Decrement, Increment, Nand, Not, Or, ShiftLeft, ShiftRight, Subtract, Xor};
    let mut functions = vec![Add, Subtract, And, Or, Xor, Nand, Not, Increment, Decrement, ShiftLeft, ShiftRight];
    if has_carry {
        functions.push(AddCarry);
    }
    rng.shuffle(&mut functions[..2]);
    rng.shuffle(&mut functions[1..]);
    functions.truncate(rng.usize(2..=7));
    functions
}
