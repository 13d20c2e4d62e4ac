//! Machines that have storage and nothing else, with the targets that go with them.

use fastrand::Rng;
use wilkes_backends::{Bank, Capabilities, Dispatch};
use wilkes_ir::{BinOp::*, UnOp::*};
use wilkes_machines::{Machine, StorageKind};
use wilkes_syntax::{MemoryLoader, Sources};

pub struct Host {
    pub sources: Sources,
    pub machine: Machine,
    pub target: Capabilities,
}

impl Host {
    /// Every array of `storage` is a bank, in that order; one that has a view is read-only.
    pub fn new(word: u32, storage: &str) -> Self {
        let mut sources = Sources::default();
        let head = format!("store 512 words of 9 bits; data {word} bits; field target: 8:0; next = target;");
        let file = sources.add("host.mach", format!("{head} port console: u8, console; {storage}"));
        let machine = wilkes_machines::load(&mut sources, file, &MemoryLoader::default(), &[])
            .unwrap_or_else(|errors| panic!("{}", errors[0].render(&sources)));
        let has_view = |storage| {
            machine.storage.values().any(|data| matches!(data.kind, StorageKind::View { of, .. } if of == storage))
        };
        let arrays = machine.storage.keys().filter(|&storage| machine.storage[storage].len.is_some());
        let banks = arrays.map(|storage| Bank { storage, writable: !has_view(storage) }).collect();
        let (binary, unary, dispatch) =
            (Vec::new(), Vec::new(), Some(Dispatch { bits: 8, tables: 2, computed: true, in_store: true }));
        Self {
            sources,
            machine,
            target: Capabilities {
                word,
                binary,
                short_shifts: Vec::new(),
                unary,
                scans_nonzero: true,
                cheap_conditions: true,
                jumps_anywhere: false,
                read_delay: 0,
                branches: true,
                conditional_writes: Vec::new(),
                banks,
                dispatch,
                call_depth: 5,
                counts_loops: true,
            },
        }
    }

    /// Like a board of bit slices.
    pub fn sliced() -> Self {
        Self::new(16, "reg R: u16[16]; memory main: u16[65536];")
    }

    /// Like Mic-1.
    pub fn bytes_and_words() -> Self {
        let mut host =
            Self::new(32, "reg MBR: u8; memory main: u8[262144]; view words: u32[65536] of main, big_endian;");
        let dispatch = Some(Dispatch { bits: 8, tables: 2, computed: false, in_store: true });
        host.target = Capabilities {
            scans_nonzero: false,
            cheap_conditions: false,
            call_depth: 0,
            counts_loops: false,
            dispatch,
            ..host.target
        };
        host
    }

    /// Any machine, with `bits` bits of main memory or as many as it can address.
    pub fn random(rng: &mut Rng, bits: u64) -> Self {
        let word = [8, 16, 16, 32, 32, 64, 12, 24][rng.usize(..8)];
        let len = bits.div_ceil(word.into());
        let local = if rng.bool() { format!("reg R: u{word}[{}];", rng.u32(4..40)) } else { String::new() };
        let order = if rng.bool() { "big" } else { "little" };
        let main = match word {
            16 | 32 | 64 if rng.bool() => {
                let bytes = len * u64::from(word / 8);
                format!("memory main: u8[{bytes}]; view words: u{word}[{len}] of main, {order}_endian;")
            }
            _ => format!("memory main: u{word}[{len}];"),
        };
        let mut host = Self::new(word, &(local + &main));
        let target = &mut host.target;
        let is_rich = rng.u32(..3) == 0;
        target.binary = vec![Mul, UDiv, SDiv, URem, SRem, Shl, Shr, Sar, Rotl, Rotr];
        target.binary.retain(|_| is_rich && rng.bool());
        target.unary = [Popcount, Clz, Ctz, Parity].into_iter().filter(|_| is_rich && rng.bool()).collect();
        target.cheap_conditions = rng.bool();
        target.call_depth = [0, 0, 1, 5][rng.usize(..4)];
        let dispatch = Dispatch {
            bits: [3, 4, 8, 8][rng.usize(..4)],
            tables: rng.u32(1..6),
            computed: rng.u32(..4) > 0,
            in_store: rng.bool(),
        };
        target.dispatch = (rng.u32(..4) > 0).then_some(dispatch);
        let is_all_writable = rng.u32(..4) == 0;
        target.banks.iter_mut().for_each(|bank| bank.writable |= is_all_writable);
        host
    }
}
