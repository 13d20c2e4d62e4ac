//! How a generated machine gets from one word to the next.

use super::data_path::Named;
use super::{ADDRESS_BITS, Design};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Branch {
    /// To the target, or on.
    Counting,
    /// The same, a word later.
    Delayed,
    /// To a word nearby, or on.
    Relative,
    /// Over the next word, or on.
    Skip,
    /// Every word has a target, and a test replaces its lowest bit.
    Paired,
    /// Every word has two targets.
    TwoWay,
}

/// How an opcode becomes an address.
#[derive(Clone, Copy)]
enum Dispatch {
    Prom,
    /// Into an aligned table.
    Or,
    /// Into a table anywhere.
    Add,
}

/// What has been drawn of a sequencer.
pub(super) struct Sequencer {
    branch: Branch,
    /// The address of the following word.
    on: &'static str,
    has_stack: bool,
    /// The address that its usual ways give.
    fetch: String,
}

impl Design {
    pub(super) fn sequencer(&mut self, tests: &[Named]) -> Sequencer {
        use Branch::{Counting, Delayed, Paired, Relative, Skip, TwoWay};
        let branch = self.pick(&[Counting, Counting, Delayed, Relative, Skip, Paired, TwoWay]);
        let counts = !matches!(branch, Paired | TwoWay);
        let tested = self.multiplexer("test", tests);
        self.line(format!("type Address = u{ADDRESS_BITS};\nwire passes: bool = {tested};"));
        // A machine that counts can share the target with the constant. One whose every word jumps cannot.
        self.field_over("target", ADDRESS_BITS, if counts { "k" } else { "" }, 2);
        let on = if branch == Delayed { "PC" } else { "here + 1" };

        let (taken, otherwise) = match branch {
            Counting | Delayed => ("target", on),
            Relative => {
                self.field_over("offset", 5, "target", 1);
                ("here + offset as i5 as Address", on)
            }
            Skip => ("here + 2", on),
            Paired => ("target | 1", "target"),
            TwoWay => {
                self.field_over("other", ADDRESS_BITS, "k", 2);
                ("other", "target")
            }
        };
        let mut ways = Vec::new();
        if counts {
            ways.push(("step", on.to_owned()));
        }
        ways.push(("jump", "target".to_owned()));
        ways.push(("if_set", format!("if passes {{ {taken} }} else {{ {otherwise} }}")));
        if self.one_in(2) {
            ways.push(("if_clear", format!("if passes {{ {otherwise} }} else {{ {taken} }}")));
        }
        let depth = self.pick(&[0, 0, 1, 2, 4]);
        if depth > 0 {
            ways.extend([("call", "target".to_owned()), ("back", "top(returns)".to_owned())]);
            let full = self.pick(&["replace_top", "lose_oldest"]);
            self.line(format!("stack returns: Address[{depth}], {full};"));
            self.line(format!("when sequence == call {{ push(returns, {on}); }}"));
            self.line("when sequence == back { pop(returns); }");
        }
        if let Some(address) = self.dispatch() {
            ways.push(("dispatch", address));
        }
        let fetch = self.multiplexer("sequence", &ways);
        Sequencer { branch, on, has_stack: depth > 0, fetch }
    }

    /// Completes a sequencer, perhaps with a link register and a loop counter.
    pub(super) fn next_address(&mut self, Sequencer { branch, on, has_stack, fetch }: Sequencer) {
        let mut ways = vec![("none", fetch)];
        if !has_stack && self.one_in(2) {
            ways.extend([("link", "target".to_owned()), ("unlink", "linked".to_owned())]);
            self.line(format!("reg LINK: Address;\nwire linked = LINK;\nwhen special == link {{ LINK <- {on}; }}"));
        }
        if self.pick(&[true, false, false]) {
            let last = self.pick(&[0, 1]);
            let unless_last = self.pick(&["", " && !is_last"]);
            let count = self.pick(&["target[7:0]", "result[7:0]"]);
            let load = self.strobe("to_count");
            ways.push(("repeat", format!("if is_last {{ {on} }} else {{ target }}")));
            self.line(format!("reg COUNT: u8;\nwire is_last = COUNT == {last};"));
            self.line(format!("when {load} {{ COUNT <- {count}; }}"));
            self.line(format!("else when special == repeat{unless_last} {{ COUNT <- COUNT - 1; }}"));
        }
        let fetch = self.multiplexer("special", &ways);
        self.line(format!("wire fetch: Address = {fetch};"));
        self.line(match branch {
            Branch::Delayed => "reg PC: Address = 2;\nPC <- fetch + 1;\nnext = fetch after 1;",
            _ => "next = fetch;",
        });
    }

    /// A jump through a PROM, or into a table; or none.
    fn dispatch(&mut self) -> Option<String> {
        let bits = self.pick(&[3, 4, 8]);
        let kind = match self.rng.u32(..4) {
            0 => return None,
            1 => Dispatch::Prom,
            2 => Dispatch::Or,
            _ => Dispatch::Add,
        };
        let load = self.strobe("to_ir");
        self.line(format!("reg IR: u{bits};\nwhen {load} {{ IR <- result[{}:0]; }}", bits - 1));
        let address = match kind {
            Dispatch::Prom => {
                self.field("page", 2);
                self.line(format!("prom map: Address[4 << {bits}];"));
                "map[cat(page, IR)]"
            }
            Dispatch::Or => "target | IR as Address",
            Dispatch::Add => "target + IR as Address",
        };
        Some(address.to_owned())
    }
}
