//! Prints a program. Where several things share a name, the later ones get `#2`, `#3` and so on.

use super::{BINARY, UNARY, is_plain};
use crate::{Binding, Cells, Exit, Inline, Mem, MemKind, Op, Pattern, Port, PortKind, Proc, Program, Var};
use cranelift_entity::{EntityRef, PrimaryMap};
use rustc_hash::FxHashMap;
use std::fmt::{Display, Formatter, Result};

struct Names {
    vars: PrimaryMap<Var, String>,
    mems: PrimaryMap<Mem, String>,
    ports: PrimaryMap<Port, String>,
    procs: PrimaryMap<Proc, String>,
}

fn quoted(name: &str) -> String {
    if !name.is_empty() && name.chars().all(is_plain) {
        return name.to_owned();
    }
    format!("\"{}\"", name.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}

fn distinct<'a, K: EntityRef>(names: impl Iterator<Item = &'a String>) -> PrimaryMap<K, String> {
    let mut counts = FxHashMap::<&str, u32>::default();
    let mut labels = PrimaryMap::new();
    for name in names {
        let nth = counts.entry(name).or_default();
        *nth += 1;
        labels.push(if *nth == 1 { quoted(name) } else { format!("{}#{nth}", quoted(name)) });
    }
    labels
}

fn number(value: u64) -> String {
    if value < 10 { value.to_string() } else { format!("{value:#x}") }
}

fn numbers(values: &[u64]) -> String {
    format!("[{}]", Vec::from_iter(values.iter().map(|&value| number(value))).join(", "))
}

fn type_name(signed: bool, width: u32) -> String {
    format!("{}{width}", if signed { 'i' } else { 'u' })
}

fn bindings<'a>(f: &mut Formatter, bindings: impl IntoIterator<Item = &'a Binding>) -> Result {
    for binding in bindings {
        write!(f, " @ {}[{}]", quoted(&binding.storage), binding.index)?;
        if let Some((low, width)) = binding.part {
            write!(f, " bits {low}, {width}")?;
        }
        if binding.flip != 0 {
            write!(f, " ^ {}", binding.flip)?;
        }
    }
    Ok(())
}

impl Display for Program {
    fn fmt(&self, f: &mut Formatter) -> Result {
        let names = Names {
            vars: distinct(self.vars.values().map(|var| &var.name)),
            mems: distinct(self.mems.values().map(|mem| &mem.name)),
            ports: distinct(self.ports.values().map(|port| &port.name)),
            procs: distinct(self.procs.values().map(|proc| &proc.name)),
        };
        declarations(f, self, &names)?;
        for (proc, data) in &self.procs {
            let start = if proc == self.start { " start" } else { "" };
            let inline = match data.inline {
                Inline::Auto => "",
                Inline::Always => " inline",
                Inline::Never => " noinline",
            };
            writeln!(f, "\nproc {}{start}{inline}", names.procs[proc])?;
            for block in self.blocks_of(proc) {
                let data = &self.blocks[block];
                writeln!(f, "{block}:{}", if data.together { " together" } else { "" })?;
                for (value, inst) in &data.insts {
                    match inst.width {
                        0 => write!(f, "    ")?,
                        width => write!(f, "    {value}: u{width} = ")?,
                    }
                    operation(f, inst.op, &names)?;
                }
                exit(f, &data.exit, &names)?;
            }
        }
        Ok(())
    }
}

