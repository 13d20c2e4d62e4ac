//! Emits `match` and `decode` statements, each as one `Exit::Switch`.

use crate::ast::{Case, Expr, Name};
use crate::builder::Val;
use crate::check::{ANY, BitPattern};
use crate::cover::{Coverage, coverage};
use crate::lowering::{Lowering, Symbol};
use crate::typed::{Node, Ty};
use std::collections::BTreeMap;
use wilkes_ir::{Block, Exit, Pattern};
use wilkes_syntax::bits::mask;

impl Lowering<'_> {
    /// Ends the block with a switch. `otherwise` is a successor only if some value matches no case.
    pub fn emit_switch(&mut self, selector: Val, mut cases: Vec<(Pattern, Block)>, otherwise: Block) {
        // Nothing comes past a pattern that matches everything.
        if let Some(any) = cases.iter().position(|(pattern, _)| matches!(pattern, Pattern::Bits { mask: 0, .. })) {
            cases.truncate(any + 1);
        }
        // If the cases cover every value, the last arm needs no test of its own.
        let complete = coverage(cases.iter().map(|&(pattern, _)| pattern), selector.width) == Coverage::Complete;
        let default = match cases.last() {
            Some(&(_, last)) if complete => last,
            _ => otherwise,
        };
        while cases.last().is_some_and(|&(_, target)| target == default) {
            cases.pop();
        }
        let exit = if cases.is_empty() {
            Exit::Jump(default)
        } else if let Some(value) = selector.as_const() {
            let taken = cases.iter().find(|(pattern, _)| pattern.matches(value));
            Exit::Jump(taken.map_or(default, |&(_, target)| target))
        } else {
            Exit::Switch { value: self.build.value(selector), cases, default }
        };
        self.build.exit_to(exit, otherwise);
    }

    pub fn emit_match(&mut self, selector: &Expr, arms: &[Case]) {
        let selector = self.check_selector(selector);
        let value = self.emit(&selector);
        let head = self.build.block;
        let done = self.build.new_block();
        let mut cases = Vec::new();
        for arm in arms {
            self.build.block = self.build.new_block();
            let patterns = self.check_patterns(&arm.patterns, selector.ty).unwrap_or(vec![ANY]);
            cases.extend(patterns.into_iter().map(|pattern| (pattern, self.build.block)));
            self.emit_block(&arm.body);
            self.build.fall_into(done);
        }
        self.build.block = head;
        self.emit_switch(value, cases, done);
    }

    pub fn emit_decode(&mut self, selector: &Expr, arms: &[Case]) {
        let mut selector = self.check(selector);
        self.take_natural_type(&mut selector);
        if selector.ty == Ty::Open {
            self.error(selector.span, "the width of this value is not known", "give it a type, as in `1 as u8`");
            selector.ty = Ty::Error;
        }
        let value = self.emit(&selector);
        let head = self.build.block;
        let done = self.build.new_block();
        let mut cases = Vec::new();
        // Nothing runs between the switch and an arm, so a variable needs no copy.
        let again = |this: &mut Self| if let Node::Get(var) = selector.node { this.build.get(var) } else { value };
        for arm in arms {
            self.scoped(|this| {
                this.emit_arm_entry(arm, selector.ty, &again, &mut cases);
                this.emit_block(&arm.body);
            });
            self.build.fall_into(done);
        }
        self.build.block = head;
        self.emit_switch(value, cases, done);
    }

    /// Adds the cases of an arm, each leading to a block that sets the letters; goes on at the body.
    fn emit_arm_entry(
        &mut self,
        arm: &Case,
        ty: Ty,
        selector: &dyn Fn(&mut Self) -> Val,
        cases: &mut Vec<(Pattern, Block)>,
    ) {
        let body = self.build.new_block();
        // Patterns whose letters are at the same bits share a block. One with no letters goes straight to the body.
        let mut entries = BTreeMap::from([(BTreeMap::new(), body)]);
        // The first pattern declares the variables, and the others must agree with it.
        let mut declared = None;
        let outer = self.build.span;
        for written in &arm.patterns {
            let span = written.span();
            self.build.span = span;
            let Some(BitPattern { pattern, letters }) = self.check_bit_pattern(written, ty) else {
                // Its letters, and whatever it was meant to match, should bring no more errors.
                let sources = self.sources;
                let text = &sources.text(span.file)[span.start as usize..span.end as usize];
                for letter in text.matches(|c: char| c.is_ascii_alphabetic()) {
                    self.define(letter, Symbol::Broken);
                }
                cases.push((ANY, body));
                continue;
            };
            let shape: Vec<(char, u32)> = letters.iter().map(|(letter, bits)| (*letter, bits.count_ones())).collect();
            let (first_shape, vars) = declared.get_or_insert_with(|| {
                let define = |&(letter, width): &(char, u32)| {
                    self.define_var(&Name { text: letter.into(), span }, Ty::unsigned(width))
                };
                (shape.clone(), shape.iter().map(define).collect::<Vec<_>>())
            });
            if *first_shape != shape {
                let help = "give each pattern of an arm the same letters, as many times each; or split the arm";
                self.error(span, "this pattern binds other bits than the first of its arm", help);
            }
            let entry = *entries.entry(letters).or_insert_with_key(|letters| {
                let entry = self.build.new_block();
                self.build.block = entry;
                let value = selector(self);
                for (var, bits) in vars.iter().zip(letters.values()) {
                    let field = self.emit_gather(value, *bits);
                    self.build.set(*var, field);
                }
                self.build.fall_into(body);
                entry
            });
            cases.push((pattern, entry));
        }
        self.build.block = body;
        self.build.span = outer;
    }

    /// The bits of `value` that are set in `bits`, side by side.
    fn emit_gather(&mut self, value: Val, bits: u64) -> Val {
        let low = bits.trailing_zeros();
        let width = (bits >> low).trailing_ones();
        let run = self.build.slice(value, low, width);
        match bits & !mask(low + width) {
            0 => run,
            higher => {
                let above = self.emit_gather(value, higher);
                self.build.concat(above, run)
            }
        }
    }
}
