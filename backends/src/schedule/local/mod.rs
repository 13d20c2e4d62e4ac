//! Local compaction: hands each block to a strategy of `wilkes-compaction`, has [`check`] judge the
//! answer, and makes room in the last word for the way out.

mod check;
mod packer;
mod show;
#[cfg(test)]
mod tests;

pub use check::check;
pub use packer::Packer;
pub use show::{show_problems, show_schedules};

use crate::failure::{Cause, Failure};
use crate::mir::{Block, BlockId, Boundary, Bundle, Code, InFlight, Jump, MicroOp, Onward, Packing, Reach};
use crate::schedule::depend::Problem;
use crate::target::extract::Repertoire;
use wilkes_compaction::{Edge, List, Schedule, Solution, Strategy, lower_bound};
use wilkes_syntax::{Diagnostic, Span};

/// A basic block as a strategy packed it, before any global step.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LocalBlock {
    /// As in `block12`.
    pub number: u32,
    /// Where the source ends it.
    pub span: Span,
    /// Its micro-operations, in sequence.
    pub operations: Vec<String>,
    /// The numbers of those in each word.
    pub words: Vec<Vec<usize>>,
    /// No schedule is shorter.
    pub lower_bound: usize,
    /// It meets that bound, or a search has shown that there is none shorter.
    pub proved: bool,
    /// The strategy found no schedule that meets the timing, so the list schedule stands.
    pub gave_up: bool,
}

pub struct Compactor<'r> {
    pub packer: Packer<'r>,
    pub repertoire: &'r Repertoire<'r>,
    pub strategy: &'static dyn Strategy,
    effort: u32,
    fills_slots: bool,
    /// Operations that only take what a jump, a call and a return need of a word.
    ways_out: [Bundle; 3],
}

impl<'r> Compactor<'r> {
    pub fn new(packer: Packer<'r>, strategy: &'static dyn Strategy, effort: u32, fills_slots: bool) -> Self {
        let (repertoire, mut numbers) = (packer.repertoire, MicroOp::FIRST_JUMP..);
        let sequencer = &repertoire.sequencer;
        let far: Vec<Jump> = sequencer.gotos.iter().filter(|jump| jump.reach != Reach::Fixed).cloned().collect();
        let ways_out = [&far, &sequencer.calls, &sequencer.returns].map(|jumps| {
            let op = MicroOp {
                number: numbers.next().unwrap_or_default(),
                text: "the way out".to_owned(),
                codes: jumps.iter().flat_map(|jump| jump.codes.cubes()).copied().collect(),
                owns: jumps.first().map_or(Vec::new(), |jump| jump.owns.clone()),
                ends_block: true,
                ..MicroOp::default()
            };
            Bundle::of(op, Span::NONE)
        });
        Compactor { packer, repertoire, strategy, effort, fills_slots, ways_out }
    }

    /// How many words run after one that jumps.
    pub fn slots(&self) -> i32 {
        self.repertoire.machine.next_delay as i32
    }

    pub fn way_out(&self, onward: Onward) -> Option<&Bundle> {
        match onward {
            Onward::Free => None,
            Onward::Next | Onward::Jump => Some(&self.ways_out[0]),
            Onward::Call => Some(&self.ways_out[1]),
            Onward::Return => Some(&self.ways_out[2]),
        }
    }

    pub fn problem(&self, bundles: Vec<Bundle>, boundary: &Boundary) -> Problem {
        Problem::new(bundles, &Boundary { slots: self.slots(), fills_slots: self.fills_slots, ..boundary.clone() })
    }

    fn solve(&mut self, problem: &Problem, strategy: &dyn Strategy) -> Option<Solution> {
        strategy.compact(&problem.graph, &mut self.packer.of(&problem.bundles), self.effort)
    }

    /// A schedule by which to judge a move. It is checked only if it is kept.
    pub fn try_out(&mut self, problem: &Problem) -> Option<Schedule> {
        self.propose(problem, if self.strategy.is_exact() { &List } else { self.strategy })
    }

    /// A schedule that has a word for each bundle, and may be wrong in any other way.
    fn propose(&mut self, problem: &Problem, strategy: &dyn Strategy) -> Option<Schedule> {
        self.solve(problem, strategy).map(|solution| solution.schedule).filter(|schedule| {
            schedule.words.len() == problem.bundles.len()
                && schedule.words.iter().all(|word| (0..schedule.length).contains(word))
        })
    }