fn declarations(f: &mut Formatter, program: &Program, names: &Names) -> Result {
    for (var, data) in &program.vars {
        let keyword = if data.observable { "var" } else { "local" };
        write!(f, "{keyword} {}: {}", names.vars[var], type_name(data.signed, data.width))?;
        if data.reset != 0 {
            write!(f, " = {}", number(data.reset))?;
        }
        bindings(f, &data.bindings)?;
        writeln!(f)?;
    }
    for (mem, data) in &program.mems {
        let (keyword, rest) = match data.kind {
            MemKind::Array => ("array", String::new()),
            MemKind::Memory => ("memory", String::new()),
            MemKind::Table(ref contents) => ("table", format!(" = {}", numbers(contents))),
            MemKind::View { of, big_endian } => {
                ("view", format!(" of {} {}_endian", names.mems[of], if big_endian { "big" } else { "little" }))
            }
        };
        write!(f, "{keyword} {}: {}[{}]{rest}", names.mems[mem], type_name(data.signed, data.width), data.len)?;
        bindings(f, data.binding.iter().chain(&data.mirrors))?;
        if let Some(cells) = &data.cells {
            let show = |Cells { name, first, len, contents }: &Cells| {
                format!("{}[{len}] at {} = {}", quoted(name), number(*first), numbers(contents))
            };
            write!(f, " with [{}]", Vec::from_iter(cells.iter().map(show)).join(", "))?;
        }
        writeln!(f)?;
    }
    for (port, data) in &program.ports {
        let name = &names.ports[port];
        let width = data.width;
        match data.kind {
            PortKind::Console => writeln!(f, "console {name}: u{width}")?,
            PortKind::Port => writeln!(f, "port {name}: u{width}")?,
            PortKind::Indexed { console: None } => writeln!(f, "port {name}: u{width}[]")?,
            PortKind::Indexed { console: Some(index) } => writeln!(f, "console {name}: u{width}[{index}]")?,
            PortKind::Pin { idle } => writeln!(f, "pin {name}: u{width} = {}", number(idle))?,
        }
    }
    Ok(())
}

fn mnemonic<T: PartialEq>(table: &[(T, &'static str)], op: T) -> &'static str {
    table.iter().find(|(entry, _)| *entry == op).map_or("?", |&(_, name)| name)
}

fn operation(f: &mut Formatter, op: Op, names: &Names) -> Result {
    match op {
        Op::Const(constant) => writeln!(f, "const {}", number(constant)),
        Op::Get(var) => writeln!(f, "get {}", names.vars[var]),
        Op::Set(var, a) => writeln!(f, "set {}, {a}", names.vars[var]),
        Op::Load(mem, index) => writeln!(f, "load {}[{index}]", names.mems[mem]),
        Op::Store(mem, index, a) => writeln!(f, "store {}[{index}], {a}", names.mems[mem]),
        Op::In(port, None) => writeln!(f, "in {}", names.ports[port]),
        Op::In(port, Some(index)) => writeln!(f, "in {}[{index}]", names.ports[port]),
        Op::Out(port, None, a) => writeln!(f, "out {}, {a}", names.ports[port]),
        Op::Out(port, Some(index), a) => writeln!(f, "out {}[{index}], {a}", names.ports[port]),
        Op::Unary(op, a) => writeln!(f, "{} {a}", mnemonic(&UNARY, op)),
        Op::Binary(op, a, b) => writeln!(f, "{} {a}, {b}", mnemonic(&BINARY, op)),
        Op::Carry(a, b, c) => writeln!(f, "carry {a}, {b}, {c}"),
        Op::Slice(a, low) => writeln!(f, "slice {a}, {low}"),
        Op::Zext(a) => writeln!(f, "zext {a}"),
        Op::Sext(a) => writeln!(f, "sext {a}"),
        Op::Concat(high, low) => writeln!(f, "concat {high}, {low}"),
    }
}

fn exit(f: &mut Formatter, exit: &Exit, names: &Names) -> Result {
    match exit {
        Exit::Jump(next) => writeln!(f, "    jump {next}"),
        Exit::Barrier(next) => writeln!(f, "    barrier {next}"),
        Exit::Branch { cond, yes, no } => writeln!(f, "    branch {cond}, {yes}, {no}"),
        Exit::Switch { value, cases, default } => {
            writeln!(f, "    switch {value}")?;
            for (pattern, next) in cases {
                match *pattern {
                    Pattern::Bits { mask, bits } => writeln!(f, "        bits {bits:#x}, {mask:#x}: {next}")?,
                    Pattern::Range { first, last } => writeln!(f, "        range {first:#x}, {last:#x}: {next}")?,
                }
            }
            writeln!(f, "        default: {default}")
        }
        Exit::Call { proc, next } => writeln!(f, "    call {}, {next}", names.procs[*proc]),
        Exit::Raw { fields, meaning, next } => {
            let fields: Vec<_> = fields.iter().map(|(name, n)| format!("{} = {}", quoted(name), number(*n))).collect();
            writeln!(f, "    raw [{}], {}, {next}", fields.join(", "), names.procs[*meaning])
        }
        Exit::Return => writeln!(f, "    return"),
        Exit::Halt => writeln!(f, "    halt"),
        Exit::Unreachable => writeln!(f, "    unreachable"),
    }
}
