//! Moves the targets that a jump cannot reach where they are, as the two sides of a branch on `mic1` must be 0x100 apart.
//!
//! Words start in the order of the text. For a jump that has no encoding there, the solver is asked again with the
//! addresses of its targets as further unknowns. So this needs to know nothing of sequencers. A target that may not move
//! is copied, and one that has been placed stays. There is no backtracking.

use super::encode::Encoder;
use super::layout::{Draft, Program};
use super::mobility::Mobility;
use super::wishes::{Kind, Wish};
use crate::{Expr, Field, Halt, Machine, Node, Word};
use std::collections::{BTreeMap, BTreeSet};
use wilkes_syntax::Span;
use wilkes_syntax::bits::BinOp;

/// After so many words that no placement helps, the program has errors enough.
const MAX_FAILURES: usize = super::MAX_ERRORS;
/// How often the targets of one word are placed. It may itself be moved in between.
const MAX_REPAIRS: u32 = 3;

pub struct Placement {
    /// The words of the text in their order, and then the copies.
    pub words: Vec<Draft>,
    /// For each copy, the jump that needs it.
    pub copied_for: Vec<Span>,
}

/// `None` if nothing can be moved, or moving would spoil a word that was right. Words that were wrong may still be.
pub fn place(encoder: &mut Encoder, machine: &Machine, program: &Program) -> Option<Placement> {
    let words = &program.words;
    let unknowns = Unknowns::new(machine, encoder.address_width())?;
    // A delay slot belongs to the jump before it.
    if machine.next_delay > 0 {
        return None;
    }
    let mut placer = Placer::new(encoder, machine, unknowns, program);
    let mut repairs = BTreeMap::<usize, u32>::new();
    let mut failures = BTreeSet::new();
    while let Some(nth) = placer.unchecked.pop_first() {
        if failures.contains(&nth) || placer.encoder.fits(&placer.words[nth]) {
            continue;
        }
        let count = repairs.entry(nth).or_default();
        *count += 1;
        if *count > MAX_REPAIRS || !placer.repair(nth) {
            if words.get(nth).is_none_or(|original| placer.encoder.fits(original)) {
                return None;
            }
            failures.insert(nth);
            if failures.len() == MAX_FAILURES {
                break;
            }
        }
    }
    let has_changed = !placer.placed.is_empty();
    has_changed.then_some(Placement { words: placer.words, copied_for: placer.copied_for })
}

/// A machine whose word has two more fields, which stand for the addresses of a jump's targets.
struct Unknowns {
    format: Machine,
    lows: [u32; 2],
    width: u32,
}

impl Unknowns {
    /// `None` if the word leaves no room for them.
    fn new(machine: &Machine, width: u32) -> Option<Self> {
        let lows = [machine.word_bits, machine.word_bits + width];
        let mut format = machine.clone();
        format.word_bits += 2 * width;
        let field =
            |low| Field { name: String::new(), low, width, default: None, values: Vec::new(), span: Span::NONE };
        format.fields.extend(lows.map(field));
        (format.word_bits <= Word::MAX_BITS).then_some(Self { format, lows, width })
    }
}

/// One target of a jump.
#[derive(Clone, Copy)]
struct Target {
    /// 0, or 1 for the `else` of a branch.
    slot: usize,
    word: usize,
}

struct Placer<'a, 'm> {
    encoder: &'a mut Encoder<'m>,
    machine: &'a Machine,
    unknowns: Unknowns,
    words: Vec<Draft>,
    is_self_contained: bool,
    by_address: BTreeMap<u32, usize>,
    /// The addresses that have no word, and that the machine or a word goes to all the same.
    reserved: Vec<u32>,
    /// The words that have changed since they were last known to have an encoding.
    unchecked: BTreeSet<usize>,
    /// For the targets of each jump that has been repaired, the addresses that it goes to now.
    placed: BTreeMap<Vec<usize>, Vec<u32>>,
    copied_for: Vec<Span>,
}

impl<'a, 'm> Placer<'a, 'm> {
    fn new(encoder: &'a mut Encoder<'m>, machine: &'a Machine, unknowns: Unknowns, program: &Program) -> Self {
        let words = &program.words;
        let mut this = Placer {
            encoder,
            machine,
            unknowns,
            words: words.to_vec(),
            is_self_contained: program.is_self_contained,
            by_address: words.iter().enumerate().map(|(nth, word)| (word.address, nth)).collect(),
            reserved: Vec::new(),
            unchecked: (0..words.len()).collect(),
            placed: BTreeMap::new(),
            copied_for: Vec::new(),
        };
        this.fix_what_the_machine_reaches();
        this
    }

