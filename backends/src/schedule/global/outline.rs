//! Outlining: a run of operations that stands in several places becomes a subroutine.
//!
//! The runs are found by growing every repeated one a bundle at a time. Those that promise to save
//! most are tried first, and each place calls the subroutine only if that pays there.

use super::editor::{Editor, MAX_BUNDLES};
use super::moves::are_welded;
use crate::mir::{Block, BlockId, Bundle, Terminator};
use cranelift_entity::{EntitySet, SecondaryMap};
use std::collections::BTreeMap;

/// A block gives up one run in a round.
const ROUNDS: usize = 12;

/// A block, and the number of a bundle in it.
type Site = (BlockId, usize);

pub fn run(editor: &mut Editor) {
    search(editor);
    // Operations that steer the data path ride in whatever word has room, so a second order shows other runs.
    for id in editor.code().reachable() {
        if editor.is_open(id)
            && editor[id].bundles.len() <= MAX_BUNDLES
            && let Some(block) = in_order_of_words(&editor[id])
        {
            editor.set(id, block);
        }
    }
    search(editor);
}

/// The same block with its bundles in a sequence that follows its schedule, if that means the same.
fn in_order_of_words(block: &Block) -> Option<Block> {
    let (bundles, words) = (&block.bundles, &block.packing.schedule.words);
    (!bundles.iter().flat_map(Bundle::stores).any(|store| store.fleeting)).then_some(())?;
    let (mut left, mut sorted) = (Vec::from_iter(0..bundles.len()), block.clone());
    for position in 0..bundles.len() {
        let is_ready =
            |&nth: &usize| left[..nth].iter().all(|&earlier| !bundles[earlier].depends_on(&bundles[left[nth]]));
        let rank = |&nth: &usize| (words[left[nth]], bundles[left[nth]].ends_block(), bundles[left[nth]].kind());
        let number = left.remove((0..left.len()).filter(is_ready).min_by_key(rank)?);
        (sorted.bundles[position], sorted.packing.schedule.words[position]) = (bundles[number].clone(), words[number]);
    }
    Some(sorted)
}

fn search(editor: &mut Editor) {
    let mut refused = std::collections::BTreeSet::new();
    for _ in 0..ROUNDS {
        let (mut runs, mut touched) = (repeats(editor), EntitySet::new());
        runs.sort_by_key(|(length, sites)| std::cmp::Reverse((length - 1) * (sites.len() - 1)));
        for (length, mut sites) in runs {
            let count = sites.len();
            sites.retain(|site| !touched.contains(site.0));
            if sites.len() < 2 || sites.len() * 2 < count {
                continue;
            }
            let at = |offset: usize, &(id, first): &Site| &editor[id].bundles[first + offset];
            let shared = |offset: usize| {
                sites.iter().fold(at(offset, &sites[0]).clone(), |shared, site| shared.standing_for(at(offset, site)))
            };
            let body = Vec::from_iter((0..length).map(shared));
            let key = (Vec::from_iter(body.iter().map(Bundle::kind)), sites.len());
            if refused.contains(&key) || !editor.attempt(|editor| outline(editor, &body, &sites)) {
                refused.insert(key);
            } else {
                touched.extend(sites.iter().map(|site| site.0));
            }
        }
        if touched.is_empty() {
            break;
        }
    }
}

/// How many return addresses may be on the stack while each block runs.
fn depths(editor: &Editor, most: u32) -> SecondaryMap<BlockId, Option<u32>> {
    let (mut depths, mut open) = (SecondaryMap::new(), vec![(editor.code().start, 0)]);
    while let Some((id, depth)) = open.pop() {
        if depths[id] < Some(depth) {
            depths[id] = Some(depth);
            let is_called = |next: BlockId| editor[id].terminator.call().is_some_and(|call| call[0] == next);
            open.extend(editor[id].successors().map(|next| (next, most.min(depth + u32::from(is_called(next))))));
        }
    }
    depths
}

