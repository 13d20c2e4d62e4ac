//! What each placed word does, in the notation of the [assembler](wilkes_machines::asm).
//!
//! The assembler has no word for a handshake, a link register or a dispatch whose address is too long to spell, so
//! those are in English.

use crate::layout::flow::WordId;
use crate::layout::place::Placed;
use crate::mir::{ALTERNATIVE, MicroOp, Terminator};
use rustc_hash::FxHashSet;
use std::collections::BTreeMap;
use wilkes_machines::{Exprs, Machine, Word};

/// What each word does, by its address.
pub fn texts(placed: &Placed, machine: &Machine) -> BTreeMap<u32, String> {
    let delay_slots = delay_slots(placed);
    let mut exprs = machine.exprs.clone();
    let mut texts = BTreeMap::new();
    for (&here, &(word, bits)) in &placed.words {
        let data = &placed.flow.words[word];
        let mut speller = Speller { placed, machine, exprs: &mut exprs, word, here, bits };
        let mut parts = Vec::from_iter(data.ops.iter().map(|(op, _)| speller.operation(op)));
        // A delay slot has no say in where control goes, and a delayed jump does not fall into the word after it.
        if !delay_slots.contains(&word) {
            let next = if placed.flow.slots.contains_key(&word) { None } else { word_at(placed, here + 1) };
            parts.extend(speller.terminator(&data.terminator, next));
        }
        texts.insert(here, if parts.is_empty() { "nop".to_owned() } else { parts.join(", ") });
    }
    texts
}

pub fn delay_slots(placed: &Placed) -> FxHashSet<WordId> {
    placed.flow.slots.values().flatten().copied().collect()
}

pub fn word_at(placed: &Placed, address: u32) -> Option<WordId> {
    placed.words.get(&address).map(|&(word, _)| word)
}

/// For one word.
struct Speller<'a> {
    placed: &'a Placed,
    machine: &'a Machine,
    exprs: &'a mut Exprs,
    word: WordId,
    here: u32,
    bits: Word,
}

impl Speller<'_> {
    /// What `wanted` takes from the one effect that it knows, as the description has it, unless that is too long to be spelled.
    fn effect(&mut self, wanted: impl Fn(&str) -> Option<String>) -> Option<String> {
        let effects = self.machine.effects(self.exprs, self.bits, self.here);
        let mut found = Vec::from_iter(effects.iter().filter_map(|effect| wanted(effect)));
        found.pop().filter(|effect| found.is_empty() && !effect.contains("..."))
    }

    /// An operation that paths share has the text of each, as `a ^ b or b ^ a`. The bits may say it in one.
    fn operation(&mut self, op: &MicroOp) -> String {
        let Some((place, _)) = op.text.split_once(" <- ").filter(|(_, value)| value.contains(ALTERNATIVE)) else {
            return op.text.clone();
        };
        let same_write = |effect: &str| {
            let (full_name, value) = effect.split_once(" <- ")?;
            let part = full_name.strip_suffix(place)?;
            (part.is_empty() || part.ends_with('.')).then(|| format!("{place} <- {value}"))
        };
        self.effect(same_write).unwrap_or_else(|| op.text.clone())
    }

    fn address(&self, word: WordId) -> String {
        format!("0x{:0digits$X}", self.placed.addresses[word].unwrap_or(0), digits = self.machine.address_digits())
    }

    /// How the word is left, unless it just goes on to `next`.
    fn terminator(&mut self, terminator: &Terminator<WordId>, next: Option<WordId>) -> Option<String> {
        Some(match *terminator {
            Terminator::Goto(target) if Some(target) == next => return None,
            Terminator::Goto(target) => format!("goto {}", self.address(target)),
            Terminator::Branch(ref op, [done, again]) if op.repeats && again == self.word => {
                format!("{}, repeat until ready, then goto {}", op.text, self.address(done))
            }
            Terminator::Branch(ref op, [done, again]) if op.repeats => {
                format!("{}, if ready goto {} else {}", op.text, self.address(done), self.address(again))
            }
            Terminator::Branch(ref op, [yes, no]) if Some(no) == next => {
                format!("if {} goto {}", op.text, self.address(yes))
            }
            Terminator::Branch(ref op, [yes, no]) if Some(yes) == next => {
                format!("if {} goto {}", negated(&op.text), self.address(no))
            }
            Terminator::Branch(ref op, [yes, no]) => {
                format!("if {} goto {} else {}", op.text, self.address(yes), self.address(no))
            }
            Terminator::Table(ref op, ..) | Terminator::Dispatch(ref op, _) => {
                let jump = self.effect(|effect| effect.starts_with("goto ").then(|| effect.to_owned()));
                jump.unwrap_or_else(|| format!("dispatch on {}", op.text))
            }
            Terminator::Call([callee, _]) => format!("call {}", self.address(callee)),
            Terminator::CallBy(ref op, [callee, _]) => format!("call {} by {}", self.address(callee), op.text),
            Terminator::ReturnBy(ref op) => format!("return by {}", op.text),
            Terminator::CallIf(ref op, [callee, _]) if op.repeats => {
                format!("{}, unless ready call {}", op.text, self.address(callee))
            }
            Terminator::CallIf(ref op, [callee, _]) => format!("if {} call {}", op.text, self.address(callee)),
            Terminator::Unless(ref op, target, ref inner) => {
                let test = if op.repeats { format!("{}, unless ready", op.text) } else { format!("if {}", op.text) };
                let otherwise = match **inner {
                    Terminator::Goto(other) => self.address(other),
                    // The description's `goto` would be that of the whole word.
                    Terminator::Table(ref op, ..) | Terminator::Dispatch(ref op, _) => {
                        format!("dispatch on {}", op.text)
                    }
                    _ => self.terminator(inner, None)?,
                };
                format!("{test} goto {} else {otherwise}", self.address(target))
            }
            Terminator::Return => "return".to_owned(),
            Terminator::ReturnIf(ref op, _) => format!("if {} return", op.text),
            Terminator::Halt => "halt".to_owned(),
        })
    }
}

fn negated(condition: &str) -> String {
    if condition.contains(' ') {
        format!("!({condition})")
    } else {
        condition.strip_prefix('!').map_or_else(|| format!("!{condition}"), str::to_owned)
    }
}
