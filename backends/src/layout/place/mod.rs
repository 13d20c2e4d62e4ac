//! Placement: gives every word an address, and then its bits.
//!
//! Linking gathers words into rigid clusters. Each cluster then goes to the first place where it
//! fits and where the words that lead into or out of it can be encoded. Short jumps are assumed to
//! reach; those that turn out not to are ruled out, and all is done again. If some cluster has no
//! place, it is done again with fewer ties.

mod clusters;
mod confined;
mod delay;
mod link;
mod ways;

pub use ways::Ways;

use crate::layout::flow::{Flow, WordData, WordId};
use crate::mir::{Cube, Reach, Targets, Terminator};
use crate::target::extract::{Given, Repertoire};
use clusters::Cluster;
use cranelift_entity::{EntitySet, SecondaryMap};
use link::{Graph, Linker, Sharing};
use std::collections::BTreeMap;
use std::rc::Rc;
use ways::Way;
use wilkes_machines::Word;

/// A microprogram with addresses.
pub struct Placed {
    pub flow: Flow,
    pub addresses: SecondaryMap<WordId, Option<u32>>,
    pub words: BTreeMap<u32, (WordId, Word)>,
    pub proms: BTreeMap<String, BTreeMap<u64, u64>>,
    /// If jumps are confined to rows and the like: the length of a row.
    pub row: Option<u32>,
}

pub enum Unplaceable {
    /// The program has this many words, and the store fewer.
    TooLarge(usize),
    /// This word cannot reach its targets.
    Unreachable(Box<WordData>),
    /// There are this many words, but not in the shape that the sequencer asks for.
    NoRoom(usize),
    /// There are this many groups of targets, and fewer places that the sequencer can branch to.
    Crowded(usize),
}

pub fn place(flow: Flow, ways: &mut Ways) -> Result<Placed, Unplaceable> {
    let repertoire = ways.repertoire;
    let graph = Graph::new(delay::jumps_last(flow), ways).map_err(Unplaceable::Unreachable)?;
    if repertoire.sequencer.is_confined {
        return confined::place(graph, ways);
    }
    let mut attempt = |sharing: Sharing| {
        let mut far = EntitySet::new();
        loop {
            let linker = Linker::link(graph.clone(), ways, sharing, &far).map_err(Unplaceable::Unreachable)?;
            let (placed, failures) = Placer::run(linker, repertoire, sharing)?;
            let Some(&first) = failures.first() else { return Ok(delay::jumps_first(placed)) };
            if !failures.into_iter().fold(false, |is_news, word| far.insert(word) | is_news) {
                return Err(Unplaceable::Unreachable(Box::new(placed.flow.words[first].clone())));
            }
        }
    };
    attempt(Sharing::Most)
        .or_else(|failure| attempt(Sharing::Needed).or_else(|_| attempt(Sharing::Least)).map_err(|_| failure))
}

struct Placer<'a> {
    repertoire: &'a Repertoire<'a>,
    ways: SecondaryMap<WordId, Rc<[Way]>>,
    targets: SecondaryMap<WordId, Vec<WordId>>,
    sources: SecondaryMap<WordId, Vec<WordId>>,
    occupied: Vec<bool>,
    /// Every address below it is occupied.
    lowest_free: usize,
    placed: Placed,
}

