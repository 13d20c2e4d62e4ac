//! Where the ways out of a word can lead from each address, found by trying all their bits.

use crate::layout::place::ways::Way;
use crate::mir::Cube;
use crate::target::extract::{Given, Repertoire};
use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;
use std::sync::Arc;
use wilkes_machines::place::ReachTable;
use wilkes_machines::{Expr, Word};

/// A larger store would need too large a table.
const MAX_WORDS: u32 = 8192;
/// The listing draws each row in one line, so it takes none to be longer than 32 words.
const MAX_ROW_BITS: u32 = 5;

/// An address, and the value of the data that it reads, if it reads any.
type AddressSource = (Expr, Option<(Expr, u64)>);

/// The addresses that a way computes, and the settings of the bits on which they depend.
type WayAddresses = (Vec<AddressSource>, Vec<Word>);

/// All that a table depends on. Words that differ in their other operations share one.
type ReachKey = Vec<WayAddresses>;

#[derive(Default)]
pub struct ReachTables {
    /// `None` if the ways have no table.
    by_key: FxHashMap<ReachKey, Option<Arc<ReachTable>>>,
    /// By the address of the ways.
    by_ways: FxHashMap<usize, CachedReach>,
}

struct CachedReach {
    /// They are kept so that their address stays theirs.
    _ways: Arc<[Way]>,
    table: Option<Arc<ReachTable>>,
}

fn table(key: &ReachKey, repertoire: &Repertoire) -> Option<ReachTable> {
    let size = repertoire.machine.store_words;
    if size > MAX_WORDS {
        return None;
    }
    let mut offsets = None;
    let mut allowed = FixedBitSet::with_capacity((size * size) as usize);
    for (sources, settings) in key {
        for here in 0..size {
            for &setting in settings {
                let evaluate = |&(address, data): &AddressSource| {
                    let given = Given { here: here.into(), data };
                    (repertoire.wires.evaluate(address, setting, given) % u64::from(size)) as i64
                };
                let addresses = Vec::from_iter(sources.iter().map(evaluate));
                let shape = Vec::from_iter(addresses.iter().map(|address| address - addresses[0]));
                let are_distinct = (1..shape.len()).all(|nth| !shape[..nth].contains(&shape[nth]));
                // A group is rigid, so the first shape that is found is the only one that counts.
                if are_distinct
                    && *offsets.get_or_insert_with(|| shape.clone()) == shape
                    && let Some(&first) = addresses.first()
                {
                    allowed.insert((here * size) as usize + first as usize);
                }
            }
        }
    }
    let pairs = allowed.ones().map(|bit| (bit as u32 / size, bit as u32 % size));
    Some(ReachTable::of_pairs(size, offsets?, pairs))
}

/// The length of the longest aligned runs of addresses within which a jump reaches everywhere.
fn row(table: &ReachTable) -> Option<u32> {
    let size = table.forward.len() as u32;
    let is_row =
        |&row: &u32| (0..size).all(|from| (0..row).all(|column| table.allows(from, from / row * row + column)));
    (1..=size.trailing_zeros().min(MAX_ROW_BITS)).map(|bits| 1 << bits).take_while(is_row).last()
}

impl ReachTables {
    pub fn of(&mut self, ways: &Arc<[Way]>, repertoire: &Repertoire) -> Option<Arc<ReachTable>> {
        let cached = self.by_ways.entry(ways.as_ptr().addr()).or_insert_with(|| {
            let key = ways.iter().filter_map(|way| addresses_of(way, repertoire)).collect();
            let table = self.by_key.entry(key).or_insert_with_key(|key| table(key, repertoire).map(Arc::new));
            CachedReach { _ways: ways.clone(), table: table.clone() }
        });
        cached.table.clone()
    }

    /// The length of the longest rows of any plain jump.
    pub fn row(&self) -> Option<u32> {
        let plain = self.by_key.values().flatten().filter(|table| table.shape.offsets.len() == 1);
        plain.filter_map(|table| row(table)).max()
    }
}

/// `None` if an address depends on too many bits to try them all.
fn addresses_of(way: &Way, repertoire: &Repertoire) -> Option<WayAddresses> {
    let mut mask = Word::ZERO;
    let mut settings = vec![Word::ZERO];
    for demand in &way.demands {
        let (bits, _) = repertoire.wires.combinations(demand.address)?;
        for bit in bits.into_iter().map(|bit| Word::with(bit, 1, 1)) {
            if (mask & bit).is_zero() {
                mask = mask | bit;
                settings.extend(settings.clone().into_iter().map(|setting| setting | bit));
            }
        }
    }
    settings.retain(|&bits| way.has_form(&Cube { mask, bits, held: Word::ZERO }));
    let sources = way.demands.iter().map(|demand| (demand.address, demand.data)).collect();
    Some((sources, settings))
}
