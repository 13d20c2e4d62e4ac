//! Sets of microwords, kept as unions of cubes.

use wilkes_machines::Word;

/// With no more cubes than this in one of two sets, it is quickest to try every pair.
const FEW_CUBES: usize = 2;

/// The words whose bits under `mask` are `bits`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Cube {
    pub mask: Word,
    pub bits: Word,
    /// Bits kept for an address that is not known yet. No other cube may fix them.
    pub held: Word,
}

impl Cube {
    pub const ANY: Cube = Cube { mask: Word::ZERO, bits: Word::ZERO, held: Word::ZERO };

    /// The words in which those bits of a field that `care` names equal those of `value`.
    pub fn field(low: u32, width: u32, value: u64, care: u64) -> Cube {
        Cube { mask: Word::with(low, width, care), bits: Word::with(low, width, value & care), held: Word::ZERO }
    }

    #[inline]
    pub fn meets(&self, other: &Cube) -> bool {
        let differ = (self.bits ^ other.bits) & self.mask & other.mask;
        (differ | self.held & other.mask | other.held & self.mask).is_zero()
    }

    #[inline]
    pub fn meet(&self, other: &Cube) -> Option<Cube> {
        self.meets(other).then(|| Cube {
            mask: self.mask | other.mask,
            bits: self.bits | other.bits,
            held: self.held | other.held,
        })
    }

    #[inline]
    pub fn includes(&self, other: &Cube) -> bool {
        (self.mask & !other.mask | (self.bits ^ other.bits) & self.mask | self.held & !other.held).is_zero()
    }

    /// The word of this cube that takes every open bit from `default`.
    pub fn fill(&self, default: Word) -> Word {
        self.bits | default & !self.mask
    }

    /// The union with a cube that differs in exactly one bit.
    fn merge(&self, other: &Cube) -> Option<Cube> {
        let differ = self.bits ^ other.bits;
        (self.mask == other.mask && self.held == other.held && differ.count_ones() == 1).then(|| Cube {
            mask: self.mask & !differ,
            bits: self.bits & !differ,
            held: self.held,
        })
    }
}

/// A set of microwords. The default is the empty set.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Encodings(Vec<Cube>);

impl From<Cube> for Encodings {
    fn from(cube: Cube) -> Self {
        Encodings(vec![cube])
    }
}

impl FromIterator<Cube> for Encodings {
    fn from_iter<I: IntoIterator<Item = Cube>>(cubes: I) -> Self {
        let mut set = Encodings::default();
        for cube in cubes {
            set.insert(cube);
        }
        set
    }
}

impl Encodings {
    pub fn any() -> Self {
        Cube::ANY.into()
    }

    /// The words for which `table` is true, where bit `i` of its index is the word's bit `bits[i]`.
    pub fn from_table(bits: &[u32], table: &[bool]) -> Self {
        /// Shannon expansion on the top bit, as long as the table has both values.
        fn cover(bits: &[u32], table: &[bool], within: Cube, set: &mut Encodings) {
            let (top, rest) = match bits.split_last() {
                Some((&top, rest)) if table.contains(&false) => (top, rest),
                _ => {
                    if table[0] {
                        set.insert(within);
                    }
                    return;
                }
            };
            let (low, high) = table.split_at(table.len() / 2);
            if low == high {
                return cover(rest, low, within, set);
            }
            for (value, half) in [low, high].into_iter().enumerate().filter(|(_, half)| half.contains(&true)) {
                let bit = Cube::field(top, 1, value as u64, 1);
                cover(rest, half, Cube { mask: within.mask | bit.mask, bits: within.bits | bit.bits, ..within }, set);
            }
        }
        let mut set = Encodings::default();
        cover(bits, table, Cube::ANY, &mut set);
        set
    }