impl<'a> Placer<'a> {
    /// Also returns the words that cannot be encoded where they are.
    fn run(
        mut linker: Linker,
        repertoire: &'a Repertoire<'a>,
        sharing: Sharing,
    ) -> Result<(Placed, Vec<WordId>), Unplaceable> {
        let Graph { flow, ways } = linker.graph;
        let order = flow.reachable();
        let count = order.len() + flow.data.len();
        if count > repertoire.machine.store_words as usize {
            return Err(Unplaceable::TooLarge(count));
        }
        let mut numbers = vec![0];
        let (mut targets, mut sources) =
            (SecondaryMap::<WordId, Vec<WordId>>::new(), SecondaryMap::<WordId, Vec<WordId>>::new());
        let mut is_reachable = SecondaryMap::new();
        for &word in &order {
            numbers.push(linker.clusters.position(word).0);
            targets[word] = flow.words[word].terminator.targets();
            targets[word].iter().for_each(|&target| sources[target].push(word));
            is_reachable[word] = true;
        }
        let mut clusters: Vec<Cluster> =
            numbers.into_iter().map(|number| std::mem::take(&mut linker.clusters.all[number])).collect();
        clusters.iter_mut().for_each(|cluster| cluster.members.retain(|_, word| is_reachable[*word]));
        clusters.retain(|cluster| !cluster.members.is_empty());
        // Clusters with gaps have the fewest places to go. The rest keep the order of the program.
        clusters.sort_by_key(|cluster| {
            let span =
                cluster.members.keys().max().zip(cluster.members.keys().min()).map_or(0, |(high, low)| high - low + 1)
                    as usize;
            let is_awkward = span > cluster.members.len() || sharing != Sharing::Most;
            (!cluster.pinned, std::cmp::Reverse(if is_awkward { cluster.members.len() } else { 0 }))
        });
        let occupied = (0..repertoire.machine.store_words).map(|address| flow.data.contains(&address)).collect();
        let placed =
            Placed { flow, addresses: SecondaryMap::new(), words: BTreeMap::new(), proms: BTreeMap::new(), row: None };
        let mut this = Placer { repertoire, ways, targets, sources, occupied, lowest_free: 0, placed };
        for cluster in &clusters {
            this.place_cluster(cluster).ok_or(Unplaceable::NoRoom(count))?;
        }
        let mut failures = Vec::new();
        for word in order {
            match this.placed.addresses[word].zip(this.encode(word)) {
                Some((address, bits)) => _ = this.placed.words.insert(address, (word, bits)),
                None => failures.push(word),
            }
        }
        Ok((this.placed, failures))
    }

    fn place_cluster(&mut self, cluster: &Cluster) -> Option<()> {
        let (low, high) = (*cluster.members.first_key_value()?.0, *cluster.members.last_key_value()?.0);
        let mut affected: Vec<WordId> =
            cluster.members.values().flat_map(|&word| self.sources[word].iter().copied().chain([word])).collect();
        affected.sort_unstable();
        affected.dedup();
        self.lowest_free += self.occupied[self.lowest_free..].iter().take_while(|&&occupied| occupied).count();
        for base in if cluster.pinned { 0..1 } else { self.lowest_free as i64 - low..self.occupied.len() as i64 - high }
        {
            if cluster.members.keys().any(|offset| self.occupied[(base + offset) as usize]) {
                continue;
            }
            cluster
                .members
                .iter()
                .for_each(|(offset, &word)| self.placed.addresses[word] = Some((base + offset) as u32));
            if affected.iter().all(|&word| self.may_encode(word)) {
                cluster.members.keys().for_each(|offset| self.occupied[(base + offset) as usize] = true);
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
        let (Some(targets), here) = (self.target_addresses(word), self.placed.addresses[word]) else { return true };
        self.ways[word].iter().any(|way| {
            way.reach == Reach::Near
                || here.is_none() && way.reads_here(self.repertoire)
                || way.encode(here.unwrap_or(0), &targets, Cube::ANY, self.repertoire).is_some()
        })
    }

    fn encode(&mut self, word: WordId) -> Option<Word> {
        let (here, targets) = (self.placed.addresses[word]?, self.target_addresses(word)?);
        self.ways[word].clone().iter().find_map(|way| match way.targets {
            Targets::Table { prom: Some(_), .. } => self.map(word, here, &targets, way),
            _ => way.encode(here, &targets, Cube::ANY, self.repertoire),
        })
    }

    /// Finds a page of the mapping PROM for a table, and programs it.
    fn map(&mut self, word: WordId, here: u32, targets: &[u32], way: &Way) -> Option<Word> {
        let Repertoire { wires, machine, .. } = self.repertoire;
        let (Targets::Table { address, selector, prom: Some(prom) }, Terminator::Table(_, entries, _)) =
            (way.targets, self.placed.flow.words[word].terminator.plain())
        else {
            return None;
        };
        let (data, mask) = (&machine.storage[prom], wires.facts(address).support);
        let programmed = self.placed.proms.entry(data.name.clone()).or_default();
        wires.combinations(address)?.1.into_iter().find_map(|page| {
            let mut wanted = programmed.clone();
            for (value, target) in (0..)
                .zip(entries)
                .filter_map(|(value, target)| Some((value, u64::from(self.placed.addresses[(*target)?]?))))
            {
                let index = wires.evaluate(address, page, Given { here: here.into(), data: Some((selector, value)) })
                    % data.len?;
                (*wanted.entry(index).or_insert(target) == target && target <= wilkes_syntax::bits::mask(data.width))
                    .then_some(())?;
            }
            let bits = way.encode(here, targets, Cube { mask, bits: page, held: Word::ZERO }, self.repertoire)?;
            *programmed = wanted;
            Some(bits)
        })
    }
}
