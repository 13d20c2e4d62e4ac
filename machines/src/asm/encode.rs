//! From the operations of a word to its bits, or to the reason why it has none.
//!
//! A word may change only what its operations name, what its field assignments cause, and what one of its
//! operations cannot be done without. So a register is never borrowed to make two operations fit. A `constant`
//! register is not changed even where an operation cannot be done without that.

use super::layout::Draft;
use super::solve::{Failure, Search};
use super::wishes::{Kind, Semantics, Wish};
use crate::circuit::Circuit;
use crate::{Action, Expr, Field, Machine, PartialWord, Storage, Word};
use rustc_hash::FxHashMap;
use wilkes_syntax::{Diagnostic, Span};

pub struct Encoder<'m> {
    machine: &'m Machine,
    meaning: Semantics<'m>,
    /// The storage that the machine writes.
    written: Vec<Storage>,
    /// The fields without a default that say where the default word goes.
    pub address_bits: Word,
}

/// The conditions of one word are numbered: its wishes, that it is not to be avoided, and that it spares each storage.
struct Task<'a> {
    search: Search<'a>,
    wishes: Vec<&'a Wish>,
    spared: Vec<usize>,
}

impl<'m> Encoder<'m> {
    /// The words may rely on the constant elements of `kept`.
    pub fn new(machine: &'m Machine, circuit: Circuit, kept: Vec<Storage>) -> Self {
        let written =
            machine.storage.keys().filter(|&storage| machine.writes.iter().any(|write| write.storage == storage));
        let mut meaning = Semantics::new(machine, circuit, kept);
        let default = machine.default_word();
        let usual = meaning.next(default, 0);
        let defaulted = machine
            .fields
            .iter()
            .filter(|field| field.default.is_some())
            .fold(Word::ZERO, |all, field| all | field.bits());
        let steers = |field: &&Field| meaning.next(default ^ field.bits() & !defaulted, 0) != usual;
        let address_bits = machine.fields.iter().filter(steers).fold(Word::ZERO, |all, field| all | field.bits());
        Self { machine, meaning, written: written.collect(), address_bits }
    }

    pub fn kept(&self) -> &[Storage] {
        &self.meaning.kept
    }

    /// Stops relying on the constant elements of this storage.
    pub fn release(&mut self, changed: &[Storage]) {
        self.meaning.kept.retain(|storage| !changed.contains(storage));
    }

    /// The `avoid` that the word breaks, if any.
    pub fn avoided(&mut self, word: Word) -> Option<Span> {
        let exprs = self.meaning.exprs();
        let mut done = FxHashMap::default();
        let mut is_broken = |rule: Expr| {
            let rule = exprs.specialise(rule, word, 0, &mut done);
            exprs.as_const(rule) == Some(1)
        };
        self.machine.avoid.iter().find(|rule| is_broken(rule.0)).map(|rule| rule.1)
    }

    pub fn next(&mut self, word: Word, address: u32) -> Expr {
        self.meaning.next(word, address)
    }

    pub fn halts_or_goes_to(&mut self, word: Word, address: u32, target: u32) -> bool {
        if target != address {
            return self.meaning.next(word, address) == self.meaning.address(target);
        }
        let halts = self.meaning.condition(Kind::Halt, address);
        let halts = self.meaning.exprs().specialise(halts, word, address, &mut FxHashMap::default());
        self.meaning.exprs().as_const(halts) == Some(1)
    }

