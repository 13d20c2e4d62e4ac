//! Why the finished code is as long as it is: what keeps each operation out of the word before, and what each
//! field's conflicts cost.

use crate::layout::place::Placed;
use crate::mir::{Access, Bundle, Code, Cube, Encodings, Extent};
use crate::schedule::depend::Problem;
use crate::schedule::local::Compactor;
use std::collections::{BTreeMap, BTreeSet};
use wilkes_compaction::{Edge, List, Packed, Schedule, Strategy};
use wilkes_machines::{Machine, Word};
use wilkes_syntax::Span;

#[derive(Clone, Debug, Default)]
pub struct Explanation {
    /// The blocks as global compaction leaves them.
    pub blocks: Vec<ExplainedBlock>,
    /// By the field's name.
    pub conflicts: BTreeMap<String, Conflicts>,
}

#[derive(Clone, Debug)]
pub struct ExplainedBlock {
    pub number: u32,
    /// For each word of its schedule, the addresses of that word and of its copies.
    pub addresses: Vec<Vec<u32>>,
    pub operations: Vec<ExplainedOperation>,
    /// The forward dependences that no two others imply.
    pub edges: Vec<Edge>,
}

#[derive(Clone, Debug)]
pub struct ExplainedOperation {
    pub text: String,
    pub span: Span,
    pub word: usize,
    pub hindrance: Hindrance,
}

/// What keeps an operation out of the word before its own.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Hindrance {
    /// It is in the block's first word.
    First,
    /// Another operation, with a clause about this one and that.
    Dependence(usize, String),
    /// A write of an earlier block has not landed.
    InFlight,
    /// These operations need other values in these fields. With no field, the word would do more than both ask for.
    Conflict(Vec<usize>, Vec<String>),
    /// Nothing does.
    Slack,
}

#[derive(Clone, Debug, Default)]
pub struct Conflicts {
    /// The operations that the field keeps out of the word before.
    pub operations: usize,
    /// For each block that list scheduling makes shorter if every operation has the field to itself: its number, and
    /// the words saved.
    pub savings: Vec<(u32, usize)>,
}

pub fn explain(code: &Code, placed: &Placed, compactor: &mut Compactor) -> Explanation {
    let machine = compactor.repertoire.machine;
    let mut addresses = BTreeMap::<_, Vec<u32>>::new();
    for (&address, &(word, _)) in &placed.words {
        if let Some(origin) = placed.flow.words[word].origin {
            addresses.entry(origin).or_default().push(address);
        }
    }
    let mut explanation = Explanation::default();
    for id in code.reachable().into_iter().filter(|&id| !code.blocks[id].bundles.is_empty()) {
        let block = &code.blocks[id];
        let (problem, schedule) = compactor.restate(block);
        let mut operations = Vec::new();
        for (nth, bundle) in problem.bundles.iter().enumerate() {
            let (_, span) = bundle.ops[0];
            operations.push(ExplainedOperation {
                text: bundle.text(),
                span: if span == Span::NONE { block.span } else { span },
                word: schedule.words[nth] as usize,
                hindrance: hindrance(nth, &problem, &schedule, compactor),
            });
        }
        let explained = ExplainedBlock {
            number: id.as_u32(),
            addresses: (0..schedule.length).map(|word| addresses.remove(&(id, word)).unwrap_or_default()).collect(),
            operations,
            edges: problem.essential_edges().filter(|edge| problem.graph.is_forward(edge)).collect(),
        };
        count_conflicts(&mut explanation.conflicts, &explained, &problem, &schedule, machine);
        explanation.blocks.push(explained);
    }
    explanation
}

/// Adds what each field costs one block.
fn count_conflicts(
    conflicts: &mut BTreeMap<String, Conflicts>,
    block: &ExplainedBlock,
    problem: &Problem,
    schedule: &Schedule,
    machine: &Machine,
) {
    let mut fields = BTreeSet::new();
    for operation in &block.operations {
        let Hindrance::Conflict(_, names) = &operation.hindrance else { continue };
        for name in names {
            conflicts.entry(name.clone()).or_default().operations += 1;
            fields.insert(name);
        }
    }
    // The lenient packer may do better than the real one even with every field, and that is no field's doing.
    let usual = length_ignoring(Word::ZERO, problem).map_or(schedule.length, |length| length.min(schedule.length));
    for field in machine.fields.iter().filter(|field| fields.contains(&field.name)) {
        if let Some(length) = length_ignoring(field.bits(), problem)
            && length < usual
        {
            let saved = (usual - length) as usize;
            conflicts.entry(field.name.clone()).or_default().savings.push((block.number, saved));
        }
    }
}

