//! Groups of words whose addresses are fixed relative to one another.

use crate::layout::flow::WordId;
use cranelift_entity::SecondaryMap;
use std::collections::BTreeMap;

#[derive(Clone, Debug, Default)]
pub struct Cluster {
    /// By offset.
    pub members: BTreeMap<i64, WordId>,
    /// The offsets are addresses.
    pub pinned: bool,
}

#[derive(Clone, Debug)]
pub struct Clusters {
    size: i64,
    /// The first is the pinned one. One that has been merged into another is empty.
    pub all: Vec<Cluster>,
    positions: SecondaryMap<WordId, Option<(usize, i64)>>,
}

impl Clusters {
    pub fn new(store_words: u32) -> Self {
        Clusters {
            size: store_words.into(),
            all: vec![Cluster { members: BTreeMap::new(), pinned: true }],
            positions: SecondaryMap::new(),
        }
    }

    /// The cluster of a word, and its offset there.
    pub fn position(&mut self, word: WordId) -> (usize, i64) {
        *self.positions[word].get_or_insert_with(|| {
            self.all.push(Cluster { members: BTreeMap::from([(0, word)]), pinned: false });
            (self.all.len() - 1, 0)
        })
    }

    pub fn is_alone(&mut self, word: WordId) -> bool {
        let cluster = self.position(word).0;
        cluster != 0 && self.all[cluster].members.len() == 1
    }

    /// Whether nothing is tied in front of `word`.
    pub fn starts_cluster(&self, word: WordId) -> bool {
        self.positions[word]
            .is_none_or(|(cluster, offset)| cluster != 0 && self.all[cluster].members.range(..offset).next().is_none())
    }

    /// Puts `word` at `address`, if that agrees with what is settled.
    pub fn pin(&mut self, word: WordId, address: u32) -> bool {
        let (cluster, offset) = self.position(word);
        self.merge(0, cluster, i64::from(address) - offset)
    }

    /// Puts `second` at `distance` after `first`, if that agrees with what is settled.
    pub fn tie(&mut self, first: WordId, second: WordId, distance: i64) -> bool {
        let ((a, from), (b, to)) = (self.position(first), self.position(second));
        let shift = from + distance - to;
        if b == 0 || a != 0 && self.all[a].members.len() < self.all[b].members.len() {
            self.merge(b, a, -shift)
        } else {
            self.merge(a, b, shift)
        }
    }

    fn merge(&mut self, into: usize, from: usize, shift: i64) -> bool {
        if into == from {
            return shift == 0;
        }
        let (host, moved) = (&self.all[into], self.all[from].members.keys().map(|offset| offset + shift));
        let ends = host.members.first_key_value().into_iter().chain(host.members.last_key_value()).map(|end| *end.0);
        let (low, high) = ends
            .chain(moved.clone())
            .fold((i64::MAX, i64::MIN), |(low, high), offset| (low.min(offset), high.max(offset)));
        let fits = if host.pinned { low >= 0 && high < self.size } else { high - low < self.size };
        if !fits || moved.into_iter().any(|offset| host.members.contains_key(&offset)) {
            return false;
        }
        for (offset, word) in std::mem::take(&mut self.all[from].members) {
            self.all[into].members.insert(offset + shift, word);
            self.positions[word] = Some((into, offset + shift));
        }
        true
    }
}
