//! Uses what a sequencer can do besides one jump or one branch in a word.
//!
//! A word that only calls, returns, dispatches or takes a branch with fixed targets is folded into a
//! branch that leads to it. A handshake whose word cannot be repeated gets a word that retries the
//! access; `am9080a` needs that.

use crate::layout::flow::{Flow, WordData, WordId};
use crate::mir::{Encodings, Jump, MicroOp, Reach, Site, Terminator, distance_after};
use crate::target::extract::{FoldKind, Repertoire};
use crate::target::stall;
use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// The side of a handshake's branch that is taken once the device has answered.
const DONE: usize = 0;
/// The side that is taken until then.
const AGAIN: usize = 1;

pub fn fold(flow: &mut Flow, repertoire: &Repertoire) {
    let order = flow.reachable();
    if repertoire.sequencer.folds.is_empty() {
        return;
    }
    let in_degrees = flow.in_degrees(&order);
    let waits = waits_after(flow, &order);
    let mut folder = Folder { flow, repertoire, in_degrees, waits, retries: FxHashMap::default() };
    let (retried, others): (Vec<WordId>, Vec<WordId>) = order.into_iter().partition(|&word| folder.needs_retry(word));
    // These come first, since one that only repeats an access can serve as a retry.
    for word in others {
        folder.fold_branch(word);
    }
    for word in retried {
        folder.add_retry(word);
    }
}

/// For each word, how many more must pass until the late results that are on their way have landed.
fn waits_after(flow: &Flow, order: &[WordId]) -> SecondaryMap<WordId, u32> {
    let mut waits = SecondaryMap::<WordId, u32>::new();
    let mut pending = Vec::new();
    for &word in order {
        let stores = flow.words[word].all_ops().flat_map(|op| &op.stores);
        pending.extend(stores.filter(|store| store.wanted).map(|store| (word, store.delay)));
    }
    while let Some((word, wait)) = pending.pop() {
        if wait > waits[word] {
            waits[word] = wait;
            pending.extend(flow.words[word].terminator.targets().into_iter().map(|next| (next, wait - 1)));
        }
    }
    waits
}

/// An access, and how it is left once that is done. Handshakes with the same key share a retry.
#[derive(PartialEq, Eq, Hash)]
struct RetryKey {
    access: u32,
    /// The number of the operation that then chooses among `targets`. A return has neither.
    test: Option<u32>,
    targets: Vec<WordId>,
}

struct Folder<'a> {
    flow: &'a mut Flow,
    repertoire: &'a Repertoire<'a>,
    /// As they were before any fold.
    in_degrees: SecondaryMap<WordId, u32>,
    waits: SecondaryMap<WordId, u32>,
    retries: FxHashMap<RetryKey, WordId>,
}

