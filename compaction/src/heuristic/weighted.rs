//! The strategies that fill one word at a time from the *data available set*: the operations whose
//! parents are packed. The weight of an operation is the number of its descendants.

use crate::graph::{Graph, with_retries};
use crate::{FULL_EFFORT, Packed, Packer, Problem, Solution, Strategy};

/// How many partial words [`Yau`] looks at for each word, in a default build.
const WORDS_TRIED: u32 = 20_000;

/// Yau, Schowe and Tsuchiya's heuristic: of all the complete words that can come next, the heaviest.
#[derive(Clone, Copy, Debug)]
pub struct Yau;

/// Wood's MICROMAP: one complete word, from the heaviest operation that fits, then the next.
/// Loops and conditionals go before all others, to release their children.
#[derive(Clone, Copy, Debug)]
pub struct Wood;

impl Strategy for Yau {
    fn name(&self) -> &str {
        "yau"
    }

    fn compact(&self, problem: &Problem, packer: &mut dyn Packer, effort: u32) -> Option<Solution> {
        word_by_word(problem, packer, |filler| {
            let tries = (WORDS_TRIED / FULL_EFFORT).saturating_mul(effort);
            let mut search = Heaviest { best: Vec::new(), best_weight: 0, tries };
            search.extend(filler, Packed::default(), &mut Vec::new(), &mut Vec::new());
            for operation in search.best {
                filler.placed[operation] = Some(filler.word);
            }
        })
    }
}

impl Strategy for Wood {
    fn name(&self) -> &str {
        "wood"
    }

    fn compact(&self, problem: &Problem, packer: &mut dyn Packer, _: u32) -> Option<Solution> {
        word_by_word(problem, packer, |filler| {
            let mut word = Packed::default();
            let mut clashed = Vec::new();
            while let Some(operation) = filler.heaviest(&clashed, &problem.compound) {
                match filler.packer.add(word, operation) {
                    Some(fuller) => {
                        word = fuller;
                        filler.placed[operation] = Some(filler.word);
                    }
                    None => clashed.push(operation),
                }
            }
        })
    }
}

struct Filler<'a> {
    graph: &'a Graph,
    weights: &'a [usize],
    earliest: &'a [i32],
    packer: &'a mut dyn Packer,
    placed: Vec<Option<i32>>,
    /// The word that is being filled.
    word: i32,
}

impl Filler<'_> {
    /// Of equal weights, the last in the source is taken, as in MICROMAP's listings.
    fn heaviest(&self, excluded: &[usize], favoured: &[usize]) -> Option<usize> {
        let is_available = |&operation: &usize| {
            self.placed[operation].is_none()
                && !excluded.contains(&operation)
                && self.graph.ready_at(operation, self.earliest, &self.placed).is_some_and(|at| at <= self.word)
        };
        let available = (0..self.placed.len()).filter(is_available);
        available.max_by_key(|operation| (favoured.contains(operation), self.weights[*operation]))
    }
}

fn word_by_word(problem: &Problem, packer: &mut dyn Packer, fill: impl Fn(&mut Filler)) -> Option<Solution> {
    // An operation that fits in no word would be waited for without end.
    for operation in 0..problem.operations() {
        packer.pack(&[operation])?;
    }
    let graph = Graph::new(problem);
    let weights = graph.descendants();
    let pack = |earliest: &[i32]| {
        let placed = vec![None; earliest.len()];
        let mut filler = Filler { graph: &graph, weights: &weights, earliest, packer, placed, word: 0 };
        while filler.placed.contains(&None) {
            fill(&mut filler);
            filler.word += 1;
        }
        filler.placed.into_iter().collect()
    };
    with_retries(problem, pack).map(Solution::from)
}

/// The search for the heaviest word. Between equal weights it takes the one with more operations,
/// so what it finds is complete.
struct Heaviest {
    best: Vec<usize>,
    best_weight: usize,
    tries: u32,
}

impl Heaviest {
    /// Tries `word`, which holds `chosen`, with and then without each available operation that is not `excluded`.
    fn extend(&mut self, filler: &mut Filler, word: Packed, chosen: &mut Vec<usize>, excluded: &mut Vec<usize>) {
        let outer = excluded.len();
        while let Some(operation) = filler.heaviest(excluded, &[]) {
            if let Some(fuller) = filler.packer.add(word, operation) {
                chosen.push(operation);
                filler.placed[operation] = Some(filler.word);
                self.extend(filler, fuller, chosen, excluded);
                filler.placed[operation] = None;
                chosen.pop();
                if self.tries == 0 {
                    break;
                }
                self.tries -= 1;
            }
            excluded.push(operation);
        }
        excluded.truncate(outer);
        let weight = chosen.iter().map(|&operation| filler.weights[operation]).sum();
        if (weight, chosen.len()) > (self.best_weight, self.best.len()) {
            self.best_weight = weight;
            self.best = chosen.clone();
        }
    }
}
