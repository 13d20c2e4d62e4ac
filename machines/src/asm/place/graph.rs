//! The text as the placer sees it: its lines and their copies, each with the constraint that its jump makes.

use super::reach::{Known, LineReach};
use super::text::{Text, Verdict};
use crate::asm::mobility::Mobility;
use crate::place::{Addresses, Constraint, Metropolis, Placeable, Shape, Stuck, TiedTargets, WordId};
use cranelift_entity::{EntityRef, PrimaryMap};
use rustc_hash::FxHashMap;
use std::rc::Rc;
use std::sync::Arc;
use wilkes_syntax::Span;

/// How many of the addresses that a copy could have are looked at, to see whether one is not fixed.
const PLACES_TRIED: usize = 8;

/// The first words are the lines, with their numbers.
pub struct Graph<'a, 'f> {
    text: &'a Text<'a>,
    /// By line.
    reaches: &'a [Option<Rc<LineReach<'f>>>],
    is_pinned: Vec<bool>,
    words: PrimaryMap<WordId, Vertex>,
    /// For the targets of a branch that could not reach them, those that it has now. Another branch to them can share these.
    replaced: FxHashMap<Vec<WordId>, Vec<WordId>>,
}

struct Vertex {
    line: usize,
    targets: Vec<WordId>,
    /// If it is a copy, the jump that needs it.
    copied_for: Option<Span>,
}

/// A line or a copy of one, with the addresses that have been found.
pub struct PlacedWord {
    pub line: usize,
    pub is_copy: bool,
    pub address: u32,
    pub targets: Vec<u32>,
}

impl<'a, 'f> Graph<'a, 'f> {
    pub fn new(text: &'a Text<'a>, reaches: &'a [Option<Rc<LineReach<'f>>>]) -> Self {
        let mut is_pinned = Vec::from_iter(text.lines.iter().map(|line| line.mobility != Mobility::Free));
        let mut words = PrimaryMap::new();
        for (nth, line) in text.lines.iter().enumerate() {
            words.push(Vertex {
                line: nth,
                targets: line.targets.iter().copied().map(WordId::new).collect(),
                copied_for: None,
            });
            if line.verdict == Verdict::Misplaced {
                for &target in &line.targets {
                    is_pinned[target] = text.lines[target].mobility == Mobility::Fixed;
                }
            }
        }
        Graph { text, reaches, is_pinned, words, replaced: FxHashMap::default() }
    }

    pub fn homes(&self) -> impl Iterator<Item = (WordId, u32)> {
        self.text.lines.iter().enumerate().map(|(nth, line)| (WordId::new(nth), line.draft.address))
    }

    pub fn pinned(&self) -> Vec<(WordId, u32)> {
        self.homes().filter(|(word, _)| self.is_pinned[word.index()]).collect()
    }

    pub fn line(&self, word: WordId) -> usize {
        self.words[word].line
    }

    pub fn copied_for(&self) -> Vec<Span> {
        self.words.values().filter_map(|node| node.copied_for).collect()
    }

    pub fn placed(&self, addresses: &Addresses) -> Vec<PlacedWord> {
        let placed = |(word, node): (WordId, &Vertex)| PlacedWord {
            line: node.line,
            is_copy: node.copied_for.is_some(),
            address: addresses.of(word),
            targets: node.targets.iter().map(|&target| addresses.of(target)).collect(),
        };
        self.words.iter().map(placed).collect()
    }

    fn reach(&self, word: WordId) -> Option<&'a Rc<LineReach<'f>>> {
        let node = &self.words[word];
        let only_halts = node.copied_for.is_some() && self.text.is_at_halt(&self.text.lines[node.line]);
        if only_halts { None } else { self.reaches[node.line].as_ref() }
    }

    /// Whether a copy of `target` could go where `target` itself cannot.
    fn is_worth_copying(&self, target: WordId, search: &Metropolis) -> bool {
        let jumps_to_it = self.words.values().filter(|node| node.targets.contains(&target)).count();
        let is_bound = search.is_fixed(search.address(target)) || jumps_to_it > 1;
        is_bound && self.text.lines[self.line(target)].can_run_elsewhere
    }
}

