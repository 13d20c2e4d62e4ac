//! Selects and places. Where a handler does not fit, it selects again: with more effort, and then with a second home.

use crate::Options;
use crate::graph::{Graph, Next};
use crate::place::{self, Placed, Unplaced};
use crate::refusal::{Refusal, RefusalKind};
use crate::select::{Context, Shadow, Subject};
use std::collections::BTreeSet;
use std::ops::Range;
use wilkes_ir::Goal;
use wilkes_machines::{Halt, Machine};
use wilkes_syntax::Diagnostic;

/// How many second homes are tried at a time.
const MOST_SHADOWS: usize = 4;

pub fn select_and_place(context: &mut Context, options: Options) -> Result<(Graph, Placed), Refusal> {
    // If second homes do not help, the user is told of the program as it was written.
    let mut without_shadows: Option<Refusal> = None;
    loop {
        context.select().map_err(|refusal| without_shadows.clone().unwrap_or(refusal))?;
        let why = match place_best(context, options.goal) {
            Ok(best) => return Ok(best),
            Err(why) => why,
        };
        if let Some(error) = lack_of_sequencer(context) {
            return Err(RefusalKind::NoPlace.with(error));
        }
        // An address field may not reach the second word of the fetch from everywhere.
        if context.graph.second_of_fetch.is_some() {
            context.may_overlap = false;
            continue;
        }
        let misfits = if let Unplaced::Stuck(_) = why { all_misfits(context) } else { Vec::new() };
        let is_hopeless =
            |opcode: &usize| context.is_shortest.get(opcode) == Some(&true) || context.too_long.contains(opcode);
        let hopeless = misfits.iter().copied().find(is_hopeless);
        let refusal = RefusalKind::NoPlace.with(unplaced(why, hopeless.or(misfits.first().copied()), context));
        let refusal = without_shadows.clone().unwrap_or(refusal);
        if misfits.is_empty() || options.is_brief {
            return Err(refusal);
        }

        // A handler may be too long for its row only because the search for a shorter one stopped early.
        let shadows = context.possible_shadows(&misfits);
        if hopeless.is_none() {
            context.too_long.extend(&misfits);
            if shadows.is_empty() || misfits_on_trial(context, &misfits[..1]) == 0 {
                continue;
            }
        }
        context.too_long.clear();
        let Some(shadow) = best_shadow(context, shadows, &misfits) else { return Err(refusal) };
        context.add_shadow(shadow);
        context.renew_work();
        without_shadows = Some(refusal);
    }
}

/// The second home with which most of the `misfits` fit, if any of them does.
fn best_shadow(context: &mut Context, shadows: BTreeSet<Shadow>, misfits: &[usize]) -> Option<Shadow> {
    let mut best = None;
    let mut fewest = misfits.len();
    for shadow in shadows.into_iter().take(MOST_SHADOWS) {
        context.add_shadow(shadow);
        let left = misfits_on_trial(context, misfits);
        context.remove_last_shadow();
        if left < fewest {
            (best, fewest) = (Some(shadow), left);
        }
    }
    best
}

/// How many of some opcodes have no place, if their words are selected again.
fn misfits_on_trial(context: &mut Context, opcodes: &[usize]) -> usize {
    // One other stays, so that there is still a dispatch.
    context.left_out = all_opcodes(context).filter(|opcode| !opcodes.contains(opcode)).skip(1).collect();
    let is_selected = context.select().is_ok();
    context.left_out.clear();
    opcodes.iter().filter(|&&opcode| !is_selected || is_misfit(opcode, context)).count()
}

