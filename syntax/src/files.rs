//! Reading files as people save them, and following `include`.
//!
//! Text that leaves [`decode`] has `\n` line ends and no byte-order mark. [`Includes`] gives each
//! file once, and refuses cycles and chains that are too deep.

use crate::{Diagnostic, FileId, Sources, Span};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Read};
use std::path::{Component, Path, PathBuf};

/// The size of the largest text file that is read.
pub const MAX_FILE_BYTES: usize = 16 << 20;
/// The size of all that one file brings in. With the limit on tokens, it bounds the memory for syntax trees.
const MAX_INCLUDED_BYTES: usize = 4 << 20;
/// The length of the longest chain of files that include each other.
pub const MAX_INCLUDE_DEPTH: usize = 32;

/// The text of a file in UTF-8, UTF-16, UTF-32 with a mark, or else Windows-1252.
pub fn decode(bytes: &[u8]) -> String {
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, rest @ ..] => utf32(rest, u32::from_le_bytes),
        [0, 0, 0xFE, 0xFF, rest @ ..] => utf32(rest, u32::from_be_bytes),
        _ => {
            // A mark of UTF-8 or UTF-16 overrides the guess.
            let (text, ..) = unmarked_encoding(bytes).decode(bytes);
            text.into_owned()
        }
    };
    // CP/M and DOS editors pad the last record with Ctrl-Z.
    let unpadded = text.trim_end_matches(|c: char| c == '\x1A' || c == '\0' || c.is_whitespace());
    let end = text[unpadded.len()..].find(['\x1A', '\0']).map_or(text.len(), |at| unpadded.len() + at);
    // Line ends that were converted twice have two `\r`. Text from a web page has no-break spaces.
    text[..end]
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n")
        .replace(['\u{A0}', '\u{2007}', '\u{202F}'], " ")
        .replace('\u{FEFF}', "")
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    let (units, _) = bytes.as_chunks();
    units.iter().map(|bytes| char::from_u32(unit(*bytes)).unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}

/// Code is mostly ASCII, so UTF-16 shows as a zero in every other byte.
fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    const SAMPLE_BYTES: usize = 4096;
    let (pairs, _) = bytes[..bytes.len().min(SAMPLE_BYTES)].as_chunks::<2>();
    let mostly = |holds: fn(&&[u8; 2]) -> bool| 2 * pairs.iter().filter(holds).count() > pairs.len();
    if mostly(|pair| matches!(pair, [1..=u8::MAX, 0])) {
        UTF_16LE
    } else if mostly(|pair| matches!(pair, [0, 1..=u8::MAX])) {
        UTF_16BE
    } else if str::from_utf8(bytes).is_ok() {
        encoding_rs::UTF_8
    } else {
        WINDOWS_1252
    }
}

/// Where files come from.
pub trait Loader {
    /// The bytes of a file. It may stop once it has more than [`MAX_FILE_BYTES`].
    fn read(&self, name: &str) -> io::Result<Vec<u8>>;

    /// The name of the file that `path` means when the file `from` says it.
    fn resolve(&self, from: &str, path: &str) -> String {
        let folder = Path::new(from).parent().unwrap_or(Path::new(""));
        folder.join(path.replace('\\', "/")).to_string_lossy().into_owned()
    }

    /// A key that is the same for every name of one file.
    fn identity(&self, name: &str) -> PathBuf {
        normalise(name)
    }
}

fn normalise(name: &str) -> PathBuf {
    let mut path = PathBuf::new();
    for part in Path::new(name).components() {
        match part {
            Component::CurDir => {}
            Component::ParentDir if path.file_name().is_some() => _ = path.pop(),
            _ => path.push(part),
        }
    }
    path
}

/// Reads from the file system.
#[derive(Clone, Copy, Debug, Default)]
pub struct FileLoader;

impl Loader for FileLoader {
    fn read(&self, name: &str) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        std::fs::File::open(name)?.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    fn identity(&self, name: &str) -> PathBuf {
        std::fs::canonicalize(name).unwrap_or_else(|_| normalise(name))
    }
}

