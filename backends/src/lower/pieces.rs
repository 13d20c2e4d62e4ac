//! Gives the control-flow graph the shape that selection wants.
//!
//! Long blocks are cut into pieces, so that the time to compile grows with the length of the
//! program and not with its square; values that cross a cut go through new variables. Empty blocks
//! are put where selection may need to set registers; they cost nothing if they stay empty.

use cranelift_entity::{EntityRef, EntitySet, PrimaryMap};
use rustc_hash::FxHashMap;
use wilkes_ir::{Block, BlockData, Exit, LoopForest, Op, Program, Value, Var};

/// The most computing instructions that a piece has.
const LONGEST_PIECE: usize = 48;

pub fn prepare(program: &mut Program) {
    split_long_blocks(program);
    add_landings(program);
}

/// The blocks that are entered from another procedure, or from a block that comes later.
pub fn heads(program: &Program) -> EntitySet<Block> {
    let blocks = program.compiled_blocks();
    let mut heads = EntitySet::new();
    for &block in &blocks {
        if let Exit::Call { proc, next } = program.blocks[block].exit {
            heads.extend([program.procs[proc].entry, next]);
        }
    }
    heads.extend(LoopForest::headers_in(blocks, |block| program.blocks[block].exit.successors()));
    heads
}

/// Makes the first block one that nothing leads back to, and no branch lead straight to a head.
fn add_landings(program: &mut Program) {
    let entry = program.procs[program.start].entry;
    if !program.predecessors()[entry].is_empty() {
        program.procs[program.start].entry =
            program.blocks.push(BlockData::new(Exit::Jump(entry), program.blocks[entry].span));
    }
    let heads = heads(program);
    for block in program.compiled_blocks() {
        let mut exit = program.blocks[block].exit.clone();
        let span = program.blocks[block].span;
        if matches!(exit, Exit::Branch { .. } | Exit::Switch { .. } | Exit::Raw { .. }) {
            let mut landings = FxHashMap::default();
            let mut landing = |head: Block| {
                *landings.entry(head).or_insert_with(|| program.blocks.push(BlockData::new(Exit::Jump(head), span)))
            };
            exit.map_successors(|next| if heads.contains(next) { landing(next) } else { next });
            program.blocks[block].exit = exit;
        }
    }
}

fn computes(op: Op) -> bool {
    !matches!(op, Op::Const(_) | Op::Get(_) | Op::Zext(_))
}

/// How many instructions of a block compute something.
pub fn size(block: &BlockData) -> usize {
    block.insts.values().filter(|inst| computes(inst.op)).count()
}

/// Its instructions that compute a value or have an effect, assignments apart.
pub fn operations(block: &BlockData) -> impl Iterator<Item = Value> {
    block.insts.iter().filter(|(_, inst)| computes(inst.op) && !matches!(inst.op, Op::Set(..))).map(|(value, _)| value)
}

fn split_long_blocks(program: &mut Program) {
    for block in program.compiled_blocks() {
        let data = &program.blocks[block];
        let count = size(data);
        if count > LONGEST_PIECE && !data.together {
            let piece_size = count.div_ceil(count.div_ceil(LONGEST_PIECE));
            let computing = data.insts.iter().filter(|(_, inst)| computes(inst.op)).map(|(value, _)| value);
            let starts = Vec::from_iter(computing.step_by(piece_size).skip(1));
            cut(program, block, &starts, false);
        }
    }
}

/// Cuts a block after each assignment and each write. Returns whether that makes simpler pieces.
pub fn cut_into_statements(program: &mut Program, block: Block) -> bool {
    cut_between(program, block, |before, _, _| matches!(before, Op::Set(..) | Op::Store(..) | Op::Out(..)))
}

/// Cuts it after each operation, and the assignment of its result.
pub fn cut_into_operations(program: &mut Program, block: Block) -> bool {
    cut_between(program, block, |_, result, next| !matches!(next, Op::Set(_, value) if value == result))
}

/// `is_gap` gets a computing instruction, its value, and the next such instruction.
fn cut_between(program: &mut Program, block: Block, is_gap: impl Fn(Op, Value, Op) -> bool) -> bool {
    let data = &program.blocks[block];
    let computing = Vec::from_iter(data.insts.iter().filter(|(_, inst)| computes(inst.op)));
    let gaps = computing.windows(2).filter(|pair| is_gap(pair[0].1.op, pair[0].0, pair[1].1.op));
    let starts = Vec::from_iter(gaps.map(|pair| pair[1].0));
    // An exit that tests what is at hand is a step of its own too.
    let is_exit_apart = data.exit.operand().is_some_and(|tested| computing.last().is_some_and(|last| last.0 != tested));
    let old = data.clone();
    let pieces = cut(program, block, &starts, is_exit_apart);
    // A piece may be no simpler than the whole, since values have to be carried out of it.
    let difficulty = |data: &BlockData| (operations(data).count() + data.exit.operand().iter().count(), size(data));
    let is_simpler = pieces.into_iter().all(|piece| difficulty(&program.blocks[piece]) < difficulty(&old));
    if !is_simpler {
        program.blocks[block] = old;
    }
    is_simpler
}

