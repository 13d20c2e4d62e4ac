//! Puts each cluster at the first address where it fits, and then encodes the words.

use super::clusters::{Cluster, Clusters, PINNED};
use super::graph::Graph;
use super::link::Sharing;
use super::ways::Way;
use super::{Placed, Unplaceable};
use crate::layout::flow::WordId;
use crate::mir::{Cube, Indexing, Reach, Targets, Terminator};
use crate::target::extract::{Given, Repertoire};
use cranelift_entity::{EntitySet, SecondaryMap};
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;
use wilkes_machines::Word;

/// Also returns the words that cannot be encoded where they are.
pub fn first_fit(
    graph: Graph,
    clusters: Clusters,
    repertoire: &Repertoire,
    sharing: Sharing,
) -> Result<(Placed, Vec<WordId>), Unplaceable> {
    let order = graph.flow.reachable();
    let count = order.len() + graph.flow.data.len();
    if count > repertoire.machine.store_words as usize {
        return Err(Unplaceable::TooLarge(count));
    }
    let mut placer = Placer::new(graph, &order, repertoire);
    for cluster in in_placing_order(clusters, &order, sharing) {
        placer.place_cluster(&cluster).ok_or(Unplaceable::NoRoom(count))?;
    }
    let mut failures = Vec::new();
    // A word that dispatches by another's table takes the bits that name it from that word.
    let mut order = order;
    order.sort_by_key(|&word| matches!(placer.placed.flow.words[word].terminator, Terminator::Dispatch(..)));
    for word in order {
        if let Some((address, bits)) = placer.placed.addresses[word].zip(placer.encode(word)) {
            placer.placed.words.insert(address, (word, bits));
        } else {
            failures.push(word);
        }
    }
    Ok((placer.placed, failures))
}

/// The clusters of the words in `order`, without any other words.
fn in_placing_order(mut clusters: Clusters, order: &[WordId], sharing: Sharing) -> Vec<Cluster> {
    let mut numbers = vec![PINNED];
    let mut reachable = EntitySet::new();
    for &word in order {
        numbers.push(clusters.position(word).cluster);
        reachable.insert(word);
    }
    let mut sorted = Vec::new();
    for number in numbers {
        // Only its first word finds a cluster here: the others find the empty one that is left in its place.
        let mut cluster = std::mem::take(&mut clusters.all[number]);
        // A word that has been copied may have lost all its predecessors to the copies.
        cluster.members.retain(|_, word| reachable.contains(*word));
        if !cluster.members.is_empty() {
            sorted.push(cluster);
        }
    }
    // Clusters with gaps have the fewest places to go. The rest keep the order of the program, unless that has failed.
    sorted.sort_by_key(|cluster| {
        let is_awkward = cluster.has_gaps() || sharing != Sharing::Most;
        (!cluster.pinned, Reverse(if is_awkward { cluster.members.len() } else { 0 }))
    });
    sorted
}

struct Placer<'a> {
    repertoire: &'a Repertoire<'a>,
    ways: SecondaryMap<WordId, Arc<[Way]>>,
    targets: SecondaryMap<WordId, Vec<WordId>>,
    predecessors: SecondaryMap<WordId, Vec<WordId>>,
    /// The targets of the way that each word has been encoded with.
    taken: SecondaryMap<WordId, Option<Targets>>,
    occupied: Vec<bool>,
    /// Every address below it is occupied.
    lowest_free: usize,
    placed: Placed,
}

impl<'a> Placer<'a> {
    fn new(Graph { flow, ways }: Graph, order: &[WordId], repertoire: &'a Repertoire<'a>) -> Self {
        let mut targets = SecondaryMap::<WordId, Vec<WordId>>::new();
        let mut predecessors = SecondaryMap::<WordId, Vec<WordId>>::new();
        for &word in order {
            targets[word] = flow.words[word].terminator.targets();
            for &target in &targets[word] {
                predecessors[target].push(word);
            }
        }
        let occupied = (0..repertoire.machine.store_words).map(|address| flow.data.contains(&address)).collect();
        let placed = Placed {
            flow,
            addresses: SecondaryMap::new(),
            words: BTreeMap::new(),
            proms: BTreeMap::new(),
            lookups: BTreeMap::new(),
            row: None,
        };
        Placer { repertoire, ways, targets, predecessors, taken: SecondaryMap::new(), occupied, lowest_free: 0, placed }
    }

    fn place_cluster(&mut self, cluster: &Cluster) -> Option<()> {
        let (low, high) = cluster.bounds()?;
        let mut affected: Vec<WordId> =
            cluster.members.values().flat_map(|&word| self.predecessors[word].iter().copied().chain([word])).collect();
        affected.sort_unstable();
        affected.dedup();

        self.lowest_free += self.occupied[self.lowest_free..].iter().take_while(|&&occupied| occupied).count();
        let bases =
            if cluster.pinned { 0..1 } else { self.lowest_free as i64 - low..self.occupied.len() as i64 - high };
        for base in bases {
            if cluster.members.keys().any(|offset| self.occupied[(base + offset) as usize]) {
                continue;
            }
            for (offset, &word) in &cluster.members {
                self.placed.addresses[word] = Some((base + offset) as u32);
            }
            // Ties fix distances, but not alignment: on `mic1` the two sides of a branch differ in the top bit alone.
            if affected.iter().all(|&word| self.may_encode(word)) {
                for offset in cluster.members.keys() {
                    self.occupied[(base + offset) as usize] = true;
                }
                return Some(());
            }
        }
        None
    }

