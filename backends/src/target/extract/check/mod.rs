//! Tries every derived operation, addressing mode and jump against the description.
//!
//! For each it takes a word of its encodings, with random bits wherever those leave a choice, and
//! evaluates the description's own expressions in a sample state that meets its needs. It does so again
//! with every bit of the state inverted, so a forgotten need for one bit cannot pass by luck. A call is
//! followed by a return. Nothing here expands, solves or simplifies an expression. All that it takes
//! from extraction, besides the claims, is which registers the conventions are about.

#[cfg(test)]
mod tests;
mod trial;

use super::conventions::Conventions;
use super::folds::Fold;
use super::links::{LinkCall, LinkReturn};
use super::{FoldKind, LoopCounter, Need, Repertoire, Sink, Template, Usage};
use crate::mir::{Cube, Encodings, Jump, Site, Targets};
use crate::target::term::{Node, Term};
use std::cell::RefCell;
use trial::{SampleState, Trial};
use wilkes_machines::{Action, Expr, Machine, Storage, StorageKind, Word};
use wilkes_syntax::bits::mask;
use wilkes_syntax::{Diagnostic, Span};

/// How many random words are drawn in the hope of one that the compiler could make.
const MAX_DRAWS: usize = 8;

type Checked = Result<(), Diagnostic>;

pub fn check(repertoire: &Repertoire, conventions: &Conventions) -> Checked {
    let Repertoire { format, sites, shapes, addressing, sequencer, .. } = repertoire;
    let broken =
        format.triggers.iter().filter(|trigger| trigger.sites.contains(&sites.promises())).map(|trigger| trigger.cube);
    // A fixed seed, so that a machine passes always or never.
    let random = fastrand::Rng::with_seed(1);
    let mut checker = Checker { repertoire, conventions, broken_promises: broken.collect(), random };
    for shape in shapes {
        for template in &shape.templates {
            checker.template(shape.pattern, template)?;
        }
    }
    for &index in addressing.indexes.values().flatten() {
        for mode in &addressing.modes[&index] {
            checker.mode(index, mode.pattern, &mode.usage)?;
        }
    }
    for jump in &sequencer.gotos {
        for mut trial in checker.jumping(jump) {
            let target = checker.target(&mut trial, jump.targets, true);
            checker.goes_to(&mut trial, target, "a jump")?;
        }
    }
    for call in &sequencer.calls {
        for back in &sequencer.returns {
            checker.call_and_return(call, back)?;
        }
    }
    if let Some(linkage) = &sequencer.linkage {
        for back in &linkage.returns {
            checker.link_and_return(&linkage.call, back)?;
        }
    }
    for counter in &sequencer.counters {
        checker.count(counter)?;
    }
    for fold in &sequencer.folds {
        checker.fold(fold)?;
    }
    Ok(())
}

struct Checker<'a> {
    repertoire: &'a Repertoire<'a>,
    conventions: &'a Conventions,
    /// The words that contradict a spare bit. They are in no set of encodings, though they fit its cubes.
    broken_promises: Vec<Cube>,
    random: fastrand::Rng,
}

impl<'a> Checker<'a> {
    fn template(&mut self, pattern: Term, template: &Template) -> Checked {
        let Template { sink, usage, silenced, .. } = template;
        let Repertoire { machine, sequencer, sites, .. } = self.repertoire;
        match *sink {
            Sink::Write(site) => {
                for mut trial in self.trials(&usage.codes, &|_| true) {
                    if trial.answer_handshakes() && meets_needs(&mut trial, usage) {
                        self.transfer(&mut trial, site, pattern, usage)?;
                        self.stays_silent(&mut trial, silenced)?;
                    }
                }
            }
            Sink::Branch { family, inverted } => {
                let jumps = Vec::from_iter(sequencer.branches[family].iter().filter(|it| it.codes.meets(&usage.codes)));
                // A family has many conditions and few jumps, so each jump comes up.
                let jump = self.random.choice(jumps).and_then(|jump| jump.within(&usage.codes, inverted));
                let Some(jump) = jump else { return Ok(()) };
                for mut trial in self.jumping(&jump) {
                    if meets_needs(&mut trial, usage) {
                        let holds = self.pattern(&mut trial, pattern, usage) == 1;
                        let target = self.target(&mut trial, jump.targets, holds);
                        self.goes_to(&mut trial, target, "a branch")?;
                    }
                }
            }
            Sink::Dispatch(targets) => {
                let Targets::Table { selector, .. } = targets else { return Ok(()) };
                let suits = |trial: &mut Trial| spares_stacks(trial, &[sites.sequencer()], machine);
                for mut trial in self.trials(&usage.codes, &suits) {
                    self.yields(&mut trial, selector, pattern, usage, "the selector of a dispatch")?;
                    let target = self.target(&mut trial, targets, true);
                    self.goes_to(&mut trial, target, "a dispatch")?;
                }
            }
        }
        Ok(())
    }