    /// Fixes each word that may be reached by a way which is not a target here, and so would not follow it.
    fn fix_what_the_machine_reaches(&mut self) {
        let mut fixed = BTreeSet::from([self.machine.start]);
        if let Halt::Address(halt) = self.machine.halt {
            fixed.insert(halt);
        }
        let mut entered = BTreeSet::new();
        for nth in 0..self.words.len() {
            let word = &self.words[nth];
            // Fields that steer the sequencer may name an address, or come back to the next one, as a call does.
            if !self.is_self_contained
                && let Some(named) = self.encoder.addresses_in_fields(word)
            {
                fixed.extend(named.into_iter().chain([word.address, word.address + 1]));
            }
            entered.extend(self.successors(nth).into_iter().flatten());
        }
        self.reserved.extend(fixed.union(&entered).filter(|address| !self.by_address.contains_key(address)));
        for word in &mut self.words {
            let is_out_of_sight = !self.is_self_contained && !entered.contains(&word.address);
            if fixed.contains(&word.address) || is_out_of_sight {
                word.mobility = Mobility::Fixed;
            }
        }
    }

    /// By slot, where a word goes. It is `None` where that is computed.
    fn successors(&mut self, nth: usize) -> Vec<Option<u32>> {
        let word = &self.words[nth];
        let following = Some(word.address + 1);
        let exprs = self.encoder.exprs();
        let constant = |target: Expr| exprs.as_const(target).map(|address| address as u32);
        match word.wishes.iter().map(|wish| wish.kind).find(Kind::is_jump) {
            Some(Kind::Goto(target)) => vec![constant(target)],
            Some(Kind::Branch(_, yes, no)) => vec![constant(yes), no.map_or(following, constant)],
            Some(_) => Vec::new(),
            None if self.encoder.addresses_in_fields(word).is_some() => Vec::new(),
            None => vec![following],
        }
    }

    /// Makes a slot of a word say `address`, even if it went on to the next word without saying so.
    fn redirect(&mut self, nth: usize, slot: usize, address: u32) {
        let target = self.encoder.address(address);
        set_target(&mut self.words[nth], slot, target);
        self.unchecked.insert(nth);
    }

    /// Finds addresses that the jump of a word can reach, and puts its targets there.
    fn repair(&mut self, nth: usize) -> bool {
        if !self.encoder.may_lack_only_addresses(&self.words[nth]) {
            return false;
        }
        let mut targets = Vec::new();
        for (slot, address) in self.successors(nth).into_iter().enumerate() {
            if let Some(&word) = address.and_then(|address| self.by_address.get(&address)) {
                targets.push(Target { slot, word });
            }
        }
        let key = Vec::from_iter(targets.iter().map(|target| target.word));
        // Another branch to the same words may have had copies made already.
        if let Some(addresses) = self.placed.get(&key).cloned() {
            let mut trial = self.words[nth].clone();
            for (target, &address) in targets.iter().zip(&addresses) {
                set_target(&mut trial, target.slot, self.encoder.address(address));
            }
            if self.encoder.fits(&trial) {
                self.words[nth] = trial;
                return true;
            }
        }

        for (chosen, may_displace) in self.choices(&targets) {
            let Some(addresses) = self.solve(nth, &targets, &chosen, may_displace) else { continue };
            if self.apply(nth, &chosen, &addresses).is_none() {
                return false;
            }
            for target in &targets {
                self.words[target.word].mobility = Mobility::Fixed;
            }
            let now = self.successors(nth);
            self.placed.insert(key, targets.iter().filter_map(|target| now[target.slot]).collect());
            return true;
        }
        false
    }

    /// Which targets to give new addresses, and whether other words may have to make way. The least upheaval comes first.
    fn choices(&mut self, targets: &[Target]) -> Vec<(Vec<Target>, bool)> {
        let mut sets = Vec::from_iter(targets.iter().map(|&target| vec![target]));
        if targets.len() > 1 {
            sets.push(targets.to_vec());
        }
        sets.retain(|set| set.iter().all(|target| self.can_run_elsewhere(target.word)));
        let mut choices = Vec::from_iter(sets.into_iter().flat_map(|set| [(set.clone(), false), (set, true)]));
        choices.sort_by_key(|(set, may_displace)| {
            let copies = set.iter().filter(|target| self.words[target.word].mobility == Mobility::Fixed).count();
            (copies, *may_displace, set.len())
        });
        choices
    }

    /// Whether it is known where the word goes, so that it can go there from another address too.
    fn can_run_elsewhere(&mut self, nth: usize) -> bool {
        let word = &self.words[nth];
        self.is_self_contained || (!word.is_raw && self.encoder.addresses_in_fields(word).is_none())
    }

