//! Runs a program from a given state, and collects what is observable. For a legal program the state
//! goes in and out through the machine's storage and the symbols, as it would for an image.

use fastrand::Rng;
use std::collections::BTreeMap;
use wilkes_backends::legalise::Legal;
use wilkes_ir::{Console, Interpreter, MemKind, Program, Stop};
use wilkes_machines::image::{Home, Packing, Symbol};
use wilkes_machines::{Machine, Storage, StorageKind};
use wilkes_syntax::bits::mask;

const MOST_STEPS: u64 = 20_000_000;

/// The elements of every variable, array and memory, by name, and the console's input.
pub struct State {
    values: BTreeMap<String, Vec<u64>>,
    input: Vec<u8>,
}

pub struct Outcome {
    values: BTreeMap<String, Vec<u64>>,
    console: Console,
}

impl State {
    pub fn random(program: &Program, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut value = |width: u32| {
            let (any, top) = (rng.u64(..), 1 << (width - 1));
            mask(width) & [0, u64::MAX, top, top - 1, any >> 60, any >> (any % 64), any, any, any][rng.usize(..9)]
        };
        let scalars = program.vars.values().filter(|var| var.observable).map(|var| (&var.name, var.width, 1));
        let arrays = program.mems.values().filter(|mem| matches!(mem.kind, MemKind::Array | MemKind::Memory));
        let shapes = scalars.chain(arrays.map(|mem| (&mem.name, mem.width, mem.len)));
        let values =
            shapes.map(|(name, width, len)| (name.clone(), (0..len).map(|_| value(width)).collect())).collect();
        Self { values, input: (0..8).map(|_| value(8) as u8).collect() }
    }
}

fn run(interpreter: &mut Interpreter, state: &State) -> Result<Console, String> {
    let mut console = Console::new(&state.input);
    match interpreter.run(&mut console, MOST_STEPS) {
        Stop::Halted(_) => Ok(console),
        stop => Err(format!("the run ended with {stop:?}")),
    }
}

impl Outcome {
    pub fn of_source(program: &Program, state: &State) -> Result<Self, String> {
        let mut interpreter = Interpreter::new(program);
        let vars = || program.vars.iter().filter(|(_, var)| var.observable);
        let mems = || program.mems.iter().filter(|(_, mem)| state.values.contains_key(&mem.name));
        vars().for_each(|(var, data)| interpreter.set_var(var, state.values[&data.name][0]));
        for (mem, data) in mems() {
            state.values[&data.name]
                .iter()
                .zip(0..)
                .for_each(|(&value, at)| _ = interpreter.set_element(mem, at, value));
        }
        let console = run(&mut interpreter, state)?;
        let elements = |mem, len| (0..len).filter_map(|index| interpreter.element(mem, index)).collect();
        let scalars = vars().map(|(var, data)| (data.name.clone(), vec![interpreter.var(var)]));
        let values = scalars.chain(mems().map(|(mem, data)| (data.name.clone(), elements(mem, data.len)))).collect();
        Ok(Self { values, console })
    }