    fn transfer(&self, trial: &mut Trial, site: Site, pattern: Term, usage: &Usage) -> Checked {
        let Repertoire { machine, sites, .. } = self.repertoire;
        let write = &machine.writes[usize::from(site)];
        let claimed = self.pattern(trial, pattern, usage);
        let actual = trial.result_of(write).unwrap_or(claimed);
        if actual != claimed {
            let fault = format!("leaves {actual:#X} in `{}`, not {claimed:#X}", machine.storage[write.storage].name);
            return Err(self.misread(trial, "a transfer", &fault, write.span));
        }
        if let Action::Assign { index: Some(index), .. } = write.action
            && let Some((_, Some(derived))) = sites.target(site)
            && trial.described(index) != trial.derived(derived)
        {
            return Err(self.misread(trial, "a transfer", "writes another element", write.span));
        }
        Ok(())
    }

    fn stays_silent(&self, trial: &mut Trial, silenced: &[Site]) -> Checked {
        // The sites of the writes come first, in the machine's order.
        for write in silenced.iter().filter_map(|&site| self.repertoire.machine.writes.get(usize::from(site))) {
            if trial.described(write.guard) == 1 {
                return Err(self.misread(trial, "a transfer", "makes a write that its needs should stop", write.span));
            }
        }
        Ok(())
    }

    fn mode(&mut self, index: Expr, pattern: Term, usage: &Usage) -> Checked {
        for mut trial in self.trials(&usage.codes, &|_| true) {
            if meets_needs(&mut trial, usage) {
                self.yields(&mut trial, index, pattern, usage, "an index")?;
            }
        }
        Ok(())
    }

    fn call_and_return(&mut self, call: &Jump, back: &Jump) -> Checked {
        let Some(stack) = self.stack_of(call) else { return Ok(()) };
        for (mut calling, mut returning) in self.jumping(call).into_iter().zip(self.jumping(back)) {
            let callee = self.target(&mut calling, call.targets, true);
            self.goes_to(&mut calling, callee, "a call")?;
            returning = returning.with_stack(stack, calling.stack_after(stack));
            let caller = self.target(&mut calling, call.targets, false);
            self.goes_to(&mut returning, caller, "a return")?;
            if returning.stack_after(stack) != calling.stack_before(stack) {
                return Err(self.misread(&returning, "a return", "does not undo its call's push", Span::NONE));
            }
        }
        Ok(())
    }

    fn link_and_return(&mut self, call: &LinkCall, back: &LinkReturn) -> Checked {
        let Repertoire { machine, wires, .. } = self.repertoire;
        let linking = &machine.writes[usize::from(call.site)];
        for (mut calling, mut returning) in self.jumping(&call.jump).into_iter().zip(self.jumping(&back.jump)) {
            let callee = self.target(&mut calling, call.jump.targets, true);
            self.goes_to(&mut calling, callee, "a call")?;
            let all = mask(wires.width(back.read));
            let link = calling.result_of(linking).unwrap_or(0) & all;
            returning.meet(vec![Need { read: back.read, mask: all, value: link }]);
            let caller = self.target(&mut calling, call.jump.targets, false);
            self.goes_to(&mut returning, caller, "a return")?;
            for write in back.restored.iter().map(|restored| &machine.writes[usize::from(restored.site)]) {
                if returning.result_of(write) != Some(calling.element(write.storage, 0, linking.phase)) {
                    return Err(self.misread(&returning, "a return", "could halt the machine", write.span));
                }
            }
        }
        Ok(())
    }

