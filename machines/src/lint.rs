//! Finds what is legal in a description but is probably a slip.
//!
//! Whether guards can be true together is decided by splitting cases, on the bits of the word and
//! then on narrow values of the state. A search that grows too large ends with no warning.

use crate::{Action, Expr, Exprs, Halt, Machine, Node, Storage, StorageKind, Word, Write};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;
use std::ops::Range;
use wilkes_syntax::Diagnostic;
use wilkes_syntax::bits::{BinOp, UnOp};

/// How many nodes one question, and all questions together, may visit.
const QUESTION_BUDGET: usize = 50_000;
const TOTAL_BUDGET: usize = 5_000_000;
/// Values of the state that are no wider than this are tried one by one.
const NARROW: u32 = 8;
const MAX_WARNINGS: usize = 100;

/// The warnings about a machine, in the order of the text.
pub fn lint(machine: &Machine) -> Vec<Diagnostic> {
    let mut linter = Linter { machine, exprs: machine.exprs.clone(), budget: TOTAL_BUDGET, warnings: Vec::new() };
    linter.warnings.extend(machine.warnings.iter().cloned());
    linter.fields();
    linter.storage();
    linter.default_word();
    linter.writes();
    linter.returns();
    linter.warnings.sort_by_key(|warning| warning.labels.first().map(|label| label.0));
    linter.warnings
}

struct Linter<'m> {
    machine: &'m Machine,
    exprs: Exprs,
    budget: usize,
    warnings: Vec<Diagnostic>,
}