    pub fn encode(&mut self, draft: &Draft) -> Result<Word, Diagnostic> {
        let (given, assigned) = self.assignments(draft)?;
        let has = |test: fn(&Kind) -> bool| draft.wishes.iter().any(|wish| test(&wish.kind));
        let is_open = has(|kind| !matches!(kind, Kind::Bits(_))) || !self.address_bits.is_zero();
        let goes_on = is_open
            && !has(|kind| matches!(kind, Kind::Goto(_) | Kind::Branch(..) | Kind::Halt))
            && (assigned & self.address_bits).is_zero()
            && self.next(given, draft.address) == self.next(self.machine.default_word(), draft.address);
        if !goes_on && !has(|kind| !matches!(kind, Kind::Bits(_))) {
            return Ok(given);
        }
        let onward =
            goes_on.then(|| Wish { span: Span::NONE, kind: Kind::Goto(self.meaning.following(draft.address)) });
        let mut task = self.task(draft, onward.as_ref(), given);
        loop {
            let all = Vec::from_iter((0..=task.wishes.len()).chain(task.spared.iter().copied()));
            let blamed = match task.search.find(self.meaning.exprs(), &all) {
                Ok(word) => return Ok(task.search.tidied(self.meaning.exprs(), &all, word)),
                Err(Failure::Conflict(blamed)) => blamed,
                Err(Failure::GaveUp) => {
                    return Err(Diagnostic::error("the search for this word gave up")
                        .at(draft.span, "")
                        .help("assign some of its fields"));
                }
            };
            let first_storage = task.wishes.len() + 1;
            let may_change =
                |nth: &usize| *nth >= first_storage && !self.is_constant(self.written[nth - first_storage]);
            let changeable = Vec::from_iter(blamed.into_iter().filter(may_change));
            let inevitable = Vec::from_iter(changeable.into_iter().filter(|&spared| {
                let mut fails = |chosen: &[usize]| task.search.find(self.meaning.exprs(), chosen).is_err();
                (0..task.wishes.len())
                    .any(|wish| fails(&[wish, task.wishes.len(), spared]) && !fails(&[wish, task.wishes.len()]))
            }));
            if inevitable.is_empty() {
                return Err(self.explain(draft, &mut task));
            }
            task.spared.retain(|spared| !inevitable.contains(spared));
        }
    }

    fn is_constant(&self, storage: Storage) -> bool {
        self.meaning.kept.contains(&storage) && self.machine.storage[storage].len.is_none()
    }

    /// The word that the field assignments make, and the bits that they name.
    fn assignments(&self, draft: &Draft) -> Result<(Word, Word), Diagnostic> {
        let mut assigned = PartialWord::default();
        for wish in &draft.wishes {
            let Kind::Bits(given) = wish.kind else { continue };
            assigned = assigned.and(given).ok_or_else(|| self.clash(draft, wish, given, assigned.clash(given)))?;
        }
        Ok((assigned.over(draft.default), assigned.mask()))
    }

    /// The error for a `wish` whose `given` values contradict those of an earlier one, in the bits `clash`.
    fn clash(&self, draft: &Draft, wish: &Wish, given: PartialWord, clash: Word) -> Diagnostic {
        let touches = |bits: Word| !(bits & clash).is_zero();
        let earlier = draft.wishes.iter().find_map(|other| match other.kind {
            Kind::Bits(theirs) if touches(theirs.mask()) => Some((other, theirs)),
            _ => None,
        });
        let (other, theirs) = earlier.expect("some wish gave those bits their values");
        // Several fields may lie over those bits. The ones to name are those that were assigned as a whole.
        let mut fields = Vec::from_iter(self.machine.fields.iter().filter(|field| touches(field.bits())));
        let is_assigned = |field: &&Field| [given.mask(), theirs.mask()].contains(&field.bits());
        if fields.iter().any(is_assigned) {
            fields.retain(is_assigned);
        }
        conflict(&[other, wish], &fields)
    }

    fn task<'a>(&mut self, draft: &'a Draft, onward: Option<&'a Wish>, given: Word) -> Task<'a>
    where
        'm: 'a,
    {
        let wishes = Vec::from_iter(draft.wishes.iter().chain(onward));
        let mut conditions = Vec::from_iter(wishes.iter().map(|wish| self.meaning.condition(wish.kind, draft.address)));
        let rules = if self.avoided(given).is_some() { &[][..] } else { &self.machine.avoid };
        let is_avoided = self.meaning.exprs().any(rules.iter().map(|rule| rule.0));
        conditions.push(self.meaning.exprs().not(is_avoided));
        conditions.extend(self.written.iter().map(|&storage| self.meaning.spares(storage, &draft.wishes)));
        let mut search = Search::new(self.machine, conditions, given, draft.address);
        let first = wishes.len() + 1;
        let spared =
            (first..first + self.written.len()).filter(|&nth| search.holds(self.meaning.exprs(), &[nth], given));
        Task { spared: spared.collect(), search, wishes }
    }