    /// Addresses for the `chosen` targets with which the word has an encoding.
    fn solve(&mut self, nth: usize, all: &[Target], chosen: &[Target], may_displace: bool) -> Option<Vec<u32>> {
        let is_chosen = |word: usize| chosen.iter().any(|target| target.word == word);
        let is_needed = |word: usize| (word == nth || all.iter().any(|target| target.word == word)) && !is_chosen(word);
        let stays = |word: usize| match self.words[word].mobility {
            Mobility::Free => !may_displace || is_needed(word),
            Mobility::Fixed | Mobility::Reluctant => true,
        };
        let taken = self.by_address.iter().filter(|&(_, &word)| stays(word)).map(|(&address, _)| address);
        let taken = BTreeSet::from_iter(taken.chain(self.reserved.iter().copied()));

        let Unknowns { format, lows, width } = &self.unknowns;
        let exprs = self.encoder.exprs();
        let mut trial = self.words[nth].clone();
        let mut conditions = Vec::new();
        let unknowns = Vec::from_iter(chosen.iter().map(|target| exprs.make(Node::Field(lows[target.slot]), *width)));
        for (target, &unknown) in chosen.iter().zip(&unknowns) {
            set_target(&mut trial, target.slot, unknown);
            let yes = exprs.constant(1, 1);
            let no = exprs.constant(0, 1);
            let arms = taken.range(..self.machine.store_words).map(|&address| (address.into(), no)).collect();
            conditions.push(exprs.make(Node::Match { selector: unknown, arms, default: yes }, 1));
            let last = exprs.constant(u64::from(self.machine.store_words) - 1, *width);
            conditions.push(exprs.binary(BinOp::ULe, unknown, last));
        }
        if let [first, second] = unknowns[..] {
            conditions.push(exprs.binary(BinOp::Ne, first, second));
        }
        trial.wishes.push(Wish { span: Span::NONE, kind: Kind::Holds(exprs.all(conditions)) });
        let word = self.encoder.any_word(&trial, format)?;
        Some(chosen.iter().map(|target| word.get(lows[target.slot], *width) as u32).collect())
    }

    /// `None` if the store is full.
    fn apply(&mut self, nth: usize, chosen: &[Target], addresses: &[u32]) -> Option<()> {
        for address in addresses {
            if let Some(&occupant) = self.by_address.get(address) {
                let reserved = [addresses, &self.reserved].concat();
                let is_vacant = |address: &u32| !self.by_address.contains_key(address) && !reserved.contains(address);
                let vacant = (0..self.machine.store_words).find(is_vacant)?;
                self.move_word(occupant, vacant);
            }
        }
        for (target, &address) in chosen.iter().zip(addresses) {
            if self.words[target.word].mobility == Mobility::Fixed {
                self.copy_word(target.word, address);
                self.copied_for.push(self.words[nth].span);
            } else {
                self.move_word(target.word, address);
                self.words[target.word].mobility = Mobility::Fixed;
            }
            self.redirect(nth, target.slot, address);
        }
        Some(())
    }

    /// Gives word `nth` the address `new`, and has it name the successors that it had.
    fn relocate(&mut self, nth: usize, new: u32) {
        for (slot, successor) in self.successors(nth).into_iter().enumerate() {
            if let Some(successor) = successor {
                self.redirect(nth, slot, successor % self.machine.store_words);
            }
        }
        self.words[nth].address = new;
        self.by_address.insert(new, nth);
        self.unchecked.insert(nth);
    }

    fn move_word(&mut self, nth: usize, new: u32) {
        let old = self.words[nth].address;
        self.by_address.remove(&old);
        self.relocate(nth, new);
        for other in 0..self.words.len() {
            for (slot, successor) in self.successors(other).into_iter().enumerate() {
                if successor == Some(old) {
                    self.redirect(other, slot, new);
                }
            }
        }
    }

    fn copy_word(&mut self, nth: usize, new: u32) {
        let mut copy = Draft { labels: Vec::new(), ..self.words[nth].clone() };
        // The machine stops on reaching that address, and never runs the word there.
        if self.machine.halt == Halt::Address(copy.address) {
            let wishes = vec![Wish { span: copy.span, kind: Kind::Halt }];
            copy = Draft { wishes, ..Draft::new(self.machine.default_word(), copy.span) };
        }
        self.words.push(copy);
        self.relocate(self.words.len() - 1, new);
    }
}

fn set_target(word: &mut Draft, slot: usize, target: Expr) {
    match word.wishes.iter_mut().map(|wish| &mut wish.kind).find(|kind| kind.is_jump()) {
        Some(Kind::Branch(_, _, no)) if slot == 1 => *no = Some(target),
        Some(Kind::Goto(own) | Kind::Branch(_, own, _)) => *own = target,
        _ => word.wishes.push(Wish { span: word.span, kind: Kind::Goto(target) }),
    }
}
