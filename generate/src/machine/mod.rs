//! Seeded machine descriptions, each of which can run any portable program that fits in it.
//!
//! Every one can add, has a complete set of logic functions, shifts right, tests for zero, makes any constant, and
//! reaches memory and the console. All else varies: see [`data_path`] and [`sequencer`].

mod data_path;
mod sequencer;

use fastrand::Rng;
use std::fmt::Write;

const ADDRESS_BITS: u32 = 13;
/// 2^64 divided by the golden ratio, whose multiples are spread evenly.
pub(crate) const GOLDEN_GAMMA: u64 = 0x9E37_79B9_7F4A_7C15;

/// A description. `to_string` gives its text.
#[derive(Clone, Debug)]
pub struct GeneratedMachine {
    /// The width of its data path.
    pub width: u32,
    text: String,
}

impl std::fmt::Display for GeneratedMachine {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&self.text)
    }
}

/// The same seed always gives the same machine.
pub fn machine(seed: u64) -> GeneratedMachine {
    let mut rng = Rng::with_seed(seed.wrapping_mul(GOLDEN_GAMMA));
    let width = [8, 12, 16, 16, 18, 24, 32, 36][rng.usize(..8)];
    let mut design = Design { rng, width, groups: Vec::new(), body: String::new() };
    let tests = design.data_path();
    let sequencer = design.sequencer(&tests);
    design.rng.shuffle(&mut design.groups);
    design.next_address(sequencer);
    GeneratedMachine { width, text: design.text(seed) }
}

struct Field {
    name: &'static str,
    bits: u32,
    /// What follows the bits in its declaration.
    rest: String,
}

struct Design {
    rng: Rng,
    width: u32,
    /// The fields of a group share their bits.
    groups: Vec<Vec<Field>>,
    body: String,
}

impl Design {
    fn one_in(&mut self, count: u32) -> bool {
        self.rng.u32(..count) == 0
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    fn line(&mut self, line: impl AsRef<str>) {
        _ = writeln!(self.body, "{}", line.as_ref());
    }

    fn field(&mut self, name: &'static str, bits: u32) {
        self.groups.push(vec![Field { name, bits, rest: String::new() }]);
    }

    /// A field that takes the bits of `other`, one time in `count`.
    fn field_over(&mut self, name: &'static str, bits: u32, other: &str, count: u32) {
        let is_shared = self.one_in(count);
        match self.groups.iter_mut().find(|group| is_shared && group[0].name == other) {
            Some(group) => group.push(Field { name, bits, rest: String::new() }),
            None => self.field(name, bits),
        }
    }

    /// A field of named values, numbered at random. The first is its default, and spare numbers are avoided.
    fn choice(&mut self, name: &'static str, values: &[&str]) {
        let default = values[0];
        let mut values = values.to_vec();
        self.rng.shuffle(&mut values);
        let bits = values.len().next_power_of_two().ilog2().max(1);
        if values.len() < 1 << bits {
            self.line(format!("avoid {name} > {};", values[values.len() - 1]));
        }
        self.groups.push(vec![Field { name, bits, rest: format!(" = {default} {{ {} }}", values.join(", ")) }]);
    }

    /// A field that chooses a value, as a `match`.
    fn multiplexer(&mut self, name: &'static str, inputs: &[(&str, String)]) -> String {
        let (_, default) = &inputs[0];
        if inputs.len() == 1 {
            return default.clone();
        }
        self.choice(name, &Vec::from_iter(inputs.iter().map(|&(label, _)| label)));
        let arms = inputs[1..].iter().map(|(label, value)| format!("    {label} => {value},\n"));
        format!("match {name} {{\n{}    _ => {default},\n}}", String::from_iter(arms))
    }

    /// Writes that are values of one field.
    fn encoded_strobes(&mut self, name: &'static str, writes: &[(&'static str, String)]) {
        let labels = writes.iter().map(|&(label, _)| label);
        self.choice(name, &Vec::from_iter(["none"].into_iter().chain(labels)));
        for (label, write) in writes {
            self.line(format!("when {name} == {label} {{ {write} }}"));
        }
    }

    /// Writes that each have a bit, active high or low.
    fn direct_strobes(&mut self, writes: &[(&'static str, String)]) {
        for (label, write) in writes {
            let guard = self.strobe(label);
            self.line(format!("when {guard} {{ {write} }}"));
        }
    }

    fn strobe(&mut self, name: &'static str) -> String {
        let is_low = self.one_in(4);
        self.groups.push(vec![Field { name, bits: 1, rest: format!(" = {}", u8::from(is_low)) }]);
        format!("{}{name}", if is_low { "!" } else { "" })
    }

    fn text(self, seed: u64) -> String {
        let mut fields = String::new();
        let mut low = 0;
        for group in &self.groups {
            for Field { name, bits, rest } in group {
                _ = writeln!(fields, "field {name}: {}:{low}{rest};", low + bits - 1);
            }
            low += group.iter().map(|field| field.bits).max().unwrap_or(0);
        }
        let words = 1 << ADDRESS_BITS;
        let Self { width, body, .. } = self;
        let store = format!("machine generated{seed};\nstore {words} words of {low} bits;\n");
        format!("{store}data {width} bits;\ntype Data = u{width};\n\n{fields}\n{body}")
    }
}
