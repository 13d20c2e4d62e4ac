//! What both placers start from: the words, each with the ways to leave it.

use super::Unplaceable;
use super::ways::{Way, Ways};
use crate::layout::flow::{Flow, WordId};
use cranelift_entity::SecondaryMap;
use std::sync::Arc;

#[derive(Clone)]
pub struct Graph {
    pub flow: Flow,
    pub ways: SecondaryMap<WordId, Arc<[Way]>>,
}

impl Graph {
    /// Fails at the first word that cannot be left.
    pub fn new(flow: Flow, ways: &mut Ways) -> Result<Graph, Unplaceable> {
        let mut graph = Graph { flow, ways: SecondaryMap::new() };
        for word in graph.flow.reachable() {
            if graph.flow.words[word].unencodable {
                return Err(Unplaceable::at(&graph.flow, word));
            }
            graph.ways[word] = ways.of(&graph.flow, word);
            if graph.ways[word].is_empty() {
                return Err(Unplaceable::at(&graph.flow, word));
            }
        }
        Ok(graph)
    }

    /// The first word that can be left only in ways that no ties describe.
    pub fn untied(&self) -> Option<WordId> {
        self.flow.reachable().into_iter().find(|&word| self.ways[word].iter().all(|way| way.ties.is_none()))
    }
}
