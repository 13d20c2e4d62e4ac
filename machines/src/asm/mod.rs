//! The assembler and the disassembler, for any described machine. `docs/assembler.md` has the language.
//!
//! Text is parsed, macros are expanded, and words get their addresses. A word of field assignments is then
//! just those bits. For transfers and jumps, a solver finds bits that do what is written in every state. If a
//! jump cannot reach its targets, they are placed anew.

mod constants;
mod disassemble;
mod encode;
mod expand;
mod layout;
mod mobility;
mod parse;
mod place;
mod refute;
mod solve;
mod wishes;

pub use disassemble::disassemble;
pub use parse::{Op, OpKind, SourceItem};

use crate::circuit::Circuit;
use crate::describe::Vocabulary;
use crate::{Assembly, AssemblyBuilder, Halt, Machine, Word};
use encode::Encoder;
use layout::Draft;
use std::collections::{BTreeMap, BTreeSet};
use wilkes_syntax::{Diagnostic, FileId, Loader, Sources, Span};
use wishes::{Kind, Wish};

/// After this many words have failed, the rest are not tried.
const MAX_ERRORS: usize = 20;

pub fn assemble(
    sources: &mut Sources,
    file: FileId,
    loader: &dyn Loader,
    machine: &Machine,
) -> Result<Assembly, Vec<Diagnostic>> {
    let items = expand::expand(parse::parse(sources, file, loader)?)?;
    assemble_items(sources, file, &items, machine)
}

/// Assembles what `file` has been translated to. The items have no macros.
pub fn assemble_items(
    sources: &Sources,
    file: FileId,
    items: &[SourceItem],
    machine: &Machine,
) -> Result<Assembly, Vec<Diagnostic>> {
    let names = Vocabulary::names(machine);
    let mut vocabulary = Vocabulary::new(machine, &names, file);
    let mut program = layout::lay_out(items, machine, &mut vocabulary);
    let (extended, errors) = vocabulary.finish();
    if !errors.is_empty() {
        return Err(errors);
    }
    let mut observed =
        Vec::from_iter(program.words.iter_mut().flat_map(|word| &mut word.wishes).flat_map(Wish::exprs_mut));
    let circuit = Circuit::observing(&extended, &mut observed).map_err(|error| vec![error])?;
    let mut encoder = Encoder::new(machine, circuit, constants::declared(machine));
    let mut warnings = Vec::new();
    let words = match encode_all(&mut encoder, &program.words, machine) {
        Ok(words) => words,
        Err(errors) => {
            let placement = place::place(&mut encoder, machine, &program).ok_or(errors)?;
            let copies = placement.words[program.words.len()..].iter().zip(placement.copied_for);
            warnings.extend(copies.take(MAX_ERRORS).map(|(copy, jump)| {
                let warning =
                    Diagnostic::warning(format!("this word cannot be moved, so it is copied to {:#05X}", copy.address));
                warning.at(copy.span, "").at(jump, "where this jump can reach it")
            }));
            program.words = placement.words;
            encode_all(&mut encoder, &program.words, machine)?
        }
    };

    let mut output = AssemblyBuilder::new(machine);
    output.image.proms = program.proms;
    for (draft, word) in program.words.iter().zip(words) {
        let Draft { address, span, .. } = *draft;
        if let Some(rule) = encoder.avoided(word)
            && !draft.is_raw
            && warnings.len() < MAX_ERRORS
        {
            let warning = Diagnostic::warning("the description says to avoid this word");
            warnings.push(warning.at(span, "").at(rule, "said here"));
        }
        for label in &draft.labels {
            output.image.labels.insert(label.clone(), address);
            output.list_label(label);
        }
        output.place(address, word, sources, span);
        output.list_word(address, sources.text(span.file).get(span.start as usize..span.end as usize).unwrap_or(""));
    }
    Ok(output.finish(warnings))
}

/// The bits of each word. If one of them changes a constant, all are made again without relying on that.
fn encode_all(encoder: &mut Encoder, drafts: &[Draft], machine: &Machine) -> Result<Vec<Word>, Vec<Diagnostic>> {
    let mut exprs = machine.exprs.clone();
    loop {
        let mut words = Vec::new();
        let mut errors = Vec::new();
        let mut changed = Vec::new();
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

/// For each of the `unused` addresses, a word that stops the machine or leads through others of them to one that does.
pub fn traps(machine: &Machine, unused: impl Iterator<Item = u32>) -> Result<BTreeMap<u32, Word>, Diagnostic> {
    let mut encoder = Encoder::new(machine, Circuit::new(machine)?, Vec::new());
    let mut traps = BTreeMap::new();
    let mut last = None;
    let unused = BTreeSet::from_iter(unused);
    for &address in &unused {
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
        // The multicycle MIPS has no address field, but can count up to the address at which it halts.
        let onward = vec![Wish { span: Span::NONE, kind: Kind::Goto(encoder.address(address + 1)) }];
        let onward = Draft { address, wishes: onward, ..Draft::new(machine.default_word(), Span::NONE) };
        let word = match known {
            Some(word) => word,
            None if encoder.fits(&draft) => last.insert((address, encoder.encode(&draft)?)).1,
            None if machine.halt == Halt::Address(address) => machine.default_word(),
            None if unused.contains(&(address + 1)) && encoder.fits(&onward) => encoder.encode(&onward)?,
            None => {
                return Err(Diagnostic::error(format!(
                    "no word of `{}` at {address:#05X} is sure to halt, or to run on into the next word while that is unused too",
                    machine.name
                )));
            }
        };
        traps.insert(address, word);
    }
    Ok(traps)
}
