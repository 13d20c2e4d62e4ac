//! `wilkes compare`, and what `build` emits about compaction.

use crate::Folder;

const MIX: &str = "var a: u16; var b: u16; var c: u16; memory m: u16[65536];
    proc main() { for i in 0..5 as u8 { c = m[a] + m[b]; m[c] = a ^ b; a = b + 3; } }";

#[test]
fn the_three_forms_have_a_row_for_each_strategy() {
    let folder = Folder::with(MIX);
    let table = folder.wilkes("compare p.mu -m am2900 --set a=1 --stats s.json").ok();
    let stats = folder.stats();
    let rows = stats["strategies"].as_array().unwrap();
    let names: Vec<&str> = rows.iter().map(|row| row["name"].as_str().unwrap()).collect();
    assert_eq!(names, ["none", "fcfs", "critical-path", "yau", "wood", "list", "branch-and-bound", "ilp", "sat"]);
    assert!(names.iter().all(|name| table.text().lines().any(|line| line.starts_with(name))));
    let (none, sat) = (&rows[0], &rows[8]);
    assert_eq!(
        (&sat["block_words"], &sat["proved"], &none["proved"]),
        (&stats["lower_bound"], &true.into(), &false.into())
    );
    assert!(
        ["words", "cycles", "block_words"].iter().all(|key| sat[key].as_u64().unwrap() < none[key].as_u64().unwrap())
    );

    let json = folder.wilkes("compare p.mu -m am2900 --set a=1 --strategy sat --format json").ok();
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(json.text()).unwrap()["strategies"][0]["cycles"],
        sat["cycles"]
    );
    let csv = folder.wilkes("compare p.mu -m am2900 --set a=1 --strategy yau,sat --format csv").ok();
    let lines: Vec<&str> = csv.text().lines().collect();
    assert!(lines.len() == 3 && lines[0].starts_with("name,words,cycles,"));
    assert!(lines[2].starts_with(&format!("sat,{},{},", sat["words"], sat["cycles"])));

    folder.wilkes("run p.mu -m am2900 --set a=1 --stats s.json").ok();
    assert_eq!((&folder.stats()["words"], &folder.stats()["cycles"]), (&sat["words"], &sat["cycles"]));
}

#[test]
fn one_block_is_shown_side_by_side_and_written_for_other_tools() {
    let folder = Folder::with(MIX);
    let lp = folder.wilkes("build p.mu -m am2900 --emit lp").ok();
    let block = lp.text().lines().next().unwrap().trim_start_matches("\\ ");
    assert!(lp.text().contains("Minimize") && lp.text().ends_with("End\n"));
    assert!(
        folder.wilkes(&format!("build p.mu -m am2900 --emit dimacs --block {block}")).ok().text().contains("\np cnf ")
    );
    let dot = folder.wilkes(&format!("build p.mu -m am2900 --emit dot --block {block}")).ok();
    assert!(
        dot.text().starts_with("digraph") && dot.text().matches("subgraph").count() == 1 && dot.text().contains(" -> ")
    );

    let shown = folder.wilkes(&format!("compare p.mu -m am2900 --strategy none,sat --block {block}")).ok();
    let totals: Vec<&str> = shown.text().lines().last().unwrap().split_whitespace().collect();
    assert!(
        matches!(totals[..], ["total", none, sat, "tightest"] if none.parse::<u32>().unwrap() > sat.parse().unwrap()),
        "{totals:?}"
    );
    folder.wilkes("compare p.mu -m am2900 --block 999").exits(1, &["no block 999"]);
}

#[test]
fn a_row_that_cannot_be_verified_or_placed_is_not_printed() {
    let endless = Folder::with("var a: u16; proc main() { while a | 1 != 0 { a += 1; } }")
        .wilkes("compare p.mu -m am2900 --max-steps 100");
    assert_eq!(endless.exits(1, &["nothing was compared"]).text(), "");

    let folder =
        Folder::with("var a: u8; proc main() { if a == 0 { putc(a + 1); putc(7); } else { putc(2); putc(7); } }");
    folder.wilkes("compare p.mu -m tiny.mach --strategy sat --stats s.json").ok();
    let ran = folder.wilkes(&format!("compare p.mu -m tiny.mach --param size={}", folder.stats()["words"]));
    assert!(!ran.exits(0, &["`none` has no row: the program takes"]).text().contains("\nnone"));
}

#[test]
fn wrong_usage_names_the_choices() {
    let folder = Folder::with(MIX);
    folder.wilkes("build p.mu -m am2900 --global fil").exits(2, &["`fil` is not", "superblock"]);
    folder.wilkes("build p.mu -m am2900 --set a=1").exits(2, &["only with `--train`"]);
    folder.wilkes("build p.mu -m am2900 --set a=1 --train --global all,no-outline").ok();
    folder.wilkes("build p.mu -m am2900 --set x=1 --train").exits(1, &["nothing called `x`"]);
}

/// Prints a letter for each opcode, by way of a dispatch.
fn decoder(third_arm: &str) -> String {
    let arms: String = (3..9).map(|case| format!("{case} => {{ putc({}); }}", 62 + case * case)).collect();
    format!(
        "memory mem: u8[64] @ main; var pc: u16 @ R0; var spare: u16 @ R1;
        proc main() {{ loop {{ let opcode = mem[pc]; pc += 1;
            match opcode {{ 0 => {{ halt; }} 1 => {{ putc('a'); }} 2 => {{ {third_arm} }} {arms} _ => {{ }} }} }} }}"
    )
}

#[test]
fn another_image_is_compared_in_all_and_by_entry_with_the_worst_first() {
    let folder = Folder::with(&decoder("putc('b'); spare = spare * spare;"));
    folder.write("rival.mu", decoder("putc('b');"));
    folder.write("code.bin", [1, 2, 1, 2, 2, 3, 1, 0]);
    folder.wilkes("build rival.mu -m am2900").ok();
    let state = "-m am2900 --load mem=code.bin --set spare=3 --stats s.json";
    let table = folder.wilkes(&format!("compare p.mu --against rival.img {state}")).ok();
    let stats = folder.stats();
    let rows = stats["entries"].as_array().unwrap();
    assert_eq!((rows.len(), &rows[0]["entry"], &rows[0]["runs"]), (3, &2.into(), &3.into()));
    assert!(["cycles", "words"].iter().all(|key| rows[0][key].as_u64() > rows[0][format!("against_{key}")].as_u64()));
    assert!(table.text().lines().find(|line| line.starts_with("0x")).unwrap().starts_with("0x02"));

    for (file, prefix) in [("p.mu", ""), ("rival.img", "against_")] {
        folder.wilkes(&format!("run {file} {state}")).ok();
        assert!(["words", "cycles"].iter().all(|key| folder.stats()[key] == stats[format!("{prefix}{key}")]), "{file}");
    }
}

#[test]
fn an_image_that_prints_something_else_is_no_rival() {
    let folder = Folder::with(&decoder("putc('b');"));
    folder.write("rival.mu", decoder("putc('x');"));
    folder.write("code.bin", [1, 2, 0]);
    folder.wilkes("build rival.mu -m am2900").ok();
    folder
        .wilkes("compare p.mu -m am2900 --against rival.img --load mem=code.bin")
        .exits(1, &["from byte 1 on", "\"x\""]);
}