/// Why there is no place, if that is because the machine cannot stop, or cannot run any words before an emulator's loop.
fn lack_of_sequencer(context: &mut Context) -> Option<Diagnostic> {
    let opcodes = all_opcodes(context);
    let Context { graph, terms, sets, target, emulator, .. } = context;
    let Machine { name, halt, .. } = target.machine;
    let can_stand_still = target
        .sequencer
        .tests
        .values()
        .any(|test| test.inputs.is_empty() && target.undisturbing(test.words, sets).1 == 0);
    if let Some(node) = graph.nodes.values().find(|node| node.next == Next::Halt)
        && *halt == Halt::SelfJump
        && !can_stand_still
    {
        let error = Diagnostic::error(format!("`{name}` has no way to halt")).at(node.spans[0], "this halts");
        let error = error.note("the description has no `halt`, and no word jumps to itself whatever the state");
        return Some(error.help("give the description a `halt when` or a `halt at`, or write `loop { }` here"));
    }

    let head = emulator.as_ref()?.head;
    let first = graph.first().filter(|&first| graph.follow(&Next::Region(head), 0) != Some(first))?;
    let fits_only_without = |opcode: usize| {
        let mut graph = graph.only(opcode);
        let fits_with = place::fits_alone(&graph, target, terms, sets);
        graph.start = Some(head);
        !fits_with && place::fits_alone(&graph, target, terms, sets)
    };
    if !opcodes.into_iter().any(fits_only_without) {
        return None;
    }
    let error = Diagnostic::error(format!("the sequencer of `{name}` has no place for the code before the loop"));
    let error = error.at(graph.nodes[first].spans[0], "here").note("its words take addresses that the loop needs");
    Some(error.help(
        "an initial value takes such code; leave it out, and let the reset or the guest program set the variable",
    ))
}

fn all_opcodes(context: &Context) -> Range<usize> {
    0..context.emulator.as_ref().map_or(0, |emulator| emulator.opcodes.len())
}

/// Whether the words of an opcode have no place even without the others.
fn is_misfit(opcode: usize, context: &mut Context) -> bool {
    let Context { graph, terms, sets, target, .. } = context;
    !place::fits_alone(&graph.only(opcode), target, terms, sets)
}

fn all_misfits(context: &mut Context) -> Vec<usize> {
    let misfits = Vec::from_iter(all_opcodes(context).filter(|&opcode| is_misfit(opcode, context)));
    // If none fits, the fault is the fetch's.
    if misfits.len() < all_opcodes(context).len() { misfits } else { Vec::new() }
}

/// Places the graph, and then tries whether it is any smaller where handlers share their first word.
fn place_best(context: &mut Context, goal: Goal) -> Result<(Graph, Placed), Unplaced> {
    let Context { graph, terms, sets, target, .. } = context;
    let mut best = place::place(graph, target, goal, terms, sets).map(|placed| (graph.clone(), placed));
    // A machine seldom has more than one table to spare.
    if let Some(shared) = graph.with_shared_heads(sets, target).into_iter().next()
        && let Ok(placed) = place::place(&shared, target, goal, terms, sets)
        && best.as_ref().map_or(true, |(graph, best)| placed.cost(&shared, goal) < best.cost(graph, goal))
    {
        best = Ok((shared, placed));
    }
    best
}

fn unplaced(why: Unplaced, misfit: Option<usize>, context: &Context) -> Diagnostic {
    let Machine { name, store_words, .. } = context.target.machine;
    let node = match why {
        Unplaced::TooLarge(words) => {
            return Diagnostic::error(format!(
                "the program takes {words} words, but the control store of `{name}` has {store_words}"
            ));
        }
        Unplaced::Stuck(node) => &context.graph.nodes[node],
    };
    let (subject, note) = match context.emulator.as_ref().zip(misfit) {
        Some((emulator, opcode)) => (
            Subject { opcodes: vec![opcode], spans: vec![emulator.opcodes[opcode].span] },
            format!(
                "it takes {} words with its fetch, and does not fit even by itself",
                context.words_of_opcode(opcode)
            ),
        ),
        None => (
            Subject { opcodes: node.opcodes.iter().copied().collect(), spans: node.spans.clone() },
            "no addresses were found from which each word leads to the next".to_owned(),
        ),
    };
    let error = Diagnostic::error(format!(
        "the sequencer of `{name}` has no place for the words of {}",
        context.name_of(&subject)
    ));
    error.at(subject.span(), "here").note(note)
}