    pub fn of_legal(legal: &Legal, machine: &Machine, state: &State) -> Result<Self, String> {
        let (program, mut interpreter) = (&legal.program, Interpreter::new(&legal.program));
        for (var, data) in &program.vars {
            interpreter.set_var(var, if data.observable { 0 } else { 0x5A5A_A5A5_3C3C_C3C7 });
        }
        for scalar in &legal.scalars {
            let mut rest = state.values[&scalar.name][0];
            for &part in &scalar.parts {
                interpreter.set_var(part, rest);
                rest = rest.unbounded_shr(program.vars[part].width);
            }
        }
        let mut storage = Cells { machine, legal, cells: BTreeMap::new() };
        let arrays = || legal.symbols.iter().filter(|symbol| matches!(symbol.home, Home::Region { .. }));
        for symbol in arrays() {
            for (&value, index) in state.values[&symbol.name].iter().zip(0..) {
                for (host, at, shift, low, bits) in pieces(machine, symbol, index) {
                    storage.set(host, at, storage.get(host, at) | (value >> low & mask(bits)) << shift);
                }
            }
        }
        let regions = || program.mems.keys().filter_map(|mem| Some((mem, legal.regions[mem]?, program.mems[mem].len)));
        for (mem, region, len) in regions() {
            (0..len).for_each(|at| _ = interpreter.set_element(mem, at, storage.get(region.storage, region.base + at)));
        }
        let console = run(&mut interpreter, state)?;
        for (mem, region, len) in regions() {
            (0..len)
                .for_each(|at| storage.set(region.storage, region.base + at, interpreter.element(mem, at).unwrap()));
        }

        let mut values = BTreeMap::new();
        for scalar in &legal.scalars {
            let join = |high: u64, &part| high.unbounded_shl(program.vars[part].width) | interpreter.var(part);
            values.insert(scalar.name.clone(), vec![scalar.parts.iter().rev().fold(0, join)]);
        }
        for symbol in arrays() {
            let piece = |(host, at, shift, low, bits)| (storage.get(host, at) >> shift & mask(bits)) << low;
            let element = |index| pieces(machine, symbol, index).into_iter().map(piece).sum();
            values.insert(symbol.name.clone(), (0..symbol.len.unwrap()).map(element).collect());
        }
        Ok(Self { values, console })
    }

    pub fn compare(&self, other: &Self) -> Result<(), String> {
        match self.values.iter().find(|(name, value)| other.values.get(*name) != Some(value)) {
            Some((name, value)) => Err(format!("{name} is {:x?}, not {value:x?}", other.values.get(name))),
            None if self.console != other.console => Err(format!("{:?} is not {:?}", other.console, self.console)),
            None => Ok(()),
        }
    }
}

/// Where an element is: storage, index and first bit there, then first bit and width in the element.
fn pieces(machine: &Machine, symbol: &Symbol, index: u64) -> Vec<(Storage, u64, u32, u32, u32)> {
    let Home::Region { ref storage, base, packing } = symbol.home else { return Vec::new() };
    let storage = machine.storage_named(storage).unwrap();
    match packing {
        Packing::Spread { stride, bits } => {
            let first = base + index * u64::from(stride);
            (0..symbol.width.div_ceil(bits)).map(|nth| (storage, first + u64::from(nth), 0, nth * bits, bits)).collect()
        }
        Packing::Packed { count, bits, big_endian } => {
            let lane = index as u32 % count;
            let shift = bits * if big_endian { count - 1 - lane } else { lane };
            vec![(storage, base + index / u64::from(count), shift, 0, symbol.width)]
        }
    }
}

/// The machine's storage.
struct Cells<'a> {
    machine: &'a Machine,
    legal: &'a Legal,
    cells: BTreeMap<(Storage, u64), u64>,
}

impl Cells<'_> {
    fn parts(&self, storage: Storage, index: u64) -> impl Iterator<Item = ((Storage, u64), u32, u32)> + use<> {
        let (data, of) = (&self.machine.storage[storage], self.machine.underlying(storage));
        let bits = self.machine.storage[of].width;
        let (count, big_endian) = (data.width / bits, matches!(data.kind, StorageKind::View { big_endian: true, .. }));
        let first = index * u64::from(count);
        let holders = self.legal.taken.iter().filter(|(host, range)| *host == of && range.contains(&first));
        assert!(index < data.len.unwrap() && holders.count() == 1, "{}[{index}] is not taken once", data.name);
        (0..count)
            .map(move |nth| ((of, first + u64::from(nth)), bits * if big_endian { count - 1 - nth } else { nth }, bits))
    }

    fn get(&self, storage: Storage, index: u64) -> u64 {
        self.parts(storage, index).map(|(key, low, _)| self.cells.get(&key).unwrap_or(&0) << low).sum()
    }

    fn set(&mut self, storage: Storage, index: u64, value: u64) {
        self.cells.extend(self.parts(storage, index).map(|(key, low, bits)| (key, value >> low & mask(bits))));
    }
}
