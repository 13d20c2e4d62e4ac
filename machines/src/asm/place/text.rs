//! The words in the order of the text: where each goes, whether it is right there, and whether it may move.

use super::graph::PlacedWord;
use crate::asm::MAX_ERRORS;
use crate::asm::encode::Encoder;
use crate::asm::layout::{Draft, Program};
use crate::asm::mobility::Mobility;
use crate::asm::wishes::{Kind, Wish};
use crate::{Expr, Halt, Machine};
use std::collections::{BTreeMap, BTreeSet};

pub struct Text<'a> {
    pub machine: &'a Machine,
    pub lines: Vec<TextWord<'a>>,
    /// The addresses that have no word, and that the machine or a word goes to all the same.
    pub reserved: BTreeSet<u32>,
}

/// One word of the text.
pub struct TextWord<'a> {
    pub draft: &'a Draft,
    /// By slot: the target of a jump, and then the `else` of a branch. Empty if it is not known where the word goes.
    pub successors: Vec<Successor>,
    /// The lines among the successors, each once.
    pub targets: Vec<usize>,
    pub verdict: Verdict,
    pub mobility: Mobility,
    /// A copy of it would do the same at another address.
    pub can_run_elsewhere: bool,
    /// It branches on something that its other operations compute.
    pub tests_a_result: bool,
}

#[derive(Clone, Copy)]
pub enum Successor {
    /// By its position in [`TextWord::targets`].
    Target(usize),
    /// An address that has no word.
    Empty(u32),
    Computed,
}

/// Whether a word has an encoding at the addresses of the text.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Right,
    /// It has none, but may at others.
    Misplaced,
    Wrong,
}

impl<'a> Text<'a> {
    pub fn new(encoder: &mut Encoder, machine: &'a Machine, program: &'a Program) -> Self {
        let by_address = BTreeMap::from_iter(program.words.iter().enumerate().map(|(nth, word)| (word.address, nth)));
        // The addresses that may be reached by a way which is no target here, and so would not follow a word that moves.
        let mut fixed = BTreeSet::from([machine.start]);
        if let Halt::Address(halt) = machine.halt {
            fixed.insert(halt);
        }
        let mut entered = BTreeSet::new();
        let mut lines = Vec::new();
        for draft in &program.words {
            let named = encoder.addresses_in_fields(draft);
            let mut addresses = successors(draft, named.is_some(), encoder);
            entered.extend(addresses.iter().flatten());
            // A branch can go on by the sequencer's counter, as on `am2900`, and yet be unable to name that address.
            let is_chained = matches!(jump(draft), Some(Kind::Branch(_, _, None))) && encoder.goes_on_by_counter(draft);
            if is_chained {
                addresses[1] = None;
                fixed.extend([draft.address, draft.address + 1]);
            }
            let mut line = TextWord::new(draft, &addresses, &by_address, encoder);
            line.can_run_elsewhere = !is_chained && (program.is_self_contained || !draft.is_raw && named.is_none());
            lines.push(line);
            // Fields that steer the sequencer may name an address, or come back to the next one, as a call does.
            if let Some(named) = named
                && !program.is_self_contained
            {
                fixed.extend(named.into_iter().chain([draft.address, draft.address + 1]));
            }
        }
        for line in &mut lines {
            let is_out_of_sight = !program.is_self_contained && !entered.contains(&line.draft.address);
            if fixed.contains(&line.draft.address) || is_out_of_sight {
                line.mobility = Mobility::Fixed;
            }
        }
        let is_empty = |address: &u32| *address < machine.store_words && !by_address.contains_key(address);
        let mut text = Text { machine, lines, reserved: fixed.union(&entered).copied().filter(is_empty).collect() };
        text.judge(encoder);
        text
    }

    /// Lines beyond the last error that is reported are left as wrong.
    fn judge(&mut self, encoder: &mut Encoder) {
        let mut wrong = 0;
        for line in &mut self.lines {
            if encoder.fits(line.draft) {
                line.verdict = Verdict::Right;
            } else if line.may_lack_only_addresses(encoder) {
                line.verdict = Verdict::Misplaced;
            } else {
                wrong += 1;
                if wrong == MAX_ERRORS {
                    break;
                }
            }
        }
    }

    /// Stops looking for addresses that suit a line. If it is right, it and its targets stay where they are.
    pub fn give_up(&mut self, nth: usize) {
        let line = &mut self.lines[nth];
        if line.verdict != Verdict::Right {
            line.verdict = Verdict::Wrong;
            return;
        }
        line.can_run_elsewhere = false;
        for staying in [&line.targets[..], &[nth]].concat() {
            self.lines[staying].mobility = Mobility::Fixed;
        }
    }