    /// Tries the last round of a loop, the one before, and one that is far from both.
    fn count(&mut self, counter: &LoopCounter) -> Checked {
        let Repertoire { machine, wires, .. } = self.repertoire;
        let write = &machine.writes[usize::from(counter.site)];
        let all = mask(wires.width(counter.read));
        for jump in &counter.jumps {
            for rounds in [0, 1, self.random.u64(2..=all)] {
                for mut trial in self.jumping(jump) {
                    let count = counter.last.wrapping_add(rounds) & all;
                    trial.meet(vec![Need { read: counter.read, mask: all, value: count }]);
                    let target = self.target(&mut trial, jump.targets, rounds == 0);
                    self.goes_to(&mut trial, target, "the end of a loop")?;
                    let before = trial.element(write.storage, 0, write.phase);
                    if rounds > 0 && trial.result_of(write) != Some(before.wrapping_sub(1) & all) {
                        return Err(self.misread(&trial, "the end of a loop", "does not count down", write.span));
                    }
                }
            }
        }
        Ok(())
    }

    fn fold(&mut self, fold: &Fold) -> Checked {
        let sequencer = &self.repertoire.sequencer;
        let jump = &fold.jump;
        for mut trial in self.jumping(jump) {
            let is_done = (trial.derived(sequencer.conditions[fold.family]) == 1) == fold.when;
            let (targets, side) = match (fold.kind, jump.otherwise) {
                (_, Some(otherwise)) if !is_done => (Targets::One(otherwise), true),
                (FoldKind::Call | FoldKind::Dispatch, _) => (jump.targets, is_done),
                (FoldKind::Return, _) => (sequencer.return_address.map_or(Targets::None, Targets::One), true),
                (FoldKind::Branch(family), _) => (jump.targets, trial.derived(sequencer.conditions[family]) == 1),
            };
            let target = self.target(&mut trial, targets, side);
            self.goes_to(&mut trial, target, "a folded branch")?;
            if let Some(stack) = self.stack_of(jump) {
                let before = trial.stack_before(stack);
                // A pop of an empty stack would not show.
                if !before.is_empty() && is_done == (trial.stack_after(stack) == before) {
                    let fault = "uses the stack on the wrong side";
                    return Err(self.misread(&trial, "a folded branch", fault, Span::NONE));
                }
            }
        }
        Ok(())
    }

    /// The stack that a call or a return owns.
    fn stack_of(&self, jump: &Jump) -> Option<Storage> {
        jump.owns.iter().find_map(|&site| Some(self.repertoire.sites.write(site)?.storage))
    }

    /// The address that `targets` claim; of two, the first or the second.
    fn target(&self, trial: &mut Trial, targets: Targets, is_first: bool) -> u64 {
        match targets {
            Targets::One(address) | Targets::Table { address, prom: None, .. } => trial.derived(address),
            Targets::Two([first, second]) => trial.derived(if is_first { first } else { second }),
            Targets::Table { address, prom: Some(prom), .. } => {
                let index = trial.derived(address);
                let machine = self.repertoire.machine;
                let phase =
                    machine.exprs.cone([machine.next]).into_iter().find_map(|expr| match *machine.exprs.node(expr) {
                        wilkes_machines::Node::Read { storage, phase, .. } if storage == prom => Some(phase),
                        _ => None,
                    });
                trial.element(prom, index, phase.unwrap_or(0))
            }
            Targets::None => trial.address.into(),
        }
    }

    fn goes_to(&self, trial: &mut Trial, claimed: u64, what: &str) -> Checked {
        let machine = self.repertoire.machine;
        let words = u64::from(machine.store_words);
        let claimed = (claimed & mask(machine.exprs.width(machine.next))) % words;
        let actual = trial.described(machine.next) % words;
        if actual != claimed {
            return Err(self.misread(trial, what, &format!("goes to {actual:#X}, not {claimed:#X}"), Span::NONE));
        }
        Ok(())
    }

