//! Selection by meaning: finds words that do what each region does, however the source or the description spell it.
//!
//! A value is what it is on sample states ([`samples`], [`values`]). A region is divided into [`cases`], and a [`beam`]
//! search goes forward through the [`words`] of each, guided by a [`relaxed`] problem. [`tree`] puts the cases together, and
//! has every answer proved. Before all that, [`loops`] tries each loop in several ways, and [`fetch`] may have it done twice.

mod beam;
mod cases;
mod closure;
mod explain;
mod fetch;
mod forms;
mod lanes;
mod loops;
mod opening;
mod overlap;
mod problem;
mod relaxed;
mod samples;
mod selector;
mod shadows;
pub mod survey;
mod tails;
mod tree;
mod values;
mod words;

pub use explain::Subject;
pub use shadows::Shadow;

use crate::Options;
use crate::graph::{Graph, Next, NodeData};
use crate::refusal::Refusal;
use crate::sets::{Set, Sets};
use crate::source::Source;
use crate::source::homes::Homes;
use crate::target::cells::CellKind;
use crate::target::{CellSet, Function, Target};
use crate::terms::{Cell, Content, State, Terms};
use cases::{Case, Divider, Paths};
use cranelift_entity::SecondaryMap;
use fetch::Fetch;
use opening::Opening;
use std::collections::{BTreeMap, BTreeSet};
use tree::{Route, Subtree};
use wilkes_ir::rounds::{Emulator, Rounds};
use wilkes_ir::{Block, Goal};
use wilkes_machines::Halt;
use wilkes_syntax::Span;
use words::Step;

/// The work for a whole program at the usual effort, which is about a minute's.
const MOST_WORK: u64 = 3_000_000_000;

/// An attempt that is not the last resort gets one part in so many.
const BRIEF_SHARE: u64 = 25;

/// Where the usual effort has not been enough, a search gets so many times as much.
const EAGERNESS: u64 = 20;

pub struct Context<'t> {
    pub source: &'t Source,
    pub homes: Homes,
    pub target: &'t Target<'t>,
    pub terms: Terms,
    pub sets: Sets,
    pub graph: Graph,
    effort: u32,
    /// The opcodes whose handlers have turned out too long.
    pub too_long: BTreeSet<usize>,
    /// The opcodes that a trial has no need of.
    pub left_out: BTreeSet<usize>,
    /// The present search's effort is multiplied by this.
    eagerness: u64,
    work: u64,
    most_work: u64,
    pub emulator: Option<Emulator>,
    /// For each opcode that has words of its own, whether it is one plan, and the search has shown that none is shorter.
    pub is_shortest: BTreeMap<usize, bool>,
    /// The copies of variables that each opcode makes, and those that have become second homes.
    copies: BTreeSet<(usize, Shadow)>,
    pub shadows: Vec<Shadow>,
    /// The cells that never become junk: the arrays, the ports and the halt.
    precious: CellSet,
    /// Those that only the last word of a plan may change.
    last_only: CellSet,
    /// The registers that hold at most temporaries, and that do not steer the sequencer.
    scratch: CellSet,
    /// For a region that forks on several conditions, which of those comes first.
    first_conditions: SecondaryMap<Block, usize>,
    fetch: Fetch,
    /// A word can name the next, so handlers gain by ending alike.
    can_jump: bool,
    /// Handlers may do the work of the fetch's first word, and which word that is if they can.
    pub may_overlap: bool,
    first_of_fetch: Option<Step>,
    /// For a scratch register, the one before it if that can do all the same.
    twins: SecondaryMap<Cell, Option<Cell>>,
}

/// A region whose words have yet to be found.
struct Region<'t> {
    entry: State,
    case: Case<'t>,
}