/// The runs that stand in several places, and that not all of those continue or begin alike.
fn repeats(editor: &Editor) -> Vec<(usize, Vec<Site>)> {
    let most = editor.compactor.repertoire.sequencer.call_depth;
    let depths = depths(editor, most);
    let can_call = |&id: &BlockId| editor.is_open(id) && depths[id] < Some(most);
    let blocks = editor.code().reachable().into_iter().filter(can_call);
    let starts: Vec<Site> = blocks.flat_map(|id| (0..editor[id].bundles.len()).map(move |first| (id, first))).collect();
    // What follows the operation that ends a block must stay after it.
    let kind = |id: BlockId, number: usize| {
        let bundles = editor[id].bundles.get(..=number)?;
        (!bundles.iter().any(Bundle::ends_block)).then(|| bundles[number].kind())
    };
    let (mut runs, mut open) = (Vec::new(), vec![(0, starts)]);
    while let Some((length, sites)) = open.pop() {
        let mut longer: BTreeMap<_, Vec<Site>> = BTreeMap::new();
        for &(id, first) in &sites {
            kind(id, first + length).into_iter().for_each(|kind| longer.entry(kind).or_default().push((id, first)));
        }
        let before = |&(id, first): &Site| kind(id, first.checked_sub(1)?);
        if length > 0 && before(&sites[0]).is_some() && sites.iter().all(|site| before(site) == before(&sites[0])) {
            continue;
        }
        if length > 1 && longer.values().all(|others| others.len() < sites.len()) {
            let mut apart = sites;
            apart.dedup_by(|later, earlier| later.0 == earlier.0 && later.1 < earlier.1 + length);
            runs.extend((apart.len() > 1).then_some((length, apart)));
        }
        open.extend(longer.into_values().filter(|sites| sites.len() > 1).map(|sites| (length + 1, sites)));
    }
    runs
}

fn outline(editor: &mut Editor, body: &[Bundle], sites: &[Site]) -> Option<()> {
    let routine = editor.fresh();
    let span = editor[sites[0].0].span;
    let mut block = Block { bundles: body.to_vec(), ..Block::new(Terminator::Return, 0.0, span) };
    block.packing = editor.compactor.pack(body, &block.boundary(Vec::new(), false))?;
    // Later sites of a block first, so that the earlier ones keep their numbers. The first call
    // has to pay for the subroutine, so it is made whatever it costs.
    for &site in sites.iter().rev() {
        if editor.entries(routine) == 0 {
            if can_part(editor, site, body.len()) {
                editor.set(routine, block.clone());
                call(editor, site, body.len(), routine)?;
            }
        } else if can_part(editor, site, body.len()) {
            editor.attempt(|editor| call(editor, site, body.len(), routine));
        }
    }
    Some(())
}

fn can_part(editor: &Editor, (id, first): Site, length: usize) -> bool {
    let bundles = &editor[id].bundles;
    let can_cut = |at: usize| at <= bundles.len() && !are_welded(&bundles[..at], &bundles[at..]);
    editor.is_open(id) && can_cut(first) && can_cut(first + length)
}

fn call(editor: &mut Editor, (id, first): Site, length: usize, routine: BlockId) -> Option<()> {
    let (block, rest) = (editor[id].clone(), editor.fresh());
    let (before, after) = (block.bundles[..first].to_vec(), block.bundles[first + length..].to_vec());
    editor.set(routine, Block { weight: editor[routine].weight + block.weight, ..editor[routine].clone() });
    let only_returns = after.is_empty() && matches!(block.terminator, Terminator::Return);
    let terminator = if only_returns { Terminator::Goto(routine) } else { Terminator::Call([routine, rest]) };
    editor
        .repack(id, Block { bundles: before, ..Block::new(terminator, block.weight, block.bundles[first].ops[0].1) })?;
    if only_returns { Some(()) } else { editor.repack(rest, Block { bundles: after, ..block }) }
}