    pub fn cubes(&self) -> &[Cube] {
        &self.0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn insert(&mut self, mut cube: Cube) {
        loop {
            if self.0.iter().any(|old| old.includes(&cube)) {
                return;
            }
            self.0.retain(|old| !cube.includes(old));
            match self.0.iter().find_map(|old| old.merge(&cube)) {
                Some(merged) => cube = merged,
                None => return self.0.push(cube),
            }
        }
    }

    pub fn unite(&mut self, other: &Encodings) {
        for &cube in other.cubes() {
            self.insert(cube);
        }
    }

    /// The intersection. Its cubes are not merged: those of a product seldom can be.
    pub fn and(&self, other: &Encodings) -> Encodings {
        let mut cubes: Vec<Cube> = self.0.iter().flat_map(|a| other.0.iter().filter_map(|b| a.meet(b))).collect();
        if self.0.len() > 1 && other.0.len() > 1 {
            cubes.sort_unstable();
            cubes.dedup();
        }
        Encodings(cubes)
    }

    /// The same set, with no cube inside another and none that could be merged.
    pub fn tidied(self) -> Encodings {
        self.0.into_iter().collect()
    }

    pub fn meets(&self, other: &Encodings) -> bool {
        if self.0.len() <= FEW_CUBES || other.0.len() <= FEW_CUBES {
            return self.0.iter().any(|a| other.0.iter().any(|b| a.meets(b)));
        }
        // Large sets mostly differ in a field that one of them fixes throughout.
        let [own_hull, other_hull] = [self, other].map(Encodings::hull);
        let others = Vec::from_iter(other.0.iter().filter(|b| b.meets(&own_hull)));
        !others.is_empty() && self.0.iter().any(|a| a.meets(&other_hull) && others.iter().any(|b| a.meets(b)))
    }

    /// The smallest cube that includes the set, if that is not empty.
    fn hull(&self) -> Cube {
        let around = |a: Cube, b: Cube| {
            let mask = a.mask & b.mask & !(a.bits ^ b.bits);
            Cube { mask, bits: a.bits & mask, held: a.held & b.held }
        };
        self.0.iter().copied().reduce(around).unwrap_or(Cube::ANY)
    }

    pub fn complement(&self) -> Encodings {
        Encodings::any().without(self)
    }

    /// The difference of two sets that hold no bits for an address.
    pub fn without(&self, other: &Encodings) -> Encodings {
        let mut rest = self.clone();
        for cube in other.cubes() {
            let (cut, untouched): (Vec<Cube>, Vec<Cube>) = rest.0.iter().partition(|own| own.meets(cube));
            rest = Encodings(untouched);
            // A word is outside a cube if it differs in any bit that the cube fixes.
            for own in cut {
                for bit in (cube.mask & !own.mask).ones() {
                    let differing = Cube::field(bit, 1, !cube.bits.get(bit, 1), 1);
                    rest.insert(Cube { mask: own.mask | differing.mask, bits: own.bits | differing.bits, ..own });
                }
            }
        }
        rest
    }

    /// The same set with `bits` kept for an address, less the words that have another use for them.
    pub fn holding(&self, bits: Word) -> Encodings {
        let taken = self.0.iter().map(|cube| (cube.mask & bits).count_ones()).min();
        let roomiest = self.0.iter().filter(|cube| Some((cube.mask & bits).count_ones()) == taken);
        roomiest.map(|cube| Cube { held: bits & !cube.mask, ..*cube }).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn members(set: &Encodings) -> Vec<u64> {
        (0..64).filter(|&word| set.meets(&Cube::field(0, 6, word, 63).into())).collect()
    }

    #[test]
    fn set_operations_agree_with_enumeration() {
        let mut random = fastrand::Rng::with_seed(1);
        let bits: Vec<u32> = (0..6).collect();
        for _ in 0..200 {
            let [a, b] = [(); 2].map(|_| (0..64).map(|_| random.u8(0..3) > 0).collect::<Vec<_>>());
            let x = Encodings::from_table(&bits, &a);
            let y = Encodings::from_table(&bits, &b);
            let expected =
                |f: fn(bool, bool) -> bool| (0..64).filter(|&i| f(a[i as usize], b[i as usize])).collect::<Vec<u64>>();
            let mut union = x.clone();
            union.unite(&y);
            assert_eq!(members(&x.and(&y)), expected(|a, b| a && b));
            assert_eq!(members(&union), expected(|a, b| a || b));
            assert_eq!(members(&x.without(&y)), expected(|a, b| a && !b));
            assert!(x.meets(&y) && !x.without(&y).meets(&y));
            assert_eq!(members(&x.complement()), expected(|a, _| !a));
        }
    }

    #[test]
    fn held_bits_exclude_a_constant() {
        let jump = Encodings::any().holding(Word::with(0, 4, 15));
        assert!(!jump.meets(&Cube::field(0, 4, 3, 15).into()));
        assert!(jump.meets(&Cube::field(4, 2, 3, 3).into()));
    }
}