impl<'t> Context<'t> {
    pub fn new(
        source: &'t Source,
        homes: Homes,
        target: &'t Target<'t>,
        terms: Terms,
        sets: Sets,
        options: Options,
    ) -> Self {
        let cells = &target.cells;
        let mut precious = CellSet::from_iter(cells.keys().filter(|&cell| cells[cell].index_bits.is_some()));
        precious |= CellSet::from_iter([cells.count, cells.halted]);
        let is_scratch = |&cell: &Cell| {
            let is_resting = homes.resting.iter().any(|&(own, _)| own == cell);
            let is_claimed = homes.is_permanent_home(cell, source, target)
                || is_resting
                || target.sequencer.steering.contains(&cell);
            matches!(cells[cell].kind, CellKind::Scalar { .. }) && !cells[cell].is_frozen && !is_claimed
        };
        let scratch = CellSet::from_iter(cells.keys().filter(is_scratch));
        let can_jump = target.sequencer.has_address_field(&terms);
        let most_work = MOST_WORK * u64::from(options.effort.max(100)) / 100;
        Context {
            source,
            homes,
            target,
            sets,
            graph: Graph::default(),
            effort: options.effort,
            too_long: BTreeSet::new(),
            left_out: BTreeSet::new(),
            eagerness: 1,
            work: 0,
            most_work: if options.is_brief { most_work / BRIEF_SHARE } else { most_work },
            emulator: Rounds::of(&source.program).emulator,
            is_shortest: BTreeMap::new(),
            copies: BTreeSet::new(),
            shadows: Vec::new(),
            precious,
            last_only: CellSet::from_iter([cells.halted]),
            scratch,
            first_conditions: SecondaryMap::new(),
            fetch: Fetch::Shortest,
            can_jump,
            may_overlap: options.goal == Goal::Speed && can_jump,
            first_of_fetch: None,
            twins: SecondaryMap::new(),
            terms,
        }
    }

    fn select_regions(&mut self) -> Result<(), Refusal> {
        self.graph = Graph::default();
        self.is_shortest.clear();
        self.copies.clear();
        self.first_of_fetch = None;
        for head in self.source.all_heads() {
            let region = self.divide_region(head)?;
            self.select_region(head, region)?;
        }
        self.graph.start = Some(self.source.order[0]);
        Ok(())
    }

