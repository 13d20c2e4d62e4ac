//! Chooses by trial how each loop is arranged: which registers its temporaries are in, and which condition it tests first.
//!
//! On an irregular data path these decide whether a loop has any words at all. Wilkes's machine of 1953 can count only in E
//! or G, and can add only A. So each loop is first selected by itself, in every arrangement. Where several do equally well, the
//! whole program is selected with each, since one may be cheaper to enter. The trials leave nothing behind but the choice.

use super::cases::Case;
use super::{Context, Region};
use crate::graph::Graph;
use crate::source::homes::{Homes, Lodging};
use wilkes_ir::{Block, Goal, Var};

/// The trials together get one part in so many of the program's work, on top of that.
const SHARE_OF_WORK: u64 = 8;

/// A loop that has no words after so much work is not arranged in a promising way.
const WORK_FOR_A_LOOP: u64 = 20_000_000;

/// For one loop: how many sets of homes are tried, and how many first conditions with each.
const MOST_HOMES: usize = 24;
const MOST_ORDERS: usize = 3;

/// How many of a loop's best arrangements are tried in the whole program.
const MOST_FINALISTS: usize = 3;

#[derive(Clone)]
struct Arrangement {
    head: Block,
    homes: Vec<(Var, Lodging)>,
    first_condition: usize,
}

/// What the goal asks for, and then what breaks ties.
type Score = (u64, u64);

impl Context<'_> {
    pub fn arrange_loops(&mut self, goal: Goal) {
        let most_work = self.most_work;
        self.most_work = most_work / SHARE_OF_WORK;

        // A temporary of an outer loop is live in the inner ones too. Those come later, run more often, and so choose first.
        let mut heads = Vec::from_iter(self.source.all_heads());
        heads.retain(|&head| self.source.loops.contains(head) && !self.is_main_loop(head));
        let mut settled = Vec::new();
        let mut runners_up = Vec::new();
        for &head in heads.iter().rev() {
            let open = Vec::from_iter(self.source.live_temporaries(head).filter(|var| !settled.contains(var)));
            let mut finalists = self.best_arrangements(head, &open, goal).into_iter();
            if let Some(first) = finalists.next() {
                self.adopt(&first);
            }
            runners_up.extend(finalists);
            settled.extend(open);
        }

        if !runners_up.is_empty() {
            self.choose_among(&runners_up, goal);
        }
        self.work = 0;
        self.most_work = most_work;
    }

    /// The arrangements that give a loop its best words, if only the `open` temporaries may move.
    fn best_arrangements(&mut self, head: Block, open: &[Var], goal: Goal) -> Vec<Arrangement> {
        let before = self.homes.clone();
        let mut priced = Vec::new();
        for homes in self.sets_of_homes(open) {
            let mut tried = Arrangement { head, homes, first_condition: 0 };
            let mut orders = 1;
            let mut costs = Vec::new();
            while tried.first_condition < orders.min(MOST_ORDERS) {
                self.adopt(&tried);
                let cost = self.cost_of_loop(head, goal, &mut orders);
                costs.extend(cost.map(|cost| (cost, tried.clone())));
                tried.first_condition += 1;
            }
            priced.extend(costs.into_iter().min_by_key(|&(cost, _)| cost));
        }
        self.homes = before;
        self.first_conditions[head] = 0;

        let least = priced.iter().map(|&(cost, _)| cost).min();
        priced.retain(|&(cost, _)| Some(cost) == least);
        priced.into_iter().map(|(_, arrangement)| arrangement).take(MOST_FINALISTS).collect()
    }

    /// Ways to give some temporaries their homes. The elements of a file are taken to be alike.
    fn sets_of_homes(&self, vars: &[Var]) -> Vec<Vec<(Var, Lodging)>> {
        let mut homeless = self.homes.clone();
        for &var in vars {
            homeless.vars[var].clear();
        }
        let mut sets = vec![Vec::new()];
        for &var in vars {
            let mut longer = Vec::new();
            for set in sets {
                let mut homes = homeless.clone();
                move_in(&mut homes, &set);
                let mut vacancies = homes.vacancies(var, self.source);
                vacancies.dedup_by_key(|vacancy| vacancy.storage);
                longer.extend(vacancies.into_iter().map(|vacancy| [&set[..], &[(var, vacancy)]].concat()));
            }
            longer.truncate(MOST_HOMES);
            sets = longer;
        }
        sets
    }

    /// Keeps each arrangement that makes the whole program better.
    fn choose_among(&mut self, arrangements: &[Arrangement], goal: Goal) {
        let mut least = self.cost_of_program(goal);
        for arrangement in arrangements {
            let before = (self.homes.clone(), self.first_conditions.clone());
            self.adopt(arrangement);
            // Another loop may have taken one of its registers since.
            let is_vacant = |&(var, home): &(Var, Lodging)| self.homes.vacancies(var, self.source).contains(&home);
            let cost = if arrangement.homes.iter().all(is_vacant) { self.cost_of_program(goal) } else { None };
            if cost.is_some() && (least.is_none() || cost < least) {
                least = cost;
            } else {
                (self.homes, self.first_conditions) = before;
            }
        }
    }

    fn adopt(&mut self, arrangement: &Arrangement) {
        move_in(&mut self.homes, &arrangement.homes);
        self.first_conditions[arrangement.head] = arrangement.first_condition;
    }

    /// Also sets `orders` to the number of conditions that could come first.
    fn cost_of_loop(&mut self, head: Block, goal: Goal, orders: &mut usize) -> Option<Score> {
        let most_work = self.most_work;
        self.most_work = most_work.min(self.work + WORK_FOR_A_LOOP);
        self.graph = Graph::default();
        let selected = self.divide_region(head).and_then(|region| {
            if let Some(Region { case: Case::Fork(fork), .. }) = &region {
                *orders = fork.orders;
            }
            self.select_region(head, region)
        });
        self.most_work = most_work;
        selected.ok().map(|()| cost(&self.graph, goal))
    }

    fn cost_of_program(&mut self, goal: Goal) -> Option<Score> {
        self.select().ok().map(|()| cost(&self.graph, goal))
    }
}

fn move_in(homes: &mut Homes, moves: &[(Var, Lodging)]) {
    for &(var, home) in moves {
        homes.vars[var] = vec![home];
    }
}

fn cost(graph: &Graph, goal: Goal) -> Score {
    let cycles = graph.cycles();
    let words = graph.nodes.len() as u64;
    match goal {
        Goal::Speed => (cycles, words),
        Goal::Size => (words, cycles),
    }
}
