//! Sorts blocks into *kinds*, whose members differ only in their constants, and in which elements of an array they use.
//!
//! Specialising makes dozens of handlers that are alike. One of them is searched with the budget of all, and the others
//! repeat its choices.

use super::Task;
use crate::lower::represent::is_element;
use cranelift_entity::SecondaryMap;
use cranelift_entity::packed_option::ReservedValue;
use rustc_hash::FxHashMap;
use std::mem::discriminant;
use wilkes_ir::{Block, Op, Var};

pub struct Kind {
    /// The member that is selected first.
    pub first: Block,
    /// That of all its members.
    pub weight: f64,
    /// How many instructions each has.
    pub size: usize,
}

pub struct BlockKinds {
    pub all: Vec<Kind>,
    /// The position of each block's kind.
    pub of: SecondaryMap<Block, usize>,
}

impl BlockKinds {
    pub fn new(task: Task, blocks: &[Block]) -> BlockKinds {
        let program = &task.legal.program;
        let mut kinds = BlockKinds { all: Vec::new(), of: SecondaryMap::new() };
        let mut positions = FxHashMap::default();
        for &block in blocks {
            let data = &program.blocks[block];
            let outline = |mut op: Op| {
                if let Some(var) = op.var_mut().filter(|var| is_element(&program.vars[**var].name)) {
                    *var = Var::reserved_value();
                }
                if let Op::Const(_) = op { Op::Const(0) } else { op }
            };
            let insts = Vec::from_iter(data.insts.values().map(|inst| (outline(inst.op), inst.width)));
            let hub = task.tables.hub_after(program, block);
            let key = (insts, discriminant(&data.exit), data.exit.operand(), hub, data.together);
            let position = *positions.entry(key).or_insert(kinds.all.len());
            if position == kinds.all.len() {
                kinds.all.push(Kind { first: block, weight: 0.0, size: data.insts.len() });
            }
            kinds.all[position].weight += (task.weight)(block);
            kinds.of[block] = position;
        }
        kinds
    }
}