    fn explain(&mut self, draft: &Draft, Task { search, wishes, spared }: &mut Task) -> Diagnostic {
        let machine = self.machine;
        let exprs = self.meaning.exprs();
        let count = wishes.len();
        let mut find = |some: &[usize], spared: &[usize]| search.find(exprs, &[some, &[count], spared].concat()).ok();
        let without = |all: &[usize], one: usize| Vec::from_iter(all.iter().copied().filter(|&other| other != one));
        let culprits = (0..count).rev().fold(Vec::from_iter(0..count), |culprits, wish| {
            if find(&without(&culprits, wish), spared).is_none() { without(&culprits, wish) } else { culprits }
        });
        let place = |nth: usize| match wishes[nth].kind {
            Kind::Transfer(storage, Action::Assign { index, low, .. }) => Some((storage, index, low)),
            _ => None,
        };
        let rival =
            |one: usize| (0..count).find(|&other| other != one && place(one).is_some() && place(other) == place(one));
        let culprits = match culprits[..] {
            [one] if let Some(other) = rival(one) => vec![one.min(other), one.max(other)],
            _ => culprits,
        };
        if let [one] = culprits[..] {
            let span = if wishes[one].span == Span::NONE { draft.span } else { wishes[one].span };
            return match wishes[one].kind {
                _ if wishes[one].span == Span::NONE && draft.span != Span::NONE => {
                    Diagnostic::error("this word cannot go on to the next address")
                        .at(span, "")
                        .help("say where it goes")
                }
                _ if find(&culprits, &[]).is_some() => {
                    Diagnostic::error("this cannot be done without changing something else")
                        .at(span, "")
                        .help("add a transfer that says what else changes")
                }
                Kind::Transfer(..) => {
                    Diagnostic::error(format!("no word of `{}` makes this transfer in every state", machine.name))
                        .at(span, "")
                        .help(
                            "it may take several words: `wilkes machine show --match` lists what one can do. \
                            If registers steer the path, assign the fields",
                        )
                }
                Kind::Bits(_) => {
                    Diagnostic::error("the description says to avoid every word with this value").at(span, "")
                }
                _ => Diagnostic::error(format!("no word of `{}` at {:#05X} goes there", machine.name, draft.address))
                    .at(span, "")
                    .help(
                        "`wilkes machine show --match branch` lists the conditions. \
                        The targets may have to be nearer or paired: see `org`",
                    ),
            };
        }
        // The fields in which neither the last operation nor the others can do with what the other side has.
        let (others, last) = culprits.split_at(culprits.len().saturating_sub(1));
        let words = find(others, spared).zip(find(last, spared));
        let is_contested = |field: &&Field| {
            words.is_some_and(|(theirs, own)| {
                let mixed = |word: Word, from: Word| word & !field.bits() | from & field.bits();
                !search.holds(exprs, others, mixed(theirs, own)) && !search.holds(exprs, last, mixed(own, theirs))
            })
        };
        let mut fields = Vec::from_iter(machine.fields.iter().filter(is_contested));
        if let (true, Some((theirs, own))) = (fields.is_empty(), words) {
            fields.extend(machine.fields.iter().filter(|field| !((theirs ^ own) & field.bits()).is_zero()));
        }
        let error = conflict(&Vec::from_iter(culprits.iter().map(|&nth| wishes[nth])), &fields);
        if culprits.iter().any(|&nth| wishes[nth].span == Span::NONE) {
            error.note("the word must also go on to the next address")
        } else {
            error
        }
    }
}

fn conflict(wishes: &[&Wish], fields: &[&Field]) -> Diagnostic {
    let names = Vec::from_iter(fields.iter().map(|field| format!("`{}`", field.name)));
    let error = Diagnostic::error(match &names[..] {
        [] => "these operations conflict".to_owned(),
        [name] => format!("these operations conflict in the field {name}"),
        _ => format!("these operations conflict in the fields {}", names.join(", ")),
    });
    let error = wishes.iter().rev().fold(error, |error, wish| error.at(wish.span, "this one"));
    error.help("put them in different words")
}
