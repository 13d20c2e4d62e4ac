//! The control store as data, and the bus.
//!
//! The program lays out its own data, and may use any word that is free. So a *window* that no name lies in is set
//! aside for the code, and what is on either side of it is an array that is bound in place.

use super::ast::Declaration;
use super::host::{Access, DEVICE_BIT, MAIN, MAIN_BITS, STORE, TERMINAL};
use super::{Checked, Lowering, STORE_WORDS, refuse};
use rustc_hash::FxHashMap;
use std::ops::Range;
use wilkes_frontend::{Builder, Val};
use wilkes_ir::{BinOp, Binding, Cells, Exit, Mem, MemData, MemKind, Port, PortData, PortKind, Proc};
use wilkes_syntax::Span;

/// The window has this many words if there is room, or as many as the program has tokens.
const WINDOW: u64 = 1024;

pub struct Store {
    /// The first address of each array, in order.
    arrays: Vec<(u64, Mem)>,
    /// How many symbols have been asked for under each name.
    symbols: FxHashMap<String, u32>,
    /// Main memory and the terminal, once they are used.
    bus: Option<(Mem, Port)>,
    meanings: FxHashMap<Access, Proc>,
}

pub fn no_room<T>(span: Span) -> Checked<T> {
    refuse(span, "the data does not fit in micromemory", "this goes past its last word, 4095")
}

/// The top of the highest gap that is long enough, or else the longest gap.
fn window(named: &[Range<u64>], wanted: u64) -> Range<u64> {
    let mut named = named.to_vec();
    let mut gaps = Vec::new();
    let mut next = 0;
    named.sort_by_key(|range| range.start);
    for range in named.into_iter().chain(std::iter::once(STORE_WORDS..STORE_WORDS)) {
        gaps.push(next.min(range.start)..range.start);
        next = next.max(range.end);
    }
    let best = gaps.into_iter().max_by_key(|gap| (gap.end - gap.start).min(wanted)).unwrap_or_default();
    best.start.max(best.end.saturating_sub(wanted))..best.end
}

fn array(build: &mut Builder, name: &str, kind: MemKind, storage: &str, words: Range<u64>) -> Mem {
    let binding = Some(Binding { storage: storage.to_owned(), index: words.start, part: None, flip: 0 });
    let name = name.to_owned();
    let len = words.end - words.start;
    let cells = (kind == MemKind::Array).then(Vec::new);
    let mirrors = Vec::new();
    let span = build.span;
    build.program.mems.push(MemData { name, width: 32, signed: false, len, kind, binding, mirrors, cells, span })
}

impl Store {
    pub fn new(build: &mut Builder, named: &[Range<u64>], tokens: usize) -> Self {
        let window = window(named, WINDOW.max(tokens as u64).min(STORE_WORDS - 1));
        let sides = [("M", 0..window.start), ("M.above", window.end..STORE_WORDS)];
        let sides = sides.into_iter().filter(|side| !side.1.is_empty());
        let arrays =
            sides.map(|(name, words)| (words.start, array(build, name, MemKind::Array, STORE, words))).collect();
        let symbols = (0..8).map(|number| (format!("R{number}"), 1)).collect();
        Store { arrays, symbols, bus: None, meanings: FxHashMap::default() }
    }
}