    /// The pattern must give the bits of `expr`, as far as a word goes.
    fn yields(&self, trial: &mut Trial, expr: Expr, pattern: Term, usage: &Usage, what: &str) -> Checked {
        let actual = trial.derived(expr) & self.repertoire.terms.ones();
        let claimed = self.pattern(trial, pattern, usage);
        if actual != claimed {
            return Err(self.misread(trial, what, &format!("makes it {actual:#X}, not {claimed:#X}"), Span::NONE));
        }
        Ok(())
    }

    fn pattern(&self, trial: &mut Trial, pattern: Term, usage: &Usage) -> u64 {
        let trial = RefCell::new(trial);
        let leaf = |node: Node| match node {
            Node::Hole { number, bits } => {
                Some(trial.borrow_mut().derived(usage.holes[usize::from(number)]) & mask(bits))
            }
            Node::Imm { expr, .. } => Some(trial.borrow_mut().derived(expr)),
            _ => None,
        };
        self.repertoire.terms.evaluate(pattern, &leaf).expect("a pattern has no leaves but holes and constants")
    }

    fn jumping(&mut self, jump: &Jump) -> Vec<Trial<'a>> {
        let machine = self.repertoire.machine;
        self.trials(&jump.codes, &|trial| spares_stacks(trial, &jump.owns, machine))
    }

    /// Words of `codes` that suit: one in a sample state, and one in its opposite.
    fn trials(&mut self, codes: &Encodings, suits: &dyn Fn(&mut Trial) -> bool) -> Vec<Trial<'a>> {
        let Repertoire { machine, wires, .. } = self.repertoire;
        let seed = self.random.u64(..);
        let mut trials = Vec::new();
        for is_inverted in [false, true] {
            for _ in 0..MAX_DRAWS {
                let Some(word) = self.draw(codes) else { continue };
                // The word's delay slots must be in the store too.
                let address = self.random.u32(..machine.store_words.saturating_sub(machine.next_delay).max(1));
                let sample = SampleState { seed, is_inverted };
                let mut trial = Trial::new(machine, &wires.exprs, self.conventions, word, address, sample);
                if suits(&mut trial) {
                    trials.push(trial);
                    break;
                }
            }
        }
        trials
    }

    fn draw(&mut self, codes: &Encodings) -> Option<Word> {
        let bits = self.repertoire.machine.word_bits;
        let mut noise = Word::ZERO;
        for low in (0..bits).step_by(64) {
            noise.set(low, (bits - low).min(64), self.random.u64(..));
        }
        let word = self.random.choice(codes.cubes())?.fill(noise);
        let is_broken = self.broken_promises.iter().any(|cube| cube.fill(word) == word);
        (!is_broken).then_some(word & Word::below(bits))
    }

    fn misread(&self, trial: &Trial, what: &str, fault: &str, span: Span) -> Diagnostic {
        let machine = self.repertoire.machine;
        let word = trial.word.to_hex(machine.word_bits);
        let error = Diagnostic::error(format!("internal error: {what} of `{}` was derived wrongly", machine.name))
            .note(format!("in a sample state, the word {word} at address {:#X} {fault}", trial.address))
            .help("this is a fault of the compiler, not of the description; please report it with the description");
        if span == Span::NONE { error } else { error.at(span, "from this write") }
    }
}

fn meets_needs(trial: &mut Trial, usage: &Usage) -> bool {
    trial.meet([&usage.needs[..], &usage.address_needs].concat())
}

/// Whether the word leaves the stacks alone, but for the writes that it owns. No compiled word does otherwise.
fn spares_stacks(trial: &mut Trial, owns: &[Site], machine: &Machine) -> bool {
    (0..).zip(&machine.writes).all(|(site, write)| {
        let is_stack = matches!(machine.storage[write.storage].kind, StorageKind::Stack { .. });
        !is_stack || owns.contains(&site) || trial.described(write.guard) == 0
    })
}
