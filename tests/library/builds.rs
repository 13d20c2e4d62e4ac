//! The examples, each compiled once for all the tests that ask for it.
//!
//! An image is also kept on disk, so that the ignored tests, which run in another process, find it. Its name is a hash
//! of all that decides it: this very program, which holds the compiler and the machines, and the example's IR.

use crate::runner::{Emulator, INTERPRETER};
use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, Mutex, OnceLock};
use wilkes::{Goal, Image, Machine, Options, Program, Session};

pub struct Built {
    pub machine: Machine,
    pub source: Program,
    pub image: Image,
}

pub fn example_path(example: &str) -> String {
    format!("{}/examples/{example}", env!("CARGO_MANIFEST_DIR"))
}

/// What `make` gave when `key` was first asked for.
fn once<T>(made: &Memo<T>, key: &str, make: impl FnOnce() -> T) -> &'static T {
    let cell = *made.lock().unwrap().entry(key.to_owned()).or_insert_with(|| Box::leak(Box::default()));
    cell.get_or_init(make)
}

type Memo<T> = Mutex<BTreeMap<String, &'static OnceLock<T>>>;

/// A file under `examples/`, compiled for a bundled machine with the default options but for the goal.
pub fn built(example: &str, machine: &str, goal: Goal) -> &'static Built {
    static BUILDS: Memo<Built> = Mutex::new(BTreeMap::new());
    let key = format!("{example} {machine} {goal:?}");
    once(&BUILDS, &key, || {
        let mut session = Session::default();
        let path = example_path(example);
        let machine = session.machine(machine, &[]).unwrap();
        let source = session.program(&path, Some(&machine)).unwrap();
        let kept = FOLDER.join(format!("{:016x}.img", hash((&key, format!("{source:?}")))));
        if !kept.exists() {
            let build = session.compile(&path, &machine, &Options { goal, ..Options::default() }, &mut |_, _| {});
            let build = build.unwrap_or_else(|errors| panic!("{}", session.render(&errors.0)));
            let file = tempfile::NamedTempFile::new_in(&*FOLDER).unwrap();
            std::fs::write(&file, build.compiled.image.to_text()).unwrap();
            file.persist(&kept).unwrap();
        }
        let image = session.image(kept.to_str().unwrap(), &machine).unwrap();
        Built { machine, source, image }
    })
}

/// The default build of `examples/NAME/NAME.mu`, or its source.
pub fn emulator(name: &str, host: &str) -> &'static Emulator {
    static EMULATORS: Memo<Emulator> = Mutex::new(BTreeMap::new());
    let example = format!("{name}/{name}.mu");
    once(&EMULATORS, &format!("{name} {host}"), || {
        if host == INTERPRETER {
            return Emulator::Source(Session::default().program(&example_path(&example), None).unwrap());
        }
        let Built { machine, image, .. } = built(&example, host, Goal::Speed);
        Emulator::Compiled(Box::new(machine.clone()), Box::new(image.clone()))
    })
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// The folder for the images of this program. Those of earlier programs are removed.
static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
    let program = std::env::current_exe().and_then(std::fs::metadata).unwrap();
    let all = Path::new(env!("CARGO_TARGET_TMPDIR")).join("images");
    let own = all.join(format!("{:016x}", hash((program.len(), program.modified().unwrap()))));
    std::fs::create_dir_all(&own).unwrap();
    for other in std::fs::read_dir(all).unwrap().map(|entry| entry.unwrap().path()).filter(|path| *path != own) {
        // Another process may be removing it too.
        let _ = std::fs::remove_dir_all(other);
    }
    own
});
