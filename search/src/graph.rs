//! The microprogram as a graph of words that have neither addresses nor all of their bits yet.

use crate::select::Subject;
use crate::sets::{Set, Sets};
use crate::target::sequencer::TestId;
use crate::target::{CellSet, Target};
use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use wilkes_ir::Block;
use wilkes_syntax::Span;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(u32);
entity_impl!(NodeId, "node");

/// Where a word leads.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Next {
    Node(NodeId),
    /// To the first word of the region that has this head.
    Region(Block),
    /// To the second word of the fetch. It has done the work of the first.
    Overlapped,
    Table(Rc<Table>),
    /// Nowhere: `halt when` holds after it.
    Stopped,
    /// Nowhere: it is the word at the halting address, or one that halts by jumping to itself.
    Halt,
}

/// Where each value of some bits of the key leads, if it can occur.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Table {
    pub positions: Vec<u32>,
    pub entries: Vec<Option<Entry>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Entry {
    pub next: Next,
    /// The opcodes that come this way. It has none if the table is no part of the emulator's dispatch.
    pub opcodes: Rc<[usize]>,
    /// No later table tells those apart.
    pub is_last: bool,
}

impl Table {
    pub fn entry(&self, key: u64) -> Option<&Entry> {
        let index = (0..).zip(&self.positions).fold(0, |index, (nth, position)| index | (key >> position & 1) << nth);
        self.entries[index as usize].as_ref()
    }
}

#[derive(Clone, Debug)]
pub struct NodeData {
    /// The words that do its work, wherever they lead.
    pub words: Set,
    /// The words that could run just before it without harm.
    pub idle: Set,
    /// The test whose key `next` depends on.
    pub test: Option<TestId>,
    /// A test by which the words after it could look at the same key again.
    pub test_again: Option<TestId>,
    pub next: Next,
    /// It is in a handshake, and must lead to itself until that is answered.
    pub waits: bool,
    /// The cells to which it gives values that are needed.
    pub writes: CellSet,
    /// The share of its region's runs that pass it.
    pub share: f64,
    /// The parts of the source that it is for.
    pub spans: Vec<Span>,
    pub opcodes: BTreeSet<usize>,
}

impl NodeData {
    pub fn plain(words: Set, next: Next) -> NodeData {
        NodeData {
            words,
            idle: words,
            test: None,
            test_again: None,
            next,
            waits: false,
            writes: CellSet::default(),
            share: 1.0,
            spans: Vec::new(),
            opcodes: BTreeSet::new(),
        }
    }

    pub fn serving(self, subject: &Subject) -> NodeData {
        NodeData { spans: subject.spans.clone(), opcodes: subject.opcodes.iter().copied().collect(), ..self }
    }

    pub fn halt(words: Set, subject: &Subject) -> NodeData {
        NodeData { share: 0.0, ..NodeData::plain(words, Next::Halt).serving(subject) }
    }

    /// Makes it stand for `other` as well, in these `words`.
    fn absorb(&mut self, other: &NodeData, words: Set, sets: &mut Sets) {
        self.words = words;
        self.idle = sets.and(self.idle, other.idle);
        self.writes |= other.writes;
        self.share += other.share;
        self.spans.extend(Vec::from_iter(other.spans.iter().filter(|span| !self.spans.contains(span))));
        self.opcodes.extend(&other.opcodes);
    }
}

#[derive(Clone, Default)]
pub struct Graph {
    pub nodes: PrimaryMap<NodeId, NodeData>,
    pub regions: BTreeMap<Block, Next>,
    /// The head of the region that runs first.
    pub start: Option<Block>,
    /// Where [`Next::Overlapped`] leads, and the share of the instructions that go that way.
    pub second_of_fetch: Option<NodeId>,
    pub overlapped_share: f64,
    /// The nodes that go on in one way, and so could be one if a word does for them all.
    by_successor: FxHashMap<(Next, Option<TestId>, bool), Vec<NodeId>>,
}

impl Graph {
    /// Adds a node, or has an old one do its work too. So handlers that end alike share their last words.
    pub fn add(&mut self, node: NodeData, sets: &mut Sets, target: &Target) -> Next {
        if let Some((old, words)) = self.alike(&node, sets, target) {
            self.nodes[old].absorb(&node, words, sets);
            return Next::Node(old);
        }
        let new = self.nodes.next_key();
        self.by_successor.entry((node.next.clone(), node.test, node.waits)).or_default().push(new);
        Next::Node(self.nodes.push(node))
    }

