//! Takes out of a path the transfers that it can do without. The search makes some in the hope of a
//! shorter way, and they would keep other operations out of their words.

use super::moves::{Delivery, Move};
use super::{Path, Search};
use std::rc::Rc;

impl Search<'_, '_> {
    pub(super) fn trimmed(&mut self, mut path: Path) -> Path {
        for word in (0..path.words.len()).rev() {
            for nth in (0..path.words[word].transfers.len()).rev() {
                let mut plan = Vec::from_iter(path.words.iter().map(|word| word.wanted()));
                if plan.get(word).is_some_and(|transfers| nth < transfers.len()) {
                    plan[word].remove(nth);
                    plan.retain(|transfers| !transfers.is_empty());
                    path = self.replay(&plan).filter(|shorter| shorter.estimate <= path.estimate).unwrap_or(path);
                }
            }
        }
        path
    }

    /// Makes the same transfers again, from whatever holds their operands now.
    fn replay(&mut self, plan: &[Vec<Rc<Delivery>>]) -> Option<Path> {
        plan.iter().try_fold(self.start(), |path, transfers| {
            let (readable, costs) = (self.task.readable(&path.state), self.rules.costs(self.task, &path.state));
            let chosen = transfers.iter().try_fold(Move::nothing(), |chosen, old| {
                let is_ready =
                    self.task.undone(&path.state).all(|(bit, deed)| bit != old.deed || deed.is_ready(&path.state));
                let mut found = self.transfers(old.dest, old.value, &readable, &costs).into_iter();
                let mut new = found.find(|new| new.site == old.site && is_ready)?;
                new.deed = old.deed;
                chosen.with(&Rc::new(new))
            })?;
            let hoped = self.after(&path.state, chosen.transfers.iter().map(|transfer| &**transfer));
            let estimate = self.estimate(&hoped);
            self.extend(&path, &chosen, &hoped, estimate)
        })
    }
}
