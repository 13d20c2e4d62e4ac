//! Gates as clauses for a SAT solver, by Tseitin's encoding. Only those that are asked about are encoded.

use super::{Gates, Lit};
use batsat::{Callbacks, ClauseKind, SolverInterface, SolverOpts, lbool};
use rustc_hash::FxHashMap;

struct Budget {
    conflicts: u64,
}

impl Callbacks for Budget {
    fn on_new_clause(&mut self, _: &[batsat::Lit], kind: ClauseKind) {
        // The solver has no callback for a conflict, but it learns a clause from each.
        if matches!(kind, ClauseKind::Learnt) {
            self.conflicts = self.conflicts.saturating_sub(1);
        }
    }

    fn stop(&self) -> bool {
        self.conflicts == 0
    }
}

pub struct Solver {
    inner: batsat::Solver<Budget>,
    variables: FxHashMap<u32, batsat::Var>,
    buffer: Vec<batsat::Lit>,
}

impl Default for Solver {
    fn default() -> Self {
        let inner = batsat::Solver::new(SolverOpts::default(), Budget { conflicts: 0 });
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
        // A postorder walk: a gate stays on the stack until its inputs have variables.
        let mut open = roots.to_vec();
        while let Some(&lit) = open.last() {
            if self.variables.contains_key(&lit.node()) {
                open.pop();
                continue;
            }
            let inputs = gates.inputs(lit);
            let waiting = open.len();
            open.extend(inputs.iter().flatten().filter(|input| !self.variables.contains_key(&input.node())));
            if open.len() > waiting {
                continue;
            }
            self.variables.insert(lit.node(), self.inner.new_var_default());
            if let Some(inputs) = inputs {
                self.define(lit.positive(), inputs);
            }
        }
    }

    /// The clauses for `gate == if test { yes } else { no }`.
    fn define(&mut self, gate: Lit, [test, yes, no]: [Lit; 3]) {
        self.add(&[!test, !yes, gate]);
        if no == Lit::FALSE {
            // An AND needs fewer.
            self.add(&[test, !gate]);
            self.add(&[yes, !gate]);
            return;
        }
        self.add(&[!test, yes, !gate]);
        self.add(&[test, !no, gate]);
        self.add(&[test, no, !gate]);
        // These are redundant, but let arms that agree propagate while `test` is open. An XOR's never agree.
        if yes != !no {
            self.add(&[yes, no, !gate]);
            self.add(&[!yes, !no, gate]);
        }
    }

    /// Demands that one of these holds.
    pub fn clause(&mut self, gates: &Gates, literals: &[Lit]) {
        self.include(gates, literals);
        self.add(literals);
    }

    pub fn is_possible(&mut self, gates: &Gates, assumptions: &[Lit]) -> bool {
        let mut unlimited = u64::MAX;
        self.within(gates, assumptions, &mut unlimited) == Some(true)
    }

    /// Whether the assumptions can all hold; `None` if the `conflicts` that it may spend run out first.
    pub fn within(&mut self, gates: &Gates, assumptions: &[Lit], conflicts: &mut u64) -> Option<bool> {
        self.include(gates, assumptions);
        let assumptions = Vec::from_iter(assumptions.iter().map(|&lit| self.own(lit)));
        self.inner.cb_mut().conflicts = *conflicts;
        let answer = self.inner.solve_limited(&assumptions);
        *conflicts = self.inner.cb().conflicts;
        if answer == lbool::TRUE {
            Some(true)
        } else if answer == lbool::FALSE {
            Some(false)
        } else {
            None
        }
    }

    /// Whether the last "no" depended on this assumption.
    pub fn is_to_blame(&self, assumption: Lit) -> bool {
        self.inner.unsat_core_contains_var(self.own(assumption).var())
    }

    /// The number that these bits were in the last "yes". They must have been included by then.
    pub fn value(&self, bits: &[Lit]) -> u64 {
        let holds = |bit: Lit| self.inner.value_lit(self.own(bit)) == lbool::TRUE;
        bits.iter().rev().fold(0, |high, &bit| high << 1 | u64::from(holds(bit)))
    }
}