    /// The addresses that the text gives to the targets of a line.
    pub fn target_addresses(&self, line: &TextWord) -> Vec<u32> {
        line.targets.iter().map(|&target| self.lines[target].draft.address).collect()
    }

    /// The machine stops on reaching this line, and never runs it. So a copy of it must halt.
    pub fn is_at_halt(&self, line: &TextWord) -> bool {
        self.machine.halt == Halt::Address(line.draft.address)
    }

    /// The operations of a word at its new address.
    pub fn draft(&self, word: &PlacedWord, encoder: &mut Encoder) -> Draft {
        let line = &self.lines[word.line];
        let span = line.draft.span;
        let mut draft = if word.is_copy && self.is_at_halt(line) {
            Draft { wishes: vec![Wish { span, kind: Kind::Halt }], ..Draft::new(self.machine.default_word(), span) }
        } else if word.address == line.draft.address && word.targets == self.target_addresses(line) {
            line.draft.clone()
        } else {
            let targets = Vec::from_iter(word.targets.iter().map(|&target| encoder.address(target)));
            line.going_to(&targets, encoder)
        };
        draft.address = word.address;
        if word.is_copy {
            draft.labels.clear();
        }
        draft
    }
}

impl<'a> TextWord<'a> {
    fn new(draft: &'a Draft, addresses: &[Option<u32>], lines: &BTreeMap<u32, usize>, encoder: &mut Encoder) -> Self {
        let mut targets = Vec::from_iter(addresses.iter().flatten().filter_map(|address| lines.get(address).copied()));
        targets.dedup();
        let successor = |address: &Option<u32>| {
            let Some(address) = address else { return Successor::Computed };
            let position = targets.iter().position(|target| Some(target) == lines.get(address));
            position.map_or(Successor::Empty(*address), Successor::Target)
        };
        let tests_a_result =
            matches!(jump(draft), Some(Kind::Branch(test, ..)) if !encoder.exprs().word_bits([test]).is_zero());
        TextWord {
            draft,
            successors: addresses.iter().map(successor).collect(),
            targets,
            verdict: Verdict::Wrong,
            mobility: draft.mobility,
            can_run_elsewhere: false,
            tests_a_result,
        }
    }

    /// The word with these addresses for its targets. It names them, even if it went on to the next without saying so.
    pub fn going_to(&self, targets: &[Expr], encoder: &mut Encoder) -> Draft {
        let mut draft = self.draft.clone();
        for (slot, &successor) in self.successors.iter().enumerate() {
            let target = match successor {
                Successor::Target(nth) => targets[nth],
                Successor::Empty(address) => encoder.address(address),
                Successor::Computed => continue,
            };
            match draft.wishes.iter_mut().map(|wish| &mut wish.kind).find(|kind| kind.is_jump()) {
                Some(Kind::Branch(_, _, no)) if slot == 1 => *no = Some(target),
                Some(Kind::Goto(own) | Kind::Branch(_, own, _)) => *own = target,
                _ => draft.wishes.push(Wish { span: draft.span, kind: Kind::Goto(target) }),
            }
        }
        draft
    }

    /// Whether other addresses are worth trying for a word that has no encoding. They are not if its jump is possible and
    /// only conflicts with its other operations, unless those compute what the jump tests.
    fn may_lack_only_addresses(&self, encoder: &mut Encoder) -> bool {
        if self.targets.is_empty() {
            return false;
        }
        let kind = jump(self.draft).unwrap_or_else(|| Kind::Goto(encoder.address(self.draft.address + 1)));
        let alone = Draft { wishes: vec![Wish { span: self.draft.span, kind }], ..self.draft.clone() };
        self.tests_a_result || !encoder.has_word(&alone)
    }
}

fn jump(draft: &Draft) -> Option<Kind> {
    draft.wishes.iter().map(|wish| wish.kind).find(Kind::is_jump)
}

/// By slot, where a word goes. It is `None` where that is computed. A word `is_steered` if its fields say where it goes.
fn successors(draft: &Draft, is_steered: bool, encoder: &mut Encoder) -> Vec<Option<u32>> {
    let following = Some(draft.address + 1);
    let exprs = encoder.exprs();
    let constant = |target: Expr| exprs.as_const(target).map(|address| address as u32);
    match jump(draft) {
        Some(Kind::Goto(target)) => vec![constant(target)],
        Some(Kind::Branch(_, yes, no)) => vec![constant(yes), no.map_or(following, constant)],
        Some(_) => Vec::new(),
        None if is_steered => Vec::new(),
        None => vec![following],
    }
}
