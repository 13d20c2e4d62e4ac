//! What keeps a word from doing more than its operations ask for.

use super::{Cube, Encodings};
use wilkes_machines::Word;

/// A write of the machine, or something else that a word does only on purpose.
pub type Site = u16;

/// The words of `cube` may make these sites act.
#[derive(Clone, Debug)]
pub struct Trigger {
    pub cube: Cube,
    pub sites: Vec<Site>,
}

/// For each nibble of the word, and each [`nibble_key`] of it, a bit for each trigger that this rules out.
#[derive(Clone, Debug, Default)]
pub struct TriggerIndex(Vec<[u64; 256]>);

/// Which bits of a nibble are fixed, and to what.
fn nibble_key(mask: u8, bits: u8) -> u8 {
    mask << 4 | bits & mask
}

#[derive(Clone, Debug, Default)]
pub struct Format {
    pub default: Word,
    /// The words in which sites may act. A site that acts in every word is not listed.
    pub triggers: Vec<Trigger>,
    /// An index of `triggers`, with an entry for each 64 of them. Packing on MATHILDA spends much of its time looking them up.
    pub index: Vec<TriggerIndex>,
    /// The words that just go on to the next.
    pub onward: Encodings,
    /// The site that a word must own to be anything else.
    pub sequencer: Site,
}

impl Format {
    pub fn add(&mut self, site: Site, words: &Encodings) {
        for &cube in words.cubes() {
            match self.triggers.iter_mut().find(|trigger| trigger.cube == cube) {
                Some(trigger) if trigger.sites.contains(&site) => {}
                Some(trigger) => trigger.sites.push(site),
                None => self.add_trigger(Trigger { cube, sites: vec![site] }),
            }
        }
    }

    fn add_trigger(&mut self, trigger: Trigger) {
        let number = self.triggers.len();
        self.index.resize(number / 64 + 1, TriggerIndex::default());
        let TriggerIndex(ruled_out) = &mut self.index[number / 64];
        let nibbles = trigger.cube.mask.nibbles().into_iter().zip(trigger.cube.bits.nibbles());
        for (position, (own_mask, own_bits)) in nibbles.enumerate().filter(|&(_, (mask, _))| mask != 0) {
            ruled_out.resize(ruled_out.len().max(position + 1), [0; 256]);
            for mask in 0..16 {
                for bits in (0..16).filter(|bits| (bits ^ own_bits) & mask & own_mask != 0) {
                    ruled_out[position][usize::from(nibble_key(mask, bits))] |= 1 << (number % 64);
                }
            }
        }
        self.triggers.push(trigger);
    }

    /// Those of `triggers` that agree with `bits` under `mask`.
    fn agreeing(&self, mask: Word, bits: Word) -> impl Iterator<Item = &Trigger> + use<'_> {
        let [mask, bits] = [mask, bits].map(Word::nibbles);
        let keys: [u8; Word::MAX_BITS as usize / 4] = std::array::from_fn(|nth| nibble_key(mask[nth], bits[nth]));
        self.triggers.chunks(64).zip(&self.index).flat_map(move |(triggers, TriggerIndex(ruled_out))| {
            let mut left = u64::MAX;
            // From the top, where the fields that choose among the others mostly are.
            for (table, &key) in ruled_out.iter().zip(&keys).rev() {
                left &= !table[usize::from(key)];
                if left == 0 {
                    break;
                }
            }
            std::iter::from_fn(move || {
                let nth = left.trailing_zeros() as usize;
                left &= left.wrapping_sub(1);
                triggers.get(nth)
            })
        })
    }

    /// The sites, apart from `owned`, that may act in every word of `cube`.
    pub fn forced(&self, cube: &Cube, owned: &[Site]) -> Vec<Site> {
        let settled = cube.mask | cube.held;
        let mut sites: Vec<Site> = self
            .agreeing(cube.mask, cube.bits)
            .filter(|trigger| (trigger.cube.mask & !settled).is_zero())
            .flat_map(|trigger| &trigger.sites)
            .copied()
            .filter(|site| !owned.contains(site))
            .collect();
        sites.sort_unstable();
        sites.dedup();
        sites
    }

    /// Whether some word of `set` keeps every site quiet, apart from `owned`.
    pub fn admits(&self, set: &Encodings, owned: &[Site]) -> bool {
        set.cubes().iter().any(|cube| self.complete(cube, owned).is_some())
    }

    /// A word of `cube`, near the default, in which only the `owned` sites act.
    pub fn complete(&self, cube: &Cube, owned: &[Site]) -> Option<Word> {
        if owned.contains(&self.sequencer) {
            return self.silence(cube, owned);
        }
        self.onward.cubes().iter().find_map(|onward| self.silence(&onward.meet(cube)?, owned))
    }

    /// A word of `cube`, whatever it does to the sequencer, in which only the `owned` sites act.
    ///
    /// The open bits get their defaults. If another site acts then, each bit that would stop it is tried.
    pub fn silence(&self, cube: &Cube, owned: &[Site]) -> Option<Word> {
        let word = cube.fill(self.default);
        // Held bits may turn out to be anything, so they rule out no trigger.
        let fired = self.agreeing(!cube.held, word);
        let unwanted = fired.filter(|trigger| trigger.sites.iter().any(|site| !owned.contains(site)));
        // The trigger with the fewest open bits gives the narrowest search, and with none it ends the search.
        let open_bits = unwanted.map(|trigger| trigger.cube.mask & !cube.mask & !cube.held);
        let Some(open) = open_bits.min_by_key(|open| open.count_ones()) else { return Some(word) };

        // A bit that it did not help to flip is fixed as it is, so that no word is tried twice.
        let mut tried = *cube;
        open.ones().find_map(|bit| {
            let flipped = Cube::field(bit, 1, (!word).get(bit, 1), 1);
            let kept = Cube::field(bit, 1, word.get(bit, 1), 1);
            let found = self.silence(&tried.meet(&flipped)?, owned);
            tried = tried.meet(&kept)?;
            found
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_word_is_completed_away_from_a_default_that_would_write() {
        // Site 0 acts when bits 0 and 1 are both set; bit 1 is set by default.
        let mut format =
            Format { default: Word::with(1, 1, 1), onward: Encodings::any(), sequencer: 1, ..Format::default() };
        format.add(0, &Cube::field(0, 2, 3, 3).into());
        assert_eq!(format.complete(&Cube::field(0, 1, 1, 1), &[]), Some(Word::with(0, 2, 1)));
        assert_eq!(format.complete(&Cube::field(0, 2, 3, 3), &[]), None);
        assert_eq!(format.complete(&Cube::field(0, 2, 3, 3), &[0]), Some(Word::with(0, 2, 3)));
        assert_eq!(format.forced(&Cube::field(0, 2, 3, 3), &[]), [0]);
    }
}