impl Lowering<'_> {
    /// Gives the words of a declaration their address.
    pub fn allocate(&mut self, Declaration { name, words, address, values, .. }: &Declaration) -> Checked<u64> {
        let first = address.unwrap_or(self.found.first_free);
        let len = words.unwrap_or(1);
        if first + len > STORE_WORDS {
            return no_room(name.span);
        }
        self.found.named.push(first..first + len);
        let mut contents = values.iter().map(|&value| u64::from(value)).collect::<Vec<_>>();
        if address.is_none() {
            contents.resize(len as usize, 0);
            self.found.first_free += len;
        }
        let nth = *self.store.symbols.entry(name.text.clone()).and_modify(|count| *count += 1).or_insert(1);
        let name = if nth == 1 { name.text.clone() } else { format!("{}.{nth}", name.text) };
        if let Some(&(base, mem)) = self.store.arrays.iter().rfind(|array| array.0 <= first) {
            let cells = self.build.program.mems[mem].cells.get_or_insert_default();
            cells.push(Cells { name, first: first - base, len, contents });
        }
        Ok(first)
    }

    /// Calls `access` with the array that the low twelve bits of `address` are in, and the index there.
    fn in_store(&mut self, address: Val, mut access: impl FnMut(&mut Builder, Mem, Val)) {
        let address = match address.as_const() {
            Some(address) => Val::constant(address, 12),
            None => self.build.slice(address, 0, 12),
        };
        let after = self.build.new_block();
        for (nth, &(base, mem)) in self.store.arrays.iter().enumerate().rev() {
            let [here, below] = [(); 2].map(|()| self.build.new_block());
            let base = Val::constant(base, 12);
            let is_here = if nth == 0 { Val::constant(1, 1) } else { self.build.binary(BinOp::ULe, base, address) };
            self.build.branch(is_here, here, below);
            let index = self.build.binary(BinOp::Sub, address, base);
            access(&mut self.build, mem, index);
            self.build.exit_to(Exit::Jump(after), below);
        }
        self.build.block = after;
    }

    pub fn read_store(&mut self, address: Val) -> Val {
        let word = self.build.temporary(32);
        self.in_store(address, |build, mem, index| {
            let value = build.load(mem, index);
            build.set(word, value);
        });
        self.build.get(word)
    }

    pub fn write_store(&mut self, address: Val, value: Val) {
        self.in_store(address, |build, mem, index| build.store(mem, index, value));
    }

    /// The instruction is given as it is, since the address may be that of a device which the description lacks.
    pub fn use_bus(&mut self, access: Access) {
        let meaning = self.store.meanings.get(&access).copied().unwrap_or_else(|| self.meaning_of(access));
        if !access.is_write && !access.is_indirect {
            self.state.note_write(access.register);
        }
        let fields = self.host.fields(access);
        self.build.exit(|next| Exit::Raw { fields, meaning, next });
    }

    /// Reads or writes the bus for R0, which is kept in parts, by borrowing a register.
    pub fn through_register(&mut self, pointer: u8, value: Option<Val>) -> Val {
        let register = if pointer == 1 { 2 } else { 1 };
        let saved = self.read_register(register);
        value.into_iter().for_each(|value| self.write_register(register, value));
        self.use_bus(Access { is_write: value.is_some(), pointer, register, is_indirect: false });
        let result = self.read_register(register);
        self.write_register(register, saved);
        result
    }

    fn meaning_of(&mut self, access: Access) -> Proc {
        let build = &mut self.build;
        let words = self.host.main_words;
        let (main, terminal) = *self.store.bus.get_or_insert_with(|| {
            let terminal = PortData { name: "console".to_owned(), width: 8, kind: PortKind::Console };
            (array(build, "X", MemKind::Memory, MAIN, 0..words), build.program.ports.push(terminal))
        });
        let outer = (self.build.proc, self.build.block);
        let meaning = self.build.new_inner_proc("bus");
        self.build.enter(meaning);
        let [memory, device, console, done] = [(); 4].map(|()| self.build.new_block());
        let address = self.read_register(access.pointer);
        let is_device = self.build.slice(address, DEVICE_BIT, 1);
        self.build.branch(is_device, device, memory);
        let number = self.build.slice(address, 0, DEVICE_BIT + 1);
        let is_terminal = self.build.binary(BinOp::Eq, number, Val::constant(TERMINAL, number.width));
        self.build.branch(is_terminal, console, done);
        for block in [console, memory] {
            self.build.block = block;
            let index = self.build.slice(address, 0, MAIN_BITS);
            let near = self.read_register(access.register);
            if access.is_write {
                let value = if access.is_indirect { self.read_store(near) } else { near };
                if block == memory {
                    self.build.store(main, index, value)
                } else {
                    self.build.output(terminal, None, value)
                }
            } else {
                let value =
                    if block == memory { self.build.load(main, index) } else { self.build.input(terminal, None) };
                let value = self.build.resize(value, 32, false);
                if access.is_indirect {
                    self.write_store(near, value)
                } else {
                    self.write_register(access.register, value)
                }
            }
            self.build.fall_into(done);
        }
        self.build.exit_to(Exit::Return, outer.1);
        self.build.proc = outer.0;
        self.store.meanings.insert(access, meaning);
        meaning
    }
}
