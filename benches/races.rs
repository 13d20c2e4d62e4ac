//! Prints the three races against published microcode as a table.
//!
//! Run it with `WILKES_GUESTS=FOLDER cargo bench --bench races`. `docs/races.md` has the method.

#[path = "../tests/common/contests.rs"]
mod contests;
#[allow(dead_code, reason = "only the guests are needed here")]
#[path = "../tests/common/oracle.rs"]
mod oracle;

use wilkes::Goal;

const GOALS: [(Goal, &str); 2] = [(Goal::Speed, "speed"), (Goal::Size, "size")];

/// A figure's name, the hand code's count, and the compiled code's.
type Figure = (&'static str, u64, u64);

fn main() {
    println!("| Race | Figure | Hand code | `-O {}` | Ratio | `-O {}` | Ratio |", GOALS[0].1, GOALS[1].1);
    println!("| --- | --- | ---: | ---: | ---: | ---: | ---: |");
    for (name, race) in [("8080", i8080 as fn(Goal) -> Vec<Figure>), ("IJVM", ijvm)] {
        let [fast, small] = GOALS.map(|goal| race(goal.0));
        for (&(figure, hand, fast), &(_, _, small)) in fast.iter().zip(&small) {
            println!("| {name} | {figure} | {hand} | {} | {} |", with_ratio(fast, hand), with_ratio(small, hand));
        }
    }

    println!("\n| Source | Hand words | Words | Ratio | Hand cycles | Most cycles | Ratio |");
    println!("| --- | ---: | ---: | ---: | ---: | ---: | ---: |");
    let routines = [
        ("normalise", contests::normalised as fn(u64) -> u64, [2, 2]),
        ("popcount", contests::ones, [7, 38]),
        ("popcount_unrolled", contests::ones, [7, 38]),
    ];
    for (name, meaning, hand) in routines {
        let [words, cycles] = contests::routine(name, meaning);
        println!(
            "| `{name}.mu` | {} | {} | {} | {} |",
            hand[0],
            with_ratio(words, hand[0]),
            hand[1],
            with_ratio(cycles, hand[1])
        );
    }
}

fn with_ratio(compiled: u64, hand: u64) -> String {
    format!("{compiled} | {:.2}", compiled as f64 / hand as f64)
}

/// Names on standard error the opcodes whose slowest case, built for speed, is slower than the hand code's.
fn losses(goal: Goal, race: &str, opcodes: impl Iterator<Item = (u64, u64, u64)>) {
    let slower = opcodes.filter(|(_, compiled, hand)| compiled > hand);
    let slower = Vec::from_iter(slower.map(|(opcode, compiled, hand)| format!("{opcode:02X} ({compiled} to {hand})")));
    if goal == Goal::Speed {
        eprintln!("{race} is slower on: {}", slower.join(", "));
    }
}

fn i8080(goal: Goal) -> Vec<Figure> {
    let entrant = contests::Entrant::new(
        &contests::example("i8080/am9080a.mu"),
        "am9080a",
        goal,
        wilkes::Options::default().effort,
    );
    let test = contests::diagnostic(&entrant, "TST8080.COM", "CPU IS OPERATIONAL");
    let preliminary = contests::diagnostic(&entrant, "8080PRE.COM", "tests complete");
    let ranges = contests::cycles_by_opcode(&entrant);
    losses(goal, "8080", ranges[0].iter().map(|(opcode, range)| (*opcode, range[1], ranges[1][opcode][1])));
    let [compiled, hand] = ranges.map(|ranges| contests::sums(&ranges));
    vec![
        ("words", 339, entrant.words() as u64),
        ("cycles on TST8080", test[1].cycles, test[0].cycles),
        ("cycles on 8080PRE", preliminary[1].cycles, preliminary[0].cycles),
        ("sum of each opcode's fewest cycles", hand[0], compiled[0]),
        ("sum of each opcode's most cycles", hand[1], compiled[1]),
    ]
}

fn ijvm(goal: Goal) -> Vec<Figure> {
    let entrant = contests::ijvm(goal);
    let test = contests::ijvm_program(&entrant, "ijvmtest.ijvm", b"", "OK");
    let calculator = contests::ijvm_program(&entrant, "SimpleCalc.ijvm", b"8!?.", "40320");
    losses(
        goal,
        "IJVM",
        test[0].entries.iter().map(|(opcode, entry)| (*opcode, entry.most, test[1].entries[opcode].most)),
    );
    vec![
        ("words of the textbook's instructions", 112, contests::textbook_words(goal) as u64),
        ("words with IN, OUT, ERR and HALT", test[1].words as u64, test[0].words as u64),
        ("cycles on ijvmtest", test[1].cycles, test[0].cycles),
        ("cycles on SimpleCalc", calculator[1].cycles, calculator[0].cycles),
    ]
}
