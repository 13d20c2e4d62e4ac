//! The fields of the microword, and the search that shares them out.

use super::{Checked, Dialect};
use wilkes_machines::{Field, Machine, PartialWord, Word};
use wilkes_syntax::bits::mask;
use wilkes_syntax::{Diagnostic, Span};

const FIELDS: &str = "f1 f2 f3 f4 m2 m3 m4 d2 d3 d4 s1 s3 as_op vs_op ds_op bs destination source bisb cisb test af at";

/// Each F field as data, with its M bit.
const DATA_FIELDS: [(&str, &str); 3] = [("d2", "m2"), ("d3", "m3"), ("d4", "m4")];

/// One way to encode a part of an instruction.
pub type Way = PartialWord;

/// A part of an instruction, and each way to encode it, best first.
#[derive(Clone)]
pub struct Need {
    pub ways: Vec<Way>,
    pub span: Span,
    /// The counter that it changes or saves, and whether it only loads a constant there.
    pub counter: Option<(&'static str, bool)>,
}

impl Need {
    pub fn new(span: Span, ways: impl IntoIterator<Item = Way>) -> Self {
        Need { ways: ways.into_iter().collect(), span, counter: None }
    }
}

/// The first choice of ways that agree.
pub fn pack(needs: &[Need]) -> Option<Way> {
    fn extend(so_far: Way, needs: &[Need]) -> Option<Way> {
        let Some((need, rest)) = needs.split_first() else { return Some(so_far) };
        // What is there already needs no second place.
        if need.ways.iter().any(|&way| so_far.includes(way)) {
            return extend(so_far, rest);
        }
        need.ways.iter().find_map(|way| extend(way.and(so_far)?, rest))
    }
    extend(Way::default(), needs)
}

pub struct WordFormat<'a> {
    machine: &'a Machine,
    /// The width of the bus.
    pub width: u32,
}

impl<'a> WordFormat<'a> {
    pub fn new(machine: &'a Machine, dialect: Dialect) -> Checked<Self> {
        let this = WordFormat { machine, width: machine.data_bits };
        let (name, width, advice) = match dialect {
            Dialect::Louise => ("LOUISE", 64, "a `.lui` file is for `mathilda`, and a `.mia` file for `rikke`"),
            Dialect::Maria => ("MARIA", 16, "a `.mia` file is for `rikke`, and a `.lui` file for `mathilda`"),
        };
        let lacks = match FIELDS.split(' ').find(|name| this.field(name).is_none()) {
            Some(field) => format!("the field `{field}`"),
            None if this.width != width => format!("a bus of {width} bits"),
            None => return Ok(this),
        };
        Err(Diagnostic::error(format!("{name} needs {lacks}, which `{}` lacks", machine.name)).help(advice))
    }

    fn field(&self, name: &str) -> Option<&'a Field> {
        self.machine.fields.iter().find(|field| field.name == name)
    }

    /// The low `bits` bits of a field. An F field that holds data has its M bit clear, so it is no operation.
    pub fn low_bits(&self, name: &str, bits: u32, value: u64) -> Way {
        let Some(field) = self.field(name) else { return Way::default() };
        let bits = bits.min(field.width);
        let mode = DATA_FIELDS.iter().find(|(data, _)| *data == name).and_then(|(_, mode)| self.field(mode));
        let mask = Word::with(field.low, bits, u64::MAX) | mode.map_or(Word::ZERO, Field::bits);
        Way::new(mask, Word::with(field.low, bits, value))
    }

    pub fn number(&self, field: &str, value: u64) -> Way {
        self.low_bits(field, 64, value)
    }

    pub fn named(&self, field: &str, name: &str) -> Option<Way> {
        Some(self.number(field, self.field(field)?.values.iter().find(|value| value.0 == name)?.1))
    }

    /// Sixteen bits in F2, F3 and S3.
    pub fn constant(&self, value: u64) -> Option<Way> {
        Way::all([self.number("d2", value >> 9), self.number("d3", value >> 2 & mask(7)), self.number("s3", value & 3)])
    }

    /// How many bits of F3 and F4 it takes.
    pub fn data_bits(&self, way: Way) -> u32 {
        let fields = ["d3", "d4"].into_iter().filter_map(|name| self.field(name));
        fields.map(|field| (way.mask() & field.bits()).count_ones()).sum()
    }

    /// The names of the micro-operations in any F field.
    pub fn operations(&self) -> impl Iterator<Item = &'a str> {
        let fields = ["f1", "f2", "f3", "f4"].map(|name| self.field(name)).into_iter().flatten();
        fields.flat_map(|field| &field.values).map(|value| &*value.0).filter(|name| *name != "none")
    }

    /// A micro-operation in each F field that has it.
    pub fn operation(&self, name: &str) -> Vec<Way> {
        let place = |nth: u32| self.named(&format!("f{nth}"), name)?.and(self.number(&format!("m{nth}"), 1));
        (1..=4).filter_map(place).collect()
    }

    /// Names a smallest set of needs that cannot be met together, and the fields that they contend for.
    pub fn conflict(&self, mut needs: Vec<Need>) -> Diagnostic {
        for nth in (0..needs.len()).rev() {
            let need = needs.remove(nth);
            if pack(&needs).is_some() {
                needs.insert(nth, need);
            }
        }
        let fields = |way: &Way| {
            let shared = FIELDS.split(' ').filter(|name| !matches!(*name, "d2" | "d3" | "d4" | "m2" | "m3" | "m4"));
            let used =
                shared.filter(|name| self.field(name).is_some_and(|field| !(field.bits() & way.mask()).is_zero()));
            Vec::from_iter(used.map(str::to_uppercase)).join(" and ")
        };
        let error = Diagnostic::error("these cannot share a word");
        needs.iter().fold(error, |error, need| {
            let mut choices = Vec::from_iter(need.ways.iter().map(fields));
            choices.dedup();
            error.at(need.span, format!("needs {}", choices.join(", or ")))
        })
    }
}
