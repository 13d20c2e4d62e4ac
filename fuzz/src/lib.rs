//! Every parser that the project wrote, as a function from a file's bytes to a text that stands for what it read.
//!
//! `samples/NAME` has good files for the reader of that name. They seed the fuzzer and the tests.

#[path = "../../src/state/formats.rs"]
mod formats;

use std::fmt::Write;
use wilkes_dialects::{amdasm, louise};
use wilkes_machines::image::Image;
use wilkes_machines::{Machine, Word, asm, rom};
use wilkes_syntax::{Diagnostic, FileId, MemoryLoader, Sources};

type Read = Result<String, Vec<Diagnostic>>;

/// One kind of file.
#[derive(Clone, Copy)]
pub struct Reader {
    pub name: &'static str,
    parse: fn(&mut Input) -> Read,
}

pub const READERS: &[Reader] = &[
    Reader { name: "program", parse: program },
    Reader { name: "description", parse: description },
    Reader { name: "ir", parse: ir },
    Reader { name: "image", parse: image },
    Reader { name: "assembler", parse: assembler },
    Reader { name: "amdasm", parse: amdasm },
    Reader { name: "mal", parse: mal },
    Reader { name: "xmas", parse: xmas },
    Reader { name: "rom", parse: rom },
    Reader { name: "mdl", parse: mdl },
    Reader { name: "mfm", parse: mfm },
    Reader { name: "emmypl", parse: emmypl },
    Reader { name: "louise", parse: louise },
    Reader { name: "guest", parse: guest },
];

pub fn reader(name: &str) -> Option<Reader> {
    READERS.iter().copied().find(|reader| reader.name == name)
}

impl Reader {
    /// What was read, or the rendered errors. It panics if a parser fails without saying why.
    pub fn read(self, bytes: &[u8]) -> Result<String, String> {
        let mut input = Input { bytes, sources: MACHINES.with(|machines| machines.0.clone()) };
        (self.parse)(&mut input).map_err(|errors| {
            assert!(errors.iter().any(|error| error.is_error && !error.message.is_empty()));
            errors.iter().map(|error| error.render(&input.sources)).collect()
        })
    }
}

/// A machine for programs, assembler text and ROM files, and those that have formats or languages of their own.
fn machines() -> (Sources, [Machine; 7]) {
    let mut sources = Sources::default();
    let file = sources.add("small.mach", include_str!("../samples/description/small.mach"));
    let small = wilkes_machines::load(&mut sources, file, &MemoryLoader::default(), &[]);
    let [mic1, board, emmy, intel, mathilda, rikke] = ["mic1", "am9080a", "emmy", "intel3000", "mathilda", "rikke"]
        .map(|name| wilkes_machines::load_bundled(&mut sources, name, &[]));
    (
        sources,
        [small, mic1, board, emmy, intel, mathilda, rikke]
            .map(|machine| machine.expect("these descriptions have no errors")),
    )
}

thread_local! {
    static MACHINES: (Sources, [Machine; 7]) = machines();
}

fn with_small<T>(work: impl FnOnce(&Machine) -> T) -> T {
    MACHINES.with(|machines| work(&machines.1[0]))
}

struct Input<'a> {
    bytes: &'a [u8],
    sources: Sources,
}

impl Input<'_> {
    fn file(&mut self) -> Result<FileId, Vec<Diagnostic>> {
        wilkes_syntax::load(&mut self.sources, &MemoryLoader::new([("input", self.bytes)]), "input").map_err(one)
    }

    /// Two files, with `%%` between them.
    fn pair(&mut self) -> Result<[FileId; 2], Vec<Diagnostic>> {
        let whole = self.file()?;
        let text = self.sources.text(whole).to_owned();
        let (first, second) = text.split_once("%%").unwrap_or((&text, ""));
        Ok([first, second].map(|part| self.sources.add("part", part)))
    }
}

fn one(error: Diagnostic) -> Vec<Diagnostic> {
    vec![error]
}

fn program(input: &mut Input) -> Read {
    let (file, loader) = (input.file()?, MemoryLoader::default());
    let program = with_small(|machine| wilkes_frontend::compile(&mut input.sources, file, &loader, Some(machine)))?;
    wilkes_ir::verify(&program).expect("the front end gives valid IR");
    Ok(program.to_string())
}

fn description(input: &mut Input) -> Read {
    let file = input.file()?;
    let machine = wilkes_machines::load(&mut input.sources, file, &MemoryLoader::default(), &[])?;
    let (layout, lints) = (wilkes_machines::word_layout(&machine), wilkes_machines::lint(&machine).len());
    Ok(format!("{layout}{} writes, {} expressions, {lints} lints", machine.writes.len(), machine.exprs.count()))
}

fn ir(input: &mut Input) -> Read {
    let file = input.file()?;
    let program: Result<wilkes_ir::Program, _> = input.sources.text(file).parse();
    Ok(program.map_err(|error| one(Diagnostic::error(error.to_string())))?.to_string())
}

