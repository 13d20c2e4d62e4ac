//! MDL has no meaning, but these tests give it one: the same hardware is written as a format and as
//! a description, and each generated program both in MDL and in the source language. The image of
//! the one must then do what the other does.

use wilkes::compaction::STRATEGIES;
use wilkes::verify::{Plan, verify};
use wilkes::{Goal, MemoryLoader, Options, Session};

const FORMAT: &str = "
[A] (select) <0:2> := V0; V1; V2; V3; V4; V5; V6; V7.
[B] (select) <3:5> := {[A]}.
[C] (select) <6:8> := {[A]}.
[T] (select) <9:11> := {[A]}.
[ALU] (execute) <12:13> := <1>: [A]<-[A]+[B]; <2>: [A]<-[A]!![B]; <3>: [A]<-[A]-1.
[MOVE] (execute) <14:15> := <1>: [C]<-[B]; <2>: [C]<-[K]; <3>: STOP.
[TEST] (select) <16:16> := [T]=0; [T]#0.
[NEXT] (execute) <17:19> := <1>: goto [TO]; <2>: if [TEST] goto [TO]; <3>: call [TO]; <4>: return;
    <5>: return if [TEST]; <6>: if [TEST] call [TO]; <7>: if ([T]) goto [TO].
[TO] (address) <20:28> := 511.
[K] (emit) <25:28> := 15.";

const MACHINE: &str = "machine board; param sees_own_word = true;
store 512 words of 29 bits;
field a: 28:26; field b: 25:23; field c: 22:20; field t: 19:17; field alu: 16:15; field move: 14:13;
field nonzero: 12; field way: 11:9; field to: 8:0; field k: 3:0;
reg V: u8[8]; stack s: u9[8], replace_top;
match alu { 1 => { V[a] <- V[a] + V[b]; } 2 => { V[a] <- V[a] ^ V[b]; } 3 => { V[a] <- V[a] - 1; } }
match move { 1 => { V[c] <- V[b]; } 2 => { V[c] <- k as u8; } }
halt when move == 3;
wire early = V[t];
phase 2 {
    wire tested: u8 = if sees_own_word { V[t] } else { early };
    wire passes = (tested == 0) ^ nonzero;
    wire calls = way == 3 || way == 6 && passes;
    wire returns = way == 4 || way == 5 && passes;
    wire address: u9 = if way == 1 || way == 2 && passes || calls { to } else if returns { top(s) }
        else if way == 7 { to | tested[1:0] as u9 } else { here + 1 };
    when calls { push(s, here + 1); }
    when returns { pop(s); }
}
next = address;";

/// V0 to V4 hold data. V5 and V6 count the loops, and V7 the loop of the subroutine.
struct Writer {
    random: fastrand::Rng,
    mdl: String,
    source: String,
    labels: u32,
}

impl Writer {
    fn emit(&mut self, mdl: &str, source: &str) {
        self.mdl += &format!("{mdl}\n");
        self.source += &format!("{source}\n");
    }

    fn run(&mut self, depth: u32, counters: &[u8], in_main: bool) {
        for _ in 0..self.random.u8(1..6) {
            self.statement(depth, counters, in_main);
        }
    }