    /// A node that could do the work of another too, with the words that do both.
    pub fn alike(&self, node: &NodeData, sets: &mut Sets, target: &Target) -> Option<(NodeId, Set)> {
        self.by_successor.get(&(node.next.clone(), node.test, node.waits))?.iter().find_map(|&old| {
            let words = sets.narrow(self.nodes[old].words, node.words)?;
            sets.meet(words, target.sequencer.words_of(node.test)).then_some((old, words))
        })
    }

    /// The words of all the nodes that just go on to `next`.
    pub fn words_before(&self, next: &Next, sets: &mut Sets) -> Set {
        let nodes = [false, true].into_iter().filter_map(|waits| self.by_successor.get(&(next.clone(), None, waits)));
        nodes.flatten().fold(Set::EMPTY, |words, &node| sets.or(words, self.nodes[node].words))
    }

    pub fn allow_test_again(&mut self, fork: &Next, test: Option<TestId>) {
        if let Next::Node(node) = *fork {
            self.nodes[node].test_again = test;
        }
    }

    /// Notes the second word of the fetch that begins at `first`, if any handler leads there.
    pub fn link_overlaps(&mut self, first: &Next) {
        if let Next::Node(first) = *first
            && self.overlapped_share > 0.0
        {
            self.second_of_fetch = self.follow(&self.nodes[first].next, 0);
            self.nodes[first].share -= self.overlapped_share;
        }
    }

