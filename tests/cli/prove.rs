use crate::Folder;

const COUNT: &str = "var a: u16;\nmemory m: u8[8];\nproc main() {\n    while getc() == 'x' { a += m[3] as u16; }\n}\n";

/// A folder with `source` as `p.mu`, and the image of `compiled` as `q.img`.
fn with_image(source: &str, compiled: &str) -> Folder {
    let folder = Folder::with(source);
    folder.write("q.mu", compiled);
    folder.wilkes("build q.mu -m am2900").ok();
    folder
}

#[test]
fn a_right_image_is_proved() {
    let folder = with_image(COUNT, COUNT);
    for image in ["", "--image q.img"] {
        folder.wilkes(&format!("prove p.mu -m am2900 {image} --stats s.json")).exits(0, &["proved"]);
        assert_eq!((&folder.stats()["proved"], &folder.stats()["verdict"]), (&true.into(), &"proved".into()));
    }
}

#[test]
fn run_reproduces_a_counterexample() {
    let folder = with_image(COUNT, &COUNT.replace("a +=", "if a == 0xBEEF && m[5] == 77 { a = 1; } a +="));
    let ran = folder.wilkes("prove p.mu -m am2900 --image q.img --stats s.json").exits(1, &["`a` differs"]);
    assert_eq!((&folder.stats()["proved"], &folder.stats()["verdict"]), (&false.into(), &"refuted".into()));

    let [source, image] = reproduced(&folder, &ran);
    assert!(source.starts_with("a = 0xBEEF") && image.starts_with("a = 0x0001"), "{source}{image}");
}

#[test]
fn it_does_so_on_an_image_without_symbols() {
    let folder = Folder::with("var a: u16 @ R1; proc main() { if a != 0xBEEF { a += 1; } }");
    folder.write("q.uasm", "R[1] <- R[1] + 1; halt;");
    folder.wilkes("asm q.uasm -m am2900").exits(1, &["say which: alu.R, "]);
    folder.write("q.uasm", "alu.R[1] <- alu.R[1] + 1; halt;");
    let [source, image] = reproduced(&folder, &folder.wilkes("prove p.mu -m am2900 --image q.uasm").exits(1, &[]));
    assert!(source.starts_with("a = 0xBEEF") && image.starts_with("@alu.R[1] = 0xBEF0"), "{source}{image}");
}

/// What the two commands of a counterexample print.
pub fn reproduced(folder: &Folder, ran: &crate::Ran) -> [String; 2] {
    ["the source:", "the image:"].map(|label| {
        let line = ran.stderr.split(label).nth(1).unwrap().lines().next().unwrap();
        let path = std::path::Path::new(env!("CARGO_BIN_EXE_wilkes")).parent().unwrap();
        let mut shell = std::process::Command::new("/bin/sh");
        let output = shell.args(["-c", line]).env("PATH", path).current_dir(folder.path("")).output().unwrap();
        let told = String::from_utf8(output.stderr).unwrap();
        // A loop that never ends is stopped where the difference shows.
        assert!(output.status.success() || line.contains("--max-cycles") && told.contains("has not halted"), "{line}");
        told
    })
}

#[test]
fn unknown_exits_with_3_and_names_the_piece() {
    let source = "var a: u32 = 0;\nproc main() {\n    while getc() != 0 { a += 1; }\n}\n";
    let folder = with_image(source, &source.replace("a += 1;", "a += 1; if a == 0x12345678 { a = 0; }"));
    let arguments = "prove p.mu -m am2900 --image q.img --proof-effort 2 --stats s.json";
    folder
        .wilkes(arguments)
        .exits(3, &["unknown: the piece from microaddress", "3 │     while getc()", "the piece starts here"]);
    assert_eq!((&folder.stats()["proved"], &folder.stats()["verdict"]), (&false.into(), &"unknown".into()));
}
