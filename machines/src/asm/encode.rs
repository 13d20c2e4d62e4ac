//! From the operations of a word to its bits, or to the reason why it has none.
//!
//! A word may change only what its operations name, what its field assignments cause, and what one of its
//! operations cannot be done without. So a register is never borrowed to make two operations fit. A `constant`
//! register is not changed even where an operation cannot be done without that.

use super::layout::Draft;
use super::refute::{Condition, Topic};
use super::solve::{Failure, Search};
use super::wishes::{Kind, Semantics, Wish};
use crate::circuit::Circuit;
use crate::{Action, Expr, Exprs, Field, Machine, PartialWord, Storage, Word};
use rustc_hash::FxHashMap;
use wilkes_syntax::{Diagnostic, Span};

pub struct Encoder<'m> {
    machine: &'m Machine,
    meaning: Semantics<'m>,
    /// The storage that the machine writes.
    written: Vec<Storage>,
    /// The fields without a default that say where the default word goes.
    pub address_bits: Word,
    /// By address, the words that have been searched for. Placement asks for most of them again.
    found: FxHashMap<u32, Found>,
}

struct Found {
    default: Word,
    wishes: Vec<Kind>,
    /// `None` if there is none.
    word: Option<Word>,
}

/// What is left to do for a word once its fields are assigned.
enum Start<'a> {
    Done(Word),
    Search(Box<Task<'a>>),
}

/// The conditions of one word are numbered: its wishes, that it is not to be avoided, and that it spares each storage.
struct Task<'a> {
    search: Search<'a>,
    wishes: Vec<Wish>,
    spared: Vec<usize>,
}

