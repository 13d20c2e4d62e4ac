//! The proof: every piece is explored from its cut's invariant, and every arrival is checked against its own.
//!
//! An invariant starts as all that is true of the first arrival. An arrival that breaks it weakens it, and the piece
//! that starts there is explored again. The proof is complete when nothing has changed in a whole check of all
//! arrivals.

use crate::frontier::Frontier;
use crate::guess::Evidence;
use crate::invariant::Arrival;
use crate::path::{Path, Place, Point, Stage};
use crate::piece::{End, Failure, Mode};
use crate::vectors::Vector;
use crate::{Break, Proof, Prover};
use wilkes_machines::StorageKind;

const MOST_CUTS: usize = 500;
/// How often one invariant may be weakened.
const MOST_WEAKENINGS: usize = 600;

/// A state from which a piece starts. The first is reset, and nothing arrives there.
struct Cut {
    start: Path,
    evidence: Evidence,
    /// The stacks, the delayed writes, and the polls that the machine has yet to follow.
    shape: Vec<(Place, Option<Vector>)>,
    /// The words from which the machine has come here.
    sites: Vec<Option<u32>>,
    /// The ends of its piece, each with the cut that it arrives at; `None` until that has been explored from `start`.
    arrivals: Option<Vec<(usize, Path)>>,
    halts: usize,
}

/// How an arrival is checked against an invariant.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Check {
    /// The samples are trusted if they agree with it.
    BySamples,
    BySolver,
}

/// A failure, with the state that its piece started from.
pub struct Stuck {
    pub failure: Failure,
    /// `None` for reset.
    pub start: Option<Box<Path>>,
}

