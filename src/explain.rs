//! Messages for runs that end without a halt: what happened, after how long, and where in the source.

use wilkes_ir as ir;
use wilkes_machines::image::Image;
use wilkes_sim::{Simulator, Stop};
use wilkes_syntax::Diagnostic;

/// A word's address, with the source lines that it works for.
pub(crate) fn word_at(image: &Image, address: u32) -> String {
    let lines = image.lines.get(&address).into_iter().flatten();
    let lines: Vec<String> = lines.map(|line| format!("{}:{}", line.file, line.line)).collect();
    if lines.is_empty() {
        format!("microaddress {address:#05X}")
    } else {
        format!("microaddress {address:#05X} ({})", lines.join(", "))
    }
}

/// Why the simulator, which holds `image`, has stopped; `None` if it halted.
pub fn explain_simulator(simulator: &Simulator, image: &Image, stop: Stop) -> Option<Diagnostic> {
    let cycles = simulator.cycles();
    let ran_away = |address: Option<u32>| {
        let what = stop.describe(simulator.machine());
        let error = Diagnostic::error(format!("the microprogram ran away after {cycles} cycles: {what}"));
        match address {
            Some(address) => error.note(format!("the last word is at {}", word_at(image, address))),
            None => error,
        }
    };
    let stopped = |message: String| before_next_word(simulator, image, message);
    let cause = "compiled code does this only if the source indexes out of range or reaches `unreachable`; \
        `wilkes run --interpret` shows where";
    Some(match stop {
        Stop::Halted => return None,
        Stop::CycleLimit => stopped(format!("the machine has not halted after {cycles} cycles"))
            .help("if it needs longer, raise `--max-cycles`"),
        Stop::Io => stopped(format!("the run was stopped at an output after {cycles} cycles")),
        // An image without source lines is not compiled code, so the usual cause does not apply.
        Stop::UnusedWord { from, .. } if image.lines.is_empty() => ran_away(from),
        Stop::UnusedWord { from, .. } => ran_away(from).help(cause),
        Stop::UnprogrammedEntry { address, .. } if !image.lines.is_empty() => ran_away(Some(address)).help(cause),
        Stop::UnprogrammedEntry { address, .. } | Stop::EmptyStack { address, .. } => ran_away(Some(address)),
    })
}

/// For a simulator that could go on, and that the user has stopped.
pub fn explain_interrupted_simulator(simulator: &Simulator, image: &Image) -> Diagnostic {
    before_next_word(simulator, image, format!("the run was interrupted after {} cycles", simulator.cycles()))
}

fn before_next_word(simulator: &Simulator, image: &Image, message: String) -> Diagnostic {
    Diagnostic::error(message).note(format!("the next word is at {}", word_at(image, simulator.address())))
}

/// Why the interpreter, which runs `program`, has stopped; `None` if it halted.
pub fn explain_interpreter(interpreter: &ir::Interpreter, program: &ir::Program, stop: ir::Stop) -> Option<Diagnostic> {
    let stopped = |message: String| before_next_step(interpreter, message);
    let steps = interpreter.steps();
    Some(match stop {
        ir::Stop::Halted(_) => return None,
        ir::Stop::StepLimit => stopped(format!("the program has not halted after {steps} steps")),
        ir::Stop::ByIo => stopped(format!("the run was stopped at an output after {steps} steps")),
        ir::Stop::OutOfRange { span, mem, index, len } => {
            Diagnostic::error(format!("the index {index} is out of range"))
                .at(span, format!("`{}` has {len} elements", program.mems[mem].name))
                .note("compiled code does not check indices")
        }
        ir::Stop::Unreachable(span) => Diagnostic::error("the program reached `unreachable`")
            .at(span, "compiled code assumes that control never gets here"),
    })
}

/// For an interpreter that could go on, and that the user has stopped.
pub fn explain_interrupted_interpreter(interpreter: &ir::Interpreter) -> Diagnostic {
    before_next_step(interpreter, format!("the run was interrupted after {} steps", interpreter.steps()))
}

fn before_next_step(interpreter: &ir::Interpreter, message: String) -> Diagnostic {
    Diagnostic::error(message).at(interpreter.span(), "it had come this far")
}
