//! What is known of some variables, and what follows for the values and the exit of a block.

use super::relevance::Bits;
use crate::lower::estimate::tested_bits;
use cranelift_entity::PrimaryMap;
use std::collections::BTreeMap;
use wilkes_ir::{BlockData, Exit, Known, MemKind, Op, Pattern, Program, Value, Var};
use wilkes_syntax::bits::mask;

/// A switch is tried on every value of its open bits if there are no more than this.
const MOST_OPEN_BITS: u32 = 6;

/// The variable has `bits` wherever `mask` has a one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Fact {
    pub mask: u64,
    pub bits: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct KnownBits(BTreeMap<Var, Fact>);

impl KnownBits {
    pub fn of(var: Var, fact: Fact) -> KnownBits {
        KnownBits(BTreeMap::from([(var, fact)]))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn forget(&mut self, is_forgotten: impl Fn(Var) -> bool) {
        self.0.retain(|&var, _| !is_forgotten(var));
    }

    /// The facts about `relevant` bits alone.
    pub fn within(&self, relevant: impl Fn(Var) -> u64) -> KnownBits {
        let narrowed = self.0.iter().map(|(&var, fact)| {
            let mask = fact.mask & relevant(var);
            (var, Fact { mask, bits: fact.bits & mask })
        });
        KnownBits(narrowed.filter(|(_, fact)| fact.mask != 0).collect())
    }

    /// Whether some bit of `relevant` is known, of a variable that `is_read` picks.
    pub fn knows_some(&self, relevant: &Bits, is_read: impl Fn(Var) -> bool) -> bool {
        self.0.iter().any(|(&var, fact)| is_read(var) && relevant.get(&var).is_some_and(|bits| bits & fact.mask != 0))
    }

    /// Brings the facts to the end of a block, and returns what is known of each of its values.
    pub fn run(&mut self, program: &Program, block: &BlockData) -> PrimaryMap<Value, Known> {
        let mut known = PrimaryMap::<Value, Known>::with_capacity(block.insts.len());
        for inst in block.insts.values() {
            let width = inst.width;
            let result = match inst.op {
                Op::Get(var) if let Some(fact) = self.0.get(&var) => {
                    Known { min: fact.bits, max: fact.bits | !fact.mask & mask(width), width }
                }
                Op::Load(mem, index)
                    if let MemKind::Table(contents) = &program.mems[mem].kind
                        && let Some(&entry) = known[index].constant().and_then(|at| contents.get(at as usize)) =>
                {
                    Known::exactly(entry, width)
                }
                op => Known::of(op, width, |value| known[value]),
            };
            if let Op::Set(var, value) = inst.op {
                let mask = !known[value].unknown() & mask(known[value].width);
                self.0.insert(var, Fact { mask, bits: known[value].min });
            }
            known.push(result);
        }
        known
    }
}

/// The exit without the ways that cannot be taken, and without tests of the bits that are known.
pub fn decided(exit: &Exit, known: &PrimaryMap<Value, Known>) -> Exit {
    if let Some(next) = exit.operand().and_then(|value| exit.taken(known[value].constant()?)) {
        return Exit::Jump(next);
    }
    let &Exit::Switch { value, ref cases, mut default } = exit else { return exit.clone() };
    let selector = known[value];
    let mut left = Vec::new();
    for &(pattern, target) in cases {
        let (open, is_sure) = match pattern {
            Pattern::Bits { mask, bits } if (bits ^ selector.min) & mask & !selector.unknown() == 0 => {
                let mask = mask & selector.unknown();
                (Pattern::Bits { mask, bits: bits & mask }, mask == 0)
            }
            Pattern::Range { first, last } if first <= selector.max && selector.min <= last => {
                (pattern, first <= selector.min && selector.max <= last)
            }
            _ => continue,
        };
        if is_sure {
            default = target;
            break;
        }
        left.push((open, target));
    }

    // The cases that are left may cover every value, or hide each other.
    let open = tested_bits(&left, selector.width) & selector.unknown();
    if open.count_ones() <= MOST_OPEN_BITS {
        let subsets = std::iter::successors(Some(open), |&subset| Some(subset.checked_sub(1)? & open));
        let first_match = |subset: u64| left.iter().position(|(pattern, _)| pattern.matches(selector.min | subset));
        let taken = Vec::from_iter(subsets.map(first_match));
        left = (0..left.len()).filter(|&nth| taken.contains(&Some(nth))).map(|nth| left[nth]).collect();
        if !taken.contains(&None)
            && let Some((_, last)) = left.pop()
        {
            default = last;
        }
    }
    if left.is_empty() { Exit::Jump(default) } else { Exit::Switch { value, cases: left, default } }
}