impl Task<'_> {
    fn conditions(&self) -> Vec<usize> {
        (0..=self.wishes.len()).chain(self.spared.iter().copied()).collect()
    }

    /// Those of the conditions `spared` that some one wish cannot be done with.
    fn inevitable(&mut self, exprs: &mut Exprs, mut spared: Vec<usize>) -> Vec<usize> {
        let not_avoided = self.wishes.len();
        let mut inevitable = Vec::new();
        for wish in 0..self.wishes.len() {
            // The plainest word for the wish answers most of the questions, and is the quickest to find.
            if self.search.find(exprs, &[wish, not_avoided]).is_ok() {
                let fails = |&mut nth: &mut usize| !self.search.is_possible(exprs, &[wish, not_avoided, nth]);
                inevitable.extend(spared.extract_if(.., fails));
            }
        }
        inevitable
    }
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
        Self { machine, meaning, written: written.collect(), address_bits, found: FxHashMap::default() }
    }

    pub fn kept(&self) -> &[Storage] {
        &self.meaning.kept
    }

    /// Stops relying on the constant elements of this storage.
    pub fn release(&mut self, changed: &[Storage]) {
        self.meaning.kept.retain(|storage| !changed.contains(storage));
        self.found.clear();
    }

    pub fn exprs(&mut self) -> &mut Exprs {
        self.meaning.exprs()
    }

    pub fn address(&mut self, address: u32) -> Expr {
        self.meaning.address(address)
    }

    pub fn address_width(&self) -> u32 {
        self.meaning.circuit.exprs.width(self.meaning.circuit.chosen)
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

    /// Whether the address that follows a word is in a register.
    pub fn goes_on_by_counter(&mut self, draft: &Draft) -> bool {
        let following = self.meaning.following(draft.address);
        self.exprs().as_const(following).is_none()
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
        self.encode_or(draft, |this, task| this.explain(draft, task))
    }

    /// Whether the word has an encoding. It spends no time on why not.
    pub fn fits(&mut self, draft: &Draft) -> bool {
        match self.known(draft) {
            Some(found) => found.word.is_some(),
            None => self.encode_or(draft, |_, _| Diagnostic::error("")).is_ok(),
        }
    }

    fn known(&self, draft: &Draft) -> Option<&Found> {
        let found = self.found.get(&draft.address)?;
        let has_same_wishes = draft.wishes.iter().map(|wish| &wish.kind).eq(&found.wishes);
        (found.default == draft.default && has_same_wishes).then_some(found)
    }

    fn encode_or(
        &mut self,
        draft: &Draft,
        explain: impl FnOnce(&mut Self, &mut Task) -> Diagnostic,
    ) -> Result<Word, Diagnostic> {
        if let Some(word) = self.known(draft).and_then(|found| found.word) {
            return Ok(word);
        }
        let mut task = match self.start(draft, self.machine)? {
            Start::Done(word) => return Ok(word),
            Start::Search(task) => task,
        };
        let solved = self.solve(&mut task).map(|word| {
            let conditions = task.conditions();
            task.search.tidied(self.meaning.exprs(), &conditions, word)
        });
        let wishes = draft.wishes.iter().map(|wish| wish.kind).collect();
        self.found.insert(draft.address, Found { default: draft.default, wishes, word: solved.as_ref().ok().copied() });
        match solved {
            Ok(word) => Ok(word),
            Err(Failure::Conflict(_)) => Err(explain(self, &mut task)),
            Err(Failure::GaveUp) => {
                let error = Diagnostic::error("the search for this word gave up").at(draft.span, "");
                Err(error.help("assign some of its fields"))
            }
        }
    }

    /// Like [`Self::fits`], but it does not look for the plainest encoding.
    pub fn has_word(&mut self, draft: &Draft) -> bool {
        match self.start(draft, self.machine) {
            Ok(Start::Search(mut task)) => self.solve(&mut task).is_ok(),
            start => start.is_ok(),
        }
    }

    /// The search for a word that jumps, with its address unknown, and the numbers of its conditions. The `format` may
    /// have more fields than the machine. Unless the word `spares` storage as usual, it may change anything.
    pub fn search_anywhere<'a>(
        &mut self,
        draft: &Draft,
        format: &'a Machine,
        spares: bool,
    ) -> Option<(Search<'a>, Vec<usize>)> {
        let Start::Search(mut task) = self.start(draft, format).ok()? else { return None };
        task.search.forget_address(self.address_width());
        if !spares {
            task.spared.clear();
        }
        self.solve(&mut task).ok()?;
        let conditions = task.conditions();
        Some((task.search, conditions))
    }

    /// If a word steers the sequencer in a way that placement cannot follow, as by field assignments or with a call:
    /// the numbers in its next address.
    pub fn addresses_in_fields(&mut self, draft: &Draft) -> Option<Vec<u32>> {
        for wish in &draft.wishes {
            if let Kind::Subroutine(subroutine) = wish.kind {
                return Some(Vec::from_iter(self.exprs().as_const(subroutine.target).map(|target| target as u32)));
            }
        }
        let (given, assigned) = self.assignments(draft).ok()?;
        let direct = self.machine.exprs.word_bits([self.machine.next]);
        if (assigned & direct).is_zero() || !self.is_steered(given, assigned, draft.address) {
            return None;
        }
        let next = self.next(given, draft.address);
        let exprs = self.exprs();
        Some(
            exprs
                .cone([next])
                .into_iter()
                .filter_map(|part| exprs.as_const(part))
                .map(|number| number as u32)
                .collect(),
        )
    }

    fn is_steered(&mut self, given: Word, assigned: Word, address: u32) -> bool {
        !(assigned & self.address_bits).is_zero()
            || self.next(given, address) != self.next(self.machine.default_word(), address)
    }

    fn start<'a>(&mut self, draft: &Draft, format: &'a Machine) -> Result<Start<'a>, Diagnostic> {
        let (given, assigned) = self.assignments(draft)?;
        let has_only_fields = draft.wishes.iter().all(|wish| matches!(wish.kind, Kind::Bits(_)));
        let goes_on = (!has_only_fields || !self.address_bits.is_zero())
            && !draft.wishes.iter().any(|wish| wish.kind.is_jump())
            && !self.is_steered(given, assigned, draft.address);
        if has_only_fields && !goes_on {
            return Ok(Start::Done(given));
        }
        let mut wishes = draft.wishes.clone();
        if goes_on {
            wishes.push(Wish { span: Span::NONE, kind: self.meaning.onward(given, draft.address) });
        }
        Ok(Start::Search(Box::new(self.task(wishes, given, draft.address, format))))
    }

    /// It stops sparing the storage that some one operation cannot spare.
    fn solve(&mut self, task: &mut Task) -> Result<Word, Failure> {
        let mut has_asked_each = false;
        loop {
            let conditions = task.conditions();
            let blamed = match task.search.find(self.meaning.exprs(), &conditions) {
                Err(Failure::Conflict(blamed)) => blamed,
                other => return other,
            };
            let first_storage = task.wishes.len() + 1;
            let may_change = |nth: &usize| !self.is_constant(self.written[nth - first_storage]);
            let changeable = Vec::from_iter(task.spared.iter().copied().filter(may_change));
            let Some(&first_blamed) = blamed.iter().find(|nth| changeable.contains(nth)) else {
                return Err(Failure::Conflict(blamed));
            };
            let mut inevitable =
                if has_asked_each { Vec::new() } else { task.inevitable(self.meaning.exprs(), changeable) };
            has_asked_each = true;
            // A halt may have to change one of several things, as on `mac1`. Nothing runs after it, so any will do.
            if inevitable.is_empty()
                && let Some(halt) = task.wishes.iter().position(|wish| wish.kind == Kind::Halt)
                && task
                    .search
                    .find(self.meaning.exprs(), &[&[halt, task.wishes.len()], &task.spared[..]].concat())
                    .is_err()
            {
                inevitable.push(first_blamed);
            }
            if inevitable.is_empty() {
                return Err(Failure::Conflict(blamed));
            }
            task.spared.retain(|spared| !inevitable.contains(spared));
            task.search.drop_samples();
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

    fn task<'a>(&mut self, wishes: Vec<Wish>, given: Word, address: u32, format: &'a Machine) -> Task<'a> {
        let mut conditions = Vec::new();
        for wish in &wishes {
            let holds = self.meaning.condition(wish.kind, address);
            conditions.push(Condition { holds, topic: topic(wish.kind, self.meaning.exprs()) });
        }
        let rules = if self.avoided(given).is_some() { &[][..] } else { &self.machine.avoid };
        let is_avoided = self.meaning.exprs().any(rules.iter().map(|rule| rule.0));
        conditions.push(Condition { holds: self.meaning.exprs().not(is_avoided), topic: Topic::Other });
        for &storage in &self.written {
            conditions.push(Condition { holds: self.meaning.spares(storage, &wishes), topic: Topic::Spared(storage) });
        }
        let mut search = Search::new(format, conditions, given, address);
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
        // What the culprits could do with, if only they were allowed to change it.
        let mut also_changed = Vec::new();
        if find(&culprits, &[]).is_some() {
            let mut kept = Vec::new();
            for &nth in spared.iter() {
                kept.push(nth);
                if find(&culprits, &kept).is_none() {
                    kept.pop();
                    also_changed.push(format!("`{}`", machine.storage[self.written[nth - count - 1]].name));
                }
            }
        }
        let also_changed = also_changed.join(", ");
        if let [one] = culprits[..] {
            let span = if wishes[one].span == Span::NONE { draft.span } else { wishes[one].span };
            return match wishes[one].kind {
                _ if wishes[one].span == Span::NONE && draft.span != Span::NONE => {
                    Diagnostic::error("this word cannot go on to the next address")
                        .at(span, "")
                        .help("say where it goes")
                }
                _ if !also_changed.is_empty() => {
                    Diagnostic::error(format!("this cannot be done without changing something else: {also_changed}"))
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
                Kind::Subroutine(_) => Diagnostic::error(format!("no word of `{}` calls or returns so", machine.name))
                    .at(span, "")
                    .help("a call must push the address that follows it, and a return go to the top; else assign the fields"),
                Kind::Bits(_) => {
                    Diagnostic::error("the description says to avoid every word with this value").at(span, "")
                }
                _ => Diagnostic::error(format!("no word of `{}` at {:#05X} goes there", machine.name, draft.address))
                    .at(span, "")
                    .help(
                        "`wilkes machine show --match branch` lists the conditions. \
                        The assembler has found no addresses for the targets that would do",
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
        let mut error = conflict(&Vec::from_iter(culprits.iter().map(|&nth| &wishes[nth])), &fields);
        if !also_changed.is_empty() {
            error = error.note(format!("one word can do them only by also changing {also_changed}"));
        }
        if culprits.iter().any(|&nth| wishes[nth].span == Span::NONE) {
            error.note("the word must also go on to the next address")
        } else {
            error
        }
    }
}

fn topic(wish: Kind, exprs: &Exprs) -> Topic {
    let (Kind::Transfer(_, Action::Assign { value, .. }) | Kind::Branch(value, ..)) = wish else { return Topic::Other };
    let is_bit_of_state =
        exprs.width(value) == 1 && exprs.as_const(value).is_none() && exprs.word_bits([value]).is_zero();
    if is_bit_of_state { Topic::Bit(value) } else { Topic::Other }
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
