//! Joins the selected blocks of a program into [`Code`].

use super::allocate::Allocation;
use crate::lower::legalise::Legal;
use crate::mir::{Access, Block, BlockId, Bundle, Code, Cube, Extent, MicroOp, Packing, Site, Store, Terminator};
use crate::schedule::depend::Problem;
use crate::target::cover::Catalogue;
use crate::target::extract::{Repertoire, SiteKind};
use cranelift_entity::{EntityRef, PrimaryMap};
use std::collections::BTreeSet;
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
    /// What has been added to the selector of its dispatch.
    pub table_base: u64,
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
    selected: &[Selected],
    catalogue: &Catalogue,
) -> Code {
    let program = &legal.program;
    let repertoire = catalogue.repertoire;
    let observed = observed(legal, allocation, catalogue);
    let data = data_words(legal, allocation, selected, catalogue);
    let halt = BlockId::new(program.blocks.len());
    let stop = Block { fixed: true, ..Block::new(Terminator::Halt, 0.0, Span::NONE) };
    let blocks: PrimaryMap<BlockId, Block> = (0..=halt.index()).map(|_| stop.clone()).collect();
    let own = |block: ir::Block| (!program.is_unreachable(block)).then(|| BlockId::new(block.index()));
    let id = |block: ir::Block| own(block).unwrap_or(halt);
    let procs = program.compiled_procs().into_iter().map(|proc| &program.procs[proc]);
    let labels = procs.map(|proc| (id(proc.entry), proc.name.clone())).collect();
    let start = id(program.procs[program.start].entry);
    let mut code = Code { blocks, start, labels, observed, data, opaque: false };
    for Selected { block, problem, schedule, inverted, table_base } in selected {
        let (data, weight) = (&program.blocks[*block], liveness.frequency(*block));
        let control = problem.bundles.iter().flat_map(|bundle| &bundle.ops).find(|op| op.0.ends_block);
        let terminator = match (&data.exit, control.map(|op| op.0.clone())) {
            (&Exit::Branch { yes, no, .. }, Some(op)) => {
                Terminator::Branch(op, if *inverted { [no, yes] } else { [yes, no] }.map(id))
            }
            (exit @ &Exit::Switch { value, .. }, Some(op)) => {
                let entries = (0..1 << data.insts[value].width).map(|value| own(exit.taken(value)?));
                Terminator::Table(op, entries.collect(), *table_base)
            }
            (&Exit::Call { proc, next }, _) => Terminator::Call([id(program.procs[proc].entry), id(next)]),
            (Exit::Raw { fields, next, .. }, _) => {
                let number = MicroOp::FIRST_RAW + code.blocks.len() as u32;
                let bundles = vec![Bundle::of(MicroOp { number, ..raw_word(fields, repertoire) }, data.span)];
                let packing = Packing::from(Schedule { words: vec![0], length: 1 });
                let plain = Block::new(Terminator::Goto(id(*next)), weight, data.span);
                Terminator::Goto(code.blocks.push(Block { bundles, packing, fixed: true, fenced: true, ..plain }))
            }
            (&(Exit::Jump(next) | Exit::Barrier(next)), _) => Terminator::Goto(id(next)),
            (Exit::Return, _) => Terminator::Return,
            _ => Terminator::Goto(halt),
        };
        code.blocks[id(*block)] = Block {
            bundles: problem.bundles.clone(),
            packing: schedule.clone().into(),
            fixed: data.together,
            fenced: matches!(data.exit, Exit::Barrier(_) | Exit::Raw { .. }),
            ..Block::new(terminator, weight, data.span)
        };
    }
    code.infer_odds();
    code.balance_weights();
    code.share_operations();
    code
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

impl Code {
    /// A target with one way in shows how often that way is taken. The others share what is left.
    fn infer_odds(&mut self) {
        let sources = self.predecessors();
        for block in self.reachable() {
            let data = &self.blocks[block];
            let (sole, shared): (Vec<BlockId>, Vec<BlockId>) =
                data.successors().partition(|&to| sources[to].len() == 1);
            let total = |targets: &[BlockId]| targets.iter().map(|&to| self.blocks[to].weight).sum::<f64>().max(1e-12);
            let (known, left) = (total(&sole), (data.weight - total(&sole)).max(data.weight * 1e-3));
            let (among_shared, all) = (total(&shared), known + if shared.is_empty() { 0.0 } else { left });
            let odds = |to: BlockId| match sources[to].len() {
                1 => self.blocks[to].weight / all,
                _ => left * self.blocks[to].weight / among_shared / all,
            };
            // Whatever the estimates say, a program halts only once.
            let halts = |to: BlockId| {
                matches!(self.blocks[self.blocks[to].passes_to().unwrap_or(to)].terminator, Terminator::Halt)
            };
            let odds = |to: BlockId| odds(to).max(1e-12) * if halts(to) { 0.01 } else { 1.0 };
            if data.edges.len() > 1 && data.terminator.call().is_none() {
                let sum: f64 = data.successors().map(odds).sum();
                self.blocks[block].edges = data.successors().map(|to| (to, odds(to) / sum)).collect();
            }
        }
    }
}

/// A raw microinstruction, which may do anything but choose the next word.
fn raw_word(fields: &[(String, u64)], repertoire: &Repertoire) -> MicroOp {
    let Repertoire { machine, format, sites, .. } = repertoire;
    let sequencing = format.onward.cubes().iter().fold(Word::ZERO, |bits, cube| bits | cube.mask | cube.held);
    let (mut bits, mut mask) = (format.default, Word::below(machine.word_bits) & !sequencing);
    for (name, value) in fields {
        for field in machine.fields.iter().filter(|field| field.name == *name) {
            bits.set(field.low, field.width, *value);
            mask.set(field.low, field.width, u64::MAX);
        }
    }
    let cube = Cube { mask, bits: bits & mask, held: Word::ZERO };
    let owns: Vec<Site> = sites.all().filter(|&site| !matches!(sites.kind(site), SiteKind::Sequencer)).collect();
    let is_quiet =
        |site: Site| !format.triggers.iter().any(|loud| loud.sites.contains(&site) && loud.cube.meets(&cube));
    let whole = |storage| Extent { storage: Some(machine.underlying(storage)), start: 0, end: u64::MAX };
    let stores = owns.iter().filter(|&&site| !is_quiet(site)).filter_map(|&site| {
        let write = sites.write(site)?;

        Some(Store {
            access: Access { extent: whole(write.storage), phase: write.phase },
            delay: write.delay,
            site,
            wanted: true,
            fleeting: false,
        })
    });
    let text = fields.iter().map(|(name, value)| format!("{name} = {value}")).collect::<Vec<_>>().join(", ");
    let everything = machine.storage.keys().map(|storage| Access { extent: whole(storage), phase: 1 });
    MicroOp {
        loads: everything.collect(),
        text: format!("micro {{ {text} }}"),
        codes: cube.into(),
        stores: stores.collect(),
        owns,
        ..MicroOp::default()
    }
}