    /// Packs the bundles of a block that global compaction has changed.
    pub fn pack(&mut self, bundles: &[Bundle], boundary: &Boundary) -> Option<Packing> {
        let problem = self.problem(bundles.to_vec(), boundary);
        let schedule = self.try_out(&problem)?;
        Some(self.make_room(&problem, schedule, boundary))
    }

    /// The same for bundles that have a schedule.
    pub fn adopt(&mut self, bundles: &[Bundle], schedule: Schedule, boundary: &Boundary) -> Packing {
        self.make_room(&self.problem(bundles.to_vec(), boundary), schedule, boundary)
    }

    /// Whether a word of a schedule has room for a way out.
    fn has_room(&mut self, problem: &Problem, schedule: &Schedule, word: i32, way_out: &Bundle) -> bool {
        let bundles =
            problem.bundles.iter().zip(&schedule.words).filter(|placed| *placed.1 == word).map(|placed| placed.0);
        let ops: Vec<&MicroOp> = bundles.chain([way_out]).flat_map(Bundle::iter).collect();
        let ends = ops.iter().filter(|op| op.ends_block).count();
        self.slots() == 0 && word >= 0 && ends == 1 && self.packer.add(Default::default(), ops).is_some()
    }

    /// Another schedule, with room for a jump in the first word if `first`, and for `way_out` in the last.
    fn with_room(
        &mut self,
        problem: &Problem,
        boundary: &Boundary,
        first: bool,
        way_out: Option<&Bundle>,
    ) -> Option<Schedule> {
        let jump = first.then(|| {
            Bundle::of(MicroOp { ends_block: false, ..MicroOp::clone(&self.ways_out[0].ops[0].0) }, Span::NONE)
        });
        let mut fuller = self.problem(jump.iter().chain(&problem.bundles).chain(way_out).cloned().collect(), boundary);
        let others = (1..fuller.bundles.len()).filter(|_| first);
        fuller.graph.edges.extend(others.map(|to| Edge { from: 0, to, distance: 0 }));
        let Schedule { words, length } = self.try_out(&fuller)?;
        Some(Schedule { words: words[usize::from(first)..][..problem.bundles.len()].to_vec(), length })
    }

    /// A call or a return gets its room at any price. A jump gets it if that costs less than a
    /// word of its own would, and is otherwise left to the placer, which may not need one.
    fn make_room(&mut self, problem: &Problem, mut schedule: Schedule, boundary: &Boundary) -> Packing {
        let (way_out, jump) = (self.way_out(boundary.onward).cloned(), self.ways_out[0].clone());
        let mut jumps =
            way_out.as_ref().is_some_and(|way_out| self.has_room(problem, &schedule, schedule.length - 1, way_out));
        if way_out.is_some() && !jumps {
            let most = match boundary.onward {
                Onward::Next if !problem.bundles.is_empty() => schedule.length,
                Onward::Jump if !problem.bundles.is_empty() => schedule.length + self.slots(),
                _ => i32::MAX,
            };
            let longer = Schedule { length: schedule.length + 1 + self.slots(), ..schedule.clone() };
            let roomy = self
                .with_room(problem, boundary, false, way_out.as_ref())
                .filter(|roomy| roomy.length <= longer.length);
            if let Some(roomy) = roomy.or(Some(longer)).filter(|roomy| roomy.length <= most) {
                (schedule, jumps) = (roomy, true);
            }
        }
        if boundary.from_table && schedule.length > 1 && !self.has_room(problem, &schedule, 0, &jump) {
            let other = self.with_room(problem, boundary, true, way_out.as_ref().filter(|_| jumps));
            schedule = other.filter(|other| other.length == schedule.length).unwrap_or(schedule);
        }
        let inherited = boundary.in_flight.iter().map(|write| InFlight { age: write.age + schedule.length, ..*write });
        let mut in_flight = problem.in_flight(&schedule);
        in_flight.extend(inherited.filter(|write| write.store.delay as i32 >= write.age));
        let is_mobile =
            self.has_room(problem, &schedule, 0, &jump) && (schedule.length > 1 || boundary.onward != Onward::Call);
        Packing { short: problem.ends_short(&schedule), schedule, jumps, is_mobile, in_flight }
    }

