//! Which loops have rounds.

use wilkes_ir::Program;
use wilkes_ir::rounds::Rounds;

/// `blocks` are the exits of a procedure's blocks. One that starts with `+` first changes a variable.
fn rounds(blocks: &[&str]) -> Rounds {
    let mut text = "var n: u8\nproc main start\n".to_owned();
    for (nth, exit) in blocks.iter().enumerate() {
        text += &format!("block{nth}:\n");
        if exit.starts_with('+') {
            text += "    v: u8 = get n\n    w: u8 = not v\n    set n, w\n    c: u1 = slice v, 0\n";
        }
        text += &format!("    {}\n", exit.trim_start_matches('+'));
    }
    Rounds::of(&text.parse::<Program>().unwrap())
}

fn heads(blocks: &[&str]) -> Vec<u32> {
    let mut heads = Vec::from_iter(rounds(blocks).endless.iter().map(|head| head.as_u32()));
    heads.sort();
    heads
}

#[test]
fn a_loop_that_can_halt_has_none() {
    assert_eq!(heads(&["+branch c, block0, block1", "halt"]), []);
}

#[test]
fn only_the_outer_loop_has() {
    assert_eq!(heads(&["jump block1", "+jump block2", "+branch c, block2, block1"]), [1]);
}

#[test]
fn a_loop_that_prepares_for_another_has_none() {
    assert_eq!(heads(&["+branch c, block0, block1", "+jump block1"]), [1]);
}

#[test]
fn an_idle_loop_stands_for_a_halt_and_unreachable_for_nothing() {
    assert_eq!(heads(&["+branch c, block0, block1", "jump block1"]), [0, 1]);
    assert_eq!(heads(&["+branch c, block0, block1", "unreachable"]), [0]);
}

#[test]
fn opcodes_are_named_by_their_patterns() {
    let switch =
        "+switch v\n bits 0x00, 0xc0: block1\n bits 0x40, 0xc0: block2\n bits 0x80, 0xc0: block3\n default: block4";
    let emulator = rounds(&[switch, "jump block0", "unreachable", "halt", "jump block0"]).emulator.unwrap();
    let names = Vec::from_iter(emulator.opcodes.iter().map(|opcode| &*opcode.name));
    assert_eq!(names, ["00-- ----", "10-- ----", "11-- ----"]);
}
