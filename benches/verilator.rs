//! Runs the same image and guest on Wilkes and on Verilator, one after the other, and prints the ratios.
//!
//! Run it with `WILKES_GUESTS=FOLDER cargo bench --bench verilator`; words after `--` pick machines. It needs
//! Verilator, g++ and make, and reads the memory of a process as Linux shows it. Each time is of a whole
//! process, so Wilkes's includes compiling its native code; Verilator's leaves out building the model.

#[allow(dead_code, reason = "only the CP/M stand-in is needed here")]
#[path = "../tests/common/oracle.rs"]
mod oracle;

use std::error::Error;
use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

const CYCLES: u64 = 500_000_000;
/// For MATHILDA, whose model is ten times as slow as the others.
const FEWER_CYCLES: u64 = 50_000_000;
const WILKES: &str = env!("CARGO_BIN_EXE_wilkes");
const VERILATOR: &str = "--cc --exe --build -j 2 -O3 --x-assign fast --x-initial fast --noassert --prefix Model -o model \
    -CFLAGS -march=native -MAKEFLAGS OPT_FAST=-O3";

/// Clocks the model, prints its console, and then the address of the next word.
const HARNESS: &str = r#"
#include "Model.h"
#include <cstdio>
int main() {
    Model model;
    for (long cycle = 0; cycle < CYCLES; cycle++) {
        model.clock = 0;
        model.eval();
        if (model.CONSOLE_strobe) putchar(model.CONSOLE_data);
        model.clock = 1;
        model.eval();
    }
    fprintf(stderr, "0x%03X", model.address);
}"#;

/// An IJVM loop that prints a letter for every 65,536 rounds.
const IJVM_LOOP: [u8; 31] = [
    0x84, 0, 1, // IINC 0 1
    0x15, 0, 0x15, 1, 0x60, 0x36, 1, // ILOAD 0; ILOAD 1; IADD; ISTORE 1
    0x15, 0, 0x13, 0, 0, 0x7E, 0x99, 0, 6, // ILOAD 0; LDC_W 0; IAND; IFEQ to the printing
    0xA7, 0xFF, 0xED, // GOTO 0
    0x15, 0, 0x10, b'x', 0xB0, 0xFD, 0xA7, 0xFF, 0xE4, // ILOAD 0; BIPUSH 'x'; IOR; OUT; GOTO 0
];

struct Measured {
    seconds: f64,
    megabytes: f64,
    output: Vec<u8>,
    messages: String,
}

fn main() -> Result<(), Box<dyn Error>> {
    let wanted: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let exerciser = fs::read(Path::new(&std::env::var("WILKES_GUESTS")?).join("8080EXM.COM"))?;
    let mut memory = vec![0; 65536];
    oracle::Guest::under_cpm(&exerciser).memory.iter().for_each(|&(address, byte)| memory[usize::from(address)] = byte);

    println!("| Machine | Guest | Verilator, million cycles a second | Wilkes | Ratio | Wilkes, megabytes |");
    println!("| --- | --- | ---: | ---: | ---: | ---: |");
    let i8080 = |machine, cycles| (machine, "i8080", "8080EXM", &memory[..], "--set pc=0x100", cycles);
    let ijvm = ("mic1", "ijvm", "an IJVM loop", &IJVM_LOOP[..], "--set words[0x4000]=0xFFFF", CYCLES);
    let runs = [i8080("am2900", CYCLES), i8080("emmy", CYCLES), i8080("mathilda", FEWER_CYCLES), ijvm];
    for (machine, emulator, guest, bytes, state, cycles) in runs {
        if !wanted.is_empty() && !wanted.iter().any(|word| word == machine) {
            continue;
        }
        let folder = tempfile::tempdir()?;
        let (folder, source) =
            (folder.path(), format!("{}/examples/{emulator}/{emulator}.mu", env!("CARGO_MANIFEST_DIR")));
        let image = format!("{emulator}.img -m {machine} --load mem=guest.bin {state}");
        fs::write(folder.join("guest.bin"), bytes)?;
        measure(folder, Command::new(WILKES).args(["build", &source, "-m", machine]), "", 0)?;
        measure(folder, &mut Command::new(WILKES), &format!("export {image} --verilog"), 0)?;

        let system = fs::read_to_string(folder.join(format!("{machine}_system.v")))?;
        let strobes = system.split([' ', ',']).filter_map(|word| word.strip_suffix("_strobe"));
        let console = strobes
            .into_iter()
            .find(|stem| stem.starts_with("out") && stem.ends_with("console"))
            .ok_or("no console")?;
        fs::write(folder.join("main.cpp"), HARNESS.replace("CONSOLE", console).replace("CYCLES", &cycles.to_string()))?;
        measure(
            folder,
            &mut Command::new("verilator"),
            &format!("{VERILATOR} {machine}_system.v {machine}.v main.cpp"),
            0,
        )?;

        let theirs = measure(folder, &mut Command::new(folder.join("obj_dir/model")), "", 0)?;
        let ours = measure(folder, &mut Command::new(WILKES), &format!("run {image} --max-cycles {cycles}"), 1)?;
        if ours.output != theirs.output || !ours.messages.contains(&format!("at microaddress {}", theirs.messages)) {
            return Err(format!(
                "the runs on {machine} differ: Verilator is at {}\n{}",
                theirs.messages, ours.messages
            )
            .into());
        }
        let [slow, fast] = [theirs.seconds, ours.seconds].map(|seconds| cycles as f64 / seconds / 1e6);
        println!("| `{machine}` | {guest} | {slow:.1} | {fast:.0} | {:.0} | {:.0} |", fast / slow, ours.megabytes);
    }
    Ok(())
}

fn measure(folder: &Path, command: &mut Command, arguments: &str, status: i32) -> Result<Measured, Box<dyn Error>> {
    let [output, messages] = ["output", "messages"].map(|name| folder.join(name));
    command.args(arguments.split_whitespace()).current_dir(folder).stdin(Stdio::null());
    let (began, mut kilobytes) = (Instant::now(), 0.0);
    let mut child = command.stdout(fs::File::create(&output)?).stderr(fs::File::create(&messages)?).spawn()?;
    while child.try_wait()?.is_none() {
        let facts = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let peak =
            facts.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim_end_matches("kB").trim().parse().ok());
        kilobytes = peak.unwrap_or(kilobytes);
        std::thread::sleep(Duration::from_millis(5));
    }
    let (seconds, messages) = (began.elapsed().as_secs_f64(), fs::read_to_string(messages)?);
    if child.wait()?.code() != Some(status) {
        return Err(format!("{command:?} failed:\n{messages}").into());
    }
    Ok(Measured { seconds, megabytes: kilobytes / 1000.0, output: fs::read(output)?, messages })
}
