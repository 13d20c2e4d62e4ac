//! Holds the public API of `wilkes`, which is read from the sources.
//!
//! `released.txt` lists what has been released, and no line may leave it. `added.txt` lists what has been exported since,
//! so that each addition shows in a diff. A new item that is `#[doc(hidden)]` is in neither.

mod crates;
mod surface;

use std::collections::BTreeSet;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::path::Path;
use std::sync::LazyLock;
use wilkes::{compaction, ir};

const WORKSPACE: &str = env!("CARGO_MANIFEST_DIR");
const RELEASED: &str = include_str!("released.txt");

static EXPORTED: LazyLock<BTreeSet<String>> =
    LazyLock::new(|| surface::surface(&crates::Crates::read(Path::new(WORKSPACE))));

#[test]
fn all_that_was_released_is_still_exported() {
    let lost: Vec<&str> = RELEASED.lines().filter(|line| !EXPORTED.contains(*line)).collect();
    assert!(lost.is_empty(), "these were released, and are gone or changed:\n{}", lost.join("\n"));
}

#[test]
fn nothing_is_exported_by_accident() {
    let released: BTreeSet<&str> = RELEASED.lines().collect();
    let is_added = |line: &&String| !line.starts_with(surface::HIDDEN) && !released.contains(line.as_str());
    let added: String = EXPORTED.iter().filter(is_added).map(|line| format!("{line}\n")).collect();
    // Hide what is not meant to be public before you refresh this.
    expect_test::expect_file!["added.txt"].assert_eq(&added);
}

/// The sources do not show what the compiler and macros implement, so these are checked when this file is compiled.
const _: () = {
    const fn is_shared_by_threads<T: Send + Sync>() {}
    is_shared_by_threads::<(wilkes::Build, wilkes::Errors, wilkes::Image, wilkes::Machine, wilkes::Options)>();
    is_shared_by_threads::<(compaction::Problem, compaction::Solution)>();

    const fn is_entity<T: Copy + Debug + Display + Hash + Ord>() {}
    is_entity::<ir::Var>();
    is_entity::<ir::Mem>();
    is_entity::<ir::Port>();
    is_entity::<ir::Value>();
    is_entity::<ir::Block>();
    is_entity::<ir::Proc>();
};
