//! A small machine for each trait that sets real ones apart.

use crate::{assemble, describe, expect, get, place, run};
use wilkes_machines::image::Image;
use wilkes_machines::{Machine, Word};
use wilkes_sim::{Console, Simulator, Stop};

/// A machine that runs from word 0 until one that says `stop`. Bits 15:0 are free for its fields.
fn straight(body: &str) -> Machine {
    describe(&format!("store 16 words of 17 bits; field stop: 16; halt when stop; next = here + 1; {body}"))
}

#[test]
fn many_encodings_and_operations_that_fit_only_in_pairs() {
    let machine = straight(
        "field left: 1:0 { none, a, b, c }; field right: 3:2 { none, a, b, c };
        reg A, B, C: u8;
        when left == a || right == a { A <- A + 1; }
        when left == b || right == b { B <- B + 1; }
        when left == c || right == c { C <- C + 1; }",
    );
    expect(&machine, &["left=a right=b", "left=c right=a", "stop"], 2, &[("A", 2), ("B", 1), ("C", 1)]);
}

#[test]
fn a_field_that_decides_how_others_are_read() {
    let machine = describe(
        "store 16 words of 10 bits;
        field format: 9:8 { load, jump, shift }; field k: 7:0; field target: 3:0; field scattered: 7, 1:0;
        reg A: u8;
        match format { load => { A <- k; } shift => { A <- A << scattered; } }
        next = if format == jump { target } else { here + 1 };",
    );
    let words = ["k=3", "format=jump target=9", "9: format=shift k=0x81", "format=jump k=10"];
    expect(&machine, &words, 3, &[("A", 3 << 5)]);
}

#[test]
fn residual_control_with_constant_and_reserved_elements() {
    let machine = straight(
        "field op: 2:0 { none, point, step, function, store }; field k: 6:3;
        enum Function: u2 { pass, add, invert }
        reg WA: u8[16]; reg WAP: u4; reg F: Function = pass; reg LR: u8 = 5;
        reg masks: u8[2] = [0xFF, 0x0F]; constant masks; reserved WA[14..16];
        wire alu = match F { add => WA[WAP] + LR, invert => !WA[WAP], _ => LR };
        match op {
            point => { WAP <- k; }
            step => { WAP <- WAP + 1; }
            function => { F <- k[1:0]; }
            store => { WA[WAP] <- alu & masks[k[0]]; }
        }",
    );
    let words =
        ["op=point k=3", "op=store", "op=function k=1", "op=store", "op=step", "op=function k=2", "op=store k=1 stop"];
    expect(&machine, &words, 7, &[("WA[3]", 10), ("WA[4]", 0x0F)]);
    let storage = |name| &machine.storage[machine.storage_named(name).unwrap()];
    assert_eq!((storage("WA").reserved[0].clone(), storage("masks").constant[0].clone()), (14..16, 0..2));
}

#[test]
fn a_wire_reads_as_its_own_phase_does() {
    let machine = straight(
        "reg A, B, C: u8 = 1; field go: 0;
        wire early = A;
        when go { A <- A + 1; }
        phase 2 { when go { B <- A; C <- early; } }",
    );
    expect(&machine, &["go", "go", "stop"], 2, &[("A", 3), ("B", 3), ("C", 2)]);
}

#[test]
fn values_that_live_one_cycle_and_results_that_arrive_late() {
    let machine = straight(
        "field k: 7:0; field start: 8; field copy: 10:9;
        reg latch, late: u8; reg seen: u8[4];
        latch <- k;
        when start { late <- latch after 2; }
        when copy != 0 { seen[copy] <- late; }",
    );
    let words = ["k=7", "start k=8", "copy=1", "copy=2 k=9", "copy=3 start stop"];
    expect(&machine, &words, 5, &[("seen[1]", 0), ("seen[2]", 0), ("seen[3]", 7), ("late", 9)]);
}

#[test]
fn a_delayed_branch() {
    let machine = describe(
        "store 16 words of 9 bits; start at 2;
        field jump: 8; field target: 7:4; field digit: 3:0;
        reg PC: u4 = 4; reg trace: u32;
        wire fetch = if jump { target } else { PC };
        PC <- fetch + 1;
        next = fetch after 1;
        when digit != 0 { trace <- trace << 4 | digit as u32; }",
    );
    let words =
        ["2: digit=1", "digit=2 jump target=9", "digit=3", "digit=15", "9: digit=4", "digit=5", "jump target=11"];
    expect(&machine, &words, 5, &[("trace", 0x12345)]);
}