impl Linter<'_> {
    fn warn(&mut self, warning: Diagnostic) {
        if self.warnings.len() < MAX_WARNINGS && !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    /// Every expression that has an effect.
    fn roots(&self) -> Vec<Expr> {
        let machine = self.machine;
        let mut roots = vec![machine.next];
        roots.extend(machine.writes.iter().flat_map(|write| write.action.operands().into_iter().chain([write.guard])));
        roots.extend(machine.handshakes.iter().flat_map(|handshake| [handshake.when, handshake.until]));
        roots.extend(machine.conditions.iter().map(|condition| condition.1).chain(machine.duration));
        if let Halt::When(halt) = machine.halt {
            roots.push(halt);
        }
        roots
    }

    fn fields(&mut self) {
        // A rule about one field alone is how a description says that its bits are spare.
        let fields = &self.machine.fields;
        let is_about_one = |rule: &Expr| fields.iter().any(|field| field.bits() == self.exprs.word_bits([*rule]));
        let kept = self.machine.avoid.iter().map(|rule| rule.0).filter(is_about_one);
        let used = self.exprs.word_bits(self.roots().into_iter().chain(kept));
        let mut named = Word::ZERO;
        for (nth, field) in fields.iter().enumerate() {
            let bits = Word::with(field.low, field.width, u64::MAX);
            named = named | bits;
            if !(bits & !used).is_zero() {
                let which = if (bits & used).is_zero() {
                    "the".into()
                } else {
                    describe(bits & !used) + " of the word, in the"
                };
                let warning = Diagnostic::warning(format!("nothing depends on {which} field `{}`", field.name));
                self.warn(warning.at(field.span, "").help("connect it, or remove it"));
            }
            let Some(default) = field.default else { continue };
            let disagrees = |other: &&crate::Field| {
                let shared = bits & Word::with(other.low, other.width, u64::MAX);
                let differing =
                    |theirs| Word::with(other.low, other.width, theirs) ^ Word::with(field.low, field.width, default);
                other.default.is_some_and(|theirs| !(differing(theirs) & shared).is_zero())
            };
            if let Some(other) = fields[..nth].iter().find(disagrees) {
                let message =
                    format!("the defaults of `{}` and `{}` disagree where they overlap", other.name, field.name);
                let warning = Diagnostic::warning(message).at(field.span, "this one wins").at(other.span, "");
                self.warn(warning.help("give only one of them a default"));
            }
        }
        let spare = (0..self.machine.word_bits).fold(Word::ZERO, |all, bit| all | Word::with(bit, 1, 1)) & !named;
        if !spare.is_zero() {
            let warning = Diagnostic::warning(format!("no field has {} of the word", describe(spare)));
            self.warn(warning.help("check the bit numbers of the fields, and the width in `store`"));
        }
    }

    fn storage(&mut self) {
        let machine = self.machine;
        let reads = self.exprs.cone(self.roots()).into_iter().filter_map(|expr| match *self.exprs.node(expr) {
            Node::Read { storage, .. } | Node::Depth { stack: storage, .. } => Some(storage),
            _ => None,
        });
        let with_underlying = |storage| [storage, machine.underlying(storage)];
        let read: FxHashSet<Storage> = reads.flat_map(with_underlying).collect();
        let changes = machine.writes.iter().filter(|write| !write.action.operands().is_empty());
        let written: FxHashSet<Storage> = changes.flat_map(|write| with_underlying(write.storage)).collect();

        for (storage, data) in &machine.storage {
            let holds_results = matches!(data.kind, StorageKind::Register | StorageKind::Stack { .. });
            let (fault, help) = match (read.contains(&storage), written.contains(&storage)) {
                (false, false) => ("is never read or written", "connect it, or remove it"),
                (false, true) if holds_results && data.reserved.is_empty() => {
                    ("is never read", "if it drives something outside, mark it `reserved` or make it a `port`")
                }
                (true, false) if holds_results && data.reset.is_empty() => {
                    ("is never written", "add a write, or give it a reset value")
                }
                _ => continue,
            };
            self.warn(Diagnostic::warning(format!("`{}` {fault}", data.name)).at(data.span, "").help(help));
        }
    }

    /// The compiler starts every word from the default one.
    fn default_word(&mut self) {
        let (machine, mut done) = (self.machine, FxHashMap::default());
        let word = machine.default_word();
        let mut may_hold = |exprs: &mut Exprs, expr| {
            let value = exprs.specialise(expr, word, machine.start, &mut done);
            exprs.as_const(value) != Some(0) && !exprs.word_bits([expr]).is_zero()
        };
        for write in &machine.writes {
            if may_hold(&mut self.exprs, write.guard) {
                let name = &machine.storage[write.storage].name;
                let warning = Diagnostic::warning(format!("the default word changes `{name}`")).at(write.span, "");
                self.warn(warning.help("give the fields in its guard defaults that switch it off"));
            }
        }
        for &(avoided, span) in &machine.avoid {
            if may_hold(&mut self.exprs, avoided) {
                let warning = Diagnostic::warning("the default word is one that must be avoided").at(span, "");
                self.warn(warning.help("change the defaults of these fields"));
            }
        }
    }

    fn writes(&mut self) {
        let machine = self.machine;
        for (nth, write) in machine.writes.iter().enumerate() {
            let name = &machine.storage[write.storage].name;
            if self.can_hold(write.guard) == Some(false) {
                let warning =
                    Diagnostic::warning(format!("this write to `{name}` can never happen")).at(write.span, "");
                self.warn(warning.help("check its guards, and what the description avoids"));
            }
            for earlier in &machine.writes[..nth] {
                self.budget = self.budget.saturating_sub(1);
                if self.budget == 0 {
                    return;
                }
                if !machine.allows_clashes && self.overlap(earlier, write) {
                    let mut both = self.exprs.binary(BinOp::And, earlier.guard, write.guard);
                    if let Some(same) = self.same_index(earlier, write) {
                        both = self.exprs.binary(BinOp::And, both, same);
                    }
                    if self.can_hold(both) == Some(true) {
                        let warning = Diagnostic::warning(format!("two writes to `{name}` can happen together"));
                        let warning = warning.at(write.span, "this one comes last").at(earlier.span, "");
                        self.warn(warning.help("choose with `else`, or `avoid` the words that do both"));
                    }
                }
            }
        }
    }

    /// A `next` that names `top(s)` itself reads it after the word's pop, which is seldom what the hardware does.
    fn returns(&mut self) {
        let machine = self.machine;
        for pop in machine.writes.iter().filter(|write| write.action == Action::Pop && write.delay == 0) {
            let is_late_top = |expr: &Expr| {
                matches!(*machine.exprs.node(*expr), Node::Read { storage, phase, .. }
                    if storage == pop.storage && phase > pop.phase)
            };
            let Some(top) = machine.exprs.cone([machine.next]).into_iter().find(is_late_top) else { continue };
            let used = self.selects(machine.next, top, &mut FxHashMap::default());
            let both = self.exprs.binary(BinOp::And, pop.guard, used);
            if self.can_hold(both) == Some(true) {
                let name = &machine.storage[pop.storage].name;
                let warning = Diagnostic::warning(format!("`next` reads `top({name})` after the same word's pop"))
                    .at(pop.span, "this comes first")
                    .note("such a word goes to the entry below, so the compiler cannot return with it");
                self.warn(warning.help(format!("declare `wire back = top({name});`, and use that in `next`")));
            }
        }
    }

    /// The condition under which the multiplexers of `expr` let `part` through.
    fn selects(&mut self, expr: Expr, part: Expr, done: &mut FxHashMap<Expr, Expr>) -> Expr {
        if expr == part {
            return self.exprs.constant(1, 1);
        }
        if let Some(&known) = done.get(&expr) {
            return known;
        }
        let condition = match self.exprs.node(expr).clone() {
            Node::Match { selector, arms, default } => {
                let arms = arms.into_iter().map(|(value, arm)| (value, self.selects(arm, part, done))).collect();
                let default = self.selects(default, part, done);
                self.exprs.make(Node::Match { selector, arms, default }, 1)
            }
            node => {
                let each = Vec::from_iter(node.operands().into_iter().map(|operand| self.selects(operand, part, done)));
                self.exprs.any(each)
            }
        };
        done.insert(expr, condition);
        condition
    }

    /// Whether two writes of one word can land on the same bits at the same moment.
    fn overlap(&self, a: &Write, b: &Write) -> bool {
        if self.machine.underlying(a.storage) != self.machine.underlying(b.storage)
            || (a.phase, a.delay) != (b.phase, b.delay)
        {
            return false;
        }
        let place = |write: &Write| match write.action {
            Action::Assign { index, low, value } if a.storage == b.storage => {
                (index.and_then(|index| self.exprs.as_const(index)), low, low + self.exprs.width(value))
            }
            _ => (None, 0, 64),
        };
        let ((i, a_low, a_end), (j, b_low, b_end)) = (place(a), place(b));
        i.zip(j).is_none_or(|(i, j)| i == j) && a_low < b_end && b_low < a_end
    }

    /// The words in which two writes name one element, if the word alone decides that.
    fn same_index(&mut self, a: &Write, b: &Write) -> Option<Expr> {
        let (Action::Assign { index: Some(i), .. }, Action::Assign { index: Some(j), .. }) = (&a.action, &b.action)
        else {
            return None;
        };
        let (exprs, len) = (&mut self.exprs, self.machine.storage[a.storage].len?);
        let is_state = |expr| matches!(exprs.node(expr), Node::Read { .. } | Node::Depth { .. });
        let wraps = |index| len.checked_shr(exprs.width(index)).unwrap_or(0) == 0;
        let comparable = a.storage == b.storage && exprs.width(*i) == exprs.width(*j) && !wraps(*i);
        (comparable && !exprs.cone([*i, *j]).into_iter().any(is_state)).then(|| exprs.binary(BinOp::Eq, *i, *j))
    }

    /// Whether `condition` is true for some word that is not avoided; `None` if that is not known.
    fn can_hold(&mut self, mut condition: Expr) -> Option<bool> {
        let bits = self.exprs.word_bits([condition]);
        for &(avoided, _) in &self.machine.avoid {
            self.budget = self.budget.checked_sub(1)?;
            if !(self.exprs.word_bits([avoided]) & bits).is_zero() {
                let allowed = self.exprs.unary(UnOp::Not, avoided);
                condition = self.exprs.binary(BinOp::And, condition, allowed);
            }
        }
        self.search(condition, self.budget.saturating_sub(QUESTION_BUDGET))
    }

    /// Gives up when the budget falls to `floor`.
    fn search(&mut self, condition: Expr, floor: usize) -> Option<bool> {
        if let Some(value) = self.exprs.as_const(condition) {
            return Some(value == 1);
        }
        let cone = self.exprs.cone([condition]);
        self.budget = self.budget.checked_sub(cone.len()).filter(|&left| left > floor)?;
        let exprs = &self.exprs;
        // The field with the most users is likeliest to settle the question.
        let mut users: BTreeMap<(u32, u32), u32> = BTreeMap::new();
        for operand in cone.iter().flat_map(|&expr| exprs.node(expr).operands()).chain([condition]) {
            if let Node::Field(low) = *exprs.node(operand) {
                *users.entry((low, exprs.width(operand).min(4))).or_default() += 1;
            }
        }
        let field = users.into_iter().max_by_key(|&(_, count)| count).map(|(field, _)| field);
        let narrow =
            cone.iter().copied().find(|&expr| exprs.width(expr) <= NARROW && exprs.as_const(expr).is_none())?;
        for value in 0..1 << field.map_or(exprs.width(narrow), |(_, width)| width) {
            self.budget = self.budget.checked_sub(cone.len())?;
            let case = self.exprs.substitute(condition, &mut FxHashMap::default(), &mut |exprs, expr| match field {
                Some((low, width)) => with_bits(exprs, expr, low..low + width, value),
                None => (expr == narrow).then(|| exprs.constant(value, exprs.width(expr))),
            });
            if self.search(case, floor)? {
                return Some(true);
            }
        }
        Some(false)
    }
}

