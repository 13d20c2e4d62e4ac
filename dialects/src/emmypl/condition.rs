//! Conditional expressions [6].

use super::ast::{Bits, Condition, Subject, Test};
use super::expression::Operand;
use super::{Checked, Lowering, refuse};
use wilkes_frontend::Val;
use wilkes_ir::{BinOp, Block};

/// What one EMMY instruction can test together.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Class {
    Comparison,
    Bits { are_codes: bool, are_negated: bool },
}

impl Lowering<'_> {
    /// Ends the current block, and goes on in `yes`. The tests stop at the first that decides.
    pub fn condition(&mut self, condition: &Condition, yes: Block, no: Block) {
        let mut first = None;
        for (nth, test) in condition.tests.iter().enumerate() {
            self.build.span = test.span;
            let result = self.test(test).and_then(|(holds, class)| {
                agree(*first.get_or_insert(class), class, test)?;
                let is_last = nth + 1 == condition.tests.len();
                let next = if is_last { None } else { Some(self.build.new_block()) };
                let (pass, fail) =
                    if condition.needs_all { (next.unwrap_or(yes), no) } else { (yes, next.unwrap_or(no)) };
                let (set, clear) = if test.is_negated { (fail, pass) } else { (pass, fail) };
                self.build.branch(holds, set, clear);
                self.build.block = next.unwrap_or(yes);
                Ok(())
            });
            self.report(result);
        }
        self.build.block = yes;
    }

    /// Its value before any negation.
    fn test(&mut self, test: &Test) -> Checked<(Val, Class)> {
        let expression = match &test.subject {
            Subject::Codes(relation) => return Ok((self.codes_say(*relation), Class::Comparison)),
            Subject::Expression(expression) => expression,
        };
        if expression.source.is_none()
            && expression.steps.is_empty()
            && let Operand::Field(register, bits @ Bits { low, width }) = self.operand(&expression.first)?
        {
            let are_codes = low >= 24;
            if register != 0 || !are_codes && (low < 16 || low + width > 24) {
                let reason = "those are the CCODE field, R0(31:24), and the ICODE field, R0(23:16)";
                return refuse(test.span, "only bits within one byte of the codes can be tested", reason);
            }
            let value = self.read_state(bits)?;
            let any = self.build.binary(BinOp::Ne, value, Val::constant(0, width));
            return Ok((any, Class::Bits { are_codes, are_negated: test.is_negated }));
        }
        match self.expression(expression)? {
            Some(holds) => Ok((holds, Class::Comparison)),
            None => {
                refuse(test.span, "this has no truth value", "a condition is a comparison, or a test of bits of R0")
            }
        }
    }
}

fn agree(first: Class, class: Class, test: &Test) -> Checked<()> {
    let message = match (first, class) {
        _ if first == class => return Ok(()),
        (Class::Bits { are_codes: a, .. }, Class::Bits { are_codes: b, .. }) if a != b => {
            "a condition cannot test bits of both the CCODE and the ICODE field"
        }
        (Class::Bits { .. }, Class::Bits { .. }) => "if any bit of a condition is negated, all must be",
        _ => "a condition cannot have both a comparison and a bit test",
    };
    refuse(test.span, message, "this is unlike the first test")
}
