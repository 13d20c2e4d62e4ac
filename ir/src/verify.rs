//! Checks the invariants that every pass may assume and must keep:
//!
//! - every variable, memory and port has 1 to 64 bits, and its reset value or contents fit;
//! - a view lies over a memory that is no view, takes a whole number of its elements, and fits;
//! - everything that an instruction or an exit names exists;
//! - an operand is an earlier instruction of the same block, and has a result;
//! - widths agree as [`Op`] and the operators say, and nothing stores to a table or writes a pin;
//! - a branch tests one bit, and the patterns of a switch fit its value;
//! - no block is reached from the entries of two procedures;
//! - no procedure calls itself, directly or not; `start` is never called and never returns;
//! - a `together` block is entered only by `Barrier`, and left by one.
//!
//! Blocks that no entry reaches are ignored.

use crate::graph::postorder;
use crate::{Block, BlockData, Exit, Inst, MemKind, Op, Pattern, PortKind, Proc, Program, Value};
use cranelift_entity::{EntitySet, SecondaryMap};
use wilkes_syntax::bits::mask;

macro_rules! ensure {
    ($holds:expr, $($message:tt)*) => {
        if !$holds {
            return Err(format!($($message)*));
        }
    };
}

/// Says which invariant the program breaks, if any.
pub fn verify(program: &Program) -> Result<(), String> {
    declarations(program)?;
    ensure!(program.procs.is_valid(program.start), "the start procedure does not exist");
    let mut owner = SecondaryMap::<Block, Option<Proc>>::new();
    let mut callees = SecondaryMap::<Proc, Vec<Proc>>::new();
    for (proc, data) in &program.procs {
        let mut pending = vec![(data.entry, false)];
        while let Some((block, by_barrier)) = pending.pop() {
            let name = &data.name;
            ensure!(program.blocks.is_valid(block), "{name}: {block} does not exist");
            let body = &program.blocks[block];
            ensure!(by_barrier || !body.together, "{name}: {block} is `together` but entered without a barrier");
            if let Some(other) = owner[block].replace(proc) {
                ensure!(other == proc, "{block} belongs to both {} and {name}", program.procs[other].name);
                continue;
            }
            for (value, inst) in &body.insts {
                instruction(program, body, value, inst).map_err(|why| format!("{name}, {block}, {value}: {why}"))?;
            }
            exit(program, proc, body).map_err(|why| format!("{name}, exit of {block}: {why}"))?;
            callees[proc].extend(body.exit.callee());
            let is_barrier = matches!(body.exit, Exit::Barrier(_));
            pending.extend(body.exit.successors().into_iter().map(|next| (next, is_barrier)));
        }
    }
    // In postorder a callee comes before its caller, unless the call closes a cycle.
    let mut finished = EntitySet::new();
    for proc in postorder(program.procs.keys(), |proc| callees[proc].clone()) {
        let name = &program.procs[proc].name;
        ensure!(callees[proc].iter().all(|&callee| finished.contains(callee)), "{name} is recursive");
        finished.insert(proc);
    }
    Ok(())
}

fn declarations(program: &Program) -> Result<(), String> {
    let widths = program.vars.values().map(|var| (&var.name, var.width));
    let widths = widths.chain(program.mems.values().map(|mem| (&mem.name, mem.width)));
    for (name, width) in widths.chain(program.ports.values().map(|port| (&port.name, port.width))) {
        ensure!((1..=64).contains(&width), "{name} has {width} bits");
    }
    for var in program.vars.values() {
        ensure!(var.reset <= mask(var.width), "the reset value of {} does not fit", var.name);
    }
    for mem in program.mems.values() {
        let name = &mem.name;
        for cells in mem.cells.iter().flatten() {
            let is_inside =
                cells.first.saturating_add(cells.len) <= mem.len && cells.contents.len() as u64 <= cells.len;
            ensure!(mem.kind == MemKind::Array && is_inside, "{} does not lie within the array {name}", cells.name);
            ensure!(
                cells.contents.iter().all(|&value| value <= mask(mem.width)),
                "a value of {} does not fit",
                cells.name
            );
        }
        match mem.kind {
            MemKind::Array | MemKind::Memory => {}
            MemKind::Table(ref contents) => {
                ensure!(contents.len() as u64 == mem.len, "{name} has {} entries, not {}", contents.len(), mem.len);
                ensure!(contents.iter().all(|&entry| entry <= mask(mem.width)), "an entry of {name} does not fit");
            }
            MemKind::View { of, .. } => {
                let of = program.mems.get(of).ok_or_else(|| format!("{name} is a view of nothing"))?;
                ensure!(!matches!(of.kind, MemKind::View { .. }), "{name} is a view of a view");
                ensure!(mem.width.is_multiple_of(of.width), "{name} splits an element of {}", of.name);
                ensure!(mem.len <= of.len / u64::from(mem.width / of.width), "{name} is longer than {}", of.name);
            }
        }
    }
    Ok(())
}

