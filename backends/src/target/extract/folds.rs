//! Finds the words that test a condition, and on one side do more than jump: they call, return,
//! dispatch, or take a branch whose test and targets need no field.

use super::conditions::data_inputs;
use super::expand::{Alternative, Domain};
use super::guards::certain;
use super::sequencer::Sequencer;
use super::{Extractor, Sites};
use crate::mir::{Encodings, Format, Jump, Reach, Site, Targets, Test};
use wilkes_machines::{Action, Expr};

/// One side of a branch that can be had in the branch's own word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FoldKind {
    Call,
    Return,
    /// Through a mapping PROM.
    Dispatch,
    /// A branch of this family.
    Branch(usize),
}

#[derive(Clone, Debug)]
pub struct Fold {
    /// The family whose condition is tested, and the value of that for which the folded side is taken.
    pub family: usize,
    pub when: bool,
    pub kind: FoldKind,
    /// Its targets are those of the folded side. The other side of a call is where that returns to.
    pub jump: Jump,
}

impl Sequencer {
    /// The branches that make the test.
    pub fn jumps_of<'a>(&'a self, test: &'a Test) -> impl Iterator<Item = Jump> + 'a {
        self.branches[test.family].iter().filter_map(|jump| jump.within(&test.codes, test.inverted))
    }

    /// The words that take a folded side of this kind if the tested value is `value`.
    pub fn folds_of<'a>(&'a self, tests: &'a [Test], value: bool, kind: FoldKind) -> impl Iterator<Item = Jump> + 'a {
        tests.iter().flat_map(move |test| {
            let when = value != test.inverted;
            let suits = move |fold: &&Fold| fold.family == test.family && fold.when == when && fold.kind == kind;
            self.folds.iter().filter(suits).filter_map(|fold| fold.jump.within(&test.codes, false))
        })
    }

    /// Whether a word can call a subroutine while the test fails, and that one repeat itself until it passes.
    pub fn can_retry(&self, tests: &[Test]) -> bool {
        self.has_retries && self.has_retry_folds(tests)
    }

    /// Whether the conditional call and return for that exist, be there room on the stack or not.
    pub(super) fn has_retry_folds(&self, tests: &[Test]) -> bool {
        self.folds_of(tests, false, FoldKind::Call).next().is_some()
            && self.folds_of(tests, true, FoldKind::Return).any(|jump| jump.reach == Reach::Anywhere)
    }
}

impl Extractor<'_> {
    pub(super) fn folds(
        &mut self,
        choices: &[Alternative],
        sites: &Sites,
        format: &Format,
        sequencer: &Sequencer,
    ) -> Vec<Fold> {
        let mut folds: Vec<Fold> = Vec::new();
        for choice in choices {
            let mut inputs = Vec::new();
            data_inputs(&self.expander.wires, choice.expr, &mut inputs);
            for (family, &condition) in sequencer.conditions.iter().enumerate() {
                if !inputs.contains(&condition) {
                    continue;
                }
                for when in [true, false] {
                    if let Some((kind, jump)) = self.fold(choice, condition, when, sites, sequencer)
                        && format.admits(&jump.codes, &jump.owns)
                    {
                        add_fold(&mut folds, Fold { family, when, kind, jump });
                    }
                }
            }
        }
        folds
    }

    /// What `choice` does if `condition` is `when`, provided that it otherwise just jumps.
    fn fold(
        &mut self,
        choice: &Alternative,
        condition: Expr,
        when: bool,
        sites: &Sites,
        sequencer: &Sequencer,
    ) -> Option<(FoldKind, Jump)> {
        let inner = self.expander.wires.assuming(choice.expr, condition, when);
        let other = self.expander.wires.assuming(choice.expr, condition, !when);
        if self.expander.wires.facts(other).reads_storage {
            return None;
        }
        let (kind, targets) = self.fold_kind(inner, sequencer)?;
        let unconditional = match kind {
            FoldKind::Call => sequencer.calls.first(),
            FoldKind::Return => sequencer.returns.first(),
            _ => None,
        };
        let mut codes = choice.codes.clone();
        let mut owns = vec![sites.sequencer()];
        // The last site that a call or a return owns is its push or pop, which must follow the condition too.
        if let Some(&site) = unconditional.and_then(|jump| jump.owns.last()) {
            codes = codes.and(&self.acts_only_if(site, condition, when, sites)?);
            owns.push(site);
        }
        let wires = &self.expander.wires;
        if kind == FoldKind::Call {
            // Whether it calls or not, it must go on at the next word.
            let return_point = targets.exprs()[1];
            if wires.distance(other) != Some(1) || wires.distance(return_point) != Some(1) {
                return None;
            }
            let call = self.jump(targets, &codes, owns);
            return (call.reach == Reach::Anywhere).then_some((kind, call));
        }
        let side = self.jump(Targets::One(other), &codes, owns);
        if side.reach == Reach::Near {
            return None;
        }
        let own_bits = targets.support(wires);
        let other_bits = side.targets.support(wires);
        // One field cannot hold the targets of both sides.
        if !(own_bits & other_bits).is_zero() {
            return None;
        }
        Some((kind, Jump { targets, otherwise: Some(other), codes: codes.holding(own_bits | other_bits), ..side }))
    }

    fn fold_kind(&mut self, address: Expr, sequencer: &Sequencer) -> Option<(FoldKind, Targets)> {
        if Some(address) == sequencer.return_address {
            return Some((FoldKind::Return, Targets::None));
        }
        let (index, prom) = self.through_prom(address);
        let mut inputs = Vec::new();
        data_inputs(&self.expander.wires, index, &mut inputs);
        match inputs[..] {
            [selector] if prom.is_some() => {
                Some((FoldKind::Dispatch, Targets::Table { address: index, selector, prom }))
            }
            [] if prom.is_none() => {
                let return_point = *sequencer.calls.first()?.targets.exprs().get(1)?;
                Some((FoldKind::Call, Targets::Two([address, return_point])))
            }
            _ => sequencer.conditions.iter().enumerate().find_map(|(family, &condition)| {
                let wires = &mut self.expander.wires;
                let targets = Targets::Two([true, false].map(|value| wires.assuming(address, condition, value)));
                let is_fieldless = wires.facts(condition).support.is_zero() && targets.support(wires).is_zero();
                let is_only = matches!(&sequencer.branches[family][..], [jump] if jump.targets == targets);
                (is_fieldless && is_only).then_some((FoldKind::Branch(family), targets))
            }),
        }
    }

    /// The words in which a push or a pop happens exactly if the condition has this value.
    fn acts_only_if(&mut self, site: Site, condition: Expr, when: bool, sites: &Sites) -> Option<Encodings> {
        let write = sites.write(site)?;
        // If the word can choose what is pushed, it need not be the return address.
        if let Action::Push(value) = write.action
            && self.expander.expand(value, Domain::Sequencer).len() != 1
        {
            return None;
        }
        let [acts, rests] = [true, false].map(|acts| {
            let guard = self.expander.wires.assuming(write.guard, condition, when == acts);
            certain(&self.expander.cases(guard, acts))
        });
        Some(acts.and(&rests))
    }
}

/// Adds a fold, or its words to one that does the same.
fn add_fold(folds: &mut Vec<Fold>, new: Fold) {
    let effect = |fold: &Fold| (fold.family, fold.when, fold.kind, fold.jump.targets, fold.jump.otherwise);
    match folds.iter_mut().find(|old| effect(old) == effect(&new)) {
        Some(old) => old.jump.codes.unite(&new.jump.codes),
        None => folds.push(new),
    }
}
