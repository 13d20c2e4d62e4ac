//! The check passes what extraction derives, and stops each kind of claim once that is falsified.

use super::check;
use crate::mir::Targets;
use crate::target::extract::{Repertoire, Sink, Template, derive};
use wilkes_machines::Machine;
use wilkes_syntax::bits::BinOp;
use wilkes_syntax::{MemoryLoader, Sources};

const BOARD: &str = "
    store 256 words of 18 bits;
    field op:     17:16 = none { none, add, pick, store };
    field flow:   15:13 = step { step, jump, branch, call, back, table, call_if };
    field r:      12:11;
    field by_a:   10 = 0;
    field spare:  9:8;
    field target: 7:0;
    reg A, MODE: u8;
    reg R: u8[4];
    stack S: u8[4], lose_oldest;
    wire x = R[if by_a { A[1:0] } else { r }];
    match op {
        add   => { A <- A + x; MODE <- A; }
        pick  => { A <- if MODE[6] { A ^ x } else { A & x }; }
        store => { R[r] <- A; }
    }
    wire zero = A == 0;
    wire saved = top(S);
    wire mode = MODE;
    when flow == call || flow == call_if && zero { push(S, here + 1); }
    when flow == back { pop(S); }
    next = match flow {
        jump | call => target,
        branch | call_if => if zero { target } else { here + 1 },
        back => saved,
        table => cat(target[7:2], mode[1:0]),
        _ => here + 1,
    };";

fn load(text: &str) -> Machine {
    let mut sources = Sources::default();
    let file = sources.add("m.mach", text.to_owned());
    wilkes_machines::load(&mut sources, file, &MemoryLoader::new([("m.mach", text)]), &[]).unwrap()
}

/// What the check says once `falsify` has changed what was derived from `BOARD`.
fn verdict(falsify: impl FnOnce(&mut Repertoire)) -> String {
    let machine = load(BOARD);
    let (mut repertoire, conventions) = derive(&machine, &Vec::from_iter(machine.storage.keys())).unwrap();
    falsify(&mut repertoire);
    check(&repertoire, &conventions).map_or_else(|error| error.message, |()| "passed".to_owned())
}

fn templates<'a>(repertoire: &'a mut Repertoire) -> impl Iterator<Item = &'a mut Template> {
    repertoire.shapes.iter_mut().flat_map(|shape| &mut shape.templates)
}

fn one_further(repertoire: &mut Repertoire, address: wilkes_machines::Expr) -> wilkes_machines::Expr {
    repertoire.wires.edit(|exprs| {
        let one = exprs.constant(1, exprs.width(address));
        exprs.binary(BinOp::Add, address, one)
    })
}

fn assert_stops(what: &str, falsify: impl FnOnce(&mut Repertoire)) {
    assert_eq!(verdict(falsify), format!("internal error: {what} of `m` was derived wrongly"));
}

#[test]
fn what_is_derived_passes() {
    assert_eq!(verdict(|_| ()), "passed");
}

#[test]
fn a_dropped_need_is_found() {
    assert_stops("a transfer", |repertoire| templates(repertoire).for_each(|template| template.usage.needs.clear()));
}

#[test]
fn a_wrong_addressing_mode_is_found() {
    assert_stops("an index", |repertoire| {
        let modes = repertoire.addressing.modes.values_mut().find(|modes| modes.len() > 1).unwrap();
        let codes = modes.last().unwrap().usage.codes.clone();
        let others = modes.len() - 1;
        modes[..others].iter_mut().for_each(|mode| mode.usage.codes = codes.clone());
    });
}

#[test]
fn a_branch_the_wrong_way_round_is_found() {
    assert_stops("a branch", |repertoire| {
        for template in templates(repertoire) {
            if let Sink::Branch { inverted, .. } = &mut template.sink {
                *inverted = !*inverted;
            }
        }
    });
}

#[test]
fn a_wrong_target_is_found() {
    assert_stops("a jump", |repertoire| {
        let target = one_further(repertoire, repertoire.sequencer.gotos[0].targets.exprs()[0]);
        repertoire.sequencer.gotos[0].targets = Targets::One(target);
    });
    assert_stops("a dispatch", |repertoire| {
        let elsewhere = repertoire.sequencer.calls[0].targets.exprs()[1];
        for template in templates(repertoire) {
            if let Sink::Dispatch(Targets::Table { address, .. }) = &mut template.sink {
                *address = elsewhere;
            }
        }
    });
    assert_stops("a folded branch", |repertoire| {
        repertoire.sequencer.folds.iter_mut().for_each(|fold| fold.when = !fold.when);
    });
}

#[test]
fn a_wrong_return_address_is_found() {
    assert_stops("a return", |repertoire| {
        let Targets::Two([callee, back]) = repertoire.sequencer.calls[0].targets else { unreachable!() };
        repertoire.sequencer.calls[0].targets = Targets::Two([callee, one_further(repertoire, back)]);
    });
}

/// `BOARD` with a link register in the place of its stack, and a loop counter in the place of its table.
fn with_link_and_counter() -> Machine {
    let text = BOARD
        .replace("stack S: u8[4], lose_oldest;", "reg LINK, COUNT: u8; wire is_last = COUNT == 0;")
        .replace("top(S)", "LINK")
        .replace("push(S, here + 1);", "LINK <- here + 1;")
        .replace("flow == back { pop(S); }", "flow == table { COUNT <- COUNT - 1; } else when by_a { COUNT <- A; }")
        .replace("cat(target[7:2], mode[1:0])", "if is_last { here + 1 } else { target }");
    load(&text)
}

#[test]
fn a_wrong_link_or_counter_is_found() {
    type Falsify = fn(&mut Repertoire);
    let cases: [(Falsify, &str); 3] = [
        (|_| {}, "passed"),
        (
            |repertoire| {
                let targets = repertoire.sequencer.linkage.as_ref().unwrap().call.jump.targets.exprs();
                let wrong = Targets::Two([targets[0], one_further(repertoire, targets[1])]);
                repertoire.sequencer.linkage.as_mut().unwrap().call.jump.targets = wrong;
            },
            "a return",
        ),
        (|repertoire| repertoire.sequencer.counters[0].last += 1, "the end of a loop"),
    ];
    let machine = with_link_and_counter();
    for (falsify, expected) in cases {
        let (mut repertoire, conventions) = derive(&machine, &[]).unwrap();
        falsify(&mut repertoire);
        let verdict = check(&repertoire, &conventions).map_or_else(|error| error.message, |()| "passed".to_owned());
        assert!(verdict.contains(expected), "{verdict}");
    }
}

#[test]
fn a_return_that_reads_after_its_pop_is_found() {
    // The two machines differ only in whether the pop comes before that read, so one's jumps can be claimed of the
    // other.
    let early = load(BOARD);
    let mut late = early.clone();
    let (mut repertoire, conventions) = derive(&early, &[]).unwrap();
    let pop = late.writes.iter_mut().find(|write| write.action == wilkes_machines::Action::Pop).unwrap();
    pop.phase = 0;
    repertoire.machine = &late;
    assert!(check(&repertoire, &conventions).unwrap_err().message.contains("a return of `m`"));
}
