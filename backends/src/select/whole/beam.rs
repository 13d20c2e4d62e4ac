//! The search itself: from each of the states that are kept, every useful word is tried.

use super::rules::{Distance, LOST};
use super::task::Situation;
use super::word::SettledMove;
use super::{Search, moves};
use crate::target::cover::Operand;
use crate::target::term::{Place, Term};
use rustc_hash::FxHashSet;
use std::collections::BTreeMap;
use std::rc::Rc;

/// How many states are kept after each word. A wider beam is tried only for a block of several words.
const BEAMS: [usize; 3] = [2, 8, 32];
/// A league of states gets this part of the beam.
const LEAGUE_SHARES: usize = 2;
/// How many words in a row may bring the end no nearer.
const PATIENCE: usize = 4;
/// What it is taken to cost to bring two halves side by side.
const APART: Distance = 3;

#[derive(Clone)]
pub struct Path {
    pub state: Situation,
    pub words: Vec<Rc<SettledMove>>,
    pub estimate: Distance,
    /// How many of its transfers were not on a shortest way when they were made.
    waste: usize,
}

impl Path {
    fn rank(&self) -> (Distance, usize) {
        (self.estimate, self.waste)
    }
}

impl Search<'_, '_> {
    pub(super) fn shortest(&mut self, effort: u32) -> Option<Path> {
        let mut best: Option<Path> = None;
        for (round, beam) in BEAMS.into_iter().enumerate() {
            let limit = best.as_ref().map_or(usize::MAX, |best| best.words.len().saturating_sub(1));
            if best.is_some() && (limit <= round || effort < 50 * round as u32) {
                break;
            }
            self.wanders = round > 0 && best.is_none();
            let found = self.beam_search(beam * effort.div_ceil(100).max(1) as usize, limit);
            best = found.map(|path| self.trimmed(path)).or(best);
        }
        best
    }

    pub(super) fn start(&mut self) -> Path {
        let state = self.task.start.clone();
        Path { estimate: self.estimate(&state), state, words: Vec::new(), waste: 0 }
    }

    fn beam_search(&mut self, width: usize, limit: usize) -> Option<Path> {
        let (task, mut paths) = (self.task, vec![self.start()]);
        let (mut seen, mut record) = (FxHashSet::from_iter([task.start.clone()]), (LOST, 0));
        // An exit that can be taken at once counts one.
        let least = Distance::from(!task.exits.is_empty());
        for length in 0.. {
            paths.retain(|path| path.estimate < LOST);
            let best = paths.first()?;
            record = record.min((best.estimate, length));
            if best.estimate == least || length >= limit || length > record.1 + PATIENCE || self.work > self.budget {
                break;
            }
            let mut candidates = Vec::new();
            self.encodable.clear();
            for (from, path) in paths.iter().enumerate() {
                for chosen in self.moves(&path.state) {
                    let state = self.after(&path.state, chosen.transfers.iter().map(|transfer| &**transfer));
                    let is_last = length + 1 == limit;
                    if !seen.contains(&state)
                        && (!is_last || task.unmet(&state).next().is_none() && task.undone(&state).next().is_none())
                    {
                        let rank = (self.estimate(&state), path.waste + chosen.waste());
                        candidates.push((rank, from, chosen, state));
                    }
                }
            }
            candidates.retain(|candidate| candidate.0.0 < LOST);
            candidates.sort_by_key(|candidate| (candidate.0, candidate.2.transfers.len()));
            // Meeting a goal can lead into a dead end. So when no direct way has been found, the states that have
            // so many left to meet compete only with each other.
            let wanders = self.wanders;
            let league =
                |state: &Situation| if wanders { task.unmet(state).count() + task.undone(state).count() } else { 0 };
            let room = if wanders { width.div_ceil(LEAGUE_SHARES) } else { width };
            let mut leagues = BTreeMap::<usize, Vec<Path>>::new();
            for (rank, from, chosen, hoped) in candidates {
                let rivals = leagues.entry(league(&hoped)).or_default();
                if (rivals.len() < room || rank < rivals[room - 1].rank()) && self.is_encodable(&chosen) {
                    let path = self.extend(&paths[from], &chosen, &hoped, rank.0);
                    rivals.extend(path.filter(|path| seen.insert(path.state.clone())));
                    rivals.sort_by_key(Path::rank);
                }
            }
            let mut longer = Vec::from_iter(leagues.into_values().flat_map(|rivals| rivals.into_iter().take(room)));
            longer.sort_by_key(Path::rank);
            paths = longer;
        }
        paths.into_iter().next().filter(|path| path.estimate == least)
    }

    /// The rules know files, not cells. So this adds for halves that must be read together, and that lie apart.
    pub(super) fn estimate(&mut self, state: &Situation) -> Distance {
        let machine = self.finder.catalogue.repertoire.machine;
        let cells = |value: Term| {
            let holding = state.cells.iter().filter(move |cell| cell.1 == value).map(|cell| cell.0);
            holding.filter(|cell| machine.storage[cell.storage].len.is_some())
        };
        let is_apart = |&&[high, low]: &&[Term; 2]| {
            let is_beside = |a: Place| cells(low).any(|b| a.address == b.address && a.storage != b.storage);
            cells(high).next().is_some() && cells(low).next().is_some() && !cells(high).any(is_beside)
        };
        self.work += self.rules.size() as u64 / 100;
        let apart = self.finder.values.pairs.iter().filter(is_apart).count() + self.lone_halves(state).len();
        // Nor do the rules know that a result may have to be made elsewhere first, where an operand is.
        let is_unmade = |goal: &&Operand| state.cells.iter().all(|cell| cell.1 != goal.1);
        let unmade = self.paired_goals.iter().flatten().filter(is_unmade).count() as Distance;
        (self.rules.estimate(self.task, state) + APART * apart as Distance + (APART + 1) * unmade).min(LOST)
    }

    /// `hoped` is the state after the move if it has no side effect, and `estimate` is for that.
    pub(super) fn extend(
        &mut self,
        path: &Path,
        chosen: &moves::Move,
        hoped: &Situation,
        estimate: Distance,
    ) -> Option<Path> {
        let costs = self.rules.costs(self.task, hoped);
        let detours = self.rules.detours(self.task, hoped, &costs, 0);
        let is_precious = |&&(cell, value): &&(Place, Term)| {
            self.task.goals.contains(&(cell, value))
                || self.rules.number(value, Some(cell.storage)).is_some_and(|slot| detours[slot] == 0)
        };
        let precious = Vec::from_iter(hoped.cells.iter().filter(is_precious).map(|cell| cell.0));
        let is_precious = |cell: Place| precious.contains(&cell);
        let (word, state) = self.settle(&path.state, chosen, &is_precious).or_else(|| {
            let fuller = self.renewing_flags(&path.state, chosen)?;
            self.settle(&path.state, &fuller, &is_precious)
        })?;
        let estimate = if state == *hoped { estimate } else { self.estimate(&state) };
        Some(Path {
            state,
            words: path.words.iter().cloned().chain([Rc::new(word)]).collect(),
            estimate,
            waste: path.waste + chosen.waste(),
        })
    }
}