/// `expr` with `value` for some bits of the word, if it is a field that has any of them.
fn with_bits(exprs: &mut Exprs, expr: Expr, bits: Range<u32>, value: u64) -> Option<Expr> {
    let Node::Field(low) = *exprs.node(expr) else { return None };
    let end = low + exprs.width(expr);
    let known = Some(low.max(bits.start)..end.min(bits.end)).filter(|known| !known.is_empty())?;
    let mut result = exprs.constant(value >> (known.start - bits.start), known.end - known.start);
    if known.end < end {
        let above = exprs.make(Node::Field(known.end), end - known.end);
        result = exprs.concat(above, result);
    }
    if low < known.start {
        let below = exprs.make(Node::Field(low), known.start - low);
        result = exprs.concat(result, below);
    }
    Some(result)
}

/// `bit 3` or `bits 9:7, 3`.
fn describe(bits: Word) -> String {
    let ones: Vec<u32> = bits.ones().collect();
    let runs = ones.chunk_by(|a, b| a + 1 == *b).rev().map(|run| match run {
        [low, .., high] => format!("{high}:{low}"),
        _ => run[0].to_string(),
    });
    format!("{} {}", if ones.len() == 1 { "bit" } else { "bits" }, runs.collect::<Vec<_>>().join(", "))
}
