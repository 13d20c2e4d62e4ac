//! Wood's Microinstruction Format Model (1979, section 3.2). `docs/mdl.md` is the reference.
//!
//! A format says which text each value of each field stands for, and not what that text means. So
//! it is no [`Machine`]: nothing can be simulated with it. [`Format::machine`] has only its store.

mod parse;

use wilkes_machines::{Machine, PartialWord, Word};
use wilkes_syntax::{Diagnostic, FileId, MemoryLoader, Sources, Span};

/// A format whose names are all resolved. A field is named by its position in `fields`.
#[derive(Clone, Debug)]
pub struct Format {
    pub fields: Vec<Field>,
    /// A branch cannot test what its own word computes.
    pub overlapped: bool,
    /// A word may write a register that it also reads.
    pub out_and_in: bool,
    /// Every field at its default.
    pub default: Word,
    /// The name, the width of the word, and as many words as the address field can name.
    pub machine: Machine,
}

#[derive(Clone, Debug)]
pub struct Field {
    pub name: String,
    pub kind: FieldKind,
    /// The lowest bit, counted from the right.
    pub low: u32,
    /// A dummy field has no bits.
    pub width: u32,
    pub orders: Vec<Order>,
    pub default: Option<u64>,
    /// How many cycles its actions take.
    pub duration: u32,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FieldKind {
    /// Its one order lists its parts.
    Composite,
    /// Each order lists the fields that its value enables.
    Mode,
    Select,
    Execute,
    Register,
    /// A number from the first to the second, or an address.
    Emit(i64, i64),
}

/// A text that one value of a field stands for.
#[derive(Clone, Debug)]
pub struct Order {
    pub value: u64,
    /// The values that other fields must have as well.
    pub when: Vec<(usize, u64)>,
    pub terms: Vec<Term>,
}

#[derive(Clone, Debug)]
pub enum Term {
    /// Squeezed.
    Text(String),
    /// Whatever any field of one name can stand for.
    Fields(Vec<usize>),
}

/// The store of a format that has no address field.
const UNADDRESSED_WORDS: i64 = 1 << 16;
const MAX_WORDS: i64 = 1 << 20;

/// Reads a format.
pub fn load(sources: &mut Sources, file: FileId) -> Result<Format, Vec<Diagnostic>> {
    let parse::Parsed { fields, overlapped, out_and_in, word_bits, highest_address } = parse::parse(sources, file)?;
    let mut defaults = PartialWord::default();
    for field in &fields {
        let Some(value) = field.default else { continue };
        defaults = defaults.and(PartialWord::field(field.low, field.width, value)).ok_or_else(|| {
            let message = format!("the default of `[{}]` contradicts that of a field in the same bits", field.name);
            vec![Diagnostic::error(message).at(field.span, "this field")]
        })?;
    }
    let words = highest_address.map_or(UNADDRESSED_WORDS, |highest| highest.clamp(1, MAX_WORDS - 1) + 1);
    // The one register is there for the names of a program to be cells of.
    let store = format!("store {words} words of {word_bits} bits; reg operands: u16; next = here + 1;");
    let name = std::path::Path::new(sources.name(file)).file_stem().unwrap_or_default().to_string_lossy().into_owned();
    let store = sources.add(format!("the store of {name}"), store);
    let machine = Machine { name, ..wilkes_machines::load(sources, store, &MemoryLoader::default(), &[])? };
    Ok(Format { fields, overlapped, out_and_in, default: defaults.over(Word::ZERO), machine })
}