    /// Packs each block with the strategy. Their schedules so far are those to fall back on.
    pub fn compact(&mut self, code: &mut Code, problems: &[(BlockId, Problem)]) -> Result<Vec<LocalBlock>, Failure> {
        let (sources, mut report) = (code.predecessors(), Vec::new());
        for (id, given) in problems {
            let block = &code.blocks[*id];
            let shared = block.successors().any(|next| sources[next].len() > 1 || code.blocks[next].bundles.is_empty());
            let boundary = Boundary { in_flight: given.in_flight.clone(), ..block.boundary(Vec::new(), shared) };
            let problem = self.problem(block.bundles.clone(), &Boundary { drain: given.drain, ..boundary.clone() });
            let found = self.solve(&problem, self.strategy);
            let gave_up = found.is_none();
            let Solution { schedule, proved } = found.unwrap_or_else(|| block.packing.schedule.clone().into());
            self.judge(&problem, &schedule, block.span)?;
            let bound = lower_bound(&problem.graph, &mut self.packer.of(&problem.bundles));
            report.extend((!block.bundles.is_empty()).then(|| LocalBlock {
                number: id.as_u32(),
                span: block.span,
                operations: problem.bundles.iter().map(Bundle::text).collect(),
                words: show::words(&schedule),
                lower_bound: bound as usize,
                proved: proved || schedule.length == bound,
                gave_up,
            }));
            code.blocks[*id].packing = self.make_room(&problem, schedule, &boundary);
        }
        Ok(report)
    }

    /// The block's problem with its way out, and its schedule as an answer to that.
    pub fn restate(&self, block: &Block) -> (Problem, Schedule) {
        let (boundary, mut schedule) = (block.boundary(Vec::new(), true), block.packing.schedule.clone());
        let way_out = self.way_out(boundary.onward).filter(|_| block.packing.jumps);
        schedule.words.extend(way_out.map(|_| schedule.length - 1 - self.slots()));
        (self.problem(block.bundles.iter().chain(way_out).cloned().collect(), &boundary), schedule)
    }

    /// Packs a block with the strategy itself, where its moves were judged by a quicker one.
    pub fn polish(&mut self, bundles: &[Bundle], boundary: &Boundary) -> Option<Packing> {
        let problem = self.problem(bundles.to_vec(), boundary);
        let schedule = self.propose(&problem, self.strategy)?;
        Some(self.make_room(&problem, schedule, boundary))
    }

    /// Checks the schedule of every block.
    pub fn check(&self, code: &Code) -> Result<(), Failure> {
        code.reachable().into_iter().try_for_each(|block| self.check_block(&code.blocks[block]))
    }

    pub fn check_block(&self, block: &Block) -> Result<(), Failure> {
        let (problem, schedule) = self.restate(block);
        self.judge(&problem, &schedule, block.span)
    }

    fn judge(&self, problem: &Problem, schedule: &Schedule, span: Span) -> Result<(), Failure> {
        check(problem, schedule, &self.repertoire.format).map_err(|fault| {
            let message = format!("the strategy `{}` made a wrong schedule: {fault}", self.strategy.name());
            Cause::Internal.with(Diagnostic::error(message).at(span, "in the block that ends here"))
        })
    }
}

/// Gives each block a list schedule, as selection would have, and returns their dependence graphs by block.
pub fn first_schedules(code: &mut Code, repertoire: &Repertoire) -> Result<Vec<(BlockId, Problem)>, Diagnostic> {
    let mut packer = Packer::new(repertoire);
    let mut problems = Vec::new();
    for id in code.reachable() {
        let block = &mut code.blocks[id];
        let boundary = Boundary { drain: block.terminator.may_return(), ..Boundary::default() };
        let problem = Problem::new(block.bundles.clone(), &boundary);
        let Some(solution) = List.compact(&problem.graph, &mut packer.of(&problem.bundles), 0) else {
            let error = Diagnostic::error("these operations cannot be synchronised as they ask");
            return Err(error.at(block.span, "before this"));
        };
        block.packing = solution.schedule.into();
        problems.push((id, problem));
    }
    problems.sort_by_key(|&(id, _)| id);
    Ok(problems)
}
