//! Profiles: how often each block of a program runs on a typical input.

use crate::Reference;
use crate::state::{Patch, Store};
use crate::verify::Plan;
use wilkes_ir::{Console, Program, Stop};
use wilkes_machines::Machine;
use wilkes_syntax::Diagnostic;

/// A run of the source, on the reference interpreter, from which the compiler learns what is busy.
/// It changes how fast the code is, and never what it does. The run need not halt.
#[derive(Clone, Debug)]
pub struct Training {
    /// The state that it starts with.
    pub given: Vec<Patch>,
    /// The console's input.
    pub input: Vec<u8>,
    /// How many basic blocks it may execute.
    pub max_steps: u64,
}

impl Default for Training {
    fn default() -> Self {
        Training { given: Vec::new(), input: Vec::new(), max_steps: 20_000_000 }
    }
}

impl From<&Plan> for Training {
    /// The state and the input that a verification is given.
    fn from(plan: &Plan) -> Self {
        Training { given: plan.given.clone(), input: plan.input.clone().unwrap_or_default(), ..Training::default() }
    }
}

impl Training {
    /// Gives each block of a simplified program its count.
    pub(crate) fn profile(&self, program: &mut Program, machine: &Machine) -> Result<(), Diagnostic> {
        let counts = self.count(program, machine)?;
        for (block, count) in program.blocks.values_mut().zip(counts) {
            block.runs = Some(count);
        }
        Ok(())
    }

    /// How often each block runs.
    pub(crate) fn count(&self, program: &Program, machine: &Machine) -> Result<Vec<u64>, Diagnostic> {
        let mut reference = Reference::new(program, Some(machine));
        let mut counts = vec![0; program.blocks.len()];
        for patch in &self.given {
            reference.apply(patch)?;
        }
        let mut console = Console::new(&self.input);
        for _ in 0..self.max_steps {
            counts[reference.interpreter.block().as_u32() as usize] += 1;
            if reference.interpreter.run(&mut console, 1) != Stop::StepLimit {
                break;
            }
            console.output.clear();
            console.port_output.clear();
        }
        Ok(counts)
    }
}
