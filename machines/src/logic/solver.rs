//! Gates as clauses for a SAT solver, by Tseitin's encoding. Only those that are asked about are encoded.

use super::{Gates, Lit};
use batsat::{Callbacks, ClauseKind, SolverInterface, SolverOpts, lbool};
use rustc_hash::FxHashMap;

/// The conflicts that are left.
struct Budget(u64);

impl Callbacks for Budget {
    fn on_new_clause(&mut self, _: &[batsat::Lit], kind: ClauseKind) {
        self.0 = self.0.saturating_sub(matches!(kind, ClauseKind::Learnt).into());
    }

    fn stop(&self) -> bool {
        self.0 == 0
    }
}

pub struct Solver {
    inner: batsat::Solver<Budget>,
    variables: FxHashMap<u32, batsat::Var>,
    buffer: Vec<batsat::Lit>,
}

impl Default for Solver {
    fn default() -> Self {
        let inner = batsat::Solver::new(SolverOpts::default(), Budget(0));
        let mut solver = Self { inner, variables: FxHashMap::default(), buffer: Vec::new() };
        solver.variables.insert(Lit::TRUE.node(), solver.inner.new_var_default());
        solver.add(&[Lit::TRUE]);
        solver
    }
}

impl Solver {
    /// How many gates and inputs it has.
    pub fn size(&self) -> usize {
        self.variables.len()
    }

    /// How many literals it has set so far, which is what its time goes on.
    pub fn propagations(&self) -> u64 {
        self.inner.num_propagations()
    }

    fn own(&self, lit: Lit) -> batsat::Lit {
        batsat::Lit::new(self.variables[&lit.node()], !lit.is_negated())
    }

    fn add(&mut self, clause: &[Lit]) {
        let mut buffer = std::mem::take(&mut self.buffer);
        buffer.clear();
        buffer.extend(clause.iter().map(|&lit| self.own(lit)));
        self.inner.add_clause_reuse(&mut buffer);
        self.buffer = buffer;
    }

    /// Encodes these, and all that they are computed from.
    pub fn include(&mut self, gates: &Gates, roots: &[Lit]) {
        let mut open = roots.to_vec();
        while let Some(&lit) = open.last() {
            let (inputs, waiting) = (gates.inputs(lit), open.len());
            if self.variables.contains_key(&lit.node()) {
                open.pop();
                continue;
            }
            open.extend(inputs.iter().flatten().filter(|input| !self.variables.contains_key(&input.node())));
            if open.len() > waiting {
                continue;
            }
            self.variables.insert(lit.node(), self.inner.new_var_default());
            let (gate, Some([test, yes, no])) = (lit.positive(), inputs) else { continue };
            self.add(&[!test, !yes, gate]);
            if no == Lit::FALSE {
                self.add(&[test, !gate]);
                self.add(&[yes, !gate]);
                continue;
            }
            [[!test, yes, !gate], [test, !no, gate], [test, no, !gate]].iter().for_each(|clause| self.add(clause));
            if yes != !no {
                [[yes, no, !gate], [!yes, !no, gate]].iter().for_each(|clause| self.add(clause));
            }
        }
    }

    /// Demands that one of these holds.
    pub fn clause(&mut self, gates: &Gates, literals: &[Lit]) {
        self.include(gates, literals);
        self.add(literals);
    }

    pub fn is_possible(&mut self, gates: &Gates, assumptions: &[Lit]) -> bool {
        self.within(gates, assumptions, &mut { u64::MAX }) == Some(true)
    }

    /// Whether the assumptions can all hold; `None` if the `conflicts` that it may spend run out first.
    pub fn within(&mut self, gates: &Gates, assumptions: &[Lit], conflicts: &mut u64) -> Option<bool> {
        self.include(gates, assumptions);
        let assumptions = Vec::from_iter(assumptions.iter().map(|&lit| self.own(lit)));
        self.inner.cb_mut().0 = *conflicts;
        let answer = self.inner.solve_limited(&assumptions);
        *conflicts = self.inner.cb().0;
        (answer == lbool::TRUE || answer == lbool::FALSE).then_some(answer == lbool::TRUE)
    }

    /// Whether the last "no" depended on this assumption.
    pub fn is_to_blame(&self, assumption: Lit) -> bool {
        self.inner.unsat_core_contains_var(self.own(assumption).var())
    }

    /// The number that these bits were in the last "yes". They must have been included by then.
    pub fn value(&self, bits: &[Lit]) -> u64 {
        bits.iter()
            .rev()
            .fold(0, |high, &bit| high << 1 | u64::from(self.inner.value_lit(self.own(bit)) == lbool::TRUE))
    }
}