impl Folder<'_> {
    /// If `word` branches, folds in the first of its targets that is worth it.
    fn fold_branch(&mut self, word: WordId) {
        let data = &self.flow.words[word];
        let Terminator::Branch(op, targets) = data.terminator.clone() else { return };
        if op.repeats && data.ops.is_empty() && self.folded(word, DONE).is_some() {
            let key = RetryKey::new(&op, &self.flow.words[targets[DONE]].terminator);
            self.retries.entry(key).or_insert(word);
        }
        for side in 0..2 {
            let Some(terminator) = self.folded(word, side) else { continue };
            // A word that falls through on the other side ties down what comes next.
            let is_far = terminator.op().is_some_and(|op| op.jumps.iter().any(|jump| jump.reach == Reach::Anywhere));
            if is_far || self.in_degrees[targets[1 - side]] == 1 {
                self.apply(word, side, terminator);
                return;
            }
        }
    }

    fn needs_retry(&self, word: WordId) -> bool {
        let data = &self.flow.words[word];
        let is_handshake = data.terminator.op().is_some_and(|op| op.repeats);
        is_handshake && !stall::can_repeat(&Vec::from_iter(data.all_ops()), &self.repertoire.sites)
    }

    /// The retry goes on as the word does, if both can fold that in. Otherwise it is a subroutine.
    fn add_retry(&mut self, word: WordId) {
        let Terminator::Branch(op, [next, _]) = self.flow.words[word].terminator.clone() else { return };
        let access = op.retry.clone().unwrap_or(op);
        let goes_on = self.folded(word, DONE).is_some_and(|terminator| terminator.call().is_none());
        if goes_on {
            let retry = self.retry(word, access, Some(next));
            self.flow.words[word].set_target(AGAIN, retry);
            self.must_fold(word, DONE);
        } else {
            let retry = self.retry(word, access, None);
            let call = self.flow.words.push(WordData::empty(Terminator::Call([retry, next]), 0.0));
            self.flow.words[word].set_target(AGAIN, call);
            self.must_fold(word, AGAIN);
        }
    }

    /// A word that repeats `access` for `word` until it is done. Then it is left as `next` is, or else returns.
    fn retry(&mut self, word: WordId, access: Arc<MicroOp>, next: Option<WordId>) -> WordId {
        let then = next.map_or(&Terminator::Return, |next| &self.flow.words[next].terminator);
        let key = RetryKey::new(&access, then);
        if let Some(&retry) = self.retries.get(&key) {
            return retry;
        }
        let done = match next {
            Some(next) => next,
            None => self.flow.words.push(WordData::empty(Terminator::Return, 0.0)),
        };
        let retry = self.flow.words.next_key();
        let span = self.flow.words[word].span;
        self.flow.words.push(WordData { span, ..WordData::empty(Terminator::Branch(access, [done, retry]), 0.0) });
        self.must_fold(retry, DONE);
        self.retries.insert(key, retry);
        retry
    }

    /// A cycle between two attempts would end the access, so a word that does not fold cannot be encoded.
    fn must_fold(&mut self, word: WordId, side: usize) {
        debug_assert!(matches!(self.flow.words[word].terminator, Terminator::Branch(..)));
        match self.folded(word, side) {
            Some(terminator) => self.apply(word, side, terminator),
            None => self.flow.words[word].unencodable = true,
        }
    }

    /// How a word is left if the target on one side of its branch, the *inner* word, is folded into it.
    fn folded(&self, word: WordId, side: usize) -> Option<Terminator<WordId>> {
        let outer = &self.flow.words[word];
        let Terminator::Branch(test, targets) = &outer.terminator else { return None };
        // The word that would go may be what a late result is waiting in.
        if self.waits[word] > 0 {
            return None;
        }
        let inner = &self.flow.words[self.past_slots(targets[side])?];
        let other = targets[1 - side];
        let kind = match &inner.terminator {
            // A conditional call returns to where it goes when it does not call.
            Terminator::Call([_, back]) if *back == other => FoldKind::Call,
            Terminator::Return => FoldKind::Return,
            Terminator::Table(..) => FoldKind::Dispatch,
            Terminator::Branch(op, _) if !op.repeats => FoldKind::Branch(op.tests.first()?.family),
            _ => return None,
        };
        if inner.unencodable || !can_absorb(outer, test, inner) {
            return None;
        }

        let (codes, mut owns) = self.beside_test(word);
        owns.extend(&test.owns);
        let inner_op = inner.terminator.op();
        let mut jumps = Vec::new();
        for jump in self.repertoire.sequencer.folds_of(&test.tests, side == 0, kind) {
            // The inner operation has the targets in the order that its own test needs.
            let targets = match inner_op {
                Some(op) if kind == FoldKind::Dispatch => {
                    op.jumps.iter().map(|own| own.targets).find(|&targets| targets == jump.targets)
                }
                Some(op) => op.jumps.first().map(|own| own.targets),
                None => Some(jump.targets),
            };
            if let Some(targets) = targets
                && self.repertoire.format.admits(&codes.and(&jump.codes), &[&owns[..], &jump.owns].concat())
            {
                jumps.push(Jump { targets, ..jump });
            }
        }
        if jumps.is_empty() {
            return None;
        }

        let mut op = MicroOp { jumps, solitary: Vec::new(), ..MicroOp::clone(test) };
        if let Some(inner_op) = inner_op {
            op.loads.extend(&inner_op.loads);
        }
        // The condition of a `CallIf` is true for the call, and that of an `Unless` for the other side.
        let true_side = if kind == FoldKind::Call { side } else { 1 - side };
        if true_side != 0 {
            negate(&mut op);
        }
        Some(match inner.terminator {
            Terminator::Call(both) => Terminator::CallIf(Arc::new(op), both),
            _ => Terminator::Unless(Arc::new(op), other, Box::new(inner.terminator.clone())),
        })
    }

    /// The word that holds the terminator of a jump at `first`, if that and its delay slots do nothing else.
    fn past_slots(&self, first: WordId) -> Option<WordId> {
        let mut word = first;
        for _ in 0..self.repertoire.machine.next_delay {
            match self.flow.words[word] {
                WordData { ref ops, terminator: Terminator::Goto(next), .. } if ops.is_empty() => word = next,
                _ => return None,
            }
        }
        (self.flow.jumping_word(word) == first).then_some(word)
    }

    /// The encodings of the other operations in the word that has the bits of a branch, and the sites that they own.
    fn beside_test(&self, branch: WordId) -> (Encodings, Vec<Site>) {
        let mut codes = Encodings::any();
        let mut owns = Vec::new();
        for (op, _) in self.flow.words[self.flow.jumping_word(branch)].ops.iter().filter(|(op, _)| !op.ends_block) {
            codes = codes.and(&op.codes);
            owns.extend(&op.owns);
        }
        (codes, owns)
    }

    /// Gives `word` what [`Self::folded`] has found for that side. The inner word stays for any others that lead to it.
    fn apply(&mut self, word: WordId, side: usize, terminator: Terminator<WordId>) {
        let outer = &self.flow.words[word];
        let target = self.past_slots(outer.terminator.targets()[side]).expect("the side has been folded");
        let inner = &self.flow.words[target];
        let share = outer.odds.get(side).copied().unwrap_or(0.5);
        let odds = match terminator {
            // The word after a call runs whether or not the call is made.
            Terminator::CallIf(..) => vec![share, 1.0],
            _ => (0..inner.terminator.targets().len())
                .map(|slot| share * inner.odds.get(slot).unwrap_or(&1.0))
                .chain([1.0 - share])
                .collect(),
        };
        let tight = inner.tight || outer.tight && terminator.call().is_some();
        let remaining_weight = (inner.weight - outer.weight * share).max(0.0);

        self.flow.words[target].weight = remaining_weight;
        let outer = &mut self.flow.words[word];
        outer.terminator = terminator;
        outer.odds = odds;
        outer.tight = tight;
        // What could not be encoded was the branch that it had before.
        outer.unencodable = false;
    }
}

impl RetryKey {
    fn new(access: &MicroOp, then: &Terminator<WordId>) -> Self {
        RetryKey { access: access.number, test: then.op().map(|op| op.number), targets: then.targets() }
    }
}

/// Whether `inner` only chooses where to go, and would choose the same in the cycle of `outer`, which makes `test`.
fn can_absorb(outer: &WordData, test: &MicroOp, inner: &WordData) -> bool {
    let inner_op = inner.terminator.op();
    if !inner.ops.is_empty() || inner_op.is_some_and(|op| !op.stores.is_empty()) {
        return false;
    }
    let loads = inner_op.map_or(&[][..], |op| &op.loads);
    outer.all_ops().flat_map(|op| &op.stores).all(|store| {
        // A late write would still be on its way beyond the call or the return.
        let lingers = store.delay > 0 && inner_op.is_none() && !test.repeats;
        !lingers && distance_after(store, loads.iter(), [].into_iter()).is_none_or(|distance| distance <= 0)
    })
}

fn negate(op: &mut MicroOp) {
    for test in &mut op.tests {
        test.inverted = !test.inverted;
    }
    // The text of a handshake is its access, not its condition.
    if !op.repeats {
        op.text = format!("!({})", op.text);
    }
}
