//! Seeded boards: small CPUs like the home-made and textbook ones, each with an instruction set that it can run.
//!
//! The microcode is drawn first, and the instruction set is derived from what it does. So a solution exists, and its
//! length is known. The source binds only what the guest's programmer sees.

mod data_path;
mod description;
mod instruction_set;
mod microcode;
mod reference;
mod sequencer;
mod spelling;

use crate::machine::GOLDEN_GAMMA;
use data_path::DataPath;
use fastrand::Rng;
use microcode::Microcode;
use sequencer::{BoardSequencer, Layout};
use spelling::Style;

/// A machine, an emulator for it, and microcode that does what the emulator says.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GeneratedBoard {
    /// The machine, as a `.mach` file.
    pub description: String,
    /// The same hardware, spelt otherwise.
    pub respelt: String,
    /// The same with another ALU function, a spare register and a source of the constant 1.
    pub extended: String,
    /// The emulator, as a `.mu` file.
    pub source: String,
    /// The known microcode, as a `.uasm` file that assembles for all three descriptions.
    pub reference: String,
    /// For each arm of the `decode`, in order, the most words that the known microcode runs between the dispatch and
    /// the next fetch. A word that halts is counted. The last arm is `_`, which has 0 if it is `unreachable`.
    pub steps: Vec<usize>,
    /// The words of the known fetch, with its dispatch.
    pub fetch_steps: usize,
}

/// The same seed always gives the same board.
pub fn board(seed: u64) -> GeneratedBoard {
    let mut rng = Rng::with_seed(seed.wrapping_mul(GOLDEN_GAMMA));
    let mut path = DataPath::draw(&mut rng);
    let sequencer = BoardSequencer::draw(&mut rng);
    let microcode = Microcode::draw(&mut rng, &path, &sequencer);
    path.connect(&mut rng, microcode.words());
    let layout = Layout::new(&mut rng, &path, &sequencer, &microcode);

    let style = Style::draw(&mut rng);
    let describe = |path, style| description::text(seed, path, &sequencer, &layout, style);
    let extended = path.extended(&mut rng);
    GeneratedBoard {
        description: describe(&path, style),
        respelt: describe(&path, style.opposite()),
        extended: describe(&extended, style),
        source: instruction_set::source(&path, &microcode),
        reference: reference::text(&path, &layout),
        steps: layout.steps(&microcode),
        fetch_steps: microcode.fetch.len(),
    }
}

fn one_in(rng: &mut Rng, count: u32) -> bool {
    rng.u32(..count) == 0
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn boards() -> impl Iterator<Item = GeneratedBoard> {
        (0..200).map(board)
    }

    #[test]
    fn a_seed_fixes_the_board() {
        assert_eq!(board(7), board(7));
        assert_ne!(board(7).source, board(8).source);
    }

    #[test]
    fn the_three_descriptions_differ() {
        for board in boards() {
            assert_ne!(board.description, board.respelt);
            assert!(board.extended.contains("SPARE") && !board.description.contains("SPARE"));
        }
    }

    #[test]
    fn every_arm_has_a_length_and_one_halts() {
        for board in boards() {
            let opcodes = board.source.matches("\" => {").count();
            assert!((4..=12).contains(&opcodes), "{}", board.source);
            assert_eq!(board.steps.len(), opcodes + 1);
            assert_eq!(board.source.matches("halt;").count(), 1);
        }
    }

    #[test]
    fn the_source_binds_no_scratch_register() {
        for board in boards() {
            for scratch in ["IR", "MAR", "TA", "TB", "TR"] {
                assert!(!board.source.contains(scratch), "{}", board.source);
            }
        }
    }

    #[test]
    fn every_kind_occurs() {
        let text = String::from_iter(boards().map(|board| board.description + &board.source));
        let data_paths = ["field from_pc", "field driver", "field mar_from", "field load", "Data = u8", "Data = u16"];
        let parts = ["reg SP", "reg R:", "reg TR", "\nTB <-", "\nTR <-", "steered", "port", "handshake", "by_pc"];
        let sequencers = ["field restart", "here[2:0] ==", "if_clear", "target |", "prom", "field condition"];
        let halts = ["halt when", "halt at"];
        let sources = ["read(", "putc(", "if zf", "if !cf", "unreachable"];
        for mark in [&data_paths[..], &parts, &sequencers, &halts, &sources].concat() {
            assert!(text.contains(mark), "no board has `{mark}`");
        }
    }
}
