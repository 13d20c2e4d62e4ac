//! The commands of the manual, run in order in a folder that has the examples.
//!
//! A block headed `LANGUAGE FILE.ENDING` is written to that file. In a `console` block, `$ ` starts a command, and the
//! lines up to the next are what it prints; `...` stands for any lines. In an `sh` block, each `wilkes` command must
//! succeed, unless a comment says how long it `takes`. `UPDATE_EXPECT=1` fills in the outputs that have no `...`.

use crate::Folder;
use std::path::Path;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn copy_tree(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in std::fs::read_dir(from).unwrap().map(Result::unwrap) {
        match entry.path().is_dir() {
            true => copy_tree(&entry.path(), &to.join(entry.file_name())),
            false => drop(std::fs::copy(entry.path(), to.join(entry.file_name())).unwrap()),
        }
    }
}

/// Whether it succeeded, and both its outputs.
fn shell(folder: &Folder, command: &str) -> (bool, String) {
    let bin = Path::new(env!("CARGO_BIN_EXE_wilkes")).parent().unwrap();
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", &format!("PATH=\"$0:$PATH\"; exec 2>&1; {command}")]).arg(bin).current_dir(folder.path(""));
    let output = shell.output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    // A slow host shows the progress of a proof.
    let is_lasting = |line: &&str| !line.starts_with("proving: ");
    (
        output.status.success(),
        text.trim_end().lines().filter(is_lasting).map(|line| format!("{}\n", line.trim_end())).collect(),
    )
}

fn fits(expected: &[&str], printed: &[&str]) -> bool {
    match expected {
        [] => printed.is_empty(),
        ["...", rest @ ..] => (0..=printed.len()).any(|skipped| fits(rest, &printed[skipped..])),
        [line, rest @ ..] => printed.first() == Some(line) && fits(rest, &printed[1..]),
    }
}

/// The block as it should be.
fn converse(folder: &Folder, block: &str) -> String {
    let exchange = |exchange: &str| {
        let (command, expected) = exchange.split_once('\n').unwrap_or((exchange, ""));
        let ((succeeded, printed), lines) = (shell(folder, command), Vec::from_iter(expected.lines()));
        assert!(succeeded != printed.contains("error: "), "{command}\n{printed}");
        let is_right = fits(&lines, &Vec::from_iter(printed.lines()));
        assert!(is_right || !lines.contains(&"..."), "{command}\n{printed}");
        format!(
            "$ {command}\n{}",
            if is_right { lines.iter().map(|line| format!("{line}\n")).collect() } else { printed }
        )
    };
    block.strip_prefix("$ ").unwrap().split("\n$ ").map(exchange).collect()
}

/// Returns how many blocks had commands.
fn follow(page: &str) -> usize {
    let (folder, path) = (Folder::with(""), Path::new(ROOT).join(page));
    copy_tree(&Path::new(ROOT).join("examples"), &folder.path("examples"));
    let text = std::fs::read_to_string(&path).unwrap().replace('\r', "");
    let (mut parts, mut blocks) = (Vec::from_iter(text.split("```").map(String::from)), 0);
    for part in parts.iter_mut().skip(1).step_by(2) {
        let (heading, body) = part.split_once('\n').unwrap();
        match heading.split_once(' ') {
            Some((_, name)) if name.contains('.') => folder.write(name, body),
            None if heading == "console" => {
                (*part, blocks) = (format!("console\n{}", converse(&folder, body)), blocks + 1)
            }
            None if heading == "sh" => {
                for command in body.lines().filter(|line| line.starts_with("wilkes ") && !line.contains("# takes ")) {
                    let (succeeded, printed) = shell(&folder, command);
                    assert!(succeeded, "{page}: {command}\n{printed}");
                }
                blocks += usize::from(body.contains("wilkes "));
            }
            _ => {}
        }
    }
    expect_test::expect_file![path].assert_eq(&parts.join("```"));
    blocks
}

#[test]
#[ignore = "takes half a minute or more"]
fn long_the_tutorial_on_a_new_machine() {
    assert!(follow("docs/tutorial-machine.md") > 5);
}

#[test]
fn the_tutorial_on_an_emulator() {
    assert!(follow("docs/tutorial-emulator.md") > 4);
}

#[test]
fn the_readme() {
    assert!(follow("README.md") > 0);
}

#[test]
#[ignore = "takes half a minute or more"]
fn long_the_references() {
    let names = std::fs::read_dir(Path::new(ROOT).join("docs")).unwrap().map(|entry| entry.unwrap().file_name());
    let names = names.map(|name| name.into_string().unwrap());
    let pages = names.filter(|name| name.ends_with(".md") && !name.starts_with("tutorial"));
    assert!(pages.map(|name| follow(&format!("docs/{name}"))).sum::<usize>() > 8);
}