fn hindrance(own: usize, problem: &Problem, schedule: &Schedule, compactor: &mut Compactor) -> Hindrance {
    let machine = compactor.repertoire.machine;
    let bundles = &problem.bundles;
    let word = schedule.words[own];
    if word == 0 {
        return Hindrance::First;
    }
    let is_tight = |edge: &&Edge| edge.to == own && schedule.words[edge.from] + edge.distance == word;
    if let Some(edge) = problem.graph.edges.iter().filter(is_tight).max_by_key(|edge| (edge.distance, edge.from)) {
        let clause = dependence(&bundles[edge.from], &bundles[own], edge.distance, machine);
        return Hindrance::Dependence(edge.from, clause);
    }
    if problem.graph.earliest[own] == word {
        return Hindrance::InFlight;
    }

    let before = Vec::from_iter((0..bundles.len()).filter(|&other| schedule.words[other] == word - 1));
    let mut fits = |others: &[usize]| {
        let ops = others.iter().chain([&own]).flat_map(|&nth| bundles[nth].iter());
        compactor.packer.add(Packed::default(), ops).is_some()
    };
    if fits(&before) {
        return Hindrance::Slack;
    }
    // It may fit beside each operation of that word, and yet not beside all.
    let conflicting = match before.iter().find(|&&other| !fits(&[other])) {
        Some(&other) => vec![other],
        None => before,
    };
    let theirs = codes(conflicting.iter().map(|&other| &bundles[other]));
    let ours = codes([&bundles[own]]);
    // The two encodings that come nearest to agreeing tell the most.
    let pairs = theirs.cubes().iter().flat_map(|a| ours.cubes().iter().map(move |b| contested(a, b, machine)));
    Hindrance::Conflict(conflicting, pairs.min_by_key(Vec::len).unwrap_or_default())
}

/// The words that go between the later operation and the earlier, to say how it depends on that.
fn dependence(earlier: &Bundle, later: &Bundle, distance: i32, machine: &Machine) -> String {
    let loads = |bundle: &Bundle| Vec::from_iter(bundle.loads().copied());
    let stores = |bundle: &Bundle| Vec::from_iter(bundle.stores().map(|store| store.access));
    let shared = |ours: Vec<Access>, theirs: Vec<Access>| {
        let extent = ours.iter().find(|own| theirs.iter().any(|other| other.extent.overlaps(own.extent)))?.extent;
        Some(if extent == Extent::OUTSIDE { "a port".to_owned() } else { extent.name(machine) })
    };
    if let Some(place) = shared(loads(later), stores(earlier)) {
        let late = if distance > 1 { format!(", {distance} words later") } else { String::new() };
        format!("reads {place}{late}, written by")
    } else if let Some(place) = shared(stores(later), stores(earlier)) {
        format!("writes {place} after")
    } else if let Some(place) = shared(stores(later), loads(earlier)) {
        format!("overwrites {place}, read by")
    } else if later.ends_block() {
        "ends the block, and so waits for".to_owned()
    } else {
        "is tied to".to_owned()
    }
}

fn codes<'a>(bundles: impl IntoIterator<Item = &'a Bundle>) -> Encodings {
    bundles.into_iter().flat_map(Bundle::iter).fold(Encodings::any(), |codes, op| codes.and(&op.codes))
}

/// The fields in which two cubes disagree. Of fields that overlap, it takes those that a cube settles whole.
fn contested(a: &Cube, b: &Cube, machine: &Machine) -> Vec<String> {
    let differing = (a.bits ^ b.bits) & a.mask & b.mask;
    let mut unexplained = differing | a.held & b.mask | b.held & a.mask;
    let settled_by = |field: Word| [a, b].iter().filter(|cube| (field & !(cube.mask | cube.held)).is_zero()).count();
    let mut fields = Vec::from_iter(&machine.fields);
    fields.sort_by_key(|field| std::cmp::Reverse((settled_by(field.bits()), field.width)));
    let mut names = Vec::new();
    for field in fields {
        if !(field.bits() & unexplained).is_zero() {
            names.push(field.name.clone());
            unexplained = unexplained & !field.bits();
        }
    }
    names
}

/// The length of the list schedule, if operations need only agree outside `bits`.
fn length_ignoring(bits: Word, problem: &Problem) -> Option<i32> {
    struct Lenient {
        operations: Vec<Encodings>,
        words: Vec<Encodings>,
    }
    impl wilkes_compaction::Packer for Lenient {
        fn add(&mut self, word: Packed, operation: usize) -> Option<Packed> {
            let both = self.words[word.0].and(&self.operations[operation]);
            if both.is_empty() {
                return None;
            }
            self.words.push(both);
            Some(Packed(self.words.len() - 1))
        }
    }
    let without = |cube: &Cube| Cube { mask: cube.mask & !bits, bits: cube.bits & !bits, held: cube.held & !bits };
    let operations = problem.bundles.iter().map(|bundle| codes([bundle]).cubes().iter().map(without).collect());
    let mut packer = Lenient { operations: operations.collect(), words: vec![Encodings::any()] };
    List.compact(&problem.graph, &mut packer, 0).map(|solution| solution.schedule.length)
}
