//! Gives words other addresses where the order of the text will not do, as the two sides of a branch on `mic1` must be
//! 0x100 apart.
//!
//! The search is the compiler's, in [`crate::place`], and starts from the order of the text. What a jump can reach is
//! asked of the solver, so this needs to know nothing of sequencers. The answers are hopeful at first. Where a word turns
//! out to have no encoding at the addresses found, they are made more exact, and all is done again.

mod graph;
mod reach;
mod text;

use super::encode::Encoder;
use super::layout::{Draft, Program};
use crate::Machine;
use crate::place::{self, Metropolis, Stuck};
use graph::Graph;
use reach::{Heed, LineReach, Reaches};
use std::rc::Rc;
use text::{Text, Verdict};
use wilkes_syntax::Span;

/// How often the words are placed.
const MAX_ATTEMPTS: usize = 32;

pub struct Placement {
    /// The words of the text in their order, and then the copies.
    pub words: Vec<Draft>,
    /// For each copy, the jump that needs it.
    pub copied_for: Vec<Span>,
}

/// `None` if other addresses do not help. No word that was right is spoilt, and some that were wrong may still be.
pub fn place(encoder: &mut Encoder, machine: &Machine, program: &Program) -> Option<Placement> {
    // A delay slot belongs to the jump before it.
    if machine.next_delay > 0 {
        return None;
    }
    let format = reach::format(machine, encoder.address_width())?;
    let text = Text::new(encoder, machine, program);
    let scopes = text.lines.iter().map(|line| if line.tests_a_result { Heed::Word } else { Heed::Jump }).collect();
    let reaches = Reaches::new(&format, machine.word_bits, encoder.address_width());
    let mut placer = Placer { encoder, text, scopes, reaches };
    for _ in 0..MAX_ATTEMPTS {
        if !placer.text.lines.iter().any(|line| line.verdict == Verdict::Misplaced) {
            return None;
        }
        match placer.attempt() {
            Attempt::Placed(placement) => return Some(placement),
            Attempt::Again => {}
            Attempt::Full => return None,
        }
    }
    None
}

enum Attempt {
    Placed(Placement),
    /// Something has been learnt that leads to other addresses.
    Again,
    Full,
}

struct Placer<'a, 'm, 'f> {
    encoder: &'a mut Encoder<'m>,
    text: Text<'a>,
    /// For each line, how much of it is heeded in what it can reach.
    scopes: Vec<Heed>,
    reaches: Reaches<'f>,
}

impl<'f> Placer<'_, '_, 'f> {
    fn attempt(&mut self) -> Attempt {
        let reaches = Vec::from_iter((0..self.text.lines.len()).map(|line| self.reach(line)));
        let mut graph = Graph::new(&self.text, &reaches);
        let mut search = Metropolis::new(self.text.machine.store_words, &self.text.reserved).with_homes(graph.homes());
        let pinned = graph.pinned();
        match place::place(&mut graph, &pinned, &mut search) {
            Ok(_) => {}
            Err(Stuck::NoRoom { unmet, .. }) if !unmet.is_empty() => {
                for line in Vec::from_iter(unmet.into_iter().map(|word| graph.line(word))) {
                    self.text.give_up(line);
                }
                return Attempt::Again;
            }
            Err(_) => return Attempt::Full,
        }

        let copied_for = graph.copied_for();
        let placed = graph.placed(search.addresses());
        let words = Vec::from_iter(placed.iter().map(|word| self.text.draft(word, self.encoder)));
        let is_spoilt = |nth: &usize| {
            self.text.lines[placed[*nth].line].verdict != Verdict::Wrong && !self.encoder.fits(&words[*nth])
        };
        let spoilt = Vec::from_iter((0..words.len()).filter(is_spoilt));
        if spoilt.is_empty() {
            return Attempt::Placed(Placement { words, copied_for });
        }
        let scopes = self.scopes.clone();
        for word in spoilt.into_iter().map(|nth| &placed[nth]) {
            match &reaches[word.line] {
                Some(reach) if reach.rules_out(self.encoder.exprs(), word.address, &word.targets) => {}
                Some(_) if scopes[word.line] == Heed::Jump => self.scopes[word.line] = Heed::Word,
                _ => self.text.give_up(word.line),
            }
        }
        Attempt::Again
    }

    /// `None` if the addresses do not matter to the line, or none would do.
    fn reach(&mut self, nth: usize) -> Option<Rc<LineReach<'f>>> {
        let line = &self.text.lines[nth];
        if line.verdict == Verdict::Wrong || line.successors.is_empty() {
            return None;
        }
        let reach = self.reaches.of(line, self.scopes[nth], self.encoder);
        if reach.is_none() {
            self.text.give_up(nth);
        }
        reach
    }
}
