//! Where the ways out of a word can lead from each address, found by trying all their bits.

use crate::layout::place::ways::Way;
use crate::mir::Cube;
use crate::target::extract::{Given, Repertoire};
use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;
use std::rc::Rc;
use wilkes_machines::{Expr, Word};

/// A larger store would need too large a table.
const MAX_WORDS: u32 = 8192;

pub struct Reach {
    /// How far each target lies from the first. Empty if the word has none.
    pub offsets: Vec<i64>,
    /// For each address of the word, those that its first target may have; and the other way round.
    pub forward: Vec<Vec<u32>>,
    pub backward: Vec<Vec<u32>>,
    allowed: FixedBitSet,
}

/// An address, and the value of the data that it reads, if it reads any.
type Demand = (Expr, Option<(Expr, u64)>);

/// The demands of each way, and the settings of the bits on which they depend.
type Key = Vec<(Vec<Demand>, Vec<Word>)>;

/// `None` if the ways have no table.
type Found = Option<Rc<Reach>>;

#[derive(Default)]
pub struct Reaches {
    by_key: FxHashMap<Key, Found>,
    /// By the address of the ways, which are kept so that it stays theirs.
    by_ways: FxHashMap<usize, (Rc<[Way]>, Found)>,
}

impl Reach {
    pub fn allows(&self, from: u32, to: u32) -> bool {
        self.allowed[from as usize * self.forward.len() + to as usize]
    }

    fn new(key: &Key, repertoire: &Repertoire) -> Option<Reach> {
        let size = Some(repertoire.machine.store_words).filter(|&size| size <= MAX_WORDS)?;
        let (mut offsets, mut allowed) = (None, FixedBitSet::with_capacity((size * size) as usize));
        for (demands, words) in key {
            for (here, &word) in (0..size).flat_map(|here| words.iter().map(move |word| (here, word))) {
                let address = |&(address, data): &(Expr, _)| {
                    (repertoire.wires.evaluate(address, word, Given { here: here.into(), data }) % u64::from(size))
                        as i64
                };
                let addresses = Vec::from_iter(demands.iter().map(address));
                let shape = Vec::from_iter(addresses.iter().map(|address| address - addresses[0]));
                let is_apart = (1..shape.len()).all(|nth| !shape[..nth].contains(&shape[nth]));
                if is_apart && *offsets.get_or_insert_with(|| shape.clone()) == shape {
                    allowed.extend(addresses.first().map(|&first| (here * size) as usize + first as usize));
                }
            }
        }
        let (mut forward, mut backward) = (vec![Vec::new(); size as usize], vec![Vec::new(); size as usize]);
        for (from, to) in allowed.ones().map(|bit| (bit as u32 / size, bit as u32 % size)) {
            forward[from as usize].push(to);
            backward[to as usize].push(from);
        }
        Some(Reach { offsets: offsets?, forward, backward, allowed })
    }
}

impl Reaches {
    pub fn of(&mut self, ways: &Rc<[Way]>, repertoire: &Repertoire) -> Option<Rc<Reach>> {
        let describe = |way: &Way| {
            let mut words = vec![Word::ZERO];
            for demand in &way.demands {
                let (bits, _) = repertoire.wires.combinations(demand.address)?;
                for bit in bits.into_iter().map(|bit| Word::with(bit, 1, 1)) {
                    if !words.contains(&bit) {
                        words.extend(words.clone().into_iter().map(|word| word | bit));
                    }
                }
            }
            let mask = words[words.len() - 1];
            words.retain(|&bits| way.has_form(&Cube { mask, bits, held: Word::ZERO }));
            Some((way.demands.iter().map(|demand| (demand.address, demand.data)).collect(), words))
        };
        let known = self.by_ways.entry(ways.as_ptr().addr()).or_insert_with(|| {
            let reach = self.by_key.entry(ways.iter().filter_map(describe).collect());
            (ways.clone(), reach.or_insert_with_key(|key| Reach::new(key, repertoire).map(Rc::new)).clone())
        });
        known.1.clone()
    }

    /// The length of the longest aligned runs of addresses within which a plain jump reaches everywhere.
    pub fn row(&self) -> Option<u32> {
        let plain = self.by_key.values().flatten().filter(|reach| reach.offsets.len() == 1);
        let longest = |reach: &Rc<Reach>| {
            let size = reach.forward.len() as u32;
            let is_row =
                |&row: &u32| (0..size).all(|from| (0..row).all(|column| reach.allows(from, from / row * row + column)));
            (1..=size.trailing_zeros().min(5)).map(|bits| 1 << bits).take_while(is_row).last()
        };
        plain.filter_map(longest).max()
    }
}
