//! Gives the control-flow graph the shape that selection wants.
//!
//! Long blocks are cut into pieces, so that the time to compile grows with the length of the
//! program and not with its square; values that cross a cut go through new variables. Empty blocks
//! are put where selection may need to set registers; they cost nothing if they stay empty.

use cranelift_entity::{EntitySet, PrimaryMap};
use rustc_hash::FxHashMap;
use wilkes_ir::{Block, BlockData, Exit, LoopForest, Op, Program, Value, Var};

/// The most computing instructions that a piece has.
pub const USUAL_PIECE: usize = 48;
/// The same where registers have run out, so that few values are alive within a piece.
pub const SHORT_PIECE: usize = 1;

pub fn prepare(program: &mut Program, longest: usize) {
    split_long_blocks(program, longest);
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

fn split_long_blocks(program: &mut Program, longest: usize) {
    for block in program.compiled_blocks() {
        let data = &program.blocks[block];
        let count = size(data);
        if count > longest && !data.together {
            let piece_count = count.div_ceil(longest);
            BlockCutter::new(program, block, count.div_ceil(piece_count)).run(program);
        }
    }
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
    /// Empties the block, which becomes the first of pieces that have `piece_size` computing instructions each.
    fn new(program: &mut Program, block: Block, piece_size: usize) -> Self {
        let empty = BlockData::new(Exit::Unreachable, program.blocks[block].span);
        let old = std::mem::replace(&mut program.blocks[block], empty.clone());
        program.blocks[block].runs = old.runs;

        let mut piece_of = PrimaryMap::new();
        let mut blocks = vec![block];
        let mut computed = 0;
        for inst in old.insts.values() {
            if computes(inst.op) {
                if computed == blocks.len() * piece_size {
                    blocks.push(program.blocks.push(empty.clone()));
                }
                computed += 1;
            }
            piece_of.push(blocks.len() - 1);
        }
        BlockCutter { old, piece_of, blocks, names: FxHashMap::default(), carriers: FxHashMap::default() }
    }

    fn run(mut self, program: &mut Program) {
        for (value, inst) in self.old.insts.clone() {
            let piece = self.piece_of[value];
            let op = inst.op.map(|operand| self.import(program, operand, piece));
            let name = program.blocks[self.blocks[piece]].push(op, inst.width, inst.span);
            self.names.insert((piece, value), name);
        }
        let last = self.blocks.len() - 1;
        let mut exit = self.old.exit.clone();
        exit.map_operand(|operand| self.import(program, operand, last));
        program.blocks[self.blocks[last]].exit = exit;
        for pair in self.blocks.windows(2) {
            program.blocks[pair[0]].exit = Exit::Jump(pair[1]);
        }
    }

    /// The name of an old value in a piece.
    fn import(&mut self, program: &mut Program, value: Value, piece: usize) -> Value {
        if let Some(&name) = self.names.get(&(piece, value)) {
            return name;
        }
        let inst = self.old.insts[value];
        let origin = self.piece_of[value];
        debug_assert!(origin < piece, "a value is defined before it is used");
        let is_set_later = |var: Var| {
            let mut later = self.old.insts.values().skip(value.as_u32() as usize);
            later.any(|inst| matches!(inst.op, Op::Set(set, _) if set == var))
        };
        let op = match inst.op {
            // Rematerialising these takes no register across the cut.
            Op::Const(_) => inst.op,
            Op::Get(var) if !is_set_later(var) => inst.op,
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