fn image(input: &mut Input) -> Read {
    MACHINES.with(|(_, [small, mic1, board, ..])| {
        let (image, machine) = if Image::is_mic1(input.bytes) {
            (Image::from_mic1(input.bytes, mic1), mic1)
        } else if wilkes_syntax::decode(input.bytes).contains("%%") {
            let files = input.pair()?;
            (Image::from_sys9080(&input.sources, files, board), board)
        } else {
            let file = input.file()?;
            (Image::parse(&input.sources, file), small)
        };
        image.and_then(|image| image.check(machine).map(|()| image.to_text())).map_err(one)
    })
}

fn assembler(input: &mut Input) -> Read {
    let (file, loader) = (input.file()?, MemoryLoader::default());
    let image = with_small(|machine| asm::assemble(&mut input.sources, file, &loader, machine))?.image;
    Ok(format!("{:?} {:?}", image.words, image.proms))
}

fn mal(input: &mut Input) -> Read {
    let file = input.file()?;
    let image = MACHINES.with(|(_, [_, mic1, ..])| wilkes_dialects::mal::assemble(&input.sources, file, mic1))?.image;
    Ok(format!("{:?} {:?}", image.words, image.labels))
}

fn xmas(input: &mut Input) -> Read {
    let file = input.file()?;
    MACHINES.with(|(_, [.., intel, _, _])| {
        let image = wilkes_dialects::xmas::assemble(&input.sources, file, intel)?.image;
        image.check(intel).expect("the image fits");
        Ok(format!("{:?} {:?} {:?}", image.words, image.labels, image.start))
    })
}

fn amdasm(input: &mut Input) -> Read {
    let files = input.pair()?;
    let words = amdasm::read(&input.sources, files, (16, 256), Word::ZERO)?;
    Ok(words.iter().map(|(address, word)| format!("{address} {}\n", word.0.to_hex(16))).collect())
}

/// It is enough that one format takes the file, which stands for the PROM's too.
fn rom(input: &mut Input) -> Read {
    let (mut text, mut errors) = (String::new(), Vec::new());
    for (format, word_addressed) in rom::Format::all().flat_map(|format| [(format, false), (format, true)]) {
        let settings = rom::Settings { word_addressed, ..rom::Settings::default() };
        match with_small(|machine| {
            let names = rom::file_names(machine, "input", format, &settings)?;
            rom::read(machine, &names, format, &settings, &mut |_| Ok(input.bytes.to_vec()))
        }) {
            Ok(_) if format == rom::Format::Raw => {}
            Ok(image) => text += &image.to_text(),
            Err(error) => errors.push(error),
        }
    }
    if text.is_empty() { Err(errors) } else { Ok(text) }
}

fn emmypl(input: &mut Input) -> Read {
    let file = input.file()?;
    let program =
        MACHINES.with(|all| wilkes_dialects::emmypl::compile(&input.sources, file, Some(&all.1[3]), false))?;
    wilkes_ir::verify(&program).expect("the front end gives valid IR");
    Ok(program.to_string())
}

/// It is enough that one of the two dialects takes the file.
fn louise(input: &mut Input) -> Read {
    let file = input.file()?;
    MACHINES.with(|(_, [.., mathilda, rikke])| {
        let read = |dialect, machine| {
            let image = louise::assemble(&input.sources, file, dialect, machine)?.image;
            image.check(machine).expect("the image fits");
            Ok(format!("{:?} {:?} {:?}", image.words, image.start, image.initial))
        };
        read(louise::Dialect::Maria, rikke).or_else(|_: Vec<_>| read(louise::Dialect::Louise, mathilda))
    })
}

fn mdl(input: &mut Input) -> Read {
    let file = input.file()?;
    Ok(without_spans(&format!("{:?}", wilkes_dialects::mdl::parse(&input.sources, file)?)))
}

fn mfm(input: &mut Input) -> Read {
    let file = input.file()?;
    Ok(without_spans(&format!("{:?}", wilkes_dialects::mfm::load(&mut input.sources, file)?)))
}

fn without_spans(debug: &str) -> String {
    let parts = debug.split("Span {").enumerate();
    let text = parts.map(|(nth, part)| part.split_once('}').filter(|_| nth > 0).map_or(part, |sides| sides.1));
    String::from_iter(text).replace("\\t", " ")
}

fn guest(input: &mut Input) -> Read {
    // The ending of the name and the width of a word have a say in the format. These only must not panic.
    for (name, width) in [("input.hex", 16), ("input.mem", 1), ("input.mif", 12), ("input.bin", 64)] {
        _ = formats::read(name, input.bytes, None, rom::Room { width, len: 4096 });
    }
    let room = rom::Room { width: 8, len: 4096 };
    let read = formats::read("input", input.bytes, None, room);
    let formats::Addressed { segments, big_endian } = read.map_err(|fault| match fault {
        formats::Unread::Unrecognised(why) | formats::Unread::Damaged(why) => one(Diagnostic::error(why)),
    })?;
    if segments.first().is_some_and(|segment| segment.bytes == input.bytes) {
        return Err(one(Diagnostic::error("it is a raw file")));
    }
    let mut text = format!("{big_endian}\n");
    for formats::Segment { address, bytes, zeros } in segments {
        _ = writeln!(text, "{address} {bytes:?} {zeros}");
    }
    Ok(text)
}
