//! Joins the selected blocks of a program into [`Code`].

use super::allocate::Allocation;
use super::tables::{Table, Tables};
use crate::lower::legalise::Legal;
use crate::mir::{
    Access, Block, BlockId, Bundle, Code, Cube, Extent, MicroOp, Packing, Reserved, Site, Store, Terminator,
};
use crate::schedule::depend::Problem;
use crate::target::cover::Catalogue;
use crate::target::extract::{Repertoire, SiteKind};
use cranelift_entity::{EntityRef, PrimaryMap};
use std::collections::BTreeSet;
use std::sync::Arc;
use wilkes_compaction::Schedule;
use wilkes_ir::{self as ir, Exit, Liveness};
use wilkes_machines::{StorageKind, Word};
use wilkes_syntax::Span;

/// The operations that selection chose for a block, and the schedule by which it judged them.
pub struct Selected {
    pub block: ir::Block,
    pub problem: Problem,
    pub schedule: Schedule,
    /// Its branch tests the opposite of the source's condition.
    pub inverted: bool,
}

impl Selected {
    /// A block has the number that it has in the program.
    pub fn id(&self) -> BlockId {
        BlockId::new(self.block.index())
    }
}

pub fn join(
    legal: &Legal,
    liveness: &Liveness,
    allocation: &Allocation,
    tables: &Tables,
    selected: &[Selected],
    catalogue: &Catalogue,
) -> Code {
    let program = &legal.program;
    // Every block halts until it is filled in below. The last one stays so.
    let halt = Block { fixed: true, ..Block::new(Terminator::Halt, 0.0, Span::NONE) };
    let blocks: PrimaryMap<BlockId, Block> = (0..=halt_block(program).index()).map(|_| halt.clone()).collect();
    let procs = program.compiled_procs().into_iter().map(|proc| &program.procs[proc]);
    let mut code = Code {
        blocks,
        start: block_or_halt(program, program.procs[program.start].entry),
        labels: procs.map(|proc| (block_or_halt(program, proc.entry), proc.name.clone())).collect(),
        observed: observed(legal, allocation, catalogue),
        data: data_words(legal, allocation, selected, catalogue),
        opaque: false,
    };
    code.data.extend(tables.data().flatten().map(|address| address as u32));
    for chosen in selected {
        let source = &program.blocks[chosen.block];
        let weight = liveness.frequency(chosen.block);
        let mut terminator = terminator_of(chosen, program, tables);
        if let (Terminator::Dispatch(op, id), &Exit::Jump(hub)) = (&terminator, &source.exit)
            && !code.blocks[*id].is_hub()
        {
            let table = table(op.clone(), hub, program, tables);
            code.blocks[*id] =
                Block { fixed: true, ..Block::new(table, liveness.frequency(hub), program.blocks[hub].span) };
        }
        if let Exit::Raw { fields, .. } = &source.exit {
            // A raw word gets a block of its own, which no pass may touch or move anything across.
            let number = Reserved::RawWord(code.blocks.next_key()).number();
            let raw = Block {
                bundles: vec![Bundle::of(MicroOp { number, ..raw_word(fields, catalogue.repertoire) }, source.span)],
                packing: Packing::from(Schedule { words: vec![0], length: 1 }),
                fixed: true,
                fenced: true,
                ..Block::new(terminator, weight, source.span)
            };
            terminator = Terminator::Goto(code.blocks.push(raw));
        }
        code.blocks[block_or_halt(program, chosen.block)] = Block {
            bundles: chosen.problem.bundles.clone(),
            packing: chosen.schedule.clone().into(),
            fixed: source.together,
            fenced: matches!(source.exit, Exit::Barrier(_) | Exit::Raw { .. }),
            ..Block::new(terminator, weight, source.span)
        };
    }
    code.infer_odds();
    code.balance_weights();
    code.share_operations();
    code
}

/// The one block that halts, which follows those of the program.
fn halt_block(program: &ir::Program) -> BlockId {
    BlockId::new(program.blocks.len())
}

/// The block of the same number, unless the program never gets there.
fn block_if_reached(program: &ir::Program, block: ir::Block) -> Option<BlockId> {
    (!program.is_unreachable(block)).then(|| BlockId::new(block.index()))
}

fn block_or_halt(program: &ir::Program, block: ir::Block) -> BlockId {
    block_if_reached(program, block).unwrap_or(halt_block(program))
}

fn table(op: Arc<MicroOp>, switch: ir::Block, program: &ir::Program, tables: &Tables) -> Terminator<BlockId> {
    let Table { indexing, entries, .. } = tables.of(switch);
    let target = |key: u64| block_if_reached(program, program.blocks[switch].exit.taken(key)?);
    let mut entries = Vec::from_iter((0..entries).map(target));
    if indexing.is_reversed {
        entries.reverse();
    }
    Terminator::Table(op, entries, indexing)
}

