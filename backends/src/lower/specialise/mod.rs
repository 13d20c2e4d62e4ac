//! Specialises an emulator's handlers by opcode.
//!
//! An arm such as `"01 ddd sss" => { r[d] = r[s]; }` serves 49 opcodes, and so picks its fields out again and indexes at
//! run time. After a dispatch on the whole opcode those bits are known, and a copy for each is one move. This pass
//! chooses the bits to dispatch on, makes the copies that are worth their words at the given [`Price`], and inlines the
//! procedures whose tests they decide.

mod choose;
mod decoder;
mod facts;
mod graph;
mod relevance;
mod survey;

use super::estimate::{Estimator, FEWEST_TARGETS};
use super::inline;
use crate::price::Price;
use choose::{Chooser, DispatchPlan};
use cranelift_entity::SecondaryMap;
use decoder::Decoder;
use graph::{CopyGraph, NodeId, TooLarge};
use rustc_hash::FxHashMap;
use survey::Census;
use wilkes_ir::{Block, Goal, Program};
use wilkes_syntax::Span;

/// `None` if the program is no emulator, or too large to copy. The estimate of the result stays within `most_words`
/// if that of the source does.
pub fn specialise(source: &Program, estimator: &mut Estimator, price: Price, most_words: f64) -> Option<Program> {
    wilkes_ir::rounds::Rounds::of(source).emulator.filter(|emulator| emulator.opcodes.len() >= FEWEST_TARGETS)?;
    if !estimator.dispatch.computed {
        return None;
    }
    let mut program = source.clone();
    inline::join_procedures(&mut program);
    let decoder = Decoder::find(&mut program)?;
    wilkes_ir::mark_cold_blocks(&mut program);
    let survey = Census::new(&program, &decoder);
    let chooser = Chooser { program: &program, decoder: &decoder, survey: &survey, price, most_words };
    let keys = chooser.keys(estimator.dispatch.bits);

    let mut best: Option<(f64, Program)> = None;
    for first_point in [decoder.decode].into_iter().chain(decoder.after_fetch) {
        let mut graph = CopyGraph::new(&program, &decoder, &survey, estimator, first_point);
        // A graph that has outgrown its bounds is of no more use, but the plans before that are.
        let _: Result<(), TooLarge> = (|| {
            let root = graph.plain(program.procs[decoder.proc].entry)?;
            let points = points(&mut graph, root, first_point, &decoder)?;
            for &key in &keys {
                if let Some(plan) = chooser.plan(&mut graph, root, &points, key)?
                    && best.as_ref().is_none_or(|&(least, _)| plan.cost < least)
                {
                    best = Some((plan.cost, build(&program, &decoder, &survey, &graph, root, &plan)));
                }
            }
            Ok(())
        })();
    }
    let (_, mut program) = best?;
    debug_assert_eq!(wilkes_ir::verify(&program), Ok(()), "after specialising");
    wilkes_ir::simplify(&mut program, Goal::Size, &mut |_, _| {});
    Some(program)
}

/// The points of dispatch. If the first is the end of the fetch, the `decode` is one too where something else leads to
/// it, as the System/360's EXECUTE does.
fn points(graph: &mut CopyGraph, root: NodeId, first_point: Block, decoder: &Decoder) -> Result<Vec<Block>, TooLarge> {
    let any = graph.handler(first_point, facts::Fact { mask: 0, bits: 0 }, graph::Depth::Shared)?;
    let reaches_decode =
        graph.reached_from([root, any]).iter().any(|&it| graph.nodes[it].point == Some(decoder.decode));
    Ok(if reaches_decode && first_point != decoder.decode {
        vec![first_point, decoder.decode]
    } else {
        vec![first_point]
    })
}

/// The program with the nodes of a plan as the blocks of the emulator's procedure.
fn build(
    source: &Program,
    decoder: &Decoder,
    survey: &Census,
    graph: &CopyGraph,
    root: NodeId,
    plan: &DispatchPlan,
) -> Program {
    let mut program = source.clone();
    let runs = wilkes_ir::has_profile(source).then(|| runs(graph, plan, survey.traffic.runs[decoder.decode]));

    let nodes = graph.reached_from(plan.tables.values().flatten().copied().chain([root]));
    let first = program.blocks.len() as u32;
    let blocks = FxHashMap::from_iter(nodes.iter().copied().zip((first..).map(Block::from_u32)));
    for &node in &nodes {
        let point = graph.nodes[node].point;
        let mut data = match point {
            Some(point) => graph.dispatch(plan.key, &plan.tables[&point]),
            None => graph.nodes[node].data.clone(),
        };
        data.exit.map_successors(|next| blocks[&next]);
        // A profile counts an instruction at each dispatch of the `decode`, and one instruction may pass both points.
        if point.is_some_and(|point| point != graph.first_point) {
            data.span = Span::NONE;
        }
        match (point, &runs) {
            (Some(point), _) => data.runs = source.blocks[point].runs,
            // What no handler leads to is outside the loop, and has kept its count.
            (None, Some(runs)) => data.runs = runs[node].map(|runs| runs as u64).or(data.runs),
            (None, None) => {}
        }
        program.blocks.push(data);
    }
    program.procs[decoder.proc].entry = blocks[&root];
    program
}

/// How often each node of the handlers runs, if the dispatch runs `rounds` times.
fn runs(graph: &CopyGraph, plan: &DispatchPlan, rounds: f64) -> SecondaryMap<NodeId, Option<f64>> {
    let mut runs = SecondaryMap::<NodeId, Option<f64>>::new();
    let scale = rounds / plan.runs.iter().sum::<f64>() / plan.tables.len() as f64;
    for (&entry, share) in plan.tables.values().flat_map(|table| table.iter().zip(&plan.runs)) {
        *runs[entry].get_or_insert_default() += scale * share;
    }
    // One node more than the graph has stands for the dispatch.
    let dispatch = graph.nodes.next_key();
    let successors = |node: NodeId| match graph.nodes.get(node) {
        Some(node) => node.edges.iter().map(|&(next, _)| next).collect(),
        None => plan.tables.values().flatten().copied().collect(),
    };
    for &node in &crate::mir::reverse_postorder(dispatch, successors)[1..] {
        let own = runs[node].unwrap_or(0.0);
        for &(next, odds) in &graph.nodes[node].edges {
            *runs[next].get_or_insert_default() += own * odds;
        }
    }
    runs
}