    /// Whether `next` comes to the head of a region without a word in between.
    pub fn leads_back<'a>(&'a self, mut next: &'a Next, head: Block) -> bool {
        while let Next::Region(own) = *next {
            match self.regions.get(&own) {
                _ if own == head => return true,
                Some(first) => next = first,
                None => break,
            }
        }
        false
    }

    /// The word that follows if the key has this value.
    pub fn follow(&self, next: &Next, key: u64) -> Option<NodeId> {
        match next {
            Next::Node(node) => Some(*node),
            Next::Region(head) => self.follow(&self.regions[head], key),
            Next::Overlapped => self.second_of_fetch,
            Next::Table(table) => self.follow(&table.entry(key)?.next, key),
            Next::Stopped | Next::Halt => None,
        }
    }

    pub fn first(&self) -> Option<NodeId> {
        self.follow(&Next::Region(self.start?), 0)
    }

    /// The words that can follow, each once.
    pub fn successors(&self, next: &Next) -> BTreeSet<NodeId> {
        match next {
            Next::Table(table) => {
                table.entries.iter().flatten().flat_map(|entry| self.successors(&entry.next)).collect()
            }
            _ => self.follow(next, 0).into_iter().collect(),
        }
    }

    /// The words that run in one pass through each region, on average. It is in thousandths, so that sums which differ only
    /// by rounding are equal.
    pub fn cycles(&self) -> u64 {
        (1000.0 * self.nodes.values().map(|node| node.share).sum::<f64>()).round() as u64
    }

    pub fn is_head(&self, node: NodeId) -> bool {
        self.regions.values().any(|first| *first == Next::Node(node))
    }

    /// The graphs in which two handlers share their first word, and dispatch again after it. The multi-cycle MIPS has a
    /// second ROM for that, so that a load and a store compute their address in one word.
    pub fn with_shared_heads(&self, sets: &mut Sets, target: &Target) -> Vec<Graph> {
        let mut graphs = Vec::new();
        for (fork, data) in &self.nodes {
            let (Some(test), Next::Table(table)) = (data.test_again, &data.next) else { continue };
            let mut heads = Vec::from_iter(
                table
                    .entries
                    .iter()
                    .flatten()
                    .filter_map(|entry| if let Next::Node(node) = entry.next { Some(node) } else { None }),
            );
            heads.sort_unstable();
            heads.dedup();
            heads.retain(|&head| {
                let goes_on = matches!(self.nodes[head].next, Next::Node(_) | Next::Region(_) | Next::Overlapped);
                goes_on && !self.nodes[head].waits
            });
            while let Some(first) = heads.pop() {
                let mut words = sets.and(self.nodes[first].words, target.sequencer.tests[test].words);
                let mut sharing = vec![first];
                heads.retain(|&other| {
                    let Some(both) = sets.narrow(words, self.nodes[other].words) else { return true };
                    words = both;
                    sharing.push(other);
                    false
                });
                if sharing.len() > 1 {
                    graphs.extend(self.hoisting(fork, table, &sharing, words, sets, target));
                    graphs.push(self.sharing(fork, table, &sharing, words, test, sets));
                }
            }
        }
        graphs
    }

    /// The graph in which the shared word comes before the only dispatch, if every handler has it but those that just halt.
    fn hoisting(
        &self,
        fork: NodeId,
        table: &Table,
        heads: &[NodeId],
        mut words: Set,
        sets: &mut Sets,
        target: &Target,
    ) -> Option<Graph> {
        let mut later = table.clone();
        for entry in later.entries.iter_mut().flatten() {
            match entry.next {
                Next::Node(head) if heads.contains(&head) => entry.next = self.nodes[head].next.clone(),
                Next::Node(halt) if self.nodes[halt].next == Next::Halt => {
                    words = sets.narrow(words, self.nodes[halt].idle)?;
                }
                _ => return None,
            }
        }
        let mut graph = self.clone();
        let shared = self.shared_head(heads, words, sets);
        let test = self.nodes[fork].test_again;
        let shared = graph.nodes.push(NodeData { test, next: Next::Table(Rc::new(later)), ..shared });
        let fork = &mut graph.nodes[fork];
        fork.words = sets.narrow(fork.words, target.sequencer.onward)?;
        if fork.waits {
            return None;
        }
        (fork.test, fork.next) = (None, Next::Node(shared));
        Some(graph)
    }

    fn shared_head(&self, heads: &[NodeId], words: Set, sets: &mut Sets) -> NodeData {
        let mut shared = NodeData { test_again: None, ..self.nodes[heads[0]].clone() };
        for &other in &heads[1..] {
            shared.absorb(&self.nodes[other], words, sets);
        }
        shared
    }

    fn sharing(
        &self,
        fork: NodeId,
        table: &Table,
        heads: &[NodeId],
        words: Set,
        test: TestId,
        sets: &mut Sets,
    ) -> Graph {
        let mut graph = self.clone();
        let shared = self.shared_head(heads, words, sets);
        let mut first = table.clone();
        let mut second = Table { positions: table.positions.clone(), entries: vec![None; table.entries.len()] };
        for (before, after) in first.entries.iter_mut().zip(&mut second.entries) {
            if let Some(entry) = before
                && let Next::Node(head) = entry.next
                && heads.contains(&head)
            {
                entry.next = Next::Node(graph.nodes.next_key());
                *after = Some(Entry { next: self.nodes[head].next.clone(), ..entry.clone() });
            }
        }
        graph.nodes.push(NodeData { test: Some(test), next: Next::Table(Rc::new(second)), ..shared });
        graph.nodes[fork].next = Next::Table(Rc::new(first));
        graph
    }

    /// The most words from `next` to the end of its region, on the paths of an opcode.
    pub fn longest(&self, next: &Next, opcode: usize) -> usize {
        match next {
            Next::Node(node) => 1 + self.longest(&self.nodes[*node].next, opcode),
            Next::Table(table) => {
                let is_own = |entry: &&Entry| entry.opcodes.is_empty() || entry.opcodes.contains(&opcode);
                let mut entries = Vec::from_iter(table.entries.iter().flatten().filter(is_own));
                entries.dedup();
                entries.into_iter().map(|entry| self.longest(&entry.next, opcode)).max().unwrap_or(0)
            }
            Next::Region(_) | Next::Overlapped | Next::Stopped | Next::Halt => 0,
        }
    }

    /// The graph in which the dispatch leads only to one opcode.
    pub fn only(&self, opcode: usize) -> Graph {
        let mut graph = self.clone();
        for node in graph.nodes.values_mut() {
            if let Next::Table(table) = &mut node.next {
                for entry in &mut Rc::make_mut(table).entries {
                    entry.take_if(|entry| !entry.opcodes.is_empty() && !entry.opcodes.contains(&opcode));
                }
            }
        }
        graph
    }
}
