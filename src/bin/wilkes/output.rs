//! Everything that leaves the process, apart from the console: messages, files and statistics.

use crate::ledger;
use serde::Serialize;
use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use tempfile::TempPath;
use wilkes::Diagnostic;
use wilkes::trace::Sink;

/// A file to write, and its contents.
pub type File = (PathBuf, Vec<u8>);

/// Writes to standard error. If that fails there is nowhere left to say so.
pub fn tell(text: &str) {
    _ = io::stderr().write_all(text.as_bytes());
}

/// Writes to standard output. A reader that has seen enough is no error.
pub fn print(text: &str) -> Result<(), Diagnostic> {
    print_bytes(text.as_bytes())
}

pub fn print_bytes(bytes: &[u8]) -> Result<(), Diagnostic> {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(bytes).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Diagnostic::error(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// A number with its noun.
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Writes each file under another name, and renames them once all are whole.
pub fn write_files(files: &[File]) -> Result<(), Diagnostic> {
    ledger::check(&Vec::from_iter(files.iter().map(|(path, _)| path.clone())))?;
    let mut staged = Vec::new();
    for (path, bytes) in files {
        staged.push(write_staged(path, bytes).map_err(|error| unwritable(path, error))?);
    }
    for (staged, (path, bytes)) in staged.into_iter().zip(files) {
        let written = match staged {
            Some(staged) => staged.persist(path).map_err(|error| error.error),
            None => open_in_place(path).and_then(|mut file| file.write_all(bytes)),
        };
        written.map_err(|error| unwritable(path, error))?;
    }
    Ok(())
}

/// The file is closed at once, since there may be more than a process can have open.
fn write_staged(path: &Path, bytes: &[u8]) -> io::Result<Option<TempPath>> {
    let Some((mut file, name)) = stage(path)? else { return Ok(None) };
    file.write_all(bytes)?;
    Ok(Some(name))
}

fn unwritable(path: &Path, error: io::Error) -> Diagnostic {
    Diagnostic::error(format!("cannot write `{}`: {error}", path.display()))
}

/// A new file beside `path`. `None` for a link, a pipe or a device, which must be written through and not replaced.
fn stage(path: &Path) -> io::Result<Option<(fs::File, TempPath)>> {
    if path.is_dir() {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    if path.symlink_metadata().is_ok_and(|existing| !existing.is_file()) {
        return Ok(None);
    }
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    fs::create_dir_all(folder)?;
    // Opened as any new file is, so that it gets the usual permissions.
    Ok(Some(tempfile::Builder::new().make_in(folder, |name| fs::File::create_new(name))?.into_parts()))
}

fn open_in_place(path: &Path) -> io::Result<fs::File> {
    // `/dev/stdout` may be a file that already holds the console's output.
    if path.starts_with("/dev") { fs::File::options().append(true).open(path) } else { fs::File::create(path) }
}

/// A file that is too long to hold in memory. It too gets its name only when it is whole.
pub struct Stream {
    path: PathBuf,
    file: io::BufWriter<fs::File>,
    staged: Option<TempPath>,
}

impl Stream {
    pub fn create(path: &Path) -> Result<Self, Diagnostic> {
        ledger::check(&[path.to_owned()])?;
        let opened = stage(path).and_then(|staged| match staged {
            Some((file, name)) => Ok((file, Some(name))),
            None => Ok((open_in_place(path)?, None)),
        });
        let (file, staged) = opened.map_err(|error| unwritable(path, error))?;
        Ok(Stream { path: path.to_owned(), file: io::BufWriter::new(file), staged })
    }
}

impl Sink for Stream {
    fn write(&mut self, bytes: &[u8]) -> Result<(), Diagnostic> {
        self.file.write_all(bytes).map_err(|error| unwritable(&self.path, error))
    }

    fn finish(mut self: Box<Self>) -> Result<(), Diagnostic> {
        self.file.flush().map_err(|error| unwritable(&self.path, error))?;
        match self.staged {
            Some(staged) => staged.persist(&self.path).map_err(|error| unwritable(&self.path, error.error)),
            None => Ok(()),
        }
    }
}

/// The contents of a `--stats` file. Keys may be added without a change of `version`.
#[derive(Serialize)]
pub struct Stats(BTreeMap<&'static str, serde_json::Value>);

impl Stats {
    pub fn new() -> Self {
        Self(BTreeMap::new()).with("version", 1)
    }

    pub fn with(mut self, key: &'static str, value: impl Into<serde_json::Value>) -> Self {
        self.0.insert(key, value.into());
        self
    }

    /// The file to write, if one was asked for.
    pub fn file(&self, path: Option<&PathBuf>) -> Option<File> {
        path.map(|path| (path.clone(), self.to_json().into_bytes()))
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("the keys are strings") + "\n"
    }

    pub fn write(&self, path: Option<&PathBuf>) -> Result<(), Diagnostic> {
        write_files(self.file(path).as_slice())
    }
}
