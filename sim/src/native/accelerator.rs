//! Decides when a run is long enough for native code.

use super::Native;
use crate::Engine;
use crate::state::State;
use std::fmt;

/// Cycles that the interpreter runs before anything is counted, let alone compiled.
const WARM_UP: u64 = 300_000;
/// Compiling a trace takes about as long as interpreting it this often.
const BREAK_EVEN: u32 = 200;
/// With [`Engine::Native`], whatever runs more than once is compiled.
const SECOND_ARRIVAL: u32 = 2;

/// Native code, if it is wanted and possible. It outlives a reset, and a copy starts without any.
pub(crate) struct Accelerator {
    engine: Engine,
    /// How many more cycles to interpret before trying to start; `None` once that has been tried.
    wait: Option<u64>,
    pub native: Option<Native>,
}

impl Accelerator {
    pub fn new(engine: Engine) -> Self {
        let wait = match engine {
            Engine::Automatic => Some(WARM_UP),
            Engine::Interpreter => None,
            Engine::Native => Some(0),
        };
        Self { engine, wait, native: None }
    }

    /// How many cycles the interpreter should run by itself now.
    pub fn pause(&mut self, state: &State) -> u64 {
        if self.wait == Some(0) {
            self.wait = None;
            let threshold = if self.engine == Engine::Native { SECOND_ARRIVAL } else { BREAK_EVEN };
            self.native = Native::new(state, threshold);
        }
        if self.native.is_some() { 0 } else { self.wait.unwrap_or(u64::MAX) }
    }

    pub fn count_interpreted(&mut self, cycles: u64) {
        self.wait = self.wait.map(|wait| wait.saturating_sub(cycles));
    }

    pub fn update(&mut self, change: impl FnOnce(Native) -> Option<Native>) {
        self.native = self.native.take().and_then(change);
    }
}

impl Clone for Accelerator {
    fn clone(&self) -> Self {
        Self::new(self.engine)
    }
}

impl fmt::Debug for Accelerator {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.engine.fmt(f)
    }
}