fn terminator_of(selected: &Selected, program: &ir::Program, tables: &Tables) -> Terminator<BlockId> {
    let id = |block: ir::Block| block_or_halt(program, block);
    let source = &program.blocks[selected.block];
    let mut ops = selected.problem.bundles.iter().flat_map(|bundle| &bundle.ops).map(|(op, _)| op);
    let control = ops.find(|op| op.ends_block).cloned();
    match (&source.exit, control) {
        (&Exit::Branch { yes, no, .. }, Some(op)) => {
            let targets = if selected.inverted { [no, yes] } else { [yes, no] };
            Terminator::Branch(op, targets.map(id))
        }
        (Exit::Switch { .. }, Some(op)) => table(op, selected.block, program, tables),
        (&Exit::Jump(hub), Some(op)) => Terminator::Dispatch(op, id(hub)),
        (&Exit::Call { proc, next }, _) => Terminator::Call([id(program.procs[proc].entry), id(next)]),
        (&(Exit::Jump(next) | Exit::Barrier(next) | Exit::Raw { next, .. }), _) => Terminator::Goto(id(next)),
        (Exit::Return, _) => Terminator::Return,
        _ => Terminator::Goto(halt_block(program)),
    }
}

/// The storage of the program's variables and arrays.
fn observed(legal: &Legal, allocation: &Allocation, catalogue: &Catalogue) -> Vec<Extent> {
    let parts = legal.scalars.iter().flat_map(|scalar| &scalar.parts);
    let homes = parts.flat_map(|&part| &allocation.homes[part]).map(|&home| catalogue.extent(home));
    homes.chain(arrays(legal)).collect()
}

fn arrays(legal: &Legal) -> impl Iterator<Item = Extent> {
    legal.taken.iter().map(|(storage, range)| Extent { storage: Some(*storage), start: range.start, end: range.end })
}

/// The words of the control store that hold variables, arrays or spills, as EMMY's do.
fn data_words(legal: &Legal, allocation: &Allocation, selected: &[Selected], catalogue: &Catalogue) -> BTreeSet<u32> {
    let machine = catalogue.repertoire.machine;
    let bundles = selected.iter().flat_map(|block| &block.problem.bundles);
    let written = bundles.flat_map(Bundle::stores).map(|store| store.access.extent);
    let homes = allocation.homes.values().flatten().map(|&home| catalogue.extent(home));
    let mut words = BTreeSet::new();
    for extent in written.chain(homes).chain(arrays(legal)) {
        if extent.storage.is_some_and(|storage| machine.storage[storage].kind == StorageKind::ControlStore) {
            words.extend((extent.start..extent.end).map(|address| address as u32));
        }
    }
    words
}

/// A raw microinstruction, which may do anything but choose the next word.
fn raw_word(fields: &[(String, u64)], repertoire: &Repertoire) -> MicroOp {
    let Repertoire { machine, format, sites, .. } = repertoire;
    let cube = raw_encoding(fields, repertoire);
    let owns: Vec<Site> = sites.all().filter(|&site| !matches!(sites.kind(site), SiteKind::Sequencer)).collect();

    // What it does is not worked out, so it counts as reading everything, and as writing all of what it may write.
    let whole = |storage| Extent { storage: Some(machine.underlying(storage)), start: 0, end: u64::MAX };
    let loads = machine.storage.keys().map(|storage| Access { extent: whole(storage), phase: 1 }).collect();
    let mut stores = Vec::new();
    for &site in &owns {
        let may_act = format.triggers.iter().any(|trigger| trigger.sites.contains(&site) && trigger.cube.meets(&cube));
        if may_act && let Some(write) = sites.write(site) {
            let access = Access { extent: whole(write.storage), phase: write.phase };
            stores.push(Store { access, delay: write.delay, site, wanted: true, fleeting: false });
        }
    }

    let text = fields.iter().map(|(name, value)| format!("{name} = {value}")).collect::<Vec<_>>().join(", ");
    MicroOp { text: format!("micro {{ {text} }}"), codes: cube.into(), loads, stores, owns, ..MicroOp::default() }
}

/// The word with these fields and the defaults of the others. The sequencer's bits stay open unless a field names them.
fn raw_encoding(fields: &[(String, u64)], repertoire: &Repertoire) -> Cube {
    let Repertoire { machine, format, .. } = repertoire;
    let sequencing = format.onward.cubes().iter().fold(Word::ZERO, |bits, cube| bits | cube.mask | cube.held);
    let mut bits = format.default;
    let mut mask = Word::below(machine.word_bits) & !sequencing;
    for (name, value) in fields {
        for field in machine.fields.iter().filter(|field| field.name == *name) {
            bits.set(field.low, field.width, *value);
            mask.set(field.low, field.width, u64::MAX);
        }
    }
    Cube { mask, bits: bits & mask, held: Word::ZERO }
}
