//! Uses what a sequencer can do besides one jump or one branch in a word.
//!
//! A word that only calls, returns, dispatches or takes a branch with fixed targets is folded into a
//! branch that leads to it. A handshake whose word cannot be repeated gets a word that retries the
//! access. A branch to the top of the stack, the *anchor*, has that pushed when the program starts.

use crate::layout::flow::{Flow, WordData, WordId};
use crate::mir::{Jump, MicroOp, Reach, Terminator, distance_after};
use crate::target::extract::{Deed, Repertoire};
use crate::target::stall;
use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use std::rc::Rc;

pub fn fold(flow: &mut Flow, repertoire: &Repertoire) {
    let mut folder = Folder { flow, repertoire };
    folder.anchor();
    let order = folder.flow.reachable();
    let stores = order.iter().flat_map(|&word| folder.flow.words[word].all_ops()).flat_map(|op| &op.stores);
    // The word that would go may be what a late result is waiting in.
    let is_timed = stores.into_iter().any(|store| store.wanted && store.delay > 0) || repertoire.machine.next_delay > 0;
    if is_timed || repertoire.sequencer.folds.is_empty() {
        return;
    }
    let mut entries = SecondaryMap::<WordId, u32>::new();
    order.iter().flat_map(|&word| folder.flow.words[word].terminator.targets()).for_each(|target| entries[target] += 1);
    let mut retries = FxHashMap::default();
    // Those that only repeat an access come first, since they can serve as the others' retries.
    let (whole, others): (Vec<WordId>, Vec<WordId>) = order.into_iter().partition(|&word| !folder.needs_retry(word));
    for word in whole {
        let data = &folder.flow.words[word];
        let Terminator::Branch(op, targets) = data.terminator.clone() else { continue };
        if op.repeats && data.ops.is_empty() && folder.folded(word, 0).is_some() {
            retries.entry(folder.key(&op, Some(targets[0]))).or_insert(word);
        }
        // A word that falls through on the other side ties down what comes next.
        let suits = |side: usize, terminator: &Terminator<WordId>| {
            let is_far = terminator.op().is_some_and(|op| op.jumps.iter().any(|jump| jump.reach == Reach::Anywhere));
            is_far || entries[targets[1 - side]] == 1
        };
        let folded = (0..2).find_map(|side| {
            folder.folded(word, side).filter(|terminator| suits(side, terminator)).map(|terminator| (side, terminator))
        });
        folded.into_iter().for_each(|(side, terminator)| folder.apply(word, side, terminator));
    }
    others.into_iter().for_each(|word| folder.add_retry(word, &mut retries));
}

/// An access, and how it is left once that is done: its operation and targets. Both are empty for a return.
type Retry = (u32, Option<u32>, Vec<WordId>);

struct Folder<'a> {
    flow: &'a mut Flow,
    repertoire: &'a Repertoire<'a>,
}