    fn target_addresses(&self, word: WordId) -> Option<Vec<u32>> {
        self.targets[word].iter().map(|&target| self.placed.addresses[target]).collect()
    }

    /// False if the addresses chosen so far rule out every way to leave `word`.
    fn may_encode(&self, word: WordId) -> bool {
        let Some(targets) = self.target_addresses(word) else { return true };
        let here = self.placed.addresses[word];
        self.ways[word].iter().any(|way| {
            // A short jump is assumed to reach, until all words have their addresses.
            way.reach == Reach::Near
                || here.is_none() && way.reads_here(self.repertoire)
                || way.encode(here.unwrap_or(0), &targets, Cube::ANY, self.repertoire).is_some()
        })
    }

    fn encode(&mut self, word: WordId) -> Option<Word> {
        let here = self.placed.addresses[word]?;
        let targets = self.target_addresses(word)?;
        self.ways[word].clone().iter().find_map(|way| {
            let bits = match (&self.placed.flow.words[word].terminator, way.targets) {
                (Terminator::Dispatch(..), _) => self.encode_like_owner(here, targets[0], way),
                (_, targets) if self.repertoire.is_lookup(targets) => self.encode_lookup(word, here, way),
                (_, Targets::Table { prom: Some(_), .. }) => self.encode_through_prom(word, here, &targets, way),
                _ => way.encode(here, &targets, Cube::ANY, self.repertoire),
            }?;
            self.taken[word] = Some(way.targets);
            Some(bits)
        })
    }

    /// Encodes a dispatch so that it leads through the table of the word at the address `owner`.
    fn encode_like_owner(&self, here: u32, owner: u32, way: &Way) -> Option<Word> {
        let &(word, bits) = self.placed.words.get(&owner)?;
        let Some(Targets::Table { address, prom, .. }) = self.taken[word] else { return None };
        let is_absolute = |targets| matches!(targets, Targets::Table { address, prom, .. } if self.repertoire.is_absolute(address, prom));
        if Some(way.targets) != self.taken[word]
            && !(is_absolute(way.targets) && self.repertoire.is_absolute(address, prom))
        {
            return None;
        }
        let mask = self.repertoire.wires.facts(address).support;
        way.encode(here, &[], Cube { mask, bits: bits & mask, held: Word::ZERO }, self.repertoire)
    }

    /// Writes the addresses of a table into the words of data that selection has set aside for them.
    fn encode_lookup(&mut self, word: WordId, here: u32, way: &Way) -> Option<Word> {
        let Terminator::Table(_, entries, Indexing { base, .. }) = self.placed.flow.words[word].terminator.plain()
        else {
            return None;
        };
        for (at, entry) in (*base as u32..).zip(entries) {
            self.placed.lookups.extend(entry.and_then(|entry| self.placed.addresses[entry]).map(|target| (at, target)));
        }
        way.encode(here, &[], Cube::ANY, self.repertoire)
    }

    /// Finds a page of the mapping PROM for a table, and programs it. `am2900` has eight such pages.
    fn encode_through_prom(&mut self, word: WordId, here: u32, targets: &[u32], way: &Way) -> Option<Word> {
        let Repertoire { wires, machine, .. } = self.repertoire;
        let Targets::Table { address, selector, prom: Some(prom) } = way.targets else { return None };
        let Terminator::Table(_, entries, _) = self.placed.flow.words[word].terminator.plain() else { return None };
        let prom = &machine.storage[prom];
        let page_bits = wires.facts(address).support;
        let programmed = self.placed.proms.entry(prom.name.clone()).or_default();
        let (_, pages) = wires.combinations(address)?;
        'pages: for page in pages {
            let mut wanted = programmed.clone();
            for (value, entry) in (0..).zip(entries) {
                let Some(target) = entry.and_then(|entry| self.placed.addresses[entry]) else { continue };
                let target = u64::from(target);
                let given = Given { here: here.into(), data: Some((selector, value)) };
                let index = wires.evaluate(address, page, given) % prom.len?;
                // Tables share a page as long as they agree wherever both have an entry.
                let agrees = *wanted.entry(index).or_insert(target) == target;
                if !agrees || target > wilkes_syntax::bits::mask(prom.width) {
                    continue 'pages;
                }
            }
            let page = Cube { mask: page_bits, bits: page, held: Word::ZERO };
            if let Some(bits) = way.encode(here, targets, page, self.repertoire) {
                *programmed = wanted;
                return Some(bits);
            }
        }
        None
    }
}
