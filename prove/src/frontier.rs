//! The paths of one piece that are still to be followed.
//!
//! A device may keep the machine waiting for ever, so the paths that pins split off must be made to end. A *run* is a
//! stretch in which every pin has its usual value. A path is dropped where it meets a state that an earlier run has
//! had, and never at one of its own run: a machine that goes round in circles without being made to wait is still
//! caught.

use crate::path::Path;
use rustc_hash::FxHashMap;

#[derive(Default)]
pub struct Frontier {
    open: Vec<Path>,
    /// The first run that had each state, by its fingerprint.
    seen: FxHashMap<u128, u32>,
    runs: u32,
}

impl Frontier {
    pub fn of(path: Path) -> Self {
        Self { open: vec![path], ..Self::default() }
    }

    pub fn push(&mut self, path: Path) {
        self.open.push(path);
    }

    pub fn pop(&mut self) -> Option<Path> {
        self.open.pop()
    }

    /// Adds a path on which a pin has just done the unusual.
    pub fn push_new_run(&mut self, mut path: Path) {
        self.runs += 1;
        path.progress.run = self.runs;
        path.progress.surprises += 1;
        self.open.push(path);
    }

    /// Adds a path after a word, unless an earlier run has been in its state.
    pub fn push_unless_seen(&mut self, path: Path) {
        if self.runs > 0 {
            let first = self.seen.entry(path.fingerprint()).or_insert(path.progress.run);
            if *first < path.progress.run {
                return;
            }
            *first = path.progress.run;
        }
        self.open.push(path);
    }

    /// Whether states are being remembered, which costs work.
    pub fn has_split(&self) -> bool {
        self.runs > 0
    }
}