impl Folder<'_> {
    /// The start calls the program, which leaves the anchor on the stack. A branch that wants another
    /// word there, or that runs under a further call, is left with no way to be encoded.
    fn anchor(&mut self) {
        let side_of =
            |&word: &WordId| Some((word, self.repertoire.sequencer.anchored_side(&self.flow.words[word].terminator)?));
        let anchored: Vec<(WordId, usize)> = self.flow.reachable().iter().filter_map(side_of).collect();
        let Some(&(first, side)) = anchored.first() else { return };
        let targets = self.flow.words[first].terminator.targets();
        let mut is_nested = SecondaryMap::<WordId, bool>::new();
        for [callee, _] in self.flow.reachable().into_iter().filter_map(|word| self.flow.words[word].terminator.call())
        {
            if !is_nested[callee] {
                self.flow.reachable_from(callee).into_iter().for_each(|word| is_nested[word] = true);
            }
        }
        // The other side is a fixed address, which only one word can have.
        let vector = self.flow.words.push(WordData::wait(targets[1 - side], 0.0));
        for (word, own) in anchored {
            let data = &mut self.flow.words[word];
            let Terminator::Branch(op, both) = &mut data.terminator else { continue };
            if (both[own], both[1 - own]) != (targets[side], targets[1 - side]) || is_nested[word] {
                *op = Rc::new(MicroOp { number: MicroOp::IMPOSSIBLE, jumps: Vec::new(), ..MicroOp::clone(op) });
            }
            both[1 - own] = vector;
            self.flow.words[vector].weight += self.flow.words[word].traffic(1 - own);
        }
        let call = WordData::empty(Terminator::Call([self.flow.start, targets[side]]), 1.0);
        self.flow.start = self.flow.words.push(WordData { tight: true, ..call });
    }

    fn needs_retry(&self, word: WordId) -> bool {
        let (data, sites) = (&self.flow.words[word], &self.repertoire.sites);
        data.terminator.op().is_some_and(|op| op.repeats) && !stall::can_repeat(&Vec::from_iter(data.all_ops()), sites)
    }

    fn key(&self, access: &MicroOp, next: Option<WordId>) -> Retry {
        let terminator = next.map_or(&Terminator::Return, |next| &self.flow.words[next].terminator);
        (access.number, terminator.op().map(|op| op.number), terminator.targets())
    }

    /// The retry goes on as the word does, if both can fold that in. Otherwise it is a subroutine.
    fn add_retry(&mut self, word: WordId, retries: &mut FxHashMap<Retry, WordId>) {
        let Terminator::Branch(op, [next, _]) = self.flow.words[word].terminator.clone() else { return };
        let access = op.retry.clone().unwrap_or_else(|| op.clone());
        let goes_on = self.folded(word, 0).is_some_and(|terminator| terminator.call().is_none());
        let key = self.key(&access, goes_on.then_some(next));
        let retry = *retries.entry(key).or_insert_with(|| {
            let done = if goes_on { next } else { self.flow.words.push(WordData::empty(Terminator::Return, 0.0)) };
            let terminator = Terminator::Branch(access, [done, self.flow.words.next_key()]);
            let retry =
                self.flow.words.push(WordData { span: self.flow.words[word].span, ..WordData::empty(terminator, 0.0) });
            self.insist(retry, 0);
            retry
        });
        let again =
            if goes_on { retry } else { self.flow.words.push(WordData::empty(Terminator::Call([retry, next]), 0.0)) };
        self.flow.words[word].set_target(1, again);
        self.insist(word, usize::from(!goes_on));
    }

    /// A cycle between two attempts would end the access, so a word that does not fold cannot be encoded.
    fn insist(&mut self, word: WordId, side: usize) {
        match (self.folded(word, side), &mut self.flow.words[word].terminator) {
            (Some(terminator), _) => self.apply(word, side, terminator),
            (None, Terminator::Branch(op, _)) => {
                *op = Rc::new(MicroOp { number: MicroOp::IMPOSSIBLE, jumps: Vec::new(), ..MicroOp::clone(op) })
            }
            (None, _) => {}
        }
    }

    /// How a word is left if the target on one side of its branch is folded into it.
    fn folded(&self, word: WordId, side: usize) -> Option<Terminator<WordId>> {
        let (data, sequencer) = (&self.flow.words[word], &self.repertoire.sequencer);
        let Terminator::Branch(test, targets) = &data.terminator else { return None };
        let (inner, other) = (&self.flow.words[targets[side]], targets[1 - side]);
        let deed = match &inner.terminator {
            Terminator::Call([_, back]) if *back == other => Deed::Call,
            Terminator::Return => Deed::Return,
            Terminator::Table(..) => Deed::Dispatch,
            Terminator::Branch(op, _) if !op.repeats => Deed::Branch(op.tests.first()?.family),
            _ => return None,
        };
        let (own, mut stores) = (inner.terminator.op(), data.all_ops().flat_map(|op| &op.stores));
        let loads = own.map_or(&[][..], |op| &op.loads);
        let is_in_time = stores.all(|store| {
            let lingers = store.delay > 0 && own.is_none() && !test.repeats;
            !lingers && distance_after(store, loads.iter(), [].into_iter()).is_none_or(|distance| distance <= 0)
        });
        (inner.ops.is_empty() && own.is_none_or(|op| op.stores.is_empty()) && is_in_time).then_some(())?;

        let (codes, owns) = data.encodings();
        let jumps = sequencer.folds_of(&test.tests, side == 0, deed).filter_map(|jump| {
            let targets = match own {
                Some(op) if deed == Deed::Dispatch => op.jumps.iter().find(|own| own.targets == jump.targets)?.targets,
                Some(op) => op.jumps.first()?.targets,
                None => jump.targets,
            };
            self.repertoire
                .format
                .admits(&codes.and(&jump.codes), &[&owns[..], &jump.owns].concat())
                .then_some(Jump { targets, ..jump })
        });
        let jumps = Some(Vec::from_iter(jumps)).filter(|jumps| !jumps.is_empty())?;
        // Its condition is true for the call, or for the other side of any other deed.
        let is_opposite = (side == 1) == (deed == Deed::Call);
        let mut op = MicroOp { jumps, solitary: Vec::new(), ..MicroOp::clone(test) };
        op.loads.extend(loads);
        op.tests.iter_mut().for_each(|test| test.inverted ^= is_opposite);
        if is_opposite && !op.repeats {
            op.text = format!("!({})", op.text);
        }
        Some(match inner.terminator {
            Terminator::Call(both) => Terminator::CallIf(Rc::new(op), both),
            _ => Terminator::Unless(Rc::new(op), other, Box::new(inner.terminator.clone())),
        })
    }

    fn apply(&mut self, word: WordId, side: usize, terminator: Terminator<WordId>) {
        let data = &self.flow.words[word];
        let (inner, share) = (data.terminator.targets()[side], data.odds.get(side).copied().unwrap_or(0.5));
        let (traffic, folded) = (data.weight * share, &self.flow.words[inner]);
        let odds = match terminator {
            Terminator::CallIf(..) => vec![share, 1.0],
            _ => (0..folded.terminator.targets().len())
                .map(|slot| share * folded.odds.get(slot).unwrap_or(&1.0))
                .chain([1.0 - share])
                .collect(),
        };
        let tight = folded.tight || data.tight && terminator.call().is_some();
        self.flow.words[inner].weight = (folded.weight - traffic).max(0.0);
        let data = &mut self.flow.words[word];
        (data.terminator, data.odds, data.tight) = (terminator, odds, tight);
    }
}