#[test]
fn an_image_cannot_name_its_own_start_where_there_are_delay_slots() {
    let machine = describe(
        "store 16 words of 8 bits; field target: 7:4; field digit: 3:0; reg trace: u32;
        next = target after 1;
        when digit != 0 { trace <- trace << 4 | digit as u32; }",
    );
    let words = [(1, 0x0F), (8, 0x01), (9, 0x02)].map(|(address, bits)| (address, Word::with(0, 8, bits)));
    let image =
        Image { machine: machine.name.clone(), word_bits: 8, start: Some(8), words: words.into(), ..Image::default() };
    let error = Simulator::new(&machine, &image).err().unwrap();
    assert!(error.message.ends_with("it starts at 0x8, where the machine cannot"), "{}", error.message);
}

#[test]
fn a_handshake_repeats_until_ready_and_is_no_halt() {
    let machine = describe(
        "store 4 words of 4 bits; field target: 1:0; field wait: 2; field read: 3;
        pin READY: bool = 1; condition ready = READY;
        reg D: u8; memory M: u8[1] = 42;
        when read && ready { D <- M[0]; }
        handshake when read until ready;
        next = if wait && !ready { here } else { target };
        proc fetch() -> u8 { wait @ready; return @D; }",
    );
    assert_eq!((machine.handshakes.len(), machine.conditions.len(), machine.operations.len()), (1, 1, 1));
    let image = assemble(&machine, &["wait target=1", "read wait target=2", "target=2"]);
    let mut sim = Simulator::new(&machine, &image).unwrap();
    let ready = place(&sim, "READY").0;
    sim.hold_pin(ready, 0).unwrap();
    assert_eq!(sim.run(&mut Console::default(), 5), Stop::CycleLimit);
    sim.hold_pin(ready, 1).unwrap();
    assert_eq!((run(&mut sim), sim.cycles(), get(&sim, "D")), (Stop::Halted, 7, 42));
}

#[test]
fn side_effects_that_cannot_be_switched_off_and_no_constants() {
    let machine = straight(
        "field f: 0 { increment, complement }; reg X, MAR: u8; reg zero: bool;
        fn apply(f: bool, x: u8) -> u8 = if f { !x } else { x + 1 };
        X <- apply(f, X); MAR <- X; zero <- apply(f, X) == 0;",
    );
    expect(&machine, &["f=complement", "f=increment", "stop"], 2, &[("X", 0), ("MAR", 0xFF), ("zero", 1)]);
}

#[test]
fn halves_pairs_and_a_swap_that_some_words_would_turn_into_a_loop() {
    let machine = describe(
        "include am2901;
        store 16 words of 32 bits; halt when stop; next = here + 1;
        field stop: 31; field wide: 30; field swap: 29; field from_ir: 28; field k: 27:20; field a: 16:13; field b: 12:9;
        field dst: 8:6 of Am2901Destination = ramf; field src: 2:0 of Am2901Source = dz;
        reg IR: u8 = 0o030; reg ADDR: u16;
        wire b_high = if from_ir { IR[5:3] as u4 } else { b };
        part high: am2901(width = 8) {
            source: src, function: add, destination: dst, a: a, b: b_high,
            d: if swap { low.a_port } else { k }, cn: wide && low.cn4,
        }
        part low: am2901(width = 8) {
            source: src, function: add, destination: dst, a: a, b: if wide { b_high } else { b_high ^ 1 },
            d: if swap { high.a_port } else { k }, cn: 0,
        }
        avoid swap && dst != rama;
        when wide { ADDR[15:8] <- high.y; } else { ADDR[7:0] <- low.y; }",
    );
    let words = ["k=0x12 b=2", "k=0x34 from_ir", "wide swap dst=rama a=2 b=5", "stop dst=nop k=1"];
    let state = [("high.R[2]", 0x12), ("low.R[2]", 0x34), ("high.R[5]", 0x34), ("low.R[5]", 0x12), ("ADDR", 0x1201)];
    expect(&machine, &words, 4, &state);
}

#[test]
fn one_memory_as_words_and_as_bytes() {
    let machine = straight(
        "field go: 0; memory M: u8[8]; reg B: u8;
        view big: u32[2] of M, big_endian; view little: u16[4] of M, little_endian;
        when go { big[1] <- 0x11223344; } else { B <- M[5]; }",
    );
    expect(&machine, &["go", "stop"], 2, &[("B", 0x22), ("little[3]", 0x4433)]);
}

#[test]
fn conditional_writes_and_no_branch() {
    let machine = straight("field k: 7:0; reg A: u8 = 5; when A < k { A <- k; } else when k == 0 { A <- A + 1; }");
    expect(&machine, &["k=9", "k=7", "k=0 stop"], 3, &[("A", 10)]);
}