fn instruction(program: &Program, block: &BlockData, value: Value, inst: &Inst) -> Result<(), String> {
    for operand in inst.op.operands() {
        ensure!(operand < value, "{operand} is not an earlier instruction");
        ensure!(block.insts[operand].width > 0, "{operand} has no result");
    }
    let width = |operand: Value| block.insts[operand].width;
    let var = |var| program.vars.get(var).ok_or_else(|| format!("{var} does not exist"));
    let mem = |mem| program.mems.get(mem).ok_or_else(|| format!("{mem} does not exist"));
    let port = |port, index: Option<Value>| {
        let data = program.ports.get(port).ok_or_else(|| format!("{port} does not exist"))?;
        ensure!(index.is_some() == matches!(data.kind, PortKind::Indexed { .. }), "only an indexed port has an index");
        Ok(data)
    };
    let has = |operand: Value, wanted: u32| {
        ensure!(width(operand) == wanted, "{operand} has {} bits, not {wanted}", width(operand));
        Ok(())
    };
    // The width that the result must have. Where the instruction chooses it, `max` refuses one that is too small.
    let result = match inst.op {
        Op::Const(constant) => {
            ensure!(constant <= mask(inst.width), "{constant} does not fit in {} bits", inst.width);
            inst.width.max(1)
        }
        Op::Get(from) => var(from)?.width,
        Op::Load(from, _) => mem(from)?.width,
        Op::In(from, index) => port(from, index)?.width,
        Op::Set(to, a) => {
            has(a, var(to)?.width)?;
            0
        }
        Op::Store(to, _, a) => {
            has(a, mem(to)?.width)?;
            ensure!(!matches!(mem(program.alias_class(to))?.kind, MemKind::Table(_)), "a table is read-only");
            0
        }
        Op::Out(to, index, a) => {
            ensure!(!matches!(port(to, index)?.kind, PortKind::Pin { .. }), "a pin is read-only");
            has(a, port(to, index)?.width)?;
            0
        }
        Op::Unary(op, a) => op.result_width(width(a)),
        Op::Binary(op, a, _) if op.is_shift() => width(a),
        Op::Binary(op, a, b) => {
            has(b, width(a))?;
            op.result_width(width(a))
        }
        Op::Carry(a, b, c) => {
            has(b, width(a))?;
            has(c, 1)?;
            1
        }
        Op::Slice(a, low) => {
            ensure!(low.saturating_add(inst.width) <= width(a), "the slice reaches past the end of {a}");
            inst.width.max(1)
        }
        Op::Zext(a) | Op::Sext(a) => inst.width.max(width(a)),
        Op::Concat(high, low) => width(high) + width(low),
    };
    ensure!(inst.width == result, "the result has {} bits, not {result}", inst.width);
    ensure!(result <= 64, "the result has {result} bits");
    Ok(())
}

fn exit(program: &Program, proc: Proc, block: &BlockData) -> Result<(), String> {
    let width = |value| match block.insts.get(value) {
        Some(inst) if inst.width > 0 => Ok(inst.width),
        _ => Err(format!("{value} is not a value")),
    };
    ensure!(!block.together || matches!(block.exit, Exit::Barrier(_)), "`together` must end in a barrier");
    match block.exit {
        Exit::Branch { cond, .. } => ensure!(width(cond)? == 1, "the condition has more than one bit"),
        Exit::Switch { value, ref cases, .. } => {
            let all = mask(width(value)?);
            for (pattern, _) in cases {
                let fits = match *pattern {
                    Pattern::Bits { mask, bits } => bits & !mask == 0 && bits <= all,
                    Pattern::Range { first, last } => first <= last && last <= all,
                };
                ensure!(fits, "{pattern:?} is no set of values of {value}");
            }
        }
        Exit::Call { proc: callee, .. } | Exit::Raw { meaning: callee, .. } => {
            ensure!(program.procs.is_valid(callee), "{callee} does not exist");
            ensure!(callee != program.start, "the start procedure is called");
        }
        Exit::Return => ensure!(proc != program.start, "the start procedure returns"),
        Exit::Jump(_) | Exit::Barrier(_) | Exit::Halt | Exit::Unreachable => {}
    }
    Ok(())
}
