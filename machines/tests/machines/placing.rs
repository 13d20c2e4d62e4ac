//! The assembler's placing of the targets that a jump cannot reach.

use crate::asm::assembled;
use crate::{bundled, load};
use wilkes_machines::image::Image;
use wilkes_machines::{Machine, Node};

fn on_mic1(text: &str) -> Image {
    assembled(&bundled("mic1"), text).unwrap_or_else(|errors| panic!("{errors}"))
}

/// The lines of the words that the word at `address` goes to, if its test holds and if it does not.
fn successors(image: &Image, address: u32) -> [u32; 2] {
    let word = image.words[&address];
    let no = word.get(27, 9) as u32;
    let yes = if word.get(24, 2) == 0 { no } else { no | 0x100 };
    [yes, no].map(|target| image.lines[&target][0].line)
}

#[test]
fn the_two_sides_of_a_branch_are_paired() {
    let image =
        on_mic1("top: TOS <- TOS - 1, if TOS - 1 == 0 goto done else more; more: H <- H + 1, goto top; done: halt;");
    assert_eq!((image.labels["more"], image.labels["done"], image.words.len()), (1, 0x101, 3));
}

#[test]
fn a_word_that_must_stay_is_copied() {
    for fixing in ["org 7; done: halt;", "done: halt; next_address = done;"] {
        let image = on_mic1(&format!("if H == 0 goto done;\nH <- 1, goto 0;\n{fixing}"));
        assert!(image.labels["done"] <= 7, "{fixing}");
        assert_eq!(successors(&image, 0), [3, 2], "{fixing}");
    }
}

#[test]
fn nothing_moves_to_an_empty_address_that_a_word_goes_to() {
    let image = on_mic1("if H == 0 goto done else more; more: goto 0x101; done: halt;");
    assert!(!image.words.contains_key(&0x101) && image.labels["done"] == image.labels["more"] + 0x100);
}

#[test]
fn a_jump_that_is_confined_to_rows_gets_a_target_that_it_reaches() {
    let machine = bundled("intel3000");
    let image = assembled(&machine, "goto far; org 0x37; halt; far: halt;").unwrap();
    let effects = machine.effects(&mut machine.exprs.clone(), image.words[&0], 0);
    let far = image.labels["far"];
    assert_eq!(effects, [if far < 10 { format!("goto {far}") } else { format!("goto {far:#X}") }]);
}

#[test]
fn only_the_true_error_is_reported() {
    let errors = assembled(&bundled("mic1"), "if H == 0 goto a else b; a: halt; b: H <- H * H;").unwrap_err();
    assert!(errors.contains("makes this transfer") && errors.matches("error:").count() == 1, "{errors}");
}

/// With more than 256 words, some must make way. Some words are the target of several branches.
#[test]
fn a_large_program_keeps_its_graph() {
    const LINES: u32 = 320;
    let mut rng = fastrand::Rng::with_seed(1);
    let mut text = String::new();
    let mut wanted = Vec::new();
    for line in 1..=LINES {
        let [a, b] = [(); 2].map(|()| rng.u32(1..=LINES));
        let (jump, targets) = match rng.u32(..16) {
            _ if line == LINES => (format!(", goto l{a}"), [a, a]),
            0 => (format!(", if H == 0 goto l{a} else l{b}"), [a, b]),
            1 => (format!(", if TOS == 0 goto l{a}"), [a, line + 1]),
            2 | 3 => (format!(", goto l{a}"), [a, a]),
            _ => (String::new(), [line + 1; 2]),
        };
        text += &format!("l{line}: fetch{jump};\n");
        wanted.push(targets);
    }
    let image = on_mic1(&text);
    assert_eq!(image.labels["l1"], 0);
    for (&address, lines) in &image.lines {
        // A word that stands for the one at the halt's address only goes there.
        if lines[0].line == 0x100 && address != 0xFF {
            assert_eq!(successors(&image, address), [0x100; 2]);
            continue;
        }
        assert_eq!(successors(&image, address), wanted[lines[0].line as usize - 1], "{address:#X}");
    }
    assert!(image.words.len() < LINES as usize + 40, "{}", image.words.len());
}

/// The lines that each word of an `intel3000` image goes to: both if it branches on `mcu.C`.
fn lines_reached_on_intel3000(machine: &Machine, image: &Image, address: u32) -> Vec<u32> {
    let mut exprs = machine.exprs.clone();
    let next = exprs.specialise(machine.next, image.words[&address], address, &mut Default::default());
    let line_if = |flag: u64| {
        let target = exprs.substitute(next, &mut Default::default(), &mut |exprs, part| {
            matches!(exprs.node(part), Node::Read { .. }).then(|| exprs.constant(flag, exprs.width(part)))
        });
        image.lines[&(exprs.as_const(target).unwrap() as u32)][0].line
    };
    [1, 0].map(line_if).into()
}

/// No word at the end of a row can go on to the next address, and the sides of a branch are in two columns of its own row group.
#[test]
fn a_program_for_rows_and_columns_needs_no_org() {
    const LINES: u32 = 100;
    let mut rng = fastrand::Rng::with_seed(2);
    let mut text = String::new();
    let mut wanted = Vec::new();
    for line in 1..=LINES {
        let a = rng.u32(1..=LINES);
        let (word, targets) = match rng.u32(..8) {
            _ if line == LINES => ("goto l1".to_owned(), [1, 1]),
            0 => (format!("if mcu.C goto l{a}"), [a, line + 1]),
            1 => (format!("goto l{a}"), [a, a]),
            _ => ("nop".to_owned(), [line + 1; 2]),
        };
        text += &format!("l{line}: {word};\n");
        wanted.push(targets);
    }
    let machine = bundled("intel3000");
    let image = assembled(&machine, &text).unwrap_or_else(|errors| panic!("{errors}"));
    for (&address, lines) in &image.lines {
        let reached = lines_reached_on_intel3000(&machine, &image, address);
        assert_eq!(reached, wanted[lines[0].line as usize - 1], "{address:#X}");
    }
    assert!(image.words.len() < LINES as usize + 10, "{}", image.words.len());
}

/// The branch goes on by a counter, so it cannot name that address, and reaches only its own page of four words.
#[test]
fn a_branch_that_goes_on_by_a_counter_keeps_its_neighbour() {
    let description =
        "store 16 words of 8 bits; field how: 1:0 = on { on, jump, near }; field t: 5:2 = 0; field up: 6 = 0;
        reg F: bool; reg UPC: u4; reset UPC = 1; when up { F <- !F; }
        wire to: u4 = match how { jump => t, near => if F { cat(here[3:2], t[1:0]) } else { UPC }, _ => UPC };
        UPC <- to + 1; next = to;";
    let text = "top: if F goto far; after: up; up; up; up; far: up, goto top;";
    let image = assembled(&load(description).0, text).unwrap_or_else(|errors| panic!("{errors}"));
    assert!(image.labels["after"] == 1 && image.labels["far"] < 4 && image.words.len() == 6, "{:?}", image.labels);
}
