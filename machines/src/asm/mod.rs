//! The assembler and the disassembler, for any described machine. `docs/assembler.md` has the language.
//!
//! Text is parsed, macros are expanded, and words get their addresses. A word of field assignments is then
//! just those bits. For transfers and jumps, a solver finds bits that do what is written in every state.

mod constants;
mod disassemble;
mod encode;
mod expand;
mod layout;
mod parse;
mod solve;
mod wishes;

pub use disassemble::disassemble;

use crate::circuit::Circuit;
use crate::describe::Vocabulary;
use crate::image::{Image, Line};
use crate::{Machine, Word};
use encode::Encoder;
use layout::Draft;
use std::collections::BTreeMap;
use std::fmt::Write;
use wilkes_syntax::{Diagnostic, FileId, Loader, Sources, Span};
use wishes::{Kind, Wish};

/// After this many words have failed, the rest are not tried.
const MAX_ERRORS: usize = 20;

pub struct Assembly {
    pub image: Image,
    /// Each word with its source and its effects.
    pub listing: String,
    pub warnings: Vec<Diagnostic>,
}

pub fn assemble(
    sources: &mut Sources,
    file: FileId,
    loader: &dyn Loader,
    machine: &Machine,
) -> Result<Assembly, Vec<Diagnostic>> {
    let items = expand::expand(parse::parse(sources, file, loader)?)?;
    let names = Vocabulary::names(machine);
    let mut vocabulary = Vocabulary::new(machine, &names, file);
    let mut program = layout::lay_out(&items, machine, &mut vocabulary);
    let (extended, errors) = vocabulary.finish();
    if !errors.is_empty() {
        return Err(errors);
    }
    let mut observed =
        Vec::from_iter(program.words.iter_mut().flat_map(|word| &mut word.wishes).flat_map(Wish::exprs_mut));
    let circuit = Circuit::observing(&extended, &mut observed).map_err(|error| vec![error])?;
    let mut encoder = Encoder::new(machine, circuit, constants::declared(machine));
    let words = encode_all(&mut encoder, &program.words, machine)?;

    let mut image =
        Image { machine: machine.name.clone(), word_bits: machine.word_bits, proms: program.proms, ..Image::default() };
    let (mut listing, mut warnings, mut exprs) = (String::new(), Vec::new(), machine.exprs.clone());
    for (draft, word) in program.words.iter().zip(words) {
        if let Some(span) = encoder.avoided(word).filter(|_| !draft.is_raw && warnings.len() < MAX_ERRORS) {
            warnings.push(
                Diagnostic::warning("the description says to avoid this word").at(draft.span, "").at(span, "said here"),
            );
        }
        image.words.insert(draft.address, word);
        let line =
            sources.line(draft.span).map(|(line, _)| Line { file: sources.name(draft.span.file).to_owned(), line });
        image.lines.insert(draft.address, Vec::from_iter(line));
        image.labels.extend(draft.labels.iter().map(|label| (label.clone(), draft.address)));
        draft.labels.iter().for_each(|label| _ = writeln!(listing, "{label}:"));
        let text = sources.text(draft.span.file).get(draft.span.start as usize..draft.span.end as usize).unwrap_or("");
        let head = format!("{:03X}  {}", draft.address, word.to_hex(machine.word_bits));
        _ = writeln!(listing, "{head}  {}", Vec::from_iter(text.split_whitespace()).join(" "));
        for effect in machine.effects(&mut exprs, word, draft.address) {
            _ = writeln!(listing, "{:indent$}    ; {effect}", "", indent = head.len());
        }
    }
    Ok(Assembly { image, listing, warnings })
}

/// The bits of each word. If one of them changes a constant, all are made again without relying on that.
fn encode_all(encoder: &mut Encoder, drafts: &[Draft], machine: &Machine) -> Result<Vec<Word>, Vec<Diagnostic>> {
    let mut exprs = machine.exprs.clone();
    loop {
        let (mut words, mut errors, mut changed) = (Vec::new(), Vec::new(), Vec::new());
        for draft in drafts {
            match encoder.encode(draft) {
                Ok(word) => {
                    changed.extend(constants::changed_by(machine, encoder.kept(), &mut exprs, word, draft.address));
                    words.push(word);
                }
                Err(error) if errors.len() < MAX_ERRORS => errors.push(error),
                Err(_) => break,
            }
        }
        if changed.is_empty() {
            return if errors.is_empty() { Ok(words) } else { Err(errors) };
        }
        encoder.release(&changed);
    }
}

/// For each of the `unused` addresses, a word that stops the machine or jumps to one of them that does.
pub fn traps(machine: &Machine, unused: impl Iterator<Item = u32>) -> Result<BTreeMap<u32, Word>, Diagnostic> {
    let mut encoder = Encoder::new(machine, Circuit::new(machine)?, Vec::new());
    let (mut traps, mut last) = (BTreeMap::new(), None);
    for address in unused {
        let wishes = vec![Wish { span: Span::NONE, kind: Kind::Halt }];
        let draft = Draft { address, wishes, ..Draft::new(machine.default_word(), Span::NONE) };
        // Solving is slow, and one word usually serves everywhere, perhaps with this address in a field.
        let known = last.and_then(|(home, word): (u32, Word)| {
            let naming = machine.fields.iter().filter(|field| word.get(field.low, field.width) == u64::from(home));
            let moved = naming.map(|field| word & !field.bits() | Word::with(field.low, field.width, address.into()));
            let tries = [(word, address)].into_iter().chain(moved.map(|moved| (moved, address))).chain([(word, home)]);
            tries
                .into_iter()
                .find(|&(word, target)| encoder.halts_or_goes_to(word, address, target))
                .map(|found| found.0)
        });
        let word = match known {
            Some(word) => word,
            None => last.insert((address, encoder.encode(&draft)?)).1,
        };
        traps.insert(address, word);
    }
    Ok(traps)
}
