//! The buses, registers, ALU, flags and memory of a generated machine.

use super::Design;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Buses {
    /// `R[d] <- R[a] op R[b]`
    ThreeAddress,
    /// `R[a] <- R[a] op R[b]`
    TwoAddress,
    /// `A <- A op R[b]`, `R[b] <- A op R[b]`
    Accumulator,
    /// One bus, with a latch before the ALU and one after it.
    Single,
}

/// A function of the ALU that goes through the adder.
struct Sum {
    name: &'static str,
    addend: &'static str,
    carry_in: &'static str,
}

/// Where shifts are made.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Shifter {
    /// As more functions of the ALU.
    InAlu,
    /// On the ALU's result, in the same word.
    AfterAlu,
}

/// A name for a field's value, and what it stands for.
pub type Named = (&'static str, String);

fn named(name: &'static str, text: impl Into<String>) -> Named {
    (name, text.into())
}

impl Design {
    /// Returns the conditions that the sequencer can test.
    pub(super) fn data_path(&mut self) -> Vec<Named> {
        let buses = self.pick(&[Buses::ThreeAddress, Buses::TwoAddress, Buses::Accumulator, Buses::Single]);
        let register_bits = self.pick(&[2, 3, 3, 4, 5]);
        self.line(format!("reg R: Data[{}];", 1 << register_bits));
        self.field("b", register_bits);
        let mut sources = vec![named("register", "R[b]"), named("constant", self.constant())];
        let mut loads = Vec::new();
        self.memory(&mut sources, &mut loads);

        let after = if self.one_in(6) { " after 1" } else { "" };
        let left = match buses {
            Buses::ThreeAddress | Buses::TwoAddress => {
                self.field("a", register_bits);
                let to = if buses == Buses::TwoAddress { "a" } else { "d" };
                if buses == Buses::ThreeAddress {
                    self.field("d", register_bits);
                }
                loads.push(named("to_register", format!("R[{to}] <- result{after};")));
                "R[a]"
            }
            Buses::Accumulator | Buses::Single => {
                self.line("reg A: Data;");
                loads.extend([named("to_a", "A <- result;"), named("to_register", format!("R[b] <- result{after};"))]);
                "A"
            }
        };
        if buses == Buses::Single {
            sources.push(named("latch", "L"));
            let load = self.strobe("to_latch");
            self.line(format!("reg L: Data;\nwhen {load} {{ L <- y; }}"));
        }
        let right = self.multiplexer("source", &sources);
        self.line(format!("wire left: Data = {left};\nwire right: Data = {right};"));
        let tests = self.alu();
        self.line(format!("wire result: Data = {};", if buses == Buses::Single { "right" } else { "y" }));
        if self.one_in(2) {
            self.encoded_strobes("destination", &loads);
        } else {
            self.direct_strobes(&loads);
        }
        tests
    }

    fn constant(&mut self) -> String {
        let bits = self.pick(&[self.width, self.width, 8, self.width / 2]);
        self.field("k", bits);
        if bits < self.width && self.one_in(2) { format!("k as i{bits} as Data") } else { "k as Data".to_owned() }
    }

    /// Adds what the memory and the console put on the bus, and the registers that they take from it.
    fn memory(&mut self, sources: &mut Vec<Named>, loads: &mut Vec<Named>) {
        let address_bits = self.width.min(12);
        self.line(format!("reg MAR: u{address_bits};\nreg MDR: Data;\nmemory main: Data[1 << {address_bits}];"));
        self.line("port console: u8, console;");
        let buffer = self.pick(&["MDR", "MBR"]);
        if buffer != "MDR" {
            self.line("reg MBR: Data;");
        }
        sources.push(named("buffer", buffer));
        loads.push(named("to_mar", format!("MAR <- result[{}:0];", address_bits - 1)));
        loads.push(named("to_mdr", "MDR <- result;"));
        let after = self.pick(&["", "", " after 1", " after 2"]);
        let mut transfers = vec![
            named("read", format!("{buffer} <- main[MAR]{after};")),
            named("write", "main[MAR] <- MDR;"),
            named("input", format!("{buffer} <- console as Data{after};")),
        ];
        if self.one_in(2) {
            transfers.push(named("print", "console <- MDR[7:0];"));
        } else {
            loads.push(named("print", "console <- result[7:0];"));
        }
        let is_late = self.one_in(4);
        self.line(if is_late { "phase 2 {" } else { "" });
        self.encoded_strobes("transfer", &transfers);
        self.line(if is_late { "}\nallow clashes;" } else { "allow clashes;" });
    }

    fn alu(&mut self) -> Vec<Named> {
        let has_carry = !self.one_in(4);
        let mut sums = vec![Sum { name: "add", addend: "right", carry_in: "0" }];
        if !self.one_in(3) {
            sums.push(Sum { name: "subtract", addend: "!right", carry_in: "1" });
        }
        if has_carry && self.one_in(2) {
            sums.push(Sum { name: "add_carry", addend: "right", carry_in: "C" });
        }
        let mut functions = vec![named("pass", "right")];
        for Sum { name, addend, carry_in } in &sums {
            functions.push(named(name, format!("left + {addend} + {carry_in} as Data")));
        }
        // Each set is complete, given the constants.
        let logic: &[&str] = self.pick(&[
            &["and", "or", "xor", "not"][..],
            &["and", "or", "xor"],
            &["and", "or", "not"],
            &["and", "xor"],
            &["and", "not"],
            &["or", "not"],
            &["nand"],
            &["nor"],
        ]);
        let all = [
            ("and", "left & right"),
            ("or", "left | right"),
            ("xor", "left ^ right"),
            ("not", "!right"),
            ("nand", "!(left & right)"),
            ("nor", "!(left | right)"),
        ];
        for (name, text) in all {
            if logic.contains(&name) {
                functions.push(named(name, text));
            }
        }
        let extras =
            [("increment", "right + 1"), ("decrement", "right - 1"), ("keep", "left"), ("multiply", "left * right")];
        for (name, text) in extras {
            if self.one_in(4) {
                functions.push(named(name, text));
            }
        }

        let shifter = if self.one_in(2) { Shifter::AfterAlu } else { Shifter::InAlu };
        let shifts = self.shifts(shifter);
        let mut results = vec![named("straight", "f")];
        match shifter {
            Shifter::InAlu => functions.extend(shifts),
            Shifter::AfterAlu => results.extend(shifts),
        }
        let f = self.multiplexer("function", &functions);
        let y = self.multiplexer("shift", &results);
        self.line(format!("wire f: Data = {f};\nwire y: Data = {y};"));

        let mut flags = vec![("Z", "f == 0".to_owned())];
        if self.one_in(2) {
            flags.push(("N", format!("f[{}]", self.width - 1)));
        }
        if has_carry {
            let arm = |Sum { name, addend, carry_in }: &Sum| format!("{name} => carry(left, {addend}, {carry_in}), ");
            flags.push(("C", format!("match function {{ {}_ => 0 }}", String::from_iter(sums.iter().map(arm)))));
        }
        let is_carry_kept = sums.iter().any(|sum| sum.carry_in == "C");
        self.flags(&flags, is_carry_kept)
    }

    fn shifts(&mut self, shifter: Shifter) -> Vec<Named> {
        let width = self.width;
        let of = match shifter {
            Shifter::InAlu => "right",
            Shifter::AfterAlu => "f",
        };
        let mut shifts = vec![match self.rng.u32(..6) {
            0 => named("halve", format!("({of} as i{width} >> 1) as Data")),
            1 => named("rotate", format!("rotr({of}, 1)")),
            2 if shifter == Shifter::InAlu => named("down_by", "left >> right[5:0]"),
            _ => named("down", format!("{of} >> 1")),
        }];
        if self.one_in(2) {
            shifts.push(named("up", format!("{of} << 1")));
        }
        if self.one_in(4) {
            shifts.push(named("swap", format!("rotl({of}, {})", width / 2)));
        }
        shifts
    }

    /// Flags are loaded on request, or by every word, or tested in the word that makes them.
    fn flags(&mut self, flags: &[(&'static str, String)], is_carry_kept: bool) -> Vec<Named> {
        let names = Vec::from_iter(flags.iter().map(|&(name, _)| name)).join(", ");
        let writes = String::from_iter(flags.iter().map(|(name, value)| format!("{name} <- {value}; ")));
        match self.rng.u32(..4) {
            // A carry that goes back into the adder must be a register, or the wires would form a loop.
            0 if !is_carry_kept => {
                for (name, value) in flags {
                    self.line(format!("wire {name}: bool = {value};"));
                }
            }
            1 => self.line(format!("reg {names}: bool;\n{writes}")),
            _ => {
                let load = self.strobe("to_flags");
                self.line(format!("reg {names}: bool;\nwhen {load} {{ {writes}}}"));
            }
        }
        let label = |flag: &str| match flag {
            "N" => "negative",
            "C" => "carry_out",
            _ => "zero",
        };
        flags.iter().map(|&(name, _)| named(label(name), name)).collect()
    }
}