impl<'f> Placeable for Graph<'_, 'f> {
    type Constraint = Jump<'f>;

    fn words(&self) -> Vec<WordId> {
        self.words.keys().collect()
    }

    /// A pinned target may well be where it should, so it is left to the search whether it needs a copy.
    fn tied_targets(&self, word: WordId) -> Option<TiedTargets> {
        let shape = self.reach(word)?.shape.as_ref()?;
        let targets = self.words[word].targets.clone();
        let has_pinned = targets.iter().any(|target| self.is_pinned.get(target.index()) == Some(&true));
        (!has_pinned).then(|| TiedTargets { targets, distances: shape.offsets.clone() })
    }

    fn shape(&mut self, word: WordId) -> Result<Arc<Shape>, Stuck> {
        self.reach(word).and_then(|reach| reach.shape.clone()).ok_or(Stuck::Unreachable(word))
    }

    fn constraint(&mut self, word: WordId) -> Result<Option<Jump<'f>>, Stuck> {
        let line = &self.text.lines[self.line(word)];
        Ok(self.reach(word).map(|reach| Jump {
            word,
            targets: self.words[word].targets.clone(),
            reach: reach.clone(),
            in_text: Known::of(line.draft.address, self.text.target_addresses(line)),
            is_right_in_text: line.verdict == Verdict::Right,
        }))
    }

    fn copy_target(&mut self, word: WordId, _: usize, target: WordId) -> WordId {
        let line = self.line(target);
        let targets =
            if self.text.is_at_halt(&self.text.lines[line]) { Vec::new() } else { self.words[target].targets.clone() };
        let copied_for = Some(self.text.lines[self.line(word)].draft.span);
        self.words.push(Vertex { line, targets, copied_for })
    }

    fn set_target(&mut self, word: WordId, slot: usize, target: WordId) {
        self.words[word].targets[slot] = target;
    }

    /// Copies a target, which costs no cycle. It is one that alone would help, if there is such a one.
    fn ease(&mut self, word: WordId, _: &[WordId], search: &Metropolis) -> Option<WordId> {
        let reach = self.reach(word)?;
        let targets = self.words[word].targets.clone();
        if let Some(others) = self.replaced.get(&targets)
            && reach.shape.is_some()
        {
            self.words[word].targets = others.clone();
            return others.iter().copied().find(|other| !targets.contains(other));
        }
        let now = Known::of(search.address(word), targets.iter().map(|&target| search.address(target)));
        let mut rng = fastrand::Rng::with_seed(word.as_u32().into());
        let mut would_help = |slot: usize| {
            let mut places = (0..PLACES_TRIED).filter_map(|_| reach.pick(now, Known::target(slot), &mut rng));
            places.any(|place| !search.is_fixed(place))
        };
        let slots = (0..targets.len()).filter(|&slot| self.is_worth_copying(targets[slot], search));
        let slot = slots.min_by_key(|&slot| !would_help(slot))?;
        let copy = self.copy_target(word, slot, targets[slot]);
        self.set_target(word, slot, copy);
        self.replaced.insert(targets, self.words[word].targets.clone());
        Some(copy)
    }
}

pub struct Jump<'f> {
    word: WordId,
    targets: Vec<WordId>,
    reach: Rc<LineReach<'f>>,
    /// The addresses of the text, for which the answer is exact.
    in_text: Known,
    is_right_in_text: bool,
}

impl Jump<'_> {
    fn known(&self, addresses: &Addresses) -> Known {
        Known::of(addresses.of(self.word), self.targets.iter().map(|&target| addresses.of(target)))
    }
}

impl Constraint for Jump<'_> {
    fn word(&self) -> WordId {
        self.word
    }

    fn targets(&self) -> &[WordId] {
        &self.targets
    }

    /// A branch is harder to meet again than a plain jump.
    fn weight(&self) -> i32 {
        self.targets.len().max(1) as i32
    }

    fn is_met(&self, addresses: &Addresses) -> bool {
        let known = self.known(addresses);
        if known == self.in_text { self.is_right_in_text } else { self.reach.allows(known) }
    }

    fn propose(&self, addresses: &Addresses, rng: &mut fastrand::Rng) -> Option<(WordId, u32)> {
        let mut known = self.known(addresses);
        let slot = rng.usize(..=self.targets.len());
        let Some(&target) = self.targets.get(slot) else {
            return Some((self.word, self.reach.pick(known, Known::HERE, rng)?));
        };
        // Both targets may have to move, as one group or one after the other.
        if self.targets.len() == 2 && (self.reach.are_paired(known) || rng.bool()) {
            known = known.without(Known::target(1 - slot));
        }
        Some((target, self.reach.pick(known, Known::target(slot), rng)?))
    }
}
