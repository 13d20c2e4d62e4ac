//! The files that a command reads and writes, so that it never writes over one that it needs.
//!
//! Every read is recorded here, and [`output`](crate::output) calls [`check`] before it opens anything. That alone
//! keeps the inputs safe. The outputs that the arguments name are also [reserved](reserve) at the start, so that the
//! command stops when it comes to read one of them, and not after a long build or run.

use same_file::Handle;
use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{fs, io};
use wilkes::{Diagnostic, FileLoader, Loader};

/// As many symbolic links as Linux follows in one path. It ends a cycle of them.
const MAX_LINKS: u32 = 40;

/// Paths as the user wrote them. Open handles would not do, since there may be more ROM files than a process can hold.
struct Ledger {
    inputs: Vec<PathBuf>,
    reserved: Vec<PathBuf>,
}

/// A process runs one command.
static LEDGER: Mutex<Ledger> = Mutex::new(Ledger { inputs: Vec::new(), reserved: Vec::new() });

fn ledger() -> MutexGuard<'static, Ledger> {
    LEDGER.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Reads from the file system, and records each file as an input.
pub struct RecordingLoader;

impl Loader for RecordingLoader {
    fn read(&self, name: &str) -> io::Result<Vec<u8>> {
        record_input(name).map_err(|refusal| io::Error::other(refusal.message))?;
        FileLoader.read(name)
    }

    fn identity(&self, name: &str) -> PathBuf {
        FileLoader.identity(name)
    }
}

/// It is an error if the file is reserved for an output.
pub fn record_input(name: &str) -> Result<(), Diagnostic> {
    let input = PathBuf::from(name);
    let mut ledger = ledger();
    ledger.inputs.push(input.clone());
    keep_inputs(&[input], &ledger.reserved)
}

/// Announces files that the command will write.
pub fn reserve(outputs: Vec<PathBuf>) -> Result<(), Diagnostic> {
    ledger().reserved = outputs;
    check_reserved()
}

/// [`check`] for the reserved outputs, against what has been read so far.
pub fn check_reserved() -> Result<(), Diagnostic> {
    let reserved = ledger().reserved.clone();
    check(&reserved)
}

/// [`check`] for a file that the arguments did not announce, which must be none of those that they did.
pub fn check_unreserved(output: &Path) -> Result<(), Diagnostic> {
    let mut outputs = ledger().reserved.clone();
    outputs.push(output.to_owned());
    check(&outputs)
}

/// It is an error if one of `outputs` is an input, or if two of them are one file.
pub fn check(outputs: &[PathBuf]) -> Result<(), Diagnostic> {
    keep_inputs(&ledger().inputs, outputs)?;
    let mut destinations = BTreeMap::new();
    for output in outputs.iter().filter(|output| !is_stream(output)) {
        if let Some(earlier) = destinations.insert(destination(output), output) {
            let error = Diagnostic::error(format!("two outputs would go to `{}`", earlier.display()));
            return Err(with_alias(error, earlier, output).help("give each a name of its own"));
        }
    }
    Ok(())
}

/// Of several inputs at risk it names the first, which is the one that the user is likely to have typed.
fn keep_inputs(inputs: &[PathBuf], outputs: &[PathBuf]) -> Result<(), Diagnostic> {
    const HELP: &str = "choose another name or folder for the output";
    let output_over = |file: Handle| {
        outputs.iter().find(|output| regular_file(&destination(output)).is_some_and(|existing| existing == file))
    };
    for input in inputs {
        if let Some(output) = regular_file(input).and_then(output_over) {
            let error = Diagnostic::error(format!("this would overwrite `{}`, which is an input", input.display()));
            return Err(with_alias(error, input, output).help(HELP));
        }
    }
    if let Some(output) = Handle::stdin().ok().and_then(output_over) {
        let message = format!("this would overwrite `{}`, which is the standard input", output.display());
        return Err(Diagnostic::error(message).help(HELP));
    }
    Ok(())
}

fn with_alias(error: Diagnostic, named: &Path, output: &Path) -> Diagnostic {
    if named == output { error } else { error.note(format!("the output `{}` is the same file", output.display())) }
}

/// Only a regular file has contents to lose. Anything else is not even opened, since a pipe would wait for a writer.
fn regular_file(path: &Path) -> Option<Handle> {
    if path.is_file() { Handle::from_path(path).ok() } else { None }
}

/// Whether one output can follow another there, as in a pipe or `/dev/null`.
fn is_stream(path: &Path) -> bool {
    // `/dev/stdout` is appended to, even where it leads to a regular file.
    let is_descriptor = path.starts_with("/dev") && path.is_symlink();
    is_descriptor || path.metadata().is_ok_and(|found| !found.is_file())
}

/// The absolute path that writing to `path` reaches. Unlike [`fs::canonicalize`] it does not need the file or its
/// folders to exist: writing creates them, and `new/../p.mu` is then `p.mu`.
fn destination(path: &Path) -> PathBuf {
    let mut reached = fs::canonicalize(".").unwrap_or_default();
    follow(&mut reached, path, &mut 0);
    reached
}

fn follow(reached: &mut PathBuf, path: &Path, links: &mut u32) {
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir => _ = reached.pop(),
            Component::Prefix(_) | Component::RootDir | Component::Normal(_) => reached.push(component),
        }
        if *links < MAX_LINKS
            && let Ok(target) = fs::read_link(&reached)
        {
            *links += 1;
            reached.pop();
            follow(reached, &target, links);
        }
    }
}
