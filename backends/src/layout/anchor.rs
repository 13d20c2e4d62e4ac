//! Prepares the stack for branches that go to its top and leave it there.
//!
//! On `am9080a`, `top_or_jump` ends an instruction: it goes to the top of the stack, or to the last word of the store
//! if an interrupt is pending. The address on the stack, the *anchor*, is pushed once, when the program starts. So all
//! such branches must have the same two targets, and none may run inside a procedure. Any other is marked unencodable.

use super::flow::{Flow, WordData, WordId};
use crate::mir::Terminator;
use crate::target::extract::Repertoire;
use cranelift_entity::EntitySet;

pub fn push_anchor(flow: &mut Flow, repertoire: &Repertoire) {
    let mut branches = Vec::new();
    for word in flow.reachable() {
        if let Some(side) = repertoire.sequencer.anchored_side(&flow.words[word].terminator) {
            branches.push((word, side));
        }
    }
    let Some(&(first, side)) = branches.first() else { return };
    let targets = flow.words[first].terminator.targets();
    let anchor = targets[side];
    let handler = targets[1 - side];
    let in_procedures = words_in_procedures(flow);

    // The other side is a fixed address, which only one word can have.
    let vector = flow.words.push(WordData::wait(handler, 0.0));
    for (word, side) in branches {
        let data = &mut flow.words[word];
        let Terminator::Branch(_, targets) = &mut data.terminator else { continue };
        // Inside a procedure, the top of the stack is its return address.
        if targets[side] != anchor || targets[1 - side] != handler || in_procedures.contains(word) {
            data.unencodable = true;
        }
        targets[1 - side] = vector;
        flow.words[vector].weight += flow.words[word].traffic(1 - side);
    }

    // A call of the whole program never returns, and so leaves its return address on the stack.
    let call = WordData::empty(Terminator::Call([flow.start, anchor]), 1.0);
    flow.start = flow.words.push(WordData { tight: true, ..call });
}

fn words_in_procedures(flow: &Flow) -> EntitySet<WordId> {
    let mut words = EntitySet::new();
    for caller in flow.reachable() {
        if let Some([callee, _]) = flow.words[caller].terminator.call()
            && !words.contains(callee)
        {
            for word in flow.reachable_from(callee) {
                words.insert(word);
            }
        }
    }
    words
}