#[test]
fn rows_columns_and_relative_jumps() {
    let machine = describe(
        "store 512 words of 7 bits; field kind: 6:5 { row, column, flag, relative }; field d: 4:0; field offset: 4:0 of i5;
        reg F: bool = 1;
        next = match kind {
            row => cat(d, here[3:0]),
            column => cat(here[8:4], d[3:0]),
            flag => cat(d, here[3], 0b01 as u2, F),
            relative => here + offset as u9,
        };",
    );
    let words = [
        "kind=column d=9",
        "9: kind=row d=2",
        "0x29: kind=flag d=4",
        "0x4B: kind=relative d=30",
        "0x49: kind=relative",
    ];
    expect(&machine, &words, 4, &[]);
}

#[test]
fn dispatch_by_prom_or_addition_and_table() {
    let machine = describe(
        "store 32 words of 8 bits; field how: 7:5 { jump, prom, or, add, table }; field base: 4:0;
        reg IR: u2 = 3; prom map: u5[4]; view words: u8[32] of store;
        next = match how {
            prom => map[IR], or => base | IR as u5, add => base + IR as u5, table => words[base + IR as u5][4:0], _ => base,
        };",
    );
    let words =
        ["how=prom", "5: how=or base=9", "11: how=add base=9", "how=table base=20", "23: base=30", "30: base=30"];
    let mut image = assemble(&machine, &words);
    image.proms.insert("map".into(), [(3, 5)].into());
    let mut sim = Simulator::new(&machine, &image).unwrap();
    assert_eq!((run(&mut sim), sim.cycles(), sim.address()), (Stop::Halted, 4, 30));
}

#[test]
fn stacks_overflow_as_declared() {
    let machine = straight(
        "field k: 3:0; field op: 5:4 { push, pop, clear }; reg n: u2; reg t: u4;
        stack a: u4[2], replace_top; stack b: u4[2], lose_oldest;
        match op { push => { push(a, k); push(b, k); } pop => { t <- top(a); pop(a); } _ => { clear(a); } }
        phase 2 { n <- depth(a); }",
    );
    let state = [("a[0]", 1), ("b[0]", 2), ("b[1]", 3), ("t", 3), ("n", 1)];
    expect(&machine, &["k=1", "k=2", "k=3", "op=pop stop"], 4, &state);
    expect(&machine, &["k=1", "k=2", "op=clear stop"], 3, &[("n", 0)]);

    let shifting = straight(
        "field k: 3:0; field pops: 4; reg t: u4; stack s: u4[2], shifts;
        when pops { t <- top(s); pop(s); } else { push(s, k); }",
    );
    expect(&shifting, &["k=1", "k=2", "k=3", "pops", "pops", "pops stop"], 6, &[("t", 2)]);
}

#[test]
fn a_writable_store_a_program_counter_in_a_register_and_durations() {
    let machine = describe(
        "store 16 words of 16 bits; field stop: 15; field op: 13:12 { add, patch, call, back }; field k: 7:0;
        view words: u16[16] of store; reg R: u16[4] = 0; halt when stop;
        R[0][3:0] <- here + 1;
        phase 2 {
            match op {
                add => { R[1] <- R[1] + k as u16; }
                patch => { words[k] <- words[k] + R[1]; }
                call => { R[2] <- R[0]; R[0][3:0] <- k[3:0]; }
                back => { R[0] <- R[2]; }
            }
        }
        duration = if op == patch { 500 } else { 100 };
        next = R[0][3:0];",
    );
    let words = ["op=call k=8", "op=patch k=8", "op=call k=8", "stop", "8: k=3", "op=back"];
    let image = assemble(&machine, &words);
    let mut sim = Simulator::new(&machine, &image).unwrap();
    for _ in 0..2 {
        assert_eq!((run(&mut sim), get(&sim, "R[1]"), sim.nanoseconds()), (Stop::Halted, 3 + 6, Some(1200)));
        sim.reset();
    }
}

#[test]
fn a_word_wider_than_64_bits_and_parts_chosen_by_parameters() {
    let machine = describe(
        "param wide = true;
        store 2 words of 200 bits; halt at 1; next = 1;
        field low: 95:32; field high: 199:136;
        component adder(bits, saturate = false) {
            input a: u(bits); input b: u(bits);
            if saturate { output y = if carry(a, b, 0) { !0 } else { a + b }; } else { output y = a + b; }
        }
        part plain: adder(bits = 64) { a: low, b: high }
        reg A, B: u64;
        A <- plain.y;
        if wide { part clamp: adder(bits = 64, saturate = true) { a: low, b: high } B <- clamp.y; }",
    );
    expect(&machine, &["low=0x8000000000000001 high=0x8000000000000002"], 1, &[("A", 3), ("B", u64::MAX)]);
}