    fn statement(&mut self, depth: u32, counters: &[u8], in_main: bool) {
        let ([a, b], k) = ([(); 2].map(|()| self.random.u8(0..5)), self.random.u8(0..3));
        let (test, is) = if self.random.bool() { (format!("V{a} = 0"), "==") } else { (format!("V{a} # 0"), "!=") };
        let end = self.random.choice(["", "", "", ";", ",;"]).unwrap();
        match (self.random.u8(0..if depth == 0 { 8 } else { 13 }), counters) {
            (0 | 1, _) => self.emit(&format!("V{a} <- V{a} + V{b}{end}"), &format!("v{a} += v{b};")),
            (2, _) => self.emit(&format!("V{a}<-V{a}!!V{b}"), &format!("v{a} ^= v{b};")),
            (3, _) => self.emit(&format!("V{a}<-V{b}{end}"), &format!("v{a} = v{b};")),
            (4, _) => self.emit(&format!("V{a}<-{k}"), &format!("v{a} = {k};")),
            (5, _) if in_main => self.emit(&format!("if {test} call WORK"), &format!("if v{a} {is} 0 {{ work(); }}")),
            (5, _) => self.emit(&format!("return if {test}"), &format!("if v{a} {is} 0 {{ return; }}")),
            (6, _) if in_main => self.emit("call WORK", "work();"),
            (7, _) if in_main => self.emit("call SMALL ;[V0 | V0, V1]", "v0 += v1;"),
            (8..=10, _) => {
                self.emit(&format!("if {test} then"), &format!("if v{a} {is} 0 {{"));
                self.run(depth - 1, counters, in_main);
                if self.random.bool() {
                    self.emit("else", "} else {");
                    self.run(depth - 1, counters, in_main);
                }
                self.emit("finish", "}");
            }
            (11, [counter, rest @ ..]) => {
                self.emit(&format!("V{counter}<-3\nloop"), &format!("v{counter} = 3; loop {{"));
                self.run(depth - 1, rest, in_main);
                if self.random.bool() {
                    self.emit(&format!("exit if {test}"), &format!("if v{a} {is} 0 {{ break; }}"));
                }
                let mdl = format!("V{counter}<-V{counter}-1\nrepeat while V{counter} # 0");
                self.emit(&mdl, &format!("v{counter} -= 1; if v{counter} == 0 {{ break; }} }}"));
            }
            (12, _) => {
                self.labels += 1;
                let label = format!("CASE {}", self.labels);
                self.emit(
                    &format!("if (V{a}) goto ({label}A, {label}B, {label}A, {label}C)\n{label}A::"),
                    &format!("match v{a}[1:0] {{ 0 | 2 => {{"),
                );
                self.run(0, counters, in_main);
                self.emit(&format!("goto {label}C\n{label}B::"), "} 1 => {");
                self.run(0, counters, in_main);
                self.emit(&format!("{label}C::"), "} 3 => {} }");
            }
            _ => self.emit(&format!("V{a}<-V{a}-1"), &format!("v{a} -= 1;")),
        }
    }
}

fn programs(seed: u64) -> (String, String) {
    let source = (0..8).map(|nth| format!("var v{nth}: u8 @ V[{nth}];")).collect();
    let mut writer = Writer { random: fastrand::Rng::with_seed(seed), mdl: String::new(), source, labels: 0 };
    writer.emit("", "proc main() {");
    writer.run(3, &[5, 6], true);
    writer.emit("STOP ;[| V0, V1, V2, V3, V4, V5, V6, V7]\nIDLE:: goto IDLE\nWORK::", "} proc work() {");
    writer.run(2, &[7], false);
    writer.emit("return\nSMALL:: V0<-V0+V1\nreturn", "}");
    (writer.mdl, writer.source)
}

#[test]
fn images_of_generated_programs_do_what_the_programs_say() {
    for seed in 0..300 {
        let ((mdl, source), overlapped) = (programs(seed), seed % 5 == 0);
        let format = format!(
            "{} {}{FORMAT}",
            ["%SEQUENTIAL", "%OVERLAPPED"][usize::from(overlapped)],
            ["%OUT-AND-IN", ""][usize::from(seed % 7 == 0)]
        );
        let files = [("p.mdl", &*mdl), ("board.mfm", &format), ("p.mu", &source), ("board.mach", MACHINE)];
        let mut session = Session::with_loader(MemoryLoader::new(files));
        let (goal, strategy) =
            ([Goal::Speed, Goal::Size][seed as usize % 2], STRATEGIES[seed as usize % STRATEGIES.len()]);
        let compiled = session.compile_mdl(
            "p.mdl",
            "board.mfm",
            &Options { goal, strategy, ..Options::default() },
            &mut |_, _| {},
        );
        let compiled = compiled.unwrap_or_else(|errors| panic!("seed {seed}: {}", session.render(&errors.0)));

        let machine = session.machine("board.mach", &[("sees_own_word".to_owned(), (!overlapped).into())]).unwrap();
        let program = session.program("p.mu", Some(&machine)).unwrap();
        let report =
            verify(&program, &machine, &compiled.image, &Plan { trials: Some(40), ..Plan::default() }).unwrap();
        assert!(
            report.passed() && report.left_out.is_empty(),
            "seed {seed}: {:?}\n{mdl}\n{}",
            report.difference,
            compiled.listing
        );
    }
}
