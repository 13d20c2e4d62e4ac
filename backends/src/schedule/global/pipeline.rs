//! Software pipelining: the first operations of a loop's next round share words with the last of the present one.
//!
//! The head of a loop is cut into a *front* and a *back*, and the front moves round the loop. Every such cut is priced,
//! the best is kept if it pays, and the result may be cut again. So unlike `rotate`, which moves an operation at a time
//! and only if that costs nothing, it can spend words in front of the loop to shorten the loop itself.
//!
//! ```text
//! as it was          the branch in the back          the branch in the front
//!                          front                           front, or leave
//! loop: front        loop: back                      loop: back
//!       back               front, again or leave           front, again or leave
//!                                                    leave: back
//! ```
//!
//! In the first form the front runs once too often, which must be harmless. In the second nothing does, but the loop must
//! be a single block.

use super::editor::Editor;
use super::fill::loop_heads;
use super::moves::can_share_out;
use crate::mir::{Block, BlockId, Bundle, NEGLIGIBLE, Terminator};
use std::collections::BTreeSet;

/// How many rounds may come to be under way at once, besides the present one.
const MAX_STAGES: usize = 3;
/// A longer block has enough to pack within one round.
const MAX_CUT_BUNDLES: usize = 24;
/// Each predecessor of the head gets a copy of the front.
const MAX_SOURCES: usize = 4;

/// For each bundle of a block, 0 if it is in the front and 1 if it is in the back.
type Cut = Vec<usize>;

pub fn run(editor: &mut Editor) {
    if editor.code().opaque {
        return;
    }
    let heads = loop_heads(editor);
    for head in editor.by_weight().into_iter().filter(|&block| heads.contains(block)) {
        let is_inverted = editor.attempt(|editor| {
            let body = invert(editor, head)?;
            pipeline(editor, body);
            Some(())
        });
        if !is_inverted {
            pipeline(editor, head);
        }
    }
}

/// Makes one block of a loop that tests at its top, by copying the test to its bottom. Returns that block.
fn invert(editor: &mut Editor, head: BlockId) -> Option<BlockId> {
    let Terminator::Branch(_, targets) = editor[head].terminator else { return None };
    let is_body = |&block: &BlockId| {
        matches!(editor[block].terminator, Terminator::Goto(next) if next == head) && editor.entries(block) == 1
    };
    let body = targets.into_iter().find(is_body)?;
    editor.absorb(body, head)?;
    Some(body)
}

fn pipeline(editor: &mut Editor, head: BlockId) {
    for _ in 0..MAX_STAGES {
        let block = &editor[head];
        let is_small = block.bundles.len() <= MAX_CUT_BUNDLES && editor.entries(head) <= MAX_SOURCES;
        if !editor.is_open(head) || block.fenced || head == editor.code().start || !is_small {
            return;
        }
        let mut best: Option<(f64, Cut)> = None;
        for cut in cuts(block) {
            if let Some(change) = editor.price_of(|editor| move_front(editor, head, &cut))
                && best.as_ref().is_none_or(|&(least, _)| change < least)
            {
                best = Some((change, cut));
            }
        }
        if !best.is_some_and(|(_, cut)| editor.attempt(|editor| move_front(editor, head, &cut))) {
            return;
        }
    }
}

/// The cuts that are worth a trial: after some words, after a bundle and all that it needs, and before a bundle and all
/// that needs it. Each comes with the branch in the front too.
fn cuts(block: &Block) -> BTreeSet<Cut> {
    let bundles = &block.bundles;
    let count = bundles.len();
    let with_needs = |mut cut: Cut| {
        for later in (0..count).rev() {
            for earlier in 0..later {
                if cut[later] == 0 && bundles[earlier].depends_on(&bundles[later]) {
                    cut[earlier] = 0;
                }
            }
        }
        cut
    };
    let mut cuts = BTreeSet::new();
    for word in 1..block.length() {
        cuts.insert(with_needs(block.placed().map(|(_, at)| usize::from(at >= word)).collect()));
    }
    for number in 0..count {
        cuts.insert(with_needs((0..count).map(|other| usize::from(other != number)).collect()));
        let mut users = vec![0; count];
        users[number] = 1;
        for later in number + 1..count {
            let is_user = (number..later).any(|it| users[it] == 1 && bundles[it].depends_on(&bundles[later]));
            users[later] = usize::from(is_user);
        }
        cuts.insert(users);
    }
    if let Some(branch) = bundles.iter().position(Bundle::ends_block) {
        for mut cut in cuts.clone() {
            cut[branch] = 0;
            cuts.insert(with_needs(cut));
        }
    }
    cuts.retain(|cut| cut.contains(&0) && cut.contains(&1) && can_share_out(bundles, cut));
    cuts
}

fn move_front(editor: &mut Editor, head: BlockId, cut: &Cut) -> Option<()> {
    let part = |piece: usize| {
        Vec::from_iter(editor[head].bundles.iter().zip(cut).filter(|&(_, &own)| own == piece).map(|(it, _)| it.clone()))
    };
    let [front, back] = [0, 1].map(part);
    if front.iter().any(Bundle::ends_block) {
        move_with_branch(editor, head, front, back)
    } else {
        move_ahead_of_branch(editor, head, &front, back)
    }
}

fn move_ahead_of_branch(editor: &mut Editor, head: BlockId, front: &[Bundle], back: Vec<Bundle>) -> Option<()> {
    let sources = Vec::from_iter(editor.sources(head));
    // The head may be its own predecessor, so the front must leave it before any is added to.
    editor.set(head, Block { bundles: back, ..editor[head].clone() });
    for source in sources {
        let (source, fuller) = match editor.appended(source, head, front) {
            Some(fuller) => (source, fuller),
            None if source == head || editor[source].terminator.call().is_some() => return None,
            None => {
                let on_edge = editor.split_edge(source, head);
                (on_edge, editor.appended(on_edge, head, front)?)
            }
        };
        editor.repack(source, fuller)?;
    }
    editor.repack(head, editor[head].clone())
}

fn move_with_branch(editor: &mut Editor, head: BlockId, front: Vec<Bundle>, back: Vec<Bundle>) -> Option<()> {
    let block = editor[head].clone();
    let Terminator::Branch(_, targets) = block.terminator else { return None };
    if !targets.contains(&head) {
        return None;
    }
    let exit = targets.into_iter().find(|&target| target != head)?;
    // The prover compares memory and ports at the branch, so their writes must not lag behind it.
    if !back.iter().all(|bundle| editor.is_pure(bundle)) {
        return None;
    }
    let sources = Vec::from_iter(editor.sources(head).filter(|&source| source != head));
    let entries = block.weight * block.odds(exit);

    let [prologue, epilogue] = [editor.fresh(), editor.fresh()];
    let mut kernel = Block { weight: (block.weight - entries).max(NEGLIGIBLE), ..block.clone() };
    kernel.retarget(exit, epilogue);
    editor.repack(prologue, Block { bundles: front.clone(), weight: entries, ..kernel.clone() })?;
    for &source in &sources {
        editor.retarget(source, head, prologue);
    }
    editor.repack(head, Block { bundles: [&back[..], &front].concat(), ..kernel })?;
    editor.repack(epilogue, Block { bundles: back, ..Block::new(Terminator::Goto(exit), entries, block.span) })?;

    // The two may find room in the words around the loop.
    if let [source] = sources[..] {
        editor.attempt(|editor| editor.absorb(source, prologue));
    }
    if editor.entries(exit) == 1 {
        editor.attempt(|editor| editor.absorb(epilogue, exit));
    }
    Some(())
}
