//! Rules on how the source is arranged.

use std::path::Path;

fn text_under(path: &Path) -> String {
    if !path.is_dir() {
        return std::fs::read_to_string(path.with_extension("rs")).unwrap();
    }
    let entries = std::fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path());
    let is_code = |path: &Path| path.is_dir() || path.extension().is_some_and(|ending| ending == "rs");
    entries.filter(|path| is_code(path)).map(|path| text_under(&path)).collect()
}

/// Each module imports only from those that `lib.rs` declares before it, so there is no circle.
#[test]
fn the_back_end_imports_one_way() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("backends/src");
    let library = text_under(&root.join("lib"));
    let declared = library.lines().filter_map(|line| line.trim_start_matches("pub ").strip_prefix("mod "));
    let modules = Vec::from_iter(declared.map(|rest| rest.trim_end_matches(';')));
    assert!(modules.contains(&"mir") && modules.contains(&"emit"), "{modules:?}");

    for (nth, module) in modules.iter().enumerate() {
        let text = text_under(&root.join(module));
        assert!(!text.contains("crate::{"), "`{module}` has a `use crate::{{..}}`, which this test cannot follow");
        for later in &modules[nth + 1..] {
            assert!(!text.contains(&format!("crate::{later}")), "`{module}` imports from `{later}`");
        }
    }
}

/// A crate without unit tests or examples in its documentation says so, which saves compiling it again.
#[test]
fn no_test_is_switched_off() {
    let folders = std::fs::read_dir(env!("CARGO_MANIFEST_DIR")).unwrap().map(|entry| entry.unwrap().path());
    let crates = Vec::from_iter(folders.filter(|folder| folder.join("Cargo.toml").exists()));
    assert!(!crates.is_empty());
    for folder in crates {
        let manifest = std::fs::read_to_string(folder.join("Cargo.toml")).unwrap();
        let code = text_under(&folder.join("src"));
        let has_example = code.lines().filter(|line| line.ends_with(" ```")).count() > code.matches("```text").count();
        assert!(!(manifest.contains("[lib]\ntest = false") && code.contains("#[test]")), "{}", folder.display());
        assert!(!(manifest.contains("doctest = false") && has_example), "{}", folder.display());
    }
    assert!(!text_under(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src/bin")).contains("#[test]"));
}
