//! Finds the words that test a condition, and on one side do more than jump: they call, return,
//! dispatch, or take a branch whose test and targets need no field.

use super::conditions::data_inputs;
use super::expand::Alternative;
use super::guards::certain;
use super::sequencer::Sequencer;
use super::{Extractor, Sites};
use crate::mir::{Encodings, Format, Jump, Reach, Site, Targets, Test};
use wilkes_machines::{Action, Expr};

/// One side of a branch that can be had in the branch's own word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Deed {
    Call,
    Return,
    /// Through a mapping PROM.
    Dispatch,
    /// A branch of this family.
    Branch(usize),
}

#[derive(Clone, Debug)]
pub struct Fold {
    /// The family whose condition is tested, and the value of that for which the deed is done.
    pub family: usize,
    pub when: bool,
    pub deed: Deed,
    /// Its targets are the deed's. The other side of a call is where that returns to.
    pub jump: Jump,
}

impl Sequencer {
    /// The branches that make the test.
    pub fn jumps_of<'a>(&'a self, test: &'a Test) -> impl Iterator<Item = Jump> + 'a {
        self.branches[test.family].iter().filter_map(|jump| jump.within(&test.codes, test.inverted))
    }

    /// The words that do the deed if the tested value is `value`.
    pub fn folds_of<'a>(&'a self, tests: &'a [Test], value: bool, deed: Deed) -> impl Iterator<Item = Jump> + 'a {
        tests.iter().flat_map(move |test| {
            let suits =
                move |fold: &&Fold| (fold.family, fold.when, fold.deed) == (test.family, value != test.inverted, deed);
            self.folds.iter().filter(suits).filter_map(|fold| fold.jump.within(&test.codes, false))
        })
    }

    /// Whether a word can call a subroutine while the test fails, and that one repeat itself until it passes.
    pub fn can_retry(&self, tests: &[Test]) -> bool {
        self.has_retries
            && self.folds_of(tests, false, Deed::Call).next().is_some()
            && self.folds_of(tests, true, Deed::Return).any(|jump| jump.reach == Reach::Anywhere)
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
            let tested = sequencer.conditions.iter().copied().enumerate().filter(|family| inputs.contains(&family.1));
            for ((family, condition), when) in tested.flat_map(|family| [(family, true), (family, false)]) {
                let Some((deed, jump)) = self.fold(choice, (condition, when), sites, sequencer) else { continue };
                let is_same = |old: &&mut Fold| {
                    (old.family, old.when, old.deed) == (family, when, deed)
                        && (old.jump.targets, old.jump.otherwise) == (jump.targets, jump.otherwise)
                };
                match folds.iter_mut().find(is_same) {
                    _ if !format.admits(&jump.codes, &jump.owns) => {}
                    Some(old) => old.jump.codes.unite(&jump.codes),
                    None => folds.push(Fold { family, when, deed, jump }),
                }
            }
        }
        folds
    }

    fn fold(
        &mut self,
        choice: &Alternative,
        (condition, when): (Expr, bool),
        sites: &Sites,
        sequencer: &Sequencer,
    ) -> Option<(Deed, Jump)> {
        let [inner, other] = [when, !when].map(|value| self.expander.wires.assuming(choice.expr, condition, value));
        let (mut codes, mut owns) = (choice.codes.clone(), vec![sites.sequencer()]);
        (!self.expander.wires.facts(other).reads_storage).then_some(())?;
        let (deed, targets) = self.deed(inner, sequencer)?;
        let plain = match deed {
            Deed::Call => sequencer.calls.first(),
            Deed::Return => sequencer.returns.first(),
            _ => None,
        };
        if let Some(&site) = plain.and_then(|jump| jump.owns.last()) {
            codes = codes.and(&self.acts_only_if(site, condition, when, sites)?);
            owns.push(site);
        }
        if deed == Deed::Call {
            let wires = &self.expander.wires;
            (wires.distance(other) == Some(1) && wires.distance(targets.exprs()[1]) == Some(1)).then_some(())?;
            return Some((deed, self.jump(targets, &codes, owns).filter(|jump| jump.reach == Reach::Anywhere)?));
        }
        let side = self.jump(Targets::One(other), &codes, owns).filter(|jump| jump.reach != Reach::Near)?;
        let wires = &self.expander.wires;
        let (own, others) = (targets.support(wires), side.targets.support(wires));
        (own & others)
            .is_zero()
            .then(|| (deed, Jump { targets, otherwise: Some(other), codes: codes.holding(own | others), ..side }))
    }

    fn deed(&mut self, address: Expr, sequencer: &Sequencer) -> Option<(Deed, Targets)> {
        let ((index, prom), mut inputs) = (self.through_prom(address), Vec::new());
        data_inputs(&self.expander.wires, index, &mut inputs);
        match inputs[..] {
            _ if Some(address) == sequencer.return_address => Some((Deed::Return, Targets::None)),
            [selector] if prom.is_some() => Some((Deed::Dispatch, Targets::Table { address: index, selector, prom })),
            [] if prom.is_none() => {
                Some((Deed::Call, Targets::Two([address, *sequencer.calls.first()?.targets.exprs().get(1)?])))
            }
            _ => sequencer.conditions.iter().enumerate().find_map(|(family, &condition)| {
                let wires = &mut self.expander.wires;
                let targets = Targets::Two([true, false].map(|value| wires.assuming(address, condition, value)));
                let is_fieldless = wires.facts(condition).support.is_zero() && targets.support(wires).is_zero();
                let is_only = matches!(&sequencer.branches[family][..], [jump] if jump.targets == targets);
                (is_fieldless && is_only).then_some((Deed::Branch(family), targets))
            }),
        }
    }

    /// The words in which a push or a pop happens exactly if the condition has this value.
    fn acts_only_if(&mut self, site: Site, condition: Expr, when: bool, sites: &Sites) -> Option<Encodings> {
        let write = sites.write(site)?;
        if let Action::Push(value) = write.action {
            (self.expander.expand(value, true).len() == 1).then_some(())?;
        }
        let [acts, rests] = [true, false].map(|acts| {
            let guard = self.expander.wires.assuming(write.guard, condition, when == acts);
            certain(&self.expander.cases(guard, acts))
        });
        Some(acts.and(&rests))
    }
}