impl Prover<'_> {
    pub fn induce(&mut self) -> Result<Proof, Stuck> {
        let start = self.at_reset();
        let mut cuts = vec![Cut {
            start,
            evidence: Evidence::default(),
            shape: Vec::new(),
            sites: Vec::new(),
            arrivals: None,
            halts: 0,
        }];
        loop {
            let piece = |cuts: &[Cut], nth: usize| (nth > 0).then(|| Box::new(cuts[nth].start.clone()));
            while let Some(nth) = cuts.iter().position(|cut| cut.arrivals.is_none()) {
                self.explore(&mut cuts, nth).map_err(|failure| Stuck { failure, start: piece(&cuts, nth) })?;
            }
            // Exploring trusts the samples, so the solver now checks every arrival.
            for nth in 0..cuts.len() {
                for (target, path) in cuts[nth].arrivals.clone().unwrap_or_default() {
                    let checked =
                        self.compare_arrays(&path).and_then(|()| self.admit(&mut cuts[target], &path, Check::BySolver));
                    checked.map_err(|fault| Stuck { failure: fault.at(&path), start: piece(&cuts, nth) })?;
                }
            }
            // There is no sum if an invariant has been weakened, since that cut has lost its arrivals.
            let paths = cuts.iter().map(|cut| Some(cut.arrivals.as_ref()?.len() + cut.halts)).sum();
            if let Some(paths) = paths {
                return Ok(Proof { pieces: cuts.len(), paths });
            }
        }
    }

    fn explore(&mut self, cuts: &mut Vec<Cut>, nth: usize) -> Result<(), Failure> {
        let mut frontier = Frontier::of(cuts[nth].start.clone());
        cuts[nth].arrivals = Some(Vec::new());
        cuts[nth].halts = 0;
        while let Some(end) = self.next_end(&mut frontier, Mode::Explore)? {
            match end {
                End::Halted => cuts[nth].halts += 1,
                End::Recurs => {
                    cuts[nth].arrivals = None;
                    break;
                }
                End::Arrived(path) => {
                    let mut path = *path;
                    self.forget_old_polls(&mut path);
                    let target = self.cut_for(cuts, &path).map_err(|fault| fault.at(&path))?;
                    self.admit(&mut cuts[target], &path, Check::BySamples).map_err(|fault| fault.at(&path))?;
                    // They are gone if the piece loops to its own cut and has just weakened it.
                    if let Some(arrivals) = &mut cuts[nth].arrivals {
                        arrivals.push((target, path));
                    }
                }
            }
        }
        Ok(())
    }

    /// Arrivals share a cut if they have the same shape, and come from the same word or go to the same ones.
    fn cut_for(&mut self, cuts: &mut Vec<Cut>, path: &Path) -> Result<usize, Break> {
        let shape = Vec::from_iter(path.values.iter().filter_map(|(&place, &value)| match place {
            Place::Late { .. } | Place::Poll(..) => Some((place, None)),
            Place::Cell(stack, _) if matches!(self.machine.storage[stack].kind, StorageKind::Stack { .. }) => {
                // Return addresses are part of the shape, so each calling context has a cut of its own.
                Some((place, self.vectors.as_const(value).map(|_| value)))
            }
            _ => None,
        }));
        let is_alike = |Cut { start, shape: own, .. }: &Cut| {
            let is_same_stage = (start.stage == Stage::Shown) == (path.stage == Stage::Shown);
            start.point == path.point && is_same_stage && *own == shape
        };
        let alike = Vec::from_iter((1..cuts.len()).filter(|&nth| is_alike(&cuts[nth])));
        if let Some(&nth) = alike.iter().find(|&&nth| cuts[nth].sites.contains(&path.site)) {
            return Ok(nth);
        }
        let next = self.value(path, Place::Address(0));
        for nth in alike {
            let usual = self.value(&cuts[nth].start, Place::Address(0));
            let mut arrival = Arrival::new(path.clone());
            let usual = Vec::from_iter(self.vectors.bits(usual).iter().map(|&bit| self.instance(&mut arrival, bit)));
            let is_same = self.vectors.gates.equal(&usual, &self.vectors.bits(next));
            if !self.can(path, !is_same)? {
                cuts[nth].sites.push(path.site);
                return Ok(nth);
            }
        }
        if cuts.len() == MOST_CUTS {
            return Err(Break::GaveUp("the two sides do not keep in step".into()));
        }
        let mut evidence = Evidence::default();
        let start = self.weaken(&mut evidence, path)?;
        let mut cut = Cut { start, evidence, shape, sites: vec![path.site], arrivals: None, halts: 0 };
        self.admit(&mut cut, path, Check::BySolver)?;
        cuts.push(cut);
        Ok(cuts.len() - 1)
    }

    /// Weakens the invariant until the path satisfies it.
    fn admit(&mut self, cut: &mut Cut, path: &Path, mut check: Check) -> Result<(), Break> {
        let mut arrival = Arrival::new(path.clone());
        loop {
            let obligations = self.obligations(&cut.start, &mut arrival);
            let mut broken = obligations.iter().copied().find(|&lit| self.is_seen(path, !lit));
            if broken.is_none() && check == Check::BySolver {
                for &lit in &obligations {
                    if self.can(path, !lit)? {
                        broken = Some(lit);
                        break;
                    }
                }
            }
            let Some(broken) = broken else { return Ok(()) };
            if self.is_spent() {
                return Err(self.exhausted());
            } else if cut.evidence.count() > MOST_WEAKENINGS {
                return Err(Break::GaveUp("no invariant was found".into()));
            }
            // The witness needs a sample that breaks the invariant. It keeps the path's own condition, so that no
            // fact is guessed from the narrowing.
            let is_seen = self.is_seen(path, !broken);
            let whole = arrival.path.clone();
            let mut witness = if is_seen { whole } else { self.narrowed(&whole, !broken)?.unwrap_or(whole) };
            witness.condition.literal = path.condition.literal;
            cut.start = self.weaken(&mut cut.evidence, &witness)?;
            cut.arrivals = None;
            check = Check::BySolver;
        }
    }

    /// The cut point to do without in another attempt.
    pub fn suspect(&self, Stuck { failure, start }: &Stuck) -> Option<Point> {
        // The source waited there for a branch that the machine has never been seen to decide.
        let last = &failure.path.point;
        let is_met = self.counterparts.iter().any(|((point, ..), &is_counterpart)| is_counterpart && point == last);
        if self.cut_points.contains_key(last) && !is_met {
            return Some(last.clone());
        }
        let first = &start.as_ref()?.point;
        self.cut_points.contains_key(first).then(|| first.clone())
    }
}
