//! `match`, for values and for writes: which values of the selector reach each arm.

use super::Elaborator;
use super::scope::Context;
use super::types::{MuxArm, Ty, Value};
use std::collections::BTreeMap;
use wilkes_syntax::ast::{self, Arm, Pattern};
use wilkes_syntax::bits::mask;
use wilkes_syntax::{Diagnostic, Parsed, Span};

const MAX_KEYS: usize = 4096;

/// The values of a selector that the arms so far have taken.
pub struct Coverage {
    ty: Ty,
    pub taken: BTreeMap<u64, Span>,
    /// The `_` that takes all the others.
    rest: Option<Span>,
}

/// The values of the selector that reach one arm.
pub struct Reach {
    /// Those that it lists and no earlier arm took.
    pub keys: Vec<u64>,
    /// Whether it has the `_` that takes all the others.
    pub takes_rest: bool,
}

impl Coverage {
    pub fn new(ty: Ty) -> Self {
        Self { ty, taken: BTreeMap::new(), rest: None }
    }

    fn missing(&self) -> Option<u64> {
        if self.rest.is_some() {
            return None;
        }
        (0..=mask(self.ty.width)).find(|key| !self.taken.contains_key(key))
    }
}

impl<'a> Elaborator<'a> {
    /// Adds an arm's patterns to `coverage`.
    pub(super) fn reach(&mut self, cx: Context, patterns: &'a [Pattern], coverage: &mut Coverage) -> Parsed<Reach> {
        let ty = coverage.ty;
        let mut reach = Reach { keys: Vec::new(), takes_rest: false };
        for pattern in patterns {
            let span = pattern.span();
            let mut number = |expr| self.constant_of(cx, expr, ty).map(|value| ty.number(value));
            let listed = match pattern {
                Pattern::Any(_) => 0..0,
                Pattern::Value(value) => number(value).map(|value| value..value + 1)?,
                Pattern::Range { first, end, inclusive } => number(first)?..number(end)? + i128::from(*inclusive),
            };
            if listed.end - listed.start + coverage.taken.len() as i128 > MAX_KEYS as i128 {
                let message = format!("this `match` lists more than {MAX_KEYS} values");
                return self.fail(span, message, "use `_`, or compare with `<`");
            }
            let listed: Vec<u64> = listed.map(|key| key as u64 & mask(ty.width)).collect();
            self.spend(listed.len() as u64, span)?;

            let is_any = matches!(pattern, Pattern::Any(_));
            let fresh = listed.iter().filter(|key| coverage.rest.is_none() && !coverage.taken.contains_key(key));
            let fresh: Vec<u64> = fresh.copied().collect();
            let is_unreachable = if is_any { coverage.missing().is_none() } else { fresh.is_empty() };
            if is_unreachable {
                let earlier = listed.first().and_then(|key| coverage.taken.get(key).copied()).or(coverage.rest);
                let warning = Diagnostic::warning("no value reaches this pattern").at(span, "");
                self.warn(warning.at(earlier.unwrap_or(Span::NONE), "this takes it first").help("remove it"));
            } else if is_any {
                coverage.rest = Some(span);
                reach.takes_rest = true;
            }
            coverage.taken.extend(fresh.iter().map(|&key| (key, span)));
            reach.keys.extend(fresh);
        }
        Ok(reach)
    }

    pub(super) fn match_value(&mut self, cx: Context, selector: &'a ast::Expr, arms: &'a [Arm]) -> Parsed<Value<'a>> {
        let span = selector.span;
        let (selector, ty, known) = match self.value(cx, selector)? {
            number @ Value::Int(known, _) => (self.unsigned(number, 64, span)?, Ty::unsigned(64), Some(known as u64)),
            value => self.must_be_typed(value, span).map(|(expr, ty)| (expr, ty, None))?,
        };
        let mut coverage = Coverage::new(ty);
        let mut reached = Vec::new();
        for arm in arms {
            let Reach { keys, takes_rest } = self.reach(cx, &arm.patterns, &mut coverage)?;
            match known {
                // As with `if`, a choice by parameters leaves the other arms unread.
                Some(key) if takes_rest || keys.contains(&key) => return self.value(cx, &arm.value),
                Some(_) => {}
                None => {
                    let value = self.value(cx, &arm.value)?;
                    if takes_rest || !keys.is_empty() {
                        reached.push(MuxArm { keys, value, span: arm.value.span });
                    }
                }
            }
        }
        // A known selector that has come this far is one that no arm took.
        let Some(missing) = known.or(coverage.missing()) else { return self.choice(selector, reached) };
        let missing = match self.named_values(ty).iter().find(|&&(_, value)| value == missing) {
            Some((name, _)) => format!("`{name}`"),
            None => ty.number(missing).to_string(),
        };
        self.fail(span, format!("this `match` has no arm for {missing}"), "add one, or end with `_ => VALUE`")
    }
}