/// Moves an exit that tests nothing to a block of its own, so that the rest can be copied. Returns that rest.
pub fn without_exit(program: &mut Program, block: Block) -> Option<BlockData> {
    program.blocks[block].exit.operand().is_none().then(|| {
        cut(program, block, &[], true);
        program.blocks[block].clone()
    })
}

/// A new piece begins at each of `starts`, and at the exit if `is_exit_apart`. The block itself becomes the first.
fn cut(program: &mut Program, block: Block, starts: &[Value], is_exit_apart: bool) -> Vec<Block> {
    let empty = BlockData::new(Exit::Unreachable, program.blocks[block].span);
    let old = std::mem::replace(&mut program.blocks[block], empty.clone());
    program.blocks[block].runs = old.runs;
    let piece_of = old.insts.keys().map(|value| starts.partition_point(|&start| start <= value)).collect();
    let mut blocks = vec![block];
    blocks.extend((0..starts.len() + usize::from(is_exit_apart)).map(|_| program.blocks.push(empty.clone())));
    let (names, carriers) = Default::default();
    BlockCutter { old, piece_of, blocks: blocks.clone(), names, carriers }.run(program);
    blocks
}

struct BlockCutter {
    old: BlockData,
    /// The piece that each old value is computed in.
    piece_of: PrimaryMap<Value, usize>,
    /// The block of each piece.
    blocks: Vec<Block>,
    /// The name of each old value in each piece that has it.
    names: FxHashMap<(usize, Value), Value>,
    carriers: FxHashMap<Value, Var>,
}

impl BlockCutter {
    fn run(mut self, program: &mut Program) {
        for (value, inst) in self.old.insts.clone() {
            let piece = self.piece_of[value];
            let op = inst.op.map(|operand| self.import(program, operand, piece, value.index()));
            let name = program.blocks[self.blocks[piece]].push(op, inst.width, inst.span);
            self.names.insert((piece, value), name);
        }
        let last = self.blocks.len() - 1;
        let mut exit = self.old.exit.clone();
        exit.map_operand(|operand| self.import(program, operand, last, self.old.insts.len()));
        program.blocks[self.blocks[last]].exit = exit;
        for pair in self.blocks.windows(2) {
            program.blocks[pair[0]].exit = Exit::Jump(pair[1]);
        }
    }

    /// The name of an old value in a piece, for the instruction at the position `user`.
    fn import(&mut self, program: &mut Program, value: Value, piece: usize, user: usize) -> Value {
        if let Some(&name) = self.names.get(&(piece, value)) {
            return name;
        }
        let inst = self.old.insts[value];
        let origin = self.piece_of[value];
        debug_assert!(origin < piece, "a value is defined before it is used");
        let between = || self.old.insts.values().take(user).skip(value.index());
        let is_set_between = |var: Var| between().any(|inst| matches!(inst.op, Op::Set(set, _) if set == var));
        // A variable that has been given the value, and keeps it until it is used.
        let holder = between().enumerate().find_map(|(nth, set)| match set.op {
            Op::Set(var, given) if given == value && program.vars[var].bindings.is_empty() => {
                let is_kept = between().skip(nth + 1).all(|later| !matches!(later.op, Op::Set(set, _) if set == var));
                is_kept.then_some(var)
            }
            _ => None,
        });
        let op = match inst.op {
            // Rematerialising these takes no register across the cut.
            Op::Const(_) => inst.op,
            Op::Get(var) if !is_set_between(var) => inst.op,
            Op::Zext(narrow) => Op::Zext(self.import(program, narrow, piece, user)),
            _ if let Some(var) = holder => Op::Get(var),
            _ => Op::Get(*self.carriers.entry(value).or_insert_with(|| {
                let var = program.temporary(format!("carried.{}", program.vars.len()), inst.width, inst.span);
                program.blocks[self.blocks[origin]].push(Op::Set(var, self.names[&(origin, value)]), 0, inst.span);
                var
            })),
        };
        let name = program.blocks[self.blocks[piece]].push(op, inst.width, inst.span);
        self.names.insert((piece, value), name);
        name
    }
}
