//! Machines and programs that should not be refused, or only for a true reason. They are in `cases/refusals` of the
//! folder that WILKES_SHARED names.

use crate::Folder;
use std::path::Path;

/// Each case, its exit status, and what it must say.
const CASES: &[(&str, i32, &str)] = &[
    ("added-branch", 0, ": 19 of 256 words"),
    // The board without the added file takes as many words.
    ("added-register-file", 0, ": 332 of"),
    ("am9080a-add-with-carry", 0, "checked against the source"),
    ("automatic-wait-refused", 0, "no difference"),
    ("cat-false-in-description", 0, "no errors"),
    ("conditional-pc-load", 0, ": 4 of"),
    ("dispatch-on-high-bits", 0, ": 6 of"),
    ("dispatch-on-ir-top-bits", 0, ": 6 of"),
    ("dispatch-on-two-fields", 0, "dispatch on IR[13:12], IR[1:0]"),
    ("eater-subtract", 0, ": 3 of"),
    ("file-indexed-by-ir-fields", 0, ": 4 of"),
    ("halt-on-pc-hides-memory", 1, "`halt when` does not hold"),
    ("halt-on-two-lines", 0, ": 3 of"),
    ("hardwired-zero-register", 0, ": 4 of"),
    ("latches-without-enable", 0, ": 4 of"),
    ("mux-steered-by-ir", 0, ": 2 of"),
    ("named-fields-of-ir", 0, "no difference"),
    ("port-on-shared-bus", 0, "no errors"),
    ("spin-then-jump", 0, ": 6 of"),
    ("step-counter", 0, "4 of 4 handlers"),
    ("steps-optimised-away", 0, ": 5 of"),
    ("store-too-small-wrong-reason", 1, "the program takes 44 words, but the control store of `nano` has 32"),
    ("two-cycle-write", 0, ": 3 of"),
    ("wide-cat-binding", 0, "no difference"),
];

#[test]
#[ignore = "needs WILKES_SHARED"]
fn shared_cases_build_or_are_refused_truly() {
    for &(name, status, text) in CASES {
        let folder = Folder::with("");
        folder.add_files(&Path::new(&std::env::var("WILKES_SHARED").unwrap()).join("cases/refusals").join(name));
        let command = folder.read("cmd").replace("\"$PROJECT\"", env!("CARGO_MANIFEST_DIR"));
        let outcome = folder.wilkes(command.trim().strip_prefix("wilkes ").unwrap()).exits(status, &[]);
        assert!(outcome.stderr.contains(text) || outcome.text().contains(text), "{name}: {}", outcome.stderr);
    }
}