/// Serves files that it holds itself.
#[derive(Clone, Debug, Default)]
pub struct MemoryLoader {
    files: BTreeMap<PathBuf, Vec<u8>>,
}

impl MemoryLoader {
    /// Holds the given names and contents.
    pub fn new<N: AsRef<str>, B: AsRef<[u8]>>(files: impl IntoIterator<Item = (N, B)>) -> Self {
        let files = files.into_iter().map(|(name, bytes)| (normalise(name.as_ref()), bytes.as_ref().to_vec()));
        Self { files: files.collect() }
    }
}

impl Loader for MemoryLoader {
    fn read(&self, name: &str) -> io::Result<Vec<u8>> {
        let missing = || io::Error::new(io::ErrorKind::NotFound, "there is no such file");
        self.files.get(&normalise(name)).cloned().ok_or_else(missing)
    }
}

/// Reads a file, decodes it and adds it to `sources`.
pub fn load(sources: &mut Sources, loader: &dyn Loader, name: &str) -> Result<FileId, Diagnostic> {
    let bytes = loader.read(name).map_err(|error| Diagnostic::error(format!("cannot read `{name}`: {error}")))?;
    if bytes.len() > MAX_FILE_BYTES {
        return Err(Diagnostic::error(format!("`{name}` is larger than {} MiB", MAX_FILE_BYTES >> 20))
            .help("check that this is the right file"));
    }
    let text = decode(&bytes);
    if text.contains('\0') {
        return Err(Diagnostic::error(format!("`{name}` is not a text file")).help("check that this is the right file"));
    }
    Ok(sources.add(name, text))
}

/// The files that one root file has brought in.
pub struct Includes<'a> {
    loader: &'a dyn Loader,
    seen: BTreeSet<PathBuf>,
    /// The files being read, outermost first, as identity and name.
    open: Vec<(PathBuf, String)>,
    bytes: usize,
}

impl<'a> Includes<'a> {
    pub fn new(sources: &Sources, root: FileId, loader: &'a dyn Loader) -> Self {
        let name = sources.name(root);
        Self { loader, seen: BTreeSet::new(), open: vec![(loader.identity(name), name.to_owned())], bytes: 0 }
    }

    /// Opens the file that `include "path"` at `span` names, or gives `None` if it has been
    /// included already. Call [`leave`](Self::leave) after reading a file that this returns.
    pub fn enter(&mut self, sources: &mut Sources, path: &str, span: Span) -> Result<Option<FileId>, Diagnostic> {
        let name = self.loader.resolve(sources.name(span.file), path);
        let identity = self.loader.identity(&name);
        if let Some(first) = self.open.iter().position(|(open, _)| *open == identity) {
            let cycle: Vec<&str> = self.open[first..].iter().map(|(_, name)| name.as_str()).chain([&*name]).collect();
            return Err(Diagnostic::error(format!("`{name}` includes itself"))
                .at(span, "this closes the cycle")
                .note(cycle.join(" -> "))
                .help("remove this `include`: what the file declares is visible already"));
        }
        if self.seen.contains(&identity) {
            return Ok(None);
        }
        if self.open.len() > MAX_INCLUDE_DEPTH {
            return Err(Diagnostic::error(format!("includes are nested more than {MAX_INCLUDE_DEPTH} deep"))
                .at(span, "")
                .help("include the files side by side from one of them"));
        }
        let file = load(sources, self.loader, &name)
            .map_err(|error| error.at(span, "included here").note("a path is relative to the file that includes it"))?;
        self.bytes += sources.text(file).len();
        if self.bytes > MAX_INCLUDED_BYTES {
            let message = format!("the included files are larger than {} MiB together", MAX_INCLUDED_BYTES >> 20);
            return Err(Diagnostic::error(message).at(span, "the limit is passed here"));
        }
        self.seen.insert(identity.clone());
        self.open.push((identity, name));
        Ok(Some(file))
    }

    /// Closes the file that was entered last.
    pub fn leave(&mut self) {
        self.open.pop();
    }
}