    /// `None` if it cannot run.
    fn divide_region(&mut self, head: Block) -> Result<Option<Region<'t>>, Refusal> {
        let unoccupied = self.scratch.iter().filter(|&cell| !self.homes.is_home(cell, self.target));
        self.twins = twins(unoccupied.collect(), self.target);
        let paths = Paths::of_region(head, self.first_conditions[head], self.subject_of_region(head));
        let Some(divider) = Divider::new(paths, self)? else { return Ok(None) };
        Ok(Some(Region { entry: divider.entry().clone(), case: divider.divide()? }))
    }

    fn select_region(&mut self, head: Block, region: Option<Region<'t>>) -> Result<(), Refusal> {
        let subject = self.subject_of_region(head);
        let Some(Region { entry, mut case }) = region else {
            let halt = self.halt(&subject, &State::new());
            self.graph.regions.insert(head, halt);
            return Ok(());
        };
        let route = Route { relied_on: CellSet::default(), opcode_in: CellSet::default(), share: 1.0 };
        let mut subtree = self.solve(&mut case, &mut Opening::of_region(entry.clone()), route)?;

        // A loop that does nothing still needs a word to go round in.
        if self.graph.leads_back(&subtree.next, head) {
            let words = self.idle_words(&entry, subtree.live);
            subtree.next =
                self.graph.add(NodeData::plain(words, subtree.next).serving(&subject), &mut self.sets, self.target);
        }
        self.graph.regions.insert(head, subtree.next);
        Ok(())
    }

    fn subject_of_region(&self, head: Block) -> Subject {
        Subject { opcodes: Vec::new(), spans: vec![self.first_span(head)] }
    }

    /// The most words that an opcode runs, from its fetch on.
    pub fn words_of_opcode(&self, opcode: usize) -> usize {
        let first = self.emulator.as_ref().and_then(|emulator| self.graph.regions.get(&emulator.head));
        first.map_or(0, |first| self.graph.longest(first, opcode))
    }

    /// The next selection is of another problem, and gets as much work as the first.
    pub fn renew_work(&mut self) {
        self.work = 0;
    }

    fn check_work(&self, subject: &Subject) -> Result<(), Refusal> {
        if self.work > self.most_work {
            return Err(explain::out_of_work(subject, self));
        }
        Ok(())
    }

    /// The opcode that an arm is, if the switch is the emulator's dispatch.
    fn opcode_of(&self, switch: Block, arm: Block) -> Option<usize> {
        self.emulator.as_ref().filter(|emulator| emulator.dispatch == switch)?.opcode_at(arm)
    }

    /// What an arm of a switch is, within `outer`.
    fn subject_of(&self, switch: Block, arm: Block, outer: &Subject) -> Subject {
        let opcodes = outer.opcodes.iter().copied().chain(self.opcode_of(switch, arm)).collect();
        Subject { opcodes, spans: vec![self.first_span(arm)] }
    }

    fn first_span(&self, block: Block) -> Span {
        let block = &self.source.program.blocks[block];
        block.insts.values().next().map_or(block.span, |first| first.span)
    }

    fn note_handler(&mut self, subject: &Subject, is_shortest: bool) {
        for &opcode in &subject.opcodes {
            // The sides of a branch are planned apart, so nothing is known of the whole.
            self.is_shortest.entry(opcode).and_modify(|known| *known = false).or_insert(is_shortest);
        }
    }

    /// Where a case goes to halt. Under `halt when`, its last word has done that.
    fn halt(&mut self, subject: &Subject, state: &State) -> Next {
        if let Halt::When(_) = self.target.machine.halt {
            return Next::Stopped;
        }
        let known = CellSet::from_iter(
            self.target.cells.keys().filter(|&cell| state[cell].is_known() && !self.scratch.contains(cell)),
        );
        let halt = NodeData::halt(self.idle_words(state, known), subject);
        let halt = NodeData { idle: self.harmless_words(state, known), ..halt };
        self.graph.add(halt, &mut self.sets, self.target)
    }

    /// The words that make the transfers of a step into the `live` cells, whatever they do to the others.
    fn words_of(&mut self, step: &Step, live: CellSet) -> Set {
        // A word that waits is right only with all that it was planned with.
        if step.waits {
            return step.words;
        }
        let mut words = self.sets.and(self.target.legal, self.target.prompt);
        for (cell, transfer) in step.all().filter(|&(cell, _)| live.contains(cell)) {
            words = self.sets.and(words, transfer.words(cell, self.target));
        }
        words
    }

    /// The words that could come between two others without harm to the `live` cells.
    fn idle_words(&mut self, state: &State, live: CellSet) -> Set {
        let harmless = self.harmless_words(state, live);
        self.sets.and(harmless, self.target.sequencer.onward)
    }

    /// The same, wherever they lead.
    fn harmless_words(&mut self, state: &State, live: CellSet) -> Set {
        let Context { target, sets, terms, .. } = self;
        let mut words = sets.and(target.legal, target.prompt);
        for cell in (live | self.precious).iter() {
            let mut staying = target.rest[cell].kept;
            if let Content::Scalar(value) = state[cell]
                && terms.as_const(value).is_some()
                && let Some(function) = target.functions.iter().find(|function| function.roots == [value])
            {
                staying = sets.or(staying, function.words_for(cell));
            }
            words = sets.and(words, staying);
        }
        words
    }

    /// Puts the words of some steps before a subtree, without the transfers that nothing reads. `states` has the state
    /// before each step.
    fn chain(
        &mut self,
        steps: &[Step],
        states: &[State],
        mut subtree: Subtree,
        subject: &Subject,
        share: f64,
    ) -> Subtree {
        for (step, before) in steps.iter().zip(states).rev() {
            let (node, live) = self.node_of(step, before, subtree);
            let node = NodeData { share, ..node.serving(subject) };
            subtree = Subtree { next: self.graph.add(node, &mut self.sets, self.target), live };
        }
        subtree
    }

    /// The node of a step that leads to `rest`, and the cells that are live before it.
    fn node_of(&mut self, step: &Step, before: &State, rest: Subtree) -> (NodeData, CellSet) {
        let steering = CellSet::from_iter(self.target.sequencer.steering.iter().copied());
        let wanted = rest.live | self.precious | steering;
        let words = self.words_of(step, wanted);

        let mut live = CellSet::default();
        let mut writes = CellSet::default();
        for (cell, transfer) in
            step.all().filter(|&(cell, _)| step.waits || wanted.contains(cell) || cell == self.target.cells.key)
        {
            match transfer.function(self.target) {
                Some(function) => {
                    live |= function.reads.iter().filter(|&read| before[read].is_known()).collect();
                    writes.insert(cell);
                }
                None => live.insert(cell),
            }
        }
        let idle = self.harmless_words(before, live);
        let test = step.test(self.target);
        (NodeData { idle, test, waits: step.waits, writes, ..NodeData::plain(words, rest.next) }, live)
    }
}

/// Two elements of a file count as alike if as many functions read each, and as many write each.
fn twins(scratch: CellSet, target: &Target) -> SecondaryMap<Cell, Option<Cell>> {
    let likeness = |cell: Cell| {
        let CellKind::Scalar { storage, low, .. } = target.cells[cell].kind else { return None };
        let count =
            |test: &dyn Fn(&Function) -> bool| target.functions.iter().filter(|function| test(function)).count();
        Some((
            storage,
            low,
            count(&|function| function.reads.contains(cell)),
            count(&|function| !function.words_for(cell).is_empty()),
        ))
    };
    let mut twins = SecondaryMap::new();
    for (earlier, later) in scratch.iter().zip(scratch.iter().skip(1)) {
        if likeness(earlier) == likeness(later) {
            twins[later] = Some(earlier);
        }
    }
    twins
}
