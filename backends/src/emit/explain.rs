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
    let (machine, mut explanation) = (compactor.repertoire.machine, Explanation::default());
    let mut addresses = BTreeMap::<_, Vec<u32>>::new();
    for (&address, &(word, _)) in &placed.words {
        placed.flow.words[word]
            .origin
            .into_iter()
            .for_each(|origin| addresses.entry(origin).or_default().push(address));
    }
    for id in code.reachable().into_iter().filter(|&id| !code.blocks[id].bundles.is_empty()) {
        let (block, number) = (&code.blocks[id], id.as_u32());
        let (problem, schedule) = compactor.restate(block);
        let operation = |(nth, bundle): (usize, &Bundle)| ExplainedOperation {
            text: bundle.text(),
            span: Some(bundle.ops[0].1).filter(|&span| span != Span::NONE).unwrap_or(block.span),
            word: schedule.words[nth] as usize,
            hindrance: hindrance(nth, &problem, &schedule, compactor),
        };
        let operations = Vec::from_iter(problem.bundles.iter().enumerate().map(operation));
        let mut fields = BTreeSet::new();
        for operation in &operations {
            let Hindrance::Conflict(_, names) = &operation.hindrance else { continue };
            names.iter().for_each(|name| explanation.conflicts.entry(name.clone()).or_default().operations += 1);
            fields.extend(names);
        }
        let usual = length_ignoring(Word::ZERO, &problem).map_or(schedule.length, |length| length.min(schedule.length));
        for field in machine.fields.iter().filter(|field| fields.contains(&field.name)) {
            let saved = length_ignoring(field.bits(), &problem).map(|length| usual - length).filter(|&saved| saved > 0);
            let savings = &mut explanation.conflicts.entry(field.name.clone()).or_default().savings;
            savings.extend(saved.map(|saved| (number, saved as usize)));
        }
        let addresses = (0..schedule.length).map(|word| addresses.remove(&(id, word)).unwrap_or_default()).collect();
        let edges = problem.essential_edges().filter(|edge| problem.graph.is_forward(edge)).collect();
        explanation.blocks.push(ExplainedBlock { number, addresses, operations, edges });
    }
    explanation
}

fn hindrance(own: usize, problem: &Problem, schedule: &Schedule, compactor: &mut Compactor) -> Hindrance {
    let (word, bundles, machine) = (schedule.words[own], &problem.bundles, compactor.repertoire.machine);
    let is_tight = |edge: &&Edge| edge.to == own && schedule.words[edge.from] + edge.distance == word;
    let tightest = problem.graph.edges.iter().filter(is_tight).max_by_key(|edge| (edge.distance, edge.from));
    let before = Vec::from_iter((0..bundles.len()).filter(|&other| schedule.words[other] == word - 1));
    let mut fits = |others: &[usize]| {
        let ops = others.iter().chain([&own]).flat_map(|&nth| bundles[nth].iter());
        compactor.packer.add(Packed::default(), ops).is_some()
    };
    if word == 0 {
        Hindrance::First
    } else if let Some(edge) = tightest {
        Hindrance::Dependence(edge.from, dependence(&bundles[edge.from], &bundles[own], edge.distance, machine))
    } else if problem.graph.earliest[own] == word {
        Hindrance::InFlight
    } else if fits(&before) {
        Hindrance::Slack
    } else {
        let rivals = before.iter().find(|&&other| !fits(&[other])).map_or(before.clone(), |&other| vec![other]);
        let theirs = codes(rivals.iter().map(|&other| &bundles[other]));
        let ours = codes([&bundles[own]]);
        let pairs = theirs.cubes().iter().flat_map(|a| ours.cubes().iter().map(move |b| contested(a, b, machine)));
        Hindrance::Conflict(rivals, pairs.min_by_key(Vec::len).unwrap_or_default())
    }
}

fn dependence(earlier: &Bundle, later: &Bundle, distance: i32, machine: &Machine) -> String {
    let loads = |bundle: &Bundle| Vec::from_iter(bundle.loads().copied());
    let stores = |bundle: &Bundle| Vec::from_iter(bundle.stores().map(|store| store.access));
    let shared = |ours: Vec<Access>, theirs: Vec<Access>| {
        let extent = ours.iter().find(|own| theirs.iter().any(|other| other.extent.overlaps(own.extent)))?.extent;
        Some(if extent == Extent::OUTSIDE { "a port".to_owned() } else { extent.name(machine) })
    };
    let late = if distance > 1 { format!(", {distance} words later") } else { String::new() };
    let flow = shared(loads(later), stores(earlier)).map(|place| format!("reads {place}{late}, written by"));
    flow.or_else(|| Some(format!("writes {} after", shared(stores(later), stores(earlier))?)))
        .or_else(|| Some(format!("overwrites {}, read by", shared(stores(later), loads(earlier))?)))
        .unwrap_or_else(|| {
            if later.ends_block() { "ends the block, and so waits for" } else { "is tied to" }.to_owned()
        })
}

fn codes<'a>(bundles: impl IntoIterator<Item = &'a Bundle>) -> Encodings {
    bundles.into_iter().flat_map(Bundle::iter).fold(Encodings::any(), |codes, op| codes.and(&op.codes))
}

/// The fields in which two cubes disagree. Of fields that overlap, it takes those that a cube settles whole.
fn contested(a: &Cube, b: &Cube, machine: &Machine) -> Vec<String> {
    let mut bits = (a.bits ^ b.bits) & a.mask & b.mask | a.held & b.mask | b.held & a.mask;
    let is_whole = |field: Word| [a, b].iter().filter(|cube| (field & !(cube.mask | cube.held)).is_zero()).count();
    let mut fields = Vec::from_iter(&machine.fields);
    fields.sort_by_key(|field| std::cmp::Reverse((is_whole(field.bits()), field.width)));
    fields.retain(|field| {
        let is_contested = !(field.bits() & bits).is_zero();
        bits = bits & !field.bits();
        is_contested
    });
    fields.into_iter().map(|field| field.name.clone()).collect()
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
            (!both.is_empty()).then(|| {
                self.words.push(both);
                Packed(self.words.len() - 1)
            })
        }
    }
    let without = |cube: &Cube| Cube { mask: cube.mask & !bits, bits: cube.bits & !bits, held: cube.held & !bits };
    let operations = problem.bundles.iter().map(|bundle| codes([bundle]).cubes().iter().map(without).collect());
    let mut packer = Lenient { operations: operations.collect(), words: vec![Encodings::any()] };
    List.compact(&problem.graph, &mut packer, 0).map(|solution| solution.schedule.length)
}
